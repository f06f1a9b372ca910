"""Figures of cascades and of downscaled rain."""

from kit.plots.cascade._maps import rain_map

__all__ = ["rain_map"]
