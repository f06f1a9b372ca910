"""Records that are not plain daily series must not pass for one."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kit
from kit.frequency import annual_maxima, fit, fit_peaks

DAYS = pd.date_range("1980-01-01", "2009-12-31")
DAILY = pd.Series(np.random.default_rng(0).exponential(size=len(DAYS)), DAYS)


def test_weekly_values_are_refused():
    with pytest.raises(kit.InputError, match="7 days apart"):
        fit_peaks(DAILY.resample("W").max(), 5)


def test_a_record_without_winters_is_refused():
    with pytest.raises(kit.InputError, match="no observations in January, February, March"):
        fit_peaks(DAILY.where(DAYS.month > 3))


def test_peaks_listed_by_year_do_not_pass_for_annual_values():
    with pytest.raises(kit.InputError, match="several values a year"):
        fit(pd.Series(DAILY.to_numpy()[:30], np.repeat(range(1990, 2000), 3)), "gumbel")


@pytest.mark.parametrize(("calendar", "length"), [("360_day", 360), ("noleap", 365)])
def test_annual_maxima_follow_a_models_calendar(calendar, length):
    time = xr.date_range("2000-09-01", periods=2 * length + 40, calendar=calendar, use_cftime=True)
    rising = xr.DataArray(np.arange(1.0, len(time) + 1), {"time": time})
    assert annual_maxima(rising, max_missing=0).to_dict() == {2000: length, 2001: 2 * length}


def test_monthly_counts_are_not_taken_for_yearly_ones():
    with pytest.raises(kit.InputError, match="several values a year"):
        kit.frequency.poisson((DAILY > 4).resample("MS").sum())


def test_counts_that_skip_the_years_without_an_event_are_queried():
    counts = pd.Series([1913, 1913, 1914, 1917, 1917, 1920, 1923]).value_counts()
    with pytest.warns(kit.DataWarning, match="give years="):
        assert kit.frequency.poisson(counts).rate == 7 / 5
    assert kit.frequency.poisson(counts, years=14).rate == 0.5
