import pytest

from tests import notebooks

pytestmark = pytest.mark.slow


def test_the_breakpoint_and_alpha_sliders_change_their_canvases(lab):
    with lab.open(notebooks.load("00_start_here"), "00_start_here") as tab:
        for slider in ("guess1", "alpha"):
            widget = tab.widget_with(slider)
            before = widget.settle()
            widget.move(slider, steps=3)
            assert widget.pixels() != before
        assert tab.script_errors == []
