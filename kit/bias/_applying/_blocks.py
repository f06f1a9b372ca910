"""Running a method over many sites: on threads, or lazily on Dask."""

import math
import os
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import dask.array as da
import numpy as np
import xarray as xr

from kit.bias._agreement import check_sizes, span_of, span_of_curves
from kit.bias._applying._methods import Days
from kit.bias._applying._signal import Alteration, find_alterations, warn_of_alterations
from kit.bias._learnt._parameters import MODELLED, Parameters
from kit.bias._learnt._physics import Physics
from kit.core.parallel import one_blas_thread

BLOCK_VALUES = 4_000_000
_SMALL_RUN_VALUES = 25_000_000
_EAGER_BYTES = 200_000_000
_DAYS_PER_CHUNK = 3660
_TASK_VALUES, _FEWEST_SITES = 450_000, 8
_YEAR = 360

Step = Callable[[np.ndarray, Days, np.ndarray, Parameters, Physics], np.ndarray]


@dataclass(frozen=True)
class Job:
    """What to do with each site's days."""

    step: Step
    outputs: int
    physics: Physics
    undeclared: tuple[str, ...]
    source: int = MODELLED
    needs_all_days: bool = False
    watches_change: bool = False

    @one_blas_thread
    def __call__(
        self, values: np.ndarray, calendar: np.ndarray, draws: np.ndarray, sites: Parameters
    ) -> tuple[np.ndarray, list[Alteration]]:
        """(variable, site, day) values to (output, site, day). `calendar` stacks the `Days`."""
        self._check(values, sites)
        series, days = (
            self.physics.prepare(np.ascontiguousarray(values.swapaxes(0, 1))),
            Days(*calendar),
        )
        results = self.step(series, days, draws, sites, self.physics)
        found = (
            find_alterations(series, results, days, sites, self.physics)
            if self.watches_change
            else []
        )
        return results.swapaxes(0, 1), found

    def _check(self, values: np.ndarray, sites: Parameters) -> None:
        for row, name in enumerate(self.physics.variables):
            if name in self.undeclared and (values.shape[2] >= _YEAR or name.startswith("tas")):
                reference = span_of_curves(sites.curves[:, :, self.source, 0, row])
                check_sizes(name, {"the reference": reference, "this run": span_of(values[row])})


def on_threads(task: Callable[[slice], None], blocks: Sequence[slice]) -> None:
    if len(blocks) == 1:
        task(blocks[0])
        return
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        list(pool.map(task, blocks))


def sites_per_task(values_per_site: int) -> int:
    return max(_TASK_VALUES // values_per_site, _FEWEST_SITES)


def cut(length: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


def by_site(values: xr.DataArray, dims: Sequence[Hashable]) -> np.ndarray:
    """The array as (site, day), lazy if it was. Members, if any, follow one another in time."""
    ordered = values.variable.transpose(*dims, ..., "time")
    return ordered.data.reshape(math.prod(ordered.shape[: len(dims)]), -1)


def run_job(
    job: Job,
    series: Sequence[np.ndarray],
    calendar: np.ndarray,
    draws: np.ndarray,
    parameters: Parameters,
    route: tuple[xr.DataArray, np.ndarray, np.ndarray],
) -> tuple[list[np.ndarray], list[Alteration]]:
    """Each output, with the dimensions of the route's layout and then time, and what it alters.

    `series` are the (cell, day) variables, and `route` is what `Pairing.locate` returns.
    """
    layout, sites, cells = route
    days = calendar.shape[1]
    precision = np.result_type(np.float32, *(values.dtype for values in series))
    size = max(BLOCK_VALUES // (len(series) * days), 1)
    result_bytes = len(series) * len(sites) * days * precision.itemsize
    swells = len(sites) > len(series[0]) and result_bytes > _EAGER_BYTES
    results: da.Array | np.ndarray
    altered: list[Alteration] = []
    if swells or any(isinstance(values, da.Array) for values in series):
        row = math.prod(layout.shape[1:])  # whole rows, so that the grid comes back unshuffled
        size = max(size // row, 1) * row
        stack = _lazy_stack(series, cells, size, job.needs_all_days).astype(precision)
        shares = [_share(parameters, sites[block]) for block in cut(len(sites), size)]
        results = _lazily(job, stack, calendar, draws, shares)
    else:
        results = np.empty((job.outputs, len(sites), days), dtype=precision)

        def fill(block: slice) -> None:
            stack = np.stack([values[cells[block]] for values in series], dtype=precision)
            results[:, block], found = job(stack, calendar, draws, _share(parameters, sites[block]))
            altered.extend([each._replace(site=block.start + each.site) for each in found])

        on_threads(fill, cut(len(sites), min(size, sites_per_task(len(series) * days))))
    return [results[output].reshape(*layout.shape, days) for output in range(job.outputs)], altered


def _share(parameters: Parameters, sites: np.ndarray) -> Parameters:
    """The parameters of some sites: a view, if the sites follow one another."""
    in_order = (np.diff(sites) == 1).all()
    return parameters.at(slice(sites[0], sites[-1] + 1) if in_order else sites)


def _lazy_stack(
    series: Sequence[np.ndarray], cells: np.ndarray, size: int, needs_all_days: bool
) -> da.Array:
    """The (variable, site, day) input, with all the variables of `size` sites in each chunk."""
    # A large run stays cut in time: joining the chunks of a file would load the whole of it.
    whole = needs_all_days or len(series) * series[0].size <= _SMALL_RUN_VALUES
    stack = da.stack([da.asarray(values) for values in series])
    stack = stack.rechunk({0: -1, 2: -1 if whole else _DAYS_PER_CHUNK})
    if np.array_equal(cells, np.arange(stack.shape[1])):
        return stack.rechunk({1: size})
    picked = [stack[:, cells[block]].rechunk({1: -1}) for block in cut(len(cells), size)]
    return da.concatenate(picked, axis=1)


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
    results, found = job(values, calendar[:, 0], draws[:, 0], box.item())
    warn_of_alterations([(each, "") for each in found], figures=False)
    return results.astype(values.dtype)
