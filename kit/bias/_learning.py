"""Learning the parameters of a few sites. Values are (site, variable, day)."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from kit.bias._curves import (
    CENTILES,
    CURVE_LENGTH,
    DRY_SHARE,
    HIGH_MEAN,
    LENGTH_WITH_MEANS,
    LOW_MEAN,
    MONTH_OF_SLOT,
    TAIL_POINTS,
    curves_of,
    cycle_on,
    fit_cycle,
    rank_codes,
    totals,
)
from kit.bias._parameters import (
    CLASSES,
    MODELLED,
    OBSERVED,
    TEMPERATURES,
    Parameters,
    Physics,
    find_classes,
)

_LAST_SHARED_DAY = 28

_SOURCES = (OBSERVED, MODELLED, MODELLED)
_CONSTANT = 1e-6  # a spread under this share of the values is rounding

_TOP, _MEDIAN = CENTILES - 1, CENTILES // 2
_START = _TOP - TAIL_POINTS
_VARIANCE = 1.5  # of the log of a mean excess over a sample threshold, times the number of days
_CHANCE = 2.0  # a gap whose square is this many variances is believed by half


class Overlap(NamedTuple):
    """For the observed days, then the modelled: the month from 0, and the other's day or -1."""

    months: list[np.ndarray]
    twins: list[np.ndarray]

    def shared(self, sources: list[np.ndarray]) -> tuple[list[np.ndarray], bool]:
        """Each source's (site, variable, day) values, with the gaps of the other.

        Series that share under half their days only keep to the same months, and the flag says
        that there are some. The members of a model follow one another along its days.
        """
        gaps = [np.isnan(values) for values in sources]
        if not any(
            gap.any() or twins.min() < 0 for gap, twins in zip(gaps, self.twins, strict=True)
        ):
            return sources, False
        known = [
            ~gap.reshape(*gap.shape[:2], -1, len(months)).all(axis=2)
            for gap, months in zip(gaps, self.months, strict=True)
        ]
        kept = [known[1 - at][..., twins] & (twins >= 0) for at, twins in enumerate(self.twins)]
        fewest = np.minimum(*(each.sum(axis=-1) for each in known))
        apart = 2 * (known[0] & kept[0]).sum(axis=-1) < fewest
        masked = []
        for at, values in enumerate(sources):
            if apart.any():
                seen = totals(known[1 - at].astype(float), self.months[1 - at], 12)[0] > 0
                kept[at] = np.where(apart[..., None], seen[..., self.months[at]], kept[at])
            members = values.shape[-1] // kept[at].shape[-1]
            masked.append(np.where(np.tile(kept[at], members), values, np.nan))
        return masked, bool(apart.any())


