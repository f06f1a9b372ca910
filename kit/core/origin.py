"""The origin of each value, which travels with the data: observed, filled or estimated.

In xarray, a variable `pr` has a coordinate `pr_origin` of CF flags, which follows every selection
and is written to NetCDF. In pandas, `attrs["origin"]` lists the values that were not observed, by
station and date, as text that any copy or slice shares. Data that say nothing are observations.
"""

import base64
import json
from collections.abc import Hashable
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from kit.core.calendars import find_dates, step_of

OBSERVED, FILLED, ESTIMATED = 0, 1, 2
ATTRIBUTE = "origin"
_FLAGS = {
    "flag_values": np.array([OBSERVED, FILLED, ESTIMATED], "int8"),
    "flag_meanings": "observed filled_from_neighbours estimated_from_temperature",
}
_ENTRY = np.dtype([("row", "<i8"), ("value", "<f4"), ("origin", "i1")])
_PREFIX = "not observed: "
T = TypeVar("T")


def observed_only(data: T) -> T:
    """Return the same data with NaN in place of every value that was filled or estimated.

    The data may be a DataFrame, a Series, a DataArray or a Dataset. What holds no estimate is
    returned as it is.

    Examples
    --------
    >>> import kit
    >>> flows = pd.DataFrame({"up": [3.0, 5, 4, 8, 9, 6, 7], "down": [6, 10, 8, None, 18, 12, 14]})
    >>> filled = kit.gaps.fill(flows, "flow").values
    >>> int(filled["down"].count()), int(observed_only(filled["down"]).count())
    (7, 6)
    """
    given: Any = data
    if not has_origin(given):
        return data
    if isinstance(given, pd.DataFrame | pd.Series):
        return without_origin(given.mask(origin_of(given).to_numpy() != OBSERVED))
    if isinstance(given, xr.DataArray):
        kept = given.variable.where(origin_of(given).variable == OBSERVED)
        return without_origin(given.copy(data=kept.data))
    given = with_flags_as_coordinates(given)
    return without_origin(given).assign({k: observed_only(x).variable for k, x in given.items()})


def has_origin(data: Any) -> bool:
    """Tell whether the data say where their values come from."""
    if isinstance(data, xr.DataArray):
        return _flags_name(data) is not None
    if isinstance(data, xr.Dataset):
        return any(map(has_origin, with_flags_as_coordinates(data).values()))
    return isinstance(data, pd.DataFrame | pd.Series) and (
        str(data.attrs.get(ATTRIBUTE)).startswith(_PREFIX)
    )


def origin_of(data: Any) -> Any:
    """Return the origin of each value: 0 if observed or missing, 1 if filled, 2 if estimated.

    The data may be a DataFrame, a Series or a DataArray, and the result has their form.
    """
    if isinstance(data, xr.DataArray):
        name = _flags_name(data)
        flags = data.coords[name].variable.fillna(OBSERVED) if name else OBSERVED
        codes = (data.variable.notnull() * flags).astype("int8")
        return xr.DataArray(codes.data, without_origin(data).coords, data.dims, data.name)
    frame = pd.DataFrame(data)
    codes = np.zeros(frame.shape, "int8")
    if has_origin(data):
        _mark(codes, frame, json.loads(data.attrs[ATTRIBUTE].removeprefix(_PREFIX)))
    if isinstance(data, pd.Series):
        return pd.Series(codes[:, 0], data.index, name=data.name)
    return pd.DataFrame(codes, frame.index, frame.columns)


def with_origin(data: Any, origin: Any, name: Hashable = None) -> Any:
    """Return the data with the `origin` of their values, an array of codes of the same shape.

    For a Dataset, `name` is the variable concerned.
    """
    if isinstance(data, xr.Dataset):
        marked = with_origin(data[name], origin)
        flags = f"{name}_origin"
        return data.assign({name: marked.variable}).assign_coords({flags: marked[flags].variable})
    if isinstance(data, xr.DataArray):
        flags = f"{data.name}_origin"
        codes = origin.transpose(*data.dims).data if hasattr(origin, "dims") else np.asarray(origin)
        marked = data.assign_coords({flags: (data.dims, codes.astype("int8"), _FLAGS)})
        return marked.assign_attrs(ancillary_variables=flags)
    marked, frame = without_origin(data), pd.DataFrame(data)
    codes = np.asarray(origin).reshape(frame.shape)
    if codes.any():
        marked.attrs[ATTRIBUTE] = _PREFIX + json.dumps(_listed(frame, codes))
    return marked


