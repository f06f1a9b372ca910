"""Maps from stations: kriging, with or without a drift, and Thiessen grids (Biaou 2004, 3.3.2)."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy import sparse
from scipy.linalg import lu_factor, lu_solve
from scipy.spatial import Delaunay, KDTree
from scipy.spatial.distance import cdist

from kit.core.arrays import as_array, as_field
from kit.core.calendars import find_dates
from kit.core.display import Result
from kit.core.errors import InputError, check_integer, listing, warn
from kit.core.parallel import blocks, one_blas_thread
from kit.core.places import Stations, as_polygon, as_stations
from kit.core.plausibility import warn_of_floor
from kit.core.tables import TableLike, as_table
from kit.spatial import _places
from kit.spatial._places import (
    FEWEST_STATIONS,
    Grid,
    Survey,
    Values,
    grid_axes,
    mesh,
    survey,
    unbroken,
)
from kit.spatial._variogram import RISES, VariogramModel, in_ranges, variogram_of

# Without a trace of nugget, the Gaussian model's equations cannot be solved.
_LEAST_NUGGET = 1e-8
_SAME_PLACE = 1e-10
_POINTS_ACROSS = 200  # of a catchment
_MOST_TOGETHER = 400
_LARGEST_GROUP, _NEAREST, _LANDMARKS = 32, 128, 32
_PIECE = 2**16  # distances that fit the processor's cache


class Equations:
    """A large network is cut into groups, each kriged from its own neighbourhood.

    A point belongs to the group of its nearest station, so its estimate does not depend on which
    other points are asked for.
    """

    def __init__(self, network: Survey, model: VariogramModel) -> None:
        self._model, self._drift = model, network.drift
        self._total = model.sill + model.nugget
        self._positions = in_ranges(network.positions, model)
        self._mean = float(network.values.mean())
        self._anomalies = network.values.to_numpy() - self._mean
        self._trend = self._trend_at(len(self._positions), network.drift)
        self._tree = KDTree(self._positions)
        everyone = np.arange(len(self._positions))
        self._groups = self._neighbourhoods = [everyone]
        if len(everyone) > _MOST_TOGETHER:
            self._groups = list(_halves(self._positions, everyone))
            self._neighbourhoods = list(self._surroundings())

    def leave_one_out(self) -> tuple[np.ndarray, np.ndarray]:
        """Each station's miss and stated error. A matrix's inverse holds them all at once."""
        misses, precision = np.empty((2, len(self._positions)))
        for group, stations in zip(self._groups, self._neighbourhoods, strict=True):
            factors, rows = self._factors(stations), np.searchsorted(stations, group)
            inverse = lu_solve(factors, np.eye(len(factors[0]))[:, rows])
            precision[group] = -inverse[rows, np.arange(len(rows))]
            misses[group] = self._anomalies[stations] @ inverse[: len(stations)]
        # A station that alone defines the drift cannot be estimated from the others.
        precision[precision <= 1e-12] = np.nan
        return misses / precision, np.sqrt(self._total / precision)

    def estimate(self, positions: np.ndarray, drift: np.ndarray | None) -> np.ndarray:
        """Two rows: the estimates and their errors."""
        positions, trend = in_ranges(positions, self._model), self._trend_at(len(positions), drift)
        found = np.empty((2, len(positions)))
        for points, stations in self._served(positions):
            factors = self._factors(stations)
            for piece in np.array_split(points, len(points) * len(stations) // _PIECE + 1):
                targets = np.hstack([self._gammas(positions[piece], stations), trend[piece]]).T
                weights = lu_solve(factors, targets, check_finite=False)
                found[0, piece] = self._mean + self._anomalies[stations] @ weights[: len(stations)]
                found[1, piece] = np.sqrt(self._total * (weights * targets).sum(axis=0).clip(0))
        return found

    def _gammas(self, positions: np.ndarray, stations: np.ndarray) -> np.ndarray:
        distances = cdist(positions, self._positions[stations])
        nugget = max(self._model.nugget / self._total, _LEAST_NUGGET)
        rise = nugget + (1 - nugget) * RISES[self._model.name](distances)
        return rise * (distances > _SAME_PLACE)

    def _trend_at(self, count: int, drift: object) -> np.ndarray:
        """The functions that the mean may follow: a constant, and the drift if there is one."""
        if self._drift is None:
            return np.ones((count, 1))
        reduced = (np.asarray(drift) - self._drift.mean()) / self._drift.std()
        return np.column_stack([np.ones(count), reduced])

    def _factors(self, stations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        trend, gammas = self._trend[stations], self._gammas(self._positions[stations], stations)
        return lu_factor(np.block([[gammas, trend], [trend.T, np.zeros((trend.shape[1],) * 2)]]))

    def _served(self, positions: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The points of each group that has some, with the stations that serve them."""
        group_of = np.empty(len(self._positions), int)
        for number, group in enumerate(self._groups):
            group_of[group] = number
        numbers = group_of[self._tree.query(positions)[1]]
        for number in np.unique(numbers):
            yield np.flatnonzero(numbers == number), self._neighbourhoods[number]

    def _surroundings(self) -> Iterator[np.ndarray]:
        """For each group: the nearest stations, those across any empty land, and landmarks.

        The landmarks are spread over the whole network and the whole range of the drift, so that
        all groups see much the same mean.
        """
        centred = self._positions - self._positions.mean(axis=0)
        starts, linked = Delaunay(centred, qhull_options="QJ").vertex_neighbor_vertices
        landmarks = [int(self._trend[:, -1].argmin()), int(self._trend[:, -1].argmax())]
        while len(landmarks) < _LANDMARKS:
            landmarks.append(int(cdist(centred[landmarks], centred).min(axis=0).argmax()))
        for group in self._groups:
            nearest = cdist(centred[group], centred).min(axis=0).argpartition(_NEAREST)[:_NEAREST]
            across = [linked[starts[station] : starts[station + 1]] for station in group]
            yield np.unique(np.concatenate([group, nearest, landmarks, *across]))


