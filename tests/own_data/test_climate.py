"""Lessons on real files that differ from their examples, with only their settings changed."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kit
from tests import reference as real
from tests.own_data.files import sheets, world

pytestmark = pytest.mark.slow


def test_04_on_a_southern_station_without_neighbours(lesson):
    weather = world("stations", "Bulawayo", (1980, 1999))
    said = lesson("04", file="mine.csv", members=20, end="2025-12-31", first_year=1980)
    assert "Skipped: this section needs two stations" in said
    saved = xr.load_dataset("results/five_members.nc").sel(time=slice("1980", "1999"))
    assert saved["tasmax"].mean() == pytest.approx(weather["tasmax"].mean(), abs=0.4)
    assert Path("results/five_members.txt").read_text().startswith('"DateJ"')


def test_05_without_tn(lesson):
    weather = world("stations", "Kankan", (1975, 1995), ["pr", "tasmax"])
    said = lesson("05", file="mine.csv", members=20, baseline=1985, horizon=2010)
    assert "Skipped: degree-days need Tn and Tx" in said
    assert "The onset comes around" in said
    assert said.count("these indicators are left out") == 1
    before = sheets("05_indicators", "mine.csv")["Changes"].loc["total_rain", "before"]
    assert before == pytest.approx(365.25 * weather["pr"].mean(), rel=0.1)


def test_06_without_tn(lesson):
    weather = world("rivers", "Cauquenes", (1980, 1999), ["pr", "tasmax", "pet"])
    said = lesson("06", file="mine.csv", members=20, baseline=1990, horizon=2010)
    assert "Skipped: Hargreaves's formula and FAO-56 need Tn and Tx" in said
    saved = sheets("06_soil_water", "mine.csv")["PET"]
    np.testing.assert_allclose(saved.iloc[:, 0], weather["pet"], atol=1e-4)


def test_07_corrects_a_folder_of_models_on_the_readers_station(lesson, reference, tmp_path):
    rows = pd.read_csv(reference / "long/daily.csv.gz").query("station == 'Bordeaux'")
    rows = rows.query("'1986' < date < '2006'").drop(columns="tasmin")
    rows.to_csv("bordeaux.csv", index=False)
    (tmp_path / "runs").mkdir()
    for file in [*reference.glob("drias/*ICHEC*"), *reference.glob("drias/*MPI-M*")]:
        (tmp_path / "runs" / file.name).write_bytes(file.read_bytes())
    said = lesson("07", file="bordeaux.csv", runs_folder="runs")
    assert "Reference years: 1986-2005" in said
    assert "Total precipitation" in said  # the date of mowing would use an uncorrected Tn
    assert "bordeaux.csv" in kit.io.load_netcdf("results/bias_correction.nc").attrs["made_from"]
    saved = kit.io.load_netcdf("results/corrected_models.nc").sel(time=slice("1986", "2005"))
    assert set(saved) == {"tasmax", "pr"}
    means = saved["tasmax"].mean("time").to_numpy().ravel()
    np.testing.assert_allclose(means, [rows["tasmax"].mean()] * 2, atol=0.2)


def test_18_on_a_chilean_river(lesson):
    weather = real.world_station("rivers", "Cauquenes").loc["1985":"2000"]
    weather.assign(flow=weather["flow"] * 622 / 86.4).to_csv("river.csv")
    lesson("18", file="river.csv", area=622, lat=-36, members=20, horizon=2030, scenario="ssp245")
    balance = sheets("18_river", "river.csv")["Daily balance (mm)"]
    assert balance["flow"].mean() == pytest.approx(weather["flow"].mean(), rel=0.2)
