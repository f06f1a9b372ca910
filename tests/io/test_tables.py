"""Wide and long tables, and the sources' own layouts."""

import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import kit
from kit.io import read_cells

NAN = np.nan
pytestmark = pytest.mark.filterwarnings("error::kit.DataWarning")
HYDROLAB = [
    ["Commune", "Antibes", "Contes", "Contes"],
    ["Lieu-dit", "La Garoupe", "La Grave", "Sclos"],
    ["Code commune", 4, 48, 48],
    ["x", 18522, 18792, None],
    ["y", 9878, 10010, None],
    ["z", 74, 188, None],
    ["Année", 32, 27, 8],
    [1959, 963, "LAC", 1247],
    [1961, 844, "ABS", 940],
]


def test_ap3c_columns_give_variables_and_keep_the_zero_of_codes(text_file):
    file = text_file(
        "AAAAMMJJ Tx03060 Tn03060 Tx89349H01", "19800101 5,5 -1 4", "19800102 6 NA 3,5"
    )
    weather = kit.io.read_stations(file)
    assert weather["station"].values.tolist() == ["03060", "89349H01"]
    assert_array_equal(weather["tasmax"], [[5.5, 4], [6, 3.5]])
    assert kit.io.read_table(file, "Tn").columns.tolist() == ["03060"]
    with pytest.raises(kit.InputError, match=r"tasmin, tasmax\. Choose one with variable="):
        kit.io.read_table(file)


@pytest.mark.parametrize("corner", ["Commune", "Localité"])
def test_hydrolab_sheet_with_twin_names_and_counts_beside_the_year(workbook, corner):
    file = workbook(Feuil1=[[corner, *HYDROLAB[0][1:]], *HYDROLAB[1:]])
    table = kit.io.read_table(file)
    assert table.columns.tolist() == ["Antibes", "Contes (La Grave)", "Contes (Sclos)"]
    assert table.index.tolist() == [1959, 1960, 1961]
    assert_array_equal(table, [[963, NAN, 1247], [NAN] * 3, [844, NAN, 940]])
    weather = kit.io.read_stations(file, variable="RR")
    assert_array_equal(weather["alt"], [74, 188, NAN])
    assert weather["pr"].attrs["units"] == "mm"


def test_scm_workbook_has_flows_then_bounds(workbook):
    flows = [[None, 1000, 2000], [25569, 1.234, 30], [25570, None, 31], [25571, 1.5, 32]]
    file = workbook(A=flows, B=[[1000, 2000], [0, 0], [1.25, 31], [None, 40]])
    table = kit.io.read_table(file)
    assert table.index[0] == pd.Timestamp("1970-01-01")
    assert_array_equal(table[["1000", "2000"]], [[1.234, 30], [NAN, 31], [1.5, 32]])
    assert kit.io.read_class_bounds(file) == {"1000": [0, 1.25], "2000": [0, 31, 40]}


def test_an_excel_97_workbook():
    file = Path(__file__).parents[1] / "samples" / "simulated_flows.xls"
    table = kit.io.read_table(file)
    assert table.index[0] == pd.Timestamp("2001-02-03")
    assert_array_equal(table[["1000", "2000"]], [[1.5, 30], [NAN, 31.25]])
    assert kit.io.read_class_bounds(file) == {"1000": [0, 2], "2000": [0, 31, 40]}


def test_class_bounds_from_text_must_increase(text_file):
    bounds = kit.io.read_class_bounds(text_file("Classes", "A;B", "0;0", "1,5;2", "3"))
    assert bounds == {"A": [0, 1.5, 3], "B": [0, 2]}
    with pytest.raises(kit.InputError, match="station B must increase"):
        kit.io.read_class_bounds(text_file("A,B", "0,5", "1,2"))


def test_sheets_named_after_variables_merge_and_others_are_reported(workbook):
    rows = [["date", "A"], [datetime.date(2001, 1, 1), 1], [datetime.date(2001, 1, 2), 2]]
    assert list(kit.io.read_stations(workbook(Tx=rows, RR=rows, Notes=[["x"]]))) == ["tasmax", "pr"]
    file = workbook(Nord=rows, Sud=[["date", "B"], *rows[1:]])
    with pytest.warns(kit.DataWarning, match="not read: 'Sud'"):
        assert kit.io.read_table(file).columns.tolist() == ["A"]
    assert kit.io.read_table(file, sheet="sud").columns.tolist() == ["B"]
    with pytest.raises(kit.InputError, match="no sheet 5"):
        kit.io.read_table(file, sheet=5)


