"""Daily weather reduced to years, their trend, and its change of slope (AP3C 1.1)."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd
import xarray as xr
from numba import njit
from scipy.special import chdtri

from kit.core.calendars import find_dates, find_years, step_of
from kit.core.display import Result
from kit.core.errors import InputError, check_integer, check_number, listing
from kit.core.parallel import one_blas_thread
from kit.core.seasons import year_start
from kit.core.streams import stream
from kit.core.tables import TableLike, as_daily_series, as_series, with_dates_as_index
from kit.core.variables import VARIABLES
from kit.core.weather import WeatherLike, as_weather
from kit.generator._records import YEAR, Calendar, monthly_mean
from kit.generator._terms import ORDER

LEAST_SHARE_OF_YEAR, WET_DAY_MM = 0.6, 1.0
_WHOLE_SEASON = 0.8
_MOST_MISSING_DAYS = 10
_SIMULATIONS = 1999


@dataclass(frozen=True, eq=False)
class Trend:
    """The line through a variable's yearly means, in its unit per day and per year."""

    mean: float
    slope: float
    error: float


class Years:
    """Statistics of ``(day, member)`` series, on the days and years that `observed` covers.

    A year holds the given `months`, which count from 0 and may run on either side of New Year.
    """

    def __init__(
        self,
        observed: np.ndarray,
        calendar: Calendar,
        least: float = LEAST_SHARE_OF_YEAR,
        months: range = range(12),
    ) -> None:
        years, places = np.divmod(calendar.month_count - months.start, 12)
        self.known = ~np.isnan(observed) & (places < len(months))
        all_years, self._starts = np.unique(calendar.origin + years, return_index=True)
        self._counts = np.add.reduceat(self.known, self._starts, dtype=int)
        self.kept = self._counts >= least * 365 * len(months) / 12
        self.years = all_years[self.kept]
        self.climate = monthly_mean(observed, calendar.months)[calendar.months]
        self._normals = self.totals(self.climate[:, None])

    def totals(self, values: np.ndarray) -> np.ndarray:
        values = np.ascontiguousarray(values, np.result_type(values, np.float32))
        return _totals(values, self.known, self._starts)[self.kept]

    def running_totals(self, values: np.ndarray, days: int) -> np.ndarray:
        """Over the `days` that end on each day. A gap counts for nothing."""
        daily = np.pad(np.where(self.known[:, None], values, 0), ((days - 1, 0), (0, 0)))
        return reduce(np.add, (daily[lag : lag + len(values)] for lag in range(days)))

    def anomalies(self, values: np.ndarray) -> np.ndarray:
        """Yearly means less the seasonal normal of the days they hold."""
        return (self.totals(values) - self._normals) / self._counts[self.kept, None]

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

    def longest_spells(self, dry: np.ndarray) -> np.ndarray:
        """Each year's longest dry spell. A gap ends a spell, and so does the turn of the year."""
        return _longest_runs(np.ascontiguousarray(dry), self.known, self._starts)[self.kept]


def rain_year(rain: np.ndarray, calendar: Calendar) -> range:
    """The months of a year that keeps the rainy season whole."""
    first = year_start(calendar.dates, rain) - 1
    return range(first, first + 12)


class HeatLink:
    """The correlation, between years, of a season's rain and heat."""

    def __init__(self, rain: np.ndarray, heat: np.ndarray, calendar: Calendar, month: int) -> None:
        """The season is `month`, the next, and one more on each side."""
        months, gaps = range(month - 1, month + 3), 0 * (rain + heat)
        self._years = [Years(x + gaps, calendar, _WHOLE_SEASON, months) for x in (rain, heat)]
        self.count = len(self._years[0].years)

    def of(self, rain: np.ndarray, heat: np.ndarray) -> np.ndarray:
        a, b = (years.anomalies(x) for years, x in zip(self._years, (rain, heat), strict=True))
        return ((a - a.mean(axis=0)) * b).mean(axis=0) / (a.std(axis=0) * b.std(axis=0) + 1e-9)


# numpy's own reductions are slow along the first axis, and hold Python's lock meanwhile.
@njit(cache=True, nogil=True)
def _totals(values: np.ndarray, known: np.ndarray, starts: np.ndarray) -> np.ndarray:
    totals, year = np.zeros((len(starts), values.shape[1])), 0
    for day in range(len(values)):
        year += year + 1 < len(starts) and day == starts[year + 1]
        if known[day]:
            for column in range(values.shape[1]):
                totals[year, column] += values[day, column]
    return totals


