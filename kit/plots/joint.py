"""Figures of joint floods."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from bokeh.models import CDSView, ColumnDataSource, GroupFilter, Range1d, Span

from kit.core.errors import InputError
from kit.joint import Chance, LossCurve, Question, SmoothLaw, known_stations
from kit.plots import _style
from kit.plots._lines import lines
from kit.plots._style import BLACK, BLUE, GREY, SKY, VERMILION, Figure

__all__ = ["losses", "peaks", "thinning"]

_LAWS = {"empirical": BLACK, "smooth": BLUE, "independent": GREY}
_PERIOD_LABEL = "Return period (years)"


def peaks(
    law: SmoothLaw, first: str, second: str, *, years: int = 500, seed: int = 0, unit: str = "m³/s"
) -> Figure:
    """Draw flood peaks on record at two stations, over `years` of simulated ones."""
    pair = known_stations([first, second], law.record.peaks.columns)
    chart = PeaksChart(law.simulate(years, seed=seed).peaks, unit, highlight=False)
    chart.update(law.record.peaks, pair, None)
    return chart.figure


def losses(curve: LossCurve, *, unit: str = "cost units") -> Figure:
    """Draw the loss exceedance curves of the year's largest event and of the whole year."""
    table = curve.curve
    ranks = np.unique(np.geomspace(1, len(table), 300).astype(int))
    shown = table.iloc[-ranks[::-1]].set_axis(["Largest event", "Whole year"], axis="columns")
    title = f"Losses over {len(table):,} simulated years"
    return lines(shown, title=title, x_label=_PERIOD_LABEL, y_label=f"Loss ({unit})", log_x=True)


def thinning(table: pd.DataFrame) -> Figure:
    """Draw the share of flood days whose event occurs only once, from `kit.joint.thinning`."""
    if "seen_once" not in table:
        raise InputError("table must come from kit.joint.thinning.")
    title, shares = "Flood days whose event occurs only once", 100 * table[["seen_once"]]
    y_label = "Share of flood days (%)"
    return lines(shares, title=title, x_label="Number of stations", y_label=y_label, markers=True)


class PeaksChart:
    def __init__(self, simulated: pd.DataFrame, unit: str, highlight: bool = True) -> None:
        self._peaks, self._unit = simulated, unit
        self.figure = chart = _style.new_figure(height=400)
        self._simulated = ColumnDataSource()
        self._observed = ColumnDataSource()
        cloud = chart.scatter("x", "y", source=self._simulated, color=SKY, size=4, alpha=0.4)
        dots = chart.scatter("x", "y", source=self._observed, color=BLACK, size=4)
        entries = [("Simulated", cloud), ("On record", dots)]
        self._levels = [
            Span(dimension=side, line_color=VERMILION, line_dash="dashed", visible=highlight)
            for side in ("height", "width")
        ]
        for span in self._levels:
            chart.add_layout(span)
        if highlight:
            yes = CDSView(filter=GroupFilter(column_name="answer", group="yes"))
            marks = chart.scatter(
                "x", "y", source=self._observed, view=yes, color=VERMILION, size=9, marker="diamond"
            )
            entries.append(("Matching", marks))
        _style.add_hover(chart, [dots], [("date", "@date{%F}"), (unit, "@x{0.0}, @y{0.0}")])
        _style.add_legend(chart, entries)
        self._pair: list[str] = []

    def update(self, observed: pd.DataFrame, pair: list[str], question: Question | None) -> None:
        x, y = pair
        if pair != self._pair:
            self._pair = pair
            self._simulated.data = {"x": self._peaks[x].to_numpy(), "y": self._peaks[y].to_numpy()}
            labels = (f"{code} ({self._unit})" for code in pair)
            _style.relabel(self.figure, "Peaks of flood events", *labels)
        matching = question._matches(observed) if question else np.zeros(len(observed), bool)
        self._observed.data = {
            "x": observed[x].to_numpy(),
            "y": observed[y].to_numpy(),
            "date": observed.index.to_numpy(),
            "answer": np.where(matching, "yes", "no").tolist(),
        }
        if question:
            for span, code in zip(self._levels, pair, strict=True):
                span.location = float(question.ranges.loc[code, "lower"])


class AnswersChart:
    """Return periods by the three laws. An infinite one runs off the top, and says so."""

    def __init__(self) -> None:
        axes = {"x_range": list(_LAWS), "y_range": Range1d(0.1, 1000), "y_axis_type": "log"}
        self.figure = chart = _style.new_figure(
            "How rare is it?", "", _PERIOD_LABEL, height=400, **axes
        )
        chart.xaxis.major_label_text_font_size = "13px"
        self._source = source = ColumnDataSource()
        chart.segment("law", "low", "law", "high", source=source, color="colour", line_width=3)
        dots = chart.scatter("law", "period", source=source, color="colour", size=14)
        chart.text(
            "law", "period", "label", source=source, x_offset=11, y_offset=7, text_font_size="12px"
        )
        _style.add_hover(
            chart, [dots], [("return period", "@label"), ("probability", "@probability")]
        )

    def update(self, answers: Mapping[str, Chance]) -> None:
        chances = [answers[law] for law in _LAWS]
        periods = np.array([chance.return_period for chance in chances])
        spans = np.array([c.return_period_interval or [c.return_period] * 2 for c in chances])
        finite = [x for x in (*periods, *spans.flat, 1.0) if np.isfinite(x)]
        bottom, top = 10 ** np.floor(np.log10(min(finite))), 10 ** np.ceil(np.log10(max(finite)))
        self.figure.y_range.update(start=bottom / 1.5, end=top * 4)
        self._source.data = {
            "law": list(_LAWS),
            "colour": list(_LAWS.values()),
            "period": periods.clip(max=top * 3),
            "low": spans[:, 0].clip(max=top * 3),
            "high": spans[:, 1].clip(max=top * 3),
            "label": [_years(period) for period in periods],
            "probability": [f"{chance.probability:.3g} per {chance.per}" for chance in chances],
        }


def _years(period: float) -> str:
    if np.isinf(period):
        return "never"
    return f"{period:,.0f} y" if 100 <= period < 1e5 else f"{period:.3g} y"
