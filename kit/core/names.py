"""What a name means, however it is spelt: the axes, and the folding that variables share."""

import re
import unicodedata
from collections.abc import Hashable, Mapping
from functools import lru_cache
from typing import Any

import pandas as pd
import xarray as xr

AXES = {
    "time": "time times date dates datetime dateheure timestamp validtime timecounter temps "
    "datum fecha datej datetu dateutc dateobs datesr dateobselab messdatum obsdatetime",
    "station": "station stations stationid stationsid idstation stationcode codestation numposte "
    "poste staid stn gauge gaugeid siteno codesite numerstation estacion estacao recordedfrom "
    "monitoringlocationid stationnumber bureauofmeteorologystationnumber climateid",
    "code": "code id site sites siteid numero point points insee codeinsee location locations "
    "codigo",
    "name": "name nom nomusuel staname stationname nomstation libelle libellestation commune "
    "ville city gaugename nome",
    "lat": "lat lats latitude latitudes latitudestation stationlatitude navlat xlat wgs84lat "
    "latdd decimallatitude latitud gaugelat",
    "lon": "lon lons long lng longitude longitudes longitudestation stationlongitude navlon xlong "
    "wgs84lon londd decimallongitude longitud gaugelon",
    "alt": "alt alti altitude elevation elev hght z orog stationaltitude stationelevation altitud",
    "x": "x rlon easting",
    "y": "y rlat northing",
    "area": "area catchmentarea drainagearea basinarea superficie surfacebv",
    "member": "member members membre realization realisation number",
}
_AXIS_OF = {word: axis for axis, words in AXES.items() for word in words.split()}
_STANDARD_NAMES = {
    **{name: _AXIS_OF[name] for name in ("time", "latitude", "longitude", "realization")},
    **dict.fromkeys(("altitude", "surface_altitude", "height_above_mean_sea_level"), "alt"),
    **dict.fromkeys(("projection_x_coordinate", "grid_longitude"), "x"),
    **dict.fromkeys(("projection_y_coordinate", "grid_latitude"), "y"),
}
_DEGREES = re.compile(r"degrees?_?(?:(?P<lat>n(?:orth)?)|(?P<lon>e(?:ast)?))", re.IGNORECASE)
_USUAL_UNIT = re.compile(r"[ _]*[(\[]?(?<![^\W_])(m|km[2²]|°[NE]?|deg(rees?)?)[)\]]?$", re.I)


@lru_cache(maxsize=4096)
def fold(text: str) -> str:
    """Lower-case letters and digits only, without accents.

    >>> fold("Température_max")
    'temperaturemax'
    """
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", text).lower())


def axis_of(name: object, attrs: Mapping[Hashable, Any] | None = None) -> str | None:
    """The key of `AXES` that a name stands for. CF attributes have the last word.

    >>> axis_of("Latitude"), axis_of("valid_time"), axis_of("Altitude (m)"), axis_of("Brest")
    ('lat', 'time', 'alt', None)
    """
    attrs = attrs or {}
    if attrs.get("cf_role") == "timeseries_id":
        return "station"
    degrees = _DEGREES.fullmatch(str(attrs.get("units", "")))
    stated = _STANDARD_NAMES.get(str(attrs.get("standard_name"))) or (degrees and degrees.lastgroup)
    named = _AXIS_OF.get(fold(str(name))) or _AXIS_OF.get(fold(_USUAL_UNIT.sub("", str(name))))
    return stated or named or {"T": "time", "X": "x", "Y": "y"}.get(str(attrs.get("axis")))


def find_axis(data: xr.Dataset | xr.DataArray | pd.DataFrame, axis: str) -> Hashable | None:
    """What `data` call this axis, among their dimensions, coordinates, variables or columns."""
    known: dict[Hashable, Any]
    if isinstance(data, pd.DataFrame):
        known = dict.fromkeys(data.columns)
    else:
        variables = data.coords if isinstance(data, xr.DataArray) else data.variables
        known = dict.fromkeys(data.dims) | {key: x.attrs for key, x in variables.items()}
    found = [key for key, attrs in known.items() if axis_of(key, attrs) == axis]
    return axis if axis in found else next(iter(found), None)
