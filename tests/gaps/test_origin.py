"""Filled values say so, wherever they go."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kit
from kit.core.origin import origin_of
from kit.core.tables import as_daily_series, as_daily_table, as_series, as_table
from kit.core.weather import as_weather
from kit.gaps import observed_only


@pytest.fixture(scope="module")
def flows():
    rng = np.random.default_rng(0)
    days = pd.date_range("2000-01-01", "2011-12-31")
    values = np.exp(rng.normal(2, 1, (len(days), 1)) + rng.normal(0, 0.1, (len(days), 4)))
    table = pd.DataFrame(values, days, list("ABCD"))
    table.loc["2003-12-01":"2004-02-10", "A"] = np.nan
    table.loc["2004-02-01":"2004-03-10", "B"] = np.nan
    return table


@pytest.fixture(scope="module")
def network(flows):
    return xr.DataArray(flows, dims=("time", "station")).to_dataset(name="flow")


TABLES = {
    "whole": lambda x: x,
    "column": lambda x: x["A"],
    "renamed": lambda x: x["B"].rename("flow"),
    "slice": lambda x: x.loc["2004-02":"2005", ["B", "A"]],
    "reversed": lambda x: x.iloc[::-1],
    "rescaled": lambda x: 1000 * x,
    "periods": lambda x: x.to_period("D"),
    "pickled": lambda x: pickle.loads(pickle.dumps(x)),
    "as_table": lambda x: as_table(x, "flow"),
    "as_daily_table": lambda x: as_daily_table(x.drop(x.index[5]), "flow"),
    "as_series": lambda x: as_series(x["A"]),
    "as_weather": lambda x: as_weather(x["A"].rename("Débit"), daily=True)["flow"],
}
NETWORKS = {
    "variable": lambda x: x["flow"],
    "station": lambda x: x.sel(station="A", time="2004")["flow"],
    "renamed": lambda x: x["flow"].rename("Q").T,
    "as_table": lambda x: as_table(x["flow"].T, "flow"),
    "as_daily_series": lambda x: as_daily_series(x["flow"].sel(station="B").rename("Q")),
    "as_weather": lambda x: as_weather(x.rename(flow="Débit"), daily=True)["flow"],
    "frame": lambda x: as_weather(x.sel(station="A", drop=True).to_dataframe())["flow"],
}


@pytest.mark.parametrize("take", TABLES.values(), ids=TABLES)
def test_a_filled_table_gives_back_its_observations(flows, take):
    taken = take(kit.gaps.fill(flows, "flow").values)
    assert np.isnan(np.asarray(taken)).sum() < np.isnan(np.asarray(take(flows))).sum()
    np.testing.assert_array_equal(observed_only(taken), take(flows))


@pytest.mark.parametrize("take", NETWORKS.values(), ids=NETWORKS)
def test_a_filled_network_gives_back_its_observations(network, take):
    filled = kit.gaps.fill_network(network).values
    assert np.isfinite(np.asarray(take(filled))).all()
    np.testing.assert_array_equal(observed_only(take(filled)), take(network))
    xr.testing.assert_equal(observed_only(filled), network)


def test_origins_survive_netcdf(network, tmp_path):
    kit.gaps.fill_network(network).values.to_netcdf(tmp_path / "filled.nc")
    read = xr.load_dataset(tmp_path / "filled.nc")
    np.testing.assert_array_equal(observed_only(read["flow"]), network["flow"])


def test_a_yearly_total_is_not_the_filled_day_whose_date_it_bears(flows):
    totals = kit.gaps.fill(flows, "flow").values.resample("YE").sum()
    assert observed_only(totals).notna().all(axis=None)


def test_estimates_are_no_donors(flows):
    first = kit.gaps.fill(flows, "flow", stations="A")
    second, alone = (kit.gaps.fill(x, "flow", stations="B") for x in (first.values, flows))
    pd.testing.assert_series_equal(second.values["B"], alone.values["B"])
    pd.testing.assert_series_equal(second.values["A"], first.values["A"])
    pd.testing.assert_frame_equal(origin_of(second.values) == 1, flows.isna())


def test_estimates_are_corrected_but_are_no_evidence_of_breaks(flows):
    broken = flows.copy()
    broken.loc[:"2006", "A"] *= 1.3
    filled = kit.gaps.fill(broken, "flow").values
    result, plain = (kit.homogeneity.homogenise(x, "flow") for x in (filled, broken))
    pd.testing.assert_frame_equal(result.breaks, plain.breaks)
    pd.testing.assert_frame_equal(observed_only(result.values), plain.values)
    factors = (result.values / filled)["A"]
    np.testing.assert_allclose(factors["2004-01"], factors["2003-11-30"])
    assert factors["2003-11-30"] == pytest.approx(1 / 1.3, rel=0.05)


def test_estimates_are_neither_counted_nor_hidden_as_observations(flows):
    filled = kit.gaps.fill(flows, "flow").values
    for summary_of in (
        lambda x: kit.quality.availability(x, "flow").summary,
        lambda x: kit.gaps.cross_validate(x, "flow", "regression").summary,
    ):
        pd.testing.assert_frame_equal(summary_of(filled), summary_of(flows))
