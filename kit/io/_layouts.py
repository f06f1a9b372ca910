"""What each column of a table holds, and how to tell it in a user's own table, wide or long."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np
import pandas as pd

from kit.core.errors import InputError, listing, warn
from kit.core.names import fold
from kit.core.units import variables_in
from kit.core.variables import VARIABLES, is_plain_name
from kit.core.wording import Message
from kit.io._dates import looks_like_date
from kit.io._header import Header
from kit.io._labels import (
    DATE_ROLES,
    ORIGIN,
    PLACE_ROLES,
    UNNAMED,
    columns_by_role,
    is_depth,
    role_of,
    split_units,
    variable_of,
)
from kit.io._numbers import GAP_WORDS, is_number, to_number
from kit.io._options import Options
from kit.io._sheets import Sheet

_Names = dict[int, tuple[str, str, str]]  # by column: its label, its station, and its variable
_LARGEST_PART = {"year": 2500, "month": 12, "day": 366}
_ROW_NUMBERS = ("id", "index", "n", "no", "unnamed0", "numobs")
_PREFIX = "(tn|tx|tm|rr|etp|tmin|tmax|tasmin|tasmax|tas|pr|pet)"
_AP3C = re.compile(rf"{_PREFIX}[_ ]?(\d{{4,}}\w*)", re.IGNORECASE)
_PREFIXED = re.compile(rf"{_PREFIX}[_ .](.+)", re.IGNORECASE)


@dataclass
class Series:
    """A column of values. `station` is None where the rows or the whole file give it."""

    at: int
    label: str
    variable: str | None
    station: str | None = None
    units: str | None = None
    codes: Mapping[str, int | None] = field(default_factory=dict)  # of "quality" and "status"
    others: tuple[int, ...] = ()  # further columns, which `combine` takes after this one
    combine: Callable[..., np.ndarray] | None = None


@dataclass
class Layout:
    """`roles` maps "station", "variable", "lat" and so on to columns of a long table."""

    header: Header
    series: list[Series]
    source: str | None = None  # the service
    roles: dict[str, int] = field(default_factory=dict)
    site: Mapping[str, str] = field(default_factory=dict)  # the code and place of a lone station
    code_digits: int = 0  # restores the zeros that a spreadsheet drops
    point: tuple[str, ...] = ()  # the two coordinates that tell stations apart, where no code does
    is_french: bool = False  # whether days come first, and x and y are Lambert coordinates
    gaps: Sequence[str] = ()  # besides the usual words and codes
    attrs: dict[str, str] = field(default_factory=dict)
    only: tuple[int, str] | None = None  # a column, and its text in the rows to read
    elements: Mapping[str, str] = field(default_factory=dict)  # variables by their codes

    @property
    def coordinate_pair(self) -> tuple[str, ...]:
        return next((x for x in (("lat", "lon"), ("x", "y")) if self.roles.keys() >= set(x)), ())


def general_layout(sheet: Sheet, header: Header, options: Options) -> Layout:
    roles = _roles(header, options)
    free = [at for at in range(len(header.labels)) if _is_free(at, header, options)]
    values = [at for at in free if at not in roles.values()]
    is_long = bool(roles.keys() & {"station", "variable"})
    if not is_long:
        _refuse_own_dates(sheet, header, values, options)
        if names := _stations_above(header, free, options) or _ap3c_names(sheet, header, values):
            return Layout(header, _station_columns(sheet, header, names, options))
    if not (is_long or _are_variables([header.labels[at] for at in values], options)):
        roles = {role: at for role, at in roles.items() if role == "units"}
        labels = {at: header.labels[at] for at in free if at not in roles.values()}
        names = {at: (label, split_units(label)[0], "") for at, label in labels.items()}
        return Layout(header, _station_columns(sheet, header, names, options), roles=roles)
    if "station" not in roles and "code" in roles and len(set(header.cells(roles["code"]))) > 1:
        warn(Message("io.code_column", file=sheet.name, label=repr(header.labels[roles["code"]])))
    series = _variable_columns(sheet, header, values, roles, options)
    layout = Layout(header, series, sheet.source, roles)
    if "station" not in roles and layout.coordinate_pair and _holds_several_points(sheet, layout):
        layout.point = layout.coordinate_pair
    return layout


def _holds_several_points(sheet: Sheet, layout: Layout) -> bool:
    """Whether a date comes back with other coordinates. A station that has moved stays one."""
    header, pair = layout.header, [layout.roles[role] for role in layout.coordinate_pair]
    keys = [*header.dates.values(), *(at for k, at in layout.roles.items() if k == "variable")]
    frames = sheet.frames(header.first_line, len(header.labels), dict.fromkeys(pair + keys, "text"))
    rows = pd.concat(frame.drop_duplicates() for frame in frames).drop_duplicates()
    rows = rows[(rows[pair[0]] != "") & (rows[keys] != "").any(axis="columns")]
    return bool(rows.duplicated(keys).any())


def _refuse_own_dates(sheet: Sheet, header: Header, values: list[int], options: Options) -> None:
    """Series pasted side by side, each with its dates, must not all take the first one's."""
    if "date" not in header.dates or not header.sample:
        return
    main, first = header.dates["date"], header.sample[0]
    numeric = {at for at in values if at < len(first) and is_number(first[at])}
    for at in range(min(numeric, default=0) + 1, max(numeric, default=0)):
        label = header.labels[at]
        is_dates = role_of(label) == "date" or (at not in numeric and looks_like_date(first[at]))
        if not is_dates or at < main or options.meaning_of(label) == "":
            continue
        if any(row[at : at + 1] not in ([], [""], row[main : main + 1]) for row in header.sample):
            raise sheet.error(
                header.first_line,
                f"columns {main + 1} and {at + 1} hold different dates. If each series has its "
                "own, save them as separate files, and give the list. Otherwise leave the second "
                f"out, with columns={{{label!r}: None}}.",
            )


