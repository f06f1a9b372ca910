"""Backward elimination and forward selection, with the tests behind each step."""

import numpy as np
import pandas as pd
from scipy.special import fdtri, stdtrit

from kit.regression._least_squares import Solution, solve
from kit.regression._selection import forward_selection

_COLUMNS = [
    "predictor", "decision", "partial_correlation", "student", "student_limit",
    "correlation", "fisher", "fisher_limit",
]  # fmt: skip
Steps = tuple[list[str], pd.DataFrame]


def keep_all(predictors: pd.DataFrame, target: pd.Series, level: float) -> Steps:
    return list(predictors), _table([])


def backward(predictors: pd.DataFrame, target: pd.Series, level: float) -> Steps:
    """Drop the smallest partial correlation until it and the multiple correlation both pass."""
    kept, rows = list(predictors), []
    while kept:
        solution = solve(predictors[kept], target)
        weakest = int(np.abs(solution.student).argmin())
        passes = max(solution.p_values[weakest], solution.fisher_p_value) <= 1 - level
        rows.append(
            [kept[weakest], "kept" if passes else "dropped", *_tests(solution, weakest, level)]
        )
        if passes:
            break
        del kept[weakest]
    return kept, _table(rows)


def forward(predictors: pd.DataFrame, target: pd.Series, level: float) -> Steps:
    values = np.column_stack([predictors, target])
    # Subtracting a row makes a constant column exactly zero.
    covariances = np.cov(values - values[0], rowvar=False)
    chosen = forward_selection(covariances, len(target), predictors.shape[1], level=level)
    kept = list(predictors.columns[chosen.predictors])
    rows = [
        [name, "added", *_tests(solve(predictors[kept[: step + 1]], target), step, level)]
        for step, name in enumerate(kept)
    ]
    return kept, _table(rows)


def _tests(solution: Solution, column: int, level: float) -> list[float]:
    return [
        solution.partial_correlations[column],
        solution.student[column],
        stdtrit(solution.freedom, (1 + level) / 2),
        solution.correlation,
        solution.fisher,
        fdtri(len(solution.slopes), solution.freedom, level),
    ]


def _table(rows: list[list[object]]) -> pd.DataFrame:
    return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="step"), _COLUMNS)
