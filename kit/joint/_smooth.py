"""A smooth joint law: margins with Pareto tails, joined by a Student copula."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from kit.core.display import Result
from kit.core.errors import InputError, check_integer, check_number, listing, warn
from kit.core.parallel import one_blas_thread
from kit.core.streams import stream
from kit.frequency import central_bounds
from kit.joint._copula import IndependentCopula, StudentCopula, fit_copula
from kit.joint._margins import Margin, fit_margin
from kit.joint._questions import Chance, Question, side_by_side
from kit.joint._record import FloodRecord

_FEWEST_EVENTS = 40
_MOST_SIMULATED_PEAKS = 50_000_000


@one_blas_thread
def smooth(record: FloodRecord, *, tail: float = 0.25) -> "SmoothLaw":
    """Fit a law that also gives a chance to floods not on record.

    Each station's event peaks keep their empirical law, except the highest share `tail`, which
    follows a generalised Pareto law (L-moments, bounded shape). A Student copula, fitted to that
    same share, joins them. A bounded tail is continued by an exponential one, so no flood is
    impossible.
    """
    if not isinstance(record, FloodRecord):
        raise InputError("record must come from kit.joint.flood_record(table).")
    tail = check_number("tail", tail, above=0, at_most=0.9)
    if len(record.peaks) < _FEWEST_EVENTS:
        raise InputError(
            f"The record has {len(record.peaks)} flood events, and {_FEWEST_EVENTS} are needed. "
            "Use more years, or a lower quantile in kit.joint.flood_record."
        )
    return SmoothLaw(record, tail, _fit_model(record.peaks, tail))


@dataclass(frozen=True)
class _Model:
    margins: dict[str, Margin]
    copula: StudentCopula | IndependentCopula

    def probability(self, question: Question) -> float:
        stations = list(self.margins)
        ranges = list(zip(question.ranges.index, question.ranges.to_numpy(), strict=True))
        bounds = np.transpose([self.margins[code].exceedance(pair) for code, pair in ranges])
        columns = [stations.index(code) for code, _ in ranges]
        return self.copula.probability(columns, bounds, question.at_least)


def _warn_near_ends(question: Question, model: _Model) -> None:
    levels = question.ranges["lower"]
    beyond = [code for code, level in levels.items() if level > model.margins[code].doubtful_from]
    if beyond:
        warn(
            f"The level at {listing(beyond)} lies near or past the upper end that the station's "
            "own floods suggest. The law goes on beyond that end by assumption, so this answer is "
            "only an order of magnitude."
        )


def _fit_model(sample: pd.DataFrame, tail: float, degrees: float | None = None) -> _Model:
    """Infinite `degrees` stand for independence; others are held; None has them fitted."""
    margins = {str(code): fit_margin(flows, tail) for code, flows in sample.items()}
    if degrees == np.inf:
        return _Model(margins, IndependentCopula(len(margins)))
    return _Model(margins, fit_copula(sample.to_numpy(), tail, degrees))


@dataclass(frozen=True, repr=False, eq=False)
class SimulatedFloods(Result):
    """Simulated events: `peaks` has a row for each, indexed by its year, from 1 to `years`."""

    peaks: pd.DataFrame
    years: int

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        headline = f"{len(self.peaks):,} simulated flood events in {self.years:,} years"
        return headline, {"First events": self.peaks.head()}


@dataclass(frozen=True, repr=False, eq=False)
class SmoothLaw(Result):
    """A smooth law of flood events, fitted to `record` with the share `tail` in Pareto tails."""

    record: FloodRecord
    tail: float
    _events: _Model = field(repr=False)

    @property
    def correlation(self) -> pd.DataFrame:
        """The copula's correlation matrix."""
        stations = self.record.peaks.columns
        return pd.DataFrame(self._events.copula.correlation, stations, stations, copy=True)

    @property
    def degrees_of_freedom(self) -> float:
        """The copula's degrees of freedom: the fewer, the more the largest floods coincide."""
        return self._events.copula.degrees

    @property
    def summary(self) -> pd.DataFrame:
        """The threshold, scale and shape of each station's Pareto tail."""
        tails = {code: (m.threshold, m.scale, m.shape) for code, m in self._events.margins.items()}
        return pd.DataFrame(tails, ["threshold", "scale", "shape"]).T.rename_axis("station")

    def levels(self, period: float) -> pd.Series:
        """Each station's flood that events reach once in `period` years on average, by this law.

        Ask this law about these levels, rather than those of `flood_levels`, which come from
        another: each of them alone then has exactly that return period.
        """
        rate = len(self.record.peaks) / self.record.years
        period = check_number("period", period, at_least=1 / rate, at_most=1e9)
        chance = np.array(min(1 / (rate * period), 1))
        flows = {code: float(margin.flow(chance)) for code, margin in self._events.margins.items()}
        return pd.Series(flows, name=f"{period:g}-year flood").rename_axis("station")

    def independent(self) -> "SmoothLaw":
        """The same margins, with the stations independent within a flood event."""
        margins = self._events.margins
        return replace(self, _events=_Model(margins, IndependentCopula(len(margins))))

    @one_blas_thread
    def chance(
        self,
        question: Question,
        *,
        per: str = "event",
        level: float | None = 0.95,
        resamples: int = 200,
        seed: int = 0,
    ) -> Chance:
        """How often the answer is yes, per flood event or per day.

        Days are answered by a second model, fitted to the days within events; the quiet days
        count as observed. The interval refits the margins and correlations on resampled years,
        holding the degrees of freedom. It takes a few seconds, and ``level=None`` skips it.
        """
        record = self.record
        stations = record._check(question, per)
        model = self._events if per == "event" else self._flood_days
        _warn_near_ends(question, model)
        sample, quiet = self._split(per)
        quiet_dates = quiet.index[question.matches(quiet)]
        expected = model.probability(question) * len(sample) + len(quiet_dates)
        answer = Chance(per, expected / len(record._rows(per)), expected / record.years)
        if level is None:
            return answer
        level = check_number("level", level, above=0, below=1)
        draws = record._resampled_years(resamples, seed)
        counts = draws[:, record._block_of(quiet_dates)].sum(axis=1).astype(float)
        blocks, sample = record._block_of(sample.index), sample[stations]
        for number, times in enumerate(draws):
            again = sample.iloc[np.repeat(np.arange(len(sample)), times[blocks])]
            refit = _fit_model(again, self.tail, model.copula.degrees)
            counts[number] += refit.probability(question) * len(again)
        low, high = central_bounds(counts / record._years_in(draws), level).tolist()
        return replace(answer, per_year_interval=(low, high), level=level)

    def compare(self, question: Question, *, per: str = "event") -> pd.DataFrame:
        """The empirical, smooth and independent answers, side by side."""
        return side_by_side(self._answers(question, per))

    @one_blas_thread
    def simulate(self, years: int = 10_000, *, seed: int = 0) -> SimulatedFloods:
        """Draw `years` of events, a Poisson number each year. A longer run extends a shorter."""
        peaks = self.record.peaks
        most = _MOST_SIMULATED_PEAKS * self.record.years // peaks.size
        years = check_integer("years", years, at_least=1, at_most=most)
        counts = stream(seed, 0).poisson(len(peaks) / self.record.years, years)
        drawn = self._events.copula.draw(counts.sum(), seed)
        for column, margin in zip(drawn.T, self._events.margins.values(), strict=True):
            column[:] = margin.flow(column)
        index = pd.Index(np.repeat(np.arange(1, years + 1), counts), name="year")
        return SimulatedFloods(pd.DataFrame(drawn, index, peaks.columns), years)

    def _answers(
        self, question: Question, per: str, level: float | None = None
    ) -> dict[str, Chance]:
        """Only the count gets an interval at `level`: the others would take seconds."""
        return {
            "empirical": self.record.chance(question, per=per, level=level),
            "smooth": self.chance(question, per=per, level=None),
            "independent": self._independent.chance(question, per=per, level=None),
        }

    def _split(self, per: str) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The rows that the model stands for, and those counted as observed."""
        record = self.record
        if per == "event":
            return record.peaks, record.peaks[:0]
        inside = record._event_of_day >= 0
        return record._flows[inside], record._flows[~inside]

    @cached_property
    def _flood_days(self) -> _Model:
        degrees = np.inf if self.degrees_of_freedom == np.inf else None
        return _fit_model(self._split("day")[0], self.tail, degrees)

    _independent = cached_property(independent)

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        return f"Smooth law of {len(self.record.peaks)} flood events", {
            "Events a year": len(self.record.peaks) / self.record.years,
            "Degrees of freedom": self.degrees_of_freedom,
            "Pareto tails": self.summary,
        }
