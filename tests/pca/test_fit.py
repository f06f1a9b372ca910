import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kit
from kit.pca import fit

RAIN = kit.datasets.printed("alpes_maritimes_rain")


def test_hydrolab_figure_45():
    pca = fit(RAIN, components=3)
    assert pca.eigenvalues.iloc[:3].tolist() == pytest.approx([6.815, 0.715, 0.264], abs=1e-3)
    assert pca.summary["cumulative"].iloc[:3].tolist() == pytest.approx(
        [0.85, 0.94, 0.97], abs=5e-3
    )
    signs = np.array([1, 1, -1])  # the manual's third axis points away from its heaviest variable
    np.testing.assert_allclose(
        signs * pca.loadings.loc["Antibes"], [0.913, -0.32, 0.129], atol=1e-3
    )
    np.testing.assert_allclose(signs * pca.scores.loc[1969], [-0.51, -0.01, 1.15], atol=5e-3)


def test_scores_are_standardised_and_rebuild_the_table():
    pca = fit(RAIN)
    np.testing.assert_allclose(pca.scores.cov(), np.eye(8), atol=1e-9)
    np.testing.assert_allclose(pca.reconstruct(8), RAIN)
    np.testing.assert_allclose(pca.project(RAIN.iloc[:, ::-1]), pca.scores)


@given(st.permutations(list(RAIN.index)), st.permutations(list(RAIN)))
def test_signs_depend_on_neither_order_nor_units(rows, columns):
    shuffled = fit(RAIN.loc[rows, columns] * np.logspace(-6, 6, 8))
    np.testing.assert_allclose(shuffled.loadings.loc[RAIN.columns], fit(RAIN).loadings, atol=1e-9)


def test_supplementary_copies_land_on_their_originals_and_change_nothing():
    table = RAIN.assign(twin=2 * RAIN["Clans"])
    table.loc[2000] = table.loc[1972]
    pca, plain = (
        fit(table, supplementary_variables="twin", supplementary_observations=[2000]),
        fit(RAIN),
    )
    np.testing.assert_allclose(pca.loadings, plain.loadings)
    np.testing.assert_allclose(pca.supplementary_loadings.loc["twin"], plain.loadings.loc["Clans"])
    np.testing.assert_allclose(pca.supplementary_scores.loc[2000], plain.scores.loc[1972])


def test_only_gaps_in_active_variables_cost_a_row():
    table = RAIN.astype(float).set_axis(pd.to_datetime(RAIN.index.astype(str)))
    table.iloc[0, 0] = table.iloc[1, 1] = np.nan
    pca = fit(table, supplementary_variables=["Antibes"], supplementary_observations=["1981-01-01"])
    assert (pca.dropped, len(pca.scores)) == (1, 11)
    expected = table["Antibes"].corr(pca.scores["C1"])
    assert pca.supplementary_loadings.loc["Antibes", "C1"] == pytest.approx(expected)
    assert "1 with gaps" in repr(pca)


def test_components_without_variance_get_no_scores():
    pca = fit(RAIN[:4])
    assert pca.scores.shape == (4, 3)
    assert pca.eigenvalues.sum() == pytest.approx(8)


@pytest.mark.parametrize(
    ("table", "settings", "message"),
    [
        (RAIN.assign(flat=0.1), {}, "Leave out flat"),
        (RAIN.assign(flat=0.1), {"supplementary_variables": ["flat"]}, "flat is constant"),
        (RAIN[["Clans"]], {}, "2 active variables"),
        (RAIN[:2], {}, "needs 3 rows"),
        (RAIN, {"components": 9}, "at most 8"),
        (RAIN, {"supplementary_variables": ["Nice"]}, "no column Nice"),
        (RAIN, {"supplementary_observations": [1900]}, "no row 1900"),
    ],
)
def test_bad_input_is_explained(table, settings, message):
    with pytest.raises(kit.InputError, match=message):
        fit(table, **settings)


def test_one_row_can_be_projected():
    rain = kit.datasets.printed("alpes_maritimes_rain")
    scores = kit.pca.fit(rain).project(rain.loc[1969]).loc[1969]
    assert scores[:3].abs().tolist() == pytest.approx([0.51, 0.01, 1.15], abs=0.006)


def test_rebuilt_rain_is_never_negative_but_a_temperature_may_be():
    table = pd.DataFrame(np.random.default_rng(0).gamma(0.3, 10, (40, 4)), columns=list("abcd"))
    assert kit.pca.fit(table).reconstruct(2).min(axis=None) == 0
    table.attrs["units"] = "degC"
    assert kit.pca.fit(table).reconstruct(2).min(axis=None) < 0
