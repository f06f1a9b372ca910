"""Figures of cascades and of downscaled rain.

The laboratory's axes stand still, so that the eye follows the curves and the browser repaints only
those. Its columns are lists: each numpy column would cost two more messages at every redraw.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from bokeh.events import PanStart, Reset
from bokeh.models import BasicTicker, CustomJS, FixedTicker
from bokeh.palettes import YlGnBu9, interp_palette, viridis

from kit.cascade import GaugeComparison, RainModel, Sensitivity
from kit.core.errors import check_choice, check_number
from kit.plots._drawing import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    LOG_TICKS,
    ORANGE,
    SKY,
    VERMILION,
    Figure,
    Layer,
    Limits,
    colour_scale,
    new_figure,
    plain,
    plain_numbers,
    set_ticks,
)
from kit.plots._maps import field_map

__all__ = ["comparison", "fidelity", "gallery", "rain_map", "sensitivity_curves", "sensitivity_map"]

_SEASONS = {"DJF": BLUE, "MAM": GREEN, "JJA": VERMILION, "SON": ORANGE, "year": BLACK}
_SYMBOLS = {"alpha": "α", "c1": "C1"}
_SHADES = interp_palette(YlGnBu9[::-1], 256)
_SIDE = 0.95
_DECADES_FOR_LOG = 1.5
_RAREST = 2e-7

Curve = tuple[np.ndarray, np.ndarray]
_DOTS: dict[str, Any] = {"color": BLUE, "line_color": "white", "label": "Simulated"}


def rain_map(
    field: xr.DataArray | np.ndarray,
    *,
    title: str,
    label: str = "Rain (mm/d)",
    limits: Limits | None = None,
) -> Figure:
    """Map a ``(y, x)`` field of rain in logarithms. Dry pixels are white, and missing ones grey.

    `limits` are the ends of the scale. Give the same to maps that are to be compared.
    """
    limits = limits or limits_around(np.asarray(field, dtype=float))
    chart = field_map(field, title=title, label=label, palette="radar", log=True, limits=limits)
    chart.update(height=400, outline_line_color=None)
    # Dry is white like the page, so the map gets a frame.
    x, y, dw, dh = (chart.renderers[0].data_source.data[key][0] for key in ("x", "y", "dw", "dh"))
    frame = Layer(chart, "frame", x=[x], y=[y], width=[dw], height=[dh])
    frame.block("x", "y", "width", "height", fill_color=None, line_color=GREY)
    return chart


def limits_around(values: np.ndarray | float) -> Limits:
    """A scale on which mean rain is a light blue."""
    known = np.extract(np.isfinite(values), values)
    mean = float(known.mean()) if known.any() else 1.0
    return mean / 10, mean * 20


def mark_pixel(chart: Figure, x: float, y: float) -> None:
    layer = Layer(chart, "pixel", x=[x], y=[y])
    for colour, width in (("white", 4), (BLACK, 1.5)):
        layer.scatter(size=12, fill_color=None, line_color=colour, line_width=width)


def fidelity(model: RainModel, cut: str | None = None) -> Figure:
    """Draw how far a fitted model's statistics are from the record's, for the year and by season.

    Each label gives the year's observed, then simulated value. `cut` is one of those in
    `model.summary`, by default the first.
    """
    cuts = model.summary.index.unique("cut")
    cut = check_choice("cut", cuts[0] if cut is None else cut, cuts)
    table = model.summary.xs(cut).reset_index()
    labels = {
        row.statistic: plain(f"{row.statistic}: {row.observed:.3g} → {row.simulated:.3g}")
        for row in table[table["season"] == "year"].itertuples()
    }
    table["y"] = table["statistic"].map(labels)
    table["x"] = 100 * (table["simulated"] / table["observed"].where(table["observed"] > 0) - 1)
    widest = max(25.0, min(100.0, 1.1 * table["x"].abs().max()))
    title, x_label = f"Observed → simulated: {cut}", "Simulated less observed (% of the observed)"
    ranges = {"x_range": (-widest, widest), "y_range": list(labels.values())[::-1]}
    chart = new_figure(title, x_label, height=130 + 24 * len(labels), **ranges)
    chart.vspan(x=[0], color=GREY)
    tips = {name: f"@{name}" for name in ("season", "observed", "simulated")}
    for season, colour in _SEASONS.items():
        layer = Layer(chart, season, table[table["season"] == season].dropna())
        size = 12 if season == "year" else 8
        layer.scatter(color=colour, line_color="white", size=size, label=season, tips=tips)
    chart.legend.ncols = len(_SEASONS)
    return chart


def comparison(
    result: GaugeComparison, statistic: str = "maximum", *, month: int | None = None
) -> Figure:
    """Draw a statistic across space, day by day through a month (Biaou 2004, figures 4-18 to 4-21).

    Each member's month, and each observed month, is one line. `month` defaults to the first.
    """
    check_choice("statistic", statistic, result.observed.columns)
    time = result.simulated.indexes["time"]
    month = check_choice("month", int(time.month[0]) if month is None else month, set(time.month))
    simulated = result.simulated[statistic].to_pandas().loc[time.month == month]
    observed = result.observed.loc[result.observed.index.month == month, [statistic]]
    name = pd.Timestamp(2000, month, 1).month_name()
    unit = "Share of places" if statistic == "wet_fraction" else "Rain (mm/d)"
    chart = new_figure(f"Daily {statistic.replace('_', ' ')} across space, {name}", "Day", unit)
    tips = {"day": "$data_x", statistic: "$data_y"}
    for label, table, colour in (("Cascades", simulated, SKY), ("Gauges", observed, BLACK)):
        each = [line for _, year in table.groupby(table.index.year) for _, line in year.items()]
        days, rain = [x.index.day.tolist() for x in each], [x.tolist() for x in each]
        layer = Layer(chart, label, xs=days, ys=rain)
        layer.multi_line(color=colour, line_width=1.5, alpha=0.8, label=label, tips=tips)
    return chart


def gallery(study: Sensitivity, *, title: str = "One storm under each α and C1") -> Figure:
    """Map one day for each pair, from the same random numbers (Biaou 2004, figures 4-7, 4-8)."""
    across, up = ("c1", "alpha") if study.maps.sizes["alpha"] == 1 else ("alpha", "c1")
    maps = study.maps.transpose(up, across, ...)
    rows, columns = maps.shape[:2]
    side = min(200, 700 // columns)
    chart = _grid_figure(title, maps, across, up)
    chart.update(height=None, width=None, sizing_mode=None, min_border_right=90)
    chart.update(frame_width=side * columns, frame_height=side * rows)
    colours = colour_scale(chart, [], "mm/d", "radar", True, limits_around(study.mean))
    y, x = np.indices((rows, columns)).reshape(2, -1)
    images = [np.ascontiguousarray(maps[row, column]) for row, column in zip(y, x, strict=True)]
    layer, tips = Layer(chart, "maps", image=images, x=x, y=y), {"rain": "@image{0.0} mm/d"}
    layer.image(dw=_SIDE, dh=_SIDE, anchor="center", color_mapper=colours, tips=tips)
    layer.rect("x", "y", _SIDE, _SIDE, fill_color=None, line_color=GREY, line_alpha=0.6)
    return chart


def sensitivity_map(
    study: Sensitivity, statistic: str = "maximum", *, level: float = 0.9
) -> Figure:
    """Draw a statistic's median as a heat map, with the range of the members' central `level`."""
    values = _spread(study, statistic, level).transpose(..., "c1", "alpha")
    low, median, high = values.to_numpy().reshape(3, -1)
    depth = np.log(median) if _is_logarithmic(values[1]) else median
    depth = (depth - depth.min()) / (np.ptp(depth) or 1)
    y, x = np.indices(values.shape[1:]).reshape(2, -1).tolist()
    ends = zip(map(_short, low), map(_short, high), strict=True)
    cells = {
        "colour": [_SHADES[int(255 * share)] for share in depth],
        "ink": ["white" if share > 0.55 else BLACK for share in depth],
        "median": list(map(_short, median)),
        "range": [f"{a}–{b}" if a != b else "" for a, b in ends],
    }
    chart = _grid_figure(_label(values), values, "alpha", "c1")
    layer, tips = Layer(chart, "cells", cells, x=x, y=y), {"median": "@median", "members": "@range"}
    layer.rect("x", "y", 1, 1, fill_color="colour", line_color="white", tips=tips)
    look = {"text_color": "ink", "text_align": "center"}
    layer.text(text="median", text_font_size="14px", text_font_style="bold", y_offset=3, **look)
    layer.text(text="range", text_font_size="10px", y_offset=15, **look)
    return chart


def sensitivity_curves(
    study: Sensitivity, statistic: str = "maximum", *, along: str = "alpha", level: float = 0.9
) -> Figure:
    """Draw a statistic against "alpha" or "c1", with a band for the members' central `level`."""
    symbol = _SYMBOLS[check_choice("along", along, _SYMBOLS)]
    other = "c1" if along == "alpha" else "alpha"
    values = _spread(study, statistic, level).transpose(other, ...)
    names = [f"{_SYMBOLS[other]} {value:g}" for value in values[other].to_numpy()]
    chart = new_figure(f"Against {symbol}", symbol, _label(values), height=360)
    # Bokeh cannot switch an axis to logarithms once drawn, so the values are switched instead.
    log = _is_logarithmic(values)
    if log != isinstance(chart.yaxis.ticker, FixedTicker):
        ticker = FixedTicker(ticks=np.log10(LOG_TICKS).tolist()) if log else BasicTicker()
        chart.yaxis[0].update(
            ticker=ticker, formatter=plain_numbers("10 ** tick" if log else "tick")
        )
    x = values[along].to_numpy().tolist()
    for name, curves, colour in zip(
        names, values.data, viridis(len(names) + 1)[-2::-1], strict=True
    ):
        low, y, high = (np.log10(curves) if log else curves).tolist()
        layer = Layer(chart, name, x=x, y=y, low=low, high=high, value=curves[1])
        layer.varea("x", "low", "high", color=colour, alpha=0.2)
        layer.line(color=colour, line_width=2.5, label=name)
        layer.scatter(color=colour, size=6, tips={symbol: "@x", name: "@value"})
    return chart


