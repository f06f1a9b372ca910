"""What the kit writes, as judged by the IOOS compliance checker and as read by CDO."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import kit
from kit.core.origin import observed_only, with_origin
from tests.io.test_writing import network
from tests.reference import unavailable

pytestmark = pytest.mark.filterwarnings("ignore:The ioos_sos checker:DeprecationWarning")
KINDS = ["stations", "table", "site", "months", "ensemble", "downscaled"]
KINDS += ["model", "variable", "corrected", "runs"]
NORTH, EAST = ("station", [50.0, 50.3]), ("station", [18.0, 18.3])
DAYS = pd.date_range("2001", periods=40, name="time")


def stations():
    rain = xr.DataArray(
        np.arange(80.0).reshape(40, 2), {"time": DAYS, "station": ["007", "Sète"]}, name="pr"
    )
    weather = with_origin(rain, rain > 70).to_dataset().assign(pet=rain / 20, tasmax=rain / 4)
    weather["pr_quality"] = xr.ones_like(rain, "int8")
    places = {"lat": [45.0, 43.4], "lon": [3.0, 3.7], "alt": [300.0, 2.0], "name": ["A", "B"]}
    return weather.assign_coords({key: ("station", x) for key, x in places.items()})


def model_file(path):
    """Three years as CORDEX gives them: stamped at noon, with bounds, on a rotated grid."""
    time = xr.date_range("2001-01-01 12:00", periods=1095, calendar="noleap", use_cftime=True)
    half, rng = pd.Timedelta(12, "h").to_pytimedelta(), np.random.default_rng(0)
    cells = np.array([[0.0, 0.1], [0.2, 0.3]])
    pole = {"grid_north_pole_latitude": 39.25, "grid_north_pole_longitude": -162.0}
    attrs = {"units": "K", "standard_name": "air_temperature", "grid_mapping": "rotated_pole"}
    run = xr.Dataset(
        {
            "tasmax": (("time", "rlat", "rlon"), rng.normal(290, 3, (1095, 2, 2)), attrs),
            "time_bnds": (("time", "bnds"), np.c_[time - half, time + half]),
            "rotated_pole": ((), 0, {"grid_mapping_name": "rotated_latitude_longitude"} | pole),
        },
        {
            "time": ("time", time, {"bounds": "time_bnds"}),
            "rlat": ("rlat", [0.0, 0.11], {"standard_name": "grid_latitude", "units": "degrees"}),
            "rlon": ("rlon", [0.0, 0.11], {"standard_name": "grid_longitude", "units": "degrees"}),
            "lat": (("rlat", "rlon"), 50 + cells),
            "lon": (("rlat", "rlon"), 18 + cells.T),
        },
        {"model_id": "A", "experiment_id": "historical"},
    )
    run.to_netcdf(path, encoding={"time": {"units": "hours since 1949-12-01"}})
    return path


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """Each kind of file, with the data that went into it."""
    folder, site = tmp_path_factory.mktemp("cf"), kit.datasets.station("brussels")
    source = model_file(folder / "source.nc")
    run = kit.io.read_grid(source)
    months = xr.DataArray(
        np.full((1, 2, 2), 60.0),
        {"time": DAYS[:1], "lat": [45.0, 46.0], "lon": [2.0, 3.0]},
        name="pr",
        attrs={"units": "mm"},
    )
    generator = kit.generator.fit(site["1990":"2005"], method="published")
    data = {
        "stations": stations(),
        "table": stations()["pr"].to_pandas(),
        "site": site[:40],
        "months": stations()[["pr", "pet"]].resample(time="MS").sum().map(in_mm),
        "ensemble": generator.simulate(3, "2006", start="2006", progress=False),
        "model": run,
        "variable": run["tasmax"],
        "corrected": kit.bias.fit(run[["tasmax"]] + 1, run, classes=1).apply(run, method="mapping"),
        "runs": kit.io.read_runs(source, places=stations().assign_coords(lat=NORTH, lon=EAST)),
        "downscaled": kit.cascade.downscale(months, 0.9, 0.13, levels=1, members=2),
    }
    writers = {"stations": kit.io.write_stations, "table": kit.io.write_table}
    for kind, values in data.items():
        write = kit.io.write_table if kind == "site" else writers.get(kind, kit.io.write_netcdf)
        write(values, folder / f"{kind}.nc")
    return {kind: (folder / f"{kind}.nc", values) for kind, values in data.items()}


def in_mm(totals):
    return totals.assign_attrs(units="mm")


def cdo(*arguments):
    if not shutil.which("cdo"):
        unavailable("CDO is not on the PATH")
    done = subprocess.run(["cdo", "-s", *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.mark.parametrize("kind", KINDS)
def test_the_compliance_checker_finds_no_fault(written, kind):
    try:
        from compliance_checker.suite import CheckSuite
    except ImportError:
        unavailable("compliance-checker is not installed")
    suite = CheckSuite()
    suite.load_all_available_checkers()
    # CF would rather have stations and members before time, but CDO needs time first.
    with suite.load_dataset(str(written[kind][0])) as file:
        report = suite.run_all(file, ["cf:1.10"], skip_checks=["check_dimension_order"])
    results, crashes = report["cf:1.10"]
    assert len(results) > 10
    assert not crashes
    assert [x.msgs for x in results if x.value[0] < x.value[1]] == []


@pytest.mark.parametrize("kind", KINDS)
def test_cdo_reads_the_same_dates_and_values(written, kind):
    file, data = written[kind]
    if isinstance(data, pd.DataFrame):
        name = "pr" if "pr" in data else "values"
        values = xr.DataArray(data.get("pr", data).rename_axis(index="time"))
    else:
        values = data if isinstance(data, xr.DataArray) else data[next(iter(data))]
        name = values.name
    time = values.indexes["time"]
    assert cdo("showtimestamp", file) == [x.strftime("%Y-%m-%dT%H:%M:%S") for x in time]
    first_day = cdo("outputf,%.8g", "-seltimestep,1", f"-selname,{name}", file)
    assert_allclose(sorted(map(float, first_day)), np.sort(values[0], axis=None), rtol=1e-6)


def test_cdo_finds_each_day_between_its_midnights(written, tmp_path):
    cdo("copy", written["model"][0], tmp_path / "copy.nc")
    bounds = xr.load_dataset(tmp_path / "copy.nc")["time_bnds"][0].values
    assert [str(x) for x in bounds] == ["2001-01-01 00:00:00", "2001-01-02 00:00:00"]


def test_stations_are_time_series_and_read_back_whole(written):
    file, weather = written["stations"]
    with xr.open_dataset(file) as raw:
        assert (raw.Conventions, raw.featureType) == ("CF-1.10", "timeSeries")
        assert raw["station_id"].values.tolist() == ["007", "Sète"]
    for read in (kit.io.read_stations, kit.io.read_grid, kit.io.load_netcdf):
        xr.testing.assert_equal(read(file), weather)
        assert observed_only(read(file))["pr"].count() == 71
    xr.testing.assert_equal(kit.io.read_grid(written["runs"][0]), written["runs"][1])


def test_a_map_projection_follows_its_variable_or_is_not_pointed_to(written, tmp_path):
    file, tasmax = written["variable"]
    with xr.open_dataset(file) as raw:
        assert raw[raw["tasmax"].grid_mapping].grid_north_pole_latitude == 39.25
    kit.io.write_netcdf(tasmax.drop_vars("rotated_pole"), tmp_path / "bare.nc")
    assert "grid_mapping" not in xr.load_dataset(tmp_path / "bare.nc")["tasmax"].attrs
    assert tasmax.attrs["grid_mapping"] == "rotated_pole"


def test_the_sample_of_version_2_opens():
    sample = Path(__file__).parents[1] / "samples" / "dataset_v2.nc"
    xr.testing.assert_equal(kit.io.read_stations(sample), network())
