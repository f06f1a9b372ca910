"""The readers of stations, tables, grids and class bounds."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from kit.core.calendars import (
    Period,
    as_dates,
    every_day,
    on_ordinary_calendar,
    period_between,
    step_of,
)
from kit.core.conventions import is_companion
from kit.core.errors import InputError, collecting_warnings, listing, warn
from kit.core.names import fold
from kit.core.origin import has_origin, origin_of, with_flags_as_coordinates, with_origin
from kit.core.places import station_code, station_names
from kit.core.saving import PathLike, existing_file
from kit.core.variables import VARIABLES, canonical_name
from kit.core.wording import Message
from kit.io._assembly import Records, assemble
from kit.io._daily import to_days
from kit.io._dates import NoSuchDay
from kit.io._files import Files, NoSuchStation, Paths, container, is_unpacked, listed_files
from kit.io._header import Header, find_header, is_units_row, upright
from kit.io._labels import (
    DEPTHS,
    ORIGIN,
    STATIONS_SHEET,
    SUMMARY,
    UNNAMED,
    described_by,
    split_units,
    variable_of,
)
from kit.io._netcdf import read_netcdf, read_netcdf_stations
from kit.io._numbers import GAP_WORDS, NumberReader, is_gap_code, is_number
from kit.io._options import Options, check_options
from kit.io._places import (
    PLACE_ATTRS,
    lists_stations,
    match_places,
    read_places,
    stations_near,
    with_areas,
)
from kit.io._restated import rclimdex_header, restated
from kit.io._rows import read_rows
from kit.io._services import drias_header
from kit.io._sheets import (
    Row,
    Sheet,
    choose_sheet,
    clean,
    is_remark,
    is_workbook,
    open_sheet,
    worksheets,
)
from kit.io._yearbooks import unfolded, year_in

T = TypeVar("T")
_Table = tuple[Path, Sheet, Header | None]


def read_stations(paths: Paths, *, variable: str | None = None, **options: Any) -> xr.Dataset:
    """Read station files of any known format into one Dataset.

    The format is recognised from the content: Météo-France, SAFRAN-ISBA, DRIAS, ECA&D, GHCN-Daily,
    HydroPortail, Hub'Eau, GRDC, USGS, ERA5, CF NetCDF, Climsoft, RClimDex, DSSAT, CAMELS, Caravan,
    or a wide table, a long one or a yearbook's grid, in text or a workbook, zipped or not. Where a
    file can be read in two ways, the error names the line and the argument that settles it.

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
    timezone : str, optional
        Where the days are counted, such as "Europe/Paris". In your own tables, hours that name no
        zone are by its clock.
    area : float or dict, optional
        The catchment's area in km², or each station's. It turns a flow in mm/d into m³/s.
    duplicates : {"error", "first", "last"}
        Which value stays when a station has two different ones for a date.
    stations, start, end : optional
        The stations, by code or by name, and the period to keep. `start` and `end` are years or
        dates, included. Codes are quicker: to find a name, all the stations are read first.
    near : (lat, lon), or a list of them, optional
        Keep only the station or grid cell nearest to each place, without holding the others.
    radius_km : float, optional
        With `near`, keep all those within this distance.
    daily : bool
        Make days from hourly values: totals, means, and tasmin and tasmax from tas.
    calendar : {"standard"}, optional
        Give ordinary dates whatever the file has. A model's year of 360 days is spread over the
        real one, the days that it lacks are gaps, and a year stands on its 1 January.

    Returns
    -------
    xarray.Dataset
        ``(time, station)``, or ``(year, station)`` for annual tables, in the kit's names and
        units. Absent dates are NaN. name, lat, lon, alt and area (km²) are coordinates where
        known, and a service's quality codes are kept as ``pr_quality`` and so on. The attributes
        of a DRIAS export give its model and scenario.
    """
    return _by_code_or_name(_stations, paths, check_options(variable=variable, **options))


def read_table(path: Paths, variable: str | None = None, **options: Any) -> pd.DataFrame:
    """Read one variable as a table: a row for each date or year, a column for each station.

    It takes the same files and options as `read_stations`. `variable` is needed only to choose
    among several, and stations that never measured it are then left out.

    Without `variable`, the file of a single site gives its variables as columns. A table with no
    dates, such as a sample or a list of points, is read too: a first text column labels its rows.

    `attrs` holds what is known of a lone station (name, lat, lon, alt, area). With several, the
    `area` and the `names` are dicts by column.
    """
    return _by_code_or_name(_table, path, check_options(variable=variable, **options))


def read_grid(
    paths: Paths,
    *,
    rename: Mapping[str, str | None] | None = None,
    units: str | Mapping[str, str] | None = None,
    daily: bool = False,
    timezone: str | None = None,
) -> xr.Dataset:
    """Read model output or gridded observations, with their calendar and dimensions kept.

    Known variables take the kit's names and units (K to °C, kg m-2 s-1 to mm/d), and the others
    stay as they are. Data above 200 MB stay on disk, as Dask arrays. Text files, such as DRIAS
    exports, are read as by `read_stations`.

    Parameters
    ----------
    paths : path or list of paths
        CF NetCDF files, or zip archives of them: other variables, or periods that follow.
    rename : dict, optional
        Names that the kit cannot know, as in ``{"R": "pr"}``. None drops a variable.
    units : str or dict, optional
        The true units, where the file's are missing or wrong, as in ``{"pr": "m/d"}``.
    daily, timezone : optional
        Make days from hourly values, as in `read_stations`.
    """
    settings = check_options(columns=rename, units=units, daily=daily, timezone=timezone)
    with listed_files(paths) as files:
        netcdf = _netcdf_files(files)
        weather = read_netcdf(netcdf, settings) if netcdf else _read(files, settings)
        return _finished(weather, settings)


def read_class_bounds(
    path: PathLike, *, sheet: str | int | None = None, decimal: str | None = None
) -> dict[str, list[float]]:
    """Read the bounds of each station's flow classes, as `kit.joint.fit` takes them.

    The layout is that of Davin and Bickert (2009, table 9): a column for each station, its code
    on top and its bounds below in increasing order. Columns may differ in length.

    Parameters
    ----------
    path : path
        A workbook, whose second sheet is read unless `sheet` says otherwise, or a CSV file.
    decimal : {".", ","}, optional
        The decimal mark, where the file leaves it open.
    """
    file = existing_file(path)
    sheet = 1 if sheet is None and is_workbook(file) else sheet
    options = check_options(sheet=sheet, decimal=decimal)
    cells = open_sheet(file, options)
    rows = _table_rows(cells)
    line, labels = max(rows, key=lambda row: sum(map(bool, row[1])))
    cells.ragged = True
    below = next(((n, row) for n, row in rows if n > line), (line, []))
    line = below[0] if is_units_row(list(filter(None, below[1])), labels) else line
    table = _read_columns(cells, labels, line + 1, options)
    bounds = {}
    for station, column in table.items():
        given = column.loc[: column.last_valid_index()].to_numpy()
        if np.isnan(given).any() or (np.diff(given) <= 0).any():
            raise InputError(
                f"{cells.name}: the bounds of station {station} must increase down the column, "
                f"with no empty cell among them. They are {listing(given)}."
            )
        bounds[str(station)] = given.tolist()
    return bounds


def _by_code_or_name(read: Callable[[Paths, Options], T], paths: Paths, settings: Options) -> T:
    """A station's name may stand in another file, so it is known only once all are read."""
    paths = list(paths) if isinstance(paths, Iterator) else paths
    try:
        return read(paths, settings)
    except NoSuchStation:
        if not settings.stations:
            raise
    unfiltered = replace(settings, stations=None, near=None)
    with collecting_warnings(), listed_files(paths) as files:
        names = station_names(_read(files, unfiltered, may_be_unnamed=True))
    codes = dict.fromkeys(station_code(x, names, "stations") for x in settings.stations)
    return read(paths, replace(settings, stations=tuple(codes)))


