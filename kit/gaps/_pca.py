"""Filling by iterated principal components (Laborde and Mouhous 1998, 2.7 and annex I)."""

import numpy as np
import pandas as pd

from kit.core.errors import InputError, check_integer, check_number, warn
from kit.core.wording import Message
from kit.gaps._task import Estimates, Task, enough_overlap
from kit.pca import correlation_of, principal_axes, standardise

COLUMNS = ["components", "mean", "deviation", "largest", "relative"]


def by_pca(
    task: Task, *, components: int | None = None, iterations: int = 50, tolerance: float = 0.002
) -> Estimates:
    """Rebuild the gaps from the first components, again and again. `fill` gives the settings."""
    iterations = check_integer("iterations", iterations, at_least=0)
    tolerance = check_number("tolerance", tolerance, at_least=0)
    if components is not None:
        components = check_integer("components", components, at_least=1)
    stations = _linked_stations(task.observed)
    block = np.ix_(stations, np.flatnonzero(task.observed[stations].any(axis=0)))
    estimates, history = Estimates(task), []
    if len(stations) > 1 and task.wanted[block].any():
        table = task.values[block].T
        missing = np.isnan(table)
        count = _component_count(components, missing)
        table = _first_guess(table)
        history = _iterate(table, missing, count, iterations, tolerance)
        rows, fitted = block[1].ravel(), _left_out(table, count)
        for column, (station, gaps) in enumerate(zip(stations, missing.T, strict=True)):
            estimates.add(station, rows[gaps], table[gaps, column], rows, fitted[:, column])
    index = pd.RangeIndex(1, len(history) + 1, name="iteration")
    estimates.details = pd.DataFrame(history, index, COLUMNS)
    return estimates


def _linked_stations(observed: np.ndarray) -> np.ndarray:
    """The stations observed often enough together with some other."""
    in_company = (observed & (observed.sum(axis=0) > 1)).sum(axis=1)
    return np.flatnonzero(in_company >= enough_overlap(observed.sum(axis=1)))


def _component_count(asked: int | None, missing: np.ndarray) -> int:
    rows, stations = missing.shape
    if asked is None:
        # Each row's scores are fitted to its observed values: keep three of those for each.
        typical = np.median((~missing).sum(axis=1)[missing.any(axis=1)])
        return max(1, int(min(1.5 * np.sqrt(stations), typical / 3, rows / 5)))
    if asked >= min(stations, rows - 1):
        raise InputError(
            f"components must be below {min(stations, rows - 1)} for {stations} usable stations "
            f"and {rows} rows, not {asked}: with them all, the first guess never changes."
        )
    return asked


def _first_guess(table: np.ndarray) -> np.ndarray:
    """x = mean(j) + sd(j) ū(i), where ū(i) is the mean reduced value observed in row i."""
    missing = np.isnan(table)
    means, deviations = np.nanmean(table, axis=0), np.nanstd(table, axis=0, ddof=1)
    counted = ~missing & (np.nanmax(table, axis=0) > np.nanmin(table, axis=0))
    reduced = np.divide(table - means, deviations, out=np.zeros_like(table), where=counted)
    row_means = reduced.sum(axis=1) / np.maximum(counted.sum(axis=1), 1)
    return np.where(missing, means + deviations * row_means[:, None], table)


def _left_out(table: np.ndarray, count: int) -> np.ndarray:
    """What the iterations would make of each cell if it were the only gap."""
    reduced, _, deviations = standardise(table)
    axes = principal_axes(correlation_of(reduced))[1][:, :count]
    own_weights = np.minimum(np.sum(axes**2, axis=1), 0.99)
    return table - deviations * (reduced - reduced @ axes @ axes.T) / (1 - own_weights)


def _iterate(
    table: np.ndarray, missing: np.ndarray, count: int, iterations: int, tolerance: float
) -> list[tuple]:
    """Improve `table` in place, and return the size of each iteration's changes."""
    cells = np.nonzero(missing)
    history = []
    for _ in range(iterations):
        reduced, means, deviations = standardise(table)
        axes = principal_axes(correlation_of(reduced))[1][:, :count]
        rebuilt = (reduced @ axes @ axes.T)[cells]
        estimates = means[0, cells[1]] + deviations[0, cells[1]] * rebuilt
        changes = estimates - table[cells]
        relative = np.sqrt(np.mean((rebuilt - reduced[cells]) ** 2))
        table[cells] = estimates
        history.append((count, changes.mean(), changes.std(), np.abs(changes).max(), relative))
        if relative <= tolerance:
            return history
    if history and tolerance:
        warn(Message("gaps.unsettled", count=iterations, change=history[-1][-1]))
    return history
