"""How each variable's mean moves, by season, with time and with global warming.

A station's slopes are those of its region over their common years, plus the part of its own
departure that its record proves. A lone station is its own region. Temperatures move by degrees,
and rain and PET by shares of their mean. Warming may also come from outside the record: the
globe's under a scenario, or one prescribed for the station.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from scipy.linalg import block_diag, helmert
from scipy.special import ndtri

from kit.core.errors import InputError, check_choice, check_integer, check_number, warn
from kit.core.seasons import season_index
from kit.core.wording import Message
from kit.generator import _records
from kit.generator._records import DECADE, LAST_YEAR, YEAR, Calendar, Record
from kit.generator._schemes import Belief, shrunk
from kit.generator._terms import TEMPERATURES
from kit.generator._yearly import LEAST_SHARE_OF_YEAR

Warming: TypeAlias = float | Mapping[int, float] | pd.Series
Scenario: TypeAlias = str | Mapping[int, float] | pd.Series | xr.DataArray
CheckedScenario: TypeAlias = str | dict[int, float]

# °C above 1850-1900. Observed: 11-year means of HadCRUT5, the last being that of 2014-2023.
_LAST_OBSERVED = 2018.5
_OBSERVED = {
    1860: -0.03, 1870: 0.01, 1880: 0.05, 1890: -0.09, 1900: -0.04, 1910: -0.08, 1920: 0.02,
    1930: 0.14, 1940: 0.34, 1950: 0.27, 1960: 0.24, 1970: 0.24, 1980: 0.42, 1990: 0.58,
    2000: 0.81, 2010: 0.97, _LAST_OBSERVED: 1.21,
}  # fmt: skip
# IPCC AR6 WGI, Table SPM.1: the best estimate, 5% and 95% for 2021-2040, 2041-2060 and 2081-2100.
_SSP_YEARS, _SSP_END = (2030.5, 2050.5, 2090.5), 2100
_SSP = {
    "ssp126": ((1.5, 1.2, 1.8), (1.7, 1.3, 2.2), (1.8, 1.3, 2.4)),
    "ssp245": ((1.5, 1.2, 1.8), (2.0, 1.6, 2.5), (2.7, 2.1, 3.5)),
    "ssp370": ((1.5, 1.2, 1.8), (2.1, 1.7, 2.6), (3.6, 2.8, 4.6)),
    "ssp585": ((1.6, 1.3, 1.9), (2.4, 1.9, 3.0), (4.4, 3.3, 5.7)),
}
_TRACC = {2030: 1.5, 2050: 2.0, 2100: 3.0}
SCENARIOS = {
    "ssp126": "SSP1-2.6",
    "ssp245": "SSP2-4.5",
    "ssp370": "SSP3-7.0",
    "ssp585": "SSP5-8.5",
    "tracc": "TRACC",
}
# °C that land gains for each degree of the globe, by latitude, in the CMIP6 models of AR6.
_RESPONSES = {-45: 1.05, -25: 1.2, 15: 1.2, 25: 1.35, 35: 1.4, 52: 1.4, 68: 2.3}
_RANGE_SD = 0.25  # of the response of Tx less that of Tn
_LARGEST_MISMATCH = 0.3  # °C under the last observed warming, where a curve's origin is in doubt
YEARS_FOR_A_TREND = 10
PATTERN_YEARS = 64
_GLOBAL_RATE = 0.025  # °C a year today, which turns a size per degree into a size per year
# A year counts for nothing where under a tenth of the region reports, and in full from 30%.
_COVERAGE = (0.1, 0.3)
_FAINTEST_NEIGHBOUR = 0.01
_YEARS_BETWEEN_BREAKS = 20
_ODD_TREND = 1.5  # standard errors from its neighbours, at which a station has half its weight
_UNKNOWN = 1e6  # the variance of a slope that the years do not give
# Lag-1 correlations of years: the usual one, and the most that chance gives a sound record.
_USUAL_PERSISTENCE, _CHANCE_PERSISTENCE, _YEARS_TO_DOUBT_IT = 0.1, 0.2, 50
_CONTRASTS = helmert(4)
AMOUNT_FACTORS = (2 / 3, 3 / 2)  # of the yearly mean, where a trend stops beyond its record
_LEAST_FACTOR = 0.2
# In °C, then as shares of the mean: the most that a season may gain on the year beyond the record,
# and the largest standard deviation between members.
_WIDEST_SEASONAL_GAIN, _WIDEST_SPREAD = (2.0, 0.4), (2.5, 0.25)
# A line through 30 years of HadCRUT5 misses the curve by so many °C for each year after them, at
# first: the miss levels off as a hyperbolic tangent with this scale in years.
_GLOBAL_BEND, _FORESIGHT = 0.015, 35.0
_SEASONAL_WANDER = 0.002  # as `Prior.wander`, for a season's departure from the year and its spread
_WALK_YEARS = np.array([0, 3, 10, 20, 35, 60, 200])


def global_warming(years: np.ndarray, scenario: CheckedScenario = "ssp245") -> np.ndarray:
    """``(3, year)``: °C above 1850-1900, then one standard deviation below and above.

    A whole year stands for its middle. The default serves to learn from the years after 2018.

    >>> global_warming(np.array([2000, 2050.5]))[0].tolist()
    [0.81, 2.0]
    """
    knots = {year: np.full(3, degrees) for year, degrees in _OBSERVED.items()}
    if isinstance(scenario, str) and scenario in _SSP:
        rows = np.array(_SSP[scenario])
        rate = (rows[-1] - rows[-2]) / (_SSP_YEARS[-1] - _SSP_YEARS[-2])
        knots |= dict(zip(_SSP_YEARS, rows, strict=True))
        knots[_SSP_END] = rows[-1] + rate * (_SSP_END - _SSP_YEARS[-1])
    else:
        curve = _TRACC if isinstance(scenario, str) else scenario
        knots |= {year: np.full(3, curve[year]) for year in sorted(curve) if year > _LAST_OBSERVED}
    best, low, high = (np.interp(years, list(knots), row) for row in np.array([*knots.values()]).T)
    return np.array([best, (best - low) / ndtri(0.95), (high - best) / ndtri(0.95)])


def check_scenario(scenario: Any) -> CheckedScenario | None:
    """A scenario's name, however it is punctuated, or a curve as plain numbers."""
    if scenario is None:
        return None
    if isinstance(scenario, str):
        name = "".join(filter(str.isalnum, scenario.lower()))
        return check_choice("scenario", name if name in SCENARIOS else scenario, SCENARIOS)
    advice = "°C of global warming above 1850-1900 by year, as in {2050: 2.0, 2100: 3.0}"
    if isinstance(scenario, xr.DataArray) and scenario.ndim == 1:
        scenario = scenario.to_series()
    if not isinstance(scenario, Mapping | pd.Series):
        raise InputError(
            f"scenario must be a name such as 'ssp245', or {advice}. For a local warming in °C "
            "per 10 years, use warming."
        )
    curve = {}
    for key, degrees in scenario.items():
        year = int(key) if isinstance(key, str) and key.isdecimal() else getattr(key, "year", key)
        year = check_integer("Each year of scenario", year, at_least=1700, at_most=2500)
        if year in curve:
            raise InputError(f"scenario has several values in {year}. Give one a year at most.")
        curve[year] = check_number(f"scenario[{year}]", degrees, at_least=-2, at_most=15)
    coming = sorted(year for year in curve if year > _LAST_OBSERVED)
    if not coming:
        raise InputError(f"scenario has no year after {_LAST_OBSERVED:.0f}. Give {advice}.")
    if curve[coming[0]] < _OBSERVED[_LAST_OBSERVED] - _LARGEST_MISMATCH:
        year, seen = coming[0], _OBSERVED[_LAST_OBSERVED]
        warn(Message("generator.cooling_scenario", year=year, degrees=curve[year], observed=seen))
    return dict(sorted(curve.items()))


