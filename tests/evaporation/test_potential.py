"""HYDROLAB computed its figures for the day after the date it prints, so these dates are +1."""

import numpy as np
import pandas as pd
import pyet
import pytest
import xarray as xr

import kit
from kit import evaporation

YEAR = pd.date_range("2001-01-01", "2001-12-31")


@pytest.fixture
def figure_80():
    return pd.DataFrame(
        [[4.5, 2.4, 72, 7.7], [21.3, 5.2, 59, 12.9], [28.9, 2.4, 42, 8.7]],
        pd.to_datetime(["1998-01-02", "1998-06-02", "1998-08-02"]),
        ["tas", "wind", "humidity", "sunshine"],
    )


@pytest.fixture(scope="module")
def champion():
    """Real temperatures, with random wind, humidity and sunshine."""
    weather = kit.datasets.station("champion").loc["1990":"1992", ["tasmin", "tasmax"]]
    draw, days = np.random.default_rng(0).uniform, len(weather)
    return weather.assign(
        wind=draw(0, 6, days), humidity=draw(30, 99, days), sunshine=draw(0, 9, days)
    )


def test_day_length_of_figure_78():
    dates = ["1998-07-22", "1999-01-19"]
    north, south = (evaporation.day_length(dates, lat).tolist() for lat in (42.71, -42.71))
    assert north == pytest.approx([14.8048642, 9.437347098], abs=1e-4)
    assert south == pytest.approx([9.446538902, 14.81427023], abs=1e-4)


def test_radiation_of_figure_79():
    dates = [f"1998-{month:02}-02" for month in range(1, 12, 2)]
    printed = [261.540, 523.496, 898.094, 1013.563, 778.386, 398.819]
    result = evaporation.radiation(dates, 45, units="cal/cm2/d")
    assert result.tolist() == pytest.approx(printed, abs=1e-3)


@pytest.mark.parametrize(
    ("method", "printed"),
    [
        ("original", [0.151, 7.482, 6.535]),
        ("fao", [0.271, 8.144, 7.265]),
        ("mcculloch", [0.336, 8.444, 7.386]),
    ],
)
def test_penman_of_figures_80_to_82(figure_80, method, printed):
    result = evaporation.penman(figure_80, 45, method=method, alt=755)
    assert result.tolist() == pytest.approx(printed, abs=5e-4)


@pytest.mark.parametrize("lat", [-60, 0, 45])
def test_the_sun_agrees_with_pyet(lat):
    hours = pyet.daylight_hours(YEAR, np.radians(lat))
    energy = np.asarray(pyet.extraterrestrial_r(YEAR, np.radians(lat)))
    np.testing.assert_allclose(evaporation.day_length(YEAR, lat, method="fao56"), hours, rtol=1e-3)
    np.testing.assert_allclose(evaporation.radiation(YEAR, lat, method="fao56"), energy, rtol=1e-3)
    # Durand's solar constant is 1392 W/m², and FAO-56's 1367.
    durand = evaporation.radiation(YEAR, lat).mean()
    assert durand == pytest.approx(energy.mean() * 1392 / 1367, rel=0.02)


def test_day_length_is_smooth_up_to_the_poles():
    lat = xr.DataArray(np.linspace(-90, 90, 18001), dims="place")
    hours = evaporation.day_length("2001-06-21", lat).squeeze().to_numpy()
    assert (hours[0], hours[-1]) == (0, pytest.approx(24))
    assert 0 <= np.diff(hours).min() <= np.diff(hours).max() < 0.3


@pytest.mark.parametrize("lat", [-90, 66.6, 78, 90])
@pytest.mark.parametrize("formula", [evaporation.penman, evaporation.fao56, evaporation.hargreaves])
def test_pet_is_finite_through_polar_night_and_day(formula, lat):
    cold = {"tasmin": -25.0, "tasmax": -5.0, "wind": 3.0, "humidity": 80.0, "sunshine": 0.0}
    assert formula(pd.DataFrame(cold, YEAR), lat).between(0, 5).all()


def test_hargreaves_agrees_with_pyet(champion):
    tn, tx = champion["tasmin"], champion["tasmax"]
    tas = (tn + tx) / 2
    # pyet lets the latent heat vary with temperature, where FAO-56 fixes its inverse at 0.408.
    peer = pyet.hargreaves(tas, tx, tn, np.radians(40.4)) * pyet.calc_lambda(tas) * 0.408
    np.testing.assert_allclose(evaporation.hargreaves(champion), peer, atol=1e-3)


def test_oudin_agrees_with_pyet(champion):
    tas = (champion["tasmin"] + champion["tasmax"]) / 2
    peer = pyet.oudin(tas, np.radians(40.4)) * pyet.calc_lambda(tas) * 0.408
    for weather in (champion, tas.to_frame("tas")):
        np.testing.assert_allclose(kit.evaporation.oudin(weather, 40.4), peer, atol=1e-3)


