"""A simulated region whose true rain is known everywhere, for judging maps."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial.distance import cdist

from kit.core.parallel import one_blas_thread
from kit.core.streams import stream
from kit.spatial import VariogramModel

_AXIS = np.arange(1.0, 100, 2)
_RELIEF = VariogramModel("gaussian", range=16, sill=1, nugget=1e-6)
_PATCHES = VariogramModel("spherical", range=35, sill=110**2)
_GAUGES, _GAUGE_ERROR = 70, 25.0


def training_region(*, seed: int = 0) -> tuple[pd.DataFrame, xr.Dataset]:
    """70 simulated gauges in a square of 100 km, and the truth on cells of 2 km.

    Both have `x`, `y`, the altitude `alt` and the annual `rain`. The rain is 700 mm, plus 0.4 mm
    for each metre, plus wet and dry patches. Gauges avoid the summits, and err by about 25 mm.

    >>> gauges, truth = training_region()
    >>> gauges.shape, truth["rain"].shape
    ((70, 4), (50, 50))
    """
    random = stream(seed)
    alt = 600 * np.exp(0.5 * _field(_RELIEF, random))
    truth = xr.Dataset({"alt": alt, "rain": 700 + 0.4 * alt + _field(_PATCHES, random)})
    cells = truth.to_dataframe().reset_index()
    chances = 1 / cells["alt"].to_numpy()
    gauges = cells.iloc[random.choice(len(cells), _GAUGES, False, chances / chances.sum())]
    readings = gauges["rain"] + random.normal(0, _GAUGE_ERROR, _GAUGES)
    return gauges.assign(rain=readings).reset_index(drop=True), truth


@one_blas_thread
def _field(model: VariogramModel, random: np.random.Generator) -> xr.DataArray:
    places = np.stack(np.meshgrid(_AXIS, _AXIS), axis=-1).reshape(-1, 2)
    covariance = model.sill + model.nugget - model(cdist(places, places))
    values = np.linalg.cholesky(covariance) @ random.normal(size=len(places))
    axes = {name: (name, _AXIS, {"units": "km"}) for name in ("y", "x")}
    return xr.DataArray(values.reshape(len(_AXIS), -1), axes)
