"""Taking a run through a fitted correction, and giving the result the run's form."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial

import dask
import dask.array as da
import numpy as np
import xarray as xr

from kit.bias._curves import SLOTS, curves_of, seasons_of_slots, slots_of
from kit.bias._methods import (
    Batch,
    Days,
    is_short,
    map_deltas,
    map_keeping_means,
    map_quantiles,
    place_days,
)
from kit.bias._parameters import MODELLED, OBSERVED, TEMPERATURES, Fitted, Parameters, Physics
from kit.bias._records import (
    Source,
    by_model,
    check_sizes,
    check_spelling,
    dates_of,
    in_form_of,
    in_terms_of,
    layout_of,
    model_name,
    naming_model,
    read_source,
    span_of_curves,
    with_dims_of,
)
from kit.core.errors import InputError, listing, warn
from kit.core.parallel import blocks, one_blas_thread, parallel_map
from kit.core.streams import stream
from kit.core.variables import VARIABLES
from kit.core.weather import WeatherLike
from kit.core.wording import Message

_PLACES = ("PC1", "PC2", "weather_class")
_STALE_ATTRS = ("actual_range", "valid_range", "valid_min", "valid_max", "grid_mapping")
_NOTES = {
    "keep_mean": "quantile delta mapping ({} years) with the change in the mean",
    "mapping": "quantile mapping",
    "delta": "quantile delta mapping ({} years)",
    "multivariate": "multivariate quantile delta mapping ({} years)",
}
METHODS = tuple(_NOTES)

# Corrected or classified variables, and whether they are on the run's own sites.
Outcome = tuple[xr.Dataset, bool]

BLOCK_VALUES = 4_000_000
_SMALL_RUN_VALUES = 25_000_000
_EAGER_BYTES = 200_000_000
_DAYS_PER_CHUNK = 3660
_TASK_VALUES, _FEWEST_SITES = 450_000, 4
_YEAR = 360

Step = Callable[[Batch], np.ndarray]


@dataclass(frozen=True)
class Job:
    """What to do with each site's days."""

    step: Step
    outputs: int
    physics: Physics
    undeclared: tuple[str, ...]
    source: int
    needs_all_days: bool

    @one_blas_thread
    def __call__(
        self, values: np.ndarray, calendar: np.ndarray, draws: np.ndarray, sites: Parameters
    ) -> np.ndarray:
        """(variable, site, day) values to (output, site, day). `calendar` stacks the `Days`."""
        self._check(values, sites)
        results = np.empty((self.outputs, *values.shape[1:]), values.dtype)
        # A few sites at a time, since a method makes many copies of their values.
        for part in blocks(values.shape[1], sites_per_task(values[:, 0].size)):
            series = self.physics.prepare(np.ascontiguousarray(values[:, part].swapaxes(0, 1)))
            batch = Batch(series, Days(*calendar), draws, sites.at(part), self.physics)
            results[:, part] = self.step(batch).swapaxes(0, 1)
        return results

    def _check(self, values: np.ndarray, sites: Parameters) -> None:
        for row, name in enumerate(self.physics.variables):
            if name in self.undeclared and (values.shape[2] >= _YEAR or name.startswith("tas")):
                reference = span_of_curves(sites.curves[:, :, self.source, 0, row])
                run = span_of_curves(curves_of(values[row])[0])
                check_sizes(name, {"the reference": reference, "this run": run})


def correct_run(
    fits: Sequence[Fitted],
    future: WeatherLike,
    *,
    method: str | None,
    window: int,
    daily: bool,
    seed: int,
) -> WeatherLike:
    source = _read(fits[0], future, "future", MODELLED, daily)
    variables = _present(fits[0], source, "future")
    keys = [fits[0].physics.variables.index(name) for name in variables]
    is_named, method = method is not None, method or fits[0].settings.default
    if method in ("delta", "multivariate") and is_short(source.weather.sizes["time"], window):
        warn(
            "Quantile delta mapping ranks each day in its own climate, and under five years "
            "describe one poorly. Give it a longer run and window, or use method='keep_mean'."
        )
    if method == "multivariate" and variables[1:] and not fits[0].parameters.ranks.size:
        raise InputError(
            "This saved correction does not hold the dependence between variables. Fit it again, "
            "or use method='keep_mean'."
        )
    step: Step = {
        "keep_mean": partial(map_keeping_means, window=window),
        "mapping": partial(map_quantiles, warns=not is_named),
        "delta": partial(map_deltas, window=window),
        "multivariate": partial(map_keeping_means, window=window, multivariate=True),
    }[method]

    def correct(fitted: Fitted, run: xr.Dataset) -> Outcome:
        fitted = fitted.with_variables(keys)
        undeclared = _undeclared(fitted, source, "future", MODELLED)
        job = Job(step, len(keys), fitted.physics, undeclared, MODELLED, method != "mapping")
        return _run(job, fitted, run, variables, seed=seed, keys=keys)

    run = source.weather[variables]
    results, on_own_sites = _for_each_model(correct, fits, run)
    note = _note(fits, method, window)
    for name in variables:
        results[name].attrs = _attrs(run[name], fits[0]) | {"bias_correction": note}
        if run[name].dtype.kind == "f":
            results[name] = results[name].astype(run[name].dtype, copy=False)
    others = [name for name in source.units if name not in variables]
    fate = "bias.left_out"
    if on_own_sites:
        results = source.weather.assign({name: results[name].variable for name in variables})
        is_ordered = _keep_in_order(results, variables)
        fate = "bias.uncorrected_in_order" if is_ordered else "bias.uncorrected"
    if others:
        warn(Message(fate, variables=others, names=others))
    return in_form_of(future, results.assign_attrs(source.weather.attrs), source)


