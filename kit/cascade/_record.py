"""Measured rain in one form, for a gauge, a network or a grid, and what a fit keeps of it."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import qmc

from kit.cascade._grids import Cells, Relief, Widths, axis_name, centres_of
from kit.cascade._law import DAY, RANGES, Law
from kit.cascade._matching import YEAR, Laws
from kit.core.arrays import as_field
from kit.core.calendars import (
    Dates,
    as_dates,
    days_between,
    on_ordinary_calendar,
    step_of,
)
from kit.core.conventions import is_companion, with_time_axis
from kit.core.errors import InputError, listing, warn
from kit.core.origin import observed_only
from kit.core.places import (
    Stations,
    as_stations,
    coordinates_of,
    distance_km,
    map_dims,
    near_longitude,
)
from kit.core.seasons import SEASONS, season_index
from kit.core.streams import stream
from kit.core.tables import as_table, with_dates_as_index
from kit.core.variables import find_variable
from kit.core.weather import as_weather
from kit.multifractal import check_size

_DEGREE_KM = float(distance_km(0, 0, 1, 0))
_KM = {"km": 1.0, "kilometre": 1.0, "kilometer": 1.0, "m": 1e-3, "metre": 1e-3, "meter": 1e-3}
# Coordinates without units that reach this far are in metres.
_MANY_METRES = 15_000
_MAP_SIDE = 161
# A lone cell reaches a little beyond the outermost gauges.
_ROOM = 1.1

MONTHS, DAYS, HOURS = "months in space and time", "months into days", "days into minutes"
_IN_SPACE = re.compile(r"(?:days|([\d.]+) minutes) in space(?:, from (\d+) pixels)?")
# How many times a step may differ from the measured one before the user is warned.
OTHER_STEP = 3


def km_per_unit(
    axes: tuple[str, ...], y: np.ndarray, x: np.ndarray, units: str = ""
) -> tuple[float, float]:
    """The length of one unit of each coordinate, in the middle of these places."""
    if axes[0] == "lat" or units.startswith("deg"):
        return _DEGREE_KM, _DEGREE_KM * max(np.cos(np.radians((y.min() + y.max()) / 2)), 0.05)
    guess = 1e-3 if max(np.abs(y).max(), np.abs(x).max()) >= _MANY_METRES else 1.0
    return (_KM.get(units.removesuffix("s"), guess),) * 2


def grid_km_per_unit(grid: xr.DataArray, dims: tuple[str, str]) -> tuple[float, float]:
    units = "degrees" if dims[0] == "rlat" else str(grid[dims[0]].attrs.get("units", "")).lower()
    y, x = (grid[dim].to_numpy() for dim in dims)
    return km_per_unit(tuple(axis_name(grid, dim) for dim in dims), y, x, units)


@dataclass(frozen=True, eq=False)
class Network:
    """Gauges at `y` and `x`, which are the `axes`, and their `shares` ``(season, gauge)`` of rain.

    `km` is the length of a unit of each axis.
    """

    axes: tuple[str, ...]
    y: np.ndarray
    x: np.ndarray
    km: tuple[float, float]
    shares: np.ndarray

    def distances(self) -> np.ndarray:
        return self._distances(self.y, self.x)

    def distances_in_area(self, gauges: np.ndarray, count: int) -> np.ndarray:
        """Between these gauges, followed by points spread over their area: `count` in all."""
        spread = qmc.Halton(2, scramble=False).random(count + 1)[1 : count - len(gauges) + 1].T
        y, x = (
            np.r_[axis[gauges], axis.min() + np.ptp(axis) * shares]
            for axis, shares in zip((self.y, self.x), spread, strict=True)
        )
        return replace(self, y=y, x=x).distances()

    def _distances(self, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        return np.hypot((y[..., None] - self.y) * self.km[0], (x[..., None] - self.x) * self.km[1])

    def monthly_shares(self) -> np.ndarray:
        return self.shares[season_index(np.arange(1, 13))]

    def cell_around(self, y: float, x: float, km: tuple[float, float]) -> Widths:
        """A cell with this centre that holds the gauges. If they are elsewhere, of their size."""
        x = near_longitude(x, self.x[0]) if self.axes[1] == "lon" else x
        pairs = zip((self.y, self.x), (y, x), self.km, strict=True)
        needed = np.array([2 * np.abs(gauges - at).max() * unit for gauges, at, unit in pairs])
        span = self.distances().max()
        sizes = np.maximum(needed, needed.max() / 2) if needed.max() < 3 * span else [span, span]
        return _ROOM * sizes[0] / km[0], _ROOM * sizes[1] / km[1]

    def relief(self, cells: Cells) -> Relief | None:
        """The gauges' shares, interpolated by inverse distance.

        The land between them is then scaled so that they are a fair sample of their cells.
        """
        if np.ptp(self.shares) == 0:
            return None
        if cells.axes != self.axes:
            warn(
                f"The gauges are placed by {' and '.join(self.axes)} and the grid by "
                f"{' and '.join(cells.axes)}, so their relief is left out. Give a climatology."
            )
            return None
        east = near_longitude(self.x, cells.edges[1].mean()) if self.axes[1] == "lon" else self.x
        spans = [_cells_holding(*pair) for pair in zip(cells.edges, (self.y, east), strict=True)]
        inside = spans[0][0] & spans[1][0]
        if not inside.any():
            return None
        apart = self.distances()
        reach = 0.6 * np.median(np.where(apart > 0, apart, np.inf).min(axis=1))
        y, x = (
            np.linspace(gauges.min() - 3 * reach / km, gauges.max() + 3 * reach / km, _MAP_SIDE)
            for gauges, km in zip((self.y, self.x), self.km, strict=True)
        )
        distances = self._distances(y[:, None], x[None]) / reach + 1e-3
        weights, between = distances**-2.5, -np.expm1(-(distances.min(axis=2) ** 3))
        maps = np.moveaxis(weights @ self.shares.T, 2, 0) / weights.sum(axis=2)
        x, box = x + (east[0] - self.x[0]), tuple(span[1] for span in spans)
        for shares, values in zip(self.shares, maps, strict=True):
            whole, part = (
                Relief(v[None], y, x).cell_means(1, box, 99).item()
                for v in (values, values * between)
            )
            values *= 1 + between * np.clip(
                (shares[inside].mean() - whole) / max(part, 1e-6), -0.5, 1
            )
        return Relief(maps[season_index(np.arange(1, 13))], y, x)


def _cells_holding(edges: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which places are on an axis, and the outer edges of their cells."""
    edges = np.sort(edges)
    inside = (places >= edges[0]) & (places <= edges[-1])
    cells = np.searchsorted(edges[1:-1], places[inside] if inside.any() else places)
    return inside, edges[[cells.min(), cells.max() + 1]]


