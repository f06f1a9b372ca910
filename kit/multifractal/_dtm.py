"""α and C1 by double trace moments."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import boxcox, stdtrit

from kit.core.display import Result
from kit.core.errors import InputError, check_choice, check_number, warn
from kit.multifractal._boxes import Field, Splits, cut, dimension_of
from kit.multifractal._double_moments import Moments, double_moments
from kit.multifractal._scaling import Range, check_values, fit_lines, run_within, scaling_run, span
from kit.multifractal._spectrum import SHORTEST_LINE, banded_power, finest_axis, spectral_slope

_ETAS = tuple(10 ** (tenths / 10) for tenths in range(-6, 7))
# The width of the η range, and its preferred centre, in decades.
_WIDTH, _CENTRE = 0.4, -0.3
_MUCH_STEEPER = 1.25
_POOR_LINE = 0.95
_LARGEST_H = 0.2
_NO_SCALING = 1e-12


@dataclass(frozen=True, eq=False)
class _Measured:
    """All that a fit needs, so that other ranges can be tried at no cost."""

    moments: Moments
    sizes: np.ndarray
    etas: np.ndarray
    q: float
    per_sample: bool
    level: float
    dimension: float
    power: pd.Series | None
    cropped: str


@dataclass(frozen=True, repr=False, eq=False)
class DTM(Result):
    """α and C1, with the two log-log plots that they come from.

    Attributes
    ----------
    alpha, c1 : float
    summary : DataFrame
        The `estimate` of each, with the `lower` and `upper` ends of its interval. The interval
        covers sampling only, not the choice of ranges.
    scales, scales_r2
        The smallest and largest box of the scaling range, in pixels, and its R² at η near 1.
    eta_range, eta_r2
        The range of η on which ln K(q, η) is fitted, and its R².
    h : float
        The non-conservation exponent (see `spectrum`), or NaN for a short or mostly missing field.
    moments : DataFrame
        The double trace moments by box size (rows) and η (columns).
    k : DataFrame
        K(q, η) as `k`, and the `r2` of its line, for each η.
    samples : DataFrame or None
        `alpha` and `c1` of each sample, with ``method="per_sample"``.
    q, dimension : float
        The order of the moments, and the dimension D of the boxes.
    cropped : str
        What was left out to fit whole boxes.
    """

    alpha: float
    c1: float
    summary: pd.DataFrame
    scales: Range
    scales_r2: float
    eta_range: Range
    eta_r2: float
    h: float
    moments: pd.DataFrame
    k: pd.DataFrame
    samples: pd.DataFrame | None
    q: float
    dimension: float
    cropped: str
    _measured: _Measured = field(repr=False)

    def refit(self, *, scales: Range | None = None, eta_range: Range | None = None) -> "DTM":
        """The same moments fitted on other ranges. One that is not given is chosen afresh."""
        return _fit(self._measured, scales, eta_range)

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        (small, large), (low, high) = self.scales, self.eta_range
        return f"Double trace moments: α = {self.alpha:.2f}, C1 = {self.c1:.3f}", {
            f"{self._measured.level:.0%} intervals": self.summary,
            "Scaling range": f"boxes of {small} to {large} pixels, R² = {self.scales_r2:.3f}",
            "Linear range": f"η from {low:.2f} to {high:.2f}, R² = {self.eta_r2:.3f}",
            "H": "not measured" if np.isnan(self.h) else f"{self.h:.2f}",
            "Cropped": self.cropped,
        }


def dtm(
    field: Field,
    splits: Splits = 2,
    *,
    method: str = "pooled",
    gaps: str = "omit",
    scales: Range | None = None,
    eta_range: Range | None = None,
    q: float = 1.5,
    eta: ArrayLike = _ETAS,
    levels: int | None = None,
    level: float = 0.95,
) -> DTM:
    """Estimate α and C1 by double trace moments (Biaou 2004, sections 2.4.1.2 and 3.4).

    The field is raised to a power η and averaged over boxes. The moment of order q of those means
    grows with the scale ratio λ as λ^K(q, η), and K(q, η) = η^α C1 (q^α − q)/(α − 1).

    Parameters
    ----------
    field : array, Series, DataFrame or DataArray
        Rain in any unit, of any shape. Gaps are NaN, or absent dates.
    splits : int or sequence of int
        The ratio between one box size and the next: one factor, or one for each axis. (2, 3, 3)
        is anisotropic space-time. 1 marks an axis that lists samples, as in (1, 2, 2) for daily
        maps. Under one factor, stations and members are samples.
    method : {"pooled", "per_sample"}
        Average the moments of all samples, with a jackknife interval; or estimate on each sample
        and average the estimates, so that no single storm dominates (section 3.4.6).
    gaps : {"omit", "network", "zero"}
        Leave gaps out; or set them to zero and subtract the network's own scaling, K_R(q), as for
        sparse gauges (equation 3.3); or set them to zero, which is biased, for comparison.
    scales : (smallest, largest), optional
        Box sizes, in pixels of the most finely split axis. By default, the widest range on which
        the moments at η near 1 are straight, with R² ≥ 0.99.
    eta_range : (lowest, highest), optional
        By default 0.32 to 0.79, where sampling bends the curve least. If zeros have flattened it
        there, so that another range as wide is a quarter steeper, the steepest.
    q, eta
        The order of the moments, and the powers to try.
    levels : int, optional
        The number of box sizes above the pixel. The largest boxes are the samples, and what does
        not fill one is cropped. By default, the most that keep three quarters of the field.
    level : float
        The confidence of the intervals.

    Examples
    --------
    >>> import kit
    >>> result = dtm(kit.cascade.discrete(1.2, 0.1, splits=(2, 2), levels=8))
    >>> abs(result.alpha - 1.2) < 0.1 and abs(result.c1 - 0.1) < 0.02
    True
    """
    per_sample = check_choice("method", method, ("pooled", "per_sample")) == "per_sample"
    check_choice("gaps", gaps, ("omit", "network", "zero"))
    level = check_number("level", level, above=0, below=1)
    q = check_number("q", q, above=0, at_most=10)
    etas = check_values("eta", eta, above=0, at_most=20)
    if q == 1 or len(etas) < 2:
        raise InputError("The double trace moment needs q ≠ 1, and two values of eta or more.")
    boxes = cut(field, splits, levels)
    if gaps == "zero":
        boxes = boxes.with_gaps_as_zeros()
    moments = double_moments(boxes, etas, q, network=gaps == "network", per_sample=per_sample)
    length = boxes.field.shape[finest_axis(boxes)]
    has_spectrum = length >= SHORTEST_LINE and np.isfinite(boxes.field).mean() > 0.5
    measured = _Measured(
        moments=moments,
        sizes=boxes.sizes,
        etas=etas,
        q=q,
        per_sample=per_sample,
        level=level,
        dimension=dimension_of(boxes.splits),
        power=banded_power(boxes) if has_spectrum else None,
        cropped=boxes.cropping,
    )
    return _fit(measured, scales, eta_range)


def _fit(measured: _Measured, scales: Range | None, eta_range: Range | None) -> DTM:
    sizes, etas, q = measured.sizes, measured.etas, measured.q
    pooled, near_one = measured.moments.pooled, int(np.abs(np.log(etas)).argmin())
    run = scaling_run(sizes, pooled[near_one], scales)
    log_ratios = -np.log(sizes[run])
    k, _, r2 = fit_lines(log_ratios, pooled[:, run])
    log_k = _log_of(k, q)
    linear = (
        _linear_run(etas, log_k) if eta_range is None else run_within("eta_range", eta_range, etas)
    )
    if np.isnan(log_k[linear]).any():
        raise InputError(
            "The moments do not change with the box size, so α and C1 are undefined. "
            "The field is constant, or the scaling range lies where it no longer varies."
        )
    variant_k = fit_lines(log_ratios, measured.moments.variants[:, linear, run])[0]
    variants = _parameters(etas[linear], _log_of(variant_k, q), q)
    summary = _summary(_parameters(etas[linear], log_k[linear], q), variants, measured)
    alpha, c1 = summary["estimate"].tolist()
    index = pd.Index(etas, name="eta")
    result = DTM(
        alpha=alpha,
        c1=c1,
        summary=summary,
        scales=span(sizes[run]),
        scales_r2=float(r2[near_one]),
        eta_range=span(etas[linear]),
        eta_r2=float(fit_lines(np.log(etas[linear]), log_k[linear])[2]),
        h=_non_conservation(measured.power, span(sizes[run]), alpha, c1),
        moments=pd.DataFrame(np.exp(pooled.T), pd.Index(sizes, name="size"), index),
        k=pd.DataFrame({"k": k, "r2": r2}, index),
        samples=_sample_table(variants) if measured.per_sample else None,
        q=q,
        dimension=measured.dimension,
        cropped=measured.cropped,
        _measured=measured,
    )
    _warn_of_doubts(result)
    return result


def _log_of(k: np.ndarray, q: float) -> np.ndarray:
    """ln|K|, or NaN where K lacks the sign of q − 1 that any variability gives it."""
    size = k * np.sign(q - 1)
    return np.log(np.where(size > _NO_SCALING, size, np.nan))


def _linear_run(etas: np.ndarray, log_k: np.ndarray) -> slice:
    decades = np.log10(etas)
    length = int(np.clip(round(_WIDTH / np.diff(decades).mean()) + 1, 2, len(etas)))
    runs = [slice(start, start + length) for start in range(len(etas) - length + 1)]
    slopes = np.nan_to_num([fit_lines(decades[run], log_k[run])[0] for run in runs], nan=-np.inf)
    preferred = int(np.argmin([abs(decades[run].mean() - _CENTRE) for run in runs]))
    flattened = slopes.max() > _MUCH_STEEPER * slopes[preferred] + _NO_SCALING
    return runs[int(slopes.argmax()) if flattened else preferred]


def _parameters(etas: np.ndarray, log_k: np.ndarray, q: float) -> np.ndarray:
    """α is the slope of ln K(q, η) against ln η, and C1 follows from the line at η = 1."""
    alpha, intercept, _ = fit_lines(np.log(etas), log_k)
    return np.stack([alpha, np.exp(intercept) / np.abs(q * boxcox(q, alpha - 1))], axis=-1)


def _summary(pooled: np.ndarray, variants: np.ndarray, measured: _Measured) -> pd.DataFrame:
    usable = variants[np.isfinite(variants).all(axis=1)]
    count = len(usable)
    if measured.per_sample and not count:
        raise InputError("No sample has enough rain to be fitted alone. Use method='pooled'.")
    estimate = usable.mean(axis=0) if measured.per_sample else pooled
    margin = np.full(2, np.nan)
    if count > 1:
        factor = (count - 1) ** (-0.5 if measured.per_sample else 0.5)
        margin = stdtrit(count - 1, (1 + measured.level) / 2) * factor * usable.std(axis=0)
    return pd.DataFrame(
        {"estimate": estimate, "lower": estimate - margin, "upper": estimate + margin},
        index=["alpha", "c1"],
    )


def _sample_table(variants: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(variants, columns=["alpha", "c1"]).rename_axis("sample")


def _non_conservation(power: pd.Series | None, scales: Range, alpha: float, c1: float) -> float:
    if power is None:
        return np.nan
    k2 = 2 * c1 * float(boxcox(2, alpha - 1))
    return (spectral_slope(power, scales)[0] - 1 + k2) / 2


def _warn_of_doubts(result: DTM) -> None:
    if not -1e-6 <= result.alpha <= 2:
        warn(f"α = {result.alpha:.2f} is outside 0 to 2, where universal cascades lie.")
    if min(result.scales_r2, result.eta_r2) < _POOR_LINE:
        warn(
            f"The lines fit poorly: R² = {result.scales_r2:.2f} across scales and "
            f"{result.eta_r2:.2f} across η. Look at both plots, and choose other ranges."
        )
    if result.h > _LARGEST_H:
        warn(
            f"The field is smoother than a cascade (H = {result.h:.2f}), which biases α and C1. "
            "Analyse its absolute increments instead: abs(numpy.diff(field))."
        )
