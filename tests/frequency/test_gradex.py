import numpy as np
import pandas as pd
import pytest
from scipy import stats

import kit
from kit.frequency import annual_maxima, fit, gradex
from tests.frequency import records

FLOODS, RAIN = records.floods_and_rain(40, 0.5, 0)


def test_floods_follow_gumbel_then_the_rain():
    fitted, gumbel = gradex(FLOODS, RAIN, area=500, pivot=20), fit(FLOODS, "gumbel")
    slope = 0.78 * RAIN.std(ddof=1) / 1000 * 500e6 / 86400
    rare = gumbel.return_level(20) + slope * (stats.gumbel_r.isf(0.001) - stats.gumbel_r.isf(0.05))
    levels = [gumbel.return_level(5), rare]
    assert fitted.return_level([5, 1000]) == pytest.approx(levels)
    assert fitted.return_period(levels) == pytest.approx([5, 1000])
    peaks = gradex(FLOODS, RAIN, area=500, pivot=20, peak_ratio=1.5)
    np.testing.assert_allclose(peaks.summary, 1.5 * fitted.summary)


def test_daily_records_are_read_over_the_length_of_the_floods():
    days = pd.date_range("1970-09-01", "2010-08-31")
    flows, rain = pd.Series(1.0, days), pd.Series(0.0, days)
    for year, flood, storm in zip(range(1971, 2011), FLOODS, RAIN, strict=True):
        flows[f"{year}-02-01" : f"{year}-02-03"] = flood * np.array([0.7, 1, 0.7])
        rain[f"{year}-01-30" : f"{year}-01-31"] = storm / 2
    fitted = gradex(flows, rain, area=1500)
    assert fitted.days == 3
    assert fitted.sample.equals(annual_maxima(flows))
    slope = 0.78 * RAIN.std(ddof=1) * 1500 / (86.4 * 3) / 0.8
    assert fitted.parameters["gradex"] == pytest.approx(slope)


@pytest.mark.filterwarnings(records.POOR_FIT, records.CHANCE_TREND, "ignore:.* low outliers")
def test_intervals_cover_when_rain_and_floods_are_linked():
    pivot, century = stats.gumbel_r.isf([0.1, 0.01])
    truth = 100 + 30 * pivot + 12 * 500 / 86.4 * (century - pivot)
    fits = (gradex(*records.floods_and_rain(20, 0.7, seed), area=500) for seed in range(150))
    bounds = np.array([fitted.interval(0.99) for fitted in fits])
    assert np.mean((bounds[:, 0] < truth) & (truth < bounds[:, 1])) == pytest.approx(0.8, abs=0.07)


def test_the_area_is_needed_and_an_unlikely_one_is_doubted():
    with pytest.raises(kit.InputError, match="area="):
        gradex(FLOODS, RAIN)
    for area, message in ((50, "keep theirs"), (5000, "holds back")):
        with pytest.warns(kit.DataWarning, match=message):
            gradex(FLOODS, RAIN, area=area)


def test_floods_steeper_than_the_rain_keep_their_own_slope():
    fitted, gumbel = gradex(FLOODS, RAIN, area=130), fit(FLOODS, "gumbel")
    assert fitted.return_level([20, 1000]) == pytest.approx(gumbel.return_level([20, 1000]))
    lower, upper = fitted.interval(0.999)
    assert lower < fitted.return_level(1000) < upper


@pytest.mark.filterwarnings(records.POOR_FIT, "ignore:.* holds back most of its rain")
def test_gradex_is_never_under_gumbel_in_france(reference):
    flows, rain, areas = records.french_catchments()
    for code, daily in flows.items():
        levels = gradex(daily, rain[code], area=areas[code]).return_level([20, 100, 1000])
        gumbel = fit(annual_maxima(daily), "gumbel").return_level([20, 100, 1000])
        assert (levels >= gumbel - 1e-9).all()


def test_monthly_rain_is_not_taken_for_yearly_maxima():
    monthly = pd.Series(np.tile(RAIN, 3), pd.date_range("1980", periods=120, freq="MS"))
    with pytest.raises(kit.InputError, match="several values a year"):
        gradex(FLOODS, monthly, area=500)