def test_one_site_gives_its_variables_in_the_kit_s_units(text_file):
    file = text_file(
        "Date;Tn;Tx (K);Q [l/s];wind", ";°F;;;m/s", "2001-01-01;50;293,15;249;3", name="Brest.csv"
    )
    table = kit.io.read_table(file)
    assert table.columns.tolist() == ["tasmin", "tasmax", "flow", "wind"]
    assert_allclose(table, [[10, 20, 0.249, 3]])
    assert kit.io.read_table(file, "Tx").columns.tolist() == ["Brest"]


def test_files_of_one_site_merge_by_name(text_file):
    files = [text_file(f"date,{x}", "2001-01-01,1", name=f"{x}_Brest.csv") for x in ("Tn", "Tx")]
    assert kit.io.read_stations(files)["station"].values.tolist() == ["Brest"]


def test_rows_that_name_their_variable_and_unit(text_file):
    file = text_file(
        "site,date,parameter,value,unit",
        "B1,2001-01-01,Tx,1.5,degC",
        "B1,2001-01-01,débit,500,l/s",
        "A1,2001-01-01,Tx,274.15,K",
    )
    weather = kit.io.read_stations(file)
    assert_allclose(weather["tasmax"].sel(station=["A1", "B1"]), [[1, 1.5]])
    assert weather["flow"].sel(station="B1") == 0.5


def test_rows_above_the_dates_describe_the_stations(text_file):
    file = text_file("Station;A;A;B", "Lat;45,5;45,5;44°30'S", "Date;Tn;Tx;Tx", "2001-01-01;1;2;3")
    weather = kit.io.read_stations(file)
    assert_array_equal(weather["tasmax"], [[2, 3]])
    assert_array_equal(weather["lat"], [45.5, -44.5])


def test_the_variable_comes_from_the_name_a_dict_or_the_argument(text_file):
    lines = ["date,007", "2001-01-01,1"]
    named, plain = text_file(*lines, name="tmax_2001.txt"), text_file(*lines, name="a.csv")
    places = text_file(
        "id,nom,lat,lon,opened,closed", "7,Sète,43.4,3.7,1949-01-01,2020-01-01", name="b.csv"
    )
    assert list(kit.io.read_stations(named)) == ["tasmax"]
    with pytest.raises(kit.InputError, match=r"a\.csv does not say .* variable="):
        kit.io.read_stations([named, plain])
    weather = kit.io.read_stations({"RR": plain, "Tx": named, "stations": places})
    assert list(weather) == ["tasmax", "pr"]
    assert weather["name"].item() == "Sète"
    rain = text_file("date,007", "2001-01-01,9", name="pluie.csv")
    assert kit.io.read_table([named, rain], "pr").iloc[0, 0] == 9
    with pytest.warns(kit.DataWarning, match="its name suggests pr"):
        kit.io.read_stations(rain, variable="Tx")


def test_columns_names_what_the_kit_cannot_know(text_file):
    file = text_file("Quand;Lieu;Evap;Notes", "2001-01-01;A;1,5;3", "2001-01-01;B;2;cassé")
    meanings = {"quand": "date", "Lieu": "station", "Evap": "ETP", "Notes": None}
    assert_array_equal(kit.io.read_stations(file, columns=meanings)["pet"], [[1.5, 2]])
    with pytest.raises(kit.InputError, match="columns= names Evp"):
        kit.io.read_stations(file, columns=meanings | {"Evp": "pet"})


def test_totals_footnotes_and_repeated_headers_are_not_data(text_file):
    rows = ["date,A,B", "2001-01-01,1,2", "date,A,B", "2001-01-02,3,4", "Total,4,6", "Source: 2020"]
    assert_array_equal(kit.io.read_table(text_file(*rows)), [[1, 2], [3, 4]])
    with pytest.raises(kit.InputError, match="line 3"):
        kit.io.read_table(text_file("date,A,B", "2001-01-01,1,2", "date,B,A", "2001-01-02,3,4"))


