"""Dates as people write them. All times here are ``datetime64[s]``."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from pandas.tseries.api import guess_datetime_format

from kit.core.calendars import find_years, warn_of_shifted_midnights
from kit.core.errors import InputError
from kit.core.names import fold
from kit.io._options import Options

FIRST_YEAR, LAST_YEAR = 1678, 2261  # what pandas can hold in nanoseconds
_MONTHS = (
    "january janvier enero janeiro|february fevrier febrero fevereiro|march mars marzo marco|"
    "april avril abril|may mai mayo maio|june juin junio junho|july juillet julio julho|"
    "august aout agosto|september septembre septiembre setembro|october octobre octubre outubro|"
    "november novembre noviembre novembro|december decembre diciembre dezembro"
)
_CLOCK = (
    r"(?P<hour>\d\d?)[:h](?P<minute>\d\d)?(?::(?P<second>\d\d)(?:[.,]\d+)?)?\s*(?P<half>[ap]m)?"
    r"\s*(?:z|utc|gmt|tu)?(?:(?P<sign>[+-])(?P<zone>\d\d):?(?P<zone_minute>\d\d)?)?"
)
_WORD = r"[^\W\d_]{3,9}"
_DAYS = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)(?:[-/.](?P<day>\d\d?))?",
    r"(?P<first>\d\d?)[-/.](?P<other>\d\d?)[-/.](?P<year>\d{4})",
    rf"(?:(?P<day>\d\d?)(?:er)?[-/. ]*)?(?P<month>{_WORD})[-/., ]*(?P<year>\d{{4}})",
    rf"(?P<month>{_WORD})\.? (?P<day>\d\d?),? (?P<year>\d{{4}})",
    r"(?P<month>\d\d?)[-/](?P<year>\d{4})",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
)
_FORMS = [re.compile(rf"{day}(?:[t ,]+{_CLOCK})?") for day in _DAYS]
_SHORT_YEAR = re.compile(rf"\d\d?[-/. ](\d\d?|{_WORD}\.?)[-/. ]\d\d( .*)?")
_WEEKDAY = re.compile(
    r"^((lun|mar|mercre|jeu|vendre|same)di|dimanche|(mon|tues|wednes|thurs|fri|satur|sun)day),? "
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.0+)?)?Z?)?")
_ZONE = re.compile(r"(?P<utc>z|utc|gmt|tu|\+00:?00)$|:[\d.]+ ?[+-]\d\d(:?\d\d)?$", re.IGNORECASE)
_GROUPED = re.compile(r"\d{1,3}([\s,.]\d{3}){1,4}")  # a compact date, formatted as a number
_EXCEL_ORIGIN = np.datetime64("1899-12-30", "s")
_NOT_A_TIME = np.datetime64("NaT", "s")
_RANGES = {"year": (100, 9998), "doy": (1, 366), "hour": (0, 24), "minute": (0, 59)}
_PANDAS_UNIT = pd.date_range("2000", periods=1).unit
_PARTS = ("year", "month", "day", "hour", "minute", "second")


@lru_cache(maxsize=512)
def months_starting(word: str) -> tuple[int, ...]:
    """The months whose name starts so, in English, French, Spanish or Portuguese."""
    months = enumerate(_MONTHS.split("|"), start=1)
    return tuple(number for number, names in months if f" {fold(word) or '?'}" in f" {names}")


def month_number(word: str) -> int | None:
    """The month that a name, or its first three letters or more, stands for."""
    found = months_starting(word)
    return found[0] if len(found) == 1 and len(fold(word)) >= 3 else None


def looks_like_date(cell: str) -> bool:
    """Whether a cell is written as a date, and could hardly be anything else."""
    if cell.isdecimal():
        return len(cell) in (8, 10, 12) and not np.isnat(_from_compact(np.array([float(cell)]))[0])
    if re.fullmatch(r"\d+\.\d+", cell):
        return False
    fields = _fields(cell)
    return bool(_SHORT_YEAR.fullmatch(cell.lower()) or (fields and fields.get("month", 1) <= 12))


def to_dates(texts: Sequence[str], lines: Sequence[int], name: str) -> pd.DatetimeIndex:
    """Dates from cells of the file `name`, or an error that gives the line."""
    return time_index(DateReader(name, Options()).read(pd.DataFrame({"date": texts}, lines)))


def iso_days(cells: np.ndarray) -> np.ndarray:
    """Days from cells of 11 bytes that are written as 2001-02-03, and else NaT."""
    signs = cells.view(np.uint8).reshape(-1, 11)
    digits = signs[:, [0, 1, 2, 3, 5, 6, 8, 9]] - np.uint8(ord("0"))
    is_iso = (signs[:, [4, 7, 10]] == list(b"--\0")).all() and digits.max() <= 9
    century, year, month, day = (10 * digits[:, ::2].astype(np.int32) + digits[:, 1::2]).T
    return _from_parts(100 * century + year if is_iso else np.nan, month, day)


def distinct(times: np.ndarray) -> np.ndarray:
    """As `numpy.unique`, which is ten times slower on a million dates."""
    ordered = np.sort(times.view(np.int64), kind="stable")
    return ordered[np.diff(ordered, prepend=ordered[:1] - 1) != 0].view(times.dtype)


def time_index(times: np.ndarray) -> pd.DatetimeIndex:
    """An index in the resolution that pandas itself gives to dates."""
    return pd.DatetimeIndex(times, name="time").as_unit(_PANDAS_UNIT)


def on_local_days(times: np.ndarray, zone: str | None) -> np.ndarray:
    """Daily stamps in UTC by the zone's clock. Bare days, and shorter steps, stay as they are."""
    if zone is None or (times == times.astype("datetime64[D]")).all():
        return times
    if (np.diff(np.unique(times)) <= np.timedelta64(12, "h")).any():
        return times
    local = pd.DatetimeIndex(times, tz="UTC").tz_convert(zone).tz_localize(None)
    return local.to_numpy().astype(times.dtype)


