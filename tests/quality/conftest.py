import numpy as np
import pandas as pd
import pytest
import xarray as xr


@pytest.fixture
def records():
    """1981-2010: a whole record, one closed in 1995, one without 1990-1999, and an empty one."""
    days = pd.date_range("1981-01-01", "2010-12-31", name="time")
    table = pd.DataFrame(1.0, days, pd.Index(["whole", "closed", "holed", "empty"], name="station"))
    table.loc["1996":, "closed"] = table.loc["1990":"1999", "holed"] = table["empty"] = np.nan
    return table


@pytest.fixture
def network(records):
    """Rain as in `records`; temperature for 10 years at "closed" and 30 at "whole"."""
    heat = records.assign(holed=np.nan)
    heat.loc["1991":, "closed"] = np.nan
    places = {"lat": [45, 45.5, 46, np.nan], "lon": [3, 3.2, 2.8, np.nan], "name": list("WCH<")}
    coordinates = {key: ("station", values) for key, values in places.items()}
    return xr.Dataset({"pr": records, "tasmax": heat}).assign_coords(coordinates)
