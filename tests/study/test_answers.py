"""What a study tells: ranges, scenarios, climate models, languages, and what it leaves out."""

import json
import re
import shutil
from html import unescape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kit

SETTINGS = {"members": 40, "progress": False}
SAMPLES = Path(__file__).parents[1] / "samples"
SQUARE = {"type": "Polygon", "coordinates": [[[4, 50], [5, 50], [5, 51], [4, 50]]]}


def opening_page(study):
    html = study.report.read_text(encoding="utf-8").split('class="new-page"')[0].split("<body>")[1]
    return unescape(re.sub("<[^>]+>", " ", html)).replace("\xa0", " ")


def content(study):
    page = study.report.read_text(encoding="utf-8")
    return json.loads(re.search(r'id="content">(.*?)</script>', page)[1])


@pytest.fixture(scope="module")
def network():
    """S02 is a summit, 12 °C colder, and far to the south."""
    weather = kit.datasets.training_network(stations=3).truth[["tasmin", "tasmax"]]
    is_summit = weather["station"] == "S02"
    weather = (weather - 12 * is_summit).assign_coords(lat=weather["lat"] - 5 * is_summit)
    return weather.sel(station=["S01", "S02"])


@pytest.fixture(scope="module")
def runs(network):
    """Three models, 3 °C too warm, that repeat one year and gain 1, 2 and 3 °C in 50."""
    time = pd.date_range("1975", "2070-12-31")
    site = network.sel(station=["S01"])
    year = site.sel(time="1992").isel(time=time.day_of_year - 1).assign_coords(time=time)
    gain = xr.DataArray([1, 2, 3], {"model": ["a", "b", "c"]})
    weather = year + 3 + gain * (year["time"].dt.year - 2000) / 50
    return weather.assign_coords(scenario="rcp85")


@pytest.fixture(scope="module")
def study(network, runs, tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    return kit.study.run(network, folder, runs=runs, language="fr", outline=SQUARE, **SETTINGS)


def test_changes_are_those_of_the_saved_model_with_their_range(study):
    futures = study.model("simulated s01").simulate(
        40, 2050, int(study.stations.loc["S01", "seed"])
    )
    expected = kit.agro.change(kit.agro.indicators(futures, "Pr03"), language="fr").iloc[0]
    row = kit.study.load(study.folder).changes.loc[("Pr03", "S01")]
    assert row[expected.index].tolist() == expected.tolist()
    assert row["high"] - row["low"] > 5


def test_the_models_keep_their_warming_at_the_station_near_them(study):
    # Between 10 May and 15 October, 2 °C add up to 318 °C·d, less on nights under the base.
    near, far = (study.changes.loc[("Ms04", code)] for code in ("S01", "S02"))
    assert 280 < near["models_change"] < 325
    assert near["models_high"] / near["models_low"] == pytest.approx(2.8 / 1.2, rel=0.1)
    assert near[["agree", "models"]].tolist() == [3, 3]
    assert np.isnan(far["models_change"])
    assert study.warnings["message"].str.contains("within 100 km of Simulated S02").any()
    fan = content(study)["stations"][0]["fans"]["Ms04"]
    assert np.mean(fan["runs_q50"][:20]) == pytest.approx(np.mean(fan["value"][:20]), abs=60)


def test_the_french_report_opens_on_both_answers(study):
    page = opening_page(study)
    assert "Le climat agricole à l'horizon 2050" in page
    assert re.search(
        r"Générateur\. +Date de fauche précoce : \d+ jours plus tôt \(fourchette", page
    )
    assert re.search(r"Modèles climatiques\. +Date de fauche.*; 3 modèles sur 3\)", page)
    assert not re.search(r"\b(the|and|days|of)\b|\b\d+\.\d", page)
    assert "Aucun modèle climatique" in study.report.read_text(encoding="utf-8")


def test_the_french_workbook(study):
    sheets = pd.read_excel(study.folder / "indicators.xlsx", sheet_name=None, engine="openpyxl")
    changes = sheets["Changements"].set_index(["indicateur", "station"])
    expected = study.changes.loc[("Pr03", "S01")]
    assert changes.loc[("Pr03", "S01"), "phrase"] == expected["sentence"]
    assert changes.loc[("Pr03", "S01"), "borne basse"] == pytest.approx(expected["low"], abs=1e-3)
    assert sheets["Stations"]["état"].tolist() == ["projetée"] * 2
    assert "année" in sheets["Pr03"]


def test_a_summit_has_no_vines(study):
    assert study.changes.loc["Vi01", "applies"].tolist() == [True, False]
    lowland, summit = (set(station["fans"]) for station in content(study)["stations"])
    assert {"Vi01", "Ms04", "Ge01"} <= lowland
    assert summit & {"Vi01", "Ms04", "Ge01"} == {"Ge01"}
    explorer = kit.widgets.RegionExplorer(study)
    explorer.controls["station"].value, explorer.controls["indicator"].value = "S02", "Vi01"
    assert "sans objet" in explorer.error


def test_earlier_mowing_and_more_heat_are_both_red(study):
    explorer = kit.widgets.RegionExplorer(study)
    for code in ("Pr03", "Ms04"):
        explorer.controls["indicator"].value = code
        palette = explorer.figures[0].right[0].color_mapper.palette
        colour = palette[-1 if study.changes.loc[(code, "S01"), "change"] > 0 else 0]
        assert int(colour[1:3], 16) > 2 * int(colour[5:7], 16)
    assert explorer.figures[0].select_one({"name": "outline"}).data_source.data["east"][1] == 5


def test_scenarios_differ_and_far_years_are_warned_of_beside_the_sentence(network, tmp_path):
    site, changes = network[["tasmax"]].sel(station="S01"), {}
    for scenario in ("ssp126", "ssp585"):
        study = kit.study.run(site, tmp_path, scenario=scenario, horizon=2090, **SETTINGS)
        changes[scenario] = study.changes.loc[("Ce02", "S01"), "change"]
    assert changes["ssp585"] > 2 * changes["ssp126"] > 0
    assert re.search(
        r"(?s)Scorching days for cereals[^.]+.*Horizon far from the record", opening_page(study)
    )
    assert "SSP5-8.5" in opening_page(study)


@pytest.fixture
def small(network, tmp_path):
    site = network[["tasmax"]].sel(station="S01")
    return lambda **more: kit.study.run(site, tmp_path, horizon=2010, **SETTINGS | more)


def lock(monkeypatch, name):
    """As Windows does for a file that Excel has open."""

    def refusing(method, at):
        def call(*paths, **options):
            if Path(paths[at]).name == name and ".unfinished" not in str(paths[at]):
                raise PermissionError(13, "Permission denied")
            return method(*paths, **options)

        return call

    for method, at in (("unlink", 0), ("replace", 1), ("open", 0)):
        monkeypatch.setattr(Path, method, refusing(getattr(Path, method), at))


def test_a_workbook_open_in_excel_loses_nothing(small, tmp_path, monkeypatch):
    small()
    lock(monkeypatch, "indicators.xlsx")
    with pytest.warns(kit.DataWarning, match="indicators.xlsx could not be replaced.*Excel"):
        study = small(seed=1)
    assert kit.study.load(tmp_path).settings["seed"] == 1
    saved = pd.read_excel(tmp_path / "indicators-new.xlsx", engine="openpyxl")
    assert saved["sentence"].tolist() == study.changes["sentence"].tolist()
    lock(monkeypatch, "breaks.csv")
    with pytest.raises(kit.InputError, match=r"breaks\.csv cannot be replaced"):
        small(seed=2)
    assert kit.study.load(tmp_path).settings["seed"] == 1
    monkeypatch.undo()
    small(seed=1)
    assert [file.name for file in tmp_path.glob("*.xlsx")] == ["indicators.xlsx"]


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ({"language": "de"}, "'en', 'fr'"),
        ({"scenario": "ssp999"}, "ssp245"),
        ({"scenario": "ssp245", "warming": 0.3}, "only one"),
        ({"outline": {"type": "Point", "coordinates": [3, 45]}}, "no polygon"),
        ({"runs": "absent.txt"}, "absent.txt"),
    ],
)
def test_a_bad_setting_is_refused_before_anything_is_written(small, tmp_path, setting, message):
    with pytest.raises(kit.InputError, match=message):
        small(**setting)
    assert list(tmp_path.iterdir()) == []


