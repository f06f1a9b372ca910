"""Filling the gaps of station records from neighbours, and checking how well it works."""

from kit.gaps._expectation import (
    ConditionalExpectation,
    asymmetric_correlation,
    conditional_expectation,
)
from kit.gaps._fill import Filling, fill
from kit.gaps._network import NetworkFilling, fill_network

__all__ = [
    "ConditionalExpectation",
    "Filling",
    "NetworkFilling",
    "asymmetric_correlation",
    "conditional_expectation",
    "fill",
    "fill_network",
]
