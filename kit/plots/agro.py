"""Figures of agroclimatic indicators and soil water."""

import numpy as np
import pandas as pd
import xarray as xr
from bokeh.models import (
    ColumnDataSource,
    CustomJSTickFormatter,
    CustomJSTransform,
    DatetimeTickFormatter,
    LegendItem,
)

from kit.agro import BANDS, DATE_UNITS, bands_of, by_year, cases_of, day_name
from kit.core.errors import InputError, check_integer, listing
from kit.core.wording import wording
from kit.plots._fan import FanChart, Yearly
from kit.plots._style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    SKY,
    VERMILION,
    Figure,
    add_hover,
    add_legend,
    new_figure,
    relabel,
)

__all__ = ["indicator_fan", "soil_water"]

# A formatter, because a live axis never forgets its major_label_overrides.
_DATE_OR_NUMBER = (
    "return dates.at(tick % 365) ?? String(Number(tick.toPrecision(6))).replace('.', decimal)"
)
_DAY = np.timedelta64(1, "D")


def indicator_fan(
    ensemble: xr.DataArray,
    observed: xr.DataArray | None = None,
    *,
    title: str | None = None,
    runs: xr.DataArray | None = None,
) -> Figure:
    """One indicator's values by year as a fan, with the observed years on top.

    `ensemble` has members, climate models along `model`, or one run. For models and runs, each
    year pools the 31 around it. `runs` draws their answer over the generator's, in another colour.

    Dates are labelled as dates. Members in which the date never comes count as beyond all the
    others, so the fan is cut off flat where it reaches them.
    """
    chart = IndicatorChart(has_runs=runs is not None)
    chart.update(ensemble, observed, title=title)
    if runs is not None:
        years = ensemble["year"].to_numpy()
        chart.draw_runs(indicator_bands(runs).loc[years.min() : years.max()])
    return chart.figure


def soil_water(balance: xr.Dataset, year: int) -> Figure:
    """One year of one soil from `kit.agro.water_balance`: both reserves, and drainage below."""
    if not isinstance(balance, xr.Dataset) or "easy_reserve" not in balance:
        raise InputError("balance must be the result of kit.agro.water_balance.")
    chart = reserves_chart()
    chart.update(one_year(balance, year), year)
    return chart.figure


class IndicatorChart:
    def __init__(self, *, has_runs: bool = False, language: str = "en") -> None:
        self._fan, self._language = FanChart(380, has_runs=has_runs, language=language), language
        self.draw_runs = self._fan.draw_runs
        self.figure = self._fan.figure
        self.figure.yaxis[0].formatter = CustomJSTickFormatter(code=_DATE_OR_NUMBER)
        self._marks = ColumnDataSource({"year": [], "typical": []})
        marks = self.figure.scatter(
            "year", "typical", source=self._marks, marker="diamond", size=17, color=ORANGE,
            line_color="white",
        )  # fmt: skip
        add_hover(self.figure, [marks], [("year", "@year"), ("typical", "@typical{0.0[0]}")])

    def update(
        self,
        ensemble: xr.DataArray,
        observed: xr.DataArray | None,
        *,
        title: str | None = None,
        marks: dict[int, float] | None = None,
    ) -> None:
        bands = indicator_bands(ensemble)
        name = ensemble.attrs.get("long_name", ensemble.name or "Indicator")
        self.draw(bands, observed, title=title or name, units=ensemble.attrs.get("units", ""))
        shown = pd.Series(marks or {}, dtype=float).dropna()
        self._marks.data = {"year": shown.index.to_numpy(), "typical": shown.to_numpy()}

    def draw(self, bands: pd.DataFrame, observed: Yearly | None, *, title: str, units: str) -> None:
        self._fan.draw(bands, observed)
        label, dates = axis_of(units, self._language)
        self.figure.yaxis[0].formatter.args = {
            "dates": dates,
            "decimal": wording(self._language)["numbers"]["decimal"],
        }
        self.figure.yaxis[0].ticker.min_interval = 1 if dates else 0
        relabel(self.figure, title, y_label=label)


def indicator_bands(ensemble: xr.DataArray) -> pd.DataFrame:
    """The fan's quantiles by year."""
    dims = set(ensemble.dims) if isinstance(ensemble, xr.DataArray) else set()
    if "year" not in dims or len(cases := cases_of(ensemble := by_year(ensemble))) > 1:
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


class StackedDays:
    """Daily amounts in mm through a year, one on top of the other."""

    def __init__(self, title: str, y_label: str, layers: dict[str, tuple[str, str]]) -> None:
        """`layers` gives the label and the colour of each column, from the bottom up."""
        self._title, self._layers = title, list(layers)
        self.figure = chart = new_figure(y_label=y_label, x_axis_type="datetime", height=290)
        chart.xaxis.formatter = DatetimeTickFormatter(days="%d %b", months="%b", years="%Y")
        chart.x_range.range_padding = 0
        self.source = ColumnDataSource({name: [] for name in ("time", "top", *layers)})
        labels, colours = zip(*layers.values(), strict=True)
        areas = chart.varea_stack(
            self._layers, x="time", color=colours, alpha=0.7, source=self.source
        )
        top = chart.line("time", "top", source=self.source, color=colours[-1])
        values = [(label, f"@{name}{{0.0}} mm") for name, label in zip(layers, labels, strict=True)]
        add_hover(chart, [top], [("date", "@time{%F}"), *values], mode="vline")
        self.legend = add_legend(chart, list(zip(labels, areas, strict=True)))

    def update(self, days: pd.DataFrame, year: int) -> None:
        shown = days.assign(top=days[self._layers].sum(axis="columns", skipna=False)).reset_index()
        self.source.data = {name: shown[name].to_numpy() for name in shown}
        relabel(self.figure, f"{self._title}, {year}")


def reserves_chart() -> StackedDays:
    survival, easy = ("Survival reserve (RS)", ORANGE), ("Easy reserve (RFU)", SKY)
    chart = StackedDays(
        "Water in the soil", "Water (mm)", {"survival_reserve": survival, "easy_reserve": easy}
    )
    chart.source.data["drainage"] = []
    below = {"field": "drainage", "transform": CustomJSTransform(v_func="return xs.map(x => -x)")}
    drainage = chart.figure.segment(
        "time", 0, "time", below, source=chart.source, color=BLUE, line_width=2
    )
    chart.legend.items.append(LegendItem(label="Drainage, drawn downwards", renderers=[drainage]))
    chart.figure.hover[0].tooltips += [("Drainage", "@drainage{0.0} mm")]
    return chart


def demand_chart() -> StackedDays:
    layers = {"aet": ("Evaporated (ETR)", GREEN), "unmet": ("Demand not met", VERMILION)}
    return StackedDays("The crop's demand", "mm/d", layers)


class YearsChart:
    """A yearly indicator as bars, with one year picked out."""

    def __init__(self, title: str, y_label: str) -> None:
        self.figure = chart = new_figure(title, "Year", y_label, height=280)
        self._source = ColumnDataSource({"year": [], "value": [], "colour": []})
        bars = chart.vbar("year", 0.8, "value", source=self._source, color="colour")
        chart.y_range.start = 0
        add_hover(chart, [bars], [("year", "@year"), (y_label, "@value{0}")])

    def update(self, values: xr.DataArray, year: int) -> None:
        years = values["year"].to_numpy()
        colours = [VERMILION if other == year else GREY for other in years]
        self._source.data = {"year": years, "value": values.to_numpy(), "colour": colours}
