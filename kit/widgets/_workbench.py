"""The breakpoint workbench, and its guesses: each a slider, a date field and a line to drag."""

from collections.abc import Callable, Collection, Iterable
from functools import partial
from html import escape
from typing import Any

import ipywidgets
import numpy as np
import pandas as pd
from bokeh.events import Tap
from bokeh.models import Span

from kit.core.errors import InputError, check_choice, naming_stations
from kit.core.places import names_for, station_code
from kit.core.saving import PathLike
from kit.core.tables import TableLike
from kit.homogeneity import (
    MOST_KNOTS,
    BrokenLine,
    Cluster,
    Comparison,
    Decisions,
    DecisionsLike,
    Review,
    Rows,
    Score,
    is_factor,
    score,
)
from kit.plots import ORANGE, Figure, Layer, new_figure, plain
from kit.plots import homogeneity as charts
from kit.plots.homogeneity import milliseconds
from kit.widgets._explorer import Explorer, table_html, text_panel, wrapping_row

_BUTTONS = {
    "add": ("Add a guess", "plus", "Add a guess where a break remains, or the line fits worst"),
    "suggest": ("Suggest", "magic", "Replace the guesses by those of the automatic test"),
    "accept": ("Accept", "check", "Record these breaks for this station"),
    "undo": ("Undo", "undo", "Take back the last decision"),
    "next": ("Next station", "arrow-right", "Go to the worst station not yet reviewed"),
}
_TOOLS = "box_zoom,reset,save"
_RECENT = ("the last long period", "recent")
_LINE = '<div style="line-height:1.5">{}</div>'
_TRAINING = _LINE.format("<b>Training.</b> Accept to see your score, and the true dates as stars.")
_DATE_FORMS = {"day": "%Y-%m-%d", "month": "%Y-%m", "year": "%Y"}
_A_SEASON = pd.Timedelta(92, "D")
_HINT = "Click on the curve to add a guess, and drag a dashed line or its slider to move one."


