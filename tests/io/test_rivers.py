"""GRDC, Explore2 and USGS, and the catchment's area."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import kit

CFS = 0.028316846592


def test_a_real_older_grdc_file(reference):
    flows = kit.io.read_table(reference / "layouts" / "grdc_9104020.day")
    assert flows["9104020"][:3].tolist() == [78, 79, 74]
    assert flows.index[0] == pd.Timestamp("1887-11-01")
    place = {"name": "LABE, DECIN", "lat": 50.79, "lon": 14.23, "alt": 120.06, "area": 51104}
    assert flows.attrs == place


def test_grdc_s_corrections_come_first(text_file):
    rows = ["2000-01-00;--:--; 5.000; -999.000; 0", "2000-02-00;--:--; 6.000; 6.500; 100"]
    above = ["# GRDC-No.: 1", "# Catchment area (km²): -999.0"]
    gauge = kit.io.read_stations(
        text_file(*above, "YYYY-MM-DD;hh:mm; Original; Calculated; Flag", *rows)
    )
    assert gauge["flow"].values.ravel().tolist() == [5, 6.5]
    assert np.isnan(gauge["area"].item())


def test_grdc_and_explore2_netcdf(reference):
    gauge = kit.io.read_stations(reference / "layouts" / "grdc_daily.nc").sel(station="42424242")
    assert_array_equal(gauge["flow"], [123, 456, np.nan])
    place = [gauge[x].item() for x in ("name", "lat", "lon", "alt", "area")]
    assert place == ["SOME RIVER, SOME", 52.356, 4.955, 8, 4242]
    file = reference / "layouts" / "explore2.nc"
    rivers = kit.io.read_stations(file)
    with xr.open_dataset(file) as raw:
        assert rivers["station"].values.tolist() == [x.decode() for x in raw["code"].values]
        assert_array_equal(rivers["flow"], raw["debit"])
    assert rivers["lat"].values.tolist() == [45.8, 47.9, 43.6]
    assert rivers["lon"].values.tolist() == [3.2, 1.9, 3.1]


def test_explore2_files_join_by_code_and_not_by_position(tmp_path):
    for year, codes in ((2004, [b"A1", b"B2"]), (2005, [b"B2", b"A1"])):
        is_b = np.array(codes) == b"B2"
        xr.Dataset(
            {
                "debit": (("time", "station"), [1.0 + is_b] * 2, {"units": "m3.s-1"}),
                "code": ("station", codes),
                "topologicalSurface": ("station", 100.0 + is_b, {"units": "km2"}),
                "L93_X": ("station", [700_000.0] * 2),
                "L93_Y": ("station", [6_600_000.0] * 2),
            },
            {"time": pd.date_range(f"{year}-12-30", periods=2), "station": [1, 2]},
        ).to_netcdf(tmp_path / f"{year}.nc")
    rivers = kit.io.read_stations(sorted(tmp_path.iterdir())).dropna("time")
    assert rivers["flow"].values.tolist() == [[1, 2]] * 4
    assert rivers["area"].to_series().to_dict() == {"A1": 100, "B2": 101}
    assert_allclose([rivers["lat"][0], rivers["lon"][0]], [46.5, 3])  # the projection's origin


def rdb(*rows):
    return [row if row.startswith("#") else row.replace("|", "\t") for row in rows]


def test_usgs_daily_values_of_two_sites_with_their_description(text_file):
    flows = rdb(
        "#    USGS 01000001 UPPER CREEK NEAR A, NY",
        "agency_cd|site_no|datetime|7_00065_00003|7_00065_00003_cd|8_00060_00003|8_00060_00003_cd",
        "5s|15s|20d|14n|10s|14n|10s",
        "USGS|01000001|2020-01-01|2.5|A|100|A:e",
        "USGS|01000001|2020-01-02|2.5|A|Ice|P",
        "#",
        "agency_cd|site_no|datetime|1_00060_00001|1_00060_00001_cd|2_00060_00003|2_00060_00003_cd",
        "5s|15s|20d|14n|10s|14n|10s",
        "USGS|01000002|2020-01-01|9|A|1.250|P",
    )
    sites = rdb(
        "agency_cd|site_no|station_nm|dec_lat_va|dec_long_va|alt_va|drain_area_va",
        "5s|15s|50s|16s|16s|8s|8s",
        "USGS|01000002|LOWER CREEK|42.1|-74.5| 1000|10",
    )
    gauges = kit.io.read_stations([text_file(*flows), text_file(*sites, name="sites.rdb")])
    assert_allclose(gauges["flow"], [[100 * CFS, 1.25 * CFS], [np.nan, np.nan]])
    assert gauges["flow_quality"][0].values.tolist() == [1, 2]
    assert gauges["name"].values.tolist() == ["UPPER CREEK NEAR A, NY", "LOWER CREEK"]
    assert_allclose([gauges[x][1] for x in ("alt", "area")], [304.8, 25.89988])


def test_usgs_instants_go_to_utc_and_peaks_to_their_water_year(text_file):
    instants = rdb(
        "agency_cd|site_no|datetime|tz_cd|4_00060|4_00060_cd",
        "5s|15s|20d|6s|14n|10s",
        "USGS|01000001|2020-11-01 01:00|EDT|1|A",
        "USGS|01000001|2020-11-01 01:00|EST|2|A",
    )
    assert kit.io.read_table(text_file(*instants)).index.hour.tolist() == [5, 6]
    peaks = rdb(
        "agency_cd|site_no|peak_dt|peak_tm|peak_va|peak_cd",
        "5s|15s|10d|6s|8s|33s",
        "USGS|01000001|1936-00-00||300|2,7",
        "USGS|01000001|1936-10-04|07:45|200",
    )
    table = kit.io.read_table(text_file(*peaks))
    assert (table["01000001"] / CFS).round().to_dict() == {1936: 300, 1937: 200}


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".nc"])
def test_the_area_survives_writing_and_reaches_a_table(text_file, tmp_path, suffix):
    files = [text_file("date,A,B", "2001-01-01,1,2", "2001-01-02,1,2", name="flow.csv")]
    files += [text_file("code,Superficie (km²)", "A,10.5", "B,20")]
    kit.io.write_stations(kit.io.read_stations(files), tmp_path / f"out{suffix}")
    assert kit.io.read_table(tmp_path / f"out{suffix}", "flow").attrs["area"] == {
        "A": 10.5,
        "B": 20,
    }


def test_an_area_above_the_table(text_file):
    rows = ["date;Q", "2001-01-01;1"]
    assert "area" not in kit.io.read_table(text_file("Area;Brittany", *rows)).attrs
    file = text_file("date;A;B", "Superficie;120;3,5 km²", "2001-01-01;1;2")
    assert kit.io.read_table(file).attrs["area"] == {"A": 120, "B": 3.5}


def test_an_area_that_is_not_in_km2_is_left_out(text_file, reference):
    flows = text_file("date,A", "2001-01-01,1", name="flow.csv")
    for lines in (["code,lat,Area", "A,45,North"], ["code,lat,Area (ha)", "A,45,1200"]):
        assert "area" not in kit.io.read_stations([flows, text_file(*lines)]).coords
    days = [f"{day:%Y-%m-%d},1423" for day in pd.date_range("2001", periods=400)]
    danube = [text_file("date,s1", *days, name="flow.csv"), reference / "flows/danube_stations.csv"]
    with pytest.warns(kit.DataWarning, match="too small"):
        assert "area" not in kit.io.read_stations(danube).coords
    catchments = kit.io.read_stations(sorted((reference / "flows").glob("airGR*")))
    assert catchments["area"].sel(station="A273011002").item() == pytest.approx(224.04)


def water_data(text_file, form, records, name="daily", links=()):
    """An answer of the USGS's Water Data API, for gauges at 42.1°N, 74.5°W."""
    if form == "csv":
        table = pd.DataFrame([{"x": -74.5, "y": 42.1, "id": "a-b"} | x for x in records])
        return text_file(table.to_csv(index=False), name=f"{name}.csv")
    point = {"type": "Point", "coordinates": [-74.5, 42.1]}
    features = [{"type": "Feature", "properties": x, "geometry": point} for x in records]
    return text_file(json.dumps({"features": features, "links": links}), name=f"{name}.json")


