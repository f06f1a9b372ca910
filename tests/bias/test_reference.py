"""Real model runs, from their native files."""

import numpy as np
import pytest

import kit
from tests import notebooks
from tests.bias import peers


def test_the_dependence_is_restored_on_unseen_years(reference):
    truth, runs = peers.corrected_cccma(reference)
    errors = {name: peers.correlation_error(run, truth) for name, run in runs.items()}
    assert errors["raw"] == pytest.approx(0.171, abs=0.002)
    assert errors["plain"] > 0.13
    assert errors["conditional"] <= 0.08
    assert errors["multivariate"] <= 0.04


@pytest.mark.parametrize("method", [None, "multivariate"])
def test_the_change_is_kept_between_any_two_periods(reference, method):
    observed, model = peers.canada(reference)
    corrected = kit.bias.fit(observed, model).apply(model, method=method)
    assert peers.worst_change_error(corrected.tasmax, model.tasmax) < 0.2
    assert peers.worst_change_error(corrected.pr, model.pr) < 1.5


@pytest.mark.parametrize("name", ["tas", "pr"])
@pytest.mark.slow
def test_plain_mapping_agrees_with_xsdba(reference, name):
    assert peers.gap_to_xsdba(reference, name) < 1e-4


def test_canesm2_against_ahccd(reference):
    observed, model = (
        kit.io.read_grid(reference / "models" / name).drop_sel(location="Amos")
        for name in ("ahccd_1950-2013.nc", "CanESM2_1950-2100.nc")
    )
    corrected = kit.bias.fit(observed, model, period=(1971, 2006)).apply(model)
    assert corrected.sizes == model.sizes
    assert not corrected.to_dataarray().isnull().any()
    past, truth = (each.sel(time=slice("1971", "2006")) for each in (corrected, observed))
    np.testing.assert_allclose(past.tasmax.mean("time"), truth.tasmax.mean("time"), atol=0.3)
    np.testing.assert_allclose(past.pr.mean("time"), truth.pr.mean("time"), rtol=0.05)
    wet = [(each.pr > 0).sum("time") / each.pr.count("time") for each in (past, truth)]
    np.testing.assert_allclose(*wet, atol=0.01)
    assert (
        corrected.tasmax.sel(time=slice("2071", None)).mean("time") > past.tasmax.mean("time") + 3
    ).all()


def test_the_montpellier_pair(reference):
    folder = reference / "montpellier"
    observed = kit.io.read_stations(sorted(folder.glob("??_Montpellier.txt")))
    modelled = kit.io.read_grid(sorted(folder.glob("*historical.txt")))
    corrected = kit.bias.fit(observed, modelled).apply(modelled[["tasmin", "tasmax", "pr"]])
    errors = kit.bias.compare(observed.sel(time=slice("1951", "2005")), {"after": corrected})
    assert (errors["after"].filter(like="centiles") < 0.1).all()
    assert errors.loc["wet days (%)", "after"] < 0.5

    future = kit.io.read_grid(folder / "Montpellier_tas_rcp85.txt")[["tasmin", "tasmax"]]
    projected = kit.bias.fit(observed, modelled[["tasmin", "tasmax"]]).apply(future)
    assert projected.sizes == future.sizes
    assert (projected.tasmin <= projected.tasmax).all()


@pytest.mark.slow
def test_the_notebook_runs_on_a_readers_files(reference, tmp_path):
    observed, run = (
        str(reference / "models" / name) for name in ("ahccd_1950-2013.nc", "CanESM2_1950-2100.nc")
    )
    notebook = notebooks.load(
        "07_bias_correction",
        file=observed,
        model_file=run,
        future_file=run,
        station="Vancouver",
        period=(1971, 2005),
    )
    assert "Reference years: 1971-2005" in notebooks.printed(notebooks.run(notebook, tmp_path))
    assert kit.bias.load(tmp_path / "results" / "bias_correction.nc").variables == ("tasmax", "pr")