class BreakWorkbench(Explorer):
    """Place, fit and accept the breaks of a network, one station at a time, worst first.

    A time line shows the breaks of the whole network, and the dates on which they cluster.

    Parameters
    ----------
    table, variable
        Daily, monthly or annual values, with or without gaps.
    path : optional
        A CSV that receives the decisions after each accept. If it exists, work resumes from it.
    answer_key : DataFrame, optional
        The true breaks, such as ``kit.datasets.training_network().breaks``. Each accept is then
        marked against them.
    method : {"joint", "waves"}
        The reference: each station's best neighbours, themselves corrected; or, as published, the
        mean of the complete stations, which are then listed first.
    reference_stations : list of str, optional
        With "waves", the stations whose mean is the reference.
    station : str, optional
        The station to open on, by its code or its name.
    made_from : str, optional
        What the data are, to be written in the file at `path`.

    Examples
    --------
    >>> import kit
    >>> tx = kit.datasets.training_network().weather["tasmax"]
    >>> workbench = BreakWorkbench(tx, "Tx")
    >>> workbench.controls["accept"].click()
    >>> len(kit.homogeneity.homogenise(tx, "Tx", breaks=workbench.breaks).breaks)
    1
    """

    def __init__(
        self,
        table: TableLike,
        variable: str,
        *,
        path: PathLike | None = None,
        answer_key: DecisionsLike | None = None,
        method: str = "joint",
        reference_stations: Iterable[str] | None = None,
        station: str | None = None,
        made_from: str | None = None,
    ) -> None:
        self._review = review = Review(table, variable, method, path, reference_stations, made_from)
        if not review.ranking("mean"):
            raise InputError(
                "No station can be compared with another: that takes two well-correlated stations "
                "with 3 years in common (8, for annual values). Add nearer or longer series."
            )
        self._key = None if answer_key is None else review.own(answer_key, "answer_key").breaks
        self._names = names_for(table, review.record.stations)
        if station is not None:
            station = station_code(station, self._names)
            check_choice("station", station, review.ranking("mean"))
        self._wanted = station
        self._proposal: Rows | None = None
        self._opened: tuple[str, str] | None = None
        self._chart = self._draw(
            "curve", new_figure, x_axis_type="datetime", height=350, tools=_TOOLS
        )
        self._chart.toolbar.active_drag = None
        self._crowded = text_panel()
        self._guesses = Guesses(self._chart, lambda x: self._attempt(partial(self._refitted, x)))
        self._table, self._marks, self._progress = text_panel(), text_panel(), text_panel()
        super().__init__(self._make_controls(), [["curve"], ["after"], ["timeline"]])
        self._arrange()

    @property
    def breaks(self) -> pd.DataFrame:
        """The accepted breaks, which ``homogenise(table, variable, breaks=...)`` replays."""
        return self._review.decisions.breaks.copy()

    @property
    def decisions(self) -> Decisions:
        """The accepted breaks, with the stations that were reviewed."""
        return self._review.decisions

    @property
    def score(self) -> Score | None:
        """The marks of the stations reviewed so far, if there is an answer key."""
        if self._key is None:
            return None
        due = self._key.merge(self.decisions.reviewed)
        return score(self.decisions, due, self._review.variable.name)

    def _make_controls(self) -> dict[str, ipywidgets.Widget]:
        guesses = self._guesses
        controls = {f"guess{n}": slider for n, slider in enumerate(guesses.sliders, 1)}
        controls |= {f"date{n}": field for n, field in enumerate(guesses.fields, 1)}
        controls |= {f"remove{n}": button for n, button in enumerate(guesses.removers, 1)}
        controls["station"] = ipywidgets.Dropdown(description="Station", layout={"width": "360px"})
        controls["kind"] = ipywidgets.ToggleButtons(
            options=[(kind.capitalize(), kind) for kind in self._review.kinds],
            style={"button_width": "90px"},
            layout={"width": "auto", "display": None if len(self._review.kinds) > 1 else "none"},
        )
        controls["period"] = ipywidgets.Dropdown(
            options=[_RECENT], description="Keep", layout={"width": "250px"}
        )
        controls["move"] = ipywidgets.Checkbox(
            True,
            description="Fit the dates",
            tooltip="Untick to keep dates known from the station's history",
            indent=False,
            layout={"width": "130px"},
        )
        actions = (self._add, self._suggest, self._accept, self._undo, self._next)
        for (name, (label, icon, tip)), action in zip(_BUTTONS.items(), actions, strict=True):
            controls[name] = self._button(
                label, partial(self._refitted, action), icon=icon, tooltip=tip
            )
        controls["accept"].button_style = "primary"
        return controls

    def _arrange(self) -> None:
        controls = self.controls
        for control in (*self._guesses.sliders, controls["station"], controls["period"]):
            control.style.description_width = "60px"
        self._progress.layout.margin = "0 0 0 12px"
        # A fixed height keeps the curve still under the pointer when the message changes.
        self._banner.layout.min_height = "52px"
        notes = ipywidgets.VBox(
            [self._table, self._marks], layout={"flex": "0 1 440px", "padding": "0 0 0 12px"}
        )
        self._results.children = (
            wrapping_row([self._canvases["curve"]]),
            self._guesses.box,
            wrapping_row([controls[name] for name in _BUTTONS]),
            wrapping_row([controls["period"], controls["move"]]),
            wrapping_row([self._canvases["after"], notes]),
            wrapping_row([self._canvases["timeline"]]),
            self._crowded,
        )
        top = wrapping_row([controls["station"], controls["kind"], self._progress])
        self.children = (top, self._banner, self._results)

    def _run(self, action: Callable[[], str | None]) -> None:
        with naming_stations(self._names):
            super()._run(action)

    def _refitted(self, change: Callable[[], str | None]) -> str:
        news, usual = change(), self._refit()
        return news or usual

    def _redraw(self) -> str:
        station, kind = self._values("station", "kind")
        if self._opened is None:
            self._open(self._wanted or self._waiting(kind)[0], kind)
            if not self._guesses.dates:
                self._guesses.place([self._farthest(self._comparison.cumulated)])
        elif (station, kind) != self._opened:
            self._open(station, kind)
        else:
            self._guesses.read_controls()
        return self._refit()

    def _open(self, station: str, kind: str) -> None:
        """Show a station with its accepted breaks, or with a first guess if it needs one."""
        review = self._review
        if station not in review.ranking(kind):
            station = self._waiting(kind)[0]
        self._comparison = comparison = review.comparison(station, kind)
        self._opened = (station, kind)
        title = self._draw("curve", charts.draw_residuals, comparison).title
        title.text = title.text.replace(f" at {plain(station)} ", f" at {plain(self._name)} ")
        self._guesses.set_record(comparison._pair.dates, comparison._pair.step)
        accepted = review.accepted(station, kind)
        dates = list(accepted["date"])
        if station not in review.decisions.stations(kind) and comparison.suggest():
            dates = [self._farthest(comparison.cumulated)]
        self._guesses.place(dates)
        self.controls["kind"].value = kind
        # Accepted dates are shown as they are, even if they were not the line's own choice.
        fitted = comparison.fit(self._guesses.dates).dates if len(accepted) else dates
        self.controls["move"].value = fitted == dates
        kept = int((accepted["side"] == "before").sum())
        self._offer_periods(len(dates), kept if len(accepted) else "recent")
        self._show_decisions()

    def _refit(self) -> str:
        guesses, controls = self._guesses, self.controls
        guesses.show()
        controls["add"].disabled = guesses.is_full
        controls["accept"].description = "Accept" if guesses.dates else "Accept: no break"
        self._proposal = None
        self._line = line = self._comparison.fit(guesses.dates, move=controls["move"].value)
        self._offer_periods(len(line.dates), controls["period"].value)
        self._proposal = self._review.proposal(line, controls["period"].value)
        charts.add_broken_line(self._chart, line)
        outcome, advice = _outcome(line, self._proposal)
        after = self._draw("after", charts.draw_residuals, line.corrected, outcome)
        charts.mark_remaining(after, line._remaining)
        after.height, after.toolbar_location, after.below[1].visible = 250, None, False
        form = _DATE_FORMS[self._comparison._pair.step]
        table = _proposal_html(self._proposal, guesses.dates, form, line._spare)
        self._table.value = self._standing(self._proposal, form) + table + _LINE.format(advice)
        self._review.check_proposal(*self._current, self._proposal)
        return _verdict(self._comparison, self._name)

    def _standing(self, proposal: Rows, form: str) -> str:
        """Corrections are worked out afresh, and change as the neighbours are corrected."""
        station, kind = self._current
        if station not in self._review.decisions.stations(kind):
            return ""
        saved = _listed(self._review.accepted(station, kind).to_dict("records"), form)
        if saved == _listed(proposal, form):
            return _LINE.format("<b>✓ This is the decision that you accepted.</b>")
        return _LINE.format(
            f"<b>This is a new proposal.</b> Until you accept it, your decision stays: {saved}."
        )

    def _offer_periods(self, breaks: int, kept: int | str) -> None:
        numbered = [(f"period {n + 1} of {breaks + 1}", n) for n in range(breaks + 1)]
        menu, options = self.controls["period"], (_RECENT, *numbered)
        if menu.options != options:
            menu.options = options
        menu.value = kept if kept in range(breaks + 1) else "recent"

    def _show_decisions(self) -> None:
        review, (station, kind) = self._review, self._current
        ranking, done = review.ranking(kind), review.decisions.stations(kind)
        breaks = review.decisions.breaks
        counts = breaks["station"][breaks["kind"] == kind].value_counts()
        self.controls["station"].options = [
            (_station_label(self._names[x], height, counts.get(x, 0) if x in done else None), x)
            for x, height in ranking.items()
        ]
        self.controls["station"].value = station
        self.controls["undo"].disabled = not review.can_undo
        self._progress.value = _progress(ranking, done, review.record.stations)
        everyone, shared = review.network_breaks(kind)
        everyone["station"] = everyone["station"].map(self._names)
        dates = review.record.dates
        self._draw("timeline", charts.draw_timeline, dates, everyone, shared, self._name)
        self._crowded.value = _clusters_html(shared)
        if self._key is not None and (marks := self.score):
            key = self._key[(self._key["station"] == station) & (self._key["kind"] == kind)]
            charts.mark_true_dates(self._chart, list(key["date"]) if station in done else [])
            shown = (station, kind) if station in done else None
            marked = _score_html(marks, shown, review.record.by_factor)
            self._marks.value = marked if len(review.decisions.reviewed) else _TRAINING

    @property
    def _current(self) -> tuple[str, str]:
        assert self._opened
        return self._opened

    @property
    def _name(self) -> str:
        return self._names[self._current[0]]

    def _waiting(self, kind: str) -> list[str]:
        """The stations, worst first, with those already reviewed at the end."""
        ranking, done = self._review.ranking(kind), self._review.decisions.stations(kind)
        if not ranking:
            raise InputError(f"No station has enough values to compare its {kind}.")
        return sorted(ranking, key=done.__contains__)

    def _farthest(self, curve: pd.Series) -> pd.Timestamp:
        return curve.index[np.abs(curve.to_numpy()[:-1]).argmax() + 1]

    def _add(self) -> None:
        left = self._comparison.cumulated - self._line.line
        self._guesses.place([*self._guesses.dates, self._line._remaining or self._farthest(left)])

    def _suggest(self) -> str:
        self._guesses.place(self._comparison.suggest())
        self.controls["move"].value = True
        return f"The automatic test finds {_counted(len(self._guesses.dates))} here."

    def _accept(self) -> str | None:
        if self._proposal is None:
            return None
        review, (station, kind) = self._review, self._current
        review.accept(station, kind, self._proposal)
        self._show_decisions()
        saved = f", and saved in {review.path}" if review.path else ""
        return f"Accepted for {self._name}: {_counted(len(self._proposal))}{saved}."

    def _undo(self) -> str | None:
        if not self._review.can_undo:
            return None
        station, kind = self._review.undo()
        self._open(station, kind)
        return f"The last decision on {self._name} was taken back."

    def _next(self) -> str | None:
        station, kind = self._current
        names, done = list(self._review.ranking(kind)), self._review.decisions.stations(kind)
        place = 0 if station in done else names.index(station) + 1
        waiting = [name for name in names[place:] + names[:place] if name not in done]
        if not waiting:
            return "Every station has been reviewed. Well done!"
        self._open(waiting[0], kind)
        return None


