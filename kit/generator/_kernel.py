"""The day-by-day simulation, for both methods.

A channel is one variable at one station. Days follow one another, so the inner loops run across
members, as SIMD lanes. Without fast-math a lane's arithmetic is the same at any vector width,
which is why a member does not depend on its neighbours in the chunk.

Each member and channel owns an SFC64 stream, the generator that numpy ships under that name. One
64-bit word gives two normal deviates by Box and Muller's transform. Polynomials stand in for the
logarithm and the sine, whose library versions would be called one value at a time.
"""

from collections.abc import Sequence

import numpy as np
from numba import njit

_F, _I, _U = np.float32, np.int32, np.uint64
RING = 8  # today and seven lags
CELLS = 512  # straight pieces in a look-up table
GROUP = 4  # terms summed in one pass over the members
# What a term reads: the autoregressive series, the finished weather, or fresh noise.
LATENT, WEATHER, NOISE = range(3)
# A channel's values for each day.
DAILY = ("drift", "constant", "sigma", "gain", "shift", "base", "scale", "lift", "stretch")
DRIFT, CONSTANT, SIGMA, GAIN, SHIFT, BASE, SCALE, LIFT, STRETCH = range(len(DAILY))
# The running means behind spells (five days) and behind wet or warm years (a season).
SPELL_RATE, SEASON_RATE = 1 / 5, 1 / 90
QUICK_HEAT = 0.4  # rain follows the second mean of heat, plus this much of the first
SLOW_RATE = 1 / 7  # of the running mean that parts a network's slow noise from its quick noise
TILT_DAYS = 16  # between updates of a member's own course
_BITS_OF_ROOT_HALF = 0x3F3504F3


