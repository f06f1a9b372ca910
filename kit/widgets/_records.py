"""Widgets on a user's records: their availability, and filling their gaps."""

import math
from contextlib import suppress

import ipywidgets
import numpy as np
import pandas as pd
import xarray as xr

from kit.core.errors import InputError, check_choice, collecting_warnings
from kit.core.origin import observed_only
from kit.core.places import as_stations, names_for, station_code
from kit.core.tables import TableLike, as_table
from kit.core.variables import find_variable, get_variable
from kit.gaps import FEWEST_ROWS, METHODS, RAIN_OPTIONS, Filling, fill, score, time_order, unit_of
from kit.plots import plain, station_map
from kit.plots import quality as charts
from kit.plots.gaps import draw_scatter, draw_series, draw_workings
from kit.quality import Criteria, Data, Selection, availability, by_year, select, summarise
from kit.widgets._explorer import (
    Explorer,
    menu,
    named_options,
    options_slider,
    percent_slider,
    slider,
    table_html,
    text_panel,
)


class AvailabilityExplorer(Explorer):
    """Each station's years and calendar, a map, and the stations that two criteria keep.

    `data` and `variable` are those of `kit.quality.availability`. Without coordinates, the number
    of stations by year replaces the map. The controls are station, variable (if there are
    several), min_years and max_missing.
    """

    def __init__(self, data: Data, variable: str | None = None) -> None:
        self._data, self._result = data, availability(data, variable)
        years = {name: summarise(shares)["years"] for name, shares in self._result.daily.items()}
        self._name = max(years, key=lambda name: years[name].sum())
        self._drawn: tuple | None = None
        longest = math.ceil(max(each.max() for each in years.values()))
        self._names = names_for(data, (code for each in years.values() for code in each.index))
        stations = named_options(years[self._name].index, self._names)
        controls = {"station": menu("Station", stations)}
        if len(years) > 1:
            labels = [(get_variable(name).french, name) for name in years]
            controls["variable"] = menu("Variable", labels, self._name)
        controls["min_years"] = slider(
            "Least years of data", min(15, longest // 2), 0, longest or 1
        )
        controls["max_missing"] = percent_slider("Most missing", 0.2, 0, 1, live=False)
        if len(stations) == 1:  # nothing to choose, so another control leads
            controls["station"] = controls.pop("station")
        super().__init__(controls, [["years", "network"], ["calendar"]])

    @property
    def selection(self) -> Selection:
        """What `kit.quality.select` gives with the current settings."""
        return select(self._data, self._name if find_variable(self._name) else None, **self._limits)

    @property
    def _limits(self) -> dict:
        return {name: self.controls[name].value for name in ("min_years", "max_missing")}

    def _redraw(self) -> str:
        self._name = self._chosen.get("variable", self._name)
        station, criteria = self.controls["station"].value, Criteria(**self._limits)
        if self._drawn != (self._name, criteria):
            self._draw_network(criteria)
            self._drawn = (self._name, criteria)
        calendar = self._draw("calendar", charts.calendar, self._result, station, self._name)
        name = self._names[station]
        calendar.title.text = plain(charts.titled(self._name, f"calendar of {name}"))
        kept = self._verdict.index[self._verdict["kept"]]
        years, missing, is_kept, why, *_ = self._verdict.loc[station]
        return (
            f"Stations kept (✓): {len(kept)} of {len(self._verdict)}. "
            f"{name} has {years:.1f} years of data and lacks {missing:.1%} of its record: "
            f"{why or 'kept' if is_kept else f'left out ({why})'}."
        )

    def _draw_network(self, criteria: Criteria) -> None:
        shares = self._result.daily[self._name]
        self._verdict = criteria.judge(shares)
        kept = self._verdict["kept"]
        marked = [self._names[code] + (" ✓" if is_kept else "") for code, is_kept in kept.items()]
        table = self._draw("years", charts.draw_years, by_year(shares).set_axis(marked), self._name)
        if _by_station(self._data, "lat").keys() & _by_station(self._data, "lon").keys():
            title = charts.titled(self._name, "stations kept (others in grey)")
            years = self._verdict["years"].where(kept)
            self._draw(
                "network", station_map, self._data, years, title=title, label="Years of data"
            )
        else:
            self._draw("network", charts.stations_by_year, self._result, self._name)
        self._charts["network"].height = table.height


def _by_station(data: Data, key: str) -> dict[str, object]:
    is_network = isinstance(data, xr.Dataset | xr.DataArray)
    with suppress(InputError):  # one site, or stations with nothing known about them
        if is_network and key in (stations := as_stations(data)):
            return stations[key].dropna().to_dict()
    return {}


_TITLES = {"Regression": "regression", "PCA": "pca", "Expectation": "expectation"}
_RAIN_TITLES = ("Matched by rank", "Logarithms (published)", "Plain regression")
_SETTINGS = {
    "regression": ("neighbours", "seasonal", "rain"),
    "pca": ("components", "iterations"),
    "expectation": ("threshold", "nevd"),
}


class GapFillingExplorer(Explorer):
    """Hide a block at one station, fill it, and compare the methods with the truth.

    The controls are station, method, length and position (of the block), then the method's own
    settings, named as in `kit.gaps.fill`. A setting of 0 leaves the choice to the kit.

    Attributes
    ----------
    scores : pandas.DataFrame
        The three methods on the current block, scored as in `kit.gaps.CrossValidation`.
    """

    def __init__(
        self,
        table: TableLike,
        variable: str,
        *,
        station: str | None = None,
        method: str = "regression",
    ) -> None:
        frame = observed_only(as_table(table, variable, check="any unit"))
        frame = frame.iloc[time_order(frame.index)]
        frame = frame.loc[:, frame.count() >= 2 * FEWEST_ROWS]
        self._names = names_for(table, frame.columns)
        self._table = frame.rename(columns=self._names)
        if self._table.shape[1] < 2:
            raise InputError(
                f"Two stations with {2 * FEWEST_ROWS} values each are needed, to hide one and "
                "rebuild it from the other. Add stations to the table."
            )
        self._variable = get_variable(variable)
        self._block: tuple = ()
        self._scores: dict[str, dict[str, float]] = {}
        self._panel = text_panel()
        station = frame.count().idxmax() if station is None else station_code(station, self._names)
        controls = self._block_controls(station, method) | self._setting_controls()
        super().__init__(controls, [["series"], ["scatter", "workings"]], below=[self._panel])

    @property
    def scores(self) -> pd.DataFrame:
        return pd.DataFrame.from_dict(self._scores, orient="index").rename_axis("method")

    def _block_controls(self, station: str, method: str) -> dict[str, ipywidgets.Widget]:
        half = int(self._table.count().max()) // 2
        lengths = [n for n in (1, 2, 3, 5, 10, 30, 90, 180, 365, 730, 1096, 1826) if n <= half]
        record = self._table[self._names[station]].count()
        start = max(n for n in lengths if n <= min(record / 4, 180))
        return {
            "station": menu("Station", named_options(self._names, self._names), station),
            "method": menu("Method", _TITLES, check_choice("method", method, METHODS)),
            "length": options_slider("Values hidden", start, lengths, live=False),
            "position": percent_slider("Place in the record", 0.5, 0, 1, 0.05, live=False),
        }

    def _setting_controls(self) -> dict[str, ipywidgets.Widget]:
        others = self._table.shape[1] - 1
        controls = {
            "neighbours": slider("Most neighbours", min(others, 10), 1, min(others, 20)),
            "components": slider("Components", 0, 0, min(others, 20)),
            "iterations": slider("Most iterations", 50, 1, 100),
            "threshold": slider("Least correlation", 0.6, 0, 0.95, step=0.05),
            "nevd": slider("NEVD (0: best)", 0, 0, 200),
        }
        if self._variable.name == "pr":
            controls["rain"] = menu("Rain", list(zip(_RAIN_TITLES, RAIN_OPTIONS, strict=True)))
        elif not self._variable.is_amount:
            controls["seasonal"] = ipywidgets.Checkbox(True, description="Follow the seasons")
        return controls

    def _redraw(self) -> str:
        code, method = self._values("station", "method")
        station = self._names[code]
        for owner, names in _SETTINGS.items():
            for name in self.controls.keys() & names:
                self.controls[name].layout.display = None if owner == method else "none"
        rows = self._hidden_rows(station)
        if self._block != (station, rows[0], len(rows)):
            self._score_others(station, rows, method)
            self._block = (station, rows[0], len(rows))
        filling = self._fill(station, rows, method)
        truth, estimate = self._table[station], np.full(len(self._table), np.nan)
        hidden, rebuilt = truth.to_numpy()[rows], self._rebuilt(filling, station, rows)
        self._scores[method] = scores = score(hidden, rebuilt, self._variable)
        margin = max(len(rows) // 10, 5)
        window = slice(max(rows[0] - margin, 0), rows[-1] + margin + 1)
        estimate[rows] = rebuilt
        title = f"{station}: {len(rows):,} values hidden, then filled"
        shown = truth.iloc[window], pd.Series(estimate[window])
        self._draw("series", draw_series, *shown, title, self._variable, "Estimated")
        title = "Estimates against the truth"
        self._draw("scatter", draw_scatter, hidden, rebuilt, title, self._variable)
        self._draw("workings", draw_workings, filling, station)
        self._panel.value = table_html(self.scores.round(3))
        if not scores["filled"]:
            return "Nothing could be filled: no usable neighbour was observed during this block."
        return (
            f"{scores['filled']:.0%} of the block is filled, with a typical error (RMSE) of "
            f"{scores['rmse']:.2f} {unit_of(self._variable)}."
        ) + "".join(f" Components kept: {k}." for k in filling.history["components"].head(1))

    def _fill(self, station: str, rows: np.ndarray, method: str) -> Filling:
        masked = self._table.copy()
        masked.iloc[rows, masked.columns.get_loc(station)] = np.nan
        masked = masked[self._table[station].notna()]  # so that only the block is filled
        settings = {name: x for name, x in self._chosen.items() if name in _SETTINGS[method]}
        settings |= {n: None for n in ("components", "nevd") if settings.get(n) == 0}
        return fill(masked, self._variable.name, method, stations=station, **settings)

    def _rebuilt(self, filling: Filling, station: str, rows: np.ndarray) -> np.ndarray:
        start = self._table[station].iloc[: rows[0]].count()
        return filling.values[station].to_numpy()[start : start + len(rows)]

    def _score_others(self, station: str, rows: np.ndarray, shown: str) -> None:
        """Score the methods that are not on show. Their warnings and errors wait until they are."""
        hidden = self._table[station].to_numpy()[rows]
        for method in METHODS:
            rebuilt = np.full(len(rows), np.nan)
            if method != shown:
                with collecting_warnings(), suppress(InputError):
                    rebuilt = self._rebuilt(self._fill(station, rows, method), station, rows)
            self._scores[method] = score(hidden, rebuilt, self._variable)

    def _hidden_rows(self, station: str) -> np.ndarray:
        rows = np.flatnonzero(self._table[station].notna())
        length = self.controls["length"].value
        if 2 * length > len(rows):
            raise InputError(f"{station} has only {len(rows):,} values. Hide half of them at most.")
        start = round(self.controls["position"].value * (len(rows) - length))
        return rows[start : start + length]
