"""The blocks that give one value a year: dates of events, sums, counts and extremes."""

import dataclasses
from dataclasses import KW_ONLY, dataclass
from itertools import product
from typing import ClassVar

import numpy as np

from kit.agro._blocks import (
    Chunk,
    Daily,
    Date,
    Days,
    Event,
    Limits,
    Window,
    Yearly,
    as_daily,
    as_date,
)
from kit.agro._farming_year import Years
from kit.agro._kernels import FIRST, LAST, LEAST, TIE
from kit.core.errors import InputError

_DEKADS = ((1, 10), (11, 20), (21, 31))


@dataclass(frozen=True)
class DateReached(Date):
    """The first day on which a running sum from `start` reaches `total` (AP3C, section 6.2.4).

    The sum goes on for 365 days, across the new year if need be, and its date belongs to the year
    of `start`. With `until`, it runs in ``Window(start, until)`` instead, and so belongs to the
    year of `until`: that of the harvest, for a winter crop. The catalogue's sums stop at the end
    of the year, as in AP3C. It is NaN if a day is missing on the way, or if time runs out.
    """

    variable: str | Daily
    total: float
    start: str | Date
    _: KW_ONLY
    until: str | Date | None = None

    def _window(self, years: Years) -> Window:
        start = as_date(self.start)
        if self.until is None and getattr(start, "of_catalogue", False):
            return Window(start, "12-31" if years.hemisphere == "north" else "06-30")
        return Window(start, self.until or start + 364)

    def _limits(self, years: Years) -> Limits:
        return self._window(years)._limits(years)

    @property
    def _if_never(self) -> str | None:
        return "later"

    def _compute(self, chunk: Chunk) -> np.ndarray:
        return chunk.reached(as_daily(self.variable), self._window(chunk.years), self.total)

    def __str__(self) -> str:
        until = "" if self.until is None else f", by {self.until}"
        return f"the day when {self.variable} since {self.start} reach {self.total:g}{until}"


@dataclass(frozen=True)
class _EventDate(Date):
    _which: ClassVar[str]
    event: Event
    window: Window
    _: KW_ONLY
    default: str | Date | None = None

    def _limits(self, years: Years) -> Limits:
        earliest, latest = self.window._limits(years)
        if self.default is None:
            return earliest, latest
        low, high = as_date(self.default)._limits(years)
        return np.minimum(earliest, low), np.maximum(latest, high)

    @property
    def _if_never(self) -> str | None:
        if self.default is not None:
            return None
        return "later" if self._which == "first" else "earlier"

    def _compute(self, chunk: Chunk) -> np.ndarray:
        if self.default is None:
            return self._search(chunk)
        dates = chunk.value(dataclasses.replace(self, default=None))
        return np.where(np.isinf(dates), chunk.value(as_date(self.default)), dates)

    def _search(self, chunk: Chunk) -> np.ndarray:
        mode, never = (FIRST, np.inf) if self._which == "first" else (LAST, -np.inf)
        found = chunk.scan(self.event, *self.window._days(chunk), mode, 1.0)
        dates = np.where(np.isinf(found.dates), never, found.dates)
        return np.where(np.isnan(found.totals), np.nan, dates)

    def __str__(self) -> str:
        default = "" if self.default is None else f" ({self.default} if none)"
        return f"the {self._which} day {self.event} {self.window}{default}"


class FirstDate(_EventDate):
    """The first day of an `event` in a `window` (AP3C, section 6.2.3).

    It is NaN if a day of the window is missing. Without any event it is `default`, or NaN.
    """

    _which = "first"


class FirstSeen(FirstDate):
    """A first date that a gap after it does not spoil, so that its window may outlast the record.

    A record that ends within 90 days of the window's start would show only the early dates.
    """

    def _search(self, chunk: Chunk) -> np.ndarray:
        days_left = chunk.years.size - chunk.years.origins[:, None] - self.window._days(chunk)[0]
        return np.where(days_left > 90, chunk.reached(self.event, self.window, 1), np.nan)


class LastDate(_EventDate):
    """The last day of an `event` in a `window` (AP3C, section 6.2.3).

    It is NaN if a day of the window is missing. Without any event it is `default`, or NaN.
    """

    _which = "last"

    def _stand_in(self, years: Years) -> int | None:
        """The day number that a year without the event gets, if it is the window's first."""
        if self.default is None:
            return None
        days = as_date(self.default)._limits(years)[1]
        return int(days.max()) if (days == self.window._limits(years)[0]).all() else None


@dataclass(frozen=True)
class QuantileDate(Date):
    """A quantile of a `date` across the members, year by year (AP3C, section 6.2.6).

    Without members, the quantile is taken across the years of the record. A date that never
    comes counts as the far end of its window. The result is rounded to a whole day.
    """

    date: Date
    probability: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if any(isinstance(part, QuantileDate) for part in self.date._parts()):
            raise InputError("A QuantileDate cannot be built on another QuantileDate.")

    def _limits(self, years: Years) -> Limits:
        return self.date._limits(years)

    def __str__(self) -> str:
        return f"the {100 * self.probability:g}% quantile of {self.date}"


