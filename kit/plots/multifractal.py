"""The log-log plots of multifractal analysis."""

from collections.abc import Callable
from itertools import cycle

import numpy as np
import pandas as pd
from bokeh.models import BoxAnnotation, ColumnDataSource, FixedTicker, Label, Span
from scipy.special import stdtrit
from scipy.stats import linregress

from kit import multifractal
from kit.core.errors import InputError, check_choice
from kit.core.places import Stations, coordinates_of
from kit.multifractal import (
    DTM,
    Anisotropy,
    BoxCounting,
    Codimensions,
    Range,
    Spectrum,
    TraceMoments,
    box_length,
    fit_lines,
)
from kit.plots._station_map import station_map
from kit.plots._style import (
    BLACK,
    BLUE,
    COLOURS,
    SKY,
    VERMILION,
    Figure,
    add_hover,
    add_legend,
    new_figure,
    relabel,
)
from kit.plots.cascade import plain_numbers

__all__ = [
    "against_altitude",
    "anisotropy",
    "box_counts",
    "codimension",
    "double_trace",
    "moment_scaling",
    "moments",
    "parameter_map",
    "spectrum",
]

_BOX_SIZE = "Box size (time steps or pixels)"
_MOST_CURVES = 5
_PARAMETERS = {"alpha": "α", "c1": "C1", "h": "H"}


def moments(result: DTM | TraceMoments) -> Figure:
    """Draw the moments against the box size, with their lines on the shaded scaling range.

    A dashed line marks the break in scaling, if `dtm` found one.
    """
    chart = MomentsChart(result)
    chart.update(result)
    return chart.figure


def double_trace(result: DTM) -> Figure:
    """Draw K(q, η) against η. On the shaded range, the slope is α."""
    chart = DoubleTraceChart(result.q)
    chart.update(result)
    return chart.figure


def box_counts(result: BoxCounting) -> Figure:
    """Draw the count of boxes above each threshold against their size, of slope the dimension."""
    fits = result.summary.dropna()
    labels = [f"> {threshold:g}: d = {d:.2f}" for threshold, d in fits["dimension"].items()]
    chart = ScalingChart("Box counting", _BOX_SIZE, "Boxes above the threshold", labels)
    ranges = list(zip(fits["smallest"], fits["largest"], strict=True))
    chart.draw(result.counts[fits.index], ranges, shade=False)
    return chart.figure


def spectrum(result: Spectrum) -> Figure:
    """Draw the spectrum, with its line on the shaded scaling range."""
    title = f"Spectrum: β = {result.beta:.2f}, H = {result.h:.2f}"
    chart = ScalingChart(title, "Cycles per time step or pixel", "Spectral density", ["density"])
    chart.draw(result.power.to_frame(), [(0.5 / result.scales[1], 0.5 / result.scales[0])])
    return chart.figure


def moment_scaling(
    result: TraceMoments, *, alpha: float | None = None, c1: float | None = None
) -> Figure:
    """Draw the measured K(q), beside the universal curve of `alpha` and `c1`, or its own."""
    alpha = float(np.clip(np.nan_to_num(result.alpha), 1e-3, 2)) if alpha is None else alpha
    c1 = max(result.c1, 0) if c1 is None else c1
    chart = new_figure("Moment scaling function", "Order q", "K(q)")
    return _against_theory(chart, result.summary["k"], multifractal.moment_scaling, alpha, c1)


def codimension(result: Codimensions, *, alpha: float, c1: float) -> Figure:
    """Draw the measured c(γ), beside the universal curve of `alpha` and `c1`."""
    chart = new_figure("Codimension function", "Singularity γ", "c(γ)")
    return _against_theory(chart, result.summary["c"].dropna(), multifractal.codimension, alpha, c1)


def parameter_map(stations: Stations, table: pd.DataFrame, parameter: str = "alpha") -> Figure:
    """Draw a map of "alpha", "c1" or "h" from the table of `kit.multifractal.dtm_by_station`."""
    name = _PARAMETERS[check_choice("parameter", parameter, _PARAMETERS)]
    return station_map(stations, table[parameter], title=f"{name} at each station", label=name)