@pytest.mark.parametrize(
    ("lines", "times"),
    [
        (["date,A", "3 févr. 2001,1", '"Feb 4, 2001",2'], ["2001-02-03", "2001-02-04"]),
        (["mois,A", "2001-11,1", "2002-01,2"], ["2001-11-01", "2001-12-01", "2002-01-01"]),
        (["an,mois,A", "2001,janvier,1", "2001,Feb,2"], ["2001-01-01", "2001-02-01"]),
        (
            ["date,time,A", "20010203,23:30,1", "20010203,24:00,2"],
            ["2001-02-03 23:30", "2001-02-04 00:00"],
        ),
        (
            ["date,A", "2/13/2001 12:00 AM,1", "2/13/2001 1:00 PM,2"],
            ["2001-02-13 00:00", "2001-02-13 13:00"],
        ),
        (
            ["t,A", "2020-10-25T02:00+02:00,1", "2020-10-25T02:00+01:00,2"],
            ["2020-10-25 00:00", "2020-10-25 01:00"],
        ),
        (
            ["t,A", "2020-10-25T00:00+02:00,1", "2020-10-26T00:00+01:00,2"],
            ["2020-10-25", "2020-10-26"],
        ),
        (["date,A", "36925.25,1", "36925.291666667,2"], ["2001-02-03 06:00", "2001-02-03 07:00"]),
        (["year,doy,A", "2000,366,1", "2001,1,2"], ["2000-12-31", "2001-01-01"]),
        (["Station;01/02/2001;13/02/2001", "A;1;2"], ["2001-02-01", "2001-02-13"]),
        (["date,A", "1990-02-03,1", "1993-11-20,2"], ["1990-02-03", "1993-11-20"]),
    ],
)
def test_forms_of_dates(text_file, lines, times):
    assert kit.io.read_table(text_file(*lines)).index.tolist() == pd.to_datetime(times).tolist()


@pytest.mark.parametrize("form", ["csv", "nc"])
def test_stations_are_picked_by_their_names_in_any_case(tmp_path, form):
    (tmp_path / "rr.csv").write_text("date,01,02,03\n2000-01-01,1,2,3\n2000-01-02,4,5,6\n")
    places = "code,name,lat,lon\n01,Évry,48.6,2.4\n02,Orly,48.7,2.4\n03,Melun,48.5,2.7\n"
    (tmp_path / "stations.csv").write_text(places, encoding="utf-8")
    files = sorted(tmp_path.glob("*.csv"))
    if form == "nc":
        kit.io.write_stations(kit.io.read_stations(files), tmp_path / "all.nc")
        files = [tmp_path / "all.nc"]
    weather = kit.io.read_stations(iter(files), stations=["EVRY", "03"])
    assert weather["pr"].to_pandas().to_dict("list") == {"01": [1, 4], "03": [3, 6]}
    assert kit.io.read_table(files, "RR", stations="orly").to_dict("list") == {"02": [2, 5]}
    with pytest.raises(kit.InputError, match="nearest are 'Melun' or '03'"):
        kit.io.read_stations(files, stations="Melum")


def test_a_part_is_read_by_stations_start_and_end(text_file):
    file = text_file(
        "date,A,B", "2000-12-31,1,2", "2001-01-01,3,4", "2001-12-31,5,6", "2002-01-01,7,8"
    )
    assert kit.io.read_table(file, stations="B", start=2001, end=2001)["B"].dropna().tolist() == [
        4,
        6,
    ]
    with pytest.raises(kit.InputError, match="stations='C' is not known"):
        kit.io.read_table(file, stations=["C"])
    with pytest.raises(kit.InputError, match="run from 2000-12-31 to 2002-01-01"):
        kit.io.read_table(file, start=2010)


def test_stations_in_rows_and_years_across(text_file):
    file = text_file("Poste;Nom;Lat;1990;1991;1992", "007;Sète;43,4;1;2;LAC", "008;Agde;43,3;4;5;6")
    weather = kit.io.read_stations(file, variable="RR")
    assert_array_equal(weather["pr"].sel(station=["007", "008"]), [[1, 4], [2, 5], [NAN, 6]])
    assert weather["name"].values.tolist() == ["Sète", "Agde"]
    assert weather["year"].values.tolist() == [1990, 1991, 1992]


def test_tables_without_dates(text_file):
    points = kit.io.read_table(
        text_file("Poste;x;pluie", ";km;mm", "007;-99;1 200,5", "008;2;-999")
    )
    assert points.index.tolist() == ["007", "008"]
    assert_array_equal(points[["x", "pluie"]], [[-99, 1200.5], [2, NAN]])
    assert kit.io.read_table(text_file("crue", "12,5", "13", "140,25"))["crue"].tolist() == [
        12.5,
        13,
        140.25,
    ]
    assert kit.io.read_table(text_file("12", "15")).iloc[:, 0].tolist() == [12, 15]


def test_cells_of_a_re_saved_file_keep_their_line_numbers(text_file):
    file = text_file("# note", "a;b", "", " '=x ;1,5", encoding="utf-16")
    assert read_cells(file) == [(1, ["# note"]), (2, ["a", "b"]), (4, ["=x", "1,5"])]
