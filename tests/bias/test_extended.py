"""The annual cycle, the tails, the days compared, and what a correction warns of."""

import numpy as np
import pandas as pd
import pytest

import kit
from tests.bias import peers
from tests.bias.samples import weather

METHODS = pytest.mark.parametrize("method", ["keep_mean", "mapping", "delta", "multivariate"])
DAYS = pd.date_range("1981", "2010-12-31", name="time")
WAVE = -np.cos(2 * np.pi * (DAYS.day_of_year.to_numpy() - 15) / 365.25)


def largest_step(added):
    steps = added.diff()
    return max(abs(steps[(DAYS.month == m) & (DAYS.day == 1)].mean()) for m in (3, 6, 9, 12))


@METHODS
def test_a_smooth_bias_is_corrected_smoothly(method):
    noise = np.random.default_rng(0).normal(0, 3, (2, len(DAYS)))
    observed, model = (
        pd.Series(15 + size * WAVE + own, DAYS, name="tasmax")
        for size, own in zip((10, 6), noise, strict=True)
    )
    smooth, steps = (
        kit.bias.fit(observed, model, 1, method=fitting).apply(model, method=method) - model
        for fitting in ("extended", "published")
    )
    assert largest_step(smooth) < 0.3
    assert largest_step(steps) > 1.5
    # Three standard errors of a month's mean bias.
    assert (smooth - 4 * WAVE).groupby(DAYS.month).mean().abs().max() < 0.42


def test_the_correction_of_rain_is_blended_and_makes_no_drizzle():
    observed = pd.Series(peers.gamma_rain(0)(DAYS, 1)[:, 0], DAYS, name="pr")
    model = observed * (2 + WAVE)
    correction = kit.bias.fit(observed, model, 1)
    steady = (model * 0 + 8).where(DAYS.year < 1985)
    assert largest_step(correction.apply(steady, method="mapping")) < 0.3
    assert (correction.apply(model) > 0).equals(observed > 0)


def test_one_storm_is_not_copied_onto_many_days():
    observed, model = (pd.Series(x, DAYS, name="pr") for x in peers.gamma_rain(1)(DAYS, 2).T)
    observed["1990-07-15"] = 200.0
    ours, published = (
        kit.bias.fit(observed, model, 1, method=method).apply(model, method="mapping")
        for method in ("extended", "published")
    )
    assert (ours > 80).sum() == 0
    assert (published > 80).sum() > 3
    assert ours.mean() == pytest.approx(observed.mean(), rel=0.01)


def test_a_perfect_models_yearly_maximum_hardly_scatters():
    errors = peers.yearly_maximum_errors(peers.gamma_rain(2), 30)
    assert errors.std() < 5
    assert abs(errors.mean()) < 2


def test_a_heavier_tail_is_followed():
    observed, model = (pd.Series(x, DAYS, name="pr") for x in peers.gamma_rain(3)(DAYS, 2).T)
    observed += 1.5 * (observed - 12).clip(lower=0)
    corrected = kit.bias.fit(observed, model, 1).apply(model, method="mapping")
    ours, truth = (x.groupby(DAYS.year).max().mean() for x in (corrected, observed))
    assert ours == pytest.approx(truth, rel=0.1)


def test_a_gauge_read_in_summer_leaves_a_perfect_model_alone(observed):
    gauge = observed.tasmax[observed.index.month.isin(range(4, 11))]
    with pytest.warns(kit.DataWarning) as caught:
        correction = kit.bias.fit(gauge, observed.tasmax + 2, 1)
    assert "no day of month 3, 11" in str(caught[1].message)
    assert correction.missing[["season", "absent from"]].values.tolist() == [["DJF", "observed"]]
    error = correction.apply(observed.tasmax + 2) - observed.tasmax
    assert error.isna().equals(pd.Series(error.index.month.isin([12, 1, 2]), error.index))
    assert error.abs().max() < 1e-6


@pytest.mark.parametrize("lacking", [0, 1])
def test_years_that_one_source_lacks_are_left_out_of_the_other(observed, lacking):
    warming = observed.tasmin + 0.3 * (observed.index.year - 1981).to_numpy()
    pair = [warming, warming]
    pair[lacking] = warming.where(~warming.index.year.isin(range(1982, 1992)))
    np.testing.assert_allclose(kit.bias.fit(*pair, 1).apply(warming), warming, atol=1e-6)


