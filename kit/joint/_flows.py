"""The checks on flows and station names that every joint method shares."""

from collections.abc import Iterable

import pandas as pd

from kit.core.errors import InputError, listing, warn

_MANY_DATES_LOST = 0.1


def complete_dates(table: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """The rows without a gap, and the number of the others."""
    missing = table.isna()
    lost = missing.any(axis="columns").to_numpy()
    dropped = int(lost.sum())
    if dropped > _MANY_DATES_LOST * len(table):
        gaps = missing.sum().sort_values(ascending=False)
        remedy = (
            f"The most gaps are at {listing(gaps[gaps > 0].index, most=3)}. Leave such stations "
            "out, or fill them with kit.gaps.fill(table, 'flow')."
        )
        if dropped == len(table):
            raise InputError(f"No date has a flow at every station. {remedy}")
        warn(f"{dropped} of {len(table)} dates have a gap and were dropped. {remedy}")
    return (table[~lost] if dropped else table), dropped


def known_stations(names: Iterable[object], stations: pd.Index) -> list[str]:
    """`names` as text, if all are among `stations`."""
    codes = [str(name) for name in names]
    unknown = [code for code in codes if code not in stations]
    if unknown:
        raise InputError(
            f"There are no flows for station {listing(unknown)}. "
            f"The stations are {listing(stations)}."
        )
    return codes
