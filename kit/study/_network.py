"""A study's network: which stations it projects, and what it says of each."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kit.core.calendars import refuse_model_calendar
from kit.core.errors import InputError, check_number, listing
from kit.core.origin import FILLED, origin_of
from kit.core.variables import VARIABLES
from kit.core.weather import WeatherLike, as_weather
from kit.core.wording import message
from kit.study._cleaning import Cleaned
from kit.study._result import LEFT_OUT, PROJECTED

NAMES = ("tasmin", "tasmax", "pr", "pet")
PLACE = ("name", "lat", "lon", "alt")


def as_network(data: WeatherLike, period: list[str | None], lat: Any) -> xr.Dataset:
    """The four variables on ``(time, station)``, one row a day, within the period."""
    weather = as_weather(data, uses=NAMES, argument="data", check="units", daily=True, network=True)
    refuse_model_calendar(weather.indexes["time"], "data")
    names = [name for name in NAMES if name in weather]
    if not names:
        raise InputError(f"A study needs Tn, Tx or RR, and data has {listing(weather.data_vars)}.")
    if "station" not in weather.dims:
        code = weather.coords.get("station", weather.coords.get("name", xr.DataArray("1"))).item()
        weather = weather.assign_coords(station=code).expand_dims("station")
    if any(set(weather[name].dims) != {"time", "station"} for name in names):
        raise InputError("A study needs observations with the dimensions time and station only.")
    places: dict[str, Any] = {
        key: ("station", np.broadcast_to(weather[key], weather.sizes["station"]).copy())
        for key in PLACE
        if key in weather.coords
    }
    network = weather[names].reset_coords(drop=True).transpose("time", "station").astype(float)
    network = network.assign_coords(station=[str(x) for x in weather.indexes["station"]], **places)
    if lat is not None:
        known = network.coords.get("lat", xr.full_like(network["station"], np.nan, float))
        default = check_number("lat", lat, at_least=-90, at_most=90)
        network = network.assign_coords(lat=known.fillna(default))
    return _within(network, period).load()


def _within(network: xr.Dataset, period: list[str | None]) -> xr.Dataset:
    days = network.indexes["time"]
    try:
        rows = days.slice_indexer(*period)
    except (TypeError, ValueError, KeyError):
        rows = slice(0)
    if days[rows].empty:
        raise InputError(
            f"period={tuple(period)} holds no day of the data, which run from {days[0]:%Y-%m-%d} "
            f"to {days[-1]:%Y-%m-%d}."
        )
    return network.isel(time=rows)


def chosen_stations(stations: Iterable[object] | str | None, network: xr.Dataset) -> list[str]:
    known = network.indexes["station"]
    if stations is None:
        return list(known)
    asked = [stations] if isinstance(stations, str) or not np.iterable(stations) else stations
    codes = list(dict.fromkeys(map(str, asked)))
    unknown = [code for code in codes if code not in known]
    if unknown or not codes:
        raise InputError(
            f"stations names {listing(unknown) or 'nothing'}, and the data have {listing(known)}. "
            "Write codes as text, or give None for all."
        )
    return codes


def site_of(cleaned: Cleaned, code: str, open_after: pd.Timestamp | None) -> xr.Dataset | None:
    """One station's variables that were measured after a date, from the first to the last day."""
    if code not in cleaned.weather.indexes["station"]:
        return None
    site = cleaned.weather.sel(station=code)
    recent = site.sel(time=slice(open_after, None))
    names = [name for name in site.data_vars if recent[name].notnull().any()]
    if not names:
        return None
    days = np.flatnonzero(site[names].to_dataarray().notnull().any("variable"))
    return site[names].isel(time=slice(days[0], days[-1] + 1))


def entry_of(
    code: str, network: xr.Dataset, cleaned: Cleaned, site: xr.Dataset | None
) -> dict[str, Any]:
    """A station's row in the study, before it is projected."""
    place = network.sel(station=code).coords
    values = {key: place[key].item() if key in place else None for key in PLACE}
    entry = {key: None if pd.isna(value) else value for key, value in values.items()}
    entry |= {"status": LEFT_OUT if site is None else PROJECTED, "why": _why(code, cleaned, site)}
    entry |= dict.fromkeys(("variables", "first", "last", "breaks", "filled_days", "seed"))
    if site is None:
        return entry
    first, last = site.indexes["time"][[0, -1]]
    origins = site.map(origin_of)
    breaks = cleaned.decisions.breaks
    return entry | {
        "variables": ", ".join(VARIABLES[str(name)].french for name in site.data_vars),
        "first": f"{first:%Y-%m-%d}",
        "last": f"{last:%Y-%m-%d}",
        "breaks": int((breaks["station"].eq(code) & breaks["variable"].isin(list(site))).sum()),
        "filled_days": int((origins == FILLED).to_dataarray().any("variable").sum()),
    }


def flag_notes(flags: pd.DataFrame, were_removed: bool) -> list[str]:
    """What the checks found, and above all the misdated rain, which is never removed."""
    removed = int(flags["certain"].sum()) if were_removed else 0
    told = [message("flagged", removed=removed, kept=len(flags) - removed)] if len(flags) else []
    told += [
        message("shifted", stations=x.station, first=x.start.year, last=x.end.year)
        for x in flags[flags["check"] == "shifted"].itertuples()
    ]
    return [f"Checking: {text}" for text in told]


def _why(code: str, cleaned: Cleaned, site: xr.Dataset | None) -> str:
    """Why each measured variable was cut short or left out."""
    reasons = []
    for name, record in cleaned.records.xs(code, level="station").iterrows():
        why = f"{record['why']} ({record['setting']})" if record["setting"] else record["why"]
        is_projected = site is not None and name in site
        if record["kept"] and not is_projected:
            last = cleaned.weather[name].sel(station=code).to_series().last_valid_index()
            why = message("closed", year=(last or record["last"]).year)
        if why and (record["kept"] or not is_projected):
            reasons.append(f"{VARIABLES[name].french}: {why}")
    return "; ".join(reasons)
