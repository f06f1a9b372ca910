"""Showing figures in a notebook without a network."""

from bokeh import io
from bokeh.layouts import row
from bokeh.resources import Resources
from IPython import get_ipython

from kit.plots._style import Figure

_loaded = False


def setup() -> None:
    """Load Bokeh's JavaScript from the installed package. Call it once, atop a notebook."""
    global _loaded
    if hasattr(get_ipython(), "kernel"):
        io.output_notebook(Resources("inline", components=["bokeh"]), hide_banner=True)
        _loaded = True


def ensure_setup() -> None:
    if not _loaded:
        setup()


def show(*figures: Figure) -> None:
    """Display figures side by side. Unlike widgets, they survive an export to HTML."""
    ensure_setup()
    io.show(figures[0] if len(figures) == 1 else row(*figures, sizing_mode="stretch_width"))
