"""Fitting a law to a sample, the return levels that it gives, and the comparison of laws."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from kit.core.arrays import as_floats
from kit.core.display import Result
from kit.core.errors import InputError, check_choice, check_integer, check_number, listing, warn
from kit.core.origin import observed_only
from kit.core.places import known_names
from kit.core.plausibility import is_known_amount, is_temperature, lower_bound_of, warn_of_floor
from kit.core.streams import stream
from kit.core.tables import Sample, as_series
from kit.frequency import _laws
from kit.frequency._laws import (
    DRAWS,
    GAUSS,
    LAWS,
    WEIBULL,
    Law,
    Parameters,
    central_bounds,
    formula_bounds,
    law_name,
    parameter_draws,
)
from kit.frequency._trend import check_yearly, persistence_of, warn_of_trend

FEWEST, FEWEST_WITH_SHAPE = 5, 10
USUAL_PERIODS = (2, 5, 10, 20, 50, 100)
_FEWEST_FOR_FORMULA = 20
_COLUMNS = ["anderson_darling", "p_value", "kolmogorov", "return_level", "note"]


@dataclass(frozen=True, repr=False, eq=False)
class FrequencyFit(Result):
    """A law fitted to a sample. Its methods take one number or several, in the sample's unit.

    Attributes
    ----------
    law : str
    sample : pandas.Series
        The values used, censored ones included.
    dropped : int
        How many missing or filled values were left out.
    x0 : float or None
        The lower bound or threshold, for the laws that have one.
    years : float or None
        The length of record behind a sample of peaks. None means one value a year.
    tail : str
        "upper", or "lower" if return periods count downwards.
    separation : int or None
        The days that parted the events of `fit_peaks`.
    lower_bound : float
        No level or bound is under it. It is 0, unless the sample has a negative value or its name
        or units show a temperature. A warning comes if a level is raised to 0 although nothing
        shows that the values are amounts.
    """

    law: str
    sample: pd.Series
    dropped: int
    x0: float | None
    years: float | None
    _law: Law
    _fitted: Parameters
    tail: str = "upper"
    separation: int | None = None
    lower_bound: float = -np.inf
    _limit: float = -np.inf  # the largest censored value

    @property
    def censored(self) -> pd.Series:
        """The zero years, low outliers or tiny minima. The law describes the other values."""
        return self.sample[self.sample <= self._limit]

    @property
    def start_month(self) -> int | None:
        """The month in which the sample's years start, if the kit cut them."""
        return self.sample.attrs.get("start_month")

    @cached_property
    def autocorrelation(self) -> float:
        """The correlation between one year and the next that the intervals allow for."""
        return persistence_of(self.sample) if self.years is None else 0.0

    @property
    def rate(self) -> float:
        """The mean number of values a year."""
        return 1.0 if self.years is None else len(self.sample) / self.years

    @property
    def parameters(self) -> pd.Series:
        """The law's parameters, named as in the table of `fit`."""
        location, scale, shape = map(float, self._fitted)
        shape = -shape if self._law.paper is WEIBULL else shape  # heavy tails stay positive
        named: dict[str, float | None] = {"x0": self.x0} if self._law.has_x0 else {}
        if self._law.paper is GAUSS:
            named |= {"mean": location, "sd": scale}
        elif self.law == "weibull":
            named |= {"scale": np.exp(location), "shape": 1 / scale}
        else:
            named |= {"scale": scale} if named else {"location": location, "scale": scale}
        return pd.Series(named | ({"shape": shape} if self._law.has_shape else {}), name=self.law)

    @property
    def positions(self) -> pd.DataFrame:
        """The ordered sample, with Hazen's ``probability = (i - 0.5) / n`` and the law's values."""
        ordered = self.sample.sort_values(kind="stable")
        probability = (np.arange(len(ordered)) + 0.5) / len(ordered)
        rarity = 1 - probability if self.tail == "upper" else probability
        columns = {
            "value": ordered.to_numpy(),
            "probability": probability,
            "variate": self._law.paper.variate(probability),
            "return_period": 1 / (self.rate * rarity),
            "fitted": self._values(probability, self._fitted, self._censored_share),
        }
        return pd.DataFrame(columns, index=ordered.index)

    @property
    def summary(self) -> pd.DataFrame:
        """The usual return levels, with their 80% intervals."""
        return self.return_levels([period for period in USUAL_PERIODS if period * self.rate > 1])

    def quantile(self, probability: ArrayLike) -> Any:
        """Return the value that is not exceeded with this probability F."""
        values = self._values(_probabilities(probability), self._fitted, self._censored_share)
        return self._reported(values)

    def probability(self, value: ArrayLike) -> Any:
        """Return the probability F of not exceeding `value`."""
        return plain_number(1 - self._exceedance(value))

    def return_level(self, period: ArrayLike) -> Any:
        """Return the value exceeded once in `period` years: ``F = 1 - 1 / (rate * period)``.

        Under a lower tail it is the value fallen below as often: ``F = 1 / period``.
        """
        return self.quantile(probability_of(period, self.rate, self.tail))

    def return_period(self, value: ArrayLike) -> Any:
        """Return the mean years between values beyond this one, or infinity past the law's end.

        Near or past that end, a warning comes. For peaks, a value under the threshold gets NaN:
        the sample says nothing of it.
        """
        self._warn_near_end(as_floats(value, "value"))
        chance = self._exceedance(value)
        with np.errstate(divide="ignore", over="ignore"):
            period = 1 / (self.rate * (chance if self.tail == "upper" else 1 - chance))
        if self.years is not None and self.x0 is not None:
            period = np.where(as_floats(value, "value") < self.x0, np.nan, period)
        return plain_number(period)

    def interval(
        self,
        probability: ArrayLike,
        level: float = 0.8,
        *,
        method: str | None = None,
        seed: int = 0,
    ) -> tuple[Any, Any]:
        """Return the confidence bounds of ``quantile(probability)``, if the law is right.

        `method` is "formula" or "bootstrap". The formulas are the exact non-central Student
        interval for the three normal laws, and those of Laborde and Mouhous (1998, 2.1.5 and
        2.1.6) for Gumbel and Fuller. By default a formula is used where it holds: Fuller's
        needs an `x0` below the sample, and both his and Gumbel's need 20 values. Asking for
        one elsewhere brings a warning. Censored values need the bootstrap, which draws their share
        too. So do years that resemble the year before, whose `autocorrelation` it imitates.
        """
        probabilities = _probabilities(probability)
        level = check_number("level", level, above=0, below=1)
        if self._interval_method(method) == "formula":
            bounds = formula_bounds(self._law, self._fitted, len(self.sample), probabilities, level)
            lower, upper = self._restored(bounds)
        else:
            lower, upper = self._bootstrap(probabilities[..., None], level, seed)
        return self._reported(lower), plain_number(upper)

    def return_levels(
        self, periods: ArrayLike, level: float = 0.8, *, seed: int = 0
    ) -> pd.DataFrame:
        """Return a table of `return_level`, `lower` and `upper` by return period (years).

        For peaks, the interval also counts the uncertainty of their yearly rate.
        """
        index = pd.Index(as_floats(periods, "periods").ravel(), name="period")
        probabilities = probability_of(index, self.rate, self.tail)
        if self.years is None:
            lower, upper = self.interval(probabilities, level, seed=seed)
        else:
            level = check_number("level", level, above=0, below=1)
            rates = stream(seed).gamma(len(self.sample) + 0.5, 1 / self.years, DRAWS)
            drawn = np.maximum(1 - 1 / np.outer(index, rates), 1e-12)
            lower, upper = self._bootstrap(drawn, level, seed)
        columns = {"return_level": self.quantile(probabilities), "lower": lower, "upper": upper}
        return pd.DataFrame(columns, index)

    @property
    def _title(self) -> str:
        return self._law.title

    @property
    def _censored_share(self) -> float:
        return float(np.mean(self.sample.to_numpy() <= self._limit))

    @property
    def _transformed(self) -> np.ndarray:
        """The ordered values that the law was fitted to."""
        ordered = np.sort(self.sample.to_numpy())
        return self._law.transform(ordered[ordered > self._limit], self.x0)

    def _reported(self, values: np.ndarray) -> Any:
        sample, is_raised = self.sample, (values == self.lower_bound).any()
        if is_raised and not (sample.attrs.get("is_amount") or is_known_amount(sample, sample)):
            warn_of_floor(sample.name)
        return plain_number(values)

    def _line(self, probability: np.ndarray, parameters: Parameters) -> np.ndarray:
        return self._law.line(probability, parameters)

    def _restored(self, transformed: np.ndarray) -> np.ndarray:
        return np.maximum(self._law.restore(transformed, self.x0), self.lower_bound)

    def _values(self, probability: np.ndarray, parameters: Parameters, share: Any) -> np.ndarray:
        """Quantiles of ``F = share + (1 - share) G``, where G is the law of the uncensored.

        Under `share`, they run straight from 0 through the censored values.
        """
        if self._limit == -np.inf:
            return self._restored(self._line(probability, parameters))
        within = np.maximum((probability - share) / (1 - share), 1e-12)
        by_law = np.maximum(self._restored(self._line(within, parameters)), self._limit)
        return np.where(probability > share, by_law, np.interp(probability / share, *self._low))

    @property
    def _low(self) -> tuple[np.ndarray, np.ndarray]:
        """The share of the censored values that each of them reaches, and those values, from 0."""
        values = np.sort(np.r_[0, self.censored])
        return np.linspace(0, 1, len(values)), values

    def _law_exceedance(self, values: np.ndarray) -> np.ndarray:
        return self._law.exceedance(self._law.transform(values, self.x0), self._fitted)

    def _exceedance(self, value: ArrayLike) -> np.ndarray:
        values = as_floats(value, "value")
        share, (ranks, low) = self._censored_share, self._low
        by_law = (1 - share) * self._law_exceedance(values)
        chance = np.where(values < self._limit, 1 - share * np.interp(values, low, ranks), by_law)
        return np.where(values < self.lower_bound, 1.0, chance)

    def _warn_near_end(self, values: np.ndarray) -> None:
        if not self._law.has_shape or self.parameters["shape"] >= 0:
            return
        location, scale, shape = self._fitted
        location = location + (self.x0 or 0)
        if (-shape * (values - location) / scale > _laws.NEAR_END).any():
            warn(
                f"The fitted law ends at {location - scale / shape:.5g}, and the value lies near "
                "or past that end. A sample places it badly, so the return period is likely far "
                "too long. Compare with a law that has no end, such as Gumbel's or Fuller's."
            )

    def _is_rejected(self) -> bool:
        return _laws.is_plainly_rejected(self._law, self._transformed, self._fitted.shape)

    def _has_formula(self) -> bool:
        return not (self._law.has_shape or self._law.paper is WEIBULL or self._censored_share)

    def _interval_method(self, method: str | None) -> str:
        check_choice("method", method, (None, "formula", "bootstrap"))
        if not self._has_formula():
            if method == "formula":
                raise InputError(f"This {self.law} fit has no formula. Use method='bootstrap'.")
            return "bootstrap"
        if self._law is _laws.FULLER_FROM_MINIMUM:
            flaw = "assumes that x0 is known, and is too narrow when x0 is the smallest value"
        elif self._law.paper is not GAUSS and len(self.sample) < _FEWEST_FOR_FORMULA:
            flaw = f"is an approximation for {_FEWEST_FOR_FORMULA} values or more"
        else:
            return method or ("bootstrap" if self.autocorrelation else "formula")
        if method == "formula":
            warn(f"{self._law.title}'s formula {flaw}. Leave method out to use the bootstrap.")
        return method or "bootstrap"

    def _draws(self, seed: int) -> Parameters:
        values = self._transformed
        return parameter_draws(self._law, values, len(values), self.autocorrelation, seed)

    def _bootstrap(self, probabilities: np.ndarray, level: float, seed: int) -> np.ndarray:
        seed, low = check_integer("seed", seed, at_least=0), len(self.censored)
        rest = len(self.sample) - low
        shares = stream(seed, 0, 1).beta(low + 0.5, rest + 0.5, DRAWS) if low else 0
        return central_bounds(self._values(probabilities, self._draws(seed), shares), level)

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        what = "values" if self.years is None else f"peaks in {self.years:.1f} years"
        dropped = f" ({self.dropped} missing left out)" if self.dropped else ""
        parts: dict[str, object] = {
            "Parameters": ", ".join(f"{name} = {x:.5g}" for name, x in self.parameters.items())
        }
        if self._censored_share:
            parts["Censored"] = f"{len(self.censored)} values of {self._limit:g} or less"
        if self.start_month:
            parts["The year starts in month"] = self.start_month
        if self.autocorrelation:
            parts["Lag-1 correlation allowed for"] = self.autocorrelation
        downwards = ", counted downwards" if self.tail == "lower" else ""
        parts[f"Return levels{downwards}, with 80% intervals"] = self.summary
        return f"{self._title} law fitted to {len(self.sample)} {what}{dropped}", parts


