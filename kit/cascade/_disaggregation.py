"""Using fitted laws: a gauge's totals cut in time, and a coarse grid cut in space."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kit.cascade._discrete import check_members
from kit.cascade._grids import (
    TILE,
    Cells,
    Relief,
    Widths,
    Window,
    axis_name,
    cell_edges,
    centres_of,
    coarse_rain,
    days_of,
    lazy_rain,
    monthly_rates,
    read_climatology,
    subdivide,
    widened,
)
from kit.cascade._law import (
    DAY,
    MARGIN,
    RANGES,
    Axis,
    Fields,
    Law,
    between,
    on_map,
    share_alone,
    share_smoothly,
    smooth_levels,
    variability,
)
from kit.cascade._matching import Laws, cut_months, seasons_of
from kit.cascade._record import (
    DAYS,
    HOURS,
    OTHER_STEP,
    Calibration,
    by_date,
    grid_km_per_unit,
    minutes_between,
)
from kit.cascade._storms import NEIGHBOURHOOD, cut_steps, inner_step, to_cells, to_map
from kit.core.arrays import as_field
from kit.core.calendars import Dates, as_dates, as_duration, day_numbers, step_of
from kit.core.errors import InputError, warn
from kit.core.parallel import one_blas_thread
from kit.core.streams import stream
from kit.core.tables import TableLike, as_table
from kit.core.variables import get_variable
from kit.multifractal import check_size

MONTH = 28 * DAY  # at least, in minutes
TOTALS = {"units": "mm", "long_name": get_variable("pr").long_name}
# Series are cut so many values at a time, to bound memory.
_PIECE = 2**21

# The points across a cell on which its level is found.
_SAMPLES = 9
_THREADS = 3

# Pixels up to this wide, in km, are given the rain of a gauge.
_GAUGE_GRAIN = 10.0
# The cell taken for a single gauge's rain, in km, when nothing tells its size.
_LONE_KM = 100.0
# How many times wider than the network a cell may be before the user is warned.
_OTHER_SIZE = 5
_TILE_VALUES, _MOST_FRAMES = 31 * TILE**2, 256


@one_blas_thread
def cut_in_time(
    fitted: Calibration, series: TableLike, step: str, members: int | None, seed: int
) -> xr.DataArray:
    minutes = as_minutes(step)
    table, own = _read_totals(series, minutes)
    is_ensemble = "member" in getattr(series, "dims", ())
    if is_ensemble and members is not None:
        raise InputError("series has members already, and each is cut once. Leave members= out.")
    count = check_members(members)
    time = as_dates(np.concatenate(days_of(table.index))) if own == MONTH else table.index
    span, months = min(own, DAY), np.asarray(time.month)
    shape = (len(time) * span // minutes, table.shape[1], count)
    check_size(shape, "Use fewer members, or a longer step.")
    rain = np.empty(shape)
    for column, member in np.ndindex(shape[1:]):
        totals, generator = table.iloc[:, column].to_numpy(), stream(seed, member, column)
        if own == MONTH:
            totals = _into_days(fitted.needed(DAYS), totals, table.index, generator)
        if minutes < span:
            laws = fitted.needed(HOURS)
            totals = _into_steps(laws, totals, months, span, minutes, generator)
        rain[:, column, member] = totals
    coords = {
        "time": _steps_in(time, span, minutes),
        "station": table.columns.to_numpy(dtype=object),
        "member": np.arange(count),
    }
    attrs = {"comment": "Simulated by a multifractal cascade", "seed": int(seed)}
    if minutes < min(span, fitted.extrapolated_below):
        attrs["extrapolated_below_minutes"] = fitted.extrapolated_below
        if minutes <= 60 < fitted.extrapolated_below:
            warn(
                "The fitted record does not show how fierce short storms are, so the wettest hour "
                "may be off by half, either way. For design, fit a recording gauge nearby, or give "
                'fit its mean yearly maxima in mm, as in maxima={"1h": 16.5}.'
            )
    result = xr.DataArray(rain, coords, tuple(coords), "pr", TOTALS | attrs)
    if is_ensemble:
        result = result.squeeze("member", drop=True).drop_vars("station").rename(station="member")
        return result.assign_coords(member=series["member"].to_numpy())
    is_one = table.shape[1] == 1 and "station" not in getattr(series, "dims", ())
    absent = [dim for dim, no in (("station", is_one), ("member", members is None)) if no]
    return result.squeeze(absent, drop=True)


def as_minutes(step: Any, name: str = "step") -> int:
    """A step such as "6min", "1h" or "1D"."""
    minutes = 0.0
    with suppress(InputError):
        minutes = as_duration(f"1{step}" if str(step).isalpha() else step).total_seconds() / 60
    if not minutes >= 1 or minutes % 1 or DAY % minutes:
        raise InputError(
            f"{name} must be whole minutes that divide a day, such as '1D', '1h', '10min' or "
            f"'6min', not {step!r}."
        )
    return int(minutes)


def are_months(time: Dates) -> bool:
    """Whether dates stand for months, rather than for a few chosen days."""
    if len(time) < 2 or minutes_between(time) <= MONTH - DAY:
        return False
    days = np.asarray(time.day)
    return bool(np.ptp(days) <= 3 or np.all(days == time.days_in_month))


def _read_totals(series: TableLike, step: int) -> tuple[pd.DataFrame, int]:
    """Totals in mm, in order of time, and their own step in minutes, or `MONTH`."""
    table = by_date(as_table(series, "pr", argument="series"), "series")
    time = table.index
    own = minutes_between(time) if len(time) > 1 else MONTH if step == DAY else DAY
    if step_of(time) != "sub-daily":
        own = MONTH if (own == MONTH and len(time) == 1) or are_months(time) else DAY
        table.index = time.floor("D")
    if own <= step or own % step or (own == MONTH and step_of(time) == "year"):
        raise InputError(
            f"series must have totals by the month, by the day, or by a whole number of steps of "
            f"{step} minutes. Its dates are {minutes_between(time):g} minutes apart."
        )
    if _is_rate(series):
        table = table.mul(np.asarray(time.days_in_month) if own == MONTH else own / DAY, axis=0)
    return table, int(own)


def _is_rate(series: TableLike) -> bool:
    units = series.attrs.get("units")
    if not units or not isinstance(units, str):
        return False
    probe = xr.DataArray(0.0, attrs=series.attrs)
    return as_field(probe, "pr", argument="series", check="none").attrs["units"] != "mm"


def _steps_in(time: Dates, own: int, step: int) -> np.ndarray:
    offsets = np.arange(0, own, step).astype("m8[m]")
    offsets = offsets.astype(object) if isinstance(time, xr.CFTimeIndex) else offsets
    return (np.asarray(time)[:, None] + offsets).ravel()


def _into_days(
    laws: Laws, totals: np.ndarray, months: Dates, generator: np.random.Generator
) -> np.ndarray:
    lengths, seasons = np.asarray(months.days_in_month), seasons_of(np.asarray(months.month), laws)
    days = np.zeros((len(totals), 31))
    for season in np.unique(seasons):
        rows = seasons == season
        days[rows] = cut_months(
            laws[season], totals[rows] / lengths[rows], lengths[rows], generator
        )
    return _with_totals(days, totals)[np.arange(31) < lengths[:, None]]


def _into_steps(
    laws: Laws,
    totals: np.ndarray,
    months: np.ndarray,
    own: int,
    step: int,
    generator: np.random.Generator,
) -> np.ndarray:
    inner, seasons = inner_step(step), seasons_of(months, laws)
    steps = np.zeros((len(totals), own // step))
    for season in np.unique(seasons):
        ours = np.flatnonzero(seasons == season)
        for rows in np.array_split(ours, len(ours) * (own // inner) // _PIECE + 1):
            rates = cut_steps(
                laws[season], totals[rows] * DAY / own, own // inner, inner, generator
            )
            steps[rows] = rates.reshape(len(rows), own // step, -1).sum(axis=2)
    return _with_totals(steps, totals).ravel()


def _with_totals(parts: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """To double precision."""
    sums = parts.sum(axis=1)
    return parts * (totals / np.where(sums > 0, sums, 1))[:, None]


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

    `scale` turns mm/d into the result's unit, and `neighbourhood` is that of `variability`.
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

    @one_blas_thread
    def __call__(self, position: int, window: Window, member: int) -> np.ndarray:
        run = self.runs[position]
        (rows, columns), inside = widened(window, MARGIN, run.rates.shape[1:])
        rates, samples = run.rates[:, rows, columns], min(self.points, _SAMPLES)
        keys = stream(self.seed, member).integers(2**62, size=2).tolist()
        if rates[0].size == 1:  # A lone cell has no seam to avoid.
            rain = share_alone(run.law, self._weather(run, window, self.points, keys), rates)
        else:
            around = self._weather(run, (rows, columns), samples, keys)
            if samples == self.points:
                wetness, factor = (field[:, inside[0], inside[1]] for field in around[:2])
                weather = Fields(wetness, factor, around.sides)
            else:
                weather = self._weather(run, window, self.points, keys)
            levels = smooth_levels(run.law, around, rates)
            rain = share_smoothly(run.law, weather, rates, levels, inside)
        rain, parts = to_map(rain, self.points), self.points // self.side
        if parts > 1:
            rain = rain.reshape(len(rain), -1, parts, rain.shape[2]).mean(axis=2)
            rain = rain.reshape(*rain.shape[:2], -1, parts).mean(axis=3)
        return rain * np.float32(self.scale)

    def _weather(self, run: Run, window: Window, points: int, keys: list[int]) -> Fields:
        law, days = run.law, len(run.time) // len(run.rates)
        y, x = (
            Axis(part.start * points, (part.stop - part.start) * points, km / points)
            for part, km in zip(window, self.cell_km, strict=True)
        )
        wetness = on_map(keys[0], run.clock, y, x, law.h, law.reach, law.persistence)
        factor = on_map(keys[1], run.clock, y, x, law.h, law.shower_reach, law.shower_persistence)
        if law.calm:
            scale = variability(law, run.rates, self.neighbourhood)
            scale = to_map(between(scale, np.isfinite(scale), (points, points), window), points)
            wetness *= scale
            factor *= scale
        factor *= law.spread
        np.exp(factor, out=factor)
        if self.relief is not None:
            places = (subdivide(edges, points) for edges in self.cells.edges_in(window))
            factor *= np.maximum(self.relief.at(run.month, *places), 1e-6).astype(np.float32)
        return Fields(
            to_cells(wetness, points, days), to_cells(factor, points, days), (points,) * 2
        )


def cut_in_space(
    fitted: Calibration,
    coarse: xr.DataArray,
    side: int,
    members: int | None,
    seed: int,
    climatology: xr.DataArray | np.ndarray | None,
    step: str | None,
) -> xr.DataArray:
    rain, dims = coarse_rain(coarse)
    is_total = rain.attrs["units"] == "mm" or not coarse.attrs.get("units")
    minutes = _minutes(fitted, as_dates(rain.indexes["time"], "coarse"), step, is_total)
    cells, cell_km = _cells(fitted, rain, dims, side)
    pixel_km = max(fitted.pixel or [0])
    points = _points(side, max(cell_km), pixel_km)
    scale = minutes / DAY if is_total and minutes < DAY else 1.0
    if minutes == MONTH:
        runs = _monthly_runs(rain, coarse.attrs.get("units", ""), fitted.for_months())
    else:
        laws = fitted.for_steps(minutes, max(cell_km))
        runs = _step_runs(rain.astype(float) / scale, *laws, minutes, points)
    around = int(NEIGHBOURHOOD * pixel_km / max(cell_km) + 0.1) // 2 * 2 + 1
    relief = _relief(fitted, cells, climatology)
    tiler = Tiler(cells, runs, cell_km, side, points, relief, seed, scale, around)
    times = [run.time for run in runs]
    fine = lazy_rain(tiler, coarse, cells, times, (side, side), (points, points), members, _THREADS)
    if scale != 1:
        fine.attrs = TOTALS | {"comment": fine.attrs["comment"]}
    return fine


def _minutes(fitted: Calibration, time: Dates, step: str | None, is_total: bool) -> float:
    """What each value of a coarse grid covers."""
    finest = fitted.finest_step
    if step is not None:
        return MONTH if step == "month" else as_minutes(step)
    if len(time) == 1:
        return finest if finest < DAY else MONTH
    gap = minutes_between(time)
    if step_of(time) != "sub-daily":
        return MONTH if are_months(time) else DAY
    if is_total or gap <= finest:
        return gap
    if gap > OTHER_STEP * finest:
        warn(
            f"coarse is read as frames like the fitted ones, {gap:g} minutes apart. If it holds "
            f"means over that time, fit observed.resample(time='{gap:g}min').mean(keep_attrs=True)."
        )
    return finest


def _cells(
    fitted: Calibration, rain: xr.DataArray, dims: tuple[str, str], side: int
) -> tuple[Cells, Widths]:
    """The cells, and their size in km."""
    km, network = grid_km_per_unit(rain, dims), fitted.network
    usual = [side * size for size in fitted.pixel] if fitted.pixel else [_LONE_KM] * 2
    lone = usual[0] / km[0], usual[1] / km[1]
    if network and not fitted.pixel:
        lone = network.cell_around(centres_of(rain, dims[0])[0], centres_of(rain, dims[1])[0], km)
    cells = Cells(dims, tuple(axis_name(rain, dim) for dim in dims), cell_edges(rain, dims, lone))
    if not set(dims) <= set(rain.coords):
        if not fitted.pixel:
            raise InputError(f"coarse needs the coordinates {' and '.join(dims)}.")
        return cells, (usual[0], usual[1])
    down, across = (np.ptp(e) / (len(e) - 1) * k for e, k in zip(cells.edges, km, strict=True))
    span = network.distances().max() if network else math.inf
    if min(down, across) > _OTHER_SIZE * span:
        warn(
            f"The cells are {min(down, across):.0f} km wide, and the fitted rain was measured over "
            f"{span:.0f} km. How it varies beyond that is extrapolated."
        )
    return cells, (float(down), float(across))


def _points(side: int, cell_km: float, pixel_km: float) -> int:
    """The points across a cell. Pixels much wider than what was measured average several."""
    grain, most = (1.5 * pixel_km, 27) if pixel_km else (_GAUGE_GRAIN, 9)
    while side < most and cell_km / side > grain:
        side *= 3
    return side


def _relief(
    fitted: Calibration, cells: Cells, climatology: xr.DataArray | np.ndarray | None
) -> Relief | None:
    if climatology is None:
        return fitted.network.relief(cells) if fitted.network else None
    relief = read_climatology(climatology, cells)
    means = [relief.cell_means(i + 1, cells.edges, 3).mean() for i in range(len(relief.weights))]
    return replace(relief, weights=relief.weights / np.array(means)[:, None, None])


def _monthly_runs(rain: xr.DataArray, units: str, laws: Laws) -> list[Run]:
    rates, months = monthly_rates(rain, units)
    calendar = np.asarray(months.month)
    frames = zip(rates, days_of(months), calendar, seasons_of(calendar, laws), strict=True)
    return [
        Run(frame[None], days, day_numbers(as_dates(days)), month, laws[season])
        for frame, days, month, season in frames
    ]


def _step_runs(
    rain: xr.DataArray, learned: float, laws: Laws, minutes: float, points: int
) -> list[Run]:
    """`rain` is in mm/d, ``(time, y, x)``. The laws were learned on steps of `learned` minutes."""
    time: Dates = rain.indexes["time"]
    tick, months, rates = min(minutes, learned), np.asarray(time.month), rain.to_numpy()
    elapsed = day_numbers(time) * DAY + np.asarray(time.hour * 60 + time.minute + time.second / 60)
    clock, seasons = (elapsed // tick).astype(np.int64), seasons_of(months, laws)
    pixels = np.prod([min(size * points, TILE) for size in rates.shape[1:]])
    longest = min(_MOST_FRAMES, _TILE_VALUES // pixels)
    runs = []
    for month in np.split(np.arange(len(time)), np.flatnonzero(np.diff(months)) + 1):
        law = _on_shorter_steps(laws[seasons[month[0]]], tick / learned)
        for rows in np.split(month, range(longest, len(month), longest)):
            runs.append(Run(rates[rows], np.asarray(time)[rows], clock[rows], months[rows[0]], law))
    return runs


def _on_shorter_steps(law: Law, share: float) -> Law:
    names = ("persistence", "shower_persistence")
    return law._replace(**{k: min(getattr(law, k) ** share, RANGES[k].high) for k in names})
