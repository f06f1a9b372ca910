"""Figures of the stations' availability, and of their suspect values."""

import numpy as np
import pandas as pd
from bokeh.models import NoOverlap

from kit.core.calendars import as_dates
from kit.core.errors import check_choice
from kit.core.places import Stations, names_for
from kit.core.variables import canonical_name, find_variable, get_variable
from kit.plots._drawing import (
    BLUE,
    GREY,
    ORANGE,
    VERMILION,
    Figure,
    Layer,
    colour_scale,
    new_figure,
    set_ticks,
    whole_ticks,
)
from kit.plots._maps import heat_map, station_map
from kit.quality import Availability, Flags, by_year, summarise

__all__ = ["availability", "availability_map", "calendar", "flags", "stations_by_year"]

_MARGIN = pd.Timedelta(days=60)
_MONTH_STARTS = pd.date_range("2000-01-01", periods=12, freq="MS")
_FLAG_LOOKS = {True: ("Certain", VERMILION, "x"), False: ("Doubtful", ORANGE, "circle")}


def availability(result: Availability, variable: str | None = None) -> Figure:
    """Draw the share of each year that each station observed, by default of the first variable."""
    name, shares = _shares_of(result, variable)
    return draw_years(by_year(shares), name)


def draw_years(yearly: pd.DataFrame, name: str) -> Figure:
    percent = (100 * yearly).round(1).rename_axis(index="Station", columns="Year")
    title = titled(name, "days observed each year")
    chart = heat_map(percent, title=title, label="Observed (%)", palette="rain", limits=(0, 100))
    chart.height = max(chart.height, 380)
    chart.xaxis.major_label_policy = NoOverlap()
    return chart


def availability_map(
    result: Availability, stations: Stations, variable: str | None = None
) -> Figure:
    """Map the years of data. `stations` has `lat` and `lon`, like a network as read."""
    name, shares = _shares_of(result, variable)
    title = titled(name, "length of the records")
    return station_map(stations, summarise(shares)["years"], title=title, label="Years")


def calendar(result: Availability, station: str, variable: str | None = None) -> Figure:
    """Draw one station's observed days, with a row for each year."""
    name, table = _shares_of(result, variable)
    shares = table[check_choice("station", str(station), table.columns)]
    days, first, last = shares.index, shares.index[0].year, shares.index[-1].year
    image = np.full((last - first + 1, 366), np.nan, dtype=np.float32)
    image[days.year - first, days.day_of_year - 1] = 100 * shares.to_numpy()
    image[:, -1] = np.where(np.isnan(image[:, -1]), image[:, -2], image[:, -1])

    title = titled(name, f"calendar of {station}")
    chart = new_figure(title, "", "Year", x_range=(0.5, 366.5), y_range=(0, 1))
    chart.y_range.update(start=first - 0.5, end=last + 0.5)
    chart.grid.visible = False
    whole_ticks(chart.yaxis)
    set_ticks(chart.xaxis, _MONTH_STARTS.day_of_year.tolist(), _MONTH_STARTS.month_name().str[:3])
    colours = colour_scale(chart, [], "Observed (%)", "rain", limits=(0, 100))
    layer = Layer(chart, "days", image=[image], y=[first - 0.5], dh=[len(image)])
    tips = {"year": "$y{0}", "day of the year": "$x{0}", "observed": "@image{0}%"}
    layer.image(x=0.5, dw=366, color_mapper=colours, tips=tips)
    return chart


def stations_by_year(result: Availability, variable: str | None = None) -> Figure:
    """Draw how many stations were observed on an average day of each year."""
    name, shares = _shares_of(result, variable)
    counts = shares.sum(axis=1).groupby(shares.index.year).mean()
    chart = new_figure(titled(name, "stations observed on an average day"), "Year", "Stations")
    chart.y_range.start = 0
    layer = Layer(chart, "years", year=counts.index, count=counts)
    layer.vbar("year", 0.85, "count", color=BLUE, tips={"year": "@year", "stations": "@count{0.0}"})
    return chart


def flags(result: Flags, station: str | None = None, variable: str | None = None) -> Figure:
    """Draw a series with its flagged days. The default is the series with the most flags."""
    tables, events = result._records.tables, result.events
    if station is not None:
        events = events[events["station"] == str(station)]
    if variable is None:
        variable = _commonest(events["variable"], next(iter(tables)))
    name = check_choice("variable", canonical_name(variable), tables)
    table, events = tables[name].sort_index(), events[events["variable"] == name]
    if station is None:
        station = _commonest(events["station"], table.columns[0])
    series = table[check_choice("station", str(station), table.columns)]
    series = series.set_axis(as_dates(series.index).normalize()).asfreq("D")
    events = events[events["station"] == str(station)]

    names = names_for(result._records.data, table.columns)
    title = titled(name, f"flags at {names[str(station)]}")
    chart = new_figure(title, "", get_variable(name).label, x_axis_type="datetime")
    Layer(chart, "series", x=series.index, y=series).line(color=GREY, label="Series")
    tips = {"date": "@day{%F}", "check": "@check", "why": "@detail"}
    for certain, (label, colour, marker) in _FLAG_LOOKS.items():
        layer = Layer(chart, label, _flagged_days(series, events[events["certain"] == certain]))
        look = {"color": colour, "marker": marker, "size": 8, "line_width": 2}
        layer.scatter("day", "value", label=label, tips=tips, **look)
    if len(events):  # start close to the flags; panning shows the rest
        chart.x_range.start = max(events["start"].min() - _MARGIN, series.index[0])
        chart.x_range.end = min(events["end"].max() + _MARGIN, series.index[-1])
    return chart


def _shares_of(result: Availability, variable: str | None) -> tuple[str, pd.DataFrame]:
    name = next(iter(result.daily)) if variable is None else canonical_name(variable)
    return name, result.daily[check_choice("variable", name, result.daily)]


def titled(name: str, subject: str) -> str:
    known = find_variable(name)
    return f"{known.french}: {subject}" if known else subject[0].upper() + subject[1:]


def _commonest(names: pd.Series, default: str) -> str:
    return names.mode().iloc[0] if len(names) else default


def _flagged_days(series: pd.Series, events: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for event in events.itertuples():
        values = series[event.start : event.end].dropna()
        if values.empty:  # a gap is marked on the flood before it
            values = series[: event.start].dropna().tail(1)
        rows += [(day, value, event.check, event.detail) for day, value in values.items()]
    return pd.DataFrame(rows, columns=["day", "value", "check", "detail"])
