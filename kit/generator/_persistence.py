"""The memory that seven lags miss: long dry spells, wet weeks, and whole years that stand out.

Each score gets a share of its own running means over five days and over a season, and a wet day's
amount is coupled to its score. These three are found by the method of simulated moments.
"""

from dataclasses import replace

import numpy as np

from kit.generator._component import Site
from kit.generator._plan import assemble
from kit.generator._projection import Projection
from kit.generator._records import Record
from kit.generator._yearly import Years

Settings = dict[str, np.ndarray]
_SIMULATED_YEARS, _FEWEST_YEARS = 2000, 8
_ROUNDS, _NUDGE = 3, 0.25
# The five-day share, the seasonal share and the coupling.
_START = np.array([0.0, 0.0, 0.6])
_LOWEST, _HIGHEST = np.array([-0.5, -3.0, 0.05]), np.array([3.0, 4.0, 1.0])
# Moving one by 1 costs as much as this relative error, so one with little effect stays put.
_PENALTY = np.diag([0.04, 0.02, 0.02]) ** 2
_WET_DAY_MM = 1.0


def with_persistence(site: Site, record: Record, seed: int) -> Site:
    """Match the spread of yearly means; for rain also the age of dry spells and 5-day totals."""
    years = {name: Years(record.series[name], record.calendar) for name in site}
    calendar = record.calendar.with_spin_up()
    projection = Projection(site, calendar)
    members = 16 * max(1, round(_SIMULATED_YEARS / 16 / len(np.unique(calendar.years))))
    targets = {name: _moments(name, record.series[name][:, None], years[name]) for name in site}

    def misfits(settings: Settings) -> Settings:
        plan = assemble([projection.tracks(_adjusted(site, settings))], calendar)
        weather = plan.run(seed, 0, members)
        return {n: _moments(n, weather[n][:, 0], years[n]) - targets[n] for n in site}

    settings = dict.fromkeys(site, _START)
    errors = misfits(settings)
    nudged = [misfits(dict.fromkeys(site, _START + nudge)) for nudge in _NUDGE * np.eye(3)]
    slopes = {n: np.column_stack([run[n] - errors[n] for run in nudged]) / _NUDGE for n in site}
    for round_ in range(_ROUNDS):
        steps = {name: _step(name, settings[name], errors[name], slopes[name]) for name in site}
        settings = {name: settings[name] + steps[name] for name in site}
        if round_ < _ROUNDS - 1:
            before, errors = errors, misfits(settings)
            for name, step in steps.items():  # Broyden's update
                surprise = errors[name] - before[name] - slopes[name] @ step
                slopes[name] += np.outer(surprise, step) / (step @ step + 1e-4)
    return _adjusted(site, settings)


def _adjusted(site: Site, settings: Settings) -> Site:
    return {
        name: replace(site[name], persistence=(float(spell), float(season)), coupling=float(link))
        for name, (spell, season, link) in settings.items()
    }


def _moments(name: str, values: np.ndarray, years: Years) -> np.ndarray:
    """Logarithms of the three statistics. One that does not apply is the same for all series."""
    age = spread = bunching = 1.0
    if len(years.years) >= _FEWEST_YEARS:
        spread = years.spread(values).mean()
    if name == "pr":
        ages = [years.spell_ages(dry).mean() for dry in (values == 0, values < _WET_DAY_MM)]
        age = np.sqrt(ages[0] * ages[1])
        daily = np.where(years.known[:, None], values, 0)
        pentads = sum(daily[lag : len(daily) - 4 + lag] for lag in range(5))
        bunching = float(np.var(pentads) / np.var(daily))
    return np.log(np.maximum([age, spread, bunching], 1e-9))


def _step(name: str, setting: np.ndarray, errors: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """A penalised Gauss-Newton step. Temperatures and PET have only the seasonal share."""
    slopes = slopes * [name == "pr", 1, name == "pr"]
    pull = slopes.T @ errors + _PENALTY @ (setting - _START)
    step = np.linalg.solve(slopes.T @ slopes + _PENALTY, -pull)
    moved = np.clip(setting + step, _LOWEST, _HIGHEST)
    moved[1] = max(moved[1], -0.8 * (1 + moved[0]))  # further, and slow swings would grow again
    return moved - setting
