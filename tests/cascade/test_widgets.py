import numpy as np
import pytest
from bokeh.events import Tap

import kit
from tests.cascade import planted
from tests.cascade.grids import cell_means, monthly


def shown(figure, renderer=0):
    return figure.renderers[renderer].data_source.data


@pytest.fixture(scope="module")
def study():
    return kit.cascade.sensitivity([0.1, 0.9, 1.8], [0.05, 0.3], members=6, levels=3, mean=2)


def test_the_laboratory_shows_the_cascade_of_its_controls():
    laboratory = kit.widgets.CascadeLaboratory(mean=2)
    assert list(laboratory.controls) == ["alpha", "c1", "model", "day", "seed"]
    laboratory.controls["alpha"].value = 1.0
    laboratory.controls["day"].value = 7
    rain_map, series, _, exceedance = laboratory.figures
    rain_map._trigger_event(Tap(rain_map, x=10.2, y=300))
    expected = 2 * kit.cascade.discrete(1, 0.13)
    np.testing.assert_allclose(shown(rain_map)["image"][0], expected[6], rtol=1e-4, atol=1e-30)
    np.testing.assert_allclose(shown(series)["pixel"], expected[:, 242, 10], rtol=1e-4)
    curve = shown(exceedance)
    shares = [np.mean(expected > rain) for rain in curve["rain"][:24:6]]
    np.testing.assert_allclose(curve["measured"][:24:6], shares, rtol=1e-3)


@pytest.mark.parametrize("model", ["continuous", "alpha_model", "beta_model"])
@pytest.mark.parametrize(("alpha", "c1"), [(0.1, 0.6), (2, 0.01)])
def test_the_laboratory_works_at_the_ends_of_its_sliders(model, alpha, c1):
    laboratory = kit.widgets.CascadeLaboratory(alpha, c1, model=model)
    assert laboratory.message == ""
    assert 1 < laboratory.field.mean() < 6


def test_the_laboratory_s_curves_end_on_their_frames():
    *_, moments, exceedance = kit.widgets.CascadeLaboratory(2, 0.5).figures
    end = np.nanargmax(shown(moments, 1)["theory"])
    assert shown(moments, 1)["theory"][end] == 1
    assert shown(moments, 1)["theory_q"][end] == pytest.approx(2, abs=1e-3)  # 0.5 (q² − q) = 1
    assert np.isnan(shown(exceedance)["limit"]).all()


def test_the_laboratory_recovers_from_a_bad_seed():
    laboratory = kit.widgets.CascadeLaboratory()
    laboratory.controls["seed"].value = -1
    assert "seed must be at least 0" in laboratory.error
    laboratory.controls["seed"].value = 0
    assert laboratory.error is None


def test_sensitivity_follows_theory(study):
    medians = study.statistics.median("member")
    assert (medians["maximum"].diff("alpha") > 0).all()
    assert (medians["dry"].diff("c1") > 0).all()
    ceiling = 2 * 27 ** (study.maps["c1"] / (1 - 0.1))
    np.testing.assert_allclose(medians["maximum"].sel(alpha=0.1), ceiling, rtol=0.01)
    np.testing.assert_allclose(medians["implied_maximum"].sel(alpha=0.1), ceiling, rtol=0.01)
    assert np.corrcoef(study.maps[1:, 0].to_numpy().reshape(2, -1))[0, 1] > 0.5


def test_the_sensitivity_explorer_draws_each_statistic_with_its_spread(study):
    explorer = kit.widgets.SensitivityExplorer(study)
    explorer.controls["level"].value = 1
    for name, values in study.statistics.items():
        explorer.controls["statistic"].value = name
        assert values.attrs["long_name"] in explorer.figures[0].title.text
    explorer.controls["statistic"].value = "dry"
    highest = study.statistics["dry"].sel(c1=0.3).max("member")
    np.testing.assert_allclose(shown(explorer.figures[1], 3)["high"], highest)
    assert len(shown(explorer.figures[2])["image"]) == 6


def test_figures_of_a_study_along_c1():
    study = kit.cascade.sensitivity(0.8, [0.1, 0.5], members=2, levels=2, method="continuous")
    assert kit.plots.cascade.gallery(study).xaxis[0].axis_label == "C1"
    assert shown(kit.plots.cascade.sensitivity_curves(study, along="c1"))["x"] == [0.1, 0.5]
    assert shown(kit.plots.cascade.sensitivity_map(study, "gamma_s"))["range"] == ["", ""]


def test_the_downscaling_explorer():
    coarse = monthly([[31, np.nan], [0, 62]], ["2001-01-01", "2001-02-01"], "mm")
    explorer = kit.widgets.DownscalingExplorer(coarse, levels=2, climatology=[[1, 3]])
    for name, value in {"day": 31, "month": 1, "method": "continuous", "wet_fraction": 0.3}.items():
        explorer.controls[name].value = value
    assert (explorer.error, explorer.controls["day"].value) == (None, 28)
    np.testing.assert_allclose(28 * cell_means(explorer.result, 2), coarse[1], rtol=1e-6)
    np.testing.assert_array_equal(shown(explorer.figures[1])["image"][0], explorer.result[27])
    explorer.controls["wet_fraction"].value = 0.9
    assert "Only 67% of the cells" in explorer.message


def test_the_explorer_starts_on_a_fitted_model_which_needs_no_sliders():
    model, coarse = planted.saved("gauges"), monthly([[1, 2]])
    explorer = kit.widgets.DownscalingExplorer(coarse, levels=2, model=model)
    np.testing.assert_array_equal(explorer.result, model.downscale(coarse, levels=2))
    assert explorer.controls["c1"].disabled
    explorer.controls["method"].value = "beta_model"
    assert [explorer.controls[name].disabled for name in ("alpha", "c1")] == [True, False]


def test_the_fidelity_figure_shows_each_statistic_of_the_summary():
    model = planted.saved("gauges")
    year = model.summary.xs(("months into days", "year"))
    dots = kit.plots.cascade.fidelity(model, "months into days").renderers[-1].data_source.data
    np.testing.assert_allclose(dots["x"], 100 * (year["simulated"] / year["observed"] - 1))


def test_the_comparison_figure_has_a_line_for_each_member_and_observed_month():
    fine = kit.cascade.downscale(monthly([[1, 2]]), levels=1, members=3)
    result = kit.cascade.compare(fine, kit.datasets.station("brussels")["pr"][:"1977"])
    figure = kit.plots.cascade.comparison(result, "mean")
    assert [len(shown(figure, lines)["ys"]) for lines in (0, 1)] == [3, 2]


def test_without_alpha_and_c1_the_explorer_starts_on_the_built_in_model():
    coarse = monthly([[1, 2]])
    explorer = kit.widgets.DownscalingExplorer(coarse, levels=2)
    np.testing.assert_array_equal(explorer.result, kit.cascade.downscale(coarse, levels=2))
    assert kit.widgets.DownscalingExplorer(coarse, 0.9, levels=2).result.attrs["alpha"] == 0.9
