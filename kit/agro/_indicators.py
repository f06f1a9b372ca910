"""From daily weather to yearly indicators."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from kit.agro._blocks import LastDate, QuantileDate, Yearly, for_the_south
from kit.agro._catalogue import CODES, Indicator, indicator
from kit.agro._ensembles import evaluate, lined_up, quantile_dates
from kit.agro._farming_year import Years, hemisphere_of
from kit.agro._soil import FURTHER_SOIL_NAMES, SOIL_NAMES, Kc, Numbers, Soils, YearlySoil, needs_of
from kit.core.errors import InputError, check_number, listing, warn
from kit.core.variables import VARIABLES
from kit.core.weather import WeatherLike, as_weather
from kit.core.wording import Message

Codes = str | Indicator | Iterable[str | Indicator] | Mapping[str, str | Indicator | Yearly]
# What a generator says of its ensemble, which `change` needs.
_OF_THE_ENSEMBLE = (
    "observed_from",
    "observed_until",
    "trend_from",
    "trend_until",
    "trend_uncertainty",
    "scenario",
    "warming",
)


def indicators(
    weather: WeatherLike,
    codes: Codes | None = None,
    *,
    hemisphere: str | None = None,
    reference: xr.Dataset | None = None,
    capacity: Numbers | None = None,
    easy_share: Numbers = 2 / 3,
    kc: Kc = 1.0,
    stress_above: float = 0.5,
) -> xr.Dataset:
    """Agroclimatic indicators, year by year (AP3C, chapter 6 and section 7.2).

    A lazy ensemble is computed chunk by chunk, and only the yearly values are kept.
    The result is in memory.

    Parameters
    ----------
    weather
        Daily weather on any calendar: one site, a network, a grid, an ensemble, or climate
        models along a `model` dimension.
    codes
        Codes of the `catalogue` and `Indicator` objects, or a dict from your own names to those
        or to blocks. By default, all of the 35 that the variables allow; a warning and
        ``attrs["left_out"]`` name the others.
    hemisphere
        "north" or "south"; by default that of the weather's `lat`, or else the one that its
        temperatures show. In the south the catalogue's dates move by six months, days count from
        1 July, and a year is named after its end. Dates that you write yourself never move.
    reference
        De01 and De02 end on the second decile of Ge02 across members, and Pr13 20 days before.
        Without members it is taken across the years of the record, and for a climate model across
        the 31 years around. Give an ensemble's indicators here to use its dates on the
        observations instead, as AP3C does.
    capacity, easy_share, kc
        Soils, as in `water_balance`. With a capacity, the same pass also gives `winter_recharge`,
        `stress_days`, `days_without_drainage` and `total_aet`. For these alone, give ``codes=[]``.
        `machine_days`, `growth_stop_days` and `dry_scalding_days` come too by default, or when
        they are among the `codes`.
    stress_above
        The stress, from 0 to 1, above which a day counts in `stress_days` and `dry_scalding_days`.

    Returns
    -------
    Dataset
        One variable for each indicator, with `year` in place of `time`, and with its names, units
        and definition as attributes. Dates are day numbers. A value is NaN if a day it needs is
        missing or its threshold is never reached; Ge01 is then day 1, as in the report.

    Examples
    --------
    >>> import kit
    >>> yearly = indicators(kit.datasets.station("brussels"), ["Pr03", "Ce02"])
    >>> yearly["Pr03"].attrs["long_name"], yearly.sizes["year"]
    ('Early mowing', 30)
    """
    asked, further = _by_name(codes)
    soil, for_soil = None, set()
    if capacity is not None:
        stress_above = check_number("stress_above", stress_above, at_least=0, below=1)
        soils = Soils.checked(capacity, easy_share, kc, 1.0)
        soil, for_soil = YearlySoil(soils, stress_above, (*SOIL_NAMES, *further)), needs_of(kc)
    elif further and codes is not None:
        raise InputError(f"{listing(further)} needs a soil. Give one, as in capacity=75.")
    if "dry_scalding_days" in further and codes is not None:
        for_soil.add("tasmax")
    uses = sorted(_needs(asked) & set(VARIABLES))
    checked = as_weather(weather, needs=sorted(for_soil), uses=uses, daily=True)
    hemisphere = hemisphere_of(weather, hemisphere)
    chosen, left_out = _possible(asked, checked, hemisphere, may_leave_out=codes is None)
    if not chosen and not soil:
        raise InputError("There is nothing to compute. Give some codes, or a soil's capacity.")
    if soil and "tasmax" not in checked:
        soil = replace(soil, names=tuple(x for x in soil.names if x != "dry_scalding_days"))

    daily = lined_up(checked, _needs(chosen) | for_soil)
    result = _compute(daily, chosen, soil, hemisphere, reference)
    inherited = {key: checked.attrs[key] for key in _OF_THE_ENSEMBLE if key in checked.attrs}
    for values in result.values():
        values.attrs |= inherited
    return result.assign_attrs(hemisphere=hemisphere, left_out=", ".join(left_out))


def _compute(
    daily: xr.Dataset,
    chosen: dict[str, Indicator],
    soil: YearlySoil | None,
    hemisphere: str,
    reference: xr.Dataset | None,
) -> xr.Dataset:
    years = Years.of(daily.indexes["time"], hemisphere)
    dims = ("year", *next(iter(daily.data_vars.values())).dims[1:])
    sizes = dict(daily.sizes) | {"year": len(years.labels)}
    sizes = {dim: sizes[dim] for dim in dims}
    coords = {name: x.variable for name, x in daily.coords.items() if "time" not in x.dims}
    result = xr.Dataset(coords=coords | {"year": years.labels})
    rules = {name: entry.rule for name, entry in chosen.items()}
    dates = {
        f"quantile_date_{position + 1}" if position else "quantile_date": date
        for position, date in enumerate(quantile_dates(*rules.values()))
    }
    taken = {*result.coords, *dims, *dates, *((*soil.names, "capacity") if soil else ())}
    if clashing := taken.intersection(chosen):
        raise InputError(f"The result already has {listing(clashing)}. Choose another name.")
    given = {
        x: _given(x, reference, result, sizes) for x in dates.values() if reference is not None
    }
    values = evaluate(daily, years, rules, given, soil)

    source = "the reference" if given else "members" if sizes.get("member", 1) > 1 else "years"
    for name, date in dates.items():
        result.coords[name] = _as_coordinate(date, values[date], sizes, source)
    variables = soil.collect(values, dims, hemisphere) if soil else xr.Dataset()
    arrays = {}
    for name, entry in chosen.items():
        found = np.require(np.broadcast_to(values[entry.rule], tuple(sizes.values())), None, "W")
        array = xr.Variable(dims, found, _attrs(name, entry, hemisphere))
        if "if_never" in array.attrs:
            array.attrs |= _years_with_gaps(array.isnull(), result, years)
        if isinstance(entry.rule, LastDate) and (day := entry.rule._stand_in(years)):
            array.attrs["never_until"] = day
        arrays[name] = array
    for array in arrays.values():
        array.data[np.isinf(array.data)] = np.nan
    return result.assign(arrays).assign(variables)


def _years_with_gaps(is_lost: xr.Variable, grid: xr.Dataset, years: Years) -> dict[str, str]:
    """The years that lack weather in each member or model, so that they do not rank as "never"."""
    dim = "member" if "member" in is_lost.dims else "model"
    if not is_lost.any():
        return {}
    lost = is_lost.set_dims(list(dict.fromkeys([dim, *is_lost.dims]))).to_numpy()
    lost = lost.reshape(*lost.shape[:2], -1)
    has_weather = ~lost.all(axis=1, keepdims=True)
    rows = (lost & has_weather).any(axis=2) | ~has_weather.any(axis=2)
    if dim == "member":  # a date still to come when the record ends does rank after the others
        rows &= ~rows.all(axis=0) & (years.origins + years.lengths < years.size)
    runs = grid.get_index(dim) if dim in is_lost.dims else [""]
    listed = {
        str(run): years.labels[x].tolist() for run, x in zip(runs, rows, strict=True) if x.any()
    }
    return {"years_with_gaps": json.dumps(listed)} if listed else {}


def _needs(chosen: dict[str, Indicator]) -> set[str]:
    return {name for entry in chosen.values() for name in entry.rule._needs()}


def _possible(
    chosen: dict[str, Indicator], weather: xr.Dataset, hemisphere: str, *, may_leave_out: bool
) -> tuple[dict[str, Indicator], list[str]]:
    """The indicators to compute by name, and the codes that the weather does not allow."""
    absent = {name: entry.rule._needs() - set(weather.data_vars) for name, entry in chosen.items()}
    left_out = [name for name in chosen if absent[name]]
    if left_out:
        lacking = sorted(set().union(*absent.values()))
        remedy = Message("agro.estimate_pet") if {"pet"} in absent.values() else ""
        if not may_leave_out or len(left_out) == len(chosen):
            raise InputError(Message("agro.lacking", names=lacking, codes=left_out, remedy=remedy))
        warn(Message("agro.left_out", names=lacking, indicators=left_out, remedy=remedy))
    return {
        name: replace(entry, rule=for_the_south(entry.rule)) if hemisphere == "south" else entry
        for name, entry in chosen.items()
        if not absent[name]
    }, left_out


def _by_name(codes: Codes | None) -> tuple[dict[str, Indicator], list[str]]:
    """The indicators asked for, and apart from them the names of the soil's."""
    if isinstance(codes, Mapping):
        return {str(name): _as_indicator(entry, str(name)) for name, entry in codes.items()}, []
    codes = (*CODES, *FURTHER_SOIL_NAMES) if codes is None else codes
    given = list(codes) if isinstance(codes, Iterable) and not isinstance(codes, str) else [codes]
    of_soil = [name for name in (*SOIL_NAMES, *FURTHER_SOIL_NAMES) if name in given]
    chosen: dict[str, Indicator] = {}
    for code in (code for code in given if code not in of_soil):
        if isinstance(code, Yearly):
            raise InputError("A block needs a name. Give codes as a dict: {'my_name': block}.")
        entry = _as_indicator(code, "")
        if chosen.setdefault(entry.code, entry).rule != entry.rule:
            raise InputError(f"Two indicators are called {entry.code}. Name them in a dict.")
    return chosen, of_soil


