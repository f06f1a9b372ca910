"""The questions that a station's climate raises: which indicators to compute, and which lead."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from kit import agro
from kit.core.seasons import rainy_seasons
from kit.core.snow import TEMPERATURES, mean_temperature, snow_store

# The first that apply go on the first page. The others stand in where a variable is missing.
PAGES = {
    "grass and frost": (
        *("Pr03", "Ge01", "Ce02", "stress_days", "winter_recharge", "Pr10"),
        *("Ge02", "Pr02", "Ce03", "Ce04", "Ms05", "Pr13"),
    ),
    "snow": (
        *("snow_days", "snow_peak", "mean_temperature", "winter_recharge", "stress_days", "Ge01"),
        "total_rain",
    ),
    "tropical rains": (
        *("onset", "onset_2", "season_rain", "season_rain_2", "mean_temperature", "very_hot_days"),
        *("season_length", "season_dry_spell", "false_start", "cessation"),
    ),
    "temperate rains": (
        *("onset", "season_rain", "stress_days", "winter_recharge", "mean_temperature"),
        *("very_hot_days", "season_length", "Ge01"),
    ),
    "any climate": (*agro.GROUPS["any climate"], "stress_days"),
}
COOL_DRY_SPELL = 20  # days; outside the tropics, the rainy season's soil dries half as fast
_COLD_MONTH = 10  # °C; under this, winter stops the grass and brings frost
_SNOWY_DAYS = 90  # of snow cover a year
_DRY_MONTH = 0.2  # of the year's mean rain
_DRY_SUMMER_MONTH = 40 / 30  # mm a day, as in Köppen's Mediterranean climate
_TROPICS, _WINTER_LATITUDE = 25, 35  # degrees


@dataclass(frozen=True)
class Questions:
    """A station's page, its indicators, and the seasons on which all its weather is judged."""

    page: str
    indicators: dict[str, agro.Indicator]
    soil_names: list[str]
    seasons: xr.Dataset

    @classmethod
    def of(cls, site: xr.Dataset) -> "Questions":
        hemisphere, lat = agro.hemisphere_of(site), abs(float(site.coords.get("lat", np.nan)))
        days = _days(site)
        months = days.groupby(days.index.month).mean()
        rains = np.ravel(rainy_seasons(months["pr"].reindex(range(1, 13)))).astype(float)
        seasons = xr.Dataset(dict(zip(agro.SEASON_COORDS, rains, strict=False)))
        has_season = bool(seasons)
        has_winter = months["warmth"].min() < _COLD_MONTH
        if days["warmth"].isna().all():
            has_winter = lat > _WINTER_LATITUDE if lat >= 0 else not has_season
        dry_summer = not lat < _TROPICS and _has_dry_summer(months["pr"], hemisphere)
        is_dry = months["pr"].min() < _DRY_MONTH * months["pr"].mean()
        snow_days = 365 * (days["snowpack"].dropna() >= 1).mean()

        page = "grass and frost" if has_winter else "any climate"
        if snow_days >= _SNOWY_DAYS:
            page = "snow"
        elif has_season and (dry_summer or is_dry or not has_winter):
            page = "temperate rains" if has_winter or dry_summer else "tropical rains"
        groups = {"ap3c": has_winter, "rainy season": "rains" in page, "snow": snow_days >= 1}
        codes = [code for x in agro.GROUPS if groups.get(x, True) for code in agro.GROUPS[x]]
        chosen = {code: agro.indicator(code) for code in codes}
        if page == "temperate rains":
            cool = {"dry_spell": COOL_DRY_SPELL} | ({"loss": "pet"} if "pet" in site else {})
            chosen |= {code: agro.indicator(code, **cool) for code in agro.GROUPS["rainy season"]}
        if {"pr", "pet"} <= set(site):
            seasons.attrs["recharge_months"] = agro.recharge_months(site, hemisphere)
        # Scalding has the dates of AP3C's cereals.
        soil_names = [x for x in agro.SOIL_NEEDS if has_winter or x != "dry_scalding_days"]
        return cls(page, chosen, soil_names, seasons.assign_attrs(hemisphere=hemisphere))


def _days(site: xr.Dataset) -> pd.DataFrame:
    """Rain, mean temperature and snowpack, which are NaN where they are not known."""
    days = site.reset_coords(drop=True).to_dataframe().reindex(columns=["pr", *TEMPERATURES])
    columns = {name: days[[name]].to_numpy(float, copy=True) for name in days}
    warmth = mean_temperature(columns, rough=True)
    snowpack, _ = snow_store(columns["pr"], warmth, site["time"].dt.month.to_numpy())
    return days.assign(warmth=warmth, snowpack=snowpack)


def _has_dry_summer(rain: pd.Series, hemisphere: str) -> bool:
    is_summer = rain.index.isin(range(4, 10)) == (hemisphere == "north")
    summer, winter = rain[is_summer], rain[~is_summer]
    return summer.sum() < winter.sum() and summer.min() < min(_DRY_SUMMER_MONTH, winter.max() / 3)
