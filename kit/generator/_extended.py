"""The extended method: the report's three schemes, run on normal scores between seasonal laws."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from kit.generator._calendar import YEAR
from kit.generator._censored import fit_rain_equation
from kit.generator._component import Component, Site
from kit.generator._cycles import fit_cycle
from kit.generator._drift import stabilised, with_drift_limits
from kit.generator._margins import fit_anomaly_law, fit_rain_law
from kit.generator._memory import Series, fit_equation
from kit.generator._persistence import with_persistence
from kit.generator._published import NO_CYCLE, build_component
from kit.generator._records import Record
from kit.generator._terms import ORDER, Schemes
from kit.generator._yearly import fit_trend

YEARS_FOR_A_TREND = 10
_RAIN_FACTORS = (2 / 3, 3 / 2)  # of the observed rain, where a gauge's own trend stops


def fit_site(
    record: Record, chosen: Mapping[str, Schemes], bounds: Mapping[str, float], seed: int
) -> Site:
    calendar, days = record.calendar, record.calendar.days
    schemes = {name: _schemes(record, name, chosen) for name in record.series}
    cycles, laws, scores = {}, {}, {}
    for name, values in record.series.items():
        if name != "pr":
            cycles[name] = fit_cycle(days, values, schemes[name].long_term, by_year=True)
            anomalies = values - cycles[name].at(days)
            laws[name] = fit_anomaly_law(anomalies, calendar)
            scores[name] = laws[name].scores(anomalies, calendar)
    site = {}
    for name, law in laws.items():
        memory = fit_equation(name, schemes[name].memory, scores, calendar)
        # The variance scheme is in normal scores, and the bound in the variable's unit.
        bound = bounds[name] / law.spreads.mean() if name in bounds else None
        parts = schemes[name].variance
        component = build_component(record, name, cycles[name], memory, parts, bound)
        site[name] = replace(component, anomaly_law=law)
    if site:
        site = with_drift_limits(stabilised(site), calendar)
    if "pr" in record.series:
        site |= stabilised({"pr": _fit_rain(record, schemes["pr"], scores, seed)})
    return with_persistence(site, record, seed)


def _has_trend(record: Record, name: str) -> bool:
    first, last = record.span(name)
    return last - first + 1 >= YEARS_FOR_A_TREND * 365


def _schemes(record: Record, name: str, chosen: Mapping[str, Schemes]) -> Schemes:
    schemes = record.schemes(name, "extended", chosen).restricted_to(ORDER)
    return schemes if name != "pr" and _has_trend(record, name) else schemes.without_drift()


def _fit_rain(record: Record, schemes: Schemes, scores: Series, seed: int) -> Component:
    calendar, rain, centre = record.calendar, record.series["pr"], sum(record.span("pr")) / 2
    trend, slope = fit_trend(rain, calendar), 0.0
    # Most of a gauge's trend is chance. Keep the share of it that stands out from the noise.
    if _has_trend(record, "pr") and abs(trend.slope) > trend.error:
        slope = trend.slope * (1 - (trend.error / trend.slope) ** 2) / trend.mean / YEAR
    steady = rain / np.clip(1 + slope * (calendar.days - centre), *_RAIN_FACTORS)
    law = fit_rain_law(steady, calendar)
    memory = fit_rain_equation(steady, law.thresholds, scores, schemes.memory, calendar, seed)
    component = build_component(record, "pr", NO_CYCLE, memory, schemes.variance, None)
    return replace(
        component,
        rain_law=law,
        ratio=(centre, slope),
        ratio_limits=_RAIN_FACTORS,
        drift_limits=(centre, centre),
    )
