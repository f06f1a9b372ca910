"""The extended method's course over time: means, exact variances, and limits to their drift."""

from bisect import bisect
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from numba import njit

from kit.generator._component import AMOUNT_STEP, LOWEST_AMOUNT_SCORE, STEP, Component, Site
from kit.generator._kernel import CELLS, GAIN, QUICK_HEAT, RING, SEASON_RATE, SPELL_RATE, TILT_DAYS
from kit.generator._records import CENTURY, SPIN_UP, YEAR, Calendar, through_the_year
from kit.generator._schemes import Equation, largest_root, sigma
from kit.generator._simulation import Track, daily_values
from kit.generator._terms import TEMPERATURES, WET, heat_of
from kit.generator._trends import CheckedScenario, Course, season_curves

Drifts = Mapping[str, np.ndarray | float]
_LARGEST_ROOT = 0.98
_LEAST_SIGMA = 0.25  # of its value in the middle of the record
_FOUR_YEARS = 1461  # after which the 365.25-day cycles repeat exactly
_LEAST_SHARE = 0.5  # of the usual daily range, or of the usual PET, that a trend must leave
_TRACE_MM = 0.1
# In climate models, a warming season's spread moves by this share of what its skewness says.
_FORCED_SHARE = 0.35


def noise_sigma(component: Component, days: np.ndarray, drift: np.ndarray | float) -> np.ndarray:
    """The residuals' standard deviation, kept off zero where a season has no variance."""
    least = 0.05 * sigma(component.variance, np.arange(365), component.centre).mean()
    return component.noise[1] * np.maximum(sigma(component.variance, days, drift), least)


def covariances(site: Site, calendar: Calendar, drifts: Drifts) -> np.ndarray:
    """``(day, variable, 4, 4)``: of the latent series, its two running means, and that of heat."""
    names, equations = list(site), [component.equation for component in site.values()]
    weights = [calendar.basis(drifts[name]) @ site[name].equation.weights.T for name in names]
    sigmas = [noise_sigma(site[name], calendar.days, drifts[name]) for name in names]
    result = np.empty((len(calendar.days), len(names), 4, 4))
    propagate(
        np.cumsum([0, *(len(equation.lags) for equation in equations)], dtype=np.int64),
        np.array([names.index(name) for e in equations for name in e.predictors], np.int64),
        np.array([lag for equation in equations for lag in equation.lags], np.int64),
        np.ascontiguousarray(np.hstack(weights)),
        np.column_stack(sigmas),
        names.index(heat_of(names) or names[0]),
        result,
    )
    return result


def central_variances(site: Site, days: np.ndarray) -> np.ndarray:
    """``(day, variable)``: the latent variance if the drift stood at the middle of the record."""
    centres = {name: component.centre for name, component in site.items()}
    cycle = covariances(site, Calendar(2000, -SPIN_UP, _FOUR_YEARS - 1), centres)
    return cycle[SPIN_UP:, :, 0, 0][days % _FOUR_YEARS]


def stabilised(site: Site) -> dict[str, Component]:
    """Damp an autoregression that is unstable even without drift, as very few data can make it."""
    site, centres = dict(site), {name: component.centre for name, component in site.items()}
    root = largest_root({name: component.equation for name, component in site.items()}, centres)
    if root < _LARGEST_ROOT:
        return site
    factor = 0.99 * _LARGEST_ROOT / root
    return {name: replace(c, equation=c.equation.damped(factor)) for name, c in site.items()}


def with_drift_limits(site: Site, calendar: Calendar) -> dict[str, Component]:
    """Find the days before and after which the drift of memory and variance is held.

    It never goes beyond the record: in real records, such a drift says next to nothing of the
    following years. It stops earlier where the autoregression or the variance would break down.
    """
    year = Calendar(calendar.origin, -60, 365)
    equations = {name: component.equation for name, component in site.items()}

    def drifts_at(years: int) -> dict[str, float]:
        return {
            name: float(np.clip(c.centre + years * YEAR, *c.observed)) for name, c in site.items()
        }

    def is_safe(years: int) -> bool:
        drifts = drifts_at(years)
        for name, component in site.items():
            usual = sigma(component.variance, year.days, component.centre)
            now = sigma(component.variance, year.days, drifts[name])
            if (now < _LEAST_SIGMA * usual)[usual > 0].any():
                return False
        return largest_root(equations, drifts) < _LARGEST_ROOT

    reach = len(calendar.days) // 365 + 1
    earliest = drifts_at(-_furthest(lambda years: is_safe(-years), reach))
    latest = drifts_at(_furthest(is_safe, reach))
    return {n: replace(c, drift_limits=(earliest[n], latest[n])) for n, c in site.items()}


def _furthest(is_safe: Callable[[int], bool], reach: int) -> int:
    return reach if is_safe(reach) else bisect(range(1, reach), False, key=lambda x: not is_safe(x))


