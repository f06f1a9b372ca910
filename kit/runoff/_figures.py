"""A river's yearly figures, and how they change between two years."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import ndtri

from kit import agro, frequency
from kit.agro import Change
from kit.core.errors import InputError, check_integer
from kit.core.wording import LANGUAGES, Message, wording
from kit.runoff._catchment import Catchment

FITS = "fit"  # the dimension of the calibrations, where there are no members to carry them
MONTHS = tuple(f"flow_{month:02}" for month in range(1, 13))
# The return levels, by the yearly figure that they come from.
LEVELS = {
    "maximum": ("flood_10", 10, "upper"),
    "QMNA": ("QMNA5", 5, "lower"),
    "VCN10": ("VCN10", 5, "lower"),
}
Changes = dict[str, tuple[xr.DataArray, list[Change]]]
_REACH = 15  # years on each side
_FEWEST_FOR_A_SHAPE, _MOST_FOR_A_SHAPE = 300, 20_000  # yearly values


def yearly_figures(
    flow: xr.DataArray, catchment: Catchment, threshold: float, attrs: dict
) -> xr.Dataset:
    """A year that does not start in January is named after the one in which it ends."""
    floods, low_water = (_months(first, 12) for first in catchment.start_months)
    blocks = {
        "mean_flow": agro.Mean("river", _months(1, 12)),
        "maximum": agro.Maximum("river", floods),
        "VCN10": agro.Minimum(agro.RunningTotal("river", 10), low_water),
        "low_days": agro.Count(agro.Days("river", "<=", threshold), low_water),
    }
    blocks |= {name: agro.Mean("river", _months(k + 1, 1)) for k, name in enumerate(MONTHS)}
    yearly = agro.indicators(flow.to_dataset(name="river"), blocks, hemisphere="north")
    first = catchment.start_months[1]
    months = [yearly[x].shift(year=int(1 < first <= k + 1)) for k, x in enumerate(MONTHS)]
    yearly["QMNA"] = xr.concat(months, "month").min("month", skipna=False)
    yearly["VCN10"] = yearly["VCN10"] / 10
    units = "m³/s" if catchment.area else "mm/d"
    for key, values in yearly.items():
        values.attrs = attrs | _names(str(key), threshold=float(f"{threshold:.3g}"), units=units)
        values.attrs |= {"units": "days" if key == "low_days" else units, "kind": "flow"}
    yearly["low_days"].attrs["kind"] = "count"
    return yearly[["mean_flow", "maximum", "QMNA", "VCN10", "low_days", *MONTHS]].drop_attrs(
        deep=False
    )


def _months(first: int, count: int) -> agro.Window:
    last = (first + count - 2) % 12 + 1
    return agro.Window(f"{first:02}-01", f"{last:02}-{pd.Period(f'2000-{last}').days_in_month}")


def _names(key: str, units: str = "", **fields: Any) -> dict[str, str]:
    def name(language: str) -> str:
        if key not in MONTHS:
            unit = wording(language).unit(units)
            return Message(f"runoff.{key}", units=unit, **fields).text(language)
        month = wording(language)["dates"]["months"][MONTHS.index(key)]
        return Message("runoff.month", month=month).text(language)

    return dict(zip(("long_name", "french_name"), map(name, LANGUAGES), strict=True))


def return_level(sample: ArrayLike, period: float, tail: str) -> float:
    """By the log-normal law for low flows. Floods take Gumbel's, or the GEV if they are many."""
    values = pd.Series(np.ravel(sample), dtype=float).dropna()
    values = values.iloc[:: len(values) // _MOST_FOR_A_SHAPE + 1].reset_index(drop=True)
    floods = "gumbel" if len(values) < _FEWEST_FOR_A_SHAPE else "gev"
    law = "lognormal" if tail == "lower" else floods
    with suppress(InputError):  # too few years, or nearly all of them dry
        return frequency.fit_quietly(values, law, tail=tail).return_level(period)
    return values.quantile(1 / period if tail == "lower" else 1 - 1 / period)


def changes(yearly: xr.Dataset, catchment: Catchment, start: int, end: int) -> Changes:
    """For each figure, its values under its name, and the change of each of their cases."""
    years = yearly["year"].to_numpy()
    start, end = (
        check_integer(name, year, at_least=years.min(), at_most=years.max())
        for name, year in (("start", start), ("end", end))
    )
    found = {}
    for key, values in yearly.items():
        name, period, tail = LEVELS.get(str(key), (str(key), 0, ""))
        if period and "observed_from" in values.attrs:
            values = _tied_to_record(values, catchment)
        by_fit = []
        for fit in range(values.sizes.get(FITS, 1)):
            cases = agro.cases_of(values.isel({FITS: fit}, missing_dims="ignore"))
            if period:
                cases = np.array([_as_level(x, years, (start, end), period, tail) for x in cases])
            by_fit.append([agro.change_of(x, years, start, end, values.attrs) for x in cases])
        best = values.isel({FITS: 0}, missing_dims="ignore")
        named = best.assign_attrs(_names(f"{name}_level")) if period else best
        drift = catchment.drift(name, abs(end - start))
        found[name] = named, [_with_doubt(drift, *fits) for fits in zip(*by_fit, strict=True)]
    return found


def change_table(found: Changes, catchment: Catchment, language: str) -> pd.DataFrame:
    """Where the model has no skill, the reason takes the place of the figures."""
    tables = {key: agro.change_table(*pair, language) for key, pair in found.items()}
    for key, table in tables.items():
        if objection := catchment.objection(key):
            table[table.select_dtypes("number").columns] = np.nan
            table["sentence"] = objection.under(table["name"].iloc[0]).text(language)
    table = pd.concat(tables, names=["indicator"])
    return table.droplevel(-1) if table.index.names[-1] is None else table


def _tied_to_record(values: xr.DataArray, catchment: Catchment) -> xr.DataArray:
    """A generator tells the change. Its level over the observed years is made the record's own."""
    at = list(LEVELS).index(str(values.name))
    sample = values.sel(year=slice(*catchment.years)).to_numpy()
    own = return_level(sample, *LEVELS[str(values.name)][1:])
    observed = catchment.levels[at] * catchment.per_mm
    return values.copy(data=values.data * observed / own) if own > 0 and observed > 0 else values


def _as_level(
    case: np.ndarray, years: np.ndarray, dates: tuple[int, int], period: float, tail: str
) -> np.ndarray:
    """Yearly extremes, scaled so that their mean around each date is the return level.

    The scale is the level of the years around the date, each run's divided by their mean. A few
    runs cannot tell a change in that shape, so they share one between the two dates.
    """
    samples = []
    for date in dates:
        near = pd.DataFrame(np.hstack(list(case[:, np.abs(years - date) <= _REACH])))
        # A river that is dry in every year has a mean of 0, and those years still count.
        relative = (near / near.mean().replace(0, 1)).to_numpy()
        samples.append(relative[~np.isnan(relative)])
    if min(map(len, samples)) < _FEWEST_FOR_A_SHAPE or dates[0] == dates[1]:
        return case * return_level(np.concatenate(samples), period, tail)
    before, after = (return_level(sample, period, tail) for sample in samples)
    scales = before + (after - before) * (years - dates[0]) / (dates[1] - dates[0])
    return case * scales.clip(min=0)[:, None]


def _with_doubt(drift: float, best: Change, *halves: Change) -> Change:
    """A fit on half the years departs from the whole one as far as that does from the truth."""
    of_parameters = np.mean([(x.change - best.change) ** 2 for x in halves]) if halves else 0
    doubt = ndtri(0.9) * np.sqrt(of_parameters + (drift * (best.before + best.after) / 2) ** 2)
    below, above = np.hypot([best.change - best.low, best.high - best.change], doubt)
    return replace(best, low=max(best.change - below, -best.before), high=best.change + above)
