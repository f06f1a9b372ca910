"""Checking and converting weather: several variables on one time axis. Inputs stay untouched."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from kit.core.arrays import as_floats, in_time_order, measurements
from kit.core.calendars import (
    as_dates,
    every_day,
    find_dates,
    one_row_a_day,
    step_of,
    warn_of_shifted_midnights,
)
from kit.core.conventions import is_companion, with_time_axis
from kit.core.errors import InputError, listing
from kit.core.names import axis_of, find_axis
from kit.core.origin import has_origin, origin_of, with_flags_as_coordinates, with_origin
from kit.core.places import find_place
from kit.core.plausibility import Check
from kit.core.tables import as_code, numbers_of, text_labels, with_dates_as_index
from kit.core.units import find_conversion, split_label
from kit.core.variables import (
    EVERY_VARIABLE,
    VARIABLES,
    Variable,
    find_variable,
    implied_units,
    implied_wind_height,
    is_plain_name,
)

WeatherLike: TypeAlias = xr.Dataset | pd.DataFrame | xr.DataArray | pd.Series


def as_weather(
    weather: WeatherLike,
    *,
    needs: Iterable[str] = (),
    uses: Iterable[str] = VARIABLES,
    argument: str = "weather",
    check: Check = "strict",
    daily: bool = False,
    network: bool = False,
) -> xr.Dataset:
    """A Dataset in time order, its known variables plausible, under our names and in our units.

    Lazy data stay lazy. Only what a method `needs` or `uses` is touched: other variables, and the
    axes of space, stay as they are. The wind gets its `height` in metres as an attribute.

    With `daily` there is one row a day, at midnight. With `network`, a dimension of sites is
    "station", and the coordinates `name`, `lat`, `lon`, `alt` and `area` are there if known.
    """
    data = in_time_order(with_time_axis(as_dataset(weather, argument)), argument)
    stamps = getattr(weather, "index", None)
    warn_of_shifted_midnights(stamps if hasattr(stamps, "tz") else data.indexes["time"], argument)
    if network:
        data = _as_network(data)
    needed = [find_variable(name, among=EVERY_VARIABLE) for name in needs]
    wanted = {name: EVERY_VARIABLE[name] for name in uses} | {v.name: v for v in needed if v}
    data = _with_wind_speed(data) if "wind" in wanted else data
    sources = variable_names(data, wanted, argument)
    absent = [v for v in needed if v and v.name not in sources]
    if absent:
        raise InputError(
            f"{argument} lacks {listing(f'{v.name} ({v.french})' for v in absent)}. "
            f"It has {listing(data.data_vars) or 'no variable'}."
        )
    of = "" if argument == "weather" else f" in {argument}"
    known = {
        source: measurements(_labelled(data, source, name), wanted[name], name + of, check, data)
        for name, source in sources.items()
    }
    data = data.assign({source: x.variable for source, x in known.items()})  # nothing to align
    for name, source in sources.items():
        if name != source:
            data = _renamed(data, source, name)
    data = _on_shared_days(data)
    return every_day(data, argument) if daily else data


def as_dataset(weather: WeatherLike, argument: str = "weather") -> xr.Dataset:
    """The same names, units and order, as a Dataset."""
    if isinstance(weather, xr.DataArray | pd.Series):
        if weather.name is None:
            raise InputError(f"{argument} has no name. Name its variable, as in .rename('pr').")
        attrs = weather.attrs
        weather = weather.to_dataset() if isinstance(weather, xr.DataArray) else weather.to_frame()
        weather.attrs = attrs if isinstance(weather, pd.DataFrame) else {}
    if isinstance(weather, pd.DataFrame):
        weather = _dataset_of(with_dates_as_index(weather), argument)
    if not isinstance(weather, xr.Dataset):
        raise InputError(
            f"{argument} must be a Dataset, or a DataFrame with variables as columns, "
            f"not a {type(weather).__name__}."
        )
    return _with_shared_units(with_flags_as_coordinates(weather))


def variable_names(
    data: xr.Dataset, among: Mapping[str, Variable] = VARIABLES, argument: str = "weather"
) -> dict[str, Hashable]:
    """What `data` call each variable that they hold."""
    found: dict[str, list[Hashable]] = {}
    for key, values in data.data_vars.items():
        name, units = split_label(key)
        variable = find_variable(name, values.attrs, among=among)
        if variable and not is_companion(key, values):
            fits = find_conversion(str(values.attrs.get("units") or units), variable)
            if is_plain_name(name) or (fits and "time" in values.dims):
                found.setdefault(variable.name, []).append(key)
    names = {}
    for name, keys in found.items():
        plain = [key for key in keys if is_plain_name(key)]
        chosen = plain or [key for key in keys if find_variable(key, among=among)] or keys
        if len(chosen) > 1 and (plain or name not in VARIABLES):
            raise InputError(f"In {argument}, {listing(chosen)} all mean {name}. Keep only one.")
        if len(chosen) == 1:
            names[name] = chosen[0]
    return names


def on_given_dates(result: Any, given: Any) -> Any:
    """A result with a row for each of the weather's, back under its stamps and in its order.

    It then lines up with what the user holds. `result` is of xarray or pandas.
    """
    if isinstance(given, pd.DataFrame | pd.Series):
        dim, stamps, dates = "time", given.index, find_dates(with_dates_as_index(given).index)
    else:
        timed = with_time_axis(given)
        dim = str(next(iter(set(given.dims) - set(timed.dims)), "time"))
        stamps, dates = given.get_index(dim), find_dates(timed.indexes["time"])
    is_pandas = isinstance(result, pd.DataFrame | pd.Series)
    if dates is None or len(dates) != (len(result) if is_pandas else result.sizes["time"]):
        return result
    rows: Any = slice(None) if dates.is_monotonic_increasing else dates.argsort().argsort()
    if is_pandas:
        return result.iloc[rows].set_axis(stamps.copy())
    if isinstance(given, pd.DataFrame | pd.Series):
        return result.isel(time=rows).assign_coords(time=dates.to_numpy())
    result = result.isel(time=rows).drop_vars(["time", dim], errors="ignore")
    result = result if dim == "time" else result.rename({"time": dim})
    return result.assign_coords({dim: given[dim].variable} if dim in given.coords else {})


def _dataset_of(frame: pd.DataFrame, argument: str) -> xr.Dataset:
    is_label = [
        axis_of(name) in ("station", "code", "name") and column.nunique() <= 1
        for name, column in frame.items()
    ]
    labels, frame = frame.loc[:, is_label], frame.loc[:, np.logical_not(is_label)]
    values, names = numbers_of(frame, argument), text_labels(frame.columns, argument)
    if isinstance(frame.index, pd.MultiIndex) and frame.index.is_unique:
        data = pd.DataFrame(values, frame.index, names).to_xarray()
    else:
        columns = {name: ("time", values[:, at]) for at, name in enumerate(names)}
        data = xr.Dataset(columns, {"time": as_dates(frame.index, argument).to_numpy()})
    if has_origin(frame) and frame.index.nlevels == 1:
        for name, origin in zip(names, origin_of(frame).to_numpy().T, strict=True):
            data = with_origin(data, origin, name)
    first = {str(name): column.iloc[0] for name, column in labels.items()}
    return data.assign_attrs(
        first | {k: v for k, v in frame.attrs.items() if axis_of(k) or k in ("units", "height")}
    )


def _renamed(data: xr.Dataset, old: Hashable, new: str) -> xr.Dataset:
    renamed = data.rename_vars({old: new})
    if not has_origin(data[old]):
        return renamed
    renamed = renamed.drop_vars(f"{old}_origin", errors="ignore")
    return with_origin(renamed, origin_of(data[old]), new)


def _with_shared_units(data: xr.Dataset) -> xr.Dataset:
    """A unit stated for the whole goes to its only variable, or to those that it can measure."""
    if not (units := data.attrs.get("units")):
        return data
    data = data.copy()
    for name, values in data.items():
        variable = find_variable(name, among=EVERY_VARIABLE)
        fits = len(data) == 1 or (variable and find_conversion(str(units), variable))
        if stated := units.get(name) if isinstance(units, Mapping) else fits and units:
            values.attrs = {"units": stated} | values.attrs
    data.attrs = {key: value for key, value in data.attrs.items() if key != "units"}
    return data


def _labelled(data: xr.Dataset, source: Hashable, name: str) -> xr.DataArray:
    """A variable with what its name says, where its attributes are silent."""
    values = data[source]
    label, units = split_label(values.name)
    said: dict[str, Any] = {"units": units or implied_units(label)}
    if name == "wind":
        height = values.coords.get("height")
        stated = data.attrs.get("height")  # a frame's, which has no attributes by column
        said["height"] = stated if isinstance(stated, int | float) else implied_wind_height(label)
        # One scalar height serves a whole Dataset, and is as often the thermometer's.
        if height is not None and not height.ndim and "height" in _own_coordinates(values):
            said["height"] = float(height)
    return values.assign_attrs({k: v for k, v in said.items() if v and not values.attrs.get(k)})


def _own_coordinates(values: xr.DataArray) -> list[str]:
    return str(values.encoding.get("coordinates") or values.attrs.get("coordinates")).split()


def _with_wind_speed(data: xr.Dataset) -> xr.Dataset:
    """From its two components, which is all that ERA5 gives."""
    pair = next((p for p in (("u10", "v10"), ("uas", "vas")) if set(p) <= set(data)), None)
    if pair is None or variable_names(data, {"wind": EVERY_VARIABLE["wind"]}):
        return data
    speed: Any = np.hypot(data[pair[0]], data[pair[1]])
    speed.attrs = {"units": data[pair[0]].attrs.get("units", "")}
    return data.assign(sfcWind=speed)


def _as_network(data: xr.Dataset) -> xr.Dataset:
    series = [x for key, x in data.items() if "time" in x.dims and not is_companion(key, x)]
    dims = {dim for values in series for dim in values.dims} - {"time"}
    if "station" not in dims:
        data = data.squeeze(
            [d for d in dims if data.sizes[d] == 1 and axis_of(d) in ("lat", "lon")]
        )
        codes = find_axis(data, "station") or find_axis(data, "code") or find_axis(data, "name")
        along = () if codes is None else data[codes].dims
        if len(along) == 1 and along[0] in dims:
            labels = data[codes].to_numpy()
            data = data.drop_vars([along[0], "station"], errors="ignore")
            data = data.rename_dims({along[0]: "station"}).assign_coords(station=labels)
    elif "station" not in data.coords and (codes := _code_variable(data)):
        data = data.assign_coords(station=data[codes].to_numpy())
    if "station" in data.coords and data["station"].dtype.kind == "S":
        text = np.vectorize(as_code)(data["station"].to_numpy())
        data = data.assign_coords(station=(data["station"].dims, text))
    places = {axis: find_place(data, axis) for axis in ("name", "lat", "lon", "alt", "area")}
    known = {axis: x.variable for axis, x in places.items() if x is not None and axis not in dims}
    return data.assign_coords(known)


def _code_variable(data: xr.Dataset) -> Hashable | None:
    along = [key for key, x in data.variables.items() if x.dims == ("station",)]
    return next((k for k in along if axis_of(k, data[k].attrs) in ("station", "code")), None)


def _on_shared_days(data: xr.Dataset) -> xr.Dataset:
    """Tn read at 06:00 and Tx at 18:00 are one day's weather."""
    series = {
        key: values.variable.transpose("time", ...)
        for key, values in data.items()
        if "time" in values.dims and values.dtype.kind in "fiu"
    }
    if not series or any(x.chunks for x in series.values()):
        return data
    time = data.indexes["time"]
    if step_of(time[:50]) != "sub-daily":
        return data
    merged = one_row_a_day(time, [as_floats(x) for x in series.values()])
    if not merged:
        return data
    days = {k: (x.dims, v, x.attrs) for (k, x), v in zip(series.items(), merged[1], strict=True)}
    return data.drop_dims("time").assign_coords(time=np.asarray(merged[0])).assign(days)
