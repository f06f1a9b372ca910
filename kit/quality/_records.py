"""One view of a table, a site or a network: a table for each variable."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from kit.core.errors import InputError, listing
from kit.core.tables import TableLike, as_table, as_weather
from kit.core.variables import VARIABLES, canonical_name, find_variable, get_variable

Data = TableLike | xr.Dataset
UNNAMED = "values"


@dataclass(frozen=True)
class Records:
    """`data` is the checked input. A `site` is a DataFrame with variables as columns."""

    data: pd.DataFrame | xr.Dataset
    tables: Mapping[str, pd.DataFrame]
    several: bool
    site: bool = False

    def stack(self, parts: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
        """Rows by station, under a variable level if there are several variables."""
        return pd.concat(parts, names=["variable"]) if self.several else next(iter(parts.values()))

    def blank(self, masks: Mapping[str, np.ndarray]) -> pd.DataFrame | xr.Dataset:
        """A copy of the data, with NaN where a variable's (row, station) mask is True."""
        data = self.data.copy(deep=True)
        for name, mask in masks.items():
            if isinstance(data, xr.Dataset):
                by_station = "station" in data[name].dims
                cells = xr.DataArray(mask, dims=("time", "station"))
                data[name] = data[name].where(~(cells if by_station else cells[:, 0]))
            elif self.site:
                column = next(column for column in data if canonical_name(column) == name)
                data[column] = data[column].mask(mask[:, 0])
            else:
                data = data.mask(mask)
        return data


def read_records(data: Data, variable: str | None) -> Records:
    """`variable` names a table's values, or picks one variable of weather."""
    name = None if variable is None else get_variable(variable).name
    if isinstance(data, xr.Dataset):
        weather = as_weather(data, needs=[name] if name else [], argument="data")
        names = [name] if name else [v for v in VARIABLES if v in weather]
        if not names:
            raise InputError(
                f"data has {listing(weather.data_vars) or 'no variable'}, and none of "
                f"{listing(VARIABLES)}. Rename its variables."
            )
        tables = {v: _table_of(weather[v]) for v in names}
        return Records(weather, tables, several=name is None)
    frame = as_table(data, argument="data")
    site = {canonical_name(column): column for column in frame if find_variable(column)}
    if isinstance(data, pd.DataFrame) and site and (name is None or name in site):
        label = str(data.attrs.get("name", "site"))
        tables = {v: frame[site[v]].to_frame(label) for v in ([name] if name else site)}
        frame.attrs = dict(data.attrs)
        return Records(frame, tables, several=name is None, site=True)
    named = None if isinstance(data, pd.DataFrame) else find_variable(data.name)
    return Records(frame, {name or (named.name if named else UNNAMED): frame}, several=False)


def _table_of(array: xr.DataArray) -> pd.DataFrame:
    table = as_table(array, argument=str(array.name))
    return (
        table if "station" in array.coords or array.ndim > 1 else table.set_axis(["site"], axis=1)
    )


def runs(condition: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each run of True starts, and the position after its end.

    >>> [edges.tolist() for edges in runs(np.array([True, True, False, True]))]
    [[0, 3], [2, 4]]
    """
    edges = np.flatnonzero(np.diff(condition, prepend=False, append=False))
    return edges[::2], edges[1::2]
