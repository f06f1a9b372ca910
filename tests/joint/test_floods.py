"""Flood events and the smooth law, against planted truths and scipy."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import kit
from kit.joint._smooth import Copula

CORRELATION = np.array([[1, 0.8, 0.5], [0.8, 1, 0.4], [0.5, 0.4, 1]])
DEGREES = 4
PEAK = stats.genpareto(0.1, loc=100, scale=50)


def planted_river(years, seed, delay=2):
    """Two-day floods, 5 a year on average, which reach C `delay` days after A and B."""
    rng = np.random.default_rng(seed)
    days = pd.date_range("1800-01-01", periods=round(years * 365.25))
    slots = np.arange(10, len(days) - 10, 12)
    starts = slots[rng.random(len(slots)) < 5 * years / len(slots)]
    scores = stats.multivariate_t(shape=CORRELATION, df=DEGREES).rvs(len(starts), rng)
    peaks = PEAK.ppf(stats.t.cdf(scores, DEGREES))
    flows = np.full((len(days), 3), 10.0)
    for column, lag in enumerate((0, 0, delay)):
        flows[starts + lag, column] = flows[starts + lag + 1, column] = peaks[:, column]
    return pd.DataFrame(flows, days, list("ABC")), peaks


@pytest.fixture(scope="module")
def river():
    return planted_river(300, seed=1)


@pytest.fixture(scope="module")
def record(river):
    return kit.joint.flood_record(river[0], quantile=0.9)


@pytest.fixture(scope="module")
def law(record):
    return kit.joint.smooth(record)


def true_rate(level):
    """Events a year with A and B both above `level`."""
    score = stats.t.isf(PEAK.sf(level), DEGREES)
    pair = stats.multivariate_t(shape=CORRELATION[:2, :2], df=DEGREES)
    return 5 * pair.cdf([-score, -score], maxpts=200_000, random_state=0)


def test_events_gather_peaks_across_the_travel_time(river, record):
    np.testing.assert_allclose(record.peaks, river[1])
    question = kit.joint.above({"A": 200, "C": 200})
    together = ((river[1][:, 0] >= 200) & (river[1][:, 2] >= 200)).sum()
    assert record.chance(question).return_period == pytest.approx(300 / together, rel=1e-4)
    assert record.chance(question, per="day").probability == 0


def test_at_least_k_stations_by_event_and_by_day(river, record):
    flows, peaks = river
    question = kit.joint.above(dict.fromkeys("ABC", 250), at_least=2)
    assert record.chance(question).probability == ((peaks >= 250).sum(axis=1) >= 2).mean()
    days = flows[(flows >= 250).sum(axis=1) >= 2]
    days.index = days.index.as_unit("us")  # as the kit holds three centuries
    assert record.occurrences(question, per="day").equals(days)


def test_a_short_window_splits_floods():
    flows = pd.DataFrame(1.0, pd.date_range("2000-01-01", periods=400), ["A", "B"])
    flows.iloc[100, 0] = flows.iloc[103, 1] = 9
    assert kit.joint.flood_record(flows, window=3).peaks.to_numpy().tolist() == [[9, 9]]
    assert kit.joint.flood_record(flows, window=2).peaks.to_numpy().tolist() == [[9, 1], [1, 9]]


def test_no_flood_on_record_still_has_an_interval(record):
    chance = record.chance(kit.joint.above({"A": 1e5}))
    assert chance.return_period == np.inf
    assert chance.return_period_interval == pytest.approx((300 / -np.log(0.025), np.inf), rel=1e-4)


def test_record_intervals_cover_the_truth():
    question, truth = kit.joint.above({"A": 200, "B": 200}), true_rate(200)
    covered = np.zeros(2)
    for seed in range(40):
        record = kit.joint.flood_record(planted_river(30, seed)[0], quantile=0.9)
        for position, (per, rate) in enumerate([("event", truth), ("day", 2 * truth)]):
            low, high = record.chance(question, per=per, level=0.8).per_year_interval
            covered[position] += low <= rate <= high
    assert ((covered >= 29) & (covered < 40)).all()


def test_smooth_law_recovers_what_was_planted(law):
    np.testing.assert_allclose(law.correlation, CORRELATION, atol=0.05)
    assert 3 < law.degrees_of_freedom < 5.5
    np.testing.assert_allclose(law.summary["shape"], 0.1, atol=0.15)


@pytest.mark.parametrize(("per", "days"), [("event", 1), ("day", 2)])
def test_smooth_interval_holds_the_true_rate(per, days):
    # Without a delay or a margin around events, the flood days follow the planted law too.
    flows, _ = planted_river(300, seed=1, delay=0)
    law = kit.joint.smooth(kit.joint.flood_record(flows, window=1, quantile=0.9))
    chance = law.chance(kit.joint.above({"A": 400, "B": 400}), per=per, resamples=40)
    low, high = chance.per_year_interval
    assert low < days * true_rate(400) < high < 4 * low


@pytest.mark.parametrize("chance", [0.7, 0.1, 1e-3])
def test_copula_integral_agrees_with_scipy(chance):
    score = stats.t.isf(chance, DEGREES)
    expected = stats.multivariate_t(shape=CORRELATION, df=DEGREES).cdf(
        [-score] * 3, maxpts=400_000, random_state=0
    )
    bounds = np.array([[chance] * 3, [0] * 3])
    found = Copula(CORRELATION, DEGREES).probability([0, 1, 2], bounds, 3)
    assert found == pytest.approx(expected, rel=0.02)


def test_simulated_events_agree_with_the_integral(law):
    for model in (law, law.independent()):
        floods = model.simulate(20_000, seed=2)
        for k in (1, 2, 3):
            question = kit.joint.above({"A": 180, "B": 150, "C": 160}, at_least=k)
            rate = question.matches(floods.peaks).sum() / 20_000
            assert rate == pytest.approx(model.chance(question, level=None).per_year, rel=0.04)
    assert floods.peaks["A"].max() > law.record.peaks["A"].max()
    assert model.simulate(50, seed=2).peaks.equals(floods.peaks.loc[:50])


def test_independence_multiplies_the_margins(law):
    alone = [law.chance(kit.joint.above({code: 300}), level=None).probability for code in "AB"]
    table = law.compare(kit.joint.above({"A": 300, "B": 300}))
    assert table.loc["independent", "probability"] == pytest.approx(np.prod(alone), rel=1e-3)


def test_classes_can_be_put_to_the_smooth_law(river, law):
    published = kit.joint.fit(river[0], dict.fromkeys("ABC", (0, 200, 400, np.inf)))
    events = [(a, b, c) for a in (1, 2, 3) for b in (1, 2, 3) for c in (1, 2, 3)]
    chances = [law.chance(published.question(e), per="day", level=None).probability for e in events]
    assert sum(chances) == pytest.approx(1)
    assert chances[0] == pytest.approx(published.probability((1, 1, 1)), abs=2e-3)
    assert published.probability((3, 3, 3)) == 0 < chances[-1]


def test_loss_curve_of_a_unit_cost_is_poisson(law):
    floods = law.simulate(20_000)
    curve = kit.joint.loss_curve(floods, lambda peaks: peaks["A"] > 250)
    rate = law.chance(kit.joint.above({"A": 250}), level=None).per_year
    assert curve.mean_annual_loss == pytest.approx(rate, rel=0.04)
    assert curve.yearly["largest_event"].mean() == pytest.approx(1 - np.exp(-rate), rel=0.04)
    assert curve.return_level(10).tolist() == [1, stats.poisson.ppf(0.9, rate)]
    assert curve.curve.index[-1] == 20_001
    with pytest.raises(kit.InputError, match="one loss for each"):
        kit.joint.loss_curve(floods, lambda peaks: peaks)
    with pytest.raises(kit.InputError, match="0 or more"):
        kit.joint.loss_curve(floods, lambda peaks: peaks["A"] - 250)


def test_doubtful_and_bad_input(river, record):
    with pytest.warns(kit.DataWarning, match="level at A is under"):
        record.chance(kit.joint.above({"A": 5}))
    with pytest.raises(kit.InputError, match="station Z"):
        record.chance(kit.joint.above({"Z": 500}))
    with pytest.raises(kit.InputError, match="40 are needed"):
        kit.joint.smooth(kit.joint.flood_record(river[0][:1000], quantile=0.9))
    with pytest.raises(kit.InputError, match="Station D never rises"):
        kit.joint.flood_record(river[0][:1000].assign(D=3.0))


def test_explorer_follows_its_controls(river, law):
    explorer = kit.widgets.JointFloodExplorer(law)
    assert explorer.controls["at_least"].index == 0
    explorer.controls["stations"].value = ["A", "B"]
    explorer.controls["level1"].value, explorer.controls["level2"].value = 300, 250
    count = ((river[1][:, 0] >= 300) & (river[1][:, 1] >= 250)).sum()
    assert f"2 of 2 stations above their level: {count} events" in explorer.message
    explorer.controls["stations"].value = []
    assert explorer.error == "Pick at least one station."


@pytest.fixture(scope="module")
def bounded_law(river):
    """Peaks that are uniform from 100 to 200."""
    flows = river[0].where(river[0] < 100, 100 + 100 * PEAK.cdf(river[0]))
    return kit.joint.smooth(kit.joint.flood_record(flows[:20_000], quantile=0.9))


def test_levels_are_the_planted_ones(law):
    np.testing.assert_allclose(law.levels(20), PEAK.isf(1 / (5 * 20)), rtol=0.08)
    with pytest.raises(kit.InputError, match="period must be at least"):
        law.levels(0.01)


@pytest.mark.filterwarnings("ignore:The level at")
@pytest.mark.parametrize("period", [0.5, 2, 100, 10_000])
def test_a_law_gives_its_own_levels_their_return_period(law, bounded_law, period):
    for model in (law, bounded_law):
        for code, level in model.levels(period).items():
            chance = model.chance(kit.joint.above({code: level}), level=None)
            assert chance.return_period == pytest.approx(period, rel=1e-3)


def test_a_flood_past_a_fitted_end_is_possible_and_doubted(bounded_law):
    assert (bounded_law.summary["shape"] < -0.3).all()
    with pytest.warns(kit.DataWarning, match="level at A lies near or past the upper end"):
        chance = bounded_law.chance(kit.joint.above({"A": 260, "B": 150}), level=None)
    assert 100 < chance.return_period < np.inf


@pytest.mark.filterwarnings("ignore:The level at .* lies near or past the upper end")
def test_no_century_flood_of_the_danube_is_impossible(danube):
    flows = danube.iloc[:, :6]
    law = kit.joint.smooth(kit.joint.flood_record(flows))
    for code, level in kit.joint.flood_levels(flows, 100).items():
        assert 40 < law.chance(kit.joint.above({code: level}), level=None).return_period < 250


@pytest.mark.parametrize(
    ("per_year", "told"),
    [(0.02, "every 50.0 years"), (3e-12, "Less than one such event in 10,000 years")],
)
def test_a_summary_gives_no_return_period_that_no_record_supports(per_year, told):
    chance = kit.joint.Chance("event", per_year / 4, per_year, (1e-13, 0.05), 0.95)
    assert told in repr(chance)
    assert "20 to over 10,000 years" in repr(chance)
