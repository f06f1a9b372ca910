"""The services' own formats: made-up files first, then real ones against plain pandas."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import kit

NAN = np.nan
PLACE = "NUM_POSTE;NOM_USUEL;LAT;LON;ALTI"


def test_meteo_france_after_a_spreadsheet_dropped_the_zero(text_file):
    file = text_file(
        f"{PLACE};AAAAMMJJ;RR;QRR;TX;QTX;FFM;QFFM",
        "1014002;ARBENT;46,278;5,669;534;20230101;0,2;1;12,5;2;3,1;9",
    )
    weather = kit.io.read_stations(file, columns={"FFM": "wind"}).sel(station="01014002")
    assert [weather[x].item() for x in ("pr", "tasmax", "wind", "lat")] == [0.2, 12.5, 3.1, 46.278]
    assert [weather[f"{x}_quality"].item() for x in ("pr", "tasmax", "wind")] == [1, 2, 9]


def test_meteo_france_pet_never_splices_the_station_s_and_the_grid_s(text_file):
    rows = ["1;A;45;3;9;20230101;1.0;2.0", "1;A;45;3;9;20230102;1.1;2.1"]
    rows += ["2;B;45;3;9;20230101;;3.0", "2;B;45;3;9;20230102;9.9;3.1"]
    file = text_file(f"{PLACE};AAAAMMJJ;ETPMON;ETPGRILLE", *rows)
    pet = kit.io.read_stations(file)["pet"]
    assert_array_equal(pet, [[1, 3], [1.1, 3.1]])
    assert pet.attrs["comment"] == "ETPMON at 00000001; ETPGRILLE elsewhere"
    assert_array_equal(kit.io.read_table(file, columns={"ETPGRILLE": "pet"}), [[2, 3], [2.1, 3.1]])


@pytest.mark.parametrize(
    ("label", "stamps", "step"),
    [
        ("AAAAMMJJHH;RR1", ("00", "01", "03"), "1h"),
        ("AAAAMMJJHHMN;RR", ("0000", "0006", "0018"), "6min"),
    ],
)
def test_meteo_france_within_the_day_gives_totals(text_file, label, stamps, step):
    rows = [f"1;A;45;3;9;20230101{stamp};1.200" for stamp in stamps]
    rain = kit.io.read_stations(text_file(f"{PLACE};{label}", *rows))["pr"]
    assert rain.indexes["time"].tolist() == pd.date_range("2023", periods=4, freq=step).tolist()
    assert_array_equal(rain[:, 0], [1.2, 1.2, NAN, 1.2])
    assert rain.attrs["units"] == "mm"


def test_drias_in_kelvin_and_flux(text_file):
    comments = ["Origine : DRIAS-CLIMAT", "Mnemonique 1 : tasmaxAdjust", "Unite restituee 1 : K"]
    comments += ["Mnemonique 2 : prtotAdjust", "Unite restituee 2 : kg/m2/s", "Numero = 12"]
    lines = [f"# {comment}" for comment in comments]
    file = text_file(*lines, "13/01/2006;283.15;0.0001", "14/01/2006;-999.99;0")
    assert_allclose(kit.io.read_table(file)[["tasmax", "pr"]], [[10, 8.64], [NAN, 0]])
    with pytest.raises(kit.InputError, match="DRIAS comments announce"):
        kit.io.read_table(text_file(*lines, "20060101;283.15"))


@pytest.mark.parametrize("columns", [" Value", " Original; Calculated; Flag"])
def test_grdc(text_file, columns):
    old = "Flag" in columns
    rows = [
        f"2000-01-0{d};--:--;{f' 1.0; {x}; 1' if old else x}"
        for d, x in ((1, "123.000"), (2, "-999.000"))
    ]
    above = [
        "# GRDC-No.:  6139100",
        "# River:  RHÔNE",
        "# Station: BEAUCAIRE",
        "# Longitude (DD):  4.64",
    ]
    file = text_file(*above, f"YYYY-MM-DD;hh:mm;{columns}", *rows, encoding="cp1252")
    gauge = kit.io.read_stations(file).sel(station="6139100")
    assert_array_equal(gauge["flow"], [123, NAN])
    assert (gauge["name"].item(), gauge["lon"].item()) == ("RHÔNE, BEAUCAIRE", 4.64)


@pytest.mark.parametrize(("units", "flow"), [("l/s", 0.249), ("m³/s", 249)])
def test_hydroportail_takes_its_code_from_the_file_name(text_file, units, flow):
    header = f'"Date (TU)","Valeur (en {units})","Statut","Qualification"'
    file = text_file(header, '2019-01-01T00:00:00.000Z,"249","16",12', name="K435001010_QmnJ.csv")
    gauge = kit.io.read_stations(file).sel(station="K435001010")
    assert (gauge["flow"].item(), gauge["flow_quality"].item()) == (flow, 12)


def test_hubeau_csv_and_json_agree_and_levels_are_not_flows(text_file):
    record = {"code_site": "K4350010", "code_station": "K435001010", "date_obs_elab": "2020-01-01"}
    record |= {"resultat_obs_elab": 1500.0, "grandeur_hydro_elab": "QmnJ", "latitude": 47.9}
    lines = [";".join(record), ";".join(map(str, record.values()))]
    flows = kit.io.read_stations(text_file(*lines))
    assert flows["flow"].item() == 1.5
    assert flows.identical(kit.io.read_stations(text_file(json.dumps({"data": [record]}))))
    with pytest.warns(kit.DataWarning, match="one page"):
        kit.io.read_stations(text_file(json.dumps({"next": "more", "data": [record]})))
    with pytest.raises(kit.InputError, match=r"line 2.*HIXnJ"):
        kit.io.read_stations(text_file(lines[0], lines[1].replace("QmnJ", "HIXnJ")))


def test_ghcn_by_station_keeps_failed_checks(text_file):
    file = text_file("FR000007150,20010101,TMAX,-15,,X,E,", "FR000007150,20010101,SNOW,5,,,E,")
    weather = kit.io.read_stations(file)
    assert (weather["tasmax"].item(), weather["tasmax_quality"].item()) == (-1.5, 1)


def test_paris_over_two_periods(reference):
    files = sorted((reference / "meteofrance").glob("Q_75_*"))
    weather = kit.io.read_stations(files)
    columns = ["NUM_POSTE", "AAAAMMJJ", "RR", "TX", "QTX"]
    rows = pd.concat(pd.read_csv(file, sep=";", usecols=columns) for file in files)
    days = pd.to_datetime(rows["AAAAMMJJ"].astype(str))
    at = (
        weather.indexes["time"].get_indexer(days),
        weather.indexes["station"].astype(int).get_indexer(rows["NUM_POSTE"]),
    )
    assert_array_equal(weather["pr"].values[at], rows["RR"])
    assert_array_equal(
        weather["tasmax_quality"].values[at], rows["QTX"].where(rows["TX"].notna()).fillna(-1)
    )
    assert weather["pr"].count() == rows["RR"].count()
    assert weather["name"].sel(station="75114001") == "PARIS-MONTSOURIS"


def test_both_kinds_of_daily_file_and_a_padded_one(reference):
    files = [
        *(reference / "meteofrance").glob("Q_91_*"),
        *(reference / "meteofrance").glob("Q_01_*"),
    ]
    day = kit.io.read_stations(files).sel(time="2023-01-01")
    assert [day[x].sel(station="91027002").item() for x in ("pr", "tasmin", "pet")] == [
        5.4,
        11,
        1.6,
    ]
    assert day["pet"].sel(station="01014002") == 3.1


def test_the_german_network(reference, germany):
    names = ["tmin.txt.gz", "tmax.txt.gz", "precip.txt.gz", "stations.txt"]
    xr.testing.assert_equal(
        kit.io.read_stations([reference / "germany" / x for x in names]), germany
    )


def test_ecad_and_drias_at_montpellier(reference):
    folder = reference / "montpellier"
    observed = kit.io.read_table(sorted(folder.glob("??_Montpellier.txt")))
    tenths = pd.read_csv(folder / "RR_Montpellier.txt", skiprows=20, na_values=-9999).iloc[:, 3]
    assert_array_equal(observed["pr"][: len(tenths)], tenths / 10)
    assert observed.attrs["name"].startswith("MONTPELLIER-AEROPORT")
    first_days = {
        "P04230_Montpellier_tas_ALADIN63_historical.txt": [2.58, 5.74, 3.97],
        "Montpellier_tas_rcp85.txt": [7.61, 11.11, 9.1],
        "Montpellier_pr_ALADIN63_historical.txt": [0],
    }
    for name, values in first_days.items():
        assert kit.io.read_table(folder / name).iloc[0].tolist() == values


def test_real_flows_and_ghcn(reference, danube):
    flows = reference / "flows"
    assert_array_equal(kit.io.read_table(next(flows.glob("danube_daily*"))), danube)
    catchments = kit.io.read_stations(sorted(flows.glob("airGR*")))
    assert catchments["flow"].sel(station="A273011002", time="1999-01-01") == 5.47
    assert kit.io.read_table(flows / "hydroportail_layout.csv").iloc[0, 0] == 0.249
    assert (
        kit.io.read_table(next((reference / "ghcn").glob("*.dly"))).loc["1912-01-26", "tasmax"]
        == 22.2
    )


def test_ghcn_by_station_as_a_spreadsheet_saves_it(text_file):
    file = text_file("Paris", '"FR000007150";20010101; TMAX ;-15;;;E;', ";;;;;;;")
    assert kit.io.read_stations(file)["tasmax"].item() == -1.5
