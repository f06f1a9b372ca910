"""The river of a station that has flow: its model's skill, and its answers in each language."""

import json
from typing import Any

import pandas as pd
import xarray as xr

from kit import runoff
from kit.core.weather import as_weather
from kit.core.wording import LANGUAGES

# A `validation`, and `Model.change` in each language, as rows that JSON can hold.
River = dict[str, list[dict[str, Any]]]
_OF_MODELS = {key: f"models_{key}" for key in ("change", "low", "high", "sentence")}


def flows_by_station(data: Any, network: xr.Dataset) -> dict[str, xr.Dataset]:
    """Each station's flow as it was given, with its area. It is neither corrected nor filled."""
    weather = as_weather(data, uses=["pr"], check="none", daily=True, network=True)
    flows = weather[[key for key, values in weather.items() if runoff.is_flow(values)]]
    sites = {
        code: flows.isel(station=at, missing_dims="ignore").drop_vars("station", errors="ignore")
        for at, code in enumerate(network.indexes["station"])
    }
    return {code: x for code, x in sites.items() if any(map(xr.DataArray.count, x.values()))}


def river_of(
    site: xr.Dataset,
    flow: xr.Dataset,
    futures: xr.Dataset,
    runs: xr.Dataset | None,
    years: tuple[int, int],
) -> River:
    model = runoff.fit(site.merge(flow, join="left", compat="override"))
    tables = model.change_in(LANGUAGES, futures, *years)
    if runs is not None:
        for language, found in model.change_in(LANGUAGES, runs, *years).items():
            of_models = found.filter([*_OF_MODELS, "agree", "models"]).rename(columns=_OF_MODELS)
            tables[language] = tables[language].join(of_models)
    tables["validation"] = model.validation
    return {key: json.loads(x.reset_index().to_json(orient="records")) for key, x in tables.items()}


def rivers_table(rivers: dict[str, River], part: str) -> pd.DataFrame:
    """A language's answers or the `validation`, by station and then by their first column."""
    table = pd.DataFrame([{"station": code} | row for code, x in rivers.items() for row in x[part]])
    return table.set_index(list(table.columns[:2])) if rivers else table
