import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kit
from kit.core.calendars import as_period, even_rows, within


def days(calendar, start="1999-01-01"):
    time = xr.date_range(start, periods=1200, calendar=calendar)
    return xr.DataArray(np.arange(1200), {"time": time})


@pytest.mark.parametrize(
    ("calendar", "period", "count"),
    [
        ("standard", (2000, 2000), 366),
        ("standard", (np.int64(2000), 2000.0), 366),
        ("standard", ("2000-02", "2000-02"), 29),
        ("standard", (datetime.date(2000, 1, 1), pd.Timestamp("2000-01-10")), 10),
        ("standard", (None, 1999), 365),
        ("standard", None, 1200),
        ("noleap", (2000, "2000"), 365),
        ("360_day", ("2000-02", "2000-02"), 30),
    ],
)
def test_a_period_includes_both_its_ends(calendar, period, count):
    assert len(within(days(calendar), period)) == count


def test_models_may_count_their_years_from_one():
    assert len(within(days("noleap", "0001-01-01"), (2, 3))) == 730


def test_the_last_day_includes_its_hours():
    hours = pd.date_range("2000-01-01", periods=72, freq="h")
    assert as_period(("2000-01-02", pd.Timestamp("2000-01-02"))).contains(hours).sum() == 24


@pytest.mark.parametrize(
    ("period", "cause"),
    [
        (2000, "two years or dates"),
        ("2000", "two years or dates"),
        (("01/02/2000", 2001), "a year or a date"),
        ((2000, 2000.5), "a year or a date"),
        ((2001, 2000), "comes after"),
        ((1950, 1960), "holds no day of the data, from 1999-01-01"),
    ],
)
def test_a_bad_period_is_refused(period, cause):
    with pytest.raises(kit.InputError, match=cause):
        within(days("standard"), period)


def test_days_keep_their_rows_however_many_are_absent():
    dates = pd.to_datetime(["2000-01-01", "2000-01-02", "2000-01-05", "2000-01-08", "2000-01-11"])
    assert even_rows(dates, "rain").tolist() == [0, 1, 4, 7, 10]