def scenario_label(scenario: CheckedScenario) -> str:
    if isinstance(scenario, str):
        return SCENARIOS[scenario]
    year = max(scenario)
    return f"global warming of {scenario[year]:g} °C by {year}"


def check_warming(rate: Any) -> float:
    """Return a local warming in °C per 10 years, if it is a plausible one."""
    return check_number("warming (°C per 10 years)", rate, at_least=-3, at_most=3)


def warming_on(warming: Warming, days: np.ndarray, record: Calendar) -> np.ndarray:
    """°C above the climate of the last observed day."""
    if not isinstance(warming, Mapping | pd.Series):
        return check_warming(warming) * np.maximum(days - record.last, 0) / DECADE
    knots, after = {record.last: 0.0}, int(record.years[-1]) + 1
    for year, degrees in warming.items():
        checked = check_integer("Each year of warming", year, at_least=after, at_most=LAST_YEAR)
        day = record.day_of(pd.Timestamp(checked, 7, 1))
        knots[day] = check_number(f"warming[{year}]", degrees, at_least=-20, at_most=20)
    if len(knots) == 1:
        raise InputError("warming is empty. Give °C per 10 years, or °C by year as in {2050: 1.5}.")
    return np.interp(days, sorted(knots), [knots[day] for day in sorted(knots)])