def _station_label(station: str, departure: float, breaks: int | None) -> str:
    """`breaks` is None for a station not yet reviewed."""
    if breaks is None:
        return f"{station}  ({departure:.1f} × the ellipse)"
    return f"✓ {station}  ({_counted(breaks)})"


def _progress(listed: Collection[str], done: set[str], stations: Collection[str]) -> str:
    left_out = len(stations) - len(listed)
    rest = f" ({left_out} more cannot be compared)" if left_out else ""
    return f"{len(done.intersection(listed))} of {len(listed)} reviewed{rest}"


def _counted(breaks: int) -> str:
    return {0: "no break", 1: "1 break"}.get(breaks, f"{breaks} breaks")


def _verdict(comparison: Comparison, station: str) -> str:
    if len(comparison._suggested_rows):
        return f"{station} is not homogeneous: its curve bends more than chance allows. {_HINT}"
    return f"{station} passes for homogeneous: chance alone can draw such a curve. {_HINT}"


def _outcome(line: BrokenLine, rows: Rows) -> tuple[str, str]:
    """The title of the corrected curve, and what to do about it."""
    form = _DATE_FORMS["year" if line.comparison._pair.step == "year" else "month"]
    if line._remaining is not None:
        near = f"near {line._remaining:{form}}"
        return f"A break remains {near}", (
            f"<b>A break remains {near}</b>, at the vertical line. Add a guess there, or move one. "
            "The corrections will then change."
        )
    if spare := [f"{line.dates[place]:{form}}" for place in line._spare]:
        excess = "one guess too many" if len(spare) == 1 else f"{len(spare)} guesses too many"
        return f"After correction: {excess}", (
            f"<b>{excess.capitalize()}.</b> The test finds no break near {', '.join(spare)}. "
            "Keep a doubtful date only if the station's history confirms it."
        )
    loose = [
        f"{step:{form}}"
        for place, step in line._steps.items()
        if abs(step - rows[place]["date"]) > _A_SEASON and _may_be_nothing(rows[place])
    ]
    advice = (
        f"The test confirms a break, but dates it {', '.join(loose)}: this makes the margin wide. "
        "To use its dates, press <b>Suggest</b> and untick <b>Fit the dates</b>."
    )
    return "After correction: no break left", advice if loose else ""


