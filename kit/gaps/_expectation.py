"""Filling by conditional expectation, donor after donor (Davin and Bickert 2009, IV).

Classes hold an equal number of distinct values (NEVD, IV.A.b). A donor is given by the rank of
each value among its distinct values, so that no pair of stations needs a sort.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from numba import njit

from kit.core.display import Result
from kit.core.errors import InputError, check_choice, check_integer, check_number
from kit.core.origin import observed_only
from kit.core.parallel import one_blas_thread
from kit.core.tables import TableLike, as_table
from kit.gaps._task import Estimates, Task, pair_sums, time_order

COLUMNS = ["station", "donor", "correlation", "overlap", "nevd", "proximity", "filled"]
_TIE = 1e-12


@dataclass(frozen=True, repr=False, eq=False)
class ConditionalExpectation(Result):
    """What one station is expected to read, given the class in which a donor falls.

    Attributes
    ----------
    station, donor : str
    nevd : int
        The number of distinct donor values in each class.
    expectation : pandas.Series
        The station's mean in each class, indexed by the donor value that opens the class.
    proximity : pandas.Series
        The proximity index of every NEVD. Lower is better.
    """

    station: str
    donor: str
    nevd: int
    expectation: pd.Series
    proximity: pd.Series

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        headline = f"Expectation of {self.station} given {self.donor}"
        return headline, {"NEVD": self.nevd, "Classes": self.expectation}


@one_blas_thread
def asymmetric_correlation(table: TableLike) -> pd.DataFrame:
    """Measure how well each donor (columns) covers and follows each station (rows).

    ρ_X(Y) = Σ x·y / √(Σ x² · Σ y²), where Σ x² runs over the whole record of X and the other sums
    over the common dates, each about its own means (Davin and Bickert 2009, IV.A.a). A donor that
    shares only part of the record scores less than Pearson's correlation.

    >>> table = pd.DataFrame({"long": [1, 2, 3, 4, 5], "short": [2, 4, 6, None, None]})
    >>> asymmetric_correlation(table).round(2).to_numpy().tolist()
    [[1.0, 0.45], [1.0, 1.0]]
    """
    frame = observed_only(as_table(table))
    rows, columns = frame.columns.rename("station"), frame.columns.rename("donor")
    return pd.DataFrame(_correlations(frame.to_numpy().T), rows, columns)


def conditional_expectation(
    table: TableLike, station: str, donor: str, *, nevd: int | None = None
) -> ConditionalExpectation:
    """Average `station` in classes of `donor` that hold `nevd` distinct values each.

    By default `nevd` (nombre égal de valeurs distinctes) is the one with the least proximity
    index √(Σ (x - x*)² / Σ x²), when the first half of the common dates rebuilds the second
    (Davin and Bickert 2009, IV.A.b). The last class is open above.

    >>> table = pd.DataFrame({"x": [10, 20, 40, 60, 90], "y": [1, 2, 3, 4, 5]})
    >>> conditional_expectation(table, "x", "y", nevd=2).expectation.to_dict()
    {1.0: 15.0, 3.0: 50.0}
    """
    frame = observed_only(as_table(table))
    station = check_choice("station", str(station), frame.columns)
    donor = check_choice("donor", str(donor), frame.columns.drop(station))
    x, y = frame[[station, donor]].iloc[time_order(frame.index)].dropna().to_numpy().T
    distinct, ranks = _rank(y)
    if len(distinct) < 2:
        raise InputError(
            f"{donor} takes fewer than two values on the dates it shares with {station}. "
            "Choose another donor."
        )
    proximity = _proximities(x, ranks)
    nevd = _best_nevd(proximity) if nevd is None else check_integer("nevd", nevd, at_least=1)
    bounds, means = _class_means(x, ranks, nevd)
    return ConditionalExpectation(
        station,
        donor,
        nevd,
        pd.Series(means, pd.Index(distinct[bounds], name=f"{donor} from"), name=station),
        pd.Series(proximity, pd.RangeIndex(1, len(proximity) + 1, name="NEVD"), name="proximity"),
    )


def by_expectation(task: Task, *, threshold: float = 0.6, nevd: int | None = None) -> Estimates:
    """Fill each station from its donors, the best correlated first. `fill` gives the settings."""
    threshold = check_number("threshold", threshold, at_least=0, below=1)
    if nevd is not None:
        nevd = check_integer("nevd", nevd, at_least=1)
    correlations = _correlations(task.values)
    np.fill_diagonal(correlations, np.nan)
    ranks_of = cache(lambda donor: _rank(task.values[donor])[1])
    estimates, account = Estimates(task), []
    for target, correlation in enumerate(correlations):
        donors = np.argsort(-correlation, kind="stable")[: np.sum(correlation > threshold)]
        x, gaps = task.values[target].copy(), np.flatnonzero(task.wanted[target])
        for donor, recipe, *figures in _fill_station(x, gaps, donors, ranks_of, nevd):
            estimates.add(target, *recipe)
            account.append((*task.stations[[target, donor]], correlation[donor], *figures))
    estimates.details = pd.DataFrame(account, columns=COLUMNS)
    return estimates


def _fill_station(
    x: np.ndarray,
    gaps: np.ndarray,
    donors: np.ndarray,
    ranks_of: Callable[[int], np.ndarray],
    nevd: int | None,
) -> Iterator[tuple]:
    """Fill `x` in place. What one donor rebuilt counts as data for the next, as in the report."""
    for donor in donors:
        if not gaps.size:
            return
        ranks = ranks_of(donor)
        if ranks[gaps].max() < 0:
            continue
        common = ~np.isnan(x) & (ranks >= 0)
        known, known_ranks = x[common], ranks[common]
        reached = ranks[gaps] >= known_ranks.min()
        if not reached.any():
            continue
        proximity = _proximities(known, known_ranks)
        width = nevd or _best_nevd(proximity)
        bounds, means = _class_means(known, known_ranks, width)
        rows, gaps = gaps[reached], gaps[~reached]
        x[rows] = means[np.searchsorted(bounds, ranks[rows], side="right") - 1]
        fitted = means[np.searchsorted(bounds, known_ranks, side="right") - 1]
        recipe = rows, x[rows], np.flatnonzero(common), fitted
        yield donor, recipe, len(known), width, proximity[min(width, len(proximity)) - 1], len(rows)


def _correlations(values: np.ndarray) -> np.ndarray:
    sums = pair_sums(values, centred=True)
    return sums.products / np.sqrt(sums.squares.diagonal()[:, None] * sums.squares.T)


def _rank(series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values, and the rank of each row among them: -1 in a gap."""
    observed = ~np.isnan(series)
    ranks = np.full(len(series), -1)
    distinct, ranks[observed] = np.unique(series[observed], return_inverse=True)
    return distinct, ranks


