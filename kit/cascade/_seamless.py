"""A continuous cascade, and a smooth mean, made tile by tile with no trace of the tiles.

Noise is tied to the place, and every operation reaches only a known distance, so a tile with its
margin holds all that decides its pixels.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp

from kit.cascade._continuous import (
    METRIC,
    Filter,
    folded_lags,
    kernel_weights,
    sum_over_space,
    unit_noise,
    weight_by_day,
)
from kit.cascade._discrete import SHAPE
from kit.multifractal import moment_scaling, random_bits

_PATCH = 81
# Long enough for a month's last day to be out of the first one's reach.
_PERIOD = 48
_KERNEL = (SHAPE[0], 2 * _PATCH + 1, 2 * _PATCH + 1)
_SHIFTS = np.array([0, 1, 2, 4, 8, 16, 32, 64, 120])
_SWEEPS = 6
SMOOTHING_MARGIN = _SWEEPS + 1
SAMPLES_PER_CELL = 9


def log_tile(
    alpha: float,
    c1: float,
    side: int,
    rows: range,
    columns: range,
    patch_stream: Callable[[int, int], np.random.Generator],
    *,
    spare_cells: bool,
) -> np.ndarray:
    """The logarithm ``(32 days, y, x)`` on these pixels, for cells of `side` pixels.

    With `spare_cells`, no single hole in the noise may dry a cell for the whole month: that
    scale belongs to the coarse data.
    """
    reach = _reach(side)
    grid = (_PERIOD, len(rows) + 2 * reach, len(columns) + 2 * reach)
    noise_filter, deepest = _filter(alpha, c1, side, grid)
    noise = np.empty(grid)
    for top in range(0, grid[1], _PATCH):
        for left in range(0, grid[2], _PATCH):
            generator = patch_stream((rows.start + top) // _PATCH, (columns.start + left) // _PATCH)
            part = noise[:, top : top + _PATCH, left : left + _PATCH]
            bits = random_bits(generator, (_PERIOD, _PATCH, _PATCH))
            part[...] = unit_noise(bits[:, : part.shape[1], : part.shape[2]], alpha)
    if spare_cells:
        np.maximum(noise, -deepest, out=noise)
    inner = slice(reach, -reach)
    return noise_filter(noise, (slice(SHAPE[0]), inner, inner))


def _reach(side: int) -> int:
    return min(_PATCH, _PATCH * side // SHAPE[-1] + 1)


@lru_cache(maxsize=2)
def _filter(alpha: float, c1: float, side: int, grid: tuple[int, ...]) -> tuple[Filter, float]:
    weights = c1 * _weights(alpha, c1, side)
    half_a_month_away = max(weights[-1, 0, 0] ** (1 / alpha), 1e-300)
    return Filter(weights, alpha, grid), 3 / half_a_month_away


@lru_cache(maxsize=2)
def _finest_weights(alpha: float) -> np.ndarray:
    """The kernel fades out at its reach, and the weight cut off is spread evenly within it."""
    lags = folded_lags(_KERNEL)
    radius = np.hypot(*np.ix_(*lags[1:])) / (_PATCH + 1)
    fade = np.sin(np.pi / 2 * np.clip(2 - 2 * radius, 0, 1)) ** 2
    weights = kernel_weights(METRIC, lags, alpha) * fade
    cut_off = weight_by_day(alpha) - sum_over_space(weights, _KERNEL)
    return weights + cut_off[:, None, None] * fade / sum_over_space(fade, _KERNEL)


@lru_cache(maxsize=8)
def _weights(alpha: float, c1: float, side: int) -> np.ndarray:
    """On larger pixels, the finest kernel loses its peak: the scales that a pixel averages out."""
    weights, width = _finest_weights(alpha), SHAPE[-1] // side
    if width == 1:
        return weights
    goal = pixel_log_ratio(alpha, c1, side)

    def excess(log_cap: float) -> float:
        return sum_over_space(np.minimum(weights, np.exp(log_cap)), _KERNEL).sum() - goal

    cap = np.exp(brentq(excess, -40, np.log(weights.max()), xtol=1e-3))
    offsets = np.arange(-_PATCH, _PATCH + 1)
    inside = np.abs(offsets / width - np.arange(_reach(side) + 1)[:, None]) < 0.5
    boxes = inside @ np.eye(_PATCH + 1)[np.abs(offsets)]
    return boxes @ np.minimum(weights, cap) @ boxes.T


@lru_cache(maxsize=8)
def pixel_log_ratio(alpha: float, c1: float, side: int) -> float:
    """The ln λ for which a pixel has the second moment of the finest pixels averaged over it."""
    width = SHAPE[-1] // side
    if width == 1:
        return float(weight_by_day(alpha).sum())
    lags = np.arange(width)
    pairs = (width - lags) * np.where(lags, 2, 1) / width**2
    distances = np.log1p(np.hypot(lags[:, None], lags))
    shared = np.interp(distances, np.log1p(_SHIFTS), _shared_weights(alpha))
    k2 = max(float(moment_scaling(2, alpha, c1)), 1e-6)
    return float(logsumexp(k2 * shared, b=np.outer(pairs, pairs)) / k2)


@lru_cache(maxsize=64)
def _shared_weights(alpha: float) -> np.ndarray:
    """ln⟨ε ε′⟩ / K(2) for finest pixels on one day, at each of `_SHIFTS`."""
    alpha = alpha if abs(alpha - 1) > 1e-6 else 1 + 1e-6
    weights = _finest_weights(alpha)[..., np.abs(np.arange(-_PATCH, _PATCH + 1))]
    kernel, shared = weights ** (1 / alpha), []
    for shift in _SHIFTS:
        left, right = (..., slice(kernel.shape[2] - shift)), (..., slice(shift, None))
        joint = (kernel[left] + kernel[right]) ** alpha - weights[left] - weights[right]
        shared.append(sum_over_space(joint.sum(axis=2), _KERNEL[:2]).sum())
    return np.array(shared) / (2**alpha - 2)


def smooth_logarithm(means: np.ndarray, side: int) -> np.ndarray:
    """The logarithm of a continuous surface that has nearly the given mean in each cell.

    `means` includes a margin of `SMOOTHING_MARGIN` cells, which the result lacks. Cells that are
    dry or missing play no part.
    """
    wet = means > 0
    targets = np.log(np.where(wet, means, 1))
    parts, nodes = min(side, SAMPLES_PER_CELL), targets
    for _ in range(_SWEEPS):
        surface = np.exp(_interpolate(nodes, wet, parts))
        reached = surface.reshape(len(wet), parts, -1, parts).mean(axis=(1, 3))
        # Beside a far wetter cell the target is out of reach, and the node must not run away.
        nodes = np.clip(nodes + targets - np.log(reached), targets - 3, targets + 3)
    near = (slice(_SWEEPS, -_SWEEPS),) * 2
    return _interpolate(nodes[near], wet[near], side)[side:-side, side:-side]


def _interpolate(nodes: np.ndarray, wet: np.ndarray, parts: int) -> np.ndarray:
    """Bilinear interpolation between the centres of the wet cells."""

    def tents(count: int) -> np.ndarray:
        pixels = (np.arange(count * parts) + 0.5) / parts - 0.5
        return np.maximum(1 - np.abs(pixels[:, None] - np.arange(count)), 0)

    down, across = tents(nodes.shape[0]), tents(nodes.shape[1]).T
    return down @ (nodes * wet) @ across / np.maximum(down @ wet @ across, 1e-12)
