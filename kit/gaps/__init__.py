"""Filling the gaps of station records from neighbours, and checking how well it works."""

from kit.core.origin import observed_only, without_origin
from kit.gaps._expectation import (
    ConditionalExpectation,
    asymmetric_correlation,
    conditional_expectation,
)
from kit.gaps._fill import (
    METHODS,
    CrossValidation,
    Filling,
    NetworkFilling,
    cross_validate,
    fill,
    fill_network,
    score,
)
from kit.gaps._regression import RAIN_OPTIONS
from kit.gaps._task import FEWEST_ROWS, label_of, pair_sums, time_order, unit_of

__all__ = [
    "ConditionalExpectation",
    "CrossValidation",
    "Filling",
    "NetworkFilling",
    "asymmetric_correlation",
    "conditional_expectation",
    "cross_validate",
    "fill",
    "fill_network",
    "observed_only",
    "without_origin",
]