@njit(cache=True, nogil=True)
def propagate(
    starts: np.ndarray,
    sources: np.ndarray,
    lags: np.ndarray,
    weights: np.ndarray,
    sigmas: np.ndarray,
    heat: int,
    result: np.ndarray,
) -> None:
    """Carry the covariance of the kernel's whole state from each day to the next."""
    days, channels = sigmas.shape
    size = channels * (RING + 2) + 1  # the last is the mean of heat
    state, scratch = np.zeros((size, size)), np.empty(size)
    rows, factors = np.empty(size, np.int64), np.empty(size)
    for day in range(days):
        for channel in range(channels):
            count = starts[channel + 1] - starts[channel]
            for k in range(count):
                term = starts[channel] + k
                rows[k] = sources[term] * RING + ((day - lags[term]) & (RING - 1))
                factors[k] = weights[day, term]
            today, means = channel * RING + day % RING, channels * RING + 2 * channel
            _combine(state, today, rows, factors, count, scratch)
            state[today, today] += sigmas[day, channel] ** 2
            for k in range(2):
                rate = SEASON_RATE if k else SPELL_RATE
                rows[0], rows[1], factors[0], factors[1] = today, means + k, rate, 1 - rate
                _combine(state, means + k, rows, factors, 2, scratch)
            if channel == heat:
                rows[0], rows[1], factors[0], factors[1] = means, means + 1, QUICK_HEAT, 1
                _combine(state, size - 1, rows, factors, 2, scratch)
            rows[0], rows[1], rows[2], rows[3] = today, means, means + 1, size - 1
            for i in range(4):
                for j in range(4):
                    result[day, channel, i, j] = state[rows[i], rows[j]]


@njit(cache=True, nogil=True)
def _combine(
    state: np.ndarray,
    target: int,
    rows: np.ndarray,
    factors: np.ndarray,
    count: int,
    scratch: np.ndarray,
) -> None:
    """Make `target` the weighted sum of the first `count` of `rows`."""
    for j in range(len(scratch)):
        scratch[j] = 0
    for k in range(count):
        row, factor = rows[k], factors[k]
        for j in range(len(scratch)):
            scratch[j] += factor * state[row, j]
    variance = 0.0
    for k in range(count):
        variance += factors[k] * scratch[rows[k]]
    scratch[target] = variance
    for j in range(len(scratch)):
        state[target, j] = state[j, target] = scratch[j]