def test_interleaved_years_are_compared_with_a_warning(observed):
    is_even = observed.index.year % 2 == 0
    with pytest.warns(kit.DataWarning, match="over different years"):
        correction = kit.bias.fit(observed.tasmin[is_even], observed.tasmin[~is_even] + 2, 1)
    assert (correction.apply(observed.tasmin) - observed.tasmin).mean() == pytest.approx(
        -2, abs=0.2
    )


def test_tn_stays_under_a_tx_corrected_alone(observed):
    correction = kit.bias.fit(observed.tasmax - 7, observed, 1)
    with pytest.warns(kit.DataWarning, match="except where Tn ≤ Tm ≤ Tx"):
        corrected = correction.apply(observed)
    np.testing.assert_allclose(corrected.tasmax, observed.tasmax - 7)
    np.testing.assert_allclose(corrected.tasmin, np.minimum(observed.tasmin, observed.tasmax - 7))


def test_a_variable_that_was_never_observed_is_not_wiped_out(observed):
    with pytest.warns(kit.DataWarning, match="not fitted on hurs"):
        corrected = kit.bias.fit(observed.assign(hurs=np.nan), observed).apply(observed)
    assert corrected.hurs.equals(observed.hurs)


def test_a_published_fit_maps_and_warns_unless_mapping_is_named(observed):
    damped = observed.tasmin / 2
    correction = kit.bias.fit(observed.tasmin, damped, 1, method="published")
    with pytest.warns(kit.DataWarning, match='alters the model.s change in tasmin.*"keep_mean"'):
        stretched = correction.apply(damped + 1)
    with pytest.warns(kit.DataWarning, match="alters the model's change"):
        correction.apply((damped + 1).to_xarray().chunk()).compute()
    assert stretched.equals(correction.apply(damped + 1, method="mapping"))
    assert (stretched - correction.apply(damped)).mean() == pytest.approx(2, abs=0.01)


def test_a_correction_used_at_another_place_warns(observed):
    def at(**place):
        return observed.tasmin.to_xarray().assign_coords(place)

    clermont, montpellier = at(lat=45.79, lon=3.15), at(lat=43.63, lon=3.87)
    for model in (clermont, at()):
        correction = kit.bias.fit(clermont, model, 1)
        correction.apply(at(lat=45.8, lon=3.2))
        with pytest.warns(kit.DataWarning, match=r"far from this run \(up to 247 km"):
            correction.apply(montpellier)
    with pytest.warns(kit.DataWarning, match="far from the observations"):
        kit.bias.fit(clermont, montpellier, 1)
    with pytest.warns(kit.DataWarning, match="fitted at 63113, and this run is at 34154"):
        kit.bias.fit(at(), at(station="63113"), 1).apply(at(station="34154"))


def test_multivariate_restores_the_links_and_keeps_the_change(observed, modelled):
    correction = kit.bias.fit(observed, modelled, 1)
    future = weather(3, start=2071, wet=0.7, link=0.0, warming=6.0)
    future["pr"] = 1.2 * future.pr
    corrected = correction.apply(future, method="multivariate")
    assert (
        correction.apply(future, method="delta").corr() - observed.corr()
    ).abs().max().max() > 0.3
    np.testing.assert_allclose(
        corrected.corr() - observed.corr(), future.corr() - modelled.corr(), atol=0.02
    )
    change, raw = (
        kit.bias.change_signal(observed, corrected),
        kit.bias.change_signal(modelled, future),
    )
    np.testing.assert_allclose(change.iloc[0, :3], raw.iloc[0, :3], rtol=0.05)
    assert corrected.tasmin.corr(future.tasmin) > 0.9


def test_multivariate_keeps_a_change_in_the_links_and_spares_gaps(observed):
    future = weather(3, start=2071, link=-0.5).assign(tas=lambda x: (x.tasmin + x.tasmax) / 2)
    future.iloc[40:60, 0] = np.nan
    perfect = observed.assign(tas=(observed.tasmin + observed.tasmax) / 2)
    corrected = kit.bias.fit(perfect, perfect).apply(future, method="multivariate")
    assert corrected.isna().equals(future.isna())
    assert (corrected - future).abs().mean().max() < 0.01
