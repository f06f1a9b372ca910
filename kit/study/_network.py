"""A study's network: its cleaning, the stations that it projects, and what it says of each."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kit import evaporation, gaps, homogeneity, quality
from kit.core.calendars import YEAR_DAYS, refuse_model_calendar, within
from kit.core.errors import InputError, listing, warn
from kit.core.origin import ESTIMATED, FILLED, origin_of, with_origin
from kit.core.places import station_code, station_names
from kit.core.variables import VARIABLES
from kit.core.weather import WeatherLike, as_weather
from kit.core.wording import Message
from kit.study._result import LEFT_OUT, PROJECTED, noting
from kit.study._settings import NAMES, Cleaning

_FEWEST_DAYS_TO_SCALE = 50  # of measured PET in a calendar month
PLACE = ("name", "lat", "lon", "alt")


@dataclass(frozen=True)
class Cleaned:
    weather: xr.Dataset
    decisions: homogeneity.Decisions
    flags: pd.DataFrame
    records: pd.DataFrame


def clean(
    network: xr.Dataset,
    settings: Cleaning,
    decisions: Any,
    notes: list[Message],
    announce: Callable[[str], None],
) -> Cleaned:
    """Breaks are sought before gaps are filled, since estimates would blur them.

    A record that is too short or too gappy to be projected still serves as a neighbour.
    """

    def step(name: str) -> AbstractContextManager[None]:
        announce(str(Message(f"study.{name}")))
        return noting(notes, name)

    with step("checking"):
        flags = quality.flag(network)
        checked = flags.remove() if settings.remove_flagged else network
        selection = quality.select(
            checked, min_years=settings.min_years, max_missing=settings.max_missing
        )
    if not selection.stations:
        raise InputError(notes[-1])
    events = flags.events.assign(detail=flags.messages)
    with noting(notes, "checking"):
        _warn_of_flags(events, settings.remove_flagged)
    with step("homogenising"):
        kept = selection.values
        kept = kept[[name for name in kept.data_vars if kept[name].notnull().any()]]
        every, limit = checked[list(kept)], settings.max_factor
        corrected = homogeneity.homogenise_weather(every, decisions=decisions, max_factor=limit)
    with step("filling"):
        weather = corrected.values
        if weather.sizes["station"] > 1:
            weather = gaps.fill_network(weather, extend=False).values
        weather = _within_records(weather, kept)
    with step("estimating"):
        if (pet := _completed_pet(weather)) is not None:
            known = weather["pet"] if "pet" in weather else xr.full_like(pet, np.nan).rename("pet")
            origin = origin_of(known).where(known.notnull() | pet.isnull(), ESTIMATED)
            weather = with_origin(weather.assign(pet=pet.variable), origin, "pet")
    for name in list(weather):
        weather = with_origin(weather, origin_of(weather[name]), name)
    records = selection.summary.assign(why=[why or "" for why in selection.messages])
    if records.index.nlevels == 1:
        records = pd.concat({next(iter(network.data_vars)): records}, names=["variable"])
    return Cleaned(weather, corrected.decisions, events, records)


def _within_records(weather: xr.Dataset, kept: xr.Dataset) -> xr.Dataset:
    """The `weather` of the `kept` records, from the first to the last day of each."""
    weather = weather.sel(station=kept.indexes["station"])
    for name, values in kept.items():
        observed = values.notnull().to_numpy()
        so_far = observed.cumsum(axis=0)
        inside = (so_far > 0) & (so_far - observed < so_far[-1])
        weather[name] = weather[name].where(inside)
    return weather


def _warn_of_flags(flags: pd.DataFrame, were_removed: bool) -> None:
    """What the checks found, and above all the misdated rain, which is never removed."""
    if len(flags):
        removed = int(flags["certain"].sum()) if were_removed else 0
        warn(Message("study.flagged", removed=removed, kept=len(flags) - removed))
    for x in flags[flags["check"] == "shifted"].itertuples():
        years = {"first": x.start.year, "last": x.end.year}
        warn(Message("study.shifted", stations=x.station, variables="pr", **years))


def _completed_pet(weather: xr.Dataset) -> xr.DataArray | None:
    """Measured PET, and Hargreaves' elsewhere, scaled month by month to what was measured."""
    if not {"tasmin", "tasmax"} <= set(weather):
        return None
    measured = weather["pet"] if "pet" in weather else xr.full_like(weather["tasmax"], np.nan)
    wanted = (measured.isnull() & (weather["tasmin"] + weather["tasmax"]).notnull()).any("time")
    placed = weather["lat"].notnull() if "lat" in weather.coords else xr.zeros_like(wanted)
    codes = weather.indexes["station"]
    if (wanted & ~placed).any():
        unplaced = codes[(wanted & ~placed).to_numpy()]
        warn(Message("study.no_latitude", stations=unplaced, variables="pet"))
    usable = (wanted & placed).to_numpy()
    if not usable.any():
        return None
    estimate = evaporation.hargreaves(weather.isel(station=usable)).to_pandas()
    table = measured.to_pandas()
    both = estimate.notna() & table[estimate.columns].notna()
    month = estimate.index.month
    sums = [values[estimate.columns][both].groupby(month).sum() for values in (table, estimate)]
    enough = (both.groupby(month).sum() >= _FEWEST_DAYS_TO_SCALE) & (sums[1] > 0)
    scale = (sums[0] / sums[1]).where(enough, 1.0)
    completed = table.fillna(estimate * scale.loc[month].to_numpy())
    warn(Message("study.estimated_pet", stations=codes[usable], variables="pet"))
    return measured.copy(data=completed).drop_attrs(deep=False).assign_attrs(VARIABLES["pet"].attrs)


