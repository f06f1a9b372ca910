"""The statistics' figures and widgets show stations' names, while their results keep the codes."""

import numpy as np
import pandas as pd
import pytest

import kit

NAMES = {"101": "Évry", "102": "Orly", "103": "Melun"}


@pytest.fixture(params=["table", "network"])
def named(request):
    random = np.random.default_rng(0)
    days = pd.date_range("1990-09-01", periods=7305, name="time")
    values = random.gamma(2, 50, (len(days), 1)) + random.gamma(2, 20, (len(days), 3))
    table = pd.DataFrame(values, days, pd.Index(NAMES, name="station"))
    if request.param == "network":
        return table.stack().to_xarray().assign_coords(name=("station", list(NAMES.values())))
    table.attrs["names"] = NAMES
    return table


def test_regression_takes_and_shows_names(named):
    line = kit.regression.fit(named, "evry", predictors=["ORLY"])
    assert (line.target, list(line.coefficients.index)) == ("101", ["102"])
    assert kit.plots.regression.line(line).xaxis[0].axis_label == "Orly"
    widget = kit.widgets.RegressionExplorer(named, "melun")
    assert widget.controls["target"].label == "Melun"
    assert widget.message.startswith("Melun = ")
    assert widget.figures[1].xaxis[0].axis_label == "Évry, unexplained part"
    with pytest.raises(kit.InputError, match="Orly"):
        kit.regression.fit(named, "Orlu")


def test_pca_takes_and_shows_names(named):
    pca = kit.pca.fit(named, supplementary_variables=["orly"])
    assert list(pca.supplementary_loadings.index) == ["102"]
    circle = kit.widgets.PCAExplorer(named).figures[0]
    assert list(circle.renderers[0].data_source.data["label"]) == list(NAMES.values())


def test_joint_floods_take_and_show_names(named):
    law = kit.joint.smooth(kit.joint.flood_record(named))
    assert kit.plots.joint.peaks(law, "orly", "103").yaxis[0].axis_label == "Melun (m³/s)"
    widget = kit.widgets.JointFloodExplorer(law)
    assert widget.controls["stations"].label == tuple(NAMES.values())
    assert widget.controls["level2"].description == "Orly (m³/s)"


def test_a_law_and_a_trend_are_drawn_under_the_name():
    maxima = pd.DataFrame({"101": np.random.default_rng(0).gumbel(100, 20, 30)}, range(1990, 2020))
    maxima.attrs["names"] = NAMES
    for widget in (kit.widgets.FrequencyExplorer(maxima["101"]), kit.widgets.TrendExplorer(maxima)):
        assert {figure.yaxis[0].axis_label for figure in widget.figures} == {"Évry"}


def test_a_kriged_station_is_named_under_the_pointer():
    gauges, _ = kit.datasets.training_region()
    gauges["name"] = [f"Gauge {code}" for code in gauges.index]
    figure = kit.plots.spatial.validation(kit.spatial.krige(gauges, "rain"))
    assert set(figure.renderers[0].data_source.data["name"]) == set(gauges["name"])
