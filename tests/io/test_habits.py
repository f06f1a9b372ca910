"""Habits of real files that could pass for something else."""

import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import kit

NAN = np.nan
pytestmark = pytest.mark.filterwarnings("error::kit.DataWarning")


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ("Débit l/s;Pluie en mm", {"flow": 0.05, "pr": 50}),
        ("Amont en l/s;Aval_l/s", {"Amont": 0.05, "Aval": 0.05}),
        ("precip_in;tmax_F", {"pr": 1270, "tasmax": 10}),
        ("rain (inches);T°min", {"pr": 1270, "tasmin": 50}),
        ("Tn （°F）;Tx", {"tasmin": 10, "tasmax": 50}),
        ("P (mm);T (°C)", {"pr": 50, "tas": 50}),
        ("Pune (IN);Aval (cm)", {"Pune (IN)": 50, "Aval": 50}),
        ("Q_in;Q_out", {"Q_in": 50, "Q_out": 50}),
    ],
)
def test_units_in_labels(text_file, labels, expected):
    table = kit.io.read_table(text_file(f"date;{labels}", "2001-01-13;50;50"))
    assert table.iloc[0].to_dict() == pytest.approx(expected)


@pytest.mark.parametrize("title", ["Débits journaliers en l/s", "Unité;l/s"])
def test_units_in_a_title_apply_to_every_column(text_file, title):
    file = text_file(title, "Date;A;B", "13/01/2001;1200;5")
    with pytest.warns(kit.DataWarning, match="read in l/s, as line 1 says"):
        assert_allclose(kit.io.read_table(file), [[1.2, 0.005]])
    assert_allclose(kit.io.read_table(file, units="m3/s"), [[1200, 5]])


@pytest.mark.parametrize(
    "lines",
    [
        ["Pluies de plus de 0,1 mm", "date;A", "2001-02-13;1,5"],
        ["date,A", ",m", "2001-02-13,1.5"],
        ["Y M D A", "2001 2 13 1.5"],
        ["AN;M;J;A", "2001;2;13;1,5"],
        ["year,mon,day,A", "2001,2,13,1.5"],
        ["Año;Mes;Día;A", "2001;2;13;1,5"],
        ["Year,Month,Date,A", "2001,2,13,1.5"],
        ["date;A", "mardi 13 février 2001;1,5", "Total annuel;1,5"],
        ['"date";"A"', '"1";2001-02-13;1,5'],
        ['"A"', '"2001-02-13" 1.5', '"2001-02-14" 2'],
        ["date,A", *(f"2001-02-{day}T09:00+10:00,1.5" for day in (13, 14, 15))],
        ["latitude,longitude", "45.7,3.1", "time,A", "2001-02-13,1.5"],
        ["insee,date,RR", "A,2001-02-13,1.5"],
    ],
)
def test_the_same_first_row_from_many_habits(text_file, lines):
    table = kit.io.read_table(text_file(*lines))
    assert table.head(1).to_dict() == {"A": {pd.Timestamp("2001-02-13"): 1.5}}


def test_months_and_water_years(text_file):
    ends = kit.io.read_stations(
        text_file("date,RR", "2001-01-31,1", "2001-02-28,2", "2001-04-30,3")
    )
    compact = kit.io.read_stations(text_file("mois,RR", "200101,1", "200102,2", "200104,3"))
    for weather in (ends, compact):
        assert_array_equal(weather["pr"][:, 0], [1, 2, NAN, 3])
        assert weather["pr"].attrs["units"] == "mm"
    years = text_file("Année hydrologique;A", "2000/01;1", "2001/02;3")
    assert kit.io.read_table(years).index.tolist() == [2000, 2001]


def test_midnight_written_as_24_hours_in_a_workbook(workbook):
    row = [datetime.date(2001, 1, 1), datetime.timedelta(hours=24), 1]
    table = kit.io.read_table(workbook(A=[["Date", "Heure", "A"], row]))
    assert table.index.tolist() == [pd.Timestamp("2001-01-02")]


@pytest.mark.parametrize(
    "header",
    [
        ["Date;Brest;;Lyon;", ";Tn;Tx;Tn;Tx"],
        [";Brest;Brest;Lyon;Lyon", "Date;Tn;Tx;Tn;Tx"],
        ["Date;Tn_Brest;Tx_Brest;Tn_Lyon;Tx_Lyon"],
    ],
)
def test_several_variables_for_each_station(text_file, header):
    weather = kit.io.read_stations(text_file(*header, "13/01/2001;1;2;3;4"))
    assert weather["tasmax"].to_pandas().iloc[0].to_dict() == {"Brest": 2, "Lyon": 4}


