"""What the CF conventions say of a value's meaning and validity. A second pass is harmless."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kit.core.calendars import Timed, find_dates
from kit.core.errors import InputError
from kit.core.names import axis_of
from kit.core.origin import is_origin

_PACKING = {"_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned"}
_VALIDITY = ("valid_range", "valid_min", "valid_max")
_NEVER_WRITTEN = 9.969209968386869e36  # NetCDF's own fill value, where a file names none
_REJECTED = re.compile(r"(?<!not_)(?<!no_)(?<![a-z])(bad|invalid|erroneous|fail|reject|missing)")


def with_time_axis(data: Timed) -> Timed:
    """The dimension of dates named "time" and decoded, each stamp within what it stands for."""
    if "time" not in data.dims:
        data = _with_time_dimension(data)
    if "time" not in data.indexes:
        return data
    bounds = _bounds_name(data)
    if data["time"].dtype.kind in "fiu" and " since " in str(data["time"].attrs.get("units")):
        axis = xr.Dataset({bounds: data[bounds].variable} if bounds else {}, {"time": data["time"]})
        try:
            axis = xr.decode_cf(axis, decode_timedelta=False)
        except (ValueError, OverflowError) as error:
            raise InputError(f"The time axis cannot be read as dates: {error}") from None
        data = data.assign_coords({key: axis.variables[key] for key in axis.variables})
    return _within_bounds(data, bounds) if bounds else data


def valid_values(values: xr.DataArray, beside: xr.Dataset | None = None) -> xr.DataArray:
    """Unpacked, with NaN for fill values, outside the valid range, and where a flag rejects them.

    `beside` holds the flags that the `ancillary_variables` attribute names.
    """
    if _PACKING & values.attrs.keys():
        packed = xr.Dataset({"values": values.variable})
        variable = xr.decode_cf(packed, decode_times=False, decode_timedelta=False)["values"]
        values = xr.DataArray(variable.variable, values.coords, name=values.name)
        values.encoding = variable.encoding
    usable = _within_valid_range(values)
    is_from_file = "source" in values.encoding and "_FillValue" not in values.encoding
    if is_from_file and values.dtype.kind == "f":
        usable.append(values.variable != _NEVER_WRITTEN)
    flags = str(values.attrs.get("ancillary_variables", "")).split()
    usable += [_accepted(beside[name]) for name in flags if beside is not None and name in beside]
    cleaned = values.copy(deep=False)
    for kept in usable:
        if set(kept.dims) <= set(values.dims) and (kept.chunks or not kept.all()):
            cleaned = cleaned.copy(data=cleaned.variable.where(kept).transpose(*values.dims).data)
    spent = (*_VALIDITY, "ancillary_variables")
    cleaned.attrs = {key: value for key, value in values.attrs.items() if key not in spent}
    if origins := [name for name in flags if name in values.coords and is_origin(values[name])]:
        cleaned.attrs["ancillary_variables"] = origins[0]
    return cleaned


def is_companion(name: Hashable, values: xr.DataArray) -> bool:
    """Whether a variable describes others, as bounds and quality codes do."""
    endings = ("_bnds", "_bounds", "_quality", "flow_status")
    return "flag_meanings" in values.attrs or str(name).endswith(endings)


def _with_time_dimension(data: Timed) -> Timed:
    dated = [
        key
        for key, coord in data.coords.items()
        if coord.ndim == 1
        and (coord.dtype.kind == "M" or axis_of(key, coord.attrs) == "time" or _is_cftime(coord))
    ]
    named = [key for key in dated if axis_of(key, data[key].attrs) == "time"] or dated
    if len({data[key].dims for key in named}) != 1:
        return data
    key = min(named, key=lambda key: (key != "time", key not in data.dims))
    if key not in data.dims:
        data = data.swap_dims({data[key].dims[0]: key})
    return data if key == "time" else data.drop_vars("time", errors="ignore").rename({key: "time"})


def _is_cftime(coord: xr.DataArray) -> bool:
    return coord.dtype.kind == "O" and coord.size > 0 and hasattr(coord.values[0], "calendar")


def _bounds_name(data: xr.Dataset | xr.DataArray) -> str | None:
    stated = data["time"].attrs.get("bounds") or data["time"].encoding.get("bounds")
    known = data.variables if isinstance(data, xr.Dataset) else {}
    for name in (stated, "time_bnds", "time_bounds"):
        is_timed = name in known and "time" in known[name].dims
        if is_timed and known[name].size == 2 * data["time"].size:
            return name
    return None


def _within_bounds(data: Timed, bounds: str) -> Timed:
    """Stamps that lie in another day, month or year than their interval move to its start."""
    ends: Any = np.sort(data[bounds].transpose("time", ...).to_numpy(), axis=1)
    time, low, high = (find_dates(x) for x in (data.indexes["time"], *ends.T))
    if time is None or low is None or high is None or len({type(x) for x in (time, low)}) > 1:
        return data
    if not ((low <= time) & (time <= high)).all():  # left over from another axis
        return data
    widths = high - low
    days = widths.median() / pd.Timedelta(1, "D") if len(time) else 0
    halves = widths / 2 - pd.Timedelta(1, "s")
    middles: Any = low + (halves if isinstance(low, pd.DatetimeIndex) else halves.to_pytimedelta())
    fields = ("year", "month", "day")[: 1 if days >= 360 else 2 if days >= 28 else 3]
    if not (0.9 < days < 1.1 or 28 <= days <= 31 or 360 <= days <= 366):
        starts = low if days and np.any(time == high) else time
    elif all(np.array_equal(getattr(time, x), getattr(middles, x)) for x in fields):
        starts = time
    else:
        first = dict.fromkeys({"month", "day"} - set(fields), 1)
        starts = pd.Index([day.replace(**first) for day in middles.floor("D")])
    if starts is time:
        return data
    return data.assign_coords(time=data["time"].variable.copy(data=np.asarray(starts)))


def _within_valid_range(values: xr.DataArray) -> list[xr.Variable]:
    stated = {key: np.ravel(values.attrs[key]) for key in _VALIDITY if key in values.attrs}
    if not stated or any(x.dtype.kind not in "fiu" or not x.size for x in stated.values()):
        return []
    low = stated.get("valid_range", stated.get("valid_min", [-np.inf]))[0]
    high = stated.get("valid_range", stated.get("valid_max", [np.inf]))[-1]
    stored = np.dtype(values.encoding.get("dtype", float))
    scale = float(values.encoding.get("scale_factor", 1))
    # The range is of packed values, unless its type shows that it was unpacked.
    if stored.kind == "f" or all(x.dtype.kind != "f" for x in stated.values()):
        offset = float(values.encoding.get("add_offset", 0))
        low, high = sorted(float(end) * scale + offset for end in (low, high))
    margin = abs(scale) / 2 if stored.kind != "f" else 0
    outside = (values.variable < low - margin) | (values.variable > high + margin)
    if not values.chunks and outside.sum() == values.count() and values.min() < values.max():
        return []  # a range that holds no value is left over from other units
    return [~outside]


def _accepted(flags: xr.DataArray) -> xr.Variable:
    meanings = str(flags.attrs.get("flag_meanings", "")).lower().split()
    codes, masks = (np.ravel(flags.attrs.get(key, [])) for key in ("flag_values", "flag_masks"))
    accepted = xr.ones_like(flags.variable, dtype=bool)
    are_words = "U" in (codes.dtype.kind, masks.dtype.kind)
    if are_words or {len(codes), len(masks)} - {0} != {len(meanings)}:
        return accepted
    for position in (at for at, meaning in enumerate(meanings) if _REJECTED.search(meaning)):
        bits = flags.variable
        if len(masks):
            bits = bits.fillna(0).astype(np.int64) & int(masks[position])
        accepted = accepted & (bits != codes[position] if len(codes) else bits == 0)
    return accepted
