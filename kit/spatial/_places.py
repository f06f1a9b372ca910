"""Stations on a plane where distances are true, the grid of their map, and Lambert coordinates."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyproj
import xarray as xr
from numpy.typing import ArrayLike

from kit.core.arrays import as_floats
from kit.core.errors import InputError, check_choice, check_integer, listing, warn
from kit.core.names import axis_of, fold
from kit.core.places import (
    EARTH_RADIUS_KM,
    Stations,
    as_stations,
    coordinates_of,
    mean_longitude,
    near_longitude,
)
from kit.core.plausibility import is_known_amount, lower_bound_of
from kit.core.tables import as_table

Values: TypeAlias = str | pd.Series | xr.DataArray
Grid = int | xr.DataArray | xr.Dataset
_DEGREES = {"lon": {"units": "degrees_east"}, "lat": {"units": "degrees_north"}}
FEWEST_STATIONS = 5
_FARTHEST_KM = 2500  # there, the projection stretches distances by 2.6%
_DATUMS = {"WGS84": 4326, "RGF93": 4171, "NTF": 4275, "Voirol 1875": 4304}
# Each zone's EPSG code, and the datum on which it is defined.
_ZONES = {
    "I": (27561, "NTF"),
    "II": (27562, "NTF"),
    "III": (27563, "NTF"),
    "IV": (27564, "NTF"),
    "II étendu": (27572, "NTF"),
    "93": (2154, "RGF93"),
    "Nord Algérie": (30491, "Voirol 1875"),
    "Sud Algérie": (30492, "Voirol 1875"),
}
_MARGIN_DEGREES = 1.0
_transformer = cache(pyproj.Transformer.from_crs)


@dataclass(frozen=True)
class Survey:
    """Stations that have a place, a value and, if one is asked for, a drift.

    Their plane is the user's own x and y, or kilometres east and north of `centre` (lon, lat).
    """

    centre: tuple[float, float] | None
    places: pd.DataFrame
    values: pd.Series
    drift: pd.Series | None
    dropped: int
    lower_bound: float
    is_amount: bool
    names: Mapping[str, str]

    @property
    def unit(self) -> str:
        return "" if self.centre is None else "km"

    @cached_property
    def positions(self) -> np.ndarray:
        return self.project(self.places.to_numpy())

    def project(self, coordinates: np.ndarray) -> np.ndarray:
        """(point, 2) positions, by an azimuthal equidistant projection if they are degrees."""
        if self.centre is None:
            return coordinates
        if (np.abs(coordinates) > [720, 90]).any():
            raise InputError("lon and lat must be in degrees. Name projected coordinates x and y.")
        lon, lat = self.centre
        projection = pyproj.Proj(proj="aeqd", lon_0=lon, lat_0=lat, R=1000 * EARTH_RADIUS_KM)
        return np.column_stack(projection(*coordinates.T)) / 1000


def survey(
    stations: Stations, values: Values, drift: str | None = None, fewest: int = FEWEST_STATIONS
) -> Survey:
    frame = as_stations(stations)
    measured = _by_station(frame, values)
    places = coordinates_of(frame).reindex(measured.index)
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
    places, heights = places[known], None if heights is None else heights[known]
    centre = None if "x" in places else (mean_longitude(places["lon"]), places["lat"].mean())
    floor = lower_bound_of(measured, values, stations), is_known_amount(measured, values, stations)
    names = frame["name"].dropna().astype(str).to_dict() if "name" in frame else {}
    network = Survey(centre, places, measured[known], heights, int((~known).sum()), *floor, names)
    if centre and (radius := np.hypot(*network.positions.T).max()) > _FARTHEST_KM:
        warn(
            f"A station lies {radius:.0f} km from the network's centre, too far for a flat map. "
            "Check its coordinates, or work region by region."
        )
    return network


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


def numeric_columns(frame: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    absent = [name for name in names if name not in frame]
    if absent:
        raise InputError(f"There is no column {listing(absent)} among {listing(frame.columns)}.")
    return as_table(frame[names], argument="stations")


def _by_station(frame: pd.DataFrame, values: Values) -> pd.Series:
    if isinstance(values, str):
        name = values if values in frame else axis_of(values) or values
        return numeric_columns(frame, [name]).iloc[:, 0]
    if not isinstance(values, pd.Series | xr.DataArray) or values.ndim != 1:
        raise InputError(
            "Give one value for each station: a column's name, or a Series indexed by station "
            "code, such as table.mean()."
        )
    name = "value" if values.name is None else str(values.name)
    series = values.to_series() if isinstance(values, xr.DataArray) else values
    return as_table(as_stations(series.to_frame(name)), argument="values")[name]


def grid_axes(grid: Grid, network: Survey) -> tuple[xr.DataArray, xr.DataArray]:
    """The cell centres along the eastward and the northward axis."""
    if not isinstance(grid, xr.DataArray | xr.Dataset):
        grid = _covering(check_integer("grid", grid, at_least=2, at_most=2000), network)
    named = {
        axis_of(dim, grid[dim].attrs) or dim: grid[dim] for dim in grid.dims if dim in grid.coords
    }
    if not set(network.places) <= set(named):
        raise InputError(
            f"Like the stations, the grid needs coordinates {listing(network.places)} as its "
            f"dimensions. It has {listing(named) or 'none'}."
        )
    east, north = (named[axis].reset_coords(drop=True) for axis in network.places)
    for axis in (east, north):
        steps = np.diff(unbroken(axis, network))
        if not len(steps) or not ((steps > 0).all() or (steps < 0).all()):
            raise InputError(f"The grid's {axis.name} needs at least 2 values, in order.")
    return east, north


def unbroken(axis: xr.DataArray, network: Survey) -> np.ndarray:
    """The values of an axis, without their jump of 360° if they are degrees."""
    values = axis.to_numpy().astype(float)
    return np.unwrap(values, period=360) if network.centre else values


def mesh(east: np.ndarray, north: np.ndarray) -> np.ndarray:
    """(point, 2) coordinates, row by row."""
    return np.stack(np.meshgrid(east, north), axis=-1).reshape(-1, 2).astype(float)


def _covering(cells: int, network: Survey) -> xr.Dataset:
    """Square cells, `cells` of them along the longer side, with a margin of 5%."""
    places, stretch = network.places.to_numpy(), np.ones(2)
    if network.centre:
        stretch[0] = np.cos(np.radians(network.centre[1]))
    spans = np.ptp(places, axis=0) * stretch
    if not spans.any():
        raise InputError("The stations cover no area, so give the grid's coordinates yourself.")
    size = 1.1 * spans.max() / cells
    counts = np.ceil((spans + 0.1 * spans.max()) / size - 1e-9).clip(2).astype(int)
    middles, steps = (places.min(axis=0) + places.max(axis=0)) / 2, size / stretch
    axes = {
        name: (name, middle + step * (np.arange(count) - (count - 1) / 2), _DEGREES.get(name))
        for name, middle, count, step in zip(network.places, middles, counts, steps, strict=True)
    }
    return xr.Dataset(coords=axes)


def to_lambert(lon: ArrayLike, lat: ArrayLike, zone: str, *, datum: str) -> tuple[Any, Any]:
    """Convert longitudes (°E of Greenwich) and latitudes (°N) to Lambert x and y (m).

    The zones are those of Laborde and Mouhous (1998, 3.3), and 93. pyproj does the projection.

    Parameters
    ----------
    zone
        "I", "II", "III", "IV", "II étendu", "93", "Nord Algérie" or "Sud Algérie".
    datum
        That of the longitudes and latitudes: "WGS84" (GPS), "RGF93", "NTF" (older French maps,
        and HYDROLAB) or "Voirol 1875" (Algeria). It has no default, because the wrong one moves a
        point by tens or hundreds of metres.

    Examples
    --------
    >>> [round(metres) for metres in to_lambert(2.99, 50.65, "I", datum="NTF")]
    [646172, 328109]
    """
    route = _route(zone, datum)
    east, north = _pair(lon, lat, "lon and lat")
    if (np.abs(east) > 360).any() or (np.abs(north) > 90).any():
        raise InputError("lon and lat must be in decimal degrees. For metres, use from_lambert.")
    _warn_if_outside(east, north, route[-1], "Check the zone, and that longitude comes first.")
    return _follow(route, near_longitude(east, 0), north)


def from_lambert(x: ArrayLike, y: ArrayLike, zone: str, *, datum: str) -> tuple[Any, Any]:
    """Convert Lambert x and y (m) to longitudes and latitudes on `datum`. See `to_lambert`."""
    route = _route(zone, datum)
    lon, lat = _follow(route[::-1], *_pair(x, y, "x and y"))
    _warn_if_outside(lon, lat, route[-1], "Check the zone, and use metres.")
    return lon, lat


def _route(zone: str, datum: str) -> list[int]:
    zone, datum = _named("zone", zone, _ZONES), _named("datum", datum, _DATUMS)
    code, native = _ZONES[zone]
    if datum == native:
        return [_DATUMS[datum], code]
    if datum != "WGS84" and "Voirol 1875" in (datum, native):
        raise InputError(f"Zone {zone} cannot be used with {datum}. Use {native} or WGS84.")
    # Without its downloadable grid, PROJ would take NTF for RGF93; through WGS84 it shifts them.
    return list(dict.fromkeys([_DATUMS[datum], _DATUMS["WGS84"], code]))


def _named(argument: str, given: str, known: dict[str, Any]) -> str:
    names = {fold(name): name for name in known}
    return check_choice(argument, names.get(fold(str(given)).replace("lambert", ""), given), known)


def _pair(first: ArrayLike, second: ArrayLike, names: str) -> tuple[np.ndarray, ...]:
    try:
        return tuple(np.broadcast_arrays(as_floats(first), as_floats(second)))
    except ValueError:
        raise InputError(f"{names} must be numbers, or lists of numbers of one length.") from None


def _follow(route: list[int], first: Any, second: Any) -> tuple[Any, Any]:
    for source, target in pairwise(route):
        first, second = _transformer(source, target, always_xy=True).transform(first, second)
    gap = ~np.isfinite(first)
    pair = np.where(gap, np.nan, [first, second])
    return (pair[0], pair[1]) if pair.ndim > 1 else (float(pair[0]), float(pair[1]))


def _warn_if_outside(lon: Any, lat: Any, code: int, remedy: str) -> None:
    system = pyproj.CRS(code)
    assert system.area_of_use
    west, south, east, north = system.area_of_use.bounds
    across = np.abs(near_longitude(lon - (west + east) / 2, 0)) - (east - west) / 2
    along = np.abs(lat - (south + north) / 2) - (north - south) / 2
    outside = np.maximum(across, along) > _MARGIN_DEGREES
    if outside.any():
        warn(f"{outside.sum()} of {outside.size} points lie outside {system.name}. {remedy}")
