"""Diagnostics, figures and the widget."""

import numpy as np
import pandas as pd
import pytest

import kit
from tests.bias.samples import network, weather


def drawn(figure, position=0):
    return figure.renderers[position].data_source.data


def test_spells_cut_by_a_gap_or_an_end_are_left_out():
    values = [0, 2, 2, 0, 0, 0, 1, 0.5, np.nan, 0, 3, 0, 3, 3]
    rain = pd.Series(values, pd.date_range("2001", periods=len(values)), name="RR")
    for record in (rain, rain.dropna()):
        shares = kit.bias.spells(record)
        assert shares["dry"].tolist() == [100, 50, 50]
        np.testing.assert_allclose(shares["wet"], [100, 100 / 3, 0])
    assert kit.bias.spells(rain * 0).empty


def test_change_is_a_difference_but_a_percentage_for_amounts(observed):
    signal = kit.bias.change_signal(
        observed, observed.assign(pr=0.8 * observed.pr).add([2, 3, 0, 0])
    )
    np.testing.assert_allclose(signal.loc["mean"], [2, 3, -20, 0], atol=1e-9)
    np.testing.assert_allclose(signal.loc["30%"], [2, 3, np.nan, 0], atol=1e-9)


def test_compare_measures_planted_errors(observed):
    pair = observed[["tasmin"]].assign(tasmax=observed.tasmin + 5, pr=0.0)
    runs = {"warm": pair.add([1, 2, 0]), "mirrored": pair.assign(tasmax=-pair.tasmax, pr=1.0)}
    errors = kit.bias.compare(pair, runs)
    np.testing.assert_allclose(errors["warm"][:5], [1, 2, 0, 0, 0], atol=1e-9)
    assert errors.loc["correlations", "mirrored"] == pytest.approx((0 + 2 + 2 + 0) / 4)
    assert errors.loc["wet days (%)", "mirrored"] == 100


def test_validation_judges_on_years_not_fitted(observed):
    site = observed[["tasmin"]]
    steady = kit.bias.validate(site, site + 3).iloc[0]
    np.testing.assert_allclose(steady, [3, 0], atol=1e-9)
    drifting = site.add(np.where(site.index.year > 1990, 1.0, -1.0), axis="index")
    np.testing.assert_allclose(kit.bias.validate(site, drifting).iloc[0], [1, 2], atol=1e-9)


def test_diagnostics_ask_for_one_site():
    stations = network([1, 2], years=4)
    with pytest.raises(kit.InputError, match="at_site"):
        kit.bias.correlations(stations)
    with pytest.raises(kit.InputError, match="The nearest are '0"):
        kit.bias.at_site(stations, station="9")
    with pytest.raises(kit.InputError, match="one site"):
        kit.plots.bias.curves(kit.bias.fit(stations, stations), "pr", "DJF")
    assert kit.bias.at_site(stations.where(stations.station == "02"))[0].station == "02"


def test_figures_show_a_planted_bias(observed):
    model = observed.add([2, 2, 0, 0])
    correction, plots, runs = kit.bias.fit(observed, model), kit.plots.bias, {"raw": model}
    centiles = drawn(plots.quantiles(observed, runs, "Tx", months=[7]))
    np.testing.assert_allclose(centiles["y"] - centiles["x"], 2)
    np.testing.assert_allclose(drawn(plots.curves(correction, "Tn", "JJA"), 3)["y"], -2)
    signals = {"raw": kit.bias.change_signal(observed, model)}
    np.testing.assert_allclose(drawn(plots.change(signals, "Tx"))["y"], 2)
    assert len(drawn(plots.plane(correction, model, "JJA"))["x"]) == 92 * 20 / 4
    np.testing.assert_allclose(drawn(plots.frequencies(correction, model))["share"], 25, atol=0.1)
    errors = drawn(plots.correlation_errors(observed, model, title="Raw"))["value"]
    np.testing.assert_allclose(errors, 0, atol=1e-12)
    spells = plots.spells(observed, runs, "wet")
    np.testing.assert_array_equal(drawn(spells, 0)["y"], drawn(spells, 1)["y"])


def test_every_control_of_the_widget_redraws(observed, modelled):
    widget = kit.widgets.BiasExplorer(observed, modelled, weather(3, 40, 2061, warming=5))

    def everything():
        return [
            np.asarray(column).tobytes()
            for f in widget.figures
            for r in f.renderers
            for column in r.data_source.data.values()
        ]

    rows = widget.children[-1].children
    for control in widget.controls.values():
        before = everything(), [row.layout.display for row in rows]
        control.index = 1
        assert widget.error is None
        assert (everything(), [row.layout.display for row in rows]) != before
    assert widget.message == "Fitted on 1981-1990, judged on 1991-2000."


def test_the_widget_adapts_to_one_variable_and_reports_a_bad_setting(observed, modelled):
    widget = kit.widgets.BiasExplorer(observed.tasmax, modelled, period=(1981, 1981))
    assert len(widget.figures) == 2
    widget.controls["held_out"].value = True
    assert "two years" in widget.error
    widget.controls["held_out"].value = False
    assert widget.error is None
