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
from bokeh.models import (
    ColumnDataSource,
    CustomJS,
    CustomJSTickFormatter,
    FixedTicker,
    GlyphRenderer,
    LogTicker,
    Range1d,
)
from bokeh.palettes import YlGnBu9, interp_palette, viridis

from kit.cascade import GaugeComparison, RainModel, Sensitivity
from kit.core.errors import check_choice, check_number
from kit.plots._colour_scale import ColourScale, Limits
from kit.plots._grids import FieldChart
from kit.plots._style import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    SKY,
    VERMILION,
    Figure,
    add_hover,
    add_legend,
    new_figure,
    plain,
    relabel,
)

__all__ = ["comparison", "fidelity", "gallery", "rain_map", "sensitivity_curves", "sensitivity_map"]

# White through green and blue to night, then a flare for the cores of storms.
_RADAR = interp_palette(["#FFFFFF", *YlGnBu9[-2::-1], "#7A0177", VERMILION, ORANGE], 256)
_TICKS = [digit * 10.0**power for power in range(-6, 9) for digit in (1, 3)]

_SEASONS = {"DJF": BLUE, "MAM": GREEN, "JJA": VERMILION, "SON": ORANGE, "year": BLACK}

_SYMBOLS = {"alpha": "α", "c1": "C1"}
_SHADES = interp_palette(YlGnBu9[::-1], 256)
_SIDE = 0.95
_DECADES_FOR_LOG = 1.5

Curve = tuple[np.ndarray, np.ndarray]
_DOTS: dict[str, Any] = {"color": BLUE, "line_color": "white"}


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
    chart = RainChart()
    chart.draw(field, title, limits or limits_around(np.asarray(field, dtype=float)), label)
    return chart.figure


def limits_around(values: np.ndarray | float) -> Limits:
    """A scale on which mean rain is a light blue."""
    known = np.extract(np.isfinite(values), values)
    mean = float(known.mean()) if known.any() else 1.0
    return mean / 10, mean * 20


def plain_numbers(value: str = "tick") -> CustomJSTickFormatter:
    """0.1, 1 and 10 on a logarithmic axis, where Bokeh would write powers."""
    return CustomJSTickFormatter(code=f"return String(Number(({value}).toPrecision(3)))")


def _use_radar_colours(scale: ColourScale) -> None:
    scale.mapper.palette = _RADAR
    scale.bar.update(ticker=FixedTicker(ticks=_TICKS), formatter=plain_numbers())


class RainChart(FieldChart):
    """A map of rain on which one place can be marked."""

    def __init__(self) -> None:
        super().__init__(log=True, height=400)
        _use_radar_colours(self._scale)
        self.figure.outline_line_color = None
        self._frame = _empty_source("x", "y", "dw", "dh")
        self.figure.rect("x", "y", "dw", "dh", source=self._frame, fill_color=None, line_color=GREY)
        self._mark = _empty_source("x", "y")
        for colour, width in (("white", 4), (BLACK, 1.5)):
            self.figure.scatter(
                "x", "y", source=self._mark, size=12, fill_color=None, line_color=colour,
                line_width=width,
            )  # fmt: skip

    def draw(self, field: Any, title: str, limits: Limits, label: str = "mm/d") -> None:
        """Dry is white like the page, so the map gets a frame."""
        self.update(field, title=title, label=label, limits=limits)
        x, y, dw, dh = (self._source.data[name][0] for name in ("x", "y", "dw", "dh"))
        _set_if_new(self._frame, {"x": [x + dw / 2], "y": [y + dh / 2], "dw": [dw], "dh": [dh]})

    def mark(self, x: float, y: float) -> None:
        _set_if_new(self._mark, {"x": [x], "y": [y]})


