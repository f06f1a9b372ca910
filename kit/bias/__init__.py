"""Bias correction of climate models, conditional on weather classes (Déqué 2009)."""

from kit.bias._correction import Correction, load
from kit.bias._diagnostics import (
    at_site,
    change_signal,
    column_of,
    compare,
    correlations,
    halves,
    label_of,
    one_site,
    spells,
    validate,
)
from kit.bias._fit import fit
from kit.bias._parameters import physics_of
from kit.bias._records import (
    Period,
    reference_years,
    trimmed,
    year_span,
    years_of,
)

__all__ = [
    "Correction",
    "at_site",
    "change_signal",
    "compare",
    "correlations",
    "fit",
    "load",
    "spells",
    "validate",
]
