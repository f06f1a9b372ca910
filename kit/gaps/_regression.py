"""Filling by regression on neighbours (AP3C report, 2), and what keeps rain's totals."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d

from kit.core.errors import InputError, check_choice, check_integer, check_number, warn
from kit.core.streams import stream
from kit.core.wording import Message
from kit.gaps._task import DATES, FEWEST_ROWS, Estimates, Task, enough_overlap, pair_sums
from kit.regression import forward_selection

RAIN_OPTIONS = ("matched", "log", "linear")
COLUMNS = ["station", "filled", "overlap", "explained", "intercept", "neighbours", "coefficients"]
# Sums over different periods can make good neighbours seem to explain a little over 100%.
_SLACK = 0.02
_KEPT_ROWS = 0.25  # of those shared with the best neighbour
_WEAK = 0.3  # share of variance explained
_DRY_SHARE = 0.02  # with fewer zeros, rows are monthly or yearly totals, which need no matching
_ROWS_IN_EACH_MONTH = 55  # about two years
WET_DAY_MM = 1.0
_WITNESSES = 10
_MONTH, _HALF_YEAR, _SEASON_PRIOR = 30, 181, 300  # rows


class Seasons:
    """Slopes get a yearly wave, and the intercept a yearly and a half-yearly one.

    A valley resembles the summits in summer and not under winter inversions; a coast lags the land.
    """

    def __init__(self, dates: pd.Index) -> None:
        months, days = np.asarray(dates.month) - 1, np.asarray(dates.day) - 1
        angle = 2 * np.pi * (months + days / 30.5) / 12  # the same in every calendar
        self._waves = np.array([wave(k * angle) for k in (1, 2) for wave in (np.sin, np.cos)])
        self._months = months

    def covered_by(self, rows: np.ndarray) -> bool:
        return bool(np.bincount(self._months[rows], minlength=12).min() >= _ROWS_IN_EACH_MONTH)

    def terms(self, predictors: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The seasonal regressors (term, row) of (neighbour, row) values."""
        waves = self._waves.take(rows, axis=1)
        return np.vstack([waves, waves[0] * predictors, waves[1] * predictors])

    def fit(
        self, target: np.ndarray, predictors: np.ndarray, rows: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """The mean intercept, the mean slopes, and the weights of `terms`."""
        design = np.vstack([np.ones(len(rows)), predictors, self.terms(predictors, rows)])
        weights = np.linalg.lstsq(design @ design.T, design @ target)[0]
        return weights[0], weights[1 : len(predictors) + 1], weights[len(predictors) + 1 :]


class _Equation(NamedTuple):
    neighbours: np.ndarray
    coefficients: np.ndarray
    intercept: float
    seasonal: np.ndarray | None
    rows: np.ndarray


def by_regression(
    task: Task,
    *,
    neighbours: int = 10,
    min_gain: float = 0.01,
    min_overlap: int | None = None,
    complete_only: bool = False,
    seasonal: bool = True,
    rain: str = "matched",
    seed: int = 0,
) -> Estimates:
    """Estimate each gap from the best neighbours observed that day. `fill` gives the settings."""
    if min_overlap is not None:
        min_overlap = check_integer("min_overlap", min_overlap, at_least=FEWEST_ROWS)
    rain = _rain_option(task, check_choice("rain", rain, RAIN_OPTIONS))
    rng = stream(seed)
    data = to_log(task.values, rng) if rain == "log" else task.values
    has_intercept = not task.variable.is_amount
    is_dated = isinstance(task.rows, DATES) and not task.rows.hasnans
    sums = pair_sums(data, centred=has_intercept)
    network = _Network(
        task=task,
        data=data,
        similarity=sums.products / np.sqrt(sums.squares * sums.squares.T),
        overlaps=sums.rows,
        allowed=_complete_stations(task) if complete_only else np.any(task.observed, axis=1),
        seasons=Seasons(task.rows) if seasonal and has_intercept and is_dated else None,
        most=check_integer("neighbours", neighbours, at_least=1),
        min_gain=check_number("min_gain", min_gain, at_least=0, below=1),
        min_overlap=min_overlap,
    )
    estimates, account = Estimates(task), []
    for target in np.flatnonzero(task.wanted.any(axis=1)).tolist():
        series = task.values[target]
        for equation, gaps in network.equations(target):
            values = network.predict(equation, np.append(gaps, equation.rows))
            fitted = values[len(gaps) :]
            account.append(network.describe(target, equation, fitted, len(gaps)))
            if rain == "matched":
                values = match(values, fitted, series[equation.rows])
            values = from_log(values) if rain == "log" else values
            estimates.add(target, gaps, values[: len(gaps)], equation.rows, values[len(gaps) :])
        if rain == "matched" and not np.isnan(estimates.values[target]).all():
            guide = by_ratios(task, target, network.similarity[target] * network.allowed)
            mean = np.nanmean(series)
            estimates.values[target] = with_totals_of(guide, estimates.values[target], mean)
            estimates.judge_mean(target, series - guide)
    equations = pd.DataFrame(account, columns=COLUMNS)
    _warn_if_weak(equations, task.variable.name)
    ordered = equations.sort_values(["station", "filled"], ascending=[True, False], kind="stable")
    estimates.details = ordered.reset_index(drop=True)
    return estimates


@dataclass(frozen=True)
class _Network:
    task: Task
    data: np.ndarray
    similarity: np.ndarray
    overlaps: np.ndarray
    allowed: np.ndarray
    seasons: Seasons | None
    most: int
    min_gain: float
    min_overlap: int | None

    def equations(self, target: int) -> Iterator[tuple[_Equation, np.ndarray]]:
        """Each equation that a station needs, with the rows it fills."""
        needed = self.min_overlap or int(enough_overlap(int(self.overlaps[target, target])))
        for shortlist, gaps in self._shortlists(target, needed).items():
            equation = self._fit(target, np.array(shortlist), needed)
            if equation:
                yield equation, np.concatenate(gaps)

    def _shortlists(self, target: int, needed: int) -> dict[tuple[int, ...], list[np.ndarray]]:
        """The gaps, grouped by what forward selection picks among the stations present.

        A selection holds for every row that has its stations. The other rows are split by the
        first of them that they lack, so there is no selection to run for each row.
        """
        observed = self.task.observed
        candidates = self.allowed & (self.overlaps[target] >= needed)
        candidates &= self.similarity[target] > 0
        candidates[target] = False
        groups: dict[tuple[int, ...], list[np.ndarray]] = {}
        pending = [(np.flatnonzero(self.task.wanted[target]), candidates)]
        while pending:
            gaps, candidates = pending.pop()
            candidates = candidates & observed[:, gaps].any(axis=1)
            chosen = self._select(target, candidates)
            for station in chosen:
                present = observed[station, gaps]
                if not present.all():
                    others = candidates.copy()
                    others[station] = False
                    pending.append((gaps[~present], others))
                    gaps = gaps[present]
            if chosen and gaps.size:
                groups.setdefault(tuple(chosen), []).append(gaps)
        return groups

    def _select(self, target: int, candidates: np.ndarray) -> list[int]:
        stations = np.append(np.flatnonzero(candidates), target)
        similarity = self.similarity[np.ix_(stations, stations)]
        similarity[-1, -1] += _SLACK
        selection = forward_selection(
            similarity, self.overlaps[target, target], len(stations) - 1, level=0, most=self.most
        )
        residual = np.append(1, 1 - selection.explained * (1 + _SLACK))
        useful = (residual[1:] <= (1 - self.min_gain) * residual[:-1]) & (residual[:-1] > 0)
        return stations[selection.predictors[np.logical_and.accumulate(useful)]].tolist()

    def _fit(self, target: int, shortlist: np.ndarray, needed: int) -> _Equation | None:
        """Select again and fit, on rows that all share: pairwise sums mix different periods."""
        shortlist, rows = self._shared_rows(target, shortlist, needed)
        sample = self._take(np.append(shortlist, target), rows)
        has_intercept = not self.task.variable.is_amount
        means = sample.mean(axis=1) * has_intercept
        centred = sample - means[:, None]
        chosen, slopes, *_ = forward_selection(
            centred @ centred.T, len(rows), len(shortlist), intercept=has_intercept
        )
        if not chosen.size:
            return None
        intercept, seasonal = means[-1] - slopes @ means[chosen], None
        if self.seasons and self.seasons.covered_by(rows):
            intercept, slopes, seasonal = self.seasons.fit(sample[-1], sample[chosen], rows)
        return _Equation(shortlist[chosen], slopes, float(intercept), seasonal, rows)

    def _shared_rows(
        self, target: int, shortlist: np.ndarray, needed: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Drop the stations that would leave too few rows, or too narrow a period, to fit on."""
        shared = self.task.observed[target]
        kept: list[int] = []
        for station in shortlist:
            narrower = shared & self.task.observed[station]
            if np.count_nonzero(narrower) >= max(needed, FEWEST_ROWS * (len(kept) + 1)):
                shared = narrower
                needed = needed if kept else max(needed, int(_KEPT_ROWS * shared.sum()))
                kept.append(station)
        return np.array(kept), np.flatnonzero(shared)

    def _take(self, stations: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return np.array([self.data[station].take(rows) for station in stations])

    def predict(self, equation: _Equation, rows: np.ndarray) -> np.ndarray:
        predictors = self._take(equation.neighbours, rows)
        estimate = equation.intercept + equation.coefficients @ predictors
        if self.seasons and equation.seasonal is not None:
            estimate += equation.seasonal @ self.seasons.terms(predictors, rows)
        return estimate

    def describe(self, target: int, equation: _Equation, fitted: np.ndarray, filled: int) -> tuple:
        observed = self.data[target].take(equation.rows)
        variance = observed.var()
        explained = 1 - np.mean((observed - fitted) ** 2) / variance if variance else np.nan
        names = self.task.stations
        return (
            names[target], filled, len(observed), explained, equation.intercept,
            tuple(names[station] for station in equation.neighbours),
            tuple(equation.coefficients.tolist()),
        )  # fmt: skip


def _rain_option(task: Task, rain: str) -> str:
    if task.variable.name != "pr":
        if rain == "log":
            raise InputError(f"rain='log' is for rain, not {task.variable.name}. Leave it out.")
        return "linear"
    has_dry_days = np.count_nonzero(task.values <= 0) >= _DRY_SHARE * task.observed.sum()
    return "linear" if rain == "matched" and not has_dry_days else rain


def _complete_stations(task: Task) -> np.ndarray:
    complete = np.all(task.observed, axis=1)
    if not complete.any():
        raise InputError(
            "complete_only=True needs a station without any gap, and there is none. "
            "Leave it out to use the stations observed on each day."
        )
    return complete


def _warn_if_weak(equations: pd.DataFrame, variable: str) -> None:
    by_station = equations["station"]
    weak = equations["filled"].where(equations["explained"] < _WEAK, 0).groupby(by_station).sum()
    doubtful = weak.index[weak > equations["filled"].groupby(by_station).sum() / 2]
    if len(doubtful):
        warn(Message("gaps.weak", stations=doubtful, variables=variable, percent=100 * _WEAK))


def to_log(rain: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """LRR = log10(RR + 0.01 + U), with U uniform on [0, 0.2] (AP3C report, 2.1)."""
    return np.log10(np.maximum(rain, 0) + 0.01 + rng.uniform(0, 0.2, rain.shape))


def from_log(logarithm: np.ndarray) -> np.ndarray:
    """RR = max(0, 10^LRR - 0.11).

    >>> from_log(np.array([-1.0, 1.0])).round(2).tolist()
    [0.0, 9.89]
    """
    return np.maximum(10**logarithm - 0.11, 0)


def match(estimates: np.ndarray, fitted: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Give each estimate the observed rain of the rank it has among the `fitted` values.

    >>> fitted, observed = np.array([0.2, 0.5, 2.0, 4.0]), np.array([0.0, 0.0, 9.0, 3.0])
    >>> match(np.array([0.4, 2.0, 3.0]), fitted, observed).tolist()
    [0.0, 3.0, 6.0]
    """
    levels, counts = np.unique(np.maximum(fitted, 0), return_counts=True)
    amounts = np.sort(observed)[np.cumsum(counts) - (counts + 1) // 2]
    if levels[0] > 0:
        levels, amounts, counts = (np.append(0, part) for part in (levels, amounts, counts))
    amounts[0] = 0  # dry neighbours never make rain
    # Ties lose or gain a little rain. The excess over 1 mm makes up for it, so wet days stay wet.
    excess = np.maximum(amounts - WET_DAY_MM, 0)
    if excess.any():
        amounts += excess * max((observed.sum() - amounts @ counts) / (excess @ counts), -1)
    beyond = np.maximum(estimates / levels[-1], 1) if levels[-1] > 0 else 1
    return np.interp(estimates, levels, amounts) * beyond


def with_totals_of(guide: np.ndarray, estimates: np.ndarray, mean: float) -> np.ndarray:
    """A station's estimates, scaled so that their totals over half a year follow the guide's.

    An equation leans on the few neighbours that share the station's wet days. Its total is then
    at the mercy of their faults, and in mountains, of a ratio that changes with the season.
    """
    both = ~np.isnan(estimates + guide)
    ours, theirs = (uniform_filter1d(np.where(both, x, 0), _HALF_YEAR) for x in (estimates, guide))
    floor = max(mean, 1e-9) * 10 / _HALF_YEAR  # leaves a gap of a few days alone
    return estimates * np.clip((theirs + floor) / (ours + floor), 0.5, 2)


def by_ratios(task: Task, target: int, similarity: np.ndarray) -> np.ndarray:
    """The normal-ratio estimate, from the neighbours whose monthly totals agree best."""
    shared = task.observed & task.observed[target]
    usable = (shared.sum(axis=1) >= enough_overlap(shared[target].sum())) & (similarity > 0)
    usable[target] = False
    others = np.argsort(-np.where(usable, similarity, 0))[: min(_WITNESSES, usable.sum())]
    own, theirs = (np.where(shared[others], task.values[x], 0) for x in (target, others))
    is_dated = isinstance(task.rows, DATES) and not task.rows.hasnans
    months = np.asarray(task.rows.month) - 1 if is_dated else np.zeros(len(task.rows), int)
    within_a_month = (months[:, None] - np.arange(12) + 1) % 12 < 3
    prior = _SEASON_PRIOR * own.sum(axis=1, keepdims=True) / shared[others].sum(axis=1)[:, None]
    yearly = own.sum(axis=1, keepdims=True) / theirs.sum(axis=1, keepdims=True)
    ratios = ((own @ within_a_month + prior) / (theirs @ within_a_month + prior / yearly))[
        :, months
    ]
    misses = np.add.reduceat(own - ratios * theirs, np.arange(0, len(months), _MONTH), axis=1)
    variances = np.sum(misses**2, axis=1) / np.sum(own, axis=1)
    weights = task.observed[others] / np.maximum(variances, 1e-6)[:, None] ** 2
    with np.errstate(invalid="ignore"):
        return np.nansum(weights * ratios * task.values[others], axis=0) / weights.sum(axis=0)
