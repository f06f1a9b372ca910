"""The start of the year and the hemisphere, on records with planted seasons."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from kit import InputError
from kit.core.seasons import hemisphere_of_temperatures, year_start

DAYS = pd.date_range("1980", "2009-12-31")


def wave(dates, peak_month):
    """1 on the first of `peak_month`, and -1 six months later."""
    months = np.asarray(dates.month) + (np.asarray(dates.day) - 1) / 31
    return np.cos(2 * np.pi * (months - peak_month) / 12)


def storms(dates, peak_month, seed=0):
    noise = np.random.default_rng(seed).exponential(size=len(dates))
    return noise * np.exp(2 * wave(dates, peak_month))


@pytest.mark.parametrize("month", range(1, 13))
def test_a_year_that_would_cut_the_season_starts_half_a_year_away(month):
    start = year_start(DAYS, storms(DAYS, month), customary=month)
    assert (start - month) % 12 in (5, 6, 7)
    start = year_start(DAYS, -wave(DAYS, month), "low", customary=month)
    assert (start - month) % 12 in (5, 6, 7)


@pytest.mark.parametrize("peak_month", [12, 1, 2, 3, 4, 5, 6])
def test_the_customary_month_is_kept_outside_the_season(peak_month):
    assert year_start(DAYS, storms(DAYS, peak_month), customary=9) == 9


@pytest.mark.parametrize("years", [3, 10, 30])
def test_a_record_without_seasons_keeps_the_customary_month(years):
    days = DAYS[: 365 * years]
    noise = np.random.default_rng(years).exponential(size=(100, len(days)))
    assert np.mean([year_start(days, values) == 1 for values in noise]) >= 0.96


def test_months_at_zero_are_one_dry_season():
    flow = wave(DAYS, 7).clip(min=0)
    assert year_start(DAYS, flow, "low") in (6, 7, 8)


def test_any_calendar_step_order_or_number_of_stations_serves():
    model = xr.date_range("2000", periods=7200, calendar="360_day", use_cftime=True)
    months = pd.date_range("1980", periods=360, freq="MS")
    table = np.column_stack([storms(DAYS, 1, 1), storms(DAYS, 1, 2), np.full(len(DAYS), np.nan)])
    table[2000:4000] = np.nan
    records = [(model, storms(model, 1)), (months, storms(months, 1)), (DAYS[::-1], table[::-1])]
    assert {year_start(*record) for record in records} <= {6, 7, 8}


def test_a_record_that_tells_nothing_keeps_the_customary_month():
    for values in (np.zeros(len(DAYS)), np.full(len(DAYS), np.nan), storms(DAYS[:200], 1)):
        assert year_start(DAYS[: len(values)], values) == 1


def test_the_users_month_overrides():
    assert year_start(DAYS, storms(DAYS, 1), start_month=1) == 1
    with pytest.raises(InputError, match="start_month"):
        year_start(DAYS, storms(DAYS, 1), start_month=13)


@pytest.mark.parametrize(
    ("mean", "swing", "warmest", "expected"),
    [(10, 8, 7.5, "north"), (12, 5, 1.5, "south"), (22, 1, 1.5, None), (32, 3, 2, None)],
)
def test_temperatures_with_a_winter_give_the_hemisphere(mean, swing, warmest, expected):
    assert hemisphere_of_temperatures(DAYS, mean + swing * wave(DAYS, warmest)) == expected


def test_one_season_gives_no_hemisphere():
    assert hemisphere_of_temperatures(DAYS[:90], np.ones(90)) is None


def test_low_water_that_ends_in_february_is_not_cut_at_new_year():
    assert year_start(DAYS, -wave(DAYS, 2.5), "low") in (7, 8, 9)
