"""The checks of one series, alone or beside its neighbours. Each yields what it finds.

Davin and Bickert (2009, II.F.b) sort zero flows by eye, from the flows before and after, into
certain and doubtful gaps. The rules here do the same by number, for every variable.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from kit.core.calendars import YEAR_DAYS
from kit.core.plausibility import suspected_code
from kit.core.variables import VARIABLES
from kit.core.wording import Message
from kit.gaps import pair_sums
from kit.quality._records import runs

LIMITS = {
    **dict.fromkeys(("tasmin", "tasmax", "tas"), (-90.0, 60.0)),
    "pr": (0.0, 2000.0),
    "pet": (-2.0, 30.0),  # dew makes small negative values
    "flow": (0.0, 500_000.0),
}
FROZEN_DAYS = {"tasmin": 7, "tasmax": 7, "tas": 7, "pr": 5, "pet": 10, "flow": 30}
# Below these, a run of equal values is ordinary: drizzle, winter PET, a dry river.
_REPEATS_FREELY_UP_TO = {"pr": 0.99, "pet": 1.0, "flow": 0.0}
_UNLIKELY = 1e-3
_CERTAINLY_FROZEN_DAYS = 7
# The factor and offset that a slip of unit applies.
_SLIPS = {"tenth": (0.1, 0.0), "tenfold": (10.0, 0.0)}
WRONG_UNITS = {
    **{name: _SLIPS | {"fahrenheit": (1.8, 32.0)} for name in ("tasmin", "tasmax", "tas")},
    "pet": _SLIPS,
}
_LEAST_MONTH_MISS = {"tasmin": 3.0, "tasmax": 3.0, "tas": 3.0, "pet": 0.8}
_FEWEST_DAYS_IN_MONTH, _FEWEST_YEARS, _MONTH_MARGIN, _SPREAD_MARGIN = 10, 3, 5.0, 2.5
_SHORTEST_COPY, _COPIED_VALUES, _LONGEST_SAMPLE = 10, 3, 366
_FLOOD_RECORD_DAYS = 365
_FEWEST_DAYS_IN_YEAR = 180
_LOW_YEAR_SHARE = 0.25
# The flow before the zeros, as a share of the median flow.
_DOUBTFUL_DROP, _CERTAIN_DROP = 0.1, 0.5
_GENTLE_DRYINGS, _INTERMITTENT_MARGIN = 3, 10
_JUMP = {"tasmin": 15.0, "tasmax": 15.0, "tas": 12.0, "pet": 2.0}
_FLAT_DAYS = 5
_LEAST_OVERLAP = 365
_RAINY_MM = 2.0
_DOUBTFUL_RAINY_DAYS, _CERTAIN_RAINY_DAYS, _USUAL_RAINY_DAYS = 5, 8, 25
_LONGEST_ABSENCE, _LEAST_TOTAL_MM = 10, 10.0
_CLASSES_MM = (0.1, 0.5, 1, 2, 3, 5, 8, 13)
# Evidence is a log-likelihood ratio. Storms give amounts long tails, so theirs is capped.
_DOUBTFUL, _CERTAIN, _MOST_FROM_AMOUNT, _FROM_A_GAP = 9.0, 13.0, 5.0, 6.0
_SHORTEST_SHIFT, _SHIFT_EVIDENCE = 60, 45.0
_LOUDEST_DAY, _CLOSE = 2.0, 0.6
_NEIGHBOURS, _LEAST_CORRELATION, _FEWEST_WITNESSES = 8, 0.6, 2
_FEWEST_DAYS = 300
# In °C. No smaller departure is flagged, however steady the station.
_LEAST_MISS, _SURE_MISS, _LEAST_JUMP, _LEAST_ANOMALY, _ABSURD = 8.0, 9.0, 16.0, 18.0, 24.0
_ECHO = 0.45  # of a miss
_LEAST_RISE = 2.5  # above both adjacent days, in the station's usual misses


class Finding(NamedTuple):
    """Rows `start` to `stop` (excluded) of one series."""

    start: int
    stop: int
    certain: bool
    detail: Message


def lowest_flow(series: np.ndarray) -> float:
    """Zero, or minus the highest flow at a river whose negative values are a true reverse flow."""
    highest = np.nanmax(series, initial=0)
    possible = series[series >= -highest]
    is_reversed = (possible < 0).any() and suspected_code(possible, VARIABLES["flow"]) is None
    return -highest if is_reversed else 0.0


def impossible(series: np.ndarray, low: float, high: float) -> Iterator[Finding]:
    for start, stop in zip(*runs((series < low) | (series > high)), strict=True):
        detail = Message("quality.outside", value=series[start], low=low, high=high)
        yield Finding(start, stop, True, detail)


def tn_above_tx(low: np.ndarray, high: np.ndarray) -> Iterator[Finding]:
    for start, stop in zip(*runs(low > high), strict=True):
        yield Finding(
            start, stop, True, Message("quality.tn_above", low=low[start], high=high[start])
        )


def frozen(series: np.ndarray, variable: str, days: int) -> Iterator[Finding]:
    """Runs of one value. They are certain if the station's other repeats make them unlikely."""
    telling = series > _REPEATS_FREELY_UP_TO.get(variable, -np.inf)
    repeats = telling[1:] & (series[1:] == series[:-1])
    starts, stops = runs(repeats)
    long = stops - starts + 1 >= days
    inside, count = (stops - starts)[long].sum(), telling.sum()
    rate = (repeats.sum() - inside + 1) / (count - inside + 1)
    for start, stop in zip(starts[long], stops[long] + 1, strict=True):
        unlikely = count * rate ** (stop - start - 1) < _UNLIKELY
        # A dam can hold a flow steady for months.
        certain = unlikely and stop - start >= _CERTAINLY_FROZEN_DAYS and variable != "flow"
        yield Finding(start, stop, bool(certain), Message("quality.frozen", value=series[start]))


