"""Intensity-duration-frequency curves, Montana's coefficients and design storms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.optimize import isotonic_regression
from scipy.special import ndtri, stdtrit

from kit.core.arrays import as_field, as_totals, is_tip_log, tip_totals
from kit.core.calendars import (
    DAY,
    HOUR,
    MINUTE,
    Dates,
    Duration,
    as_dates,
    as_duration,
    days_between,
    even_rows,
)
from kit.core.display import Result
from kit.core.errors import InputError, check_choice, check_integer, check_number, warn
from kit.core.names import find_axis
from kit.core.origin import observed_only
from kit.core.seasons import year_start
from kit.core.tables import TableLike, as_table
from kit.frequency import _fit
from kit.frequency._events import check_seasons, year_lengths
from kit.frequency._fit import USUAL_PERIODS, plain_number, probability_of
from kit.frequency._laws import (
    LAWS,
    SHAPE_BOUND,
    Parameters,
    central_bounds,
    fit_gev,
    law_name,
    parameter_draws,
)
from kit.frequency._trend import persistence_of, warn_of_trend

_YEARS_FOR_GEV = 25
_LEAST_SLOPE = 0.005  # in logarithms, so that neither depths nor intensities are ever level
_MONTANA_SPAN = 24  # one power law holds over about this ratio of durations
_YEARS_A_DEGREE = 2.2  # of freedom, for a variance: 1 + half the excess kurtosis of Gumbel's law
_POOR_MONTANA = 0.15
# The error on the power of duration with which a cascade extrapolates short maxima.
_EXPONENT_ERROR = 0.1
_USUAL_MINUTES = (5, 6, 10, 15, 18, 30, 60, 120, 180, 360, 720, 1440, 2880, 4320)
_USUAL_DAYS = (1, 2, 3, 5, 7, 10)


@dataclass(frozen=True, repr=False, eq=False)
class IDF(Result):
    """The rain of each duration and return period. A duration is written "6min", "1h" or "2D".

    Attributes
    ----------
    law : str
    maxima : pandas.DataFrame
        The largest measured total (mm) by year, or by member and year, and by duration.
    factors : pandas.Series
        What each duration's maxima were multiplied by, to allow for the record's fixed steps.
    step : pandas.Timedelta
        The record's.
    years : int
        The complete years. Members add none.
    start_month : int
        The month in which they start.
    is_simulated : bool
        Whether the rain came from a cascade, or had several members.
    """

    law: str
    maxima: pd.DataFrame
    factors: pd.Series
    step: pd.Timedelta
    years: int
    start_month: int = 1
    is_simulated: bool = False
    _is_shape_unknown: bool = False  # Gumbel's law was taken only for lack of years
    _extrapolated_below: float = 0  # minutes

    @property
    def summary(self) -> pd.DataFrame:
        """Depths (mm) by duration and usual return period."""
        depths = self._curves(probability_of(USUAL_PERIODS), self._samples)
        return pd.DataFrame(depths.T, self.maxima.columns, pd.Index(USUAL_PERIODS, name="period"))

    def depth(self, duration: Duration, period: ArrayLike) -> Any:
        """Return the rain (mm) in `duration` that is exceeded once in `period` years."""
        return self._at(duration, self._curves(probability_of(period), self._samples))

    def intensity(self, duration: Duration, period: ArrayLike) -> Any:
        """Return the mean intensity (mm/h) of `depth`."""
        return self.depth(duration, period) / (as_duration(duration) / HOUR)

    def interval(
        self, duration: Duration, period: ArrayLike, level: float = 0.8, *, seed: int = 0
    ) -> tuple[Any, Any]:
        """Return the lower and upper confidence bounds (mm) of `depth`.

        If `idf` took Gumbel's law only for lack of years, they allow for any shape of the tail.
        """
        lower, upper = self._bounds(probability_of(period), level, seed)
        return self._at(duration, lower), self._at(duration, upper)

    def return_levels(self, period: float, level: float = 0.8, *, seed: int = 0) -> pd.DataFrame:
        """Return, by duration, the `depth`, `lower` and `upper` (mm), and `intensity` (mm/h)."""
        probability = probability_of(check_number("period", period))
        depths = self._curves(probability, self._samples)
        lower, upper = self._bounds(probability, level, seed)
        intensities = depths / (self._minutes / 60)
        columns = {"depth": depths, "lower": lower, "upper": upper, "intensity": intensities}
        return pd.DataFrame(columns, self.maxima.columns)

    def montana(
        self,
        period: float,
        shortest: Duration | None = None,
        longest: Duration | None = None,
        *,
        level: float = 0.8,
    ) -> pd.Series:
        """Fit Montana's formula in Météo-France's form, ``depth = a t^(1 - b)`` in mm and minutes.

        The intensity is ``60 a t^-b`` in mm/h. The line is fitted in logarithms from `shortest` to
        `longest`: by default, from the first duration to 24 times that. The result also has the
        bounds `a_lower`, `a_upper`, `b_lower` and `b_upper`, from leaving out each year in turn,
        and `worst_gap`, the formula's largest relative departure from the curve.
        """
        probability = probability_of(check_number("period", period))
        level = check_number("level", level, above=0, below=1)
        first = self._minutes[0] if shortest is None else self._within(shortest)
        last = min(_MONTANA_SPAN * first, self._minutes[-1])
        last = last if longest is None else self._within(longest)
        if last <= first:
            raise InputError("Montana's formula needs a range of durations. Raise longest.")
        inside = self._minutes[(self._minutes > first) & (self._minutes < last)]
        minutes = np.r_[first, inside, last]

        def line(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            logs = np.log(self._interpolated(minutes, self._curves(probability, samples)))
            slope, intercept = np.polyfit(np.log(minutes), logs, 1)
            return np.array([intercept, 1 - slope]), intercept + slope * np.log(minutes) - logs

        estimate, residuals = line(self._samples)
        year = np.arange(len(self.maxima)) % self.years
        again = [line(self._samples[:, year != left_out])[0] for left_out in range(self.years)]
        error = np.std(again, axis=0) * np.sqrt(self.years - 1)
        margin = stdtrit((self.years - 1) / _YEARS_A_DEGREE, (1 + level) / 2) * error
        guessed = np.polyfit(np.log(minutes), self._guessed(minutes, level), 1)
        margin = np.hypot(margin, guessed[::-1])
        margins = np.outer([0, -1, 1], margin)
        if self._is_shape_unknown:  # the whole curve may lie higher or lower than the years show
            gumbel, gev = (self._margins(x, probability, level, 0) for x in ("gumbel", "gev"))
            excess = np.log(self._interpolated(minutes, np.exp(gev**2 - gumbel**2))).mean(axis=1)
            squares = np.maximum(margin[0] ** 2 + excess, (margin[0] / 4) ** 2)
            margins[1:, 0] = [-1, 1] * np.sqrt(squares)
        log_a, b = (estimate + margins).T
        a, worst = np.exp(log_a), np.abs(np.expm1(residuals)).max()
        if worst > _POOR_MONTANA:
            warn(f"Montana's formula is up to {worst:.0%} off the curve. Use fewer durations.")
        names = ["a", "b", "a_lower", "a_upper", "b_lower", "b_upper", "worst_gap"]
        return pd.Series([a[0], b[0], *a[1:], *b[1:], worst], names, name=period)

    def design_storm(
        self, duration: Duration, period: float, *, step: Duration | None = None, peak: float = 0.5
    ) -> pd.Series:
        """Build a storm of alternating blocks: the rain (mm) in each `step`, from its start.

        Around its peak it holds at least the `depth` of every shorter duration too, which no real
        storm of that period does. `peak` is the share of the storm before the heaviest block, and
        `step` is by default the shortest duration.
        """
        total = self._within(duration)
        block = self._minutes[0] if step is None else self._within(step)
        peak = check_number("peak", peak, at_least=0, at_most=1)
        count = round(total / block)
        if not np.isclose(count * block, total):
            label = duration_label(block * MINUTE)
            raise InputError(f"duration must be a whole number of steps of {label}.")
        curve = self._curves(probability_of(check_number("period", period)), self._samples)
        blocks = np.diff(self._interpolated(block * np.arange(1, count + 1), curve), prepend=0)
        blocks = isotonic_regression(blocks, increasing=False).x  # one peak, the same total
        # Each further block goes to the side that has more of its length left.
        top = round(peak * (count - 1))
        offsets = np.arange(count) - top
        distances = np.abs(offsets) / np.where(offsets < 0, top + 0.5, count - top - 0.5)
        index = pd.timedelta_range(0, periods=count, freq=(block * MINUTE).round("s"), name="time")
        return pd.Series(blocks[distances.argsort(kind="stable").argsort()], index, name="rain")

    @cached_property
    def _minutes(self) -> np.ndarray:
        return np.array([as_duration(label) / MINUTE for label in self.maxima.columns])

    @property
    def _samples(self) -> np.ndarray:
        """(duration, member and year), for windows that slide freely."""
        return (self.maxima.to_numpy() * self.factors.to_numpy()).T

    def _curves(self, probability: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """Depths, with the duration on a last axis."""
        law = LAWS[self.law]
        fitted, logs = law.estimate(samples), np.log(self._minutes)
        if law.has_shape and len(logs) > 2:  # a shape of their own would make rare depths zigzag
            shapes = np.polyval(np.polyfit(logs, fitted.shape, 1), logs)
            fitted = fit_gev(samples, shapes.clip(-SHAPE_BOUND, SHAPE_BOUND))
        return _uncrossed(law.line(probability[..., None], fitted), self._minutes)

    def _bounds(self, probability: np.ndarray, level: float, seed: int) -> np.ndarray:
        level = check_number("level", level, above=0, below=1)
        seed = check_integer("seed", seed, at_least=0)
        depths = self._curves(probability, self._samples)
        margins = self._margins(self.law, probability, level, seed)
        if self._is_shape_unknown:  # Gumbel's depth may lie at the very edge of the GEV's interval
            margins = np.maximum(self._margins("gev", probability, level, seed), margins / 4)
        below, above = np.hypot(margins, self._guessed(self._minutes, level))
        bounds = _uncrossed(depths * np.exp([-below, above]), self._minutes)
        return np.array([np.minimum(bounds[0], depths), np.maximum(bounds[1], depths)])

    def _margins(self, name: str, probability: np.ndarray, level: float, seed: int) -> np.ndarray:
        """How far this law's interval reaches below and above each depth, in logarithms."""
        law, depths = LAWS[name], self._curves(probability, self._samples)
        record = self.maxima.loc[0] if self.maxima.index.nlevels > 1 else self.maxima
        persistence = persistence_of(record.rank().mean(axis="columns"))
        draws = [parameter_draws(law, x, self.years, persistence, seed) for x in self._samples]
        lines = law.line(probability[..., None, None], Parameters(*np.swapaxes(draws, 0, 1)))
        lower, upper = _uncrossed(central_bounds(lines, level), self._minutes)
        return np.log([depths / lower, upper / depths]).clip(min=0)

    def _guessed(self, minutes: np.ndarray, level: float) -> np.ndarray:
        """The margin, in logarithms, on depths that a cascade has extrapolated."""
        reach = np.log(np.maximum(self._extrapolated_below / minutes, 1))
        return ndtri((1 + level) / 2) * _EXPONENT_ERROR * reach

    def _within(self, duration: Duration) -> float:
        minutes, labels = as_duration(duration) / MINUTE, self.maxima.columns
        if not self._minutes[0] <= minutes <= self._minutes[-1]:
            remedy = "Give idf other durations."
            if minutes < self.step / MINUTE:
                remedy = "That needs finer rain: measured, or disaggregated by kit.cascade.fit."
            raise InputError(
                f"The curves run from {labels[0]} to {labels[-1]}, not {duration}. {remedy}"
            )
        return minutes

    def _at(self, duration: Duration, curves: np.ndarray) -> Any:
        return plain_number(self._interpolated(np.array([self._within(duration)]), curves)[..., 0])

    def _interpolated(self, minutes: np.ndarray, curves: np.ndarray) -> np.ndarray:
        """Straight in logarithms between the fitted durations."""
        known = np.log(self._minutes)
        weights = [np.interp(np.log(minutes), known, unit) for unit in np.eye(len(known))]
        return np.exp(np.log(curves) @ np.array(weights))

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        members = len(self.maxima) // self.years
        source = f"{self.years} years" + (f" × {members} members" if members > 1 else "")
        source += " of simulated rain" if self.is_simulated else ""
        headline = f"IDF curves by the {LAWS[self.law].title} law, from {source}"
        depths = {"Depth (mm) by return period (years)": self.summary}
        return headline, {"The year starts in month": self.start_month} | depths


