"""ERA5 and ERA5-Land from the Climate Data Store: dates, accumulations and signs.

An accumulation covers the hour before its stamp in ERA5, the time since 00 UTC in ERA5-Land, and
one mean day in the monthly means of both. All three are labelled "m".
"""

import re

import numpy as np
import pandas as pd
import xarray as xr

from kit.core.calendars import days_between, step_of
from kit.core.errors import warn
from kit.core.units import to_kit_units
from kit.core.variables import VARIABLES
from kit.core.wording import Message
from kit.io._options import Options

ONE_HOUR = "time: sum (interval: 1 hour)"
_ACCUMULATED = ("tp", "pev", "e", "sf", "ro", "sro", "ssro", "cp", "lsp", "ssrd", "strd")
_DAILY_STATISTIC = re.compile(r"daily_reduce\(.*how=(\w+)")
_LAND_GRID_DEGREES, _SAMPLE_DAYS, _SAMPLE_CELLS = 0.1, 30, 20


def is_era5(data: xr.Dataset) -> bool:
    """By the marks of the store's converters, the present one and the one before it."""
    is_legacy = "grib_to_netcdf" in str(data.attrs.get("history"))
    centres = str([data.attrs.get(key) for key in ("GRIB_centre", "institution")])
    is_foreign = "GRIB_centre" in data.attrs and not re.search("ecmf|European Centre", centres)
    return is_legacy or (not is_foreign and any("GRIB_stepType" in x.attrs for x in data.values()))


def with_era5_dates(data: xr.Dataset) -> xr.Dataset:
    """Dates from integers such as 20050101, and one series where ERA5T prolongs ERA5."""
    if "date" in data.coords and data["date"].dtype.kind in "iu":
        dates = pd.to_datetime(np.ravel(data["date"]).astype(str), format="%Y%m%d", errors="coerce")
        if not dates.hasnans and data["date"].ndim == 1:
            data = data.assign_coords(date=(data["date"].dims, dates))
    if "expver" in data.dims and is_era5(data):
        versions = [data.sel(expver=x, drop=True) for x in np.sort(data["expver"])]
        data = versions[0] if len(versions) == 1 else versions[0].fillna(versions[1])
    return data


def with_era5_meanings(data: xr.Dataset, options: Options) -> xr.Dataset:
    """Say in the names, units and signs what the GRIB attributes say."""
    time = data.indexes.get("time")
    if not isinstance(time, pd.DatetimeIndex):
        return data
    kinds = {str(values.attrs.get("GRIB_stepType"))[:3] for values in data.values()}
    is_monthly = "avg" in kinds or (len(time) > 1 and step_of(time.sort_values()) == "month")
    by_hour = any(values.attrs.get("GRIB_stepType") == "avgas" for values in data.values())
    is_monthly &= (
        bool((time.day == 1).all()) and not time.normalize().has_duplicates and not by_hour
    )
    if is_monthly:  # the accumulations are stamped 06:00, and the rest 00:00
        data = data.assign_coords(time=("time", time.normalize(), data["time"].attrs))
    statistic = "".join(_DAILY_STATISTIC.findall(str(data.attrs.get("history")))[-1:])
    if statistic[:3] in ("min", "max") and "t2m" in data and "t2m" not in options.columns:
        data = data.rename_vars(t2m=f"tas{statistic[:3]}")
    for name in data.data_vars:
        kind = data[name].attrs.get("GRIB_stepType", "accum" if name in _ACCUMULATED else "")
        if kind in ("accum", "avgas") or (kind == "avgad" and name == "e"):
            stated = data[name].attrs.get("GRIB_stepType")
            data[name].attrs |= _period_attrs(
                data[name], statistic, is_monthly and stated != "accum"
            )
    if "e" in data and "aet" not in data and re.match(r"m\b", str(data["e"].attrs.get("units"))):
        actual = to_kit_units(_upward(data["e"]), VARIABLES["pet"])
        actual.attrs.pop("standard_name", None)
        data = data.assign(aet=actual.assign_attrs(long_name="actual evaporation"))
    potential = [k for k, x in data.items() if "pev" in (k, x.attrs.get("GRIB_shortName"))]
    return data.assign({name: _upward(data[name]) for name in potential})


