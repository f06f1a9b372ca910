"""Which model cell serves each observed site.

A layout is a DataArray without time: it has the sites' dimensions and coordinates. Sites are
numbered in its flattened order.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from kit.core.errors import InputError, listing, warn
from kit.core.names import axis_of
from kit.core.places import distance_km, find_place, nearest

# How far a site may be from its grid cell, or from a lone cell; and a run from the fitted cell.
_FAR_KM, _LONE_KM, _ADJACENT_KM = 300.0, 100.0, 15.0
_FAR_SPACINGS = 1.5


class Pairing(NamedTuple):
    """The observed layout, whose values are numbers of model cells, and the model's layout."""

    sites: xr.DataArray
    cells: xr.DataArray

    @property
    def is_one_to_one(self) -> bool:
        """Whether the model comes on the observed sites, rather than on a grid of its own."""
        return self.sites.size == self.cells.size == len(np.unique(self.sites))

    def locate(self, run: xr.DataArray) -> tuple[xr.DataArray, np.ndarray, np.ndarray]:
        """The layout of a corrected run, then the site and the run's cell behind each place."""
        cells = _same_places(run, self.cells)
        self._warn_if_elsewhere(run, cells)
        served = self.sites.to_numpy().ravel()
        if self.is_one_to_one and (cells >= 0).all():
            return run, np.argsort(served)[cells], np.arange(run.size)
        position = np.full(self.cells.size, -1)
        position[cells[cells >= 0]] = np.flatnonzero(cells >= 0)
        absent = np.unique(served[position[served] < 0])
        if absent.size:
            raise InputError(
                f"This run lacks the model's {listing(labels(self.cells, absent), most=4)}. "
                "Give it the cells or stations on which the correction was fitted."
            )
        return self.sites, np.arange(self.sites.size), position[served]

    def _warn_if_elsewhere(self, run: xr.DataArray, cells: np.ndarray) -> None:
        """A lone cell serves any run, and a name any place: a wrong file would go unnoticed."""
        here, there = _degrees(run), _degrees(self.cells)
        limit = _ADJACENT_KM
        if there is None and self.sites.size == run.size == 1:
            limit, there = _LONE_KM, _degrees(self.sites)
        if here is not None and there is not None:
            distances = distance_km(*here, *there[:, cells])[cells >= 0]
            distance = np.fmax.reduce(distances, initial=0)
            where = f"far from this run (up to {distance:.0f} km)" if distance > limit else ""
        else:
            old, new = _station_name(self.cells), _station_name(run)
            where = f"at {old}, and this run is at {new}" if old and new and old != new else ""
        if where:
            warn(
                f"The correction was fitted {where}. It holds at its own place only: fit one there."
            )


def layout_of(
    weather: xr.Dataset, variables: Sequence[str], argument: str, *, skip: Sequence[Hashable] = ()
) -> xr.DataArray:
    first = weather[variables[0]]
    uneven = [name for name in variables if set(weather[name].dims) != set(first.dims)]
    if uneven:
        raise InputError(
            f"In {argument}, {listing(uneven)} and {first.name} have different dimensions. "
            "Select one level of each, or correct them apart."
        )
    if not first.size:
        raise InputError(f"{argument} is empty: its sizes are {dict(first.sizes)}.")
    sizes = {dim: size for dim, size in first.sizes.items() if dim not in ("time", *skip)}
    coords = {
        name: (coord.dims, coord.to_numpy(), coord.attrs)
        for name, coord in first.coords.items()
        if set(coord.dims) <= set(sizes) and not _is_stacked(coord)
    }
    return xr.DataArray(np.zeros(tuple(sizes.values()), dtype=np.int64), coords, tuple(sizes))


def pair(sites: xr.DataArray, cells: xr.DataArray) -> Pairing:
    """Match by name, else by nearest latitude and longitude, else by the shared dimensions."""
    numbers = _cells_for(sites, with_dims_of(cells, sites))
    return Pairing(sites.copy(data=numbers.reshape(sites.shape)), cells)


