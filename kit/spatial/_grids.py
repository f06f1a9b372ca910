"""The grid of a map: one that covers the stations, or the user's own."""

import numpy as np
import xarray as xr

from kit.core.errors import InputError, check_integer, listing
from kit.spatial._places import Survey, coordinate_name

Grid = int | xr.DataArray | xr.Dataset
_DEGREES = {"lon": {"units": "degrees_east"}, "lat": {"units": "degrees_north"}}


def grid_axes(grid: Grid, network: Survey) -> tuple[xr.DataArray, xr.DataArray]:
    """The cell centres along the eastward and the northward axis."""
    if not isinstance(grid, xr.DataArray | xr.Dataset):
        return _covering(check_integer("grid", grid, at_least=2, at_most=2000), network)
    named = {coordinate_name(dim): grid[dim] for dim in grid.dims if dim in grid.coords}
    if not set(network.plane.axes) <= set(named):
        raise InputError(
            f"Like the stations, the grid needs coordinates {listing(network.plane.axes)} as its "
            f"dimensions. It has {listing(named) or 'none'}."
        )
    east, north = (named[axis].reset_coords(drop=True) for axis in network.plane.axes)
    for axis in (east, north):
        steps = np.diff(axis.to_numpy().astype(float))
        if not len(steps) or not ((steps > 0).all() or (steps < 0).all()):
            raise InputError(f"The grid's {axis.name} needs at least 2 values, in order.")
    return east, north


def mesh(east: np.ndarray, north: np.ndarray) -> np.ndarray:
    """(point, 2) coordinates, row by row."""
    return np.stack(np.meshgrid(east, north), axis=-1).reshape(-1, 2).astype(float)


def _covering(cells: int, network: Survey) -> tuple[xr.DataArray, xr.DataArray]:
    """Square cells, `cells` of them along the longer side, with a margin of 5%."""
    places, stretch = network.places.to_numpy(copy=True), np.ones(2)
    if network.plane.centre:
        lon, lat = network.plane.centre
        stretch[0] = np.cos(np.radians(lat))
        if np.ptp(places[:, 0]) > 180:  # the network straddles the end of the longitudes
            places[:, 0] = lon + (places[:, 0] - lon + 180) % 360 - 180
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
