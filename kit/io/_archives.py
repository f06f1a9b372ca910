"""Archives as they are kept: yearbook grids, and the files of RClimDex, DSSAT and CAMELS.

Each is restated as a plain table, or is given the header that it lacks.
"""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from kit.core.errors import InputError, warn
from kit.core.names import fold
from kit.core.wording import Message
from kit.io._dates import DateReader, looks_like_date, month_number, months_starting
from kit.io._header import Header
from kit.io._labels import DATE_ROLES
from kit.io._numbers import is_number, to_number
from kit.io._options import Options
from kit.io._sheets import Row, Sheet, TextSheet, filled, is_remark

_YEAR = re.compile(r"(?<!\d)(?<!\d[.,/-])(?:1[89]|20)\d\d(?!\d|[.,/-]\d)")
_FEWEST_MONTHS, _WIDEST_GRID = 5, 200  # columns
_NO_SUCH_DAY = (0, 9988, 9999, 999, 999.9, 9999.9)  # what keepers write on 30 February
_DSSAT_COLUMNS = {
    "SRAD": ("radiation", "MJ/m2/d"),
    "WIND": ("wind", "km/d"),
    "RHUM": ("humidity", "%"),
    "SUNH": ("sunshine", "h"),
}
_DSSAT_LAST_YEAR = 2035  # of those written with two digits
_CAMELS_FLOW = re.compile(r"\d{7,8} \d{4} \d\d? \d\d? \S+ [AMP]\S*")


def year_in(text: str) -> str | None:
    """The year that a title gives, if it gives one only."""
    years = set(_YEAR.findall(text))
    return years.pop() if len(years) == 1 else None


def unfolded(sheet: Sheet, options: Options) -> Sheet:
    """A grid with days or months across, as a table with one date a row. Other sheets stay."""
    for line, row in sheet.head[:30]:
        if not _FEWEST_MONTHS <= sum(map(bool, row)) <= _WIDEST_GRID or is_remark(row[0]):
            continue
        labels = [options.meaning_of(label) or label for label in row]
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
    roles = {at: options.role_of(x) for at, x in enumerate(labels) if at not in across}
    keys = {str(role): at for at, role in reversed(roles.items()) if role in DATE_ROLES}
    spare = [at for at, role in roles.items() if not role and at < min(across)]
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
    if not keys or ("date" in keys and not _first_days(sheet, line, keys["date"], options)):
        return None
    rows = _grid_rows(sheet, header, keys, options)
    if rows.empty:
        return None
    parts = pd.DataFrame({key: rows[at] for key, at in keys.items()})
    if is_titled := not keys.keys() & {"year", "date"}:
        parts["year"] = rows[len(labels)]
        if parts["year"].hasnans:
            problem = "the grid's year is not given. Write it above the grid, or in a column."
            raise sheet.error(parts["year"].isna().idxmax(), problem)
    if not has_days and max(across.values()) > 12 and parts["year"].str.isdecimal().any():
        raise sheet.error(line, "the months run over two years. Write each year as in 1990-91.")
    if "date" in keys:
        options = _first_days(sheet, line, keys["date"], options) or options
    # Each row is read as a date in January, or as the first of its month.
    starts = DateReader(sheet.name, options).read(parts.assign(month=parts.get("month", "1")))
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
    kept = [
        at
        for at, label in enumerate(labels)
        if options.meaning_of(label) == "" or options.role_of(label) not in (None, *DATE_ROLES)
    ]
    which, _ = np.nonzero(exists)
    table = np.c_[rows[kept].to_numpy()[which], days[exists].astype(str), cells[exists]]
    # The year must not pass for a label, nor for a part of the station's name.
    titles = [(n, [_YEAR.sub("", " ".join(row))]) for n, row in sheet.head if n < line]
    names = [_YEAR.sub("", title) if is_titled else title for title in sheet.titles]
    plain = [*titles, (line, [*(labels[at] for at in kept), "date", "value"])]
    return sheet.restated([*plain, *zip(rows.index[which], table.tolist(), strict=True)], names)


def _first_days(sheet: Sheet, line: int, at: int, options: Options) -> Options | None:
    """The options under which a column of dates holds months, as spreadsheets write them."""
    cells = {n: row[at] for n, row in sheet.head if n > line and at < len(row)}
    dates = pd.DataFrame({"date": {n: x for n, x in cells.items() if re.search(r"\d{4}", x)}})
    dates = dates[[looks_like_date(x) or x.isdecimal() for x in dates["date"]]]
    for reading in (replace(options, dayfirst=True), replace(options, dayfirst=False)):
        try:
            times = DateReader(sheet.name, reading).read(dates) if len(dates) else None
        except InputError:
            continue
        if times is not None and (times == times.astype("M8[M]")).all():
            return reading
    return None


def _is_measured(cell: str, options: Options) -> bool:
    if not is_number(cell) or cell in options.missing:
        return False
    return to_number(cell) > -99 and to_number(cell) not in _NO_SUCH_DAY


