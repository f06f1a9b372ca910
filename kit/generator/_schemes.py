"""The long-term, short-term and variance schemes (AP3C 4.2), and how far their drifts are believed.

The long-term scheme and the variance scheme are both a `Cycle`::

    C + TEND·t + (AMP1 + AMP1TEND·t')·sin(ωt + PHAS1 + PHAS1TEND·t') + AMP2·sin(2ωt + PHAS2)

Trends are per century, and t' is t plus half a year. The short-term scheme is an autoregression
whose coefficients drift and follow the seasons. AMP·sin(ωt + PHAS) is linear in sin ωt and cos ωt,
so its fit is ordinary least squares, and needs none of the report's starting values.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import least_squares
from scipy.special import ndtr, ndtri, softmax

from kit.core.errors import InputError
from kit.core.streams import stream
from kit.core.wording import Message
from kit.generator._records import CENTURY, YEAR, Calendar, monthly_mean, waves
from kit.generator._terms import COEFFICIENT_PARTS, INTERCEPT, LONGEST_LAG, Term

# A heavy-tailed prior: most drifts have the usual size, and a few are 15 or 60 times larger.
_SIZES, _ODDS = np.array([1.0, 15.0, 60.0]), np.array([0.93, 0.065, 0.005])
_USUAL_SIGNAL = 0.05  # variance of a drift with no physical scale, over that of its estimate
# The part of the scheme that each of the eight values belongs to, and what it measures.
LAYOUT = (
    ("constant", "value"),
    ("trend", "value"),
    ("annual", "amplitude"),
    ("amplitude_trend", "value"),
    ("annual", "phase"),
    ("phase_trend", "value"),
    ("semiannual", "amplitude"),
    ("semiannual", "phase"),
)
TREND, AMPLITUDE, PHASE = 1, 2, 4
_DRIFTS = (1, 3, 5)
_FEWEST_DAYS_IN_MONTH = 10
Series = Mapping[str, np.ndarray]
_NEAR_LAGS = 2
_DAYS_PER_COEFFICIENT = 5
_EM_ROUNDS, _AVERAGED = 32, 12


class Belief(NamedTuple):
    """Drifts once the data are in."""

    mean: np.ndarray
    covariance: np.ndarray


def shrunk(
    estimate: np.ndarray, noise: np.ndarray, usual: float, *, heavy_tails: bool = True
) -> Belief:
    """What to believe of drifts, given their estimate and its covariance `noise`.

    Their prior is centred on 0, with the standard deviation `usual`. With heavy tails, an estimate
    within its noise is all but erased, and one far beyond it is kept nearly whole.

    >>> shrunk(np.array([2.0]), np.eye(1), 1.0, heavy_tails=False)
    Belief(mean=array([1.]), covariance=array([[0.5]]))
    """
    variances, axes = np.linalg.eigh(noise)
    variances, along = np.maximum(variances, 0), estimate @ axes
    priors = (usual * (_SIZES if heavy_tails else _SIZES[:1]))[:, None] ** 2
    totals = priors + variances
    fits = np.log(_ODDS[: len(priors)]) - (along**2 / totals + np.log(totals)).sum(axis=1) / 2
    chances = softmax(fits)
    # The mixture's own variance would be that of its rare giants wherever the data say nothing.
    prior = np.exp(chances @ np.log(priors))
    left = prior * variances / (prior + variances)
    return Belief(axes @ (chances @ (priors / totals) * along), (axes * left) @ axes.T)


def supported_share(wald: float, count: int = 1) -> float:
    """The share to keep of `count` drifts whose squared sizes, in standard errors, sum to `wald`.

    >>> [round(supported_share(z**2), 2) for z in (1, 3, 6)]
    [0.07, 0.5, 0.92]
    """
    sizes = np.full(count, np.sqrt(wald / count) + 1e-9)
    return float(shrunk(sizes, np.eye(count), np.sqrt(_USUAL_SIGNAL)).mean[0] / sizes[0])


@dataclass(frozen=True, eq=False)
class Cycle:
    """The eight values and their standard errors. A term left out has 0 for both."""

    values: np.ndarray
    errors: np.ndarray

    def at(self, days: np.ndarray, drift: np.ndarray | float | None = None) -> np.ndarray:
        """The scheme on `days`. Its trends see the day `drift`, if it is held."""
        return _evaluate(self.values, days, days if drift is None else drift)


NO_CYCLE = Cycle(np.zeros(8), np.zeros(8))


def fit_cycle(
    days: np.ndarray,
    series: np.ndarray,
    parts: Collection[str],
    *,
    trend_bound: float | None = None,
    by_year: bool = False,
    shrink: bool = False,
) -> Cycle:
    """Least squares, started from the exact solution of the linear terms.

    With `by_year`, the errors allow for any correlation between the days of a year. With `shrink`,
    each drift is kept only as far as its error supports it.
    """
    known = ~np.isnan(series)
    days, series = days[known], series[known]
    free = np.array([part in parts for part, _ in LAYOUT])
    values = _refine(_linear_start(days, series, free), free, days, series)
    movable = free.copy()
    if shrink:
        errors = _errors(values, free, days, series, by_year)
        for drift in (drift for drift in _DRIFTS if errors[drift]):
            values[drift] *= supported_share((values[drift] / errors[drift]) ** 2)
            movable[drift] = False
    if trend_bound is not None and values[TREND] > trend_bound:
        values[TREND], free[TREND], movable[TREND] = trend_bound, False, False
        values = _refine(values, movable, days, series)
    elif shrink:
        values = _refine(values, movable, days, series)
    values = _conventional(values)
    return Cycle(values, _errors(values, free, days, series, by_year))


def _errors(
    values: np.ndarray, free: np.ndarray, days: np.ndarray, series: np.ndarray, by_year: bool
) -> np.ndarray:
    slopes, residuals = _slopes(values, days)[:, free], series - _evaluate(values, days, days)
    inverse = np.linalg.pinv(slopes.T @ slopes, hermitian=True)
    variances = inverse.diagonal() * (residuals @ residuals) / (len(days) - free.sum())
    if by_year:
        starts = np.unique(days // YEAR, return_index=True)[1]
        pulls = np.add.reduceat(slopes * residuals[:, None], starts) @ inverse
        robust = (pulls**2).sum(axis=0) * len(starts) / max(len(starts) - 2, 1)
        variances = np.maximum(variances, robust)
    errors = np.zeros(len(LAYOUT))
    errors[free] = np.sqrt(variances)
    return errors


def fit_variance(
    calendar: Calendar,
    residuals: np.ndarray,
    parts: Collection[str],
    bound: float | None = None,
    *,
    shrink: bool = False,
) -> Cycle:
    """The scheme of the residuals' monthly standard deviations. Read it with `sigma`."""
    known = ~np.isnan(residuals)
    month, values = calendar.month_count[known], residuals[known]
    count, total, squares = (np.bincount(month, w) for w in (None, values, values**2))
    # Where gaps leave few days in any month, thin months must serve.
    fewest = max(2, min(_FEWEST_DAYS_IN_MONTH, float(np.median(count[count > 0]))))
    kept = np.flatnonzero(count >= fewest)
    variances = (squares[kept] - total[kept] ** 2 / count[kept]) / (count[kept] - 1)
    spreads = np.sqrt(np.maximum(variances, 0))
    return fit_cycle(
        (kept + 1) * YEAR / 12, spreads, parts, trend_bound=bound, by_year=shrink, shrink=shrink
    )