def _stations(paths: Paths, settings: Options) -> xr.Dataset:
    with listed_files(paths, settings.stations) as files:
        return _finished(_read(files, settings), settings)


def _table(path: Paths, settings: Options) -> pd.DataFrame:
    variable = settings.variable
    with listed_files(path, settings.stations) as files:
        if netcdf := _netcdf_files(files):
            return _table_of(_finished(_netcdf_stations(netcdf, settings), settings), is_site=False)
        tables = _tables(files, settings)
        first = list(islice(tables, 2))
        file, sheet, header = first[0]
        is_alone = len(first) == 1 and not (is_unpacked(file) and settings.stations)
        if is_alone and header is None:
            return _undated_table(sheet, settings)
        records = _records(files, chain(first, tables), settings)
    names = [name for name in records.variables if not name.endswith(ORIGIN)]
    is_site = records.has_unnamed_site and UNNAMED not in names and variable is None
    table = _table_of(_finished(assemble(records), settings), is_site=is_site)
    return table.dropna(axis="columns", how="all") if variable and len(names) > 1 else table


def _read(files: Files, options: Options, *, may_be_unnamed: bool = False) -> xr.Dataset:
    """The stations of NetCDF files or of tables, before days are made and dates converted."""
    if netcdf := _netcdf_files(files):
        return _netcdf_stations(netcdf, options)
    records = _records(files, _tables(files, options), options)
    if UNNAMED in records.variables and not may_be_unnamed:
        raise InputError(
            f"{records.variables[UNNAMED]} does not say which variable it holds. Give "
            'variable="pr" (or tasmin, tasmax, tas, pet, flow), or name each file\'s, as in '
            '{"tasmax": "a.csv", "pr": "b.csv"}.'
        )
    return assemble(records)


