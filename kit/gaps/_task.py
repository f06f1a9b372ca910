"""What every filling method is given, and the estimates and errors that it returns."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from kit.core.variables import Variable

DATES = (pd.DatetimeIndex, pd.PeriodIndex, xr.CFTimeIndex)
FEWEST_ROWS = 5
_ROUNDING = 1e-11
_CLASSES, _CLASS_SIZE = 10, 100


@dataclass(frozen=True)
class Task:
    """A table in time order. Arrays are (station, row), so that each series is contiguous."""

    values: np.ndarray
    observed: np.ndarray
    wanted: np.ndarray
    rows: pd.Index
    stations: pd.Index
    variable: Variable


class PairSums(NamedTuple):
    """Entry (i, j) sums over the rows where both i and j are observed; `squares` are those of i.

    Squares are NaN where i does not vary over those rows.
    """

    rows: np.ndarray
    products: np.ndarray
    squares: np.ndarray


def pair_sums(values: np.ndarray, *, centred: bool) -> PairSums:
    """Sums of products and squares, about each pair's own means if `centred`."""
    observed = ~np.isnan(values)
    present = observed.astype(float)
    data = np.where(observed, values, 0.0)
    rows = present @ present.T
    if centred:  # a first centring keeps the subtraction below accurate
        data -= present * (data.sum(axis=1) / np.maximum(rows.diagonal(), 1))[:, None]
    products, squares = data @ data.T, data**2 @ present.T
    noise = _ROUNDING * squares
    if centred:
        sums = data @ present.T
        products -= sums * sums.T / np.maximum(rows, 1)
        squares -= sums**2 / np.maximum(rows, 1)
    return PairSums(rows, products, np.where(squares > noise, squares, np.nan))


def unit_of(variable: Variable) -> str:
    """Water is in mm a row, since rows may be days, months or years."""
    return variable.unit.removesuffix("/d")


def label_of(variable: Variable) -> str:
    return f"{variable.french} ({unit_of(variable)})"


def enough_overlap(observations: int | np.ndarray) -> np.ndarray:
    """Rows to share with neighbours: a year of days, or half of a shorter record."""
    return np.clip(observations // 2, FEWEST_ROWS, 365)


def time_order(rows: pd.Index) -> np.ndarray:
    """Positions that sort dates or years. Rows named by text stay in the order given."""
    sortable = isinstance(rows, DATES) or pd.api.types.is_numeric_dtype(rows)
    return np.argsort(rows.to_numpy(), kind="stable") if sortable else np.arange(len(rows))


class Estimates:
    """`values` and `errors` are (station, row), and `details` is the method's own account."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self.values, self.errors = np.full((2, *task.values.shape), np.nan)
        self.errors_of_mean = np.full(len(task.stations), np.nan)
        self._most_filled = np.zeros(len(task.stations))
        self.details = pd.DataFrame()

    def add(
        self,
        station: int,
        gaps: np.ndarray,
        values: np.ndarray,
        rows: np.ndarray,
        fitted: np.ndarray,
    ) -> None:
        """Take the `values` that a recipe gives in `gaps`, and what it `fitted` on other `rows`."""
        self.values[station, gaps] = values
        observed = self._task.values[station, rows]
        known = ~np.isnan(observed + fitted)
        if not known.any():
            return
        self.errors[station, gaps] = expected_errors(values, fitted[known], observed[known])
        if len(gaps) > self._most_filled[station]:
            self._most_filled[station] = len(gaps)
            self.judge_mean(station, observed - fitted)

    def judge_mean(self, station: int, misses: np.ndarray) -> None:
        self.errors_of_mean[station] = error_of_mean(misses, self._task.wanted[station].sum())


def expected_errors(estimates: np.ndarray, fitted: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """The root mean square miss of the `fitted` values that are about as large as each estimate.

    >>> fitted = np.arange(200.0)
    >>> observed = fitted + np.repeat([1, 3], 100)
    >>> expected_errors(np.array([0, 500]), fitted, observed).tolist()
    [1.0, 3.0]
    """
    count = np.clip(len(fitted) // _CLASS_SIZE, 1, _CLASSES)
    # Classes narrow towards the top, where rain and floods are missed by the most.
    above = np.linspace(0, 1, count + 1)[1:-1] ** (2 if count == _CLASSES else 1)
    edges = np.unique(np.quantile(fitted, 1 - above))
    classes = np.unique(np.searchsorted(edges, fitted), return_inverse=True)[1]
    centres, squares = (
        np.bincount(classes, x) / np.bincount(classes) for x in (fitted, (observed - fitted) ** 2)
    )
    return np.sqrt(np.interp(estimates, centres, squares))


def error_of_mean(misses: np.ndarray, length: int) -> float:
    """Of the mean over `length` rows. Misses persist, so it is measured on stretches as long."""
    misses = misses[~np.isnan(misses)]
    window = min(length, len(misses) // 3)
    if not window:
        return np.nan
    sums = np.append(0, np.cumsum(misses))
    means = (sums[window:] - sums[:-window]) / window
    # A stretch helped to fit the recipe that it judges, and a gap did not.
    return float(np.sqrt(np.mean(means**2) * (len(misses) + window) / (len(misses) - window)))
