"""Figures of the river model: its hydrograph, its stores, and the months in two climates."""

import pandas as pd

from kit.core.errors import InputError
from kit.core.wording import wording
from kit.plots._drawing import BLACK, BLUE, GREEN, ORANGE, SKY, VERMILION, Figure, Layer, new_figure

__all__ = ["hydrograph", "regime", "stores"]

_STORES = {"production_store": ORANGE, "snow": SKY, "routing_store": GREEN}


def hydrograph(simulated: pd.Series, observed: pd.Series, units: str = "mm/d") -> Figure:
    """Simulated daily flows over the observed ones of the same days."""
    chart = new_figure("The river", "", f"Flow ({units})", x_axis_type="datetime")
    tips = {"date": "@x{%F}", "flow": "@y"}
    seen = Layer(chart, "observed", x=simulated.index, y=observed.reindex(simulated.index))
    seen.line(color=BLACK, label="Observed", tips=tips)
    ours = Layer(chart, "simulated", x=simulated.index, y=simulated)
    ours.line(color=VERMILION, line_width=2, alpha=0.8, label="Simulated", tips=tips)
    return chart


def stores(balance: pd.DataFrame) -> Figure:
    """The water held in the snow and in the two stores, from rows of `Model.stores`."""
    chart = new_figure("The stores", "", "Water held (mm)", x_axis_type="datetime", height=260)
    chart.xaxis.formatter.months = "%b"
    layer = Layer(chart, "stores", balance[list(_STORES)], x=balance.index)
    for name, colour in _STORES.items():
        layer.line("x", name, color=colour, line_width=2, label=name.replace("_", " ").capitalize())
    return chart


def regime(
    change: pd.DataFrame, years: tuple[int, int] = (2000, 2050), language: str = "en"
) -> Figure:
    """Each month's mean flow in the two `years` of `Model.change`, with the range of the change."""
    months, words = (
        change[[str(key).startswith("flow_") for key in change.index]],
        wording(language),
    )
    if len(months) != 12:
        raise InputError("change must be what Model.change gave, for one station.")
    names = [name if len(name) == 4 else name[:3] for name in words["dates"]["months"]]
    say = words["figures"]
    chart = new_figure(say["regime"], "", words.unit(months["units"].iloc[0]), x_range=names)
    low, high = months["before"] + months["low"], months["before"] + months["high"]
    layer = Layer(chart, "months", months[["before", "after"]], x=names, low=low, high=high)
    layer.varea("x", "low", "high", color=VERMILION, alpha=0.18, label=say["range"])
    for column, year, colour in zip(("before", "after"), years, (BLUE, VERMILION), strict=True):
        layer.line("x", column, color=colour, line_width=2, label=year, tips={"": f"@{column}"})
    chart.y_range.start = 0
    return chart