def _may_be_nothing(row: dict[Any, Any]) -> bool:
    return (
        row["correction_low"] <= is_factor(row["variable"], row["kind"]) <= row["correction_high"]
    )


def _listed(rows: Rows, form: str) -> str:
    breaks = (
        f"{_size(row['correction'], is_factor(row['variable'], row['kind']))} "
        f"{row['side']} {row['date']:{form}}"
        for row in rows
    )
    return ", ".join(breaks) or "no break"


def _proposal_html(rows: Rows, guesses: list[pd.Timestamp], form: str, spare: list[int]) -> str:
    if not rows:
        return _LINE.format("No guess. Accept to record that this station has no break.")
    factor = is_factor(rows[0]["variable"], rows[0]["kind"])
    # Guesses that are taken as they are give one break when they coincide.
    origins = sorted(guesses) if len(guesses) == len(rows) else [row["date"] for row in rows]
    cells = [
        {
            "Guess": f"{guess:{form}}",
            "Fitted": f"{row['date']:{form}}",
            "Correction": f"{_size(row['correction'], factor)} {row['side']}",
            "95% margin": "doubtful" if place in spare else _margin(row, factor),
        }
        for place, (guess, row) in enumerate(zip(origins, rows, strict=True))
    ]
    return f'<div style="white-space:nowrap">{table_html(pd.DataFrame(cells), index=False)}</div>'


