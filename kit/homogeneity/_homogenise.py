"""Homogenising one variable of a network or all: automatically, from decisions, or both."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from kit.core.errors import (
    InputError,
    check_choice,
    check_number,
    collecting_warnings,
    listing,
    naming_stations,
    warn,
)
from kit.core.origin import origin_of, with_origin
from kit.core.parallel import one_blas_thread, parallel_map
from kit.core.places import names_for
from kit.core.tables import TableLike
from kit.core.variables import VARIABLES, Variable, get_variable
from kit.core.weather import as_weather
from kit.core.wording import Message
from kit.homogeneity import _breaks, _search
from kit.homogeneity._breaks import Decisions, DecisionsLike, Rows, as_decisions, as_rows, from_rows
from kit.homogeneity._record import Record, as_record
from kit.homogeneity._search import Search, UncheckableNetwork

METHODS = ("joint", "waves")
_UNCORRECTED = ["variable", "station", "date", "correction", "why"]
HistoryLike: TypeAlias = pd.DataFrame | Mapping[str, Any]


@dataclass(frozen=True, repr=False, eq=False)
class Homogenised(_breaks.Decided):
    """A homogenised table.

    Attributes
    ----------
    values, raw : pandas.DataFrame
        The table after and before correction. Gaps stay gaps, and failures become gaps.
    breaks : pandas.DataFrame
        One row per break: `variable`, `station`, `date` (the first day after it), `kind` ("mean"
        or "variance") and `correction`, an offset for the mean of a temperature and otherwise a
        factor. It applies to all the days on one `side` of the date, "before" or "after".
        A seasonal correction adds ``amplitude · cos(2π (day − peak_day) / 365.25)`` to the offset,
        or to the factor's logarithm. `date_low`, `date_high`, `correction_low` and
        `correction_high` bound the estimates, where the method can. `note` is the user's.
        A row of the kind "failure" makes a gap from `date` to `end`; `failures` lists those alone.
    summary : pandas.DataFrame
        By station: `status` ("checked", "decided" or "not checked"), the number of `mean_breaks`
        and `variance_breaks`, the `correlation` with its best neighbour or with the network mean,
        and `trend_before` and `trend_after`, in the table's unit per 10 years.
    decisions : Decisions
        The breaks, with the stations that were checked or decided.
    variable : str
    method : str
        "joint", "waves" or "replayed".
    uncorrected : pandas.DataFrame
        The breaks that a few neighbours suggest but cannot prove: `variable`, `station`, `date`,
        the `correction` of the earlier days, and `why` it was not applied, "not pinned" on this
        station or "too faint".
    """

    values: pd.DataFrame
    raw: pd.DataFrame
    summary: pd.DataFrame
    decisions: Decisions
    variable: str
    method: str
    uncorrected: pd.DataFrame

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        touched = self.breaks["station"].nunique()
        headline = (
            f"{get_variable(self.variable).french} homogenised ({self.method}): "
            f"{len(self.breaks)} breaks at {touched} of {len(self.summary)} stations"
        )
        parts: dict[str, object] = {"Stations (trends per 10 years)": self.summary}
        return headline, {
            "Breaks": self.breaks[_breaks.ESSENTIAL[1:]]
        } | parts if touched else parts


@one_blas_thread
def homogenise(
    table: TableLike,
    variable: str,
    breaks: DecisionsLike | None = None,
    method: str = "joint",
    *,
    decisions: DecisionsLike | None = None,
    history: HistoryLike | None = None,
    reference_period: Any = "recent",
    reference_stations: Iterable[str] | None = None,
    variance: bool = True,
    seasonal: bool = True,
    level: float = 0.95,
    max_factor: float | None = _breaks.MAX_FACTOR,
    max_shift: float | None = _breaks.MAX_SHIFT,
) -> Homogenised:
    """Find and correct the breaks in a network of daily, monthly or annual series.

    Temperatures are corrected by offsets. Rain, PET and flow are corrected by factors, so dry
    days stay dry. A stretch that is too far from the rest of its record is a failure of the
    instrument: it becomes a gap, and is listed. Filled values are corrected with the rest, but
    are no evidence of a break.

    Parameters
    ----------
    breaks : DataFrame, Decisions or path, optional
        Apply exactly these breaks and look for no others. Rows about other variables are ignored.
        If they have dates but no corrections, only the corrections are estimated.
    method : {"joint", "waves"}
        "joint" compares each station with its best-correlated neighbours and solves all the
        corrections together. "waves" is the published method (AP3C, section 3.1).
    decisions : DataFrame, Decisions or path, optional
        Like `breaks` for the stations that they cover. The others are done automatically.
        A decided station that still has a break is named, and does not mislead the others.
    history : DataFrame or dict, optional
        Known dates of change, as columns station and date or as ``{station: [dates]}``. Each
        becomes a break in the mean, and the search goes on for others. "joint" only.
    reference_period : {"recent", "last", "first", "longest"}, date, or dict of these by station
        The homogeneous period that stays as it is. "recent" is the latest one of over three years.
        "last" is the published choice, however short it is. Corrections given in `breaks` or
        `decisions` keep their own `side`.
    reference_stations : list of str, optional
        The stations whose mean is the reference; by default, the complete ones. "waves" only.
    variance : bool
        Also look for breaks in the monthly standard deviation of daily temperatures.
    seasonal : bool
        Let a correction follow the seasons where the data demand it. "joint" only.
    level : float
        Confidence of the intervals on dates and sizes.
    max_factor, max_shift : float or None
        A stretch is a failure if it needs a factor beyond `max_factor` or under its inverse, or an
        offset beyond `max_shift` °C. With None it is corrected like any break.

    Examples
    --------
    >>> import kit
    >>> tx = kit.datasets.training_network().weather["tasmax"]
    >>> result = homogenise(tx, "Tx")
    >>> homogenise(tx, "Tx", breaks=result.breaks).values.equals(result.values)
    True
    """
    known = get_variable(variable)
    record, raw, order = as_record(table, known)
    _check_options(method, breaks, decisions, history, reference_stations)
    periods = _breaks.checked_periods(reference_period, record.stations)
    level = check_number("level", level, above=0, below=1)
    replay = breaks is not None
    source = "breaks" if replay else "decisions"
    given = _breaks.select(breaks if replay else decisions, known, record, source)
    check_applicable(given.breaks, record, unsized=replay)
    limit = _limit(record, max_factor, max_shift)
    is_sized = given.breaks["correction"].notna() | (given.breaks["kind"] == "failure")
    sized = given.breaks[is_sized].to_dict("records")
    names = names_for(table, record.stations)
    with naming_stations(names):
        too_large = _search.find_failures(record, sized, limit)
        _search.warn_of_stretches("homogeneity.large_correction", record, too_large)
    correlations: dict[str, float] = {}
    doubtful: Rows = []
    if replay and is_sized.all():
        final, method = given, "replayed"
    else:
        dates = _history(history, known, record)
        if replay and method != "joint":
            raise InputError("Corrections for given dates are estimated by method='joint' only.")
        if replay:
            dates, given = given.breaks[~is_sized], from_rows(sized)
        search = Search(known, method, level, seasonal, limit, dates, only_sizes=replay)
        with naming_stations(names):
            found, correlations = search.run(
                record, given, reference_stations, variance and not replay
            )
            failures = [row for row in found if row["kind"] == "failure"]
            _search.warn_of_stretches("homogeneity.failures", record, failures)
        doubtful = search.doubtful
        _warn_of_shared_dates(record, found, dates, method)
        sound = _breaks.apply_breaks(record, from_rows(as_rows(given) + failures).breaks)
        rows = [{"variable": known.name, "station": s, "kind": "mean"} for s in correlations]
        for station, its_breaks in _breaks.by_station(found):
            rows += _breaks.anchored(sound, its_breaks, periods.get(station, "recent"))
        final = from_rows(as_rows(given) + rows)
    corrected = _breaks.apply_breaks(record, final.breaks)
    # Estimates and negative amounts are no evidence of a break, but are corrected with the rest.
    whole = _breaks.apply_breaks(record.with_values(raw.to_numpy()[order].T), final.breaks)
    values = pd.DataFrame(whole.values.T[np.argsort(order)], raw.index, raw.columns)
    values = with_origin(values, origin_of(raw))
    trends = {"trend_before": record.trends(), "trend_after": corrected.trends()}
    summary = _summary(record.stations, final, given, correlations).assign(**trends)
    uncorrected = pd.DataFrame(doubtful, columns=_UNCORRECTED)
    return Homogenised(values, raw, summary, final, known.name, method, uncorrected)


def _limit(record: Record, max_factor: float | None, max_shift: float | None) -> float:
    """The offset, or the logarithm of the factor, beyond which a stretch is a failure."""
    factor = np.inf if max_factor is None else check_number("max_factor", max_factor, above=1)
    shift = np.inf if max_shift is None else check_number("max_shift", max_shift, above=0)
    return float(np.log(factor)) if record.by_factor else shift


def _check_options(method: str, breaks: Any, decisions: Any, history: Any, stations: Any) -> None:
    check_choice("method", method, METHODS)
    if breaks is not None and (decisions is not None or history is not None):
        raise InputError(
            "breaks is replayed as it stands, so it cannot go with decisions or history. "
            "Pass it as decisions to have the other stations done automatically."
        )
    if method == "waves" and history is not None:
        raise InputError("history needs method='joint'.")
    if method == "joint" and stations is not None:
        raise InputError("reference_stations needs method='waves'. 'joint' picks its neighbours.")


def check_applicable(breaks: pd.DataFrame, record: Record, *, unsized: bool = False) -> None:
    """Refuse breaks that cannot be applied. With `unsized`, all may lack their correction."""
    breaks = breaks[breaks["kind"] != "failure"]
    blank = breaks["correction"].isna()
    if blank.any() and not (unsized and blank.all() and (breaks["kind"] == "mean").all()):
        row = breaks[blank].iloc[0]
        raise InputError(
            f"The break of {row['station']} on {row['date']:%Y-%m-%d} has no correction. "
            "Give it one, or pass its date as history."
        )
    if record.step != "day" and (breaks["kind"] == "variance").any():
        raise InputError("Variance breaks apply to daily values only. Leave those rows out.")


def _history(history: HistoryLike | None, variable: Variable, record: Record) -> pd.DataFrame:
    if isinstance(history, Mapping):
        rows = [(s, date) for s in history for date in pd.Series(history[s], dtype=object)]
        history = pd.DataFrame(rows, columns=["station", "date"])
    return _breaks.select(history, variable, record, "history").breaks.query("kind == 'mean'")


def _warn_of_shared_dates(record: Record, found: Rows, history: pd.DataFrame, method: str) -> None:
    """Of the dates that the history does not account for."""
    known = set(zip(history["station"], record.dates.searchsorted(history["date"]), strict=True))
    guessed = _breaks.break_table(
        row
        for row in found
        if row["kind"] == "mean"
        and (row["station"], record.dates.get_loc(row["date"])) not in known
    )
    for cluster in _search.clusters(record, guessed):
        date = cluster.first + (cluster.last - cluster.first) / 2
        example = f"history={{'code': '{date:%Y-%m-%d}'}}"
        if method != "joint":
            example += ", method='joint'"
        # Any station may be the one that changed, so this concerns them all.
        warn(Message("homogeneity.clustered_breaks", cluster=cluster.message, example=example))


def _summary(
    stations: list[str], final: Decisions, given: Decisions, correlations: dict[str, float]
) -> pd.DataFrame:
    status = dict.fromkeys(given.stations("mean") | given.stations("variance"), "decided")
    status |= dict.fromkeys(correlations, "checked")
    columns: dict[str, Any] = {"status": [status.get(s, "not checked") for s in stations]}
    for kind in ("mean", "variance"):
        broken = final.breaks["station"][final.breaks["kind"] == kind].tolist()
        columns[f"{kind}_breaks"] = [broken.count(station) for station in stations]
    columns["correlation"] = [correlations.get(station, np.nan) for station in stations]
    return pd.DataFrame(columns, pd.Index(stations, name="station"))


@dataclass(frozen=True, repr=False, eq=False)
class HomogenisedWeather(_breaks.Decided):
    """Several variables of a network, homogenised.

    Attributes
    ----------
    values : xarray.Dataset
        The weather after correction.
    summary : pandas.DataFrame
        `Homogenised.summary`, by variable and station.
    decisions : Decisions
        The breaks of all variables, with the stations that were checked or decided.
    crossed : pandas.Series
        By station, the number of days on which Tn exceeded Tx and both were set to their mean.
    uncorrected : pandas.DataFrame
        `Homogenised.uncorrected`, for all variables.
    """

    values: xr.Dataset
    summary: pd.DataFrame
    decisions: Decisions
    crossed: pd.Series
    uncorrected: pd.DataFrame

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        counts = self.summary.groupby("variable")[["mean_breaks", "variance_breaks"]].sum()
        return f"{len(self.crossed)} stations homogenised", {
            "Breaks": counts,
            "Days with Tn and Tx set to their mean": int(self.crossed.sum()),
        }


def homogenise_weather(
    weather: xr.Dataset,
    breaks: DecisionsLike | None = None,
    method: str = "joint",
    *,
    decisions: DecisionsLike | list[DecisionsLike] | None = None,
    **options: Any,
) -> HomogenisedWeather:
    """Run `homogenise` on each known variable of a ``(time, station)`` Dataset, keeping Tn ≤ Tx.

    Where Tn ends up above Tx, both take their mean: the smallest change that restores their order,
    and one that keeps the day's mean temperature. A variable with too few stations to be checked
    is left as it is, with a warning.

    `breaks` and `decisions` need their `variable` column. `decisions` may be a list, such as one
    file for each variable. Other `options` are those of `homogenise`.
    """
    weather = as_weather(weather, check="none", network=True)  # `homogenise` judges each variable
    names = [name for name in VARIABLES if name in weather]
    if not names or any(set(weather[name].dims) != {"time", "station"} for name in names):
        raise InputError(
            f"weather must hold some of {listing(VARIABLES)}, with the dimensions time and "
            "station. Read a network with kit.io.read_stations."
        )
    if breaks is not None:
        breaks = as_decisions(breaks, None, "breaks")
    options |= {"method": method, "decisions": _merged(decisions)}
    found = parallel_map(lambda name: _one_variable(weather[name], name, breaks, options), names)
    results = dict(zip(names, found, strict=True))
    arrays = {name: result.values.to_numpy(copy=True) for name, result in results.items()}
    crossed = np.zeros(weather.sizes["station"], dtype=int)
    if {"tasmin", "tasmax"} <= set(names):
        _warn_if_crossed_already(results["tasmin"], results["tasmax"])
        low, high = arrays["tasmin"], arrays["tasmax"]
        days = low > high
        low[days] = high[days] = (low[days] + high[days]) / 2
        crossed = days.sum(axis=0)
    corrected = {
        name: weather[name].copy(data=array if weather[name].dims[0] == "time" else array.T)
        for name, array in arrays.items()
    }
    return HomogenisedWeather(
        weather.assign(corrected),
        pd.concat({name: result.summary for name, result in results.items()}, names=["variable"]),
        from_rows([row for result in results.values() for row in as_rows(result.decisions)]),
        pd.Series(crossed, results[names[0]].summary.index, name="crossed"),
        pd.concat([result.uncorrected for result in results.values()], ignore_index=True),
    )


def _merged(decisions: DecisionsLike | list[DecisionsLike] | None) -> Decisions | None:
    if decisions is None:
        return None
    sources = decisions if isinstance(decisions, list | tuple) else [decisions]
    parts = [as_decisions(source, None, "decisions") for source in sources]
    merged = from_rows([row for part in parts for row in as_rows(part)])
    if len(merged.reviewed) < sum(len(part.reviewed) for part in parts):
        reviewed = pd.concat([part.reviewed for part in parts])
        variable, station, _ = reviewed[reviewed.duplicated()].iloc[0]
        raise InputError(f"Several of the decisions cover {variable} at {station}. Keep only one.")
    return merged


def _one_variable(
    table: xr.DataArray, name: str, breaks: Decisions | None, options: dict[str, Any]
) -> Homogenised:
    """`homogenise`, with the variable's name put before what it warns of."""
    if breaks is not None and name not in set(breaks.reviewed["variable"]):
        breaks = from_rows([])
    with collecting_warnings() as said:
        try:
            result = homogenise(table, name, breaks, **options)
        except UncheckableNetwork as error:
            warn(Message("homogeneity.left_as_is", reason=Message.of(error)))
            result = homogenise(table, name, from_rows([]))
    for message in said:
        warn(Message.of(message).about(variables=name).under(VARIABLES[name].french))
    return result


def _warn_if_crossed_already(tasmin: Homogenised, tasmax: Homogenised) -> None:
    untouched = (tasmin.raw == tasmin.values) & (tasmax.raw == tasmax.values)
    days = (untouched & (tasmin.raw > tasmax.raw)).sum()
    if days.any():
        about = {"stations": days.index[days > 0], "variables": ("tasmin", "tasmax")}
        warn(Message("homogeneity.crossed", count=days.sum(), **about))
