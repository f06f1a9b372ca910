"""Mann-Kendall's test, Sen's slope and Pettitt's change point, for years that may be correlated."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtr, stdtrit

from kit.core.calendars import find_dates, find_years
from kit.core.display import Result
from kit.core.errors import InputError, check_number, warn
from kit.core.places import known_names
from kit.core.tables import Sample, as_series

_FEWEST, _MOST = 8, 3000  # every pair of values is compared
_STRONGEST_CORRELATION = 0.95
_CLEAR = 0.01
_STRONGEST_PERSISTENCE = 0.8


@dataclass(frozen=True, repr=False, eq=False)
class Trend(Result):
    """A steady trend and a single step, each tested against no change.

    Attributes
    ----------
    sample : pandas.Series
        The values used, in time order.
    slope : float
        Sen's slope, the median of the slopes between pairs: per year, or per row of a plain list.
    p_value : float
        Of Mann-Kendall's two-sided test. Under 0.05, the trend is significant.
    tau : float
        Kendall's correlation with time, from -1 to 1.
    autocorrelation : float
        The lag-1 correlation around the trend that `p_value` and `interval` allow for.
    change_point
        The year, date or row of the first value after Pettitt's likeliest step.
    change_p_value : float
        Of Pettitt's test. A steady trend may pass it too, and a step may pass Mann-Kendall's.
    """

    sample: pd.Series
    slope: float
    p_value: float
    tau: float
    autocorrelation: float
    change_point: Hashable
    change_p_value: float
    _times: np.ndarray
    _step_at: int
    _spread: float  # of Kendall's score
    _freedom: float

    @property
    def fitted(self) -> pd.DataFrame:
        """Sen's line (`trend`), and the median on each side of the change point (`step`)."""
        values = self.sample.to_numpy()
        line = self.slope * self._times + np.median(values - self.slope * self._times)
        steps = _medians_around(values, self._step_at)
        return pd.DataFrame({"trend": line, "step": steps}, self.sample.index)

    @property
    def summary(self) -> pd.Series:
        """The slope with its 80% interval, and both tests."""
        lower, upper = self.interval()
        names = ("p_value", "tau", "autocorrelation", "change_point", "change_p_value")
        figures = {"slope": self.slope, "lower": lower, "upper": upper}
        figures |= {name: getattr(self, name) for name in names}
        return pd.Series(figures, name=self.sample.name, dtype=object)

    def interval(self, level: float = 0.8) -> tuple[float, float]:
        """Return the least and the greatest slope that the test would not reject at this level."""
        level = check_number("level", level, above=0, below=1)
        slopes = _pair_slopes(self._times, self.sample.to_numpy())
        half = stdtrit(self._freedom, (1 + level) / 2) * self._spread / len(slopes) / 2
        if half > 0.5:
            return -np.inf, np.inf
        lower, upper = np.quantile(slopes, [0.5 - half, 0.5 + half], method="weibull")
        return float(lower), float(upper)

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        kind = "Rising" if self.tau > 0 else "Falling"
        verdict = kind if self.p_value < 0.05 else "No significant"
        return f"{verdict} trend in {len(self.sample)} values (p = {self.p_value:.2g})", {
            "Sen's slope": self.slope,
            "80% interval": "{:.4g} to {:.4g}".format(*self.interval()),
            "Lag-1 correlation allowed for": self.autocorrelation,
            "Likeliest step": f"at {self.change_point} (p = {self.change_p_value:.2g})",
        }


def trend(sample: Sample, *, autocorrelated: bool = True) -> Trend:
    """Test a series for a steady trend (Mann-Kendall, Sen) and for a step (Pettitt).

    Kendall's score is ``S = Σ sign(x_j - x_i)`` over all pairs i < j. Wet years that follow one
    another make S vary more than the classical test assumes, so its variance is multiplied by
    what a first-order autoregression gives, and S is read on Student's law with n/2 degrees of
    freedom. ``autocorrelated=False`` gives the classical tests.

    Parameters
    ----------
    sample
        One value a year, indexed by date, year or water year ("1960-61"), or a list in time order.
        Gaps keep their place.

    Examples
    --------
    >>> found = trend(pd.Series([3, 5, 4, 7, 6, 9, 8, 11, 10, 13], range(2001, 2011)))
    >>> found.slope, found.p_value < 0.01
    (1.0, True)
    """
    values = as_series(sample).dropna()
    values.attrs["names"] = known_names(sample)
    check_yearly(values, "Give annual_maxima, or yearly means")
    if not _FEWEST <= len(values) <= _MOST:
        raise InputError(f"A trend needs from {_FEWEST} to {_MOST} years, not {len(values)}.")
    if not np.ptp(times_of(values.index)) > 0:
        raise InputError(
            f"The labels of the sample, such as {values.index[0]!r}, give it no order in time. "
            "Index it by dates, years or water years such as '1960-61', or give a plain list."
        )
    return _tested(values, autocorrelated)


def check_yearly(values: pd.Series, remedy: str) -> None:
    """Refuse values that are dated, and clearly more frequent than yearly."""
    years = np.floor(times_of(values.index))
    if (years >= 1000).all() and len(years) > 1.5 * len(set(years)) + 1:
        raise InputError(f"{values.name} has several values a year, and needs one. {remedy}.")


def warn_of_trend(values: pd.Series) -> None:
    """Warn that return periods are unsound, if a trend or a step is beyond doubt."""
    if not _is_in_time(values):
        return
    if abs(np.corrcoef(times_of(values.index), values.rank())[0, 1]) * np.sqrt(len(values)) < 2:
        return
    found = _tested(values, autocorrelated=True)
    change = f"trend (p = {found.p_value:.1g})"
    if found.change_p_value < found.p_value:
        change = f"trend, or a step at {found.change_point} (p = {found.change_p_value:.1g})"
    if min(found.p_value, found.change_p_value) < _CLEAR:
        warn(
            f"{values.name} has a clear {'rising' if found.tau > 0 else 'falling'} {change}, but "
            "return periods assume that all years are alike. Fit only the years that resemble "
            "today."
        )


