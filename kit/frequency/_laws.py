"""The laws, each a line on its own probability paper, with their intervals and tests of fit.

The GEV and generalised Pareto laws are ``x = location + scale * bend(y, shape)``, where y is the
Gumbel or the exponential reduced variate. They are fitted by L-moments, with a bounded shape that
is positive for a heavy tail.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel, gamma, nctdtrit, ndtr, ndtri

from kit.core.errors import InputError, check_choice
from kit.core.parallel import one_blas_thread
from kit.core.streams import stream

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


DRAWS = 2000
_SHAPES = np.linspace(-SHAPE_BOUND, SHAPE_BOUND, 21)
_BLOCK_VALUES = 30_000  # stays in the processor's cache
_TEST_DRAWS = 999
_PLAIN_REJECTION = 0.005
_NEVER_REJECTED = 0.7  # a statistic that passes under every law, at every size
_LARGE_SIZE = 200  # beyond it, the statistic's law hardly changes
# Both are strict, so that an ordinary sample keeps the published estimator.
_SIGNIFICANCE = 0.0005  # of each rank's test
_SHARE_OF_MEDIAN = 1 / 3
_TINY = 0.1  # of the median: the logarithm of a smaller minimum would steer the law
_OUTLIER_DRAWS = 10_000
_TESTED_SIZES = range(8, 501)


def formula_bounds(
    law: Law, fitted: Parameters, size: int, probability: np.ndarray, level: float
) -> np.ndarray:
    """Lower and upper bounds along the first axis, before the change of variable is undone."""
    sides = np.reshape([-1.0, 1.0], (2,) + (1,) * probability.ndim)
    estimate, gauss = law.line(probability, fitted), ndtri((1 + level) / 2)
    if law.paper is GAUSS:
        student = nctdtrit(size - 1, ndtri(probability) * np.sqrt(size), (1 + sides * level) / 2)
        return fitted.location + fitted.scale * student / np.sqrt(size)
    if law.paper is GUMBEL:
        reduced, ratio = 0.78 * (GUMBEL.variate(probability) - 0.577), gauss**2 / size
        if 1.1 * ratio >= 1:
            raise InputError(
                f"Gumbel's formula has no {level:.1%} interval for {size} values. "
                "Lower the level, or use method='bootstrap'."
            )
        width = np.sqrt(ratio * (1 + 1.13 * reduced + 1.1 * reduced**2))
        shift = ratio * (1.1 * reduced + 0.57)
        return estimate + fitted.scale / 0.78 * (sides * width + shift) / (1 - 1.1 * ratio)
    return estimate * (1 + sides * gauss / np.sqrt(size))


def parameter_draws(
    law: Law, transformed: np.ndarray, size: int, persistence: float, seed: int
) -> Parameters:
    """For each simulated sample, the parameters with which it would have given the observed fit.

    Quantiles of these laws bound the true quantile: exactly so for a law without shape, where this
    is the pivotal parametric bootstrap. The simulated samples have `size` years, and
    `persistence` is the correlation between one of them and the next.
    """
    if law.has_shape:
        return _draws_with_shape(law, transformed, _standard_moments(law, size, persistence, seed))
    fitted, standard = law.estimate(transformed), _standard_fits(law, size, persistence, seed)
    scale = fitted.scale / standard.scale
    return Parameters(fitted.location - scale * standard.location, scale, standard.shape)


def central_bounds(draws: np.ndarray, level: float) -> np.ndarray:
    """Lower and upper bounds along a first axis, from draws along the last."""
    return np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=-1)


def ordered_uniforms(
    size: int, draws: int, seed: int, persistence: float = 0
) -> Iterator[np.ndarray]:
    """`draws` sorted uniform samples, a few rows at a time."""
    random, rows = stream(seed, size), max(_BLOCK_VALUES // size, 1)
    for start in range(0, draws, rows):
        block = random.random((min(rows, draws - start), size))
        yield np.sort(ndtr(autoregressive(ndtri(block), persistence)) if persistence else block)


def autoregressive(normal: np.ndarray, correlation: float) -> np.ndarray:
    """Standard normal values with this lag-1 correlation along rows, from independent ones."""
    linked = normal.copy()
    for before, year in pairwise(linked.T):
        year[:] = correlation * before + np.sqrt(1 - correlation**2) * year
    return linked


@lru_cache(maxsize=32)
def _standard_fits(law: Law, size: int, persistence: float, seed: int) -> Parameters:
    blocks = ordered_uniforms(size, DRAWS, seed, persistence)
    fits = [law.estimate(law.paper.variate(block)) for block in blocks]
    return Parameters(*np.concatenate(fits, axis=1))


@lru_cache(maxsize=16)
@one_blas_thread
def _standard_moments(law: Law, size: int, persistence: float, seed: int) -> np.ndarray:
    """L-moments (shape, draw, moment) of the same random samples, bent to each of `_SHAPES`."""
    weights, blocks = l_weights(size), []
    for block in ordered_uniforms(size, DRAWS, seed, persistence):
        variates = law.paper.variate(block)
        # Evenly spaced shapes let one product stand for each exponential.
        powers, factor = np.exp(_SHAPES[0] * variates), np.exp(np.diff(_SHAPES)[0] * variates)
        moments = []
        for shape in _SHAPES:
            straight = abs(shape) < 1e-9
            moments.append(
                variates @ weights if straight else (powers @ weights - [1, 0, 0]) / shape
            )
            powers *= factor
        blocks.append(moments)
    return np.concatenate(blocks, axis=1)


def _draws_with_shape(law: Law, transformed: np.ndarray, standard: np.ndarray) -> Parameters:
    observed = np.sort(transformed) @ l_weights(len(transformed))
    # Pareto's location is known, so its shape shows in l2 / l1; that of the GEV in l3 / l2.
    order = 0 if law.has_x0 else 1
    ratios = standard[..., order + 1] / standard[..., order]
    wanted = observed[order + 1] / observed[order]
    above, draw = np.clip((ratios < wanted).sum(axis=0), 1, len(_SHAPES) - 1), np.arange(DRAWS)
    low, high = ratios[above - 1, draw], ratios[above, draw]
    share = np.clip((wanted - low) / (high - low), 0, 1)
    moments = (1 - share) * standard[above - 1, draw].T + share * standard[above, draw].T
    scale = observed[order] / moments[order]
    shape = (1 - share) * _SHAPES[above - 1] + share * _SHAPES[above]
    return Parameters(observed[0] - scale * moments[0], scale, shape)


def anderson_darling(law: Law, ordered: np.ndarray) -> np.ndarray:
    """The statistic of each transformed sample along the last axis, under its own fit."""
    size = ordered.shape[-1]
    fitted = Parameters(*(np.asarray(part)[..., None] for part in law.estimate(ordered)))
    # A value on the law's very end, such as Fuller's smallest, would make the statistic infinite.
    edge = 1e-3 / size
    above = np.clip(law.exceedance(ordered, fitted), edge, 1 - edge)
    logs = np.log1p(-above) + np.log(above[..., ::-1])
    return -size - logs @ (2 * np.arange(size) + 1) / size


def p_value(statistic: float, law: Law, size: int, shape: float, seed: int = 0) -> float:
    return float((_simulated(law, size, shape, seed) >= statistic).sum() + 1) / (_TEST_DRAWS + 1)


def is_plainly_rejected(law: Law, ordered: np.ndarray, shape: np.ndarray) -> bool:
    """A quick test for every fit: sizes and shapes are rounded, so that simulations are reused."""
    statistic, size = float(anderson_darling(law, ordered)), min(len(ordered), _LARGE_SIZE)
    if statistic < _NEVER_REJECTED:
        return False
    return p_value(statistic, law, size, round(float(shape), 1)) <= _PLAIN_REJECTION


@lru_cache(maxsize=128)
@one_blas_thread
def _simulated(law: Law, size: int, shape: float, seed: int) -> np.ndarray:
    standard = Parameters(*np.array([0.0, 1.0, shape]))
    blocks = ordered_uniforms(size, _TEST_DRAWS, seed)
    return np.concatenate([anderson_darling(law, law.line(block, standard)) for block in blocks])


def censoring_limit(values: np.ndarray, law: Law, x0: float | None, tail: str) -> float:
    """The largest value to censor, or -inf: zeros, and low outliers or tiny minima."""
    if values.min() < 0 or law.paper is EXPONENTIAL:  # there, the smallest values are the likeliest
        return -np.inf
    zeros = int((values == 0).sum())
    cannot_hold_zero = law.axis.name == "log" and (x0 or 0) >= 0
    censors_zeros = zeros > 0 and (cannot_hold_zero or (zeros > 1 and law.paper is not GAUSS))
    limit = 0.0 if censors_zeros else -np.inf
    ordered = np.sort(values[values > limit])
    if tail == "lower" and law.axis.name == "log" and not x0 and len(ordered):
        return float(ordered[ordered < _TINY * np.median(ordered)].max(initial=limit))
    if tail == "lower" or len(ordered) not in _TESTED_SIZES:
        return limit
    is_low = ordered[: len(ordered) // 2] < _SHARE_OF_MEDIAN * np.median(ordered)
    is_low &= ordered[1 : len(is_low) + 1] < ordered[-1]  # equal values have no slope to protect
    if not is_low.any():
        return limit
    # A law with a shape has no straight paper, so it is tested in logarithms, as is usual.
    form = LAWS["lognormal"] if law.has_shape else law
    is_low &= _departures(form.transform(ordered, x0)) < _critical(form.paper, len(ordered))
    return float(ordered[np.flatnonzero(is_low)[-1]]) if is_low.any() else limit


def _departures(ordered: np.ndarray) -> np.ndarray:
    """The multiple Grubbs-Beck statistic: each of the lower half, reduced by the values above it.

    Smaller values take no part, so one outlier cannot hide another.
    """
    size = ordered.shape[-1]
    falling = (ordered - ordered[..., -1:])[..., ::-1]
    above = np.arange(size - 1, size - 1 - size // 2, -1)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = falling.cumsum(axis=-1)[..., above - 1] / above
        squares = (falling**2).cumsum(axis=-1)[..., above - 1] - above * mean**2
        return (falling[..., above] - mean) / np.sqrt(squares / (above - 1))


@lru_cache(maxsize=64)
def _critical(paper: Paper, size: int) -> np.ndarray:
    blocks = ordered_uniforms(size, _OUTLIER_DRAWS, 0)
    simulated = [_departures(paper.variate(block)) for block in blocks]
    return np.quantile(np.concatenate(simulated), _SIGNIFICANCE, axis=0)
