"""Filling by conditional expectation, donor after donor (Davin and Bickert 2009, IV)."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from kit.core.display import Result
from kit.core.errors import InputError, check_choice, check_integer, check_number
from kit.core.tables import TableLike, as_table
from kit.gaps._nevd import best_nevd, class_means, proximities
from kit.gaps._task import Estimates, Task, pair_sums, time_order

COLUMNS = ["station", "donor", "correlation", "overlap", "nevd", "proximity", "filled"]


class _Ranked(NamedTuple):
    distinct: np.ndarray
    ranks: np.ndarray  # -1 in a gap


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


def asymmetric_correlation(table: TableLike) -> pd.DataFrame:
    """How well each donor (columns) covers and follows each station (rows).

    ρ_X(Y) = Σ x·y / √(Σ x² · Σ y²), where Σ x² runs over the whole record of X and the other sums
    over the common dates, each about its own means (Davin and Bickert 2009, IV.A.a). A donor that
    shares only part of the record scores less than Pearson's correlation.

    >>> table = pd.DataFrame({"long": [1, 2, 3, 4, 5], "short": [2, 4, 6, None, None]})
    >>> asymmetric_correlation(table).round(2).to_numpy().tolist()
    [[1.0, 0.45], [1.0, 1.0]]
    """
    frame = as_table(table)
    rows, columns = frame.columns.rename("station"), frame.columns.rename("donor")
    return pd.DataFrame(_correlations(frame.to_numpy().T), rows, columns)


def conditional_expectation(
    table: TableLike, station: str, donor: str, *, nevd: int | None = None
) -> ConditionalExpectation:
    """The mean of `station` in classes of `donor` that hold `nevd` distinct values each.

    By default `nevd` (nombre égal de valeurs distinctes) is the one with the least proximity
    index √(Σ (x - x*)² / Σ x²), when the first half of the common dates rebuilds the second
    (Davin and Bickert 2009, IV.A.b). The last class is open above.

    >>> table = pd.DataFrame({"x": [10, 20, 40, 60, 90], "y": [1, 2, 3, 4, 5]})
    >>> conditional_expectation(table, "x", "y", nevd=2).expectation.to_dict()
    {1.0: 15.0, 3.0: 50.0}
    """
    frame = as_table(table)
    station = check_choice("station", str(station), frame.columns)
    donor = check_choice("donor", str(donor), frame.columns.drop(station))
    x, y = frame[[station, donor]].iloc[time_order(frame.index)].dropna().to_numpy().T
    distinct, ranks = _rank(y)
    if len(distinct) < 2:
        raise InputError(
            f"{donor} takes fewer than two values on the dates it shares with {station}. "
            "Choose another donor."
        )
    proximity = proximities(x, ranks)
    nevd = best_nevd(proximity) if nevd is None else check_integer("nevd", nevd, at_least=1)
    bounds, means = class_means(x, ranks, nevd)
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
    ranks_of = cache(lambda donor: _rank(task.values[donor]).ranks)
    estimates, account = task.values.copy(), []
    for target, correlation in enumerate(correlations):
        donors = np.argsort(-correlation, kind="stable")[: np.sum(correlation > threshold)]
        gaps = np.flatnonzero(task.wanted[target])
        for donor, *figures in _fill_station(estimates[target], gaps, donors, ranks_of, nevd):
            account.append((*task.stations[[target, donor]], correlation[donor], *figures))
    return Estimates(estimates, pd.DataFrame(account, columns=COLUMNS))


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
        proximity = proximities(known, known_ranks)
        width = nevd or best_nevd(proximity)
        bounds, means = class_means(known, known_ranks, width)
        rows, gaps = gaps[reached], gaps[~reached]
        x[rows] = means[np.searchsorted(bounds, ranks[rows], side="right") - 1]
        yield donor, len(known), width, proximity[min(width, len(proximity)) - 1], len(rows)


def _correlations(values: np.ndarray) -> np.ndarray:
    sums = pair_sums(values, centred=True)
    return sums.products / np.sqrt(sums.squares.diagonal()[:, None] * sums.squares.T)


def _rank(series: np.ndarray) -> _Ranked:
    observed = ~np.isnan(series)
    ranks = np.full(len(series), -1)
    distinct, ranks[observed] = np.unique(series[observed], return_inverse=True)
    return _Ranked(distinct, ranks)
