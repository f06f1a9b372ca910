"""A network under correction: each station's neighbours, its steps, and their sizes and dates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import linalg, optimize, sparse
from scipy.sparse.linalg import spsolve

from kit.homogeneity._breaks import year_angle
from kit.homogeneity._record import Record, ratio
from kit.homogeneity._segmentation import Posterior

LEAST_CORRELATION = 0.4
_NEIGHBOURS = 12
_MOST_NEIGHBOURS = 30
_WANTED_AT_ALL_TIMES = 4
# This share of the weight is spread over all neighbours, so that none decides alone.
_SHARED_WEIGHT = 0.2
_WIDEST_CHANGE = 4.5  # median departures: three standard deviations
_LEVEL_YEARS = 5
_PATCHY = 0.5  # a day this patchy, against the usual one, counts half as much as an even one
# With one neighbour, nothing says which of the two stations has changed.
FEWEST_WITNESSES = 2
_OUTLIER_SIGMAS = 4.0
# Holds at 0 a step that the data cannot tell from the climate, and barely touches the others.
_RIDGE = 1e-4
# Rows that a shared date may move: less than half the shortest period.
_REACH = {"day": 85, "month": 2, "year": 1}


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """`own`, `theirs` and `shared` are (neighbour, block): weighted sums and counts of common rows.

    `reliability` is the reference's relative precision in each block, given who is present.
    """

    station: int
    others: np.ndarray
    weights: np.ndarray
    correlation: float
    own: np.ndarray
    theirs: np.ndarray
    shared: np.ndarray
    reliability: np.ndarray

    @property
    def witnesses(self) -> np.ndarray:
        """The number of neighbours present in each block."""
        return (self.shared > 0).sum(axis=0)


def find_neighbourhoods(record: Record) -> tuple[dict[int, Neighbourhood], np.ndarray]:
    """The neighbourhood of each station that has a usable neighbour, and each row's weight."""
    changes = _changes(record)
    correlation, distance = _likeness(changes, record.fewest_blocks - 1)
    known = ~np.isnan(record.values)
    present = record.block_sums(known) > 0
    links, covariances = {}, {}
    for station in range(len(known)):
        others = _choose(station, correlation[station], present)
        if len(others):
            covariances[station] = _covariance(distance, station, others)
            links[station] = others, _kriging_weights(covariances[station])
    row_weights = np.ones(len(record.dates))
    if record.by_factor and record.step == "day":
        row_weights = _evenness(record, links)
    filled = np.where(known, record.values * row_weights, 0)
    found = {}
    for station, (others, weights) in links.items():
        shared = record.block_sums(known[others] & known[station])
        found[station] = Neighbourhood(
            station,
            others,
            weights,
            float(correlation[station, others[0]]),
            own=record.block_sums(known[others] * filled[station]),
            theirs=record.block_sums(filled[others] * known[station]),
            shared=shared,
            reliability=_reliability(weights[:, None] * shared, covariances[station]),
        )
    return found, row_weights


def reference_rows(
    record: Record, near: Neighbourhood, own: np.ndarray, network: np.ndarray
) -> np.ndarray:
    """What the neighbours in `network` lead one to expect, row by row, at the level of `own`."""
    common = ~np.isnan(network[near.others]) & ~np.isnan(own)
    common &= record.to_rows(near.shared > 0)
    theirs = np.where(common, network[near.others], 0)
    sums = record.block_sums(np.where(common, own, 0)), record.block_sums(theirs)
    link = record.to_rows(alignment(record, *sums, near.shared))
    expected = theirs * link if record.by_factor else theirs + link * common
    return ratio(near.weights @ expected, near.weights @ common, np.nan)


def alignment(
    record: Record, own: np.ndarray, theirs: np.ndarray, shared: np.ndarray
) -> np.ndarray:
    """The factor or offset, by calendar month, that takes each neighbour to the station."""
    seasons = record.season_matrix
    if record.by_factor:
        link = ratio(own @ seasons, theirs @ seasons, 1.0)
    else:
        link = ratio((own - theirs) @ seasons, shared @ seasons)
    return link[:, record.block_season]