def fit(
    sample: Sample,
    law: str,
    *,
    x0: float | None = None,
    years: float | None = None,
    tail: str | None = None,
    censor: bool = True,
) -> FrequencyFit:
    """Fit a frequency law. The first six follow Laborde and Mouhous (1998, 2.1).

    ============ ================================================= =======================
    law          F(x), with u = (x - location) / scale             estimator
    ============ ================================================= =======================
    "normal"     x is normal (mean, sd)                            moments, with n - 1
    "lognormal"  log10(x - x0) is normal (mean, sd)                the same
    "rootnormal" sqrt(x) is normal (mean, sd)                      the same
    "gumbel"     exp(-exp(-u)); the scale is the gradex            0.78 sd, mean - 0.577 g
    "fuller"     1 - exp(-(x - x0) / scale)                        mean - x0
    "weibull"    1 - exp(-((x - x0) / scale)^shape)                maximum likelihood
    "gev"        exp(-(1 + shape u)^(-1 / shape))                  L-moments
    "pareto"     1 - (1 + shape (x - x0) / scale)^(-1 / shape)     L-moments
    ============ ================================================= =======================

    The shape of the last two is positive for a heavy tail, and is held within ±0.5. A warning
    comes if the sample plainly rejects the law, or has a clear trend.

    Parameters
    ----------
    sample
        One list or column, in any unit, with one value a year. Missing and filled values are
        dropped and counted.
    x0
        The lower bound, chosen beforehand. By default 0 for "lognormal" and "weibull", and the
        smallest value for "fuller". For "pareto" it is the threshold, and must be given.
    years
        The length of the record, if the sample holds peaks and not one value a year.
    tail
        "upper" for floods, or "lower" for minima: return periods then count downwards, and "gumbel"
        and "gev" are the laws of -x. By default "lower" for the result of `annual_minima`.
    censor
        Zero years, low outliers among floods and tiny minima count by their number alone: the law
        is fitted to the other values, and carries the rest of the probability. False fits them all.

    Examples
    --------
    >>> galton = fit([12, 15, 16, 21, 24, 29, 32, 32, 45, 48, 56, 265], "lognormal", x0=5)
    >>> galton.parameters.round(4).to_dict()
    {'x0': 5.0, 'mean': 1.4142, 'sd': 0.4123}
    >>> round(galton.return_level(10), 1)
    92.6
    """
    given, tail = as_sample(sample), tail_of(sample, tail)
    fitted = fit_quietly(given, law_name(law), x0=x0, years=years, tail=tail, censor=censor)
    warn_of_fit(fitted)
    return fitted


