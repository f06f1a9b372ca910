"""Year-by-year statistics of daily series ``(day, member)``, taken over the observed days only."""

from dataclasses import dataclass

import numpy as np

from kit.generator._calendar import YEAR, Calendar, monthly_mean

_LEAST_SHARE_OF_YEAR = 0.6


@dataclass(frozen=True, eq=False)
class Trend:
    """The line through a variable's yearly means, in its unit per day and per year.

    `shocks` are the years' departures from the line, scaled so that their sum of squares is the
    slope's variance. Shared random weights on them give slopes correlated as the years were.
    """

    mean: float
    slope: float
    shocks: np.ndarray

    @property
    def error(self) -> float:
        return float(np.linalg.norm(self.shocks))


class Years:
    """The years in which `observed` has enough days. Simulations get the same gaps."""

    def __init__(
        self, observed: np.ndarray, calendar: Calendar, least: float = _LEAST_SHARE_OF_YEAR
    ) -> None:
        self.known = ~np.isnan(observed)
        self.all_years, self._starts = np.unique(calendar.years, return_index=True)
        self._counts = np.add.reduceat(self.known, self._starts, dtype=int)
        self.kept = self._counts >= least * 365
        self.years = self.all_years[self.kept]
        self.climate = monthly_mean(observed, calendar.months)[calendar.months]

    def totals(self, values: np.ndarray) -> np.ndarray:
        masked = np.where(self.known[:, None], values, 0)
        return np.add.reduceat(masked, self._starts, dtype=float)[self.kept]

    def anomalies(self, values: np.ndarray) -> np.ndarray:
        """Yearly means less the seasonal normal of the days they hold."""
        excess = self.totals(values) - self.totals(self.climate[:, None])
        return excess / self._counts[self.kept, None]

    def line(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each column's slope per year, and its yearly departures from the line."""
        anomalies, centred = self.anomalies(values), self.years - self.years.mean()
        slopes = centred @ anomalies / (centred @ centred)
        return slopes, anomalies - anomalies.mean(axis=0) - np.outer(centred, slopes)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """The standard deviation of the detrended yearly means."""
        return self.line(values)[1].std(axis=0, ddof=2)

    def maxima(self, values: np.ndarray) -> np.ndarray:
        masked = np.where(self.known[:, None], values, -np.inf)
        return np.maximum.reduceat(masked, self._starts)[self.kept]

    def spell_ages(self, dry: np.ndarray) -> np.ndarray:
        """For each day, how long its dry spell has lasted. A gap ends a spell."""
        count = np.arange(1, len(dry) + 1, dtype=np.int32)[:, None]
        return count - np.maximum.accumulate(count * ~(dry & self.known[:, None]), axis=0)

    def longest_spells(self, dry: np.ndarray) -> np.ndarray:
        """Each year's longest dry spell, cut at the turn of the year."""
        bounds = zip(self._starts, [*self._starts[1:], len(dry)], strict=True)
        ages = self.spell_ages(dry)
        longest = [
            np.minimum(ages[start:stop], np.arange(1, stop - start + 1)[:, None]).max(axis=0)
            for start, stop in bounds
        ]
        return np.array(longest)[self.kept]


def fit_trend(observed: np.ndarray, calendar: Calendar) -> Trend:
    years = Years(observed, calendar)
    mean = float(years.climate[: round(3 * YEAR)].mean())
    shocks = np.zeros(len(years.all_years))
    if len(years.years) < 3:
        return Trend(mean, 0.0, shocks)
    slopes, departures = years.line(observed[:, None])
    leverage = len(years.years) * years.years.var() * (len(years.years) - 2)
    shocks[years.kept] = departures[:, 0] / np.sqrt(leverage)
    return Trend(mean, float(slopes[0]), shocks)
