"""A stochastic weather generator, after the AP3C report (chapters 4 and 5).

It extrapolates a station's observed trend. It is not a climate model.
"""

from kit.generator._fit import fit
from kit.generator._model import Model, load
from kit.generator._rain_trend import regional_rain_trend

__all__ = ["Model", "fit", "load", "regional_rain_trend"]
