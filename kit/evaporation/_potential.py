"""Potential evapotranspiration: Hargreaves, Oudin, FAO-56, and Penman's (HYDROLAB, annex II)."""

from typing import Any

import numpy as np
import xarray as xr

from kit.core.calendars import days_between, step_of
from kit.core.errors import InputError, check_choice, check_number, listing
from kit.core.places import as_place
from kit.core.variables import VARIABLES
from kit.core.weather import WeatherLike, as_weather, on_given_dates
from kit.evaporation._sun import Series, Sun, day_of_year, durand_sun, fao_sun

_MM_PER_MEGAJOULE = 0.408
_STEFAN_BOLTZMANN = 4.903e-9  # MJ/m²/d/K⁴
_GRASS_ALBEDO = 0.23
_USUAL_WIND = 2.0  # m/s
# The two coefficients of sunshine, and that of the wind.
_COEFFICIENTS = {
    "original": (0.18, 0.62, 0.54),
    "fao": (0.25, 0.45, 0.864),
    "mcculloch": (0.29, 0.52, 0.864),
}
_STEFAN_IN_CALORIES = 1.18e-7  # cal/cm²/d/K⁴
_CALORIES_PER_MM = 59
_PSYCHROMETRIC = 0.66  # hPa/°C
Place = float | xr.DataArray | None

_EXTREMES = ("tasmin", "tasmax")


def hargreaves(weather: WeatherLike, lat: Place = None, *, coefficient: float = 0.0023) -> Series:
    """PET in mm/d from temperatures alone (Hargreaves and Samani; FAO-56, equation 52).

    ``PET = 0.0023 (Tm + 17.8) sqrt(Tx - Tn) Ra``, with Ra the radiation at the top of the
    atmosphere in mm of evaporation. It is 0 where Tm is under -17.8 °C or Tn exceeds Tx.

    Parameters
    ----------
    weather
        Daily `tasmin` and `tasmax`. Lazy weather gives a lazy result.
    lat
        Degrees; by default the weather's `lat` coordinate or attribute.
    coefficient
        Replaces 0.0023, after a comparison with a measured PET nearby.

    Returns
    -------
    Series or DataArray
        A Series for a DataFrame, a DataArray for a Dataset: ``weather.assign(pet=...)`` takes both.

    Examples
    --------
    >>> import kit
    >>> tunis = kit.datasets.station("tunis")
    >>> hargreaves(tunis).index.equals(tunis.index)
    True
    """
    coefficient = check_number("coefficient", coefficient, above=0)
    daily = _daily_weather(weather, needs=_EXTREMES)
    tasmin, tasmax = daily["tasmin"], daily["tasmax"]
    sun = fao_sun(_sun_days(daily), as_place(daily, "lat", lat))
    factor = _like(coefficient * _MM_PER_MEGAJOULE * sun.megajoules, tasmin)
    pet = ((tasmin + tasmax) / 2 + 17.8) * (tasmax - tasmin).clip(min=0) ** 0.5 * factor
    return _as_pet(pet, tasmin, weather, method="Hargreaves")


def oudin(weather: WeatherLike, lat: Place = None) -> Series:
    """PET in mm/d from the mean temperature alone, made for river models (Oudin et al. 2005).

    ``PET = Ra (Tm + 5) / 100``, with Ra the radiation at the top of the atmosphere in mm of
    evaporation. It is 0 where Tm is under -5 °C. Tm is `tas`, or else the mean of Tn and Tx.
    The arguments and the result are as in `hargreaves`.
    """
    daily = _daily_weather(weather, uses=("tas", *_EXTREMES))
    if "tas" not in daily:
        daily = as_weather(daily, needs=_EXTREMES, uses=())
    tas = daily["tas"] if "tas" in daily else (daily["tasmin"] + daily["tasmax"]) / 2
    sun = fao_sun(_sun_days(daily), as_place(daily, "lat", lat))
    pet = (tas + 5) * _like(_MM_PER_MEGAJOULE * sun.megajoules / 100, tas)
    return _as_pet(pet, tas, weather, method="Oudin")


