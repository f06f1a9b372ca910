"""Distributions kept as centiles, and the kernels that go from one to another.

A curve is a row of numbers: the minimum, the 99 centiles and the maximum, then the share of exact
zeros (in %) and the smallest value above zero. The last two place the step from dry to wet days
exactly, where centiles alone would smear it into drizzle. Ranks run from 0 to 100.
"""

import numpy as np
from numba import njit

CENTILES = 101
DRY_SHARE, LEAST_WET = CENTILES, CENTILES + 1
CURVE_LENGTH = CENTILES + 2

_TOP = CENTILES - 1
_NEARLY_DRY = 95.0


def curves_of(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The curve and the number of known values of each row of a (variable, day) array."""
    curves = np.full((len(values), CURVE_LENGTH), np.nan)
    counts = np.zeros(len(values), dtype=np.int64)
    _read_centiles(np.sort(np.ascontiguousarray(values), axis=1), curves, counts)
    return curves, counts


@njit(cache=True, nogil=True)
def _read_centiles(ordered: np.ndarray, curves: np.ndarray, counts: np.ndarray) -> None:
    for variable in range(len(ordered)):
        row, curve = ordered[variable], curves[variable]
        size = len(row)
        while size and np.isnan(row[size - 1]):
            size -= 1
        counts[variable] = size
        if size == 0:
            continue
        zeros = 0
        while zeros < size and row[zeros] == 0:
            zeros += 1
        curve[DRY_SHARE] = _TOP * zeros / size
        curve[LEAST_WET] = row[min(zeros, size - 1)]
        for centile in range(CENTILES):
            position = centile * (size - 1) / _TOP
            below = int(position)
            value = row[below] + (position - below) * (row[min(below + 1, size - 1)] - row[below])
            curve[centile] = 0.0 if centile < curve[DRY_SHARE] else max(value, curve[LEAST_WET])


@njit(cache=True, nogil=True)
def _segment_start(curve: np.ndarray, centile: int) -> tuple[float, float]:
    """The rank and value at which the straight piece above `centile` starts."""
    if centile < curve[DRY_SHARE]:
        return curve[DRY_SHARE], curve[LEAST_WET]
    return float(centile), curve[centile]


@njit(cache=True, nogil=True)
def _value_at(curve: np.ndarray, rank: float) -> float:
    if rank >= _TOP:
        return curve[_TOP]
    if rank < curve[DRY_SHARE]:
        return 0.0
    centile = int(rank)
    start, value = _segment_start(curve, centile)
    return value + (curve[centile + 1] - value) * (rank - start) / (centile + 1 - start)


@njit(cache=True, nogil=True)
def _rank_of(curve: np.ndarray, value: float, draw: float) -> float:
    """The rank of a value within the curve's range. `draw` chooses among the ranks of a tie."""
    if curve[DRY_SHARE] > 0 and value < curve[LEAST_WET]:
        return curve[DRY_SHARE] * (draw if value == 0 else 1.0)
    first, span = 0, CENTILES
    while span > 1:  # a bisection without branches: days come in no order
        half = span // 2
        first += half * (curve[first + half - 1] < value)
        span -= half
    if curve[first] == value:
        last = first
        while last < _TOP and curve[last + 1] == value:
            last += 1
        return first + draw * (last - first)
    start, below = _segment_start(curve, first - 1)
    return start + (first - start) * (value - below) / (curve[first] - below)


@njit(cache=True, nogil=True)
def _mapped(value: float, draw: float, source: np.ndarray, target: np.ndarray) -> float:
    if np.isnan(value) or np.isnan(source[0]) or np.isnan(target[0]):
        return np.nan
    if source[0] == source[_TOP]:  # a constant gives no rank, so any is as good
        return _value_at(target, _TOP * draw) + value - source[0]
    if value < source[0]:
        return target[0] + value - source[0]
    if value > source[_TOP]:
        excess = value - source[_TOP]
        if target[DRY_SHARE] > _NEARLY_DRY and target[_TOP] < source[_TOP]:
            excess *= target[_TOP] / source[_TOP]  # a wet model must not flood a desert
        return target[_TOP] + excess
    return _value_at(target, _rank_of(source, value, draw))


@njit(cache=True, nogil=True)
def map_quantiles(
    values: np.ndarray,
    draws: np.ndarray,
    classes: np.ndarray,
    sources: np.ndarray,
    targets: np.ndarray,
    mapped: np.ndarray,
) -> None:
    """Fill `mapped` (variable, day) by the (class, variable) curves of each day's class."""
    for variable in range(values.shape[0]):
        for day in range(values.shape[1]):
            source, target = sources[classes[day], variable], targets[classes[day], variable]
            mapped[variable, day] = _mapped(
                values[variable, day], draws[variable, day], source, target
            )


def transfer(
    values: np.ndarray,
    draws: np.ndarray,
    sources: np.ndarray,
    targets: np.ndarray,
    classes: np.ndarray | None = None,
) -> np.ndarray:
    """Give each of the (variable, day) values the target's value of the same rank.

    The curves are (class, variable, point). Without `classes`, every day is of class 0.
    """
    if classes is None:
        classes = np.zeros(values.shape[1], dtype=np.int8)
    values, draws, sources, targets = (
        np.ascontiguousarray(array, dtype=float) for array in (values, draws, sources, targets)
    )
    mapped = np.empty_like(values)
    map_quantiles(values, draws, classes, sources, targets, mapped)
    return mapped
