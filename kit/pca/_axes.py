"""Principal axes of correlation matrices, batched over leading axes."""

import numpy as np

_TIE = 1e-8


def standardise(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Reduced values, means and standard deviations (n - 1) of complete (..., row, variable) data.

    The last two keep a row axis of length 1. A constant variable gets reduced values of 0 and a
    standard deviation of 0, so ``reduced * deviations + means`` still gives it back.
    """
    values = np.asarray(values, dtype=float)
    means = values.mean(axis=-2, keepdims=True)
    varies = np.ptp(values, axis=-2, keepdims=True) > 0
    deviations = np.where(varies, values.std(axis=-2, ddof=1, keepdims=True), 0.0)
    reduced = np.divide(values - means, deviations, out=np.zeros_like(values), where=deviations > 0)
    return reduced, means, deviations


def correlation_of(reduced: np.ndarray) -> np.ndarray:
    """The (..., variable, variable) correlations of values reduced by `standardise`."""
    return reduced.swapaxes(-1, -2) @ reduced / (reduced.shape[-2] - 1)


def principal_axes(correlation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Decreasing eigenvalues (..., component) and unit axes (..., variable, component).

    Each axis points towards its heaviest variable (the first, in a tie), so signs depend neither
    on the linear algebra library nor on the order of the rows. NaN counts as 0: a constant
    variable then has an axis to itself, of eigenvalue 0. No eigenvalue is negative.

    >>> eigenvalues, axes = principal_axes(np.array([[1.0, 0.6], [0.6, 1.0]]))
    >>> eigenvalues.round(2).tolist(), axes.round(2).tolist()
    ([1.6, 0.4], [[0.71, 0.71], [0.71, -0.71]])
    """
    eigenvalues, axes = np.linalg.eigh(np.nan_to_num(np.asarray(correlation, dtype=float)))
    eigenvalues, axes = eigenvalues[..., ::-1], axes[..., ::-1]
    weights = np.abs(axes)
    heaviest = (weights >= weights.max(axis=-2, keepdims=True) - _TIE).argmax(-2, keepdims=True)
    return np.maximum(eigenvalues, 0), axes * np.sign(np.take_along_axis(axes, heaviest, -2))