def sigma(variance: Cycle, days: np.ndarray, drift: np.ndarray | float | None = None) -> np.ndarray:
    """The variance scheme by day. A month is numbered by its end, 15 days after its middle."""
    return variance.at(days + 15, None if drift is None else drift + 15)


def standardised(residuals: np.ndarray, variance: Cycle, days: np.ndarray) -> np.ndarray:
    """Residuals over their scheme, kept off zero, where the ratio would swamp every other day."""
    return residuals / np.maximum(sigma(variance, days), 0.1 * np.nanstd(residuals))


def _evaluate(values: np.ndarray, days: np.ndarray, drift: np.ndarray | float) -> np.ndarray:
    constant, trend, amplitude, growth, phase, slip, amplitude2, phase2 = values
    angle, later = 2 * np.pi * days / YEAR, (drift + 182) / CENTURY
    annual = (amplitude + growth * later) * np.sin(angle + phase + slip * later)
    return constant + trend * drift / CENTURY + annual + amplitude2 * np.sin(2 * angle + phase2)


def _slopes(values: np.ndarray, days: np.ndarray) -> np.ndarray:
    _, _, amplitude, growth, phase, slip, amplitude2, phase2 = values
    angle, later = 2 * np.pi * days / YEAR, (days + 182) / CENTURY
    first, second = angle + phase + slip * later, 2 * angle + phase2
    sine, turn = np.sin(first), (amplitude + growth * later) * np.cos(first)
    line = [np.ones(len(days)), days / CENTURY]
    annual = [sine, later * sine, turn, later * turn]
    return np.column_stack([*line, *annual, np.sin(second), amplitude2 * np.cos(second)])