def _score_html(everything: Score, shown: tuple[str, str] | None, factor: bool) -> str:
    """The running score, then the marks of the station and kind `shown`."""
    headline = _LINE.format(f"<b>Your score.</b> {escape(everything._describe()[0])}")
    if shown is None:
        return headline
    rows = [r for r in everything.summary.to_dict("records") if (r["station"], r["kind"]) == shown]
    lines = [_mark(row, factor or row["kind"] == "variance") for row in rows]
    return headline + "".join(map(_LINE.format, lines or ["✓ Right: no break here."]))


def _clusters_html(shared: list[Cluster]) -> str:
    advice = (
        "Look in the stations' history for those that changed then, and review them first: untick "
        "<b>Fit the dates</b>, and type the date."
    )
    return "".join(_LINE.format(f"⚠ {escape(str(cluster.message))} {advice}") for cluster in shared)


def _mark(row: dict[Any, Any], factor: bool) -> str:
    if row["outcome"] == "false alarm":
        return f"✗ False alarm: nothing happened near {row['date']:%Y-%m-%d}."
    truth = f"{row['true_date']:%Y-%m-%d}, {_size(row['true_correction'], factor)}"
    if row["outcome"] == "missed":
        return f"✗ Missed: {truth}."
    yours = f"{_size(row['correction'], factor)}, {abs(row['days_off']):.0f} days off"
    return f"✓ {truth}. Yours: {yours}."


def _size(correction: float, factor: bool) -> str:
    return f"× {correction:.3f}" if factor else f"{correction:+.2f} °C"


def _margin(row: dict[Any, Any], factor: bool) -> str:
    low, high = row["correction_low"], row["correction_high"]
    return f"± {(high - low) / 2:.{3 if factor else 2}f}"


# A tap this near a guess, as a share of the record, moves it instead of adding another.
_NEAR = 0.03
# Few enough for one step of a slider to be seen on the figure.
_MOST_MARKS = 130
_GUESS_STYLE = {"line_color": ORANGE, "line_width": 3, "line_dash": "dashed"}
_SLIDER = {"readout": False, "layout": {"width": "100%"}}
_FIELD = {"width": "135px", "flex": "none"}
_REMOVER = {"icon": "times", "tooltip": "Remove this guess", "layout": _FIELD | {"width": "32px"}}
Act = Callable[[Callable[[], None]], None]


