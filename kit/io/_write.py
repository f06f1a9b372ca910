"""Tables, networks and arrays, written so that the readers give them back."""

import csv
import datetime
import gzip
import io
import math
import re
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kit.core.calendars import Dates, find_dates
from kit.core.conventions import with_time_axis
from kit.core.errors import InputError, check_choice, check_integer, listing, warn
from kit.core.origin import is_origin, origin_of, with_origin, without_origin
from kit.core.parallel import blocks
from kit.core.places import find_place
from kit.core.saving import PathLike, atomic_path
from kit.core.tables import TableLike, as_table
from kit.core.variables import VARIABLES, canonical_name
from kit.core.weather import WeatherLike, as_weather
from kit.core.wording import Message
from kit.io._cf import write_netcdf
from kit.io._labels import CODES, ORIGIN, PLACE_ROLES, STATIONS_SHEET, UNNAMED
from kit.io._numbers import is_gap_code
from kit.io._sheets import unmistakable

_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".nc")
STYLES = {"international": (",", "."), "french": (";", ",")}
_EXCEL_ROWS, _EXCEL_COLUMNS, _EXCEL_TITLE = 1_048_576, 16_384, 31
_EXCEL_FIRST_DAY = datetime.date(1900, 3, 1)
_FORMULA = re.compile(r"'*\s*[=+\-@]")
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")
_BLOCK_VALUES = 8_000_000


def write_table(table: TableLike, path: PathLike, *, style: str = "international") -> None:
    """Write a table, which `read_table` reads back equal.

    Parameters
    ----------
    table : DataFrame or (time, station) DataArray
    path : path
        Its suffix picks the format: .csv, .tsv or .txt (each may end in .gz), .xlsx or .nc.
        The file appears only once it is complete. A station that has filled values gets a second
        column, such as ``Brest_origin``, which tells them from the observations.
    style : {"international", "french"}
        For text: commas and decimal points, or semicolons and decimal commas.
    """
    suffix = _checked_suffix(path, style)
    checked = as_table(table, check="none")
    frame, origins = _with_named_rows(without_origin(checked)), origin_of(checked).to_numpy()
    name = canonical_name(table.name) if isinstance(table, xr.DataArray) else None
    name = name if name in VARIABLES else UNNAMED
    if suffix == ".nc":
        write_netcdf(_as_arrays(frame, origins, name), path)
        return
    if len(codes := frame.to_numpy()[is_gap_code(frame.to_numpy())]):
        warn(Message("io.written_gap_code", code=codes[0]))
    for at in np.flatnonzero(origins.any(axis=0)):
        frame[frame.columns[at] + ORIGIN] = origins[:, at]
    if suffix == ".xlsx":
        write_workbook({name: frame}, path)
    else:
        write_csv(frame, path, style=style)


def write_stations(weather: WeatherLike, path: PathLike, *, style: str = "international") -> None:
    """Write a network with its names, coordinates and quality codes, for `read_stations`.

    Text has a row for each station and date. A workbook has a sheet for each variable and one
    of stations. `path` and `style` are as in `write_table`.
    """
    suffix = _checked_suffix(path, style)
    network = _as_network(weather)
    if suffix == ".nc":
        write_netcdf(network, path)
        return
    network = network.reset_coords([k for k, x in network.coords.items() if is_origin(x)])
    if suffix == ".xlsx":
        sheets = {str(name): _with_named_rows(x.to_pandas()) for name, x in network.items()}
        write_workbook(sheets | {STATIONS_SHEET: _places(network)}, path)
    else:
        write_frames(_long_rows(network), path, style)


def _checked_suffix(path: PathLike, style: str) -> str:
    check_choice("style", str(style).lower(), STYLES)
    suffix = suffix_of(path)
    if suffix not in _SUFFIXES or str(path).lower().endswith(".nc.gz"):
        raise InputError(f"The kit cannot write {path}. End the name in {listing(_SUFFIXES)}.")
    return suffix


def _as_arrays(frame: pd.DataFrame, origins: np.ndarray, name: str) -> xr.Dataset:
    if frame.index.name not in ("date", "year"):
        raise InputError("Only a table of dates or years goes to NetCDF. Write .csv or .xlsx.")
    frame = frame.rename_axis(index={"date": "time"}).rename_axis(columns="station")
    if frame.shape[1] > 1 and frame.columns.isin(VARIABLES).all():  # one site
        data, flags = xr.Dataset(frame), dict(zip(frame, origins.T, strict=True))
    else:
        data, flags = xr.Dataset({name: frame}), {name: origins}
    for key in flags if origins.any() else ():
        data = with_origin(data, flags[key], key)
    return data


