"""Yearly indicators from daily weather, chunk by chunk, so that a large ensemble fits in memory.

Some windows end on a quantile across all the members, which is known only after the last one.
They take a second pass, unless their running totals on every possible day are small enough to keep.
"""

import json
import threading
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from dask.base import get_scheduler

from kit.agro._blocks import (
    Chunk,
    Daily,
    Limits,
    Shifted,
    Yearly,
    as_columns,
    as_daily,
    as_date,
    for_the_south,
    lined_up,
)
from kit.agro._catalogue import GROUPS, Indicator, indicator
from kit.agro._farming_year import Years, hemisphere_of
from kit.agro._rainy_season import SEASON_COORDS, SeasonDate, usual_seasons
from kit.agro._soil import (
    FURTHER_SOIL_NAMES,
    SOIL_NAMES,
    Kc,
    Numbers,
    Soils,
    YearlySoil,
    needs_of,
    recharge_months,
)
from kit.agro._statistics import RUN_YEARS, pooled, sorted_quantiles
from kit.agro._yearly import Count, LastDate, QuantileDate, Sum
from kit.core.errors import InputError, check_number, listing, warn
from kit.core.parallel import cores, dask_options
from kit.core.snow import TEMPERATURES
from kit.core.variables import VARIABLES
from kit.core.weather import WeatherLike, as_weather
from kit.core.wording import Message, wording

Codes = str | Indicator | Iterable[str | Indicator] | Mapping[str, str | Indicator | Yearly]
# What a generator says of its ensemble, which `change` needs.
OF_THE_ENSEMBLE = (
    "observed_from",
    "observed_until",
    "trend_from",
    "trend_until",
    "trend_uncertainty",
    "scenario",
    "warming",
)
_MOST_KEPT_BYTES = 100_000_000
_FEWEST_FOR_A_QUANTILE = 10
Values = dict[Any, np.ndarray]
Extra = Callable[[Chunk], Values]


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
    soil: str = "snow",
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
        or to blocks. By default, all of AP3C's 35 that the variables allow; a warning and
        ``attrs["left_out"]`` name the others. Where the record has two rainy seasons, an indicator
        of the rains comes twice, as in `onset` and `onset_2`.
    hemisphere
        "north" or "south"; by default that of the weather's `lat`, or else the one that its
        temperatures show. In the south the catalogue's dates move by six months, days count from
        1 July, and a year is named after its end. Dates that you write yourself never move.
    reference
        De01 and De02 end on the second decile of Ge02 across members, and Pr13 20 days before.
        Without members it is taken across the years of the record, and for a climate model across
        the 31 years around. Give an ensemble's indicators here to use its dates on the
        observations instead, as AP3C does. Its rainy seasons and months of recharge are used too.
    capacity, easy_share, kc, soil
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
    asked, further = by_name(codes)
    soils = None if capacity is None else Soils.checked(capacity, easy_share, kc, 1.0, soil)
    if further and not soils and codes is not None:
        raise InputError(f"{listing(further)} needs a soil. Give one, as in capacity=75.")
    for_soil = needs_of(kc) if soils else set()
    if "dry_scalding_days" in further and codes is not None:
        for_soil.add("tasmax")
    uses = _needs(asked, TEMPERATURES) & set(VARIABLES) | set(soils.uses if soils else ())
    checked = as_weather(weather, needs=sorted(for_soil), uses=sorted(uses), daily=True)
    hemisphere = hemisphere_of(weather, hemisphere)
    chosen, left_out = _possible(asked, checked, hemisphere, may_leave_out=codes is None)
    if not chosen and not soils:
        raise InputError("There is nothing to compute. Give some codes, or a soil's capacity.")

    for_soil |= set(soils.uses if soils else ()) & set(map(str, checked))
    daily = lined_up(checked, _needs(chosen, checked.data_vars) | for_soil)
    attrs = {"hemisphere": hemisphere, "left_out": ", ".join(left_out)}
    given = checked.attrs | getattr(reference, "attrs", {})
    has_rains = _parts(SeasonDate, *chosen.values()) and SEASON_COORDS[0] not in daily.coords
    if has_rains or (soils and "recharge_months" not in given):
        daily = _first_members_kept(daily)
    yearly_soil = None
    if soils:
        stress_above = check_number("stress_above", stress_above, at_least=0, below=1)
        names = [x for x in further if x != "dry_scalding_days" or "tasmax" in checked]
        months = given.get("recharge_months") or recharge_months(daily, hemisphere, soil)
        yearly_soil = YearlySoil(soils, stress_above, (*SOIL_NAMES, *names), months)
        attrs["recharge_months"] = months
    result = _compute(daily, chosen, yearly_soil, hemisphere, reference)
    inherited = {key: checked.attrs[key] for key in OF_THE_ENSEMBLE if key in checked.attrs}
    for values in result.values():
        values.attrs |= inherited
    return result.assign_attrs(attrs)


