"""Rain's transforms: the published logarithm, and the matching that keeps totals and dry days."""

import numpy as np

WET_DAY_MM = 1.0


def to_log(rain: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """LRR = log10(RR + 0.01 + U), with U uniform on [0, 0.2] (AP3C report, 2.1)."""
    return np.log10(np.maximum(rain, 0) + 0.01 + rng.uniform(0, 0.2, rain.shape))


def from_log(logarithm: np.ndarray) -> np.ndarray:
    """RR = max(0, 10^LRR - 0.11).

    >>> from_log(np.array([-1.0, 1.0])).round(2).tolist()
    [0.0, 9.89]
    """
    return np.maximum(10**logarithm - 0.11, 0)


def match(estimates: np.ndarray, fitted: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Give each estimate the observed rain of the rank it has among the `fitted` values.

    >>> fitted, observed = np.array([0.2, 0.5, 2.0, 4.0]), np.array([0.0, 0.0, 9.0, 3.0])
    >>> match(np.array([0.4, 2.0, 3.0]), fitted, observed).tolist()
    [0.0, 3.0, 6.0]
    """
    levels, counts = np.unique(np.maximum(fitted, 0), return_counts=True)
    amounts = np.sort(observed)[np.cumsum(counts) - (counts + 1) // 2]
    if levels[0] > 0:
        levels, amounts, counts = (np.append(0, part) for part in (levels, amounts, counts))
    amounts[0] = 0  # dry neighbours never make rain
    # Ties lose or gain a little rain. The excess over 1 mm makes up for it, so wet days stay wet.
    excess = np.maximum(amounts - WET_DAY_MM, 0)
    if excess.any():
        amounts += excess * max((observed.sum() - amounts @ counts) / (excess @ counts), -1)
    beyond = np.maximum(estimates / levels[-1], 1) if levels[-1] > 0 else 1
    return np.interp(estimates, levels, amounts) * beyond
