"""Confidence intervals of quantiles: the formulas, and the bootstrap for laws without one."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy.special import nctdtrit, ndtri

from kit.core.errors import InputError
from kit.core.parallel import one_blas_thread
from kit.core.streams import stream
from kit.frequency._laws import GAUSS, GUMBEL, Law
from kit.frequency._lmoments import SHAPE_BOUND, Parameters, l_weights

DRAWS = 2000
_SHAPES = np.linspace(-SHAPE_BOUND, SHAPE_BOUND, 21)
_BLOCK_VALUES = 30_000  # stays in the processor's cache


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
    law: Law, transformed: np.ndarray, seed: int, size: int | None = None
) -> Parameters:
    """For each simulated sample, the parameters with which it would have given the observed fit.

    Quantiles of these laws bound the true quantile: exactly so for a law without shape, where this
    is the pivotal parametric bootstrap. `size` counts the independent values, if not all are.
    """
    size = size or len(transformed)
    if law.has_shape:
        return _draws_with_shape(law, transformed, size, seed)
    fitted, standard = law.estimate(transformed), _standard_fits(law, size, seed)
    scale = fitted.scale / standard.scale
    return Parameters(fitted.location - scale * standard.location, scale, standard.shape)


def central_bounds(draws: np.ndarray, level: float) -> np.ndarray:
    """Lower and upper bounds along a first axis, from draws along the last."""
    return np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=-1)


def ordered_uniforms(size: int, draws: int, seed: int) -> Iterator[np.ndarray]:
    """`draws` sorted uniform samples, a few rows at a time."""
    random, rows = stream(seed, size), max(_BLOCK_VALUES // size, 1)
    for start in range(0, draws, rows):
        yield np.sort(random.random((min(rows, draws - start), size)))


@lru_cache(maxsize=32)
def _standard_fits(law: Law, size: int, seed: int) -> Parameters:
    fits = [law.estimate(law.paper.variate(block)) for block in ordered_uniforms(size, DRAWS, seed)]
    return Parameters(*np.concatenate(fits, axis=1))


@lru_cache(maxsize=16)
@one_blas_thread
def _standard_moments(law: Law, size: int, seed: int) -> np.ndarray:
    """L-moments (shape, draw, moment) of the same random samples, bent to each of `_SHAPES`."""
    weights, blocks = l_weights(size), []
    for block in ordered_uniforms(size, DRAWS, seed):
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


def _draws_with_shape(law: Law, transformed: np.ndarray, size: int, seed: int) -> Parameters:
    observed = np.sort(transformed) @ l_weights(len(transformed))
    standard = _standard_moments(law, size, seed)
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
