"""The data that a lesson works on: from the reader's file, or else an example."""

from collections.abc import Mapping, Sequence

import pandas as pd
import xarray as xr

from kit import io
from kit.core.calendars import YEAR_DAYS
from kit.core.errors import InputError, check_choice, check_number, listing
from kit.core.origin import origin_of, with_origin
from kit.core.places import as_stations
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
) -> pd.DataFrame:
    """One station's weather, with its place in `attrs`. It prints what it chose.

    Parameters
    ----------
    file
        Your own file or files, for `kit.io.read_stations`. With None, the `example` is used.
    example
        A name for `kit.datasets.station`.
    station
        A code in the file. By default, the station with the most values of Tn, Tx and rain.
    lat
        The latitude in degrees, in place of the file's.
    variable
        What the file holds, if its columns are stations and it does not say.
    needs
        Variables that the lesson cannot do without. The station is chosen by them, and the example
        is used if it has under ten years of them.
    cleaned
        Tables by variable, such as ``{"Tx": filling.values}``. Those made of the file's stations
        replace what the file holds.

    Examples
    --------
    >>> weather = site(None, "brussels")
    Example: Brussels...1976 to 2005, with Tn, Tx, RR, ETP.
    """
    needed = [get_variable(name).name for name in ([needs] if isinstance(needs, str) else needs)]
    if file is not None:
        network = io.read_stations(file, variable=variable)
        for key, table in (cleaned or {}).items():
            network = _with_cleaned(network, get_variable(key).name, table)
        weather, chosen = _one_station(network, station, needed)
        years = len(weather.reindex(columns=needed).dropna()) / YEAR_DAYS
        if needed and years < _FEWEST_YEARS:
            wanted = " and ".join(VARIABLES[name].french for name in needed)
            print(
                f"{chosen} has {years:.1f} years of daily {wanted}, and {_FEWEST_YEARS} are needed."
            )
            file, lat = None, None
    if file is None:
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
        return network  # the lesson cleaned its example instead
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
    one = network.sel(station=check_choice("station", str(code), codes)) if names else network
    weather = one[names].reset_coords(drop=True).to_pandas().dropna(axis="columns", how="all")
    if weather.empty:
        raise InputError(f"The file holds no weather for station {code}. Pick another station.")
    weather = weather.loc[weather.first_valid_index() : weather.last_valid_index()].copy()
    place = {key: one[key].item() for key in ("name", "lat", "lon", "alt") if key in one.coords}
    weather.attrs = {key: value for key, value in place.items() if pd.notna(value) and value != ""}
    origins = pd.DataFrame({name: origin_of(one[name]).to_series() for name in weather})
    return with_origin(weather, origins.loc[weather.index]), f"Station {code}{why}"


def table(
    file: PathLike | Sequence[PathLike] | None = None, variable: str | None = None
) -> xr.DataArray:
    """One variable at neighbouring stations, as ``(time, station)``. It prints what it chose.

    The array is named after its variable. Stations with under 5 years are left out, and with
    fewer than 3 left, the simulated `training_network` is used instead.

    Parameters
    ----------
    file
        Your own file or files, for `kit.io.read_stations`. With None, the simulated network.
    variable
        By default the first of Tx, Tn, Tm, rain, flow and PET to have 4 series of 30 years, or
        else the one with the most data.

    Examples
    --------
    >>> table(None, "RR").name
    Example: a simulated network, with RR at ... stations, 1976 to 2005.
    'pr'
    """
    name = None if variable is None else get_variable(variable).name
    values = None if file is None else _own_table(io.read_stations(file, variable=variable), name)
    source = "Your file"
    if values is None:
        example, source = training_network().weather, "Example: a simulated network"
        values = example[name if name in example else "tasmax"]
    french, (first, last) = VARIABLES[str(values.name)].french, values.indexes["time"].year[[0, -1]]
    print(f"{source}, with {french} at {values.sizes['station']} stations, {first} to {last}.")
    return values


def _own_table(network: xr.Dataset, name: str | None) -> xr.DataArray | None:
    names = [v for v in ([name] if name else _PREFERRED) if v in network]
    if names and "time" in network.dims:
        span = network.indexes["time"][-1] - network.indexes["time"][0]
        years = network[names].notnull().mean("time") * (span.days + 1) / YEAR_DAYS
        long = [v for v in names if (years[v] >= _LONG_YEARS).sum() >= _ENOUGH_STATIONS]
        name = long[0] if long else max(names, key=lambda v: float(years[v].sum()))
        kept = (years[name] >= _SHORT_YEARS).to_numpy()
        if name != names[0]:
            first, chosen = VARIABLES[names[0]].french, VARIABLES[name].french
            print(f"Too few long series of {first} to compare them, so {chosen} is used.")
        if kept.sum() >= _FEWEST_STATIONS:
            if not kept.all():
                print(f"Left out for having under {_SHORT_YEARS} years: {(~kept).sum()} stations.")
            return network[name].isel(station=kept)
    print(f"Your file has under {_FEWEST_STATIONS} stations with {_SHORT_YEARS} years to compare.")
    return None


def rain_gauges(
    file: PathLike | Sequence[PathLike] | None = None, *, altitude: bool = True
) -> xr.DataArray:
    """Daily rain as ``(time, station)``, with `lat`, `lon` and `alt`. It prints what it chose.

    Gauges with no place or under a year of days are left out of your own `file`, and with
    `altitude` so are those without one. With fewer than 8 left, or no file, 190 gauges are
    simulated. They read to 0.1 mm a cascade of α = 0.9 and C1 = 0.2, which a mountain multiplies
    by up to 3.

    >>> rain_gauges().shape
    Example: 190 simulated gauges, 1997 to 1999.
    (1024, 190)
    """
    axes = ["lat", "lon", "alt"] if altitude else ["lat", "lon"]
    rain = None if file is None else _own_gauges(io.read_stations(file, variable="pr"), axes)
    source = "Your file: {} gauges"
    if rain is None:
        rain, source = simulated_gauges(), "Example: {} simulated gauges"
    first, last = rain.indexes["time"].year[[0, -1]]
    print(f"{source.format(rain.sizes['station'])}, {first} to {last}.")
    return rain


def _own_gauges(network: xr.Dataset, axes: list[str]) -> xr.DataArray | None:
    if "pr" in network:
        placed = as_stations(network).reindex(columns=axes).notna().all(axis=1)
        kept = placed.to_numpy() & (network["pr"].count("time") >= _FEWEST_DAYS).to_numpy()
        if kept.sum() >= _FEWEST_GAUGES:
            return network["pr"].isel(station=kept)
    print(f"Your file has under {_FEWEST_GAUGES} gauges with {listing(axes)} and a year of rain.")
    return None
