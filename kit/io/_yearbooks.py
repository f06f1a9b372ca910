"""Yearbook grids, with days or months across, unfolded into tables with one date a row."""

import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from kit.core.errors import InputError, warn
from kit.core.names import fold
from kit.core.wording import Message
from kit.io._dates import DateReader, looks_like_date, month_number, months_starting
from kit.io._labels import DATE_ROLES, columns_by_role
from kit.io._numbers import is_number, to_number, whole_number
from kit.io._options import Options
from kit.io._sheets import Row, Sheet, filled, is_remark

_YEAR = re.compile(r"(?<!\d)(?<!\d[.,/-])(?:1[89]|20)\d\d(?!\d|[.,/-]\d)")
_FEWEST_MONTHS, _WIDEST_GRID = 5, 200  # columns
_NO_SUCH_DAY = (0, 9988, 9999, 999, 999.9, 9999.9)  # what keepers write on 30 February


def year_in(text: str) -> str | None:
    """The year that a title gives, if it gives one only."""
    years = set(_YEAR.findall(text))
    return years.pop() if len(years) == 1 else None


def unfolded(sheet: Sheet, options: Options) -> Sheet:
    """A grid with days or months across, as a table with one date a row. Other sheets stay."""
    for line, row in sheet.head[:30]:
        if not _FEWEST_MONTHS <= sum(map(bool, row)) <= _WIDEST_GRID or is_remark(row[0]):
            continue
        labels = [options.meaning_of(label) or whole_number(label) for label in row]
        if across := _days_across(labels) or _months_across(labels):
            return _unfolded(sheet, (line, row), across, options) or sheet
        if looks_like_date(row[0]) or 2 * sum(map(is_number, row)) > len(row):
            break  # the header is behind us
    return sheet


def _days_across(labels: list[str]) -> dict[int, int] | None:
    """The day of each column, from labels such as 1 to 31, or D01 to D31."""
    by_prefix: dict[str, dict[int, int]] = defaultdict(dict)
    for at, label in enumerate(labels):
        if numbered := re.fullmatch(r"(\D*)(\d\d?)(?:[.,]0+)?", label):
            by_prefix[fold(numbered[1])][at] = int(numbered[2])
    return next((x for x in by_prefix.values() if sorted(x.values()) == list(range(1, 32))), None)


def _months_across(labels: list[str]) -> dict[int, int] | None:
    """The month of each column. In a water year, January is the 13th."""
    numbers = [re.fullmatch(r"(?i)(?:m|mois|month|mes)?[ _]?(\d\d?)([.,]0+)?", x) for x in labels]
    months = [
        (int(number[1]),) if number else months_starting(label)
        for number, label in zip(numbers, labels, strict=True)
    ]
    for start in range(len(labels) - 11) if sum(map(bool, numbers)) <= 12 else ():
        for first in months[start]:
            if all((first + k - 1) % 12 + 1 in months[start + k] for k in range(12)):
                return {start + k: first + k for k in range(12)}
    # Only the months of a season, or in another order.
    named = {at: month for at, label in enumerate(labels) if (month := month_number(label))}
    order = list(named.values())
    if not len(set(order)) == len(order) >= _FEWEST_MONTHS:
        return None
    is_wrapped = (np.diff(order) < 0).sum() == 1 and order[-1] < order[0]
    return {at: x + 12 if is_wrapped and x < order[0] else x for at, x in named.items()}


def _date_keys(
    sheet: Sheet, header: Row, across: dict[int, int], options: Options
) -> dict[str, int] | None:
    """The columns that give the rest of the date. An unlabelled one is known by its cells."""
    line, labels = header
    roles = columns_by_role(labels, options.role_of)
    keys = {role: at for role, at in roles.items() if role in DATE_ROLES and at not in across}
    spare = [at for at in range(min(across)) if not options.role_of(labels[at])]
    if len(across) == 31:
        if keys.keys() == {"year"} and spare:
            keys["month"] = spare[-1]
        if keys.keys() >= {"year", "month"}:
            return None if "day" in keys else {key: keys[key] for key in ("year", "month")}
        at = next(iter([*keys.values(), *spare]), None)
    else:
        at = keys.pop("date", None if keys.keys() & {"year", "day"} else next(iter(spare), None))
    cells = [row[at] for n, row in sheet.head if n > line and at is not None and at < len(row)]
    first = next((x for x in cells if x[:1].isdigit() or month_number(x[:4])), "")
    if at is not None and len(across) == 31:
        is_date = looks_like_date(first) or (first.isdecimal() and len(first) > 4)
        keys = {"date" if is_date else "month": at} if first else {}
    elif at is not None and first and not (looks_like_date(first) and len(first) != 7):
        keys["day" if len(first) <= 2 else "year"] = at
    return keys if len(across) == 31 or keys.keys() <= {"year", "day"} else None


