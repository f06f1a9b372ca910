"""Weather classes, and quantile delta mapping."""

import numpy as np
import pandas as pd
import pytest

import kit
from tests.bias.samples import network, weather
from tests.bias.test_mapping import by_hand


def summer(site):
    return site[site.index.month.isin([6, 7, 8])]


def classes_by_hand(reference, days, axes):
    """Déqué's rule, with pandas."""
    past, scores = (
        (each - reference.mean()) / reference.std() @ axes for each in (reference, days)
    )
    high = scores[0] > past[0].median()
    second = past[1].groupby(past[0] > past[0].median()).median()
    return 1 + 2 * high + (scores[1] > high.map(second))


def test_conditional_mapping_follows_the_note(observed, modelled):
    future = weather(3, start=2071, warming=5)
    correction = kit.bias.fit(observed, modelled, method="published")
    o, m, f = map(summer, (observed, modelled, future))
    _, spread, axes = np.linalg.svd((o - o.mean()) / o.std(), full_matrices=False)
    fitted_axes = correction.axes.sel(season="JJA").values
    axes = axes[:2].T * np.sign((axes[:2].T * fitted_axes).sum(axis=0))
    np.testing.assert_allclose(fitted_axes, axes, atol=1e-9)
    share = 100 * spread[0] ** 2 / (spread**2).sum()
    assert correction.summary.loc["JJA", "PC1 (%)"] == pytest.approx(share)

    of_o, of_m, of_f = (
        classes_by_hand(past, days, axes) for past, days in ((o, o), (m, m), (m, f))
    )
    assert summer(correction.classify(future)).weather_class.tolist() == of_f.tolist()
    corrected = summer(correction.apply(future, method="mapping"))
    for number in (1, 2, 3, 4):
        expected = by_hand(o.hurs[of_o == number], m.hurs[of_m == number], f.hurs[of_f == number])
        unsaturated = f.hurs[of_f == number] < 100  # at 100 there are ties
        np.testing.assert_allclose(
            corrected.hurs[of_f == number][unsaturated], expected[unsaturated].clip(upper=100)
        )


def test_classes_are_equally_likely_in_the_reference_only(observed, modelled):
    correction = kit.bias.fit(observed, modelled)
    np.testing.assert_allclose(correction.frequencies(modelled), 25, atol=0.1)
    np.testing.assert_allclose(correction.frequencies(observed, source="observed"), 25, atol=0.1)
    later = correction.frequencies(weather(3, start=2071, warming=8))
    np.testing.assert_allclose(later.sum(axis="columns"), 100)
    assert (later.max(axis="columns") > 35).all()


@pytest.mark.parametrize("method", ["keep_mean", "mapping", "delta"])
def test_classes_mend_the_links_between_variables(observed, modelled, method):
    unseen = weather(3, wet=0.7, link=0.0, warming=2.0)
    runs = {n: kit.bias.fit(observed, modelled, n).apply(unseen, method=method) for n in (1, 4)}
    errors = kit.bias.compare(observed, runs).loc["correlations"]
    assert errors[4] < 0.8 * errors[1]


@pytest.mark.parametrize("constant_in", [{"observed"}, {"modelled"}, {"observed", "modelled"}])
def test_a_constant_variable_does_not_break_the_pca(observed, modelled, constant_in):
    pair = {"observed": observed, "modelled": modelled}
    pair |= {name: pair[name].assign(hurs=70.1) for name in constant_in}
    correction = kit.bias.fit(**pair)
    corrected = correction.apply(pair["modelled"])
    assert (correction.summary["classes fitted"] == 4).all()
    assert corrected.notna().all(axis=None)
    np.testing.assert_allclose(corrected.mean(), pair["observed"].mean(), atol=0.35)


def test_small_classes_fall_back_to_plain_mapping(observed, modelled):
    short = kit.bias.fit(observed, modelled, period=(1981, 1982))
    plain = kit.bias.fit(observed, modelled, 1, period=(1981, 1982))
    pd.testing.assert_frame_equal(short.apply(modelled), plain.apply(modelled))
    assert (short.summary["classes fitted"] == 0).all()


def test_one_variable_has_no_classes(observed, modelled):
    alone = kit.bias.fit(observed.pr, modelled.pr)
    assert alone.classes == 1
    assert alone.apply(modelled.pr).equals(kit.bias.fit(observed, modelled, 1).apply(modelled.pr))


def test_a_day_that_lacks_a_variable_is_mapped_plainly(observed, modelled):
    holed = modelled.assign(hurs=np.nan)
    conditional, plain = (kit.bias.fit(observed, modelled, n) for n in (4, 1))
    assert (conditional.classify(holed).weather_class == 0).all()
    pd.testing.assert_frame_equal(conditional.apply(holed), plain.apply(holed))


def test_a_station_without_one_variable_keeps_classes_for_the_others():
    stations, model = network([1, 2], years=5), network([3, 4], names=["01", "02"], years=5)
    stations["hurs"].loc[{"station": "02"}] = np.nan
    with pytest.warns(kit.DataWarning, match="no hurs for 02"):
        corrected = kit.bias.fit(stations, model).apply(model).sel(station="02")
    alone = [each.sel(station="02").drop_vars("hurs") for each in (stations, model)]
    np.testing.assert_allclose(corrected.tasmax, kit.bias.fit(*alone).apply(alone[1]).tasmax)
    assert corrected.hurs.isnull().all()


@pytest.mark.parametrize("classes", [1, 4])
def test_delta_mapping_keeps_the_change_that_mapping_alters(observed, classes):
    model = weather(2, wet=0.7)
    model[["tasmin", "tasmax"]] *= 0.5
    future = model.assign(tasmin=model.tasmin + 3, tasmax=1.2 * model.tasmax + 5, pr=1.3 * model.pr)
    correction = kit.bias.fit(observed, model, classes)
    raw = kit.bias.change_signal(model, future, months=[6, 7, 8])
    kept, altered = (
        kit.bias.change_signal(
            *(correction.apply(run, method=method) for run in (model, future)), months=[6, 7, 8]
        )
        for method in ("delta", "mapping")
    )
    np.testing.assert_allclose(kept.tasmin, 3, atol=0.01)
    np.testing.assert_allclose(kept.tasmax, raw.tasmax, atol=0.05)
    np.testing.assert_allclose(kept.pr.dropna(), 30, atol=0.01)
    assert altered.tasmin["mean"] > 4


@pytest.mark.parametrize("window", [10, 30])
def test_delta_mapping_follows_a_trend_through_a_long_run(observed, window):
    model, future = 0.5 * observed.tasmin, 0.5 * weather(3, years=85, start=2016).tasmin
    trend = 0.06 * (future.index.year - 2016)
    correction = kit.bias.fit(observed.tasmin, model, 1)
    corrected = correction.apply(future + trend.to_numpy(), method="delta", window=window)
    assert corrected.notna().all()
    change = corrected["2071":"2090"].mean() - corrected["2026":"2045"].mean()
    assert change == pytest.approx(0.06 * 45, abs=0.35)


def test_delta_mapping_warns_of_a_short_run(observed, modelled):
    with pytest.warns(kit.DataWarning, match="under five years"):
        kit.bias.fit(observed, modelled, 1).apply(modelled[:"1981"], method="delta")
