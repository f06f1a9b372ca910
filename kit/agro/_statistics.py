"""The statistics of indicators across an ensemble's members, climate models or years."""

import json
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from kit.core.calendars import find_dates, find_years
from kit.core.errors import InputError, check_integer, listing
from kit.core.names import axis_of

RUN_YEARS = 31  # a climate normal, centred on a year
_PERCENTS = np.array([5, *range(10, 100, 10), 95])
STATISTICS = [*(f"{percent}%" for percent in _PERCENTS), "mean", "sd", "defined"]
BANDS = {"q05": 0.05, "q20": 0.2, "q50": 0.5, "q80": 0.8, "q95": 0.95}
_SAMPLE = ("model", "year", "member")


def statistics(
    values: xr.Dataset | xr.DataArray, *, packets: bool = False, window: int | None = None
) -> pd.DataFrame:
    """AP3C's statistics across members or models: 5%, the deciles, 95%, mean and sd (6.2.1).

    Parameters
    ----------
    values
        What `indicators` gave for an ensemble, several models or one run, or one of its variables.
        Any Series or DataArray with one value a year serves too.
    packets
        Split the n members into √n packets and average the packets' statistics, as AP3C does.
        Quantiles of counts then move smoothly, but all are drawn a little towards the middle.
    window
        An odd number of years to pool around each year. By default 1, and 31 for a lone run.
        A few models need it too, for quantiles that do not jump from year to year.

    Returns
    -------
    DataFrame
        One row for each indicator, station (if any) and year. `defined` is the share of members
        that have a value. A member in which a date never comes, such as a first frost, ranks
        beyond all the others: the quantiles that fall among such members, the mean and the sd
        are NaN. Other undefined values are left out.
    """
    if window is not None and not check_integer("window", window, at_least=1, at_most=201) % 2:
        raise InputError(f"window must be odd, to be centred on a year: {window + 1}, say.")

    def table(array: xr.DataArray) -> pd.DataFrame:
        is_lone = "member" not in array.dims and array.sizes.get("model", 1) == 1
        years = int(window or (RUN_YEARS if is_lone else 1))
        figures = [statistics_of(case, years, packets) for case in cases_of(array)]
        return pd.DataFrame(np.vstack(figures), index_of(array, "year"), STATISTICS)

    return for_each_indicator(values, table)


def for_each_indicator(values: Any, table: Callable[[xr.DataArray], pd.DataFrame]) -> pd.DataFrame:
    """The table of one indicator, or those of several one under the other."""
    if isinstance(values, xr.DataArray | pd.Series):
        return table(by_year(values))
    if not isinstance(values, xr.Dataset | pd.DataFrame) or not len(values.keys()):
        raise InputError("values must be the Dataset that kit.agro.indicators gave, or a variable.")
    tables = {name: table(by_year(array)) for name, array in values.items()}
    levels = max((part.index.names for part in tables.values()), key=len)
    named = [level for level in levels if level is not None]
    flat = [
        part.reset_index(drop=part.index.names == [None]).assign(indicator=name)
        for name, part in tables.items()
    ]
    return pd.concat(flat).set_index(["indicator", *named])


def by_year(values: xr.DataArray | pd.Series) -> xr.DataArray:
    """An indicator on every `year` in order, however its years and members are labelled."""
    if isinstance(values, pd.Series):
        values = xr.DataArray(values.astype(float), dims="year", attrs=values.attrs)
    if "year" in values.coords and not values["year"].ndim:
        values = values.expand_dims("year")
    values = values.rename({dim: "member" for dim in values.dims if axis_of(dim) == "member"})
    labelled = [dim for dim in values.dims if dim not in ("member", "station", "capacity")]
    years = {dim: x for dim in labelled if (x := _years_of(values.get_index(dim))) is not None}
    if not years or not values.size:
        raise InputError(
            f"Values by year are needed, and these have ({listing(values.dims)}). "
            "Give what kit.agro.indicators made of the daily weather."
        )
    dim = "year" if "year" in years else next(iter(years))
    every = np.arange(years[dim].min(), years[dim].max() + 1)
    values = values.assign_coords({dim: years[dim]}).rename({dim: "year"})
    if not np.array_equal(every, years[dim]):
        values = values.reindex(year=every).assign_coords(
            absent=("year", ~np.isin(every, years[dim]))
        )
    return values


def _years_of(labels: pd.Index) -> np.ndarray | None:
    dates = find_dates(labels)
    years = find_years(labels) if dates is None else np.asarray(dates.year)
    if years is None and labels.name == "year" and labels.dtype.kind in "iu":
        years = labels.to_numpy()  # a model may count its years from 1
    return years if years is not None and len(set(years)) == len(years) else None


