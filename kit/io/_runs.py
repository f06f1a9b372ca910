"""Files of climate model runs as one Dataset: whose each is, where it is, and how they join."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from kit.core.calendars import Dates, safe_dates, step_of
from kit.core.conventions import is_companion
from kit.core.errors import InputError, listing, warn
from kit.core.names import axis_of, fold
from kit.core.places import (
    Stations,
    coordinates_of,
    distance_km,
    find_place,
    near_longitude,
    nearest,
)
from kit.core.tables import as_code
from kit.core.units import same_units
from kit.core.variables import EVERY_VARIABLE, VARIABLES, find_variable
from kit.core.weather import as_weather
from kit.core.wording import Message
from kit.io._files import Paths, container, files_in, listed_files
from kit.io._netcdf import read_netcdf
from kit.io._options import Options, as_points
from kit.io._places import point_code
from kit.io._read import read_stations

_MOST_BYTES = 1_000_000_000
_FAR_KM = 300
# Coordinates get rounded; DRIAS's points are 8 km apart; global models' cells, 100 to 300.
_SAME_KM, _ADJACENT_KM, _GLOBAL_KM = 0.5, 15.0, 250.0
_REMEDY = "Give places=(lat, lon), or places=stations, to read each at its nearest point."
_CODES = ("station", "code", "name")
_SEAM_DAYS = 31  # files of one run may repeat a month, as HadGEM2's do
_LAST_PAST_YEAR, _SAMPLE_DAYS = 2005, 12
PAST = "historical"
# Each in the order of: the kit and DRIAS text, CORDEX on CMIP6, CORDEX on CMIP5, CMIP6, CMIP5.
_DRIVER = ("driving_source_id", "driving_model_id")
_MODEL = ("source_id", "model_id", "cmip6_source_id")  # the last is NEX-GDDP's
_SCENARIO = ("scenario", "driving_experiment_id", "driving_experiment_name", "experiment_id")
_MEMBER = ("driving_variant_label", "driving_model_ensemble_member", "variant_label")
_RIP = ("realization", "initialization_method", "physics_version")
_FUTURE = re.compile(r"(rcp|ssp)\d+(over)?")
_CMIP7_FUTURE = re.compile(r"(?:esm-)?(scen7-\w+(?:-(?!ext$)\w+)*)(-ext)?")
_PAST = re.compile(r"(esm)?hist(orical|orique)?|evaluation")
_CORRECTIONS = {"adamont": "ADAMONT", "cdft": "CDFt", "r2d2": "R2D2"}  # however they are spelt
_GRID_LABEL = re.compile(r"g[nrm\d]\w{0,3}")
_MEMBER_LABEL = re.compile(r"r\d+i\d+p\d+(f\d+)?")
_TABLE = re.compile(r"\w{0,3}(day|mon|hr|fx)", re.IGNORECASE)
_VERSION = re.compile(r"[vx]\d.*")
_DATES = re.compile(r"[\d-]+")


class Run(NamedTuple):
    """A regional model is named GCM_RCM. The other fields are "" where the file does not say."""

    model: str
    scenario: str
    member: str = ""
    correction: str = ""
    hydrology: str = ""
    forcing: str = ""


def identify(file: str, attrs: Mapping[Hashable, Any]) -> Run:
    named = _from_name(file)
    model = "_".join(filter(None, (_first(attrs, _DRIVER), _first(attrs, _MODEL))))
    if not _first(attrs, _DRIVER) and model and named.model.endswith(f"_{model}"):
        model = named.model  # a regional model whose driver is only in the file's name
    member = _first(attrs, _MEMBER) or named.member
    if not member and all(key in attrs for key in _RIP):
        member = "r{}i{}p{}".format(*(attrs[key] for key in _RIP))
    stated, method = _first(attrs, _SCENARIO), _first(attrs, ("bc_method_id",))
    # Explore2 ends its names in the institute and the hydrological model, then the dates.
    hydrology = re.match(r"debit_.*_[^-_]+-([^_]+)_day_", file)
    run = Run(
        _first(attrs, ("model",)) or model or named.model,
        scenario_in(stated) or named.scenario or stated,
        member,
        next((x for key, x in _CORRECTIONS.items() if key in fold(method or file)), method),
        _first(attrs, ("hy_model_id",)) or (hydrology[1] if hydrology else ""),
        "emission-driven" if re.search("(^|_)esm-", stated or file) else "concentration-driven",
    )
    if not (run.model and run.scenario):
        raise InputError(
            f"{file} does not say which {'scenario' if run.model else 'model'} it holds. Leave it "
            "out, or put both in its name, as in MIROC6_historical.nc or MIROC6_ssp585.csv."
        )
    return run


def scenario_in(text: str) -> str:
    """The usual spelling of the scenario that a text names, or "".

    >>> [scenario_in(x) for x in ("RCP8.5", "SSP2-4.5", "esm-hist", "esm-scen7-h")]
    ['rcp85', 'ssp245', 'historical', 'scen7-h']
    """
    if cmip7 := _CMIP7_FUTURE.fullmatch(text.lower()):
        return cmip7[1]
    future = _FUTURE.search(fold(text))
    return future[0] if future else PAST if _PAST.fullmatch(fold(text)) else ""


def _first(attrs: Mapping[Hashable, Any], keys: tuple[str, ...]) -> str:
    return next((text for key in keys if (text := str(attrs.get(key, "")).strip())), "")


def _from_name(file: str) -> Run:
    """The layouts, up to the frequency or the dates:

    - CMIP and NEX-GDDP: variable, table, model, scenario, member, grid;
    - CORDEX: variable, domain, GCM, scenario, member, (institute,) RCM, version;
    - DRIAS: (variable,) France, GCM, RCM, scenario, or else as CORDEX.
    """
    words = re.sub(r"(\.[A-Za-z]\w{1,3})+$", "", file).split("_")
    at = next((at for at, word in enumerate(words) if scenario_in(word)), None)
    if at is None:
        return Run("", "")
    before, scenario, after = words[:at], scenario_in(words[at]), words[at + 1 :]
    if before and after and _MEMBER_LABEL.fullmatch(after[0]):
        end = next((k for k, word in enumerate(after) if _VERSION.fullmatch(word)), 1)
        end = 1 if any(map(_GRID_LABEL.fullmatch, after[1:2])) else end  # no regional model
        return Run("_".join(filter(None, (before[-1], "-".join(after[1:end])))), scenario, after[0])
    before = before[before.index("France") + 1 :] if "France" in before else before
    names = [word for word in before if _is_name(word)] or [x for x in after if _is_name(x)]
    return Run("_".join(names), scenario)


def _is_name(word: str) -> bool:
    is_variable = find_variable(word, among=EVERY_VARIABLE) or word.endswith("Adjust")
    return not (is_variable or _TABLE.fullmatch(word) or _DATES.fullmatch(word))


class RunFile(NamedTuple):
    file: str
    run: Run
    calendar: str
    weather: xr.Dataset


def _daily_series(data: xr.Dataset, file: str, places: pd.DataFrame | None) -> xr.Dataset:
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
    if stray := [x for x in dims if x not in spanned and axis_of(x) not in (*_CODES, "x", "y")]:
        raise InputError(f"{file} has several values of {listing(stray)}. Give each its own file.")
    if len(dims) > 1 and places is None:
        # Scalars, such as the height of the thermometer, differ from one variable to the next.
        return series.drop_vars([key for key, x in series.coords.items() if not x.ndim])
    return _at_points(series, known, dims, places)


def _on_real_dates(weather: xr.Dataset) -> xr.Dataset:
    """Each real day takes the model's day at the same point of the year, so none is left empty."""
    weather = weather if weather.indexes["time"].is_monotonic_increasing else weather.sortby("time")
    time = weather.indexes["time"]
    if isinstance(time, pd.DatetimeIndex):
        return weather.assign_coords(time=safe_dates(time.normalize().as_unit("s")))
    days = pd.date_range(f"{time[0].year:04}-01-01", f"{time[-1].year:04}-12-31", unit="s")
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
    along = (x.squeeze() for x in series.coords.values() if len(dims) < 2)
    labels = [x for x in along if axis_of(x.name, x.attrs) in _CODES and list(x.dims) == dims]
    coords = {"lat": np.nan, "lon": np.nan} | {axis: x.variable for axis, x in known.items()}
    series = _bare(series).assign_coords(coords).squeeze({*series.dims} - {"time", *dims})
    series, dims = (series, dims) if dims else (series.expand_dims("station"), ["station"])
    points = series.isel(time=0).to_dataframe(dims).reset_index()[list(coords)].astype(float)
    points["lon"] = near_longitude(points["lon"], 0)
    if places is not None and len(dims) > 1:
        on_land = points["lat"].where(_has_data(series).transpose(*dims).values.ravel())
        kept, _ = nearest(places["lat"], places["lon"], on_land, points["lon"])
        points = points.loc[np.unique(kept)]
    cells = zip(dims, np.unravel_index(points.index, [series.sizes[x] for x in dims]), strict=True)
    series = _bare(series).isel({dim: xr.Variable("station", at) for dim, at in cells})
    if labels:
        return _at_sites(series, points.set_axis([as_code(x) for x in np.ravel(labels[0])]))
    pairs = points[["lat", "lon"]].itertuples()
    codes = [str(k + 1) if np.isnan(lat + lon) else point_code(lat, lon) for k, lat, lon in pairs]
    return _at_sites(series, points.set_axis(codes))


