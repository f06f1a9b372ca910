import numpy as np
import pandas as pd
import pytest

import kit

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
