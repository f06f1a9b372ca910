"""Coarse and fine grids: their geometry, their relief, and the lazy rain made tile by tile."""

import math
import uuid
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.interpolate import make_interp_spline
from scipy.ndimage import distance_transform_edt

from kit.cascade._discrete import check_members
from kit.core.arrays import PLAUSIBLE, as_array, as_field, as_floats
from kit.core.calendars import Dates
from kit.core.errors import InputError, listing, warn
from kit.core.names import axis_of
from kit.core.parallel import blocks
from kit.core.places import map_dims, near_longitude
from kit.core.variables import get_variable

Widths = tuple[float, float]
Window = tuple[slice, slice]
TILE = 243
_AXIS_ATTRS = ("units", "standard_name", "long_name", "axis")
_STRIP = 972
_MOST_UNEVEN = 1.9

# Rounding noise below zero, as a share of the largest value.
_NOISE = 1e-3


@dataclass(frozen=True, eq=False)
class Cells:
    """A coarse grid: its northward and eastward `dims`, what they are, and its cells' edges."""

    dims: tuple[str, str]
    axes: tuple[str, ...]
    edges: tuple[np.ndarray, np.ndarray]

    def edges_in(self, window: Window) -> tuple[np.ndarray, ...]:
        pairs = zip(self.edges, window, strict=True)
        return tuple(edges[part.start : part.stop + 1] for edges, part in pairs)


def axis_name(array: xr.DataArray, coordinate: Hashable) -> str:
    """`lat`, `lon`, `y` or `x`, however the array spells it."""
    return axis_of(coordinate, array[coordinate].attrs) or str(coordinate)


def edges_of(centres: np.ndarray, step: float = 1.0) -> np.ndarray:
    """The cells' edges, half way between their centres. `step` is the width of a lone cell."""
    if len(centres) == 1:
        return centres[0] + np.array([-0.5, 0.5]) * step
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])


def subdivide(edges: np.ndarray, parts: int) -> np.ndarray:
    """The centres of `parts` equal pixels in each cell."""
    positions = (np.arange((len(edges) - 1) * parts) + 0.5) / parts
    return np.interp(positions, np.arange(len(edges)), edges)


def centres_of(array: xr.DataArray, dim: str) -> np.ndarray:
    centres = array[dim].to_numpy()
    if centres.dtype.kind in "fiu":
        centres = centres.astype(float)
        if axis_name(array, dim) == "lon":
            centres = _without_jump(centres)
        steps = np.diff(centres)
        if (steps > 0).all() or (steps < 0).all():
            return centres
    first = ", with longitudes from −180 to 180" if axis_name(array, dim) == "lon" else ""
    raise InputError(
        f"The coordinate {dim} must be numbers in order, without a break. "
        f"Use .sortby({dim!r}){first}."
    )


def _without_jump(longitudes: np.ndarray) -> np.ndarray:
    """357.5, 0, 2.5 becomes −2.5, 0, 2.5, and 177.5, −180 becomes 177.5, 180."""
    for axis in range(longitudes.ndim):
        longitudes = np.unwrap(longitudes, period=360, axis=axis)
    return longitudes - 360 if (longitudes >= 360).any() and longitudes.min() > 0 else longitudes


