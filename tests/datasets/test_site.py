import numpy as np
import pandas as pd
import pytest

import kit
from kit.core.origin import observed_only, with_origin


@pytest.fixture
def file(tmp_path):
    days = pd.date_range("2001-01-01", periods=6).strftime("%Y-%m-%d")
    gauge = pd.DataFrame({"station": "007", "date": days, "RR": 1.0})
    full = pd.DataFrame({"station": "008", "date": days[1:5], "TN": 2.0, "TX": 9.0, "RR": 3.0})
    pd.concat([gauge, full.drop(2)]).to_csv(tmp_path / "mine.csv", index=False)
    return tmp_path / "mine.csv"


def test_the_fullest_station_is_chosen_and_named(file, capsys):
    weather = kit.datasets.site(file, lat=45)
    np.testing.assert_array_equal(weather["tasmax"], [9, 9, np.nan, 9])
    assert weather.attrs["lat"] == 45
    assert "Station 008 (the fullest record of 2)" in capsys.readouterr().out


def test_a_named_station_has_only_its_own_variables(file):
    assert kit.datasets.site(file, station="007").to_dict("list") == {"pr": [1.0] * 6}
    with pytest.raises(kit.InputError, match="'007', '008'"):
        kit.datasets.site(file, station="9")


def test_a_file_that_lacks_what_the_lesson_needs_is_refused(file):
    with pytest.raises(kit.InputError, match=r"008 .* has 0.0 years of daily Tn .* setting file"):
        kit.datasets.site(file, "tunis", needs=("Tn", "Tx"))


@pytest.fixture
def named(tmp_path):
    (folder := tmp_path / "mine").mkdir()
    (folder / "RR.csv").write_text("date,1,2,3\n2001-01-13,1,2,3\n2001-01-14,4,5,6\n")
    (folder / "stations.csv").write_text(
        "station,name,lat,lon,area\n1,Évry,48,2,10\n2,Orly,49,2,20\n3,Brest,48,-4,30\n", "utf-8"
    )
    return folder


def test_a_name_serves_for_a_code_and_a_wrong_one_lists_the_nearest(named):
    assert kit.datasets.site(named, station="EVRY", variable="RR")["pr"].tolist() == [1, 4]
    table = kit.datasets.records(named, "RR", ["brest", 2])
    assert table.to_dict("list") == {"Brest": [3, 6], "Orly": [2, 5]}
    assert table.attrs["area"]["Brest"] == 30
    with pytest.raises(kit.InputError, match="The nearest are 'Orly' or '2', "):
        kit.datasets.records(named, "RR", "Orli")


def test_short_steps_are_added_up_into_days(tmp_path):
    ends = pd.date_range("2001-01-01 00:10", periods=3 * 144, freq="10min", name="date")
    pd.DataFrame({"RR": 0.5}, ends).to_csv(file := tmp_path / "mine.csv")
    assert kit.datasets.site(file)["pr"].tolist() == [72] * 3
    assert len(kit.datasets.site(file, daily=False)) == 3 * 144


def test_a_saved_result_says_what_it_was_made_from(tmp_path):
    rain = kit.datasets.station("tunis")[["pr"]]
    kit.datasets.save({"Rain": rain.head()}, tmp_path / "a.xlsx", None)
    assert (
        "An example"
        in pd.read_excel(tmp_path / "a.xlsx", "Source", engine="openpyxl")["made_from"].item()
    )
    kit.datasets.save(rain["pr"].to_xarray(), tmp_path / "a.nc", "mine.csv")
    assert kit.io.load_netcdf(tmp_path / "a.nc").attrs["made_from"] == "mine.csv"
    kit.datasets.save(kit.generator.fit(rain), tmp_path / "a.json", None)
    assert "An example" in (tmp_path / "a.json").read_text()
    assert list(kit.generator.load(tmp_path / "a.json").variables) == ["pr"]
    kit.datasets.save(kit.bias.fit(rain, 2 * rain, classes=1), tmp_path / "b.nc", None)
    assert "An example" in kit.io.load_netcdf(tmp_path / "b.nc").attrs["made_from"]
    assert kit.bias.load(tmp_path / "b.nc").variables == ("pr",)


def test_a_cleaned_table_replaces_its_stations_and_keeps_its_gaps(tmp_path):
    days = pd.date_range("2001-01-01", periods=4)
    raw = pd.DataFrame({"a": [1.0, 46.0, 3.0, 4.0], "b": 7.0}, days)
    raw.to_csv(file := tmp_path / "Tx.csv")
    cleaned = {"Tx": pd.DataFrame({"a": [2.0, None, 4.0]}, days[:3])}
    assert kit.datasets.site(file, station="a", cleaned=cleaned)["tasmax"].fillna(0).tolist() == [
        2,
        0,
        4,
    ]
    assert kit.datasets.site(file, station="b", cleaned=cleaned)["tasmax"].tolist() == [7] * 4
    elsewhere = {"Tx": cleaned["Tx"].rename(columns={"a": "S01"})}
    assert kit.datasets.site(file, station="a", cleaned=elsewhere)["tasmax"].equals(raw["a"])


def test_a_cleaned_table_keeps_the_mark_of_its_filled_values(tmp_path):
    days = pd.date_range("2001", periods=3, name="date")
    pd.DataFrame({"station": "A", "Tx": [1, None, 3], "RR": 0.0}, days).to_csv(tmp_path / "a.csv")
    filled = with_origin(pd.DataFrame({"A": [1.0, 2, 3]}, days), [0, 1, 0])
    weather = kit.datasets.site(tmp_path / "a.csv", cleaned={"Tx": filled})
    assert weather["tasmax"].tolist() == [1, 2, 3]
    assert observed_only(weather).count().to_dict() == {"tasmax": 2, "pr": 3}
