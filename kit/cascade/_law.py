"""The law of fitted rain: R = scale × u^power × exp(tail × u) × exp(spread × W).

u = max(Z + level, 0) says where and when it rains, and the log-normal cascade exp(spread × W) adds
the showers. Z and W are Gaussian fields of variance 1, each a sum of one layer for each octave of
size. The level is not a parameter: it is solved so that each coarse total is met. A wetter cell
thus has a larger wet area, and more even rain.

On a map, the noise is a hash of its place and time, so that any tile can be made alone. To be
shared out, fields have axes ``(frame, row, column, day, pixel)``: a frame is one coarse step of a
grid of cells. Along time, the cells are days and the pixels their parts.
"""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy import fft
from scipy.ndimage import uniform_filter
from scipy.special import ndtri

from kit.cascade._grids import Window, bump_of

DAY = 1440  # minutes
# The sizes of the layers: kilometres on a map, and hours within a day.
SIZES = 2.0 ** np.arange(-5, 14)

# In sizes of a layer: the spacing of its lattice. Points further apart see it as white noise.
_SPACING = 0.8
_FAINTEST_LAYER, _FAINTEST_MEMORY = 1e-5, 0.05

_WHOLE = (slice(None), slice(None))
_SWEEPS = 3
# How many cells away a total can alter the rain.
MARGIN = _SWEEPS + 1
# As shares of the mean rain: what a dry cell counts for, and where the scale stops shrinking.
_TRACE, _LIGHT = 1e-4, 0.05
# The bounds of the highest u in a cell, for single precision.
_LOWEST, _HIGHEST = 1e-3, 20.0


class Law(NamedTuple):
    """The numbers that decide how one kind of total is shared out, in one season."""

    mean: float = 1.0  # the measured mean rain, in mm/d: the only one that is not matched
    intensity: float = 2.0  # the scale, as a multiple of `mean`
    growth: float = 0.2  # the scale also grows as this power of the coarse rain
    power: float = 1.3
    tail: float = 0.1
    h: float = 0.4  # a layer's standard deviation grows as size^H...
    reach: float = 800.0  # ... until it fades, beyond this size
    persistence: float = 0.45  # the correlation of Z from one step to the next
    spread: float = 0.5
    shower_reach: float = 80.0
    shower_persistence: float = 0.1
    calm: float = 0.0  # on a radar, Z and W shrink as this power of widespread rain


class Range(NamedTuple):
    """A parameter's bounds, how far the data may easily move it, and whether that is a factor."""

    low: float
    high: float
    leeway: float
    logarithmic: bool = False


RANGES = {
    "intensity": Range(1e-3, 1e4, 2.0, logarithmic=True),
    "growth": Range(-0.5, 0.9, 0.5),
    "power": Range(0.6, 5.0, 1.0),
    "tail": Range(0.0, 3.0, 0.5),
    "h": Range(0.05, 1.5, 0.3),
    "reach": Range(0.1, 1e4, 1.5, logarithmic=True),
    "persistence": Range(0.0, 0.95, 0.5),
    "spread": Range(0.0, 2.0, 0.6),
    "shower_reach": Range(0.02, 1e4, 1.5, logarithmic=True),
    "shower_persistence": Range(0.0, 0.95, 0.5),
    "calm": Range(0.0, 2.0, 0.6),
}


def variances(h: float, reach: float) -> np.ndarray:
    """Each layer's share of a field's variance."""
    shares = SIZES ** (2 * h) * np.exp(-SIZES / reach)
    return shares / shares.sum()


def correlation(distances: np.ndarray, h: float, reach: float) -> np.ndarray:
    """That of a whole field. A layer's own is exp(−(distance / size)²)."""
    return np.exp(-((distances[..., None] / SIZES) ** 2)) @ variances(h, reach)


class Axis(NamedTuple):
    """`size` points, `step` km apart, numbered from `first`."""

    first: int
    size: int
    step: float


