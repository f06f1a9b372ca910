"""NetCDF files as the kit writes them: by the CF conventions, with checksums and a version."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kit.core.calendars import Dates, step_of
from kit.core.errors import InputError
from kit.core.origin import is_origin, with_flags_as_coordinates
from kit.core.saving import PathLike, atomic_path, existing_file, format_header, reading_saved
from kit.core.units import same_units
from kit.core.variables import EVERY_VARIABLE, VARIABLES
from kit.io._files import netcdf_path
from kit.io._labels import UNNAMED
from kit.io._places import PLACE_ATTRS

KIND, VERSION = "dataset", 2
_GLOBAL_ATTRS = {"title": "Data saved by hydroclim-kit", "history": "Written by hydroclim-kit"}
_AXIS_ATTRS = PLACE_ATTRS | {
    "time": {"standard_name": "time", "axis": "T"},
    "member": {"standard_name": "realization", "units": "1"},
    "latitude": PLACE_ATTRS["lat"],
    "longitude": PLACE_ATTRS["lon"],
}
_POINTERS = ("bounds", "grid_mapping", "ancillary_variables", "cell_measures")
_PANDAS_TEXT = (pd.StringDtype, pd.CategoricalDtype)
_CHUNK_VALUES, _SMALL_BYTES = 1_000_000, 65_536


def write_netcdf(
    data: xr.Dataset | xr.DataArray, path: PathLike, *, compress: bool = False
) -> None:
    """Write a Dataset or a DataArray as NetCDF-4, by the CF conventions (version 1.10).

    CF allows no text along an axis, so the labels of `station` are stored as ``station_id``, and
    likewise for `model` or `scenario`. The kit's readers put them back.

    `path` appears only once it is complete. Lazy data are computed and written chunk by chunk, so
    memory holds only a few chunks. `compress` makes a smaller file, more slowly.
    """
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name=UNNAMED if data.name is None else data.name)
    if not isinstance(data, xr.Dataset):
        raise InputError("data must be a Dataset or a DataArray. For a table, use write_table.")
    marked = data.assign_attrs(format_header(KIND, VERSION) | data.attrs)
    write_groups({"": _as_cf(marked)}, path, compress)


def write_groups(groups: Mapping[str, xr.Dataset], path: PathLike, compress: bool = False) -> None:
    """Write Datasets as the groups of one NetCDF file, the root being "" and coming first.

    Every NetCDF file of the kit is written here, so that each carries checksums.
    """
    with atomic_path(path) as draft, netcdf_path(draft, writing=True) as name, _small_chunk_cache():
        for group, data in groups.items():
            saved = _storable(data, compress)
            saved.to_netcdf(name, "a" if group else "w", group=group or None, engine="netcdf4")


def load_netcdf(path: PathLike, **arguments: Any) -> xr.Dataset:
    """Load a NetCDF file as it was before writing. The `arguments` go to `xarray.load_dataset`."""
    with netcdf_path(existing_file(path)) as name, reading_saved(path, "NetCDF file"):
        return as_written(xr.load_dataset(name, engine="netcdf4", **arguments))


def as_written(data: xr.Dataset) -> xr.Dataset:
    """Undo what CF asked for: the order and labels of the axes, the names and the flags."""
    for name, values in data.items():
        values.attrs.pop("CDI_grid_type", None)
        order = values.attrs.pop("original_dimensions", "").split()
        if order and set(order) == set(values.dims):  # unless another program has cut it since
            data[name] = values.variable.transpose(*order)
    names = {k: x.attrs.pop("original_label", k) for k, x in data.variables.items()}
    labels = {k: name for k, name in names.items() if k != name and name in data.dims}
    data = data.assign_coords({dim: data.variables[k] for k, dim in labels.items()})
    data = data.drop_vars(labels).rename_vars({k: names[k] for k in data.data_vars})
    attrs = {k: x for k, x in data.attrs.items() if k not in ("Conventions", "featureType")}
    data.attrs = {k: x for k, x in attrs.items() if str(x) != _GLOBAL_ATTRS.get(k)}
    return with_flags_as_coordinates(data)


def _as_cf(data: xr.Dataset) -> xr.Dataset:
    # Flags and map projections travel as coordinates in memory. For CF they are variables.
    apart = [k for k, x in data.coords.items() if is_origin(x) or "grid_mapping_name" in x.attrs]
    saved = data.reset_coords(apart).copy(deep=False)
    for name, values in saved.items():  # CDO needs time first, and stations last
        ordered = values.variable.transpose("time", ..., "station", missing_dims="ignore")
        if "time" in values.dims and ordered.dims != values.dims:
            saved[name] = ordered
            saved[name].attrs["original_dimensions"] = " ".join(map(str, values.dims))
        if values.ndim == 3 and "station" in values.dims and "lat" in values.coords:
            saved[name].attrs["CDI_grid_type"] = "unstructured"  # or CDO takes it for a map
    time = saved.indexes.get("time")
    is_daily = isinstance(time, Dates) and step_of(time.dropna().sort_values()) == "day"
    for name, variable in saved.variables.items():
        variable.attrs = _described(str(name), variable, is_daily)
        for key in _POINTERS:
            targets = re.sub(r"\w+: ", "", str(variable.attrs.get(key, ""))).split()
            if not all(target in saved.variables for target in targets):
                del variable.attrs[key]
    if "time" in saved.coords and "time_bnds" in saved.variables:
        saved["time"].attrs["bounds"] = "time_bnds"
    saved.attrs = _GLOBAL_ATTRS | saved.attrs | {"Conventions": "CF-1.10"}
    saved.attrs.pop("featureType", None)
    if _are_station_series(saved):
        saved.attrs["featureType"] = "timeSeries"
        saved["station"].attrs["cf_role"] = "timeseries_id"
    for name, variable in saved.variables.items():
        attrs = variable.attrs | {"original_label": name}
        if name in saved.dims and _is_text(variable):
            labels = name, variable.to_numpy().astype(str), attrs
            saved = saved.drop_vars([name]).assign_coords({f"{name}_id": labels})
        elif name in saved.data_vars and "/" in str(name):  # as in "flow (mm/d)"
            saved[name].attrs = attrs
            saved = saved.rename_vars({name: re.sub(r"\W+", "_", str(name)).strip("_")})
    return saved


def _described(name: str, variable: xr.Variable, is_daily: bool) -> dict[str, Any]:
    """The variable's attributes, with a name for it, and a standard name that suits its units."""
    attrs = {key: x for key, x in variable.attrs.items() if key != "actual_range"}  # soon untrue
    if name.endswith(("_bnds", "_bounds")):  # they take those of their axis
        return attrs
    if name in _AXIS_ATTRS and not _is_text(variable):
        attrs = _AXIS_ATTRS[name] | attrs
    if known := EVERY_VARIABLE.get(name):
        if name in VARIABLES and (is_daily or not known.is_water_depth):
            attrs.setdefault("units", known.cf_units)
        units = str(attrs.get("units"))
        if same_units(units, known.cf_units):
            attrs["standard_name"] = known.standard_name
        elif units == "mm":  # a total over its step
            attrs["standard_name"] = "lwe_thickness_of_precipitation_amount" if name == "pr" else ""
    if attrs.get("standard_name") in ("", "unknown"):  # the second is ERA5's
        del attrs["standard_name"]
    return attrs if "standard_name" in attrs else {"long_name": name} | attrs


