"""The worked example of Davin and Bickert (2009), III.C and III.D, and plain counting."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import kit

TEN_DAYS = pd.DataFrame(
    {
        1: [2.5, 2.5, 3.1, 4.2, 4.8, 2.8, 4.3, 4.0, 4.5, 0.2],
        2: [3.2, 1.8, 3.3, 1.7, 3.2, 2.1, 2.9, 3.3, 3.9, 0.8],
        3: [1.3, 2.2, 1.1, 1.7, 5.1, 1.5, 2.9, 3.5, 4.8, 0.8],
    },
    index=range(1, 11),
)
EDGES = {1: [0, 5, 10], 2: [0, 2, 4], 3: [0, 4, 6]}


@pytest.fixture(scope="module")
def law():
    return kit.joint.fit(TEN_DAYS, EDGES)


def test_ten_day_example(law):
    events = [(1, 2, 1), (1, 1, 1), (1, 2, 2), (2, 2, 2)]
    assert [law.probability(event) for event in events] == pytest.approx([0.5, 0.3, 0.2, 0])
    assert law.summary.iloc[0].tolist() == [1, 2, 1, 0.5]
    assert law.probability_of_flows((1.3, 0.2, 3.2)) == pytest.approx(0.3)
    assert law.marginal(1).tolist() == pytest.approx([1, 0])
    assert law.probability({2: 2, 3: [1, 2]}) == pytest.approx(0.7)


def test_dates_of_an_event(law):
    found = law.occurrences((1, 2, 1))
    assert found.index.tolist() == [1, 3, 6, 7, 8]
    assert found.loc[3].tolist() == [3.1, 3.3, 1.1]


def test_conditional_law(law):
    known = law.given({2: 2})
    assert known.probability((1, 2, 1)) == pytest.approx(0.714, abs=5e-4)
    assert known.probability((1, 2, 2)) == pytest.approx(0.286, abs=5e-4)
    assert known.occurrences({3: 1}).index.tolist() == [1, 3, 6, 7, 8]
    assert (known.sample(50)["2"] >= 2).all()


def test_imposed_probability_rescales_the_rest(law):
    imposed = law.impose({2: 2}, probability=0.1)
    assert imposed.probability((1, 2, 1)) == pytest.approx(0.0714, abs=5e-5)
    assert imposed.probability((1, 2, 2)) == pytest.approx(0.0286, abs=5e-5)
    assert imposed.probability((1, 1, 1)) == pytest.approx(0.9)
    assert law.probability({2: 2}) == pytest.approx(0.7)


def test_fifty_years_is_the_reports_daily_probability(law):
    imposed = law.impose({3: 2}, return_period=50)
    assert imposed.probability({3: 2}) == pytest.approx(5.48e-5, rel=1e-3)
    assert imposed.probabilities.sum() == pytest.approx(1)


def test_drawn_flows_fall_uniformly_in_the_drawn_classes(law):
    classes, flows = law.sample_classes(20_000, seed=3), law.sample(20_000, seed=3)
    assert (classes == [1, 2, 1]).all(axis=1).mean() == pytest.approx(0.5, abs=0.015)
    high = flows["3"][classes["3"] == 2]
    assert high.quantile([0, 0.25, 1]).tolist() == pytest.approx([4, 4.5, 6], abs=0.05)
    assert flows.equals(law.sample(20_000, seed=3))


@given(arrays(float, (30, 3), elements=st.integers(0, 9)), st.sets(st.integers(1, 8)))
def test_law_equals_plain_counting(values, inner):
    edges = {"a": [0, *sorted(inner), 9], "b": [0, 9], "c": [0, 3, 6, 9]}
    law = kit.joint.fit(pd.DataFrame(values, columns=list(edges)), edges)
    counts = Counter(
        tuple(
            sum(x >= b for b in bounds[:-1]) for x, bounds in zip(row, edges.values(), strict=True)
        )
        for row in values
    )
    assert len(law.events) == len(counts)
    for event, count in counts.items():
        assert law.probability(event) == pytest.approx(count / 30)


@pytest.mark.parametrize("classes", [127, 128, 300])
def test_many_classes(classes):
    law = kit.joint.fit(pd.DataFrame({"a": [0.5, classes]}), {"a": range(classes + 1)})
    assert law.probability([classes]) == 0.5
    assert law.sample(20)["a"].max() > classes - 1


def test_dates_with_a_gap_are_dropped_and_counted():
    gappy = TEN_DAYS.copy()
    gappy.loc[[2, 4], 3] = np.nan
    with pytest.warns(kit.DataWarning, match=r"2 of 10 dates.*at 3\b"):
        law = kit.joint.fit(gappy, EDGES)
    assert law.dropped == 2
    assert law.probability((1, 2, 1)) == 5 / 8
    with pytest.raises(kit.InputError, match="No date has a flow at every station"):
        kit.joint.fit(gappy.assign(extra=np.nan), EDGES | {"extra": [0, 1]})


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        (EDGES | {2: [0, 4, 2]}, "bounds of station 2 .* increasing"),
        (EDGES | {2: ["low", "high"]}, "bounds of station 2"),
        (EDGES | {"H59": [0, 1]}, "no flows for station H59"),
        ({1: [0, 10], 2: [0, 4]}, "no bounds for station 3"),
        (EDGES | {3: [0, 4, 5]}, r"station 3, the flow 5.1 \(row 5\)"),
        (EDGES | {1: [1, 10]}, "station 1, the flow 0.2"),
    ],
)
def test_bad_bounds_name_the_station(edges, message):
    with pytest.raises(kit.InputError, match=message):
        kit.joint.fit(TEN_DAYS, edges)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda law: law.probability((1, 2)), "each of the 3 stations"),
        (lambda law: law.probability((1, 0, 1)), "class of station 2"),
        (lambda law: law.marginal("X"), "station X"),
        (lambda law: law.probability_of_flows({3: 7}), "station 3, the flow 7"),
        (lambda law: law.given({1: 2}), "never observed"),
        (lambda law: law.impose({1: 1}, probability=0.5), "every date"),
        (lambda law: law.impose({2: 2}), "either probability or return_period"),
    ],
)
def test_bad_questions(law, call, message):
    with pytest.raises(kit.InputError, match=message):
        call(law)


def test_bounds_from_floods_follow_gumbels_moments():
    flows = kit.datasets.delaware_flows().loc["1960-09":"2000-08"]
    edges = kit.joint.flood_edges(flows)
    for code, series in flows.items():
        maxima = series.resample("YS-SEP").max()
        reduced = -np.log(-np.log(1 - 1 / np.array([2, 10, 50])))
        floods = maxima.mean() + 0.78 * maxima.std() * (reduced - 0.577)
        top = [series.max()] if series.max() > floods[-1] else []
        assert edges[code] == pytest.approx([series.min(), *floods, *top], rel=1e-3)
        assert kit.joint.flood_levels(flows, 10)[code] == pytest.approx(floods[1], rel=1e-3)


def test_thinning_matches_counts_by_hand():
    flows = pd.DataFrame({"a": [0, 0, 1, 1, 1, 0], "b": [0, 0, 1, 1, 0, 1]})
    table = kit.joint.thinning(flows, dict.fromkeys("ab", (0, 0.5, 1)))
    assert table["observed"].tolist() == [2, 4]
    assert table["seen_once"].tolist() == [0, 0.5]
    assert (10 ** table["log10_possible"]).tolist() == pytest.approx([2, 4])
