"""The statistics of a grid: its frames, averaged over cells and cut back into pixels."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kit.cascade._grids import by_cell, from_cells
from kit.cascade._hours import DAY
from kit.cascade._law import (
    RANGES,
    Axis,
    Law,
    Weather,
    between,
    on_map,
    share_smoothly,
    smooth_levels,
    unrest,
)
from kit.cascade._matching import Statistic, Statistics
from kit.cascade._record import Grid
from kit.core.calendars import days_between
from kit.core.seasons import season_index
from kit.core.streams import stream

# Showers some kilometres wide: a start that the statistics then move.
PRIOR = Law(growth=0.0, power=2.0, tail=0.5, h=0.6, reach=100.0, shower_reach=10.0, calm=0.3)
# A law is fitted for each of these widths of a cell, in pixels.
_SIDES = (9, 3, 27)
FEWEST_FRAMES = 5
# The pixels across a window, and across which rain is judged to be widespread.
NEIGHBOURHOOD = 45
# The share of the drawn windows that count as the wettest.
_WETTEST = 0.06
_PIXELS = 200_000
_TRACE = 2.399  # 0.1 mm/h, in mm/d


def to_cells(field: np.ndarray, side: int, days: int = 1) -> np.ndarray:
    """``(frame × day, y, x)`` becomes ``(frame, row, column, day, pixel)``."""
    cell = days, side, side
    return by_cell(field, cell).reshape(*np.floor_divide(field.shape, cell), days, side**2)


def to_map(cells: np.ndarray, side: int) -> np.ndarray:
    """The inverse of `to_cells`."""
    return from_cells(cells, cells.shape[:3], (cells.shape[3], side, side))


def sides_to_learn(grid: Grid) -> list[int]:
    """The widths of cell that fit in the grid, with enough rain in its windows."""
    fitting = [side for side in _SIDES if side <= min(grid.rain.shape[1:])]
    wet = [(_windows(grid.rain, side) > 0).any(axis=(1, 2, 3, 4)).sum() for side in fitting]
    return [side for side, count in zip(fitting, wet, strict=True) if count >= FEWEST_FRAMES]


def _windows(rain: np.ndarray, side: int) -> np.ndarray:
    """``(step, row, column, y, x)``: as many windows of whole cells as fit in the middle."""
    sizes = [min(size // side, NEIGHBOURHOOD // side) * side for size in rain.shape[1:]]
    top, left = (size % part // 2 for size, part in zip(rain.shape[1:], sizes, strict=True))
    return sliding_window_view(rain, (1, *sizes))[:, top :: sizes[0], left :: sizes[1], 0]


class MapTrial:
    """A `Trial` whose frames are windows of a grid, each at two successive steps.

    Cells are `side` pixels wide. The wetter windows are drawn more often, and weigh less.
    """

    def __init__(self, grid: Grid, side: int) -> None:
        self._pixel, self._side = grid.pixel, side
        windows = _windows(grid.rain, side)
        height, width = windows.shape[3:]
        amounts = np.nansum(windows, axis=(3, 4), dtype=float) ** 0.7
        follows = np.r_[False, np.abs(days_between(grid.time) * DAY / grid.minutes - 1) < 0.2]
        months = grid.time.month.to_numpy()
        self._count = np.isfinite(windows).sum()
        self._mean = float(np.nansum(windows, dtype=float) / self._count)
        seasons = len(np.unique(season_index(months)))
        draws = min(seasons * _PIXELS // (2 * height * width), 8 * amounts.size)
        chances = amounts.ravel() / amounts.sum()
        drawn = np.searchsorted(np.cumsum(chances), (np.arange(draws) + 0.5) / draws)
        step, row, column = np.unravel_index(drawn, amounts.shape)
        self._paired = follows[step]
        self._rain = np.stack([windows[t, row, column] for t in (step - self._paired, step)], 1)
        self._weights = 1 / (draws * chances[drawn])
        self._known = np.isfinite(self._rain)
        self.months = months[step]
        self.parameters = [k for k in RANGES if self._paired.any() or "persistence" not in k]

    def mean(self, frames: np.ndarray) -> float:
        return self._mean

    def observed(self, frames: np.ndarray) -> Statistics:
        return self.statistics(self._rain[frames], frames)

    def simulator(self, frames: np.ndarray, seed: int) -> Callable[[Law], np.ndarray]:
        side, shape = self._side, self._rain[frames].shape
        cells = to_cells(self._rain[frames].reshape(-1, *shape[2:]), side)
        counts = np.isfinite(cells).sum(axis=(3, 4))
        rates = np.nansum(cells, axis=(3, 4)) / np.where(counts, counts, np.nan)
        y, x = (Axis(0, n, km) for n, km in zip(shape[2:], self._pixel, strict=True))
        keys, times = stream(seed).integers(2**62, size=2).tolist(), np.arange(len(cells))

        @lru_cache(maxsize=6)
        def independent(which: int, h: float, reach: float) -> np.ndarray:
            return to_cells(on_map(keys[which], times, y, x, h, reach, 0), side)

        def field(which: int, h: float, reach: float, persistence: float) -> np.ndarray:
            values = independent(which, h, reach).copy()
            values[::2] = persistence * values[1::2] + math.sqrt(1 - persistence**2) * values[::2]
            return values

        def simulate(law: Law) -> np.ndarray:
            scale = unrest(law, rates, NEIGHBOURHOOD // side)
            scale = between(scale, np.isfinite(scale), (side, side))
            wetness = scale * field(0, law.h, law.reach, law.persistence)
            showers = scale * field(1, law.h, law.shower_reach, law.shower_persistence)
            weather = Weather(wetness, np.exp(law.spread * showers), (side, side))
            rain = share_smoothly(law, weather, rates, smooth_levels(law, weather, rates))
            return to_map(rain, side).reshape(shape)

        return simulate

    def statistics(self, rain: np.ndarray, frames: np.ndarray) -> Statistics:
        weights, known = self._weights[frames], self._known[frames]
        before, now = np.where(known, rain, 0).swapaxes(0, 1)
        count = self._count * weights.sum() / self._weights.sum()
        wet = 100 * weights @ (now >= _TRACE).sum(axis=(1, 2)) / count
        found = {"pixels with 0.1 mm/h or more (%)": Statistic(wet, 0.03, True)}
        shares = {"99%": (1e-2, 0.03), "99.9%": (1e-3, 0.02), "99.99%": (1e-4, 0.06)}
        bins = (np.log(np.maximum(now, 1e-3) / 1e-3) * 50).astype(np.intp).ravel()
        above = np.cumsum(np.bincount(bins, np.repeat(weights, now[0].size))[::-1]) / count
        for name, (share, tolerance) in shares.items():
            rate = 1e-3 * np.exp(np.interp(share, above, np.arange(len(above))[::-1]) / 50) / 24
            found[f"{name} rain (mm/h)"] = Statistic(rate, tolerance, True)
        mean = weights @ now.sum(axis=(1, 2)) / count
        found["standard deviation (mm/h)"] = Statistic(
            np.sqrt(weights @ _dot(now, now) / count - mean**2) / 24, 0.03, True
        )
        mask = known[:, 1].astype(np.float32)
        for name, values, lag, tolerance in (
            ("correlation of neighbours", now, 1, 0.006),
            ("correlation two pixels apart", now, 2, 0.02),
            ("correlation of neighbours' square roots", np.sqrt(now), 1, 0.004),
        ):
            pairs = [
                _correlation(v[:, lag:], v[:, :-lag], m[:, lag:] * m[:, :-lag], weights, count)
                for v, m in ((values, mask), (values.swapaxes(1, 2), mask.swapaxes(1, 2)))
            ]
            found[name] = Statistic(float(np.mean(pairs)), tolerance)
        each = _by_window(now)
        wettest = weights <= np.quantile(weights, _WETTEST)
        found["correlation of neighbours, by frame"] = Statistic(each.mean(), 0.015)
        found["the same in the wettest frames"] = Statistic(each[wettest].mean(), 0.008)
        if (paired := self._paired[frames]).any():
            both = mask * known[:, 0] * paired[:, None, None].astype(np.float32)
            lag1 = _correlation(before, now, both, weights, count)
            found["lag-1 autocorrelation"] = Statistic(lag1, 0.02)
        return found


def _by_window(rain: np.ndarray) -> np.ndarray:
    """The correlation of neighbours within each window, from their mean squared difference."""
    steps = sum((np.diff(rain, axis=axis) ** 2).mean(axis=(1, 2)) for axis in (1, 2))
    return 1 - steps / np.maximum(4 * rain.var(axis=(1, 2)), 1e-12)


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("fyx,fyx->f", first, second)


def _correlation(
    first: np.ndarray, second: np.ndarray, known: np.ndarray, weights: np.ndarray, count: float
) -> float:
    """Over all `count` pixels of the record, those of its dry windows included."""
    first, second = first * known, second * known
    pairs = count * (weights @ _dot(known, known)) / (weights.sum() * known[0].size)
    one, two = (weights @ _dot(values, known) / pairs for values in (first, second))
    variances = [
        weights @ _dot(v, v) / pairs - mean**2 for v, mean in ((first, one), (second, two))
    ]
    with np.errstate(invalid="ignore", divide="ignore"):
        return float(
            (weights @ _dot(first, second) / pairs - one * two) / np.sqrt(np.prod(variances))
        )
