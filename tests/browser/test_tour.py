import pytest
from jupyterlab._version import version_info

from tests import notebooks

pytestmark = pytest.mark.slow


def test_the_sliders_change_their_canvases_and_a_link_opens_the_manual(lab):
    with lab.open(notebooks.load("00_start_here"), "00_start_here") as tab:
        for slider in ("guess1", "alpha"):
            widget = tab.widget_with(slider)
            before = widget.settle()
            widget.move(slider, steps=3)
            assert widget.pixels() != before
        tab.follow("your own file")
        if version_info >= (4, 7):
            assert tab.page.locator(".jp-MarkdownViewer h1").inner_text().startswith("Files")
        else:  # which opens a linked page as its source
            assert tab.page.locator(".jp-FileEditor .cm-line", has_text="# Files").inner_text()
        assert tab.script_errors == lab.outside_requests == []
