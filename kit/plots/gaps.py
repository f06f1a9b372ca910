"""Figures of filled series, of each method's workings, and of cross-validation."""

from itertools import cycle

import numpy as np
import pandas as pd
from bokeh.models import ColumnDataSource, FixedTicker, Range1d, Slope

from kit.core.errors import InputError, check_choice
from kit.core.tables import TableLike, as_table
from kit.core.variables import Variable, get_variable
from kit.gaps import ConditionalExpectation, CrossValidation, Filling, label_of, time_order, unit_of
from kit.plots import _style
from kit.plots._lines import lines
from kit.plots._style import Figure, add_hover, add_legend, new_figure, plain, relabel

__all__ = ["convergence", "expectation", "proximity", "scatter", "scores", "series"]

_MOST_POINTS = 3000


def series(result: Filling, station: str | None = None) -> Figure:
    """Draw a station's observed and filled values. The default is the most filled station."""
    if station is None:
        station = result.summary["filled"].idxmax()
    check_choice("station", str(station), result.values.columns)
    order = time_order(result.values.index)
    values, filled = (table[str(station)].iloc[order] for table in (result.values, result.filled))
    chart = SeriesChart(values.index, "Filled")
    title = f"{station}: {filled.sum():,} values filled by {result.method}"
    chart.update(values.mask(filled), values.where(filled), title, get_variable(result.variable))
    return chart.figure


def convergence(result: Filling) -> Figure:
    """Draw how much the estimates of the "pca" method changed at each iteration."""
    if result.history.empty:
        raise InputError("This filling has no iterations to show. Fill gaps with method='pca'.")
    changes = result.history[["largest", "deviation", "mean"]].abs()
    return lines(
        changes.where(changes > 0).set_axis(["Largest", "Standard deviation", "|Mean|"], axis=1),
        title="Changes from one iteration to the next",
        x_label="Iteration",
        y_label=f"Change ({unit_of(get_variable(result.variable))})",
        markers=True,
        log_y=True,
    )


def expectation(
    result: ConditionalExpectation, table: TableLike | None = None, *, unit: str = "m³/s"
) -> Figure:
    """Draw the expected value in each class of the donor, over the observations of `table`."""
    steps, entries = result.expectation, []
    chart = new_figure(
        f"{len(steps):,} classes of {result.nevd:,} distinct values",
        f"Donor {result.donor} ({unit})",
        f"Station {result.station} ({unit})",
    )
    end = steps.index[-1] + 0.1 * np.ptp(steps.index)
    if table is not None:
        frame = as_table(table)
        names = [check_choice("station", n, frame.columns) for n in (result.donor, result.station)]
        x, y = _thinned(frame[names].dropna()).to_numpy().T
        entries.append(("Observed", chart.scatter(x, y, color=_style.GREY, size=3, alpha=0.4)))
        end = x.max(initial=end)
    source = ColumnDataSource({"x": [*steps.index, end], "y": [*steps, steps.iloc[-1]]})
    curve = chart.step("x", "y", source=source, mode="after", color=_style.VERMILION, line_width=2)
    corners = chart.scatter("x", "y", source=source, size=8, alpha=0)
    add_hover(chart, [corners], [("donor from", "@x"), ("expectation", "@y")])
    add_legend(chart, [*entries, ("Expectation", curve)])
    return chart


def proximity(result: ConditionalExpectation) -> Figure:
    """Draw the proximity index of every NEVD, with the one in use marked."""
    curve = result.proximity
    chart = lines(
        curve, title="The search for the best NEVD", y_label="Proximity index", log_x=True
    )
    used = curve.iloc[min(result.nevd, len(curve)) - 1]
    mark = chart.scatter([result.nevd], [used], color=_style.VERMILION, size=10)
    add_legend(chart, [(f"NEVD = {result.nevd}", mark)])
    return chart


def scatter(
    result: CrossValidation, method: str | None = None, station: str | None = None
) -> Figure:
    """Draw estimates against the hidden values: by default the first method, at all stations."""
    method = next(iter(result.estimates)) if method is None else method
    estimated = result.estimates[check_choice("method", method, result.estimates)]
    names = (
        list(estimated) if station is None else [check_choice("station", str(station), estimated)]
    )
    chart = ScatterChart()
    x, y = (table[names].to_numpy().ravel() for table in (result.observed, estimated))
    chart.update(x, y, f"Hidden values: {method}", get_variable(result.variable))
    return chart.figure


def scores(result: CrossValidation, score: str = "rmse") -> Figure:
    """Draw a column of `CrossValidation.scores`: a dot for each station, and a bar for all."""
    check_choice("score", score, result.scores.columns)
    unit = unit_of(get_variable(result.variable))
    named = {"rmse": f"RMSE ({unit})", "bias": f"Bias ({unit})", "filled": "Share filled"}
    plain_name = score.replace("_", " ").capitalize()
    is_ratio = score in ("spread", "total", "wet_days", "dry_days")
    label = named.get(score, plain_name + (", filled / observed" if is_ratio else ""))
    chart = new_figure(f"{label.partition(',')[0]} by station", label)
    methods = list(result.estimates)
    _name_rows(chart, methods)
    dots = []
    for row, (method, colour) in enumerate(zip(methods, cycle(_style.COLOURS))):
        values = result.scores.loc[method, score]
        offsets = np.linspace(-0.2, 0.2, len(values) + 2)[1:-1]
        data = {"x": values.to_numpy(), "y": row + offsets, "station": values.index.tolist()}
        dots.append(chart.scatter("x", "y", source=data, color=colour, size=7, alpha=0.7))
        if score != "hidden":
            pooled = result.summary.loc[method, score]
            chart.line([pooled] * 2, [row - 0.35, row + 0.35], color=_style.BLACK, line_width=2)
    if is_ratio:
        chart.vspan(x=[1], color=_style.GREY, line_dash="dashed")
    add_hover(chart, dots, [("station", "@station"), ("value", "@x")])
    return chart


