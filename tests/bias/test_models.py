"""Several models, each corrected on its own."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kit
from tests.bias.samples import network, weather


@pytest.fixture(scope="module")
def truth():
    return weather(1, years=8)[["tasmax", "pr"]]


@pytest.fixture(scope="module")
def runs(truth):
    """The cold model starts two years late."""
    models = [
        (truth + np.array([3, 0])).to_xarray(),
        (truth["1983":] * [1, 2] - [1, 0]).to_xarray(),
    ]
    return xr.concat(models, pd.Index(["warm", "cold"], name="model"), join="outer").transpose()


@pytest.mark.parametrize("method", ["keep_mean", "mapping", "delta", "multivariate"])
def test_each_model_has_its_own_correction(truth, runs, method):
    corrected = kit.bias.fit(truth, runs, 1).apply(runs, method=method)
    assert corrected.tasmax.dims == runs.tasmax.dims
    assert corrected.isnull().equals(runs.isnull())
    assert abs(corrected.tasmax - truth.tasmax.to_xarray()).mean("time").max() < 0.1
    assert abs(corrected.pr - truth.pr.to_xarray()).mean("time").max() < 0.1


def test_a_run_finds_its_model_by_name(truth, runs, tmp_path):
    kit.bias.fit(truth, runs).save(tmp_path / "models.nc")
    correction = kit.bias.load(tmp_path / "models.nc")
    expected = correction.apply(runs)
    for some in (["cold", "warm"], ["cold"], "cold"):
        xr.testing.assert_equal(correction.apply(runs.sel(model=some)), expected.sel(model=some))
    assert correction.summary.loc[("cold", "JJA"), "observed days"] == 6 * 92
    assert correction.curves.sizes["model"] == correction.axes.sizes["model"] == 2
    assert correction.missing.columns[0] == "model"
    assert "Reference of cold: observed 1983-1988" in repr(correction)
    np.testing.assert_allclose(correction.frequencies(runs), 25, atol=0.5)
    nameless = truth.copy()
    with pytest.raises(kit.InputError, match=r"run.attrs\['model'\] = 'warm'"):
        correction.apply(nameless)
    nameless.attrs["model"] = "warm"
    np.testing.assert_allclose(correction.apply(nameless).tasmax, truth.tasmax - 3, atol=1e-6)


def test_one_models_correction_warns_on_another(truth, runs):
    correction = kit.bias.fit(truth, runs.sel(model="warm"), 1)
    for other in (runs.sel(model="cold"), runs):
        with pytest.warns(kit.DataWarning, match="fitted on warm, and is applied to cold"):
            correction.apply(other, method="delta")


def test_a_fault_names_its_model(truth, runs):
    with pytest.warns(kit.DataWarning, match="Model cold: The reference period has no pr"):
        kit.bias.fit(truth, runs.assign(pr=runs.pr.where(runs.model == "warm")), 1)
    with pytest.raises(kit.InputError, match=r"Model cold: .* modelled, from 1983"):
        kit.bias.fit(truth, runs, period=(1981, 1982), classes=1)


def test_scenarios_are_corrected_apart_at_each_observed_station(runs):
    stations = network([1, 2], years=8)[["tasmax", "pr"]]
    later = runs.assign_coords(time=runs.indexes["time"] + pd.DateOffset(years=8))
    futures = [xr.concat([runs, later.assign(tasmax=later.tasmax + k)], "time") for k in (1, 4)]
    futures = xr.concat(futures, pd.Index(["low", "high"], name="scenario"))
    corrected = kit.bias.fit(stations, futures, 1).apply(futures, method="delta", window=8)
    assert set(corrected.tasmax.dims) == {"time", "station", "model", "scenario"}
    gap = corrected.tasmax.sel(time=slice("1991", None)).mean("time").diff("scenario")
    np.testing.assert_allclose(gap, 3, atol=0.1)


def test_a_past_and_a_future_at_two_stations_are_reported(truth):
    run = xr.concat(
        [truth[:"1984"].to_xarray(), truth["1985":].to_xarray()], "station", join="outer"
    )
    run = run.assign_coords(station=["past", "future"])
    gauge = truth[:"1984"].to_xarray().expand_dims(station=["past"])
    with pytest.warns(kit.DataWarning, match="nothing from 1985 to 1988.*read_runs"):
        kit.bias.fit(gauge, run, 1).apply(run)


def test_the_widget_turns_from_one_model_to_another(truth, runs):
    widget = kit.widgets.BiasExplorer(truth, runs, runs)
    for model, offset, start in (("warm", 3, 1981), ("cold", -1, 1983)):
        widget.controls["model"].value = model
        raw = widget.figures[0].renderers[0].data_source.data
        np.testing.assert_allclose(raw["y"] - raw["x"], offset)
        assert widget.message.startswith(f"Fitted on {start}-1988")
    widget.controls["classes"].label = "Multivariate"
    corrected = widget.figures[0].renderers[1].data_source.data
    np.testing.assert_allclose(corrected["y"], corrected["x"], atol=0.3)
