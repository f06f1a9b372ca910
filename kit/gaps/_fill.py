"""Filling a table or a network by any of the three methods, and cross-validating them."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kit.core.display import Result
from kit.core.errors import InputError, check_choice, check_integer, listing, naming_stations, warn
from kit.core.origin import FILLED, observed_only, origin_of, with_origin, without_origin
from kit.core.parallel import one_blas_thread, parallel_map
from kit.core.places import known_names
from kit.core.streams import stream
from kit.core.tables import TableLike, as_table
from kit.core.variables import VARIABLES, Variable, get_variable
from kit.core.weather import as_weather
from kit.core.wording import Message
from kit.gaps import _expectation, _pca, _regression
from kit.gaps._regression import WET_DAY_MM
from kit.gaps._task import FEWEST_ROWS, Estimates, Task, label_of, time_order

METHODS: Mapping[str, Callable[..., Estimates]] = {
    "regression": _regression.by_regression,
    "pca": _pca.by_pca,
    "expectation": _expectation.by_expectation,
}
_DIMS = ("time", "station")
Methods = Iterable[str] | Mapping[str, Mapping[str, Any]] | str


@dataclass(frozen=True, repr=False, eq=False)
class Filling(Result):
    """A table with its gaps filled.

    Attributes
    ----------
    values : pandas.DataFrame
        The observations, unchanged, and the estimates. What could not be filled is still NaN.
        The table remembers which values are estimates: see `observed_only`.
    filled : pandas.DataFrame
        True where a value is an estimate.
    errors : pandas.DataFrame
        Each estimate's expected error, as a root mean square. NaN elsewhere.
    summary : pandas.DataFrame
        By station: the number of values observed, filled and left missing, and why some are left.
    accuracy : pandas.DataFrame
        By station: the expected `error` of one estimate, and that of their mean, `error_of_mean`.
    variable, method : str
    equations : pandas.DataFrame
        "regression" only, else empty. A row for each equation: station, values filled, rows
        fitted on (overlap), share of variance explained, intercept, neighbours, coefficients.
    history : pandas.DataFrame
        "pca" only, else empty. By iteration: components, then the mean, standard deviation and
        largest of the changes, and their root mean square in standard deviations (relative).
    donors : pandas.DataFrame
        "expectation" only, else empty. A row for each donor used, in turn: station, donor,
        correlation, overlap, nevd, proximity and values filled.
    """

    values: pd.DataFrame
    filled: pd.DataFrame
    errors: pd.DataFrame
    summary: pd.DataFrame
    accuracy: pd.DataFrame
    variable: str
    method: str
    equations: pd.DataFrame
    history: pd.DataFrame
    donors: pd.DataFrame

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        name = get_variable(self.variable).french
        shown = self.summary if self.summary["left"].any() else self.summary.drop(columns="why")
        return f"{name} by {self.method}: {tally(self.summary)}", {
            "Stations": shown.join(self.accuracy)
        }


@one_blas_thread
def fill(
    table: TableLike,
    variable: str,
    method: str = "regression",
    *,
    stations: Iterable[str] | str | None = None,
    extend: bool = True,
    **settings: Any,
) -> Filling:
    """Estimate each station's missing values from the other stations. Observations never change.

    Parameters
    ----------
    table
        One variable: rows are dates or years, columns are stations.
    variable
        "tasmin", "tasmax", "tas", "pr", "pet" or "flow", or its French name.
    method
        "regression": x = b₀ + Σ bⱼ·yⱼ on neighbours chosen by forward selection, with b₀ for
        temperature only (AP3C report, 2). "pca": iterated principal components (Laborde and
        Mouhous 1998, annex I). "expectation": the station's mean in the class where a donor
        falls (Davin and Bickert 2009, IV).
    stations
        The stations to fill; by default all. Every station still serves as a neighbour.
    extend
        Whether to fill before a station's first observation and after its last.
    **settings
        Those of the method, below.

    Other Parameters
    ----------------
    neighbours : int, default 10
        Regression: the most neighbours in an equation.
    min_gain : float, default 0.01
        Regression: the least share of the residual variance that a neighbour must remove.
    min_overlap : int, optional
        Regression: the fewest rows to fit on. By default 365, or half of a shorter record.
    complete_only : bool, default False
        Regression: use only neighbours without any gap, as published.
    seasonal : bool, default True
        Regression, temperature: with two years to fit on, let b₀ and the bⱼ follow the seasons
        (`equations` gives their yearly means). The published ones are constant.
    rain : str, default "matched"
        Regression, rain. "matched" gives the estimates the station's own distribution, which keeps
        totals and dry days. "log" is the published log10(RR + 0.01 + noise), drawn from `seed`
        (default 0). "linear" is the bare regression.
    components : int, optional
        PCA: how many to keep. By default 1.5·√stations, and at most a third of those observed
        in a typical row.
    iterations : int, default 50
        PCA: the most iterations.
    tolerance : float, default 0.002
        PCA: stop once the estimates move by less than this, in standard deviations.
    threshold : float, default 0.6
        Expectation: donors need an `asymmetric_correlation` above this.
    nevd : int, optional
        Expectation: distinct donor values in a class. By default the best for each donor.

    Examples
    --------
    >>> north = [3.0, 5.0, 4.0, 8.0, 9.0, 6.0, 7.0]
    >>> table = pd.DataFrame({"north": north, "south": [5, 7, 6, None, 11, 8, 9]})
    >>> result = fill(table, "Tx")
    >>> round(float(result.values.loc[3, "south"]), 1), int(result.filled["south"].sum())
    (10.0, 1)
    """
    frame, known = as_table(table, variable, check="any unit"), get_variable(variable)
    check_settings(method, settings)
    order = time_order(frame.index)
    values = np.ascontiguousarray(frame.to_numpy()[order].T)
    origin = origin_of(frame).to_numpy()[order].T
    measured = np.where(origin, np.nan, values)  # earlier estimates stay, but are no donors
    observed = ~np.isnan(measured)
    wanted = np.isnan(values) & frame.columns.isin(chosen_stations(frame, stations))[:, None]
    if not extend:
        wanted &= _within_record(observed)
    task = Task(measured, observed, wanted, frame.index[order], frame.columns, known)
    estimates = METHODS[method](task, **settings)
    filled, details = wanted & np.isfinite(estimates.values), estimates.details
    values[filled] = np.maximum(estimates.values[filled], known.lower_bound)
    errors = pd.DataFrame(np.where(filled, estimates.errors, np.nan).T, columns=frame.columns)
    accuracy = {"error": np.sqrt((errors**2).mean()), "error_of_mean": estimates.errors_of_mean}
    origin = np.where(filled, FILLED, origin)
    summary = _summarise(task, origin > 0)
    with naming_stations(known_names(table)):
        _warn_if_short(summary, task)
    back = np.argsort(order)
    return Filling(
        values=with_origin(
            pd.DataFrame(values.T[back], frame.index, frame.columns), origin.T[back]
        ),
        filled=pd.DataFrame(origin.T[back] > 0, frame.index, frame.columns),
        errors=errors.iloc[back].set_axis(frame.index),
        summary=summary,
        accuracy=pd.DataFrame(accuracy, summary.index),
        variable=known.name,
        method=method,
        equations=details if method == "regression" else pd.DataFrame(columns=_regression.COLUMNS),
        history=details if method == "pca" else pd.DataFrame(columns=_pca.COLUMNS),
        donors=details if method == "expectation" else pd.DataFrame(columns=_expectation.COLUMNS),
    )


def check_settings(method: str, settings: Mapping[str, Any]) -> None:
    check_choice("method", method, METHODS)
    _, *known = inspect.signature(METHODS[method]).parameters
    unknown = [name for name in settings if name not in known]
    if unknown:
        raise InputError(
            f"method={method!r} has no setting {listing(unknown)}. It takes {listing(known)}."
        )


def chosen_stations(frame: pd.DataFrame, stations: Iterable[str] | str | None) -> list[str]:
    if stations is None:
        return list(frame.columns)
    names = (
        stations if isinstance(stations, Iterable) and not isinstance(stations, str) else [stations]
    )
    return [check_choice("station", str(name), frame.columns) for name in names]


def tally(summary: pd.DataFrame) -> str:
    return f"{summary['filled'].sum():,} values filled, {summary['left'].sum():,} left missing"


def _within_record(observed: np.ndarray) -> np.ndarray:
    opened = np.logical_or.accumulate(observed, axis=1)
    return opened & np.logical_or.accumulate(observed[:, ::-1], axis=1)[:, ::-1]


def _summarise(task: Task, filled: np.ndarray) -> pd.DataFrame:
    counts = task.observed.sum(axis=1)
    left = ~task.observed & ~filled
    anyone = task.observed.any(axis=0)
    reasons = {
        "not asked for": left & ~task.wanted,
        "with no station observed": left & task.wanted & ~anyone,
        "with no usable neighbour": left & task.wanted & anyone,
    }
    totals = np.transpose([cells.sum(axis=1) for cells in reasons.values()])
    notes = [
        ", ".join(f"{n:,} {reason}" for n, reason in zip(row, reasons, strict=True) if n)
        for row in totals
    ]
    summary = pd.DataFrame(
        {"observed": counts, "filled": filled.sum(axis=1), "left": left.sum(axis=1), "why": notes},
        task.stations.rename("station"),
    )
    summary.loc[(counts < FEWEST_ROWS) & (totals[:, 2] > 0), "why"] = "too few observations"
    summary.loc[counts == 0, "why"] = "never observed"
    return summary


def _warn_if_short(summary: pd.DataFrame, task: Task) -> None:
    if isinstance(task.rows, pd.DatetimeIndex):
        rows_a_year = 365 * len(task.rows) / ((task.rows.max() - task.rows.min()).days + 1)
        short = summary.index[
            (summary["observed"] < rows_a_year) & (summary["filled"] > rows_a_year)
        ]
        if len(short):
            warn(Message("gaps.short", stations=short, variables=task.variable.name))


@dataclass(frozen=True, repr=False, eq=False)
class NetworkFilling(Result):
    """A network with its gaps filled.

    Attributes
    ----------
    values : xarray.Dataset
        The network. Each variable filled has a coordinate such as `pr_origin`, which is 0 for an
        observation and 1 for a filled value. The rest is as it was.
    filled : xarray.Dataset
        For each variable filled, True where a value is an estimate.
    summary : pandas.DataFrame
        By variable and station: the columns of `Filling.summary`, and how many estimates were
        `adjusted` to keep Tn ≤ Tm ≤ Tx.
    accuracy : pandas.DataFrame
        By variable and station: the columns of `Filling.accuracy`.
    """

    values: xr.Dataset
    filled: xr.Dataset
    summary: pd.DataFrame
    accuracy: pd.DataFrame

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        totals = self.summary.drop(columns="why").groupby("variable", sort=False).sum()
        return f"Network: {tally(self.summary)}", {"Variables": totals}


def fill_network(
    weather: xr.Dataset, method: str = "regression", **settings: Any
) -> NetworkFilling:
    """Fill each known variable of a ``(time, station)`` Dataset, keeping Tn ≤ Tx.

    Where Tn would exceed Tx, only estimates move: to the observed one of the two, or to their mean
    if both are estimates. An estimated Tm is kept between them. `settings` are those of `fill`;
    `rain` goes to rain alone.
    """
    weather = as_weather(weather, check="none", network=True)  # `fill` judges each variable
    names = [v for v in VARIABLES if v in weather and set(weather[v].dims) == set(_DIMS)]
    if not names:
        raise InputError(
            "weather has no known variable with the dimensions (time, station). "
            "Gaps are filled from other stations: read several with kit.io.read_stations."
        )
    others = {key: value for key, value in settings.items() if key != "rain"}

    def fill_one(name: str) -> Filling:
        return fill(weather[name], name, method, **(settings if name == "pr" else others))

    results = dict(zip(names, parallel_map(fill_one, names), strict=True))
    filled = {name: result.filled.to_numpy() for name, result in results.items()}
    values = {name: result.values.to_numpy() for name, result in results.items()}
    ordered = values | _ordered_temperatures(values, filled)
    summaries = {}
    for name, result in results.items():
        summaries[name] = summary = result.summary.copy()
        summary.insert(3, "adjusted", (filled[name] & (ordered[name] != values[name])).sum(axis=0))
    coords = without_origin(weather[names]).coords
    for name, result in results.items():
        weather = weather.assign({name: (_DIMS, ordered[name], weather[name].attrs)})
        weather = with_origin(weather, origin_of(result.values), name)
    return NetworkFilling(
        weather,
        xr.Dataset({name: (_DIMS, filled[name]) for name in names}, coords),
        pd.concat(summaries, names=["variable"]),
        pd.concat({name: result.accuracy for name, result in results.items()}, names=["variable"]),
    )


def _ordered_temperatures(
    values: Mapping[str, np.ndarray], filled: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    if not {"tasmin", "tasmax"} <= values.keys():
        return {}
    low, high = values["tasmin"], values["tasmax"]
    low_filled, high_filled = filled["tasmin"], filled["tasmax"]
    meeting = np.where(low_filled & high_filled, (low + high) / 2, np.where(low_filled, high, low))
    crossed = low > high
    ordered = {
        "tasmin": np.where(crossed & low_filled, meeting, low),
        "tasmax": np.where(crossed & high_filled, meeting, high),
    }
    if "tas" in values:
        between = np.fmin(np.fmax(values["tas"], ordered["tasmin"]), ordered["tasmax"])
        ordered["tas"] = np.where(filled["tas"], between, values["tas"])
    return ordered


@dataclass(frozen=True, repr=False, eq=False)
class CrossValidation(Result):
    """How each method rebuilt values that were hidden from it.

    Attributes
    ----------
    summary : pandas.DataFrame
        By method, all stations together: the number of values `hidden`, the share `filled`, and
        over those the `rmse` and `bias` (in the variable's unit) and the `correlation`. Then
        ratios of estimated to observed, best at 1: the standard deviation (`spread`), for amounts
        the `total`, and for rain the number of `wet_days` (1 mm or more) and `dry_days` (none).
    scores : pandas.DataFrame
        The same by method and station.
    observed : pandas.DataFrame
        The hidden values; NaN elsewhere.
    estimates : dict of pandas.DataFrame
        Each method's estimates of them.
    variable : str
    """

    summary: pd.DataFrame
    scores: pd.DataFrame
    observed: pd.DataFrame
    estimates: Mapping[str, pd.DataFrame]
    variable: str

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        counts = self.observed.count()
        headline = (
            f"{label_of(get_variable(self.variable))}: {counts.sum():,} values hidden "
            f"at {(counts > 0).sum()} of {len(counts)} stations"
        )
        return headline, {"Scores": self.summary.round(3)}


def cross_validate(
    table: TableLike,
    variable: str,
    methods: Methods = tuple(METHODS),
    *,
    length: int | None = None,
    blocks: int = 1,
    stations: Iterable[str] | str | None = None,
    seed: int = 0,
) -> CrossValidation:
    """Hide different blocks at each station, all at once, and score each method on them.

    Real gaps last for months. Hiding scattered days instead would flatter every method, since the
    same weeks would be there to learn from.

    Parameters
    ----------
    methods
        Names, or labels mapped to arguments of `fill`, as in
        ``{"default": {}, "published": {"rain": "log"}, "pca": {"method": "pca"}}``.
        A label that is a method's name stands for that method.
    length
        Consecutive observations in a block. By default the blocks take a tenth of each record.
        A station that would lose more than half of its record is not tested.
    blocks
        Blocks at each station.
    stations
        The stations to test; by default all.

    Examples
    --------
    >>> days = np.arange(100.0)
    >>> table = pd.DataFrame({"A": np.sin(days), "B": 2 * np.sin(days) + 1})
    >>> float(cross_validate(table, "Tx", "regression").summary.loc["regression", "rmse"].round(6))
    0.0
    """
    frame, known = as_table(table, variable, check="any unit"), get_variable(variable)
    frame, arguments = observed_only(frame), _arguments(methods)
    hidden = hide_blocks(frame, chosen_stations(frame, stations), length, blocks, seed)
    observed, masked = frame.where(hidden), frame.mask(hidden)
    tested = frame.columns[hidden.any(axis=0)]
    estimates = {
        label: fill(masked, variable, **{**settings, "stations": tested}).values.where(hidden)
        for label, settings in arguments.items()
    }
    pooled = {
        label: score(observed.to_numpy()[hidden], values.to_numpy()[hidden], known)
        for label, values in estimates.items()
    }
    each = {
        (label, station): score(observed[station].to_numpy(), values[station].to_numpy(), known)
        for label, values in estimates.items()
        for station in tested
    }
    return CrossValidation(
        pd.DataFrame.from_dict(pooled, orient="index").rename_axis("method"),
        pd.DataFrame.from_dict(each, orient="index").rename_axis(["method", "station"]),
        observed,
        estimates,
        known.name,
    )


def hide_blocks(
    frame: pd.DataFrame, stations: list[str], length: int | None, blocks: int, seed: int
) -> np.ndarray:
    """The (row, station) cells to hide. Blocks are staggered, so few stations lose the same day."""
    blocks = check_integer("blocks", blocks, at_least=1)
    if length is not None:
        length = check_integer("length", length, at_least=1)
    rng, order = stream(seed), time_order(frame.index)
    hidden, short = np.zeros(frame.shape, dtype=bool), []
    places = (rng.permutation(len(stations)) + rng.uniform()) / max(len(stations), 1)
    for station, place in zip(stations, places, strict=True):
        rows = order[frame[station].notna().to_numpy()[order]]
        size = length or max(len(rows) // (10 * blocks), 1)
        if 2 * size * blocks > len(rows):
            short += [station] if len(rows) else []
            continue
        for part in np.array_split(rows, blocks):
            start = int(place * (len(part) - size + 1))
            hidden[part[start : start + size], frame.columns.get_loc(station)] = True
    if not hidden.any():
        raise InputError(
            "No station has twice as many observations as the blocks would hide. "
            "Lower length or blocks."
        )
    if short:
        warn(Message("gaps.untested", stations=short))
    return hidden


def score(observed: np.ndarray, estimated: np.ndarray, variable: Variable) -> dict[str, float]:
    """The figures of `CrossValidation.summary`, over the values that are in both."""
    hidden = np.count_nonzero(~np.isnan(observed))
    both = ~np.isnan(observed + estimated)
    x, y, count = observed[both], estimated[both], np.count_nonzero(both)
    dx, dy = x - _ratio(x.sum(), count), y - _ratio(y.sum(), count)
    scores = {
        "hidden": hidden,
        "filled": _ratio(count, hidden),
        "rmse": np.sqrt(_ratio(np.sum((y - x) ** 2), count)),
        "bias": _ratio(np.sum(y - x), count),
        "correlation": _ratio(dx @ dy, np.sqrt((dx @ dx) * (dy @ dy))),
        "spread": np.sqrt(_ratio(dy @ dy, dx @ dx)),
    }
    if variable.is_amount:
        scores["total"] = _ratio(y.sum(), x.sum())
    if variable.name == "pr":
        scores["wet_days"] = _ratio(np.sum(y >= WET_DAY_MM), np.sum(x >= WET_DAY_MM))
        scores["dry_days"] = _ratio(np.sum(y <= 0), np.sum(x <= 0))
    return scores


def _ratio(top: Any, bottom: Any) -> float:
    return float(top / bottom) if bottom else np.nan


def _arguments(methods: Methods) -> dict[str, dict[str, Any]]:
    if not isinstance(methods, Mapping):
        names = [methods] if isinstance(methods, str) else methods
        methods = {name: {"method": name} for name in names}
    if not methods or not all(isinstance(settings, Mapping) for settings in methods.values()):
        raise InputError(
            "methods must be names, as in ['regression', 'pca'], or labels with settings, "
            "as in {'published': {'rain': 'log'}}."
        )
    arguments = {
        label: {"method": label if label in METHODS else "regression", **settings}
        for label, settings in methods.items()
    }
    for settings in arguments.values():  # before any slow work
        own = {key: value for key, value in settings.items() if key not in ("method", "extend")}
        check_settings(settings["method"], own)
    return arguments
