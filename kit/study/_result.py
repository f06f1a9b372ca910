"""A finished study, read from its folder, and the warnings that it keeps."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kit import agro, generator, homogeneity, io
from kit.core.display import Result
from kit.core.errors import InputError, collecting_warnings
from kit.core.places import station_code, station_names
from kit.core.saving import PathLike, reading_saved
from kit.core.wording import Message
from kit.study._folder import Folder
from kit.study._outcomes import Outcome, Projection
from kit.study._river import River, rivers_table

PROJECTED, FAILED, LEFT_OUT = "projected", "failed", "left out"
_CHANGE_COLUMNS = ["name", "units", "before", "after", "change", "sentence", "start"]
_CHANGE_COLUMNS += ["low", "high", "sure", "applies"]
_MODEL_COLUMNS = [
    "models_change",
    "models_low",
    "models_high",
    "agree",
    "models",
    "models_sentence",
]


@dataclass(frozen=True, repr=False, eq=False)
class Study(Result):
    """What `run` found.

    Attributes
    ----------
    folder : Path
        Where everything was written.
    stations : pandas.DataFrame
        For each station: its place, `status` ("projected", "failed" or "left out"), `why`,
        `variables`, `first` and `last` days, number of `breaks`, `filled_days` and `seed`.
    settings : dict
        The arguments of `run`.
    provenance : dict
        The data's source and fingerprint, and the software's versions.
    """

    folder: Path
    stations: pd.DataFrame
    settings: dict[str, Any]
    provenance: dict[str, str]
    _projections: Mapping[str, Projection] = field(repr=False)
    _notes: Sequence[Message] = field(repr=False)
    _reasons: Mapping[str, Sequence[Message]] = field(repr=False)
    _outline: Mapping[str, Any] | None = field(repr=False)
    _files: Sequence[str] = field(repr=False)

    @property
    def warnings(self) -> pd.DataFrame:
        """Each `message`, with each `station` that it concerns, or "" for the whole network."""
        rows = [(code, str(note)) for note, codes in self._charged for code in codes or [""]]
        return pd.DataFrame(rows, columns=["station", "message"])

    @property
    def report(self) -> Path:
        """The HTML report, which opens offline."""
        return Folder(self.folder).report

    @property
    def changes(self) -> pd.DataFrame:
        """By indicator and station: `kit.agro.change` from the year `start` to the horizon.

        `sure` says that `low` and `high` have one sign and that the change does not round to
        nothing. `applies` is false where it is too cold for the crop, or the indicator hardly ever
        varies or occurs. With `runs`, the climate models' answer is in `models_change`,
        `models_low`, `models_high`, `agree`, `models` and `models_sentence`.
        """
        rows = [
            {"indicator": key, "station": code, "applies": key not in result.left_out}
            | _row(result.outcomes[key], self._language)
            for key in self._indicators
            for code, result in self._projections.items()
            if key in result.outcomes
        ]
        columns = ["indicator", "station", *_CHANGE_COLUMNS]
        columns += _MODEL_COLUMNS if self.settings.get("runs") else []
        return pd.DataFrame(rows, columns=columns).set_index(["indicator", "station"])

    @property
    def statistics(self) -> pd.DataFrame:
        """By indicator, station and year: `kit.agro.statistics`, and the `observed` value."""
        levels, columns = ["indicator", "station", "year"], [*agro.STATISTICS, "observed"]
        tables = [
            pd.DataFrame(
                np.dstack([x.statistics, x.observed]).reshape(-1, len(columns)),
                pd.MultiIndex.from_product([list(x.outcomes), [code], x.years], names=levels),
                columns,
            )
            for code, x in self._projections.items()
        ]
        if not tables:
            return pd.DataFrame(columns=[*levels, *columns]).set_index(levels)
        table = pd.concat(tables)
        places = pd.Index(self._indicators).get_indexer(table.index.get_level_values("indicator"))
        return table.iloc[places.argsort(kind="stable")]

    @property
    def rivers(self) -> pd.DataFrame:
        """By station that has flow and by figure: `kit.runoff.Model.change`, as in `changes`."""
        return rivers_table(self._rivers, self._language)

    @property
    def _rivers(self) -> dict[str, River]:
        return {code: x.river for code, x in self._projections.items() if x.river}

    @property
    def cleaned(self) -> xr.Dataset:
        """The cleaned series. ``pr_origin`` and its like: 0 observed, 1 filled, 2 estimated."""
        return io.load_netcdf(Folder(self.folder).cleaned)

    @property
    def breaks(self) -> pd.DataFrame:
        """The breaks that were corrected, and the failures of instruments that became gaps."""
        return homogeneity.load(Folder(self.folder).breaks).breaks

    def model(self, station: str) -> generator.Model:
        """A station's generator, by code or name. With its `seed`, it gives the same ensemble.

        Give `simulate` the study's settings, and the `start` of `changes` if the record is later.
        """
        code = station_code(station, {code: self._names[code] for code in self._projections})
        return generator.load(Folder(self.folder).model(code))

    @property
    def _charged(self) -> list[tuple[Message, Sequence[str]]]:
        """Each warning with its stations, which are left unsaid if it concerns them all."""
        everyone = set(self.stations.index)
        shared = [(x, () if everyone <= set(x.stations) else x.stations) for x in self._notes]
        own = [(x, [code]) for code, result in self._projections.items() for x in result.warnings]
        return [(note.named(self._names), codes) for note, codes in (*shared, *own)]

    @cached_property
    def _names(self) -> dict[str, str]:
        return station_names(self.stations.to_xarray())

    @property
    def _language(self) -> str:
        return self.settings.get("language", "en")

    @property
    def _indicators(self) -> list[str]:
        """In the order of the station that has the most."""
        fullest_first = sorted((x.outcomes for x in self._projections.values()), key=len)[::-1]
        return list(dict.fromkeys(key for outcomes in fullest_first for key in outcomes))

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        status = self.stations["status"]
        parts: dict[str, object] = {"Report": self.report, "Warnings": len(self._charged)}
        if (status != PROJECTED).any():
            parts["Not projected"] = self.stations.loc[status != PROJECTED, ["status", "why"]]
        done, horizon = (status == PROJECTED).sum(), self.settings["horizon"]
        return f"{done} of {len(status)} stations projected to {horizon}", parts


@contextmanager
def noting(notes: list[Message], step: str) -> Iterator[None]:
    """Add the block's warnings to `notes`, each once and under the name of its step."""
    with collecting_warnings() as said:
        yield
    notes += [Message.of(text).under(Message(f"study.{step}")) for text in dict.fromkeys(said)]


