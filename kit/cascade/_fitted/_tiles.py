"""The tile of fitted rain that each Dask task makes."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from kit.cascade._downscaling._grids import Cells, subdivide
from kit.cascade._downscaling._relief import Relief
from kit.cascade._fitted._fields import Axis, on_map
from kit.cascade._fitted._law import Law
from kit.cascade._fitted._maps import to_cells, to_map
from kit.cascade._fitted._sharing import (
    MARGIN,
    Weather,
    between,
    share_alone,
    share_smoothly,
    smooth_levels,
    unrest,
)
from kit.core.parallel import one_blas_thread
from kit.core.streams import stream

TILE = 243
# The points across a cell on which its level is found.
_SAMPLES = 9
# As for the thesis's tiles, a few threads of our own bound the memory.
_MAKERS = ThreadPoolExecutor(3)
Window = tuple[slice, slice]


@dataclass(frozen=True, eq=False)
class Run:
    """Frames of one season, cut together: one month into `time`, or steps in space alone.

    `rates` are in mm/d, and `clock` counts the steps of `time` that the weather takes.
    """

    rates: np.ndarray
    time: np.ndarray
    clock: np.ndarray
    month: int
    law: Law


@dataclass(frozen=True, eq=False)
class Tiler:
    """Everything that decides the fine rain. A cell has `points` across, and `side` pixels.

    `scale` turns mm/d into the result's unit, and `neighbourhood` is that of `unrest`.
    """

    cells: Cells
    runs: list[Run]
    cell_km: tuple[float, float]
    side: int
    points: int
    relief: Relief | None
    seed: int
    scale: float
    neighbourhood: int

    def __call__(self, block_id: tuple[int, ...]) -> np.ndarray:
        position, row, column, *members = block_id
        run, step = self.runs[position], TILE // self.points
        _, height, width = run.rates.shape
        window = (
            slice(row * step, min(height, (row + 1) * step)),
            slice(column * step, min(width, (column + 1) * step)),
        )
        rain = _MAKERS.submit(self._rain, run, window, members[0] if members else 0).result()
        return rain[..., None] if members else rain

    @one_blas_thread
    def _rain(self, run: Run, window: Window, member: int) -> np.ndarray:
        rows, columns = (
            slice(max(part.start - MARGIN, 0), min(part.stop + MARGIN, size))
            for part, size in zip(window, run.rates.shape[1:], strict=True)
        )
        inside = (
            slice(window[0].start - rows.start, window[0].stop - rows.start),
            slice(window[1].start - columns.start, window[1].stop - columns.start),
        )
        rates, samples = run.rates[:, rows, columns], min(self.points, _SAMPLES)
        keys = stream(self.seed, member).integers(2**62, size=2).tolist()
        if rates[0].size == 1:  # A lone cell has no seam to avoid.
            rain = share_alone(run.law, self._weather(run, window, self.points, keys), rates)
        else:
            around = self._weather(run, (rows, columns), samples, keys)
            if samples == self.points:
                wetness, factor = (field[:, inside[0], inside[1]] for field in around[:2])
                weather = Weather(wetness, factor, around.sides)
            else:
                weather = self._weather(run, window, self.points, keys)
            levels = smooth_levels(run.law, around, rates)
            rain = share_smoothly(run.law, weather, rates, levels, inside)
        rain, parts = to_map(rain, self.points), self.points // self.side
        if parts > 1:
            rain = rain.reshape(len(rain), -1, parts, rain.shape[2]).mean(axis=2)
            rain = rain.reshape(*rain.shape[:2], -1, parts).mean(axis=3)
        return rain * np.float32(self.scale)

    def _weather(self, run: Run, window: Window, points: int, keys: list[int]) -> Weather:
        law, days = run.law, len(run.time) // len(run.rates)
        y, x = (
            Axis(part.start * points, (part.stop - part.start) * points, km / points)
            for part, km in zip(window, self.cell_km, strict=True)
        )
        wetness = on_map(keys[0], run.clock, y, x, law.h, law.reach, law.persistence)
        factor = on_map(keys[1], run.clock, y, x, law.h, law.shower_reach, law.shower_persistence)
        if law.calm:
            scale = unrest(law, run.rates, self.neighbourhood)
            scale = to_map(between(scale, np.isfinite(scale), (points, points), window), points)
            wetness *= scale
            factor *= scale
        factor *= law.spread
        np.exp(factor, out=factor)
        if self.relief is not None:
            pairs = zip(self.cells.edges, window, strict=True)
            places = (subdivide(edges[part.start : part.stop + 1], points) for edges, part in pairs)
            factor *= np.maximum(self.relief.at(run.month, *places), 1e-6).astype(np.float32)
        return Weather(
            to_cells(wetness, points, days), to_cells(factor, points, days), (points,) * 2
        )
