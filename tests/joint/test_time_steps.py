"""Return periods must follow the table's time step."""

import numpy as np
import pandas as pd
import pytest

import kit

VALUES = np.random.default_rng(0).random((3000, 60))


@pytest.mark.parametrize(
    ("rows", "per_year"),
    [
        (range(40), 365.25),
        (range(1970, 2010), 1),
        ([f"{year}-{year + 1}" for year in range(1970, 2010)], 1),
        (pd.date_range("1970", periods=40, freq="YS"), 1),
        (pd.date_range("1970", periods=40, freq="MS"), 12),
        (pd.date_range("1970", periods=40, freq="D", tz="UTC")[::-1], 365.25),
        (pd.date_range("1970", periods=40, freq="h"), 8766),
    ],
)
def test_an_imposed_return_period_is_one_row_in_so_many_years(rows, per_year):
    law = kit.joint.fit(pd.DataFrame({"A": VALUES[:40, 0]}, rows), {"A": [0, 0.5, 1]})
    imposed = law.impose({"A": 2}, return_period=10)
    assert imposed.probability({"A": 2}) == pytest.approx(1 / (10 * per_year))


def test_monthly_flows_have_no_flood_events():
    monthly = pd.DataFrame(VALUES[:600, :2], pd.date_range("1960", periods=600, freq="MS"))
    with pytest.raises(kit.InputError, match="need daily values"):
        kit.joint.flood_record(monthly)


def test_floods_that_chain_across_many_stations_get_a_warning():
    with pytest.warns(kit.DataWarning, match="chain into events"):
        kit.joint.flood_record(pd.DataFrame(VALUES, pd.date_range("1990", periods=3000)))


def test_one_return_period_makes_two_classes():
    flows = pd.DataFrame({"A": VALUES[:, 0] ** -0.2}, pd.date_range("1990", periods=3000))
    low, flood, high = kit.joint.flood_edges(flows, return_periods=2)["A"]
    assert (low, high) == (flows["A"].min(), flows["A"].max())
    assert flood == kit.joint.flood_levels(flows, 2)["A"]


@pytest.mark.parametrize(("lag", "window"), [(0, 3), (2, 3), (12, 12)])
def test_the_window_is_the_time_that_floods_take_to_cross_the_network(lag, window):
    upstream = pd.Series(VALUES[:, 0] ** -0.5, pd.date_range("1990", periods=3000))
    downstream = 3 * upstream.shift(lag).bfill() + VALUES[:, 1]
    record = kit.joint.flood_record(pd.DataFrame({"up": upstream, "down": downstream}))
    assert record.window == window
    assert record.peaks.corr().iloc[0, 1] > 0.99


def test_a_record_that_lacks_a_season_is_refused():
    flows = pd.DataFrame(VALUES[:, :2], pd.date_range("1990", periods=3000))
    with pytest.raises(kit.InputError, match="no observations in June"):
        kit.joint.flood_record(flows[flows.index.month != 6])
