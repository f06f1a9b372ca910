"""DRIAS exports, whatever the user ticked in the form."""

import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import kit

# Two cells near Montpellier, as the headers of real exports give them.
POINTS = [
    {"idPoint": 4230, "Latitude": 43.632, "Longitude": 3.87167, "E": 724000, "N": 1849000},
    {"idPoint": 4088, "Latitude": 43.5587, "Longitude": 3.96859, "E": 732000, "N": 1841000},
]


def export(labels, separator=" ", date="200602{:02d}", model="RCA4 - EC-EARTH", run="rcp8.5"):
    comments = ["Origine : DRIAS-CLIMAT", f"Modele : {model} (RCM - GCM)", f"Scenario : {run}"]
    comments += ["Mnemonique 1 : tasmaxAdjust", "Unite origine 1 : K", "Unite restituee 1 : C"]
    comments += ["Mnemonique 2 : prtotAdjust", "Unite 2 : kg/m2/s", "Format de la ligne :"]
    comments += [f'  "{separator.join(labels.split())}"']
    rows = [
        point
        | {"Date": date.format(day), "tasmaxAdjust": 10 * at + day, "prtotAdjust": "0.0001"}
        | {"LambertX": point["E"] // 100, "LambertY": point["N"] // 100, "Altitude": 57}
        for day in (1, 2)
        for at, point in enumerate(POINTS)
    ]
    lines = [separator.join(str(row[label]) for label in labels.split()) for row in rows]
    return [*(f"# {comment}" for comment in comments), *lines]


@pytest.mark.parametrize(
    ("labels", "separator", "date"),
    [
        ("Date Latitude Longitude tasmaxAdjust prtotAdjust", " ", "200602{:02d}"),
        ("Latitude Longitude Altitude prtotAdjust tasmaxAdjust Date", ";", "{:02d}/02/2006"),
        ("idPoint Longitude Latitude Date tasmaxAdjust prtotAdjust", ",", "2006-02-{:02d}"),
        ("Date E N tasmaxAdjust prtotAdjust", "\t", "200602{:02d}"),
        ("tasmaxAdjust prtotAdjust LambertX LambertY idPoint Date", " ", "2006/02/{:02d}"),
    ],
)
def test_points_are_told_apart_by_whatever_names_them(text_file, labels, separator, date):
    file = text_file(*export(labels, separator, date))
    weather = kit.io.read_stations(file).sortby("lon")
    assert weather["tasmax"].values.tolist() == [[1, 11], [2, 12]]
    assert_allclose(weather["pr"], 8.64)
    assert weather.indexes["time"].tolist() == pd.date_range("2006-02-01", periods=2).tolist()
    assert_allclose(weather["lat"], [43.632, 43.5587], atol=2e-3)
    assert_allclose(weather["lon"], [3.87167, 3.96859], atol=2e-3)
    assert (weather.attrs["model"], weather.attrs["scenario"]) == ("EC-EARTH_RCA4", "rcp85")
    assert kit.io.read_table(file, near=(43.55, 3.97))["tasmax"].tolist() == [11, 12]


def test_a_past_joins_its_future_and_other_runs_stay_apart(text_file):
    labels = "Date idPoint tasmaxAdjust prtotAdjust"
    past = export(labels, date="200512{:02d}", run="periode de reference")
    files = [text_file(*past, name="past"), text_file(*export(labels), name="future")]
    assert kit.io.read_stations(files).attrs["scenario"] == "rcp85"
    for other in ({"model": "RCA4 - HadGEM2"}, {"run": "rcp4.5"}):
        with pytest.raises(kit.InputError, match="read_runs"):
            kit.io.read_stations([*files, text_file(*export(labels, date="200702{:02d}", **other))])


def test_the_real_exports(reference):
    for file in sorted((reference / "drias").iterdir()):
        rows = pd.read_csv(file, sep=" ", comment="#", header=None).mask(lambda x: x < -999)
        site = kit.io.read_table(file)
        site_days = site.loc[pd.to_datetime(rows[0].astype(str))]
        assert_allclose(site_days[["tasmin", "tasmax", "tas"]], rows[[3, 4, 5]] - 273.15, atol=1e-9)
        assert_allclose(site_days[["pr", "pet"]], rows[[6, 10]] * 86400)
        assert (site.attrs["lat"], site.attrs["lon"]) == (45.1733, -1.07206)
        assert file.name.startswith(f"France_{site.attrs['model']}_")
        assert site.attrs["scenario"] == ("rcp85" if "rcp8.5" in file.name else "historical")


def test_the_real_export_with_a_second_point_zipped(reference, tmp_path):
    with zipfile.ZipFile(tmp_path / "order.zip", "w") as archive:
        archive.write(reference / "layouts" / "drias_two_points.txt", "order/points.txt")
    first = kit.io.read_stations(tmp_path / "order.zip").isel(time=0)
    assert first["lat"].values.tolist() == [45.1733, 45.245]
    assert_allclose(first["tasmin"], np.array([275.38, 265.38]) - 273.15)
    assert first["hussAdjust"].attrs["units"] == "kg/kg"


def test_a_date_that_the_separator_cuts_in_three(text_file):
    lines = export("idPoint Date tasmaxAdjust prtotAdjust", date="{:02d} 02 2006")
    file = text_file("# - Date : Date du jour sous la forme 'JJ MM AAAA'", *lines)
    assert kit.io.read_table(file, "Tx").loc["2006-02-02"].to_dict() == {"4230": 2, "4088": 12}