def fao56(
    weather: WeatherLike,
    lat: Place = None,
    *,
    alt: Place = None,
    wind_height: float | None = None,
    coastal: bool = False,
) -> Series:
    """The Penman-Monteith PET of reference grass in mm/d (FAO-56, equation 6).

    ``PET = (0.408 Δ Rn + γ 900/(T + 273) u (es - ea)) / (Δ + γ (1 + 0.34 u))``, or 0 if negative.

    Only `tasmin` and `tasmax` are required. A variable that is absent is estimated as FAO-56
    advises, and named in ``attrs["estimated"]``: a wind of 2 m/s, a dew point equal to Tn, and
    radiation from the range Tx - Tn. A gap in a variable that is present stays a gap.

    Parameters
    ----------
    weather
        As in `penman`. Measured `radiation` (MJ/m²/d, or `rsds` in W/m²) comes before `sunshine`.
    lat, alt, wind_height
        As in `penman`. An unknown altitude is taken as sea level.
    coastal
        Estimate radiation with 0.19, for a site by the sea, instead of 0.16.

    Returns
    -------
    Series or DataArray
        A Series for a DataFrame, a DataArray for a Dataset.
    """
    daily = _daily_weather(weather, needs=_EXTREMES, uses=("wind", "humidity", "radiation"))
    if "radiation" not in daily:
        daily = as_weather(daily, uses=["sunshine"])
    tasmin, tasmax = daily["tasmin"], daily["tasmax"]
    altitude = as_place(daily, "alt", alt, default=0.0)
    sun = fao_sun(_sun_days(daily), as_place(daily, "lat", lat))
    saturation = (_saturation(tasmin) + _saturation(tasmax)) / 2
    wind: Any = _wind_at_two_metres(daily, wind_height)
    humidity, solar = daily.get("humidity"), _measured_radiation(daily, sun)
    measured = {"wind": wind, "humidity": humidity, "radiation": solar}

    wind = _USUAL_WIND if wind is None else wind
    vapour = _saturation(tasmin) if humidity is None else saturation * humidity / 100
    solar = _radiation_from_range(daily, sun, coastal) if solar is None else solar
    clear_sky = (0.75 + 2e-5 * altitude) * sun.megajoules
    net = (1 - _GRASS_ALBEDO) * solar - _long_wave(tasmin, tasmax, vapour, solar, clear_sky)

    tas = (tasmin + tasmax) / 2
    slope = 4098 * _saturation(tas) / (tas + 237.3) ** 2
    gamma = 0.000665 * 101.3 * (1 - 0.0065 * altitude / 293) ** 5.26
    drying = 900 / (tas + 273) * wind * (saturation - vapour)
    pet = (_MM_PER_MEGAJOULE * slope * net + gamma * drying) / (slope + gamma * (1 + 0.34 * wind))
    estimated = ", ".join(name for name, values in measured.items() if values is None)
    return _as_pet(pet, tasmin, weather, method="FAO-56", estimated=estimated)


def solar_radiation(weather: WeatherLike, lat: Place = None, *, coastal: bool = False) -> Any:
    """The day's solar radiation at the ground in MJ/m²/d, as `fao56` takes it.

    It is the measured `radiation`, or else ``(0.25 + 0.5 n/N) Ra`` from `sunshine` (FAO-56,
    equation 35), or else ``0.16 sqrt(Tx - Tn) Ra``, with 0.19 if `coastal` (equation 50).
    """
    daily = _daily_weather(weather, needs=_EXTREMES, uses=("radiation", "sunshine"))
    sun = fao_sun(_sun_days(daily), as_place(daily, "lat", lat))
    solar = _measured_radiation(daily, sun)
    solar = _radiation_from_range(daily, sun, coastal) if solar is None else solar
    return _like(solar, daily["tasmin"]).drop_attrs(deep=False).rename("radiation")


