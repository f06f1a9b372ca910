"""Normal deviates for many members at once, in loops that the compiler turns into SIMD.

Each member and variable owns an SFC64 stream, the generator that numpy ships under that name.
One 64-bit word gives two deviates by Box and Muller's transform. Polynomials stand in for the
logarithm and the sine, whose library versions would be called one value at a time.
"""

import numpy as np
from numba import njit

_F, _I, _U = np.float32, np.int32, np.uint64
_BITS_OF_ROOT_HALF = 0x3F3504F3


def seed_streams(seed: int, keys: np.ndarray, members: np.ndarray) -> np.ndarray:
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
    """Fill two rows of `out` from `row` on: 31 bits make the radius, and 32 the angle."""
    for lane in range(len(words)):
        uniform = (_F(_I(words[lane] >> _U(33))) + _F(0.5)) * _F(2.0**-31)
        bits = _F(uniform).view(_I)
        exponent = _I(_I(bits - _BITS_OF_ROOT_HALF) >> 23)
        mantissa = _I(bits - (exponent << 23)).view(_F)
        s = (mantissa - _F(1)) / (mantissa + _F(1))
        q = s * s
        series = _F(2) + q * (_F(2 / 3) + q * (_F(2 / 5) + q * _F(2 / 7)))
        radius = np.sqrt(_F(-2) * (_F(exponent) * _F(0.6931471805599453) + s * series))

        half = _F(np.uint32(words[lane] & _U(0xFFFFFFFF)).view(_I)) * _F(np.pi * 2.0**-32)
        q = half * half
        sine = _F(1 / 5040) - q * (_F(1 / 362880) - q * _F(1 / 39916800))
        sine = half * (_F(1) - q * (_F(1 / 6) - q * (_F(1 / 120) - q * sine)))
        cosine = _F(1 / 720) - q * (_F(1 / 40320) - q * _F(1 / 3628800))
        cosine = _F(1) - q * (_F(1 / 2) - q * (_F(1 / 24) - q * cosine))
        out[row, lane] = radius * (_F(1) - _F(2) * sine * sine)
        out[row + 1, lane] = radius * (_F(2) * sine * cosine)
