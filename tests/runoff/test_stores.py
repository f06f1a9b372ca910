import numpy as np
import pytest

from kit.runoff._calibration import TYPICAL, Calibration, mapped_flows
from kit.runoff._stores import STATES, Forcing, run
from tests.runoff import stores

CASES = [(seed, structure) for seed in range(8) for structure in ("GR4J", "GR6J")]


@pytest.mark.parametrize(("seed", "structure"), CASES)
def test_flows_equal_hydrogrs_without_snow(seed, structure):
    pytest.importorskip("hydrogr", reason="hydrogr is installed only on Linux, before Python 3.14")
    assert stores.gap_to_peer(seed, structure) < 2e-5


@pytest.mark.parametrize(("seed", "structure"), CASES)
def test_flows_follow_the_published_equations(seed, structure):
    assert stores.gap_to_peer(seed, structure, by_hydrogr=False) < 2e-5


@pytest.mark.parametrize(("seed", "structure"), CASES)
def test_the_water_balance_closes(seed, structure):
    assert stores.imbalance(seed, structure) < 1e-4


def test_each_column_is_its_own():
    cases = [stores.random_case(seed, "GR6J") for seed in range(19)]
    forcing = Forcing(*map(np.hstack, zip(*(x for x, _ in cases), strict=True)))
    together = run(forcing, np.transpose([x for _, x in cases]), 365)
    alone = np.hstack([run(weather, x[:, None], 365) for weather, x in cases])
    np.testing.assert_allclose(together, alone, rtol=1e-3, atol=1e-4)


def test_five_bands_hold_the_snow_of_their_own_temperatures():
    # At 1 °C with a spread of 8 °C, the bands are at -3, -1, 1, 3 and 5 °C. Of 40 mm, the first two
    # keep all, and the third keeps half, less 3 mm of melt.
    forcing = Forcing(*np.array([40, 0, 1.0]).reshape(3, 1, 1))
    states = np.empty((1, len(STATES), 1), np.float32)
    run(forcing, np.append(TYPICAL[:6], [3, 8, 0])[:, None], 0, states)
    assert states[0, STATES.index("snow"), 0] == pytest.approx((40 + 40 + 17) / 5)


def test_flows_are_mapped_between_the_quantiles_and_scaled_beyond_them():
    forcing, _ = stores.random_case(1, "GR4J")
    raw = run(forcing, TYPICAL[:, None], 365)[:, 0]
    knots = np.quantile(raw, [0.1, 0.5, 0.9])
    calibration = Calibration(TYPICAL, knots, knots * [0.5, 1, 1.5])
    plain = np.interp(raw, knots, calibration.observed)
    plain = np.where(raw < knots[0], raw / 2, np.where(raw > knots[2], raw * 1.5, plain))
    mapped = mapped_flows(forcing, [calibration], np.zeros(1, int))[:, 0]
    np.testing.assert_allclose(mapped, plain, rtol=0.03)
