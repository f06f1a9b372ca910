"""Rain within the day and within a radar's cell: its simulation, and the statistics to match."""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy.interpolate import make_interp_spline

from kit.cascade._grids import by_cell, from_cells
from kit.cascade._law import (
    DAY,
    RANGES,
    Axis,
    Fields,
    Law,
    along_time,
    between,
    on_map,
    share_smoothly,
    smooth_levels,
    variability,
    white_spectrum,
)
from kit.cascade._matching import TRACE_MM, Laws, Statistic, Statistics, simulated_rain
from kit.cascade._record import Grid
from kit.core.calendars import days_between
from kit.core.seasons import season_index
from kit.core.streams import stream

# Rain is simulated on steps no longer than this, in minutes, so that all steps agree.
_FINEST = 6
_SAMPLES = 16
# Storms of some hours, with showers of some minutes: a start that the statistics then move.
HOUR_PRIOR = Law(intensity=8.0, growth=0.0, reach=12.0, shower_reach=0.5, spread=0.7)
# The days over which Biaou (2004, section 3.4.3) finds daily rain to scale for certain.
_SCALING_DAYS = np.array([1, 2, 4, 8, 16])
# The usual ratio of 1-hour to 24-hour maxima is 40% (Chen 1983): this is its exponent.
_USUAL_EXPONENT = np.log(0.4) / np.log(1 / 24)
# The weight of a long record's own exponent beside it, since no extrapolation is sure.
_TRUST = 0.85
_SIMULATED_YEARS, _RUNS = 32, 6
_HEAVY, _THINNING = 0.92, 12


def inner_step(minutes: int) -> int:
    return max(step for step in range(1, _FINEST + 1) if minutes % step == 0)


def cut_steps(
    law: Law, rates: np.ndarray, parts: int, minutes: int, generator: np.random.Generator
) -> np.ndarray:
    """Rates ``(step, part)`` on `parts` of `minutes` each, whose means are `rates`."""
    return _storms(rates, parts, minutes, generator)(law)


