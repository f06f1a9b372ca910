"""Fitting a regression to a table."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from kit.core.errors import InputError, check_choice, check_number, listing, warn
from kit.core.parallel import one_blas_thread
from kit.core.plausibility import lower_bound_of
from kit.core.tables import TableLike, as_table
from kit.regression._least_squares import solve
from kit.regression._result import Regression, columns_of
from kit.regression._selection import backward, forward

_SELECTIONS = {None: None, "backward": backward, "forward": forward}
_STEP_COLUMNS = [
    "predictor", "decision", "partial_correlation", "student", "student_limit",
    "correlation", "fisher", "fisher_limit",
]  # fmt: skip
_WORST_INFLATION = 1000


@one_blas_thread
def fit(
    table: TableLike,
    target: str,
    select: str | None = None,
    *,
    predictors: Sequence[str] | None = None,
    level: float = 0.95,
) -> Regression:
    """Explain the column `target` by other columns, by least squares with an intercept.

    Parameters
    ----------
    table
        Rows with a gap in the target or in any candidate predictor are dropped and counted.
    select
        None keeps every predictor. "backward" drops the smallest partial correlation until it
        passes Student's test and the multiple correlation passes Fisher's (Laborde and Mouhous
        1998, 2.6.3). "forward" adds the best predictor for as long as it passes Student's test.
    predictors
        The candidates, by default all other columns: one for a simple regression, two for a double.
    level
        The confidence of the selection's tests.

    Examples
    --------
    >>> import kit
    >>> fit(kit.datasets.printed("alpes_maritimes_rain"), "Coursegoules", "backward").equation
    'Coursegoules = 0.86... × Antibes + 0.67... × Clans + 65.85'
    """
    choose = _SELECTIONS[check_choice("select", select, _SELECTIONS)]
    level, target = check_number("level", level, above=0, below=1), str(target)
    given = columns_of(table, [target, *_candidates(table, target, predictors)])
    rows = _complete_rows(given)
    offered = rows.iloc[:, 1:]
    kept, steps = choose(offered, rows[target], level) if choose else (list(offered), [])
    solution = solve(rows[kept], rows[target])
    result = Regression(
        target,
        pd.Series(solution.slopes, pd.Index(kept, name="predictor"), name="coefficient"),
        float(rows[target].mean() - solution.slopes @ solution.means),
        rows[[target, *kept]],
        len(given) - len(rows),
        pd.DataFrame(steps, pd.RangeIndex(1, len(steps) + 1, name="step"), _STEP_COLUMNS),
        lower_bound_of(given[target], target, table),
        solution,
    )
    _warn_of_predictors(result, level)
    return result


def _candidates(table: TableLike, target: str, predictors: Sequence[str] | None) -> list[str]:
    if predictors is None:
        predictors = [name for name in as_table(table) if name != target]
    names = list(map(str, predictors if pd.api.types.is_list_like(predictors) else [predictors]))
    if not names or target in names:
        raise InputError(f"Give at least one predictor, and none that is the target {target}.")
    return names


def _complete_rows(given: pd.DataFrame) -> pd.DataFrame:
    rows, emptiest = given.dropna(), given.count().idxmin()
    remedy = f"{emptiest} has the fewest values: fill its gaps, or choose other columns."
    if len(rows) < 3:
        raise InputError(f"Only {len(rows)} rows are complete, and a line needs 3. {remedy}")
    if np.ptp(rows.iloc[:, 0]) == 0:
        raise InputError(f"The target {rows.columns[0]} is constant: there is nothing to explain.")
    if len(rows) < given.iloc[:, 0].count() / 2:
        warn(f"Only {len(rows)} of {len(given)} rows are complete. {remedy}")
    return rows


def _warn_of_predictors(result: Regression, level: float) -> None:
    if result.coefficients.empty:
        warn(f"No predictor passes the tests at {level:.0%}: the equation is only the mean.")
    inflated = result.coefficients.index[result.summary["inflation"] > _WORST_INFLATION]
    if len(inflated):
        warn(f"{listing(inflated)} are nearly collinear: their coefficients mean little.")
