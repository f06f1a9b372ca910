"""What a correction knows of each site: its curves, weather classes and physical bounds."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kit.bias._curves import CENTILES, CURVE_LENGTH, TAIL_POINTS, TERMS
from kit.bias._records import Pairing
from kit.core.errors import InputError, listing
from kit.core.variables import EVERY_VARIABLE, VARIABLES, canonical_name, find_variable
from kit.pca import correlation_of, principal_axes, standardise

Bounds = Mapping[str, tuple[float | None, float | None]]

# Usual CMIP, DRIAS and Météo-France names, in lower case, of variables the kit does not know.
_AMOUNTS = {
    *("prsn", "prc", "preliq", "prenei", "snw", "snd"),
    *("sfcwindmax", "huss", "dtr", "rlds", "dli"),
}
_SHARES = {"hursmin", "hursmax", "un", "ux", "clt"}
_HUMIDITY = EVERY_VARIABLE["humidity"]
_LARGEST_FRACTION = 1.5
TEMPERATURES = ("tasmin", "tas", "tasmax")

CLASSES = 4
UNCLASSED = 0

OBSERVED, MODELLED = 0, 1
SOURCES = ("observed", "modelled")

# Class 0 holds all the days of the season: its curve is the plain mapping. `shifts` are the
# harmonics that give the model the observed annual cycle, and `shifted` its curves after that.
# `tails` replace the ends of the observed curves. `ranks` are a sample of the reference days, and
# `monthly` their means.
DIMENSIONS = {
    "curves": ("site", "season", "source", "weather_class", "variable", "point"),
    "days": ("site", "season", "source", "weather_class", "variable"),
    "axes": ("site", "season", "variable", "component"),
    "explained": ("site", "season", "component"),
    "means": ("site", "season", "source", "variable"),
    "deviations": ("site", "season", "source", "variable"),
    "medians": ("site", "season", "source", "median"),
    "shifts": ("site", "variable", "term"),
    "shifted": ("site", "season", "weather_class", "variable", "shifted_point"),
    "tails": ("site", "season", "weather_class", "variable", "tail_point"),
    "ranks": ("site", "season", "source", "variable", "day"),
    "monthly": ("site", "source", "variable", "month"),
}


@dataclass(frozen=True, eq=False)
class Physics:
    """Bounds by variable. The change in an amount is a ratio, not a difference."""

    variables: tuple[str, ...]
    lower: np.ndarray
    upper: np.ndarray
    is_amount: np.ndarray

    def prepare(self, values: np.ndarray) -> np.ndarray:
        """(site, variable, day) values, a model's slightly negative amounts being zero.

        Other values past a bound are kept until the end, since they still tell a rank.
        """
        if not self.is_amount.any():
            return values
        floors = np.where(self.is_amount, 0, -np.inf).astype(np.float32)
        return np.maximum(values, floors[:, None])

    def restore(self, values: np.ndarray) -> np.ndarray:
        """In place: swap Tn and Tx where they cross, put Tm between them, and apply the bounds."""
        rows = dict(zip(self.variables, values.swapaxes(0, 1), strict=True))
        low, mean, high = (rows.get(name) for name in TEMPERATURES)
        if low is not None and high is not None:
            crossed = low > high
            low[crossed], high[crossed] = high[crossed], low[crossed]
        if mean is not None and low is not None:
            np.copyto(mean, low, where=mean < low)
        if mean is not None and high is not None:
            np.copyto(mean, high, where=mean > high)
        for row, lower, upper in zip(rows.values(), self.lower, self.upper, strict=True):
            if np.isfinite([lower, upper]).any():
                np.clip(row, lower, upper, out=row)
        return values


def physics_of(
    variables: Sequence[str], given: Bounds | None, extremes: np.ndarray | None = None
) -> Physics:
    """The bounds `given`, or else those that the names imply.

    The (variable, 2) `extremes` of the data, once known, settle the rest:
    whether a humidity is a fraction, and whether an unknown variable can be negative.
    """
    chosen = _checked(given, variables)
    bounds = np.empty((len(variables), 2))
    for row, name in enumerate(variables):
        least, most = (np.nan, np.nan) if extremes is None else extremes[row]
        bounds[row] = chosen.get(name) or _usual_bounds(name, least, most)
    amounts = np.array([_is_amount(name) for name in variables]) & (bounds[:, 0] >= 0)
    return Physics(tuple(variables), bounds[:, 0].copy(), bounds[:, 1].copy(), amounts)


def _stem(name: str) -> str:
    return name.lower().removesuffix("adjust")


def _is_amount(name: str) -> bool:
    variable = find_variable(name, among=EVERY_VARIABLE)
    return variable.is_amount if variable else _stem(name) in _AMOUNTS


def _usual_bounds(name: str, least: float, most: float) -> tuple[float, float]:
    if _stem(name) in _SHARES or find_variable(name, among=EVERY_VARIABLE) is _HUMIDITY:
        return 0.0, 1.0 if most <= _LARGEST_FRACTION else 100.0
    never_negative = name not in VARIABLES and least >= 0
    return 0.0 if never_negative or _is_amount(name) else -math.inf, math.inf


def _checked(given: Bounds | None, variables: Sequence[str]) -> dict[str, tuple[float, float]]:
    remedy = "Write bounds={'hurs': (0, 100)}, with None for an open side."
    if not isinstance(given, Mapping | None):
        raise InputError(f"bounds cannot be {given!r}. {remedy}")
    chosen = {}
    for name, pair in (given or {}).items():
        if canonical_name(name) not in variables:
            raise InputError(f"bounds names {name!r}, but the variables are {listing(variables)}.")
        sides = list(pair) if isinstance(pair, tuple | list) else []
        if len(sides) != 2 or not all(isinstance(side, numbers.Real | None) for side in sides):
            raise InputError(f"The bounds of {name} cannot be {pair!r}. {remedy}")
        lower = -math.inf if sides[0] is None else float(sides[0])
        upper = math.inf if sides[1] is None else float(sides[1])
        if not lower < upper:
            raise InputError(f"The bounds of {name}, {pair!r}, must increase. {remedy}")
        chosen[canonical_name(name)] = (lower, upper)
    return chosen


class Rule(NamedTuple):
    """How one source, observed or modelled, is reduced and split.

    A variable that takes no part has a NaN mean. The medians are that of PC1, then those of PC2
    below and above it.
    """

    means: np.ndarray
    deviations: np.ndarray
    medians: np.ndarray


def find_classes(
    observed: np.ndarray, modelled: np.ndarray, usable: np.ndarray
) -> tuple[np.ndarray, np.ndarray, list[Rule]] | None:
    """The observed axes (variable, 2), their shares of the variance, and each source's rule.

    None if fewer than two of the `usable` variables vary, or if hardly a day has them all.
    """
    used = usable & (np.fmax.reduce(observed, axis=1) > np.fmin.reduce(observed, axis=1))
    complete = [values[:, ~np.isnan(values[used]).any(axis=0)] for values in (observed, modelled)]
    if used.sum() < 2 or min(values.shape[1] for values in complete) < CLASSES:
        return None
    reductions = [standardise(values[used].T) for values in complete]
    eigenvalues, all_axes = principal_axes(correlation_of(reductions[0][0]))
    axes = np.zeros((len(used), 2))
    axes[used] = all_axes[:, :2]
    rules = []
    for values, (_, means, deviations) in zip(complete, reductions, strict=True):
        rule = Rule(np.full(len(used), np.nan), np.zeros(len(used)), np.zeros(3))
        rule.means[used], rule.deviations[used] = means[0], deviations[0]
        rules.append(rule._replace(medians=_medians(project(values, axes, rule))))
    return axes, eigenvalues[:2] / used.sum(), rules


def project(values: np.ndarray, axes: np.ndarray, rule: Rule) -> np.ndarray:
    """The (2, day) scores on the observed axes; NaN for a day that lacks a variable."""
    used = np.flatnonzero(~np.isnan(rule.means))
    scores = np.full((2, values.shape[1]), 0.0 if used.size else np.nan)
    # Not a matrix product, whose rounding could depend on how the days are chunked.
    for variable in used:
        weights = axes[variable] / (rule.deviations[variable] or np.inf)
        scores += weights[:, None] * (values[variable].astype(float) - rule.means[variable])
    return scores


def split(scores: np.ndarray, medians: np.ndarray) -> np.ndarray:
    """Each day's class: 1 and 2 have a low PC1, 1 and 3 a low PC2, and 0 has no scores."""
    high = scores[0] > medians[0]
    classes = 1 + 2 * high + (scores[1] > np.where(high, medians[2], medians[1]))
    return np.where(np.isnan(scores[0]), UNCLASSED, classes).astype(np.int8)


