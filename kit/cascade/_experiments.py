"""What α and C1 do: a month of each cascade beside its theory and real rain, and ensembles."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.optimize import least_squares
from scipy.special import bdtrc, logsumexp

from kit.cascade._continuous import METRIC, continuous, weight_by_day
from kit.cascade._discrete import (
    DIMENSION,
    LEVELS,
    MODELS,
    SHAPE,
    SPLITS,
    Law,
    check_members,
    discrete,
    law_of,
    log_cascade,
    matching_alpha_model,
    two_states,
)
from kit.cascade._record import measured_rain
from kit.core.arrays import as_array, as_field, as_totals
from kit.core.calendars import day_numbers, find_dates, step_days, step_of
from kit.core.display import Result
from kit.core.errors import InputError, check_choice, check_integer, check_number
from kit.core.places import map_dims
from kit.core.streams import stream
from kit.core.tables import as_table
from kit.multifractal import (
    Field,
    as_rain,
    check_size,
    check_values,
    exceedance,
    legendre,
    lists_samples,
    log_weights,
    max_singularity,
    moment_scaling,
    random_bits,
    trace_moments,
)

_RATIO = max(SPLITS)

# Closer together at both ends, where the storm changes fastest.
_ANCHORS = (0.1, 0.2, 0.3, 0.45, 0.65, 0.9, 1.2, 1.5, 1.7, 1.85, 1.95, 2.0)
_ANCHOR_C1 = 0.1
_QUANTILES = 2**14

Rain: TypeAlias = Field | xr.Dataset
ORDERS = np.array([0.25, 0.5, 1, 1.5, 2, 2.5, 3])
MULTIPLES_OF_MEAN = np.geomspace(0.1, 3000, 55)
# The orders that are fitted. The lowest feels only the zeros, and K(1) is always 0.
_FITTED = np.isin(ORDERS, [0.5, 1.5, 2, 2.5, 3])
_FEWEST_ABOVE, _FEWEST_DAYS, _SHORTEST_SIDE = 10, 64, 9
_WHOLE_DAY = 0.9
_SIMULATIONS = 3
_PIECE = 2**16  # values that fit the processor's cache

DRIZZLE_MM = 0.1
_SIMULATED = {
    "maximum": ("Largest rain", "mm/d"),
    "q99": ("Rain exceeded 1% of the time", "mm/d"),
    "deviation": ("Standard deviation", "mm/d"),
    "dry": (f"Pixel-days under {DRIZZLE_MM} mm", "%"),
    "mean": ("Mean rain", "mm/d"),
}
_THEORY = {
    "gamma_s": ("Largest singularity γs, in theory", ""),
    "implied_maximum": ("Largest rain, in theory", "mm/d"),
}


@dataclass(frozen=True)
class Experiment:
    """A universal cascade of mean 1, and its theory. The field is drawn when it is first used."""

    model: str
    alpha: float
    c1: float
    seed: int

    @cached_property
    def field(self) -> np.ndarray:
        """``(day, y, x)``, in single precision."""
        if self.model == "continuous":
            field = continuous(self.alpha, self.c1, SHAPE, self.seed, ht=METRIC.ht)
            return field.astype(np.float32)
        logarithm = log_cascade(self.law, (1, 1, 1), [SPLITS] * LEVELS, stream(self.seed))
        return np.exp(logarithm).astype(np.float32, copy=False)

    @property
    def law(self) -> Law:
        return law_of(self.model, self.alpha, self.c1, _RATIO)

    @property
    def ratio(self) -> float:
        """The scale ratio λ."""
        is_continuous = self.model == "continuous"
        return math.exp(weight_by_day(self.alpha).sum()) if is_continuous else SHAPE[-1]

    @property
    def gamma_s(self) -> float:
        return max_singularity(self.alpha, self.c1, DIMENSION)

    def k(self, orders: np.ndarray) -> np.ndarray:
        return moment_scaling(orders, self.alpha, self.c1)

    def exceedance(self, values: np.ndarray) -> np.ndarray:
        """The exact Pr(ε > value)."""
        return exceedance(np.log(values), self.alpha, self.c1 * math.log(self.ratio))

    def rough_exceedance(self, values: np.ndarray) -> np.ndarray:
        """λ^−c(γ), which lacks a prefactor and so bounds the exceedance from above."""
        orders = np.concatenate([np.linspace(0, 4, 161), np.geomspace(4.1, 200, 120)])
        gamma = np.log(values) / math.log(self.ratio)
        return self.ratio ** -legendre(orders, self.k(orders), gamma)


class _TwoStateExperiment(Experiment):
    """The α-model shares K′(1) and K″(1) with the universal cascade, and the β-model K′(1)."""

    @cached_property
    def _states(self) -> tuple[float, float, float]:
        is_beta = self.model == "beta_model"
        exponents = (self.c1, self.c1) if is_beta else matching_alpha_model(self.alpha, self.c1)
        chance, high, low = two_states(*exponents, _RATIO)
        return chance, high, max(low, -1e6)

    @property
    def gamma_s(self) -> float:
        orders = np.geomspace(0.5, 1e4, 400)
        return float(((DIMENSION + self.k(orders)) / orders).min())

    def k(self, orders: np.ndarray) -> np.ndarray:
        chance, high, low = self._states
        logs = logsumexp(np.outer(orders, [high, low]), b=[chance, 1 - chance], axis=1)
        return logs / math.log(_RATIO)

    def exceedance(self, values: np.ndarray) -> np.ndarray:
        chance, high, low = self._states
        growths = np.floor((np.log(values) - LEVELS * low) / (high - low))
        return bdtrc(np.clip(growths, -1, LEVELS).astype(int), LEVELS, chance)


def experiment(model: str, alpha: float, c1: float, seed: int) -> Experiment:
    is_two_state = check_choice("model", model, MODELS) in ("alpha_model", "beta_model")
    kind = _TwoStateExperiment if is_two_state else Experiment
    return kind(model, alpha, c1, check_integer("seed", seed, at_least=0))


class QuickMaps:
    """The maps of one seed.

    A discrete day needs only its own ancestors, and is exact. A continuous day depends on the noise
    of the whole month, so it is sketched. Each pixel keeps the rank that it has in the months
    already drawn at the nearest α, and takes the value of that rank under the new α and C1.
    """

    def __init__(self, seed: int) -> None:
        self.seed = seed
        # By α: each value's rank in the law of its cascade, and ln λ.
        self._months: dict[float, tuple[np.ndarray, float]] = {}

    def day(self, trial: Experiment, day: int) -> np.ndarray:
        """The map of mean 1 at this position along the month."""
        if trial.model == "continuous":
            return self._sketch(trial, day)
        logarithm = np.zeros((1, 1), np.float32)
        for level, bits in enumerate(self._bits, start=1):
            parents = logarithm.repeat(SPLITS[1], axis=0).repeat(SPLITS[2], axis=1)
            with np.errstate(over="ignore"):
                logarithm = trial.law(bits[day // SPLITS[0] ** (LEVELS - level)]) + parents
        return np.exp(logarithm)

    def wanted(self, trial: Experiment) -> list[Experiment]:
        """The months that would improve the sketches near `trial`, the most useful first."""
        if trial.model != "continuous":
            return []
        absent = set(_ANCHORS) - {*self._months, trial.alpha}
        nearest = sorted(absent, key=lambda alpha: abs(alpha - trial.alpha))
        return [trial, *(experiment(trial.model, a, _ANCHOR_C1, self.seed) for a in nearest)]

    def learn(self, trial: Experiment) -> None:
        """Keep the ranks of a continuous month. Another thread may be sketching meanwhile."""
        log_ratio = math.log(trial.ratio)
        ranks = np.searchsorted(np.exp(self._quantiles(trial, log_ratio)[:-1]), trial.field)
        kept = {alpha: month for alpha, month in self._months.items() if alpha in _ANCHORS}
        self._months = kept | {trial.alpha: (ranks.astype(np.uint16), log_ratio)}

    def _sketch(self, trial: Experiment, day: int) -> np.ndarray:
        if not self._months:
            self.learn(trial)
        months = self._months
        alphas = sorted(months)
        shares = [float(np.interp(trial.alpha, alphas, row)) for row in np.eye(len(alphas))]
        near = [(share, *months[a]) for share, a in zip(shares, alphas, strict=True) if share]
        log_ratio = sum(share * log_ratio for share, _, log_ratio in near)
        # Roots are averaged, since a hole in one month has no logarithm.
        roots = np.exp(self._quantiles(trial, log_ratio) / 4)
        return np.square(np.square(sum(share * roots.take(ranks[day]) for share, ranks, _ in near)))

    def _quantiles(self, trial: Experiment, log_ratio: float) -> np.ndarray:
        bits = self._bits[-1].ravel()[:_QUANTILES]
        return np.sort(log_weights(bits, trial.alpha, trial.c1 * log_ratio))

    @cached_property
    def _bits(self) -> list[np.ndarray]:
        """Those of each level, as a whole discrete cascade draws them."""
        generator = stream(self.seed)
        shapes = (tuple(n**level for n in SPLITS) for level in range(1, LEVELS + 1))
        return [random_bits(generator, shape) for shape in shapes]


@dataclass(frozen=True)
class ScalingRange:
    """Where K(q) is measured: along each pixel's days or across each day's map, up to which box."""

    in_time: bool = False
    largest: int = 27

    def __str__(self) -> str:
        return f"1 to {self.largest} {'days' if self.in_time else 'pixels'}"

    def measure(self, rain: np.ndarray) -> np.ndarray:
        """K at `ORDERS`, for rain whose first axis is days."""
        splits = (SPLITS[0], *[1] * (rain.ndim - 1)) if self.in_time else (1, *SPLITS[1:])
        levels = round(math.log(self.largest, max(splits)))
        found = trace_moments(rain, splits, q=ORDERS, scales=(1, self.largest), levels=levels)
        return found.summary["k"].to_numpy()

    def simulated(self, trial: Experiment) -> np.ndarray:
        """A part of the month measures K(q) nearly as well as all of it."""
        return self.measure(trial.field[:, ::3, ::3] if self.in_time else trial.field[::8])

    def theory(self, trial: Experiment, orders: np.ndarray) -> np.ndarray:
        """Each weight of the cascade serves a ratio of 3 in space, but only of 2 in time."""
        return trial.k(orders) * (math.log(SPLITS[1], SPLITS[0]) if self.in_time else 1)


def shares_above(rain: np.ndarray, mean: float = 1.0) -> np.ndarray:
    """The share above each of `MULTIPLES_OF_MEAN`. A histogram is ten times quicker than a sort."""
    first, second = (mean * MULTIPLES_OF_MEAN[:2]).tolist()
    counts = np.zeros(len(MULTIPLES_OF_MEAN) + 1, int)
    for part in np.array_split(rain.ravel(), rain.size // _PIECE + 1):
        places = np.log(np.maximum(part / first, 0.5)) / math.log(second / first) + 1
        counts += np.bincount(places.clip(0, len(counts) - 1).astype(int), None, len(counts))
    return 1 - counts.cumsum()[:-1] / rain.size


class Observed:
    """A user's daily rain, as the laboratory shows it: `k` at `ORDERS`, and the shares `above`."""

    def __init__(self, rain: Rain, mean: float | None) -> None:
        """`mean` is that of the cascades, by default the rain's own."""
        days, is_map = _daily(rain)
        known = days[np.isfinite(days)]
        self.mean = float(known.mean()) if mean is None else mean
        is_wide = is_map and min(days.shape[1:]) >= _SHORTEST_SIDE
        if is_wide and np.isfinite(days).any(axis=0).mean() > 0.25:
            self.scales = ScalingRange(False, 27 if min(days.shape[1:]) >= 27 else _SHORTEST_SIDE)
        elif len(days) >= _FEWEST_DAYS:
            self.scales = ScalingRange(True, 16)
        else:
            raise InputError(
                f"The rain covers {len(days)} days. The laboratory needs {_FEWEST_DAYS}, or maps "
                f"of at least {_SHORTEST_SIDE} × {_SHORTEST_SIDE} pixels."
            )
        self.k = self.scales.measure(days)
        self.above = shares_above(known, self.mean)
        # A cascade has drizzle where real rain has none, so only the heavier rain is fitted.
        self._heavy = (MULTIPLES_OF_MEAN >= 1) & (self.above * known.size >= _FEWEST_ABOVE)

    def misfit(self, k: np.ndarray, above: np.ndarray) -> float:
        """The root mean square of the relative gaps in K(q) and in the logarithm of the shares."""
        return float(np.linalg.norm(self._gaps(k, above[self._heavy])))

    def best_fit(self, start: Experiment, low: list[float], high: list[float]) -> list[float]:
        """The α and C1 within bounds whose month lies nearest to the rain.

        Theory is fitted. Averaging over boxes makes a measured K(q) lower than in theory, so a
        month is then simulated to see by how much, and the fit is repeated.
        """
        shortfall = np.ones(len(ORDERS))

        def gaps(parameters: np.ndarray) -> np.ndarray:
            # The discrete cascade's theory is the continuous one's but for λ, and is much quicker.
            alpha, c1 = parameters
            trial, stronger = (experiment(quick_model, alpha, c, 0) for c in (c1, c1 * stretch))
            k = self.scales.theory(trial, ORDERS) * shortfall
            return self._gaps(k, stronger.exceedance(MULTIPLES_OF_MEAN[self._heavy]))

        quick_model, stretch = start.model.replace("continuous", "discrete"), 1.0
        for _ in range(_SIMULATIONS):
            grid = np.stack(np.meshgrid(*np.linspace(low, high, 9).T), axis=-1).reshape(-1, 2)
            guess = min(grid, key=lambda parameters: np.linalg.norm(gaps(parameters)))
            alpha, c1 = least_squares(gaps, guess, bounds=(low, high), xtol=1e-3).x
            trial = experiment(start.model, alpha, c1, start.seed)
            found, theory = self.scales.simulated(trial), self.scales.theory(trial, ORDERS)
            shortfall[_FITTED] = found[_FITTED] / theory[_FITTED]
            stretch = math.log(trial.ratio, trial.field.shape[-1])
        return [start.alpha if start.model == "beta_model" else float(alpha), float(c1)]

    def _gaps(self, k: np.ndarray, heavy_above: np.ndarray) -> np.ndarray:
        """Both curves weigh the same. Rare rain and high orders, being less sure, weigh less."""
        in_k = (k - self.k)[_FITTED] / np.maximum(np.abs(self.k[_FITTED]), 0.01)
        seen = np.log(self.above[self._heavy])
        in_shares = (np.log(heavy_above + np.exp(seen) / 100) - seen) / (1 - seen)
        return np.concatenate([x / math.sqrt(2 * max(len(x), 1)) for x in (in_k, in_shares)])


