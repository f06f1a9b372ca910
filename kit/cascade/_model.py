"""Fitted rain: learning it from a record, and using and saving it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kit.cascade._disaggregation import as_minutes, cut_in_space, cut_in_time
from kit.cascade._discrete import LEVELS
from kit.cascade._law import DAY, Law
from kit.cascade._matching import FEWEST_DAYS, WET_MM, YEAR, DailyMoments, Laws, Moments, match
from kit.cascade._record import DAYS, HOURS, MONTHS, Calibration, Record, in_space, read_record
from kit.cascade._storms import (
    FEWEST_FRAMES,
    HOUR_PRIOR,
    MAP_PRIOR,
    HourlyMoments,
    RadarMoments,
    sides_to_learn,
)
from kit.core.calendars import YEAR_DAYS
from kit.core.display import Result
from kit.core.errors import InputError, check_integer, check_number, warn
from kit.core.parallel import one_blas_thread
from kit.core.places import Stations, find_place
from kit.core.saving import PathLike, load_json, reading_saved, save_json
from kit.core.seasons import SEASONS
from kit.core.tables import TableLike

_KIND, _VERSION = "rain model", 1

_MOST_GAUGES = 30
_FEWEST_WET_DAYS, _FEWEST_MONTHS = 20, 3
# What a season needs for a law of its own: about five years, and so many wet days.
_SEASON_DAYS, _SEASON_WET_DAYS = 400, 50
_SHORT_YEARS = 3
_AIMS = 2  # at given maxima: the first misses, since other seasons then make the year's largest


@dataclass(frozen=True, repr=False, eq=False)
class RainModel(Result):
    """Rain as `fit` learned it, with one law for each way of cutting and each season.

    Attributes
    ----------
    summary : DataFrame
        `observed` beside `simulated` statistics, by `cut`, `season` and `statistic`. They are of
        the record that was fitted. "Largest" is the mean of the yearly maxima.
    parameters : DataFrame
        The laws, by `cut` and `season`.
    """

    summary: pd.DataFrame
    _calibration: Calibration

    @property
    def parameters(self) -> pd.DataFrame:
        laws = {
            (cut, k): law for cut, laws in self._calibration.laws.items() for k, law in laws.items()
        }
        index = pd.MultiIndex.from_tuples(laws, names=["cut", "season"])
        return pd.DataFrame(list(laws.values()), index)

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        year = self.summary.xs(YEAR, level="season").groupby("cut", sort=False)
        tables = {cut.capitalize(): table.droplevel("cut") for cut, table in year}
        return f"Rain fitted on {self._calibration.source}", tables

    def downscale(
        self,
        coarse: xr.DataArray,
        *,
        levels: int = 4,
        members: int | None = None,
        seed: int = 0,
        climatology: xr.DataArray | np.ndarray | None = None,
        step: str | None = None,
    ) -> xr.DataArray:
        """Simulate rain on a finer grid, with each coarse cell's total. The result is lazy.

        Months are cut into days and pixels. Days or shorter steps are cut in space alone. One
        weather runs over the whole grid, so neighbouring cells are wet together.

        Parameters
        ----------
        coarse : DataArray
            ``(time, lat, lon)`` or ``(time, y, x)``, with its `units`. A single cell is taken to
            just hold the fitted gauges, or to be made of the fitted grid's pixels.
        levels : int
            1 to 5: each cell becomes 3^levels × 3^levels pixels. From 2 on, or once they are
            under 10 km wide, a network's pixels vary as its gauges do.
        members : int, optional
            Adds a last dimension, `member`. Member 0 is the field made without it.
        climatology : DataArray or ndarray, optional
            Finer mean rain, as in `kit.cascade.downscale`. It replaces the gauges' relief.
        step : str, optional
            What each value covers, where the dates do not tell: "month", "1D", "1h" and so on.
            A single date is a month, unless the model was fitted on frames within the day.

        Returns
        -------
        DataArray
            `pr` in mm/d, or in mm if `coarse` has totals over less than a day.
        """
        levels = check_integer("levels", levels, at_least=1, at_most=LEVELS)
        seed = check_integer("seed", seed, at_least=0)
        fine = cut_in_space(self._calibration, coarse, 3**levels, members, seed, climatology, step)
        source = f"Rain fitted on {self._calibration.source}"
        return fine.assign_attrs(method="fitted", source=source, seed=seed, levels=levels)

    def disaggregate(
        self, series: TableLike, step: str, *, members: int | None = None, seed: int = 0
    ) -> xr.DataArray:
        """Cut a gauge's dated totals into shorter steps that add up to them.

        Parameters
        ----------
        series : Series, DataFrame or DataArray
            Totals in mm by the month, the day or the hour, or rates if their `units` say so.
            Gaps stay gaps. Columns, or members, are cut independently. A single date is a day,
            unless `step` is one.
        step : str
            "1D", or any whole minutes that divide the series' step: "1h", "10min", "6min".
        members : int, optional
            Adds a last dimension, `member`. Member 0 is the series made without it.

        Returns
        -------
        DataArray
            `pr` in mm, stamped at the start of each step, with `station` for a table.
        """
        return cut_in_time(self._calibration, series, step, members, seed)

    def save(self, path: PathLike, *, made_from: str = "") -> None:
        """Write a small JSON file, for `kit.cascade.load`. `made_from` is noted inside it."""
        rows = self.summary.astype(object).where(self.summary.notna(), None).reset_index()
        content = self._calibration.to_json() | {"summary": rows.to_numpy().tolist()}
        save_json(path, _KIND, _VERSION, content, made_from)


def load(path: PathLike) -> RainModel:
    """Read a model that `RainModel.save` wrote."""
    with reading_saved(path, _KIND):
        content = load_json(path, _KIND, _VERSION)
        summary = _summary_of(content["summary"])
        if YEAR not in summary.index.unique("season"):
            raise ValueError("it has no summary")
        return RainModel(summary, Calibration.from_json(content))


def temperate_rain(coarse: xr.DataArray) -> RainModel:
    """The built-in model, with the seasons of the grid's hemisphere.

    It is made by `benchmarks.fitted_rain.write_temperate_model`.
    """
    model = load(Path(__file__).with_name("temperate_rain.json"))
    lat = find_place(coarse, "lat")
    if lat is None or lat.dtype.kind not in "fiu" or not lat.mean() < 0:
        return model
    laws = [model._calibration.laws[MONTHS][season] for season in SEASONS]
    southern = {MONTHS: dict(zip(SEASONS, laws[2:] + laws[:2], strict=True))}
    return replace(model, _calibration=replace(model._calibration, laws=southern))


def _summary_of(rows: Iterable[Sequence[Any]]) -> pd.DataFrame:
    """From rows of cut, season, statistic, observed and simulated."""
    *labels, observed, simulated = zip(*rows, strict=True)
    # Levels in the rows' own order spare pandas' warning about an unsorted index.
    codes, levels = zip(*(pd.Index(map(str, part)).factorize() for part in labels), strict=True)
    index = pd.MultiIndex(levels, codes, names=["cut", "season", "statistic"])
    return pd.DataFrame({"observed": observed, "simulated": simulated}, index, dtype=float)


@one_blas_thread
def fit(
    observed: Any, stations: Stations | None = None, *, maxima: Mapping[str, float] | None = None
) -> RainModel:
    """Learn rain from a gauge, a network or a radar grid, to downscale and disaggregate like it.

    The record is averaged, cut back by simulation, and the law is moved until the simulated
    statistics are the measured ones. Each season with about five years of record gets its own law.

    Parameters
    ----------
    observed : Series, DataFrame, DataArray or Dataset
        Rain by the day or a shorter step, with gaps as NaN: one gauge, a network
        ``(time, station)`` with its coordinates, or a grid ``(time, y, x)``. Values without
        `units` are mm in each step. Values that `kit.gaps` filled are left out.
    stations : DataFrame, optional
        The gauges' `lat` and `lon`, or `x` and `y`, by code, if `observed` lacks them.
    maxima : dict, optional
        Mean yearly maxima (mm) over sliding windows shorter than the record's step, such as
        ``{"10min": 9.6, "1h": 16.5}``, from a recording gauge or published curves nearby. Daily
        totals alone can leave the wettest hour off by half.
    """
    record = read_record(observed, stations)
    step = DAY // record.steps.shape[2]
    known = {} if maxima is None else _checked_maxima(maxima, step, record.daily)
    seasons, fits = _seasons(record.daily), {}

    def learn(cut: str, moments: Moments, priors: Laws) -> Laws:
        fits[cut] = match(moments, priors, seasons)
        return fits[cut][0]

    if grid := record.grid:
        priors: Laws = {YEAR: MAP_PRIOR}
        for side in sides_to_learn(grid):
            learn(in_space(grid.minutes, side), RadarMoments(grid, side), priors)
            priors = next(iter(fits.values()))[0]
    gauges = _best_gauges(record)
    daily, laws = record.daily[gauges], {YEAR: Law()}
    if (daily.to_numpy() >= WET_MM).sum() >= _FEWEST_WET_DAYS:
        days = daily.notna().groupby(daily.index.to_period("M")).sum().max(axis=1)
        months = (days >= FEWEST_DAYS).sum()
        if record.network and months:
            distances = record.network.distances_in_area(gauges, _MOST_GAUGES)
            network = daily, distances, record.network.monthly_shares()[:, gauges]
            if months >= _FEWEST_MONTHS:
                laws = dict(learn(MONTHS, DailyMoments(*network), laws))
            if not grid or grid.minutes < DAY:
                learn(in_space(DAY), DailyMoments(*network, daily=True), laws)
        if months >= _FEWEST_MONTHS:
            learn(DAYS, DailyMoments(daily), laws)
        if months >= _FEWEST_MONTHS or record.steps.shape[2] >= 24:
            hours = HourlyMoments(record.steps[gauges], record.days)
            learn(HOURS, hours, {YEAR: HOUR_PRIOR})
            for _ in range(_AIMS if known else 0):
                hours.aim_at(known, fits[HOURS][0])
                learn(HOURS, hours, fits[HOURS][0])
        if fits and not record.grid and days.sum() < _SHORT_YEARS * YEAR_DAYS - 30:
            warn(f"observed has only {days.sum()} days, so its extremes and seasons are uncertain.")
    if not fits:
        raise InputError(
            f"observed has too little rain to learn from. Gauges need {_FEWEST_MONTHS} months with "
            f"{_FEWEST_WET_DAYS} days of 1 mm or more, and a grid {FEWEST_FRAMES} wet "
            "frames."
        )
    labels = {HOURS: f"{HOURS} (extrapolated)"} if HOURS in fits and not hours.is_measured else {}
    rows = [(labels.get(cut, cut), *row) for cut, (_, table) in fits.items() for row in table]
    laws_by_cut = {cut: laws for cut, (laws, _) in fits.items()}
    pixel, shortest = grid.pixel if grid else None, min(known, default=step) if labels else 0
    learned = Calibration(_source(record), laws_by_cut, record.network, pixel, shortest)
    return RainModel(_summary_of(rows), learned)


def _checked_maxima(maxima: Any, step: int, daily: pd.DataFrame) -> dict[int, float]:
    """By increasing minutes."""
    if not isinstance(maxima, Mapping | pd.Series):
        raise InputError('maxima must give mm by duration, as in {"10min": 9.6, "1h": 16.5}.')
    found = {
        as_minutes(duration, "Each duration of maxima"): check_number(
            f"maxima[{duration!r}]", depth, above=0
        )
        for duration, depth in maxima.items()
    }
    minutes = sorted(found)
    if minutes and minutes[-1] >= step:
        raise InputError(
            f"observed has steps of {step} minutes, so it tells its own maxima from there on. "
            "Give maxima for shorter durations only."
        )
    depths = np.array([*map(found.get, minutes), daily.max(axis=None)], float)
    if (np.diff(depths) <= 0).any() or (np.diff(depths[:-1] / minutes) >= 0).any():
        raise InputError(
            "maxima must be depths in mm, not intensities: they grow with duration, more slowly "
            f"than it does, and stay under the wettest day of observed, {depths[-1]:.3g} mm."
        )
    return {duration: found[duration] for duration in minutes}


def _seasons(daily: pd.DataFrame) -> list[str]:
    mean = daily.mean(axis=1)
    parts = {name: mean[mean.index.month.isin(months)] for name, months in SEASONS.items()}
    return [
        name
        for name, days in parts.items()
        if days.count() >= _SEASON_DAYS and (days >= WET_MM).sum() >= _SEASON_WET_DAYS
    ]


def _best_gauges(record: Record) -> np.ndarray:
    """The most complete gauges that have seen rain."""
    counts = record.daily.count().to_numpy() * (record.daily.sum().to_numpy() > 0)
    return np.sort(np.argsort(-counts, kind="stable")[: min(_MOST_GAUGES, max(1, sum(counts > 0)))])


def _source(record: Record) -> str:
    count, time = len(record.steps), record.grid.time if record.grid else record.days
    what = "one gauge" if count == 1 else f"{count} gauges"
    if record.grid:
        what = "a grid of {} × {} pixels".format(*record.grid.rain.shape[1:])
    return f"{what}, {time[0]:%Y-%m-%d} to {time[-1]:%Y-%m-%d}"
