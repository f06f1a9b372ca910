"""The default correction keeps the model's change in the mean."""

import numpy as np
import pytest

import kit
from kit.core.origin import FILLED, with_origin
from tests.bias import peers
from tests.bias.samples import weather

NAMES = ["tasmin", "tasmax", "pr"]


@pytest.fixture(scope="module")
def run():
    """Its days vary too little, it warms by 5 °C, and its light rain grows most."""
    days = weather(2, years=80, wet=0.8)[NAMES]
    elapsed = np.linspace(0, 1, len(days))
    days[["tasmin", "tasmax"]] = 0.4 * days[["tasmin", "tasmax"]] + 5 * elapsed[:, None]
    return days.assign(pr=days.pr + elapsed * np.sqrt(days.pr))


@pytest.mark.parametrize("name", NAMES)
def test_the_change_is_kept_where_mapping_alters_it(observed, run, name):
    correction, run = kit.bias.fit(observed, run), run.to_xarray()
    kept, mapped = (correction.apply(run, method=method)[name] for method in (None, "mapping"))
    limit = 1.5 if name == "pr" else 0.2
    assert peers.worst_change_error(kept, run[name], (1, 10, 30)) < limit
    assert peers.worst_change_error(mapped, run[name]) > 5 * limit
    assert kept[: len(observed)].mean() == pytest.approx(observed[name].mean(), rel=0.005)


@pytest.mark.parametrize("years", [1, 3, 20])
def test_periods_that_are_corrected_apart_keep_their_change(observed, run, years):
    correction = kit.bias.fit(observed, run)
    periods = [run[str(first) : str(first + years - 1)] for first in (1981, 2041)]
    (old, new), (before, after) = (
        [x.mean() for x in pair] for pair in (periods, map(correction.apply, periods))
    )
    np.testing.assert_allclose((after - before)[:2], (new - old)[:2], atol=0.2)
    assert after.pr / before.pr == pytest.approx(new.pr / old.pr, abs=0.015)


def test_each_season_keeps_its_warming(observed, run):
    corrected = kit.bias.fit(observed, run).apply(run)
    added = (corrected - run).tasmax
    by_season = [
        x.groupby(x.index.month % 12 // 3).mean() for x in (added[:"2000"], added["2041":])
    ]
    np.testing.assert_allclose(*by_season, atol=0.2)


def test_a_run_of_one_month_gets_that_months_correction(observed, run):
    july = kit.bias.fit(observed, run).apply(run.loc["2050-07"])
    past = [x[:"2000"].tasmax[lambda x: x.index.month == 7].mean() for x in (observed, run)]
    assert (july - run.loc["2050-07"]).tasmax.mean() == pytest.approx(past[0] - past[1], abs=0.2)


@pytest.mark.parametrize("form", [lambda x: x, lambda x: x.to_xarray()])
def test_filled_values_are_not_fitted(observed, modelled, form):
    is_filled = observed.index.year % 3 == 0
    filled = with_origin(form(observed.tasmax.mask(is_filled, 15.0)), FILLED * is_filled)
    ours, expected = (kit.bias.fit(x, modelled) for x in (filled, observed.tasmax.mask(is_filled)))
    assert ours.curves.equals(expected.curves)
