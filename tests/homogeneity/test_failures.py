"""Cleaning never damages a sound record: failing instruments, short ends and wrong decisions."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kit
from kit.core.errors import collecting_warnings
from kit.homogeneity import homogenise, homogenise_weather, load
from tests.homogeneity.networks import shifted, simulated

TABLES = {"pr": simulated("pr"), "tasmax": simulated()}
RAIN, TX = TABLES.values()
A, B = RAIN.columns[:2]


def failed(table, variable, days, size, station=A):
    table = table.copy()
    values = table.loc[days, station]
    table.loc[days, station] = values * size if variable == "pr" else values + size
    return table


@pytest.mark.parametrize("method", ["joint", "waves"])
@pytest.mark.parametrize(
    ("variable", "first", "last", "size"),
    [
        ("pr", "1999-01-01", "1999-12-31", 0.2),
        ("pr", "1985-07-01", "1987-06-30", 0.2),
        ("pr", "1994-07-01", "1999-12-31", 4),
        ("pr", "1987-01-01", "1999-12-31", 0.2),  # most of the record
        ("tasmax", "1995-01-01", "1999-12-31", 7),
        ("tasmax", "1980-01-01", "1981-12-31", -6),
    ],
)
def test_a_failure_becomes_a_gap_and_the_rest_stays(variable, first, last, size, method):
    truth = TABLES[variable]
    table = failed(truth, variable, slice(first, last), size)
    with pytest.warns(kit.DataWarning, match=f"Set aside as gaps.*{A} from"):
        result = homogenise(table, variable, method=method)
    (failure,) = result.failures.itertuples()
    assert abs(failure.date - pd.Timestamp(first)).days < 60
    assert abs(failure.end - pd.Timestamp(last)).days < 60
    expected = table.copy()
    expected.loc[failure.date : failure.end, A] = np.nan
    pd.testing.assert_frame_equal(result.values, expected)
    assert homogenise(table, variable, result.breaks).values.equals(result.values)


def test_a_failure_in_a_large_network_leaves_the_breaks_of_near_and_far_stations():
    truth = simulated(stations=80, years=12)
    broken = list(truth.columns[1::4])
    table = failed(truth, "tasmax", slice("1984", "1985"), 9)
    for number, station in enumerate(broken):
        table = shifted(table, station, f"{1983 + number % 6}-0{1 + number % 9}-01", 1.5)
    # The last six dates come before the record.
    history = pd.DataFrame({"station": broken[:12], "date": ["1981-07-01"] * 6 + ["1970"] * 6})
    with collecting_warnings() as said:
        result = homogenise(table, "tasmax", history=history, variance=False)
    unused, set_aside = said
    assert list(unused.stations) == broken[6:12]
    assert str(set_aside).startswith("Set aside as gaps")
    assert result.failures["station"].tolist() == [A]
    assert (result.values - truth).mean().abs().max() < 0.15


@pytest.mark.parametrize(("variable", "size"), [("pr", 0.0), ("pr", 0.2), ("tasmax", 8)])
def test_a_failure_in_a_real_network(germany, variable, size):
    table = germany[variable].to_pandas()
    table = table[table.corrwith(table["4652"]).nlargest(6).index]
    with collecting_warnings():
        sound, result = (
            homogenise(x, variable, variance=False)
            for x in (table, failed(table, variable, "2008", size, "4652"))
        )
    assert result.values.loc["2008-02":, "4652"].isna().all()
    means = [x.values.loc[:"2006"].mean().to_numpy() for x in (result, sound)]
    assert means[0] == pytest.approx(means[1], rel=0.03)


def test_failures_are_saved_and_replayed(tmp_path):
    table = failed(RAIN, "pr", "1999", 0.2)
    with pytest.warns(kit.DataWarning, match="Set aside as gaps") as caught:
        result = homogenise_weather(
            xr.Dataset({"pr": xr.DataArray(table, dims=("time", "station"))})
        )
    assert [(w.message.args[0].stations, w.message.args[0].variables) for w in caught] == [
        ((A,), ("pr",))
    ]
    result.save(tmp_path / "breaks.csv")
    pd.testing.assert_frame_equal(load(tmp_path / "breaks.csv").breaks, result.breaks)
    for given in ("breaks", "decisions"):
        again = homogenise(table, "pr", **{given: tmp_path / "breaks.csv"})
        np.testing.assert_array_equal(again.values, result.values["pr"])


def test_version_2_keeps_its_meaning():
    values = homogenise(
        RAIN, "pr", Path(__file__).parents[1] / "samples/break_decisions_v2.csv"
    ).values
    assert values.index[values[A].isna()].equals(RAIN.loc["1998-03-01":"1998-11-30"].index)
    assert (values[B] / RAIN[B]).loc[:"1989"].mean() == pytest.approx(1.125)


def test_the_limits_can_be_lifted_and_a_users_own_factor_is_applied():
    table = failed(RAIN, "pr", slice(None, "1984"), 10)  # tenths of a millimetre
    found = homogenise(table, "pr", max_factor=None)
    assert found.values[A].mean() == pytest.approx(RAIN[A].mean(), rel=0.03)
    with pytest.warns(kit.DataWarning, match="bad data rather than a break"):
        assert homogenise(table, "pr", found.breaks).values.equals(found.values)


def test_an_ordinary_factor_is_corrected_in_silence():
    found = homogenise(shifted(RAIN, A, "1988", 1.6, "pr"), "pr").breaks
    assert found["correction"].tolist() == [pytest.approx(1.6, rel=0.08)]


@pytest.mark.parametrize(("variable", "size"), [("pr", 0.6), ("tasmax", 2.0)])
def test_a_short_last_stretch_is_no_reference(variable, size):
    truth = TABLES[variable]
    table = failed(truth, variable, slice("1998", None), size)
    values = homogenise(table, variable).values
    assert values.loc[:"1997-09"].equals(truth.loc[:"1997-09"])
    assert values.loc["1998":, A].mean() == pytest.approx(truth.loc["1998":, A].mean(), rel=0.08)
    published = homogenise(table, variable, reference_period="last").values
    assert published.loc["1998-04":].equals(table.loc["1998-04":])


@pytest.mark.parametrize("first", ["1999", "1994"])
def test_the_workbench_does_not_keep_a_failure(first):
    table = failed(RAIN, "pr", slice(first, None), 0.2)
    workbench = kit.widgets.BreakWorkbench(table, "pr", station=A)
    assert "bad data" in workbench.message
    workbench.controls["accept"].click()
    assert workbench.breaks["side"].tolist() == ["after"]


def test_a_study_fills_the_gap_that_a_failure_leaves(tmp_path):
    table = failed(RAIN.iloc[:, :5], "pr", slice("1985-07", "1987-06"), 0.2)
    network = xr.Dataset({"pr": table.rename_axis(index="time", columns="station")})
    with collecting_warnings():
        study = kit.study.run(network, tmp_path, members=10, horizon=2005, stations=[A])
    filled = study.cleaned["pr_origin"].to_pandas() == 1
    assert filled.loc["1985-08":"1987-05", A].all()
    assert filled.sum().sum() == pytest.approx(730, abs=30)
    assert study.breaks["kind"].tolist() == ["failure"]


@pytest.mark.parametrize("method", ["joint", "waves"])
@pytest.mark.parametrize("wrong", [(None, None), ("1985-01-01", 2.0), ("1990-01-01", -2.0)])
def test_a_wrong_decision_is_named_and_misleads_no_other_station(wrong, method):
    table = shifted(shifted(TX, A, "1990-01-01", 2.0), B, "1984-01-01", 1.0)
    decisions = pd.DataFrame([(A, *wrong)], columns=["station", "date", "correction"])
    with pytest.warns(kit.DataWarning, match=f"{A} still has a break"):
        result = homogenise(table, "Tx", method=method, decisions=decisions)
    assert set(result.breaks["station"]) - {A} == {B}
    assert result.values[A].equals(homogenise(table, "Tx", decisions).values[A])


def test_decisions_that_agree_tell_who_changed():
    truth = simulated(stations=12)
    table = shifted(truth, list(truth.columns[:8]), "1990-01-01", 1.0)
    sound = pd.DataFrame({"station": truth.columns[8:], "date": None})
    with pytest.warns(kit.DataWarning, match="Breaks cluster"):
        values = homogenise(table, "Tx", decisions=sound).values
    assert (values - truth).std().max() < 0.1


def test_a_wrong_accept_does_not_bend_the_neighbours_curves():
    workbench = kit.widgets.BreakWorkbench(shifted(TX, A, "1990-01-01", 3.0), "Tx", station=A)
    for button in ("remove1", "accept"):
        workbench.controls[button].click()
    assert f"{A} still has a break" in workbench.message
    for _ in TX.columns[1:]:
        workbench.controls["next"].click()
        assert "passes for homogeneous" in workbench.message


def test_a_reverse_flow_is_kept():
    flows = RAIN + 5
    flows.iloc[100:104, 0] = [-1.2, -2.7, -3.1, -0.4]
    assert homogenise(flows, "flow").values.equals(flows)
