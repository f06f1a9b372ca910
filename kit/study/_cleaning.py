"""From a network as read to records fit for the generator."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kit import evaporation, gaps, homogeneity, quality
from kit.core.errors import InputError, warn
from kit.core.origin import ESTIMATED, origin_of, with_origin
from kit.core.variables import VARIABLES
from kit.core.wording import Message
from kit.study._result import noting
from kit.study._settings import Cleaning

_FEWEST_DAYS_TO_SCALE = 50  # of measured PET in a calendar month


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
    """Breaks are sought before gaps are filled, since estimates would blur them."""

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
        limit = settings.max_factor
        corrected = homogeneity.homogenise_weather(kept, decisions=decisions, max_factor=limit)
    with step("filling"):
        weather = corrected.values
        if weather.sizes["station"] > 1:
            weather = gaps.fill_network(weather, extend=False).values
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
