"""Figures of frequency analysis: laws, trends, flow-duration curves and storms."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from bokeh.models import (
    Axis,
    BasicTickFormatter,
    ColumnDataSource,
    CustomJSTickFormatter,
    FixedTicker,
)

from kit.core.errors import InputError
from kit.core.tables import TableLike, as_daily_series
from kit.frequency import IDF, FrequencyFit, LowFlows, PoissonFit, Trend
from kit.plots import _style
from kit.plots._style import BLACK, BLUE, COLOURS, GREY, VERMILION, Figure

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
_CURVE_POINTS = 30
_BAND = ("x", "y", "lower", "upper")
_PERCENTS = np.r_[0.2, 0.5, 1:100, 99.5, 99.8]
_TICKS = {1: "1min", 6: "6min", 15: "15min", 60: "1h", 180: "3h", 360: "6h", 1440: "24h"}
_TICKS |= {4320: "3D", 14400: "10D"}
_MINUTE, _HOUR = pd.Timedelta(1, "min"), pd.Timedelta(1, "h")


def probability_paper(fit: FrequencyFit, *, level: float = 0.8, label: str | None = None) -> Figure:
    """Draw the sample, the law and its confidence band, on axes that make the law straight.

    GEV and Pareto laws bend away from Gumbel's and Fuller's lines, by their shape. `label` names
    the values and their unit.
    """
    chart = PaperChart()
    chart.update(fit, level, label)
    return chart.figure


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
    chart = ReturnLevelChart()
    chart.update(fit, level, label)
    entries = []
    for (name, other), colour in zip((beside or {}).items(), cycle(COLOURS[1:])):
        periods = _periods_shown(other)
        dashed = {"color": colour, "line_width": 2, "line_dash": "dashed"}
        entries.append((name, chart.figure.line(periods, other.return_level(periods), **dashed)))
    if entries:
        _style.add_legend(chart.figure, entries)
    return chart.figure


def counts(fit: PoissonFit) -> Figure:
    """Draw how many years had each number of events, as observed and as Poisson's law expects."""
    chart = _style.new_figure(
        f"Poisson law, {fit.rate:.2f} events a year", "Events in the year", "Years"
    )
    source = ColumnDataSource(fit.summary)
    bars = chart.vbar("events", 0.8, "observed", source=source, color=BLUE, alpha=0.6)
    dots = chart.scatter("events", "expected", source=source, color=VERMILION, size=10)
    chart.y_range.start = 0
    chart.xaxis.ticker.update(min_interval=1, num_minor_ticks=0)
    _style.add_hover(
        chart, [bars], [(name, f"@{name}") for name in ("events", "observed", "expected")]
    )
    _style.add_legend(chart, [("Observed", bars), ("Expected", dots)])
    return chart


def peaks(daily: TableLike, fit: FrequencyFit, *, label: str | None = None) -> Figure:
    """Draw a daily series, or a part, with the threshold and the peaks that `fit_peaks` kept."""
    if fit.x0 is None or not isinstance(fit.sample.index, pd.DatetimeIndex):
        raise InputError("This figure needs dated peaks: give it the result of fit_peaks.")
    series = as_daily_series(daily)
    kept = fit.sample[fit.sample.index.isin(series.index)]
    title = "One peak for each event over the threshold"
    chart = _style.new_figure(title, "", label or str(series.name), x_axis_type="datetime")
    line = chart.line(series.index, series.to_numpy(), color=BLUE)
    threshold = chart.line(series.index[[0, -1]], [fit.x0] * 2, color=BLACK, line_dash="dashed")
    dots = chart.scatter(kept.index, kept.to_numpy(), color=VERMILION, size=8)
    _style.add_hover(chart, [dots], [("date", "@x{%F}"), ("peak", "@y{0,0.[00]}")])
    _style.add_legend(chart, [("Daily values", line), ("Threshold", threshold), ("Peaks", dots)])
    return chart