def test_names_and_codes_that_look_like_something_else(text_file):
    rivers = ["Rivière;Surface", "Seine;100", "Somme;50", "Loire;200"]
    assert kit.io.read_table(text_file(*rivers)).index.tolist() == ["Seine", "Somme", "Loire"]
    assert len(kit.io.read_table(text_file(*rivers[:2], rivers[3], "Somme;300"))) == 2
    correze = kit.io.read_table(text_file("code;pluie", "19031008;800", "19061001;900"))
    assert correze.index.tolist() == ["19031008", "19061001"]
    places = text_file("date,Dia,Mois", "2001-01-13,1.5,1")
    assert kit.io.read_table(places).columns.tolist() == ["Dia"]


@pytest.mark.parametrize(
    "lines",
    [
        ["STAID,DATE,RR,Q_RR", "7,19460101,34,0"],
        ["STAID,SOUID,DATE,RR,Q_RR", "7,1,19460101,3.4,0"],
        ["ID,DATE,ELEMENT,DATA_VALUE,M_FLAG,Q_FLAG,S_FLAG", "FRM00007149,19460101,PRCP,34,,,6"],
        ["station,date,variable,mesure,note", "7,1946-01-01,RR,3.4,"],
    ],
)
def test_variants_of_long_tables(text_file, lines):
    assert kit.io.read_stations(text_file(*lines))["pr"].item() == 3.4


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["Date;A;Date;B", "13/01/2001;1;20/01/2001;2"], "line 2: columns 1 and 3 hold different"),
        (["an;A", "1989;1", "1990-1992;3"], "line 3: '1990-1992'"),
        (["date,variable,a,b", "2001-01-01,RR,1,2"], "any of a, b may hold"),
        (
            ["date;A", *(f"2001-{k:02d}-01;1" for k in range(1, 13)), "13/01/2001;1"],
            "line 14.*swapped day and month",
        ),
    ],
)
def test_what_would_be_misread_is_refused(text_file, lines, message):
    with pytest.raises(kit.InputError, match=message):
        kit.io.read_table(text_file(*lines))


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["date,RR", "2001-01-13,-9.9"], r"missing=\[-9.9\]"),
        (["date,A", "2001-01-13,9999"], r"missing=\[9999\]"),
    ],
)
def test_what_may_be_misread_gives_a_warning(text_file, lines, message):
    with pytest.warns(kit.DataWarning, match=message):
        kit.io.read_table(text_file(*lines))


@pytest.fixture
def rain():
    dims, flags = ("time", "station"), {"flag_values": [0, 1], "flag_meanings": "observed filled"}
    return xr.Dataset(
        {
            "pr": (dims, [[40.0], [10.0], [20.0]], {"units": "0.1 mm"}),
            "pr_origin": (dims, np.int8([[1], [0], [0]]), flags),
        },
        {"time": pd.date_range("2001-01-01 12:00", periods=4)[[3, 0, 1]], "station": ["A"]},
    )


def test_netcdf_stations_get_the_dates_of_a_text_file_and_keep_their_flags(tmp_path, rain):
    rain.to_netcdf(tmp_path / "a.nc")
    weather = kit.io.read_stations(tmp_path / "a.nc")
    assert weather.indexes["time"].tolist() == pd.date_range("2001", periods=4).tolist()
    assert_array_equal(weather["pr_origin"][:, 0], np.int8([0, 0, -1, 1]), strict=True)
    assert weather["pr_origin"].attrs["flag_meanings"] == "observed filled"
    assert_array_equal(kit.io.read_table(tmp_path / "a.nc")["A"], [1, 2, NAN, 4])
    settled = kit.io.read_table(tmp_path / "a.nc", units="mm", missing=20)
    assert_array_equal(settled["A"], [10, NAN, NAN, 40])


def test_netcdf_stations_need_distinct_dates(tmp_path, rain):
    for data, message in ((rain.drop_vars("time"), "no dates"), (rain.isel(time=[0, 0]), "twice")):
        data.to_netcdf(tmp_path / "a.nc")
        with pytest.raises(kit.InputError, match=message):
            kit.io.read_stations(tmp_path / "a.nc")


def test_a_formula_that_was_never_calculated_is_reported(tmp_path):
    path = tmp_path / "rain.xlsx"
    cells = {"date": ["2020-01-01", "2020-01-02", "2020-01-03"], "A": [1, "=B2+1", 3]}
    pd.DataFrame(cells).to_excel(path, index=False, engine="openpyxl")
    with pytest.warns(kit.DataWarning, match="never calculated, as in cell B3"):
        assert kit.io.read_table(path)["A"].isna().tolist() == [False, True, False]


