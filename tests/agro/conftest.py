import numpy as np
import pytest
import xarray as xr

import kit


@pytest.fixture(scope="session")
def brussels():
    return kit.datasets.station("brussels")


@pytest.fixture(scope="session")
def ensemble(brussels):
    """Four years of 240 members: Brussels with noise, a degree colder to have frosts."""
    days = brussels.loc["1983":"1986"]
    random = np.random.default_rng(0)
    shape = len(days), 240
    noise, factor = random.normal(-1, 3, shape), random.uniform(0.5, 1.5, shape)
    values = {name: days[[name]].to_numpy() + noise for name in ("tasmin", "tasmax")}
    values |= {name: days[[name]].to_numpy() * factor for name in ("pr", "pet")}
    return xr.Dataset(
        {name: (("time", "member"), x.round(1).astype("float32")) for name, x in values.items()},
        {"time": days.index.to_numpy(), "member": np.arange(shape[1])},
    )
