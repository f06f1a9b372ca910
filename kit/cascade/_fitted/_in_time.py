"""Dated totals cut in time: months into days, and days or hours into minutes."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kit.cascade._downscaling._coarse import days_of
from kit.cascade._fitted._days import cut_months
from kit.cascade._fitted._hours import DAY, cut_steps, inner_step
from kit.cascade._fitted._learned import DAYS, HOURS, Learned
from kit.cascade._fitted._matching import Laws, seasons_of
from kit.cascade._fitted._record import minutes_between
from kit.cascade._simulators._discrete import check_size
from kit.core.arrays import as_field
from kit.core.calendars import Dates, as_dates, step_of
from kit.core.errors import InputError, check_integer, warn
from kit.core.parallel import one_blas_thread
from kit.core.streams import stream
from kit.core.tables import TableLike, as_table
from kit.core.variables import get_variable

MONTH = 28 * DAY  # at least, in minutes
TOTALS = {"units": "mm", "long_name": get_variable("pr").long_name}
_STEP = re.compile(r"(\d+(?:\.\d+)?)? ?(d|days?|h|hours?|min|minutes?)")
_UNITS = {"d": DAY, "h": 60, "m": 1}
# Series are cut so many values at a time, to bound memory.
_PIECE = 2**21


@one_blas_thread
def disaggregate(
    learned: Learned, series: TableLike, step: str, members: int | None, seed: int
) -> xr.DataArray:
    minutes = as_minutes(step)
    table, own = _read_totals(series, minutes)
    is_ensemble = "member" in getattr(series, "dims", ())
    if is_ensemble and members is not None:
        raise InputError("series has members already, and each is cut once. Leave members= out.")
    count = 1 if members is None else check_integer("members", members, at_least=1)
    time = _days_in(table.index) if own == MONTH else table.index
    span, months = min(own, DAY), np.asarray(time.month)
    shape = (len(time) * span // minutes, table.shape[1], count)
    check_size(shape, "Use fewer members, or a longer step.")
    rain = np.empty(shape)
    for column, member in np.ndindex(shape[1:]):
        totals, generator = table.iloc[:, column].to_numpy(), stream(seed, member, column)
        if own == MONTH:
            totals = _into_days(learned.needed(DAYS), totals, table.index, generator)
        if minutes < span:
            laws = learned.needed(HOURS)
            totals = _into_steps(laws, totals, months, span, minutes, generator)
        rain[:, column, member] = totals
    coords = {
        "time": _steps_in(time, span, minutes),
        "station": table.columns.to_numpy(dtype=object),
        "member": np.arange(count),
    }
    attrs = {"comment": "Simulated by a multifractal cascade", "seed": int(seed)}
    if minutes < min(span, learned.extrapolated_below):
        attrs["extrapolated_below_minutes"] = learned.extrapolated_below
        if minutes <= 60 < learned.extrapolated_below:
            warn(
                "The fitted record does not show how fierce short storms are, so the wettest hour "
                "may be off by half, either way. For design, fit a recording gauge nearby, or give "
                'fit its mean yearly maxima in mm, as in maxima={"1h": 16.5}.'
            )
    result = xr.DataArray(rain, coords, tuple(coords), "pr", TOTALS | attrs)
    if is_ensemble:
        result = result.squeeze("member", drop=True).drop_vars("station").rename(station="member")
        return result.assign_coords(member=series["member"].to_numpy())
    is_one = table.shape[1] == 1 and "station" not in getattr(series, "dims", ())
    absent = [dim for dim, no in (("station", is_one), ("member", members is None)) if no]
    return result.squeeze(absent, drop=True)


def as_minutes(step: Any, name: str = "step") -> int:
    """A step such as "6min", "1h" or "1D"."""
    minutes = 0.0
    if isinstance(step, datetime.timedelta | np.timedelta64):
        minutes = pd.Timedelta(step).total_seconds() / 60
    elif isinstance(step, str) and (found := _STEP.fullmatch(step.strip().lower())):
        minutes = float(found[1] or 1) * _UNITS[found[2][0]]
    if not minutes >= 1 or minutes % 1 or DAY % minutes:
        raise InputError(
            f"{name} must be whole minutes that divide a day, such as '1D', '1h', '10min' or "
            f"'6min', not {step!r}."
        )
    return int(minutes)


def are_months(time: Dates) -> bool:
    """Whether dates stand for months, rather than for a few chosen days."""
    if len(time) < 2 or minutes_between(time) <= MONTH - DAY:
        return False
    days = np.asarray(time.day)
    return bool(np.ptp(days) <= 3 or np.all(days == time.days_in_month))


def _read_totals(series: TableLike, step: int) -> tuple[pd.DataFrame, int]:
    """Totals in mm, in order of time, and their own step in minutes, or `MONTH`."""
    table = as_table(series, "pr", argument="series")
    table = table.set_axis(as_dates(table.index, "series")).sort_index()
    time = table.index
    if time.has_duplicates:
        raise InputError(f"series has {time[time.duplicated()][0]} twice. Drop the repeat.")
    own = minutes_between(time) if len(time) > 1 else MONTH if step == DAY else DAY
    if step_of(time) != "sub-daily":
        own = MONTH if (own == MONTH and len(time) == 1) or are_months(time) else DAY
        table.index = time.floor("D")
    if own <= step or own % step or (own == MONTH and step_of(time) == "year"):
        raise InputError(
            f"series must have totals by the month, by the day, or by a whole number of steps of "
            f"{step} minutes. Its dates are {minutes_between(time):g} minutes apart."
        )
    if _is_rate(series):
        table = table.mul(np.asarray(time.days_in_month) if own == MONTH else own / DAY, axis=0)
    return table, int(own)


def _is_rate(series: TableLike) -> bool:
    units = series.attrs.get("units")
    if not units or not isinstance(units, str):
        return False
    probe = xr.DataArray(0.0, attrs=series.attrs)
    return as_field(probe, "pr", argument="series", check="none").attrs["units"] != "mm"


def _days_in(months: Dates) -> Dates:
    return as_dates(np.concatenate(days_of(months)))


def _steps_in(time: Dates, own: int, step: int) -> np.ndarray:
    offsets = np.arange(0, own, step).astype("m8[m]")
    offsets = offsets.astype(object) if isinstance(time, xr.CFTimeIndex) else offsets
    return (np.asarray(time)[:, None] + offsets).ravel()


def _into_days(
    laws: Laws, totals: np.ndarray, months: Dates, generator: np.random.Generator
) -> np.ndarray:
    lengths, seasons = np.asarray(months.days_in_month), seasons_of(np.asarray(months.month), laws)
    days = np.zeros((len(totals), 31))
    for season in np.unique(seasons):
        rows = seasons == season
        days[rows] = cut_months(
            laws[season], totals[rows] / lengths[rows], lengths[rows], generator
        )
    return _with_totals(days, totals)[np.arange(31) < lengths[:, None]]


def _into_steps(
    laws: Laws,
    totals: np.ndarray,
    months: np.ndarray,
    own: int,
    step: int,
    generator: np.random.Generator,
) -> np.ndarray:
    inner, seasons = inner_step(step), seasons_of(months, laws)
    steps = np.zeros((len(totals), own // step))
    for season in np.unique(seasons):
        ours = np.flatnonzero(seasons == season)
        for rows in np.array_split(ours, len(ours) * (own // inner) // _PIECE + 1):
            rates = cut_steps(
                laws[season], totals[rows] * DAY / own, own // inner, inner, generator
            )
            steps[rows] = rates.reshape(len(rows), own // step, -1).sum(axis=2)
    return _with_totals(steps, totals).ravel()


def _with_totals(parts: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """To double precision."""
    sums = parts.sum(axis=1)
    return parts * (totals / np.where(sums > 0, sums, 1))[:, None]
