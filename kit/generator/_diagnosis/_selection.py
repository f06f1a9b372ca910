"""What the report settles for its own network: terms, a variance bound and remote thermometers."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import chdtrc

from kit.core.errors import InputError, check_choice, check_number
from kit.core.parallel import one_blas_thread
from kit.core.variables import get_variable
from kit.core.weather import WeatherLike
from kit.generator._calendar import Calendar
from kit.generator._fitting._autoregression import Regression, fit_equation
from kit.generator._fitting._cycles import LAYOUT, TREND, Cycle, fit_cycle, fit_variance
from kit.generator._fitting._published import log_rain, remove_long_term
from kit.generator._fitting._records import (
    ADVISED_YEARS,
    FEWEST_DAYS,
    Record,
    daily_weather,
    distances_between,
    one_station,
    places_of,
    position_of,
    read_records,
    station_frames,
    usable_records,
)
from kit.generator._fitting._terms import (
    COEFFICIENT_PARTS,
    CYCLE_PARTS,
    INTERCEPT,
    ORDER,
    TABLE_COLUMNS,
    Schemes,
    Term,
    allowed_terms,
    default_schemes,
)

_Test = tuple[str, int, str, float]  # predictor, lag, part and p-value
_SAME_DAY_TERMS = (
    Term(INTERCEPT, 0, ("constant",)),
    Term("tasmin", 0, tuple(COEFFICIENT_PARTS)),
    Term("tasmax", 0, tuple(COEFFICIENT_PARTS)),
)


@one_blas_thread
def select_terms(
    weather: WeatherLike, *, level: float = 0.95, share: float = 0.25, seed: int = 0
) -> pd.DataFrame:
    """Fit the maximal schemes at every station, and keep the terms that often matter.

    A term is kept if it is significant at `level` at no fewer than `share` of the stations
    (AP3C 4.1). A cycle's sine and cosine are tested together, by Wald's test.

    Returns
    -------
    pandas.DataFrame
        One row for each part of each term, with the `share` of stations where it is significant
        and whether it is `kept`. Edit `kept` if you wish, and give the table to `fit` as `terms`.
    """
    level = check_number("level", level, above=0, below=1)
    share = check_number("share", share, above=0, at_most=1)
    tests = pd.DataFrame(
        [test for record in read_records(daily_weather(weather)) for test in _tests(record, seed)],
        columns=[*TABLE_COLUMNS, "p_value"],
    )
    tests["share"] = tests["p_value"] < 1 - level
    table = tests.groupby(TABLE_COLUMNS, sort=False)["share"].mean().reset_index()
    is_level = (table["scheme"] != "memory") | (table["predictor"] == INTERCEPT)
    return table.assign(kept=(table["share"] >= share) | (is_level & (table["part"] == "constant")))


def _tests(record: Record, seed: int) -> Iterator[tuple[str, str, str, int, str, float]]:
    calendar, schemes = record.calendar, {}
    for name in record.series:
        terms = tuple(
            Term(predictor, lag, tuple(COEFFICIENT_PARTS))
            for predictor, lag in allowed_terms(name)
            if (name, predictor) != ("pr", "pet")  # not in the report's maximal scheme
        )
        maximal = Schemes(CYCLE_PARTS, terms, CYCLE_PARTS)
        schemes[name] = record.schemes(name, "published", {name: maximal})
    _, inputs = remove_long_term(record, schemes, seed)
    for name, values in record.series.items():
        if name != "pr":
            long_term = partial(fit_cycle, calendar.days, values, by_year=True)
            yield from ((name, "long_term", *test) for test in _cycle_tests(long_term))
        regression = Regression(name, schemes[name].memory, inputs[name], calendar)
        solution, covariance = regression.solve()
        yield from ((name, "memory", *t) for t in _memory_tests(regression, solution, covariance))
        variance = partial(fit_variance, calendar, regression.residuals(solution))
        yield from ((name, "variance", *test) for test in _cycle_tests(variance))


def _cycle_tests(fit: Callable[[tuple[str, ...]], Cycle]) -> Iterator[_Test]:
    """A cycle's drift counts only if the cycle does: a phase needs an amplitude."""
    steady, drifting = _p_values(fit(tuple(COEFFICIENT_PARTS))), _p_values(fit(CYCLE_PARTS))
    for part in CYCLE_PARTS:
        is_steady = part in COEFFICIENT_PARTS
        yield "", 0, part, steady[part] if is_steady else max(drifting[part], steady["annual"])


def _p_values(cycle: Cycle) -> dict[str, float]:
    return {
        part: chdtrc(2 if quantity == "amplitude" else 1, (value / error) ** 2) if error else 1.0
        for (part, quantity), value, error in zip(LAYOUT, cycle.values, cycle.errors, strict=True)
        if quantity != "phase"
    }


