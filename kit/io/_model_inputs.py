"""Daily weather written for other programs: RClimDex and Climpact, and the DSSAT crop models."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kit.core.calendars import refuse_model_calendar
from kit.core.errors import InputError, listing
from kit.core.parallel import blocks
from kit.core.places import as_place, find_place
from kit.core.saving import PathLike
from kit.core.weather import WeatherLike, as_weather
from kit.evaporation import solar_radiation
from kit.io._write import text_output

_SERIES_AT_ONCE = 100


def write_rclimdex(weather: WeatherLike, path: PathLike) -> list[Path]:
    """Write daily rain, Tx and Tn as the text that RClimDex and Climpact read.

    Each row holds the year, month, day, rain (mm), Tx and Tn (°C), with no header. Gaps and absent
    variables are -99.9. One series goes to the file `path`. Several stations or members go to the
    folder `path`, each under its own name. The files written are returned.
    """
    names = ["pr", "tasmax", "tasmin"]
    daily = as_weather(weather, uses=names, daily=True)
    if not (held := [name for name in names if name in daily]):
        raise InputError(f"weather has no pr, tasmax or tasmin. It has {listing(daily)}.")
    files: list[Path] = []
    for label, series in _each_series(daily[held]):
        file = Path(path, re.sub(r"[^\w.+-]+", "_", label) + ".txt") if label else Path(path)
        if str(file).lower() in (str(x).lower() for x in files):
            raise InputError(f"Two series would both be written to {file.name}. Rename one.")
        table = series.to_dataframe().reindex(columns=names).round(2).fillna(-99.9)
        table.index = [table.index.year, table.index.month, table.index.day]
        with text_output(file, "ascii") as stream:
            table.to_csv(stream, sep="\t", header=False, float_format="%g", lineterminator="\n")
        files.append(file)
    return files


def write_dssat(
    weather: WeatherLike,
    path: PathLike,
    *,
    lat: Any = None,
    lon: Any = None,
    alt: Any = None,
    coastal: bool = False,
) -> list[Path]:
    """Write daily weather as the .WTH files that drive the DSSAT crop models.

    One series goes to the file `path`, whose first four letters are DSSAT's code of the station.
    Several stations or members go to the folder `path`, coded 0001, 0002 and so on, and the first
    line of each file names its series. The files written are returned. Dates have four-digit
    years, which DSSAT reads from version 4.8.

    Parameters
    ----------
    weather
        Daily `tasmin`, `tasmax` and `pr` without gaps. Without `radiation` or `sunshine`, the
        solar radiation is estimated as in `kit.evaporation.fao56`, and the file says so.
    lat, lon, alt
        In degrees and metres, if `weather` does not carry them. Only the latitude is required.
    coastal
        Whether the site is by the sea, for the estimate of radiation.
    """
    names = ["radiation", "tasmax", "tasmin", "pr"]
    daily = as_weather(weather, needs=names[1:], uses=["radiation", "sunshine"], daily=True)
    refuse_model_calendar(daily.indexes["time"], "weather")
    source = next((x for x in ("radiation", "sunshine") if x in daily), "temperatures")
    place = {"lat": as_place(daily, "lat", lat)}
    for axis, given in (("lon", lon), ("alt", alt)):
        known = given is not None or find_place(daily, axis) is not None
        place[axis] = as_place(daily, axis, given) if known else xr.DataArray(-99.0)
    daily = daily.assign(radiation=solar_radiation(daily, place["lat"], coastal=coastal))
    daily = daily[names].assign_coords({f"_{axis}": x.variable for axis, x in place.items()})
    files = []
    for number, (label, series) in enumerate(_each_series(daily), start=1):
        table = series.to_dataframe()[names]
        is_wrong = table.isna().any(axis="columns") | (table["tasmax"] < table["tasmin"])
        if is_wrong.any():
            raise InputError(
                f"{label or 'weather'} has a gap, or Tx below Tn, on {is_wrong.idxmax():%Y-%m-%d}, "
                "and DSSAT stops at either. Fill the record with kit.gaps, or select other years."
            )
        code = f"{number:04d}" if label else re.sub("[^A-Z0-9]", "X", Path(path).stem.upper())
        years = f"{table.index[0]:%y}{min(table.index.year.nunique(), 99):02d}"
        file = Path(path, f"{code}{years}.WTH") if label else Path(path)
        site = [float(series[f"_{axis}"].fillna(-99)) for axis in place]
        with text_output(file, "utf-8") as stream:
            stream.write(f"$WEATHER DATA : {label or file.stem}\n")
            if source != "radiation":
                stream.write(f"! SRAD is estimated from {source}, as in FAO-56.\n")
            stream.write(_dssat_tables(table, f"{code[:4]:X<4}", *site))
        files.append(file)
    return files


def _dssat_tables(table: pd.DataFrame, code: str, lat: float, lon: float, alt: float) -> str:
    """TAV and AMP are the mean and the range of the twelve monthly temperatures."""
    months = ((table["tasmin"] + table["tasmax"]) / 2).groupby(table.index.month).mean()
    mean, amplitude = (months.mean(), np.ptp(months)) if len(months) == 12 else (-99, -99)
    dates = table.index.year * 1000 + table.index.day_of_year
    values = table.assign(radiation=table["radiation"].clip(lower=0.1))  # DSSAT refuses darkness
    lines = [
        "",
        "@ INSI      LAT     LONG  ELEV   TAV   AMP REFHT WNDHT",
        f"  {code}{lat:9.3f}{lon:9.3f}{alt:6.0f}{mean:6.1f}{amplitude:6.1f} -99.0 -99.0",
        "@  DATE  SRAD  TMAX  TMIN  RAIN",
    ]
    row = "{:7.0f}{:6.1f}{:6.1f}{:6.1f}{:6.1f}"
    lines += [row.format(*cells) for cells in np.c_[dates, values].tolist()]
    return "\n".join([*lines, ""])


def _each_series(daily: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    """Each station or member with its label, which is empty if there is only one."""
    daily = daily.squeeze([dim for dim, size in daily.sizes.items() if size == 1 and dim != "time"])
    dims = [dim for dim in daily.dims if dim != "time"]
    if not dims:
        yield "", daily
        return
    stacked = daily.stack(series=dims)
    for block in blocks(stacked.sizes["series"], _SERIES_AT_ONCE):
        loaded = stacked.isel(series=block).compute()
        for at, labels in enumerate(loaded.indexes["series"]):
            yield " ".join(" ".join(map(str, labels)).split()), loaded.isel(series=at)
