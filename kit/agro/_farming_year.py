"""Farming years and their dates, on any calendar and in either hemisphere."""

import datetime
import re
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from itertools import product
from typing import Any

import cftime
import numpy as np
import pandas as pd

from kit.core.errors import InputError, check_choice
from kit.core.places import find_place
from kit.core.seasons import hemisphere_of_temperatures
from kit.core.weather import as_weather
from kit.core.wording import wording

_MONTH_LENGTHS = (31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
_FIRST_MONTH = {"north": 1, "south": 7}
_TEMPERATURES = ("tasmin", "tas", "tasmax")  # in the tropics, the nights tell the winter best
DATE_UNITS = {"north": "day of year", "south": "day from 1 July"}


def month_and_day(text: object) -> tuple[int, int]:
    """Read a date written "MM-DD"."""
    match = re.fullmatch(r"(\d\d)-(\d\d)", text) if isinstance(text, str) else None
    month, day = map(int, match.groups()) if match else (0, 0)
    if not (1 <= month <= 12 and 1 <= day <= _MONTH_LENGTHS[month - 1]):
        raise InputError(f"{text!r} is not a date. Write month then day, as in '05-20' for 20 May.")
    return month, day


def six_months_on(month: int, day: int) -> tuple[int, int]:
    """The same point of the season in the other hemisphere. A month's end stays a month's end."""
    other = (month + 5) % 12 + 1
    length = _MONTH_LENGTHS[other - 1]
    return other, length if day == _MONTH_LENGTHS[month - 1] else min(day, length)


def day_name(day: float, hemisphere: str = "north", language: str = "en") -> str:
    """The date of a day number, in a year of 365 days.

    >>> day_name(32), day_name(32, "south")
    ('1 February', '1 August')
    """
    return wording(language).date(*date_of_day(day, hemisphere))


def date_of_day(day: float, hemisphere: str = "north") -> tuple[int, int]:
    """The month and day of a day number, in years of 365 days."""
    date = datetime.date(2001, _FIRST_MONTH[hemisphere], 1) + datetime.timedelta(round(day) - 1)
    return date.month, date.day


def day_of_date(text: str) -> int:
    """The number of a date "MM-DD" in a calendar year of 365 days."""
    month, day = month_and_day(text)
    return datetime.date(2001, month, 1).timetuple().tm_yday + day - 1


def hemisphere_of(weather: Any, hemisphere: str | None = None) -> str:
    """The hemisphere asked for, or else that of the latitude or temperatures, or else the north."""
    hemisphere = hemisphere or getattr(weather, "attrs", {}).get("hemisphere")
    if hemisphere is not None:
        return check_choice("hemisphere", hemisphere, _FIRST_MONTH)
    given = find_place(weather, "lat")
    lat = pd.to_numeric(np.ravel(np.nan if given is None else given), errors="coerce")
    if np.isnan(lat).all():
        return _shown_by_temperatures(weather) or "north"
    if (lat < 0).any() and (lat > 0).any():
        raise InputError(
            "The weather lies on both sides of the equator. Compute each side apart, or choose "
            "one farming year for all with hemisphere='north' or 'south'."
        )
    return "south" if (lat < 0).any() else "north"


def _shown_by_temperatures(weather: Any) -> str | None:
    daily = as_weather(weather, uses=_TEMPERATURES, check="none")
    for name in (name for name in _TEMPERATURES if name in daily):
        values = daily[name].isel(member=0, missing_dims="ignore").transpose("time", ...)
        some = values[:, *(slice(None, None, size // 10 + 1) for size in values.shape[1:])]
        if found := hemisphere_of_temperatures(daily.indexes["time"], some):
            return found
    return None


@dataclass(frozen=True, eq=False)
class Years:
    """The farming years that a daily record of `size` rows touches.

    They start on 1 January, or on 1 July in the south, and are named after the year in which
    they end. Day 1 is a year's first day.
    """

    labels: np.ndarray
    hemisphere: str
    size: int
    # The row of each month's first day, from January of the second year before the first label.
    month_rows: np.ndarray
    _days: dict[tuple[int, int, int], np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, time: Any, hemisphere: str) -> "Years":
        calendar = getattr(time, "calendar", "proleptic_gregorian")
        ordinal = partial(_ordinal, calendar)
        first, last = (t.year + (hemisphere == "south" and t.month >= 7) for t in time[[0, -1]])
        months = [ordinal(*month) for month in product(range(first - 2, last + 3), range(1, 13))]
        rows = np.array(months) - ordinal(time[0].year, time[0].month, time[0].day)
        return cls(np.arange(first, last + 1), hemisphere, len(time), rows)

    @cached_property
    def origins(self) -> np.ndarray:
        """The row of each year's day 0. Rows may lie outside the record."""
        return self.rows(_FIRST_MONTH[self.hemisphere], 1) - 1

    @cached_property
    def lengths(self) -> np.ndarray:
        return self.days(_FIRST_MONTH[self.hemisphere], 1, shift=1) - 1

    @cached_property
    def months(self) -> np.ndarray:
        """Each row's month, counted from a January."""
        return np.searchsorted(self.month_rows, np.arange(self.size), "right") - 1

    def days(self, month: int, day: int, shift: int = 0) -> np.ndarray:
        """The day number of a date in each year, or of that date `shift` years later."""
        if (key := (month, day, shift)) not in self._days:
            self._days[key] = self.rows(*key) - self.origins
            self._days[key].flags.writeable = False
        return self._days[key]

    def rows(self, month: int, day: int, shift: int = 0) -> np.ndarray:
        """The row of a date in each year. A day that its month lacks is the month's last."""
        first = 12 * (2 + shift - (self.hemisphere == "south" and month >= 7)) + month - 1
        this, following = (self.month_rows[x::12][: len(self.labels)] for x in (first, first + 1))
        return np.minimum(this + day, following) - 1


@cache
def _ordinal(calendar: str, year: int, month: int, day: int = 1) -> int:
    return cftime.datetime(year, month, day, calendar=calendar).toordinal()
