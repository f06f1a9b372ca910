"""Habits of keepers and loggers that once gave wrong numbers in silence."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import kit
from kit.io import _sheets

DAYS = pd.date_range("2001-01-01", periods=90)


def daily(label, cells, separator=","):
    rows = (f"{day:%Y-%m-%d}{separator}{cell}" for day, cell in zip(DAYS, cells, strict=False))
    return [f"date{separator}{label}", *rows]


def values(file, *arguments, **options):
    return kit.io.read_table(file, *arguments, **options).iloc[:, 0].tolist()


@pytest.mark.parametrize(("separator", "mark"), ["\t.", ";,", ";.", " .", ",."])
def test_a_mark_for_thousands_or_decimals_is_asked_about(text_file, separator, mark):
    file = text_file(*daily("flow", [950] * 80 + [f"1{mark}402"], separator))
    with pytest.raises(kit.InputError, match=r"line 82.*decimal="):
        kit.io.read_table(file)
    assert values(file, decimal=",."[mark == ","])[-1] == 1402
    assert values(file, decimal=mark)[-1] == 1.402


@pytest.mark.parametrize(
    ("label", "cells", "separator", "first"),
    [
        ("flow", ["1.402"] * 80 + ["0.950"], "\t", 1.402),
        ("flow", ["1.402"] * 80 + ["950,5"], ";", 1402),
        ("flow", ["1.402", "2.310"], ",", 1.402),
        ("Tx", ["12,402", "13,310"], ";", 12.402),
    ],
)
def test_the_file_settles_its_mark_where_it_can(text_file, label, cells, separator, first):
    assert values(text_file(*daily(label, cells, separator)))[0] == first


def test_a_mark_that_is_settled_late_holds_for_later_blocks(text_file, monkeypatch):
    monkeypatch.setattr(_sheets, "_BLOCK_BYTES", 1000)
    file = text_file(*daily("flow", [950] * 60 + ["950,5"] * 29 + ["1.402"], ";"))
    assert values(file)[-2:] == [950.5, 1402]


@pytest.mark.parametrize("header", ["value,unit_of_measure", "Q,Unité", "Brest,units"])
def test_a_unit_in_its_own_column(text_file, header):
    file = text_file(*daily(header, ["100,ft^3/s", "100,l/s", "86.4,ML/day"]))
    assert_allclose(values(file), [2.8316847, 0.1, 1])


def test_a_column_of_units_applies_to_the_variables_that_it_can_measure(text_file):
    table = kit.io.read_table(text_file(*daily("Q,unit,Tx", ["1500,l/s,20"])))
    assert table.iloc[0].to_dict() == {"tasmax": 20, "flow": 1.5}


@pytest.mark.parametrize(
    "word", ["tr", "TR.", "T", "Traces", "<0.1", "< 0,1", "nil", "dry", "Néant", "sec", "8888"]
)
def test_a_trace_or_a_dry_day_is_an_observed_zero(text_file, word):
    file = text_file(*daily("rain", ["2.5", word, "NA"], ";"))
    assert_array_equal(values(file), [2.5, 0, np.nan])


def test_dry_words_and_codes_mean_nothing_in_other_variables(text_file):
    rows = ["Tx,nil", "RR,nil", "Q,8888"]
    file = text_file("date,variable,value", *(f"2001-01-01,{x}" for x in rows), "2001-01-02,Tx,3")
    assert_array_equal(kit.io.read_table(file).iloc[0], [np.nan, 0, 8888])
    with pytest.raises(kit.InputError, match=r"'nil'.*variable="):
        kit.io.read_table(text_file(*daily("Brest", [3, "nil"])))


def test_dashes_are_dry_days_in_a_register_that_never_writes_zero(text_file):
    with pytest.warns(kit.DataWarning, match="dashes"):
        assert values(text_file(*daily("RR", ["-", "-", 4.5] * 30)))[:3] == [0, 0, 4.5]
    assert np.isnan(values(text_file(*daily("RR", ["-", 0, 4.5] * 30)))[0])
    assert np.isnan(values(text_file(*daily("RR", ["-", "-", 4.5] * 30)), missing="-")[0])


def test_a_marked_measurement_is_not_advised_away(text_file):
    with pytest.raises(kit.InputError, match="number alone") as refusal:
        kit.io.read_table(text_file(*daily("RR", [3.5, "12.5*"])))
    assert "missing=" not in str(refusal.value)


@pytest.mark.parametrize("read", [kit.io.read_stations, kit.io.read_grid])
def test_days_stamped_at_midnight_and_at_noon_are_the_same_days(tmp_path, read):
    for name, hours in (("tasmin", 0), ("tasmax", 12)):
        time = DAYS + pd.Timedelta(hours, "h")
        xr.Dataset({name: ("time", np.arange(90) / 9)}, {"time": time}).to_netcdf(tmp_path / name)
    weather = read([tmp_path / "tasmin", tmp_path / "tasmax"])
    assert weather.indexes["time"].equals(DAYS)
    assert_array_equal(weather["tasmin"], weather["tasmax"])


def test_a_midnight_that_closes_its_date(text_file):
    rows = [f"2015-05-0{day} {h % 24}:00,{day * h}" for day in (1, 2, 3) for h in range(1, 25)]
    assert values(text_file("date,rain", *rows), daily=True)[:3] == [300, 600, 900]


@pytest.mark.parametrize("order", [1, -1])
def test_an_ordinary_midnight_stays_in_either_order(text_file, order):
    rain = pd.Series(np.arange(72.0), pd.date_range("2015-05-01", periods=72, freq="h"))
    rows = [f"{hour},{x}" for hour, x in rain.items()]
    assert values(text_file("date,rain", *rows[::order])) == rain.tolist()


@pytest.mark.parametrize("zone", ["Europe/Vienna", "America/Santiago", "Asia/Kolkata"])
@pytest.mark.parametrize("order", [1, -1])
def test_local_hours_make_local_days_across_both_clock_changes(text_file, zone, order):
    hours = pd.date_range("2021-03-01 01:00", "2021-11-10", freq="h", tz=zone)
    rain = pd.Series(np.random.default_rng(0).integers(0, 30, len(hours)) / 10, hours)
    rows = [f"{hour:%Y-%m-%d %H:%M},{x}" for hour, x in rain.items()]
    file = text_file("date,rain", *rows[::order])
    assert values(file, timezone=zone) == rain.tolist()
    expected = rain.groupby((hours - pd.Timedelta(1, "h")).date).sum()
    assert_allclose(values(file, timezone=zone, daily=True)[: len(expected)], expected)
    june = values(file, timezone=zone, daily=True, start="2021-06-01", end="2021-06-30")
    assert_allclose(june, expected[92:122])


def test_a_logger_in_winter_time_keeps_its_days_and_one_in_utc_is_shifted(text_file):
    hours = pd.date_range("2021-03-25 01:00", periods=240, freq="h")
    rows = [f"{hour},{k}" for k, hour in enumerate(hours)]
    options = {"daily": True, "timezone": "Europe/Paris"}
    expected = np.arange(240).reshape(10, 24).sum(axis=1)
    assert_allclose(values(text_file("date,rain", *rows), **options)[:10], expected)
    assert_allclose(values(text_file("Date (TU),rain", *rows), **options)[1:10], expected[1:] - 24)


def test_evening_readings_keep_their_day_in_any_zone(text_file):
    file = text_file("date,Tx", *(f"2001-01-0{day} 18:00,5" for day in (1, 2, 3)))
    assert kit.io.read_table(file, timezone="Asia/Tokyo").index.equals(DAYS[:3])


@pytest.mark.parametrize(
    ("rows", "advice"),
    [
        ([f"2021-10-31 0{h}:00,{k}" for k, h in enumerate([1, 2, 2, 3])], "timezone="),
        ([f"{day:%Y-%m-%d},{k}" for day in DAYS for k in (1, 2)], "columns="),
    ],
)
def test_repeats_that_are_measurements_are_not_advised_away(text_file, rows, advice):
    with pytest.raises(kit.InputError, match=advice) as refusal:
        kit.io.read_table(text_file("date,rain", *rows))
    assert "duplicates=" not in str(refusal.value)


def tips(days):
    """A simulated bucket of 0.2 mm, with a storm on each of these days from 1 January 2001."""
    rng = np.random.default_rng(0)
    storms = [86400 * day + 30000 + rng.integers(0, 7200, rng.integers(5, 90)) for day in days]
    seconds = pd.to_timedelta(np.sort(np.concatenate(storms)), "s")
    return pd.Series(0.2, DAYS[0] + seconds, name="rain")


@pytest.mark.parametrize("stamp", ["%Y-%m-%d %H:%M:%S", "%Y-%m-%d %H:%M"])
def test_a_log_of_tips_gives_each_day_its_sum(text_file, stamp):
    log = tips([0, 1, 5, 9, 400, 401])
    file = text_file("date,rain", *(f"{time:{stamp}},0.2" for time in log.index))
    expected = np.bincount((log.index - DAYS[0]).days) * 0.2
    expected[10:400] = np.nan  # a year without a tip is a broken gauge
    assert_allclose(values(file, daily=True), expected)


def test_other_uneven_steps_are_refused(text_file):
    rows = [f"{time},{10 + k % 7}" for k, time in enumerate(tips(range(5)).index.unique())]
    with pytest.raises(kit.InputError, match="even steps"):
        kit.io.read_table(text_file("date,T (°C)", *rows), daily=True)


def test_a_log_of_tips_gives_the_maxima_of_a_sliding_hour():
    log = tips(range(0, 3652, 7))
    sliding = log.rolling("1h").sum().groupby(log.index.year).max()
    curves = kit.frequency.idf(log, ["1h"], start_month=1)
    assert_allclose(curves.maxima["1h"], sliding, atol=0.41)


@pytest.mark.parametrize(
    "spellings", [("Brest.", "Brest"), ("St-Malo", "St Malo"), ("Saint-Malo", "ST. MALO")]
)
def test_one_station_spelt_twice(text_file, spellings):
    file = text_file("station,date,RR", *(f"{x},200{k},{k}" for k, x in enumerate(spellings)))
    with pytest.warns(kit.DataWarning, match="read as one station"):
        assert kit.io.read_table(file).to_numpy().tolist() == [[0], [1]]


def test_signs_within_numbers_tell_stations_apart(text_file):
    file = text_file("station,year,RR", "P1.11,2001,1", "P11.1,2002,2")
    assert kit.io.read_table(file).shape == (2, 2)


@pytest.mark.parametrize(
    "labels",
    [
        "TMPMIN,TMPMAX,PRECIP",
        "mint,maxt,rain",
        "Temperatura mínima,Temperatura máxima,Precipitación",
        "Temp. Mínima (°C),Temp. Máxima (°C),Chuva (mm)",
    ],
)
def test_labels_of_other_services_and_languages(text_file, labels):
    table = kit.io.read_table(text_file(*daily(labels, ["1,9,4"])))
    assert table.iloc[0].to_dict() == {"tasmin": 1, "tasmax": 9, "pr": 4}


def test_a_stray_cell_is_refused_before_the_sheet_is_laid_out(workbook, monkeypatch):
    file = workbook(A=[["date", "RR"], ["2001-01-01", 1]])
    book = openpyxl.load_workbook(file)
    book["A"]["AZ1048576"].number_format = "0.0"
    book.save(file)
    assert values(file) == [1]  # a format alone fills no cell
    book["A"]["AZ1048576"] = "x"
    book.save(file)
    monkeypatch.delattr(_sheets, "CalamineWorkbook")
    with pytest.raises(kit.InputError, match="AZ1048576"):
        kit.io.read_table(file)


def test_hours_are_no_daily_readings_however_the_rows_are_cut_into_files(text_file):
    first = text_file(
        "station,date,temp", "A,2001-01-01 02:00,1", "A,2001-01-05 02:00,2", name="a.csv"
    )
    last = text_file("station,date,temp", "A,2001-01-05 03:00,3", name="b.csv")
    found = kit.io.read_table([first, last]).dropna()
    assert found.index.hour.tolist() == [2, 2, 3]


def test_caravans_flow_is_a_depth_in_capitals_too(text_file):
    file = text_file("DATE,TOTAL_PRECIPITATION_SUM,STREAMFLOW", "2001-01-01,4,2")
    assert kit.io.read_table(file, area=432)["flow"].item() == 10


@pytest.mark.parametrize(
    "lines",
    [
        ["code,lat,alt,area", 'A,45.125,"1,080","2,400"'],
        ["code;lat;alt;area", "A;45,125;1.080;2.400 km²"],
        ["station;lat;alt;area;date;Q", "A;45,125;1.080;2.400;2001-01-01;1,5"],
        ["date;A", "lat;45,125", "alt;1.080", "area;2.400", "2001-01-01;1,5"],
    ],
)
def test_thousands_in_an_altitude_or_an_area(text_file, lines):
    files = [text_file("date,A", "2001-01-02,1", name="flow.csv"), text_file(*lines)]
    site = kit.io.read_stations(files, variable="flow")
    assert [site[x].item() for x in ("lat", "alt", "area")] == [45.125, 1080, 2400]


def test_an_area_of_three_decimals_is_settled_by_the_file_or_asked_about(text_file):
    file = text_file("station;area;date;Q", "A;12,345;2001-01-01;1,5")
    assert kit.io.read_stations(file)["area"].item() == 12.345
    file = text_file("station,lat,area,date,Q", "A,45.125,12.345,2001-01-01,950")
    assert kit.io.read_stations(file)["area"].item() == 12.345
    files = [
        text_file("date,A", "2001-01-02,1", name="flow.csv"),
        text_file("code;area", "A;2.400"),
    ]
    with pytest.raises(kit.InputError, match=r"area '2\.400'.*decimal="):
        kit.io.read_stations(files)
    assert kit.io.read_stations(files, decimal=",")["area"].item() == 2400
