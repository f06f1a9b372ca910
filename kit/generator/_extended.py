"""The extended method: the report's three schemes, run on normal scores between seasonal laws.

Stations share their noise, so that a network keeps its spatial correlation. Temperatures and PET
are mixed together, since a neighbour's Tn says something of Tx that the station's own does not.
Rain counts twice: its occurrence, and its amount.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from kit.core.seasons import season_index
from kit.generator import _component, _schemes
from kit.generator._component import AnomalyLaw, Component, Site, build_component
from kit.generator._persistence import with_persistence
from kit.generator._projection import Projection, stabilised, with_drift_limits
from kit.generator._records import Calendar, Record, monthly_mean, through_the_year
from kit.generator._schemes import NO_CYCLE, Series
from kit.generator._simulation import Mixing, assemble
from kit.generator._terms import ORDER, WET, Schemes
from kit.generator._trends import YEARS_FOR_A_TREND, Change, Course, pivot_of

Channels = Sequence[tuple[int, str]]  # station and variable
_MIXING_ROUNDS, _MEMBERS, _SIMULATED_DAYS = 5, 8, 4 * 1461
_FEWEST_COMMON_DAYS, _FEWEST_COMMON_MONTHS, _FEWEST_DAYS_IN_MONTH = 365, 36, 20
_STEP = 0.6  # of each miss: whole steps overshoot
_OCCURRENCE_SHARE = 0.6  # roughly, of rain's correlation: the noise of amounts sets only the rest
_SLOW_SHARE = 0.25  # roughly, of the variance of days; it is the rest of that of months


def fit_site(
    record: Record,
    chosen: Mapping[str, Schemes],
    bounds: Mapping[str, float],
    seed: int,
    changes: Mapping[str, Change],
) -> Site:
    calendar, days = record.calendar, record.calendar.days
    schemes = {name: _terms_of(record, name, chosen) for name in record.series}
    courses = {name: _course(record, name, changes[name], chosen) for name in record.series}
    cycles, laws, anomalies, scores, site = {}, {}, {}, {}, {}
    for name, values in record.series.items():
        if name != "pr":
            cycles[name] = _schemes.fit_cycle(days, values, schemes[name].long_term, by_year=True)
            anomalies[name] = values - cycles[name].at(days)
            laws[name] = _component.fit_anomaly_law(anomalies[name], calendar)
            scores[name] = laws[name].scores(anomalies[name], calendar)
    for name, law in laws.items():
        memory = _schemes.fit_equation(name, schemes[name].memory, scores, calendar, shrink=True)
        # The variance scheme is in normal scores, and the bound in the variable's unit.
        bound = bounds[name] / law.spreads.mean() if name in bounds else None
        parts = schemes[name].variance
        variance = _schemes.fit_variance(calendar, memory[1], parts, bound, shrink=True)
        own = build_component(record, name, cycles[name], memory, variance)
        seasons = own.seasons if name == "pet" else _seasons_of(anomalies[name], law, calendar)
        site[name] = replace(own, anomaly_law=law, seasons=seasons)
    if site:
        site = with_drift_limits(stabilised(site), calendar)
    if "pr" in record.series:
        site |= stabilised({"pr": _fit_rain(record, schemes["pr"], courses["pr"], scores, seed)})
    for name, course in courses.items():
        site[name] = replace(site[name], change=course.change, pivot=course.pivot)
    return with_persistence(site, record, seed)


def _seasons_of(anomalies: np.ndarray, law: AnomalyLaw, calendar: Calendar) -> np.ndarray:
    """The three rows of `Component.seasons`.

    Where a season's law is skewed, making its warm days more frequent changes its spread too, by
    skewness / 2σ for each degree of the mean.
    """
    spreads = through_the_year(law.spreads, calendar.days)
    centred = anomalies - through_the_year(law.offsets, calendar.days)
    reduced, cells = centred / spreads, [calendar.years, season_index(calendar.months + 1)]
    means, widths, slopes = (
        pd.Series(x).groupby(cells).mean().unstack()
        for x in (centred, reduced**2 / 2, reduced**3 / (2 * spreads))
    )
    departures = means.sub(means.mean(axis=1), axis=0)
    return np.nan_to_num([departures.std(), widths.std(), slopes.mean()])


def _terms_of(record: Record, name: str, chosen: Mapping[str, Schemes]) -> Schemes:
    schemes = record.schemes(name, "extended", chosen).restricted_to(ORDER)
    has_trend = name != "pr" and np.ptp(record.span(name)) + 1 >= YEARS_FOR_A_TREND * 365
    return schemes if has_trend else schemes.without_drift()


def _course(record: Record, name: str, change: Change, chosen: Mapping[str, Schemes]) -> Course:
    if name in chosen and name != "pr":
        change = change.restricted_to(chosen[name].long_term)
    days = record.calendar.days[~np.isnan(record.series[name])]
    return Course(name, change, pivot_of(name, change, record.calendar.year_of(days)))


def _fit_rain(
    record: Record, schemes: Schemes, course: Course, scores: Series, seed: int
) -> Component:
    calendar, centre = record.calendar, sum(record.span("pr")) / 2
    factor = 1 + course.departures(calendar.days, calendar.year_of(calendar.days))
    steady = record.series["pr"] / factor
    law = _component.fit_rain_law(steady, calendar)
    limits = law.limits(calendar)[0]
    memory = _schemes.fit_rain_equation(steady, limits, scores, schemes.memory, calendar, seed)
    variance = _schemes.fit_variance(calendar, memory[1], schemes.variance)
    component = build_component(record, "pr", NO_CYCLE, memory, variance)
    return replace(component, rain_law=law, drift_limits=(centre, centre))


def fit_mixing(sites: Sequence[Site], records: Sequence[Record], seed: int) -> Mixing:
    """Cholesky factors of the correlation of quick and of slow noise.

    Weather ends up less correlated than the noise behind it, and months are more alike than days.
    Both correlations are adjusted until the simulated days and months are as alike as the observed.
    """
    whole, held = records[0].calendar, [(k, name) for k, site in enumerate(sites) for name in site]
    rainy, others = ([key for key in held if (key[1] == "pr") == wet] for wet in (True, False))
    together = " ".join(name for name in ORDER if name in {name for _, name in others})
    groups = {n: keys for n, keys in ((together, others), (WET, rainy), ("pr", rainy)) if keys}
    observed = {(k, name): records[k].series[name][:, None] for k, name in held}
    targets = {name: _alike(observed, name, keys, whole) for name, keys in groups.items()}
    run = Calendar(whole.origin, max(whole.first, whole.last - _SIMULATED_DAYS), whole.last)
    calendar = run.with_spin_up()
    tracks = [Projection(site, calendar).tracks() for site in sites]
    noise = {n: [_valid(_completed(x), keys) for x in targets[n]] for n, keys in groups.items()}
    for _ in range(_MIXING_ROUNDS):
        weather = assemble(tracks, calendar, _factors(noise)).run(seed, 0, _MEMBERS)
        simulated = {(k, name): weather[name][:, k] for k, name in held}
        misses = {
            name: np.nan_to_num(targets[name] - _alike(simulated, name, keys, run))
            for name, keys in groups.items()
        }
        if rainy:
            left = misses["pr"] - _OCCURRENCE_SHARE * misses[WET]
            misses["pr"] = left / (1 - _OCCURRENCE_SHARE)
        noise = {n: _corrected(noise[n], _STEP * misses[n], keys) for n, keys in groups.items()}
    return _factors(noise)


def _corrected(noise: list[np.ndarray], misses: np.ndarray, keys: Channels) -> list[np.ndarray]:
    """Where the slow noise can rise no further, the quick noise still sets the days right."""
    (quick, slow), (daily, monthly) = noise, misses
    step = ((1 - _SLOW_SHARE) * monthly - _SLOW_SHARE * daily) / (1 - 2 * _SLOW_SHARE)
    moved = _valid(slow + step, keys)
    left = daily - _SLOW_SHARE * (moved - slow)
    return [_valid(quick + left / (1 - _SLOW_SHARE), keys), moved]


def _factors(correlations: Mapping[str, list[np.ndarray]]) -> Mixing:
    return {name: np.linalg.cholesky(np.array(both)) for name, both in correlations.items()}


def _alike(
    weather: Mapping[tuple[int, str], np.ndarray], group: str, keys: Channels, calendar: Calendar
) -> np.ndarray:
    """Correlations of daily and of monthly anomalies, from ``(day, member)`` arrays."""
    days, months = [], []
    starts = np.unique(calendar.month_count, return_index=True)[1]
    for key in keys:
        values = np.sign(weather[key]) if group == WET else weather[key]
        normals = monthly_mean(values.mean(axis=1), calendar.months).astype(np.float32)
        anomalies = values - normals[calendar.months, None]
        counts = np.add.reduceat(~np.isnan(anomalies[:, :1]), starts, dtype=int)
        counts = np.where(counts >= _FEWEST_DAYS_IN_MONTH, counts, np.nan)
        days.append(anomalies.ravel())
        months.append((np.add.reduceat(np.nan_to_num(anomalies), starts) / counts).ravel())
    both = ((days, _FEWEST_COMMON_DAYS), (months, _FEWEST_COMMON_MONTHS))
    return np.array([_apart(_correlation(np.array(x, "f4"), fewest), keys) for x, fewest in both])


def _correlation(anomalies: np.ndarray, fewest: int) -> np.ndarray:
    """Pair by pair. NaN where two series hardly overlap."""
    known = (~np.isnan(anomalies)).astype(np.float32)
    anomalies[known == 0] = 0
    squares = (anomalies**2 @ known.T).astype(float)
    enough = (known @ known.T >= fewest) & (squares * squares.T > 0)
    return np.where(enough, anomalies @ anomalies.T, np.nan) / np.sqrt(squares * squares.T + 1e-30)


def _apart(covariance: np.ndarray, keys: Channels) -> np.ndarray:
    """The correlation of what each variable adds to those before it at its own station.

    That is the part of its noise: within a station, the equations link the variables.
    """
    known, stations = np.nan_to_num(covariance), np.array([station for station, _ in keys])
    blocks = (known[np.ix_(stations == k, stations == k)] for k in np.unique(stations))
    undo = block_diag(*(np.linalg.inv(np.linalg.cholesky(_positive(x))) for x in blocks))
    unknown = (undo != 0) * 1.0 @ np.isnan(covariance) @ (undo != 0).T > 0
    return np.where(unknown, np.nan, undo @ known @ undo.T)


def _completed(correlation: np.ndarray) -> np.ndarray:
    """Link series that never overlap through their best chain of neighbours."""
    chained = np.nan_to_num(correlation).clip(0, 1)
    for middle in range(len(chained)):
        chained = np.maximum(chained, np.outer(chained[middle], chained[middle]))
    return np.where(np.isnan(correlation), chained, correlation)


def _valid(correlation: np.ndarray, keys: Channels) -> np.ndarray:
    """A positive definite matrix close to this one, with independent noises at each station."""
    correlation = correlation.clip(-1, 1)
    np.fill_diagonal(correlation, 1)
    return _apart(_positive(correlation), keys)


def _positive(matrix: np.ndarray) -> np.ndarray:
    eigenvalues, axes = np.linalg.eigh(matrix)
    return (axes * np.maximum(eigenvalues, 1e-4)) @ axes.T