def against_altitude(stations: Stations, table: pd.DataFrame, parameter: str = "alpha") -> Figure:
    """Draw each station's "alpha", "c1" or "h" against its `alt`, with its interval and a line.

    `table` comes from `kit.multifractal.dtm_by_station`. The title gives the slope with its 95%
    interval, which takes the stations to be independent.
    """
    name = _PARAMETERS[check_choice("parameter", parameter, _PARAMETERS)]
    ends = table.reindex(columns=[parameter, f"{parameter}_lower", f"{parameter}_upper"])
    points = ends.set_axis(["y", "lower", "upper"], axis=1).join(coordinates_of(stations, ["alt"]))
    points = points.dropna(subset=["y", "alt"]).sort_values("alt")
    if len(points) < 3 or points["alt"].nunique() < 2:
        raise InputError(f"A line needs 3 stations with {name}, at different altitudes.")
    line = linregress(points["alt"] / 1000, points["y"])
    margin = stdtrit(len(points) - 2, 0.975) * line.stderr
    points = points.assign(line=line.intercept + line.slope * points["alt"] / 1000)
    source = ColumnDataSource(points.assign(station=points.index).to_dict("list"))
    title = f"{name} changes by {line.slope:+.2f} ± {margin:.2f} in 1000 m"
    chart = new_figure(title, "Altitude (m)", name)
    chart.segment("alt", "lower", "alt", "upper", source=source, color=BLUE, alpha=0.35)
    chart.line("alt", "line", source=source, color=BLACK, line_width=2)
    dots = chart.scatter("alt", "y", source=source, color=BLUE, size=8, line_color="white")
    add_hover(chart, [dots], [("station", "@station"), ("altitude", "@alt m"), (name, "@y{0.00}")])
    return chart


def anisotropy(result: Anisotropy) -> Figure:
    """Draw the distance that changes the rain as much as each time lag. The slope is 1/(1 − Ht)."""
    title = "Ht cannot be measured" if np.isnan(result.ht) else f"Ht = {result.ht:.2f}"
    chart = ScalingChart(title, "Lag (time steps)", "Matching distance (pixels)", ["distance"])
    chart.draw(result.summary[["distance"]].dropna(), [result.lags], shade=False)
    return chart.figure


def _against_theory(
    chart: Figure, measured: pd.Series, theory: Callable[..., np.ndarray], alpha: float, c1: float
) -> Figure:
    x = measured.index.to_numpy()
    smooth = np.linspace(x.min(initial=0.01), x.max(initial=0.1), 100)
    curve = theory(smooth, alpha, c1)
    # For α < 1, c(γ) climbs to infinity, and would flatten the measured points.
    ceiling = 0.2 + 1.5 * measured.to_numpy().max(initial=0)
    line = chart.line(smooth, np.where(curve > ceiling, np.nan, curve), color=BLACK, line_width=2)
    dots = chart.scatter(x, measured.to_numpy(), color=BLUE, size=9, line_color="white")
    add_hover(chart, [dots], [("at", "@x"), ("measured", "@y{0.000}")])
    add_legend(chart, [("Measured", dots), (f"Universal, α = {alpha:.2f}, C1 = {c1:.2f}", line)])
    return chart


def _round_numbers(values: np.ndarray) -> list[float]:
    """Ticks for a logarithmic axis. Bokeh's own are evenly spaced on less than two decades."""
    decades = np.log10(values[values > 0]) if (values > 0).any() else np.zeros(1)
    reach = np.ptp(decades)
    digits = (1, 1.2, 1.5, 2, 3, 5, 7) if reach < 1 else (1, 2, 5) if reach < 3.1 else (1,)
    powers = range(int(decades.min()) - 1, int(decades.max()) + 2)
    return [digit * 10.0**power for power in powers for digit in digits]


