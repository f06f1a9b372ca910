"""Least squares with an intercept: the fit, its tests and predictions, and choosing predictors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import fdtrc, fdtri, ndtri, stdtr, stdtrit

from kit.core.display import Result
from kit.core.errors import InputError, check_choice, check_number, listing, warn
from kit.core.parallel import one_blas_thread
from kit.core.places import column_of, known_names
from kit.core.plausibility import is_known_amount, lower_bound_of, warn_of_floor
from kit.core.tables import TableLike, as_code, as_table
from kit.pca import standardise

_COLLINEAR = 1e-7
_SHORTFALL = 0.01  # of coverage, beyond which a published interval gets a warning
_STEP_COLUMNS = [
    "predictor", "decision", "partial_correlation", "student", "student_limit",
    "correlation", "fisher", "fisher_limit",
]  # fmt: skip
_WORST_INFLATION = 1000
# A column with less than this share of its variance left repeats those already chosen.
_REDUNDANT = 1e-10
Steps = tuple[list[str], list[list[object]]]  # the predictors kept, and a row for each step


@dataclass(frozen=True)
class Solution:
    """`whitening` turns centred predictors into orthonormal columns."""

    slopes: np.ndarray
    means: np.ndarray
    whitening: np.ndarray
    residuals: np.ndarray
    total_squares: float

    @property
    def freedom(self) -> int:
        return len(self.residuals) - len(self.slopes) - 1

    @property
    def residual_squares(self) -> float:
        """Never quite zero, so that an exact fit keeps finite tests."""
        return max(float(self.residuals @ self.residuals), 1e-24 * self.total_squares)

    @property
    def standard_error(self) -> float:
        return float(np.sqrt(self.residual_squares / self.freedom))

    @property
    def correlation(self) -> float:
        return float(np.sqrt(max(1 - self.residual_squares / self.total_squares, 0)))

    @property
    def slope_errors(self) -> np.ndarray:
        return self.standard_error * np.linalg.norm(self.whitening, axis=1)

    @property
    def student(self) -> np.ndarray:
        return self.slopes / self.slope_errors

    @property
    def partial_correlations(self) -> np.ndarray:
        return self.student / np.sqrt(self.student**2 + self.freedom)

    @property
    def fisher(self) -> float:
        explained = max(self.total_squares - self.residual_squares, 0)
        return explained / len(self.slopes) / self.standard_error**2

    def leverage(self, predictors: np.ndarray) -> np.ndarray:
        """The variance of the fitted line at each row, as a share of the residual variance."""
        distances = (predictors - self.means) @ self.whitening
        return 1 / len(self.residuals) + (distances**2).sum(axis=1)


def solve(predictors: pd.DataFrame, target: pd.Series) -> Solution:
    """Solve by singular values of the reduced predictors, so that their units do not matter."""
    size, count = predictors.shape
    if size < count + 2:
        raise InputError(
            f"{size} complete rows are too few for {count} predictors: {count + 2} are needed. "
            "Name fewer predictors, or use forward selection."
        )
    reduced, means, deviations = standardise(predictors.to_numpy(dtype=float))
    if not deviations.all():
        constant = listing(predictors.columns[deviations[0] == 0])
        raise InputError(f"A constant column explains nothing. Leave out {constant}.")
    left, singular, right = np.linalg.svd(reduced, full_matrices=False)
    null = right[singular < _COLLINEAR * np.sqrt(size)]
    if len(null):
        involved = predictors.columns[np.abs(null).max(axis=0) > 1e-5]
        raise InputError(
            f"The columns {listing(involved, most=30)} are collinear: one can be computed from "
            f"the rest. Leave out {len(null)} of them, or use forward selection."
        )
    centred = target.to_numpy() - target.mean()
    whitening, projection = right.T / singular / deviations.T, centred @ left
    residuals = centred - left @ projection
    return Solution(whitening @ projection, means[0], whitening, residuals, centred @ centred)


@dataclass(frozen=True, repr=False, eq=False)
class Regression(Result):
    """A least-squares fit of ``target = intercept + coefficients · predictors``.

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
    _is_amount: bool
    _names: Mapping[str, str]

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
            "p_value": 2 * stdtr(solution.freedom, -np.abs(solution.student)),
            "partial_correlation": solution.partial_correlations,
            "inflation": spread * (solution.whitening**2).sum(axis=1),
        }
        return pd.DataFrame(columns, self.coefficients.index)

    @property
    def equation(self) -> str:
        """The equation as text."""
        terms = [f"{slope:.4g} × {self._name(code)}" for code, slope in self.coefficients.items()]
        first, *rest = [*terms, f"{self.intercept:.4g}"]
        signed = [f"− {term[1:]}" if term[0] == "-" else f"+ {term}" for term in rest]
        return " ".join([self._name(self.target), "=", first, *signed])

    def _name(self, code: str) -> str:
        return self._names.get(code, code)

    def partial(self, predictor: str) -> pd.DataFrame:
        """Return what the other predictors leave unexplained of `predictor` and of the target.

        The slope between these two columns is the predictor's coefficient.
        """
        name = check_choice("predictor", str(predictor), self.coefficients.index)
        others = self.sample[self.coefficients.index.drop(name)]
        left = {key: solve(others, self.sample[key]).residuals for key in (name, self.target)}
        return pd.DataFrame(left, self.sample.index)

    def predict(
        self, table: TableLike | Mapping[str, Any], level: float = 0.8, *, method: str = "student"
    ) -> pd.DataFrame:
        """Estimate the target for new rows, with the `lower` and `upper` bounds of one new value.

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
        if (estimate < self.lower_bound).any() and not self._is_amount:
            warn_of_floor(self.target)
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
            "Predictors": self.summary.rename(index=self._name),
        }


def columns_of(table: TableLike, names: list[str]) -> pd.DataFrame:
    """The named columns as floats. The others may hold anything."""
    frame = table.rename(columns=as_code) if isinstance(table, pd.DataFrame) else as_table(table)
    absent = [name for name in names if name not in frame]
    if absent:
        raise InputError(f"The table has no column {listing(absent)}. It has {listing(frame)}.")
    return as_table(frame[names]) if names else frame[[]].astype(float)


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
    selections = {None: None, "backward": _backward, "forward": _forward}
    choose = selections[check_choice("select", select, selections)]
    level, target = check_number("level", level, above=0, below=1), column_of(target, table)
    given = columns_of(table, [target, *_candidates(table, target, predictors)])
    rows = _complete_rows(given)
    offered = rows.iloc[:, 1:]
    kept, steps = choose(offered, rows[target], level) if choose else (list(offered), [])
    solution = solve(rows[kept], rows[target])
    slopes = pd.Series(solution.slopes, pd.Index(kept, name="predictor"), name="coefficient")
    intercept = float(rows[target].mean() - solution.slopes @ solution.means)
    history = pd.DataFrame(steps, pd.RangeIndex(1, len(steps) + 1, name="step"), _STEP_COLUMNS)
    sample, dropped = rows[[target, *kept]], len(given) - len(rows)
    least = lower_bound_of(given[target], target, table)
    known = is_known_amount(given[target], target, table)
    result = Regression(
        target,
        slopes,
        intercept,
        sample,
        dropped,
        history,
        least,
        solution,
        known,
        known_names(table),
    )
    if not kept:
        warn(f"No predictor passes the tests at {level:.0%}: the equation is only the mean.")
    if len(inflated := slopes.index[result.summary["inflation"] > _WORST_INFLATION]):
        warn(f"{listing(inflated)} are nearly collinear: their coefficients mean little.")
    return result


def _candidates(table: TableLike, target: str, predictors: Sequence[str] | None) -> list[str]:
    if predictors is None:
        predictors = [name for name in as_table(table) if name != target]
    listed: Any = predictors if pd.api.types.is_list_like(predictors) else [predictors]
    names = [column_of(name, table) for name in listed]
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


class Selection(NamedTuple):
    """The chosen columns in order of entry, with their slopes and the state after each entry."""

    predictors: np.ndarray
    coefficients: np.ndarray
    explained: np.ndarray
    p_values: np.ndarray


def forward_selection(
    products: np.ndarray,
    size: float,
    target: int,
    *,
    candidates: ArrayLike | None = None,
    intercept: bool = True,
    level: float = 0.95,
    min_gain: float = 0.0,
    most: int | None = None,
) -> Selection:
    """Add, one by one, the column that most reduces the residual variance of `target`.

    Parameters
    ----------
    products
        Symmetric matrix, on any scale: covariances with an intercept, uncentred ``X.T @ X``
        without. It may be estimated pair by pair: a candidate is passed over if an entry it
        needs is NaN, or if it would explain more variance than there is.
    size
        The number of rows behind `products`.
    candidates
        Positions, or a boolean mask, of the columns that may enter. By default all.
    intercept
        Only costs a degree of freedom. Its value is
        ``means[target] - coefficients @ means[predictors]``.
    level, min_gain, most
        Stop when the best entry fails Fisher's partial test at `level`, or adds less than
        `min_gain` to the share of variance explained, or when `most` columns are in.

    Examples
    --------
    >>> covariance = np.array([[1.0, 0.0, 2.0], [0.0, 1.0, 0.0], [2.0, 0.0, 5.0]])
    >>> chosen = forward_selection(covariance, 100, target=2)
    >>> chosen.predictors, chosen.coefficients, chosen.explained
    (array([0]), array([2.]), array([0.8]))
    """
    width = len(products)
    allowed = np.full(width, candidates is None)
    if candidates is not None and np.size(candidates):
        allowed[np.asarray(candidates)] = True
    allowed[target] = False
    variances = np.array(products.diagonal(), dtype=float)
    total, floor = variances[target], _REDUNDANT * variances
    links = np.array(products[target], dtype=float)
    steps = min(int(allowed.sum()), int(size) - intercept - 1, width if most is None else most)
    # Rows of a pivoted Cholesky factor: each entry costs one row, never a matrix inverse.
    factor = np.empty((max(steps, 0), width))
    chosen: list[int] = []
    explained, p_values = [], []
    for step in range(steps):
        residual = variances[target]
        if not residual > floor[target] > 0:
            break
        usable = allowed & (variances > np.abs(floor))
        gains = np.divide(links**2, variances, out=np.zeros(width), where=usable)
        gains[~(gains <= residual + floor[target])] = 0
        best = int(gains.argmax())
        gain, freedom = gains[best], size - intercept - step - 1
        p_value = fdtrc(1, freedom, gain * freedom / max(residual - gain, floor[target]))
        if gain <= 0 or gain < min_gain * total or p_value > 1 - level:
            break
        row = (products[best] - factor[:step, best] @ factor[:step]) / np.sqrt(variances[best])
        factor[step], allowed[best] = row, False
        variances -= row**2
        links -= row[target] * row
        chosen.append(best)
        explained.append(min(1 - variances[target] / total, 1.0))
        p_values.append(p_value)
    rows = factor[: len(chosen)]
    slopes = np.linalg.solve(np.triu(rows[:, chosen]), rows[:, target])
    return Selection(np.array(chosen, np.intp), slopes, np.array(explained), np.array(p_values))


def _backward(predictors: pd.DataFrame, target: pd.Series, level: float) -> Steps:
    """Drop the smallest partial correlation until it and the multiple correlation both pass."""
    kept, steps = list(predictors), list[list[object]]()
    while kept:
        solution = solve(predictors[kept], target)
        weakest = int(np.abs(solution.student).argmin())
        tests = _tests(solution, weakest, level)
        _, student, student_limit, _, fisher, fisher_limit = tests
        if abs(student) >= student_limit and fisher >= fisher_limit:
            return kept, [*steps, [kept[weakest], "kept", *tests]]
        steps.append([kept.pop(weakest), "dropped", *tests])
    return kept, steps


def _forward(predictors: pd.DataFrame, target: pd.Series, level: float) -> Steps:
    values = np.column_stack([predictors, target])
    # Subtracting a row makes a constant column exactly zero.
    covariances = np.cov(values - values[0], rowvar=False)
    chosen = forward_selection(covariances, len(target), predictors.shape[1], level=level)
    kept = list(predictors.columns[chosen.predictors])
    rows = [
        [name, "added", *_tests(solve(predictors[kept[: step + 1]], target), step, level)]
        for step, name in enumerate(kept)
    ]
    return kept, rows


def _tests(solution: Solution, column: int, level: float) -> list[float]:
    return [
        solution.partial_correlations[column],
        solution.student[column],
        stdtrit(solution.freedom, (1 + level) / 2),
        solution.correlation,
        solution.fisher,
        fdtri(len(solution.slopes), solution.freedom, level),
    ]
