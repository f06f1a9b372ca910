"""Folders of model runs: CMIP and CORDEX NetCDF with their usual attributes, and DRIAS exports."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kit
from kit.io._runs import identify

pytestmark = pytest.mark.filterwarnings("error::kit.DataWarning")
YEARS = {"historical": (2013, 2014), "ssp245": (2015, 2016), "ssp585": (2015, 2016)}


def cmip(
    folder, model, scenario, value, name="tasmax", *,
    calendar="standard", lat=(45.0,), lon=(359.0,), member="r1i1p1f1", years=None,
):  # fmt: skip
    """A file whose values are `value`, plus the cell's number, plus a hundredth of the month."""
    first, last = years or YEARS[scenario]
    time = xr.date_range(
        f"{first}-01-01 12:00", f"{last + 1}", calendar=calendar, use_cftime=True, inclusive="left"
    )
    cells = np.arange(len(lat) * len(lon)).reshape(len(lat), len(lon))
    values = value + cells + np.asarray(time.month)[:, None, None] / 100
    values, units = (values / 86400, "kg m-2 s-1") if name == "pr" else (values + 273.15, "K")
    path = folder / f"{name}_day_{model}_{scenario}_{member}_gn_{first}0101-{last}1231.nc"
    xr.Dataset(
        {name: (("time", "lat", "lon"), values, {"units": units})},
        {"time": time, "lat": list(lat), "lon": list(lon)}
        | ({} if name == "pr" else {"height": 2.0}),
        {"source_id": model, "experiment_id": scenario, "variant_label": member},
    ).to_netcdf(path)
    return path


def test_each_models_past_joins_its_future_on_real_dates(tmp_path):
    calendars = {"A": "360_day", "B": "noleap", "C": "standard"}
    for number, (model, calendar) in enumerate(calendars.items()):
        for later, scenario in enumerate(("historical", "ssp585")):
            cmip(tmp_path, model, scenario, 10 * number + later, calendar=calendar)
            cmip(tmp_path, model, scenario, number + 1, "pr", calendar=calendar)
    (tmp_path / "README.txt").write_text("Fetched in March.")
    runs = kit.io.read_runs(tmp_path)
    assert runs.tasmax.dims == ("time", "station", "model")
    assert runs.indexes["time"].equals(pd.date_range("2013", "2016-12-31", unit="s"))
    assert runs.calendar.to_series().to_dict() == calendars
    assert (runs.scenario, runs.lon, runs.pr.units) == ("ssp585", -1, "mm/d")
    assert runs.to_dataarray().notnull().all()
    np.testing.assert_allclose(runs.tasmax.sel(time="2014-12-31")[0], [0.12, 10.12, 20.12])
    np.testing.assert_allclose(runs.tasmax.sel(time="2016-07-15")[0], [1.07, 11.07, 21.07])
    np.testing.assert_allclose(runs.pr.sel(time="2016-02-29")[0], [1.02, 2.02, 3.02], atol=0.011)
    xr.testing.assert_identical(kit.io.read_runs(str(tmp_path / "*.nc")), runs)
    xr.testing.assert_identical(kit.io.read_runs(runs), runs)


def test_scenarios_stay_apart_and_what_is_lacking_is_named(tmp_path):
    for scenario, value in {"historical": 1, "ssp245": 2, "ssp585": 3}.items():
        cmip(tmp_path, "A", scenario, value)
    cmip(tmp_path, "B", "historical", 5, "pr")
    cmip(tmp_path, "B", "ssp585", 6, "pr", years=(2016, 2016))
    with pytest.warns(kit.DataWarning) as caught:
        runs = kit.io.read_runs(tmp_path).isel(station=0)
    for words in ("A has no pr in", "no ssp245 run", "no pr between 2014-12-31 and 2016-01-01"):
        assert words in str(caught[0].message)
    means = runs.tasmax.sel(model="A").groupby("time.year").min()
    np.testing.assert_allclose(means, np.array([[1, 1], [1, 1], [2, 3], [2, 3]]) + 0.01)
    assert runs.pr.sel(model="A").isnull().all()
    assert runs.tasmax.sel(model="B").isnull().all()
    with pytest.warns(kit.DataWarning, match="B left out"):
        assert kit.io.read_runs(tmp_path, scenario="SSP2-4.5").model.values.tolist() == ["A"]
    with pytest.raises(kit.InputError, match="hold historical, ssp245, ssp585"):
        kit.io.read_runs(tmp_path, scenario="rcp85")