def _finished(weather: xr.Dataset, options: Options) -> xr.Dataset:
    weather = with_areas(stations_near(weather, options), options)
    if options.daily:
        days = to_days(weather, options.timezone, clock=weather.attrs.pop("clock", "utc"))
        weather = days[[options.variable]] if options.variable in days else days
    if options.start is not None or options.end is not None:
        rows = "time" if "time" in weather.dims else "year"
        dates = as_dates(weather.indexes[rows], "The file", years=True)
        weather = weather.isel({rows: period_between(options.start, options.end).contains(dates)})
    return _on_ordinary_dates(weather) if options.calendar else weather


def _on_ordinary_dates(weather: xr.Dataset) -> xr.Dataset:
    if "year" in weather.dims and "time" not in weather.dims:
        dates = as_dates(weather.indexes["year"], "The file", years=True)
        return weather.rename(year="time").assign_coords(time=dates)
    if not isinstance(weather.indexes.get("time"), xr.CFTimeIndex):
        return weather
    if step_of(weather.indexes["time"]) == "month":  # each stays in its own month
        return weather.convert_calendar("standard", align_on="date", use_cftime=False)
    weather = on_ordinary_calendar(weather)
    return every_day(weather) if step_of(weather.indexes["time"]) == "day" else weather


def _netcdf_files(files: Files) -> list[Path]:
    """All of them, or none."""
    netcdf = [file for file, _ in files if container(file) == "netcdf"]
    others = [file for file, _ in files if file not in netcdf] if netcdf else []
    if not all(map(is_unpacked, others)):
        names = listing(file.name for file in others)
        raise InputError(f"NetCDF files cannot be merged with {names}. Read them apart.")
    if others:
        warn(Message("io.only_netcdf", files=[file.name for file in others]))
    return netcdf


def _netcdf_stations(files: list[Path], options: Options) -> xr.Dataset:
    weather = read_netcdf_stations(files, options)
    wanted = options.variable
    if wanted is not None and list(weather.data_vars) == [UNNAMED]:
        return read_netcdf_stations(files, replace(options, columns={UNNAMED: wanted}))
    if wanted is None or (options.daily and (wanted in weather or "tas" in weather)):
        return weather
    if wanted not in weather:
        raise InputError(
            f"variable={wanted!r} is not in {files[0].name}, which holds "
            f"{listing(weather.data_vars)}. Pick one, or rename it with columns=."
        )
    return weather[[name for name in weather if wanted in (name, described_by(str(name)))]]


