"""Decisions on a network: the breaks accepted, the stations reviewed, and their CSV file."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import pandas as pd

from kit.core.display import Result
from kit.core.errors import InputError
from kit.core.saving import PathLike, check_header, format_header, reading_saved
from kit.core.variables import Variable
from kit.homogeneity._breaks._table import (
    COLUMNS,
    DATES,
    DEFAULTS,
    ESSENTIAL,
    Rows,
    break_table,
    checked_rows,
    for_stations,
)
from kit.io import ends_inside_a_line, read_cells, to_dates, write_csv

_KIND, _VERSION = "break decisions file", 1
_KEY = ["variable", "station", "kind"]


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

    def save(self, path: PathLike) -> None:
        """Write a CSV with one row per break, and one without a date per clean station."""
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

    def save(self, path: PathLike) -> None:
        """Write the decisions as a CSV, which `load`, `homogenise` and the workbench all read."""
        self.decisions.save(path)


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
    decisions: Decisions,
    variable: Variable,
    stations: list[str],
    source: str | None = None,
    *,
    strict: bool = False,
) -> Decisions:
    """The decisions on one variable at these stations."""
    breaks, reviewed = (
        table[table["variable"] == variable.name]
        for table in (decisions.breaks, decisions.reviewed)
    )
    reviewed = for_stations(reviewed, stations, source, strict=strict)
    return Decisions(for_stations(breaks, stations, None), reviewed)


def as_rows(decisions: Decisions) -> Rows:
    """The inverse of `from_rows`."""
    return decisions.breaks.to_dict("records") + decisions.reviewed.to_dict("records")
