"""Other steps and calendars give a method's right result, or a refusal that names the cause."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kit
from tests.inputs.forms import Form
from tests.inputs.methods import METHODS
from tests.inputs.test_forms import clean_result, kind_of, outcome

DATED = [method for method in METHODS if kind_of(method)[0] != "sample"]
YEARLY = [x for x in METHODS if kind_of(x)[0] == "sample" and not x.startswith("cascade.refine")]
# These take rows of any step by design, or read nothing but the stations' places.
OF_ANY_STEP = (
    *("cascade.at_gauges", "io.write", "multifractal.", "pca.", "regression.", "spatial."),
    *(
        "gaps.",
        "joint.Question",
        "joint.fit",
        "joint.thinning",
        "bias.at_site",
        "bias.correlations",
        "quality.availability",
    ),
    "quality.select",
)
OF_MONTHS = (*OF_ANY_STEP, "evaporation.", "homogeneity.homogenise", "cascade.RainModel.disagg")
OF_HOURS = (*OF_ANY_STEP, "cascade.fit", "frequency.idf")


def refusal_of(method, change):
    """The refusal, or else None beside the numbers."""
    try:
        return None, outcome(method, Form(change))[0]
    except kit.InputError as error:
        return str(error), None


@pytest.mark.parametrize("method", DATED)
def test_the_same_dates_in_a_models_type_give_the_same_result(method):
    refusal, got = refusal_of(method, lambda x: x.convert_calendar("standard", use_cftime=True))
    assert refusal is None
    np.testing.assert_allclose(got, clean_result(method), rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("calendar", ["noleap", "360_day"])
@pytest.mark.parametrize("method", DATED)
def test_a_models_calendar_is_taken_or_named(method, calendar):
    refusal, got = refusal_of(method, lambda x: x.convert_calendar(calendar, align_on="year"))
    assert calendar in refusal if refusal else np.isfinite(got).any()


def by_month(data):
    return data.resample(time="MS").mean()


def twice_a_day(data):
    later = data.assign_coords(time=data["time"] + np.timedelta64(12, "h"))
    return xr.concat([data, later], "time").sortby("time")


@pytest.mark.parametrize("change", [by_month, twice_a_day])
@pytest.mark.parametrize("method", [x for x in DATED if kind_of(x)[0] != "grid"])
def test_another_step_is_never_taken_for_days(method, change):
    refusal, got = refusal_of(method, change)
    if method.startswith(OF_MONTHS if change is by_month else OF_HOURS):
        assert refusal or np.isfinite(got).any()
    else:
        assert re.search("[Dd]aily|day|step", refusal or "")


@pytest.mark.parametrize("step", ["MS", "D", "h"])
@pytest.mark.parametrize("method", YEARLY)
def test_a_shorter_step_is_never_taken_for_years(method, step):
    dates = pd.date_range("2001", periods=30, freq=step)
    refusal, _ = refusal_of(method, lambda x: x.rename(year="time").assign_coords(time=dates))
    assert "year" in str(refusal)


@pytest.mark.parametrize("calendar", ["noleap", "360_day"])
def test_a_models_river_has_the_low_flows_of_its_own_days(calendar):
    time = xr.date_range("2001", "2021", calendar=calendar, inclusive="left")
    year, share = time.year - 2001, (time.dayofyear - 1) / (len(time) / 20)
    lows = 10 + 7 * np.arange(20) % 20
    flow = xr.DataArray(lows[year] * (2 + np.cos(2 * np.pi * share)), {"time": time}, name="flow")
    minima = kit.frequency.low_flows(flow).minima
    np.testing.assert_allclose(minima["VCN10"], lows, rtol=0.002)
