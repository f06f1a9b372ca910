"""The reader of climate model runs."""

import glob
import os
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kit.core.arrays import as_floats
from kit.core.calendars import date_range
from kit.core.errors import InputError, listing, warn
from kit.core.places import Stations, coordinates_of
from kit.core.weather import as_weather
from kit.io._cells._bytes import container
from kit.io._files import _PAPERS, Paths, listed_files
from kit.io._layouts._points import point_code
from kit.io._netcdf._grids import read_netcdf
from kit.io._options import check_options
from kit.io._read import read_stations
from kit.io._runs._identity import PAST, Run, identify, scenario_in
from kit.io._runs._joining import joined_run, shortfalls, variable_attrs
from kit.io._runs._pieces import Piece, daily_series, nearest_points, on_real_dates
from kit.io._runs._sites import on_same_sites

_MOST_BYTES = 1_000_000_000
_FAR_KM = 300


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
    pieces, scenarios = _of_scenario(_with_members_apart(pieces), scenario)
    pieces.sort(key=lambda piece: (piece.run.scenario != PAST, piece.run.model))
    attrs = variable_attrs(pieces)
    pieces = on_same_sites(pieces) if spots is None else pieces
    sites = [] if spots is not None else _stations_of(pieces).index.tolist()
    runs, distances, calendars = {}, [], []
    lacking: dict[str, list[str]] = {}
    for model in sorted({piece.run.model for piece in pieces}):
        own = [piece for piece in pieces if piece.run.model == model]
        if spots is not None:
            own, away = _at_places(on_same_sites(own), spots)
            distances.append(away)
        if lacks := shortfalls(
            own, scenarios, list(attrs), sites if spots is None else spots.index.tolist()
        ):
            lacking.setdefault(", ".join(lacks), []).append(model)
        runs[model] = [joined_run(own, name) for name in scenarios]
        calendars.append(own[0].calendar)
    if lacking and not isinstance(paths, xr.Dataset):
        notes = (f"{listing(x)} {'have' if x[1:] else 'has'} {what}" for what, x in lacking.items())
        warn(f"The runs do not all match, and what is absent is NaN: {'; '.join(notes)}.")
    weather = _stacked(runs, attrs, scenarios).assign_coords(calendar=("model", calendars))
    if spots is not None:
        weather = weather.reindex(station=spots.index.to_numpy(str))
        weather.coords["distance_km"] = ("station", "model"), np.transpose(distances)
    if "station" not in weather.dims:
        return weather.assign_coords(pieces[0].weather.drop_dims("time").coords)
    stations = (_stations_of(pieces) if spots is None else spots).loc[weather.indexes["station"]]
    return weather.assign_coords(
        {axis: ("station", stations[axis].to_numpy()) for axis in stations}
    )


def _read(paths: Paths, places: pd.DataFrame | None) -> Iterator[Piece]:
    held = 0
    with listed_files(_expanded(paths)) as files:
        for file, variable in dict.fromkeys(files):
            shaped = partial(daily_series, file=file.name, places=places)
            if container(file) == "netcdf":
                weather = read_netcdf([file], check_options(None, {}), shaped)
            else:
                weather = shaped(read_stations(file, variable=variable))
            if not weather:
                warn(f"{file.name} is left out, for holding no series in time.")
                continue
            held += 0 if weather.chunks else weather.nbytes
            if held > _MOST_BYTES:
                raise InputError(
                    "These runs take over 1 GB of memory. Give places=(lat, lon), or "
                    "places=stations, to read only the nearest cells."
                )
            run = identify(file.name, weather.attrs)
            yield Piece(file.name, run, _calendar_of(weather), on_real_dates(weather))


def _expanded(paths: Any) -> Any:
    """Folders, at any depth, and patterns as the files that they hold."""
    if isinstance(paths, Mapping):
        return {key: _expanded(each) for key, each in paths.items()}
    if not isinstance(paths, str | os.PathLike):
        return (
            [file for each in paths for file in _expanded(each)] if np.iterable(paths) else [paths]
        )
    path = Path(paths).expanduser()
    if path.is_dir():
        inside = (x for x in sorted(path.rglob("*")) if x.is_file())
        files = [x for x in inside if not any(map(_PAPERS.fullmatch, x.relative_to(path).parts))]
        if not files:
            raise InputError(f"The folder {path} holds no file of data.")
        return files
    matches = [] if path.exists() else sorted(glob.glob(str(path), recursive=True))  # noqa: PTH207
    return _expanded(matches) if matches else [path]


