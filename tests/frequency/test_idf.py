import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from lmoments3 import distr

import kit
from kit.frequency import IDF, idf
from tests.frequency import records

RAIN = records.storms(12, 0)
CURVES = idf(RAIN)


def curves_of(maxima, minutes, law="gumbel"):
    table = pd.DataFrame(maxima, columns=[f"{n}min" for n in minutes])
    return IDF(law, table, pd.Series(1.0, table.columns), pd.Timedelta(6, "min"), len(table))


@pytest.mark.parametrize("hours", [1, 6, 24])
def test_depths_are_gumbels_on_sliding_maxima_with_weisss_factor(hours):
    maxima, name = records.plain_maxima(RAIN, hours), f"{hours}h"
    np.testing.assert_allclose(CURVES.maxima[name], maxima)
    depth = maxima.mean() + 0.78 * maxima.std() * (-np.log(-np.log(0.9)) - 0.577)
    assert idf(RAIN, name, weiss=False).depth(name, 10) == pytest.approx(depth)
    assert CURVES.depth(name, 10) == pytest.approx(depth * hours / (hours - 0.125), rel=0.01)
    assert CURVES.intensity(name, 10) == pytest.approx(CURVES.depth(name, 10) / hours)
    bounds = kit.frequency.fit(maxima, "gumbel").interval(0.9)
    assert idf(RAIN, name, law="gumbel", weiss=False).interval(name, 10) == pytest.approx(bounds)


def test_a_long_record_gets_the_gev():
    rain = records.storms(30, 1)
    peer = distr.gev.ppf(0.99, **distr.gev.lmom_fit(records.plain_maxima(rain, 3).to_numpy()))
    assert idf(rain, ["3h"], weiss=False).depth("3h", 100) == pytest.approx(peer, rel=1e-3)


@given(st.integers(0, 10_000), st.sampled_from(["gumbel", "gev"]))
def test_curves_never_cross(seed, law):
    minutes, periods = [6, 12, 30, 60, 360], [1.5, 2, 10, 100, 10_000]
    curves = curves_of(5 + np.random.default_rng(seed).lognormal(size=(12, 5)), minutes, law)
    asked = np.array([6, 9, 12, 30, 45, 60, 200, 360])
    depths = np.array([curves.depth(f"{n}min", periods) for n in asked])
    assert (np.diff(depths, axis=0) > 0).all()
    assert (np.diff(depths, axis=1) > 0).all()
    assert (np.diff(depths / asked[:, None], axis=0) < 0).all()


def test_montana_recovers_a_planted_power_law():
    minutes, yearly = np.array([6, 15, 60, 120]), np.random.default_rng(0).gumbel(4, 1, 20)
    formula = curves_of(np.outer(yearly, minutes**0.4), minutes).montana(10)
    a = kit.frequency.fit(yearly, "gumbel").return_level(10)
    assert formula[["a", "b", "b_lower", "worst_gap"]].tolist() == pytest.approx(
        [a, 0.6, 0.6, 0], abs=1e-9
    )
    assert formula["a_lower"] < a < formula["a_upper"]


@pytest.mark.parametrize(("peak", "top"), [(0, 0), (0.25, 3), (0.5, 6), (1, 11)])
def test_a_design_storm_holds_the_depth_of_each_duration(peak, top):
    storm = CURVES.design_storm("12h", 10, peak=peak)
    assert storm.idxmax() == pd.Timedelta(top, "h")
    hours = (1, 2, 3, 6, 12)
    shares = [storm.rolling(n).sum().max() / CURVES.depth(f"{n}h", 10) for n in hours]
    assert (shares[0], shares[-1], min(shares)) == pytest.approx((1, 1, 1))
    assert max(shares) < 1.03


def test_members_are_pooled_but_add_no_years():
    members = xr.DataArray(
        pd.concat([RAIN] * 5, axis=1).rename_axis(index="time", columns="member")
    )
    pooled, alone = idf(members.assign_attrs(units="mm").T, law="gumbel"), idf(RAIN, law="gumbel")
    assert (pooled.years, len(pooled.maxima)) == (12, 60)
    assert pooled.interval("1h", 10) == pytest.approx(alone.interval("1h", 10), rel=0.03)


