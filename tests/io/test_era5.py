"""ERA5 and ERA5-Land, by the conversion table of ECMWF's documentation."""

import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import kit
from kit.io import _netcdf

HOURS = pd.date_range("2020-06-01", "2020-06-05", freq="h")
RAIN = np.random.default_rng(0).exponential(1, len(HOURS)).round(2)  # mm in the hour before
DAILY_RAIN = [*RAIN[1:].reshape(4, 24).sum(axis=1), np.nan]


def era5(time, kind, dim="valid_time", history="", **variables):
    units = {"t2m": "K", "e": "m of water equivalent", "u10": "m s**-1", "v10": "m s**-1"}
    grid = xr.Dataset(coords={dim: time, "latitude": [45.25, 45], "longitude": [359.75, 0]})
    for name, values in variables.items():
        attrs = {"units": units.get(name, "m"), "GRIB_stepType": kind, "GRIB_shortName": name}
        grid[name] = xr.DataArray(np.broadcast_to(values, len(time)), dims=dim).broadcast_like(grid)
        grid[name].attrs = attrs
    return grid.assign_attrs(history=history)


@pytest.fixture
def saved(tmp_path):
    def save(*parts):
        with zipfile.ZipFile(tmp_path / "order.zip", "w") as archive:
            for at, part in enumerate(parts):
                part.to_netcdf(tmp_path / "part.nc")
                archive.write(tmp_path / "part.nc", f"data_{at}.nc")
        return tmp_path / "order.zip"

    return save


def test_the_real_monthly_pair(reference):
    files = sorted((reference / "layouts").glob("era5_monthly_*"))
    for months in (kit.io.read_grid(files), kit.io.read_stations(files)):
        assert months.indexes["time"].equals(pd.date_range("2005", periods=240, freq="MS"))
        assert months["pr"].count() == months["tas"].count() == 240
        assert months["pr"].attrs["units"] == "mm/d"
        assert_allclose([months[x][0].item() for x in ("pr", "tas")], [2.98691, 13.4086], rtol=1e-5)


def test_the_real_noon_steps_are_totals_of_one_hour(reference):
    file = reference / "layouts" / "era5_hourly_noon_only.nc"
    with pytest.warns(kit.DataWarning, match="one hour only"):
        rain = kit.io.read_grid(file)["pr"]
    assert rain.attrs["units"] == "mm"
    assert_allclose(rain[0, 0, :2], [5.7220459e-03, 3.6239624e-02], rtol=1e-6)
    with pytest.warns(kit.DataWarning), pytest.raises(kit.InputError, match="all 24 hours"):
        kit.io.read_grid(file, daily=True)
    assert kit.io.read_grid(file, units={"pr": "m/d"})["pr"].attrs["units"] == "mm/d"


def test_monthly_means_with_integer_dates_and_downward_evaporation(saved):
    months = era5([20200101, 20200201], "avgad", "date", tp=0.002, pev=-0.003, e=-0.001)
    grid = kit.io.read_grid(saved(months))
    assert grid.indexes["time"].tolist() == pd.date_range("2020", periods=2, freq="MS").tolist()
    for name, value in {"pr": 2, "pet": 3, "aet": 1}.items():
        assert_allclose(grid[name], value)
        assert grid[name].attrs["units"] == "mm/d"


@pytest.mark.parametrize("lazy", [False, True])
def test_an_hourly_order_becomes_days(saved, monkeypatch, lazy):
    monkeypatch.setattr(_netcdf, "_EAGER_BYTES", 10 if lazy else 10**8)
    turning = np.where(HOURS.hour % 2, 3, -3)
    instants = era5(HOURS, "instant", t2m=273.15 + HOURS.hour.to_numpy(), u10=turning, v10=4)
    file = saved(instants, era5(HOURS, "accum", tp=RAIN / 1000, pev=-1e-4))
    assert kit.io.read_grid(file)["pr"].attrs["units"] == "mm"
    days = kit.io.read_grid(file, daily=True)
    assert bool(days["pr"].chunks) == lazy
    assert_allclose(days["pr"][:, 0, 0], DAILY_RAIN)
    first = [days[x][0, 0, 0] for x in ("tasmin", "tasmax", "tas", "pet", "wind")]
    assert_allclose(first, [0, 23, 11.5, 2.4, 5], atol=1e-9)
    cell = kit.io.read_stations(file, near=(45.2, -0.2), daily=True, end="2020-06-02")
    assert cell["station"].values.tolist() == ["45.2500N 0.2500W"]
    assert_allclose(cell["pr"][:, 0], DAILY_RAIN[:2])


