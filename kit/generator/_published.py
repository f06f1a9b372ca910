"""The generator as the AP3C report gives it (chapters 4 and 5), and a series peeled by it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from kit.core.errors import InputError, listing, warn
from kit.core.parallel import one_blas_thread
from kit.core.streams import stream
from kit.core.variables import get_variable
from kit.core.weather import WeatherLike
from kit.core.wording import Message
from kit.generator import _schemes
from kit.generator._component import Component, Site, build_component
from kit.generator._kernel import CELLS
from kit.generator._records import CENTURY, DECADE, SPIN_UP, YEAR, Calendar, Record, lone_record
from kit.generator._schemes import NO_CYCLE, Cycle, Series
from kit.generator._simulation import Track, assemble, broken_line, daily_values, table_of
from kit.generator._terms import CYCLE_PARTS, INTERCEPT, Schemes

# The ranks, among the 13,149 days of 1980-2015, at which quantiles are matched (5.3, 5.4).
_REPORT_DAYS = 13149
_PIVOTS = (
    2, 8, 10, 18, 28, 46, 74, 120, 194, 314, 508, 822, 1330, 2152, 3482, 5634, 7516, 9668, 10998,
    11820, 12328, 12642, 12836, 12956, 13030, 13076, 13104, 13122, 13132, 13140, 13142, 13148,
)  # fmt: skip
_RAIN_PIVOTS = (
    2, 6, 12, 20, 30, 45, 60, 80, 110, 150, 210, 300, 400, 500, 650, 800, 1000, 1250, 1500, 1750,
    2000, 2400, 2800, 3200, 3600, 4000, 4500, 5000, 5500, 6000, 6500, 6650, 7150, 7650, 8150, 8650,
    9150, 9550, 9950, 10350, 10750, 11150, 11400, 11650, 11900, 12150, 12350, 12500, 12650, 12750,
    12850, 12940, 13000, 13040, 13070, 13090, 13105, 13120, 13130, 13138, 13144, 13148,
)  # fmt: skip
_FIRST_PASS_MEMBERS, _RECALIBRATION_MEMBERS, _BATCH = 100, 384, 128
_WILD_VALUE = 1000  # in °C, mm or LRR, only a scheme that has exploded goes so far
STAGES = ("observed", "without_trend", "without_seasons", "without_memory", "without_variance")


def log_rain(rain: np.ndarray, seed: int) -> np.ndarray:
    """LRR = log10(RR + 0.01 + U[0, 0.2]). The jitter spreads out the dry days."""
    return np.log10(rain + 0.01 + stream(seed, 2).uniform(0, 0.2, len(rain)))


def pivot_ranks(name: str, count: int) -> np.ndarray:
    """The report's ranks, moved to the same probabilities in a record of `count` days."""
    ranks = np.array(_RAIN_PIVOTS if name == "pr" else _PIVOTS)
    scaled = np.rint((ranks - 0.5) * count / _REPORT_DAYS + 0.5)
    return np.unique(np.clip(scaled, 1, count)).astype(int)


def remove_long_term(
    record: Record, schemes: Mapping[str, Schemes], seed: int
) -> tuple[dict[str, Cycle], dict[str, Series]]:
    """Each long-term scheme, and the series that each variable's regression is fitted on.

    Rain has no such scheme: it takes its seasons and its trend from the full temperatures.
    """
    days, cycles, anomalies = record.calendar.days, {}, {}
    inputs: dict[str, Series] = {}
    for name, values in record.series.items():
        if name == "pr":
            cycles[name], inputs[name] = NO_CYCLE, record.series | {name: log_rain(values, seed)}
        else:
            cycles[name] = _schemes.fit_cycle(days, values, schemes[name].long_term)
            anomalies[name], inputs[name] = values - cycles[name].at(days), anomalies
    return cycles, inputs


def fit_site(
    record: Record, chosen: Mapping[str, Schemes], bounds: Mapping[str, float], seed: int
) -> Site:
    schemes = {name: record.schemes(name, "published", chosen) for name in record.series}
    cycles, inputs = remove_long_term(record, schemes, seed)
    site = {}
    for name, own in schemes.items():
        memory = _schemes.fit_equation(name, own.memory, inputs[name], record.calendar)
        variance = _schemes.fit_variance(record.calendar, memory[1], own.variance, bounds.get(name))
        site[name] = build_component(record, name, cycles[name], memory, variance)
    # Rain is driven by corrected temperatures, so its own first pass comes after theirs.
    site |= _first_pass(site, {n: v for n, v in record.series.items() if n != "pr"}, record, seed)
    if "pr" in site:
        site |= _first_pass(site, {"pr": inputs["pr"]["pr"]}, record, seed)
    return site


def tracks(site: Site, calendar: Calendar) -> dict[str, Track]:
    return {name: _track(name, component, calendar) for name, component in site.items()}


def recalibrate(
    site: Site, calendar: Calendar, trend: float, years: tuple[int, int], seed: int
) -> Site:
    """Scale rain by a line: between `years`, its yearly total gains `trend` mm per 10 years."""
    free = {**site, "pr": replace(site["pr"], ratio=(0.0, 0.0))}
    run = calendar.until(calendar.day_of(pd.Timestamp(years[1] + 2, 12, 31)))
    # Five years about each date stand in for the report's 10,000 members, where the run has them.
    reach = min(2, years[0] - calendar.origin - (calendar.first > 1))
    windows = [np.abs(run.years - year) <= reach for year in years]
    plan = assemble([tracks(free, run.with_spin_up())], run.with_spin_up())
    totals = np.zeros(2)
    for first in range(0, _RECALIBRATION_MEMBERS, _BATCH):
        rain = plan.run(seed, first, first + _BATCH)["pr"]
        with np.errstate(all="ignore"):
            totals += [rain[days].mean(dtype=float) * YEAR for days in windows]
    start, end = totals * _BATCH / _RECALIBRATION_MEMBERS
    if not (np.isfinite(totals).all() and end > 0):
        warn(Message("generator.not_recalibrated", variables="pr", year=years[1]))
        return free
    anchor, horizon = (calendar.day_of(pd.Timestamp(year, 6, 30)) for year in years)
    target = start + trend * (horizon - anchor) / DECADE
    slope = float(target / end - 1) / (horizon - anchor)
    return {**site, "pr": replace(site["pr"], ratio=(float(anchor), slope))}


