import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import kit
from kit.cascade import alpha_model, beta_model, discrete
from kit.cascade._discrete import matching_alpha_model
from kit.cascade._experiments import experiment
from kit.multifractal import exceedance, log_weights, random_bits

BITS = random_bits(np.random.default_rng(0), (400_000,))


def k(q, alpha, c1):
    return c1 * q * np.log(q) if alpha == 1 else c1 * (q**alpha - q) / (alpha - 1)


@pytest.mark.parametrize("alpha", [0.05, 0.5, 0.9, 0.999, 1, 1.001, 1.6, 2])
def test_weights_have_mean_one_and_the_universal_moments(alpha):
    weights = np.exp(log_weights(BITS, alpha, 0.2 * np.log(3)), dtype=float)
    for q in (0.5, 1, 2):
        assert np.log((weights**q).mean()) / np.log(3) == pytest.approx(k(q, alpha, 0.2), abs=0.005)


@pytest.mark.parametrize("alpha", [0.5, 0.9, 1.6])
def test_log_weights_follow_the_stable_law_of_scipy(alpha):
    scale = (0.3 * abs(np.cos(np.pi * alpha / 2) / (alpha - 1))) ** (1 / alpha)
    points = np.array([-3, -0.5, 0, 0.4])
    expected = stats.levy_stable.sf(points, alpha, -1, loc=-0.3 / (alpha - 1), scale=scale)
    drawn = log_weights(BITS, alpha, 0.3)
    np.testing.assert_allclose((drawn[:, None] > points).mean(axis=0), expected, atol=0.003)
    np.testing.assert_allclose(exceedance(points, alpha, 0.3), expected, atol=0.002)


@pytest.mark.parametrize("alpha", [1e-12, 0.01, 0.5, 0.99, 1, 1.01, 1.5, 2])
def test_extreme_random_bits_give_no_nan_or_infinite_weight(alpha):
    ends = [0, 1, 2**31, 2**32 - 1]
    bits = np.array([high << 32 | low for high in ends for low in ends], np.uint64)
    assert (log_weights(bits, alpha, 0.2) < 20).all()


@pytest.mark.parametrize(
    ("splits", "levels", "shape"),
    [(2, 6, (64,)), ((3, 2), 2, (9, 4)), ((2, 3, 3), 5, (32, 243, 243)), ((1, 2), 3, (1, 8))],
)
def test_shape_and_seed(splits, levels, shape):
    field = discrete(0.9, 0.13, splits, levels, seed=3)
    assert field.shape == shape
    np.testing.assert_array_equal(field, discrete(0.9, 0.13, splits, levels, seed=3))
    assert not np.array_equal(field, discrete(0.9, 0.13, splits, levels, seed=4))


def test_each_pixel_inherits_the_weight_of_its_own_parent():
    parents, children = (beta_model(0.6, levels=levels, seed=2) for levels in (2, 3))
    inherited = np.kron(parents, np.ones((2, 3, 3)))
    assert (children[inherited == 0] == 0).all()
    assert np.mean(children[inherited > 0] > 0) == pytest.approx(3**-0.6, abs=0.04)


@pytest.mark.parametrize("alpha", [0.5, 0.975, 0.995, 1, 1.015, 1.9])
def test_a_small_step_in_alpha_or_c1_changes_the_storm_a_little(alpha):
    field = discrete(alpha, 0.2, levels=3)
    assert np.abs(discrete(alpha + 0.01, 0.2, levels=3) - field).mean() < 0.02
    assert np.abs(discrete(alpha, 0.202, levels=3) - field).mean() < 0.02
    assert np.abs(discrete(alpha, 0.2, levels=3, seed=1) - field).mean() > 0.5


def test_alpha_near_zero_is_the_beta_model_and_c1_zero_is_uniform():
    np.testing.assert_allclose(discrete(1e-7, 0.2, levels=3), beta_model(0.2, levels=3), rtol=1e-4)
    assert (discrete(1.3, 0, levels=2) == 1).all()


def test_canonical_cascades_conserve_rain_only_on_average():
    means = [discrete(1.2, 0.2, levels=2, seed=seed).mean() for seed in range(400)]
    assert np.mean(means) == pytest.approx(1, abs=0.03)
    assert np.std(means) > 0.1


@given(st.floats(1e-3, 2), st.floats(0, 0.9), st.integers(0, 99))
def test_exact_cascades_always_have_mean_one(alpha, c1, seed):
    field = discrete(alpha, c1, splits=2, levels=6, seed=seed, conservation="exact")
    assert field.min() >= 0
    assert field.mean() == pytest.approx(1, abs=1e-12)


def test_alpha_model_has_the_weights_of_figure_4_2():
    field = alpha_model(0.226, np.log(1.25) / np.log(3), splits=(3,) * 9, levels=1)
    np.testing.assert_allclose(np.unique(field), [0.13, 1.25], atol=0.02)
    assert np.mean(field > 1) == pytest.approx(0.78, abs=0.01)
    assert field.mean() == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(("alpha", "c1"), [(0.1, 0.6), (0.9, 0.13), (2, 0.01), (2, 1)])
def test_matching_alpha_model_has_the_same_c1_and_alpha(alpha, c1):
    c, gamma_plus = matching_alpha_model(alpha, c1)
    chances = np.array([3**-c, 1 - 3**-c])
    weights = np.array([3**gamma_plus, (1 - 3 ** (gamma_plus - c)) / chances[1]])
    first, second = (chances * weights @ np.log(weights) ** power for power in (1, 2))
    assert (first / np.log(3), (second - first**2) / first) == pytest.approx((c1, alpha), rel=1e-4)


@pytest.mark.parametrize("model", ["discrete", "continuous", "alpha_model", "beta_model"])
def test_the_theory_of_each_model_describes_its_field(model):
    trial = experiment(model, 1.2, 0.1, 0)
    values = np.array([0.3, 1.1, 2.5])
    measured = [np.mean(trial.field > value) for value in values]
    # One field has only 18 weights at its top level, so its shares stray.
    np.testing.assert_allclose(trial.exceedance(values), measured, atol=0.1)
    assert (trial.rough_exceedance(values) >= trial.exceedance(values) - 1e-9).all()
    assert 0.3 < trial.field.max() / trial.ratio**trial.gamma_s < 2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"alpha": 0}, "alpha must be above 0"),
        ({"alpha": 2.1}, "at most 2"),
        ({"c1": -0.1}, "c1 must be at least 0"),
        ({"splits": (1, 1)}, "cuts nothing"),
        ({"splits": 2.5}, "whole number"),
        ({"levels": 9}, "too many to hold"),
        ({"conservation": "micro"}, "Choose from"),
    ],
)
def test_bad_arguments(options, words):
    with pytest.raises(kit.InputError, match=words):
        discrete(**{"alpha": 1, "c1": 0.1} | options)


def test_a_degenerate_cascade_warns():
    with pytest.warns(kit.DataWarning, match="not below the dimension"):
        discrete(1.5, 1.2, splits=2)