def _period_attrs(values: xr.DataArray, statistic: str, is_mean_day: bool) -> dict[str, str]:
    is_depth = str(values.attrs.get("units")).split(" ")[0] == "m"
    if is_mean_day or statistic == "sum":
        return {"units": "m/d"} if is_depth else {}
    if statistic:  # of the 24 hourly totals
        return {"units": "m/h"} if is_depth and statistic == "mean" else {}
    return {"cell_methods": ONE_HOUR}


def _upward(values: xr.DataArray) -> xr.DataArray:
    """The model counts fluxes towards the ground, so its evaporation is negative."""
    turned = values.copy(deep=False, data=0 - values.data)
    turned.attrs = {
        k: v for k, v in values.attrs.items() if k not in ("positive", "GRIB_shortName")
    }
    turned.encoding = {}
    return turned


def with_step_totals(data: xr.Dataset, name: str) -> xr.Dataset:
    """Once the files are joined: ERA5-Land's running totals undone, and absent hours named."""
    totals = [key for key, values in data.items() if values.attrs.get("cell_methods") == ONE_HOUR]
    if not totals or data.sizes["time"] < 2:
        return data
    data = data if data.indexes["time"].is_monotonic_increasing else data.sortby("time")
    hours = round(24 * days_between(data.indexes["time"]).min())
    witness = next((key for key in ("ssrd", "strd", "pr") if key in totals), totals[0])
    if hours < 24 and _runs_from_midnight(data[witness]):
        return data.assign({key: _by_step(data[key], hours) for key in totals})
    if hours == 3 and "number" in data.dims:  # the ensemble's totals cover three hours
        return data.assign(
            {key: data[key].assign_attrs(cell_methods="time: sum") for key in totals}
        )
    if hours > 1:
        warn(Message("io.era5_hours", file=name, name=totals[0], hours=hours))
    return data


def _runs_from_midnight(values: xr.DataArray) -> bool:
    """Whether the mean value grows all through the day, as only a running total does."""
    thinned = {
        dim: size // _SAMPLE_CELLS + 1 for dim, size in values.sizes.items() if dim != "time"
    }
    sample = values.thin(thinned) if thinned else values
    sample = sample.isel(time=slice(24 * _SAMPLE_DAYS)).compute()
    series = abs(sample).mean(list(thinned)).to_series()
    starts = series.index - pd.Timedelta(1, "s")  # 00:00 closes the day before
    days = pd.Series(series.to_numpy(), [starts.normalize(), starts.hour]).unstack()
    days = days.dropna() if len(days.dropna()) else days[days.count(axis="columns") > 2]
    profile = days.mean().dropna().to_numpy()
    spacing = values.attrs.get("GRIB_iDirectionIncrementInDegrees", 0)
    has_evidence = (
        np.isclose(spacing, _LAND_GRID_DEGREES) or (days.max(axis="columns") > 0).sum() > 2
    )
    if len(profile) < 2 or not has_evidence:
        return False
    falls = days.diff(axis="columns").min(axis=None) < -0.2 * days.max(axis=None)
    return bool(
        not falls and profile[-1] > 2 * profile[0] and np.diff(profile).min() > -0.03 * profile[-1]
    )


def _by_step(running: xr.DataArray, hours: int) -> xr.DataArray:
    time = running.indexes["time"]
    follows = xr.Variable("time", np.r_[False, np.round(24 * days_between(time)) == hours])
    opens_day = xr.Variable("time", np.asarray(time.hour == hours))
    steps = (running - running.shift(time=1)).where(follows)
    steps = running.where(opens_day, steps.clip(min=0) if running.name == "pr" else steps)
    return steps.assign_attrs(running.attrs | {"cell_methods": "time: sum"})