def classify_run(
    fits: Sequence[Fitted], weather: WeatherLike, position: int
) -> tuple[xr.Dataset, Source]:
    source = _read(fits[0], weather, "weather", position)
    run = source.weather[_present(fits[0], source, "weather")]

    def classify(fitted: Fitted, run: xr.Dataset) -> Outcome:
        if position == OBSERVED:
            sites = fitted.pairing.sites
            own = sites.copy(data=np.arange(sites.size).reshape(sites.shape))
            fitted = fitted._replace(pairing=fitted.pairing._replace(sites=own, cells=own))
        step = partial(place_days, source=position)
        undeclared = _undeclared(fitted, source, "weather", position)
        job = Job(step, len(_PLACES), fitted.physics, undeclared, position, needs_all_days=False)
        return _run(job, fitted, run, _PLACES, seed=0, keys=[])

    if position == MODELLED:
        places, _ = _for_each_model(classify, fits, run)
    elif fits[1:]:  # each model shares other days with the observations, and so has its own axes
        copies = run.expand_dims(model=[fitted.settings.model for fitted in fits], axis=-1)
        places, _ = _for_each_model(classify, fits, copies)
    else:
        places, _ = classify(fits[0], run)
    places["weather_class"] = places["weather_class"].astype(np.int8)
    return places, source


def _for_each_model(
    task: Callable[[Fitted, xr.Dataset], Outcome], fits: Sequence[Fitted], run: xr.Dataset
) -> Outcome:
    """Give each model of a run its own fit."""
    known = {fitted.settings.model: fitted for fitted in fits}
    has_models = "model" in run.dims and "model" not in fits[0].pairing.cells.dims
    runs = by_model(run) if has_models else {model_name(run): run}
    strangers = [name for name in runs if name not in known]
    if not fits[1:]:
        if (fits[0].settings.model and any(strangers)) or len(runs) > 1:
            warn(
                f"The correction was fitted on {fits[0].settings.model or 'one model'}, and is "
                f"applied to {listing(strangers)}. Each model has its own errors: fit on each."
            )
        return task(fits[0], run)
    if strangers:
        raise InputError(
            f"The correction is for the models {listing(known)}, and this run is of "
            f"{listing(strangers) or 'an unnamed one'}. Fit on that model, or name the run, as in "
            f"run.attrs['model'] = {next(iter(known))!r}."
        )
    outcomes = [naming_model(name, task, known[name], one) for name, one in runs.items()]
    if not has_models:
        return outcomes[0]
    parts, own = zip(*outcomes, strict=True)
    tags = {key: x.variable for key, x in run.coords.items() if x.dims == ("model",)}
    bare = [part.drop_vars(list(tags), errors="ignore") for part in parts]
    joined = xr.concat(
        bare, "model", data_vars="all", coords="different", compat="equals", join="exact"
    )
    order = next(iter(run.values())).dims if all(own) else (..., "model")
    return joined.assign_coords(tags).transpose(*order), all(own)


def _keep_in_order(weather: xr.Dataset, corrected: Sequence[str]) -> bool:
    """Stop the temperatures that were not fitted at those that were. Whether there are any."""
    present = [name for name in TEMPERATURES if name in weather]
    pairs = [(a, b) for a in present for b in present if a not in corrected and b in corrected]
    for name, limit in pairs:
        values, bound = weather[name].variable, weather[limit].variable
        if values.dims == bound.dims:
            crosses = (
                values > bound if present.index(name) < present.index(limit) else values < bound
            )
            weather[name] = values.copy(data=values.where(~crosses, bound).data)
    return bool(pairs)


def _read(
    fitted: Fitted, run: WeatherLike, argument: str, position: int, daily: bool = False
) -> Source:
    units = {name: pair[position] for name, pair in fitted.settings.units.items()}
    source = read_source(run, argument, daily=daily or fitted.settings.daily, fitted=units)
    return in_terms_of(source, units)


