"""Figures of cascades and of downscaled rain."""

from kit.plots.cascade._gauges import comparison
from kit.plots.cascade._maps import rain_map
from kit.plots.cascade._sensitivity import gallery, sensitivity_curves, sensitivity_map

__all__ = ["comparison", "gallery", "rain_map", "sensitivity_curves", "sensitivity_map"]
