"""Low outliers, zero years, rejected laws, trends, and return periods that count downwards."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pymannkendall
import pytest
from lmoments3 import distr
from scipy import stats

import kit
from kit.frequency import annual_minima, compare, fit, trend
from tests.frequency import records

FLOODS = np.sort(stats.lognorm.rvs(0.5, scale=100, size=40, random_state=1))
NOISE = stats.gumbel_r(100, 20).rvs(50, random_state=3)


@pytest.mark.parametrize("low", [(0.05, 0.3), (0, 0), (0, 2), (1e-6, 1, 3, 4)])
def test_low_years_count_by_their_number_alone(low):
    kept, share = FLOODS[len(low) :], len(low) / 40
    with pytest.warns(kit.DataWarning, match=f"{len(low)} zero years or low outliers"):
        fitted = fit([*low, *kept], "lognormal")
    law = stats.lognorm(np.log(kept).std(ddof=1), scale=stats.gmean(kept))
    assert fitted.censored.tolist() == list(low)
    assert fitted.return_level(100) == pytest.approx(law.isf(0.01 / (1 - share)))
    assert fitted.return_period(200) == pytest.approx(1 / (1 - share) / law.sf(200))
    assert (fitted.quantile(1 / 40), fitted.probability(-1)) == pytest.approx((low[0], 0))
    assert fitted.probability(low[-1]) == pytest.approx(share)
    lower, upper = fitted.interval(0.99)
    assert lower < fit(FLOODS, "lognormal").return_level(100) < upper


@pytest.mark.filterwarnings(records.POOR_FIT, "ignore:sample has 3 zero years")
@pytest.mark.parametrize("law", ["gev", "gumbel", "weibull"])
def test_zero_years_hardly_move_the_other_laws(law):
    fitted = fit([0, 0, 0, *FLOODS], law)
    assert fitted.return_level(100) == pytest.approx(fit(FLOODS, law).return_level(100 * 40 / 43))
    assert compare([0, 0, 0, *FLOODS], law).loc[law, "note"] == "3 low values censored"


def test_censoring_can_be_refused_and_a_poor_fit_is_named():
    spoilt = np.r_[0.05, 0.3, FLOODS[2:]]
    with pytest.warns(kit.DataWarning, match="poor fit"):
        assert fit(spoilt, "lognormal", censor=False).parameters["mean"] == pytest.approx(
            np.log10(spoilt).mean()
        )
    with pytest.raises(kit.InputError, match="4 values once those of 0 or less are censored"):
        fit([0] * 20 + [1, 2, 3, 4], "lognormal")


@pytest.mark.parametrize(
    ("law", "truth"),
    [
        ("lognormal", stats.lognorm(1)),
        ("weibull", stats.weibull_min(1)),
        ("gev", stats.gumbel_r(100, 35)),
    ],
)
def test_sound_samples_are_left_alone(law, truth):
    with warnings.catch_warnings(record=True, action="always") as said:
        for sample in truth.rvs((100, 40), random_state=0):
            fit(sample, law)
    assert len(said) <= 5


def test_a_value_past_a_laws_end_gets_a_warning():
    fitted = fit(stats.genextreme(0.3, 100, 20).rvs(80, random_state=0), "gev")
    with pytest.warns(kit.DataWarning, match="near or past that end"):
        assert fitted.return_period(400) == np.inf


def test_return_periods_of_minima_count_downwards():
    minima = annual_minima(records.river(30, 1), 10)
    fitted, logs = fit(minima, "lognormal"), np.log(minima)
    dry = np.exp(stats.norm.ppf(0.2, logs.mean(), logs.std()))
    assert (fitted.return_level(5), fitted.return_period(dry)) == pytest.approx((dry, 5))
    assert fitted.positions["return_period"].iloc[0] == pytest.approx(60)
    assert fit(minima.tolist(), "lognormal", tail="lower").summary.equals(fitted.summary)
    assert compare(minima, "lognormal", period=5)["return_level"].item() == pytest.approx(dry)
    assert fit(minima, "lognormal", tail="upper").return_level(5) > minima.median()


def test_the_gev_of_minima_is_that_of_the_opposite_values():
    fitted, peer = fit(300 - NOISE, "gev", tail="lower"), distr.gev.lmom_fit(NOISE - 300)
    assert fitted.return_level(20) == pytest.approx(-distr.gev.ppf(0.95, **peer), rel=1e-4)
    assert fitted.parameters["shape"] == pytest.approx(-peer["c"], abs=1e-3)
    assert pickle.loads(pickle.dumps(fitted)).summary.equals(fitted.summary)


@pytest.mark.parametrize("sample", [NOISE, np.round((NOISE - np.arange(50)) / 10)])
def test_the_classical_tests_match_their_peers(sample):
    found, peer = trend(sample, autocorrelated=False), pymannkendall.original_test(sample)
    assert (found.p_value, found.slope, found.tau) == pytest.approx((peer.p, peer.slope, peer.Tau))
    assert found.interval(0.9) == pytest.approx(stats.theilslopes(sample, alpha=0.9)[2:], abs=0.01)
    scores = [abs(np.sign(sample[:k, None] - sample[k:]).sum()) for k in range(1, 50)]
    assert found.change_point == np.argmax(scores) + 1
    assert found.change_p_value == pytest.approx(
        min(1, 2 * np.exp(-6 * max(scores) ** 2 / (50**3 + 50**2)))
    )


def test_correlated_years_seldom_pass_for_a_trend():
    found = [trend(x) for x in records.autoregression(0.4, (400, 40), 0)]
    assert 0.02 < np.mean([x.p_value < 0.05 for x in found]) <= 0.07
    assert np.mean([x.autocorrelation for x in found]) == pytest.approx(0.4, abs=0.05)


def test_slopes_are_per_year_whatever_the_gaps_and_the_order():
    rising = pd.Series(NOISE / 100 + 2 * np.arange(50), range(1970, 2020)).drop(range(1980, 1995))
    dated = rising.set_axis(pd.to_datetime(rising.index.astype(str)))
    water_years = rising.rename(lambda year: f"{year}-{(year + 1) % 100:02d}")
    for sample in (rising[::-1], dated, water_years, rising.reindex(range(1970, 2020)).tolist()):
        assert trend(sample).slope == pytest.approx(2, abs=0.01)


def test_a_planted_step_is_dated_and_a_constant_has_no_trend():
    found = trend(pd.Series(NOISE + 300 * (np.arange(50) >= 30), range(1970, 2020)))
    assert found.change_point in (1999, 2000)  # ranks pull it towards the middle
    assert found.change_p_value < 0.001
    assert (trend([3] * 10).p_value, trend([3] * 10).interval()) == (1, (0, 0))


@pytest.mark.parametrize("index", [None, range(1970, 2020)])
def test_a_fit_warns_of_a_clear_trend(index):
    with pytest.warns(kit.DataWarning, match="clear rising trend"):
        fit(pd.Series(NOISE + 2 * np.arange(50), index), "gev")


def test_a_sample_ranked_by_size_has_no_trend():
    with warnings.catch_warnings(action="error"):
        assert fit(np.sort(NOISE), "gumbel").summary.equals(
            fit(np.sort(NOISE).tolist(), "gumbel").summary
        )


def test_a_fit_warns_of_a_step():
    with pytest.warns(kit.DataWarning, match="step at 25"):
        fit(NOISE + 60 * (np.arange(50) >= 25), "normal")


def test_minima_with_their_sign_changed_are_asked_for_their_tail():
    with pytest.warns(kit.DataWarning, match="changed their sign"):
        fit(-annual_minima(records.river(12, 0)), "gumbel")


def test_labels_that_are_no_times_are_not_counted_as_rows():
    with pytest.raises(kit.InputError, match="no order in time"):
        trend(pd.Series(NOISE[:10], list("abcdefghij")))


def test_a_trend_is_not_read_from_the_seasons_of_monthly_values():
    with pytest.raises(kit.InputError, match="several values a year"):
        trend(pd.Series(range(20), pd.date_range("2001-01-01", periods=20, freq="MS")))


@pytest.mark.filterwarnings(records.POOR_FIT)
@pytest.mark.filterwarnings("ignore:The GEV shape")
@pytest.mark.parametrize("law", ["normal", "gumbel", "gev"])
@pytest.mark.parametrize("tail", ["upper", "lower"])
def test_an_amount_has_no_negative_level_but_a_temperature_may(law, tail):
    sample = pd.Series(stats.weibull_min(1.6, scale=5).rvs(30, random_state=1), name="flow")
    fitted = fit(sample, law, tail=tail, censor=False)
    assert (fitted.quantile(1e-4), fitted.interval(1e-4)[0], fitted.probability(-0.1)) == (0, 0, 0)
    assert fit(sample.rename("Tn"), law, tail=tail, censor=False).quantile(1e-4) < 0


def test_yearly_minima_remember_that_they_are_temperatures():
    mild = records.persistent_river(30, 0, 0).rename("tasmin")
    network = (
        (mild - mild.min() + 0.1).rename_axis("time").to_xarray().expand_dims(station=["Nice"])
    )
    minima = annual_minima(network)["Nice"]
    assert fit(minima, "normal").return_level(1000) < 0 < minima.min()
