import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kit
from kit.core.origin import with_origin
from kit.frequency._events import peak_positions, threshold_for
from tests.frequency import records

RECORDS = st.lists(st.one_of(st.integers(0, 9), st.just(np.nan)), min_size=1, max_size=60)


def plain_peaks(values, threshold, separation):
    found, quiet = [], separation
    for day, value in enumerate(values):
        if not value > threshold:
            quiet += 1
            continue
        if quiet >= separation:
            found.append(day)
        elif value > values[found[-1]]:
            found[-1] = day
        quiet = 0
    return found


@given(RECORDS, st.integers(0, 9), st.integers(1, 5))
def test_peaks_match_a_plain_loop(values, threshold, separation):
    found = peak_positions(np.array(values, float), threshold, separation)
    assert found.tolist() == plain_peaks(values, threshold, separation)


@given(RECORDS, st.integers(1, 8), st.integers(1, 5))
def test_the_default_threshold_is_the_highest_with_enough_events(values, events, separation):
    values = np.array([*values, 3], float)
    counts = {u: len(plain_peaks(values, u, separation)) for u in values[~np.isnan(values)]}
    enough = min(events, max(counts.values()))
    assert threshold_for(values, events, separation) == max(
        u for u in counts if counts[u] >= enough
    )


def test_absent_dates_separate_events():
    daily = pd.Series([9.0, 8.0], pd.to_datetime(["2000-03-01", "2000-01-01"]))
    assert kit.frequency.peaks(daily, 5).tolist() == [8, 9]


def test_one_winter_flood_counts_once_in_water_years():
    daily = pd.Series(1.0, pd.date_range("2000-01-01", "2002-12-31"))
    daily["2000-12-31":"2001-01-01"] = [9, 8]
    water = kit.frequency.annual_maxima(daily)
    assert water.to_dict() == {2000: 9, 2001: 1}
    assert water.attrs["left_out"] == [1999, 2002]
    assert kit.frequency.annual_maxima(daily, start_month=1).tolist() == [9, 8, 1]


def test_incomplete_years_are_left_out_station_by_station():
    table = pd.DataFrame(1.0, pd.date_range("2003-09-01", "2005-08-31"), ["01", "02"])
    table.loc["2004-01-01":"2004-02-15", "02"] = np.nan
    maxima = kit.frequency.annual_maxima(table, max_missing=0)
    assert maxima.isna().to_numpy().tolist() == [[False, True], [False, False]]
    assert kit.frequency.annual_maxima(table, max_missing=0.2).notna().all(axis=None)
    with pytest.raises(kit.InputError, match="No water year"):
        kit.frequency.annual_maxima(table[:100])


def test_missing_days_do_not_dilute_the_rate_of_peaks():
    days = pd.date_range("1980-01-01", periods=14610)
    daily = pd.Series(np.random.default_rng(0).exponential(size=len(days)), days)
    daily.iloc[3000:10305] = np.nan
    fitted = kit.frequency.fit_peaks(daily)
    assert (fitted.years, fitted.dropped, fitted.rate) == (20, 7305, 2)
    assert fitted.return_level(5) == pytest.approx(np.log(5 * 365.25), rel=0.08)
    assert np.isnan(fitted.return_period(fitted.x0 - 1))
    for threshold, remedy in ((50, "Lower it"), (-1, "Raise it")):
        with pytest.raises(kit.InputError, match=remedy):
            kit.frequency.fit_peaks(daily.iloc[:3000], threshold)


@pytest.mark.parametrize("method", ["gev", "peaks"])
@pytest.mark.filterwarnings("ignore:Peaks and annual maxima disagree")
@pytest.mark.filterwarnings(records.POOR_FIT)
def test_danube_floods_are_plausible_in_any_unit(danube, method):
    def fitted(daily):
        if method == "peaks":
            return kit.frequency.fit_peaks(daily)
        return kit.frequency.fit(kit.frequency.annual_maxima(daily), "gev")

    for _, daily in danube.items():
        cubic_metres, litres = fitted(daily), fitted(daily * 1000)
        assert 0.5 < cubic_metres.return_level(100) / daily.max() < 2
        # Under the true law, 99% of 51-year records have a return period within these bounds.
        assert 10 < cubic_metres.return_period(daily.max()) < 10_000
        np.testing.assert_allclose(litres.summary, 1000 * cubic_metres.summary, rtol=1e-6)


