"""Figures of a principal component analysis."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from kit.core.errors import InputError, check_integer
from kit.pca import PCA
from kit.plots._drawing import (
    BLACK,
    BLUE,
    GREY,
    VERMILION,
    Figure,
    Layer,
    new_figure,
    whole_ticks,
)

__all__ = ["correlation_circle", "scores", "scree"]

_MOST_BARS, _MOST_LABELS = 20, 25
_LABEL_GAP, _LETTER_WIDTH = 0.12, 0.09


def scree(pca: PCA) -> Figure:
    """Draw the share of the variance that each of the first 20 components carries."""
    labels = "Variance carried by each component", "Component", "Share of the variance (%)"
    chart = new_figure(*labels, height=260)
    chart.y_range.start = 0
    whole_ticks(chart.xaxis, 10)
    shown = pca.summary.head(_MOST_BARS) * [1, 100, 100]
    tips = {"eigenvalue": "@eigenvalue", "share": "@share{0.0}%", "cumulative": "@cumulative{0.0}%"}
    layer = Layer(chart, "shares", shown, x=np.arange(1, len(shown) + 1))
    layer.vbar("x", 0.7, "share", color=BLUE, label="Share", tips=tips)
    layer.line("x", "cumulative", color=BLACK, line_width=2, label="Cumulative", tips=tips)
    return chart


def correlation_circle(pca: PCA, *, components: tuple[int, int] = (1, 2)) -> Figure:
    """Draw the loadings on two components, counted from 1. Supplementary variables are red."""
    active, extra = (x.rename(index=pca._names) for x in (pca.loadings, pca.supplementary_loadings))
    points, axes = _on_plane(pca, active, extra, components)
    right, heights = points["x"] >= 0, points["y"].copy()
    if len(right) <= _MOST_LABELS:
        for side in (right, ~right):
            heights[side] = _spread(heights[side])
    chart = new_figure("Variables: correlation circle", *axes, height=380, match_aspect=True)
    places = {"label_x": points["x"] + np.where(right, 0.07, -0.07), "label_y": heights}
    layer = _draw_points(chart, points | places, np.where(right, "left", "right"))
    layer.segment(0, 0, "x", "y", color="colour", alpha=0.6)
    angles = np.linspace(0, 2 * np.pi, 121)
    Layer(chart, "circle", x=np.cos(angles), y=np.sin(angles)).line(color=GREY)
    width = min(_LETTER_WIDTH * max(map(len, points["label"])), 2)
    room = [min(np.nanmin(points["x"]) - width, -1), max(np.nanmax(points["x"]) + width, 1)]
    Layer(chart, "room for labels", x=room, y=[0, 0]).scatter(alpha=0)
    return chart


def scores(pca: PCA, *, components: tuple[int, int] = (1, 2)) -> Figure:
    """Draw the scores on two components, counted from 1. Supplementary observations are red."""
    points, axes = _on_plane(pca, pca.scores, pca.supplementary_scores, components)
    chart = new_figure("Observations: standardised scores", *axes, height=380)
    chart.x_range.range_padding = chart.y_range.range_padding = 0.2
    lifted = points["y"] + (np.nanmax(points["y"]) - np.nanmin(points["y"])) / 25
    _draw_points(
        chart, points | {"label_x": points["x"], "label_y": lifted}, ["center"] * len(lifted)
    )
    return chart


def _on_plane(
    pca: PCA, active: pd.DataFrame, extra: pd.DataFrame, components: Any
) -> tuple[dict[str, Any], list[str]]:
    """The points on two components, and the labels of those axes."""
    if np.shape(components) != (2,) or active.shape[1] < 2:
        raise InputError("This figure needs two components, such as components=(1, 2).")
    most = active.shape[1]
    names = [f"C{check_integer('component', k, at_least=1, at_most=most)}" for k in components]
    x, y = np.vstack([active[names], extra[names]]).T
    rows = [*active.index.astype(str), *extra.index.astype(str)]
    points = {
        "x": x,
        "y": y,
        "name": rows,
        "label": rows if len(x) <= _MOST_LABELS else [""] * len(x),
    }
    points["colour"], shares = [BLUE] * len(active) + [VERMILION] * len(extra), pca.summary["share"]
    return points, [f"{name} ({shares[name]:.1%})" for name in names]


def _draw_points(chart: Figure, points: dict[str, Any], align: Any) -> Layer:
    layer = Layer(chart, "points", points, align=list(align))
    layer.scatter(color="colour", size=7, tips={"": "@name", "x, y": "@x{0.00}, @y{0.00}"})
    look = {"text_align": {"field": "align"}, "text_baseline": "middle", "text_font_size": "11px"}
    layer.text("label_x", "label_y", "label", text_color="colour", **look)
    origin = Layer(chart, "origin", x=[0], y=[0])
    origin.hspan(color=GREY)
    origin.vspan(color=GREY)
    return layer


def _spread(heights: np.ndarray) -> np.ndarray:
    """The nearest heights, in the same order, at which labels do not overlap."""
    if len(heights) < 2:
        return heights
    order, room = np.argsort(heights), _LABEL_GAP * np.arange(len(heights))
    return (isotonic_regression(heights[order] - room).x + room)[np.argsort(order)]