def _are_station_series(data: xr.Dataset) -> bool:
    """CF's time series need a place for each station, and no further dimension."""
    is_placed = all(k in data.coords and data[k].dims == ("station",) for k in ("lat", "lon"))
    shapes = {x.dims for x in data.values() if "station" in x.dims and x.ndim > 1}
    return is_placed and "station" in data.coords and shapes == {("time", "station")}


def _is_text(variable: xr.Variable) -> bool:
    values: Any = variable.to_numpy().ravel() if variable.dtype.kind in "OU" else []
    return pd.api.types.infer_dtype(values) == "string"


def _storable(data: xr.Dataset, compress: bool) -> xr.Dataset:
    texts = {k: x for k, x in data.variables.items() if isinstance(x.dtype, _PANDAS_TEXT)}
    plain = {k: (x.dims, x.to_numpy().astype(object), x.attrs) for k, x in texts.items()}
    saved = data.assign(plain).copy(deep=False)
    saved.attrs = _plain_attrs(data.attrs)
    bounds = [x.attrs.get("bounds") for x in saved.variables.values()]
    for name, variable in saved.variables.items():
        variable.attrs = _plain_attrs(variable.attrs)
        variable.encoding = _encoding(variable, compress)
        if name in (*saved.dims, *bounds):
            variable.encoding["_FillValue"] = None
    if isinstance(time := saved.indexes.get("time"), Dates) and len(time):
        # xarray gives the bounds the units of their axis, but only if those are stated.
        step = "days" if (time == time.floor("D")).all() else "seconds"
        units = f"{step} since {time.min().year:04.0f}-01-01"
        for name in {"time", saved["time"].attrs.get("bounds", "time")}:
            saved.variables[name].encoding |= {"units": units, "dtype": "float64"}
    return saved


@contextmanager
def _small_chunk_cache() -> Iterator[None]:
    """The library keeps 64 MB for each variable, which whole chunks have no use for."""
    import netCDF4

    usual = netCDF4.get_chunk_cache()
    netCDF4.set_chunk_cache(2**20)
    try:
        yield
    finally:
        netCDF4.set_chunk_cache(*usual)


def _plain_attrs(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Attributes as NetCDF can hold them: numbers, arrays of numbers, and text."""

    def plain(value: Any) -> Any:
        if isinstance(value, bool | np.bool_):
            return int(value)
        items = value if isinstance(value, list | tuple) else [value]
        numeric = all(isinstance(x, int | float | np.number | np.ndarray) for x in items)
        texts = len(items) > 0 and all(isinstance(x, str) for x in items)
        return value if texts or (numeric and np.asarray(value).dtype.kind in "fiu") else str(value)

    return {str(name): plain(value) for name, value in attrs.items() if value is not None}


def _encoding(variable: xr.Variable, compress: bool) -> dict[str, Any]:
    """Never the packing of the file that the data came from: it could clip the new values."""
    first = variable.values.flat[:1] if variable.dtype == object else ()
    is_dates = any(hasattr(value, "calendar") for value in first)
    if not (variable.ndim and variable.size and (is_dates or variable.dtype.kind in "fiubmM")):
        return {}  # the format has no checksum for text or for a single value
    encoding: dict[str, Any] = {"fletcher32": True}
    # A block of zeros is its own valid checksum, so what one lost block could hold is compressed.
    if compress or variable.nbytes <= _SMALL_BYTES:
        encoding |= {"zlib": True, "complevel": 1}
    if variable.chunks:
        # Stored in the shape of Dask's chunks, each of them is written in one piece.
        shape = [max(sizes) for sizes in variable.chunks]
        for axis, size in enumerate(shape):
            pieces = math.ceil(math.prod(shape) / _CHUNK_VALUES)
            shape[axis] = math.ceil(size / pieces)
        encoding["chunksizes"] = tuple(shape)
    return encoding
