"""The joint law of river flows (Davin and Bickert, 2009), and floods not yet seen."""

from kit.joint._law import JointLaw, fit, flood_edges, flood_levels, thinning
from kit.joint._record import (
    Chance,
    FloodRecord,
    Question,
    above,
    flood_record,
    in_years,
    known_stations,
)
from kit.joint._smooth import LossCurve, SimulatedFloods, SmoothLaw, loss_curve, smooth

__all__ = [
    "Chance",
    "FloodRecord",
    "JointLaw",
    "LossCurve",
    "Question",
    "SimulatedFloods",
    "SmoothLaw",
    "above",
    "fit",
    "flood_edges",
    "flood_levels",
    "flood_record",
    "loss_curve",
    "smooth",
    "thinning",
]
