"""Normed principal component analysis (Laborde and Mouhous 1998, 2.5)."""

from kit.pca._fit import PCA, correlation_of, fit, principal_axes, standardise

__all__ = ["PCA", "fit"]
