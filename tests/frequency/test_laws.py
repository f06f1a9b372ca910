import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import kit
from kit.frequency import compare, fit, poisson
from tests.frequency import records

MANUAL = [12, 15, 16, 21, 24, 29, 32, 32, 45, 48, 56, 265]
SAMPLE = stats.gumbel_r(100, 30).rvs(60, random_state=1)
LAWS = ["normal", "lognormal", "rootnormal", "gumbel", "fuller", "weibull", "gev", "pareto"]


def fit_any(sample, law):
    return fit(sample, law, x0=0.9 * min(sample) if law == "pareto" else None)


@pytest.mark.parametrize(
    ("x0", "mean", "sd", "largest"),
    [(None, 1.511701, 0.354918, 133.79), (5, 1.414198, 0.41227, 139.3)],
)
def test_hydrolab_figure_16(x0, mean, sd, largest):
    galton = fit(MANUAL, "Galton", x0=x0)
    assert galton.parameters[["mean", "sd"]].tolist() == pytest.approx([mean, sd], abs=1e-6)
    positions = galton.positions
    assert positions["probability"].iloc[[0, -1]].tolist() == pytest.approx(
        [0.042, 0.958], abs=5e-4
    )
    assert positions["variate"].iloc[:3].tolist() == pytest.approx(
        [-1.732, -1.15, -0.812], abs=5e-4
    )
    assert positions["fitted"].iloc[-1] == pytest.approx(largest, abs=0.1)


def test_hydrolab_garonne_counts():
    printed = kit.datasets.printed("garonne_flood_counts")["years"]
    counts = np.repeat(printed.index, printed)
    garonne = poisson(counts[counts > 0], years=65)
    assert garonne.rate == 151 / 65
    assert garonne.summary["observed"].tolist() == printed.tolist()
    expected = [6.37, 14.79, 17.18, 13.31, 7.73, 3.59, 1.39]
    assert garonne.summary["expected"].tolist() == pytest.approx(expected, abs=0.005)
    assert np.sqrt(garonne.dispersion * garonne.rate) == pytest.approx(1.63, abs=0.005)
    assert garonne.p_value > 0.05 > poisson([0, 9] * 20).p_value


@pytest.mark.filterwarnings(records.POOR_FIT)
def test_moment_estimators_are_the_manuals():
    mean, sd, roots = SAMPLE.mean(), SAMPLE.std(ddof=1), np.sqrt(SAMPLE)
    expected = {
        "normal": stats.norm(mean, sd).ppf(0.9),
        "rootnormal": stats.norm(roots.mean(), roots.std(ddof=1)).ppf(0.9) ** 2,
        "gumbel": stats.gumbel_r(mean - 0.577 * 0.78 * sd, 0.78 * sd).ppf(0.9),
        "fuller": stats.expon(SAMPLE.min(), mean - SAMPLE.min()).ppf(0.9),
    }
    assert {law: fit(SAMPLE, law).return_level(10) for law in expected} == pytest.approx(expected)


@pytest.mark.parametrize("sample", [SAMPLE, MANUAL, [11] * 30 + [500], [11] + [500] * 30])
@pytest.mark.filterwarnings(records.POOR_FIT)
def test_weibull_matches_scipy(sample):
    shape, _, scale = stats.weibull_min.fit(sample, floc=10)
    assert fit(sample, "weibull", x0=10).parameters.tolist() == pytest.approx(
        [10, scale, shape], rel=1e-3
    )


@pytest.mark.parametrize("shape", [-0.3, 0, 0.3])
def test_l_moments_recover_a_planted_law(shape):
    grid = (np.arange(20_000) + 0.5) / 20_000
    gev, pareto = stats.genextreme(-shape, 100, 30), stats.genpareto(shape, 100, 30)
    for truth, fitted in (
        (gev, fit(gev.ppf(grid), "gev")),
        (pareto, fit(pareto.ppf(grid), "pareto", x0=100)),
    ):
        assert fitted.parameters.tolist() == pytest.approx([100, 30, shape], rel=2e-3, abs=2e-3)
        assert fitted.return_level(100) == pytest.approx(truth.isf(0.01), rel=3e-3)


def test_a_wild_sample_has_its_shape_held():
    with pytest.warns(kit.DataWarning, match="held at"):
        assert fit(MANUAL, "gev").parameters["shape"] == 0.5


@pytest.mark.filterwarnings("ignore:The .* shape")
@pytest.mark.parametrize("law", ["gev", "pareto"])
@pytest.mark.filterwarnings(records.POOR_FIT)
@pytest.mark.filterwarnings("ignore:sample has 1 zero years or low outliers")
def test_the_record_flood_is_never_impossible(law):
    sample = [20, 40, *np.linspace(80, 100, 30), 135]
    assert fit_any(sample, law).return_period(135) < 101 * len(sample)


