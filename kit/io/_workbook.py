"""Worksheets of Excel workbooks, as text cells."""

import datetime
import io
import re
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from kit.core.errors import InputError, listing, warn
from kit.io import _limits
from kit.io._bytes import container
from kit.io._sheet import Row, Sheet

_LAST_ROW = 1_048_576
# A text formula (t="str") may rightly give nothing.
_UNCALCULATED = re.compile(
    rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(<v ?/>|<v></v>)?</c>'
)
# Excel's readers report damage through whichever of these it happens to cause.
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, LookupError, SyntaxError, ValueError, OSError)
Values = Callable[[], Iterable[Iterable[Any]]]


class Worksheet(Sheet):
    def __init__(self, file: Path, title: str, values: Values) -> None:
        self._file, self._values = file, values
        super().__init__(f"{file.name}, sheet {title!r}", [title, file.stem])

    def rows(self) -> Iterator[Row]:
        with _reporting_damage(self._file):
            for line, values in enumerate(self._values(), start=1):
                if line > _LAST_ROW:
                    raise ValueError("it has more rows than Excel allows")
                row = [cell_text(value) for value in values]
                while row and not row[-1]:
                    row.pop()
                if row:
                    yield line, row


def worksheets(file: Path) -> list[Worksheet]:
    """The visible sheets of a workbook."""
    _limits.check_size(file.name, file.stat().st_size, _limits.WORKBOOK_BYTES)
    with _reporting_damage(file):
        sheets = _old_workbook(file) if container(file) == "xls" else _workbook(file)
    return [Worksheet(file, title, values) for title, values in sheets.items()]


def choose_sheet(sheets: list[Worksheet], wanted: str | int | None) -> Worksheet:
    """The sheet of that name or position, or else the first that holds a table."""
    titles = [sheet.titles[0] for sheet in sheets]
    if wanted is None and sheets:
        return next((sheet for sheet in sheets if _holds_numbers(sheet)), sheets[0])
    for position, title in enumerate(titles):
        if wanted == position or (isinstance(wanted, str) and wanted.lower() == title.lower()):
            return sheets[position]
    raise InputError(
        f"The workbook has no sheet {wanted!r}. Give sheet= as a position from 0, or one of "
        f"{listing(map(repr, titles))}."
    )


def _holds_numbers(sheet: Sheet) -> bool:
    return sum(any(cell[:1].isdigit() for cell in row) for _, row in sheet.head) > 1


def _workbook(file: Path) -> dict[str, Values]:
    import openpyxl

    with zipfile.ZipFile(file) as archive:
        size = sum(member.file_size for member in archive.infolist())
        names = archive.namelist()
    if "xl/workbook.xml" not in names:
        raise InputError(
            f"{file.name} is a zip archive or an OpenDocument file, not an Excel workbook. "
            "Unzip it and give the files inside, or save it as .xlsx or CSV."
        )
    _limits.check_size(file.name, size, _limits.WORKBOOK_BYTES)
    _limits.check_expansion(file.name, size, file.stat().st_size)
    _warn_of_uncalculated_formulas(file)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, never about values
        book = openpyxl.load_workbook(io.BytesIO(file.read_bytes()), read_only=True, data_only=True)
    sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    for sheet in sheets:
        sheet.reset_dimensions()  # some programs state a wrong size, which would drop rows
    return {sheet.title: partial(sheet.iter_rows, values_only=True) for sheet in sheets}


def _warn_of_uncalculated_formulas(file: Path) -> None:
    with zipfile.ZipFile(file) as archive:
        parts = [name for name in archive.namelist() if name.startswith("xl/worksheets/sheet")]
        for content in map(archive.read, parts):
            if b"</f>" in content and (found := _UNCALCULATED.search(content)):
                warn(
                    f"{file.name} has formulas that were never calculated, as in cell "
                    f"{found[1].decode()}. They read as gaps: open it in a spreadsheet and save it."
                )
                return


def _old_workbook(file: Path) -> dict[str, Values]:
    try:
        import xlrd
    except ImportError:
        raise InputError(
            f"{file.name} is an Excel 97 workbook. Save it as .xlsx, or run: pip install xlrd"
        ) from None

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def values(sheet: Any) -> Iterator[list[object]]:
        return ([value(cell) for cell in row] for row in sheet.get_rows())

    try:
        book = xlrd.open_workbook(file, logfile=io.StringIO(), ragged_rows=True)
    except (xlrd.XLRDError, xlrd.compdoc.CompDocError) as error:
        raise ValueError(error) from None
    return {sheet.name: partial(values, sheet) for sheet in book.sheets() if not sheet.visibility}


@contextmanager
def _reporting_damage(file: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{file.name} is damaged or locked by a password ({error}). Open it in a "
            "spreadsheet and save it again as .xlsx."
        ) from None


def cell_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        # A fourth decimal keeps 1.234 from ever passing for a thousand.
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(value, datetime.datetime):
        rounded = (value + datetime.timedelta(milliseconds=500)).replace(microsecond=0)
        return rounded.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, datetime.timedelta):  # how a time of 24:00 is stored
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02d}:{minutes % 60:02d}:{seconds:02d}"
    return str(value)
