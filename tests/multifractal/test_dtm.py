import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kit
from kit.cascade import continuous, discrete
from kit.core.origin import FILLED, with_origin
from kit.multifractal import dtm, dtm_by_station, grid_gauges

MAPS = np.stack([discrete(0.9, 0.2, (2, 2), 5, seed) for seed in range(100)])
RAIN = kit.datasets.station("brussels")["pr"]
quiet = pytest.mark.filterwarnings("ignore::kit.DataWarning")


def plain_moments(field, splits, levels, eta, q=1.5):
    powered = xr.DataArray(field**eta / np.nanmean(field**eta))
    moments = []
    for level in range(levels + 1):
        box = {dim: factor**level for dim, factor in zip(powered.dims, splits, strict=True)}
        boxes = powered.coarsen(box)
        moments.append(float((boxes.mean() ** q * boxes.count()).sum() / powered.count()))
    return np.array(moments)


@quiet
@pytest.mark.parametrize("share_missing", [0, 0.3])
def test_moments_and_interval_equal_a_plain_calculation(share_missing):
    field = discrete(1.2, 0.2, levels=3)
    field[np.random.default_rng(0).random(field.shape) < share_missing] = np.nan
    options = {"splits": (2, 3, 3), "eta": [0.5, 2], "scales": (1, 27)}
    fit = dtm(field, **options)
    for eta in (0.5, 2):
        np.testing.assert_allclose(fit.moments[eta], plain_moments(field, (2, 3, 3), 3, eta))
    part = np.kron(np.arange(18).reshape(2, 3, 3), np.ones((4, 9, 9)))
    alphas = [dtm(np.where(part == n, np.nan, field), **options).alpha for n in range(18)]
    margin = 2.1098 * np.sqrt(17 * np.var(alphas))  # Student's t, 17 degrees of freedom
    assert fit.summary.loc["alpha", "upper"] - fit.alpha == pytest.approx(margin, rel=1e-4)


@quiet
@pytest.mark.parametrize("alpha", [0.5, 1, 1.8])
@pytest.mark.parametrize("kind", ["discrete", "continuous"])
def test_planted_parameters_are_recovered(kind, alpha):
    def simulate(seed):
        if kind == "discrete":
            return discrete(alpha, 0.15, (2, 2), 8, seed)
        return continuous(alpha, 0.15, (256, 256), seed)

    found = np.mean([dtm(simulate(seed)).summary["estimate"] for seed in range(8)], axis=0)
    limits = (0.05, 0.02) if kind == "discrete" else (0.08, 0.15 * 0.15)
    np.testing.assert_array_less(np.abs(found - [alpha, 0.15]), limits)


def test_the_cascade_of_the_thesis_in_space_time():
    fit = dtm(discrete(0.9, 0.13), (2, 3, 3), eta=[0.5, 0.79, 1.26], eta_range=(0.5, 1.26))
    assert (fit.alpha, fit.c1) == (pytest.approx(0.9, abs=0.05), pytest.approx(0.13, abs=0.01))
    assert 3 - fit.dimension == pytest.approx(0.369, abs=5e-4)
    assert abs(fit.h) < 0.05


@quiet
def test_the_network_correction_beats_none_with_190_gauges():
    gauged = np.zeros(1024, bool)
    gauged[np.random.default_rng(0).integers(1024, size=190)] = True
    seen = np.where(gauged.reshape(32, 32), MAPS, np.nan)
    options = {"splits": (1, 2, 2), "scales": (1, 32)}
    corrected, raw = (dtm(seen, gaps=gaps, **options) for gaps in ("network", "zero"))
    assert abs(corrected.alpha - 0.9) < abs(raw.alpha - 0.9) / 4
    assert abs(corrected.c1 - 0.2) < abs(raw.c1 - 0.2) / 4
    network = plain_moments(gauged.reshape(32, 32) * 1.0, (2, 2), 5, eta=1)
    k_network = -np.polyfit(np.log(2) * np.arange(6), np.log(network), 1)[0]
    np.testing.assert_allclose(corrected.k["k"], raw.k["k"] - k_network)  # equation 3.3