def _split(runs: xr.Dataset, places: pd.DataFrame | None) -> Iterator[Piece]:
    runs = as_weather(runs, argument="runs")
    for key, unnamed in (("model", "model"), ("scenario", PAST)):
        if key not in runs.dims:
            runs = runs.expand_dims(
                key if key in runs.coords else {key: [runs.attrs.get(key, unnamed)]}
            )
    for model, scenario in np.ndindex(runs.sizes["model"], runs.sizes["scenario"]):
        one = runs.isel(model=model, scenario=scenario)
        name, future = (str(one[key].item()) for key in ("model", "scenario"))
        calendar = str(one["calendar"].item()) if "calendar" in one.coords else _calendar_of(one)
        weather = on_real_dates(daily_series(one, name, places))
        yield Piece(name, Run(name, scenario_in(future) or future), calendar, weather)


def _calendar_of(weather: xr.Dataset) -> str:
    return getattr(weather.indexes["time"], "calendar", "standard")


def _checked_places(places: Any) -> pd.DataFrame:
    if isinstance(places, pd.DataFrame | xr.Dataset | xr.DataArray):
        return coordinates_of(places, ("lat", "lon"))
    pairs = np.atleast_2d(as_floats(places, "places"))
    if pairs.shape[1:] != (2,) or not np.isfinite(pairs).all():
        raise InputError(f"places must be (lat, lon) pairs or a table of stations, not {places!r}.")
    table = pd.DataFrame(pairs, [point_code(*pair) for pair in pairs], ["lat", "lon"])
    return coordinates_of(table, ("lat", "lon"))


def _with_members_apart(pieces: list[Piece]) -> list[Piece]:
    """Several realisations of one model are several runs, and their names say so."""
    named = []
    for piece in pieces:
        model, _, member = piece.run
        members = {x.run.member for x in pieces if x.run.model == model} - {""}
        name = f"{model} {member}".strip() if len(members) > 1 else model
        named.append(piece._replace(run=piece.run._replace(model=name)))
    return named


def _of_scenario(pieces: list[Piece], wanted: str | None) -> tuple[list[Piece], list[str]]:
    found = sorted({piece.run.scenario for piece in pieces})
    if wanted is None:
        return pieces, [name for name in found if name != PAST] or [PAST]
    chosen = scenario_in(str(wanted)) or wanted
    if chosen not in found:
        raise InputError(f"scenario={wanted!r} is not in these files. They hold {listing(found)}.")
    models = {piece.run.model for piece in pieces if piece.run.scenario == chosen}
    if others := sorted({piece.run.model for piece in pieces} - models):
        warn(f"{listing(others)} left out, for having no {chosen} run.")
    return [x for x in pieces if x.run.model in models and x.run.scenario in (PAST, chosen)], [
        chosen
    ]


def _stations_of(pieces: list[Piece]) -> pd.DataFrame:
    tables = [
        x.weather.drop_dims("time").reset_coords().to_pandas()
        for x in pieces
        if "station" in x.weather.dims
    ]
    return pd.concat(tables).groupby(level=0).first() if tables else pd.DataFrame()


def _at_places(pieces: list[Piece], places: pd.DataFrame) -> tuple[list[Piece], np.ndarray]:
    """One model's files under the names of the places, and the distance to each."""
    points = _stations_of(pieces)
    positions, distances = nearest_points(places, points["lat"], points["lon"])
    if np.isnan(distances).all():
        raise InputError(f"places= needs coordinates, which {pieces[0].file} does not give.")
    if np.nanmin(distances) > _FAR_KM:
        warn(f"{pieces[0].run.model} has no point within {np.nanmin(distances):.0f} km of places=.")
    served = pd.Series(points.index[positions], places.index)[~np.isnan(distances)]
    moved = []
    for piece in pieces:
        own = served[served.isin(piece.weather.indexes["station"])]
        weather = piece.weather.sel(station=own.to_numpy(str))
        if len(own):
            moved.append(
                piece._replace(weather=weather.assign_coords(station=own.index.to_numpy(str)))
            )
    return moved, distances


def _stacked(
    runs: Mapping[str, list[xr.Dataset]], attrs: Mapping[Any, dict], scenarios: list[str]
) -> xr.Dataset:
    """Every model and scenario on every day, variable and site."""
    found = [run for futures in runs.values() for run in futures if run]
    blank = found[0].isel(time=slice(0)).map(xr.zeros_like)
    options: Any = {"join": "outer", "data_vars": "all", "coords": "minimal", "compat": "override"}
    by_model = [
        xr.concat([run or blank for run in x], "scenario", **options) for x in runs.values()
    ]
    weather = xr.concat(by_model, "model", **options).assign_coords(
        model=list(runs), scenario=scenarios
    )
    time = weather.indexes["time"]
    weather = weather.reindex(time=date_range(time[0], time[-1], unit="s"), copy=False)
    for name in weather:
        weather[name].attrs, weather[name].encoding = dict(attrs[name]), {}
    weather = weather.drop_attrs(deep=False).transpose("time", ..., "model", "scenario")
    return weather if scenarios[1:] else weather.isel(scenario=0)
