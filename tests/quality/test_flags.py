"""Faults planted in real series must be found, and nothing else."""

import numpy as np
import pandas as pd
import pytest

import kit
from kit.quality import flag


@pytest.fixture
def site():
    return kit.datasets.station("brussels")


@pytest.fixture
def flows():
    return kit.datasets.delaware_flows().loc["1990":"2005"].iloc[:, :1].set_axis(["Q1"], axis=1)


def found(flags):
    return [
        (e.variable, e.check, f"{e.start:%F}", e.days, e.certain) for e in flags.events.itertuples()
    ]


def test_clean_networks_lose_next_to_nothing(germany, danube):
    flags = flag(germany)
    assert set(flags.events["check"]) <= {"spike", "accumulated", "shifted"}
    assert (flags.remove().count() / germany.count()).to_dataarray().min() > 0.9999
    assert found(flag(danube, "flow")) == []
    assert repr(flag(danube, "flow")) == "Nothing suspect was found"


@pytest.mark.parametrize(
    ("variable", "first", "last", "value", "expected"),
    [
        ("tasmax", "1980-03-01", "1980-03-02", -999, ("impossible", 2, True)),
        ("pr", "1980-03-01", "1980-03-01", -0.1, ("impossible", 1, True)),
        ("tasmax", "1980-07-01", "1980-07-09", 24.44, ("frozen", 9, True)),
        ("pr", "1980-07-01", "1980-07-05", 3.33, ("frozen", 5, False)),
        ("pet", "1976-07-01", "1976-07-03", 0, ("hidden_gap", 3, True)),
    ],
)
def test_planted_faults(site, variable, first, last, value, expected):
    site.loc[first:last, variable] = value
    assert found(flag(site)) == [(variable, expected[0], first, *expected[1:])]


def test_summer_temperatures_written_as_zero(site):
    site.loc["1976-07-01":"1976-07-03", "tasmax"] = 0
    assert found(flag(site, "Tx")) == [("tasmax", "hidden_gap", "1976-07-01", 3, True)]


def test_tn_above_tx_flags_both(site):
    site.loc["1990-05-05", "tasmin"] = site.loc["1990-05-05", "tasmax"] + 0.1
    assert found(flag(site)) == [
        (name, "tn_above_tx", "1990-05-05", 1, True) for name in ("tasmin", "tasmax")
    ]


def test_biaou_year_of_seven_millimetres(site):
    site.loc["1997", "pr"] *= 7.5 / site.loc["1997", "pr"].sum()
    site.loc["1991", "pr"] *= 0.2
    assert found(flag(site, checks="low_rain_year")) == [
        ("pr", "low_rain_year", "1991-01-01", 365, False),
        ("pr", "low_rain_year", "1997-01-01", 365, True),
    ]


def test_a_dry_season_is_no_fault():
    rain = kit.datasets.station("tunis")["pr"].copy()
    rain["1990-01":"1990-03"] = rain["1990-11":"1990-12"] = np.nan
    assert found(flag(rain)) == []


def test_rain_zeros_are_judged_by_the_neighbours(site):
    table = pd.DataFrame({name: site["pr"] * k for name, k in {"A": 1, "B": 1.1, "C": 0.9}.items()})
    table.loc["1985-03":"1985-07"] = 0.0  # a true drought, everywhere
    table.loc["1999-11-01":"1999-12-31", "A"] = 0.0
    [event] = flag(table, "pr", checks="hidden_gap").events.itertuples()
    assert (event.station, event.certain, event.end >= pd.Timestamp("1999-12-31")) == ("A", 1, 1)


def test_rain_zeros_at_a_lone_station_are_only_doubtful(site):
    site.loc["1985-03":"1985-07", "pr"] = 0.0
    assert flag(site).events[["check", "certain"]].to_numpy().tolist() == [["hidden_gap", False]]


def test_zero_flows_are_sorted_by_the_flow_before(flows):
    median = flows["Q1"].median()
    for year, share in {1992: 1.2, 1994: 0.2, 1996: 0.01}.items():
        flows.loc[f"{year}-07-31"] = share * median
        flows.loc[f"{year}-08-01" : f"{year}-08-07"] = 0.0
    assert found(flag(flows, "Q")) == [
        ("flow", "hidden_gap", "1992-08-01", 7, True),
        ("flow", "hidden_gap", "1994-08-01", 7, False),
    ]


