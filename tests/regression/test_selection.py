import numpy as np
import pytest
from scipy import stats

from kit.regression import forward_selection


def planted(rows=200):
    random = np.random.default_rng(0)
    x = random.normal(size=(rows, 6)) + random.normal(size=(rows, 1)) + 3
    return np.column_stack([x, 3 * x[:, 4] - x[:, 1] + random.normal(size=rows)])


def least_squares(data, columns, intercept):
    design = np.column_stack([data[:, columns], np.ones((len(data), int(intercept)))])
    slopes = np.linalg.lstsq(design, data[:, -1])[0]
    return slopes[: len(columns)], ((data[:, -1] - design @ slopes) ** 2).sum()


@pytest.mark.parametrize("intercept", [True, False])
def test_planted_predictors_enter_with_least_squares_slopes_and_tests(intercept):
    data = planted()
    products = np.cov(data.T) if intercept else data.T @ data
    chosen = forward_selection(products, 200, 6, intercept=intercept, level=0.999)
    assert chosen.predictors.tolist() == [4, 1]
    slopes, after = least_squares(data, [4, 1], intercept)
    _, before = least_squares(data, [4], intercept)
    freedom = 198 - intercept
    np.testing.assert_allclose(chosen.coefficients, slopes)
    expected = stats.f.sf((before - after) / after * freedom, 1, freedom)
    np.testing.assert_allclose(chosen.p_values[1], expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [({"most": 1}, [4]), ({"min_gain": 0.5}, [4]), ({"candidates": []}, []), ({"most": 0}, [])],
)
def test_each_rule_stops_the_selection(settings, expected):
    chosen = forward_selection(np.cov(planted().T), 200, 6, **settings)
    assert chosen.predictors.tolist() == expected
    assert len(chosen.coefficients) == len(expected)


def test_twin_constant_and_unknown_columns_are_passed_over():
    data = planted()
    data[:, 5], data[:, 0] = data[:, 4], 0.0
    products = np.cov(data.T)
    products[2, 4] = products[4, 2] = products[2, 5] = products[5, 2] = np.nan
    chosen = forward_selection(products, 200, 6, level=0)
    assert sorted(chosen.predictors) in ([1, 3, 4], [1, 3, 5])
    assert np.isfinite(chosen.coefficients).all()


def test_impossible_pairwise_correlations_do_not_explain_more_than_everything():
    products = np.array([[1, -0.5, 0.9], [-0.5, 1, 0.8], [0.9, 0.8, 1]])
    assert forward_selection(products, 500, 2).predictors.tolist() == [0]


def test_an_exact_copy_of_the_target_is_enough():
    data = planted()
    data[:, 2] = data[:, 6] / 3
    chosen = forward_selection(np.cov(data.T), 200, 6)
    assert chosen.predictors.tolist() == [2]
    assert chosen.coefficients == pytest.approx([3])
