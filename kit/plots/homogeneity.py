"""Cumulated residuals, double-mass curves, corrections and trends."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from bokeh.models import ColumnDataSource, NumeralTickFormatter, Span

from kit.core.calendars import as_dates, step_of
from kit.core.errors import InputError, check_choice
from kit.core.variables import Variable, get_variable
from kit.homogeneity import BrokenLine, Cluster, Comparison, Homogenised, as_record, clusters
from kit.plots._lines import lines
from kit.plots._style import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    VERMILION,
    Figure,
    add_hover,
    add_legend,
    new_figure,
    relabel,
)

__all__ = ["corrections", "cumulated_residuals", "double_mass", "regression", "timeline", "trends"]

_MOST_POINTS = 700
_PILES = 100
_DOT_COLUMNS = ("date", "height", "station", "correction")


def cumulated_residuals(
    result: Comparison | BrokenLine, *, levels: tuple[float, float] = (0.95, 0.99)
) -> Figure:
    """Draw the cumulated residuals in two ellipses, with the broken line if `result` is one."""
    line = result if isinstance(result, BrokenLine) else None
    chart = ResidualChart(levels=levels, with_line=line is not None)
    chart.update(_comparison(result))
    if line:
        chart.draw_line(line)
    return chart.figure


def double_mass(result: Comparison | BrokenLine) -> Figure:
    """Draw the cumulated series against its cumulated reference. A break is a change of slope."""
    comparison = _comparison(result)
    curve, (name, reference) = comparison.double_mass, comparison._pair.stations
    unit = _cumulated_unit(comparison)
    if comparison._zero_shift:
        unit += f" above −{comparison._zero_shift:g} °C"
    chart = new_figure(f"Double mass: {name}", f"Sum of {reference} ({unit})", f"Sum ({unit})")
    chart.axis.formatter = NumeralTickFormatter(format="0.[00]a")
    rows = _thinned(len(curve))
    source = ColumnDataSource(
        {"x": curve["reference"].to_numpy()[rows], "y": curve["series"].to_numpy()[rows]}
        | {"date": comparison._pair.dates[rows]}
    )
    ends = [[0, total] for total in curve.iloc[-1]]
    straight = chart.line(*ends, color=GREY, line_dash="dashed")
    drawn = chart.line("x", "y", source=source, color=BLUE, line_width=2)
    entries = [(name, drawn), ("Constant ratio", straight)]
    if isinstance(result, BrokenLine):
        knots = curve.loc[result.dates].to_numpy().T
        entries.append(("Breaks", chart.scatter(*knots, color=VERMILION, size=9)))
    add_hover(chart, [drawn], [("date", "@date{%F}"), ("reference", "@x{0}"), ("series", "@y{0}")])
    add_legend(chart, entries)
    return chart


def regression(result: Comparison | BrokenLine) -> Figure:
    """Draw the series against its reference, with the point anomalies marked."""
    comparison = _comparison(result)
    (name, reference), (y, x) = comparison._pair.stations, comparison._pair.values
    unit = _unit(comparison._variable, comparison._pair.step)
    odd = comparison._labels.isin(comparison.anomalies.index)
    title = f"{name}, r = {comparison.correlation:.2f}"
    chart = new_figure(title, f"{reference} ({unit})", f"{name} ({unit})")
    labels, entries = np.array([str(label)[:10] for label in comparison._labels]), []
    groups = {"Values": (~odd, BLUE), f"Anomalies at {comparison.level:.0%}": (odd, VERMILION)}
    for label, (rows, colour) in groups.items():
        source = ColumnDataSource({"x": x[rows], "y": y[rows], "when": labels[rows]})
        size = 7 if len(x) < 500 else 3
        entries.append((label, chart.scatter("x", "y", source=source, color=colour, size=size)))
    tips = [("date", "@when"), ("reference", "@x{0.0}"), ("value", "@y{0.0}")]
    add_hover(chart, [points for _, points in entries], tips)
    ends = np.array([x.min(), x.max()])
    fitted = chart.line(ends, comparison.slope * ends + comparison.intercept, color=BLACK)
    add_legend(chart, [*entries, ("Regression", fitted)])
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
    variable = get_variable(result.variable)
    chart = new_figure(
        f"{variable.french} trends ({result.method})",
        y_label=f"{_table_unit(result)} per decade",
        x_range=list(table.index),
    )
    source = ColumnDataSource(table[["trend_before", "trend_after"]].reset_index().to_dict("list"))
    chart.segment("station", "trend_before", "station", "trend_after", source=source, color=GREY)
    before = chart.scatter("station", "trend_before", source=source, color=VERMILION, size=7)
    after = chart.scatter(
        "station", "trend_after", source=source, color=BLUE, size=10, marker="diamond"
    )
    chart.xaxis.major_label_orientation = "vertical"
    tips = [("before", "@trend_before{0.000}"), ("after", "@trend_after{0.000}")]
    add_hover(chart, [before, after], [("station", "@station"), *tips])
    add_legend(chart, [("Before", before), ("After", after)])
    return chart


def timeline(result: Homogenised) -> Figure:
    """Draw all stations' breaks in the mean on one time line. Dates that cluster are shaded."""
    record, *_ = as_record(result.raw, get_variable(result.variable))
    breaks = result.breaks[result.breaks["kind"] == "mean"]
    chart = TimelineChart(record.dates)
    chart.update(breaks.assign(accepted=True), clusters(record, breaks))
    return chart.figure


