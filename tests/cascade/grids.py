import numpy as np
import pandas as pd
import xarray as xr


def monthly(values, months=("2000-05-16",), units="mm/d"):
    values = np.broadcast_to(np.array(values, float), (len(months), *np.shape(values)[-2:]))
    coords = {
        "time": pd.to_datetime(list(months)),
        "lat": 46.25 + 2.5 * np.arange(values.shape[1]),
        "lon": 6.25 + 2.5 * np.arange(values.shape[2]),
    }
    return xr.DataArray(values.copy(), coords, name="pr", attrs={"units": units})


def cell_means(fine, levels):
    """The mean of each cell over all the days, with any members last."""
    side, (days, height, width, *members) = 3**levels, fine.shape
    cells = np.asarray(fine, float).reshape(
        days, height // side, side, width // side, side, *members
    )
    return cells.mean(axis=(0, 2, 4))