def restated_dssat(sheet: Sheet) -> Sheet:
    """A DSSAT weather file as a plain table. Other sheets stay."""
    if not isinstance(sheet, TextSheet) or not any(
        re.match(r"@\W*DATE\b", " ".join(row)) for _, row in sheet.head[:30]
    ):
        return sheet
    site: dict[str, str] = {}
    ends: dict[str, int] = {}
    days = {}
    for line, text in sheet.lines():
        text = re.sub(r'[,;"]', " ", text.partition("!")[0])
        if text.startswith("@"):
            ends = {label[0].upper(): label.end() for label in re.finditer(r"[^@\s]+", text)}
        elif "INSI" in ends and text.strip():
            site = site or _by_position(text, ends, r"\S+")
        elif "DATE" in ends and re.search(r"\d", text) and text[0] not in "*$":
            # A letter after a value says how it was obtained.
            days[line] = _by_position(text, ends, r"-?\d*\.?\d+")
            if not re.fullmatch(r"\d{4,5}|\d{7}", days[line].get("DATE", "")):
                raise sheet.error(line, "the row does not start with a date such as 2001045.")
    if not days:
        raise InputError(f"{sheet.name} has a header but no rows of data.")
    table = pd.DataFrame(days.values(), list(days))
    years, doy = np.divmod(table.pop("DATE").to_numpy(int), 1000)
    if years.max() < 100:  # the last year takes DSSAT's century, and the others lead up to it
        years = years + 100 * np.r_[0, np.diff(years) < -50].cumsum()
        years += (_DSSAT_LAST_YEAR - years[-1]) // 100 * 100
    labels, units = zip(*(_DSSAT_COLUMNS.get(x, (x, "")) for x in table), strict=True)
    place = {
        x: site[x] for x in ("LAT", "LONG", "ELEV") if not site.get(x, "-99").startswith("-99")
    }
    place = {"station": site.get("INSI", sheet.titles[0])} | place
    table = table.fillna("").assign(year=years.astype(str), doy=doy.astype(str), **place)
    header = [(0, [*labels, "year", "doy", *place]), (0, [*units])][: 1 + any(units)]
    plain = sheet.restated([*header, *zip(days, table.to_numpy().tolist(), strict=True)])
    plain.separator = ","  # its points are decimal
    if is_number(height := site.get("WNDHT", "")) and to_number(height) > 0:
        plain.variable_attrs = {"wind": {"height": to_number(height)}}
    return plain


def _by_position(text: str, ends: dict[str, int], pattern: str) -> dict[str, str]:
    """The cells of a line. Where some are blank, each ends under the end of its label."""
    cells = list(re.finditer(pattern, text))
    if len(cells) == len(ends):
        return {label: cell[0] for label, cell in zip(ends, cells, strict=True)}
    return {min(ends, key=lambda label: abs(ends[label] - x.end())): x[0] for x in cells}


def restated_camels(sheet: Sheet) -> Sheet | None:
    """The flows of CAMELS, which have no header."""
    if not any(_CAMELS_FLOW.fullmatch(" ".join(row)) for _, row in sheet.head[:5]):
        return None
    first = next(line for line, row in sheet.head if _CAMELS_FLOW.fullmatch(" ".join(row)))
    table = pd.concat(sheet.frames(first, 6, dict.fromkeys(range(6), "text")))
    table = table.set_axis(["station", "year", "month", "day", "flow (cfs)", "flag"], axis=1)
    table["station"] = table["station"].str.zfill(8)
    table["flow_quality"] = table.pop("flag").map({"A": "0", "A:e": "1"})
    return sheet.of_service(table, "CAMELS", quality="0 approved, 1 estimated")


def rclimdex_header(sheet: Sheet) -> Header | None:
    """The header that the files of RClimDex go without."""
    rows = {line: row for line, row in sheet.head if re.fullmatch(r"\d{4}([.,]0+)?", row[0])}
    if not rows or any(sum(map(bool, row)) > 5 for line, row in sheet.head if line < min(rows)):
        return None
    labels, sample = ["year", "month", "day", "pr", "tasmax", "tasmin"], list(rows.values())
    dates = {"year": 0, "month": 1, "day": 2}
    return Header(labels, min(rows), dates, sample) if _is_rclimdex(sample) else None


def _is_rclimdex(rows: list[list[str]]) -> bool:
    """Year, month and day, then what can be rain, Tx and Tn in this order."""
    if any(any(row[6:]) for row in rows) or len(rows[0]) < 6 or to_number(rows[0][0]) > 2500:
        return False
    table = pd.DataFrame(row[:6] for row in rows).fillna("")
    table = table.map(lambda x: to_number(x) if is_number(x) else np.nan).where(lambda x: x > -99)
    rain, spread = table[3].dropna(), (table[4] - table[5]).dropna()
    is_dated = table[1].between(1, 12).all() and table[2].between(1, 31).all()
    is_rain = (rain >= 0).all() and (table[5] == 0).mean() < 0.25  # and the last column is not
    return bool(is_dated and is_rain and (spread > 0).sum() >= 0.9 * len(spread))
