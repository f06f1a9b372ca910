"""CF NetCDF files, read as grids or as series at stations, in the kit's names and units.

ERA5 needs more care. An accumulation covers the hour before its stamp in ERA5, the time since
00 UTC in ERA5-Land, and one mean day in the monthly means of both. All three are labelled "m".
"""

import re
from collections.abc import Callable, Hashable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from kit.core.calendars import Dates, days_between, every_day, step_of
from kit.core.conventions import valid_values, with_time_axis
from kit.core.errors import InputError, listing, warn
from kit.core.names import axis_of, find_axis, fold
from kit.core.saving import check_header
from kit.core.tables import as_code
from kit.core.units import Conversion, conversion_of, to_kit_units
from kit.core.variables import VARIABLES, Variable, canonical_name, find_variable, is_plain_name
from kit.core.wording import Message
from kit.io._assembly import likely_gap_code, warn_of_gap_code, warn_of_wrong_units
from kit.io._cf import KIND, VERSION, as_written
from kit.io._daily import ONE_HOUR
from kit.io._dates import on_local_days, time_index, warn_of_utc_days
from kit.io._files import NoSuchStation, keep_until_exit, naming_damage, netcdf_path
from kit.io._labels import FLOW_RATE, UNNAMED
from kit.io._numbers import gap_values, impossible_gaps, is_among
from kit.io._options import Options
from kit.io._places import PLACE_ATTRS, chosen_points, from_lambert, point_code

_Shaping = Callable[[xr.Dataset], xr.Dataset]
_EAGER_BYTES = 200_000_000
_RUN_ATTRS = ("driving_model_id", "source_id", "model_id", "cmip6_source_id")
# As GRDC and Explore2 name them.
_SERVICE_ROLES = {"geox": "lon", "geoy": "lat", "geoz": "alt", "rivername": "river"}
_SERVICE_ROLES |= {"l93x": "x", "l93y": "y", "topologicalsurface": "area"}
_KM2 = {"m2": 1e-6, "ha": 0.01, "mi2": 1.609344**2}
_ACCUMULATED = ("tp", "pev", "e", "sf", "ro", "sro", "ssro", "cp", "lsp", "ssrd", "strd")
_DAILY_STATISTIC = re.compile(r"daily_reduce\(.*how=(\w+)")
_SPACING = "GRIB_iDirectionIncrementInDegrees"
_LAND_GRID_DEGREES, _SAMPLE_DAYS, _SAMPLE_CELLS = 0.1, 30, 20


def read_netcdf(
    files: Sequence[Path], options: Options, shaped: _Shaping = lambda data: data
) -> xr.Dataset:
    """The files as one Dataset. `shaped` is applied to each, before they are joined."""
    with naming_damage(listing(file.name for file in files)), ExitStack() as stack:
        names = [stack.enter_context(netcdf_path(file)) for file in files]
        opened = [stack.enter_context(_open(*pair)) for pair in zip(files, names, strict=True)]
        combined = _joined(opened, files, options, shaped)
        if combined.nbytes <= _EAGER_BYTES:
            combined.load(scheduler="synchronous")
        else:  # xarray opens them again when it needs to
            for file in (*files, *names):
                keep_until_exit(file)
    warn_of_wrong_units(combined)
    for name, values in combined.items():
        code = None if values.chunks else likely_gap_code(str(name), values.to_numpy())
        if code is not None:
            warn_of_gap_code(str(name), values.encoding.get("conversion", Conversion()).undo(code))
        values.encoding.pop("conversion", None)
    return combined


def _joined(
    opened: list[xr.Dataset], files: Sequence[Path], options: Options, shaped: _Shaping
) -> xr.Dataset:
    held = [name for data in opened for name in data.data_vars]
    if absent := [name for name in options.columns if name not in held]:
        raise InputError(f"No variable is named {listing(absent)}. There are {listing(held)}.")
    stated = ({str(data.attrs[key]) for data in opened if key in data.attrs} for key in _RUN_ATTRS)
    if models := next((x for x in stated if len(x) > 1), None):
        warn(Message("io.mixed_models", models=sorted(models)))
    from_era5 = any(is_era5(data) and not _is_ours(data) for data in opened)
    parts = [shaped(_in_kit_terms(*pair, options)) for pair in zip(opened, files, strict=True)]
    combined = parts[0] if len(parts) == 1 else _combined(parts, files)
    return with_step_totals(combined, files[0].name) if from_era5 else combined


