import numpy as np
import pandas as pd
import pytest

import kit
from kit.gaps import _regression


def hide(table, station="A", rows=slice(100, 300)):
    masked = table.copy()
    masked.iloc[rows, table.columns.get_loc(station)] = np.nan
    return masked


def test_a_planted_equation_is_found_among_useless_stations():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(10, 3, (2000, 6)), columns=list("ABCDEF"))
    table["A"] = 0.4 + 0.7 * table["C"] + 0.3 * table["E"] + rng.normal(0, 0.05, 2000)
    [equation] = kit.gaps.fill(hide(table), "Tn").equations.itertuples()
    assert equation.neighbours == ("C", "E")
    assert (equation.intercept, *equation.coefficients) == pytest.approx((0.4, 0.7, 0.3), abs=0.02)


@pytest.mark.parametrize("variable", ["tasmax", "pet", "flow"])
def test_least_squares_with_an_intercept_for_temperature_only(heat, variable):
    masked = hide(heat + 10)
    result = kit.gaps.fill(masked, variable, seasonal=False)
    design = masked[list(result.equations["neighbours"].item())]
    design = design.assign(one=1.0) if variable == "tasmax" else design
    known = masked["A"].notna()
    expected = design @ np.linalg.lstsq(design[known], masked["A"][known])[0]
    np.testing.assert_allclose(result.values["A"][~known], expected[~known])


def test_no_station_needs_to_be_complete(heat):
    masked = heat.mask(np.random.default_rng(2).random(heat.shape) < 0.25)
    result = kit.gaps.fill(masked, "Tx")
    assert (result.values.notna().all(axis=1) == masked.notna().any(axis=1)).all()
    assert (result.values - heat)[result.filled].stack().std() < 0.4
    with pytest.raises(kit.InputError, match="without any gap"):
        kit.gaps.fill(masked, "Tx", complete_only=True)


def test_each_day_gets_its_best_neighbour():
    rng = np.random.default_rng(3)
    truth = rng.normal(0, 5, (1500, 1))
    table = pd.DataFrame(truth + rng.normal(0, 1, (1500, 4)) * [0, 3, 0.2, 1], columns=list("ABCD"))
    masked = hide(hide(hide(table), "C", slice(150, 300)), "D", slice(280, 300))
    equations = kit.gaps.fill(masked, "Tx", neighbours=1, stations="A").equations
    assert equations.set_index("filled")["neighbours"].to_dict() == {
        50: ("C",), 130: ("D",), 20: ("B",),
    }  # fmt: skip


def test_published_rule_gives_one_equation_on_complete_stations(heat):
    masked = hide(hide(heat), "B", slice(0, 150))
    equations = kit.gaps.fill(masked, "Tx", complete_only=True).equations
    assert equations["station"].tolist() == ["A", "B"]
    assert set(equations["neighbours"].explode()) <= set("CDEF")


def test_neighbours_that_never_overlap_each_other(heat):
    masked = heat[["A", "B", "C"]].copy()
    masked.iloc[730:, 1] = masked.iloc[:730, 2] = masked.iloc[700:760, 0] = np.nan
    result = kit.gaps.fill(masked, "Tx")
    assert (result.values - heat).abs().max(axis=None) < 2
    assert result.summary["why"].tolist() == ["", *["30 with no usable neighbour"] * 2]


def test_seasonal_coefficients_follow_a_winter_inversion(heat):
    winter = np.cos(2 * np.pi * heat.index.day_of_year / 365.25).to_numpy()
    heat["A"] = heat["B"] * (1 - 0.2 * winter) - 2 * winter
    errors = {
        seasonal: (kit.gaps.fill(hide(heat), "Tx", seasonal=seasonal).values - heat)["A"]
        .abs()
        .max()
        for seasonal in (True, False)
    }
    assert errors[True] < 0.1 < 2 < errors[False]


def test_rain_keeps_totals_and_dry_days_which_the_others_lose(rain):
    methods = {name: {"rain": name} for name in ("matched", "log", "linear")}
    summary = kit.gaps.cross_validate(rain, "pr", methods, length=1000).summary
    kept = summary.loc["matched", ["total", "wet_days", "dry_days", "spread"]]
    assert kept.tolist() == pytest.approx([1, 1, 1, 1], abs=0.04)
    assert summary.loc["log", "total"] < 0.9
    assert summary.loc["linear", "dry_days"] < 0.8


def test_dry_neighbours_give_a_dry_day(rain):
    values = kit.gaps.fill(hide(rain), "pr").values.iloc[100:300]
    dry = values.drop(columns="A").max(axis=1) == 0
    assert dry.sum() > 20
    assert (values["A"][dry] == 0).all()


def test_matching_keeps_the_total_despite_ties(rain):
    fitted, observed = rain["B"].round().to_numpy(), rain["A"].to_numpy()
    assert _regression.match(fitted, fitted, observed).sum() == pytest.approx(observed.sum())


def test_published_log_transform_comes_back_within_its_noise():
    amounts = np.tile([0.0, 0.4, 25.0], 2000)
    back = _regression.from_log(_regression.to_log(amounts, np.random.default_rng(0)))
    assert np.abs(back - amounts).max() <= 0.1
    assert back[2::3].mean() == pytest.approx(25, abs=0.005)


def test_the_log_option_follows_its_seed(rain):
    first, again, other = (
        kit.gaps.fill(hide(rain), "pr", rain="log", seed=seed).values for seed in (1, 1, 2)
    )
    assert first.equals(again)
    assert not first.equals(other)


def test_yearly_totals_are_not_matched():
    table = hide(kit.datasets.printed("alpes_maritimes_rain").astype(float), "Antibes", slice(3, 4))
    linear = kit.gaps.fill(table, "pr", rain="linear").values
    assert kit.gaps.fill(table, "pr").values.equals(linear)
    assert linear.loc[1972, "Antibes"] == pytest.approx(1150, rel=0.1)


def test_distant_neighbours_warn(heat):
    heat["A"] += np.random.default_rng(9).uniform(-27, 27, len(heat))
    with pytest.warns(kit.DataWarning, match="less than 30% of the variance of Tx at A"):
        kit.gaps.fill(hide(heat), "Tx")