def winter_offset(zone: str | None) -> pd.Timedelta:
    """How far the zone is ahead of UTC outside summer time."""
    offsets = [pd.Timestamp(2020, month, 15, tz=zone or "UTC").utcoffset() for month in (1, 7)]
    return pd.Timedelta(min(offsets))


def in_winter_time(times: np.ndarray, is_repeat: np.ndarray, zone: str) -> np.ndarray:
    """Stamps of a clock that follows summer time. Those that it skips in spring give NaT."""
    local = pd.DatetimeIndex(times).tz_localize(zone, ambiguous=~is_repeat, nonexistent="NaT")
    return (local.tz_convert(None) + winter_offset(zone)).to_numpy("M8[s]")


def _midnight_closes_its_date(times: np.ndarray) -> bool:
    """Whether rows run 22:00, 23:00, 0:00 under one date, so that 0:00 means 24:00."""
    times = times[np.r_[True, times[1:] != times[:-1]]]
    days = times.astype("M8[D]")
    is_midnight = (times == days)[2:]
    ends_its_day = (days[2:] == days[1:-1]) & (times[1:-1] > times[:-2])
    return bool(2 * (is_midnight & ends_its_day).sum() > is_midnight.sum())


def warn_of_utc_days(times: np.ndarray, name: str, *, in_utc: bool = False) -> None:
    remedy = 'Name the zone of the days, as in timezone="Europe/Paris".'
    warn_of_shifted_midnights(pd.DatetimeIndex(times, tz="UTC" if in_utc else None), name, remedy)


class NoSuchDay(InputError):
    """A date that is none, unless all months have 30 days."""