@quiet
def test_per_sample_averages_separate_fits_and_skips_dry_samples():
    ranges = {"scales": (1, 16), "eta_range": (0.5, 1.26)}
    maps = np.concatenate([MAPS[:5], np.zeros((1, 32, 32))])
    fit = dtm(maps, (1, 2, 2), method="per_sample", **ranges)
    alone = [dtm(field, **ranges).summary["estimate"] for field in MAPS[:5]]
    np.testing.assert_allclose(fit.samples[:5], alone)
    assert fit.samples.iloc[5].isna().all()
    assert (fit.alpha, fit.c1) == pytest.approx(tuple(np.mean(alone, axis=0)))


def test_absent_dates_are_gaps_and_gaps_are_not_zeros():
    lost = np.arange(len(RAIN)) % 100 > 70
    lost[-1] = False
    whole, masked, dropped = (dtm(r, scales=(1, 16)) for r in (RAIN, RAIN.mask(lost), RAIN[~lost]))
    assert dropped.c1 == masked.c1 == pytest.approx(whole.c1, abs=0.015)
    assert dtm(RAIN.mask(lost), scales=(1, 16), gaps="zero").c1 > whole.c1 + 0.02


def test_daily_rain_is_near_the_thesis_and_scales_up_to_some_weeks():
    fit = dtm(RAIN)
    assert (fit.alpha, fit.c1) == (pytest.approx(0.693, abs=0.2), pytest.approx(0.399, abs=0.1))
    assert fit.scales in [(1, 16), (1, 32)]
    assert fit.scales_r2 >= 0.99
    assert dtm(RAIN * 1e-200).alpha == pytest.approx(fit.alpha)


def test_stations_of_a_table_are_samples():
    table = pd.DataFrame({"a": RAIN, "b": RAIN})
    expected = pytest.approx(dtm(RAIN).c1)
    assert dtm(table).c1 == expected
    assert dtm(xr.DataArray(table.T, dims=("station", "time"))).c1 == expected


@quiet
def test_cropping_is_reported_and_is_at_the_end():
    field = discrete(1, 0.1, (2, 2), 7)
    fit = dtm(field[:70, :100])
    assert "first 64 × 96 of 70 × 100" in fit.cropped
    assert fit.alpha == dtm(field[:64, :96], levels=5).alpha
    assert fit.cropped in fit._repr_html_()


@quiet
def test_a_smoothed_field_is_noticed():
    with pytest.warns(kit.DataWarning, match="smoother than a cascade"):
        dtm(RAIN.ewm(halflife=10).mean(), scales=(1, 16))


@pytest.mark.parametrize(
    ("field", "options", "words"),
    [
        (np.zeros(64), {}, "all dry"),
        (np.arange(64) - 1, {}, "negative"),
        (np.full(64, np.nan), {}, "only gaps"),
        (np.full(64, np.inf), {}, "infinite"),
        (np.ones(64), {}, "constant"),
        (np.arange(65) == 64, {}, "part cropped"),
        ([1, 2, 3], {}, "too small"),
        ("rain", {}, "array"),
        (MAPS, {"splits": (2, 2)}, "3 axes"),
        (RAIN, {"scales": (3, 5)}, "at least two of 1, 2, 4"),
        (RAIN, {"eta_range": 1}, "pair"),
        (RAIN, {"q": 1}, "q ≠ 1"),
        (RAIN.iloc[[0, 0, 1, 2, 3]], {}, "repeat"),
    ],
)
def test_bad_input(field, options, words):
    with pytest.raises(kit.InputError, match=words):
        dtm(field, **options)


def test_a_network_gives_a_table_and_a_map_despite_a_bad_station(germany):
    table = germany["pr"][:, :6].to_pandas().copy()
    table.iloc[:, 0] = 0
    with pytest.warns(kit.DataWarning, match=table.columns[0]):
        stations = dtm_by_station(table, scales=(1, 16))
    assert "all dry" in stations["remark"].iloc[0]
    assert stations["c1"][1:].between(0.25, 0.55).all()
    dots = kit.plots.multifractal.parameter_map(germany, stations, "c1").renderers[0]
    np.testing.assert_array_equal(dots.data_source.data["value"][:6], stations["c1"])


@quiet
def test_gridded_gauges_can_be_analysed(germany):
    grid = grid_gauges(germany["pr"][:256], germany, size=16)
    gauge = germany.isel(station=int(germany["lat"].argmax("station")))
    pixel = grid.sel(lat=gauge["lat"], lon=gauge["lon"], method="nearest")
    np.testing.assert_array_equal(pixel, gauge["pr"][:256])
    corrected, raw = (dtm(grid, (1, 2, 2), gaps=gaps) for gaps in ("network", "zero"))
    assert 0 < corrected.c1 < raw.c1 / 2