def _radiation_from_range(weather: xr.Dataset, sun: Sun, coastal: bool) -> xr.DataArray:
    spread = (weather["tasmax"] - weather["tasmin"]).clip(min=0)
    return (0.19 if coastal else 0.16) * spread**0.5 * sun.megajoules


def _saturation(temperature: Any) -> Any:
    """Vapour pressure of saturated air, in kPa."""
    return 0.6108 * np.exp(17.27 * temperature / (temperature + 237.3))


def _measured_radiation(weather: xr.Dataset, sun: Sun) -> xr.DataArray | None:
    solar = weather.get("radiation")
    sunshine = weather.get("sunshine") if solar is None else None
    return solar if sunshine is None else (0.25 + 0.5 * sun.share(sunshine)) * sun.megajoules


def _long_wave(tasmin: Any, tasmax: Any, vapour: Any, solar: Any, clear_sky: Any) -> Any:
    """The net loss in MJ/m²/d (equation 39). Polar night counts as overcast."""
    clearness = (solar / clear_sky.where(clear_sky > 0, np.inf)).clip(0.3, 1)
    emitted = _STEFAN_BOLTZMANN * ((tasmin + 273.16) ** 4 + (tasmax + 273.16) ** 4) / 2
    return emitted * (0.34 - 0.14 * vapour**0.5) * (1.35 * clearness - 0.35)


def penman(
    weather: WeatherLike,
    lat: Place = None,
    *,
    method: str = "original",
    albedo: float = 0.2,
    alt: Place = None,
    wind_height: float | None = None,
) -> Series:
    """Penman's PET in mm/d (*ETP Penman*; HYDROLAB, 3.2.3 to 3.2.5 and annex II).

    ``PET = (Δ Rn + γ 0.26 (ew - e)(1 + c V)) / (Δ + γ)``, where the net radiation in mm/d is
    ``Rn = (Iga (1 - albedo)(a + b h/H) - σ T⁴ (0.56 - 0.08 √e)(0.1 + 0.9 h/H)) / 59``.
    A negative result, which means dew or frost, is given as 0.

    Parameters
    ----------
    weather
        Daily `tas` (or `tasmin` and `tasmax`), `wind` (m/s), `humidity` (%) and `sunshine`
        (hours). Other usual names, such as `sfcWind`, `hurs` and `sund`, bring their own units.
    lat, alt
        Degrees and metres; by default the weather's own. Only "mcculloch" uses the altitude.
    method
        "original": (a, b, c) = (0.18, 0.62, 0.54). "fao", for dry regions: (0.25, 0.45, 0.864).
        "mcculloch": (0.29 cos lat, 0.52, 0.864), with the wind term times 1 + alt/20000.
    albedo
        0.2 for green crops, 0.11 for forest, 0.06 for open water.
    wind_height
        Metres above ground; by default 10 for `sfcWind` and weather services' names, else 2.

    Returns
    -------
    Series or DataArray
        A Series for a DataFrame, a DataArray for a Dataset.
    """
    overcast, sunny, windy = _COEFFICIENTS[check_choice("method", method, _COEFFICIENTS)]
    albedo = check_number("albedo", albedo, at_least=0, at_most=1)
    daily = _daily_weather(weather, uses=("tas", *_EXTREMES, "wind", "humidity", "sunshine"))
    tas, wind, humidity, sunshine = _measurements(daily, wind_height)
    lat = as_place(daily, "lat", lat)
    sun = durand_sun(_sun_days(daily), lat)
    share = sun.share(sunshine)

    kelvin = tas + 273
    growth = 10 ** (7.5 * tas / (238 + tas))
    saturation, vapour = 6.107 * growth, 0.061 * humidity * growth
    slope = 6.149 / kelvin * np.exp(19.511 * tas / kelvin) * (6463 / kelvin - 3.927)
    drying = 0.26 * (saturation - vapour) * (1 + windy * wind)
    diffuse: Any = overcast
    if method == "mcculloch":
        diffuse = overcast * np.cos(np.radians(lat))
        drying = drying * (1 + as_place(daily, "alt", alt) / 20_000)

    received = sun.calories * (1 - albedo) * (diffuse + sunny * share)
    lost = _STEFAN_IN_CALORIES * kelvin**4 * (0.56 - 0.08 * vapour**0.5) * (0.1 + 0.9 * share)
    net = (received - lost) / _CALORIES_PER_MM
    pet = (slope * net + _PSYCHROMETRIC * drying) / (slope + _PSYCHROMETRIC)
    return _as_pet(pet, tas, weather, method=f"Penman ({method})")