def _open(file: Path, name: Path) -> xr.Dataset:
    try:
        data = xr.open_dataset(name, engine="netcdf4", decode_timedelta=False)
    except (OSError, RuntimeError, AttributeError, ValueError, OverflowError) as error:
        raise InputError(
            f"{file.name} cannot be read as CF NetCDF: {error}. If it is cut short, fetch it again."
        ) from None
    if data.nbytes <= _EAGER_BYTES:
        return data
    data.close()
    return xr.open_dataset(name, engine="netcdf4", decode_timedelta=False, chunks="auto")


def _is_ours(data: xr.Dataset) -> bool:
    return data.attrs.get("format") == f"hydroclim-kit {KIND}"


def _check_length(file: Path, data: xr.Dataset) -> None:
    """The library reads zeros past the end of a NetCDF-3 file, and says nothing."""
    with file.open("rb") as stream:
        is_classic = stream.read(3) == b"CDF"
    stored = ((x.size, np.dtype(x.encoding.get("dtype", "i1"))) for x in data.variables.values())
    if is_classic and sum(size * dtype.itemsize for size, dtype in stored) > file.stat().st_size:
        raise InputError(f"{file.name} is cut short. Fetch it again.")


def _in_kit_terms(data: xr.Dataset, file: Path, options: Options) -> xr.Dataset:
    _check_length(file, data)
    rename, is_ours = options.columns, _is_ours(data)
    if is_ours:
        check_header(data.attrs, file, KIND, VERSION)
        del data.attrs["format"], data.attrs["format_version"]
        data = as_written(data)
    # As a coordinate, the map projection follows each variable that points to it.
    data = data.set_coords([k for k, x in data.items() if "grid_mapping_name" in x.attrs])
    data = data.drop_vars([name for name, new in rename.items() if not new], errors="ignore")
    data = data.rename_vars({k: canonical_name(v) for k, v in rename.items() if v and k in data})
    if {"streamflow", "total_precipitation_sum"} <= data.keys():  # Caravan's, which is a depth
        depth = data["streamflow"].assign_attrs(units="mm/d")
        data = data.drop_vars("streamflow").assign({FLOW_RATE: depth})
    data = with_time_axis(data if is_ours else with_era5_dates(data))
    if is_era5(data) and not is_ours:
        data = with_era5_meanings(data, options)
    for name in sorted(map(str, data.data_vars), key=lambda name: not is_plain_name(name)):
        known = _variable_in(data[name])
        if not (known or name == UNNAMED):
            continue
        values = data[name] if is_ours else valid_values(data[name], data)
        if gaps := gap_values(options):
            values = values.where(~is_among(values, gaps))
        data = data.assign({name: values})
        if known and (known.name == name or known.name not in data.variables):
            data = _converted(data, name, known, file.name, options)
    return data.transpose("time", ...) if "time" in data.dims else data


def _variable_in(values: xr.DataArray) -> Variable | None:
    known = find_variable(values.name, values.attrs)
    # The air's temperature may be that of any level, so it needs a name that says which.
    is_unsure = known and known.unit == "°C" and not find_variable(values.name)
    return None if is_unsure else known


def _converted(
    data: xr.Dataset, name: str, known: Variable, file: str, options: Options
) -> xr.Dataset:
    given, target = options.units_of(known.name), known.name
    values = data[name].assign_attrs({"units": given} if given else {})
    units = str(values.attrs.get("units", "")).strip()
    is_one_hour = values.attrs.get("cell_methods") == ONE_HOUR
    if is_one_hour and given and "/" in given and not _is_on_land_grid(values):  # the user knows
        del values.attrs["cell_methods"]
    try:
        converted = to_kit_units(values, known)
    except InputError as error:
        if name == target:
            raise InputError(f"{file}: {error} Or give the true ones with units=.") from None
        warn(Message("io.not_converted", file=file, name=name, units=repr(units), target=target))
        return data
    time = data.indexes.get("time")
    step = step_of(time[:40].sort_values()) if isinstance(time, Dates) and len(time) > 1 else None
    is_total = converted.attrs["units"] == "mm" and not is_one_hour
    if is_total and step == "day":
        converted.attrs |= known.attrs
    elif is_total and step == "month" and units == "m" and not given:
        warn(Message("io.monthly_metres", file=file, name=name))
    if gaps := impossible_gaps(options, target):
        converted = converted.where(~is_among(converted, gaps))
    converted.encoding["conversion"] = conversion_of(values, known)
    return data.assign({name: converted}).rename_vars({name: target} if name != target else {})


