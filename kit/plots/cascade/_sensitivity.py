"""The α × C1 study: as maps, as a heat map, and as curves with the members' spread."""

import numpy as np
import xarray as xr
from bokeh.models import CustomJSTickFormatter, FixedTicker, Range1d
from bokeh.palettes import YlGnBu9, interp_palette, viridis

from kit.cascade import Sensitivity
from kit.core.errors import check_choice, check_number
from kit.plots._colour_scale import ColourScale
from kit.plots._style import BLACK, GREY, Figure, add_hover, add_legend, new_figure, relabel
from kit.plots.cascade._laboratory import empty_source
from kit.plots.cascade._maps import limits_around, use_radar_colours

SYMBOLS = {"alpha": "α", "c1": "C1"}
_SHADES = interp_palette(YlGnBu9[::-1], 256)
_SIDE = 0.95
_DECADES_FOR_LOG = 1.5


def gallery(study: Sensitivity, *, title: str = "One storm under each α and C1") -> Figure:
    """One day's map for each pair, from the same random numbers (Biaou 2004, figures 4-7, 4-8)."""
    across, up = ("c1", "alpha") if study.maps.sizes["alpha"] == 1 else ("alpha", "c1")
    maps = study.maps.transpose(up, across, ...)
    rows, columns = maps.shape[:2]
    side = min(200, 700 // columns)
    chart = _grid_figure(maps, across, up, frame_width=side * columns, frame_height=side * rows)
    chart.update(height=None, width=None, sizing_mode=None)
    scale = ColourScale(chart, log=True)
    use_radar_colours(scale)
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
    """A statistic's median as a heat map, with the range of the central `level` of the members."""
    chart = SensitivityHeatChart(study)
    chart.update(spread(study, statistic, level))
    return chart.figure


def sensitivity_curves(
    study: Sensitivity, statistic: str = "maximum", *, along: str = "alpha", level: float = 0.9
) -> Figure:
    """A statistic against "alpha" or "c1", with a band for the central `level` of the members."""
    chart = SensitivityCurveChart(study, check_choice("along", along, SYMBOLS))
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
        "", SYMBOLS[across], SYMBOLS[up], x_range=x_range, y_range=y_range, **options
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
        self._source = source = empty_source("x", "y", "colour", "ink", "median", "range")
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
        self.figure = chart = new_figure(x_label=SYMBOLS[along], height=360)
        self._linear_ticker = chart.yaxis[0].ticker
        self._log_ticker = FixedTicker(
            ticks=[p + np.log10(d) for p in range(-9, 10) for d in (1, 3)]
        )
        self._formats = {
            log: CustomJSTickFormatter(code=f"return String(Number(({value}).toPrecision(3)))")
            for log, value in ((True, "10 ** tick"), (False, "tick"))
        }
        others = study.maps[self._other].to_numpy()
        kinds = ("low", "median", "high", "value")
        self._source = source = empty_source(
            "x", *(f"{k}{i}" for k in kinds for i in range(len(others)))
        )
        entries = []
        for i, colour in enumerate(viridis(len(others) + 1)[-2::-1]):
            name = f"{SYMBOLS[self._other]} {others[i]:g}"
            chart.varea("x", f"low{i}", f"high{i}", source=source, color=colour, alpha=0.2)
            line = chart.line("x", f"median{i}", source=source, color=colour, line_width=2.5)
            dots = chart.scatter("x", f"median{i}", source=source, color=colour, size=6)
            add_hover(chart, [dots], [(SYMBOLS[along], "@x"), (name, f"@value{i}")])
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
        relabel(self.figure, f"Against {SYMBOLS[self._along]}", y_label=_label(values))
