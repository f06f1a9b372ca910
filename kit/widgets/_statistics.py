"""Widgets of regression, principal components and variograms."""

import ipywidgets
import xarray as xr

from kit import pca, plots, regression, spatial
from kit.core.errors import check_choice
from kit.core.places import Stations, column_of, known_names
from kit.core.tables import TableLike, as_table
from kit.spatial import LONGEST_RANGE, RISES, Grid, Values, Variogram, VariogramModel
from kit.widgets._explorer import (
    Explorer,
    exact_slider,
    level_slider,
    menu,
    move_exactly,
    named_options,
    percent_slider,
    slider,
    table_html,
    text_panel,
)

_SELECTIONS = {"Backward elimination": "backward", "Forward selection": "forward", "Keep all": None}
_MOST_COMPONENTS, _MOST_ROWS_LISTED = 10, 500
_PARAMETERS = ("range", "sill", "nugget")


class RegressionExplorer(Explorer):
    """A regression's estimates, partial regressions and selection steps.

    `target` and `select` are those of `kit.regression.fit`; `unit` is the columns' unit, and
    `interval` the level of the predictions shown first.

    Attributes
    ----------
    controls : dict
        target, select, level (of the tests), interval (level of the predictions), predictors
        and partial (the predictor plotted).
    result : kit.regression.Regression
        The fit on display.
    """

    def __init__(
        self,
        table: TableLike,
        target: str | None = None,
        select: str | None = "backward",
        *,
        unit: str = "",
        interval: float = 0.8,
    ) -> None:
        self._table, self._unit = as_table(table), unit
        self._table.attrs["names"] = self._names = known_names(table)
        codes, options = list(self._table), named_options(self._table, self._names)
        target = check_choice(
            "target", codes[0] if target is None else column_of(target, table), codes
        )
        check_choice("select", select, _SELECTIONS.values())
        self._steps, selection = text_panel(), menu("Selection", _SELECTIONS)
        selection.index = list(_SELECTIONS.values()).index(select)
        controls = {
            "target": menu("Explain", options, target),
            "select": selection,
            "level": percent_slider("Level of the tests", 0.95),
            "interval": level_slider(interval, "Prediction interval"),
            "predictors": ipywidgets.SelectMultiple(
                options=options, value=codes, rows=min(len(codes), 8), description="Candidates"
            ),
            "partial": menu("Partial plot of", []),
        }
        super().__init__(controls, [["estimates", "partial"]], below=[self._steps])

    def _redraw(self) -> str:
        chosen = self._chosen
        predictors = [name for name in chosen["predictors"] if name != chosen["target"]]
        target, select, level = chosen["target"], chosen["select"], chosen["level"]
        result = regression.fit(self._table, target, select, predictors=predictors, level=level)
        self.result = result
        self._draw(
            "estimates",
            plots.regression.estimates,
            result,
            level=chosen["interval"],
            unit=self._unit,
        )
        kept, partial = tuple(result.coefficients.index), self.controls["partial"]
        partial.options = named_options(kept, self._names)
        if kept:
            partial.value = chosen["partial"] if chosen["partial"] in kept else kept[0]
            self._draw("partial", plots.regression.partial, result, partial.value, unit=self._unit)
        else:
            plots.clear(self._draw("partial", plots.new_figure, "No predictor is left", height=340))
        table = result.summary if result.steps.empty else result.steps
        table = table.reset_index().replace({"predictor": self._names})
        self._steps.value = table_html(table, index=False)
        return (
            f"{result.equation}. Standard error {result.standard_error:.3g} on "
            f"{len(result.sample)} rows; {result.leave_one_out_error:.3g} on rows left out in turn."
        )