def as_network(data: WeatherLike, period: Any, lat: float | None) -> xr.Dataset:
    """The variables on ``(time, station)``, one row a day, within the period."""
    weather = as_weather(data, uses=NAMES, argument="data", check="units", daily=True, network=True)
    refuse_model_calendar(weather.indexes["time"], "data")
    names = [name for name in NAMES if name in weather]
    if not names:
        raise InputError(f"A study needs Tn, Tx, Tm or RR, and data has {listing(weather)}.")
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
        network = network.assign_coords(lat=known.fillna(lat))
    network = within(network, period).load()
    if "tas" in network:  # the mean serves only where there is neither Tn nor Tx
        extremes = [network[x].notnull().any("time") for x in ("tasmin", "tasmax") if x in network]
        network["tas"] = network["tas"].where(sum(extremes) == 0)
        network = network if network["tas"].notnull().any() else network.drop_vars("tas")
    return network


def chosen_stations(stations: Iterable[object] | str | None, network: xr.Dataset) -> list[str]:
    known = network.indexes["station"]
    if stations is None:
        return list(known)
    asked = [stations] if isinstance(stations, str) or not np.iterable(stations) else stations
    names = station_names(network)
    codes = list(dict.fromkeys(station_code(x, names, "stations") for x in asked))
    if not codes:
        raise InputError("stations names nothing. Give codes or names, or None for all.")
    return codes


def sites_of(
    codes: list[str], network: xr.Dataset, cleaned: Cleaned, max_closed_years: float | None
) -> dict[str, xr.Dataset]:
    """The cleaned weather of each station that can be projected."""
    open_after = None
    if max_closed_years is not None:
        end = network.dropna("time", how="all").indexes["time"][-1]  # empty rows may follow
        open_after = end - pd.Timedelta(YEAR_DAYS * max_closed_years, "D")
    sites = {code: _site_of(cleaned, code, open_after and open_after.round("D")) for code in codes}
    return {code: site for code, site in sites.items() if site is not None}


def _site_of(cleaned: Cleaned, code: str, open_after: pd.Timestamp | None) -> xr.Dataset | None:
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
    breaks = cleaned.decisions.breaks.query("kind != 'failure'")
    return entry | {
        "variables": ", ".join(VARIABLES[str(name)].french for name in site.data_vars),
        "first": f"{first:%Y-%m-%d}",
        "last": f"{last:%Y-%m-%d}",
        "breaks": int((breaks["station"].eq(code) & breaks["variable"].isin(list(site))).sum()),
        "filled_days": int((origins == FILLED).to_dataarray().any("variable").sum()),
    }


def warn_of_closed_records(entries: Mapping[str, Mapping[str, Any]], years: float | None) -> None:
    closed = [
        code
        for code, entry in entries.items()
        if any(why.fields["text"].key == "study.closed" for why in entry["why"])
    ]
    if closed:
        warn(Message("study.closed_records", stations=closed, years=years))


def _why(code: str, cleaned: Cleaned, site: xr.Dataset | None) -> list[Message]:
    """Why each measured variable was cut short or left out."""
    reasons = []
    for name, record in cleaned.records.xs(code, level="station").iterrows():
        why, is_projected = record["why"], site is not None and name in site
        if record["kept"] and not is_projected:
            last = cleaned.weather[name].sel(station=code).to_series().last_valid_index()
            why = Message("study.closed", year=(last or record["last"]).year)
        if why and (record["kept"] or not is_projected):
            reasons.append(why.under(VARIABLES[name].french))
    return reasons
