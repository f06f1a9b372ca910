"""Days from hourly values, or from any other step that divides a day."""

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kit.core.calendars import Dates, days_between, step_of
from kit.core.conventions import is_companion
from kit.core.errors import InputError, warn
from kit.core.variables import EVERY_VARIABLE, VARIABLES, find_variable, implied_units
from kit.core.wording import Message
from kit.io._labels import UNNAMED

_DAY = pd.Timedelta(1, "D")


def to_days(data: xr.Dataset, zone: str | None = None, *, others: str | None = None) -> xr.Dataset:
    """Totals are summed and the rest averaged, and `tas` also gives `tasmin` and `tasmax`.

    A day that lacks a step is a gap. Data that are daily already stay as they are. A variable
    that may be a total or a mean is left out, unless `others` says "sum" or "mean".
    """
    time = data.indexes.get("time")
    if not isinstance(time, Dates):
        raise InputError("daily=True needs dates, and the data have none. Leave it out.")
    if len(time) > 1 and step_of(time.sort_values()) == "day":
        _refuse_lone_hours(data)
        return data
    data = data if time.is_monotonic_increasing else data.sortby("time")
    data = data if others else _with_wind(data)
    step = _step(data.indexes["time"])
    # Bounds put a stamp at the start of its step. Without them, a total or an extreme ends there.
    lag = pd.Timedelta(0) if any(map(_is_bounds, data.variables)) else step
    offset = _standard_offset(zone)
    series = {
        str(name): values
        for name, values in data.items()
        if "time" in values.dims and not is_companion(name, values)
    }
    rules = {name: rule for name, values in series.items() if (rule := _rule(values) or others)}
    if UNNAMED in series and not others:
        raise InputError('daily=True must know what to add or average. Give variable=, as in "pr".')
    if unknown := [name for name in series if name not in rules]:
        warn(Message("io.total_or_mean", names=unknown))
    sources = {name: (name, rule) for name, rule in rules.items()}
    if "tas" in rules:
        sources = {"tasmin": ("tas", "min"), "tasmax": ("tas", "max")} | sources
    stamps = (data.indexes["time"] + offset.to_pytimedelta()).floor("D")
    calendar, days = _axis(stamps[0], stamps[-1], _DAY), {}
    for name, (source, rule) in sources.items():
        shift = offset if rules[source] == "mean" else offset - lag
        days[name] = _reduced(series[source], name, rule, step, shift).reindex(time=calendar)
    return data.drop_dims("time").assign(days)


def _refuse_lone_hours(data: xr.Dataset) -> None:
    for name, values in data.items():
        if "interval: 1 hour" in str(values.attrs.get("cell_methods")):
            raise InputError(
                f"{name} covers one hour of each day. Order all 24 hours to make days."
            )


def _is_bounds(name: object) -> bool:
    return name in ("time_bnds", "time_bounds")


def _step(time: Any) -> pd.Timedelta:
    days = days_between(time).min() if len(time) > 1 else 1
    step = pd.Timedelta(round(days * 86_400), "s")
    if not pd.Timedelta(0) < step < _DAY or _DAY % step:
        raise InputError(
            "daily=True needs even steps that divide a day, such as hours. Leave it out, and "
            "resample the result yourself."
        )
    return step


def _standard_offset(zone: str | None) -> pd.Timedelta:
    """Winter time all year, so that each day has 24 hours."""
    if zone is None:
        return pd.Timedelta(0)
    offsets = [pd.Timestamp(f"2020-{month}-15", tz=zone).utcoffset() for month in ("01", "07")]
    return pd.Timedelta(min(offsets))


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
    return (
        "mean" if known or units == "K" or re.search(r"inst|avg|time: (mean|point)", kind) else None
    )


def _reduced(
    values: xr.DataArray, name: str, rule: str, step: pd.Timedelta, shift: pd.Timedelta
) -> xr.DataArray:
    time = (values.indexes["time"] + shift.to_pytimedelta()).floor(_frequency(step))
    first, last = time.floor("D")[[0, -1]]
    steps = _axis(first, last + (_DAY - step).to_pytimedelta(), step)
    whole_days = values.drop_vars([k for k, x in values.coords.items() if "time" in x.dims])
    whole_days = whole_days.assign_coords(time=time).reindex(time=steps).drop_vars("time")
    by_day = whole_days.coarsen(time=_DAY // step).construct(time=("time", "step of the day"))
    days = getattr(by_day, rule)("step of the day", skipna=False)
    spent = ("cell_methods", "GRIB_stepType")
    days.attrs = {key: value for key, value in values.attrs.items() if key not in spent}
    days.attrs |= VARIABLES[name].attrs if name in VARIABLES else {}
    return days.assign_coords(time=_axis(first, last, _DAY))


def _frequency(step: pd.Timedelta) -> str:
    return f"{step.total_seconds():.0f}s"


def _axis(first: Any, last: Any, step: pd.Timedelta) -> Any:
    if isinstance(first, pd.Timestamp):
        return pd.date_range(first, last, freq=step, unit=first.unit)
    return xr.date_range(
        first, last, freq=_frequency(step), calendar=first.calendar, use_cftime=True
    )