def _first_members_kept(daily: xr.Dataset) -> xr.Dataset:
    """The seasons are learnt from the first members, which must not be simulated twice."""
    chunks = dict(daily.chunks)
    if not (sizes := chunks.pop("member", ())) or any(len(x) > 1 for x in chunks.values()):
        return daily
    first, rest = daily.isel(member=slice(sizes[0])), daily.isel(member=slice(sizes[0], None))
    first = first.persist(**dask_options())
    return xr.concat([first, rest], "member") if len(sizes) > 1 else first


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
    searches = {}
    if _parts(SeasonDate, *chosen.values()):
        usual = usual_seasons(daily, reference)
        shown = {name: x.variable for name, x in usual.items() if x.notnull().any()}
        result = result.assign_coords(shown)
        chosen = _for_two_seasons(chosen) if SEASON_COORDS[-1] in shown else chosen
        for date in _parts(SeasonDate, *chosen.values()):
            searches[date] = date._days(usual, years).set_dims(sizes).data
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
    values = evaluate(daily, years, rules, given | searches, soil)

    source = "the reference" if given else "members" if sizes.get("member", 1) > 1 else "years"
    for name, date in dates.items():
        result.coords[name] = _as_coordinate(date, values[date], sizes, source)
    variables = soil.collect(values, dims, hemisphere) if soil else xr.Dataset()
    arrays = {}
    for name, entry in chosen.items():
        found, shape = values[entry.rule], tuple(sizes.values())
        if found.shape != shape or not found.flags.writeable:
            found = np.broadcast_to(found, shape).copy()
        values[entry.rule] = np.broadcast_to(found, shape)  # a second name for it gets a copy
        array = xr.Variable(dims, found, _attrs(name, entry, hemisphere))
        if "if_never" in array.attrs:
            array.attrs |= _years_with_gaps(array.isnull(), result, years)
        if isinstance(entry.rule, LastDate) and (day := entry.rule._stand_in(years)):
            array.attrs["never_until"] = day
        arrays[name] = array
    for array in arrays.values():
        array.data[np.isinf(array.data)] = np.nan
    return result.assign(arrays).assign(variables)


def _for_two_seasons(chosen: dict[str, Indicator]) -> dict[str, Indicator]:
    """Each indicator of the rains that names neither a season nor a date, for each season."""

    def in_second(block: Any) -> Any:
        return replace(block, season=2) if isinstance(block, SeasonDate) else block

    both = {}
    for name, entry in chosen.items():
        both[name], dates = entry, _parts(SeasonDate, entry)
        if not dates or any(x.season or any(x.written) for x in dates) or f"{name}_2" in chosen:
            continue
        rules = {name: entry.rule, f"{name}_2": entry.rule._rewritten(in_second)}
        for (key, rule), which in zip(rules.items(), ("first", "second"), strict=True):
            english, french = (
                wording(language)["seasons"][which].format(name=text or entry.name or name)
                for language, text in (("en", entry.name), ("fr", entry.french))
            )
            both[key] = replace(entry, rule=rule, name=english, french=french)
    return both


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


def _needs(chosen: dict[str, Indicator], available: Collection[Any]) -> set[str]:
    return {name for entry in chosen.values() for name in entry.rule._needs(available)}