def _tables(files: Files, options: Options) -> Iterator[_Table]:
    for file, named in files:
        if is_workbook(file) and options.sheet is None:
            sheets = [restated(sheet) or sheet for sheet in _data_sheets(file, options)]
        else:
            sheets = [restated(sheet := open_sheet(file, options)) or unfolded(sheet, options)]
        for sheet in sheets:
            # Among several files, variable= picks one and does not rename those that say theirs.
            picks = len(files) > 1 and sheet.titled_variable
            sheet.variable = sheet.variable or named or (None if picks else options.variable)
            header = _series_header(sheet, options)
            if header is None and (turned := upright(sheet)) is not sheet:
                sheet = unfolded(turned, options)
                header = _series_header(sheet, options)
            yield file, sheet, header


def _series_header(sheet: Sheet, options: Options) -> Header | None:
    """The header of a table of dates or years, or None if the sheet holds no series."""
    if (header := drias_header(sheet)) or lists_stations(sheet, options):
        return header
    return find_header(sheet, options) or rclimdex_header(sheet)


def _data_sheets(file: Path, options: Options) -> list[Sheet]:
    """Those named after variables or years, or else the first table, and any sheet of stations."""
    books = [sheet for sheet in worksheets(file) if sheet.head]
    sheets = [_unfolded_if_of_use(sheet, options, is_first=sheet is books[0]) for sheet in books]
    years = {sheet: year_in(book.titles[0]) for sheet, book in zip(sheets, books, strict=True)}
    if not sheets:
        raise InputError(f"{file.name} is empty. Export or fetch it again.")
    dated = [sheet for sheet in sheets if find_header(sheet, options)]
    if not dated:
        return [choose_sheet(sheets, None)]
    places = [s for s in sheets if s.titles[0].lower() == STATIONS_SHEET and s not in dated]
    chosen = [x for x in dated if variable_of(x.titles[0]) or x.titles[0].startswith("flow (mm")]
    if chosen and places:  # as `write_stations` lays them out
        chosen = dated
    for sheet in chosen:
        title = re.sub(r"(?<=\w)_(?=\w+\)$)", "/", sheet.titles[0])  # a sheet's name has no slash
        sheet.variable = variable_of(title) or title
    yearly = [sheet for sheet in dated if years[sheet]]
    are_years = len({years[sheet] for sheet in yearly}) == len(yearly) > 1
    chosen = chosen or (yearly if are_years else dated[:1])
    if unread := [repr(sheet.titles[0]) for sheet in dated if sheet not in chosen]:
        warn(Message("io.unread_sheets", file=file.name, sheets=unread))
    return [*chosen, *places]


def _unfolded_if_of_use(sheet: Sheet, options: Options, *, is_first: bool) -> Sheet:
    """A side table, such as the normals of each day, must not stop the reading of a workbook."""
    try:
        return unfolded(sheet, options)
    except InputError:
        if is_first or year_in(sheet.titles[0]) or variable_of(sheet.titles[0]):
            raise
        return sheet


def _records(files: Files, tables: Iterable[_Table], options: Options) -> Records:
    """On the usual calendar, or on that of 360 days if each February has its 29th and 30th."""
    # To make a day, the hours on both sides of its midnights are needed.
    period = period_between(options.start, options.end)
    margin = np.timedelta64(int(options.daily or bool(options.timezone)), "D")
    ends = (period.start, -margin), (period.stop, margin)
    period = Period(*(None if end is None else end + shift for end, shift in ends))
    try:
        return _gather(tables, Records(options, period))
    except NoSuchDay as refusal:
        with suppress(InputError):
            records = _gather(_tables(files, options), Records(options, Period(), days_360=True))
            days = pd.DatetimeIndex(np.concatenate([x.times for x in records.dates])).day_of_year
            ends_of_february = [np.count_nonzero(days == day) for day in (58, 59, 60)]
            if min(ends_of_february) > max(ends_of_february) / 2:
                return records
        raise refusal from None