def test_the_explorer_follows_its_sliders_and_recovers():
    explorer = kit.widgets.DTMExplorer(RAIN)
    automatic = explorer.result.alpha
    explorer.controls["scales"].value = (2, 8)
    expected = dtm(RAIN, scales=(2, 8), eta_range=explorer.controls["eta_range"].value)
    assert explorer.result.c1 == expected.c1
    drawn = explorer.figures[1].renderers[0].data_source.data
    np.testing.assert_allclose(drawn["y"], expected.k["k"])
    explorer.controls["scales"].value = (8, 8)
    assert "two ends of the slider" in explorer.error
    explorer.controls["automatic"].click()
    assert (explorer.error, explorer.result.alpha) == (None, automatic)


def test_absent_dates_are_gaps_in_a_model_calendar():
    days = xr.date_range("2000", periods=3600, calendar="360_day", use_cftime=True)
    rain = xr.DataArray(RAIN.to_numpy()[:3600], {"time": days})
    kept = (rain["time"].dt.month % 3 != 2).to_numpy()
    assert dtm(rain[kept]).c1 == dtm(np.where(kept, rain, np.nan)).c1


def test_a_late_record_is_not_cropped_in_favour_of_the_gap_before_it():
    late = dtm(np.concatenate([np.full(6144, np.nan), RAIN[:2048]]))
    assert late.c1 == dtm(RAIN[:2048]).c1
    assert late.cropped.endswith("after 6144 empty steps")


def test_variables_are_not_taken_for_stations():
    with pytest.raises(kit.InputError, match="several variables"):
        dtm(kit.datasets.station("brussels")[["pr", "pet"]].abs())


def test_a_very_short_spectrum_is_doubtful():
    with pytest.warns(kit.DataWarning, match="too few for a spectrum"):
        kit.multifractal.spectrum(RAIN[:16])


def test_rounding_is_allowed_for_where_it_flattens_the_moments():
    def holds_truth(fit):
        return (fit.summary["lower"] <= [1.4, 0.4]) & (fit.summary["upper"] >= [1.4, 0.4])

    fields = [discrete(1.4, 0.4, 2, 14, seed, conservation="exact") for seed in range(3)]
    rains = [np.round(2.5 * field, 1) for field in fields]
    allowed, measured = (
        [dtm(rain, zeros=zeros) for rain in rains] for zeros in ("auto", "measured")
    )
    assert np.mean([fit.alpha for fit in allowed]) == pytest.approx(1.4, abs=0.15)
    assert np.mean([fit.alpha for fit in measured]) < 1.15
    assert all(holds_truth(fit).all() for fit in allowed)
    assert all(holds_truth(fit)["alpha"] for fit in measured)
    assert allowed[0].summary["as_measured"].equals(measured[0].summary["estimate"])
    assert "found by simulation" in repr(allowed[0])


@quiet
def test_no_bound_is_impossible():
    summary = dtm(discrete(1.9, 0.6, 2, 5, seed=1)).summary
    assert summary.loc["c1", "lower"] >= 0
    assert summary.loc["alpha", "upper"] <= max(2, summary.loc["alpha", "estimate"])


def test_rows_are_times_whatever_their_name_and_form():
    assert dtm(RAIN.rename_axis("date")).c1 == dtm(RAIN).c1
    values = discrete(1.2, 0.1, 2, 9)
    values[100:140] = np.nan
    years = pd.Series(values, [f"{year}-{(year + 1) % 100:02}" for year in range(1400, 1912)])
    assert dtm(years.dropna()[::-1]).c1 == dtm(values).c1
    with pytest.raises(kit.InputError, match="needs dates"):
        dtm(RAIN.set_axis(RAIN.index.strftime("%d/%m/%Y")))


def test_filled_days_are_gaps():
    is_filled = np.arange(len(RAIN)) % 50 > 40
    filled = with_origin(RAIN.mask(is_filled, 2.0), FILLED * is_filled)
    assert dtm(filled).c1 == dtm(RAIN.mask(is_filled)).c1


def test_a_grid_that_memory_cannot_hold_is_refused():
    places = pd.DataFrame({"lat": [45, 46], "lon": [3, 4]}, ["a", "b"])
    with pytest.raises(kit.InputError, match="too many to hold in memory"):
        grid_gauges(pd.DataFrame({"a": RAIN, "b": RAIN}), places, size=4096)
