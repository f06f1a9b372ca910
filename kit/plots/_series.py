"""Series as lines, and an ensemble's yearly spread as a fan."""

import warnings
from itertools import cycle
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from kit.core.errors import InputError, listing
from kit.core.tables import TableLike, as_table
from kit.core.wording import wording
from kit.plots._drawing import (
    BLACK,
    BLUE,
    COLOURS,
    VERMILION,
    Figure,
    Layer,
    new_figure,
    whole_ticks,
)

Yearly: TypeAlias = xr.DataArray | pd.Series
_QUANTILES = {"q05": 0.05, "q20": 0.2, "q50": 0.5, "q80": 0.8, "q95": 0.95}


def lines(
    table: TableLike,
    *,
    title: str,
    y_label: str,
    x_label: str | None = None,
    markers: bool = False,
    log_x: bool = False,
    log_y: bool = False,
) -> Figure:
    """Draw one line for each column, against the index (dates, numbers or names).

    Gaps stay gaps. `log_x` and `log_y` make an axis logarithmic.
    """
    frame = as_table(table, check="none")
    x = frame.index
    dated = isinstance(x, pd.DatetimeIndex)
    if dated:
        axis = {"x_axis_type": "datetime"}
    elif pd.api.types.is_numeric_dtype(x):
        axis = {"x_axis_type": "log" if log_x else "linear"}
    else:
        x = x.map(str)
        axis = {"x_range": x.unique().tolist()}
    if x_label is None:
        x_label = "" if dated else str(x.name or "")
    chart = new_figure(title, x_label, y_label, y_axis_type="log" if log_y else "linear", **axis)
    if pd.api.types.is_integer_dtype(x) and not log_x:
        whole_ticks(chart.xaxis)
    where = {"date": "@x{%F}"} if dated else {"at": "@x"}
    tips, width = {"series": "$name", **where, "value": "@y"}, 1 if len(frame) > 1000 else 2
    for (name, column), colour in zip(frame.items(), cycle(COLOURS)):
        label = name if 1 < frame.shape[1] <= len(COLOURS) else None
        layer = Layer(chart, name, x=x, y=column)
        layer.line(color=colour, line_width=width, name=name, label=label, tips=tips)
        if markers:
            layer.scatter(color=colour, size=6)
    return chart


def fan(
    ensemble: xr.DataArray,
    observed: Yearly | None = None,
    *,
    title: str | None = None,
    y_label: str | None = None,
) -> Figure:
    """Draw the median and the 20–80% and 5–95% bands of a ``(year, member)`` array.

    The title and axis label default to the array's `long_name` and `units`.
    """
    bands = fan_quantiles(ensemble)
    title = title or ensemble.attrs.get("long_name", ensemble.name or "Ensemble")
    y_label = ensemble.attrs.get("units", "") if y_label is None else y_label
    return draw_fan(bands, observed, title, y_label)


def fan_quantiles(ensemble: xr.DataArray) -> pd.DataFrame:
    """The fan's five quantiles, by year."""
    if set(ensemble.dims) != {"year", "member"}:
        raise InputError(
            f"A fan needs the dimensions year and member, not ({listing(ensemble.dims)}). "
            "Reduce to yearly values, and select one station."
        )
    values = ensemble.transpose("year", "member").to_numpy()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN")  # a year without values leaves a hole
        quantiles = np.nanquantile(values, list(_QUANTILES.values()), axis=1)
    return pd.DataFrame(quantiles.T, ensemble["year"].to_numpy(), list(_QUANTILES))


def draw_fan(
    bands: pd.DataFrame,
    observed: Yearly | None,
    title: str,
    y_label: str,
    runs: pd.DataFrame | None = None,
    language: str = "en",
) -> Figure:
    """`bands` and `runs` are quantiles by year. The study's report swaps these columns by name."""
    say = wording(language)["figures"]
    chart = new_figure(title, say["year"], y_label, height=380)
    year, known = {say["year"].lower(): "@year"}, bands[list(_QUANTILES)].dropna()
    layer = Layer(chart, "bands", known, year=known.index)
    layer.varea("year", "q05", "q95", color=BLUE, alpha=0.15, label=say["outer"])
    layer.varea("year", "q20", "q80", color=BLUE, alpha=0.25, label=say["inner"])
    tips = year | {"95%": "@q95{0.0[0]}", "50%": "@q50{0.0[0]}", "5%": "@q05{0.0[0]}"}
    label = say["median" if runs is None else "generator"]
    layer.line("year", "q50", color=BLUE, line_width=2, label=label, tips=tips)
    if runs is not None:
        known = runs.dropna()[["q50", "q20", "q80"]].add_prefix("runs_")
        layer = Layer(chart, "runs", known, year=known.index)
        layer.line("year", "runs_q50", color=VERMILION, line_width=2.5, label=say["models"])
        for edge in ("runs_q20", "runs_q80"):
            layer.line("year", edge, color=VERMILION, line_dash="dashed", label=say["models_inner"])
    series = observed.to_series() if isinstance(observed, xr.DataArray) else observed
    points = pd.Series([], dtype=float) if series is None else series.dropna()
    layer = Layer(chart, "observed", year=points.index, value=points)
    tips = year | {say["observed"].lower(): "@value{0.0[0]}"}
    layer.scatter("year", "value", color=BLACK, size=6, label=say["observed"], tips=tips)
    chart.legend.ncols = 2 if runs is None else 3  # one row would not fit in half a page
    return chart
