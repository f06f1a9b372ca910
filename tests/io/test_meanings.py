"""The readers share the methods' names, units, dates and gap codes."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import kit

DAYS = pd.date_range("2001-03-20", periods=12)


@pytest.mark.parametrize("code", [-999999 * 0.3048**3, -32767, -1])
@pytest.mark.parametrize("units", ["m3/s", "l/s", "cfs"])
@pytest.mark.parametrize("suffix", [".csv", ".nc"])
def test_the_advised_gap_code_removes_the_gaps(tmp_path, code, units, suffix):
    flow = pd.Series([code * (20 if code == -1 else 1), *range(20, 31)], DAYS).rename_axis("time")
    file = tmp_path / f"a{suffix}"
    if suffix == ".nc":
        flow.astype("f4").to_xarray().assign_attrs(units=units).rename("Q").to_netcdf(file)
    else:
        flow.rename(f"Q ({units})").to_csv(file)
    with pytest.warns(kit.DataWarning, match="missing=") as caught:
        kit.io.read_table(file)
    advised = float(re.search(r"missing=\[(.*?)\]", str(caught.pop(kit.DataWarning).message))[1])
    assert kit.io.read_table(file, missing=[advised]).iloc[:, 0].isna().tolist() == [1] + [0] * 11


def test_a_code_in_tenths_spares_the_same_number_of_degrees(text_file):
    file = text_file("date,Tn (0.1 °C)", "2001-01-01,-1", "2001-01-02,-10")
    assert_array_equal(kit.io.read_table(file, missing=-1)["tasmin"], [np.nan, -1])


@pytest.mark.parametrize("zone", ["Europe/Paris", "Asia/Tokyo"])
def test_local_midnights_written_in_utc(tmp_path, zone):
    rain = pd.Series(np.arange(12.0), DAYS.tz_localize(zone).tz_convert("UTC"), name="RR")
    rain.to_csv(tmp_path / "a.csv")
    with pytest.warns(kit.DataWarning, match="timezone="):
        kit.io.read_table(tmp_path / "a.csv")
    rain.tz_localize(None).rename_axis("time").to_xarray().to_netcdf(tmp_path / "a.nc")
    for name in ("a.csv", "a.nc"):
        table = kit.io.read_table(tmp_path / name, timezone=zone)
        assert table.iloc[:, 0].to_dict() == dict(zip(DAYS, range(12), strict=True))


def test_a_stamp_at_the_end_of_its_bounds_stands_for_the_month_before(tmp_path):
    edges = pd.date_range("2001-01-01", periods=4, freq="MS").to_numpy()
    data = xr.Dataset(
        {
            "pr": ("time", [31.0, 28, 93]),
            "time_bnds": (("time", "nv"), np.c_[edges[:3], edges[1:]]),
        },
        {"time": ("time", edges[1:], {"bounds": "time_bnds"})},
    )
    data.to_netcdf(tmp_path / "a.nc", encoding={"time": {"units": "days since 2000-01-01"}})
    assert kit.io.read_grid(tmp_path / "a.nc")["pr"].sel(time="2001-02").item() == 28
    assert kit.io.read_table(tmp_path / "a.nc").loc["2001-02-01"].item() == 28


def test_values_outside_the_valid_range_are_gaps(tmp_path):
    attrs = {"units": "K", "valid_range": [200.0, 330.0]}
    xr.Dataset({"tas": ("time", [283.15, 0], attrs)}, {"time": DAYS[:2]}).to_netcdf(tmp_path / "a")
    assert_allclose(kit.io.read_grid(tmp_path / "a")["tas"], [10, np.nan])


def test_a_loose_name_gives_way_to_a_plain_one(text_file):
    table = kit.io.read_table(text_file("date,prec,RR,Wind (km/h)", "2001-01-01,1,2,3"))
    assert table.iloc[0].to_dict() == {"pr": 2, "prec": 1, "Wind (km/h)": 3}


@pytest.mark.parametrize("units", ["ft", "m/s", "km/h"])
def test_levels_and_winds_are_not_converted_as_rain(text_file, units):
    file = text_file(f"date,Brest ({units}),Lyon ({units})", "2001-01-01,1,2")
    assert kit.io.read_table(file).values.tolist() == [[1, 2]]
