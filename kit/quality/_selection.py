"""Choosing the records that are long and complete enough (AP3C report, 1.2; Biaou 2004, 3.3.1)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from kit.core.calendars import YEAR_DAYS, as_dates, date_range, day_numbers
from kit.core.display import Result
from kit.core.errors import InputError, check_choice, check_number, listing, warn
from kit.quality._availability import daily_shares, summarise
from kit.quality._records import Data, Records, read_records

Period = tuple[int | str, int | str]
_ROUNDING = 1e-6
_CUT = "cut to its best stretch"
_SETTINGS = {
    "too short": "min_years",
    **dict.fromkeys(("too many gaps", _CUT), "max_missing"),
    "closed too long ago": "max_closed_years",
}


@dataclass(frozen=True, repr=False, eq=False)
class Selection(Result):
    """The records that meet the criteria.

    Attributes
    ----------
    values : pandas.DataFrame or xarray.Dataset
        The stations kept, with all their dates. What is set aside at a kept station is NaN.
    stations : list of str
        Their codes.
    summary : pandas.DataFrame
        For each record: its `years` of data, its `missing` share, whether it is `kept`, `why` it
        or a part of it is not, and the `setting` that decided so. `first` and `last` bound what is
        kept. With several variables, rows are (variable, station).
    """

    values: pd.DataFrame | xr.Dataset
    stations: list[str]
    summary: pd.DataFrame

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        total = len(self.summary.index.unique("station"))
        shown = self.summary.round({"years": 1, "missing": 3})
        return f"{len(self.stations)} of {total} stations kept", {"Records": shown}


def select(
    data: Data,
    variable: str | None = None,
    *,
    min_years: float = 15,
    max_missing: float = 0.2,
    period: Period | None = None,
    continuous: bool = False,
    max_closed_years: float | None = None,
    require: str = "any",
) -> Selection:
    """Keep the stations whose record is long and complete enough.

    Parameters
    ----------
    data, variable
        As in `availability`. With `variable`, a network's stations are judged on it alone.
    min_years
        The least amount of data, in years.
    max_missing
        The largest missing share (0 to 1) between a station's first and last days. A record with
        more is cut down to its best stretch, if that still holds `min_years`.
    period
        Judge on these years or dates, both included, as in ``(1997, 2000)``. Days before a station
        opened or after it closed then count as missing. Biaou (2004, 3.3.1) allows 0.01.
    continuous
        Judge each station on its most complete stretch of `min_years`, wherever that lies. The
        AP3C report (1.2) advises 15 years without a gap.
    max_closed_years
        Reject stations whose last value is more than this many years before the data end.
        The AP3C report advises 5.
    require
        With several variables, keep a station if "any" of them passes, or only if "all" do.

    Examples
    --------
    >>> table = pd.DataFrame({"A": [5, 6, 7, 8], "B": [5, None, None, 8]}, range(2001, 2005))
    >>> select(table, min_years=2).stations
    ['A']
    """
    check_choice("require", require, ("any", "all"))
    criteria = Criteria(min_years, max_missing, period, continuous, max_closed_years)
    records = read_records(data, variable)
    verdicts = {name: criteria.judge(daily_shares(table)) for name, table in records.tables.items()}
    passes = pd.DataFrame({name: verdict["kept"] for name, verdict in verdicts.items()})
    kept = passes.any(axis=1) if require == "any" else passes.all(axis=1)
    for verdict in verdicts.values():
        reason = False, "another variable fails", "require='all'"
        verdict.loc[verdict["kept"] & ~kept, ["kept", "why", "setting"]] = reason
    summary = records.stack(verdicts)
    _warn_of_parts_set_aside(verdicts, kept)
    if not kept.any():
        warn(
            f"No station is kept. The longest record holds {summary['years'].max():.1f} years, and "
            f"the fullest lacks {summary['missing'].min():.1%}. Ease min_years or max_missing."
        )
    return Selection(_subset(records, verdicts, kept), kept.index[kept].tolist(), summary)


@dataclass(frozen=True)
class Criteria:
    min_years: float
    max_missing: float
    period: Period | None = None
    continuous: bool = False
    max_closed_years: float | None = None

    def __post_init__(self) -> None:
        check_number("min_years", self.min_years, at_least=0)
        check_number("max_missing", self.max_missing, at_least=0, at_most=1)
        if self.max_closed_years is not None:
            check_number("max_closed_years", self.max_closed_years, at_least=0)

    def judge(self, shares: pd.DataFrame) -> pd.DataFrame:
        record = summarise(shares)
        closed = (shares.index[-1] - record["last"]).dt.days / YEAR_DAYS
        if self.period is not None:
            shares = shares.reindex(_days_of(self.period, shares.index), fill_value=0)
            record = summarise(shares)
        verdict = record[["years"]].assign(
            missing=record["missing" if self.period is None else "missing_overall"]
        )
        cut = pd.Series(False, verdict.index)
        if self.period is None and not self.continuous:
            for station in verdict.index[verdict["missing"] > self.max_missing + _ROUNDING]:
                stretch = _best_stretch(shares[station], self.max_missing)
                if len(stretch) and stretch.sum() / YEAR_DAYS >= max(self.min_years, 1):
                    verdict.loc[station] = stretch.sum() / YEAR_DAYS, 1 - stretch.mean()
                    record.loc[station, ["first", "last"]] = stretch.index[[0, -1]]
                    cut[station] = True
        short = verdict["years"] < self.min_years
        if self.continuous:
            window = max(int(self.min_years * YEAR_DAYS), 1)
            verdict["missing"] = 1 - shares.rolling(window, min_periods=1).sum().max() / window
            short = ~((record["last"] - record["first"]).dt.days + 1 >= window)
        limit = np.inf if self.max_closed_years is None else self.max_closed_years
        faults = {
            "no data": verdict["years"] == 0,
            "too short": short,
            "too many gaps": verdict["missing"] > self.max_missing + _ROUNDING,
            "closed too long ago": closed > limit,
        }
        why = np.select([*faults.values(), cut], [*faults, _CUT], "")
        settings = {why: f"{name}={getattr(self, name)}" for why, name in _SETTINGS.items()}
        setting = [settings.get(reason, "") for reason in why]
        verdict = verdict.assign(kept=np.isin(why, ("", _CUT)), why=why, setting=setting)
        return verdict.join(record[["first", "last"]])


def _best_stretch(shares: pd.Series, max_missing: float) -> pd.Series:
    """The days in a row that hold the most data, among those with few enough gaps."""
    held = np.append(0, np.cumsum(shares.to_numpy(float)))
    surplus = held - (1 - max_missing - _ROUNDING) * np.arange(len(held))
    to_come = np.maximum.accumulate(surplus[::-1])  # rising, so that it can be searched
    stops = len(held) - 1 - np.searchsorted(to_come, surplus)
    start = int(np.argmax(held[stops] - held))
    observed = start + np.flatnonzero(shares.to_numpy()[start : stops[start]])
    return shares.iloc[observed[0] : observed[-1] + 1] if len(observed) else shares.iloc[:0]


def _warn_of_parts_set_aside(verdicts: Mapping[str, pd.DataFrame], kept: pd.Series) -> None:
    """A station that is left out shows in the result. A part of a kept one would not."""
    parts = [
        f"{name} at {station} ({row.setting})"
        if not row.kept
        else f"{name} at {station} outside {row.first:%Y}-{row.last:%Y} ({row.setting})"
        for name, verdict in verdicts.items()
        for station, row in zip(verdict.index, verdict.itertuples(), strict=True)
        if row.setting and kept[station]
    ]
    if parts:
        warn(f"Set aside: {listing(parts, 4)}. Ease the setting to keep more.")


def _days_of(period: Period, days: pd.DatetimeIndex) -> pd.DatetimeIndex:
    try:
        start, end = (pd.Period(str(bound)) for bound in period)
        first, last = str(start.asfreq("D", "start")), str(end.asfreq("D", "end"))
        span = date_range(first, last, unit=days.unit)
    except (TypeError, ValueError, AttributeError):
        raise InputError(
            f"period must be two years or dates, as in (1997, 2000), not {period!r}."
        ) from None
    if not span.isin(days).any():
        raise InputError(
            f"period={period!r} holds no day of the data, which run from {days[0]:%Y-%m-%d} to "
            f"{days[-1]:%Y-%m-%d}. Give the start, then the end."
        )
    return span


def _subset(
    records: Records, verdicts: Mapping[str, pd.DataFrame], kept: pd.Series
) -> pd.DataFrame | xr.Dataset:
    rejected = {}
    for name, verdict in verdicts.items():
        table, cut = records.tables[name], (verdict["why"] == _CUT).to_numpy()
        rejected[name] = np.tile(~verdict["kept"].to_numpy(), (len(table), 1))
        if cut.any():
            days = day_numbers(as_dates(table.index, years=True))[:, None]
            first, last = (day_numbers(pd.Index(verdict[end][cut])) for end in ("first", "last"))
            rejected[name][:, cut] = (days < first) | (days > last)
    values = records.blank(rejected)
    if isinstance(values, xr.Dataset):
        return values.isel(station=kept.to_numpy()) if "station" in values.dims else values
    return values if records.site else values.loc[:, kept.to_numpy()]
