"""Each notebook on real files that differ from its example, with only its settings changed."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from nbclient.exceptions import CellExecutionError

import kit
from tests import notebooks
from tests import reference as real

pytestmark = pytest.mark.slow
EXAMPLES = (
    "Brussels|Belgium|Suffolk|Woolpit|NorESM2|Delaware|Trenton|Montague|Flat Brook|01463500|"
    "Coursegoules|Example:|Simulated S|Simulated t|Simulated catchment|simulated gauges"
)


@pytest.fixture
def lesson(reference, tmp_path, monkeypatch):
    """Run a notebook in the current folder, and return what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(number, **settings):
        [name] = [name for name in notebooks.NAMES if name.startswith(number)]
        executed = notebooks.run(notebooks.load(name, **settings), tmp_path)
        # The first two cells of code refuse the network and load Bokeh.
        outputs = [cell.outputs for cell in executed.cells if cell.cell_type == "code"][2:]
        assert set(re.findall(EXAMPLES, json.dumps(outputs))) == set()
        assert notebooks.stray_warnings(executed) == []
        return notebooks.printed(executed)

    return run


def sheets(name, made_from):
    book = pd.read_excel(f"results/{name}.xlsx", None, index_col=0, engine="openpyxl")
    assert made_from in book["Source"].index[0]
    return book


def germany(stations, first=1999):
    network = real.germany().sel(time=slice(str(first), None)).isel(station=slice(stations))
    kit.io.write_stations(network, "germany.nc")
    return network


def world(file, station, years, columns=None):
    weather = real.world_station(file, station).loc[str(years[0]) : str(years[1])]
    weather[columns or weather.columns].assign(station=station, **weather.attrs).to_csv("mine.csv")
    return weather


def brest(reference, last):
    """Six-minute rain."""
    rain = pd.read_csv(reference / "rain/guipavas_6min.csv.gz", index_col=0, parse_dates=True)
    rain[:last].to_csv("brest.csv")
    return rain["rain_mm"][:last]


def catchments(reference):
    names = ("airGR_19_french_catchments.csv.gz", "airGR_stations.csv")
    return [str(reference / "flows" / name) for name in names]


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


def test_02_saves_a_gappy_network_with_its_places(lesson, reference):
    rows = pd.read_csv(reference / "world/zambia.csv.gz").query("'2000' < date < '2010'")
    rows.to_csv("zambia.csv", index=False)
    assert "Skipped: this needs rain" in lesson("02", file="zambia.csv", variable="Tx")
    saved = kit.io.read_stations("results/02_tasmax_filled.nc")
    assert saved["lat"].sel(station="Chipata") == pytest.approx(-13.55)
    observed = rows[rows["station"].isin(saved.indexes["station"])]["tasmax"].count()
    assert kit.gaps.observed_only(saved["tasmax"]).count() == observed < saved["tasmax"].count()


def test_03_saves_the_corrected_series_and_a_planted_break(lesson):
    true = germany(6)
    broken = true.copy(deep=True)
    broken["tasmax"].loc[:"2003-06-30", "2761"] -= 2
    kit.io.write_stations(broken, "germany.nc")
    assert "only the training network has an answer key" in lesson("03", file="germany.nc")
    name = true["name"].sel(station="2761").item()
    breaks = sheets("03_tasmax_breaks", "germany.nc")["Breaks"].query(f"name == {name!r}")
    assert abs(breaks["date"] - pd.Timestamp("2003-07-01")).min().days < 30
    saved = kit.io.read_stations("results/03_tasmax_homogenised.nc")
    assert abs((saved["tasmax"] - true["tasmax"]).sel(station="2761").mean()) < 0.3
    np.testing.assert_allclose(saved["alt"], true["alt"])


def test_04_on_a_southern_station_without_neighbours(lesson):
    weather = world("stations", "Bulawayo", (1980, 1999))
    said = lesson("04", file="mine.csv", members=20, end="2025-12-31", first_year=1980)
    assert "Skipped: this section needs two stations" in said
    saved = xr.load_dataset("results/five_members.nc").sel(time=slice("1980", "1999"))
    assert saved["tasmax"].mean() == pytest.approx(weather["tasmax"].mean(), abs=0.4)


def test_05_without_tn(lesson):
    weather = world("stations", "Kankan", (1975, 1995), ["pr", "tasmax"])
    said = lesson("05", file="mine.csv", members=20, baseline=1985, horizon=2010)
    assert "Skipped: degree-days need Tn and Tx" in said
    assert "The onset comes around" in said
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
    assert "Reference years: 1986-2005" in lesson("07", file="bordeaux.csv", runs_folder="runs")
    saved = kit.io.load_netcdf("results/corrected_models.nc").sel(time=slice("1986", "2005"))
    means = saved["tasmax"].mean("time").to_numpy().ravel()
    np.testing.assert_allclose(means, [rows["tasmax"].mean()] * 2, atol=0.2)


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
    assert "Skipped: this needs daily rain" in lesson("10", file="gauges.csv", column="RAIN")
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


def test_11_skips_its_check_on_twenty_years(lesson, reference):
    stations = ["A273011002", "la meurthe a saint die des vosges", "B222001001"]
    said = lesson("11", file=catchments(reference), stations=stations)
    assert "Skipped: half the years are too few" in said
    assert "La Meuse à Saint-Mihiel" in sheets("11_joint_floods", "airGR")["Ten-year floods"].index


def test_12_keeps_every_step_of_a_recording_gauge(lesson, reference):
    rain = brest(reference, "2006").asfreq("6min")
    steps = rain.to_numpy() / rain.mean()
    sizes = [1, 2, 4, 8, 16]
    moments = [np.nanmean(steps.reshape(-1, size).mean(axis=1) ** 2) for size in sizes]
    said = lesson("12", file="brest.csv", thresholds=[0, 0.2, 0.5])
    assert f"K(2) = {-np.polyfit(np.log(sizes), np.log(moments), 1)[0]:.3f}" in said
    assert "Gauges" not in sheets("12_multifractal", "brest.csv")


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


def test_15_takes_a_station_by_its_name(lesson, tmp_path):
    germany(3, 1985)
    lesson("15", files="germany.nc", stations=["brocken"], members=20, horizon=2020, soils=[75])
    assert [file.stem for file in tmp_path.glob("results/my_region/models/*")] == ["2006"]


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


def test_18_on_a_chilean_river(lesson):
    weather = real.world_station("rivers", "Cauquenes").loc["1985":"2000"]
    weather.assign(flow=weather["flow"] * 622 / 86.4).to_csv("river.csv")
    lesson("18", file="river.csv", area=622, lat=-36, members=20, horizon=2030, scenario="ssp245")
    balance = sheets("18_river", "river.csv")["Daily balance (mm)"]
    assert balance["flow"].mean() == pytest.approx(weather["flow"].mean(), rel=0.2)


@pytest.mark.parametrize(
    ("number", "setting", "message"),
    [
        ("06", "file", "The settings file and station must give daily rain, with PET"),
        ("07", "runs_folder", "Give your observations in the setting file"),
        ("10", "network_file", "The setting network_file must hold 8 or more gauges"),
    ],
)
def test_what_cannot_be_used_stops_the_lesson_in_a_few_lines(lesson, number, setting, message):
    world("stations", "Samaru", (1960, 1965))
    with pytest.raises(CellExecutionError, match=message) as stop:
        lesson(number, **{setting: "mine.csv"})
    assert "_lessons.py" not in str(stop.value)