def in_space(minutes: float, side: int | None = None) -> str:
    """The name of a cut in space alone. On a grid, cells were `side` pixels wide."""
    step = "days" if minutes == DAY else f"{minutes:g} minutes"
    return f"{step} in space" + (f", from {side} pixels" if side else "")


@dataclass(frozen=True, eq=False)
class Calibration:
    """`source` describes the record. `pixel` is the size in km of a grid's pixels.

    Maxima over less than `extrapolated_below` minutes were neither measured nor given.
    """

    source: str
    laws: Mapping[str, Laws]
    network: Network | None
    pixel: tuple[float, float] | None
    extrapolated_below: int = 0

    @property
    def finest_step(self) -> float:
        return min((minutes for minutes, _ in self._in_space().values()), default=DAY)

    def needed(self, cut: str) -> Laws:
        if cut not in self.laws:
            raise InputError(
                f"Rain fitted on {self.source} has not learned to cut {cut.split()[0]}. "
                "Fit a record of several months."
            )
        return self.laws[cut]

    def for_months(self) -> Laws:
        """Without a network, those of one gauge, with the sizes that a `Law` has by default."""
        if MONTHS in self.laws:
            return self.laws[MONTHS]
        laws = self.needed(DAYS)
        warn(
            "The fitted record shows nothing of rain in space, so its storms are given sizes "
            "usual in temperate lowlands. Fit a network with coordinates, or a radar grid."
        )
        return laws

    def for_steps(self, minutes: float, cell_km: float) -> tuple[float, Laws]:
        """The laws of the nearest step, then of the nearest size of cell, with their step."""
        cuts, side = self._in_space(), cell_km / max(self.pixel or [1])
        gaps = {
            cut: tuple(np.abs(np.log(np.divide(at, (minutes, side))))) for cut, at in cuts.items()
        }
        nearest = min(gaps, key=gaps.__getitem__, default=None)
        step, laws = (cuts[nearest][0], self.laws[nearest]) if nearest else (DAY, self.for_months())
        if not 1 / OTHER_STEP <= step / minutes <= OTHER_STEP:
            warn(
                f"Rain in space was learned on steps of {step:g} minutes, and coarse has steps of "
                f"{minutes:g}. Shorter steps are patchier: if you can, fit a grid of the same step."
            )
        return step, laws

    def _in_space(self) -> dict[str, tuple[float, int]]:
        found = filter(None, map(_IN_SPACE.fullmatch, self.laws))
        return {cut[0]: (float(cut[1] or DAY), int(cut[2] or 1)) for cut in found}

    def to_json(self) -> dict[str, Any]:
        network = self.network and {
            k: np.asarray(v).tolist() for k, v in vars(self.network).items()
        }
        laws = {
            cut: {season: law._asdict() for season, law in laws.items()}
            for cut, laws in self.laws.items()
        }
        content = {"source": self.source, "laws": laws, "network": network, "pixel_km": self.pixel}
        below = self.extrapolated_below
        return content | ({"extrapolated_below": below} if below else {})

    @classmethod
    def from_json(cls, content: Mapping[str, Any]) -> "Calibration":
        laws = {cut: _laws_from(cut, entry) for cut, entry in content["laws"].items()}
        if not laws:
            raise ValueError("it has no laws")
        network, pixel = content["network"], content["pixel_km"]
        network = None if network is None else _network_from(network)
        pixel = None if pixel is None else _lengths(pixel)
        if (below := content.get("extrapolated_below", 0)) not in range(DAY + 1):
            raise ValueError("its shortest known duration is not within a day")
        return cls(str(content["source"]), laws, network, pixel, int(below))


