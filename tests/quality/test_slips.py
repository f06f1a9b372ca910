"""Slips of typing that a lone station's own climate shows."""

import pytest

import kit
from kit.quality import flag

MONTH = slice("1995-07-01", "1995-07-31")


@pytest.fixture
def site():
    return kit.datasets.station("brussels")[["tasmin", "tasmax", "pr", "pet"]].copy()


def certain(site, check):
    events = flag(site, checks=check).events.query("certain")
    return [(x.variable, f"{x.start:%Y-%m-%d}", x.days) for x in events.itertuples()]


@pytest.mark.parametrize(
    ("variable", "factor", "offset"),
    [
        ("tasmax", 0.1, 0),
        ("tasmin", 0.1, 0),
        ("tasmin", 10, 0),
        ("tasmin", 1.8, 32),
        ("pet", 0.1, 0),
    ],
)
def test_a_month_in_the_wrong_unit_is_removed(site, variable, factor, offset):
    site.loc[MONTH, variable] = (site.loc[MONTH, variable] * factor + offset).round(1)
    assert certain(site, "wrong_unit") == [(variable, "1995-07-01", 31)]


def test_a_very_cold_month_is_no_slip(site):
    site.loc[MONTH, "tasmin"] -= 12  # about a tenth of its usual mean, but as changeable as ever
    assert certain(site, "wrong_unit") == []


@pytest.mark.parametrize(
    ("source", "copy"), [("pr", "tasmin"), ("tasmax", "tasmin"), ("tasmin", "pr")]
)
def test_the_copy_is_removed_and_its_source_stays(site, source, copy):
    site.loc[MONTH, copy] = site.loc[MONTH, source]
    assert certain(site, "copied") == [(copy, "1995-07-01", 31)]
    assert set(flag(site, checks="copied").events["variable"]) == {copy}


def test_dry_days_at_freezing_point_are_no_copy(site):
    site.loc[MONTH, "tasmin"] = site.loc[MONTH, "pr"] = 0
    assert flag(site, checks="copied").events.empty


def test_the_slips_of_real_stations_and_no_others(reference, germany):
    def slips(weather):
        events = flag(weather, checks=["wrong_unit", "copied"]).events
        return {(x.station, x.variable, x.check, f"{x.start:%Y-%m}") for x in events.itertuples()}

    def world(name):
        return kit.io.read_stations(reference / f"world/{name}.csv.gz")

    assert slips(world("zambia")) == {
        ("Petauke", "tasmin", "copied", "2023-10"),
        ("Chipata", "tasmax", "copied", "2012-12"),
    }
    assert slips(world("stations")) == {
        ("Bulawayo", name, "wrong_unit", "2004-04") for name in ("tasmin", "tasmax")
    }
    assert slips(germany) == set()
