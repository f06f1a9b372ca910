"""Figures of filled series, of each method's workings, and of cross-validation."""

from itertools import cycle

import numpy as np
import pandas as pd

from kit.core.errors import InputError, check_choice
from kit.core.tables import TableLike, as_table
from kit.core.variables import Variable, get_variable
from kit.gaps import ConditionalExpectation, CrossValidation, Filling, label_of, time_order, unit_of
from kit.plots._drawing import (
    BLACK,
    BLUE,
    COLOURS,
    GREY,
    VERMILION,
    Figure,
    Layer,
    draw_diagonal,
    name_ticks,
    new_figure,
)
from kit.plots._series import lines

__all__ = ["convergence", "expectation", "proximity", "scatter", "scores", "series"]

_MOST_POINTS = 3000


def series(result: Filling, station: str | None = None) -> Figure:
    """Draw a station's observed and filled values. The default is the most filled station."""
    if station is None:
        station = result.summary["filled"].idxmax()
    check_choice("station", str(station), result.values.columns)
    order = time_order(result.values.index)
    values, filled = (table[str(station)].iloc[order] for table in (result.values, result.filled))
    title = f"{station}: {filled.sum():,} values filled by {result.method}"
    variable = get_variable(result.variable)
    return draw_series(values.mask(filled), values.where(filled), title, variable, "Filled")


def draw_series(
    observed: pd.Series, estimate: pd.Series, title: str, variable: Variable, label: str
) -> Figure:
    x = observed.index
    if isinstance(x, pd.DatetimeIndex):
        x, x_label, kind, where = x.tz_localize(None), "", "datetime", {"date": "@x{%F}"}
    else:
        x = x if pd.api.types.is_numeric_dtype(x) else pd.RangeIndex(1, len(x) + 1)
        x_label, kind, where = str(x.name or "Row"), "linear", {"at": "@x"}
    chart = new_figure(title, x_label, label_of(variable), x_axis_type=kind, height=280)
    chart.x_range.range_padding = 0.01
    # A line cannot show a value that has a gap on each side.
    lone = estimate.where(estimate.shift(1).isna() & estimate.shift(-1).isna())
    columns = {"observed": observed, "estimate": estimate, "lone": lone}
    layer = Layer(chart, "series", {k: y.to_numpy(np.float32) for k, y in columns.items()}, x=x)
    tips = where | {"observed": "@observed"}
    layer.line("x", "observed", color=GREY, line_width=1.5, label="Observed", tips=tips)
    tips = where | {label.lower(): "@estimate"}
    layer.line("x", "estimate", color=VERMILION, alpha=0.9, label=label, tips=tips)
    layer.scatter("x", "lone", color=VERMILION, size=5, tips=tips)
    return chart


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
    steps = result.expectation
    title = f"{len(steps):,} classes of {result.nevd:,} distinct values"
    chart = new_figure(
        title, f"Donor {result.donor} ({unit})", f"Station {result.station} ({unit})"
    )
    end = steps.index[-1] + 0.1 * np.ptp(steps.index)
    if table is not None:
        frame = as_table(table)
        names = [check_choice("station", n, frame.columns) for n in (result.donor, result.station)]
        x, y = _thinned(frame[names].dropna()).to_numpy().T
        Layer(chart, "observed", x=x, y=y).scatter(color=GREY, size=3, alpha=0.4, label="Observed")
        end = x.max(initial=end)
    layer = Layer(chart, "steps", x=[*steps.index, end], y=[*steps, steps.iloc[-1]])
    layer.step(mode="after", color=VERMILION, line_width=2, label="Expectation")
    layer.scatter(size=8, alpha=0, tips={"donor from": "@x", "expectation": "@y"})
    return chart


def proximity(result: ConditionalExpectation) -> Figure:
    """Draw the proximity index of every NEVD, with the one in use marked."""
    curve, title = result.proximity, "The search for the best NEVD"
    chart = lines(curve, title=title, y_label="Proximity index", log_x=True)
    used = Layer(chart, "in use", x=[result.nevd], y=[curve.iloc[min(result.nevd, len(curve)) - 1]])
    used.scatter(color=VERMILION, size=10, label=f"NEVD = {result.nevd}")
    return chart


