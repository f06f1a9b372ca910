"""Reverse flows against gap codes, and amounts against temperatures."""

import numpy as np
import pandas as pd
import pytest

import kit
from kit.core.plausibility import lower_bound_of
from kit.core.tables import as_series

DAYS = pd.date_range("2000", periods=2000)
FLOW = pd.Series(np.random.default_rng(0).lognormal(5, 0.5, len(DAYS)).round(1), DAYS, name="flow")


def with_values(*values):
    flow = FLOW.copy()
    flow.iloc[500 : 500 + len(values)] = values
    return flow


def test_one_day_of_reverse_flow_is_kept():
    assert as_series(with_values(-3.1), "flow").min() == -3.1


@pytest.mark.parametrize("flow", [with_values(-12.4, -31.7, -8.2), (FLOW - 170.05).round(2)])
def test_a_measured_reverse_flow_is_kept(flow, tmp_path):
    flow.rename_axis("date").to_csv(tmp_path / "river.csv")
    read = kit.io.read_table(tmp_path / "river.csv", "flow")
    np.testing.assert_array_equal(as_series(read, "flow"), flow)


@pytest.mark.parametrize(
    "values",
    [
        (-1,),
        (-9.9,),
        (-2, -2, -2),
        (-99,),
        (-9999,),
        (-5000.5,),
        (-12.4, -31.7, -99),
        (-8.2, -1, -1),
    ],
)
def test_a_code_among_flows_is_refused(values):
    with pytest.raises(kit.InputError, match="code for a gap"):
        as_series(with_values(*values), "flow")


def test_rain_cannot_reverse():
    with pytest.raises(kit.InputError, match="negative"):
        as_series(with_values(-12.4, -31.7, -8.2).rename("pr"), "pr")


@pytest.mark.parametrize("name", ["tasmin", "Tn", "temp_january", "Mean (°C)", "Température"])
def test_a_temperature_may_fall_below_zero(name):
    assert lower_bound_of([1, 2], name) == lower_bound_of([1, 2], FLOW.rename(name)) == -np.inf


def test_other_values_are_amounts_unless_one_is_negative():
    celsius = FLOW.rename("Uccle")
    celsius.attrs["units"] = "degC"
    assert lower_bound_of([1, 2], celsius) == lower_bound_of([-1, 2], FLOW) == -np.inf
    assert lower_bound_of([0, np.nan, 2], FLOW, "Cannes", "Station C", "Austin, TX", [1, 2]) == 0