def without_origin(data: Any) -> Any:
    """Return the same values, which no longer say where they come from."""
    if isinstance(data, pd.DataFrame | pd.Series):
        bare = data.copy(deep=False)
        bare.attrs = {k: v for k, v in data.attrs.items() if k != ATTRIBUTE}
        return bare
    variables = data.variables if isinstance(data, xr.Dataset) else data.coords
    flags = [str(name) for name, values in variables.items() if is_origin(values)]
    bare = data.drop_vars(flags).copy(deep=False)
    for values in bare.values() if isinstance(bare, xr.Dataset) else [bare]:
        if values.attrs.get("ancillary_variables") in flags:
            del values.attrs["ancillary_variables"]
    return bare


def is_origin(values: xr.DataArray | xr.Variable) -> bool:
    """Tell whether a variable or a coordinate holds the origins of another."""
    return values.attrs.get("flag_meanings") == _FLAGS["flag_meanings"]


def with_flags_as_coordinates(data: xr.Dataset) -> xr.Dataset:
    """Attach each `pr_origin` to its `pr`, where a file or a DataFrame holds them side by side."""
    for name in list(data.data_vars):
        if (flags := f"{name}_origin") in data.data_vars and data[flags].dims == data[name].dims:
            data = with_origin(data.drop_vars(flags), data[flags].fillna(OBSERVED), name)
    return data


def _flags_name(values: xr.DataArray) -> str | None:
    """The attribute outlives a renaming, and the name outlives the loss of the attributes."""
    names = [*str(values.attrs.get("ancillary_variables")).split(), f"{values.name}_origin"]
    return next((x for x in names if x in values.coords and is_origin(values.coords[x])), None)


def _rows_of(index: pd.Index) -> tuple[np.ndarray, str]:
    """A number for each row that does not depend on the form of its date, and the rows' step."""
    dates = find_dates(index)
    if isinstance(dates, pd.DatetimeIndex):
        rows = dates.to_numpy().astype("M8[s]").astype(np.int64)
    else:
        rows = pd.util.hash_array(np.array(list(map(str, index)), object)).astype(np.int64)
    return rows, "" if dates is None else step_of(dates.sort_values())


def _listed(frame: pd.DataFrame, codes: np.ndarray) -> dict[str, Any]:
    rows, step = _rows_of(frame.index)
    stations = {}
    for station, values, origin in zip(frame, frame.to_numpy(float).T, codes.T, strict=True):
        at = np.flatnonzero(origin)
        entries = np.rec.fromarrays([rows[at], values[at], origin[at]], dtype=_ENTRY)
        stations[str(station)] = base64.b64encode(entries[np.argsort(rows[at])].tobytes()).decode()
    return {"step": step, "stations": stations}


def _mark(codes: np.ndarray, frame: pd.DataFrame, listed: dict[str, Any]) -> None:
    """Find the listed values among the frame's, which may be sliced, rescaled or renamed since."""
    rows, step = _rows_of(frame.index)
    stations = {
        station: np.frombuffer(base64.b64decode(text), _ENTRY)
        for station, text in listed["stations"].items()
    }
    for position, (station, column) in enumerate(frame.items()):
        if column.dtype.kind != "f":
            continue
        values = column.to_numpy(np.float32, na_value=np.nan)
        if str(station) in stations:
            at, entries = _shared(rows, values, stations[str(station)])
        else:  # a renamed column is known by its estimates
            shared = [_shared(rows, values, entries) for entries in stations.values()]
            same = [
                (at, x) for at, x in shared if x["value"].any() and all(values[at] == x["value"])
            ]
            if not same:
                continue
            at, entries = max(same, key=lambda pair: len(pair[0]))
        # A monthly or yearly total is a new value, even if it bears the date of a filled day.
        kept = (values[at] == entries["value"]) | (step == listed["step"])
        codes[at[kept], position] = entries["origin"][kept]


def _shared(rows: np.ndarray, values: np.ndarray, entries: np.ndarray) -> tuple[Any, np.ndarray]:
    """The positions of the known values that are listed, and their entries."""
    at = np.flatnonzero(np.isin(rows, entries["row"]) & ~np.isnan(values))
    return at, entries[np.searchsorted(entries["row"], rows[at])]