def test_realisations_are_runs_of_their_own_and_rival_files_are_refused(tmp_path):
    files = [cmip(tmp_path, "A", "historical", k, member=f"r{k}i1p1f1") for k in (1, 2)]
    assert kit.io.read_runs(files * 2).model.values.tolist() == ["A r1i1p1f1", "A r2i1p1f1"]
    rival = cmip(tmp_path, "A", "historical", 9, years=(2014, 2014))
    with pytest.raises(kit.InputError, match="both hold tasmax of A, historical"):
        kit.io.read_runs([files[0], rival])


def test_a_shared_grid_is_kept_and_other_grids_need_places(tmp_path):
    grid = {"lat": (44.0, 46.0), "lon": (357.0, 359.0)}
    shared = [cmip(tmp_path, model, "historical", 0, **grid) for model in "AB"]
    assert kit.io.read_runs(shared).tasmax.dims == ("time", "lat", "lon", "model")
    cmip(tmp_path, "C", "historical", 0, lat=(45.5, 43.0), lon=(-1.0, 1.0))
    with pytest.raises(kit.InputError, match=r"not on the same grid.*places="):
        kit.io.read_runs(tmp_path)
    places = pd.DataFrame({"Latitude": [46.0, 44.0], "lon": [-1.0, -3.0]}, ["north", "east"])
    runs = kit.io.read_runs(tmp_path, places=places)
    np.testing.assert_allclose(runs.tasmax[0] - 0.01, [[3, 3, 0], [0, 0, 2]], atol=1e-9)
    np.testing.assert_allclose(runs.distance_km.sel(station="north"), [0, 0, 55.6], atol=0.1)
    assert kit.io.read_runs(tmp_path, places=(46, -1)).tasmax.equals(
        runs.tasmax[:, :1].assign_coords(station=["46.0000N 1.0000W"])
    )


def test_a_cordex_grid_gives_its_nearest_cell_that_has_data(tmp_path):
    values = np.tile([[np.nan, 281.15], [282.15, 283.15]], (40, 1, 1))
    xr.Dataset(
        {"tasminAdjust": (("time", "rlat", "rlon"), values, {"units": "K"}), "rotated_pole": 0},
        {
            "time": pd.date_range("2006-01-01 12:00", periods=40),
            "lat": (("rlat", "rlon"), [[45.0, 45.01], [45.2, 45.21]]),
            "lon": (("rlat", "rlon"), [[3.0, 3.1], [3.0, 3.1]]),
        },
        {"driving_model_id": "ICHEC-EC-EARTH", "model_id": "SMHI-RCA4", "experiment_id": "rcp45"},
    ).to_netcdf(tmp_path / "extract.nc")
    with pytest.warns(kit.DataWarning, match="ICHEC-EC-EARTH_SMHI-RCA4 has no historical run"):
        runs = kit.io.read_runs(tmp_path, places=(45, 3))
    np.testing.assert_allclose(runs.tasmin, 8)