def warming_label(warming: Warming) -> str:
    if isinstance(warming, Mapping | pd.Series):
        return ", ".join(f"{degrees:+g} °C by {year}" for year, degrees in warming.items())
    return f"{warming:+g} °C per 10 years"


class Prior(NamedTuple):
    """What is known before the record is read. docs/methods/projections.md gives the grounds."""

    response: float  # of the yearly mean to a degree of global warming
    response_sd: float
    trend_sd: float  # per year
    seasonal_sd: float  # of a season's response about the year's
    local_sd: float  # of a station's response about its region's
    wander: float  # variance that a random walk gains in a year, over that of the yearly means
    break_sd: float  # of the shifts that homogenisation leaves
    reach_km: float


PRIORS = dict.fromkeys(TEMPERATURES, Prior(1.4, 0.7, 0.05, 0.3, 0.2, 0.02, 0.3, 300)) | {
    "pet": Prior(0.04, 0.04, 0.008, 0.03, 0.02, 0.02, 0.05, 300),
    "pr": Prior(0.0, 0.06, 0.06 * _GLOBAL_RATE, 0.07, 0.03, 0.005, 0.05, 150),
}


@dataclass(frozen=True, eq=False)
class Slopes:
    """The year's slope, then what DJF, MAM, JJA and SON add to it.

    `errors` is a square root of their covariance. In the year's slope, `learnt` is the weight of
    the record against that of the prior, and `local` the station's departure from its region.
    """

    values: np.ndarray
    errors: np.ndarray
    learnt: float
    local: float


@dataclass(frozen=True, eq=False)
class Change:
    """What one variable at one station carries beyond its record.

    `spread` is that of the region's years about their line. `pattern` holds those departures,
    folded on `PATTERN_YEARS` and with norm 1: shared random weights on the patterns give errors
    that are correlated between variables and stations as the years were.
    """

    years: tuple[int, int]
    per_year: Slopes
    per_degree: Slopes
    spread: float
    wander: float  # as in `Prior`, or more if the years show it
    pattern: np.ndarray

    def restricted_to(self, parts: Sequence[str]) -> "Change":
        """Without the trends that a long-term scheme of these parts leaves out."""
        seasonal = "amplitude_trend" in parts or "phase_trend" in parts
        values = self.per_year.values * ["trend" in parts, *[seasonal] * 4]
        local = self.per_year.local * ("trend" in parts)
        return replace(self, per_year=replace(self.per_year, values=values, local=local))


class Anomalies(NamedTuple):
    """``(year, 5)`` means of the year and of its seasons, and each season's weight in the year."""

    table: np.ndarray
    shares: np.ndarray


def fit_changes(
    records: Sequence[Record], places: np.ndarray, count: int | None = None
) -> list[dict[str, Change]]:
    """The changes of the first `count` records, by default of all.

    A station whose place is unknown is taken to be near all others.
    """
    first = min(record.calendar.origin for record in records)
    years = np.arange(first, max(record.calendar.years[-1] for record in records) + 1)
    changes: list[dict[str, Change]] = [{} for _ in records[:count]]
    distances = np.nan_to_num(_records.distances_between(places))
    for name in sorted({name for record in records for name in record.series}):
        holders = [k for k, record in enumerate(records) if name in record.series]
        found = [_anomalies(name, records[k], years) for k in holders]
        tables = np.array([anomalies.table for anomalies in found])
        reaches = distances[np.ix_(holders, holders)] / PRIORS[name].reach_km
        trust = _trust(tables[:, :, 0], reaches < 1, PRIORS[name].break_sd)
        for k, own, weights in zip(holders, found, np.exp(-(reaches**2)), strict=True):
            if k < len(changes):
                near, trusted = weights > _FAINTEST_NEIGHBOUR, trust * weights
                region = _regional(tables[near], trusted[near]) if near.sum() > 1 else None
                changes[k][name] = fit_change(name, years, own, region, places[k, 0])
    return [_with_shared_response(own) for own in changes]


