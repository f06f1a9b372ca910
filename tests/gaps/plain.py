"""The conditional expectation method written out class by class, to check the fast one."""

from itertools import pairwise

import numpy as np


def rebuild(x, y, nevd, new_y):
    edges = np.unique([*np.unique(y)[::nevd], y.max()])
    estimates = np.full(len(new_y), np.nan)
    for low, high in pairwise(edges):
        estimates[new_y >= low] = x[(y >= low) & (y < high)].mean()
    return estimates


def proximities(x, y):
    half, indices = len(x) // 2, []
    for nevd in range(1, len(np.unique(y[:half])) + 1):
        estimates = rebuild(x[:half], y[:half], nevd, y[half:])
        done = ~np.isnan(estimates)
        size = np.sum(x[half:][done] ** 2)
        error = np.sum((x[half:] - estimates)[done] ** 2)
        indices.append(np.sqrt(error / size) if size else 1.0)
    return np.array(indices)