def _linear_start(days: np.ndarray, series: np.ndarray, free: np.ndarray) -> np.ndarray:
    design = np.column_stack([np.ones(len(days)), days / CENTURY, waves(days)])
    used, linear = free[[0, 1, 2, 2, 6, 6]], np.zeros(6)
    linear[used] = np.linalg.lstsq(design[:, used], series)[0]
    annual, semiannual = complex(*linear[2:4]), complex(*linear[4:])
    cycles = [abs(annual), 0, np.angle(annual), 0, abs(semiannual), np.angle(semiannual)]
    return np.array([*linear[:2], *cycles])


def _refine(
    start: np.ndarray, free: np.ndarray, days: np.ndarray, series: np.ndarray
) -> np.ndarray:
    def filled(guess: np.ndarray) -> np.ndarray:
        values = start.copy()
        values[free] = guess
        return values

    solution = least_squares(
        lambda guess: _evaluate(filled(guess), days, days) - series,
        start[free],
        lambda guess: _slopes(filled(guess), days)[:, free],
        method="lm",
    )
    return filled(solution.x)


def _conventional(values: np.ndarray) -> np.ndarray:
    """The same curve with positive amplitudes, and phases between -π and π."""
    values = values.copy()
    for amplitudes, phase in (([2, 3], 4), ([6], 7)):
        if values[amplitudes[0]] < 0:
            values[amplitudes] *= -1
            values[phase] += np.pi
        values[phase] = (values[phase] + np.pi) % (2 * np.pi) - np.pi
    return values


@dataclass(frozen=True, eq=False)
class Equation:
    """One variable's regression. A row is a predictor at a lag, on `Calendar.basis`.

    `errors` are those of the constant, the trend, and each cycle's amplitude and phase.
    """

    predictors: tuple[str, ...]
    lags: tuple[int, ...]
    weights: np.ndarray
    errors: np.ndarray

    def damped(self, factor: float) -> "Equation":
        """With every root of the autoregression multiplied by `factor`."""
        return replace(self, weights=self.weights * factor ** np.array(self.lags)[:, None])


Memory = tuple[Equation, np.ndarray]  # and its residuals