def _with_named_rows(frame: pd.DataFrame) -> pd.DataFrame:
    index = frame.index
    if isinstance(dates := find_dates(index), pd.DatetimeIndex):
        return frame.set_axis(dates.rename("date"))
    if isinstance(index, xr.CFTimeIndex):
        raise InputError(
            f"The dates follow the {index.calendar} calendar, which only NetCDF keeps. Use "
            'write_netcdf, or first call .convert_calendar("standard").'
        )
    are_years = index.dtype.kind in "iu" and index.min() >= 1000 and index.max() <= 2500
    return frame.rename_axis(index="year") if are_years else frame


def _as_network(weather: Any) -> xr.Dataset:
    rows = "year" if isinstance(weather, xr.Dataset) and "year" in weather.dims else "time"
    network = weather if rows == "year" else as_weather(weather, check="none", network=True)
    network = network.drop_vars([x for x in network if str(x).endswith(("_bnds", "_bounds"))])
    if "station" not in network.dims:
        found = {key: find_place(network, key) for key in PLACE_ROLES}
        place = {key: x.item() for key, x in found.items() if x is not None and not x.ndim}
        code = np.asarray(network.coords.get("station", place.get("name", "site"))).item()
        network = network.drop_vars("station", errors="ignore").expand_dims(station=[str(code)])
        network = network.assign_coords({key: ("station", [x]) for key, x in place.items()})
    if not network.data_vars or any(set(x.dims) != {rows, "station"} for x in network.values()):
        raise InputError(
            f"weather has dimensions ({listing(network.dims)}), and each variable needs exactly "
            "(time, station). Select along the others, or use write_netcdf."
        )
    return network.transpose(rows, "station", ...)


def _places(network: xr.Dataset) -> pd.DataFrame:
    roles = [k for k in PLACE_ROLES if k in network.coords and network[k].dims == ("station",)]
    codes = [str(code) for code in network["station"].to_numpy()]
    return pd.DataFrame({"station": codes} | {role: network[role].to_numpy() for role in roles})


def _long_rows(network: xr.Dataset) -> Iterator[pd.DataFrame]:
    dates = _with_named_rows(next(iter(network.values()))[:, :0].to_pandas()).index
    for at, place in enumerate(_places(network).to_dict("records")):
        site = network.isel(station=at).compute()
        values = {str(name): site[name].to_numpy() for name in site.data_vars}
        for name, codes in values.items():
            if name.endswith(CODES) and codes.dtype == np.int8:
                values[name] = pd.Series(codes, dtype="Int8").mask(codes < 0).array
        yield pd.DataFrame(place | {dates.name: dates} | values)


def write_csv(frame: pd.DataFrame, path: PathLike, *, style: str = "international") -> None:
    """Write any DataFrame as CSV, or with tabs if `path` ends in .tsv, gzipped if it ends in .gz.

    `style` is "international" (commas, decimal points) or "french" (semicolons, decimal commas).
    Text that a spreadsheet would run as a formula gets a leading apostrophe, which the kit's
    readers remove. The index is written unless it merely numbers the rows.
    """
    write_frames([_flat(frame)], path, style)


def write_workbook(sheets: Mapping[str, pd.DataFrame], path: PathLike) -> None:
    """Write DataFrames to an Excel workbook, one sheet each. Text never becomes a formula.

    Names that Excel refuses for a sheet are shortened or mended. Dates before March 1900, which
    Excel cannot hold, are written as text. An index is written unless it merely numbers the rows.
    """
    import openpyxl

    if not isinstance(sheets, Mapping) or not sheets:
        raise InputError('sheets must be a dict of DataFrames, such as {"Rain": table}.')
    if suffix_of(path) != ".xlsx" or Path(path).suffix.lower() == ".gz":
        raise InputError(f"The name of a workbook ends in .xlsx, and {Path(path).name} does not.")
    frames = {name: _flat(frame) for name, frame in sheets.items()}
    for name, frame in frames.items():
        if len(frame) >= _EXCEL_ROWS or frame.shape[1] > _EXCEL_COLUMNS:
            raise InputError(
                f"{name!r} has {len(frame):,} rows and {frame.shape[1]:,} columns, more than an "
                "Excel sheet holds. Write it as .csv or .nc."
            )
    with atomic_path(path) as draft:
        book = openpyxl.Workbook(write_only=True)
        for name, frame in frames.items():
            _fill(book.create_sheet(_sheet_title(str(name), book.sheetnames)), frame)
        book.save(draft)


