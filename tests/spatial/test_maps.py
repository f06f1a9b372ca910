import gstools
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import kit
from kit.spatial import VariogramModel, krige, thiessen
from tests.spatial.fields import plain_kriging, simulated

STATIONS, ELSEWHERE = simulated(30), simulated(6, seed=1)
TRUTH = VariogramModel("exponential", 40, 9, 1)


@pytest.mark.parametrize("name", ["spherical", "exponential", "gaussian", "linear"])
@pytest.mark.parametrize("drift", [None, "alt"])
def test_estimates_and_validation_match_the_plain_equations(name, drift):
    model = VariogramModel(name, 40, 9, 1)
    kriging = krige(STATIONS, "rain", model, drift=drift)
    np.testing.assert_allclose(
        kriging.predict(ELSEWHERE), plain_kriging(STATIONS, ELSEWHERE, model, drift)
    )
    left_out = plain_kriging(STATIONS[1:], STATIONS[:1], model, drift)
    np.testing.assert_allclose(kriging.validation[["estimate", "error"]][:1], left_out)
    at_stations = kriging.predict(STATIONS)
    np.testing.assert_allclose(at_stations, np.outer(STATIONS["rain"], [1, 0]), atol=1e-5)


def test_a_pure_nugget_gives_the_mean():
    found = krige(STATIONS, "rain", VariogramModel("spherical", 40, 0, 9)).predict(ELSEWHERE)
    np.testing.assert_allclose(found, [[STATIONS["rain"].mean(), 3 * np.sqrt(31 / 30)]] * 6)


def test_anisotropy_is_a_stretch_across_the_azimuth():
    def turned(table):
        (cos, sin), y = (np.sqrt(3) / 2, 0.5), table["y"] / 4
        return table.assign(x=cos * table["x"] - sin * y, y=sin * table["x"] + cos * y)

    model = VariogramModel("exponential", 40, 9, 1, azimuth=30, anisotropy=0.25)
    found = krige(turned(STATIONS), "rain", model).predict(turned(ELSEWHERE))
    np.testing.assert_allclose(found, plain_kriging(STATIONS, ELSEWHERE, TRUTH, None))


def test_a_map_follows_its_terrain_whatever_the_layout():
    terrain = xr.DataArray([[100, np.nan], [900, 300], [0, 50]], {"x": [10, 40, 70], "y": [80, 20]})
    kriging = krige(STATIONS, "rain", TRUTH, drift="alt")
    maps = kriging.map(terrain)
    expected = plain_kriging(STATIONS, pd.DataFrame({"x": [40], "y": 80, "alt": 900}), TRUTH, "alt")
    np.testing.assert_allclose(maps.sel(x=40, y=80).to_dataarray(), expected[0])
    assert maps["estimate"].dims == ("y", "x")
    assert maps["error"].isnull().sum() == 1
    assert "drift in alt" in repr(kriging)
    with pytest.raises(kit.InputError, match="alt everywhere"):
        kriging.map()
    with pytest.raises(kit.InputError, match="needs coordinates x, y"):
        kriging.map(terrain.rename(x="lon"))


def test_twin_stations_are_averaged():
    twins = pd.concat(
        [STATIONS, STATIONS[:1].assign(rain=STATIONS["rain"][0] + 2)], ignore_index=True
    )
    with pytest.warns(kit.DataWarning, match="same place: 30"):
        kriging = krige(twins, "rain", TRUTH)
    assert kriging.predict(STATIONS[:1])["estimate"][0] == pytest.approx(STATIONS["rain"][0] + 1)


def test_a_model_with_misleading_errors_is_flagged():
    with pytest.warns(kit.DataWarning, match="times the stated error"):
        krige(STATIONS, "rain", VariogramModel("gaussian", 100, 9))


@pytest.mark.filterwarnings("ignore:Left-out stations")
def test_altitude_improves_the_map_of_german_temperatures(germany):
    mean = germany["tasmax"].mean("time")
    flat, sloped = (krige(germany, mean, drift=drift) for drift in (None, "alt"))
    assert sloped.summary["rmse"].item() < flat.summary["rmse"].item() / 2
    maps = flat.map(20)
    assert maps.sizes["lat"] == 20
    assert maps["lon"].min() < germany["lon"].min() < germany["lon"].max() < maps["lon"].max()


