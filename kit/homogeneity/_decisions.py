"""Decisions on a network: the breaks accepted, the stations reviewed, and their CSV file."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from kit.core.display import Result
from kit.core.errors import InputError
from kit.core.saving import PathLike, atomic_path, check_header, existing_file, format_header
from kit.core.variables import Variable
from kit.homogeneity._breaks import (
    COLUMNS,
    DEFAULTS,
    ESSENTIAL,
    break_table,
    checked_rows,
    for_stations,
)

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
            note=["" if "date" in row else "no break found" for row in rows],
            format_version=_VERSION,
        )
        with atomic_path(path) as draft:
            table.to_csv(draft, index=False, date_format="%Y-%m-%d", lineterminator="\n")

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        stations = self.reviewed["station"].nunique()
        headline = f"Decisions on {stations} stations: {len(self.breaks)} breaks"
        return headline, {"Breaks": self.breaks[ESSENTIAL]} if len(self.breaks) else {}


DecisionsLike = Decisions | pd.DataFrame | PathLike


def load(path: PathLike) -> Decisions:
    """Read a decisions file, as the workbench saved it or as a spreadsheet saved it again."""
    table = pd.read_csv(existing_file(path), dtype=str, keep_default_na=False)
    if not set(ESSENTIAL) <= set(table):
        raise InputError(f"{path} is not a {_KIND}: it needs the columns {', '.join(ESSENTIAL)}.")
    for version in set(table.get("format_version", [])) - {""}:
        check_header(format_header(_KIND, version), path, _KIND, _VERSION)
    return from_rows(checked_rows(table, None, str(path)))


def from_rows(rows: list[dict[str, Any]]) -> Decisions:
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


def as_rows(decisions: Decisions) -> list[dict[Any, Any]]:
    """The inverse of `from_rows`."""
    return decisions.breaks.to_dict("records") + decisions.reviewed.to_dict("records")