@njit(cache=True, nogil=True)
def run_days(
    waves: np.ndarray,
    months: np.ndarray,
    daily: np.ndarray,
    starts: np.ndarray,
    terms: np.ndarray,
    weights: np.ndarray,
    persistence: np.ndarray,
    tables: np.ndarray,
    floors: np.ndarray,
    places: np.ndarray,
    mixers: np.ndarray,
    shares: np.ndarray,
    modes: np.ndarray,
    draws: np.ndarray,
    states: np.ndarray,
    outputs: tuple[np.ndarray, ...],
) -> None:
    """Fill `outputs`, each ``(day, station, member)``, with the last days of the run.

    The arguments up to `modes` are the fields of a `Plan`. `draws` is each member's weight on
    each channel's modes.
    """
    channels, _, lanes = draws.shape
    tilts = _zeros(2 * channels, lanes)
    unmixed = _zeros(2 * len(shares) * channels, lanes)
    lagging = _zeros(channels, lanes)
    history = _zeros(3 * channels * RING, lanes)
    running = _zeros(2 * channels, lanes)
    words, cells = np.empty(lanes, np.uint64), np.empty(lanes, np.uint32)
    values, rows, factors = _zeros(1, lanes)[0], np.empty(GROUP, np.int64), np.empty(GROUP, _F)
    steady, pieces = np.empty(len(terms), _F), words.view(_F)
    spin_up = len(months) - len(outputs[0])
    for day in range(len(months)):
        slot = day % RING
        if day % 2 == 0:
            for stream in range(len(states)):
                next_words(states, stream, day // 2 + 1, words)
                if len(shares):
                    normal_pairs(words, unmixed, 2 * stream)
                else:
                    normal_pairs(words, history, (NOISE * channels + stream) * RING + slot)
        if len(shares):
            _mix(unmixed, mixers, shares, lagging, history, day, values, rows, factors)
        if day % TILT_DAYS == 0 and len(modes):
            _tilt(tilts, modes[day // TILT_DAYS], draws)
        _steady_weights(steady, weights, waves, day)
        for channel in range(channels):
            for lane in range(lanes):
                values[lane] = daily[day, channel, CONSTANT]
            drift, sigma = daily[day, channel, DRIFT], daily[day, channel, SIGMA]
            for first in range(starts[channel], starts[channel + 1], GROUP):
                for k in range(GROUP):
                    term = np.uint64(first + k)
                    rows[k] = terms[term, 0] * RING + ((day - terms[term, 1]) & (RING - 1))
                    factors[k] = steady[term] + weights[1, term] * drift + weights[6, term] * sigma
                _add_terms(values, history, rows, factors)
            row = channel * RING + slot
            _remember(values, history, row, running, channel, places[channel, 4], persistence, day)
            _locate(values, cells, daily[day, channel, GAIN], daily[day, channel, SHIFT])
            table = np.uint64((channel * 12 + months[day]) * CELLS)
            for lane in range(lanes):  # the one loop that is not SIMD, so it only fetches
                words[lane] = tables[table + cells[lane]]
            row += WEATHER * channels * RING
            _finish(values, pieces, history, row, tilts, floors, daily, day, channel)
            if places[channel, 2] >= 0:
                _order(history, row + (places[channel, 2] - channel) * RING, row)
        if day >= spin_up:
            for channel in range(channels):
                if places[channel, 0] < 0:
                    continue
                output, station = outputs[places[channel, 0]], places[channel, 1]
                row = (WEATHER * channels + channel) * RING + slot
                for lane in range(lanes):
                    output[day - spin_up, station, lane] = history[row, lane]


@njit(cache=True, nogil=True)
def _zeros(rows: int, lanes: int) -> np.ndarray:
    """Starting on a cache line, so that no vector straddles two."""
    padded = np.zeros(rows * lanes + 16, _F)
    first = -np.int64(padded.ctypes.data) % 64 // 4
    return padded[first : first + rows * lanes].reshape(rows, lanes)


@njit(cache=True, nogil=True)
def _mix(
    unmixed: np.ndarray,
    mixers: np.ndarray,
    shares: np.ndarray,
    lagging: np.ndarray,
    history: np.ndarray,
    day: int,
    values: np.ndarray,
    rows: np.ndarray,
    factors: np.ndarray,
) -> None:
    """A network's noise: the slow field's running mean, plus the quick field less its own.

    The two filters' gains have squares that sum to 1 at every frequency. So each station's noise
    is white, while stations share more of their weeks than of their days.
    """
    channels, lanes = lagging.shape
    rate = _F(SLOW_RATE if len(shares) > 1 else 0)
    keep = _F(1) - rate
    root = np.sqrt(keep)
    for channel in range(channels):
        row = (NOISE * channels + channel) * RING + day % RING
        for field in range(len(shares) - 1, -1, -1):
            for lane in range(lanes):
                values[lane] = 0
            first = 0
            while mixers[channel, first] >= 0:
                for k in range(GROUP):
                    source = max(mixers[channel, first + k], 0)
                    rows[k] = 2 * (field * channels + source) + day % 2
                    factors[k] = shares[field, channel, first + k]
                _add_terms(values, unmixed, rows, factors)
                first += GROUP
            if field:
                for lane in range(lanes):
                    lagging[channel, lane] += rate * values[lane]
        for lane in range(lanes):
            quick = root * values[lane]
            history[row, lane] = quick + lagging[channel, lane]
            lagging[channel, lane] = keep * lagging[channel, lane] - rate * quick


@njit(cache=True, nogil=True)
def _tilt(tilts: np.ndarray, modes: np.ndarray, draws: np.ndarray) -> None:
    """Each member's departure from the central course: two rows a channel, for base and scale."""
    for row in range(len(tilts)):
        for lane in range(tilts.shape[1]):
            tilts[row, lane] = 0
        for mode in range(modes.shape[1]):
            size = modes[row, mode]
            if size != 0:
                for lane in range(tilts.shape[1]):
                    tilts[row, lane] += size * draws[row // 2, mode, lane]


@njit(cache=True, nogil=True)
def normals(states: np.ndarray, count: int) -> np.ndarray:
    """``(count, member)``: an even number of deviates from each member's first stream."""
    words, out = np.empty(states.shape[2], np.uint64), np.empty((count, states.shape[2]), _F)
    for row in range(0, count, 2):
        next_words(states, 0, row // 2 + 1, words)
        normal_pairs(words, out, row)
    return out


@njit(cache=True, nogil=True, forceinline=True)
def _steady_weights(steady: np.ndarray, weights: np.ndarray, waves: np.ndarray, day: int) -> None:
    """The constant and seasonal parts of every coefficient."""
    a, b, c, d = waves[day, 0], waves[day, 1], waves[day, 2], waves[day, 3]
    for term in range(len(steady)):
        annual = weights[2, term] * a + weights[3, term] * b
        steady[term] = weights[0, term] + annual + (weights[4, term] * c + weights[5, term] * d)


@njit(cache=True, nogil=True, forceinline=True)
def _add_terms(
    values: np.ndarray, history: np.ndarray, rows: np.ndarray, factors: np.ndarray
) -> None:
    i, j, k, m = rows[0], rows[1], rows[2], rows[3]
    a, b, c, d = factors[0], factors[1], factors[2], factors[3]
    for lane in range(len(values)):
        pair = a * history[i, lane] + b * history[j, lane]
        values[lane] += pair + (c * history[k, lane] + d * history[m, lane])


@njit(cache=True, nogil=True, forceinline=True)
def _remember(
    values: np.ndarray,
    history: np.ndarray,
    row: int,
    running: np.ndarray,
    channel: int,
    partner: int,
    persistence: np.ndarray,
    day: int,
) -> None:
    """Store today's latent values, then add shares of their running means and of a partner's."""
    spell, season = persistence[day, channel, 0], persistence[day, channel, 1]
    heat, quick, slow = persistence[day, channel, 2], 2 * channel, 2 * channel + 1
    for lane in range(len(values)):
        value = history[row, lane] = values[lane]
        days = running[quick, lane] + _F(SPELL_RATE) * (value - running[quick, lane])
        months = running[slow, lane] + _F(SEASON_RATE) * (value - running[slow, lane])
        running[quick, lane], running[slow, lane] = days, months
        values[lane] = value + spell * days + season * months
    if heat != 0:
        for lane in range(len(values)):
            days, months = running[2 * partner, lane], running[2 * partner + 1, lane]
            values[lane] += heat * (_F(QUICK_HEAT) * days + months)


@njit(cache=True, nogil=True, forceinline=True)
def _locate(values: np.ndarray, cells: np.ndarray, gain: float, shift: float) -> None:
    """Each value's cell in a table, and its place in the cell. The end cells have no limit."""
    for lane in range(len(values)):
        position = values[lane] * gain + shift
        inside = position if position > _F(0) else _F(0)  # NaN too falls in the first cell
        cell = np.int32(inside if inside < _F(CELLS - 1) else _F(CELLS - 1))
        cells[lane], values[lane] = cell, position - _F(cell)


@njit(cache=True, nogil=True, forceinline=True)
def _finish(
    values: np.ndarray,
    pieces: np.ndarray,
    history: np.ndarray,
    row: int,
    tilts: np.ndarray,
    floors: np.ndarray,
    daily: np.ndarray,
    day: int,
    channel: int,
) -> None:
    """Read the table's pieces, then apply the day's mean and scale and the member's own course."""
    base, scale = daily[day, channel, BASE], daily[day, channel, SCALE]
    lift, stretch = daily[day, channel, LIFT], daily[day, channel, STRETCH]
    floor, least, smallest = floors[channel, 0], floors[channel, 1], _F(0.25) * scale
    for lane in range(len(values)):
        factor = scale + stretch * tilts[2 * channel + 1, lane]
        factor = smallest if factor < smallest else factor
        curve = pieces[2 * lane] + pieces[2 * lane + 1] * values[lane]
        weather = (base + lift * tilts[2 * channel, lane]) + factor * curve
        history[row, lane] = floor if weather <= floor else least if weather < least else weather


@njit(cache=True, nogil=True, forceinline=True)
def _order(history: np.ndarray, low: int, high: int) -> None:
    for lane in range(history.shape[1]):
        a, b = history[low, lane], history[high, lane]
        history[low, lane], history[high, lane] = (a if a < b else b), (b if a < b else a)


def seed_streams(seed: int, keys: Sequence[Sequence[int]], members: np.ndarray) -> np.ndarray:
    """States ``(stream, 3, member)``. Each depends on its seed, key and member number alone."""
    roots = [
        np.random.SeedSequence(seed, spawn_key=(0, *map(int, key))).generate_state(3, _U)
        for key in keys
    ]
    # SplitMix64 scatters consecutive member numbers over the state space.
    state = np.array(roots)[:, :, None] + members.astype(_U) * _U(0x9E3779B97F4A7C15)
    state = (state ^ (state >> _U(30))) * _U(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> _U(27))) * _U(0x94D049BB133111EB)
    return state ^ (state >> _U(31))


@njit(cache=True, nogil=True)
def next_words(states: np.ndarray, stream: int, counter: int, words: np.ndarray) -> None:
    """Advance one stream of every member by a step."""
    for lane in range(len(words)):
        a, b, c = states[stream, 0, lane], states[stream, 1, lane], states[stream, 2, lane]
        word = a + b + _U(counter)
        states[stream, 0, lane] = b ^ (b >> _U(11))
        states[stream, 1, lane] = c + (c << _U(3))
        states[stream, 2, lane] = ((c << _U(24)) | (c >> _U(40))) + word
        words[lane] = word


@njit(cache=True, nogil=True, error_model="numpy")
def normal_pairs(words: np.ndarray, out: np.ndarray, row: int) -> None:
    """Fill two rows of `out` from `row` on: 31 bits make the radius, and 32 the angle.

    The loops are apart so that those on 32-bit values fill whole vectors.
    """
    first, second = out[row], out[row + 1]
    for lane in range(len(words)):
        first[lane] = (_F(_I(words[lane] >> _U(33))) + _F(0.5)) * _F(2.0**-31)
    for lane in range(len(words)):
        second[lane] = _F(np.uint32(words[lane] & _U(0xFFFFFFFF)).view(_I)) * _F(np.pi * 2.0**-32)
    for lane in range(len(words)):
        bits = _F(first[lane]).view(_I)
        exponent = _I(_I(bits - _BITS_OF_ROOT_HALF) >> 23)
        mantissa = _I(bits - (exponent << 23)).view(_F)
        s = (mantissa - _F(1)) / (mantissa + _F(1))
        q = s * s
        series = _F(2) + q * (_F(2 / 3) + q * (_F(2 / 5) + q * _F(2 / 7)))
        first[lane] = np.sqrt(_F(-2) * (_F(exponent) * _F(0.6931471805599453) + s * series))
    for lane in range(len(words)):
        radius, half = first[lane], second[lane]
        q = half * half
        sine = _F(1 / 5040) - q * (_F(1 / 362880) - q * _F(1 / 39916800))
        sine = half * (_F(1) - q * (_F(1 / 6) - q * (_F(1 / 120) - q * sine)))
        cosine = _F(1 / 720) - q * (_F(1 / 40320) - q * _F(1 / 3628800))
        cosine = _F(1) - q * (_F(1 / 2) - q * (_F(1 / 24) - q * cosine))
        first[lane] = radius * (_F(1) - _F(2) * sine * sine)
        second[lane] = radius * (_F(2) * sine * cosine)
