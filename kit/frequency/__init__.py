"""Frequency analysis (Laborde and Mouhous 1998, 2.1): floods, low flows, storms and trends."""

from kit.frequency._events import (
    PoissonFit,
    annual_maxima,
    annual_minima,
    check_daily_record,
    daily_series,
    fit_peaks,
    is_daily,
    peaks,
    poisson,
    separation_for,
    start_of,
    threshold_for,
    usual_threshold,
    water_years,
    yearly_extremes,
    years_observed,
)
from kit.frequency._fit import FrequencyFit, as_sample, compare, fit, fit_quietly, tail_of
from kit.frequency._gradex import gradex
from kit.frequency._idf import IDF, idf
from kit.frequency._laws import LAWS, NEAR_END, bend, central_bounds, fit_pareto, law_name, unbend
from kit.frequency._low_flows import LowFlows, daily_flows, low_flows
from kit.frequency._trend import Trend, trend

__all__ = [
    "IDF",
    "FrequencyFit",
    "LowFlows",
    "PoissonFit",
    "Trend",
    "annual_maxima",
    "annual_minima",
    "compare",
    "fit",
    "fit_peaks",
    "gradex",
    "idf",
    "low_flows",
    "peaks",
    "poisson",
    "trend",
]
