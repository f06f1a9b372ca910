"""The laws, each a straight line (or a bent one) on its own probability paper.

The GEV and generalised Pareto laws are ``x = location + scale * bend(y, shape)``, where y is the
Gumbel or the exponential reduced variate. They are fitted by L-moments, with a bounded shape that
is positive for a heavy tail.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel, gamma, ndtr, ndtri

from kit.core.errors import InputError, check_choice

# Above 0.5 the variance is infinite; below -0.5 the density ends in a cliff.
SHAPE_BOUND = 0.5
# A value is near a bounded law's end from this share of the way there.
NEAR_END = 0.9
# A fit must leave at least this chance that a sample as long holds a value above the record.
_RECORD_CHANCE = 0.01


class Parameters(NamedTuple):
    location: np.ndarray
    scale: np.ndarray
    shape: np.ndarray


def bend(variate: ArrayLike, shape: ArrayLike) -> np.ndarray:
    """``(exp(shape * variate) - 1) / shape``, which is the variate itself at shape 0."""
    return np.asarray(variate) * exprel(np.multiply(shape, variate))


def unbend(reduced: ArrayLike, shape: float | np.ndarray) -> np.ndarray:
    """The inverse of `bend`; infinite beyond the law's end."""
    with np.errstate(divide="ignore", invalid="ignore"):
        curved = np.log1p(np.maximum(np.multiply(shape, reduced), -1)) / shape
    return np.where(np.abs(shape) < 1e-12, np.asarray(reduced), curved)


def l_weights(size: int) -> np.ndarray:
    """The (size, 3) weights that turn an ordered sample into its first three L-moments."""
    rank = np.arange(size)
    first = rank / (size - 1)
    second = first * (rank - 1) / max(size - 2, 1)
    return np.column_stack([np.ones(size), 2 * first - 1, 6 * second - 6 * first + 1]) / size


def fit_pareto(excesses: ArrayLike) -> Parameters:
    """The generalised Pareto law of at least two excesses over a threshold, along the last axis.

    ``shape = 2 - l1 / l2``, bounded, and ``scale = (1 - shape) * l1``. The location is 0.

    >>> fitted = fit_pareto([1.0, 2.0, 4.0, 13.0])
    >>> round(float(fitted.scale), 3), round(float(fitted.shape), 3)
    (2.895, 0.421)
    """
    ordered = np.sort(np.asarray(excesses, dtype=float))
    mean, spread, _ = np.moveaxis(ordered @ l_weights(ordered.shape[-1]), -1, 0)
    shape = np.clip(2 - mean / np.maximum(spread, 1e-12 * mean), -SHAPE_BOUND, SHAPE_BOUND)
    return _admit_record(lambda s: Parameters(0 * mean, (1 - s) * mean, s), shape, ordered)


def fit_gev(sample: ArrayLike, shape: np.ndarray | None = None) -> Parameters:
    """The GEV law with each sample's first three L-moments, or with two and a given `shape`."""
    ordered = np.sort(np.asarray(sample, dtype=float))
    mean, spread, skew = np.moveaxis(ordered @ l_weights(ordered.shape[-1]), -1, 0)
    shapes = np.linspace(-SHAPE_BOUND, SHAPE_BOUND, 2001)
    skewness = 2 * bend(np.log(3), shapes) / bend(np.log(2), shapes) - 3

    def matching(shape: np.ndarray) -> Parameters:
        scale = spread / (gamma(1 - shape) * bend(np.log(2), shape))
        nonzero = np.where(np.abs(shape) < 1e-8, 1e-8, shape)
        return Parameters(mean - scale * (gamma(1 - nonzero) - 1) / nonzero, scale, shape)

    shape = np.interp(skew / spread, skewness, shapes) if shape is None else shape
    return _admit_record(matching, shape, ordered)


def _admit_record(
    matching: Callable[[np.ndarray], Parameters], shape: np.ndarray, ordered: np.ndarray
) -> Parameters:
    """Raise a negative shape until the largest value is possible: L-moments alone may deny it."""
    rare = np.log(ordered.shape[-1] / _RECORD_CHANCE)

    def denies(shape: np.ndarray) -> np.ndarray:
        location, scale, _ = matching(shape)
        return (shape < 0) & (location + scale * bend(rare, shape) < ordered[..., -1])

    denied = denies(shape)
    if not denied.any():
        return matching(shape)
    low, high = shape, np.where(denied, 0.0, shape)
    for _ in range(30):
        middle = (low + high) / 2
        denied = denies(middle)
        low, high = np.where(denied, middle, low), np.where(denied, high, middle)
    return matching(high)


class Paper(NamedTuple):
    """The reduced variate of a probability, and the chance of exceeding a reduced variate."""

    name: str
    variate: Callable[[Any], np.ndarray]
    exceedance: Callable[[Any], np.ndarray]


class Axis(NamedTuple):
    """The change of variable applied to ``x - x0``, and its inverse."""

    name: str
    forward: Callable[[Any], np.ndarray]
    back: Callable[[Any], np.ndarray]


GAUSS = Paper("Gauss", ndtri, lambda y: ndtr(-y))
GUMBEL = Paper("Gumbel", lambda f: -np.log(-np.log(f)), lambda y: -np.expm1(-np.exp(-y)))
EXPONENTIAL = Paper("exponential", lambda f: -np.log1p(-f), lambda y: np.exp(-np.maximum(y, 0)))
WEIBULL = Paper("Weibull", lambda f: np.log(-np.log1p(-f)), lambda y: np.exp(-np.exp(y)))

