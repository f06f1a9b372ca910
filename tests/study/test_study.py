import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kit
from tests.browser.lab import wait_for
from tests.study.outputs import contents, no_documents

SETTINGS = {"members": 16, "horizon": 2020, "soils": [60, 120], "progress": False}
MARKUP = "=1+1 </script><img src=x>"


def example():
    weather = kit.datasets.training_network(stations=5).weather.drop_vars("pet")
    return weather.assign_coords(name=("station", [MARKUP, "b", "c", "d", "e"]))


@pytest.fixture(scope="module")
def network():
    return example()


@pytest.fixture(scope="module")
def study(network, tmp_path_factory):
    return kit.study.run(network, tmp_path_factory.mktemp("study"), **SETTINGS)


@pytest.fixture
def copy(study, tmp_path):
    return shutil.copytree(study.folder, tmp_path / "copy")


@pytest.fixture
def undocumented():
    with no_documents():
        yield


@pytest.fixture
def fitted(monkeypatch):
    """The stations that the generator is fitted to from now on."""
    codes, fit = [], kit.generator.fit
    monkeypatch.setattr(kit.generator, "fit", lambda x: codes.append(x["station"].item()) or fit(x))
    return codes


def test_cleaning_brings_the_network_nearer_its_truth(network, study):
    truth, cleaned = kit.datasets.training_network(stations=5).truth, study.cleaned
    errors = [float(abs(x["tasmax"] - truth["tasmax"]).mean()) for x in (cleaned, network)]
    assert errors[0] < errors[1] / 2
    assert (cleaned["pr_origin"] == 1).variable.equals(network["pr"].isnull().variable)
    assert (cleaned["tasmin"] <= cleaned["tasmax"]).all()
    assert (cleaned["pet_origin"] == 2).all()
    np.testing.assert_allclose(cleaned["pet"], kit.evaporation.hargreaves(cleaned), rtol=1e-6)


def test_saved_model_and_seed_give_the_reported_statistics(study):
    futures = study.model("S02").simulate(16, 2020, int(study.stations.loc["S02", "seed"]))
    tasmax = futures["tasmax"].sel(time="2015").to_numpy()
    tasmin = futures["tasmin"].sel(time="2015").to_numpy()
    warmth = ((tasmin[:31].clip(0, 18) + tasmax[:31].clip(0, 18)) / 2).sum(axis=0)
    reported = study.statistics.loc[("Pr00", "S02", 2015)]
    assert reported[["mean", "50%"]].tolist() == pytest.approx(
        [warmth.mean(), np.median(warmth)], rel=1e-4
    )
    assert study.stations["seed"].is_unique


def test_workbook_and_report_keep_names_as_text(study):
    sheets = pd.read_excel(study.folder / "indicators.xlsx", sheet_name=None, engine="openpyxl")
    assert sheets["Stations"]["name"][0] == MARKUP
    assert len(sheets) == 5 + 35 + 8 + 7 * 2
    row = sheets["stress_days_60"].set_index(["station", "year"]).loc[("S03", 2020)]
    expected = study.statistics.loc[("stress_days_60", "S03", 2020), "mean"]
    assert row["mean"] == pytest.approx(expected, abs=1e-3)
    assert "<img src=x>" not in study.report.read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.usefixtures("undocumented")
def test_only_what_changed_is_done_again(network, copy, fitted):
    one = SETTINGS | {"stations": ["S01"]}
    kit.study.run(network, copy, **one)
    assert fitted == []
    assert [file.name for file in copy.glob("models/*")] == ["S01.json"]
    for change in ({"seed": 1}, {"seed": 1, "soils": [61]}):
        kit.study.run(network, copy, **one | change)
    edited = network.copy(deep=True)
    edited["pr"][100, 0] += 0.1
    kit.study.run(edited, copy, **one | change)
    (copy / "projections/S01.nc").write_bytes(b"damaged")
    kit.study.run(edited, copy, **one | change)
    assert fitted == ["S01"] * 4


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_output(network, study, tmp_path, fitted):
    code = (
        "import kit, sys; from tests.study.test_study import example, SETTINGS;"
        "kit.study.run(example(), sys.argv[1], **SETTINGS)"
    )
    with subprocess.Popen(
        [sys.executable, "-c", code, tmp_path], cwd=Path(__file__).parents[2]
    ) as run:
        wait_for((tmp_path / ".unfinished/projections/S03.nc").exists, "the third station", 300)
        run.kill()
    with pytest.raises(kit.InputError, match="interrupted"):
        kit.study.load(tmp_path)
    kit.study.run(network, tmp_path, **SETTINGS)
    assert "S03" not in fitted
    assert contents(tmp_path) == contents(study.folder)


@pytest.mark.slow
def test_a_cluster_gives_the_same_result(network, study, tmp_path):
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        address = cluster.scheduler_address
        there = kit.study.run(network, tmp_path, stations="S04", cluster=address, **SETTINGS)
        assert cluster.scheduler.n_tasks > 0
    assert there.statistics.equals(study.statistics.query("station == 'S04'"))


def test_a_failing_station_does_not_stop_the_others(network, tmp_path, monkeypatch):
    fit = kit.generator.fit
    monkeypatch.setattr(kit.generator, "fit", lambda x: 1 / 0 if x["station"] == "S01" else fit(x))
    ragged = network.where((network["station"] != "S03") | (network["time"].dt.year < 1995))
    ragged = ragged.where((network["station"] != "S04") | (network["time"].dt.year > 2000))
    with pytest.warns(kit.DataWarning, match="S01 failed"):
        study = kit.study.run(ragged, tmp_path, stations=["S01", "S02", "S03", "S04"], **SETTINGS)
    assert study.stations["status"].tolist() == ["failed", "projected", "left out", "left out"]
    report = study.report.read_text(encoding="utf-8")
    assert all(why in report for why in ("ZeroDivisionError", "closed in 1994", "Tx: too short"))


