"""One file of a climate model run: whose it is, and its daily series on real dates."""

import re
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from kit.core.calendars import Dates, date_range, safe_dates, step_of
from kit.core.conventions import is_companion
from kit.core.errors import InputError, listing
from kit.core.names import axis_of, fold
from kit.core.places import find_place, near_longitude, nearest
from kit.core.tables import as_code
from kit.core.variables import EVERY_VARIABLE, find_variable
from kit.io._places import point_code

PAST = "historical"
# Each in the order of: the kit and DRIAS text, CORDEX on CMIP6, CORDEX on CMIP5, CMIP6, CMIP5.
_DRIVER = ("driving_source_id", "driving_model_id")
_MODEL = ("source_id", "model_id")
_SCENARIO = ("scenario", "driving_experiment_id", "driving_experiment_name", "experiment_id")
_MEMBER = ("driving_variant_label", "driving_model_ensemble_member", "variant_label")
_RIP = ("realization", "initialization_method", "physics_version")
_FUTURE = re.compile(r"(rcp|ssp)\d+(over)?")
_PAST = re.compile(r"hist(orical|orique)?|evaluation")
_MEMBER_LABEL = re.compile(r"r\d+i\d+p\d+(f\d+)?")
_TABLE = re.compile(r"\w{0,3}(day|mon|hr|fx)", re.IGNORECASE)
_VERSION = re.compile(r"[vx]\d.*")
_DATES = re.compile(r"[\d-]+")


class Run(NamedTuple):
    """A regional model is named GCM_RCM. `member` is "" where the file does not say."""

    model: str
    scenario: str
    member: str = ""


def identify(file: str, attrs: Mapping[Hashable, Any]) -> Run:
    named = _from_name(file)
    model = "_".join(filter(None, (_first(attrs, _DRIVER), _first(attrs, _MODEL))))
    if not _first(attrs, _DRIVER) and model and named.model.endswith(f"_{model}"):
        model = named.model  # a regional model whose driver is only in the file's name
    member = _first(attrs, _MEMBER) or named.member
    if not member and all(key in attrs for key in _RIP):
        member = "r{}i{}p{}".format(*(attrs[key] for key in _RIP))
    stated = _first(attrs, _SCENARIO)
    run = Run(
        _first(attrs, ("model",)) or model or named.model,
        scenario_in(stated) or named.scenario or stated,
        member,
    )
    if not (run.model and run.scenario):
        raise InputError(
            f"{file} does not say which {'scenario' if run.model else 'model'} it holds. Leave it "
            "out, or put both in its name, as in MIROC6_historical.nc or MIROC6_ssp585.csv."
        )
    return run


def scenario_in(text: str) -> str:
    """The usual spelling of the scenario that a text names, or "".

    >>> scenario_in("RCP8.5"), scenario_in("SSP2-4.5"), scenario_in("Historical")
    ('rcp85', 'ssp245', 'historical')
    """
    future = _FUTURE.search(fold(text))
    return future[0] if future else PAST if _PAST.fullmatch(fold(text)) else ""


def _first(attrs: Mapping[Hashable, Any], keys: tuple[str, ...]) -> str:
    return next((text for key in keys if (text := str(attrs.get(key, "")).strip())), "")


def _from_name(file: str) -> Run:
    """The layouts, up to the frequency or the dates:

    - CMIP: variable, table, model, scenario, member;
    - CORDEX: variable, domain, GCM, scenario, member, (institute,) RCM, version;
    - DRIAS: (variable,) France, GCM, RCM, scenario, or else as CORDEX.
    """
    words = re.sub(r"(\.[a-z]\w{1,3})+$", "", file).split("_")
    at = next((at for at, word in enumerate(words) if scenario_in(word)), None)
    if at is None:
        return Run("", "")
    before, scenario, after = words[:at], scenario_in(words[at]), words[at + 1 :]
    if before and after and _MEMBER_LABEL.fullmatch(after[0]):
        end = next((k for k, word in enumerate(after) if _VERSION.fullmatch(word)), 1)
        return Run("_".join(filter(None, (before[-1], "-".join(after[1:end])))), scenario, after[0])
    before = before[before.index("France") + 1 :] if "France" in before else before
    names = [word for word in before if _is_name(word)] or [x for x in after if _is_name(x)]
    return Run("_".join(names), scenario)


def _is_name(word: str) -> bool:
    is_variable = find_variable(word, among=EVERY_VARIABLE) or word.endswith("Adjust")
    return not (is_variable or _TABLE.fullmatch(word) or _DATES.fullmatch(word))


_SPACE = ("station", "code", "name", "x", "y")


class RunFile(NamedTuple):
    file: str
    run: Run
    calendar: str
    weather: xr.Dataset