def as_sample(sample: Sample, variable: str | None = None, argument: str = "sample") -> pd.Series:
    """The observed values of one column, with their `marks`."""
    values = observed_only(as_series(sample, variable, argument=argument))
    values.attrs = marks(sample, values.name, variable)
    return values


def marks(given: Any, station: object = None, variable: str | None = None) -> dict[str, Any]:
    """The attributes that a fit reads: the start of the year, and what and whose the values are."""
    attrs = getattr(given, "attrs", {})
    month = attrs.get("start_month")
    found = {"start_month": month.get(station) if isinstance(month, dict) else month}
    found["names"] = known_names(given)
    found["units"] = "degC" if is_temperature(given) else None
    found["is_amount"] = attrs.get("is_amount") or is_known_amount((), given, variable)
    return {key: value for key, value in found.items() if value}


def tail_of(sample: Sample, tail: str | None) -> str:
    marked = getattr(sample, "attrs", {}).get("tail", "upper")
    if tail is None and marked == "lower" and as_series(sample).max() < 0:
        warn(
            "These minima are all negative, and their return periods count downwards. Say so with "
            "tail='lower', or give tail='upper' if you changed their sign to make maxima of them."
        )
    return check_choice("tail", tail or marked, ("upper", "lower"))


def fit_quietly(
    given: pd.Series,
    name: str,
    *,
    x0: float | None = None,
    years: float | None = None,
    tail: str = "upper",
    censor: bool = True,
) -> FrequencyFit:
    """`fit`, for a sample that is already checked, without the warnings."""
    values = given.dropna()
    _check_size(values, name)
    if years is None:
        check_yearly(values, "Take annual_maxima of daily values, or give years= for peaks")
    else:
        years = check_number("years", years, above=0)
        if tail == "lower":
            raise InputError("A sample of peaks has no lower tail. Give one minimum a year.")
    form = _laws.OF_MINIMA.get(name, LAWS[name]) if tail == "lower" else LAWS[name]
    limit = -np.inf
    if censor and years is None:
        shift = check_number("x0", x0) if x0 is not None and form.has_x0 else None
        limit = _laws.censoring_limit(values.to_numpy(), form, shift, tail)
    kept = values[values > limit]
    _check_size(kept, name, f" once those of {limit:g} or less are censored")
    x0 = _checked_x0(name, x0, float(kept.min()))
    # An x0 that equals the smallest value was read from the sample, whoever did the reading.
    form = _laws.FULLER_FROM_MINIMUM if name == "fuller" and x0 == kept.min() else form
    fitted = form.estimate(form.transform(kept.to_numpy(), x0))
    values.attrs = given.attrs | {"tail": tail}
    dropped, least = len(given) - len(values), lower_bound_of(values, given)
    return FrequencyFit(name, values, dropped, x0, years, form, fitted, tail, None, least, limit)


