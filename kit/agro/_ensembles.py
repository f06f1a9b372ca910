"""Computing yearly blocks chunk by chunk, so that a lazy ensemble never sits whole in memory.

Some windows end on a quantile across all the members, which is known only after the last one.
They take a second pass, unless their running totals on every possible day are small enough to keep.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from kit.agro._blocks import (
    Chunk,
    Count,
    Daily,
    Date,
    Limits,
    QuantileDate,
    Shifted,
    Sum,
    Yearly,
    as_daily,
    as_date,
)
from kit.agro._farming_year import Years
from kit.agro._statistics import RUN_YEARS, pooled, sorted_quantiles
from kit.core.errors import InputError, listing, warn
from kit.core.parallel import cores, dask_options
from kit.core.wording import Message

_MOST_KEPT_BYTES = 100_000_000
_FEWEST_FOR_A_QUANTILE = 10
Values = dict[Any, np.ndarray]
Extra = Callable[[Chunk], Values]


def lined_up(weather: xr.Dataset, names: Iterable[str]) -> xr.Dataset:
    """These variables on the same dimensions, time first and member last, in whole series."""
    names = sorted(names)
    numeric = [k for k in names if "time" in weather[k].dims and weather[k].dtype.kind in "fiub"]
    if unusable := set(names) - set(numeric):
        raise InputError(f"{listing(sorted(unusable))} must hold a number for each day.")
    weather = weather[names]
    if any(set(values.dims) != set(weather.dims) for values in weather.values()):
        (weather,) = xr.broadcast(weather)
    if not weather[names[0]].size:
        raise InputError("The weather is empty. Check the stations or members selected.")
    last = ["member"] if "member" in weather.dims else []
    dims = ["time", *(dim for dim in weather[names[0]].dims if dim not in ("time", *last)), *last]
    weather = weather.transpose(*dims, ...)
    lazy = [weather[name] for name in names if weather[name].chunks]
    if not lazy:
        return weather
    chunks = lazy[0].data.chunks
    if len(chunks[0]) > 1:
        chunks = (
            lazy[0].data.rechunk((-1, *["auto"] * (len(dims) - 1)), block_size_limit=3e7).chunks
        )
    layout = dict(zip(dims, chunks, strict=True))
    return weather.assign({name: weather[name].variable.chunk(layout) for name in names})


def as_columns(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Arrays as the kernels want them: ``(day, column)``, in C order and of one float type."""
    dtype = np.float32 if all(x.dtype == np.float32 for x in arrays.values()) else np.float64
    return {name: np.ascontiguousarray(x, dtype).reshape(len(x), -1) for name, x in arrays.items()}


def quantile_dates(*rules: Yearly) -> list[QuantileDate]:
    parts = (part for rule in rules for part in rule._parts())
    return list(dict.fromkeys(part for part in parts if isinstance(part, QuantileDate)))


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

    rule: Yearly
    series: Daily
    start: Date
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
        return cls(rule, series, start, end, shift)

    def days(self, years: Years) -> Limits:
        """In each year, the first day on which the date may fall, and the number of such days."""
        earliest, latest = self.end._limits(years)
        # Across years, a leap year's date may stand for a common year's.
        return earliest - 1, np.maximum(latest - earliest, 0) + 3

    def running_totals(self, chunk: Chunk) -> np.ndarray:
        """One row for each of those days."""
        first, count = self.days(chunk.years)
        end = (first + count - 1 + self.shift)[:, None]
        return chunk.scan(self.series, chunk.value(self.start), end, keep=count).history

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
    tasks = [
        dask.delayed(
            _Task(years, rules, {date: x[where] for date, x in known.items()}, extra),
            traverse=False,
        )({name: parts[at] for name, parts in chunks.items()})
        for at, where in enumerate(places)
    ]
    values: Values = {}
    for where, part in zip(places, dask.compute(*tasks, **dask_options()), strict=True):
        while part:
            key, array = part.popitem()
            if key not in values:
                values[key] = np.empty((len(array), *some.shape[1:]), array.dtype)
            values[key][where] = array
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
