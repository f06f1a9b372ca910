"""What the workbench says."""

from collections.abc import Collection
from html import escape
from typing import Any

import pandas as pd

from kit.homogeneity import BrokenLine, Cluster, Comparison, Score, is_factor
from kit.widgets._explorer import table_html

_LINE = '<div style="line-height:1.5">{}</div>'
TRAINING = _LINE.format("<b>Training.</b> Each accept is marked, and stars show the true dates.")
_HINT = "Tap the curve to add a guess, and drag a dashed line or its slider to move one."


def station_label(station: str, departure: float, breaks: int | None) -> str:
    """`breaks` is None for a station not yet reviewed."""
    if breaks is None:
        return f"{station}  ({departure:.1f} × the ellipse)"
    return f"✓ {station}  ({counted(breaks)})"


def progress(listed: Collection[str], done: set[str], stations: Collection[str]) -> str:
    left_out = len(stations) - len(listed)
    rest = f" ({left_out} more cannot be compared)" if left_out else ""
    return f"{len(done.intersection(listed))} of {len(listed)} reviewed{rest}"


def counted(breaks: int) -> str:
    return {0: "no break", 1: "1 break"}.get(breaks, f"{breaks} breaks")


def verdict(comparison: Comparison) -> str:
    station = comparison._pair.stations[0]
    if len(comparison._suggested_rows):
        return f"{station} is not homogeneous: its curve bends more than chance allows. {_HINT}"
    return f"{station} passes for homogeneous: chance alone can draw such a curve. {_HINT}"


def outcome(line: BrokenLine) -> str:
    """The title of the corrected curve."""
    state = "a break remains" if len(line.corrected._suggested_rows) else "no break left"
    return f"After correction: {state}"


def proposal_html(rows: list[dict[Any, Any]], guesses: list[pd.Timestamp], step: str) -> str:
    if not rows:
        return _LINE.format("No guess. Accept to record that this station has no break.")
    form = {"day": "%Y-%m-%d", "month": "%Y-%m", "year": "%Y"}[step]
    factor = is_factor(rows[0]["variable"], rows[0]["kind"])
    # Guesses that are taken as they are give one break when they coincide.
    origins = sorted(guesses) if len(guesses) == len(rows) else [row["date"] for row in rows]
    cells = [
        {
            "Guess": f"{guess:{form}}",
            "Fitted": f"{row['date']:{form}}",
            "Correction": f"{_size(row['correction'], factor)} {row['side']}",
            "95%": _margin(row, factor),
        }
        for guess, row in zip(origins, rows, strict=True)
    ]
    return f'<div style="white-space:nowrap">{table_html(pd.DataFrame(cells), index=False)}</div>'


def score_html(everything: Score, shown: tuple[str, str] | None, factor: bool) -> str:
    """The running score, then the marks of the station and kind `shown`."""
    headline = _LINE.format(f"<b>Your score.</b> {escape(everything._describe()[0])}")
    if shown is None:
        return headline
    rows = [r for r in everything.summary.to_dict("records") if (r["station"], r["kind"]) == shown]
    lines = [_mark(row, factor or row["kind"] == "variance") for row in rows]
    return headline + "".join(map(_LINE.format, lines or ["✓ Right: no break here."]))


def clusters_html(shared: list[Cluster]) -> str:
    advice = (
        "Look up who changed then. Review those stations first, typing the date with <b>Fit the "
        "dates</b> unticked, or give the dates to <code>homogenise</code> as <code>history=</code>."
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
    margin = f"± {(high - low) / 2:.{3 if factor else 2}f}"
    return "doubtful" if low <= float(factor) <= high else margin
