"""When each station was observed, and which records are long and complete enough to keep.

The sources are Davin and Bickert (2009, II.D), the AP3C report (1.2) and Biaou (2004, 3.3.1).
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from kit.core.calendars import (
    DAY,
    YEAR_DAYS,
    as_dates,
    as_period,
    day_numbers,
    refuse_model_calendar,
)
from kit.core.display import Result
from kit.core.errors import InputError, check_choice, check_number, listing, naming_stations, warn
from kit.core.origin import observed_only
from kit.core.places import known_names
from kit.core.plausibility import Check
from kit.core.tables import TableLike, as_daily_table, as_table, with_dates_as_index
from kit.core.units import split_label
from kit.core.variables import VARIABLES, find_variable, get_variable
from kit.core.weather import as_dataset, as_weather, variable_names
from kit.core.wording import Message

Data = TableLike | xr.Dataset
UNNAMED = "values"
_COLUMNS = ["first", "last", "years", "missing", "missing_overall", "longest_gap"]
Years = tuple[int | str, int | str]
_ROUNDING = 1e-6
_CUT = "cut to its best stretch"
_SETTINGS = {
    "too short": "min_years",
    **dict.fromkeys(("too many gaps", _CUT), "max_missing"),
    "closed too long ago": "max_closed_years",
}


@dataclass(frozen=True)
class Records:
    """A table of observations for each variable. Filled values count as gaps.

    `data` is the checked input. If it has variables as columns, `site` names each one's.
    """

    data: pd.DataFrame | xr.Dataset
    tables: Mapping[str, pd.DataFrame]
    several: bool
    site: Mapping[str, Hashable] = field(default_factory=dict)

    def stack(self, parts: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
        """Rows by station, under a variable level if there are several variables."""
        return pd.concat(parts, names=["variable"]) if self.several else next(iter(parts.values()))

    def blank(self, masks: Mapping[str, np.ndarray]) -> pd.DataFrame | xr.Dataset:
        """A copy of the data, with NaN where a variable's (row, station) mask is True."""
        data = self.data.copy(deep=True)
        for name, mask in masks.items():
            if isinstance(data, xr.Dataset):
                by_station = "station" in data[name].dims
                cells = xr.DataArray(mask, dims=("time", "station"))
                data[name] = data[name].where(~(cells if by_station else cells[:, 0]))
            elif self.site:
                data[self.site[name]] = data[self.site[name]].mask(mask[:, 0])
            else:
                data = data.mask(mask)
        return data


def read_records(data: Data, variable: str | None, check: Check = "none") -> Records:
    """`variable` names a table's values, or picks one variable of weather."""
    name = None if variable is None else get_variable(variable).name
    if isinstance(data, pd.DataFrame | pd.Series):
        data = with_dates_as_index(data)
    if isinstance(data, pd.DataFrame):
        held = {v.name for label in data if (v := find_variable(split_label(label)[0]))}
        if held and (name is None or name in held):
            read = _network if data.index.nlevels > 1 else _site
            return read(data, name, check)
    elif isinstance(data, xr.Dataset):
        return _network(data, name, check)
    elif name is None and isinstance(data, pd.Series | xr.DataArray):
        known = find_variable(split_label(data.name)[0], data.attrs)
        name = known.name if known else None
    frame = as_table(data, name, argument="data", check=check)
    return Records(frame, {name or UNNAMED: observed_only(frame)}, several=False)


def _network(data: Data, name: str | None, check: Check) -> Records:
    needs = [name] if name else []
    weather = as_weather(data, needs=needs, argument="data", check=check, network=True)
    names = needs or [v for v in VARIABLES if v in weather]
    if not names:
        raise InputError(
            f"data has {listing(weather.data_vars) or 'no variable'}, and none of "
            f"{listing(VARIABLES)}. Rename its variables."
        )
    return Records(weather, {v: _table_of(weather[v]) for v in names}, several=name is None)


