"""The report asks the questions of each region's climate."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kit
from kit import agro
from tests.agro.test_any_climate import rain_in
from tests.reference import world_station
from tests.study.test_answers import content, opening_page

SETTINGS = {"members": 40, "progress": False}


def placed(weather, code, lat, lon):
    site = weather.rename_axis("time").to_xarray().expand_dims(station=[code])
    return site.assign_coords(lat=("station", [lat]), lon=("station", [lon]))


def maps_of(study):
    """The titles of the small maps, in order."""
    figures = content(study)["figures"]
    roots = (figures[name]["doc"]["roots"][0] for name in content(study)["maps"])
    return [root["attributes"]["title"]["attributes"]["text"] for root in roots]


def tropical(*seasons, seed=0):
    """Simulated weather, whose Tx never reaches 35 °C."""
    weather = rain_in(*seasons, seed=seed)
    noise = np.random.default_rng(seed).normal(0, 1, (2, len(weather)))
    return weather.assign(tasmin=(17 + noise[0]).round(1), tasmax=(27 + noise[1]).round(1))


@pytest.fixture(scope="module")
def apart(tmp_path_factory):
    """Brussels, and two tropical stations on either side of the equator."""
    sites = [
        placed(kit.datasets.station("brussels").loc["1981":], "North", 50.8, 4.4),
        placed(tropical(("02-10", "06-15")).loc[:"2005"], "A", 0.5, 36),
        placed(tropical(("02-10", "06-15"), seed=1).loc[:"2005"], "B", -0.5, 36),
    ]
    network = xr.concat([x[["tasmin", "tasmax", "pr"]] for x in sites], "station")
    return kit.study.run(network, tmp_path_factory.mktemp("apart"), **SETTINGS)


def test_distant_stations_share_no_sentence_and_each_has_its_own_questions(apart):
    tropics, north = re.split(r"\bNorth\b", opening_page(apart))[:2]
    assert "too far apart" in tropics
    assert "out of 3" not in tropics + north
    assert re.search(r"Onset of the rains.* around 1\d February", tropics)
    assert not re.search("mowing|frost|hay|Winter", tropics)
    for name in ("Early mowing", "Last spring frost", "Winter recharge", "Good days for hay"):
        assert name in north
    assert "Onset" not in north
    assert maps_of(apart)[0] == "Onset of the rains"
    assert "Pr03" not in apart.changes.xs("A", level="station").index


def test_each_station_has_the_dates_of_its_hemisphere(apart):
    page = content(apart)
    for station in page["stations"][1:]:
        fan = station["fans"]["onset"]
        assert page["axes"][fan["units"]][1][round(fan["q50"][20])].endswith("February")


def test_what_never_happens_is_left_out(apart):
    assert not apart.changes.loc[("very_hot_days", "A"), "applies"]
    assert "very_hot_days" not in content(apart)["stations"][1]["fans"]
    assert "Very hot days" not in opening_page(apart)


def test_a_count_at_its_ceiling_is_left_out(tmp_path):
    weather = kit.datasets.station("brussels")[["tasmax"]]
    weather["tasmax"] += 25 * np.exp(-(((weather.index.day_of_year - 170) / 70) ** 2))
    study = kit.study.run(weather, tmp_path, horizon=2020, **SETTINGS)
    scorching = study.changes.loc["Ce02"].iloc[0]
    assert (round(scorching["after"]), scorching["applies"]) == (67, False)
    assert "Scorching days for cereals" not in opening_page(study)


def test_two_rainy_seasons_both_lead(tmp_path):
    site = placed(tropical(("03-15", "05-31"), ("10-15", "12-10")), "A", -1, 37)
    page = opening_page(kit.study.run(site, tmp_path, language="fr", **SETTINGS))
    assert re.search(r"Début de la saison des pluies \(première saison\).* le 1\d mars", page)
    assert re.search(r"Début de la saison des pluies \(seconde saison\).* le 1\d octobre", page)


def test_the_users_own_indicators_and_which_of_them_lead(tmp_path):
    site = placed(kit.datasets.station("brussels")[["tasmax", "pr"]], "A", 50.8, 4.4)
    summer = agro.Window("06-01", "08-31")
    own = {
        "<b>Heat</b>": agro.Maximum("tasmax", summer),
        "Ce02": agro.indicator("Ce02", threshold=28),
        "Stations": agro.Sum("pr", summer),
    }
    options = SETTINGS | {"horizon": 2020, "indicators": own}
    study = kit.study.run(site, tmp_path, leading=["<b>Heat</b>", "wettest_day"], **options)
    assert maps_of(study)[:2] == ["<b>Heat</b>", "Rain of the wettest day"]
    assert "<b>Heat" not in study.report.read_text(encoding="utf-8")
    futures = study.model("A").simulate(40, 2020, int(study.stations.loc["A", "seed"]))
    expected = agro.change(agro.indicators(futures, own), 2000, 2020)["change"]
    found = kit.study.load(tmp_path).changes.xs("A", level="station")["change"]
    np.testing.assert_allclose(found[list(own)], expected)
    sheets = pd.read_excel(tmp_path / "indicators.xlsx", sheet_name=None, engine="openpyxl")
    assert "status" in sheets["Stations"]

    own["<b>Heat</b>"] = agro.Mean("tasmax", summer)
    with pytest.warns(kit.DataWarning, match="No station can give onset"):
        again = kit.study.run(site, tmp_path, **options | {"indicators": own | {"onset": "onset"}})
    assert maps_of(again)[:3] == ["<b>Heat</b>", "Scorching days for cereals", "Stations"]
    assert again.changes["before"]["<b>Heat</b>"].item() < 25
    assert again.warnings["message"].str.contains("no rainy season").any()


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ({"indicators": ["Pr99"]}, "not known"),
        ({"leading": ["mine"]}, "not known"),
        ({"indicators": {"gale": agro.Maximum("wind", agro.Window("01-01", "12-31"))}}, "wind"),
    ],
)
def test_bad_indicators_are_refused_first(tmp_path, setting, message):
    with pytest.raises(kit.InputError, match=message):
        kit.study.run("never read.csv", tmp_path, **setting)


@pytest.mark.usefixtures("reference")
@pytest.mark.parametrize(
    ("file", "station", "first", "absent"),
    [
        ("zambia", "Chipata", "Onset of the rains", "mowing|frost|hay|Winter|snow"),
        ("rivers", "Minam", "Days of snow cover", "mowing|Onset|Winter"),
        ("rivers", "Cauquenes", "Onset of the rains", "mowing|hay|snow"),
    ],
)
def test_real_climates(tmp_path, file, station, first, absent):
    weather = world_station(file, station)
    site = placed(weather.loc["1981":], station, weather.attrs["lat"], weather.attrs["lon"])
    study = kit.study.run(site, tmp_path, **SETTINGS)
    assert maps_of(study)[0] == first
    assert not re.search(absent, opening_page(study))
    assert study.changes.loc[("winter_recharge_75", station), "before"] > 300


def test_the_massif_central_keeps_its_page(tmp_path):
    network = kit.datasets.training_network(stations=3).truth
    study = kit.study.run(network, tmp_path, horizon=2020, **SETTINGS)
    assert maps_of(study) == [
        "Early mowing",
        "Last spring frost",
        "Scorching days for cereals",
        "Days of water stress (75 mm soil)",
        "Winter recharge (75 mm soil)",
        "Good days for hay",
    ]


def test_empty_rows_after_a_record_do_not_make_it_closed(tmp_path):
    weather = kit.datasets.station("brussels")[["tasmax"]].loc["1986":]
    padded = weather.reindex(pd.date_range("1986", "2015-12-31"))
    study = kit.study.run(padded, tmp_path, **SETTINGS)
    assert study.stations["status"].tolist() == ["projected"]