def _memory_tests(
    regression: Regression, solution: np.ndarray, covariance: np.ndarray
) -> Iterator[_Test]:
    for position, term in enumerate(regression.terms):
        for part in term.parts:
            own = [regression.columns.index((position, f)) for f in COEFFICIENT_PARTS[part]]
            wald = solution[own] @ np.linalg.pinv(covariance[np.ix_(own, own)]) @ solution[own]
            yield term.predictor, term.lag, part, chdtrc(len(own), wald)


@one_blas_thread
def variance_bound(
    network: xr.Dataset, variable: str = "pet", *, steady: Iterable[str] | None = None
) -> dict[str, float]:
    """The largest trend of the residuals' standard deviation among steady stations (AP3C 4.2.3.2).

    A change of instrument can pass for a growing variance. The report caps that trend, at every
    station, by what the stations with a homogeneous variance show, and finds 0.28 for PET.

    Parameters
    ----------
    network
        Daily weather ``(time, station)``, with its means homogenised.
    steady
        The codes of the steady stations. By default, those of category 1 in
        `kit.homogeneity.variance_categories`.

    Returns
    -------
    dict
        The bound, in the variable's unit per century, as `fit` takes it in `variance_bound`.
    """
    name = check_choice("variable", get_variable(variable).name, ORDER[:-1])
    dataset = daily_weather(network, "network").drop_vars("pr", errors="ignore")
    if name not in dataset or "station" not in dataset.dims:
        raise InputError(f"network needs {name} by station, as kit.io.read_stations gives.")
    if steady is None:
        from kit.homogeneity import variance_categories  # slow to import, and only needed here

        categories = variance_categories(dataset[name], name)["category"]
        steady = categories.index[categories.isin([1])]
    codes = [str(code) for code in dataset["station"].to_numpy()]
    chosen = [
        position_of(code, codes) for code in ([steady] if isinstance(steady, str) else steady)
    ]
    trends = []
    for record in usable_records(dataset.isel(station=sorted(set(chosen)))) if chosen else []:
        if name in record.series and record.count(name) >= ADVISED_YEARS * 365:
            schemes = {other: record.schemes(other, "published", {}) for other in record.series}
            inputs = remove_long_term(record, schemes, 0)[1][name]
            residuals = fit_equation(name, schemes[name].memory, inputs, record.calendar)[1]
            parts = default_schemes(name, [name], "published").variance
            trends.append(fit_variance(record.calendar, residuals, parts).values[TREND])
    if not trends:
        raise InputError(
            f"No steady station has {ADVISED_YEARS} years of {name}. Name some with steady=, or "
            "use the report's variance_bound={'pet': 0.28}."
        )
    return {name: float(max(trends))}


@one_blas_thread
def rank_remote_stations(network: xr.Dataset, station: str, *, seed: int = 0) -> pd.DataFrame:
    """The network's thermometers, from the best to the worst predictor of the rain at `station`.

    LRR is regressed on each one's Tn and Tx of the same day, with coefficients that drift and
    follow the seasons (AP3C 4.3.3.2). Give the best to `fit` as `temperatures`.

    Returns
    -------
    pandas.DataFrame
        By station: `residual_sd`, the share of variance `explained`, the common `days`, and
        `distance_km` if the network is located. The order is that of `explained`, which is the
        report's order when all stations share their days, and fairer when they do not.
    """
    dataset = daily_weather(network, "network", needs=["tasmin", "tasmax", "pr"])
    if "station" not in dataset.dims:
        raise InputError("network needs a station dimension, as kit.io.read_stations gives.")
    rain = one_station(dataset, station)["pr"]
    calendar, logs = Calendar.covering(*rain.index[[0, -1]]), log_rain(rain.to_numpy(), seed)
    frames, rows = station_frames(dataset[["tasmin", "tasmax"]]), {}
    for code, frame in frames.items():
        if (frame.notna().all(axis="columns") & rain.notna()).sum() >= FEWEST_DAYS:
            series = {name: frame[name].to_numpy() for name in frame} | {"pr": logs}
            regression = Regression("pr", _SAME_DAY_TERMS, series, calendar)
            spread = np.nanstd(regression.residuals(regression.solve()[0]), ddof=1)
            explained = 1 - spread**2 / regression.target.var(ddof=1)
            rows[code] = spread, explained, len(regression.rows)
    if not rows:
        raise InputError(
            f"No station has Tn and Tx on {FEWEST_DAYS} of the days when {station} has rain data. "
            "Choose another gauge, or widen the network."
        )
    table = pd.DataFrame(rows.values(), list(rows), ["residual_sd", "explained", "days"])
    distances = pd.DataFrame(distances_between(places_of(dataset)), list(frames), list(frames))
    if distances.notna().any(axis=None):
        table["distance_km"] = distances[str(station)]
    return table.sort_values("explained", ascending=False).rename_axis("station")
