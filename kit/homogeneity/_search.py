"""The automatic search for breaks by either method, and for failures of an instrument."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from kit.core.errors import InputError, collecting_warnings, warn
from kit.core.variables import Variable
from kit.core.wording import Message
from kit.homogeneity import _breaks
from kit.homogeneity._attribution import Doubtful
from kit.homogeneity._breaks import Decisions, Findings, Rows
from kit.homogeneity._comparison import DOUBTFUL_CORRELATION
from kit.homogeneity._joint import fit_joint
from kit.homogeneity._network import LEAST_CORRELATION
from kit.homogeneity._record import Record
from kit.homogeneity._waves import NetworkMean, fit_waves, reference_members

_THIN_SHARE = 0.1
_SAFE_REFERENCE = 5
_MOST_ARE_FAR = 0.75
_NOTABLE = 0.1  # of the limit between a break and a failure: 0.4 °C, or 7%
_SAME_DATE = pd.Timedelta(730, "D")
_WINDOWS = (7, 180, 730, 1460)  # days: rain's breaks are dated only roughly
_STEP_DAYS = {"day": 1, "month": 31, "year": 366}
_FEWEST_TOGETHER, _LEAST_SHARE = 3, 0.2
_BY_CHANCE = 0.01


class UncheckableNetwork(InputError):
    """No station has enough neighbours."""


@dataclass
class Search:
    """The search of one variable. A stretch that needs a shift beyond `limit` is a failure.

    `history` holds the known dates of change. With `only_sizes`, no others are looked for.
    `doubtful` receives the breaks in the mean that are left uncorrected.
    """

    variable: Variable
    method: str
    level: float
    seasonal: bool
    limit: float
    history: pd.DataFrame
    only_sizes: bool
    doubtful: Rows = field(default_factory=list)
    _doubts: list[Doubtful] = field(default_factory=list)
    _unused: list[int] = field(default_factory=list)  # stations with a known date left unused
    _compared: dict[str, set[str]] = field(default_factory=dict)  # a station and its neighbours

    def run(
        self, record: Record, given: Decisions, reference: Iterable[str] | None, variance: bool
    ) -> Findings:
        """Find the breaks and failures of the stations that the `given` decisions leave open."""
        record, self._decided = _breaks.apply_breaks(record, given.breaks), given.stations("mean")
        is_open = len(self._decided) < len(record.stations)
        self._members = []
        if self.method == "waves" and is_open:
            self._members = reference_members(record, reference)
        trusted = self._trusted(record)
        if not is_open:
            return [], {}
        found, checked = self._means(record, trusted)
        self._judge_coverage(record, checked)
        if variance and not record.by_factor and record.step == "day":
            spread = _breaks.apply_breaks(record, _breaks.break_table(found)).monthly_spread()
            # All stations are searched, so that a break at one that stays misleads no other.
            variances, _ = self._one_kind(spread, "variance", set())
            wanted = checked.keys() - given.stations("variance")
            found += [row for row in variances if row["station"] in wanted]
        return [row for row in found if row["station"] not in self._decided], checked

    def _trusted(self, record: Record) -> set[str]:
        """The decided stations that have no break left. The others are named."""
        if not self._decided:
            return set()
        with collecting_warnings():
            left = [x for x in self._means(record, set())[0] if x["station"] in self._decided]
        # Where most of them agree, the decisions tell who changed better than comparisons can.
        most = max(len(self._decided) / 2, 1)
        left = [row for row in left if _count_alike(row, left) <= most]
        warn_of_remaining_breaks(record, left)
        return self._decided - {row["station"] for row in left}

    def _means(self, record: Record, frozen: set[str]) -> Findings:
        """Search again without each failure, which would otherwise mislead the neighbours.

        The stations out of its reach keep their breaks, and serve as corrected neighbours.
        """
        failures: Rows = []
        found: Rows = []
        spared: set[str] = set()
        while True:
            found = [row for row in found if row["station"] in spared]
            with collecting_warnings() as said:
                corrected = _breaks.apply_breaks(record, _breaks.break_table(found))
                again, checked = self._one_kind(corrected, "mean", frozen | spared)
            found += again
            if not (new := find_failures(record, found, self.limit)):
                break
            if self._members:  # a failure upsets the network's mean, so the joint method places it
                with collecting_warnings():
                    joint, _ = self._joint(record, "mean", set())
                new = find_failures(record, joint, self.limit) or new
            new = _without_echoes(new)
            failures += new
            spared = self._out_of_reach({row["station"] for row in new})
            record = _breaks.apply_breaks(record, _breaks.break_table(new))
        for message in said:
            warn(message)
        return found + failures, {k: r for k, r in checked.items() if k not in self._decided}

    def _out_of_reach(self, failing: set[str]) -> set[str]:
        """The stations of a large network that were never compared with the `failing` ones."""
        far = {name for name, group in self._compared.items() if not group & failing}
        is_large = not self._members and len(far) > _MOST_ARE_FAR * len(self._compared)
        return far if is_large else set()

    def _one_kind(self, record: Record, kind: str, frozen: set[str]) -> Findings:
        fixed = set(map(record.stations.index, frozen))
        if not self._members:
            return self._joint(record, kind, fixed)
        reference = NetworkMean(record, self._members, self.variable, kind)
        return fit_waves(reference, frozen=fixed, level=self.level)

    def _joint(self, record: Record, kind: str, fixed: set[int]) -> Findings:
        known = {
            record.stations.index(station): record.dates.searchsorted(dates).tolist()
            for station, dates in self.history.groupby("station")["date"]
            if kind == "mean" and station not in self._decided
        }
        known = {i: rows for i, rows in known.items() if i not in fixed}
        fit = fit_joint(record, kind, self.level, fixed, known, not self.only_sizes, self.seasonal)
        near, steps = fit.network.neighbourhoods, fit.network.steps
        present, thin = record.block_sums(~np.isnan(record.values)) > 0, []
        for i in fit.checked if kind == "mean" else ():
            is_thin = np.mean(near[i].witnesses[present[i]] < 3) > _THIN_SHARE
            if is_thin and record.stations[i] not in self._decided:
                thin.append(record.stations[i])
        if thin:
            warn(Message("homogeneity.few_neighbours", stations=thin))
        self._unused = [i for i in self._unused if i in fixed]
        self._unused += [i for i in known if set(known[i]) - set(steps[i].rows)]
        if unused := [record.stations[i] for i in sorted(self._unused)]:
            warn(Message("homogeneity.unused_dates", stations=unused))
        if kind == "mean" and self.method == "joint":
            self._doubts = [x for x in self._doubts if x.station in fixed] + fit.doubtful
            self._keep_doubtful(record)
        self._compared = {
            record.stations[i]: {record.stations[j] for j in (i, *near[i].others)} for i in near
        }
        checked = {record.stations[i]: near[i].correlation for i in fit.checked}
        return [_breaks.found_row(row, self.variable, kind) for row in fit.breaks], checked

    def _keep_doubtful(self, record: Record) -> None:
        self.doubtful = [
            {
                "variable": self.variable.name,
                "station": record.stations[x.station],
                "date": record.dates[x.row],
                "kind": "mean",
                "correction": float(f"{np.exp(x.size) if record.by_factor else x.size:.4g}"),
                "why": x.why,
            }
            for x in sorted(self._doubts)
            if record.stations[x.station] not in self._decided
        ]
        notable = [row for row in self.doubtful if _is_notable(record, row)]
        for station, rows in _breaks.by_station(notable):
            dates = [row["date"] for row in rows]
            warn(Message("homogeneity.uncorrected", stations=station, dates=dates))

    def _judge_coverage(self, record: Record, checked: dict[str, float]) -> None:
        """Refuse a network in which nothing can be checked, and name the doubtful stations."""
        key = "needs_neighbours" if self.method == "joint" else "needs_reference"
        years = record.fewest_blocks // record.blocks_per_year
        need = Message(f"homogeneity.{key}", years=years, limit=LEAST_CORRELATION)
        if not checked and not self._decided:
            raise UncheckableNetwork(Message("homogeneity.uncheckable", need=need))
        excused = {*checked, *self._decided}
        if len(self._members) == 1:
            excused.add(record.stations[self._members[0]])
        opened = np.array(record.stations)[~np.isnan(record.values).all(axis=1)]
        if left := [station for station in opened if station not in excused]:
            warn(Message("homogeneity.unchecked", stations=left, need=need))
        if weak := [station for station, r in checked.items() if r < DOUBTFUL_CORRELATION]:
            warn(Message("homogeneity.distant", stations=weak, limit=DOUBTFUL_CORRELATION))
        if 1 < len(self._members) < _SAFE_REFERENCE:
            warn(Message("homogeneity.small_reference", count=len(self._members)))


def _is_notable(record: Record, row: dict) -> bool:
    return abs(_breaks.shift_of(row)) > _NOTABLE * _breaks.usual_limit(record)


def _count_alike(row: dict, rows: Collection[dict]) -> int:
    """How many stations have one of the `rows` that goes the same way at about the same date."""
    near = (other for other in rows if abs(other["date"] - row["date"]) <= _SAME_DATE)
    return len({x["station"] for x in near if _breaks.shift_of(row) * _breaks.shift_of(x) > 0})


def warn_of_remaining_breaks(record: Record, left: Rows) -> None:
    """Name each decided station at which one of the breaks `left` is both certain and notable."""
    notable = [
        row
        for row in left
        if _is_notable(record, row)
        and not _breaks.shift_of(row, "correction_low") * _breaks.shift_of(row, "correction_high")
        < 0
    ]
    for station, rows in _breaks.by_station(notable):
        dates = [row["date"] for row in rows]
        warn(Message("homogeneity.still_broken", stations=station, dates=dates))


def find_failures(record: Record, breaks: Rows, limit: float) -> Rows:
    """The stretches whose corrections combine to a shift, or a log factor, beyond `limit`."""
    found = []
    for station, rows in _breaks.by_station(row for row in breaks if row["kind"] == "mean"):
        dates, shifts = _breaks.needed_shifts(record, rows)
        beyond = np.sign(shifts) * (np.abs(shifts) > limit)
        for run in np.split(np.arange(len(dates)), np.flatnonzero(np.diff(beyond)) + 1):
            if beyond[run].any():
                shift = np.median(shifts[run])
                correction = float(f"{np.exp(shift) if record.by_factor else shift:.4g}")
                about = {"variable": rows[0]["variable"], "station": station, "kind": "failure"}
                days = {"date": dates[run[0]], "end": dates[run[-1]]}
                found.append(about | days | {"correction": correction})
    return found


def _without_echoes(failures: Rows) -> Rows:
    """A failure may show at the neighbours too, the other way round and smaller."""
    return [
        row
        for row in failures
        if not any(
            other["date"] <= row["end"]
            and row["date"] <= other["end"]
            and -_breaks.shift_of(row) * _breaks.shift_of(other) > _breaks.shift_of(row) ** 2
            for other in failures
        )
    ]


def warn_of_stretches(key: str, record: Record, failures: Rows) -> None:
    """Give the message `key` once for each station that has some of these `failures`."""
    form = "homogeneity.factor_stretch" if record.by_factor else "homogeneity.shift_stretch"
    for station, rows in _breaks.by_station(failures):
        stretches = [
            Message(
                form, stations=station, first=x["date"], last=x["end"], correction=x["correction"]
            )
            for x in rows
        ]
        warn(Message(key, stations=station, stretches=stretches))


class Cluster(NamedTuple):
    """`broken` of the `among` stations then open have a break between these dates."""

    first: pd.Timestamp
    last: pd.Timestamp
    broken: int
    among: int

    @property
    def message(self) -> Message:
        days = {"first": self.first, "last": self.last}
        return Message("homogeneity.cluster", count=self.broken, total=self.among, **days)


def clusters(record: Record, breaks: pd.DataFrame) -> list[Cluster]:
    """The periods, in order, in which more stations break than scattered dates could explain."""
    if len(breaks) < _FEWEST_TOGETHER:
        return []
    days, known = record.dates.to_numpy(), ~np.isnan(record.values)
    known = known[known.any(axis=1)]
    opened, closed = days[known.argmax(axis=1)], days[::-1][known[:, ::-1].argmax(axis=1)]
    breaks, day = breaks.sort_values("date"), np.timedelta64(1, "D")
    dates, stations = breaks["date"].to_numpy(), breaks["station"].tolist()
    rate = len(dates) / max((closed - opened).sum() / day, 1)
    candidates = []
    for window in _WINDOWS:
        chance = -np.expm1(-rate * (window + _STEP_DAYS[record.step]))
        stops = np.searchsorted(dates, dates + window * day, side="right")
        broken = np.array([len(set(stations[start:stop])) for start, stop in enumerate(stops)])
        ends = dates[stops - 1]
        among = np.maximum(((opened < ends[:, None]) & (closed >= dates[:, None])).sum(1), broken)
        # Each break opens a window, and so is one more try.
        rarity = len(dates) * special.bdtrc(broken - 2, among - 1, chance)
        many = broken >= np.maximum(_FEWEST_TOGETHER, _LEAST_SHARE * among)
        candidates += [
            (rarity[k], Cluster(pd.Timestamp(dates[k]), pd.Timestamp(ends[k]), broken[k], among[k]))
            for k in np.flatnonzero(many & (rarity < _BY_CHANCE))
        ]
    kept: list[Cluster] = []
    for _, new in sorted(candidates):
        if all(new.first > old.last or new.last < old.first for old in kept):
            kept.append(new)
    return sorted(kept)
