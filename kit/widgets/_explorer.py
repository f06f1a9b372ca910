"""What every widget shares: controls, figures redrawn in place, and a place for messages."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from html import escape
from typing import Any

import ipywidgets
import pandas as pd
from bokeh.models import ColumnDataSource, Range
from jupyter_bokeh import BokehModel
from traitlets import CFloat

from kit.core.display import html_table
from kit.core.errors import DataWarning, InputError, check_number
from kit.plots import Figure, ensure_setup, redraw

_CONTROL_WIDTH = "400px"
_BOX = "padding:4px 10px;margin:2px 0;line-height:1.4;border-left:4px solid {}"
_CARD = (
    '<div style="flex:1 1 130px;padding:6px 12px;line-height:1.35;border-radius:6px;'
    'background:var(--jp-layout-color2,#eee)"><div style="font-size:19px;font-weight:600">{}</div>'
    '<div style="font-size:12px">{}</div></div>'
)
_EXACT_STEPS = 150
_COLOURS = {"note": "#0072B2", "warning": "#E69F00", "error": "#D55E00"}


class Explorer(ipywidgets.VBox):
    """Base of the kit's widgets.

    A subclass calls ``super().__init__`` last, and implements `_redraw`, which draws each of its
    named figures with `_draw`.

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
        figures: Sequence[Sequence[str]],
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
        self.message = ""
        self.error: str | None = None
        self._paused = False
        self._banner = text_panel()
        self._results = ipywidgets.VBox()
        for name, control in self.controls.items():
            self._adopt(name, control)
        # A first draw that fails means bad arguments, so it raises.
        self._run(self._redraw)
        self.figures = [self._charts[name] for row in figures for name in row]
        self._canvases = {name: _Canvas(self._charts[name]) for row in figures for name in row}
        rows = [wrapping_row([self._canvases[name] for name in row]) for row in figures]
        self._results.children = (*rows, *below)
        panel = wrapping_row(list(controls.values()))
        self.children = (panel, *above, self._banner, self._results)

    def _redraw(self) -> str | None:
        """Recompute from the controls and update the charts. Return a sentence to show."""
        raise NotImplementedError

    @cached_property
    def _charts(self) -> dict[str, Figure]:
        return {}

    def _draw(self, name: str, draw: Callable[..., Figure], /, *data: Any, **how: Any) -> Figure:
        """Run a function of `kit.plots`: it makes the named figure, and later updates it."""
        self._charts[name] = redraw(self._charts.get(name), draw, *data, **how)
        return self._charts[name]

    @property
    def _chosen(self) -> dict[str, Any]:
        return {name: x.value for name, x in self.controls.items() if x.has_trait("value")}

    def _values(self, *names: str) -> list[Any]:
        return [self.controls[name].value for name in names]

    def _button(self, label: str, action: Callable, **look: Any) -> ipywidgets.Button:
        button = ipywidgets.Button(description=label, **look)
        button.on_click(lambda _: self._attempt(action))
        return button

    def _adopt(self, name: str, control: ipywidgets.Widget) -> None:
        """Style a control, and redraw when its value changes."""
        control.add_class(f"kit-control-{name}")
        if control.has_trait("value"):
            control.observe(lambda _: self._attempt(self._redraw), "value")
            control.layout.width = control.layout.width or _CONTROL_WIDTH
            if hasattr(getattr(control, "style", None), "description_width"):
                control.style.description_width = "150px"

    def _attempt(self, action: Callable[[], str | None]) -> None:
        """Run a callback. If it fails, say why and grey out the figures, which are now stale."""
        if self._paused:
            return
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
        self._banner.value = boxes + "<style>.kit-stale{opacity:.2;filter:grayscale(1)}</style>"
        grey_out(self._results, bool(error))

    def _repr_mimebundle_(self, **options: Any) -> Any:
        for canvas in self._canvases.values():
            canvas.refresh()
        return super()._repr_mimebundle_(**options)