class DateReader:
    """Reads a file's dates block by block. `annual` tells whether they were bare years.

    With `days_360`, a date stands on the day of the real year that has the same number.
    """

    def __init__(
        self, name: str, options: Options, dayfirst: bool = False, days_360: bool = False
    ) -> None:
        self.times = np.array([], "M8[s]")  # all those read, distinct and in order
        self.file, self._format, self._zone = name, options.date_format, options.timezone
        self._dayfirst = (dayfirst or None) if options.dayfirst is None else options.dayfirst
        self._days_360 = days_360
        self._to_utc: bool | None = True if self._zone else None
        self.annual = False
        self._midnight_closes: bool | None = None
        self.in_utc = self.has_zone = False  # whether the file says so

    def read(self, cells: pd.DataFrame) -> np.ndarray:
        """Times from a "date" column or from "year", "month" and "day", plus the time of day."""
        parts = {part: _part(cells[part], part) for part in cells if part != "date"}
        year, month, day = parts.get("year"), parts.get("month", 1), parts.get("day", 1)
        if "date" in cells:
            times = self._whole_dates(cells["date"])
        elif parts.keys() & {"day", "doy"} and not parts.keys() >= {"month", "day"}:
            first, doy = _from_parts(year, 1, 1), _part(cells.get("doy", cells.get("day")), "doy")
            times = first + _seconds(86400 * (doy - 1))
            times[times.astype("M8[Y]") != first] = _NOT_A_TIME
        else:
            self.annual = "month" not in parts
            times = _from_parts(year, month, day, self._days_360)
        times = times + _seconds(parts.get("hour", 0) * 3600 + parts.get("minute", 0) * 60)
        self._check(times, cells)
        if self._midnight_closes is None:
            self._midnight_closes = not self.has_zone and _midnight_closes_its_date(times)
        if self._midnight_closes:
            times = times + _seconds(86400 * (times == times.astype("M8[D]")))
        local = on_local_days(times, self._zone)
        # Daily stamps that name no zone are in UTC only if that makes them local midnights.
        is_utc = local is times or self.has_zone or (local == local.astype("M8[D]")).all()
        times = local if is_utc else times
        self.times = distinct(np.r_[self.times, distinct(times)])
        return times

    def _check(self, times: np.ndarray, cells: pd.DataFrame) -> None:
        first, last = (1, 9998) if self.annual else (FIRST_YEAR, LAST_YEAR)
        good = (times >= np.datetime64(f"{first:04d}")) & (times < np.datetime64(f"{last + 1}"))
        if good.all():
            return
        row = cells.iloc[good.argmin()].fillna("")
        cell = " ".join(str(x).strip()[:40].removesuffix(".0") for x in row)
        problem = (
            f"is not a date between {FIRST_YEAR} and {LAST_YEAR}. Correct or remove the line, or "
            'describe the dates, as in date_format="%d%m%Y" or dayfirst=True.'
        )
        if _SHORT_YEAR.fullmatch(cell.lower()) and not self._format:
            problem = 'has no century. With date_format="%d/%m/%y", years run from 1969 to 2068.'
        error = NoSuchDay if re.search("29|30", cell) else InputError
        raise error(f"{self.file}, line {row.name}: {cell!r} {problem}")

    def _whole_dates(self, cells: pd.Series) -> np.ndarray:
        if cells.dtype.kind == "M":
            return cells.to_numpy("M8[s]")
        if cells.dtype.kind in "if":
            return self._from_numbers(cells.to_numpy(float))
        first = str(cells.iloc[0]).strip()
        if zone := _ZONE.search(first):
            self.has_zone, self.in_utc = True, bool(zone["utc"]) or first.endswith("+00:00")
        if self._format:
            return self._from_format(cells.str.strip(), self._format)
        if _ISO.fullmatch(first) and (form := guess_datetime_format(first)) and not self._days_360:
            # The usual case, at speed: each cell is written as the first.
            times = self._from_format(cells, form.replace("%z", "Z"))
            if not np.isnat(times).any():
                return times
        codes, distinct = pd.factorize(cells.to_numpy(object, na_value=""))
        texts = [str(cell).strip() for cell in distinct]
        texts = [re.sub(r"\D", "", x) if _GROUPED.fullmatch(x) else x for x in texts]
        written = pd.Series(texts, cells.index[np.unique(codes, return_index=True)[1]])
        numeric = written.str.fullmatch(r"[1-9][0-9]*([.,][0-9]*)?").to_numpy(bool)
        times = np.full(len(texts), _NOT_A_TIME)
        if numeric.any():
            numbers = pd.to_numeric(written[numeric].str.replace(",", ".")).to_numpy(float)
            times[numeric] = self._from_numbers(numbers, alone=bool(numeric.all()))
        if not numeric.all():
            times[~numeric] = self._from_texts(written[~numeric])
        return times[codes]

    def _from_format(self, cells: pd.Series, form: str) -> np.ndarray:
        try:
            times = pd.to_datetime(cells.array, "coerce", format=form, utc=True, cache=False)
        except (ValueError, re.error) as error:
            raise InputError(f"date_format={form!r} cannot be used: {error}") from None
        return times.tz_localize(None).to_numpy("M8[s]")

    def _from_numbers(self, numbers: np.ndarray, *, alone: bool = True) -> np.ndarray:
        """Years, compact dates or Excel's day numbers: one kind, that of the median."""
        typical = np.median(np.nan_to_num(numbers, posinf=0))
        if typical >= 100_000:
            return _from_compact(numbers, self._days_360)
        if alone and 1000 <= typical <= 2500:
            self.annual = True
            return _from_parts(np.where(abs(numbers - 1750) <= 750, numbers, np.nan), 1, 1)
        # Excel counts a 29 February 1900, so its numbers are right only from 61.
        valid = (numbers >= 61) & (numbers < 100_000) & (typical > 2500)
        return _EXCEL_ORIGIN + _seconds((np.where(valid, numbers, np.nan) * 1440).round() * 60)

    def _from_texts(self, texts: pd.Series) -> np.ndarray:
        columns = [*_PARTS, "first", "other", "offset"]
        table = pd.DataFrame([_fields(x) or {} for x in texts], texts.index, columns, dtype=float)
        if table["first"].notna().any():
            day, month = ("first", "other") if self._day_first(table, texts) else ("other", "first")
            table = table.fillna({"day": table[day], "month": table[month]})
        if (table["day"] == 0).all():  # months, as older GRDC files write them
            table["day"] = 1.0
        days = _from_parts(table["year"], table["month"], table["day"].fillna(1), self._days_360)
        clock = table[["hour", "minute", "second"]].fillna(0)
        seconds = (clock @ [3600, 60, 1]).where((clock <= [24, 59, 59]).all(axis=1))
        local = days + _seconds(seconds)
        utc = local - _seconds(table["offset"].fillna(0))
        # Daily readings keep their own day. Other times go to UTC, where none repeats in autumn.
        if self._to_utc is None and len(steps := np.diff(np.unique(utc))):
            self._to_utc = bool(seconds.any() and (steps <= np.timedelta64(12, "h")).any())
        return utc if self._to_utc else local

    def _day_first(self, table: pd.DataFrame, texts: pd.Series) -> bool:
        for_day, for_month = table["first"] > 12, table["other"] > 12
        # A spreadsheet set to another country swaps days up to 12, and leaves the rest as text.
        converted, left = table.dropna(subset="day"), table["first"].notna()
        is_swapped = converted["month"].nunique() == 12 >= converted["day"].max()
        if is_swapped and (for_day | for_month)[left].all():
            line = left.idxmax()
            raise InputError(
                f"{self.file}, line {line}: days above 12, such as {texts[line]!r}, are written "
                "unlike the others. A spreadsheet has probably swapped day and month in those. "
                "Read the original file, or import it again with the right order of dates."
            )
        differing = (table["first"] - table["other"]).abs() > 0
        if self._dayfirst is None and differing.any():
            if not (for_day | for_month).any():
                line = differing.idxmax()
                raise InputError(
                    f"{self.file}, line {line}: in {texts[line]!r}, day and month cannot be "
                    "told apart. Give dayfirst=True (day/month/year) or dayfirst=False."
                )
            self._dayfirst = bool(for_day.sum() >= for_month.sum())
        return self._dayfirst is not False


