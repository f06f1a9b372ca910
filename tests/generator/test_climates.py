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


def test_a_record_with_no_dry_day_keeps_the_spread_of_its_years(monsoon):
    """Reanalyses drizzle on every day."""
    weather = monsoon.assign(pr=monsoon["pr"] + 1.5)
    ensemble = fit(weather).simulate(32, None)["pr"].to_pandas()
    assert season(12, ensemble)[2] == pytest.approx(season(12, weather[["pr"]])[2], rel=0.2)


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


def gains_by_month(weather):
    """From 2000 to 2080 under SSP5-8.5."""
    ensemble = fit(weather).simulate(32, 2084, scenario="ssp585", trend_uncertainty=False)
    means = ensemble.mean("member").to_dataframe().filter(like="tas")
    early, late = (means.loc[str(year - 5) : str(year + 4)] for year in (2000, 2080))
    return late.groupby(late.index.month).mean() - early.groupby(early.index.month).mean()


def test_a_moved_thermometer_does_not_part_nights_from_days():
    day = planted.tasmax(planted.autoregression(0.6), trend=3)["tasmax"]
    night = day - 12 + planted.autoregression(0.6, seed=1) - 1.5 * (DAYS.year >= 1998)
    gains = gains_by_month(pd.DataFrame({"tasmin": night, "tasmax": day})).mean()
    # The globe gains about 3.1 °C, and land 1.4 times as much.
    np.testing.assert_allclose(gains, 4.3, atol=1)


def test_a_short_record_does_not_multiply_a_quirk_of_its_seasons():
    quirk = -6 * (planted.CENTURIES - 0.25) * np.cos(planted.ANGLE)
    weather = planted.tasmax(quirk + planted.autoregression(0.6), trend=2).loc["1995":"2013"]
    gains = gains_by_month(weather)["tasmax"]
    assert 2 < gains.min() < gains.max() < gains.min() + 3


@pytest.mark.parametrize("name", ["Kankan", "Cauquenes"])
def test_real_stations_warm_by_night_and_by_day(world, name):
    gains = gains_by_month(world[name][["tasmin", "tasmax"]])
    assert np.ptp(gains.mean()) < 2 < gains.mean().min()
    assert np.ptp(gains, axis=0).max() < 3


@pytest.mark.filterwarnings("ignore:Fewer than 15")
def test_a_record_that_says_nothing_responds_as_the_land_of_its_latitude():
    """AR6's models at 4 °C: the mean of the hottest day and coldest night, by region."""
    weather = planted.tasmax(planted.autoregression(0.6)).loc["2010":]
    regions = {"Western Africa": (10, 4.58), "Russian Arctic": (70, 9.15), "Sahara": (23, 5.69)}
    for latitude, degrees in regions.values():
        weather.attrs = {"lat": latitude}
        response = fit(weather).trends.loc[("tasmax", "year"), "per_degree"]
        assert response == pytest.approx(degrees / 4, abs=0.12)


def test_a_record_with_breaks_is_trusted_less():
    sound = planted.tasmax(planted.autoregression(0.5), trend=6)
    # These shifts leave the slope as it is.
    broken = sound.add(1.5 * ((DAYS.year > 1988) & (DAYS.year < 2007)), axis=0)
    a, b = (fit(x).trends.loc[("tasmax", "year"), "per_degree"] for x in (sound, broken))
    assert 0 < b - 1.4 < (a - 1.4) / 3
