"""A smooth joint law of Pareto tails under a Student copula, and the losses of its floods."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, reduce
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import linalg, optimize, special
from scipy.stats import qmc, rankdata

from kit.core.display import Result
from kit.core.errors import InputError, check_integer, check_number, listing, warn
from kit.core.parallel import one_blas_thread
from kit.core.streams import stream
from kit.frequency import NEAR_END, bend, central_bounds, fit_pareto, unbend
from kit.joint._record import Chance, FloodRecord, Question

_DIRECTIONS = 2**13
_DEGREES = (2.0, 50.0)  # at 50 the copula is all but Gaussian
_FISHER_Z = np.linspace(-1.5, 3.8, 54)  # the correlations tried, from -0.9 to 0.999
_RHO = np.tanh(_FISHER_Z)
_PAIRS_FOR_DEGREES = 120
_SMALLEST_EIGENVALUE = 1e-3

Pairs = list[tuple[int, int]]


@dataclass(frozen=True)
class Copula:
    """Student's copula or, with infinite `degrees`, independence.

    It works on exceedance probabilities, which keep their precision in the upper tail.
    """

    correlation: np.ndarray
    degrees: float

    def draw(self, count: int, seed: int) -> np.ndarray:
        if self.degrees == np.inf:
            return 1 - stream(seed, 1).random((count, len(self.correlation)))
        normal = stream(seed, 1).standard_normal((count, len(self.correlation)))
        spread = np.sqrt(stream(seed, 2).chisquare(self.degrees, (count, 1)) / self.degrees)
        linked = normal @ np.linalg.cholesky(self.correlation).T
        return special.stdtr(self.degrees, -linked / spread)

    def probability(self, columns: list[int], bounds: np.ndarray, at_least: int) -> float:
        """The chance that `at_least` of the columns fall between their two `bounds`.

        A Student vector is a direction times a radius whose law is known. Directions are
        sampled and the radius is integrated exactly, so rare events lose no accuracy.
        """
        if self.degrees == np.inf:
            inside = bounds[0] - bounds[1]
            law_of_count = reduce(np.convolve, np.column_stack([1 - inside, inside]))
            return float(np.sum(law_of_count[at_least:]))
        factor = np.linalg.cholesky(self.correlation[np.ix_(columns, columns)])
        scores = np.where(bounds > 0, -special.stdtrit(self.degrees, bounds), np.inf)
        scores[bounds >= 1] = -np.inf
        directions = _directions(len(columns)) @ factor.T
        one, other = scores[0] / directions, scores[1] / directions
        radii = np.hstack([np.minimum(one, other), np.maximum(one, other)]).clip(min=0)
        # Walking outwards, each column enters its range at one radius and leaves at another.
        order = np.argsort(radii, axis=1, kind="stable")
        holds = np.where(order < len(columns), 1, -1).cumsum(axis=1) >= at_least
        switch = np.diff(holds.astype(np.int8), axis=1, prepend=0)
        radius = np.take_along_axis(radii, order, axis=1)[switch != 0]
        beyond = special.fdtrc(len(columns), self.degrees, radius**2 / len(columns))
        return float(np.clip(switch[switch != 0] @ beyond / len(directions), 0, 1))


@lru_cache(maxsize=4)
def _directions(dimensions: int) -> np.ndarray:
    """Unit vectors spread evenly over the sphere, the same on every call."""
    points = qmc.Sobol(dimensions, seed=0).random(_DIRECTIONS)
    normal = special.ndtri(points.clip(1e-12))
    return normal / linalg.norm(normal, axis=1, keepdims=True)


def fit_copula(sample: np.ndarray, tail: float, degrees: float | None = None) -> Copula:
    """The likeliest correlations and, unless given, degrees of freedom, pair by pair.

    A flow under the tail counts only as "under". Small floods are many, and agree in their own way:
    left uncensored, they would decide how the large ones coincide.
    """
    count, stations = sample.shape
    exceedance = 1 - rankdata(sample, axis=0) / (count + 1)
    pairs = list(combinations(range(stations), 2))
    correlation = np.eye(stations)
    if not pairs or degrees == np.inf:
        return Copula(correlation, degrees or _DEGREES[1])
    if degrees is None:
        some = pairs[:: len(pairs) // _PAIRS_FOR_DEGREES + 1]
        best = optimize.minimize_scalar(
            lambda x: (
                -_best_correlations(_log_likelihoods(exceedance, some, tail, np.exp(x)))[1].sum()
            ),
            bounds=np.log(_DEGREES),
            options={"xatol": 0.02},
        )
        degrees = float(np.exp(best.x))
    first, second = np.transpose(pairs)
    rho, _ = _best_correlations(_log_likelihoods(exceedance, pairs, tail, degrees))
    correlation[first, second] = correlation[second, first] = rho
    return Copula(_positive_definite(correlation), degrees)


def _log_likelihoods(exceedance: np.ndarray, pairs: Pairs, tail: float, nu: float) -> np.ndarray:
    """Each pair's log-likelihood (rows) at each correlation tried (columns)."""
    limit = -special.stdtrit(nu, tail)

    def other_stays_under(scores: np.ndarray) -> np.ndarray:
        x = scores[:, None]
        spread = np.sqrt((nu + x**2) * (1 - _RHO**2) / (nu + 1))
        return special.stdtr(nu + 1, (limit - _RHO * x) / spread)

    nodes, weights = special.roots_sh_legendre(32)
    only_one = tail * weights @ other_stays_under(-special.stdtrit(nu, tail * nodes))
    log_neither = np.log((1 - tail - only_one).clip(min=1e-300))
    # All stations share the same ranks, so each term is worked out once for each rank.
    high = exceedance < tail
    ranks, where = np.unique(np.minimum(exceedance, tail), return_inverse=True)
    where, scores = where.reshape(high.shape), -special.stdtrit(nu, ranks)
    log_one = np.log(other_stays_under(scores))
    own = (nu + 1) / 2 * np.log1p(scores**2 / nu)
    gammas = special.gammaln([nu / 2 + 1, nu / 2, (nu + 1) / 2]) @ [1, 1, -2]
    constant = gammas - np.log1p(-(_RHO**2)) / 2

    totals = np.empty((len(pairs), len(_RHO)))
    for total, (a, b) in zip(totals, pairs, strict=True):
        both = high[:, a] & high[:, b]
        alone = np.r_[where[high[:, a] & ~both, a], where[high[:, b] & ~both, b]]
        i, j = where[both, a], where[both, b]
        x, y = scores[i, None], scores[j, None]
        joint = np.log1p((x * x - 2 * _RHO * x * y + y * y) / (nu * (1 - _RHO**2))).sum(axis=0)
        total[:] = len(i) * constant - (nu + 2) / 2 * joint + own[i].sum() + own[j].sum()
        total += log_one[alone].sum(axis=0) + (len(high) - len(i) - len(alone)) * log_neither
    return totals


