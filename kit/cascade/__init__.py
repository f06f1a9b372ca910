"""Multiplicative cascades, and the downscaling of rainfall with them (Biaou 2004, chapter 4)."""

from kit.cascade._continuous import continuous
from kit.cascade._discrete import (
    LEVELS,
    MODELS,
    SPLITS,
    alpha_model,
    beta_model,
    discrete,
)
from kit.cascade._downscale import ALPHA, C1, calibrate_c1, downscale, refine
from kit.cascade._experiments import (
    DRIZZLE_MM,
    MULTIPLES_OF_MEAN,
    ORDERS,
    SHAPE,
    Experiment,
    Observed,
    QuickMaps,
    Rain,
    ScalingRange,
    Sensitivity,
    experiment,
    sensitivity,
    shares_above,
)
from kit.cascade._grids import read_coarse
from kit.cascade._model import RainModel, fit, load, temperate_rain
from kit.cascade._sampling import GaugeComparison, at_gauges, catchment_mean, compare

__all__ = [
    "GaugeComparison",
    "RainModel",
    "Sensitivity",
    "alpha_model",
    "at_gauges",
    "beta_model",
    "calibrate_c1",
    "catchment_mean",
    "compare",
    "continuous",
    "discrete",
    "downscale",
    "fit",
    "load",
    "refine",
    "sensitivity",
]
