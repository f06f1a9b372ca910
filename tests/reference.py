"""The reference data, read with pandas alone so that no test leans on the kit's own readers."""

import os
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr


def folder():
    path = os.environ.get("KIT_REFERENCE_DATA")
    return Path(path).resolve() if path and Path(path).is_dir() else None


def unavailable(reason):
    """Skip for want of data or a browser. In CI, fail instead."""
    if os.environ.get("CI"):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


def germany():
    root = folder() / "germany"
    files = {"tasmin": ("tmin", "degC"), "tasmax": ("tmax", "degC"), "pr": ("precip", "mm/d")}
    network = xr.Dataset()
    for name, (stem, units) in files.items():
        table = pd.read_csv(root / f"{stem}.txt.gz", skipinitialspace=True, index_col=0)
        table.index = pd.to_datetime(table.index.astype(str))
        table = table.rename_axis(index="time", columns="station")
        network[name] = xr.DataArray(table.astype(float), attrs={"units": units})
    places = pd.read_csv(root / "stations.txt", skipinitialspace=True, dtype=str)
    places = places.set_index(places.columns[0]).loc[network.indexes["station"]]
    columns = {"lat": "latitude", "lon": "longitude", "alt": "altitude"}
    return network.assign_coords(
        name=("station", places["name"].str.strip().tolist()),
        **{key: ("station", places[column].to_numpy(float)) for key, column in columns.items()},
    )


def world():
    """The daily weather of each station of other climates, with its latitude."""
    stations = {}
    for stem in ("stations", "zambia", "rivers"):
        rows = pd.read_csv(folder() / "world" / f"{stem}.csv.gz", index_col="date")
        rows.index = pd.to_datetime(rows.index).rename("time")
        for name, own in rows.groupby("station"):
            table = own.filter(["tasmin", "tasmax", "tas", "pet", "pr"]).dropna(axis=1, how="all")
            place = own[["lat", "lon"]].iloc[0].to_dict()
            stations[name] = table.asfreq("D").to_xarray().assign_coords(place)
    return stations


def danube():
    file = folder() / "flows" / "danube_daily_1960-2010_realigned.csv.gz"
    return pd.read_csv(file, index_col=0, parse_dates=True).astype(float)


def catchments():
    """The 19 French catchments and the four of `world/`, with the flow in mm/d."""
    rows = pd.read_csv(
        folder() / "flows" / "airGR_19_french_catchments.csv.gz", index_col="Date", parse_dates=True
    )
    names = {"Ptot": "pr", "Temp": "tas", "Evap": "pet", "Qmmd": "flow (mm/d)"}
    found = {code: x[list(names)].rename(columns=names) for code, x in rows.groupby("code")}
    for name in ("Cauquenes", "Queanbeyan", "Minam", "Bingham"):
        found[name] = world_station("rivers", name).rename(columns={"flow": "flow (mm/d)"})
    return found


def world_station(file, station):
    """One station of `world/`, with the variables that it has."""
    table = pd.read_csv(folder() / "world" / f"{file}.csv.gz", index_col="date", parse_dates=True)
    rows = table[table["station"] == station].dropna(axis="columns", how="all")
    weather = rows.drop(columns=["station", "lat", "lon"]).rename_axis("time")
    weather.attrs = rows[["lat", "lon"]].iloc[0].to_dict()
    return weather
