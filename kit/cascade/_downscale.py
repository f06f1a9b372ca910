"""The downscaling of Biaou (2004): coarse rain shared out by a cascade of given α and C1.

A tile's fields are logarithms, with axes ``(cell, day, pixel)``. To honour a cell's total or its
share of wet pixels, they are corrected by a number times a *bump* over its pixels. A bump of 1
treats the cell evenly. One that falls to 0 at the cell's edge makes no seam.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import logsumexp

from kit.cascade import _continuous
from kit.cascade._discrete import (
    CONSERVATIONS,
    DIMENSION,
    LEVELS,
    MODELS,
    SPLITS,
    Law,
    law_of,
    log_cascade,
    universal_law,
    warn_if_degenerate,
)
from kit.cascade._grids import (
    Coarse,
    Relief,
    Window,
    as_amounts,
    bump_of,
    by_cell,
    days_of,
    from_cells,
    lazy_rain,
    read_climatology,
    read_coarse,
    subdivide,
    widened,
)
from kit.cascade._model import temperate_rain
from kit.core.errors import InputError, check_choice, check_integer, check_number, warn
from kit.core.streams import stream
from kit.multifractal import (
    Splits,
    check_parameters,
    check_size,
    check_splits,
    dimension_of,
    exceedance,
    max_singularity,
    on_even_steps,
    random_bits,
)

# The thesis's values, for cells of 2.5° in eastern France.
ALPHA, C1 = 0.9, 0.13
_MOST_PIXELS = 400**2

Bump = np.ndarray | None
# The logarithm of a weight that is zero in the output, but keeps a rank among the other zeros.
_LOG_OF_NOTHING = -200.0
_LOG_VALUES = np.sinh(np.linspace(-9, 4, 1000)) / 2

_LONGEST_MONTH = 31
# How many weights make each level of the stock.
_STOCK_WEIGHTS = 2**18

# The tiles that are made at once, to stay within 1 GB.
_DISCRETE_THREADS, _CONTINUOUS_THREADS = 6, 2
# Beside its neighbours, a cell's relief counts as no less than this share of the highest.
_LEAST_RELIEF = 1e-3


def downscale(
    coarse: xr.DataArray,
    alpha: float | None = None,
    c1: float | None = None,
    seed: int = 0,
    *,
    levels: int = 5,
    method: str | None = None,
    conservation: str = "exact",
    wet_fraction: float | None = None,
    climatology: xr.DataArray | np.ndarray | None = None,
    members: int | None = None,
    splits: Splits = SPLITS,
) -> xr.DataArray:
    """Simulate daily rain on a fine grid from monthly rain on a coarse one (Biaou 2004, 4.3).

    By default the rain is that of a built-in `RainModel` of temperate lowlands, which the result's
    `source` attribute names. Your own gauges, through `fit`, are better. Given `alpha`, `c1`,
    `method`, `conservation`, `wet_fraction` or `splits`, each cell and month is shared out by the
    thesis's cascade instead, whose means over large areas vary too little from day to day.

    Dry cells stay dry, and missing cells missing. Nothing is computed until it is used;
    `kit.io.write_netcdf` streams it to a file.

    Parameters
    ----------
    coarse : DataArray
        ``(time, lat, lon)`` or ``(time, y, x)``, with one date in each month. Its `units` say
        whether it is a mean rate (mm/d, kg m-2 s-1) or a monthly total (mm, mm/month).
    alpha, c1 : float, optional
        As in `discrete`. One that is left out is the thesis's: 0.9 or 0.13.
    levels : int
        1 to 5: each cell becomes 3^levels × 3^levels pixels. Fewer levels give the statistics of
        all five, averaged over the larger pixels.
    method : {"discrete", "continuous", "alpha_model", "beta_model"}
        The continuous cascade has no squares, and no seams between wet cells. It is several times
        slower. The α-model is the discrete one whose K(q) has the slope and curvature at q = 1
        that `alpha` and `c1` give. The β-model has the codimension `c1`, and no use for `alpha`.
    conservation : {"exact", "canonical"}
        Each cell's pixels average to its monthly total in every member, or only over many
        members, as in the thesis.
    wet_fraction : float, optional
        The share of all pixel-days that have rain, on the pixels asked for. The rest become
        exactly zero, and wetter cells and months are wet more often. Without it, nearly every
        pixel has at least a trace.
    climatology : DataArray or ndarray, optional
        Mean rain at a finer resolution, in any unit, to weight the pixels of a cell by relief. It
        may have a `month` dimension. A bare ``(y, x)`` array is stretched over the grid.
    members : int, optional
        Adds a last dimension, `member`. Member 0 is the field made without it.
    splits : (int, int, int)
        Into how many parts a discrete cascade cuts time, y and x at each level (annex D). Time is
        cut until it has a part for each day.

    Returns
    -------
    DataArray
        Lazy `pr` in mm/d, on the months' real days and the pixels' centres.

    Examples
    --------
    >>> places = {"lat": [46.25, 48.75], "lon": [6.25]}
    >>> grid = {"time": [np.datetime64("2000-02-01", "ns")], **places}
    >>> coarse = xr.DataArray([[[58.0], [0.0]]], grid, attrs={"units": "mm"})
    >>> fine = downscale(coarse, levels=2)
    >>> fine.shape, round(float(fine[:, :9].sum("time").mean()), 3)
    ((29, 18, 9), 58.0)
    """
    is_plain = conservation == "exact" and np.array_equal(splits, SPLITS)
    if is_plain and all(x is None for x in (alpha, c1, method, wet_fraction)):
        options: dict[str, Any] = {"members": members, "seed": seed, "climatology": climatology}
        return temperate_rain(coarse).downscale(coarse, levels=levels, step="month", **options)
    method = "discrete" if method is None else method
    alpha, c1 = check_parameters(ALPHA if alpha is None else alpha, C1 if c1 is None else c1)
    seed = check_integer("seed", seed, at_least=0)
    levels = check_integer("levels", levels, at_least=1, at_most=LEVELS)
    factors = _check_splits(splits, levels, check_choice("method", method, MODELS))
    warn_if_degenerate("c1", c1, dimension_of(factors))
    sides = factors[1] ** levels, factors[2] ** levels
    if method == "continuous":
        check_number("alpha", alpha, at_least=_continuous.SMALLEST_ALPHA)
        steps, log_ratio = None, _continuous.pixel_log_ratio(alpha, c1, sides[0])
    else:
        steps = DiscreteCascade(law_of(method, alpha, c1, max(factors)), factors, levels, seed)
        log_ratio = levels * math.log(max(factors))
    grid, dryness = read_coarse(coarse), None
    if wet_fraction is not None:
        dryness = WetThreshold(grid.rates, wet_fraction, alpha, c1 * log_ratio)
    tiler = _Tiler(
        coarse=grid,
        alpha=alpha,
        c1=c1,
        seed=seed,
        sides=sides,
        steps=steps,
        exact=check_choice("conservation", conservation, CONSERVATIONS) == "exact",
        relief=None if climatology is None else read_climatology(climatology, grid),
        dryness=dryness,
    )
    threads = _DISCRETE_THREADS if steps else _CONTINUOUS_THREADS
    fine = lazy_rain(tiler, coarse, grid, days_of(grid.months), sides, sides, members, threads)
    fine.attrs |= {"alpha": alpha, "c1": c1, "seed": seed, "levels": levels, "method": method}
    fine.attrs["conservation"] = conservation
    if wet_fraction is not None:
        fine.attrs["wet_fraction"] = float(wet_fraction)
    if factors != SPLITS:
        fine.attrs["splits"] = list(factors)
    return fine


def _check_splits(splits: Splits, levels: int, method: str) -> tuple[int, ...]:
    factors = check_splits(splits) * (3 if np.ndim(splits) == 0 else 1)
    if len(factors) != 3 or not 2 <= factors[0] <= 6 or max(factors) > 9:
        raise InputError(
            f"splits must cut time in 2 to 6, then y and x in up to 9, as {SPLITS} does."
        )
    if method == "continuous" and factors != SPLITS:
        raise InputError("A continuous cascade has no splits. Use method='discrete'.")
    if math.prod(factors[1:]) ** levels > _MOST_PIXELS:
        raise InputError("These splits make too many pixels in each cell. Use fewer levels.")
    return factors


def refine(
    coarse: ArrayLike,
    alpha: float,
    c1: float,
    splits: Splits = 2,
    levels: int = 5,
    seed: int = 0,
    *,
    wet_fraction: float | None = None,
) -> np.ndarray:
    """Cut each value of an array of rain rates into finer ones that have it as their mean.

    This is `downscale` without calendar or map: for days into hours, or radar pixels into smaller
    ones. Zeros and NaN stay so, and absent dates are NaN. `splits` is one factor or one for each
    axis, and 1 leaves an axis as it is. `wet_fraction` is as in `downscale`, and the rest as in
    `discrete`.

    >>> fine = refine([4.0, 0.0], alpha=0.9, c1=0.3, levels=3, wet_fraction=0.25)
    >>> fine.reshape(2, 8).mean(axis=1).round(9).tolist(), int((fine > 0).sum())
    ([4.0, 0.0], 4)
    """
    alpha, c1 = check_parameters(alpha, c1)
    levels = check_integer("levels", levels, at_least=1, at_most=64)
    is_dated = isinstance(coarse, pd.Series | pd.DataFrame | xr.DataArray)
    means = as_amounts(on_even_steps(coarse, "coarse") if is_dated else coarse, "coarse")
    factors = check_splits(splits) * (means.ndim if np.ndim(splits) == 0 else 1)
    if len(factors) != means.ndim:
        raise InputError(f"coarse has {means.ndim} axes, and splits must give a factor for each.")
    cell = [factor**levels for factor in factors]
    check_size([n * size for n, size in zip(means.shape, cell, strict=True)], "Use fewer levels.")
    law = never_zero(universal_law(alpha, c1, max(factors)))
    field = by_cell(log_cascade(law, means.shape, [factors] * levels, stream(seed)), cell)
    if wet_fraction is not None:
        shares = WetThreshold(means, wet_fraction, alpha, c1 * math.log(max(cell))).shares
        field = dry_out(field[:, None], shares.ravel(), None)[:, 0]
    rain = np.exp(field - field.max(axis=1, keepdims=True), dtype=float)
    rain *= (means.ravel() / rain.mean(axis=1))[:, None]
    return from_cells(rain, means.shape, cell)


def calibrate_c1(
    largest: float,
    mean: float,
    alpha: float = 0.9,
    *,
    ratio: float = 243,
    dimension: float = DIMENSION,
) -> float:
    """Find the C1 for which a cell of this `mean` rain is unlikely to exceed `largest` anywhere.

    It solves largest = mean × λ^γs (Biaou 2004, section 4.3.2.3). Both rains are in the same unit.
    `ratio` is λ. `dimension` is that of the cascade of `downscale`; the thesis uses 2.672.

    >>> round(calibrate_c1(294.62, 8.27, alpha=0.9, dimension=2.672), 4)
    0.2
    """
    mean = check_number("mean", mean, above=0)
    ratio = check_number("ratio", ratio, above=1)
    dimension = check_number("dimension", dimension, above=0)
    gamma = math.log(check_number("largest", largest, at_least=mean) / mean, ratio)
    if gamma >= dimension:
        raise InputError(
            f"Even with all its rain in one pixel, a cell of mean {mean:g} gives only "
            f"{mean * ratio**dimension:g}. Check that both are in the same unit."
        )
    return float(brentq(lambda c1: max_singularity(alpha, c1, dimension) - gamma, 0, dimension))


class WetThreshold:
    """One threshold of rain, under which a pixel is dry, so that wetter cells are wet more often.

    Attributes
    ----------
    shares : ndarray
        Each cell's share of wet pixels. They average to `wet_fraction` over the cells that are
        not missing.
    threshold : float
        The logarithm of the threshold.
    """

    def __init__(
        self, means: np.ndarray, wet_fraction: float, alpha: float, strength: float
    ) -> None:
        target = check_number("wet_fraction", wet_fraction, above=0, at_most=1)
        self._above = exceedance(_LOG_VALUES, alpha, max(strength, 1e-3))
        self._above[0], self._above[-1] = 1, 0
        self.shares, self.threshold = np.ones(means.shape), -math.inf
        rainy = means > 0
        reachable = rainy.sum() / max(1, np.isfinite(means).sum())
        if 0 < reachable < target < 1:
            warn(f"Only {reachable:.0%} of the cells have rain, so the wet fraction is no higher.")
        if target < reachable:
            logs, goal = np.log(means[rainy]), target / reachable
            self.threshold = brentq(lambda t: self._chance(t - logs).mean() - goal, -1e4, 1e4)
            self.shares[rainy] = self._chance(self.threshold - logs)

    def _chance(self, log_values: np.ndarray) -> np.ndarray:
        return np.interp(log_values, _LOG_VALUES, self._above)

    def log_remainder(self, log_thresholds: np.ndarray) -> np.ndarray:
        """ln⟨max(ε/t − 1, 0)⟩: what `dry_out` leaves, on average, of a cascade ε under t."""
        slices = self._above * np.exp(_LOG_VALUES) * np.gradient(_LOG_VALUES)
        remainders = np.maximum(np.cumsum(slices[::-1])[::-1] - slices / 2, 1e-6)
        return np.interp(log_thresholds, _LOG_VALUES, np.log(remainders)) - log_thresholds


def dry_out(field: np.ndarray, shares: np.ndarray, bump: Bump) -> np.ndarray:
    """Lower each cell's rain by the amount that leaves `shares` of it wet, one pixel at least.

    The result is in units of that amount. With a bump, `field` must be in units of the common
    threshold, which then holds at the edges.
    """
    size = math.prod(field.shape[1:])
    dry = size - np.clip(np.rint(shares * size), 1, size).astype(int)
    scaled = field if bump is None else field / bump.astype(field.dtype)
    ordered = np.sort(scaled.reshape(len(field), -1), axis=1)
    threshold = ordered[np.arange(len(field)), np.maximum(dry - 1, 0)]
    lowers = (dry > 0) & (threshold < ordered[:, -1])
    excess = scaled[lowers] - threshold[lowers, None, None]
    if bump is not None:
        excess *= bump
    np.maximum(excess, 0, out=excess)
    with np.errstate(divide="ignore"):
        field[lowers] = excess + np.log(-np.expm1(-excess))
    return field


def split_by_pixel(field: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's days over their mean, and the logarithm of that mean."""
    peak = np.maximum(field.max(axis=1, keepdims=True), np.finfo(field.dtype).min)
    days = np.exp(field - peak)
    mean = days.mean(axis=1, keepdims=True, dtype=float)
    days /= np.where(mean > 0, mean, 1)
    with np.errstate(divide="ignore"):
        return days, (np.log(mean) + peak)[:, 0]


