"""Cutting a weighted series into levels: the best segmentation, and the average of them all.

A test either corrects a faint break in full or ignores it, and errs both ways. The average corrects
it in proportion to its evidence, which leaves a smaller error.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

# Both are in units of -2 log-likelihood. The first decides whether a series has any break: about
# 2% of homogeneous series pass it. The second then decides how many.
_PENALTY_FOR_ANY = 13.0
_PENALTY_FOR_MORE = 11.0
_STRONGEST_MEMORY = 0.95
_FAR = 1e300
# AP3C saw one break every 9 to 27 years, depending on the variable; more are too small to see.
YEARS_BETWEEN_BREAKS = 10.0
_NEGLIGIBLE = -20.0  # log of a share
_NEVER = -1e300


@dataclass(frozen=True)
class Segmentation:
    """`cuts` are the first blocks of new levels.

    A mean over blocks of total weight W has the variance `long_run_variance` / W.
    """

    cuts: np.ndarray
    levels: np.ndarray
    long_run_variance: float
    evidence: float


def segment(
    values: np.ndarray,
    weights: np.ndarray,
    blocks_per_year: int,
    *,
    forced: Sequence[int] = (),
    most: int | None = None,
) -> Segmentation:
    """The least-squares levels, their number chosen by penalised AR(1) likelihood.

    Blocks of weight 0 are skipped. `most` limits the cuts beyond those `forced`.
    """
    used = np.flatnonzero(weights > 0)
    values, weights, count = values[used], weights[used], len(used)
    walls, shortest = walls_at(used, forced), shortest_level(blocks_per_year)
    fewest = int(walls.sum()) - 2
    if most is None:
        most = max(3, count // (3 * blocks_per_year))
    centred = values - np.average(values, weights=weights)
    edges = best_edges(centred, weights, walls, shortest, fewest + most)[fewest:]
    edges = edges[edges[:, 0] == 0]
    variance, memory = residual_noise(centred, weights, edges).T
    # The seasonal cycle was fitted to the same values, which used up some of their freedom.
    freedom = max(count - blocks_per_year - 1, 1)
    misfit = freedom * np.log(np.maximum(variance * (1 - memory**2), 1e-12 * variance[0] + 1e-24))
    added = np.arange(len(edges))
    # Small samples need more evidence, as the noise itself is poorly known.
    caution = added * (1 + 8 / freedom)
    any_break = np.argmin(misfit + _PENALTY_FOR_ANY * caution) > 0
    best = int(np.argmin(misfit + _PENALTY_FOR_MORE * caution)) if any_break else 0
    starts = edges[best, : fewest + best + 1]
    levels = np.add.reduceat(values * weights, starts) / np.add.reduceat(weights, starts)
    unbiased = variance[best] * count / max(freedom - len(starts) + 1, 1)
    long_run = max(unbiased * (1 + memory[best]) / (1 - memory[best]), 1e-18)
    return Segmentation(used[starts[1:]], levels, long_run, float(misfit[0] - misfit[best]))


def walls_at(used: np.ndarray, forced: Sequence[int] | np.ndarray) -> np.ndarray:
    """Where a level must end, among the blocks `used`: at both ends and at each forced cut."""
    walls = np.zeros(len(used) + 1, dtype=np.bool_)
    walls[[0, len(used), *np.searchsorted(used, forced)]] = True
    return walls


def shortest_level(blocks_per_year: int) -> int:
    return max(3, blocks_per_year // 2)


@njit(cache=True, nogil=True, error_model="numpy")
def best_edges(
    values: np.ndarray, weights: np.ndarray, walls: np.ndarray, shortest: int, most: int
) -> np.ndarray:
    """Row k holds 0, the k cuts of least squared error, and the length; or -1 if none fit.

    No level spans a wall, and only one that lies between two walls may be under `shortest`.
    """
    count = len(values)
    mass, total = np.zeros(count + 1), np.zeros(count + 1)
    for i in range(count):
        mass[i + 1] = mass[i] + weights[i]
        total[i + 1] = total[i] + weights[i] * values[i]
    least = np.full((most + 2, count + 1), _FAR)
    origin = np.zeros((most + 2, count + 1), dtype=np.int64)
    least[0, 0] = 0.0
    cost = np.zeros(count + 1)
    wall = 0
    for end in range(1, count + 1):
        stop = max(end - shortest + 1, wall + 1 if walls[end] else wall)
        # Slices counted from 0 let the compiler drop its checks for negative indices.
        masses, totals = mass[wall:stop], total[wall:stop]
        for i in range(stop - wall):
            cost[i] = -((total[end] - totals[i]) ** 2) / max(mass[end] - masses[i], 1e-300)
        for levels in range(1, most + 2):
            earlier = least[levels - 1, wall:stop]
            lowest, where = _FAR / 2, -1
            for i in range(stop - wall):
                if earlier[i] + cost[i] < lowest:
                    lowest, where = earlier[i] + cost[i], i
            if where >= 0:
                least[levels, end], origin[levels, end] = lowest, wall + where
        if walls[end]:
            wall = end
    edges = np.full((most + 1, most + 2), -1)
    for cuts in range(most + 1):
        if least[cuts + 1, count] < _FAR / 2:
            edges[cuts, cuts + 1] = count
            for k in range(cuts, -1, -1):
                edges[cuts, k] = origin[k + 1, edges[cuts, k + 1]]
    return edges


@njit(cache=True, nogil=True)
def residual_noise(values: np.ndarray, weights: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """For each row of edges, the variance and lag-1 correlation of the weighted residuals."""
    noise = np.zeros((edges.shape[0], 2))
    for row in range(edges.shape[0]):
        squares = products = previous = 0.0
        for k in range(edges.shape[1] - 1):
            mass = total = 0.0
            for i in range(edges[row, k], edges[row, k + 1]):
                mass += weights[i]
                total += weights[i] * values[i]
            for i in range(edges[row, k], edges[row, k + 1]):
                residual = np.sqrt(weights[i]) * (values[i] - total / mass)
                squares += residual * residual
                products += residual * previous
                previous = residual
        noise[row, 0] = squares / len(values)
        noise[row, 1] = min(max(products / max(squares, 1e-300), 0.0), _STRONGEST_MEMORY)
    return noise


class Prior(NamedTuple):
    """The standard deviations of a period's level and of each term of its wave, about 0."""

    level: float
    wave: float = 0.0
    years_between_breaks: float = YEARS_BETWEEN_BREAKS


