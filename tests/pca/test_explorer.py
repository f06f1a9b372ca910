import numpy as np

import kit

RAIN = kit.datasets.printed("alpes_maritimes_rain")


def test_the_circle_follows_the_controls_and_its_labels_do_not_overlap():
    widget = kit.widgets.PCAExplorer(RAIN)
    widget.controls["vertical"].value = 3
    widget.controls["supplementary_variables"].value = ["Entraunes"]
    widget.controls["supplementary_observations"].value = [1981]
    drawn = widget.figures[0].renderers[0].data_source.data
    expected = kit.pca.fit(RAIN.iloc[:-1, :-1]).loadings["C3"]
    np.testing.assert_allclose(drawn["y"][:-1], expected)
    assert drawn["colour"][-1] != drawn["colour"][0]
    assert np.diff(np.sort(drawn["label_y"])).min() > 0.1


def test_a_component_that_no_longer_exists_is_reported():
    widget = kit.widgets.PCAExplorer(RAIN)
    widget.controls["vertical"].value = 8
    widget.controls["supplementary_variables"].value = ["Clans"]
    assert "at most 7" in widget.error