def _as_indicator(entry: object, name: str) -> Indicator:
    if isinstance(entry, Indicator):
        return entry
    if isinstance(entry, str) or not name:
        return indicator(str(entry))
    return Indicator(name, entry)  # type: ignore[arg-type]


def _attrs(name: str, entry: Indicator, hemisphere: str) -> dict[str, str]:
    names = {"long_name": entry.name or name, "french_name": entry.french, "iac": entry.iac}
    given = {key: text for key, text in names.items() if text}
    return given | entry.rule._attrs(hemisphere) | {"definition": str(entry.rule)}


def _as_coordinate(date: QuantileDate, days: np.ndarray, sizes: dict, source: str) -> xr.Variable:
    """The day that a quantile date took in each year, for users and for `reference`."""
    spread = xr.Variable(tuple(sizes), np.broadcast_to(days, tuple(sizes.values())))
    coordinate = spread.isel(member=0, missing_dims="ignore").copy()
    coordinate.attrs = {"definition": str(date), "taken_from": source}
    return coordinate


def _given(date: QuantileDate, reference: xr.Dataset, grid: xr.Dataset, sizes: dict) -> np.ndarray:
    """A quantile date as the reference found it, on the years and sites of `grid`."""
    coords = reference.coords.values() if isinstance(reference, xr.Dataset) else ()
    days = next((x for x in coords if x.attrs.get("definition") == str(date)), None)
    if days is None or not set(days.dims) <= set(sizes):
        raise InputError(
            f"The reference does not hold {date} for these sites. It must be the result of "
            "kit.agro.indicators for the same indicators and the same station or stations."
        )
    shared = {dim: grid.indexes[dim] for dim in days.dims if dim in grid.indexes}
    days = days.reset_coords(drop=True)
    for dim, labels in shared.items():
        if dim in days.indexes and labels.intersection(days.indexes[dim]).empty:
            warn(Message("agro.other_reference", dimension=dim))
    days = days.reindex(shared)
    return days.variable.set_dims(sizes).to_numpy().astype(float)