def index_of(values: xr.DataArray, *last: str) -> pd.Index:
    """A row label for each of `cases_of`, and within it for each of the `last` dimensions."""
    dims = [*(dim for dim in values.dims if dim not in _SAMPLE), *last]
    if len(dims) > 1:
        return pd.MultiIndex.from_product([values[dim].to_numpy() for dim in dims], names=dims)
    return pd.Index(values[dims[0]].to_numpy(), name=dims[0]) if dims else pd.RangeIndex(1)


def cases_of(values: xr.DataArray) -> np.ndarray:
    """As ``(station or soil, model, year, member)``, with the dates that never come at infinity."""
    dims = [*(dim for dim in values.dims if dim not in _SAMPLE), *_SAMPLE]
    array = values.variable.set_dims(dims).to_numpy().astype(float, order="C")
    array = array.reshape(-1, *array.shape[-3:])
    if never := {"later": np.inf, "earlier": -np.inf}.get(values.attrs.get("if_never", "")):
        array[np.isnan(array) & ~_has_gaps(values)] = never
    return array


def _has_gaps(values: xr.DataArray) -> np.ndarray:
    """By model, year and member, where a NaN is a gap and not a date that never comes."""
    lost, years = json.loads(values.attrs.get("years_with_gaps", "{}")), values.get_index("year")
    absent = np.asarray(values.coords.get("absent", np.zeros(len(years), bool)))
    dim = next((x for x in (*values.dims, *values.coords) if x in ("member", "model")), None)
    dim = "member" if "member" in values.dims else dim
    runs = np.ravel(values[dim]) if dim and lost else [""]
    gaps = np.array([years.isin(lost.get(str(x), lost.get("", []))) | absent for x in runs])
    return gaps.T if dim == "member" else gaps[..., None]


def pooled(values: np.ndarray, window: int) -> np.ndarray:
    """``(..., year, member)``, where each year also has the members of the years around it."""
    if window == 1:
        return values
    margins = [*[(0, 0)] * (values.ndim - 2), (window // 2,) * 2, (0, 0)]
    around = sliding_window_view(np.pad(values, margins, constant_values=np.nan), window, axis=-2)
    return around.reshape(*values.shape[:-1], -1)


def sorted_quantiles(ordered: np.ndarray, probabilities: ArrayLike) -> np.ndarray:
    """Linear quantiles along a last axis that is sorted, NaN last. NaN where not finite."""
    last = np.maximum((~np.isnan(ordered)).sum(axis=-1, keepdims=True) - 1, 0)
    position = np.round(last * np.asarray(probabilities), 9)
    below, above = (
        np.take_along_axis(ordered, rounding(position).astype(int), axis=-1)
        for rounding in (np.floor, np.ceil)
    )
    with np.errstate(invalid="ignore"):
        quantiles = below + (above - below) * (position % 1)
    return np.where(np.isfinite(quantiles), quantiles, np.nan)


def statistics_of(case: np.ndarray, window: int = 1, packets: bool = False) -> np.ndarray:
    """`STATISTICS` by year, for one of `cases_of`."""
    members = np.hstack(list(case))
    parts = np.array_split(members, math.isqrt(members.shape[1]) if packets else 1, axis=1)
    return sum(_figures(part, window) * part.shape[1] for part in parts) / members.shape[1]


def bands_of(case: np.ndarray) -> np.ndarray:
    """A fan's `BANDS` by year. Dates that never come are moved to the furthest that does."""
    sample = pooled(np.hstack(list(case)), RUN_YEARS if case.shape[-1] == 1 else 1)
    is_known = np.isfinite(sample)
    if is_known.any() and not is_known.all():
        sample = sample.clip(sample[is_known].min(), sample[is_known].max())
    bands = sorted_quantiles(np.sort(sample), list(BANDS.values()))
    bands[~is_known.any(axis=1) | np.isnan(case).all(axis=(0, 2))] = np.nan
    return bands


def _figures(members: np.ndarray, window: int) -> np.ndarray:
    ordered = np.sort(pooled(members, window))
    count = ordered.shape[1] - np.isnan(ordered).sum(axis=1)
    is_there = True if (count == ordered.shape[1]).all() else ~np.isnan(ordered)  # a mask is slow
    with np.errstate(invalid="ignore", divide="ignore"):  # a year without values gives NaN
        mean = ordered.sum(axis=1, where=is_there) / count
        squares = np.sum((ordered - mean[:, None]) ** 2, axis=1, where=is_there)
        sd = np.sqrt(squares / np.maximum(count - 1, 0))
    mean[np.isinf(mean)] = np.nan
    size = np.nansum(pooled(np.ones((len(members), 1)), window), axis=1) * members.shape[1]
    defined = np.isfinite(ordered).sum(axis=1) / size
    return np.column_stack([sorted_quantiles(ordered, _PERCENTS / 100), mean, sd, defined])