def _gather(tables: Iterable[_Table], records: Records) -> Records:
    options, station_tables, strays = records.options, {}, []
    for file, sheet, header in tables:
        if header and (header.sample or not is_unpacked(file)):
            read_rows(sheet, header, records)
        elif not header and (places := read_places(sheet, options)) is not None:
            station_tables[sheet.name] = places
            records.labels += [label for _, row in sheet.head[:50] for label in row]
        elif is_unpacked(file):
            strays.append(sheet.name)
        else:
            raise InputError(
                f"{sheet.name} has no column of dates, and is no table of stations. It starts with "
                f'{_start(sheet)}. Name the column, as in columns={{"Quand": "date"}}.'
            )
    if not records.dates and strays:
        raise InputError(f'{listing(strays)}: no dates. Name them: columns={{"Quand": "date"}}.')
    if not records.dates:
        remedy = "Check stations=." if options.stations else "Add their data files."
        raise NoSuchStation(f"{listing(station_tables)} only lists stations. {remedy}")
    if strays:
        warn(Message("io.undated_members", files=strays))
    _check_options_were_used(records)
    for name, places in station_tables.items():
        for code, place in match_places(list(records.numbers), places, name).items():
            records.describe(code, place)
    return records


def _start(sheet: Sheet) -> str:
    return repr(" ".join(sheet.head[0][1])[:80])


def _check_options_were_used(records: Records) -> None:
    """A mistyped name in columns= or units= must not pass unseen."""
    options, labels = records.options, dict.fromkeys(label.lower() for label in records.labels)
    if absent := [x for x in options.columns if str(x).strip().lower() not in labels]:
        raise InputError(f"columns= names {listing(absent)}, but there are {listing(labels, 20)}.")
    units = options.units if isinstance(options.units, Mapping) else {}
    held = {*records.variables, *(split_units(name)[0] for name in records.variables)}
    if held and (absent := [x for x in units if canonical_name(x) not in held]):
        raise InputError(f"units= names {listing(absent)}, but there are {listing(sorted(held))}.")


def _table_of(weather: xr.Dataset, *, is_site: bool) -> pd.DataFrame:
    weather = with_flags_as_coordinates(weather)
    values = [x for k, x in weather.items() if not is_companion(k, x)] or list(weather.values())
    names, is_lone = [x.name for x in values], weather.sizes["station"] == 1
    attrs = {key: weather.attrs[key] for key in ("model", "scenario") if key in weather.attrs}
    if is_lone and (len(names) > 1 or is_site):
        values = [x.isel(station=0) for x in values]
        table = pd.DataFrame({x.name: x.to_pandas() for x in values})
        units = {x.name: x.units for x in values if "units" in x.attrs and x.name not in VARIABLES}
        heights = [x.attrs["height"] for x in values if "height" in x.attrs]  # the wind's
        attrs |= {"units": units} if units else {}
        attrs |= {"height": heights[0]} if len(heights) == 1 else {}
    elif len(names) > 1:
        raise InputError(
            f"The data hold {listing(names)}. Choose one with variable=, or use read_stations."
        )
    else:
        table = values[0].to_pandas().astype(float)
        table.columns = pd.Index(list(table.columns), name="station")
        attrs |= {"units": DEPTHS[str(names[0])]} if names[0] in DEPTHS else {}
    if is_lone:
        attrs |= {k: weather[k].item() for k in ("name", *PLACE_ATTRS) if k in weather.coords}
    for key, coordinate in {"area": "area", "names": "name"}.items():
        if not is_lone and coordinate in weather.coords:
            attrs[key] = weather[coordinate].to_series().dropna().to_dict()
    table.attrs = attrs
    if has_origin(weather):
        return with_origin(table, np.column_stack([origin_of(x) for x in values]))
    return table


