import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kit
from kit.generator import fit, rank_remote_stations, regional_rain_trend
from tests.generator import planted
from tests.generator.planted import DAYS


@pytest.fixture(scope="module")
def network(germany):
    """Four stations, the last with rain only."""
    network = germany.isel(station=[3, 17, 29, 44], time=slice(-16 * 365, None)).copy(deep=True)
    network["tasmin"][:, 3] = network["tasmax"][:, 3] = np.nan
    return network


@pytest.fixture(scope="module")
def together(network):
    return fit(network)


def correlations(table):
    return (table - table.groupby(table.index.month).transform("mean")).corr()


def test_spatial_correlation_and_each_climate_are_kept(network, together):
    ensemble = together.simulate(8, None, seed=3).compute()
    assert ensemble["pr"].dims == ("time", "station", "member")
    assert ensemble["name"].equals(network["name"])
    for name, transform in (
        ("tasmin", np.positive),
        ("tasmax", np.positive),
        ("pr", np.positive),
        ("pr", np.sign),
    ):
        members = [correlations(transform(ensemble[name][..., k].to_pandas())) for k in range(8)]
        observed = correlations(transform(network[name].to_pandas()))
        np.testing.assert_allclose(sum(members) / 8, observed, atol=0.05)
    for name in network:
        np.testing.assert_allclose(
            ensemble[name].mean(["time", "member"]), network[name].mean("time"), rtol=0.06
        )


def test_a_network_saves_and_its_members_ignore_chunks(together, tmp_path):
    together.save(tmp_path / "network.json")
    loaded = kit.generator.load(tmp_path / "network.json")
    assert loaded.simulate(9, 1995, chunk_members=2).identical(together.simulate(9, 1995))
    assert loaded.summary.index.unique("station").tolist() == list(together.stations)


def test_one_station_of_a_network_can_be_checked(network, together):
    table = kit.generator.fidelity(together, network, station=together.stations[3], members=8)
    assert table.index.unique("variable").tolist() == ["pr"]
    with pytest.raises(kit.InputError, match="station=None"):
        kit.generator.fidelity(together, network)


def test_a_name_serves_in_place_of_a_code(network, together):
    code, name = together.stations[1], network["name"].item(1)
    for check in (kit.generator.fidelity, kit.generator.three_way_check):
        by_name, by_code = (
            check(together, network, station=x, members=2) for x in (name.swapcase(), code)
        )
        pd.testing.assert_frame_equal(by_name, by_code)
    assert rank_remote_stations(network, name).loc[code, "distance_km"] == 0
    trends = dict.fromkeys(network["name"].to_numpy(), 0.0) | {name: -20.0}
    imposed = together.recalibrate(trends).trends.xs(("pr", "year"), level=[1, 2])["per_decade"]
    assert imposed[imposed != 0].index.tolist() == [code]
    with pytest.raises(kit.InputError, match=f"The nearest are '{name}'"):
        kit.generator.hindcast(network, station=name[:-1])


def test_empty_stations_are_left_out_and_published_refuses_networks(network):
    with pytest.warns(kit.DataWarning, match="nothing to fit"):
        model = fit(network[["tasmax"]].isel(station=[0, 3]))
    assert model.simulate(1, None).sizes["station"] == 1
    with pytest.raises(kit.InputError, match="one station at a time"):
        fit(network, "published")


@pytest.mark.parametrize("method", ["extended", "published"])
def test_remote_temperatures_are_those_of_the_remote_stations_own_ensemble(network, method):
    gauge, remote = network.isel(station=3), network.isel(station=0)
    remote = remote.assign_coords(lat=gauge["lat"].item())  # which sets the prior of its warming
    model = fit(gauge, method, temperatures=remote)
    ours, theirs = (
        m.simulate(4, None).compute() for m in (model, fit(remote[["tasmin", "tasmax"]], method))
    )
    np.testing.assert_array_equal(ours["tasmax"], theirs["tasmax"])
    assert ours["station"] == gauge["station"]
    assert ours["pr"].mean() == pytest.approx(gauge["pr"].mean().item(), rel=0.08)
    assert "tasmax(t)" in model.coefficients.loc["pr"].index.unique("term")


def test_ranking_finds_the_thermometer_that_drives_the_rain():
    a, b = planted.autoregression(0.5, seed=1), planted.autoregression(0.5, seed=2)
    tasmax = np.column_stack([b, a, 0.7 * a + 0.7 * b]) + 15
    rain = np.full(tasmax.shape, np.nan)
    rain[:, 0] = 10 ** (1 - 0.2 * a + planted.autoregression(0, 0.1, seed=3))
    tasmin = np.random.default_rng(4).normal(5, 1, tasmax.shape)
    arrays = {"tasmin": tasmin, "tasmax": tasmax, "pr": rain}
    network = xr.Dataset(
        {name: (("time", "station"), values) for name, values in arrays.items()},
        {"time": DAYS, "station": ["gauge", "driver", "between"]},
    )
    table = rank_remote_stations(network, "gauge")
    assert table.index.tolist() == ["driver", "between", "gauge"]
    assert table.loc["driver", "residual_sd"] == pytest.approx(0.1, rel=0.03)
    with pytest.raises(kit.InputError, match="No station has Tn and Tx"):
        rank_remote_stations(network, "driver")


def test_regional_trend_is_the_inverse_distance_mean_of_the_other_gauges():
    trends = np.array([100.0, 10.0, -30.0])  # mm of yearly total per decade
    rain = 3 + np.outer(DAYS.year - 1998, trends) / 3652.4
    place = {"lat": ("station", [45.0, 46.0, 48.0]), "lon": ("station", [3.0] * 3)}
    network = xr.Dataset(
        {"pr": (("time", "station"), rain)}, {"time": DAYS, "station": list("abc"), **place}
    )
    table = regional_rain_trend(network)
    np.testing.assert_allclose(table["observed"], trends, rtol=1e-3)
    assert table.loc["a", "regional"] == pytest.approx((10 / 1 - 30 / 3) / (1 + 1 / 3), abs=0.01)
    assert regional_rain_trend(network, neighbours=1).loc["c", "regional"] == pytest.approx(
        10, abs=0.01
    )
    with pytest.raises(kit.InputError, match="lat and lon"):
        regional_rain_trend(network.drop_vars("lat"))


def test_each_station_takes_its_own_target(together):
    targets = pd.Series([-40, 0, 40, 80], together.stations)
    totals = kit.generator.yearly(together.recalibrate(targets).simulate(16)[["pr"]])[
        "pr"
    ].compute()
    slopes = [planted.slope_per_decade(totals.sel(station=code)) for code in targets.index]
    np.testing.assert_allclose(slopes, targets, atol=10)
    table = pd.DataFrame({"observed": 0.0, "regional": targets})
    assert (
        together.recalibrate(table)
        .simulate(1, 1995)
        .equals(together.recalibrate(targets).simulate(1, 1995))
    )
    with pytest.raises(kit.InputError, match=f"no value for {together.stations[0]}"):
        together.recalibrate(targets[1:])
    with pytest.raises(kit.InputError, match="tenfold"):
        together.recalibrate(-900)
