"""Spikes and misdated rain are planted in real series, beside true records that must survive."""

import numpy as np
import pandas as pd
import pytest

import kit
from kit.quality import flag


@pytest.fixture(scope="module")
def long(reference):
    rows = pd.read_csv(reference / "long" / "daily.csv.gz", parse_dates=["date"])
    return rows.pivot(index="date", columns="station", values="tasmax")


@pytest.fixture(scope="module")
def decade(germany):
    return germany.sel(time=slice("1999", "2008"))


def removed(table, variable, check="spike", **options):
    gone = flag(table, variable, checks=check).remove(**options).isna() & table.notna()
    return {(f"{day:%Y-%m-%d}", station) for day, station in gone.stack()[lambda x: x].index}


def test_a_spike_is_blamed_on_its_station_and_not_on_the_neighbours(decade):
    table = decade["tasmax"].to_pandas().copy()
    table.loc["2004-06-15", "47"] = 46.1
    table.loc["2006-01-10", "48"] -= 12
    assert removed(table, "Tx") - removed(decade["tasmax"].to_pandas(), "Tx") == {
        ("2004-06-15", "47"),
        ("2006-01-10", "48"),
    }


@pytest.mark.parametrize("years", [slice("2001-03", "2001-03"), slice("1990", "2005")])
def test_a_jump_between_ordinary_days_needs_no_neighbour(years):
    table = kit.datasets.station("brussels").loc[years, ["tasmax"]].set_axis(["a"], axis=1)
    table.loc["2001-03-10":"2001-03-12", "a"] = [4.8, 32.6, 6.8]
    assert removed(table, "Tx") == {("2001-03-11", "a")}


def test_a_lone_station_loses_52_degrees_and_keeps_every_true_record(long):
    for station in long:
        assert removed(long[[station]], "Tx") == set()
    table = long[["Clermont-Ferrand"]].copy()
    table.loc["2015-07-06"] = 52.0  # in a true heat wave
    assert removed(table, "Tx") == {("2015-07-06", "Clermont-Ferrand")}


def test_the_heat_of_2003_and_2019_survives_in_a_loose_network(long):
    assert not [day for day, _ in removed(long, "Tx") if day[:7] in ("2003-08", "2019-07")]


def test_a_front_that_distant_neighbours_miss_survives(long):
    """The cold wave of New Year 1979 reached Lille a day before the rest of France."""
    assert ("1978-12-31", "Lille") not in removed(long, "Tx")


def test_a_cold_pool_is_only_doubtful(decade):
    weather = decade[["tasmin", "tasmax"]].copy(deep=True)
    weather["tasmin"].loc["2002-01-05":"2002-01-08", "47"] -= 12
    for name in ("tasmin", "tasmax"):
        weather[name].loc["2005-12-20", "47"] -= 11
    events = flag(weather, checks="spike").events.query("station == '47'")
    assert len(events) >= 4
    assert not events["certain"].any()


def close_gauges():
    rain = kit.datasets.station("brussels")["pr"]
    noise = np.random.default_rng(0).lognormal(0, 0.25, (4, len(rain)))
    return pd.DataFrame((noise * rain.to_numpy()).T.round(1), rain.index, list("abcd"))


@pytest.mark.parametrize("written", [0.0, np.nan])
def test_a_total_of_several_days_goes_with_the_days_that_it_covers(written):
    table = close_gauges()
    end = table.min(axis=1).rolling(4).min().idxmax()
    days = pd.date_range(end=end, periods=4)
    table.loc[days, "a"] = [written] * 3 + [table.loc[days, "a"].sum()]
    [event] = flag(table, "pr", checks="accumulated").events.itertuples()
    assert (event.station, event.start, event.end) == ("a", days[0], days[-1])
    assert event.certain == (written == 0)


def test_a_local_storm_survives():
    table = close_gauges()
    table.loc[(table.max(axis=1).rolling(6).max() == 0).idxmax(), "a"] = 120.0
    assert flag(table, "pr").events.empty


@pytest.mark.parametrize("days", [-1, 1])
def test_a_shifted_stretch_is_dated_and_its_remedy_works(days):
    table = close_gauges()
    table.loc["1990":"1991", "b"] = table["b"].shift(days)
    [event] = flag(table, "pr", checks="shifted").events.itertuples()
    assert event.station == "b"
    assert abs(event.start - pd.Timestamp("1990")).days < 15
    assert abs(event.end - pd.Timestamp("1992")).days < 15
    assert f".shift({-days})" in event.detail
    assert not event.certain


def test_gaps_elsewhere_do_not_cost_a_record_its_good_years():
    days = pd.date_range("1900", "1999-12-31")
    site = pd.DataFrame({"tasmax": 10.0, "pr": 1.0}, days)
    site.loc["1902":"1961", "tasmax"] = np.nan
    with pytest.warns(kit.DataWarning, match=r"Tx at site outside 1962-1999 \(max_missing=0.2"):
        selection = kit.quality.select(site)
    assert selection.values["tasmax"].dropna().index.equals(days[days.year >= 1962])
    assert selection.values["pr"].notna().all()
    assert selection.summary["setting"].tolist() == ["max_missing=0.2", ""]
