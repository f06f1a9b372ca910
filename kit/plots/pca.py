"""Figures of a principal component analysis."""

from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, Span
from scipy.optimize import isotonic_regression

from kit.core.errors import InputError, check_integer
from kit.pca import PCA
from kit.plots import _style
from kit.plots._style import BLACK, BLUE, GREY, VERMILION, Figure

__all__ = ["correlation_circle", "scores", "scree"]

_MOST_BARS, _MOST_LABELS = 20, 25
_LABEL_GAP = 0.12


def scree(pca: PCA) -> Figure:
    """Draw the share of the variance that each of the first 20 components carries."""
    chart = ScreeChart()
    chart.update(pca)
    return chart.figure


def correlation_circle(pca: PCA, *, components: tuple[int, int] = (1, 2)) -> Figure:
    """Draw the loadings on two components, counted from 1. Supplementary variables are red."""
    chart = CircleChart()
    chart.update(pca, components)
    return chart.figure


def scores(pca: PCA, *, components: tuple[int, int] = (1, 2)) -> Figure:
    """Draw the scores on two components, counted from 1. Supplementary observations are red."""
    chart = ScoreChart()
    chart.update(pca, components)
    return chart.figure


class ScreeChart:
    def __init__(self, height: int = 300) -> None:
        labels = "Variance carried by each component", "Component", "Share of the variance (%)"
        self.figure = chart = _style.new_figure(*labels, height=height)
        self._source = ColumnDataSource()
        bars = chart.vbar("x", 0.7, "share", source=self._source, color=BLUE)
        line = chart.line("x", "cumulative", source=self._source, color=BLACK, line_width=2)
        chart.y_range.start = 0
        chart.xaxis.ticker.update(min_interval=1, num_minor_ticks=0, desired_num_ticks=10)
        shares = [(name, f"@{name}{{0.0}}%") for name in ("share", "cumulative")]
        _style.add_hover(chart, [bars, line], [("eigenvalue", "@eigenvalue"), *shares])
        _style.add_legend(chart, [("Share", bars), ("Cumulative", line)])

    def update(self, pca: PCA) -> None:
        shown = pca.summary.head(_MOST_BARS) * [1, 100, 100]
        self._source.data = shown.assign(x=np.arange(1, len(shown) + 1))


class _PlaneChart:
    def __init__(self, shown: str, title: str, **options: Any) -> None:
        self.figure = chart = _style.new_figure(title, height=380, **options)
        self._shown, self._title = shown, title
        self._source = source = ColumnDataSource()
        for dimension in ("width", "height"):
            chart.add_layout(Span(location=0, dimension=dimension, line_color=GREY))
        dots = chart.scatter("x", "y", source=source, color="colour", size=7)
        chart.text(
            "label_x", "label_y", "label", source=source, text_color="colour",
            text_align={"field": "align"}, text_baseline="middle", text_font_size="11px",
        )  # fmt: skip
        _style.add_hover(chart, [dots], [("", "@name"), ("x, y", "@x{0.00}, @y{0.00}")])

    def update(self, pca: PCA, components: tuple[int, int]) -> None:
        active, extra = getattr(pca, self._shown), getattr(pca, f"supplementary_{self._shown}")
        if np.shape(components) != (2,) or active.shape[1] < 2:
            raise InputError("This figure needs two components, such as components=(1, 2).")
        most = active.shape[1]
        names = [f"C{check_integer('component', k, at_least=1, at_most=most)}" for k in components]
        x, y = np.vstack([active[names], extra[names]]).T
        labels = [*active.index.astype(str), *extra.index.astype(str)]
        self._source.data = self._place_labels(x, y) | {
            "x": x,
            "y": y,
            "name": labels,
            "label": labels if len(labels) <= _MOST_LABELS else [""] * len(labels),
            "colour": [BLUE] * len(active) + [VERMILION] * len(extra),
        }
        shares = pca.summary["share"]
        _style.relabel(
            self.figure, self._title, *(f"{name} ({shares[name]:.1%})" for name in names)
        )

    def _place_labels(self, x: np.ndarray, y: np.ndarray) -> dict[str, object]:
        lift = (np.nanmax(y) - np.nanmin(y)) / 25
        return {"label_x": x, "label_y": y + lift, "align": ["center"] * len(x)}


class CircleChart(_PlaneChart):
    def __init__(self) -> None:
        super().__init__("loadings", "Variables: correlation circle", match_aspect=True)
        chart, angles = self.figure, np.linspace(0, 2 * np.pi, 121)
        chart.line(np.cos(angles), np.sin(angles), color=GREY)
        chart.scatter([-1.5, 1.5], [0, 0], alpha=0)  # keeps room for the labels
        chart.segment(0, 0, "x", "y", source=self._source, color="colour", alpha=0.6)

    def _place_labels(self, x: np.ndarray, y: np.ndarray) -> dict[str, object]:
        right, heights = x >= 0, y.copy()
        if len(x) <= _MOST_LABELS:
            for side in (right, ~right):
                heights[side] = _spread(y[side])
        align = np.where(right, "left", "right").tolist()
        return {"label_x": x + np.where(right, 0.07, -0.07), "label_y": heights, "align": align}


class ScoreChart(_PlaneChart):
    def __init__(self) -> None:
        super().__init__("scores", "Observations: standardised scores")
        self.figure.x_range.range_padding = self.figure.y_range.range_padding = 0.2


def _spread(heights: np.ndarray) -> np.ndarray:
    """The nearest heights, in the same order, at which labels do not overlap."""
    if len(heights) < 2:
        return heights
    order, room = np.argsort(heights), _LABEL_GAP * np.arange(len(heights))
    return (isotonic_regression(heights[order] - room).x + room)[np.argsort(order)]
