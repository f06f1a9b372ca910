"""Tables of stations, their coordinates and areas, and the choice of stations by place."""

import math
import re
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kit.core.calendars import as_dates, step_days
from kit.core.errors import InputError, listing, warn
from kit.core.places import PLACE_LIMITS, distance_km, near_longitude, nearest
from kit.core.variables import VARIABLES
from kit.core.wording import Message
from kit.io._labels import (
    DEPTHS,
    FLOW_TOTAL,
    PLACE_ROLES,
    columns_by_role,
    split_units,
    station_key,
    variable_of,
)
from kit.io._numbers import NumberReader, is_number, to_number
from kit.io._options import Options
from kit.io._sheets import Sheet, filled

Places = dict[str, dict[str, str]]
PLACE_ATTRS = {
    "lat": {"units": "degrees_north", "standard_name": "latitude"},
    "lon": {"units": "degrees_east", "standard_name": "longitude"},
    "alt": {"units": "m", "long_name": "altitude"},
    "area": {"units": "km2", "long_name": "catchment area"},
}
_BOUNDS = {axis: PLACE_LIMITS[axis][2] for axis in ("lat", "lon")}
_SEXAGESIMAL = re.compile(
    r"([+-]?)(\d+)\s*[:°]\s*(?:(\d+)\s*[:'′’]?\s*(?:([\d.,]+)\s*(?:\"|″|'')?)?)?\s*([NSEWO]?)"
)
_FAR_KM = 50
_MOST_FLOW_PER_KM2 = 1.0  # m³/s on average, which is 30 m of runoff a year
_LEAST_STEPS_FOR_A_MEAN = 365
_MM_KM2_A_DAY = 86.4  # in 1 m³/s
# The northings of France tell the projection and the unit: EPSG code, metres, lowest, highest.
_LAMBERTS = [(27572, metres, 1.5e6 / metres, 2.8e6 / metres) for metres in (1, 100, 1000)]
_LAMBERTS += [(2154, metres, 5.9e6 / metres, 7.3e6 / metres) for metres in (1, 1000)]


def read_places(sheet: Sheet, options: Options) -> Places | None:
    """Names and coordinates by code, if the sheet is a table of stations."""
    for line, labels in sheet.head:
        roles = columns_by_role(labels, options.role_of)
        key = next((roles[role] for role in ("station", "code", "name") if role in roles), None)
        columns = {role: roles[role] for role in PLACE_ROLES if role in roles}
        describes = set(columns.values()) - {key} or labels == ["station"]
        if key is None or not describes or roles.keys() & {"date", "year"}:
            continue
        rows = [(n, row + [""] * len(labels)) for n, row in filled(sheet.rows()) if n > line]
        for number, row in rows:
            if sheet.separator and any(row[len(labels) :]):
                sheet.check_width(number, row[: -len(labels)], len(labels))
        places = {row[key]: {role: row[at] for role, at in columns.items()} for _, row in rows}
        numbers = NumberReader(sheet, {}, options, no_thousands=bool(sheet.source))
        for place in places.values():  # no latitude is in thousands, so any mark there is decimal
            numbers.learn(x + "0" if k in _BOUNDS else x for k, x in place.items() if k != "name")
        return {code: numbers.settled(place) for code, place in places.items()}
    return None


def lists_stations(sheet: Sheet, options: Options) -> bool:
    """Whether a sheet has one row a station, and no variable. Its dates are then no series."""
    for position, (_, labels) in enumerate(sheet.head[:30]):
        roles = columns_by_role(labels, options.role_of)
        key = roles.get("station", roles.get("code"))
        if key is not None and roles.keys() >= {"lat", "lon"}:
            codes = [row[key] for _, row in sheet.head[position + 1 :] if key < len(row)]
            measures = any(variable_of(split_units(label)[0]) for label in labels)
            dated = roles.keys() & {"date", "year", "value"}
            return len(set(codes)) == len(codes) and not (measures or dated)
    return False


def match_places(codes: Sequence[str], table: Places, name: str) -> Places:
    """The table's entries for these codes. Spreadsheets drop leading zeros, so those may differ."""
    loose = {station_key(code.lstrip("0")): place for code, place in table.items()}
    found = {code: table.get(code, loose.get(station_key(code.lstrip("0")))) for code in codes}
    if all(place is None for place in found.values()):
        warn(Message("io.unused_stations", file=name))
    return {code: place for code, place in found.items() if place}


def place_coordinates(
    codes: Sequence[str], places: Places, roles: Sequence[str] = PLACE_ROLES
) -> dict[str, tuple[str, np.ndarray, dict[str, str]]]:
    coordinates = {}
    for role in roles:
        cells = {code: places.get(code, {}).get(role, "") for code in codes}
        if role == "area":  # it may as well be a region's name
            cells = {code: re.sub(r"\s*km[2²]$", "", cell) for code, cell in cells.items()}
            cells = {code: cell if is_number(cell) else "" for code, cell in cells.items()}
        if role == "name":
            values = np.array([cell or code for code, cell in cells.items()], object)
        else:
            values = np.array([coordinate(cell, role, code) for code, cell in cells.items()])
        if any(cells.values()):
            coordinates[role] = ("station", values, PLACE_ATTRS.get(role, {}))
    return coordinates