def suffix_of(path: PathLike) -> str:
    """The suffix in lower case, looking through a final .gz."""
    if not isinstance(path, str) and not hasattr(path, "__fspath__"):
        raise InputError(f"path must be a file name, not a {type(path).__name__}. Data come first.")
    return Path(Path(path).name.lower().removesuffix(".gz")).suffix


def write_frames(frames: Iterable[pd.DataFrame], path: PathLike, style: str) -> None:
    """Frames with the same columns, one under the other, without their index."""
    separator, decimal = STYLES[check_choice("style", str(style).lower(), STYLES)]
    separator = "\t" if suffix_of(path) == ".tsv" else separator
    form: dict[str, Any] = {"sep": separator, "decimal": decimal, "lineterminator": "\n"}
    if separator != ",":
        form["float_format"] = lambda value: unmistakable(value).replace(".", decimal)
    # Excel takes a CSV for UTF-8 only if it starts with a byte-order mark.
    with text_output(path, "utf-8-sig" if decimal == "," else "utf-8") as stream:
        for position, frame in enumerate(frames):
            _guarded(frame, decimal).to_csv(stream, index=False, header=position == 0, **form)


@contextmanager
def text_output(path: PathLike, encoding: str) -> Iterator[io.TextIOWrapper]:
    """A text stream that becomes `path` once complete, gzipped if the name says so."""
    with atomic_path(path) as draft, draft.open("wb") as disk:
        zipped = draft.suffix.lower() == ".gz"
        binary = gzip.GzipFile("", "wb", 6, disk, mtime=0) if zipped else disk
        with io.TextIOWrapper(binary, encoding=encoding, newline="") as stream:
            yield stream