class _Canvas(BokehModel):
    """A new view starts from a snapshot of the figure, which later redraws do not reach."""

    _is_outdated = False

    def __init__(self, figure: Figure) -> None:
        # Otherwise the browser sends every new image and range straight back to the kernel.
        for model in (*figure.select(ColumnDataSource), *figure.select(Range)):
            model.syncable = False
        super().__init__(figure, layout=ipywidgets.Layout(flex="1 1 360px", min_width="0"))

    def refresh(self) -> None:
        if self._is_outdated:
            self._is_outdated = False
            self.update_from_model(self._model)

    def get_state(self, key: Any = None, drop_defaults: bool = False) -> dict[str, Any]:
        if key is None:  # as a reloaded page asks
            self.refresh()
        return super().get_state(key, drop_defaults)

    def _document_patched(self, event: Any) -> None:
        self._is_outdated = True
        super()._document_patched(event)


def _in_percent() -> CFloat:
    return CFloat().tag(
        sync=True, to_json=lambda x, _: round(100 * x, 10), from_json=lambda x, _: x / 100
    )


class _PercentSlider(ipywidgets.FloatSlider):
    """Shares in Python, and percentages in the browser, which reads a typed "95%" as 95."""

    value, min, max, step = _in_percent(), _in_percent(), _in_percent(), _in_percent()


def grey_out(part: ipywidgets.DOMWidget, is_stale: bool) -> None:
    (part.add_class if is_stale else part.remove_class)("kit-stale")


def menu(label: str, options: Iterable[Any], value: Any = None) -> ipywidgets.Dropdown:
    """A drop-down list, which opens on `value` or else on its first option."""
    start = {} if value is None else {"value": value}
    return ipywidgets.Dropdown(options=options, description=label, **start)


def named_options(codes: Iterable[str], names: Mapping[str, str]) -> list[Any]:
    """Options that give a station's code, and show its name if there are `names`."""
    return [(names.get(code, code), code) if names else code for code in codes]


def slider(
    label: str, value: float, low: float, high: float, step: float = 1, *, live: bool = False
) -> ipywidgets.Widget:
    """It moves in whole numbers if `step` is an int, and acts on release unless it is `live`."""
    kind = ipywidgets.IntSlider if isinstance(step, int) else ipywidgets.FloatSlider
    made = kind(value, min=low, max=high, step=step, description=label, continuous_update=live)
    made.readout_format = f".{len(f'{step:g}'.partition('.')[2])}f"
    return made


def percent_slider(
    label: str,
    value: float,
    low: float = 0.5,
    high: float = 0.99,
    step: float = 0.01,
    live: bool = True,
) -> ipywidgets.FloatSlider:
    """A share, by default a confidence level."""
    if round(value / step, 6) % 1:  # the browser would round 97.5% to a whole step
        step /= 10
    ends = {"min": min(low, value), "max": max(high, value), "step": step}
    look = {"description": f"{label} (%)", "readout_format": ".3", "continuous_update": live}
    return _PercentSlider(value, **ends, **look)


def level_slider(level: float, label: str = "Confidence") -> ipywidgets.FloatSlider:
    return percent_slider(label, check_number("level", level, above=0, below=1))


def options_slider(
    label: str, value: Any, options: Iterable[Any], live: bool = True
) -> ipywidgets.Widget:
    return ipywidgets.SelectionSlider(
        options=options, value=value, description=label, continuous_update=live
    )


def exact_slider(label: str, value: float, low: float, high: float) -> ipywidgets.FloatSlider:
    """A slider that can rest on a computed value, such as a fitted one."""
    made = ipywidgets.FloatSlider(low, min=low, max=high, readout_format=".4r", description=label)
    move_exactly(made, value)
    return made


def move_exactly(slider: ipywidgets.FloatSlider, value: float) -> None:
    """Widen the slider if need be, and fit its step: the browser rounds a value to whole steps."""
    with slider.hold_sync():
        slider.min, slider.max = min(slider.min, value), max(slider.max, value)
        step = (slider.max - slider.min) / _EXACT_STEPS or 1.0
        steps = round((value - slider.min) / step)
        slider.step = (value - slider.min) / steps if steps else step
        slider.value = value


def cards(figures: Sequence[tuple[str, str]]) -> str:
    """Headline figures in a row, each above its caption."""
    boxes = "".join(_CARD.format(escape(figure), escape(caption)) for figure, caption in figures)
    return f'<div style="display:flex;flex-wrap:wrap;gap:8px;margin:6px 0">{boxes}</div>'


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