class PCAExplorer(Explorer):
    """The correlation circle, the scores and the scree plot of a table.

    Attributes
    ----------
    controls : dict
        vertical and horizontal (components, from 1), supplementary_variables and, for up to 500
        rows, supplementary_observations.
    result : kit.pca.PCA
        The analysis on display.
    """

    def __init__(self, table: TableLike) -> None:
        names = known_names(table)
        self._table = table = as_table(table)
        table.attrs["names"] = names
        most = int(max(min(table.shape[1], len(table.dropna()) - 1, _MOST_COMPONENTS), 2))
        controls = {
            "vertical": slider("Component on y", 2, 1, most, live=True),
            "horizontal": slider("Component on x", 1, 1, most, live=True),
            "supplementary_variables": ipywidgets.SelectMultiple(
                options=named_options(table, names), description="Columns set aside"
            ),
        }
        if len(table) <= _MOST_ROWS_LISTED:
            rows = list(zip(table.index.astype(str), table.index, strict=True))
            controls["supplementary_observations"] = ipywidgets.SelectMultiple(
                options=rows, description="Rows set aside"
            )
        super().__init__(controls, [["circle", "scores"], ["scree"]])

    def _redraw(self) -> str:
        chosen = self._chosen
        plane = chosen.pop("horizontal"), chosen.pop("vertical")
        self.result = result = pca.fit(self._table, **chosen)
        self._draw("circle", plots.pca.correlation_circle, result, components=plane)
        self._draw("scores", plots.pca.scores, result, components=plane)
        self._draw("scree", plots.pca.scree, result)
        names = list(dict.fromkeys(f"C{number}" for number in plane))
        shown = (result.loadings[names] ** 2).sum(axis=1).rename(index=result._names)
        return (
            f"This plane shows {shown.mean():.0%} of the variance of {len(result.scores)} rows: "
            f"from {shown.min():.0%} for {shown.idxmin()} "
            f"to {shown.max():.0%} for {shown.idxmax()}."
        )


class VariogramExplorer(Explorer):
    """A variogram and its model, with the validation and the maps that the model gives.

    `stations`, `values` and `drift` are those of `kit.spatial.krige`, and `grid` that of its `map`.
    With a drift, maps appear only if `grid` is an array of it. `label` names the values.

    Attributes
    ----------
    controls : dict
        range, sill, nugget, model, tolerance, azimuth, and the button fit.
    result : kit.spatial.Kriging
        The kriging on display, with its `model`.
    """

    def __init__(
        self,
        stations: Stations,
        values: Values,
        *,
        drift: str | None = None,
        grid: Grid = 40,
        label: str | None = None,
    ) -> None:
        self._network = spatial.survey(stations, values, drift)
        self._grid, self._label = grid, label
        experimental = spatial.variogram_of(self._network)
        model = experimental.fit()
        self._has_maps = drift is None or isinstance(grid, xr.DataArray | xr.Dataset)
        figures = [["variogram", "validation"]]
        if self._has_maps:
            figures.append(["estimate", "error"])
        reach, height = experimental.summary[["distance", "gamma"]].max()
        controls = {
            "range": exact_slider("Range (portée)", model.range, reach / 50, LONGEST_RANGE * reach),
            "sill": exact_slider(
                "Sill (palier)", model.sill, height / 100, 2 * max(height, model.sill)
            ),
            "nugget": exact_slider("Nugget (pépite)", model.nugget, 0, height),
            "model": menu("Model", list(RISES)),
            "tolerance": slider("Tolerance (°)", 90, 5, 90, 5, live=True),
            "azimuth": slider("Azimuth (°)", 0, 0, 180, 5, live=True),
            "fit": self._button("Fit to the points", self._fit, icon="magic"),
        }
        super().__init__(controls, figures)

    def _redraw(self) -> str:
        experimental = self._experimental()
        model = VariogramModel(*self._values("model", *_PARAMETERS))
        self.result = kriging = spatial.krige_survey(self._network, model)
        self._draw("variogram", plots.spatial.draw_variogram, experimental, [("Model", model)])
        self._draw("validation", plots.spatial.validation, kriging, label=self._label)
        if self._has_maps:
            maps = kriging.map(self._grid)
            for field in ("estimate", "error"):
                self._draw(field, plots.spatial.kriged_map, kriging, maps, field, label=self._label)
        return (
            f"The model misses the points by {experimental.error(model):.4g} (erreur type). "
            f"Left-out stations are missed by {kriging.summary['reduced_rmse'].iloc[0]:.2f} times "
            "the stated error; 1 is ideal."
        )

    def _experimental(self) -> Variogram:
        azimuth, tolerance = self.controls["azimuth"], self.controls["tolerance"].value
        azimuth.disabled = tolerance == 90
        return spatial.variogram_of(self._network, azimuth=azimuth.value, tolerance=tolerance)

    def _fit(self) -> str:
        model = self._experimental().fit(self.controls["model"].value)
        for key in _PARAMETERS:
            move_exactly(self.controls[key], getattr(model, key))
        return self._redraw()
