"""Checking and converting tables and samples. Inputs stay untouched."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from kit.core.arrays import as_floats, as_totals, meaning_of, measurements
from kit.core.calendars import (
    as_dates,
    every_day,
    find_dates,
    on_ordinary_calendar,
    one_row_a_day,
    safe_dates,
    warn_of_shifted_midnights,
)
from kit.core.conventions import valid_values, with_time_axis
from kit.core.errors import InputError, listing
from kit.core.names import axis_of, find_axis
from kit.core.origin import ATTRIBUTE, has_origin, origin_of, with_origin
from kit.core.plausibility import Check
from kit.core.units import split_label
from kit.core.variables import VARIABLES, Variable

TableLike: TypeAlias = pd.DataFrame | pd.Series | xr.DataArray
Sample: TypeAlias = TableLike | ArrayLike


def as_table(
    table: TableLike,
    variable: Variable | str | None = None,
    *,
    argument: str = "table",
    check: Check = "strict",
    totals: bool = False,
    dated: bool = False,
) -> pd.DataFrame:
    """A plausible float copy, in the kit's units, with text column names and rows as given.

    With a `variable`, `check` applies, and the table is `dated`: its rows are times and its
    columns stations. Without one it may hold anything, so only gap codes are refused. With
    `totals`, a water depth whose units state a rate becomes mm in each step. The origin of each
    value is kept.
    """
    frame, name, attrs = _unwrapped(table, argument)
    if dated or variable is not None:
        frame = _by_time_and_station(frame)
    values = numbers_of(frame, argument)
    index, columns = safe_dates(frame.index.copy()), text_labels(frame.columns, argument)
    if variable is not None and name is not None and not attrs.get("units"):
        attrs["units"] = split_label(name)[1]
    dates = find_dates(index)
    warn_of_shifted_midnights(index, argument)
    origin = origin_of(frame).to_numpy() if has_origin(frame) else None
    if dates is not None and (merged := one_row_a_day(dates, [values])):
        index, (values,) = dates, _ = merged
        origin = None  # gap filling has merged such rows already
    rows = {} if isinstance(index, pd.MultiIndex) else {"time": index if dates is None else dates}
    coords = {dim: (dim, labels) for dim, labels in (rows | {"station": columns}).items()}
    array = xr.DataArray(values, coords, ("time", "station"), name, attrs)
    array = measurements(array, *meaning_of(array, variable, argument, check))
    if totals and attrs.get("units") and dates is not None:
        array = as_totals(array)
    checked = pd.DataFrame(array.to_numpy(), index=index, columns=columns, copy=False)
    return checked if origin is None else with_origin(checked, origin)


def as_daily_table(
    table: TableLike,
    variable: Variable | str | None = None,
    *,
    argument: str = "table",
    check: Check = "strict",
) -> pd.DataFrame:
    """`as_table` with one row per calendar day, in order; absent days become NaN.

    A model's year is spread over the real one. The few days that it lacks are NaN too, except in a
    flow, which is interpolated so that they break no window of low water.
    """
    frame = as_table(table, variable, argument=argument, check=check, dated=True)
    dates = as_dates(frame.index, argument)
    days = dates.floor("D")
    if days.has_duplicates:
        raise InputError(
            f"{argument} has several rows on {days[days.duplicated()][0]:%Y-%m-%d}. "
            "Daily values are needed: drop repeated dates, or aggregate to days."
        )
    if isinstance(days, xr.CFTimeIndex):
        return _on_real_days(frame.set_axis(days), is_flow=variable in ("flow", VARIABLES["flow"]))
    calendar = pd.date_range(days.min(), days.max(), name=days.name, unit=days.unit)
    daily = frame.set_axis(days)
    return (with_origin(daily, origin_of(frame)) if has_origin(frame) else daily).reindex(calendar)


def as_series(
    sample: Sample,
    variable: Variable | str | None = None,
    *,
    argument: str = "sample",
    check: Check = "strict",
    totals: bool = False,
) -> pd.Series:
    """`as_table` for one column, list or array of values, gaps included."""
    if not isinstance(sample, pd.DataFrame | pd.Series | xr.DataArray | xr.Dataset):
        values = as_floats(sample, argument)
        if values.ndim != 1 and values.shape[1:] != (1,):
            raise InputError(f"{argument} must be one list or column of numbers.")
        sample = pd.Series(values.ravel(), name=argument)
    table = as_table(_one(sample), variable, argument=argument, check=check, totals=totals)
    return _only_column(table, argument)


def as_daily_series(
    daily: TableLike, variable: Variable | str | None = None, *, argument: str = "daily"
) -> pd.Series:
    """One station's values on every calendar day."""
    series = _only_column(as_daily_table(_one(daily), variable, argument=argument), argument)
    if series.isna().all():
        raise InputError(f"{series.name} has no value at all. Pick another station.")
    return series


def with_dates_as_index(frame: Any) -> Any:
    """Dates from a column, where the index has none, and from text or date objects."""
    if isinstance(frame, pd.DataFrame) and frame.index.dtype.kind in "iu":
        column = find_axis(frame, "time")
        if column is not None and find_dates(frame[column]) is not None:
            frame = frame.set_index(column)
    if not isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex | pd.MultiIndex):
        dates = find_dates(frame.index)
        frame = frame if dates is None else frame.set_axis(dates)
    return frame


