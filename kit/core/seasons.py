"""Seasons as groups of months."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from kit.core.errors import InputError

Seasons = Mapping[str, Sequence[int]]
SEASONS: Seasons = {"DJF": (12, 1, 2), "MAM": (3, 4, 5), "JJA": (6, 7, 8), "SON": (9, 10, 11)}


def season_index(months: ArrayLike, seasons: Seasons = SEASONS) -> np.ndarray:
    """The position in `seasons` of each month (1 to 12).

    >>> season_index([1, 7, 12]).tolist()
    [0, 2, 0]
    """
    if not isinstance(seasons, Mapping) or sorted(
        month for group in seasons.values() for month in group
    ) != list(range(1, 13)):
        raise InputError(
            "seasons must name each month from 1 to 12 exactly once, as in "
            f"{{'wet': [11, 12, 1, 2, 3], 'dry': [4, 5, 6, 7, 8, 9, 10]}}, not {seasons!r}."
        )
    lookup = np.zeros(13, dtype=np.intp)
    for position, group in enumerate(seasons.values()):
        lookup[list(group)] = position
    return lookup[np.asarray(months)]
