"""The change in slope from which a record should be used (AP3C 1.1)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import chdtri

from kit.core.calendars import find_dates
from kit.core.display import Result
from kit.core.errors import InputError, check_integer, check_number
from kit.core.parallel import one_blas_thread
from kit.core.streams import stream
from kit.core.tables import TableLike, as_daily_series, as_series, with_dates_as_index
from kit.core.weather import as_weather
from kit.generator._yearly import yearly_values

_SIMULATIONS = 1999


@dataclass(frozen=True, repr=False, eq=False)
class SlopeChange(Result):
    """The best line with one bend.

    Attributes
    ----------
    year, interval
        The year of the bend, and the first and last years that fit about as well.
    before, after
        The slopes, per decade.
    p_value, significant
        How often a straight trend with the same noise gives as good a bend, in any year.
    start : int
        The year to fit the generator from: `year` if it is significant, else the first year.
    values : pandas.DataFrame
        `observed` and `fitted`, by year.
    """

    year: int
    interval: tuple[int, int]
    before: float
    after: float
    p_value: float
    significant: bool
    start: int
    values: pd.DataFrame

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        verdict = "The slope changes" if self.significant else "No clear change of slope"
        return f"{verdict}: start in {self.start}", {
            "Best bend": f"{self.year} (from {self.interval[0]} to {self.interval[1]})",
            "Slope before, per decade": self.before,
            "Slope after, per decade": self.after,
            "p-value": self.p_value,
        }


@one_blas_thread
def slope_change(
    series: TableLike, *, level: float = 0.95, shortest: int = 10, seed: int = 0
) -> SlopeChange:
    """Search for the year in which a temperature trend changes slope.

    Least squares fits ``a + b·year + c·max(year - bend, 0)`` for every bend that leaves `shortest`
    years on each side. Since the best bend is picked, the p-value comes from simulated straight
    trends, with the lag-1 correlation of the residuals.

    Parameters
    ----------
    series
        One series, by year, month or day. Months and days are averaged over nearly complete years.

    Examples
    --------
    >>> years = np.arange(1950, 2021)
    >>> noise = np.random.default_rng(0).normal(0, 0.01, len(years))
    >>> slope_change(pd.Series(0.04 * np.maximum(years - 1975, 0) + noise, years)).start
    1975
    """
    level = check_number("level", level, above=0, below=1)
    shortest = check_integer("shortest", shortest, at_least=3)
    observed = _by_year(series)
    if len(observed) <= 2 * shortest:
        raise InputError(
            f"The search needs more than {2 * shortest} nearly complete years, and series has "
            f"{len(observed)}. Use the whole record, or lower shortest."
        )
    years, values = observed.index.to_numpy(), observed.to_numpy()
    bends = years[shortest:-shortest]
    left = _unexplained(years, bends, values[:, None])[:, 0]
    bend = bends[left.argmin()]
    design = np.column_stack([np.ones(len(years)), years - bend, np.maximum(years - bend, 0)])
    solution = np.linalg.lstsq(design, values)[0]
    fitted = design @ solution
    noise = _red_noise(years, values - fitted, seed)
    as_good = _unexplained(years, bends, noise).min(axis=0) <= left.min()
    p_value = float(as_good.sum() + 1) / (_SIMULATIONS + 1)
    likely = bends[left <= left.min() * np.exp(chdtri(1, 1 - level) / (len(years) - 4))]
    significant = p_value < 1 - level
    return SlopeChange(
        year=int(bend),
        interval=(int(likely[0]), int(likely[-1])),
        before=float(10 * solution[1]),
        after=float(10 * solution[1:].sum()),
        p_value=p_value,
        significant=significant,
        start=int(bend if significant else years[0]),
        values=pd.DataFrame({"observed": values, "fitted": fitted}, pd.Index(years, name="year")),
    )


def _by_year(series: TableLike) -> pd.Series:
    if isinstance(series, pd.DataFrame) and with_dates_as_index(series).shape[1] > 1:
        raise InputError(f"series must be one column, not {series.shape[1]}. Pick or average them.")
    values = as_series(series, argument="series")
    dates = find_dates(values.index)
    if dates is not None:
        years = np.asarray(dates.year)
        if pd.Index(12 * years + dates.month).has_duplicates:
            daily = as_daily_series(values, argument="series").to_frame("tas")
            return yearly_values(as_weather(daily, uses=[]))["tas"].to_series().dropna()
        if len(set(years)) < len(years):
            return (values.groupby(years).sum(min_count=12) / 12).dropna()
        values.index = years
    if not pd.api.types.is_integer_dtype(values.index) or values.index.has_duplicates:
        raise InputError("series must be indexed by dates, or by years that appear once each.")
    return values.dropna().sort_index()


def _unexplained(years: np.ndarray, bends: np.ndarray, values: np.ndarray) -> np.ndarray:
    """``(bend, column)``: the share of a straight line's squared residuals that the bend leaves."""
    line = np.linalg.qr(np.column_stack([np.ones(len(years)), years - years.mean()]))[0]
    hinges = np.maximum(years[:, None] - bends, 0).astype(float)
    hinges, residuals = (x - line @ (line.T @ x) for x in (hinges, values))
    # The floor keeps rounding errors about an exact line from passing for a bend.
    squares = np.maximum((residuals**2).sum(axis=0), 1e-20 * (values**2).sum(axis=0) + 1e-300)
    gains = (hinges.T @ residuals) ** 2 / (hinges**2).sum(axis=0)[:, None]
    return np.maximum(1 - gains / squares, 0)


def _red_noise(years: np.ndarray, residuals: np.ndarray, seed: int) -> np.ndarray:
    lag_one = residuals[1:] @ residuals[:-1] / (residuals @ residuals + 1e-300)
    # Fitting four parameters takes some correlation out of the residuals: put it back.
    memory = np.clip(lag_one + 4 * (1 + lag_one) / len(years), 0, 0.9)
    factor = np.linalg.cholesky(memory ** np.abs(years[:, None] - years))
    return factor @ stream(seed).standard_normal((len(years), _SIMULATIONS))