def idf(
    rain: TableLike,
    durations: Sequence[Duration] | None = None,
    *,
    law: str | None = None,
    weiss: bool = True,
    start_month: int | None = None,
    max_missing: float = 0.1,
) -> IDF:
    """Fit intensity-duration-frequency curves to the yearly maxima of rain over sliding windows.

    Each duration has its own law, but the GEV's shape changes steadily with duration. Where the
    laws contradict one another they are drawn together, so that at any return period a longer
    storm is deeper and less intense.

    Parameters
    ----------
    rain
        One gauge's totals (mm) over each step of a day or less, or a (time, member) DataArray from
        a cascade's `disaggregate`. Members are pooled; their intervals are those of one record,
        widened at the durations that the cascade had to extrapolate. A tipping bucket's log,
        with a row for each tip, is summed by the minute, and is dry between its tips.
    durations
        Whole numbers of steps. By default the usual ones up to 3 days, or up to 10 from daily rain.
    law
        "gumbel" or "gev". By default GEV from 25 years on, and Gumbel on fewer, which say too
        little of the tail's shape to estimate it. The intervals then still allow for that shape.
    weiss
        A storm does not start when the gauge is read, so the largest total of n steps falls short.
        It is multiplied by Weiss's ``1 / (1 - 1 / (8 n))``: 1.14 for one step, 1.02 for six.
    start_month, max_missing
        As in `annual_maxima`, but the customary start is January. An absent date or a filled value
        is missing, not dry.
    """
    max_missing = check_number("max_missing", max_missing, at_least=0, at_most=1)
    name = None if law is None else check_choice("law", law_name(law), ("gumbel", "gev"))
    dates, totals = rain_by_member(observed_only(rain))
    if len(totals) == 1 and is_tip_log(tips := pd.Series(totals[0], dates)):
        minutes = tip_totals(tips, "1min")
        dates, totals = minutes.index, minutes.to_numpy()[None]
        # In a minute or two, the count of tips says more of the bucket than of the storm.
        durations = [x * MINUTE for x in _USUAL_MINUTES] if durations is None else durations
    step, rows = step_and_rows(dates)
    chosen = chosen_durations(durations, step)
    widths = np.asarray(chosen // step)
    firsts = np.arange(0, len(dates), DAY // step)
    days, wettest = dates[firsts], np.fmax.reduceat(totals[0], firsts)
    check_seasons(days.month[~np.isnan(wettest)], "rain")
    month = year_start(days, wettest, start_month=start_month)
    years, maxima = yearly_maxima(dates, totals, rows, step, widths, month, max_missing)
    name = name or ("gev" if len(years) >= _YEARS_FOR_GEV else "gumbel")
    fewest = _fit.FEWEST_WITH_SHAPE if name == "gev" else _fit.FEWEST
    if len(years) < fewest:
        raise InputError(
            f"rain has {len(years)} years with {1 - max_missing:.0%} of their steps of "
            f"{duration_label(step)}, and the {name} law needs {fewest}. Use a longer record, or "
            "raise max_missing. If only wet steps are listed, add the dry ones as 0."
        )
    if (np.ptp(maxima, axis=(0, 1)) <= 1e-9 * maxima.max()).any():
        raise InputError("The yearly maxima of rain never vary, so no law fits. Check the column.")
    labels = pd.Index(map(duration_label, chosen), name="duration")
    index = pd.MultiIndex.from_product([range(len(maxima)), years], names=["member", "year"])
    table = pd.DataFrame(np.concatenate(maxima), index, labels)
    factors = pd.Series(1 / (1 - 1 / (8 * widths)) if weiss else 1.0, labels, name="factor")
    _warn_of_fits(table.loc[0], name)  # members repeat the same years
    attrs = getattr(rain, "attrs", {})
    below = attrs.get("extrapolated_below_minutes", 0)
    is_simulated = len(maxima) > 1 or str(attrs.get("comment")).startswith("Simulated")
    table, is_unknown = table if len(maxima) > 1 else table.loc[0], not law and name == "gumbel"
    return IDF(name, table, factors, step, len(years), month, is_simulated, is_unknown, below)


def _uncrossed(depths: np.ndarray, minutes: np.ndarray) -> np.ndarray:
    """Halfway between the nearest consistent curves above and below, along the last axis.

    A consistent curve is unchanged, and a curve that lies above another stays above it.
    """
    ratios = np.log(minutes[:, None] / minutes)
    least_rise = np.minimum(_LEAST_SLOPE * ratios, (1 - _LEAST_SLOPE) * ratios)
    logs = np.log(np.maximum(depths, 1e-6))[..., None, :]
    return np.exp(((logs + least_rise).max(axis=-1) + (logs - least_rise.T).min(axis=-1)) / 2)


def _warn_of_fits(record: pd.DataFrame, law: str) -> None:
    samples = [x.rename(f"the yearly maximum of rain over {label}") for label, x in record.items()]
    _fit.warn_if_rejected(*(_fit.fit_quietly(x, law, censor=False) for x in samples if np.ptp(x)))
    for sample in samples[:: max(len(samples) - 1, 1)]:  # the shortest duration, and the longest
        warn_of_trend(sample)


def duration_label(duration: pd.Timedelta) -> str:
    if duration % MINUTE:
        return f"{duration.total_seconds():.0f}s"
    if duration > DAY and not duration % DAY:
        return f"{duration // DAY}D"
    return f"{duration // MINUTE}min" if duration % HOUR else f"{duration // HOUR}h"


def rain_by_member(rain: TableLike) -> tuple[Dates, np.ndarray]:
    """Ordered dates, and the totals (member, time) in mm. A record is one member."""
    member = find_axis(rain, "member") if isinstance(rain, xr.DataArray) else None
    if isinstance(rain, xr.DataArray) and member in rain.dims:  # too large to copy into a table
        field = as_field(rain, "pr", argument="rain")
        field = field.squeeze([d for d in field.dims if d != member and field.sizes[d] == 1])
        if set(field.dims) == {member, "time"}:
            dates = as_dates(field.get_index("time"), "rain")
            field = as_totals(field) if rain.attrs.get("units") else field
            return dates, field.transpose(member, "time").to_numpy()
    table = as_table(rain, "pr", argument="rain", totals=True)
    if table.shape[1] > 1 and table.columns.name != "member":
        raise InputError("rain has several columns. Give one gauge, or the members of one place.")
    dates, totals = as_dates(table.index, "rain"), table.to_numpy().T
    if dates.is_monotonic_increasing:
        return dates, totals
    return dates.sort_values(), totals[:, dates.argsort()]


def step_and_rows(dates: Dates) -> tuple[pd.Timedelta, np.ndarray]:
    """The record's step, and the row of each date on an axis without holes."""
    if len(dates) < 3 or not (steps := np.diff(np.asarray(dates))).all():
        raise InputError("rain must have several dates, and each of them once. Drop repeats.")
    if (steps == steps[0]).all():
        step, rows = pd.Timedelta(steps[0]), np.arange(len(dates))
    else:
        step, rows = (np.median(days_between(dates)) * DAY).round("s"), even_rows(dates, "rain")
    if step > DAY:
        raise InputError(
            f"The values of rain are {step / DAY:.3g} days apart. Storms need daily or finer "
            "totals, with dry steps listed as 0."
        )
    return step, rows


def chosen_durations(durations: Sequence[Duration] | None, step: pd.Timedelta) -> pd.TimedeltaIndex:
    """Increasing whole numbers of steps."""
    if durations is None:
        usual = pd.to_timedelta(*(_USUAL_DAYS, "D") if step == DAY else (_USUAL_MINUTES, "min"))
        chosen = [step, 2 * step, *(duration for duration in usual if not duration % step)]
    else:
        listed: Any = durations if pd.api.types.is_list_like(durations) else [durations]
        chosen = [as_duration(duration, "Each of durations") for duration in listed]
    if not chosen or any(duration % step or duration > 90 * DAY for duration in chosen):
        raise InputError(
            f"durations must be whole numbers of the record's step, {duration_label(step)}, up to "
            "90 days. Depths between them are interpolated."
        )
    return pd.TimedeltaIndex(sorted(set(chosen)), name="duration")


def yearly_maxima(
    dates: Dates,
    totals: np.ndarray,
    rows: np.ndarray,
    step: pd.Timedelta,
    widths: np.ndarray,
    start_month: int,
    max_missing: float,
) -> tuple[list[int], np.ndarray]:
    """The complete years, and their largest totals (member, year, width) over `widths` steps.

    A window belongs to the year of its last step, and holds what was measured in it.
    """
    years = range(dates[0].year - 1, dates[-1].year + 2)
    start = dates[0].replace(month=start_month, day=1, hour=0, minute=0, second=0, microsecond=0)
    edges = dates.searchsorted([start.replace(year=year) for year in years])
    days = year_lengths(dates, start_month, years)
    kept, maxima, longest = [], [], widths.max()
    for year, length, (first, end) in zip(years, days, pairwise(edges), strict=False):
        known = (~np.isnan(totals[:, first:end])).sum(axis=1).min()
        if not known or known < (1 - max_missing) * (length * DAY // step):
            continue
        origin = rows[first] - longest
        lead = np.searchsorted(rows, origin)
        cumulated = np.zeros((len(totals), rows[end - 1] + 1 - origin))
        cumulated[:, rows[lead:end] - origin] = np.fmax(totals[:, lead:end], 0)
        np.cumsum(cumulated, axis=1, out=cumulated)
        ends = cumulated[:, longest:]
        maxima.append([(ends - cumulated[:, longest - n : -n]).max(axis=1) for n in widths])
        kept.append(year)
    return kept, np.reshape(maxima, (len(kept), len(widths), len(totals))).transpose(2, 0, 1)
