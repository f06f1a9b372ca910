"""Bias correction of climate models, conditional on weather classes (Déqué 2009)."""

from kit.bias._correction import Correction, load
from kit.bias._diagnostics import change_signal, compare, correlations, spells, validate
from kit.bias._fit import fit
from kit.bias._one_site import at_site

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
