"""GR4J (Perrin, Michel and Andréassian 2003) and GR6J (Pushpalatha et al. 2011) under snow.

They run on many columns at once: members, climate models, or parameters on trial. The columns are
the inner loop and the arithmetic is in float32, so that one instruction serves several. That is
also why tanh and exp are written out: the library's take one column at a time.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from kit.core.snow import snow_day

# GR4J is the case X6 = 0.
PARAMETERS = ("X1", "X2", "X3", "X4", "X5", "X6", "melt_factor", "band_spread", "temperature_shift")
STATES = ("snow", "production_store", "routing_store", "exponential_store", "aet", "exchange")
_F: Any = np.float32
_BANDS = np.array([-0.5, -0.25, 0, 0.25, 0.5], _F)  # of the spread, about the middle band
_ZERO, _ONE, _FIFTH = np.array([0, 1, 0.2], _F)
_inline = njit(cache=True, nogil=True, inline="always")


class Forcing(NamedTuple):
    """Rain and PET in mm/d and the mean temperature in °C, as ``(day, column)``, without gaps."""

    pr: np.ndarray
    pet: np.ndarray
    temperature: np.ndarray


def run(
    forcing: Forcing, parameters: np.ndarray, warm_up: int, states: np.ndarray | None = None
) -> np.ndarray:
    """The flow in mm/d by day and column, for `parameters` as ``(parameter, column)``.

    The stores start 30% and 50% full, and the first `warm_up` days are run once beforehand.
    `states`, as ``(day, state, column)``, receives the `STATES` at the end of each day.
    """
    columns = max(parameters.shape[1], forcing.pr.shape[1])
    pr, pet, temperature, parameters = (
        np.require(x if x.shape[1] == columns else x.repeat(columns, axis=1), _F, ("C", "W"))
        for x in (*forcing, parameters)
    )
    quick, slow = (x.astype(_F) for x in unit_hydrographs(parameters[3]))
    flow, kept = np.empty_like(pr), np.empty((0, 0, 0), _F) if states is None else states
    _run(pr, pet, temperature, parameters, quick, slow, warm_up, flow, kept)
    return flow


def unit_hydrographs(x4: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The share of a day's water that arrives on each day after, over X4 days and over twice that.

    >>> [x.round(2).ravel().tolist() for x in unit_hydrographs(np.array([1.5]))]
    [[0.36, 0.64, 0.0], [0.18, 0.64, 0.18]]
    """
    time = np.arange(np.ceil(2 * x4.max()) + 1)[:, None] / x4
    first = np.minimum(time, 1) ** 2.5
    second = np.where(time < 1, first / 2, 1 - np.maximum(2 - time, 0) ** 2.5 / 2)
    return np.diff(first, axis=0), np.diff(second, axis=0)


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "nsz", "nnan", "ninf"})
def _run(
    pr: np.ndarray,
    pet: np.ndarray,
    temperature: np.ndarray,
    parameters: np.ndarray,
    quick: np.ndarray,
    slow: np.ndarray,
    warm_up: int,
    flow: np.ndarray,
    states: np.ndarray,
) -> None:
    lags, columns = slow.shape
    x1, x2, x3, x5, x6 = parameters[0], parameters[1], parameters[2], parameters[4], parameters[5]
    melt_factor, offsets = parameters[6], parameters[8] + _BANDS.reshape(-1, 1) * parameters[7]
    soil, store, is_gr6j = _F(0.3) * x1, _F(0.5) * x3, x6.any()
    packs, released = np.zeros((len(_BANDS), columns), _F), np.zeros((lags, columns), _F)
    water, aet, exchange, routed, direct, deep = np.zeros((6, columns), _F)
    for step in range(warm_up + len(flow)):
        day, today = step if step < warm_up else step - warm_up, step % lags
        for band in range(len(_BANDS)):
            for k in range(columns):
                warmth = temperature[day, k] + offsets[band, k]
                pack, liquid = snow_day(packs[band, k], pr[day, k], warmth, melt_factor[k])
                packs[band, k] = pack
                water[k] += _FIFTH * liquid
        for k in range(columns):
            soil[k], aet[k], released[today, k] = _produce(soil[k], water[k], pet[day, k], x1[k])
            water[k] = routed[k] = direct[k] = _ZERO
        for lag in range(lags):
            then = (step + lags - lag) % lags
            for k in range(columns):
                routed[k] += _F(0.9) * quick[lag, k] * released[then, k]
                direct[k] += _F(0.1) * slow[lag, k] * released[then, k]
        if is_gr6j:
            for k in range(columns):
                gain = x2[k] * (store[k] / x3[k] - x5[k])
                level = deep[k] + _F(0.4) * routed[k] + gain
                baseflow = x6[k] * _softplus(level / x6[k])
                held, gained, out = _route(store[k], _F(0.6) * routed[k], direct[k], gain, x3[k])
                store[k], deep[k] = held, level - baseflow
                exchange[k], flow[day, k] = gained + gain, out + baseflow
        else:
            for k in range(columns):
                fill = store[k] / x3[k]
                gain = x2[k] * fill * fill * fill * np.sqrt(fill)
                held, gained, out = _route(store[k], routed[k], direct[k], gain, x3[k])
                store[k], exchange[k], flow[day, k] = held, gained, out
        for k in range(columns if len(states) else 0):
            snow = _FIFTH * packs[:, k].sum()
            for at, value in enumerate((snow, soil[k], store[k], deep[k], aet[k], exchange[k])):
                states[day, at, k] = value


