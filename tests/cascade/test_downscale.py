import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import kit
from kit.cascade import calibrate_c1, downscale, refine
from tests.cascade import planted, real_rain
from tests.cascade.grids import cell_means, monthly

CELLS = [[0.5, 0], [np.nan, 8]]
both_methods = pytest.mark.parametrize("method", ["discrete", "continuous"])


def test_the_thesis_window_at_full_resolution():
    table = kit.datasets.printed("era40_window")
    assert table.groupby("time")["pr"].max().round(2).tolist() == [1.68, 2.43]  # Table 4-6
    january = table.loc["2000-01-01", "pr"].to_numpy().reshape(2, 2)
    fine = downscale(monthly(january, ["2000-01-01"]), 0.9, 0.13)
    assert fine.chunks == ((31,), (243, 243), (243, 243))
    assert (fine.dims, fine.dtype, fine.attrs["units"]) == (("time", "lat", "lon"), "f4", "mm/d")
    np.testing.assert_allclose(fine["lon"], 5 + (np.arange(486) + 0.5) * 2.5 / 243)
    rain = fine.to_numpy()
    np.testing.assert_allclose(cell_means(rain, 5), january, rtol=1e-6)
    fit = kit.multifractal.dtm(rain[::4, 243:, :243], (1, 3, 3), scales=(1, 27))
    assert (fit.alpha, fit.c1) == (pytest.approx(0.9, abs=0.05), pytest.approx(0.13, abs=0.02))


@both_methods
@settings(max_examples=12)
@given(
    alpha=st.floats(0.1, 2),
    c1=st.floats(0, 2),
    wet=st.none() | st.floats(0.001, 0.6),
    levels=st.integers(1, 2),
    relief=st.sampled_from([None, [[0, 0, 1, 2], [0, 0, 3, 1], [1, np.nan, 0, 9]]]),
)
def test_totals_zeros_and_gaps_are_kept(method, alpha, c1, wet, levels, relief):
    options = {"levels": levels, "method": method, "wet_fraction": wet, "climatology": relief}
    fine = downscale(monthly(CELLS), alpha, c1, **options).to_numpy()
    np.testing.assert_allclose(cell_means(fine, levels), CELLS, rtol=1e-6)
    assert np.nanmin(fine) == 0
    assert np.isnan(fine).mean() == 0.25


@pytest.mark.parametrize(
    ("units", "value"),
    [("mm", 58), ("mm/month", 58), ("mm/m", 58), ("m", 0.058), ("kg m-2 s-1", 2 / 86400)],
)
@pytest.mark.filterwarnings("ignore:coarse is in m,")
def test_units_tell_totals_from_rates(units, value):
    fine = downscale(monthly([[value, value]], ["2000-02-29"], units), levels=1)
    assert float(fine.mean()) == pytest.approx(2)
    assert fine.indexes["time"].equals(pd.date_range("2000-02-01", "2000-02-29"))


@pytest.mark.parametrize(("calendar", "days"), [("noleap", 28), ("360_day", 30)])
def test_model_calendars_are_kept(calendar, days):
    time = xr.date_range("2000-02-15", periods=1, calendar=calendar, use_cftime=True)
    fine = downscale(monthly([[60, 60]], units="mm").assign_coords(time=time), levels=1)
    assert (len(fine), fine.indexes["time"].calendar) == (days, calendar)
    assert float(fine.sum("time").mean()) == pytest.approx(60)


def test_any_layout_of_the_coarse_grid():
    coarse = monthly([[1, 2], [3, 4]]).isel(time=0, lat=[1, 0]).rename(lat="latitude").T
    before = coarse.copy(deep=True)
    fine = downscale(coarse.chunk(), levels=1)
    assert fine.dims == ("time", "latitude", "lon")
    assert float(fine.sel(latitude=slice(50, 47.5), lon=slice(5, 7.5)).mean()) == pytest.approx(3)
    xr.testing.assert_identical(coarse, before)


@both_methods
def test_values_depend_on_the_seed_member_and_month_alone(method):
    coarse, options = (
        monthly([[1, 2]], ["2001-01-01", "2001-03-01"]),
        {"levels": 1, "method": method},
    )
    ensemble = downscale(coarse, members=2, **options)
    with dask.config.set(scheduler="synchronous"):
        march = downscale(coarse[1:], **options).to_numpy()
    values = ensemble.to_numpy()
    assert ensemble.dims[-1] == "member"
    np.testing.assert_array_equal(values[31:, ..., 0], march)
    for other in (
        values[31:, ..., 1],
        values[:31, ..., 0],
        downscale(coarse[1:], seed=1, **options),
    ):
        assert np.abs(other - march).mean() > 0.3


