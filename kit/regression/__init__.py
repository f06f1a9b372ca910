"""Simple, double and multiple linear regression (Laborde and Mouhous 1998, 2.2, 2.3 and 2.6)."""

from kit.regression._fit import Regression, fit, forward_selection

__all__ = ["Regression", "fit"]