def _with_shared_response(changes: dict[str, Change]) -> dict[str, Change]:
    """Nights and days respond nearly alike, so each moves towards the other if it is unsure."""
    if not {"tasmin", "tasmax"} <= changes.keys():
        return changes
    night, day = changes["tasmin"].per_degree, changes["tasmax"].per_degree
    total = night.errors @ night.errors.T + day.errors @ day.errors.T + _RANGE_SD**2 * np.eye(5)
    for name, own, other in (("tasmin", night, day), ("tasmax", day, night)):
        gain = own.errors @ own.errors.T @ np.linalg.inv(total)
        values = own.values + gain @ (other.values - own.values)
        local = float(own.local + gain[0, 0] * (other.local - own.local))
        changes[name] = replace(changes[name], per_degree=replace(own, values=values, local=local))
    return changes


def fit_change(
    name: str,
    years: np.ndarray,
    own: Anomalies,
    region: tuple[np.ndarray, np.ndarray] | None = None,
    latitude: float = np.nan,
) -> Change:
    """`region` holds the region's anomalies, and the weight of each of them."""
    prior, warming = PRIORS[name], global_warming(years)[0]
    if name in TEMPERATURES and np.isfinite(latitude):
        response = float(np.interp(latitude, list(_RESPONSES), list(_RESPONSES.values())))
        prior = prior._replace(response=response, response_sd=response / 2)
    table, weights = region or (own.table, np.isfinite(own.table) * 1.0)
    counted = years[weights[:, 0] >= 0.5] if weights[:, 0].any() else years
    is_long = counted[-1] - counted[0] + 1 >= YEARS_FOR_A_TREND
    line = _Lines(table[:, :1], weights[:, :1], years.astype(float))
    spread, wander = float(line.spreads[0]), max(prior.wander, line.wander(line.persistence[0]))
    if region is None:  # a lone record may also hide shifts, up to the size of its scatter
        wander += (prior.break_sd / max(spread, prior.break_sd)) ** 2 / _YEARS_BETWEEN_BREAKS
    slopes = []
    for x, in_time in ((years.astype(float), True), (warming, False)):
        lines, size = _Lines(table, weights * is_long, x), _GLOBAL_RATE if in_time else 1
        walk = wander * lines.spreads[0] ** 2 * lines.walk[0]
        if in_time:  # slow swings are part of the record's trend, but not of a response
            rate = _Lines(warming[:, None], weights[:, :1] * is_long, x).slopes[0]
            expected, usual, noise = prior.response * rate, prior.trend_sd, lines.variances[0]
        else:
            expected, usual, noise = prior.response, prior.response_sd, lines.white[0] + walk
        excess = lines.slopes[:1] - expected
        year = shrunk(excess, np.array([[noise]]), usual, heavy_tails=name == "pr")
        if name in TEMPERATURES and not in_time:  # no season responds far from the others
            beliefs = [[year, _contrasts(lines, prior.seasonal_sd, walk, heavy_tails=False)]]
        else:
            beliefs = [[year, _contrasts(lines, size * prior.seasonal_sd)]]
        if region and is_long:
            departures = np.where(weights > 0, own.table - table, np.nan)
            beliefs.append(_local(departures, x, size * prior.local_sd, prior.break_sd))
        values = sum(np.append(a.mean, b.mean) for a, b in beliefs) + expected * np.eye(4)[0]
        covariance = sum(block_diag(a.covariance, b.covariance) for a, b in beliefs)
        # The seasons' additions leave the year's total as it is.
        spreading = block_diag(1, (np.eye(4) - own.shares) @ _CONTRASTS.T)
        errors = spreading @ np.linalg.cholesky(covariance + 1e-16 * np.eye(4))
        learnt = min(year.covariance.item() / (noise + 1e-30), 1)
        local = sum(belief.mean.item() for belief, _ in beliefs[1:])
        slopes.append(Slopes(spreading @ values, errors, float(learnt), float(local)))
    pattern = np.bincount(years % PATTERN_YEARS, line.residuals[:, 0] * is_long, PATTERN_YEARS)
    if not pattern.any():  # too few years to tell: all but rain then err together
        pattern[int(name == "pr")] = 1
    span, pattern = (int(counted[0]), int(counted[-1])), pattern / np.linalg.norm(pattern)
    return Change(span, slopes[0], slopes[1], spread, wander, pattern.round(4))


