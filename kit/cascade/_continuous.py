"""The continuous cascade: the exponential of Lévy noise convolved with a power law.

The kernel is kept as *weights* w = g^α, where g is what the noise is convolved with. They fall as
distance^−D, and are scaled so that each factor e in distance adds 1 to their sum, which is ln λ.

To downscale, it is made tile by tile with no trace of the tiles. Noise is tied to the place, and
every operation reaches only a known distance, so a tile with its margin holds all that decides
its pixels.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft
from scipy.optimize import brentq
from scipy.special import beta, logsumexp, xlogy

from kit.cascade._discrete import (
    CONSERVATIONS,
    DIMENSION,
    SHAPE,
    check_smoothness,
    conserved,
    smoothed,
    warn_if_degenerate,
)
from kit.core.errors import InputError, check_choice, check_integer, check_number
from kit.core.streams import stream
from kit.multifractal import check_size, log_weights, moment_scaling, random_bits

# By number of axes: the side of the box on which the centre is tuned, and how far sums reach.
_TUNING = {1: (16, 512), 2: (6, 36), 3: (4, 14)}

SMALLEST_ALPHA = 0.1
# exp(−800) is zero even in double precision.
_DEAD = 800.0
# The largest term that one Fourier transform may hold without drowning the others in rounding.
_LARGEST_TERM = 1e11


@dataclass(frozen=True)
class Metric:
    """Distance on a grid whose first axis may be time: √(|t|^(2/(1 − Ht)) + x² + y²)."""

    ndim: int
    ht: float = 0.0
    causal: bool = False

    @property
    def dimension(self) -> float:
        return self.ndim - self.ht

    def squared_distance(self, lags: Sequence[np.ndarray]) -> np.ndarray:
        time, *space = np.ix_(*(np.abs(lag).astype(float) for lag in lags))
        return time ** (2 / (1 - self.ht)) + sum(lag**2 for lag in space)

    def power_law(self, lags: Sequence[np.ndarray]) -> np.ndarray:
        """The weights at these lags, with none at the centre."""
        squared = self.squared_distance(lags)
        squared[squared == 0] = np.inf
        weights = squared ** (-self.dimension / 2) / (self.dimension * self._ball_volume())
        if self.causal:
            weights *= (1 + np.sign(lags[0])).reshape(-1, *[1] * (self.ndim - 1))
        return weights

    def _ball_volume(self) -> float:
        space, time = self.ndim - 1, 1 - self.ht
        section = math.pi ** (space / 2) / math.gamma(space / 2 + 1)
        return section * time * float(beta(time / 2, space / 2 + 1))


# That of the thesis's cascade.
METRIC = Metric(len(SHAPE), len(SHAPE) - DIMENSION)


def folded_lags(sizes: Sequence[int]) -> list[np.ndarray]:
    """The lags of a kernel this large. It is symmetric in space, so one side is enough there."""
    first, *space = sizes
    return [np.arange(first) - (first - 1) // 2, *(np.arange(size // 2 + 1) for size in space)]


def fold(size: int) -> np.ndarray:
    """The distance from the origin of each point of a periodic axis."""
    return np.minimum(np.arange(size), size - np.arange(size))


def sum_over_space(folded: np.ndarray, grid: Sequence[int]) -> np.ndarray:
    """The sum at each lag of the first axis, once unfolded on a periodic grid."""
    for size in grid[:0:-1]:
        folded = folded @ np.bincount(fold(size))[: folded.shape[-1]].astype(float)
    return folded


def published_weights(
    metric: Metric, lags: Sequence[np.ndarray], grid: Sequence[int], ratio: int
) -> np.ndarray:
    """The power law, level within one pixel and rescaled to sum to ln λ (equation 4.22)."""
    weights = metric.power_law(lags)
    weights[np.ix_(*(lag == 0 for lag in lags))] = weights.max() or 1.0
    return weights * (math.log(ratio) / sum_over_space(weights, grid).sum())


def kernel_weights(metric: Metric, lags: Sequence[np.ndarray], alpha: float) -> np.ndarray:
    """The power law at these lags, with the corrected weight at the centre."""
    weights = metric.power_law(lags)
    weights[np.ix_(*(lag == 0 for lag in lags))] = central_weight(metric, alpha)
    return weights


@lru_cache(maxsize=512)
def central_weight(metric: Metric, alpha: float) -> float:
    """The weight at lag 0, which stands for all the scales inside a pixel.

    A power law sampled on a grid is too smooth at small scales, the more so as α grows. To first
    order in C1, averaging over a box lowers ln⟨ε²⟩ by K(2) times the mean of `_decorrelation` over
    its pairs of pixels. Scaling requires that mean to be ln(side), and this weight makes it so.
    """
    alpha = alpha if abs(alpha - 1) > 1e-6 else 1 + 1e-6
    side, reach = _TUNING[metric.ndim]
    powers = [1 - metric.ht] + [1] * (metric.ndim - 1)
    box = [max(2, round(side**power)) for power in powers]
    radii = [max(3 * n, round(reach**power)) for n, power in zip(box, powers, strict=True)]
    weights = metric.power_law([np.arange(-radius, radius + 1) for radius in radii])
    shifts: np.ndarray = np.array(list(np.ndindex(*box))[1:])
    shares = np.prod((box - shifts) * np.where(shifts, 2, 1), axis=1) / math.prod(box) ** 2
    around = np.array([_decorrelation(weights, shift, alpha) for shift in shifts])
    neighbours = np.stack([weights[tuple((radii + sign * shifts).T)] for sign in (1, -1)])

    def excess(centre: float) -> float:
        gain = _mismatch(centre, neighbours, alpha) - _mismatch(0.0, neighbours, alpha)
        return shares @ (around + gain.sum(axis=0)) - math.log(math.prod(box)) / metric.dimension

    lowest = float(weights.max())
    return lowest if excess(lowest) >= 0 else float(brentq(excess, lowest, 100))


def _decorrelation(weights: np.ndarray, shift: np.ndarray, alpha: float) -> float:
    """ln⟨ε(x)²⟩ − ln⟨ε(x) ε(x + shift)⟩, in units of K(2)."""
    here = weights[tuple(slice(step, None) for step in shift)]
    there = weights[tuple(slice(-step or None) for step in shift)]
    return float(_mismatch(here, there, alpha).sum())


def _mismatch(first: np.ndarray | float, second: np.ndarray, alpha: float) -> np.ndarray:
    """What one noise value, seen through two weights, adds to `_decorrelation`."""
    joint = (first ** (1 / alpha) + second ** (1 / alpha)) ** alpha
    return (2 ** (alpha - 1) * (first + second) - joint) / (2**alpha - 2)


def continuous(
    alpha: float,
    c1: float,
    shape: int | Sequence[int] = (256, 256),
    seed: int = 0,
    *,
    ht: float | None = None,
    causal: bool = False,
    periodic: bool = True,
    kernel: str = "corrected",
    conservation: str = "canonical",
    h: float = 0.0,
) -> np.ndarray:
    """Simulate a universal cascade of mean 1 that is continuous in scale (Biaou 2004, 4.2.2).

    The field is exp(g ∗ noise), normalised, with extremal Lévy noise and g ∝ distance^(−D/α). It
    has none of a discrete cascade's squares. Under one seed, it changes smoothly with α and C1.

    Parameters
    ----------
    alpha, c1 : float
        As in `discrete`, with 0.1 ≤ α ≤ 2.
    shape : int or sequence of int
        Any size, on 1, 2 or 3 axes.
    ht : float, optional
        Anisotropy of the first axis, time: lengths λ times longer last λ^(1 − Ht) times longer.
        By default 1/3 on three axes, and 0 otherwise.
    causal : bool
        Let each value depend only on the noise of its present and past, along the first axis.
    periodic : bool
        Opposite edges join up. Avoiding this doubles the work for each axis.
    kernel : {"corrected", "published"}
        The corrected kernel scales truly down to the pixel. The published one (equations 4.15 to
        4.22) gives a field that is too smooth at small scales, and so too low a C1.
    conservation : {"canonical", "exact"}
        As in `discrete`.
    h : float
        Smoothness, as in `discrete`.

    Examples
    --------
    >>> continuous(0.9, 0.13, shape=(10, 50, 70), causal=True).shape
    (10, 50, 70)
    """
    alpha = check_number("alpha", alpha, at_least=SMALLEST_ALPHA, at_most=2)
    c1, h = check_number("c1", c1, at_least=0), check_smoothness(h)
    check_choice("conservation", conservation, CONSERVATIONS)
    check_choice("kernel", kernel, ("corrected", "published"))
    sizes = _check_shape(shape)
    metric = _metric(len(sizes), ht, causal)
    warn_if_degenerate("c1", c1, metric.dimension)
    check_size([n if periodic else 2 * n for n in sizes], "Use a smaller shape.")
    grid = sizes if periodic else tuple(fft.next_fast_len(2 * n, real=True) for n in sizes)
    lags = folded_lags(sizes)
    if kernel == "corrected":
        weights = kernel_weights(metric, lags, alpha)
    else:
        weights = published_weights(metric, lags, grid, max(sizes))
    noise_filter = Filter(weights * c1, alpha, grid)
    generator = stream(seed)
    window = tuple(slice(n) for n in sizes)
    # Smoothing draws on what lies beyond the edges too.
    drawn = (slice(None),) * len(grid) if h else window
    flux = conserved(
        lambda: noise_filter(unit_noise(random_bits(generator, grid), alpha), drawn), conservation
    )
    if not h:
        return flux
    powers = [1 - metric.ht] + [1] * (len(grid) - 1)
    field = smoothed(flux, h, powers, periodic=True, causal=metric.causal, outer=sizes)[window]
    return field / field.mean() if conservation == "exact" else np.ascontiguousarray(field)


def _check_shape(shape: int | Sequence[int]) -> tuple[int, ...]:
    given = list(shape) if isinstance(shape, Sequence | np.ndarray) else [shape]
    if not 1 <= len(given) <= 3:
        raise InputError(f"shape must have 1, 2 or 3 sizes, not {len(given)}.")
    return tuple(check_integer("shape", size, at_least=1) for size in given)


def _metric(ndim: int, ht: float | None, causal: bool) -> Metric:
    if ht is None:
        ht = 1 / 3 if ndim == 3 else 0.0
    if check_number("ht", ht, at_least=0, at_most=0.8) and ndim == 1:
        raise InputError("ht relates time to space, so it needs a shape of 2 or 3 axes.")
    return Metric(ndim, float(ht), bool(causal))


@lru_cache(maxsize=64)
def weight_by_day(alpha: float) -> np.ndarray:
    """The kernel's total weight at each lag in days, on a cell of 243 pixels. Its sum is ln λ."""
    return sum_over_space(kernel_weights(METRIC, folded_lags(SHAPE), alpha), SHAPE)