def _is_free(at: int, header: Header, options: Options) -> bool:
    """Whether a column may hold values. Dates and the numbers of the rows do not."""
    label, cells = header.labels[at], header.cells(at)
    role, meaning = options.role_of(label), options.meaning_of(label)
    if role in DATE_ROLES:
        return not meaning and _is_no_date_part(at, str(role), header)
    if meaning == "" or at in header.dates.values():
        return False
    if fold(label) in _ROW_NUMBERS and len(cells) > 2:
        return all(cells != [str(first + k) for k in range(len(cells))] for first in (0, 1))
    return bool(label or any(row[at] for row in header.described.values()) or (at and cells))


def _is_no_date_part(at: int, role: str, header: Header) -> bool:
    """Whether a column named "An" or "Dia" holds the measurements of a place of that name."""
    main = header.dates.get("date", header.dates.get("year", at))
    is_needed = "date" not in header.dates and at in header.dates.values()
    if main == at or is_needed or role not in _LARGEST_PART:
        return False
    for row in (x for x in header.sample if max(at, main) < len(x) and is_number(x[at])):
        value, year = to_number(row[at]), re.search(r"\b[12]\d{3}", row[main])
        if role == "year" and year and len(row[main]) != 5:  # 5 digits are Excel's days
            # A water year is one off, and a decimal year has a fraction.
            if abs(value - int(year[0])) > 1 and value != int(year[0]) % 100:
                return True
        elif not (value.is_integer() and 1 <= value <= _LARGEST_PART[role]):
            return True
    return False


def _roles(header: Header, options: Options) -> dict[str, int]:
    roles: dict[str, int] = {}
    given_first = sorted(enumerate(header.labels), key=lambda x: not options.meaning_of(x[1]))
    for at, label in given_first:
        role = options.role_of(label)
        if role not in ("station", "code", "variable", "units", *PLACE_ROLES):
            continue
        if options.meaning_of(label) or not _is_misnamed(header, at, str(role)):
            roles.setdefault(str(role), at)
    for role in ("code", "name"):
        if "station" not in roles and role in roles and _names_stations(header, roles[role]):
            roles["station"] = roles[role]
    return roles


