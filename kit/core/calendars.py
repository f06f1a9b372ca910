"""Dates in any form and calendar: their step, and the day or month that each stands for."""

import datetime
import numbers
import re
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from kit.core.errors import InputError, warn

YEAR_DAYS = 365.25
Dates: TypeAlias = pd.DatetimeIndex | xr.CFTimeIndex
Step: TypeAlias = Literal["sub-daily", "day", "month", "year", "other"]
Timed = TypeVar("Timed", xr.Dataset, xr.DataArray)
_YEAR_FIRST = re.compile(r"\d{4}[-/]\d\d([-/]\d\d([ T].+)?)?")
_YEAR_LABEL = re.compile(r"(?:WY ?)?([12]\d{3})(?:\.0| ?[-–/_] ?(\d\d|\d{4}))?")
_ZONE = re.compile(r"(?<=:\d\d)(\.\d+)?(Z|[+-]\d\d:?\d\d)$")
Duration: TypeAlias = str | datetime.timedelta | np.timedelta64
MINUTE, HOUR, DAY = (pd.Timedelta(1, unit) for unit in ("min", "h", "D"))
_UNITS = {"s": MINUTE / 60, "m": MINUTE, "h": HOUR, "d": DAY, "j": DAY}
_TERM = r" *(\d{1,5}(?:\.\d+)?) *(s|mn|min(?:ute)?s?|h(?:ours?|eures?)?|d(?:ays?)?|j(?:ours?)?) *"


def find_dates(index: Any) -> Dates | None:
    """Timestamps, periods, date objects or year-first text as dates by the local clock."""
    index = index if isinstance(index, pd.Index) else pd.Index(index)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, Dates) and len(index) and index.dtype.kind not in "biufc":
        index = _parsed(index)
    if isinstance(index, xr.CFTimeIndex) and _is_ordinary(index):
        index = index.to_datetimeindex(unsafe=True, time_unit="s").rename(index.name)
    if isinstance(index, pd.DatetimeIndex):
        return safe_dates(index if index.tz is None else index.tz_localize(None))
    return index if isinstance(index, xr.CFTimeIndex) else None


def find_years(index: Any) -> np.ndarray | None:
    """The years that label the rows, as numbers or as text. A water year goes by its first.

    >>> find_years(["1960-61", "1999/2000", "2000–01"]).tolist(), find_years(["2000-01", "2000-02"])
    ([1960, 1999, 2000], None)
    """
    years = []
    for label in index:
        match = _YEAR_LABEL.fullmatch(str(label).strip())
        if not match or not str(int(match[1]) + 1).endswith(match[2] or ""):
            return None
        years.append(int(match[1]))
    return np.array(years) if years else None


def safe_dates(index: Any) -> Any:
    """The same index, in a unit that can be subtracted: nanoseconds end at 292 years."""
    is_fine = isinstance(index, pd.DatetimeIndex) and index.unit == "ns"
    return index.as_unit("us") if is_fine and index.max().year - index.min().year > 290 else index


def as_dates(index: Any, argument: str = "table", *, years: bool = False) -> Dates:
    """`find_dates`, for rows that must all have one. With `years`, 1987 is its 1 January."""
    dates = find_dates(index)
    if dates is None and years and (labelled := find_years(index)) is not None:
        return pd.DatetimeIndex((labelled - 1970).astype("M8[Y]").astype("M8[s]"))
    if dates is None or dates.hasnans or dates.empty:
        raise InputError(
            f"{argument} needs dates: every row must have a date {'or a year ' * years}as its "
            "index, or along a 'time' dimension. Read the file with kit.io.read_table, or set the "
            "index with pandas.to_datetime."
        )
    # Only UTC tells apart the two hours that a clock shows alike in autumn.
    return index.tz_convert(None) if getattr(index, "tz", None) and dates.has_duplicates else dates


def warn_of_shifted_midnights(dates: pd.Index, argument: str, remedy: str = "") -> None:
    """East of Greenwich, a local midnight written in UTC falls on the day before."""
    if not isinstance(dates, pd.DatetimeIndex):
        return
    sample = dates[:400].tz_localize(None)
    hours = set(((sample - sample.normalize()) / pd.Timedelta(1, "h")).tolist())
    if not hours or sample.normalize().has_duplicates or max(hours) - min(hours) > 1:
        return
    is_utc = str(dates.tz).upper() in ("UTC", "UTC+00:00")
    is_odd = len(hours) == 2 or (is_utc and not hours & {12, 18})  # 18:00 is a reading hour
    if all(hour % 0.5 == 0 and hour >= (11 if is_odd else 21) for hour in hours):
        remedy = remedy or (
            "Convert it to its own zone, as in .tz_convert('Europe/Paris')."
            if dates.tz
            else "Add .rename(lambda t: t.ceil('D')) in pandas, or "
            ".assign_coords(time=lambda x: x.time.dt.ceil('D')) in xarray."
        )
        warn(
            f"{argument} is stamped at {sample[0]:%H:%M}. If these are local midnights written in "
            f"UTC, each value is dated a day early. {remedy}"
        )


