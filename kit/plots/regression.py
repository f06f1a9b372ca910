"""Figures of a regression: its line, its estimates and its partial regressions."""

import numpy as np
import pandas as pd

from kit.core.errors import InputError
from kit.plots._drawing import (
    BLACK,
    Figure,
    Layer,
    draw_band,
    new_figure,
)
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
    curve = result.predict({name: along}, level).rename(columns={"estimate": "y"}).assign(x=along)
    chart = _new_figure(result.equation, result._name(name), result._name(result.target), unit)
    draw_band(chart, curve, "Regression line", f"{100 * level:g}% prediction band")
    return _draw_points(chart, x, result.sample[result.target])


def estimates(result: Regression, *, level: float = 0.8, unit: str = "") -> Figure:
    """Draw observed against estimated values, with the prediction interval of each row."""
    curve = result.predict(result.sample, level).sort_values("estimate")
    title, target = f"R = {result.correlation:.3f}, with {100 * level:g}% intervals", result.target
    shown = result._name(target)
    chart = _new_figure(title, f"{shown}, estimated", f"{shown}, observed", unit)
    curve = curve.assign(x=curve["estimate"], y=curve["estimate"])
    draw_band(chart, curve, "Perfect agreement", "Prediction interval")
    return _draw_points(chart, result.fitted, result.sample[target])


def partial(result: Regression, predictor: str, *, unit: str = "") -> Figure:
    """Draw the target against one predictor, once the others are taken out of both."""
    left = result.partial(predictor)
    name, target = left.columns
    title = f"Partial correlation {result.partial_correlations[name]:.2f}"
    x_label, y_label = (f"{result._name(code)}, unexplained part" for code in left)
    chart = _new_figure(title, x_label, y_label, unit)
    x = np.array([left[name].min(), left[name].max()])
    draw_band(chart, {"x": x, "y": x * result.coefficients[name]}, "Slope in the equation", None)
    return _draw_points(chart, left[name], left[target])


def _new_figure(title: str, x_label: str, y_label: str, unit: str) -> Figure:
    labels = (f"{label} ({unit})" if unit else label for label in (x_label, y_label))
    return new_figure(title, *labels, height=340)


def _draw_points(chart: Figure, x: pd.Series, y: pd.Series) -> Figure:
    layer = Layer(chart, "points", x=x, y=y, name=x.index.astype(str))
    tips = {"": "@name", "x": "@x{0,0.[00]}", "y": "@y{0,0.[00]}"}
    layer.scatter(color=BLACK, size=7, alpha=0.75, label="Observed", tips=tips)
    return chart