def on_360_days(weather: xr.Dataset) -> xr.Dataset:
    """Data that a `DateReader` read with `days_360`, on their own calendar."""
    weather = weather.isel(time=weather.indexes["time"].day_of_year <= 360)
    time = weather.indexes["time"]
    days = (time.year - 1970) * 360 + time.day_of_year - 1
    seconds = days.astype("int64") * 86400 + (time - time.normalize()).seconds
    return weather.assign_coords(time=cftime.num2date(seconds, "s since 1970-01-01", "360_day"))


def _fields(text: str) -> dict[str, int] | None:
    lower = _WEEKDAY.sub("", text.lower())
    match = next(filter(None, (form.fullmatch(lower) for form in _FORMS)), None)
    if match is None:
        return None
    found = {name: part for name, part in match.groupdict().items() if part}
    if not found.get("month", "1").isdecimal():
        found["month"] = str(month_number(found["month"]) or 99)
    half, sign = found.pop("half", None), found.pop("sign", "+")
    fields = {name: int(part) for name, part in found.items()}
    if half:
        fields["hour"] = fields["hour"] % 12 + 12 * (half == "pm")
    offset = fields.pop("zone", 0) * 3600 + fields.pop("zone_minute", 0) * 60
    return fields | {"offset": offset if sign == "+" else -offset}


