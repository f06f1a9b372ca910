"""When each station was observed (Davin and Bickert 2009, II.D; Biaou 2004, 3.3.1)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from kit.core.calendars import as_dates, date_range, refuse_model_calendar
from kit.core.display import Result
from kit.core.errors import InputError
from kit.core.tables import as_daily_table
from kit.quality._records import Data, read_records, runs

_DAY = pd.Timedelta(1, "D")
_COLUMNS = ["first", "last", "years", "missing", "missing_overall", "longest_gap"]


@dataclass(frozen=True, repr=False, eq=False)
class Availability(Result):
    """How much of each record exists.

    With several variables, rows are (variable, station): ``summary.loc["pr"]`` is that of rain.

    Attributes
    ----------
    summary : pandas.DataFrame
        By station: its `first` and `last` days, the `years` of data it holds, the share `missing`
        between those days and over the whole period (`missing_overall`), and its `longest_gap`
        in days.
    yearly : pandas.DataFrame
        The share of each calendar year (columns) that each station (rows) observed.
    daily : dict
        For each variable, the share of each day (rows) that each station (columns) observed.
    """

    summary: pd.DataFrame
    yearly: pd.DataFrame
    daily: Mapping[str, pd.DataFrame]

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        stations = self.summary.index.unique("station")
        headline = (
            f"{len(stations)} station{'s' * (len(stations) > 1)}, "
            f"{self.yearly.columns[0]}-{self.yearly.columns[-1]}: "
            f"{self.summary['missing_overall'].mean():.1%} of the values are missing"
        )
        shown = self.summary.round({"years": 1, "missing": 3, "missing_overall": 3})
        return headline, {"Records": shown}


def availability(data: Data, variable: str | None = None) -> Availability:
    """Count what each station observed, by day, by year and in all.

    `data` is a table, a site with variables as columns, or a network Dataset, of which `variable`
    picks one. Rows may be years, months, days or shorter steps; an absent row is a gap.

    >>> days = pd.date_range("2001-01-01", periods=6)
    >>> table = pd.DataFrame({"A": [None, 1, None, 3, 4, None]}, days)
    >>> availability(table).summary.loc["A", ["missing", "missing_overall"]].astype(float).tolist()
    [0.25, 0.5]
    """
    records = read_records(data, variable)
    daily = {name: daily_shares(table) for name, table in records.tables.items()}
    return Availability(
        records.stack({name: summarise(shares) for name, shares in daily.items()}),
        records.stack({name: by_year(shares) for name, shares in daily.items()}),
        daily,
    )


def daily_shares(table: pd.DataFrame) -> pd.DataFrame:
    """The share of each calendar day that is observed, whatever the table's time step."""
    rows = as_dates(table.index, "data", years=True)
    refuse_model_calendar(rows, "data")
    if rows.has_duplicates:
        raise InputError(f"data has {rows[rows.duplicated()][0]} twice. Drop the repeat.")
    observed = table.notna().set_axis(rows).rename_axis(columns="station").sort_index()
    if pd.api.types.is_numeric_dtype(table.index):
        return _spread(observed, "Y")
    steps = observed.index[1:] - observed.index[:-1]
    if len(steps) and steps.min() >= 28 * _DAY:
        return _spread(observed, "Y" if steps.min() >= 365 * _DAY else "M")
    if len(steps) and steps.median() <= _DAY / 2:
        shares = (observed.resample("D").sum() * (steps.median() / _DAY)).clip(upper=1)
        return shares.astype(np.float32)
    return as_daily_table(observed, argument="data", check="none").fillna(0).astype(np.float32)


def _spread(observed: pd.DataFrame, step: str) -> pd.DataFrame:
    periods = observed.index.to_period(step)
    first, last = periods[0].asfreq("D", "start"), periods[-1].asfreq("D", "end")
    days = date_range(str(first), str(last), unit="s")
    by_period = observed.groupby(periods).any()
    return by_period.reindex(days.to_period(step), fill_value=False).set_axis(days).astype("f4")


def summarise(shares: pd.DataFrame) -> pd.DataFrame:
    days, rows = shares.index, []
    share_of_year = 1 / (365 + days.is_leap_year)
    for series in shares.to_numpy(dtype=float).T:
        seen = np.flatnonzero(series)
        if not seen.size:
            rows.append((pd.NaT, pd.NaT, 0.0, 1.0, 1.0, len(days)))
            continue
        record = series[seen[0] : seen[-1] + 1]
        starts, stops = runs(record == 0)
        rows.append((
            days[seen[0]], days[seen[-1]], series @ share_of_year,
            1 - record.mean(), 1 - series.mean(), int((stops - starts).max(initial=0)),
        ))  # fmt: skip
    summary = pd.DataFrame(rows, shares.columns, _COLUMNS)
    return summary.astype({"first": days.dtype, "last": days.dtype}).round({"years": 6})


def by_year(shares: pd.DataFrame) -> pd.DataFrame:
    days = shares.index
    years = days.year.rename("year")
    lengths = pd.Series(365 + days.is_leap_year).groupby(years).first()
    return shares.astype(float).groupby(years).sum().T / lengths
