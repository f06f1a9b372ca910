"""From daily series to extremes: annual maxima and minima, peaks, and their yearly counts."""

from calendar import month_name
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import chdtr, gammaincinv, gammaln, xlogy

from kit.core import calendars
from kit.core.arrays import as_floats
from kit.core.calendars import YEAR_DAYS, Dates, find_dates, find_years
from kit.core.display import Result
from kit.core.errors import InputError, check_choice, check_integer, check_number, listing, warn
from kit.core.origin import observed_only
from kit.core.places import find_place
from kit.core.seasons import Extreme, year_start
from kit.core.tables import Sample, TableLike, as_daily_series, as_daily_table, as_series, as_table
from kit.frequency import _fit
from kit.frequency._fit import FEWEST_WITH_SHAPE, FrequencyFit, fit_quietly, marks, plain_number
from kit.frequency._laws import PEAK_LAWS, law_name
from kit.frequency._trend import check_yearly, effective_years, persistence_of

CUSTOMARY_START = {"high": 9, "low": 1}  # the French years of floods and of low water
_FULL_WINDOW = 0.8  # of its days
_THIN_MONTH, _FULL_MONTH = 0.4, 0.9  # of the days of the best observed month
_MONTH_DAYS = (31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
_PEAKS_PER_YEAR = 2
_HIGH_WATER, _FLOOD = 0.9, 0.98  # quantiles of the daily values
_SHORTEST_SEPARATION, _LONGEST_SEPARATION = 7, 60
_AGREEMENT = 1.2
_MOST = 100_000


def annual_maxima(
    daily: TableLike, *, start_month: int | None = None, max_missing: float = 0.05
) -> pd.Series | pd.DataFrame:
    """Return the largest daily value of each complete water year, in the unit of the data.

    Parameters
    ----------
    daily
        One station (the result is a Series) or a table (the result is a table), in any calendar.
    start_month
        The water year starts on the first of this month, and is named after the calendar year in
        which it starts. By default it is September, or else a month far from the floods if
        September would cut their season. It is stated in ``attrs["start_month"]``, by station if
        the stations of a table need different months.
    max_missing
        A year with a larger share of its days missing is left out, because its flood may be among
        them. In a table it is NaN as long as another station has it. The years left out of the
        result are listed in ``attrs["left_out"]``. A filled day counts as missing.

    Examples
    --------
    >>> daily = pd.Series(1.0, pd.date_range("2000-09-01", "2002-12-31"))
    >>> daily["2001-02-10"] = 7.0
    >>> annual_maxima(daily).to_dict()
    {2000: 7.0, 2001: 1.0}
    """
    return annual_extremes(daily, "high", 1, start_month, max_missing)


def annual_minima(
    daily: TableLike, days: int = 1, *, start_month: int | None = None, max_missing: float = 0.05
) -> pd.Series | pd.DataFrame:
    """Return the lowest mean over `days` days in a row, in each complete year.

    A window belongs to the year of its middle day. By default the year starts in January, unless
    that would cut the low water; the rest is as in `annual_maxima`. The result is marked
    ``attrs["tail"] = "lower"``, so that `fit` counts its return periods downwards.

    >>> daily = pd.Series(5.0, pd.date_range("2000-01-01", "2001-12-31"))
    >>> daily["2001-08-10"] = 2.0
    >>> annual_minima(daily, 3).to_dict()
    {2000: 5.0, 2001: 4.0}
    """
    days = check_integer("days", days, at_least=1, at_most=365)
    return annual_extremes(daily, "low", days, start_month, max_missing)


def annual_extremes(
    daily: TableLike, extreme: Extreme, days: int, month: int | None, max_missing: float = 0.05
) -> Any:
    """A table's stations share one year, except those whose season it would cut."""
    table = daily_table(daily)
    shared = start_of(table, extreme, month)
    months = {code: start_of(table[code], extreme, month, shared) for code in table}
    parts = []
    for first in set(months.values()):
        group = table[[code for code in table if months[code] == first]]
        parts.append(yearly_extremes(running_mean(group, days), group, extreme, first, max_missing))
    every = pd.concat(parts, axis="columns").sort_index()[table.columns]
    kept = complete_years(every, max_missing)
    kept.attrs = marks(daily) | {
        "left_out": every.index.difference(kept.index).tolist(),
        "start_month": months if len(parts) > 1 else first,
        "tail": "lower" if extreme == "low" else "upper",
    }
    return kept.iloc[:, 0] if daily.ndim == 1 and kept.shape[1] == 1 else kept


def start_of(
    daily: pd.Series | pd.DataFrame, extreme: Extreme, given: int | None, usual: int | None = None
) -> int:
    """The first month of the year: the one given, or the usual one unless it cuts the season."""
    customary = usual or CUSTOMARY_START[extreme]
    return year_start(daily.index, daily, extreme, customary=customary, start_month=given)


def yearly_extremes(
    means: pd.DataFrame, daily: Any, extreme: Extreme, start_month: int, max_missing: float
) -> pd.DataFrame:
    """The extreme of `means` in each year, or NaN if the year is not complete in `daily`."""
    max_missing = check_number("max_missing", max_missing, at_least=0, at_most=1)
    years = water_years(means.index, start_month)
    extremes = means.groupby(years).agg("max" if extreme == "high" else "min").rename_axis("year")
    lengths = year_lengths(means.index, start_month, extremes.index)[:, None]
    missing = lengths - pd.DataFrame(daily).groupby(years).count().to_numpy()
    return extremes.where(np.broadcast_to(missing <= max_missing * lengths, extremes.shape))


def year_lengths(dates: Dates, start_month: int, years: Iterable[int]) -> np.ndarray:
    """In days. A model's year may have 360."""
    start = dates[0].replace(month=start_month, day=1)
    return np.array([(start.replace(year=y + 1) - start.replace(year=y)).days for y in years])


def complete_years(extremes: pd.DataFrame, max_missing: float) -> pd.DataFrame:
    if extremes.isna().all(axis=None):
        raise InputError(
            f"No water year has at least {1 - max_missing:.0%} of its days observed. Give daily "
            "values over whole years, or raise max_missing."
        )
    return extremes.dropna(how="all")


def running_mean(daily: Any, days: int) -> Any:
    """Centred, and NaN where over a fifth of the window is missing."""
    if days == 1:
        return daily
    return daily.rolling(days, min_periods=int(np.ceil(_FULL_WINDOW * days)), center=True).mean()


def peaks(daily: TableLike, threshold: float, *, separation: int = 7) -> pd.Series:
    """Return the peak of each independent event above `threshold`, by date.

    An event ends once `separation` days in a row have not exceeded the threshold (runs
    declustering). A missing or filled day counts as not exceeding it.

    >>> daily = pd.Series([1, 5, 2, 6, 1, 1, 4], pd.date_range("2000-01-01", periods=7))
    >>> peaks(daily, 3, separation=2).tolist()
    [6.0, 4.0]
    """
    series = daily_series(daily)
    if calendars.step_of(series.dropna().index) in ("month", "year"):
        raise InputError(f"{series.name} has one value a month or fewer. Peaks need daily values.")
    threshold = check_number("threshold", threshold)
    separation = check_integer("separation", separation, at_least=1)
    return series.iloc[peak_positions(series.to_numpy(), threshold, separation)]


def daily_table(daily: TableLike) -> pd.DataFrame:
    """The observed values on every day, in their own calendar."""
    table = as_table(observed_only(daily), argument="daily")
    if not isinstance(table.index, xr.CFTimeIndex):
        return as_daily_table(observed_only(daily), argument="daily")
    days = calendars.every_day(xr.DataArray(table.sort_index().rename_axis("time")), "daily")
    return pd.DataFrame(days.to_numpy(), days.indexes["time"], table.columns)


def daily_series(daily: TableLike, variable: str | None = None) -> pd.Series:
    """One station's observed values on every day, with their `marks`."""
    series = as_daily_series(observed_only(daily), variable)
    series.attrs = marks(daily)
    return series


def water_years(days: pd.Index, start_month: int) -> np.ndarray:
    return np.asarray(days.year, dtype=np.int64) - (days.month < start_month)


def is_daily(index: pd.Index) -> bool:
    """Whether the rows are days, or finer, rather than years."""
    dates = find_dates(index)
    steps = np.empty(0) if dates is None else calendars.days_between(dates.sort_values())
    return bool(len(steps) and np.median(steps) <= 1)


def catchment_area(flows: Any, given: float | None) -> float | None:
    """In km²: the one given, or else the one that a single station's flows carry."""
    by_station = getattr(flows, "attrs", {}).get("area")
    if given is not None:
        return check_number("area (km²)", np.squeeze(given), above=0, at_most=1e7)
    if isinstance(by_station, Mapping):  # a column keeps its table's attributes
        found = np.array(by_station.get(flows.name if flows.ndim == 1 else flows.columns[0]))
    else:
        found = np.array(find_place(flows, "area"))
    is_known = found.size == 1 and found.dtype.kind in "fiu" and np.isfinite(found).all()
    return catchment_area(flows, found.item()) if is_known else None


def check_daily_record(observed: pd.DatetimeIndex, name: object) -> None:
    """Refuse a record that is not daily, or that lacks a season: it gives no yearly rate."""
    step = (observed[1:] - observed[:-1]).median()
    if step > pd.Timedelta(1, "D"):
        raise InputError(
            f"The values of {name} are typically {step.days} days apart. Flood events and their "
            "yearly rate need daily values."
        )
    check_seasons(observed.month, name)


def check_seasons(months: ArrayLike, name: object) -> None:
    """Refuse a record of over a year whose observed days, given by their months, avoid a month."""
    seen = _times_seen(months)
    if seen.sum() > 12 and (thin := np.flatnonzero(seen < _THIN_MONTH * seen.max())).size:
        raise InputError(
            f"{name} has few or no observations in {listing(np.take(month_name[1:], thin))}, "
            "where its largest values may fall. Return periods need a record of every season."
        )


def years_observed(observed: pd.DatetimeIndex, events: pd.DatetimeIndex) -> float:
    """The length of a daily record, for a rate of `events`.

    Where some months have more gaps than others, each event counts against its own month.
    """
    seen = _times_seen(observed.month)
    if seen.min() > _FULL_MONTH * seen.max() or len(observed) <= YEAR_DAYS or events.empty:
        return len(observed) / YEAR_DAYS
    return float(1 / np.mean(1 / seen[events.month - 1]))


def _times_seen(months: ArrayLike) -> np.ndarray:
    """How many times over each calendar month is observed, from the month of each day."""
    return np.bincount(months, minlength=13)[1:] / _MONTH_DAYS


def peak_positions(values: np.ndarray, threshold: float, separation: int) -> np.ndarray:
    """Where each event peaks; on a flat top, its first day."""
    above = np.flatnonzero(values > threshold)
    starts = np.diff(above, prepend=-separation - 1) > separation
    highest_first = np.lexsort((-values[above], starts.cumsum()))
    return above[highest_first[starts]]


def threshold_for(values: np.ndarray, events: float, separation: int) -> float:
    """The highest observed value that `events` events exceed, or else that most events do."""
    known = np.where(np.isnan(values), np.nanmin(values), values)
    before = pd.Series(known).rolling(separation, min_periods=1).max().shift(fill_value=known.min())
    # A day starts an event for every threshold between the days before it and itself.
    levels = np.unique(known)
    opened = np.searchsorted(np.sort(np.minimum(known, before)), levels, side="right")
    counts = opened - np.searchsorted(np.sort(known), levels, side="right")
    return float(levels[counts >= min(events, counts.max())][-1])


def fit_peaks(
    daily: TableLike,
    threshold: float | None = None,
    *,
    law: str = "pareto",
    separation: int | None = None,
) -> FrequencyFit:
    """Fit a law to the independent `peaks` of one station's daily series over a threshold.

    `law` is "pareto", "fuller" or "weibull". Missing and filled days are counted in `dropped`, and
    do not count in the length of the record. A record that lacks a season is refused. A warning
    comes if the 100-year value differs by over 20% from that of the GEV on annual maxima.

    Parameters
    ----------
    threshold
        By default it leaves two peaks a year, or fewer on a river that has fewer floods: as long
        as ten peaks remain, it stays above the mean and above nine days in ten.
    separation
        The days under the threshold that end an event. By default, the time that the river's
        floods take to fall by half, from 7 to 60 days.
    """
    name = check_choice("law", law_name(law), PEAK_LAWS)
    series = daily_series(daily)
    values, observed = series.to_numpy(), series.dropna().index
    check_daily_record(observed, series.name)
    separation = separation_for(values, separation)
    threshold = usual_threshold(values, separation) if threshold is None else threshold
    threshold = check_number("threshold", threshold)
    events = series.iloc[peak_positions(values, threshold, separation)]
    years = years_observed(observed, events.index)
    if len(events) < FEWEST_WITH_SHAPE:
        low = np.mean(values > threshold) > 0.5
        remedy = "Raise it, since events merge" if low else "Lower it, or use a longer record"
        raise InputError(
            f"{series.name} has {len(events)} independent peaks over the threshold {threshold:g} "
            f"in {years:.1f} years, and a fit needs {FEWEST_WITH_SHAPE}. {remedy}."
        )
    if threshold < series.mean():
        warn(
            f"The threshold {threshold:g} is under the mean of {series.name}, so some of its peaks "
            "are no floods. Raise it if ten peaks remain, or else fit the annual maxima."
        )
    fitted = fit_quietly(events, name, x0=threshold, years=years)
    _fit.warn_of_fit(fitted)
    _compare_with_maxima(fitted, series)
    return replace(fitted, dropped=int(series.isna().sum()), separation=separation)


def separation_for(values: np.ndarray, given: int | None = None) -> int:
    """The one given, or the median time from a flood's peak to half its height above the median."""
    if given is not None:
        return check_integer("separation", given, at_least=1)
    usual, flood = np.nanquantile(values, [0.5, _FLOOD])
    falls = []
    for peak in peak_positions(values, flood, _SHORTEST_SEPARATION):
        has_fallen = values[peak : peak + _LONGEST_SEPARATION] < (values[peak] + usual) / 2
        falls.append(has_fallen.argmax() if has_fallen.any() else _LONGEST_SEPARATION)
    return max(int(np.median(falls or [0])), _SHORTEST_SEPARATION)


def usual_threshold(values: np.ndarray, separation: int) -> float:
    years = np.isfinite(values).sum() / YEAR_DAYS
    enough = threshold_for(values, FEWEST_WITH_SHAPE, separation)
    high_water = max(float(np.nanquantile(values, _HIGH_WATER)), float(np.nanmean(values)))
    return max(threshold_for(values, _PEAKS_PER_YEAR * years, separation), min(high_water, enough))


def _compare_with_maxima(peaks: FrequencyFit, series: pd.Series) -> None:
    table, month = series.to_frame(), start_of(series, "high", None)
    maxima = yearly_extremes(table, table, "high", month, max_missing=0.05).iloc[:, 0].dropna()
    try:
        by_maxima = fit_quietly(maxima, "gev").return_level(100)
        by_peaks = peaks.return_level(100)
    except InputError:  # too few whole years for a second opinion
        return
    low, high = sorted([by_peaks, by_maxima])
    if low > 0 and high > _AGREEMENT * low:
        warn(
            f"Peaks and annual maxima disagree at {series.name}: the 100-year value is "
            f"{by_peaks:.5g} from the peaks, and {by_maxima:.5g} from the GEV of the maxima. Trust "
            "neither alone: compare their intervals, and try other thresholds, such as "
            f"{maxima.quantile(0.25):.4g}, which three years in four exceed."
        )


@dataclass(frozen=True, repr=False, eq=False)
class PoissonFit(Result):
    """Poisson's law fitted to yearly counts.

    Attributes
    ----------
    rate : float
        The mean number of events a year.
    years, dropped : int
        The years counted, and the missing ones left out.
    dispersion : float
        Variance over mean: 1 under Poisson's law, more if events come in clusters.
    p_value : float
        Of the two-sided chi-squared test that the dispersion is 1.
    autocorrelation : float
        The correlation between one year and the next that `interval` allows for.
    """

    rate: float
    years: int
    dropped: int
    dispersion: float
    p_value: float
    autocorrelation: float
    _observed: np.ndarray

    @property
    def summary(self) -> pd.DataFrame:
        """The `observed` and `expected` numbers of years, by number of events."""
        events = pd.RangeIndex(len(self._observed), name="events")
        expected = self.years * self.probability(events)
        return pd.DataFrame({"observed": self._observed, "expected": expected}, events)

    def probability(self, events: ArrayLike) -> Any:
        """Return the probability of exactly k events in a year: ``exp(-rate) rate^k / k!``."""
        count = _whole("events", as_floats(events, "events"))
        return plain_number(np.exp(xlogy(count, self.rate) - self.rate - gammaln(count + 1)))

    def interval(self, level: float = 0.8) -> tuple[float, float]:
        """Return the confidence bounds of the rate, from the gamma law of shape events + 1/2.

        The years count for fewer if they resemble one another, or if events clearly cluster.
        """
        level = check_number("level", level, above=0, below=1)
        years = effective_years(self.years, self.autocorrelation)
        years /= max(self.dispersion, 1) if self.p_value < 0.05 else 1
        lower, upper = gammaincinv(self.rate * years + 0.5, [(1 - level) / 2, (1 + level) / 2])
        return float(lower) / years, float(upper) / years

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        dropped = f" ({self.dropped} missing left out)" if self.dropped else ""
        return f"Poisson law: {self.rate:.3g} events a year over {self.years} years{dropped}", {
            "Variance over mean": f"{self.dispersion:.2f} (p = {self.p_value:.2g})",
            "Years with each number of events": self.summary,
        }


def poisson(counts: Sample, *, years: int | None = None) -> PoissonFit:
    """Fit Poisson's law to the number of events in each year.

    A list of events says nothing of the years that had none, so give `years`, the number of years
    observed: those beyond `counts` had no event. By default `counts` covers them all.

    >>> year_of_each_flood = pd.Series([1913, 1913, 1914, 1917, 1917, 1917])
    >>> poisson(year_of_each_flood.value_counts(), years=8).rate
    0.75
    """
    given = as_series(counts, argument="counts")
    if find_dates(given.index) is not None:
        check_yearly(given, "Add up the counts of each year")
    known = _whole("counts", given.dropna().to_numpy()).astype(int)
    labels = find_years(given.index)
    if years is None and labels is not None and known.all() and np.ptp(labels) >= len(labels):
        warn("counts skips some years. If they were observed and had no event, give years=.")
    years = len(known) if years is None else check_integer("years", years, at_least=len(known))
    if years < _fit.FEWEST:
        raise InputError(f"{years} years are too few: Poisson's law needs {_fit.FEWEST}.")
    if not known.any():
        raise InputError("No year has an event, so there is no rate to fit. Lower the threshold.")
    if known.min() > 1700 and known.max() < 2200:
        warn("These counts look like calendar years. If so, count them first with value_counts().")
    observed = np.bincount(known)
    observed[0] += years - len(known)
    rate = float(known.sum() / years)
    statistic = float(observed @ (np.arange(len(observed)) - rate) ** 2 / rate)
    below = float(chdtr(years - 1, statistic))
    dispersion, p_value = statistic / (years - 1), 2 * min(below, 1 - below)
    persistence = persistence_of(given.dropna())
    dropped = len(given) - len(known)
    return PoissonFit(rate, years, dropped, dispersion, p_value, persistence, observed)


def _whole(name: str, values: np.ndarray) -> np.ndarray:
    wrong = ~((values >= 0) & (values <= _MOST) & (values == np.round(values)))
    if wrong.any():
        raise InputError(f"{name} must be whole numbers, 0 to {_MOST}, not {values[wrong][0]:g}.")
    return values
