"""The double trace moment, with the two ranges that decide α and C1 in the reader's hands."""

from collections.abc import Iterable
from typing import Any

import ipywidgets
import numpy as np
import pandas as pd

from kit.multifractal import DTM, Field, Splits, dtm, remarks
from kit.plots.multifractal import DoubleTraceChart, MomentsChart
from kit.widgets._cascade import cards
from kit.widgets._explorer import Explorer, text_panel


class DTMExplorer(Explorer):
    """Both log-log plots of the double trace moment, each under its own range slider.

    Give a field with the arguments of `kit.multifractal.dtm`, or a result of it.

    Attributes
    ----------
    controls : dict
        `scales` and `eta_range`, each a pair, the button `automatic`, and if the field has zeros
        the button `threshold`, which shows `DTM.allow_for_threshold`.
    result : DTM
        The fit on the ranges shown, of the rain as measured.
    """

    def __init__(self, field: Field | DTM, splits: Splits = 2, **options: Any) -> None:
        options = {"zeros": "measured"} | options
        self.result = fit = field if isinstance(field, DTM) else dtm(field, splits, **options)
        self._moments, self._powers = MomentsChart(fit), DoubleTraceChart(fit.q)
        self._cards = text_panel()
        automatic = ipywidgets.Button(description="Automatic", tooltip="Choose both ranges afresh")
        automatic.layout.width = "100px"
        automatic.on_click(lambda _: self._attempt(self._choose_ranges))
        controls = {
            "scales": _range_slider("Box sizes", fit.moments.index, "{:d}", fit.scales),
            "eta_range": _range_slider("Powers η", fit.k.index, "{:.2f}", fit.eta_range),
            "automatic": automatic,
        }
        if "Zeros" in remarks(fit):
            controls["threshold"] = button = ipywidgets.Button(description="Allow for threshold")
            button.on_click(lambda _: self._attempt(self._allow_for_threshold))
        super().__init__(
            controls, [[self._moments.figure, self._powers.figure]], below=[self._cards]
        )

    def _redraw(self) -> str:
        self.result = fit = self.result.refit(
            scales=self.controls["scales"].value, eta_range=self.controls["eta_range"].value
        )
        self._moments.update(fit)
        self._powers.update(fit)
        h = ("H unknown" if np.isnan(fit.h) else f"H = {fit.h:.2f}", "near 0 for a cascade")
        self._cards.value = cards([*_estimates(fit.summary, "as measured"), h])
        said = remarks(fit) | {"Cropped": fit.cropped}
        return " ".join(f"{label}: {text}." for label, text in said.items())

    def _allow_for_threshold(self) -> str:
        note = self._redraw()
        summary = self.result.allow_for_threshold().summary
        self._cards.value += cards(_estimates(summary, "under the threshold"))
        return note

    def _choose_ranges(self) -> str:
        fit = self.result.refit()
        self.controls["scales"].value, self.controls["eta_range"].value = fit.scales, fit.eta_range
        return self._redraw()


def _estimates(summary: pd.DataFrame, kind: str) -> list[tuple[str, str]]:
    rows = summary[["estimate", "lower", "upper"]].to_numpy()
    return [
        (f"{name} = {value:.{digits}f}", f"{kind}: {low:.{digits}f} to {high:.{digits}f}")
        for name, digits, (value, low, high) in zip(("α", "C1"), (2, 3), rows, strict=True)
    ]


def _range_slider(
    label: str, points: Iterable[float], style: str, value: tuple[float, float]
) -> ipywidgets.SelectionRangeSlider:
    options = [(style.format(point), point) for point in points]
    return ipywidgets.SelectionRangeSlider(options=options, value=value, description=label)
