import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import kit
from kit.regression import fit
from tests.regression.coverage import prediction_coverage

RAIN = kit.datasets.printed("alpes_maritimes_rain")
COAST = kit.datasets.printed("antibes_cannes_clans_rain")


def test_hydrolab_double_regression():
    double = fit(COAST, "Antibes")
    assert double.dropped == 1
    assert double.coefficients.tolist() == pytest.approx([0.9345, -0.0125], abs=5e-5)
    figures = [double.intercept, double.correlation, double.standard_error, double.residuals.std()]
    assert figures == pytest.approx([-35.655, 0.946, 80.653, 74.670], abs=5e-4)
    assert double.partial_correlations.tolist() == pytest.approx([0.898, -0.027], abs=5e-4)
    with pytest.warns(kit.DataWarning, match="published 90% interval is too narrow"):
        published = double.predict(COAST.loc[1968], 0.9, method="published").loc[1968]
    assert published.tolist() == pytest.approx([1038.811, 915.963, 1161.659], abs=0.03)


def test_hydrolab_backward_elimination():
    result = fit(RAIN, "Coursegoules", "backward")
    dropped = result.steps.query("decision == 'dropped'")["predictor"]
    assert dropped.tolist() == ["Cannes", "Colomars", "La Colle", "Contes", "Entraunes"]
    assert result.coefficients.to_dict() == pytest.approx(
        {"Antibes": 0.864, "Clans": 0.674}, abs=5e-4
    )
    assert result.intercept == pytest.approx(65.85, abs=5e-3)
    assert result.partial_correlations.tolist() == pytest.approx([0.80, 0.78], abs=5e-3)
    last = result.steps.iloc[-1]
    assert last["correlation"] == pytest.approx(0.959, abs=5e-4)
    assert last["fisher"] == pytest.approx(
        last["correlation"] ** 2 / (1 - last["correlation"] ** 2) * 5
    )
    assert [last["student_limit"], last["fisher_limit"]] == pytest.approx([2.228, 4.103], abs=5e-4)


def test_simple_regression_matches_scipy_and_the_manuals_interval():
    x, y, k = RAIN["Cannes"], RAIN["Antibes"], len(RAIN)
    simple, peer = fit(RAIN, "Antibes", predictors="Cannes"), stats.linregress(x, y)
    row = simple.summary.loc["Cannes", ["coefficient", "standard_error", "p_value"]]
    assert row.tolist() == pytest.approx([peer.slope, peer.stderr, peer.pvalue])
    half = (
        stats.t.ppf(0.9, k - 2)
        * y.std()
        * np.sqrt((1 - peer.rvalue**2) * (k - 1) ** 2 / k / (k - 2))
    )
    half *= np.sqrt(1 + 1 / k + (1163 - x.mean()) ** 2 / x.var() / (k - 1))
    with pytest.warns(kit.DataWarning, match="too narrow"):
        found = simple.predict({"Cannes": 1163}, method="published").iloc[0]
    assert found["upper"] - found["estimate"] == pytest.approx(half)


def test_prediction_intervals_cover_as_they_claim():
    assert prediction_coverage(2, [0.8], 100) == pytest.approx(0.8, abs=0.05)


def test_the_published_interval_warns_of_the_coverage_that_simulation_finds():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(2000, 3)))
    with pytest.warns(kit.DataWarning, match="holds about") as caught:
        fit(table[:35], 0).predict(table[:35], method="published")
    stated = int(re.findall(r"about (\d+)%", str(caught[-1].message))[0]) / 100
    assert prediction_coverage(2, [0.8], 60, "published") == pytest.approx(stated, abs=0.025)
    long = fit(table, 0).predict(table[:5], method="published")  # exact enough: no warning
    pd.testing.assert_frame_equal(long, fit(table, 0).predict(table[:5]), rtol=0.01)


def test_a_single_integer_code_names_a_predictor():
    assert fit(RAIN.set_axis(range(8), axis=1), 0, predictors=1).coefficients.index == ["1"]


def test_predictors_of_unequal_lengths_are_explained():
    with pytest.raises(kit.InputError, match="differ in length"):
        fit(COAST, "Antibes").predict({"Cannes": [900, 950], "Clans": [1, 2, 3]})