def _combined(parts: list[xr.Dataset], files: Sequence[Path]) -> xr.Dataset:
    large = sum(part.nbytes for part in parts) > _EAGER_BYTES
    times: list[Any] = [part.indexes.get("time") for part in parts]
    if all(isinstance(x, Dates) and step_of(x.sort_values()) == "day" for x in times):
        hours = {x[0].hour for x in times if len(x) > 1}
        if len(hours) > 1:  # one file stamps its days at midnight, and another at noon
            parts = [x.assign_coords(time=x["time"].dt.floor("D").variable) for x in parts]
    parts = [part.chunk("auto") if large and not part.chunks else part for part in parts]
    parts = [part.drop_vars("expver", errors="ignore") for part in parts]
    rules: Any = {"compat": "no_conflicts", "join": "outer", "combine_attrs": "drop_conflicts"}
    try:
        if len({tuple(part.indexes.get("station", ())) for part in parts}) > 1:
            return xr.merge(parts, **rules)
        combined = xr.combine_by_coords(parts, data_vars="minimal", coords="minimal", **rules)
        if "time" in combined.indexes and combined.indexes["time"].has_duplicates:
            raise ValueError("their periods overlap")
    except (ValueError, TypeError) as error:
        raise InputError(
            f"{listing(file.name for file in files)} do not fit together ({error}). They need the "
            "same places and calendar, and periods that do not overlap. Read them one by one."
        ) from None
    return cast(xr.Dataset, combined)


def read_netcdf_stations(files: Sequence[Path], options: Options) -> xr.Dataset:
    name = files[0].name
    data = read_netcdf(files, options, lambda part: _at_stations(part, name, options))
    rows = "time" if "time" in data.dims else "year"
    if options.stations is not None:
        if absent := [code for code in options.stations if code not in data.indexes["station"]]:
            raise NoSuchStation(f"stations= names {listing(absent)}, which {name} lacks.")
        data = data.sel(station=list(options.stations))
    data = _in_order(data, name, options.timezone) if rows == "time" else data
    return data.transpose(rows, "station", ...)


def _at_stations(data: xr.Dataset, name: str, options: Options) -> xr.Dataset:
    rows = next((dim for dim in ("time", "year") if dim in data.dims), None)
    series = [v for v in data.data_vars if rows in data[v].dims and data[v].dtype.kind in "fiub"]
    series = [v for v in series if not str(v).endswith(("_bnds", "_bounds"))]
    bounds = [v for v in ("time_bnds", "time_bounds") if v in data and options.daily]
    data = data.set_coords([v for v in data.data_vars if rows not in data[v].dims])
    data, kept = data[series], data[bounds]
    data = _cells_near(data, options) if options.near else data
    others = [d for d, size in data.sizes.items() if d != rows and (size > 1 or d == "station")]
    if not series or len(others) > 1:
        raise InputError(
            f"{name} has dimensions ({listing(data.dims)}), not series at stations. "
            "Read it with kit.io.read_grid, or pick cells with near=(lat, lon)."
        )
    if rows == "time" and not isinstance(data.indexes.get(rows), Dates):
        raise InputError(
            f'The time of {name} holds no dates. Give it units such as "days since 1950-01-01", '
            "or read the file with kit.io.read_grid."
        )
    data = data.squeeze([dim for dim in data.dims if dim != rows and dim not in others])
    data = _with_station_dimension(data, str(others[0]) if others else None, name)
    return data.assign({key: kept[key].variable for key in bounds})


