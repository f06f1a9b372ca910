import numpy as np
import pandas as pd
import pytest

import kit
from tests.frequency import records

DAILY = pd.Series(
    np.random.default_rng(0).gamma(2, 50, 7305), pd.date_range("1980-09-01", periods=7305)
)
MAXIMA = kit.frequency.annual_maxima(DAILY)


@pytest.mark.parametrize(
    "law", ["normal", "lognormal", "rootnormal", "gumbel", "fuller", "weibull"]
)
def test_each_law_is_straight_on_its_paper_and_the_ticks_tell_the_truth(law):
    fitted = kit.frequency.fit(MAXIMA, law)
    figure = kit.plots.frequency.probability_paper(fitted)
    curve = figure.renderers[1].data_source.data
    slope, offset = np.polyfit(curve["x"], curve["y"], 1)
    np.testing.assert_allclose(slope * curve["x"] + offset, curve["y"], atol=1e-6)
    heights, values = np.array(list(figure.yaxis[0].major_label_overrides.items()), float).T
    x = next(x for x, text in figure.xaxis[0].major_label_overrides.items() if text == "0.99")
    assert np.interp(slope * x + offset, heights, values) == pytest.approx(
        fitted.quantile(0.99), rel=0.01
    )


def test_every_control_reaches_the_fit():
    widget = kit.widgets.FrequencyExplorer(DAILY)
    controls = widget.controls
    for law in controls["law"].options.values():
        controls["law"].value = law
        assert widget.error is None
        assert widget.result.law == law.split()[0]
    controls["threshold"].value = 420
    assert widget.result.sample.equals(kit.frequency.peaks(DAILY, 420))
    for name, value in {"law": "lognormal", "x0": 100, "period": 20, "level": 0.9}.items():
        controls[name].value = value
    expected = kit.frequency.fit(MAXIMA, "lognormal", x0=100).interval(0.95, 0.9)
    mark = widget.figures[1].renderers[-1].data_source.data
    assert (*mark["lower"], *mark["upper"]) == pytest.approx(expected)


def test_a_law_that_cannot_fit_says_so():
    widget = kit.widgets.FrequencyExplorer((MAXIMA - MAXIMA.mean()).tolist())
    assert "threshold" not in widget.controls
    widget.controls["law"].value = "rootnormal"
    assert "negative" in widget.error
    widget.controls["law"].value = "lognormal"
    assert widget.error is None


def test_the_peaks_figure_shows_only_the_period_given():
    fitted = kit.frequency.fit_peaks(DAILY)
    figure = kit.plots.frequency.peaks(DAILY["1990":"1993"], fitted)
    assert list(figure.renderers[-1].data_source.data["y"]) == fitted.sample["1990":"1993"].tolist()


def test_the_gradex_method_is_offered_beside_the_other_laws():
    widget = kit.widgets.FrequencyExplorer(DAILY, "gradex", rain=DAILY / 10, area=2000)
    widget.controls["pivot"].value = 20
    assert widget.result.summary.equals(
        kit.frequency.gradex(DAILY, DAILY / 10, area=2000, pivot=20).summary
    )
    gumbel = kit.frequency.fit(MAXIMA, "gumbel")
    figure = kit.plots.frequency.return_levels(widget.result, beside={"Gumbel": gumbel})
    dashed = figure.renderers[-1].data_source.data
    np.testing.assert_allclose(dashed["y"], gumbel.return_level(dashed["x"]))


@pytest.mark.parametrize("tail", ["upper", "lower"])
def test_every_law_can_be_drawn_with_zero_years(tail):
    widget = kit.widgets.FrequencyExplorer([0, 0, 0, *MAXIMA], tail=tail)
    for law in widget.controls["law"].options.values():
        widget.controls["law"].value = law
        assert (widget.error, widget.result.tail) == (None, tail)
        assert np.isfinite(widget.figures[0].renderers[1].data_source.data["y"]).all()


@pytest.mark.parametrize("losses", [0, 1.5, 4])
def test_the_low_flow_explorer_marks_the_figure_of_the_table(losses):
    daily = records.river(12, 0, losses)
    widget = kit.widgets.LowFlowExplorer(daily, area=100)
    for name, value in {"figure": "VCN10", "period": 2, "start_month": 3, "law": "weibull"}.items():
        widget.controls[name].value = value
    expected = kit.frequency.low_flows(daily, 3, law="weibull").return_levels(2).loc["VCN10"]
    mark = widget.figures[0].renderers[-1].data_source.data
    assert [*mark["y"], *mark["lower"], *mark["upper"]] == expected.tolist()