def on_map(
    key: int, times: np.ndarray, y: Axis, x: Axis, h: float, reach: float, persistence: float
) -> np.ndarray:
    """A field ``(time, y, x)``. `times` count steps, and `key` names the random numbers."""
    past, memory = _memory(times, persistence)

    def noise(layer: int, rows: range, columns: range) -> np.ndarray:
        white = np.empty((len(past), len(rows), len(columns)), np.float32)
        _fill(white, key + layer, past, rows.start, columns.start, _normal_quantiles())
        if memory is None:
            return white
        return (memory @ white.reshape(len(past), -1)).reshape(-1, *white.shape[1:])

    shares = variances(h, reach)
    resolved = max(y.step, x.step) * 0.7 < SIZES * _SPACING
    field = noise(len(SIZES), range(y.first, y.first + y.size), range(x.first, x.first + x.size))
    field *= math.sqrt(shares[~resolved].sum())
    halves, acrosses = [], []
    for layer in np.flatnonzero(resolved & (shares > _FAINTEST_LAYER)).tolist():
        (rows, down), (columns, across) = _kernels(y, layer), _kernels(x, layer)
        halves.append((down * math.sqrt(shares[layer])) @ noise(layer, rows, columns))
        acrosses.append(across)
    if halves:
        half = np.concatenate(halves, axis=2).reshape(len(times) * y.size, -1)
        field += (half @ np.hstack(acrosses).T).reshape(field.shape)
    return field


def _memory(times: np.ndarray, persistence: float) -> tuple[np.ndarray, np.ndarray | None]:
    """The past steps that matter, and the weights that make an autoregression of their noise."""
    if persistence < _FAINTEST_MEMORY:
        return times, None
    longest = int(math.log(_FAINTEST_MEMORY, persistence))
    past = np.unique(times[:, None] - np.arange(longest + 1))
    lags = times[:, None] - past
    return past, _unit_rows(persistence ** lags.clip(0) * ((lags >= 0) & (lags <= longest)))


@lru_cache(maxsize=256)
def _kernels(axis: Axis, layer: int) -> tuple[range, np.ndarray]:
    """The nodes of a layer's lattice near these points, and their weights ``(point, node)``."""
    places = (axis.first + 0.5 + np.arange(axis.size)) * axis.step / (SIZES[layer] * _SPACING)
    nodes = range(math.floor(places[0]) - 1, math.ceil(places[-1]) + 2)
    gaps = np.abs(places[:, None] - np.array(nodes))
    return nodes, _unit_rows(np.exp(-2 * (gaps * _SPACING) ** 2) * (gaps < 2))


def _unit_rows(weights: np.ndarray) -> np.ndarray:
    return (weights / np.linalg.norm(weights, axis=1, keepdims=True)).astype(np.float32)


@cache
def _normal_quantiles() -> np.ndarray:
    return ndtri((np.arange(2**16) + 0.5) / 2**16).astype(np.float32)


@njit(cache=True, nogil=True)
def _fill(
    noise: np.ndarray, key: int, times: np.ndarray, top: int, left: int, quantiles: np.ndarray
) -> None:
    start = _mixed(np.uint64(0), key)
    for t in range(noise.shape[0]):
        for row in range(noise.shape[1]):
            state = _mixed(_mixed(start, times[t]), top + row)
            for column in range(noise.shape[2]):
                noise[t, row, column] = quantiles[_mixed(state, left + column) >> np.uint64(48)]


@njit(cache=True, nogil=True)
def _mixed(state: np.uint64, count: int) -> np.uint64:
    """Number `count` of the SplitMix64 generator started at `state`."""
    bits = state + np.uint64(count) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def at_points(
    noise: np.ndarray, distances: np.ndarray, h: float, reach: float, persistence: float
) -> np.ndarray:
    """A field ``(run, step, point)`` from white noise of that shape. Each run starts afresh."""
    series = noise.copy()
    series[:, 1:] *= math.sqrt(1 - persistence**2)
    for step in range(1, series.shape[1]):
        series[:, step] += persistence * series[:, step - 1]
    # Two gauges may stand at the same place.
    matrix = correlation(distances, h, reach) + 1e-6 * np.eye(len(distances))
    mixing = np.linalg.cholesky(matrix).T.astype(np.float32)
    return (series.reshape(-1, len(matrix)) @ mixing).reshape(noise.shape)


