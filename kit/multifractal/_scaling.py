"""Scaling laws beside the DTM: trace moments, codimensions, box counts, spectra and anisotropy."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import fft

from kit.core.display import Result
from kit.core.errors import InputError, warn
from kit.core.parallel import one_blas_thread
from kit.core.places import map_dims
from kit.multifractal._boxes import (
    STRAIGHT,
    Boxes,
    Field,
    Range,
    Splits,
    as_rain,
    check_values,
    cut,
    dimension_of,
    finest_axis,
    fit_lines,
    run_within,
    scaling_run,
    span,
)

# Orders around 1 for the derivatives of K, then the order on which the scaling range is chosen.
_STEP = 0.05
_OWN_ORDERS = (1 - _STEP, 1 + _STEP, 1.5)
_FEWEST_BOXES = 3

_SATURATED = 0.99
_COLUMNS = ["dimension", "codimension", "r2", "smallest", "largest"]


@dataclass(frozen=True, repr=False, eq=False)
class TraceMoments(Result):
    """K(q), measured.

    Attributes
    ----------
    summary : DataFrame
        `k` and the `r2` of its line, for each order q.
    moments : DataFrame
        ⟨ε^q⟩ by box size (rows) and order (columns), for a field ε of mean 1.
    alpha, c1 : float
        K″(1)/K′(1) and K′(1).
    scales : tuple
        The smallest and largest box of the scaling range, in pixels.
    cropped : str
        What was left out to fit whole boxes.
    """

    summary: pd.DataFrame
    moments: pd.DataFrame
    alpha: float
    c1: float
    scales: Range
    cropped: str

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        return f"Trace moments: α = {self.alpha:.2f}, C1 = {self.c1:.3f}", {
            "Scaling range": f"boxes of {self.scales[0]} to {self.scales[1]} pixels",
            "Cropped": self.cropped,
            "K(q)": self.summary,
        }


@dataclass(frozen=True, repr=False, eq=False)
class Codimensions(Result):
    """c(γ), measured.

    Attributes
    ----------
    summary : DataFrame
        `c` and the `r2` of its line, for each singularity γ. NaN where γ is too rarely reached.
    probabilities : DataFrame
        Pr(ε ≥ λ^γ) by scale ratio λ (rows) and singularity (columns).
    scales, cropped
        As in `TraceMoments`.
    """

    summary: pd.DataFrame
    probabilities: pd.DataFrame
    scales: Range
    cropped: str

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        return "Codimensions, by probability distributions at several scales", {
            "Scaling range": f"boxes of {self.scales[0]} to {self.scales[1]} pixels",
            "Cropped": self.cropped,
            "c(γ)": self.summary,
        }


def trace_moments(
    field: Field,
    splits: Splits = 2,
    *,
    q: ArrayLike = (0.25, 0.5, 0.75, 1, 1.25, 1.5, 2, 2.5, 3),
    scales: Range | None = None,
    levels: int | None = None,
) -> TraceMoments:
    """Measure K(q), the slope of ln⟨ε^q⟩ against ln λ (Biaou 2004, section 2.4.1.1.1).

    `q` lists positive orders. The other arguments are those of `dtm`.

    >>> halves = np.kron(np.kron([1.5, 0.5], [1.5, 0.5]), [1.5, 0.5])
    >>> round(2 ** float(trace_moments(halves).summary.loc[2, "k"]), 6)  # (1.5² + 0.5²)/2
    1.25
    """
    orders = check_values("q", q, above=0, at_most=20)
    return moments_of(cut(field, splits, levels), orders, scales)


@one_blas_thread
def moments_of(boxes: Boxes, orders: np.ndarray, scales: Range | None) -> TraceMoments:
    logs = _log_moments(boxes, np.array([*orders, *_OWN_ORDERS]))
    run = scaling_run(boxes, logs[-1], scales)
    slopes, _, r2 = fit_lines(-np.log(boxes.sizes[run]), logs[:, run])
    below, above = slopes[-3:-1]
    c1 = float(above - below) / (2 * _STEP)
    index = pd.Index(orders, name="q")
    return TraceMoments(
        pd.DataFrame({"k": slopes[:-3], "r2": r2[:-3]}, index),
        pd.DataFrame(np.exp(logs[:-3].T), pd.Index(boxes.sizes, name="size"), index),
        float(above + below) / _STEP**2 / c1 if c1 > 1e-12 else np.nan,
        c1,
        span(boxes.sizes[run]),
        boxes.cropping,
    )


@one_blas_thread
def pdms(
    field: Field,
    splits: Splits = 2,
    *,
    gamma: ArrayLike = (0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8),
    scales: Range | None = None,
    levels: int | None = None,
) -> Codimensions:
    """Measure c(γ), the slope of −ln Pr(ε ≥ λ^γ) against ln λ (Biaou 2004, section 2.4.1.1.2).

    The field ε has mean 1, and λ is 1 for the largest box of the scaling range. `gamma` lists the
    singularities. The other arguments are those of `dtm`. The probability's prefactor varies
    slowly with λ, so c(γ) comes out up to a few tenths too high.
    """
    singularities = check_values("gamma", gamma)
    boxes = cut(field, splits, levels)
    run = scaling_run(boxes, _log_moments(boxes, np.array([1.5]))[0], scales)
    ratios = boxes.sizes[run][-1] // boxes.sizes[run][:-1]
    means = list(boxes.means())[run][:-1]
    counts = np.array(
        [
            [np.count_nonzero(mean >= ratio**order * (1 - 1e-9)) for order in singularities]
            for mean, ratio in zip(means, ratios, strict=True)
        ]
    )
    shares = counts / np.array([mean.size for mean in means])[:, None]
    lines = [
        _codimension(ratios[common], share[common])
        for share, common in zip(shares.T, counts.T >= _FEWEST_BOXES, strict=True)
    ]
    index = pd.Index(singularities, name="gamma")
    return Codimensions(
        pd.DataFrame(lines, index, ["c", "r2"]),
        pd.DataFrame(shares, pd.Index(ratios, name="ratio"), index).sort_index(),
        span(boxes.sizes[run]),
        boxes.cropping,
    )


def _codimension(ratios: np.ndarray, shares: np.ndarray) -> tuple[float, float]:
    if len(ratios) < 2:
        return np.nan, np.nan
    slope, _, r2 = fit_lines(np.log(ratios), -np.log(shares))
    return float(slope), float(r2)


def _log_moments(boxes: Boxes, orders: np.ndarray) -> np.ndarray:
    """ln⟨ε^q⟩ by order and level. A box weighs as many pixels as were observed in it."""
    moments = []
    for mean, count in zip(boxes.means(), boxes.counts(), strict=True):
        weights, wet = count[count > 0], mean > 0
        logarithms, shares = np.log(mean[wet]), weights[wet] / weights.sum()
        moments.append([np.exp(order * logarithms) @ shares for order in orders])
    return np.log(moments).T


@dataclass(frozen=True, repr=False, eq=False)
class BoxCounting(Result):
    """Box-counting dimensions.

    Attributes
    ----------
    summary : DataFrame
        For each threshold: `dimension`, `codimension`, `r2`, and the `smallest` and `largest`
        box of the line.
    counts : DataFrame
        The number of boxes above each threshold (columns), by box size (rows).
    cropped : str
        What was left out to fit whole boxes.
    """

    summary: pd.DataFrame
    counts: pd.DataFrame
    cropped: str

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        return "Box counting", {"Cropped": self.cropped, "Dimensions": self.summary}


def box_counting(
    field: Field,
    splits: Splits = 2,
    *,
    thresholds: ArrayLike = 0,
    scales: Range | None = None,
    levels: int | None = None,
) -> BoxCounting:
    """Count the boxes that hold a value above each threshold (Biaou 2004, sections 1.2 to 1.4).

    The count N falls with the box's size l as l^−d, and d is the dimension. By default the line
    starts at the pixel, and stops before R² falls under 0.99 or nearly every box is wet. A box
    that was not observed is taken to be wet as often as the others. `thresholds` are in the
    field's unit; the rest is as in `dtm`.

    >>> cantor = np.kron(np.kron([1, 0, 1], [1, 0, 1]), [1, 0, 1])
    >>> round(float(box_counting(cantor, splits=3).summary.loc[0, "dimension"]), 4)
    0.6309
    """
    bounds = check_values("thresholds", thresholds, at_least=0)
    boxes = cut(field, splits, levels)
    total = boxes.values.size // boxes.parts ** np.arange(boxes.levels + 1)
    counts, lines = [], []
    for bound in bounds:
        above = boxes.totals((boxes.values > bound).astype(float))
        shares = np.array([np.count_nonzero(wet) for wet in above]) / boxes.populations
        if not shares.any():
            warn(f"No value is above the threshold {bound:g}, so it has no dimension.")
        counts.append(shares * total)
        lines.append(_line(boxes, shares, scales) if shares.any() else [np.nan] * len(_COLUMNS))
    index = pd.Index(bounds, name="threshold")
    return BoxCounting(
        pd.DataFrame(lines, index, _COLUMNS),
        pd.DataFrame(np.transpose(counts), pd.Index(boxes.sizes, name="size"), index),
        boxes.cropping,
    )


def _line(boxes: Boxes, shares: np.ndarray, scales: Range | None) -> list[float]:
    dimension = dimension_of(boxes.splits)
    sizes = boxes.sizes
    log_counts = np.log(shares) - dimension * np.log(sizes)
    if scales is None:
        usable = max(2, int(np.sum(shares < _SATURATED)))
        runs = (slice(stop) for stop in range(usable, 2, -1))
        straight = (r for r in runs if fit_lines(np.log(sizes[r]), log_counts[r])[2] >= STRAIGHT)
        run = next(straight, slice(min(usable, 4)))
    else:
        run = run_within("scales", scales, sizes)
    slope, _, r2 = fit_lines(-np.log(sizes[run]), log_counts[run])
    return [float(slope), dimension - float(slope), float(r2), *span(sizes[run])]


# On shorter lines, even a true cascade has a steep spectrum.
SHORTEST_LINE = 24
# The H above which a field is too smooth to be analysed as a cascade.
SMOOTH = 0.2
_BANDS_PER_OCTAVE = 3
_MOST_VALUES = 2**21

_LAGS, _LONGEST_LAG = 12, 256
# Near the largest distance the curve in space levels off, and no longer tells distances apart.
_BELOW_PLATEAU = 0.8
# A first time step may be shorter than a pixel's lifetime, by a little.
_BELOW_PIXEL = 0.8
# The shortest lags are fitted, since the longer ones feel the edges of the map.
_FEWEST_MATCHES, _MOST_MATCHES = 3, 4


@dataclass(frozen=True, repr=False, eq=False)
class Spectrum(Result):
    """A spectrum E(k) ∝ k^−β.

    Attributes
    ----------
    power : Series
        The spectral density of the field over its mean, by frequency in cycles per pixel.
    beta, r2 : float
        The slope β on the scaling range, and the R² of its line.
    h : float
        (β − 1 + K(2))/2: near 0 for a conservative field, which a cascade is.
    scales : tuple
        The scaling range, in pixels. A box of size l stands for the frequency 1/(2l).
    cropped : str
        What was left out to fit whole boxes.
    """

    power: pd.Series
    beta: float
    r2: float
    h: float
    scales: Range
    cropped: str

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        return f"Spectrum: β = {self.beta:.2f}, H = {self.h:.2f}", {
            "Scaling range": f"{self.scales[0]} to {self.scales[1]} pixels, R² = {self.r2:.3f}",
            "Cropped": self.cropped,
        }


def spectrum(
    field: Field, splits: Splits = 2, *, scales: Range | None = None, levels: int | None = None
) -> Spectrum:
    """Measure the spectrum along the most finely split axis, and H from β = 1 + 2H − K(2).

    K(2) is measured by trace moments. A field with H well above 0 is smoother than a cascade, and
    its K(2), α and C1 are taken from its absolute increments. The arguments are those of `dtm`.

    >>> walk = np.random.default_rng(0).normal(size=4096).cumsum()
    >>> round(spectrum(walk + 1000, scales=(2, 512)).h, 1)
    0.5
    """
    boxes = cut(field, splits, levels)
    if (length := boxes.field.shape[finest_axis(boxes.splits)]) < SHORTEST_LINE:
        warn(f"{length} values in a line are too few for a spectrum: β and H come out too high.")
    moments = moments_of(boxes, np.array([2.0]), scales)
    power = banded_power(boxes)
    beta, r2 = spectral_slope(power, moments.scales)
    h = smoothness(
        beta, float(moments.summary["k"].iloc[0]), increment_moments(boxes), moments.scales
    )
    return Spectrum(power, beta, r2, h, moments.scales, boxes.cropping)


def spectral_slope(power: pd.Series, scales: Range) -> tuple[float, float]:
    """β and its R², or NaN if too few frequencies lie in the range."""
    inside = power.loc[0.499 / scales[1] : 0.501 / scales[0]]
    if len(inside) < 3:
        return np.nan, np.nan
    slope, _, r2 = fit_lines(np.log(inside.index.to_numpy()), np.log(inside.to_numpy()))
    return -float(slope), float(r2)


def smoothness(beta: float, k2: float, increments: pd.Series, scales: Range) -> float:
    """H from β = 1 + 2H − K(2), where K(2) is that of the cascade before any smoothing.

    Smoothing erases the field's own K(2), so that of its increments takes over as H grows.
    """
    h = (beta - 1 + k2) / 2
    inside = increments.loc[scales[0] : scales[1]].dropna()
    if len(inside) < 2:
        return h
    of_increments = -float(fit_lines(np.log(inside.index.to_numpy()), inside.to_numpy())[0])
    return h + float(np.clip(h / SMOOTH, 0, 1)) * max(of_increments - k2, 0) / 2


def increment_moments(boxes: Boxes) -> pd.Series:
    """ln⟨ε²⟩ of the absolute increments along the field's lines, by box size."""
    lines = _lines(boxes, _MOST_VALUES // 8)[:, : _MOST_VALUES // 8]
    steps = np.abs(np.diff(lines / np.nanmax(boxes.field)))
    totals, ratio, moments = (
        np.stack([np.nan_to_num(steps), ~np.isnan(steps)]),
        max(boxes.splits),
        {},
    )
    for size in boxes.sizes:
        change, count = totals
        if change.any():
            moments[size] = np.log(
                (change**2 / count.clip(1)).sum() * count.sum() / change.sum() ** 2
            )
        whole = totals.shape[-1] // ratio * ratio
        totals = np.sum([totals[..., part:whole:ratio] for part in range(ratio)], axis=0)
    return pd.Series(moments, dtype=float)


def banded_power(boxes: Boxes) -> pd.Series:
    """The mean spectrum of the field's lines, averaged in bands of equal logarithmic width."""
    lines = _lines(boxes, _MOST_VALUES)
    density = _density(lines / np.nanmean(boxes.field))[2:]
    frequency = fft.rfftfreq(lines.shape[1])[2:]
    bands = np.floor(_BANDS_PER_OCTAVE * np.log2(0.5 / frequency))
    means = pd.DataFrame({"frequency": frequency, "power": density}).groupby(bands).mean()
    power = means.set_index("frequency")["power"].sort_index()
    return power[power > 0]


def _lines(boxes: Boxes, most_values: int) -> np.ndarray:
    """The observed lines along the most finely split axis, thinned out if they are many."""
    axis = finest_axis(boxes.splits)
    lines = np.moveaxis(boxes.field, axis, -1).reshape(-1, boxes.field.shape[axis])
    observed = np.flatnonzero(np.isfinite(lines).any(axis=1))
    return lines[observed[:: -(-len(observed) * lines.shape[1] // most_values)]]


def _density(lines: np.ndarray) -> np.ndarray:
    """The tapered periodogram, from the covariance of the pairs that were observed."""
    length = lines.shape[1]
    seen = np.isfinite(lines)
    taper = np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2
    anomalies = np.where(seen, lines - np.nanmean(lines, axis=1, keepdims=True), 0)

    def lag_products(values: np.ndarray) -> np.ndarray:
        transform = fft.rfft(np.atleast_2d(values * taper))
        return fft.irfft((transform.real**2 + transform.imag**2).mean(axis=0), length)

    covariance = lag_products(anomalies)
    if not seen.all():
        share = lag_products(seen) / lag_products(np.ones(length))
        covariance = np.divide(covariance, share, out=np.zeros(length), where=share > 1e-6)
    return 2 * fft.rfft(covariance).real / (taper @ taper)


@dataclass(frozen=True, repr=False, eq=False)
class Anisotropy(Result):
    """Structures λ times larger last λ^(1 − Ht) times longer.

    Attributes
    ----------
    ht, r2 : float
        Ht, and the R² of its line. NaN if the scales seen in time and in space do not overlap.
    lags : tuple
        The first and last lag of the line: the four shortest that have a match.
    summary : DataFrame
        For each `lag` in time steps: the `contrast` between values that far apart, from 0 for
        equal rain to 1, and the `distance` in pixels that has the same contrast, if one has.
    space : Series
        The contrast by distance in pixels.
    """

    ht: float
    r2: float
    lags: Range
    summary: pd.DataFrame
    space: pd.Series

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        headline = f"Anisotropy of space and time: Ht = {self.ht:.2f}, R² = {self.r2:.3f}"
        return headline, {"Distances that match each lag": self.summary}


def anisotropy(field: Field) -> Anisotropy:
    """Estimate Ht from a ``(time, y, x)`` field (Biaou 2004, equations 2.2 and 2.20).

    Each time lag τ is matched with the distance r over which the root of the rain changes as
    much. Then τ ∝ r^(1 − Ht). Turbulence gives Ht = 1/3, and a frozen pattern that the wind
    carries past gives 0. Gaps are left out, so the result of `grid_gauges` serves too.

    >>> import kit
    >>> round(anisotropy(kit.cascade.continuous(1.5, 0.1, (32, 128, 128), ht=1 / 3)).ht, 1)
    0.3
    """
    rain = as_rain(field)
    if rain.ndim != 3 or min(rain.shape) < 8:
        raise InputError(
            f"Ht needs a (time, y, x) field of at least 8 values a side, not one of shape "
            f"{rain.shape}. Lay gauges on a grid with kit.multifractal.grid_gauges."
        )
    if "time" in rain.dims:
        rain = rain.transpose("time", *map_dims(rain, "field", besides=("time",)))
    roots = np.sqrt((rain / rain.max()).to_numpy()).astype(np.float32)
    in_time = _contrasts(roots, [0], min(len(roots) // 4, _LONGEST_LAG)).rename_axis("lag")
    in_space = _contrasts(roots, [1, 2], min(roots.shape[1:]) // 2).rename_axis("distance")
    distances = _matching_distances(in_time, in_space.cummax())
    matched = distances.dropna().iloc[:_MOST_MATCHES]
    ht, r2, lags = np.nan, np.nan, (np.nan, np.nan)
    if len(matched) >= _FEWEST_MATCHES and np.ptp(matched) > 0:
        slope, _, straightness = fit_lines(np.log(matched.index.to_numpy()), np.log(matched.values))
        ht, r2 = 1 - 1 / float(slope), float(straightness)
        lags = span(matched.index.to_numpy())
    else:
        warn(
            "Ht cannot be measured: too few time lags change the rain as much as a distance on "
            "this map does. It takes a shorter time step, or a wider or finer map."
        )
    summary = pd.DataFrame({"contrast": in_time, "distance": distances})
    return Anisotropy(ht, r2, lags, summary, in_space)


def _contrasts(roots: np.ndarray, axes: list[int], longest: int) -> pd.Series:
    """Σ(a − b)² / Σ(a² + b²) over the observed pairs at each lag along these axes."""
    contrasts = {}
    for lag in np.unique(np.geomspace(1, longest, _LAGS).round().astype(int)):
        change = size = 0.0
        for axis in axes:
            values = np.moveaxis(roots, axis, 0)
            change += np.nansum((values[lag:] - values[:-lag]) ** 2, dtype=float)
            size += np.nansum(values[lag:] ** 2 + values[:-lag] ** 2, dtype=float)
        if size > 0:
            contrasts[int(lag)] = change / size
    return pd.Series(contrasts, name="contrast", dtype=float)


def _matching_distances(in_time: pd.Series, in_space: pd.Series) -> pd.Series:
    """Contrast grows about as the logarithm of distance, which is interpolated so."""
    rising = in_space.drop_duplicates()
    if len(rising) < 2:
        return in_time * np.nan
    contrasts, logs = rising.to_numpy(), np.log(rising.index.to_numpy())
    under_pixel = (in_time - contrasts[0]).clip(upper=0) * np.diff(logs)[0] / np.diff(contrasts)[0]
    inside = in_time.between(_BELOW_PIXEL * contrasts[0], _BELOW_PLATEAU * contrasts[-1])
    return np.exp(under_pixel + np.interp(in_time, contrasts, logs)).where(inside)
