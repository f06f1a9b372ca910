"""Multiplicative cascades, and the downscaling of rainfall with them (Biaou 2004, chapter 4)."""

from kit.cascade._continuous import continuous
from kit.cascade._discrete import alpha_model, beta_model, discrete

__all__ = ["alpha_model", "beta_model", "continuous", "discrete"]
