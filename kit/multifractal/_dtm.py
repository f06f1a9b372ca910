"""α and C1 by double trace moments."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import boxcox, stdtrit

from kit.core.display import Result
from kit.core.errors import InputError, check_choice, check_number, warn
from kit.core.parallel import one_blas_thread
from kit.core.streams import stream
from kit.multifractal._boxes import Boxes, Field, Splits, cut, dimension_of, finest_axis
from kit.multifractal._double_moments import Moments, double_moments
from kit.multifractal._scaling import (
    Range,
    Regimes,
    check_values,
    find_regimes,
    fit_lines,
    run_within,
    span,
)
from kit.multifractal._spectrum import (
    SHORTEST_LINE,
    SMOOTH,
    banded_power,
    increment_moments,
    smoothness,
    spectral_slope,
)
from kit.multifractal._threshold import ThresholdFit, fit_under_threshold

_ETAS = tuple(10 ** (tenths / 10) for tenths in range(-6, 7))
# The width of the η range, and its preferred centre, in decades.
_WIDTH, _CENTRE = 0.4, -0.3
_MUCH_STEEPER = 1.25
_POOR_LINE = 0.95
_MOSTLY_DRY = 0.85
# The usual lifetime of the largest weather systems, in days.
_SYNOPTIC = (5, 40)
_NO_SCALING = 1e-12


@dataclass(frozen=True, eq=False)
class _Measured:
    """All that a fit needs, so that other ranges can be tried at no cost."""

    moments: Moments
    boxes: Boxes
    etas: np.ndarray
    q: float
    per_sample: bool
    level: float
    power: pd.Series | None
    increments: pd.Series


@dataclass(frozen=True, repr=False, eq=False)
class DTM(Result):
    """α and C1, with the two log-log plots that they come from.

    They describe the rain as measured, zeros and rounding included: see `allow_for_threshold`.

    Attributes
    ----------
    alpha, c1 : float
    summary : DataFrame
        The `estimate` of each, with the `lower` and `upper` ends of its interval. The interval
        covers sampling only, not the choice of ranges.
    scales, scales_r2
        The smallest and largest box of the scaling range, in pixels, and its R² at η near 1.
    scale_break : float or None
        The box size at which the finest scaling regime gives way to another, if it does.
    regimes : DataFrame
        For the "finest" regime, and any "beyond" the break: its `smallest` and `largest` box, its
        `k` and `r2` at η near 1, and its `alpha` and `c1`. It does not depend on `scales`.
    dry : float
        The share of zeros among the values.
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
    scale_break: float | None
    regimes: pd.DataFrame
    dry: float
    _measured: _Measured = field(repr=False)

    def refit(self, *, scales: Range | None = None, eta_range: Range | None = None) -> "DTM":
        """The same moments fitted on other ranges. One that is not given is chosen afresh."""
        return _fit(self._measured, scales, eta_range)

    @one_blas_thread
    def allow_for_threshold(self, *, seed: int = 0) -> ThresholdFit:
        """α and C1 of the cascade that would give this rain, if a threshold had made its zeros.

        Simulated cascades are cut to the same wet share, rounded to the same resolution, and
        compared with the rain on its scaling range, which takes a few seconds. The intervals are
        wide, because little of a cascade shows above a threshold. Without zeros, nothing changes.
        """
        boxes = self._measured.boxes
        run = run_within("scales", self.scales, boxes.sizes)
        return fit_under_threshold(boxes, run, self.summary, self._measured.level, stream(seed))

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        (small, large), (low, high) = map(self._measured.boxes.length, self.scales), self.eta_range
        return f"Double trace moments: α = {self.alpha:.2f}, C1 = {self.c1:.3f}", {
            f"{self._measured.level:.0%} intervals": self.summary,
            "Scaling range": f"boxes of {small} to {large}, R² = {self.scales_r2:.3f}",
            "Linear range": f"η from {low:.2f} to {high:.2f}, R² = {self.eta_r2:.3f}",
            **remarks(self),
            "H": "not measured" if np.isnan(self.h) else f"{self.h:.2f}",
            "Cropped": self.cropped,
        }


def box_length(result: DTM, size: float) -> str:
    """A box size in words: as a duration if the field had dates, and else in pixels."""
    return result._measured.boxes.length(size)


