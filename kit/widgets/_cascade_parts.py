"""What the widgets on rain across scales share."""

from collections.abc import Sequence
from html import escape

import ipywidgets

from kit.core.errors import check_number

_CARD = (
    '<div style="flex:1 1 130px;padding:6px 12px;line-height:1.35;border-radius:6px;'
    'background:var(--jp-layout-color2,#eee)"><div style="font-size:19px;font-weight:600">{}</div>'
    '<div style="font-size:12px">{}</div></div>'
)


def cards(figures: Sequence[tuple[str, str]]) -> str:
    """Headline figures in a row, each above its caption."""
    boxes = "".join(_CARD.format(escape(figure), escape(caption)) for figure, caption in figures)
    return f'<div style="display:flex;flex-wrap:wrap;gap:8px;margin:6px 0">{boxes}</div>'


def parameter_sliders(alpha: float, c1: float, *, live: bool) -> dict[str, ipywidgets.Widget]:
    """Sliders for α and C1. `live` ones redraw while they are dragged."""
    return {
        "alpha": ipywidgets.FloatSlider(
            check_number("alpha", alpha, at_least=0.1, at_most=2),
            min=0.1, max=2, step=0.05, description="Multifractality α", continuous_update=live,
        ),
        "c1": ipywidgets.FloatSlider(
            check_number("c1", c1, at_least=0.01, at_most=1),
            min=0.01, max=max(0.6, c1), step=0.01, description="Intermittency C1",
            continuous_update=live,
        ),
    }  # fmt: skip