def _flat(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with its index as columns, and one row of labels."""
    if not isinstance(frame, pd.DataFrame | pd.Series):
        raise InputError(f"A DataFrame is needed, not a {type(frame).__name__}.")
    frame, index = pd.DataFrame(frame), frame.index
    labels = [" ".join(map(str, x)).strip() if isinstance(x, tuple) else str(x) for x in frame]
    frame = frame.set_axis(labels, axis="columns")
    if index.name is None and index.equals(pd.RangeIndex(len(index))):
        return frame
    names = ["" if name is None else str(name) for name in index.names]
    return frame.reset_index(names=names, allow_duplicates=True)


def _guarded(frame: pd.DataFrame, decimal: str) -> pd.DataFrame:
    def guard(value: object) -> object:
        if isinstance(value, float | np.floating):
            return "" if math.isnan(value) else str(value).replace(".", decimal)
        return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value

    safe = frame.rename(columns=guard)
    for at, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "fiubmM":
            safe.isetitem(at, pd.Series(map(guard, frame.iloc[:, at]), frame.index, dtype=object))
    return safe


def _sheet_title(name: str, taken: list[str]) -> str:
    base = re.sub(r"[\\/*?:\[\]\x00-\x1f]", "_", name)[:_EXCEL_TITLE].strip("' ") or "Sheet"
    title, count = base, 1
    while title.lower() in map(str.lower, taken):
        count += 1
        title = f"{base[: _EXCEL_TITLE - 6]} ({count})"
    return title


def _fill(sheet: Any, frame: pd.DataFrame) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    def typed(text: str, kind: str) -> Any:
        is_formula = kind == "s" and _FORMULA.match(text)
        guard = "'" if is_formula and text[0] == "'" else ""  # the readers take one off
        cell = WriteOnlyCell(sheet, guard + _CONTROL.sub(" ", text))
        cell.data_type = kind
        if is_formula:
            cell.quotePrefix = True  # so that it stays text when the cell is edited
        return cell

    def stored(value: Any) -> Any:
        if isinstance(value, str) and not (value[:1].isalnum() and value.isprintable()):
            return typed(value, "s")
        is_long = isinstance(value, float) and float(f"{value:.16g}") != value
        return typed(repr(value), "n") if is_long else value  # openpyxl would drop the 17th digit

    columns = [_plain_values(column) for _, column in frame.items()]
    sheet.freeze_panes = "B2"
    for at, label in enumerate(frame.columns):
        longest = max(len(str(x)) for x in [label, *columns[at][:20]] if not isinstance(x, float))
        sheet.column_dimensions[get_column_letter(at + 1)].width = min(max(longest + 2, 10), 40)
    header = [typed(label, "s") for label in frame.columns]
    for label in header:
        label.font = Font(bold=True)
    sheet.append(header)
    for row in zip(*columns, strict=True):
        sheet.append([stored(_excel_value(value)) for value in row])


def _plain_values(column: pd.Series) -> list[object]:
    if column.dtype == np.float32:  # 0.1, and not 0.10000000149
        return column.to_numpy().astype(str).astype(float).tolist()
    if column.dtype.kind == "M":
        column = column.dt.tz_localize(None)
        if (column.dropna() == column.dropna().dt.normalize()).all():
            return column.dt.date.tolist()
    return column.tolist()


def _excel_value(value: Any) -> object:
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    if isinstance(value, float):
        return value if math.isfinite(value) else None if math.isnan(value) else str(value)
    if value is None or value is pd.NaT or value is pd.NA:
        return None
    if isinstance(value, datetime.date):
        too_early = value.toordinal() < _EXCEL_FIRST_DAY.toordinal()
        return str(value) if too_early or getattr(value, "tzinfo", None) else value
    return value if isinstance(value, int) else str(value)


def write_members(
    members: xr.DataArray, path: PathLike, *, decimals: int = 2, comment: str = ""
) -> None:
    """Write one variable of an ensemble as the AP3C report's text file (section 5.3).

    The first column, DateJ, is the date as AAAAMMJJ, and each member has a column after it.
    Commas separate them, and gaps are NA. `read_table` reads the file back. A `comment` is written
    above the header, after a #.

    Lazy members are computed once, a block at a time, through a temporary file beside `path`.
    """
    digits = check_integer("decimals", decimals, at_least=0, at_most=15)
    members = with_time_axis(members) if isinstance(members, xr.DataArray) else members
    if not isinstance(members, xr.DataArray) or set(members.dims) != {"time", "member"}:
        found = f"a {type(members).__name__} on ({listing(getattr(members, 'dims', ()))})"
        raise InputError(
            f"members must be a (time, member) DataArray, not {found}. Pick one variable and "
            'one station, as in ensemble["tasmax"].sel(station="03060").'
        )
    time = members.indexes.get("time")
    if not isinstance(time, Dates) or not members.size:
        raise InputError("members needs dates as its time coordinate, and at least one value.")
    days = np.asarray(time.year) * 10_000 + np.asarray(time.month) * 100 + np.asarray(time.day)
    if len(set(days)) < len(days):
        raise InputError("members has several values a day. Use write_netcdf.")
    members = members.transpose("time", "member")
    row_format = ",".join(["%d", *[f"%.{digits}f"] * members.sizes["member"]]) + "\n"
    with text_output(path, "utf-8") as stream:
        stream.writelines(f"# {line}\n" for line in comment.splitlines())
        header = csv.writer(stream, quoting=csv.QUOTE_ALL, lineterminator="\n")
        header.writerow(["DateJ", *members["member"].to_numpy()])
        for day, row in zip(days, _rows_of(members, Path(path).expanduser().parent), strict=True):
            stream.write((row_format % (day, *row.tolist())).replace("nan", "NA"))


def _rows_of(members: xr.DataArray, folder: Path) -> Iterator[np.ndarray]:
    """Members are computed in columns and written in rows, so they wait on disk in between."""
    days, count = members.shape
    chunk = max(members.chunksizes.get("member", [1]))
    columns = blocks(count, chunk * math.ceil(_BLOCK_VALUES / days / chunk))
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        files = [Path(scratch, f"{part.start}.npy") for part in columns]
        for file, part in zip(files, columns, strict=True):
            np.save(file, np.ascontiguousarray(members[:, part]))
        for rows in blocks(days, _BLOCK_VALUES // count + 1):
            yield from np.hstack([np.load(file, mmap_mode="r")[rows] for file in files])