class TimelineChart:
    """A dot for each break, piled up where dates are close."""

    def __init__(self, dates: pd.DatetimeIndex, *, with_legend: bool = False) -> None:
        self._start, self._pile = dates[0], max(dates[-1] - dates[0], pd.Timedelta(1, "D")) / _PILES
        ranges = {"x_range": (dates[0], dates[-1] + self._pile), "y_range": (0, 1)}
        self.figure = chart = new_figure(
            "", "", "Breaks", x_axis_type="datetime", height=220, **ranges
        )
        chart.yaxis.ticker.update(min_interval=1, num_minor_ticks=0, desired_num_ticks=3)
        self._bands = ColumnDataSource({"first": [], "last": []})
        band = chart.vstrip("first", "last", source=self._bands, color=ORANGE, alpha=0.25)
        self._sources = [ColumnDataSource({k: [] for k in _DOT_COLUMNS}) for _ in range(3)]
        styles = zip(self._sources, (GREY, BLUE, VERMILION), (6, 6, 9), strict=True)
        dots = [chart.scatter("date", "height", source=x, color=c, size=n) for x, c, n in styles]
        tips = [("station", "@station"), ("date", "@date{%F}"), ("correction", "@correction{0.00}")]
        add_hover(chart, dots, tips)
        labels = ("Automatic, not yet reviewed", "Accepted", "Accepted here", "Dates cluster")
        entries = list(zip(labels, [*dots, band], strict=True))
        self._entries = add_legend(chart, entries).items if with_legend else []

    def update(self, breaks: pd.DataFrame, shared: Sequence[Cluster], station: str = "") -> None:
        """`breaks` has an `accepted` column. The accepted ones of `station` stand out."""
        breaks = breaks.sort_values("date", kind="stable")
        piles = (breaks["date"] - self._start) // self._pile
        breaks = breaks.assign(height=piles.groupby(piles).cumcount() + 1)
        groups = breaks["accepted"] * (1 + (breaks["station"] == station))
        for group, source in enumerate(self._sources):
            source.data = {k: breaks[k][groups == group].to_numpy() for k in _DOT_COLUMNS}
        self._bands.data = {
            "first": [milliseconds(cluster.first - self._pile) for cluster in shared],
            "last": [milliseconds(cluster.last + self._pile) for cluster in shared],
        }
        for entry in self._entries:  # Bokeh draws no symbol for what has no data
            entry.visible = entry.renderers[0].data_source.length > 0
        self.figure.y_range.end = 1.1 * breaks["height"].to_numpy().max(initial=3) + 0.5
        crowded = "".join(f", {c.broken} of {c.among} stations in {c.first:%Y}" for c in shared[:2])
        relabel(self.figure, f"The network's breaks: {len(breaks)} in all{crowded}")