def _changes(record: Record) -> np.ndarray:
    """Changes of the anomaly from one block to the next, which a break touches only once."""
    means, counts = record.block_means(record.values)
    usual = ratio((counts**2).sum(axis=1), counts.sum(axis=1))
    means[counts < usual[:, None] / 2] = np.nan
    if record.by_factor:
        means = np.sqrt(means)
        level = ratio(np.nansum(means, axis=1), (~np.isnan(means)).sum(axis=1))
        means = ratio(means, level[:, None], np.nan)
    changes = np.diff(record.without_season(means), axis=1)
    return _tempered(changes) if record.step == "year" else changes


def _tempered(changes: np.ndarray) -> np.ndarray:
    """Changes far from the network's median are replaced by it.

    Among a few dozen changes, one large break would make the stations that share it look the most
    alike, and each would be judged by the others alone.
    """
    known = np.ma.masked_invalid(changes)
    common = np.ma.median(known, axis=0)
    reach = _WIDEST_CHANGE * np.ma.median(np.ma.abs(known - common), axis=1)
    # A station that is itself the median in most years has no scatter to go by.
    reach = np.ma.maximum(reach, np.ma.median(reach))[:, None].filled(0)
    common = common.filled(0)
    return np.where((reach > 0) & (np.abs(changes - common) > reach), common, changes)


def _likeness(changes: np.ndarray, fewest: int) -> tuple[np.ndarray, np.ndarray]:
    """The correlation of each pair, and the variance of its difference; NaN if too short."""
    known = (~np.isnan(changes)).astype(float)
    filled = np.nan_to_num(changes)
    overlap, products, squares = known @ known.T, filled @ filled.T, filled**2 @ known.T
    overlap[overlap < fewest] = 0
    correlation = ratio(products, np.sqrt(squares * squares.T) * (overlap > 0), np.nan)
    distance = ratio(squares + squares.T - 2 * products, overlap, np.nan)
    # The station itself, or a copy of it, is no witness.
    correlation[~(distance > 1e-9 * ratio(squares, overlap))] = np.nan
    return correlation, distance


