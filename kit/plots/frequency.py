"""Figures of frequency analysis: laws, trends, flow-duration curves and storms."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from kit.core.errors import InputError, collecting_warnings
from kit.core.places import known_names
from kit.core.tables import TableLike, as_daily_series
from kit.frequency import IDF, FrequencyFit, LowFlows, PoissonFit, Trend
from kit.plots._drawing import (
    BLACK,
    BLUE,
    COLOURS,
    GREY,
    VERMILION,
    Figure,
    Layer,
    draw_band,
    is_new,
    new_figure,
    set_ticks,
    whole_ticks,
)

__all__ = [
    "counts",
    "design_storm",
    "duration_curve",
    "idf",
    "peaks",
    "probability_paper",
    "return_levels",
    "trend",
]

# The most useful first: the others are labelled if there is room.
_PROBABILITIES = np.array([0.99, 0.5, 0.9, 0.1, 0.01, 0.999, 0.001, 0.95, 0.7, 0.3])
_PERIODS = [0.5, 1, 2, 5, 10, 20, 50, 100, 200, 500, 1000]
_CURVE_POINTS, _HEIGHT = 30, 360
_BAND = "Confidence band"
_PERCENTS = np.r_[0.2, 0.5, 1:100, 99.5, 99.8]
_TICKS = {1: "1min", 6: "6min", 15: "15min", 60: "1h", 180: "3h", 360: "6h", 1440: "24h"}
_TICKS |= {4320: "3D", 14400: "10D"}
_MINUTE, _HOUR = pd.Timedelta(1, "min"), pd.Timedelta(1, "h")


def probability_paper(fit: FrequencyFit, *, level: float = 0.8, label: str | None = None) -> Figure:
    """Draw the sample, the law and its confidence band, on axes that make the law straight.

    GEV and Pareto laws bend away from Gumbel's and Fuller's lines, by their shape. `label` names
    the values and their unit.
    """
    law, positions = fit._law, fit.positions
    ends = positions["probability"].to_numpy()[[0, -1]]
    ends = np.maximum(ends, [0, 0.995]) if fit.tail == "upper" else np.minimum(ends, [0.005, 1])
    first, last = law.paper.variate(ends)
    variates = np.linspace(first, last, _CURVE_POINTS)
    probabilities = 1 - law.paper.exceedance(variates)
    with collecting_warnings():  # a curve that levels off at 0 shows it
        curves = np.array([fit.quantile(probabilities), *fit.interval(probabilities, level)])
    curves = law.transform(curves, fit.x0)
    on_paper = np.isfinite(curves).all(axis=0)  # a zero has no logarithm
    y, lower, upper = curves[:, on_paper]
    observed = law.transform(positions["value"].to_numpy(), fit.x0)
    observed = np.where(np.isfinite(observed), observed, np.nan)

    scale = "" if law.axis.name == "linear" else f", {law.axis.name} scale"
    title = f"{fit._title} law on {law.paper.name} paper, {100 * level:g}% band"
    y_label = f"{label or _name_of(fit.sample)}{scale}"
    chart = new_figure(title, "Probability of not being exceeded", y_label, height=_HEIGHT)
    curve = {"x": variates[on_paper], "y": y, "lower": lower, "upper": upper}
    _draw_law(chart, fit, curve, positions, positions["variate"], observed)
    shown = _PROBABILITIES[_spaced(law.paper.variate(_PROBABILITIES), np.ptp(variates) / 12)]
    _label_values(chart.xaxis, law.paper.variate(shown), shown)
    heights = np.concatenate([lower, upper, observed])
    heights = heights[np.isfinite(heights)]
    values = _round_values(law.restore(np.linspace(heights.min(), heights.max(), 7), fit.x0))
    _label_values(chart.yaxis, law.transform(values, fit.x0), values)
    return chart


def return_levels(
    fit: FrequencyFit,
    *,
    level: float = 0.8,
    label: str | None = None,
    beside: Mapping[str, FrequencyFit] | None = None,
) -> Figure:
    """Draw values against their return period, up to 1,000 years, with the confidence band.

    Censored values are grey, and minima start at 1.25 years. The fits in `beside` are drawn dashed,
    under their names.
    """
    shown, downwards = _periods_shown(fit), " counted downwards" if fit.tail == "lower" else ""
    title = f"Return levels{downwards}, {100 * level:g}% band"
    chart = period_figure(title, label or _name_of(fit.sample))
    positions = fit.positions[lambda table: table["return_period"] >= 0.999 * shown[0]]
    with collecting_warnings():
        curve = _band(fit.return_levels(shown, level))
    _draw_law(chart, fit, curve, positions, positions["return_period"], positions["value"])
    for (name, other), colour in zip((beside or {}).items(), cycle(COLOURS[1:])):
        periods = _periods_shown(other)
        layer = Layer(chart, f"beside {name}", x=periods, y=other.return_level(periods))
        layer.line(color=colour, line_width=2, line_dash="dashed", label=name)
    return chart


def period_figure(title: str, y_label: str) -> Figure:
    chart = new_figure(title, "Return period (years)", y_label, height=_HEIGHT, x_axis_type="log")
    set_ticks(chart.xaxis, _PERIODS)
    chart.yaxis.formatter.use_scientific = False
    return chart


def mark_level(chart: Figure, levels: pd.DataFrame) -> None:
    """Pick out one return level, with its interval."""
    layer = Layer(chart, "mark", _band(levels))
    layer.segment("x", "lower", "x", "upper", color=VERMILION, line_width=3)
    layer.scatter(color=VERMILION, size=10)


def _draw_law(
    chart: Figure, fit: FrequencyFit, curve: dict, positions: pd.DataFrame, x: Any, y: Any
) -> None:
    draw_band(chart, curve, "Fitted law", _BAND)
    colours = np.where(positions["value"] <= fit._limit, GREY, BLACK).tolist()
    named = positions[["value", "return_period"]].assign(name=positions.index.astype(str))
    tips = {"": "@name", "value": "@value{0,0.[00]}", "period": "@return_period{0.0} years"}
    layer = Layer(chart, "points", named, x=x, y=y, colour=colours)
    layer.scatter(size=5, color="colour", alpha=0.75, label="Observed", tips=tips)


def counts(fit: PoissonFit) -> Figure:
    """Draw how many years had each number of events, as observed and as Poisson's law expects."""
    title = f"Poisson law, {fit.rate:.2f} events a year"
    chart = new_figure(title, "Events in the year", "Years")
    chart.y_range.start = 0
    whole_ticks(chart.xaxis)
    layer = Layer(chart, "counts", fit.summary.reset_index())
    tips = {name: f"@{name}" for name in ("events", "observed", "expected")}
    layer.vbar("events", 0.8, "observed", color=BLUE, alpha=0.6, label="Observed", tips=tips)
    layer.scatter("events", "expected", color=VERMILION, size=10, label="Expected")
    return chart


