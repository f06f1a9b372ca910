"""Flood events in a record of flows, questions about them, and the answers that counting gives."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from kit.core.display import Result
from kit.core.errors import InputError, check_choice, check_integer, check_number, listing, warn
from kit.core.origin import observed_only
from kit.core.places import known_names
from kit.core.streams import stream
from kit.core.tables import TableLike, as_code, as_daily_table, as_table
from kit.core.units import variables_in
from kit.frequency import central_bounds, check_daily_record, start_of, water_years, years_observed

_LONGEST_TOLD = 10_000  # years
_MANY_DATES_LOST = 0.1
_FEWEST_YEARS_TO_RESAMPLE = 5
_LONGEST_USUAL_EVENT = 30  # days
_SHORTEST_WINDOW, _LONGEST_LAG = 3, 45  # days
_LINKED = 0.2  # the correlation of two stations' daily changes


def as_flows(table: TableLike, *, daily: bool = False) -> pd.DataFrame:
    """Observed flows, unless their units say otherwise: the laws hold for levels and rain too."""
    units = str(getattr(table, "attrs", {}).get("units", ""))
    variable = "flow" if "flow" in variables_in(units) else None
    return observed_only((as_daily_table if daily else as_table)(table, variable, check="codes"))


def complete_dates(table: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """The rows without a gap, and the number of the others."""
    missing = table.isna()
    lost = missing.any(axis="columns").to_numpy()
    dropped = int(lost.sum())
    if dropped > _MANY_DATES_LOST * len(table):
        gaps = missing.sum().sort_values(ascending=False)
        remedy = f"The most gaps are at {listing(gaps[gaps > 0].index, most=3)}. Leave them out."
        if dropped == len(table):
            raise InputError(f"No date has a flow at every station. {remedy}")
        warn(f"{dropped} of {len(table)} dates have a gap and were dropped. {remedy}")
    return (table[~lost] if dropped else table), dropped


def known_stations(names: Iterable[object], stations: pd.Index) -> list[str]:
    """`names` as text, if all are among `stations`."""
    codes = [as_code(name) for name in names]
    unknown = [code for code in codes if code not in stations]
    if unknown:
        raise InputError(
            f"There are no flows for station {listing(unknown)}. "
            f"The stations are {listing(stations)}."
        )
    return codes


def above(levels: Mapping[Any, float] | pd.Series, *, at_least: int | None = None) -> "Question":
    """Ask whether stations reach their levels: all of them, or `at_least` so many.

    >>> above({"A": 500, "B": 800, "C": 90}, at_least=2).at_least
    2
    """
    if not isinstance(levels, Mapping | pd.Series) or not len(levels):
        raise InputError("levels must give a flow for each station, as in {'A': 500, 'B': 800}.")
    lower = {as_code(k): check_number(f"The level of station {k}", x) for k, x in levels.items()}
    needed = len(lower) if at_least is None else at_least
    needed = check_integer("at_least", needed, at_least=1, at_most=len(lower))
    return Question(pd.DataFrame({"lower": lower, "upper": np.inf}), needed)


@dataclass(frozen=True, repr=False, eq=False)
class Question(Result):
    """Are `at_least` so many stations within their range of flows?

    Build one with `above` or `JointLaw.question`. `ranges` has a row for each station, with
    its `lower` (included) and `upper` (excluded) flow.
    """

    ranges: pd.DataFrame
    at_least: int

    def matches(self, flows: TableLike) -> np.ndarray:
        """Tell, for each row of a table of flows, whether the answer is yes."""
        return self._matches(as_flows(flows))

    def _matches(self, flows: pd.DataFrame) -> np.ndarray:
        values = flows[known_stations(self.ranges.index, flows.columns)].to_numpy()
        lower, upper = self.ranges.to_numpy().T
        return ((values >= lower) & (values < upper)).sum(axis=1) >= self.at_least

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        return f"At least {self.at_least} of {len(self.ranges)} stations", {"Flows": self.ranges}


@dataclass(frozen=True, repr=False, eq=False)
class Chance(Result):
    """How often a question's answer is yes.

    Attributes
    ----------
    per : str
        What is counted: "event" or "day".
    probability : float
        The chance for one flood event, or for one day.
    per_year : float
        The mean number of such events or days in a year.
    per_year_interval : tuple or None
        Its interval at the confidence `level`.
    """

    per: str
    probability: float
    per_year: float
    per_year_interval: tuple[float, float] | None = None
    level: float | None = None

    @property
    def return_period(self) -> float:
        """Years of record for each such event or day; infinite if there is none."""
        return _inverse(self.per_year)

    @property
    def return_period_interval(self) -> tuple[float, float] | None:
        """The shortest and the longest return period that the interval allows."""
        if self.per_year_interval is None:
            return None
        low, high = self.per_year_interval
        return _inverse(high), _inverse(low)

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        parts: dict[str, object] = {f"Probability per {self.per}": self.probability}
        if span := self.return_period_interval:
            parts[f"{self.level:.0%} interval"] = "{} to {} years".format(*map(in_years, span))
        if self.per_year == 0:
            return f"No such {self.per}", parts
        if self.return_period > _LONGEST_TOLD:
            return f"Less than one such {self.per} in {_LONGEST_TOLD:,} years", parts
        return f"One such {self.per} every {self.return_period:,.1f} years", parts


def in_years(period: float) -> str:
    """A return period as text. A law can compute millions of years, which no record supports."""
    if period > _LONGEST_TOLD:
        return f"over {_LONGEST_TOLD:,}"
    return f"{period:,.0f}" if period >= 100 else f"{period:.3g}"


def _inverse(rate: float) -> float:
    return 1 / rate if rate > 0 else np.inf


def flood_record(
    table: TableLike, *, window: int | None = None, quantile: float = 0.98
) -> "FloodRecord":
    """Find the flood events of a network in its daily flows.

    A day is in flood when some station exceeds the `quantile` of its own flows. Flood days at
    most `window` days apart belong to one event. By default, `window` is the time that floods take
    to cross this network, and 3 days at least. An event's peak at a station is its highest flow
    from half a window before the event to half a window after. Dates with a gap or a filled value
    are dropped and counted, and a record that lacks a season is refused.
    """
    quantile = check_number("quantile", quantile, at_least=0.5, below=1)
    given = as_flows(table)
    calendar = as_daily_table(given)
    # Dates that were left out, to hold years back for instance, are no gaps.
    listed = as_daily_table(pd.Series(1, given.index)).iloc[:, 0].notna()
    flows, dropped = complete_dates(calendar[listed])
    check_daily_record(flows.index, "the table")
    window = _travel_time(calendar) if window is None else window
    window = check_integer("window", window, at_least=1, at_most=90)
    thresholds = flows.quantile(quantile).rename("threshold")
    in_flood = (flows > thresholds).to_numpy()
    if not in_flood.any(axis=0).all():
        raise InputError(
            f"Station {listing(flows.columns[~in_flood.any(axis=0)])} never rises above the "
            f"{quantile:g} quantile of its flows. Leave it out, or lower quantile."
        )
    event_of_day = _number_events(flows.index, in_flood.any(axis=1), window)
    inside = event_of_day >= 0
    usual_length = np.median(np.bincount(event_of_day[inside])[event_of_day[inside]])
    if usual_length > max(_LONGEST_USUAL_EVENT, 3 * window):
        warn(
            f"Flood days chain into events of about {usual_length:.0f} days, so floods weeks "
            "apart count as one. Keep fewer stations, raise quantile, or count days."
        )
    # An event is dated by the day on which the network as a whole is highest.
    height = flows.rank().sum(axis="columns")[inside]
    dates = pd.DatetimeIndex(height.groupby(event_of_day[inside]).idxmax(), name="date")
    peaks = flows[inside].groupby(event_of_day[inside]).max().set_axis(dates)
    month = start_of(flows, "high", None)
    return FloodRecord(
        peaks, thresholds, window, dropped, month, flows, event_of_day, known_names(table)
    )


def _travel_time(daily: pd.DataFrame) -> int:
    """The days between the first and the last station to rise with the largest river."""
    changes = daily.diff()
    reduced = ((changes - changes.mean()) / changes.std()).fillna(0).to_numpy()
    largest = np.pad(reduced[:, daily.mean().argmax()], _LONGEST_LAG)
    lagged = sliding_window_view(largest, len(daily)) @ reduced / changes.count().max()
    lags = lagged.argmax(axis=0)[lagged.max(axis=0) > _LINKED]
    return int(max(np.ptp([*lags, _LONGEST_LAG]), _SHORTEST_WINDOW))


def _number_events(dates: pd.DatetimeIndex, in_flood: np.ndarray, window: int) -> np.ndarray:
    """The event that each date belongs to, from 0, or -1."""
    days = (dates - dates[0]).days.to_numpy()
    flood_days = days[in_flood]
    parted = np.diff(flood_days) > window
    starts = flood_days[np.r_[True, parted]] - window // 2
    ends = flood_days[np.r_[parted, True]] + window // 2
    latest = np.searchsorted(starts, days, side="right") - 1
    return np.where(days <= ends[latest], latest, -1)


@dataclass(frozen=True, repr=False, eq=False)
class FloodRecord(Result):
    """The flood events on record.

    Attributes
    ----------
    peaks : pandas.DataFrame
        One row an event, by date: each station's peak flow.
    thresholds : pandas.Series
        The flow above which each station starts an event.
    window : int
        Days allowed for travel time.
    dropped : int
        Dates left out for a gap or a filled value.
    start_month : int
        The first month of the years that the intervals resample.
    """

    peaks: pd.DataFrame
    thresholds: pd.Series
    window: int
    dropped: int
    start_month: int
    _flows: pd.DataFrame = field(repr=False)
    _event_of_day: np.ndarray = field(repr=False)
    _names: dict[str, str] = field(repr=False)

    @cached_property
    def years(self) -> float:
        """The length of the record, without its gaps."""
        return years_observed(self._flows.index, self.peaks.index)

    def occurrences(self, question: Question, *, per: str = "event") -> pd.DataFrame:
        """Return the events, or the days, that answer yes, with their flows."""
        self._check(question, per)
        rows = self._rows(per)
        return rows[question._matches(rows)]

    def chance(
        self,
        question: Question,
        *,
        per: str = "event",
        level: float | None = 0.95,
        resamples: int = 1000,
        seed: int = 0,
    ) -> Chance:
        """Count the events, or the days, that answer yes.

        The interval resamples whole years; ``level=None`` skips it. With few events a bootstrap
        is too narrow, and with none it is empty, so it is widened to the exact Poisson interval
        of the number of separate floods.
        """
        found = self.occurrences(question, per=per).index
        probability, rate = len(found) / len(self._rows(per)), len(found) / self.years
        if level is None:
            return Chance(per, probability, rate)
        level = check_number("level", level, above=0, below=1)
        draws = self._resampled_years(resamples, seed)
        counts = np.bincount(self._block_of(found), minlength=draws.shape[1])
        low, high = central_bounds(draws @ counts / self._years_in(draws), level)
        apart = (found[1:] - found[:-1]).days > self.window
        floods = len(found) if per == "event" else int(apart.sum()) + bool(len(found))
        each = max(len(found), 1) / max(floods, 1) / self.years
        fewest = special.gammaincinv(floods, (1 - level) / 2) if floods else 0.0
        most = special.gammaincinv(floods + 1, (1 + level) / 2)
        interval = float(min(low, fewest * each)), float(max(high, most * each))
        return Chance(per, probability, rate, interval, level)

    def _rows(self, per: str) -> pd.DataFrame:
        return self.peaks if per == "event" else self._flows

    def _check(self, question: Question, per: str) -> list[str]:
        if not isinstance(question, Question):
            raise InputError("question must come from kit.joint.above or a law's question method.")
        stations = known_stations(question.ranges.index, self.peaks.columns)
        too_low = question.ranges["lower"] < self.thresholds[stations]
        if (
            check_choice("per", per, ("event", "day")) == "event"
            and too_low.sum() >= question.at_least
        ):
            warn(
                f"The level at {listing(too_low[too_low].index)} is under the flow that starts a "
                "flood event, so smaller rises that answer yes are not counted. Raise the level, "
                "or count days."
            )
        return stations

    def _block_of(self, dates: pd.DatetimeIndex) -> np.ndarray:
        """The year of each date, from 0."""
        years = np.unique(water_years(self._flows.index, self.start_month))
        return np.searchsorted(years, water_years(dates, self.start_month))

    def _resampled_years(self, resamples: int, seed: int) -> np.ndarray:
        """How many times each resample (rows) holds each year (columns)."""
        if self.years < _FEWEST_YEARS_TO_RESAMPLE:
            raise InputError(
                f"An interval needs {_FEWEST_YEARS_TO_RESAMPLE} years of flows, and there are "
                f"{self.years:.1f}. Pass level=None."
            )
        blocks = self._block_of(self._flows.index[-1:])[0] + 1
        count = check_integer("resamples", resamples, at_least=20)
        return stream(seed).multinomial(blocks, np.full(blocks, 1 / blocks), count)

    def _years_in(self, draws: np.ndarray) -> np.ndarray:
        return (
            draws @ np.bincount(self._block_of(self._flows.index)) * self.years / len(self._flows)
        )

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        return f"{len(self.peaks)} flood events at {self.peaks.shape[1]} stations", {
            "Years of record": round(self.years, 1),
            "Dates dropped for a gap": self.dropped,
            "Window (days)": self.window,
            "Flow that starts an event": self.thresholds,
        }