class _BandChart:
    """A curve within its confidence band, and points. Both have the columns `x` and `y`."""

    def __init__(self, x_label: str = "", y_label: str = "", **options: Any) -> None:
        self.figure = chart = _style.new_figure("", x_label, y_label, height=360, **options)
        self._curve = curve = ColumnDataSource({key: [] for key in _BAND})
        self._points = ColumnDataSource({key: [] for key in ("x", "y", "colour")})
        self._band = chart.varea("x", "lower", "upper", source=curve, color=BLUE, alpha=0.18)
        self._line = chart.line("x", "y", source=curve, color=BLUE, line_width=2)
        self._dots = chart.scatter("x", "y", 5, source=self._points, color="colour", alpha=0.75)

    def _explain(self, tips: list[tuple[str, str]], *entries: tuple[str, Any]) -> None:
        _style.add_hover(self.figure, [self._dots], tips)
        _style.add_legend(self.figure, [*entries, ("Confidence band", self._band)])

    def clear(self, title: str) -> None:
        for source in (self._curve, self._points):
            source.data = {key: [] for key in source.data}
        _style.relabel(self.figure, title)


class _LawChart(_BandChart):
    def __init__(self, x_label: str, **options: Any) -> None:
        super().__init__(x_label, **options)
        tips = [("", "@name"), ("value", "@value{0,0.[00]}"), ("period", "@period{0.0} years")]
        self._explain(tips, ("Observed", self._dots), ("Fitted law", self._line))

    def _draw_points(self, fit: FrequencyFit, positions: pd.DataFrame, x: Any, y: Any) -> None:
        self._points.data = {
            "x": x,
            "y": y,
            "name": positions.index.astype(str).to_numpy(),
            "value": positions["value"].to_numpy(),
            "period": positions["return_period"].to_numpy(),
            "colour": np.where(positions["value"] <= fit._limit, GREY, BLACK).tolist(),
        }


class PaperChart(_LawChart):
    def __init__(self) -> None:
        super().__init__("Probability of not being exceeded")
        self.figure.xaxis.ticker = FixedTicker(ticks=[])
        self.figure.yaxis.ticker = FixedTicker(ticks=[])

    def update(self, fit: FrequencyFit, level: float, label: str | None) -> None:
        law, positions = fit._law, fit.positions
        ends = positions["probability"].to_numpy()[[0, -1]]
        ends = np.maximum(ends, [0, 0.995]) if fit.tail == "upper" else np.minimum(ends, [0.005, 1])
        first, last = law.paper.variate(ends)
        variates = np.linspace(first, last, _CURVE_POINTS)
        probabilities = 1 - law.paper.exceedance(variates)
        curves = np.array([fit.quantile(probabilities), *fit.interval(probabilities, level)])
        curves = law.transform(curves, fit.x0)
        on_paper = np.isfinite(curves).all(axis=0)  # a zero has no logarithm
        y, lower, upper = curves[:, on_paper]
        observed = law.transform(positions["value"].to_numpy(), fit.x0)
        observed = np.where(np.isfinite(observed), observed, np.nan)
        self._curve.data = {"x": variates[on_paper], "y": y, "lower": lower, "upper": upper}
        self._draw_points(fit, positions, positions["variate"].to_numpy(), observed)

        shown = _PROBABILITIES[_spaced(law.paper.variate(_PROBABILITIES), np.ptp(variates) / 12)]
        _set_ticks(self.figure.xaxis[0], law.paper.variate(shown), shown)
        heights = np.concatenate([lower, upper, observed])
        heights = heights[np.isfinite(heights)]
        values = _round_values(law.restore(np.linspace(heights.min(), heights.max(), 7), fit.x0))
        _set_ticks(self.figure.yaxis[0], law.transform(values, fit.x0), values)
        scale = "" if law.axis.name == "linear" else f", {law.axis.name} scale"
        title = f"{fit._title} law on {law.paper.name} paper, {level:.0%} band"
        _style.relabel(self.figure, title, y_label=f"{label or fit.sample.name}{scale}")


