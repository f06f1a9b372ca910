import json
import os
import signal
import time
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from hypothesis import given
from hypothesis import strategies as st

import kit
from kit.generator import _simulation, load
from kit.generator._simulation import Plan

SAMPLES = Path(__file__).parents[1] / "samples"


@pytest.fixture(scope="module")
def whole(extended):
    return extended.simulate(200, 1978, seed=4, trend_uncertainty=True).compute()


def test_ensemble_is_lazy_float32_and_described(extended):
    ensemble = extended.simulate(10_000)
    assert dict(ensemble.sizes) == {"time": 27394, "member": 10_000}
    assert ensemble["pr"].dims == ("time", "member")
    assert ensemble["pr"].data.chunksize == (27394, 128)
    assert ensemble["pr"].dtype == ensemble["pr"][:, 0].to_numpy().dtype == np.float32
    assert (ensemble["tasmax"].units, ensemble["lat"].item()) == ("degC", 50.8)


@given(st.integers(1, 200), st.integers(0, 1000), st.integers(7, 150), st.integers(1, 3))
def test_a_member_ignores_size_end_chunks_and_workers(
    extended, whole, members, days, chunk, workers
):
    end = whole.indexes["time"][days]
    part = extended.simulate(members, end, seed=4, trend_uncertainty=True, chunk_members=chunk)
    expected = whole.isel(member=slice(members), time=slice(days + 1))
    assert part.compute(num_workers=workers).equals(expected)


def test_members_and_seeds_differ(extended, whole):
    other = extended.simulate(200, 1978, seed=5, trend_uncertainty=True)["tasmax"]
    assert len(np.unique(np.hstack([whole["tasmax"][:9], other[:9]]), axis=1).T) == 400


def test_each_chunk_is_simulated_once_for_all_variables(extended, monkeypatch):
    runs, run = [], Plan.run
    monkeypatch.setattr(
        Plan, "run", lambda *arguments: runs.append(arguments[2:]) or run(*arguments)
    )
    extended.simulate(20, 1976, chunk_members=8).mean().compute()
    assert sorted(runs) == [(0, 8), (8, 16), (16, 20)]