def with_dims_of(layout: xr.DataArray, other: xr.Dataset | xr.DataArray) -> xr.DataArray:
    """The layout, its dimensions spelt as in `other`."""
    theirs = {_kind(other, dim): dim for dim in other.dims if dim not in layout.coords}
    ours = {dim: _kind(layout, dim) for dim in layout.dims if dim not in other.coords}
    return layout.rename(
        {dim: theirs[kind] for dim, kind in ours.items() if kind and kind in theirs}
    )


def member_dims(weather: xr.Dataset) -> list[Hashable]:
    return [dim for dim in weather.dims if _kind(weather, dim) == "member"]


def labels(layout: xr.DataArray, numbers: Sequence[int] | np.ndarray) -> list[str]:
    """Readable names of some sites."""
    if not layout.ndim:
        return ["the site"] * len(numbers)
    positions = np.unravel_index(np.asarray(numbers, dtype=int), layout.shape)
    columns = [layout[dim].to_numpy()[at] for dim, at in zip(layout.dims, positions, strict=True)]
    if layout.ndim == 1:
        return [str(label) for label in columns[0]]
    return [
        " ".join(f"{dim}={label}" for dim, label in zip(layout.dims, row, strict=True))
        for row in zip(*columns, strict=True)
    ]


def _kind(data: xr.Dataset | xr.DataArray, dim: Hashable) -> str | None:
    axis = axis_of(dim, data[dim].attrs)
    return "station" if axis in ("code", "name") else axis


def _is_stacked(coord: xr.DataArray) -> bool:
    return coord.dims == (coord.name,) and isinstance(coord.to_index(), pd.MultiIndex)


def _cells_for(sites: xr.DataArray, cells: xr.DataArray) -> np.ndarray:
    here, there = _degrees(sites), _degrees(cells)
    if cells.size == 1:  # It serves any place, so a wrong file would otherwise go unnoticed.
        if here is not None and there is not None:
            _warn_if_far(sites, distance_km(*here, *there), _LONE_KM, " km")
        return np.zeros(sites.size, dtype=np.int64)
    by_label = _by_label(sites, cells)
    all_labelled = by_label is not None and (by_label >= 0).all()
    named = all_labelled and all(cells[dim].dtype.kind in "OUST" for dim in cells.dims)
    if here is not None and there is not None and not named:
        if here.shape == there.shape and np.array_equal(here, there, equal_nan=True):
            return np.arange(sites.size)
        return _nearest_on_globe(sites, here, there)
    if by_label is not None and all_labelled:
        return by_label
    if set(sites.dims) == set(cells.dims):
        if cells.ndim > 1 and all(_is_axis(grid, d) for grid in (sites, cells) for d in grid.dims):
            return _nearest_along_axes(sites, cells)
        if by_label is None and dict(sites.sizes) == dict(cells.sizes):
            return _by_position(sites, cells)
    unmatched = [] if by_label is None else labels(sites, np.flatnonzero(by_label < 0))
    raise InputError(
        f"The observed sites {dict(sites.sizes)} cannot be matched with the model's "
        f"{dict(cells.sizes)}{f', which lack {listing(unmatched)}' if unmatched else ''}. Give "
        "both the same station names, or 'lat' and 'lon' coordinates. Runs to pool go along a "
        "dimension named 'member'."
    )


def _same_places(run: xr.DataArray, cells: xr.DataArray) -> np.ndarray:
    """The fitted cell that each of a run's cells is, or -1."""
    if run.size == cells.size == 1:
        return np.zeros(1, dtype=np.int64)
    found = _by_label(run, cells)
    here, there = _degrees(run), _degrees(cells)
    named = found is not None and all(cells[dim].dtype.kind in "OUST" for dim in cells.dims)
    if here is not None and there is not None and not named and np.isfinite(here.sum()):
        if here.shape == there.shape and np.allclose(here, there, rtol=0, atol=1e-4):
            return np.arange(run.size)
        numbers, km = nearest(*here, *there)
        return np.where(km < 0.1, numbers, -1)  # within 100 m: coordinates get rounded
    if found is not None:
        return found
    if dict(run.sizes) == dict(cells.sizes):
        return _by_position(run, cells)
    return np.full(run.size, -1)


