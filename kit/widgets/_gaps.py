"""A widget that hides part of a record, and shows how each method rebuilds it."""

from contextlib import suppress

import ipywidgets
import numpy as np
import pandas as pd

from kit.core.errors import InputError, check_choice, collecting_warnings
from kit.core.origin import observed_only
from kit.core.tables import TableLike, as_table
from kit.core.variables import get_variable
from kit.gaps import FEWEST_ROWS, METHODS, RAIN_OPTIONS, Filling, fill, score, time_order, unit_of
from kit.plots.gaps import ScatterChart, SeriesChart, WorkingsChart
from kit.widgets._explorer import Explorer, slider, table_html, text_panel

_SETTINGS = {
    "regression": ("neighbours", "seasonal", "rain"),
    "pca": ("components", "iterations"),
    "expectation": ("threshold", "nevd"),
}


class GapFillingExplorer(Explorer):
    """Hide a block at one station, fill it, and compare the methods with the truth.

    The controls are station, method, length and position (of the block), then the method's own
    settings, named as in `kit.gaps.fill`. A setting of 0 leaves the choice to the kit.

    Attributes
    ----------
    scores : pandas.DataFrame
        The three methods on the current block, scored as in `kit.gaps.CrossValidation`.
    """

    def __init__(
        self,
        table: TableLike,
        variable: str,
        *,
        station: str | None = None,
        method: str = "regression",
    ) -> None:
        frame = observed_only(as_table(table, variable, check="any unit"))
        frame = frame.iloc[time_order(frame.index)]
        self._table = frame.loc[:, frame.count() >= 2 * FEWEST_ROWS]
        if self._table.shape[1] < 2:
            raise InputError(
                f"Two stations with {2 * FEWEST_ROWS} values each are needed, to hide one and "
                "rebuild it from the other. Add stations to the table."
            )
        self._variable = get_variable(variable)
        self._block: tuple = ()
        self._scores: dict[str, dict[str, float]] = {}
        self._series = SeriesChart(frame.index, "Estimated")
        self._scatter, self._workings = ScatterChart(), WorkingsChart()
        self._panel = text_panel()
        station = self._table.count().idxmax() if station is None else str(station)
        super().__init__(
            self._block_controls(station, method) | self._setting_controls(),
            [[self._series.figure], [self._scatter.figure, self._workings.figure]],
            below=[self._panel],
        )

    @property
    def scores(self) -> pd.DataFrame:
        return pd.DataFrame.from_dict(self._scores, orient="index").rename_axis("method")

    def _block_controls(self, station: str, method: str) -> dict[str, ipywidgets.Widget]:
        names, half = list(self._table.columns), int(self._table.count().max()) // 2
        lengths = [n for n in (1, 2, 3, 5, 10, 30, 90, 180, 365, 730, 1096, 1826) if n <= half]
        record = self._table[check_choice("station", station, names)].count()
        start = max(n for n in lengths if n <= min(record / 4, 180))
        check_choice("method", method, METHODS)
        return {
            "station": ipywidgets.Dropdown(options=names, value=station, description="Station"),
            "method": ipywidgets.Dropdown(
                options=list(METHODS), value=method, description="Method"
            ),
            "length": ipywidgets.SelectionSlider(
                options=lengths, value=start, description="Values hidden", continuous_update=False
            ),
            "position": slider("Place in the record", 0.5, 0, 1, step=0.05, readout_format=".0%"),
        }

    def _setting_controls(self) -> dict[str, ipywidgets.Widget]:
        others = self._table.shape[1] - 1
        controls = {
            "neighbours": slider("Most neighbours", min(others, 10), 1, min(others, 20)),
            "components": slider("Components", 0, 0, min(others, 20)),
            "iterations": slider("Most iterations", 50, 1, 100),
            "threshold": slider("Least correlation", 0.6, 0, 0.95, step=0.05),
            "nevd": slider("NEVD (0: best)", 0, 0, 200),
        }
        if self._variable.name == "pr":
            controls["rain"] = ipywidgets.Dropdown(options=RAIN_OPTIONS, description="Rain")
        elif not self._variable.is_amount:
            controls["seasonal"] = ipywidgets.Checkbox(True, description="Follow the seasons")
        return controls

    def _redraw(self) -> str:
        station, method = (self.controls[name].value for name in ("station", "method"))
        for owner, names in _SETTINGS.items():
            for name in self.controls.keys() & names:
                self.controls[name].layout.display = None if owner == method else "none"
        rows = self._hidden_rows(station)
        if self._block != (station, rows[0], len(rows)):
            self._score_others(station, rows, method)
            self._block = (station, rows[0], len(rows))
        filling = self._fill(station, rows, method)
        truth, estimate = self._table[station], np.full(len(self._table), np.nan)
        hidden, rebuilt = truth.to_numpy()[rows], self._rebuilt(filling, station, rows)
        self._scores[method] = scores = score(hidden, rebuilt, self._variable)
        margin = max(len(rows) // 10, 5)
        window = slice(max(rows[0] - margin, 0), rows[-1] + margin + 1)
        estimate[rows] = rebuilt
        title = f"{station}: {len(rows):,} values hidden, then filled by {method}"
        shown = truth.iloc[window], pd.Series(estimate[window])
        self._series.update(*shown, title, self._variable)
        self._scatter.update(hidden, rebuilt, "Estimates against the truth", self._variable)
        self._workings.update(filling, station)
        self._panel.value = table_html(self.scores.round(3))
        if not scores["filled"]:
            return "Nothing could be filled: no usable neighbour was observed during this block."
        return (
            f"{scores['filled']:.0%} of the block is filled, with a typical error (RMSE) of "
            f"{scores['rmse']:.2f} {unit_of(self._variable)}."
        ) + "".join(f" Components kept: {k}." for k in filling.history["components"].head(1))

    def _fill(self, station: str, rows: np.ndarray, method: str) -> Filling:
        masked = self._table.copy()
        masked.iloc[rows, masked.columns.get_loc(station)] = np.nan
        masked = masked[self._table[station].notna()]  # so that only the block is filled
        settings = {n: self.controls[n].value for n in _SETTINGS[method] if n in self.controls}
        settings |= {n: None for n in ("components", "nevd") if settings.get(n) == 0}
        return fill(masked, self._variable.name, method, stations=station, **settings)

    def _rebuilt(self, filling: Filling, station: str, rows: np.ndarray) -> np.ndarray:
        start = self._table[station].iloc[: rows[0]].count()
        return filling.values[station].to_numpy()[start : start + len(rows)]

    def _score_others(self, station: str, rows: np.ndarray, shown: str) -> None:
        """Score the methods that are not on show. Their warnings and errors wait until they are."""
        hidden = self._table[station].to_numpy()[rows]
        for method in METHODS:
            rebuilt = np.full(len(rows), np.nan)
            if method != shown:
                with collecting_warnings(), suppress(InputError):
                    rebuilt = self._rebuilt(self._fill(station, rows, method), station, rows)
            self._scores[method] = score(hidden, rebuilt, self._variable)

    def _hidden_rows(self, station: str) -> np.ndarray:
        rows = np.flatnonzero(self._table[station].notna())
        length = self.controls["length"].value
        if 2 * length > len(rows):
            raise InputError(f"{station} has only {len(rows):,} values. Hide half of them at most.")
        start = round(self.controls["position"].value * (len(rows) - length))
        return rows[start : start + length]
