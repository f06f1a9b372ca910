"""The method of simulated moments, which finds a law, and its statistics of daily gauges."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
from scipy.optimize import least_squares, lsq_linear

from kit.cascade._law import RANGES, Fields, Law, at_points, share_alone
from kit.core.errors import listing, warn
from kit.core.seasons import SEASONS, season_index
from kit.core.streams import stream

YEAR = "year"
Laws = Mapping[str, Law]
# In leeways: a step long enough for counts of wet days to change smoothly.
_STEP = 0.06
_CHECKS, _LAST_STEP = 6, 0.3
# In tolerances: a miss of the whole year's statistic that the user must hear of.
_POOR = 20

# Just under 0.1 and 1 mm, which a conversion of units may have rounded down.
TRACE_MM, WET_MM = 0.0999, 0.999
FEWEST_DAYS = 15
_IN_TIME = ("intensity", "growth", "power", "tail", "spread", "persistence", "shower_persistence")
_IN_SPACE = ("h", "reach", "shower_reach")
# The record is repeated until it has about this many months, so that chance plays little part.
_MONTHS = {"gauge": 6000, "network": 700}
_FEWEST_PAIRS = 30


class Statistic(NamedTuple):
    """A value, and the miss that counts for one in the fit: a share of it, if `relative`."""

    value: float
    tolerance: float
    relative: bool = False


Statistics = dict[str, Statistic]


class Moments(Protocol):
    """Measured rain, averaged into coarse frames that a law must share out again.

    `frames` is a mask on `months`, which gives each frame's calendar month.
    """

    months: np.ndarray
    parameters: list[str]

    def mean(self, frames: np.ndarray) -> float:
        """The mean rain, in mm/d."""

    def observed(self, frames: np.ndarray) -> Statistics:
        """The statistics to match."""

    def simulator(self, frames: np.ndarray, seed: int) -> Callable[[Law], np.ndarray]:
        """Simulated rain, from the same random numbers for every law."""

    def statistics(self, rain: np.ndarray, frames: np.ndarray) -> Statistics:
        """The statistics of simulated rain."""


def seasons_of(months: np.ndarray, laws: Laws) -> np.ndarray:
    """The key in `laws` for each calendar month."""
    keys = np.array([name if name in laws else YEAR for name in SEASONS])
    return keys[season_index(months)]


def match(moments: Moments, priors: Laws, seasons: Sequence[str]) -> tuple[Laws, list[tuple]]:
    """A law for each of `seasons`, and one for the year if they leave part of it out.

    With them come rows of season, statistic, observed and simulated, from new random numbers.
    """
    frames = {name: np.isin(moments.months, SEASONS[name]) for name in seasons}
    frames = {name: mask for name, mask in frames.items() if mask.any()}
    everything = np.ones(len(moments.months), bool)
    laws = {
        name: _best_law(moments, mask, priors.get(name) or [*priors.values()][-1])
        for name, mask in (frames | ({} if len(frames) == 4 else {YEAR: everything})).items()
    }
    rain = simulated_rain(moments, laws)
    rows, poor = [], []
    for season, mask in ({YEAR: everything} | frames).items():
        simulated = moments.statistics(rain[mask], mask)
        for name, statistic in moments.observed(mask).items():
            if np.isfinite(statistic.value):
                rows.append((season, name, float(statistic.value), float(simulated[name].value)))
                if season == YEAR and abs(_miss(simulated[name].value, statistic)) > _POOR:
                    poor.append(name)
    if poor:
        warn(f"The fitted rain is far from the record in: {listing(poor)}. See its summary.")
    return laws, rows


def simulated_rain(moments: Moments, laws: Laws, turn: int = 0) -> np.ndarray:
    """All the frames, each by its season's law, from random numbers that no law was fitted on."""
    keys, first = seasons_of(moments.months, laws), _CHECKS + 1 + turn * len(laws)
    parts = [
        moments.simulator(keys == key, first + i)(laws[key])
        for i, key in enumerate(np.unique(keys))
    ]
    return np.concatenate(parts)[np.argsort(np.argsort(keys, kind="stable"))]


