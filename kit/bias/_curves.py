"""Distributions kept as centiles, the kernels that map one on another, and the annual cycle.

A curve is a row of numbers: the minimum, the 99 centiles and the maximum, then the share of exact
zeros (in %) and the smallest value above zero. The last two place the step from dry to wet days
exactly, where centiles alone would smear it into drizzle. Ranks run from 0 to 100.
A fresh curve goes on with the means of the lowest and of the highest hundredth of its values.

A slot is a day's place in the year, in any calendar: 31 × (month − 1) + day − 1.
"""

import math

import numpy as np
from numba import njit

from kit.core.seasons import Seasons, season_index

CENTILES = 101
DRY_SHARE, LEAST_WET = CENTILES, CENTILES + 1
CURVE_LENGTH = CENTILES + 2
LOW_MEAN, HIGH_MEAN, LENGTH_WITH_MEANS = range(CURVE_LENGTH, CURVE_LENGTH + 3)
TAIL_POINTS = 5

_TOP = CENTILES - 1
_NEARLY_DRY = 95.0
_BINS, _TINY = 512, 1e-300

SLOTS = 12 * 31
MONTH_OF_SLOT, _DAY = np.divmod(np.arange(SLOTS), 31)
_LENGTHS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_IN_MONTH = np.minimum((_DAY + 0.5) / _LENGTHS[MONTH_OF_SLOT], 1)
# The weight of the nearest other month: a half at a month's end, and 0 a quarter of a month away.
NEIGHBOUR_WEIGHT = np.maximum(2 * np.abs(_IN_MONTH - 0.5) - 0.5, 0)

_WAVES = np.repeat(np.arange(5), 2)[1:]  # the mean, then four harmonics
_ANGLE = 2 * np.pi * ((_LENGTHS.cumsum() - _LENGTHS)[MONTH_OF_SLOT] + _DAY + 0.5) / _LENGTHS.sum()
_BASIS = np.cos(_WAVES * _ANGLE[:, None] - np.pi / 2 * np.append(0, np.tile([0, 1], 4)))
_PRODUCTS = (_BASIS[:, :, None] * _BASIS[:, None]).reshape(SLOTS, -1)
# In days of data. It holds the short waves down in a brief record, or over unobserved months.
_STIFFNESS = np.diag(0.7 * _WAVES**5.0)
TERMS = len(_WAVES)


