"""A fitted regression: its tests, partial regressions and predictions."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtr, stdtrit

from kit.core.display import Result
from kit.core.errors import InputError, check_choice, check_number, listing, warn
from kit.core.tables import TableLike, as_code, as_table
from kit.regression._least_squares import Solution, solve

_SHORTFALL = 0.01  # of coverage, beyond which a published interval gets a warning


@dataclass(frozen=True, repr=False, eq=False)
class Regression(Result):
    """``target = intercept + coefficients · predictors``.

    Attributes
    ----------
    target : str
    coefficients : pandas.Series
        The slope of each predictor kept.
    intercept : float
    sample : pandas.DataFrame
        The rows used: the target, then the predictors kept.
    dropped : int
        How many rows were left out for a missing value.
    steps : pandas.DataFrame
        One row for each step of a selection: the `predictor` examined and the `decision`, its
        `partial_correlation` and `student` statistic, then the whole equation's `correlation`
        and `fisher` statistic. A statistic passes when its size exceeds its `_limit`.
    lower_bound : float
        No estimate or bound is under it. It is 0, unless the target has a negative value or its
        name or units show a temperature.
    """

    target: str
    coefficients: pd.Series
    intercept: float
    sample: pd.DataFrame
    dropped: int
    steps: pd.DataFrame
    lower_bound: float
    _solution: Solution

    @property
    def correlation(self) -> float:
        """The multiple correlation R, from 0 to 1."""
        return self._solution.correlation

    @property
    def standard_error(self) -> float:
        """The standard deviation of the residuals, with n - p - 1 degrees of freedom."""
        return self._solution.standard_error

    @property
    def partial_correlations(self) -> pd.Series:
        """The target's correlation with each predictor, the others held fixed."""
        return self.summary["partial_correlation"]

    @property
    def residuals(self) -> pd.Series:
        """Observed minus fitted."""
        return self.sample[self.target] - self.fitted

    @property
    def fitted(self) -> pd.Series:
        """The equation's value on each row of the sample."""
        return (self.sample[self.target] - self._solution.residuals).clip(lower=self.lower_bound)

    @property
    def leave_one_out_error(self) -> float:
        """The root mean square error on each row when the same predictors are fitted without it."""
        errors = self._solution.residuals / np.maximum(1 - self._leverage(), 1e-12)
        return float(np.sqrt(np.mean(errors**2)))

    @property
    def summary(self) -> pd.DataFrame:
        """By predictor: the slope and its test, and the inflation of its variance by the others."""
        solution = self._solution
        spread = self.sample[self.coefficients.index].var().to_numpy() * (len(self.sample) - 1)
        columns = {
            "coefficient": solution.slopes,
            "standard_error": solution.slope_errors,
            "student": solution.student,
            "p_value": solution.p_values,
            "partial_correlation": solution.partial_correlations,
            "inflation": spread * (solution.whitening**2).sum(axis=1),
        }
        return pd.DataFrame(columns, self.coefficients.index)

    @property
    def equation(self) -> str:
        """The equation as text."""
        terms = [f"{slope:.4g} × {name}" for name, slope in self.coefficients.items()]
        first, *rest = [*terms, f"{self.intercept:.4g}"]
        signed = [f"− {term[1:]}" if term[0] == "-" else f"+ {term}" for term in rest]
        return " ".join([self.target, "=", first, *signed])

    def partial(self, predictor: str) -> pd.DataFrame:
        """What the other predictors leave unexplained of `predictor` and of the target.

        The slope between these two columns is the predictor's coefficient.
        """
        name = check_choice("predictor", str(predictor), self.coefficients.index)
        others = self.sample[self.coefficients.index.drop(name)]
        left = {key: solve(others, self.sample[key]).residuals for key in (name, self.target)}
        return pd.DataFrame(left, self.sample.index)

    def predict(
        self, table: TableLike | Mapping[str, Any], level: float = 0.8, *, method: str = "student"
    ) -> pd.DataFrame:
        """The `estimate` for new rows, with the `lower` and `upper` bounds of a single new value.

        `table` holds the predictors: a table, one of its rows, or a dict. A gap gives NaN.

        "student" is exact for normal residuals: ``± t · standard_error · sqrt(1 + leverage)``.
        "published" (Laborde and Mouhous 1998) is narrower. With one predictor it is the same
        times ``sqrt((n - 1) / n)`` (2.2.2); with more, ``± u · sd(residuals)`` (figure 30).
        A warning gives its true confidence when that is over a point short of `level`.
        """
        level = check_number("level", level, above=0, below=1)
        check_choice("method", method, ("student", "published"))
        rows = self._predictors_in(table)
        solution = self._solution
        estimate = self.intercept + rows.to_numpy() @ solution.slopes
        leverage = solution.leverage(rows.to_numpy())
        far = leverage > 1.5 * self._leverage().max()
        if far.any():
            warn(f"The equation is extrapolated beyond its sample at {listing(rows.index[far])}.")
        errors = self.standard_error * np.sqrt(1 + leverage)
        half = stdtrit(solution.freedom, (1 + level) / 2) * errors
        if method == "published":
            half = self._published_half_width(half, errors, level)
        columns = {"estimate": estimate, "lower": estimate - half, "upper": estimate + half}
        return pd.DataFrame(columns, rows.index).clip(lower=self.lower_bound)

    def _published_half_width(
        self, exact: np.ndarray, errors: np.ndarray, level: float
    ) -> np.ndarray:
        size = len(self.sample)
        if len(self.coefficients) > 1:
            spread = self.standard_error * np.sqrt(self._solution.freedom / (size - 1))
            half = np.full_like(exact, ndtri((1 + level) / 2) * spread)
        else:
            half = exact * np.sqrt((size - 1) / size)
        held = 2 * stdtr(self._solution.freedom, (half / errors)[np.isfinite(errors)]) - 1
        if held.size and held.mean() < level - _SHORTFALL:
            warn(
                f"The published {level:.0%} interval is too narrow: here it holds about "
                f"{held.mean():.0%} of new values. Leave method out to get Student's."
            )
        return half

    def _leverage(self) -> np.ndarray:
        return self._solution.leverage(self.sample.to_numpy()[:, 1:])

    def _predictors_in(self, table: TableLike | Mapping[str, Any]) -> pd.DataFrame:
        names = list(self.coefficients.index)
        if isinstance(table, Mapping):
            lengths = {len(value) for value in table.values() if np.ndim(value)}
            if len(lengths) > 1:
                raise InputError("The predictors' lists differ in length. Give one value a row.")
            table = pd.DataFrame(dict(table) if lengths else [table])
        elif isinstance(table, pd.Series) and set(names) <= set(table.index.map(str)):
            table = table.to_frame().T
        return columns_of(table, names)

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        dropped = f" ({self.dropped} with gaps left out)" if self.dropped else ""
        return self.equation, {
            "Rows": f"{len(self.sample)}{dropped}",
            "Multiple correlation": self.correlation,
            "Standard error": self.standard_error,
            "Predictors": self.summary,
        }


def columns_of(table: TableLike, names: list[str]) -> pd.DataFrame:
    """The named columns as floats. The others may hold anything."""
    frame = table.rename(columns=as_code) if isinstance(table, pd.DataFrame) else as_table(table)
    absent = [name for name in names if name not in frame]
    if absent:
        raise InputError(f"The table has no column {listing(absent)}. It has {listing(frame)}.")
    return as_table(frame[names]) if names else frame[[]].astype(float)