def _daily(rain: Rain) -> tuple[np.ndarray, bool]:
    """mm on each day, along the first axis, and whether the two other axes are a map's."""
    rain = measured_rain(rain, "rain")
    if isinstance(rain, pd.DataFrame | pd.Series):
        table = as_table(rain, "pr", argument="rain", totals=True)
        dates = {} if find_dates(table.index) is None else {"time": table.index.rename("time")}
        rain = xr.DataArray(table.to_numpy(), dates, ("time", "station"))
    if not isinstance(rain, xr.DataArray):
        rain = xr.DataArray(as_array(rain, "pr", argument="rain"))
    field = as_field(rain, "pr", argument="rain").compute()
    if "time" in field.indexes and find_dates(field.indexes["time"]) is not None:
        field = _by_day(as_totals(field) if rain.attrs.get("units") else field)
    field = as_rain(field)
    others = [dim for dim in field.dims if dim != "time"]
    if any(lists_samples(field, dim) for dim in others) or len(others) < 2:
        return field.transpose("time", ..., missing_dims="ignore").to_numpy(), False
    if "time" in field.dims:
        field = field.transpose("time", *map_dims(field, "rain", besides=("time",)))
    return field.to_numpy().reshape(-1, *field.shape[-2:]), True


def _by_day(totals: xr.DataArray) -> xr.DataArray:
    dates = totals.indexes["time"]
    if step_of(dates) == "day":
        return totals
    if step_of(dates) != "sub-daily":
        raise InputError("The laboratory simulates days, so it needs daily rain, or finer.")
    steps = round(1 / step_days(dates)[0])
    numbers, starts = np.unique(day_numbers(dates), return_index=True)
    totals = totals.transpose("time", ...)
    values = totals.to_numpy()
    counts = np.add.reduceat(~np.isnan(values), starts, dtype=int)
    if not (whole := counts >= _WHOLE_DAY * steps).any():
        raise InputError(
            "The rain covers no whole day. To take each step for a day, give its bare .values."
        )
    sums = np.add.reduceat(np.nan_to_num(values), starts) * steps / counts.clip(1)
    daily = totals.isel(time=starts).copy(data=np.where(whole, sums, np.nan))
    return daily.assign_coords(time=numbers).reindex(time=np.arange(numbers[0], numbers[-1] + 1))


