"""The data that a lesson works on, and its result. A named file never gives way to an example."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from kit import io
from kit.core.calendars import YEAR_DAYS, step_of
from kit.core.errors import InputError, check_number, listing
from kit.core.origin import origin_of, with_origin
from kit.core.places import as_stations, station_code, station_names
from kit.core.saving import PathLike
from kit.core.tables import TableLike, as_table
from kit.core.variables import VARIABLES, get_variable
from kit.datasets import _examples
from kit.datasets._training import simulated_gauges, training_network

_WANTED = ("tasmin", "tasmax", "pr")
_FEWEST_YEARS = 10
_PREFERRED = ("tasmax", "tasmin", "tas", "pr", "flow", "pet")
_FEWEST_STATIONS, _ENOUGH_STATIONS = 3, 4
_SHORT_YEARS, _LONG_YEARS = 5, 29.5
_FEWEST_GAUGES, _FEWEST_DAYS = 8, 365


def site(
    file: PathLike | Sequence[PathLike] | None = None,
    example: str = "brussels",
    *,
    station: str | None = None,
    lat: float | None = None,
    variable: str | None = None,
    needs: Sequence[str] = (),
    cleaned: Mapping[str, TableLike] | None = None,
    daily: bool = True,
) -> pd.DataFrame:
    """One station's weather, with its place in `attrs`. It prints what it chose.

    Parameters
    ----------
    file
        Your own file or files, for `kit.io.read_stations`. With None, the `example` is used.
    example
        A name for `kit.datasets.station`.
    station
        A code or a name. By default, the station with the most values of Tn, Tx and rain.
    lat
        The latitude in degrees, in place of the file's.
    variable
        What the file holds, if its columns are stations and it does not say.
    needs
        Variables that the lesson cannot do without. The station is chosen by them, and refused
        if it has under ten years of them.
    cleaned
        Tables by variable, such as ``{"Tx": filling.values}``. Those made of the file's stations
        replace what the file holds.
    daily
        Make days from shorter steps.

    Examples
    --------
    >>> weather = site(None, "brussels")
    Example: Brussels...1976 to 2005, with Tn, Tx, RR, ETP.
    """
    needed = [get_variable(name).name for name in ([needs] if isinstance(needs, str) else needs)]
    if file is not None:
        network = _read(file, variable, daily)
        for key, table in (cleaned or {}).items():
            network = _with_cleaned(network, get_variable(key).name, table)
        weather, chosen = _one_station(network, station, needed)
        years = len(weather.reindex(columns=needed).dropna()) / YEAR_DAYS
        if needed and years < _FEWEST_YEARS:
            wanted = " and ".join(VARIABLES[name].french for name in needed)
            raise InputError(
                f"{chosen} has {years:.1f} years of daily {wanted}, and {_FEWEST_YEARS} are "
                "needed. Change the setting file, or station."
            )
    else:
        weather, chosen = _examples.station(example), "Example"
    if lat is not None:
        weather.attrs["lat"] = check_number("lat", lat, at_least=-90, at_most=90)
    name = f": {weather.attrs['name']}" if "name" in weather.attrs else ""
    variables = ", ".join(VARIABLES[x].french if x in VARIABLES else x for x in weather.columns)
    print(f"{chosen}{name}, {weather.index[0].year} to {weather.index[-1].year}, with {variables}.")
    return weather


def _with_cleaned(network: xr.Dataset, name: str, table: TableLike) -> xr.Dataset:
    frame = as_table(table, name)
    if name not in network or not frame.columns.isin(network.indexes["station"]).all():
        return network
    print(f"{VARIABLES[name].french} is taken as cleaned, and the rest as read.")
    values, origins = network[name].to_pandas().copy(), origin_of(network[name]).to_pandas()
    values[frame.columns] = frame.reindex(values.index)
    origins[frame.columns] = origin_of(frame).reindex(values.index, fill_value=0)
    network = network.assign({name: network[name].copy(data=values.to_numpy())})
    return with_origin(network, origins.to_numpy(), name)


def _one_station(
    network: xr.Dataset, code: str | None, needed: list[str]
) -> tuple[pd.DataFrame, str]:
    """From its first value to its last, without the variables that it never measured."""
    names = [
        name
        for name, values in network.items()
        if set(values.dims) == {"time", "station"} and values.dtype.kind == "f"
    ]
    codes, why = network.indexes["station"], ""
    if code is None and names:
        days = network[[name for name in needed or _WANTED if name in names] or names].count("time")
        counts = days.to_dataarray().to_pandas()
        code = str((counts.min() if needed else counts.sum()).idxmax())
        why = f" (the fullest record of {len(codes)})" if len(codes) > 1 else ""
    if names:
        code = station_code(code, station_names(network))
    one = network.sel(station=code) if names else network
    weather = one[names].reset_coords(drop=True).to_pandas().dropna(axis="columns", how="all")
    if weather.empty:
        raise InputError(f"The file holds no weather for station {code}. Pick another station.")
    weather = weather.loc[weather.first_valid_index() : weather.last_valid_index()].copy()
    place = {key: one[key].item() for key in ("name", "lat", "lon", "alt") if key in one.coords}
    weather.attrs = {key: value for key, value in place.items() if pd.notna(value) and value != ""}
    origins = pd.DataFrame({name: origin_of(one[name]).to_series() for name in weather})
    return with_origin(weather, origins.loc[weather.index]), f"Station {code}{why}"


def table(
    file: PathLike | Sequence[PathLike] | None = None,
    variable: str | None = None,
    *,
    fewest: int = _FEWEST_STATIONS,
    daily: bool = True,
    setting: str = "file",
) -> xr.DataArray:
    """One variable at neighbouring stations, as ``(time, station)``. It prints what it chose.

    The array is named after its variable. Stations with under 5 years are left out.

    Parameters
    ----------
    file
        Your own file or files, for `kit.io.read_stations`. With None, the simulated
        `training_network`.
    variable
        By default the first of Tx, Tn, Tm, rain, flow and PET to have 4 series of 30 years, or
        else the one with the most data.
    fewest, setting
        A file with fewer stations is refused, under the name of the notebook's `setting`.
    daily
        Make days from shorter steps.

    Examples
    --------
    >>> table(None, "RR").name
    Example: a simulated network, with RR at ... stations, 1976 to 2005.
    'pr'
    """
    name = None if variable is None else get_variable(variable).name
    values: xr.DataArray | None
    if file is None:
        example, source = training_network().weather, "Example: a simulated network"
        values = example[name if name in example else "tasmax"]
    else:
        values, source = _long_series(_read(file, variable, daily), name), "Your file"
    if values is None or values.sizes["station"] < fewest:
        raise InputError(
            f"The setting {setting} must hold {fewest} or more stations with {_SHORT_YEARS} years "
            f"of dated values. Yours has {0 if values is None else values.sizes['station']}."
        )
    french, (first, last) = VARIABLES[str(values.name)].french, values.indexes["time"].year[[0, -1]]
    print(f"{source}, with {french} at {values.sizes['station']} stations, {first} to {last}.")
    return values


def _long_series(network: xr.Dataset, name: str | None) -> xr.DataArray | None:
    names = [v for v in ([name] if name else _PREFERRED) if v in network]
    if not names or "time" not in network.dims:
        return None
    span = network.indexes["time"][-1] - network.indexes["time"][0]
    years = network[names].notnull().mean("time") * (span.days + 1) / YEAR_DAYS
    long = [v for v in names if (years[v] >= _LONG_YEARS).sum() >= _ENOUGH_STATIONS]
    name = long[0] if long else max(names, key=lambda v: float(years[v].sum()))
    kept = (years[name] >= _SHORT_YEARS).to_numpy()
    if name != names[0]:
        first, chosen = VARIABLES[names[0]].french, VARIABLES[name].french
        print(f"Too few long series of {first} to compare them, so {chosen} is used.")
    if not kept.all():
        print(f"Left out for having under {_SHORT_YEARS} years: {(~kept).sum()} stations.")
    return network[name].isel(station=kept)


def rain_gauges(
    file: PathLike | Sequence[PathLike] | None = None,
    *,
    altitude: bool = True,
    setting: str = "file",
) -> xr.DataArray:
    """Daily rain as ``(time, station)``, with `lat`, `lon` and `alt`. It prints what it chose.

    Gauges with no place or under a year of days are left out of your own `file`, and with
    `altitude` so are those without one. With fewer than 8 left, the file is refused under the name
    of the notebook's `setting`. With no file, 190 gauges are simulated. They read to 0.1 mm a
    cascade of α = 0.9 and C1 = 0.2, which a mountain multiplies by up to 3.

    >>> rain_gauges().shape
    Example: 190 simulated gauges, 1997 to 1999.
    (1024, 190)
    """
    if file is None:
        rain, source = simulated_gauges(), "Example: {} simulated gauges"
    else:
        axes = ["lat", "lon", "alt"] if altitude else ["lat", "lon"]
        rain, source = _read(file, "pr", daily=True)["pr"], "Your file: {} gauges"
        placed = as_stations(rain).reindex(columns=axes).notna().all(axis=1).to_numpy()
        rain = rain[:, placed & (rain.count(rain.dims[:1]) >= _FEWEST_DAYS).to_numpy()]
        if rain.sizes["station"] < _FEWEST_GAUGES:
            raise InputError(
                f"The setting {setting} must hold {_FEWEST_GAUGES} or more gauges with "
                f"{listing(axes)} and a year of daily rain. Yours has {rain.sizes['station']}."
            )
    first, last = rain.indexes["time"].year[[0, -1]]
    print(f"{source.format(rain.sizes['station'])}, {first} to {last}.")
    return rain


def records(
    file: PathLike | Sequence[PathLike],
    variable: str | None = None,
    stations: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """Your file, files or folder as `kit.io.read_table` reads them, with stations' names on top.

    `stations` keeps one column or a list of them, by code or by name.
    """
    frame = io.read_table(_files(file), variable)
    if "name" in frame.attrs and frame.columns.name == "station":
        frame.attrs["names"] = dict.fromkeys(frame, frame.attrs["name"])
    names = station_names(frame)
    if stations is not None:
        frame = frame[list(dict.fromkeys(station_code(x, names) for x in io.as_texts(stations)))]
    if isinstance(areas := frame.attrs.get("area"), dict):
        frame.attrs["area"] = {names[code]: area for code, area in areas.items()}
    return with_origin(frame.rename(columns=names), origin_of(frame))


def save(result: Any, path: PathLike, made_from: object) -> None:
    """Write a lesson's result, with what it was `made_from`: your files, or None for the example.

    A dict of tables becomes a workbook, a Dataset or a DataArray NetCDF, and a model its own file.
    """
    source = str(made_from or "An example of the kit, and none of your data")
    if isinstance(result, xr.Dataset | xr.DataArray):
        arrays = result if isinstance(result, xr.Dataset) else result.to_dataset()
        io.write_netcdf(arrays.assign_attrs(made_from=source), path)
    elif isinstance(result, Mapping):
        io.write_workbook({**result, "Source": pd.DataFrame({"made_from": [source]})}, path)
    else:
        result.save(path, made_from=source)
    print(f"Saved {Path(path).as_posix()}")


def _files(file: Any) -> Any:
    is_folder = isinstance(file, str | Path) and Path(file).expanduser().is_dir()
    return io.files_in(file) if is_folder else file


def _read(file: Any, variable: str | None, daily: bool) -> xr.Dataset:
    network = io.read_stations(_files(file), variable=variable)
    if daily and "time" in network.dims and step_of(network.indexes["time"]) == "sub-daily":
        print("The file's steps are shorter than a day, so days are made from them.")
        return io.to_days(network)
    return network
