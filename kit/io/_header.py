"""Finding the header among title rows, and the rows that describe each column."""

import re
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise, zip_longest

from kit.core.names import fold
from kit.core.units import variables_in
from kit.io._dates import looks_like_date
from kit.io._labels import (
    DATE_ROLES,
    PLACE_ROLES,
    columns_by_role,
    role_of,
    split_units,
    variable_of,
)
from kit.io._numbers import GAP_WORDS, is_number
from kit.io._options import Options
from kit.io._sheets import Row, Sheet, TextSheet, filled, is_remark

_SAMPLE_CELLS = 200
_SHORT = {"y": "year", "a": "year", "m": "month", "mm": "month"}
_SHORT |= dict.fromkeys(("d", "dd", "j", "jj"), "day")


@dataclass
class Header:
    """`dates` maps "date", "year" and so on to columns. `described` holds rows such as "lat"."""

    labels: list[str]
    first_line: int
    dates: dict[str, int]
    sample: list[list[str]]
    described: dict[str, list[str]] = field(default_factory=dict)

    def cells(self, at: int) -> list[str]:
        return [row[at] for row in self.sample if at < len(row) and row[at]]

    def place_columns(self) -> dict[str, int]:
        return {x: at for x, at in columns_by_role(self.labels).items() if x in PLACE_ROLES}

    def find(self, *names: str) -> int | None:
        """The position of the first of these labels that is there, in any case or spelling."""
        return next((self._positions[x] for x in map(fold, names) if x in self._positions), None)

    @cached_property
    def _positions(self) -> dict[str, int]:
        return columns_by_role(self.labels, fold)


def find_header(sheet: Sheet, options: Options) -> Header | None:
    """The header of a table of dates or years, or None if the sheet has neither."""
    rows = _table_rows(sheet.head)
    found = _by_labels(rows, options) or _by_content(rows)
    if found is None:
        return None
    start, dates = found
    above, sample = rows[:start], [row for _, row in rows[start:]]
    first_line = rows[start][0] if sample else rows[-1][0] + 1
    width = max(map(len, sample[:50]), default=0)
    labels, described = _labels_and_descriptions([row for _, row in above], dates, width, options)
    if not (labels and isinstance(sheet, TextSheet)):
        labels += [""] * (width - len(labels))
    while len(labels) > max(width, max(dates.values()) + 1) and not labels[-1]:
        labels.pop()
    described = {key: (row + [""] * len(labels))[: len(labels)] for key, row in described.items()}
    return Header(labels, first_line, dates, sample, described)


def _table_rows(head: list[Row]) -> list[Row]:
    """Rows without comments, except a last comment that serves as the header."""
    rows = []
    for position, (line, row) in enumerate(head):
        if not is_remark(row[0]):
            rows.append((line, row))
        elif not rows and position + 1 < len(head) and not is_remark(head[position + 1][1][0]):
            bare = [row[0].lstrip("# "), *row[1:]]
            following = head[position + 1][1]
            bare = bare[1:] if not bare[0] and len(bare) > len(following) else bare
            if len(bare) == len(following) > 1 and any(role_of(c) in DATE_ROLES for c in bare):
                rows.append((line, bare))
    return rows


def _date_columns(row: list[str], options: Options) -> dict[str, int]:
    dates: dict[str, int] = {}
    chosen = {options.role_of(c) for c in row if options.meaning_of(c)}
    for at, label in enumerate(row):
        role = options.role_of(label)
        if role in chosen and not options.meaning_of(label):
            continue
        if role == "date" and "date" in dates and "time" in (fold(label), fold(row[dates["date"]])):
            first = fold(label) == "time"
            dates["date"], dates["hour"] = (dates["date"], at) if first else (at, dates["date"])
        elif role in DATE_ROLES:
            dates.setdefault(str(role), at)
    return dates if "date" in dates else _with_short_labels(dates, [fold(label) for label in row])


def _with_short_labels(dates: dict[str, int], row: list[str]) -> dict[str, int]:
    """Labels that mean a part of a date only beside the other parts."""
    for at in range(len(row) - 2):
        if sorted(row[at : at + 3]) in (["d", "m", "y"], ["a", "j", "m"]):
            return {_SHORT[row[k]]: k for k in range(at, at + 3)} | dates
    if "year" not in dates:
        return dates
    parts = {_SHORT[c]: at for at, c in enumerate(row) if c in ("m", "mm", "d", "dd", "j", "jj")}
    parts = {role: at for role, at in parts.items() if abs(at - dates["year"]) <= 2} | dates
    if not parts.keys() >= {"month", "day"}:
        return dates
    dates = parts
    for role, before, labels in (("hour", "day", ("hr",)), ("minute", "hour", ("min", "mn"))):
        if before in dates and "".join(row[dates[before] + 1 :][:1]) in labels:
            dates.setdefault(role, dates[before] + 1)
    return dates