LINEAR = Axis("linear", np.asarray, np.asarray)
LOG10 = Axis("log", lambda x: np.log10(np.maximum(x, 0)), lambda z: 10.0**z)
LOG = Axis("log", lambda x: np.log(np.maximum(x, 0)), np.exp)
ROOT = Axis(
    "root", lambda x: np.where(x < 0, -np.inf, np.abs(x) ** 0.5), lambda z: np.maximum(z, 0) ** 2
)


@dataclass(frozen=True)
class Law:
    """``axis.forward(x - x0) = location + scale * bend(paper.variate(F), shape)``."""

    title: str
    paper: Paper
    axis: Axis
    estimate: Callable[[np.ndarray], Parameters]
    has_x0: bool = False
    has_shape: bool = False

    def __reduce__(self) -> tuple[Any, ...]:
        """Travel by name, so that a fit can be returned from another process."""
        return _law_titled, (self.title, self is FULLER_FROM_MINIMUM, self in OF_MINIMA.values())

    def line(self, probability: ArrayLike, parameters: Parameters) -> np.ndarray:
        """Quantiles, before the change of variable is undone."""
        location, scale, shape = parameters
        variate = self.paper.variate(np.asarray(probability))
        return location + scale * (bend(variate, shape) if self.has_shape else variate)

    def exceedance(self, transformed: np.ndarray, parameters: Parameters) -> np.ndarray:
        location, scale, shape = parameters
        with np.errstate(over="ignore"):
            return self.paper.exceedance(unbend((transformed - location) / scale, shape))

    def transform(self, values: np.ndarray, x0: float | None) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return self.axis.forward(values - (x0 or 0.0))

    def restore(self, transformed: np.ndarray, x0: float | None) -> np.ndarray:
        return self.axis.back(transformed) + (x0 or 0.0)


def _straight(location: np.ndarray, scale: np.ndarray) -> Parameters:
    return Parameters(location, scale, np.zeros_like(scale))


def _normal(values: np.ndarray) -> Parameters:
    return _straight(values.mean(axis=-1), values.std(axis=-1, ddof=1))


def _gumbel(values: np.ndarray) -> Parameters:
    gradex = 0.78 * values.std(axis=-1, ddof=1)
    return _straight(values.mean(axis=-1) - 0.577 * gradex, gradex)


def _fuller(excesses: np.ndarray) -> Parameters:
    gradex = excesses.mean(axis=-1)
    return _straight(np.zeros_like(gradex), gradex)


def _fuller_from_minimum(values: np.ndarray) -> Parameters:
    smallest = values.min(axis=-1)
    return _straight(smallest, values.mean(axis=-1) - smallest)


def _weibull(logs: np.ndarray) -> Parameters:
    """Maximum likelihood by Newton's method, on reduced logarithms so that no unit overflows."""
    top, spread = logs.max(axis=-1), logs.std(axis=-1)
    reduced = (logs - top[..., None]) / spread[..., None]
    mean = reduced.mean(axis=-1)
    power = -1 / mean  # a lower bound of the root
    for _ in range(100):
        weights = np.exp(power[..., None] * reduced)
        total = weights.sum(axis=-1)
        first = np.vecdot(weights, reduced) / total
        second = np.vecdot(weights * reduced, reduced) / total
        step = (1 / power + mean - first) / (second - first**2 + 1 / power**2)
        if np.abs(step).max() < 1e-10:
            break
        power = np.maximum(power + step, power / 2)
    scale = spread / power
    return _straight(top + scale * np.log(total / logs.shape[-1]), scale)


LAWS = {
    "normal": Law("Normal", GAUSS, LINEAR, _normal),
    "lognormal": Law("Log-normal", GAUSS, LOG10, _normal, has_x0=True),
    "rootnormal": Law("Root-normal", GAUSS, ROOT, _normal),
    "gumbel": Law("Gumbel", GUMBEL, LINEAR, _gumbel),
    "fuller": Law("Fuller", EXPONENTIAL, LINEAR, _fuller, has_x0=True),
    "weibull": Law("Weibull", WEIBULL, LOG, _weibull, has_x0=True),
    "gev": Law("GEV", GUMBEL, LINEAR, fit_gev, has_shape=True),
    "pareto": Law("Pareto", EXPONENTIAL, LINEAR, fit_pareto, has_x0=True, has_shape=True),
}
FULLER_FROM_MINIMUM = replace(LAWS["fuller"], estimate=_fuller_from_minimum)


def _mirrored(law: Law) -> Law:
    """The law of x, when -x follows a law of maxima. Weibull's paper is Gumbel's in a mirror."""

    def estimate(values: np.ndarray) -> Parameters:
        location, scale, shape = law.estimate(-values)
        return Parameters(-location, scale, -shape)

    return replace(law, paper=WEIBULL, estimate=estimate)


PEAK_LAWS = ("pareto", "fuller", "weibull")
OF_MINIMA = {name: _mirrored(LAWS[name]) for name in ("gumbel", "gev")}
_ALIASES = {"gauss": "normal", "galton": "lognormal", "exponential": "fuller", "gpd": "pareto"}


def law_name(law: str) -> str:
    """The key in `LAWS` of a name in any letter case, with or without hyphens."""
    name = re.sub(r"[-_ ]", "", str(law).lower())
    if name == "poisson":
        raise InputError("Poisson's law describes counts: use kit.frequency.poisson(counts).")
    return check_choice("law", _ALIASES.get(name, name), LAWS)


def _law_titled(title: str, from_minimum: bool, of_minima: bool = False) -> Law:
    if from_minimum:
        return FULLER_FROM_MINIMUM
    return (OF_MINIMA if of_minima else LAWS)[law_name(title)]
