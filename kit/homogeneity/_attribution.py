"""Where neighbours are few, a break is corrected only if it can be pinned on its station.

A mean of many neighbours hides the faults of each. A mean of a few does not, so there each one is
asked separately, as in Menne and Williams (2009), and so is the station's own climate.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from kit.homogeneity._breaks import usual_limit
from kit.homogeneity._network import FEWEST_WITNESSES, Neighbourhood, Network
from kit.homogeneity._record import ratio
from kit.homogeneity._segmentation import Posterior

MANY_WITNESSES = 6
_SIGMAS = 3.0  # that a witness must see: the date was chosen where the step looks largest
_LEAST_SHARE = 0.5  # of a step, that a witness must show
_YEARS = 5  # on each side: over longer, a trend or an unseen break would pass for the step
_ODD_SIGMAS, _ODD_SHARE = 2.0, 0.3  # the share is of the limit of a failure: 1.2 °C, or 23%
_STRONGEST_MEMORY = 0.8
_MEDIAN_SQUARE = 0.455  # of a standard normal value


class Doubtful(NamedTuple):
    """A break that is left uncorrected. `size` is an offset, or the logarithm of a factor."""

    station: int
    row: int
    size: float
    why: str


def odd_ones_out(network: Network) -> np.ndarray:
    """(station, block): the years in which a station is far from each of its few neighbours."""
    record = network.record
    odd = np.zeros(network.shifts.shape, dtype=bool)
    for station, near in network.neighbourhoods.items():
        judged = (near.witnesses >= FEWEST_WITNESSES) & (near.witnesses < MANY_WITNESSES)
        if not judged.any():
            continue
        values, weights = network.pairs(near)
        pairs = np.ma.masked_array(values, weights <= 0)
        pairs = pairs - np.ma.median(pairs, axis=1)[:, None]
        noise = np.ma.median(np.ma.diff(pairs) ** 2, axis=1)[:, None] / (2 * _MEDIAN_SQUARE)
        far = np.ma.maximum(_ODD_SIGMAS * np.ma.sqrt(noise), _ODD_SHARE * usual_limit(record))
        least = np.ma.maximum((pairs / far).min(axis=0), (-pairs / far).min(axis=0)).filled(0)
        amounts, year = weights.max(axis=0) * judged, record.blocks_per_year + 1
        squares = ratio(*uniform_filter1d([amounts * least.clip(0, 2) ** 2, amounts], year))
        odd[station] = (squares > 1) & judged
    return odd


def without_witnesses(near: Neighbourhood, odd: np.ndarray) -> Neighbourhood:
    """The same neighbourhood, less each neighbour in the blocks where it is the odd one out."""
    heard = ~odd[near.others]
    return replace(
        near, own=near.own * heard, theirs=near.theirs * heard, shared=near.shared * heard
    )


def drop_doubtful(
    network: Network,
    stations: Collection[int],
    known: Mapping[int, Sequence[int]],
    averages: Mapping[int, Posterior],
    sigmas: float,
) -> list[Doubtful]:
    """Drop the faintest doubtful break and solve again, until none is left. `known` rows stay.

    The echo of a break goes before the break itself, whose witness that station then becomes.
    """
    dropped: list[Doubtful] = []
    while True:
        found = []
        for i in stations:
            steps = network.steps[i]
            judged = _with_few_witnesses(network, i) & ~np.isin(steps.rows, known.get(i, ()))
            if not judged.any():
                continue
            sizes = np.linalg.norm(steps.sizes * np.sqrt([1, 0.5, 0.5]), axis=1)
            clarity = np.nan_to_num(sizes / np.sqrt(network.size_variances(i, averages.get(i))))
            is_pinned = _pinned(network, i)
            for k in np.flatnonzero(judged & ~(is_pinned & (clarity > sigmas))).tolist():
                why = "not pinned" if clarity[k] > sigmas else "too faint"
                found.append((clarity[k], k, Doubtful(i, steps.rows[k], steps.sizes[k, 0], why)))
        if not found:
            return dropped
        _, k, faintest = min(found)
        dropped.append(faintest)
        network.steps[faintest.station].drop(k)
        network.set_steps(faintest.station, network.steps[faintest.station])
        network.solve()


def _with_few_witnesses(network: Network, station: int) -> np.ndarray:
    """For each break, whether few neighbours have values in the years on both sides of it."""
    present = network.neighbourhoods[station].shared > 0
    reach = _YEARS * network.record.blocks_per_year
    counts = [
        np.sum(present[:, max(cut - reach, 0) : cut].any(1) & present[:, cut : cut + reach].any(1))
        for cut in network.block_of(network.steps[station].rows)
    ]
    return np.array(counts) < MANY_WITNESSES


def _pinned(network: Network, station: int) -> np.ndarray:
    """For each break, whether the witnesses that show it outnumber by two those that deny it.

    A neighbour is heard only between its own breaks, so that no correction confirms another.
    """
    near, steps = network.neighbourhoods[station], network.steps[station]
    values, weights = (
        np.vstack(parts)
        for parts in zip(network.pairs(near), _own_anomalies(network, station), strict=True)
    )
    # A false correction would pass for noise, and so would a true break without its correction.
    noises = [_long_run_variance(x, weights) for x in (values, values - network.shifts[station])]
    weights = ratio(weights, np.minimum(*noises)[:, None])
    blocks, own = np.arange(values.shape[1]), network.periods(station)
    theirs = np.array([network.periods(other) for other in near.others])
    year, pinned = network.record.blocks_per_year, []
    for k, (cut, size) in enumerate(zip(network.block_of(steps.rows), steps.sizes, strict=True)):
        unbroken = theirs == theirs[:, [min(cut, blocks[-1])]]
        nearby = np.abs(blocks - cut) <= _YEARS * year
        heard = weights * np.vstack([unbroken & nearby, nearby])
        shape = size @ network.waves
        masses = [heard * (own == period) @ shape**2 for period in (k, k + 1)]
        loads = [heard * (own == period) * values @ shape for period in (k, k + 1)]
        # The share of the step that each witness shows: 1 if the correction leaves nothing.
        share = 1 + ratio(loads[1], masses[1]) - ratio(loads[0], masses[0])
        precision = np.sqrt(ratio(masses[0] * masses[1], masses[0] + masses[1]))
        shows = (np.abs(share - 1) < _LEAST_SHARE) & (share * precision > _SIGMAS)
        denies = (share < _LEAST_SHARE) & ((1 - share) * precision > _SIGMAS)
        # A neighbour that is given the same step may be just as sound.
        about = [max(cut - year, 0), min(cut + year, blocks[-1])]
        before, after = network.shifts[near.others][:, about].T
        denies[:-1] |= (before - after) * size[0] > _LEAST_SHARE * size[0] ** 2
        pinned.append(shows.sum() - denies.sum() >= FEWEST_WITNESSES)
    return np.array(pinned)


def _own_anomalies(network: Network, station: int) -> tuple[np.ndarray, np.ndarray]:
    """The corrected station against its own normals, in the form of one more pair."""
    record = network.record
    means, counts = record.block_means(network.corrected_rows(station))
    anomalies = np.nan_to_num(record.without_season(means))
    if not record.by_factor:
        return anomalies, counts
    normals = np.nan_to_num(means) - anomalies
    return ratio(anomalies, normals), counts * normals


def _long_run_variance(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Of each pair at unit weight. Medians and signs keep a failing stretch from swelling it."""
    left = np.ma.masked_array(values * np.sqrt(weights), weights <= 0)
    left = left - np.ma.median(left, axis=1)[:, None]
    agreement = np.sign(left[:, 1:] * left[:, :-1]).mean(axis=1).filled(0)
    memory = np.clip(np.sin(np.pi / 2 * agreement), 0, _STRONGEST_MEMORY)
    variance = np.ma.median(left**2, axis=1).filled(0) / _MEDIAN_SQUARE
    return np.maximum(variance, 1e-18) * (1 + memory) / (1 - memory)
