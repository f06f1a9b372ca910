import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kit
from kit.multifractal import (
    codimension,
    divergence_order,
    legendre,
    max_singularity,
    moment_scaling,
)


@pytest.mark.parametrize(
    ("alpha", "c1", "printed"),
    [(0.9, 0.2, 0.6505), (0.6, 0.4, 0.8308), (1.4, 0.6, 1.7178), (2, 1, 2.2693)],
)
def test_largest_singularities_of_table_4_5(alpha, c1, printed):
    gamma = max_singularity(alpha, c1, 2.672)
    assert gamma == pytest.approx(printed, abs=5e-5)
    assert codimension(gamma, alpha, c1) == pytest.approx(2.672)


def test_largest_rain_of_section_4_3_2_3():
    assert 8.27 * 243 ** max_singularity(0.9, 0.2, 2.672) == pytest.approx(294.62, abs=0.02)


@pytest.mark.parametrize("alpha", [1 - 1e-9, 1, 1 + 1e-13])
def test_every_function_passes_through_its_limit_at_alpha_one(alpha):
    assert moment_scaling([0, 2.5], alpha, 0.2) == pytest.approx([0, 0.2 * 2.5 * np.log(2.5)])
    assert codimension(0.5, alpha, 0.2) == pytest.approx(0.2 * np.exp(0.5 / 0.2 - 1))
    assert max_singularity(alpha, 0.2, 2) == pytest.approx(0.2 * (1 + np.log(10)))
    order = divergence_order(alpha, 0.2, 1)
    assert 0.2 * order * np.log(order) == pytest.approx(order - 1)
    assert order > 100


@given(st.floats(0.2, 2), st.floats(0.02, 1))
def test_the_two_functions_are_legendre_transforms(alpha, c1):
    q = np.linspace(0.05, 6, 3000)
    k = moment_scaling(q, alpha, c1)
    gamma = np.gradient(k, q)[1:-1]
    c = codimension(gamma, alpha, c1)
    np.testing.assert_allclose(legendre(q, k, gamma[::100]), c[::100], atol=1e-4)
    np.testing.assert_allclose(legendre(gamma, c, q[50:-50:100]), k[50:-50:100], atol=1e-4)


def test_the_ends_of_the_codimension_and_of_divergence():
    assert codimension(0.5, 0.5, 0.2) == np.inf
    assert codimension(-0.5, 2, 0.2) == 0
    assert divergence_order(0.5, 0.2, 1) == np.inf
    assert divergence_order(0.5, 0.6, 1) == pytest.approx(25)
    assert divergence_order(1.5, 1.2, 1) == 1


def test_negative_orders_are_refused():
    with pytest.raises(kit.InputError, match="q ≥ 0"):
        moment_scaling(-1, 1.5, 0.1)
