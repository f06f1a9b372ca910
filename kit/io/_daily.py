"""Days from hourly values, or from any other step that divides a day."""

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kit.core.arrays import is_tip_log, tip_totals
from kit.core.calendars import DAY, Dates, days_between, step_of
from kit.core.conventions import is_companion
from kit.core.errors import InputError, warn
from kit.core.variables import EVERY_VARIABLE, VARIABLES, find_variable, implied_units
from kit.core.wording import Message
from kit.io._dates import winter_offset
from kit.io._labels import UNNAMED

ONE_HOUR = "time: sum (interval: 1 hour)"
_RARE = 0.05  # the share of intervals under which the shortest is no step


def to_days(
    data: xr.Dataset, zone: str | None = None, *, clock: str = "utc", others: str | None = None
) -> xr.Dataset:
    """Totals are summed and the rest averaged, and `tas` also gives `tasmin` and `tasmax`.

    A day that lacks a step is a gap. Data that are daily already stay as they are. A variable
    that may be a total or a mean is left out, unless `others` says "sum" or "mean".

    Stamps are in UTC, or in the zone's winter time if `clock` is "local" or "changing". With the
    last, days follow summer time, so that two a year have 23 and 25 hours.
    """
    time = data.indexes.get("time")
    if not isinstance(time, Dates):
        raise InputError("daily=True needs dates, and the data have none. Leave it out.")
    if len(time) > 1 and step_of(time.sort_values()) == "day":
        if hourly := [k for k, x in data.items() if x.attrs.get("cell_methods") == ONE_HOUR]:
            raise InputError(f"{hourly[0]} covers one hour a day. Order all 24 hours to make days.")
        return data
    data = data if time.is_monotonic_increasing else data.sortby("time")
    data = data if others else _with_wind(data)
    offset = winter_offset(zone if clock == "utc" else None)
    if (totals := _from_tips(data, offset)) is not None:
        return data.drop_dims("time").assign(pr=totals)
    step = _step(data.indexes["time"])
    # Bounds put a stamp at the start of its step. Without them, a total or an extreme ends there.
    lag = pd.Timedelta(0) if {"time_bnds", "time_bounds"} & set(data.variables) else step
    changing = zone if clock == "changing" else None
    series = {str(k): x for k, x in data.items() if "time" in x.dims and not is_companion(k, x)}
    rules = {name: rule for name, values in series.items() if (rule := _rule(values) or others)}
    if UNNAMED in series and not others:
        raise InputError('daily=True must know what to add or average. Give variable=, as in "pr".')
    if unknown := [name for name in series if name not in rules]:
        warn(Message("io.total_or_mean", names=unknown))
    sources = {name: (name, rule) for name, rule in rules.items()}
    if "tas" in rules:
        sources = {"tasmin": ("tas", "min"), "tasmax": ("tas", "max")} | sources
    stamps = (data.indexes["time"] + offset.to_pytimedelta()).floor("D")
    calendar, days = _axis(stamps[0], stamps[-1], DAY), {}
    for name, (source, rule) in sources.items():
        shift = offset if rules[source] == "mean" else offset - lag
        reduced = _reduced(series[source], rule, step, shift, changing).reindex(time=calendar)
        days[name] = reduced.assign_attrs(VARIABLES[name].attrs if name in VARIABLES else {})
    return data.drop_dims("time").assign(days)


def _from_tips(data: xr.Dataset, offset: pd.Timedelta) -> xr.DataArray | None:
    """Daily rain, if the data are the logs of tipping buckets."""
    if list(data) != ["pr"] or data["pr"].dims != ("time", "station") or data["pr"].chunks:
        return None
    logs = data["pr"].to_pandas()
    if not all(is_tip_log(log) for _, log in logs.items()):
        return None
    days = logs.shift(freq=offset).apply(tip_totals, step="D").asfreq("D")
    return xr.DataArray(days, dims=("time", "station"), attrs=VARIABLES["pr"].attrs)


def _step(time: Any) -> pd.Timedelta:
    seconds = np.round(days_between(time) * 86_400) if len(time) > 1 else np.zeros(1)
    step = pd.Timedelta(seconds.min(), "s")
    is_usual = (seconds == seconds.min()).mean() >= _RARE
    if not (is_usual and pd.Timedelta(0) < step < DAY) or DAY % step:
        raise InputError(
            "daily=True needs even steps that divide a day, such as hours, or a log of tips alone. "
            "Leave it out, and resample the result yourself."
        )
    return step


def _with_wind(data: xr.Dataset) -> xr.Dataset:
    """The mean of the speed, which the means of its components would understate."""
    if "wind" in data or not {"u10", "v10"} <= set(data):
        return data
    speed: Any = np.hypot(data["u10"], data["v10"])
    speed.attrs = {"units": "m s-1", "height": 10.0}
    return data.drop_vars(["u10", "v10"]).assign(wind=speed)


def _rule(values: xr.DataArray) -> str | None:
    known = find_variable(values.name, values.attrs, among=EVERY_VARIABLE)
    units = str(values.attrs.get("units", "")) or implied_units(values.name)
    kind = f"{values.attrs.get('GRIB_stepType')} {values.attrs.get('cell_methods')}"
    if values.dtype.kind not in "fiu":
        return None
    if values.name in ("tasmin", "tasmax"):
        return str(values.name).removeprefix("tas")
    is_total = units == "mm" or re.search(r"accum|time: sum", kind) or re.match(r"[kM]?J", units)
    if is_total or (known and known.name == "sunshine"):
        return "sum"
    is_mean = known or units == "K" or re.search(r"inst|avg|time: (mean|point)", kind)
    return "mean" if is_mean else None


def _reduced(
    values: xr.DataArray, rule: str, step: pd.Timedelta, shift: pd.Timedelta, changing: str | None
) -> xr.DataArray:
    """`changing` names the zone whose summer time the days follow."""
    time = (values.indexes["time"] + shift.to_pytimedelta()).floor(f"{step.seconds}s")
    first, last = time.floor("D")[[0, -1]]
    first = first - DAY if changing else first  # in summer, the day starts the evening before
    steps = _axis(first, last + (DAY - step).to_pytimedelta(), step)
    whole_days = values.drop_vars([k for k, x in values.coords.items() if "time" in x.dims])
    whole_days = whole_days.assign_coords(time=time).reindex(time=steps)
    if changing:
        local = (steps - winter_offset(changing)).tz_localize("UTC").tz_convert(changing)
        by_day = whole_days.assign_coords(time=local.tz_localize(None).floor("D")).groupby("time")
        days = getattr(by_day, rule)(skipna=False).sel(time=slice(last))
    else:
        windows = whole_days.drop_vars("time").coarsen(time=DAY // step)
        days = getattr(windows.construct(time=("time", "step")), rule)("step", skipna=False)
        days = days.assign_coords(time=_axis(first, last, DAY))
    spent = ("cell_methods", "GRIB_stepType")
    days.attrs = {key: value for key, value in values.attrs.items() if key not in spent}
    return days


def _axis(first: Any, last: Any, step: pd.Timedelta) -> Any:
    if isinstance(first, pd.Timestamp):
        return pd.date_range(first, last, freq=step, unit=first.unit)
    frequency = f"{step.total_seconds():.0f}s"
    return xr.date_range(first, last, freq=frequency, calendar=first.calendar, use_cftime=True)
