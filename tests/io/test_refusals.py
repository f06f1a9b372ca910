"""Nothing is guessed silently: each error names the line, and the argument that settles it."""

import gzip
import zipfile

import pytest

import kit
from kit.io import _files, _sheets

SETTLED = [
    (["date,A", "01/02/2001,1"], r"line 2.*'01/02/2001'.*dayfirst=", {"dayfirst": True}, 1),
    (["date,A", "01/02/01,1"], r"line 2.*century.*date_format=", {"date_format": "%d/%m/%y"}, 1),
    (["date,A", "01022001,1"], r"line 2.*date_format=", {"date_format": "%d%m%Y"}, 1),
    (["date;A", "2001-02-01;1.234"], r"line 2.*'1.234'.*decimal=", {"decimal": ","}, 1234),
    (["date\tA", "2001-02-01\t1,234"], r"line 2.*'1,234'.*decimal=", {"decimal": ","}, 1.234),
    (
        ["date,A", "2001-02-01,1", "", "2001-02-02,panne"],
        r"line 4.*'panne'.*'A'.*missing=",
        {"missing": "PANNE"},
        1,
    ),
    (["date,A", "2001-02-01,1", "2001-02-02,inf"], r"line 3.*missing=", {"missing": "inf"}, 1),
    (
        ["date,A", "2001-02-01,1", "2001-02-01,2"],
        r"line 2 gives 1 but.*line 3 gives 2.*duplicates=",
        {"duplicates": "first"},
        1,
    ),
    (
        ["date,A", "2001-02-01,1", "20010201,2"],
        r"station A on 2001-02-01",
        {"duplicates": "last"},
        2,
    ),
    (["date,Q (hm3)", "2001-02-01,5"], r"'hm3'.*units=", {"units": "l/s"}, 0.005),
    (
        ["STATION,DATE,PRCP", "FRM00007149,2001-02-01,34"],
        "GHCN.*units=",
        {"units": {"RR": "0.1 mm"}},
        3.4,
    ),
]


@pytest.mark.parametrize(("lines", "message", "remedy", "value"), SETTLED)
def test_the_argument_named_in_the_error_settles_it(text_file, lines, message, remedy, value):
    file = text_file(*lines)
    with pytest.raises(kit.InputError, match=message):
        kit.io.read_table(file)
    assert kit.io.read_table(file, **remedy).loc["2001-02-01"].item() == value


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["date,A", "2001-02-28,1", "2001-02-30,2"], "line 3: '2001-02-30' is not a date"),
        (["date,A", "20010228,1", "20011301,2"], "line 3: '20011301' is not a date"),
        (["date,A", "13/02/2001,1", "14/02/2001,1", "02/15/2001,2"], "line 4"),
        (["date,A", "2001-02-28,1", ",2"], "line 3: '' is not a date"),
        (["date,A", "2001-02-28,1", "9001-02-28,2"], "line 3.*between 1678 and 2261"),
        (["date,A,B", "2001-02-27,1,2", "2001-02-28,1,5,2,5"], "line 3: 5 cells.*decimal commas"),
        (["date A B", "2001-02-27 1 2", "2001-02-28 2"], "line 3.*Write each gap as NA"),
        (["date,A,A", "2001-02-28,1,2"], r"columns 2 \('A'\) and 3"),
        (["date,A", '2001-02-27,"1', "2001-02-28,2"], "line 2: a quotation mark"),
        (["station,date,RR", "A,2001-02-27,1", ",2001-02-28,2"], "line 3: the station"),
        (["year,day,A", "2001,366,1"], "line 2: '2001 366' is not a date"),
        (["date,A"], "no rows of data"),
        ([""], "is empty"),
        (["<!DOCTYPE html>", "<p>Not found</p>"], "web page"),
        (["%PDF\0\1\2 and more binary content"], "not a text, Excel or NetCDF"),
    ],
)
def test_faulty_files(text_file, lines, message):
    with pytest.raises(kit.InputError, match=message):
        kit.io.read_table(text_file(*lines))


def test_equal_duplicates_and_gaps_do_not_conflict(text_file):
    file = text_file("date,A,B", "2001-02-01,1,NA", "2001-02-01,1,2", "2001-02-01,,")
    assert kit.io.read_table(file).values.tolist() == [[1, 2]]


def test_the_line_is_right_deep_in_a_large_file(text_file):
    rows = [f"{code},{year},1.5,{'x' * 40}" for code in range(100) for year in range(1500, 2000)]
    rows[49_000] = rows[49_000].replace("1.5", "1..5")
    with pytest.raises(kit.InputError, match=r"line 49002: '1\.\.5'"):
        kit.io.read_table(text_file("station,year,RR,note", *rows))


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["date,A,note", "2001-02-01,1,fine"], "'note' left out"),
        (["date,A,B", "2001-02-01,1,2", "2001-02-02,1"], "line 3.*count as gaps"),
        (
            ["date,A", "2001-02-01,1", "2001-02-02,1", "2201-02-03,1"],
            "2201-02-03 lies more than 30",
        ),
        (["code,date,Q", "1,2001-02-01,5", "2,2001-02-02,6"], "'code' is left out"),
        (["date,Tx", "2001-02-01,290"], "hardly °C"),
        (["date,A", "2001-02-01,NA"], "every cell"),
    ],
)
def test_doubtful_files_are_read_with_a_warning(text_file, lines, message):
    with pytest.warns(kit.DataWarning, match=message):
        kit.io.read_table(text_file(*lines))


