"""Rain's regression, when a day tells only whether its score lay above the threshold or below.

This is a probit autoregression. A stochastic EM algorithm draws each day's score given its
neighbours, refits, and repeats. A regression on fixed scores would cut the spells short.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from kit.core.streams import stream
from kit.generator._calendar import Calendar, monthly_mean
from kit.generator._memory import Equation, Regression, Series
from kit.generator._terms import LONGEST_LAG, Term

_ROUNDS, _AVERAGED = 32, 12


def fit_rain_equation(
    rain: np.ndarray,
    thresholds: np.ndarray,
    others: Series,
    terms: Sequence[Term],
    calendar: Calendar,
    seed: int,
) -> tuple[Equation, np.ndarray]:
    """The equation of rain's score, and its residuals in the last round."""
    random = stream(seed, 3)
    scores = _first_scores(rain, calendar.months, random)
    regression = Regression("pr", terms, {**others, "pr": scores}, calendar)
    own = [position for position, term in enumerate(terms) if term.predictor == "pr"]
    lags, basis = np.array([0, *(terms[position].lag for position in own)]), calendar.basis()
    sides, limits, solutions = np.where(rain > 0, -1, 1), thresholds[calendar.months], []
    for _ in range(_ROUNDS):
        solution, covariance = regression.solve()
        solutions.append(solution)
        residuals = regression.residuals(solution)
        pulls = np.vstack([np.ones(len(rain)), -regression.weights(solution)[own] @ basis.T])
        precisions = 1 / monthly_mean(residuals**2, calendar.months)[calendar.months]
        _redraw(scores, sides, limits, residuals, precisions, lags, pulls, random)
        regression.set_predictor("pr", scores)
        regression.target = scores[regression.rows]
    solution = np.mean(solutions[-_AVERAGED:], axis=0)
    return regression.equation(solution, covariance), regression.residuals(solution)


def _first_scores(rain: np.ndarray, months: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Normal scores of the ranks within each month, ties broken at random."""
    scores = np.full(len(rain), np.nan)
    for month in range(12):
        days = random.permutation(np.flatnonzero((months == month) & ~np.isnan(rain)))
        ranked = days[np.argsort(rain[days], kind="stable")]
        scores[ranked] = ndtri((np.arange(len(days)) + 0.5) / len(days))
    return scores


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
        room = (limits[days] - mean) / signed
        deviates = ndtri(np.maximum(ndtr(room) * random.random(len(days)), 1e-12))
        drawn = mean + signed * np.minimum(deviates, room)
        residuals[later] += pull * (drawn - scores[days])
        scores[days] = drawn
