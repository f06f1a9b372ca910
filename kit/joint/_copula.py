"""The Student copula: drawing from it, integrating it, and fitting it to the upper tail."""

from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import combinations

import numpy as np
from scipy import linalg, optimize, special
from scipy.stats import qmc, rankdata

from kit.core.streams import stream

_DIRECTIONS = 2**13
_DEGREES = (2.0, 50.0)  # at 50 the copula is all but Gaussian
_FISHER_Z = np.linspace(-1.5, 3.8, 54)  # the correlations tried, from -0.9 to 0.999
_RHO = np.tanh(_FISHER_Z)
_PAIRS_FOR_DEGREES = 120
_SMALLEST_EIGENVALUE = 1e-3

Pairs = list[tuple[int, int]]


@dataclass(frozen=True)
class Copula:
    """Student's copula or, with infinite `degrees`, independence.

    It works on exceedance probabilities, which keep their precision in the upper tail.
    """

    correlation: np.ndarray
    degrees: float

    def draw(self, count: int, seed: int) -> np.ndarray:
        if self.degrees == np.inf:
            return 1 - stream(seed, 1).random((count, len(self.correlation)))
        normal = stream(seed, 1).standard_normal((count, len(self.correlation)))
        spread = np.sqrt(stream(seed, 2).chisquare(self.degrees, (count, 1)) / self.degrees)
        linked = normal @ np.linalg.cholesky(self.correlation).T
        return special.stdtr(self.degrees, -linked / spread)

    def probability(self, columns: list[int], bounds: np.ndarray, at_least: int) -> float:
        """The chance that `at_least` of the columns fall between their two `bounds`.

        A Student vector is a direction times a radius whose law is known. Directions are
        sampled and the radius is integrated exactly, so rare events lose no accuracy.
        """
        if self.degrees == np.inf:
            inside = bounds[0] - bounds[1]
            law_of_count = reduce(np.convolve, np.column_stack([1 - inside, inside]))
            return float(np.sum(law_of_count[at_least:]))
        factor = np.linalg.cholesky(self.correlation[np.ix_(columns, columns)])
        scores = np.where(bounds > 0, -special.stdtrit(self.degrees, bounds), np.inf)
        scores[bounds >= 1] = -np.inf
        directions = _directions(len(columns)) @ factor.T
        one, other = scores[0] / directions, scores[1] / directions
        radii = np.hstack([np.minimum(one, other), np.maximum(one, other)]).clip(min=0)
        # Walking outwards, each column enters its range at one radius and leaves at another.
        order = np.argsort(radii, axis=1, kind="stable")
        holds = np.where(order < len(columns), 1, -1).cumsum(axis=1) >= at_least
        switch = np.diff(holds.astype(np.int8), axis=1, prepend=0)
        radius = np.take_along_axis(radii, order, axis=1)[switch != 0]
        beyond = special.fdtrc(len(columns), self.degrees, radius**2 / len(columns))
        return float(np.clip(switch[switch != 0] @ beyond / len(directions), 0, 1))


@lru_cache(maxsize=4)
def _directions(dimensions: int) -> np.ndarray:
    """Unit vectors spread evenly over the sphere, the same on every call."""
    points = qmc.Sobol(dimensions, seed=0).random(_DIRECTIONS)
    normal = special.ndtri(points.clip(1e-12))
    return normal / linalg.norm(normal, axis=1, keepdims=True)


