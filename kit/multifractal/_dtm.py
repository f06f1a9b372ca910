"""α and C1 by double trace moments, for a field or for a network of gauges."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import boxcox, stdtrit

from kit.core.display import Result
from kit.core.errors import (
    InputError,
    check_choice,
    check_integer,
    check_number,
    collecting_warnings,
    listing,
    warn,
)
from kit.core.origin import observed_only
from kit.core.parallel import one_blas_thread
from kit.core.places import Stations, coordinates_of
from kit.core.streams import stream
from kit.core.tables import TableLike, as_table
from kit.multifractal._boxes import (
    Boxes,
    Field,
    Range,
    Regimes,
    Splits,
    check_size,
    check_values,
    cut,
    dimension_of,
    find_regimes,
    finest_axis,
    fit_lines,
    run_within,
    span,
)
from kit.multifractal._scaling import (
    SHORTEST_LINE,
    SMOOTH,
    banded_power,
    increment_moments,
    smoothness,
    spectral_slope,
)
from kit.multifractal._threshold import ThresholdFit, fit_under_threshold, raised_to_threshold

_FEWEST_PARTS, _MOST_PARTS = 8, 32

_ETAS = tuple(10 ** (tenths / 10) for tenths in range(-6, 7))
# The width of the η range, and its preferred centre, in decades.
_WIDTH, _CENTRE = 0.4, -0.3
_MUCH_STEEPER = 1.25
_POOR_LINE = 0.95
_SOME_DRY, _MOSTLY_DRY = 0.01, 0.85
# Zeros are allowed for if raising them to the gauge's threshold adds this much to α.
_FLATTENED = 0.2
# The usual lifetime of the largest weather systems, in days.
_SYNOPTIC = (5, 40)
_NO_SCALING = 1e-12

_FIGURES = [
    "alpha", "alpha_lower", "alpha_upper", "c1", "c1_lower", "c1_upper",
    "smallest", "largest", "scales_r2", "eta_r2", "h",
]  # fmt: skip


def double_moments(
    boxes: Boxes, etas: np.ndarray, q: float, *, network: bool, per_sample: bool
) -> np.ndarray:
    """ln⟨(mean of ε^η in a box)^q⟩, normalised, with axes ``(variant, eta, level)``.

    The first variant is the whole field. Each other is one sample, or has one part left out.

    Each box weighs its count n of observed pixels, or n^q for the `network` correction. The
    latter is the moment of the field with zeros in its gaps over that of the network itself.
    """
    counts = boxes.counts()
    power = q if network else 1.0
    top, starts = (boxes.levels, np.arange(boxes.samples)) if per_sample else _parts(counts)
    edges = [starts * boxes.parts ** (top - level) for level in range(top + 1)]
    factors = [_power(_compact(count), power - q) for count in counts[: top + 1]]
    weights = np.stack(
        [np.add.reduceat(_power(n, power), e) for n, e in zip(counts, edges, strict=False)], -1
    )
    observed = np.add.reduceat(counts[top], starts)
    with np.errstate(divide="ignore"):
        logarithms = np.log(boxes.values / boxes.values.max())

    logs = []
    for eta in etas:
        totals = list(boxes.totals(np.exp(eta * logarithms)))
        raised = [np.exp(eta * q * logarithms), *(total**q for total in totals[1 : top + 1])]
        sums = np.stack(
            [np.add.reduceat(r * f, e) for r, f, e in zip(raised, factors, edges, strict=True)], -1
        )
        rain = np.add.reduceat(totals[top], starts)
        parts = [sums, weights, rain[:, None], observed[:, None]]
        rows = [np.vstack([p.sum(0), p if per_sample else p.sum(0) - p]) for p in parts]
        with np.errstate(divide="ignore", invalid="ignore"):
            above = _large_boxes(boxes, totals[top], counts[top], starts, top, q, power)
            moments = np.column_stack([rows[0] / rows[1], *above])
            logs.append(np.log(moments) - q * np.log(rows[2] / rows[3]))
    return np.stack(logs, axis=1)[np.r_[True, per_sample | (observed > 0)]]


def _parts(counts: list[np.ndarray]) -> tuple[int, np.ndarray]:
    """The highest level with enough boxes to leave out in turn, and each part's first box."""
    enough = (n for n, count in enumerate(counts) if np.count_nonzero(count) >= _FEWEST_PARTS)
    level = max(enough, default=0)
    size = counts[level].size
    return level, np.linspace(0, size, min(size, _MOST_PARTS), endpoint=False).astype(int)


