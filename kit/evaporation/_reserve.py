"""Actual evapotranspiration from a reserve that empties exponentially (HYDROLAB, annex III)."""

import math

import numpy as np
import pandas as pd
import xarray as xr
from numba import njit

from kit.core.calendars import days_between, find_dates
from kit.core.errors import InputError, check_number, warn
from kit.core.tables import with_dates_as_index
from kit.core.weather import WeatherLike, as_weather, on_given_dates, variable_names
from kit.core.wording import Message

_SAME_WATER = 0.01  # mm
_OUTPUTS = {
    "aet": "actual evapotranspiration",
    "reserve": "reserve at the end of the step",
    "drainage": "drainage",
}


def exponential_reserve(
    weather: WeatherLike, capacity: float = 100, *, initial: float = 1.0
) -> pd.DataFrame | xr.Dataset:
    """Actual evapotranspiration over steps of any length (*ETR*; HYDROLAB, 3.2.6, annex III).

    At every instant AET/PET equals r/R, the reserve over its capacity. With steady rain P and
    PET E through a step, the reserve goes from r to ``P R/E + (r - P R/E) exp(-E/R)``, or to
    ``r + P`` if E is 0. Once it is full, AET equals PET and the surplus drains.

    Parameters
    ----------
    weather
        `pr` and `pet` as totals in mm for each of consecutive steps: days, dekads or months.
        The rows of a DataFrame need no dates. A negative PET counts as 0.
    capacity
        The reserve's size (*RFU maximale*), in mm.
    initial
        How full it is at first, from 0 to 1.

    Returns
    -------
    DataFrame or Dataset
        As the weather: `aet`, `reserve` and `drainage`, in mm. From a gap or a skipped step,
        they are NaN until a reserve that was empty then and one that was full meet, to 0.01 mm.

    Examples
    --------
    >>> months = pd.DataFrame({"pet": [25, 12], "pr": [45, 51]})
    >>> exponential_reserve(months, 100, initial=0.15)["aet"].round(1).tolist()
    [8.5, 8.8]
    """
    capacity = check_number("capacity", capacity, above=0)
    initial = check_number("initial", initial, at_least=0, at_most=1)
    dated = _dated(weather)
    steps = as_weather(dated, needs=("pr", "pet"), uses=())
    lengths = days_between(steps.indexes["time"])
    usual = float(np.median(lengths)) if len(lengths) else 1.0
    if isinstance(weather, xr.Dataset) and usual != 1:
        _refuse_rates(weather, steps)
    rain, pet = (x.chunk(time=-1) if x.chunks else x for x in (steps["pr"], steps["pet"]))
    outputs = xr.apply_ufunc(
        _on_arrays,
        rain,
        pet,
        kwargs={
            "skips": np.append(False, lengths > 1.5 * usual),
            "capacity": capacity,
            "initial": initial,
        },
        input_core_dims=[["time"]] * 2,
        output_core_dims=[["time"]] * len(_OUTPUTS),
        dask="parallelized",
        output_dtypes=[float] * len(_OUTPUTS),
        keep_attrs=True,
    )
    result = xr.Dataset(dict(zip(_OUTPUTS, outputs, strict=True))).transpose("time", ...)
    for name, long_name in _OUTPUTS.items():
        result[name].attrs = {"units": "mm", "long_name": long_name}
    if not result["aet"].chunks and result["aet"].isnull().any():
        warn(Message("evaporation.reserve_gaps"))
    if isinstance(weather, xr.Dataset):
        return on_given_dates(result, weather)
    frame = on_given_dates(result.to_dataframe(), dated)
    return frame if dated is weather else frame.set_axis(weather.index)


def _dated(weather: WeatherLike) -> WeatherLike:
    """Rows without dates follow one another. They may be as long as years."""
    if not isinstance(weather, pd.DataFrame):
        return weather
    if find_dates(with_dates_as_index(weather).index) is not None:
        return weather
    return weather.set_axis(pd.date_range("1900", periods=len(weather), freq="366D", unit="s"))


def _refuse_rates(given: xr.Dataset, steps: xr.Dataset) -> None:
    for name, label in variable_names(given).items():
        values = given[label]
        if name in ("pr", "pet") and "units" in values.attrs and steps[name].units != "mm":
            raise InputError(
                f"{label} is in {values.units}, and the steps are not days. Give each step's "
                "total, with its 'units' attribute set to 'mm'."
            )


def _on_arrays(
    rain: np.ndarray, pet: np.ndarray, skips: np.ndarray, capacity: float, initial: float
) -> tuple[np.ndarray, ...]:
    both = np.stack(np.broadcast_arrays(rain, pet), dtype=float)
    out = np.empty((len(_OUTPUTS), *both.shape[1:]))
    rain, pet = np.ascontiguousarray(both.reshape(2, -1, len(skips)))
    _follow(rain, pet, skips, capacity, initial, out.reshape(len(out), -1, len(skips)))
    return tuple(out)


@njit(cache=True, nogil=True)
def _step(reserve: float, rain: float, pet: float, capacity: float) -> tuple[float, float]:
    """The step's AET, and the reserve at its end."""
    # Written with expm1 and log1p, the annex's formulas hold down to a PET of 0.
    rate = pet / capacity
    kept = -math.expm1(-rate) / rate if rate > 0 else 1.0
    after = reserve * math.exp(-rate) + rain * kept
    if after <= capacity or rain <= pet:
        return min(max(reserve + rain - after, 0.0), pet), min(after, capacity)
    room = capacity - reserve
    x = rate * room / (rain - pet)
    shortfall = room * (1 - math.log1p(x) / x) if x > 0 else 0.0
    return max(pet - shortfall, 0.0), capacity


@njit(cache=True, nogil=True)
def _follow(
    rain: np.ndarray,
    pet: np.ndarray,
    skips: np.ndarray,
    capacity: float,
    initial: float,
    out: np.ndarray,
) -> None:
    for site in range(len(rain)):
        # After a gap, the true reserve lies between one that was empty and one that was full.
        low = high = initial * capacity
        for step in range(len(skips)):
            fallen, demand = rain[site, step], pet[site, step]
            is_missing = math.isnan(fallen + demand)
            if is_missing or skips[step]:
                low, high = 0.0, capacity
            out[:, site, step] = np.nan
            if is_missing:
                continue
            aet, after = _step(low, fallen, demand, capacity)
            if high == low:
                out[0, site, step] = aet
                out[2, site, step] = (
                    max(low + fallen - aet - after, 0.0) if after == capacity else 0.0
                )
            low, high = after, after if high == low else _step(high, fallen, demand, capacity)[1]
            if high - low < _SAME_WATER:
                out[1, site, step] = high = low
