"""What is fitted for one variable at one station, and its form in a saved file.

The extended method's seasonal laws turn a standard normal score into weather. They act on
departures from the trend, so they cannot erode it, and their tails run on beyond the record.
The kernel checks no bounds, so all that comes from a file is checked here.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from types import UnionType
from typing import Any, get_args, get_origin

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from kit.core.seasons import season_index
from kit.generator import _records, _trends
from kit.generator._kernel import CELLS
from kit.generator._records import CENTURY, FIRST_YEAR, LAST_YEAR, YEAR, Calendar, Record
from kit.generator._schemes import TREND, Cycle, Equation, Memory, standardised
from kit.generator._simulation import Mixing, broken_line, table_of
from kit.generator._terms import INTERCEPT, ORDER, TEMPERATURES, WET, allowed_terms
from kit.generator._trends import AMOUNT_FACTORS, PATTERN_YEARS, Anomalies, Change, Slopes
from kit.generator._yearly import Trend, fit_trend

# Anomalies are tabulated at these normal scores; wet-day amounts at these values of
# -log(probability of exceedance), in which an exponential tail is a straight line.
SCORES = np.array([-4.5, -3.5, *np.linspace(-2.5, 2.5, 21), 3.5, 4.5])
RARITIES = np.array([0, 0.05, 0.1, 0.2, 0.35, 0.5, 0.75, 1, 1.25, 1.5, 2, 2.5, 3, 3.5, 4.5])
STEP = 10 / CELLS  # normal scores per cell of a look-up table
_FEWEST_VALUES = 150
_TAIL_SLOPES = (0.9, 0.5)
_DRY_SCORE = -1e4
_STEEPEST_RAMP = 1.2
# The table of amounts reaches further up than down, and its first cell is kept for dry days.
AMOUNT_STEP, LOWEST_AMOUNT_SCORE = 11 / CELLS, -5.0
_AMOUNT_SCORES = LOWEST_AMOUNT_SCORE + np.arange(CELLS) * AMOUNT_STEP
Saved = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class AnomalyLaw:
    """Temperature or PET about its long-term scheme: offset + spread × the month's shape."""

    offsets: np.ndarray
    spreads: np.ndarray
    shapes: np.ndarray

    def scores(self, anomalies: np.ndarray, calendar: Calendar) -> np.ndarray:
        reduced = anomalies - _records.through_the_year(self.offsets, calendar.days)
        reduced /= _records.through_the_year(self.spreads, calendar.days)
        for month, shape in enumerate(self.shapes):
            days = calendar.months == month
            reduced[days] = np.interp(reduced[days], shape, SCORES)
        return reduced

    def tables(self) -> np.ndarray:
        """Score 0 lies in the middle of the table."""
        nodes = (np.arange(CELLS + 1) - CELLS / 2) * STEP
        return table_of(np.array([broken_line(nodes, SCORES, shape) for shape in self.shapes]))


@dataclass(frozen=True, eq=False)
class RainLaw:
    """A day is exactly dry below the month's threshold score. Above it come the wet amounts."""

    thresholds: np.ndarray
    amounts: np.ndarray
    ramps: np.ndarray  # what the threshold gains from the month's start to its end

    def limits(self, calendar: Calendar) -> tuple[np.ndarray, np.ndarray]:
        """Each day's threshold, and how much its ramp widens the month's scores about it.

        Rains set in and end gradually, not on the first of a month. The month's law is kept.
        """
        months, dates, widths = calendar.months, calendar.dates, np.sqrt(1 + self.ramps**2 / 12)
        offsets = np.asarray((dates.day - 0.5) / dates.days_in_month - 0.5)
        return (self.thresholds * widths)[months] + self.ramps[months] * offsets, widths[months]

    def wet_tables(self) -> np.ndarray:
        """From a day's score to its normal score among wet days. Cell 1 starts at the threshold."""
        nodes = self.thresholds[:, None] + np.arange(1, CELLS) * STEP
        scores = -ndtri_exp(log_ndtr(-nodes) - log_ndtr(-self.thresholds)[:, None])
        table = table_of(np.column_stack([scores[:, 0] - 0.7, scores]))  # in place of -infinity
        return np.concatenate([np.tile([_DRY_SCORE, 0], (12, 1, 1)), table], axis=1)

    def amount_tables(self) -> np.ndarray:
        nodes = np.array([_amount_curve(knots) for knots in self.amounts])
        return np.pad(table_of(nodes), ((0, 0), (1, 0), (0, 0)))