class ReturnLevelChart(_LawChart):
    def __init__(self) -> None:
        super().__init__("Return period (years)", x_axis_type="log")
        chart = self.figure
        chart.xaxis.update(ticker=_PERIODS, formatter=_plain_log_ticks())
        chart.yaxis.formatter = BasicTickFormatter(use_scientific=False)
        self._mark = mark = ColumnDataSource({key: [] for key in _BAND})
        chart.segment("x", "lower", "x", "upper", source=mark, color=VERMILION, line_width=3)
        chart.scatter("x", "y", source=mark, color=VERMILION, size=10)

    def update(self, fit: FrequencyFit, level: float, label: str | None) -> None:
        shown = _periods_shown(fit)
        positions = fit.positions[lambda table: table["return_period"] >= 0.999 * shown[0]]
        periods = positions["return_period"].to_numpy()
        self._curve.data = _band(fit.return_levels(shown, level))
        self._draw_points(fit, positions, periods, positions["value"].to_numpy())
        downwards = " counted downwards" if fit.tail == "lower" else ""
        title = f"Return levels{downwards}, {level:.0%} confidence"
        _style.relabel(self.figure, title, y_label=label or str(fit.sample.name))

    def mark(self, levels: pd.DataFrame) -> None:
        self._mark.data = _band(levels)


def _periods_shown(fit: FrequencyFit) -> np.ndarray:
    """From that of the commonest value on record to 1,000 years, or more if the record is."""
    size = len(fit.sample)
    longest = max(1000 * fit.rate, 2 * size)
    # The wettest years' minima would crush the dry ones against the axis.
    shortest = 1 / (2 * size - 1) if fit.tail == "upper" else 0.25
    return (1 + np.geomspace(shortest, longest - 1, _CURVE_POINTS)) / fit.rate


def _band(levels: pd.DataFrame) -> dict[str, np.ndarray]:
    """From a table of values and of their two bounds, indexed by x."""
    return dict(zip(_BAND, levels.reset_index().to_numpy(float).T, strict=True))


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


def _set_ticks(axis: Axis, positions: np.ndarray, values: np.ndarray) -> None:
    pairs = zip(positions.round(10).tolist(), values + 0.0, strict=True)
    labels = {position: f"{value:.10g}" for position, value in pairs if np.isfinite(position)}
    axis.ticker.ticks = list(labels)
    axis.major_label_overrides = labels


def trend(result: Trend, *, level: float = 0.8, label: str | None = None) -> Figure:
    """Draw the values, Sen's line within the fan of its slope's interval, and Pettitt's step."""
    if not isinstance(result, Trend):
        raise InputError("result must come from kit.frequency.trend(sample).")
    chart = TrendChart()
    chart.update(result, level, label)
    return chart.figure


def duration_curve(result: LowFlows, *, level: float = 0.8) -> Figure:
    """Draw each flow against the share of days that exceed it, until the river dries."""
    if not isinstance(result, LowFlows):
        raise InputError("result must come from kit.frequency.low_flows(daily).")
    chart = DurationChart()
    chart.update(result, level)
    return chart.figure


def _plain_log_ticks() -> CustomJSTickFormatter:
    return CustomJSTickFormatter(code="return String(Number(tick.toPrecision(6)))")


class TrendChart(_BandChart):
    def __init__(self) -> None:
        super().__init__()
        chart, points = self.figure, self._points
        chart.axis.formatter = BasicTickFormatter(use_scientific=False)
        step = chart.step("x", "step", source=points, mode="center", color=VERMILION, line_width=2)
        entries = ("Observed", self._dots), ("Step", step), ("Sen's line", self._line)
        self._explain([("", "@name"), ("value", "@y{0,0.[000]}")], *entries)

    def update(self, result: Trend, level: float, label: str | None) -> None:
        (line, step), x = result.fitted.to_numpy().T, result._times
        margins = np.subtract(result.interval(level), result.slope)
        fan = np.outer(np.where(np.isfinite(margins), margins, 0), x - np.median(x))
        lower, upper = line + np.sort(fan, axis=0)
        self._curve.data = {"x": x, "y": line, "lower": lower, "upper": upper}
        names, y = result.sample.index.astype(str).to_numpy(), result.sample.to_numpy()
        self._points.data = {
            "x": x,
            "y": y,
            "name": names,
            "step": step,
            "colour": [BLACK] * len(x),
        }
        title = f"Trend: p = {result.p_value:.2g}. Step: p = {result.change_p_value:.2g}"
        x_label = "Year" if x[0] >= 1000 else "Row"
        _style.relabel(self.figure, title, x_label, label or str(result.sample.name))


