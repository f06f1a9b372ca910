"""Users' samples and numbers, checked."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from kit.core.errors import InputError, listing
from kit.core.tables import TableLike, as_daily_table, as_table

Sample = TableLike | ArrayLike


def as_series(sample: Sample, argument: str = "sample") -> pd.Series:
    """A float copy of one column of values, gaps included."""
    if not isinstance(sample, pd.DataFrame | pd.Series | xr.DataArray | xr.Dataset):
        values: np.ndarray = np.ma.asarray(sample, dtype=object).filled(np.nan)
        if values.ndim != 1:
            raise InputError(f"{argument} must be one list or column of numbers.")
        sample = pd.Series(values, name=argument)
    return _only_column(as_table(sample, argument=argument), argument)


def as_daily_series(daily: TableLike) -> pd.Series:
    """One station's values on every calendar day."""
    series = _only_column(as_daily_table(daily, argument="daily"), "daily")
    if series.isna().all():
        raise InputError(f"{series.name} has no value at all. Pick another station.")
    return series


def as_numbers(name: str, values: Any) -> np.ndarray:
    """One number or several, as an array."""
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or a list of numbers, not {values!r}.") from None


def plain_number(values: np.ndarray) -> Any:
    """A float for one number, the array for several."""
    return float(values) if np.ndim(values) == 0 else values


def _only_column(table: pd.DataFrame, argument: str) -> pd.Series:
    if table.shape[1] > 1:
        raise InputError(
            f"{argument} has several columns ({listing(table.columns)}). "
            f"Pick one, as in {argument}[{table.columns[0]!r}]."
        )
    return table.iloc[:, 0]