def test_intervals_widen_where_a_cascade_extrapolated():
    guessed = RAIN.copy()
    guessed.attrs["extrapolated_below_minutes"] = 1440
    curves = idf(guessed)
    assert curves.depth("1h", 10) == CURVES.depth("1h", 10)
    assert curves.interval("2D", 10) == pytest.approx(CURVES.interval("2D", 10), rel=0.01)
    # An error of 0.1 on the power of duration, over a ratio of 24, at 80%.
    sampling = np.log(np.divide(CURVES.interval("1h", 10), CURVES.depth("1h", 10)))
    margins = np.sign(sampling) * np.hypot(sampling, 1.2816 * 0.1 * np.log(24))
    expected = CURVES.depth("1h", 10) * np.exp(margins)
    assert curves.interval("1h", 10) == pytest.approx(expected, rel=0.01)
    plain, wide = (x.montana(10, "1h", "6h") for x in (CURVES, curves))
    assert wide["b_upper"] - wide["b"] == pytest.approx(
        np.hypot(plain["b_upper"] - plain["b"], 0.12816), rel=0.001
    )


def test_rates_gaps_and_order_make_no_difference():
    rain = RAIN.resample("3h").sum()
    rain["1903-01-01":"1903-06-01"] = np.nan
    rain["1905-01-01":"1905-01-03"] = np.nan
    expected, rates = idf(rain), (rain / 3).dropna()[::-1]
    rates.attrs["units"] = "mm/h"
    assert 1903 not in expected.maxima.index
    for form in (rates, rain.tz_localize("UTC")):
        np.testing.assert_allclose(idf(form).summary, expected.summary)


def test_brest_agrees_with_separate_fits_and_with_its_hourly_totals(reference):
    rain = records.brest()
    curves = idf(rain)
    for duration, steps in {"6min": 1, "1h": 10, "24h": 240}.items():
        separate = kit.frequency.fit(records.plain_maxima(rain, steps).loc[:2017], "gumbel").summary
        assert curves.summary.loc[duration].between(separate["lower"], separate["upper"]).all()
    assert idf(rain.resample("h").sum()).depth("1h", 5) == pytest.approx(
        curves.depth("1h", 5), rel=0.05
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: CURVES.depth("10min", 10), "needs finer rain"),
        (lambda: CURVES.depth("9d", 10), "other durations"),
        (lambda: CURVES.depth(60, 10), "such as '6min'"),
        (lambda: CURVES.depth("60", 10), "such as '6min'"),
        (lambda: CURVES.depth("1h", 1), "above 1"),
        (lambda: CURVES.design_storm("90min", 10), "whole number of steps"),
        (lambda: CURVES.montana(10, "6h", "2h"), "range of durations"),
        (lambda: idf(RAIN, ["90min"]), "whole numbers"),
        (lambda: idf(RAIN[:"1902"]), "3 years"),
        (lambda: idf(RAIN[RAIN > 0]), "dry ones as 0"),
        (lambda: idf(RAIN.resample("MS").sum()), "days apart"),
        (lambda: idf(pd.DataFrame({"a": RAIN, "b": RAIN})), "one gauge"),
        (lambda: idf(RAIN * 0), "never vary"),
        (lambda: idf(pd.concat([RAIN, RAIN[:5]])), "Drop repeats"),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises(kit.InputError, match=message):
        call()


def test_one_odd_duration_does_not_get_a_tail_of_its_own():
    minutes, yearly = (
        np.array([6, 15, 30, 60, 120]),
        np.sort(np.random.default_rng(0).gumbel(4, 1, 30)),
    )
    maxima = np.outer(yearly, minutes**0.4)
    maxima[-1, 2] *= 1.3
    alone = kit.frequency.fit(maxima[:, 2], "gev").return_level(1000)
    sound = kit.frequency.fit(yearly, "gev").return_level(1000) * 30**0.4
    assert sound < curves_of(maxima, minutes, "gev").depth("30min", 1000) < (sound + alone) / 2


@pytest.mark.filterwarnings(records.POOR_FIT, records.CHANCE_TREND)
def test_the_interval_of_a_short_record_allows_for_a_heavy_tail():
    hits = []
    for seed in range(100):
        rain, law = records.one_storm_a_year(20, seed, 0.15)
        curves = idf(rain, "1D", weiss=False)
        lower, upper = curves.interval("1D", 100)
        assert lower < curves.depth("1D", 100) < upper
        hits.append(lower < law.isf(0.01) < upper)
    assert np.mean(hits) == pytest.approx(0.8, abs=0.08)


def test_a_rainy_season_at_new_year_is_not_cut():
    rain = records.one_storm_a_year(20, 0, 0)[0]
    storms = rain[rain > 0]
    rain[storms.index + pd.Timedelta(1, "D")] = storms.to_numpy() / 2
    curves = idf(rain.shift(165, freq="D"), "1D")
    assert curves.start_month in (6, 7, 8)
    assert np.isin(curves.maxima["24h"].round(6), storms.round(6)).all()


def test_a_gauge_that_closes_every_august_is_refused():
    with pytest.raises(kit.InputError, match="no observations in August"):
        idf(RAIN.mask(RAIN.index.month == 8))
