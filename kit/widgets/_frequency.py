"""Widgets of frequency analysis: laws, trends, low flows, design storms and joint floods."""

import calendar
from functools import partial

import ipywidgets
import numpy as np
import pandas as pd

from kit import frequency, joint
from kit.core.calendars import YEAR_DAYS, as_duration
from kit.core.errors import InputError, check_choice, check_number, warn
from kit.core.tables import Sample, TableLike
from kit.frequency import LAWS, separation_for, threshold_for
from kit.plots import clear
from kit.plots import frequency as charts
from kit.plots.joint import draw_answers, draw_peaks, mark_question
from kit.widgets._explorer import (
    Explorer,
    exact_slider,
    level_slider,
    menu,
    named_options,
    options_slider,
    percent_slider,
    slider,
    table_html,
    text_panel,
    wrapping_row,
)

_PERIODS = (2, 5, 10, 20, 30, 50, 100, 200, 500, 1000)
_PEAK_LAWS = {"pareto": "pareto", "fuller peaks": "fuller"}
_MOST_PEAKS_A_YEAR, _FEWEST_PEAKS_A_YEAR, _FEWEST_PEAKS = 4, 0.5, 10
_FEWEST_FOR_TREND = 8


def _period_slider(label: str, period: float, usual: tuple[int, ...]) -> ipywidgets.Widget:
    period = check_number("period", period, above=1)
    return options_slider(label, period, [(f"{x:g}", x) for x in sorted({*usual, period})])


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
    period, level
        The return period and the confidence shown first.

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
        period: float = 100,
        level: float = 0.8,
    ) -> None:
        series, self._tail = frequency.as_sample(sample), frequency.tail_of(sample, tail)
        self._daily = frequency.daily_series(sample) if frequency.is_daily(series.index) else None
        if self._daily is not None:
            if self._tail == "lower":
                raise InputError("For the low flows of a daily series, use LowFlowExplorer.")
            series = frequency.annual_maxima(self._daily, start_month=start_month)
            separation = separation_for(self._daily.to_numpy(), separation)
        # This refuses a short or constant sample, before the sliders use it.
        frequency.fit_quietly(series, "normal")
        self._gradex = partial(frequency.gradex, sample, rain, area=area, start_month=start_month)
        self._sample, self._label, self._separation = series, label, separation
        self._law_shown: str | None = None
        laws = {form.title: name for name, form in LAWS.items() if name != "pareto"}
        if self._daily is not None:
            laws |= {f"{LAWS[name].title}, on peaks": key for key, name in _PEAK_LAWS.items()}
        if rain is not None:
            laws["Gradex"] = "gradex"
        first = law if law == "gradex" else frequency.law_name(law)
        self._smallest = smallest = float(series[series != 0].min())  # zero years are censored
        lowest = 0.0 if smallest > 0 else smallest - float(series.max() - smallest)
        controls = {
            "law": menu("Law", laws, check_choice("law", first, laws.values())),
            "level": level_slider(level),
            "period": _period_slider("Period (years)", period, _PERIODS),
            "x0": exact_slider("Lower bound x0", lowest, lowest, smallest),
        }
        if self._daily is not None:
            controls["threshold"] = self._threshold_slider(self._daily)
        if rain is not None:
            controls["pivot"] = options_slider("Pivot (years)", 10, (2, 5, 10, 20, 30, 50, 100))
        super().__init__(controls, [["paper", "levels"]])

    def _redraw(self) -> str:
        law, level, period = self._values("law", "level", "period")
        self.result = fit = self._fit(law)
        levels, how = fit.return_levels([period], level), {"level": level, "label": self._label}
        self._draw("paper", charts.probability_paper, fit, **how)
        charts.mark_level(self._draw("levels", charts.return_levels, fit, **how), levels)
        years = fit.years or len(fit.sample)
        if period > 3 * years:
            warn(f"{period:g} years is far beyond the {years:.0f} observed: compare several laws.")
        kind = "peaks" if fit.years else "values"
        estimate, lower, upper = map(_rounded, levels.iloc[0])
        parameters = ", ".join(f"{name} {_rounded(x)}" for name, x in fit.parameters.items())
        return (
            f"The {period:g}-year value is {estimate}, between {lower} and {upper} at "
            f"{100 * level:g}% confidence. From {len(fit.sample)} {kind}: {parameters}."
        )

    def _fit(self, law: str) -> frequency.FrequencyFit:
        x0, on_peaks = self.controls["x0"], law in _PEAK_LAWS
        x0.disabled = law not in LAWS or on_peaks or not LAWS[law].has_x0
        if law != self._law_shown and not x0.disabled:
            # Only Fuller's law can start at the smallest value itself.
            x0.max = self._smallest - (0 if law == "fuller" else x0.step)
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
        bound = None if by_default else x0.value
        return frequency.fit(self._sample, law, x0=bound, tail=self._tail)

    def _threshold_slider(self, daily: pd.Series) -> ipywidgets.FloatSlider:
        values, years = daily.to_numpy(), daily.count() / YEAR_DAYS
        separation = separation_for(values, self._separation)
        low, high = (
            threshold_for(values, max(rate * years, _FEWEST_PEAKS), separation)
            for rate in (_MOST_PEAKS_A_YEAR, _FEWEST_PEAKS_A_YEAR)
        )
        return exact_slider("Threshold", frequency.usual_threshold(values, separation), low, high)