@dataclass(frozen=True, repr=False, eq=False)
class Sensitivity(Result):
    """An ensemble of cascades for each pair of α and C1.

    Attributes
    ----------
    statistics : Dataset
        By `alpha`, `c1` and `member`: `maximum`, `q99`, `deviation`, `mean` (mm/d) and `dry` (%).
        By `alpha` and `c1`, from theory: `gamma_s`, and `implied_maximum` = mean × λ^γs.
    maps : DataArray
        The first day of the first member, ``(alpha, c1, y, x)``, in mm/d.
    mean : float
        The rain that every cascade shares out, in mm/d.
    summary : DataFrame
        The members' median of each statistic.
    """

    statistics: xr.Dataset
    maps: xr.DataArray
    mean: float

    @property
    def summary(self) -> pd.DataFrame:
        return self.statistics.median("member").to_dataframe()

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        sizes = self.statistics.sizes
        headline = (
            f"{sizes['member']} cascades of mean {self.mean:g} mm/d for each of "
            f"{sizes['alpha']} × {sizes['c1']} pairs of α and C1"
        )
        return headline, {"Medians": self.summary}


def sensitivity(
    alpha: ArrayLike = (0.1, 0.5, 0.9, 1.2, 1.5, 1.8, 2.0),
    c1: ArrayLike = (0.05, 0.13, 0.25, 0.5),
    *,
    members: int = 20,
    levels: int = 4,
    method: str = "discrete",
    mean: float = 3.0,
    seed: int = 0,
) -> Sensitivity:
    """Simulate canonical space-time cascades for every pair of α and C1 (Biaou 2004, 4.3.2).

    A member keeps its random numbers from pair to pair, so that what changes is due to α and C1
    alone. Each cascade has 2^levels days and 3^levels × 3^levels pixels, and shares out `mean`
    mm/d. `method` is "discrete" or "continuous".

    >>> study = sensitivity([0.5, 1.5], [0.2], members=3, levels=2)
    >>> study.statistics["maximum"].shape, study.maps.shape
    ((2, 1, 3), (2, 1, 9, 9))
    """
    alphas = check_values("alpha", alpha, above=0, at_most=2)
    c1s = check_values("c1", c1, at_least=0)
    members = check_members(members)
    levels = check_integer("levels", levels, at_least=1, at_most=LEVELS)
    mean = check_number("mean", mean, above=0)
    check_choice("method", method, ("discrete", "continuous"))
    side = SPLITS[-1] ** levels
    check_size((len(alphas), len(c1s), max(side**2, members)), "Use fewer pairs or members.")
    seeds = stream(seed).integers(2**31, size=members).tolist()
    figures = np.empty((len(_SIMULATED), len(alphas), len(c1s), members))
    maps = np.empty((len(alphas), len(c1s), side, side), np.float32)
    for i, j, member in np.ndindex(figures.shape[1:]):
        rain = mean * _cascade(method, alphas[i], c1s[j], levels, seeds[member])
        figures[:, i, j, member] = _figures(rain)
        if member == 0:
            maps[i, j] = rain[0]
    gamma = np.array([[max_singularity(a, c, DIMENSION) for c in c1s] for a in alphas])
    grid = {"alpha": alphas, "c1": c1s}
    arrays = zip((_SIMULATED | _THEORY).items(), [*figures, gamma, mean * side**gamma], strict=True)
    variables = {
        name: ((*grid, "member")[: values.ndim], values, {"long_name": label, "units": units})
        for (name, (label, units)), values in arrays
    }
    return Sensitivity(
        xr.Dataset(variables, grid | {"member": np.arange(members)}),
        xr.DataArray(maps, grid, (*grid, "y", "x"), "pr", {"units": "mm/d"}),
        mean,
    )


def _cascade(method: str, alpha: float, c1: float, levels: int, seed: int) -> np.ndarray:
    if method == "discrete":
        return discrete(alpha, c1, SPLITS, levels, seed)
    shape = [factor**levels for factor in SPLITS]
    return continuous(alpha, c1, shape, seed, ht=len(SPLITS) - DIMENSION)


def _figures(rain: np.ndarray) -> list[float]:
    dry = 100 * np.count_nonzero(rain < DRIZZLE_MM) / rain.size
    rank = int(0.99 * rain.size)
    return [rain.max(), np.partition(rain, rank, axis=None)[rank], rain.std(), dry, rain.mean()]
