"""Learning rain from a record: one trial for each way of cutting that the record can teach."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from kit.cascade._fitted import _hours, _maps
from kit.cascade._fitted._days import FEWEST_DAYS, WET_MM, DayTrial
from kit.cascade._fitted._hours import DAY, HourTrial
from kit.cascade._fitted._in_time import as_minutes
from kit.cascade._fitted._law import Law
from kit.cascade._fitted._learned import DAYS, HOURS, MONTHS, Learned, in_space
from kit.cascade._fitted._maps import MapTrial
from kit.cascade._fitted._matching import YEAR, Laws, Trial, match
from kit.cascade._fitted._model import RainModel, summary_of
from kit.cascade._fitted._record import Record, read_record
from kit.core.calendars import YEAR_DAYS
from kit.core.errors import InputError, check_number, warn
from kit.core.parallel import one_blas_thread
from kit.core.places import Stations
from kit.core.seasons import SEASONS

_MOST_GAUGES = 30
_FEWEST_WET_DAYS, _FEWEST_MONTHS = 20, 3
# What a season needs for a law of its own: about five years, and so many wet days.
_SEASON_DAYS, _SEASON_WET_DAYS = 400, 50
_SHORT_YEARS = 3
_AIMS = 2  # at given maxima: the first misses, since other seasons then make the year's largest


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
        `units` are mm in each step.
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

    def learn(cut: str, trial: Trial, priors: Laws) -> Laws:
        fits[cut] = match(trial, priors, seasons)
        return fits[cut][0]

    if grid := record.grid:
        priors: Laws = {YEAR: _maps.PRIOR}
        for side in _maps.sides_to_learn(grid):
            learn(in_space(grid.minutes, side), MapTrial(grid, side), priors)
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
                laws = dict(learn(MONTHS, DayTrial(*network), laws))
            if not grid or grid.minutes < DAY:
                learn(in_space(DAY), DayTrial(*network, daily=True), laws)
        if months >= _FEWEST_MONTHS:
            learn(DAYS, DayTrial(daily), laws)
        if months >= _FEWEST_MONTHS or record.steps.shape[2] >= 24:
            hours = HourTrial(record.steps[gauges], record.days)
            learn(HOURS, hours, {YEAR: _hours.PRIOR})
            for _ in range(_AIMS if known else 0):
                hours.aim_at(known, fits[HOURS][0])
                learn(HOURS, hours, fits[HOURS][0])
        if fits and not record.grid and days.sum() < _SHORT_YEARS * YEAR_DAYS - 30:
            warn(f"observed has only {days.sum()} days, so its extremes and seasons are uncertain.")
    if not fits:
        raise InputError(
            f"observed has too little rain to learn from. Gauges need {_FEWEST_MONTHS} months with "
            f"{_FEWEST_WET_DAYS} days of 1 mm or more, and a grid {_maps.FEWEST_FRAMES} wet "
            "frames."
        )
    labels = {HOURS: f"{HOURS} (extrapolated)"} if HOURS in fits and not hours.is_measured else {}
    rows = [(labels.get(cut, cut), *row) for cut, (_, table) in fits.items() for row in table]
    laws_by_cut = {cut: laws for cut, (laws, _) in fits.items()}
    pixel, shortest = grid.pixel if grid else None, min(known, default=step) if labels else 0
    learned = Learned(_source(record), laws_by_cut, record.network, pixel, shortest)
    return RainModel(summary_of(rows), learned)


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
