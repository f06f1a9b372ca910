import numpy as np
import pandas as pd
import pytest

from kit.generator import fidelity, fit
from tests import reference
from tests.generator import planted
from tests.generator.measures import SEASON_TARGETS, season, season_errors
from tests.generator.planted import DAYS


@pytest.fixture(scope="module")
def world():
    if reference.folder() is None:
        reference.unavailable("KIT_REFERENCE_DATA is not set")
    return reference.world()


@pytest.fixture(scope="module")
def monsoon():
    """Simulated. Rains across New Year come day by day, and those of their margins in bursts.

    A season that is hot by one standard deviation has fewer wet days.
    """
    random, wave = np.random.default_rng(0), np.cos(planted.ANGLE)
    shares, memory = np.maximum(0.65 * wave, 0), np.minimum(1.1 - wave, 0.7)
    scores = planted.autoregression(memory, np.sqrt(1 - memory**2))
    heat = random.standard_normal(40)[(DAYS + pd.Timedelta(days=184)).year - 1980]
    wet = pd.Series(scores - 0.3 * heat).rank(pct=True).to_numpy() > 1 - shares
    tx = 28 + 0.7 * heat + planted.autoregression(0.5, 1.5, seed=1)
    return pd.DataFrame({"tasmax": tx, "pr": wet * random.gamma(2, 6, len(DAYS))}, DAYS)


def assert_within_targets(weather):
    found = season_errors(weather, fit(weather).simulate(64, None, seed=1).compute())
    assert {name: found[name] for name, x in SEASON_TARGETS.items() if abs(found[name]) > x} == {}


def test_a_planted_rainy_season_is_reproduced(monsoon):
    assert season(12, monsoon[["pr"]], monsoon[["tasmax"]])[3] < -0.6
    assert_within_targets(monsoon)


@pytest.mark.parametrize("name", ["Samaru", "Bulawayo", "Cauquenes"])
def test_real_rainy_seasons_are_reproduced(world, name):
    assert_within_targets(world[name].reset_coords(drop=True).to_dataframe())


def test_fidelity_gives_the_measures_of_the_rainy_season(monsoon):
    spell, onset, spread, link = season(12, monsoon[["pr"]], monsoon[["tasmax"]])
    table = fidelity(fit(monsoon), monsoon, members=4).loc["pr"]
    found = table["observed"]
    # The plain version counts windows in days, and dates the first of the three wet days.
    assert found["longest dry spell in the wettest months"] == pytest.approx(spell, abs=0.1)
    assert found["first 20 mm in three days"] == pytest.approx(onset + 4, abs=0.1)
    assert table.loc["first 20 mm in three days", "unit"] == "days after 1 Aug"
    assert found["year-to-year spread"] == pytest.approx(spread, rel=0.03)
    assert found["correlation of the season's rain and heat"] == pytest.approx(link, abs=0.02)