def _best_law(moments: Moments, frames: np.ndarray, prior: Law) -> Law:
    """Least squares, in which `prior` settles only what the statistics leave open."""
    prior = prior._replace(mean=moments.mean(frames))
    ranges = [RANGES[name] for name in moments.parameters]
    logarithmic, leeways = np.array([(r.logarithmic, r.leeway) for r in ranges]).T
    simulate = moments.simulator(frames, 0)
    observed = {k: s for k, s in moments.observed(frames).items() if np.isfinite(s.value)}

    def position(values: Sequence[float]) -> np.ndarray:
        return np.where(logarithmic, np.log(np.maximum(values, 1e-9)), values) / leeways

    def law_at(point: np.ndarray) -> Law:
        values = np.where(logarithmic, np.exp(point * leeways), point * leeways).tolist()
        return prior._replace(**dict(zip(moments.parameters, values, strict=True)))

    def misses(point: np.ndarray, simulate: Callable[[Law], np.ndarray] = simulate) -> np.ndarray:
        simulated = moments.statistics(simulate(law_at(point)), frames)
        gaps = [_miss(simulated[name].value, target) for name, target in observed.items()]
        return np.r_[np.nan_to_num(gaps), point - start]

    def slopes(point: np.ndarray) -> np.ndarray:
        here, steps = misses(point), np.where(point + _STEP < high, _STEP, -_STEP)
        return np.array([misses(point + step) - here for step in np.diag(steps)]).T / steps

    low, high = position([r.low for r in ranges]), position([r.high for r in ranges])
    start = position([getattr(prior, name) for name in moments.parameters])
    start = np.clip(start, low + _STEP, high - _STEP)
    # The search starts at 1 in every direction, so that its first steps are about one leeway.
    shift = start - 1 / np.sqrt(len(start))
    best = least_squares(
        lambda moved: misses(moved + shift),
        start - shift,
        lambda moved: slopes(moved + shift),
        bounds=(low - shift, high - shift),
        ftol=0.03,
        max_nfev=12,
    )
    # One more step, on the mean of several draws, takes out the luck of the first.
    point = best.x + shift
    others = [misses(point, moments.simulator(frames, seed)) for seed in range(1, _CHECKS + 1)]
    room = np.maximum(low - point, -_LAST_STEP), np.minimum(high - point, _LAST_STEP)
    return law_at(point + lsq_linear(best.jac, -np.mean([best.fun, *others], axis=0), room).x)


def _miss(value: float, target: Statistic) -> float:
    if target.relative:
        return float(np.log(max(value, 1e-9) / max(target.value, 1e-9)) / target.tolerance)
    return float((value - target.value) / target.tolerance)


def by_month(daily: pd.DataFrame) -> tuple[pd.PeriodIndex, np.ndarray]:
    """The months, and their rain ``(month, 31 days, gauge)``."""
    position, months = pd.factorize(daily.index.to_period("M"))
    rain = np.full((len(months), 31, daily.shape[1]), np.nan, np.float32)
    rain[position, daily.index.day - 1] = daily.to_numpy()
    return months, rain


def cut_months(
    law: Law, rates: np.ndarray, lengths: np.ndarray, generator: np.random.Generator
) -> np.ndarray:
    """One gauge's days ``(month, 31)``, with the mean `rates` over the first `lengths` of them."""
    known = (np.arange(31) < lengths[:, None])[..., None]
    noise, alone = generator.standard_normal((2, *known.shape), np.float32), np.zeros((1, 1))
    wetness = at_points(noise[0], alone, law.h, law.reach, law.persistence)
    showers = at_points(noise[1], alone, law.h, law.shower_reach, law.shower_persistence)
    return _shared(law, wetness, showers, known, known, rates)[..., 0]


def _shared(
    law: Law,
    wetness: np.ndarray,
    showers: np.ndarray,
    known: np.ndarray,
    relief: np.ndarray,
    rates: np.ndarray,
) -> np.ndarray:
    """`rates`, by month or by day, are means over the known values."""
    share = np.maximum(known.mean(axis=tuple(range(rates.ndim, 3)), keepdims=True), 1e-3)
    scale = (1 / share).astype(np.float32)
    weather = Fields(
        np.where(known, wetness, np.float32(-100)), np.exp(law.spread * showers) * relief * scale
    )
    return share_alone(law, weather, rates) / scale


