"""Cumulated residuals, double-mass curves, corrections and trends."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from bokeh.models import NoOverlap, NumeralTickFormatter

from kit.core.calendars import as_dates, step_of
from kit.core.errors import InputError, check_choice
from kit.core.variables import Variable, get_variable
from kit.homogeneity import BrokenLine, Cluster, Comparison, Homogenised, as_record, clusters
from kit.plots._drawing import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    VERMILION,
    Figure,
    Layer,
    new_figure,
    whole_ticks,
)
from kit.plots._series import lines

__all__ = ["corrections", "cumulated_residuals", "double_mass", "regression", "timeline", "trends"]

_MOST_POINTS = 700
_PILES = 100
_BREAK_LOOKS = (
    ("Automatic, not yet reviewed", GREY, 6),
    ("Accepted", BLUE, 6),
    ("Accepted here", VERMILION, 9),
)


def cumulated_residuals(
    result: Comparison | BrokenLine, *, levels: tuple[float, float] = (0.95, 0.99)
) -> Figure:
    """Draw the cumulated residuals in two ellipses, with the broken line if `result` is one."""
    if np.shape(levels) != (2,):
        raise InputError(f"levels must be two confidences, such as (0.95, 0.99), not {levels}.")
    chart = draw_residuals(_comparison(result), levels=sorted(levels))
    if isinstance(result, BrokenLine):
        add_broken_line(chart, result)
    return chart


def draw_residuals(comparison: Comparison, title: str = "", levels: Any = (0.95, 0.99)) -> Figure:
    subject = comparison._variable.french
    if comparison._kind == "variance":
        subject = f"Monthly spread of {subject}"
    title = title or f"{subject} at {' against '.join(comparison._pair.stations)}"
    y_label = f"Cumulated residuals ({_cumulated_unit(comparison)})"
    chart = new_figure(title, "", y_label, x_axis_type="datetime")
    chart.x_range.range_padding = 0.01
    rows = _thinned(len(comparison._labels))
    inner, outer = (comparison.ellipse(level).to_numpy()[rows] for level in levels)
    columns = {"curve": comparison._curve[1:][rows], "inner": inner, "outer": outer}
    columns |= {"inner_low": -inner, "outer_low": -outer}
    # The curve starts from 0, one step before the first value.
    columns = {name: np.r_[0, values].astype(np.float32) for name, values in columns.items()}
    layer = Layer(chart, "residuals", columns, date=_knot_times(comparison)[np.r_[0, rows + 1]])
    for name, level, alpha in zip(("inner", "outer"), levels, (0.4, 0.2), strict=True):
        label = f"{level * 100:g}% ellipse"
        layer.varea("date", f"{name}_low", name, color=GREY, alpha=alpha, label=label)
    tips = {"date": "@date{%F}", "cumulated": "@curve{0.0}"}
    layer.line("date", "curve", color=BLUE, line_width=2, label="Residuals", tips=tips)
    Layer(chart, "zero", y=[0]).hspan(color=GREY, level="underlay")
    chart.below[1].ncols = 6
    return chart


def add_broken_line(chart: Figure, line: BrokenLine) -> None:
    # The line is straight from value to value, so it must pause with the curve over a gap.
    times, knots = _knot_times(line.comparison), line._knots
    gaps = np.flatnonzero(np.diff(times) > (times[-1] - times[0]) / _MOST_POINTS)
    rows = np.unique(np.r_[knots, gaps, gaps + 1])
    heights, sizes = np.interp(rows, knots, line._heights), 10 * np.isin(rows, knots[1:-1])
    layer = Layer(chart, "line", x=times[rows].tolist(), y=heights.tolist(), size=sizes.tolist())
    layer.line(color=VERMILION, line_width=2, label="Broken line")
    layer.scatter(size="size", color=VERMILION, line_width=0)


def mark_remaining(chart: Figure, date: pd.Timestamp | None) -> None:
    layer = Layer(chart, "remaining", x=[] if date is None else [milliseconds(date)])
    layer.vspan(color=VERMILION, line_width=2, line_dash="dotted")


def mark_true_dates(chart: Figure, dates: Sequence[pd.Timestamp]) -> None:
    layer = Layer(chart, "truth", x=[milliseconds(date) for date in dates])
    layer.scatter(y=0, marker="star", size=18, color=GREEN)


def double_mass(result: Comparison | BrokenLine) -> Figure:
    """Draw the cumulated series against its cumulated reference. A break is a change of slope."""
    comparison = _comparison(result)
    curve, (name, reference) = comparison.double_mass, comparison._pair.stations
    unit = _cumulated_unit(comparison)
    if comparison._zero_shift:
        unit += f" above −{comparison._zero_shift:g} °C"
    chart = new_figure(f"Double mass: {name}", f"Sum of {reference} ({unit})", f"Sum ({unit})")
    chart.axis.formatter = NumeralTickFormatter(format="0.[00]a")
    rows, points = _thinned(len(curve)), curve.rename(columns={"reference": "x", "series": "y"})
    ends = {axis: [0, total] for axis, total in points.iloc[-1].items()}
    Layer(chart, "straight", ends).line(color=GREY, line_dash="dashed", label="Constant ratio")
    layer = Layer(chart, "curve", points.iloc[rows], date=comparison._pair.dates[rows])
    tips = {"date": "@date{%F}", "reference": "@x{0}", "series": "@y{0}"}
    layer.line(color=BLUE, line_width=2, label=name, tips=tips)
    if isinstance(result, BrokenLine):
        knots = Layer(chart, "breaks", points.loc[result.dates])
        knots.scatter(color=VERMILION, size=9, label="Breaks")
    return chart


def regression(result: Comparison | BrokenLine) -> Figure:
    """Draw the series against its reference, with the point anomalies marked."""
    comparison = _comparison(result)
    (name, reference), (y, x) = comparison._pair.stations, comparison._pair.values
    unit = _unit(comparison._variable, comparison._pair.step)
    odd = comparison._labels.isin(comparison.anomalies.index)
    title = f"{name}, r = {comparison.correlation:.2f}"
    chart = new_figure(title, f"{reference} ({unit})", f"{name} ({unit})")
    labels = np.array([str(label)[:10] for label in comparison._labels])
    groups = {"Values": (~odd, BLUE), f"Anomalies at {comparison.level:.0%}": (odd, VERMILION)}
    tips = {"date": "@when", "reference": "@x{0.0}", "value": "@y{0.0}"}
    for label, (rows, colour) in groups.items():
        layer = Layer(chart, label, x=x[rows], y=y[rows], when=labels[rows])
        layer.scatter(color=colour, size=7 if len(x) < 500 else 3, label=label, tips=tips)
    ends = np.array([x.min(), x.max()])
    fitted = Layer(chart, "line", x=ends, y=comparison.slope * ends + comparison.intercept)
    fitted.line(color=BLACK, label="Regression")
    return chart


def corrections(result: Homogenised, station: str) -> Figure:
    """Draw one station's annual means before and after correction. Thin years are left out."""
    check_choice("station", station, result.values.columns)
    both = pd.DataFrame({"After": result.values[station], "Before": result.raw[station]})
    label = f"{get_variable(result.variable).french} ({_table_unit(result)})"
    if isinstance(both.index, pd.DatetimeIndex | pd.PeriodIndex):
        years = both.groupby(both.index.year)
        both = years.mean().where(years.count() >= 0.9 * years.count().max())
    title = f"{station}: annual mean"
    return lines(both.sort_index(), title=title, x_label="Year", y_label=label)