@dataclass(frozen=True, eq=False)
class Posterior:
    """By cell: a few blocks, from `starts`, inside which no break falls.

    `terms` is (cell, 3): the expected level, cosine and sine. `chances` is the probability of a
    break at the cell's start, and `odds` its prior. `jumps` is (cell, 2): the mean and variance of
    its size, given that there is one. `unbroken` is the probability of no break at all.
    """

    starts: np.ndarray
    terms: np.ndarray
    chances: np.ndarray
    odds: np.ndarray
    jumps: np.ndarray
    unbroken: float
    reach: int

    def cell_of(self, blocks: np.ndarray) -> np.ndarray:
        return np.maximum(np.searchsorted(self.starts, blocks, side="right") - 1, 0)

    def squared_error(self, block: int, size: float) -> float:
        """The expected squared error of `size`, for a break within `reach` of this block."""
        near = np.abs(self.starts - block) <= self.reach
        chances, (mean, variance) = self.chances[near], self.jumps[near].T
        if not chances.any():
            return 0.0
        return float(np.average(variance + (mean - size) ** 2, weights=chances))

    def margin(self, block: int, size: float, least_variance: float, level: float) -> float:
        """The half-width about `size` that holds the true one with this chance.

        A second break next to the first is rare but may be large, so the law is far from normal.
        """
        near = (np.abs(self.starts - block) <= self.reach) & (self.chances > 0)
        if not near.any() or least_variance <= 0:
            return float(ndtri((1 + level) / 2) * np.sqrt(least_variance))
        chances, (mean, variance) = self.chances[near], self.jumps[near].T
        gaps, spreads = np.abs(mean - size), np.sqrt(np.maximum(variance, least_variance))

        def excess(width: float) -> float:
            inside = ndtr((width - gaps) / spreads) - ndtr((-width - gaps) / spreads)
            return chances @ inside / chances.sum() - level

        return brentq(excess, 0, (gaps + 10 * spreads).max())