def _row(outcome: Outcome, language: str) -> dict[str, Any]:
    own, models = outcome.generator, outcome.models
    row = {
        key: getattr(own, key)
        for key in ("units", "before", "after", "change", "start", "low", "high")
    }
    row |= {"name": outcome.names[language], "sentence": outcome.sentences[language]}
    row |= {"sure": own.is_sure}
    if models:
        row |= {f"models_{key}": getattr(models, key) for key in ("change", "low", "high")}
        row |= {"agree": models.agree, "models": models.models}
        row |= {"models_sentence": outcome.models_sentence(language)}
    return row


def load(path: PathLike) -> Study:
    """Open the folder of a finished study, whichever release of the kit wrote it."""
    folder = Folder(path)
    folder.settle()
    if not folder.is_finished():
        raise InputError(f"The study in {folder.path} was interrupted. Run it again to resume.")
    with reading_saved(folder.path, "study"):
        study = from_manifest(folder, folder.read_manifest())
        # Damage shows here, and not in the middle of the user's work.
        _ = (
            study._describe(),
            study.changes,
            study.rivers,
            study.warnings,
            study.settings["baseline"],
        )
    return study


def from_manifest(folder: Folder, manifest: Mapping[str, Any]) -> Study:
    entries = manifest["stations"]
    reasons = {code: list(map(Message.from_json, x["why"])) for code, x in entries.items()}
    stations = pd.DataFrame.from_dict(entries, orient="index").rename_axis("station")
    stations["why"] = ["; ".join(map(str, why)) for why in reasons.values()]
    counts = dict.fromkeys(("breaks", "filled_days", "seed"), "Int64")
    stations = stations.astype(counts | dict.fromkeys(("lat", "lon", "alt"), float))
    done = stations.index[stations["status"] == PROJECTED]
    return Study(
        folder.path,
        stations,
        manifest["settings"],
        manifest["provenance"],
        {code: folder.read_projection(code) for code in done},
        list(map(Message.from_json, manifest["warnings"])),
        reasons,
        manifest["outline"],
        manifest["files"],
    )
