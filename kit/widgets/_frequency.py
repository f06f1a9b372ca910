"""Trying laws on a sample, or on the floods of a daily series."""

from functools import partial

import ipywidgets
import numpy as np
import pandas as pd

from kit import frequency
from kit.core.calendars import YEAR_DAYS
from kit.core.errors import InputError, check_choice, warn
from kit.core.tables import Sample
from kit.frequency import (
    LAWS,
    as_sample,
    daily_series,
    fit_quietly,
    is_daily,
    law_name,
    separation_for,
    tail_of,
    threshold_for,
    usual_threshold,
)
from kit.plots.frequency import PaperChart, ReturnLevelChart
from kit.widgets._exact_sliders import exact_slider, percent_slider
from kit.widgets._explorer import Explorer

_PERIODS = (2, 5, 10, 20, 30, 50, 100, 200, 500, 1000)
_PEAK_LAWS = {"pareto": "pareto", "fuller peaks": "fuller"}
_MOST_PEAKS_A_YEAR, _FEWEST_PEAKS_A_YEAR = 4, 0.5


class FrequencyExplorer(Explorer):
    """A law on its probability paper, and the return levels that it gives.

    Parameters
    ----------
    sample
        One value a year, or one station's daily series. A daily series is reduced to annual maxima
        (by `start_month`), and also offers laws of its peaks (`separation` as in `fit_peaks`).
    law
        The law shown first.
    label
        The values' name and unit.
    rain, area
        As in `kit.frequency.gradex`. With `rain`, the Gradex method is offered too.
    tail
        As in `kit.frequency.fit`, for one value a year.

    Attributes
    ----------
    controls : dict
        law, level, period, x0, threshold for a daily series, and pivot with `rain`.
    result : kit.frequency.FrequencyFit
        The fit on display.
    """

    def __init__(
        self,
        sample: Sample,
        law: str = "gumbel",
        *,
        label: str | None = None,
        start_month: int | None = None,
        separation: int | None = None,
        rain: Sample | None = None,
        area: float | None = None,
        tail: str | None = None,
    ) -> None:
        series, self._tail = as_sample(sample), tail_of(sample, tail)
        self._daily = daily_series(sample) if is_daily(series.index) else None
        if self._daily is not None:
            if self._tail == "lower":
                raise InputError("For the low flows of a daily series, use LowFlowExplorer.")
            series = frequency.annual_maxima(self._daily, start_month=start_month)
            separation = separation_for(self._daily.to_numpy(), separation)
        fit_quietly(series, "normal")  # refuses a short or constant sample before sliders use it
        self._gradex = partial(frequency.gradex, sample, rain, area=area, start_month=start_month)
        self._sample, self._label, self._separation = series, label, separation
        self._paper, self._levels = PaperChart(), ReturnLevelChart()
        self._law_shown: str | None = None
        laws = {form.title: name for name, form in LAWS.items() if name != "pareto"}
        if self._daily is not None:
            laws |= {f"{LAWS[name].title}, on peaks": key for key, name in _PEAK_LAWS.items()}
        if rain is not None:
            laws["Gradex"] = "gradex"
        first = check_choice("law", law if law == "gradex" else law_name(law), laws.values())
        smallest = float(series[series != 0].min())  # zero years are censored
        lowest = 0.0 if smallest > 0 else smallest - float(series.max() - smallest)
        controls = {
            "law": ipywidgets.Dropdown(options=laws, value=first, description="Law"),
            "level": percent_slider("Confidence", 0.8),
            "period": ipywidgets.SelectionSlider(
                options=_PERIODS, value=100, description="Period (years)"
            ),
            "x0": exact_slider("Lower bound x0", lowest, lowest, smallest),
        }
        if self._daily is not None:
            controls["threshold"] = self._threshold_slider(self._daily)
        if rain is not None:
            controls["pivot"] = ipywidgets.SelectionSlider(
                options=(2, 5, 10, 20, 30, 50, 100), value=10, description="Pivot (years)"
            )
        super().__init__(controls, [[self._paper.figure, self._levels.figure]])

    def _redraw(self) -> str:
        level, period = self.controls["level"].value, self.controls["period"].value
        self.result = fit = self._fit(self.controls["law"].value)
        levels = fit.return_levels([period], level)
        self._paper.update(fit, level, self._label)
        self._levels.update(fit, level, self._label)
        self._levels.mark(levels)
        years = fit.years or len(fit.sample)
        if period > 3 * years:
            warn(f"{period} years is far beyond the {years:.0f} observed: compare several laws.")
        kind = "peaks" if fit.years else "values"
        estimate, lower, upper = map(_rounded, levels.iloc[0])
        parameters = ", ".join(f"{name} {_rounded(x)}" for name, x in fit.parameters.items())
        return (
            f"The {period}-year value is {estimate}, between {lower} and {upper} at {level:.0%} "
            f"confidence. From {len(fit.sample)} {kind}: {parameters}."
        )

    def _fit(self, law: str) -> frequency.FrequencyFit:
        x0, on_peaks = self.controls["x0"], law in _PEAK_LAWS
        x0.disabled = law not in LAWS or on_peaks or not LAWS[law].has_x0
        if law != self._law_shown and not x0.disabled:
            x0.value = x0.max if law == "fuller" else x0.min
        self._law_shown = law
        if self._daily is not None:
            threshold = self.controls["threshold"]
            threshold.disabled = not on_peaks
            if on_peaks:
                return frequency.fit_peaks(
                    self._daily, threshold.value, law=_PEAK_LAWS[law], separation=self._separation
                )
        if "pivot" in self.controls:
            self.controls["pivot"].disabled = law != "gradex"
            if law == "gradex":
                return self._gradex(pivot=self.controls["pivot"].value)
        by_default = x0.disabled or (law == "fuller" and x0.value >= x0.max - x0.step / 2)
        return frequency.fit(
            self._sample, law, x0=None if by_default else x0.value, tail=self._tail
        )

    def _threshold_slider(self, daily: pd.Series) -> ipywidgets.FloatSlider:
        values, years = daily.to_numpy(), daily.count() / YEAR_DAYS
        separation = separation_for(values, self._separation)
        low, high = (
            threshold_for(values, rate * years, separation)
            for rate in (_MOST_PEAKS_A_YEAR, _FEWEST_PEAKS_A_YEAR)
        )
        return exact_slider("Threshold", usual_threshold(values, separation), low, high)


def _rounded(value: float) -> str:
    return np.format_float_positional(value, precision=4, fractional=False, trim="-")
