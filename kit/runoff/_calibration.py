"""The search for the parameters, and the mapping of simulated flows onto the observed ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numba import njit
from numpy.typing import ArrayLike
from scipy.optimize import differential_evolution
from scipy.special import expit

from kit.core.snow import MELT_FACTOR
from kit.runoff._stores import Forcing, run

YEAR = 365
STRUCTURES = ("GR4J", "GR6J")
# Of `PARAMETERS`. X1 to X4 are the medians of Perrin, Michel and Andréassian.
TYPICAL = np.array([350, 0, 90, 1.7, 0, 0, MELT_FACTOR, 4, 0])
LOWEST = np.array([10, -30, 3, 0.5, -1, 0.5, 1, 0, -6])
HIGHEST = np.array([3000, 15, 1500, 10, 1.5, 100, 10, 14, 4])
_OF_GR6J, _OF_SNOW, _BY_LOGARITHM = [4, 5], [6, 7, 8], [0, 2, 3, 5]
NEVER_SNOWS = 100  # °C of `temperature_shift`
LIMITS = np.minimum(LOWEST, TYPICAL), np.append(HIGHEST[:-1], NEVER_SNOWS)
_POPULATION, _MOST_GENERATIONS, _SETTLED = 32, 150, 1e-3
_PULL = 0.01  # the KGE that it costs to move a parameter of the snow across its whole range
# Of the duration curve: from the lowest day in a year to the highest, closer in the tails.
_PROBABILITIES = expit(np.linspace(-1, 1, 25) * np.log(YEAR))
_CELL_BITS = 20  # of a float32, which leaves eight cells to each doubling of the flow
_NODES = (np.arange(1300, dtype=np.int32) << _CELL_BITS).view(np.float32)


@dataclass(frozen=True, eq=False)
class Calibration:
    """`PARAMETERS`, and the same quantiles of the `simulated` and `observed` flows, in mm/d."""

    parameters: np.ndarray
    simulated: np.ndarray
    observed: np.ndarray

    @cached_property
    def table(self) -> np.ndarray:
        """The mapped flow at each node. Beyond the quantiles, the nearest one's ratio holds."""
        inside = _NODES.clip(*self.simulated[[0, -1]].clip(min=1e-9))
        return np.interp(inside, self.simulated, self.observed) * _NODES / inside


def kge(simulated: ArrayLike, observed: ArrayLike) -> float:
    """The Kling-Gupta efficiency, on the days that both series have (Gupta et al. 2009).

    ``KGE = 1 - sqrt((r - 1)² + (α - 1)² + (β - 1)²)``, where r is the correlation, and α and β are
    the ratios of the standard deviations and of the means. It is 1 for a perfect simulation, and
    -0.41 for one that always gives the observed mean.

    >>> round(kge([2, 4, 6], [1, 2, 3]), 3)
    -0.414
    """
    pair = np.array([simulated, observed], float)
    flows, seen = pair[:, ~np.isnan(pair).any(axis=0)]
    return float(_efficiency(flows[:, None], seen)[0])


def _efficiency(flows: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Of each column."""
    count, spread = len(observed), observed.std()
    terms = np.array([np.ones(count), (observed - observed.mean()) / spread], flows.dtype)
    means, covariances = terms @ flows / count
    deviations = np.sqrt((np.einsum("ij,ij->j", flows, flows) / count - means**2).clip(min=1e-20))
    parts = np.array([covariances / deviations, deviations / spread, means / observed.mean()])
    return 1 - np.linalg.norm(parts - 1, axis=0)


def calibrate(
    forcing: Forcing, observed: np.ndarray, structure: str, snow: bool, rng: np.random.Generator
) -> np.ndarray:
    """The parameters of best mean KGE, for the flow and its square root. NaN days are skipped."""
    rows = np.flatnonzero(~np.isnan(observed))
    first, seen = max(rows[0] - 2 * YEAR, 0), observed[rows]
    trials = Forcing(*(x[first : rows[-1] + 1].repeat(_POPULATION, axis=1) for x in forcing))
    free = [0, 1, 2, 3, *(_OF_GR6J if structure == "GR6J" else []), *(_OF_SNOW if snow else [])]
    fixed = TYPICAL if snow else np.append(TYPICAL[:-1], NEVER_SNOWS)
    bounds = np.array([LOWEST, HIGHEST]).T
    bounds[_BY_LOGARITHM], bounds[1] = np.log(bounds[_BY_LOGARITHM]), np.arcsinh(bounds[1])

    def parameters_of(points: np.ndarray) -> np.ndarray:
        """The search is on scales where a step matters about as much anywhere."""
        parameters = fixed[:, None].repeat(points.shape[1], axis=1)
        for at, x in zip(free, points, strict=True):
            parameters[at] = np.exp(x) if at in _BY_LOGARITHM else np.sinh(x) if at == 1 else x
        return parameters

    def loss(points: np.ndarray) -> np.ndarray:
        parameters = parameters_of(points)
        flows = run(trials, parameters, YEAR)[rows - first]
        skill = (_efficiency(flows, seen) + _efficiency(np.sqrt(flows), np.sqrt(seen))) / 2
        # Where it seldom snows, the flows say little of the snow, and its usual values stay.
        moves = (parameters.T - fixed) / (HIGHEST - LOWEST)
        return _PULL * np.sum(moves[:, _OF_SNOW] ** 2, axis=1) - skill

    found = differential_evolution(
        loss,
        bounds[free],
        init=rng.uniform(bounds[free, 0], bounds[free, 1], (_POPULATION, len(free))),
        maxiter=_MOST_GENERATIONS,
        tol=0,
        atol=_SETTLED,
        recombination=0.9,
        polish=False,
        vectorized=True,
        updating="deferred",
        seed=rng,
    )
    best = parameters_of(found.x[:, None])[:, 0]
    best[free] = best.clip(LOWEST, HIGHEST)[free]  # exp(log(x)) may exceed x by a rounding
    return best


def matched(parameters: np.ndarray, forcing: Forcing, observed: np.ndarray) -> Calibration:
    """These parameters, with the mapping onto the duration curve of the days that are not NaN."""
    days = ~np.isnan(observed)
    flows = run(forcing, parameters[:, None], YEAR)[days, 0]
    return Calibration(parameters, *np.quantile([flows, observed[days]], _PROBABILITIES, axis=1).T)


def mapped_flows(
    forcing: Forcing, calibrations: Sequence[Calibration], used: np.ndarray, factor: float = 1.0
) -> np.ndarray:
    """The flow in mm/d times `factor`, by day and column. `used` gives each its calibration."""
    flows = run(forcing, np.array([x.parameters for x in calibrations])[used].T, YEAR)
    tables = np.array([factor * x.table for x in calibrations], np.float32)
    _look_up(flows, flows.view(np.int32), tables, used)
    return flows


@njit(cache=True, nogil=True)
def _look_up(flows: np.ndarray, bits: np.ndarray, tables: np.ndarray, used: np.ndarray) -> None:
    """The leading bits of a flow name its cell, and the others its place there: no search."""
    for day in range(len(flows)):
        for k in range(len(used)):
            cell = min(max(bits[day, k] >> _CELL_BITS, 0), len(_NODES) - 2)
            place = np.float32(bits[day, k] & (2**_CELL_BITS - 1)) * np.float32(2.0**-_CELL_BITS)
            low, high = tables[used[k], cell], tables[used[k], cell + 1]
            flows[day, k] = low + place * (high - low)