def _grid_rows(sheet: Sheet, header: Row, keys: dict[str, int], options: Options) -> pd.DataFrame:
    """The rows of data, and in a last column the year of the title above each."""
    first_line, labels = header
    table, titles, own = {}, "", year_in(sheet.titles[0]) if len(sheet.titles) > 1 else None
    year, finest = None, next(keys[x] for x in ("day", "month", "date", "year") if x in keys)
    for line, row in filled(sheet.rows()):
        cells = (row + [""] * len(labels))[: len(labels)]
        parts = [cells[at] for at in keys.values() if cells[at] or at == finest]
        is_data = all(part[:1].isdigit() or month_number(part[:3]) for part in parts)
        if line == first_line or (line > first_line and cells[1:] == labels[1:]):
            above = year_in(cells[0]) or year_in(titles)
            year = (own or above or year_in(sheet.titles[-1])) if line == first_line else above
            titles = ""
        elif line < first_line or not is_data or is_remark(row[0]):
            titles += " ".join(["", *row]) if sum(map(is_number, row)) < _FEWEST_MONTHS else ""
        elif "day" in keys and not any(row[1:]) and year_in(row[0]):
            titles = year = row[0]
        else:
            if len(row) > len(labels):
                sheet.check_width(line, row, len(labels))
            table[line] = [*cells, year]
    rows = pd.DataFrame(table.values(), list(table), range(len(labels) + 1), dtype=object)
    # Merged cells, and keepers who do not repeat themselves, leave these blank.
    for at, label in enumerate(labels):
        if at != finest and options.role_of(label) in ("year", "station", "name", "variable"):
            rows[at] = rows[at].where(rows[at] != "").ffill().fillna("")
    return rows


def _unfolded(sheet: Sheet, header: Row, across: dict[int, int], options: Options) -> Sheet | None:
    (line, labels), has_days = header, len(across) == 31
    keys = _date_keys(sheet, header, across, options)
    if not keys or (rows := _grid_rows(sheet, header, keys, options)).empty:
        return None
    parts = pd.DataFrame({key: rows[at] for key, at in keys.items()})
    if is_titled := not keys.keys() & {"year", "date"}:
        parts["year"] = rows[len(labels)]
        if parts["year"].hasnans:
            problem = "the grid's year is not given. Write it above the grid, or in a column."
            raise sheet.error(parts["year"].isna().idxmax(), problem)
    if not has_days and max(across.values()) > 12 and parts["year"].str.isdecimal().any():
        raise sheet.error(line, "the months run over two years. Write each year as in 1990-91.")
    # Each row is read as a date in January, or as the first of its month.
    if "date" in keys:
        starts = _first_days(sheet, parts, options)
    else:
        starts = DateReader(sheet.name, options).read(parts.assign(month=parts.get("month", "1")))
    if starts is None:
        return None
    starts, steps = starts.astype("M8[D]")[:, None], np.array(list(across.values())) - 1
    months = starts.astype("M8[M]") + (0 * steps if has_days else steps).astype("m8[M]")
    days = months + (steps.astype("m8[D]") if has_days else starts - starts.astype("M8[M]"))
    cells, exists = rows[list(across)].to_numpy(), days.astype("M8[M]") == months
    if sheet.separator == " " and (is_short := (exists & (cells == "")).any(axis=1)).any():
        problem = "cells are lacking. Write each blank as NA, since spaces cannot show it."
        raise sheet.error(rows.index[is_short][0], problem)
    spare = zip(rows.index[np.nonzero(~exists)[0]], cells[~exists], strict=True)
    misplaced = [number for number, cell in spare if _is_measured(cell, options)]
    if has_days and 2 * len(misplaced) > max((~exists).sum(), 6):
        return None  # 31 numbered stations
    if misplaced:
        warn(Message("io.no_such_day", file=sheet.name, count=len(misplaced), line=misplaced[0]))
    if keys.keys() == {"year"} and is_number(labels[min(across)]):
        warn(Message("io.numbered_months", file=sheet.name))
    kept = [at for at, x in enumerate(labels) if options.role_of(x) not in (None, *DATE_ROLES)]
    kept += [at for at, x in enumerate(labels) if options.meaning_of(x) == ""]
    which, _ = np.nonzero(exists)
    table = np.c_[rows[kept].to_numpy()[which], days[exists].astype(str), cells[exists]]
    # The year must not pass for a label, nor for a part of the station's name.
    titles = [(n, [_YEAR.sub("", " ".join(row))]) for n, row in sheet.head if n < line]
    names = [_YEAR.sub("", title) if is_titled else title for title in sheet.titles]
    plain = [*titles, (line, [*(labels[at] for at in kept), "date", "value"])]
    return sheet.restated([*plain, *zip(rows.index[which], table.tolist(), strict=True)], names)


def _first_days(sheet: Sheet, dates: pd.DataFrame, options: Options) -> np.ndarray | None:
    """The dates of a column, if they are the first days of months, as spreadsheets write these."""
    for dayfirst in (True, False):
        with suppress(InputError):
            times = DateReader(sheet.name, replace(options, dayfirst=dayfirst)).read(dates)
            if (times == times.astype("M8[M]")).all():
                return times
    return None


def _is_measured(cell: str, options: Options) -> bool:
    if not is_number(cell) or cell in options.missing:
        return False
    return to_number(cell) > -99 and to_number(cell) not in _NO_SUCH_DAY
