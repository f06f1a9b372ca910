"""The manual's examples run as they are written, on simulated files of the names that they use."""

import json
import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kit
from kit.core.errors import collecting_warnings
from tests.test_docs import PAGES

EXAMPLES = {
    page.name: blocks
    for page in PAGES
    if page.name != "contributing.md"  # which shows lines of our own code
    and (blocks := re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL))
}


def network_files():
    weather = kit.datasets.training_network(stations=3).weather
    for name, file in (("tasmin", "tmin.csv"), ("tasmax", "tmax.csv")):
        kit.io.write_table(weather[name], file)
    weather["station"].to_dataframe()[["lat", "lon", "alt"]].to_csv("stations.csv")
    return ["tmin.csv", "tmax.csv", "stations.csv"]


def model_files():
    observed = kit.datasets.suffolk_reference()
    observed.assign(lat=51.0, lon=4.3).to_csv("station.csv")
    Path("drias").mkdir()
    for scenario in ("historical", "ssp585"):
        run = kit.datasets.suffolk_model("MIROC6", scenario).rename_axis("time").to_xarray()
        run.attrs = {"source_id": "MIROC6", "experiment_id": scenario}
        run.assign_coords(lat=51.0, lon=4.3).to_netcdf(f"drias/{scenario}.nc")


def for_files():
    network_files()
    days = {"AAAAMMJJ": [20100101, 20100102], "RR": [0.4, 2.0], "QRR": 1}
    place = {"NUM_POSTE": 63113001, "NOM_USUEL": "SIMULATED", "LAT": 45.8, "LON": 3.1, "ALTI": 330}
    cell = {"LAMBX": 6600, "LAMBY": 20890, "DATE": days["AAAAMMJJ"], "PRENEI": 0, "PRELIQ": 1.5}
    pd.DataFrame(place | days).to_csv(
        "Q_63_previous-1950-2024_RR-T-Vent.csv.gz", sep=";", index=False
    )
    pd.DataFrame(cell | {"T": 4.5}).to_csv("QUOT_SIM2_2010-2019.csv.gz", sep=";", index=False)
    axes = {"valid_time": pd.date_range("2010", periods=48, freq="h"), "latitude": [46.0]}
    hours = xr.DataArray(np.full((48, 1, 1), 280.0), axes | {"longitude": [3.0]}, name="t2m")
    hours.assign_attrs(units="K").to_netcdf("hours.nc")
    with zipfile.ZipFile("era5_order.zip", "w") as order:
        order.write("hours.nc")


def for_cascade():
    rain = kit.datasets.training_network(stations=8).truth[["pr"]].sel(time=slice("1996", None))
    kit.io.write_stations(rain, "gauges.csv")
    axes = {"time": pd.date_range("2001", periods=1), "lat": [46.5, 47.5], "lon": [5.5, 6.5]}
    xr.DataArray(np.full((1, 2, 2), 3.0), axes, name="pr", attrs={"units": "mm/d"}).to_netcdf(
        "monthly.nc"
    )
    return {"daily_totals": rain["pr"].isel(station=0).to_series()}


def for_design_storms():
    daily = kit.datasets.station("brussels")["pr"]
    model = kit.cascade.load(Path(__file__).with_name("samples") / "rain_model_gauges_v1.json")
    rain = model.disaggregate(daily["1991":], "6min").squeeze()
    return {
        "rain": rain,
        "daily_rain": daily,
        "daily_flows": 1 + daily.ewm(3).mean().rename("flow"),
    }


def for_study():
    model_files()
    outline = {"type": "Polygon", "coordinates": [[[4, 50], [5, 50], [5, 51], [4, 50]]]}
    Path("cantal.geojson").write_text(json.dumps(outline))
    return {"files": network_files()}


def for_homogeneity():
    tx = kit.datasets.training_network().weather["tasmax"]
    kit.homogeneity.homogenise(tx, "Tx").save("breaks.csv")  # as the workbench does at each accept


PREPARATIONS = {
    "bias.md": model_files,
    "cascade.md": for_cascade,
    "design-storms.md": for_design_storms,
    "files.md": for_files,
    "homogeneity.md": for_homogeneity,
    "projections.md": lambda: {"weather": kit.datasets.station("champion")},
    "study.md": for_study,
}


@pytest.mark.slow
@pytest.mark.parametrize("page", EXAMPLES)
def test_the_examples_of_a_page_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with collecting_warnings():  # of the examples' data, which the reader is meant to see
        names = {"kit": kit} | (PREPARATIONS.get(page, dict)() or {})
        for block in EXAMPLES[page]:
            exec(compile(block, page, "exec"), names)
