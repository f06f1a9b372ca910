import pandas as pd
import pytest

import kit

RAIN = kit.datasets.printed("alpes_maritimes_rain")


def test_the_controls_reach_the_equation_and_the_partial_plot():
    widget = kit.widgets.RegressionExplorer(RAIN, "Coursegoules")
    assert widget.controls["partial"].options == ("Antibes", "Clans")
    widget.controls["partial"].value = "Clans"
    assert widget.figures[1].title.text == "Partial correlation 0.78"
    widget.controls["select"].label = "Keep all"
    assert len(widget.result.coefficients) == 7
    assert widget.controls["partial"].value == "Clans"
    widget.controls["predictors"].value = ["Coursegoules"]
    assert "at least one predictor" in widget.error


def test_an_empty_equation_clears_the_partial_plot_and_names_stay_text():
    table = pd.DataFrame({"y": [1, 3, 2, 3, 1], "<b>x</b>": [1, 2, 3, 4, 5]})
    widget = kit.widgets.RegressionExplorer(table)
    assert "only the mean" in widget.message
    assert widget.figures[1].title.text == "No predictor is left"
    assert "&lt;b&gt;x" in widget._steps.value
    assert len(kit.widgets.RegressionExplorer(table, select=None).result.coefficients) == 1


def test_a_line_needs_a_simple_regression():
    with pytest.raises(kit.InputError, match="one predictor"):
        kit.plots.regression.line(kit.regression.fit(RAIN, "Antibes"))
