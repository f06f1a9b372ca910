"""Figures of the weather generator."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kit.core.errors import InputError, check_choice, listing
from kit.core.variables import get_variable
from kit.core.weather import WeatherLike
from kit.generator import MONTHS, STAGES, SlopeChange, yearly
from kit.plots._drawing import (
    BLACK,
    BLUE,
    GREY,
    VERMILION,
    Figure,
    Layer,
    new_figure,
)
from kit.plots._series import fan, lines

__all__ = ["bend", "months", "projection", "structure"]

_LAGS, _FEWEST_DAYS_IN_YEAR = 15, 250
# The title, the labels of both axes, and their ranges.
PANELS: dict[str, tuple[str, str, str, dict[str, Any]]] = {
    "trend": ("Trend: yearly means", "Year", "Departure ({})", {}),
    "seasons": ("Seasons: monthly means", "", "Departure ({})", {"x_range": list(MONTHS)}),
    "memory": (
        "Memory: link with earlier days",
        "Days earlier",
        "Correlation",
        {"y_range": (-0.2, 1)},
    ),
    "variance": (
        "Variance: spread in each month",
        "",
        "Share of its mean",
        {"x_range": list(MONTHS)},
    ),
}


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
    layer = Layer(chart, "years", result.values.reset_index())
    tips = {"year": "@year", "observed": "@observed{0.00}"}
    layer.line("year", "fitted", color=VERMILION, line_width=2, label="Line with one bend")
    layer.scatter("year", "observed", color=BLACK, size=6, label="Observed", tips=tips)
    return chart


def structure(stages: pd.DataFrame, stage: str = "without_seasons") -> list[Figure]:
    """Draw the trend, seasons, memory and variance of a column of `peel`, and of the record."""
    tables = panel_tables(stages, stage)
    return [draw_panel(name, table, stages) for name, table in tables.items()]


def draw_panel(name: str, table: pd.DataFrame, stages: pd.DataFrame) -> Figure:
    """A statistic of the observed series in grey, and of what is left of it in blue."""
    title, x_label, y_label, ranges = PANELS[name]
    chart = new_figure(title, x_label, y_label.format(_named(stages)[1]), height=240, **ranges)
    layer = Layer(chart, name, x=table.index.tolist(), before=table["observed"], now=table["left"])
    layer.line("x", "before", color=GREY, line_width=2, label="Observed")
    layer.line("x", "now", color=BLUE, line_width=2, label="What is left")
    tips = {"at": "@x", "left": "@now{0.00}", "observed": "@before{0.00}"}
    layer.scatter("x", "now", color=BLUE, size=5, tips=tips)
    return chart


def draw_days(stages: pd.DataFrame, stage: str, year: int) -> Figure:
    """Three years of one stage."""
    (name, unit), shown = _named(stages), stages.loc[str(year) : str(year + 2), stage]
    title = f"{name}, {stage.replace('_', ' ')}, {year}–{year + 2}"
    y_label = "No unit" if stage == STAGES[-1] else unit
    chart = new_figure(title, "", y_label, height=230, x_axis_type="datetime")
    tips = {"date": "@x{%F}", "value": "@y{0.00}"}
    Layer(chart, "days", x=shown.index, y=shown).line(color=BLUE, tips=tips)
    return chart


def _named(stages: pd.DataFrame) -> tuple[str, str]:
    known = get_variable(stages.attrs.get("variable", "tas"))
    return ("LRR", "log mm") if known.name == "pr" else (known.french, known.unit)


def panel_tables(stages: pd.DataFrame, stage: str) -> dict[str, pd.DataFrame]:
    if not set(STAGES) <= set(stages):
        raise InputError(f"stages must come from kit.generator.peel, with {listing(STAGES)}.")
    both = stages[["observed"]].assign(left=stages[check_choice("stage", stage, STAGES)])
    centred, names = both - both.mean(), np.array(MONTHS)[both.index.month - 1]
    by_month = centred.groupby(names)
    by_year = (centred - by_month.transform("mean")).groupby(both.index.year)
    whole = by_year.count() >= min(_FEWEST_DAYS_IN_YEAR, by_year.count().median().min())
    memory = {lag: (centred * centred.shift(lag)).mean() for lag in range(1, _LAGS + 1)}
    spreads = by_month.std().reindex(MONTHS)
    return {
        "trend": by_year.mean().where(whole),
        "seasons": by_month.mean().reindex(MONTHS),
        "memory": pd.DataFrame(memory).T / centred.var().to_numpy(),
        "variance": spreads / spreads.mean(),
    }
