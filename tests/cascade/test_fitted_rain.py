"""What a fitted model's rain keeps, whatever was fitted."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kit
from kit.cascade._law import Axis, along_time, correlation, on_map, white_spectrum
from tests.cascade import planted
from tests.cascade.grids import cell_means, monthly

CELLS = [[0.5, 0, 1e-7], [np.nan, 8, 300]]
DAILY = pd.Series([0, 12.5, np.nan, 0.1, 240], pd.date_range("2000-02-27", periods=5))


@pytest.fixture
def model():
    return planted.saved("gauges")


def test_the_fields_have_the_correlation_of_their_law():
    lags, axis = np.array([0, 1, 3, 9]), Axis(-7, 30, 2.0)
    field = on_map(5, np.arange(1500), axis, axis, 0.5, 8, 0.6)
    spectrum = white_spectrum(np.random.default_rng(0), 400_000)
    for values in (field, field.swapaxes(1, 2), along_time(spectrum, 2, 0.5, 8)):
        found = [np.mean(values[..., lag:] * values[..., : -lag or None]) for lag in lags]
        np.testing.assert_allclose(found, correlation(2.0 * lags, 0.5, 8), atol=0.03)
    assert np.mean(field[1:] * field[:-1]) == pytest.approx(0.6, abs=0.03)


@pytest.mark.parametrize("levels", [1, 3])
def test_months_keep_their_totals_zeros_and_gaps(model, levels):
    fine = model.downscale(monthly(CELLS), levels=levels, members=2)
    assert fine.chunks is not None
    assert fine.dims == ("time", "lat", "lon", "member")
    np.testing.assert_allclose(cell_means(fine, levels), np.dstack([CELLS] * 2), rtol=1e-5)
    assert np.nanmin(fine) == 0


@pytest.mark.parametrize(("step", "units"), [("1D", "mm/d"), ("12h", "mm")])
def test_days_and_shorter_steps_are_cut_in_space_alone(model, step, units):
    time = pd.date_range("2000-02-28", periods=5, freq=step)
    coarse = monthly(CELLS, time, units) * xr.DataArray([1, 0, 2, 0.1, 1], dims="time")
    fine = model.downscale(coarse.assign_attrs(units=units), levels=2)
    assert fine.indexes["time"].equals(time)
    assert fine.attrs["units"] == units
    np.testing.assert_allclose(fine.coarsen(lat=9, lon=9).mean(), coarse, rtol=1e-5)


def test_steps_unlike_the_measured_ones_are_doubtful(model):
    hours = monthly([[1, 2]], pd.date_range("2000", periods=3, freq="h"), "mm")
    with pytest.warns(kit.DataWarning, match="learned on steps of 1440"):
        model.downscale(hours)
    with pytest.warns(kit.DataWarning, match="60 minutes apart"):
        planted.saved("radar").downscale(planted.radar(30)[::12], levels=1)


def test_values_depend_on_the_seed_member_and_month_alone(model):
    coarse = monthly([[1, 2]], ["2001-01-01", "2001-02-01"])
    ensemble = model.downscale(coarse, levels=2, members=2).to_numpy()
    with dask.config.set(scheduler="synchronous"):
        february = model.downscale(coarse[1:], levels=2).to_numpy()
    np.testing.assert_array_equal(ensemble[31:, ..., 0], february)
    for other in (ensemble[31:, ..., 1], model.downscale(coarse[1:], levels=2, seed=1)):
        assert np.abs(other - february).mean() > 0.5


def test_neighbouring_cells_share_their_weather_with_no_seam(model):
    coarse = monthly(np.tile([2, 3], (1, 6)), pd.date_range("2001", periods=6, freq="MS"))
    rain = model.downscale(coarse.assign_coords(lat=[55]), levels=3).to_numpy()
    steps = np.abs(np.diff(np.sqrt(rain), axis=2)).mean(axis=(0, 1))
    borders = np.arange(26, 323, 27)  # one of them also parts two tiles
    assert np.abs(2 * steps[borders] / (steps[borders - 1] + steps[borders + 1]) - 1).max() < 0.15
    cells = rain.reshape(len(rain), 27, 12, 27).mean(axis=(1, 3))
    assert np.diag(np.corrcoef(cells.T), 1).min() > 0.5


def test_a_coarse_run_is_the_fine_one_averaged(model):
    coarse = monthly([[2, 4]], ["2001-01-01", "2001-07-01"])
    direct, fine = (model.downscale(coarse, levels=levels).compute() for levels in (1, 3))
    averaged = fine.coarsen(lat=9, lon=9).mean().to_numpy()
    assert np.abs(direct - averaged).mean() < 0.2 * averaged.mean()


def test_a_lone_cell_holds_the_gauges_and_a_climatology_replaces_their_relief(model):
    coarse = monthly([[3]], pd.date_range("2001", periods=24, freq="MS"))
    fine = model.downscale(coarse, levels=2, climatology=[[1, 1, 3, 3]]).compute()
    at_gauges = kit.cascade.at_gauges(fine, planted.PLACES, levels=3)
    np.testing.assert_array_equal(at_gauges, kit.cascade.at_gauges(fine, planted.PLACES))
    assert float(fine[..., 6:].mean() / fine[..., :3].mean()) == pytest.approx(3, rel=0.2)


@pytest.mark.parametrize("step", ["1h", "10min", "6min", "H", np.timedelta64(8, "h")])
def test_days_are_cut_into_dated_totals(model, step):
    rain = model.disaggregate(DAILY, step, members=2)
    assert (rain.dims, rain.attrs["units"]) == (("time", "member"), "mm")
    assert rain.indexes["time"][0] == DAILY.index[0]
    totals = rain.to_pandas().resample("D").sum(min_count=1)
    np.testing.assert_allclose(totals, np.column_stack([DAILY] * 2), rtol=1e-12)
    np.testing.assert_array_equal(rain[:, 0], model.disaggregate(DAILY, step))


def test_hours_are_the_sums_of_their_minutes_and_no_hour_is_favoured(model):
    daily = planted.network(12)["a"].clip(upper=15)
    hours, minutes = (model.disaggregate(daily, step).to_numpy() for step in ("1h", "6min"))
    np.testing.assert_allclose(minutes.reshape(-1, 10).sum(axis=1), hours, atol=1e-4)
    by_quarter = hours.reshape(-1, 4, 6).mean(axis=(0, 2))
    np.testing.assert_allclose(by_quarter, hours.mean(), rtol=0.15)


def test_chosen_days_are_not_months_and_members_stay_members(model):
    storms = pd.Series(
        [40.0, 50], pd.to_datetime(["2000-06-03", "2001-06-02"]) + np.array([0, 20], "m8[D]")
    )
    assert model.disaggregate(storms, "1h").shape == (48,)
    hours = model.disaggregate(DAILY, "1h", members=2)
    minutes = model.disaggregate(hours, "10min")
    xr.testing.assert_allclose(minutes.resample(time="1h").sum(skipna=False), hours)


def test_months_are_cut_into_days_or_hours_in_their_own_calendar(model):
    table = pd.DataFrame(
        {"a": [58, np.nan, 0], "b": 30}, pd.period_range("2000-02", periods=3, freq="M")
    )
    for step in ("1D", "1h"):
        rain = model.disaggregate(table, step).to_pandas()
        np.testing.assert_allclose(rain.resample("MS").sum(min_count=1), table)
    time = xr.date_range("2000-02-16", periods=2, freq="30D", calendar="360_day", use_cftime=True)
    days = model.disaggregate(
        xr.DataArray([2.0, 1], {"time": time}, attrs={"units": "mm/d"}), "12h"
    )
    assert (len(days), float(days.sum())) == (120, pytest.approx(90))


@pytest.mark.parametrize(
    ("series", "step", "words"),
    [
        (DAILY, "7min", "divide a day"),
        (DAILY, 6, "divide a day"),
        (DAILY, "soon", "divide a day"),
        (DAILY, "1D", "1440 minutes apart"),
        (DAILY.reset_index(drop=True), "1h", "needs dates"),
        (-DAILY, "1h", "negative"),
        (pd.Series(800.0, pd.date_range("2000", periods=3, freq="YS")), "1D", "by the month"),
    ],
)
def test_what_cannot_be_disaggregated_is_refused(model, series, step, words):
    with pytest.raises(kit.InputError, match=words):
        model.disaggregate(series, step)
