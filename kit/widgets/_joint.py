"""Pick stations, slide their flood levels, and compare three answers."""

import ipywidgets

from kit import joint
from kit.core.errors import InputError
from kit.plots.joint import AnswersChart, PeaksChart
from kit.widgets._explorer import Explorer, table_html, text_panel, wrapping_row

_RETURN_PERIODS = (1, 2, 5, 10, 20, 50, 100, 200, 500)
_SIMULATED_YEARS = 500
_LEVEL_STEPS = 200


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
        simulated = law.simulate(_SIMULATED_YEARS, seed=seed).peaks
        self._peaks, self._answers = PeaksChart(simulated, unit), AnswersChart()
        self._sliders: dict[str, ipywidgets.FloatSlider] = {}
        self._slider_row, self._tables = wrapping_row([]), [text_panel(), text_panel()]
        self._period_shown: float | None = None
        stations = list(law.record.peaks.columns)
        controls = {
            "return_period": ipywidgets.SelectionSlider(
                options=_RETURN_PERIODS, value=5, description="Levels (years)"
            ),
            "at_least": ipywidgets.Dropdown(
                options=[("all of them", 0), *((str(k), k) for k in range(1, len(stations)))],
                description="Stations above",
            ),
            "stations": ipywidgets.SelectMultiple(
                options=stations, value=stations[:3], rows=4, description="Stations (Ctrl-click)"
            ),
            "per": ipywidgets.Dropdown(
                options=[("flood events", "event"), ("days", "day")], description="Count"
            ),
        }
        figures = [[self._peaks.figure, self._answers.figure]]
        super().__init__(
            controls, figures, above=[self._slider_row], below=[wrapping_row(self._tables)]
        )

    def _redraw(self) -> str:
        stations, per = list(self.controls["stations"].value), self.controls["per"].value
        if not stations:
            raise InputError("Pick at least one station.")
        levels = self._levels(stations)
        at_least = self.controls["at_least"].value or None
        self.question = question = joint.above(levels, at_least=at_least)
        record, answers = self._law.record, self._law._answers(question, per, level=0.95)
        self._peaks.update(record.peaks, [stations[0], stations[-1]], question)
        self._answers.update(answers)
        found = record.occurrences(question, per=per)[stations].rename_axis(None)
        names = [f"probability per {per}", f"{per}s a year", "return period"]
        self._tables[0].value = table_html(self._law._side_by_side(answers).set_axis(names, axis=1))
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
        slider = ipywidgets.FloatSlider(
            min=low,
            max=high,
            step=(high - low) / _LEVEL_STEPS,
            description=f"{code} ({self._unit})",
            readout_format=",.4r",
        )
        name = f"level{record.peaks.columns.get_loc(code) + 1}"
        self.controls[name] = slider
        self._adopt(name, slider)
        return slider