@pytest.mark.filterwarnings("ignore:The Pareto shape")
@pytest.mark.filterwarnings("ignore:The fitted law ends")
@pytest.mark.parametrize("law", LAWS)
@given(period=st.floats(1.05, 1e5), unit=st.sampled_from([1e-6, 1, 1e9]))
@pytest.mark.filterwarnings(records.POOR_FIT)
def test_levels_and_periods_are_inverse_in_any_unit(law, period, unit):
    fitted = fit_any(SAMPLE * unit, law)
    level = fitted.return_level(period)
    assert level == pytest.approx(unit * fit_any(SAMPLE, law).return_level(period), rel=1e-7)
    assert fitted.return_period(level) == pytest.approx(period, rel=1e-6)
    assert fitted.probability([-1e30, level, 1e30]) == pytest.approx([0, 1 - 1 / period, 1])


@pytest.mark.filterwarnings(records.POOR_FIT)
def test_missing_values_are_dropped_and_counted():
    for sample in ([None, *MANUAL, np.nan], np.ma.masked_less([-999, *MANUAL, -999], 0)):
        fitted = fit(sample, "gumbel")
        assert (fitted.dropped, fitted.sample.tolist()) == (2, MANUAL)
        assert "2 missing" in repr(fitted)


@pytest.mark.filterwarnings("ignore:The Pareto shape")
@pytest.mark.parametrize("law", LAWS)
@pytest.mark.filterwarnings(records.POOR_FIT)
def test_a_fit_can_cross_to_another_process(law):
    fitted = fit_any(SAMPLE, law)
    assert pickle.loads(pickle.dumps(fitted)).interval(0.1) == fitted.interval(0.1)


def test_daily_values_taken_for_annual_ones_are_refused():
    with pytest.raises(kit.InputError, match="several values a year"):
        fit(pd.Series(SAMPLE, pd.date_range("2000", periods=60)), "gumbel")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit([1, 2, np.nan, 3], "normal"), "too short"),
        (lambda: fit([0.1] * 20, "gumbel"), "constant"),
        (lambda: fit([0, *MANUAL], "lognormal", censor=False), "x0 below the smallest"),
        (lambda: fit(MANUAL, "fuller", x0=13), "at or below"),
        (lambda: fit([-1, *MANUAL], "root-normal"), "negative"),
        (lambda: fit(MANUAL, "gumbel", x0=1), "no x0"),
        (lambda: fit(MANUAL, "pareto"), "threshold"),
        (lambda: fit(MANUAL, "pearson"), "not known"),
        (lambda: fit(MANUAL, "poisson"), "kit.frequency.poisson"),
        (lambda: fit(["LAC", *MANUAL], "normal"), "LAC"),
        (lambda: fit([np.inf, *MANUAL], "normal"), "infinite"),
        (lambda: fit(np.ones((9, 2)), "normal"), "one list"),
        (lambda: fit(pd.DataFrame({"a": MANUAL, "b": MANUAL}), "normal"), "Pick one"),
        (lambda: fit(MANUAL, "normal").quantile(100), "between 0 and 1"),
        (lambda: fit(MANUAL, "normal").return_level([10, 1]), "above 1"),
        (lambda: fit(MANUAL, "normal").interval(0.9, 80), "level"),
        (lambda: fit(MANUAL, "weibull").interval(0.9, method="formula"), "no formula"),
        (lambda: fit(MANUAL[:5], "gumbel").interval(0.9, 0.99, method="formula"), "bootstrap"),
        (lambda: poisson([1, 2, 3, 4, 5, 6], years=5), "at least 6"),
        (lambda: poisson([1.5] * 9), "whole"),
        (lambda: poisson([0] * 9), "No year"),
        (lambda: compare([1, 2]), "too short"),
    ],
)
@pytest.mark.filterwarnings("ignore:Gumbel's formula is an approximation")
@pytest.mark.filterwarnings(records.POOR_FIT)
def test_bad_input_is_explained(call, message):
    with pytest.raises(kit.InputError, match=message):
        call()


@pytest.mark.filterwarnings(records.POOR_FIT)
def test_comparison_matches_scipys_test_and_keeps_the_right_law():
    sample = stats.lognorm(0.8, scale=50).rvs(150, random_state=0)
    table = compare(sample)
    assert table.loc["lognormal", "p_value"] > 0.05 > table.loc["normal", "p_value"]
    peer = stats.goodness_of_fit(stats.norm, np.log(sample), n_mc_samples=999, random_state=0)
    assert table.loc["lognormal", "anderson_darling"] == pytest.approx(peer.statistic)
    assert table.loc["lognormal", "p_value"] == pytest.approx(peer.pvalue, abs=0.06)
    distance = stats.kstest(sample, fit(sample, "gumbel").probability).statistic
    assert table.loc["gumbel", "kolmogorov"] == pytest.approx(distance)


def test_comparison_says_why_a_law_is_missing():
    table = compare(SAMPLE - 100, ["lognormal", "gumbel"])
    assert table.index.tolist() == ["gumbel", "lognormal"]
    assert "smallest value" in table.loc["lognormal", "note"]