@_inline
def _produce(soil: float, water: float, pet: float, x1: float) -> tuple[float, float, float]:
    """The production store after a day, what evaporated, and what it let through."""
    net, inverse = water - pet, _ONE / x1
    fill, (above, below) = soil * inverse, _tanh(abs(net) * inverse)
    share = _ONE - fill * fill if net > _ZERO else fill * (fill - _F(2))
    gain = x1 * share * above / (below + above * (fill if net > _ZERO else _ONE - fill))
    level = max(soil + gain, _ZERO)
    # The series of 1 - (1 + u)^(-1/4), which float32 would round to nothing in a drought.
    u = _squared(_squared(_F(4 / 9) * level * inverse))
    leak = level * u * (_F(1 / 4) - u * (_F(5 / 32) - u * (_F(15 / 128) - u * _F(195 / 2048))))
    surplus = max(net - gain, _ZERO) if net > _ZERO else _ZERO
    return level - leak, pet if net > _ZERO else water - gain, leak + surplus


@_inline
def _route(
    store: float, routed: float, direct: float, gain: float, x3: float
) -> tuple[float, float, float]:
    """The routing store after a day, what both branches gained from outside, and their flow."""
    level, quickflow = max(store + routed + gain, _ZERO), max(direct + gain, _ZERO)
    u = _squared(_squared(level / x3))
    root = np.sqrt(_ONE + u)
    fourth = np.sqrt(root)
    outflow = level * u / ((root + _ONE) * (fourth + _ONE) * fourth)  # 1 - (1 + u)^(-1/4)
    gained = level - store - routed + quickflow - direct
    return max(level - outflow, _ZERO), gained, outflow + quickflow


@_inline
def _squared(x: float) -> float:
    return x * x


@_inline
def _tanh(x: float) -> tuple[float, float]:
    """As a ratio, from Lambert's continued fraction."""
    x = min(x, _F(6.25))
    y = x * x
    above = _F(34459425) + y * (_F(4729725) + y * (_F(135135) + y * (_F(990) + y)))
    below = _F(34459425) + y * (_F(16216200) + y * (_F(945945) + y * (_F(13860) + y * _F(45))))
    return x * above, below


@_inline
def _softplus(x: float) -> float:
    """log(1 + exp(x)), from Padé's exp(-|x|/32) and the series of log(1 + y) = 2 artanh(z)."""
    t = min(abs(x), _F(33)) * _F(1 / 32)
    even, odd = _F(120) + _F(12) * t * t, t * (_F(60) + t * t)
    y = _squared(_squared(_squared(_squared(_squared((even - odd) / (even + odd))))))
    z = y / (_F(2) + y)
    w = z * z
    series = _F(2 / 3) + w * (_F(2 / 5) + w * (_F(2 / 7) + w * (_F(2 / 9) + w * _F(2 / 11))))
    return max(x, _ZERO) + z * (_F(2) + w * series)
