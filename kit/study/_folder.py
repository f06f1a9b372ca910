"""A study's folder: its files in each format, and the draft that replaces them when it is whole."""

import json
import re
import shutil
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import filelock
import xarray as xr

from kit import agro, generator, io
from kit.core.errors import InputError, listing
from kit.core.saving import (
    PathLike,
    atomic_path,
    check_header,
    format_header,
    load_json,
    reading_saved,
    save_json,
)
from kit.core.wording import LANGUAGES, Message
from kit.study._outcomes import Outcome, Projection
from kit.study._settings import digest

_KIND, _STATION_KIND, _VERSION = "study", "station projection", 3
_SWAP_SECONDS = 60
_NETCDF = threading.Lock()  # its library is not safe across threads
_WORDS = {"pr": "pr|RR|[Rr]ain", "pet": "pet|PET|ETP", "tasmin": "tasmin|Tn", "tasmax": "tasmax|Tx"}
_INDICATOR = re.compile(r"\b(?:Pr|Ce|Ms|De|Ge|Vi)\d\d\b")


class Folder:
    """A run writes in `draft`, whose manifest comes last. From then on the swap can be finished by
    whoever comes next, so the folder holds the old study or the new one, and never a mixture.
    """

    def __init__(self, path: PathLike) -> None:
        self.path = root = Path(path).expanduser()
        self.manifest = root / "study.json"
        self.cleaned, self.breaks = root / "cleaned.nc", root / "breaks.csv"
        self.workbook, self.report = root / "indicators.xlsx", root / "report.html"
        self.spare_workbook = root / "indicators-new.xlsx"
        self._outputs = (self.cleaned, self.breaks, self.report, self.workbook, self.spare_workbook)

    @property
    def draft(self) -> "Folder":
        return Folder(self.path / ".unfinished")

    def model(self, station: str) -> Path:
        return self.path / "models" / f"{_file_name(station)}.json"

    def projection(self, station: str) -> Path:
        return self.path / "projections" / f"{_file_name(station)}.nc"

    def is_finished(self) -> bool:
        if self.draft.path.exists() and not self.manifest.exists():
            return False
        return bool(self.read_manifest()["complete"])

    def check_writable(self, inputs: Iterable[Path] = ()) -> None:
        """Refuse to write over a user's own files, or over one that another program holds."""
        if self.path.is_file():
            raise InputError(f"{self.path} is a file. Give a folder for the study.")
        outputs = {file.resolve() for file in self._outputs}
        for file in inputs:
            if file.resolve() in outputs:
                raise InputError(f"The study would overwrite its input {file}. Copy it elsewhere.")
        ours = (*self._outputs, self.path / "models", self.path / "projections")
        if self.manifest.exists():
            self.read_manifest()
        elif taken := [file.name for file in ours if file.exists()]:
            raise InputError(
                f"{self.path} is no study's folder, and already holds {listing(taken)}. "
                "Choose another folder."
            )
        workbook = [self.spare_workbook] if is_locked(self.workbook) else []
        for file in filter(is_locked, [self.cleaned, self.breaks, self.report, *workbook]):
            raise _cannot_replace(file)

    @contextmanager
    def rewriting(self) -> Iterator["Folder"]:
        """Hold the folder for one run, and yield its draft. If the block ends well, swap it in."""
        with self._held(0):
            self._swap()
            draft = self.draft
            for file in (*draft._outputs, *draft.path.rglob(".draft-*")):
                file.unlink(missing_ok=True)
            yield draft
            self._swap()

    def settle(self) -> None:
        """Finish a swap that was interrupted, or wait for one that is under way."""
        if self.draft.manifest.exists():
            with self._held(_SWAP_SECONDS):
                self._swap()

    def reuse(self, station: str, fingerprint: str) -> bool:
        """Bring into the draft any result of exactly these data, settings and code."""
        if self.draft._holds(station, fingerprint):
            return True
        if not self._holds(station, fingerprint):
            return False
        self.draft.projection(station).unlink(missing_ok=True)
        for source, target in zip(self._files(station), self.draft._files(station), strict=True):
            with atomic_path(target) as copy:
                shutil.copyfile(source, copy)
        return True

    def write_station(
        self, station: str, model: generator.Model, result: Projection, fingerprint: str, name: str
    ) -> None:
        """The projection bears the fingerprint, so it goes first and comes back last."""
        self.projection(station).unlink(missing_ok=True)
        model.save(self.model(station))
        marks = format_header(_STATION_KIND, _VERSION) | {"fingerprint": fingerprint, "name": name}
        with _NETCDF:
            io.write_netcdf(result.to_dataset().assign_attrs(marks), self.projection(station))

    def read_projection(self, station: str) -> Projection:
        with reading_saved(self.projection(station), _STATION_KIND):
            return Projection.from_dataset(self._read(station))

    def write_manifest(self, content: Mapping[str, Any]) -> None:
        save_json(self.manifest, _KIND, _VERSION, content)

    def read_manifest(self) -> dict[str, Any]:
        with reading_saved(self.manifest, _KIND):
            saved = load_json(self.manifest, _KIND, _VERSION)
            saved |= {"complete": bool(saved["complete"]), "stations": {**saved["stations"]}}
            return _upgraded(saved, int(saved["format_version"]))

    def _read(self, station: str) -> xr.Dataset:
        saved = io.load_netcdf(file := self.projection(station))
        return _upgraded(saved, check_header(saved.attrs, file, _STATION_KIND, _VERSION))

    def _holds(self, station: str, fingerprint: str) -> bool:
        try:
            with reading_saved(self.projection(station), _STATION_KIND):
                is_same = self._read(station).attrs["fingerprint"] == fingerprint
                return is_same and bool(generator.load(self.model(station)))
        except InputError:
            return False

    def _files(self, station: str) -> tuple[Path, Path]:
        return self.model(station), self.projection(station)

    @contextmanager
    def _held(self, seconds: float) -> Iterator[None]:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock = filelock.FileLock(self.path / ".study.lock").acquire(timeout=seconds)
        except filelock.Timeout:
            raise InputError(
                f"Another study is running in {self.path}. Wait for it, or choose another folder."
            ) from None
        except OSError as error:
            raise InputError(f"Cannot write in {self.path}: {error.strerror}.") from None
        with lock:
            yield

    def _swap(self) -> None:
        """Move a whole draft into place. Each step can be done again after an interruption."""
        draft = self.draft
        if not draft.manifest.exists():
            return
        stations = draft.read_manifest()["stations"]
        kept = [code for code, entry in stations.items() if entry["seed"] is not None]
        earlier = self.read_manifest()["stations"] if self.manifest.exists() else {}
        for code in set(earlier) - set(kept):
            for file in self._files(code):
                file.unlink(missing_ok=True)
        if draft.workbook.exists():
            with suppress(PermissionError):
                self.spare_workbook.unlink(missing_ok=True)
        files = [file for code in kept for file in draft._files(code)]
        for file in filter(Path.exists, [*files, *draft._outputs, draft.manifest]):
            target = self.path / file.relative_to(draft.path)
            target.parent.mkdir(exist_ok=True)
            try:
                file.replace(target)
            except PermissionError:
                raise _cannot_replace(target) from None
        shutil.rmtree(draft.path, ignore_errors=True)


