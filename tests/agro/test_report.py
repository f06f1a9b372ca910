"""Every indicator against a plain reading of the report, on real weather."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kit
from kit import agro
from tests.agro import plain_report

CODES = list(agro.catalogue().index)


def assert_matches(result, expected):
    expected = pd.DataFrame(expected).T
    assert list(result.data_vars) == list(expected.columns)
    pd.testing.assert_frame_equal(
        result.to_dataframe()[CODES].astype(float), expected, check_names=False, rtol=1e-5
    )


@pytest.mark.parametrize("station", ["brussels", "champion", "tunis"])
def test_all_35_at_real_stations(station):
    weather = kit.datasets.station(station).loc["1984":"1995"]
    assert_matches(agro.indicators(weather), plain_report.indicators(weather))


def test_all_35_on_a_network_with_a_summit_where_grass_never_ripens(germany):
    summit, lowland = int(germany["alt"].argmax("station")), int(germany["alt"].argmin("station"))
    network = germany.isel(station=[summit, lowland]).sel(time=slice("1990", "2001"))
    network["pet"] = (network["tasmax"].clip(0) / 7).round(1).drop_attrs()
    result = agro.indicators(network)
    assert result["Pr05"].isel(station=0).isnull().all()
    assert list(result["name"]) == list(network["name"])
    for station in range(2):
        expected = plain_report.indicators(network.isel(station=station).to_dataframe())
        assert_matches(result.isel(station=station), expected)


def test_gaps_spoil_exactly_the_indicators_that_need_those_days(brussels):
    weather = brussels.loc["1980":"1999"].copy()
    holes = np.random.default_rng(1).random(len(weather)) < 0.002
    weather[holes] = np.nan
    expected = pd.DataFrame(plain_report.indicators(weather))
    assert 0.05 < expected.isna().to_numpy().mean() < 0.5
    assert_matches(agro.indicators(weather), expected)
    assert_matches(agro.indicators(weather[~holes]), expected)


def test_members_end_their_season_on_the_second_decile_across_members(ensemble):
    members = ensemble.isel(member=slice(12))
    frames = [members.isel(member=m).to_dataframe() for m in range(12)]
    frost = {
        year: plain_report.second_decile(
            plain_report.hard_frost(plain_report.days_of(frame.loc[str(year)])) for frame in frames
        )
        for year in range(1983, 1987)
    }
    result = agro.indicators(members.chunk(member=5))
    assert result["quantile_date"].to_series().to_dict() == frost
    for member in (0, 11):
        assert_matches(result.isel(member=member), plain_report.indicators(frames[member], frost))
    observed = agro.indicators(frames[3].drop(columns="member"), reference=result)
    assert_matches(observed, plain_report.indicators(frames[3], frost))


@pytest.mark.parametrize("calendar", ["noleap", "360_day", "all_leap"])
def test_model_calendars(brussels, calendar):
    time = xr.date_range("2001-01-01", "2011-01-01", calendar=calendar, inclusive="left")
    frame = brussels.iloc[: len(time)].set_axis(time.rename("time"))
    result = agro.indicators(xr.Dataset.from_dataframe(frame))
    assert_matches(result, plain_report.indicators(frame))


def test_the_south_has_the_same_season_six_months_later(brussels):
    # With twelve months of 30 days, six months are the same shift for every date.
    north, south = (
        xr.Dataset.from_dataframe(
            brussels.iloc[:3600].set_axis(
                xr.date_range(start, periods=3600, calendar="360_day", name="time")
            )
        )
        for start in ("2001-01-01", "2000-07-01")
    )
    expected = agro.indicators(north, capacity=75)
    result = agro.indicators(south.assign_coords(lat=-40), capacity=75)
    xr.testing.assert_allclose(result.drop_vars("lat"), expected)
    assert "from 1 October to 31 March" in result["Vi01"].attrs["definition"]
    assert result["Pr03"].attrs["units"] == "day from 1 July"