class SeriesChart:
    def __init__(self, rows: pd.Index, label: str) -> None:
        self._dated = isinstance(rows, pd.DatetimeIndex)
        self._placed = self._dated or pd.api.types.is_numeric_dtype(rows)
        self.figure = chart = new_figure(
            x_label="" if self._dated else str(rows.name or "Row") if self._placed else "Row",
            x_axis_type="datetime" if self._dated else "linear",
            height=280,
        )
        chart.x_range.range_padding = 0.01
        self._source = source = ColumnDataSource(
            {name: [] for name in ("x", "observed", "estimate", "lone")}
        )
        observed = chart.line("x", "observed", source=source, color=_style.GREY, line_width=1.5)
        estimate = chart.line("x", "estimate", source=source, color=_style.VERMILION, alpha=0.9)
        lone = chart.scatter("x", "lone", source=source, color=_style.VERMILION, size=5)
        where = ("date", "@x{%F}") if self._dated else ("at", "@x")
        add_hover(chart, [observed], [where, ("observed", "@observed")])
        add_hover(chart, [estimate, lone], [where, (label.lower(), "@estimate")])
        add_legend(chart, [("Observed", observed), (label, estimate)])

    def update(
        self, observed: pd.Series, estimate: pd.Series, title: str, variable: Variable
    ) -> None:
        # A line cannot show a value that has a gap on each side.
        lone = estimate.where(estimate.shift(1).isna() & estimate.shift(-1).isna())
        rows = observed.index.tz_localize(None) if self._dated else observed.index
        columns = {"observed": observed, "estimate": estimate, "lone": lone}
        self._source.data = {
            "x": rows.to_numpy() if self._placed else np.arange(1, len(rows) + 1),
            **{name: column.to_numpy(np.float32) for name, column in columns.items()},
        }
        relabel(self.figure, title, y_label=label_of(variable))


class ScatterChart:
    def __init__(self) -> None:
        self.figure = chart = new_figure()
        self._source = ColumnDataSource({"x": [], "y": []})
        dots = chart.scatter("x", "y", source=self._source, color=_style.BLUE, size=5, alpha=0.4)
        chart.add_layout(
            Slope(gradient=1, y_intercept=0, line_color=_style.BLACK, line_dash="dashed")
        )
        add_hover(chart, [dots], [("observed", "@x"), ("estimated", "@y")])

    def update(
        self, observed: np.ndarray, estimated: np.ndarray, title: str, variable: Variable
    ) -> None:
        pairs = _thinned(pd.DataFrame({"x": observed, "y": estimated}).dropna())
        self._source.data = {name: pairs[name].to_numpy() for name in pairs}
        relabel(
            self.figure, title, f"Observed {label_of(variable)}", f"Estimated {label_of(variable)}"
        )


class WorkingsChart:
    """What a method did at one station, as bars: its weights, its iterations or its donors."""

    def __init__(self) -> None:
        self.figure = chart = new_figure()
        _name_rows(chart, [""])
        self._source = ColumnDataSource({"y": [], "name": [], "value": []})
        bars = chart.hbar("y", 0.7, "value", source=self._source, color=_style.BLUE)
        add_hover(chart, [bars], [("bar", "@name"), ("value", "@value")])

    def update(self, result: Filling, station: str) -> None:
        bars, *labels = _workings(result, station)
        self._source.data = {
            "y": np.arange(len(bars)),
            "name": bars.index.astype(str).tolist(),
            "value": bars.to_numpy(float),
        }
        _name_rows(self.figure, list(bars.index) or [""], fewest=6)
        relabel(self.figure, *labels)


def _workings(result: Filling, station: str) -> tuple[pd.Series, str, str, str]:
    if result.method == "pca":
        label = f"Largest change ({unit_of(get_variable(result.variable))})"
        return result.history["largest"], "Convergence", label, "Iteration"
    if result.method == "expectation":
        donors = result.donors[result.donors["station"] == station]
        names = [f"{donor.donor} (NEVD {donor.nevd})" for donor in donors.itertuples()]
        return donors["filled"].set_axis(names), "Donors, in turn", "Values filled", "Donor"
    main = result.equations[result.equations["station"] == station].head(1)
    weights = pd.Series(main["coefficients"].explode().to_numpy(), main["neighbours"].explode())
    return weights, "The equation most used", "Coefficient", "Neighbour, in order of entry"


def _name_rows(chart: Figure, names: list, fewest: int = 1) -> None:
    """Label the rows 0, 1, ... of the vertical axis, from the top."""
    axis = chart.yaxis[0]
    if not isinstance(axis.ticker, FixedTicker):
        chart.y_range, axis.ticker = Range1d(), FixedTicker(ticks=[])
        chart.ygrid.visible = False
    chart.y_range.update(start=max(len(names), fewest) - 0.5, end=-0.5)
    axis.ticker.ticks = ticks = list(range(0, len(names), -(-len(names) // 15)))
    axis.major_label_overrides = {tick: plain(names[tick]) for tick in ticks}


def _thinned(pairs: pd.DataFrame) -> pd.DataFrame:
    """Evenly spaced rows, and those of the largest values, which the eye looks for."""
    if len(pairs) <= _MOST_POINTS:
        return pairs
    kept = pairs.rank(ascending=False, method="first").min(axis=1).to_numpy() <= 100
    kept[:: -(-len(pairs) // _MOST_POINTS)] = True
    return pairs[kept]
