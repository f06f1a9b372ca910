"""Seeded random streams that do not depend on the order in which they are used."""

import numpy as np

from kit.core.errors import check_integer


def stream(seed: int, *keys: int) -> np.random.Generator:
    """The independent stream that `keys` (a member, a cell, a level) name under `seed`."""
    entropy = check_integer("seed", seed, at_least=0)
    return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=keys))
