"""The compiled kernels against brute force, compiled and not."""

from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kit.homogeneity import _segmentation
from kit.homogeneity._comparison import (
    descend,
    explained,
    fit_knots,
    knot_heights,
    spaced_knots,
)
from kit.homogeneity._joint import closest_steps
from kit.homogeneity._segmentation import best_edges, residual_noise, segment

COUNT = 12


def both(kernel):
    return pytest.mark.parametrize("kernel", [kernel, kernel.py_func], ids=["compiled", "python"])


def sample(forced):
    rng = np.random.default_rng(1)
    walls = np.isin(np.arange(COUNT + 1), [0, COUNT, *forced])
    return rng.normal(size=COUNT) + 2 * (np.arange(COUNT) > 7), rng.uniform(0.5, 2, COUNT), walls


def partitions(cuts, forced):
    for inner in combinations(range(1, COUNT), cuts):
        edges = [0, *inner, COUNT]
        if set(forced) <= set(inner) and np.diff(edges).min() >= 2:
            yield edges


def weighted_residuals(values, weights, edges):
    levels = [np.average(values[a:b], weights=weights[a:b]) for a, b in pairwise(edges)]
    return np.sqrt(weights) * (values - np.repeat(levels, np.diff(edges)))


@both(best_edges)
@pytest.mark.parametrize("forced", [(), (4,)])
def test_segmentation_is_the_best_of_all_partitions(kernel, forced):
    values, weights, walls = sample(forced)
    found = kernel(values, weights, walls, 2, 3)
    for cuts in range(len(forced), 4):
        best = min(
            partitions(cuts, forced),
            key=lambda edges: np.sum(weighted_residuals(values, weights, edges) ** 2),
        )
        assert found[cuts, : cuts + 2].tolist() == best


@both(residual_noise)
def test_noise_is_that_of_the_residuals(kernel):
    values, weights, _ = sample(())
    residuals = weighted_residuals(values.cumsum(), weights, [0, 5, COUNT])
    memory = residuals[1:] @ residuals[:-1] / (residuals @ residuals)
    noise = kernel(values.cumsum(), weights, np.array([[0, 5, COUNT, -1]]))
    assert noise[0] == pytest.approx([np.mean(residuals**2), memory])


@both(_segmentation.posterior_terms)
@pytest.mark.parametrize("forced", [(), (4,)])
def test_levels_and_jumps_are_averages_over_all_partitions(kernel, forced, monkeypatch):
    monkeypatch.setattr(_segmentation, "posterior_terms", kernel)
    values, precision, _ = sample(forced)
    values -= np.average(values, weights=precision)
    angle = np.arange(COUNT) * np.pi / 6
    waves = np.array([np.ones(COUNT), np.cos(angle), np.sin(angle)])
    chance, level, wave, total, mean = 1 / 12, 1.5, 0.6, 0.0, np.zeros(COUNT)
    jump, moments = np.eye(COUNT)[6] - np.eye(COUNT)[5], np.zeros(3)
    for edges in (edges for cuts in range(6) for edges in partitions(cuts, forced)):
        period = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
        of_level = level**2 * (period[:, None] == period)
        prior = of_level * (1 + (wave / level) ** 2 * waves[1:].T @ waves[1:])
        covariance = prior + np.diag(1 / precision)
        solved = np.linalg.solve(covariance, values)
        weight = (
            chance ** len(edges) * np.exp(-values @ solved / 2) / np.linalg.det(covariance) ** 0.5
        )
        total, mean = total + weight, mean + weight * prior @ solved
        if 6 in edges:
            size = jump @ of_level @ solved
            doubt = jump @ (of_level - of_level @ np.linalg.solve(covariance, of_level)) @ jump
            moments += weight * np.array([1, size, size**2 + doubt])
    prior = _segmentation.Prior(level, wave, years_between_breaks=1)
    found = _segmentation.average_segmentations(
        values, precision, waves, 12, prior, forced=forced, fine=True
    )
    assert (found.terms.T * waves).sum(axis=0) == pytest.approx(mean / total, abs=1e-6)
    _, size, square = moments / moments[0]
    assert found.chances[6] == pytest.approx(moments[0] / total, abs=1e-6)
    assert found.jumps[6] == pytest.approx([size, square - size**2], abs=1e-5)


@both(closest_steps)
def test_the_closest_steps_have_the_least_penalised_error(kernel):
    values, mass, walls = sample((4,))
    terms = np.column_stack([values, values[::-1]])[:8]

    def cost(starts):
        parts = zip(np.split(terms, starts[1:]), np.split(mass[:8], starts[1:]), strict=True)
        return sum(1.5 + (w @ (x - np.average(x, 0, w)) ** 2).sum() for x, w in parts)

    choices = [[0, *c] for n in range(8) for c in combinations(range(1, 8), n) if 4 in c]
    assert kernel(terms, mass[:8], walls[:8], 1.5).tolist() == min(choices, key=cost)


@pytest.mark.parametrize(
    ("count", "per_year", "memory"), [(360, 12, 0), (360, 12, 0.6), (30, 1, 0)]
)
def test_few_homogeneous_series_are_cut(count, per_year, memory):
    noise = np.random.default_rng(0).normal(size=(count, 400))
    for i in range(1, count):
        noise[i] += memory * noise[i - 1]
    cut = [len(segment(series, np.ones(count), per_year).cuts) > 0 for series in noise.T]
    assert np.mean(cut) <= 0.05


@both(explained)
def test_broken_line_is_the_least_squares_one(kernel):
    curve = np.r_[0, np.random.default_rng(0).normal(size=39).cumsum(), 0]
    knots, steps = np.array([0, 7, 9, 30, 40]), np.arange(41)
    triangles = np.array([np.interp(steps, knots, row) for row in np.eye(5)[1:-1]]).T
    heights = np.linalg.lstsq(triangles, curve)[0]
    assert knot_heights(curve, knots) == pytest.approx([0, *heights, 0])
    moments = np.cumsum([curve, curve * steps], axis=1)
    assert kernel(moments, knots, np.zeros((3, 5))) == pytest.approx(
        sum((triangles @ heights) ** 2)
    )


@both(descend)
def test_rough_guesses_slide_to_the_corners(kernel):
    steps = np.arange(201)
    curve = np.interp(steps, [0, 40, 90, 150, 200], [0, 30, -20, 10, 0])
    knots = np.array([0, 25, 105, 170, 200])
    kernel(np.cumsum([curve, curve * steps], axis=1), knots, 2, 4)
    assert knots.tolist() == [0, 40, 90, 150, 200]


@given(st.lists(st.integers(0, 300), min_size=1, max_size=7), st.integers(0, 99))
def test_any_guesses_give_ordered_knots(guesses, seed):
    errors = np.random.default_rng(seed).normal(size=300)
    knots = fit_knots(np.r_[0, (errors - errors.mean()).cumsum()], spaced_knots(guesses, 300))
    assert (knots[0], len(knots), knots[-1]) == (0, len(guesses) + 2, 300)
    assert (np.diff(knots) > 0).all()
