"""Simulated days beside observed ones."""

import pandas as pd

from kit.cascade import GaugeComparison
from kit.core.errors import check_choice
from kit.plots._style import BLACK, SKY, Figure, add_hover, add_legend, new_figure


def comparison(
    result: GaugeComparison, statistic: str = "maximum", *, month: int | None = None
) -> Figure:
    """A statistic across space, day by day through a month (Biaou 2004, figures 4-18 to 4-21).

    Each member's month, and each observed month, is one line. `month` defaults to the first.
    """
    check_choice("statistic", statistic, result.observed.columns)
    time = result.simulated.indexes["time"]
    month = check_choice("month", int(time.month[0]) if month is None else month, set(time.month))
    simulated = result.simulated[statistic].to_pandas().loc[time.month == month]
    observed = result.observed.loc[result.observed.index.month == month, [statistic]]
    name = pd.Timestamp(2000, month, 1).month_name()
    unit = "Share of places" if statistic == "wet_fraction" else "Rain (mm/d)"
    chart = new_figure(f"Daily {statistic.replace('_', ' ')} across space, {name}", "Day", unit)
    members = chart.multi_line(*_monthly_lines(simulated), color=SKY, line_width=1.5, alpha=0.7)
    gauges = chart.multi_line(*_monthly_lines(observed), color=BLACK, line_width=1.5)
    add_hover(chart, [members, gauges], [("day", "$data_x"), (statistic, "$data_y")])
    add_legend(chart, [("Gauges", gauges), ("Cascades", members)])
    return chart


def _monthly_lines(table: pd.DataFrame) -> tuple[list[list[int]], list[list[float]]]:
    lines = [line for _, year in table.groupby(table.index.year) for _, line in year.items()]
    return [line.index.day.tolist() for line in lines], [line.tolist() for line in lines]
