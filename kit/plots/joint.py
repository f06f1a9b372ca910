"""Figures of joint floods."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from kit.core.errors import InputError
from kit.core.places import station_code
from kit.joint import Chance, FloodRecord, LossCurve, Question, SmoothLaw, in_years, known_stations
from kit.plots._drawing import (
    BLACK,
    BLUE,
    GREY,
    SKY,
    VERMILION,
    Figure,
    Layer,
    new_figure,
)
from kit.plots._series import lines

__all__ = ["losses", "peaks", "thinning"]

_LAWS = {"empirical": BLACK, "smooth": BLUE, "independent": GREY}
_PERIOD_LABEL = "Return period (years)"


def peaks(
    law: SmoothLaw, first: str, second: str, *, years: int = 500, seed: int = 0, unit: str = "m³/s"
) -> Figure:
    """Draw flood peaks on record at two stations, over `years` of simulated ones."""
    names = law.record._names
    pair = [station_code(x, names) if names else x for x in (first, second)]
    codes = known_stations(pair, law.record.peaks.columns)
    return draw_peaks(law.record, law.simulate(years, seed=seed).peaks, codes, unit)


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


def draw_peaks(record: FloodRecord, simulated: pd.DataFrame, pair: list, unit: str) -> Figure:
    (x, y), observed = pair, record.peaks
    labels = (f"{record._names.get(code, code)} ({unit})" for code in pair)
    chart = new_figure("Peaks of flood events", *labels, height=400)
    cloud = Layer(chart, "simulated", x=simulated[x], y=simulated[y])
    cloud.scatter(color=SKY, size=4, alpha=0.4, label="Simulated")
    dots = Layer(chart, "observed", x=observed[x], y=observed[y], date=observed.index)
    tips = {"date": "@date{%F}", "peaks": "@x{0.0}, @y{0.0}"}
    dots.scatter(color=BLACK, size=4, label="On record", tips=tips)
    return chart


def mark_question(chart: Figure, observed: pd.DataFrame, pair: list, question: Question) -> None:
    """Add a question's levels to the peaks, and the floods on record that match it."""
    (x, y), matching = pair, observed[question._matches(observed)]
    marks = Layer(chart, "matching", x=matching[x], y=matching[y])
    marks.scatter(color=VERMILION, size=9, marker="diamond", label="Matching")
    lower = question.ranges["lower"]
    levels = Layer(chart, "levels", x=[float(lower[x])], y=[float(lower[y])])
    levels.vspan(color=VERMILION, line_dash="dashed")
    levels.hspan(color=VERMILION, line_dash="dashed")


def draw_answers(answers: Mapping[str, Chance]) -> Figure:
    """Return periods by the three laws. An infinite one runs off the top, and says so."""
    chances = [answers[law] for law in _LAWS]
    periods = np.array([chance.return_period for chance in chances])
    spans = np.array([c.return_period_interval or [c.return_period] * 2 for c in chances])
    finite = [x for x in (*periods, *spans.flat, 1.0) if np.isfinite(x)]
    bottom, top = 10 ** np.floor(np.log10(min(finite))), 10 ** np.ceil(np.log10(max(finite)))
    axes = {"x_range": list(_LAWS), "y_range": (0.1, 1000), "y_axis_type": "log"}
    chart = new_figure("How rare is it?", "", _PERIOD_LABEL, height=400, **axes)
    chart.xaxis.major_label_text_font_size = "13px"
    chart.x_range.range_padding = 0.3  # room for the last label
    chart.y_range.update(start=bottom / 1.5, end=top * 4)
    y, low, high = np.vstack([periods, spans.T]).clip(max=top * 3)
    columns = {"x": list(_LAWS), "y": y, "low": low, "high": high, "colour": list(_LAWS.values())}
    shares = [f"{chance.probability:.3g} per {chance.per}" for chance in chances]
    layer = Layer(chart, "answers", columns, text=list(map(_years, periods)), share=shares)
    layer.segment("x", "low", "x", "high", color="colour", line_width=3)
    layer.scatter(color="colour", size=14, tips={"return period": "@text", "probability": "@share"})
    layer.text(x_offset=11, y_offset=7, text_font_size="12px")
    return chart


def _years(period: float) -> str:
    return "never" if np.isinf(period) else f"{in_years(period)} y"
