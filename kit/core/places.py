"""Places: coordinates in any spelling, longitudes in either convention, distances."""

import difflib
import numbers
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from numpy.typing import ArrayLike
from shapely.geometry import shape

from kit.core.errors import InputError, listing, warn
from kit.core.names import axis_of, find_axis, fold
from kit.core.tables import as_code, as_table

Stations: TypeAlias = pd.DataFrame | xr.Dataset | xr.DataArray
EARTH_RADIUS_KM = 6371.0088
PLACE_LIMITS = {
    "lat": ("latitude in degrees", -90, 90),
    "lon": ("longitude in degrees", -360, 360),
    "alt": ("altitude in metres", -500, 9000),
    "area": ("catchment's area in km²", 0, 1e7),
}
_OTHER_UNITS = {"alt": {"ft": 0.3048, "feet": 0.3048, "km": 1e3}, "area": {"m2": 1e-6, "ha": 0.01}}


def find_place(data: Any, axis: str) -> xr.DataArray | None:
    """`lat`, `lon`, `alt`, `area` or `name`, from a coordinate, a column or an attribute."""
    is_labelled = isinstance(data, xr.Dataset | xr.DataArray | pd.DataFrame)
    key = find_axis(data, axis) if is_labelled else None
    if key is None or (key in getattr(data, "dims", ()) and key not in data.coords):
        attrs = getattr(data, "attrs", {})
        stated = [value for name, value in attrs.items() if axis_of(name) == axis]
        return xr.DataArray(stated[0]) if stated and np.isscalar(stated[0]) else None
    values = (
        xr.DataArray(data[key].to_numpy(), dims="time")
        if isinstance(data, pd.DataFrame)
        else data[key]
    )
    if "time" in values.dims:  # repeated on each row
        first = values.isel(time=0, drop=True)
        if axis in ("alt", "area") and not (values == first).all():
            return None  # ERA5's geopotential is named z too
        values = first
    factor = _OTHER_UNITS.get(axis, {}).get(str(values.attrs.get("units")))
    return values if factor is None else values.drop_attrs() * factor


def as_place(data: Any, axis: str, given: Any = None, default: float | None = None) -> xr.DataArray:
    """`lat`, `lon`, `alt` or `area`, checked: the one given, or else that of the data."""
    meaning, low, high = PLACE_LIMITS[axis]
    values: Any = find_place(data, axis) if given is None else given
    values = default if values is None else values
    if isinstance(values, numbers.Real) or (isinstance(values, np.ndarray) and not values.ndim):
        values = xr.DataArray(float(values))
    is_numbers = isinstance(values, xr.DataArray) and values.dtype.kind in "fiu"
    if is_numbers and default is not None:
        values = values.fillna(default)
    if not is_numbers or values.isnull().all():
        raise InputError(f"The {meaning} is needed. Give {axis}= a number, or a DataArray.")
    values = values.compute().astype(float)
    if ((values < low) | (values > high)).any():
        raise InputError(f"{axis} must be the {meaning}, from {low:g} to {high:g}.")
    if unknown := int(values.isnull().sum()):
        warn(f"{axis} is unknown at {unknown} of {values.size} places, where the result is NaN.")
    return values


def as_stations(stations: Stations, argument: str = "stations") -> pd.DataFrame:
    """One row a station, indexed by its code as text, with `lat`, `lon`, `alt`, `x`, `y` so named.

    A column keeps its own name too. Longitudes do not jump by 360 within the network.
    """
    if isinstance(stations, xr.Dataset | xr.DataArray):
        stations = _rows_by_station(stations)
    if not isinstance(stations, pd.DataFrame):
        raise InputError(
            f"{argument} must be a DataFrame with one row a station, or a network with a 'station' "
            f"dimension, not a {type(stations).__name__}."
        )
    frame = stations.rename(index=as_code, columns=str)
    if frame.index.has_duplicates:
        repeated = frame.index[frame.index.duplicated()][0]
        raise InputError(f"Station {repeated} is listed twice. Keep one row.")
    for axis in ("lat", "lon", "alt", "x", "y"):
        if axis not in frame and (key := find_axis(frame, axis)) is not None:
            frame[axis] = frame[key]
    if "lon" in frame and pd.api.types.is_numeric_dtype(frame["lon"]):
        lon = frame["lon"].to_numpy(float, na_value=np.nan)
        if 180 < np.fmax.reduce(lon, initial=-np.inf) - np.fmin.reduce(lon, initial=np.inf) <= 540:
            frame["lon"] = near_longitude(lon, mean_longitude(lon))
    return frame