def _set_if_new(source: ColumnDataSource, data: dict[str, list[float]]) -> None:
    """Bokeh would send the same data again."""
    if dict(source.data) != data:
        source.data = data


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
    table["label"] = table["statistic"].map(labels)
    table["gap"] = 100 * (table["simulated"] / table["observed"].where(table["observed"] > 0) - 1)
    widest = max(25.0, min(100.0, 1.1 * table["gap"].abs().max()))
    chart = new_figure(
        f"Observed → simulated: {cut}", "Simulated less observed (% of the observed)",
        x_range=(-widest, widest), y_range=list(labels.values())[::-1],
        height=130 + 24 * len(labels), toolbar_inner=False,
    )  # fmt: skip
    chart.vspan(x=[0], color=GREY)
    dots = {
        season: chart.scatter(
            "gap", "label", source=ColumnDataSource(rows.to_dict("list")),
            color=colour, line_color="white", size=12 if season == "year" else 8,
        )
        for season, colour in _SEASONS.items()
        if len(rows := table[table["season"] == season].dropna())
    }  # fmt: skip
    tips = [("season", "@season"), ("observed", "@observed"), ("simulated", "@simulated")]
    add_hover(chart, list(dots.values()), tips)
    add_legend(chart, list(dots.items()), columns=5)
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
    members = chart.multi_line(*_monthly_lines(simulated), color=SKY, line_width=1.5, alpha=0.7)
    gauges = chart.multi_line(*_monthly_lines(observed), color=BLACK, line_width=1.5)
    add_hover(chart, [members, gauges], [("day", "$data_x"), (statistic, "$data_y")])
    add_legend(chart, [("Gauges", gauges), ("Cascades", members)])
    return chart


def _monthly_lines(table: pd.DataFrame) -> tuple[list[list[int]], list[list[float]]]:
    lines = [line for _, year in table.groupby(table.index.year) for _, line in year.items()]
    return [line.index.day.tolist() for line in lines], [line.tolist() for line in lines]