def coordinate(cell: str, role: str, code: str) -> float:
    try:
        if angle := _SEXAGESIMAL.fullmatch(cell):
            sign, degrees, minutes, seconds, side = angle.groups()
            value = int(degrees) + int(minutes or 0) / 60 + to_number(seconds or "0") / 3600
            value *= -1 if sign == "-" or side in ("S", "W", "O") else 1
        else:
            value = to_number(cell.removesuffix("m").removesuffix("°"))
    except ValueError:
        value = math.inf
    if value in (-999, -999.9, -9999):
        return math.nan
    if abs(value) >= math.inf or abs(value) > _BOUNDS.get(role, math.inf):
        raise InputError(
            f"Station {code} has {cell!r} as its {role}. Write degrees or metres there, or leave "
            "the column out with columns=."
        )
    return value


def point_code(lat: float, lon: float, decimals: int = 4) -> str:
    """A station's code for a bare point.

    >>> point_code(45.1733, 358.92794)
    '45.1733N 1.0721W'
    """
    lon = near_longitude(lon, 0)
    north, east = "S" if lat < 0 else "N", "W" if lon < 0 else "E"
    return f"{abs(lat):.{decimals}f}{north} {abs(lon):.{decimals}f}{east}"


def from_lambert(x: np.ndarray, y: np.ndarray, name: str) -> dict[str, np.ndarray]:
    """lat and lon, and x and y in metres, from Lambert II étendu or Lambert 93."""
    for epsg, metres, lowest, highest in _LAMBERTS:
        if lowest < np.nanmedian(y) < highest:
            lon, lat = _to_degrees(epsg).transform((x * metres).tolist(), (y * metres).tolist())
            degrees = {"lat": np.round(lat, 5), "lon": np.round(lon, 5)}
            return degrees | {"x": x * metres, "y": y * metres}
    raise InputError(
        f"{name}: x={x[0]:g}, y={y[0]:g} is no point of France in Lambert II étendu or Lambert 93. "
        "Export the file again, with latitudes and longitudes if the service offers them."
    )


@cache
def _to_degrees(epsg: int) -> Any:
    import pyproj

    return pyproj.Transformer.from_crs(epsg, 4326, always_xy=True)


def chosen_points(lat: np.ndarray, lon: np.ndarray, options: Options) -> np.ndarray:
    """The positions of the points that near= and radius_km= ask for."""
    north, east = np.transpose(options.near or ())
    if options.radius_km is not None:
        distances = distance_km(north[:, None], east[:, None], lat, lon)
        return np.flatnonzero((distances <= options.radius_km).any(axis=0))
    return pd.unique(nearest(north, east, lat, lon)[0])


def stations_near(weather: xr.Dataset, options: Options) -> xr.Dataset:
    """The stations that near= asks for, or all of them without it."""
    if options.near is None:
        return weather
    if not {"lat", "lon"} <= set(weather.coords) or weather["lat"].isnull().all():
        raise InputError(
            "near= needs the stations' latitudes and longitudes. Give a table of stations with "
            "the data, or choose with stations=."
        )
    lat, lon = (weather[axis].to_numpy() for axis in ("lat", "lon"))
    if not len(chosen := chosen_points(lat, lon, options)):
        raise InputError(
            f"No station lies within {options.radius_km:g} km of near=, which takes (lat, lon). "
            "Widen radius_km=, or leave it out to get the nearest."
        )
    for place in () if options.radius_km else options.near:
        if (km := nearest(*place, lat, lon)[1].item()) > _FAR_KM:
            warn(Message("io.far_point", lat=place[0], lon=place[1], km=km))
    return weather.isel(station=chosen)


def with_areas(weather: xr.Dataset, options: Options) -> xr.Dataset:
    """With the areas that area= gives, and depths of runoff in m³/s where all have their area."""
    if options.area is not None:
        codes = weather.indexes["station"]
        given = options.area if isinstance(options.area, Mapping) else {codes[0]: options.area}
        if given.keys() - set(codes) or (given is not options.area and len(codes) > 1):
            raise InputError(f"area= must be a dict of km² for stations among {listing(codes)}.")
        known = weather["area"].to_series() if "area" in weather.coords else np.nan
        areas = pd.Series(given, codes, float).fillna(known).to_numpy()
        weather = weather.assign_coords(area=("station", areas, PLACE_ATTRS["area"]))
    for name in (x for x in DEPTHS if x in weather and x != options.variable):
        depth, rows = weather[name], weather[name].dims[0]
        flow = depth * weather.coords.get("area", np.nan) / _MM_KM2_A_DAY
        if flow.count() < depth.count():
            if options.variable == "flow":
                warn(Message("io.flow_as_depth", name=repr(name)))
            continue
        if name == FLOW_TOTAL:
            days = step_days(as_dates(weather.indexes[rows], "The file", years=True))
            flow = flow / xr.Variable(rows, days)
        flow = weather["flow"].fillna(flow) if "flow" in weather else flow
        flow.attrs = VARIABLES["flow"].attrs
        weather = weather.drop_vars(name).assign(flow=flow)
    return weather


def without_unlikely_areas(weather: xr.Dataset) -> xr.Dataset:
    """A table's "Area" may be in any unit. The flows tell when it cannot be km²."""
    if "area" not in weather.coords or "flow" not in weather:
        return weather
    flows, areas = weather["flow"].to_numpy(), weather["area"].to_numpy()
    counts = (~np.isnan(flows)).sum(axis=0)
    too_small = np.nansum(flows, axis=0) > _MOST_FLOW_PER_KM2 * areas * counts
    too_small &= counts >= _LEAST_STEPS_FOR_A_MEAN
    if 2 * too_small.sum() <= (~np.isnan(areas)).sum():  # a karst spring may be, but not most
        return weather
    warn(Message("io.small_areas"))
    return weather.drop_vars("area")