def trends(result: Homogenised) -> Figure:
    """Draw each station's trend before and after. Neighbours should agree better afterwards."""
    table = result.summary.dropna(subset="trend_before").sort_values("trend_before")
    title, codes = (
        f"{get_variable(result.variable).french} trends ({result.method})",
        list(table.index),
    )
    chart = new_figure(title, "", f"{_table_unit(result)} per 10 years", x_range=codes)
    chart.height = 280 + 6 * max(map(len, codes), default=0)
    chart.xaxis.update(major_label_orientation="vertical", major_label_policy=NoOverlap())
    layer = Layer(
        chart, "trends", station=codes, old=table["trend_before"], new=table["trend_after"]
    )
    tips = {"station": "@station", "before": "@old{0.000}", "after": "@new{0.000}"}
    layer.segment("station", "old", "station", "new", color=GREY)
    layer.scatter("station", "old", 7, color=VERMILION, label="Before", tips=tips)
    layer.scatter("station", "new", 10, color=BLUE, marker="diamond", label="After", tips=tips)
    return chart


def timeline(result: Homogenised) -> Figure:
    """Draw all stations' breaks in the mean on one time line. Dates that cluster are shaded."""
    record, *_ = as_record(result.raw, get_variable(result.variable))
    breaks = result.breaks[result.breaks["kind"] == "mean"]
    chart = draw_timeline(record.dates, breaks.assign(accepted=True), clusters(record, breaks))
    chart.legend.visible = False
    return chart


