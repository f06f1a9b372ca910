"""Filling every variable of a network, with temperatures kept in order."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kit.core.display import Result
from kit.core.errors import InputError
from kit.core.tables import as_weather
from kit.core.variables import VARIABLES
from kit.gaps._fill import fill, tally

_DIMS = ("time", "station")


@dataclass(frozen=True, repr=False, eq=False)
class NetworkFilling(Result):
    """A network with its gaps filled.

    Attributes
    ----------
    values : xarray.Dataset
        The network, with its coordinates and other variables as they were.
    filled : xarray.Dataset
        For each variable filled, True where a value is an estimate.
    summary : pandas.DataFrame
        By variable and station: the columns of `Filling.summary`, and how many estimates were
        `adjusted` to keep Tn ≤ Tm ≤ Tx.
    """

    values: xr.Dataset
    filled: xr.Dataset
    summary: pd.DataFrame

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        totals = self.summary.drop(columns="why").groupby("variable", sort=False).sum()
        return f"Network: {tally(self.summary)}", {"Variables": totals}


def fill_network(
    weather: xr.Dataset, method: str = "regression", **settings: Any
) -> NetworkFilling:
    """`fill` each known variable of a ``(time, station)`` Dataset, keeping Tn ≤ Tx.

    Where Tn would exceed Tx, only estimates move: to the observed one of the two, or to their mean
    if both are estimates. An estimated Tm is kept between them. `settings` are those of `fill`;
    `rain` goes to rain alone.
    """
    weather = as_weather(weather)
    names = [v for v in VARIABLES if v in weather and set(weather[v].dims) == set(_DIMS)]
    if not names:
        raise InputError(
            "weather has no known variable with the dimensions (time, station). "
            "Gaps are filled from other stations: read several with kit.io.read_stations."
        )
    others = {key: value for key, value in settings.items() if key != "rain"}
    results = {v: fill(weather[v], v, method, **(settings if v == "pr" else others)) for v in names}
    filled = {name: result.filled.to_numpy() for name, result in results.items()}
    values = {name: result.values.to_numpy() for name, result in results.items()}
    ordered = values | _ordered_temperatures(values, filled)
    summaries = {}
    for name, result in results.items():
        summaries[name] = summary = result.summary.copy()
        summary.insert(3, "adjusted", (filled[name] & (ordered[name] != values[name])).sum(axis=0))
    return NetworkFilling(
        weather.assign({name: (_DIMS, ordered[name], weather[name].attrs) for name in names}),
        xr.Dataset({name: (_DIMS, filled[name]) for name in names}, weather[names].coords),
        pd.concat(summaries, names=["variable"]),
    )


def _ordered_temperatures(
    values: Mapping[str, np.ndarray], filled: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    if not {"tasmin", "tasmax"} <= values.keys():
        return {}
    low, high = values["tasmin"], values["tasmax"]
    low_filled, high_filled = filled["tasmin"], filled["tasmax"]
    meeting = np.where(low_filled & high_filled, (low + high) / 2, np.where(low_filled, high, low))
    crossed = low > high
    ordered = {
        "tasmin": np.where(crossed & low_filled, meeting, low),
        "tasmax": np.where(crossed & high_filled, meeting, high),
    }
    if "tas" in values:
        between = np.fmin(np.fmax(values["tas"], ordered["tasmin"]), ordered["tasmax"])
        ordered["tas"] = np.where(filled["tas"], between, values["tas"])
    return ordered
