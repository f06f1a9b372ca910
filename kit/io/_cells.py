"""Opening a text file or a workbook as a sheet of cells."""

from pathlib import Path

from kit.core.errors import InputError, listing, warn
from kit.core.saving import PathLike, existing_file
from kit.io._bytes import container
from kit.io._delimited import TextSheet
from kit.io._header import find_header
from kit.io._labels import variable_of
from kit.io._options import Options
from kit.io._sheet import Row, Sheet, clean
from kit.io._workbook import choose_sheet, worksheets

STATIONS_SHEET = "stations"


def is_workbook(file: Path) -> bool:
    return container(file) in ("xlsx", "xls")


def open_sheet(file: Path, options: Options) -> Sheet:
    sheet: Sheet
    if is_workbook(file):
        sheet = choose_sheet(worksheets(file), options.sheet)
    else:
        sheet = TextSheet(file, options)
    if not sheet.head:
        raise InputError(f"{sheet.name} is empty. Export or fetch it again.")
    return sheet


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


def filled_rows(sheet: Sheet) -> list[Row]:
    rows = ((line, [clean(cell) for cell in row]) for line, row in sheet.rows())
    return [(line, row) for line, row in rows if any(row)]


def read_cells(path: PathLike) -> list[Row]:
    """The rows of a small table that are not empty, each with its line number."""
    return filled_rows(open_sheet(existing_file(path), Options()))
