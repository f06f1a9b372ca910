"""From a catchment's weather to what the stores take, in the same way for the fit and after it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from kit import evaporation
from kit.core.errors import InputError, listing
from kit.core.snow import mean_temperature
from kit.core.wording import Message
from kit.runoff._stores import Forcing

_OWN_PET = "from the temperatures"
# In the order in which the weather generator takes them. The first two tell the mean alike.
_THERMOMETERS = (("tasmin", "tasmax"), ("tas",), ("tasmax",), ("tasmin",))
_MOST_DAYS = 0.8
_WET_DAY = 1.0  # mm
_MILD = 20.0  # °C, for a catchment that has no thermometer
_WARMER, _THIRSTIER, _SAME_FLOW = 3.0, 0.5, 0.1  # °C, and shares of PET and of the flow


@dataclass(frozen=True, eq=False)
class Inputs:
    """What a model was fitted on.

    `pet` is `_OWN_PET`, or else the method that the given PET names, if any.
    `pet_factors` bring Oudin's to it, by month. `normals` are the monthly means of the
    rain, PET, temperature, and rain of a wet day.
    """

    temperatures: tuple[str, ...]
    pet: str
    lat: float | None
    pet_factors: np.ndarray | None
    normals: np.ndarray

    @classmethod
    def of(cls, site: xr.Dataset, lat: float | None) -> "Inputs":
        def covers(*names: str) -> bool:
            return all(
                x in site and site[x].count() > _MOST_DAYS * site["pr"].count() for x in names
            )

        names = next((names for names in _THERMOMETERS if covers(*names)), ())
        has_oudin = bool(names) and lat is not None
        if not covers("pet") and not has_oudin:
            raise InputError(Message("runoff.no_latitude" if names else "runoff.no_pet"))
        tas = _temperature(site, names)
        estimate = _oudin(tas, lat) if has_oudin else site["pet"]
        pet = site["pet"] if covers("pet") else estimate
        columns = site["pr"], pet, tas, site["pr"].where(site["pr"] >= _WET_DAY)
        table = pd.DataFrame(np.transpose([*columns, estimate.where(pet.notnull())]))
        normals = table.groupby(site["time"].dt.month.to_numpy()).mean().reindex(range(1, 13))
        if normals[[0, 1, 2]].isna().any(axis=None):
            raise InputError(Message("runoff.no_season"))
        factors = (normals[1] / normals[4].clip(lower=0.01)).to_numpy() if has_oudin else None
        kind = str(pet.attrs.get("method", "")) if covers("pet") else _OWN_PET
        return cls(names, kind, lat, factors, normals.fillna(_WET_DAY).to_numpy().T[:4])

    def forcing(self, weather: xr.Dataset, snow: bool) -> xr.Dataset:
        """`pr`, `pet` and `tas`, lazy if the weather is. A PET of another kind is not used."""
        method = weather["pet"].attrs.get("method", self.pet) if "pet" in weather else None
        # A table loses the method's name, so an unnamed PET may be of any kind.
        may_be_same = method is not None and not self.pet and self.pet_factors is None
        is_same_pet = self.pet != _OWN_PET and (method == self.pet or may_be_same)
        if not is_same_pet and self.pet_factors is None:
            raise InputError(Message("runoff.other_pet"))
        tas = _temperature(weather, self._thermometers(weather) if snow or not is_same_pet else ())
        if is_same_pet:
            pet = weather["pet"]
        else:
            months = weather["time"].dt.month
            factors = months.copy(data=np.asarray(self.pet_factors, np.float32)[months - 1])
            pet = _oudin(tas, self.lat) * factors
        return xr.Dataset({"pr": weather["pr"], "pet": pet, "tas": tas})

    def _thermometers(self, weather: xr.Dataset) -> tuple[str, ...]:
        alike = _THERMOMETERS[:2] if self.temperatures in _THERMOMETERS[:2] else ()
        for names in (self.temperatures, *alike):
            if set(names) <= set(weather):
                return names
        raise InputError(
            f"The model was fitted with {listing(self.temperatures)}, and the weather has only "
            f"{listing(weather.data_vars)}."
        )

    def filled(self, forcing: Forcing, months: np.ndarray, wetness: int = 0) -> Forcing:
        """With each gap given its month's usual weather, or dry (-1) or wet (1) weather."""
        rain, pet, tas, wet_day = self.normals[:, months - 1, None].astype(np.float32)
        guesses = (
            (0, rain, wet_day)[wetness + 1],
            pet * (1 - _THIRSTIER * wetness),
            tas - _WARMER * wetness,
        )
        return Forcing(
            *(np.where(np.isnan(x), y, x) for x, y in zip(forcing, guesses, strict=True))
        )

    def across_gaps(
        self, flow_of: Callable[[Forcing], np.ndarray], forcing: Forcing, months: np.ndarray
    ) -> np.ndarray:
        """The flows, which are NaN while dry and wet weather in the gaps would give others."""
        if not np.isnan(sum(x.max() for x in forcing)):
            return flow_of(forcing)
        dry, usual, wet = (flow_of(self.filled(forcing, months, x)) for x in (-1, 0, 1))
        is_known = (np.abs(wet - dry) <= _SAME_FLOW * usual) & ~np.isnan(forcing.pr)
        return np.where(is_known, usual, np.nan)


def _temperature(weather: xr.Dataset, names: tuple[str, ...]) -> xr.DataArray:
    if not names:
        return xr.full_like(weather["pr"], _MILD)
    return xr.apply_ufunc(
        lambda *values: mean_temperature(
            dict(zip(names, values, strict=True)), rough=len(names) == 1
        ),
        *(weather[name] for name in names),
        dask="parallelized",
        output_dtypes=[weather[names[0]].dtype],
        keep_attrs=False,
    )


def _oudin(tas: xr.DataArray, lat: float | None) -> xr.DataArray:
    return evaporation.oudin(xr.Dataset({"tas": tas.drop_attrs()}), lat)
