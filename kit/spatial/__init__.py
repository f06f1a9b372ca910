"""Variograms, kriged maps, Thiessen grids and Lambert coordinates."""

from kit.spatial._interpolation import Kriging, catchment_rain, krige, krige_survey, thiessen
from kit.spatial._places import Grid, Values, from_lambert, survey, to_lambert
from kit.spatial._variogram import (
    LONGEST_RANGE,
    RISES,
    LoadingVariograms,
    Variogram,
    VariogramModel,
    loading_variograms,
    variogram,
    variogram_of,
)

__all__ = [
    "Kriging",
    "LoadingVariograms",
    "Variogram",
    "VariogramModel",
    "catchment_rain",
    "from_lambert",
    "krige",
    "loading_variograms",
    "thiessen",
    "to_lambert",
    "variogram",
]
