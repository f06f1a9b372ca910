"""Rain on a map, in the colours of a weather radar."""

import numpy as np
import xarray as xr
from bokeh.models import ColumnDataSource, CustomJSTickFormatter, FixedTicker
from bokeh.palettes import YlGnBu9, interp_palette

from kit.plots._colour_scale import ColourScale, Limits
from kit.plots._grids import FieldChart
from kit.plots._style import BLACK, GREY, ORANGE, VERMILION, Figure

# White through green and blue to night, then a flare for the cores of storms.
_RADAR = interp_palette(["#FFFFFF", *YlGnBu9[-2::-1], "#7A0177", VERMILION, ORANGE], 256)
_TICKS = [digit * 10.0**power for power in range(-6, 9) for digit in (1, 3)]


def rain_map(
    field: xr.DataArray | np.ndarray,
    *,
    title: str,
    label: str = "Rain (mm/d)",
    limits: Limits | None = None,
) -> Figure:
    """A ``(y, x)`` field of rain on a logarithmic scale. Dry pixels are white, missing ones grey.

    `limits` are the ends of the scale. Give the same to maps that are to be compared.
    """
    chart = RainChart()
    values = np.asarray(field, dtype=float)
    chart.update(field, title=title, label=label, limits=limits or limits_around(values))
    return chart.figure


def limits_around(values: np.ndarray | float) -> Limits:
    """A scale on which mean rain is a light blue."""
    known = np.extract(np.isfinite(values), values)
    mean = float(known.mean()) if known.any() else 1.0
    return mean / 10, mean * 20


def plain_numbers() -> CustomJSTickFormatter:
    """0.1, 1 and 10 on a logarithmic axis, where Bokeh would write powers."""
    return CustomJSTickFormatter(code="return String(Number(tick.toPrecision(3)))")


def use_radar_colours(scale: ColourScale) -> None:
    scale.mapper.palette = _RADAR
    scale.bar.update(ticker=FixedTicker(ticks=_TICKS), formatter=plain_numbers())


class RainChart(FieldChart):
    """A map of rain on which one place can be marked."""

    def __init__(self, height: int = 400) -> None:
        super().__init__(log=True, height=height)
        use_radar_colours(self._scale)
        self.figure.outline_line_color = None
        self._frame = ColumnDataSource({name: [] for name in ("x", "y", "dw", "dh")})
        self.figure.rect("x", "y", "dw", "dh", source=self._frame, fill_color=None, line_color=GREY)
        self._mark = ColumnDataSource({"x": [], "y": []})
        for colour, width in (("white", 4), (BLACK, 1.5)):
            self.figure.scatter(
                "x", "y", source=self._mark, size=12, fill_color=None, line_color=colour,
                line_width=width,
            )  # fmt: skip

    def update(
        self,
        field: xr.DataArray | np.ndarray,
        *,
        title: str,
        label: str,
        limits: Limits | None = None,
    ) -> None:
        """Dry is white like the page, so the map gets a frame."""
        super().update(field, title=title, label=label, limits=limits)
        x, y, dw, dh = (self._source.data[name][0] for name in ("x", "y", "dw", "dh"))
        _set_if_new(self._frame, {"x": [x + dw / 2], "y": [y + dh / 2], "dw": [dw], "dh": [dh]})

    def mark(self, x: float, y: float) -> None:
        _set_if_new(self._mark, {"x": [x], "y": [y]})


def _set_if_new(source: ColumnDataSource, data: dict[str, list[float]]) -> None:
    """Bokeh would send the same data again."""
    if dict(source.data) != data:
        source.data = data