def gallery(study: Sensitivity, *, title: str = "One storm under each α and C1") -> Figure:
    """Map one day for each pair, from the same random numbers (Biaou 2004, figures 4-7, 4-8)."""
    across, up = ("c1", "alpha") if study.maps.sizes["alpha"] == 1 else ("alpha", "c1")
    maps = study.maps.transpose(up, across, ...)
    rows, columns = maps.shape[:2]
    side = min(200, 700 // columns)
    chart = _grid_figure(maps, across, up, frame_width=side * columns, frame_height=side * rows)
    chart.update(height=None, width=None, sizing_mode=None)
    scale = ColourScale(chart, log=True)
    _use_radar_colours(scale)
    scale.update([], "mm/d", limits_around(study.mean))
    y, x = np.indices((rows, columns)).reshape(2, -1)
    images = [np.ascontiguousarray(maps[row, column]) for row, column in zip(y, x, strict=True)]
    pictures = chart.image(images, x, y, _SIDE, _SIDE, anchor="center", color_mapper=scale.mapper)
    chart.rect(x, y, _SIDE, _SIDE, fill_color=None, line_color=GREY, line_alpha=0.6)
    add_hover(chart, [pictures], [("rain", "@image{0.0} mm/d")])
    relabel(chart, title)
    return chart


def sensitivity_map(
    study: Sensitivity, statistic: str = "maximum", *, level: float = 0.9
) -> Figure:
    """Draw a statistic's median as a heat map, with the range of the members' central `level`."""
    chart = SensitivityHeatChart(study)
    chart.update(spread(study, statistic, level))
    return chart.figure


def sensitivity_curves(
    study: Sensitivity, statistic: str = "maximum", *, along: str = "alpha", level: float = 0.9
) -> Figure:
    """Draw a statistic against "alpha" or "c1", with a band for the members' central `level`."""
    chart = SensitivityCurveChart(study, check_choice("along", along, _SYMBOLS))
    chart.update(spread(study, statistic, level))
    return chart.figure


def spread(study: Sensitivity, statistic: str, level: float) -> xr.DataArray:
    """The low end, median and high end of the members, along a first axis."""
    values = study.statistics[check_choice("statistic", statistic, study.statistics.data_vars)]
    tail = (1 - check_number("level", level, above=0, at_most=1)) / 2
    members = values if "member" in values.dims else values.expand_dims("member")
    return members.quantile([tail, 0.5, 1 - tail], "member", keep_attrs=True)


def _grid_figure(array: xr.DataArray, across: str, up: str, **options: object) -> Figure:
    """One unit square for each pair of α and C1."""
    x_range, y_range = (Range1d(-0.5, array.sizes[dim] - 0.5) for dim in (across, up))
    chart = new_figure(
        "", _SYMBOLS[across], _SYMBOLS[up], x_range=x_range, y_range=y_range, **options
    )
    chart.grid.visible, chart.outline_line_color = False, None
    for axis, dim in ((chart.xaxis[0], across), (chart.yaxis[0], up)):
        labels = {i: f"{value:g}" for i, value in enumerate(array[dim].to_numpy())}
        axis.update(ticker=FixedTicker(ticks=list(labels)), major_label_overrides=labels)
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


class SensitivityHeatChart:
    def __init__(self, study: Sensitivity) -> None:
        self.figure = chart = _grid_figure(study.maps, "alpha", "c1", height=360)
        self._source = source = _empty_source("x", "y", "colour", "ink", "median", "range")
        cells = chart.rect("x", "y", 1, 1, source=source, fill_color="colour", line_color="white")
        text = {"source": source, "text_color": "ink", "text_align": "center"}
        chart.text(
            "x", "y", "median", text_font_size="14px", text_font_style="bold", y_offset=3, **text
        )
        chart.text("x", "y", "range", text_font_size="10px", y_offset=15, **text)
        add_hover(chart, [cells], [("median", "@median"), ("members", "@range")])

    def update(self, values: xr.DataArray) -> None:
        values = values.transpose(..., "c1", "alpha")
        low, median, high = values.to_numpy().reshape(3, -1)
        depth = np.log(median) if _is_logarithmic(values[1]) else median
        depth = (depth - depth.min()) / (np.ptp(depth) or 1)
        y, x = np.indices(values.shape[1:]).reshape(2, -1).tolist()
        ends = zip(map(_short, low), map(_short, high), strict=True)
        self._source.data = {
            "x": x,
            "y": y,
            "colour": [_SHADES[int(255 * share)] for share in depth],
            "ink": ["white" if share > 0.55 else BLACK for share in depth],
            "median": list(map(_short, median)),
            "range": [f"{a}–{b}" if a != b else "" for a, b in ends],
        }
        relabel(self.figure, _label(values))


class SensitivityCurveChart:
    """Bokeh cannot switch an axis to logarithms once drawn, so the values are switched instead."""

    def __init__(self, study: Sensitivity, along: str) -> None:
        self._along, self._other = along, "c1" if along == "alpha" else "alpha"
        self.figure = chart = new_figure(x_label=_SYMBOLS[along], height=360)
        self._linear_ticker = chart.yaxis[0].ticker
        self._log_ticker = FixedTicker(ticks=np.log10(_TICKS).tolist())
        self._formats = {False: plain_numbers(), True: plain_numbers("10 ** tick")}
        others = study.maps[self._other].to_numpy()
        kinds = ("low", "median", "high", "value")
        self._source = source = _empty_source(
            "x", *(f"{k}{i}" for k in kinds for i in range(len(others)))
        )
        entries = []
        for i, colour in enumerate(viridis(len(others) + 1)[-2::-1]):
            name = f"{_SYMBOLS[self._other]} {others[i]:g}"
            chart.varea("x", f"low{i}", f"high{i}", source=source, color=colour, alpha=0.2)
            line = chart.line("x", f"median{i}", source=source, color=colour, line_width=2.5)
            dots = chart.scatter("x", f"median{i}", source=source, color=colour, size=6)
            add_hover(chart, [dots], [(_SYMBOLS[along], "@x"), (name, f"@value{i}")])
            entries.append((name, line))
        add_legend(chart, entries)

    def update(self, values: xr.DataArray) -> None:
        log = _is_logarithmic(values)
        data = {"x": values[self._along].to_numpy().tolist()}
        for i, curves in enumerate(values.transpose(self._other, ...).to_numpy()):
            low, median, high = (np.log10(curves) if log else curves).tolist()
            data |= {f"low{i}": low, f"median{i}": median, f"high{i}": high}
            data[f"value{i}"] = curves[1].tolist()
        self._source.data = data
        ticker = self._log_ticker if log else self._linear_ticker
        self.figure.yaxis[0].update(ticker=ticker, formatter=self._formats[log])
        self.figure.ygrid[0].ticker = ticker
        relabel(self.figure, f"Against {_SYMBOLS[self._along]}", y_label=_label(values))


def _columns(**arrays: object) -> dict[str, list[float]]:
    """Lists of one length, the shorter ones padded with NaN, so one source feeds many glyphs."""
    lists = {name: np.ravel(np.asarray(values)).tolist() for name, values in arrays.items()}
    length = max(map(len, lists.values()))
    return {name: values + [np.nan] * (length - len(values)) for name, values in lists.items()}


def _empty_source(*names: str) -> ColumnDataSource:
    return ColumnDataSource({name: [] for name in names})


def _on_their_own_layer(chart: Figure) -> None:
    """Spare the axes and grids a repaint. Bokeh does not clip that layer: see `_cut_off`."""
    for renderer in (*chart.renderers, *chart.legend):  # new data blanks a legend's samples
        renderer.level = "overlay"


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


def _behind(chart: Figure, x: np.ndarray, y: np.ndarray) -> tuple[str, GlyphRenderer]:
    """The user's own curve, broad and pale under the others, and its entry for the legend."""
    style = {"line_width": 8, "line_alpha": 0.6, "line_cap": "round", "line_join": "round"}
    return "Your rain", chart.line(x.tolist(), y.tolist(), color=ORANGE, **style)


class LiveRainChart(RainChart):
    """A map whose image alone can be replaced, and is repainted without its axes and colour bar."""

    def __init__(self) -> None:
        super().__init__()
        _on_their_own_layer(self.figure)
        # Once the reader pans or zooms, the image must be clipped after all.
        for event, level in ((PanStart, "glyph"), (Reset, "overlay")):
            code = f"for (const renderer of cb_obj.origin.renderers) renderer.level = '{level}'"
            self.figure.js_on_event(event, CustomJS(code=code))

    def repaint(self, rain: np.ndarray) -> None:
        self._source.data["image"] = [rain.astype(np.float32, copy=False)]


class PixelChart:
    def __init__(self, area: str) -> None:
        self.figure = chart = new_figure(
            "The marked pixel (click the map to move it)", "Day", "Rain (mm/d)",
            height=400, tools="save", x_range=Range1d(0, 33), y_range=Range1d(0, 1),
        )  # fmt: skip
        chart.xgrid.visible = False
        self._source = source = _empty_source("day", "pixel", "area", "shown_day", "shown")
        bars = chart.vbar("day", 0.8, "pixel", source=source, color=SKY, line_color=None)
        shown = chart.vbar("shown_day", 0.8, "shown", source=source, color=BLUE, line_color=None)
        mean = chart.step("day", "area", source=source, mode="center", color=BLACK, line_width=1.5)
        tips = [("day", "@day"), ("pixel", "@pixel{0.0} mm"), (area.lower(), "@area{0.0} mm")]
        add_hover(chart, [bars], tips, mode="vline")
        add_legend(chart, [("Pixel", bars), ("Day on the map", shown), (area, mean)])
        _on_their_own_layer(chart)

    def update(self, pixel: np.ndarray, area: np.ndarray, day: int) -> None:
        days = np.arange(1, len(pixel) + 1)
        highest = max(np.nan_to_num([pixel, area]).max(), 1.0)
        self.figure.y_range.end = 2 ** float(np.ceil(np.log2(highest / 10.5))) * 10.5
        self._source.data = _columns(
            day=days, pixel=pixel, area=area, shown_day=day, shown=pixel[day - 1]
        )


class MomentChart:
    def __init__(self, highest_order: float, boxes: str, observed: Curve | None = None) -> None:
        highest = 1.0 if observed is None else max(1.0, 1.3 * observed[1].max())
        self._limits = (-0.3 * highest, highest)
        self.figure = chart = new_figure(
            f"How the moments scale, on {boxes}", "Order q", "K(q)",
            tools="save", x_range=Range1d(0, highest_order), y_range=Range1d(*self._limits),
        )  # fmt: skip
        self._source = source = _empty_source("q", "k", "theory_q", "theory")
        chart.hspan(y=[0], color=GREY)
        yours = [] if observed is None else [_behind(chart, *_cut_off(*observed, *self._limits))]
        theory = chart.line("theory_q", "theory", source=source, color=BLACK, line_width=2)
        dots = chart.scatter("q", "k", source=source, size=9, **_DOTS)
        add_hover(chart, [dots], [("q", "@q"), ("K(q)", "@k{0.000}")])
        add_legend(chart, [*yours, ("Simulated", dots), ("Theory", theory)])
        _on_their_own_layer(chart)

    def update(self, q: np.ndarray, k: np.ndarray, theory: Curve) -> None:
        k = np.where(k == np.clip(k, *self._limits), k, np.nan)
        orders, curve = _cut_off(*theory, *self._limits)
        self._source.data = _columns(q=q, k=k, theory_q=orders, theory=curve)


class ExceedanceChart:
    RAREST = 2e-7

    def __init__(self, lowest: float, highest: float, observed: Curve | None = None) -> None:
        self.figure = chart = new_figure(
            "How often heavy rain falls", "Rain (mm/d)", "Share of pixel-days above",
            tools="save", x_axis_type="log", x_range=Range1d(lowest, highest),
            y_axis_type="log", y_range=Range1d(self.RAREST, 2),
        )  # fmt: skip
        chart.xaxis.formatter = plain_numbers()
        chart.yaxis.ticker = LogTicker(num_minor_ticks=0)
        chart.yaxis.formatter = CustomJSTickFormatter(code="return tick.toExponential(0)")
        self._source = source = _empty_source(
            "rain", "measured", "exact_rain", "exact", "rough_rain", "rough", "limit", "span"
        )
        yours = []
        if observed is not None:
            rain, shares = observed
            yours = [_behind(chart, rain[shares >= self.RAREST], shares[shares >= self.RAREST])]
        rough = chart.line("rough_rain", "rough", source=source, color=GREY, line_dash="dashed")
        exact = chart.line("exact_rain", "exact", source=source, color=BLACK, line_width=2)
        limit = chart.line("limit", "span", source=source, color=VERMILION, line_width=2)
        dots = chart.scatter("rain", "measured", source=source, size=7, **_DOTS)
        add_hover(chart, [dots], [("rain", "@rain{0.0} mm/d"), ("share above", "@measured")])
        entries = [("Simulated", dots), ("Theory", exact), ("λ^−c(γ)", rough), ("γs", limit)]
        add_legend(chart, yours + entries, columns=5)
        _on_their_own_layer(chart)

    def update(self, rain: np.ndarray, shares: Sequence[np.ndarray], limit: float) -> None:
        """The `shares` above each `rain` are measured, exact, then rough."""
        measured, *theories = shares
        curves = {"measured": np.where(measured > 0, measured, np.nan), "rain": rain}
        for name, theory in zip(("exact", "rough"), theories, strict=True):
            logs = np.log(rain), np.log(np.maximum(theory, self.RAREST / 1e3))
            curves[f"{name}_rain"], curves[name] = np.exp(_cut_off(*logs, np.log(self.RAREST), 1))
        limit = limit if limit <= rain[-1] else np.nan
        self._source.data = _columns(limit=[limit, limit], span=[self.RAREST, 2], **curves)
