"""From a table's rows, block by block, to the values of each variable."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from kit.core.arrays import is_tip_log
from kit.core.errors import InputError, listing, warn
from kit.core.names import fold
from kit.core.units import variables_in
from kit.core.variables import (
    EVERY_VARIABLE,
    VARIABLES,
    find_variable,
    implied_units,
    implied_wind_height,
)
from kit.core.wording import Message
from kit.io._assembly import Piece, Records
from kit.io._dates import DateReader, looks_like_date
from kit.io._header import Header
from kit.io._labels import (
    DEPTHS,
    FLOW_RATE,
    FLOW_TOTAL,
    PLACE_ROLES,
    SUMMARY,
    UNNAMED,
    code_attrs,
    conversion_to,
    is_depth,
    is_length,
    role_of,
    site_in_title,
    split_units,
    units_in_title,
    variable_of,
)
from kit.io._layouts import Layout, Series
from kit.io._numbers import (
    DRY_WORDS,
    GAP_WORDS,
    NumberReader,
    impossible_gaps,
    is_among,
    is_gap_code,
    settle_dry_days,
    whole_number,
)
from kit.io._options import Options
from kit.io._places import coordinate, from_lambert, point_code
from kit.io._services import layout_of
from kit.io._sheets import Sheet, clean, is_remark, unmistakable

_NEVER_THOUSANDS = {"tasmin", "tasmax", "tas"}
_SAMPLE_ROWS = 50
_RATE = re.compile(r"/ ?[dsj]|[dsjy]-1")


def read_rows(sheet: Sheet, header: Header, records: Records) -> None:
    """Add a dated table to `records`."""
    layout = layout_of(sheet, header, records.options)
    titled, stated = sheet.titled_variable, sheet.variable
    is_wide = all(series.station and series.variable == stated for series in layout.series)
    if is_wide and titled and stated in VARIABLES and titled not in (stated, "tas"):
        warn(Message("io.misnamed", file=sheet.name, read=stated, named=titled))
    if not layout.series:
        problem = f"the kit knows no column of values among {listing(header.labels)}."
        raise InputError(f'{sheet.name}: {problem} Name one, as in columns={{"FFM": "wind"}}.')
    if not layout.source and "variable" not in layout.roles:
        _take_units_from_titles(sheet, layout, records.options)
    _TableReader(sheet, layout, records).run()


def _take_units_from_titles(sheet: Sheet, layout: Layout, options: Options) -> None:
    """Apply a title's "Débits en l/s" to the columns that state no units of their own."""
    describing = {*layout.header.labels, *layout.header.described.get("units", ())}
    for line, row in (x for x in sheet.head if x[0] < layout.header.first_line):
        cells = list(filter(None, row))
        is_title = len(cells) <= 2 and set(cells).isdisjoint(describing)
        if is_title and (units := units_in_title(" ".join(cells))):
            bare = [x for x in layout.series if not (x.units or options.units_of(x.variable))]
            if bare := [x for x in bare if x.variable in (None, *variables_in(units))]:
                warn(Message("io.units_in_title", file=sheet.name, units=units, line=line))
            for series in bare:
                series.units = units


