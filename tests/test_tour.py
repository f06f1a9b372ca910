"""The tour on users' own files, with only its settings changed."""

import pytest

import kit
from tests import notebooks

pytestmark = pytest.mark.slow
PARIS = "meteofrance/Q_75_previous-1950-2024_RR-T-Vent.csv.gz"
GERMANY = ("tmin.txt.gz", "tmax.txt.gz", "precip.txt.gz", "stations.txt")


def tour(folder, **settings):
    check = "assert mowing.sizes['member'] == 1000 and mowing.sel(year=2050).notnull().all()"
    notebook = notebooks.load("00_start_here", **settings)
    return notebooks.printed(notebooks.run(notebook, folder, then=[check]))


def test_tour_of_paris_says_that_it_compares_rain_gauges(reference, tmp_path):
    said = tour(tmp_path, file=str(reference / PARIS))
    assert "so RR is used" in said
    assert "Brussels" not in said


def test_tour_of_germany(reference, tmp_path):
    said = tour(tmp_path, file=[str(reference / "germany" / name) for name in GERMANY])
    assert "53 stations" in said
    assert "Too few" not in said
    assert "Brussels" not in said


def test_tour_of_a_single_rain_gauge_says_what_it_cannot_do(tmp_path):
    kit.datasets.station("tunis")["pr"].rename("60715").to_csv(tmp_path / "mine.csv")
    notebook = notebooks.load("00_start_here", file="mine.csv", variable="RR")
    said = notebooks.printed(notebooks.run(notebook, tmp_path))
    assert "Skipped. The setting file must hold 3 or more stations" in said
    assert "Brussels" not in said
    assert "Station 60715" in said