class ResidualChart:
    def __init__(self, levels: Any = (0.95, 0.99), with_line: bool = False, **options: Any) -> None:
        if np.shape(levels) != (2,):
            raise InputError(f"levels must be two confidences, such as (0.95, 0.99), not {levels}.")
        self._levels = sorted(levels)
        self.figure = chart = new_figure(x_axis_type="datetime", **options)
        chart.x_range.range_padding = 0.01
        names = ("date", "curve", "inner_low", "inner", "outer_low", "outer")
        self._curve = source = ColumnDataSource({name: [] for name in names})
        self._line = ColumnDataSource({"date": [], "height": [], "size": []})
        chart.add_layout(Span(location=0, dimension="width", line_color=GREY))
        inner = chart.varea("date", "inner_low", "inner", source=source, color=GREY, alpha=0.4)
        outer = chart.varea("date", "outer_low", "outer", source=source, color=GREY, alpha=0.2)
        curve = chart.line("date", "curve", source=source, color=BLUE, line_width=2)
        add_hover(chart, [curve], [("date", "@date{%F}"), ("cumulated", "@curve{0.0}")])
        entries = [("Residuals", curve)]
        if with_line:
            style = {"source": self._line, "color": VERMILION}
            entries.append(("Broken line", chart.line("date", "height", line_width=2, **style)))
            chart.scatter("date", "height", size="size", line_width=0, **style)
            self._truth = ColumnDataSource({"date": []})
            chart.scatter("date", 0, source=self._truth, marker="star", size=18, color=GREEN)
        ellipses = [f"{level * 100:g}% ellipse" for level in self._levels]
        self.legend = add_legend(chart, [*entries, *zip(ellipses, (inner, outer), strict=True)], 6)

    def update(self, comparison: Comparison, title: str | None = None) -> None:
        rows = _thinned(len(comparison._labels))
        inner, outer = (comparison.ellipse(level).to_numpy()[rows] for level in self._levels)
        columns = {"curve": comparison._curve[1:][rows], "inner": inner, "outer": outer}
        columns |= {"inner_low": -inner, "outer_low": -outer}
        # The curve starts from 0, one step before the first value.
        self._curve.data = {"date": _knot_times(comparison)[np.r_[0, rows + 1]]} | {
            name: np.r_[0, values].astype(np.float32) for name, values in columns.items()
        }
        subject = comparison._variable.french
        if comparison._kind == "variance":
            subject = f"Monthly spread of {subject}"
        title = title or f"{subject} at {' against '.join(comparison._pair.stations)}"
        relabel(self.figure, title, y_label=f"Cumulated residuals ({_cumulated_unit(comparison)})")

    def draw_line(self, line: BrokenLine) -> None:
        # The line is straight from value to value, so it must pause with the curve over a gap.
        times, knots = _knot_times(line.comparison), line._knots
        gaps = np.flatnonzero(np.diff(times) > (times[-1] - times[0]) / _MOST_POINTS)
        rows = np.unique(np.r_[knots, gaps, gaps + 1])
        self._line.data = {
            "date": times[rows].tolist(),
            "height": np.interp(rows, knots, line._heights).tolist(),
            "size": (10 * np.isin(rows, knots[1:-1])).tolist(),
        }

    def mark_true_dates(self, dates: Sequence[pd.Timestamp]) -> None:
        self._truth.data = {"date": [milliseconds(date) for date in dates]}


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
