"""Real rain at fine resolution, in mm/h, and the test of skill that is run on it."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

import kit
from tests import reference


def brest():
    file = reference.folder() / "rain" / "guipavas_6min.csv.gz"
    return pd.read_csv(file, usecols=["rain_mm"])["rain_mm"].to_numpy() * 10


def gothenburg():
    with xr.open_dataset(reference.folder() / "rain" / "openmrg_rad_8d.nc") as radar:
        return radar["R"].to_numpy()


def skill(rain, splits, levels):
    """Wet fraction and upper quantiles of the second half, downscaled with the first's figures."""
    first, second = np.array_split(rain, 2)
    cell = {f"dim_{axis}": factor**levels for axis, factor in enumerate(splits)}
    coarse = xr.DataArray(second).coarsen(cell, boundary="trim").reduce(np.mean).to_numpy()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", kit.DataWarning)  # the radar is smoother than a cascade
        fit = kit.multifractal.dtm(first, splits, levels=levels, scales=(1, max(cell.values())))
    wet = np.mean(first[np.isfinite(first)] > 0)
    flat = np.kron(coarse, np.ones(list(cell.values())))
    versions = {
        "measured": second[tuple(map(slice, flat.shape))],
        "not downscaled": flat,
        "no target": kit.cascade.refine(coarse, fit.alpha, fit.c1, splits, levels),
        "with target": kit.cascade.refine(
            coarse, fit.alpha, fit.c1, splits, levels, wet_fraction=wet
        ),
    }
    known = {name: values[np.isfinite(flat)] for name, values in versions.items()}
    rows = {k: [np.mean(v > 0), *np.quantile(v, [0.99, 0.999, 0.9999])] for k, v in known.items()}
    return pd.DataFrame(rows, index=["wet fraction", "99%", "99.9%", "99.99%"]).T
