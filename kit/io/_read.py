"""The three readers."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Unpack

import pandas as pd
import xarray as xr

from kit.core.errors import InputError, listing
from kit.core.saving import PathLike, existing_file
from kit.core.variables import canonical_name
from kit.io._assemble import assemble
from kit.io._bytes import container
from kit.io._cells import data_sheets, is_workbook, open_sheet
from kit.io._delimited import TextSheet
from kit.io._ghcn import is_ghcn, read_ghcn
from kit.io._header import find_header
from kit.io._json import JsonSheet, is_json
from kit.io._layout import QUALITY
from kit.io._netcdf import as_stations, read_netcdf
from kit.io._options import Options, ReadOptions, check_options
from kit.io._places import match_places, read_places
from kit.io._records import UNNAMED, Records
from kit.io._rows import read_rows
from kit.io._sheet import Sheet
from kit.io._undated import read_undated

Paths = PathLike | Iterable[PathLike] | Mapping[str, PathLike | Iterable[PathLike]]


def read_stations(
    paths: Paths, *, variable: str | None = None, **options: Unpack[ReadOptions]
) -> xr.Dataset:
    """Read station files of any known format into one Dataset.

    The format is recognised from the content: Météo-France, DRIAS, ECA&D, GHCN-Daily,
    HydroPortail, Hub'Eau, GRDC, CF NetCDF, or a wide or long table in text or Excel. Where a file
    can be read in two ways, the error names the line and the argument that settles it.

    Parameters
    ----------
    paths : path, list of paths, or dict
        Files to merge: other periods, stations or variables, and a table of station coordinates.
        A dict names the variable of each file, as in ``{"Tx": "a.csv", "stations": "b.csv"}``.
    variable : str, optional
        The variable of a table that does not name its own, or the only one to keep.
    sheet : str or int, optional
        A workbook's sheet, by name or by position from 0.
    columns : dict, optional
        What columns mean: a variable, "date", "year", "month", "day", "hour", "station", "name",
        "lat", "lon", "alt", any name of your own, or None to leave one out.
    units : str or dict, optional
        The file's units, such as ``"l/s"`` or ``{"Tx": "K", "RR": "0.1 mm"}``.
    missing : list, optional
        Words or numbers that mark gaps, besides the usual ones.
    dayfirst : bool, optional
        Whether 01/02/2024 is 1 February.
    date_format : str, optional
        A `strptime` pattern, such as ``"%d%m%Y"``.
    decimal, separator, encoding : str, optional
        How a text file is written.
    duplicates : {"error", "first", "last"}
        Which value stays when a station has two different ones for a date.
    stations, start, end : optional
        The station codes and the period to keep. `start` and `end` are years or dates, included.

    Returns
    -------
    xarray.Dataset
        ``(time, station)``, or ``(year, station)`` for annual tables, in the kit's names and
        units. Absent dates are NaN. name, lat, lon and alt are coordinates where known, and a
        service's quality codes are kept as ``pr_quality`` and so on.
    """
    settings = check_options(variable, options)
    files = _files(paths, settings)
    if any(container(file) == "netcdf" for file, _ in files):
        return _netcdf_stations([file for file, _ in files], settings)
    records = _gather(((s, chosen) for f, chosen in files for s in _sheets(f, chosen)), settings)
    if UNNAMED in records.variables:
        raise InputError(
            f"{records.variables[UNNAMED]} does not say which variable it holds. Give "
            'variable="pr" (or tasmin, tasmax, tas, pet, flow), or name each file\'s, as in '
            '{"tasmax": "a.csv", "pr": "b.csv"}.'
        )
    return assemble(records)


def read_table(
    path: Paths, variable: str | None = None, **options: Unpack[ReadOptions]
) -> pd.DataFrame:
    """Read one variable as a table: a row for each date or year, a column for each station.

    It takes the same files and options as `read_stations`. `variable` is needed only to choose
    among several, and stations that never measured it are then left out.

    Without `variable`, the file of a single site gives its variables as columns. A table with no
    dates, such as a sample or a list of points, is read too: a first text column labels its rows.
    """
    settings = check_options(variable, options)
    files = _files(path, settings)
    if any(container(file) == "netcdf" for file, _ in files):
        weather = _netcdf_stations([file for file, _ in files], settings)
        return _table_of(weather, settings.variable, is_site=False)
    sheets = [(sheet, chosen) for file, chosen in files for sheet in _sheets(file, chosen)]
    if len(sheets) == 1 and not _is_dated(*sheets[0]):
        return read_undated(*sheets[0])
    records = _gather(sheets, settings)
    several = len(records.variables) > 1
    is_site = bool(records.unnamed_sites) and UNNAMED not in records.variables
    table = _table_of(assemble(records), settings.variable, is_site=is_site)
    return table.dropna(axis="columns", how="all") if several and variable else table


def read_grid(paths: Paths, *, rename: Mapping[str, str | None] | None = None) -> xr.Dataset:
    """Read model output or gridded observations, with their calendar and dimensions kept.

    Known variables take the kit's names and units (K to °C, kg m-2 s-1 to mm/d), and the others
    stay as they are. Data above 200 MB stay on disk, as Dask arrays. Text files, such as DRIAS
    exports, are read as by `read_stations`.

    Parameters
    ----------
    paths : path or list of paths
        CF NetCDF files: other variables, or periods that follow each other.
    rename : dict, optional
        Names that the kit cannot know, as in ``{"R": "pr"}``. None drops a variable.
    """
    files = [file for file, _ in _files(paths, Options())]
    if not any(container(file) == "netcdf" for file in files):
        return read_stations(paths if isinstance(paths, Mapping) else files, columns=rename)
    return read_netcdf(_all_netcdf(files), rename or {})


def _files(paths: Paths, options: Options) -> list[tuple[Path, Options]]:
    if isinstance(paths, Mapping):
        named = {key: replace(options, variable=canonical_name(key)) for key in paths}
        files = [file for key, group in paths.items() for file in _files(group, named[key])]
    elif isinstance(paths, str | bytes | os.PathLike) or not isinstance(paths, Iterable):
        files = [(existing_file(paths), options)]
    else:
        files = [(existing_file(path), options) for path in paths]
    if not files:
        raise InputError("The list of files is empty. If it came from a pattern, nothing matched.")
    return files


def _all_netcdf(files: list[Path]) -> list[Path]:
    if others := [file.name for file in files if container(file) != "netcdf"]:
        raise InputError(f"NetCDF files cannot be merged with {listing(others)}. Read them apart.")
    return files


def _netcdf_stations(files: list[Path], options: Options) -> xr.Dataset:
    data = read_netcdf(_all_netcdf(files), options.columns)
    weather = as_stations(data, files[0].name, options)
    wanted = options.variable
    if wanted is None:
        return weather
    if list(weather.data_vars) == [UNNAMED]:
        return as_stations(read_netcdf(files, {UNNAMED: wanted}), files[0].name, options)
    if wanted not in weather:
        raise InputError(
            f"variable={wanted!r} is not in {files[0].name}, which holds "
            f"{listing(weather.data_vars)}. Pick one, or rename it with columns=."
        )
    return weather[[name for name in (wanted, wanted + QUALITY) if name in weather]]


def _sheets(file: Path, options: Options) -> list[Sheet]:
    if not is_workbook(file):
        return [JsonSheet(file) if is_json(file) else open_sheet(file, options)]
    return data_sheets(file, options) if options.sheet is None else [open_sheet(file, options)]


def _is_dated(sheet: Sheet, options: Options) -> bool:
    return (isinstance(sheet, TextSheet) and is_ghcn(sheet)) or bool(find_header(sheet, options))


def _gather(sheets: Iterable[tuple[Sheet, Options]], options: Options) -> Records:
    records, station_tables = Records(options), {}
    for sheet, chosen in sheets:
        if isinstance(sheet, TextSheet) and is_ghcn(sheet):
            read_ghcn(sheet, chosen, records)
        elif header := find_header(sheet, chosen):
            read_rows(
                sheet, header, replace(chosen, variable=sheet.variable or chosen.variable), records
            )
        elif (places := read_places(sheet, chosen)) is not None:
            station_tables[sheet.name] = places
            records.labels += [label for _, row in sheet.head[:50] for label in row]
        else:
            raise InputError(
                f"{sheet.name} has no column of dates, and is no table of stations. It starts with "
                f"{' '.join(sheet.head[0][1])[:80]!r}. Name the column, as in "
                'columns={"Quand": "date"}, or leave the file out.'
            )
    if not records.dates:
        raise InputError(f"{listing(station_tables)} only lists stations. Add their data files.")
    labels = {label.lower() for label in records.labels}
    if absent := [key for key in options.columns if str(key).strip().lower() not in labels]:
        raise InputError(
            f"columns= names {listing(absent)}, but the columns are {listing(records.labels, 20)}."
        )
    for name, places in station_tables.items():
        for code, place in match_places(list(records.numbers), places, name).items():
            records.describe(code, place)
    return records


def _table_of(weather: xr.Dataset, variable: str | None, *, is_site: bool) -> pd.DataFrame:
    names = [str(name) for name in weather.data_vars if not str(name).endswith(QUALITY)]
    if weather.sizes["station"] == 1 and (len(names) > 1 or (is_site and variable is None)):
        site = weather.isel(station=0)
        table = pd.DataFrame({name: site[name].to_pandas() for name in names})
        table.attrs = {k: site[k].item() for k in ("name", "lat", "lon", "alt") if k in site.coords}
        return table
    if len(names) > 1:
        raise InputError(
            f"The data hold {listing(names)}. Choose one with variable=, or use read_stations."
        )
    table = weather[names[0]].to_pandas().astype(float)
    return table.set_axis(pd.Index(list(table.columns), name="station"), axis="columns")