def is_locked(file: Path) -> bool:
    """Whether another program holds the file, as Excel does on Windows."""
    try:
        with suppress(FileNotFoundError):
            file.open("r+b").close()
    except PermissionError:
        return True
    return False


def _cannot_replace(file: Path) -> InputError:
    return InputError(
        f"{file} cannot be replaced. It may be open in Excel or another program: close it and "
        "run again. The stations' results are kept."
    )


def _file_name(station: str) -> str:
    """The code if it is safe as a file name everywhere, even where letter case is ignored."""
    if re.fullmatch(r"[0-9A-Z][0-9A-Z_-]{0,39}", station) and not re.fullmatch(
        r"CON|PRN|AUX|NUL|COM\d|LPT\d", station
    ):
        return station
    return f"{re.sub(r'[^0-9A-Za-z]+', '_', station)[:30]}-{digest(station)[:8]}"


def _upgraded(saved: Any, version: int) -> Any:
    """A manifest, or a station's projection. Before format 3, their warnings were English text."""
    if version >= 3:
        return saved
    if isinstance(saved, xr.Dataset):
        changes = _with_own_sentences(saved) if version == 1 else _with_sentences(saved)
        warnings = [_as_message(text, []) for text in json.loads(saved.attrs["warnings"])]
        texts = {"changes": json.dumps(changes), "warnings": json.dumps(warnings)}
        return saved.assign_attrs(texts, page="grass and frost")
    if not saved["complete"]:
        return saved
    stations = {
        code: entry | {"why": [_as_message(entry["why"], [])] if entry["why"] else []}
        for code, entry in saved["stations"].items()
    }
    warnings = [_as_message(text, list(stations)) for text in saved["warnings"]]
    return {"outline": None, "files": []} | saved | {"stations": stations, "warnings": warnings}


def _as_message(text: str, codes: list[str]) -> dict[str, Any]:
    named = [code for code in codes if re.search(rf"(?<!\w){re.escape(code)}(?!\w)", text)]
    is_cut_short = " more." in text
    concerned = Message.of(text).about(
        stations=[] if is_cut_short else named,
        variables=[name for name, words in _WORDS.items() if re.search(rf"\b({words})\b", text)],
        indicators=_INDICATOR.findall(text),
    )
    return concerned.to_json()


def _with_sentences(saved: xr.Dataset) -> list[dict[str, Any]]:
    """Format 2 has the figures from which a sentence is written."""
    return [
        asdict(Outcome.of(x["names"], x["needs"], agro.Change(**x["generator"])))
        | {"models": x["models"]}
        for x in json.loads(saved.attrs["changes"])
    ]


def _with_own_sentences(saved: xr.Dataset) -> list[dict[str, Any]]:
    """Format 1 has a sentence in English, and no range to write another from."""
    years = int(saved.attrs["start"]), int(saved["year"].max())
    rows = saved[["name", "units", "before", "after", "sentence"]].to_dataframe()
    outcomes = [
        Outcome(
            dict.fromkeys(LANGUAGES, str(name)),
            [],
            agro.Change(*years, units=str(units), before=float(before), after=float(after)),
            dict.fromkeys(LANGUAGES, str(sentence)),
        )
        for name, units, before, after, sentence in rows.itertuples(index=False)
    ]
    return list(map(asdict, outcomes))
