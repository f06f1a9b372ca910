"""One month of rain from each kind of cascade, with what theory says of it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import brentq
from scipy.special import bdtrc, logsumexp

from kit.cascade._continuous import continuous
from kit.cascade._discrete import (
    DIMENSION,
    LEVELS,
    SHAPE,
    SPLITS,
    alpha_model,
    beta_model,
    discrete,
    two_states,
)
from kit.cascade._levy import exceedance
from kit.cascade._seamless import METRIC, weight_by_day
from kit.core.errors import check_choice
from kit.multifractal._universal import legendre, max_singularity, moment_scaling

MODELS = ("discrete", "continuous", "alpha_model", "beta_model")
_RATIO = max(SPLITS)
Curve = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Experiment:
    """A field of mean 1, and its theory.

    `k` is K(q), `exceedance` is the exact Pr(ε > value), and `ratio` is the scale ratio λ.
    """

    field: np.ndarray
    k: Curve
    exceedance: Curve
    gamma_s: float
    ratio: float = SHAPE[-1]

    def rough_exceedance(self, values: np.ndarray) -> np.ndarray:
        """λ^−c(γ), which lacks a prefactor and so bounds the exceedance from above."""
        orders = np.concatenate([np.linspace(0, 4, 161), np.geomspace(4.1, 200, 120)])
        gamma = np.log(values) / math.log(self.ratio)
        return self.ratio ** -legendre(orders, self.k(orders), gamma)


def experiment(model: str, alpha: float, c1: float, seed: int) -> Experiment:
    """The α-model shares K′(1) and K″(1) with the universal cascade, and the β-model K′(1)."""
    check_choice("model", model, MODELS)
    if model == "beta_model":
        return _two_state(beta_model(c1, seed=seed), c1, c1)
    if model == "alpha_model":
        c, gamma_plus = matching_alpha_model(alpha, c1)
        return _two_state(alpha_model(c, gamma_plus, seed=seed), c, gamma_plus)
    if model == "discrete":
        field, log_ratio = discrete(alpha, c1, seed=seed), math.log(SHAPE[-1])
    else:
        field = continuous(alpha, c1, SHAPE, seed, ht=METRIC.ht)
        log_ratio = weight_by_day(alpha).sum()
    return Experiment(
        field,
        partial(moment_scaling, alpha=alpha, c1=c1),
        lambda values: exceedance(np.log(values), alpha, c1 * log_ratio),
        max_singularity(alpha, c1, DIMENSION),
        math.exp(log_ratio),
    )


def matching_alpha_model(alpha: float, c1: float) -> tuple[float, float]:
    """c and γ₊ of the α-model that has K′(1) = C1 and K″(1) = α C1.

    Weighted by W, ln W then has mean s = C1 ln λ and variance α s. That leaves free only the
    share of the rain that falls in growing parts, and the chances of both states must sum to 1.
    """
    mean = c1 * math.log(_RATIO)
    spread = math.sqrt(alpha * mean)

    def high(share: float) -> float:
        return mean + spread * math.sqrt((1 - share) / share)

    def log_total_chance(share: float) -> float:
        low = mean - spread * math.sqrt(share / (1 - share))
        return float(np.logaddexp(math.log(share) - high(share), math.log(1 - share) - low))

    share = brentq(log_total_chance, 1e-9, 1 - 1e-9)
    return (high(share) - math.log(share)) / math.log(_RATIO), high(share) / math.log(_RATIO)


def _two_state(field: np.ndarray, c: float, gamma_plus: float) -> Experiment:
    chance, high, low = two_states(c, gamma_plus, _RATIO)
    low = max(low, -1e6)

    def k(orders: np.ndarray) -> np.ndarray:
        logs = logsumexp(np.outer(orders, [high, low]), b=[chance, 1 - chance], axis=1)
        return logs / math.log(_RATIO)

    def above(values: np.ndarray) -> np.ndarray:
        growths = np.floor((np.log(values) - LEVELS * low) / (high - low))
        return bdtrc(np.clip(growths, -1, LEVELS).astype(int), LEVELS, chance)

    orders = np.geomspace(0.5, 1e4, 400)
    return Experiment(field, k, above, float(((DIMENSION + k(orders)) / orders).min()))