def remarks(result: DTM) -> dict[str, str]:
    """What to know of a break in scaling, and of zeros, under a label each."""
    boxes, said = result._measured.boxes, {}
    if result.scale_break:
        finest, beyond = result.regimes["k"].abs()
        is_synoptic = _SYNOPTIC[0] <= result.scale_break * (boxes.step or 0) <= _SYNOPTIC[1]
        cause = ", the lifetime of the largest weather systems (the synoptic maximum)"
        said["Break in scaling"] = (
            f"at {boxes.length(result.scale_break)}{cause * int(is_synoptic and beyond < finest)}. "
            f"The slope is {finest:.2f} below it and {beyond:.2f} beyond"
            + (", where this fit reaches" if result.scales[1] > result.scale_break else "")
        )
    if result.dry >= 0.01:
        said["Zeros"] = (
            f"{result.dry:.0%} of the values. α and C1 describe the rain as measured. For the "
            "cascade under the gauge's threshold, call .allow_for_threshold()"
        )
    return said


@one_blas_thread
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
        Box sizes, in pixels of the most finely split axis. By default, from the finest scales up
        to a break in scaling, or as far as the moments at η near 1 are straight, with R² ≥ 0.99.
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
    length = boxes.field.shape[finest_axis(boxes.splits)]
    has_spectrum = length >= SHORTEST_LINE and np.isfinite(boxes.field).mean() > 0.5
    measured = _Measured(
        moments=moments,
        boxes=boxes,
        etas=etas,
        q=q,
        per_sample=per_sample,
        level=level,
        power=banded_power(boxes) if has_spectrum else None,
        increments=increment_moments(boxes) if has_spectrum else pd.Series(),
    )
    return _fit(measured, scales, eta_range)


def _fit(measured: _Measured, scales: Range | None, eta_range: Range | None) -> DTM:
    boxes, etas, q = measured.boxes, measured.etas, measured.q
    pooled, near_one = measured.moments.pooled, int(np.abs(np.log(etas)).argmin())
    sizes, regimes = boxes.sizes, find_regimes(boxes.sizes, boxes.populations, pooled[near_one])
    run = regimes.finest if scales is None else run_within("scales", scales, sizes)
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
        h=_non_conservation(measured, span(sizes[run]), alpha, c1),
        moments=pd.DataFrame(np.exp(pooled.T), pd.Index(sizes, name="size"), index),
        k=pd.DataFrame({"k": k, "r2": r2}, index),
        samples=_sample_table(variants) if measured.per_sample else None,
        q=q,
        dimension=dimension_of(boxes.splits),
        cropped=boxes.cropping,
        scale_break=sizes[regimes.beyond.start].item() if regimes.beyond else None,
        regimes=_regime_table(measured, regimes, near_one),
        dry=boxes.dry,
        _measured=measured,
    )
    _warn_of_doubts(result)
    return result


def _regime_table(measured: _Measured, regimes: Regimes, near_one: int) -> pd.DataFrame:
    sizes, etas, q = measured.boxes.sizes, measured.etas, measured.q
    rows = {}
    for name, run in {"finest": regimes.finest, "beyond": regimes.beyond}.items():
        if run:
            k, _, r2 = fit_lines(-np.log(sizes[run]), measured.moments.pooled[:, run])
            log_k = _log_of(k, q)
            linear = _linear_run(etas, log_k)
            alpha, c1 = _parameters(etas[linear], log_k[linear], q)
            rows[name] = [*span(sizes[run]), k[near_one], r2[near_one], alpha, c1]
    columns = ["smallest", "largest", "k", "r2", "alpha", "c1"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("regime")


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


def _non_conservation(measured: _Measured, scales: Range, alpha: float, c1: float) -> float:
    if measured.power is None:
        return np.nan
    k2 = 2 * c1 * float(boxcox(2, alpha - 1))
    return smoothness(spectral_slope(measured.power, scales)[0], k2, measured.increments, scales)


def _warn_of_doubts(result: DTM) -> None:
    if not -1e-6 <= result.alpha <= 2:
        warn(f"α = {result.alpha:.2f} is outside 0 to 2, where universal cascades lie.")
    if min(result.scales_r2, result.eta_r2) < _POOR_LINE:
        warn(
            f"The lines fit poorly: R² = {result.scales_r2:.2f} across scales and "
            f"{result.eta_r2:.2f} across η. Look at both plots, and choose other ranges."
        )
    if result.h > SMOOTH:
        warn(
            f"The field is smoother than a cascade (H = {result.h:.2f}), which biases α and C1. "
            "Analyse its absolute increments instead: abs(numpy.diff(field))."
        )
    if result.dry > _MOSTLY_DRY:
        warn(
            f"{result.dry:.0%} of the values are zero, so α and C1 describe the rain as measured. "
            "If a threshold made the zeros, the cascade under it may have α and C1 far "
            "outside these intervals: call .allow_for_threshold() on the result."
        )