def peaks(daily: TableLike, fit: FrequencyFit, *, label: str | None = None) -> Figure:
    """Draw a daily series, or a part, with the threshold and the peaks that `fit_peaks` kept."""
    if fit.x0 is None or not isinstance(fit.sample.index, pd.DatetimeIndex):
        raise InputError("This figure needs dated peaks: give it the result of fit_peaks.")
    series = as_daily_series(daily)
    kept = fit.sample[fit.sample.index.isin(series.index)]
    title = "One peak for each event over the threshold"
    chart = new_figure(title, "", label or _name_of(fit.sample), x_axis_type="datetime")
    Layer(chart, "days", x=series.index, y=series).line(color=BLUE, label="Daily values")
    Layer(chart, "x0", y=[fit.x0]).hspan(color=BLACK, line_dash="dashed", label="Threshold")
    layer = Layer(chart, "peaks", x=kept.index, y=kept)
    tips = {"date": "@x{%F}", "peak": "@y{0,0.[00]}"}
    layer.scatter(color=VERMILION, size=8, label="Peaks", tips=tips)
    return chart


def _name_of(sample: pd.Series) -> str:
    return known_names(sample).get(str(sample.name), str(sample.name))


def _periods_shown(fit: FrequencyFit) -> np.ndarray:
    """From that of the commonest value on record to 1,000 years, or more if the record is."""
    size = len(fit.sample)
    longest = max(1000 * fit.rate, 2 * size)
    # The wettest years' minima would crush the dry ones against the axis.
    shortest = 1 / (2 * size - 1) if fit.tail == "upper" else 0.25
    return (1 + np.geomspace(shortest, longest - 1, _CURVE_POINTS)) / fit.rate


def _band(levels: pd.DataFrame) -> dict[str, np.ndarray]:
    """From a table of values and of their two bounds, indexed by x."""
    columns = levels.reset_index().to_numpy(float).T
    return dict(zip(("x", "y", "lower", "upper"), columns, strict=True))


def _spaced(positions: np.ndarray, gap: float) -> list[int]:
    """The positions whose labels leave each other room, the earlier ones taking precedence."""
    kept: list[int] = []
    for index, position in enumerate(positions):
        if (np.abs(positions[kept] - position) >= gap).all():
            kept.append(index)
    return sorted(kept, key=lambda index: positions[index])


def _round_values(values: np.ndarray) -> np.ndarray:
    """Round numbers spread like these increasing values."""
    gaps = np.gradient(values)
    decades = 10 ** np.floor(np.log10(gaps))
    steps = decades * np.array([1, 2, 5])[np.searchsorted([2, 5], gaps / decades, side="right")]
    if np.allclose(gaps, gaps[0], atol=0):
        return steps[0] * np.arange(np.ceil(values[0] / steps[0]), values[-1] / steps[0])
    return np.unique(np.round(values / steps) * steps)


def _label_values(axis: Any, positions: np.ndarray, values: np.ndarray) -> None:
    known = np.isfinite(positions)
    set_ticks(axis, positions[known].round(10).tolist(), [f"{x:.10g}" for x in values[known] + 0.0])


