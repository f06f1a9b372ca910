import itertools

import numpy as np
import pytest

import kit
from kit.cascade import continuous
from kit.cascade._continuous import (
    Filter,
    Metric,
    folded_lags,
    kernel_weights,
    sum_over_space,
    unit_noise,
)
from kit.multifractal import random_bits


def direct_sum(weights, alpha, noise):
    """The convolution term by term, which no hole in the noise can spoil."""
    total = np.zeros(noise.shape)
    first = np.arange(len(weights)) - (len(weights) - 1) // 2
    space = [np.arange(size) - size // 2 for size in noise.shape[1:]]
    for lag in itertools.product(first, *space):
        index = (lag[0] - first[0], *np.abs(lag[1:]))
        if all(np.less(index, weights.shape)):
            g = weights[index] ** (1 / alpha)
            total += g * np.roll(noise, lag, range(noise.ndim)) - (g**alpha - g) / (alpha - 1)
    return total


@pytest.mark.parametrize(
    ("alpha", "metric", "sizes", "grid"),
    [
        (0.1, Metric(2), (24, 25), (24, 25)),
        (0.2, Metric(1, causal=True), (500,), (500,)),
        (0.9, Metric(3, 1 / 3, causal=True), (6, 9, 8), (6, 9, 8)),
        (1.8, Metric(3, 0.2), (4, 5, 4), (8, 10, 9)),
    ],
)
def test_the_filter_equals_a_direct_sum(alpha, metric, sizes, grid):
    weights = 0.1 * kernel_weights(metric, folded_lags(sizes), alpha)
    noise = unit_noise(random_bits(np.random.default_rng(1), grid), alpha).astype(float)
    expected = np.exp(direct_sum(weights, alpha, noise))
    found = np.exp(Filter(weights, alpha, grid)(noise, (slice(None),) * len(grid)))
    assert expected.mean() > 0.1
    np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-12)


@pytest.mark.parametrize(
    ("metric", "small", "large"),
    [
        (Metric(1), (201,), (401,)),
        (Metric(2, causal=True), (101, 101), (201, 201)),
        (Metric(3, 0.5), (15, 101, 101), (29, 401, 401)),
    ],
)
def test_the_kernel_sums_to_the_logarithm_of_the_scale_ratio(metric, small, large):
    sums = [sum_over_space(metric.power_law(folded_lags(s)), s).sum() for s in (small, large)]
    assert sums[1] - sums[0] == pytest.approx(np.log(large[-1] / small[-1]), rel=0.04)


@pytest.mark.parametrize("alpha", [0.2, 0.5, 1, 1.5, 2])
@pytest.mark.parametrize("options", [{}, {"causal": True, "periodic": False, "ht": 0.3}])
def test_the_ensemble_mean_is_one(alpha, options):
    means = [continuous(alpha, 0.1, (15, 22), seed, **options).mean() for seed in range(100)]
    assert np.mean(means) == pytest.approx(1, abs=4 * np.std(means) / 10)


@pytest.mark.parametrize("shape", [1, 7, (1, 9), (33, 1), (2, 3, 5), (5, 1, 1)])
@pytest.mark.parametrize("options", [{}, {"periodic": False}, {"kernel": "published"}])
def test_any_size_works(shape, options):
    field = continuous(0.7, 0.2, shape, conservation="exact", **options)
    assert field.shape == np.empty(shape).shape
    assert field.mean() == pytest.approx(1)


@pytest.mark.parametrize("alpha", [0.445, 0.99, 1, 1.99])
def test_a_small_step_changes_the_storm_a_little(alpha):
    field = continuous(alpha, 0.15, (48, 48))
    assert np.abs(continuous(alpha + 0.01, 0.151, (48, 48)) - field).mean() < 0.05


def test_a_causal_filter_ignores_the_future():
    weights = kernel_weights(Metric(2, causal=True), folded_lags((20, 8)), 1.5)
    shock = np.zeros((40, 8))
    shock[20, 3] = 1
    apply, everything = Filter(weights, 1.5, shock.shape), (slice(None),) * 2
    response = apply(shock, everything) - apply(0 * shock, everything)
    assert np.abs(response[:20]).max() < 1e-12
    assert response[20:30].min() > 0


def test_edges_join_only_when_periodic():
    def across_the_edge(periodic):
        fields = np.log([continuous(2, 0.1, (32, 32), s, periodic=periodic) for s in range(20)])
        return np.var(fields[..., 0] - fields[..., -1]) / np.var(fields[..., 0] - fields[..., 1])

    assert across_the_edge(True) == pytest.approx(1, abs=0.25)
    assert across_the_edge(False) > 2.5


def test_ht_sets_the_time_lag_that_matches_a_distance():
    fields = np.log([continuous(2, 0.1, (64, 512), seed, ht=0.5) for seed in range(6)])
    by_time, by_space = (
        [np.var(fields - np.roll(fields, lag, axis)) for lag in lags]
        for axis, lags in ((1, (2, 6)), (2, (4, 36)))
    )
    assert np.diff(by_time) == pytest.approx(np.diff(by_space), rel=0.15)


def test_the_corrected_kernel_restores_c1_at_small_scales():
    def c1(kernel):
        maps = [continuous(1.8, 0.1, (128, 128), seed, kernel=kernel) for seed in range(8)]
        return kit.multifractal.trace_moments(np.stack(maps), (1, 2, 2), scales=(1, 8)).c1

    assert c1("corrected") == pytest.approx(0.1, rel=0.07)
    assert c1("published") < 0.085


@pytest.mark.parametrize(
    "options", [{"alpha": 0.01}, {"shape": (2,) * 4}, {"shape": 0}, {"shape": 64, "ht": 0.3}]
)
def test_bad_arguments(options):
    with pytest.raises(kit.InputError, match=list(options)[-1]):
        continuous(**{"alpha": 1, "c1": 0.1} | options)
