"""The joint method: segment each station against its neighbours, then solve all sizes together.

Where breaks are common, those too faint to prove are corrected in part.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numba import njit
from scipy import special

from kit.core.calendars import YEAR_DAYS
from kit.homogeneity import _network, _segmentation
from kit.homogeneity._attribution import (
    MANY_WITNESSES,
    Doubtful,
    drop_doubtful,
    odd_ones_out,
    without_witnesses,
)
from kit.homogeneity._network import FEWEST_WITNESSES, Network, Residual, Steps
from kit.homogeneity._record import Record, ratio
from kit.homogeneity._segmentation import YEARS_BETWEEN_BREAKS, Posterior, Prior

_MOST_SWEEPS = 3
_ECHO_YEARS, _ECHO_RATIO = 2, 3
_MOST_STEPS = 6
_SETTLED = 2e-3  # in log factor
_SEASONAL_CHI_SQUARE = 13.8  # 2 degrees of freedom, 0.1%
_PURELY_SEASONAL_CHI_SQUARE = 28.0  # about 0.01%, with the search over all dates
_SEASONAL_MONTHS = 36
_SEASONAL_APART = 12  # months from any other break
_RIDGE = 1e-6
_COMMON_SHARE = 0.2
_FALSE_ALARM_RATE = 0.04
_ROUNDS = 3
# A step is kept if it removes more squared error than this, in units of its own variance.
_WORTHWHILE = 2.0
# A station keeps its steps only if it is this likely to have some break.
_LIKELY = 0.9
_LEAST_CREDIT = 0.2
_YEARS_BETWEEN_BREAKS = (4.0, 20.0)
_STRONGEST_MEMORY = 0.9
# Chance alone passes this log-likelihood ratio, in some quarter of 40 years, under once in 100.
_EVIDENCE = 10.0
_SHARES = np.linspace(0.1, 0.9, 9)
# The log prior of the share of stations that changed: it falls fast once they are a majority.
_MAJORITY = ((0.52, 0.7), (0.0, -7.0))
_OWN_BREAK = 0.15  # the chance that a station has a break of its own too near to be told apart
_AMOUNT_TREND = 0.004  # a year: the standard deviation of likely trends in log rain, PET or flow
_GRID = 41
_APART = 3  # quarters, or years in an annual record
_UNLIKELY = 0.3  # a station less likely than this to have changed gets no step


@dataclass(frozen=True, eq=False)
class JointFit:
    network: Network
    checked: list[int]
    breaks: list[dict[str, Any]]
    doubtful: list[Doubtful]


def fit_joint(
    record: Record,
    kind: str,
    level: float = 0.95,
    frozen: Collection[int] = (),
    known: Mapping[int, Sequence[int]] | None = None,
    search: bool = True,
    seasonal: bool = True,
) -> JointFit:
    """Find and size the breaks. `known` gives rows that start a new period, by station.

    `frozen` stations serve as neighbours and stay as they are. Breaks of the `kind` "variance" are
    constant factors, and must be proven. Those in the "mean" may be faint, where breaks are common
    and stations are many.
    """
    seasonal = seasonal and kind == "mean"
    network, known = Network(record), known or {}
    faint = kind == "mean" and len(network.neighbourhoods) > MANY_WITNESSES
    everyone, odd = network.neighbourhoods, odd_ones_out(network)
    network.neighbourhoods = {i: without_witnesses(near, odd) for i, near in everyone.items()}
    checked = [
        station
        for station in everyone
        if np.count_nonzero(network.residual(station).weights) >= record.fewest_blocks
    ]
    free = [station for station in checked if station not in frozen]
    averages: dict[int, Posterior] = {}
    shared: dict[int, Sequence[int]] = {}
    for _ in _sweeps(network, free, known, most=None if search else 0):
        if search and faint and _breaks_are_common(network, free, known):
            averaging = Averaging(network, free, seasonal)
            averaging.run(known)
            averages = averaging.posteriors
            # Stations that stay as they are have already said who changed.
            rows = [] if frozen else shared_rows(network, averages, known)
            _drop_echoes(network, free, known)
            averaging.run({i: [*rows, *known.get(i, ())] for i in free})
            shared = dict(settle_shared_step(network, averages, row, level) for row in rows)
            break
    if seasonal and record.step != "year":
        _fit_waves(network, free, search=search and not averages)
    corrected, spans = network.corrected(), {}
    for i in free:
        fixed = shared | {row: (row, row) for row in known.get(i, ())}
        found = _network.refine_dates(network, i, corrected, fixed, level)
        spans[i] = dict(zip(network.steps[i].rows, found, strict=True))
    for _ in range(_MOST_STEPS):
        if network.solve() < _SETTLED or not record.by_factor:  # offsets need a single step
            break
    sigmas = special.ndtri((1 + level) / 2)
    doubtful = drop_doubtful(network, free, known, averages, sigmas)
    breaks = [row for i in free for row in _describe(network, i, spans[i], averages.get(i), sigmas)]
    network.neighbourhoods = everyone  # the workbench compares with all, once they are corrected
    return JointFit(network, checked, breaks, doubtful)


def _sweeps(
    network: Network, stations: list[int], known: Mapping[int, Sequence[int]], most: int | None
) -> Iterator[None]:
    """Worst first, so that a break is removed before it can leak into a neighbour's reference.

    It pauses after each sweep.
    """
    if named := [i for i in stations if i in known]:
        # Known breaks go first and together, or the stations without one would be blamed.
        for station in named:
            network.set_steps(station, _resegment(network, station, known[station], most=0)[0])
        network.solve()
    opening = {i: _resegment(network, i, known.get(i, ()), most) for i in stations}
    evidence = {i: found for i, (_, found) in opening.items()}
    if not any(len(steps.rows) for steps, _ in opening.values()):
        return
    waiting = stations
    for sweep in range(_MOST_SWEEPS):
        changed = set()
        for station in sorted(waiting, key=evidence.__getitem__, reverse=True):
            steps, evidence[station] = _resegment(network, station, known.get(station, ()), most)
            if not np.array_equal(steps.rows, network.steps[station].rows):
                changed.add(station)
            network.set_steps(station, steps)
        network.solve()
        yield
        if not sweep:
            changed |= _drop_echoes(network, stations, known)
        waiting = [i for i in stations if changed & {i, *network.neighbourhoods[i].others}]
        if not waiting:
            break


def _drop_echoes(
    network: Network, stations: list[int], known: Mapping[int, Sequence[int]]
) -> set[int]:
    """Drop the breaks that mirror a neighbour's far larger one, and give the stations that had any.

    Echoes all round a station confirm each other. A true break is found again by the next search.
    """
    reach, echoes = _ECHO_YEARS * network.record.blocks_per_year, {}
    blocks = [network.block_of(steps.rows) for steps in network.steps]
    for i in stations:
        steps, others = network.steps[i], network.neighbourhoods[i].others
        near = np.abs(blocks[i][:, None] - np.concatenate([blocks[j] for j in others])) <= reach
        own, theirs = steps.sizes[:, :1], [x for j in others for x in network.steps[j].sizes[:, 0]]
        is_echo = (near & (-own * theirs > _ECHO_RATIO * own**2)).any(axis=1)
        echoes[i] = np.flatnonzero(is_echo & ~np.isin(steps.rows, known.get(i, ())))
    changed = {i for i in stations if len(echoes[i])}
    for i in changed:
        network.steps[i].drop(echoes[i])
        network.set_steps(i, network.steps[i])
    if changed:
        network.solve()
    return changed


def _resegment(
    network: Network, station: int, known: Sequence[int], most: int | None
) -> tuple[Steps, float]:
    record, residual = network.record, network.residual(station)
    forced = network.forced_cuts(residual, known)
    uncorrected = residual.values - network.shifts[station]
    found = _segmentation.segment(
        uncorrected, residual.weights, record.blocks_per_year, forced=list(forced), most=most
    )
    network.long_run_variance[station] = found.long_run_variance
    rows = [forced.get(cut, record.block_starts[cut]) for cut in found.cuts]
    return Steps.constant(rows, np.diff(found.levels)), found.evidence


def _breaks_are_common(network: Network, stations: list[int], known: Collection[int]) -> bool:
    """Whether far more stations have a proven break than false alarms could explain."""
    broken = [len(network.steps[i].rows) > 0 for i in stations if i not in known]
    if not any(broken) or np.mean(broken) < _COMMON_SHARE:
        return False
    return special.bdtrc(sum(broken) - 1, len(broken), _FALSE_ALARM_RATE) < 0.001


def _fit_waves(network: Network, stations: list[int], *, search: bool) -> None:
    """Give a wave to the breaks that need one, then look for breaks that have nothing else."""
    for change in (_mark_seasonal, _add_seasonal_break)[: 1 + search]:
        if sum(change(network, station) for station in stations):
            network.solve()


def _mark_seasonal(network: Network, station: int) -> bool:
    """Free the annual wave of each break whose two sides have clearly different ones."""
    steps = network.steps[station]
    if not len(steps.rows):
        return False
    residual, period = network.residual(station), network.periods(station)
    fits = [_annual_wave(network, residual, period == p) for p in range(len(steps.rows) + 1)]
    for k, (before, after) in enumerate(pairwise(fits)):
        if before and after:
            change = after[0] - before[0]
            covariance = (before[1] + after[1]) * network.long_run_variance[station]
            steps.seasonal[k] = change @ np.linalg.solve(covariance, change) > _SEASONAL_CHI_SQUARE
    return bool(steps.seasonal.any())


def _add_seasonal_break(network: Network, station: int) -> bool:
    """Add the clearest change of the annual wave, if chance cannot explain it."""
    residual, steps = network.residual(station), network.steps[station]
    used = np.flatnonzero(residual.weights)
    cuts = np.arange(_SEASONAL_MONTHS, len(used) - _SEASONAL_MONTHS)
    apart = np.abs(used[cuts, None] - network.block_of(steps.rows)) >= _SEASONAL_APART
    cuts = cuts[apart.all(axis=1)]
    if not len(cuts):
        return False
    values, weights, waves = residual.values[used], residual.weights[used], network.waves[1:, used]
    loads = np.cumsum(waves * weights * values, axis=1).T
    mass = np.cumsum(waves[:, None] * waves * weights, axis=2).T + _RIDGE * np.eye(2)
    before, after = (
        np.linalg.inv(mass[cuts - 1]),
        np.linalg.inv(mass[-1] - mass[cuts - 1] + _RIDGE * np.eye(2)),
    )
    early = np.einsum("kij,kj->ki", before, loads[cuts - 1])
    late = np.einsum("kij,kj->ki", after, loads[-1] - loads[cuts - 1])
    gains = np.einsum("ki,kij,kj->k", late - early, np.linalg.inv(before + after), late - early)
    best = gains.argmax()
    # The wave itself passes for noise with a long memory, so the noise is measured without it.
    fitted = np.where(np.arange(len(used)) < cuts[best], early[best] @ waves, late[best] @ waves)
    noise = _segmentation.segment(values - fitted, weights, network.record.blocks_per_year, most=0)
    if gains[best] / noise.long_run_variance < _PURELY_SEASONAL_CHI_SQUARE:
        return False
    network.long_run_variance[station] = noise.long_run_variance
    steps.add_wave(network.record.block_starts[used[cuts[best]]], late[best] - early[best])
    network.set_steps(station, steps)
    return True


def _annual_wave(
    network: Network, residual: Residual, inside: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """Cosine and sine terms with their unit covariance, if all seasons are well covered."""
    weights = residual.weights * inside
    counts = (weights > 0) @ network.record.season_matrix
    if counts.sum() < _SEASONAL_MONTHS or np.count_nonzero(counts) < 10:
        return None
    covariance = np.linalg.inv(network.waves * weights @ network.waves.T)
    return (covariance @ network.waves @ (weights * residual.values))[1:], covariance[1:, 1:]


def _describe(
    network: Network,
    station: int,
    spans: Mapping[int, Any],
    average: Posterior | None,
    sigmas: float,
) -> list[dict[str, Any]]:
    steps, record = network.steps[station], network.record
    if not len(steps.rows):
        return []
    margins = sigmas * np.sqrt(network.size_variances(station, average))
    convert = np.exp if record.by_factor else float
    return [
        {
            "station": record.stations[station],
            "date": record.dates[row],
            "correction": convert(size),
            "amplitude": np.hypot(cosine, sine),
            "peak_day": np.arctan2(sine, cosine) / (2 * np.pi) % 1 * YEAR_DAYS,
            "date_low": record.dates[spans[row][0]],
            "date_high": record.dates[spans[row][1]],
            "correction_low": convert(size - margin),
            "correction_high": convert(size + margin),
        }
        for row, (size, cosine, sine), margin in zip(steps.rows, steps.sizes, margins, strict=True)
    ]


class Averaging:
    """Each station in turn is averaged over its segmentations, against its corrected neighbours.

    How large, how seasonal and how frequent breaks are is learnt from the network itself.
    """

    def __init__(self, network: Network, stations: list[int], seasonal: bool) -> None:
        self.network = network
        self.posteriors: dict[int, Posterior] = {}
        self._seasonal = seasonal and network.record.step != "year"
        self._proven = {i: network.block_of(network.steps[i].rows) for i in stations}
        self._years_between = YEARS_BETWEEN_BREAKS
        self._seen: dict[int, tuple[np.ndarray, np.ndarray, dict[int, int]]] = {}
        variances = np.array([self._variances(i) for i in stations])
        proven = np.concatenate([network.steps[i].sizes[:, 0] for i in stations])
        network.usual_size = np.median(np.abs(proven))
        # A station's own record says little about its spread, so the network's counts as much.
        pooled = (variances.clip(0) + np.median(variances, axis=0).clip(0)) / 2
        pooled[:, 0] = np.maximum(pooled[:, 0], network.usual_size**2 / 2)
        self._spreads = dict(zip(stations, np.sqrt(pooled), strict=True))
        # The proven steps leave the whole network adrift, which averaging would be slow to undo.
        self.stations = sorted(stations, key=lambda i: -variances[stations.index(i), 0])
        network.shifts[stations] = 0

    def run(self, known: Mapping[int, Sequence[int]]) -> None:
        """Average, then replace each average by the few steps that follow it best."""
        network, record = self.network, self.network.record
        for _ in range(_ROUNDS):
            years = 0.0
            for station in self.stations:
                years += self._average(station, known.get(station, ())) / record.blocks_per_year
            breaks = sum(posterior.chances.sum() for posterior in self.posteriors.values())
            self._years_between = float(np.clip(years / max(breaks, 1), *_YEARS_BETWEEN_BREAKS))
        for station in self.stations:
            network.set_steps(station, self._steps(station))
        network.solve()

    def _uncorrected(self, station: int, residual: Residual) -> np.ndarray:
        shifts = np.where(residual.weights > 0, self.network.shifts[station], np.nan)
        return np.nan_to_num(residual.values - self.network.record.without_season(shifts))

    def _variances(self, station: int) -> tuple[float, float]:
        """Of the level, and of a term of the wave: what lasts from one year to the next."""
        network, residual = self.network, self.network.residual(station)
        level = np.cov(network.shifts[station], aweights=residual.weights, ddof=0)
        if not self._seasonal:
            return float(level), 0.0
        years = np.arange(0, len(residual.values), network.record.blocks_per_year)
        weighted = residual.weights * network.waves[1:]
        loads = np.add.reduceat(weighted * residual.values, years, axis=1)
        mass = np.add.reduceat(weighted * network.waves[1:], years, axis=1)
        wave = ratio(np.sum(loads[:, 1:] * loads[:, :-1]), np.sum(mass[:, 1:] * mass[:, :-1]))
        return float(level), float(wave)

    def _average(self, station: int, known: Sequence[int]) -> int:
        network, record = self.network, self.network.record
        residual = network.residual(station)
        if station in self.posteriors:
            network.long_run_variance[station] = self._noise(station, residual)
        values = self._uncorrected(station, residual)
        precision = residual.weights / network.long_run_variance[station]
        forced = network.forced_cuts(residual, known)
        level, wave = self._spreads[station]
        self.posteriors[station] = posterior = _segmentation.average_segmentations(
            values,
            precision,
            network.waves,
            record.blocks_per_year,
            Prior(level, wave, self._years_between),
            forced=list(forced),
            likely=self._proven[station],
        )
        terms = posterior.terms[posterior.cell_of(np.arange(len(values)))]
        network.shifts[station] = -(terms.T * network.waves).sum(axis=0)
        self._seen[station] = values, precision, forced
        return int(np.count_nonzero(precision))

    def _noise(self, station: int, residual: Residual) -> float:
        """The long-run variance of what is left, allowing for the freedom that the fit took."""
        left = (residual.values * np.sqrt(residual.weights))[residual.weights > 0]
        periods = 1 + self.posteriors[station].chances.sum()
        _, wave = self._spreads[station]
        mass = residual.weights.sum() / self.network.long_run_variance[station] / periods
        fitted = periods * (1 + 2 * mass * wave**2 / (2 + mass * wave**2))
        freedom = max(len(left) - self.network.record.blocks_per_year - fitted, 1)
        memory = ratio(left[1:] @ left[:-1], left @ left) + fitted / len(left)
        memory = np.clip(memory, 0, _STRONGEST_MEMORY)
        return max(left @ left / freedom * (1 + memory) / (1 - memory), 1e-18)

    def _steps(self, station: int) -> Steps:
        network, posterior = self.network, self.posteriors[station]
        values, precision, forced = self._seen[station]
        if posterior.unbroken > 1 - _LIKELY:
            return Steps.constant([], np.zeros(0))
        starts, terms = posterior.starts, posterior.terms
        mass, walls = np.add.reduceat(precision, starts), np.isin(starts, list(forced))
        # A wave's mean square is half that of its terms.
        cells = closest_steps(terms * np.sqrt([1, 0.5, 0.5]), mass, walls, _WORTHWHILE)
        terms, mass = _means(terms, mass, cells), np.add.reduceat(mass, cells)
        kept = closest_steps(terms[:, 1:], mass / 2, np.zeros(len(cells), bool), _WORTHWHILE)
        terms[:, 1:] = _means(terms[:, 1:], mass, kept).repeat(np.diff([*kept, len(cells)]), axis=0)
        wave = posterior.terms[posterior.cell_of(np.arange(len(values))), 1:].T * network.waves[1:]
        apparent = np.diff(_means((values - wave.sum(axis=0))[:, None], precision, starts[cells]).T)
        sizes = np.diff(terms, axis=0)
        credits = np.divide(sizes[:, 0], apparent[0], np.ones(len(sizes)), where=apparent[0] != 0)
        credits[walls[cells[1:]]] = 1
        rows = [forced.get(cut, network.record.block_starts[cut]) for cut in starts[cells[1:]]]
        steps = Steps.constant(rows, sizes[:, 0], credits.clip(_LEAST_CREDIT, 1))
        steps.sizes[:] = sizes
        return steps


def _means(terms: np.ndarray, mass: np.ndarray, starts: np.ndarray) -> np.ndarray:
    return np.add.reduceat(terms * mass[:, None], starts) / np.add.reduceat(mass, starts)[:, None]


@njit(cache=True, nogil=True, error_model="numpy")
def closest_steps(
    terms: np.ndarray, mass: np.ndarray, walls: np.ndarray, penalty: float
) -> np.ndarray:
    """The first cells of the periods with the least squared error, plus `penalty` for each."""
    count, width = terms.shape
    least, origin = np.zeros(count + 1), np.zeros(count + 1, dtype=np.int64)
    totals = np.zeros(width)
    for end in range(1, count + 1):
        least[end], weight = np.inf, 0.0
        totals[:] = 0
        for start in range(end - 1, -1, -1):
            weight += mass[start]
            explained = 0.0
            for k in range(width):
                totals[k] += mass[start] * terms[start, k]
                explained += totals[k] ** 2
            cost = least[start] + penalty - explained / weight
            if cost < least[end]:
                least[end], origin[end] = cost, start
            if walls[start]:
                break
    starts = [origin[count]]
    while starts[-1]:
        starts.append(origin[starts[-1]])
    return np.array(starts[::-1])


def shared_rows(
    network: Network, posteriors: Mapping[int, Posterior], known: Mapping[int, Sequence[int]]
) -> list[int]:
    """The rows where far more stations break than chance allows, away from the `known` ones."""
    record = network.record
    width = _segmentation.cell_width(record.blocks_per_year)
    count = len(record.block_starts) // width + 1
    shares = _SHARES[1:, None]
    evidence = np.zeros((len(shares), count))
    for posterior in posteriors.values():
        places = posterior.starts[1:] // width
        chance, odds = (
            np.bincount(places, x[1:], count).clip(0, 1)
            for x in (posterior.chances, posterior.odds)
        )
        prior = odds / (1 + odds)
        gain = ratio(shares * chance, prior) + (1 - shares) * (1 - chance) / (1 - prior)
        evidence += np.log(np.where(odds > 0, gain, 1))
    taken = network.block_of([row for rows in known.values() for row in rows]) // width
    best, rows = evidence.max(axis=0), []
    for place in np.argsort(-best)[: np.count_nonzero(best > _EVIDENCE)]:
        if (np.abs(taken - place) > _APART).all():
            taken = np.append(taken, place)
            rows.append(record.block_starts[place * width])
    return rows


def settle_shared_step(
    network: Network, posteriors: Mapping[int, Posterior], row: int, level: float
) -> tuple[int, Sequence[int]]:
    """Date the step that all were given at `row`, and leave it to those who changed.

    Return its row and that row's interval.
    """
    places = {i: k for i in posteriors for k in np.flatnonzero(network.steps[i].rows == row)}
    if len(places) <= FEWEST_WITNESSES:
        return row, (row, row)
    sizes = np.zeros(len(network.steps))
    sizes[list(places)] = [network.steps[i].sizes[k, 0] for i, k in places.items()]
    variances = np.array([network.size_variances(i, posteriors[i])[k] for i, k in places.items()])
    climate = climate_step(network.record, network.shifts, int(network.block_of([row])[0]))
    found = true_steps(sizes[list(places)], variances, climate, network.usual_size)
    row, *span = _network.shared_day(network, sizes, row, level)
    for (station, k), size, variance, chance in zip(places.items(), *found, strict=True):
        steps = network.steps[station]
        steps.rows[k], steps.sizes[k, 0], steps.settled[row] = row, size, variance
        if chance < _UNLIKELY and np.hypot(*steps.sizes[k, 1:]) < np.sqrt(np.median(variances)):
            steps.drop(int(k))
        network.set_steps(station, steps)
    network.solve()
    return row, span


def climate_step(record: Record, shifts: np.ndarray, block: int) -> tuple[float, float]:
    """The step that the corrected network's mean makes beyond its trend, and its variance."""
    means, _ = record.block_means(record.values)
    means = means * np.exp(shifts) if record.by_factor else means + shifts
    anomalies, known = record.without_season(means), ~np.isnan(means)
    if record.by_factor:
        normals = ratio(np.nansum(means, axis=1), known.sum(axis=1))
        anomalies = ratio(anomalies, normals[:, None])
    blocks = np.flatnonzero(known.any(axis=0))
    regional = np.nanmean(anomalies[:, blocks], axis=0)
    years = (blocks - block) // record.blocks_per_year
    _, year, counts = np.unique(years, return_inverse=True, return_counts=True)
    time, annual = (np.bincount(year, x) / counts for x in (years, regional))
    weights = np.sqrt(counts / record.blocks_per_year)
    design, annual = np.array([np.ones_like(time), time, time >= 0]) * weights, annual * weights
    left = annual - np.linalg.lstsq(design.T, annual)[0] @ design
    memory = np.clip(ratio(left[1:] @ left[:-1], left @ left), 0, 0.8)
    noise = max(left @ left / max(len(left) - 3, 1) * (1 + memory) / (1 - memory), 1e-12)
    # Temperature's trend is left free, so that no warming is ever laid on the stations.
    prior = np.diag([0, record.by_factor / _AMOUNT_TREND**2, 0])
    covariance = np.linalg.pinv(design @ design.T / noise + prior)
    return float((covariance @ design @ annual)[2] / noise), float(covariance[2, 2])


