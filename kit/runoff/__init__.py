"""From rain to river: GR4J and GR6J under snow, and what a future climate does to the flows."""

from kit.runoff._calibration import YEAR, kge
from kit.runoff._fit import as_catchment, fit, is_flow
from kit.runoff._model import Model, load

__all__ = ["Model", "fit", "kge", "load"]