def _rounded(value: float) -> str:
    return np.format_float_positional(value, precision=4, fractional=False, trim="-")


class TrendExplorer(Explorer):
    """Sen's line and Pettitt's step, over the years that you choose.

    `sample` is that of `kit.frequency.trend`, and `label` names its values and their unit.
    `level` is the confidence shown first.

    Attributes
    ----------
    controls : dict
        span (the first and the last position), autocorrelated and level.
    result : kit.frequency.Trend
        The tests on display.
    """

    def __init__(self, sample: Sample, *, label: str | None = None, level: float = 0.8) -> None:
        self._sample, self._label = frequency.trend(sample).sample, label
        rows = self._sample.index
        if isinstance(rows, pd.DatetimeIndex) and rows.year.is_unique:
            rows = rows.year
        self._year_of = dict(zip(self._sample.index, rows.astype(str), strict=True))
        controls = {
            "span": ipywidgets.SelectionRangeSlider(
                options=[(row, position) for position, row in enumerate(rows.astype(str))],
                index=(0, len(rows) - 1),
                description="Years",
            ),
            "autocorrelated": ipywidgets.Checkbox(True, description="Allow for autocorrelation"),
            "level": level_slider(level),
        }
        super().__init__(controls, [["trend"]])

    def _redraw(self) -> str:
        (first, last), autocorrelated, level = self._chosen.values()
        if last - first + 1 < _FEWEST_FOR_TREND:  # the shortest span that can be tested
            first = max(min(first, len(self._sample) - _FEWEST_FOR_TREND), 0)
            last = first + _FEWEST_FOR_TREND - 1
            self.controls["span"].value = first, last
        values = self._sample.iloc[first : last + 1]
        self.result = found = frequency.trend(values, autocorrelated=autocorrelated)
        self._draw("trend", charts.trend, found, level=level, label=self._label)
        lower, upper = found.interval(level)
        bounds = f"between {lower:.3g} and {upper:.3g}"
        if np.isinf(lower):
            bounds = "with too few years for an interval"
        trend, step = (
            "significant" if p_value < 0.05 else "not significant"
            for p_value in (found.p_value, found.change_p_value)
        )
        return (
            f"The slope is {found.slope:.3g}, {bounds} at {100 * level:g}% confidence. At the 5% "
            f"level, the trend is {trend}. The likeliest step, in "
            f"{self._year_of[found.change_point]}, is {step}."
        )


