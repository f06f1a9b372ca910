"""The Gradex method (Guillot and Duband, 1967): rare floods grow as fast as rare rain."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtr

from kit.core.errors import InputError, check_integer, check_number, warn
from kit.core.streams import stream
from kit.core.tables import Sample
from kit.frequency import _events
from kit.frequency._events import annual_extremes, catchment_area, is_daily
from kit.frequency._fit import FEWEST, FrequencyFit, as_sample, fit_quietly, warn_of_fit
from kit.frequency._laws import DRAWS, GUMBEL, Parameters, autoregressive
from kit.frequency._trend import normal_scores

_LONGEST_FLOOD = 30  # days
_LEAST_KINK, _SHARP_KINK = 1 / 3, 5  # the rain's gradex over that of the floods
_MM_A_DAY = 1 / 86.4  # over one km², in m³/s


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class GradexFit(FrequencyFit):
    """A `FrequencyFit` of floods: Gumbel's law up to the pivot, and the rain's slope beyond.

    Attributes
    ----------
    rain : FrequencyFit
        Gumbel's law of the yearly maximum of rain (mm) over `days`.
    pivot : float
        The return period (years) from which all further rain runs off.
    days : int
        The duration of the rain and of the floods.
    """

    # The third of `_fitted`, a shape in other laws, is here the slope beyond the pivot.
    rain: FrequencyFit
    pivot: float
    days: int
    _rain_slope: float

    @property
    def parameters(self) -> pd.Series:
        """The floods' `location` and `scale`, and the `gradex` (m³/s) beyond the `pivot`."""
        names = ["location", "scale", "gradex", "pivot"]
        return pd.Series([*self._fitted, self.pivot], names, float, name=self.law)

    @property
    def _title(self) -> str:
        return "Gradex"

    @property
    def _pivot_variate(self) -> float:
        return float(GUMBEL.variate(1 - 1 / (self.pivot * (1 - self._censored_share))))

    def _line(self, probability: np.ndarray, parameters: Parameters) -> np.ndarray:
        location, scale, slope = parameters
        variate = GUMBEL.variate(probability)
        beyond = np.maximum(variate - self._pivot_variate, 0)
        return location + scale * (variate - beyond) + slope * beyond

    def _law_exceedance(self, values: np.ndarray) -> np.ndarray:
        location, scale, slope = self._fitted
        beyond = np.maximum(values - location - scale * self._pivot_variate, 0)
        variate = np.minimum((values - location) / scale, self._pivot_variate) + beyond / slope
        with np.errstate(over="ignore"):
            return GUMBEL.exceedance(variate)

    def _draws(self, seed: int) -> Parameters:
        """Floods and rain of the same years err together, so they are simulated together."""
        pair = [fit.sample[fit.sample > fit._limit] for fit in (self, self.rain)]
        shared, correlation = _link(*pair)
        flow, rain = (stream(seed, n).standard_normal((DRAWS, len(x))) for n, x in enumerate(pair))
        rain[:, :shared] *= np.sqrt(1 - correlation**2)
        rain[:, :shared] += correlation * flow[:, :shared]
        linked = (autoregressive(x, self.autocorrelation) for x in (flow, rain))
        floods, storms = (self._law.estimate(GUMBEL.variate(ndtr(x))) for x in linked)
        location, scale, _ = self._fitted
        scale = scale / floods.scale
        slope = np.maximum(self._rain_slope / storms.scale, scale)
        return Parameters(location - scale * floods.location, scale, slope)

    def _has_formula(self) -> bool:
        return False

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        headline, parts = super()._describe()
        rain = f"{self.rain.parameters['scale']:.3g} mm in {self.days} days"
        rain += f", from {len(self.rain.sample)} years"
        return headline, {"Gradex of rain": rain, **parts}