def scatter(
    result: CrossValidation, method: str | None = None, station: str | None = None
) -> Figure:
    """Draw estimates against the hidden values: by default the first method, at all stations."""
    method = next(iter(result.estimates)) if method is None else method
    estimated = result.estimates[check_choice("method", method, result.estimates)]
    names = estimated if station is None else [check_choice("station", str(station), estimated)]
    x, y = (table[list(names)].to_numpy().ravel() for table in (result.observed, estimated))
    return draw_scatter(x, y, f"Hidden values: {method}", get_variable(result.variable))


def draw_scatter(x: np.ndarray, y: np.ndarray, title: str, variable: Variable) -> Figure:
    chart = new_figure(title, f"Observed {label_of(variable)}", f"Estimated {label_of(variable)}")
    draw_diagonal(chart)
    layer = Layer(chart, "pairs", _thinned(pd.DataFrame({"x": x, "y": y}).dropna()))
    layer.scatter(color=BLUE, size=5, alpha=0.4, tips={"observed": "@x", "estimated": "@y"})
    return chart


def scores(result: CrossValidation, score: str = "rmse") -> Figure:
    """Draw a column of `CrossValidation.scores`: a dot for each station, and a bar for all."""
    check_choice("score", score, result.scores.columns)
    unit = unit_of(get_variable(result.variable))
    named = {"rmse": f"RMSE ({unit})", "bias": f"Bias ({unit})", "filled": "Share filled"}
    plain_name = score.replace("_", " ").capitalize()
    is_ratio = score in ("spread", "total", "wet_days", "dry_days")
    label = named.get(score, plain_name + (", filled / observed" if is_ratio else ""))
    methods = list(result.estimates)
    chart = _figure_of_rows(methods, 1, f"{label.partition(',')[0]} by station", label)
    for row, (method, colour) in enumerate(zip(methods, cycle(COLOURS))):
        values = result.scores.loc[method, score]
        offsets = np.linspace(-0.2, 0.2, len(values) + 2)[1:-1]
        layer = Layer(chart, method, x=values, y=row + offsets, station=values.index.tolist())
        layer.scatter(color=colour, size=7, alpha=0.7, tips={"station": "@station", "value": "@x"})
        if score != "hidden":
            pooled = result.summary.loc[method, score]
            chart.line([pooled] * 2, [row - 0.35, row + 0.35], color=BLACK, line_width=2)
    if is_ratio:
        chart.vspan(x=[1], color=GREY, line_dash="dashed")
    return chart


def draw_workings(result: Filling, station: str) -> Figure:
    """What a method did at one station, as bars: its weights, its iterations or its donors."""
    bars, *labels = _workings(result, station)
    names = bars.index.astype(str).tolist()
    chart = _figure_of_rows(names, 6, *labels)
    layer = Layer(chart, "bars", y=np.arange(len(bars)), name=names, value=bars.to_numpy(float))
    layer.hbar("y", 0.7, "value", color=BLUE, tips={"bar": "@name", "value": "@value"})
    return chart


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


def _figure_of_rows(names: list[str], fewest: int, *labels: str) -> Figure:
    """A figure whose vertical axis names the rows 0, 1, ... from the top."""
    chart = new_figure(*labels, y_range=(1, -0.5))
    chart.y_range.start, chart.ygrid.visible = max(len(names), fewest) - 0.5, False
    name_ticks(chart.yaxis, names, 15)
    return chart


def _thinned(pairs: pd.DataFrame) -> pd.DataFrame:
    """Evenly spaced rows, and those of the largest values, which the eye looks for."""
    if len(pairs) <= _MOST_POINTS:
        return pairs
    kept = pairs.rank(ascending=False, method="first").min(axis=1).to_numpy() <= 100
    kept[:: -(-len(pairs) // _MOST_POINTS)] = True
    return pairs[kept]
