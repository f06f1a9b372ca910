"""Filling the gaps of station records from neighbours, and checking how well it works."""

from kit.gaps._expectation import (
    ConditionalExpectation,
    asymmetric_correlation,
    conditional_expectation,
)
from kit.gaps._fill import Filling, fill
from kit.gaps._network import NetworkFilling, fill_network
from kit.gaps._validation import CrossValidation, cross_validate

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
]