def cell_edges(
    coarse: xr.DataArray, dims: tuple[str, str], lone: Widths | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """`lone` is the size of a cell that has no neighbour to tell it."""
    y, x = (centres_of(coarse, dim) for dim in dims)
    steps = np.abs(np.concatenate([np.diff(y), np.diff(x)]))
    if not steps.size and lone is None:
        warn("A single cell does not tell its width, so the fine coordinates span one unit.")
    fallbacks = (float(steps.mean()),) * 2 if steps.size else lone or (1.0, 1.0)
    edges = []
    for dim, centres, step in zip(dims, (y, x), fallbacks, strict=True):
        widths = np.abs(np.diff(centres))
        if (np.abs(np.diff(np.log(widths))) > np.log(_MOST_UNEVEN)).any():
            warn(
                f"The steps of {dim} jump from {widths.min():g} to {widths.max():g}, so the pixels "
                "beside the gap are stretched over it. Give neighbouring cells, in order."
            )
        limit = 90 if axis_name(coarse, dim) == "lat" and np.abs(centres).max() <= 90 else np.inf
        edges.append(edges_of(centres, step).clip(-limit, limit))
    return edges[0], edges[1]


def lazy_rain(
    make_tile: Callable[[int, Window, int], np.ndarray],
    source: xr.DataArray,
    cells: Cells,
    times: Sequence[np.ndarray],
    sides: Sequence[int],
    points: Sequence[int],
    members: int | None,
    threads: int,
) -> xr.DataArray:
    """`pr` with one chunk for each run of `times`, member, and tile of about 243 × 243 points.

    A cell has `sides` pixels down and across, which are made from so many `points`. `make_tile`
    takes the number of a run, the window of cells and the member. To bound memory, only so many
    `threads` call it, however many Dask has.
    """
    pairs = zip(cells.edges, points, strict=True)
    rows, columns = tiles = [blocks(len(edges) - 1, max(TILE // n, 1)) for edges, n in pairs]

    def make(block_id: tuple[int, ...]) -> np.ndarray:
        run, row, column, member = (*block_id, 0)[:4]
        rain = _pool(threads).submit(make_tile, run, (rows[row], columns[column]), member).result()
        return rain if members is None else rain[..., None]

    coords: dict[str, object] = {"time": np.concatenate(times)}
    chunks = [tuple(map(len, times))]
    for dim, edges, side, tile in zip(cells.dims, cells.edges, sides, tiles, strict=True):
        attrs = {key: value for key, value in source[dim].attrs.items() if key in _AXIS_ATTRS}
        coords[dim] = (dim, subdivide(edges, side), attrs)
        chunks.append(tuple(side * (part.stop - part.start) for part in tile))
    if members is not None:
        coords["member"] = np.arange(check_members(members))
        chunks.append((1,) * int(members))
    meta = np.empty((0,) * len(chunks), np.float32)
    name = f"{PLAUSIBLE}-{uuid.uuid4().hex}"
    rain = da.map_blocks(make, chunks=tuple(chunks), dtype=meta.dtype, meta=meta, name=name)
    attrs = get_variable("pr").attrs | {"comment": "Simulated by a multifractal cascade"}
    places = _fine_places(source, cells.dims, sides)
    return xr.DataArray(rain, coords | places, tuple(coords), "pr", attrs)


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    """A lock would not do, since each thread that takes its turn keeps the memory that it frees."""
    return ThreadPoolExecutor(threads)


def widened(window: Window, margin: int, shape: Sequence[int]) -> tuple[Window, Window]:
    """The window with a margin of cells, as far as the grid goes, and its own place in that."""
    wide = [
        slice(max(part.start - margin, 0), min(part.stop + margin, size))
        for part, size in zip(window, shape, strict=True)
    ]
    own = [slice(a.start - b.start, a.stop - b.start) for a, b in zip(window, wide, strict=True)]
    return (wide[0], wide[1]), (own[0], own[1])


def by_cell(field: np.ndarray, cell: Sequence[int]) -> np.ndarray:
    """One row for each cell of this shape."""
    paired = [n for size, part in zip(field.shape, cell, strict=True) for n in (size // part, part)]
    order = [*range(0, len(paired), 2), *range(1, len(paired), 2)]
    return field.reshape(paired).transpose(order).reshape(-1, math.prod(cell))


def from_cells(rows: np.ndarray, cells: Sequence[int], cell: Sequence[int]) -> np.ndarray:
    """The inverse of `by_cell`, for a grid of `cells`."""
    order = np.arange(2 * len(cell)).reshape(2, -1).T.ravel()
    return rows.reshape(*cells, *cell).transpose(order).reshape(np.multiply(cells, cell))


def bump_of(sides: Sequence[int]) -> np.ndarray:
    """Near 1 over most of a cell's pixels, and 0 at its edge."""
    down, across = (1 - (2 * (np.arange(side) + 0.5) / side - 1) ** 4 for side in sides)
    return np.outer(down, across).ravel()


def _fine_places(
    coarse: xr.DataArray, dims: tuple[str, str], sides: Sequence[int]
) -> dict[str, tuple]:
    """A projected grid's latitudes and longitudes at the pixels: bilinear, and lazy."""
    places = {}
    for name, place in coarse.coords.items():
        if axis_name(coarse, name) in ("lat", "lon") and set(place.dims) == set(dims):
            values = place.transpose(*dims).to_numpy().astype(float)
            if min(values.shape) < 2 or not np.isfinite(values).all():
                warn(f"{name} is left out: it needs two cells on each axis, and no gap.")
                continue
            values = _without_jump(values) if axis_name(coarse, name) == "lon" else values
            down, across = map(_linear_weights, values.shape, sides)
            rows, columns = (da.from_array(w, (_STRIP, -1)) for w in (down @ values, across))
            places[str(name)] = (dims, rows @ columns.T, place.attrs)
    return places


def _linear_weights(size: int, parts: int) -> np.ndarray:
    """``(pixel, cell)``: interpolation between the centres, carried on to the outer edges."""
    position = subdivide(np.arange(size + 1) - 0.5, parts)
    return make_interp_spline(np.arange(size), np.eye(size), k=1)(position)


@dataclass(frozen=True, eq=False)
class Coarse(Cells):
    """Mean `rates` in mm/d, with axes ``(month, y, x)``."""

    rates: np.ndarray
    months: Dates

    @property
    def lengths(self) -> np.ndarray:
        return np.asarray(self.months.days_in_month)


def days_of(months: Dates) -> list[np.ndarray]:
    """The days of each month, in their own calendar."""
    if isinstance(months, xr.CFTimeIndex):
        return [
            np.array([month.replace(day=day + 1) for day in range(month.daysinmonth)])
            for month in months.floor("D")
        ]
    firsts, unit = months.to_numpy().astype("M8[M]"), f"M8[{months.unit}]"
    ends = firsts + np.timedelta64(1, "M")
    return [np.arange(*span, dtype="M8[D]").astype(unit) for span in zip(firsts, ends, strict=True)]


def read_coarse(coarse: xr.DataArray) -> Coarse:
    rain, dims = coarse_rain(coarse)
    rates, months = monthly_rates(rain, coarse.attrs.get("units", ""))
    axes = tuple(axis_name(coarse, dim) for dim in dims)
    return Coarse(dims, axes, cell_edges(coarse, dims), rates, months)


def coarse_rain(coarse: xr.DataArray) -> tuple[xr.DataArray, tuple[str, str]]:
    """Checked rain ``(time, y, x)``, and its two dimensions of space."""
    rain = as_field(coarse, "pr", argument="coarse")
    dims = map_dims(rain, "coarse", besides=("time",))
    if "time" in rain.coords and "time" not in rain.dims:
        rain = rain.expand_dims("time")
    time = rain.indexes.get("time")
    if not isinstance(time, Dates) or time.hasnans or not rain.size:
        raise InputError("coarse needs values, and their dates in a 'time' coordinate.")
    return rain.transpose("time", *dims), dims


def monthly_rates(coarse: xr.DataArray, stated_units: str) -> tuple[np.ndarray, Dates]:
    """`coarse_rain` as mean rates in mm/d, and their months."""
    months = coarse.indexes["time"]
    if len(set(zip(months.year, months.month, strict=True))) < len(months):
        raise InputError(
            f"coarse has several values in one month of its {coarse.time.dt.calendar} calendar. "
            "Average a rate first, with coarse.resample(time='MS').mean(keep_attrs=True), or sum "
            "a total."
        )
    _warn_of_units(str(stated_units).strip(), coarse)
    rates = coarse.to_numpy().astype(float)
    if coarse.attrs["units"] == "mm":
        rates /= np.asarray(months.days_in_month)[:, None, None]
    return rates, months


def _warn_of_units(units: str, read: xr.DataArray) -> None:
    if not units:
        warn(
            "coarse has no units, so it is read as a mean rate in mm/d. "
            "For monthly totals, set coarse.attrs['units'] = 'mm'."
        )
    elif units == "m" and read.attrs["units"] == "mm":
        warn(
            "coarse is in m, so it is read as monthly totals. ERA5's monthly means are totals "
            "for one day: for those, set coarse.attrs['units'] = 'm/d'."
        )


def as_amounts(values: ArrayLike, argument: str) -> np.ndarray:
    """Rain in any unit, which is kept."""
    amounts = as_array(values, argument=argument)
    if (amounts < -_NOISE * np.fmax.reduce(amounts, None, initial=0)).any():
        raise InputError(
            f"{argument} has negative values, which rain cannot have. Write gaps as NaN."
        )
    return amounts.clip(min=0)


@dataclass(frozen=True, eq=False)
class Relief:
    """Positive weights ``(calendar month or 1, y, x)``, on increasing coordinates."""

    weights: np.ndarray
    y: np.ndarray
    x: np.ndarray

    def at(self, month: int, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Linear interpolation, level beyond the last centres."""
        grid = self.weights[(month - 1) % len(self.weights)]
        for wanted, known in ((y, self.y), (x, self.x)):
            position = np.interp(wanted, known, np.arange(len(known)))
            low = position.astype(int)
            share = (position - low)[:, None]
            grid = (grid[low] * (1 - share) + grid[np.minimum(low + 1, len(known) - 1)] * share).T
        return grid

    def cell_means(self, month: int, edges: tuple[np.ndarray, ...], parts: int) -> np.ndarray:
        """The mean in each cell, from `parts` × `parts` points."""
        y, x = (subdivide(axis, parts) for axis in edges)
        return self.at(month, y, x).reshape(-1, parts, len(x) // parts, parts).mean(axis=(1, 3))


def read_climatology(climatology: xr.DataArray | np.ndarray, coarse: Cells) -> Relief:
    if not isinstance(climatology, xr.DataArray):
        climatology = _spanning(as_floats(climatology, "climatology"), coarse)
    dims = map_dims(climatology, "climatology", besides=("month",))
    if tuple(axis_name(climatology, dim) for dim in dims) != coarse.axes:
        raise InputError(
            f"climatology is on ({listing(dims)}) and coarse on ({listing(coarse.dims)}). "
            "Give both the same coordinates."
        )
    if not set(dims) <= set(climatology.coords):
        raise InputError(f"climatology needs the coordinates {listing(dims)}.")
    if "month" not in climatology.dims:
        climatology = climatology.drop_vars("month", errors="ignore").expand_dims(month=[1])
    elif sorted(climatology["month"].to_numpy().tolist()) != list(range(1, 13)):
        raise InputError("climatology must have the months 1 to 12, or no 'month' dimension.")
    if coarse.axes[1] == "lon" and climatology[dims[1]].dtype.kind in "fiu":
        longitudes = near_longitude(climatology[dims[1]].variable, coarse.edges[1].mean())
        climatology = climatology.assign_coords({dims[1]: longitudes}).drop_duplicates(dims[1])
    climatology = climatology.sortby(["month", *dims]).transpose("month", *dims)
    y, x = centres_of(climatology, dims[0]), as_floats(climatology[dims[1]], dims[1])
    for dim, known, edges in zip(dims, (y, x), coarse.edges, strict=True):
        low, high = edges_of(known)[[0, -1]]
        margin = np.abs(np.diff(edges)).max() / 10
        if len(known) > 1 and (edges.min() < low - margin or edges.max() > high + margin):
            raise InputError(
                f"climatology covers {dim} from {low:g} to {high:g}, and coarse from "
                f"{edges.min():g} to {edges.max():g}. Crop coarse, or extend the climatology."
            )
    weights = as_amounts(climatology, "climatology")
    return Relief(np.stack([_usable(layer) for layer in weights]), y, x)


def _spanning(weights: np.ndarray, coarse: Cells) -> xr.DataArray:
    """A bare array, stretched over the coarse grid."""
    if weights.ndim != 2:
        raise InputError("climatology must be a DataArray, or an array (y, x) over the whole grid.")
    centres = [
        subdivide(edges[[0, -1]], size)
        for edges, size in zip(coarse.edges, weights.shape, strict=True)
    ]
    return xr.DataArray(weights, list(zip(coarse.axes, centres, strict=True)))


def _usable(weights: np.ndarray) -> np.ndarray:
    """Gaps take the nearest value. Zeros become negligible, so a cell of them keeps its rain."""
    if not (weights > 0).any():
        raise InputError("climatology has no positive value, so it cannot weight the rain.")
    if (gaps := np.isnan(weights)).any():
        nearest = distance_transform_edt(gaps, return_distances=False, return_indices=True)
        weights = weights[tuple(nearest)]
    return np.maximum(weights / weights.max(), 1e-100)
