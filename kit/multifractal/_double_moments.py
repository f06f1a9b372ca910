"""The double trace moments of a field: pooled, for each sample, and with a part left out."""

from dataclasses import dataclass

import numpy as np

from kit.multifractal._boxes import Boxes

_FEWEST_PARTS, _MOST_PARTS = 8, 32


@dataclass(frozen=True, eq=False)
class Moments:
    """ln⟨(mean of ε^η in a box)^q⟩, normalised, with axes ``(..., eta, level)``.

    `variants` has one row for each sample, or for each part of the field left out.
    """

    pooled: np.ndarray
    variants: np.ndarray


def double_moments(
    boxes: Boxes, etas: np.ndarray, q: float, *, network: bool, per_sample: bool
) -> Moments:
    """Each box weighs its count n of observed pixels, or n^q for the `network` correction.

    The latter is the moment of the field with zeros in its gaps over that of the network itself.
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

    pooled, variants = [], []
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
            logs = np.log(moments) - q * np.log(rows[2] / rows[3])
        pooled.append(logs[0])
        variants.append(logs[1:])
    used = observed > 0 if not per_sample else slice(None)
    return Moments(np.array(pooled), np.stack(variants, axis=1)[used])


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