@dataclass(frozen=True)
class _Statistic(Yearly):
    variable: str | Daily
    window: Window

    def _attrs(self, hemisphere: str) -> dict[str, str]:
        return {"units": as_daily(self.variable)._units, "kind": "level"}

    def __str__(self) -> str:
        days = "days " if isinstance(self.variable, Event) else ""
        return f"the {type(self).__name__.lower()} of {days}{self.variable} {self.window}"


class Sum(_Statistic):
    """The total of a daily variable over a window (AP3C, section 6.2.1).

    It is NaN if a day is missing or a bound of the window never comes, and 0 if it is empty.
    """

    def _compute(self, chunk: Chunk) -> np.ndarray:
        return chunk.scan(as_daily(self.variable), *self.window._days(chunk)).totals

    def _attrs(self, hemisphere: str) -> dict[str, str]:
        return {"units": as_daily(self.variable)._total_units, "kind": "sum"}


@dataclass(frozen=True)
class Count(Yearly):
    """The number of days of a window on which an event occurs (AP3C, section 6.2.2)."""

    event: Event
    window: Window

    def _compute(self, chunk: Chunk) -> np.ndarray:
        return Sum(self.event, self.window)._compute(chunk)

    def _attrs(self, hemisphere: str) -> dict[str, str]:
        return {"units": "days", "kind": "count"}

    def __str__(self) -> str:
        return f"the number of days {self.event}, {self.window}"


@dataclass(frozen=True)
class Ratio(Yearly):
    """The ratio of two totals over one window, such as RR/ETP. It is NaN if the second is 0."""

    numerator: str | Daily
    denominator: str | Daily
    window: Window

    def _compute(self, chunk: Chunk) -> np.ndarray:
        series = self.numerator, self.denominator
        above, below = (chunk.value(Sum(x, self.window)) for x in series)
        return np.divide(above, below, out=np.full(chunk.shape, np.nan), where=below != 0)

    def _attrs(self, hemisphere: str) -> dict[str, str]:
        return {"units": f"{self.numerator}/{self.denominator}", "kind": "ratio"}

    def __str__(self) -> str:
        return f"total {self.numerator} over total {self.denominator} {self.window}"


class Mean(_Statistic):
    """The mean of a daily variable over a window. It is NaN if a day is missing."""

    def _compute(self, chunk: Chunk) -> np.ndarray:
        start, end = self.window._days(chunk)
        with np.errstate(invalid="ignore"):  # an empty window has no mean
            return chunk.value(Sum(self.variable, self.window)) / np.maximum(end - start + 1, 0)


class _Extreme(_Statistic):
    _sign: ClassVar[float]

    def _compute(self, chunk: Chunk) -> np.ndarray:
        found = chunk.scan(as_daily(self.variable), *self.window._days(chunk), LEAST, self._sign)
        return np.where(np.isfinite(found.totals + found.dates), self._sign * found.dates, np.nan)

    def _attrs(self, hemisphere: str) -> dict[str, str]:
        if isinstance(self.variable, Event):
            return {"units": "share of years", "kind": "share"}
        return {"units": as_daily(self.variable)._units.replace("mm/d", "mm"), "kind": "level"}


class Minimum(_Extreme):
    """The least daily value of a window. It is NaN if a day is missing, or the window is empty."""

    _sign = 1.0


class Maximum(_Extreme):
    """The greatest daily value of a window. For an event, it is 1 in the years in which it occurs.

    It is NaN if a day is missing, or the window is empty.
    """

    _sign = -1.0


@dataclass(frozen=True)
class CountDekads(Yearly):
    """The number of dekads (*décades*) of a window that reach a threshold (AP3C, Table 2).

    Dekads are days 1-10, 11-20, and 21 to the end of each month; those wholly in the window
    count. `of` says what must reach the threshold: the dekad's "total", or any one "day".
    """

    variable: str | Daily
    threshold: float
    window: Window
    _: KW_ONLY
    of: str = "total"

    def _compute(self, chunk: Chunk) -> np.ndarray:
        series, needed = as_daily(self.variable), self.threshold - TIE
        if self.of == "day":
            series, needed = Days(series, ">=", self.threshold), 1
        start, end = self.window._days(chunk)
        earliest, latest = self.window._limits(chunk.years)
        count = np.where(np.isfinite(start) & np.isfinite(end), 0.0, np.nan)
        for shift, month, dekad in product((-1, 0, 1), range(1, 13), _DEKADS):
            first, last = (chunk.years.days(month, day, shift) for day in dekad)
            if ((first >= earliest) & (last <= latest)).any():
                totals = chunk.scan(series, first[:, None], last[:, None]).totals
                inside = (first[:, None] >= start) & (last[:, None] <= end)
                count = count + np.where(inside, np.heaviside(totals - needed, 1), 0)
        return count

    def _attrs(self, hemisphere: str) -> dict[str, str]:
        return {"units": "dekads", "kind": "count"}

    def __str__(self) -> str:
        reach = f"a {self.of} of {self.variable} ≥ {self.threshold:g}"
        return f"the number of dekads with {reach}, {self.window}"
