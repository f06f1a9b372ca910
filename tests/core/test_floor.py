"""Positive values of unknown kind are kept above 0, but never silently."""

import numpy as np
import pandas as pd
import pytest

import kit

MINIMA = pd.Series([3.1, 0.4, 5.2, 2.6, 1.0, 4.4, 0.7, 2.2, 6.0, 1.9])
HEIGHTS = np.array([0, 700, 200, 900, 400, 100, 600, 800.0])
COOLING = 7 - 0.0065 * HEIGHTS + np.array([1, -1, 2, 0, -2, 1, 0, -1]) / 10


def coldest_in_a_century(name):
    return kit.frequency.fit(MINIMA.rename(name), "normal", tail="lower").return_level(100)


def kriged_summit(name):
    table = pd.DataFrame({"x": range(8), "y": [0, 3] * 4, "alt": HEIGHTS, name: COOLING})
    model = kit.spatial.VariogramModel("spherical", range=1, sill=0.02)
    summit = pd.DataFrame({"x": [3.5], "y": [1], "alt": [1150]})
    return kit.spatial.krige(table, name, model, drift="alt").predict(summit)["estimate"][0]


def regressed_summit(name):
    line = kit.regression.fit(pd.DataFrame({name: COOLING - 1, "alt": HEIGHTS}), name)
    return line.predict({"alt": 980})["estimate"][0]


@pytest.mark.parametrize(
    ("estimate", "truth"),
    [
        (coldest_in_a_century, MINIMA.mean() - 2.326 * MINIMA.std()),
        (kriged_summit, 7 - 0.0065 * 1150),
        (regressed_summit, 6 - 0.0065 * 980),
    ],
)
def test_the_name_decides_and_an_unknown_one_brings_a_warning(estimate, truth):
    assert estimate("Tn") == pytest.approx(truth, abs=0.2)
    assert estimate("flow") == estimate("rain") == 0
    with pytest.warns(kit.DataWarning, match="Bastia was raised to 0"):
        assert estimate("Bastia") == 0
