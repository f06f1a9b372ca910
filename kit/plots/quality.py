"""Figures of the stations' availability, and of their suspect values."""

import numpy as np
import pandas as pd
from bokeh.models import ColumnDataSource, FixedTicker, Range1d

from kit.core.calendars import as_dates
from kit.core.errors import check_choice
from kit.core.variables import canonical_name, find_variable, get_variable
from kit.plots import _style
from kit.plots._colour_scale import ColourScale
from kit.plots._grids import HeatChart
from kit.plots._station_map import StationChart, Stations
from kit.plots._style import Figure, add_hover, add_legend, new_figure, relabel
from kit.quality import Availability, Flags, by_year, summarise

__all__ = ["availability", "availability_map", "calendar", "flags", "stations_by_year"]

_MARGIN = pd.Timedelta(days=60)
_MONTH_STARTS = pd.date_range("2000-01-01", periods=12, freq="MS")


def availability(result: Availability, variable: str | None = None) -> Figure:
    """Draw the share of each year that each station observed, by default of the first variable."""
    name, shares = shares_of(result, variable)
    chart = YearsChart(shares.shape[1])
    chart.draw(by_year(shares), name)
    return chart.figure


def availability_map(
    result: Availability, stations: Stations, variable: str | None = None
) -> Figure:
    """Map the years of data. `stations` has `lat` and `lon`, like a network as read."""
    name, shares = shares_of(result, variable)
    chart = StationChart()
    years = summarise(shares)["years"]
    chart.update(stations, years, title=titled(name, "length of the records"), label="Years")
    return chart.figure


def calendar(result: Availability, station: str, variable: str | None = None) -> Figure:
    """Draw one station's observed days, with a row for each year."""
    name, shares = shares_of(result, variable)
    chart = CalendarChart()
    chart.update(shares[check_choice("station", str(station), shares.columns)], name)
    return chart.figure


def stations_by_year(result: Availability, variable: str | None = None) -> Figure:
    """Draw how many stations were observed on an average day of each year."""
    name, shares = shares_of(result, variable)
    chart = CountChart()
    chart.update(shares, name)
    return chart.figure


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
    title = titled(name, f"flags at {station}")
    chart = new_figure(title, "", get_variable(name).label, x_axis_type="datetime")
    entries = [("Series", chart.line(series.index, series.to_numpy(), color=_style.GREY))]
    events = events[events["station"] == str(station)]
    for label, certain, colour in (
        ("Certain", True, _style.VERMILION),
        ("Doubtful", False, _style.ORANGE),
    ):
        source = _flagged_days(series, events[events["certain"] == certain])
        marker = "x" if certain else "circle"
        dots = chart.scatter(
            "day", "value", source=source, color=colour, marker=marker, size=8, line_width=2
        )
        if len(source.data["day"]):
            entries.append((label, dots))
    if len(events):  # start close to the flags; panning shows the rest
        chart.x_range.start = max(events["start"].min() - _MARGIN, series.index[0])
        chart.x_range.end = min(events["end"].max() + _MARGIN, series.index[-1])
    tips = [("date", "@day{%F}"), ("check", "@check"), ("why", "@detail")]
    add_hover(chart, [dots for _, dots in entries[1:]], tips)
    add_legend(chart, entries)
    return chart


def shares_of(result: Availability, variable: str | None) -> tuple[str, pd.DataFrame]:
    name = next(iter(result.daily)) if variable is None else canonical_name(variable)
    return name, result.daily[check_choice("variable", name, result.daily)]


def titled(name: str, subject: str) -> str:
    known = find_variable(name)
    return f"{known.french}: {subject}" if known else subject[0].upper() + subject[1:]


class YearsChart(HeatChart):
    def __init__(self, stations: int) -> None:
        super().__init__("rain", height=int(np.clip(14 * stations + 90, 380, 800)))

    def draw(self, yearly: pd.DataFrame, name: str) -> None:
        percent = (100 * yearly).round(1).rename_axis(index="Station", columns="Year")
        title = titled(name, "days observed each year")
        self.update(percent, title=title, label="Observed (%)", limits=(0, 100))
        ticker = self.figure.xaxis[0].ticker
        ticker.ticks = ticker.ticks[:: 1 + (len(ticker.ticks) > 8)]  # readable at half width


class CountChart:
    def __init__(self, height: int = 320) -> None:
        self.figure = chart = new_figure("", "Year", "Stations", height=height)
        chart.y_range.start = 0
        self._source = ColumnDataSource({"year": [], "count": []})
        bars = chart.vbar("year", 0.85, "count", source=self._source, color=_style.BLUE)
        add_hover(chart, [bars], [("year", "@year"), ("stations", "@count{0.0}")])

    def update(self, shares: pd.DataFrame, name: str) -> None:
        counts = shares.sum(axis=1).groupby(shares.index.year).mean()
        self._source.data = {"year": counts.index.to_numpy(), "count": counts.to_numpy()}
        relabel(self.figure, titled(name, "stations observed on an average day"))


class CalendarChart:
    def __init__(self, height: int = 320) -> None:
        self.figure = chart = new_figure(
            "", "", "Year", height=height, x_range=Range1d(0.5, 366.5), y_range=Range1d()
        )
        chart.grid.visible = False
        chart.yaxis.ticker.update(min_interval=1, num_minor_ticks=0)
        ticks = _MONTH_STARTS.day_of_year.tolist()
        chart.xaxis.ticker = FixedTicker(ticks=ticks)
        chart.xaxis.major_label_overrides = dict(
            zip(ticks, _MONTH_STARTS.month_name().str[:3], strict=True)
        )
        scale = ColourScale(chart, "rain")
        scale.update([], "Observed (%)", (0, 100))
        self._source = ColumnDataSource({"image": [], "y": [], "dh": []})
        image = chart.image(
            "image", 0.5, "y", 366, "dh", source=self._source, color_mapper=scale.mapper
        )
        tips = [("year", "$y{0}"), ("day of the year", "$x{0}"), ("observed", "@image{0}%")]
        add_hover(chart, [image], tips)

    def update(self, shares: pd.Series, name: str) -> None:
        days = shares.index
        first, last = days[0].year, days[-1].year
        image = np.full((last - first + 1, 366), np.nan, dtype=np.float32)
        image[days.year - first, days.day_of_year - 1] = 100 * shares.to_numpy()
        image[:, -1] = np.where(np.isnan(image[:, -1]), image[:, -2], image[:, -1])
        self._source.data = {"image": [image], "y": [first - 0.5], "dh": [len(image)]}
        self.figure.y_range.update(start=first - 0.5, end=last + 0.5)
        relabel(self.figure, titled(name, f"calendar of {shares.name}"))


def _commonest(names: pd.Series, default: str) -> str:
    return names.mode().iloc[0] if len(names) else default


def _flagged_days(series: pd.Series, events: pd.DataFrame) -> ColumnDataSource:
    rows = []
    for event in events.itertuples():
        values = series[event.start : event.end].dropna()
        if values.empty:  # a gap is marked on the flood before it
            values = series[: event.start].dropna().tail(1)
        rows += [(day, value, event.check, event.detail) for day, value in values.items()]
    frame = pd.DataFrame(rows, columns=["day", "value", "check", "detail"])
    return ColumnDataSource({name: column.to_numpy() for name, column in frame.items()})