def _part(cells: pd.Series, part: str) -> np.ndarray:
    """A column of years, months, days, hours or minutes as numbers; NaN where it is not one."""
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    values = np.array([_part_value(str(cell).strip().lower(), part) for cell in distinct])
    if part == "hour" and np.nanmax(values, initial=0) >= 100:  # written as hhmm
        values = np.where(values % 100 < 60, values // 100 + values % 100 / 60, np.nan)
    lowest, highest = _RANGES.get(part, (1, 31))
    return np.where((values >= lowest) & (values <= highest), values, np.nan)[codes]


def _part_value(text: str, part: str) -> float:
    if whole := re.fullmatch(r"(\d{1,4})([.,]0*)?", text):
        return float(whole[1])
    if part == "year" and (years := find_years([text])) is not None:
        return years[0]
    if part == "month":
        return month_number(text) or np.nan
    if part == "hour" and (fields := _fields(f"2000-01-01 {text}")):
        return fields["hour"] + fields.get("minute", 0) / 60 + fields.get("second", 0) / 3600
    return 0.0 if text == "--:--" else np.nan


def _seconds(count: ArrayLike) -> np.ndarray:
    return np.round(np.asarray(count, float)).astype("m8[s]")


def _from_parts(year: Any, month: Any, day: Any, days_360: bool = False) -> np.ndarray:
    """NaT where there is no such day. `pandas.to_datetime` is too slow for millions of rows."""
    year, month, day = np.broadcast_arrays(*(np.asarray(x, float) for x in (year, month, day)))
    valid = (year == np.floor(year)) & (month >= 1) & (month <= 12) & (day >= 1)
    if days_360:
        valid, month, day = valid & (day <= 30), 1, 30 * (month - 1) + day
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64)
    # Turning a month into seconds is slow, so each is turned once.
    first = months.min(initial=0)
    starts = np.arange(first, months.max(initial=0) + 2).astype("M8[M]").astype("M8[s]")
    times = starts[months - first] + _seconds((day - 1) * 86400)
    return np.where(valid & (days_360 | (times < starts[months - first + 1])), times, _NOT_A_TIME)


def _from_compact(numbers: np.ndarray, days_360: bool = False) -> np.ndarray:
    """YYYYMM, YYYYMMDD, and so on up to seconds; the median gives the length."""
    valid = (numbers == np.floor(numbers)) & (numbers > 0) & (numbers < 1e14)
    rest = np.where(valid, numbers, 0).astype(np.int64)
    pairs = (len(str(int(np.median(rest)))) - 3) // 2
    parts: dict[str, Any] = {"month": 0, "day": 1, "hour": 0, "minute": 0, "second": 0}
    for name in reversed(_PARTS[1 : pairs + 1]):
        rest, parts[name] = np.divmod(rest, 100)
    month, day, hour, minute, second = parts.values()
    valid &= (rest >= FIRST_YEAR) & (rest <= LAST_YEAR)
    valid &= (hour <= 24) & (minute < 60) & (second < 60)
    days = _from_parts(np.where(valid, rest, np.nan), month, day, days_360)
    return days + _seconds(3600 * hour + 60 * minute + second)
