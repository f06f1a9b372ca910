"""The dates and the stations that a joint method can use."""

from collections.abc import Iterable

import pandas as pd

from kit.core.errors import InputError, listing, warn
from kit.core.origin import observed_only
from kit.core.tables import TableLike, as_code, as_daily_table, as_table
from kit.core.units import variables_in

_MANY_DATES_LOST = 0.1


def as_flows(table: TableLike, *, daily: bool = False) -> pd.DataFrame:
    """Observed flows, unless their units say otherwise: the laws hold for levels and rain too."""
    units = str(getattr(table, "attrs", {}).get("units", ""))
    variable = "flow" if "flow" in variables_in(units) else None
    return observed_only((as_daily_table if daily else as_table)(table, variable, check="codes"))


def complete_dates(table: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """The rows without a gap, and the number of the others."""
    missing = table.isna()
    lost = missing.any(axis="columns").to_numpy()
    dropped = int(lost.sum())
    if dropped > _MANY_DATES_LOST * len(table):
        gaps = missing.sum().sort_values(ascending=False)
        remedy = f"The most gaps are at {listing(gaps[gaps > 0].index, most=3)}. Leave them out."
        if dropped == len(table):
            raise InputError(f"No date has a flow at every station. {remedy}")
        warn(f"{dropped} of {len(table)} dates have a gap and were dropped. {remedy}")
    return (table[~lost] if dropped else table), dropped


def known_stations(names: Iterable[object], stations: pd.Index) -> list[str]:
    """`names` as text, if all are among `stations`."""
    codes = [as_code(name) for name in names]
    unknown = [code for code in codes if code not in stations]
    if unknown:
        raise InputError(
            f"There are no flows for station {listing(unknown)}. "
            f"The stations are {listing(stations)}."
        )
    return codes