def _cells_near(data: xr.Dataset, options: Options) -> xr.Dataset:
    keys = [find_axis(data, axis) for axis in ("lat", "lon")]
    if None in keys or len({dim for key in keys for dim in data[key].dims}) != 2:
        return data
    lat, lon = xr.broadcast(*(data[key] for key in keys))
    lats, lons = lat.to_numpy().ravel(), lon.to_numpy().ravel()
    chosen = chosen_points(lats, lons, options)
    chosen = chosen if len(chosen) else np.zeros(1, int)  # `stations_near` will tell why
    cells = zip(lat.dims, np.unravel_index(chosen, lat.shape), strict=True)
    data = data.isel({dim: xr.Variable("station", at) for dim, at in cells})
    return data.assign_coords(station=[point_code(lats[k], lons[k]) for k in chosen])


def _in_order(data: xr.Dataset, name: str, zone: str | None) -> xr.Dataset:
    """Dates as from a text file: in order, and if daily, each one there and at midnight."""
    time = data.indexes["time"]
    if time.has_duplicates:
        raise InputError(
            f"{name} has {time[time.duplicated()][0]} twice. Open it with kit.io.read_grid, and "
            'keep one with .drop_duplicates("time").'
        )
    data = data if time.is_monotonic_increasing else data.sortby("time")
    if not isinstance(time, pd.DatetimeIndex):
        return data
    time = time_index(on_local_days(data["time"].to_numpy(), zone))
    is_daily = len(time) > 1 and step_of(time) == "day" and days_between(time).min() > 0.9
    if not is_daily or any(x.attrs.get("cell_methods") == ONE_HOUR for x in data.values()):
        return data.assign_coords(time=time)
    if zone is None:
        warn_of_utc_days(time.to_numpy(), name)
    days = every_day(data.assign_coords(time=time))
    codes = [key for key, values in data.items() if values.dtype == np.int8]
    return days.assign({key: days[key].fillna(-1).astype(np.int8) for key in codes})


def _with_station_dimension(data: xr.Dataset, dim: str | None, name: str) -> xr.Dataset:
    along = [key for key in data.coords if data[key].dims == ((dim,) if dim else ())]
    roles = {_SERVICE_ROLES.get(fold(str(k))) or axis_of(k, data[k].attrs): k for k in along}
    roles |= {str(key): key for key in along if key in ("name", *PLACE_ATTRS)}
    codes = _codes(data, dim, along, roles) or [Path(name).stem]
    places = _places(data, roles, name)
    # A service's own names, such as WGS84_lat, stay beside the kit's.
    replaced = [k for r, k in roles.items() if r in places and str(k).isalpha() and axis_of(k) == r]
    data = data.drop_vars([dim, "station", *replaced], errors="ignore")
    if dim != "station":
        data = data.rename_dims({dim: "station"}) if dim else data.expand_dims("station")
    return data.assign_coords(station=np.array(codes, dtype=str)).assign_coords(places)


def _codes(data: xr.Dataset, dim: str | None, along: list[Hashable], roles: dict) -> list[str]:
    marked = [key for key in along if data[key].attrs.get("cf_role") == "timeseries_id"]
    named = [roles[role] for role in ("station", "code", "name") if role in roles]
    keys = [*marked, *(key for key in along if key == dim), *named]
    if dim in along and "code" in roles and data[dim].dtype.kind in "iuf":
        numbers = data[dim].to_numpy()
        if numbers[0] in (0, 1) and (np.diff(numbers) == 1).all():  # they only count the stations
            keys.insert(len(marked), roles["code"])
    if not keys:
        return [str(n) for n in range(1, data.sizes[dim] + 1)] if dim else []
    return _texts(data[keys[0]])


def _texts(values: xr.DataArray) -> list[str]:
    return [as_code(text) for text in np.atleast_1d(values.to_numpy())]


def _places(data: xr.Dataset, roles: dict[Any, Hashable], name: str) -> dict[str, xr.Variable]:
    found = {role: data[roles[role]].variable for role in (*PLACE_ATTRS, "x", "y") if role in roles}
    places = {
        role: xr.Variable("station", np.atleast_1d(values), values.attrs)
        for role, values in found.items()
        if values.dtype.kind in "fiu" and (role in PLACE_ATTRS or "L93" in str(roles[role]))
    }
    if "name" in roles:
        parts = [_texts(data[roles[role]]) for role in ("river", "name") if role in roles]
        names = [", ".join(words) for words in zip(*parts, strict=True)]
        places["name"] = xr.Variable("station", np.array(names, object))
    for role in (x for x in ("alt", "area") if x in places and (places[x] == -999).any()):
        places[role] = places[role].where(places[role] != -999)  # GRDC's unknown
    if "area" in places:
        factor = _KM2.get(fold(str(found["area"].attrs.get("units"))), 1)
        places["area"] = xr.Variable("station", places["area"].data * factor, PLACE_ATTRS["area"])
    if "lat" not in places and places.keys() >= {"x", "y"}:
        degrees = from_lambert(places["x"].data, places["y"].data, name)
        places |= {k: xr.Variable("station", degrees[k], PLACE_ATTRS[k]) for k in ("lat", "lon")}
    return places


