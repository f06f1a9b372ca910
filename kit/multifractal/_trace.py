"""The indirect methods: trace moments for K(q), probabilities for c(γ), and box counting."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from kit.core.display import Result
from kit.core.errors import warn
from kit.core.parallel import one_blas_thread
from kit.multifractal._boxes import (
    STRAIGHT,
    Boxes,
    Field,
    Range,
    Splits,
    check_values,
    cut,
    dimension_of,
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