def station_names(data: Any) -> dict[str, str]:
    """Each station's name by its code, for a network or a table as read.

    A station without a name keeps its code, and namesakes get their codes after the name.

    >>> table = pd.DataFrame(columns=["1", "2", "3", "4"])
    >>> table.attrs["names"] = {"1": "Brest", "2": "Orly", "3": "Orly"}
    >>> station_names(table)
    {'1': 'Brest', '2': 'Orly (2)', '3': 'Orly (3)', '4': '4'}
    """
    if isinstance(data, pd.DataFrame):
        names = pd.Series(data.attrs.get("names", {}), data.columns, dtype=object)
    else:
        names = as_stations(data).reindex(columns=["name"])["name"]
    given = {str(k): x.strip() if isinstance(x, str) else "" for k, x in names.items()}
    labels = pd.Series({code: name or code for code, name in given.items()})
    return labels.mask(labels.duplicated(keep=False), labels + " (" + labels.index + ")").to_dict()


def known_names(data: Any) -> dict[str, str]:
    """`station_names` for any input: empty, unless it carries the names of its stations."""
    if isinstance(data, pd.DataFrame | pd.Series):
        table = data.head(0).to_frame() if isinstance(data, pd.Series) else data
        return station_names(table) if data.attrs.get("names") else {}
    is_named = "name" in getattr(data, "coords", ()) and "station" in data.dims
    return station_names(data) if is_named else {}


def column_of(wanted: object, table: Any) -> str:
    """The label of a column, which a station's name may stand for if the table carries names."""
    names = known_names(table)
    if not names or str(wanted) in getattr(table, "columns", ()):
        return str(wanted)
    return station_code(wanted, names)


def names_for(data: Any, codes: Iterable[str]) -> dict[str, str]:
    """The `known_names` of these codes. A code stands for a missing name."""
    names = known_names(data)
    return {code: names.get(code, code) for code in codes}


def station_code(wanted: object, names: Iterable[str], argument: str = "station") -> str:
    """The code of a station given by its code or its name, whatever the case and accents.

    `names` are the codes, or a dict of names by code. An error lists the nearest.

    >>> station_code("evry", {"91228001": "Évry", "91027002": "Orly"})
    '91228001'
    """
    labels = dict(names) if isinstance(names, Mapping) else {code: code for code in names}
    if str(wanted) in labels:
        return str(wanted)
    key = fold(str(wanted))
    found = [code for code, name in labels.items() if key in (fold(code), fold(name))]
    if len(found) == 1:
        return found[0]

    def likeness(code: str) -> tuple[bool, float]:
        texts = fold(code), fold(labels[code])
        return key in texts[1], max(difflib.SequenceMatcher(None, key, x).ratio() for x in texts)

    closest = sorted(labels, key=likeness, reverse=True)
    shown = [repr(x) if labels[x] == x else f"{labels[x]!r} or {x!r}" for x in closest]
    raise InputError(f"{argument}={wanted!r} is not known. The nearest are {listing(shown, 5)}.")


def coordinates_of(stations: Stations, axes: Iterable[str] = ()) -> pd.DataFrame:
    """These numeric columns of `as_stations`: by default `lon` and `lat`, or else `x` and `y`."""
    frame = as_stations(stations)
    choices = [list(axes)] if axes else [["lon", "lat"], ["x", "y"]]
    for names in choices:
        if set(names) <= set(frame) and frame[names].notna().any(axis=None):
            places = as_table(frame[names], argument="stations", check="none")
            for axis in set(names) & {"lat", "lon"}:
                if (places[axis].abs() > PLACE_LIMITS[axis][2]).any():
                    raise InputError(
                        "lon and lat must be in degrees, with gaps as NaN. "
                        "Name projected coordinates x and y."
                    )
            return places
    wanted = " and ".join(axes) or "lon and lat (degrees), or x and y (projected, in any one unit)"
    raise InputError(f"The stations need {wanted}. They have {listing(frame) or 'no column'}.")


