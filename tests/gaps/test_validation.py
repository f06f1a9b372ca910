import numpy as np
import pytest

import kit
from kit.quality._records import runs


def test_german_tx_with_three_years_hidden_at_each_station(germany):
    check = kit.gaps.cross_validate(germany["tasmax"], "Tx", "regression", length=1096)
    assert (check.observed.count() == 1096).all()
    assert check.observed.apply(lambda series: series.first_valid_index()).nunique() == 53
    assert check.summary.loc["regression", "filled"] == 1
    assert check.summary.loc["regression", "rmse"] <= 1.1


def test_german_rain_with_three_years_hidden_at_each_station(germany):
    check = kit.gaps.cross_validate(germany["pr"], "pr", "regression", length=1096)
    ratios = check.summary.loc["regression", ["filled", "total", "wet_days", "dry_days"]]
    assert ratios.tolist() == pytest.approx([1, 1, 1, 1], abs=0.05)


def test_scores_are_those_of_a_fill_that_never_saw_the_block(rain):
    check = kit.gaps.cross_validate(rain, "pr", length=200)
    assert check.summary.index.tolist() == ["regression", "pca", "expectation"]
    masked = rain.mask(check.observed.notna())
    truth = check.observed["C"].dropna()
    estimate = kit.gaps.fill(masked, "pr").values["C"][truth.index]
    assert check.scores.loc[("regression", "C")].to_dict() == pytest.approx({
        "hidden": 200, "filled": 1,
        "rmse": ((estimate - truth) ** 2).mean() ** 0.5, "bias": (estimate - truth).mean(),
        "correlation": estimate.corr(truth), "spread": estimate.std() / truth.std(),
        "total": estimate.sum() / truth.sum(),
        "wet_days": (estimate >= 1).sum() / (truth >= 1).sum(),
        "dry_days": (estimate == 0).sum() / (truth == 0).sum(),
    })  # fmt: skip


def test_blocks_are_runs_that_follow_the_seed(heat):
    first, again, other = (
        kit.gaps.cross_validate(heat, "Tx", "regression", length=30, blocks=3, seed=seed).observed
        for seed in (1, 1, 2)
    )
    assert first.equals(again)
    assert not first.equals(other)
    starts, stops = runs(first["A"].notna().to_numpy())
    assert (stops - starts).tolist() == [30, 30, 30]


def test_short_records_are_not_tested(heat):
    heat.iloc[100:, 0] = np.nan
    with pytest.warns(kit.DataWarning, match="Too short to be tested: A"):
        check = kit.gaps.cross_validate(heat, "Tx", "regression", length=100)
    assert "500 values hidden at 5 of 6 stations" in repr(check)
    with pytest.raises(kit.InputError, match="Lower length"):
        kit.gaps.cross_validate(heat, "Tx", length=1000)


@pytest.mark.parametrize("methods", [[], ["spline"], {"a": "pca"}, {"pca": {"nevd": 2}}])
def test_bad_methods(heat, methods):
    with pytest.raises(kit.InputError, match="method"):
        kit.gaps.cross_validate(heat, "Tx", methods)
