"""Figures of agroclimatic indicators and soil water."""

import numpy as np
import pandas as pd
import xarray as xr
from bokeh.models import CustomJSTickFormatter

from kit.agro import BANDS, DATE_UNITS, bands_of, by_year, cases_of, day_name
from kit.core.errors import InputError, check_integer, listing
from kit.core.wording import wording
from kit.plots._drawing import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    SKY,
    VERMILION,
    Figure,
    Layer,
    new_figure,
)
from kit.plots._series import Yearly, draw_fan

__all__ = ["indicator_fan", "soil_water"]

# A formatter, because a live axis never forgets its major_label_overrides.
_DATE_OR_NUMBER = (
    "return dates.at(tick % 365) ?? String(Number(tick.toPrecision(6))).replace('.', decimal)"
)
_DAY = np.timedelta64(1, "D")
_RESERVES = {
    "survival_reserve": ("Survival reserve (RS)", ORANGE),
    "easy_reserve": ("Easy reserve (RFU)", SKY),
}
_DEMAND = {"aet": ("Evaporated (ETR)", GREEN), "unmet": ("Demand not met", VERMILION)}


def indicator_fan(
    ensemble: xr.DataArray,
    observed: xr.DataArray | None = None,
    *,
    title: str | None = None,
    runs: xr.DataArray | None = None,
) -> Figure:
    """Draw one indicator's values by year as a fan, with the observed years on top.

    `ensemble` has members, climate models along `model`, or one run. For models and runs, each
    year pools the 31 around it. `runs` draws their answer over the generator's, in another colour.

    Dates are labelled as dates. Members in which the date never comes count as beyond all the
    others, so the fan is cut off flat where it reaches them.
    """
    bands = indicator_bands(ensemble)
    of_runs = None if runs is None else indicator_bands(runs).loc[bands.index[0] : bands.index[-1]]
    title = title or ensemble.attrs.get("long_name", ensemble.name or "Indicator")
    return draw_indicator(bands, observed, title, ensemble.attrs.get("units", ""), of_runs)


def soil_water(balance: xr.Dataset, year: int) -> Figure:
    """Draw one year of one soil from `kit.agro.water_balance`: its reserves and drainage (mm)."""
    if not isinstance(balance, xr.Dataset) or "easy_reserve" not in balance:
        raise InputError("balance must be the result of kit.agro.water_balance.")
    return draw_reserves(one_year(balance, year), year)


def draw_indicator(
    bands: pd.DataFrame,
    observed: Yearly | None,
    title: str,
    units: str,
    runs: pd.DataFrame | None = None,
    language: str = "en",
) -> Figure:
    """A fan whose axis can show dates."""
    label, dates = axis_of(units, language)
    chart = draw_fan(bands, observed, title, label, runs, language)
    axis = chart.yaxis[0]
    if not isinstance(axis.formatter, CustomJSTickFormatter):
        axis.formatter = CustomJSTickFormatter(code=_DATE_OR_NUMBER)
    axis.formatter.args = {"dates": dates, "decimal": wording(language)["numbers"]["decimal"]}
    axis.ticker.min_interval = 1 if dates else 0
    return chart


def mark_typical(chart: Figure, values: dict[int, float]) -> None:
    """Mark on a fan the two values that a sentence compares."""
    shown = pd.Series(values, dtype=float).dropna()
    layer, tips = Layer(chart, "typical", x=shown.index, y=shown), {"typical": "@y{0.0[0]}"}
    layer.scatter(marker="diamond", size=17, color=ORANGE, line_color="white", tips=tips)


def indicator_bands(ensemble: xr.DataArray) -> pd.DataFrame:
    """The fan's quantiles by year."""
    is_dated = isinstance(ensemble, xr.DataArray) and {"year", "time"} & set(ensemble.dims)
    if not is_dated or len(cases := cases_of(ensemble := by_year(ensemble))) > 1:
        raise InputError(
            "A fan needs one indicator with the dimensions year and member or model, as in "
            "result['Pr03']. Select one station, scenario and soil first."
        )
    return pd.DataFrame(bands_of(cases[0]), ensemble.get_index("year"), list(BANDS))


def axis_of(units: str, language: str = "en") -> tuple[str, list[str]]:
    """An indicator's axis label and, if it is a date, the name of each day number."""
    hemisphere = next((key for key, text in DATE_UNITS.items() if text == units), None)
    if hemisphere is None:
        return wording(language).unit(units), []
    names = [day_name(day, hemisphere, language) for day in range(365)]
    return wording(language)["figures"]["date"], names


def one_year(daily: xr.Dataset, year: int, hemisphere: str = "north") -> pd.DataFrame:
    """The days of one farming year at one site, on dates that Bokeh can draw."""
    if set(daily.dims) != {"time"}:
        raise InputError(
            f"One site and one soil are needed, and this has ({listing(daily.dims)}). "
            "Select along the other dimensions first."
        )
    time = daily["time"].dt
    labels = (time.year + ((time.month >= 7) & (hemisphere == "south"))).to_numpy()
    year = check_integer("year", year, at_least=labels.min(), at_most=labels.max())
    days = daily.reset_coords(drop=True).isel(time=labels == year).to_dataframe()
    first = days.index[0]
    start = pd.Timestamp(first.year, first.month, 1) + (first.day - 1) * _DAY
    return days.set_axis(pd.date_range(start, periods=len(days), name="time"))


def draw_reserves(days: pd.DataFrame, year: int) -> Figure:
    chart = _stacked_days(days, f"Water in the soil, {year}", "Water (mm)", _RESERVES)
    layer = Layer(chart, "drainage", x=days.index, y=-days["drainage"], drainage=days["drainage"])
    label, tips = "Drainage, drawn downwards", {"date": "@x{%F}", "drained": "@drainage{0.0} mm"}
    layer.segment("x", 0, "x", "y", color=BLUE, line_width=2, label=label, tips=tips)
    return chart


def draw_demand(days: pd.DataFrame, year: int) -> Figure:
    days = days.assign(unmet=days["demand"] - days["aet"])
    return _stacked_days(days, f"The crop's demand, {year}", "mm/d", _DEMAND)


def _stacked_days(days: pd.DataFrame, title: str, y_label: str, parts: dict) -> Figure:
    """Two daily amounts in mm, one on the other. `parts` gives each column's label and colour."""
    chart = new_figure(title, "", y_label, x_axis_type="datetime", height=290)
    chart.xaxis.formatter.update(days="%d %b", months="%b", years="%Y", context=None)
    chart.x_range.range_padding = 0
    lower, upper = parts
    layer = Layer(chart, "days", days[[lower, upper]], x=days.index, y=days[lower] + days[upper])
    for (label, colour), edges in zip(parts.values(), [(0, lower), (lower, "y")], strict=True):
        layer.varea("x", *edges, color=colour, alpha=0.7, label=label)
    tips = {label: f"@{name}{{0.0}} mm" for name, (label, _) in parts.items()}
    layer.line(color=colour, tips={"date": "@x{%F}"} | tips)
    chart.hover[0].mode = "vline"
    return chart


def draw_stress(days: xr.DataArray, year: int) -> Figure:
    """Each year's days of stress as bars, with one year picked out."""
    chart = new_figure("Days with under half the demand met", "Year", "days", height=280)
    chart.y_range.start = 0
    colours = np.where(days["year"] == year, VERMILION, GREY).tolist()
    layer = Layer(chart, "years", x=days["year"], y=days, colour=colours)
    layer.vbar("x", 0.8, "y", color="colour", tips={"year": "@x", "days": "@y{0}"})
    return chart