def _possible(
    chosen: dict[str, Indicator], weather: xr.Dataset, hemisphere: str, *, may_leave_out: bool
) -> tuple[dict[str, Indicator], list[str]]:
    """The indicators to compute by name, and the codes that the weather does not allow."""
    available = set(weather.data_vars)
    absent = {name: entry.rule._needs(available) - available for name, entry in chosen.items()}
    left_out = [name for name in chosen if absent[name]]
    if left_out:
        lacking = sorted(set().union(*absent.values()))
        remedy = Message("agro.estimate_pet") if {"pet"} in absent.values() else ""
        if not may_leave_out or len(left_out) == len(chosen):
            raise InputError(Message("agro.lacking", names=lacking, codes=left_out, remedy=remedy))
        warn(Message("agro.left_out", names=lacking, indicators=left_out, remedy=remedy))
    possible = {name: entry for name, entry in chosen.items() if not absent[name]}
    if hemisphere == "south":
        possible = {
            k: replace(x, rule=x.rule._rewritten(for_the_south)) for k, x in possible.items()
        }
    return possible, left_out


def by_name(codes: Codes | None) -> tuple[dict[str, Indicator], list[str]]:
    """The indicators asked for, and apart from them the names of the soil's."""
    if isinstance(codes, Mapping):
        return {str(name): _as_indicator(entry, str(name)) for name, entry in codes.items()}, []
    codes = (*GROUPS["ap3c"], *FURTHER_SOIL_NAMES) if codes is None else codes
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


def _parts(kind: type, *entries: Yearly | Indicator) -> list[Any]:
    rules = (x.rule if isinstance(x, Indicator) else x for x in entries)
    parts = (part for rule in rules for part in rule._parts())
    return list(dict.fromkeys(part for part in parts if isinstance(part, kind)))


quantile_dates = partial(_parts, QuantileDate)


def evaluate(
    weather: xr.Dataset,
    years: Years,
    named: Mapping[str, Yearly],
    known: Values,
    extra: Extra | None,
) -> Values:
    """The ``(year, ...)`` values of the rules, of their quantile dates and of what `extra` gives.

    `weather` is `lined_up`, and `known` holds the quantile dates that are given.
    """
    rules = list(named.values())
    pending = [date for date in quantile_dates(*rules) if date not in known]
    waiting = [rule for rule in rules if set(quantile_dates(rule)) & set(pending)]
    ready = [rule for rule in rules if rule not in waiting] + [date.date for date in pending]
    some = next(iter(weather.values()))
    sums = {rule: total for rule in waiting if some.chunks and (total := _OpenSum.of(rule))}
    kept = sum(total.days(years)[1].sum() for total in sums.values()) * some.nbytes / years.size
    sums = sums if kept <= _MOST_KEPT_BYTES else {}

    values = _one_pass(weather, years, [*ready, *sums.values()], known, extra)
    for date in pending:
        names = [name for name, rule in named.items() if date in quantile_dates(rule)]
        known = known | {date: _quantile(date, values[date.date], weather, years, names)}
    for rule, total in sums.items():
        values[rule] = total.closed(values.pop(total), known[total.end], years)
    if left := [rule for rule in waiting if rule not in sums]:
        values |= _one_pass(weather, years, left, known, None)
    return values | known


@dataclass(frozen=True)
class _OpenSum:
    """A sum that ends `shift` days after a quantile date."""

    rule: Sum | Count
    series: Daily
    end: QuantileDate
    shift: int

    @classmethod
    def of(cls, rule: Yearly) -> "_OpenSum | None":
        if not isinstance(rule, Sum | Count):
            return None
        start, end, shift = as_date(rule.window.start), as_date(rule.window.end), 0
        while isinstance(end, Shifted):
            shift, end = shift + end.shift, end.date
        if quantile_dates(start) or not isinstance(end, QuantileDate):
            return None
        series = rule.event if isinstance(rule, Count) else as_daily(rule.variable)
        return cls(rule, series, end, shift)

    def days(self, years: Years) -> Limits:
        """In each year, the first day on which the date may fall, and the number of such days."""
        earliest, latest = self.end._limits(years)
        # Across years, a leap year's date may stand for a common year's.
        return earliest - 1, np.maximum(latest - earliest, 0) + 3

    def running_totals(self, chunk: Chunk) -> np.ndarray:
        """One row for each of those days."""
        first, count = self.days(chunk.years)
        end = (first + count - 1 + self.shift)[:, None]
        start = chunk.value(self.rule.window._opening(chunk.years))
        return chunk.scan(self.series, start, end, keep=count).history

    def closed(self, totals: np.ndarray, date: np.ndarray, years: Years) -> np.ndarray:
        """The running totals on the date."""
        first, count = self.days(years)
        rows = (date.T + np.cumsum(count) - count - first).T
        picked = np.take_along_axis(totals, np.nan_to_num(rows).astype(int), axis=0)
        return np.where(np.isnan(rows), np.nan, picked)


