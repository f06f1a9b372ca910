"""Figures of a regression: its line, its estimates and its partial regressions."""

import numpy as np
import pandas as pd
from bokeh.models import ColumnDataSource

from kit.core.errors import InputError
from kit.plots._style import BLACK, BLUE, Figure, add_hover, add_legend, new_figure, relabel
from kit.regression import Regression

__all__ = ["estimates", "line", "partial"]


def line(result: Regression, *, level: float = 0.8, unit: str = "") -> Figure:
    """Draw a simple regression: the points, the line, and the band of a new point."""
    if len(result.coefficients) != 1:
        raise InputError(
            f"A line needs one predictor, not {len(result.coefficients)}. Use estimates or partial."
        )
    [name] = result.coefficients.index
    x = result.sample[name]
    along = np.linspace(x.min(), x.max(), 40)
    chart = _CloudChart("Regression line", f"{level:.0%} prediction band")
    chart.draw(x, result.sample[result.target], along, result.predict({name: along}, level))
    relabel(chart.figure, result.equation, _with(name, unit), _with(result.target, unit))
    return chart.figure


def estimates(result: Regression, *, level: float = 0.8, unit: str = "") -> Figure:
    """Draw observed against estimated values, with the prediction interval of each row."""
    chart = EstimateChart()
    chart.update(result, level, unit)
    return chart.figure


def partial(result: Regression, predictor: str, *, unit: str = "") -> Figure:
    """Draw the target against one predictor, once the others are taken out of both."""
    chart = PartialChart()
    chart.update(result, predictor, unit)
    return chart.figure


class _CloudChart:
    def __init__(self, line_label: str, band_label: str | None = None) -> None:
        self.figure = chart = new_figure(height=340)
        self._points = ColumnDataSource({"x": [], "y": [], "name": []})
        self._line = ColumnDataSource({"x": [], "estimate": [], "lower": [], "upper": []})
        line = chart.line("x", "estimate", source=self._line, color=BLUE, line_width=2)
        entries = [(line_label, line)]
        if band_label:
            band = chart.varea("x", "lower", "upper", source=self._line, color=BLUE, alpha=0.18)
            entries.append((band_label, band))
        dots = chart.scatter("x", "y", source=self._points, color=BLACK, size=7, alpha=0.75)
        add_hover(chart, [dots], [("", "@name"), ("x", "@x{0,0.[00]}"), ("y", "@y{0,0.[00]}")])
        add_legend(chart, [("Observed", dots), *entries])

    def draw(self, x: pd.Series, y: pd.Series, along: np.ndarray, curves: pd.DataFrame) -> None:
        names = x.index.astype(str).to_numpy()
        self._points.data = {"x": x.to_numpy(), "y": y.to_numpy(), "name": names}
        self._line.data = {"x": along} | {key: curves[key].to_numpy() for key in curves}


class EstimateChart(_CloudChart):
    def __init__(self) -> None:
        super().__init__("Perfect agreement", "Prediction interval")

    def update(self, result: Regression, level: float, unit: str) -> None:
        curves = result.predict(result.sample, level).sort_values("estimate")
        along = curves["estimate"].to_numpy()
        self.draw(result.fitted, result.sample[result.target], along, curves)
        title = f"R = {result.correlation:.3f}, with {level:.0%} intervals"
        labels = (_with(f"{result.target}, {kind}", unit) for kind in ("estimated", "observed"))
        relabel(self.figure, title, *labels)


class PartialChart(_CloudChart):
    def __init__(self) -> None:
        super().__init__("Slope in the equation")

    def update(self, result: Regression, predictor: str, unit: str) -> None:
        left = result.partial(predictor)
        name, target = left.columns
        ends = np.array([left[name].min(), left[name].max()])
        curves = pd.DataFrame({"estimate": ends * result.coefficients[name]})
        self.draw(left[name], left[target], ends, curves)
        title = f"Partial correlation {result.partial_correlations[name]:.2f}"
        relabel(self.figure, title, *(_with(f"{key}, unexplained part", unit) for key in left))

    def clear(self) -> None:
        for source in (self._points, self._line):
            source.data = {key: [] for key in source.data}
        relabel(self.figure, "No predictor is left", "", "")


def _with(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name