def test_monthly_rain_in_metres_may_be_a_daily_mean(tmp_path):
    months = pd.date_range("2000-01-01", periods=3, freq="MS")
    rain = xr.Dataset({"pr": ("time", [0.002] * 3, {"units": "m"})}, {"time": months})
    rain.to_netcdf(tmp_path / "rain.nc")
    with pytest.warns(kit.DataWarning, match="ERA5"):
        kit.io.read_grid(tmp_path / "rain.nc")
    rate = kit.io.read_grid(tmp_path / "rain.nc", units={"RR": "m/d"})["pr"]
    assert (rate.attrs["units"], float(rate[0])) == ("mm/d", 2)


def test_a_workbook_with_dates_before_1900(workbook):
    days = pd.date_range("1890-01-01", periods=2)
    table = kit.io.read_table(workbook(A=[["date", "A"], *([day.date(), 1] for day in days)]))
    assert table.index.tolist() == days.tolist()


@pytest.mark.parametrize(
    "lines",
    [
        ["date,P_mm,Tmax", "2001-01-13,1.5,30"],
        ["year day maxt rain", "() () (oC) (mm)", "2001 13 30.0 1.5"],
        ["Climate ID,Date/Time,Max Temp (°C),Total Precip (mm)", "6105976,2001-01-13,30,1.5"],
        ["Station number,Date,Rainfall amount (millimetres),Tx", "066062,2001-01-13,1.5,30"],
        ["valid_time,mx2t,tp", ",-,-", "2001-01-13,303.15,0.0015"],
    ],
)
def test_labels_and_units_of_other_services(text_file, lines):
    day = kit.io.read_table(text_file(*lines)).loc["2001-01-13"]
    assert day.to_dict() == pytest.approx({"tasmax": 30, "pr": 1.5})


def test_units_under_one_label_are_no_title_for_the_others(text_file):
    file = text_file("date,A,B", ",l/s,-", "2001-01-13,1000,2")
    assert kit.io.read_table(file, "flow").values.tolist() == [[1, 2]]


def test_columns_reaches_stations_that_are_named_above_or_within_the_labels(text_file):
    file = text_file("Code;1;2;3", "Année;12;21;13", "2001;10;3;5", "2002;1;1;5")
    table = kit.io.read_table(file, "pr", columns={"1": "Up", "3": None})
    assert table.to_dict("list") == {"Up": [10, 1], "2": [3, 1]}
    file = text_file("date,Tx03060,Tx03061", "2001-01-13,1,2")
    table = kit.io.read_table(file, "Tn", columns={"Tx03061": "Tn"})
    assert table.to_dict("list") == {"03061": [2]}


def test_notes_beside_two_header_rows_or_under_dates_across(text_file):
    file = text_file("Date,Brest,,Lyon,,Remarks", ",Tn,Tx,Tn,Tx,", "2001-01-13,1,2,3,4,checked")
    with pytest.warns(kit.DataWarning, match="left out"):
        assert kit.io.read_stations(file)["tasmax"].values.tolist() == [[2, 4]]
    file = text_file("station,2001-01-01,2001-01-02", "A,1,2", "# checked")
    assert kit.io.read_table(file).to_dict("list") == {"A": [1, 2]}


@pytest.mark.parametrize("corner", ["Date", "Station"])
def test_an_unknown_variable_under_a_station_keeps_its_name(text_file, corner):
    file = text_file(f"{corner},A,A,B", "Date,Tx,Gust,Tx", "2001-01-13,1,2,3")
    weather = kit.io.read_stations(file).isel(time=0)
    assert_array_equal([weather["tasmax"], weather["Gust"]], [[1, 3], [2, NAN]])


@pytest.mark.parametrize("blank", ["", "n/a"])
@pytest.mark.parametrize("order", [(0, 1, 2, 3), (0, 2, 1, 3)])
def test_a_place_that_a_stations_first_row_lacks_comes_from_a_later_one(text_file, blank, order):
    rows = [
        f"A,,{blank},2001-01-01,1",
        "A,Évry,48.6,2001-01-02,2",
        "B,Orly,48.7,2001-01-01,3",
        f"B,,{blank},2001-01-02,4",
    ]
    file = text_file("station,name,lat,date,RR", *(rows[k] for k in order))
    weather = kit.io.read_stations(file)
    assert weather["name"].values.tolist() == ["Évry", "Orly"]
    assert weather["lat"].values.tolist() == [48.6, 48.7]
