"""Class bounds: checking them, deriving them from floods, and sorting flows into them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from kit import frequency
from kit.core.arrays import as_floats
from kit.core.errors import InputError, listing
from kit.core.tables import (
    TableLike,
)
from kit.joint._flows import as_flows, known_stations

Edges = Mapping[Any, Sequence[float] | np.ndarray]


def flood_levels(
    table: TableLike, return_period: float, *, law: str = "gumbel", start_month: int | None = None
) -> pd.Series:
    """Each station's flood of this return period (years), from its annual maxima.

    `law` is one of `kit.frequency.fit`. `start_month` is that of `kit.frequency.annual_maxima`,
    and is stated in the result's `attrs`. For questions to a `SmoothLaw`, take its own `levels`.
    """
    levels = _levels(as_flows(table, daily=True), [return_period], law, start_month)
    return levels.iloc[0].rename(f"{return_period:g}-year flood")


def flood_edges(
    table: TableLike,
    *,
    return_periods: Sequence[float] = (2, 10, 50),
    law: str = "gumbel",
    start_month: int | None = None,
) -> dict[str, list[float]]:
    """Class bounds from the lowest flow, through the floods of `return_periods`, to the highest.

    A station whose record stays under the rarest flood has one class fewer, as in Table 28 of
    Davin and Bickert (2009). The other arguments are those of `flood_levels`.
    """
    flows = as_flows(table, daily=True)
    edges = {}
    periods = np.unique(as_floats(return_periods, "return_periods")).tolist()
    for station, levels in _levels(flows, periods, law, start_month).items():
        low, high = flows[station].min(), flows[station].max()
        top = [high] if high > levels.max() else []
        edges[str(station)] = [float(bound) for bound in (low, *levels, *top)]
    return edges


def _levels(
    flows: pd.DataFrame, periods: Sequence[float], law: str, start_month: int | None
) -> pd.DataFrame:
    levels, maxima = {}, frequency.annual_maxima(flows, start_month=start_month)
    for station, series in maxima.items():
        try:
            fitted = frequency.fit(series, law)
        except InputError as error:
            raise InputError(f"Station {station}: {error}") from None
        levels[station] = [fitted.return_level(period) for period in periods]
    table = pd.DataFrame(levels, dtype=float).rename_axis(columns="station")
    table.attrs["start_month"] = maxima.attrs["start_month"]
    return table


def checked_edges(edges: Edges, stations: pd.Index) -> dict[str, np.ndarray]:
    """Increasing bounds for every station, in the order of `stations`."""
    if not isinstance(edges, Mapping):
        raise InputError("edges must map each station to its bounds, as in {'A': [0, 5, 10]}.")
    given = dict(zip(known_stations(edges, stations), edges.values(), strict=True))
    lacking = [station for station in stations if station not in given]
    if lacking:
        raise InputError(
            f"edges has no bounds for station {listing(lacking)}. Add them, or drop the column."
        )
    return {station: _checked_bounds(station, given[station]) for station in stations}


def _checked_bounds(station: str, given: Any) -> np.ndarray:
    try:
        bounds = np.array(given, dtype=float)
    except (TypeError, ValueError):
        bounds = np.empty(0)
    if bounds.ndim != 1 or bounds.size < 2 or not (bounds[1:] > bounds[:-1]).all():
        raise InputError(
            f"The bounds of station {station} must be two or more numbers in increasing order, "
            f"not {given!r}."
        )
    return bounds


def classify(flows: pd.DataFrame, edges: Mapping[str, np.ndarray]) -> np.ndarray:
    """The class of each flow, from 1. A class holds its lower bound; the last, both bounds."""
    most = max(len(bounds) for bounds in edges.values())
    classes = np.ones(flows.shape[::-1], dtype=np.min_scalar_type(-1 - most))
    for numbers, (station, series) in zip(classes, flows.items(), strict=True):
        values, bounds = np.ascontiguousarray(series), edges[str(station)]
        outside = ~((values >= bounds[0]) & (values <= bounds[-1]))
        if outside.any():
            raise InputError(
                f"At station {station}, the flow {values[outside][0]:g} (row "
                f"{series.index[outside][0]}) is outside the bounds {bounds[0]:g} to "
                f"{bounds[-1]:g}. Check the flow and its unit, or widen the bounds."
            )
        for bound in bounds[1:-1]:  # with few classes this beats a binary search
            numbers += values >= bound
    return np.ascontiguousarray(classes.T)