@both_methods
def test_canonical_totals_are_right_only_on_average(method):
    coarse = monthly(np.full((20, 20), 3))
    totals = cell_means(downscale(coarse, levels=1, method=method, conservation="canonical"), 1)
    assert totals.mean() == pytest.approx(3, rel=0.08)
    assert totals.std() > 0.25


@both_methods
def test_the_wet_fraction_is_met_and_wetter_cells_are_wet_more_often(method):
    fine = downscale(monthly([[1, 2, 6]]), levels=2, method=method, wet_fraction=0.35)
    shares = cell_means(fine > 0, 2)[0]
    assert shares.mean() == pytest.approx(0.35, abs=0.001)
    assert shares[0] < shares[1] < shares[2]


@pytest.mark.parametrize(
    ("method", "alpha"), [("discrete", 0.9), ("beta_model", 1), ("continuous", 1.6)]
)
def test_a_coarse_run_has_the_statistics_of_a_fine_one_averaged(method, alpha):
    coarse = monthly([[3]], pd.date_range("2001", periods=3, freq="5MS"))
    with pytest.warns(kit.DataWarning, match="single cell"):
        fine, direct = (
            downscale(coarse, alpha, method=method, levels=levels, members=members).to_numpy()
            for levels, members in ((5, 1), (2, 10))
        )
    averaged = fine.reshape(-1, 9, 27, 9, 27).mean(axis=(2, 4))
    assert direct.std() == pytest.approx(averaged.std(), rel=0.15)
    assert np.quantile(direct, 0.99) == pytest.approx(np.quantile(averaged, 0.99), rel=0.15)
    assert fine.std() > 1.5 * direct.std()


@pytest.mark.parametrize("splits", [(2, 2, 2), (3, 2, 4), (6, 3, 1)])
def test_other_splits_keep_totals_and_days(splits):
    fine = downscale(monthly([[1, 2]]), 0.9, levels=3, splits=splits)
    assert fine.shape == (31, splits[1] ** 3, 2 * splits[2] ** 3)
    halves = fine.to_numpy().reshape(31, splits[1] ** 3, 2, -1).mean(axis=(0, 1, 3), dtype=float)
    np.testing.assert_allclose(halves, [1, 2], rtol=1e-6)


def test_the_beta_model_is_all_or_nothing_and_the_alpha_model_has_two_weights():
    coarse, options = monthly(np.ones((3, 3))), {"splits": 2, "conservation": "canonical"}
    beta = downscale(coarse, c1=0.2, method="beta_model", **options).to_numpy()
    np.testing.assert_allclose(beta[beta > 1e-9], 32**0.2, rtol=1e-4)
    assert (beta > 1e-9).mean() == pytest.approx(32**-0.2, rel=0.15)
    logs = np.log(downscale(coarse, 1.2, 0.1, method="alpha_model", **options).to_numpy())
    assert (np.diff(np.unique(logs)) > 0.01).sum() == 5  # 0 to 5 growths
    assert np.mean(logs * np.exp(logs)) == pytest.approx(0.1 * np.log(32), rel=0.25)  # K′(1) ln λ


def test_a_wet_fraction_out_of_reach_warns():
    with pytest.warns(kit.DataWarning, match="Only 50% of the cells"):
        downscale(monthly([[1, 0]]), wet_fraction=0.8)


@pytest.mark.parametrize("wet_fraction", [None, 0.5])
def test_continuous_rain_has_no_seam_between_cells_or_tiles(wet_fraction):
    def jumps(method):
        """The mean step across each line between columns, over the steps nearby."""
        coarse = monthly(np.tile([2, 4], (2, 5)), ["2000-01-01", "2000-03-01"])
        rain = downscale(coarse, 1.6, 0.1, levels=3, method=method, wet_fraction=wet_fraction)
        steps = np.abs(np.diff(rain, axis=2)).mean(axis=(0, 1))
        borders = np.arange(26, 269, 27)  # the last one also parts two tiles
        return steps[borders] / np.mean([steps[borders - 1], steps[borders + 1]], axis=0)

    assert np.abs(jumps("continuous") - 1).max() < 0.15
    assert jumps("discrete").mean() > 1.6


