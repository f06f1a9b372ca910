import numpy as np
import pytest

import kit
from kit.cascade import beta_model, continuous, discrete
from kit.cascade._discrete import smoothed
from kit.multifractal import codimension, legendre, max_singularity, moment_scaling, spectrum


def growth_of_increments(fields, axis, lags):
    lines = np.moveaxis(fields, axis, 0)
    means = [np.abs(lines[lag:] - lines[:-lag]).mean() for lag in lags]
    return np.polyfit(np.log(lags), np.log(means), 1)[0]


@pytest.mark.parametrize("options", [{}, {"causal": True, "periodic": False}])
def test_increments_shrink_as_the_theory_says(options):
    fields = np.stack([continuous(1.5, 0.1, 8192, seed, h=0.6, **options) for seed in range(4)])
    k1 = moment_scaling(1, 1.5, 0.1, h=0.6)
    assert growth_of_increments(fields, 1, [2, 4, 8, 16]) == pytest.approx(-k1, abs=0.06)
    assert spectrum(fields, (1, 2), scales=(1, 32)).h == pytest.approx(0.6, abs=0.08)


def test_the_theory_functions_agree_on_h():
    orders, gamma = np.linspace(0, 8, 4001), np.array([-0.3, -0.2, 0])
    transform = legendre(orders, moment_scaling(orders, 1.4, 0.2, h=0.4), gamma)
    np.testing.assert_allclose(codimension(gamma, 1.4, 0.2, h=0.4), transform, atol=1e-5)
    assert codimension(max_singularity(1.4, 0.2, 2, h=0.4), 1.4, 0.2, h=0.4) == pytest.approx(2)


@pytest.mark.parametrize(("periodic", "causal"), [(False, False), (True, False), (True, True)])
@pytest.mark.parametrize("h", [0.2, 1, 2])
def test_smoothing_is_an_average(periodic, causal, h):
    shower = np.zeros((12, 9, 10))
    shower[3, 4, 5] = 1
    spread = smoothed(shower, h, [0.63, 1, 1], periodic=periodic, causal=causal)
    assert spread.min() > 0
    assert spread.sum() == pytest.approx(1)


def test_causal_smoothing_runs_forwards():
    shower = np.zeros(400)
    shower[200] = 1
    spread = smoothed(shower, 0.5, [1], periodic=True, causal=True, outer=[50])
    assert spread[150:200].max() < 1e-12 < spread[200:250].min()


def test_time_and_space_are_smoothed_by_their_own_scales():
    fields = np.stack([continuous(2, 0.05, (256, 256), n, ht=0.4, h=0.4) for n in range(4)])
    in_time, in_space = (growth_of_increments(fields, axis, [2, 4, 8]) for axis in (1, 2))
    assert in_space / in_time == pytest.approx(1 - 0.4, abs=0.12)


def test_a_smooth_discrete_cascade_keeps_its_mean_and_loses_its_squares():
    rough, smooth = (discrete(0.9, 0.13, (1, 3, 3), 4, h=h)[0] for h in (0, 1))
    neighbours = [np.corrcoef(f[1:].ravel(), f[:-1].ravel())[0, 1] for f in (rough, smooth)]
    assert neighbours[0] < 0.8 < 0.95 < neighbours[1]
    assert smooth.mean() == pytest.approx(rough.mean())
    assert beta_model(0.2, 2, 6, h=0.5, conservation="exact").mean() == pytest.approx(1)
    cropped = continuous(1, 0.1, (5, 7), h=1, periodic=False, conservation="exact")
    assert (cropped.shape, cropped.mean()) == ((5, 7), pytest.approx(1))


def test_smoothness_cannot_be_negative():
    with pytest.raises(kit.InputError, match="h must be"):
        discrete(1, 0.1, h=-0.3)
