"""Networks and grids, in memory and on Dask, and saved corrections."""

import json
import shutil
from pathlib import Path

import dask
import netCDF4
import numpy as np
import pytest
import xarray as xr

import kit
from kit.bias import _fit, _runs
from tests.bias.samples import grid, network, weather

SAMPLE = Path(__file__).parents[1] / "samples" / "bias_correction_v1.nc"


@pytest.fixture(scope="module")
def fine():
    return grid([47.9, 48.4, 49.1], [-0.2, 0.8], 10, years=5)


@pytest.fixture(scope="module")
def coarse():
    return grid([49.0, 48.0], [1.0, 359.9], 30, years=5, wet=0.2)


@pytest.fixture(scope="module")
def on_grid(fine, coarse):
    return kit.bias.fit(fine, coarse)


def alone(observed, modelled):
    return kit.bias.fit(observed.to_pandas()[list(observed)], modelled).apply(modelled)


def test_each_fine_cell_takes_the_nearest_model_cell(fine, coarse, on_grid):
    corrected = on_grid.apply(coarse)
    assert corrected.sizes == fine.sizes
    for lat, model_lat in {47.9: 48.0, 48.4: 48.0, 49.1: 49.0}.items():
        for lon, model_lon in {-0.2: 359.9, 0.8: 1.0}.items():
            expected = alone(fine.sel(lat=lat, lon=lon), coarse.sel(lat=model_lat, lon=model_lon))
            np.testing.assert_array_equal(corrected.pr.sel(lat=lat, lon=lon), expected.pr)


def test_cells_are_found_in_a_run_that_is_laid_out_otherwise(coarse, on_grid):
    turned = coarse.sortby("lat").transpose("lon", "time", "lat")
    xr.testing.assert_identical(on_grid.apply(turned), on_grid.apply(coarse))
    with pytest.raises(kit.InputError, match=r"lacks the model's lat=48\.0"):
        on_grid.apply(coarse.isel(lat=[0]))


def test_projected_grids_match_by_their_axes(fine, coarse, on_grid):
    coarse_xy = coarse.assign_coords(lon=[1.0, -0.1]).rename(lat="y", lon="x")
    corrected = kit.bias.fit(fine.rename(lat="y", lon="x"), coarse_xy).apply(coarse_xy)
    np.testing.assert_array_equal(corrected.pr, on_grid.apply(coarse).pr)


def test_stations_take_their_nearest_cell_and_a_far_one_is_reported(coarse):
    places = {"lat": ("station", [48.9, 43.0]), "lon": ("station", [1.1, 0.0])}
    stations = network([1, 2], years=5).assign_coords(places)
    with pytest.warns(kit.DataWarning, match=r"far from 02 \(up to 556 km"):
        corrected = kit.bias.fit(stations, coarse).apply(coarse)
    expected = alone(stations.sel(station="01"), coarse.sel(lat=49, lon=1))
    np.testing.assert_array_equal(corrected.tasmax.sel(station="01"), expected.tasmax)
    site, cell = kit.bias.at_site(stations, coarse, station="01")
    assert (site.station, cell.lat, cell.lon) == ("01", 49, 1)


def test_stations_match_by_name_in_any_order_or_subset():
    stations = network([1, 2, 3], years=5)
    model = network([4, 5, 6], names=["03", "01", "02"], years=5)
    correction = kit.bias.fit(stations, model)
    corrected = correction.apply(model)
    assert corrected.station.equals(model.station)
    expected = alone(stations.sel(station="03"), model.sel(station="03"))
    np.testing.assert_array_equal(corrected.pr.sel(station="03"), expected.pr)
    for some in (["02", "03"], "02"):
        part = correction.apply(model.sel(station=some))
        xr.testing.assert_identical(part, corrected.sel(station=some))


def test_members_are_pooled_to_fit_and_corrected_in_turn(observed):
    members = xr.concat([(observed + shift).to_xarray() for shift in (-1, 1)], "member")
    members = members[["tasmin"]].transpose("time", "member")
    correction = kit.bias.fit(observed, members, 1)
    corrected = correction.apply(members.chunk(member=1))
    assert corrected.tasmin.dims == ("time", "member")
    assert corrected.tasmin.values.mean() == pytest.approx(observed.tasmin.mean(), abs=0.02)
    assert np.diff(corrected.tasmin.mean("time")).item() == pytest.approx(2, abs=0.15)


