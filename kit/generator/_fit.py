"""Fitting the generator, and choosing its terms, its variance bound and a remote thermometer."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import chdtrc

from kit.core.errors import InputError, check_choice, check_integer, check_number, warn
from kit.core.parallel import one_blas_thread
from kit.core.saving import reading_saved
from kit.core.variables import get_variable
from kit.core.weather import WeatherLike
from kit.core.wording import Message
from kit.generator import _extended, _published, _records, _schemes, _terms
from kit.generator._component import plain, restored
from kit.generator._model import METHODS, Model
from kit.generator._records import ADVISED_YEARS, DECADE, FEWEST_DAYS, Calendar, Record
from kit.generator._schemes import LAYOUT, TREND, Cycle, Regression
from kit.generator._terms import Schemes, Term
from kit.generator._trends import YEARS_FOR_A_TREND, Change, fit_changes

_Test = tuple[str, int, str, float]  # predictor, lag, part and p-value
_SAME_DAY_TERMS = (
    Term(_terms.INTERCEPT, 0, ("constant",)),
    Term("tasmin", 0, tuple(_terms.COEFFICIENT_PARTS)),
    Term("tasmax", 0, tuple(_terms.COEFFICIENT_PARTS)),
)


@one_blas_thread
def fit(
    weather: WeatherLike,
    method: str = "extended",
    *,
    temperatures: WeatherLike | None = None,
    region: WeatherLike | None = None,
    terms: pd.DataFrame | None = None,
    variance_bound: Mapping[str, float] | None = None,
    seed: int = 0,
) -> Model:
    """Learn a station's trend, seasons, memory and variance (AP3C report, chapters 4 and 5).

    Each variable is ``long term(t) + Σ aᵢ(t)·earlier anomalies + σ(t)·noise``, with its
    distribution then corrected to the observed one. The model extends the observed trend:
    it is not a climate model. Under 15 years of data it warns.

    Parameters
    ----------
    weather
        Daily values of any of tasmin, tasmax (°C), pet and pr (mm/d), gaps allowed. Values that
        `kit.gaps` filled count as gaps. tas serves only where tasmin and tasmax are both absent.
        With a station dimension, the stations are simulated together, keep their spatial
        correlation, and share their region's trends.
    method
        "published" follows the report, with rain recalibrated to the station's own trend.
        "extended" adds seasonal laws, exactly dry days and their spells by season, year-to-year
        variability, the link of a season's rain and heat, Tn ≤ Tx, PET ≥ 0, and drifts kept only
        as far as the data support them. The weather's `lat` sets the warming that it expects.
    temperatures
        Another station's weather, whose temperatures and PET replace the local ones and drive
        the rain (4.3.3.2). See `rank_remote_stations`.
    region
        A network around the station, whose trends it then shares, although it is simulated alone.
        Extended method only.
    terms
        A table from `select_terms`, in place of the report's lists.
    variance_bound
        The largest trend of a residual's standard deviation, per century, by variable. The
        report has ``{"pet": 0.28}``; `variance_bound` derives it for another network.
    seed
        For the draws that fitting needs. Simulations have a seed of their own.

    Examples
    --------
    >>> import kit
    >>> model = fit(kit.datasets.station("brussels"))
    >>> dict(model.simulate(members=1000, end="2050-12-31", seed=0).sizes)
    {'time': 27394, 'member': 1000}
    """
    check_choice("method", method, METHODS)
    seed = check_integer("seed", seed, at_least=0)
    chosen = {} if terms is None else _terms.schemes_from_table(terms)
    bounds = _checked_bounds({} if variance_bound is None else variance_bound)
    dataset = _records.daily_weather(weather)
    if temperatures is not None:
        dataset = _with_remote(dataset, _records.daily_weather(temperatures, "temperatures"))
    if method == "published" and dataset.sizes.get("station", 1) > 1:
        raise InputError(
            "The published method fits one station at a time. Select one with "
            'weather.sel(station=...), or use method="extended".'
        )
    records = _records.read_records(dataset)
    shared = weather.attrs.get("region_trends") if region is None else None
    is_alone = len(records) == 1 and region is None and not shared
    key = "short_lone_record" if method == "extended" and is_alone else "short_record"
    for record in records:
        _records.warn_if_short(record, f"generator.{key}", least=YEARS_FOR_A_TREND)
    if method == "published" and region is not None:
        raise InputError('region needs method="extended". For rain, see regional_rain_trend.')
    changes = _changes(dataset, records, region) if method == "extended" else []
    if changes and shared and len(records) == 1:
        with reading_saved("weather.attrs['region_trends']", "set of regional trends"):
            changes[0] |= {name: restored(Change, saved) for name, saved in shared.items()}
    sites = []
    for k, record in enumerate(records):
        try:
            sites.append(
                _extended.fit_site(record, chosen, bounds, seed, changes[k])
                if changes
                else _published.fit_site(record, chosen, bounds, seed)
            )
        except InputError as error:
            if record.station is None:
                raise
            station = Message("generator.station", stations=record.station)
            raise InputError(Message.of(error).under(station)) from None
    mixing = _extended.fit_mixing(sites, records, seed) if len(sites) > 1 else {}
    place = _records.coordinates(dataset, records)
    model = Model(method, records[0].calendar, tuple(sites), place, mixing, seed)
    if method == "published" and "pr" in sites[0]:
        return model.recalibrate(sites[0]["pr"].trend.slope * DECADE)
    return model


@one_blas_thread
def station_trends(network: WeatherLike) -> dict[str, dict[str, Any]]:
    """Each station's share of its region's trends, as plain values.

    `fit` takes them from a station's ``attrs["region_trends"]``, so that stations can be fitted one
    by one, anywhere, without the network.
    """
    dataset = _records.daily_weather(network, "network")
    records = _records.usable_records(dataset)
    changes = fit_changes(records, _records.places_of(dataset, records)) if records else []
    return {str(record.station): plain(own) for record, own in zip(records, changes, strict=True)}


def _changes(
    dataset: xr.Dataset, records: list[Record], region: WeatherLike | None
) -> list[dict[str, Change]]:
    places = _records.places_of(dataset, records)
    if region is None:
        return fit_changes(records, places)
    network = _records.daily_weather(region, "region")
    others = [x for x in _records.usable_records(network) if not any(map(x.repeats, records))]
    if not {name for other in others for name in other.series} & set(dataset.data_vars):
        warn(Message("generator.empty_region"))
    places = np.vstack([places, _records.places_of(network, others)])
    return fit_changes([*records, *others], places, len(records))


def _checked_bounds(bounds: Mapping[str, float]) -> dict[str, float]:
    if not isinstance(bounds, Mapping):
        raise InputError(
            f"variance_bound must name its variable, as in {{'pet': 0.28}}, not {bounds!r}."
        )
    return {
        get_variable(name).name: check_number(f"variance_bound[{name!r}]", bound)
        for name, bound in bounds.items()
    }


def _with_remote(local: xr.Dataset, remote: xr.Dataset) -> xr.Dataset:
    local, remote = (x.squeeze() for x in (local, remote))  # a network of one station
    drivers = [name for name in remote.data_vars if name != "pr" and remote[name].notnull().any()]
    if "pr" not in local or not drivers or "station" in {*local.dims, *remote.dims}:
        raise InputError(
            "With temperatures=, weather must hold the rain of one station, and temperatures "
            "the temperatures of one other. Pick each with .sel(station=...)."
        )
    merged = xr.merge([local[["pr"]], remote[drivers].reset_coords(drop=True)], join="outer")
    shared = max(int((merged[name] + merged["pr"]).count()) for name in drivers)
    if shared < FEWEST_DAYS:
        warn(Message("generator.remote_apart", count=shared))
    return merged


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
    records = _records.read_records(_records.daily_weather(weather))
    rows = [test for record in records for test in _tests(record, seed)]
    tests = pd.DataFrame(rows, columns=[*_terms.TABLE_COLUMNS, "p_value"])
    tests["share"] = tests["p_value"] < 1 - level
    table = tests.groupby(_terms.TABLE_COLUMNS, sort=False)["share"].mean().reset_index()
    is_level = (table["scheme"] != "memory") | (table["predictor"] == _terms.INTERCEPT)
    return table.assign(kept=(table["share"] >= share) | (is_level & (table["part"] == "constant")))


def _tests(record: Record, seed: int) -> Iterator[tuple[str, str, str, int, str, float]]:
    calendar, schemes = record.calendar, {}
    for name in record.series:
        terms = tuple(
            Term(predictor, lag, tuple(_terms.COEFFICIENT_PARTS))
            for predictor, lag in _terms.allowed_terms(name)
            if (name, predictor) != ("pr", "pet")  # not in the report's maximal scheme
        )
        maximal = Schemes(_terms.CYCLE_PARTS, terms, _terms.CYCLE_PARTS)
        schemes[name] = record.schemes(name, "published", {name: maximal})
    _, inputs = _published.remove_long_term(record, schemes, seed)
    for name, values in record.series.items():
        if name != "pr":
            long_term = partial(_schemes.fit_cycle, calendar.days, values, by_year=True)
            yield from ((name, "long_term", *test) for test in _cycle_tests(long_term))
        regression = Regression(name, schemes[name].memory, inputs[name], calendar)
        solution, covariance = regression.solve()
        yield from ((name, "memory", *t) for t in _memory_tests(regression, solution, covariance))
        variance = partial(_schemes.fit_variance, calendar, regression.residuals(solution))
        yield from ((name, "variance", *test) for test in _cycle_tests(variance))


def _cycle_tests(fit: Callable[[tuple[str, ...]], Cycle]) -> Iterator[_Test]:
    """A cycle's drift counts only if the cycle does: a phase needs an amplitude."""
    steady = _p_values(fit(tuple(_terms.COEFFICIENT_PARTS)))
    drifting = _p_values(fit(_terms.CYCLE_PARTS))
    for part in _terms.CYCLE_PARTS:
        is_steady = part in _terms.COEFFICIENT_PARTS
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
            own = [regression.columns.index((position, f)) for f in _terms.COEFFICIENT_PARTS[part]]
            wald = solution[own] @ np.linalg.pinv(covariance[np.ix_(own, own)]) @ solution[own]
            yield term.predictor, term.lag, part, chdtrc(len(own), wald)