def _spread(study: Sensitivity, statistic: str, level: float) -> xr.DataArray:
    """The low end, median and high end of the members, along a first axis."""
    values = study.statistics[check_choice("statistic", statistic, study.statistics.data_vars)]
    tail = (1 - check_number("level", level, above=0, at_most=1)) / 2
    members = values if "member" in values.dims else values.expand_dims("member")
    return members.quantile([tail, 0.5, 1 - tail], "member", keep_attrs=True)


def _grid_figure(title: str, array: xr.DataArray, across: str, up: str) -> Figure:
    """One unit square for each pair of α and C1."""
    x_range, y_range = ((-0.5, array.sizes[dim] - 0.5) for dim in (across, up))
    labels = title, _SYMBOLS[across], _SYMBOLS[up]
    chart = new_figure(*labels, x_range=x_range, y_range=y_range, height=360)
    chart.grid.visible, chart.outline_line_color = False, None
    for axis, dim in ((chart.xaxis[0], across), (chart.yaxis[0], up)):
        set_ticks(axis, range(array.sizes[dim]), [f"{value:g}" for value in array[dim].to_numpy()])
        axis.update(axis_line_color=None, major_tick_line_color=None)
    return chart


def _label(values: xr.DataArray) -> str:
    units = values.attrs["units"]
    return values.attrs["long_name"] + (f" ({units})" if units else "")