def fit_anomaly_law(anomalies: np.ndarray, calendar: Calendar) -> AnomalyLaw:
    days, months = calendar.days, calendar.months
    gaps = anomalies * 0
    hats = [
        _records.monthly_mean(_records.through_the_year(knot, days) + gaps, months)
        for knot in np.eye(12)
    ]
    # Knots such that the line through them keeps every month's mean, with no step between months.
    offsets = np.linalg.solve(np.transpose(hats), _records.monthly_mean(anomalies, months))
    centred = anomalies - _records.through_the_year(offsets, days)
    spreads = np.sqrt(_records.monthly_mean(centred**2, months))
    spreads = np.maximum(spreads, 0.01 * spreads.max())
    reduced = centred / _records.through_the_year(spreads, days)
    shapes = [_shape(_around(month, reduced, days)) for month in range(12)]
    return AnomalyLaw(offsets, spreads, np.array(shapes))


def fit_rain_law(rain: np.ndarray, calendar: Calendar) -> RainLaw:
    wet = np.where(rain > 0, rain, np.nan)
    shares = _records.monthly_mean(np.sign(rain), calendar.months)
    thresholds = np.clip(-ndtri(shares), -4, 4)
    means, amounts = _records.monthly_mean(rain, calendar.months), np.zeros((12, len(RARITIES)))
    for month in np.flatnonzero(shares).tolist():
        knots = _wet_amounts(_around(month, wet, calendar.days))
        mean = np.average(_amount_curve(knots), weights=np.exp(-(_AMOUNT_SCORES**2) / 2))
        # The shape is shared with the neighbouring weeks, but the total is the month's own.
        wanted = means[month] / ndtr(-thresholds[month])
        least = min(knots[0], wanted)
        amounts[month] = least + (knots - knots[0]) * (wanted - least) / max(mean - knots[0], 1e-9)
    ramps = (np.roll(thresholds, -1) - np.roll(thresholds, 1)) / 2
    return RainLaw(thresholds, amounts, ramps.clip(-_STEEPEST_RAMP, _STEEPEST_RAMP))


def _around(month: int, values: np.ndarray, days: np.ndarray) -> np.ndarray:
    """The known values within a month of this month's middle, or further if they are few."""
    known = ~np.isnan(values)
    distances = np.abs(((days[known] - 0.5) / YEAR * 12 - month - 0.5 + 6) % 12 - 6)
    enough = min(_FEWEST_VALUES, len(distances)) - 1
    return values[known][distances <= max(1, np.partition(distances, enough)[enough])]


def _shape(sample: np.ndarray) -> np.ndarray:
    inner = np.quantile(sample, ndtr(SCORES[2:-2]), method="hazen")
    # Each tail starts from the slope of its last unit of score. It eases off, as those of
    # temperature are lighter than a normal law's, but never stops.
    steps = np.cumsum(_TAIL_SLOPES)
    lower = inner[0] - steps * (inner[4] - inner[0])
    upper = inner[-1] + steps * (inner[-1] - inner[-5])
    knots = np.concatenate([lower[::-1], inner, upper])
    knots += 1e-6 * SCORES
    scores = np.linspace(-6, 6, 481)
    curve, density = broken_line(scores, SCORES, knots), np.exp(-(scores**2) / 2)
    return knots - np.average(curve, weights=density)


def _wet_amounts(sample: np.ndarray) -> np.ndarray:
    knots = np.quantile(sample, -np.expm1(-RARITIES[:-1]), method="hazen")
    excess = sample[sample > knots[-1]] - knots[-1]
    # An exponential tail: its slope is the mean excess over the last knot.
    return np.append(knots, knots[-1] + (excess.mean() if len(excess) else sample.mean()))


def _amount_curve(knots: np.ndarray) -> np.ndarray:
    return broken_line(-log_ndtr(-_AMOUNT_SCORES), RARITIES, knots)


