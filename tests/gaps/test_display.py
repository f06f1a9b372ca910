import numpy as np
import pytest
from bokeh.embed import json_item

import kit


def drawn(figure, renderer=0):
    json_item(figure)
    return figure.renderers[renderer].data_source.data


def test_series_sets_estimates_apart(heat):
    heat.iloc[[5, 20, 21], 2] = np.nan
    data = drawn(kit.plots.gaps.series(kit.gaps.fill(heat, "Tx")))
    assert np.flatnonzero(np.isfinite(data["estimate"])).tolist() == [5, 20, 21]
    assert np.flatnonzero(np.isnan(data["observed"])).tolist() == [5, 20, 21]
    assert np.flatnonzero(np.isfinite(data["lone"])).tolist() == [5]


def test_convergence_is_for_pca(heat):
    heat.iloc[:50, 0] = np.nan
    result = kit.gaps.fill(heat, "Tx", "pca")
    assert list(drawn(kit.plots.gaps.convergence(result))["y"]) == list(result.history["largest"])
    with pytest.raises(kit.InputError, match="method='pca'"):
        kit.plots.gaps.convergence(kit.gaps.fill(heat, "Tx"))


def test_expectation_figures(rain):
    result = kit.gaps.conditional_expectation(rain, "A", "B", nevd=20)
    steps = drawn(kit.plots.gaps.expectation(result, rain, unit="mm"), 1)
    assert steps["y"][:-1] == result.expectation.tolist()
    assert steps["x"][-1] == rain["B"].max()
    assert drawn(kit.plots.gaps.proximity(result), 1)["y"] == [result.proximity[20]]


def test_cross_validation_figures(rain):
    check = kit.gaps.cross_validate(rain, "pr", "regression", length=100)
    points = drawn(kit.plots.gaps.scatter(check, station="B"))
    assert list(points["x"]) == check.observed["B"].dropna().tolist()
    assert list(drawn(kit.plots.gaps.scores(check, "total"))["x"]) == list(check.scores["total"])


def test_widget_scores_the_block_it_hides(heat):
    heat.iloc[:7, 2] = np.nan
    widget = kit.widgets.GapFillingExplorer(heat, "Tx")
    for name, value in {"station": "C", "length": 30, "position": 0, "neighbours": 2}.items():
        widget.controls[name].value = value
    heat = heat.iloc[7:]
    masked = heat.copy()
    masked.iloc[:30, 2] = np.nan
    for method, settings in {"regression": {"neighbours": 2}, "pca": {}, "expectation": {}}.items():
        errors = (kit.gaps.fill(masked, "Tx", method, **settings).values - heat)["C"].iloc[:30]
        assert widget.scores.loc[method, "rmse"] == pytest.approx((errors**2).mean() ** 0.5)
    assert len(drawn(widget.figures[2])["name"]) == 2


@pytest.mark.parametrize(
    ("method", "setting", "value"),
    [("regression", "rain", "log"), ("pca", "components", 3), ("expectation", "nevd", 150)],
)
def test_each_method_shows_and_follows_its_settings(rain, method, setting, value):
    widget = kit.widgets.GapFillingExplorer(rain, "pr")
    widget.controls["method"].value = method
    before = drawn(widget.figures[1])["y"]
    widget.controls[setting].value = value
    assert not np.array_equal(drawn(widget.figures[1])["y"], before)
    assert widget.controls[setting].layout.display is None
    assert (widget.controls["threshold"].layout.display is None) == (method == "expectation")


def test_widget_explains_bad_settings_and_recovers(heat):
    heat.iloc[100:, 1] = np.nan
    widget = kit.widgets.GapFillingExplorer(heat, "Tx")
    widget.controls["station"].value = "B"
    assert "B has only 100 values" in widget.error
    widget.controls["length"].value = 10
    assert widget.error is None


@pytest.mark.parametrize("method", ["regression", "pca", "expectation"])
def test_widget_says_when_nothing_can_be_filled(heat, method):
    table = heat[["A", "B"]].copy()
    table.iloc[600:900, 1] = np.nan
    widget = kit.widgets.GapFillingExplorer(table, "Tx", method=method)
    assert "Nothing could be filled" in widget.message


def test_widget_needs_two_stations(heat):
    with pytest.raises(kit.InputError, match="Two stations"):
        kit.widgets.GapFillingExplorer(heat[["A"]], "Tx")


def test_widget_shows_names_and_takes_codes(heat):
    heat.attrs["names"] = {"A": "Agen", "B": "Brest"}
    widget = kit.widgets.GapFillingExplorer(heat, "Tx", station="brest")
    assert (widget.controls["station"].label, widget.controls["station"].value) == ("Brest", "B")
    widget.controls["station"].value = "A"
    assert widget.figures[0].title.text.startswith("Agen: ")
