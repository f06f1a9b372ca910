"""Sunshine, potential and actual evapotranspiration (HYDROLAB, 3.2, annexes II and III; FAO-56)."""

from kit.evaporation._potential import fao56, hargreaves, oudin, penman, solar_radiation
from kit.evaporation._reserve import exponential_reserve
from kit.evaporation._sun import day_length, radiation

__all__ = [
    "day_length",
    "exponential_reserve",
    "fao56",
    "hargreaves",
    "oudin",
    "penman",
    "radiation",
]
