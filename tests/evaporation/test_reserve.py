import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import kit
from kit.evaporation import _reserve, exponential_reserve

DEPTH = st.floats(0, 300) | st.sampled_from([0.0, 1e-12])


@pytest.mark.parametrize("compiled", [True, False])
def test_figure_83(compiled, monkeypatch):
    if not compiled:
        for kernel in ("_follow", "_step"):
            monkeypatch.setattr(_reserve, kernel, getattr(_reserve, kernel).py_func)
    printed = kit.datasets.printed("hydrolab_monthly_balance")
    result = exponential_reserve(printed[["pr", "pet"]], 100, initial=0.15)
    pd.testing.assert_frame_equal(result[["aet", "reserve"]].round(1), printed[["aet", "reserve"]])


def test_without_pet_rain_only_fills_and_drains():
    result = exponential_reserve(pd.DataFrame({"pr": [0, 30, 50], "pet": 0}), 100, initial=0.5)
    assert result.to_numpy().tolist() == [[0, 50, 0], [0, 80, 0], [0, 100, 30]]


@pytest.mark.filterwarnings("ignore:pr never exceeds:kit.DataWarning")  # the rain may be tiny
@given(st.lists(st.tuples(DEPTH, DEPTH), min_size=1, max_size=12), st.floats(1, 300))
def test_water_is_conserved_and_shorter_steps_change_nothing(rows, capacity):
    steps = pd.DataFrame(rows, columns=["pr", "pet"])
    result = exponential_reserve(steps, capacity, initial=0.5)
    spent = (result["aet"] + result["drainage"]).sum() + result["reserve"].iloc[-1] - capacity / 2
    assert spent == pytest.approx(steps["pr"].sum(), abs=1e-8)
    assert result["aet"].between(0, steps["pet"]).all()
    tenths = exponential_reserve(steps.loc[steps.index.repeat(10)] / 10, capacity, initial=0.5)
    np.testing.assert_allclose(tenths["aet"].groupby(level=0).sum(), result["aet"], atol=1e-8)


def test_a_gap_shows_until_the_reserve_no_longer_depends_on_it():
    weather = kit.datasets.station("brussels").loc["1990":"1991"]
    whole = exponential_reserve(weather)
    with pytest.warns(kit.DataWarning, match="gaps"):
        result = exponential_reserve(weather.drop(pd.Timestamp("1990-07-01")))
    assert result.loc["1990-07-02":"1990-09-30"].isna().all(axis=None)
    known = result.dropna()
    assert known.index[-1] == weather.index[-1]
    pd.testing.assert_frame_equal(known, whole.loc[known.index], atol=0.01)


def test_a_gap_ends_even_if_the_reserve_never_fills():
    steps = pd.DataFrame({"pr": 20.0, "pet": [100, np.nan, *[100] * 18]})
    with pytest.warns(kit.DataWarning, match="gaps"):
        reserve = exponential_reserve(steps, 100)["reserve"]
    # An empty and a full reserve are 100 exp(-n) mm apart after n steps, and tend to P R/E.
    assert reserve.isna().sum() == 10
    np.testing.assert_allclose(reserve[11:], 20, atol=0.01)


def test_lazy_stations_match_a_frame_and_monthly_rates_are_refused():
    months = kit.datasets.station("tunis")[["pr", "pet"]].resample("MS").sum()
    network = xr.Dataset.from_dataframe(months).expand_dims(station=["a", "b"]).chunk(station=1)
    result = exponential_reserve(network)
    np.testing.assert_allclose(result["aet"].sel(station="b"), exponential_reserve(months)["aet"])
    network["pr"].attrs["units"] = "mm/d"
    with pytest.raises(kit.InputError, match="steps are not days"):
        exponential_reserve(network)


@pytest.mark.parametrize("variable", ["pr", "pet"])
def test_a_code_for_missing_values_is_refused(variable):
    with pytest.raises(kit.InputError, match=f"{variable} holds -99"):
        exponential_reserve(pd.DataFrame({"pr": 5, "pet": 3} | {variable: [2, -99]}))
