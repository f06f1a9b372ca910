"""Lessons on real files that differ from their examples, with only their settings changed."""

import re

import numpy as np
import pandas as pd
import pytest

import kit
from tests.own_data.files import germany, sheets, world

pytestmark = pytest.mark.slow


def test_00_skips_what_one_tropical_rain_gauge_cannot_feed(lesson):
    world("stations", "Samaru", (1960, 1975))
    said = lesson("00", file="mine.csv")
    assert "Skipped. The setting file must hold 3 or more stations" in said
    assert "Skipped. Station Samaru has 0.0 years of daily Tn and Tx" in said
    assert "Wettest day of a year" in said


def test_01_has_no_answer_key_for_a_real_network(lesson):
    network = germany(5, 1995)
    said = lesson("01", file="germany.nc", min_years=5)
    assert "Flags elsewhere" not in said
    assert "BROCKEN, 2001 (mm)" in said
    saved = kit.io.read_stations("results/checked.nc")
    assert list(saved["name"]) == list(network["name"])
    assert "name" in sheets("flags", "germany.nc")["Flags"]


def test_02_saves_the_corrected_series_and_a_planted_break(lesson):
    true = germany(6)
    broken = true.copy(deep=True)
    broken["tasmax"].loc[:"2003-06-30", "2761"] -= 2
    kit.io.write_stations(broken, "germany.nc")
    assert "only the training network has an answer key" in lesson("02", file="germany.nc")
    name = true["name"].sel(station="2761").item()
    breaks = sheets("02_tasmax_breaks", "germany.nc")["Breaks"].query(f"name == {name!r}")
    assert abs(breaks["date"] - pd.Timestamp("2003-07-01")).min().days < 30
    saved = kit.io.read_stations("results/02_tasmax_homogenised.nc")
    assert abs((saved["tasmax"] - true["tasmax"]).sel(station="2761").mean()) < 0.3
    np.testing.assert_allclose(saved["alt"], true["alt"])


def test_each_saved_result_is_the_file_of_the_next_lesson(lesson):
    network = germany(6, 1994)[["pr"]]
    network["pr"].loc["2000", "2761"] = np.nan
    network["pr"].loc["2005-05-05", "2761"] = 5000
    kit.io.write_stations(network, "germany.nc")
    assert "impossible" in lesson("01", file="germany.nc", min_years=5)
    by_hand, by_kit = re.search(
        r"by hand: (.*)\. By the kit: (.*)", lesson("02", file="results/checked.nc")
    ).groups()
    assert by_hand == by_kit
    assert "dry_days" in lesson("03", file="results/02_pr_homogenised.nc")
    rain = kit.datasets.site("results/03_pr_filled.nc", station="2761", needs="RR")["pr"]
    assert rain.notna().all()
    assert rain.max() < 200
    assert kit.gaps.observed_only(rain).isna().sum() == 366 + 1


def test_03_saves_a_gappy_network_with_its_places(lesson, reference):
    rows = pd.read_csv(reference / "world/zambia.csv.gz").query("'2000' < date < '2010'")
    rows.to_csv("zambia.csv", index=False)
    assert "Skipped: this needs rain" in lesson("03", file="zambia.csv", variable="Tx")
    saved = kit.io.read_stations("results/03_tasmax_filled.nc")
    assert saved["lat"].sel(station="Chipata") == pytest.approx(-13.55)
    observed = rows[rows["station"].isin(saved.indexes["station"])]["tasmax"].count()
    assert kit.gaps.observed_only(saved["tasmax"]).count() == observed < saved["tasmax"].count()


def test_15_takes_a_station_by_its_name(lesson, tmp_path):
    germany(3, 1985)
    lesson("15", files="germany.nc", stations=["brocken"], members=20, horizon=2020, soils=[75])
    assert [file.stem for file in tmp_path.glob("results/my_region/models/*")] == ["2006"]