class Projection:
    """One station's tracks over a calendar with its spin-up.

    The drifts of temperature and PET end on the day `stop`. `warming` adds °C to each day.
    """

    def __init__(
        self,
        site: Site,
        calendar: Calendar,
        warming: np.ndarray | None = None,
        stop: float = np.inf,
        scenario: CheckedScenario | None = None,
        trend_uncertainty: bool = False,
    ) -> None:
        self.site, self.calendar, self._uncertain = site, calendar, trend_uncertainty
        days = calendar.days
        self._clocks = {name: days if name == "pr" else np.minimum(days, stop) for name in site}
        self._courses = {
            name: Course(name, c.change, c.pivot, scenario) for name, c in site.items() if c.change
        }
        self._drifts = {n: np.clip(self._clocks[n], *c.drift_limits) for n, c in site.items()}
        moments = covariances(site, calendar, self._drifts)
        growth = np.sqrt(moments[:, :, 0, 0] / central_variances(site, days))
        self._moments = dict(zip(site, moments.swapaxes(0, 1), strict=True))
        self._normals = {name: self._usual(name) for name in site}
        self._means = self._guarded({name: self._mean(name) for name in site})
        self._tracks = {
            name: self._wet_track(component)
            if name == "pr"
            else self._anomaly_track(name, growth[:, column], warming)
            for column, (name, component) in enumerate(site.items())
        }

    def tracks(self, site: Site | None = None) -> dict[str, Track]:
        """`site` may differ from the fitted one in persistence."""
        tracks = {}
        for name, component in (site or self.site).items():
            cycles = [through_the_year(x, np.arange(_FOUR_YEARS)) for x in component.persistence]
            *shares, coupling = np.take(cycles, self.calendar.days % _FOUR_YEARS, axis=1)
            weights = np.column_stack([np.ones(len(coupling)), *shares])
            covariance = np.einsum("dij,dj->di", self._moments[name], weights)
            variance = np.einsum("di,di->d", covariance, weights)
            daily = self._tracks[name].daily.copy()
            daily[:, GAIN] /= STEP * np.sqrt(variance)  # every day's score has variance 1
            track = replace(self._tracks[name], daily=daily, persistence=weights[:, 1:])
            if name == "pr":
                tracks[WET], track = track, self._amount_track(component, coupling.clip(max=1))
            tracks[name] = track
        return tracks

    def _usual(self, name: str) -> np.ndarray:
        """The seasons of the record's climate. For rain, a factor of 1."""
        component, days = self.site[name], self.calendar.days
        if not component.anomaly_law:
            return np.ones(len(days))
        cycle = component.long_term.at(days, component.mean_day)
        return cycle + through_the_year(component.anomaly_law.offsets, days)

    def _mean(self, name: str) -> np.ndarray:
        component, usual, clock = self.site[name], self._normals[name], self._clocks[name]
        imposed = component.ratio_on(clock) - 1 if component.imposed else None
        years = self.calendar.year_of(clock)
        gain = self._courses[name].departures(self.calendar.days, years, imposed)
        return usual + gain if name in TEMPERATURES else usual * (1 + gain)

    def _guarded(self, means: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        if "pet" in means:
            means["pet"] = np.maximum(means["pet"], _LEAST_SHARE * self._normals["pet"])
        if "tasmin" in means and "tasmax" in means:
            least = _LEAST_SHARE * (self._normals["tasmax"] - self._normals["tasmin"])
            lack = np.maximum(least - (means["tasmax"] - means["tasmin"]), 0)
            means["tasmin"] -= lack / 2
            means["tasmax"] += lack / 2
        return means

    def _modes(self, name: str) -> np.ndarray:
        component, course = self.site[name], self._courses[name]
        days = self.calendar.days[::TILT_DAYS]
        years = self.calendar.year_of(self._clocks[name][::TILT_DAYS])
        modes = course.errors(days, years, component.count / YEAR)
        if component.imposed:  # it does not follow the globe
            modes[:, :2] = 0
        normals, spreads, slopes = component.seasons
        curves = season_curves(days)
        errors = course.seasonal_error(years, component.count / YEAR)[:, None]
        # The year's own error is among the modes already, so these leave its mean as it is.
        contrasts = errors * (curves - 1 / 4) * normals * np.sqrt(4 / 3)
        base = scale = np.hstack([modes, contrasts, np.zeros_like(curves)])
        if name in TEMPERATURES:
            scale = base * (curves @ slopes)[:, None]
            scale[:, :2] *= _FORCED_SHARE  # the globe's two modes; the others are chance
            scale[:, -4:] = errors * curves * spreads
        return np.stack([base, scale], axis=1)

    def _anomaly_track(self, name: str, growth: np.ndarray, warming: np.ndarray | None) -> Track:
        mean, law = self._means[name], self.site[name].anomaly_law
        assert law
        scale = through_the_year(law.spreads, self.calendar.days) * growth
        if warming is not None and name == "pet":
            # In Hargreaves' formula, PET is proportional to the mean temperature plus 17.8 °C.
            known = [self.site[other].trend.mean for other in TEMPERATURES if other in self.site]
            factor = np.maximum(1 + warming / (np.mean(known or [10]).clip(0) + 17.8), 0)
            mean, scale = mean * factor, scale * factor
        elif warming is not None:
            mean = mean + warming
        own = {"lift": mean} if name == "pet" else {"lift": 1, "stretch": scale}
        track = self._track(
            name, law.tables(), gain=1, shift=CELLS / 2, base=mean, scale=scale, **own
        )
        return replace(track, above="tasmin" if name == "tasmax" else None)

    def _wet_track(self, component: Component) -> Track:
        law = component.rain_law
        assert law
        limits, widths = law.limits(self.calendar)
        shift = 1 - limits / widths / STEP
        track = self._track("pr", law.wet_tables(), gain=1 / widths, shift=shift, scale=1)
        predictors = tuple(WET if name == "pr" else name for name in track.equation.predictors)
        return replace(track, equation=replace(track.equation, predictors=predictors))

    def _amount_track(self, component: Component, coupling: np.ndarray) -> Track:
        """Amounts persist less than wetness does, so they get noise of their own."""
        law, factor = component.rain_law, self._means["pr"]
        assert law
        daily = daily_values(
            self.calendar,
            sigma=np.sqrt(1 - coupling**2) / coupling,
            gain=coupling / AMOUNT_STEP,
            shift=1 - LOWEST_AMOUNT_SCORE / AMOUNT_STEP,
            scale=factor,
            stretch=np.minimum(factor, 1),
        )
        equation = Equation((WET,), (0,), np.eye(1, 6), np.zeros((1, 6)))
        # However much the climate dries, a wet day stays one that a gauge would record.
        least = law.amounts[law.amounts > 0].min(initial=_TRACE_MM)
        track = replace(self._tracks["pr"], equation=equation, daily=daily, reads_weather=True)
        return replace(track, tables=law.amount_tables(), floor=0.0, least=least)

    def _track(self, name: str, tables: np.ndarray, **columns: np.ndarray | float) -> Track:
        component, drift = self.site[name], self._drifts[name]
        sigma = noise_sigma(component, self.calendar.days, drift)
        daily = daily_values(self.calendar, drift=drift / CENTURY, sigma=sigma, **columns)
        track = Track(component.equation, daily, tables, 0.0 if name == "pet" else -np.inf)
        if not self._uncertain:
            return track
        return replace(track, modes=self._modes(name), pattern=self._courses[name].change.pattern)