def _by_labels(rows: list[Row], options: Options) -> tuple[int, dict[str, int]] | None:
    """The first row of data and the date columns, where a label announces them."""
    dates: dict[str, int] = {}
    start = 0
    for position, (_, row) in enumerate(rows):
        named = _date_columns(row, options)
        if dates and named and _has_date(row, dates):  # data, of a station named "An"
            named = {}
        if named.keys() == {"year"} and _is_place_named_an(rows[position:], named["year"]):
            named = {}
        is_detail = _filled(row) == 2 and any(map(looks_like_date, row))
        if not is_detail and named.keys() & {"date", "year", "month", "day"}:
            if not dates or len(named) >= len(dates):
                dates = named
            start = position + 1
        elif dates:
            cell = (row + [""] * (max(dates.values()) + 1))[_main_column(dates)]
            if _opens_data(cell, row):
                return _usable(position, dates, cell)
    return (start, dates) if dates.keys() & {"date", "year"} else None


def _is_place_named_an(rows: list[Row], at: int) -> bool:
    """Whether the first row has "An", and the years are not under it."""
    if fold(rows[0][1][at]) != "an":
        return False
    under, first = (
        [row[k] for _, row in rows[1:] if re.match(r"[12]\d{3}", "".join(row[k : k + 1]))]
        for k in (at, 0)
    )
    if at and first and is_calendar(first):
        return not (under and is_calendar(under))
    two_digits = [row[at] for _, row in rows[1:3] if re.fullmatch(r"\d\d", "".join(row[at:][:1]))]
    return not (under or two_digits)


def _has_date(row: list[str], dates: dict[str, int]) -> bool:
    cell = "".join(row[_main_column(dates) :][:1])
    return looks_like_date(cell) or bool(re.fullmatch(r"[12]\d{3}", cell))


def _opens_data(cell: str, row: list[str]) -> bool:
    """Whether a row under the header is data, even with a faulty date, and not a description."""
    if cell.lower() in GAP_WORDS:
        return any(map(is_number, row))
    return looks_like_date(cell) or bool(re.match(r"\W*\d|.*\d{4}", cell))


def _main_column(dates: dict[str, int]) -> int:
    return next(dates[role] for role in DATE_ROLES if role in dates)


def _usable(start: int, dates: dict[str, int], cell: str) -> tuple[int, dict[str, int]] | None:
    if dates.keys() >= {"year", "month", "date"} and cell.isdecimal() and len(cell) <= 2:
        return start, {"day" if role == "date" else role: at for role, at in dates.items()}
    is_date = looks_like_date(cell) or (len(cell) == 6 and looks_like_date(cell + "01"))
    if "date" not in dates and is_date and ("year" not in dates or "month" in dates):
        return start, {"date": _main_column(dates)} | {k: dates[k] for k in dates.keys() & {"hour"}}
    return (start, dates) if dates.keys() & {"date", "year"} else None


def _by_content(rows: list[Row]) -> tuple[int, dict[str, int]] | None:
    """The same, from a run of dates in any column, or of years or Excel days in the first."""
    for position, (_, row) in enumerate(rows[:100]):
        run = [cells for _, cells in rows[position : position + 4]]
        for at in [*range(min(len(row), 8)), len(row) - 1]:
            dated = [at < len(cells) and looks_like_date(cells[at]) for cells in run]
            # A station's code may look like a date, but it repeats from row to row.
            is_code = row[at].isdecimal() and len(run) > 1 and run[1][at : at + 1] == [row[at]]
            above = (role_of(label) for _, x in rows[:position] for label in x[at : at + 1])
            is_code |= row[at].isdecimal() and bool({"station", "code"}.intersection(above))
            if all(dated[:2]) and len(row) > 1 and not is_code:
                return position, {"date": at}
        if len(row) > 1 and is_calendar([cells[0] for _, cells in rows[position:]]):
            label = rows[position - 1][1][0] if position else ""
            if not (variable_of(label) or role_of(label) in ("station", "code", "x", "y", "alt")):
                return position, {"date": 0}
            return None
    return None


def is_calendar(cells: list[str]) -> bool:
    """Whether cells are years or Excel day numbers: distinct, and mostly one apart."""
    if not cells[0].isdecimal():
        return False
    numbers = sorted(int(cell) for cell in cells if cell.isdecimal())
    steps = [b - a for a, b in pairwise(numbers)]
    in_range = 1600 <= numbers[0] <= int(cells[0]) <= numbers[-1] < 80_000
    return in_range and 0 < len(steps) <= 2 * steps.count(1)