def warn_of_breakdown(site: Site, calendar: Calendar) -> None:
    """The published schemes drift without limit. Say so if they have gone too far."""
    equations = {name: component.equation for name, component in site.items()}
    faults = [
        Message("generator.negative_sigma", variables=name)
        for name, component in site.items()
        if _schemes.sigma(component.variance, calendar.days, _clock(component, calendar)).min() < 0
    ]
    if _schemes.largest_root(equations, dict.fromkeys(site, calendar.last)) >= 1:
        faults.append(Message("generator.unstable"))
    if faults:
        warn(Message("generator.breakdown", year=calendar.years[-1], faults=faults))


def _first_pass(site: Site, observed: Series, record: Record, seed: int) -> dict[str, Component]:
    """Pivots: the members' mean value at each rank, beside the observed value at that rank."""
    if not observed:
        return {}
    calendar = record.calendar.with_spin_up()
    simulated = assemble([tracks(site, calendar)], calendar).run(seed, 0, _FIRST_PASS_MEMBERS)
    corrected = {}
    for name, values in observed.items():
        known = ~np.isnan(values)
        ranks = pivot_ranks(name, int(known.sum()))
        members = np.sort(np.ascontiguousarray(simulated[name][known, 0].T))
        if not np.abs(members).max() < _WILD_VALUE:
            raise InputError(
                f"The published scheme of {name} breaks down within the record. Keep only the "
                'years that all variables share, or use method="extended".'
            )
        means = members[:, ranks - 1].mean(axis=0, dtype=float)
        pivots = np.array([ranks, means, np.sort(values[known])[ranks - 1]])
        corrected[name] = replace(site[name], pivots=pivots)
    return corrected


def _clock(component: Component, calendar: Calendar) -> np.ndarray:
    """The day that the trends see. They do not reach back through years that they never saw."""
    return np.maximum(calendar.days, component.observed[0] - SPIN_UP)


def _track(name: str, component: Component, calendar: Calendar) -> Track:
    days, equation, is_rain = calendar.days, component.equation, name == "pr"
    nodes = curve = np.linspace(-50, 50, CELLS + 1)
    floor = -np.inf
    if component.pivots is not None:
        _, simulated, observed = component.pivots
        # Rain's curve is exponential beyond the last pivot, so its table must reach further.
        nodes = np.linspace(simulated[0], simulated[-1] + 2 * is_rain, CELLS + 1)
        curve = broken_line(nodes, simulated, observed)
        if is_rain:
            curve, floor = 10**curve - 0.11, 0.0
    clock = _clock(component, calendar)
    scheme, gain = _schemes.sigma(component.variance, days, clock), 1 / (nodes[1] - nodes[0])
    constant = component.noise[0] * scheme
    if INTERCEPT in equation.predictors:
        constant += calendar.basis(clock) @ equation.weights[equation.predictors.index(INTERCEPT)]
    daily = daily_values(
        calendar,
        drift=clock / CENTURY,
        constant=constant,
        sigma=component.noise[1] * scheme,
        gain=gain,
        shift=(component.long_term.at(days, clock) - nodes[0]) * gain,
        scale=component.ratio_on(days),
    )
    tables = table_of(np.tile(curve, (12, 1)))
    return Track(equation, daily, tables, floor=floor, reads_weather=is_rain)


def peel(weather: WeatherLike, variable: str, *, seed: int = 0) -> pd.DataFrame:
    """Take the trend, seasons, memory and variance off a variable in turn, and return each stage.

    These are the published schemes. Rain is peeled as LRR = log10(RR + 0.01 + U[0, 0.2]), with the
    jitter drawn from `seed`. The last column has no unit, and should look like white noise.

    >>> import kit
    >>> stages = peel(kit.datasets.station("brussels"), "Tx")
    >>> list(stages)
    ['observed', 'without_trend', 'without_seasons', 'without_memory', 'without_variance']
    """
    return peel_record(lone_record(weather), get_variable(variable).name, seed)


@one_blas_thread
def peel_record(record: Record, name: str, seed: int = 0) -> pd.DataFrame:
    if name not in record.series:
        raise InputError(f"{name} cannot be peeled here. Choose from {listing(record.series)}.")
    calendar, days = record.calendar, record.calendar.days
    schemes = {other: record.schemes(other, "published", {}) for other in record.series}
    cycles, inputs = remove_long_term(record, schemes, seed)
    observed, cycle = record.series[name], cycles[name]
    if name == "pr":  # its regression holds its trend and seasons: they are fitted only for show
        observed = inputs[name][name]
        cycle = _schemes.fit_cycle(days, observed, CYCLE_PARTS)
    _, residuals = _schemes.fit_equation(name, schemes[name].memory, inputs[name], calendar)
    variance = _schemes.fit_variance(calendar, residuals, schemes[name].variance)
    noise = _schemes.standardised(residuals, variance, days)
    line = cycle.values[0] + cycle.values[1] * days / CENTURY
    stages = [observed, observed - line, observed - cycle.at(days), residuals, noise]
    table = pd.DataFrame(np.column_stack(stages), calendar.dates, list(STAGES))
    table.attrs["variable"] = name
    return table
