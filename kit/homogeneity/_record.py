"""A table as the methods see it: rows in time order, grouped in blocks of a month or a year."""

import numbers
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from kit.core.calendars import as_dates, days_between, refuse_model_calendar
from kit.core.errors import InputError
from kit.core.origin import observed_only
from kit.core.tables import TableLike, as_table
from kit.core.variables import Variable

_FEWEST_DAYS_FOR_SPREAD = 20
_YEARS = range(1000, 3000)


@dataclass(frozen=True, eq=False)
class Record:
    """`values` is (station, row). `step` is "day", "month" or "year"."""

    values: np.ndarray
    dates: pd.DatetimeIndex
    stations: list[str]
    step: str
    by_factor: bool

    @cached_property
    def _calendar(self) -> np.ndarray:
        return self.dates.to_numpy().astype("M8[Y]" if self.step == "year" else "M8[M]")

    @cached_property
    def block_starts(self) -> np.ndarray:
        """The first row of each block."""
        return np.flatnonzero(np.r_[True, self._calendar[1:] != self._calendar[:-1]])

    @cached_property
    def block_lengths(self) -> np.ndarray:
        return np.diff(self.block_starts, append=len(self.dates))

    @property
    def blocks_per_year(self) -> int:
        return 1 if self.step == "year" else 12

    @property
    def fewest_blocks(self) -> int:
        """The shortest overlap worth comparing: 3 years of months, or 8 annual values."""
        return 8 if self.step == "year" else 36

    @cached_property
    def block_season(self) -> np.ndarray:
        """The calendar month of each block, from 0. Years have one season."""
        return self._calendar[self.block_starts].astype(int) % self.blocks_per_year

    @cached_property
    def season_matrix(self) -> np.ndarray:
        """(block, season) indicators: a product with it sums blocks by season."""
        return np.eye(self.blocks_per_year)[self.block_season]

    @cached_property
    def levels(self) -> np.ndarray:
        """Each station's mean."""
        return ratio(np.nansum(self.values, axis=1), np.sum(~np.isnan(self.values), axis=1))

    def block_sums(self, rows: np.ndarray) -> np.ndarray:
        return np.add.reduceat(rows, self.block_starts, axis=-1, dtype=float)

    def block_means(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the number of the known values in each block."""
        known = ~np.isnan(rows)
        counts = self.block_sums(known)
        return ratio(self.block_sums(np.where(known, rows, 0)), counts, np.nan), counts

    def to_rows(self, blocks: np.ndarray) -> np.ndarray:
        return np.repeat(blocks, self.block_lengths, axis=-1)

    def without_season(self, blocks: np.ndarray) -> np.ndarray:
        """Block values less the mean of their calendar month."""
        known = ~np.isnan(blocks)
        totals = np.where(known, blocks, 0) @ self.season_matrix
        return blocks - ratio(totals, known @ self.season_matrix)[..., self.block_season]

    def with_values(self, values: np.ndarray) -> "Record":
        return replace(self, values=values)

    def monthly_spread(self) -> "Record":
        """The standard deviation of the daily values within each month."""
        means, counts = self.block_means(self.values)
        squares, _ = self.block_means((self.values - self.to_rows(means)) ** 2)
        variance = ratio(squares * counts, counts - 1)
        spread = np.where(counts >= _FEWEST_DAYS_FOR_SPREAD, np.sqrt(variance), np.nan)
        months = pd.DatetimeIndex(self._calendar[self.block_starts].astype("M8[s]"))
        return Record(spread, months, self.stations, "month", by_factor=True)

    def trends(self) -> np.ndarray:
        """Each station's least-squares trend per 10 years, the seasonal cycle removed."""
        means, _ = self.block_means(self.values)
        decades = self._calendar[self.block_starts].astype(float) / (10 * self.blocks_per_year)
        time = self.without_season(np.where(np.isnan(means), np.nan, decades))
        products = np.nansum(time * self.without_season(means), axis=1)
        return ratio(products, np.nansum(time**2, axis=1).round(12), np.nan)


def ratio(top: Any, bottom: Any, otherwise: float = 0.0) -> np.ndarray:
    """`top` over `bottom` where that is positive."""
    out = np.full(np.broadcast(top, bottom).shape, otherwise, float)
    return np.divide(top, bottom, out=out, where=bottom > 0)


def as_record(
    table: TableLike, variable: Variable, argument: str = "table"
) -> tuple[Record, pd.DataFrame, np.ndarray]:
    """The observations, the checked table, and the table's row behind each row of the record."""
    frame = as_table(table, variable, argument=argument, check="any unit")
    dates = as_dates(frame.index, argument, years=True)
    refuse_model_calendar(dates, argument)
    order = np.argsort(dates.to_numpy(), kind="stable")
    dates = dates[order].normalize().as_unit("s")
    if dates.has_duplicates:
        raise InputError(
            f"Several rows fall on {dates[dates.duplicated()][0]:%Y-%m-%d}. Daily, monthly or "
            "annual values are needed: drop repeated dates, or aggregate to days."
        )
    days = days_between(dates).min(initial=366)
    step = "year" if days >= 365 else "month" if days >= 28 else "day"
    values = np.ascontiguousarray(observed_only(frame).to_numpy()[order].T)
    if variable.is_amount:
        values = np.maximum(values, 0)  # dew or a reverse flow says nothing of a factor
    return Record(values, dates, list(frame.columns), step, variable.is_amount), frame, order


def as_date(value: Any, what: str) -> pd.Timestamp:
    """A date from a date, from year-first text, or from a year, which means its 1 January."""
    if isinstance(value, pd.Period):
        value = value.to_timestamp()
    if isinstance(value, numbers.Real):
        value = f"{value:g}" if value in _YEARS else f"{value} as a number"
    try:
        date = pd.to_datetime(value, format="ISO8601")
    except (ValueError, TypeError):
        date = None
    if not isinstance(date, pd.Timestamp):
        raise InputError(f"{what} is {value!r}, which is not a date. Write it as 1987-03-25.")
    return date.tz_localize(None).normalize().as_unit("s")
