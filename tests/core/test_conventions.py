"""What the checks of input make of CF attributes, stamps and doubtful values."""

import warnings

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kit
from kit.core.arrays import as_field
from kit.core.places import as_place, coordinates_of, map_dims
from kit.core.tables import as_series, as_table
from kit.core.weather import as_weather, on_given_dates

DAYS = pd.date_range("2001-01-01", periods=4)
NAN = np.nan


def site(name, values, time=DAYS, **attrs):
    return xr.Dataset({name: ("time", np.asarray(values), attrs)}, {"time": time})


@pytest.mark.parametrize(
    ("values", "attrs", "expected"),
    [
        ([1, -9999, 3, 4], {"_FillValue": -9999}, [1, NAN, 3, 4]),
        ([1.0, 1e20, 3, 4], {"missing_value": 1e20}, [1, NAN, 3, 4]),
        ([10, 20, 30, 40], {"scale_factor": 0.1, "add_offset": 1.0}, [2, 3, 4, 5]),
        (np.int8([-56, 1, 2, 3]), {"_Unsigned": "true"}, [200, 1, 2, 3]),
        ([1, 500, 3, -2], {"valid_range": [0, 400]}, [1, NAN, 3, NAN]),
        ([1, 500, 3, 4], {"valid_max": 400}, [1, NAN, 3, 4]),
        (np.int16([10, 5000, 30, 40]), {"scale_factor": 0.1, "valid_max": 4000}, [1, NAN, 3, 4]),
        (np.int16([10, 5000, 30, 40]), {"scale_factor": 0.1, "valid_max": 400.0}, [1, NAN, 3, 4]),
    ],
)
@pytest.mark.parametrize("lazy", [False, True])
def test_packing_and_validity(values, attrs, expected, lazy):
    given = site("pr", values, **attrs)
    given = given.chunk() if lazy else given
    np.testing.assert_allclose(as_weather(as_weather(given))["pr"], expected)
    np.testing.assert_allclose(as_series(given["pr"]), expected)


def test_a_valid_range_left_from_other_units_is_ignored():
    weather = as_weather(site("tas", [1.0, 2, 3, 4], valid_range=[185.0, 331.0]))
    assert weather["tas"].values.tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize("key", ["flag_values", "flag_masks"])
def test_values_that_their_flag_rejects_are_gaps(key):
    flags = {key: [1, 2, 4], "flag_meanings": "good_data suspect bad_data"}
    given = site("pr", [1, 2, 3, 4], ancillary_variables="qc").merge(
        site("qc", [1, 2, 4, 1], **flags)
    )
    np.testing.assert_array_equal(as_weather(given)["pr"], [1, 2, NAN, 4])


def test_a_temperature_difference_has_no_offset():
    given = site("tas", [1.0] * 4, units="K", units_metadata="temperature: difference")
    assert as_weather(given)["tas"].values.tolist() == [1] * 4


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
@pytest.mark.parametrize(
    ("start", "step", "first"),
    [
        ("2001-01-01", "MS", "2001-01-01 00"),
        ("2001-01-01", "YS", "2001-01-01 00"),
        ("2001-01-01 06:00", "D", "2001-01-01 00"),
        ("2001-01-01 06:00", "h", "2001-01-01 06"),
    ],
)
def test_a_stamp_at_the_end_of_its_bounds_moves_to_what_it_stands_for(calendar, start, step, first):
    edges = xr.date_range(start, periods=5, freq=step, calendar=calendar).to_numpy()
    given = site("pr", [1, 2, 3, 4], edges[1:])
    given["time_bnds"] = ("time", "nv"), np.c_[edges[:-1], edges[1:]]
    weather = as_weather(as_weather(given))
    assert str(weather.indexes["time"][0]).startswith(first)
    assert on_given_dates(weather["pr"], given).indexes["time"].equals(given.indexes["time"])


def test_an_undecoded_time_axis_is_read():
    given = xr.Dataset(
        {"pr": ("T", [1, 2])}, {"T": ("T", [0, 1], {"units": "days since 2001-1-1", "axis": "T"})}
    )
    assert as_weather(given).indexes["time"].equals(DAYS[:2])


@pytest.mark.parametrize("zone", ["Europe/Paris", "Australia/Sydney", "Asia/Kolkata"])
def test_local_midnights_in_utc_get_a_warning_whose_remedy_works(zone):
    given = pd.DataFrame({"pr": 1.0}, DAYS.tz_localize(zone).tz_convert("UTC"))
    with pytest.warns(kit.DataWarning, match="a day early"):
        as_weather(given)
    assert as_weather(given.tz_convert(zone)).indexes["time"].equals(DAYS)


