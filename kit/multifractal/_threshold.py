"""α and C1 of the cascade that lies under a gauge's threshold, by simulation.

Cascades of many α and C1 are measured as the rain was: cut to the same wet share, rounded to the
same resolution, with the same gaps. A regression of their parameters on their statistics is then
read at the rain's own statistics. Its residuals give the interval (approximate Bayesian
computation, with a regression adjustment).
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from kit.core.display import Result
from kit.core.errors import InputError, warn
from kit.multifractal._boxes import Boxes, dimension_of, fit_lines
from kit.multifractal._universal import log_weights, random_bits

_ALPHAS, _SMALLEST_C1 = (0.1, 2.0), 0.01
# A first round finds the neighbourhood, in which the second is drawn. The nearest draws are used.
_ROUNDS = ((250, 80), (400, 240))
_REACH = 3.5  # of the second round, in standard deviations of the first
_LARGEST_BLOCK, _MOST_VALUES = 400, 2**16
# Rain goes on varying inside a pixel, which a bare cascade does not. This adds to the
# pixel's own level, in levels; a bare cascade, at 0, must not lie on the edge of the range.
_INNER = (-0.4, 2.6)
_FEWEST_WET = 100
_ETAS = (0.5, 1.0, 2.0)
_PARTNER_SIZE = 16
# The rain is unlike the cascades if it lies this much farther out than 99% of them.
_UNLIKE = 1.5


@dataclass(frozen=True, repr=False, eq=False)
class ThresholdFit(Result):
    """The universal cascade that would look like this rain once cut and rounded.

    Attributes
    ----------
    alpha, c1 : float
    summary : DataFrame
        The `estimate` of each, the `lower` and `upper` ends of its interval, and the value
        `as_measured`, which is that of the double trace moments.
    wet, threshold, resolution : float
        The share of values above zero, the smallest of them, and the step to which they are
        rounded, or 0. The last two are in the field's unit.
    plausible : bool
        Whether cascades cut in this way have statistics like the rain's. If not, its zeros are
        more than a threshold, and the estimate means little.
    """

    alpha: float
    c1: float
    summary: pd.DataFrame
    wet: float
    threshold: float
    resolution: float
    plausible: bool

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        rounding = f", in steps of {self.resolution:.3g}" if self.resolution else ""
        return f"Allowing for the threshold: α = {self.alpha:.2f}, C1 = {self.c1:.3f}", {
            "Intervals": self.summary,
            "Measured": f"{self.wet:.0%} wet, from {self.threshold:.3g}{rounding}",
            "Like a cascade under a threshold": "yes" if self.plausible else "no",
        }


@dataclass(frozen=True)
class _Gauge:
    """How the rain was measured."""

    wet: float
    smallest: float
    resolution: float

    @classmethod
    def of(cls, values: np.ndarray) -> "_Gauge":
        wet = values[values > 0]
        lowest, counts = (x[:10] for x in np.unique(wet.astype(np.float32), return_counts=True))
        is_rounded = len(lowest) > 1 and counts.mean() > 3
        step = min(np.median(np.diff(lowest)), lowest[0]) if is_rounded else 0
        return cls(wet.size / values.size, float(wet.min()), float(f"{step:.4g}"))

    def read(self, logs: np.ndarray, seen: np.ndarray) -> np.ndarray:
        """What it would show of a cascade, given as logarithms, in a climate just as wet."""
        observed = logs[seen]
        rank = int((1 - self.wet) * observed.size)
        excess = logs - np.partition(observed, rank)[rank]
        rain = (self.smallest - self.resolution / 2) * np.exp(np.minimum(excess, 300))
        if self.resolution:
            rain = np.maximum(np.rint(rain / self.resolution) * self.resolution, self.smallest)
        return np.where(seen & (excess >= 0), rain, 0)


class _Simulator:
    """Simulates blocks of the rain's boxes, and sums them up in a few statistics."""

    def __init__(self, boxes: Boxes, run: slice, generator: np.random.Generator) -> None:
        self._boxes, self._first, self._generator = boxes, run.start, generator
        top = run.stop - 1
        self._depth = min(top, max(run.start + 2, int(math.log(_LARGEST_BLOCK, boxes.parts))))
        # The cascade starts near the end of the scaling range, or anywhere above it.
        self.outer = (top - 0.5, max(top + 2, boxes.levels) + 0.5)
        rain = boxes.values.reshape(-1, boxes.parts**self._depth)
        seen = np.ones(rain.shape, bool) if boxes.seen is None else boxes.seen.reshape(rain.shape)
        self.gauge = _Gauge.of(rain[seen])
        blocks = np.flatnonzero(seen.any(axis=1))
        self.observed = self._statistics(rain[blocks], seen[blocks])
        count = min(len(blocks), max(_MOST_VALUES // rain.shape[1], 8))
        self._blocks = np.sort(generator.choice(blocks, count, replace=False))
        self._seen = seen[self._blocks]

    def simulated(self, alpha: float, log_c1: float, outer: float, inner: float) -> np.ndarray:
        """A cascade from the level `outer`, with `inner` levels more inside each pixel."""
        parts, generator = self._boxes.parts, self._generator
        strength = math.exp(log_c1) * math.log(max(self._boxes.splits))

        def weights(count: int, level: int) -> np.ndarray:
            share = min(outer - level, 1) + (inner if level == 0 else 0)
            return log_weights(random_bits(generator, (count,)), alpha, strength * share)

        logs = np.zeros(len(self._blocks))
        for level in range(self._depth, math.ceil(outer)):
            ancestors = self._blocks // parts ** (level - self._depth)
            logs += weights(len(logs), level)[np.searchsorted(ancestors, ancestors)]
        for level in reversed(range(self._depth)):
            logs = logs.repeat(parts) + weights(len(logs) * parts, level)
        if generator.random() < 0.5:  # real storms are not aligned on the boxes
            logs = np.roll(logs, generator.integers(self._seen.shape[1]))
        return self._statistics(
            self.gauge.read(logs.reshape(self._seen.shape), self._seen), self._seen
        )

    def _statistics(self, rain: np.ndarray, seen: np.ndarray) -> np.ndarray:
        """Slopes of the moments, the shape of wet values, and what lies near heavy rain.

        Statistics of next-door pixels would tell α better, but differ between kinds of cascade.
        """
        wet = rain > 0
        logs = np.log(np.maximum(rain / self.gauge.smallest, 1), dtype=float)
        mean, spread = logs[wet].mean(), logs[wet].std()
        shape = np.log([mean, spread / mean])
        return np.concatenate(
            [self._scaling(rain, seen), shape, self._surroundings(logs, seen, wet)]
        )

    def _scaling(self, rain: np.ndarray, seen: np.ndarray) -> np.ndarray:
        """ln K(1.5, η) within the blocks, its first step, and what is left between the blocks."""
        values = (rain.ravel() / rain.max()).astype(np.float32)
        totals = np.stack([seen.ravel(), *(values**eta for eta in _ETAS)])
        moments = []
        for level in range(self._depth + 1):
            if level:
                parts = self._boxes.parts
                totals = totals.reshape(len(totals), -1, parts) @ np.ones(parts, np.float32)
            moments.append((totals[1:] * np.sqrt(totals[1:] / totals[0].clip(1))).sum(axis=1))
        count, *sums = totals.sum(axis=1)
        logs = np.log(np.transpose(moments) / count / (np.array(sums)[:, None] / count) ** 1.5)
        k = -fit_lines(np.arange(self._first, self._depth + 1), logs[:, self._first :])[0]
        plain = logs[_ETAS.index(1)]
        return np.log([*k, plain[0] - plain[1] + 0.001, plain[-1] + 0.01])

    def _surroundings(self, logs: np.ndarray, seen: np.ndarray, wet: np.ndarray) -> list[float]:
        """How often a pixel some way off is dry. Below α = 2, even heavy rain has holes near it."""
        level = min(self._depth, round(math.log(_PARTNER_SIZE, max(self._boxes.splits))))
        shape = (-1, self._boxes.parts, self._boxes.parts ** (max(level, 1) - 1))
        heavy = wet & (logs >= np.quantile(logs[wet], 0.8))
        beside_seen, beside_wet, beside = (
            np.roll(x.reshape(shape), 1, axis=1).reshape(x.shape) for x in (seen, wet, logs)
        )
        dry = beside_seen & ~beside_wet
        shares = [(dry & x).sum() / max((beside_seen & x).sum(), 1) for x in (wet, heavy)]
        both = heavy & beside_wet
        return [
            *shares,
            np.log(0.01 + np.abs(logs[both] - beside[both]).sum() / max(both.sum(), 1)),
        ]


def raised_to_threshold(boxes: Boxes) -> Boxes:
    """The same boxes, each zero being replaced by the most rain that the gauge reads as zero."""
    gauge = _Gauge.of(boxes.values)
    values = np.maximum(boxes.values, gauge.smallest - gauge.resolution / 2)
    return replace(boxes, values=values if boxes.seen is None else values * boxes.seen)


def fit_under_threshold(
    boxes: Boxes, run: slice, measured: pd.DataFrame, level: float, generator: np.random.Generator
) -> ThresholdFit:
    """`run` is the scaling range, and `measured` the summary of the plain estimate."""
    if (wet := np.count_nonzero(boxes.values)) < _FEWEST_WET:
        raise InputError(f"{wet} values are wet, and allowing for a threshold needs {_FEWEST_WET}.")
    with np.errstate(all="ignore"):  # a cascade that dies out has no statistics, and is dropped
        simulator = _Simulator(boxes, run, generator)
        summary, gauge, plausible = measured.iloc[:, :3].copy(), simulator.gauge, True
        if gauge.wet < 1:
            draws, plausible = _posterior(simulator, dimension_of(boxes.splits), generator)
            ends = np.quantile(draws, [0.5, (1 - level) / 2, (1 + level) / 2], axis=0)
            summary.loc[:, :] = [ends[:, 0], np.exp(ends[:, 1])]
    if not plausible:
        warn(
            "No cascade under a threshold looks like this rain, so this estimate means little. "
            "Its zeros may be true dry spells: keep to α and C1 as measured."
        )
    summary["as_measured"] = measured.get("as_measured", measured["estimate"])
    alpha, c1 = summary["estimate"].tolist()
    return ThresholdFit(alpha, c1, summary, gauge.wet, gauge.smallest, gauge.resolution, plausible)


def _posterior(
    simulator: _Simulator, dimension: float, generator: np.random.Generator
) -> tuple[np.ndarray, bool]:
    """Likely values of α and ln C1, and whether the rain lies among the cascades at all."""
    widest = np.transpose(
        [_ALPHAS, np.log([_SMALLEST_C1, 0.9 * dimension]), simulator.outer, _INNER]
    )
    low, high = widest
    for count, nearest in _ROUNDS:
        parameters = generator.uniform(low, high, (count, len(low)))
        gaps = np.array([simulator.simulated(*row) for row in parameters]) - simulator.observed
        usable = np.isfinite(gaps).all(axis=1)
        if usable.sum() < _ROUNDS[0][1]:
            raise InputError(
                "The wet values vary too little, or are too few, to allow for a threshold."
            )
        parameters, gaps = parameters[usable], gaps[usable]
        # Nearness is judged on what the statistics say of the parameters.
        hints = gaps @ _regression(gaps, parameters)[1:] / parameters.std(axis=0)
        near = np.argsort((hints**2).sum(axis=1))[:nearest]
        parameters, gaps = parameters[near], gaps[near]
        line = _regression(gaps, parameters)
        residuals = parameters - line[0] - gaps @ line[1:]
        residuals *= math.sqrt((len(near) + len(line)) / (len(near) - len(line)))
        centre, reach = line[0].clip(*widest), _REACH * residuals.std(axis=0)
        low, high = (centre - reach).clip(*widest), (centre + reach).clip(*widest)
    precision = np.linalg.pinv(np.cov(gaps.T))
    points = np.vstack([np.zeros(gaps.shape[1]), gaps]) - gaps.mean(axis=0)
    distances = np.sqrt(((points @ precision) * points).sum(axis=1))
    plausible = bool(distances[0] < _UNLIKE * np.quantile(distances[1:], 0.99))
    return (centre + residuals).clip(*widest)[:, :2], plausible


def _regression(gaps: np.ndarray, parameters: np.ndarray) -> np.ndarray:
    """The intercept, which is the estimate where no statistic differs, then the slopes."""
    return np.linalg.lstsq(np.column_stack([np.ones(len(gaps)), gaps]), parameters)[0]
