"""Checks that turn a user's table or weather into the kit's own forms. Inputs stay untouched."""

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from kit.core.errors import InputError, listing
from kit.core.units import to_kit_units
from kit.core.variables import canonical_name, find_variable, get_variable

TableLike: TypeAlias = pd.DataFrame | pd.Series | xr.DataArray
WeatherLike: TypeAlias = xr.Dataset | pd.DataFrame


def as_table(table: TableLike, *, argument: str = "table") -> pd.DataFrame:
    """A float copy of a table, with text column names and its rows in the order given."""
    if isinstance(table, xr.DataArray):
        table = _frame_of(table, argument)
    if isinstance(table, pd.Series):
        table = table.to_frame("series" if table.name is None else table.name)
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"{argument} must be a DataFrame or a (time, station) DataArray, not a "
            f"{type(table).__name__}. From a Dataset, pick one variable, as in weather['pr']."
        )
    if table.empty:
        raise InputError(f"{argument} is empty: it has {len(table)} rows and no values.")
    columns = pd.Index([str(column) for column in table.columns], name=table.columns.name)
    if columns.has_duplicates:
        repeated = listing(columns[columns.duplicated()].unique())
        raise InputError(f"{argument} has several columns named {repeated}. Rename or drop them.")
    values = _floats_of(table, argument)
    infinite = np.isinf(values).any(axis=0)
    if infinite.any():
        raise InputError(
            f"{argument} has infinite values in {listing(columns[infinite])}. Write gaps as NaN."
        )
    return pd.DataFrame(values, index=table.index.copy(), columns=columns, copy=False)


def as_daily_table(table: TableLike, *, argument: str = "table") -> pd.DataFrame:
    """`as_table` with one row per calendar day, in order; absent days become NaN."""
    frame = as_table(table, argument=argument)
    refuse_model_calendar(frame.index, argument)
    if not isinstance(frame.index, pd.DatetimeIndex) or frame.index.hasnans:
        raise InputError(
            f"Every row of {argument} must have a date as its index. Read the file with "
            "kit.io.read_table, or set the index with pandas.to_datetime."
        )
    days = frame.index.tz_localize(None).normalize()
    if days.has_duplicates:
        raise InputError(
            f"{argument} has several rows on {days[days.duplicated()][0]:%Y-%m-%d}. "
            "Daily values are needed: drop repeated dates, or aggregate to days."
        )
    calendar = pd.date_range(days.min(), days.max(), name=days.name, unit=days.unit)
    return frame.set_axis(days).reindex(calendar)


def refuse_model_calendar(index: pd.Index, argument: str = "table") -> None:
    if isinstance(index, xr.CFTimeIndex):
        raise InputError(
            f"{argument} is on the {index.calendar} calendar, and ordinary dates are needed. "
            'Convert it first with .convert_calendar("standard", align_on="date").'
        )


def as_weather(
    weather: WeatherLike, *, needs: Iterable[str] = (), argument: str = "weather"
) -> xr.Dataset:
    """A Dataset in time order, its known variables under CMIP names and in the kit's units.

    Lazy data stay lazy, and variables the kit does not know are kept as they are.
    """
    if isinstance(weather, pd.DataFrame):
        frame = as_table(weather, argument=argument)
        dated = isinstance(frame.index, pd.DatetimeIndex)
        time = frame.index.tz_localize(None) if dated else frame.index  # local days, not UTC
        variables = {name: ("time", frame[name].to_numpy()) for name in frame}
        weather = xr.Dataset(variables, {"time": time.values})
    if not isinstance(weather, xr.Dataset):
        raise InputError(
            f"{argument} must be a Dataset, or a DataFrame with variables as columns, "
            f"not a {type(weather).__name__}."
        )
    weather = _in_time_order(weather, argument)
    names = {name: canonical_name(name) for name in weather.data_vars}
    for target in set(names.values()):
        twins = [name for name in names if names[name] == target]
        if len(twins) > 1:
            raise InputError(f"In {argument}, {listing(twins)} all mean {target}. Keep only one.")
    weather = weather.rename_vars({old: new for old, new in names.items() if old != new})
    absent = [v for v in map(get_variable, needs) if v.name not in weather]
    if absent:
        raise InputError(
            f"{argument} lacks {listing(f'{v.name} ({v.french})' for v in absent)}. "
            f"It has {listing(weather.data_vars) or 'no variable'}."
        )
    known = filter(None, map(find_variable, weather.data_vars))
    return weather.assign({v.name: to_kit_units(weather[v.name], v) for v in known})


def _in_time_order(weather: xr.Dataset, argument: str) -> xr.Dataset:
    time = weather.indexes.get("time")
    if not isinstance(time, pd.DatetimeIndex | xr.CFTimeIndex) or time.hasnans or time.empty:
        raise InputError(
            f"{argument} needs dates, as a 'time' dimension or as the index of a DataFrame."
        )
    if time.has_duplicates:
        raise InputError(f"{argument} has {time[time.duplicated()][0]} twice. Drop the repeat.")
    return weather if time.is_monotonic_increasing else weather.sortby("time")


def _frame_of(array: xr.DataArray, argument: str) -> pd.DataFrame | pd.Series:
    if array.ndim not in (1, 2):
        raise InputError(
            f"{argument} has dimensions ({listing(array.dims)}); a table has (time, station). "
            "Select along the others first."
        )
    variable = find_variable(array.name)
    if variable:
        array = to_kit_units(array, variable)
    rows = next((dim for dim in ("time", "year") if dim in array.dims), array.dims[0])
    frame = array.transpose(rows, ...).to_pandas()
    if array.ndim == 1 and "station" in array.coords and array["station"].ndim == 0:
        return frame.rename(array["station"].item())
    return frame


def _floats_of(table: pd.DataFrame, argument: str) -> np.ndarray:
    for name, column in table.items():
        if pd.api.types.is_numeric_dtype(column):
            continue
        is_date = column.dtype.kind in "mM"
        bad = column.notna() & (is_date or pd.to_numeric(column, errors="coerce").isna())
        if bad.any():
            raise InputError(
                f"{argument} has {column[bad].iloc[0]!r} in column {name!r}, row "
                f"{column.index[bad][0]}. Only numbers are allowed: put dates in the index, "
                "and write gaps as NaN."
            )
    return table.to_numpy(dtype=float, na_value=np.nan, copy=True)