def fit_copula(sample: np.ndarray, tail: float, degrees: float | None = None) -> Copula:
    """The likeliest correlations and, unless given, degrees of freedom, pair by pair.

    A flow under the tail counts only as "under". Small floods are many, and agree in their own way:
    left uncensored, they would decide how the large ones coincide.
    """
    count, stations = sample.shape
    exceedance = 1 - rankdata(sample, axis=0) / (count + 1)
    pairs = list(combinations(range(stations), 2))
    correlation = np.eye(stations)
    if not pairs or degrees == np.inf:
        return Copula(correlation, degrees or _DEGREES[1])
    if degrees is None:
        some = pairs[:: len(pairs) // _PAIRS_FOR_DEGREES + 1]
        best = optimize.minimize_scalar(
            lambda x: -_summits(_log_likelihoods(exceedance, some, tail, np.exp(x)))[1].sum(),
            bounds=np.log(_DEGREES),
            options={"xatol": 0.02},
        )
        degrees = float(np.exp(best.x))
    first, second = np.transpose(pairs)
    rho, _ = _summits(_log_likelihoods(exceedance, pairs, tail, degrees))
    correlation[first, second] = correlation[second, first] = rho
    return Copula(_positive_definite(correlation), degrees)


def _log_likelihoods(exceedance: np.ndarray, pairs: Pairs, tail: float, nu: float) -> np.ndarray:
    """Each pair's log-likelihood (rows) at each correlation tried (columns)."""
    limit = -special.stdtrit(nu, tail)

    def other_stays_under(scores: np.ndarray) -> np.ndarray:
        x = scores[:, None]
        spread = np.sqrt((nu + x**2) * (1 - _RHO**2) / (nu + 1))
        return special.stdtr(nu + 1, (limit - _RHO * x) / spread)

    nodes, weights = special.roots_sh_legendre(32)
    only_one = tail * weights @ other_stays_under(-special.stdtrit(nu, tail * nodes))
    log_neither = np.log((1 - tail - only_one).clip(min=1e-300))
    # All stations share the same ranks, so each term is worked out once for each rank.
    high = exceedance < tail
    ranks, where = np.unique(np.minimum(exceedance, tail), return_inverse=True)
    where, scores = where.reshape(high.shape), -special.stdtrit(nu, ranks)
    log_one = np.log(other_stays_under(scores))
    own = (nu + 1) / 2 * np.log1p(scores**2 / nu)
    gammas = special.gammaln([nu / 2 + 1, nu / 2, (nu + 1) / 2]) @ [1, 1, -2]
    constant = gammas - np.log1p(-(_RHO**2)) / 2

    totals = np.empty((len(pairs), len(_RHO)))
    for total, (a, b) in zip(totals, pairs, strict=True):
        both = high[:, a] & high[:, b]
        alone = np.r_[where[high[:, a] & ~both, a], where[high[:, b] & ~both, b]]
        i, j = where[both, a], where[both, b]
        x, y = scores[i, None], scores[j, None]
        joint = np.log1p((x * x - 2 * _RHO * x * y + y * y) / (nu * (1 - _RHO**2))).sum(axis=0)
        total[:] = len(i) * constant - (nu + 2) / 2 * joint + own[i].sum() + own[j].sum()
        total += log_one[alone].sum(axis=0) + (len(high) - len(i) - len(alone)) * log_neither
    return totals


def _summits(curves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The best correlation of each curve, and its value, by a parabola through three points."""
    middle = curves.argmax(axis=1).clip(1, len(_RHO) - 2)
    left, centre, right = (curves[np.arange(len(curves)), middle + step] for step in (-1, 0, 1))
    slope, bend = (right - left) / 2, np.minimum(left - 2 * centre + right, -1e-12)
    shift = (-slope / bend).clip(-1, 1)
    rho = np.tanh(_FISHER_Z[middle] + shift * (_FISHER_Z[1] - _FISHER_Z[0]))
    return rho, centre + shift * slope + shift**2 * bend / 2


def _positive_definite(matrix: np.ndarray) -> np.ndarray:
    """Correlations fitted pair by pair need not form a valid matrix."""
    values, vectors = np.linalg.eigh(matrix)
    mended = (vectors * values.clip(min=_SMALLEST_EIGENVALUE)) @ vectors.T
    scale = np.sqrt(np.diag(mended))
    return mended / np.outer(scale, scale)
