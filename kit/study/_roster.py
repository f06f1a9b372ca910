"""Which stations a study projects, and what it says of each."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kit.core.errors import InputError, listing
from kit.core.variables import VARIABLES
from kit.study._cleaning import FILLED, PLACE, Cleaned
from kit.study._result import LEFT_OUT, PROJECTED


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


def site_of(cleaned: Cleaned, code: str) -> xr.Dataset:
    """One station's variables, from its first to its last day."""
    site = cleaned.weather.sel(station=code)
    site = site[[name for name in site.data_vars if site[name].notnull().any()]]
    days = np.flatnonzero(site.to_dataarray().notnull().any("variable"))
    return site.isel(time=slice(days[0], days[-1] + 1))


def entry_of(
    code: str, network: xr.Dataset, cleaned: Cleaned, max_closed_years: float | None
) -> dict[str, Any]:
    """A station's row in the study, before it is projected."""
    place = network.sel(station=code).coords
    values = {key: place[key].item() if key in place else None for key in PLACE}
    entry = {key: None if pd.isna(value) else value for key, value in values.items()}
    verdicts = cleaned.records.xs(code, level="station")
    reasons = [f"{VARIABLES[name].french}: {why}" for name, why in verdicts["why"].items() if why]
    entry |= {"status": LEFT_OUT, "why": "; ".join(reasons)}
    entry |= dict.fromkeys(("variables", "first", "last", "breaks", "filled_days", "seed"))
    if code not in cleaned.weather.indexes["station"]:
        return entry
    site = site_of(cleaned, code)
    first, last = site.indexes["time"][[0, -1]]
    filled = (cleaned.origins.sel(station=code) == FILLED).to_dataarray().any("variable")
    entry |= {
        "variables": ", ".join(VARIABLES[str(name)].french for name in site.data_vars),
        "first": f"{first:%Y-%m-%d}",
        "last": f"{last:%Y-%m-%d}",
        "breaks": int((cleaned.decisions.breaks["station"] == code).sum()),
        "filled_days": int(filled.sum()),
    }
    closed_years = (network.indexes["time"][-1] - last).days / 365.25
    if max_closed_years is not None and closed_years > max_closed_years:
        return entry | {"why": f"closed in {last.year}; it serves only as a neighbour"}
    return entry | {"status": PROJECTED}
