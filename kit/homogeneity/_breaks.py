"""The table of breaks: its checks, how it is applied, its CSV file, and its score."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from kit.core.calendars import YEAR_DAYS
from kit.core.display import Result
from kit.core.errors import InputError, check_choice, check_number, listing, warn
from kit.core.saving import PathLike, check_header, format_header, reading_saved
from kit.core.variables import Variable, get_variable
from kit.core.wording import Message
from kit.homogeneity._record import Record, as_date
from kit.io import ends_inside_a_line, read_cells, to_dates, to_number, write_csv

Rows: TypeAlias = list[dict[Any, Any]]
# What a search returns: the breaks found, and the correlation of each station checked.
Findings: TypeAlias = tuple[Rows, dict[str, float]]
KINDS = ("mean", "variance", "failure")
ESSENTIAL = ["variable", "station", "date", "kind", "correction"]
DATES = ("date", "date_low", "date_high", "end")
NUMBERS = ("correction", "amplitude", "peak_day", "correction_low", "correction_high")
DEFAULTS: dict[str, Any] = {
    "kind": "mean",
    "side": "before",
    "amplitude": 0.0,
    "peak_day": 0.0,
    "note": "",
}
COLUMNS = [*ESSENTIAL, "side", "amplitude", "peak_day", *DATES[1:3], *NUMBERS[3:]]
COLUMNS += ["end", "note"]
# No move of a station or change of instrument explains a step beyond these.
MAX_FACTOR, MAX_SHIFT = 2.0, 4.0  # the shift is in °C
_SHORTEST_REFERENCE = 3  # years
_PERIOD_NAMES = ("recent", "last", "first", "longest")
_DECIMALS = 4
_KIND, _VERSION = "break decisions file", 2
_KEY = ["variable", "station", "kind"]
_COLUMNS = [
    *("station", "kind", "outcome", "true_date", "date", "days_off"),
    *("true_correction", "correction"),
]


def break_table(rows: Iterable[Mapping[Any, Any]]) -> pd.DataFrame:
    """Checked rows as a table with every column, in order."""
    full = sorted(
        (DEFAULTS | dict(row) for row in rows),
        key=lambda row: (row["variable"], row["station"], row["kind"], row["date"]),
    )
    columns = {name: [row.get(name) for row in full] for name in COLUMNS}
    types = dict.fromkeys(DATES, "M8[s]") | dict.fromkeys(NUMBERS, "float")
    return pd.DataFrame({k: pd.Series(v, dtype=types.get(k, "str")) for k, v in columns.items()})


def found_row(row: Mapping[Any, Any], variable: Variable, kind: str) -> dict[str, Any]:
    """An estimated break, rounded once and for all so that a saved copy replays exactly."""
    full = DEFAULTS | dict(row) | {"variable": variable.name, "kind": kind}
    digits = dict.fromkeys(NUMBERS, _DECIMALS) | {"peak_day": 0}
    if is_factor(variable.name, kind):  # a gauge that reads nothing would round to a factor of 0
        full |= {name: max(full[name], 10**-_DECIMALS) for name in NUMBERS if "correction" in name}
    return full | {name: round(float(full[name]), digits[name]) for name in NUMBERS}


def is_factor(variable: str, kind: str) -> bool:
    return kind == "variance" or get_variable(variable).is_amount


def shift_of(row: Mapping[Any, Any], name: str = "correction") -> float:
    """A row's correction, or one of its bounds, as an offset or the logarithm of a factor."""
    value = row.get(name, np.nan)
    return float(np.log(value) if is_factor(row["variable"], row["kind"]) else value)


def usual_limit(record: Record) -> float:
    """The largest `shift_of` a stretch that is still a break, and no failure."""
    return float(np.log(MAX_FACTOR)) if record.by_factor else MAX_SHIFT


def by_station(rows: Iterable[dict[Any, Any]]) -> Iterator[tuple[str, Rows]]:
    """Each station's rows of each kind, in time order."""
    ordered = sorted(rows, key=itemgetter("station", "kind", "date"))
    for (station, _), group in groupby(ordered, itemgetter("station", "kind")):
        yield station, list(group)