def cell_width(blocks_per_year: int) -> int:
    """A quarter, or a year in an annual record."""
    return max(blocks_per_year // 4, 1)


def average_segmentations(
    values: np.ndarray,
    precision: np.ndarray,
    waves: np.ndarray,
    blocks_per_year: int,
    prior: Prior,
    *,
    forced: Sequence[int] = (),
    likely: Sequence[int] | np.ndarray = (),
    fine: bool = False,
) -> Posterior:
    """Breaks may fall each quarter and at the `likely` blocks. They must at the `forced` ones.

    With `fine` they may fall at any block, and as little as two months apart.
    `waves` is (3, block): 1, and the cosine and sine of the season.
    """
    used = np.flatnonzero(precision > 0)
    walls, quarter = walls_at(used, forced), cell_width(blocks_per_year)
    allowed = walls_at(used, likely) | walls | fine
    allowed[1:-1] |= np.diff(used // quarter) > 0
    edges = np.flatnonzero(allowed)
    starts, weights = used[edges[:-1]], precision[used]
    centre = np.average(values[used], weights=weights)
    (_, c, s), y = waves[:, used], values[used] - centre
    products = weights * np.array([np.ones_like(y), c, s, c * c, c * s, s * s, y, y * c, y * s])
    sums = np.vstack([np.zeros(9), products.T.cumsum(axis=0)])[edges]
    elapsed = np.diff(starts, prepend=starts[0] - 1)  # a long gap may well hide a break
    odds = np.minimum(elapsed / (prior.years_between_breaks * blocks_per_year), 1)
    spreads = prior.level, max(prior.wave, 1e-6 * prior.level)
    shortest = max(blocks_per_year // 6, 1) if fine else shortest_level(blocks_per_year)
    terms, chances, jumps, unbroken = posterior_terms(
        sums, edges, walls[edges], shortest, np.log(odds), *spreads
    )
    terms[:, 0] += centre
    return Posterior(starts, terms, chances, odds, jumps, unbroken, quarter)


@njit(cache=True, nogil=True, error_model="numpy")
def posterior_terms(
    sums: np.ndarray,
    edges: np.ndarray,
    walls: np.ndarray,
    shortest: int,
    log_odds: np.ndarray,
    level_spread: float,
    wave_spread: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """The terms, chances, jumps and `unbroken` of `Posterior`, by a forward and a backward sum.

    `sums` holds, up to each edge, the weighted sums of 1, c, s, cc, cs, ss, y, yc and ys. No period
    spans a wall, and only one that lies between two walls may be under `shortest`.
    """
    count = len(edges) - 1
    weight = np.full((count + 1, count + 1), _NEVER)  # log weight of a period from start to end
    for start in range(count):
        for end in range(start + 1, count + 1):
            if edges[end] - edges[start] >= shortest or (walls[start] and walls[end]):
                fit = _period(sums, start, end, level_spread, wave_spread)
                weight[start, end] = log_odds[start] + (fit[4] - np.log(fit[5])) / 2
            if walls[end]:
                break
    forward, backward = np.zeros(count + 1), np.zeros(count + 1)
    for end in range(1, count + 1):
        start = count - end
        forward[end] = _log_sum(forward[:end], weight[:end, end])
        backward[start] = _log_sum(backward[start + 1 :], weight[start, start + 1 :])
    # Sums of share × level, cosine, sine, 1 and level², over the periods that start or end there.
    starting, ending = np.zeros((count + 1, 5)), np.zeros((count + 1, 5))
    for start in range(count):
        for end in range(start + 1, count + 1):
            log_share = forward[start] + weight[start, end] + backward[end] - forward[count]
            if log_share > _NEGLIGIBLE:
                level, cosine, sine, variance, _, _ = _period(
                    sums, start, end, level_spread, wave_spread
                )
                share = np.exp(log_share)
                for k, term in enumerate((level, cosine, sine, 1.0, level**2 + variance)):
                    starting[start, k] += share * term
                    ending[end, k] += share * term
    terms, chances, jumps = np.zeros((count, 3)), np.zeros(count), np.zeros((count, 2))
    for i in range(count):
        for k in range(3):
            terms[i, k] = (terms[i - 1, k] if i else 0.0) + starting[i, k] - ending[i, k]
        if min(starting[i, 3], ending[i, 3]) > 0:
            after, before = starting[i, 0] / starting[i, 3], ending[i, 0] / ending[i, 3]
            squares = starting[i, 4] / starting[i, 3] + ending[i, 4] / ending[i, 3]
            chances[i] = starting[i, 3]
            jumps[i, 0], jumps[i, 1] = after - before, squares - after**2 - before**2
    return terms, chances, jumps, np.exp(weight[0, count] - forward[count])


@njit(cache=True, nogil=True, error_model="numpy", inline="always")
def _period(
    sums: np.ndarray, start: int, end: int, level_spread: float, wave_spread: float
) -> tuple[float, float, float, float, float, float]:
    """Level, cosine, sine, the level's variance, the squares explained, and what they cost.

    The normal equations are solved by eliminating the cosine, then the sine.
    """
    mass = sums[end, 0] - sums[start, 0] + 1 / level_spread**2
    c, s = sums[end, 1] - sums[start, 1], sums[end, 2] - sums[start, 2]
    cc = sums[end, 3] - sums[start, 3] + 1 / wave_spread**2
    cs = sums[end, 4] - sums[start, 4]
    ss = sums[end, 5] - sums[start, 5] + 1 / wave_spread**2
    y = sums[end, 6] - sums[start, 6]
    yc, ys = sums[end, 7] - sums[start, 7], sums[end, 8] - sums[start, 8]
    by_cc = 1 / cc
    ss, s, ys = ss - cs * cs * by_cc, s - cs * c * by_cc, ys - cs * yc * by_cc
    by_ss = 1 / ss
    mass -= c * c * by_cc + s * s * by_ss
    y -= c * yc * by_cc + s * ys * by_ss
    level = y / mass
    sine = (ys - s * level) * by_ss
    cosine = (yc - c * level - cs * sine) * by_cc
    explained = yc * yc * by_cc + ys * ys * by_ss + y * level
    cost = cc * ss * mass * (level_spread * wave_spread**2) ** 2
    return level, cosine, sine, 1 / mass, explained, cost


@njit(cache=True, nogil=True)
def _log_sum(first: np.ndarray, second: np.ndarray) -> float:
    """log Σ exp(first + second)."""
    top, total = _NEVER, 0.0
    for i in range(len(first)):
        top = max(top, first[i] + second[i])
    for i in range(len(first)):
        if first[i] + second[i] - top > _NEGLIGIBLE:
            total += np.exp(first[i] + second[i] - top)
    return top + np.log(total) if total > 0 else _NEVER