def curves_of(values: np.ndarray, days: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The curve and the number of known values of each (..., day) series, or of some `days`."""
    shape, ordered = values.shape[:-1], values.copy() if days is None else values.take(days, -1)
    ordered.sort()
    rows = ordered.reshape(math.prod(shape), ordered.shape[-1])
    curves, counts = np.full((len(rows), LENGTH_WITH_MEANS), np.nan), np.zeros(len(rows), np.int64)
    _read_centiles(rows, curves, counts)
    return curves.reshape(*shape, LENGTH_WITH_MEANS), counts.reshape(shape)


@njit(cache=True, nogil=True, error_model="numpy")
def _read_centiles(rows: np.ndarray, curves: np.ndarray, counts: np.ndarray) -> None:
    """The rows are sorted, with their gaps last."""
    for at, curve in enumerate(curves):
        counts[at] = size = int(np.searchsorted(rows[at], np.inf))
        if size == 0:
            continue
        ordered = rows[at, :size].astype(np.float64)
        zeros = int(np.searchsorted(ordered, 0.0, side="right")) if ordered[0] == 0 else 0
        curve[DRY_SHARE] = _TOP * zeros / size
        curve[LEAST_WET] = ordered[min(zeros, size - 1)]
        for centile in range(CENTILES):
            position = centile * (size - 1) / _TOP
            below = int(position)
            low, high = ordered[below], ordered[min(below + 1, size - 1)]
            value = low + (position - below) * (high - low)
            curve[centile] = 0.0 if centile < curve[DRY_SHARE] else max(value, curve[LEAST_WET])
        few = max(size // _TOP, 1)
        curve[LOW_MEAN], curve[HIGH_MEAN] = ordered[:few].mean(), ordered[size - few : size].mean()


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
    first = 0
    for centile in range(_TOP):
        first += curve[centile] < value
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


@njit(cache=True, nogil=True, error_model="numpy")
def _map_class(
    values: np.ndarray,
    draws: np.ndarray,
    chosen: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    skips_traces: bool,
    mapped: np.ndarray,
) -> None:
    """`_mapped` for the chosen days, with a short cut for those between two ordinary centiles.

    A table of equal bins gives the centile just below a value, which spares a search.
    """
    low, high = source[0], source[_TOP]
    wet = max(source[DRY_SHARE], target[DRY_SHARE])
    per_unit = _BINS / (high - low) if high - low > _TINY else 0.0
    starts = np.zeros(_BINS + 1, dtype=np.uint8)
    for centile in range(1, _TOP if per_unit else 0):
        starts[min(int((source[centile] - low) * per_unit) + 1, _BINS)] = centile
    for position in range(1, _BINS + 1):
        starts[position] = max(starts[position], starts[position - 1])
    above = source[1:CENTILES]
    slopes = (target[1:CENTILES] - target[:_TOP]) / (above - source[:_TOP])
    others, count = np.empty_like(chosen), 0
    for day in chosen:
        value = np.float64(values[day])
        if low < value < high:
            at = starts[np.uint32((value - low) * per_unit)]
            at = np.uint8(at + (above[at] < value))  # without a branch for the processor to guess
            while above[at] < value:
                at = np.uint8(at + 1)
            if at >= wet and source[at] < value < above[at]:
                mapped[day] = target[at] + (value - source[at]) * slopes[at]
                continue
        others[count], count = day, count + 1
    for day in others[:count]:
        if not (skips_traces and source[DRY_SHARE] > 0 and values[day] < source[LEAST_WET]):
            mapped[day] = _mapped(np.float64(values[day]), draws[day], source, target)


@njit(cache=True, nogil=True)
def _map_quantiles(
    values: np.ndarray,
    draws: np.ndarray,
    classes: np.ndarray,
    sources: np.ndarray,
    targets: np.ndarray,
    skips_traces: bool,
    mapped: np.ndarray,
) -> None:
    days = np.empty((sources.shape[1], values.shape[2]), dtype=np.uint32)
    for site in range(len(values)):
        counts = np.zeros(len(days), dtype=np.int64)
        for day, number in enumerate(classes[site]):
            if number >= 0:
                days[number, counts[number]] = day
                counts[number] += 1
        for number in range(len(days)):
            chosen = days[number, : counts[number]]
            for row in range(values.shape[1] if len(chosen) else 0):
                curves = sources[site, number, row], targets[site, number, row]
                series, result = values[site, row], mapped[site, row]
                _map_class(series, draws[row], chosen, *curves, skips_traces, result)


def transfer(
    values: np.ndarray,
    draws: np.ndarray,
    sources: np.ndarray,
    targets: np.ndarray,
    classes: np.ndarray | None = None,
    *,
    skips_traces: bool = False,
) -> np.ndarray:
    """Give each of the (site, variable, day) values the target's value of the same rank.

    The curves are (site, class, variable, point), and `draws` are (variable, day). Without the
    (site, day) `classes`, every day is of class 0. A day of a negative class comes out as NaN.
    With `skips_traces`, so does one that is drier than the least wet day of the source.
    """
    if classes is None:
        classes = np.zeros((len(values), values.shape[2]), dtype=np.int8)
    values = np.ascontiguousarray(values)
    draws, sources, targets = (np.ascontiguousarray(x, float) for x in (draws, sources, targets))
    mapped = np.full_like(values, np.nan)
    _map_quantiles(values, draws, classes, sources, targets, skips_traces, mapped)
    return mapped


def rank_codes(values: np.ndarray) -> np.ndarray:
    """The ranks of (site, variable, day) values in one byte: 1 to 255, and 0 for a gap."""
    curves = curves_of(values)[0][:, None]
    codes = np.zeros_like(curves)
    codes[..., :CENTILES] = np.linspace(1, 255, CENTILES)
    ranks = transfer(values, np.full(values.shape[1:], 0.5), curves, codes)
    return np.fmax(ranks + 0.5, 0).astype(np.uint8)


@njit(cache=True, nogil=True)
def blend(own: np.ndarray, other: np.ndarray, weights: np.ndarray) -> None:
    """Move (site, variable, day) values towards the `other` ones, by each day's weight.

    A day that is dry in either is left alone, or blending would make drizzle.
    """
    for site in range(len(own)):
        for row in range(own.shape[1]):
            for day in range(len(weights)):
                value, second = own[site, row, day], other[site, row, day]
                if value != 0 and second != 0 and not np.isnan(second):
                    own[site, row, day] = value + weights[day] * (second - value)


def slots_of(dates: np.ndarray) -> np.ndarray:
    """From dates written yyyymmdd."""
    return 31 * (dates // 100 % 100 - 1) + dates % 100 - 1


def seasons_of_slots(seasons: Seasons) -> tuple[np.ndarray, np.ndarray]:
    """Each slot's season, and the other season that it is blended with, or -1."""
    nearest = (MONTH_OF_SLOT + np.where(_IN_MONTH > 0.5, 1, -1)) % 12
    own, other = (season_index(months + 1, seasons) for months in (MONTH_OF_SLOT, nearest))
    return own, np.where((own == other) | (NEIGHBOUR_WEIGHT == 0), -1, other)


def fit_cycle(values: np.ndarray, slots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The (..., term) penalised harmonics of (..., day) values, and the deviation around them."""
    sums, counts, squares = totals(values, slots, SLOTS)
    normal = each_times(counts, _PRODUCTS).reshape(*counts.shape[:-1], TERMS, TERMS) + _STIFFNESS
    normal[..., 0, 0] = np.maximum(normal[..., 0, 0], 1)  # an empty series gets a cycle of 0
    terms = np.linalg.solve(normal, each_times(sums, _BASIS)[..., None])[..., 0]
    cycle = each_times(terms, _BASIS.T)
    residual = (squares - 2 * cycle * sums + cycle**2 * counts).sum(axis=-1)
    return terms, np.sqrt(np.maximum(residual, 0) / normal[..., 0, 0])


def cycle_on(terms: np.ndarray, slots: np.ndarray, precision: np.dtype) -> np.ndarray:
    """The (..., day) values of fitted cycles."""
    return each_times(terms, _BASIS.T).astype(precision).take(slots, axis=-1)


def each_times(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """``rows @ matrix`` a row at a time, so that rounding does not depend on the chunks."""
    return (np.ascontiguousarray(rows)[..., None, :] @ matrix)[..., 0, :]


def totals(values: np.ndarray, labels: np.ndarray, count: int) -> np.ndarray:
    """The (..., label) sum, number and sum of squares of the known values. Label -1 is left out."""
    rows = np.ascontiguousarray(values).reshape(-1, len(labels))
    found = np.zeros((len(rows), count, 3))
    _add_up(rows, np.ascontiguousarray(labels, dtype=np.int64), found)
    return np.moveaxis(found, 2, 0).reshape(3, *values.shape[:-1], count)


@njit(cache=True, nogil=True)
def _add_up(rows: np.ndarray, labels: np.ndarray, found: np.ndarray) -> None:
    for row in range(len(rows)):
        total = count = squares = 0.0
        for day, label in enumerate(labels):
            value = np.float64(rows[row, day])
            if not np.isnan(value):
                total, count, squares = total + value, count + 1, squares + value * value
            if day + 1 == len(labels) or labels[day + 1] != label:
                if label >= 0:
                    found[row, label, 0] += total
                    found[row, label, 1] += count
                    found[row, label, 2] += squares
                total = count = squares = 0.0
