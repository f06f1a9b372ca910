"""Real files as a reader would bring them, and the workbooks that the lessons write."""

import pandas as pd

import kit
from tests import reference as real


def sheets(name, made_from):
    book = pd.read_excel(f"results/{name}.xlsx", None, index_col=0, engine="openpyxl")
    assert made_from in book["Source"].index[0]
    return book


def germany(stations, first=1999):
    network = real.germany().sel(time=slice(str(first), None)).isel(station=slice(stations))
    kit.io.write_stations(network, "germany.nc")
    return network


def world(file, station, years, columns=None):
    weather = real.world_station(file, station).loc[str(years[0]) : str(years[1])]
    weather[columns or weather.columns].assign(station=station, **weather.attrs).to_csv("mine.csv")
    return weather


def brest(reference, last):
    """Six-minute rain."""
    rain = pd.read_csv(reference / "rain/guipavas_6min.csv.gz", index_col=0, parse_dates=True)
    rain[:last].to_csv("brest.csv")
    return rain["rain_mm"][:last]


def catchments(reference):
    names = ("airGR_19_french_catchments.csv.gz", "airGR_stations.csv")
    return [str(reference / "flows" / name) for name in names]