def _measurements(weather: xr.Dataset, wind_height: float | None) -> list[xr.DataArray]:
    extremes = "tasmin" in weather and "tasmax" in weather
    mean = (weather["tasmin"] + weather["tasmax"]) / 2 if extremes else None
    found = {
        "tas": weather.get("tas", mean),
        "wind": _wind_at_two_metres(weather, wind_height),
        "humidity": weather.get("humidity"),
        "sunshine": weather.get("sunshine"),
    }
    if absent := [name for name, values in found.items() if values is None]:
        raise InputError(
            f"Penman's formula needs {listing(absent)}, which the weather lacks. "
            "hargreaves and fao56 make do with tasmin and tasmax."
        )
    return [values for values in found.values() if values is not None]


def _daily_weather(
    weather: WeatherLike, *, needs: tuple[str, ...] = (), uses: tuple[str, ...] = ()
) -> xr.Dataset:
    daily = as_weather(weather, needs=needs, uses=uses)
    steps = days_between(daily.indexes["time"])
    if len(steps) and np.median(steps) < 0.9:
        raise InputError("The weather has several rows a day. Aggregate it to days first.")
    if "tasmin" in daily and "tasmax" in daily:
        spread = daily["tasmax"] - daily["tasmin"]
        if not spread.chunks and (spread < 0).sum() > spread.count() / 2:
            raise InputError("tasmin exceeds tasmax on most days. Are the two swapped?")
    if "humidity" in uses and "humidity" in daily:
        if not daily["humidity"].chunks and daily["humidity"].max() <= 1:
            raise InputError("humidity never exceeds 1%. Multiply a fraction by 100.")
        daily["humidity"] = daily["humidity"].clip(max=100)
    return daily


def _sun_days(weather: xr.Dataset) -> xr.DataArray:
    """The day of the year of each row. Months dated on their first or last day get their 15th."""
    time, days = weather.indexes["time"], weather["time"].dt.day
    is_monthly = step_of(time) == "month" and ((days == 1) | (days >= 28)).all()
    return day_of_year(weather["time"]) + (15 - days if is_monthly else 0)


def _wind_at_two_metres(weather: xr.Dataset, height: float | None) -> xr.DataArray | None:
    """The wind, brought down a logarithmic profile (FAO-56, equation 47)."""
    wind = weather.get("wind")
    if height is None:
        height = 2 if wind is None else wind.attrs["height"]
    height = check_number("wind_height", height, at_least=0.5)
    return wind if wind is None or height == 2 else wind * 4.87 / np.log(67.8 * height - 5.42)


def _like(values: xr.DataArray, model: xr.DataArray) -> xr.DataArray:
    """In single precision if the model is, so that an ensemble does not double in size."""
    return values.astype(np.float32) if model.dtype == np.float32 else values


def _as_pet(pet: xr.DataArray, model: xr.DataArray, weather: WeatherLike, **attrs: str) -> Series:
    """A PET without negative values: a Series on a DataFrame's own index, or a DataArray."""
    pet = _like(pet.clip(min=0), model).transpose(*model.dims, ...).rename("pet")
    pet.attrs = VARIABLES["pet"].attrs | attrs
    if isinstance(weather, xr.Dataset):
        return on_given_dates(pet, weather)
    if pet.ndim > 1:
        raise InputError("A DataFrame is one site, so lat and alt must be single numbers.")
    series = on_given_dates(pet.to_series(), weather)
    series.attrs = dict(pet.attrs)
    return series
