"""Zip archives, OpenDocument, and what Windows does to files."""

import os
import tempfile
import zipfile
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kit
from kit.io import _netcdf


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    (tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))
    return tmp_path / "scratch"


@pytest.fixture
def zipped(tmp_path):
    def write(members, name="order.zip"):
        with zipfile.ZipFile(tmp_path / name, "w", zipfile.ZIP_DEFLATED) as archive:
            for member, content in members.items():
                archive.writestr(member, content)
        return tmp_path / name

    return write


def ecad(code, value):
    return f"STAID, SOUID,    DATE,   RR, Q_RR\n{code:6},  6207,19460101,{value:5},    0\n"


def test_an_archive_of_ecad_with_its_papers(zipped, scratch):
    stations = "STAID,STANAME,CN,LAT,LON,HGHT\n1,VAEXJOE,SE,+56:52:00,+014:48:00,166\n"
    stations += "2,FALUN,SE,+60:37:00,+015:37:00,160\n"
    members = {"RR_STAID000001.txt": ecad(1, 34), "RR_STAID000002.txt": ecad(2, 5)}
    papers = dict.fromkeys(("elements.txt", "sources.txt", "__MACOSX/._a", "README.pdf"), "\0")
    file = zipped(members | papers | {"stations.txt": stations})
    weather = kit.io.read_stations(file)
    assert weather["pr"].values.tolist() == [[3.4, 0.5]]
    assert weather["lon"][0] == 14.8
    assert kit.io.read_table(file, stations=[2]).values.tolist() == [[0.5]]
    with pytest.raises(kit.InputError, match="stations="):
        kit.io.read_table(file, stations=[3])
    with pytest.warns(kit.DataWarning, match=r"notes\.txt left out"):
        kit.io.read_stations(zipped(members | {"notes.txt": "Ask for more."}))
    assert list(scratch.iterdir()) == []


def test_a_member_s_name_leads_nowhere(zipped, tmp_path):
    file = zipped({"../../../rain.csv": "date,A\n2001-01-01,1\n"})
    assert kit.io.read_stations(file)["pr"].item() == 1
    assert not list(tmp_path.rglob("rain.csv"))


def test_archives_that_cannot_be_used(zipped, scratch):
    inner = zipped({"a.csv": "date,A\n2001-01-01,1\n"}).read_bytes()
    for members, message in [
        ({}, "no file of data"),
        ({"a.zip": inner}, "other archives"),
        ({"data.grib": "GRIB...."}, "as NetCDF"),
        ({"a.csv": "2001-01-01,1\n" * 3_000_000}, "grows more than 200 times"),
    ]:
        with pytest.raises(kit.InputError, match=message):
            kit.io.read_stations(zipped(members))
    for content in (inner[:-30], inner[:40] + b"???" + inner[43:]):
        (file := scratch.parent / "damaged.zip").write_bytes(content)
        with pytest.raises(kit.InputError, match="damaged"):
            kit.io.read_stations(file)
    assert list(scratch.iterdir()) == []


def test_an_opendocument_sheet(zipped):
    def row(*cells):
        return f"<table:table-row>{''.join(cells)}</table:table-row>"

    def cell(kind, value, text="", repeat=1):
        return (
            f'<table:table-cell office:value-type="{kind}" {value} '
            f'table:number-columns-repeated="{repeat}"><text:p>{text}</text:p></table:table-cell>'
        )

    rows = row(*(cell("string", "", text) for text in ("Date", "Sète", "Agde")))
    for day, rain in (("1890-02-01", 1.234), ("1890-02-02", 0)):
        rows += row(
            cell("date", f'office:date-value="{day}"'),
            cell("float", f'office:value="{rain}"', repeat=2),
        )
    spaces = " ".join(
        f'xmlns:{x}="urn:oasis:names:tc:opendocument:xmlns:{x}:1.0"'
        for x in ("office", "table", "text")
    )
    content = (
        f"<office:document-content {spaces}><office:body><office:spreadsheet>"
        f'<table:table table:name="Pluie">{rows}</table:table>'
        "</office:spreadsheet></office:body></office:document-content>"
    )
    members = {"mimetype": "application/vnd.oasis.opendocument.spreadsheet", "content.xml": content}
    file = zipped(members | {"META-INF/manifest.xml": "<manifest/>"}, "a.ods")
    rain = kit.io.read_stations(file)["pr"].to_pandas()
    assert rain.loc["1890-02-01"].to_dict() == {"Sète": 1.234, "Agde": 1.234}


@pytest.mark.parametrize("refused", [(), ("symlink",), ("symlink", "link")])
@pytest.mark.parametrize("eager_bytes", [10, 10**8])
def test_netcdf_under_a_folder_with_an_accent(tmp_path, monkeypatch, refused, eager_bytes):
    """With a library that refuses accents, as on Windows, where links may be refused too."""

    real = netCDF4.Dataset

    class PlainNamesOnly:
        def __new__(cls, name, *arguments, **keywords):
            if not str(name).isascii():
                raise PermissionError(13, "Permission denied")
            return real(name, *arguments, **keywords)

    def refuse(*arguments):
        raise OSError(1314, "A required privilege is not held")

    monkeypatch.setattr(netCDF4, "Dataset", PlainNamesOnly)
    monkeypatch.setattr(_netcdf, "_EAGER_BYTES", eager_bytes)
    for name in refused:
        monkeypatch.setattr(os, name, refuse)
    file = tmp_path / "Données" / "été.nc"
    rain = xr.DataArray(np.arange(3.0), {"time": pd.date_range("2001", periods=3)}, name="pr")
    kit.io.write_netcdf(rain, file)
    assert list(file.parent.iterdir()) == [file]
    assert kit.io.read_grid(file)["pr"].values.tolist() == [0, 1, 2]


def test_a_workbook_that_is_open_in_excel(workbook, monkeypatch):
    def locked(*arguments, **keywords):
        raise PermissionError(13, "Permission denied")

    file = workbook(RR=[["date", "A"], ["2001-01-01", 1]])
    (marker := file.with_name(f"~${file.name}")).write_bytes(b"\5owner\0")
    table, before = kit.io.read_table([file, marker]), file.read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", locked)
        with pytest.raises(kit.InputError, match="open in Excel"):
            kit.io.write_table(table, file)
        patch.setattr(Path, "open", locked)
        with pytest.raises(kit.InputError, match="open in Excel"):
            kit.io.read_table(file)
    assert file.read_bytes() == before


def test_grdc_s_monthly_files_give_way_to_its_daily_ones(zipped):
    def grdc(code, flow):
        return f"# GRDC-No.: {code}\nYYYY-MM-DD;hh:mm; Value\n2000-01-01;--:--; {flow}\n"

    members = {f"610000{k}_Q_Day.Cmd.txt": grdc(f"610000{k}", k) for k in (1, 2)}
    file = zipped(members | {"6100002_Q_Month.txt": grdc("6100002", 9)})
    with pytest.warns(kit.DataWarning, match="Only the daily"):
        assert kit.io.read_table(file, stations="6100002").values.tolist() == [[2]]