def test_a_closed_thermometer_is_not_projected_and_a_short_one_is_doubted(network, tmp_path):
    year, code = network["time"].dt.year, network["station"]
    open_years = ((code != "S01") | (year < 1995)) & ((code != "S04") | (year > 1988))
    ragged = network[["tasmax"]].where(open_years).assign(pr=network["pr"])
    study = kit.study.run(ragged, tmp_path, stations=["S01", "S04"], **SETTINGS)
    assert study.stations.loc["S01", ["variables", "why"]].tolist() == ["RR", "Tx: closed in 1994"]
    [(station, message)] = study.warnings.query("message.str.contains('trend of')").to_numpy()
    assert station == "S04"
    assert "over 17 years" in message


def test_saved_decisions_replace_the_automatic_search(network, copy):
    mine = pd.DataFrame({"station": ["S01"], "date": ["1990-03-01"], "correction": [0.25]})
    kit.homogeneity.homogenise(network["tasmax"], "Tx", breaks=mine).save(copy / "mine.csv")
    study = kit.study.run(network, copy, stations="S01", decisions=copy / "mine.csv", **SETTINGS)
    found = study.breaks.query("variable == 'tasmax' and station == 'S01' and kind == 'mean'")
    assert found["correction"].tolist() == [0.25]
    with pytest.raises(kit.InputError, match="overwrite its input"):
        kit.study.run(network, copy, decisions=copy / "breaks.csv", **SETTINGS)


def test_one_site_with_a_hole_in_its_measured_pet(tmp_path):
    site = kit.datasets.station("tunis")
    holed = site.copy()
    holed.loc["1990":"1991", "pet"] = np.nan
    study = kit.study.run(holed, tmp_path, **SETTINGS)
    estimate = study.cleaned["pet"].sel(time=slice("1990", "1991"))
    assert float(estimate.mean()) == pytest.approx(site.loc["1990":"1991", "pet"].mean(), rel=0.05)
    assert study.model("Tunis, Tunisia").variables == ("tasmin", "tasmax", "pet", "pr")


def test_rain_gauges_without_coordinates(network, tmp_path):
    study = kit.study.run(
        network[["pr"]].reset_coords(drop=True), tmp_path, stations="S01", **SETTINGS
    )
    assert "Ce03" in study.changes.index
    assert "there is no map" in study.report.read_text(encoding="utf-8")
    assert len(kit.widgets.RegionExplorer(study).figures) == 1


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ({"stations": ["S99"]}, "stations='S99' is not known"),
        ({"period": (1900, 1910)}, "holds no day"),
        ({"period": 1990}, "two years or dates"),
        ({"horizon": 2003}, "must come after the data"),
        ({"soils": [-1]}, "soils"),
        ({"warming": 4}, "°C per 10 years. must be at least -3 and at most 3"),
        ({"kc": 80}, "kc must be"),
        ({"remove_flagged": "no"}, "remove_flagged='no'"),
        ({"min_years": 40}, "No station is kept"),
        ({"decisions": "absent.csv"}, "does not exist"),
    ],
)
def test_a_bad_setting_leaves_the_earlier_study_whole(network, study, copy, setting, message):
    with pytest.raises(kit.InputError, match=message):
        kit.study.run(network, copy, **SETTINGS | setting)
    assert (copy / "report.html").read_bytes() == study.report.read_bytes()
    assert json.loads((copy / "study.json").read_text())["complete"]


def test_a_users_own_files_are_not_overwritten(network, tmp_path):
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(kit.InputError, match=r"already holds report\.html"):
        kit.study.run(network, tmp_path, **SETTINGS)


def test_a_study_saved_in_format_1_opens():
    study = kit.study.load(Path(__file__).parents[1] / "samples" / "study_v1")
    assert study.stations["status"].tolist() == ["projected"]
    assert isinstance(study.cleaned, xr.Dataset)
    assert study.statistics.loc[("Ce02", "S01")].index[[0, -1]].tolist() == [2001, 2010]
    assert study.changes.loc[("Ce02", "S01"), "start"] == 2001
    assert study.model("S01").variables == ("tasmax",)
    assert study.breaks.empty


def test_explorer_tells_the_chosen_change(study):
    explorer = kit.widgets.RegionExplorer(study)
    explorer.controls["indicator"].value, explorer.controls["station"].value = "Ge01", "S04"
    assert explorer.message == study.changes.loc[("Ge01", "S04"), "sentence"]


def test_a_record_too_short_to_project_still_serves_as_a_neighbour(tmp_path):
    weather = kit.datasets.training_network(stations=3).truth[["tasmax"]].copy(deep=True)
    weather["tasmax"].loc[:"1995", "S01"] -= 2
    weather["tasmax"].loc[:"1991", ["S02", "S03"]] = np.nan
    with no_documents():
        study = kit.study.run(weather, tmp_path, members=10, horizon=2010, progress=False)
    assert study.stations["status"].tolist() == ["projected", "left out", "left out"]
    (found,) = study.breaks.query("kind == 'mean'").itertuples()
    assert (found.station, found.correction) == ("S01", pytest.approx(2, abs=0.3))
    assert study.cleaned["station"].values.tolist() == ["S01"]


def test_the_series_and_the_breaks_say_what_they_were_made_from(study):
    assert "Simulated" in study.cleaned.attrs["made_from"]
    assert pd.read_csv(study.folder / "breaks.csv")["made_from"].str.contains("Simulated").all()
    assert xr.load_dataset(study.folder / "projections" / "S02.nc").attrs["name"] == "b"