class Regression:
    """The days that can serve to fit `name` on `terms`, and their design matrix."""

    def __init__(self, name: str, terms: Sequence[Term], series: Series, calendar: Calendar):
        self.name, self.terms, self.calendar = name, terms, calendar
        self.rows = _usable_days(name, terms, series)
        self.columns = [
            (position, function)
            for position, term in enumerate(terms)
            for part in term.parts
            for function in COEFFICIENT_PARTS[part]
        ]
        if len(self.rows) < _DAYS_PER_COEFFICIENT * max(len(self.columns), 30):
            count = len(self.rows)
            raise InputError(Message("generator.few_sequences", variables=name, count=count))
        self._basis = np.ascontiguousarray(calendar.basis()[self.rows].T)
        self.design = np.empty((len(self.columns), len(self.rows)))
        self.target = series[name][self.rows]
        for predictor in {term.predictor for term in terms}:  # the intercept has no series
            self.set_predictor(predictor, series.get(predictor, np.ones(len(calendar.days))))

    def set_predictor(self, predictor: str, values: np.ndarray) -> None:
        known = np.flatnonzero(~np.isnan(values))
        bridged = np.interp(np.arange(len(values)), known, values[known])
        for column, (position, function) in enumerate(self.columns):
            if self.terms[position].predictor == predictor:
                lagged = bridged[self.rows - self.terms[position].lag]
                np.multiply(lagged, self._basis[function], out=self.design[column])
        if predictor == self.name:
            self.target = values[self.rows]

    def solve(self) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients, and their covariance."""
        inverse = np.linalg.pinv(self.design @ self.design.T, hermitian=True)
        solution = inverse @ (self.design @ self.target)
        misses = self.target - solution @ self.design
        return solution, inverse * (misses @ misses) / (len(misses) - len(solution))

    def shrunk(self, solution: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """The solution with the supported share of its drifts, and the rest fitted to that.

        Neighbouring lags trade off, so the drifts are judged together. Their errors are widened
        to the scatter of whole years about the equation.
        """
        drifts = [column for column, (_, function) in enumerate(self.columns) if function == 1]
        if not drifts:
            return solution
        precision = np.linalg.pinv(covariance[np.ix_(drifts, drifts)], hermitian=True)
        misses = self.target - solution @ self.design
        starts = np.unique(self.calendar.years[self.rows], return_index=True)[1]
        pulls = covariance[drifts] @ np.add.reduceat(self.design * misses, starts, axis=1)
        scatter = np.trace(precision @ pulls @ pulls.T) / (misses.var() ** 2 * len(drifts) + 1e-30)
        wald = solution[drifts] @ precision @ solution[drifts] / max(scatter, 1)
        excess = (1 - supported_share(max(wald, 0), len(drifts))) * solution[drifts]
        return solution - covariance[:, drifts] @ precision @ excess

    def residuals(self, solution: np.ndarray) -> np.ndarray:
        """By day of the calendar, NaN where the day cannot serve."""
        residuals = np.full(len(self.calendar.days), np.nan)
        residuals[self.rows] = self.target - solution @ self.design
        return residuals

    def weights(self, solution: np.ndarray) -> np.ndarray:
        weights = np.zeros((len(self.terms), 6))
        for place, value in zip(self.columns, solution, strict=True):
            weights[place] = value
        return weights

    def equation(self, solution: np.ndarray, covariance: np.ndarray) -> Equation:
        errors = self.weights(np.sqrt(np.abs(covariance.diagonal())))
        for column, (position, function) in enumerate(self.columns):
            if function in (2, 4):
                pair = slice(column, column + 2)
                polar = _polar_errors(solution[pair], covariance[pair, pair])
                errors[position, function : function + 2] = polar
        predictors = tuple(term.predictor for term in self.terms)
        lags = tuple(term.lag for term in self.terms)
        return Equation(predictors, lags, self.weights(solution), errors)


def fit_equation(
    name: str, terms: Sequence[Term], series: Series, calendar: Calendar, *, shrink: bool = False
) -> Memory:
    """The equation of `name`, and its residuals."""
    regression = Regression(name, terms, series, calendar)
    solution, covariance = regression.solve()
    if shrink:
        solution = regression.shrunk(solution, covariance)
    return regression.equation(solution, covariance), regression.residuals(solution)


def largest_root(equations: Mapping[str, Equation], drifts: Mapping[str, float]) -> float:
    """The largest modulus of the autoregression's roots, over the months. Stable is below 1.

    Predictors that are not among `equations` are outside forcing, and do not count.
    """
    names, size = list(equations), len(equations)
    seasons = waves((np.arange(12) + 0.5) * YEAR / 12)
    lagged = np.zeros((12, size, LONGEST_LAG + 1, size))
    for row, (name, equation) in enumerate(equations.items()):
        basis = np.column_stack([np.ones(12), np.full(12, drifts[name] / CENTURY), seasons])
        for predictor, lag, weights in zip(
            equation.predictors, equation.lags, equation.weights, strict=True
        ):
            if predictor in names:
                lagged[:, row, lag, names.index(predictor)] = basis @ weights
    companion = np.tile(np.eye(size * LONGEST_LAG, k=-size), (12, 1, 1))
    past = lagged[:, :, 1:].reshape(12, size, -1)
    companion[:, :size] = np.linalg.solve(np.eye(size) - lagged[:, :, 0], past)
    return float(np.abs(np.linalg.eigvals(companion)).max())


def _usable_days(name: str, terms: Sequence[Term], series: Series) -> np.ndarray:
    """Days with every predictor known. If that loses most days, distant lags may be bridged."""
    days = np.flatnonzero(~np.isnan(series[name]))
    days = days[days >= LONGEST_LAG]
    near, complete = np.ones(len(days), bool), np.ones(len(days), bool)
    for predictor, lag, _ in terms:
        if predictor != INTERCEPT:
            known = ~np.isnan(series[predictor][days - lag])
            complete &= known
            near &= known | (lag > _NEAR_LAGS)
    return days[complete if 2 * complete.sum() >= near.sum() else near]


def _polar_errors(pair: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Standard errors of the amplitude and phase of a·sin + b·cos, by the delta method."""
    (a, b), amplitude = pair, max(float(np.hypot(*pair)), 1e-12)
    slopes = np.array([[a, b], [-b / amplitude, a / amplitude]]) / amplitude
    return np.sqrt(np.abs((slopes @ covariance @ slopes.T).diagonal()))


