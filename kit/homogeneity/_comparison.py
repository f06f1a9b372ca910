"""One series against one reference: cumulated residuals, point anomalies and the broken line."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numba import njit
from scipy import special

from kit.core.display import Result
from kit.core.errors import InputError, check_integer, check_number, warn
from kit.core.tables import TableLike
from kit.core.variables import Variable, get_variable
from kit.core.wording import Message
from kit.homogeneity import _segmentation
from kit.homogeneity._breaks import ESSENTIAL
from kit.homogeneity._record import Record, as_date, as_record, ratio
from kit.homogeneity._segmentation import Posterior, Prior, Segmentation

FEWEST_VALUES = 8
DOUBTFUL_CORRELATION = 0.6
_REFERENCE_ERROR = 1.25  # in variance: the reference is a few stations, with errors of their own
_BREAKS_PER_PROVEN = 2  # about half of those planted are too small to prove
_BREAK_COLUMNS = [*ESSENTIAL, "correction_low", "correction_high"]
_ZERO_SHIFT = 40.0  # °C, so that cumulated temperatures always rise
MOST_KNOTS = 7


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Result):
    """A series regressed on its reference, over the dates that both have. See `compare`."""

    _pair: Record
    _labels: pd.Index
    _variable: Variable
    _kind: str = "mean"
    _network_size: int | None = None
    level: float = 0.98

    @property
    def series(self) -> pd.Series:
        return self._labelled(self._pair.values[0], self._pair.stations[0])

    @property
    def reference(self) -> pd.Series:
        return self._labelled(self._pair.values[1], self._pair.stations[1])

    @cached_property
    def slope(self) -> float:
        y, x = self._pair.values - self._pair.values.mean(axis=1, keepdims=True)
        return float(x @ y / (x @ x))

    @property
    def intercept(self) -> float:
        return float(self._pair.values.mean(axis=1) @ [1, -self.slope])

    @property
    def correlation(self) -> float:
        return float(np.corrcoef(self._pair.values)[0, 1])

    @property
    def residuals(self) -> pd.Series:
        """εᵢ = yᵢ − a xᵢ − b."""
        return self._labelled(self._errors, "residual")

    @property
    def cumulated(self) -> pd.Series:
        """Zᵢ = ε₁ + … + εᵢ, which ends at 0."""
        return self._labelled(self._curve[1:], "cumulated residuals")

    def ellipse(self, level: float | None = None) -> pd.Series:
        """Return the half-height u σ(ε) √(i (n − i) / (n − 1)) of the band for Zᵢ.

        It holds point by point and for independent residuals, so it is a guide and not a test.
        """
        chosen = self.level if level is None else check_number("level", level, above=0, below=1)
        return self._labelled(special.ndtri((1 + chosen) / 2) * self._curve_spread, "ellipse")

    @cached_property
    def departure(self) -> float:
        """The curve's greatest height, as a multiple of the 99% ellipse, away from its tips."""
        tip = max(1, len(self._errors) // 50)
        heights = ratio(np.abs(self._curve[1:]), self._curve_spread)[tip - 1 : -tip]
        return float(heights.max() / special.ndtri(0.995))

    @property
    def anomalies(self) -> pd.DataFrame:
        """The values whose residual is rarer than 1 − `level`, under a normal law."""
        scores = ratio(self._errors, self._errors.std(ddof=1))
        values = self._pair.values[0]
        columns = {"value": values, "expected": values - self._errors, "residual": self._errors}
        table = pd.DataFrame(
            columns | {"probability": 2 * special.ndtr(-abs(scores))}, self._labels
        )
        return table[table["probability"] < 1 - self.level]

    @property
    def double_mass(self) -> pd.DataFrame:
        """Both series cumulated. Temperatures count from −40 °C."""
        totals = np.cumsum(self._pair.values + self._zero_shift, axis=1)
        return pd.DataFrame({"reference": totals[1], "series": totals[0]}, self._labels)

    def suggest(self) -> list[Any]:
        """Suggest guesses for `fit`, or none if the series passes for homogeneous.

        This is the test that the ellipse is not: it allows for the search over all dates and for
        autocorrelation.
        """
        return list(self._labels[self._suggested_rows])

    def fit(self, guesses: Iterable[Any], *, move: bool = True) -> "BrokenLine":
        """Fit a broken line to the cumulated residuals from up to 7 guessed dates or years.

        With ``move=False`` the dates are taken as known. The corrections equalise the slopes of
        the double-mass curve (AP3C, section 3.1.3).
        """
        if isinstance(guesses, str) or not isinstance(guesses, Iterable):
            guesses = [guesses]
        dates = self._pair.dates
        wanted = pd.DatetimeIndex([as_date(guess, "A guess") for guess in guesses])
        outside = wanted[(wanted < dates[0]) | (wanted > dates[-1])]
        if len(outside):
            raise InputError(
                f"The guess {outside[0]:%Y-%m-%d} is outside the record, which runs from "
                f"{dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}."
            )
        return self._fit_rows(dates.searchsorted(wanted), move=move)

    def _fit_rows(self, rows: np.ndarray, *, move: bool = True) -> "BrokenLine":
        count = len(self._errors)
        if move:
            return BrokenLine(self, fit_knots(self._curve, spaced_knots(rows, count)))
        return BrokenLine(self, np.unique(np.r_[0, rows, count]).astype(np.int64))

    @cached_property
    def _errors(self) -> np.ndarray:
        y, x = self._pair.values
        errors = y - self.slope * x - self.intercept
        # What is left of a perfect fit is rounding, in which no break should be sought.
        return errors if errors.std() > 1e-10 * y.std() else np.zeros_like(errors)

    @cached_property
    def _curve(self) -> np.ndarray:
        return np.r_[0, np.cumsum(self._errors)]

    @cached_property
    def _curve_spread(self) -> np.ndarray:
        count = len(self._errors)
        i = np.arange(1, count + 1)
        return self._errors.std(ddof=1) * np.sqrt(i * (count - i) / (count - 1))

    @property
    def _zero_shift(self) -> float:
        if self._pair.by_factor:
            return 0.0
        return max(_ZERO_SHIFT, 1 - float(self._pair.values.min()))

    @cached_property
    def _blocks(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean residual of each month or year, and its weight."""
        means, counts = self._pair.block_means(self._errors)
        anomalies = self._pair.without_season(means)
        if self._pair.by_factor:  # errors grow with the amount, and so with the season
            squares = anomalies**2 * counts
            seasonal = squares - self._pair.without_season(squares)
            counts = counts * ratio(squares.mean(), (seasonal + squares.mean()) / 2, 1.0)
        return anomalies, counts

    def _segment(self, most: int) -> Segmentation:
        return _segmentation.segment(*self._blocks, self._pair.blocks_per_year, most=most)

    @cached_property
    def _suggestion(self) -> Segmentation:
        return self._segment(MOST_KNOTS)

    @property
    def _suggested_rows(self) -> np.ndarray:
        return self._pair.block_starts[self._suggestion.cuts]

    @cached_property
    def _posterior(self) -> Posterior:
        (values, weights), found, pair = self._blocks, self._suggestion, self._pair
        spread = max(
            np.ptp(found.levels) / 2,
            np.sqrt(found.long_run_variance / weights.mean() / pair.blocks_per_year),
        )
        waves = np.outer([1, 0, 0], np.ones(len(values)))
        precision = weights / found.long_run_variance
        if pair.step == "day":  # the month of a break lies between both levels, like a second one
            precision[np.add.outer(found.cuts, [-1, 0]).astype(int)] = 0
        years = len(values) / pair.blocks_per_year
        prior = Prior(
            spread, years_between_breaks=years / max(_BREAKS_PER_PROVEN * len(found.cuts), 1)
        )
        return _segmentation.average_segmentations(
            values, precision, waves, pair.blocks_per_year, prior, fine=True
        )

    def _labelled(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values, self._labels, name=name, copy=True)

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        suggested = ", ".join(str(label)[:10] for label in self.suggest())
        return f"{' against '.join(self._pair.stations)}: {len(self._labels)} values", {
            "Correlation": self.correlation,
            "Regression": f"y = {self.slope:.4g} x {self.intercept:+.4g}",
            "Greatest height, in 99% ellipses": self.departure,
            "Breaks suggested": suggested or "none",
            f"Point anomalies at {self.level * 100:g}%": self.anomalies
            if len(self.anomalies)
            else 0,
        }


@dataclass(frozen=True, repr=False, eq=False)
class BrokenLine(Result):
    """A broken line fitted to the cumulated residuals of `comparison`."""

    comparison: Comparison
    _knots: np.ndarray

    @property
    def dates(self) -> list[Any]:
        """The first date, or year, after each break."""
        return list(self.comparison._labels[self._knots[1:-1]])

    @property
    def line(self) -> pd.Series:
        """The line's height at each date."""
        rows = np.arange(1, self._knots[-1] + 1)
        return self.comparison._labelled(np.interp(rows, self._knots, self._heights), "broken line")

    @cached_property
    def breaks(self) -> pd.DataFrame:
        """The breaks in the form that `homogenise` replays, with 95% intervals on their sizes."""
        return pd.DataFrame(self._rows(0.95), columns=_BREAK_COLUMNS)

    @cached_property
    def corrected(self) -> Comparison:
        """The comparison once the series, and its share of the reference, are corrected."""
        before = self.comparison
        (y, x), corrections = before._pair.values, self._corrections.repeat(np.diff(self._knots))
        new = y * corrections if before._pair.by_factor else y + corrections
        pair = before._pair.with_values(np.array([new, x + (new - y) * self._share]))
        return replace(before, _pair=pair)

    @property
    def _heights(self) -> np.ndarray:
        return knot_heights(self.comparison._curve, self._knots)

    @cached_property
    def _steps(self) -> dict[int, pd.Timestamp]:
        """The date of the test's break that a corner stands for: each is the other's nearest."""
        rows, dates = self.comparison._suggested_rows, self.comparison._pair.dates
        gaps = np.abs(np.subtract.outer(self._knots[1:-1], rows))
        nearest = gaps.argmin(axis=1) if gaps.size else []
        return {k: dates[rows[x]] for k, x in enumerate(nearest) if gaps[:, x].argmin() == k}

    @property
    def _remaining(self) -> pd.Timestamp | None:
        """Where a break is left. A misplaced corner makes one too, so the furthest is taken."""
        rows = self.corrected._suggested_rows
        if not len(rows):
            return None
        gaps = np.abs(np.subtract.outer(rows, self._knots[1:-1])).min(axis=1, initial=rows[-1])
        return self.comparison._pair.dates[rows[gaps.argmax()]]

    @property
    def _spare(self) -> list[int]:
        """The corners that stand for no break. That cannot be told while one is left."""
        count = len(self.dates)
        if self._remaining is not None or count <= len(self.comparison._suggested_rows):
            return []
        return [k for k in range(count) if k not in self._steps]

    @property
    def _share(self) -> float:
        return 1 / (self.comparison._network_size or np.inf)

    @cached_property
    def _corrections(self) -> np.ndarray:
        """The offset or factor of each period, by AP3C's formulas with 1/N as `_share`."""
        pair, share = self.comparison._pair, self._share
        totals = np.add.reduceat(
            pair.values + self.comparison._zero_shift, self._knots[:-1], axis=1
        )
        slopes = ratio(totals[0], totals[1])
        if not (slopes > 0).all() or not (slopes * share < 1).all():
            raise InputError(
                f"In one period, {pair.stations[0]} or its reference has only zeros, so no factor "
                "can be found. Move or remove a guess, or make those values gaps."
            )
        last = slopes[-1]
        if pair.by_factor:
            return last / slopes * (1 - slopes * share) / (1 - last * share)
        return (last - slopes) / (1 - last * share) * totals[1] / np.diff(self._knots)

    def _rows(self, level: float) -> list[dict[str, Any]]:
        pair, lengths = self.comparison._pair, np.diff(self._knots)
        by_period = np.log(self._corrections) if pair.by_factor else self._corrections
        # What a correction of 1, or of 1 in the logarithm, does to the residuals.
        scale = (1 - self._share) * (pair.values[0].mean() if pair.by_factor else 1)
        of_level = self.corrected._segment(0).long_run_variance / lengths
        blocks = np.searchsorted(pair.block_starts, self._knots[1:-1], side="right") - 1
        # A break that the line lacks may lie in either period, and bias its level.
        found = zip(blocks, -np.diff(by_period) * scale, of_level[:-1] + of_level[1:], strict=True)
        margins = np.array([self.comparison._posterior.margin(*x, level) for x in found])
        margins *= np.sqrt(_REFERENCE_ERROR) / scale
        convert = np.exp if pair.by_factor else float
        about = (self.comparison._variable.name, pair.stations[0])
        rows = [
            (*about, date, self.comparison._kind, *map(convert, (size, size - gap, size + gap)))
            for date, size, gap in zip(
                pair.dates[self._knots[1:-1]], -np.diff(by_period), margins, strict=True
            )
        ]
        return [dict(zip(_BREAK_COLUMNS, row, strict=True)) for row in rows]

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        return f"Broken line for {self.comparison._pair.stations[0]}", {
            "Breaks": self.breaks.drop(columns=["variable", "station", "kind"]),
            "Greatest height before, in 99% ellipses": self.comparison.departure,
            "After correction": self.corrected.departure,
        }


def comparison_of(
    record: Record,
    station: int,
    reference: np.ndarray,
    name: str,
    variable: Variable,
    kind: str,
    network_size: int | None = None,
) -> Comparison | None:
    """A station against its reference on their common rows, if they can be compared."""
    values = np.array([record.values[station], reference])
    rows = ~np.isnan(values).any(axis=0)
    values = np.ascontiguousarray(values[:, rows])
    if rows.sum() < FEWEST_VALUES or not np.ptp(values, axis=1).all():
        return None
    names = [record.stations[station], name]
    pair = Record(values, record.dates[rows], names, record.step, record.by_factor)
    return Comparison(pair, pair.dates, variable, kind, network_size)


def compare(
    series: TableLike,
    reference: TableLike,
    variable: str,
    *,
    level: float = 0.98,
    network_size: int | None = None,
) -> Comparison:
    """Check one daily, monthly or annual series against a reference taken to be sound.

    The residuals of the regression on the reference show point anomalies, and their running sum
    shows breaks (Laborde and Mouhous 1998, section 2.4; AP3C, section 3.1.2).

    Parameters
    ----------
    level : float
        Confidence of the point anomalies and of the default ellipse.
    network_size : int, optional
        If the reference is the mean of N stations and `series` is one of them, give N.
        Corrections then make up for the share of each break that is in the reference.

    Examples
    --------
    >>> import kit
    >>> rain = kit.datasets.printed("alpes_maritimes_rain")
    >>> check = compare(rain["Cannes"], rain["Antibes"], "pr")
    >>> round(check.correlation, 2), check.suggest()
    (0.95, [])
    """
    known = get_variable(variable)
    level = check_number("level", level, above=0, below=1)
    if network_size is not None:
        network_size = check_integer("network_size", network_size, at_least=2)
    record, own, order = _one_column(series, known, "series")
    theirs, other, _ = _one_column(reference, known, "reference")
    if record.step != theirs.step:
        raise InputError(
            f"series has one value a {record.step}, and reference one a {theirs.step}. "
            "Bring both to the same step."
        )
    name = "reference" if other.columns[0] == "series" else other.columns[0]
    aligned = _on_rows_of(record, theirs)
    rows = ~np.isnan(record.values[0] + aligned)
    result = comparison_of(record, 0, aligned, name, known, "mean", network_size)
    if result is None:
        raise InputError(
            f"series and reference share {rows.sum()} dates with values. At least "
            f"{FEWEST_VALUES} are needed, and neither series may be constant."
        )
    result = replace(result, _labels=own.index[order][rows], level=level)
    if result.correlation < DOUBTFUL_CORRELATION:
        warn(Message("homogeneity.weak_reference", stations=own, correlation=result.correlation))
    return result


def _on_rows_of(record: Record, theirs: Record) -> np.ndarray:
    """Their values on the record's rows, whichever of its days a month or a year is dated by."""
    own, other = record.dates, theirs.dates
    if record.step != "day" and len(theirs.block_starts) == len(other):
        own, other = pd.DatetimeIndex(record._calendar), pd.DatetimeIndex(theirs._calendar)
    return pd.Series(theirs.values[0], other).reindex(own).to_numpy()


def _one_column(
    given: TableLike, variable: Variable, argument: str
) -> tuple[Record, pd.DataFrame, np.ndarray]:
    record, table, order = as_record(given, variable, argument)
    if table.shape[1] != 1:
        raise InputError(
            f"{argument} must be one series, not {table.shape[1]}. Pick a column, or average them."
        )
    return record, table, order


def spaced_knots(guesses: np.ndarray, count: int) -> np.ndarray:
    """0, the guesses in order and moved apart where they crowd, and `count`."""
    gap = _smallest_gap(count)
    most = min(MOST_KNOTS, count // gap - 1)
    if len(guesses) > most:
        raise InputError(
            f"A line through {count} values takes at most {most} breaks, not {len(guesses)}. "
            "Remove a guess."
        )
    reserved = gap * np.arange(1, len(guesses) + 1)
    slack = np.clip(np.sort(guesses) - reserved, 0, count - gap * (len(guesses) + 1))
    return np.r_[0, np.maximum.accumulate(slack) + reserved, count].astype(np.int64)


def fit_knots(curve: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Slide the knots downhill. `curve` runs from Z₀ = 0 to Zₙ = 0.

    Knots are whole numbers and every move lowers the squared error, so the search always ends.
    """
    fitted, count = knots.copy(), len(curve) - 1
    descend(_moments(curve), fitted, _smallest_gap(count), max(count // 64, 1))
    return fitted


def knot_heights(curve: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """The least-squares height of the line at each knot; 0 at both ends."""
    work = np.zeros((3, len(knots)))
    explained(_moments(curve), knots, work)
    pivot, coupling, load = work
    heights = np.zeros(len(knots))
    for k in range(len(knots) - 2, 0, -1):
        heights[k] = (load[k] - coupling[k] * heights[k + 1]) / pivot[k]
    return heights


def _smallest_gap(count: int) -> int:
    return max(2, count // 100)


def _moments(curve: np.ndarray) -> np.ndarray:
    return np.cumsum([curve, curve * np.arange(len(curve))], axis=1)


@njit(cache=True, nogil=True)
def explained(moments: np.ndarray, knots: np.ndarray, work: np.ndarray) -> float:
    """The sum of squares that the best line with these knots explains.

    The line is a sum of triangles, one per knot, so its normal equations are tridiagonal.
    `work` receives their forward elimination.
    """
    gain = 0.0
    for k in range(1, len(knots) - 1):
        a, b, c = knots[k - 1], knots[k], knots[k + 1]
        left, right = float(b - a), float(c - b)
        rising = moments[1, b] - moments[1, a] - a * (moments[0, b] - moments[0, a])
        falling = c * (moments[0, c] - moments[0, b]) - (moments[1, c] - moments[1, b])
        load = rising / left + falling / right
        pivot = (left + right) / 3 + (1 / left + 1 / right) / 6
        if k > 1:
            factor = work[1, k - 1] / work[0, k - 1]
            pivot -= factor * work[1, k - 1]
            load -= factor * work[2, k - 1]
        work[0, k], work[1, k], work[2, k] = pivot, (right - 1 / right) / 6, load
        gain += load * load / pivot
    return gain


@njit(cache=True, nogil=True)
def descend(moments: np.ndarray, knots: np.ndarray, gap: int, stride: int) -> None:
    """Move each knot, alone or with the next, while that helps; then halve the stride."""
    work = np.zeros((3, len(knots)))
    best = explained(moments, knots, work)
    last = len(knots) - 2
    while stride > 0:
        moved = False
        for k in range(1, last + 1):
            for move in range(6 if k < last else 2):
                own = stride if move % 2 else -stride
                following = 0 if move < 2 else own if move < 4 else -own
                knots[k] += own
                knots[k + 1] += following
                ordered = True
                for i in range(last + 1):
                    ordered = ordered and knots[i + 1] - knots[i] >= gap
                gain = explained(moments, knots, work) if ordered else 0.0
                if gain > best:
                    best, moved = gain, True
                else:
                    knots[k] -= own
                    knots[k + 1] -= following
        if not moved:
            stride //= 2