def warn_of_fit(fitted: FrequencyFit) -> None:
    name, low = fitted.sample.name, fitted.censored
    if len(low) and fitted.tail == "upper":
        warn(
            f"{name} has {len(low)} zero years or low outliers ({listing(f'{x:g}' for x in low)}). "
            "They are censored: they count as years, but do not set the law's slope. If they are "
            "gaps, mark them as missing."
        )
    if abs(fitted._fitted.shape) >= _laws.SHAPE_BOUND:
        warn(
            f"The {fitted._title} shape of {name} was held at {fitted.parameters['shape']:+g}: the "
            "sample asks for a tail that floods and storms rarely have. Check its extreme values."
        )
    warn_if_rejected(fitted)
    warn_of_trend(fitted.sample)


def warn_if_rejected(*fits: FrequencyFit) -> None:
    """One warning for fits of the same law."""
    if names := listing(fitted.sample.name for fitted in fits if fitted._is_rejected()):
        warn(
            f"The {fits[0]._title} law is a poor fit to {names}: the Anderson-Darling "
            "test rejects it (p ≤ 0.005). Look at its probability paper, and compare other laws."
        )


def _check_size(values: pd.Series, name: str, when: str = "") -> None:
    fewest = FEWEST_WITH_SHAPE if LAWS[name].has_shape else FEWEST
    if len(values) < fewest:
        raise InputError(
            f"The sample is too short: it has {len(values)} values{when}, and the {name} law needs "
            f"at least {fewest}."
        )
    if np.ptp(values) <= 1e-12 * np.abs(values).max():
        raise InputError(f"The sample is constant (all {values.iloc[0]:g}){when}: no law fits it.")