def checked_rows(table: pd.DataFrame, variable: Variable | None, source: str) -> Rows:
    """A user's rows with proper types. A row without a date stands for "no break found".

    `variable` is that of the rows which name none. Errors quote the table's index.
    """
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"{source} must be a DataFrame, not a {type(table).__name__}.")
    absent = [name for name in ("station", "date") if name not in table]
    if absent and len(table):
        raise InputError(f"{source} lacks the column {listing(absent)}. It has {listing(table)}.")
    rows, seen = [], set()
    for label, cells in zip(table.index, table.to_dict("records"), strict=True):
        try:
            row = _checked_row(
                {k: v for k, v in cells.items() if pd.notna(v) and v != ""}, variable
            )
            key = tuple(row.get(name) for name in ESSENTIAL[:4])
            if key in seen:
                raise InputError("this break is there twice. Keep one of the rows.")
        except InputError as error:
            raise InputError(f"{source}, {table.index.name or 'row'} {label}: {error}") from None
        seen.add(key)
        rows.append(row)
    return rows


def _checked_row(cells: dict[Any, Any], variable: Variable | None) -> dict[str, Any]:
    row: dict[str, Any] = DEFAULTS | {name: cells[name] for name in COLUMNS if name in cells}
    if "station" not in row or not (variable or "variable" in row):
        raise InputError("the station or the variable is missing.")
    row["station"], row["note"] = str(row["station"]), str(row["note"])
    row["variable"] = get_variable(row.get("variable", variable and variable.name)).name
    row["kind"] = check_choice("kind", str(row["kind"]).strip().lower(), KINDS)
    row["side"] = check_choice("side", str(row["side"]).strip().lower(), ("before", "after"))
    row |= {name: as_date(row[name], name) for name in DATES if name in row}
    row |= {name: _as_number(row[name], name) for name in NUMBERS if name in row}
    if "correction" in row and "date" not in row:
        raise InputError("a correction needs a date.")
    if row["kind"] == "failure" and not row.get("date", pd.NaT) <= row.get("end", pd.NaT):
        raise InputError("a failure needs its first day as date, and its last day as end.")
    if "date" in row and row["kind"] == "variance" and get_variable(row["variable"]).is_amount:
        raise InputError(
            f"the variance of {row['variable']} cannot be corrected, as dry days would not stay "
            "dry. Remove the row, and see kit.homogeneity.variance_categories."
        )
    if is_factor(row["variable"], row["kind"]) and row.get("correction", 1) <= 0:
        raise InputError(
            f"this correction is a factor, so it must be above 0: {row['correction']}."
        )
    return row


def _as_number(value: Any, name: str) -> float:
    try:
        number = to_number(value) if isinstance(value, str) else float(value)
    except (TypeError, ValueError):
        number = np.nan
    if not np.isfinite(number):
        raise InputError(f"{name} is {value!r}, which is not a finite number.")
    return number


def match_stations(names: Iterable[object], stations: Sequence[str]) -> dict[str, str]:
    """The station that each name means, even if a spreadsheet dropped its leading zeros."""
    matches = {}
    for name in map(str, set(names)):
        padded = [code for code in stations if name.isdecimal() and code.lstrip("0") == name]
        if name in stations or len(padded) == 1:
            matches[name] = name if name in stations else padded[0]
    return matches


def checked_periods(choice: Any, stations: Sequence[str]) -> dict[str, Any]:
    """The reference period of each station: a name, or a date inside it."""
    if not isinstance(choice, Mapping):
        choice = dict.fromkeys(stations, choice)
    strangers = set(map(str, choice)) - set(stations)
    if strangers:
        raise InputError(f"reference_period names {listing(strangers)}, which the table lacks.")
    what = "reference_period, if not 'recent', 'last', 'first' or 'longest', must be a date. It"
    return {
        str(station): period if str(period) in _PERIOD_NAMES else as_date(period, what)
        for station, period in choice.items()
    }


def needed_shifts(record: Record, breaks: Rows) -> tuple[pd.DatetimeIndex, np.ndarray]:
    """The dates of one station's values, and the shift that brings each to its usual level.

    The usual level is the median over the record, whichever period the `breaks` leave unchanged.
    """
    station = record.stations.index(breaks[0]["station"])
    known = ~np.isnan(record.values[station])
    dates, shifts = record.dates[known], np.zeros(known.sum())
    for row in breaks:
        shifts[(dates < row["date"]) == (row["side"] == "before")] += shift_of(row)
    if not len(dates):
        return dates, shifts
    usual = np.quantile(shifts, 0.5, method="lower")
    if breaks[0]["variable"] == "pr":
        # A gauge may have been clogged for most of its record. It is then far drier than any other.
        caught = np.mean(record.values[station, known] * np.exp(shifts - usual))
        others = np.delete(record.levels, station)
        if MAX_FACTOR * caught < others[others > 0].min(initial=np.inf) < np.inf:
            usual = np.quantile(shifts, 0.2, method="lower")
    return dates, shifts - usual