def test_an_all_missing_cell_returns_missing_and_is_reported(fine, coarse, on_grid):
    land = (fine.lat != 48.4) | (fine.lon != 0.8)
    with pytest.warns(kit.DataWarning, match=r"for lat=48\.4 lon=0\.8") as caught:
        correction = kit.bias.fit(fine.where(land), coarse)
    assert len(caught) == 1
    assert len(correction.missing) == 4 * 4
    assert set(correction.missing["absent from"]) == {"observed"}
    for method in ("mapping", "delta"):
        expected = on_grid.apply(coarse, method=method).where(land)
        xr.testing.assert_equal(correction.apply(coarse, method=method), expected)


@pytest.mark.parametrize("method", ["keep_mean", "mapping", "delta", "multivariate"])
@pytest.mark.parametrize("own_grid", [False, True])
def test_lazy_runs_stay_lazy_and_chunks_change_nothing(fine, coarse, monkeypatch, method, own_grid):
    model = (fine + 1) if own_grid else coarse
    expected = kit.bias.fit(fine, model).apply(model, method=method)
    monkeypatch.setattr(_fit, "_SLAB_VALUES", 1)
    for name, value in {"BLOCK_VALUES": 1, "_SMALL_RUN_VALUES": 1, "_DAYS_PER_CHUNK": 700}.items():
        monkeypatch.setattr(_runs, name, value)
    correction = kit.bias.fit(fine.chunk(time=1000), model.chunk(lon=1))

    def refuse(*_, **__):
        raise AssertionError("apply computed something")

    with dask.config.set(scheduler=refuse):
        lazy = correction.apply(model.chunk(time=500, lat=1), method=method)
    assert lazy.pr.chunksizes["lat"] == (1, 1, 1)
    xr.testing.assert_identical(lazy.compute(), expected)
    xr.testing.assert_identical(correction.apply(model, method=method), expected)


def test_frequencies_pool_the_sites(fine, coarse, on_grid):
    np.testing.assert_allclose(on_grid.frequencies(coarse.chunk()), 25, atol=0.3)
    np.testing.assert_allclose(on_grid.frequencies(fine, source="observed"), 25, atol=0.3)


def test_a_correction_saves_and_loads(tmp_path, coarse, on_grid):
    stations = network([1, 2], names=["03060", "Évry <b>"], years=5)
    site = weather(1, years=5)
    cases = [(on_grid, coarse), (kit.bias.fit(stations, stations + 1, 1), stations)]
    for correction, run in [*cases, (kit.bias.fit(site, site + 1), site.to_xarray())]:
        correction.save(tmp_path / "correction.nc")
        loaded = kit.bias.load(tmp_path / "correction.nc")
        xr.testing.assert_identical(loaded.apply(run), correction.apply(run))
        assert repr(loaded) == repr(correction)
        assert "Évry <b>" not in loaded._repr_html_()


def test_the_first_saved_format_still_opens():
    """The sample was fitted on a model exactly 2 °C too warm, and twice too wet."""
    run = weather(5, years=1)[["tasmax", "pr"]].clip(upper=20).to_xarray()
    corrected = kit.bias.load(SAMPLE).apply(run)
    np.testing.assert_allclose(corrected.tasmax, run.tasmax - 2, atol=1e-4)
    light = run.pr.where((run.pr > 0.5) & (run.pr < 2))
    assert (corrected.pr / light).median() == pytest.approx(0.5, abs=1e-3)


def test_the_first_saved_format_keeps_its_curves_through_a_new_save(tmp_path):
    run = weather(5, years=6)[["tasmax", "pr"]]
    old = kit.bias.load(SAMPLE)
    old.save(tmp_path / "again.nc")
    new = kit.bias.load(tmp_path / "again.nc")
    written = xr.load_dataset(SAMPLE).curves.isel(source=0, point=slice(101))
    np.testing.assert_array_equal(new.curves.observed.squeeze(), written.squeeze())
    assert new.apply(run).equals(old.apply(run))
    with pytest.raises(kit.InputError, match="Fit it again"):
        old.apply(run, method="multivariate")


