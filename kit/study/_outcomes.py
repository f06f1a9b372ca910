"""One station's projection, boiled down to what the report needs, and its saved form."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from kit import agro
from kit.core.errors import check_choice
from kit.core.wording import LANGUAGES, Message
from kit.study._questions import PAGES
from kit.study._river import River

# Under these sums of degree-days, well short of what the earliest varieties need, no one plants.
_LEAST_FOR_VINES, _LEAST_FOR_MAIZE = 1200, 1000
_LATEST_SUMMER = 227  # 15 August
_RARE = 0.1  # of the years
_ARRAYS = {
    "statistics": ("indicator", "year", "statistic"),
    "fan": ("indicator", "year", "band"),
    "observed": ("indicator", "year"),
    "models_fan": ("indicator", "year", "band"),
}


@dataclass(frozen=True)
class Outcome:
    """How one indicator changes, by the generator and, if there are any, by climate models."""

    names: Mapping[str, str]
    needs: list[str]
    generator: agro.Change
    sentences: Mapping[str, str]
    models: agro.Change | None = None

    @classmethod
    def of(cls, names: Mapping[str, str], needs: list[str], change: agro.Change) -> "Outcome":
        sentences = {x: agro.sentence_of(change, names[x], x) for x in LANGUAGES}
        return cls(names, needs, change, sentences)

    def models_sentence(self, language: str) -> str:
        return agro.sentence_of(self.models, self.names[language], language) if self.models else ""

    def is_touched_by(self, note: Message, key: str) -> bool:
        """A warning that names neither an indicator nor a variable bears on them all."""
        if note.indicators:
            return key in note.indicators or key.rpartition("_")[0] in note.indicators
        return not note.variables or not self.needs or bool(set(note.variables) & set(self.needs))


@dataclass(frozen=True, eq=False)
class Projection:
    """The arrays have the dimensions of `_ARRAYS`, with the indicators in `outcomes`' order."""

    years: np.ndarray
    outcomes: Mapping[str, Outcome]
    statistics: np.ndarray
    fan: np.ndarray
    observed: np.ndarray
    models_fan: np.ndarray | None = None
    warnings: tuple[Message, ...] = ()
    page: str = "grass and frost"
    river: River | None = None

    @cached_property
    def left_out(self) -> dict[str, str]:
        """The indicators that say nothing here, each with its reason: "too_cold" or "saturated"."""
        low, middle, high = self.fan[..., 0], self.fan[..., 2], self.fan[..., -1]
        changes = [outcome.generator for outcome in self.outcomes.values()]
        is_count = np.array([[x.kind == "count"] for x in changes])
        # In nine years out of ten, a fan without width, or a count that is mostly at its ceiling.
        is_flat = (~(high > low) | is_count & (middle == high) & (middle > 0)).mean(axis=1) > 0.9
        reasons = {
            key: "saturated"
            for key, change, flat in zip(self.outcomes, changes, is_flat, strict=True)
            if flat or max(change.share_before, change.share_after) < _RARE
        }
        return reasons | dict.fromkeys(_too_cold(self.outcomes), "too_cold")

    def to_dataset(self) -> xr.Dataset:
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        labels = {"indicator": list(self.outcomes), "year": self.years}
        changes = [asdict(outcome) for outcome in self.outcomes.values()]
        warnings = [note.to_json() for note in self.warnings]
        texts = {"changes": changes, "warnings": warnings, "river": self.river}
        return xr.Dataset(
            {name: (_ARRAYS[name], x) for name, x in arrays.items() if x is not None},
            labels | {"statistic": agro.STATISTICS, "band": list(agro.BANDS)},
            {key: json.dumps(x) for key, x in texts.items()} | {"page": self.page},
        )

    @classmethod
    def from_dataset(cls, saved: xr.Dataset) -> "Projection":
        saved = saved.sel(statistic=agro.STATISTICS, band=list(agro.BANDS))
        arrays = {
            name: saved[name].transpose(*dims).to_numpy().astype(np.float32)
            for name, dims in _ARRAYS.items()
            if name in saved
        }
        outcomes = map(_outcome, json.loads(saved.attrs["changes"]))
        return cls(
            saved["year"].to_numpy().astype(int),
            dict(zip(map(str, saved["indicator"].to_numpy()), outcomes, strict=True)),
            warnings=tuple(map(Message.from_json, json.loads(saved.attrs["warnings"]))),
            page=check_choice("page", saved.attrs["page"], PAGES),
            river=json.loads(saved.attrs.get("river", "null")),
            **arrays,
        )


def _outcome(saved: Mapping[str, Any]) -> Outcome:
    names, sentences = (
        {x: str(saved[key][x]) for x in LANGUAGES} for key in ("names", "sentences")
    )
    change, models = agro.Change(**saved["generator"]), saved["models"]
    return Outcome(names, list(saved["needs"]), change, sentences, models and agro.Change(**models))


def _too_cold(outcomes: Mapping[str, Outcome]) -> list[str]:
    """The indicators of the crops for which the place is too cold in both years."""

    def values(key: str) -> list[float]:
        change = outcomes[key].generator
        return [change.before, change.after]

    def is_under(key: str, least: float) -> bool:
        return key in outcomes and all(x < least for x in values(key))

    def is_after(key: str, day: float) -> bool:
        return key in outcomes and all(math.isnan(x) or x > day for x in values(key))

    is_too_cold = {
        "Vi": is_under("Vi01", _LEAST_FOR_VINES),
        "Ms": is_under("Ms04", _LEAST_FOR_MAIZE),
        # Cereals and catch crops need what late mowing needs, with the summer still ahead.
        **dict.fromkeys(("Ce", "De", "dry_scalding"), is_after("Pr05", _LATEST_SUMMER)),
        "Pr": is_after("Pr03", math.inf),
    }
    left_out = tuple(start for start, is_out in is_too_cold.items() if is_out)
    of_crops = (*agro.GROUPS["ap3c"], "dry_scalding_days")
    return [key for key in outcomes if key.startswith(left_out) and key.startswith(of_crops)]