def white_spectrum(generator: np.random.Generator, count: int) -> np.ndarray:
    """The noise that `along_time` needs for `count` steps."""
    half = fft.next_fast_len(max(count, 2**12) // 2 + 1, real=True)
    return generator.standard_normal(2 * half + 2, np.float32).view(np.complex64)


def along_time(spectrum: np.ndarray, hours: float, h: float, reach: float) -> np.ndarray:
    """A series with steps of `hours`."""
    count, shares = 2 * (len(spectrum) - 1), variances(h, reach)
    waves = np.r_[0, np.geomspace(1, count / 2, 200)]
    widths = SIZES / hours
    peaks = np.sqrt(np.pi) * np.minimum(widths, count / 2)
    # The two nearest aliases matter to the layers that last about one step.
    frequencies = waves[:, None, None] / count + np.array([-1, 0, 1])[:, None]
    layers = peaks * np.exp(-((np.pi * frequencies * widths) ** 2)).sum(axis=1)
    density = np.where(widths > 0.5, layers, 1) @ shares
    gains = np.interp(np.arange(len(spectrum)), waves, np.sqrt(density * count / 2))
    return fft.irfft(spectrum * gains.astype(np.float32))


class Fields(NamedTuple):
    """Z, the factor of showers and relief, and the pixels that a cell has down and across."""

    wetness: np.ndarray
    factor: np.ndarray
    sides: tuple[int, int] = (1, 1)


def variability(law: Law, rates: np.ndarray, cells: int) -> np.ndarray:
    """What Z and W are multiplied by in each cell, from the rain of so many `cells` across.

    Their geometric mean is high only where rain is widespread, and such rain is smooth.
    """
    known, size = np.isfinite(rates), (1, cells, cells)
    logs = np.log(np.nan_to_num(rates) / law.mean + _LIGHT) * known
    total, count = (uniform_filter(x, size, float, "constant") for x in (logs, known * 1.0))
    return (1 + np.exp(total / np.maximum(count, 1e-6))) ** -law.calm


def share_alone(law: Law, weather: Fields, rates: np.ndarray) -> np.ndarray:
    """Rain with the mean `rates` in each cell, which knows nothing of its neighbours."""
    targets = _targets(law, rates) / np.exp(_log_growth(law, rates))
    return _with_rates(law, weather.wetness, weather.factor, targets, rates)


def smooth_levels(law: Law, weather: Fields, rates: np.ndarray) -> np.ndarray:
    """Levels that, once smoothed, nearly give each cell its rain."""
    known, targets = np.isfinite(rates), _targets(law, rates)
    factor = weather.factor * np.exp(between(_log_growth(law, rates), known, weather.sides))
    levels = first = _solve(law, weather.wetness, factor, targets)[0]
    for _ in range(_SWEEPS):
        wetness = weather.wetness + between(levels, known, weather.sides)
        # Beside a far wetter cell the target is out of reach, and the level must not run away.
        levels = levels + _solve(law, wetness, factor, targets, steps=2)[0]
        levels = np.clip(levels, first - 1.5, first + 1.5)
    return levels


def share_smoothly(
    law: Law,
    weather: Fields,
    rates: np.ndarray,
    levels: np.ndarray,
    window: Window = _WHOLE,
) -> np.ndarray:
    """Rain on a `window` of the cells, which is all that `weather` covers.

    What the `smooth_levels` leave to correct fades towards each cell's edge, and makes no seam.
    """
    known, sides, inside = np.isfinite(rates), weather.sides, (slice(None), *window)
    wetness = weather.wetness + between(levels, known, sides, window)
    factor = weather.factor * np.exp(between(_log_growth(law, rates), known, sides, window))
    bump = np.tile(0.2 + 0.8 * bump_of(sides), wetness.shape[3]).astype(np.float32)
    return _with_rates(law, wetness, factor, _targets(law, rates[inside]), rates[inside], bump)


def _targets(law: Law, rates: np.ndarray) -> np.ndarray:
    return np.fmax(rates / law.mean, _TRACE) / law.intensity


def _log_growth(law: Law, rates: np.ndarray) -> np.ndarray:
    return law.growth * np.log(np.nan_to_num(rates) / law.mean + _LIGHT)


def _with_rates(
    law: Law,
    wetness: np.ndarray,
    factor: np.ndarray,
    targets: np.ndarray,
    rates: np.ndarray,
    bump: np.ndarray | None = None,
) -> np.ndarray:
    wet = rates > 0
    shapes = _solve(law, wetness[wet], factor[wet], targets[wet], bump)[1]
    shapes *= (rates[wet] / shapes.mean(axis=1, dtype=float)).astype(np.float32)[:, None]
    rain = np.zeros(wetness.shape, np.float32)
    rain[wet] = shapes.reshape(-1, *wetness.shape[rates.ndim :])
    rain[np.isnan(rates)] = np.nan
    return rain


def _solve(
    law: Law,
    wetness: np.ndarray,
    factor: np.ndarray,
    targets: np.ndarray,
    bump: np.ndarray | None = None,
    steps: int = 30,
) -> tuple[np.ndarray, np.ndarray]:
    """The rise of each cell's level that gives it its target to 1%, and its ``(cell, value)``."""
    shape = (targets.size, math.prod(wetness.shape[targets.ndim :]))
    wetness, factor = (
        np.ascontiguousarray(x, np.float32).reshape(shape) for x in (wetness, factor)
    )
    bump = np.ones(shape[1], np.float32) if bump is None else bump
    rain, goals = np.empty(shape, np.float32), targets.astype(float).ravel() * shape[1]
    power, tail = np.float32(law.power), np.float32(law.tail)
    rises = _newton(wetness, factor, goals, bump, power, tail, steps, rain)
    return rises.reshape(targets.shape), rain


@njit(cache=True, nogil=True, error_model="numpy")
def _newton(
    wetness: np.ndarray,
    factor: np.ndarray,
    goals: np.ndarray,
    bump: np.ndarray,
    power: np.float32,
    tail: np.float32,
    steps: int,
    rain: np.ndarray,
) -> np.ndarray:
    """The method works on the logarithm of the highest point's height, so some rain is left."""
    rises, depths = np.empty(len(goals)), np.empty_like(bump)
    for cell in range(len(goals)):
        top = -np.inf
        for i in range(len(bump)):
            depths[i] = wetness[cell, i] / bump[i]
            top = max(top, depths[i])
        height = max(top, 0.3)
        for _ in range(steps):
            rise, total, slope = np.float32(height - top), 0.0, 0.0
            for i in range(len(bump)):
                excess, value = (depths[i] + rise) * bump[i], np.float32(0)
                if excess > 0:
                    value = np.exp(power * np.log(excess) + tail * excess) * factor[cell, i]
                    total += value
                    slope += value * (power / excess + tail) * bump[i]
                rain[cell, i] = value
            error, before = np.log(goals[cell] / total), height
            height *= np.exp(min(max(error * total / (slope * height), -2), 1))
            height = min(max(height, _LOWEST), _HIGHEST)
            if abs(error) < 0.01 or height == before:
                break
        rises[cell] = height - top
    return rises


def between(
    values: np.ndarray,
    known: np.ndarray,
    sides: tuple[int, int],
    window: Window = _WHOLE,
) -> np.ndarray:
    """A quadratic spline of the known cells' values, at the pixels of a window.

    Linear interpolation would leave peaks, and so more rain, at the cells' centres.
    """
    grid = (values[None] if known.all() else np.stack([values * known, known])).astype(np.float32)
    for axis, part in zip((2, 3), window, strict=True):
        cells = np.arange(grid.shape[axis])[part]
        grid = np.stack([grid.take(cells + shift, axis, mode="clip") for shift in (-1, 0, 1)], -1)
    weights = np.kron(*map(_spline_weights, sides))
    grid = (grid.reshape(-1, len(weights)) @ weights).reshape(*grid.shape[:4], 1, -1)
    return grid[0] if len(grid) == 1 else grid[0] / np.maximum(grid[1], 1e-6)


def _spline_weights(side: int) -> np.ndarray:
    """Those of the cell before, the cell itself and the cell after, at each pixel."""
    at = (np.arange(side) + 0.5) / side
    return np.array([(1 - at) ** 2 / 2, 0.5 + at * (1 - at), at**2 / 2], np.float32)