def test_points_join_only_if_they_are_near(tmp_path):
    past, other = (
        cmip(tmp_path, "A", "historical", 1),
        cmip(tmp_path, "B", "historical", 1, lat=(46,)),
    )
    with pytest.warns(kit.DataWarning, match=r"\(B historical\) is 111 km from"):
        assert kit.io.read_runs([past, other]).sizes["station"] == 1
    with pytest.warns(kit.DataWarning, match="no historical run at 46.0000N.*no ssp585 run at 45"):
        runs = kit.io.read_runs([past, cmip(tmp_path, "A", "ssp585", 1, lat=(46,))])
    assert runs.sizes["station"] == 2


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("pr_day_CanESM2_rcp85_r1i1p1_20060101-21001231.nc", ("CanESM2", "rcp85", "r1i1p1")),
        (
            "tas_day_MIROC6_ssp245_r2i1p1f1_gn_20150101-20241231.nc",
            ("MIROC6", "ssp245", "r2i1p1f1"),
        ),
        (
            "pr_EUR-11_ICHEC-EC-EARTH_historical_r12i1p1_SMHI-RCA4_v1_day_19700101-19701231.nc",
            ("ICHEC-EC-EARTH_SMHI-RCA4", "historical", "r12i1p1"),
        ),
        (
            "prtotAdjust_France_IPSL-IPSL-CM5A-MR_IPSL-WRF381P_rcp8.5_METEO-FRANCE_day_2006.txt.gz",
            ("IPSL-IPSL-CM5A-MR_IPSL-WRF381P", "rcp85", ""),
        ),
        ("NorESM2-LM_ssp585_2020_2039.csv", ("NorESM2-LM", "ssp585", "")),
        ("MIROC6_historical.CSV", ("MIROC6", "historical", "")),
    ],
)
def test_a_name_tells_the_run_where_attributes_are_silent(name, expected):
    assert identify(name, {})[:3] == expected


def test_what_is_no_daily_run_is_named(tmp_path):
    with pytest.raises(kit.InputError, match="holds no file"):
        kit.io.read_runs(tmp_path)
    table = pd.DataFrame({"pr": 1.0}, pd.date_range("2001", periods=40, name="date"))
    table.to_csv(tmp_path / "gauge.csv")
    with pytest.raises(kit.InputError, match=r"gauge\.csv does not say which model"):
        kit.io.read_runs(tmp_path)
    table.resample("MS").sum().to_csv(tmp_path / "A_historical.csv")
    with pytest.raises(kit.InputError, match="one value a day"):
        kit.io.read_runs(tmp_path / "A_historical.csv")


def test_adjacent_drias_points_are_joined_with_a_warning(reference):
    files = [x for x in (reference / "montpellier").glob("*.txt") if x.name[2] != "_"]
    with pytest.warns(kit.DataWarning) as caught:
        runs = kit.io.read_runs(files)
    assert "4088 (CNRM-CERFACS-CNRM-CM5_CNRM-ALADIN63 rcp85) is 11 km from 4230" in str(
        caught[0].message
    )
    assert "no pr in rcp85" in str(caught[1].message)
    assert runs.tasmax.sel(time="2006-01-01").item() == 11.11
    assert runs.tasmax.notnull().all()


def made_up(folder, name, year, value, variable="pr", units="mm/d", series=None, **attrs):
    """A year of one value, at one point, under this name and with these attributes."""
    time = pd.date_range(f"{year}-01-01 12:00", f"{year}-12-31 12:00")
    values = ("time", np.full(len(time), float(value)), {"units": units} | (series or {}))
    xr.Dataset({variable: values}, {"time": time, "lat": 45, "lon": 3}, attrs).to_netcdf(
        folder / name
    )


def yearly(runs, name="pr"):
    means = runs[name].isel(station=0).groupby("time.year").mean().round(6)
    return means.to_pandas().to_dict("list")