def overlap_of(observed: np.ndarray, modelled: np.ndarray) -> Overlap:
    """From dates written yyyymmdd."""
    dates = observed, modelled
    months = [each // 100 % 100 - 1 for each in dates]
    return Overlap(months, [_twins(*dates), _twins(*dates[::-1])])


def _twins(dates: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The end of a month, which the other calendar may lack, falls back on the 28th."""
    twins = np.full(len(dates), -1)
    for wanted in (np.minimum(dates, dates // 100 * 100 + _LAST_SHARED_DAY), dates):
        at = np.minimum(np.searchsorted(others, wanted), len(others) - 1)
        twins = np.where(others[at] == wanted, at, twins)
    return twins


@dataclass
class Learner:
    """`slots` are those of the observed days, then of the modelled ones, all members in turn.

    It notes the months that a fitted season lacks, and whether some series share few days.
    """

    physics: Physics
    min_days: int
    season_of_slot: np.ndarray
    slots: list[np.ndarray]
    overlap: Overlap
    unseen_months: set[int] = field(default_factory=set)
    some_apart: bool = False

    def __call__(self, sites: Parameters, given: list[np.ndarray]) -> None:
        given = [self.physics.prepare(values) for values in given]
        sources, apart = self.overlap.shared(given)
        if apart:
            self.some_apart = True
        # Three series: observed, modelled, and modelled as it is mapped.
        series = [
            *sources,
            self._shifted(sites, sources) if sites.is_extended else sources[MODELLED],
        ]
        seasons = [self.season_of_slot[self.slots[source]] for source in _SOURCES]
        shape = (*sites.days.shape[:2], len(series), *sites.days.shape[3:])
        curves = np.full((*shape, LENGTH_WITH_MEANS), np.nan, dtype=sites.curves.dtype)
        days = np.zeros(shape, dtype=np.int32)
        for season in range(shape[1]):
            chosen = [np.flatnonzero(each == season) for each in seasons]
            own = sites.in_season(season)
            for at, values in enumerate(series):
                if at <= MODELLED or values is not series[MODELLED]:
                    whole = curves_of(values, chosen[at])
                curves[:, season, at, 0], days[:, season, at, 0] = whole
            if sites.has_classes:
                self._learn_classes(own, series, chosen, curves[:, season], days[:, season])
            for source, at in enumerate((0, 2) if sites.ranks.size else ()):
                count = min(len(chosen[at]), sites.ranks.shape[-1])
                sample = chosen[at][np.arange(count) * len(chosen[at]) // max(count, 1)]
                own.ranks[:, source, :, :count] = rank_codes(series[at].take(sample, axis=2))

        too_few = (days.min(axis=2) < self.min_days)[..., None]
        curves = np.where(too_few[:, :, None], curves[:, :, :, :1], curves)
        sites.curves[:], sites.days[:] = curves[:, :, :2, ..., :CURVE_LENGTH], days[:, :, :2]
        if sites.is_extended:
            sites.shifted[:] = curves[:, :, 2, ..., :CURVE_LENGTH]
            tails = fit_tails(curves[:, :, ::2], days[:, :, ::2], self.physics)
            sites.tails[:] = np.where(too_few, tails[:, :, :1], tails)
        for source, values in enumerate(sources):
            sums, counts, _ = totals(values, MONTH_OF_SLOT[self.slots[source]], 12)
            sites.monthly[:, source] = sums / np.where(counts, counts, np.nan)
        self._note_gaps(sites, given)

    def _shifted(self, sites: Parameters, sources: list[np.ndarray]) -> np.ndarray:
        """The model with the observed annual cycle, in proportion to its own day-to-day spread."""
        (observed, spread), (modelled, own_spread) = map(fit_cycle, sources, self.slots)
        least = np.array([np.fmin.reduce(values, axis=2) for values in sources])
        # A shift would choose the dry days by their date.
        has_dry_days = (least == 0).any(axis=0) | np.isin(self.physics.variables, "pr")
        shifts = ~has_dry_days | np.isin(self.physics.variables, TEMPERATURES)
        shifts &= (np.array([spread, own_spread]) > _CONSTANT * np.abs(least)).all(axis=0)
        ratio = own_spread / np.where(shifts, spread, 1)
        sites.shifts[:] = np.where(shifts[..., None], ratio[..., None] * observed - modelled, 0)
        sites.shifts[..., 0] = 0
        values = sources[MODELLED]
        if not shifts.any():
            return values
        return values + cycle_on(sites.shifts, self.slots[MODELLED], values.dtype)

    def _learn_classes(
        self,
        sites: Parameters,
        series: list[np.ndarray],
        chosen: list[np.ndarray],
        curves: np.ndarray,
        days: np.ndarray,
    ) -> None:
        """Of one season, which has the `chosen` days of each series."""
        for site in range(len(curves)):
            usable = days[site, :, 0].min(axis=0) >= self.min_days
            observed, modelled = pair = [series[at][site].take(chosen[at], axis=1) for at in (0, 1)]
            found = find_classes(observed, modelled, usable) if usable.any() else None
            if found is None:
                continue
            season = sites.at(site)
            season.axes[:], season.explained[:], rules = found
            season.means[:], season.deviations[:], season.medians[:] = zip(*rules, strict=True)
            classes = [season.classes_of(values, source) for source, values in enumerate(pair)]
            for at, source in enumerate(_SOURCES):
                for number in range(1, CLASSES + 1):
                    members = chosen[at][classes[source] == number]
                    curve = curves_of(series[at][site], members)
                    curves[site, at, number], days[site, at, number] = curve

    def _note_gaps(self, sites: Parameters, given: list[np.ndarray]) -> None:
        season_of_month = self.season_of_slot[::31]
        is_unseen = np.isnan(sites.monthly[:, OBSERVED])
        is_fitted = sites.days[:, :, 0, 0].swapaxes(1, 2)[..., season_of_month] > 0
        self.unseen_months.update(np.nonzero(is_fitted & is_unseen)[2].tolist())
        if is_fitted.all():
            return
        # A season that one source lacks was blanked in both, yet `missing` must blame that one.
        counts = [
            totals(values, self.season_of_slot[slots], sites.days.shape[1])[1].swapaxes(1, 2)
            for values, slots in zip(given, self.slots, strict=True)
        ]
        for source in (0, 1):
            alone = counts[1 - source] == 0
            sites.days[:, :, source, 0][alone] = counts[source][alone]


def fit_tails(curves: np.ndarray, days: np.ndarray, physics: Physics) -> np.ndarray:
    """The values that replace the lowest, then the highest, points of each observed curve.

    Past the 95th centile u, x becomes ``uo + k (x − um)``. With k the ratio of the two mean
    excesses, that maps one exponential tail on the other, and keeps the mean. Being noisy, k is
    drawn towards the slope between the median and u, as far as chance can explain the gap.

    `curves` and `days` are (site, season, source, class, variable, ...), as `curves_of` gives them.
    """
    points = curves[..., :CENTILES].astype(float)
    dry = np.nan_to_num(curves[..., DRY_SHARE]).max(axis=2)
    start = np.where(dry > 0, np.clip(np.floor(dry) + 1, _START, _TOP), _START).astype(int)
    high = _upper_tail(points, curves[..., HIGH_MEAN], days, start)
    low = -_upper_tail(
        -points[..., ::-1], -curves[..., LOW_MEAN], days, np.full_like(start, _START)
    )
    observed = points[:, :, OBSERVED]
    has_low = (np.isinf(physics.upper) & ~physics.is_amount & (dry == 0))[..., None]
    has_high = np.isinf(physics.upper)[:, None]
    return np.concatenate(
        [
            np.where(has_low, low[..., ::-1], observed[..., :TAIL_POINTS]),
            np.where(has_high, high, observed[..., -TAIL_POINTS:]),
        ],
        axis=-1,
    )


def _upper_tail(
    points: np.ndarray, top_mean: np.ndarray, days: np.ndarray, start: np.ndarray
) -> np.ndarray:
    """`start` is the centile of each pair's threshold, later than usual where it is seldom wet."""
    threshold = np.take_along_axis(points, start[:, :, None, ..., None], axis=-1)
    excesses = np.maximum(points[..., _START:] - threshold, 0)
    pieces = (excesses[..., :-2] + excesses[..., 1:-1]) / 2
    width = np.maximum(_TOP - start, 1)[:, :, None]
    excess = (pieces.sum(axis=-1) + top_mean - threshold[..., 0]) / width
    spread = threshold[..., 0] - points[..., _MEDIAN]
    usable = (np.minimum(excess, spread) > 1e-6 * np.abs(threshold[..., 0])).all(axis=2)
    usable &= start < _TOP
    with np.errstate(divide="ignore", invalid="ignore"):
        slope = spread[:, :, OBSERVED] / spread[:, :, MODELLED]
        gap = np.log(excess[:, :, OBSERVED] / excess[:, :, MODELLED] / slope)
        variance = (_VARIANCE * _TOP / (days * width)).sum(axis=2)
        slope *= np.exp(_believed(np.where(usable, gap, 0), np.where(usable, variance, np.inf)))
        line = threshold[:, :, OBSERVED] + slope[..., None] * excesses[:, :, MODELLED, ..., 1:]
    observed = points[:, :, OBSERVED, ..., _START + 1 :].copy()
    on_line = usable[..., None] & (np.arange(_START + 1, CENTILES) > start[..., None])
    # Where the model has no tail to follow, the last piece at least keeps the observed mean.
    level_end = 2 * top_mean[:, :, OBSERVED] - observed[..., -2]
    observed[..., -1] = np.where(observed[..., -2] != 0, level_end, observed[..., -1])
    tail = np.where(on_line, line, observed)
    is_same = (points[:, :, OBSERVED] == points[:, :, MODELLED]).all(axis=-1, keepdims=True)
    return np.where(is_same, points[:, :, OBSERVED, ..., _START + 1 :], tail)


def _believed(gap: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The part of each (site, season, class, variable) gap that is more than chance.

    The year's gap comes first, then what a season adds to it, then what a class adds to that.
    """
    weight = 1 / variance[:, :, :1]
    total = weight.sum(axis=1, keepdims=True)
    mean = np.nan_to_num((weight * gap[:, :, :1]).sum(axis=1, keepdims=True) / total)
    year = _shrunk(mean, 1 / total)
    season = year + _shrunk(gap[:, :, :1] - mean, variance[:, :, :1])
    classes = season + _shrunk(gap[:, :, 1:] - season, variance[:, :, 1:])
    return np.concatenate([season, classes], axis=2)


def _shrunk(gap: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return gap**5 / (gap**4 + (_CHANCE * variance) ** 2)
