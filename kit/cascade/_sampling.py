"""Downscaled rain over catchments, at gauges, and beside what the gauges measured."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from kit.cascade._discrete import SPLITS, law_of
from kit.cascade._grids import axis_name, centres_of, edges_of
from kit.core.arrays import as_field
from kit.core.calendars import step_of
from kit.core.display import Result
from kit.core.errors import InputError, check_integer, listing, warn
from kit.core.origin import observed_only
from kit.core.places import Stations, as_polygon, coordinates_of, map_dims, near_longitude
from kit.core.streams import stream
from kit.core.tables import TableLike, as_daily_table
from kit.multifractal import check_parameters, random_bits

_RATIO = SPLITS[-1]
_PERCENTILES = (1, 10, 25, 50, 75, 90, 99)
STATISTICS = ("maximum", "mean", "deviation", *(f"q{p:02d}" for p in _PERCENTILES), "wet_fraction")
_WET_MM = 0.1


def catchment_mean(fine: xr.DataArray, outline: Any) -> xr.DataArray:
    """Average the pixels whose centres lie in a catchment, by area. A lazy grid stays lazy.

    `outline` is a list of (east, north) corners in the grid's coordinates; a GeoJSON or shapely
    polygon; or a DataArray of weights on the same pixels. A dict of those, by name, adds a
    `catchment` dimension. Missing pixels are left out. Rain comes in mm/d, or in mm for totals.

    >>> grid = xr.DataArray([[1.0, 2.0], [3.0, 6.0]], {"y": [0, 1], "x": [0, 1]})
    >>> float(catchment_mean(grid, [(0.5, -0.5), (1.5, -0.5), (1.5, 1.5), (0.5, 1.5)]))
    4.0
    """
    fine, dims = _as_map(fine)
    if isinstance(outline, Mapping) and outline and not isinstance(outline.get("type"), str):
        means = [_mean(fine, dims, x, f"The catchment {name}") for name, x in outline.items()]
        names = pd.Index(list(map(str, outline)), name="catchment", dtype=object)
        return xr.concat(means, names).transpose(..., "catchment", *{"member"} & set(fine.dims))
    return _mean(fine, dims, outline, "The catchment")


def _as_map(fine: xr.DataArray) -> tuple[xr.DataArray, tuple[str, str]]:
    """A grid of any quantity, and its two dimensions of space."""
    fine = as_field(fine, argument="fine")
    return fine, map_dims(fine, "fine", besides=("time", "member"))


def _mean(fine: xr.DataArray, dims: tuple[str, str], outline: Any, name: str) -> xr.DataArray:
    y, x = (centres_of(fine, dim) for dim in dims)
    if isinstance(outline, xr.DataArray):
        weights = _given_weights(outline, dims, y, x)
    else:
        polygon = as_polygon(outline, x.mean() if axis_name(fine, dims[1]) == "lon" else None)
        weights = _inside(polygon, y, x, name)
    if not weights.any():
        raise InputError(
            f"{name} holds no pixel's centre. Corners are ({dims[1]}, {dims[0]}), and the grid "
            f"spans ({x.min():g}, {y.min():g}) to ({x.max():g}, {y.max():g})."
        )
    rows, columns = (np.flatnonzero(weights.any(axis=other)) for other in (1, 0))
    box = slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)
    area = np.cos(np.radians(y[box[0], None])) if axis_name(fine, dims[0]) == "lat" else 1.0
    part = fine.isel(dict(zip(dims, box, strict=True)))
    return part.weighted(xr.DataArray(weights[box] * area, dims=dims)).mean(dims, keep_attrs=True)


def _given_weights(
    mask: xr.DataArray, dims: tuple[str, str], y: np.ndarray, x: np.ndarray
) -> np.ndarray:
    same = set(mask.dims) == set(dims) and all(
        mask.sizes[dim] == len(centres)
        and (dim not in mask.coords or np.allclose(mask[dim], centres, rtol=1e-7))
        for dim, centres in zip(dims, (y, x), strict=True)
    )
    if not same or (mask < 0).any():
        raise InputError(
            "A catchment's weights must be zero or more, on the same pixels as the rain. "
            "Use mask.reindex_like(fine, method='nearest')."
        )
    return np.nan_to_num(mask.transpose(*dims).to_numpy().astype(float))


def _inside(polygon: shapely.Geometry, y: np.ndarray, x: np.ndarray, name: str) -> np.ndarray:
    shapely.prepare(polygon)
    inside = shapely.intersects_xy(polygon, x, y[:, None])
    margin = np.array([np.abs(np.diff(edges_of(centres))).max() for centres in (x, y)])
    low, high = np.array([x.min(), y.min()]) - margin, np.array([x.max(), y.max()]) + margin
    if inside.any() and not shapely.box(*low, *high).covers(polygon.envelope):
        warn(f"{name} reaches beyond the grid. Its mean covers only the part inside.")
    return inside


def at_gauges(
    fine: xr.DataArray,
    stations: Stations,
    *,
    levels: int = 0,
    alpha: float | None = None,
    c1: float | None = None,
    seed: int | None = None,
) -> xr.DataArray:
    """Read downscaled rain at gauges, as a lazy ``(time, station)`` array, with `member` if any.

    A gauge is far smaller than a pixel, and so sees more variable rain. `levels` carries the
    cascade on below the pixel, in space only and at the gauges only (Biaou 2004, section 4.5.1):
    eight levels lead from 1 km to 15 cm. Gauges share their weights until a cut parts them. The
    weights have mean 1, so a gauge's mean is its pixel's on average.

    `stations` has the grid's coordinates, such as `lat` and `lon`: a network as read, or a
    DataFrame indexed by code. `alpha`, `c1` and `seed` default to those that made `fine`.
    The pixels of a fitted model already vary as gauges do, so `levels` alone leaves them so.
    """
    fine, dims = _as_map(fine)
    levels = check_integer("levels", levels, at_least=0, at_most=15)
    places = coordinates_of(stations, [axis_name(fine, dim) for dim in dims]).set_axis(dims, axis=1)
    positions = np.column_stack([_position(fine, dim, places[dim]) for dim in dims])
    codes = {"station": places.index.to_numpy(dtype=object)}
    pixels = {
        dim: xr.DataArray(position.astype(int), codes, ("station",))
        for dim, position in zip(dims, positions.T, strict=True)
    }
    rain = fine.isel(pixels).transpose("time", "station", "member", missing_dims="ignore")
    rain = rain.assign_coords({dim: ("station", places[dim].to_numpy()) for dim in dims})
    if not levels:
        return rain
    given = {"alpha": alpha, "c1": c1, "seed": seed}
    settings = {"seed": 0} | fine.attrs | {k: v for k, v in given.items() if v is not None}
    if not {"alpha", "c1"} <= set(settings):
        if settings.get("method") == "fitted":
            return rain
        raise InputError("fine does not record its alpha and c1. Give both.")
    return rain.copy(data=rain.data * _weights(rain, positions, levels, settings))


def _position(fine: xr.DataArray, dim: str, places: pd.Series) -> np.ndarray:
    """Where each gauge lies along an axis, in pixels from its first edge."""
    edges = edges_of(centres_of(fine, dim))
    low, high = edges.min(), edges.max()
    if axis_name(fine, dim) == "lon":
        places = near_longitude(places, (low + high) / 2)
    if len(outside := places.index[~places.between(low, high)]):
        raise InputError(
            f"The stations {listing(outside)} are not on the grid, whose {dim} runs from "
            f"{low:g} to {high:g}. Leave them out."
        )
    order = np.argsort(edges)
    return np.minimum(np.interp(places, edges[order], order), len(edges) - 1 - 1e-9)


def _weights(
    rain: xr.DataArray, positions: np.ndarray, levels: int, settings: Mapping
) -> np.ndarray:
    law = law_of(
        settings.get("method", ""), *check_parameters(settings["alpha"], settings["c1"]), _RATIO
    )
    members = np.atleast_1d(rain["member"]) if "member" in rain.coords else np.array([0])
    days, count = rain.sizes.get("time", 1), rain.sizes.get("member", 1)
    if not np.issubdtype(members.dtype, np.integer) or len(members) != count:
        members = np.arange(count)
    logarithms = np.zeros((days, len(positions), count), np.float32)
    for gauge, position in enumerate(positions):
        for column, member in enumerate(members):
            for level in range(1, levels + 1):
                square = (position * _RATIO**level).astype(int).tolist()
                # The leading 0, 0 sets these streams apart from those of the tiles.
                generator = stream(settings["seed"], 0, 0, int(member), level, *square)
                logarithms[:, gauge, column] += law(random_bits(generator, (days,)))
    return np.exp(logarithms).reshape(rain.shape)


@dataclass(frozen=True, repr=False, eq=False)
class GaugeComparison(Result):
    """Each day's statistics across space, simulated and observed.

    Attributes
    ----------
    simulated : Dataset
        One variable for each statistic, by `time` and `member`.
    observed : DataFrame
        The same, by day.
    summary : DataFrame
        For each statistic: its `observed` and `simulated` mean over the days, the `lowest` and
        `highest` member, and its standard deviation from day to day (`observed_swing` and
        `simulated_swing`).
    """

    simulated: xr.Dataset
    observed: pd.DataFrame
    summary: pd.DataFrame

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        sizes = self.simulated.sizes
        headline = (
            f"{sizes['time']} simulated days of {sizes['member']} members "
            f"beside {len(self.observed)} observed days"
        )
        return headline, {"Daily statistics across space (mm/d)": self.summary}


def compare(simulated: xr.DataArray, observed: TableLike) -> GaugeComparison:
    """Compare each day's maximum, mean, deviation and quantiles across space (Biaou 2004, 4.4.3).

    `simulated` comes from `at_gauges`, which compares like with like, or is the whole grid of
    `downscale`, as in the thesis. `observed` is a table of daily rain in mm. Its days in the
    simulated calendar months are used, of any year: a cascade's days are no forecast of the real
    ones. The wet fraction counts rain of 0.1 mm or more.
    """
    simulated = as_field(simulated, "pr", argument="simulated")
    time = simulated.indexes.get("time")
    if not isinstance(time, pd.DatetimeIndex | xr.CFTimeIndex):
        raise InputError("simulated must be a dated DataArray, from downscale or at_gauges.")
    gauges = as_daily_table(observed_only(observed), "pr", argument="observed").dropna(how="all")
    if step_of(time) != "day" or step_of(gauges.index) in ("month", "year"):
        raise InputError("simulated and observed must both be daily rain.")
    gauges = gauges[gauges.index.month.isin(time.month)]
    if gauges.empty:
        raise InputError(f"observed has no value in the months {listing(sorted(set(time.month)))}.")
    if "member" not in simulated.dims:
        simulated = simulated.drop_vars("member", errors="ignore").expand_dims(member=[0])
    values = np.stack([_by_month(rain) for rain in simulated.transpose("member", "time", ...)], -1)
    daily = xr.Dataset(
        {name: (("time", "member"), values[:, i]) for i, name in enumerate(STATISTICS)},
        {"time": time, "member": simulated["member"].to_numpy()},
    )
    measured = pd.DataFrame(_across_space(gauges.to_numpy()), gauges.index, list(STATISTICS))
    return GaugeComparison(daily, measured, _summary(daily, measured))


def _by_month(rain: xr.DataArray) -> np.ndarray:
    """`_across_space`, with only one chunk of days in memory at a time."""
    ends = np.cumsum([0, *rain.chunksizes.get("time", [len(rain)])])
    parts = (rain[start:stop].to_numpy() for start, stop in pairwise(ends))
    return np.concatenate([_across_space(part.reshape(len(part), -1)) for part in parts])


def _across_space(rain: np.ndarray) -> np.ndarray:
    rows = np.full((len(rain), len(STATISTICS)), np.nan)
    for row, day in zip(rows, rain, strict=True):
        known = np.sort(day[np.isfinite(day)]).astype(float)
        if known.size:
            ranks = np.array(_PERCENTILES) / 100 * (known.size - 1)
            quantiles = np.interp(ranks, np.arange(known.size), known)
            deviation = known.std(ddof=1) if known.size > 1 else np.nan
            row[:] = known[-1], known.mean(), deviation, *quantiles, (known >= _WET_MM).mean()
    return rows


def _summary(simulated: xr.Dataset, observed: pd.DataFrame) -> pd.DataFrame:
    by_member = simulated.to_dataframe().groupby("member")
    means = by_member.mean()
    columns = {
        "observed": observed.mean(),
        "simulated": means.mean(),
        "lowest": means.min(),
        "highest": means.max(),
        "observed_swing": observed.std(),
        "simulated_swing": by_member.std().mean(),
    }
    return pd.DataFrame(columns).rename_axis("statistic")
