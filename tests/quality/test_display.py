import numpy as np
import pytest
from bokeh.embed import json_item

import kit


def drawn(figure, renderer=0):
    json_item(figure)
    return figure.renderers[renderer].data_source.data


def test_availability_figures(network):
    result, plots = kit.quality.availability(network), kit.plots.quality
    assert drawn(plots.availability(result, "RR"))["value"].sum() == 100 * (30 + 15 + 20)
    assert list(drawn(plots.availability_map(result, network, "RR"))["value"]) == [30, 15, 20]
    assert list(drawn(plots.stations_by_year(result, "RR"))["count"][[0, 10, 16]]) == [3, 2, 1]
    [image] = drawn(plots.calendar(result, "holed", "RR"))["image"]
    assert np.flatnonzero(image.mean(axis=1) == 0).tolist() == list(range(9, 19))
    with pytest.raises(kit.InputError, match="'nowhere' is not known"):
        plots.calendar(result, "nowhere")


def test_flags_figure_shows_the_frozen_week_at_champion():
    flags = kit.quality.flag(kit.datasets.station("champion"))
    figure = kit.plots.quality.flags(flags, variable="Tn")
    assert list(drawn(figure, 1)["value"]) == [-27.22] * 7


def test_widget_follows_the_criteria(network):
    widget = kit.widgets.AvailabilityExplorer(network)
    widget.controls["station"].value = "holed"
    assert "2 of 4" in widget.message
    assert "left out (too many gaps)" in widget.message
    assert widget.figures[2].title.text == "RR: calendar of H"
    widget.controls["max_missing"].value = 0.5
    assert widget.selection.stations == ["whole", "closed", "holed"]
    widget.controls["variable"].value = "tasmax"
    assert np.isfinite(drawn(widget.figures[1])["value"]).tolist() == [True, False, False]


def test_widget_without_coordinates_counts_stations(records):
    widget = kit.widgets.AvailabilityExplorer(records)
    assert drawn(widget.figures[1])["count"].max() == 3
    assert widget.selection.values.equals(records[["whole", "closed"]])


def test_the_widget_and_the_flags_show_names(network):
    named = network.assign_coords(name=network["station"].str.upper())
    widget = kit.widgets.AvailabilityExplorer(named)
    widget.controls["station"].value = "holed"
    assert "HOLED has" in widget.message
    assert widget.figures[2].title.text == "RR: calendar of HOLED"
    figure = kit.plots.quality.flags(kit.quality.flag(named), "holed", "RR")
    assert figure.title.text == "RR: flags at HOLED"
