"""What a message advises works when it is pasted."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kit
from kit.core.tables import as_daily_table
from kit.core.weather import as_weather

DAYS = pd.date_range("2001", periods=400, name="time")
TRUTH = pd.Series(10 + np.arange(400) % 7 / 4, DAYS, name="tasmax")
CONTAINERS = {
    "Series": lambda series: series,
    "DataFrame": lambda series: series.to_frame(),
    "DataArray": lambda series: series.to_xarray(),
    "Dataset": lambda series: series.to_frame().to_xarray(),
}


def complaint(convert, data):
    with (
        warnings.catch_warnings(action="error"),
        pytest.raises((kit.InputError, kit.DataWarning)) as said,
    ):
        convert(data)
    return str(said.value)


def read(data):
    with warnings.catch_warnings(action="error"):
        return as_weather(data, daily=True)["tasmax"].to_series()


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_removing_a_gap_code(container, dtype):
    data = CONTAINERS[container](TRUTH.mask(DAYS == "2001-02-01", -999.9).astype(dtype))
    [remedy] = re.findall(r"\.where\(.*?\)", complaint(as_weather, data))
    np.testing.assert_array_equal(
        read(eval(f"data{remedy}", {"data": data})), TRUTH.mask(DAYS == "2001-02-01")
    )


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("given", [TRUTH + 273.15, (TRUTH + 7.8) * 1.8 + 32], ids=["K", "F"])
def test_naming_the_unit(container, given):
    data = CONTAINERS[container](given.copy())
    exec(re.findall(r"data\.attrs.*'", complaint(as_weather, data))[0], {"data": data})
    np.testing.assert_allclose(read(data).diff()[1:], TRUTH.diff()[1:], atol=1e-9)


@pytest.mark.parametrize("container", CONTAINERS)
def test_moving_midnights_back(container):
    utc = TRUTH.tz_localize("Europe/Paris").tz_convert(None)
    data = CONTAINERS[container](utc)
    remedies = re.findall(r"(\.\w+\(.*?\)\)) in (?:pandas|xarray)", complaint(as_weather, data))
    mended = read(eval(f"data{remedies[isinstance(data, xr.Dataset | xr.DataArray)]}"))
    assert mended.to_dict() == TRUTH.to_dict()


def test_leaving_a_model_calendar():
    data = TRUTH.to_xarray().convert_calendar("noleap")
    [remedy] = re.findall(r"\.convert_calendar\(.*\)", complaint(kit.quality.availability, data))
    assert (
        as_daily_table(eval(f"data{remedy}", {"data": data}))["tasmax"].to_dict() == TRUTH.to_dict()
    )