def _one_pass(
    weather: xr.Dataset,
    years: Years,
    rules: Sequence[Yearly | _OpenSum],
    known: Values,
    extra: Extra | None,
) -> Values:
    arrays = {str(name): values.data for name, values in weather.items()}
    some = next(iter(arrays.values()))
    if not dask.is_dask_collection(some):
        return _Task(years, rules, known, extra, cores())(arrays)
    # Optimised apart, the variables would each get a copy of the task that makes them all.
    chunks = {name: array.to_delayed(optimize_graph=False).flat for name, array in arrays.items()}
    places = [
        (slice(None), *where[1:]) for where in dask.array.core.slices_from_chunks(some.chunks)
    ]
    known = {date: np.broadcast_to(x, (len(x), *some.shape[1:])) for date, x in known.items()}
    tasks = []
    for at, where in enumerate(places):
        task = _Task(years, rules, {date: days[where] for date, days in known.items()}, extra)
        tasks.append(dask.delayed(task, traverse=False)({k: x[at] for k, x in chunks.items()}))
    values: Values = {}
    lock, options = threading.Lock(), dask_options()

    def keep(at: int, part: Values) -> Values:
        with lock:
            while part:
                key, array = part.popitem()
                if key not in values:
                    values[key] = np.empty((len(array), *some.shape[1:]), array.dtype)
                values[key][places[at]] = array
        return part

    # In this process each part is put in its place at once: holding all would double the memory.
    if get_scheduler(scheduler=options.get("scheduler")) in (None, dask.threaded.get, dask.get):
        tasks = [dask.delayed(keep)(at, task) for at, task in enumerate(tasks)]
    for at, part in enumerate(dask.compute(*tasks, **options)):
        keep(at, part)
    return values


@dataclass(frozen=True, eq=False, repr=False)  # Dask prints each task to name it
class _Task:
    """What to compute on a chunk."""

    years: Years
    rules: Sequence[Yearly | _OpenSum]
    known: Values
    extra: Extra | None
    cores: int = 1

    def __call__(self, arrays: Mapping[str, np.ndarray]) -> Values:
        sites = next(iter(arrays.values())).shape[1:]
        known = {
            date: np.broadcast_to(x, (len(x), *sites)).reshape(len(x), -1)
            for date, x in self.known.items()
        }
        chunk = Chunk(as_columns(arrays), self.years, known, self.cores)
        values = self.extra(chunk) if self.extra else {}
        for rule in self.rules:
            if isinstance(rule, _OpenSum):
                values[rule] = rule.running_totals(chunk)
            else:
                values[rule] = np.broadcast_to(chunk.value(rule), chunk.shape).astype(chunk.dtype)
        return {key: array.reshape(len(array), *sites) for key, array in values.items()}


def _quantile(
    date: QuantileDate, days: np.ndarray, weather: xr.Dataset, years: Years, names: list[str]
) -> np.ndarray:
    """The quantile of the `days`, by year. "Never" counts as the far end of the window."""
    across, axis = ("members", -1) if weather.sizes.get("member", 1) > 1 else ("years", 0)
    sample = np.moveaxis(np.clip(days.T, *date._limits(years)).T, axis, -1)
    # A model's climate moves, so each year has the quantile of the years around it.
    is_moving = across == "years" and "model" in {*weather.coords, *weather.dims}
    ordered = np.sort(pooled(sample[..., None], RUN_YEARS) if is_moving else sample)
    sizes = (~np.isnan(ordered)).sum(axis=-1)
    sizes = sizes[~np.isnan(sample)] if is_moving else sizes
    fewest = sizes.min(where=sizes > 0, initial=_FEWEST_FOR_A_QUANTILE)
    if fewest < _FEWEST_FOR_A_QUANTILE:
        percent = 100 * date.probability
        warn(Message(f"agro.few_{across}", indicators=names, count=fewest, percent=percent))
    found = np.rint(sorted_quantiles(ordered, [date.probability]))
    found = np.moveaxis(found[..., 0] if is_moving else found, -1, axis)
    return np.broadcast_to(found, (len(days), *found.shape[1:]))