def test_another_code_page_is_reported_and_can_be_named(text_file):
    file = text_file("date,Москва", "2001-02-01,1", encoding="cp1251")
    with pytest.warns(kit.DataWarning, match="encoding="):
        kit.io.read_table(file)
    assert kit.io.read_table(file, encoding="cp1251").columns.tolist() == ["Москва"]


@pytest.mark.parametrize(("encoding", "minus"), [("utf-8", "−"), ("cp1252", "–")])
def test_a_table_full_of_signs_keeps_its_encoding(text_file, encoding, minus):
    rows = [f"{year};{minus}2,5;–" for year in range(1990, 2010)]
    table = kit.io.read_table(text_file("year;Sète;Évian", *rows, encoding=encoding))
    assert table.sum().to_dict() == {"Sète": -50, "Évian": 0}


def test_files_cut_short(tmp_path, workbook):
    whole = b"date,A,B\n2001-02-01,1,2\n2001-02-02,1,2\n"
    book = workbook(A=[[1]]).read_bytes()
    for content in (whole[:-3], gzip.compress(whole)[:-9], book[:-200]):
        (tmp_path / "cut").write_bytes(content)
        with pytest.raises(kit.InputError, match=r"cut short|damaged"):
            kit.io.read_table(tmp_path / "cut")


def test_files_of_different_steps_are_not_merged(text_file):
    daily = text_file("date,RR", *(f"2001020{d},1" for d in (1, 2, 3)), name="a.csv")
    hourly = text_file("date,RR", *(f"200102040{h},1" for h in (1, 2, 3)), name="b.csv")
    with pytest.raises(kit.InputError, match=r"a\.csv is daily, b\.csv is in steps of 60 min"):
        kit.io.read_stations([daily, hourly])


@pytest.mark.parametrize(
    "option",
    [{"day_first": True}, {"decimal": ";"}, {"encoding": "klingon"}, {"separator": "ab"},
     {"timezone": "Mars"}, {"stations": []}, {"radius_km": 5},
     {"start": "soon"}, {"start": 2002, "end": 2001}, {"columns": ["A"]}, {"units": {"Txx": "K"}}],
)  # fmt: skip
def test_bad_options(text_file, option):
    with pytest.raises(kit.InputError, match=next(iter(option))):
        kit.io.read_table(text_file("date,A", "2001-02-01,1"), **option)


def test_a_huge_file_is_refused_from_its_size(tmp_path, monkeypatch, text_file):
    monkeypatch.setattr(_files, "TEXT_BYTES", 10)
    with pytest.raises(kit.InputError, match="once decompressed"):
        kit.io.read_table(text_file("date,A", "2001-02-01,1"))


def test_archives_that_expand_without_end_are_refused(tmp_path):
    (tmp_path / "a.gz").write_bytes(
        gzip.compress(b"date,A\n") + gzip.compress(b"2001-02-01,1\n" * 100_000) * 2000
    )
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr("xl/workbook.xml", b" " * 40_000_000)
    for name in ("a.gz", "a.xlsx"):
        with pytest.raises(kit.InputError, match="grows more than 200 times"):
            kit.io.read_table(tmp_path / name)


def test_endless_lines_columns_and_spans_are_refused(text_file):
    with pytest.raises(kit.InputError, match="line longer"):
        kit.io.read_table(text_file("1" * 3_000_000))
    with pytest.raises(kit.InputError, match="limit is 20,000"):
        kit.io.read_table(text_file("date" + ",A" * 20_001, "2001-02-01" + ",1" * 20_001))
    seconds = [f"2001-02-01 00:00:0{second},1" for second in range(3)]
    with pytest.raises(kit.InputError, match=r"2001-02-01 to 2201-02-01.*start=, end="):
        kit.io.read_table(text_file("date,A", *seconds, "2201-02-01 00:00:00,1"))


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_the_first_accent_may_come_late_in_a_large_file(text_file, monkeypatch, encoding):
    monkeypatch.setattr(_sheets, "_BLOCK_BYTES", 1000)
    rows = [f"{name},{year},1" for name in ("Agde", "Sète") for year in range(1000, 2000)]
    table = kit.io.read_table(text_file("station,year,RR", *rows, encoding=encoding))
    assert table.sum().to_dict() == {"Agde": 1000, "Sète": 1000}