def _laws_from(cut: str, entry: Mapping[str, Any]) -> Laws:
    is_cut = cut in (MONTHS, DAYS, HOURS) or _IN_SPACE.fullmatch(cut)
    if not is_cut or not (YEAR in entry or set(SEASONS) <= set(entry)):
        raise ValueError(f"its laws for {cut!r} are unknown, or lack a season")
    laws = {k: Law(*(float(law[name]) for name in Law._fields)) for k, law in entry.items()}
    for law in laws.values():
        within = all(r.low - 1e-6 <= getattr(law, k) <= r.high + 1e-6 for k, r in RANGES.items())
        if not (within and 0 < law.mean < math.inf):
            raise ValueError(f"a law for {cut!r} is out of range")
    return laws


def _network_from(entry: Mapping[str, Any]) -> Network:
    y, x, shares = (np.array(entry[key], float) for key in ("y", "x", "shares"))
    north, east = map(str, entry["axes"])
    is_whole = y.ndim == 1 and x.shape == y.shape and shares.shape == (len(SEASONS), len(y))
    if not (is_whole and np.isfinite(y + x + shares).all() and shares.min() > 0):
        raise ValueError("its gauges are incomplete")
    return Network((north, east), y, x, _lengths(entry["km"]), shares)


def _lengths(pair: list[float]) -> tuple[float, float]:
    down, across = map(float, pair)
    if not (0 < down < math.inf and 0 < across < math.inf):
        raise ValueError("a length is not positive")
    return down, across


_SAMPLED_PIXELS = 25
_MOST_VALUES = 40_000_000
# A day is known if no more than this share of it is missing.
_MISSING = 0.05
# Days of record under which a gauge's mean says little of its relief: of a year, and of a season.
_YEAR, _SEASON = 365, 400


@dataclass(frozen=True, eq=False)
class Grid:
    """`rain` in mm/d, ``(time, y, x)``, on pixels of so many km."""

    rain: np.ndarray
    time: pd.DatetimeIndex
    minutes: float
    pixel: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Record:
    """`steps` are mm, ``(gauge, day, step)``. A grid lends a sample of its pixels as gauges."""

    steps: np.ndarray
    days: pd.DatetimeIndex
    network: Network | None
    grid: Grid | None

    @property
    def daily(self) -> pd.DataFrame:
        return pd.DataFrame(self.steps.sum(axis=2).T, self.days)