def test_format_1_keeps_its_sentences_and_has_no_range():
    study = kit.study.load(SAMPLES / "study_v1")
    saved = xr.load_dataset(SAMPLES / "study_v1/projections/S01.nc")
    for column in ("name", "units", "before", "after", "change", "sentence"):
        assert study.changes[column].tolist() == saved[column].to_numpy().tolist()
    assert study.changes["low"].isna().all()
    assert kit.widgets.RegionExplorer(study).message == study.changes["sentence"].iloc[0]


def test_a_study_saved_in_format_2_opens():
    study = kit.study.load(SAMPLES / "study_v2")
    row = study.changes.loc[("Ce02", "S01")]
    assert row["low"] < row["change"] < row["high"]
    assert "modèles sur 2" in row["models_sentence"].replace("\xa0", " ")
    assert study.statistics.loc[("Ce02", "S01")].index[-1] == 2010
    assert study.model("S01").variables == ("tasmax",)


def test_a_study_saved_in_format_3_opens():
    """Its simulated rain falls from 10 November to 31 March."""
    study = kit.study.load(SAMPLES / "study_v3")
    assert "novembre" in study.changes.loc[("onset", "S01"), "sentence"]
    assert study.statistics.xs("Wettest week")["observed"].count() == 5
    assert study.model("S01").variables == ("pr",)
    assert study.cleaned.sizes["time"] == 2192
    menu = kit.widgets.RegionExplorer(study).controls["indicator"]
    assert menu.value == "Wettest week"
    assert study.warnings["message"].str.contains("Homogenising").any()


@pytest.mark.parametrize(
    "damage",
    [
        lambda x: x.pop("complete"),
        lambda x: x.update(settings=[]),
        lambda x: x["stations"].update(S01=3),
        lambda x: x.update(warnings=None),
    ],
)
def test_a_damaged_study_is_named(tmp_path, damage):
    file = shutil.copytree(SAMPLES / "study_v2", tmp_path / "study") / "study.json"
    manifest = json.loads(file.read_text())
    damage(manifest)
    file.write_text(json.dumps(manifest))
    with pytest.raises(kit.InputError, match="damaged"):
        kit.study.load(file.parent)
