"""Seasons as groups of months, and what a record tells of its own: year, hemisphere and rains."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy.special import betainc

from kit.core.calendars import Dates
from kit.core.errors import InputError, check_integer

Extreme = Literal["high", "low"]
Seasons = Mapping[str, Sequence[int]]
SEASONS: Seasons = {"DJF": (12, 1, 2), "MAM": (3, 4, 5), "JJA": (6, 7, 8), "SON": (9, 10, 11)}

_CUT_SHARE = 0.3  # of the yearly extremes, for each month on either side of the start of the year
_CHANCE = 0.01  # that a record without seasons shows such a share
_CLEAR_WINTER = 3  # °C under the summer
_HOTTEST_WINTER = 26  # °C; a season that is warmer still is cooled by its rains
_RAINS_OVER_DROUGHT = 2.5  # the wettest two months over the driest two
_SECOND_PEAK, _LULL = 1.2, 2 / 3  # over the year's mean, and over that peak


def season_index(months: ArrayLike, seasons: Seasons = SEASONS) -> np.ndarray:
    """The position in `seasons` of each month (1 to 12).

    >>> season_index([1, 7, 12]).tolist()
    [0, 2, 0]
    """
    if not isinstance(seasons, Mapping) or sorted(
        month for group in seasons.values() for month in group
    ) != list(range(1, 13)):
        raise InputError(
            "seasons must name each month from 1 to 12 exactly once, as in "
            f"{{'wet': [11, 12, 1, 2, 3], 'dry': [4, 5, 6, 7, 8, 9, 10]}}, not {seasons!r}."
        )
    lookup = np.zeros(13, dtype=np.intp)
    for position, group in enumerate(seasons.values()):
        lookup[list(group)] = position
    return lookup[np.asarray(months)]


def year_start(
    dates: Dates,
    values: ArrayLike,
    extreme: Extreme = "high",
    *,
    customary: int = 1,
    start_month: int | None = None,
) -> int:
    """The month (1 to 12) in which to start the year, so that a season of extremes stays whole.

    The `customary` month is kept unless it cuts the season: over 30% of the yearly extremes fall
    within a month of it, or over 60% within two, and that is more than chance would put there. The
    year then starts as far from the extremes as it can.

    Parameters
    ----------
    dates, values
        A record of any variable and calendar, at a step of a month or less. Time is the first axis
        of `values`. Stations or members on other axes share one year.
    extreme
        "high" keeps together the season of the largest values, such as floods or rains. "low"
        keeps together the season of the lowest monthly means, such as low water or winter.
    start_month
        The user's own choice, which is checked and returned if it is not None.

    Examples
    --------
    >>> days = pd.date_range("2000", "2009-12-31")
    >>> rain = np.where(days.month.isin([11, 12, 1, 2]), 8.0, 0.0)
    >>> year_start(days, rain), year_start(days, rain, "low")
    (7, 1)
    """
    if start_month is not None:
        return check_integer("start_month", start_month, at_least=1, at_most=12)
    months, monthly = _by_month(dates, values, "max" if extreme == "high" else "mean")
    if len(months) < 12:
        return customary
    # Every run of twelve months is a possible year: (run, month of the run).
    run_months = sliding_window_view(months % 12, 12)
    weights = _extreme_months(monthly if extreme == "high" else -monthly)
    usual = weights[run_months[:, 0] == customary - 1]
    at_edge = np.array([usual[:, [0, -1]].sum(), usual[:, [0, 1, -2, -1]].sum()])
    years, widths = usual.sum(), np.array([1, 2])
    chances = betainc(at_edge, years - at_edge + 1, widths / 6)
    if not ((at_edge > _CUT_SHARE * widths * years) & (chances < _CHANCE)).any():
        return customary
    counts = np.bincount(run_months.ravel(), weights.ravel(), 12)
    # From the start of each month to the middle of each month, as an angle.
    angles = 2 * np.pi * (np.arange(12) + 0.5 - np.arange(12)[:, None]) / 12
    return int(np.argmin(np.exp(4 * np.cos(angles)) @ counts)) + 1


def hemisphere_of_temperatures(dates: Dates, values: ArrayLike) -> Literal["north", "south"] | None:
    """The hemisphere that temperatures (°C) show, or None if they have no clear winter.

    December to February are compared with June to August. Time is the first axis of `values`.
    Give minimum temperatures if there are any: in the tropics the rains cool the summer's days,
    while its nights stay warmer than the winter's.

    >>> days = pd.date_range("2000", "2001-12-31")
    >>> hemisphere_of_temperatures(days, 10 + 6 * np.cos(2 * np.pi * days.day_of_year / 365))
    'south'
    """
    months, means = _by_month(dates, values, "mean")
    seasons = [means[np.isin(months % 12 + 1, SEASONS[name])] for name in ("DJF", "JJA")]
    if any(np.isnan(season).all() for season in seasons):
        return None
    january, july = map(np.nanmean, seasons)
    if abs(july - january) < _CLEAR_WINTER or min(january, july) > _HOTTEST_WINTER:
        return None
    return "north" if july > january else "south"


def rainy_seasons(monthly: ArrayLike) -> list[tuple[int, int]]:
    """The usual first and last days of each rainy season, from twelve monthly means of daily rain.

    A season lasts while the rain, interpolated between the middles of the months, is above its
    yearly mean. There is none unless the wettest two months get 2.5 times the rain of the driest
    two. There are two if a lull falls to two thirds of the peaks on either side. Days are those of
    a calendar year of 365, and the seasons come in the order of their first days.

    >>> rainy_seasons([0, 0, 0, 1, 4, 5, 7, 9, 7, 1, 0, 0])
    [(127, 280)]
    >>> rainy_seasons([1, 1, 4, 8, 4, 1, 0, 0, 1, 3, 6, 2])
    [(63, 152), (284, 346)]
    """
    means = np.asarray(monthly, float)
    pairs = means + np.roll(means, 1)
    if not pairs.max() > _RAINS_OVER_DROUGHT * pairs.min():
        return []
    middles = (np.arange(12) + 0.5) * 365 / 12
    days = round(middles[means.argmin()]) + np.arange(365)
    rain = np.interp(days, middles, means, period=365) / means.mean()
    peaks = np.minimum(np.maximum.accumulate(rain), np.maximum.accumulate(rain[::-1])[::-1])
    lulls = np.divide(rain, peaks, out=np.ones(365), where=peaks > _SECOND_PEAK)
    parts = np.split(np.arange(365), [lulls.argmin()] if lulls.min() < _LULL else [])
    wet = (days[part[rain[part] > 1]] % 365 + 1 for part in parts)
    return sorted((int(season[0]), int(season[-1])) for season in wet)


def _extreme_months(monthly: np.ndarray) -> np.ndarray:
    """For each run of twelve months, the share of the series that is highest in each month."""
    runs = sliding_window_view(monthly, 12, axis=0)
    known = np.isfinite(runs).sum(axis=-1, keepdims=True)
    is_highest = runs == np.fmax.reduce(runs, axis=-1, keepdims=True)
    is_highest &= known > 0.75 * known.max(axis=0)
    # Months that tie, as those of a dry river do, share their year.
    counts = (is_highest / is_highest.sum(axis=-1, keepdims=True).clip(min=1)).sum(axis=1)
    return counts / counts.sum(axis=-1, keepdims=True).clip(min=1)


def _by_month(dates: Dates, values: ArrayLike, statistic: str) -> tuple[np.ndarray, np.ndarray]:
    """Every month of the record, counted from year 0, and the statistic by month and series."""
    months = np.asarray(dates.year) * 12 + np.asarray(dates.month) - 1
    table = pd.DataFrame(np.asarray(values).reshape(len(months), -1), copy=False)
    every = np.arange(months.min(), months.max() + 1)
    return every, table.groupby(months).agg(statistic).reindex(every).to_numpy(float)
