"""A review of a network, station by station: what the workbench shows, and what it remembers."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from kit.core.errors import InputError, check_choice, collecting_warnings, warn
from kit.core.parallel import one_blas_thread
from kit.core.saving import PathLike
from kit.core.tables import TableLike
from kit.core.variables import Variable, get_variable
from kit.core.wording import Message
from kit.homogeneity import _breaks, _search
from kit.homogeneity._breaks import Decisions, Rows, apply_breaks, found_row, from_rows
from kit.homogeneity._comparison import BrokenLine, Comparison, comparison_of
from kit.homogeneity._homogenise import METHODS, check_applicable
from kit.homogeneity._joint import fit_joint
from kit.homogeneity._network import Network, reference_rows
from kit.homogeneity._record import Record, as_record
from kit.homogeneity._waves import NetworkMean, fit_waves, fitted_line, reference_members

_LONE_SHARE = 0.1
_A_YEAR = pd.Timedelta(365, "D")


class Review:
    """Comparisons always show a station before its own corrections of that kind."""

    def __init__(
        self,
        table: TableLike,
        variable: str,
        method: str,
        path: PathLike | None,
        reference_stations: Iterable[str] | None,
        made_from: str | None = None,
    ) -> None:
        self._made_from = made_from
        self.variable = get_variable(variable)
        self.record, *_ = as_record(table, self.variable)
        self.method = check_choice("method", method, METHODS)
        if method == "joint" and reference_stations is not None:
            raise InputError("reference_stations needs method='waves'.")
        self.path = None if path is None else Path(path).expanduser()
        if self.path and self.path.is_dir():
            raise InputError(f"{self.path} is a folder. Give a file name, such as breaks.csv.")
        self._members = []
        if method == "waves":
            self._members = reference_members(self.record, reference_stations)
        self._rows: Rows = []
        self._undo: list[tuple[str, str, Rows]] = []
        self._last_accepted: pd.DataFrame | None = None
        self._references: dict[str, NetworkMean | _Neighbours] = {}
        self._automatic: dict[str, Rows] = {}
        self._ranks: dict[str, dict[str, float]] = {}
        self._remaining: dict[tuple[str, str], Rows] = {}
        self._remember(self._saved_rows())
        check_applicable(self.decisions.breaks, self.record)

    @property
    def kinds(self) -> tuple[str, ...]:
        stretchable = self.record.step == "day" and not self.record.by_factor
        return ("mean", "variance") if stretchable else ("mean",)

    @property
    def can_undo(self) -> bool:
        return bool(self._undo)

    def ranking(self, kind: str) -> dict[str, float]:
        """The departure of each station that can be compared: by wave, then worst first."""
        if kind not in self._ranks:
            found = map(self._reference(kind).comparison, range(len(self.record.stations)))
            order = sorted(
                (i not in self._members, -c.departure, i) for i, c in enumerate(found) if c
            )
            self._ranks[kind] = {self.record.stations[i]: -minus for _, minus, i in order}
        return self._ranks[kind]

    def comparison(self, station: str, kind: str) -> Comparison:
        found = self._reference(kind).comparison(self.record.stations.index(station))
        if found is None:
            raise InputError(f"{station} has too little in common with the other stations.")
        return found

    def network_breaks(self, kind: str) -> tuple[pd.DataFrame, list[_search.Cluster]]:
        """The accepted breaks, the automatic ones of the other stations, and where they cluster."""
        self._reference(kind)
        done, accepted = self.decisions.stations(kind), self.decisions.breaks.to_dict("records")
        waiting = [row for row in self._automatic[kind] if row["station"] not in done]
        breaks = _breaks.break_table(waiting + [row for row in accepted if row["kind"] == kind])
        shared = _search.clusters(self.record, breaks)
        return breaks.assign(accepted=breaks["station"].isin(done)), shared

    def check_proposal(self, station: str, kind: str, proposal: Rows) -> None:
        """Warn of corrections too large for a break, and of a lone neighbour."""
        too_large = _search.find_failures(self.record, proposal, _breaks.usual_limit(self.record))
        _search.warn_of_stretches("homogeneity.large_correction", self.record, too_large)
        reference = self._reference(kind)
        if isinstance(reference, _Neighbours):
            lone = reference.lone_share(self.record.stations.index(station))
        else:
            lone = float(len(self._members) == 2)
        if lone > _LONE_SHARE:
            warn(Message("homogeneity.lone_neighbour", stations=station, percent=100 * lone))

    def own(self, breaks: _breaks.DecisionsLike, source: str) -> Decisions:
        """Those of these decisions that concern this variable and these stations."""
        return _breaks.select(breaks, self.variable, self.record, source, warns=False)

    def accepted(self, station: str, kind: str) -> pd.DataFrame:
        breaks = self.decisions.breaks
        return breaks[(breaks["station"] == station) & (breaks["kind"] == kind)]

    def accept(self, station: str, kind: str, rows: Rows) -> None:
        """Replace the station's breaks of this kind. No rows means that it has none."""
        clean = {"variable": self.variable.name, "station": station, "kind": kind}
        earlier = self._replace(station, kind, rows or [clean])
        # The same decision twice running, as from a double click, is one decision.
        if not (accepted := pd.DataFrame(rows or [clean])).equals(self._last_accepted):
            self._undo.append((station, kind, earlier))
        self._last_accepted = accepted
        _search.warn_of_remaining_breaks(self.record, self._remaining.get((station, kind), []))

    def undo(self) -> tuple[str, str]:
        station, kind, earlier = self._undo[-1]
        self._replace(station, kind, earlier)
        self._undo.pop()
        self._last_accepted = None
        return station, kind

    def proposal(self, line: BrokenLine, kept_period: int | str) -> Rows:
        """The line's breaks, such that a period, by its name or number, stays unchanged."""
        rows = [found_row(row, self.variable, line.comparison._kind) for row in line._rows(0.95)]
        return _breaks.anchored(self.record, rows, kept_period)

    def _replace(self, station: str, kind: str, rows: Rows) -> Rows:
        # The file is read afresh, since another workbench or a spreadsheet may have changed it.
        saved = self._saved_rows()
        names = _breaks.match_stations((row["station"] for row in saved), self.record.stations)
        key = (self.variable.name, station, kind)
        is_old = [(r["variable"], names.get(r["station"]), r["kind"]) == key for r in saved]
        kept = [row for row, old in zip(saved, is_old, strict=True) if not old]
        if self.path:
            from_rows(kept + rows).save(self.path, made_from=self._made_from)
        self._remaining.pop((station, kind), None)
        self._remember(kept + rows)
        return [row for row, old in zip(saved, is_old, strict=True) if old]

    def _saved_rows(self) -> Rows:
        if self.path and self.path.exists():
            return _breaks.as_rows(_breaks.load(self.path))
        return self._rows

    def _remember(self, rows: Rows) -> None:
        self._rows = rows
        self.decisions = self.own(from_rows(rows), "decisions")
        for kind, reference in self._references.items():
            reference.update(self._corrected(reference, kind))
        if self.method == "waves":
            self._ranks.clear()

    @one_blas_thread
    def _reference(self, kind: str) -> "NetworkMean | _Neighbours":
        if kind not in self._references:
            record = self._of_kind(self.record, kind)
            reference: NetworkMean | _Neighbours
            if self.method == "waves":
                reference = NetworkMean(record, self._members, self.variable, kind)
                with collecting_warnings():
                    self._automatic[kind], _ = fit_waves(reference, frozen=(), level=0.95)
            else:
                fit = fit_joint(record, kind)
                self._automatic[kind] = [found_row(row, self.variable, kind) for row in fit.breaks]
                reference = _Neighbours(fit.network, self.variable, kind)
            reference.update(self._corrected(reference, kind))
            self._references[kind] = reference
        return self._references[kind]

    def _corrected(self, reference: "NetworkMean | _Neighbours", kind: str) -> np.ndarray:
        breaks = self.decisions.breaks
        applied = breaks[breaks["kind"].isin([kind, "failure"])]
        record = self._of_kind(apply_breaks(self.record, applied), kind)
        if isinstance(reference, NetworkMean):
            return record.values
        decided = self.decisions.stations(kind)
        for station in (x for x in decided if (x, kind) not in self._remaining):
            self._remaining[station, kind] = self._breaks_left(reference, record, station, kind)
        trusted = [x in decided and not self._remaining[x, kind] for x in record.stations]
        return np.where(np.array(trusted)[:, None], record.values, reference.automatic)

    def _breaks_left(
        self, reference: "_Neighbours", record: Record, station: str, kind: str
    ) -> Rows:
        """What a decision leaves. Where dates cluster, the user knows best who changed."""
        found = reference.comparison(record.stations.index(station), record)
        if not found or not found.suggest():
            return []
        shared = _search.clusters(self.record, _breaks.break_table(self._automatic[kind]))
        return [
            row
            for row in self.proposal(fitted_line(found, found._suggested_rows), "last")
            if not any(x.first - _A_YEAR <= row["date"] <= x.last + _A_YEAR for x in shared)
        ]

    @staticmethod
    def _of_kind(record: Record, kind: str) -> Record:
        return record if kind == "mean" else record.monthly_spread()


class _Neighbours:
    """References from neighbours. Until a decision has removed a neighbour's breaks, its
    automatic correction stands in, so that they do not show in the curves around it."""

    def __init__(self, network: Network, variable: Variable, kind: str) -> None:
        self.record, self._near = network.record, network.neighbourhoods
        self._about = variable, kind
        self.automatic = network.corrected()

    def update(self, corrected: np.ndarray) -> None:
        self._corrected = corrected

    def comparison(self, station: int, decided: Record | None = None) -> Comparison | None:
        """The raw station against its neighbours, or the `decided` one against automatic ones."""
        if station not in self._near:
            return None
        near, own = self._near[station], self.automatic[station]
        others = self.automatic if decided else self._corrected
        record, expected = decided or self.record, reference_rows(self.record, near, own, others)
        return comparison_of(record, station, expected, "its neighbours", *self._about)

    def lone_share(self, station: int) -> float:
        witnesses = self._near[station].witnesses
        return float(np.mean(witnesses[witnesses > 0] == 1))