def read_record(observed: Any, stations: Stations | None) -> Record:
    rain = measured_rain(observed, "observed")
    if isinstance(rain, xr.DataArray):
        as_dates(rain.indexes.get("time", pd.Index([])), "observed")
        rain = on_ordinary_calendar(rain)
        if sum(size > 1 for dim, size in rain.sizes.items() if dim != "time") > 1:
            return _of_grid(rain)
    table = as_table(rain, "pr", argument="observed", totals=True).dropna(axis=1, how="all")
    table = by_date(table, "observed")
    if table.empty:
        raise InputError("observed has no value at all.")
    steps, days = _steps_by_day(table, _minutes(table.index))
    if table.shape[1] == 1:
        return Record(steps, days, None, None)
    places = _places(rain, stations, table.columns)
    if places is None:
        return Record(steps, days, None, None)
    placed = places.notna().all(axis=1).to_numpy()
    if not placed.all():
        warn(f"The gauges {listing(places.index[~placed])} have no coordinates, and are left out.")
    axes, (x, y) = tuple(places.columns[::-1]), places[placed].to_numpy().T
    return _of_network(steps[placed], days, axes, y, x, km_per_unit(axes, y, x), None)


def by_date(table: pd.DataFrame, argument: str) -> pd.DataFrame:
    """The rows in order of time, each date once."""
    time = as_dates(table.index, argument)
    if time.has_duplicates:
        raise InputError(f"{argument} has {time[time.duplicated()][0]} twice. Drop the repeat.")
    return table.set_axis(time).sort_index()


def minutes_between(time: Dates) -> float:
    """The shortest step of ordered dates."""
    return round(float(days_between(time).min()) * DAY, 3)


def measured_rain(observed: Any, argument: str) -> Any:
    """The rain of weather with several variables, without the values that were filled."""
    observed = observed_only(observed)
    if isinstance(observed, xr.Dataset):
        timed = with_time_axis(observed)
        series = [k for k, x in timed.items() if "time" in x.dims and not is_companion(k, x)]
        if len(series) == 1 and not find_variable(series[0], timed[series[0]].attrs):
            observed = observed.rename({series[0]: "pr"})
        stated = any(timed[key].attrs.get("units") for key in series)
        rain = as_weather(observed, needs=["pr"], uses=[], argument=argument, network=True)["pr"]
        return rain if stated else rain.assign_attrs(units="mm")
    if isinstance(observed, pd.DataFrame):
        frame = with_dates_as_index(observed)
        named = [(key, find_variable(key)) for key in frame]
        rains = [key for key, variable in named if variable and variable.name == "pr"]
        if not rains and all(variable for _, variable in named):
            raise InputError(f"{argument} lacks pr (RR). It has {listing(frame)}.")
        if len(rains) == 1 and frame.shape[1] > 1:
            rain, units = frame[rains[0]], frame.attrs.get("units")
            rain.attrs = {"units": units.get(rains[0])} if isinstance(units, dict) else {}
            return rain
    return with_time_axis(observed) if isinstance(observed, xr.DataArray) else observed


def _minutes(time: Dates) -> float:
    step = step_of(time)
    if len(time) < 2 or step not in ("day", "sub-daily"):
        raise InputError("observed must be rain by the day or by a shorter step, on many dates.")
    if step == "day":
        return DAY
    gaps, counts = np.unique((days_between(time) * DAY).round(3), return_counts=True)
    return float(gaps[counts.argmax()])


