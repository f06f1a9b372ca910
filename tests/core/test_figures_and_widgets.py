import ipywidgets
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kit
from kit.core.errors import warn
from kit.widgets._explorer import Explorer, table_html

MARKUP = "<img src=x> $$a$$"


def columns(figure, name):
    return next(r.data_source.data for r in figure.renderers if name in r.data_source.data)


def test_fan_shows_quantiles_and_skips_empty_years():
    values = np.array([np.arange(101.0), np.full(101, np.nan)])
    ensemble = xr.DataArray(values, {"year": [2000, 2001], "member": range(101)})
    bands = columns(kit.plots.fan(ensemble), "q05")
    assert [list(bands[key]) for key in ("year", "q05", "q50", "q80")] == [[2000], [5], [50], [80]]


def test_a_field_stored_north_first_is_drawn_north_up():
    field = xr.DataArray([[1, 1], [0, 0]], {"lat": [46, 45], "lon": [2, 3]})
    image = columns(kit.plots.field_map(field, title="", label=""), "image")
    assert image["image"][0].tolist() == [[0, 0], [1, 1]]
    assert (image["y"], image["dh"]) == ([44.5], [2])


def test_map_values_follow_station_codes():
    places = pd.DataFrame({"lat": [45, 46, np.nan], "lon": [2, 3, 4]}, ["a", "b", "c"])
    figure = kit.plots.station_map(places, pd.Series({"b": 2.0, "c": 3.0}), title="", label="")
    np.testing.assert_array_equal(columns(figure, "value")["value"], [np.nan, 2])


def test_users_text_stays_text():
    table = pd.DataFrame({MARKUP: [1.0], "b": [2.0]})
    assert "$$" not in kit.plots.lines(table, title=MARKUP, y_label="").title.text
    assert "<img" not in table_html(table)
    assert "<img" not in kit.joint.above({MARKUP: 1})._repr_html_()


class Probe(Explorer):
    def __init__(self, value):
        super().__init__({"x": ipywidgets.IntSlider(value)}, [["chart"]])

    def _redraw(self):
        x = self.controls["x"].value
        if x == 1:
            raise kit.InputError(MARKUP)
        if x == 2:
            warn("Doubtful.")
        self._draw("chart", kit.plots.lines, pd.Series([1.0, x]), title=f"Drawn at {x}", y_label="")
        return "Drawn."


def test_a_bad_setting_shows_its_message_and_greys_the_figure():
    probe = Probe(0)
    probe.controls["x"].value = 1
    assert probe.error == MARKUP
    assert "<img" not in probe._banner.value
    assert "kit-stale" in probe._results._dom_classes
    probe.controls["x"].value = 2
    assert (probe.error, probe.message) == (None, "Drawn.\nDoubtful.")
    assert "kit-stale" not in probe._results._dom_classes
    with pytest.raises(kit.InputError):
        Probe(1)


def test_a_widget_set_before_it_is_shown_opens_on_the_new_figure():
    probe = Probe(0)
    probe.controls["x"].value = 7
    probe._repr_mimebundle_()
    assert "Drawn at 7" in str(probe._canvases["chart"].render_bundle)


def test_a_redraw_changes_the_data_and_makes_no_new_part():
    probe = Probe(0)
    [figure], parts = probe.figures, probe.figures[0].references()
    probe.controls["x"].value = 7
    assert list(columns(figure, "y")["y"]) == [1, 7]
    assert figure.references() == parts
    assert kit.plots.lines(pd.Series([1.0, 2.0]), title="", y_label="") is not figure


def test_a_column_without_a_name_is_drawn():
    chart = kit.plots.lines(pd.DataFrame({"": [1.0, 2.0], "b": [2.0, 3.0]}), title="", y_label="")
    assert [item.name for item in chart.legend[0].items] == ["", "b"]