def wrong_unit(series: np.ndarray, days: pd.DatetimeIndex, variable: str) -> Iterator[Finding]:
    """Months far from the same month of other years, and usual once their unit is changed.

    A month's level and its spread from day to day must both tell so. A tenth of a temperature is
    also nearly flat, which no cold month is. Rain and flow vary too much to be judged so.
    """
    month = days.to_numpy().astype("M8[M]").astype(int)
    month, known = month - month[0] // 12 * 12, ~np.isnan(series)
    length = (month[-1] // 12 + 1) * 12
    count, total, squares = (
        np.bincount(month[known], series[known] ** power, length).reshape(-1, 12)
        for power in range(3)
    )
    count = np.ma.masked_less(count, _FEWEST_DAYS_IN_MONTH)
    level = total / count
    spread = np.ma.sqrt(squares / count - level**2)
    usual, usual_spread = (np.ma.median(x, axis=0) for x in (level, spread))
    miss = np.abs(level - usual)
    reach = np.ma.maximum(_MONTH_MARGIN * np.ma.median(miss, axis=0), _LEAST_MONTH_MISS[variable])
    is_far = (miss > reach) & (count.count(axis=0) >= _FEWEST_YEARS)
    for unit, (factor, offset) in WRONG_UNITS[variable].items():
        is_usual = np.abs((level - offset) / factor - usual) < reach
        is_stretched = np.abs(np.ma.log(spread / usual_spread / factor)) < np.log(_SPREAD_MARGIN)
        # Fahrenheit's spread is too near that of Celsius, so its level must leave no doubt.
        is_plain = miss > _ABSURD if offset else is_stretched
        for i in np.flatnonzero((is_far & is_usual & is_plain).filled(False)):
            levels = {"value": level.flat[i], "usual": usual[i % 12]}
            detail = Message("quality.wrong_unit", unit=Message(f"quality.{unit}"), **levels)
            start, stop = np.searchsorted(month, [i, i + 1])
            yield Finding(start, stop, True, detail)


def copied(
    series: np.ndarray, other: np.ndarray, name: str, days: pd.DatetimeIndex
) -> Iterator[Finding]:
    """Runs of days on which a series equals the `other` variable, whose `name` is given.

    Of the two, the copy is the one that is further from its own season. If neither is clearly so,
    both are flagged as doubtful.
    """
    starts, stops = runs(series == other)
    long = stops - starts >= _SHORTEST_COPY
    for start, stop in zip(starts[long], stops[long], strict=True):
        # Dry days at 0 °C, or days without PET or rain, are equal by nature.
        if np.unique(series[start:stop]).size < _COPIED_VALUES:
            continue
        season = np.isin(days.month, days.month[start:stop]) & (series != other)
        own, theirs = (_unusualness(x[season], series[start:stop]) for x in (series, other))
        if not theirs > 2 * own:
            detail = Message("quality.copied", other=VARIABLES[name].french)
            yield Finding(start, stop, bool(own > max(2 * theirs, 0.5)), detail)


def _unusualness(usual: np.ndarray, values: np.ndarray) -> float:
    """0 if `values` lie in the middle of the `usual` ones, and 1 if all lie to one side."""
    usual = usual[~np.isnan(usual), None]
    if not usual.size:
        return np.nan
    return float(np.abs(np.sign(usual - values[:_LONGEST_SAMPLE]).mean()))


def gap_after_flood(series: np.ndarray, quantile: float) -> Iterator[Finding]:
    """Gaps that follow a very high flow (Davin and Bickert 2009, II.F.a)."""
    missing = np.isnan(series)
    if np.count_nonzero(~missing) < _FLOOD_RECORD_DAYS:
        return
    flood = np.quantile(series[~missing], quantile)
    for start, stop in zip(*runs(missing), strict=True):
        if start and series[start - 1] > flood:
            yield Finding(
                start, stop, False, Message("quality.after_flood", value=series[start - 1])
            )


def low_years(series: np.ndarray, days: pd.DatetimeIndex, lowest: float) -> Iterator[Finding]:
    """Years under `lowest` mm (Biaou 2004, 3.3.1), or under a quarter of the station's usual rain.

    A part of a year is compared with what usually falls on the same days.
    """
    observed = ~np.isnan(series)
    months, years = np.asarray(days.month) - 1, np.asarray(days.year)
    rain, month, year = series[observed], months[observed], years[observed] - years[0]
    normal = np.bincount(month, rain, 12) / np.maximum(np.bincount(month, minlength=12), 1)
    usual = YEAR_DAYS * normal.mean()
    counts, totals, expected = (np.bincount(year, w) for w in (None, rain, normal[month]))
    floor = lowest * (expected / usual if usual else counts / YEAR_DAYS)
    for i in np.flatnonzero(counts >= _FEWEST_DAYS_IN_YEAR):
        absurd = totals[i] < floor[i]
        if absurd or totals[i] < _LOW_YEAR_SHARE * expected[i]:
            start, stop = np.searchsorted(years, years[0] + i + np.arange(2))
            detail = Message(
                "quality.dry_year", total=totals[i], count=counts[i], usual=expected[i]
            )
            # In a desert, or over a dry season alone, such a total may be true.
            yield Finding(start, stop, bool(absurd and expected[i] > 5 * lowest), detail)


def zeros_in_flow(series: np.ndarray) -> Iterator[Finding]:
    """A river dries up slowly. Zeros that follow an ordinary flow are suspect."""
    if not (series > 0).any():
        return
    starts, stops, before, after = _zero_runs(series)
    drops = np.where(np.isnan(before), after, before) / np.median(series[series > 0])
    if np.count_nonzero(drops < _DOUBTFUL_DROP) >= _GENTLE_DRYINGS:
        drops /= _INTERMITTENT_MARGIN
    for i in np.flatnonzero(drops >= _DOUBTFUL_DROP):
        # A flood can end a true drought at once, so the flow after proves nothing.
        certain = drops[i] >= _CERTAIN_DROP and before[i] > 0
        yield Finding(starts[i], stops[i], bool(certain), _between(before[i], after[i]))


def zeros_in_smooth_series(series: np.ndarray, variable: str) -> Iterator[Finding]:
    """Temperature or PET that jumps to zero and back, or temperature that stays at zero."""
    starts, stops, before, after = _zero_runs(series)
    abrupt = np.minimum(np.abs(before), np.abs(after)) >= _JUMP[variable]
    flat = (stops - starts >= _FLAT_DAYS) & (variable != "pet")
    for i in np.flatnonzero(abrupt | flat):
        certain = abrupt[i] and stops[i] - starts[i] > 1
        yield Finding(starts[i], stops[i], bool(certain), _between(before[i], after[i]))


def zeros_in_rain(
    series: np.ndarray, neighbours: np.ndarray, days: pd.DatetimeIndex
) -> Iterator[Finding]:
    """Dry spells while it rained at all the `neighbours`; without any, in a season of rain."""
    starts, stops = runs(series == 0)

    def over_spells(values: np.ndarray) -> np.ndarray:
        sums = np.append(0, np.cumsum(values))
        return sums[stops] - sums[starts]

    least = np.fmin.reduce(neighbours, axis=0, initial=np.nan)
    months = np.asarray(days.month) - 1
    observed = np.maximum(np.bincount(months, ~np.isnan(series)), 1)
    frequency = np.bincount(months, series >= _RAINY_MM) / observed
    nearby = over_spells(least >= _RAINY_MM)
    usual = over_spells(frequency[months] * np.isnan(least))
    for i in np.flatnonzero((nearby >= _DOUBTFUL_RAINY_DAYS) | (usual >= _USUAL_RAINY_DAYS)):
        if nearby[i] >= _DOUBTFUL_RAINY_DAYS:
            detail = Message("quality.dry_alone", count=nearby[i])
        else:
            detail = Message("quality.dry_long", count=usual[i])
        yield Finding(starts[i], stops[i], bool(nearby[i] >= _CERTAIN_RAINY_DAYS), detail)


def best_neighbours(values: np.ndarray, count: int, least_correlation: float) -> list[np.ndarray]:
    """For each station of (station, day) values, the few that follow it best."""
    sums = pair_sums(values, centred=True)
    correlations = sums.products / np.sqrt(sums.squares * sums.squares.T)
    usable = (sums.rows >= _LEAST_OVERLAP) & (correlations >= least_correlation)
    np.fill_diagonal(usable, False)
    # Stations that share most of the record come first: they are there when needed.
    merit = np.where(usable, correlations * (sums.rows / np.maximum(sums.rows.max(), 1)) ** 0.1, 0)
    ranked = np.argsort(-merit, axis=1, kind="stable")[:, :count]
    return [best[allowed[best]] for best, allowed in zip(ranked, usable, strict=True)]


def adjacent(series: np.ndarray) -> np.ndarray:
    """Three rows: each day's eve, the day itself, and its morrow."""
    padded = np.pad(series, 1, constant_values=np.nan)
    return np.array([padded[:-2], series, padded[2:]])


def _zero_runs(series: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    starts, stops = runs(series == 0)
    padded = np.pad(series, 1, constant_values=np.nan)
    return starts, stops, padded[starts], padded[stops + 1]


def _between(before: float, after: float, key: str = "quality.zero", **fields: Any) -> Message:
    first, second = (Message("quality.a_gap") if np.isnan(x) else x for x in (before, after))
    return Message(key, before=first, after=second, **fields)


def accumulated(series: np.ndarray, neighbours: np.ndarray) -> Iterator[Finding]:
    """Days that are dry or empty while it rains around, then one that holds all their rain.

    A local storm is not one: it follows days that were dry at the neighbours too.
    """
    expected = _mean_root(neighbours) ** 2
    both = ~np.isnan(series + expected)
    if not (expected[both] > 2).any():
        return
    expected *= series[both].sum() / expected[both].sum()
    classes = np.digitize(expected, _CLASSES_MM)
    dry, seen = (np.bincount(classes[both], x, 9) for x in (series[both] == 0, None))
    surprises = np.where(both, -np.log((dry + 1) / (seen + 2))[classes], 0)
    variance = max(np.var((np.sqrt(series) - np.sqrt(expected))[both & (expected > 2)]), 0.1)
    for start, stop in zip(*runs(~(series > 0)), strict=True):
        if stop == len(series) or not (both[stop] and series[stop] >= _LEAST_TOTAL_MM):
            continue
        back = np.arange(stop - 1, max(start, stop - _LONGEST_ABSENCE) - 1, -1)
        totals = expected[stop] + np.append(0, np.nancumsum(expected[back]))
        misfits = (np.sqrt(series[stop]) - np.sqrt(totals)) ** 2 / (2 * variance)
        evidence = np.minimum(misfits[0], _MOST_FROM_AMOUNT) - misfits[1:]
        # Days that were dry all around prove nothing, and a short gap is how an absence shows.
        evidence += np.cumsum(np.where(expected[back] > 0.5, surprises[back], 0))
        evidence += _FROM_A_GAP * (np.isnan(series[stop - 1]) and stop - start <= _LONGEST_ABSENCE)
        best = int(evidence.argmax())
        if evidence[best] >= _DOUBTFUL and misfits[0] > misfits[best + 1] + 1:
            amounts = {"value": series[stop], "day": totals[0], "total": totals[best + 1]}
            detail = Message("quality.accumulated", **amounts)
            yield Finding(back[best], stop + 1, bool(evidence[best] >= _CERTAIN), detail)


def shifted(series: np.ndarray, neighbours: np.ndarray) -> Iterator[Finding]:
    """Stretches that follow the neighbours' rain of the day before, or of the day after.

    The amounts are true, so these are never certain faults to remove.
    """
    own, around = np.sqrt(series), _mean_root(neighbours)
    both = ~np.isnan(own + around)
    if both.sum() < _SHORTEST_SHIFT or not around[both].any():
        return
    around *= own[both].sum() / around[both].sum()
    lagged = adjacent(around)
    squares = (own - lagged) ** 2
    variance = max(np.nanmean(squares, axis=1).min(), 1e-6)
    for row, key in ((0, "quality.late"), (2, "quality.early")):
        evidence = np.nan_to_num((squares[1] - squares[row]) / (2 * variance))
        for start, stop in _stretches(evidence.clip(-_LOUDEST_DAY, _LOUDEST_DAY)):
            # Fronts truly reach a far station a day apart, but its rain then agrees only loosely.
            if pd.Series(own[start:stop]).corr(pd.Series(lagged[row, start:stop])) > _CLOSE:
                yield Finding(start, stop, False, Message(key))


def _mean_root(rain: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return np.nansum(np.sqrt(rain), axis=0) / np.sum(~np.isnan(rain), axis=0)


def _stretches(evidence: np.ndarray) -> Iterator[tuple[int, int]]:
    """The stretches whose summed evidence is greatest, while it is enough."""
    while True:
        sums = np.append(0, np.cumsum(evidence))
        gains = sums - np.minimum.accumulate(sums)
        stop = int(gains.argmax())
        start = stop - int(sums[stop::-1].argmin())
        if gains[stop] < _SHIFT_EVIDENCE:
            return
        if stop - start >= _SHORTEST_SHIFT:
            yield start, stop
        evidence[start:stop] = -_LOUDEST_DAY


class Temperatures:
    """One variable of a network, as (station, day) departures from each station's own seasons.

    Every threshold for a spike is measured on the station itself, so that a frost hollow, a summit
    or a coast that gets desert winds keeps its true extremes.
    """

    def __init__(self, values: np.ndarray, days: pd.DatetimeIndex) -> None:
        angle = 2 * np.pi * np.asarray(days.day_of_year) / YEAR_DAYS
        waves = [wave(k * angle) for k in (1, 2) for wave in (np.sin, np.cos)]
        self._waves = np.array([np.ones(len(days)), *waves])
        self._values = values
        self._anomalies = np.array([series - self._seasonal(series) for series in values])
        self._neighbours = best_neighbours(self._anomalies, _NEIGHBOURS, _LEAST_CORRELATION)

    def spikes(self, station: int, partner: "Temperatures | None") -> Iterator[Finding]:
        """`partner` holds the day's other extreme. Where neighbours can speak, they decide."""
        values, (misses, medians) = self._values[station], self._misses(station)
        steps = values - adjacent(values)[::2]
        # How far a day stands above both adjacent ones, or below both. A passing front gives 0.
        jumps = np.maximum(np.fmin(*steps), 0) + np.minimum(np.fmax(*steps), 0)
        far = np.abs(misses) > np.maximum(self._fence(misses, 1.5), _LEAST_MISS)
        far &= medians * np.sign(misses) > _LEAST_MISS * 0.75  # or the spike is a neighbour's
        # A pool of cold air, a fog or a foehn lasts, or shows in the other extreme.
        echoes = adjacent(misses)[::2]
        if partner and far.any():
            echoes = np.vstack([echoes, adjacent(partner._misses(station)[0])])
        beyond_doubt = np.abs(misses) > np.maximum(self._fence(misses, 2), _SURE_MISS)
        for day in np.flatnonzero(far).tolist():
            miss = misses[day]
            # Distant neighbours often miss a front, so the adjacent days must then say more.
            is_level = jumps[day] * np.sign(miss) <= _LEAST_RISE * np.nanstd(misses)
            is_alone = not (echoes[:, day] / miss > _ECHO).any() and not is_level
            certain = abs(miss) > _ABSURD or (beyond_doubt[day] and is_alone)
            detail = Message("quality.spike", value=values[day], expected=values[day] - miss)
            yield Finding(day, day + 1, bool(certain), detail)
        yield from self._alone(station, jumps, np.isnan(misses))

    def _alone(self, station: int, jumps: np.ndarray, unwitnessed: np.ndarray) -> Iterator[Finding]:
        values, anomalies = self._values[station], self._anomalies[station]
        before, _, after = adjacent(values)
        enclosed = np.where(np.isnan(before + after), np.nan, jumps)
        sudden = np.abs(enclosed) > np.clip(self._fence(enclosed, 3.5), _LEAST_JUMP, 1.25 * _ABSURD)
        if np.isnan(anomalies).all():  # too short a record to know its seasons
            sudden = np.abs(enclosed) > _ABSURD
        sudden &= ~(anomalies * np.sign(jumps) < np.abs(jumps) / 2)  # a mild day between two spikes
        unseasonal = np.abs(anomalies) > np.maximum(self._fence(anomalies, 2.5), _LEAST_ANOMALY)
        for day in np.flatnonzero((sudden | unseasonal) & unwitnessed).tolist():
            key = "quality.unseasonal" if unseasonal[day] else "quality.sudden"
            usual = values[day] - anomalies[day]
            detail = _between(before[day], after[day], key, value=values[day], usual=usual)
            # A heat wave builds up over days, while one clear night on snow can set a record.
            is_lone_heat = anomalies[day] > 0 and not jumps[day] < _LEAST_MISS
            yield Finding(day, day + 1, bool(sudden[day] or is_lone_heat), detail)

    def _misses(self, station: int) -> np.ndarray:
        """The anomaly less its regression on the neighbours', and less their median.

        Both are NaN on a day with too few neighbours.
        """
        own, others = self._anomalies[station], self._anomalies[self._neighbours[station]]
        count = np.sum(~np.isnan(others), axis=0)
        known = (count >= _FEWEST_WITNESSES) & ~np.isnan(own)
        if known.sum() < _FEWEST_DAYS:
            return np.full((2, len(own)), np.nan)
        others = others * np.nanstd(own) / np.nanstd(others, axis=1, keepdims=True)
        middle = np.array([(count - 1) // 2, count // 2])
        median = np.take_along_axis(np.sort(others, axis=0), middle, axis=0).mean(axis=0)
        # A front reaches a station before or after the others, hence their adjacent days.
        terms = np.vstack([others, adjacent(median)[::2]])
        terms = np.where(np.isnan(terms), median, terms)[:, known]
        terms = np.vstack([terms * wave for wave in self._waves[:3, known]])
        weights = np.linalg.lstsq(terms @ terms.T, terms @ own[known])[0]
        misses = np.full((2, len(own)), np.nan)
        misses[:, known] = own[known] - np.array([weights @ terms, median[known]])
        return misses

    def _seasonal(self, series: np.ndarray) -> np.ndarray:
        """Two harmonics, or NaN if the record does not go round the year."""
        known = ~np.isnan(series)
        waves = self._waves[:, known]
        gram = waves @ waves.T
        if known.sum() < _FEWEST_DAYS or np.linalg.cond(gram) > 100:
            return np.full(len(series), np.nan)
        return np.linalg.solve(gram, waves @ series[known]) @ self._waves

    def _fence(self, departures: np.ndarray, reach: float) -> np.ndarray:
        """How large each day's departure may be, on its side and in its season.

        Weather's tails fall off about exponentially, so each step as wide as that from the 90th to
        the 99th centile makes a value ten times rarer. The fence stands `reach` steps further out.
        """
        scale = self._seasonal(np.abs(departures))
        if not scale.max() > 0:
            return np.full(len(departures), np.inf)
        scale = np.maximum(scale, scale.max() / 5)
        low, lower, upper, high = np.nanquantile(departures / scale, [0.01, 0.1, 0.9, 0.99])
        below, above = -low + reach * (lower - low), high + reach * (high - upper)
        return scale * np.where(departures < 0, below, above)