def _evenness(record: Record, links: Mapping[int, tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """A weight for each day. Widespread rain compares gauges far better than scattered storms.

    It falls with the whole network's squared departures from the references, over their amount.
    """
    known = ~np.isnan(record.values)
    means, _ = record.block_means(record.values)
    normals = np.nan_to_num(means - record.without_season(means))
    relative = ratio(np.nan_to_num(record.values), record.to_rows(normals))
    # Every few years are brought to the network's level, so that breaks have no say in the weights.
    starts = np.flatnonzero(np.diff(record.dates.year // _LEVEL_YEARS, prepend=0))
    common = ratio(relative.sum(axis=0), known.sum(axis=0))
    wanted, totals = (np.add.reduceat(x, starts, axis=1) for x in (known * common, relative))
    relative *= ratio(wanted, totals).repeat(np.diff(starts, append=len(common)), axis=1)
    squares, amounts = np.zeros((2, len(common)))
    for station, (others, weights) in links.items():
        cover = weights @ known[others] * known[station]
        expected = ratio(weights @ relative[others], cover)
        squares += cover * (relative[station] - expected) ** 2
        amounts += cover * (relative[station] + expected)
    usual = ratio(squares.sum(), amounts.sum())
    return 1 / (_PATCHY + ratio(ratio(squares, amounts), usual))


def _choose(station: int, correlation: np.ndarray, present: np.ndarray) -> np.ndarray:
    """The best-correlated stations, then others for the periods that those leave thin."""
    usable = np.flatnonzero(correlation >= LEAST_CORRELATION)
    ranked = usable[np.argsort(-correlation[usable], kind="stable")]
    overlap = present[ranked] & present[station]
    needed = (overlap & (overlap.cumsum(axis=0) <= _WANTED_AT_ALL_TIMES)).any(axis=1)
    needed[:_NEIGHBOURS] = True
    return ranked[needed][:_MOST_NEIGHBOURS]


def _covariance(distance: np.ndarray, station: int, others: np.ndarray) -> np.ndarray:
    """Covariance of the station's differences from its neighbours."""
    own = distance[station, others]
    covariance = (own[:, None] + own - distance[np.ix_(others, others)]) / 2
    covariance = np.where(np.isnan(covariance), np.minimum(own[:, None], own) / 2, covariance)
    # Pairs overlap in different years, so the matrix need not be positive as it stands.
    spectrum, axes = np.linalg.eigh(covariance)
    return (axes * np.maximum(spectrum, max(0.05 * own.min(), -spectrum[0]))) @ axes.T


def _kriging_weights(covariance: np.ndarray) -> np.ndarray:
    """Weights ≥ 0 of least error. They sum to 1, so a regional trend cancels exactly."""
    root = linalg.cholesky(covariance / covariance.trace())
    target = linalg.solve_triangular(root, np.ones(len(root)), trans="T")
    best = optimize.nnls(root, target, maxiter=100 * len(root))[0]
    even = 1 / np.diag(covariance)
    return (1 - _SHARED_WEIGHT) * best / best.sum() + _SHARED_WEIGHT * even / even.sum()


def _reliability(weights: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    shares = ratio(weights, weights.sum(axis=0))
    precision = ratio(1.0, (shares * (covariance @ shares)).sum(axis=0))
    return precision / precision.max()


@dataclass(eq=False)
class Steps:
    """A station's breaks. `rows` are the first rows after them.

    `sizes` is (break, 3): the offset or log factor for all earlier rows, then its cosine and sine
    terms, which are solved for if the break is `seasonal`. A break is corrected by about the share
    `credits` of its apparent size. `settled` gives, by row, the variance of each offset that was
    found otherwise and is not to be solved for.
    """

    rows: np.ndarray
    sizes: np.ndarray
    seasonal: np.ndarray
    credits: np.ndarray
    settled: dict[int, float] = field(default_factory=dict)

    @classmethod
    def constant(
        cls, rows: Sequence[int], sizes: np.ndarray, credits: np.ndarray | float = 1.0
    ) -> "Steps":
        terms = np.outer(sizes, [1.0, 0.0, 0.0])
        return cls(
            np.array(rows, dtype=int),
            terms,
            np.zeros(len(rows), dtype=bool),
            credits * np.ones(len(rows)),
        )

    @property
    def free(self) -> np.ndarray:
        """Which of `sizes` are to be estimated."""
        loose = np.array([row not in self.settled for row in self.rows], dtype=bool)
        return np.column_stack([loose, self.seasonal, self.seasonal])

    def add_wave(self, row: int, wave: np.ndarray) -> None:
        k = np.searchsorted(self.rows, row)
        self.rows, self.sizes = (
            np.insert(self.rows, k, row),
            np.insert(self.sizes, k, [0, *wave], 0),
        )
        self.seasonal, self.credits = (
            np.insert(self.seasonal, k, True),
            np.insert(self.credits, k, 1),
        )

    def drop(self, k: int | np.ndarray) -> None:
        self.rows, self.sizes, self.seasonal, self.credits = (
            np.delete(x, k, axis=0) for x in (self.rows, self.sizes, self.seasonal, self.credits)
        )


@dataclass(frozen=True, eq=False)
class Residual:
    """A corrected station less its reference, by block. `weights` are `precision` × amount."""

    values: np.ndarray
    weights: np.ndarray
    precision: np.ndarray


class Network:
    def __init__(self, record: Record) -> None:
        self.record = record
        self.neighbourhoods, self.row_weights = find_neighbourhoods(record)
        self.steps = [Steps.constant([], np.zeros(0)) for _ in record.stations]
        self.long_run_variance = np.ones(len(record.stations))
        self.usual_size = np.inf  # of a break, once it is known that they are common
        self.shifts = np.zeros((len(record.stations), len(record.block_starts)))
        angle = year_angle(record.dates)
        self.row_waves = np.array([np.ones_like(angle), np.cos(angle), np.sin(angle)])
        self.waves = record.block_sums(self.row_waves) / record.block_lengths
        seasons = record.season_matrix
        self._nearby_seasons = seasons + (np.roll(seasons, 1, 1) + np.roll(seasons, -1, 1)) / 2

    def set_steps(self, station: int, steps: Steps) -> None:
        self.steps[station] = steps
        self.shifts[station] = (steps.sizes @ self.waves * self._share_before(steps)).sum(axis=0)

    def block_of(self, rows: Sequence[int] | np.ndarray) -> np.ndarray:
        """The first block that lies mostly after each row."""
        record = self.record
        return np.searchsorted(record.block_starts + (record.block_lengths - 1) / 2, rows)

    def forced_cuts(self, residual: Residual, known: Sequence[int]) -> dict[int, int]:
        """The block at which each known row cuts the series, if it has values on both sides."""
        used = np.flatnonzero(residual.weights)
        places = np.searchsorted(used, self.block_of(known))
        return {used[p]: row for p, row in zip(places, known, strict=True) if 0 < p < len(used)}

    def periods(self, station: int) -> np.ndarray:
        """The homogeneous period of each block."""
        blocks = np.arange(len(self.record.block_starts))
        return np.searchsorted(self.block_of(self.steps[station].rows), blocks, side="right")

    def size_variances(self, station: int, average: Posterior | None) -> np.ndarray:
        steps, weights = self.steps[station], self.residual(station).weights
        mass = np.bincount(self.periods(station), weights, len(steps.rows) + 1)
        of_level = ratio(self.long_run_variance[station], mass, np.nan)
        variance = of_level[:-1] + of_level[1:]
        if average is not None:
            # Where breaks are common, an unseen one may lie in either period and bias its level.
            errors = map(average.squared_error, self.block_of(steps.rows), steps.sizes[:, 0])
            variance = np.fmax(variance, list(errors))
        # The neighbours' own corrections are uncertain too.
        variance *= 1 + np.sum(self.neighbourhoods[station].weights ** 2)
        return np.array([steps.settled.get(*x) for x in zip(steps.rows, variance, strict=True)])

    def corrected(self) -> np.ndarray:
        return np.array([self.corrected_rows(i) for i in range(len(self.steps))])

    def corrected_rows(self, station: int) -> np.ndarray:
        steps, shift = self.steps[station], np.zeros(len(self.record.dates))
        for row, size in zip(steps.rows, steps.sizes, strict=True):
            shift[:row] += size @ self.row_waves[:, :row]
        values = self.record.values[station]
        return values * np.exp(shift) if self.record.by_factor else values + shift

    def residual(self, station: int) -> Residual:
        near = self.neighbourhoods[station]
        own, expected, count = (near.weights @ x for x in (*self._aligned(near), near.shared))
        values, amount = self._contrast(own, expected, count)
        # Weight by the station's own rows, however many neighbours share them.
        scale = ratio(near.shared.max(axis=0), count)
        precision = near.reliability * (near.witnesses >= FEWEST_WITNESSES)
        amount = amount * scale
        precision = ratio(precision, self._seasonal_variance(values, precision * amount))
        weights = precision * amount
        limit = ratio(_OUTLIER_SIGMAS, np.sqrt(weights))
        return Residual(np.clip(values, -limit, limit), weights, precision)

    def pairs(self, near: Neighbourhood) -> tuple[np.ndarray, np.ndarray]:
        """The corrected station less each neighbour, by block, and the amount behind that."""
        return self._contrast(*self._aligned(near), near.shared)

    def solve(self) -> float:
        """Fit all sizes at once to the differences between neighbours. Return the largest change.

        Each pair keeps a free constant for each calendar month, so no station needs a normal.
        """
        sizes = np.concatenate([steps.sizes[steps.free] for steps in self.steps])
        if not len(sizes):
            return 0.0
        ends = np.cumsum([steps.free.sum() for steps in self.steps])
        places = np.split(np.arange(len(sizes)), ends[:-1])
        normal, slope = self._normal_equations(places)
        ridge = _RIDGE * np.maximum(normal.diagonal(), 1e-6)
        normal = sparse.csr_array(normal + sparse.diags_array(ridge))
        prior = np.concatenate(
            [_prior_precision(*pair, normal) for pair in zip(self.steps, places, strict=True)]
        )
        # Without this, many steps let the whole network drift. The 2 is each pair counted twice.
        prior = np.maximum(prior, 2 / np.maximum(self.usual_size, np.abs(sizes)) ** 2)
        change = spsolve(normal + sparse.diags_array(prior), -slope - prior * sizes)
        for station, (steps, where) in enumerate(zip(self.steps, places, strict=True)):
            steps.sizes[steps.free] += change[where]
            self.set_steps(station, steps)
        return float(np.abs(change).max())

    def _normal_equations(self, places: list[np.ndarray]) -> tuple[sparse.coo_array, np.ndarray]:
        shapes = [self._shapes(steps) for steps in self.steps]
        slope, entries = np.zeros(sum(map(len, places))), []
        for station, near in self.neighbourhoods.items():
            members = [station, *near.others]
            where = np.concatenate([places[member] for member in members])
            if not len(where):
                continue
            normal, local_slope = self._local_equations(near, [shapes[m] for m in members])
            slope[where] += local_slope
            entries.append((normal.ravel(), where.repeat(len(where)), np.tile(where, len(where))))
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        return sparse.coo_array((values, (rows, columns)), shape=(len(slope),) * 2), slope

    def _local_equations(
        self, near: Neighbourhood, shapes: list[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Normal equations of one station's pairs, in its own sizes and then its neighbours'."""
        values, amount = self.pairs(near)
        weights = near.weights[:, None] * amount
        whole = self.residual(near.station).weights / self.long_run_variance[near.station]
        weights *= ratio(whole, weights.sum(axis=0))
        seasons = self.record.season_matrix
        by_season = weights @ seasons
        values = values - ratio((weights * values) @ seasons, by_season) @ seasons.T
        own, theirs = shapes[0], np.concatenate(shapes[1:])
        pair = np.repeat(np.arange(len(near.others)), [len(shape) for shape in shapes[1:]])
        weighted = theirs * weights[pair]
        cross = -own @ weighted.T
        normal = np.block(
            [
                [own * weights.sum(axis=0) @ own.T, cross],
                [cross.T, weighted @ theirs.T * (pair[:, None] == pair)],
            ]
        )
        # What the pairs' constants would absorb is taken out: (size, pair, season).
        absorbed = np.zeros((len(normal), *by_season.shape))
        absorbed[: len(own)] = own[:, None] * weights @ seasons
        absorbed[len(own) + np.arange(len(pair)), pair] = -weighted @ seasons
        absorbed = ratio(absorbed, np.sqrt(by_season)).reshape(len(normal), by_season.size)
        slope = np.r_[own @ (weights * values).sum(axis=0), -(weighted * values[pair]).sum(axis=1)]
        return normal - absorbed @ absorbed.T, slope

    def _share_before(self, steps: Steps) -> np.ndarray:
        record = self.record
        return np.clip((steps.rows[:, None] - record.block_starts) / record.block_lengths, 0, 1)

    def _shapes(self, steps: Steps) -> np.ndarray:
        """The shift that one unit of each free size makes, by block."""
        return (self._share_before(steps)[:, None] * self.waves)[steps.free]

    def _aligned(self, near: Neighbourhood) -> tuple[np.ndarray, np.ndarray]:
        """Corrected sums of the station, and of each neighbour brought to its level."""
        record, shift, shifts = self.record, self.shifts[near.station], self.shifts[near.others]
        if record.by_factor:
            own, theirs = near.own * np.exp(shift), near.theirs * np.exp(shifts)
            return own, theirs * alignment(record, own, theirs, near.shared)
        own, theirs = near.own + near.shared * shift, near.theirs + near.shared * shifts
        return own, theirs + near.shared * alignment(record, own, theirs, near.shared)

    def _contrast(
        self, own: np.ndarray, expected: np.ndarray, count: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A difference and the amount behind it.

        For factors it is 2 (y − e) / (y + e): close to log(y / e), but finite in a dry month.
        """
        amount = (own + expected) / 2 if self.record.by_factor else count
        return ratio(own - expected, amount), amount

    def _seasonal_variance(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Variance at unit weight by calendar month, smoothed over the adjacent months."""
        squares, counts = np.array([weights * values**2, weights > 0]) @ self._nearby_seasons
        overall = max(float(ratio(squares.sum(), counts.sum())), 1e-12)
        return ((squares + 4 * overall) / (counts + 4))[self.record.block_season]


def _prior_precision(steps: Steps, where: np.ndarray, normal: sparse.csr_array) -> np.ndarray:
    """The precision of a prior at 0 that would shrink each size, taken alone, to its credit."""
    if (steps.credits == 1).all() or not len(where):
        return np.zeros(len(where))
    own = slice(where[0], where[-1] + 1)
    variance = np.diag(np.linalg.inv(normal[own, own].toarray()))
    return np.outer(1 / steps.credits - 1, [1, 0, 0])[steps.free] / variance


def refine_dates(
    network: Network,
    station: int,
    corrected: np.ndarray,
    known: Mapping[int, Sequence[int]],
    level: float,
) -> np.ndarray:
    """Move each break to the median of its likelihood over rows. Return the intervals.

    `known` gives the interval of each row that is to stay.
    """
    steps, record = network.steps[station], network.record
    spans = np.array([known.get(row, (row, row)) for row in steps.rows])
    if not len(steps.rows):
        return spans
    expected, precision = _expected_rows(network, station, corrected)
    margin = 90 if record.step == "day" else 2
    for k, row in enumerate(steps.rows):
        bounds = np.r_[0, steps.rows, len(record.dates)]
        rows = bounds[k] + np.flatnonzero(precision[bounds[k] : bounds[k + 2]])
        if row in known or len(rows) <= 2 * margin:
            continue
        size = steps.sizes[k] @ network.row_waves[:, rows]
        gains = _gain_if_before(record, corrected[station, rows], expected[rows], size, rows < row)
        likelihood = np.cumsum(gains * precision[rows])[margin - 1 : -margin]
        steps.rows[k], *spans[k] = rows[margin + _quantiles(likelihood, level)]
        corrected[station] = network.corrected_rows(station)
    network.set_steps(station, steps)
    return spans


def shared_day(network: Network, sizes: np.ndarray, row: int, level: float) -> list[int]:
    """The one row, then the interval, of the steps of these `sizes` that stations have at `row`."""
    record, corrected = network.record, network.corrected()
    reach = _REACH[record.step]
    rows = np.arange(max(row - reach - 1, 0), min(row + reach, len(record.dates) - 1))
    gains = np.zeros(len(rows))
    for station in np.flatnonzero(sizes).tolist():
        near = network.neighbourhoods[station]
        size = sizes[station] - near.weights @ sizes[near.others]
        expected, precision = _expected_rows(network, station, corrected)
        gain = _gain_if_before(record, corrected[station, rows], expected[rows], size, rows < row)
        gains += np.nan_to_num(gain * precision[rows]) / 2  # each pair is counted twice
    return (rows[_quantiles(np.cumsum(gains), level)] + 1).tolist()


def _expected_rows(
    network: Network, station: int, corrected: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The station's reference, row by row, and the precision of its departure from it."""
    record, near = network.record, network.neighbourhoods[station]
    expected = reference_rows(record, near, corrected[station], corrected)
    precision = record.to_rows(network.residual(station).precision) * network.row_weights
    return expected, precision * ~np.isnan(expected) / network.long_run_variance[station]


def _gain_if_before(
    record: Record, values: np.ndarray, expected: np.ndarray, size: Any, before: np.ndarray
) -> np.ndarray:
    """Log-likelihood, at unit precision, that each row gains by lying before the break."""
    to_halfway = np.where(before, -size, size) / 2
    halfway = values * np.exp(to_halfway) if record.by_factor else values + to_halfway
    return size * (expected - halfway)


def _quantiles(log_likelihood: np.ndarray, level: float) -> np.ndarray:
    """The positions of the median and of the interval's two ends."""
    chance = np.cumsum(np.exp(log_likelihood - log_likelihood.max()))
    return np.searchsorted(chance, np.array([1, 1 - level, 1 + level]) / 2 * chance[-1])
