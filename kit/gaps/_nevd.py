"""Classes with an equal number of distinct values (NEVD), and the search for the best number.

Davin and Bickert (2009), IV.A.b. A donor is given by the rank of each value among its distinct
values, so that no pair of stations needs a sort.
"""

import numpy as np
from numba import njit

_TIE = 1e-12


def class_means(x: np.ndarray, ranks: np.ndarray, nevd: int) -> tuple[np.ndarray, np.ndarray]:
    """The rank that opens each class of the donor, and the mean of `x` in the class.

    As in the report's listing, the donor's largest value closes the last class and is in none.
    """
    counts = np.bincount(ranks)
    distinct = np.flatnonzero(counts)[:-1]
    starts = np.arange(0, len(distinct), nevd)
    sums = np.bincount(ranks, x)[distinct]
    means = np.add.reduceat(sums, starts) / np.add.reduceat(counts[distinct], starts)
    return distinct[starts], means


def proximities(x: np.ndarray, ranks: np.ndarray) -> np.ndarray:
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


def best_nevd(proximity: np.ndarray) -> int:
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
