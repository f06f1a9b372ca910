"""Figures of variograms and kriged maps."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
import pandas as pd
import xarray as xr
from bokeh.models import ColumnDataSource, Range1d

from kit.core.errors import check_choice
from kit.core.variables import canonical_name
from kit.plots import _style
from kit.plots._grids import FieldChart
from kit.plots._lines import lines
from kit.plots._style import BLACK, BLUE, COLOURS, GREY, Figure
from kit.spatial import Kriging, LoadingVariograms, Variogram, VariogramModel

__all__ = ["kriged_map", "loading_variograms", "validation", "variogram"]


def variogram(experimental: Variogram, *models: VariogramModel) -> Figure:
    """Draw the experimental points, larger where pairs are many, and any models."""
    chart = VariogramChart([model.name.capitalize() for model in models])
    chart.update(experimental, models)
    return chart.figure


def kriged_map(
    kriging: Kriging, maps: xr.Dataset, field: str = "estimate", *, label: str | None = None
) -> Figure:
    """Draw the "estimate" or the "error" of ``maps = kriging.map(...)``, under the stations."""
    check_choice("field", field, ("estimate", "error"))
    chart = KrigedChart(field, kriging.summary.index[0])
    chart.update(kriging, maps, label)
    return chart.figure


def validation(kriging: Kriging, *, label: str | None = None) -> Figure:
    """Draw each station against its estimate from the others, ± one standard error."""
    chart = ValidationChart()
    chart.update(kriging, label)
    return chart.figure


def loading_variograms(result: LoadingVariograms) -> Figure:
    """Draw each component's variogram over its variance. A pure nugget starts near 1."""
    first = next(iter(result.variograms.values()))
    ratios = {key: v.summary["gamma"] / v.variance for key, v in result.variograms.items()}
    table = pd.DataFrame(ratios).set_axis(first.summary["distance"])
    title, x_label = "Variograms of the loadings", _distance_label(first)
    return lines(table, title=title, x_label=x_label, y_label="γ over the variance", markers=True)


class VariogramChart:
    def __init__(self, model_labels: Sequence[str]) -> None:
        self.figure = chart = _style.new_figure(height=340, x_range=Range1d(), y_range=Range1d())
        self._points = ColumnDataSource()
        self._keys = [f"model{number}" for number in range(len(model_labels))]
        self._curves = ColumnDataSource()
        variance = chart.line("x", "variance", source=self._curves, color=GREY, line_dash="dashed")
        models = [
            (label, chart.line("x", key, source=self._curves, color=colour, line_width=2))
            for label, key, colour in zip(model_labels, self._keys, cycle(COLOURS))
        ]
        dots = chart.scatter(
            "distance", "gamma", "size", source=self._points, color=BLACK, alpha=0.7
        )
        _style.add_hover(
            chart, [dots], [("distance", "@distance"), ("γ", "@gamma"), ("pairs", "@pairs")]
        )
        _style.add_legend(
            chart, [("Experimental", dots), ("Variance", variance), *models], columns=3
        )

    def update(self, experimental: Variogram, models: Sequence[VariogramModel]) -> None:
        points = experimental.summary
        sizes = 4 + 7 * np.sqrt(points["pairs"] / points["pairs"].max())
        self._points.data = points.assign(size=sizes)
        reach = 1.05 * points["distance"].max()
        x = np.linspace(1e-9, 1, 80) * reach
        curves = {key: model(x) for key, model in zip(self._keys, models, strict=True)}
        self._curves.data = {"x": x, "variance": np.full(len(x), experimental.variance)} | curves
        self.figure.x_range.end = reach
        self.figure.y_range.end = 1.2 * max(points["gamma"].max(), experimental.variance)
        direction = f"{experimental.azimuth:g}° ± {experimental.tolerance:g}°"
        title = f"Variogram, {direction if experimental.tolerance < 90 else 'all directions'}"
        _style.relabel(
            self.figure, title, _distance_label(experimental), f"γ of {experimental.name}"
        )


class KrigedChart:
    def __init__(self, field: str, name: object) -> None:
        self._field, is_rain = field, canonical_name(name) == "pr"
        self._chart = FieldChart("rain" if field == "estimate" and is_rain else "sequential")
        self.figure = chart = self._chart.figure
        self._stations = ColumnDataSource({key: [] for key in ("x", "y", "name", "value")})
        dots = chart.scatter("x", "y", 5, source=self._stations, color=BLACK, fill_color="white")
        _style.add_hover(chart, [dots], [("station", "@name"), ("observed", "@value{0,0.[00]}")])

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
        self.figure = chart = _style.new_figure(height=340)
        self._source = source = ColumnDataSource()
        line = chart.line("observed", "observed", source=source, color=GREY)
        bars = chart.segment(
            "observed", "lower", "observed", "upper", source=source, color=BLUE, alpha=0.4
        )
        dots = chart.scatter("observed", "estimate", source=source, color=BLUE, size=6)
        values = [(key, f"@{key}{{0,0.[00]}}") for key in ("observed", "estimate")]
        _style.add_hover(chart, [dots], [("station", "@name"), *values])
        _style.add_legend(
            chart, [("Stations", dots), ("± error", bars), ("Perfect agreement", line)]
        )

    def update(self, kriging: Kriging, label: str | None) -> None:
        table = kriging.validation.sort_values("observed").rename_axis("name")
        lower = (table["estimate"] - table["error"]).clip(kriging._network.lower_bound)
        self._source.data = table.assign(lower=lower, upper=table["estimate"] + table["error"])
        scores = kriging.summary.iloc[0]
        title = f"Each station left out: RMSE {scores['rmse']:.3g}"
        x_label = f"{label or scores.name}, observed"
        _style.relabel(self.figure, title, x_label, "Estimated from the others")


def _distance_label(experimental: Variogram) -> str:
    return f"Distance ({experimental.unit or 'unit of x and y'})"