class DurationChart(_BandChart):
    def __init__(self) -> None:
        labels = "Days that exceed the flow (%)", "Flow (m³/s), log scale"
        super().__init__(*labels, y_axis_type="log", x_range=(0, 100))
        self.figure.yaxis.formatter, self._dots.glyph.size = _plain_log_ticks(), 10
        tips = [("days", "@x%"), ("flow", "@y{0,0.[000]}")]
        self._explain(tips, ("Observed", self._line), ("Q95", self._dots))
        _style.add_hover(self.figure, [self._line], tips)

    def update(self, result: LowFlows, level: float) -> None:
        curve = result.duration_curve(_PERCENTS, level).query("value > 0").iloc[:, :3]
        curve = curve.clip(lower=curve["value"].min() / 2)  # a bound at 0 has no logarithm
        self._curve.data, q95 = _band(curve), curve[curve.index == 95]
        self._points.data = _band(q95) | {"colour": [VERMILION] * len(q95)}
        _style.relabel(self.figure, f"Flow-duration curve, {level:.0%} band")


def idf(curves: IDF, *, period: float = 10, level: float = 0.8) -> Figure:
    """Draw intensity against duration for the usual periods, and for `period` with its band."""
    if not isinstance(curves, IDF):
        raise InputError("curves must come from kit.frequency.idf(rain).")
    chart = IDFChart(curves)
    chart.update(period, level)
    return chart.figure


def design_storm(storm: pd.Series) -> Figure:
    """Draw the intensity of each block of the result of `IDF.design_storm`."""
    if not isinstance(getattr(storm, "index", None), pd.TimedeltaIndex) or storm.index.freq is None:
        raise InputError("storm must come from the design_storm method of kit.frequency.idf(rain).")
    chart = StormChart()
    chart.update(storm)
    return chart.figure


class IDFChart(_BandChart):
    def __init__(self, curves: IDF) -> None:
        super().__init__("Duration", "Intensity (mm/h)", x_axis_type="log", y_axis_type="log")
        self._curves, chart, minutes = curves, self.figure, curves._minutes
        chart.xaxis.update(ticker=list(_TICKS), major_label_overrides=_TICKS)
        chart.yaxis.formatter = _plain_log_ticks()
        usual = [
            chart.line(minutes, 60 * depths.to_numpy() / minutes, color=GREY, name=f"{period}")
            for period, depths in curves.summary.items()
        ]
        chart.renderers = usual + chart.renderers[:3]  # under the chosen period
        _style.add_hover(chart, usual, [("years", "$name"), ("mm/h", "@y{0.0}")])
        tips = [("", "@duration"), ("mm", "@depth{0.0}"), ("mm/h", "@y{0.0}")]
        self._explain(tips, ("Chosen period", self._line), ("2 to 100 years", usual))

    def update(self, period: float, level: float) -> None:
        table, minutes = self._curves.return_levels(period, level), self._curves._minutes
        self._curve.data = band = _band(
            60 * table.iloc[:, :3].set_axis(minutes).div(minutes, axis=0)
        )
        labels = {"duration": table.index.tolist(), "depth": table["depth"].to_numpy()}
        self._points.data = band | labels | {"colour": [BLUE] * len(table)}
        _style.relabel(self.figure, f"The {period:g}-year rain, {level:.0%} band")


class StormChart:
    def __init__(self) -> None:
        self.figure = chart = _style.new_figure("", "", "Intensity (mm/h)", height=360)
        self._source = source = ColumnDataSource()
        bars = chart.quad("start", "end", "intensity", 0, source=source, color=BLUE, alpha=0.7)
        chart.y_range.start = 0
        _style.add_hover(chart, [bars], [("mm", "@depth{0.00}"), ("mm/h", "@intensity{0.0}")])

    def update(self, storm: pd.Series) -> None:
        step = pd.Timedelta(storm.index.freq.nanos, "ns")
        unit, name = (_MINUTE, "Minutes") if step * len(storm) <= 3 * _HOUR else (_HOUR, "Hours")
        self._source.data = {
            "start": (storm.index / unit).to_numpy(),
            "end": ((storm.index + step) / unit).to_numpy(),
            "depth": storm.to_numpy(),
            "intensity": storm.to_numpy() / (step / _HOUR),
        }
        _style.relabel(
            self.figure, f"Design storm of {storm.sum():.1f} mm", f"{name} from the start"
        )