def test_partial_regression_carries_the_slope_and_partial_correlation():
    result = fit(RAIN, "Coursegoules")
    peer = stats.linregress(*result.partial("Clans").T.to_numpy())
    row = result.summary.loc["Clans"]
    assert [peer.slope, peer.rvalue] == pytest.approx(
        [row["coefficient"], row["partial_correlation"]]
    )
    inverse = np.linalg.inv(RAIN.drop(columns="Coursegoules").corr())
    np.testing.assert_allclose(result.summary["inflation"], inverse.diagonal())


def test_leave_one_out_error_matches_refitting():
    x, y = RAIN["Cannes"], RAIN["Antibes"]
    errors = [np.polyval(np.polyfit(x.drop(i), y.drop(i), 1), x[i]) - y[i] for i in RAIN.index]
    found = fit(RAIN, "Antibes", predictors=["Cannes"]).leave_one_out_error
    assert found == pytest.approx(np.sqrt(np.mean(np.square(errors))))


@given(st.sampled_from([1e-9, 1, 1e9]), st.sampled_from([None, "backward", "forward"]))
def test_a_predictors_unit_changes_no_estimate(unit, select):
    rescaled = RAIN.assign(Clans=RAIN["Clans"] * unit)
    expected = fit(RAIN, "Coursegoules", select).fitted
    pd.testing.assert_series_equal(fit(rescaled, "Coursegoules", select).fitted, expected)


def test_forward_selection_copes_with_more_columns_than_rows():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 30))).assign(flat=0.1)
    table["y"] = 5 * table[3] - 3 * table[17] + 2
    result = fit(table, "y", "forward")
    assert result.coefficients.to_dict() == pytest.approx({"3": 5, "17": -3})
    assert result.steps["decision"].tolist() == ["added", "added"]


@pytest.mark.parametrize("select", ["backward", "forward"])
def test_without_a_useful_predictor_the_mean_is_left(select):
    table = pd.DataFrame({"x": [1, 2, 3, 4, 5], "y": [1, 3, 2, 3, 1]})
    with pytest.warns(kit.DataWarning, match="only the mean"):
        result = fit(table, "y", select)
    assert result.predict(table)["estimate"].tolist() == [2] * 5
    assert "y = 2" in repr(result)


def test_gaps_give_no_prediction_and_far_rows_a_warning():
    with pytest.warns(kit.DataWarning, match="extrapolated beyond its sample at 1"):
        found = fit(COAST, "Antibes").predict({"Cannes": [np.nan, 3000], "Clans": 900})
    assert found.isna().sum(axis=1).tolist() == [3, 0]


@pytest.mark.parametrize(
    ("table", "settings", "message"),
    [
        (RAIN.assign(total=RAIN["Clans"] + RAIN["Contes"]), {}, "columns Clans, Contes, total are"),
        (RAIN.assign(flat=0.1), {}, "Leave out flat"),
        (RAIN.assign(Antibes=1), {}, "Antibes is constant"),
        (RAIN[:8], {}, "9 are needed"),
        (RAIN.assign(Clans=np.nan), {}, "Clans has the fewest"),
        (RAIN.drop(columns="Antibes"), {}, "no column Antibes"),
        (RAIN, {"predictors": ["Antibes"]}, "none that is the target"),
        (RAIN, {"select": "best"}, "not known"),
    ],
)
def test_bad_input_is_explained(table, settings, message):
    with pytest.raises(kit.InputError, match=message):
        fit(table, "Antibes", **settings)


def test_no_rain_is_negative_but_a_temperature_may_be():
    table = pd.DataFrame({"x": [1.0, 2, 3, 4, 5, 6], "y": [0.1, 0.1, 0.4, 3, 4.2, 6]})
    rain = kit.regression.fit(table.rename(columns={"y": "rain"}), "rain")
    assert rain.predict({"x": 1}).iloc[0].tolist()[:2] == [0, 0]
    assert rain.fitted.min() == 0
    np.testing.assert_allclose(rain.fitted + rain.residuals, table["y"])
    frost = kit.regression.fit(table.rename(columns={"y": "Tn"}), "Tn").predict({"x": 1})
    assert frost["estimate"].item() == pytest.approx(np.polyval(np.polyfit(*table.T.values, 1), 1))