@njit(cache=True, nogil=True)
def _longest_runs(dry: np.ndarray, known: np.ndarray, starts: np.ndarray) -> np.ndarray:
    longest = np.zeros((len(starts), dry.shape[1]), np.int32)
    ages = np.zeros(dry.shape[1], np.int32)
    for year, start in enumerate(starts):
        for day in range(start, starts[year + 1] if year + 1 < len(starts) else len(dry)):
            if known[day]:
                goes_on = day > start and known[day - 1]
                for column in range(len(ages)):
                    ages[column] = (ages[column] * goes_on + 1) * dry[day, column]
                    longest[year, column] = max(longest[year, column], ages[column])
    return longest


def fit_trend(observed: np.ndarray, calendar: Calendar) -> Trend:
    years = Years(observed, calendar)
    mean = float(years.climate[: round(3 * YEAR)].mean())
    if len(years.years) < 3:
        return Trend(mean, 0.0, 0.0)
    slopes, departures = years.line(observed[:, None])
    error = departures.std(ddof=2) / np.sqrt(len(years.years) * years.years.var())
    return Trend(mean, float(slopes[0]), float(error))


def yearly(weather: WeatherLike) -> xr.Dataset:
    """Compute the yearly means of temperature (°C), and the yearly totals of rain and PET (mm).

    A year that lacks more than ten days is NaN; fewer count as average days. An ensemble stays
    lazy, and is reduced chunk by chunk.

    >>> import kit
    >>> round(float(yearly(kit.datasets.station("brussels"))["pr"].sel(year=1976)))
    541
    """
    return yearly_values(as_weather(weather, uses=ORDER, daily=True))


def yearly_values(dataset: xr.Dataset) -> xr.Dataset:
    names = [name for name in ORDER if name in dataset]
    if not names:
        raise InputError(
            f"weather needs one of {listing(ORDER)}, not {listing(dataset.data_vars)}."
        )
    time = dataset["time"].dt
    years, starts = np.unique(time.year, return_index=True)
    lengths = time.days_in_year.to_numpy()[starts]
    result = xr.Dataset(attrs=dataset.attrs)
    for name in names:
        variable, values = VARIABLES[name], dataset[name]
        means = xr.apply_ufunc(
            _yearly_means,
            values.chunk(time=-1) if values.chunks else values,
            kwargs={"starts": starts, "lengths": lengths, "total": variable.is_amount},
            input_core_dims=[["time"]],
            output_core_dims=[["year"]],
            dask="parallelized",
            output_dtypes=[float],
            dask_gufunc_kwargs={"output_sizes": {"year": len(years)}},
        )
        kind, units = ("total", "mm") if variable.is_amount else ("mean", "°C")
        result[name] = means.transpose("year", ...)
        result[name].attrs = {"long_name": f"Yearly {kind} of {variable.french}", "units": units}
    return result.assign_coords(year=years)


def _yearly_means(
    values: np.ndarray, starts: np.ndarray, lengths: np.ndarray, total: bool
) -> np.ndarray:
    means = []
    for days, length in zip(np.split(values, starts[1:], axis=-1), lengths, strict=True):
        sums, counts = days.sum(axis=-1, dtype=float), np.array(days.shape[-1])
        if np.isnan(sums).any():
            sums, counts = np.nansum(days, axis=-1, dtype=float), (~np.isnan(days)).sum(axis=-1)
        mean = sums / np.where(counts >= length - _MOST_MISSING_DAYS, counts, np.nan)
        means.append(mean * length if total else mean)
    return np.stack(means, axis=-1)


@dataclass(frozen=True, repr=False, eq=False)
class SlopeChange(Result):
    """The best line with one bend.

    Attributes
    ----------
    year, interval
        The year of the bend, and the first and last years that fit about as well.
    before, after
        The slopes, per 10 years.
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
            "Slope before, per 10 years": self.before,
            "Slope after, per 10 years": self.after,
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
        if step_of(dates.sort_values()) == "sub-daily":
            raise InputError("series must have one value a year, a month or a day. Resample it.")
        if pd.Index(12 * years + dates.month).has_duplicates:
            daily = as_daily_series(values, argument="series").to_frame("tas")
            return yearly_values(as_weather(daily, uses=[]))["tas"].to_series().dropna()
        if len(set(years)) < len(years):
            return (values.groupby(years).sum(min_count=12) / 12).dropna()
        values.index = years
    elif (labels := find_years(values.index)) is not None:
        values.index = labels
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