@pytest.mark.parametrize("form", ["csv", "json"])
def test_the_water_data_api_of_the_usgs(text_file, form):
    labels = "parameter_code statistic_id time value unit_of_measure approval_status qualifier"
    rows = [
        ("00060", "00003", "2020-01-03", "1.250", "ft^3/s", "Provisional", None),
        ("00060", "00003", "2020-01-01", "100", "ft^3/s", "Approved", None),
        ("00060", "00003", "2020-01-02", "90", "ft^3/s", "Approved", ["ESTIMATED", "ICE"]),
        ("00060", "00001", "2020-01-01", "130", "ft^3/s", "Approved", None),
        ("00065", "00003", "2020-01-01", "2.5", "ft", "Approved", None),
    ]
    gauge = {"monitoring_location_id": "USGS-01000001"}
    days = [gauge | dict(zip(labels.split(), row, strict=True)) for row in rows]
    site = {"monitoring_location_number": "01000001", "monitoring_location_name": "UPPER CREEK"}
    site |= {"altitude": 1000, "drainage_area": 10}
    files = [water_data(text_file, form, days), water_data(text_file, form, [site], "sites")]
    found = kit.io.read_stations(files).sel(station="01000001")
    assert_allclose(found["flow"] / CFS, [100, 90, 1.25])
    assert found["flow_quality"].values.tolist() == [0, 1, 2]
    assert found["name"] == "UPPER CREEK"
    assert_allclose(
        [found[x] for x in ("lat", "lon", "alt", "area")], [42.1, -74.5, 304.8, 25.89988]
    )
    peaks = [days[1] | {"time": "1936-10-04", "water_year": 1937}]
    assert kit.io.read_table(water_data(text_file, form, peaks)).index.tolist() == [1937]
    with pytest.raises(kit.InputError, match="00060"):
        kit.io.read_table(water_data(text_file, form, days[3:]))
    with pytest.raises(kit.InputError, match="00060"):
        kit.io.read_table(text_file(",".join(days[0])))
    with pytest.warns(kit.DataWarning, match="one page"):
        kit.io.read_table(water_data(text_file, "json", days, links=[{"rel": "next"}]))


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".nc"])
def test_raw_flows_are_told_from_validated_ones_and_stay_so(text_file, tmp_path, suffix):
    header = "code_station;date_obs_elab;resultat_obs_elab;code_statut;code_qualification"
    file = text_file(
        header, "Z1;2020-01-01;1000;16;20", "Z1;2020-01-02;;4;16", "Z1;2020-01-03;2000;4;16"
    )
    kit.io.write_stations(kit.io.read_stations(file), tmp_path / f"saved{suffix}")
    for each in (file, tmp_path / f"saved{suffix}"):
        gauge = kit.io.read_stations(each, variable="flow").sel(station="Z1")
        assert gauge["flow_status"].values.tolist() == [16, -1, 4]
        assert gauge["flow_quality"].values.tolist() == [20, -1, 16]
        assert kit.io.read_table(each).shape == (3, 1)