def refuse_model_calendar(index: pd.Index, argument: str = "table") -> None:
    if isinstance(index, xr.CFTimeIndex):
        raise InputError(
            f"{argument} is on the {index.calendar} calendar, and ordinary dates are needed. "
            "Convert the Dataset or DataArray first with "
            '.convert_calendar("standard", align_on="date", use_cftime=False).'
        )


def on_ordinary_calendar(data: Timed) -> Timed:
    """A model's dates as ordinary ones. A year of 360 days is spread over the real one."""
    if not isinstance(data.indexes["time"], xr.CFTimeIndex):
        return data
    align: Any = "year" if data["time"].dt.calendar == "360_day" else "date"
    return data.convert_calendar("standard", align_on=align, use_cftime=False)


def day_numbers(dates: Dates) -> np.ndarray:
    """Whole days from a fixed date, in the dates' own calendar."""
    if isinstance(dates, xr.CFTimeIndex):
        return np.array([date.toordinal() for date in dates], dtype=np.int64)
    return dates.to_numpy().astype("datetime64[D]").astype(np.int64)


def days_between(dates: Any) -> np.ndarray:
    return np.asarray(np.diff(np.asarray(dates)), "timedelta64[s]") / np.timedelta64(1, "D")


def step_of(dates: Dates) -> Step:
    """The step of ordered dates, some of which may be absent. A lone date is a day."""
    steps = np.diff(day_numbers(dates))
    shortest = steps.min() if len(steps) else 1
    if shortest < 28:
        return "sub-daily" if shortest < 1 else "day" if shortest == 1 else "other"
    return "month" if shortest <= 31 else "year" if 360 <= shortest <= 366 else "other"


def step_days(dates: Dates) -> np.ndarray:
    """The length in days of the step that each date stands for."""
    ordered = dates if dates.is_monotonic_increasing else dates.sort_values()
    step = step_of(ordered)
    if step == "month":
        return np.asarray(dates.days_in_month, dtype=float)
    if step == "year":
        return xr.DataArray(dates).dt.days_in_year.to_numpy().astype(float)
    return np.full(len(dates), 1.0 if step == "day" else days_between(ordered).min())


def even_rows(dates: Dates, argument: str) -> np.ndarray:
    """The row of each ordered date on an axis of equal steps, of any length, from the first."""
    steps = days_between(dates)
    if len(dates) < 3:
        return np.arange(len(dates))
    if step_of(dates) == "day":
        rows = day_numbers(dates) - day_numbers(dates[:1])
    elif np.median(steps) >= 28:
        months = np.asarray(dates.year * 12 + dates.month)
        rows = (months - months[0]) // max(1, np.diff(months).min())
    else:
        rows = np.rint(np.append(0, steps.cumsum()) / max(np.median(steps), 1e-9))
    if not (np.diff(rows) > 0).all() or rows[-1] > 1000 * len(rows):
        raise InputError(f"The dates of {argument} are not evenly spaced. Resample it to one step.")
    return rows.astype(np.int64)


def every_day(data: Timed, argument: str = "weather") -> Timed:
    """Ordered data with one row a day, at midnight, in their calendar. Absent days are NaN."""
    time = data.indexes["time"]
    rows = day_numbers(time) - day_numbers(time[:1])
    steps = np.diff(rows)
    if len(steps) and steps.min() != 1:
        found = "several rows a day" if steps.min() == 0 else f"rows {steps.min()} days apart"
        raise InputError(f"Daily weather is needed, and {argument} has {found}. Give daily values.")
    first = time[:1].floor("D")[0]
    if isinstance(time, xr.CFTimeIndex):
        if rows[-1] == len(steps) and not (np.any(time.hour) or np.any(time.minute)):
            return data
        days = xr.date_range(first, periods=rows[-1] + 1, calendar=time.calendar, use_cftime=True)
    else:
        days = pd.date_range(first, periods=rows[-1] + 1, unit=time.unit)
    if days.equals(time):
        return data
    data = data.assign_coords(time=("time", days[rows], data["time"].attrs))
    return data if len(days) == len(rows) else data.reindex(time=days)


def one_row_a_day(dates: Dates, values: list[np.ndarray]) -> tuple[Dates, list[np.ndarray]] | None:
    """Daily series that were read at different hours, on shared rows. Else None.

    Time is the first axis of each array.
    """
    if sum(x[0].size for x in values) < 2 or dates.hasnans or dates.has_duplicates:
        return None
    days = day_numbers(dates)
    order = np.argsort(days, kind="stable")
    starts = np.unique(days[order], return_index=True)[1]
    counts = (np.add.reduceat(~np.isnan(x)[order], starts, dtype=np.int32) for x in values)
    if len(starts) == len(days) or any((count > 1).any() for count in counts):
        return None
    return dates[order[starts]].floor("D"), [np.fmax.reduceat(x[order], starts) for x in values]