class LowFlowExplorer(Explorer):
    """The law of a river's yearly minima, its flow-duration curve, and its low-flow figures.

    The arguments are those of `kit.frequency.low_flows`, and the `period` and `level` shown first.

    Attributes
    ----------
    controls : dict
        period, figure (QMNA or a VCN), start_month, law and level.
    result : kit.frequency.LowFlows
        The analysis on display.
    """

    def __init__(
        self,
        daily: TableLike,
        start_month: int | None = None,
        *,
        area: float | None = None,
        period: float = 5,
        level: float = 0.8,
    ) -> None:
        self._daily, self._area = daily, area
        month = frequency.start_of(frequency.daily_flows(daily)[0], "low", start_month)
        months = [(calendar.month_name[number], number) for number in range(1, 13)]
        figures, laws = ("QMNA", "VCN3", "VCN10", "VCN30"), ("lognormal", "weibull")
        self._table = text_panel()
        controls = {
            "period": _period_slider("Dry year in", period, (2, 3, 5, 10, 20, 50, 100)),
            "figure": menu("Yearly minimum", figures),
            "start_month": menu("Year from", months, month),
            "law": menu("Law", {LAWS[x].title: x for x in laws}),
            "level": level_slider(level),
        }
        super().__init__(controls, [["levels", "curve"]], below=[self._table])

    def _redraw(self) -> str:
        period, name, month, law, level = self._chosen.values()
        self.result = result = frequency.low_flows(self._daily, month, area=self._area, law=law)
        table = result.return_levels(period, level)
        row = table.iloc[[result.minima.columns.get_loc(name)], :3].set_axis([period])
        label = f"{name} ({result.unit})"
        if name in result.fits:
            self._draw("levels", charts.return_levels, result.fits[name], level=level, label=label)
        else:
            clear(
                self._draw(
                    "levels", charts.period_figure, "Too few years with flow for a law", label
                )
            )
        charts.mark_level(self._charts["levels"], row)
        self._draw("curve", charts.duration_curve, result, level=level)
        self._table.value = table_html(table)
        value, lower, upper = row.iloc[0]
        return (
            f"One year in {period:g}, {name} is {value:.4g} {result.unit} or less: between "
            f"{lower:.4g} and {upper:.4g} at {100 * level:g}% confidence, "
            f"from {len(result.minima)} years."
        )


