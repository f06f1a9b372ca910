"""Laborde and Mouhous (1998), annex I, against a plain implementation and a planted truth."""

import numpy as np
import pandas as pd
import pytest

import kit


@pytest.fixture
def holed():
    table = kit.datasets.printed("alpes_maritimes_rain").astype(float)
    return table.mask(np.random.default_rng(0).random(table.shape) < 0.12)


def first_guess(table):
    mean_reduced = ((table - table.mean()) / table.std()).mean(axis=1)
    return table.fillna(table.apply(lambda column: column.mean() + column.std() * mean_reduced))


def test_first_guess(holed):
    result = kit.gaps.fill(holed, "pr", "pca", iterations=0)
    np.testing.assert_allclose(result.values, first_guess(holed))


def test_iterations_and_history_match_a_singular_value_decomposition(holed):
    table = first_guess(holed)
    for _ in range(6):
        u, s, v = np.linalg.svd((table - table.mean()) / table.std(), full_matrices=False)
        rebuilt = pd.DataFrame(u[:, :2] * s[:2] @ v[:2], table.index, table.columns)
        before, table = table, holed.fillna(rebuilt * table.std() + table.mean())
    result = kit.gaps.fill(holed, "pr", "pca", components=2, iterations=6, tolerance=0)
    np.testing.assert_allclose(result.values, table)
    changes = (table - before).to_numpy()[holed.isna()]
    last = result.history.loc[6, ["mean", "deviation", "largest"]]
    np.testing.assert_allclose(last, [changes.mean(), changes.std(), np.abs(changes).max()])


def test_a_table_of_rank_two_is_recovered():
    rng = np.random.default_rng(1)
    truth = pd.DataFrame(10 + rng.normal(0, 1, (200, 2)) @ rng.uniform(-1, 2, (2, 14)))
    masked = truth.mask(rng.random(truth.shape) < 0.1)
    result = kit.gaps.fill(masked, "Tx", "pca", components=2, tolerance=1e-7, iterations=300)
    np.testing.assert_allclose(result.values, truth, atol=1e-4)
    assert len(result.history) < 300


def test_stopping_early_warns(holed):
    with pytest.warns(kit.DataWarning, match="still move"):
        kit.gaps.fill(holed, "pr", "pca", iterations=1)


def test_too_many_components(holed):
    with pytest.raises(kit.InputError, match="components must be below 8"):
        kit.gaps.fill(holed, "pr", "pca", components=8)
