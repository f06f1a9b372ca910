import numpy as np
import pandas as pd
import pytest

import kit
from kit.quality import availability, select


def test_summary_counts_within_the_record_and_overall(records):
    summary = availability(records).summary
    assert summary["years"].tolist() == [30, 15, 20, 0]
    assert summary["missing"].tolist() == pytest.approx([0, 0, 3652 / 10957, 1])
    assert summary["missing_overall"].tolist() == pytest.approx([0, 5479 / 10957, 3652 / 10957, 1])
    assert summary.loc["holed", "longest_gap"] == 3652
    assert summary.loc["closed", "last"] == pd.Timestamp("1995-12-31")


def test_scm_table_7_station_h3613010():
    """Davin and Bickert (2009): 15,421 values, 9.21% missing in its record and 13.02% overall."""
    series = pd.Series(np.nan, pd.date_range("1961-01-01", "2009-07-16"), name="H3613010")
    series["1963-01-01":"2009-07-02"] = 1.0
    series.iloc[5000 : 5000 + 1564] = np.nan
    summary = availability(series).summary
    assert summary[["missing", "missing_overall"]].round(4).to_numpy().tolist() == [
        [0.0921, 0.1302]
    ]


def test_absent_and_shuffled_rows(records):
    table = records[["holed"]]
    untidy = availability(table.dropna().sample(frac=1, random_state=0))
    pd.testing.assert_frame_equal(untidy.yearly, availability(table).yearly)


@pytest.mark.parametrize("step", ["6h", "D", "MS", "ME"])
def test_any_time_step_gives_the_same_year(step):
    series = pd.Series(1.0, pd.date_range("2003-01-01", "2004-12-31 23:00", freq=step))
    series["2004-02":"2004-02"] = np.nan
    assert availability(series).yearly.iloc[0].tolist() == pytest.approx([1, 337 / 366])


def test_a_table_of_years():
    table = pd.DataFrame({"A": [900, None, 700]}, [1959, 1960, 1962])
    assert availability(table).yearly.loc["A"].to_dict() == {1959: 1, 1960: 0, 1961: 0, 1962: 1}


def test_a_network_has_a_row_for_each_variable_and_station(network):
    result = availability(network)
    assert result.summary.loc[(slice(None), "closed"), "years"].tolist() == [10, 15]
    assert result.summary.loc["pr"].equals(availability(network, "RR").summary)
    assert "4 stations, 1981-2010" in repr(result)


def test_rows_without_dates_are_refused():
    with pytest.raises(kit.InputError, match="must have a date"):
        availability(pd.DataFrame({"A": [1, 2]}))


@pytest.mark.parametrize(
    ("criteria", "kept"),
    [
        ({}, ["whole", "closed"]),
        ({"min_years": 16, "max_missing": 0.4}, ["whole", "holed"]),
        ({"max_closed_years": 5}, ["whole"]),
        ({"min_years": 0, "max_missing": 1}, ["whole", "closed", "holed"]),
        ({"min_years": 0, "max_missing": 0.01, "period": (2000, 2003)}, ["whole", "holed"]),
        (
            {"min_years": 0, "max_missing": 0, "period": ("1989-06", "1995-12-31")},
            ["whole", "closed"],
        ),
        ({"min_years": 11, "max_missing": 0, "continuous": True}, ["whole", "closed", "holed"]),
        ({"min_years": 15, "max_missing": 0, "continuous": True}, ["whole", "closed"]),
    ],
)
def test_selection(records, criteria, kept):
    result = select(records, **criteria)
    assert result.stations == kept
    assert result.values.equals(records[kept])


def test_selection_gives_its_reasons(records):
    result = select(records, min_years=16)
    assert result.summary["why"].tolist() == ["", "too short", "too many gaps", "no data"]
    assert "1 of 4 stations kept" in repr(result)


def test_a_rejected_variable_of_a_kept_station_is_emptied(network):
    before = network.copy(deep=True)
    with pytest.warns(kit.DataWarning, match=r"Tx at C \(min_years=15") as caught:
        selection = select(network)
    assert [w.message.args[0].stations for w in caught] == [("C",)]
    assert selection.messages[1].text("fr") == "série trop courte (min_years=15)"
    kept = selection.values
    assert kept["name"].to_numpy().tolist() == ["W", "C"]
    assert kept["tasmax"].count("time").to_numpy().tolist() == [10957, 0]
    assert kept["pr"].attrs["units"] == "mm/d"
    assert select(network, require="all").stations == ["whole"]
    assert network.identical(before)


def test_keeping_nothing_warns(records):
    with pytest.warns(kit.DataWarning, match="longest record holds 30.0 years"):
        assert select(records, min_years=40).stations == []


@pytest.mark.parametrize(
    "criteria", [{"max_missing": 20}, {"period": 1990}, {"period": (2000, 1990)}, {"require": 2}]
)
def test_bad_criteria(records, criteria):
    with pytest.raises(kit.InputError, match=next(iter(criteria))):
        select(records, **criteria)
