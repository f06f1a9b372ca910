"""The workbench's guesses, each a slider under the figure and a line that can be dragged on it."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import ipywidgets
import numpy as np
import pandas as pd
from bokeh.events import Tap
from bokeh.models import LegendItem, Span

from kit.homogeneity._broken_line import MOST_KNOTS
from kit.plots._style import ORANGE
from kit.plots.homogeneity import ResidualChart, milliseconds

# A tap this near a guess, as a share of the record, moves it instead of adding another.
_NEAR = 0.03
_GUESS_STYLE = {"line_color": ORANGE, "line_width": 3, "line_dash": "dashed"}
Act = Callable[[Callable[[], None]], None]


class Guesses:
    """`dates` are exact; sliders show the month or year that holds them.

    Every gesture goes through `act`, which runs the change and then refits.
    """

    def __init__(self, chart: ResidualChart, act: Act) -> None:
        self.dates: list[pd.Timestamp] = []
        self.sliders = [_slider(number) for number in range(1, MOST_KNOTS + 1)]
        self.removers = [_remover() for _ in self.sliders]
        self._rows = [
            ipywidgets.HBox(pair) for pair in zip(self.sliders, self.removers, strict=True)
        ]
        self.box = ipywidgets.VBox(self._rows)
        self._spans = [_span() for _ in self.sliders]
        self._act = act
        self._shown: list[pd.Timestamp] = []
        self._marks = pd.DatetimeIndex([])
        self._first = self._last = pd.Timestamp(0)
        for place, (span, remover) in enumerate(zip(self._spans, self.removers, strict=True)):
            chart.figure.add_layout(span)
            span.on_change("location", partial(self._dragged, place))
            remover.on_click(partial(self._removed, place))
        chart.figure.on_event(Tap, self._tapped)
        key = chart.figure.line([], [], **_GUESS_STYLE)
        chart.legend.items.insert(1, LegendItem(label="Guesses", renderers=[key]))

    @property
    def is_full(self) -> bool:
        return len(self.dates) == MOST_KNOTS

    def set_record(self, dates: pd.DatetimeIndex, step: str) -> None:
        """Make the sliders span these dates."""
        self._first, self._last = dates[1], dates[-1]
        unit, form = ("M8[Y]", "%Y") if step == "year" else ("M8[M]", "%b %Y")
        ends = dates[[1, -1]].to_numpy().astype(unit)
        self._marks = pd.DatetimeIndex(np.arange(ends[0], ends[1] + 1).astype("M8[s]"))
        self._options = tuple(zip(self._marks.strftime(form), self._marks, strict=True))

    def place(self, dates: Iterable[pd.Timestamp]) -> None:
        self.dates = [self._inside(date) for date in sorted(dates)][:MOST_KNOTS]

    def read_sliders(self) -> None:
        for place, shown in enumerate(self._shown[: len(self.dates)]):
            if self.sliders[place].value != shown:
                self.dates[place] = self._inside(self.sliders[place].value)

    def show(self) -> None:
        """Bring the sliders and the lines to `dates`."""
        self._shown = [self._marks[self._marks.searchsorted(d, "right") - 1] for d in self.dates]
        for place, (row, span) in enumerate(zip(self._rows, self._spans, strict=True)):
            used = place < len(self.dates)
            row.layout.display = None if used else "none"
            span.visible = used
            if used:
                slider = self.sliders[place]
                if slider.options != self._options:
                    slider.options = self._options
                slider.value = self._shown[place]
                # A line being dragged is already there; setting it would pull against the hand.
                if span.location is None or self._date_at(span.location) != self.dates[place]:
                    span.location = milliseconds(self.dates[place])

    def _inside(self, date: pd.Timestamp) -> pd.Timestamp:
        return min(max(date, self._first), self._last)

    @staticmethod
    def _date_at(location: float) -> pd.Timestamp:
        return pd.Timestamp(np.datetime64(round(location / 86_400_000), "D")).as_unit("s")

    def _dragged(self, place: int, _attribute: str, _old: Any, location: float) -> None:
        date = self._date_at(location)
        if place < len(self.dates) and date != self.dates[place]:
            self._act(partial(self.dates.__setitem__, place, self._inside(date)))

    def _removed(self, place: int, _button: Any) -> None:
        self._act(partial(self.place, self.dates[:place] + self.dates[place + 1 :]))

    def _tapped(self, event: Tap) -> None:
        date, reach = self._date_at(event.x), _NEAR * (self._last - self._first)
        if not self._first - reach <= date <= self._last + reach:
            return
        others = sorted(self.dates, key=lambda guess: abs(guess - date))
        if others and (self.is_full or abs(others[0] - date) < reach):
            others.pop(0)
        self._act(partial(self.place, [*others, date]))


def _slider(number: int) -> ipywidgets.SelectionSlider:
    return ipywidgets.SelectionSlider(
        options=[""], description=f"Guess {number}", layout={"width": "100%"}
    )


def _remover() -> ipywidgets.Button:
    layout = {"width": "32px", "flex": "none"}
    return ipywidgets.Button(icon="times", tooltip="Remove this guess", layout=layout)


def _span() -> Span:
    return Span(dimension="height", editable=True, visible=False, **_GUESS_STYLE)
