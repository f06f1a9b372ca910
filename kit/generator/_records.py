"""A user's weather, laid out station by station on one calendar.

Time is counted as in the report: day 1 is 1 January of the record's first year.
"""

import datetime
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kit.core.calendars import YEAR_DAYS, on_ordinary_calendar, span_of
from kit.core.errors import InputError, listing, warn
from kit.core.origin import FILLED, has_origin, origin_of, without_origin
from kit.core.places import distance_km, station_code, station_names
from kit.core.tables import text_labels
from kit.core.weather import WeatherLike, as_weather
from kit.core.wording import Message
from kit.generator._terms import INTERCEPT, ORDER, Schemes, default_schemes

YEAR, DECADE, CENTURY = YEAR_DAYS, 3652.4, 36524.0
SPIN_UP = 366  # days simulated and thrown away, so that the first day has a past
FIRST_YEAR, LAST_YEAR = 1700, 2200
Day = str | int | datetime.date | np.datetime64 | None
ADVISED_YEARS = 15
FEWEST_DAYS, _FEWEST_PER_MONTH = 1000, 28
_LASTING_SHARE = 0.75  # of a variable's span


@dataclass(frozen=True)
class Calendar:
    """The consecutive days numbered `first` to `last`, counted from the year `origin`."""

    origin: int
    first: int
    last: int

    @classmethod
    def covering(cls, start: pd.Timestamp, end: pd.Timestamp) -> "Calendar":
        return cls(start.year, start.day_of_year, start.day_of_year + (end - start).days)

    def day_of(self, date: pd.Timestamp) -> int:
        return (date - pd.Timestamp(self.origin, 1, 1)).days + 1

    def date_of(self, day: float) -> pd.Timestamp:
        return pd.Timestamp(self._eve + np.timedelta64(round(day), "D"))

    def year_of(self, days: np.ndarray) -> np.ndarray:
        """Days as fractional years, a whole number being the middle of its year."""
        return self.origin + (days - 0.5) / YEAR - 0.5

    def until(self, last: int) -> "Calendar":
        return Calendar(self.origin, self.first, last)

    def with_spin_up(self) -> "Calendar":
        return Calendar(self.origin, self.first - SPIN_UP, self.last)

    @property
    def _eve(self) -> np.datetime64:
        return np.datetime64(f"{self.origin - 1}-12-31")

    @cached_property
    def days(self) -> np.ndarray:
        return np.arange(self.first, self.last + 1)

    @property
    def dates(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex((self._eve + self.days).astype("datetime64[ns]"), name="time")

    @cached_property
    def month_count(self) -> np.ndarray:
        """Months since January of the first year, which is 0."""
        months = (self._eve + self.days).astype("datetime64[M]").astype(int)
        return months - 12 * (self.origin - 1970)

    @cached_property
    def months(self) -> np.ndarray:
        """0 for January to 11 for December."""
        return self.month_count % 12

    @cached_property
    def years(self) -> np.ndarray:
        return self.origin + self.month_count // 12

    @cached_property
    def waves(self) -> np.ndarray:
        return waves(self.days)

    def basis(self, drift: np.ndarray | float | None = None) -> np.ndarray:
        """The six functions on which a coefficient varies. `drift` is the day its trend sees."""
        trend = np.broadcast_to(self.days if drift is None else drift, self.days.shape) / CENTURY
        return np.column_stack([np.ones(len(trend)), trend, self.waves])


def simulated_days(start: Day, end: Day, record: Calendar) -> tuple[int, int]:
    """The first and last days, by default the record's. A year or a month counts whole."""
    first, last = record.first, record.last
    if start is not None:
        first = record.day_of(pd.Timestamp(span_of(start, "start")[0]))
    if end is not None:
        last = record.day_of(pd.Timestamp(span_of(end, "end")[1] - np.timedelta64(1, "s")))
    if record.date_of(first).year < FIRST_YEAR:
        raise InputError(f"start={start!r} must not come before the year {FIRST_YEAR}.")
    if last < first or record.date_of(last).year > LAST_YEAR:
        raise InputError(
            f"end={end!r} must lie between the start, {record.date_of(first):%Y-%m-%d}, and the "
            f"year {LAST_YEAR}."
        )
    return first, last


def waves(days: np.ndarray) -> np.ndarray:
    """Sine and cosine of the 12-month cycle, then of the 6-month cycle."""
    angle = 2 * np.pi * days / YEAR
    return np.column_stack([np.sin(angle), np.cos(angle), np.sin(2 * angle), np.cos(2 * angle)])


def through_the_year(knots: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Join twelve mid-month values by straight lines."""
    return np.interp((days - 0.5) / YEAR * 12, np.arange(12) + 0.5, knots, period=12)


def monthly_mean(values: np.ndarray, months: np.ndarray) -> np.ndarray:
    """The mean of each calendar month, gaps left out."""
    known = ~np.isnan(values)
    counts = np.bincount(months[known], minlength=12)
    return np.bincount(months[known], values[known], 12) / np.where(counts, counts, np.nan)


@dataclass(frozen=True, eq=False)
class Record:
    """One station's usable variables, in `ORDER`, with NaN for gaps."""

    calendar: Calendar
    series: dict[str, np.ndarray]
    station: str | None = None

    def span(self, name: str) -> tuple[int, int]:
        days = self.calendar.days[~np.isnan(self.series[name])]
        return int(days[0]), int(days[-1])

    def count(self, name: str) -> int:
        return int(np.count_nonzero(~np.isnan(self.series[name])))

    def repeats(self, other: "Record") -> bool:
        """Whether the two hold the same values of some variable on all the days that they share."""
        _, ours, theirs = np.intersect1d(
            self.calendar.dates, other.calendar.dates, assume_unique=True, return_indices=True
        )
        shared = self.series.keys() & other.series.keys()
        gaps = (np.abs(self.series[name][ours] - other.series[name][theirs]) for name in shared)
        return any(np.isfinite(gap).sum() >= 365 and np.nanmax(gap) < 1e-3 for gap in gaps)

    def schemes(self, name: str, method: str, chosen: Mapping[str, Schemes]) -> Schemes:
        """The terms of `name`, less those that the days shared with its predictors cannot support.

        A drift fitted on a small part of the record would run wild over the rest of it.
        """
        wanted = chosen.get(name) or default_schemes(name, self.series, method)
        predictors = {term.predictor for term in wanted.memory}
        shared, partners = ~np.isnan(self.series[name]), [INTERCEPT, name]
        for other in (other for other in self.series if other in predictors):
            both = shared & ~np.isnan(self.series[other])
            # A variable made later in the day keeps the link through its own equation.
            is_needed = ORDER.index(other) < ORDER.index(name)
            if both.sum() >= FEWEST_DAYS and (is_needed or self._lasts(both, name)):
                shared, partners = both, [*partners, other]
        schemes = chosen.get(name) or default_schemes(name, partners, method)
        schemes = schemes.restricted_to(partners)
        if self._lasts(shared, name):
            return schemes
        return replace(schemes.without_drift(), long_term=schemes.long_term)

    def _lasts(self, days: np.ndarray, name: str) -> bool:
        return bool(np.ptp(np.flatnonzero(days)) >= _LASTING_SHARE * np.ptp(self.span(name)))


def daily_weather(
    weather: WeatherLike, argument: str = "weather", needs: Sequence[str] = ()
) -> xr.Dataset:
    """The generator's variables, or only those that it `needs`, on the ordinary calendar.

    Values filled from neighbours are left out, since they lack the station's spread and extremes.
    """
    uses = needs or ORDER
    dataset = as_weather(
        weather, needs=needs, uses=uses, argument=argument, network=True, daily=True
    )
    names = [name for name in uses if name in dataset]
    if not names:
        raise InputError(
            f"{argument} needs at least one of tasmin (Tn), tasmax (Tx), tas (Tm), pet (ETP) and "
            f"pr (RR). It has {listing(dataset.data_vars) or 'no variable'}."
        )
    dataset = dataset[names]
    for name in names:
        if {"time"} != set(dataset[name].dims) != {"time", "station"}:
            raise InputError(
                f"{name} has the dimensions ({listing(dataset[name].dims)}). The generator takes "
                "(time) or (time, station): select along the others first."
            )
        if has_origin(dataset[name]):
            dataset[name] = dataset[name].where(origin_of(dataset[name]) != FILLED)
    if "station" in dataset.dims:
        text_labels(dataset.get_index("station"), argument)  # which refuses a repeated code
    return on_ordinary_calendar(without_origin(dataset))


def station_frames(dataset: xr.Dataset) -> dict[str | None, pd.DataFrame]:
    """Each station's variables as columns, one row a day. A lone station has the key None."""
    if "station" not in dataset.dims:
        return {None: one_station(dataset)}
    return {code: one_station(dataset.isel(station=k)) for k, code in enumerate(codes_of(dataset))}


def codes_of(dataset: xr.Dataset) -> list[str]:
    """The stations' codes, as text."""
    return [str(code) for code in np.ravel(dataset.get("station", ""))]


def lone_record(weather: WeatherLike) -> Record:
    dataset = daily_weather(weather)
    if dataset.sizes.get("station", 1) > 1:
        raise InputError("One station is needed here. Select it with weather.sel(station=...).")
    return read_records(dataset)[0]


def select_station(dataset: xr.Dataset, station: str | None) -> xr.Dataset:
    """A lone station need not be named."""
    if "station" not in dataset.dims:
        return dataset
    return dataset.isel(station=position_of(station, dataset))


def one_station(dataset: xr.Dataset, station: str | None = None) -> pd.DataFrame:
    own = select_station(dataset, station).reset_coords(drop=True)
    return own.to_dataframe().astype(float).asfreq("D")


def position_of(station: str | None, network: xr.Dataset) -> int:
    """Of a station given by its code or its name."""
    if station is None and network.sizes["station"] == 1:
        return 0
    codes = codes_of(network)
    return codes.index(station_code(station, station_names(network.assign_coords(station=codes))))


def read_records(dataset: xr.Dataset) -> list[Record]:
    """`usable_records`, with a word on what is left out."""
    reasons: list[Message] = []
    frames = {
        station: frame[_usable_variables(frame, station, reasons)]
        for station, frame in station_frames(dataset).items()
    }
    empty = [station for station, frame in frames.items() if frame.empty]
    if len(empty) == len(frames):
        why = reasons or [Message("generator.no_value")]
        raise InputError(Message("generator.nothing_to_fit", reasons=why, years=ADVISED_YEARS))
    for reason in reasons:
        about = {"stations": reason.stations, "variables": reason.variables}
        warn(Message("generator.left_out", reason=reason, **about))
    if empty:
        warn(Message("generator.stations_left_out", stations=empty))
    return _records_of(frames)


def usable_records(dataset: xr.Dataset) -> list[Record]:
    """The stations that can be fitted, from the first observed day to the last."""
    frames = {}
    for station, frame in station_frames(dataset).items():
        with suppress(InputError):  # one faulty neighbour must not stop the others
            frames[station] = frame[_usable_variables(frame, station, [])]
    return _records_of(frames)


def _records_of(frames: Mapping[str | None, pd.DataFrame]) -> list[Record]:
    frames = {station: frame for station, frame in frames.items() if not frame.empty}
    if not frames:
        return []
    start = min(frame.first_valid_index() for frame in frames.values())
    end = max(frame.last_valid_index() for frame in frames.values())
    if not FIRST_YEAR <= start.year <= end.year <= LAST_YEAR:
        raise InputError(f"The record must lie between the years {FIRST_YEAR} and {LAST_YEAR}.")
    calendar = Calendar.covering(start, end)
    return [
        Record(calendar, {name: frame.loc[start:end, name].to_numpy() for name in frame}, station)
        for station, frame in frames.items()
    ]


def warn_if_short(record: Record, key: str, **fields: Any) -> None:
    """Give the message `key` if some variables of the record are short."""
    short = [name for name in record.series if record.count(name) < ADVISED_YEARS * 365]
    records = [_about("years_of", x, record.station, years=record.count(x) / YEAR) for x in short]
    if short:
        about = {"stations": record.station or (), "variables": short}
        warn(Message(key, years=ADVISED_YEARS, records=records, **about, **fields))


def coordinates(dataset: xr.Dataset, records: list[Record]) -> dict[str, Any]:
    """What describes the place, as plain values: a list by station, or a single value."""
    if "station" in dataset.dims:
        dataset = dataset.assign_coords(station=codes_of(dataset)).sel(
            station=[r.station for r in records]
        )
    return {
        str(key): values.to_numpy().tolist()
        for key, values in dataset.coords.items()
        if set(values.dims) <= {"station"}
        and key != "member"
        and all(isinstance(v, str | int | float) for v in np.ravel(values).tolist())
        and values.dtype.kind not in "mM"
    }


def places_of(dataset: xr.Dataset, records: Sequence[Record] | None = None) -> np.ndarray:
    """``(station, 2)``: latitude and longitude of the records, or of all. NaN where unknown."""
    codes = codes_of(dataset)
    places = np.full((len(codes), 2), np.nan)
    for column, key in enumerate(("lat", "lon")):
        if key in dataset.coords and dataset[key].size == len(codes):
            places[:, column] = pd.to_numeric(np.ravel(dataset[key]), errors="coerce")
    if records is None:
        return places
    return places[[0 if r.station is None else codes.index(r.station) for r in records]]


def distances_between(places: np.ndarray) -> np.ndarray:
    """``(station, station)``, in km."""
    lat, lon = places.T
    return distance_km(lat[:, None], lon[:, None], lat, lon)


def _about(key: str, name: str, station: str | None, **fields: Any) -> Message:
    """A message on one variable at one station, which it names as `record`."""
    about: dict[str, Any] = {"stations": station or (), "variables": name}
    record = Message("generator.at_station" if station else "core.variables", **about)
    return Message(f"generator.{key}", record=record, **about, **fields)


def _usable_variables(
    frame: pd.DataFrame, station: str | None, reasons: list[Message]
) -> list[str]:
    usable: list[str] = []
    for name in frame:
        values = frame[name].dropna()
        if values.empty or (name == "tas" and usable):
            continue
        by_month = np.bincount(values.index.month - 1, minlength=12)
        if len(values) < FEWEST_DAYS:
            reasons.append(_about("few_days", name, station, count=len(values)))
        elif by_month.min() < _FEWEST_PER_MONTH:
            month = by_month.argmin() + 1
            reasons.append(_about("thin_month", name, station, count=by_month.min(), month=month))
        elif values.min() == values.max():
            reasons.append(_about("constant", name, station))
        else:
            usable.append(name)
    if {"tasmin", "tasmax"} <= set(usable) and (frame["tasmax"] - frame["tasmin"]).mean() <= 0:
        raise InputError(_about("swapped", "tasmin", station))
    return usable