def _is_logarithmic(values: xr.DataArray) -> bool:
    lowest, highest = float(values.min()), float(values.max())
    wide = lowest > 0 and highest > lowest * 10**_DECADES_FOR_LOG
    return wide and values.attrs["units"] == "mm/d"


def _short(value: float) -> str:
    if value >= 1e4:
        return f"{value / 1e3:.0f}k"
    return f"{value:.0f}" if value >= 10 else f"{value:.1f}" if value >= 2 else f"{value:.2f}"


def _columns(**arrays: object) -> dict[str, list[float]]:
    """Lists of one length, the shorter ones padded with NaN, so one source feeds many glyphs."""
    lists = {name: np.ravel(np.asarray(values)).tolist() for name, values in arrays.items()}
    length = max(map(len, lists.values()))
    return {name: values + [np.nan] * (length - len(values)) for name, values in lists.items()}


def _on_their_own_layer(chart: Figure) -> Figure:
    """Spare the axes and grids a repaint. Bokeh does not clip that layer: see `_cut_off`."""
    for renderer in (*chart.renderers, *chart.legend):  # new data blanks a legend's samples
        renderer.level = "overlay"
    return chart


def _cut_off(
    x: np.ndarray, y: np.ndarray, low: float, high: float
) -> tuple[np.ndarray, np.ndarray]:
    """A curve that ends exactly where it leaves the band from `low` to `high`."""
    edge = np.clip(y, low, high)
    inside = edge == y
    cut_x, cut_y = x.astype(float), np.where(inside, y, np.nan)
    for step in np.flatnonzero(inside[1:] != inside[:-1]):
        near, far = (step, step + 1) if inside[step] else (step + 1, step)
        share = (edge[far] - y[near]) / (y[far] - y[near])
        cut_x[far], cut_y[far] = x[near] + share * (x[far] - x[near]), edge[far]
    return cut_x, cut_y


def _draw_own_rain(chart: Figure, x: np.ndarray, y: np.ndarray) -> None:
    """The user's own curve, broad and pale under the others."""
    style = {"line_width": 8, "line_alpha": 0.6, "line_cap": "round", "line_join": "round"}
    Layer(chart, "yours", x=x.tolist(), y=y.tolist()).line(color=ORANGE, label="Your rain", **style)


