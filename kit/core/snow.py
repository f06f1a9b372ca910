"""The degree-day snow store, which the soil and the rivers share."""

from collections.abc import Mapping
from functools import reduce

import numpy as np
import pandas as pd
from numba import njit

TEMPERATURES = ("tas", "tasmin", "tasmax")
MELT_FACTOR = 3.0  # mm a day for each °C above zero
_ZERO, _ALL_SNOW, _ALL_RAIN = np.array([0, -1, 3], np.float32)  # °C, in the narrowest type
_HALF_RANGE = 5.0  # °C from the mean to Tn or Tx, where only one of them is measured
_SAME_WATER = 0.01  # mm


@njit(cache=True, nogil=True, inline="always")
def snow_day(
    pack: float, precipitation: float, temperature: float, melt_factor: float
) -> tuple[float, float]:
    """The snowpack at the end of a day, and the rain and melt that reach the ground, in mm.

    Precipitation is all snow under a mean temperature of -1 °C, all rain above 3 °C, and shared
    linearly in between. The pack then melts by `melt_factor` mm for each °C above zero.
    The arithmetic is in float32 if the arguments are. None of them may be NaN.

    >>> snow_day(10.0, 8.0, 1.0, 3.0)
    (11.0, 7.0)
    """
    share = (_ALL_RAIN - min(max(temperature, _ALL_SNOW), _ALL_RAIN)) / (_ALL_RAIN - _ALL_SNOW)
    snowfall = share * precipitation
    melt = min(pack + snowfall, melt_factor * max(temperature, _ZERO))
    return pack + snowfall - melt, precipitation - snowfall + melt


@njit(cache=True, nogil=True, error_model="numpy")
def _fill(packs: np.ndarray, water: np.ndarray, rain: np.ndarray, melt_factor: float) -> None:
    """`water` comes in holding the temperatures."""
    pack = np.zeros_like(rain[0])
    for day in range(len(packs)):
        for k in range(len(pack)):
            fallen = max(rain[day, k], _ZERO)
            pack[k], water[day, k] = snow_day(pack[k], fallen, water[day, k], melt_factor)
            packs[day, k] = pack[k]


def mean_temperature(weather: Mapping[str, np.ndarray], *, rough: bool = False) -> np.ndarray:
    """Each day's `tas`, or else the mean of Tn and Tx.

    With `rough`, a day that has only one of the two takes it as 5 °C from the mean.
    """
    means = [weather["tas"]] if "tas" in weather else []
    if "tasmin" in weather and "tasmax" in weather:
        means.append(weather["tasmin"] + weather["tasmax"])
        means[-1] /= 2  # in place, since an ensemble's is large
    if rough and (not means or np.isnan(means[-1]).any()):
        offsets = {"tasmin": _HALF_RANGE, "tasmax": -_HALF_RANGE}
        means += [weather[name] + offset for name, offset in offsets.items() if name in weather]
    return reduce(lambda best, other: np.where(np.isnan(best), other, best), means)


def snow_store(
    precipitation: np.ndarray,
    temperature: np.ndarray,
    months: np.ndarray,
    melt_factor: float = MELT_FACTOR,
    *,
    overwrite: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """The snowpack and the water that reaches the ground, in mm, from bare ground on the first day.

    The arrays are ``(day, column)``, and `months` gives each day's calendar month. A gap is crossed
    twice: with the driest and warmest weather that its month has had, and with the wettest and
    coldest. The results are NaN while the two differ. A column without any temperature passes its
    precipitation on as rain, and its snowpack is NaN. To save memory, `overwrite` lets the water
    take the place of `temperature`.
    """

    def run(rain: np.ndarray, warmth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # Made here, since numpy asks for large pages: a kernel's own arrays are ten times slower.
        packs = np.empty_like(rain)
        water = warmth.astype(rain.dtype, copy=not overwrite)
        _fill(packs, water, rain, rain.dtype.type(melt_factor))
        return packs, water

    if not np.isnan(precipitation.sum() + temperature.sum()):
        return run(precipitation, temperature)

    def filled(values: np.ndarray, extreme: str, otherwise: float) -> np.ndarray:
        table = pd.DataFrame(values)
        table = table.fillna(table.groupby(months).transform(extreme)).fillna(otherwise)
        return np.array(table, precipitation.dtype, order="C")

    least, most = (
        run(filled(precipitation, rain, 0), filled(temperature, warmth, _ALL_RAIN))
        for rain, warmth in (("min", "max"), ("max", "min"))
    )
    pack, water = (
        np.where(np.abs(high - low) < _SAME_WATER, low, np.nan)
        for low, high in zip(least, most, strict=True)
    )
    pack[:, np.isnan(temperature).all(axis=0) | np.isnan(precipitation).all(axis=0)] = np.nan
    water[np.isnan(precipitation)] = np.nan
    return pack, water