def test_a_slow_river_gets_a_high_threshold_and_a_long_separation():
    quick = kit.datasets.delaware_flows()["01463500"]
    slow = quick.ewm(span=60).mean()
    peaks, gev = (
        kit.frequency.fit_peaks(slow),
        kit.frequency.fit(kit.frequency.annual_maxima(slow), "gev"),
    )
    assert peaks.x0 >= slow.quantile(0.9) > slow.mean()
    assert peaks.separation > 20 > kit.frequency.fit_peaks(quick).separation == 7
    assert peaks.sample.equals(kit.frequency.peaks(slow, peaks.x0, separation=peaks.separation))
    assert peaks.return_level(100) == pytest.approx(gev.return_level(100), rel=0.1)
    with pytest.warns(kit.DataWarning) as said:
        kit.frequency.fit_peaks(slow, threshold_for(slow.to_numpy(), 160, 7), separation=7)
    assert "under the mean" in str(said[0].message)
    assert "disagree" in str(said[-1].message)


def test_annual_minima_are_those_of_a_running_mean():
    daily = records.river(8, 0)
    daily["1903-02":"1903-03"] = np.nan
    expected = records.plain_minima(daily)["VCN10"].drop(1903)
    np.testing.assert_allclose(kit.frequency.annual_minima(daily, 10), expected)
    assert kit.frequency.annual_minima(daily.to_frame()).attrs == {
        "left_out": [1903],
        "start_month": 1,
        "tail": "lower",
    }


def monsoon(peak_day, seed=0):
    """One flood a year, and its sizes."""
    random, days = np.random.default_rng(seed), pd.date_range("1980", "2019-12-31")
    sizes, dates = random.gumbel(500, 150, 40), random.normal(peak_day, 12, 40)
    year, day = days.year - 1980, days.day_of_year.to_numpy()
    return pd.Series(sizes[year] * np.exp(-(((day - dates[year]) / 28) ** 2)), days), sizes


def test_a_flood_season_at_the_start_of_september_is_not_cut():
    flow, sizes = monsoon(243)
    maxima = kit.frequency.annual_maxima(flow)
    assert maxima.attrs["start_month"] in (2, 3, 4)
    np.testing.assert_allclose(maxima, sizes[:39], rtol=0.001)
    fits = kit.frequency.fit(maxima, "gumbel"), kit.frequency.gradex(flow, flow / 10, area=1500)
    for fitted in fits:
        assert fitted.sample.equals(maxima)
        assert f"starts in month: {maxima.attrs['start_month']}" in repr(fitted)


def test_each_station_of_a_table_keeps_its_floods_whole():
    floods = {day: monsoon(day, day) for day in (60, 70, 80, 90, 243)}
    table = pd.DataFrame({day: flow for day, (flow, _) in floods.items()})
    maxima = kit.frequency.annual_maxima(table)
    assert maxima.attrs["start_month"]["60"] == 9
    assert kit.frequency.fit(maxima["243"], "gumbel").start_month in (2, 3, 4)
    np.testing.assert_allclose(maxima["243"].dropna(), floods[243][1][:39], rtol=0.001)
    np.testing.assert_allclose(maxima["60"].dropna(), floods[60][1][1:], rtol=0.001)


def test_french_lowland_rivers_keep_their_customary_years(reference):
    flows = records.french_catchments()[0]
    assert kit.frequency.annual_maxima(flows).attrs["start_month"] == 9
    months = kit.frequency.annual_minima(flows).attrs["start_month"]
    alpine = {"X031001001", "X045401001"}  # the Durance and the Ubaye are lowest in winter
    assert {code for code, month in months.items() if month != 1} == alpine


@pytest.mark.filterwarnings("ignore:Peaks and annual maxima disagree")
def test_gaps_in_the_flood_season_do_not_dilute_the_rate_of_peaks():
    flow = monsoon(200)[0]
    holed = flow.mask((flow.index.year % 2 == 0) & flow.index.month.isin([5, 6, 7, 8, 9]))
    fitted = kit.frequency.fit_peaks(holed, 100, law="weibull")
    assert fitted.rate == pytest.approx(1)


@pytest.mark.filterwarnings("ignore:Peaks and annual maxima disagree")
def test_filled_values_are_no_extremes():
    flow = records.river(30, 2)
    filled = (flow.index.year == 1910) & (flow.index.month < 9)
    marked = with_origin(flow.mask(filled, flow * 50), filled.astype(int))
    holed, frequency = flow.mask(filled), kit.frequency
    for method in (
        frequency.annual_maxima,
        frequency.annual_minima,
        lambda x: frequency.peaks(x, 60),
        lambda x: frequency.fit_peaks(x, law="fuller").summary,
        lambda x: frequency.low_flows(x).summary,
        lambda x: frequency.idf(x / 5, "1D").summary,
        lambda x: frequency.gradex(x, flow, area=200).summary,
        lambda x: kit.joint.flood_record(x).peaks,
        lambda x: kit.joint.flood_levels(x, 10),
    ):
        np.testing.assert_allclose(method(marked), method(holed))
    maxima = frequency.annual_maxima(flow)
    fitted = frequency.fit(with_origin(maxima, (maxima.index == 1910).astype(int)), "gumbel")
    assert (fitted.dropped, 1910 in fitted.sample) == (1, False)
