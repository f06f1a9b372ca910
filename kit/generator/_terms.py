"""Which terms each scheme holds: the report's lists (AP3C 4.2, 4.3), or a user's own."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

import pandas as pd

from kit.core.errors import InputError, listing

# Each day, variables are made in this order, and may lean on those made before them.
ORDER = ("tasmin", "tasmax", "tas", "pet", "pr")
TEMPERATURES = ORDER[:3]
LONGEST_LAG = 7
INTERCEPT = "intercept"
WET = "wet"  # the hidden series that decides whether it rains, in the extended method
# The columns of `Calendar.basis` that make each part of a coefficient.
COEFFICIENT_PARTS = {"constant": (0,), "trend": (1,), "annual": (2, 3), "semiannual": (4, 5)}
CYCLE_PARTS = ("constant", "trend", "annual", "amplitude_trend", "phase_trend", "semiannual")
TABLE_COLUMNS = ["variable", "scheme", "predictor", "lag", "part"]


class Term(NamedTuple):
    predictor: str
    lag: int
    parts: tuple[str, ...]


@dataclass(frozen=True)
class Schemes:
    """The terms of one variable."""

    long_term: tuple[str, ...]
    memory: tuple[Term, ...]
    variance: tuple[str, ...]

    def without_drift(self) -> "Schemes":
        def steady(parts: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(part for part in parts if "trend" not in part)

        memory = (term._replace(parts=steady(term.parts)) for term in self.memory)
        kept = tuple(term for term in memory if term.parts)
        return Schemes(steady(self.long_term), kept, steady(self.variance))

    def restricted_to(self, predictors: Collection[str]) -> "Schemes":
        return replace(self, memory=tuple(t for t in self.memory if t.predictor in predictors))


def _parse(**lags: str) -> tuple[Term, ...]:
    """Read "1:ctas 3:c": lag 1 with constant, trend, annual and semiannual parts, and so on."""
    names = {part[0]: part for part in COEFFICIENT_PARTS}
    return tuple(
        Term(predictor, int(entry[0]), tuple(names[letter] for letter in entry[2:]))
        for predictor, entries in lags.items()
        for entry in entries.split()
    )


_ALONE = {
    "tasmin": _parse(tasmin="1:ctas 2:ctas 3:c 5:c 6:c", tasmax="1:ctas 2:ctas 3:ctas 6:c 7:c"),
    "tasmax": _parse(tasmin="0:ctas 1:ctas 2:s 3:s", tasmax="1:ctas 2:ctas 3:cs 4:c 6:c"),
    "tas": _parse(tas="1:ctas 2:ctas 3:cs 4:c 6:c"),
}
_WITH_PET = _ALONE | {
    "tasmin": _parse(
        tasmin="1:ctas 2:ca 3:cs 6:c",
        tasmax="1:ctas 2:ca 3:ca 5:a 7:c",
        pet="1:ctas 2:ctas 5:a 7:s",
    ),
    "tasmax": _parse(tasmin="0:ctas 1:ctas 2:as", tasmax="1:ctas 2:cas 3:cs", pet="1:ctas 3:c"),
    "pet": _parse(
        tasmin="0:ctas 1:ctas 5:s 6:s",
        tasmax="0:ctas 1:ctas 2:cts 3:ca 7:ca",
        tas="0:ctas 1:ctas 2:cts",
        pet="1:cas 2:cas 3:c 4:c 5:c 6:c 7:ct",
    ),
}
_RAIN = {
    "published": _parse(
        intercept="0:ctas",
        tasmin="0:ctas 1:c 3:s",
        tasmax="0:ctas 1:cas 2:ca 4:s",
        tas="0:ctas 1:cas 2:ca",
        pr="1:ctas 2:ca 3:c 6:ca",
    ),
    "extended": _parse(
        tasmin="0:cas 1:ca",
        tasmax="0:cas 1:cas 2:c",
        tas="0:cas 1:cas 2:c",
        pet="0:ca 1:c",
        pr="1:cas 2:ca 3:c 5:c",
    ),
}


def default_schemes(name: str, variables: Collection[str], method: str) -> Schemes:
    """The report's terms. Where its text and its listings differ, these are the listings'."""
    variance = tuple(COEFFICIENT_PARTS)
    if name == "pr":
        return Schemes((), _RAIN[method], variance)
    memory = (_WITH_PET if "pet" in variables else _ALONE)[name]
    return Schemes(
        CYCLE_PARTS, memory, (*variance, "amplitude_trend") if name == "pet" else variance
    )


def heat_of(variables: Collection[str]) -> str | None:
    """The temperature that goes with a season's rain."""
    return next((name for name in ("tasmax", "tas") if name in variables), None)


def allowed_terms(name: str) -> list[tuple[str, int]]:
    """Every predictor and lag of the maximal scheme. Nothing depends on rain but rain."""
    intercept, predictors = ([(INTERCEPT, 0)], ORDER) if name == "pr" else ([], ORDER[:-1])
    return intercept + [
        (predictor, lag)
        for predictor in predictors
        for lag in range(ORDER.index(predictor) >= ORDER.index(name), LONGEST_LAG + 1)
    ]


def schemes_from_table(table: pd.DataFrame) -> dict[str, Schemes]:
    """Read the table that `select_terms` makes."""
    if not isinstance(table, pd.DataFrame) or not {*TABLE_COLUMNS, "kept"} <= set(table.columns):
        raise InputError(
            f"terms must be a table with the columns {listing([*TABLE_COLUMNS, 'kept'])}, "
            "as kit.generator.select_terms makes it."
        )
    if table["kept"].dtype != bool:
        raise InputError("The column kept of terms must hold only True and False.")
    rows = table.loc[table["kept"], TABLE_COLUMNS]
    for row in rows.itertuples(index=False):
        if not _is_term(*row):
            raise InputError(
                f"terms holds a row that is no term of the generator: {listing(row)}. "
                "Start from kit.generator.select_terms, and change only the column kept."
            )
    return {str(name): _schemes_of(own) for name, own in rows.groupby("variable")}


def _is_term(variable: str, scheme: str, predictor: str, lag: int, part: str) -> bool:
    if variable not in ORDER:
        return False
    if scheme == "memory":
        return (predictor, lag) in allowed_terms(variable) and part in COEFFICIENT_PARTS
    return scheme in ("long_term", "variance") and part in CYCLE_PARTS


def _schemes_of(rows: pd.DataFrame) -> Schemes:
    def cycle(scheme: str) -> tuple[str, ...]:
        parts = {"constant", *rows.loc[rows["scheme"] == scheme, "part"]}
        if parts & {"amplitude_trend", "phase_trend"}:
            parts.add("annual")
        return tuple(part for part in CYCLE_PARTS if part in parts)

    groups = rows[rows["scheme"] == "memory"].groupby(["predictor", "lag"], sort=False)["part"]
    memory = tuple(Term(name, int(lag), tuple(parts.unique())) for (name, lag), parts in groups)
    return Schemes(cycle("long_term"), memory, cycle("variance"))
