"""The published method: two waves of stations against the network mean (AP3C, section 3.1.4)."""

import heapq
from collections.abc import Collection, Iterable, Sequence

import numpy as np
import pandas as pd

from kit.core.errors import InputError, listing, warn
from kit.core.tables import TableLike
from kit.core.variables import Variable, get_variable
from kit.core.wording import Message
from kit.homogeneity._breaks import Findings, found_row, match_stations
from kit.homogeneity._comparison import BrokenLine, Comparison, comparison_of
from kit.homogeneity._record import Record, as_record, ratio

_FEWEST_IN_REFERENCE = 3
_NEARLY_COMPLETE = 0.9
# About 1 homogeneous curve in 100 reaches the first bound somewhere.
_CATEGORY_BOUNDS = (1.4, 2.1)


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
    if len(complete) >= min(_FEWEST_IN_REFERENCE, int(np.count_nonzero(counts))):
        return complete.tolist()
    ranked = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    fullest = np.count_nonzero(counts >= _NEARLY_COMPLETE * counts.max())
    members = sorted(ranked[: max(fullest, _FEWEST_IN_REFERENCE)].tolist())
    names = [record.stations[i] for i in members]
    warn(Message("homogeneity.incomplete_reference", count=_FEWEST_IN_REFERENCE, members=names))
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

    def correct(self, station: int, line: BrokenLine) -> None:
        if station not in self.members:
            return
        record, corrected = self.record, self.corrected.copy()
        cuts = record.dates.searchsorted(pd.DatetimeIndex(line.dates))
        corrections = line._corrections.repeat(np.diff(np.r_[0, cuts, len(record.dates)]))
        combine = np.multiply if record.by_factor else np.add
        corrected[station] = combine(record.values[station], corrections)
        self.update(corrected)

    def comparison(self, station: int) -> Comparison | None:
        """The uncorrected station against the mean, in which it too is uncorrected."""
        mean, size = self._mean, None
        if station in self.members:
            size = len(self.members)
            undone = np.nan_to_num(self.record.values[station] - self.corrected[station])
            mean = mean + ratio(undone, self._present)
            mean = np.where(self._present > 1, mean, np.nan)
        name = "the network mean"
        found = comparison_of(self.record, station, mean, name, self._variable, self._kind, size)
        enough = found and len(found._pair.block_starts) >= self.record.fewest_blocks
        return found if enough else None


def fit_waves(reference: NetworkMean, *, frozen: Collection[int], level: float) -> Findings:
    """Correct the members of the reference, worst first, then the others against the result."""
    first_wave = [station for station in reference.members if station not in frozen]
    others = set(range(len(reference.record.stations))) - set(reference.members) - set(frozen)
    _clearest_breaks_first(reference, first_wave)
    lines = {}
    # The first wave is looked at once more, now that its reference is sound.
    for station in (*first_wave, *sorted(others)):
        if comparison := reference.comparison(station):
            lines[station] = fitted_line(comparison, comparison._suggested_rows)
            reference.correct(station, lines[station])
    kind, stations = reference._kind, reference.record.stations
    return (
        [found_row(r, reference._variable, kind) for x in lines.values() for r in x._rows(level)],
        {stations[station]: line.corrected.correlation for station, line in lines.items()},
    )


def _clearest_breaks_first(reference: NetworkMean, stations: list[int]) -> None:
    """One break at a time, so that none is mistaken for its echo at another station."""
    knots = {station: np.zeros(0, dtype=int) for station in stations}
    queue = [(-np.inf, station) for station in stations]
    while queue:
        station = heapq.heappop(queue)[1]
        comparison, rows = reference.comparison(station), knots[station]
        if not comparison:
            continue
        left = fitted_line(comparison, rows, move=False).corrected
        # The queue's departures date from earlier references: the worst must still be the worst.
        if queue and left.departure < -queue[0][0]:
            heapq.heappush(queue, (-left.departure, station))
        elif len(comparison._suggested_rows) > len(rows):
            line = fitted_line(comparison, np.r_[rows, np.abs(left._curve).argmax()])
            reference.correct(station, line)
            knots[station] = line._knots[1:-1]
            if len(knots[station]) > len(rows):
                heapq.heappush(queue, (-line.corrected.departure, station))


def fitted_line(comparison: Comparison, rows: np.ndarray, *, move: bool = True) -> BrokenLine:
    line = comparison._fit_rows(rows, move=move)
    try:
        _ = line.corrected
    except InputError:
        warn(Message("homogeneity.only_zeros", stations=comparison._pair.stations[0]))
        return comparison.fit([])
    return line


def variance_categories(
    table: TableLike, variable: str, *, reference_stations: Iterable[str] | None = None
) -> pd.DataFrame:
    """Class daily series by how steady their monthly standard deviation is (AP3C, 3.2.2.3).

    Stretching rain or PET would make dry days wet or negative, so their variance is only graded.
    Homogenise the means first. The standard deviations are compared with their mean over the
    complete stations, or over `reference_stations`.

    Returns
    -------
    pandas.DataFrame
        By station: `departure`, the greatest height of the cumulated residuals as a multiple of
        the 99% ellipse; and `category`, 1 (homogeneous) up to 1.4, 3 (strongly inhomogeneous)
        above 2.1, and 2 between. Both are missing where there is too little to compare.
    """
    known = get_variable(variable)
    record, *_ = as_record(table, known)
    if record.step != "day" or len(record.stations) < 2:
        raise InputError("Variance categories need the daily values of at least two stations.")
    members = reference_members(record, reference_stations)
    reference = NetworkMean(record.monthly_spread(), members, known, "variance")
    found = map(reference.comparison, range(len(record.stations)))
    departure = pd.Series(
        [comparison.departure if comparison else np.nan for comparison in found],
        pd.Index(record.stations, name="station"),
    )
    category = pd.Series(np.searchsorted(_CATEGORY_BOUNDS, departure) + 1, departure.index, "Int64")
    return pd.DataFrame({"departure": departure, "category": category.mask(departure.isna())})
