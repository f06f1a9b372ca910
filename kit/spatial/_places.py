"""Stations and their values, on a plane where distances are true."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from kit.core.errors import InputError, listing, warn
from kit.core.geography import EARTH_RADIUS_KM
from kit.core.tables import as_table

Stations: TypeAlias = pd.DataFrame | xr.Dataset | xr.DataArray
Values: TypeAlias = str | pd.Series | xr.DataArray
_FARTHEST_KM = 2500  # there, the projection stretches distances by 2.6%
_SPELLINGS = {"longitude": "lon", "long": "lon", "latitude": "lat"}


@dataclass(frozen=True)
class Plane:
    """The user's own x and y, or kilometres east and north of `centre` (lon, lat)."""

    centre: tuple[float, float] | None

    @property
    def axes(self) -> list[str]:
        return ["x", "y"] if self.centre is None else ["lon", "lat"]

    @property
    def unit(self) -> str:
        return "" if self.centre is None else "km"

    def project(self, coordinates: np.ndarray) -> np.ndarray:
        """(point, 2) positions, by an azimuthal equidistant projection if they are degrees."""
        if self.centre is None:
            return coordinates
        import pyproj

        _check_degrees(coordinates)
        lon, lat = self.centre
        projection = pyproj.Proj(proj="aeqd", lon_0=lon, lat_0=lat, R=1000 * EARTH_RADIUS_KM)
        return np.column_stack(projection(*coordinates.T)) / 1000


@dataclass(frozen=True)
class Survey:
    """Stations that have a place, a value and, if one is asked for, a drift."""

    plane: Plane
    places: pd.DataFrame
    positions: np.ndarray
    values: pd.Series
    drift: pd.Series | None
    dropped: int


def survey(stations: Stations, values: Values, drift: str | None = None, *, fewest: int) -> Survey:
    frame = station_frame(stations)
    measured = _by_station(frame, values)
    places = numeric_columns(frame, axes_of(frame)).reindex(measured.index)
    heights = None if drift is None else _by_station(frame, drift).reindex(measured.index)
    known = measured.notna() & pd.concat([places, heights], axis=1).notna().all(axis=1)
    if known.sum() < fewest:
        raise InputError(
            f"Only {known.sum()} stations have both a place and a value, and {fewest} are needed. "
            f"The values are for {listing(measured.index, 3)}; the places for "
            f"{listing(frame.index, 3)}."
        )
    lost = measured.index[measured.notna() & ~known]
    if len(lost):
        lacking = "coordinates" if drift is None else f"coordinates or {drift}"
        warn(f"Left out for lack of {lacking}: {listing(lost)}.")
    plane, positions = _lay_flat(places[known])
    heights = None if heights is None else heights[known]
    return Survey(plane, places[known], positions, measured[known], heights, int((~known).sum()))


def residuals(network: Survey) -> np.ndarray:
    """The values less their mean, or less their straight line against the drift."""
    values = network.values.to_numpy()
    left = values - values.mean()
    if network.drift is not None:
        if np.ptp(network.drift) == 0:
            raise InputError(
                f"The drift {network.drift.name} is the same everywhere. Leave it out."
            )
        centred = (network.drift - network.drift.mean()).to_numpy()
        left = left - centred * (centred @ left) / (centred @ centred)
    if np.ptp(left) <= 1e-12 * np.abs(values).max():
        cause = "constant" if network.drift is None else "fully explained by the drift"
        raise InputError(f"{network.values.name} is {cause}: there is no variation to model.")
    return left


def station_frame(stations: Stations) -> pd.DataFrame:
    """One row for each station, indexed by its code as text."""
    if isinstance(stations, xr.Dataset | xr.DataArray) and "station" in stations.dims:
        known = stations.coords if isinstance(stations, xr.DataArray) else stations.variables
        columns = {key: stations[key].values for key in known if stations[key].dims == ("station",)}
        stations = pd.DataFrame(columns, stations["station"].values)
    if not isinstance(stations, pd.DataFrame):
        raise InputError(
            "stations must be a DataFrame with one row a station, or a network with a 'station' "
            f"dimension, not a {type(stations).__name__}."
        )
    frame = stations.rename(index=str, columns=coordinate_name)
    _check_unique(frame.index)
    return frame


def coordinate_name(name: object) -> str:
    """x, y, lon or lat for any of their spellings; other names as they are."""
    short = _SPELLINGS.get(str(name).lower(), str(name).lower())
    return short if short in ("x", "y", "lon", "lat") else str(name)


def axes_of(frame: pd.DataFrame) -> list[str]:
    for axes in (["lon", "lat"], ["x", "y"]):
        if set(axes) <= set(frame) and frame[axes].notna().any(axis=None):
            return axes
    raise InputError(
        "The stations need lon and lat (degrees), or x and y (projected, in any one unit). "
        f"They have {listing(frame.columns) or 'no column'}."
    )


def numeric_columns(frame: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    absent = [name for name in names if name not in frame]
    if absent:
        raise InputError(f"There is no column {listing(absent)} among {listing(frame.columns)}.")
    return as_table(frame[names], argument="stations")


def _by_station(frame: pd.DataFrame, values: Values) -> pd.Series:
    if isinstance(values, str):
        return numeric_columns(frame, [coordinate_name(values)]).iloc[:, 0]
    if not isinstance(values, pd.Series | xr.DataArray) or values.ndim != 1:
        raise InputError(
            "Give one value for each station: a column's name, or a Series indexed by station "
            "code, such as table.mean()."
        )
    series = values.to_series() if isinstance(values, xr.DataArray) else values
    series = series.rename(index=str).rename("value" if series.name is None else series.name)
    _check_unique(series.index)
    return as_table(series, argument="values").iloc[:, 0]


def _check_unique(codes: pd.Index) -> None:
    if codes.has_duplicates:
        raise InputError(f"Station {codes[codes.duplicated()][0]} is listed twice. Keep one row.")


def _check_degrees(coordinates: np.ndarray) -> None:
    if (np.abs(coordinates) > [360, 90]).any():
        raise InputError("lon and lat must be in degrees. Name projected coordinates x and y.")


def _lay_flat(places: pd.DataFrame) -> tuple[Plane, np.ndarray]:
    coordinates = places.to_numpy()
    if "x" in places:
        return Plane(None), coordinates
    _check_degrees(coordinates)
    lon = np.angle(np.exp(1j * np.radians(coordinates[:, 0])).mean(), deg=True)
    plane = Plane((float(lon), float(coordinates[:, 1].mean())))
    positions = plane.project(coordinates)
    radius = np.hypot(*positions.T).max()
    if radius > _FARTHEST_KM:
        warn(
            f"A station lies {radius:.0f} km from the network's centre, too far for a flat map. "
            "Check its coordinates, or work region by region."
        )
    return plane, positions
