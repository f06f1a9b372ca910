"""Stations and their values, on a plane where distances are true, and the grid of their map."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from kit.core.errors import InputError, check_integer, listing, warn
from kit.core.names import axis_of
from kit.core.places import EARTH_RADIUS_KM, Stations, as_stations, coordinates_of, mean_longitude
from kit.core.plausibility import lower_bound_of
from kit.core.tables import as_table

Values: TypeAlias = str | pd.Series | xr.DataArray
Grid = int | xr.DataArray | xr.Dataset
_DEGREES = {"lon": {"units": "degrees_east"}, "lat": {"units": "degrees_north"}}
_FARTHEST_KM = 2500  # there, the projection stretches distances by 2.6%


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

        if (np.abs(coordinates) > [720, 90]).any():
            raise InputError("lon and lat must be in degrees. Name projected coordinates x and y.")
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
    lower_bound: float


def survey(stations: Stations, values: Values, drift: str | None = None, *, fewest: int) -> Survey:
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
    plane, positions = _lay_flat(places[known])
    heights = None if heights is None else heights[known]
    least, dropped = lower_bound_of(measured, values, stations), int((~known).sum())
    return Survey(plane, places[known], positions, measured[known], heights, dropped, least)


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


def _lay_flat(places: pd.DataFrame) -> tuple[Plane, np.ndarray]:
    coordinates = places.to_numpy()
    if "x" in places:
        return Plane(None), coordinates
    plane = Plane((mean_longitude(coordinates[:, 0]), float(coordinates[:, 1].mean())))
    positions = plane.project(coordinates)
    radius = np.hypot(*positions.T).max()
    if radius > _FARTHEST_KM:
        warn(
            f"A station lies {radius:.0f} km from the network's centre, too far for a flat map. "
            "Check its coordinates, or work region by region."
        )
    return plane, positions


def grid_axes(grid: Grid, network: Survey) -> tuple[xr.DataArray, xr.DataArray]:
    """The cell centres along the eastward and the northward axis."""
    if not isinstance(grid, xr.DataArray | xr.Dataset):
        return _covering(check_integer("grid", grid, at_least=2, at_most=2000), network)
    named = {
        axis_of(dim, grid[dim].attrs) or dim: grid[dim] for dim in grid.dims if dim in grid.coords
    }
    if not set(network.plane.axes) <= set(named):
        raise InputError(
            f"Like the stations, the grid needs coordinates {listing(network.plane.axes)} as its "
            f"dimensions. It has {listing(named) or 'none'}."
        )
    east, north = (named[axis].reset_coords(drop=True) for axis in network.plane.axes)
    for axis in (east, north):
        steps = np.diff(unbroken(axis) if network.plane.centre else axis.to_numpy().astype(float))
        if not len(steps) or not ((steps > 0).all() or (steps < 0).all()):
            raise InputError(f"The grid's {axis.name} needs at least 2 values, in order.")
    return east, north


def unbroken(degrees: xr.DataArray) -> np.ndarray:
    """An axis without its jump of 360°, if it has one."""
    return np.unwrap(degrees.to_numpy().astype(float), period=360)


def mesh(east: np.ndarray, north: np.ndarray) -> np.ndarray:
    """(point, 2) coordinates, row by row."""
    return np.stack(np.meshgrid(east, north), axis=-1).reshape(-1, 2).astype(float)


def _covering(cells: int, network: Survey) -> tuple[xr.DataArray, xr.DataArray]:
    """Square cells, `cells` of them along the longer side, with a margin of 5%."""
    places, stretch = network.places.to_numpy(), np.ones(2)
    if network.plane.centre:
        stretch[0] = np.cos(np.radians(network.plane.centre[1]))
    spans = np.ptp(places, axis=0) * stretch
    if not spans.any():
        raise InputError("The stations cover no area, so give the grid's coordinates yourself.")
    size = 1.1 * spans.max() / cells
    counts = np.ceil((spans + 0.1 * spans.max()) / size - 1e-9).clip(2).astype(int)
    middles, axes = (places.min(axis=0) + places.max(axis=0)) / 2, []
    for name, middle, count, step in zip(
        network.plane.axes, middles, counts, size / stretch, strict=True
    ):
        centres = middle + step * (np.arange(count) - (count - 1) / 2)
        axes.append(xr.Dataset(coords={name: (name, centres, _DEGREES.get(name))})[name])
    return axes[0], axes[1]