def _station_name(layout: xr.DataArray) -> str:
    names = [key for key in layout.coords if _kind(layout, key) == "station"]
    return str(layout[names[0]].item()) if names and layout.size == 1 else ""


def _by_position(layout: xr.DataArray, cells: xr.DataArray) -> np.ndarray:
    numbers = cells.copy(data=np.arange(cells.size).reshape(cells.shape))
    return numbers.transpose(*layout.dims).to_numpy().ravel()


def _by_label(layout: xr.DataArray, cells: xr.DataArray) -> np.ndarray | None:
    """The cell with each site's labels, or -1. None if labels are lacking or repeated."""
    if not cells.ndim or any(d not in grid.coords for grid in (layout, cells) for d in cells.dims):
        return None
    wanted, known = (
        pd.MultiIndex.from_arrays([_rounded(_flat(grid, dim)) for dim in cells.dims])
        for grid in (layout, cells)
    )
    return known.get_indexer(wanted) if known.is_unique else None


def _rounded(labels: np.ndarray) -> np.ndarray:
    return labels.astype(np.float32) if labels.dtype.kind == "f" else labels


def _is_axis(layout: xr.DataArray, dim: Hashable) -> bool:
    return dim in layout.coords and layout[dim].dtype.kind in "fiu"


def _flat(layout: xr.DataArray, name: Hashable) -> np.ndarray:
    return layout[name].variable.set_dims(dict(layout.sizes)).to_numpy().ravel()


def _degrees(layout: xr.DataArray) -> np.ndarray | None:
    """The latitudes and the longitudes, as two rows."""
    north, east = find_place(layout, "lat"), find_place(layout, "lon")
    if north is None or east is None:
        return None
    return np.array([_flat(layout, north.name), _flat(layout, east.name)], dtype=float)


def _nearest_on_globe(sites: xr.DataArray, here: np.ndarray, there: np.ndarray) -> np.ndarray:
    numbers, km = nearest(*here, *there)
    if np.isnan(km).any():
        lacking = listing(labels(sites, np.flatnonzero(np.isnan(here.sum(axis=0))))) or "the model"
        raise InputError(f"Coordinates are missing for {lacking}. Give them, or drop these sites.")
    spacing = nearest(*there[:, numbers], *there, rank=5)[1]
    _warn_if_far(sites, km, np.fmin(_FAR_SPACINGS * spacing, _FAR_KM), " km")
    return numbers


def _nearest_along_axes(sites: xr.DataArray, cells: xr.DataArray) -> np.ndarray:
    """On two projected grids, the nearest cell is the nearest along each axis."""
    axes = {dim: cells[dim].to_numpy().astype(float) for dim in cells.dims}
    found = cells.copy(data=np.arange(cells.size).reshape(cells.shape)).sortby(list(axes))
    found = found.sel({dim: sites[dim].to_numpy() for dim in axes}, method="nearest")
    found = found.transpose(*sites.dims)
    gaps = np.linalg.norm([_flat(found, dim) - _flat(sites, dim) for dim in axes], axis=0)
    spacing = max(np.abs(np.diff(axis)).max(initial=0) for axis in axes.values())
    _warn_if_far(sites, gaps, _FAR_SPACINGS * spacing, "")
    return found.to_numpy().ravel()


def _warn_if_far(
    sites: xr.DataArray, distances: np.ndarray, limit: np.ndarray | float, unit: str
) -> None:
    if (far := np.flatnonzero(distances > limit)).size:
        names = listing(labels(sites, far), most=4) if sites.ndim else "the observations"
        warn(
            f"The nearest model cell is far from {names} (up to {distances[far].max():.0f}{unit}). "
            "Check the coordinates, and that the model covers these sites."
        )
