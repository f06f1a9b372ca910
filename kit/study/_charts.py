"""The maps, fans and warnings of a study, for the report and the widget."""

import statistics
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import fcluster, linkage

from kit import agro
from kit.core.errors import InputError
from kit.core.places import distance_km
from kit.core.wording import Message, wording
from kit.plots import Figure, station_map
from kit.plots.agro import draw_indicator
from kit.study._outcomes import Outcome
from kit.study._questions import PAGES
from kit.study._result import Study

_ON_A_PAGE = 6
# A region has no gap, and no two stations, further apart than these.
_WIDEST_GAP_KM, _WIDEST_REGION_KM = 400, 1200
_CODES = {code for group in agro.GROUPS.values() for code in group}
# What more of an indicator means. More of any other is wetter.
_MEANINGS = {
    "warmer": (
        *("Pr00", "Ce02", "Ms01", "Ms02", "Ms04", "De01", "De02", "Ge02", "Vi01"),
        *("mean_temperature", "very_hot_days"),
    ),
    "colder": ("Pr01", "Pr02", "Pr03", "Pr04", "Pr05", "Ce01", "Ms03", "Ge01", "snow"),
    "drier": (
        *("Pr09", "Pr10", "Pr15", "Pr16", "stress", "days_without", "machine", "growth", "dry"),
        *("onset", "false_start", "season_dry_spell", "longest_dry_spell"),
    ),
}


class StudyCharts:
    """`outcomes` holds, by station, the indicators that say something at one station or more."""

    def __init__(self, study: Study) -> None:
        self._study, self.words = study, wording(study._language)
        self.outcomes: dict[str, dict[str, Outcome]] = {key: {} for key in study._indicators}
        for code, projection in study._projections.items():
            for key, outcome in projection.outcomes.items():
                if projection.left_out.get(key) != "too_cold":
                    self.outcomes[key][code] = outcome
        self._own = study.settings.get("indicators") or {}
        self._leading = study.settings.get("leading") or []
        self.outcomes = {
            key: found
            for key, found in self.outcomes.items()
            if any(not self.why_not(key, code) for code in found)
        }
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

    def why_not(self, indicator: str, station: str) -> str | None:
        """The key of the words that say why a station does not show an indicator."""
        result = self._study._projections[station]
        if indicator not in result.outcomes:
            return "lacks_variable"
        return None if indicator in self._own else result.left_out.get(indicator)

    @cached_property
    def regions(self) -> list[list[str]]:
        """Groups of stations near enough to share a sentence, the largest first."""
        placed = self.places[["lat", "lon"]].dropna()
        if len(placed) < 2:
            return [list(self.places.index)]
        lat, lon = placed.to_numpy().T
        first, second = np.triu_indices(len(placed), 1)
        km = distance_km(lat[first], lon[first], lat[second], lon[second])
        limits = {"single": _WIDEST_GAP_KM, "complete": _WIDEST_REGION_KM}
        groups = [fcluster(linkage(km, way), limit, "distance") for way, limit in limits.items()]
        regions = sorted((list(x.index) for _, x in placed.groupby(groups)), key=len, reverse=True)
        regions[0] += list(self.places.index.difference(placed.index))
        return regions

    def headlines(self, region: list[str]) -> list[str]:
        """The indicators that the user put first, then those of the region's commonest climate."""

        def keys_of(name: str) -> list[str]:
            of_soils = [key for key in self.names if key.rpartition("_")[0] == name]
            keys = of_soils[:1] if name in agro.SOIL_NEEDS else [name, f"{name}_2"]
            return [key for key in keys if set(region) & set(self.outcomes.get(key, ()))]

        def is_telling(key: str) -> bool:
            reasons = [self.why_not(key, code) for code in region if code in self.outcomes[key]]
            return 2 * reasons.count(None) >= len(reasons)

        own = [key for name in self._leading for key in keys_of(name)]
        page = statistics.mode(self._study._projections[code].page for code in region)
        usual = [key for name in (*PAGES[page], *self.names) for key in keys_of(name)]
        return list(dict.fromkeys([*own, *filter(is_telling, usual)]))[: max(_ON_A_PAGE, len(own))]

    @property
    def opening(self) -> tuple[str, str]:
        """The first indicator to show, and the station where it changes the most typically."""
        region, key = next((x, key) for x in self.regions for key in self.headlines(x))
        found = {k: x for k, x in self.compared(key, region).items() if not self.why_not(key, k)}
        found = found or self.compared(key, region)
        changes = pd.Series({code: x.generator.change for code, x in found.items()})
        oddness = (changes - changes.median()).abs().fillna(np.inf)
        return key, min(found, key=lambda code: (found[code].models is None, oddness[code]))

    def compared(self, indicator: str, region: list[str] | None = None) -> dict[str, Outcome]:
        """The outcomes that start from the commonest year, which is mostly the baseline."""
        found = {k: x for k, x in self.outcomes[indicator].items() if not region or k in region}
        starts = pd.Series([x.generator.start for x in found.values()])
        baseline = self._study.settings["baseline"]
        start = baseline if (starts == baseline).any() else starts.mode()[0]
        return {code: x for code, x in found.items() if x.generator.start == start}

    def warnings(self, indicator: str, station: str) -> list[Message]:
        """Those that bear on one sentence."""
        outcome = self.outcomes[indicator][station]
        notes = [note for note in self._notes[station] if outcome.is_touched_by(note, indicator)]
        return [note.named(self._study._names) for note in notes]

    def mapped(self, indicator: str) -> tuple[pd.Series, str, str]:
        """The changes, the colour bar's label, and the palette."""
        found = {code: x.generator for code, x in self.compared(indicator).items()}
        some = next(iter(found.values()))
        unit = self.words.unit("days" if some.units in agro.DATE_UNITS.values() else some.units)
        label = self.words["figures"]["change"].format(start=some.start, end=some.end, unit=unit)
        palette = next(
            (k for k, codes in _MEANINGS.items() if indicator.startswith(codes)), "wetter"
        )
        palette = "neutral" if indicator in self._own and indicator not in _CODES else palette
        return pd.Series({code: x.change for code, x in found.items()}), label, palette

    def draw_map(self, indicator: str) -> Figure:
        values, label, palette = self.mapped(indicator)
        title, outline = self.names[indicator], self._study._outline
        figure = station_map(
            self.places, values, title=title, label=label, palette=palette, outline=outline
        )
        figure.right[0].color_mapper.update(low=-self.reach(indicator), high=self.reach(indicator))
        return figure

    def reach(self, indicator: str) -> float:
        """The end of a map's colour scale. Changes that are lost in their ranges stay pale."""
        changes = [x.generator for x in self.compared(indicator).values()]
        sizes = pd.DataFrame([(abs(x.change), x.high - x.low) for x in changes])
        return float(np.nanmax([sizes[0].max(), sizes[1].median() / 2, 0])) or 1.0

    def draw_fan(self, indicator: str, station: str) -> Figure:
        result, say = self._study._projections[station], self.words["report"]
        if reason := self.why_not(indicator, station):
            raise InputError(say[reason])
        at, outcome = list(result.outcomes).index(indicator), result.outcomes[indicator]
        bands = pd.DataFrame(result.fan[at], result.years, list(agro.BANDS))
        title = say["at"].format(
            name=outcome.names[self.words.language], station=self.labels[station]
        )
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