@pytest.mark.parametrize("hours", [1, 6])
def test_era5_land_runs_from_midnight_across_files(saved, hours):
    running = pd.Series(RAIN, HOURS).groupby((HOURS - pd.Timedelta(1, "h")).date).cumsum()
    land = era5(HOURS, "accum", tp=running.to_numpy() / 1000).thin(valid_time=hours)
    cut = 48 // hours
    file = saved(land.isel(valid_time=slice(cut)), land.isel(valid_time=slice(cut, None)))
    assert_allclose(kit.io.read_grid(file)["pr"][2, 0, 0], RAIN[hours + 1 : 2 * hours + 1].sum())
    assert_allclose(kit.io.read_grid(file, daily=True)["pr"][:, 0, 0], DAILY_RAIN)


def test_the_store_s_daily_statistics(saved):
    def statistic(how, kind, **values):
        return era5(
            HOURS[::24], kind, history=f"temporal.daily_reduce(x, how={how}, ...)", **values
        )

    parts = [statistic("max", "instant", t2m=293.15), statistic("min", "instant", t2m=283.15)]
    parts += [statistic("sum", "accum", tp=0.005), statistic("mean", "accum", pev=-1e-4)]
    days = kit.io.read_grid(saved(*parts))
    assert_allclose([days[x][0, 0, 0] for x in ("tasmax", "tasmin", "pr", "pet")], [20, 10, 5, 2.4])


def test_a_file_of_the_former_store_with_its_two_versions(saved):
    months = pd.date_range("2020", periods=2, freq="MS")
    values = (("time", "expver"), [[0.002, np.nan], [np.nan, 0.003]], {"units": "m"})
    old = xr.Dataset(
        {"tp": values}, {"time": months, "expver": [1, 5]}, {"history": "grib_to_netcdf"}
    )
    rain = kit.io.read_grid(saved(old))["pr"]
    assert (rain.values.tolist(), rain.attrs["units"]) == ([2, 3], "mm/d")


def test_a_series_at_a_point_as_csv(text_file):
    rows = [f"{t},283.15,{x / 1000},-0.0001,45.0,3.0" for t, x in zip(HOURS, RAIN, strict=True)]
    days = kit.io.read_table(
        text_file("valid_time,t2m,tp,pev,latitude,longitude", *rows), daily=True
    )
    assert_allclose(days["pr"], DAILY_RAIN)
    assert_allclose(days[["tas", "pet"]].iloc[0], [10, 2.4])


@pytest.mark.parametrize(("how", "joules"), [("mean", 20e6 / 24), ("sum", 20e6)])
def test_a_day_s_radiation_is_the_same_from_its_mean_and_from_its_sum(saved, how, joules):
    order = era5(HOURS[::24], "accum", history=f"daily_reduce(x, how={how})", ssrd=joules)
    order["ssrd"].attrs["units"] = "J m**-2"
    days = kit.io.read_grid(saved(order))
    ones = xr.ones_like(days["ssrd"]).drop_attrs(deep=False)
    days = days.assign(tasmin=12 * ones, tasmax=24 * ones)
    measured = days.drop_vars("ssrd").assign(radiation=20 * ones)
    assert_allclose(kit.evaporation.fao56(days), kit.evaporation.fao56(measured))


@pytest.mark.parametrize("units", [None, {"pr": "m/d"}])
def test_era5_land_at_midnight_alone_holds_the_day_before(saved, units):
    def land(kind, **values):
        return era5(HOURS[24::24], kind, **values).assign_coords(longitude=[2.0, 2.1])

    rain = land("accum", tp=np.array(DAILY_RAIN[:4]) / 1000)
    file = saved(rain.isel(valid_time=slice(3)), rain.isel(valid_time=[3]))
    days = kit.io.read_table(file, "pr", near=(45, 2), units=units).squeeze()
    assert days.to_dict() == pytest.approx(dict(zip(HOURS[::24], DAILY_RAIN[:4], strict=False)))
    both = kit.io.read_grid(saved(rain, land("instant", t2m=283.15)), units=units)
    assert both["pr"].attrs["units"] == "mm/d"
    assert_allclose(both["pr"][:, 0, 0], DAILY_RAIN)
    assert_allclose(both["tas"][:, 0, 0], [np.nan, 10, 10, 10, 10])
