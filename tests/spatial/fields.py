"""Simulated stations whose values follow a known variogram."""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist


def simulated(count=60, seed=0):
    """In a square of side 100: an exponential variogram of range 40, sill 9 and nugget 1."""
    random = np.random.default_rng(seed)
    places = random.uniform(0, 100, (count, 2))
    covariance = 9 * np.exp(-3 * cdist(places, places) / 40) + np.eye(count)
    values = 50 + np.linalg.cholesky(covariance) @ random.normal(size=count)
    alt = random.uniform(0, 1500, count)
    return pd.DataFrame({"x": places[:, 0], "y": places[:, 1], "alt": alt, "rain": values})