def _halves(positions: np.ndarray, stations: np.ndarray) -> Iterator[np.ndarray]:
    """Compact groups, by cutting across the longer side again and again."""
    if len(stations) <= _LARGEST_GROUP:
        yield stations
        return
    along = positions[stations, np.ptp(positions[stations], axis=0).argmax()]
    for half in np.array_split(stations[along.argsort(kind="stable")], 2):
        yield from _halves(positions, half)


@dataclass(frozen=True, repr=False, eq=False)
class Kriging(Result):
    """Stations and a variogram model, ready to estimate values elsewhere.

    An `error` is a standard deviation, in the values' unit.

    Attributes
    ----------
    model : VariogramModel
    validation : pandas.DataFrame
        By station: the `observed` value, its `estimate` and `error` from the other stations
        alone, and `reduced`, which is (estimate - observed) / error.
    """

    model: VariogramModel
    validation: pd.DataFrame
    _network: Survey
    _equations: Equations

    @property
    def dropped(self) -> int:
        """How many stations were left out for a missing value, place or drift."""
        return self._network.dropped

    @property
    def places(self) -> pd.DataFrame:
        """The coordinates of the stations used."""
        return self._network.places.copy()

    @property
    def summary(self) -> pd.DataFrame:
        """Leave-one-out `bias` and `rmse`, and `reduced_rmse`, near 1 if the errors are right."""
        misses = self.validation["estimate"] - self.validation["observed"]
        scores = {
            "stations": len(misses),
            "bias": misses.mean(),
            "rmse": np.sqrt(np.mean(misses**2)),
            "reduced_rmse": np.sqrt(np.mean(self.validation["reduced"] ** 2)),
        }
        return pd.DataFrame(scores, [self._network.values.name])

    def predict(self, places: Stations) -> pd.DataFrame:
        """Return the `estimate` and its `error` at places given like the stations."""
        frame, drift = as_stations(places), self._network.drift
        names = list(self._network.places) + ([] if drift is None else [str(drift.name)])
        estimate, error = self._estimate(_places.numeric_columns(frame, names).to_numpy())
        index = places.index if isinstance(places, pd.DataFrame) else frame.index
        return pd.DataFrame({"estimate": estimate, "error": error}, index)

    def map(self, grid: Grid = 60) -> xr.Dataset:
        """Return the `estimate` and its `error` at the centre of each cell.

        `grid` is the number of cells along the longer side of the network, or an array that has
        the stations' coordinates as dimensions. With a drift it must be an array of the drift,
        such as a terrain model; its missing cells stay missing.
        """
        east, north = grid_axes(grid, self._network)
        points, dims = mesh(east.to_numpy(), north.to_numpy()), (north.name, east.name)
        if self._network.drift is not None:
            drift = self._network.drift.name
            if isinstance(grid, xr.Dataset) and drift in grid.variables:
                grid = grid[drift]
            if not isinstance(grid, xr.DataArray) or grid.ndim != 2:
                raise InputError(
                    f"A map with a drift needs {drift} everywhere: give its 2-D array as grid."
                )
            heights = as_array(grid.transpose(*dims), argument="grid")
            points = np.column_stack([points, heights.ravel()])
        estimate, error = self._estimate(points).reshape(2, north.size, east.size)
        name = self._network.values.name
        fields = {
            "estimate": (dims, estimate, {"long_name": f"Kriged {name}"}),
            "error": (dims, error, {"long_name": f"Standard error of {name}"}),
        }
        return xr.Dataset(fields, {north.name: north, east.name: east})

    @one_blas_thread
    def _estimate(self, points: np.ndarray) -> np.ndarray:
        """Estimates and errors at rows of coordinates, followed by the drift if any."""
        network, known = self._network, np.isfinite(points).all(axis=1)
        found = np.full((2, len(points)), np.nan)
        if known.any():
            drift = None if network.drift is None else points[known, 2]
            positions = network.project(points[known, :2])
            found[:, known] = self._equations.estimate(positions, drift)
        if (found[0] < network.lower_bound).any() and not network.is_amount:
            warn_of_floor(network.values.name)
        found[0] = found[0].clip(min=network.lower_bound)
        return found

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        drift = self._network.drift
        kind = "Ordinary kriging" if drift is None else f"Kriging with a drift in {drift.name}"
        return kind, {
            "Model": str(self.model),
            "Stations left out": self.dropped,
            "Leave-one-out validation": self.summary,
        }