def _medians(scores: np.ndarray) -> np.ndarray:
    first = _halfway(scores[0])
    high = scores[0] > first
    return np.array([first, _halfway(scores[1, ~high]), _halfway(scores[1, high])])


def _halfway(scores: np.ndarray) -> float:
    """The median, taken between two days, so that rounding moves no day across it."""
    if len(scores) < 2:
        return 0.0
    middle = len(scores) // 2
    return float(np.sort(scores)[middle - 1 : middle + 1].mean())


class Parameters(NamedTuple):
    """Arrays with the `DIMENSIONS`, less those that `at` and `in_season` have taken away."""

    curves: np.ndarray
    days: np.ndarray
    axes: np.ndarray
    explained: np.ndarray
    means: np.ndarray
    deviations: np.ndarray
    medians: np.ndarray
    shifts: np.ndarray
    shifted: np.ndarray
    tails: np.ndarray
    ranks: np.ndarray
    monthly: np.ndarray

    def at(self, where: int | slice | np.ndarray) -> "Parameters":
        """Select along the leading dimension. Positions that follow one another give views."""
        if isinstance(where, np.ndarray) and (np.diff(where) == 1).all():
            where = slice(where[0], where[-1] + 1)
        return Parameters(*(array[where] for array in self))

    def in_season(self, season: int) -> "Parameters":
        arrays = zip(self, DIMENSIONS.values(), strict=True)
        return Parameters(*(x[:, season] if "season" in dims else x for x, dims in arrays))

    def targets(self) -> np.ndarray:
        """The observed curves of all seasons, with their tails."""
        curves = self.curves[:, :, OBSERVED].astype(float)
        if self.is_extended:
            curves[..., np.r_[:TAIL_POINTS, CENTILES - TAIL_POINTS : CENTILES]] = self.tails
        return curves

    @property
    def has_classes(self) -> bool:
        return self.curves.shape[-3] > 1

    @property
    def is_extended(self) -> bool:
        return self.tails.shape[-1] > 0

    def rule(self, source: int) -> Rule:
        return Rule(self.means[source], self.deviations[source], self.medians[source])

    def classes_of(self, values: np.ndarray, source: int = MODELLED) -> np.ndarray:
        """The class of each of the (variable, day) values of one site and season."""
        return split(project(values, self.axes, self.rule(source)), self.medians[source])


