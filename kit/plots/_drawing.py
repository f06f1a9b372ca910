"""The look that every figure shares, drawing and redrawing, and showing figures without a network.

A figure is one function. It takes its frame from `new_figure`, and draws each table of data as a
named `Layer`. A widget runs the same function again through `redraw`: the frame and the marks are
then kept, and only the labels and the data change.
"""

import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from bokeh import io, models
from bokeh.layouts import row
from bokeh.palettes import Blues256, BrBG11, PuOr11, RdBu11, Viridis256, YlGnBu9, interp_palette
from bokeh.plotting import figure
from bokeh.resources import Resources
from IPython import get_ipython
from numpy.typing import ArrayLike

from kit.core.errors import DataWarning, check_choice

Figure: TypeAlias = figure
Limits = tuple[float, float]

# Okabe and Ito's colours, which stay distinct under colour blindness.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY, BLACK, GREY = "#CC79A7", "#56B4E9", "#222222", "#999999"
COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, BLACK, GREY)
_MISSING = "#AAAAAA"  # darker than the white that stands for zero
_HEAT, _DROUGHT = interp_palette(RdBu11, 256), interp_palette(BrBG11, 256)
# The palettes that are centred on zero. Four are named after what their high values mean.
CENTRED = {"warmer": _HEAT, "colder": _HEAT[::-1], "drier": _DROUGHT, "wetter": _DROUGHT[::-1]}
CENTRED |= {"diverging": _HEAT, "neutral": interp_palette(PuOr11[::-1], 256)}
# White through green and blue to night, then a flare for the cores of storms.
_RADAR = interp_palette(["#FFFFFF", *YlGnBu9[-2::-1], "#7A0177", VERMILION, ORANGE], 256)
_PALETTES = CENTRED | {"sequential": Viridis256, "rain": Blues256[::-1], "radar": _RADAR}
LOG_TICKS = [digit * 10.0**power for power in range(-6, 9) for digit in (1, 3)]
_FRAME = {
    "height": 320,
    "sizing_mode": "stretch_width",
    "tools": "pan,box_zoom,reset,save",
    "toolbar_location": "right",  # outside the frame, where it hides no data
}
_LEGEND = {
    "orientation": "horizontal",
    "ncols": 4,
    "location": "center",
    "click_policy": "hide",
    "border_line_color": None,
    "label_text_font_size": "12px",
    "padding": 0,
    "margin": 2,
    "spacing": 6,
    "glyph_width": 14,
    "label_standoff": 3,
}
_LEGEND_LETTERS = 110  # in a row
_redrawn: ContextVar[Figure | None] = ContextVar("redrawn", default=None)
_loaded = False
_usual_format = warnings.formatwarning


def setup() -> None:
    """Load Bokeh's JavaScript from the installed package. Call it once, atop a notebook.

    It also shows the kit's data warnings without the kernel's file name and line.
    """
    global _loaded
    if hasattr(get_ipython(), "kernel"):
        io.output_notebook(Resources("inline", components=["bokeh"]), hide_banner=True)
        warnings.formatwarning = _format_warning
        _loaded = True


def _format_warning(
    message: Warning | str, category: type[Warning], *place: Any, **line: Any
) -> str:
    if category is DataWarning:
        return f"DataWarning: {message}\n"
    return _usual_format(message, category, *place, **line)


def ensure_setup() -> None:
    if not _loaded:
        setup()


def show(*figures: Figure) -> None:
    """Display figures side by side. Unlike widgets, they survive an export to HTML."""
    ensure_setup()
    io.show(figures[0] if len(figures) == 1 else row(*figures, sizing_mode="stretch_width"))


def plain(text: object) -> str:
    """Text for a title, label or legend. Bokeh would take TeX delimiters in it for a formula."""
    return re.sub(r"(\$(?=\$)|\\(?=[(\[]))", "\\1\u200b", str(text))


def new_figure(title: str = "", x_label: str = "", y_label: str = "", /, **options: Any) -> Figure:
    """An empty figure that fills the width it is given, or under `redraw` the one drawn before."""
    if (chart := _redrawn.get()) is None:
        chart = figure(title="", **(_FRAME | options))
        chart.toolbar.update(logo=None, autohide=True)
        chart.grid.grid_line_alpha = 0.5
        for axis in chart.axis:
            axis.axis_label_text_font_style = "normal"
            if isinstance(axis, models.LogAxis):
                axis.formatter = plain_numbers()
    chart.title.text = plain(title)
    chart.below[0].axis_label, chart.left[0].axis_label = plain(x_label), plain(y_label)
    return chart


def redraw(chart: Figure | None, draw: Callable[..., Figure], /, *data: Any, **how: Any) -> Figure:
    """Run a figure's function so that it draws on `chart`, or on a new figure if that is None."""
    token = _redrawn.set(chart)
    try:
        return draw(*data, **how)
    finally:
        _redrawn.reset(token)


def is_new(chart: Figure) -> bool:
    """Whether nothing is drawn yet, so that tickers and annotations are still to be made."""
    return not chart.renderers


def clear(chart: Figure) -> None:
    for mark in chart.renderers:
        mark.data_source.data = {key: [] for key in mark.data_source.data}