def _checked_x0(name: str, x0: float | None, smallest: float) -> float | None:
    if not LAWS[name].has_x0:
        if x0 is not None:
            raise InputError(f"The {name} law has no x0. Leave it out.")
        if name == "rootnormal" and smallest < 0:
            raise InputError(f"The rootnormal law has no negative value, such as {smallest:g}.")
        return None
    if x0 is None and name == "pareto":
        raise InputError("The pareto law needs its threshold: give x0, or use fit_peaks.")
    x0 = check_number("x0", (smallest if name == "fuller" else 0.0) if x0 is None else x0)
    strict = LAWS[name].axis.name == "log"
    if x0 > smallest or (strict and x0 == smallest):
        raise InputError(
            f"The {name} law needs x0 {'below' if strict else 'at or below'} the smallest value, "
            f"{smallest:g}, and x0 is {x0:g}. Lower x0, or choose another law."
        )
    return x0


def probability_of(period: ArrayLike, rate: float = 1, tail: str = "upper") -> np.ndarray:
    """The probability F of return periods in years, with `rate` values a year."""
    periods = as_floats(period, "period")
    wrong = ~((periods * rate > 1) & (periods < 1e12))
    if wrong.any():
        raise InputError(
            f"A return period must be finite and above {1 / rate:.3g} (years), the mean "
            f"time between two values of the sample, not {periods[wrong][0]:g}."
        )
    return 1 - 1 / (rate * periods) if tail == "upper" else 1 / periods