def _storms(
    rates: np.ndarray, parts: int, minutes: int, generator: np.random.Generator
) -> Callable[[Law], np.ndarray]:
    count, cells = len(rates) * parts, rates[None, None]
    noise = [white_spectrum(generator, count) for _ in range(2)]
    stride = max(n for n in range(1, max(parts // _SAMPLES, 1) + 1) if parts % n == 0)

    @lru_cache(maxsize=5)
    def field(which: int, h: float, reach: float) -> np.ndarray:
        return along_time(noise[which], minutes / 60, h, reach)[:count].reshape(*cells.shape, 1, -1)

    def simulate(law: Law) -> np.ndarray:
        fields = field(0, law.h, law.reach), np.exp(law.spread * field(1, law.h, law.shower_reach))
        wetness, showers = (values[..., stride // 2 :: stride] for values in fields)
        levels = smooth_levels(law, Fields(wetness, showers, (1, parts // stride)), cells)
        return share_smoothly(law, Fields(*fields, (1, parts)), cells, levels).reshape(-1, parts)

    return simulate


class HourlyMoments:
    """`Moments` whose frames are days at a gauge. `rain` is in mm, ``(gauge, day, step)``.

    Only the heavy days, their neighbours and a sample of the others are simulated. What the
    record's step cannot show is extrapolated from its scaling above the day.
    """

    def __init__(self, rain: np.ndarray, days: pd.DatetimeIndex) -> None:
        self._step = DAY // rain.shape[2]
        shortest = next(m for m in range(5, DAY + 1) if m % self._step == 0 and DAY % m == 0)
        shortest = shortest if shortest < 60 and 60 % shortest == 0 else _FINEST
        self._durations = {f"{shortest} minutes": shortest, "1 hour": 60, "6 hours": 360}
        self._minutes = inner_step(shortest)
        self.is_measured = all(minutes % self._step == 0 for minutes in self._durations.values())
        self.parameters = ["intensity", "reach", "spread", "shower_reach"]
        if self._step <= 60:
            self.parameters += ["growth", "power", "h"]
        self._steps = rain.reshape(-1, rain.shape[2])
        self._totals = self._steps.sum(axis=1)
        self._all_months = np.tile(days.month, len(rain))
        self._all_years = (days.year.to_numpy() + 10**4 * np.arange(len(rain))[:, None]).ravel()
        self._days, self._years, self._weights = self._sample()
        self.months = self._all_months[self._days]
        self._factors = dict.fromkeys(self._durations, 1.0)

    def aim_at(self, maxima: Mapping[int, float], laws: Laws) -> None:
        """Scale what is extrapolated, alike in all seasons, towards these mean yearly maxima.

        `maxima` are by increasing minutes, and `laws` are those of the last match.
        """
        year = np.ones(len(self.months), bool)
        runs = [self.statistics(simulated_rain(self, laws, turn), year) for turn in range(_RUNS)]
        minutes = np.array(list(self._durations.values()))
        fixed = [
            np.mean([x[f"largest {name} (mm)"].value for x in runs]) for name in self._durations
        ]
        depths = np.log(fixed) - np.log(_fixed_share(minutes // self._minutes))
        logs, given = np.log(minutes), np.log(list(maxima))
        gaps = np.log(list(maxima.values())) - make_interp_spline(logs, depths, 1)(given)
        factors = np.exp(np.interp(logs, [*given, np.log(self._step)], [*gaps, 0]))
        for name, factor in zip(self._durations, factors, strict=True):
            self._factors[name] *= factor

    def _sample(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The days to simulate, a label of their year, and the days that each stands for."""
        known = np.isfinite(self._totals)
        limits = pd.Series(self._totals).groupby(self._all_months).transform("quantile", _HEAVY)
        kept = np.convolve(self._totals > limits.to_numpy(), np.ones(3), "same") > 0
        years = stream(0).permutation(np.unique(self._all_years[known]))
        wanted = _SIMULATED_YEARS * 365 * len(years) // known.sum()
        days = []
        for turn, year in enumerate(np.resize(years, wanted)):
            ours = np.flatnonzero(known & (self._all_years == year))
            days.append(ours[kept[ours] | ((ours // 4 + turn) % _THINNING == 0)])
        labels = np.repeat(np.arange(wanted), [len(part) for part in days])
        chosen = np.concatenate(days)
        return chosen, labels, np.where(kept[chosen], 1, _THINNING)

    def mean(self, frames: np.ndarray) -> float:
        return float(np.nanmean(self._totals[self._record(frames)]))

    def _record(self, frames: np.ndarray) -> np.ndarray:
        return np.isin(self._all_months, np.unique(self.months[frames]))

    def simulator(self, frames: np.ndarray, seed: int) -> Callable[[Law], np.ndarray]:
        parts = DAY // self._minutes
        storms = _storms(self._totals[self._days[frames]], parts, self._minutes, stream(seed))
        return lambda law: storms(law) / parts

    def statistics(self, rain: np.ndarray, frames: np.ndarray) -> Statistics:
        years, weights = self._years[frames], self._weights[frames]
        starts = np.flatnonzero(np.diff(years, prepend=-1))
        step, running = DAY // rain.shape[1], np.cumsum(np.r_[0, rain.ravel()], dtype=float)
        lengths = np.add.reduceat(weights, starts)
        found = {}
        for name, minutes in self._durations.items():
            if minutes % step:
                continue
            width = minutes // step
            sums = running[width:] - running[:-width]
            firsts = np.minimum(starts * rain.shape[1], len(sums) - 1)
            largest = np.average(np.maximum.reduceat(sums, firsts), weights=lengths)
            fixed = sums[::width].reshape(len(rain), -1)
            wet = 100 * np.average((fixed >= TRACE_MM).mean(axis=1), weights=weights)
            square = np.average((fixed**2).mean(axis=1), weights=weights)
            found[f"largest {name} (mm)"] = Statistic(float(largest), 0.02, True)
            found[f"root mean square over {name} (mm)"] = Statistic(np.sqrt(square), 0.04, True)
            if minutes >= 60:  # Under the hour, a gauge's bucket decides what is wet.
                found[f"spans of {name} with 0.1 mm or more (%)"] = Statistic(wet, 0.05, True)
        return found

    def observed(self, frames: np.ndarray) -> Statistics:
        measured = self.statistics(self._steps[self._days[frames]], frames)
        if self.is_measured:
            return measured
        return self._extrapolated(frames, measured) | measured

    def _extrapolated(self, frames: np.ndarray, measured: Statistics) -> Statistics:
        """Maxima as a power of duration down to the hour, then by the ratios of Bell (1969)."""
        totals = np.where(self._record(frames), self._totals, np.nan)
        starts = np.flatnonzero(np.diff(self._years[frames], prepend=-1))
        maxima = np.maximum.reduceat(self._totals[self._days[frames]], starts)
        day = np.average(maxima, weights=np.add.reduceat(self._weights[frames], starts))
        exponent = _exponent_of_maxima(totals, self._all_years)
        hours, depth = 24.0, day / _fixed_share(1)
        for name, minutes in reversed(self._durations.items()):
            if (statistic := measured.get(f"largest {name} (mm)")) is not None:
                hours, depth = minutes / 60, statistic.value
        found = {}
        for name, minutes in self._durations.items():
            largest = self._factors[name] * depth * (max(minutes / 60, 1) / hours) ** exponent
            if minutes < 60:
                largest *= 0.54 * minutes**0.25 - 0.5
            else:
                wet = 100 * _chance_of_rain(totals, minutes / DAY)
                found[f"spans of {name} with 0.1 mm or more (%)"] = Statistic(wet, 0.08, True)
            found[f"largest {name} (mm)"] = Statistic(float(largest), 0.02, True)
        return found


def _fixed_share(steps: np.ndarray | int) -> np.ndarray | float:
    """The share of the true maximum that a window of whole steps catches (Weiss 1964)."""
    return 1 - 1 / (8 * steps)


def _exponent_of_maxima(totals: np.ndarray, years: np.ndarray) -> float:
    """The slope of the mean yearly maximum against duration, in logarithms."""
    series = pd.Series(totals)
    # A gap counts as dry, or the longer windows would be left with fewer chances.
    sums = {n: series.fillna(0).rolling(n, min_periods=1).sum() for n in _SCALING_DAYS}
    maxima = pd.DataFrame(sums).groupby(years).max().mean() / _fixed_share(_SCALING_DAYS)
    measured = np.polyfit(np.log(_SCALING_DAYS), np.log(maxima), 1)[0]
    count = len(np.unique(years[np.isfinite(totals)]))
    return float(_USUAL_EXPONENT + _TRUST * count / (count + 1) * (measured - _USUAL_EXPONENT))


def _chance_of_rain(totals: np.ndarray, days: float) -> float:
    """−ln Pr(dry) is a power of duration, which is measured from one day to two."""
    dry = [np.mean(v[np.isfinite(v)] < TRACE_MM) for v in (totals, totals[1:] + totals[:-1])]
    one, two = -np.log(np.clip(dry, [1e-2, 1e-3], 1 - 1e-6))
    return float(-np.expm1(-one * days ** np.clip(np.log2(two / one), 0.3, 1)))


# Showers some kilometres wide: a start that the statistics then move.
MAP_PRIOR = Law(growth=0.0, power=2.0, tail=0.5, h=0.6, reach=100.0, shower_reach=10.0, calm=0.3)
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


class RadarMoments:
    """`Moments` whose frames are windows of a grid, each at two successive steps.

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
            scale = variability(law, rates, NEIGHBOURHOOD // side)
            scale = between(scale, np.isfinite(scale), (side, side))
            wetness = scale * field(0, law.h, law.reach, law.persistence)
            showers = scale * field(1, law.h, law.shower_reach, law.shower_persistence)
            weather = Fields(wetness, np.exp(law.spread * showers), (side, side))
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
