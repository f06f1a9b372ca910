import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kit
from kit import agro

PROBABILITIES = [0.05, *np.arange(1, 10) / 10, 0.95]
DATE = {"long_name": "Mowing", "units": "day of year", "kind": "date", "if_never": "later"}


def yearly(values, **attrs):
    years = np.arange(1980, 1980 + len(values))
    return xr.DataArray(values, {"year": years}, ("year", "member"), attrs=attrs)


def report_figures(sample):
    return [*np.quantile(sample, PROBABILITIES), sample.mean(), sample.std(ddof=1), 1]


def test_statistics_with_and_without_packets():
    counts = np.random.default_rng(0).poisson(1.0, (2, 400))
    packets = np.mean([report_figures(packet) for packet in counts[1].reshape(20, 20)], axis=0)
    np.testing.assert_allclose(agro.statistics(yearly(counts)).loc[1981], report_figures(counts[1]))
    one_year = agro.statistics(yearly(counts).sel(year=1980))
    np.testing.assert_allclose(one_year.loc[1980], report_figures(counts[0]))
    np.testing.assert_allclose(agro.statistics(yearly(counts), packets=True).loc[1981], packets)


def test_dates_that_never_come_rank_last_and_other_gaps_are_skipped():
    days = np.array([[*range(300, 306), *[np.nan] * 5]])
    censored = agro.statistics(yearly(days, **DATE)).iloc[0]
    assert censored[["20%", "50%", "defined"]].tolist() == pytest.approx([302, 305, 6 / 11])
    assert censored[["60%", "mean", "sd"]].isna().all()
    assert agro.statistics(yearly(days)).iloc[0][["50%", "mean"]].tolist() == [302.5, 302.5]


def test_tables_of_a_dataset_with_soils(ensemble):
    result = agro.indicators(ensemble, "Ce03", capacity=[45, 75])
    table = agro.statistics(result)
    assert table.index.names == ["indicator", "capacity", "year"]
    expected = result["total_aet"].sel(capacity=75, year=1985).mean().item()
    assert table["mean"]["total_aet", 75, 1985] == pytest.approx(expected)
    assert len(agro.change(result, 1984, 1986)) == 1 + 4 * 2
    assert agro.change(result[["Ce03"]], 1984, 1986).index.tolist() == ["Ce03"]


def test_a_planted_change_is_recovered_even_in_the_last_year():
    noise = np.random.default_rng(0).normal(0, 8, (71, 1000))
    days = np.rint(130 - 0.24 * np.arange(-20, 51)[:, None] + noise)
    row = agro.change(yearly(days, **DATE)).iloc[0]
    assert row["change"] == pytest.approx(-12, abs=0.4)
    assert row["sentence"] == (
        "Mowing comes 12 days earlier (80% range: 12 to 12) in 2050 than in 2000: "
        "around 28 April instead of 10 May."
    )


def test_rare_counts_change_by_their_mean():
    hot = np.arange(100) < np.arange(71)[:, None] / 2
    row = agro.change(yearly(hot * 1.0, long_name="Hot days", units="days", kind="count")).iloc[0]
    assert row["sentence"].startswith("Hot days: 0.35 days in 2050, up from 0.10 in 2000 (80%")


def test_a_date_that_stops_coming_has_no_change():
    days = np.where(np.arange(100) < 100 - np.arange(71)[:, None], 320, np.nan)
    row = agro.change(yearly(days, **DATE)).iloc[0]
    assert np.isnan(row["change"])
    assert "occurs in 80% of simulated years around 2000 and 30% around 2050" in row["sentence"]


def test_daily_values_and_years_out_of_range_are_refused():
    with pytest.raises(kit.InputError, match="by year"):
        agro.statistics(xr.DataArray([1.0, 2], {"time": pd.date_range("2001", periods=2)}))
    with pytest.raises(kit.InputError, match="at most 1982"):
        agro.change(yearly(np.ones((3, 2))), 1980, 2050)


def test_sampling_noise_is_not_told_as_a_change():
    rain = np.random.default_rng(0).normal(200, 40, (71, 100))
    row = agro.change(yearly(rain, long_name="Rain", units="mm", kind="sum")).iloc[0]
    assert row["change"] != 0
    assert re.fullmatch(
        r"Rain: about (199|200|201) mm in both 2000 and 2050 \(.*unsure.", row["sentence"]
    )