class Guesses:
    """`dates` are exact, as their fields show them; a slider shows the nearest of its marks.

    Every gesture goes through `act`, which runs the change and then refits.
    """

    def __init__(self, chart: Figure, act: Act) -> None:
        self.dates: list[pd.Timestamp] = []
        self.sliders = [
            ipywidgets.SelectionSlider(options=[""], description=f"Guess {n + 1}", **_SLIDER)
            for n in range(MOST_KNOTS)
        ]
        self.removers = [ipywidgets.Button(**_REMOVER) for _ in self.sliders]
        self.fields = [ipywidgets.DatePicker(layout=_FIELD) for _ in self.sliders]
        parts = zip(self.sliders, self.fields, self.removers, strict=True)
        self._rows = [ipywidgets.HBox(row) for row in parts]
        self.box = ipywidgets.VBox(self._rows)
        self._spans = [
            Span(dimension="height", editable=True, **_GUESS_STYLE) for _ in self.sliders
        ]
        self._act = act
        self._shown: list[tuple[pd.Timestamp, pd.Timestamp]] = []
        self._marks = pd.DatetimeIndex([])
        self._first = self._last = pd.Timestamp(0)
        for place, (span, remover) in enumerate(zip(self._spans, self.removers, strict=True)):
            chart.add_layout(span)
            span.on_change("location", partial(self._dragged, place))
            remover.on_click(partial(self._removed, place))
        chart.on_event(Tap, self._tapped)
        Layer(chart, "key", x=[np.nan], y=[np.nan]).line(label="Guesses", **_GUESS_STYLE)

    @property
    def is_full(self) -> bool:
        return len(self.dates) == MOST_KNOTS

    def set_record(self, dates: pd.DatetimeIndex, step: str) -> None:
        """Make the sliders span these dates."""
        self._first, self._last = dates[1], dates[-1]
        unit = "M8[Y]" if step == "year" else "M8[M]"
        ends = dates[[1, -1]].to_numpy().astype(unit)
        marks = np.append(np.arange(*ends), ends[1])
        marks = marks[marks > dates[0]]  # a first period of one day could be dry
        self._marks = pd.DatetimeIndex(marks[:: -(-len(marks) // _MOST_MARKS)].astype("M8[s]"))
        self._options = tuple(zip(self._marks.strftime("%Y-%m"), self._marks, strict=True))
        self._shown = []

    def place(self, dates: Iterable[pd.Timestamp]) -> None:
        self.dates = [self._inside(date) for date in sorted(dates)][:MOST_KNOTS]

    def read_controls(self) -> None:
        for place, (mark, date) in enumerate(self._shown):
            typed = self.fields[place].value
            if self.sliders[place].value != mark:
                self.dates[place] = self._inside(self.sliders[place].value)
            # A year passes through 1, 19 and 198 while it is typed: those are left alone.
            elif typed and typed != date.date() and typed.year >= 1000:
                self.dates[place] = self._inside(pd.Timestamp(typed).as_unit("s"))
                self.fields[place].value = self.dates[place].date()

    def show(self) -> None:
        """Bring the sliders, the fields and the lines to `dates`."""
        before = [date for _, date in self._shown]
        self._shown = [(self._marks[abs(self._marks - date).argmin()], date) for date in self.dates]
        for place, (row, span) in enumerate(zip(self._rows, self._spans, strict=True)):
            span.visible = place < len(self.dates)
            row.layout.display = None if span.visible else "none"
        for place, (mark, date) in enumerate(self._shown):
            slider, span = self.sliders[place], self._spans[place]
            if slider.options != self._options:
                slider.options = self._options
            slider.value = mark
            if before[place : place + 1] != [date]:
                self.fields[place].value = date.date()
            # A line being dragged is already there; setting it would pull against the hand.
            if span.location is None or self._date_at(span.location) != date:
                span.location = milliseconds(date)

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
