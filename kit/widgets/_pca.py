"""Looking at a principal component analysis, plane by plane."""

import ipywidgets

from kit import pca
from kit.core.tables import TableLike, as_table
from kit.plots.pca import CircleChart, ScoreChart, ScreeChart
from kit.widgets._explorer import Explorer

_MOST_COMPONENTS, _MOST_ROWS_LISTED = 10, 500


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
        self._table = table = as_table(table)
        self._circle, self._scores, self._scree = CircleChart(), ScoreChart(), ScreeChart(240)
        most = int(max(min(table.shape[1], len(table.dropna()) - 1, _MOST_COMPONENTS), 2))
        controls = {
            "vertical": ipywidgets.IntSlider(2, min=1, max=most, description="Component on y"),
            "horizontal": ipywidgets.IntSlider(1, min=1, max=most, description="Component on x"),
            "supplementary_variables": ipywidgets.SelectMultiple(
                options=list(table), description="Columns set aside"
            ),
        }
        if len(table) <= _MOST_ROWS_LISTED:
            rows = list(zip(table.index.astype(str), table.index, strict=True))
            controls["supplementary_observations"] = ipywidgets.SelectMultiple(
                options=rows, description="Rows set aside"
            )
        figures = [[self._circle.figure, self._scores.figure], [self._scree.figure]]
        super().__init__(controls, figures)

    def _redraw(self) -> str:
        chosen = {name: control.value for name, control in self.controls.items()}
        plane = chosen.pop("horizontal"), chosen.pop("vertical")
        self.result = result = pca.fit(self._table, **chosen)
        self._circle.update(result, plane)
        self._scores.update(result, plane)
        self._scree.update(result)
        names = list(dict.fromkeys(f"C{number}" for number in plane))
        shown = (result.loadings[names] ** 2).sum(axis=1)
        return (
            f"This plane shows {shown.mean():.0%} of the variance of {len(result.scores)} rows: "
            f"from {shown.min():.0%} for {shown.idxmin()} "
            f"to {shown.max():.0%} for {shown.idxmax()}."
        )
