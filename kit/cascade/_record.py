"""Measured rain, checked: a gauge, a network or a grid, in one form."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kit.cascade._grids import axis_name, centres_of
from kit.cascade._hours import DAY
from kit.cascade._learned import Network, grid_km_per_unit, km_per_unit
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
from kit.core.places import Stations, as_stations, coordinates_of, map_dims
from kit.core.seasons import SEASONS, season_index
from kit.core.streams import stream
from kit.core.tables import as_table, with_dates_as_index
from kit.core.variables import find_variable
from kit.core.weather import as_weather
from kit.multifractal import check_size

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
    table = table.set_axis(as_dates(table.index, "observed")).sort_index()
    if table.empty:
        raise InputError("observed has no value at all.")
    steps, days = _by_day(table, _minutes(table.index))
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
    if time.has_duplicates:
        raise InputError(f"observed has {time[time.duplicated()][0]} twice. Drop the repeat.")
    step = step_of(time)
    if len(time) < 2 or step not in ("day", "sub-daily"):
        raise InputError("observed must be rain by the day or by a shorter step, on many dates.")
    if step == "day":
        return DAY
    gaps, counts = np.unique((days_between(time) * DAY).round(3), return_counts=True)
    return float(gaps[counts.argmax()])


def _by_day(table: pd.DataFrame, minutes: float) -> tuple[np.ndarray, pd.DatetimeIndex]:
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
        steps, days = _by_day(table, minutes)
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