def text_labels(labels: pd.Index, argument: str) -> pd.Index:
    names = pd.Index([as_code(label) for label in labels], name=labels.name)
    if names.has_duplicates:
        repeated = listing(names[names.duplicated()].unique())
        raise InputError(f"{argument} has several columns named {repeated}. Rename or drop them.")
    return names


def as_code(label: object) -> str:
    """A station's code as text. NetCDF's character arrays come as padded bytes."""
    if not isinstance(label, bytes):
        return str(label)
    try:
        return label.decode().strip()
    except UnicodeDecodeError:
        return label.decode("cp1252", "replace").strip()


def numbers_of(frame: pd.DataFrame, argument: str) -> np.ndarray:
    """A float copy of the cells, or the name of the first that is no number."""
    if frame.empty:
        raise InputError(f"{argument} is empty: it has {len(frame)} rows and no values.")
    if all(dtype.kind in "biuf" for dtype in frame.dtypes):
        values = frame.to_numpy(dtype=float, na_value=np.nan, copy=True)
    else:
        values = np.array([_numbers_in(column, argument) for _, column in frame.items()]).T
    if (infinite := np.isinf(values).any(axis=0)).any():
        raise InputError(
            f"{argument} has infinite values in {listing(frame.columns[infinite])}. "
            "Write gaps as NaN."
        )
    return values


def _on_real_days(frame: pd.DataFrame, *, is_flow: bool) -> pd.DataFrame:
    model = every_day(xr.DataArray(frame, dims=("time", "station")).sortby("time"))
    real = pd.DataFrame(on_ordinary_calendar(model).to_pandas()).rename_axis(columns=None)
    daily = real.asfreq("D")
    if is_flow:
        added = daily.index.difference(real.index)
        daily.loc[added] = ((daily.shift(1) + daily.shift(-1)) / 2).loc[added]
    return daily


def _numbers_in(column: pd.Series, argument: str) -> np.ndarray:
    cells = column.astype(object)
    numbers = pd.to_numeric(cells.where(cells.notna(), np.nan), errors="coerce")
    bad = column.notna() & (column.dtype.kind in "mMc" or numbers.isna())
    if bad.any():
        raise InputError(
            f"{argument} has {column[bad].iloc[0]!r} in column {column.name!r}, row "
            f"{column.index[bad][0]}. Only numbers are allowed: put dates in the index, "
            "and write gaps as NaN."
        )
    return numbers.to_numpy(dtype=float)


def _unwrapped(table: TableLike, argument: str) -> tuple[pd.DataFrame | pd.Series, Any, dict]:
    """The cells, the name of what they hold, and their attributes."""
    if isinstance(table, xr.DataArray):
        timed = with_time_axis(table)
        table = valid_values(timed)
        frame = _frame_of(table, argument)
        if has_origin(timed):
            frame = with_origin(frame, _frame_of(origin_of(timed), argument))
        return frame, table.name, dict(table.attrs)
    if not isinstance(table, pd.DataFrame | pd.Series):
        raise InputError(
            f"{argument} must be a DataFrame or a (time, station) DataArray, not a "
            f"{type(table).__name__}. From a Dataset, pick one variable, as in weather['pr']."
        )
    attrs = {key: value for key, value in table.attrs.items() if isinstance(value, str)}
    attrs.pop(ATTRIBUTE, None)
    if isinstance(table, pd.DataFrame):
        return table, None, attrs
    return table.to_frame("series" if table.name is None else table.name), table.name, attrs


def _frame_of(array: xr.DataArray, argument: str) -> pd.DataFrame:
    if array.ndim > 2:  # one cell of a grid, or one member
        array = array.squeeze([d for d in array.dims if array.sizes[d] == 1 and d != "station"])
    if array.ndim not in (1, 2):
        raise InputError(
            f"{argument} has dimensions ({listing(array.dims)}); a table has (time, station). "
            "Select along the others first."
        )
    rows = next((dim for dim in ("time", "year") if dim in array.dims), array.dims[0])
    array = array.transpose(rows, ...)
    codes = array.coords.get(find_axis(array, "station"))
    if codes is not None and codes.dims == array.dims[1:]:
        columns = pd.Index(np.atleast_1d(codes), name="station" if codes.ndim else None)
    elif array.ndim == 2:
        columns = array.get_index(array.dims[1])
    else:
        columns = pd.Index(["series" if array.name is None else array.name])
    cells = np.asarray(array.data).reshape(len(array), len(columns))
    return pd.DataFrame(cells, array.get_index(rows), columns, copy=False)


def _by_time_and_station(table: Any) -> Any:
    """One row a time, also from rows indexed by time and station."""
    axes = [axis_of(name) for name in table.index.names]
    is_long = len(axes) == 2 and "time" in axes and {"station", "code"} & set(axes)
    if is_long and (table.ndim == 1 or table.shape[1] == 1) and table.index.is_unique:
        column, attrs = table if table.ndim == 1 else table.iloc[:, 0], table.attrs
        table = column.unstack(1 - axes.index("time"))
        table.attrs = attrs
    return with_dates_as_index(table)


def _one(sample: Any) -> Any:
    """A lone column as a Series, whose name can tell its variable."""
    is_column = isinstance(sample, pd.DataFrame) and sample.shape[1] == 1
    return sample.iloc[:, 0] if is_column else sample


def _only_column(table: pd.DataFrame, argument: str) -> pd.Series:
    if table.shape[1] > 1:
        raise InputError(
            f"{argument} has several columns ({listing(table.columns)}). "
            f"Pick one, as in {argument}[{table.columns[0]!r}]."
        )
    return table.iloc[:, 0]
