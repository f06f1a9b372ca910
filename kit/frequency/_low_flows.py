"""Low flows by the French definitions, the mean flow, and the flow-duration curve."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import betaincinv, expit, logit, stdtrit

from kit.core.arrays import as_floats
from kit.core.display import Result
from kit.core.errors import InputError, check_choice, check_number, warn
from kit.core.origin import observed_only
from kit.core.tables import TableLike
from kit.core.units import find_conversion
from kit.core.variables import VARIABLES, find_variable
from kit.frequency import _events
from kit.frequency._fit import FEWEST, FrequencyFit, fit_quietly, warn_if_rejected
from kit.frequency._laws import law_name
from kit.frequency._trend import effective_years, persistence_of, warn_of_trend

_WINDOWS = (3, 10, 30)
_PERCENTS = (1, 2, *range(5, 100, 5), 98, 99)
_BOUNDS = ["value", "lower", "upper"]
_OF_DRY_YEARS = 0.8  # whether a year falls under a level persists less than its flow does
_RARELY_DRY = 0.02  # of the days


@dataclass(frozen=True, repr=False, eq=False)
class LowFlows(Result):
    """A river's low flows, in their `unit`.

    Attributes
    ----------
    minima : pandas.DataFrame
        By year, the lowest mean of a calendar month (`QMNA`) and of 3, 10 and 30 days in a row
        (`VCN3`, `VCN10`, `VCN30`).
    fits : dict
        The `FrequencyFit` of each column, whose return periods count downwards. A column with
        under five years clearly above zero, or with one value alone, has none.
    area : float or None
        The catchment's, in km².
    daily : pandas.Series
        The flows used.
    start_month : int
        The month in which the years start.
    unit : str
        "m³/s", or "mm/d" for a flow given as a depth.
    """

    minima: pd.DataFrame
    fits: dict[str, FrequencyFit]
    area: float | None
    daily: pd.Series = field(repr=False)
    start_month: int
    unit: str = "m³/s"

    @property
    def summary(self) -> pd.DataFrame:
        """`return_levels` for the dry year in five, with 80% intervals."""
        return self.return_levels()

    def return_levels(
        self, period: float = 5, level: float = 0.8, *, seed: int = 0
    ) -> pd.DataFrame:
        """Return the `value`, `lower` and `upper` bounds of each figure.

        The rows are `QMNA5` (named after `period`), `VCN3`, `VCN10` and `VCN30`, which the river
        falls below once in `period` years, then the `mean` flow and `Q95`, the flow exceeded on
        95% of days. With an area, `specific`, `specific_lower` and `specific_upper` are in l/s/km².

        The bounds of a minimum come from the ranks of the years, which count for fewer if dry years
        come in runs. For a period longer than the record, they are the law's. A shorter window
        never has a higher figure than a longer one.
        """
        period = check_number("period", period, above=1)
        level = check_number("level", level, above=0, below=1)
        dry = np.array([self._dry_year(name, period, level, seed) for name in self.minima])
        # Separate laws can cross. The longer windows are the better known, so they prevail.
        longest_first = [0, 3, 2, 1]
        dry[longest_first] = np.minimum.accumulate(dry[longest_first])
        q95 = self.duration_curve(95, level)[_BOUNDS].iloc[0]
        names = [f"QMNA{period:g}", *self.minima.columns[1:], "mean", "Q95"]
        return self._with_specific(pd.DataFrame([*dry, self._mean(level), [*q95]], names, _BOUNDS))

    def duration_curve(self, percents: ArrayLike = _PERCENTS, level: float = 0.8) -> pd.DataFrame:
        """Return the flow exceeded on each percentage of days, in the form of `return_levels`.

        Days are not independent, so the interval comes from how much the share of days under that
        flow varies from year to year (Woodruff's method).
        """
        index = pd.Index(as_floats(percents, "percents").ravel(), name="percent")
        for percent in index:
            check_number("percents", percent, above=0, below=100)
        level = check_number("level", level, above=0, below=1)
        flows, shares = self.daily.dropna().to_numpy(), 1 - index.to_numpy() / 100
        values = np.quantile(flows, shares)
        margins = self._margin(flows[:, None] <= values, level, _OF_DRY_YEARS) / (
            shares * (1 - shares)
        )
        lower, upper = np.quantile(flows, expit(logit(shares) + np.outer([-1, 1], margins)))
        table = pd.DataFrame(np.column_stack([values, lower, upper]), index, _BOUNDS)
        return self._with_specific(table)

    def _dry_year(self, name: str, period: float, level: float, seed: int) -> list[float]:
        """The value and its bounds. Minima seldom follow a law well enough for its interval."""
        minima, share = self.minima[name].dropna().clip(lower=0), 1 / period
        fit = self.fits.get(name)
        if fit and period > len(minima):
            return fit.return_levels(period, level, seed=seed).iloc[0].tolist()
        years = effective_years(len(minima), _OF_DRY_YEARS * persistence_of(minima))
        counts = (years + 1) * np.array([share, 1 - share])
        ranks = betaincinv(*counts, [(1 - level) / 2, (1 + level) / 2])
        lower, upper = np.quantile(minima, ranks, method="hazen")
        if not fit:
            value = np.quantile(minima, share, method="inverted_cdf")
            return [value, min(lower, value), max(upper, value)]
        # Each bound keeps a quarter of the law's margin, or all of it beyond the driest year.
        value, by_law = fit.quantile(share), fit.quantile(ranks.clip(1e-12, 1 - 1e-12))
        low, high = value + (by_law - value) / 4
        low = by_law[0] if ranks[0] < 0.5 / len(minima) else low
        return [value, min(lower, low, value), max(upper, high, value)]

    def _mean(self, level: float) -> list[float]:
        flows = self.daily.dropna().to_numpy()
        mean = flows.mean()
        factor = np.exp(self._margin(flows[:, None], level)[0] / mean)
        return [mean, mean / factor, mean * factor]

    def _margin(self, columns: np.ndarray, level: float, persistent: float = 1) -> np.ndarray:
        """Student's half-width for each column's daily mean, with whole years as the units."""
        years = _events.water_years(self.daily.dropna().index, self.start_month)
        firsts = np.unique(years, return_index=True)[1]
        totals = np.add.reduceat(columns - columns.mean(axis=0), firsts)
        means = pd.Series(self.daily.dropna().to_numpy()).groupby(years).mean()
        count = max(effective_years(len(means), persistent * persistence_of(means)), 2)
        error = np.sqrt((totals**2).sum(axis=0) * len(means) / (count - 1)) / len(years)
        return stdtrit(count - 1, (1 + level) / 2) * error

    def _with_specific(self, table: pd.DataFrame) -> pd.DataFrame:
        if self.area is not None:
            divisor = self.area if self.unit == "m³/s" else 86.4  # 1 mm/d on 86.4 km² is 1 m³/s
            table[["specific", "specific_lower", "specific_upper"]] = 1000 * table / divisor
        return table

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        units = self.unit if self.area is None else f"{self.unit}, and specific flows in l/s/km²"
        parts: dict[str, object] = {
            "The year starts in month": self.start_month,
            f"The dry year in five, with 80% intervals ({units})": self.summary,
        }
        if dry := int((self.minima["VCN3"] <= 0).sum()):
            parts["Years in which the river dried up for three days"] = dry
        return f"Low flows of {self.daily.name} over {len(self.minima)} years", parts


def low_flows(
    daily: TableLike,
    start_month: int | None = None,
    *,
    area: float | None = None,
    law: str = "lognormal",
    max_missing: float = 0.05,
) -> LowFlows:
    """Give QMNA5, VCN3, VCN10, VCN30, the mean flow and Q95 of one station's daily flows (m³/s).

    QMNA is a year's lowest mean over a calendar month, and VCNd its lowest mean over d days in a
    row. A law is fitted to each, and QMNA5 is the QMNA that one year in five falls below. Years
    at zero or under a tenth of the median are censored: they count as dry years, but do not steer
    the law. If one year in five is at zero, the figure is 0. Filled days count as missing.
    A flow whose units are a depth, such as mm/d, gives its figures in mm/d.

    Parameters
    ----------
    start_month
        The year starts in this month. By default it is January, or else a month far from the low
        water if January would cut it, as under snow or in the southern hemisphere.
    area
        In km². By default, the `area` that the flows carry as a coordinate or an attribute.
    law
        "lognormal", as is the French practice, or "weibull".
    max_missing
        A year with a larger share of its days missing has no minima.

    Examples
    --------
    >>> import kit
    >>> brook = kit.datasets.delaware_flows()["01440000"]
    >>> list(low_flows(brook).summary.index)
    ['QMNA5', 'VCN3', 'VCN10', 'VCN30', 'mean', 'Q95']
    """
    name = check_choice("law", law_name(law), ("lognormal", "weibull"))
    series, unit = daily_flows(daily)
    month = _events.start_of(series, "low", start_month)
    by_month = series.groupby(series.index.to_period("M"))
    is_known = by_month.transform("count") >= series.index.days_in_month / 2
    means = {"QMNA": by_month.transform("mean").where(is_known)}
    means |= {f"VCN{days}": _events.running_mean(series, days) for days in _WINDOWS}
    minima = _events.yearly_extremes(pd.DataFrame(means), series, "low", month, max_missing)
    minima = _events.complete_years(minima, max_missing)
    minima.attrs = {"tail": "lower", "start_month": month}
    if len(minima) < FEWEST:
        raise InputError(
            f"{series.name} has {len(minima)} complete years, and low flows need {FEWEST}. "
            "Use a longer record, or raise max_missing."
        )
    if not series.any():
        raise InputError(f"{series.name} never flows. Check the column.")
    fits = {}
    for figure, values in minima.items():
        flowing = values.clip(lower=0).rename(f"{figure} of {series.name}")
        with suppress(InputError):  # too few years with a flow, or always the same one
            fits[figure] = fit_quietly(flowing, name, tail="lower")
    warn_if_rejected(*fits.values())
    warn_of_trend(minima["QMNA"].dropna().rename(f"QMNA of {series.name}"))
    _warn_of_false_zeros(series)
    return LowFlows(minima, fits, _events.catchment_area(daily, area), series, month, unit)


def daily_flows(daily: TableLike) -> tuple[pd.Series, str]:
    """The flows and their unit: mm/d if their units or their name show a depth, or else m³/s."""
    label = next(iter(daily), "") if isinstance(daily, pd.DataFrame) else getattr(daily, "name", "")
    name, _, bracketed = str(label).partition("(")
    units = str(getattr(daily, "attrs", {}).get("units") or bracketed.rstrip(") "))
    to_depth = find_conversion(units, VARIABLES["pr"]) if "mm" in units else None
    if to_depth is None or find_variable(name.strip()) not in (None, VARIABLES["flow"]):
        return _events.daily_series(daily, "flow"), "m³/s"
    depth = to_depth(observed_only(daily)).copy()
    depth.attrs = {}
    return _events.daily_series(depth, "flow"), "mm/d"


def _warn_of_false_zeros(daily: pd.Series) -> None:
    """Archives sometimes write a gap as 0 (Davin and Bickert 2009, II.F.b)."""
    is_zero = daily == 0
    sudden = daily.index[is_zero & (daily.shift() > daily.quantile(0.25))]
    if len(sudden) and is_zero.sum() < _RARELY_DRY * daily.count():
        warn(
            f"{daily.name} falls from an ordinary flow to 0 in one day, first on "
            f"{sudden[0]:%Y-%m-%d}. If these zeros are gaps, add "
            ".where(lambda x: x > 0) to the data."
        )