def _undated_table(sheet: Sheet, options: Options) -> pd.DataFrame:
    """Columns of numbers, their rows labelled by a first column of text or else numbered."""
    rows = _table_rows(sheet)
    first = next((k for k, (_, row) in enumerate(rows) if _is_data(row, rows[k + 1 : k + 2])), None)
    if first is None:
        raise InputError(f"{sheet.name} holds no table of numbers. It starts with {_start(sheet)}.")
    width = max(len(row) for _, row in rows[first : first + 50])
    titles = [row for _, row in rows[:first] if not is_units_row([x for x in row if x], ["above"])]
    above = (titles or [row for _, row in rows[:first]] or [[]])[-1]
    labels = above if 2 * len(above) > width or sheet.separator is None else []
    if sheet.separator is None or not labels:
        labels = labels + [""] * (width - len(labels))
    labels = labels if any(labels) else [f"column {at + 1}" for at in range(len(labels))]
    return _read_columns(sheet, labels, rows[first][0], options)


def _table_rows(sheet: Sheet) -> list[Row]:
    rows = [(line, row) for line, row in sheet.head if not is_remark(row[0])]
    if not rows:
        raise InputError(f"{sheet.name} holds only comments.")
    return rows


def _is_data(row: list[str], following: list[Row]) -> bool:
    """Whether a row holds numbers, more of them than labels that stand above numbers."""
    below = (following[0][1] if following else []) + [""] * len(row)
    labels = sum(
        is_number(under) and not is_number(cell) and cell.lower() not in GAP_WORDS
        for cell, under in zip(row, below, strict=False)
    )
    return sum(map(is_number, row)) >= max(labels, 1)


def _read_columns(sheet: Sheet, labels: list[str], line: int, options: Options) -> pd.DataFrame:
    frames = sheet.frames(line, len(labels), dict.fromkeys(range(len(labels)), "text"))
    cells = pd.concat([pd.DataFrame(columns=range(len(labels)), dtype=object), *frames]).map(clean)
    if cells.empty:
        raise InputError(f"{sheet.name} has a header but no rows of data.")
    is_note = cells[0].map(lambda x: is_remark(x) or bool(SUMMARY.fullmatch(fold(x))))
    is_somme = cells[0].map(fold) == "somme"  # a sum, or the river
    cells = cells[(cells != "").any(axis="columns") & (is_somme | ~is_note)]
    naming = [k for k, x in enumerate(labels) if options.role_of(x) in ("station", "code", "name")]
    has_codes, key = bool(naming) and len(labels) > 1, naming[0] if naming else 0
    named = {at: x for at, x in enumerate(labels) if x and not (has_codes and at == key)}
    wanted = {at: name or x for at, x in named.items() if (name := options.meaning_of(x)) != ""}
    reader = NumberReader(sheet, wanted, options)
    columns = reader.read(cells)
    if reader.text_only and len(reader.text_only) == len(wanted):
        raise reader.text_error(next(iter(reader.text_only)))
    if texts := [repr(wanted[at]) for at in reader.text_only if at != key]:
        warn(Message("io.text_left_out", file=sheet.name, labels=texts))
    kept = [at for at in wanted if at not in reader.text_only]
    if not kept or len({wanted[at] for at in kept}) < len(kept):
        raise sheet.error(line - 1, "each column of numbers needs a name of its own.")
    values = columns[:, np.isin(list(wanted), kept)]
    values[is_gap_code(values) & (values <= -999)] = np.nan  # -99 may well be a coordinate here
    names = cells[key].tolist()
    if "somme" in (words := [fold(name) for name in names]):  # a sum, or the river
        row = words.index("somme")
        if np.isclose(values[row], np.nansum(values[:row], axis=0), rtol=1e-3).any():
            values, names = np.delete(values, row, axis=0), names[:row] + names[row + 1 :]
    labelled = (has_codes or key in reader.text_only or not labels[key]) and any(names)
    index = pd.Index(names, name=labels[key] or None) if labelled else None
    table = pd.DataFrame(values, index=index, columns=[wanted[at] for at in kept])
    if len(flags := table.columns.intersection(table.columns + ORIGIN)):
        data = table.drop(columns=flags)
        return with_origin(data, table.reindex(columns=data.columns + ORIGIN).fillna(0))
    return table
