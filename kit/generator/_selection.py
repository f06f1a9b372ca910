"""Choosing the terms afresh for another region (AP3C 4.1)."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from kit.core.errors import check_number
from kit.core.tables import WeatherLike
from kit.generator._cycles import LAYOUT, Cycle, fit_cycle, fit_variance
from kit.generator._memory import Regression
from kit.generator._published import remove_long_term
from kit.generator._records import Record, daily_weather, read_records
from kit.generator._terms import (
    COEFFICIENT_PARTS,
    CYCLE_PARTS,
    INTERCEPT,
    TABLE_COLUMNS,
    Schemes,
    Term,
    allowed_terms,
)

_Test = tuple[str, int, str, float]  # predictor, lag, part and p-value


def select_terms(
    weather: WeatherLike, *, level: float = 0.95, share: float = 0.25, seed: int = 0
) -> pd.DataFrame:
    """Fit the maximal schemes at every station, and keep the terms that often matter.

    A term is kept if it is significant at `level` at no fewer than `share` of the stations
    (AP3C 4.1). A cycle's sine and cosine are tested together, by Wald's test.

    Returns
    -------
    pandas.DataFrame
        One row for each part of each term, with the `share` of stations where it is significant
        and whether it is `kept`. Edit `kept` if you wish, and give the table to `fit` as `terms`.
    """
    level = check_number("level", level, above=0, below=1)
    share = check_number("share", share, above=0, at_most=1)
    tests = pd.DataFrame(
        [test for record in read_records(daily_weather(weather)) for test in _tests(record, seed)],
        columns=[*TABLE_COLUMNS, "p_value"],
    )
    tests["share"] = tests["p_value"] < 1 - level
    table = tests.groupby(TABLE_COLUMNS, sort=False)["share"].mean().reset_index()
    is_level = (table["scheme"] != "memory") | (table["predictor"] == INTERCEPT)
    return table.assign(kept=(table["share"] >= share) | (is_level & (table["part"] == "constant")))


def _tests(record: Record, seed: int) -> Iterator[tuple[str, str, str, int, str, float]]:
    calendar, schemes = record.calendar, {}
    for name in record.series:
        terms = tuple(
            Term(predictor, lag, tuple(COEFFICIENT_PARTS))
            for predictor, lag in allowed_terms(name)
            if (name, predictor) != ("pr", "pet")  # not in the report's maximal scheme
        )
        maximal = Schemes(CYCLE_PARTS, terms, CYCLE_PARTS)
        schemes[name] = record.schemes(name, "published", {name: maximal})
    _, inputs = remove_long_term(record, schemes, seed)
    for name, values in record.series.items():
        if name != "pr":
            long_term = partial(fit_cycle, calendar.days, values, by_year=True)
            yield from ((name, "long_term", *test) for test in _cycle_tests(long_term))
        regression = Regression(name, schemes[name].memory, inputs[name], calendar)
        solution, covariance = regression.solve()
        yield from ((name, "memory", *t) for t in _memory_tests(regression, solution, covariance))
        variance = partial(fit_variance, calendar, regression.residuals(solution))
        yield from ((name, "variance", *test) for test in _cycle_tests(variance))


def _cycle_tests(fit: Callable[[tuple[str, ...]], Cycle]) -> Iterator[_Test]:
    """A cycle's drift counts only if the cycle does: a phase needs an amplitude."""
    steady, drifting = _p_values(fit(tuple(COEFFICIENT_PARTS))), _p_values(fit(CYCLE_PARTS))
    for part in CYCLE_PARTS:
        is_steady = part in COEFFICIENT_PARTS
        yield "", 0, part, steady[part] if is_steady else max(drifting[part], steady["annual"])


def _p_values(cycle: Cycle) -> dict[str, float]:
    return {
        part: chdtrc(2 if quantity == "amplitude" else 1, (value / error) ** 2) if error else 1.0
        for (part, quantity), value, error in zip(LAYOUT, cycle.values, cycle.errors, strict=True)
        if quantity != "phase"
    }


def _memory_tests(
    regression: Regression, solution: np.ndarray, covariance: np.ndarray
) -> Iterator[_Test]:
    for position, term in enumerate(regression.terms):
        for part in term.parts:
            own = [regression.columns.index((position, f)) for f in COEFFICIENT_PARTS[part]]
            wald = solution[own] @ np.linalg.pinv(covariance[np.ix_(own, own)]) @ solution[own]
            yield term.predictor, term.lag, part, chdtrc(len(own), wald)
