import numpy as np
import pytest

import kit
from tests.spatial.fields import simulated

STATIONS = simulated(40)


def test_sliders_reach_the_map_and_the_button_fits_the_points_shown():
    widget = kit.widgets.VariogramExplorer(STATIONS, "rain", grid=8)
    settings = {
        "model": "exponential",
        "range": 40,
        "sill": 9,
        "nugget": 1,
        "tolerance": 30,
        "azimuth": 90,
    }
    for name, value in settings.items():
        widget.controls[name].value = value
    expected = kit.spatial.krige(
        STATIONS, "rain", kit.spatial.VariogramModel("exponential", 40, 9, 1)
    )
    [image] = widget.figures[2].renderers[0].data_source.data["image"]
    np.testing.assert_allclose(image, expected.map(8)["estimate"], rtol=1e-6)
    assert "90° ± 30°" in widget.figures[0].title.text
    widget.controls["fit"].click()
    points = kit.spatial.variogram(STATIONS, "rain", azimuth=90, tolerance=30)
    assert widget.result.model == points.fit("exponential")


def test_the_lowest_sill_gives_a_model_and_a_drift_without_terrain_has_no_map():
    widget = kit.widgets.VariogramExplorer(STATIONS, "rain", drift="alt")
    assert len(widget.figures) == 2
    widget.controls["sill"].value = widget.controls["nugget"].value = 0
    assert (widget.error, widget.result.model.nugget) == (None, 0)
    widget.controls["fit"].click()
    assert widget.error is None
    assert widget.result.summary["reduced_rmse"].item() == pytest.approx(1, abs=0.5)


def test_a_still_map_shows_the_field_asked_for_and_the_stations():
    kriging = kit.spatial.krige(STATIONS, "rain")
    maps = kriging.map(6)
    image, dots = kit.plots.spatial.kriged_map(kriging, maps, "error").renderers
    np.testing.assert_allclose(image.data_source.data["image"][0], maps["error"], rtol=1e-6)
    np.testing.assert_allclose(dots.data_source.data["x"], STATIONS["x"])
