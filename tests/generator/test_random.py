import numpy as np
import pytest
from scipy import stats

from kit.generator._kernel import next_words, normal_pairs, seed_streams


def draw(states, stream, steps):
    lanes = states.shape[2]
    words, normals = np.empty(lanes, np.uint64), np.empty((2 * steps, lanes), np.float32)
    for step in range(steps):
        next_words(states, stream, step + 1, words)
        normal_pairs(words, normals, 2 * step)
    return normals.astype(float)


def streams(seed, lanes):
    return seed_streams(seed, np.array([[0, 0], [0, 1], [1, 0]]), np.arange(lanes))


@pytest.fixture(scope="module")
def normals():
    return draw(streams(0, 1000), 0, 1000)


def test_each_lane_is_numpys_sfc64():
    states, peer = streams(3, 70), np.random.SFC64()
    peer.state = peer.state | {"state": {"state": np.append(states[1, :, 41], np.uint64(1))}}
    words = np.empty(70, np.uint64)
    for step, expected in enumerate(peer.random_raw(200)):
        next_words(states, 1, step + 1, words)
        assert words[41] == expected


def test_polynomials_match_box_muller_to_the_ends_of_the_range():
    ends = np.array([0, 2**64 - 1, 2**31, 2**31 - 1, 2**63], np.uint64)
    words = np.append(np.random.SFC64(0).random_raw(50_000), ends)
    out = np.empty((2, len(words)), np.float32)
    normal_pairs(words, out, 0)
    radius = np.sqrt(-2 * np.log(((words >> 33) + 0.5) / 2**31))
    angle = 2 * np.pi * (words & 0xFFFFFFFF) / 2**32
    errors = np.abs(out - radius * np.array([np.cos(angle), np.sin(angle)]))
    assert errors[:, radius > 0.05].max() < 2e-5
    assert errors.max() < 4e-4  # float32 cannot tell a uniform from 1 any more finely
    assert np.abs(out).max() > 6.6


def test_deviates_are_normal_in_the_middle_and_in_the_tails(normals):
    edges = np.array([-np.inf, -4, -3.5, *np.linspace(-3, 3, 61), 3.5, 4, np.inf])
    expected = np.diff(stats.norm.cdf(edges)) * normals.size
    assert stats.chisquare(np.histogram(normals, edges)[0], expected).pvalue > 0.001


@pytest.mark.parametrize("transform", [np.positive, np.square])
def test_days_members_variables_stations_and_seeds_are_independent(normals, transform):
    others = [draw(streams(0, 1000), 1, 1000), draw(streams(0, 1000), 2, 1000)]
    others += [draw(streams(1, 1000), 0, 1000)]
    others += [np.roll(normals, lag, axis) for lag in (1, 2, 7, 16) for axis in (0, 1)]
    ours = stats.zscore(transform(normals), axis=None)
    for other in others:
        assert abs(np.mean(ours * transform(other))) < 4 * np.sqrt(2 / normals.size)


def test_first_draws_of_consecutive_members_are_already_random():
    first = draw(streams(0, 50_000), 0, 1)
    assert stats.kstest(first.ravel(), "norm").pvalue > 0.001
    assert abs(np.corrcoef(first[0, 1:], first[0, :-1])[0, 1]) < 4 / np.sqrt(50_000)