def fit_rain_equation(
    rain: np.ndarray,
    limits: np.ndarray,
    others: Series,
    terms: Sequence[Term],
    calendar: Calendar,
    seed: int,
) -> Memory:
    """The equation of rain's score, and its residuals in the last round.

    A day tells only whether its score lay above its limit or below: this is a probit
    autoregression. A stochastic EM algorithm draws each day's score given its neighbours, refits,
    and repeats. A regression on fixed scores would cut the spells short.
    """
    random = stream(seed, 3)
    scores = _first_scores(rain, calendar.months, random)
    regression = Regression("pr", terms, {**others, "pr": scores}, calendar)
    own = [position for position, term in enumerate(terms) if term.predictor == "pr"]
    lags, basis = np.array([0, *(terms[position].lag for position in own)]), calendar.basis()
    sides, solutions = np.where(rain > 0, -1, 1), []
    for _ in range(_EM_ROUNDS):
        solution, covariance = regression.solve()
        solutions.append(solution)
        residuals = regression.residuals(solution)
        pulls = np.vstack([np.ones(len(rain)), -regression.weights(solution)[own] @ basis.T])
        precisions = 1 / monthly_mean(residuals**2, calendar.months)[calendar.months]
        _redraw(scores, sides, limits, residuals, precisions, lags, pulls, random)
        regression.set_predictor("pr", scores)
    solution = np.mean(solutions[-_AVERAGED:], axis=0)
    return regression.equation(solution, covariance), regression.residuals(solution)


def _first_scores(rain: np.ndarray, months: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Normal scores of the ranks within each month, ties broken at random."""
    by_month = pd.Series(rain + 1e-6 * random.random(len(rain))).groupby(months)
    return ndtri((by_month.rank() - 0.5) / by_month.transform("count")).to_numpy(copy=True)


def _redraw(
    scores: np.ndarray,
    sides: np.ndarray,
    limits: np.ndarray,
    residuals: np.ndarray,
    precisions: np.ndarray,
    lags: np.ndarray,
    pulls: np.ndarray,
    random: np.random.Generator,
) -> None:
    """One Gibbs sweep. `sides` is 1 where a score must stay below its limit, and -1 above.

    A score enters the residual `lags` days later with the factor `pulls`.
    """
    unused, tail = np.isnan(residuals), (0, LONGEST_LAG)
    residuals = np.pad(np.where(unused, 0, residuals), tail)
    precisions = np.pad(np.where(unused, 0, precisions), tail)
    pulls, step = np.pad(pulls, ((0, 0), tail)), lags.max() + 1
    usable = np.flatnonzero(~unused)
    for phase in range(step):  # days this far apart share no equation, so they are drawn together
        days = usable[usable % step == phase]
        later = days + lags[:, None]
        pull = np.take_along_axis(pulls, later, axis=1)
        weighted = pull * precisions[later]
        spread = (weighted * pull).sum(axis=0) ** -0.5
        mean = scores[days] - (weighted * residuals[later]).sum(axis=0) * spread**2
        signed = spread * sides[days]
        farthest = (limits[days] - mean) / signed
        deviates = ndtri(np.maximum(ndtr(farthest) * random.random(len(days)), 1e-12))
        drawn = mean + signed * np.minimum(deviates, farthest)
        residuals[later] += pull * (drawn - scores[days])
        scores[days] = drawn