@one_blas_thread
def variance_bound(
    network: xr.Dataset, variable: str = "pet", *, steady: Iterable[str] | None = None
) -> dict[str, float]:
    """Find the largest trend of the residuals' spread among steady stations (AP3C 4.2.3.2).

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
    name = check_choice("variable", get_variable(variable).name, _terms.ORDER[:-1])
    dataset = _records.daily_weather(network, "network").drop_vars("pr", errors="ignore")
    if name not in dataset or "station" not in dataset.dims:
        raise InputError(f"network needs {name} by station, as kit.io.read_stations gives.")
    if steady is None:
        from kit.homogeneity import variance_categories  # slow to import, and only needed here

        categories = variance_categories(dataset[name], name)["category"]
        steady = categories.index[categories.isin([1])]
    names = [steady] if isinstance(steady, str) else steady
    chosen = [_records.position_of(code, dataset) for code in names]
    records = _records.usable_records(dataset.isel(station=sorted(set(chosen))))
    parts, trends = _terms.default_schemes(name, [name], "published").variance, []
    for record in records:
        if name in record.series and record.count(name) >= ADVISED_YEARS * 365:
            residuals = _published.peel_record(record, name)["without_memory"].to_numpy()
            trends.append(_schemes.fit_variance(record.calendar, residuals, parts).values[TREND])
    if not trends:
        raise InputError(
            f"No steady station has {ADVISED_YEARS} years of {name}. Name some with steady=, or "
            "use the report's variance_bound={'pet': 0.28}."
        )
    return {name: float(max(trends))}


@one_blas_thread
def rank_remote_stations(network: xr.Dataset, station: str, *, seed: int = 0) -> pd.DataFrame:
    """Rank the network's thermometers by how well they predict the rain at `station`.

    LRR is regressed on each one's Tn and Tx of the same day, with coefficients that drift and
    follow the seasons (AP3C 4.3.3.2). Give the best to `fit` as `temperatures`.

    Returns
    -------
    pandas.DataFrame
        By station: `residual_sd`, the share of variance `explained`, the common `days`, and
        `distance_km` if the network is located. The order is that of `explained`, which is the
        report's order when all stations share their days, and fairer when they do not.
    """
    dataset = _records.daily_weather(network, "network", needs=["tasmin", "tasmax", "pr"])
    if "station" not in dataset.dims:
        raise InputError("network needs a station dimension, as kit.io.read_stations gives.")
    gauge = _records.position_of(station, dataset)
    rain = _records.one_station(dataset.isel(station=gauge))["pr"]
    calendar, logs = (
        Calendar.covering(*rain.index[[0, -1]]),
        _published.log_rain(rain.to_numpy(), seed),
    )
    frames, rows = _records.station_frames(dataset[["tasmin", "tasmax"]]), {}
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
    distances = _records.distances_between(_records.places_of(dataset))
    if np.isfinite(distances).any():
        table["distance_km"] = pd.DataFrame(distances, list(frames))[gauge]
    return table.sort_values("explained", ascending=False).rename_axis("station")