def _anomalies(name: str, record: Record, years: np.ndarray) -> Anomalies:
    values, calendar = record.series[name], record.calendar
    normals = _records.monthly_mean(values, calendar.months)
    seasons = season_index(np.arange(1, 13))
    known = ~np.isnan(values)
    cells = (4 * (calendar.years - years[0]) + seasons[calendar.months])[known]
    sums, counts = (
        np.bincount(cells, weights, 4 * len(years)).reshape(-1, 4)
        for weights in ((values - normals[calendar.months])[known], None)
    )
    sums, counts = (np.column_stack([x.sum(axis=1), x]) for x in (sums, counts))
    enough = counts >= LEAST_SHARE_OF_YEAR * YEAR / np.array([1, 4, 4, 4, 4])
    table = sums / np.where(enough, counts, np.nan)
    if name in TEMPERATURES:
        return Anomalies(table, np.full(4, 0.25))
    return relative(table, np.bincount(seasons, normals) / 3)


def relative(table: np.ndarray, normals: np.ndarray) -> Anomalies:
    """Anomalies as shares of the seasons' `normals`. A season that has none says nothing."""
    normals = np.maximum(normals, 0)
    means = np.array([normals.mean(), *normals])
    return Anomalies(table / np.where(means > 0, means, np.nan), normals / (normals.sum() or 1))


def _trust(yearly: np.ndarray, near: np.ndarray, break_sd: float) -> np.ndarray:
    """Each station's weight in its region: small if its trend differs from most neighbours'."""
    trust, years = np.ones(len(yearly)), np.arange(yearly.shape[1], dtype=float)
    for k, others in enumerate(near & ~np.eye(len(yearly), dtype=bool)):
        gaps = (yearly[k] - yearly[others]).T
        gaps = gaps[:, np.isfinite(gaps).sum(axis=0) >= YEARS_FOR_A_TREND]
        if gaps.size:
            lines = _Lines(gaps, np.ones_like(gaps), years)
            noise = lines.white + 2 * break_sd**2 / _YEARS_BETWEEN_BREAKS * lines.walk
            trust[k] = 1 / (1 + (np.median(lines.slopes / np.sqrt(noise)) / _ODD_TREND) ** 4)
    return trust