def anchored(record: Record, breaks: Rows, choice: Any) -> Rows:
    """One station's breaks in order, those after the reference period turned round.

    `choice` is the name of that period, a date inside it, or its number from 0.
    """
    if not breaks or breaks[0]["kind"] == "failure":
        return breaks
    cuts = pd.DatetimeIndex([row["date"] for row in breaks])
    dates, shifts = needed_shifts(record, breaks)
    periods = cuts.searchsorted(dates, side="right")
    lengths = np.bincount(periods, np.abs(shifts) <= usual_limit(record))
    is_long = lengths > _SHORTEST_REFERENCE * len(dates) / dates.year.nunique()
    named: dict[str, Any] = {"first": 0, "last": len(cuts), "longest": lengths.argmax()}
    named["recent"] = np.flatnonzero(is_long)[-1] if is_long.any() else lengths.argmax()
    is_date = isinstance(choice, pd.Timestamp)
    kept = cuts.searchsorted(choice, side="right") if is_date else named.get(choice, choice)
    return breaks[:kept] + [turned(row) for row in breaks[kept:]]


def turned(row: Mapping[Any, Any]) -> dict[str, Any]:
    """The same break, corrected on its other side."""
    factor = is_factor(row["variable"], row["kind"])

    def opposite(name: str) -> float:
        return round(1 / row[name] if factor else -row[name], _DECIMALS)

    return {
        **row,
        "side": "after" if row["side"] == "before" else "before",
        "correction": opposite("correction"),
        "correction_low": opposite("correction_high"),
        "correction_high": opposite("correction_low"),
        "peak_day": round((row["peak_day"] + YEAR_DAYS / 2) % YEAR_DAYS) if row["amplitude"] else 0,
    }


def year_angle(dates: pd.DatetimeIndex) -> np.ndarray:
    return 2 * np.pi * dates.day_of_year.to_numpy() / YEAR_DAYS


def apply_breaks(record: Record, breaks: pd.DataFrame) -> Record:
    """Blank the failures, and correct the means, then the variances.

    Every method ends here, so a replay is exact.
    """
    if breaks.empty:
        return record
    values, angle = record.values.copy(), year_angle(record.dates)
    position = {station: i for i, station in enumerate(record.stations)}
    stretches: dict[int, np.ndarray] = {}
    cuts = record.dates.searchsorted(breaks["date"])
    for cut, row in zip(cuts, breaks.itertuples(), strict=True):
        station = position[row.station]
        rows = slice(0, cut) if row.side == "before" else slice(cut, None)
        if row.kind == "failure":
            values[station, cut : record.dates.searchsorted(row.end, "right")] = np.nan
            continue
        if row.kind == "variance":
            stretches.setdefault(station, np.ones(len(angle)))[rows] *= row.correction
            continue
        wave = 0.0
        if row.amplitude:
            wave = row.amplitude * np.cos(angle[rows] - 2 * np.pi * row.peak_day / YEAR_DAYS)
        if record.by_factor:
            values[station, rows] *= row.correction * np.exp(wave)
        else:
            values[station, rows] += row.correction + wave
    for station, factors in stretches.items():
        values[station] = _stretched(record, values[station], factors)
    return record.with_values(values)