def map_dims(array: xr.DataArray, argument: str, *, besides: tuple[str, ...]) -> tuple[str, str]:
    """The northward and the eastward dimension of a grid, in whatever order it has them."""
    dims = [str(dim) for dim in array.dims if dim not in besides]
    axes = [axis_of(dim, array[dim].attrs) for dim in dims]
    if len(dims) != 2 or {"station", "code", "member"} & set(axes):
        raise InputError(
            f"{argument} has dimensions ({listing(array.dims)}). It needs two of space besides "
            f"{' and '.join(besides)}, such as lat and lon: select along any other."
        )
    is_swapped = axes[0] in ("lon", "x") or axes[1] in ("lat", "y")
    return (dims[1], dims[0]) if is_swapped else (dims[0], dims[1])


def mean_longitude(lon: ArrayLike) -> float:
    """From −180 to 180, and right across Greenwich and the date line."""
    return float(np.angle(np.nanmean(np.exp(1j * np.radians(lon))), deg=True))


def near_longitude(lon: Any, centre: float) -> Any:
    """The same meridians, written within 180° of `centre`.

    >>> near_longitude(np.array([357.5, 0, 2.5]), 0).tolist()
    [-2.5, 0.0, 2.5]
    """
    return lon - 360 * np.round((lon - centre) / 360)


def as_polygon(outline: Any, lon: float | None = None) -> shapely.Geometry:
    """From corners, or a GeoJSON or shapely polygon. Longitudes are written near any `lon`."""
    given = getattr(outline, "__geo_interface__", outline)
    try:
        polygon = shape(dict(given)) if isinstance(given, Mapping) else shapely.Polygon(given)
    except (AttributeError, LookupError, TypeError, ValueError, shapely.errors.ShapelyError):
        polygon = shapely.Point()
    if shapely.get_dimensions(polygon) < 2 or not np.isfinite(polygon.bounds).all():
        raise InputError(
            "An outline must be three or more (east, north) corners, or one GeoJSON polygon."
        )
    corners = shapely.get_coordinates(polygon)
    corners[:, 0] = corners[:, 0] if lon is None else near_longitude(corners[:, 0], lon)
    return shapely.set_coordinates(polygon, corners)


def distance_km(lat1: ArrayLike, lon1: ArrayLike, lat2: ArrayLike, lon2: ArrayLike) -> np.ndarray:
    """Great-circle distance between points in degrees. The arguments broadcast.

    >>> round(float(distance_km(45, 3, 46, 3)), 1)
    111.2
    """
    phi1, lambda1, phi2, lambda2 = (
        np.radians(np.asarray(angle, dtype=float)) for angle in (lat1, lon1, lat2, lon2)
    )
    haversine = (
        np.sin((phi2 - phi1) / 2) ** 2
        + np.cos(phi1) * np.cos(phi2) * np.sin((lambda2 - lambda1) / 2) ** 2
    )
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1)))


def nearest(
    lat: ArrayLike, lon: ArrayLike, among_lat: ArrayLike, among_lon: ArrayLike, *, rank: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """For each place, the position of the nearest of the other points, and its distance in km.

    With `rank=2` it is the second nearest. The distance is NaN where coordinates are missing.

    >>> positions, km = nearest([45], [359], [45, 46, 45], [3, -1, np.nan])
    >>> positions.tolist(), km.round().tolist()
    ([1], [111.0])
    """
    from scipy.spatial import KDTree

    def in_space(north: np.ndarray, east: np.ndarray) -> np.ndarray:
        phi, lam = np.radians(north), np.radians(east)
        unit = [np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)]
        return np.nan_to_num(np.column_stack(unit), nan=10)  # far off the unit sphere

    lat, lon, among_lat, among_lon = (
        np.asarray(angle, float).ravel() for angle in (lat, lon, among_lat, among_lon)
    )
    tree = KDTree(in_space(among_lat, among_lon))
    positions = tree.query(in_space(lat, lon), [min(rank, tree.n)])[1][:, 0]
    return positions, distance_km(lat, lon, among_lat[positions], among_lon[positions])


def _rows_by_station(network: xr.Dataset | xr.DataArray) -> Any:
    codes = find_axis(network, "station") or find_axis(network, "code")
    if codes is None or network[codes].ndim != 1:
        return network
    known = network.coords if isinstance(network, xr.DataArray) else network.variables
    columns = {k: network[k].to_numpy() for k in known if network[k].dims == network[codes].dims}
    places = {axis: find_place(network, axis) for axis in ("lat", "lon", "alt", "x", "y")}
    columns |= {
        k: x.to_numpy()
        for k, x in places.items()
        if x is not None and x.dims == network[codes].dims
    }
    return pd.DataFrame(columns, network[codes].to_numpy())