def _regional(tables: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Least squares on anomaly = the station's level + the region's year, column by column.

    A plain mean would jump whenever a station opens or closes. A faint pull towards a straight
    line joins groups of stations that share no year.
    """
    size, weights = tables.shape[1], weights / weights.max()
    line = np.linalg.qr(np.vander(np.arange(size, dtype=float), 2))[0]
    pull = 1e-4 * (np.eye(size) - line @ line.T) + 1e-9 * np.eye(size)
    series, coverage = np.zeros((2, *tables.shape[1:]))
    for column, values in enumerate(tables.transpose(2, 0, 1)):
        known = np.isfinite(values)
        values, counts = np.nan_to_num(values), np.maximum(known.sum(axis=1), 1)
        centred = (values - (values.sum(axis=1) / counts)[:, None]) * known
        present = weights @ known
        normal = np.diag(present) - (known.T * weights / counts) @ known
        series[:, column] = np.linalg.solve(normal + pull, weights @ centred)
        coverage[:, column] = np.interp(present / max(present.max(), 1e-9), _COVERAGE, (0, 1))
    return series, coverage


class _Lines:
    """Weighted least squares of each column of yearly values on `x`.

    A slope's variance is `white` for independent years, and `variances` with their lag-1
    correlation. A random walk with steps of variance 1 would add `walk`.
    """

    def __init__(self, table: np.ndarray, weights: np.ndarray, x: np.ndarray) -> None:
        weights, table = weights * np.isfinite(table), np.nan_to_num(table)
        self.count = count = weights.sum(axis=0)
        shares = weights / np.maximum(count, 1e-9)
        x, table = x[:, None] - x @ shares, table - (shares * table).sum(axis=0)
        leverage = (weights * x**2).sum(axis=0)
        is_fitted = (count >= 3) & (leverage > 1e-9)
        pulls = weights * x / np.where(is_fitted, leverage, np.inf)
        self.slopes = (pulls * table).sum(axis=0)
        self.residuals = left = np.sqrt(weights) * (table - self.slopes * x)
        squares = (left**2).sum(axis=0)
        self.spreads = np.sqrt(squares / np.maximum(count - 2, 1))
        self.white = np.where(is_fitted, self.spreads**2 * (pulls**2).sum(axis=0), _UNKNOWN)
        self.walk = (pulls.cumsum(axis=0) ** 2).sum(axis=0)
        # Fitting a line takes about 2/n off the correlation, which few years measure poorly.
        seen = (left[1:] * left[:-1]).sum(axis=0) / (squares + 1e-30) + 2 / np.maximum(count, 3)
        self.correlation, trust = seen, count / (count + _YEARS_TO_DOUBT_IT)
        self.persistence = np.clip(trust * seen + (1 - trust) * _USUAL_PERSISTENCE, 0, 0.8)
        self.variances = self.white * (1 + self.persistence) / (1 - self.persistence)

    def wander(self, correlation: float) -> float:
        """The `Prior.wander` that makes years so alike: about a line, n steps vary by n/15."""
        return float(15 * max(correlation - _CHANCE_PERSISTENCE, 0) / max(self.count[0], 1))


def _contrasts(
    lines: _Lines, usual: float, more_noise: float = 0.0, *, heavy_tails: bool = True
) -> Belief:
    """Three contrasts between the seasons' slopes."""
    noise = (_CONTRASTS * (lines.variances[1:] + more_noise)) @ _CONTRASTS.T
    return shrunk(_CONTRASTS @ lines.slopes[1:], noise, usual, heavy_tails=heavy_tails)


def _local(departures: np.ndarray, x: np.ndarray, usual: float, breaks: float) -> list[Belief]:
    """What a station's departures from its region prove, for the year and between seasons.

    Moves and new instruments make a station stray by fits and starts, which a line would take for
    a trend. They count as a random walk: the one that the years show, and that of unseen breaks.
    """
    lines = _Lines(departures, np.ones_like(departures), x)
    unseen = breaks**2 / _YEARS_BETWEEN_BREAKS * lines.walk[0]
    seen = lines.wander(lines.correlation[0]) * lines.spreads[0] ** 2 * lines.walk[0]
    noise = lines.white[0] + seen + unseen if lines.count[0] >= YEARS_FOR_A_TREND else _UNKNOWN
    year = shrunk(lines.slopes[:1], np.array([[noise]]), usual)
    return [year, _contrasts(lines, usual / 2, unseen)]


@dataclass(frozen=True, eq=False)
class Course:
    """Departures from the climate of the record: °C, or shares of the mean for rain and PET.

    They follow time, or global warming if there is a `scenario`. `pivot` holds the mean of each
    over the observed days. Methods take `days`, for the season, and the `years` that trends see.
    """

    name: str
    change: Change
    pivot: tuple[float, float]
    scenario: CheckedScenario | None = None

    def departures(
        self, days: np.ndarray, years: np.ndarray, imposed: np.ndarray | None = None
    ) -> np.ndarray:
        """The central course. `imposed` replaces that of the yearly mean."""
        year, *seasons = self._slopes.values
        x, inside = self._driver(years), self._driver(np.clip(years, *self._edges))
        reach = _WIDEST_SEASONAL_GAIN[self._is_amount] / (np.abs(seasons).max() + 1e-12)
        seasonal = season_curves(days) @ seasons * (inside + _damped(x - inside, reach))
        ends = self._driver(np.array(self._edges))
        # What sets a station apart, such as a growing town, lasts about as long again.
        spent = x - inside - _damped(x - inside, np.ptp(ends) + 1e-9)
        yearly = year * x - self._slopes.local * spent
        if not self._is_amount:
            return yearly + seasonal
        low, high = np.subtract(AMOUNT_FACTORS, 1)
        yearly = np.clip(yearly, min(low, *year * ends), max(high, *year * ends))
        yearly = yearly if imposed is None else imposed
        return np.maximum(yearly + seasonal, _LEAST_FACTOR * np.maximum(1 + yearly, 0.1) - 1)

    def errors(self, days: np.ndarray, years: np.ndarray, observed_years: float) -> np.ndarray:
        """``(day, mode)``: how a member departs from the central course, for each draw of 1.

        The first two modes are a world that warms more, and less. The others are local and
        normal: the slopes' errors, a trend that was partly chance, and slow swings to come.
        """
        change, by_season = self.change, np.column_stack([np.ones(len(days)), season_curves(days)])
        after, span = np.maximum(years - self._edges[1], 0), np.ptp(self._edges)
        lead, step = _damped(after, _FORESIGHT), change.wander * change.spread**2
        # About a line fitted to n of its steps, a random walk has a variance of 2n/15 at the end,
        # then gains 6/5 at each step, and has lent the line a slope of variance 6/(5n).
        start = change.spread**2 / observed_years + step * 2 * span / 15
        gains = 1.2 * step * np.diff(_damped(_WALK_YEARS, _FORESIGHT))
        gains[0] += start
        ramps = np.clip((after[:, None] - _WALK_YEARS[:-1]) / np.diff(_WALK_YEARS), 0, 1)
        chance = self._slopes.learnt * np.sqrt(1.2 * step / span) * lead
        below = above = _GLOBAL_BEND * lead
        # The response to the globe's departure is itself uncertain.
        doubt = np.linalg.norm(by_season @ change.per_degree.errors, axis=1)
        chance = np.hypot(chance, above * doubt)
        if self.scenario is not None:
            _, below, above = global_warming(years, self.scenario)
            chance = np.zeros(len(days))  # the response's own error has it
        slopes = by_season @ self._slopes.errors * self._driver(years)[:, None]
        response = (by_season @ change.per_degree.values)[:, None]
        local = np.column_stack([slopes, chance, ramps * np.sqrt(gains)])
        parts = response * above[:, None], -response * below[:, None], local
        return np.hstack([_capped(part, _WIDEST_SPREAD[self._is_amount]) for part in parts])

    def seasonal_error(self, years: np.ndarray, observed_years: float) -> np.ndarray:
        """The error of a season's normal or spread, as a share of its scatter between years.

        It is that of a mean over the record, plus a random walk through the record and after it.
        It sets in over the first years after the record.
        """
        after = np.maximum(years - self._edges[1], 0)
        walk = _SEASONAL_WANDER * (observed_years / 3 + _damped(after, _FORESIGHT))
        return np.minimum(after / _WALK_YEARS[1], 1) * np.sqrt(1 / observed_years + walk)

    @property
    def _is_amount(self) -> bool:
        return self.name not in TEMPERATURES

    @property
    def _slopes(self) -> Slopes:
        return self.change.per_year if self.scenario is None else self.change.per_degree

    @property
    def _edges(self) -> tuple[float, float]:
        return self.change.years[0] - 0.5, self.change.years[1] + 0.5

    def _driver(self, years: np.ndarray) -> np.ndarray:
        """Time or warming since the pivot. Going back, time stops within half a record."""
        if self.scenario is not None:
            return global_warming(years, self.scenario)[0] - self.pivot[1]
        first, last = self._edges
        before = _damped(np.minimum(years - first, 0), (last - first) / 2)
        return np.maximum(years, first) + before - self.pivot[0]


def pivot_of(name: str, change: Change, years: np.ndarray) -> tuple[float, float]:
    """The pivot about which both courses average to nothing over these fractional years."""
    time, warming = (Course(name, change, (0, 0), x)._driver(years) for x in (None, "ssp245"))
    return float(time.mean()), float(warming.mean())


def season_curves(days: np.ndarray) -> np.ndarray:
    """``(day, season)``: smooth curves whose mean is 1 over their own season and 0 over others."""

    def basis(days: np.ndarray) -> np.ndarray:  # from mid-January, the middle of a season
        return np.column_stack([np.ones(len(days)), _records.waves(days - YEAR / 24)[:, [0, 1, 3]]])

    year = Calendar(2001, 1, 365)
    seasons, values = season_index(year.months + 1), basis(year.days)
    return basis(days) @ np.linalg.inv([values[seasons == k].mean(axis=0) for k in range(4)])


def _damped(x: np.ndarray, limit: float) -> np.ndarray:
    return limit * np.tanh(x / limit)


def _capped(modes: np.ndarray, widest: float) -> np.ndarray:
    """Scaled so that their joint spread stays under `widest`, and is all but whole at half that."""
    return modes / (1 + ((modes**2).sum(axis=1, keepdims=True) / widest**2) ** 2) ** 0.25