class IDFExplorer(Explorer):
    """IDF curves beside the design storm that they give.

    `rain` is the result of `kit.frequency.idf`, or a record to give it. `period` and `level` are
    those shown first.

    Attributes
    ----------
    controls : dict
        period, duration, peak and level.
    result : kit.frequency.IDF
    storm : pandas.Series
        The design storm on display.
    """

    def __init__(
        self, rain: frequency.IDF | TableLike, *, period: float = 10, level: float = 0.8
    ) -> None:
        self.result = curves = rain if isinstance(rain, frequency.IDF) else frequency.idf(rain)
        labels = list(curves.maxima.columns)
        whole = [x for x in labels if not as_duration(x) % as_duration(labels[0])]
        controls = {
            "period": _period_slider("Period (years)", period, (2, 5, 10, 20, 30, 50, 100)),
            "duration": options_slider("Storm's duration", whole[len(whole) // 2], whole),
            "peak": percent_slider("Peak comes at", 0.5, 0, 1, 0.05),
            "level": level_slider(level),
        }
        super().__init__(controls, [["curves", "storm"]])

    def _redraw(self) -> str:
        period, duration, peak, level = self._chosen.values()
        curves = self.result
        self.storm = curves.design_storm(duration, period, peak=peak)
        self._draw("curves", charts.idf, curves, period=period, level=level)
        storm = self._draw("storm", charts.design_storm, self.storm)
        if curves.is_simulated:
            storm.title.text += ", simulated"
        if period > 3 * curves.years:
            warn(f"{period:g} years is far beyond the {curves.years} observed: the law decides.")
        lower, upper = curves.interval(duration, period, level)
        note = (
            f"The {period:g}-year rain in {duration} is {self.storm.sum():.1f} mm, between "
            f"{lower:.1f} and {upper:.1f} at {100 * level:g}% confidence."
        )
        if curves.is_simulated:
            note += " These curves come from simulated rain."
        if len(self.storm) == 1:
            return note
        formula = curves.montana(period, longest=duration)
        return (
            f"{note} Up to that duration, Montana's a is {formula['a']:.3g} and b "
            f"{formula['b']:.3f} (mm and minutes), within {formula['worst_gap']:.0%} of the curve."
        )


_RETURN_PERIODS = (1, 2, 5, 10, 20, 50, 100, 200, 500)
_SIMULATED_YEARS = 500
_LEVEL_STEPS = 200
_SHORT_LABEL = 19  # letters: a longer one gets a row to itself


class JointFloodExplorer(Explorer):
    """The empirical, smooth and independent answers to "are these stations in flood together?".

    `law` comes from `kit.joint.smooth`. The controls are `return_period` (which sets every
    level), `at_least`, `stations`, `per`, and `level1`, `level2`, ... in the table's order.

    Attributes
    ----------
    question : kit.joint.Question
        What the controls now ask.
    """

    def __init__(self, law: joint.SmoothLaw, *, unit: str = "m³/s", seed: int = 0) -> None:
        if not isinstance(law, joint.SmoothLaw):
            raise InputError("law must come from kit.joint.smooth(kit.joint.flood_record(table)).")
        self._law, self._unit = law, unit
        self._simulated = law.simulate(_SIMULATED_YEARS, seed=seed).peaks
        self._sliders: dict[str, ipywidgets.FloatSlider] = {}
        self._slider_row, self._tables = wrapping_row([]), [text_panel(), text_panel()]
        self._period_shown: float | None = None
        stations = list(law.record.peaks.columns)
        counts = [("all of them", 0), *((str(k), k) for k in range(1, len(stations)))]
        controls = {
            "return_period": options_slider("Levels (years)", 5, _RETURN_PERIODS),
            "at_least": menu("Stations above", counts),
            "stations": ipywidgets.SelectMultiple(
                options=named_options(stations, law.record._names),
                value=stations[:3],
                rows=4,
                description="Stations (Ctrl-click)",
            ),
            "per": menu("Count", [("flood events", "event"), ("days", "day")]),
        }
        below = [wrapping_row(self._tables)]
        super().__init__(controls, [["peaks", "answers"]], above=[self._slider_row], below=below)

    def _redraw(self) -> str:
        stations, per = list(self.controls["stations"].value), self.controls["per"].value
        if not stations:
            raise InputError("Pick at least one station.")
        levels = self._levels(stations)
        at_least = self.controls["at_least"].value or None
        self.question = question = joint.above(levels, at_least=at_least)
        record, answers = self._law.record, self._law._answers(question, per, level=0.95)
        pair = [stations[0], stations[-1]]
        peaks = self._draw("peaks", draw_peaks, record, self._simulated, pair, self._unit)
        mark_question(peaks, record.peaks, pair, question)
        self._draw("answers", draw_answers, answers)
        found = record.occurrences(question, per=per)[stations].rename_axis(None)
        found = found.rename(columns=record._names)
        names = [f"probability per {per}", f"{per}s a year", "return period"]
        laws = self._law._side_by_side(answers).set_axis(names, axis=1)
        periods = laws["return period"]
        laws["return period"] = periods.map(joint.in_years).where(np.isfinite(periods), "never")
        self._tables[0].value = table_html(laws)
        self._tables[1].value = table_html(found, max_rows=8) if len(found) else ""
        return (
            f"At least {question.at_least} of {len(stations)} stations above their level: "
            f"{len(found)} {per}{'' if len(found) == 1 else 's'} in {record.years:.0f} years of "
            "record. The black bar is the 95% interval of that count."
        )

    def _levels(self, stations: list[str]) -> dict[str, float]:
        period = self.controls["return_period"].value
        fresh = [code for code in stations if code not in self._sliders]
        self._sliders |= {code: self._new_slider(code) for code in fresh}
        for code in fresh if period == self._period_shown else self._sliders:
            self._sliders[code].value = self._level_reached_once_in(period, code)
        self._period_shown = period
        self._slider_row.children = [self._sliders[code] for code in stations]
        return {code: self._sliders[code].value for code in stations}

    def _level_reached_once_in(self, years: float, code: str) -> float:
        record = self._law.record
        return float(self._law.levels(max(years, 1 / (len(record.peaks) / record.years)))[code])

    def _new_slider(self, code: str) -> ipywidgets.FloatSlider:
        record = self._law.record
        rarest = self._level_reached_once_in(_RETURN_PERIODS[-1], code)
        low, high = record.thresholds[code], max(rarest, record.peaks[code].max())
        label, step = (
            f"{record._names.get(code, code)} ({self._unit})",
            float(high - low) / _LEVEL_STEPS,
        )
        level = slider(label, low, low, high, step, live=True)
        level.readout_format = ",.4r"
        name = f"level{record.peaks.columns.get_loc(code) + 1}"
        self.controls[name] = level
        self._adopt(name, level)
        if len(label) > _SHORT_LABEL:
            level.style.description_width, level.layout.width = "50%", "100%"
        return level
