"""Homogenising one variable of a network: automatically, from decisions, or some of each."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from kit.core.errors import InputError, check_choice, check_number, listing, warn
from kit.core.tables import TableLike, as_table
from kit.core.variables import Variable, get_variable
from kit.homogeneity._apply import apply_breaks
from kit.homogeneity._breaks import anchored, checked_periods, found_breaks, joined
from kit.homogeneity._comparison import DOUBTFUL_CORRELATION
from kit.homogeneity._decisions import (
    Decisions,
    DecisionsLike,
    as_decisions,
    as_rows,
    from_rows,
    select,
)
from kit.homogeneity._joint import JointFit, fit_joint
from kit.homogeneity._neighbours import LEAST_CORRELATION
from kit.homogeneity._record import Record, as_record
from kit.homogeneity._result import Homogenised
from kit.homogeneity._waves import NetworkMean, fit_waves, reference_members

METHODS = ("joint", "waves")
HistoryLike = pd.DataFrame | Mapping[str, Any]
_THIN_SHARE = 0.1


class UncheckableNetwork(InputError):
    """No station has enough neighbours."""


def homogenise(
    table: TableLike,
    variable: str,
    breaks: DecisionsLike | None = None,
    method: str = "joint",
    *,
    decisions: DecisionsLike | None = None,
    history: HistoryLike | None = None,
    reference_period: Any = "last",
    reference_stations: Iterable[str] | None = None,
    variance: bool = True,
    seasonal: bool = True,
    level: float = 0.95,
) -> Homogenised:
    """Find and correct the breaks in a network of daily, monthly or annual series.

    Temperatures are corrected by offsets. Rain, PET and flow are corrected by factors, so dry
    days stay dry.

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
    history : DataFrame or dict, optional
        Known dates of change, as columns station and date or as ``{station: [dates]}``. Each
        becomes a break in the mean, and the search goes on for others. "joint" only.
    reference_period : {"last", "first", "longest"}, date, or dict of these by station
        The homogeneous period that stays as it is.
    reference_stations : list of str, optional
        The stations whose mean is the reference; by default, the complete ones. "waves" only.
    variance : bool
        Also look for breaks in the monthly standard deviation of daily temperatures.
    seasonal : bool
        Let a correction follow the seasons where the data demand it. "joint" only.
    level : float
        Confidence of the intervals on dates and sizes.

    Examples
    --------
    >>> import kit
    >>> tx = kit.datasets.training_network().weather["tasmax"]
    >>> result = homogenise(tx, "Tx")
    >>> homogenise(tx, "Tx", breaks=result.breaks).values.equals(result.values)
    True
    """
    known, raw = get_variable(variable), as_table(table)
    record, order = as_record(raw, known)
    _check_options(method, breaks, decisions, history, reference_stations)
    periods = checked_periods(reference_period, record.stations)
    level = check_number("level", level, above=0, below=1)
    given = _given(breaks, decisions, known, record)
    search = _Search(known, method, level, seasonal, reference_stations)
    if breaks is not None and given.breaks["correction"].notna().all():
        final, correlations, method = given, {}, "replayed"
    else:
        if breaks is None:
            dates = _history(history, known, record)
            found, correlations = search.everything(record, given, dates, variance)
        else:
            found, correlations = search.sizes(record, given.breaks)
            given = from_rows([])
        checked = [{"variable": known.name, "station": s, "kind": "mean"} for s in correlations]
        found_rows = anchored(found, record, periods).to_dict("records")
        final = from_rows(as_rows(given) + found_rows + checked)
    corrected = apply_breaks(record, final.breaks)
    values = pd.DataFrame(corrected.values.T[np.argsort(order)], raw.index, raw.columns)
    summary = _summary(record, corrected, final, given, correlations)
    return Homogenised(values, raw, summary, final, known.name, method)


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


def _given(breaks: Any, decisions: Any, variable: Variable, record: Record) -> Decisions:
    replay = breaks is not None
    source = "breaks" if replay else "decisions"
    everything = as_decisions(breaks if replay else decisions, variable, source)
    given = select(everything, variable, record.stations, source, strict=replay)
    if replay and given.reviewed.empty and len(everything.reviewed):
        others = listing(everything.reviewed["variable"].unique())
        warn(f"breaks is about {others}, not {variable.name}, so nothing was corrected.")
    check_applicable(given.breaks, record, unsized=replay)
    return given


def check_applicable(breaks: pd.DataFrame, record: Record, *, unsized: bool = False) -> None:
    """Refuse breaks that cannot be applied. With `unsized`, all may lack their correction."""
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
        rows = [(s, date) for s, dates in history.items() for date in np.ravel(dates).tolist()]
        history = pd.DataFrame(rows, columns=["station", "date"])
    dates = select(as_decisions(history, variable, "history"), variable, record.stations, "history")
    return dates.breaks[dates.breaks["kind"] == "mean"]


@dataclass(frozen=True)
class _Search:
    """Each search returns the breaks found, and the correlation of each station checked."""

    variable: Variable
    method: str
    level: float
    seasonal: bool
    reference_stations: Iterable[str] | None

    def everything(
        self, record: Record, given: Decisions, history: pd.DataFrame, variance: bool
    ) -> tuple[pd.DataFrame, dict[str, float]]:
        reviewed = given.reviewed
        settled = set(_positions(record, reviewed["station"][reviewed["kind"] == "mean"]))
        if len(settled) == len(record.stations):
            return found_breaks([], self.variable, "mean"), {}
        record = apply_breaks(record, given.breaks)
        members = self._members(record)
        means, correlations = self._one_kind(record, "mean", members, settled, history)
        _judge_coverage(record, correlations, settled, members, self.method)
        if not variance or record.by_factor or record.step != "day":
            return means, correlations
        unchecked = [station for station in record.stations if station not in correlations]
        frozen = set(_positions(record, [*reviewed["station"], *unchecked]))
        spread = apply_breaks(record, means).monthly_spread()
        variances, _ = self._one_kind(spread, "variance", members, frozen, history[:0])
        return joined(means, variances), correlations

    def sizes(self, record: Record, dates: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, float]]:
        if self.method != "joint":
            raise InputError("Corrections for given dates are estimated by method='joint' only.")
        found, correlations = self._joint(record, "mean", set(), dates, search=False)
        _judge_coverage(record, correlations, set(), [], self.method)
        return found, correlations

    def _members(self, record: Record) -> list[int]:
        return reference_members(record, self.reference_stations) if self.method == "waves" else []

    def _one_kind(
        self, record: Record, kind: str, members: list[int], frozen: set[int], history: pd.DataFrame
    ) -> tuple[pd.DataFrame, dict[str, float]]:
        if self.method == "joint":
            return self._joint(record, kind, frozen, history, search=True)
        reference = NetworkMean(record, members, self.variable, kind)
        fit = fit_waves(reference, frozen=frozen, level=self.level)
        correlations = {record.stations[i]: r for i, r in fit.correlations.items()}
        return found_breaks(fit.breaks, self.variable, kind), correlations

    def _joint(
        self, record: Record, kind: str, frozen: set[int], history: pd.DataFrame, *, search: bool
    ) -> tuple[pd.DataFrame, dict[str, float]]:
        known = {
            record.stations.index(station): record.dates.searchsorted(dates).tolist()
            for station, dates in history.groupby("station")["date"]
        }
        seasonal = self.seasonal and kind == "mean"
        fit = fit_joint(
            record, level=self.level, frozen=frozen, known=known, search=search, seasonal=seasonal
        )
        if kind == "mean":
            _warn_of_thin_references(fit, frozen)
            _warn_of_unused_dates(fit, known, frozen)
        near = fit.network.neighbourhoods
        checked = {record.stations[i]: near[i].correlation for i in fit.checked if i not in frozen}
        return found_breaks(fit.breaks, self.variable, kind), checked


def _positions(record: Record, stations: Iterable[str]) -> list[int]:
    return [record.stations.index(station) for station in stations]


def _judge_coverage(
    record: Record, checked: dict[str, float], settled: set[int], members: list[int], method: str
) -> None:
    """Refuse a network in which nothing can be checked, and name the doubtful stations."""
    span = "8 years" if record.step == "year" else "3 years"
    need = f"{span} in common with the reference"
    if method == "joint":
        need = f"two neighbours with {span} in common and a correlation above {LEAST_CORRELATION}"
    if not checked and not settled:
        raise UncheckableNetwork(
            f"No station can be checked: each needs {need}. Add nearer stations, or check one "
            "series against one reference with kit.homogeneity.compare."
        )
    excused = settled | set(members if len(members) == 1 else [])
    left = [
        station
        for i, station in enumerate(record.stations)
        if station not in checked and i not in excused and not np.isnan(record.values[i]).all()
    ]
    if left:
        warn(f"Left unchecked and unchanged: {listing(left)}. A station needs {need}.")
    if weak := [station for station, r in checked.items() if r < DOUBTFUL_CORRELATION]:
        warn(
            f"The neighbours of {listing(weak)} are too distant to be trusted (correlation under "
            f"{DOUBTFUL_CORRELATION}): breaks may be missed, or local climate taken for one."
        )
    if len(members) == 2:
        warn(
            "The reference is the mean of only two stations, so nothing says which of them has a "
            "break. Name the sound one in reference_stations."
        )


def _warn_of_thin_references(fit: JointFit, frozen: set[int]) -> None:
    record, thin = fit.network.record, []
    for station in sorted(set(fit.checked) - frozen):
        present = record.block_sums(~np.isnan(record.values[station])) > 0
        if np.mean(fit.network.neighbourhoods[station].witnesses[present] < 3) > _THIN_SHARE:
            thin.append(record.stations[station])
    if thin:
        warn(
            f"Too few neighbours cover parts of {listing(thin)}. Where there are two, a break may "
            "be laid at the wrong station; where there are fewer, none is looked for."
        )


def _warn_of_unused_dates(fit: JointFit, known: dict[int, list[int]], frozen: set[int]) -> None:
    network = fit.network
    unused = [
        network.record.stations[station]
        for station, rows in known.items()
        if station not in frozen and set(rows) - set(network.steps[station].rows)
    ]
    if unused:
        warn(
            f"Some known dates of {listing(unused)} were not used: a date needs comparable values "
            "on both sides, and a month to itself."
        )


def _summary(
    record: Record,
    corrected: Record,
    final: Decisions,
    given: Decisions,
    correlations: dict[str, float],
) -> pd.DataFrame:
    stations = pd.Index(record.stations, name="station")
    status = dict.fromkeys(given.reviewed["station"], "decided")
    status |= dict.fromkeys(correlations, "checked")
    columns: dict[str, Any] = {"status": [status.get(s, "not checked") for s in stations]}
    for kind in ("mean", "variance"):
        broken = final.breaks["station"][final.breaks["kind"] == kind].tolist()
        columns[f"{kind}_breaks"] = [broken.count(station) for station in stations]
    columns["correlation"] = [correlations.get(station, np.nan) for station in stations]
    trends = {"trend_before": record.trends(), "trend_after": corrected.trends()}
    return pd.DataFrame(columns | trends, stations)
