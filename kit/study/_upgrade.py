"""Bringing the files of a study in format 1 or 2 to today's. No other code knows those formats."""

import json
import re
from dataclasses import asdict
from typing import Any

import xarray as xr

from kit import agro
from kit.core.wording import LANGUAGES, Message
from kit.study._outcomes import Outcome

_WORDS = {"pr": "pr|RR|[Rr]ain", "pet": "pet|PET|ETP", "tasmin": "tasmin|Tn", "tasmax": "tasmax|Tx"}
_INDICATOR = re.compile(r"\b(?:Pr|Ce|Ms|De|Ge|Vi)\d\d\b")


def upgraded(saved: Any, version: int) -> Any:
    """A manifest, or a station's projection. Before format 3, their warnings were English text."""
    if version >= 3:
        return saved
    if isinstance(saved, xr.Dataset):
        changes = _with_own_sentences(saved) if version == 1 else _with_sentences(saved)
        warnings = [_as_message(text, []) for text in json.loads(saved.attrs["warnings"])]
        return saved.assign_attrs(changes=json.dumps(changes), warnings=json.dumps(warnings))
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