def _probabilities(probability: ArrayLike) -> np.ndarray:
    values = as_floats(probability, "probability")
    wrong = ~((values > 0) & (values < 1))
    if wrong.any():
        raise InputError(
            f"A probability must lie strictly between 0 and 1, not {values[wrong][0]:g}. "
            "For a return period, use return_level or return_levels."
        )
    return values


def plain_number(values: np.ndarray) -> Any:
    """A float for one number, the array for several."""
    return float(values) if np.ndim(values) == 0 else values


def compare(
    sample: Sample,
    laws: Sequence[str] | None = None,
    *,
    period: float = 100,
    x0: float | None = None,
    years: float | None = None,
    tail: str | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Fit several laws to one sample and rank them, the best fit first.

    `x0` goes to the laws that have one. With `years`, the sample holds peaks, and the default
    laws are those of `fit_peaks`. `tail` is that of `fit`.

    Returns
    -------
    pandas.DataFrame
        By law: the `anderson_darling` statistic, which weighs the tails; its `p_value`, from
        simulated samples that are each refitted (under 0.05, reject the law); the `kolmogorov`
        distance; and the `return_level` of `period` years. A law that cannot be fitted has only
        a `note` that says why. Censored values take no part in the tests, and get a note too.
    """
    check_number("period", period, above=0)
    if laws is None:
        laws = [name for name in LAWS if name != "pareto"] if years is None else _laws.PEAK_LAWS
    values, tail = as_sample(sample), tail_of(sample, tail)
    rows, refusals = {}, {}
    for name in map(law_name, [laws] if isinstance(laws, str) else laws):
        try:
            bound = x0 if LAWS[name].has_x0 else None
            fitted = fit_quietly(values, name, x0=bound, years=years, tail=tail)
        except InputError as error:
            refusals[name] = str(error)
        else:
            note = f"{len(fitted.censored)} low values censored" if len(fitted.censored) else ""
            rows[name] = [*_tests(fitted, seed), fitted.return_level(period), note]
    if not rows:
        raise InputError(next(iter(refusals.values()), "laws is empty. Name at least one law."))
    warn_of_trend(values.dropna())
    rows |= {name: [np.nan] * 4 + [reason] for name, reason in refusals.items()}
    table = pd.DataFrame.from_dict(rows, orient="index", columns=_COLUMNS).rename_axis("law")
    return table.sort_values(["p_value", "anderson_darling"], ascending=[False, True])


def _tests(fitted: FrequencyFit, seed: int) -> tuple[float, float, float]:
    law, ordered = fitted._law, fitted._transformed
    size, statistic = len(ordered), float(_laws.anderson_darling(law, ordered))
    gaps = 1 - law.exceedance(ordered, fitted._fitted) - (np.arange(size) + 0.5) / size
    chance = _laws.p_value(statistic, law, size, float(fitted._fitted.shape), seed)
    return statistic, chance, np.abs(gaps).max() + 0.5 / size
