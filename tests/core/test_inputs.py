import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kit
from kit.core.errors import check_integer, check_number
from kit.core.seasons import season_index
from kit.core.tables import as_daily_table, as_table
from kit.core.weather import as_weather

DAYS = pd.date_range("2000-01-01", periods=3)


def test_importing_the_kit_loads_no_heavy_library():
    code = "import sys, kit; print({'numpy', 'pandas', 'bokeh', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_table_is_copied_with_text_codes():
    given = pd.DataFrame({7: [1.0, 2.0, 3.0], "03060": [1, None, 3]}, DAYS)
    table = as_table(given)
    table.iloc[0, 0] = 99
    assert table.columns.tolist() == ["7", "03060"]
    assert given.iloc[0, 0] == 1


def test_a_data_array_in_kelvin_serves_as_a_table():
    coords = {"station": ["a"], "time": DAYS}
    array = xr.DataArray([[273.15, 274.15, 275.15]], coords, name="tasmax", attrs={"units": "K"})
    assert as_table(array)["a"].tolist() == pytest.approx([0, 1, 2])


def test_absent_days_become_gaps_and_rows_are_sorted():
    table = as_daily_table(pd.DataFrame({"a": [3, 1]}, DAYS[[2, 0]] + pd.Timedelta(hours=12)))
    assert table.index.equals(DAYS)
    np.testing.assert_array_equal(table["a"], [1, np.nan, 3])


@pytest.mark.parametrize("unit", ["s", "us", "ns"])
@pytest.mark.parametrize("read", [as_table, as_daily_table])
def test_overlapping_tables_join_in_any_resolution(read, unit):
    early, late = (
        read(pd.DataFrame({"a": 1.0}, pd.date_range(start, periods=5, unit=unit))).index
        for start in ("2000-01-01", "2000-01-04")
    )
    assert early.intersection(late).day.tolist() == [4, 5]
    assert early.union(late).day.tolist() == [1, 2, 3, 4, 5, 6, 7, 8]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (pd.DataFrame({"a": [1, "dry", 3]}, DAYS), "'dry' in column 'a', row 2000-01-02"),
        (pd.DataFrame({"read on": DAYS, "a": 1}), "put dates in the index"),
        (pd.DataFrame({"a": [1, np.inf, 3]}, DAYS), "infinite values in a"),
        (pd.DataFrame([[1, 2]], DAYS[:1], [1, "1"]), "several columns named 1"),
        (pd.DataFrame({"a": [1, 2]}, DAYS[[0, 0]]), "several rows on 2000-01-01"),
        (pd.DataFrame({"a": [1, 2]}), "a date as its index"),
        (xr.Dataset(), "pick one variable"),
    ],
)
def test_bad_tables(table, message):
    with pytest.raises(kit.InputError, match=message):
        as_daily_table(table)


@pytest.mark.parametrize(
    ("name", "units", "value", "variable", "expected"),
    [
        ("Tx", "degrees_Fahrenheit", 104, "tasmax", 40),
        ("tn", "°C", 5, "tasmin", 5),
        ("RR", "kg m-2 s-1", 1e-4, "pr", 8.64),
        ("ETP", "mm day-1", 2, "pet", 2),
        ("Q", "l/s", 1500, "flow", 1.5),
    ],
)
def test_weather_takes_french_names_and_other_units(name, units, value, variable, expected):
    given = xr.Dataset({name: ("time", [value] * 3, {"units": units})}, {"time": DAYS})
    assert float(as_weather(given)[variable][0]) == pytest.approx(expected)
    assert given[name].attrs == {"units": units}


def test_weather_keeps_its_local_dates():
    weather = as_weather(pd.DataFrame({"Tx": 1}, DAYS.tz_localize("Europe/Paris")))
    assert weather.indexes["time"].equals(DAYS)


def test_bad_weather():
    with pytest.raises(kit.InputError, match=r"lacks pr \(RR\)"):
        as_weather(pd.DataFrame({"Tx": 1}, DAYS), needs=["pr"])
    with pytest.raises(kit.InputError, match="all mean tasmax"):
        as_weather(pd.DataFrame({"Tx": 1, "tasmax": 2}, DAYS))
    with pytest.raises(kit.InputError, match="units 'furlongs'"):
        as_weather(xr.Dataset({"pr": ("time", [1] * 3, {"units": "furlongs"})}, {"time": DAYS}))


def test_bad_arguments():
    with pytest.raises(kit.InputError, match="alpha must be above 0 and at most 2, not 3"):
        check_number("alpha", 3, above=0, at_most=2)
    with pytest.raises(kit.InputError, match="whole number"):
        check_integer("members", 2.5, at_least=1)
    with pytest.raises(kit.InputError, match="each month"):
        season_index([1], {"wet": [1, 2]})


@pytest.mark.parametrize("code", [-9999, 999.9])
def test_a_gap_code_is_found_at_the_end_of_a_large_ensemble(code):
    values = np.full((3000, 3001), 12, np.float32)
    values[:1000], values[-1, -1] = np.nan, code
    days = pd.date_range("2000", periods=len(values))
    with pytest.raises(kit.InputError, match=f"holds {code}"):
        as_weather(xr.DataArray(values, {"time": days}, ("time", "member"), "tasmax"))
