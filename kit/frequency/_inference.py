"""Confidence intervals, the test of fit and the test of low outliers, from simulated samples."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy.special import nctdtrit, ndtr, ndtri

from kit.core.errors import InputError
from kit.core.parallel import one_blas_thread
from kit.core.streams import stream
from kit.frequency._laws import (
    EXPONENTIAL,
    GAUSS,
    GUMBEL,
    LAWS,
    SHAPE_BOUND,
    Law,
    Paper,
    Parameters,
    l_weights,
)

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