def _class_means(x: np.ndarray, ranks: np.ndarray, nevd: int) -> tuple[np.ndarray, np.ndarray]:
    """The rank that opens each class of the donor, and the mean of `x` in the class.

    As in the report's listing, the donor's largest value closes the last class and is in none.
    """
    counts = np.bincount(ranks)
    distinct = np.flatnonzero(counts)[:-1]
    starts = np.arange(0, len(distinct), nevd)
    sums = np.bincount(ranks, x)[distinct]
    means = np.add.reduceat(sums, starts) / np.add.reduceat(counts[distinct], starts)
    return distinct[starts], means


def _proximities(x: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """The proximity index of every NEVD from 1: learn on the first half, rebuild the second."""
    half = len(x) // 2
    size = int(ranks.max()) + 1
    counts = np.bincount(ranks[:half], minlength=size)
    distinct = np.flatnonzero(counts)
    if len(distinct) < 2:
        return np.ones(1)
    # Values below the first half's smallest are not rebuilt.
    rebuilt = ranks[half:] >= distinct[0]
    later, later_ranks = x[half:][rebuilt], ranks[half:][rebuilt]
    if not later.any():
        return np.ones(len(distinct))
    centre = later.mean()
    learnt = (counts, np.bincount(ranks[:half], x[:half] - centre, size))
    tested = (np.bincount(later_ranks, None, size), np.bincount(later_ranks, later - centre, size))
    open_above = np.append(distinct[:-1], size)
    gains = _gains(
        *(_sums_below(part)[distinct] for part in learnt),
        *(_sums_below(part)[open_above] for part in tested),
    )
    errors = np.maximum(np.sum((later - centre) ** 2) - gains, 0)
    return np.sqrt(errors / (later @ later))


def _best_nevd(proximity: np.ndarray) -> int:
    """The NEVD of least proximity index; the smallest, in a tie."""
    return int(np.argmax(proximity**2 <= proximity.min() ** 2 + _TIE)) + 1


def _sums_below(by_rank: np.ndarray) -> np.ndarray:
    return np.append(0.0, np.cumsum(by_rank))


@njit(cache=True, nogil=True)
def _gains(
    count: np.ndarray, total: np.ndarray, later_count: np.ndarray, later_total: np.ndarray
) -> np.ndarray:
    """For each NEVD, how much the class means reduce the second half's sum of squares.

    From prefix sums a class costs two subtractions, so all m NEVD cost m·ln(m) classes.
    """
    last = len(count) - 1
    gains = np.zeros(last + 1)
    for nevd in range(1, last + 2):
        gain = 0.0
        for start in range(0, last, nevd):
            stop = min(start + nevd, last)
            mean = (total[stop] - total[start]) / (count[stop] - count[start])
            rows = later_count[stop] - later_count[start]
            gain += mean * (2 * (later_total[stop] - later_total[start]) - rows * mean)
        gains[nevd - 1] = gain
    return gains
