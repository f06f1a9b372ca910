"""Against xclim, where the definitions coincide."""

from functools import partial

import numpy as np
import pytest
import xarray as xr
import xclim
from xclim import compute
from xclim.compute import generic

import kit
from kit import agro
from tests.agro.test_explorers import drawn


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
    peer = generic.integrated_difference(weather["tas"], thresh="6 degC", condition=">", freq="YS")
    np.testing.assert_allclose(ours(weather, block), peer, rtol=1e-9)


def test_the_date_of_a_sum(weather):
    block = agro.DateReached(agro.DegreeDays(0, method="mean"), 750, "02-01")
    peer = compute.degree_days_exceedance_date(
        weather["tas"], thresh="0 degC", sum_thresh="750 K days", after_date="02-01"
    )
    np.testing.assert_array_equal(ours(weather, block), peer)


def test_frost_dates(weather):
    frost = partial(generic.day_threshold_reached, weather["tasmin"], condition="<", freq="YS")
    last = frost(thresh="0 degC", date="06-30", which="last")
    first = frost(thresh="-5 degC", date="10-01", which="first")
    np.testing.assert_array_equal(ours(weather, "Ge01"), last)
    np.testing.assert_array_equal(ours(weather, "Ge02"), first)


def test_huglin(weather):
    lat = xr.DataArray(45.0, attrs={"units": "degrees_north"})
    peer = compute.huglin_index(weather["tas"], weather["tasmax"], lat, method="huglin")
    block = agro.Sum(agro.Huglin(positive=True), agro.Window("04-01", "09-30"))
    np.testing.assert_allclose(ours(weather, block), peer, rtol=1e-9)


def test_an_ensemble_goes_into_xclim_and_its_result_comes_back(brussels):
    ensemble = kit.generator.fit(brussels).simulate(members=20, end=2010, progress=False)
    frost = xclim.atmos.frost_days(ds=ensemble, freq="YS")["frost_days"].compute()
    own = ours(ensemble, agro.Count(agro.Days("tasmin", "<", 0), agro.Window("01-01", "12-31")))
    np.testing.assert_allclose(frost.transpose("time", "member"), own, atol=1)
    figures = ["before", "after"]
    theirs = agro.change(frost, 1980, 2010)
    np.testing.assert_allclose(theirs[figures], agro.change(own, 1980, 2010)[figures], atol=0.01)
    assert " days in 2010" in theirs["sentence"].item()
    with pytest.warns(UserWarning, match="standard_name"):  # CF has one for mm/d, and one for kg
        (wettest,) = xclim.atmos.max_1day_precipitation_amount(ds=ensemble).values()
    expected = agro.change(agro.indicators(ensemble, "wettest_day"), 1980, 2010)
    theirs = agro.change(wettest.to_dataset(), 1980, 2010)
    np.testing.assert_allclose(theirs[figures], expected[figures], rtol=1e-5)
    fans = (kit.plots.agro.indicator_fan(x) for x in (frost, own))
    medians = [drawn(fan, "q50") for fan in fans]
    np.testing.assert_allclose(*medians, atol=0.5)