def test_a_river_that_dries_up_is_no_fault(flows):
    intermittent = (flows - flows.quantile(0.2)).clip(lower=0)
    assert found(flag(intermittent, "Q")) == []


def test_only_the_gap_that_follows_a_flood(flows):
    peak, low = flows["Q1"].idxmax(), flows["Q1"].idxmin()
    for day in (peak, low):
        flows.loc[day + pd.Timedelta(days=1) : day + pd.Timedelta(days=3)] = np.nan
    start = f"{peak + pd.Timedelta(days=1):%F}"
    assert found(flag(flows, "Q")) == [("flow", "gap_after_flood", start, 3, False)]


def test_data_change_only_on_request(site):
    site = site.rename(columns={"tasmax": "Tx"})
    site.loc["1980-03-01", "Tx"] = 99.0
    site.loc["1980-07-01":"1980-07-05", "pr"] = 3.33
    before = site.copy()
    flags = flag(site)
    assert flags.remove().isna().sum().tolist() == [0, 1, 0, 0]
    assert flags.remove(doubtful=True).isna().sum().tolist() == [0, 1, 5, 0]
    assert flags.remove(flags.events.query("check == 'frozen'")).isna().sum().tolist() == [
        0,
        0,
        5,
        0,
    ]
    assert flags.remove().fillna(99.0).equals(site)
    assert site.equals(before)
    assert "1 certain, 1 doubtful" in repr(flags)


def test_removal_from_a_network_in_any_layout(network):
    network = network.transpose("station", "time").copy(deep=True)
    network["pr"][1, 10] = -5
    cleaned = flag(network, checks="impossible").remove()
    assert cleaned["pr"].equals(network["pr"].where(network["pr"] >= 0))
    assert cleaned["tasmax"].equals(network["tasmax"])
    alone = flag(network.sel(station="closed"), checks="impossible").remove()
    assert alone.equals(cleaned.sel(station="closed"))


def test_own_limits(site):
    days = flag(site, "RR", limits={"RR": (0, 40)}).events["days"].sum()
    assert days == (site["pr"] > 40).sum() > 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "which variable"),
        ({"variable": "Q", "checks": ["spikes"]}, "'spikes' is not known"),
        ({"variable": "Q", "limits": {"Q": 5}}, "limits must look like"),
        ({"variable": "Q", "limits": {"Q": (5, 1)}}, "upper limit of Q"),
    ],
)
def test_bad_arguments(flows, arguments, message):
    with pytest.raises(kit.InputError, match=message):
        flag(flows, **arguments)


def test_monthly_values_are_refused(flows):
    with pytest.raises(kit.InputError, match="need daily values"):
        flag(flows.resample("MS").mean(), "Q")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("variable", ["Tx", "RR", "ETP", "Q"])
def test_empty_stations_and_single_days(records, variable):
    assert found(flag(records[["empty"]], variable)) == found(flag(records[:1], variable)) == []


def test_a_series_in_kelvin_is_never_erased():
    days = pd.date_range("2001-01-01", periods=60)
    kelvin = pd.DataFrame({"A": 283.15 + np.sin(np.arange(60))}, days)
    kelvin.iloc[30] = 9999
    with pytest.raises(kit.InputError, match="units"):
        flag(kelvin, "Tx")
    assert flag(kelvin, "Tx", limits={"Tx": (200, 330)}).remove()["A"].count() == 59
    site = kelvin.rename(columns={"A": "Tx (K)"})
    assert flag(site).remove().equals(site.where(site < 9999))
    kelvin.attrs["units"] = "K"
    assert flag(kelvin, "Tx").remove()["A"].iloc[0] == pytest.approx(10)


def test_a_reverse_flow_is_data_and_a_gap_code_is_not():
    days = pd.date_range("2001", periods=800)
    tidal = pd.Series(40 + 55 * np.sin(np.arange(800) / 7), days).round(1)
    table = pd.DataFrame({"tidal": tidal, "upland": tidal + 60})
    table.iloc[100] = -9999, -1
    flags = flag(table, "flow")
    assert flags.events[["station", "check", "days"]].to_numpy().tolist() == [
        ["tidal", "impossible", 1],
        ["upland", "impossible", 1],
    ]
    assert flags.messages[1].text("fr") == "-1 sort de l'intervalle de 0 à 500000"
    assert flags.messages[1].stations == ("upland",)