def log_mean(pixels: np.ndarray) -> np.ndarray:
    """The logarithm of each cell's mean, from the logarithms ``(cell, pixel)``."""
    return logsumexp(pixels, axis=1) - math.log(pixels.shape[1])


def with_means(pixels: np.ndarray, log_means: np.ndarray, bump: Bump) -> np.ndarray:
    """The logarithms ``(cell, pixel)``, corrected so that each cell has the mean asked for."""
    if bump is not None:
        for _ in range(30):  # Newton's method, on a convex and increasing function
            current = log_mean(pixels)
            if np.abs(log_means - current).max() < 1e-6:
                break
            slope = (np.exp(pixels - current[:, None]) * bump).mean(axis=1)
            pixels = pixels + ((log_means - current) / slope)[:, None] * bump
    return pixels + (log_means - log_mean(pixels))[:, None]


def never_zero(law: Law) -> Law:
    """A law under which a cascade cannot die out: its least dead part takes the rain."""
    return lambda bits: np.maximum(law(bits), _LOG_OF_NOTHING)


@dataclass(frozen=True, eq=False)
class DiscreteCascade:
    """The first `levels` steps of a cascade whose `splits` cut time until they reach the day."""

    law: Law
    splits: tuple[int, ...]
    levels: int
    seed: int

    def logarithm(self, cells: tuple[int, int], generator: np.random.Generator) -> np.ndarray:
        """``(31 days or more, y, x)``"""
        field = log_cascade(never_zero(self.law), (1, *cells), self._all[: self.levels], generator)
        if self.levels == LEVELS:
            return field
        dressings = self._stock[generator.integers(len(self._stock), size=field.shape)]
        return (field[:, None] + np.moveaxis(dressings, 3, 1)).reshape(-1, *field.shape[1:])

    @property
    def _all(self) -> list[tuple[int, ...]]:
        in_time = math.ceil(math.log(_LONGEST_MONTH, self.splits[0]) - 1e-9)
        return [self.splits] * in_time + [(1, *self.splits[1:])] * (LEVELS - in_time)

    @cached_property
    def _stock(self) -> np.ndarray:
        """Logarithms ``(sample, part of time)``. Each level averages draws from the one below."""
        generator, stock = stream(self.seed, 0), np.ones((1, 1))
        for time, *space in reversed(self._all[self.levels :]):
            children = time, math.prod(space)
            shape = (max(_STOCK_WEIGHTS // math.prod(children), 2**11), *children)
            weights = np.exp(never_zero(self.law)(random_bits(generator, shape)), dtype=float)
            below = stock[generator.integers(len(stock), size=shape)]
            stock = np.einsum("stc,stcp->stp", weights, below).reshape(len(weights), -1)
            stock = np.maximum(stock / stock.mean(), 1e-100)
        return np.log(stock).astype(np.float32)


@dataclass(frozen=True, eq=False)
class _Tiler:
    """Everything that decides the fine rain. Without `steps`, the cascade is continuous.

    A cell has `sides` pixels down and across, and a tile about 243 × 243.
    """

    coarse: Coarse
    alpha: float
    c1: float
    seed: int
    sides: tuple[int, int]
    steps: DiscreteCascade | None
    exact: bool
    relief: Relief | None
    dryness: WetThreshold | None

    def __call__(self, month: int, cells: Window, member: int) -> np.ndarray:
        rates = self.coarse.rates[month][cells]
        cell = [int(self.coarse.lengths[month]), *self.sides]
        if (rates > 0).any():
            rain = self._rain(month, cells, member)
        else:
            rain = np.zeros((rates.size, cell[0], cell[1] * cell[2]), np.float32)
        rain[np.isnan(rates.ravel())] = np.nan
        return from_cells(rain, (1, *rates.shape), cell)

    def _rain(self, month: int, cells: Window, member: int) -> np.ndarray:
        """Rain ``(cell, day, pixel)``. Cells without any are worked on as 1 mm/d, then emptied."""
        rates = self.coarse.rates[month][cells].ravel()
        targets = np.log(np.where(rates > 0, rates, 1))
        bump = None if self.steps else bump_of(self.sides)
        expected = with_means(self._pattern(month, cells), targets, bump)
        days = int(self.coarse.lengths[month])
        field = by_cell(self._cascade(month, cells, member)[:days], [days, *self.sides])
        field = field.reshape(rates.size, days, -1).astype(np.float32, copy=False)
        if not self.exact:
            targets = log_mean(split_by_pixel(field)[1] + expected)
        if self.dryness is not None and self.dryness.threshold > -np.inf:
            field = self._dried(field, self.dryness, month, cells, bump)
        rain, pixels = split_by_pixel(field)
        means = np.exp(with_means(pixels + expected, targets, bump)) * (rates > 0)[:, None]
        rain *= means[:, None]
        return rain

    def _cascade(self, month: int, cells: Window, member: int) -> np.ndarray:
        date = self.coarse.months[month]
        place_stream = partial(stream, self.seed, member, 12 * abs(date.year) + date.month)
        rows, columns = (
            range(s.start * n, s.stop * n) for s, n in zip(cells, self.sides, strict=True)
        )
        if self.steps:
            counts = len(rows) // self.sides[0], len(columns) // self.sides[1]
            return self.steps.logarithm(counts, place_stream(rows.start, columns.start))
        return _continuous.log_tile(
            self.alpha, self.c1, self.sides[0], rows, columns, place_stream, spare_cells=self.exact
        )

    def _pattern(self, month: int, cells: Window) -> np.ndarray:
        """The logarithm ``(cell, pixel)`` of the shape of the mean rain."""
        y, x = map(subdivide, self.coarse.edges_in(cells), self.sides)
        pattern = np.zeros((len(y), len(x)))
        if self.relief is not None:
            pattern += np.log(self.relief.at(self.coarse.months[month].month, y, x))
        if not self.steps:
            pattern += self._smooth_rates(month, cells, self.relief)
        return by_cell(pattern, [*self.sides])

    def _dried(
        self,
        field: np.ndarray,
        dryness: WetThreshold,
        month: int,
        cells: Window,
        bump: np.ndarray | None,
    ) -> np.ndarray:
        shares = dryness.shares[month][cells].ravel()
        if bump is None:
            return dry_out(field, shares, None)
        height = by_cell(self._smooth_rates(month, cells, None), [*self.sides]) - dryness.threshold
        field += height[:, None]
        field = dry_out(field, shares, bump)
        # Back to a mean of 1, or the bump would have to make up for it and would show.
        field -= dryness.log_remainder(-height)[:, None]
        return field

    def _smooth_rates(self, month: int, cells: Window, relief: Relief | None) -> np.ndarray:
        """The logarithm of a smooth surface that, times `relief`, has the cells' mean rates."""
        margin, rates = _continuous.SMOOTHING_MARGIN, self.coarse.rates[month]
        wide, own = widened(cells, margin, rates.shape)
        means = rates[wide]
        if relief is not None:
            parts = min(self.sides[0], _continuous.SAMPLES_PER_CELL)
            calendar_month, edges = self.coarse.months[month].month, self.coarse.edges_in(wide)
            means = means / np.maximum(
                relief.cell_means(calendar_month, edges, parts), _LEAST_RELIEF
            )
        pairs = zip(own, means.shape, strict=True)
        padding = [(margin - part.start, margin + part.stop - size) for part, size in pairs]
        return _continuous.smooth_logarithm(np.pad(means, padding), self.sides[0])