def test_the_smooth_mean_is_the_same_on_both_sides_of_a_tile_edge():
    rates = np.random.default_rng(0).uniform(1, 5, (2, 14))
    whole, shifted = (
        downscale(monthly(part), c1=0, levels=3, method="continuous")[0].to_numpy()
        for part in (rates, np.pad(rates, [(0, 0), (3, 0)], constant_values=np.nan))
    )
    np.testing.assert_allclose(shifted[:, 81:], whole, rtol=1e-5)


@both_methods
def test_a_climatology_shapes_the_rain_month_by_month(method):
    lon = np.linspace(4, 11, 50)
    slopes = xr.DataArray(np.where(np.arange(12) == 4, 1.0, 0), {"month": np.arange(1, 13)})
    east = xr.DataArray([lon - 3] * 2, {"latitude": [49, 44], "longitude": lon})
    coarse = monthly([[3.25, 5.75]], ["2000-05-01"])
    fine = downscale(coarse, c1=0, levels=2, method=method, climatology=east**slopes)
    np.testing.assert_allclose(fine[3, 4], fine["lon"] - 3, rtol=1e-4)


def test_a_real_grid_with_sea_cells_is_written_and_read_back(reference, tmp_path):
    with xr.open_dataset(reference / "rain" / "bcsd_obs_1999.nc") as grid:
        coarse = grid["pr"][1:2].load()
    assert downscale(coarse).shape == (28, 33 * 243, 81 * 243)  # 18 GB, so it must be lazy
    kit.io.write_netcdf(downscale(coarse, levels=1), tmp_path / "fine.nc")
    with xr.open_dataset(tmp_path / "fine.nc") as written:
        np.testing.assert_allclose(28 * cell_means(written["pr"], 1), coarse[0], rtol=1e-5)
        assert written["latitude"].attrs["units"] == "degrees_north"


@pytest.mark.parametrize(
    ("coarse", "options", "words"),
    [
        (monthly([[-1, 1]]), {}, "negative"),
        (monthly([[1, 1]], ["2000-01-01", "2000-01-02"]), {}, "several values in one month"),
        (monthly([[1, 1]], units="K"), {}, "cannot convert"),
        (monthly([[1, 1]]).to_dataset(), {}, "pick one variable"),
        (monthly([[1, 1]])[:, 0], {}, "two of space"),
        (monthly([[1, 1]]).drop_vars("time"), {}, "'time' coordinate"),
        (monthly([[1, 1, 1]])[..., [1, 0, 2]], {}, "sortby"),
        (monthly([[1, 1]]), {"levels": 6}, "levels"),
        (monthly([[1, 1]]), {"wet_fraction": 0}, "wet_fraction"),
        (monthly([[1, 1]]), {"splits": (1, 3, 3)}, "cut time in 2 to 6"),
        (monthly([[1, 1]]), {"splits": (2, 5, 5)}, "fewer levels"),
        (monthly([[1, 1]]), {"splits": 2, "method": "continuous"}, "no splits"),
        (monthly([[1, 1]]), {"members": 0}, "members"),
        (monthly([[1, 1]]), {"climatology": np.zeros((2, 2))}, "no positive value"),
        (monthly([[1, 1, 1]]), {"climatology": monthly(np.ones((2, 2)))[0]}, "covers lon"),
    ],
)
def test_bad_input_is_refused_at_once(coarse, options, words):
    with pytest.raises(kit.InputError, match=words):
        downscale(coarse, **options)


def test_missing_units_warn():
    with pytest.warns(kit.DataWarning, match="no units"):
        downscale(monthly([[1, 1]], units=""))


@given(st.floats(0.01, 2), st.floats(0, 1), st.none() | st.floats(0.01, 0.6))
def test_refine_keeps_each_value_as_a_mean(alpha, c1, wet):
    fine = refine(CELLS, alpha, c1, splits=(2, 3), levels=2, wet_fraction=wet)
    np.testing.assert_allclose(fine.reshape(2, 4, 2, 9).mean(axis=(1, 3)), CELLS, rtol=1e-12)


def test_downscaled_brest_rain_has_nearly_the_measured_extremes(reference):
    table = real_rain.skill(real_rain.brest()[:350_000], (2,), 8)
    ratios = table / table.loc["measured"]
    assert ratios.loc["with target"].between(1 / 1.6, 1.6).all()
    assert not ratios.loc["not downscaled"].between(1 / 3, 3).any()


def test_calibration_gives_back_the_c1_of_table_4_5():
    assert calibrate_c1(95.95, 1, alpha=0.6, dimension=2.672) == pytest.approx(0.4, abs=1e-4)
    with pytest.raises(kit.InputError, match="largest must be at least 5"):
        calibrate_c1(4, 5)
    with pytest.raises(kit.InputError, match="same unit"):
        calibrate_c1(100, 1e-5)