def trend(result: Trend, *, level: float = 0.8, label: str | None = None) -> Figure:
    """Draw the values, Sen's line within the fan of its slope's interval, and Pettitt's step."""
    if not isinstance(result, Trend):
        raise InputError("result must come from kit.frequency.trend(sample).")
    (line, step), x, sample = result.fitted.to_numpy().T, result._times, result.sample
    margins = np.subtract(result.interval(level), result.slope)
    reach = np.outer(np.where(np.isfinite(margins), margins, 0), x - np.median(x))
    lower, upper = line + np.sort(reach, axis=0)
    title = f"Trend: p = {result.p_value:.2g}. Step: p = {result.change_p_value:.2g}"
    x_label = "Year" if x[0] >= 1000 else "Row"
    chart = new_figure(title, x_label, label or _name_of(sample), height=_HEIGHT)
    chart.yaxis.formatter.use_scientific = False
    draw_band(chart, {"x": x, "y": line, "lower": lower, "upper": upper}, "Sen's line", _BAND)
    layer = Layer(chart, "points", x=x, y=sample, step=step, name=sample.index.astype(str))
    tips = {"": "@name", "value": "@y{0,0.[000]}"}
    layer.scatter(size=5, color=BLACK, alpha=0.75, label="Observed", tips=tips)
    layer.step(y="step", mode="center", color=VERMILION, line_width=2, label="Step")
    return chart


def duration_curve(result: LowFlows, *, level: float = 0.8) -> Figure:
    """Draw each flow against the share of days that exceed it, until the river dries."""
    if not isinstance(result, LowFlows):
        raise InputError("result must come from kit.frequency.low_flows(daily).")
    curve = result.duration_curve(_PERCENTS, level).query("value > 0").iloc[:, :3]
    curve = curve.clip(lower=curve["value"].min() / 2)  # a bound at 0 has no logarithm
    title = f"Flow-duration curve, {100 * level:g}% band"
    labels = "Days that exceed the flow (%)", f"Flow ({result.unit}), log scale"
    chart = new_figure(title, *labels, height=_HEIGHT, y_axis_type="log", x_range=(0, 100))
    tips = {"days": "@x%", "flow": "@y{0,0.[000]}"}
    draw_band(chart, _band(curve), "Observed", _BAND, tips)
    q95 = Layer(chart, "Q95", _band(curve[curve.index == 95]))
    q95.scatter(size=10, color=VERMILION, alpha=0.75, label="Q95", tips=tips)
    return chart


def idf(curves: IDF, *, period: float = 10, level: float = 0.8) -> Figure:
    """Draw intensity against duration for the usual periods, and for `period` with its band."""
    if not isinstance(curves, IDF):
        raise InputError("curves must come from kit.frequency.idf(rain).")
    table, minutes = curves.return_levels(period, level), curves._minutes
    kind = "simulated rain" if curves.is_simulated else "rain"
    title = f"The {period:g}-year {kind}, {100 * level:g}% band"
    axes = {"x_axis_type": "log", "y_axis_type": "log"}
    chart = new_figure(title, "Duration", "Intensity (mm/h)", height=_HEIGHT, **axes)
    if is_new(chart):
        set_ticks(chart.xaxis, list(_TICKS), list(_TICKS.values()))
        set_ticks(chart.yaxis, np.outer(10.0 ** np.arange(-2, 4), [1, 2, 5]).ravel().tolist())
        tips = {"years": "$name", "mm/h": "@y{0.0}"}
        for years, depths in curves.summary.items():
            layer = Layer(chart, f"{years}", x=minutes, y=60 * depths / minutes)
            layer.line(color=GREY, name=f"{years}", label="2 to 100 years", tips=tips)
    band = _band(60 * table.iloc[:, :3].set_axis(minutes).div(minutes, axis=0))
    draw_band(chart, band, "Chosen period", _BAND)
    layer = Layer(chart, "points", band, duration=table.index.tolist(), depth=table["depth"])
    tips = {"": "@duration", "mm": "@depth{0.0}", "mm/h": "@y{0.0}"}
    layer.scatter(size=5, color=BLUE, alpha=0.75, tips=tips)
    return chart


def design_storm(storm: pd.Series) -> Figure:
    """Draw the intensity of each block of the result of `IDF.design_storm`."""
    if not isinstance(getattr(storm, "index", None), pd.TimedeltaIndex) or storm.index.freq is None:
        raise InputError("storm must come from the design_storm method of kit.frequency.idf(rain).")
    step = pd.Timedelta(storm.index.freq.nanos, "ns")
    unit, name = (_MINUTE, "Minutes") if step * len(storm) <= 3 * _HOUR else (_HOUR, "Hours")
    title = f"Design storm of {storm.sum():.1f} mm"
    chart = new_figure(title, f"{name} from the start", "Intensity (mm/h)", height=_HEIGHT)
    chart.y_range.start = 0
    times = {"start": storm.index / unit, "end": (storm.index + step) / unit}
    layer = Layer(chart, "blocks", times, depth=storm, intensity=storm / (step / _HOUR))
    tips = {"mm": "@depth{0.00}", "mm/h": "@intensity{0.0}"}
    layer.quad("start", "end", "intensity", 0, color=BLUE, alpha=0.7, tips=tips)
    return chart
