"""Straight lines on log-log plots, and the choice of the range on which they hold."""

from collections.abc import Sequence

import numpy as np

from kit.core.errors import InputError, check_number, listing

Range = tuple[float, float]
STRAIGHT = 0.99
_FEWEST_POINTS = 3


def fit_lines(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Slope, intercept and R² of the least-squares line along the last axis of `y`."""
    dx, dy = x - x.mean(), y - y.mean(axis=-1, keepdims=True)
    slope = dy @ dx / (dx @ dx)
    spread = (dy**2).sum(axis=-1)
    flat = spread < 1e-24
    r2 = np.where(flat, 1.0, slope**2 * (dx @ dx) / np.where(flat, 1.0, spread))
    return slope, y.mean(axis=-1) - slope * x.mean(), r2


def straightest_run(x: np.ndarray, y: np.ndarray) -> slice:
    """The longest run of points with R² ≥ 0.99, or failing that the straightest short one."""
    for length in range(len(x), _FEWEST_POINTS - 1, -1):
        runs = [slice(start, start + length) for start in range(len(x) - length + 1)]
        scores = [_straightness(x[run], y[run]) for run in runs]
        if max(scores) >= STRAIGHT or length == _FEWEST_POINTS:
            return runs[int(np.argmax(scores))]
    return slice(0, len(x))


def _straightness(x: np.ndarray, y: np.ndarray) -> float:
    """R², except that a plateau is no scaling range."""
    return float(fit_lines(x, y)[2]) if np.ptp(y) > 1e-9 else 0.0


def run_within(name: str, bounds: Range, points: np.ndarray) -> slice:
    """The increasing `points` that lie within the user's bounds, give or take 1%."""
    if not isinstance(bounds, Sequence | np.ndarray) or len(bounds) != 2:
        raise InputError(f"{name} must be a pair (smallest, largest), not {bounds!r}.")
    low, high = (check_number(name, bound, above=0) for bound in bounds)
    inside = np.flatnonzero((points >= low / 1.01) & (points <= high * 1.01))
    if inside.size < 2:
        known = listing((f"{point:.3g}" if point < 100 else f"{point:.0f}" for point in points), 30)
        raise InputError(f"{name}=({low:g}, {high:g}) must include at least two of {known}.")
    return slice(int(inside[0]), int(inside[-1]) + 1)


def check_values(name: str, values: object, **bounds: float) -> np.ndarray:
    """One number or several, as an increasing array without repeats."""
    numbers = [
        check_number(name, value, **bounds) for value in np.ravel(np.asarray(values, object))
    ]
    if not numbers:
        raise InputError(f"{name} is empty. Give at least one number.")
    return np.unique(numbers)


def scaling_run(sizes: np.ndarray, logarithms: np.ndarray, scales: Range | None) -> slice:
    """The levels that the user asked for, or else those on which `logarithms` is straight."""
    if scales is None:
        return straightest_run(np.log(sizes), logarithms)
    return run_within("scales", scales, sizes)


def span(points: np.ndarray) -> Range:
    return points[0].item(), points[-1].item()
