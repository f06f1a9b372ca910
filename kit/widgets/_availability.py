"""A widget for seeing when stations were observed, and choosing which to keep."""

import math
from contextlib import suppress

import ipywidgets
import xarray as xr

from kit.core.errors import InputError
from kit.core.places import as_stations
from kit.core.variables import find_variable, get_variable
from kit.plots import StationChart
from kit.plots.quality import CalendarChart, CountChart, YearsChart, titled
from kit.quality import Criteria, Data, Selection, availability, by_year, select, summarise
from kit.widgets._explorer import Explorer, slider


class AvailabilityExplorer(Explorer):
    """Each station's years and calendar, a map, and the stations that two criteria keep.

    `data` and `variable` are those of `kit.quality.availability`. Without coordinates, the number
    of stations by year replaces the map. The controls are station, variable (if there are
    several), min_years and max_missing.
    """

    def __init__(self, data: Data, variable: str | None = None) -> None:
        self._data = data
        self._daily = daily = availability(data, variable).daily
        self._records = {name: summarise(shares) for name, shares in daily.items()}
        self._name = max(daily, key=lambda name: self._records[name]["years"].sum())
        self._drawn: tuple | None = None
        self._years = YearsChart(daily[self._name].shape[1])
        height = self._years.figure.height
        self._beside = StationChart(height=height) if _has_places(data) else CountChart(height)
        self._calendar = CalendarChart()
        figures = [[self._years.figure, self._beside.figure], [self._calendar.figure]]
        super().__init__(self._build_controls(), figures)

    @property
    def selection(self) -> Selection:
        """What `kit.quality.select` gives with the current settings."""
        return select(self._data, self._name if find_variable(self._name) else None, **self._limits)

    @property
    def _limits(self) -> dict:
        return {name: self.controls[name].value for name in ("min_years", "max_missing")}

    def _build_controls(self) -> dict[str, ipywidgets.Widget]:
        record = self._records[self._name]
        longest = math.ceil(max(each["years"].max() for each in self._records.values()))
        names = _names(self._data)
        stations = [(f"{code} {names.get(code, '')}".strip(), code) for code in record.index]
        controls = {"station": ipywidgets.Dropdown(options=stations, description="Station")}
        if len(self._daily) > 1:
            labels = [(f"{get_variable(name).french} ({name})", name) for name in self._daily]
            controls["variable"] = ipywidgets.Dropdown(
                options=labels, value=self._name, description="Variable"
            )
        controls["min_years"] = slider(
            "Least years of data", min(15, longest // 2), 0, longest or 1
        )
        controls["max_missing"] = slider("Most missing", 0.2, 0, 1, step=0.01, readout_format=".0%")
        if len(stations) == 1:  # nothing to choose, so another control leads
            controls["station"] = controls.pop("station")
        return controls

    def _redraw(self) -> str:
        if "variable" in self.controls:
            self._name = self.controls["variable"].value
        station, criteria = self.controls["station"].value, Criteria(**self._limits)
        if self._drawn != (self._name, criteria):
            self._draw_network(criteria)
            self._drawn = (self._name, criteria)
        self._calendar.update(self._daily[self._name][station], self._name)
        kept = self._verdict.index[self._verdict["kept"]]
        years, missing, is_kept, why, *_ = self._verdict.loc[station]
        return (
            f"Stations kept (✓): {len(kept)} of {len(self._verdict)}. "
            f"{station} has {years:.1f} years of data and lacks {missing:.1%} of its record: "
            f"{why or 'kept' if is_kept else f'left out ({why})'}."
        )

    def _draw_network(self, criteria: Criteria) -> None:
        shares = self._daily[self._name]
        self._verdict = criteria.judge(shares)
        kept = self._verdict["kept"]
        marked = [f"{code} ✓" if is_kept else code for code, is_kept in kept.items()]
        self._years.draw(by_year(shares).set_axis(marked), self._name)
        if isinstance(self._beside, StationChart):
            title = titled(self._name, "stations kept (others in grey)")
            years = self._verdict["years"].where(kept)
            self._beside.update(self._data, years, title=title, label="Years of data")
        else:
            self._beside.update(shares, self._name)


def _by_station(data: Data, key: str) -> dict[str, object]:
    is_network = isinstance(data, xr.Dataset | xr.DataArray)
    with suppress(InputError):  # one site, or stations with nothing known about them
        if is_network and key in (stations := as_stations(data)):
            return stations[key].dropna().to_dict()
    return {}


def _names(data: Data) -> dict[str, object]:
    return {code: name for code, name in _by_station(data, "name").items() if name != code}


def _has_places(data: Data) -> bool:
    return bool(_by_station(data, "lat").keys() & _by_station(data, "lon").keys())
