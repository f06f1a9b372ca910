"""From rain to river: GR4J and GR6J under snow, and what a future climate does to the flows."""

from kit.runoff._calibration import HIGHEST, LOWEST, TYPICAL, kge
from kit.runoff._fit import fit
from kit.runoff._model import Model, load
from kit.runoff._stores import PARAMETERS

__all__ = ["Model", "fit", "kge", "load"]
