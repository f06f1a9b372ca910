"""Browse a finished study: the map of a change, and each station's fan."""

from html import escape

import ipywidgets

from kit.core.errors import InputError
from kit.study import Study, StudyCharts
from kit.widgets._explorer import Explorer, text_panel


class RegionExplorer(Explorer):
    """The change of an indicator across a study's stations, beside one station's fan.

    `study` comes from `kit.study.run` or `kit.study.load`. The controls are `indicator` and
    `station`. Without coordinates there is no map. Under the figures are the climate models'
    answer, if any, and the warnings that bear on the sentence.
    """

    def __init__(self, study: Study) -> None:
        if not isinstance(study, Study):
            raise InputError("study must come from kit.study.run or kit.study.load.")
        self._charts = charts = StudyCharts(study)
        self._map, self._fan = charts.new_map(), charts.new_fan()
        indicator, station = charts.opening
        controls = {
            "indicator": ipywidgets.Dropdown(
                options=[(f"{name} ({key})", key) for key, name in charts.names.items()],
                value=indicator,
                description="Indicator",
            ),
            "station": ipywidgets.Dropdown(
                options=[(label, code) for code, label in charts.labels.items()],
                value=station,
                description="Station",
            ),
        }
        figures = [self._map.figure, self._fan.figure] if charts.has_map else [self._fan.figure]
        self._beside = text_panel()
        super().__init__(controls, [figures], below=[self._beside])

    def _redraw(self) -> str:
        indicator, station = self.controls["indicator"].value, self.controls["station"].value
        self._beside.value = ""
        if self._charts.has_map:
            self._charts.draw_map(self._map, indicator)
        outcome, words = self._charts.draw_fan(self._fan, indicator, station), self._charts.words
        lines = [f"⚠ {x.text(words.language)}" for x in self._charts.warnings(indicator, station)]
        if outcome.models:
            lines.insert(
                0, f"{words['report']['models']} {outcome.models_sentence(words.language)}"
            )
        self._beside.value = "<br>".join(map(escape, lines))
        return outcome.sentences[words.language]