def daily_series(data: xr.Dataset, file: str, places: pd.DataFrame | None) -> xr.Dataset:
    """Only the series, with `lat` and `lon`. Points, and cells near `places`, go along `station`.

    A file without series, such as a model's relief, gives an empty Dataset.
    """
    names = [key for key, x in data.items() if "time" in x.dims and x.dtype.kind in "fiu"]
    names = [key for key in names if not is_companion(key, data[key])]
    if not names:
        return xr.Dataset(attrs=data.attrs)
    time = data.indexes.get("time")
    if not isinstance(time, Dates) or step_of(time.sort_values()) != "day":
        raise InputError(f"{file} does not hold one value a day. Give daily runs only.")
    found = {axis: find_place(data, axis) for axis in ("lat", "lon", "alt")}
    known = {axis: x for axis, x in found.items() if x is not None}
    series = data[names]
    dims = [dim for dim, size in series.sizes.items() if dim != "time" and size > 1]
    spanned = {dim for axis in ("lat", "lon") if axis in known for dim in known[axis].dims}
    if stray := [x for x in dims if x not in spanned and axis_of(x) not in _SPACE]:
        raise InputError(
            f"{file} has several values of {listing(stray)}. Save each in its own file."
        )
    if len(dims) > 1 and places is None:
        # Scalars, such as the height of the thermometer, differ from one variable to the next.
        return series.drop_vars([key for key, x in series.coords.items() if not x.ndim])
    return _at_points(series, known, dims, places)


def on_real_dates(weather: xr.Dataset) -> xr.Dataset:
    """Each real day takes the model's day at the same point of the year, so none is left empty."""
    weather = weather if weather.indexes["time"].is_monotonic_increasing else weather.sortby("time")
    time = weather.indexes["time"]
    if isinstance(time, pd.DatetimeIndex):
        return weather.assign_coords(time=safe_dates(time.normalize().as_unit("s")))
    days = date_range(f"{time[0].year:04}-01-01", f"{time[-1].year:04}-12-31", unit="s")
    month, day = days.month.to_numpy(), days.day.to_numpy()
    if time.calendar == "360_day":
        share = (days.day_of_year.to_numpy() - 0.5) / (365 + days.is_leap_year)
        month, day = (part + 1 for part in np.divmod((360 * share).astype(int), 30))
    elif time.calendar == "noleap":
        day = np.where(month == 2, np.minimum(day, 28), day)
    own = pd.Index([x.year * 10_000 + x.month * 100 + x.day for x in time.to_numpy()])
    rows = own.get_indexer(days.year.to_numpy() * 10_000 + month * 100 + day)
    return weather.isel(time=rows[rows >= 0]).assign_coords(time=days[rows >= 0])


def _at_points(
    series: xr.Dataset, known: dict[str, xr.DataArray], dims: list[Any], places: pd.DataFrame | None
) -> xr.Dataset:
    lone = {dim: 0 for dim, size in series.sizes.items() if dim != "time" and size == 1}
    series, sizes = series.isel(lone), {dim: series.sizes[dim] for dim in dims}
    columns = {axis: np.full(int(np.prod([*sizes.values()])), np.nan) for axis in ("lat", "lon")}
    for axis, values in known.items():
        spread = values.variable.isel(lone, missing_dims="ignore").set_dims(sizes)
        columns[axis] = spread.to_numpy().astype(float).ravel()
    columns["lon"] = near_longitude(columns["lon"], 0)
    kept = np.arange(len(columns["lat"]))
    if places is not None and len(dims) > 1:
        has_data = series.isel(time=0).to_dataarray().notnull().any("variable")
        on_land = np.where(has_data.transpose(*dims).to_numpy().ravel(), columns["lat"], np.nan)
        kept = np.unique(nearest(places["lat"], places["lon"], on_land, columns["lon"])[0])
    labels = [key for key, x in series.coords.items() if _is_code(key, x, dims)]
    lat, lon = columns["lat"][kept], columns["lon"][kept]
    if labels:
        codes = [as_code(code) for code in np.ravel(series[labels[0]])]
    else:
        codes = [
            str(k + 1) if np.isnan(y + x) else point_code(y, x)
            for k, y, x in zip(kept, lat, lon, strict=True)
        ]
    series = series.drop_vars([key for key in series.coords if key != "time"])
    if len(dims) > 1:
        cells = zip(dims, np.unravel_index(kept, tuple(sizes.values())), strict=True)
        series = series.isel({dim: xr.Variable("station", at) for dim, at in cells})
    elif dims != ["station"]:
        series = series.rename_dims({dims[0]: "station"}) if dims else series.expand_dims("station")
    coords = {axis: ("station", values[kept]) for axis, values in columns.items()}
    return series.assign_coords(coords | {"station": ("station", np.array(codes))})


def _is_code(name: Any, coord: xr.DataArray, dims: list[Any]) -> bool:
    is_label = axis_of(name, coord.attrs) in ("station", "code", "name")
    return is_label and len(dims) < 2 and list(coord.dims) == dims