class DailyMoments:
    """Without `distances`, each gauge is cut alone. With `daily`, days are cut in space alone.

    `distances` go on to unmeasured points, which help the gauges stand for a whole cell.
    `relief` is each gauge's share of the rain, by calendar month.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        distances: np.ndarray | None = None,
        relief: np.ndarray | None = None,
        *,
        daily: bool = False,
    ) -> None:
        months, rain = by_month(table)
        calendar, years = months.month.to_numpy(), months.year.to_numpy()
        years = years - years.min()
        if distances is None:
            gauges = np.repeat(np.arange(rain.shape[2]), len(months))
            calendar, years = np.tile(calendar, rain.shape[2]), np.tile(years, rain.shape[2])
            rain, years = np.concatenate(rain.T.swapaxes(1, 2))[..., None], years + 10**4 * gauges
        usable = np.flatnonzero(np.isfinite(rain).any(axis=2).sum(axis=1) >= FEWEST_DAYS)
        wanted = _MONTHS["gauge" if distances is None else "network"] // (2 if daily else 1)
        copies = max(1, round(wanted / max(len(usable), 1)))
        chosen = np.tile(usable, copies)
        self.months = calendar[chosen]
        self._years = years[chosen] + 10**8 * np.repeat(np.arange(copies), len(usable))
        self._known, self._rain = np.isfinite(rain[chosen]), np.nan_to_num(rain[chosen])
        self._distances = np.zeros((1, 1)) if distances is None else distances
        self._relief = np.ones((12, 1)) if relief is None else relief
        self._daily = daily
        self.parameters = [*_IN_TIME, *(() if distances is None else _IN_SPACE)]
        self._measures: dict[bytes, _DailyStatistics] = {}

    def mean(self, frames: np.ndarray) -> float:
        return float(self._rain[frames].sum(dtype=float) / self._known[frames].sum())

    def observed(self, frames: np.ndarray) -> Statistics:
        return self.statistics(self._rain[frames], frames)

    def simulator(self, frames: np.ndarray, seed: int) -> Callable[[Law], np.ndarray]:
        known, axes = self._known[frames], 2 if self._daily else (1, 2)
        gauges, others = known.shape[2], len(self._distances) - known.shape[2]
        relief = (known * self._relief[self.months[frames] - 1, None]).astype(np.float32)
        rates = self._rain[frames].sum(axis=axes) / np.maximum(relief.sum(axis=axes), 1e-9)
        unmeasured = known.any(axis=2, keepdims=True).repeat(others, axis=2)
        known, relief = (np.concatenate([x, unmeasured], axis=2) for x in (known, relief))
        rates *= relief.sum(axis=axes) / np.maximum(known.sum(axis=axes), 1)
        noise = stream(seed).standard_normal((2, *known.shape), np.float32)

        @lru_cache(maxsize=6)
        def field(which: int, h: float, reach: float, persistence: float) -> np.ndarray:
            return at_points(noise[which], self._distances, h, reach, persistence)

        def simulate(law: Law) -> np.ndarray:
            wetness = field(0, law.h, law.reach, law.persistence)
            showers = field(1, law.h, law.shower_reach, law.shower_persistence)
            return _shared(law, wetness, showers, known, relief, rates)[..., :gauges].copy()

        return simulate

    def statistics(self, rain: np.ndarray, frames: np.ndarray) -> Statistics:
        n = rain.shape[2]
        if (key := frames.tobytes()) not in self._measures:
            self._measures[key] = _DailyStatistics(
                self._rain[frames],
                self._known[frames],
                self._years[frames],
                self._distances[:n, :n],
            )
        return self._measures[key](rain, of_area=not self._daily)


class _DailyStatistics:
    """The statistics of rain ``(month, day, gauge)`` with the gaps of a record, which hold 0."""

    def __init__(
        self, observed: np.ndarray, known: np.ndarray, years: np.ndarray, distances: np.ndarray
    ) -> None:
        self._known = known.astype(np.float32)
        self._gauges_by_day = self._known.sum(axis=2, keepdims=True)
        self._years = np.flatnonzero(np.diff(years, prepend=-1))
        rates = observed.sum(axis=(1, 2)) / known.sum(axis=(1, 2))
        self._wetter = rates >= np.median(rates[rates > 0])
        flat = self._known.reshape(-1, len(distances))
        self._shared_days = flat.T @ flat
        self._pairs = np.triu(self._shared_days >= _FEWEST_PAIRS, 1)
        near, far = np.quantile(distances[self._pairs], [0.2, 0.7]) if self._pairs.any() else (0, 0)
        self._classes = {"near": distances <= near, "far": distances >= far}

    def __call__(self, rain: np.ndarray, *, of_area: bool) -> Statistics:
        known, wet = self._known, (rain >= WET_MM).astype(np.float32)
        count, wet_by_month = known.sum(axis=(1, 2)), wet.sum(axis=(1, 2))
        wetter = 100 * wet_by_month[self._wetter].sum() / count[self._wetter].sum()
        by_month = rain.max(axis=1) * known.sum(axis=1)
        deviation, lag = _moments(rain, known)
        found = {
            "largest day at a gauge (mm)": Statistic(self._largest(rain, known), 0.03, True),
            "largest day of a month (mm)": Statistic(by_month.sum() / count.sum(), 0.012, True),
            "standard deviation at a gauge (mm)": Statistic(deviation, 0.02, True),
            "gauge days of 1 mm or more (%)": Statistic(100 * wet.sum() / count.sum(), 0.4),
            "the same in the wetter months (%)": Statistic(wetter, 0.8),
            "gauge days of 0.1 mm or more (%)": Statistic(
                100 * np.count_nonzero(rain >= TRACE_MM) / count.sum(), 2
            ),
            "lag-1 autocorrelation at a gauge": Statistic(lag, 0.012),
            "lag-1 autocorrelation of wet days": Statistic(_moments(wet, known)[1], 0.025),
        }
        if self._pairs.any():
            found |= self._correlations(rain, wet) | (self._of_area(rain) if of_area else {})
        return found

    def _largest(self, rain: np.ndarray, known: np.ndarray) -> float:
        """The mean of the yearly maxima, in which a year counts by the days that it has."""
        maxima = np.maximum.reduceat(rain.max(axis=1), self._years)
        return float(np.average(maxima, weights=np.add.reduceat(known.sum(axis=1), self._years)))

    def _correlations(self, rain: np.ndarray, wet: np.ndarray) -> Statistics:
        amounts, pairs = self._by_pair(rain), self._pairs
        found = {
            "correlation between gauges": Statistic(_mean(amounts[pairs]), 0.01),
            "correlation of their wet days": Statistic(_mean(self._by_pair(wet)[pairs]), 0.03),
        }
        for name, members in self._classes.items():
            value = _mean(amounts[pairs & members])
            found[f"correlation between {name} gauges"] = Statistic(value, 0.02)
        return found

    def _by_pair(self, rain: np.ndarray) -> np.ndarray:
        values, known = (array.reshape(-1, rain.shape[2]) for array in (rain, self._known))
        with np.errstate(invalid="ignore", divide="ignore"):
            means = values.T @ known / self._shared_days
            variances = (values**2).T @ known / self._shared_days - means**2
            covariances = values.T @ values / self._shared_days - means * means.T
            return covariances / np.sqrt(variances * variances.T)

    def _of_area(self, rain: np.ndarray) -> Statistics:
        known = (self._gauges_by_day > 0).astype(np.float32)
        area = rain.sum(axis=2, keepdims=True) / np.maximum(self._gauges_by_day, 1)
        deviation, lag = _moments(area, known)
        dry = 100 * (1 - np.count_nonzero(area >= TRACE_MM) / known.sum())
        return {
            "largest day of the area's mean (mm)": Statistic(
                self._largest(area, known), 0.03, True
            ),
            "standard deviation of the area's mean (mm)": Statistic(deviation, 0.02, True),
            "days with an area mean under 0.1 mm (%)": Statistic(dry, 0.7),
            "lag-1 autocorrelation of the area's mean": Statistic(lag, 0.025),
        }


def _moments(rain: np.ndarray, known: np.ndarray) -> tuple[float, float]:
    """The standard deviation and the lag-1 autocorrelation, as means over the gauges."""
    with np.errstate(invalid="ignore", divide="ignore"):
        days = np.einsum("mdg->g", known)
        anomalies = rain - known * (np.einsum("mdg->g", rain) / days)
        variances = np.einsum("mdg,mdg->g", anomalies, anomalies) / days
        products, pairs = (np.einsum("mdg,mdg->g", v[:, 1:], v[:, :-1]) for v in (anomalies, known))
        return _mean(np.sqrt(variances)), _mean(products / pairs / variances)


def _mean(values: np.ndarray) -> float:
    finite = values[np.isfinite(values)]
    return float(finite.mean()) if finite.size else np.nan