def _present(fitted: Fitted, source: Source, argument: str) -> list[str]:
    """The fitted variables that a run has. Weather classes need them all."""
    variables = fitted.physics.variables
    present = [name for name in variables if name in source.units]
    if not present or (fitted.parameters.has_classes and len(present) < len(variables)):
        raise InputError(
            f"{argument} lacks {listing(name for name in variables if name not in present)}. "
            "Add what it lacks, or fit the correction on the variables that it has."
        )
    return present


def _undeclared(fitted: Fitted, source: Source, argument: str, position: int) -> tuple[str, ...]:
    """The variables whose units cannot be compared by name, so that their values must be."""
    undeclared = []
    for name in fitted.physics.variables:
        units = fitted.settings.units[name]
        reference = units[position] or units[1 - position]
        check_spelling(name, {"the reference": reference, argument: source.units[name]})
        if not (units[position] and source.units[name]):
            undeclared.append(name)
    return tuple(undeclared)


def _run(
    job: Job,
    fitted: Fitted,
    run: xr.Dataset,
    outputs: Sequence[str],
    *,
    seed: int,
    keys: Sequence[int],
) -> Outcome:
    variables = fitted.physics.variables
    cells = with_dims_of(fitted.pairing.cells, run)
    dims = run[variables[0]].dims
    further = _further_dims(run[variables[0]], cells)
    layout = layout_of(run, variables, "this run", skip=further)
    route = fitted.pairing._replace(cells=cells).locate(layout)
    places, on_own_sites = route[0], route[0] is layout
    dates = dates_of(run)
    slots = slots_of(dates)
    seasons, neighbours = seasons_of_slots(fitted.settings.seasons)
    calendar = np.stack([seasons[slots], neighbours[slots], dates // 10_000, slots])
    shape = tuple(run.sizes[dim] for dim in further)
    members = []
    for member, where in enumerate(np.ndindex(shape)):
        one = run.isel(dict(zip(further, where, strict=True)))
        series = [by_site(one[name], layout.dims) for name in variables]
        _warn_if_split(series[0], route[2], calendar[2])
        draws = _draws(Days(*calendar), seed, member, keys)
        members.append(_run_job(job, series, calendar, draws, fitted.parameters, route))
    coords = {k: c for k, c in run.coords.items() if c.dims and set(c.dims) <= {"time", *further}}
    results = xr.Dataset(coords={**places.coords, **coords})
    for name, parts in zip(outputs, zip(*members, strict=True), strict=True):
        stacked = np.stack(parts).reshape(*shape, *parts[0].shape) if further else parts[0]
        results[name] = (*further, *places.dims, "time"), stacked
    order = dims if on_own_sites else ("time", *places.dims, *further)
    return results.transpose(*order), on_own_sites


def _further_dims(values: xr.DataArray, cells: xr.DataArray) -> list[Hashable]:
    """The dimensions, such as member, along which the same cells come again."""
    return [dim for dim in values.dims if dim not in ("time", *cells.dims)]


def _draws(days: Days, seed: int, member: int, keys: Sequence[int]) -> np.ndarray:
    """(variable, day) uniform numbers that depend on the date, and not on the site.

    Neighbouring cells then turn wet together, and any cut of the run gives the same values.
    """
    years, year = np.unique(days.year, return_inverse=True)
    rows = max(keys, default=0) + 1
    table = [stream(seed, member, abs(int(each))).random((rows, SLOTS)) for each in years]
    return np.stack(table, axis=1)[:, year, days.slot][list(keys) or [0]]


def _warn_if_split(series: np.ndarray, used: np.ndarray, years: np.ndarray) -> None:
    """A past and a future from adjacent points make two stations, each with half of the run."""
    if isinstance(series, np.ndarray) and len(np.unique(used)) < len(series):
        known = ~np.isnan(series)
        lost = np.setdiff1d(years[known.any(axis=0)], years[known[np.unique(used)].any(axis=0)])
        if lost.size:
            warn(
                f"The run has nothing from {lost[0]} to {lost[-1]} at the points that were fitted, "
                "though it has at others. Join its past and its future with kit.io.read_runs."
            )


def _note(fits: Sequence[Fitted], method: str, window: int) -> str:
    in_classes = fits[0].parameters.has_classes and method != "multivariate"
    classes = " in 4 weather classes" if in_classes else ""
    years = listing(dict.fromkeys(fitted.settings.years[OBSERVED] for fitted in fits))
    return f"{_NOTES[method].format(window)}{classes}, reference {years}"


def _attrs(values: xr.DataArray, fitted: Fitted) -> dict[Hashable, object]:
    attrs = {key: value for key, value in values.attrs.items() if key not in _STALE_ATTRS}
    variable = VARIABLES.get(str(values.name))
    if variable:
        return attrs | variable.attrs
    units = fitted.settings.units[str(values.name)][OBSERVED]
    return attrs | ({"units": units} if units else {})


def sites_per_task(values_per_site: int) -> int:
    return max(_TASK_VALUES // values_per_site, _FEWEST_SITES)


def by_site(values: xr.DataArray, dims: Sequence[Hashable]) -> np.ndarray:
    """The array as (site, day), lazy if it was. Members, if any, follow one another in time."""
    ordered = values.variable.transpose(*dims, ..., "time")
    return ordered.data.reshape(math.prod(ordered.shape[: len(dims)]), -1)


def _run_job(
    job: Job,
    series: Sequence[np.ndarray],
    calendar: np.ndarray,
    draws: np.ndarray,
    parameters: Parameters,
    route: tuple[xr.DataArray, np.ndarray, np.ndarray],
) -> list[np.ndarray]:
    """Each output, with the dimensions of the route's layout and then time.

    `series` are the (cell, day) variables, and `route` is what `Pairing.locate` returns.
    """
    layout, sites, cells = route
    days = calendar.shape[1]
    precision = np.result_type(np.float32, *(values.dtype for values in series))
    size = max(BLOCK_VALUES // (len(series) * days), 1)
    result_bytes = len(series) * len(sites) * days * precision.itemsize
    swells = len(sites) > len(series[0]) and result_bytes > _EAGER_BYTES
    results: da.Array | np.ndarray
    if swells or any(isinstance(values, da.Array) for values in series):
        row = math.prod(layout.shape[1:])  # whole rows, so that the grid comes back unshuffled
        size = max(size // row, 1) * row
        stack = _lazy_stack(series, cells, size, job.needs_all_days).astype(precision)
        shares = [parameters.at(sites[block]) for block in blocks(len(sites), size)]
        results = _lazily(job, stack, calendar, draws, shares)
    else:
        results = np.empty((job.outputs, len(sites), days), dtype=precision)

        def fill(block: slice) -> None:
            stack = np.stack([values[cells[block]] for values in series], dtype=precision)
            results[:, block] = job(stack, calendar, draws, parameters.at(sites[block]))

        parallel_map(fill, blocks(len(sites), min(size, sites_per_task(len(series) * days))))
    return [results[output].reshape(*layout.shape, days) for output in range(job.outputs)]


def _lazy_stack(
    series: Sequence[np.ndarray], cells: np.ndarray, size: int, needs_all_days: bool
) -> da.Array:
    """The (variable, site, day) input, with all the variables of `size` sites in each chunk."""
    stack = da.stack([da.asarray(values) for values in series])
    is_large = stack.size > _SMALL_RUN_VALUES
    if is_large and needs_all_days and stack.numblocks[2] > 1:
        stack = _read_by_cells(stack)
    stack = stack.rechunk({0: -1, 2: _DAYS_PER_CHUNK if is_large and not needs_all_days else -1})
    if np.array_equal(cells, np.arange(stack.shape[1])):
        return stack.rechunk({1: size})
    picked = [stack[:, cells[block]].rechunk({1: -1}) for block in blocks(len(cells), size)]
    return da.concatenate(picked, axis=1)


def _read_by_cells(stack: da.Array) -> da.Array:
    """The run read anew for each block of cells: joining chunks of time would load it whole."""
    size = max(_SMALL_RUN_VALUES // stack[:, 0].size, 1)
    parts = [stack[:, block] for block in blocks(stack.shape[1], size)]
    reads = [dask.delayed(partial(part.compute, scheduler="sync"))() for part in parts]
    pairs = zip(reads, parts, strict=True)
    return da.concatenate([da.from_delayed(read, x.shape, x.dtype) for read, x in pairs], axis=1)


def _lazily(
    job: Job, stack: da.Array, calendar: np.ndarray, draws: np.ndarray, shares: list[Parameters]
) -> da.Array:
    # Boxed, each share reaches its own tasks only, and Dask neither copies nor hashes it.
    boxes = np.empty((1, len(shares), 1), dtype=object)
    for position, share in enumerate(shares):
        boxes[0, position, 0] = share
    by_day = [
        da.from_array(rows[:, None], chunks=(-1, 1, stack.chunks[2])) for rows in (calendar, draws)
    ]
    return da.map_blocks(
        _run_block,
        stack,
        *by_day,
        da.from_array(boxes, chunks=1, name=False),
        job=job,
        chunks=((job.outputs,), *stack.chunks[1:]),
        meta=np.empty((0, 0, 0), dtype=stack.dtype),
    )


def _run_block(
    values: np.ndarray, calendar: np.ndarray, draws: np.ndarray, box: np.ndarray, *, job: Job
) -> np.ndarray:
    return job(values, calendar[:, 0], draws[:, 0], box.item())
