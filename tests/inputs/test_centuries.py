"""Nanosecond dates, the default before pandas 3, cannot be subtracted across 292 years."""

import numpy as np
import pandas as pd
import pytest

from tests.inputs.forms import clean
from tests.inputs.test_forms import EVERY_METHOD, kind_of, numbers

DAYS = pd.date_range("1721", "2020-12-31")


def three_centuries(method, unit):
    data = clean(*kind_of(method))
    data = data.isel(time=np.arange(len(DAYS)) % data.sizes["time"])
    data = data.isel(station=slice(3), missing_dims="ignore").assign_coords(time=DAYS.as_unit(unit))
    variable = kind_of(method)[1]
    return data[variable] if variable else data


@pytest.mark.filterwarnings("ignore::kit.DataWarning")
@pytest.mark.parametrize(
    "method",
    [
        "cascade.fit series pr",
        "gaps.fill table pr",
        "generator.peel site",
        "joint.flood_record table flow",
    ],
)
def test_three_centuries_give_one_result_in_any_resolution(method):
    coarse, fine = (numbers(EVERY_METHOD[method](three_centuries(method, x))) for x in ("s", "ns"))
    assert np.isfinite(coarse).any()
    np.testing.assert_array_equal(fine, coarse)
