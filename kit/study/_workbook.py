"""A study's tables in its language, and the Excel workbook that holds them."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from kit import io
from kit.core.variables import VARIABLES
from kit.core.wording import Wording, wording
from kit.study._result import Study

_YEARS_APART = 5  # every year would make millions of cells; Study.statistics has them all


def write_workbook(study: Study, flags: pd.DataFrame, path: Path) -> None:
    """Changes, stations, warnings, flags and settings, then one sheet for each indicator."""
    words = wording(study._language)
    facts = facts_table(study.settings | study.provenance, words)
    changes = study.changes.round(3).reset_index()
    found = {"check": flags["check"].map(words.label).to_numpy()}
    found["detail"] = flags["detail"].map(lambda x: x.text(words.language)).to_numpy()
    found["variable"] = flags["variable"].map(lambda x: VARIABLES[x].french).to_numpy()
    tables = {
        "Changes": changes.assign(units=changes["units"].map(words.unit)),
        "Stations": stations_table(study, words),
        "Warnings": warnings_table(study, words),
        "Flags": flags.reset_index(drop=True).assign(**found),
        "Settings": facts,
    }
    sheets = {words.label(name): table for name, table in tables.items()}
    statistics = study.statistics
    years = statistics.index.get_level_values("year")
    compared = years.isin([study.settings["baseline"], study.settings["horizon"]])
    shown = statistics[compared | (years % _YEARS_APART == 0)].astype(float).round(3)
    for indicator, table in shown.groupby("indicator", sort=False):
        sheets[str(indicator)] = table.droplevel("indicator").reset_index()
    io.write_workbook({k: x.rename(columns=words.label) for k, x in sheets.items()}, path)


def stations_table(study: Study, words: Wording) -> pd.DataFrame:
    table = study.stations.reset_index()
    days = {key: table[key].map(words.figures, na_action="ignore") for key in ("first", "last")}
    why = ["; ".join(x.text(words.language) for x in said) for said in study._reasons.values()]
    return table.assign(status=table["status"].map(words.label), why=why, **days)


def warnings_table(study: Study, words: Wording) -> pd.DataFrame:
    rows = [
        (", ".join(codes) or words["report"]["all"], note.text(words.language))
        for note, codes in study._charged
    ]
    return pd.DataFrame(rows, columns=["station", "message"])


def facts_table(facts: Mapping[str, object], words: Wording) -> pd.DataFrame:
    """Settings or provenance. Only the kit's own words are translated, never a user's."""

    def shown(value: object) -> str:
        if isinstance(value, float):
            return words.figures(f"{value:g}")
        return words["values"].get(str(value), str(value))

    return pd.DataFrame({"setting": map(words.label, facts), "value": map(shown, facts.values())})