def live_rain_map(shape: tuple[int, ...], mean: float) -> Figure:
    """A map whose image alone can be replaced, and is repainted without its axes and colour bar."""
    chart = rain_map(np.zeros(shape), title="", label="mm/d", limits=limits_around(mean))
    mark_pixel(chart, 0, 0)
    # Once the reader pans or zooms, the image must be clipped after all.
    for event, level in ((PanStart, "glyph"), (Reset, "overlay")):
        code = f"for (const renderer of cb_obj.origin.renderers) renderer.level = '{level}'"
        chart.js_on_event(event, CustomJS(code=code))
    return _on_their_own_layer(chart)


def draw_pixel(pixel: np.ndarray, area: np.ndarray, day: int, area_name: str) -> Figure:
    labels = "The marked pixel (click the map to move it)", "Day", "Rain (mm/d)"
    chart = new_figure(*labels, height=400, tools="save", x_range=(0, 33), y_range=(0, 1))
    chart.xgrid.visible = False
    highest = max(np.nan_to_num([pixel, area]).max(), 1.0)
    chart.y_range.end = 2 ** float(np.ceil(np.log2(highest / 10.5))) * 10.5
    days = np.arange(1, len(pixel) + 1)
    columns = _columns(day=days, pixel=pixel, area=area, shown_day=day, shown=pixel[day - 1])
    layer = Layer(chart, "days", columns)
    tips = {"day": "@day", "pixel": "@pixel{0.0} mm", area_name.lower(): "@area{0.0} mm"}
    layer.vbar("day", 0.8, "pixel", color=SKY, line_color=None, label="Pixel", tips=tips)
    layer.vbar("shown_day", 0.8, "shown", color=BLUE, line_color=None, label="Day on the map")
    layer.step("day", "area", mode="center", color=BLACK, line_width=1.5, label=area_name)
    chart.hover.mode = "vline"
    return _on_their_own_layer(chart)


def draw_moments(measured: Curve, theory: Curve, observed: Curve | None, boxes: str) -> Figure:
    highest = 1.0 if observed is None else max(1.0, 1.3 * observed[1].max())
    limits, (q, k) = (-0.3 * highest, highest), measured
    labels = f"How the moments scale, on {boxes}", "Order q", "K(q)"
    chart = new_figure(*labels, tools="save", x_range=(0, theory[0][-1]), y_range=limits)
    Layer(chart, "zero", y=[0]).hspan(color=GREY)
    if observed is not None:
        _draw_own_rain(chart, *_cut_off(*observed, *limits))
    orders, curve = _cut_off(*theory, *limits)
    k = np.where(k == np.clip(k, *limits), k, np.nan)
    layer = Layer(chart, "moments", _columns(q=q, k=k, theory_q=orders, theory=curve))
    layer.line("theory_q", "theory", color=BLACK, line_width=2, label="Theory")
    layer.scatter("q", "k", size=9, tips={"q": "@q", "K(q)": "@k{0.000}"}, **_DOTS)
    return _on_their_own_layer(chart)


def draw_exceedance(
    rain: np.ndarray, shares: Sequence[np.ndarray], observed: np.ndarray | None, limit: float
) -> Figure:
    """The `shares` above each `rain` are measured, exact, then rough."""
    labels = "How often heavy rain falls", "Rain (mm/d)", "Share of pixel-days above"
    ranges = {"x_range": (rain[0], rain[-1]), "y_range": (_RAREST, 2)}
    chart = new_figure(*labels, tools="save", x_axis_type="log", y_axis_type="log", **ranges)
    chart.yaxis.ticker.num_minor_ticks = 0
    chart.yaxis.formatter.code = "return tick.toExponential(0)"
    if observed is not None:
        _draw_own_rain(chart, rain[observed >= _RAREST], observed[observed >= _RAREST])
    measured, *theories = shares
    curves = {"measured": np.where(measured > 0, measured, np.nan), "rain": rain}
    for name, theory in zip(("exact", "rough"), theories, strict=True):
        logs = np.log(rain), np.log(np.maximum(theory, _RAREST / 1e3))
        curves[f"{name}_rain"], curves[name] = np.exp(_cut_off(*logs, np.log(_RAREST), 1))
    limit = limit if limit <= rain[-1] else np.nan
    layer = Layer(chart, "shares", _columns(limit=[limit, limit], span=[_RAREST, 2], **curves))
    layer.line("rough_rain", "rough", color=GREY, line_dash="dashed", label="λ^−c(γ)")
    layer.line("exact_rain", "exact", color=BLACK, line_width=2, label="Theory")
    layer.line("limit", "span", color=VERMILION, line_width=2, label="γs")
    tips = {"rain": "@rain{0.0} mm/d", "share above": "@measured"}
    layer.scatter("rain", "measured", size=7, tips=tips, **_DOTS)
    chart.legend.ncols = 5
    return _on_their_own_layer(chart)