def true_steps(
    sizes: np.ndarray, variances: np.ndarray, climate: tuple[float, float], usual_size: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each station's expected step, its variance, and the probability that it has one.

    `sizes` are known but for a common offset. A share of the true steps lie about one value, and
    the rest are 0. The offset, the share, that value and the scatter are summed over on a grid.
    """
    low, high = np.quantile(sizes, [0.05, 0.95])
    reach = high - low + 2 * np.sqrt(np.median(variances))
    centres = (low + high) / 2 + reach * np.linspace(-0.6, 0.6, _GRID)
    # No step is known more finely than the grid.
    variances = variances + (centres[1] - centres[0]) ** 2 / 4
    # Axes: the unchanged stations' centre, the changed ones' centre, their scatter, station.
    unchanged, changed = centres[:, None, None, None], centres[:, None, None]
    scatter = (usual_size * np.array([[0], [0.3], [1]])) ** 2
    groups = [(unchanged, 0.0), (changed, scatter)]
    parts = []
    for centre, spread in groups:
        for weight, own in ((1 - _OWN_BREAK, 0.0), (_OWN_BREAK, usual_size**2)):
            total = spread + own + variances
            density = weight * np.exp(-((sizes - centre) ** 2) / (2 * total)) / np.sqrt(total)
            kept = (spread + own) / total
            mean = centre + kept * (sizes - centre) - unchanged
            parts.append((density + 1e-300, mean, kept * variances))
    climatic = -((-unchanged - climate[0]) ** 2)[..., 0] / (2 * climate[1])
    moments, logs = [], []
    for share in _SHARES:
        weighted = [
            x * part[0] for x, part in zip([1 - share] * 2 + [share] * 2, parts, strict=True)
        ]
        total = sum(weighted)
        changed_share = np.mean((weighted[2] + weighted[3]) / total, axis=-1)
        logs.append(np.log(total).sum(axis=-1) + np.interp(changed_share, *_MAJORITY) + climatic)
        chance = np.exp(logs[-1] - logs[-1].max())
        sums = [
            sum(w * mean for w, (_, mean, _) in zip(weighted, parts, strict=True)),
            sum(w * (mean**2 + v) for w, (_, mean, v) in zip(weighted, parts, strict=True)),
            total - weighted[0],
            total,
        ]
        moments.append([np.tensordot(chance, x / total, 3) for x in sums])
    tops = np.array([log.max() for log in logs])
    first, second, any_step, whole = np.tensordot(np.exp(tops - tops.max()), moments, 1)
    return first / whole, second / whole - (first / whole) ** 2, any_step / whole
