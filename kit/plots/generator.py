"""Figures of the weather generator."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from bokeh.models import ColumnDataSource

from kit.core.errors import InputError, check_choice, listing
from kit.core.variables import get_variable
from kit.core.weather import WeatherLike
from kit.generator import MONTHS, STAGES, SlopeChange, yearly
from kit.plots import _style
from kit.plots._fan import fan
from kit.plots._lines import lines
from kit.plots._style import Figure, add_hover, add_legend, new_figure, relabel

__all__ = ["bend", "months", "projection", "structure"]

_LAGS, _FEWEST_DAYS_IN_YEAR = 15, 250


def projection(
    ensemble: xr.Dataset,
    observed: WeatherLike | None = None,
    variable: str = "tasmax",
    *,
    title: str | None = None,
) -> Figure:
    """Draw a daily ensemble's yearly means or totals as a fan, with the observed years on top."""
    name = check_choice("variable", get_variable(variable).name, list(yearly(ensemble).data_vars))
    points = None if observed is None else yearly(observed).get(name)
    if points is not None and points.dims != ("year",):
        raise InputError("observed must be one station. Select it with .sel(station=...).")
    return fan(yearly(ensemble[[name]])[name].compute(), points, title=title)


def months(tables: Mapping[str, pd.DataFrame], variable: str = "pr") -> Figure:
    """Draw the observed monthly means beside the simulated ones, from `fidelity` tables by name."""
    known = get_variable(variable)
    if not isinstance(tables, Mapping) or not tables:
        raise InputError("tables must name each fidelity table, as in {'extended': table}.")
    rows, simulated = [f"mean in {month}" for month in MONTHS], {}
    for label, table in tables.items():
        check_choice("variable", known.name, table.index.unique("variable"))
        means = table.loc[known.name].reindex(rows).set_axis(MONTHS)
        simulated[label] = means["simulated"]
    both = pd.DataFrame({"Observed": means["observed"], **simulated})
    return lines(both, title=f"Monthly means of {known.french}", y_label=known.label, markers=True)


def bend(result: SlopeChange, *, y_label: str = "Yearly mean (°C)") -> Figure:
    """Draw the yearly values and the broken line that `slope_change` fitted."""
    verdict = "Change of slope" if result.significant else "No clear change of slope: best bend"
    chart = new_figure(f"{verdict} in {result.year} (p = {result.p_value:.2g})", "Year", y_label)
    source = ColumnDataSource(result.values.reset_index().to_dict("list"))
    line = chart.line("year", "fitted", source=source, color=_style.VERMILION, line_width=2)
    points = chart.scatter("year", "observed", source=source, color=_style.BLACK, size=6)
    add_hover(chart, [points], [("year", "@year"), ("observed", "@observed{0.00}")])
    add_legend(chart, [("Observed", points), ("Line with one bend", line)])
    return chart


def structure(stages: pd.DataFrame, stage: str = "without_seasons") -> list[Figure]:
    """Draw the trend, seasons, memory and variance of a column of `peel`, and of the record."""
    charts = StructureCharts()
    charts.update(stages, stage)
    return [panel.figure for panel in charts.panels]


class _Panel:
    """A statistic of the observed series in grey, and of what is left of it in blue."""

    def __init__(self, title: str, x_label: str, y_label: str, **options: object) -> None:
        self.figure = chart = new_figure(title, x_label, y_label, height=240, **options)
        self._source = source = ColumnDataSource({"x": [], "before": [], "now": []})
        before = chart.line("x", "before", source=source, color=_style.GREY, line_width=2)
        now = chart.line("x", "now", source=source, color=_style.BLUE, line_width=2)
        points = chart.scatter("x", "now", source=source, color=_style.BLUE, size=5)
        values = [("at", "@x"), ("left", "@now{0.00}"), ("observed", "@before{0.00}")]
        add_hover(chart, [points], values)
        add_legend(chart, [("Observed", before), ("What is left", now)])

    def draw(self, table: pd.DataFrame) -> None:
        before, now = table.to_numpy().T
        self._source.data = {"x": table.index.tolist(), "before": before, "now": now}


class StructureCharts:
    def __init__(self) -> None:
        self.days = new_figure(height=230, x_axis_type="datetime")
        self._daily = ColumnDataSource({"date": [], "value": []})
        line = self.days.line("date", "value", source=self._daily, color=_style.BLUE)
        add_hover(self.days, [line], [("date", "@date{%F}"), ("value", "@value{0.00}")])
        self.panels = [
            _Panel("Trend: yearly means", "Year", ""),
            _Panel("Seasons: monthly means", "", "", x_range=list(MONTHS)),
            _Panel(
                "Memory: link with earlier days", "Days earlier", "Correlation", y_range=(-0.2, 1)
            ),
            _Panel("Variance: spread in each month", "", "Share of its mean", x_range=list(MONTHS)),
        ]

    def update(self, stages: pd.DataFrame, stage: str, first_year: int | None = None) -> None:
        if not set(STAGES) <= set(stages):
            raise InputError(f"stages must come from kit.generator.peel, with {listing(STAGES)}.")
        both = stages[["observed"]].assign(left=stages[check_choice("stage", stage, STAGES)])
        known = get_variable(stages.attrs.get("variable", "tas"))
        name, unit = ("LRR", "log mm") if known.name == "pr" else (known.french, known.unit)
        year = stages.index[0].year if first_year is None else first_year
        shown = stages.loc[str(year) : str(year + 2), stage]
        self._daily.data = {"date": shown.index.to_numpy(), "value": shown.to_numpy()}
        title = f"{name}, {stage.replace('_', ' ')}, {year}–{year + 2}"
        relabel(self.days, title, y_label="No unit" if stage == STAGES[-1] else unit)
        for panel, table in zip(self.panels, _statistics(both), strict=True):
            panel.draw(table)
        for panel in self.panels[:2]:
            panel.figure.yaxis[0].axis_label = f"Departure ({unit})"


def _statistics(both: pd.DataFrame) -> list[pd.DataFrame]:
    centred, names = both - both.mean(), np.array(MONTHS)[both.index.month - 1]
    by_month = centred.groupby(names)
    by_year = (centred - by_month.transform("mean")).groupby(both.index.year)
    whole = by_year.count() >= min(_FEWEST_DAYS_IN_YEAR, by_year.count().median().min())
    memory = {lag: (centred * centred.shift(lag)).mean() for lag in range(1, _LAGS + 1)}
    spreads = by_month.std().reindex(MONTHS)
    return [
        by_year.mean().where(whole),
        by_month.mean().reindex(MONTHS),
        pd.DataFrame(memory).T / centred.var().to_numpy(),
        spreads / spreads.mean(),
    ]
