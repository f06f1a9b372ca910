"""The Anderson-Darling test, with p-values from simulated samples that are each refitted."""

from functools import lru_cache

import numpy as np

from kit.core.parallel import one_blas_thread
from kit.frequency._intervals import ordered_uniforms
from kit.frequency._laws import Law
from kit.frequency._lmoments import Parameters

_DRAWS = 999
_PLAIN_REJECTION = 0.005
_NEVER_REJECTED = 0.7  # a statistic that passes under every law, at every size
_LARGE_SIZE = 200  # beyond it, the statistic's law hardly changes


def anderson_darling(law: Law, ordered: np.ndarray) -> np.ndarray:
    """The statistic of each transformed sample along the last axis, under its own fit."""
    size = ordered.shape[-1]
    fitted = Parameters(*(np.asarray(part)[..., None] for part in law.estimate(ordered)))
    # A value on the law's very end, such as Fuller's smallest, would make the statistic infinite.
    edge = 1e-3 / size
    above = np.clip(law.exceedance(ordered, fitted), edge, 1 - edge)
    logs = np.log1p(-above) + np.log(above[..., ::-1])
    return -size - logs @ (2 * np.arange(size) + 1) / size


def p_value(statistic: float, law: Law, size: int, shape: float, seed: int = 0) -> float:
    return float((_simulated(law, size, shape, seed) >= statistic).sum() + 1) / (_DRAWS + 1)


def is_plainly_rejected(law: Law, ordered: np.ndarray, shape: float) -> bool:
    """A quick test for every fit: sizes and shapes are rounded, so that simulations are reused."""
    statistic, size = float(anderson_darling(law, ordered)), min(len(ordered), _LARGE_SIZE)
    if statistic < _NEVER_REJECTED:
        return False
    return p_value(statistic, law, size, round(shape, 1)) <= _PLAIN_REJECTION


@lru_cache(maxsize=128)
@one_blas_thread
def _simulated(law: Law, size: int, shape: float, seed: int) -> np.ndarray:
    standard = Parameters(*np.array([0.0, 1.0, shape]))
    blocks = ordered_uniforms(size, _DRAWS, seed)
    return np.concatenate([anderson_darling(law, law.line(block, standard)) for block in blocks])