def _labels_and_descriptions(
    above: list[list[str]], dates: dict[str, int], width: int, options: Options
) -> tuple[list[str], dict[str, list[str]]]:
    """Sort the rows above the data into the header and the rows that describe its columns."""
    main = _main_column(dates)
    described: dict[str, list[str]] = {}
    labelled: list[str] = []
    unlabelled: list[str] = []
    for row in above:
        others = [cell for at, cell in enumerate(row) if at not in dates.values() and cell]
        corner = row[main] if main < len(row) else ""
        role = options.role_of(corner)
        is_short = all(fold("".join(row[at : at + 1])) in _SHORT for at in dates.values())
        if (role in DATE_ROLES or is_short) and not is_units_row(others, labelled):
            labelled = row
            if role_of(described.get("units", [""])[0]) and _filled(described["units"]) == 2:
                del described["units"]  # "Unit;l/s" above the header is a title, for all columns
        elif role == "units" or is_units_row(others, labelled or unlabelled):
            described |= {"units": row} if set(others) - {"-"} else {}
        elif role and others and role_of(others[0]) not in ("lat", "lon"):
            described[role] = row
        elif others and len(row) >= min(width, len(unlabelled)) and 2 * len(others) >= width - 2:
            unlabelled = row
    # Under HYDROLAB's coordinates, "Année" heads counts of years, and the names are further up.
    counts = [cell for at, cell in enumerate(labelled) if at != main and cell]
    are_counts = counts and all(len(cell) < 4 and cell.isdecimal() for cell in counts)
    if are_counts and described.keys() & {"x", "y", "alt"}:
        spanning = (row for row in above if len(row) >= len(labelled) and row[-1])
        names = next((row for row in spanning if not any(map(is_number, row))), None)
        described = ({"name": names} if names else {}) | described
    labels = labelled or unlabelled
    if stations := _stations_over_variables(above[-2:], dates):
        labels, described["station"] = above[-1], stations
    rows = (labels, *described.values())
    used = max((at for row in rows for at, cell in enumerate(row) if cell), default=0)
    # "Station;Brest" above three columns is a title. It describes columns only if it spans them.
    described = {k: x for k, x in described.items() if k == "units" or 2 * _filled(x) > used + 1}
    if not labels and described.keys() - {"units"}:
        labels = [""] * (used + 1)
    return list(labels), described


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _stations_over_variables(rows: list[list[str]], dates: dict[str, int]) -> list[str] | None:
    """Each column's station, where a row of names, perhaps in merged cells, tops Tn Tx Tn Tx."""
    if len(rows) < 2:
        return None
    columns = [at for at, cell in enumerate(rows[1]) if cell and at not in dates.values()]
    variables = [variable_of(*split_units(rows[1][at])) for at in columns]
    known = list(filter(None, variables))
    if 2 * len(known) <= len(variables) or len(set(known)) == len(known):
        return None
    stations, current = [""] * len(rows[1]), ""
    for at in columns:
        stations[at] = current = "".join(rows[0][at : at + 1]) or current
    corner = role_of(rows[0][0])
    is_names = corner in (None, "station", "code", "name", *DATE_ROLES) and stations[columns[0]]
    return stations if is_names else None


def is_units_row(cells: list[str], labels: list[str]) -> bool:
    """Whether a row under some labels gives their units."""
    cells = cells[:_SAMPLE_CELLS]
    bare = [cell.strip("()[] ") for cell in cells]
    known = [cell for cell in bare if cell and variables_in(cell)]
    bracketed = bool(cells) and all(cell[0] in "([" for cell in cells)
    plain = any(len(cell) > 1 for cell in known) or len(known) == len(cells) > 0
    dashes = set(cells) == {"-"}
    return bool(labels) and (bracketed or plain or dashes) and not any(map(is_number, cells))


def upright(sheet: Sheet) -> Sheet:
    """The sheet with its dates down the first column, if they ran along a row."""
    for line, row in (x for x in sheet.head[:20] if not is_remark(x[1][0])):
        cells = [cell for cell in row[1:] if cell]
        years = [cell for cell in cells if len(cell) == 4 and cell.isdecimal()]
        are_years = len(cells) > 2 and cells[-3:] == years[-3:] and is_calendar(years)
        if are_years or (len(cells) > 1 and all(map(looks_like_date, cells[-3:]))):
            below = (x for n, x in filled(sheet.rows()) if n > line and not is_remark(x[0]))
            columns = zip_longest(["date", *row[1:]], *below, fillvalue="")
            turned = sheet.restated(enumerate(map(list, columns), start=1))
            turned.name += " (its columns taken as lines)"
            return turned
        if len(cells) > 2:
            break  # the header is behind us
    return sheet
