"""A study of a faulty network: its French documents, and whom its warnings concern."""

import json
import re
from html import unescape

import numpy as np
import pandas as pd
import pytest

import kit

RIVER_NAME = "Thames at Kingston"
ENGLISH = re.compile(r"\b(the|and|of|is|are|was|at|to|from|with|for|days?|years?|not|its)\b")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Gaps and breaks everywhere, a slip of the pen, a short record and a station with no place."""
    weather = kit.datasets.training_network(stations=6).weather[["tasmin", "tasmax", "pr"]]
    weather = weather.drop_vars("name", errors="ignore")
    weather = weather.assign_coords(station=[RIVER_NAME, "B", "C", "D", "E", "F"])
    weather["tasmin"].loc["1995-07-01", "B"] = 45
    weather["tasmax"].loc["1996-03-01":"1996-03-20", "B"] = 12.3
    weather["pr"].loc[:"1997", "F"] = np.nan
    weather = weather.assign_coords(lat=weather["lat"].where(weather["station"] != RIVER_NAME))
    folder = tmp_path_factory.mktemp("study")
    settings = {"stations": [RIVER_NAME, "B", "F"], "horizon": 2100, "members": 10}
    return kit.study.run(weather, folder, language="fr", progress=False, **settings)


def english_in(texts):
    return [text for text in texts if ENGLISH.search(str(text).replace(RIVER_NAME, ""))]


def test_a_french_workbook_holds_no_english(study):
    sheets = pd.read_excel(study.folder / "indicators.xlsx", sheet_name=None, engine="openpyxl")
    assert len(sheets["Valeurs suspectes"]) >= 2
    assert sheets["Avertissements"]["message"].str.contains(RIVER_NAME).any()
    for name, sheet in sheets.items():
        assert not english_in([name, *sheet.columns, *set(sheet.to_numpy().ravel())])


def test_a_french_report_holds_no_english(study):
    page = study.report.read_text(encoding="utf-8")
    content = json.loads(re.search(r'id="content">(.*?)</script>', page)[1])
    shown = re.sub(r"(?s)<(script|style|pre)\b.*?</\1>", "", page)
    sentences = [fan["sentence"] for x in content["stations"] for fan in x["fans"].values()]
    assert sentences
    assert not english_in(unescape(text) for text in re.split("<[^>]+>", shown))
    assert not english_in([*sentences, *content["warnings"]])


def test_a_warning_is_charged_only_to_the_stations_that_it_concerns(study):
    unplaced = study.warnings[study.warnings["message"].str.contains("No latitude")]
    assert unplaced["station"].tolist() == [RIVER_NAME]
    set_aside = study.warnings[study.warnings["message"].str.contains("Set aside")]
    assert set_aside["station"].tolist() == ["F"]
