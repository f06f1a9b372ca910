"""SAFRAN-ISBA, the climatology API and the long homogenised series."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import kit
from kit.io import _sheets

MONTPELLIER = (43.632, 3.87167)  # cell 7240, 18490, by the header of a DRIAS export


@pytest.mark.parametrize("name", ["sim2_old_header.csv", "sim2_2026_header.csv"])
def test_real_sim2_rows(reference, name):
    cell = kit.io.read_stations(reference / "layouts" / name)
    assert list(cell) == ["tasmin", "tasmax", "tas", "pr", "pet"]
    assert cell["pr"].values.tolist() == [[0.4], [0.6], [0.8]]
    assert [cell[x][0].item() for x in cell] == [9.5, 10.9, 9.9, 0.4, 0.3]
    assert [cell[x].item() for x in ("station", "x", "y")] == ["600_24010", 60_000, 2_401_000]
    assert_allclose([cell["lat"].item(), cell["lon"].item()], [48.38, -4.96], atol=0.01)


def sim2(text_file, by_date=False):
    cells = [(x, y) for x in range(7000, 7480, 80) for y in range(18250, 18730, 80)]
    rows = [(x, y, day) for x, y in cells for day in range(1, 11)]
    rows.sort(key=lambda row: row[2] * by_date)
    lines = [f"{x};{y};202001{day:02d};0.1;{day}.2;{x / 1000};7.414;2.5" for x, y, day in rows]
    return text_file("LAMBX;LAMBY;DATE;PRENEI;PRELIQ;T;Q;FF", *lines)


@pytest.mark.parametrize("by_date", [False, True])
def test_cells_are_chosen_by_place_while_reading(text_file, monkeypatch, by_date):
    monkeypatch.setattr(_sheets, "_BLOCK_BYTES", 900)
    file = sim2(text_file, by_date)
    whole = kit.io.read_stations(file)
    assert dict(whole.sizes) == {"time": 10, "station": 36}
    assert_array_equal(whole["pr"][:3, 0], [1.3, 2.3, 3.3])
    two = kit.io.read_stations(file, near=[MONTPELLIER, (43.5587, 3.96859)])
    assert two.identical(whole.sel(station=["7240_18490", "7320_18410"]))
    around = kit.io.read_stations(file, near=MONTPELLIER, radius_km=9)
    assert around.sizes["station"] == 5  # cells are 8 km apart
    assert kit.io.read_table(file, "tas", stations="7000_18250").values.tolist() == [[7]] * 10


def test_a_fault_in_the_chosen_cell_is_found_at_its_line(text_file, monkeypatch):
    monkeypatch.setattr(_sheets, "_BLOCK_BYTES", 9000)
    lines = sim2(text_file).read_text().splitlines()
    twice = text_file(*lines[:200], *lines[:1], *lines[200:], name="joined.csv")
    assert kit.io.read_table(twice, "pr", near=MONTPELLIER).count().item() == 10
    at = lines.index("7240;18490;20200103;0.1;3.2;7.24;7.414;2.5")
    lines[at] = lines[at].replace("3.2", "oops")
    with pytest.raises(kit.InputError, match=f"line {at + 1}: 'oops'"):
        kit.io.read_stations(text_file(*lines), near=MONTPELLIER)


def test_places_that_cannot_be_found(text_file):
    file = sim2(text_file)
    with pytest.warns(kit.DataWarning, match=r"km away.*\(lat, lon\)"):
        kit.io.read_stations(file, near=MONTPELLIER[::-1])
    with pytest.raises(kit.InputError, match="No station lies within 5 km"):
        kit.io.read_stations(file, near=(48, 2), radius_km=5)
    for near in ("Paris", (724000, 1849000), (43, 3, 5), []):
        with pytest.raises(kit.InputError, match="near must be"):
            kit.io.read_stations(file, near=near)
    with pytest.raises(kit.InputError, match="needs the stations' latitudes"):
        kit.io.read_stations(text_file("date,RR", "2001-01-01,1"), near=MONTPELLIER)


def test_other_sim2_columns_come_on_request_with_their_units(text_file):
    columns = {"FF": "wind", "Q": "huss", "PRENEI": "snow", "PRELIQ": "liquid"}
    cell = kit.io.read_stations(sim2(text_file), columns=columns).isel(time=0, station=0)
    assert [cell[x].item() for x in (*columns.values(), "pr")] == [2.5, 7.414, 0.1, 1.2, 1.3]
    assert cell["wind"].attrs == {"units": "m/s", "height": 10}
    assert cell["huss"].attrs == {"units": "g/kg"}


def test_monthly_sim2_holds_totals(text_file):
    header = "LAMBX;LAMBY;DATE;PRENEI_MENS;PRELIQ_MENS;PRETOTM_MENS;T_MENS"
    file = text_file(header, "600;24010;202001;1;120;121;8", "600;24010;202002;0;90;90;9")
    rain = kit.io.read_stations(file)["pr"]
    assert (rain.values.ravel().tolist(), rain.attrs["units"]) == ([121, 90], "mm")


def test_the_climatology_api(reference, text_file):
    stations = text_file('[{"id": "33042001", "nom": "BELIN", "lat": 44.5, "lon": -0.8}]')
    site = kit.io.read_stations([reference / "layouts" / "dpclim_daily.csv", stations])
    site = site.sel(station="33042001")
    assert [site[x].values.tolist() for x in ("pet", "pet_quality")] == [[3.6, 4], [9, 9]]
    assert [site[x].values.tolist() for x in ("pr", "pr_quality")] == [[0, 3.8], [1, 1]]
    assert (site["tas"][0], site["TAMPLI"][0], site["lat"]) == (19.6, 12.8, 44.5)


def test_hours_from_the_api_become_days(text_file):
    hours = pd.date_range("2020-01-01", "2020-01-03", freq="h")
    rows = [f"1014002;{hour:%Y%m%d%H};{hour.day},0;1;{hour.hour},0;1" for hour in hours]
    file = text_file("POSTE;DATE;RR1;QRR1;T;QT", *rows)
    days = kit.io.read_stations(file, daily=True).sel(station="01014002")
    assert_array_equal(days["pr"], [23 * 1 + 2, 23 * 2 + 3, np.nan])  # 00:00 closes the day before
    assert [days[x][0].item() for x in ("tasmin", "tas", "tasmax")] == [0, 11.5, 23]
    assert days["pr"].attrs["units"] == "mm/d"
    paris = kit.io.read_table(file, "pr", daily=True, timezone="Europe/Paris", start="2020-01-02")
    assert paris.iloc[0, 0] == 24 * 2  # from 23:00 UTC, so the stamps 00:00 to 23:00


def test_a_long_homogenised_series(reference):
    site = kit.io.read_stations(reference / "layouts" / "SH_MTN233000004.csv")
    site = site.sel(station="33000004")
    assert site["tasmin"].to_series().to_dict() == dict(
        zip(pd.date_range("1953", periods=4, freq="MS"), [-1.5, 0.5, 3.5, 5.5], strict=True)
    )
    assert site["tasmin_quality"].values.tolist() == [1, 1, 1, 0]
    assert [site[x].item() for x in ("name", "lat", "lon", "alt")] == ["STATION-D", 44.8, -0.6, 20]


def test_an_extract_of_sim2_that_names_its_cells_or_lacks_its_snow(text_file):
    file = text_file("maille;DATE;PRENEI;PRELIQ", "7;20200101;0.1;1.2", "8;20200101;0;3")
    assert kit.io.read_table(file).iloc[0].to_dict() == {"7": 1.3, "8": 3}
    with pytest.warns(kit.DataWarning, match="without snow"):
        cell = kit.io.read_stations(
            text_file("LAMBX;LAMBY;DATE;PRELIQ;T", "600;24010;20200101;1;9")
        )
    assert list(cell) == ["tas"]
