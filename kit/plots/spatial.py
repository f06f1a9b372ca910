"""Figures of variograms and kriged maps."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
import pandas as pd
import xarray as xr
from bokeh.models import ColumnDataSource, Range1d

from kit.core.errors import check_choice
from kit.core.variables import canonical_name
from kit.plots._grids import FieldChart
from kit.plots._lines import lines
from kit.plots._style import (
    BLACK,
    BLUE,
    COLOURS,
    GREY,
    Figure,
    add_hover,
    add_legend,
    new_figure,
    relabel,
)
from kit.spatial import Kriging, LoadingVariograms, Variogram, VariogramModel

__all__ = ["kriged_map", "loading_variograms", "validation", "variogram"]


def variogram(experimental: Variogram, *models: VariogramModel) -> Figure:
    """The experimental points, larger where pairs are many, with any models through them."""
    chart = VariogramChart([model.name.capitalize() for model in models])
    chart.update(experimental, models)
    return chart.figure


def kriged_map(
    kriging: Kriging, maps: xr.Dataset, field: str = "estimate", *, label: str | None = None
) -> Figure:
    """The "estimate" or the "error" of ``maps = kriging.map(...)``, with the stations on top."""
    chart = KrigedChart(
        check_choice("field", field, ("estimate", "error")), kriging.summary.index[0]
    )
    chart.update(kriging, maps, label)
    return chart.figure


def validation(kriging: Kriging, *, label: str | None = None) -> Figure:
    """Each station against its estimate from the others, with a bar of ± one standard error."""
    chart = ValidationChart()
    chart.update(kriging, label)
    return chart.figure


def loading_variograms(result: LoadingVariograms) -> Figure:
    """Each component's variogram over its variance: one that starts near 1 is a pure nugget."""
    first = next(iter(result.variograms.values()))
    table = pd.DataFrame(
        {key: v.summary["gamma"] / v.variance for key, v in result.variograms.items()}
    )
    return lines(
        table.set_axis(first.summary["distance"]),
        title="Variograms of the loadings",
        x_label=_distance_label(first),
        y_label="γ over the variance",
        markers=True,
    )


class VariogramChart:
    def __init__(self, model_labels: Sequence[str]) -> None:
        self.figure = chart = new_figure(height=340, x_range=Range1d(), y_range=Range1d())
        self._points = ColumnDataSource({k: [] for k in ("distance", "gamma", "pairs", "size")})
        self._keys = [f"model{number}" for number in range(len(model_labels))]
        self._curves = ColumnDataSource({key: [] for key in ("x", "variance", *self._keys)})
        variance = chart.line("x", "variance", source=self._curves, color=GREY, line_dash="dashed")
        models = [
            (label, chart.line("x", key, source=self._curves, color=colour, line_width=2))
            for label, key, colour in zip(model_labels, self._keys, cycle(COLOURS))
        ]
        dots = chart.scatter(
            "distance", "gamma", "size", source=self._points, color=BLACK, alpha=0.7
        )
        add_hover(chart, [dots], [("distance", "@distance"), ("γ", "@gamma"), ("pairs", "@pairs")])
        add_legend(chart, [("Experimental", dots), ("Variance", variance), *models], columns=3)

    def update(self, experimental: Variogram, models: Sequence[VariogramModel]) -> None:
        points = experimental.summary
        points = points.assign(size=4 + 7 * np.sqrt(points["pairs"] / points["pairs"].max()))
        self._points.data = {key: points[key].to_numpy() for key in points}
        reach = 1.05 * points["distance"].max()
        x = np.linspace(1e-9, 1, 80) * reach
        curves = {key: model(x) for key, model in zip(self._keys, models, strict=True)}
        self._curves.data = {"x": x, "variance": np.full(len(x), experimental.variance)} | curves
        self.figure.x_range.end = reach
        self.figure.y_range.end = 1.2 * max(points["gamma"].max(), experimental.variance)
        direction = f"{experimental.azimuth:g}° ± {experimental.tolerance:g}°"
        title = f"Variogram, {direction if experimental.tolerance < 90 else 'all directions'}"
        relabel(self.figure, title, _distance_label(experimental), f"γ of {experimental.name}")


class KrigedChart:
    def __init__(self, field: str, name: object) -> None:
        self._field, is_rain = field, canonical_name(name) == "pr"
        self._chart = FieldChart("rain" if field == "estimate" and is_rain else "sequential")
        self.figure = chart = self._chart.figure
        self._stations = ColumnDataSource({key: [] for key in ("x", "y", "name", "value")})
        dots = chart.scatter("x", "y", 5, source=self._stations, color=BLACK, fill_color="white")
        add_hover(chart, [dots], [("station", "@name"), ("observed", "@value{0,0.[00]}")])

    def update(self, kriging: Kriging, maps: xr.Dataset, label: str | None) -> None:
        observed, (x, y) = kriging.validation["observed"], kriging.places.to_numpy().T
        names = observed.index.tolist()
        if names != self._stations.data["name"]:
            self._stations.data = {"x": x, "y": y, "name": names, "value": observed.to_numpy()}
        title = "Kriged estimate" if self._field == "estimate" else "Standard error of the estimate"
        label = label or str(kriging.summary.index[0])
        self._chart.update(maps[self._field], title=title, label=label)


class ValidationChart:
    def __init__(self) -> None:
        self.figure = chart = new_figure(height=340)
        columns = ("name", "observed", "estimate", "lower", "upper")
        self._source = source = ColumnDataSource({key: [] for key in columns})
        line = chart.line("observed", "observed", source=source, color=GREY)
        bars = chart.segment(
            "observed", "lower", "observed", "upper", source=source, color=BLUE, alpha=0.4
        )
        dots = chart.scatter("observed", "estimate", source=source, color=BLUE, size=6)
        values = [(key, f"@{key}{{0,0.[00]}}") for key in ("observed", "estimate")]
        add_hover(chart, [dots], [("station", "@name"), *values])
        add_legend(chart, [("Stations", dots), ("± error", bars), ("Perfect agreement", line)])

    def update(self, kriging: Kriging, label: str | None) -> None:
        table = kriging.validation.sort_values("observed")
        observed, estimate, error = table[["observed", "estimate", "error"]].to_numpy().T
        self._source.data = {
            "name": table.index.tolist(), "observed": observed, "estimate": estimate,
            "lower": (estimate - error).clip(kriging._network.lower_bound),
            "upper": estimate + error,
        }  # fmt: skip
        scores = kriging.summary.iloc[0]
        title = f"Each station left out: RMSE {scores['rmse']:.3g}"
        relabel(
            self.figure, title, f"{label or scores.name}, observed", "Estimated from the others"
        )


def _distance_label(experimental: Variogram) -> str:
    return f"Distance ({experimental.unit or 'unit of x and y'})"