def test_the_idf_explorer_draws_the_storm_that_it_describes():
    widget = kit.widgets.IDFExplorer(records.storms(8, 0))
    for duration in widget.controls["duration"].options:
        widget.controls["duration"].value = duration
        bars = widget.figures[1].renderers[0].data_source.data
        assert f"{widget.result.depth(duration, 10):.1f} mm" in widget.message
        assert bars["depth"].sum() == pytest.approx(widget.result.depth(duration, 10))
    assert "simulated" not in widget.message
    assert (bars["end"][-1], bars["intensity"].max()) == pytest.approx(
        (72, widget.result.depth("1h", 10))
    )


def test_the_idf_explorer_says_when_its_rain_is_simulated():
    members = pd.concat([records.storms(8, seed) for seed in (0, 1)], axis=1, keys=["a", "b"])
    widget = kit.widgets.IDFExplorer(members.rename_axis(columns="member"))
    assert "from simulated rain" in widget.message


def test_a_single_member_of_a_cascade_is_called_simulated_in_both_figures():
    daily = kit.datasets.station("brussels")["pr"][:"1985"]
    hours = kit.cascade.fit(daily, maxima={"1h": 16.5}).disaggregate(daily, "1h")
    widget = kit.widgets.IDFExplorer(hours)
    widget.controls["period"].value = 20
    assert "from simulated rain" in widget.message
    assert [figure.title.text.count("simulated") for figure in widget.figures] == [1, 1]
    assert "simulated" not in kit.widgets.IDFExplorer(daily).message


def test_the_trend_explorer_tests_the_years_chosen():
    widget = kit.widgets.TrendExplorer(MAXIMA)
    widget.controls["span"].value = (5, 16)
    assert widget.result.p_value == kit.frequency.trend(MAXIMA.loc[1985:1996]).p_value


def test_the_trend_explorer_shows_dated_values_by_their_year():
    stepped = pd.Series(np.r_[1:11, 31:41] % 7 + np.repeat([0, 20], 10), dtype=float)
    widget = kit.widgets.TrendExplorer(stepped.set_axis(pd.date_range("1980", "1999", freq="YS")))
    assert widget.controls["span"].label == ("1980", "1999")
    assert "step, in 1990, is" in widget.message


@pytest.mark.parametrize(
    ("asked", "tested"), [((0, 0), (0, 7)), ((5, 7), (5, 12)), ((19, 19), (12, 19))]
)
def test_the_trend_explorer_keeps_eight_years_between_its_handles(asked, tested):
    widget = kit.widgets.TrendExplorer(MAXIMA)
    widget.controls["span"].value = asked
    assert widget.controls["span"].value == tested
    assert widget.result.sample.tolist() == MAXIMA.iloc[tested[0] : tested[1] + 1].tolist()
    for level in (0.5, 0.99):
        widget.controls["level"].value = level
        assert widget.error is None
        assert "inf" not in widget.message


@pytest.mark.parametrize("years", [12, 20])
def test_no_end_of_a_slider_gives_an_error(years):
    widget = kit.widgets.FrequencyExplorer(DAILY[: 366 * years])
    for law in widget.controls["law"].options.values():
        widget.controls["law"].value = law
        for slider in (widget.controls["x0"], widget.controls["threshold"]):
            for end in () if slider.disabled else (slider.max, slider.min):
                slider.value = end
                assert widget.error is None


def test_widgets_open_on_the_period_and_level_given():
    for widget in (
        kit.widgets.FrequencyExplorer(MAXIMA, period=25, level=0.995),
        kit.widgets.IDFExplorer(records.storms(8, 0), period=25, level=0.995),
        kit.widgets.LowFlowExplorer(DAILY, period=25, level=0.995),
    ):
        assert widget._values("period", "level") == [25, 0.995]
        assert "at 99.5% confidence" in widget.message
    with pytest.raises(kit.InputError, match="level"):
        kit.widgets.TrendExplorer(MAXIMA, level=95)
