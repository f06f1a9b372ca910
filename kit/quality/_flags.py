"""Suspect values: found and listed, and removed only on request."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kit.core.calendars import as_dates, refuse_model_calendar
from kit.core.display import Result
from kit.core.errors import InputError, check_choice, check_integer, check_number, listing
from kit.core.parallel import one_blas_thread, parallel_map
from kit.core.tables import as_daily_table
from kit.core.variables import get_variable
from kit.quality import _checks
from kit.quality._checks import Finding
from kit.quality._records import UNNAMED, Data, Records, read_records

CHECKS = (
    *("impossible", "tn_above_tx", "wrong_unit", "copied", "frozen", "spike", "hidden_gap"),
    *("accumulated", "shifted", "low_rain_year", "gap_after_flood"),
)
_RAIN_NEIGHBOURS, _LEAST_RAIN_CORRELATION = 3, 0.5
_COLUMNS = ["variable", "station", "check", "start", "end", "days", "certain", "detail"]


@dataclass(frozen=True, repr=False, eq=False)
class Flags(Result):
    """What looks wrong in the data.

    Attributes
    ----------
    events : pandas.DataFrame
        A row for each suspect run of days: variable, station, check, start and end (included),
        days, whether it is `certain` or only doubtful, and a `detail` in words.
    summary : pandas.DataFrame
        By variable and check: the stations, events, certain events and days concerned.
    messages : pandas.Series
        The detail of each event as a message, whose ``.text("fr")`` is in French.
    """

    events: pd.DataFrame
    summary: pd.DataFrame
    messages: pd.Series
    _records: Records = field(kw_only=True)

    def remove(
        self, events: pd.DataFrame | None = None, *, doubtful: bool = False
    ) -> pd.DataFrame | xr.Dataset:
        """Return a copy of the data with flagged values set to NaN.

        By default only the certain ones go, as in Davin and Bickert (2009, II.F.b). `doubtful=True`
        removes all. Or give the rows of `events` that you want removed.
        """
        if events is None:
            events = self.events if doubtful else self.events[self.events["certain"]]
        needed = ["variable", "station", "start", "end"]
        if not isinstance(events, pd.DataFrame) or not set(needed) <= set(events.columns):
            raise InputError(f"events must be rows of .events, with the columns {listing(needed)}.")
        tables = self._records.tables
        masks = {name: np.zeros(table.shape, dtype=bool) for name, table in tables.items()}
        days = as_dates(next(iter(tables.values())).index).normalize()
        for name, station, start, end in events[needed].itertuples(index=False):
            stations = tables[check_choice("variable", name, tables)].columns
            column = stations.get_loc(check_choice("station", str(station), stations))
            masks[name][(days >= start) & (days <= end), column] = True
        return self._records.blank(masks)

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        if self.events.empty:
            return "Nothing suspect was found", {}
        certain = int(self.events["certain"].sum())
        headline = f"Flags: {certain:,} certain, {len(self.events) - certain:,} doubtful"
        return headline, {"By check": self.summary}


@one_blas_thread
def flag(
    data: Data,
    variable: str | None = None,
    *,
    checks: Iterable[str] | str = CHECKS,
    limits: Mapping[str, tuple[float, float]] | None = None,
    frozen_days: int | None = None,
    low_rain: float = 50,
    flood_quantile: float = 0.99,
) -> Flags:
    """Look for suspect daily values. Nothing is changed: see `Flags.remove`.

    Parameters
    ----------
    data, variable
        A table and the variable it holds; or a site with variables as columns, or a network
        Dataset, of which `variable` picks one.
    checks
        "impossible": outside `limits`. "tn_above_tx": both are flagged. "wrong_unit": a month of
        temperature or PET that is a tenth or ten times its usual size, or in °F. "copied": the
        values of another variable. "frozen": one value day after day.
        "spike": a temperature far from what its neighbours suggest or, without any,
        from its season and its adjacent days. "hidden_gap": zeros that stand for gaps.
        "accumulated": the rain of several days written on the last. "shifted": rain dated a day
        early or late. "low_rain_year": an absurdly dry year (Biaou 2004, 3.3.1).
        "gap_after_flood": a gap that may hide the peak (Davin and Bickert 2009, II.F).
    limits
        Bounds that replace the defaults, as in ``{"pr": (0, 400)}``. Those are -90 to 60 °C, 0 to
        2,000 mm of rain, -2 to 30 mm of PET and 0 to 500,000 m³/s. Negative flows that vary as
        measurements do are a reverse flow, and pass.
    frozen_days
        The shortest frozen run. By default 7 for temperature, 5 for rain, 10 for PET, 30 for flow.
    low_rain
        A year with less rain than this (mm), or than a quarter of the usual, is flagged.
    flood_quantile
        A flood is a flow above this quantile of the station's record.

    Examples
    --------
    >>> flows = pd.DataFrame({"Seine": [124, 0, 101, 99]}, pd.date_range("1978-12-31", periods=4))
    >>> flags = flag(flows, "flow")
    >>> flags.events.loc[0, ["check", "detail"]].tolist()
    ['hidden_gap', 'zero between 124 and 101']
    >>> flags.remove()["Seine"].tolist()
    [124.0, nan, 101.0, 99.0]
    """
    asked = [
        check_choice("checks", c, CHECKS) for c in ([checks] if isinstance(checks, str) else checks)
    ]
    limits = _checked_limits(limits)
    # A series in an unstated unit would be flagged whole, unless the user's limits are in it too.
    in_own_unit = any(low > _checks.LIMITS[name][1] for name, (low, _) in limits.items())
    records = read_records(data, variable, "none" if in_own_unit else "units")
    tables = {name: _daily(name, table) for name, table in records.tables.items()}
    if frozen_days is not None:
        frozen_days = check_integer("frozen_days", frozen_days, at_least=2)
    low_rain = check_number("low_rain", low_rain, at_least=0)
    flood_quantile = check_number("flood_quantile", flood_quantile, above=0, below=1)
    search = _Search(tables, limits, frozen_days, low_rain, flood_quantile)
    found = parallel_map(lambda name: list(search.run(name, asked)), tables)
    rows = [row for events in found for row in events]
    dates = next(iter(tables.values())).index.dtype
    types = {"start": dates, "end": dates, "days": int, "certain": bool}
    events = pd.DataFrame(rows, columns=_COLUMNS).astype(types)
    summary = events.groupby(["variable", "check"]).agg(
        stations=("station", "nunique"),
        events=("days", "size"),
        certain=("certain", "sum"),
        days=("days", "sum"),
    )
    messages = events["detail"].astype(object)
    return Flags(events.assign(detail=messages.map(str)), summary, messages, _records=records)


@dataclass
class _Search:
    """`limits` are the user's own."""

    tables: Mapping[str, pd.DataFrame]
    limits: Mapping[str, tuple[float, float]]
    frozen_days: int | None
    low_rain: float
    flood_quantile: float

    def __post_init__(self) -> None:
        # An impossible value must not distort the other checks.
        self._possible = {}
        for name, table in self.tables.items():
            values = table.to_numpy().T
            low, high = np.transpose([self._limits(name, series) for series in values])[..., None]
            self._possible[name] = np.where((low <= values) & (values <= high), values, np.nan)
        self._temperatures = {
            name: _checks.Temperatures(values, self.tables[name].index)
            for name, values in self._possible.items()
            if name.startswith("tas")
        }
        if "pr" in self.tables:
            self._rain = np.maximum(self._possible["pr"], 0)
            roots = np.sqrt(self._rain)
            self._neighbours = _checks.best_neighbours(
                roots, _RAIN_NEIGHBOURS, _LEAST_RAIN_CORRELATION
            )
            # A shifted gauge resembles its neighbours only over several days.
            spells = pd.DataFrame(roots.T).rolling(7).mean().to_numpy().T
            self._weekly = _checks.best_neighbours(spells, 5, _LEAST_RAIN_CORRELATION)

    def run(self, name: str, checks: list[str]) -> Iterator[tuple]:
        """The rows of `Flags.events` for one variable."""
        days = self.tables[name].index
        for column, station in enumerate(self.tables[name].columns):
            explained = np.zeros(len(days), dtype=bool)
            for check, findings in self._checks(name, column).items():
                for start, stop, certain, detail in findings if check in checks else ():
                    if not (check == "spike" and explained[start]):
                        run = days[start], days[stop - 1], stop - start
                        detail = detail.about(stations=station, variables=name)
                        yield name, station, check, *run, certain, detail
                    explained[start:stop] |= certain

    def _limits(self, name: str, series: np.ndarray) -> tuple[float, float]:
        low, high = _checks.LIMITS[name]
        return self.limits.get(name, (_checks.lowest_flow(series) if name == "flow" else low, high))

    def _checks(self, name: str, column: int) -> dict[str, Iterator[Finding]]:
        """The checks that apply to one series. They run only when iterated."""
        table, values = self.tables[name], self._possible[name]
        series, raw = values[column], table.iloc[:, column].to_numpy()
        found = {
            "impossible": _checks.impossible(raw, *self._limits(name, raw)),
            "frozen": _checks.frozen(series, name, self.frozen_days or _checks.FROZEN_DAYS[name]),
        }
        if name in _checks.WRONG_UNITS:
            found["wrong_unit"] = _checks.wrong_unit(raw, table.index, name)
        found["copied"] = chain.from_iterable(
            _checks.copied(series, theirs[column], other, table.index)
            for other, theirs in self._possible.items()
            if other != name
        )
        if name == "flow":
            found["hidden_gap"] = _checks.zeros_in_flow(series)
            found["gap_after_flood"] = _checks.gap_after_flood(series, self.flood_quantile)
        elif name == "pr":
            rain, near = self._rain, self._neighbours[column]
            found["hidden_gap"] = _checks.zeros_in_rain(series, values[near], table.index)
            found["accumulated"] = _checks.accumulated(rain[column], rain[near])
            found["shifted"] = _checks.shifted(rain[column], rain[self._weekly[column]])
            found["low_rain_year"] = _checks.low_years(series, table.index, self.low_rain)
        else:
            found["hidden_gap"] = _checks.zeros_in_smooth_series(series, name)
        extremes = ("tasmin", "tasmax")
        if name in extremes and set(extremes) <= self._possible.keys():
            low, high = (self._possible[extreme][column] for extreme in extremes)
            found["tn_above_tx"] = _checks.tn_above_tx(low, high)
        if name in self._temperatures:  # last, so that no fault is reported twice
            partner = self._temperatures.get({"tasmin": "tasmax", "tasmax": "tasmin"}.get(name, ""))
            found["spike"] = self._temperatures[name].spikes(column, partner)
        return found


def _daily(name: str, table: pd.DataFrame) -> pd.DataFrame:
    if name == UNNAMED:
        raise InputError("Say which variable the table holds, as in flag(table, 'pr').")
    refuse_model_calendar(table.index, "data")
    daily = as_daily_table(table, argument="data", check="none")
    if as_dates(table.index).sort_values().diff().min() >= pd.Timedelta(28, "D"):
        raise InputError("The checks need daily values, and these rows are months or years apart.")
    return daily


def _checked_limits(limits: Any) -> dict[str, tuple[float, float]]:
    try:
        pairs = {name: (low, high) for name, (low, high) in dict(limits or {}).items()}
    except (TypeError, ValueError):
        raise InputError(f"limits must look like {{'pr': (0, 400)}}, not {limits!r}.") from None
    for name, (low, high) in pairs.items():
        check_number(f"The upper limit of {name}", high, above=check_number("A lower limit", low))
    return {get_variable(name).name: pair for name, pair in pairs.items()}
