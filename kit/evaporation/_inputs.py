"""Reading the weather and the place that evaporation formulas need."""

import numbers
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from kit.core.errors import InputError, check_number, listing, warn
from kit.core.tables import WeatherLike, as_weather
from kit.core.units import same_units
from kit.core.variables import VARIABLES

Place = float | xr.DataArray | None
Series: TypeAlias = pd.Series | xr.DataArray

_TO_METRES_A_SECOND = {"m/s": 1.0, "m s-1": 1.0, "km/h": 1 / 3.6, "km h-1": 1 / 3.6}
_TO_PERCENT = {"%": 1.0, "percent": 1.0, "1": 100.0}
_TO_HOURS = {"h": 1.0, "hours": 1.0, "hour": 1.0, "min": 1 / 60, "s": 1 / 3600}
_TO_MEGAJOULES = {"MJ/m2/d": 1.0, "MJ m-2 d-1": 1.0, "W/m2": 0.0864, "W m-2": 0.0864, "J/cm2": 0.01}
# name: (CMIP name, its units, conversions that start with ours, largest believable value)
_EXTRAS = {
    "wind": ("sfcWind", "m/s", _TO_METRES_A_SECOND, 75),
    "humidity": ("hurs", "%", _TO_PERCENT, 110),
    "sunshine": ("sund", "s", _TO_HOURS, 24),
    "radiation": ("rsds", "W/m2", _TO_MEGAJOULES, 50),
}
_PLACES = {"lat": ("latitude in degrees", -90, 90), "alt": ("altitude in metres", -500, 9000)}


def checked_weather(weather: WeatherLike, needs: tuple[str, ...] = ()) -> xr.Dataset:
    """`as_weather`, with rows that can be days and temperatures that can be in °C."""
    checked = as_weather(weather, needs=needs)
    _check_steps(checked.indexes["time"])
    for name in {"tas", "tasmin", "tasmax"}.intersection(map(str, checked.data_vars)):
        _check_range(name, checked[name], -95, 70, "°C")
    if "tasmin" in checked and "tasmax" in checked:
        spread = checked["tasmax"] - checked["tasmin"]
        if not spread.chunks and (spread < 0).sum() > spread.count() / 2:
            raise InputError("tasmin exceeds tasmax on most days. Are the two swapped?")
    return checked


def _check_steps(time: Any) -> None:
    steps = days_between(time)
    if len(steps) and np.median(steps) < 0.9:
        raise InputError("The weather has several rows a day. Aggregate it to days first.")
    is_monthly = len(steps) > 1 and ((steps > 27) & (steps < 32)).all()
    if is_monthly and abs(np.median(time.day) - 15) > 3:
        warn(
            "These look like months, but each row gets the sun of its own date, and a PET in mm a "
            "day. Date monthly means on the 15th."
        )


def days_between(time: Any) -> np.ndarray:
    return np.asarray(np.diff(time), "timedelta64[s]") / np.timedelta64(1, "D")


def on_index(ordered: Any, index: pd.Index) -> Any:
    """Rows that are in time order, put back under the dates and in the order that a user gave."""
    return ordered.iloc[index.argsort().argsort()].set_axis(index)


def extra(weather: xr.Dataset, name: str) -> xr.DataArray | None:
    """Wind, humidity, sunshine or radiation in our units, if the weather has it."""
    cmip_name, cmip_units, factors, largest = _EXTRAS[name]
    key = next((key for key in (name, cmip_name) if key in weather), None)
    if key is None:
        return None
    ours = next(iter(factors))
    units = str(weather[key].attrs.get("units", ours if key == name else cmip_units))
    factor = next((x for known, x in factors.items() if same_units(known, units)), None)
    if factor is None:
        raise InputError(f"{key} has units {units!r}. Convert it to one of {listing(factors)}.")
    values = weather[key] * factor
    _check_range(key, values, 0, largest, ours)
    if name == "humidity" and not values.chunks and values.max() <= 1:
        raise InputError(f"{key} never exceeds 1%. Multiply a fraction by 100.")
    return values.clip(max=100) if name == "humidity" else values


def wind_at_two_metres(weather: xr.Dataset, height: float | None) -> xr.DataArray | None:
    """The wind, brought down a logarithmic profile (FAO-56, equation 47)."""
    wind = extra(weather, "wind")
    if height is None:
        height = 2 if "wind" in weather else 10
    height = check_number("wind_height", height, at_least=0.5)
    return wind if wind is None or height == 2 else wind * 4.87 / np.log(67.8 * height - 5.42)


def place(weather: Any, name: str, given: Place, default: float | None = None) -> xr.DataArray:
    """`lat` or `alt`: the one given, or else the weather's coordinate or attribute."""
    meaning, low, high = _PLACES[name]
    if given is None:
        in_data = isinstance(weather, xr.Dataset) and name in weather.variables
        given = weather[name] if in_data else weather.attrs.get(name, default)
    values = given if isinstance(given, xr.DataArray) else None
    if isinstance(given, numbers.Real):
        values = xr.DataArray(float(given))
    if values is not None and default is not None:
        values = values.fillna(default)
    if values is None or values.dtype.kind not in "fiu" or values.isnull().all():
        raise InputError(f"The {meaning} is needed. Give {name}= a number, or a DataArray.")
    values = values.compute().astype(float)
    if ((values < low) | (values > high)).any():
        raise InputError(f"{name} must be the {meaning}, from {low} to {high}.")
    if unknown := int(values.isnull().sum()):
        warn(f"{name} is unknown at {unknown} of {values.size} places, where the result is NaN.")
    return values


def _check_range(name: str, values: xr.DataArray, low: float, high: float, units: str) -> None:
    if values.chunks:  # looking would compute them
        return
    array = values.to_numpy()
    wrong = array[(array < low) | (array > high)]
    if wrong.size:
        raise InputError(
            f"{name} holds {wrong[0]:g}, outside {low} to {high} {units}. Write gaps as NaN, and "
            "convert other units or name them in the 'units' attribute."
        )


def like(values: xr.DataArray, model: xr.DataArray) -> xr.DataArray:
    """In single precision if the model is, so that an ensemble does not double in size."""
    return values.astype(np.float32) if model.dtype == np.float32 else values


def as_pet(pet: xr.DataArray, model: xr.DataArray, weather: WeatherLike, **attrs: str) -> Series:
    """A PET without negative values: a Series on a DataFrame's own index, or a DataArray."""
    pet = like(pet.clip(min=0), model).transpose(*model.dims, ...).rename("pet")
    pet.attrs = VARIABLES["pet"].attrs | attrs
    if isinstance(weather, xr.Dataset):
        return pet
    if pet.ndim > 1:
        raise InputError("A DataFrame is one site, so lat and alt must be single numbers.")
    series = on_index(pet.to_series(), weather.index)
    series.attrs = dict(pet.attrs)
    return series