@pytest.mark.parametrize("method", ["mapping", "multivariate"])
def test_the_second_saved_format_still_opens(method):
    """The sample was fitted on two models: 2 °C too warm and twice too wet, and perfect."""
    run = weather(5, years=6)[["tasmax", "pr"]].clip(upper=15)
    correction = kit.bias.load(SAMPLE.with_name("bias_correction_v2.nc"))
    runs = xr.concat([run.to_xarray()] * 2, "model").assign_coords(model=["warm", "perfect"])
    corrected = correction.apply(runs, method=method)
    np.testing.assert_allclose((corrected - runs).tasmax.mean("time"), [-2, 0], atol=1e-3)
    np.testing.assert_allclose(corrected.pr.mean("time") / run.pr.mean(), [0.5, 1], atol=0.01)


@pytest.mark.parametrize("version", [1, 2])
def test_an_old_file_is_still_applied_by_mapping_and_can_keep_the_change(version):
    correction = kit.bias.load(SAMPLE.with_name(f"bias_correction_v{version}.nc"))
    run = weather(5, years=6)[["tasmax", "pr"]]
    run.attrs["model"] = "warm"
    assert correction.apply(run).equals(correction.apply(run, method="mapping"))
    kept = correction.apply(run, method="keep_mean")
    assert (kept.tasmax - run.tasmax).mean() == pytest.approx(-2, abs=0.01)
    assert kept.pr.mean() / run.pr.mean() == pytest.approx(0.5, abs=0.005)


def test_the_third_saved_format_keeps_the_change():
    """The sample was fitted on a model with half the observed Tx, and twice the rain."""
    correction = kit.bias.load(SAMPLE.with_name("bias_correction_v3.nc"))
    run = weather(5, years=6)[["tasmax", "pr"]] * [0.5, 2]
    before, after = (correction.apply(x).mean() for x in (run, run * [1, 1.2] + [3, 0]))
    assert (after.tasmax - before.tasmax, after.pr / before.pr) == pytest.approx((3, 1.2))


def test_a_correction_saved_under_a_name_then_unknown_keeps_that_name_and_unit(tmp_path):
    path = shutil.copy(SAMPLE, tmp_path)
    with netCDF4.Dataset(path, "a") as file:
        file["variable"][0] = "t2m"
        file.settings = file.settings.replace("tasmax", "t2m")
    run = weather(5, years=1)[["tasmax", "pr"]].rename(columns={"tasmax": "t2m"}).clip(upper=20)
    np.testing.assert_allclose(kit.bias.load(path).apply(run).t2m, run.t2m - 2, atol=1e-4)


@pytest.mark.parametrize("damage", [{"seasons": {"a": [1]}}, {"units": {}}, {"years": 3}, {"x": 1}])
def test_damaged_settings_are_refused_on_loading(tmp_path, damage):
    path = shutil.copy(SAMPLE, tmp_path)
    with netCDF4.Dataset(path, "a") as file:
        file.settings = json.dumps(json.loads(file.settings) | damage)
    with pytest.raises(kit.InputError):
        kit.bias.load(path)


def test_axes_match_in_any_spelling(fine, coarse, on_grid):
    spelt = coarse.rename(lat="Latitude", lon="longitude", time="valid_time")
    corrected = kit.bias.fit(fine, spelt).apply(coarse)
    xr.testing.assert_identical(corrected, on_grid.apply(coarse))
    site, _ = kit.bias.at_site(fine, spelt, station={"latitude": 48, "lon": 359.7})
    assert (site.lat, site.lon) == (47.9, -0.2)


def test_other_files_are_refused(tmp_path):
    (tmp_path / "text.nc").write_text("not NetCDF")
    xr.Dataset({"a": 1}).to_netcdf(tmp_path / "other.nc")
    newer = {"format": "hydroclim-kit bias correction", "format_version": 4}
    xr.Dataset(attrs=newer).to_netcdf(tmp_path / "newer.nc")
    messages = {"text": "damaged", "other": "not a bias", "newer": "Upgrade", "no": "not exist"}
    for name, message in messages.items():
        with pytest.raises(kit.InputError, match=message):
            kit.bias.load(tmp_path / f"{name}.nc")
