"""The log-log plots of multifractal analysis."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from bokeh.models import Label, Span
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
from kit.plots._drawing import (
    BLACK,
    BLUE,
    COLOURS,
    SKY,
    VERMILION,
    Figure,
    Layer,
    new_figure,
    set_ticks,
)
from kit.plots._maps import station_map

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
    step = -(-(result.moments.shape[1] - 1) // (_MOST_CURVES - 1)) or 1
    title, symbol = "Moments across scales", "q"
    if isinstance(result, DTM):
        title, symbol = f"{title}: R² = {result.scales_r2:.3f}", "η"
    curves = result.moments.iloc[:, ::step].rename(columns=lambda power: f"{symbol} {power:.2g}")
    chart = _log_log(curves, [result.scales] * curves.shape[1], title, _BOX_SIZE, "Moment")
    if isinstance(result, DTM) and (size := result.scale_break) and not chart.select(Span):
        label = Label(x=size, y=curves.max(axis=None), text=f"Break at {box_length(result, size)}")
        label.update(x_offset=6, text_baseline="top", text_color=VERMILION, text_font_size="12px")
        line = Span(location=size, dimension="height", line_color=VERMILION, line_dash="dashed")
        chart.center += [line, label]
    return _shaded(chart, result.scales)


def double_trace(result: DTM) -> Figure:
    """Draw K(q, η) against η. On the shaded range, the slope is α."""
    title, sign = f"The slope is α: R² = {result.eta_r2:.3f}", "" if result.q > 1 else "−"
    curve = result.k[["k"]] * np.sign(result.q - 1)
    chart = _log_log(curve, [result.eta_range], title, "Power η", f"{sign}K({result.q:g}, η)")
    return _shaded(chart, result.eta_range)


def box_counts(result: BoxCounting) -> Figure:
    """Draw the count of boxes above each threshold against their size, of slope the dimension."""
    fits = result.summary.dropna()
    labels = [f"> {threshold:g}: d = {d:.2f}" for threshold, d in fits["dimension"].items()]
    ranges = list(zip(fits["smallest"], fits["largest"], strict=True))
    curves = result.counts[fits.index].set_axis(labels, axis="columns")
    return _log_log(curves, ranges, "Box counting", _BOX_SIZE, "Boxes above the threshold")


def spectrum(result: Spectrum) -> Figure:
    """Draw the spectrum, with its line on the shaded scaling range."""
    title = f"Spectrum: β = {result.beta:.2f}, H = {result.h:.2f}"
    span = 0.5 / result.scales[1], 0.5 / result.scales[0]
    labels = "Cycles per time step or pixel", "Spectral density"
    return _shaded(_log_log(result.power.to_frame("density"), [span], title, *labels), span)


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
    title = f"{name} changes by {line.slope:+.2f} ± {margin:.2f} in 1000 m"
    chart = new_figure(title, "Altitude (m)", name)
    layer = Layer(chart, "stations", points, station=points.index)
    layer.segment("alt", "lower", "alt", "upper", color=BLUE, alpha=0.35)
    layer.line("alt", "line", color=BLACK, line_width=2)
    tips = {"station": "@station", "altitude": "@alt m", name: "@y{0.00}"}
    layer.scatter("alt", color=BLUE, size=8, line_color="white", tips=tips)
    return chart


def anisotropy(result: Anisotropy) -> Figure:
    """Draw the distance that changes the rain as much as each time lag. The slope is 1/(1 − Ht)."""
    title = "Ht cannot be measured" if np.isnan(result.ht) else f"Ht = {result.ht:.2f}"
    curve = result.summary[["distance"]].dropna()
    return _log_log(curve, [result.lags], title, "Lag (time steps)", "Matching distance (pixels)")


def _against_theory(
    chart: Figure, measured: pd.Series, theory: Callable[..., np.ndarray], alpha: float, c1: float
) -> Figure:
    x = measured.index.to_numpy()
    smooth = np.linspace(x.min(initial=0.01), x.max(initial=0.1), 100)
    curve = theory(smooth, alpha, c1)
    # For α < 1, c(γ) climbs to infinity, and would flatten the measured points.
    ceiling = 0.2 + 1.5 * measured.to_numpy().max(initial=0)
    layer = Layer(chart, "theory", x=smooth, y=np.where(curve > ceiling, np.nan, curve))
    layer.line(color=BLACK, line_width=2, label=f"Universal, α = {alpha:.2f}, C1 = {c1:.2f}")
    layer, tips = Layer(chart, "measured", x=x, y=measured), {"at": "@x", "measured": "@y{0.000}"}
    layer.scatter(color=BLUE, size=9, line_color="white", label="Measured", tips=tips)
    return chart


def _log_log(curves: pd.DataFrame, ranges: list[Range], *labels: str) -> Figure:
    """Curves on logarithmic axes. Points within a curve's range are filled, and get a line."""
    chart = new_figure(*labels, height=360, x_axis_type="log", y_axis_type="log")
    x = curves.index.to_numpy(dtype=float)
    set_ticks(chart.xaxis, _round_numbers(x))
    set_ticks(chart.yaxis, _round_numbers(curves.to_numpy()))
    for number, (name, y) in enumerate(zip(curves, curves.to_numpy().T, strict=True)):
        (low, high), colour = ranges[number], COLOURS[number % len(COLOURS)]
        used, line = (x >= low / 1.01) & (x <= high * 1.01) & (y > 0), np.full(len(x), np.nan)
        if used.sum() > 1:
            slope, intercept, _ = fit_lines(np.log(x[used]), np.log(y[used]))
            line[used] = np.exp(intercept) * x[used] ** slope
        columns = {"x": x, "y": np.where(y > 0, y, np.nan), "used": np.where(used, y, np.nan)}
        layer = Layer(
            chart,
            f"curve {number}",
            {k: v.tolist() for k, v in columns.items()},
            line=line.tolist(),
        )
        layer.line(y="line", color=colour, line_width=2)
        layer.scatter(size=7, color=colour, fill_color="white", tips={"at": "@x", name: "@y"})
        layer.scatter(y="used", size=7, color=colour, label=name if len(ranges) > 1 else None)
    for legend in chart.legend:
        legend.ncols = _MOST_CURVES
    return chart


def _shaded(chart: Figure, span: Range) -> Figure:
    layer = Layer(chart, "range", x0=[span[0]], x1=[span[1]])
    layer.vstrip(color=SKY, fill_alpha=0.15, line_color=None, level="underlay")
    return chart


def _round_numbers(values: np.ndarray) -> list[float]:
    """Ticks for a logarithmic axis. Bokeh's own are evenly spaced on less than two decades."""
    decades = np.log10(values[values > 0]) if (values > 0).any() else np.zeros(1)
    reach = np.ptp(decades)
    digits = (1, 1.2, 1.5, 2, 3, 5, 7) if reach < 1 else (1, 2, 5) if reach < 3.1 else (1,)
    powers = range(int(decades.min()) - 1, int(decades.max()) + 2)
    return [digit * 10.0**power for power in powers for digit in digits]
