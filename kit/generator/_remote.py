"""Which station's temperatures best drive a gauge's rain (AP3C 4.3.3.2)."""

import numpy as np
import pandas as pd
import xarray as xr

from kit.core.errors import InputError
from kit.core.geography import distance_km
from kit.core.tables import as_weather
from kit.generator._calendar import Calendar
from kit.generator._memory import Regression
from kit.generator._published import log_rain
from kit.generator._records import (
    FEWEST_DAYS,
    check_range,
    daily_weather,
    one_station,
    station_frames,
)
from kit.generator._terms import COEFFICIENT_PARTS, INTERCEPT, Term

_TERMS = (
    Term(INTERCEPT, 0, ("constant",)),
    Term("tasmin", 0, tuple(COEFFICIENT_PARTS)),
    Term("tasmax", 0, tuple(COEFFICIENT_PARTS)),
)


def rank_remote_stations(network: xr.Dataset, station: str, *, seed: int = 0) -> pd.DataFrame:
    """The network's thermometers, from the best to the worst predictor of the rain at `station`.

    LRR is regressed on each one's Tn and Tx of the same day, with coefficients that drift and
    follow the seasons (AP3C 4.3.3.2). Give the best to `fit` as `temperatures`.

    Returns
    -------
    pandas.DataFrame
        By station: `residual_sd`, the share of variance `explained`, the common `days`, and
        `distance_km` if the network is located. The order is that of `explained`, which is the
        report's order when all stations share their days, and fairer when they do not.
    """
    dataset = daily_weather(
        as_weather(network, needs=["tasmin", "tasmax", "pr"], argument="network")
    )
    if "station" not in dataset.dims:
        raise InputError("network needs a station dimension, as kit.io.read_stations gives.")
    rain = one_station(dataset, station)["pr"]
    check_range("pr", rain, station)
    calendar, logs = Calendar.covering(*rain.index[[0, -1]]), log_rain(rain.to_numpy(), seed)
    frames, rows = station_frames(dataset[["tasmin", "tasmax"]]), {}
    for code, frame in frames.items():
        if (frame.notna().all(axis="columns") & rain.notna()).sum() >= FEWEST_DAYS:
            series = {name: frame[name].to_numpy() for name in frame} | {"pr": logs}
            regression = Regression("pr", _TERMS, series, calendar)
            spread = np.nanstd(regression.residuals(regression.solve()[0]), ddof=1)
            explained = 1 - spread**2 / regression.target.var(ddof=1)
            rows[code] = spread, explained, len(regression.rows)
    if not rows:
        raise InputError(
            f"No station has Tn and Tx on {FEWEST_DAYS} of the days when {station} has rain data. "
            "Choose another gauge, or widen the network."
        )
    table = pd.DataFrame(rows.values(), list(rows), ["residual_sd", "explained", "days"])
    if all(key in dataset.coords and dataset[key].ndim for key in ("lat", "lon")):
        places = pd.DataFrame(
            {key: dataset[key].to_numpy() for key in ("lat", "lon")}, list(frames)
        )
        here, there = places.loc[str(station)], places.loc[table.index]
        table["distance_km"] = distance_km(here["lat"], here["lon"], there["lat"], there["lon"])
    return table.sort_values("explained", ascending=False).rename_axis("station")