def test_lazy_weather_stays_lazy_and_is_refused_when_computed():
    given = site("Tx", [280.0, -9999, 281, 282], units="K").chunk(time=2)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        weather = as_weather(given, daily=True)
    with pytest.raises(kit.InputError, match="holds -9999"):
        weather.compute()


def test_pet_with_the_downward_sign():
    pet = np.array([-0.001, -0.003, 0.0001, -0.002])
    np.testing.assert_allclose(as_weather(site("pet", pet * 1000))["pet"], [1, 3, 0, 2])
    for given in (site("pev", pet, units="m"), site("pev", -pet, units="m")):
        np.testing.assert_allclose(as_weather(given)["pet"], [1, 3, 0, 2])
    np.testing.assert_allclose(as_weather(site("pev", pet, units="m").chunk())["pet"], [1, 3, 0, 2])
    with pytest.raises(kit.InputError, match="Reverse its sign"):
        as_weather(site("pet", pet * 1000).chunk()).compute()


@pytest.mark.parametrize(
    "values",
    [
        [500, 600, 999],  # yearly rain
        [-120, 10, 300, 500],  # a water balance
        [-99, -80, -20, 40],
        list(range(9990, 10000)),
    ],
)
def test_numbers_that_only_resemble_a_code_pass(values):
    assert as_series(values).tolist() == values


def test_a_transformed_series_keeps_passing_under_its_name():
    minima = pd.Series([-3.0, -4, -2.5, -7], name="flow")
    assert as_series(minima).equals(minima)


def test_a_series_in_kelvin_is_refused_or_named():
    table = pd.DataFrame({"a": [10.0, 11, 12, 13], "b": [280.0, 281, 282, 283]}, DAYS)
    with pytest.raises(kit.InputError, match=r"at b is often 281\.5, which can hardly be °C"):
        as_table(table, "Tx")
    with pytest.warns(kit.DataWarning, match="hardly be °C"):
        assert as_table(table, "Tx", check="any unit").equals(table)


def test_rates_become_totals_over_each_month():
    rain = site("pr", [1.0] * 4, pd.date_range("2001", periods=4, freq="MS"), units="mm/d")["pr"]
    assert as_series(rain, "pr", totals=True).tolist() == [31, 28, 31, 30]


def test_era5_monthly_means_are_rates():
    months = pd.date_range("2001", periods=4, freq="MS")
    rain = as_field(
        site("tp", [0.002] * 4, months, units="m", GRIB_stepType="avgad")["tp"], argument="x"
    )
    assert (rain.values.tolist(), rain.attrs["units"]) == ([2] * 4, "mm/d")


def test_a_plain_name_wins_over_another_and_unused_variables_stay():
    given = site("pr", [1] * 4).merge(site("tp", [2] * 4)).merge(site("rsds", [100] * 4))
    with warnings.catch_warnings(action="error"):
        assert as_weather(given).to_dataframe().iloc[0].to_dict() == {"pr": 1, "tp": 2, "rsds": 100}
    assert as_weather(given, needs=["radiation"])["radiation"][0] == pytest.approx(8.64)


def test_places():
    stations = pd.DataFrame({"Latitude": [50, 51], "LONG": [359.0, 1.0]}, [b"a ", b"b "])
    assert coordinates_of(stations).to_dict("index") == {
        "a": {"lon": -1, "lat": 50},
        "b": {"lon": 1, "lat": 51},
    }
    grid = xr.DataArray(
        np.zeros((1, 1)), {"i": ("i", [3], {"units": "degrees_east"}), "LAT": [45]}, ("i", "LAT")
    )
    assert map_dims(grid, "grid", besides=("time",)) == ("LAT", "i")
    assert as_place(grid, "lat").values.tolist() == [45]


@pytest.mark.parametrize(
    ("name", "attrs", "height"), [("Wind", {}, 2), ("FFM", {}, 10), ("wind", {"height": 10}, 10)]
)
def test_the_height_of_the_wind(name, attrs, height):
    frame = pd.DataFrame({name: 3.0}, DAYS)
    frame.attrs = attrs
    assert as_weather(frame, needs=["wind"])["wind"].attrs["height"] == height
