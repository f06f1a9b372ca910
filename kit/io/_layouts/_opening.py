"""Opening the tables that a file holds, with their dates down the side."""

import json
from itertools import zip_longest
from pathlib import Path

from kit.core.errors import InputError, listing, warn
from kit.core.saving import PathLike
from kit.io import _limits
from kit.io._cells._bytes import container, raw_blocks
from kit.io._cells._dates import looks_like_date
from kit.io._cells._sheet import HeldSheet, Row, Sheet, filled_rows, is_remark
from kit.io._cells._text import TextSheet, stem
from kit.io._cells._workbook import cell_text, choose_sheet, worksheets
from kit.io._files import listed_files
from kit.io._labels import STATIONS_SHEET, variable_of
from kit.io._layouts._header import find_header, is_calendar
from kit.io._options import Options


def is_workbook(file: Path) -> bool:
    return container(file) in ("xlsx", "xls", "ods")


def open_sheet(file: Path, options: Options) -> Sheet:
    sheet: Sheet
    if is_workbook(file):
        sheet = choose_sheet(worksheets(file), options.sheet)
    elif _is_json(file):
        sheet = _json_sheet(file)
    else:
        sheet = TextSheet(file, options)
    if not sheet.head:
        raise InputError(f"{sheet.name} is empty. Export or fetch it again.")
    return sheet


def read_cells(path: PathLike) -> list[Row]:
    """The rows of a small table that are not empty, each with its line number."""
    with listed_files(path) as files:
        return filled_rows(open_sheet(files[0][0], Options()))


def ends_inside_a_line(path: PathLike) -> bool:
    """Whether a small text file lacks its final line break, as one that is cut short does."""
    file = Path(path).expanduser()
    is_text = container(file) == "text"
    return is_text and not file.read_bytes().rstrip(b"\0").endswith((b"\n", b"\r"))


def _is_json(file: Path) -> bool:
    start = next(raw_blocks(file, scale=0.01), b"")[:200].translate(
        None, b"\xef\xbb\xbf\xff\xfe\0 \t\r\n"
    )
    return start.startswith((b'{"', b"[{"))


def _json_sheet(file: Path) -> Sheet:
    """One of Hub'Eau's answers, with a row for each record."""
    content = bytearray()
    for block in raw_blocks(file):
        content += block
        _limits.check_size(file.name, len(content), _limits.JSON_BYTES)
    try:
        answer = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file.name} is not valid JSON ({error}). Fetch it again.") from None
    records = answer.get("data") if isinstance(answer, dict) else answer
    if not (isinstance(records, list) and records and all(isinstance(x, dict) for x in records)):
        raise InputError(f'{file.name} has no list of records under "data", as Hub\'Eau gives.')
    if isinstance(answer, dict) and answer.get("next"):
        warn(f"{file.name} is one page of a longer answer. kit.datasets.hubeau fetches all.")
    labels = list(dict.fromkeys(key for record in records for key in record))
    rows = ([cell_text(record.get(label)) for label in labels] for record in records)
    return HeldSheet(file.name, [stem(file)], enumerate([labels, *rows]))


def data_sheets(file: Path, options: Options) -> list[Sheet]:
    """The sheets named after variables, or else the first table, and any sheet of stations."""
    sheets = [sheet for sheet in worksheets(file) if sheet.head]
    if not sheets:
        raise InputError(f"{file.name} is empty. Export or fetch it again.")
    dated = [sheet for sheet in sheets if find_header(sheet, options)]
    if not dated:
        return [choose_sheet(sheets, None)]
    places = [s for s in sheets if s.titles[0].lower() == STATIONS_SHEET and s not in dated]
    chosen = [sheet for sheet in dated if variable_of(sheet.titles[0])]
    if chosen and places:  # as `write_stations` lays them out
        chosen = dated
    for sheet in chosen:
        sheet.variable = variable_of(sheet.titles[0]) or sheet.titles[0]
    chosen = chosen or dated[:1]
    if unread := [repr(sheet.titles[0]) for sheet in dated if sheet not in chosen]:
        warn(f"{file.name} has dates on sheets that were not read: {listing(unread)}. Give sheet=.")
    return [*chosen, *places]


def upright(sheet: Sheet) -> Sheet:
    """The sheet with its dates down the first column, if they ran along a row."""
    for line, row in sheet.head[:20]:
        cells = [cell for cell in row[1:] if cell]
        last = cells[-3:]
        years = [cell for cell in cells if len(cell) == 4 and cell.isdecimal()]
        are_years = len(last) > 2 and last == years[-len(last) :] and is_calendar(years)
        if (
            not is_remark(row[0])
            and len(last) > 1
            and (all(map(looks_like_date, last)) or are_years)
        ):
            return _transposed(sheet, line)
        if len(cells) > 2 and not is_remark(row[0]):
            break  # the header is behind us
    return sheet


def _transposed(sheet: Sheet, first_line: int) -> Sheet:
    rows = [row for line, row in filled_rows(sheet) if line >= first_line]
    rows[0][0] = "date"
    columns = enumerate(map(list, zip_longest(*rows, fillvalue="")), start=1)
    turned = HeldSheet(f"{sheet.name} (its columns taken as lines)", sheet.titles, columns)
    turned.variable = sheet.variable
    return turned