def krige(
    stations: Stations,
    values: Values,
    model: VariogramModel | str = "spherical",
    *,
    drift: str | None = None,
) -> Kriging:
    """Prepare the best linear unbiased estimate between stations, and validate it on them.

    `stations` and `values` are as for `variogram`. `model` is a `VariogramModel`, or the name of
    one to fit to the default variogram. With `drift`, such as "alt", the mean follows that column
    linearly, and the model describes what is left. Stations at one place are averaged. Beyond
    400 stations, each place is kriged from a neighbourhood of about 160.

    A model given by name has its sill and nugget rescaled if the stations, left out in turn, show
    that its errors are clearly too large or too small. No estimate is negative, unless a value is,
    or the name or the units of the values show a temperature.

    >>> import pandas as pd
    >>> gauges = pd.DataFrame({"x": range(5), "y": 0, "rain": [3, 5, 6, 4, 2]})
    >>> kriging = krige(gauges, "rain", VariogramModel("linear", range=1, sill=2))
    >>> kriging.predict(pd.DataFrame({"x": [0.5], "y": [0]})).round(3).to_dict("records")
    [{'estimate': 4.0, 'error': 1.0}]
    """
    return krige_survey(survey(stations, values, drift), model)


@one_blas_thread
def krige_survey(network: Survey, model: VariogramModel | str) -> Kriging:
    """A fitted model is rescaled if left-out stations clearly belie the errors that it states."""
    chosen = model if isinstance(model, VariogramModel) else variogram_of(network).fit(model)
    network = _merge_twins(network)
    _places.residuals(network)
    equations, values = Equations(network, chosen), network.values
    misses, error = equations.leave_one_out()
    ratio = float(np.sqrt(np.nanmean((misses / error) ** 2)))
    if chosen is not model and abs(np.log(ratio)) > np.sqrt(2 / len(values)):
        sill, nugget = chosen.sill * ratio**2, chosen.nugget * ratio**2
        return krige_survey(network, replace(chosen, sill=sill, nugget=nugget))
    estimate = (values + misses).clip(lower=network.lower_bound)
    columns = {"observed": values, "estimate": estimate, "error": error}
    validation = pd.DataFrame(columns | {"reduced": (estimate - values) / error})
    if not 0.5 < ratio < 2:
        warn(
            f"Left-out stations are missed by {ratio:.2g} times the stated error, so the error map "
            "misleads. Check the model, above all its nugget, and look for a wrong value."
        )
    return Kriging(chosen, validation, network, equations)


