"""A station that has flow gets a river in the report and the workbook."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kit

SETTINGS = {"members": 20, "progress": False, "horizon": 2030, "baseline": 1995}


@pytest.fixture(scope="module")
def catchment():
    return kit.datasets.training_catchment().loc["1986":].rename_axis("time")


@pytest.fixture(scope="module")
def study(catchment, tmp_path_factory):
    """One river, one with a wrong area, and a station without flow."""
    sites = [catchment, catchment, catchment.assign(flow=np.nan)]
    codes = pd.Index(["Aa <b>", "Wrong", "Dry"], name="station")
    network = xr.concat([x.to_xarray() for x in sites], codes)
    places = {"area": [400, 4, np.nan], "lat": [50.8, 50.9, 51], "lon": [4.4] * 3}
    network = network.assign_coords({key: ("station", x) for key, x in places.items()})
    days = pd.date_range("1986", "2045-12-31")
    runs = pd.concat([catchment.drop(columns="flow")] * 3).iloc[: len(days)].set_axis(days)
    runs["pr"] *= np.where(days.year > 2010, 0.8, 1)
    runs = runs.rename_axis("time").to_xarray().assign_coords(lat=50.8, lon=4.4)
    folder = tmp_path_factory.mktemp("rivers")
    runs.assign_attrs(source_id="Drying", experiment_id="ssp585").to_netcdf(folder / "run.nc")
    return kit.study.run(
        network, folder / "study", runs=folder / "run.nc", language="fr", **SETTINGS
    )


def test_the_river_has_its_answer_beside_the_models(study, catchment):
    assert study.rivers.index.unique("station").tolist() == ["Aa <b>"]
    mean = study.rivers.loc[("Aa <b>", "mean_flow")]
    assert mean["before"] == pytest.approx(catchment["flow"].mean(), rel=0.1)
    assert -0.5 < mean["models_change"] / mean["before"] < -0.2
    pd.testing.assert_frame_equal(kit.study.load(study.folder).rivers, study.rivers)


def test_the_report_and_the_workbook_show_it(study):
    page = study.report.read_text(encoding="utf-8")
    assert "La rivière à Aa &lt;b&gt;" in page
    assert page.count("Crue journalière décennale") == 2
    sheets = pd.read_excel(study.folder / "indicators.xlsx", None, engine="openpyxl")
    assert len(sheets["Rivières"]) == 17
    assert sheets["Modèles pluie-débit"]["contrôlé sur"][0] == "seconde moitié"


def test_a_river_that_is_refused_leaves_the_station_its_other_answers(study):
    told = study.warnings[study.warnings["message"].str.startswith("River")]
    assert told["station"].tolist() == ["Wrong"]
    assert "Check the area" in told["message"].item()
    assert "Wrong" in study.changes.index.unique("station")


def test_one_table_with_a_depth_needs_no_area(catchment, tmp_path):
    depth = catchment.assign(flow=catchment["flow"] * 86.4 / 400)
    found = kit.study.run(depth.rename(columns={"flow": "flow (mm/d)"}), tmp_path, **SETTINGS)
    mean = found.rivers.iloc[0]
    assert (mean["units"], mean["before"]) == ("mm/d", pytest.approx(depth["flow"].mean(), rel=0.1))
