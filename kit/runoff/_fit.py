"""Fitting a river model to a catchment, and judging it on years that the fit has not seen."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from kit import frequency
from kit.core.errors import InputError, check_choice, check_integer, listing
from kit.core.origin import observed_only
from kit.core.parallel import one_blas_thread, parallel_map
from kit.core.places import as_place
from kit.core.streams import stream
from kit.core.units import find_conversion
from kit.core.variables import VARIABLES, find_variable
from kit.core.weather import WeatherLike, as_dataset, as_weather
from kit.core.wording import Message
from kit.runoff._calibration import (
    STRUCTURES,
    TYPICAL,
    YEAR,
    Calibration,
    calibrate,
    kge,
    mapped_flows,
    matched,
)
from kit.runoff._catchment import MM_PER_DAY, TESTS, Catchment, as_forcing
from kit.runoff._figures import LEVELS, return_level
from kit.runoff._forcing import Inputs
from kit.runoff._model import Model
from kit.runoff._stores import Forcing, run

_FEWEST_YEARS = 5  # of flows, besides the year of warm-up
# Of the flow over the rain, and of what is lost over PET. They are wide, because gauges miss
# much of the snow, and catchments trade water underground.
_LEAST_RUNOFF, _MOST_RUNOFF, _MOST_LOSS = 0.002, 1.5, 2.0
_COLD, _SNOWY = 3.0, 0.005  # °C, and the share of the precipitation that falls under it
_RANDOM_SPLITS = 2
_LOW_FLOW = 0.05  # Q95
Place = float | xr.DataArray | None


@one_blas_thread
def fit(
    catchment: WeatherLike,
    area: Place = None,
    *,
    lat: Place = None,
    structure: str | None = None,
    seed: int = 0,
) -> Model:
    """Fit GR4J or GR6J, under a snow store, to a catchment's daily weather and flow.

    The first year warms the stores up. Gaps and filled values in the flow are skipped. A global
    search maximises the mean KGE of the flow and of its square root, and the simulated flows are
    then mapped onto the observed duration curve. All of that is done again on halves of the
    years, which gives the skill on the other half, and the doubt on the parameters.

    Parameters
    ----------
    catchment
        Daily `pr`, `flow`, and `pet` or temperatures, for six years or more. Snow needs the
        temperatures. A `station` dimension gives one model for each catchment.
    area
        In km², for a flow in m³/s. By default, the `area` that the data carry. A flow in mm/d,
        such as a column ``"flow (mm/d)"``, needs none.
    lat
        In degrees, for Oudin's PET. By default, the `lat` that the data carry.
    structure
        "GR4J" or "GR6J". By default, the one that does better on the years left out.
    seed
        For the search, and for the halves that are drawn at random.

    Examples
    --------
    >>> import kit
    >>> model = fit(kit.datasets.training_catchment())
    >>> list(model.validation.index)
    ['second half', 'first half', 'wet years', 'dry years']
    """
    structures = [check_choice("structure", structure, STRUCTURES)] if structure else STRUCTURES
    seed = check_integer("seed", seed, at_least=0)
    data = as_catchment(catchment, area, lat)
    if "station" not in data.dims:
        return Model((_fit_one(data, structures, seed),), False)

    def fit_station(code: Hashable) -> Catchment:
        try:
            return _fit_one(data.sel(station=code), structures, seed)
        except InputError as error:
            raise InputError(Message.of(error).under(str(code))) from None

    return Model(tuple(parallel_map(fit_station, data.indexes["station"])), True)


def as_catchment(catchment: WeatherLike, area: Place = None, lat: Place = None) -> xr.Dataset:
    """The weather, and the measured `depth` of flow in mm/d. `area` is NaN if that was given."""
    data = as_dataset(catchment, "catchment")
    depths = {key: x for key, values in data.items() if (x := _depth(values)) is not None}
    if depths:
        data = data.drop_vars(depths).assign(depth=next(iter(depths.values())))
    needs = ["pr"] if depths else ["pr", "flow"]
    data = as_weather(data, needs=needs, argument="catchment", daily=True, network=True).compute()
    if others := set(data["pr"].dims) - {"time", "station"}:
        raise InputError(f"A catchment has one record, and this has a dimension {listing(others)}.")
    if isinstance(area, float | int) and data.sizes.get("station", 1) > 1:
        raise InputError("Several catchments need an area each: give a DataArray by station.")
    for axis, given in (("area", area), ("lat", lat)):
        is_known = given is not None or (axis in data.coords and data[axis].notnull().all())
        data.coords[axis] = as_place(data, axis, given) if is_known else data.get(axis, np.nan)
    if depths and not ("flow" in data and data["area"].notnull().all()):
        return data.assign_coords(area=np.nan)
    if data["area"].isnull().any():
        raise InputError(Message("runoff.no_area"))
    return data.assign(depth=observed_only(data["flow"]).clip(min=0) * MM_PER_DAY / data["area"])


def is_flow(values: xr.DataArray) -> bool:
    name = str(values.name).partition("(")[0].strip()
    return find_variable(name, values.attrs) is VARIABLES["flow"]


def _depth(values: xr.DataArray) -> xr.Variable | None:
    """The measured values in mm/d, if they are a flow whose name or units show a depth."""
    units = values.attrs.get("units") or str(values.name).partition("(")[2].rstrip(") ")
    conversion = units and find_conversion(units, VARIABLES["pr"])
    if not conversion or not is_flow(values):
        return None
    if (values < 0).any():
        raise InputError(f"{values.name} has negative values. Write gaps as NaN.")
    return conversion(observed_only(values)).drop_attrs().variable


def _fit_one(site: xr.Dataset, structures: Sequence[str], seed: int) -> Catchment:
    lat, area = (float(site[x]) if site[x].notnull() else None for x in ("lat", "area"))
    rainy = np.flatnonzero(site["pr"].notnull())
    _check_length(int(site["depth"][rainy[YEAR:]].count()))
    site = site.isel(time=slice(rainy[0], rainy[-1] + 1))
    inputs, months = Inputs.of(site, lat), site["time"].dt.month.to_numpy()
    given = as_forcing(inputs.forcing(site, snow=bool(inputs.temperatures)))
    forcing = inputs.filled(given, months)
    trial = inputs.across_gaps(lambda x: run(x, TYPICAL[:, None], YEAR), given, months)
    flow = site["depth"].to_series().where(~np.isnan(trial[:, 0]))
    flow.iloc[:YEAR] = np.nan
    _check_length(flow.count())
    _check_balance(forcing, flow)
    snow = forcing.pr[forcing.temperature < _COLD].sum() > _SNOWY * forcing.pr.sum()
    starts = frequency.start_of(flow, "high", None), frequency.start_of(flow, "low", None)
    record = _Record(forcing, flow, bool(snow), *starts, seed)

    halves = [days for half in record.splits() for days in (half, ~half)]
    # Each half is simulated by a fit on the other one.
    tried = {
        name: parallel_map(partial(record.calibrated, structure=name), (~x for x in halves))
        for name in structures
    }
    best = max(tried, key=lambda name: sum(map(record.skill, halves, tried[name])))
    whole = record.calibrated(flow.notna().to_numpy(), best)
    others = (matched(x.parameters, forcing, flow.to_numpy()) for x in tried[best])
    return Catchment(
        station=str(site["station"].item()) if "station" in site.coords else "",
        area=area,
        inputs=inputs,
        calibrations=(whole, *others),
        scores=np.array(list(map(record.scores, halves[: len(TESTS)], tried[best]))),
        years=(flow.first_valid_index().year, flow.last_valid_index().year),
        start_months=starts,
        levels=np.array(
            [
                return_level(x, *law[1:])
                for x, law in zip(record.extremes(flow), LEVELS.values(), strict=True)
            ]
        ),
        low_flow=float(flow.quantile(_LOW_FLOW)),
    )


def _check_length(days: int) -> None:
    if days < _FEWEST_YEARS * YEAR:
        raise InputError(Message("runoff.short", years=days / YEAR, fewest=_FEWEST_YEARS))


def _check_balance(forcing: Forcing, flow: pd.Series) -> None:
    """By month, so that a gauge that is shut for a season does not tip the balance."""
    days = flow.notna().to_numpy()
    table = pd.DataFrame({"flow": flow, "rain": forcing.pr[:, 0], "pet": forcing.pet[:, 0]})[days]
    mm = YEAR * table.groupby(flow.index.month[days]).mean().mean()
    if mm["flow"] > _MOST_RUNOFF * mm["rain"]:
        raise InputError(Message("runoff.too_much_flow", **mm))
    if mm["flow"] <= _LEAST_RUNOFF * mm["rain"] or mm["rain"] - mm["flow"] > _MOST_LOSS * mm["pet"]:
        raise InputError(Message("runoff.too_little_flow", **mm))


@dataclass(frozen=True, eq=False)
class _Record:
    """A catchment's weather, and its `flow` in mm/d on the days that may be scored."""

    forcing: Forcing
    flow: pd.Series
    snow: bool
    flood_month: int
    low_month: int
    seed: int

    def splits(self) -> list[np.ndarray]:
        """The days of the later half of the water years, of the wetter half, and of random ones."""
        years = frequency.water_years(self.flow.index, self.flood_month)
        table = pd.DataFrame({"rain": self.forcing.pr[:, 0], "days": self.flow.notna()})
        table = table.groupby(years).agg({"rain": "mean", "days": "sum"})
        rng = stream(self.seed)
        orders = [table, table.sort_values("rain")]
        orders += [table.sample(frac=1, random_state=rng) for _ in range(_RANDOM_SPLITS)]
        middles = (x["days"].cumsum() - x["days"] / 2 for x in orders)
        return [np.isin(years, x.index[x > table["days"].sum() / 2]) for x in middles]

    def calibrated(self, days: np.ndarray, structure: str) -> Calibration:
        seen = self.flow.where(days).to_numpy()
        if not np.nanstd(seen):
            raise InputError(Message("runoff.constant"))
        parameters = calibrate(self.forcing, seen, structure, self.snow, stream(self.seed, 1))
        return matched(parameters, self.forcing, seen)

    def compared(self, days: np.ndarray, calibration: Calibration) -> tuple[pd.Series, pd.Series]:
        seen = self.flow.where(days)
        flows = mapped_flows(self.forcing, [calibration], np.zeros(1, int))[:, 0]
        return seen.mask(seen.notna(), flows), seen

    def skill(self, days: np.ndarray, calibration: Calibration) -> float:
        """What the search maximises, but on these days."""
        flows, seen = self.compared(days, calibration)
        return kge(flows, seen) + kge(np.sqrt(flows), np.sqrt(seen))

    def scores(self, days: np.ndarray, calibration: Calibration) -> list[float]:
        """The `SCORES` on these days."""
        flows, seen = self.compared(days, calibration)
        nse = 1 - ((flows - seen) ** 2).mean() / seen.var(ddof=0)
        ours, theirs = self._figures(flows), self._figures(seen)
        errors = 100 * (ours / theirs.where(theirs > 0) - 1).mask(ours == theirs, 0)
        return [kge(flows, seen), nse, *errors]

    def _figures(self, flow: pd.Series) -> pd.Series:
        """The mean, the mean yearly maximum, QMNA5 and the number of days of low flow."""
        maxima, minima, _ = self.extremes(flow)
        qmna5, low = return_level(minima, 5, "lower"), flow <= self.flow.quantile(_LOW_FLOW)
        return pd.Series([flow.mean(), maxima.mean(), qmna5, low.sum()])

    def extremes(self, flow: pd.Series) -> list[pd.Series]:
        """The yearly values behind `LEVELS`, from the years that are nearly whole."""
        monthly = flow.groupby(flow.index.to_period("M")).transform("mean")
        means = pd.concat([monthly, flow.rolling(10, min_periods=8).mean()], axis=1, keys=[0, 1])
        maxima = frequency.yearly_extremes(flow.to_frame(), flow, "high", self.flood_month, 0.2)
        minima = frequency.yearly_extremes(means, flow, "low", self.low_month, 0.2)
        return [maxima.iloc[:, 0], minima[0], minima[1]]