@given(st.integers(0, 1000), st.integers(1, 3), st.floats(0, 0.9))
def test_thiessen_matches_a_plain_search(seed, parts, missing):
    random, places = np.random.default_rng(seed), STATIONS[:5]
    table = pd.DataFrame(random.gamma(1, 5, (6, 5))).mask(random.random((6, 5)) < missing)
    table.iloc[0] = 1.0
    cells = xr.Dataset(coords={"x": [12.5, 37.5, 62.5, 87.5], "y": [75, 25]})
    x, y = (
        (np.arange(4 * parts) + 0.5) * 25 / parts,
        100 - (np.arange(2 * parts) + 0.5) * 50 / parts,
    )
    distances = np.hypot(x[:, None] - places["x"].values, y[:, None, None] - places["y"].values)
    for found, row in zip(
        thiessen(places, table, cells, subcells=parts), table.values, strict=True
    ):
        nearest = np.where(np.isnan(row), np.inf, distances).argmin(axis=-1)
        expected = row[nearest].reshape(2, parts, 4, parts).mean(axis=(1, 3))
        np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_thiessen_measures_in_kilometres_and_keeps_dates_and_units():
    places = {
        "lon": ("station", [1.5, 0]),
        "lat": ("station", [60, 61]),
        "station": ["east", "north"],
    }
    coords = places | {"time": pd.to_datetime(["2000-01-01"])}
    rain = xr.DataArray([[1.0, 2.0]], coords, ("time", "station"), "pr", {"units": "mm/h"})
    found = thiessen(rain, rain, xr.Dataset(coords={"lon": [0, 0.01], "lat": [60, 60.01]}))
    assert (found.sel(time="2000-01-01") == 24).all()
    assert (found.name, found.attrs["units"]) == ("pr", "mm/d")
    with pytest.raises(kit.InputError, match="fewer cells"):
        thiessen(rain, rain, 2000, subcells=10)


def test_a_grid_may_write_its_longitudes_from_0_to_360():
    gauges = pd.DataFrame({"Longitude": [-1.0, 1.0], "Latitude": 45.0}, index=["a", "b"])
    cells = xr.Dataset(coords={"longitude": [358.5, 359.5, 0.5, 1.5], "latitude": [45.5, 44.5]})
    rain = thiessen(gauges, pd.Series({"a": 0, "b": 8}), cells)
    assert rain.to_numpy().tolist() == [[0, 0, 8, 8]] * 2


@pytest.mark.parametrize("layout", ["even", "a dense town", "one road"])
@pytest.mark.parametrize("drift", [None, "alt"])
def test_local_neighbourhoods_lose_little(layout, drift):
    stations = simulated(700)
    known, new = stations[:600].copy(), stations[600:]
    if layout == "a dense town":
        known.loc[60:, ["x", "y"]] = 40 + known.loc[60:, ["x", "y"]] / 10
    if layout == "one road":
        known, new = known.assign(y=0.0), new.assign(y=1.0)
    if layout != "even":
        known["rain"] = np.sin(known["x"] / 9) * 4 + np.random.default_rng(0).normal(size=600)
    kriging = krige(known, "rain", TRUTH, drift=drift)
    found, (estimate, error) = kriging.predict(new), plain_kriging(known, new, TRUTH, drift).T
    assert np.abs((found["estimate"] - estimate) / error).max() < 0.3
    np.testing.assert_allclose(found["error"], error, rtol=0.02)
    left_out = plain_kriging(known[1:], known[:1], TRUTH, drift)
    np.testing.assert_allclose(kriging.validation[["estimate", "error"]][:1], left_out, atol=0.2)
    np.testing.assert_allclose(kriging.predict(known)["estimate"], known["rain"], atol=1e-6)
    np.testing.assert_allclose(kriging.predict(new[:1]), found[:1])


def test_kriging_matches_gstools():
    model = gstools.Exponential(dim=2, var=9, len_scale=40 / 3, nugget=1)
    peer = gstools.Krige(model, STATIONS[["x", "y"]].to_numpy().T, STATIONS["rain"], exact=True)
    estimate, variance = peer(ELSEWHERE[["x", "y"]].to_numpy().T)
    found = krige(STATIONS, "rain", TRUTH).predict(ELSEWHERE)
    np.testing.assert_allclose(found, np.transpose([estimate, np.sqrt(variance)]))


def test_kriged_rain_is_never_negative_but_a_temperature_may_be():
    gauges = simulated(40, 0)
    values = (gauges["rain"] - gauges["rain"].median()).clip(lower=0)
    model = kit.spatial.VariogramModel("gaussian", 30, 2 * values.var(), values.var() / 4)
    rain, frost = (kit.spatial.krige(gauges, values.rename(x), model) for x in ("rain", "Tn"))
    assert frost.map()["estimate"].min() < 0
    np.testing.assert_allclose(rain.map()["estimate"], frost.map()["estimate"].clip(min=0))
    assert rain.validation["estimate"].min() == 0


def test_a_fitted_model_states_errors_of_the_right_size():
    """A smooth field under the spherical model, which takes it for a rough one."""
    places = simulated(160, 0)
    places["rain"] = 9 + np.sin(places["x"] / 15) + np.cos(places["y"] / 20)
    known, new = places[:60], places[60:]
    ratios = []
    with pytest.warns(kit.DataWarning, match="times the stated error"):
        unscaled = kit.spatial.krige(known, "rain", kit.spatial.variogram(known, "rain").fit())
    for kriging in (kit.spatial.krige(known, "rain"), unscaled):
        found = kriging.predict(new)
        ratios.append(np.sqrt(np.mean(((found["estimate"] - new["rain"]) / found["error"]) ** 2)))
    assert ratios[1] < 0.4 < 2 / 3 < ratios[0] < 1.5