def _bare(weather: xr.Dataset) -> xr.Dataset:
    return weather.drop_vars([key for key in weather.coords if key != "time"])


def _at_sites(weather: xr.Dataset, sites: pd.DataFrame) -> xr.Dataset:
    """With the codes and the coordinates of a table that has a row for each of its stations."""
    coords = {axis: ("station", sites[axis].to_numpy()) for axis in sites}
    return weather.assign_coords(coords).assign_coords(station=sites.index.to_numpy(str))


def _has_data(grid: xr.Dataset) -> xr.DataArray:
    """Which cells hold values. A few days tell, and spare reading a large file whole."""
    for days in (grid.thin(time=grid.sizes["time"] // _SAMPLE_DAYS + 1), grid):
        if (found := days.to_dataarray().notnull().any(["variable", "time"]).compute()).any():
            return found
    return ~found  # an empty file is empty at the nearest cell too


def read_runs(
    paths: Paths | xr.Dataset,
    *,
    scenario: str | None = None,
    places: Stations | Sequence[Any] | None = None,
) -> xr.Dataset:
    """Read daily climate model runs, each model's past joined to its future.

    The model, scenario and realisation of a file come from its DRIAS comments or its CMIP or CORDEX
    attributes, or else from its name. A warning names whatever one model lacks and others have.

    Parameters
    ----------
    paths : folder, pattern, path or list of them
        DRIAS text exports, NetCDF files or tables, zipped or not. An earlier result also serves.
    scenario : str, optional
        The only future to keep, such as "rcp85" or "SSP2-4.5".
    places : (lat, lon), a list of them, or stations with coordinates, optional
        Read each model at its nearest point to these. Models on different grids need it.

    Returns
    -------
    Dataset
        On (time, station, model), or with the grid's dimensions in place of `station`. Several
        futures add a `scenario` dimension, the past being in each. A model is NaN beyond its years.
        Dates are real ones: where a model's `calendar` is short of a day, the day before repeats.
        With `places`, `distance_km` is the distance to each model's point.
    """
    spots = None if places is None else _checked_places(places)
    pieces = list(_split(paths, spots) if isinstance(paths, xr.Dataset) else _read(paths, spots))
    if not pieces:
        raise InputError("These files hold no series in time. Give daily runs.")
    pieces, scenarios = _of_scenario(_with_chains_apart(pieces), scenario)
    pieces.sort(key=lambda piece: (piece.run.scenario != PAST, piece.run.model))
    attrs = _variable_attrs(pieces)
    pieces = _on_same_sites(pieces) if spots is None else pieces
    sites = _stations_of(pieces) if spots is None else spots
    runs, distances, calendars, lacking = {}, [], [], defaultdict(list)
    for model in sorted({piece.run.model for piece in pieces}):
        own = [piece for piece in pieces if piece.run.model == model]
        if spots is not None:
            own, away = _at_places(_on_same_sites(own), spots)
            distances.append(away)
        if lacks := _shortfalls(own, scenarios, list(attrs), list(sites.index)):
            lacking[tuple(lacks)].append(model)
        runs[model] = [_joined_run(own, name) for name in scenarios]
        calendars.append(own[0].calendar)
    if lacking and not isinstance(paths, xr.Dataset):
        keys = {what: "io.have" if models[1:] else "io.has" for what, models in lacking.items()}
        notes = [Message(keys[what], models=x, lacks=what) for what, x in lacking.items()]
        warn(Message("io.unmatched_runs", items=notes))
    weather = _stacked(runs, attrs, scenarios).assign_coords(calendar=("model", calendars))
    if "station" not in weather.dims:
        return weather.assign_coords(pieces[0].weather.drop_dims("time").coords)
    if spots is not None:
        weather = weather.reindex(station=spots.index.to_numpy(str))
        weather.coords["distance_km"] = ("station", "model"), np.transpose(distances)
    return _at_sites(weather, sites.loc[weather.indexes["station"]])


def _read(paths: Paths, places: pd.DataFrame | None) -> Iterator[RunFile]:
    held = 0
    with listed_files(paths, find=files_in) as files:
        for file, variable in dict.fromkeys(files):
            shaped = partial(_daily_series, file=file.name, places=places)
            if container(file) == "netcdf":
                weather = read_netcdf([file], Options(), shaped)
            else:
                weather = shaped(read_stations(file, variable=variable))
            if not weather:
                warn(Message("io.no_series", file=file.name))
                continue
            held += 0 if weather.chunks else weather.nbytes
            if held > _MOST_BYTES:
                raise InputError(f"These runs take over 1 GB of memory. {_REMEDY}")
            run = identify(file.name, weather.attrs)
            yield RunFile(file.name, run, _calendar_of(weather), _on_real_dates(weather))


def _split(runs: xr.Dataset, places: pd.DataFrame | None) -> Iterator[RunFile]:
    runs = as_weather(runs, argument="runs")
    for key, unnamed in (("model", "model"), ("scenario", PAST)):
        if key not in runs.dims:
            label = runs[key].item() if key in runs.coords else runs.attrs.get(key, unnamed)
            runs = runs.drop_vars(key, errors="ignore").expand_dims({key: [label]})
    for model, scenario in np.ndindex(runs.sizes["model"], runs.sizes["scenario"]):
        one = runs.isel(model=model, scenario=scenario)
        name, future = (str(one[key].item()) for key in ("model", "scenario"))
        calendar = str(one["calendar"].item()) if "calendar" in one.coords else _calendar_of(one)
        weather = _on_real_dates(_daily_series(one, name, places))
        yield RunFile(name, Run(name, scenario_in(future) or future), calendar, weather)


def _calendar_of(weather: xr.Dataset) -> str:
    return getattr(weather.indexes["time"], "calendar", "standard")


def _checked_places(places: Any) -> pd.DataFrame:
    if not isinstance(places, pd.DataFrame | xr.Dataset | xr.DataArray):
        pairs = as_points(places, "places")
        places = pd.DataFrame(pairs, [point_code(*pair) for pair in pairs], ["lat", "lon"])
    return coordinates_of(places, ("lat", "lon"))


def _with_chains_apart(pieces: list[RunFile]) -> list[RunFile]:
    """A model's name gains whatever its files differ in: realisation, correction and so on."""
    runs, names = {piece.run for piece in pieces}, {}
    for run in runs:
        own = [x[2:] for x in runs if x.model == run.model]
        details = [x for at, x in enumerate(run[2:]) if len({k[at] for k in own} - {""}) > 1]
        names[run] = " ".join(filter(None, [run.model, *details]))
    return [x._replace(run=x.run._replace(model=names[x.run])) for x in pieces]


def _of_scenario(pieces: list[RunFile], wanted: str | None) -> tuple[list[RunFile], list[str]]:
    found = sorted({piece.run.scenario for piece in pieces})
    if wanted is None:
        return pieces, [name for name in found if name != PAST] or [PAST]
    chosen = scenario_in(str(wanted)) or wanted
    if chosen not in found:
        raise InputError(f"scenario={wanted!r} is not in these files. They hold {listing(found)}.")
    models = {piece.run.model for piece in pieces if piece.run.scenario == chosen}
    if others := sorted({piece.run.model for piece in pieces} - models):
        warn(Message("io.no_scenario", models=others, scenario=chosen))
    kept = [x for x in pieces if x.run.model in models and x.run.scenario in (PAST, chosen)]
    return kept, [chosen]


def _stations_of(pieces: list[RunFile]) -> pd.DataFrame:
    points = (x.weather.drop_dims("time") for x in pieces if "station" in x.weather.dims)
    tables = [x.reset_coords().to_pandas() for x in points]
    return pd.concat(tables).groupby(level=0).first() if tables else pd.DataFrame()


def _at_places(pieces: list[RunFile], places: pd.DataFrame) -> tuple[list[RunFile], np.ndarray]:
    """One model's files under the names of the places, and the distance to each."""
    points = _stations_of(pieces)
    positions, distances = nearest(places["lat"], places["lon"], points["lat"], points["lon"])
    if np.isnan(distances).all():
        raise InputError(f"places= needs coordinates, which {pieces[0].file} does not give.")
    if np.nanmin(distances) > _FAR_KM:
        warn(Message("io.far_model", model=pieces[0].run.model, km=np.nanmin(distances)))
    served = pd.Series(points.index[positions], places.index)[~np.isnan(distances)]
    moved = []
    for piece in pieces:
        if len(own := served[served.isin(piece.weather.indexes["station"])]):
            weather = piece.weather.sel(station=own.to_numpy(str))
            moved.append(piece._replace(weather=_at_sites(weather, places.loc[own.index, []])))
    return moved, distances


def _stacked(
    runs: Mapping[str, list[xr.Dataset]], attrs: Mapping[Any, dict], scenarios: list[str]
) -> xr.Dataset:
    """Every model and scenario on every day, variable and site."""
    found = [run for futures in runs.values() for run in futures if run]
    blank = found[0].isel(time=slice(0)).map(xr.zeros_like)
    options: Any = {"join": "outer", "data_vars": "all", "coords": "minimal", "compat": "override"}
    nested = [[run or blank for run in futures] for futures in runs.values()]
    weather = xr.concat([xr.concat(x, "scenario", **options) for x in nested], "model", **options)
    weather = weather.assign_coords(model=list(runs), scenario=scenarios)
    time = weather.indexes["time"]
    weather = weather.reindex(time=pd.date_range(time[0], time[-1], unit="s"), copy=False)
    for name in weather:
        weather[name].attrs, weather[name].encoding = dict(attrs[name]), {}
    weather = weather.drop_attrs(deep=False).transpose("time", ..., "model", "scenario")
    return weather if scenarios[1:] else weather.isel(scenario=0)


@dataclass
class _Site:
    """`holds` has the (model, scenario, variable) found there, `points` the (piece, position)."""

    code: str
    place: dict[str, float]
    holds: set[tuple[str, str, str]] = field(default_factory=set)
    points: list[tuple[int, int]] = field(default_factory=list)


def _on_same_sites(pieces: list[RunFile]) -> list[RunFile]:
    at_points = ["station" in piece.weather.dims for piece in pieces]
    if all(at_points):
        return _on_same_points(pieces)
    first = pieces[at_points.index(False)]
    for piece in pieces:
        if not _same_grid(piece.weather, first.weather):
            raise InputError(f"{piece.file} and {first.file} are not on the same grid. {_REMEDY}")
    grid = {key: x.variable for key, x in first.weather.coords.items() if "time" not in x.dims}
    return [piece._replace(weather=_bare(piece.weather).assign_coords(grid)) for piece in pieces]


def _same_grid(one: xr.Dataset, other: xr.Dataset) -> bool:
    if dict(one.sizes) | {"time": 0} != dict(other.sizes) | {"time": 0}:
        return False
    for axis in ("lat", "lon"):
        here, there = find_place(one, axis), find_place(other, axis)
        gap = 0 if here is None or there is None else here.variable - there.variable
        if np.any(abs(near_longitude(gap, 0)) > 0.01):
            return False
    return True


def _on_same_points(pieces: list[RunFile]) -> list[RunFile]:
    sites = _joined(_distinct_sites(pieces))
    codes = pd.Series([site.code for site in sites])
    codes += codes.groupby(codes).cumcount().map(lambda n: f" ({n + 1})" if n else "")
    places = pd.DataFrame([site.place for site in sites], codes)
    numbers = {point: at for at, site in enumerate(sites) for point in site.points}
    moved = []
    for at, piece in enumerate(pieces):
        own = places.iloc[[numbers[at, k] for k in range(piece.weather.sizes["station"])]]
        moved.append(piece._replace(weather=_at_sites(piece.weather, own)))
    return moved


def _distinct_sites(pieces: list[RunFile]) -> list[_Site]:
    sites: list[_Site] = []
    for at, (_, run, _, weather) in enumerate(pieces):
        earlier, taken = list(sites), set()
        known = _coordinates(earlier)
        axes = {axis: weather[axis].to_numpy() for axis in ("lat", "lon", "alt") if axis in weather}
        for position, code in enumerate(weather["station"].to_numpy().tolist()):
            site = _Site(code, {axis: float(values[position]) for axis, values in axes.items()})
            away = distance_km(site.place["lat"], site.place["lon"], *known)
            # Without coordinates, codes tell; and a lone series is at the only site.
            is_lone = weather.sizes["station"] == len(earlier) == 1
            for k in np.flatnonzero(~(away > _SAME_KM)):
                if k not in taken and (away[k] >= 0 or is_lone or earlier[k].code == code):
                    site = earlier[k]
                    taken.add(k)
                    break
            else:
                sites.append(site)
            site.holds |= {(run.model, run.scenario, str(name)) for name in weather}
            site.points.append((at, position))
    return sites


def _joined(sites: list[_Site]) -> list[_Site]:
    """Neighbours become one site if each holds what the other lacks, as a past and a future do."""
    kept: list[_Site] = []
    notes = []
    for site in sites:
        candidates = [other for other in kept if other.holds.isdisjoint(site.holds)]
        away = distance_km(site.place["lat"], site.place["lon"], *_coordinates(candidates))
        near = [k for k in np.argsort(away) if away[k] <= _reach(site, candidates[k])]
        if not near:
            kept.append(site)
            continue
        host, km = candidates[near[0]], away[near[0]]
        runs = sorted({f"{model} {scenario}" for model, scenario, _ in site.holds})
        notes.append(Message("io.apart", point=site.code, runs=runs, km=km, site=host.code))
        host.holds |= site.holds
        host.points += site.points
    if notes:
        warn(Message("io.joined_points", items=notes))
    return kept


def _reach(one: _Site, other: _Site) -> float:
    here, there = ({model for model, _, _ in site.holds} for site in (one, other))
    are_global = not any("_" in model for model in here | there)
    return _GLOBAL_KM if are_global and here.isdisjoint(there) else _ADJACENT_KM


def _coordinates(sites: list[_Site]) -> list[np.ndarray]:
    return [np.array([site.place[axis] for site in sites]) for axis in ("lat", "lon")]


def _joined_run(pieces: Sequence[RunFile], scenario: str) -> xr.Dataset:
    """One model's past, then this future. Where both have a day, the future's is kept."""
    groups, parts = defaultdict(list), defaultdict(list)
    in_time = sorted(pieces, key=lambda piece: piece.weather.indexes["time"][0])
    for part in dict.fromkeys((scenario, PAST)):
        for piece in (x for x in in_time if x.run.scenario == part):
            for name in piece.weather:
                groups[name, part, *piece.weather.indexes.get("station", ())].append(piece)
    for (name, *_), files in groups.items():
        series = xr.concat([x.weather[name].reset_coords(drop=True) for x in files], "time")
        if series.indexes["time"].has_duplicates:
            _refuse_rivals(files, name)
            series = series.drop_duplicates("time").sortby("time")
        parts[name].append(series)
    names = dict.fromkeys(name for piece in pieces for name in piece.weather if name in parts)
    joined = [reduce(xr.DataArray.combine_first, parts[name]).rename(name) for name in names]
    return xr.merge(joined, join="outer", compat="override")


def _variable_attrs(pieces: Sequence[RunFile]) -> dict[Hashable, dict]:
    """Those of each variable's first file, once all files are seen to agree on its units."""
    firsts: dict[Hashable, RunFile] = {}
    for piece in pieces:
        for name, values in piece.weather.items():
            first = firsts.setdefault(name, piece)
            units = [str(x.attrs.get("units", "")) for x in (first.weather[name], values)]
            if name not in VARIABLES and all(units) and not same_units(*units):
                raise InputError(
                    f"{name} is in {units[0]} in {first.file}, and in {units[1]} in {piece.file}. "
                    "Convert one, or leave it out."
                )
    return {name: piece.weather[name].attrs for name, piece in firsts.items()}


def _shortfalls(
    pieces: list[RunFile], scenarios: list[str], names: list[Hashable], sites: list[str]
) -> list[Message]:
    """What one model lacks of the scenarios, variables, sites and days that there should be."""
    notes, starts = [], min(piece.weather.indexes["time"][0] for piece in pieces)
    has_past = any(piece.run.scenario == PAST for piece in pieces)
    for scenario in dict.fromkeys((PAST, *scenarios)):
        own = [piece.weather for piece in pieces if piece.run.scenario == scenario]
        if not own:
            if scenario != PAST or starts.year > _LAST_PAST_YEAR:
                notes.append(Message("io.no_run", scenario=scenario))
            continue
        if absent := [name for name in names if not any(name in weather for weather in own)]:
            notes.append(Message("io.no_variable", names=absent, scenario=scenario))
        there = {code for weather in own for code in weather.indexes.get("station", ())}
        if absent := [code for code in sites if code not in there]:
            notes.append(Message("io.no_site", scenario=scenario, sites=absent))
        if scenario != PAST and has_past:
            own += [piece.weather for piece in pieces if piece.run.scenario == PAST]
        notes += _holes(own)
    return list(dict.fromkeys(notes))


def _holes(files: list[xr.Dataset]) -> list[Message]:
    found = defaultdict(list)
    for name in dict.fromkeys(name for weather in files for name in weather):
        days = pd.DatetimeIndex(np.unique(np.concatenate([x["time"] for x in files if name in x])))
        for at in np.flatnonzero(np.diff(days) > np.timedelta64(1, "D"))[:1]:
            found[days[at], days[at + 1]].append(name)
    return [Message("io.no_days", names=x, first=a, last=b) for (a, b), x in found.items()]


def _refuse_rivals(files: list[RunFile], name: Hashable) -> None:
    """The same days twice are harmless, unless their values differ."""
    for earlier, later in combinations(files, 2):
        one, other = xr.align(earlier.weather[name], later.weather[name], copy=False)
        if one.sizes["time"] > _SEAM_DAYS and (abs(one - other) > 1e-4 * abs(one)).any():
            raise InputError(
                f"{earlier.file} and {later.file} both hold {name} of {later.run.model}, "
                f"{later.run.scenario}, with different values. Leave one out."
            )