def test_fao56_agrees_with_pyet(champion):
    tn, tx = champion["tasmin"], champion["tasmax"]
    peer = pyet.pm_fao56(
        (tn + tx) / 2, champion["wind"], tmax=tx, tmin=tn, rh=champion["humidity"],
        n=champion["sunshine"], elevation=1072, lat=np.radians(40.4),
    )  # fmt: skip
    np.testing.assert_allclose(evaporation.fao56(champion), peer, atol=2e-3)


def test_fao56_from_temperatures_alone_agrees_with_pyet_given_the_same_estimates(champion):
    tn, tx, lat = champion["tasmin"], champion["tasmax"], np.radians(40.4)
    solar = 0.16 * np.sqrt(tx - tn) * np.asarray(pyet.extraterrestrial_r(tn.index, lat))
    peer = pyet.pm_fao56(
        (tn + tx) / 2, 2.0, rs=solar, tmax=tx, tmin=tn, ea=pyet.calc_e0(tn), elevation=1072, lat=lat
    )
    result = evaporation.fao56(champion[["tasmin", "tasmax"]])
    np.testing.assert_allclose(result, peer, atol=2e-3)
    assert result.attrs["estimated"] == "wind, humidity, radiation"


def test_cmip_names_carry_their_own_units_and_height(champion):
    cmip = champion[["tasmin", "tasmax"]].assign(
        sfcWind=champion["wind"] / 0.748, hurs=champion["humidity"], rsds=100.0
    )
    expected = evaporation.fao56(champion.assign(radiation=8.64))
    np.testing.assert_allclose(evaporation.fao56(cmip), expected, atol=1e-3)


def test_a_network_uses_each_latitude_and_stays_lazy(germany):
    network = germany.isel(station=[0, 30], time=slice(400)).astype("float32")
    pet = evaporation.hargreaves(network.chunk(station=1))
    assert (pet.dims, pet.dtype, pet.chunks is None) == (("time", "station"), "float32", False)
    one = network.isel(station=1)
    expected = evaporation.hargreaves(one.to_dataframe()[["tasmin", "tasmax"]], float(one["lat"]))
    np.testing.assert_allclose(pet.isel(station=1), expected, rtol=1e-5, atol=1e-6)


def test_a_frame_keeps_its_own_index_and_its_gaps(champion):
    backwards = champion.iloc[::-1].copy()
    backwards.iloc[0, 0] = np.nan
    result = evaporation.hargreaves(backwards)
    assert result.index.equals(backwards.index)
    assert result.isna().tolist() == [True] + [False] * (len(result) - 1)
    assert result.iloc[-1] == evaporation.hargreaves(champion).iloc[0]


def test_a_year_of_360_days_has_the_same_mean_sun():
    short = xr.date_range("2001-01-01", periods=360, calendar="360_day")
    expected = evaporation.radiation(YEAR, 50).mean()
    assert evaporation.radiation(short, 50).mean() == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"lat": None}, "latitude in degrees is needed"),
        ({}, {"lat": 145}, "from -90 to 90"),
        ({}, {"method": "mcculloch"}, "altitude in metres is needed"),
        ({"tas": 290.0}, {}, "tas holds 290"),
        ({"humidity": 0.7}, {}, "Multiply a fraction"),
        ({"sunshine": 400.0}, {}, "sunshine holds 400"),
    ],
)
def test_bad_input_is_named(figure_80, change, options, message):
    with pytest.raises(kit.InputError, match=message):
        evaporation.penman(figure_80.assign(**change), **({"lat": 45} | options))


def test_missing_measurements_and_day_numbers_are_refused(figure_80):
    with pytest.raises(kit.InputError, match=r"needs wind.*hargreaves"):
        evaporation.penman(figure_80.drop(columns="wind"), 45)
    with pytest.raises(kit.InputError, match="must be dates"):
        evaporation.day_length(203, 45)


def test_swapped_extremes_and_rows_that_are_not_days(champion):
    with pytest.raises(kit.InputError, match="swapped"):
        evaporation.hargreaves(champion.rename(columns={"tasmin": "Tx", "tasmax": "Tn"}))
    with pytest.raises(kit.InputError, match="several rows a day"):
        evaporation.hargreaves(champion.resample("6h").ffill(), 40)
    months = champion.resample("MS").mean()
    expected = evaporation.hargreaves(champion, 40).resample("MS").mean()
    for dated in (months, months.shift(14, "D"), champion.resample("ME").mean()):
        np.testing.assert_allclose(evaporation.hargreaves(dated, 40), expected, atol=0.2)


def test_an_unknown_altitude_is_sea_level_for_fao56(champion):
    network = xr.Dataset.from_dataframe(champion).expand_dims(station=2)
    result = evaporation.fao56(network.assign_coords(alt=("station", [np.nan, 900])), 40)
    np.testing.assert_allclose(result.isel(station=0), evaporation.fao56(champion, 40, alt=0))


def test_dates_with_a_time_zone_keep_their_local_day():
    local = evaporation.day_length(YEAR.tz_localize("Europe/Paris"), 45)
    np.testing.assert_array_equal(local, evaporation.day_length(YEAR, 45))
