"""Showing figures in a notebook without a network."""

import warnings
from typing import Any

from bokeh import io
from bokeh.layouts import row
from bokeh.resources import Resources
from IPython import get_ipython

from kit.core.errors import DataWarning
from kit.plots._style import Figure

_loaded = False
_usual_format = warnings.formatwarning


def setup() -> None:
    """Load Bokeh's JavaScript from the installed package. Call it once, atop a notebook.

    It also shows the kit's data warnings without the kernel's file name and line.
    """
    global _loaded
    if hasattr(get_ipython(), "kernel"):
        io.output_notebook(Resources("inline", components=["bokeh"]), hide_banner=True)
        warnings.formatwarning = _format_warning
        _loaded = True


def _format_warning(
    message: Warning | str, category: type[Warning], *place: Any, **line: Any
) -> str:
    if category is DataWarning:
        return f"DataWarning: {message}\n"
    return _usual_format(message, category, *place, **line)


def ensure_setup() -> None:
    if not _loaded:
        setup()


def show(*figures: Figure) -> None:
    """Display figures side by side. Unlike widgets, they survive an export to HTML."""
    ensure_setup()
    io.show(figures[0] if len(figures) == 1 else row(*figures, sizing_mode="stretch_width"))