@dataclass(frozen=True, eq=False)
class Component:
    """The three schemes, then what each method adds to them. Days are `Calendar` numbers."""

    observed: tuple[int, int]  # first and last day
    count: int  # days with a value
    trend: Trend
    long_term: Cycle
    equation: Equation
    variance: Cycle
    noise: tuple[float, float]  # mean and standard deviation of residual / variance scheme
    # Rain is multiplied by a line: the day on which it is 1, and its slope per day.
    ratio: tuple[float, float] = (0.0, 0.0)
    ratio_limits: tuple[float, float] = (0.0, 100.0)
    # Published: the rank, the mean simulated value and the observed value at each pivot.
    pivots: np.ndarray | None = None
    # Extended.
    anomaly_law: AnomalyLaw | None = None
    rain_law: RainLaw | None = None
    # By month, the shares that a score gains of its running means over five days and over a season.
    # For rain, that of the running mean of heat, and the correlation of amounts with the score.
    persistence: np.ndarray = field(default_factory=lambda: np.outer([0, 0, 0, 1.0], np.ones(12)))
    drift_limits: tuple[float, float] = (0.0, 0.0)
    change: Change | None = None  # which takes the place of the long-term scheme's own drifts
    mean_day: float = 0.0  # of those observed
    pivot: tuple[float, float] = (0.0, 0.0)  # the year and the global warming where `change` is 0
    # By season, for temperatures: the scatter between years of its departure from the year (°C) and
    # of its daily spread (a share), and the share that this spread gains when it is 1 °C warmer.
    seasons: np.ndarray = field(default_factory=lambda: np.zeros((3, 4)))
    imposed: bool = False  # `ratio` was asked for, and replaces the change of yearly rain

    @property
    def centre(self) -> float:
        return sum(self.observed) / 2

    def ratio_on(self, days: np.ndarray) -> np.ndarray:
        return np.clip(1 + self.ratio[1] * (days - self.ratio[0]), *self.ratio_limits)


Site = Mapping[str, Component]


def build_component(
    record: Record, name: str, long_term: Cycle, memory: Memory, variance: Cycle
) -> Component:
    """A variable's three schemes, with what its record says of itself."""
    (equation, residuals), calendar = memory, record.calendar
    reduced = standardised(residuals, variance, calendar.days)
    noise = float(np.nanmean(reduced)), float(np.nanstd(reduced, ddof=1))
    trend = fit_trend(record.series[name], calendar)
    days = calendar.days[~np.isnan(record.series[name])]
    schemes = long_term, equation, variance, noise
    return Component(record.span(name), len(days), trend, *schemes, mean_day=float(days.mean()))


def plain(value: Any) -> Any:
    if is_dataclass(value):
        return {x.name: plain(getattr(value, x.name)) for x in fields(value)}
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


# The shape of each array in a saved file. -1 stands for any length.
_SHAPES: dict[Any, dict[str, tuple[int, ...]]] = {
    Component: {"pivots": (3, -1), "persistence": (4, 12), "seasons": (3, 4)},
    Cycle: {"values": (8,), "errors": (8,)},
    Equation: {"weights": (-1, 6), "errors": (-1, 6)},
    AnomalyLaw: {"offsets": (12,), "spreads": (12,), "shapes": (12, len(SCORES))},
    RainLaw: {"thresholds": (12,), "amounts": (12, len(RARITIES)), "ramps": (12,)},
    Change: {"pattern": (PATTERN_YEARS,)},
    Slopes: {"values": (5,), "errors": (5, 4)},
}


def restored(kind: Any, saved: Any, shape: tuple[int, ...] = ()) -> Any:
    """The inverse of `plain`, for a value of the type `kind`."""
    if get_origin(kind) is UnionType:
        return None if saved is None else restored(get_args(kind)[0], saved, shape)
    if isinstance(kind, type) and is_dataclass(kind):
        shapes = _SHAPES.get(kind, {})
        return kind(
            *(restored(x.type, saved[x.name], shapes.get(x.name, ())) for x in fields(kind))
        )
    if get_origin(kind) is tuple:
        item, second = get_args(kind)
        require(second is ... or len(saved) == 2, "a pair")
        return tuple(restored(item, value) for value in saved)
    if kind in (str, bool):
        require(isinstance(saved, kind), repr(saved))
        return saved
    array = np.array(saved, dtype=float).reshape(shape)
    require(bool(np.isfinite(array).all()), "a list of numbers")
    return array if shape else kind(array)


def read_site(saved: Saved, method: str, calendar: Calendar) -> Site:
    """Raises KeyError, TypeError or ValueError if anything is amiss."""
    require(0 < len(saved) <= 4 and set(saved) <= set(ORDER), "the variables")
    site = {name: restored(Component, saved[name]) for name in ORDER if name in saved}
    known = [*site, INTERCEPT] if method == "published" else list(site)
    for name, c in site.items():
        (first, last), equation = c.observed, c.equation
        require(calendar.first <= first < last <= calendar.last and c.count > 0, "a record")
        require(len(equation.lags) == len(equation.weights), "an equation")
        require(0 < c.persistence[-1].min() <= c.persistence[-1].max() <= 1, "the persistence")
        for term in zip(equation.predictors, equation.lags, strict=True):
            require(term in allowed_terms(name) and term[0] in known, f"the term {term}")
        if method == "published":
            require(c.pivots.shape[1] > 1, "the pivots")
        else:
            require(FIRST_YEAR <= c.change.years[0] <= c.change.years[1] <= LAST_YEAR, "a trend")
            laws = c.rain_law is not None, c.anomaly_law is not None
            require(laws == (name == "pr", name != "pr"), "a seasonal law")
    return site


