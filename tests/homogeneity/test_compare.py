import numpy as np
import pandas as pd
import pytest
from scipy import stats

import kit
from kit.homogeneity import compare, homogenise
from tests.homogeneity.networks import shifted, simulated

RAIN = kit.datasets.printed("alpes_maritimes_rain")


def test_regression_and_ellipse_follow_hydrolab():
    check = compare(RAIN["Cannes"], RAIN["Antibes"], "RR")
    line = stats.linregress(RAIN["Antibes"], RAIN["Cannes"])
    assert (check.slope, check.intercept, check.correlation) == pytest.approx(line[:3])
    residuals = RAIN["Cannes"] - line.slope * RAIN["Antibes"] - line.intercept
    pd.testing.assert_series_equal(
        check.cumulated, residuals.cumsum(), check_names=False, atol=1e-8
    )
    i, spread = np.arange(1, 14), RAIN["Cannes"].std() * np.sqrt(1 - line.rvalue**2)
    assert check.ellipse().to_numpy() == pytest.approx(
        2.3263 * spread * np.sqrt(i * (13 - i) / 12), 1e-4
    )
    assert check.double_mass.loc[1970].tolist() == [768 + 482, 893 + 673]


def test_a_mistyped_year_is_a_point_anomaly():
    assert compare(RAIN["Cannes"], RAIN["Antibes"], "pr").anomalies.empty
    mistyped = RAIN["Cannes"].mask(RAIN.index == 1974, 1906)
    with pytest.warns(kit.DataWarning, match="weakly correlated"):
        assert compare(mistyped, RAIN["Antibes"], "pr").anomalies.index.tolist() == [1974]


def test_annual_series_with_gaps_is_dated_and_corrected():
    rng = np.random.default_rng(0)
    reference = pd.Series(rng.gamma(20, 45, 40), range(1950, 1990))
    series = (reference * rng.normal(1, 0.03, 40)).rename("moved")
    series.loc[:1970] /= 1.25
    check = compare(series.drop([1955, 1980]), reference, "pr")
    assert check.suggest() == [1971]
    assert check.fit([1960]).dates == [pytest.approx(1971, abs=1)]
    line = check.fit([1971], move=False)
    assert line.breaks["correction"].item() == pytest.approx(1.25, abs=0.03)
    assert line.corrected.suggest() == []
    replayed = homogenise(series, "pr", line.breaks).values["moved"]
    assert replayed.drop([1955, 1980]).to_numpy() == pytest.approx(line.corrected.series.to_numpy())


@pytest.mark.parametrize(("variable", "correction"), [("tasmax", 1.0), ("pr", 1.3)])
def test_over_compensation_undoes_a_break_that_is_also_in_the_reference(variable, correction):
    """With five identical stations the planted correction must come back exactly."""
    same = simulated(variable, 1, 6).iloc[:, [0] * 5].set_axis(list("ABCDE"), axis=1)
    table = shifted(same, "A", "1983-01-01", correction, variable)
    sizes = {
        size: compare(table["A"], table.mean(axis=1), variable, network_size=size)
        .fit("1983-01-01", move=False)
        .breaks["correction"]
        .item()
        for size in (5, None)
    }
    assert sizes[5] == pytest.approx(correction)
    assert sizes[None] < 0.96 * correction


def test_a_copy_of_the_reference_has_no_break():
    check = compare(RAIN["Antibes"] * 1.1, RAIN["Antibes"], "pr")
    assert (check.suggest(), check.departure, len(check.anomalies)) == ([], 0, 0)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: compare(RAIN, RAIN["Antibes"], "pr"), "one series"),
        (lambda: compare(RAIN["Cannes"][:5], RAIN["Antibes"], "pr"), "share 5 dates"),
        (lambda: compare(RAIN["Cannes"], RAIN["Antibes"] * 0, "pr"), "constant"),
        (lambda: compare(RAIN["Cannes"], simulated("pr", 1, 1), "pr"), "same step"),
        (lambda: compare(RAIN["Cannes"], RAIN["Antibes"], "pr").fit([1900]), "outside the record"),
        (lambda: compare(RAIN["Cannes"], RAIN["Antibes"], "pr").fit(["03/04/1975"]), "not a date"),
        (lambda: compare(RAIN["Cannes"], RAIN["Antibes"], "pr").fit([1975] * 6), "at most 5"),
    ],
)
def test_bad_input_is_explained(attempt, message):
    with pytest.raises(kit.InputError, match=message):
        attempt()


@pytest.mark.parametrize("ends", [("ME", "MS"), ("YE", "YS")])
def test_months_and_years_match_whichever_day_dates_them(ends):
    daily = simulated()
    series, reference = (daily.iloc[:, k].resample(end).mean() for k, end in enumerate(ends))
    assert compare(series, reference, "Tx").reference.tolist() == reference.tolist()
