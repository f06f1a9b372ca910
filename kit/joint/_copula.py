"""The Student copula: drawing from it, and integrating it."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import linalg, special
from scipy.stats import qmc

from kit.core.streams import stream

_DIRECTIONS = 2**13


@dataclass(frozen=True)
class StudentCopula:
    """Works on exceedance probabilities, which keep their precision in the upper tail."""

    correlation: np.ndarray
    degrees: float

    def draw(self, count: int, seed: int) -> np.ndarray:
        normal = stream(seed, 1).standard_normal((count, len(self.correlation)))
        spread = np.sqrt(stream(seed, 2).chisquare(self.degrees, (count, 1)) / self.degrees)
        return special.stdtr(
            self.degrees, -normal @ np.linalg.cholesky(self.correlation).T / spread
        )

    def probability(self, columns: list[int], bounds: np.ndarray, at_least: int) -> float:
        """The chance that `at_least` of the columns fall between their two `bounds`.

        A Student vector is a direction times a radius whose law is known. Directions are
        sampled and the radius is integrated exactly, so rare events lose no accuracy.
        """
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


class IndependentCopula:
    """The same queries for stations that know nothing of one another."""

    def __init__(self, stations: int) -> None:
        self.correlation = np.eye(stations)
        self.degrees = np.inf

    def draw(self, count: int, seed: int) -> np.ndarray:
        return 1 - stream(seed, 1).random((count, len(self.correlation)))

    def probability(self, columns: list[int], bounds: np.ndarray, at_least: int) -> float:
        law_of_count = np.ones(1)
        for inside in bounds[0] - bounds[1]:
            law_of_count = np.convolve(law_of_count, [1 - inside, inside])
        return float(law_of_count[at_least:].sum())


@lru_cache(maxsize=4)
def _directions(dimensions: int) -> np.ndarray:
    """Unit vectors spread evenly over the sphere, the same on every call."""
    points = qmc.Sobol(dimensions, seed=0).random(_DIRECTIONS)
    normal = special.ndtri(points.clip(1e-12))
    return normal / linalg.norm(normal, axis=1, keepdims=True)