class ScalingChart:
    """Curves on logarithmic axes. Points within a curve's range are filled, and get a line."""

    def __init__(self, title: str, x_label: str, y_label: str, names: list[str]) -> None:
        self.figure = chart = new_figure(
            title, x_label, y_label, height=360, x_axis_type="log", y_axis_type="log"
        )
        chart.xaxis.formatter, chart.yaxis.formatter = plain_numbers(), plain_numbers()
        chart.xaxis.ticker, chart.yaxis.ticker = FixedTicker(ticks=[]), FixedTicker(ticks=[])
        self._shade = BoxAnnotation(fill_color=SKY, fill_alpha=0.15, line_color=None, visible=False)
        chart.add_layout(self._shade)
        fields = [f"{kind}{i}" for i in range(len(names)) for kind in ("all", "used", "line")]
        self._source = source = ColumnDataSource({name: [] for name in ("x", *fields)})
        entries = []
        for (i, name), colour in zip(enumerate(names), cycle(COLOURS)):
            style = {"source": source, "line_color": colour}
            chart.line("x", f"line{i}", line_width=2, **style)
            rings = chart.scatter("x", f"all{i}", size=7, fill_color="white", **style)
            entries.append(
                (name, chart.scatter("x", f"used{i}", size=7, fill_color=colour, **style))
            )
            add_hover(chart, [rings], [("at", "@x"), (name, f"@all{i}")])
        if len(entries) > 1:
            add_legend(chart, entries, columns=_MOST_CURVES)

    def draw(self, curves: pd.DataFrame, ranges: list[Range], *, shade: bool = True) -> None:
        x = curves.index.to_numpy(dtype=float)
        data = {"x": x}
        for i, (y, (low, high)) in enumerate(zip(curves.to_numpy().T, ranges, strict=True)):
            used = (x >= low / 1.01) & (x <= high * 1.01) & (y > 0)
            line = np.full(len(x), np.nan)
            if used.sum() > 1:
                slope, intercept, _ = fit_lines(np.log(x[used]), np.log(y[used]))
                line[used] = np.exp(intercept) * x[used] ** slope
            data[f"all{i}"] = np.where(y > 0, y, np.nan)
            data[f"used{i}"], data[f"line{i}"] = np.where(used, y, np.nan), line
        self._source.data = {name: values.tolist() for name, values in data.items()}
        self.figure.xaxis[0].ticker.ticks = _round_numbers(x)
        self.figure.yaxis[0].ticker.ticks = _round_numbers(curves.to_numpy())
        if shade:
            self._shade.update(left=ranges[0][0], right=ranges[0][1], visible=True)


class MomentsChart(ScalingChart):
    def __init__(self, result: DTM | TraceMoments) -> None:
        powers = result.moments.columns
        self._shown = powers[:: -(-(len(powers) - 1) // (_MOST_CURVES - 1)) or 1]
        symbol = "η" if isinstance(result, DTM) else "q"
        names = [f"{symbol} {power:.2g}" for power in self._shown]
        super().__init__("Moments across scales", _BOX_SIZE, "Moment", names)
        if isinstance(result, DTM) and (size := result.scale_break):
            line = Span(location=size, dimension="height", line_color=VERMILION, line_dash="dashed")
            label = Label(
                x=size, y=result.moments[self._shown].max(axis=None), x_offset=6,
                text=f"Break at {box_length(result, size)}", text_baseline="top",
                text_color=VERMILION, text_font_size="12px",
            )  # fmt: skip
            self.figure.add_layout(line)
            self.figure.add_layout(label)

    def update(self, result: DTM | TraceMoments) -> None:
        self.draw(result.moments[self._shown], [result.scales] * len(self._shown))
        if isinstance(result, DTM):
            relabel(self.figure, f"Moments across scales: R² = {result.scales_r2:.3f}")


class DoubleTraceChart(ScalingChart):
    def __init__(self, q: float) -> None:
        label = f"K({q:g}, η)" if q > 1 else f"−K({q:g}, η)"
        super().__init__("", "Power η", label, ["K"])

    def update(self, result: DTM) -> None:
        self.draw(result.k[["k"]] * np.sign(result.q - 1), [result.eta_range])
        relabel(self.figure, f"The slope is α: R² = {result.eta_r2:.3f}")