@dataclass(frozen=True)
class Period:
    """From the first second of one year, month or date to the last of another. None is open."""

    start: np.datetime64 | None = None
    stop: np.datetime64 | None = None  # the first second after it

    def contains(self, dates: Any) -> np.ndarray:
        """Whether each date, of any calendar, is inside."""
        bounds: list[Any] = [self.start, self.stop]
        if isinstance(dates, xr.CFTimeIndex):  # text in this form sorts as dates do
            times = np.array([date.isoformat() for date in dates])
            bounds = [None if bound is None else str(bound) for bound in bounds]
        else:
            times = np.asarray(dates, "M8[s]")
        inside = np.ones(len(times), bool) if bounds[0] is None else times >= bounds[0]
        return inside if bounds[1] is None else inside & (times < bounds[1])


def as_period(period: Any, argument: str = "period") -> Period:
    """A pair of years or dates, either of which may be None, as may the pair.

    >>> as_period((1991, "2020-06")).stop
    np.datetime64('2020-07-01T00:00:00')
    """
    bounds = [None, None] if period is None else period
    if isinstance(bounds, str) or not np.iterable(bounds) or len(bounds := list(bounds)) != 2:
        raise InputError(
            f"{argument} must be two years or dates, as in (1991, 2020), not {period!r}."
        )
    start, end = bounds
    return period_between(start, end, (f"The start of {argument}", f"The end of {argument}"))


def period_between(start: Any, end: Any, names: tuple[str, str] = ("start", "end")) -> Period:
    """The period of the arguments `start` and `end`: ``end=2020`` includes 31 December."""
    first = None if start is None else span_of(start, names[0])[0]
    stop = None if end is None else span_of(end, names[1])[1]
    if first is not None and stop is not None and first >= stop:
        raise InputError(f"{names[0]}, {start}, comes after {names[1].lower()}, {end}.")
    return Period(first, stop)


def span_of(date: Any, argument: str) -> tuple[np.datetime64, np.datetime64]:
    """The first second of a year, a month or a date, and the first second after it."""
    text = re.sub(r"[ T]00:00:00(\.0+)?$", "", str(date).strip())
    try:
        if re.fullmatch(r"\d{1,4}(\.0)?", text):
            span = pd.Period(year=int(float(text)), freq="Y")
        elif text[:4].isdecimal() and not isinstance(date, numbers.Real):
            span = pd.Period(text)
        else:
            raise ValueError
    except ValueError:
        raise InputError(
            f'{argument} must be a year or a date such as "1991-01-31", not {date!r}.'
        ) from None
    first, following = (int(x.asfreq("s", "start").ordinal) for x in (span, span + 1))
    return np.datetime64(first, "s"), np.datetime64(following, "s")


def within(data: Timed, period: Any, argument: str = "the data") -> Timed:
    """The part of the data inside a pair of years or dates, which must hold some."""
    time = data.indexes["time"]
    rows = np.flatnonzero(as_period(period).contains(time))
    if not len(rows):
        first, last = (date.strftime("%Y-%m-%d") for date in (time.min(), time.max()))
        raise InputError(
            f"period={tuple(period)} holds no day of {argument}, from {first} to {last}. "
            "Choose another period."
        )
    is_one_stretch = rows[-1] - rows[0] == len(rows) - 1
    return data.isel(time=slice(rows[0], rows[-1] + 1) if is_one_stretch else rows)


def _is_ordinary(dates: xr.CFTimeIndex) -> bool:
    """Whether dates in the type that models use are real ones all the same."""
    is_real = dates.calendar in ("standard", "gregorian", "proleptic_gregorian")
    return is_real and dates.min().year > 1582


def _parsed(index: pd.Index) -> pd.Index:
    first = index[0]
    try:
        if hasattr(first, "calendar"):
            return xr.CFTimeIndex(index)
        if isinstance(first, str) and _YEAR_FIRST.fullmatch(first):
            if len(index) > 1 and find_years(index) is not None:  # "2000-01" and "2001-02"
                return index
            if not first.endswith(("Z", "+00:00")):  # offsets may differ from row to row
                index = pd.Index([_ZONE.sub("", text) for text in index])
            return pd.to_datetime(index, format="ISO8601")
        if isinstance(first, datetime.date | np.datetime64):
            return pd.DatetimeIndex(index.tolist(), name=index.name)
    except (ValueError, TypeError):
        pass
    return index


def as_duration(duration: Duration, name: str = "duration") -> pd.Timedelta:
    """A positive length of time. A bare number is refused, since it could be minutes or hours."""
    found = 0 * DAY
    if isinstance(duration, str) and re.fullmatch(f"(?:{_TERM})+", duration.lower()):
        for number, unit in re.findall(_TERM, duration.lower()):
            found += float(number) * _UNITS[unit[0]]
    elif isinstance(duration, datetime.timedelta | np.timedelta64):
        found = pd.Timedelta(duration)
    if not found > 0 * DAY:
        raise InputError(f"{name} must be a time such as '6min', '1h' or '2D', not {duration!r}.")
    return found.round("s")
