"""Plain mapping: its definition, and the cases that trip such tools."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kit
from kit.bias import _curves
from kit.core.seasons import SEASONS
from tests.bias.samples import weather

BOTH = pytest.mark.parametrize("classes", [1, 4])
METHODS = pytest.mark.parametrize("method", ["keep_mean", "mapping", "delta"])


def by_hand(observed, modelled, values):
    levels = np.linspace(0, 1, 101)
    knots = np.quantile(modelled, levels)
    return values + np.interp(values, knots, np.quantile(observed, levels) - knots)


@pytest.mark.parametrize("seasons", [SEASONS, {"cold": [11, 12, 1, 2], "warm": range(3, 11)}])
def test_mapping_interpolates_centiles_and_holds_the_correction_beyond(observed, modelled, seasons):
    future = 1.5 * weather(3, start=2071)["tasmin"]
    corrected = kit.bias.fit(observed, modelled, 1, seasons=seasons, method="published").apply(
        future, method="mapping"
    )
    assert future.max() > modelled.tasmin.max()
    assert future.min() < modelled.tasmin.min()
    for months in seasons.values():
        o, m, f, c = (
            series[series.index.month.isin(months)]
            for series in (observed.tasmin, modelled.tasmin, future, corrected)
        )
        np.testing.assert_allclose(c, by_hand(o, m, f), atol=1e-9)


def test_only_the_reference_period_counts(observed, modelled):
    shifted = observed.tasmin + np.where(observed.index.year > 1990, 9.0, 2.0)
    for period in [(1981, 1990), ("1981-01-01", "1990-12-31")]:
        corrected = kit.bias.fit(observed.tasmin, shifted, 1, period=period).apply(shifted)
        np.testing.assert_allclose(corrected, shifted - 2, atol=1e-9)
    shared = kit.bias.fit(observed.tasmin[:"1990"], shifted, 1).apply(shifted)
    np.testing.assert_allclose(shared, shifted - 2, atol=1e-9)


@BOTH
@METHODS
@pytest.mark.parametrize("fault", ["drizzle", "too dry", "never wet"])
def test_the_wet_day_share_ends_as_observed(observed, classes, method, fault):
    rain = observed.pr.round(1)
    model = weather(2, wet={"drizzle": 1.0, "too dry": 0.1, "never wet": 0.0}[fault])
    corrected = kit.bias.fit(observed.assign(pr=rain), model, classes).apply(model, method=method)
    # Where dry days turn wet at random, 0.015 is about three standard errors.
    tolerance = 0.003 if fault == "drizzle" else 0.015
    assert (corrected.pr > 0).mean() == pytest.approx((rain > 0).mean(), abs=tolerance)
    assert (corrected.pr >= 1).mean() == pytest.approx((rain >= 1).mean(), abs=0.015)
    assert corrected.pr.mean() == pytest.approx(rain.mean(), rel=0.1)
    assert corrected.pr[corrected.pr > 0].min() > 0.09


@BOTH
def test_ties_give_no_nan_and_the_observed_centiles(observed, modelled, classes):
    corrected = kit.bias.fit(observed, modelled.round(), classes).apply(modelled.round())
    assert corrected.notna().all(axis=None)
    levels = [0.1, 0.5, 0.9]
    np.testing.assert_allclose(corrected.quantile(levels), observed.quantile(levels), atol=0.4)


@BOTH
def test_a_perfect_model_is_left_alone_even_with_ties(observed, classes):
    rounded = observed.round(1)
    corrected = kit.bias.fit(rounded, rounded, classes).apply(rounded)
    pd.testing.assert_frame_equal(corrected, rounded, atol=1e-9)


@BOTH
@METHODS
def test_a_nearly_dry_cell_gives_no_absurd_rain(observed, modelled, classes, method):
    desert = observed.assign(pr=np.where(np.arange(len(observed)) % 500 == 0, 0.4, 0.0))
    stormy = modelled.assign(pr=3 * modelled.pr)
    corrected = kit.bias.fit(desert, modelled, classes).apply(stormy, method=method)
    assert corrected.pr.max() < 2.5

    arid_model = modelled.assign(pr=desert.pr / 400)
    showers = arid_model.assign(pr=np.roll(desert.pr, 7) * 10)
    corrected = kit.bias.fit(observed, arid_model, classes).apply(showers, method=method)
    assert corrected.pr.max() <= 2 * observed.pr.max() + 4
    assert corrected.pr.mean() == pytest.approx(observed.pr.mean(), rel=0.25)


@BOTH
@METHODS
def test_nothing_piles_up_under_eight_degrees_of_warming(observed, modelled, classes, method):
    future = weather(3, start=2071, warming=10.0)
    corrected = kit.bias.fit(observed, modelled, classes).apply(future, method=method)
    assert corrected.tasmax.nlargest(500).is_unique
    assert corrected.tasmax.max() > observed.tasmax.max() + 3
    assert corrected.tasmin.mean() - observed.tasmin.mean() == pytest.approx(8, abs=0.7)


@BOTH
@METHODS
@pytest.mark.parametrize("full", [100, 1])
def test_temperatures_stay_in_order_and_humidity_in_bounds(observed, classes, method, full):
    def narrow(site, gap):
        hurs = site.hurs * full / 100
        return site.assign(tas=site.tasmin + gap / 2, tasmax=site.tasmin + gap, hurs=hurs)

    truth, model = narrow(observed, 0.05), weather(2).assign(tas=lambda site: site.tasmin + 1)
    model["hurs"] = (model.hurs - 20) * full / 100
    future = model.assign(hurs=(model.hurs - 0.55 * full) * 4, pr=model.pr - 0.01)
    corrected = kit.bias.fit(truth, model, classes).apply(future, method=method)
    assert (corrected.tasmin <= corrected.tas).all()
    assert (corrected.tas <= corrected.tasmax).all()
    assert (corrected.hurs.min(), corrected.hurs.max(), corrected.pr.min()) == (0, full, 0)


def test_bounds_can_be_given_and_are_guessed_for_unknown_variables(observed):
    level = (observed.tasmin - observed.tasmin.min()).rename("level")
    assert kit.bias.fit(level, level + 5, 1).apply(level).min() == 0
    chosen = kit.bias.fit(level, level + 5, 1, bounds={"level": (None, 90)})
    assert chosen.apply(level, method="mapping").min() == pytest.approx(-5)
    assert chosen.apply(level + 70).max() == 90


@BOTH
@METHODS
def test_one_nan_stays_one_nan(observed, modelled, classes, method):
    holed, future = observed.copy(), modelled.copy()
    holed.iloc[100:400, 0] = future.iloc[50, 2] = np.nan
    corrected = kit.bias.fit(holed, future, classes).apply(future, method=method)
    pd.testing.assert_frame_equal(corrected.isna(), future.isna())


def test_the_seed_settles_ties_whatever_the_days_asked(observed):
    model = weather(2, wet=0.1)
    correction = kit.bias.fit(observed, model)
    first, other = (correction.apply(model, method="mapping", seed=seed) for seed in (0, 1))
    part = correction.apply(model["1990-03-05":"1993"], method="mapping")
    pd.testing.assert_frame_equal(part, first["1990-03-05":"1993"])
    assert not first.pr.equals(other.pr)
    assert first.tasmin.equals(other.tasmin)


amounts = st.lists(st.sampled_from([0.0, 0.0, 0.1, 0.2, 1.0, 7.5, 30.0]), min_size=2, max_size=300)


@given(amounts, amounts, st.floats(0, 0.999))
def test_mapping_never_reverses_two_values(source, target, draw):
    sources, targets = (_curves.curves_of(np.array([[[each]]]))[0] for each in (source, target))
    values = np.unique([*source, *np.linspace(min(source), 40, 200)])[None]
    mapped = _curves.transfer(values[None], np.full_like(values, draw), sources, targets).ravel()
    assert (np.diff(mapped) >= -1e-12).all()
    assert mapped[0] >= min(target)


def test_kernels_uncompiled(monkeypatch):
    monkeypatch.setattr(_curves, "_add_up", _curves._add_up.py_func)
    sums = _curves.totals(np.array([1, 2, np.nan, 4, 5]), np.array([0, 0, 1, -1, 1]), 2)
    assert sums.tolist() == [[3, 5], [2, 1], [5, 25]]
    for name, kernel in list(vars(_curves).items()):
        if hasattr(kernel, "py_func"):
            monkeypatch.setattr(_curves, name, kernel.py_func)
    source, target = np.random.default_rng(0).normal(size=(2, 1, 300))
    curves = [_curves.curves_of(each)[0][None, None] for each in (source, target)]
    values = np.linspace(-5, 5, 40)[None]
    mapped = _curves.transfer(values[None], np.zeros_like(values), *curves)[0]
    np.testing.assert_allclose(mapped[0], by_hand(target, source, values[0]), atol=1e-12)
    own = np.array([[[4.0, 4, 4, 0]]])
    _curves.blend(own, np.array([[[8, 0, np.nan, 8]]]), np.full(4, 0.25))
    assert own.tolist() == [[[5, 4, 4, 0]]]


@given(st.lists(st.floats(-50, 50, width=32) | st.sampled_from([1.0, 1e-30, np.nan]), max_size=400))
def test_centiles_are_those_of_a_full_sort(values):
    known = np.sort([x for x in values if not np.isnan(x)])
    curve, count = _curves.curves_of(np.array(values, dtype=float))
    assert count == len(known)
    if len(known) and known[0] != 0:
        np.testing.assert_allclose(curve[:101], np.percentile(known, range(101)), atol=1e-9)
        assert curve[_curves.HIGH_MEAN] == pytest.approx(known[-max(count // 100, 1) :].mean())
