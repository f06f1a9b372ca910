import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import kit
from kit.io import _netcdf


def model(calendar="noleap", start="2001-02-27"):
    time = xr.date_range(start, periods=4, calendar=calendar, use_cftime=True)
    ones = np.ones((2, 4))
    return xr.Dataset(
        {
            "tasmaxAdjust": (("location", "time"), 293.15 * ones, {"units": "K"}),
            "pr": (("location", "time"), 1e-4 * ones, {"units": "kg m-2 s-1"}),
            "huss": (("location", "time"), 0.01 * ones, {"units": "1"}),
        },
        {"time": time, "location": ["A", "B"], "latitude": ("location", [45.0, 46.0])},
    )


@pytest.mark.parametrize("calendar", ["noleap", "360_day", "all_leap", "julian"])
def test_any_calendar_is_kept_and_units_are_converted(tmp_path, calendar):
    model(calendar).to_netcdf(tmp_path / "model.dat")
    grid = kit.io.read_grid(tmp_path / "model.dat")
    assert grid["time"].dt.calendar == calendar
    assert grid["pr"].dims == ("time", "location")
    assert_allclose([grid[name][0, 0] for name in ("tasmax", "pr", "huss")], [20, 8.64, 0.01])
    assert grid["tasmax"].attrs["units"] == "degC"


def test_series_at_points_become_stations(tmp_path):
    model().to_netcdf(tmp_path / "a.nc")
    weather = kit.io.read_stations(tmp_path / "a.nc", stations=["B"], start="2001-03")
    assert dict(weather.sizes) == {"time": 2, "station": 1}
    assert weather["lat"].values.tolist() == [46]
    assert kit.io.read_table(tmp_path / "a.nc", "RR").columns.tolist() == ["A", "B"]
    model().expand_dims(height=[2, 10]).to_netcdf(tmp_path / "b.nc")
    with pytest.raises(kit.InputError, match="read_grid"):
        kit.io.read_stations(tmp_path / "b.nc")


def test_periods_and_variables_merge_and_large_data_stay_lazy(tmp_path, monkeypatch):
    parts = [model(start="2001-03-03"), model()]
    files = [tmp_path / f"{k}{name}.nc" for k in range(2) for name in parts[0]]
    for file in files:
        parts[int(file.stem[0])][[file.stem[1:]]].to_netcdf(file)
    eager = kit.io.read_grid(files)
    assert (eager.sizes["time"], len(eager), eager["pr"].chunks) == (8, 3, None)
    monkeypatch.setattr(_netcdf, "_EAGER_BYTES", 10)
    lazy = kit.io.read_grid(files)
    assert lazy["pr"].chunks
    xr.testing.assert_equal(lazy, eager)


def test_files_that_do_not_fit_are_refused(tmp_path):
    files = [tmp_path / f"{name}.nc" for name in "abc"]
    for data, file in zip(
        [model(), model("360_day"), model(start="2001-03-01")], files, strict=True
    ):
        data.to_netcdf(file)
    for other in files[1:]:
        with pytest.raises(kit.InputError, match="do not fit together"):
            kit.io.read_grid([files[0], other])


def test_units_and_files_that_cannot_be_used(tmp_path):
    data = model().rename(huss="q")
    data.to_netcdf(tmp_path / "a.nc")
    with pytest.warns(kit.DataWarning, match="q is kept as it is"):
        assert "flow" not in kit.io.read_grid(tmp_path / "a.nc")
    data["pr"].attrs["units"] = "buckets"
    data.to_netcdf(tmp_path / "b.nc")
    with pytest.raises(kit.InputError, match=r"b\.nc: pr has units 'buckets'"):
        kit.io.read_grid(tmp_path / "b.nc", rename={"q": None})


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_a_file_cut_short_is_refused(tmp_path, kind):
    xr.Dataset({"pr": ("x", np.ones(5000))}).to_netcdf(tmp_path / "a.nc", format=kind)
    (tmp_path / "b.nc").write_bytes((tmp_path / "a.nc").read_bytes()[:20_000])
    with pytest.raises(kit.InputError, match="cut short"):
        kit.io.read_grid(tmp_path / "b.nc")


def test_real_models_and_grids(reference):
    file = reference / "models" / "CanESM2_1950-2100.nc"
    with xr.open_dataset(file, decode_times=False) as raw:
        grid = kit.io.read_grid(file)
        assert_allclose(grid["pr"], raw["pr"].values * 86400, rtol=1e-6)
        assert_allclose(grid["tasmax"], raw["tasmax"].values - 273.15, atol=1e-4)
    monthly = kit.io.read_grid(reference / "rain" / "bcsd_obs_1999.nc")["pr"]
    assert monthly.attrs["units"] == "mm"
    assert 0 < monthly.isnull().mean() < 0.5
    radar = reference / "rain" / "openmrg_rad_8d.nc"
    rates = kit.io.read_grid(radar)["R"][:50]
    assert_allclose(kit.io.read_grid(radar, rename={"R": "pr"})["pr"][:50], 24 * rates)


def test_a_model_s_hours_become_days_on_its_own_calendar(tmp_path):
    time = xr.date_range("2001-02-29", periods=48, freq="h", calendar="360_day", use_cftime=True)
    xr.Dataset({"tas": ("time", np.arange(48.0))}, {"time": time}).to_netcdf(tmp_path / "a.nc")
    days = kit.io.read_grid(tmp_path / "a.nc", daily=True)
    assert days["time"].dt.day.values.tolist() == [29, 30]
    assert_allclose(
        [days[x] for x in ("tasmin", "tas", "tasmax")], [[0, 24], [11.5, 35.5], [23, 47]]
    )
