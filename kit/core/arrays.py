"""Checking one variable: its type, CF attributes, units, sign and plausibility."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kit.core.calendars import (
    YEAR_DAYS,
    as_dates,
    days_between,
    find_dates,
    step_days,
    warn_of_shifted_midnights,
)
from kit.core.conventions import valid_values, with_time_axis
from kit.core.errors import InputError
from kit.core.plausibility import Check, Plausibility, has_downward_sign
from kit.core.units import conversion_of, find_conversion, to_kit_units, variable_of_units
from kit.core.variables import Variable, find_variable, get_variable

# A Dask array whose name starts so is known to be plausible, and is not looked at again.
PLAUSIBLE = "plausible"
_LEAST_DEW = -1.0  # mm

_LARGEST_TIP = 1.0  # mm
_LONGEST_DROUGHT = np.timedelta64(300, "D")


def as_floats(values: Any, argument: str = "values") -> np.ndarray:
    """Numbers of any shape and type as floats, with NaN for None, NA and masked ones."""
    try:
        if isinstance(values, np.ma.MaskedArray):
            values = np.where(np.ma.getmaskarray(values), np.nan, np.asarray(values, float))
        array = np.asarray(values)
        if array.dtype.kind == "O":
            array = np.where(pd.isna(array), np.nan, array)
        if array.dtype.kind in "mMcV" or values is None:
            raise TypeError
        return array.astype(float, copy=False)
    except (TypeError, ValueError):
        found = repr(values) if isinstance(values, str | list | tuple | None) else "these values"
        raise InputError(
            f"{argument} must be a number, or a list or array of numbers, not {found:.60}. "
            "From a Dataset, pick one variable, as in weather['pr']."
        ) from None


def as_array(
    values: Any, variable: Variable | str | None = None, *, argument: str, check: Check = "strict"
) -> np.ndarray:
    """Plausible floats of any shape, in memory. With a `variable`, in the kit's units."""
    if not isinstance(values, xr.DataArray):
        attrs = values.attrs if isinstance(values, pd.Series | pd.DataFrame) else {}
        values = xr.DataArray(as_floats(values, argument), attrs=attrs)
    if variable is None:
        return Plausibility(argument).cleaned(as_floats(valid_values(values), argument))
    checked = measurements(values.compute(), get_variable(variable), argument, check)
    return as_floats(checked, argument)


def as_field(
    field: xr.DataArray,
    variable: Variable | str | None = None,
    *,
    argument: str,
    check: Check = "strict",
) -> xr.DataArray:
    """A checked DataArray of any dimensions. Its dates, if any, are "time", in order."""
    if not isinstance(field, xr.DataArray):
        raise InputError(
            f"{argument} must be a DataArray, not a {type(field).__name__}. "
            "From a Dataset, pick one variable, as in weather['pr']."
        )
    field = with_time_axis(field)
    if "time" in field.indexes and find_dates(field.indexes["time"]) is not None:
        field = in_time_order(field, argument)
        warn_of_shifted_midnights(field.indexes["time"], argument)
    return measurements(field, *meaning_of(field, variable, argument, check))


def meaning_of(
    values: xr.DataArray, variable: Variable | str | None, argument: str, check: Check
) -> tuple[Variable | None, str, Check]:
    """The variable given, or else the one that the name or the units suggest, less strictly."""
    if variable is not None:
        return get_variable(variable), argument, check
    units = str(values.attrs.get("units", ""))
    guess = find_variable(values.name, values.attrs)
    if guess is None or not find_conversion(units, guess):
        guess = variable_of_units(units)
    return guess, argument, check if check == "none" else "codes"


def measurements(
    values: xr.DataArray,
    variable: Variable | None,
    name: str,
    check: Check,
    beside: xr.Dataset | None = None,
) -> xr.DataArray:
    """Plausible floats in the kit's units. Lazy values are judged as they are computed."""
    values = _floating(valid_values(_numeric(values, name), beside))
    judge = Plausibility(name, variable, check)
    if variable:
        judge = replace(
            judge,
            conversion=conversion_of(values, variable),
            days=_usual_days(values) if variable.is_water_depth else 1.0,
            states_units=bool(values.attrs.get("units")),
        )
    if variable and variable.name == "pet" and check != "codes":
        values = _upward(values)
    if check != "none":
        values = values.copy(deep=False, data=_judged(values, judge))
    return to_kit_units(values, variable) if variable else values


def as_totals(values: xr.DataArray) -> xr.DataArray:
    """A checked water depth, as mm in each step. Without a stated rate, it is that already."""
    if values.attrs.get("units") != "mm/d":
        return values
    days = xr.Variable("time", step_days(values.indexes["time"]).astype(values.dtype))
    return (values * days).assign_attrs(values.attrs | {"units": "mm"})


def is_tip_log(rain: pd.Series) -> bool:
    """Whether rain is logged as a bucket tips: wet rows, at uneven times finer than a minute."""
    rain = rain.dropna()
    if not isinstance(rain.index, pd.DatetimeIndex) or len(rain) < 4 or (rain > 0).mean() < 0.5:
        return False
    seconds = np.diff(np.unique(rain.index.as_unit("s").asi8))
    if not 0 < np.gcd.reduce(seconds) <= 60 or rain.median() > _LARGEST_TIP:
        return False
    return bool(np.isclose(seconds, np.median(seconds), rtol=0.1).mean() < 0.8)