def _large_boxes(
    boxes: Boxes,
    totals: np.ndarray,
    counts: np.ndarray,
    starts: np.ndarray,
    level: int,
    q: float,
    power: float,
) -> list[np.ndarray]:
    """Moments of the boxes larger than a part: of the whole field, then with each part a gap."""
    if level == boxes.levels:
        return []
    part = np.searchsorted(starts, np.arange(totals.size), side="right")
    kept = part != np.arange(starts.size + 1)[:, None]
    both = np.stack([totals * kept, counts * kept])
    moments = []
    for _ in range(level, boxes.levels):
        both = both.reshape(2, len(kept), -1, boxes.parts).sum(axis=-1)
        rain, seen = both
        moments.append((rain**q * _power(seen, power - q)).sum(-1) / _power(seen, power).sum(-1))
    return moments


def _compact(count: np.ndarray) -> np.ndarray:
    return count[:1] if count.min() == count.max() else count


def _power(count: np.ndarray, exponent: float) -> np.ndarray:
    """count^exponent, and zero for a box with nothing observed."""
    return np.power(count, exponent, out=np.zeros(count.shape), where=count > 0)


@dataclass(frozen=True, eq=False)
class _Measured:
    """All that a fit needs, so that other ranges can be tried at no cost."""

    moments: np.ndarray
    raised: np.ndarray | None  # with each zero raised to the most rain that it may hide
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

    Attributes
    ----------
    alpha, c1 : float
    summary : DataFrame
        The `estimate` of each, with the `lower` and `upper` ends of its interval. The interval
        covers sampling and the rain that zeros may hide, not the choice of ranges. Where the
        estimates allow for the gauge's threshold, a last column gives them `as_measured`.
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
    _hidden: float = field(repr=False)  # what raising the zeros adds to α

    def refit(self, *, scales: Range | None = None, eta_range: Range | None = None) -> "DTM":
        """Fit the rain as measured on other ranges. One that is not given is chosen afresh."""
        return _fit(self._measured, scales, eta_range)

    @one_blas_thread
    def allow_for_threshold(self, *, seed: int = 0) -> ThresholdFit:
        """Find α and C1 of the cascade that would give this rain, if a threshold made its zeros.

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
        cause = cause if is_synoptic and beyond < finest else ""
        said["Break in scaling"] = (
            f"at {boxes.length(result.scale_break)}{cause}. "
            f"The slope is {finest:.2f} below it and {beyond:.2f} beyond"
            + (", where this fit reaches" if result.scales[1] > result.scale_break else "")
        )
    if result.dry >= _SOME_DRY:
        meaning = (
            "are those of the cascade under the gauge's threshold, found by simulation"
            if "as_measured" in result.summary
            else "describe the rain as measured, and their intervals reach what the zeros may "
            "hide. Allow for the threshold to estimate those of the cascade under it"
        )
        said["Zeros"] = f"{result.dry:.0%} of the values. α and C1 {meaning}"
    return said


@one_blas_thread
def dtm(
    field: Field,
    splits: Splits = 2,
    *,
    method: str = "pooled",
    gaps: str = "omit",
    zeros: str = "auto",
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
    zeros : {"auto", "measured"}
        Light rain that a gauge reads as zero lowers α. Where that matters, and the rain is like a
        cascade under a threshold, "auto" returns the estimates of `DTM.allow_for_threshold`, which
        takes a few seconds. "measured" always describes the rain as it is, as the thesis does.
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
    check_choice("zeros", zeros, ("auto", "measured"))
    level = check_number("level", level, above=0, below=1)
    q = check_number("q", q, above=0, at_most=10)
    etas = check_values("eta", eta, above=0, at_most=20)
    if q == 1 or len(etas) < 2:
        raise InputError("The double trace moment needs q ≠ 1, and two values of eta or more.")
    boxes = cut(field, splits, levels)
    if gaps == "zero":
        boxes = replace(boxes, seen=None)
    moments_of = partial(double_moments, network=gaps == "network", per_sample=per_sample)
    has_zeros = boxes.dry >= _SOME_DRY and gaps != "zero"
    length = boxes.field.shape[finest_axis(boxes.splits)]
    has_spectrum = length >= SHORTEST_LINE and np.isfinite(boxes.field).mean() > 0.5
    measured = _Measured(
        moments=moments_of(boxes, etas, q),
        raised=moments_of(raised_to_threshold(boxes), etas, q) if has_zeros else None,
        boxes=boxes,
        etas=etas,
        q=q,
        per_sample=per_sample,
        level=level,
        power=banded_power(boxes) if has_spectrum else None,
        increments=increment_moments(boxes) if has_spectrum else pd.Series(),
    )
    result = _fit(measured, scales, eta_range)
    is_simulated = zeros == "auto" and gaps == "omit" and not per_sample
    if is_simulated and result._hidden > _FLATTENED and result.dry <= _MOSTLY_DRY:
        # If no cascade is like the rain, the wide intervals of the rain as measured stand.
        with collecting_warnings(), suppress(InputError):
            if (under := result.allow_for_threshold()).plausible:
                return replace(result, alpha=under.alpha, c1=under.c1, summary=under.summary)
    return result


def _fit(measured: _Measured, scales: Range | None, eta_range: Range | None) -> DTM:
    boxes, etas, q = measured.boxes, measured.etas, measured.q
    pooled, near_one = measured.moments[0], int(np.abs(np.log(etas)).argmin())
    sizes, regimes = boxes.sizes, find_regimes(boxes.sizes, boxes.populations, pooled[near_one])
    run = regimes.finest if scales is None else run_within("scales", scales, sizes)
    k, _, r2 = fit_lines(-np.log(sizes[run]), pooled[:, run])
    log_k = _log_of(k, q)
    linear = (
        _linear_run(etas, log_k) if eta_range is None else run_within("eta_range", eta_range, etas)
    )
    if np.isnan(log_k[linear]).any():
        raise InputError(
            "The moments do not change with the box size, so α and C1 are undefined. "
            "The field is constant, or the scaling range lies where it no longer varies."
        )
    summary, variants = _estimates(measured.moments, measured, linear, run)
    alpha, c1 = summary["estimate"].tolist()
    if np.isnan(alpha):
        raise InputError("No sample has enough rain to be fitted alone. Use method='pooled'.")
    raised = summary
    if measured.raised is not None:
        raised = _estimates(measured.raised, measured, linear, run)[0]
    # The zeros hide anything from no rain to the threshold's, so the interval spans both cases.
    least, most = [min(alpha, 0), 0], [max(alpha, 2), np.inf]
    summary["lower"] = np.fmin(summary["lower"], raised["lower"]).clip(least, most)
    summary["upper"] = np.fmax(summary["upper"], raised["upper"]).clip(least, most)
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
        samples=variants if measured.per_sample else None,
        q=q,
        dimension=dimension_of(boxes.splits),
        cropped=boxes.cropping,
        scale_break=sizes[regimes.beyond.start].item() if regimes.beyond else None,
        regimes=_regime_table(measured, regimes, near_one),
        dry=boxes.dry,
        _measured=measured,
        _hidden=raised.loc["alpha", "estimate"] - alpha,
    )
    _warn_of_poor_fit(result)
    return result


def _regime_table(measured: _Measured, regimes: Regimes, near_one: int) -> pd.DataFrame:
    sizes, etas, q = measured.boxes.sizes, measured.etas, measured.q
    rows = {}
    for name, run in {"finest": regimes.finest, "beyond": regimes.beyond}.items():
        if run:
            k, _, r2 = fit_lines(-np.log(sizes[run]), measured.moments[0, :, run])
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


def _estimates(
    moments: np.ndarray, measured: _Measured, linear: slice, run: slice
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """α and C1 with their intervals of sampling, and those of each variant of the moments."""
    k = fit_lines(-np.log(measured.boxes.sizes[run]), moments[:, linear, run])[0]
    found = _parameters(measured.etas[linear], _log_of(k, measured.q), measured.q)
    variants = pd.DataFrame(found[1:], columns=["alpha", "c1"]).rename_axis("sample")
    usable = variants[np.isfinite(variants).all(axis=1)]
    estimate = usable.mean() if measured.per_sample else found[0]
    degrees = len(usable) - 1 if len(usable) > 1 else np.nan
    factor = degrees ** (-0.5 if measured.per_sample else 0.5)
    margin = stdtrit(degrees, (1 + measured.level) / 2) * factor * usable.std(ddof=0)
    ends = {"estimate": estimate, "lower": estimate - margin, "upper": estimate + margin}
    return pd.DataFrame(ends), variants


def _non_conservation(measured: _Measured, scales: Range, alpha: float, c1: float) -> float:
    if measured.power is None:
        return np.nan
    k2 = 2 * c1 * float(boxcox(2, alpha - 1))
    return smoothness(spectral_slope(measured.power, scales)[0], k2, measured.increments, scales)


def _warn_of_poor_fit(result: DTM) -> None:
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
            "Analyse its absolute increments instead: the differences between neighbouring values."
        )
    if result.dry > _MOSTLY_DRY:
        warn(
            f"{result.dry:.0%} of the values are zero, so α and C1 describe the rain as measured. "
            "If you know that a threshold made the zeros, allow for the threshold."
        )


def dtm_by_station(table: TableLike, **options: Any) -> pd.DataFrame:
    """Run `dtm` in time at each station, with the same keyword `options` (Biaou 2004, 3.4.3).

    Each row gives `alpha` and `c1` with their intervals, the `smallest` and `largest` box of the
    scaling range, both R², `h`, `scale_break` and `dry`. A station that is doubtful or fails says
    why under `remark`, and does not stop the others. Draw a column with `kit.plots.station_map`.
    So that stations compare, `zeros` is "measured" by default.
    """
    rain = as_table(observed_only(table))
    rows = pd.DataFrame(
        [_station_row(rain[station], {"zeros": "measured"} | options) for station in rain],
        index=rain.columns.rename("station"),
        columns=[*_FIGURES, "remark", "scale_break", "dry"],
    )
    if rows["alpha"].isna().all():
        raise InputError(f"No station could be analysed. {rows['remark'].iloc[0]}")
    if len(doubtful := rows.index[rows["remark"] != ""]):
        warn(f"Read the column 'remark' for {listing(doubtful)}.")
    return rows


def _station_row(series: pd.Series, options: dict[str, Any]) -> list[object]:
    first, last = np.flatnonzero(series.notna())[[0, -1]] if series.notna().any() else (0, 0)
    with collecting_warnings() as said:
        try:
            fit = dtm(series.iloc[first : last + 1], **options)
        except InputError as error:
            return [*[np.nan] * len(_FIGURES), str(error), np.nan, np.nan]
    ends = fit.summary.iloc[:, :3].to_numpy().ravel()
    figures = [*ends, *fit.scales, fit.scales_r2, fit.eta_r2, fit.h]
    return [*figures, " ".join(map(str, said)), fit.scale_break or np.nan, fit.dry]


def grid_gauges(
    table: TableLike, stations: Stations, *, size: int = 32, normalise: bool = False
) -> xr.DataArray:
    """Lay gauges on a `size` × `size` grid that just covers them (Biaou 2004, section 3.4.4).

    A pixel holds the mean of its gauges, or NaN. Analyse the ``(time, lat, lon)`` result with
    ``dtm(grid, splits=(1, 2, 2), gaps="network")``. `stations` has `lat` and `lon`: a network as
    read, or a DataFrame indexed by station code. With `normalise`, each gauge is first divided by
    its own mean, so that a wet hill does not pass for a storm that never moves.

    >>> places = pd.DataFrame({"lat": [45, 45.1, 47], "lon": [3, 3.1, 5]}, index=list("abc"))
    >>> grid_gauges(pd.DataFrame({"a": [1], "b": [3], "c": [8]}), places, size=2).values.tolist()
    [[[2.0, nan], [nan, 8.0]]]
    """
    size = check_integer("size", size, at_least=2, at_most=4096)
    rain = as_table(observed_only(table))
    check_size((len(rain), size, size), "Use a smaller size, or fewer days.")
    rain = rain / rain.mean() if normalise else rain
    places = coordinates_of(stations, ("lat", "lon")).reindex(rain.columns)
    if len(unplaced := places.index[places.isna().any(axis=1)]):
        raise InputError(f"The lat and lon of {listing(unplaced)} are unknown. Drop those columns.")
    low, step = places.min(), (places.max() - places.min()) / size
    if not (step > 0).all():
        raise InputError("The gauges must spread in both latitude and longitude to fill a grid.")
    pixels = ((places - low) // step).clip(upper=size - 1).astype(int)
    means = rain.T.groupby(pixels["lat"] * size + pixels["lon"]).mean()
    grid = means.reindex(range(size * size)).to_numpy().T.reshape(-1, size, size)
    centres = {name: low[name] + (np.arange(size) + 0.5) * step[name] for name in places}
    return xr.DataArray(grid, {"time": rain.index.rename("time"), **centres}, ("time", *centres))
