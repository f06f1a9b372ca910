"""Against xclim, where the definitions coincide."""

import numpy as np
import pytest
import xarray as xr
from xclim import compute

import kit
from kit import agro


@pytest.fixture(scope="module")
def weather():
    daily = xr.Dataset.from_dataframe(kit.datasets.station("champion").loc["1995":"2004"])
    # No value ties with a threshold, which xclim settles the other way.
    daily = daily[["tasmin", "tasmax"]] + 0.001
    daily["tas"] = (daily["tasmin"] + daily["tasmax"]) / 2
    return daily.assign({name: x.assign_attrs(units="degC") for name, x in daily.items()})


def ours(weather, block):
    return agro.indicators(weather, {"x": block})["x"]


def test_degree_days(weather):
    block = agro.Sum(agro.DegreeDays(6, method="mean"), agro.Window("01-01", "12-31"))
    peer = compute.growing_degree_days(weather["tas"], thresh="6 degC")
    np.testing.assert_allclose(ours(weather, block), peer, rtol=1e-9)


def test_the_date_of_a_sum(weather):
    block = agro.DateReached(agro.DegreeDays(0, method="mean"), 750, "02-01")
    peer = compute.degree_days_exceedance_date(
        weather["tas"], thresh="0 degC", sum_thresh="750 K days", after_date="02-01"
    )
    np.testing.assert_array_equal(ours(weather, block), peer)


def test_frost_dates(weather):
    last = compute.last_spring_frost(weather["tasmin"], before_date="06-30")
    first = compute.first_day_temperature_below(
        weather["tasmin"], thresh="-5 degC", after_date="10-01"
    )
    np.testing.assert_array_equal(ours(weather, "Ge01"), last)
    np.testing.assert_array_equal(ours(weather, "Ge02"), first)


def test_huglin(weather):
    lat = xr.DataArray(45.0, attrs={"units": "degrees_north"})
    peer = compute.huglin_index(weather["tas"], weather["tasmax"], lat, method="huglin")
    block = agro.Sum(agro.Huglin(positive=True), agro.Window("04-01", "09-30"))
    np.testing.assert_allclose(ours(weather, block), peer, rtol=1e-9)