def _steps_by_day(table: pd.DataFrame, minutes: float) -> tuple[np.ndarray, pd.DatetimeIndex]:
    days = pd.date_range(*table.index[[0, -1]].normalize(), unit=table.index.unit)
    rows = np.asarray((table.index - days[0]) // np.timedelta64(max(round(minutes * 60), 1), "s"))
    if minutes % 1 or DAY % minutes or (np.diff(rows) == 0).any():
        raise InputError(
            f"observed must have one step, of whole minutes, that divides the day. Most of its "
            f"steps are of {minutes:g} minutes. Use observed.resample('1h').sum(min_count=1)."
        )
    shape = table.shape[1], len(days) * int(DAY // minutes)
    check_size(shape, "Give fewer gauges or years, or a longer step.")
    steps = np.full(shape, np.nan)
    steps[:, rows] = table.to_numpy().T
    steps = steps.reshape(len(steps), len(days), -1)
    gaps = np.isnan(steps).mean(axis=2) > _MISSING
    return np.where(gaps[..., None], np.nan, np.nan_to_num(steps)), days


def _places(rain: Any, stations: Stations | None, codes: pd.Index) -> pd.DataFrame | None:
    if stations is None:
        is_network = isinstance(rain, xr.DataArray) and rain.ndim == 2
        if is_network:
            across = next(dim for dim in rain.dims if dim != "time")
            stations = rain.rename({across: "station"} if "station" not in rain.coords else {})
        known = set(as_stations(stations)) if is_network else set()
        if not ({"lat", "lon"} <= known or {"x", "y"} <= known):
            warn(
                "The gauges have no coordinates, so only their rain in time is learned. "
                "Give stations=, a table of their lat and lon."
            )
            return None
    places = coordinates_of(stations).reindex(codes)
    if places.isna().any(axis=1).all():
        raise InputError(f"stations has no coordinates for the gauges {listing(codes)}.")
    return places


def _of_network(
    steps: np.ndarray,
    days: pd.DatetimeIndex,
    axes: tuple[str, ...],
    y: np.ndarray,
    x: np.ndarray,
    km: tuple[float, float],
    grid: Grid | None,
) -> Record:
    daily, seasons = steps.sum(axis=2).T, season_index(days.month)
    yearly = _shares(daily, np.ones(len(y)), _YEAR)
    shares = [_shares(daily[seasons == i], yearly, _SEASON) for i in range(len(SEASONS))]
    network = Network(axes, y, x, km, np.array(shares))
    return Record(steps, days, network if network.distances().any() else None, grid)


def _shares(daily: np.ndarray, fallback: np.ndarray, fewest: int) -> np.ndarray:
    """Each gauge's rain over the network's on the same days, so that gaps bias neither."""
    known, rain, shares = np.isfinite(daily), np.nan_to_num(daily), fallback
    totals = rain.sum(axis=0)
    trusted = (known.sum(axis=0) >= fewest) & (totals > 0)
    for _ in range(20):
        regional = rain.sum(axis=1) / np.maximum(known @ shares, 1e-9)
        shares = np.where(trusted, totals / np.maximum(regional @ known, 1e-9), fallback)
        shares /= shares.mean()
    return shares


def _of_grid(given: xr.DataArray) -> Record:
    field = as_field(given, "pr", argument="observed")
    dims = map_dims(field, "observed", besides=("time",))
    time = as_dates(field.indexes["time"], "observed")
    minutes, km = _minutes(time), grid_km_per_unit(field, dims)
    if min(field.sizes[dim] for dim in dims) < 3:
        raise InputError("A grid needs 3 × 3 pixels or more. Give fewer as a network of gauges.")
    field = _middle(field.transpose("time", *dims))
    is_total = field.attrs["units"] == "mm" or not given.attrs.get("units")
    rain = field.to_numpy().astype(np.float32) * np.float32(DAY / minutes if is_total else 1)
    y, x = (centres_of(field, dim) for dim in dims)
    pixel = float(np.ptp(y)) / (len(y) - 1) * km[0], float(np.ptp(x)) / (len(x) - 1) * km[1]
    grid = Grid(rain, time, minutes, pixel)
    counts = np.isfinite(rain).sum(axis=0).ravel()
    chosen = stream(0).permutation(np.flatnonzero(counts >= 0.8 * counts.max()))[:_SAMPLED_PIXELS]
    rows, columns = np.unravel_index(chosen, rain.shape[1:])
    table = pd.DataFrame(rain[:, rows, columns] * (minutes / DAY), time)
    try:
        steps, days = _steps_by_day(table, minutes)
    except InputError:  # Frames at odd times still teach rain in space.
        steps, days = np.full((len(chosen), 1, 1), np.nan), time[:1].normalize()
    axes = tuple(axis_name(field, dim) for dim in dims)
    return _of_network(steps, days, axes, y[rows], x[columns], km, grid)


def _middle(field: xr.DataArray) -> xr.DataArray:
    """As much of a large grid as fits in memory."""
    if field.size <= _MOST_VALUES:
        return field
    side = max(27, int(np.sqrt(_MOST_VALUES / len(field))))
    warn(f"observed is large, so only its middle {side} × {side} pixels are used.")
    down, across = (slice(max(n - side, 0) // 2, (n + side) // 2) for n in field.shape[1:])
    return field[:, down, across]
