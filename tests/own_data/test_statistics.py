"""Lessons on real files that differ from their examples, with only their settings changed."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kit
from tests import reference as real
from tests.own_data.files import brest, catchments, germany, sheets, world

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("step", ["YS", "MS"])
def test_08_counts_years_in_yearly_and_monthly_values(lesson, step):
    maxima = real.danube()[["s1", "s12"]].resample(step).max()
    maxima.to_csv("maxima.csv")
    said = lesson("08", file="maxima.csv", station="S12", start_month=1)
    assert "s12: 51 years" in said
    assert "Skipped: peaks over a threshold need daily values" in said
    saved = sheets("08_return_levels", "maxima.csv")["Yearly values"]
    np.testing.assert_allclose(saved.iloc[:, 0], maxima["s12"].resample("YS").max())


def test_09_chooses_the_usable_stations_of_a_gappy_network(lesson, reference):
    file = str(reference / "meteofrance/Q_75_previous-1950-2024_RR-T-Vent.csv.gz")
    said = lesson("09", file=file, variable="RR", target="paris montsouris", yearly="sum")
    assert "To explain: PARIS-MONTSOURIS" in said
    book = sheets("09_regression_and_pca", "Q_75")
    assert len(book["Scores"]) >= 50
    assert "PARIS-MONTSOURIS" in book["Loadings"].index


def test_09_takes_a_list(lesson):
    names = germany(6)["name"].values.tolist()
    lesson("09", file="germany.nc", variable="Tx", stations=["2761", "brocken", "356"], unit="°C")
    kept = sheets("09_regression_and_pca", "germany.nc")["Loadings"].index
    assert list(kept) == [names[2], names[0], names[3]]


def test_10_maps_the_yearly_rain_of_a_daily_network(lesson):
    rain = germany(53, 1999)["pr"]
    said = lesson("10", network_file="germany.nc")
    assert "This one is by ordinary kriging" in said
    saved = xr.load_dataset("results/10_kriged_map.nc")["estimate"]
    assert 47 < saved["lat"].mean() < 55
    assert saved.mean() == pytest.approx(365.25 * rain.mean().item(), rel=0.15)
    assert "BROCKEN" in sheets("10_stations", "germany.nc")["Stations"].index


def test_10_maps_a_table_of_gauges_without_a_terrain(lesson):
    network = real.germany()
    table = network["pr"].mean("time").to_dataframe("rain").set_index("name")
    table.assign(rain=365.25 * table["rain"]).rename(columns=str.upper).to_csv("gauges.csv")
    said = lesson("10", file="gauges.csv", column="RAIN")
    assert "Skipped: this needs daily rain" in said
    assert "with alt" in said
    assert 5 < xr.load_dataset("results/10_kriged_map.nc")["lon"].mean() < 15


def test_11_takes_some_stations_of_a_folder_over_their_common_years(lesson, tmp_path):
    (tmp_path / "rivers").mkdir()
    for code, first in {"s1": "1960", "s12": "1985", "s20": "1960", "s30": "1960"}.items():
        real.danube()[[code]][first:].to_csv(f"rivers/{code}.csv")
    said = lesson("11", file="rivers", stations=["S1", "s12", "s30"])
    assert "These 3 gauges were all open from 1985 to 2010" in said
    assert "have a gap" not in said
    period, low, high = sheets("11_joint_floods", "rivers")["All above ten years"].loc["smooth"]
    assert low < period < high
    assert period > 10


def test_11_gives_no_figure_for_rivers_that_flood_in_different_seasons(lesson):
    flows = real.danube()["s1"]
    seasons = {f"river {k}": np.roll(flows, 122 * k) for k in range(3)}
    pd.DataFrame(seasons, flows.index).to_csv("seasons.csv")
    assert "over 10,000" in lesson("11", file="seasons.csv")
    saved = sheets("11_joint_floods", "seasons.csv")["All above ten years"]
    assert saved["return period (years)"].tolist() == ["unknown", "over 10,000"]


def test_11_skips_its_check_on_twenty_years(lesson, reference):
    stations = ["A273011002", "la meurthe a saint die des vosges", "B222001001"]
    said = lesson("11", file=catchments(reference), stations=stations)
    assert "Skipped: half the years are too few" in said
    assert "La Meuse à Saint-Mihiel" in sheets("11_joint_floods", "airGR")["Ten-year floods"].index


def test_16_tests_the_readers_river_for_a_trend(lesson, reference):
    said = lesson("16", file=catchments(reference), station="la bruche a russ wisches")
    assert "La Bruche" in said
    flows = pd.read_csv(catchments(reference)[0]).query("code == 'A273011002'")["Qls"] / 1000
    minima = sheets("16_low_flows", "airGR")["Yearly minima"]
    assert minima["VCN10"].min() == pytest.approx(flows.rolling(10).mean().min())


def test_17_calls_a_recording_gauge_measured(lesson, reference):
    rain = brest(reference, "2017")
    said = lesson("17", file="brest.csv")
    assert "Measured curves" in said
    assert "Simulated" not in said
    maxima = sheets("17_design_storms", "brest.csv")["Measured maxima (mm)"]
    assert maxima["6min"].max() == pytest.approx(rain.max())


def test_17_calls_the_hours_of_a_daily_gauge_simulated(lesson):
    weather = world("rivers", "Cauquenes", (1980, 1999), ["pr"])
    (weather["flow"] * 622 / 86.4).to_csv("river.csv")
    assert "Simulated curves" in lesson("17", file="mine.csv", flow_file="river.csv", area=622)
    assert {"Simulated depths (mm)", "Gradex floods"} <= set(sheets("17_design_storms", "mine.csv"))


def test_17_keeps_the_days_that_lack_one_step_for_the_gradex(lesson):
    weather = real.world_station("rivers", "Cauquenes").loc["1980":"1991"]
    flows, daily = weather["flow"] * 622 / 86.4, weather["pr"].round().fillna(0)
    steps = pd.DataFrame(0.0, daily.index, range(144))
    steps[72] = daily  # each day's rain falls at noon
    steps.iloc[::10, 30] = np.nan  # were these days void, no year would be complete
    times = pd.date_range(daily.index[0], periods=steps.size, freq="10min", name="time")
    pd.Series(steps.to_numpy().ravel(), times, name="rain").to_csv("gauge.csv")
    flows.to_csv("river.csv")
    lesson("17", file="gauge.csv", flow_file="river.csv", area=622)
    from_whole_days = kit.frequency.gradex(flows, daily, area=622).return_level([10, 100, 1000])
    saved = sheets("17_design_storms", "gauge.csv")["Gradex floods"]["return_level"]
    np.testing.assert_allclose(saved, from_whole_days)
