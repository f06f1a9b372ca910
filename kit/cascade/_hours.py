"""Rain within the day: its simulation, and its statistics, from daily totals if need be."""

from collections.abc import Callable, Mapping
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline

from kit.cascade._law import Law, Weather, along_time, share_smoothly, smooth_levels, white_spectrum
from kit.cascade._matching import TRACE_MM, Laws, Statistic, Statistics, simulated_rain
from kit.core.streams import stream

DAY = 1440  # minutes
# Rain is simulated on steps no longer than this, in minutes, so that all steps agree.
_FINEST = 6
_SAMPLES = 16
# Storms of some hours, with showers of some minutes: a start that the statistics then move.
PRIOR = Law(intensity=8.0, growth=0.0, reach=12.0, shower_reach=0.5, spread=0.7)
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
        levels = smooth_levels(law, Weather(wetness, showers, (1, parts // stride)), cells)
        return share_smoothly(law, Weather(*fields, (1, parts)), cells, levels).reshape(-1, parts)

    return simulate


class HourTrial:
    """A `Trial` whose frames are days at a gauge. `rain` is in mm, ``(gauge, day, step)``.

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
