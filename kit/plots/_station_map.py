"""Stations on a map, coloured by a value."""

from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from bokeh.models import ColumnDataSource

from kit.core.errors import InputError
from kit.plots._colour_scale import ColourScale
from kit.plots._style import BLACK, Figure, add_hover, new_figure, relabel

Stations: TypeAlias = xr.Dataset | xr.DataArray | pd.DataFrame


def station_map(
    stations: Stations,
    values: pd.Series | xr.DataArray,
    *,
    title: str,
    label: str,
    palette: str = "sequential",
) -> Figure:
    """One dot for each station; a station without a value is grey.

    `stations` has `lat` and `lon`, and perhaps `name`: a network as read, or a DataFrame indexed
    by station code. `palette` is "sequential", "diverging" or "rain".
    """
    chart = StationChart(palette)
    chart.update(stations, values, title=title, label=label)
    return chart.figure


class StationChart:
    def __init__(self, palette: str = "sequential", height: int = 380) -> None:
        self.figure = chart = new_figure(
            "", "Longitude (°E)", "Latitude (°N)", height=height, match_aspect=True
        )
        chart.x_range.range_padding = chart.y_range.range_padding = 0.2
        self._scale = ColourScale(chart, palette)
        self._source = ColumnDataSource({k: [] for k in ("lon", "lat", "code", "name", "value")})
        colour = {"field": "value", "transform": self._scale.mapper}
        dots = chart.scatter(
            "lon", "lat", source=self._source, size=13, fill_color=colour, line_color=BLACK
        )
        add_hover(chart, [dots], [("station", "@code @name"), ("value", "@value")])

    def update(
        self, stations: Stations, values: pd.Series | xr.DataArray, *, title: str, label: str
    ) -> None:
        places = _places(stations)
        if isinstance(values, xr.DataArray):
            values = values.to_series()
        shown = values.rename(index=str).reindex(places.index).to_numpy(dtype=float)
        self._scale.update(shown, label)
        self._source.data = {
            "lon": places["lon"].to_numpy(dtype=float),
            "lat": places["lat"].to_numpy(dtype=float),
            "code": places.index.tolist(),
            "name": places["name"].fillna("").tolist() if "name" in places else [""] * len(places),
            "value": shown,
        }
        self.figure.aspect_scale = float(np.cos(np.radians(places["lat"].mean())))
        relabel(self.figure, title)


def _places(stations: Stations) -> pd.DataFrame:
    if not isinstance(stations, pd.DataFrame):
        known = stations.coords if isinstance(stations, xr.DataArray) else stations.variables
        stations = pd.DataFrame(
            {key: stations[key].to_series() for key in ("lat", "lon", "name") if key in known}
        )
    places = stations.reindex(columns=stations.columns.union(["lat", "lon"]))
    places = places.dropna(subset=["lat", "lon"]).rename(index=str)
    if places.empty:
        raise InputError("A map needs the stations' lat and lon, and no station has them.")
    return places