def _stretched(record: Record, values: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """X' = m + k (X − m) about each month's own mean m, which therefore stays as it is."""
    starts = np.r_[False, factors[1:] != factors[:-1]]
    starts[record.block_starts] = True
    group, known = np.cumsum(starts), ~np.isnan(values)
    means = np.bincount(group, np.where(known, values, 0)) / np.bincount(group, known).clip(1)
    return values + (factors - 1) * (values - means[group])


@dataclass(frozen=True, repr=False, eq=False)
class Decisions(Result):
    """What has been decided about a network, for one variable or several.

    Attributes
    ----------
    breaks : pandas.DataFrame
        The accepted breaks, with the columns of `Homogenised.breaks`.
    reviewed : pandas.DataFrame
        variable, station and kind of everything reviewed, whether or not a break was found.
    """

    breaks: pd.DataFrame
    reviewed: pd.DataFrame

    def stations(self, kind: str) -> set[str]:
        """Return the stations reviewed for breaks in the "mean", or in the "variance"."""
        return set(self.reviewed["station"][self.reviewed["kind"] == kind])

    def save(self, path: PathLike, *, made_from: str | None = None) -> None:
        """Write a CSV with one row per break, and one without a date per clean station.

        `made_from` says which data were reviewed, in a column that is only there to be read.
        """
        broken = set(self.breaks[_KEY].itertuples(index=False))
        clean = [key not in broken for key in self.reviewed.itertuples(index=False)]
        rows = self.breaks.to_dict("records") + self.reviewed.loc[clean].to_dict("records")
        rows.sort(key=lambda row: [row[name] for name in _KEY])
        table = pd.DataFrame(rows, columns=COLUMNS)
        plain = [
            k for k in COLUMNS[len(ESSENTIAL) :] if table[k].dropna().eq(DEFAULTS.get(k)).all()
        ]
        table = table.drop(columns=plain).assign(
            note=[row["note"] if "date" in row else "no break found" for row in rows],
            **({"made_from": made_from} if made_from else {}),
            format_version=_VERSION,
        )
        write_csv(table, path)

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        stations = self.reviewed["station"].nunique()
        headline = f"Decisions on {stations} stations: {len(self.breaks)} breaks"
        return headline, {"Breaks": self.breaks[ESSENTIAL]} if len(self.breaks) else {}


class Decided(Result):
    """Base of the results that carry their decisions."""

    decisions: Decisions

    @property
    def breaks(self) -> pd.DataFrame:
        return self.decisions.breaks

    @property
    def failures(self) -> pd.DataFrame:
        """The stretches that became gaps, from `date` to `end`, with the correction they needed."""
        rows = self.breaks[self.breaks["kind"] == "failure"]
        return rows[["variable", "station", "date", "end", "correction"]].reset_index(drop=True)

    def save(self, path: PathLike, *, made_from: str = "") -> None:
        """Write the decisions as a CSV, which `load`, `homogenise` and the workbench all read."""
        self.decisions.save(path, made_from=made_from)


DecisionsLike: TypeAlias = Decisions | pd.DataFrame | PathLike


def load(path: PathLike) -> Decisions:
    """Read a decisions file, as the workbench saved it or as a spreadsheet saved it again."""
    with reading_saved(path, _KIND):
        table = _read_text_table(path)
        _check_last_row(table, path)
        return _decisions_in(table, path)


def _check_last_row(table: pd.DataFrame, path: PathLike) -> None:
    """Each saved row ends with the format's version and a line break. A cut one has neither."""
    if ends_inside_a_line(path) and (table.empty or not table.iloc[-1].get("format_version", True)):
        raise InputError(
            f"{path} is cut short in its last line, so breaks may be missing. Restore the file. "
            f"If you typed that line yourself, give it the format_version {_VERSION}."
        )


def _decisions_in(table: pd.DataFrame, path: PathLike) -> Decisions:
    for version in set(table.get("format_version", [])) - {""}:
        check_header(format_header(_KIND, version.removesuffix(".0")), path, _KIND, _VERSION)
    cells = table.astype(object)
    # All the dates are read together, since one of them may show that the day comes first.
    texts = table[table.columns.intersection(DATES)].stack().loc[lambda texts: texts != ""]
    if len(texts):
        dates = to_dates(texts.tolist(), [line for line, _ in texts.index], str(path))
        for place, date in zip(texts.index, dates, strict=True):
            cells.loc[place] = date
    return from_rows(checked_rows(cells, None, str(path)))


def _read_text_table(path: PathLike) -> pd.DataFrame:
    """The cells under the header, indexed by line."""
    rows = [(line, row) for line, row in read_cells(path) if not row[0].startswith("# ")]
    headers = ([re.sub(r"[\s-]+", "_", cell.lower()) for cell in row] for _, row in rows)
    top, header = next(((i, h) for i, h in enumerate(headers) if set(ESSENTIAL) <= set(h)), (0, []))
    if not header:
        raise InputError(f"{path} is not a {_KIND}: it needs the columns {', '.join(ESSENTIAL)}.")
    names = [name for name in header if name in (*COLUMNS, "format_version")]
    if len(set(names)) < len(names):
        raise InputError(f"{path} has two columns of the same name. Keep one of each.")
    body = {}
    for line, row in rows[top + 1 :]:
        if any(row[len(header) :]):
            raise InputError(
                f"{path}, line {line}: more cells than columns. Write decimals with a point."
            )
        cells = dict(zip(header, row, strict=False))
        body[line] = [cells.get(name, "") for name in names]
    return pd.DataFrame(list(body.values()), pd.Index(list(body), name="line"), names, dtype=object)


def from_rows(rows: Rows) -> Decisions:
    reviewed = sorted({tuple(row[name] for name in _KEY) for row in rows})
    return Decisions(
        break_table(row for row in rows if "date" in row),
        pd.DataFrame(reviewed, columns=_KEY, dtype="str"),
    )


def as_decisions(given: DecisionsLike | None, variable: Variable | None, source: str) -> Decisions:
    """Decisions from a file, a table of breaks or nothing. `variable` fills a missing column."""
    if isinstance(given, Decisions):
        return given
    if isinstance(given, str | os.PathLike):
        return load(given)
    return from_rows([] if given is None else checked_rows(given, variable, source))


def select(
    given: DecisionsLike | None, variable: Variable, record: Record, source: str, warns: bool = True
) -> Decisions:
    """The decisions on one variable at the record's stations. `source` is the argument's name.

    Those named "breaks" are to be replayed, so they may name no other station.
    """
    everything = as_rows(as_decisions(given, variable, source))
    rows = [row for row in everything if row["variable"] == variable.name]
    if source == "breaks" and everything and not rows:
        others = sorted({row["variable"] for row in everything})
        warn(Message("homogeneity.other_variables", others=others, name=variable.name))
    matches = match_stations((row["station"] for row in rows), record.stations)
    strangers = sorted({row["station"] for row in rows} - set(matches))
    if strangers and source == "breaks":
        raise InputError(
            f"breaks names {listing(strangers)}, which the table does not have. "
            f"Its stations are {listing(record.stations)}."
        )
    if strangers and warns:
        warn(Message("homogeneity.unknown_stations", stations=strangers, source=source))
    return from_rows(
        [x | {"station": matches[x["station"]]} for x in rows if x["station"] in matches]
    )


def as_rows(decisions: Decisions) -> Rows:
    """The inverse of `from_rows`."""
    return decisions.breaks.to_dict("records") + decisions.reviewed.to_dict("records")


@dataclass(frozen=True, repr=False, eq=False)
class Score(Result):
    """Breaks set against the truth.

    Attributes
    ----------
    summary : pandas.DataFrame
        One row per true or claimed break, whose `outcome` is "found", "missed" or "false alarm".
        Corrections are those of the earlier days.
    found, missed, false_alarms : int
    """

    summary: pd.DataFrame
    found: int
    missed: int
    false_alarms: int

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        headline = (
            f"Breaks found: {self.found} of {self.found + self.missed}. "
            f"False alarms: {self.false_alarms}."
        )
        return headline, {"Breaks": self.summary} if len(self.summary) else {}


def score(
    breaks: DecisionsLike, answer_key: DecisionsLike, variable: str, *, tolerance_days: float = 365
) -> Score:
    """Pair the breaks of one variable with the true ones, at most `tolerance_days` apart."""
    known = get_variable(variable)
    tolerance = check_number("tolerance_days", tolerance_days, at_least=0)
    groups: dict[tuple[str, str], tuple[list[Any], list[Any]]] = {}
    for side, (source, given) in enumerate({"answer_key": answer_key, "breaks": breaks}.items()):
        for row in as_decisions(given, known, source).breaks.to_dict("records"):
            if row["variable"] == known.name and row["kind"] != "failure":
                group = groups.setdefault((row["station"], row["kind"]), ([], []))
                group[side].append(row if row["side"] == "before" else turned(row))
    rows = [
        {"station": station, "kind": kind} | _marked(true, claimed)
        for (station, kind), sides in sorted(groups.items())
        for true, claimed in _pairs(*sides, tolerance)
    ]
    outcomes = [row["outcome"] for row in rows]
    counts = map(outcomes.count, ("found", "missed", "false alarm"))
    return Score(pd.DataFrame(rows, columns=_COLUMNS), *counts)


def _pairs(true: list[Any], claimed: list[Any], tolerance: float) -> Iterator[tuple[Any, Any]]:
    days = np.array([[abs((c["date"] - t["date"]).days) for c in claimed] for t in true], float)
    days = days.reshape(len(true), len(claimed))
    best = linear_sum_assignment(np.where(days <= tolerance, days, 1e9))
    partner = {i: j for i, j in zip(*best, strict=True) if days[i, j] <= tolerance}
    for i, row in enumerate(true):
        yield row, claimed[partner[i]] if i in partner else None
    yield from ((None, row) for j, row in enumerate(claimed) if j not in partner.values())


def _marked(true: Any, claimed: Any) -> dict[str, Any]:
    row: dict[str, Any] = {"outcome": "missed" if true else "false alarm"}
    if true:
        row |= {"true_date": true["date"], "true_correction": true["correction"]}
    if claimed:
        row |= {"date": claimed["date"], "correction": claimed["correction"]}
    if true and claimed:
        row |= {"outcome": "found", "days_off": (claimed["date"] - true["date"]).days}
    return row