def test_a_projected_grid_keeps_its_latitudes_and_longitudes():
    def lat(grid):
        return 60 + 0.1 * grid["x"] + 0.5 * grid["y"] + 0.001 * grid["x"] * grid["y"]

    def lon(grid):  # across the date line
        return 180.3 + grid["x"] - 0.2 * grid["y"]

    coarse = monthly(np.ones((2, 3))).rename(lat="y", lon="x")
    coarse = coarse.assign_coords(lat=lat(coarse), lon=(lon(coarse) + 180) % 360 - 180)
    fine = downscale(coarse, levels=2)
    np.testing.assert_allclose(fine["lat"], lat(fine).T)
    np.testing.assert_allclose(fine["lon"] % 360, lon(fine).T)


def test_longitudes_may_cross_greenwich_and_pixels_stop_at_the_pole():
    coarse = monthly(np.ones((2, 3))).assign_coords(lat=[-87, -90], lon=[357, 0, 3])
    fine = downscale(coarse, levels=1, climatology=coarse[0])
    np.testing.assert_allclose(fine["lon"], np.arange(-4, 5))
    np.testing.assert_allclose(fine["lat"], [-86, -87, -88, -88.75, -89.25, -89.75])
    with pytest.raises(kit.InputError, match="longitudes from −180 to 180"):
        downscale(coarse.sortby("lon"))


def test_a_gap_between_cells_and_rain_in_metres_are_doubtful():
    with pytest.warns(kit.DataWarning, match="steps of lon jump from 1 to 9"):
        downscale(monthly([[1, 1, 1]]).assign_coords(lon=[0, 1, 10]))
    with pytest.warns(kit.DataWarning, match="ERA5"):
        downscale(monthly([[0.002, 0.003]], units="m"))


def test_without_alpha_and_c1_the_peaks_are_those_of_real_rain(reference):
    rain, places = real_rain.network("northern Germany")
    unseen, box = rain["1999":], real_rain.CELLS["northern Germany"]
    simulated, _ = real_rain.downscaled_table(kit.cascade, unseen, places, box)
    np.testing.assert_allclose(simulated[:2], real_rain.table(unseen)[:2], rtol=0.2)


def test_the_result_says_which_model_made_it():
    coarse = monthly(CELLS)
    fine = downscale(coarse, levels=2)
    assert "built-in model of temperate rain" in fine.attrs["source"]
    np.testing.assert_allclose(cell_means(fine, 2), CELLS, rtol=1e-5)
    for options in ({"c1": 0.13}, {"method": "discrete"}, {"conservation": "canonical"}):
        assert downscale(coarse, **options).attrs["alpha"] == 0.9


def test_the_built_in_model_has_its_summer_in_january_south_of_the_equator():
    def heaviest(lat, month):
        coarse = monthly([[2, 2]], [f"{year}-{month}-01" for year in range(1981, 2011)])
        return np.quantile(downscale(coarse.assign_coords(lat=[lat]), levels=2), 0.999)

    summer, winter = heaviest(46, 7), heaviest(46, 1)
    assert summer > 1.2 * winter
    assert (heaviest(-46, 1), heaviest(-46, 7)) == pytest.approx((summer, winter), rel=0.1)


@pytest.mark.parametrize(
    "call",
    [
        lambda: downscale(monthly([[1, 2]]), members=10**9),
        lambda: downscale(monthly([[1, 2]]), 0.9, members=10**9),
        lambda: planted.saved("gauges").disaggregate(planted.network(6), "1min", members=1000),
        lambda: kit.cascade.sensitivity(members=10**9),
        lambda: kit.cascade.sensitivity(np.linspace(0.1, 2, 100), np.arange(99) / 99, levels=5),
        lambda: kit.cascade.continuous(1, 0.1, 10**30, periodic=False),
        lambda: kit.cascade.discrete(1, 0.1, 10**9, levels=64),
        lambda: refine([1, 2], 1, 0.1, levels=40),
    ],
)
def test_a_size_that_cannot_be_held_is_refused(call):
    with pytest.raises(kit.InputError, match=r"members must be|too many to hold in memory"):
        call()


def test_refine_keeps_the_place_of_an_absent_day():
    days = pd.Series([4, 2, np.nan, 6, 1], pd.date_range("2001", periods=5))
    fine = refine(days.dropna(), 0.9, 0.1, levels=2)
    np.testing.assert_allclose(fine.reshape(5, 4).mean(axis=1), days)