def persistence_of(values: pd.Series) -> float:
    """The correlation between one year and the next, or 0 if chance alone could well explain it.

    It is rounded up to a tenth, which allows for its own error and lets simulations be reused.
    """
    if not _is_in_time(values):
        return 0.0
    times = times_of(values.index)
    order = np.argsort(times, kind="stable")
    scores, follows = normal_scores(values.to_numpy()[order]), np.diff(times[order]) < 1.5
    pairs, size = follows.sum(), len(values)
    if pairs < _FEWEST - 1:
        return 0.0
    found = np.mean((scores[1:] * scores[:-1])[follows]) / np.mean(scores**2)
    if found < pairs**-0.5 - 1 / size:
        return 0.0
    unbiased = (size * found + 1) / (size - 4)
    return min(float(np.ceil(10 * unbiased)) / 10, _STRONGEST_PERSISTENCE)


def effective_years(years: float, persistence: float) -> float:
    """How many independent years would tell as much of a mean as these correlated ones."""
    return years * (1 - persistence) / (1 + persistence)


def _is_in_time(values: pd.Series) -> bool:
    """Whether a sample varies and has an order in time. A sorted list has lost that order."""
    if not _FEWEST <= len(values) <= _MOST or np.ptp(values) == 0:
        return False
    times = times_of(values.index)
    is_sorted = values.is_monotonic_increasing or values.is_monotonic_decreasing
    return bool(np.ptp(times) > 0 and (times.min() >= 1000 or not is_sorted))


def _tested(sample: pd.Series, autocorrelated: bool) -> Trend:
    times = times_of(sample.index)
    sample, times = sample.iloc[np.argsort(times, kind="stable")], np.sort(times)
    values, size = sample.to_numpy(), len(sample)
    slopes = _pair_slopes(times, values)
    slope, score = float(np.median(slopes)), np.sign(slopes).sum()
    ties = np.unique(values, return_counts=True)[1]
    tied = (ties * (ties - 1) * (2 * ties + 5)).sum()
    variance = (size * (size - 1) * (2 * size + 5) - tied) / 18
    correlation = _lag_one(values - slope * (times - times[0])) if autocorrelated else 0.0
    spread = float(np.sqrt(variance * _inflation(correlation, size)))
    freedom = size / 2 if autocorrelated else np.inf
    p_value = float(2 * stdtr(freedom, -(abs(score) - 1) / spread)) if score else 1.0
    step_at, change_p_value = _pettitt(values, autocorrelated)
    [change_point] = sample.index[[step_at]].tolist()
    return Trend(
        sample, slope, p_value, float(score / len(slopes)), correlation,
        change_point, change_p_value, times, step_at, spread, freedom,
    )  # fmt: skip


def _pettitt(values: np.ndarray, autocorrelated: bool) -> tuple[int, float]:
    """The position after the likeliest step, and ``p = 2 exp(-6 K² / (n³ + n²))``."""
    size = len(values)
    scores = np.abs((2 * pd.Series(values).rank().to_numpy() - size - 1).cumsum())[:-1]
    step_at = int(scores.argmax()) + 1
    correlation = _lag_one(values - _medians_around(values, step_at)) if autocorrelated else 0.0
    variance = (size**3 + size**2) * _inflation(max(correlation, 0), size)
    return step_at, float(min(2 * np.exp(-6 * scores.max() ** 2 / variance), 1))


def times_of(index: pd.Index) -> np.ndarray:
    """The years of the rows, with their fraction, or else the numbers in the index, or NaN."""
    if (years := find_years(index)) is not None:
        return years.astype(float)
    if (dates := find_dates(index)) is not None:
        return np.asarray(dates.year + (dates.month - 1) / 12 + (dates.day - 1) / 372, dtype=float)
    return np.asarray(pd.to_numeric(index.to_flat_index().astype(str), errors="coerce"), float)


def normal_scores(values: np.ndarray) -> np.ndarray:
    return ndtri(pd.Series(values).rank().to_numpy() / (len(values) + 1))


def _pair_slopes(times: np.ndarray, values: np.ndarray) -> np.ndarray:
    first, second = np.nonzero(times[:, None] < times)
    return (values[second] - values[first]) / (times[second] - times[first])


def _medians_around(values: np.ndarray, step_at: int) -> np.ndarray:
    before, after = np.median(values[:step_at]), np.median(values[step_at:])
    return np.where(np.arange(len(values)) < step_at, before, after)


def _lag_one(residuals: np.ndarray) -> float:
    """From normal scores, less the bias that a short series and the fitted change bring."""
    size = len(residuals)
    if np.ptp(residuals) <= 1e-9 * np.abs(residuals).max():
        return 0.0
    scores = normal_scores(residuals)
    unbiased = (size * (scores[1:] @ scores[:-1]) / (scores @ scores) + 2) / (size - 4)
    return float(np.clip(unbiased, -_STRONGEST_CORRELATION, _STRONGEST_CORRELATION))


def _inflation(correlation: float, size: int) -> float:
    """How much a first-order autoregression multiplies the variance of a slope of ranks."""
    centred = np.arange(size) - (size - 1) / 2
    overlaps = np.correlate(centred, centred, "full")[size:] / (centred @ centred)
    of_ranks = 6 / np.pi * np.arcsin(correlation ** np.arange(1, size) / 2)
    return float(1 + 2 * overlaps @ of_ranks)
