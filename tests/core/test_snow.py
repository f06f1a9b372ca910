import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kit
from kit.core.snow import mean_temperature, snow_day, snow_store

DAYS = pd.date_range("2001-01-01", "2004-12-31")


def store(rain, warmth, **options):
    columns = (np.array(x, float)[:, None] for x in (rain, warmth))
    pack, water = snow_store(*columns, DAYS.month[: len(rain)].to_numpy(), **options)
    return pack[:, 0], water[:, 0]


def test_a_week_worked_by_hand():
    pack, water = store([10, 8, 0, 4, 0, 6], [-5, 1, 2, 3, -2, 20])
    assert pack.tolist() == [10, 11, 5, 0, 0, 0]
    assert water.tolist() == [0, 7, 6, 9, 0, 6]
    assert store([10, 0], [-5, 2], melt_factor=1.5)[0].tolist() == [10, 7]
    assert snow_day.py_func(10.0, 8.0, 1.0, 3.0) == (11, 7)


@given(st.lists(st.tuples(st.floats(0, 200), st.floats(-30, 30)), min_size=1, max_size=40))
def test_water_is_conserved(days):
    rain, warmth = np.transpose(days)
    pack, water = store(rain, warmth)
    np.testing.assert_allclose(np.cumsum(rain - water), pack, atol=1e-9)
    assert min(pack.min(), water.min()) >= 0


@pytest.mark.parametrize("lost", [0, 1])
def test_a_gap_in_winter_shows_until_the_thaw_and_one_in_summer_does_not(lost):
    random = np.random.default_rng(0)
    warmth = 5 - 13 * np.cos(2 * np.pi * DAYS.day_of_year / 365) + random.normal(0, 3, len(DAYS))
    weather = pd.DataFrame({0: random.exponential(3, len(DAYS)), 1: warmth}, DAYS)
    whole = store(weather[0], weather[1])
    weather.loc[["2002-01-15", "2003-07-15"], lost] = np.nan
    pack, water = store(weather[0], weather[1])
    unknown = DAYS[np.isnan(pack)]
    assert unknown[0] == pd.Timestamp("2002-01-15")
    assert pd.Timestamp("2002-03-15") < unknown[-1] < pd.Timestamp("2002-06-15")
    for found, truth in zip((pack, water), whole, strict=True):
        np.testing.assert_allclose(found, np.where(np.isnan(found), np.nan, truth), atol=0.01)


def test_without_a_temperature_all_is_rain():
    pack, water = store([10, 0, 3], [np.nan] * 3)
    assert np.isnan(pack).all()
    assert water.tolist() == [10, 0, 3]


def test_the_best_temperature_of_each_day():
    nan = np.nan
    weather = {"tas": [1, nan, nan], "tasmin": [0, 2, nan], "tasmax": [9, 4, 12]}
    weather = {name: np.array(x) for name, x in weather.items()}
    np.testing.assert_array_equal(mean_temperature(weather), [1, 3, nan])
    np.testing.assert_array_equal(mean_temperature(weather, rough=True), [1, 3, 7])


@pytest.mark.parametrize("names", [["tas"], ["tasmin"], ["tasmin", "tasmax"]])
def test_the_snow_store_leaves_the_users_temperatures_as_they_were(names):
    days = pd.date_range("2001", "2002-12-31")
    columns = {name: np.linspace(-9, 9, len(days)) for name in names} | {"pr": 3.0, "pet": 1.0}
    weather = pd.DataFrame(columns, days.rename("time")).to_xarray().assign_coords(lat=45.0)
    before = weather.copy(deep=True)
    assert kit.agro.water_balance(weather)["snowpack"].max() > 100
    assert weather.identical(before)