def draw_timeline(
    dates: pd.DatetimeIndex, breaks: pd.DataFrame, shared: Sequence[Cluster], station: str = ""
) -> Figure:
    """A dot for each break, piled where dates are close. Those accepted at `station` stand out."""
    width = max(dates[-1] - dates[0], pd.Timedelta(1, "D")) / _PILES
    breaks = breaks.sort_values("date", kind="stable")
    piles = (breaks["date"] - dates[0]) // width
    dots = breaks[["date", "station", "correction"]].assign(y=piles.groupby(piles).cumcount() + 1)
    crowded = "".join(f", {c.broken} of {c.among} stations in {c.first:%Y}" for c in shared[:2])
    title = f"The network's breaks: {len(breaks)} in all{crowded}"
    ranges = {"x_range": (dates[0], dates[-1] + width), "y_range": (0, 1)}
    chart = new_figure(title, "", "Breaks", x_axis_type="datetime", height=220, **ranges)
    chart.y_range.end = 1.1 * dots["y"].to_numpy().max(initial=3) + 0.5
    whole_ticks(chart.yaxis, 3)
    groups = breaks["accepted"] * (1 + (breaks["station"] == station))
    tips = {"station": "@station", "date": "@date{%F}", "correction": "@correction{0.00}"}
    for group, (label, colour, size) in enumerate(_BREAK_LOOKS):
        layer = Layer(chart, label, dots[groups == group])
        layer.scatter("date", color=colour, size=size, label=label, tips=tips)
    first = [milliseconds(cluster.first - width) for cluster in shared]
    last = [milliseconds(cluster.last + width) for cluster in shared]
    bands = Layer(chart, "clusters", x0=first, x1=last)
    bands.vstrip(color=ORANGE, alpha=0.25, level="underlay", label="Dates cluster")
    return chart


def milliseconds(date: pd.Timestamp) -> float:
    """A date's place on a Bokeh time axis."""
    return float(date.to_datetime64().astype("M8[ms]").astype(float))


def _knot_times(comparison: Comparison) -> np.ndarray:
    """Zᵢ stands where value i ends, so a knot stands at the first date after its break."""
    starts = comparison._pair.dates.to_numpy().astype("M8[ms]").astype(float)
    return np.r_[starts, starts[-1] + np.diff(starts).min()]


def _thinned(count: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, _MOST_POINTS)).round().astype(int)


def _comparison(result: Comparison | BrokenLine) -> Comparison:
    if not isinstance(result, Comparison | BrokenLine):
        raise InputError(
            f"Give the result of kit.homogeneity.compare, not a {type(result).__name__}."
        )
    return result.comparison if isinstance(result, BrokenLine) else result


def _unit(variable: Variable, step: str) -> str:
    return variable.unit if step == "day" else variable.unit.removesuffix("/d")


def _table_unit(result: Homogenised) -> str:
    step = step_of(as_dates(result.raw.index, years=True).sort_values())
    return _unit(get_variable(result.variable), step)


def _cumulated_unit(comparison: Comparison) -> str:
    unit = comparison._variable.unit
    return "mm" if unit == "mm/d" else f"{unit}·{comparison._pair.step}s"
