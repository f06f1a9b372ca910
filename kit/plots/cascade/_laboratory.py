"""The laboratory's small charts.

Their axes stand still, so that the eye follows the curves. Their columns are lists: each numpy
column would cost two more messages to the browser at every redraw.
"""

import numpy as np
from bokeh.models import ColumnDataSource, CustomJSTickFormatter, LogTicker, Range1d

from kit.plots._style import (
    BLACK,
    BLUE,
    GREY,
    SKY,
    VERMILION,
    add_hover,
    add_legend,
    new_figure,
)
from kit.plots.cascade._maps import plain_numbers


def columns(**arrays: object) -> dict[str, list[float]]:
    """Lists of one length, the shorter ones padded with NaN, so one source feeds many glyphs."""
    lists = {name: np.ravel(np.asarray(values)).tolist() for name, values in arrays.items()}
    length = max(map(len, lists.values()))
    return {name: values + [np.nan] * (length - len(values)) for name, values in lists.items()}


def empty_source(*names: str) -> ColumnDataSource:
    return ColumnDataSource({name: [] for name in names})


class PixelChart:
    def __init__(self, area: str, height: int = 400) -> None:
        self.figure = chart = new_figure(
            "The marked pixel (click the map to move it)", "Day", "Rain (mm/d)",
            height=height, x_range=Range1d(0, 33), y_range=Range1d(0, 1),
        )  # fmt: skip
        chart.xgrid.visible = False
        self._source = source = empty_source("day", "pixel", "area", "shown_day", "shown")
        bars = chart.vbar("day", 0.8, "pixel", source=source, color=SKY, line_color=None)
        shown = chart.vbar("shown_day", 0.8, "shown", source=source, color=BLUE, line_color=None)
        mean = chart.step("day", "area", source=source, mode="center", color=BLACK, line_width=1.5)
        tips = [("day", "@day"), ("pixel", "@pixel{0.0} mm"), (area.lower(), "@area{0.0} mm")]
        add_hover(chart, [bars], tips, mode="vline")
        add_legend(chart, [("Pixel", bars), ("Day on the map", shown), (area, mean)])

    def update(self, pixel: np.ndarray, area: np.ndarray, day: int) -> None:
        days = np.arange(1, len(pixel) + 1)
        highest = max(np.nan_to_num([pixel, area]).max(), 1.0)
        self.figure.y_range.end = 2 ** float(np.ceil(np.log2(highest / 10.5))) * 10.5
        self._source.data = columns(
            day=days, pixel=pixel, area=area, shown_day=day, shown=pixel[day - 1]
        )


class MomentChart:
    def __init__(self, **ranges: Range1d) -> None:
        self.figure = chart = new_figure("How the moments scale", "Order q", "K(q)", **ranges)
        self._source = source = empty_source("q", "k", "theory_q", "theory")
        chart.hspan(y=[0], color=GREY)
        theory = chart.line("theory_q", "theory", source=source, color=BLACK, line_width=2)
        dots = chart.scatter("q", "k", source=source, color=BLUE, size=9, line_color="white")
        add_hover(chart, [dots], [("q", "@q"), ("K(q)", "@k{0.000}")])
        add_legend(chart, [("Measured", dots), ("Theory", theory)])

    def update(
        self, q: np.ndarray, k: np.ndarray, theory_q: np.ndarray, theory: np.ndarray
    ) -> None:
        self._source.data = columns(q=q, k=k, theory_q=theory_q, theory=theory)


class ExceedanceChart:
    RAREST = 2e-7

    def __init__(self, lowest: float, highest: float) -> None:
        self.figure = chart = new_figure(
            "How often heavy rain falls", "Rain (mm/d)", "Share of pixel-days above",
            x_axis_type="log", x_range=Range1d(lowest, highest),
            y_axis_type="log", y_range=Range1d(self.RAREST, 2),
        )  # fmt: skip
        chart.xaxis.formatter = plain_numbers()
        chart.yaxis.ticker = LogTicker(num_minor_ticks=0)
        chart.yaxis.formatter = CustomJSTickFormatter(code="return tick.toExponential(0)")
        self._source = source = empty_source("rain", "measured", "exact", "rough", "limit", "span")
        rough = chart.line("rain", "rough", source=source, color=GREY, line_dash="dashed")
        exact = chart.line("rain", "exact", source=source, color=BLACK, line_width=2)
        limit = chart.line("limit", "span", source=source, color=VERMILION, line_width=2)
        dots = chart.scatter(
            "rain", "measured", source=source, color=BLUE, size=7, line_color="white"
        )
        add_hover(chart, [dots], [("rain", "@rain{0.0} mm/d"), ("share above", "@measured")])
        entries = [("Measured", dots), ("Theory", exact), ("λ^−c(γ)", rough), ("γs", limit)]
        add_legend(chart, entries)

    def update(
        self,
        rain: np.ndarray,
        measured: np.ndarray,
        exact: np.ndarray,
        rough: np.ndarray,
        limit: float,
    ) -> None:
        below_axis = self.RAREST / 1e3
        self._source.data = columns(
            rain=rain,
            measured=np.where(measured > 0, measured, np.nan),
            exact=np.maximum(exact, below_axis),
            rough=np.maximum(rough, below_axis),
            limit=[limit, limit],
            span=[self.RAREST, 2],
        )