class Layer:
    """A named table on a figure. Each of Bokeh's glyph methods, such as `line`, draws from it.

    They read the columns `x` and `y` by default, and take two more arguments. `label` is the entry
    in the legend. `tips` are the values shown under the pointer, where ``@name{%F}`` is a date.
    Put users' text in a column (``@name``), where Bokeh escapes it, not in `tips`.

    If the figure already has this layer, it gets the new data, and the same calls return the marks
    that are there.
    """

    def __init__(self, chart: Figure, name: str, table: Any = (), /, **columns: Any) -> None:
        given = (dict(table) | columns).items()
        data = {key: x if isinstance(x, list) else np.asarray(x) for key, x in given}
        marks = [mark for mark in chart.renderers if mark.data_source.tags == [name]]
        self._chart, self._marks = chart, iter(marks)
        self._source = marks[0].data_source if marks else models.ColumnDataSource(data, tags=[name])
        # Bokeh would send the same data to the browser again.
        if marks and not all(np.array_equal(self._source.data.get(x), data[x]) for x in data):
            self._source.data = data

    def __getattr__(self, glyph: str) -> Callable[..., models.GlyphRenderer]:
        return partial(self._mark, getattr(self._chart, glyph))

    def _mark(
        self, draw: Callable, *columns: Any, label: object = None, tips: Any = None, **style: Any
    ) -> models.GlyphRenderer:
        if (mark := next(self._marks, None)) is None:
            mark = draw(*columns, source=self._source, **style)
            if tips:
                _add_hover(self._chart, mark, tips)
        if label is not None:  # Bokeh draws no symbol for what has no data
            _legend_entry(self._chart, plain(label), mark).visible = self._source.length > 0
        return mark


def _add_hover(chart: Figure, mark: models.GlyphRenderer, tips: Mapping[str, str]) -> None:
    dates = dict.fromkeys(re.findall(r"(@\w+)\{%", " ".join(tips.values())), "datetime")
    tool = models.HoverTool(renderers=[mark], tooltips=list(tips.items()), formatters=dates)
    tool.visible = False
    chart.add_tools(tool)


def _legend_entry(chart: Figure, label: str, mark: models.GlyphRenderer) -> models.LegendItem:
    """The legend is under the plot, where it hides no data. A click on an entry hides its marks."""
    if len(chart.below) == 1:
        chart.add_layout(models.Legend(**_LEGEND), "below")
    entries = chart.below[1].items
    entry = next((x for x in entries if x.name == label), None)
    if entry is None:
        entries.append(entry := models.LegendItem(label=label, name=label))
        fitting = max(_LEGEND_LETTERS // max(len(label), 1), 1)  # long names need fewer columns
        chart.below[1].ncols = min(chart.below[1].ncols, fitting)
    if mark not in entry.renderers:
        entry.renderers.append(mark)
    return entry


def colour_scale(
    chart: Figure,
    values: ArrayLike,
    label: str,
    palette: str = "sequential",
    log: bool = False,
    limits: Limits | None = None,
) -> models.ColorMapper:
    """Give the figure a colour bar that spans the values, or `limits`."""
    colours = _PALETTES[check_choice("palette", palette, _PALETTES)]
    if not chart.right:
        mapper = (models.LogColorMapper if log else models.LinearColorMapper)(nan_color=_MISSING)
        bar = models.ColorBar(color_mapper=mapper, width=12, padding=4)
        bar.title_text_font_style = "normal"
        if palette == "radar" and log:
            bar.update(ticker=models.FixedTicker(ticks=LOG_TICKS), formatter=plain_numbers())
        chart.add_layout(bar, "right")
    low, high = limits or _limits(np.asarray(values, dtype=float), palette in CENTRED, log)
    bar = chart.right[0]
    bar.title = plain(label)
    bar.color_mapper.update(low=low, high=high)
    if bar.color_mapper.name != palette:  # Bokeh takes long to check 256 colours
        bar.color_mapper.update(name=palette, palette=colours)
    return bar.color_mapper


def _limits(values: np.ndarray, centred: bool, log: bool) -> Limits:
    shown = values[np.isfinite(values) & (values > 0 if log else True)]
    if not shown.size:
        return 1.0, 10.0
    low, high = float(shown.min()), float(shown.max())
    if centred:
        reach = max(-low, high) or 1.0
        return -reach, reach
    if log:
        low = max(low, high / 1e4)  # beyond four decades, the colours stop being readable
    return (low, high) if low < high else (low, low + (abs(low) or 1.0))


def plain_numbers(value: str = "tick") -> models.CustomJSTickFormatter:
    """0.1, 1 and 10 on a logarithmic axis, where Bokeh would write powers."""
    return models.CustomJSTickFormatter(code=f"return String(Number(({value}).toPrecision(4)))")


def whole_ticks(axis: Any, count: int = 6) -> None:
    axis.ticker.update(min_interval=1, num_minor_ticks=0, desired_num_ticks=count)


def set_ticks(axis: Any, ticks: Sequence[float], labels: Sequence[object] = ()) -> None:
    """Put an axis's ticks at these places, under their labels if any."""
    if not isinstance(axis.ticker, models.FixedTicker):
        axis.ticker = models.FixedTicker(ticks=[])
    axis.ticker.ticks = list(ticks)
    axis.major_label_overrides = dict(zip(ticks, map(plain, labels), strict=False))


def name_ticks(axis: Any, names: Sequence[object], most: int) -> None:
    """Label the places 0, 1, ... of an axis, evenly leaving some out if there are too many."""
    step = -(-len(names) // most) or 1
    set_ticks(axis, range(0, len(names), step), names[::step])


def draw_diagonal(chart: Figure) -> None:
    """The line y = x, which does not widen the view. Draw it first."""
    if is_new(chart):
        chart.add_layout(models.Slope(gradient=1, y_intercept=0, line_color=GREY, level="underlay"))


def draw_band(chart: Figure, curve: Any, line: str, band: str | None, tips: Any = None) -> None:
    """A curve of `x` and `y`, within its `lower` and `upper` bounds if their `band` has a label."""
    layer = Layer(chart, "curve", curve)
    if band:
        layer.varea("x", "lower", "upper", color=BLUE, alpha=0.18, label=band)
    layer.line(color=BLUE, line_width=2, label=line, tips=tips)
