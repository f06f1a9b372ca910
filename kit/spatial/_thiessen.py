"""Thiessen grids with sub-cells (Biaou 2004, 3.3.2)."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse
from scipy.spatial import KDTree

from kit.core.arrays import as_field
from kit.core.calendars import find_dates
from kit.core.errors import InputError, check_integer
from kit.core.parallel import blocks
from kit.core.places import Stations
from kit.core.tables import TableLike, as_table
from kit.spatial._places import Grid, grid_axes, mesh, survey, unbroken

_MOST_VALUES, _MOST_SUBCELLS = 500_000_000, 20_000_000
_BLOCK_VALUES = 2_000_000


def thiessen(
    stations: Stations, table: TableLike, grid: Grid = 50, *, subcells: int = 4
) -> xr.DataArray:
    """Grid station values: each cell is the mean of its sub-cells' nearest stations.

    A station is skipped on its missing days, and its neighbours share its area. A day without any
    station is missing everywhere.

    Parameters
    ----------
    stations
        As for `variogram`.
    table
        Rows of dates and columns of stations, which gives a float32 array ``(time, lat, lon)`` or
        ``(time, y, x)``. One value by station gives a single map.
    grid
        The number of cells along the network's longer side, or an array whose dimensions are the
        cell centres, under the names of the stations' coordinates.
    subcells
        Each cell is cut into `subcells` × `subcells`.

    Examples
    --------
    >>> gauges = pd.DataFrame({"x": [0.0, 2.5], "y": 0.0}, index=["a", "b"])
    >>> cells = xr.Dataset(coords={"x": [0, 1, 2], "y": [0, 1]})
    >>> thiessen(gauges, pd.Series({"a": 0, "b": 8}), cells).values[0].tolist()
    [0.0, 2.0, 8.0]
    """
    subcells = check_integer("subcells", subcells, at_least=1)
    frame = as_table(table)
    single = table.ndim == 1
    if single:
        frame = as_table(frame.T)
    network = survey(stations, frame.mean(), fewest=1)
    east, north = grid_axes(grid, network)
    cells = east.size * north.size
    if cells * len(frame) > _MOST_VALUES or cells * subcells**2 > _MOST_SUBCELLS:
        raise InputError(
            f"{len(frame)} rows on {cells} cells of {subcells**2} sub-cells exceed the limits of "
            f"{_MOST_VALUES:,} values and {_MOST_SUBCELLS:,} sub-cells. Grid a few years at a "
            "time, or use fewer cells."
        )
    axes = (_subdivide(unbroken(axis, network), subcells) for axis in (east, north))
    points = network.project(mesh(*axes))
    owners = np.arange(cells).reshape(north.size, -1).repeat(subcells, 0).repeat(subcells, 1)
    values = frame[network.values.index].to_numpy()
    fields = _grid_rows(values, network.positions, points, owners.ravel())
    rows = "time" if find_dates(frame.index) is not None else str(frame.index.name or "time")
    result = xr.DataArray(
        fields.reshape(-1, north.size, east.size),
        {rows: frame.index.to_numpy(), north.name: north, east.name: east},
        (rows, north.name, east.name),
    )
    if isinstance(table, xr.DataArray):
        result = result.rename(table.name).assign_attrs(as_field(table[:1], argument="table").attrs)
    return result.isel({rows: 0}, drop=True) if single else result


def _subdivide(centres: np.ndarray, parts: int) -> np.ndarray:
    padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    edges = (padded[1:] + padded[:-1]) / 2
    return np.interp((np.arange(len(centres) * parts) + 0.5) / parts, np.arange(len(edges)), edges)


def _grid_rows(
    values: np.ndarray, positions: np.ndarray, points: np.ndarray, cell_of: np.ndarray
) -> np.ndarray:
    """(row, cell) means. Rows with the same gaps share the search for stand-in stations."""
    cells, missing = cell_of.max() + 1, np.isnan(values)
    values = np.where(missing, 0, values).astype(np.float32)
    nearest = KDTree(positions).query(points)[1]
    sizes = np.bincount(nearest, minlength=len(positions))
    territories = np.split(np.argsort(nearest), sizes.cumsum())

    def add(rows: np.ndarray, stations: np.ndarray, of_cells: np.ndarray) -> None:
        shares = np.full(len(stations), cells / len(points))
        weights = sparse.csr_array((shares, (of_cells, stations)), (cells, len(positions)))
        for block in blocks(len(rows), _BLOCK_VALUES // cells + 1):
            fields[rows[block]] += (weights @ values[rows[block]].T).T

    fields = np.zeros((len(values), cells), np.float32)
    add(np.arange(len(values)), nearest, cell_of)
    patterns = pd.Series([row.tobytes() for row in np.packbits(missing, axis=1)], dtype=object)
    for rows in patterns.groupby(patterns, sort=False).indices.values():
        absent, present = np.flatnonzero(missing[rows[0]]), np.flatnonzero(~missing[rows[0]])
        if not len(present):
            fields[rows] = np.nan
        elif len(absent):
            orphans = np.concatenate([territories[station] for station in absent])
            stand_ins = present[KDTree(positions[present]).query(points[orphans])[1]]
            add(rows, stand_ins, cell_of[orphans])
    return fields