class Settings(NamedTuple):
    """`years` and each variable's `units` are pairs: observed, then modelled.

    `method` is that of the fit, and `default` the one that it is applied by if none is named.
    """

    seasons: dict[str, list[int]]
    years: list[str]
    units: dict[str, list[str]]
    daily: bool
    min_days: int
    method: str
    model: str
    default: str


class Fitted(NamedTuple):
    """Everything that a fit leaves behind, and that a saved file holds."""

    parameters: Parameters
    pairing: Pairing
    physics: Physics
    settings: Settings

    def with_variables(self, rows: list[int]) -> "Fitted":
        """The same fit, for some of its variables."""
        physics = self.physics
        if len(rows) == len(physics.variables):
            return self
        arrays = (
            array.take(rows, axis=dims.index("variable")) if "variable" in dims else array
            for array, dims in zip(self.parameters, DIMENSIONS.values(), strict=True)
        )
        names = tuple(physics.variables[row] for row in rows)
        limits = (each.take(rows) for each in (physics.lower, physics.upper, physics.is_amount))
        return self._replace(parameters=Parameters(*arrays), physics=Physics(names, *limits))


def blank_parameters(
    sites: int,
    classes: int,
    sampled_days: int,
    settings: Settings,
    precision: np.dtype,
) -> Parameters:
    is_extended = settings.method != "published"
    sizes = {
        "site": sites,
        "season": len(settings.seasons),
        "source": len(SOURCES),
        "weather_class": 1 if classes == 1 else 1 + CLASSES,
        "variable": len(settings.units),
        "point": CURVE_LENGTH,
        "component": 2,
        "median": 3,
        "term": TERMS * is_extended,
        "shifted_point": CURVE_LENGTH * is_extended,
        "tail_point": 2 * TAIL_POINTS * is_extended,
        "day": sampled_days,
        "month": 12,
    }
    types = dict.fromkeys(("curves", "shifted", "tails"), precision)
    types |= {"days": np.dtype(np.int32), "ranks": np.dtype(np.uint8)}
    arrays = {}
    for name, dims in DIMENSIONS.items():
        blank = 0 if name in ("days", "ranks") else np.nan
        arrays[name] = np.full([sizes[dim] for dim in dims], blank, types.get(name))
    return Parameters(**arrays)