def test_progress_shows_on_long_simulations_only(extended, monkeypatch, capsys):
    extended.simulate(20, 1976, chunk_members=4).compute()
    monkeypatch.setattr(_simulation, "_SECONDS_BEFORE_BAR", 0)
    extended.simulate(20, 1976, chunk_members=4, progress=False).compute()
    dask.array.ones(10, chunks=2).sum().compute()
    assert capsys.readouterr().err == ""
    extended.simulate(20, 1976, chunk_members=4)["pr"].mean().compute()
    assert "0/5" in capsys.readouterr().err


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_ensemble(extended, tmp_path):
    means = extended.simulate(96, 1980, chunk_members=8)["tasmax"]
    gate = tmp_path / "open"

    def wait_at_gate(block):
        """Holds the run in mid-course until a worker has been killed."""
        (tmp_path / f"{os.getpid()}.busy").touch()
        while not gate.exists():
            time.sleep(0.02)
        return block

    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    # A busy machine is slow to start a worker, which the cluster must not take for a second death.
    patience = dict.fromkeys(
        ("distributed.comm.timeouts.tcp", "distributed.deploy.lost-worker-timeout"), "300s"
    )
    with (
        dask.config.set(patience),
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        ours = set(client.run(lambda: kit.generator and os.getpid()).values())  # imports first
        future = client.compute(means.data.map_blocks(wait_at_gate, meta=means.data._meta))
        deadline = time.monotonic() + 300
        while not (busy := ours & {int(file.stem) for file in tmp_path.glob("*.busy")}):
            assert time.monotonic() < deadline
            time.sleep(0.02)
        os.kill(busy.pop(), getattr(signal, "SIGKILL", signal.SIGTERM))
        assert not future.done()
        gate.touch()
        result = future.result(timeout=300)
    np.testing.assert_array_equal(result, means.compute(scheduler="threads"))


@pytest.mark.parametrize("method", ["extended", "published"])
def test_saved_model_and_seed_are_the_ensemble(method, request, tmp_path):
    model = request.getfixturevalue(method)
    model.save(tmp_path / "model.json")
    loaded = load(tmp_path / "model.json")
    assert (tmp_path / "model.json").stat().st_size < 60_000
    assert loaded.simulate(3, 2020, seed=2).identical(model.simulate(3, 2020, seed=2))
    pd.testing.assert_frame_equal(loaded.coefficients, model.coefficients)
    assert repr(loaded) == repr(model)


@pytest.mark.parametrize("method", ["extended", "published"])
def test_format_1_still_opens(method):
    """The samples were fitted to simulated weather with a mean Tx of 15.7 °C and 2 mm/d of rain."""
    ensemble = load(SAMPLES / f"generator_{method}_v1.json").simulate(16, None).compute()
    assert ensemble["tasmax"].mean() == pytest.approx(15.7, abs=0.2)
    assert ensemble["pr"].mean() == pytest.approx(2, abs=0.1)
    promised = pd.read_csv(SAMPLES / "generator_members_v1.csv").query("method == @method")
    # The extended method's trends are learnt again, which moves its members a little.
    tolerance = {"atol": 0.01} if method == "published" else {"atol": 0.5, "rtol": 0.1}
    for name in ensemble:
        np.testing.assert_allclose(ensemble[name][-10:, 15], promised[name], **tolerance)


@pytest.mark.parametrize(
    "damage",
    [
        lambda saved: saved.pop("sites"),
        lambda saved: saved["sites"].clear(),
        lambda saved: saved["sites"][0].pop("tasmax"),
        lambda saved: saved["sites"][0]["pr"]["equation"]["lags"].__setitem__(0, 99),
        lambda saved: saved["sites"][0]["pr"]["rain_law"]["amounts"].pop(),
        lambda saved: saved.update(method="published"),
        lambda saved: saved.update(period=["2000", "1990"]),
        lambda saved: saved.update(mixing={"pr": [[1, 0], [0, 1]]}),
        lambda saved: saved.update(format_version=4),
    ],
)
def test_damaged_or_newer_files_are_refused(damage, tmp_path):
    saved = json.loads((SAMPLES / "generator_extended_v1.json").read_text())
    damage(saved)
    (tmp_path / "model.json").write_text(json.dumps(saved))
    with pytest.raises(kit.InputError, match=r"damaged|Upgrade"):
        load(tmp_path / "model.json")


def test_exports_to_netcdf_and_to_the_reports_text(extended, tmp_path):
    ensemble = extended.simulate(5, 1976, chunk_members=2, warming={2050: 1})
    kit.io.write_netcdf(ensemble, tmp_path / "ensemble.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "ensemble.nc"), ensemble)
    kit.io.write_members(ensemble["tasmax"], tmp_path / "tx.txt")
    text = pd.read_csv(tmp_path / "tx.txt", index_col=0)
    assert text.index[[0, -1]].tolist() == [19760101, 19761231]
    np.testing.assert_allclose(text, ensemble["tasmax"], atol=0.0051)


@pytest.mark.parametrize(
    "end", [1980, "1980", "1980-12", "1980-12-31", np.datetime64("1980-12-31T06")]
)
def test_end_may_be_a_year_a_month_or_a_date(extended, end):
    assert extended.simulate(1, end).indexes["time"][-1] == pd.Timestamp("1980-12-31")


@pytest.mark.parametrize("start", ["1990-06", "1990-06-01", np.datetime64("1990-06-01T06")])
def test_a_later_start_gives_the_same_members(extended, start):
    whole = extended.simulate(2, 1991)
    xr.testing.assert_equal(
        extended.simulate(2, 1991, start=start), whole.sel(time=slice("1990-06", None))
    )


@pytest.mark.parametrize(("start", "first"), [(1960, "1960-01-01"), ("1960-03-15", "1960-03-15")])
def test_start_may_be_a_year_or_a_date_before_the_record(extended, start, first):
    assert extended.simulate(1, 1965, start=start).indexes["time"][0] == pd.Timestamp(first)


@pytest.mark.parametrize(
    "arguments",
    [
        {"members": 0},
        {"members": 2.5},
        {"seed": -1},
        {"end": "soon"},
        {"end": ""},
        {"end": 1960},
        {"end": 2050.5},
        {"start": 1600},
        {"end": "2500-01-01"},
        {"warming": 30},
        {"warming": "hot"},
        {"warming": {}},
        {"warming": {1990: 1}},
        {"chunk_members": 0},
    ],
)
def test_bad_arguments_are_named(extended, arguments):
    with pytest.raises(kit.InputError, match=next(iter(arguments))):
        extended.simulate(**arguments)
