"""What was learnt of one catchment, and the flows that it gives for any weather."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from kit import agro
from kit.core.errors import InputError
from kit.core.variables import VARIABLES
from kit.core.wording import Message
from kit.runoff._calibration import (
    LIMITS,
    NEVER_SNOWS,
    STRUCTURES,
    YEAR,
    Calibration,
    mapped_flows,
)
from kit.runoff._forcing import Inputs
from kit.runoff._stores import PARAMETERS, Forcing

MM_PER_DAY = 86.4  # for 1 m³/s from 1 km²
TESTS = ("second half", "first half", "wet years", "dry years")
SCORES = ("KGE", "NSE", "bias (%)", "yearly maximum (%)", "QMNA5 (%)", "low days (%)")
_FEWEST_KGE, _WORST_RATIO = 0.5, 2
# The score that judges each figure. The others go by the bias.
_JUDGED_BY = {"flood_10": 3, "QMNA5": 4, "VCN10": 4, "low_days": 5}
_FORCING = ("pr", "pet", "tas")


@dataclass(frozen=True, eq=False)
class Catchment:
    """The first of the `calibrations` is on all the `years`, and the others on halves of them.

    `area` is None if the flow is a depth. `scores` has the `SCORES` of the `TESTS`. The years of
    floods and of low water begin in `start_months`. The observed `levels` are the 10-year flood,
    QMNA5 and VCN10, and `low_flow` is Q95, all in mm/d.
    """

    station: str
    area: float | None
    inputs: Inputs
    calibrations: tuple[Calibration, ...]
    scores: np.ndarray
    years: tuple[int, int]
    start_months: tuple[int, int]
    levels: np.ndarray
    low_flow: float

    @property
    def parameters(self) -> dict[str, float]:
        return dict(zip(PARAMETERS, self.calibrations[0].parameters.tolist(), strict=True))

    @property
    def structure(self) -> str:
        return STRUCTURES[self.parameters["X6"] > 0]

    @property
    def has_snow(self) -> bool:
        return self.parameters["temperature_shift"] < NEVER_SNOWS

    def objection(self, figure: str = "") -> Message | None:
        """Why the model may say nothing of the future, or of this figure, if there is a reason."""
        if (kge := self.scores[:2, 0].min()) < _FEWEST_KGE:
            return Message("runoff.no_skill", kge=kge)
        kind, score = ("floods", 3) if figure == "flood_10" else ("low_flows", 4)
        ratios = 1 + self.scores[:2, score] / 100
        is_near = (ratios > 1 / _WORST_RATIO) & (ratios < _WORST_RATIO)
        if figure in _JUDGED_BY and not is_near.all():
            return Message(f"runoff.no_skill_for_{kind}")
        return None

    def drift(self, figure: str, years: int) -> float:
        """The share of a figure by which the model has missed its change from one half to another.

        It is less over fewer `years` than lie between the halves.
        """
        ratios = 1 + np.nan_to_num(self.scores[:, _JUDGED_BY.get(figure, 2)]) / 100
        errors = 2 * (ratios - 1) / (ratios + 1)  # alike for a half and for a double
        apart = (self.years[1] - self.years[0] + 1) / 2
        return float(np.sqrt(np.mean(errors**2) * min(years / apart, 1)))

    @property
    def per_mm(self) -> float:
        """The flow, in its own unit, of 1 mm/d."""
        return 1.0 if self.area is None else self.area / MM_PER_DAY

    def flow(self, weather: xr.Dataset, used: xr.DataArray) -> xr.DataArray:
        """`used` names the calibration, and may run along members or a dimension of its own."""
        forcing = agro.lined_up(self.inputs.forcing(weather, self.has_snow), _FORCING)
        if forcing.sizes["time"] < YEAR:
            raise InputError("The stores need a year of weather to warm up. Give a longer run.")
        flow = xr.apply_ufunc(
            _Task(self, forcing["time"].dt.month.to_numpy()),
            *(forcing[name] for name in _FORCING),
            used,
            dask="parallelized",
            output_dtypes=[np.float32],
            keep_attrs=False,
        )
        depth = {"long_name": VARIABLES["flow"].long_name, "units": "mm/d"}
        return flow.assign_attrs(VARIABLES["flow"].attrs if self.area else depth)

    def to_json(self) -> dict[str, Any]:
        def plain(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
            return {
                key: np.where(np.isnan(x), np.array(None), x).tolist()
                if isinstance(x, np.ndarray)
                else x
                for key, x in pairs
            }

        return asdict(self, dict_factory=plain)

    @classmethod
    def from_json(cls, saved: Mapping[str, Any]) -> "Catchment":
        """Raises KeyError, TypeError or ValueError if anything is amiss."""

        def numbers(values: Any, *shape: int) -> Any:
            return np.asarray_chkfinite(values, float).reshape(shape)

        def calibration(x: Mapping[str, Any]) -> Calibration:
            quantiles = numbers([x["simulated"], x["observed"]], 2, -1)
            parameters = numbers(x["parameters"], len(PARAMETERS))
            if not (parameters.clip(*LIMITS) == parameters).all():
                raise ValueError("its parameters are out of range")
            return Calibration(parameters, *quantiles)

        inputs, area = saved["inputs"], saved["area"]
        (first, last), (high, low) = saved["years"], saved["start_months"]
        return cls(
            str(saved["station"]),
            None if area is None else float(area),
            Inputs(
                tuple(VARIABLES[name].name for name in inputs["temperatures"]),
                str(inputs["pet"]),
                None if inputs["lat"] is None else float(inputs["lat"]),
                None if inputs["pet_factors"] is None else numbers(inputs["pet_factors"], 12),
                numbers(inputs["normals"], 4, 12),
            ),
            (calibration(saved["calibrations"][0]), *map(calibration, saved["calibrations"][1:])),
            np.array(saved["scores"], float).reshape(len(TESTS), len(SCORES)),
            (int(first), int(last)),
            (range(1, 13).index(high) + 1, range(1, 13).index(low) + 1),
            np.array(saved["levels"], float).reshape(3),
            float(saved["low_flow"]),
        )


def as_forcing(forcing: xr.Dataset) -> Forcing:
    """One site's, as a column."""
    return Forcing(*(forcing[name].to_numpy().astype(np.float32)[:, None] for name in _FORCING))


@dataclass(frozen=True, eq=False, repr=False)  # Dask prints each task to name it
class _Task:
    """The flows of a chunk, whose arrays have time first, and whole."""

    catchment: Catchment
    months: np.ndarray

    def __call__(self, pr: np.ndarray, pet: np.ndarray, tas: np.ndarray, used: np.ndarray) -> Any:
        *arrays, used = np.broadcast_arrays(pr, pet, tas, used)
        forcing = Forcing(*(x.reshape(len(self.months), -1) for x in arrays))
        flow_of = partial(
            mapped_flows,
            calibrations=self.catchment.calibrations,
            used=used[0].flatten(),
            factor=self.catchment.per_mm,
        )
        flows = self.catchment.inputs.across_gaps(flow_of, forcing, self.months)
        return flows.reshape(used.shape)