def read_mixing(saved: Saved, sites: Sequence[Site]) -> Mixing:
    sizes = Counter(name for site in sites for name in site)
    sizes += Counter(WET for site in sites if "pr" in site)
    mixed = sorted(" ".join(saved.keys()).split())
    require(mixed == (sorted(sizes) if len(sites) > 1 else []), "the links between stations")
    layers = int(np.clip(max(map(len, saved.values()), default=1), 1, 2))
    counts = {names: sum(sizes[name] for name in names.split()) for names in saved}
    return {key: restored(np.ndarray, saved[key], (layers, n, n)) for key, n in counts.items()}


def require(condition: bool, what: str) -> None:
    if not condition:
        raise ValueError(f"{what} cannot be right")


def upgrade(saved: dict[str, Any], calendar: Calendar) -> None:
    """Bring the content of an older file to today's format. No other code knows the older ones."""
    version = int(saved["format_version"])
    components = [item for site in saved["sites"] for item in site.items()]
    for name, own in components if version < 3 else ():
        own["seasons"] = np.zeros((3, 4))
        own["trend"]["error"] = np.linalg.norm(own["trend"]["shocks"])
        own["persistence"] = np.outer([*own["persistence"], 0, own["coupling"]], np.ones(12))
        if own.get("change"):
            own["change"]["wander"] = _trends.PRIORS[name].wander
        if own["rain_law"]:
            own["rain_law"]["ramps"] = np.zeros(12)
    if version > 1:
        return
    saved["mixing"] = {names: [quick] for names, quick in saved["mixing"].items()}
    for name, own in components:
        own |= {"mean_day": 0.0, "pivot": (0.0, 0.0), "imposed": False, "change": None}
        if saved["method"] == "extended":
            change = _change_of_format_1(name, own, calendar)
            years = calendar.year_of(np.linspace(own["observed"][0], own["observed"][1], 1001))
            own["change"], own["pivot"] = plain(change), _trends.pivot_of(name, change, years)
            own["mean_day"] = np.mean(own["observed"])
            own["imposed"] = name == "pr" and tuple(own["ratio_limits"]) != AMOUNT_FACTORS
            own["drift_limits"] = np.clip(own["drift_limits"], *own["observed"])


def _change_of_format_1(name: str, saved: Saved, calendar: Calendar) -> Change:
    """Format 1 has no `Change`, but enough to learn one.

    Its trend holds every year's departure from the line, as `shocks` whose squares sum to the
    slope's variance. The seasons' slopes and their errors come
    from the drifts of the long-term scheme, so those of rain are unknown.
    """
    years, cycle = np.unique(calendar.years), restored(Cycle, saved["long_term"])
    trend, shocks = restored(Trend, saved["trend"]), np.array(saved["trend"]["shocks"], float)
    kept = shocks != 0
    table = np.full((len(years), 5), np.nan)
    year = Calendar(2001, 1, 365)
    seasons = np.eye(4)[season_index(year.months + 1)]
    normals, later = (
        cycle.at(year.days, np.mean(saved["observed"]) + lead) @ seasons / seasons.sum(axis=0)
        for lead in (0, YEAR)
    )
    if (count := kept.sum()) > 2:
        elapsed = years[kept] - years[kept].mean()
        scaled = shocks[kept] * np.sqrt((elapsed @ elapsed) * (count - 2))
        table[kept, 0] = trend.slope * elapsed + scaled
        error = np.hypot(cycle.errors[3], cycle.values[2] * cycle.errors[5]) * YEAR / CENTURY
        if error:
            table[kept, 1:] = np.outer(elapsed, later - normals)
            table[kept, 1:] += scaled[:, None] * error / trend.error
    if name in TEMPERATURES:
        anomalies = Anomalies(table, np.full(4, 0.25))
    else:
        anomalies = _trends.relative(table, np.full(4, trend.mean) if name == "pr" else normals)
    change = _trends.fit_change(name, years, anomalies)
    if name != "pr" and not cycle.errors[TREND]:  # its terms had no trend
        return change.restricted_to(())
    return change
