"""What sets real rain apart from a bare cascade: breaks, zeros, relief and anisotropy."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from bokeh.models import Label, Span

import kit
from kit.cascade import continuous, discrete
from kit.multifractal import anisotropy, dtm, dtm_by_station, grid_gauges, trace_moments

TUNIS = kit.datasets.station("tunis")["pr"]
quiet = pytest.mark.filterwarnings("ignore::kit.DataWarning")


def test_munich_is_fitted_on_its_finest_regime(germany):
    fit = dtm(germany["pr"].swap_dims(station="name").sel(name="MUENCHEN"))
    assert (fit.scales, fit.scale_break) == ((1, 16), 16)
    assert (fit.alpha, fit.c1) == pytest.approx((0.71, 0.40), abs=0.01)


def test_a_break_is_named_and_drawn():
    fit = dtm(TUNIS)
    assert fit.scales == trace_moments(TUNIS).scales == (1, 16)
    assert "Break in scaling: at 16 days" in repr(fit)
    assert "this fit reaches" not in repr(fit)
    assert "this fit reaches" in repr(fit.refit(scales=(16, 256)))
    figure = kit.plots.multifractal.moments(fit)
    assert figure.select_one(Span).location == 16
    assert figure.select_one(Label).text == "Break at 16 days"


@quiet
def test_a_planted_break_is_found_in_the_field_s_own_time():
    fine = [continuous(1.2, 0.3, 64, seed, conservation="exact") for seed in range(256)]
    rain = np.concatenate(fine) * continuous(1.2, 0.03, 256).repeat(64)
    fit = dtm(pd.Series(rain, pd.date_range("2000", periods=len(rain), freq="15min")))
    assert fit.scales[0] == 1
    assert fit.scale_break in (32, 64)
    assert f"at {fit.scale_break / 4:g} hours" in repr(fit)
    assert fit.regimes.loc["beyond", "c1"] < 0.1 < 0.24 < fit.c1


@quiet
def test_a_true_cascade_has_no_break():
    fits = [dtm(continuous(1.2, 0.15, 4096, seed)) for seed in range(10)]
    assert sum(fit.scale_break is not None for fit in fits) <= 1


@quiet
def test_boxes_that_hold_one_gauge_are_no_regime(germany):
    grid = grid_gauges(germany["pr"][:128], germany, size=64)
    assert dtm(grid, (1, 2, 2), gaps="network").scales[0] >= 4


def test_zeros_are_told_of_and_allowed_for():
    cascade = discrete(1.7, 0.1, 2, 14, seed=0)
    with pytest.warns(kit.DataWarning) as said:
        fit = dtm(np.where(cascade > np.quantile(cascade, 0.9), cascade, 0))
    assert any("90% of the values are zero" in str(warning.message) for warning in said)
    assert "as measured" in repr(fit)
    assert fit.alpha < 1.2
    assert fit.summary.loc["alpha", "upper"] > 1.7
    under = fit.allow_for_threshold()
    assert (under.summary["lower"] < [1.7, 0.1]).all()
    assert (under.summary["upper"] > [1.7, 0.1]).all()
    assert (under.summary["lower"] > [1.1, 0.06]).all()
    assert (under.resolution, under.plausible) == (0, True)


@quiet
def test_rounding_and_gaps_are_allowed_for():
    rain = np.round(2.5 * continuous(0.9, 0.4, (64, 64), conservation="exact"), 1)
    rain[10:20] = np.nan
    under = dtm(rain).allow_for_threshold()
    assert (under.resolution, under.wet) == pytest.approx((0.1, np.mean(rain[rain >= 0] > 0)))
    assert (under.summary["lower"] < [0.9, 0.4]).all()
    assert (under.summary["upper"] > [0.9, 0.4]).all()


@quiet
def test_dry_spells_that_no_threshold_made_are_noticed():
    rain = continuous(1.8, 0.05, 4096) * (np.random.default_rng(0).random(4096) < 0.3)
    fit = dtm(rain)
    with pytest.warns(kit.DataWarning, match="No cascade under a threshold"):
        assert not fit.allow_for_threshold().plausible


@quiet
def test_a_threshold_needs_zeros_and_wet_values():
    fit = dtm(continuous(2, 0.1, 256))
    assert fit.allow_for_threshold().c1 == fit.c1
    with pytest.raises(kit.InputError, match="values are wet"):
        dtm(TUNIS[:128]).allow_for_threshold()
    with pytest.raises(kit.InputError, match="vary too little"):
        dtm(kit.cascade.beta_model(0.1, 2, 10, conservation="exact")).allow_for_threshold()


def test_the_explorer_tells_of_the_break_and_allows_for_the_threshold():
    explorer = kit.widgets.DTMExplorer(TUNIS[:2048])
    assert "as measured" in explorer.message
    explorer.controls["threshold"].click()
    assert "under the threshold" in explorer.children[-1].children[-1].value


@pytest.mark.parametrize("ht", [0, 0.4])
def test_a_planted_ht_is_found(ht):
    rain = xr.DataArray(continuous(1.5, 0.1, (32, 96, 96), ht=ht), dims=("time", "lat", "lon"))
    rain[:, :20, :30] = np.nan
    found = anisotropy(rain.transpose("lon", "time", "lat"))
    assert found.ht == pytest.approx(ht, abs=0.1)
    assert f"{found.ht:.2f}" in kit.plots.multifractal.anisotropy(found).title.text


def test_ht_is_not_invented_when_each_map_is_new():
    maps = np.stack([continuous(1.5, 0.1, (32, 32), seed) for seed in range(32)])
    with pytest.warns(kit.DataWarning, match="cannot be measured"):
        found = anisotropy(maps)
    assert np.isnan(found.ht)
    assert "cannot" in kit.plots.multifractal.anisotropy(found).title.text


def test_normalised_gauges_forget_which_is_wetter():
    places = pd.DataFrame({"lat": [45, 47], "lon": [3, 5]}, index=["plain", "hill"])
    grid = grid_gauges(
        pd.DataFrame({"plain": [1, 3], "hill": [10, 30]}), places, size=2, normalise=True
    )
    assert grid[:, 0, 0].values.tolist() == grid[:, 1, 1].values.tolist() == [0.5, 1.5]


@quiet
def test_a_planted_effect_of_relief_is_drawn():
    places = pd.DataFrame({"Altitude": np.linspace(0, 2000, 8)}, index=list("abcdefgh"))
    series = {
        code: continuous(1.5 - metres / 2500, 0.15, 4096, seed)
        for seed, (code, metres) in enumerate(places["Altitude"].items())
    }
    figure = kit.plots.multifractal.against_altitude(places, dtm_by_station(pd.DataFrame(series)))
    line = figure.renderers[1].data_source.data["line"]
    assert line[-1] - line[0] == pytest.approx(-0.8, abs=0.2)