def _merge_twins(network: Survey) -> Survey:
    place = network.places.groupby(list(network.places), sort=False).ngroup()
    first = ~place.duplicated()
    if first.all():
        return network
    if first.sum() < FEWEST_STATIONS:
        raise InputError(
            f"The stations stand at {first.sum()} places, and {FEWEST_STATIONS} are needed."
        )
    warn(f"Averaged with another station at the same place: {listing(place.index[~first])}.")
    values, drift = (
        None if x is None else x.groupby(place).transform("mean")[first]
        for x in (network.values, network.drift)
    )
    return replace(network, places=network.places[first], values=values, drift=drift)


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


def catchment_rain(stations: Stations, table: TableLike, outline: Any) -> pd.Series:
    """The mean rain over a catchment, by Thiessen's weights, in the unit of the table.

    Each gauge weighs as much as the part of the catchment to which it is the nearest. On its
    missing days, the others share that part. `stations` and `table` are as in `thiessen`. `outline`
    is a list of (east, north) corners, or a GeoJSON or shapely polygon, placed as the stations are.

    >>> gauges = pd.DataFrame({"x": [0.0, 2.0], "y": 0.0}, index=["a", "b"])
    >>> rain = pd.DataFrame({"a": [0.0, 0.0], "b": [8.0, None]})
    >>> catchment_rain(gauges, rain, [(0, 0), (4, 0), (4, 1), (0, 1)]).round(1).tolist()
    [6.0, 0.0]
    """
    frame = as_table(table, "pr")
    network = survey(stations, frame.mean(), fewest=1)
    polygon = as_polygon(outline, network.centre[0] if network.centre else None)
    polygon = shapely.transform(polygon, network.project)
    west, south, east, north = polygon.bounds
    steps = (np.arange(_POINTS_ACROSS) + 0.5) / _POINTS_ACROSS
    x, y = np.meshgrid(west + steps * (east - west), south + steps * (north - south))
    points = np.column_stack([x.ravel(), y.ravel()])[shapely.contains_xy(polygon, x, y).ravel()]
    size = max(east - west, north - south, *np.ptp(network.positions, axis=0))
    if not len(points) or polygon.distance(shapely.multipoints(network.positions)) > 2 * size:
        raise InputError("The outline is far from every gauge. Its corners must be (east, north).")
    values = frame[network.values.index].to_numpy()
    means = _grid_rows(values, network.positions, points, np.zeros(len(points), int))
    return pd.Series(means[:, 0], frame.index, float, "pr")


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
