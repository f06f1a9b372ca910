"""What a fit learns, judged on rain that it has not seen."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kit
from kit.cascade import fit, load
from tests.cascade import planted, real_rain
from tests.cascade.grids import monthly


@pytest.fixture(scope="module")
def model():
    rain = planted.network(4)
    rain = rain.mask(np.random.default_rng(0).random(rain.shape) < 0.1)
    rain.loc["1982-03":"1982-08", "d"] = np.nan
    rain.loc["1983-01-10":"1983-02-20"] = np.nan
    return fit(rain, planted.PLACES)


def test_a_network_with_gaps_gives_the_statistics_of_other_years(model):
    unseen = planted.network(8, seed=1)
    simulated, _ = real_rain.downscaled_table(model, unseen, planted.PLACES, planted.BOX)
    assert real_rain.misses(simulated, real_rain.table(unseen)).abs().max() < 1


def test_the_summary_holds_the_record_s_own_statistics():
    rain = planted.network(6)
    year = planted.saved("gauges").summary.xs(("months in space and time", "year"))
    names = ["largest day at a gauge (mm)", "largest day of the area's mean (mm)"]
    names += ["gauge days of 1 mm or more (%)", "correlation between gauges"]
    np.testing.assert_allclose(
        year["observed"][names], real_rain.table(rain).iloc[[0, 1, 3, 4]], 2e-3
    )
    np.testing.assert_allclose(year["simulated"][names], year["observed"][names], 0.1)


def test_relief_comes_from_the_gauges(model):
    months = pd.date_range("2001", periods=60, freq="MS")
    fine = model.downscale(monthly([[3, 3]], months), levels=2)
    means = kit.cascade.at_gauges(fine, planted.PLACES).mean("time")
    np.testing.assert_allclose(means, 3 * planted.RELIEF / planted.RELIEF.mean(), rtol=0.2)


def test_one_gauge_keeps_its_seasons_and_says_that_it_knows_nothing_of_space():
    rain = planted.network(12)["a"]
    summer = rain.index.month.isin([6, 7, 8])
    rain[summer] *= 4 * (np.arange(summer.sum()) % 4 == 0)  # the same water, on far fewer days
    model = fit(pd.DataFrame({"tasmin": 3.0, "pr": rain[:"1986"]}))
    unseen = rain["1987":]
    days = model.disaggregate(unseen.resample("MS").sum(), "1D", members=5).to_pandas()
    for months in ([6, 7, 8], [12, 1, 2]):
        rows = unseen.index.month.isin(months)
        assert (days[rows] >= 1).mean(axis=None) == pytest.approx(
            (unseen[rows] >= 1).mean(), abs=0.05
        )
    with pytest.warns(kit.DataWarning, match="nothing of rain in space"):
        model.downscale(monthly([[1, 2]]))


def test_a_radar_gives_the_peaks_and_smoothness_of_other_frames():
    model, unseen = fit(planted.radar(200)), planted.radar(300, seed=1)
    coarse = unseen.coarsen(y=3, x=3).mean(keep_attrs=True)
    fine = model.downscale(coarse, levels=1) / 24
    np.testing.assert_allclose(fine["x"], unseen["x"], atol=1e-6)
    np.testing.assert_allclose(fine.coarsen(y=3, x=3).mean(), coarse, rtol=1e-5)
    assert np.quantile(fine, 0.99) == pytest.approx(float(unseen.quantile(0.99)), rel=0.1)
    neighbours = [float(xr.corr(rain, rain.shift(x=1))) for rain in (fine, unseen)]
    assert neighbours[0] == pytest.approx(neighbours[1], abs=0.05)
    with pytest.raises(kit.InputError, match="not learned to cut months"):
        model.downscale(coarse[:1], step="month")


@pytest.mark.slow
def test_northern_germany_meets_its_targets(reference):
    rain, places = real_rain.network("northern Germany")
    model, box = fit(rain[:"1998"], places), real_rain.CELLS["northern Germany"]
    simulated, _ = real_rain.downscaled_table(model, rain["1999":], places, box)
    assert real_rain.misses(simulated, real_rain.table(rain["1999":])).abs().max() < 1


def test_brest_s_short_maxima_come_from_its_daily_totals(reference):
    measured = real_rain.brest_totals()[:"2017"]
    daily = measured.resample("D").sum()
    with pytest.warns(kit.DataWarning, match="how fierce short storms are"):
        members = fit(daily).disaggregate(daily, "6min", members=3).to_pandas()
    ratios = members.apply(real_rain.yearly_maxima).mean(axis=1) / real_rain.yearly_maxima(measured)
    assert ratios.between(0.85, 1.15).all()


@pytest.mark.parametrize(
    ("observed", "stations", "words"),
    [
        (planted.network(1)["a"] * 0, None, "too little rain"),
        (planted.network(1)["a"][:20], None, "too little rain"),
        (planted.network(1)["a"] * np.nan, None, "no value"),
        (planted.network(2).resample("MS").sum(), None, "by the day"),
        (planted.network(1), planted.PLACES.rename(str.upper), "no coordinates for"),
        (planted.network(1).to_numpy(), None, "DataFrame"),
        (planted.radar(9)[:, :2], None, "3 × 3"),
        (pd.Series(1.0, pd.date_range("2000", periods=500, freq="7min")), None, "divides the day"),
    ],
)
def test_a_record_that_cannot_teach_is_refused(observed, stations, words):
    with pytest.raises(kit.InputError, match=words):
        fit(observed, stations)


def test_a_saved_model_gives_the_same_rain(model, tmp_path):
    model.save(tmp_path / "rain.json")
    again, coarse = load(tmp_path / "rain.json"), monthly([[1, 2]])
    pd.testing.assert_frame_equal(again.summary, model.summary)
    xr.testing.assert_identical(*(m.downscale(coarse, levels=2) for m in (again, model)))


@pytest.mark.parametrize(("kind", "source"), [("gauges", "6 gauges"), ("radar", "6 × 12 pixels")])
def test_version_1_opens_whole(kind, source, tmp_path):
    planted.saved(kind).save(tmp_path / "again.json")
    before, after = (
        json.loads(p.read_text()) for p in (planted.sample(kind), tmp_path / "again.json")
    )
    assert after == before
    assert source in repr(planted.saved(kind))


@pytest.mark.parametrize(
    "damage",
    [
        lambda saved: saved.pop("summary"),
        lambda saved: saved.update(laws={}),
        lambda saved: saved["summary"][0].append(1),
        lambda saved: saved["laws"]["days in space"].pop("JJA"),
        lambda saved: saved["laws"]["days in space"]["JJA"].update(power=-1),
        lambda saved: saved["laws"]["days in space"]["JJA"].update(h=None),
        lambda saved: saved["network"]["x"].pop(),
        lambda saved: saved["network"].update(km=[0, 1]),
    ],
)
def test_a_damaged_file_is_named(damage, tmp_path):
    saved = json.loads(planted.sample("gauges").read_text())
    damage(saved)
    (tmp_path / "rain.json").write_text(json.dumps(saved))
    with pytest.raises(kit.InputError, match="damaged"):
        load(tmp_path / "rain.json")


def test_known_maxima_mend_the_hours_that_daily_totals_cannot_tell(tmp_path):
    """Uccle's wettest hour and ten minutes averaged 16.5 and 9.6 mm (R package evd, 1938-1972)."""
    daily = kit.datasets.station("brussels")["pr"]["1996":]
    fit(daily, maxima={"1h": 16.5}).save(tmp_path / "rain.json")
    with warnings.catch_warnings(action="error", category=kit.DataWarning):
        rain = kit.cascade.load(tmp_path / "rain.json").disaggregate(daily, "5min", members=4)
    assert rain.attrs["extrapolated_below_minutes"] == 60
    for steps, measured, tolerance in ((12, 16.5, 0.1), (2, 9.6, 0.25)):
        sums = rain.to_pandas().rolling(steps).sum()
        assert sums.resample("YS").max().mean(axis=None) == pytest.approx(measured, rel=tolerance)


def test_hours_from_daily_totals_alone_come_with_a_warning():
    daily = kit.datasets.station("brussels")["pr"]["2001":]
    with pytest.warns(kit.DataWarning, match="off by half"):
        hours = fit(daily).disaggregate(daily, "1h")
    assert hours.attrs["extrapolated_below_minutes"] == 1440


@pytest.mark.parametrize(
    ("maxima", "words"),
    [
        (16.5, "mm by duration"),
        ({60: 16.5}, "Each duration of maxima"),
        ({"1h": -1}, "maxima"),
        ({"1D": 40}, "shorter durations"),
        ({"10min": 57, "1h": 16.5}, "not intensities"),
        ({"1h": 900}, "wettest day"),
    ],
)
def test_impossible_maxima_are_refused(maxima, words):
    with pytest.raises(kit.InputError, match=words):
        fit(planted.network(1)["a"], maxima=maxima)