class _TableReader:
    def __init__(self, sheet: Sheet, layout: Layout, records: Records) -> None:
        self.sheet, self.layout, self.records = sheet, layout, records
        self.options = records.options
        header, roles = layout.header, layout.roles
        # Beside a whole date, columns of years or months add nothing.
        ignored = ("year", "month", "day", "doy") if "date" in header.dates else ()
        self.date_columns = {k: at for k, at in header.dates.items() if k not in ignored}
        self.dates = DateReader(sheet.name, self.options, layout.is_french, records.days_360)
        labels = {at: header.labels[at] for series in layout.series for at in series.others}
        labels |= {series.at: series.label for series in layout.series}
        options = replace(self.options, missing=(*self.options.missing, *layout.gaps))
        variables = {series.variable for series in layout.series}
        is_named = None not in variables or "variable" in roles
        dry_words = DRY_WORDS if is_named else DRY_WORDS - {"nil"}  # which is also said of a gap
        dry_words = frozenset() if any(series.combine for series in layout.series) else dry_words
        no_thousands = bool(layout.source) or variables <= _NEVER_THOUSANDS
        self.numbers = NumberReader(sheet, labels, options, no_thousands, dry_words)
        stamps = " ".join(x for at, x in enumerate(header.labels) if at in header.dates.values())
        self.dates.has_zone = bool(layout.source or re.search(r"(?i)utc|gmt|tu\b", stamps))
        # Hub'Eau leaves the station empty in a site's own series.
        self.keys = [roles[role] for role in layout.point or ("station", "site") if role in roles]
        self.site = layout.site.get("code") or site_in_title(sheet.titles[-1])
        self.codes: dict[tuple[str, ...], str] = {}  # by the cells of `keys`
        self.last = 0  # the station of the last row

    def run(self) -> None:
        layout, records, known_before = self.layout, self.records, set(self.records.numbers)
        for frame in filter(len, map(self._data_rows, self._frames())):
            self._add(frame)
        if not len(self.dates.times):
            raise InputError(f"{self.sheet.name} has a header but no rows of data.")
        self._drop_text_columns(known_before)
        records.dates.append(self.dates)
        records.sources += [layout.source] if layout.source else []
        records.note_run(self.sheet.name, layout.attrs)
        records.describe(self.site, layout.site)
        rows = layout.header.described
        records.labels += chain(layout.header.labels, *rows.values(), self.numbers.labels.values())
        for series in (x for x in layout.series if x.station):
            place = {role: row[series.at] for role, row in rows.items()}
            records.describe(str(series.station), self.numbers.settled(place))
        if self.keys:
            records.long_tables += 1
            records.has_unnamed_site |= bool(layout.point) and len(self.codes) == 1
        else:
            records.has_unnamed_site |= not (layout.site or any(s.station for s in layout.series))

    def _frames(self) -> Iterator[pd.DataFrame]:
        header, roles, values = self.layout.header, self.layout.roles, list(self.numbers.labels)
        kinds = dict.fromkeys([*self.date_columns.values(), *roles.values()], "text")
        numbers = [at for s in self.layout.series for at in s.codes.values() if at is not None]
        numbers += [at for role, at in roles.items() if role in ("lat", "lon", "alt", "x", "y")]
        kinds |= dict.fromkeys([*values, *numbers], "number")
        if "date" in header.dates and not (self.options.date_format or self.records.days_360):
            dates = header.cells(at := header.dates["date"])
            if all(map(str.isdecimal, dates)):
                kinds[at] = "number"
            elif re.fullmatch(r"\d{4}-\d\d-\d\d", dates[0]):
                kinds[at] = "day"
        rows = header.sample[:_SAMPLE_ROWS]
        self.numbers.learn({x[at] for x in rows for at in values if at < len(x)})
        decimal, only = self.numbers.likely_decimal, self.layout.only
        kinds |= {only[0]: "text"} if only else {}
        for frame in self.sheet.frames(header.first_line, len(header.labels), kinds, decimal):
            yield frame[frame[only[0]].map(fold) == only[1]] if only else frame

    def _data_rows(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Without empty rows, comments, totals, footnotes and repeats of the header."""
        at = next(iter(self.date_columns.values()))
        dates = frame[at].to_numpy()
        is_text = dates.dtype.kind not in "ifM"
        suspect = ~np.strings.isdecimal(dates.astype("U1")) if is_text else pd.isna(dates)
        suspect[-1:] = True  # a last row of totals may have summed compact dates too
        undated = [k for k in np.flatnonzero(suspect) if not looks_like_date(_text(dates[k]))]
        if not undated:
            return frame
        keep = np.ones(len(frame), bool)
        for row, cells in zip(undated, frame.iloc[undated].to_numpy(object), strict=True):
            texts = dict(zip(frame, map(_text, cells), strict=True))
            is_filled = texts[at][:1].isdigit() or any(texts[k] for k in self.numbers.labels)
            is_note = is_remark(str(cells[0])) or _is_summary(cells[0]) or _is_summary(texts[at])
            is_header = all(text == self.layout.header.labels[k] for k, text in texts.items())
            keep[row] = is_filled and not (is_note or is_header)
        return frame[keep]

    def _add(self, frame: pd.DataFrame) -> None:
        """Keep the rows of the stations and the period that are wanted."""
        cells = frame[list(self.date_columns.values())]
        times = self.dates.read(cells.set_axis(list(self.date_columns), axis="columns"))
        keep, stations = self.records.period.contains(times), None
        if self.keys:
            stations = self._stations(frame)
            keep &= stations >= 0
        elif self.site not in self.records.places:
            self._describe({self.site: slice(_SAMPLE_ROWS)}, frame)
        if keep.any():
            rows = slice(None) if keep.all() else keep
            by_row = None if stations is None else stations[rows, None]
            for piece in self._pieces(frame[rows], times[rows], by_row):
                self.records.add(piece)

    def _stations(self, frame: pd.DataFrame) -> np.ndarray:
        """Each row's station in `records`, or -1 if it is not wanted."""
        columns = [frame[at].to_numpy() for at in self.keys]
        changes = np.any([x[1:] != x[:-1] for x in columns], axis=0)
        starts = np.flatnonzero(np.r_[True, changes])  # of the runs of rows at one station
        keys = list(zip(*(x[starts] for x in columns), strict=True))
        lengths = np.diff(starts, append=len(frame))
        new: dict[str, list[int]] = {}
        for row, length, key in zip(starts, lengths, keys, strict=True):
            if key not in self.codes:
                self.codes[key] = self._code(key, frame.index[row])
                new[self.codes[key]] = []
            if new and self.codes[key] in new:
                new[self.codes[key]] += range(row, row + min(length, _SAMPLE_ROWS))
        if new:
            self._describe(new, frame)
        if new and self.options.near and self.options.stations is None:
            self.records.skip_distant(list(new))
        numbers = np.array([self.records.number(self.codes[key]) for key in keys], np.int32)
        if not self.layout.point and len(wanted := numbers[numbers >= 0]):
            self.records.long_tables += bool((np.diff(wanted, prepend=self.last) < 0).any())
            self.last = wanted[-1]
        return np.repeat(numbers, lengths)

    def _code(self, key: tuple[str, ...], line: int) -> str:
        cells, point, digits = [_text(x) for x in key], self.layout.point, self.layout.code_digits
        code = cells[0] or cells[-1]
        if point:
            a, b = map(coordinate, cells, point, [f"of {self.sheet.name}"] * 2)
            code = point_code(a, b) if "lat" in point else f"{a:.10g}_{b:.10g}"
        if not code or (point and "nan" in code):
            raise self.sheet.error(line, f"the {' or '.join(point) or 'station'} is not given.")
        number = re.sub(r"[\s,.]", "", code)
        return number.zfill(digits) if digits and number.isdecimal() else code

    def _describe(self, rows: Mapping[str, Any], frame: pd.DataFrame) -> None:
        """Take a new station's name and coordinates from the first of its `rows` to give them."""
        table = {k: frame[at].to_numpy() for k, at in self.layout.roles.items() if k in PLACE_ROLES}
        places: dict[str, Any] = {
            role: [_first_given(cells[own]) for own in rows.values()]
            for role, cells in table.items()
        }
        if self.layout.is_french and places.keys() >= {"x", "y"}:
            x, y = (np.array([coordinate(cell, k, "") for cell in places.pop(k)]) for k in "xy")
            places = from_lambert(x, y, self.sheet.name) | places
        for at, code in enumerate(rows):
            place = {role: str(cells[at]) for role, cells in places.items()}
            self.records.describe(code, self.numbers.settled(place))

    def _pieces(
        self, frame: pd.DataFrame, times: np.ndarray, by_row: np.ndarray | None
    ) -> Iterator[Piece]:
        values, number = self.numbers.read(frame), self.records.number
        values[is_gap_code(values)] = np.nan
        position = {at: k for k, at in enumerate(self.numbers.labels)}
        groups: dict[tuple[str | None, str | None], list[Series]] = defaultdict(list)
        for series in self.layout.series:
            if by_row is not None or number(series.station or self.site) >= 0:
                groups[series.variable, series.units].append(series)
        lines = frame.index.to_numpy(np.int32)
        for (variable, units), group in groups.items():
            first, name = group[0], variable or UNNAMED
            table = values[:, [position[series.at] for series in group]]
            if first.combine:
                table = first.combine(table, *(values[:, [position[at]]] for at in first.others))
            own = [number(x.station or self.site) for x in group] if by_row is None else by_row
            stations = np.broadcast_to(own, table.shape)
            piece = Piece(self.sheet.name, name, times, lines, stations, table)
            piece.codes = {k: _codes(frame[at]) for k, at in first.codes.items() if at is not None}
            if self.layout.roles.keys() & {"variable", "units"}:
                yield from self._by_variable(piece, frame, first)
            else:
                yield self._converted(piece, units, first.label)

    def _by_variable(self, piece: Piece, frame: pd.DataFrame, series: Series) -> Iterator[Piece]:
        """Split a table whose rows each name their variable, or their units."""
        layout = self.layout
        keys = {role: layout.roles[role] for role in ("variable", "units") if role in layout.roles}
        for key, rows in frame.reset_index(drop=True).groupby(list(keys.values()), sort=False):
            cells = dict(zip(keys, map(_text, key), strict=True))
            part, units = piece.rows(rows.index.to_numpy()), cells.get("units", "").rstrip(".")
            label, stated = cells.get("variable", series.label), series.units
            possible = variables_in(units) if units else ()
            if "variable" in cells:
                name, stated = split_units(layout.elements.get(label, label))
                part.variable = variable_of(name, units or stated) or label
            elif part.variable == UNNAMED and len(possible) == 1:
                part.variable = possible[0]
            elif part.variable not in (UNNAMED, *possible) and role_of(label) != "value":
                # Among several variables, the units are those of the ones that they can measure.
                is_alone = len({x.variable for x in layout.series} & VARIABLES.keys()) == 1
                units = units if is_alone and part.variable in VARIABLES and not stated else ""
            yield self._converted(part, units or stated or series.units, label)

    def _converted(self, piece: Piece, stated: str | None, label: str) -> Piece:
        variable, attrs = piece.variable, self.records.variable_attrs
        if stated and is_length(stated) and variable == UNNAMED:
            stated = None  # a level in metres must not turn into millimetres of rain
        units, where = self.options.units_of(variable) or stated, f"{piece.file}: {label!r}"
        settle_dry_days(piece.values, variable, piece.times, piece.file)
        is_runoff = variable == "flow" and is_depth(units)
        piece.conversion = conversion = conversion_to("pr" if is_runoff else variable, units, where)
        piece.values = conversion(piece.values)
        piece.is_rate = not conversion.is_total and bool(_RATE.search(units or ""))
        if variable in ("pr", UNNAMED):
            _add_simultaneous_tips(piece)
        if is_runoff:
            piece.variable = variable = FLOW_TOTAL if conversion.is_total else FLOW_RATE
        if variable in DEPTHS:
            attrs[variable] = {"units": DEPTHS[variable]}
        elif variable in VARIABLES and self.options.missing:
            piece.values[is_among(piece.values, impossible_gaps(self.options, variable))] = np.nan
        elif variable not in (UNNAMED, *VARIABLES):
            own = units if isinstance(self.options.units, Mapping) else stated
            attrs[variable] = _own_attrs(variable, label, own) | self.sheet.attrs.get(variable, {})
        for kind in piece.codes:
            attrs[f"{variable}_{kind}"] = code_attrs(kind, self.layout.source)
        return piece

    def _drop_text_columns(self, known_before: set[str]) -> None:
        texts = [s for s in self.layout.series if s.at in self.numbers.text_only]
        kept = [s for s in self.layout.series if s.at not in self.numbers.text_only]
        variables = {series.variable for series in kept}
        for series in texts:
            is_needed = series.station is None and series.variable in (*VARIABLES, None)
            if is_needed or not kept:
                raise self.numbers.text_error(series.at)
            name, is_alone = series.variable or UNNAMED, series.variable not in variables
            if is_alone and self.records.variables.get(name) == self.sheet.name:
                del self.records.variables[name]
            if series.station and series.station not in {*known_before, *(x.station for x in kept)}:
                self.records.numbers[series.station] = -1
        if texts:
            labels = [repr(series.label) for series in texts]
            warn(Message("io.text_columns", file=self.sheet.name, labels=labels, first=labels[0]))


def _add_simultaneous_tips(piece: Piece) -> None:
    """Two tips under one stamp are no duplicate. Each row gets the total of its stamp."""
    times = piece.times
    if piece.values.shape[1] > 1 or not (times[:100].view(np.int64) % 3600).any():
        return
    tips = pd.Series(piece.values[:, 0], times)
    if tips.index.has_duplicates and is_tip_log(tips):
        totals = tips.groupby([piece.stations[:, 0], times]).transform("sum", min_count=1)
        piece.values = totals.to_numpy(copy=True)[:, None]


def _codes(cells: pd.Series) -> np.ndarray:
    codes = pd.to_numeric(cells.to_numpy(), errors="coerce")
    return np.where((codes >= 0) & (codes <= 127), codes, -1).astype(np.int8)[:, None]


def _text(cell: Any) -> str:
    if pd.isna(cell):
        return ""
    return whole_number(unmistakable(cell) if isinstance(cell, float) else clean(str(cell)))


def _own_attrs(variable: str, label: str, units: str | None) -> dict[str, Any]:
    """Of a variable that is left in its units. A new name must not hide what the label implied."""
    attrs: dict[str, Any] = {"units": units}
    bare = re.sub(r"_Q$", "", label)
    known = find_variable(bare, among=EVERY_VARIABLE)
    if known and label != variable:
        attrs["units"] = units or implied_units(bare)
        attrs["height"] = implied_wind_height(bare) if known.name == "wind" else None
    return {key: value for key, value in attrs.items() if value}


def _first_given(cells: np.ndarray) -> str:
    return next((x for x in map(_text, cells) if x.lower() not in GAP_WORDS), _text(cells[0]))


def _is_summary(cell: Any) -> bool:
    """Whether a row without a date is headed "Total", "Moyenne 1991-2020" or the like."""
    return any(SUMMARY.fullmatch(fold(x)) for x in (_text(cell), _text(cell).partition(" ")[0]))
