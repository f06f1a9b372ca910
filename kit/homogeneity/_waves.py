"""The published method: two waves of stations against the network mean (AP3C, section 3.1.4)."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from kit.core.errors import InputError, listing, warn
from kit.core.variables import Variable
from kit.homogeneity._breaks import match_stations
from kit.homogeneity._comparison import BrokenLine, Comparison, comparison_of
from kit.homogeneity._neighbours import fewest_blocks
from kit.homogeneity._record import Record, ratio

_FEWEST_IN_REFERENCE = 3
_NEARLY_COMPLETE = 0.9
_ROUNDS = 2


def reference_members(record: Record, named: Iterable[str] | None) -> list[int]:
    """The stations of the first wave: those named, or else the complete ones."""
    known = ~np.isnan(record.values)
    counts = known.sum(axis=1)
    if named is not None:
        names = [named] if isinstance(named, str) else list(map(str, named))
        matches = match_stations(names, [record.stations[i] for i in np.flatnonzero(counts)])
        if not names or set(names) - set(matches):
            raise InputError(
                "reference_stations must name stations that have values, not "
                f"{listing(sorted(set(names) - set(matches))) or 'none'}."
            )
        return sorted({record.stations.index(station) for station in matches.values()})
    complete = np.flatnonzero(counts == known.any(axis=0).sum())
    if len(complete) >= min(_FEWEST_IN_REFERENCE, np.count_nonzero(counts)):
        return complete.tolist()
    ranked = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    fullest = np.count_nonzero(counts >= _NEARLY_COMPLETE * counts.max())
    members = sorted(ranked[: max(fullest, _FEWEST_IN_REFERENCE)].tolist())
    warn(
        f"Fewer than {_FEWEST_IN_REFERENCE} stations are complete, so the reference is the mean of "
        f"the most complete: {listing(record.stations[i] for i in members)}. "
        "Fill the gaps first, or use method='joint'."
    )
    return members


def network_mean(values: np.ndarray, by_factor: bool) -> tuple[np.ndarray, np.ndarray]:
    """The mean of the stations, kept level where some are absent; and how many are present."""
    known = ~np.isnan(values)
    present = known.sum(axis=0)
    filled, everyone = np.where(known, values, 0), present == len(values)
    rows = everyone if everyone.sum() >= len(everyone) / 10 else present > 0
    levels = ratio(filled @ rows, known @ rows.astype(float))
    total, expected = filled.sum(axis=0), levels @ known
    if by_factor:
        return ratio(total * levels.mean(), expected, np.nan), present
    return ratio(total - expected, present, np.nan) + levels.mean(), present


class NetworkMean:
    """The reference of the published method, as corrections change it."""

    def __init__(self, record: Record, members: Sequence[int], variable: Variable, kind: str):
        self.record, self.members = record, list(members)
        self._variable, self._kind = variable, kind
        self.update(record.values)

    def update(self, corrected: np.ndarray) -> None:
        self.corrected = corrected
        self._mean, self._present = network_mean(corrected[self.members], self.record.by_factor)

    def comparison(self, station: int) -> Comparison | None:
        """The uncorrected station against the mean, in which it too is uncorrected."""
        mean, size = self._mean, None
        if station in self.members:
            size, raw = len(self.members), self.record.values[station]
            if not np.array_equal(raw, self.corrected[station], equal_nan=True):
                values = self.corrected[self.members]
                values[self.members.index(station)] = raw
                mean, _ = network_mean(values, self.record.by_factor)
            mean = np.where(self._present > 1, mean, np.nan)
        name = "the network mean"
        found = comparison_of(self.record, station, mean, name, self._variable, self._kind, size)
        enough = found and len(found._pair.block_starts) >= fewest_blocks(self.record)
        return found if enough else None


@dataclass(frozen=True, eq=False)
class WavesFit:
    """`correlations` are with the reference, for the stations that could be checked."""

    correlations: dict[int, float]
    breaks: list[dict[str, Any]]


def fit_waves(reference: NetworkMean, *, frozen: Collection[int], level: float) -> WavesFit:
    """Correct the members of the reference, worst first, then the others against the result."""
    record, lines = reference.record, {}
    first_wave = [station for station in reference.members if station not in frozen]
    # A late correction changes the reference of earlier ones, so the wave is run again.
    for _ in range(_ROUNDS):
        waiting = {i: found for i in first_wave if (found := reference.comparison(i))}
        while waiting:
            worst = max(waiting, key=lambda station: waiting[station].departure)
            lines[worst] = _fitted(waiting.pop(worst))
            values = _corrected(record, worst, lines[worst])
            if not np.array_equal(values, reference.corrected[worst], equal_nan=True):
                corrected = reference.corrected.copy()
                corrected[worst] = values
                reference.update(corrected)
                waiting = {i: reference.comparison(i) or waiting[i] for i in waiting}
    for station in set(range(len(record.stations))) - set(reference.members) - set(frozen):
        if found := reference.comparison(station):
            lines[station] = _fitted(found)
    return WavesFit(
        {station: line.corrected.correlation for station, line in lines.items()},
        [row for line in lines.values() for row in line._rows(level)],
    )


def _fitted(comparison: Comparison) -> BrokenLine:
    line = comparison._fit_rows(comparison._suggested_rows)
    try:
        _ = line.corrected
    except InputError as error:
        warn(f"{error} The station was left as it is.")
        return comparison.fit([])
    return line


def _corrected(record: Record, station: int, line: BrokenLine) -> np.ndarray:
    cuts = record.dates.searchsorted(pd.DatetimeIndex(line.dates))
    corrections = line._corrections.repeat(np.diff(np.r_[0, cuts, len(record.dates)]))
    values = record.values[station]
    return values * corrections if record.by_factor else values + corrections
