"""Cutting the weather into pieces that hold every day, and running a job on each."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from typing import Any

import dask
import numpy as np
import xarray as xr

from kit.core.errors import InputError, listing

# Beyond these bounds lie only wrong units and codes for missing values.
_BELIEVABLE = {"tasmin": (-95, 70), "tasmax": (-95, 70), "pr": (-1, 2500), "pet": (-8, 60)}


@dataclass(frozen=True, eq=False)
class Piece:
    """Some columns of the weather, and where they lie in an array ``(year, ...)``."""

    arrays: dict[str, Any]
    where: tuple[slice, ...]


def lined_up(weather: xr.Dataset, names: Iterable[str]) -> xr.Dataset:
    """These variables on the same dimensions, time first and member last, in whole series."""
    names = sorted(names)
    unusable = [
        name
        for name in names
        if "time" not in weather[name].dims or weather[name].dtype.kind not in "fiub"
    ]
    if unusable:
        raise InputError(f"{listing(unusable)} must hold a number for each day.")
    (weather,) = xr.broadcast(weather[names])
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


def cut(weather: xr.Dataset) -> list[Piece]:
    """One piece for each Dask chunk of `lined_up` weather, or a single one if it is in memory."""
    arrays = {str(name): weather[name].data for name in weather.data_vars}
    some = next(iter(arrays.values()))
    if not dask.is_dask_collection(some):
        return [Piece(arrays, tuple(slice(0, size) for size in some.shape[1:]))]
    # Optimised apart, the variables would each get a copy of the task that makes them all.
    delayed = {name: array.to_delayed(optimize_graph=False).flat for name, array in arrays.items()}
    edges = [np.cumsum([0, *sizes]).tolist() for sizes in some.chunks[1:]]
    places = product(*([slice(*pair) for pair in pairwise(edge)] for edge in edges))
    return [
        Piece({name: blocks[position] for name, blocks in delayed.items()}, where)
        for position, where in enumerate(places)
    ]


def run(pieces: Sequence[Piece], job: Callable[[Piece], Callable[..., Any]]) -> list[Any]:
    """Call ``job(piece)`` on the arrays of each piece, through Dask if they are lazy."""
    if not any(dask.is_dask_collection(x) for piece in pieces for x in piece.arrays.values()):
        return [job(piece)(piece.arrays) for piece in pieces]
    tasks = [dask.delayed(job(piece), pure=False, traverse=False)(piece.arrays) for piece in pieces]
    return list(dask.compute(*tasks))


def as_columns(arrays: Mapping[str, np.ndarray], has_members: bool) -> dict[str, np.ndarray]:
    """Arrays as the kernels want them: ``(day, column)``, in C order and of one float type."""
    single = all(array.dtype == np.float32 for array in arrays.values())
    columns = {}
    for name, array in arrays.items():
        # Members share their units, so the first speaks for all.
        _check_believable(name, array[..., 0].copy() if has_members else array)
        ready = np.ascontiguousarray(array, np.float32 if single else np.float64)
        columns[name] = ready.reshape(len(ready), -1)
    return columns


def _check_believable(name: str, values: np.ndarray) -> None:
    low, high = _BELIEVABLE.get(name, (-np.inf, np.inf))
    wrong = values[(values < low) | (values > high)]
    if wrong.size:
        raise InputError(
            f"{name} holds {wrong[0]:g}, which cannot be a daily value in °C or mm. Write gaps as "
            "NaN, and convert other units or name them in the 'units' attribute."
        )