def unit_noise(bits: np.ndarray, alpha: float) -> np.ndarray:
    """Lévy noise of strength 1. At small α its holes are too deep for single precision."""
    return log_weights(bits, alpha, 1.0, np.float32 if alpha >= 0.45 else np.float64)


class Filter:
    """Turns `unit_noise` on a periodic grid into the logarithm of a field of mean 1."""

    def __init__(self, weights: np.ndarray, alpha: float, grid: tuple[int, ...]) -> None:
        """`weights` include the factor C1, and lie at `folded_lags`."""
        self._kernel = kernel = weights ** (1 / alpha)
        self._grid = grid
        self._spectrum = self._transform(kernel)
        self._peak = float(kernel.max())
        self._faintest = float(kernel.min(where=kernel > 0, initial=np.inf))
        self._log_mean = float(sum_over_space(_log_means(weights, kernel, alpha), grid).sum())

    def __call__(self, noise: np.ndarray, window: tuple[slice, ...]) -> np.ndarray:
        """The part `window` of the field's logarithm. The noise may be overwritten.

        For α < 1, a few holes in the noise are so deep that their rounding errors would swamp
        the rest. They are convolved apart, by bands of depth. Each band's kernel is capped where
        the field is zero anyway, which changes no value that can be seen.
        """
        if self._peak == 0:
            return np.zeros(self._grid)[window].copy()
        noise = noise.astype(float, copy=False)
        np.maximum(noise, -_DEAD / self._faintest, out=noise)
        depth = _LARGEST_TERM / self._peak
        holes = np.flatnonzero(noise < -depth)
        depths = -noise.flat[holes]
        noise.flat[holes] = 0
        result = self._convolve(noise, self._spectrum, window)
        while (depths >= depth).any():
            depth = depths[depths >= depth].min()
            deeper = depth * _LARGEST_TERM / _DEAD
            noise[...] = 0
            noise.flat[holes] = np.where((depths >= depth) & (depths < deeper), -depths, 0)
            capped = self._transform(np.minimum(self._kernel, _DEAD / depth))
            result += self._convolve(noise, capped, window)
            depth = deeper
        result -= self._log_mean
        return result

    def _transform(self, kernel: np.ndarray) -> np.ndarray:
        """Along a symmetric axis the transform is real and symmetric too, so it stays folded."""
        period, *space = self._grid
        for axis, size in enumerate(space, start=1):
            lags, reach = fold(size), kernel.shape[axis] - 1
            kernel = kernel.take(lags, axis, mode="clip")
            kernel[(slice(None),) * axis + (lags > reach,)] = 0
            kernel = fft.rfft(kernel, axis=axis).real
        wrapped = np.zeros((period, *kernel.shape[1:]))
        wrapped[folded_lags(kernel.shape)[0]] = kernel
        spectrum = fft.fft(wrapped, axis=0) if space else fft.rfft(wrapped)
        return spectrum.take(fold(space[0]), axis=1) if len(space) == 2 else spectrum

    def _convolve(
        self, noise: np.ndarray, spectrum: np.ndarray, window: tuple[slice, ...]
    ) -> np.ndarray:
        product = fft.rfftn(noise)
        product *= spectrum
        # Cropping each axis as soon as it is transformed back spares work on the next.
        for axis, part in enumerate(window[:-1]):
            product = fft.ifft(product, axis=axis, overwrite_x=True)[
                (slice(None),) * axis + (part,)
            ]
        return np.ascontiguousarray(fft.irfft(product, self._grid[-1])[..., window[-1]])


def _log_means(weights: np.ndarray, kernel: np.ndarray, alpha: float) -> np.ndarray:
    """ln⟨exp(g × noise)⟩ at each lag: (g^α − g)/(α − 1), which is g ln g at α = 1."""
    return xlogy(kernel, kernel) if abs(alpha - 1) < 1e-7 else (weights - kernel) / (alpha - 1)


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