@pytest.mark.parametrize("stated", [True, False])
def test_cmip7_names_its_extremes_tas_and_has_two_pasts(tmp_path, stated):
    years = {"historical": 2021, "esm-hist": 2021, "scen7-h": 2022, "esm-scen7-h": 2022}
    for value, (experiment, year) in enumerate(years.items()):
        for shift, method in enumerate(("minimum", "mean", "maximum")):
            name = f"tas_t{method[:3]}-h2m-hxy-u_day_glb_g110_A_{experiment}_r1i1p1f1_{year}.nc"
            attrs = {"source_id": "A", "experiment_id": experiment} if stated else {}
            cells = {"cell_methods": f"area: mean time: {method}"}
            made_up(tmp_path, name, year, 273.15 + value + 10 * shift, "tas", "K", cells, **attrs)
    runs = kit.io.read_runs(tmp_path)
    assert runs.scenario == "scen7-h"
    assert yearly(runs, "tasmax") == {
        "A concentration-driven": [20, 22],
        "A emission-driven": [21, 23],
    }
    assert float((runs.tasmax - runs.tasmin).mean()) == pytest.approx(20)
    assert yearly(kit.io.read_runs(sorted(tmp_path.glob("*_esm-*"))), "tas") == {"A": [11, 13]}


@pytest.mark.parametrize("stated", [True, False])
def test_chains_that_differ_in_their_correction_or_their_river_model_stay_apart(tmp_path, stated):
    adamont, cdft = "MF-ADAMONT-SAFRAN-1980-2011", "LSCE-IPSL_CDFt-L-1V-0L_SAFRAN-France-2016"
    chains = [(adamont, "GRSD"), (adamont, "SMASH"), (cdft, "GRSD")]
    for value, (method, river) in enumerate(chains):
        for scenario, year in (("historical", 2005), ("rcp85", 2006)):
            name = f"debit_France_G_{scenario}_r1i1p1_R_v3_{method}_INRAE-{river}_day_{year}.nc"
            attrs = {"driving_model_id": "G", "model_id": "R", "experiment_id": scenario}
            attrs = attrs | {"bc_method_id": method, "hy_model_id": river} if stated else {}
            name = f"{value}{year}.nc" if stated else name
            made_up(tmp_path, name, year, value, "debit", "m3.s-1", **attrs)
    assert yearly(kit.io.read_runs(tmp_path), "flow") == {
        "G_R ADAMONT GRSD": [0, 0],
        "G_R ADAMONT SMASH": [1, 1],
        "G_R CDFt GRSD": [2, 2],
    }


@pytest.mark.parametrize("attrs", [{}, {"cmip6_source_id": "ACCESS-CM2"}])
def test_the_yearly_files_of_nex_gddp_are_one_run(tmp_path, attrs):
    for year, scenario in ((2013, "historical"), (2014, "historical"), (2015, "ssp245")):
        name = f"pr_day_ACCESS-CM2_{scenario}_r1i1p1f1_gn_{year}_v1.1.nc"
        made_up(tmp_path, name, year, year - 2000, **attrs)
    assert yearly(kit.io.read_runs(tmp_path)) == {"ACCESS-CM2": [13, 14, 15]}


@pytest.mark.parametrize("empty", [1, 729])
def test_a_grid_whose_first_days_are_empty_gives_the_nearest_cell_of_land(tmp_path, empty):
    file = cmip(tmp_path, "A", "historical", 0, lat=(44, 45, 46), lon=(1, 2, 3))
    grid = xr.load_dataset(file)
    grid["tasmax"][:empty] = grid["tasmax"][:, 2, 2] = np.nan
    grid.to_netcdf(file)
    runs = kit.io.read_runs(file, places=(46, 2.9))
    assert runs.tasmax[-1].item() == pytest.approx(7.12)


def test_two_files_of_a_run_may_repeat_a_month(tmp_path):
    made_up(tmp_path, "A_historical_2004.nc", 2004, 1)
    made_up(tmp_path, "A_historical_2005.nc", 2005, 2)
    late = xr.load_dataset(tmp_path / "A_historical_2005.nc")
    late["time"] = late["time"] - np.timedelta64(31, "D")
    late.to_netcdf(tmp_path / "A_historical_2005.nc")
    assert yearly(kit.io.read_runs(tmp_path)) == {"A": [1, 2]}