def gradex(
    flows: Sample,
    rain: Sample,
    *,
    area: float | None = None,
    pivot: float = 10,
    days: int | None = None,
    peak_ratio: float = 1,
    start_month: int | None = None,
) -> GradexFit:
    """Extend a river's floods with the slope of extreme rain (Guillot and Duband, 1967).

    Beyond the `pivot` the soil is taken to be full, so each further mm of rain becomes a mm of
    flood: ``Q(T) = Q(pivot) + r · g · area / (86.4 · days) · (u(T) - u(pivot))``. Here g is the
    scale of the rain's Gumbel law (mm), u is Gumbel's reduced variate, and r is the usual ratio of
    the year's highest daily flow to its highest mean over `days`. Where the floods already grow
    faster than the rain, as with snowmelt, they keep their own slope.

    Parameters
    ----------
    flows, rain
        Daily flows (m³/s) and daily rain over the catchment (mm). Either may instead be the yearly
        maxima of the mean flow, or of the total rain, over `days`. Their years may differ.
    area
        In km². By default, the `area` that the flows carry as a coordinate or an attribute.
    pivot
        A return period: about 10 years for a tight catchment, up to 50 for a permeable one.
    days
        How long floods last. By default, the usual time that the year's largest stays above half
        its peak, up to 30 days; or 1 with yearly maxima.
    peak_ratio
        Multiplies every flow, to give instantaneous peaks.
    start_month
        As in `annual_maxima`.
    """
    size = catchment_area(flows, area)
    if size is None:
        raise InputError("The Gradex method needs the catchment's area. Give area= in km².")
    pivot = check_number("pivot", pivot, at_least=2, at_most=1000)
    peak_ratio = check_number("peak_ratio", peak_ratio, at_least=1)
    flow, wet = as_sample(flows, "flow", "flows"), as_sample(rain, "pr", "rain")
    highest = _maxima(flow, 1, start_month)
    if days is None:
        days = _flood_days(flow, highest) if is_daily(flow.index) and is_daily(wet.index) else 1
    days = check_integer("days", days, at_least=1, at_most=90)
    floods = _gumbel_of(peak_ratio * highest, "flows")
    totals = _maxima(wet, days, start_month) * (days if is_daily(wet.index) else 1)
    storms = _gumbel_of(totals, "rain")
    if pivot * (1 - floods._censored_share) <= 1:
        raise InputError(f"The {pivot:g}-year flood of this river is a dry year's. Raise pivot.")
    ratio = peak_ratio * highest.mean() / _maxima(flow, days, floods.start_month).mean()
    slope = ratio * storms._fitted.scale * size * _MM_A_DAY / days
    if not _LEAST_KINK < (kink := slope / floods._fitted.scale) < _SHARP_KINK:
        cause = "the soil holds back most of its rain" if kink > 1 else "they keep theirs"
        warn(
            f"The rain's gradex is {kink:.2g} times that of the floods, so {cause}. Check the area "
            "and the units. If the soil is unlikely to be full at the pivot, raise it."
        )
    line = floods._fitted._replace(shape=np.maximum(slope, floods._fitted.scale))
    extended = vars(replace(floods, law="gradex", _fitted=line))
    return GradexFit(**extended, rain=storms, pivot=pivot, days=days, _rain_slope=float(slope))


def _link(floods: pd.Series, rain: pd.Series) -> tuple[int, float]:
    """How many years the two samples share, and the correlation of their normal scores."""
    both = pd.concat([x[~x.index.duplicated()] for x in (floods, rain)], axis=1, join="inner")
    if len(both) < FEWEST or both.nunique().min() < 2:
        return 0, 0.0
    return len(both), float(np.corrcoef([normal_scores(x) for x in both.to_numpy().T])[0, 1])


def _maxima(record: pd.Series, days: int, start_month: int | None) -> pd.Series:
    """The yearly maxima of the mean over `days`, unless the record is that already."""
    return annual_extremes(record, "high", days, start_month) if is_daily(record.index) else record


def _flood_days(flow: pd.Series, maxima: pd.Series) -> int:
    """The median time that the year's largest flood stays above half its peak."""
    daily = _events.daily_table(flow)
    values, lengths = daily.to_numpy()[:, 0], []
    years = _events.water_years(daily.index, maxima.attrs["start_month"])
    for peak in pd.Series(values).dropna().groupby(pd.Series(years)).idxmax():
        ends = np.flatnonzero(np.r_[True, ~(values > values[peak] / 2), True]) - 1
        after = np.searchsorted(ends, peak)
        lengths.append(ends[after] - ends[after - 1] - 1)
    return int(np.clip(np.median(lengths), 1, _LONGEST_FLOOD))


def _gumbel_of(maxima: pd.Series, argument: str) -> FrequencyFit:
    try:
        fitted = fit_quietly(maxima, "gumbel")
    except InputError as error:
        raise InputError(f"{argument}: {error}") from None
    warn_of_fit(fitted)
    return fitted
