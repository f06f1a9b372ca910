import numpy as np
import pytest

import kit


def data(figure, renderer=0):
    return figure.renderers[renderer].data_source.data


def test_each_stage_flattens_its_own_panel(brussels):
    widget = kit.widgets.StructureExplorer(brussels)
    for panel, (_, stage) in zip(
        widget.figures[1:], widget.controls["stage"].options[1:], strict=True
    ):
        before = np.array(data(panel)["now"])
        widget.controls["stage"].value = stage
        after = np.array(data(panel)["now"])
        if stage == "without_trend":
            before, after = (
                np.polyval(np.polyfit(range(30), x, 1), range(30)) for x in (before, after)
            )
        assert np.ptp(after) < 0.5 * np.ptp(before)
    widget.controls["variable"].value, widget.controls["year"].value = "pr", 1980
    assert widget.figures[0].title.text == "LRR, without variance, 1980–1982"
    assert widget.error is None


def test_fan_follows_members_horizon_and_warming(brussels, extended):
    widget = kit.widgets.EnsembleExplorer(extended, brussels)
    controls, figure = widget.controls, widget.figures[0]
    controls["members"].value, controls["horizon"].value = 20, 2030
    medians = (
        extended.simulate(20, 2030)["tasmax"].groupby("time.year").mean().compute().median("member")
    )
    np.testing.assert_allclose(data(figure)["q50"], medians, atol=1e-3)
    np.testing.assert_allclose(data(figure, 3)["value"], brussels["tasmax"].resample("YS").mean())
    controls["horizon"].value, controls["warming"].value = 2055, 0.0
    steady = data(figure)["q50"][-1]
    controls["warming"].value = 0.8
    assert data(figure)["q50"][-1] - steady == pytest.approx(0.8 * 4.95, abs=0.01)
    assert "In 2055" in widget.message


def test_published_models_offer_no_warming_and_bad_arguments_raise(brussels, published):
    assert list(kit.widgets.EnsembleExplorer(published).controls) == [
        "members",
        "horizon",
        "variable",
    ]
    with pytest.raises(kit.InputError, match="must come from"):
        kit.widgets.EnsembleExplorer(brussels)
    with pytest.raises(kit.InputError, match="variable"):
        kit.widgets.StructureExplorer(brussels[["pr"]], "Tx")


def test_static_figures_show_their_results(brussels, extended):
    plots, table = kit.plots.generator, kit.generator.fidelity(extended, brussels, members=4)
    observed = brussels["pr"].groupby(brussels.index.month).mean()
    np.testing.assert_allclose(data(plots.months({"ours": table}, "RR"))["y"], observed, rtol=1e-5)
    fan = plots.projection(extended.simulate(4, 2010), brussels, "pr")
    np.testing.assert_allclose(data(fan, 3)["value"], brussels["pr"].resample("YS").sum())
    assert len(data(plots.bend(kit.generator.slope_change(brussels["tasmax"])))["fitted"]) == 30
    memory = plots.structure(kit.generator.peel(brussels, "Tx"), "observed")[2]
    assert data(memory)["now"][0] == pytest.approx(brussels["tasmax"].autocorr(), abs=0.001)