def _is_misnamed(header: Header, at: int, role: str) -> bool:
    """Whether a column named "Nom" or "Area" holds a series."""
    cells = header.cells(at)
    if role == "area":
        columns = columns_by_role(header.labels)
        key = columns.get("station", columns.get("code", at))
        pairs = {(*row[key : key + 1], *row[at : at + 1]) for row in header.sample}
        is_steady = len(pairs) == (len(set(header.cells(key))) if key != at else 1)
        return not (is_steady and any(map(is_number, cells)))
    if role not in ("name", "station") or not any(map(is_number, cells)) or _repeats_dates(header):
        return False
    if any(not is_number(cell) and cell.lower() not in GAP_WORDS for cell in cells):
        return False
    runs = [cell for cell, _ in groupby(cells)]
    is_codes = len(runs) == len(set(runs)) and all(re.fullmatch(r"\d*[1-9]\d*", x) for x in runs)
    return not is_codes and (role == "name" or len(runs) > 1 + len(cells) / 2)


def _repeats_dates(header: Header) -> bool:
    dates = list(zip(*(header.cells(column) for column in header.dates.values()), strict=False))
    return len(set(dates)) < len(dates)


def _names_stations(header: Header, at: int) -> bool:
    """Whether a column called "code" or "id" holds stations, and not flags or row numbers."""
    cells = header.cells(at)
    if _repeats_dates(header):
        return True
    rows = min(len(header.cells(column)) for column in header.dates.values())
    steady = len(set(cells)) <= max(1, len(cells) // 2) and len(cells) >= rows
    steady &= not any(re.fullmatch(r"-?\d*[.,]\d+", cell) for cell in cells)
    return steady and (len(set(cells)) == 1 or all(len(cell) > 1 for cell in cells))


def _are_variables(labels: list[str], options: Options) -> bool:
    """Whether the columns are one site's variables. A lone "Q" among many may be a station."""
    parts = [split_units(label) for label in labels]
    parts = [(options.meaning_of(x) or n, u) for x, (n, u) in zip(labels, parts, strict=True)]
    known = [(n, u) for n, u in parts if variable_of(n, u) or role_of(n) == "value"]
    mixed_units = len({units for _, units in parts}) > 1
    plain = any(len(name) > 1 or (units and mixed_units) for name, units in known)
    return plain or 2 * len(known) >= len(parts) > 0


def _label_and_units(header: Header, at: int) -> tuple[str, str | None]:
    name, units = split_units(header.labels[at])
    below = header.described["units"][at].strip("()[] ") if "units" in header.described else ""
    return name, units or (below if below.strip("-") else None)


def _file_variable(sheet: Sheet, units: str | None) -> str | None:
    possible = variables_in(units) if units else ()
    return sheet.variable or (possible[0] if len(possible) == 1 else sheet.titled_variable)


def _variable_columns(
    sheet: Sheet, header: Header, values: list[int], roles: dict[str, int], options: Options
) -> list[Series]:
    series = []
    numeric = [at for at in values if any(map(is_number, header.cells(at)))] or values
    flows = sum(variable_of(_label_and_units(header, at)[0]) == "flow" for at in values)
    for at in values:
        label = header.labels[at] or f"column {at + 1}"
        name, units = _label_and_units(header, at)
        name = options.meaning_of(label) or name
        variable = variable_of(name, units)
        if variable == "flow" and units and "pr" in variables_in(units):
            # A level, or the same flow again as a depth, stays under its label.
            variable, name = ("flow" if is_depth(units) and flows == 1 else None), label
        elif variable is None and (numeric == [at] or role_of(name) == "value"):
            variable = _file_variable(sheet, units)
        kinds = ("quality", "status") if variable == "flow" else ("quality",)
        codes = {kind: header.find(f"{name}_{kind}") for kind in kinds}
        own_name = None if role_of(name) == "value" else label if units else name
        series.append(Series(at, label, variable or own_name, None, units, codes))
    coded = {at for column in series for at in column.codes.values()}
    series = [column for column in series if column.at not in coded]
    if "variable" in roles:
        found = [s for s in series if role_of(options.meaning_of(s.label) or s.label) == "value"]
        found = found[:1] or [s for s in series if s.at in numeric]
        if len(found) > 1:
            raise InputError(
                f"{sheet.name}: any of {listing(s.label for s in found)} may hold the values. "
                f'Name the column, as in columns={{{found[0].label!r}: "value"}}.'
            )
        return found
    # Beside "RR", a column "prec" is something else.
    plain = {s.variable for s in series if is_plain_name(split_units(s.label)[0])}
    for column in series:
        chosen = options.meaning_of(column.label) or is_plain_name(split_units(column.label)[0])
        if column.variable in plain and not chosen:
            column.variable = column.label
    return _without_twins(sheet, series)


def _stations_above(header: Header, values: list[int], options: Options) -> _Names:
    """Stations named in a row of their own, as in HYDROLAB's sheets."""
    rows, labels = header.described, [header.labels[at] for at in values]
    key = next((role for role in ("station", "code", "name") if role in rows), None)
    # HYDROLAB counts each station's years beside "Année". Other labels there are the codes.
    has_codes = key == "name" and all(labels) and "year" not in header.dates
    if key is None or (has_codes and not _are_variables(labels, options)):
        return {}
    names, counts = {}, Counter(rows[key][at] for at in values)
    for at in values:
        code = rows[key][at]
        code += f" ({rows['place'][at]})" if counts[code] > 1 and "place" in rows else ""
        names[at] = code, code, split_units(rows.get("variable", header.labels)[at])[0]
    return names


def _ap3c_names(sheet: Sheet, header: Header, values: list[int]) -> _Names:
    """Columns such as Tx03060 or Tx_Brest: a variable, then a station."""
    labels = {at: split_units(header.labels[at])[0] for at in values}
    found = {at: match for at, x in labels.items() if (match := _AP3C.fullmatch(x))}
    if 2 * len(found) < len(labels):
        found = {at: match for at, x in labels.items() if (match := _PREFIXED.fullmatch(x))}
        if not len(labels) == len(found) > len({x[1].lower() for x in found.values()}) > 1:
            return {}
    if others := [label for at, label in labels.items() if at not in found]:
        warn(Message("io.not_ap3c", file=sheet.name, labels=others))
    return {at: (header.labels[at], match[2], match[1]) for at, match in found.items()}


def _station_columns(sheet: Sheet, header: Header, names: _Names, options: Options) -> list[Series]:
    series, has_variables = [], any(variable_of(name) for _, _, name in names.values())
    for at, (label, code, name) in names.items():
        label, units = label or f"column {at + 1}", _label_and_units(header, at)[1]
        if meaning := options.meaning_of(label):
            code, name = (code, meaning) if variable_of(meaning) else (meaning, name)
        own = name if has_variables else None  # "Wind" beside Tn and Tx is not the file's variable
        units = units if units and (own or variables_in(units)) else None
        variable = variable_of(name, units) or own or _file_variable(sheet, units)
        station = code or (label if len(names) > 1 else None)
        if label.endswith(ORIGIN) and label.removesuffix(ORIGIN) in header.labels:
            variable, station = (variable or UNNAMED) + ORIGIN, label.removesuffix(ORIGIN)
        if meaning != "":
            series.append(Series(at, label, variable, station, units))
    return _without_twins(sheet, series)


def _without_twins(sheet: Sheet, series: list[Series]) -> list[Series]:
    seen: dict[tuple[str | None, str | None], Series] = {}
    for column in series:
        twin = seen.setdefault((column.variable, column.station), column)
        if twin is not column:
            known = column.variable in VARIABLES and column.station is None
            raise InputError(
                f"{sheet.name}: columns {twin.at + 1} ({twin.label!r}) and {column.at + 1} "
                f"({column.label!r}) both hold {column.variable if known else 'the same series'}. "
                "Rename one in the file, or leave it out with columns=."
            )
    return series