def _site(data: pd.DataFrame, name: str | None, check: Check) -> Records:
    """The checks see the kit's units. The columns keep their own, since their labels state them."""
    names = list(as_dataset(data.set_axis(as_dates(data.index, "data", years=True)), "data"))
    frame = as_table(data.rename(columns=str)[names], argument="data", check="none")
    frame.attrs = dict(data.attrs)
    columns = as_dataset(frame.set_axis(as_dates(frame.index, years=True)), "data")
    site = variable_names(columns, {name: VARIABLES[name]} if name else VARIABLES, "data")
    if not site:
        raise InputError(f"The units of {listing(columns)} suit none of {listing(VARIABLES)}.")
    label = str(data.attrs.get("name", "site"))
    tables = {
        v: as_table(observed_only(columns[x]), v, argument=v, check=check).set_axis([label], axis=1)
        for v, x in site.items()
    }
    return Records(frame, tables, several=name is None, site=site)


def _table_of(array: xr.DataArray) -> pd.DataFrame:
    table = as_table(observed_only(array), argument=str(array.name), check="none")
    is_named = "station" in array.coords or array.ndim > 1
    return table if is_named else table.set_axis(["site"], axis=1)


def runs(condition: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each run of True starts, and the position after its end.

    >>> [edges.tolist() for edges in runs(np.array([True, True, False, True]))]
    [[0, 3], [2, 4]]
    """
    edges = np.flatnonzero(np.diff(condition, prepend=False, append=False))
    return edges[::2], edges[1::2]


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
        count = f"{len(stations)} stations" if len(stations) > 1 else "1 station"
        years, missing = self.yearly.columns, self.summary["missing_overall"].mean()
        headline = f"{count}, {years[0]}-{years[-1]}: {missing:.1%} of the values are missing"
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
    if len(steps) and steps.min() >= 28 * DAY:
        return _spread(observed, "Y" if steps.min() >= 365 * DAY else "M")
    if len(steps) and steps.median() <= DAY / 2:
        shares = (observed.resample("D").sum() * (steps.median() / DAY)).clip(upper=1)
        return shares.astype(np.float32)
    return as_daily_table(observed, argument="data", check="none").fillna(0).astype(np.float32)


def _spread(observed: pd.DataFrame, step: str) -> pd.DataFrame:
    periods = observed.index.to_period(step)
    first, last = periods[0].asfreq("D", "start"), periods[-1].asfreq("D", "end")
    days = pd.date_range(str(first), str(last), unit="s")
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
        missing, longest = (1 - record.mean(), 1 - series.mean()), (stops - starts).max(initial=0)
        rows.append((days[seen[0]], days[seen[-1]], series @ share_of_year, *missing, int(longest)))
    summary = pd.DataFrame(rows, shares.columns, _COLUMNS)
    return summary.astype({"first": days.dtype, "last": days.dtype}).round({"years": 6})


def by_year(shares: pd.DataFrame) -> pd.DataFrame:
    days = shares.index
    years = days.year.rename("year")
    lengths = pd.Series(365 + days.is_leap_year).groupby(years).first()
    return shares.astype(float).groupby(years).sum().T / lengths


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

    @property
    def messages(self) -> list[Message | None]:
        """Each row's reason and setting as a message, whose ``.text("fr")`` is in French."""
        return [
            Message(f"quality.{why.replace(' ', '_')}", setting=setting) if why else None
            for why, setting in self.summary[["why", "setting"]].to_numpy()
        ]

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
    period: Years | None = None,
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
    with naming_stations(known_names(data)):
        _warn_of_parts_set_aside(verdicts, kept)
    if not kept.any():
        best = {"years": summary["years"].max(), "percent": 100 * summary["missing"].min()}
        warn(Message("quality.none_kept", **best))
    return Selection(_subset(records, verdicts, kept), kept.index[kept].tolist(), summary)


@dataclass(frozen=True)
class Criteria:
    min_years: float
    max_missing: float
    period: Years | None = None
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
    for name, verdict in verdicts.items():
        for row in verdict[kept & (verdict["setting"] != "")].itertuples():
            about = {"stations": [row.Index], "variables": name, "setting": row.setting}
            years = {"first": row.first.year, "last": row.last.year} if row.kept else {}
            key = "quality.partly_set_aside" if row.kept else "quality.set_aside"
            warn(Message(key, **about, **years))


def _days_of(period: Years, days: pd.DatetimeIndex) -> pd.DatetimeIndex:
    bounds = as_period(period)
    start, stop = bounds.start or days[0], bounds.stop or days[-1] + DAY
    span = pd.date_range(start, stop, inclusive="left", normalize=True, unit=days.unit)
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
