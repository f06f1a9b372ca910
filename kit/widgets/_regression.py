"""Choosing the predictors of a regression."""

import ipywidgets

from kit import regression
from kit.core.errors import check_choice
from kit.core.tables import TableLike, as_table
from kit.plots.regression import EstimateChart, PartialChart
from kit.widgets._exact_sliders import percent_slider
from kit.widgets._explorer import Explorer, table_html, text_panel

_SELECTIONS = {"Backward elimination": "backward", "Forward selection": "forward", "Keep all": None}


class RegressionExplorer(Explorer):
    """A regression's estimates, partial regressions and selection steps.

    `target` and `select` are those of `kit.regression.fit`; `unit` is the columns' unit.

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
    ) -> None:
        self._table, self._unit = as_table(table), unit
        names = list(self._table)
        target = check_choice("target", names[0] if target is None else str(target), names)
        check_choice("select", select, _SELECTIONS.values())
        self._estimates, self._partial, self._steps = EstimateChart(), PartialChart(), text_panel()
        selection = ipywidgets.Dropdown(options=_SELECTIONS, description="Selection")
        selection.index = list(_SELECTIONS.values()).index(select)
        controls = {
            "target": ipywidgets.Dropdown(options=names, value=target, description="Explain"),
            "select": selection,
            "level": percent_slider("Level of the tests", 0.95),
            "interval": percent_slider("Prediction interval", 0.8),
            "predictors": ipywidgets.SelectMultiple(
                options=names, value=names, rows=min(len(names), 8), description="Candidates"
            ),
            "partial": ipywidgets.Dropdown(description="Partial plot of"),
        }
        figures = [[self._estimates.figure, self._partial.figure]]
        super().__init__(controls, figures, below=[self._steps])

    def _redraw(self) -> str:
        chosen = {name: control.value for name, control in self.controls.items()}
        predictors = [name for name in chosen["predictors"] if name != chosen["target"]]
        self.result = result = regression.fit(
            self._table,
            chosen["target"],
            chosen["select"],
            predictors=predictors,
            level=chosen["level"],
        )
        self._estimates.update(result, chosen["interval"], self._unit)
        kept, partial = tuple(result.coefficients.index), self.controls["partial"]
        partial.options = kept
        if kept:
            partial.value = chosen["partial"] if chosen["partial"] in kept else kept[0]
            self._partial.update(result, partial.value, self._unit)
        else:
            self._partial.clear()
        table = result.summary if result.steps.empty else result.steps
        self._steps.value = table_html(table.reset_index(), index=False)
        return (
            f"{result.equation}. Standard error {result.standard_error:.3g} on "
            f"{len(result.sample)} rows; {result.leave_one_out_error:.3g} on rows left out in turn."
        )