def _best_correlations(curves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The best correlation of each curve, and its value, by a parabola through three points."""
    middle = curves.argmax(axis=1).clip(1, len(_RHO) - 2)
    left, centre, right = (curves[np.arange(len(curves)), middle + step] for step in (-1, 0, 1))
    slope, bend = (right - left) / 2, np.minimum(left - 2 * centre + right, -1e-12)
    shift = (-slope / bend).clip(-1, 1)
    rho = np.tanh(_FISHER_Z[middle] + shift * (_FISHER_Z[1] - _FISHER_Z[0]))
    return rho, centre + shift * slope + shift**2 * bend / 2


def _positive_definite(matrix: np.ndarray) -> np.ndarray:
    """Correlations fitted pair by pair need not form a valid matrix."""
    values, vectors = np.linalg.eigh(matrix)
    mended = (vectors * values.clip(min=_SMALLEST_EIGENVALUE)) @ vectors.T
    scale = np.sqrt(np.diag(mended))
    return mended / np.outer(scale, scale)


_FEWEST_EXCESSES = 3
# A bounded tail is followed up to the flow that a fifth of it exceeds (as a reduced variate).
_JUNCTION = -np.log(0.2)
_FEWEST_EVENTS = 40
_MOST_SIMULATED_PEAKS = 50_000_000


@dataclass(frozen=True)
class Margin:
    """`body` holds the sorted flows up to the threshold; `share` of all flows lie above it.

    A negative shape would end the tail, often just above the record. Such a tail goes on from its
    last well observed flow as an exponential one of the same slope, which has no end.
    """

    body: np.ndarray
    share: float
    scale: float
    shape: float

    @property
    def threshold(self) -> float:
        return float(self.body[-1])

    def exceedance(self, flow: np.ndarray) -> np.ndarray:
        excess = np.clip(flow - self.threshold, 0, np.finfo(np.float32).max) / self.scale
        variate = unbend(excess, self.shape)
        if self.shape < 0:
            joint, slope = self._junction()
            variate = np.where(excess > joint, _JUNCTION + (excess - joint) / slope, variate)
        tail = self.share * np.exp(-variate)
        body = np.interp(flow, self.body, self._body_exceedances())
        return np.select([flow == np.inf, excess > 0], [0, tail], body)

    def flow(self, exceedance: np.ndarray) -> np.ndarray:
        variate = np.log(self.share / exceedance)
        excess = bend(variate, self.shape)
        if self.shape < 0:
            joint, slope = self._junction()
            excess = np.where(variate > _JUNCTION, joint + slope * (variate - _JUNCTION), excess)
        tail = self.threshold + self.scale * excess
        body = np.interp(-exceedance, -self._body_exceedances(), self.body)
        return np.where(exceedance < self.share, tail, body)

    def _junction(self) -> tuple[np.ndarray, float]:
        """The reduced excess where the exponential tail starts, and its slope."""
        return bend(_JUNCTION, self.shape), np.exp(self.shape * _JUNCTION)

    def _body_exceedances(self) -> np.ndarray:
        return np.linspace(1, self.share, len(self.body))


def fit_margin(flows: pd.Series, tail: float) -> Margin:
    ordered = np.sort(flows)
    threshold = np.quantile(ordered, 1 - tail, method="lower")
    excesses = ordered[ordered > threshold] - threshold
    if len(excesses) < _FEWEST_EXCESSES:
        raise InputError(
            f"Station {flows.name} has only {len(excesses)} flood peaks above {threshold:g}, too "
            "few for a Pareto tail. Raise tail, or leave the station out."
        )
    _, scale, shape = fit_pareto(excesses)
    body, share = ordered[: -len(excesses)], len(excesses) / len(ordered)
    return Margin(body, share, float(scale), float(shape))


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
    copula: Copula

    def probability(self, question: Question) -> float:
        stations = list(self.margins)
        ranges = list(zip(question.ranges.index, question.ranges.to_numpy(), strict=True))
        bounds = np.transpose([self.margins[code].exceedance(pair) for code, pair in ranges])
        columns = [stations.index(code) for code, _ in ranges]
        return self.copula.probability(columns, bounds, question.at_least)

    def warn_near_ends(self, levels: pd.Series) -> None:
        """Warn of the levels near which a Pareto tail alone would end."""
        tails = {code: x for code, x in self.margins.items() if x.shape < 0}
        ends = {code: x.threshold - NEAR_END * x.scale / x.shape for code, x in tails.items()}
        if near := [code for code, level in levels.items() if level > ends.get(code, np.inf)]:
            warn(
                f"The level at {listing(near)} lies near or past the upper end that the station's "
                "own floods suggest. The law goes on beyond that end by assumption, so this answer "
                "is only an order of magnitude."
            )


def _fit_model(sample: pd.DataFrame, tail: float, degrees: float | None = None) -> _Model:
    margins = {str(code): fit_margin(flows, tail) for code, flows in sample.items()}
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
        """Return each station's flood that events reach once in `period` years, by this law.

        Ask this law about these levels, rather than those of `flood_levels`, which come from
        another: each of them alone then has exactly that return period.
        """
        rate = len(self.record.peaks) / self.record.years
        period = check_number("period", period, at_least=1 / rate, at_most=1e9)
        chance = np.array(min(1 / (rate * period), 1))
        flows = {code: float(margin.flow(chance)) for code, margin in self._events.margins.items()}
        return pd.Series(flows, name=f"{period:g}-year flood").rename_axis("station")

    def independent(self) -> "SmoothLaw":
        """Return the law with the same margins, and stations that flood independently."""
        margins = self._events.margins
        return replace(self, _events=_Model(margins, Copula(np.eye(len(margins)), np.inf)))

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
        """Tell how often the answer is yes, per flood event or per day.

        Days are answered by a second model, fitted to the days within events; the quiet days
        count as observed. The interval refits the margins and correlations on resampled years,
        holding the degrees of freedom. It takes a few seconds, and ``level=None`` skips it.
        """
        record = self.record
        stations = record._check(question, per)
        model = self._events if per == "event" else self._flood_days
        model.warn_near_ends(question.ranges["lower"])
        sample, quiet = self._split(per)
        quiet_dates = quiet.index[question._matches(quiet)]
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
        """Put the empirical, smooth and independent answers side by side."""
        return self._side_by_side(self._answers(question, per, None))

    @staticmethod
    def _side_by_side(answers: Mapping[str, Chance]) -> pd.DataFrame:
        rows = [(x.probability, x.per_year, x.return_period) for x in answers.values()]
        return pd.DataFrame(rows, list(answers), ["probability", "per_year", "return_period"])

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

    def _answers(self, question: Question, per: str, level: float | None) -> dict[str, Chance]:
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


@dataclass(frozen=True, repr=False, eq=False)
class LossCurve(Result):
    """Yearly losses, in the cost function's unit.

    Attributes
    ----------
    yearly : pandas.DataFrame
        For each simulated year, the loss of its `largest_event` and of the `whole_year`.
    """

    yearly: pd.DataFrame

    @property
    def curve(self) -> pd.DataFrame:
        """Both losses by return period, (years + 1) / rank."""
        years = len(self.yearly)
        periods = pd.Index((years + 1) / np.arange(years, 0, -1), name="return_period")
        return pd.DataFrame(np.sort(self.yearly, axis=0), periods, self.yearly.columns)

    @property
    def mean_annual_loss(self) -> float:
        """The pure premium: the mean of the whole year's loss."""
        return float(self.yearly["whole_year"].mean())

    def return_level(self, return_period: float) -> pd.Series:
        """Return the two losses exceeded once in `return_period` years."""
        years = check_number("return_period", return_period, above=1, at_most=len(self.yearly))
        losses = np.quantile(self.yearly, 1 - 1 / years, axis=0, method="weibull")
        return pd.Series(losses, self.yearly.columns, name=return_period)

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        periods = [period for period in (10, 50, 200, 1000) if 5 * period <= len(self.yearly)]
        levels = pd.DataFrame(map(self.return_level, periods)).rename_axis("return period")
        parts = {"Mean annual loss": self.mean_annual_loss, "Losses": levels}
        return f"Losses over {len(self.yearly):,} simulated years", parts


def loss_curve(floods: SimulatedFloods, cost: Callable[[pd.DataFrame], ArrayLike]) -> LossCurve:
    """Price simulated floods. `cost` takes their table of peaks and returns one loss a row."""
    if not isinstance(floods, SimulatedFloods):
        raise InputError("floods must come from the simulate method of kit.joint.smooth(...).")
    losses = np.asarray(cost(floods.peaks.copy()), dtype=float)
    if losses.shape != (len(floods.peaks),):
        raise InputError(
            f"cost must return one loss for each of the {len(floods.peaks)} events, not an array "
            f"of shape {losses.shape}. Sum over stations with .sum(axis='columns')."
        )
    wrong = ~np.isfinite(losses) | (losses < 0)
    if wrong.any():
        raise InputError(
            f"cost gave {losses[wrong][0]} for the peaks "
            f"{floods.peaks[wrong].iloc[0].round(1).to_dict()}. Losses must be 0 or more."
        )
    by_year = pd.Series(losses, floods.peaks.index).groupby("year")
    yearly = by_year.agg(largest_event="max", whole_year="sum")
    every_year = pd.RangeIndex(1, floods.years + 1, name="year")
    return LossCurve(yearly.reindex(every_year, fill_value=0.0))
