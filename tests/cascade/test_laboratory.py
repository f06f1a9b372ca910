import asyncio

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kit
from kit.cascade import MULTIPLES_OF_MEAN, QuickMaps, continuous, discrete, experiment
from kit.cascade._experiments import Observed
from kit.widgets import CascadeLaboratory

RAIN = kit.datasets.station("brussels")["pr"]


def image(laboratory):
    return laboratory.figures[0].renderers[0].data_source.data["image"][0]


def simulated_k(laboratory):
    return laboratory.figures[2].renderers[-1].data_source.data["k"][4]  # of order 2


@pytest.mark.parametrize("model", ["discrete", "beta_model"])
def test_a_quick_discrete_map_is_that_day_of_the_whole_cascade(model):
    month = (
        discrete(0.7, 0.2, seed=4) if model == "discrete" else kit.cascade.beta_model(0.2, seed=4)
    )
    quick = QuickMaps(4).day(experiment(model, 0.7, 0.2, 4), 21)
    np.testing.assert_allclose(quick, month[21], rtol=1e-5, atol=1e-30)


def test_a_continuous_sketch_is_close_to_the_map_that_replaces_it():
    quick = QuickMaps(0)
    for alpha in (0.9, 1.2):
        quick.learn(experiment("continuous", alpha, 0.1, 0))
    exact = continuous(1.05, 0.25, (32, 243, 243), ht=1 - np.log(2) / np.log(3))[5]
    sketch = quick.day(experiment("continuous", 1.05, 0.25, 0), 5)
    assert np.abs(np.log(sketch.clip(0.1, 20) / exact.clip(0.1, 20))).mean() < 0.1


def test_the_map_follows_at_once_and_the_statistics_at_rest():
    async def drag():
        laboratory = CascadeLaboratory(mean=1)
        before = simulated_k(laboratory)
        for c1 in (0.2, 0.3):
            laboratory.controls["c1"].value = c1
        expected = discrete(0.9, 0.3)
        np.testing.assert_allclose(image(laboratory), expected[0], rtol=1e-5, atol=1e-30)
        np.testing.assert_allclose(laboratory.field[9], expected[9], rtol=1e-5, atol=1e-30)
        assert simulated_k(laboratory) == before
        await asyncio.wait(asyncio.all_tasks() - {asyncio.current_task()})
        return simulated_k(laboratory)

    assert asyncio.run(drag()) == pytest.approx(0.3 * (2**0.9 - 2) / -0.1, rel=0.15)


def test_the_user_s_curves_are_drawn_behind_the_simulated_ones():
    laboratory = CascadeLaboratory(rain=RAIN)
    moments, shares = laboratory.figures[2].renderers[1], laboratory.figures[3].renderers[0]
    sizes, days = np.array([1, 2, 4, 8, 16]), RAIN.to_numpy()[: len(RAIN) // 16 * 16]
    squares = [np.mean(days.reshape(-1, size).mean(axis=1) ** 2) for size in sizes]
    k2 = -np.polyfit(np.log(sizes), np.log(squares), 1)[0]
    assert moments.data_source.data["y"][4] == pytest.approx(k2)
    curve = shares.data_source.data
    np.testing.assert_allclose(curve["y"], [np.mean(rain < RAIN) for rain in curve["x"]])
    assert curve["x"][0] == pytest.approx(RAIN.mean() / 10)


@pytest.mark.parametrize("seen", ["maps", "gauges"])
def test_the_best_fit_finds_a_planted_cascade_in_space_or_in_time(seen):
    month = xr.DataArray(3 * discrete(0.6, 0.25, seed=1), dims=("time", "y", "x"))
    rain = month if seen == "maps" else month[:, ::20, ::20].transpose(..., "time").values.ravel()
    laboratory = CascadeLaboratory(1.5, 0.05, rain=rain)
    laboratory.controls["fit"].click()
    assert laboratory.controls["alpha"].value == pytest.approx(0.6, abs=0.11)
    assert laboratory.controls["c1"].value == pytest.approx(0.25, abs=0.021)


def test_rain_is_brought_to_daily_millimetres():
    days = RAIN[:200]
    hours = pd.date_range(days.index[0], periods=200 * 24, freq="h")
    spread = np.repeat(days.to_numpy(), 24) / 24
    forms = [
        pd.Series(spread, hours),
        xr.DataArray(spread / 3600, {"valid_time": hours}, attrs={"units": "kg m-2 s-1"}),
        pd.DataFrame({"Tx": 20.0, "RR": days}),
        xr.DataArray([days, days], {"station": ["a", "b"], "time": days.index.values}),
    ]
    expected = Observed(days.to_numpy(), None)
    for form in forms:
        found = Observed(form, None)
        assert found.mean == pytest.approx(days.mean())
        np.testing.assert_allclose(found.k, expected.k, atol=1e-9)
        np.testing.assert_allclose(
            found.above, [np.mean(days > days.mean() * m) for m in MULTIPLES_OF_MEAN]
        )


@pytest.mark.parametrize(
    ("rain", "words"),
    [
        (RAIN[:40], "covers 40 days"),
        (RAIN.resample("MS").sum(), "daily rain, or finer"),
        (0 * RAIN, "all dry"),
        (pd.DataFrame({"Tn": RAIN / 10, "Tx": RAIN / 5}), "lacks pr"),
        (RAIN.mask(RAIN > 40, -9999), "-9999"),
        (pd.Series(1.0, pd.date_range("2000", periods=99, freq="min")), "no whole day"),
    ],
)
def test_rain_that_cannot_be_compared(rain, words):
    with pytest.raises(kit.InputError, match=words):
        CascadeLaboratory(rain=rain)