def is_era5(data: xr.Dataset) -> bool:
    """By the marks of the store's converters, the present one and the one before it."""
    is_legacy = "grib_to_netcdf" in str(data.attrs.get("history"))
    centres = str([data.attrs.get(key) for key in ("GRIB_centre", "institution")])
    is_foreign = "GRIB_centre" in data.attrs and not re.search("ecmf|European Centre", centres)
    return is_legacy or (not is_foreign and any("GRIB_stepType" in x.attrs for x in data.values()))


def with_era5_dates(data: xr.Dataset) -> xr.Dataset:
    """Dates from integers such as 20050101, and one series where ERA5T prolongs ERA5."""
    if "date" in data.coords and data["date"].dtype.kind in "iu":
        dates = pd.to_datetime(np.ravel(data["date"]).astype(str), format="%Y%m%d", errors="coerce")
        if not dates.hasnans and data["date"].ndim == 1:
            data = data.assign_coords(date=(data["date"].dims, dates))
    if "expver" in data.dims and is_era5(data):
        versions = [data.sel(expver=x, drop=True) for x in np.sort(data["expver"])]
        data = versions[0] if len(versions) == 1 else versions[0].fillna(versions[1])
    return data


def with_era5_meanings(data: xr.Dataset, options: Options) -> xr.Dataset:
    """Say in the names, units and signs what the GRIB attributes say."""
    time = data.indexes.get("time")
    if not isinstance(time, pd.DatetimeIndex):
        return data
    kinds = {str(values.attrs.get("GRIB_stepType"))[:3] for values in data.values()}
    is_monthly = "avg" in kinds or (len(time) > 1 and step_of(time.sort_values()) == "month")
    by_hour = any(values.attrs.get("GRIB_stepType") == "avgas" for values in data.values())
    is_monthly &= bool(time.is_month_start.all()) and time.normalize().is_unique and not by_hour
    if is_monthly:  # the accumulations are stamped 06:00, and the rest 00:00
        data = data.assign_coords(time=("time", time.normalize(), data["time"].attrs))
    statistic = "".join(_DAILY_STATISTIC.findall(str(data.attrs.get("history")))[-1:])
    if statistic[:3] in ("min", "max") and "t2m" in data and "t2m" not in options.columns:
        data = data.rename_vars(t2m=f"tas{statistic[:3]}")
    for name in data.data_vars:
        kind = data[name].attrs.get("GRIB_stepType", "accum" if name in _ACCUMULATED else "")
        if kind in ("accum", "avgas") or (kind == "avgad" and name == "e"):
            if np.size(lon := data.coords.get("longitude", [])) > 1:  # older files do not state it
                data[name].attrs.setdefault(_SPACING, float(np.diff(np.ravel(lon))[0]))
            is_mean_day = is_monthly and data[name].attrs.get("GRIB_stepType") != "accum"
            data[name].attrs |= _period_attrs(data[name], statistic, is_mean_day)
    if "e" in data and "aet" not in data and re.match(r"m\b", str(data["e"].attrs.get("units"))):
        actual = to_kit_units(_upward(data["e"]), VARIABLES["pet"])
        actual.attrs.pop("standard_name", None)
        data = data.assign(aet=actual.assign_attrs(long_name="actual evaporation"))
    potential = [k for k, x in data.items() if "pev" in (k, x.attrs.get("GRIB_shortName"))]
    return data.assign({name: _upward(data[name]) for name in potential})


def _period_attrs(values: xr.DataArray, statistic: str, is_mean_day: bool) -> dict[str, str]:
    units = re.sub(r"^m of water.*", "m", str(values.attrs.get("units")))
    if is_mean_day or statistic == "sum":
        return {"units": f"{units} d-1"}
    # A day's mean is that of its 24 hourly totals, and its extremes are those of one hour.
    return {"units": f"{units} h-1"} if statistic == "mean" else {"cell_methods": ONE_HOUR}


