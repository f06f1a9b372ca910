"""The memory that seven lags miss: long dry spells, wet weeks, and seasons that stand out.

Each score gains shares of its own running means over five days and over a season. Rain's also gains
a share of the running mean of heat, and a wet day's amount is coupled to it. The method of
simulated moments sets these, month by month where they should follow the season.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag, circulant
from scipy.optimize import least_squares

from kit.generator._component import Site
from kit.generator._projection import Projection
from kit.generator._records import Record, monthly_mean
from kit.generator._simulation import assemble
from kit.generator._terms import heat_of
from kit.generator._yearly import WET_DAY_MM, HeatLink, Years, rain_year

Arrays = dict[str, np.ndarray]
_SIMULATED_YEARS, _FEWEST_YEARS = 2000, 8
_STRIDES = (1, 1, 0.7, 0.5)  # the share of its step that each round takes
_LEAST_VARIANCE = 5.0  # mm² in five days, so that rainless months ask for nothing
# Settings: by month, the shares of five days and of heat, and the coupling; then a season's share.
# Moments: by month, dry spells, links with heat, and the variance of 5-day rain; then of years.
_KINDS = np.repeat(np.arange(4), (12, 12, 12, 1))
_START = np.array([0.0, 0.0, 0.6, 0.0])[_KINDS]
_LOWEST, _HIGHEST = np.array([[-0.7, -2.0, 0.05, -0.8], [3.0, 2.0, 1.0, 4.0]])[:, _KINDS]
_WEIGHTS = np.array([0.5, 0.16, 0.35, 1])[_KINDS]
# What each moment gains when a setting gains 1 all year. This differs so little between climates
# that it need not be measured at each station: the rounds correct for the rest.
_RAIN_SLOPES = np.array(
    [[0.3, 0, 0.05, 0], [0, 0.8, 0, 0], [0.25, 0, 0.6, 0], [0.35, 0, 0.35, 0.3]]
)
_SPREAD_SLOPE = 0.6  # for the other variables
# Moving a setting by 1, or from one month to the next, costs as much as such a relative error.
_STEPS = 0.02 * (np.eye(12) - np.roll(np.eye(12), 1, axis=0))
_SIZES = np.diag(np.array([0.008, 0.012, 0.01, 0.01])[_KINDS])
_PENALTY = np.vstack([_SIZES, block_diag(_STEPS, _STEPS, 3 * _STEPS, 0)])
# A month's moments cover it and the next, and for the link one more month on each side.
_PAIRS, _SEASONS = (circulant(np.isin(np.arange(12), x)) for x in ([0, 11], [0, 1, 10, 11]))


class _Moments:
    """What the settings must reproduce, on the days that the record covers."""

    def __init__(self, record: Record) -> None:
        calendar, series = record.calendar, record.series
        self._years = {name: Years(values, calendar) for name, values in series.items()}
        self._months, self._heat = calendar.months, heat_of(series)
        if (rain := series.get("pr")) is not None:
            self._years["pr"] = Years(rain, calendar, months=rain_year(rain, calendar))
            self._pairs = [Years(rain, calendar, months=range(k, k + 2)) for k in range(12)]
            months = range(12) if self._heat else ()
            self._links = [HeatLink(rain, series[str(self._heat)], calendar, k) for k in months]

    def of(self, weather: Arrays) -> Arrays:
        """From ``(day, member)`` arrays. A moment that does not apply is 0."""
        moments = {name: np.zeros(len(_KINDS)) for name in weather}
        for name, years in self._years.items():
            if len(years.years) >= _FEWEST_YEARS:
                moments[name][-1] = np.log(years.spread(weather[name]).mean() + 1e-9)
        if "pr" in weather:
            rain, years = weather["pr"], self._years["pr"]
            spells, links, bunching = moments["pr"][:-1].reshape(3, 12)
            for dry in (rain == 0, rain < WET_DAY_MM):  # the root mean square stresses long spells
                squares = [pair.longest_spells(dry) ** 2 for pair in self._pairs]
                spells += [np.log1p(x.sum() / max(x.size, 1)) / 4 for x in squares]
            for month, link in enumerate(self._links):
                if link.count >= _FEWEST_YEARS:
                    links[month] = link.of(rain, weather[str(self._heat)]).mean()
            pentads = years.running_totals(rain - years.climate.astype("f4")[:, None], 5)
            variances = monthly_mean((pentads**2).mean(axis=1), self._months)
            bunching += np.log(_PAIRS @ variances + _LEAST_VARIANCE)
        return moments


def with_persistence(site: Site, record: Record, seed: int) -> Site:
    """Set every variable's persistence, by penalised Gauss-Newton steps."""
    calendar, moments = record.calendar.with_spin_up(), _Moments(record)
    projection = Projection(site, calendar)
    members = 16 * max(1, round(_SIMULATED_YEARS / 16 / len(np.unique(calendar.years))))
    targets = moments.of({name: values[:, None] for name, values in record.series.items()})
    slopes = _rain_slopes(record) if "pr" in site else np.zeros(0)
    settings = dict.fromkeys(site, _START)
    for stride in _STRIDES:
        plan = assemble([projection.tracks(_adjusted(site, settings))], calendar)
        found = moments.of({n: x[:, 0] for n, x in plan.run(seed, 0, members).items()})
        steps = {n: _step(n, settings[n], found[n] - targets[n], slopes) for n in site}
        settings = {name: settings[name] + stride * steps[name] for name in site}
    return _adjusted(site, settings)


def _rain_slopes(record: Record) -> np.ndarray:
    """A moment answers to the settings of its own months, as far as they bring its rain."""
    rains = monthly_mean(record.series["pr"], record.calendar.months) + 1e-3
    months = np.vstack([_PAIRS, _SEASONS * rains, _PAIRS * rains, rains])
    reach = np.tile(months / months.sum(axis=1, keepdims=True), 3)
    return _RAIN_SLOPES[np.ix_(_KINDS, _KINDS)] * np.column_stack([reach, np.ones(len(reach))])


def _step(name: str, setting: np.ndarray, errors: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    if name != "pr":  # only the share of a season is free
        return (setting - errors / _SPREAD_SLOPE).clip(_LOWEST, _HIGHEST) - setting
    # The spread of years grows as the square of the shares of heat, each for its month's rain.
    curvatures = np.zeros_like(slopes)
    curvatures[-1, _KINDS == 1] = slopes[-1, _KINDS == 0]

    def misfits(new: np.ndarray) -> np.ndarray:
        foreseen = errors + slopes @ (new - setting) + curvatures @ (new**2 - setting**2)
        return np.concatenate([_WEIGHTS * foreseen, _PENALTY @ (new - _START)])

    def jacobian(new: np.ndarray) -> np.ndarray:
        return np.vstack([_WEIGHTS[:, None] * (slopes + 2 * curvatures * new), _PENALTY])

    return least_squares(misfits, setting, jacobian, (_LOWEST, _HIGHEST), ftol=1e-4).x - setting


def _adjusted(site: Site, settings: Arrays) -> Site:
    adjusted = {}
    for name, own in settings.items():
        spell, heat, coupling = own[:-1].reshape(3, 12)
        shares = np.array([spell, own[-1] * (1 + spell), heat, coupling]).round(6)
        adjusted[name] = replace(site[name], persistence=shares)
    return adjusted
