"""Fitting the generator to observed weather."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kit.core.errors import InputError, check_choice, check_integer, check_number, warn
from kit.core.parallel import one_blas_thread
from kit.core.saving import reading_saved
from kit.core.variables import get_variable
from kit.core.weather import WeatherLike
from kit.generator._calendar import DECADE
from kit.generator._fitting import _extended, _published
from kit.generator._fitting._network import fit_mixing
from kit.generator._fitting._records import (
    FEWEST_DAYS,
    Record,
    coordinates,
    daily_weather,
    places_of,
    read_records,
    usable_records,
    warn_if_short,
)
from kit.generator._fitting._terms import schemes_from_table
from kit.generator._fitting._trends import YEARS_FOR_A_TREND, Change, fit_changes
from kit.generator._model import METHODS, Model
from kit.generator._storage import plain, read_change


@one_blas_thread
def fit(
    weather: WeatherLike,
    method: str = "extended",
    *,
    temperatures: WeatherLike | None = None,
    region: WeatherLike | None = None,
    terms: pd.DataFrame | None = None,
    variance_bound: Mapping[str, float] | None = None,
    seed: int = 0,
) -> Model:
    """Learn a station's trend, seasons, memory and variance (AP3C report, chapters 4 and 5).

    Each variable is ``long term(t) + Σ aᵢ(t)·earlier anomalies + σ(t)·noise``, with its
    distribution then corrected to the observed one. The model extends the observed trend:
    it is not a climate model. Under 15 years of data it warns.

    Parameters
    ----------
    weather
        Daily values of any of tasmin, tasmax (°C), pet and pr (mm/d), gaps allowed. tas serves
        only where tasmin and tasmax are both absent. With a station dimension, the stations are
        simulated together, keep their spatial correlation, and share their region's trends.
    method
        "published" follows the report, with rain recalibrated to the station's own trend.
        "extended" adds seasonal laws, exactly dry days and their spells, year-to-year
        variability, Tn ≤ Tx, PET ≥ 0, and drifts kept only as far as the data support them.
    temperatures
        Another station's weather, whose temperatures and PET replace the local ones and drive
        the rain (4.3.3.2). See `rank_remote_stations`.
    region
        A network around the station, whose trends it then shares, although it is simulated alone.
        Extended method only.
    terms
        A table from `select_terms`, in place of the report's lists.
    variance_bound
        The largest trend of a residual's standard deviation, per century, by variable. The
        report has ``{"pet": 0.28}``; `variance_bound` derives it for another network.
    seed
        For the draws that fitting needs. Simulations have a seed of their own.

    Examples
    --------
    >>> import kit
    >>> model = fit(kit.datasets.station("brussels"))
    >>> dict(model.simulate(members=1000, end="2050-12-31", seed=0).sizes)
    {'time': 27394, 'member': 1000}
    """
    check_choice("method", method, METHODS)
    seed = check_integer("seed", seed, at_least=0)
    chosen = {} if terms is None else schemes_from_table(terms)
    bounds = _checked_bounds({} if variance_bound is None else variance_bound)
    dataset = daily_weather(weather)
    if temperatures is not None:
        dataset = _with_remote(dataset, daily_weather(temperatures, "temperatures"))
    if method == "published" and dataset.sizes.get("station", 1) > 1:
        raise InputError(
            "The published method fits one station at a time. Select one with "
            'weather.sel(station=...), or use method="extended".'
        )
    records = read_records(dataset)
    shared = weather.attrs.get("region_trends") if region is None else None
    is_alone = len(records) == 1 and region is None and not shared
    no_trend = f" A record shorter than {YEARS_FOR_A_TREND} years is given no trend."
    warn_if_short(records, no_trend if method == "extended" and is_alone else "")
    if method == "published" and region is not None:
        raise InputError('region needs method="extended". For rain, see regional_rain_trend.')
    changes = _changes(dataset, records, region) if method == "extended" else []
    if changes and shared and len(records) == 1:
        with reading_saved("weather.attrs['region_trends']", "set of regional trends"):
            changes[0] |= {name: read_change(saved) for name, saved in shared.items()}
    sites = []
    for k, record in enumerate(records):
        try:
            sites.append(
                _extended.fit_site(record, chosen, bounds, seed, changes[k])
                if changes
                else _published.fit_site(record, chosen, bounds, seed)
            )
        except InputError as error:
            where = "" if record.station is None else f"Station {record.station}: "
            raise InputError(f"{where}{error}") from None
    mixing = fit_mixing(sites, records, seed) if len(sites) > 1 else {}
    place = coordinates(dataset, records)
    model = Model(method, records[0].calendar, tuple(sites), place, mixing, seed)
    if method == "published" and "pr" in sites[0]:
        return model.recalibrate(sites[0]["pr"].trend.slope * DECADE)
    return model


@one_blas_thread
def station_trends(network: WeatherLike) -> dict[str, dict[str, Any]]:
    """Each station's share of its region's trends, as plain values.

    `fit` takes them from a station's ``attrs["region_trends"]``, so that stations can be fitted one
    by one, anywhere, without the network.
    """
    dataset = daily_weather(network, "network")
    records = usable_records(dataset)
    changes = fit_changes(records, places_of(dataset, records)) if records else []
    return {str(record.station): plain(own) for record, own in zip(records, changes, strict=True)}


def _changes(
    dataset: xr.Dataset, records: list[Record], region: WeatherLike | None
) -> list[dict[str, Change]]:
    places = places_of(dataset, records)
    if region is None:
        return fit_changes(records, places)
    network = daily_weather(region, "region")
    others = [other for other in usable_records(network) if not any(map(other.repeats, records))]
    if not {name for other in others for name in other.series} & set(dataset.data_vars):
        warn("region has no other station with enough of these variables, and changes nothing.")
    places = np.vstack([places, places_of(network, others)])
    return fit_changes([*records, *others], places, len(records))


def _checked_bounds(bounds: Mapping[str, float]) -> dict[str, float]:
    if not isinstance(bounds, Mapping):
        raise InputError(
            f"variance_bound must name its variable, as in {{'pet': 0.28}}, not {bounds!r}."
        )
    return {
        get_variable(name).name: check_number(f"variance_bound[{name!r}]", bound)
        for name, bound in bounds.items()
    }


def _with_remote(local: xr.Dataset, remote: xr.Dataset) -> xr.Dataset:
    if remote.sizes.get("station") == 1:
        remote = remote.squeeze("station")
    if local.sizes.get("station") == 1:
        local = local.squeeze("station")
    drivers = [name for name in remote.data_vars if name != "pr" and remote[name].notnull().any()]
    if "pr" not in local or not drivers or "station" in {*local.dims, *remote.dims}:
        raise InputError(
            "With temperatures=, weather must hold the rain of one station, and temperatures "
            "the temperatures of one other. Pick each with .sel(station=...)."
        )
    parts = [local[["pr"]], remote[drivers].reset_coords(drop=True)]
    # The two stations may date their days at different hours.
    merged = xr.merge([p.assign_coords(time=p["time"].dt.floor("D")) for p in parts], join="outer")
    shared = max(int((merged[name] + merged["pr"]).count()) for name in drivers)
    if shared < FEWEST_DAYS:
        warn(
            f"temperatures shares only {shared} days with the rain, too few to drive it: the two "
            "will be simulated independently. Choose a station with rank_remote_stations."
        )
    return merged