def _upward(values: xr.DataArray) -> xr.DataArray:
    """The model counts fluxes towards the ground, so its evaporation is negative."""
    turned = values.copy(deep=False, data=0 - values.data)
    untrue = ("positive", "GRIB_shortName")
    turned.attrs = {key: value for key, value in values.attrs.items() if key not in untrue}
    return turned.drop_encoding()


def with_step_totals(data: xr.Dataset, name: str) -> xr.Dataset:
    """Once the files are joined: ERA5-Land's running totals undone, and absent hours named."""
    totals = [key for key, values in data.items() if values.attrs.get("cell_methods") == ONE_HOUR]
    if not totals or data.sizes["time"] < 2:
        return data
    data = data if data.indexes["time"].is_monotonic_increasing else data.sortby("time")
    hours = round(24 * days_between(data.indexes["time"]).min())
    witness = next((key for key in ("ssrd", "strd", "pr") if key in totals), totals[0])
    if hours < 24 and _runs_from_midnight(data[witness]):
        return data.assign({key: _by_step(data[key], hours) for key in totals})
    if hours == 24 and _is_on_land_grid(data[witness]) and data.indexes["time"].is_normalized:
        return _on_the_day_before(data, totals)
    if hours == 3 and "number" in data.dims:  # the ensemble's totals cover three hours
        return data.assign({k: data[k].assign_attrs(cell_methods="time: sum") for k in totals})
    if hours > 1:
        warn(Message("io.era5_hours", file=name, name=totals[0], hours=hours))
    return data


def _is_on_land_grid(values: xr.DataArray) -> bool:
    """ERA5-Land has a point every 0.1°, and ERA5 every 0.25°."""
    return bool(np.isclose(values.attrs.get(_SPACING, 0), _LAND_GRID_DEGREES, atol=1e-3))


def _on_the_day_before(data: xr.Dataset, totals: list[Hashable]) -> xr.Dataset:
    """At 00 UTC, a running total is that of the whole day which has just ended."""
    days = data[totals].assign_coords(time=data["time"] - np.timedelta64(1, "D"))
    for name, values in days.items():
        values.attrs["cell_methods"] = "time: sum"
        values.attrs |= VARIABLES[name].attrs if name in VARIABLES else {}
    instants = [data[name] for name in data if name not in totals]
    return xr.merge([days, *instants], join="outer", compat="no_conflicts")


def _runs_from_midnight(values: xr.DataArray) -> bool:
    """Whether the mean value grows all through the day, as only a running total does."""
    cells = {k: slice(0, n, n // _SAMPLE_CELLS + 1) for k, n in values.sizes.items() if k != "time"}
    series = abs(values.isel(cells | {"time": slice(24 * _SAMPLE_DAYS)})).mean([*cells]).to_series()
    starts = series.index - pd.Timedelta(1, "s")  # 00:00 closes the day before
    days = pd.Series(series.to_numpy(), [starts.normalize(), starts.hour]).unstack()
    days = days.dropna() if len(days.dropna()) else days[days.count(axis="columns") > 2]
    profile = days.mean().dropna().to_numpy()
    has_evidence = _is_on_land_grid(values) or (days.max(axis="columns") > 0).sum() > 2
    if len(profile) < 2 or not has_evidence:
        return False
    falls = days.diff(axis="columns").min(axis=None) < -0.2 * days.max(axis=None)
    grows = profile[-1] > 2 * profile[0] and np.diff(profile).min() > -0.03 * profile[-1]
    return bool(grows and not falls)


def _by_step(running: xr.DataArray, hours: int) -> xr.DataArray:
    time = running.indexes["time"]
    follows = xr.Variable("time", np.r_[False, np.round(24 * days_between(time)) == hours])
    opens_day = xr.Variable("time", np.asarray(time.hour == hours))
    steps = (running - running.shift(time=1)).where(follows)
    steps = running.where(opens_day, steps.clip(min=0) if running.name == "pr" else steps)
    return steps.assign_attrs(running.attrs | {"cell_methods": "time: sum"})
