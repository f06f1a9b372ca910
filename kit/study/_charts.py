"""The maps, fans and warnings of a study, for the report and the widget."""

import numpy as np
import pandas as pd

from kit import agro
from kit.core.errors import InputError
from kit.core.wording import Message, wording
from kit.plots import Figure, station_map
from kit.plots.agro import draw_indicator
from kit.study._outcomes import Outcome, applicable
from kit.study._result import Study

_HEADLINES = ("Pr03", "Ge01", "Ce02", "stress_days", "winter_recharge", "Pr10")
_IN_THEIR_STEAD = ("Ge02", "Pr02", "Ce03", "Ce04", "Ms05", "Pr13")
# What more of an indicator means. More of any other is wetter.
_MEANINGS = {
    "warmer": ("Pr00", "Ce02", "Ms01", "Ms02", "Ms04", "De01", "De02", "Ge02", "Vi01"),
    "colder": ("Pr01", "Pr02", "Pr03", "Pr04", "Pr05", "Ce01", "Ms03", "Ge01"),
    "drier": ("Pr09", "Pr10", "Pr15", "Pr16", "stress", "days_without", "machine", "growth", "dry"),
}


class StudyCharts:
    """`outcomes` holds what applies, by indicator and station."""

    def __init__(self, study: Study) -> None:
        self._study, self.words = study, wording(study._language)
        self.outcomes: dict[str, dict[str, Outcome]] = {key: {} for key in study._indicators}
        for code, projection in study._projections.items():
            for key in applicable(projection.outcomes):
                self.outcomes[key][code] = projection.outcomes[key]
        self.outcomes = {key: found for key, found in self.outcomes.items() if found}
        if not self.outcomes:
            raise InputError("No station was projected. The study's stations table says why.")
        self.names = {key: self._any(key).names[self.words.language] for key in self.outcomes}
        self.places = study.stations.loc[list(study._projections)]
        self.has_map = bool(self.places[["lat", "lon"]].notna().all(axis="columns").any())
        self.has_models = any(x.models_fan is not None for x in study._projections.values())
        names = self.places["name"].fillna("").astype(str)
        self.labels = {k: name if k in name else f"{k} {name}".strip() for k, name in names.items()}
        # A remark on the whole network that names no variable stands in the report's table alone.
        shared = [note for note in study._notes if note.stations or note.variables]
        self._notes = {
            code: [*(x for x in shared if code in x.stations or not x.stations), *result.warnings]
            for code, result in study._projections.items()
        }

    @property
    def headlines(self) -> list[str]:
        """Up to six indicators to show first."""
        wanted = (*_HEADLINES, *_IN_THEIR_STEAD)
        found = [next((k for k in self.names if k.startswith(code)), None) for code in wanted]
        return list(dict.fromkeys([*filter(None, found), *self.names]))[: len(_HEADLINES)]

    @property
    def opening(self) -> tuple[str, str]:
        """The first indicator to show, and the station where it changes the most typically."""
        key = self.headlines[0]
        found = self.compared(key)
        changes = pd.Series({code: x.generator.change for code, x in found.items()})
        oddness = (changes - changes.median()).abs().fillna(np.inf)
        return key, min(found, key=lambda code: (found[code].models is None, oddness[code]))

    def compared(self, indicator: str) -> dict[str, Outcome]:
        """The outcomes that start from the commonest year, which is mostly the baseline."""
        found = self.outcomes[indicator]
        starts = pd.Series([x.generator.start for x in found.values()])
        baseline = self._study.settings["baseline"]
        start = baseline if (starts == baseline).any() else starts.mode()[0]
        return {code: x for code, x in found.items() if x.generator.start == start}

    def warnings(self, indicator: str, station: str) -> list[Message]:
        """Those that bear on one sentence."""
        outcome = self.outcomes[indicator][station]
        return [note for note in self._notes[station] if outcome.is_touched_by(note, indicator)]

    def mapped(self, indicator: str) -> tuple[pd.Series, str, str]:
        """The changes, the colour bar's label, and the palette."""
        found = {code: x.generator for code, x in self.compared(indicator).items()}
        some = next(iter(found.values()))
        unit = self.words.unit("days" if some.units in agro.DATE_UNITS.values() else some.units)
        label = self.words["figures"]["change"].format(start=some.start, end=some.end, unit=unit)
        palette = next(
            (k for k, codes in _MEANINGS.items() if indicator.startswith(codes)), "wetter"
        )
        return pd.Series({code: x.change for code, x in found.items()}), label, palette

    def draw_map(self, indicator: str) -> Figure:
        values, label, palette = self.mapped(indicator)
        title, outline = self.names[indicator], self._study._outline
        return station_map(
            self.places, values, title=title, label=label, palette=palette, outline=outline
        )

    def draw_fan(self, indicator: str, station: str) -> Figure:
        result, say = self._study._projections[station], self.words["report"]
        if station not in self.outcomes[indicator]:
            raise InputError(say["too_cold" if indicator in result.outcomes else "lacks_variable"])
        at, outcome = list(result.outcomes).index(indicator), result.outcomes[indicator]
        bands = pd.DataFrame(result.fan[at], result.years, list(agro.BANDS))
        title = say["at"].format(name=self.names[indicator], station=self.labels[station])
        observed = pd.Series(result.observed[at], result.years)
        of_models = np.nan if result.models_fan is None else result.models_fan[at]
        runs = pd.DataFrame(of_models, bands.index, bands.columns) if self.has_models else None
        units, language = outcome.generator.units, self.words.language
        chart = draw_indicator(bands, observed, title, units, runs, language)
        for entry in chart.legend[0].items:  # the report's script may bring data to an empty one
            entry.visible = True
        return chart

    def _any(self, indicator: str) -> Outcome:
        return next(iter(self.outcomes[indicator].values()))
