"""Figures of variograms and kriged maps."""

from itertools import cycle

import numpy as np
import pandas as pd
import xarray as xr

from kit.core.errors import check_choice
from kit.core.variables import canonical_name
from kit.plots._drawing import (
    BLACK,
    BLUE,
    COLOURS,
    GREY,
    Figure,
    Layer,
    new_figure,
)
from kit.plots._maps import field_map
from kit.plots._series import lines
from kit.spatial import Kriging, LoadingVariograms, Variogram, VariogramModel

__all__ = ["kriged_map", "loading_variograms", "validation", "variogram"]


def variogram(experimental: Variogram, *models: VariogramModel) -> Figure:
    """Draw the experimental points, larger where pairs are many, and any models."""
    return draw_variogram(experimental, [(model.name.capitalize(), model) for model in models])


def draw_variogram(experimental: Variogram, models: list[tuple[str, VariogramModel]]) -> Figure:
    points, direction = (
        experimental.summary,
        f"{experimental.azimuth:g}° ± {experimental.tolerance:g}°",
    )
    title = f"Variogram, {direction if experimental.tolerance < 90 else 'all directions'}"
    labels = _distance_label(experimental), f"γ of {experimental.name}"
    chart = new_figure(title, *labels, height=340, x_range=(0, 1), y_range=(0, 1))
    chart.yaxis.formatter.use_scientific = False
    chart.x_range.end = reach = 1.05 * points["distance"].max()
    chart.y_range.end = 1.2 * max(points["gamma"].max(), experimental.variance)
    variance = Layer(chart, "variance", y=[experimental.variance])
    variance.hspan(color=GREY, line_dash="dashed", label="Variance")
    x = np.linspace(1e-9, 1, 80) * reach
    for (number, (label, model)), colour in zip(enumerate(models), cycle(COLOURS)):
        Layer(chart, f"model {number}", x=x, y=model(x)).line(
            color=colour, line_width=2, label=label
        )
    layer = Layer(
        chart, "points", points, size=4 + 7 * np.sqrt(points["pairs"] / points["pairs"].max())
    )
    tips = {"distance": "@distance", "γ": "@gamma", "pairs": "@pairs"}
    layer.scatter(
        "distance", "gamma", "size", color=BLACK, alpha=0.7, label="Experimental", tips=tips
    )
    return chart


def kriged_map(
    kriging: Kriging, maps: xr.Dataset, field: str = "estimate", *, label: str | None = None
) -> Figure:
    """Draw the "estimate" or the "error" of ``maps = kriging.map(...)``, under the stations."""
    is_estimate = check_choice("field", field, ("estimate", "error")) == "estimate"
    title = "Kriged estimate" if is_estimate else "Standard error of the estimate"
    name = kriging.summary.index[0]
    palette = "rain" if is_estimate and canonical_name(name) == "pr" else "sequential"
    chart = field_map(maps[field], title=title, label=label or str(name), palette=palette)
    observed, (x, y) = kriging.validation["observed"], kriging.places.to_numpy().T
    observed = observed.rename(index=kriging._network.names)
    layer = Layer(chart, "stations", x=x, y=y, name=observed.index.tolist(), value=observed)
    tips = {"station": "@name", "observed": "@value{0,0.[00]}"}
    layer.scatter(size=5, color=BLACK, fill_color="white", tips=tips)
    return chart


def validation(kriging: Kriging, *, label: str | None = None) -> Figure:
    """Draw each station against its estimate from the others, ± one standard error."""
    table, scores = kriging.validation.sort_values("observed"), kriging.summary.iloc[0]
    table = table.rename(index=kriging._network.names)
    title = f"Each station left out: RMSE {scores['rmse']:.3g}"
    labels = f"{label or scores.name}, observed", "Estimated from the others"
    chart = new_figure(title, *labels, height=340)
    x, y = table["observed"], table["estimate"]
    lower, upper = (y - table["error"]).clip(kriging._network.lower_bound), y + table["error"]
    layer = Layer(chart, "stations", x=x, y=y, lower=lower, upper=upper, name=table.index)
    layer.line("x", "x", color=GREY, label="Perfect agreement")
    layer.segment("x", "lower", "x", "upper", color=BLUE, alpha=0.4, label="± error")
    tips = {"station": "@name", "observed": "@x{0,0.[00]}", "estimate": "@y{0,0.[00]}"}
    layer.scatter(color=BLUE, size=6, label="Stations", tips=tips)
    return chart


def loading_variograms(result: LoadingVariograms) -> Figure:
    """Draw each component's variogram over its variance. A pure nugget starts near 1."""
    first = next(iter(result.variograms.values()))
    ratios = {key: v.summary["gamma"] / v.variance for key, v in result.variograms.items()}
    table = pd.DataFrame(ratios).set_axis(first.summary["distance"])
    title, x_label = "Variograms of the loadings", _distance_label(first)
    return lines(table, title=title, x_label=x_label, y_label="γ over the variance", markers=True)


def _distance_label(experimental: Variogram) -> str:
    return f"Distance ({experimental.unit or 'unit of x and y'})"
