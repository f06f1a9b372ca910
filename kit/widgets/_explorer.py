"""What every widget shares: controls, figures redrawn in place, and a place for messages."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from html import escape
from typing import Any

import ipywidgets
import pandas as pd
from bokeh.models import ColumnDataSource, Range
from jupyter_bokeh import BokehModel

from kit.core.display import html_table
from kit.core.errors import DataWarning, InputError
from kit.plots import Figure, ensure_setup

_CONTROL_WIDTH = "400px"
_BOX = "padding:4px 10px;margin:2px 0;line-height:1.4;border-left:4px solid {}"
_COLOURS = {"note": "#0072B2", "warning": "#E69F00", "error": "#D55E00"}


class Explorer(ipywidgets.VBox):
    """Base of the kit's widgets.

    A subclass builds its charts, calls ``super().__init__`` last, and implements `_redraw`.

    Attributes
    ----------
    controls : dict
        The ipywidgets controls by name. Setting a control's `value` redraws the figures.
    figures : list
        The Bokeh figures.
    message : str
        What the widget says under its controls.
    error : str or None
        Why the current settings give no result. The figures are then greyed out.
    """

    def __init__(
        self,
        controls: Mapping[str, ipywidgets.Widget],
        figures: Sequence[Sequence[Figure]],
        *,
        above: Sequence[ipywidgets.Widget] = (),
        below: Sequence[ipywidgets.Widget] = (),
    ) -> None:
        """Lay out the controls, what is `above`, the rows of `figures`, then what is `below`.

        The first control leads: moving it by one step must change a figure.
        """
        ensure_setup()
        super().__init__()
        self.add_class("kit-widget")
        self.controls = dict(controls)
        self.figures = [figure for row in figures for figure in row]
        self.message = ""
        self.error: str | None = None
        self._paused = False
        self._changed_since_shown = False
        self._banner = text_panel()
        self._results = ipywidgets.VBox()
        for name, control in self.controls.items():
            self._adopt(name, control)
        # A first draw that fails means bad arguments, so it raises.
        self._run(self._redraw)
        self._canvases = {figure: _canvas(figure) for figure in self.figures}
        rows = [wrapping_row([self._canvases[figure] for figure in row]) for row in figures]
        self._results.children = (*rows, *below)
        panel = wrapping_row(list(controls.values()))
        self.children = (panel, *above, self._banner, self._results)

    def _redraw(self) -> str | None:
        """Recompute from the controls and update the charts. Return a sentence to show."""
        raise NotImplementedError

    def _adopt(self, name: str, control: ipywidgets.Widget) -> None:
        """Style a control, and redraw when its value changes."""
        control.add_class(f"kit-control-{name}")
        if control.has_trait("value"):
            control.observe(lambda _: self._attempt(self._redraw), "value")
            control.layout.width = control.layout.width or _CONTROL_WIDTH
            if hasattr(getattr(control, "style", None), "description_width"):
                control.style.description_width = "130px"

    def _attempt(self, action: Callable[[], str | None]) -> None:
        """Run a callback. If it fails, say why and grey out the figures, which are now stale."""
        if self._paused:
            return
        self._changed_since_shown = True
        try:
            self._run(action)
        except InputError as error:
            self._report(error=str(error))
        except Exception as error:
            self._report(error=f"{type(error).__name__}: {error}")
            raise

    @contextmanager
    def _pause(self) -> Iterator[None]:
        """Set controls without a redraw for each."""
        before, self._paused = self._paused, True
        try:
            yield
        finally:
            self._paused = before

    def _run(self, action: Callable[[], str | None]) -> None:
        with self._pause(), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DataWarning)
            note = action()
        warned = dict.fromkeys(str(w.message) for w in caught if w.category is DataWarning)
        self._report(note=note, warned=list(warned))

    def _report(
        self, *, note: str | None = None, warned: Sequence[str] = (), error: str | None = None
    ) -> None:
        parts = [("error", error), ("note", note), *(("warning", text) for text in warned)]
        said = [(kind, text) for kind, text in parts if text]
        self.error = error
        self.message = "\n".join(text for _, text in said)
        boxes = "".join(
            f'<div class="kit-{kind}" style="{_BOX.format(_COLOURS[kind])}">{escape(text)}</div>'
            for kind, text in said
        )
        stale = "<style>.kit-stale{opacity:.2;filter:grayscale(1)}</style>" if error else ""
        self._banner.value = boxes + stale
        (self._results.add_class if error else self._results.remove_class)("kit-stale")

    def _repr_mimebundle_(self, **options: Any) -> Any:
        # A new view starts from the canvas's snapshot, which later redraws do not reach.
        if self._changed_since_shown:
            for figure, canvas in self._canvases.items():
                canvas.update_from_model(figure)
            self._changed_since_shown = False
        return super()._repr_mimebundle_(**options)


def slider(label: str, value: float, low: float, high: float, **options: Any) -> ipywidgets.Widget:
    """A slider that acts when it is released. It moves by whole numbers, or by a `step`."""
    kind = ipywidgets.FloatSlider if "step" in options else ipywidgets.IntSlider
    return kind(value, min=low, max=high, description=label, continuous_update=False, **options)


def wrapping_row(children: Sequence[ipywidgets.Widget]) -> ipywidgets.Box:
    """A row that wraps on a narrow screen."""
    return ipywidgets.Box(children, layout={"flex_flow": "row wrap", "width": "100%"})


def text_panel() -> ipywidgets.HTML:
    """An HTML panel that MathJax leaves alone. Escape what you put in it."""
    return ipywidgets.HTML().add_class("tex2jax_ignore").add_class("mathjax_ignore")


def table_html(table: pd.DataFrame, *, max_rows: int | None = 20, index: bool = True) -> str:
    """A table for a `text_panel`, escaped and styled like a notebook's."""
    body = html_table(table, max_rows=max_rows, index=index)
    return (
        f'<div class="jp-RenderedHTMLCommon jp-RenderedHTML" style="line-height:1.3">{body}</div>'
    )


def _canvas(figure: Figure) -> BokehModel:
    # Otherwise the browser sends every new image and range straight back to the kernel.
    for model in (*figure.select(ColumnDataSource), *figure.select(Range)):
        model.syncable = False
    layout = ipywidgets.Layout(flex="1 1 360px", min_width="0")
    return BokehModel(figure, layout=layout)