def tip_totals(tips: pd.Series, step: str) -> pd.Series:
    """The rain in each step. No tip means no rain, unless the silence outlasts any dry season."""
    tips = tips.dropna().sort_index()
    totals = tips.resample(step).sum()
    for at in np.flatnonzero(np.diff(tips.index) > _LONGEST_DROUGHT):
        start, end = tips.index[at : at + 2]
        totals[(totals.index > start) & (totals.index < end.floor(step))] = np.nan
    return totals


def in_time_order(data: Any, argument: str) -> Any:
    """With dates by the local clock, each of them once."""
    given = data.indexes.get("time", pd.Index([]))
    time = as_dates(given, argument)
    if time.has_duplicates:
        raise InputError(
            f"{argument} has {time[time.duplicated()][0]} twice. Drop the repeated date."
        )
    if time is not given:
        data = data.assign_coords(time=("time", time, data["time"].attrs))
    return data if time.is_monotonic_increasing else data.sortby("time")


def _numeric(values: xr.DataArray, name: str) -> xr.DataArray:
    if not isinstance(values.dtype, np.dtype) or values.dtype.kind in "OUS":
        return values.copy(data=as_floats(values.data, name))
    if values.dtype.kind == "m":  # xarray reads sunshine in seconds as a duration
        return (values / np.timedelta64(1, "s")).assign_attrs(values.attrs | {"units": "s"})
    if values.dtype.kind not in "biuf":
        raise InputError(f"{name} holds {values.dtype} values. Only numbers are allowed.")
    return values


def _floating(values: xr.DataArray) -> xr.DataArray:
    return values if values.dtype in (np.float32, np.float64) else values.astype(float)


def _usual_days(values: xr.DataArray) -> float:
    """Undated rows may be years."""
    dates = find_dates(values.indexes["time"][:50]) if "time" in values.indexes else None
    if dates is None or len(dates) < 2 or dates.hasnans:
        return YEAR_DAYS
    days = float(np.abs(days_between(dates)).min())
    return 1.0 if 0.9 < days < 1.1 else days


def _upward(pet: xr.DataArray) -> xr.DataArray:
    """Evaporation counted positive. Lazy values are taken at their attributes' word."""
    is_stated = "down" in str(pet.attrs.get("positive")) or "pev" in (
        pet.attrs.get("GRIB_shortName"),
        str(pet.name).lower(),
    )
    is_downward = is_stated if pet.chunks else has_downward_sign(pet.to_numpy())
    pet = pet.copy(deep=False, data=-pet.data if is_downward else pet.data)
    pet.attrs = {k: v for k, v in pet.attrs.items() if k not in ("positive", "GRIB_shortName")}
    return pet


def _judged(values: xr.DataArray, judge: Plausibility) -> Any:
    if values.chunks:
        from dask.base import tokenize

        if values.data.name.startswith(PLAUSIBLE):
            return values.data
        name = f"{PLAUSIBLE}-{tokenize(values.data, repr(judge))}"
        return values.data.map_blocks(_judge_block, judge, meta=values.data._meta, name=name)
    array, across = values.to_numpy(), [dim for dim in values.dims if dim != "time"]
    if values.ndim != 2 or across != ["station"]:
        return judge.cleaned(array, _namer(values))
    # One station may be in another unit, and a code may stand out at a small river alone.
    axis, codes = values.get_axis_num("station"), values["station"].to_numpy()
    rows, changed = np.ascontiguousarray(np.moveaxis(array, axis, 0)), {}
    dates = _namer(values.isel(station=0, drop=True)) if len(codes) else None
    for position, (code, row) in enumerate(zip(codes, rows, strict=True)):
        at_station = replace(
            judge, name=f"{judge.name} at {code}" if len(codes) > 1 else judge.name
        )
        if (cleaned := at_station.cleaned(row, dates)) is not row:
            changed[position] = cleaned
    return (
        np.stack([changed.get(at, row) for at, row in enumerate(rows)], axis) if changed else array
    )


def _judge_block(block: np.ndarray, judge: Plausibility) -> np.ndarray:
    is_pet = judge.variable and judge.variable.name == "pet" and judge.check != "codes"
    if is_pet and (judge.conversion(block) < _LEAST_DEW).any() and has_downward_sign(block):
        raise InputError(f"{judge.name} is mostly negative, as in ERA5. Reverse its sign.")
    return judge.cleaned(block)


def _namer(values: xr.DataArray) -> Callable[[int], str]:
    def where(position: int) -> str:
        at = np.unravel_index(position, values.shape)
        labels = [
            values.indexes[d][i]
            for d, i in zip(values.dims, at, strict=True)
            if d in values.indexes
        ]
        return f" ({', '.join(str(x).removesuffix(' 00:00:00') for x in labels)})" if labels else ""

    return where
