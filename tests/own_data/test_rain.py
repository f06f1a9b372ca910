"""Lessons on real files that differ from their examples, with only their settings changed."""

import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from nbclient.exceptions import CellExecutionError

import kit
from tests.own_data.files import brest, germany, sheets, world

pytestmark = pytest.mark.slow


def test_12_keeps_every_step_of_a_recording_gauge(lesson, reference):
    rain = brest(reference, "2006").asfreq("6min")
    steps = rain.to_numpy() / rain.mean()
    sizes = [1, 2, 4, 8, 16]
    moments = [np.nanmean(steps.reshape(-1, size).mean(axis=1) ** 2) for size in sizes]
    said = lesson("12", file="brest.csv", thresholds=[0, 0.2, 0.5])
    assert f"K(2) = {-np.polyfit(np.log(sizes), np.log(moments), 1)[0]:.3f}" in said
    assert sheets("12_multifractal", "brest.csv")["Ranges"].iloc[0, 0] == 1
    assert not Path("results/12_gauges.xlsx").exists()


def test_12_on_a_network(lesson):
    network = germany(20, first=2004)
    said = lesson("12", file="germany.nc")
    by_hand, by_the_kit = re.findall(r"(?:By hand|The kit): α = (.*), C1 = (.*)", said)
    np.testing.assert_allclose(np.array(by_hand, float), np.array(by_the_kit, float), atol=0.011)
    assert set(sheets("12_gauges", "germany.nc")["Gauges"].index) <= set(network["name"].values)


@pytest.mark.parametrize("number", ["12", "13"])
def test_monthly_rain_is_refused_under_the_name_of_the_setting(lesson, number):
    world("stations", "Samaru", (1960, 1975))["pr"].resample("MS").sum().to_csv("months.csv")
    with pytest.raises(CellExecutionError, match=r"InputError.*The setting file must hold rain"):
        lesson(number, file="months.csv")


def test_13_on_a_tropical_gauge(lesson):
    world("stations", "Samaru", (1960, 1975))
    said = lesson("13", file="mine.csv", alphas=[0.5, 1.5], c1s=[0.1, 0.2], members=2, c1=0.2)
    assert "Station Samaru" in said
    assert sheets("13_cascades", "mine.csv")["Sliders of the gauge"].loc["c1", "value"] == 0.2


def test_14_on_one_recording_gauge(lesson, reference, tmp_path):
    rain = brest(reference, "2011")
    assert "Skipped: maps need a grid" in lesson("14", gauge_file="brest.csv")
    assert not (tmp_path / "results/downscaled_rain.nc").exists()
    assert "one gauge, 2006" in repr(kit.cascade.load("results/rain_model.json"))
    saved = xr.load_dataset("results/ten_minute_rain.nc")["pr"].isel(member=0)
    assert saved.sum() == pytest.approx(rain.sum(), rel=0.1)


def test_14_saves_every_day_of_a_grid_with_the_readers_parameters(lesson, reference):
    file = str(reference / "rain/bcsd_obs_1999.nc")
    lesson("14", file=file, alpha=1.2, c1=0.2, levels=2, members=2)
    fitted, thesis = (xr.load_dataset(f"results/downscaled_rain{x}.nc") for x in ("", "_thesis"))
    assert fitted.sizes["time"] == thesis.sizes["time"] == 365
    assert (thesis["pr"].alpha, thesis["pr"].c1) == (1.2, 0.2)
    assert thesis["pr"].mean() == pytest.approx(fitted["pr"].mean().item(), rel=1e-3)
