"""Tables with a row for each station and the dates across the top."""

from collections.abc import Iterator
from itertools import zip_longest

from kit.io._cells import filled_rows
from kit.io._dates import looks_like_date
from kit.io._header import is_calendar
from kit.io._sheet import Row, Sheet, is_remark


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
            return _Transposed(sheet, line)
        if len(cells) > 2 and not is_remark(row[0]):
            break  # the header is behind us
    return sheet


class _Transposed(Sheet):
    def __init__(self, sheet: Sheet, first_line: int) -> None:
        rows = [row for line, row in filled_rows(sheet) if line >= first_line]
        rows[0][0] = "date"
        self._columns = [list(column) for column in zip_longest(*rows, fillvalue="")]
        super().__init__(f"{sheet.name} (its columns taken as lines)", sheet.titles)
        self.variable = sheet.variable

    def rows(self) -> Iterator[Row]:
        return enumerate(self._columns, start=1)
