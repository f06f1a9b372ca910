"""At one site: what a correction mends, what it leaves, and what it does to the change."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kit.bias._fit import fit
from kit.bias._parameters import Bounds, physics_of
from kit.bias._records import (
    EVERY_YEAR,
    Period,
    checked_seasons,
    common_variables,
    in_terms_of,
    labels,
    layout_of,
    member_dims,
    pair,
    read_source,
    reference_years,
    years_of,
)
from kit.core.calendars import within
from kit.core.errors import InputError, check_number, listing
from kit.core.names import axis_of
from kit.core.places import near_longitude, station_code, station_names
from kit.core.seasons import SEASONS, Seasons
from kit.core.variables import canonical_name, find_variable
from kit.core.weather import WeatherLike

_CENTILES = np.arange(1, 100)
_NEGLIGIBLE = 0.05  # of the mean: a percentage of less than this says nothing


def at_site(
    observed: WeatherLike,
    *runs: WeatherLike,
    station: str | Mapping[str, Any] | None = None,
    daily: bool = False,
) -> list[xr.Dataset]:
    """Pick one observed site, and each model run at the cell that `fit` would match with it.

    `station` is a code or a name, or a place on a grid such as ``{"lat": 48.8, "lon": 2.3}``. By
    default it is the first site with data. Only the variables that all share are kept, and only
    the first member of an ensemble; models and scenarios stay. `daily` aggregates sub-daily input.
    """
    reference = read_source(observed, "observed", daily=daily)
    sources = [read_source(run, "the model run", daily=daily) for run in runs]
    if sources:
        reference, *sources = (in_terms_of(x, sources[0].units) for x in (reference, *sources))
    for source in sources:
        shared = common_variables(reference, source)
        reference = reference._replace(units={name: reference.units[name] for name in shared})
    variables = list(reference.units)
    if not variables:
        raise InputError("observed has no series in time.")
    site = _chosen(reference.weather[variables], station)
    place = layout_of(site, variables, "observed")
    picked = [site]
    for source in sources:
        run = source.weather[variables].isel(dict.fromkeys(member_dims(source.weather), 0))
        apart = [dim for dim in ("model", "scenario") if dim not in site.coords]
        cells = layout_of(run, variables, "the model run", skip=apart)
        cell = np.unravel_index(pair(place, cells).sites.item(), cells.shape)
        picked.append(run.isel(dict(zip(cells.dims, cell, strict=True))))
    return [
        _declaring(weather.compute(), source.units)
        for weather, source in zip(picked, [reference, *sources], strict=True)
    ]


def one_site(
    weather: WeatherLike, argument: str, months: Sequence[int] | None = None
) -> pd.DataFrame:
    """The variables of a one-site weather as columns, perhaps in some months only."""
    source = read_source(weather, argument)
    series = source.weather[list(source.units)]
    several = [dim for dim, size in series.sizes.items() if dim != "time" and size > 1]
    if several:
        raise InputError(
            f"{argument} has several values of {listing(several)}, and diagnostics look at one "
            "site. Pick it with kit.bias.at_site, or with .sel."
        )
    columns = {name: values.to_numpy().astype(float).ravel() for name, values in series.items()}
    frame = pd.DataFrame(columns, source.weather.indexes["time"])
    if months is None:
        return frame
    chosen = list(months) if np.iterable(months) else [months]
    if not chosen or any(month not in range(1, 13) for month in chosen):
        raise InputError(f"months must be numbers from 1 to 12, as in [6, 7, 8], not {months!r}.")
    return frame[np.isin(frame.index.month, chosen)]


def column_of(frame: pd.DataFrame, variable: str, argument: str) -> pd.Series:
    name = variable if variable in frame else canonical_name(variable)
    if name not in frame:
        raise InputError(f"{argument} has no {variable}. It has {listing(frame.columns)}.")
    return frame[name]


def label_of(name: str) -> str:
    variable = find_variable(name)
    return variable.label if variable else name


def _declaring(weather: xr.Dataset, units: Mapping[str, str]) -> xr.Dataset:
    """Take back the units that were only assumed, so that a fit still checks the values."""
    weather = weather.copy()
    for name in weather:
        if not units[str(name)]:
            weather[name].attrs.pop("units", None)
    return weather


def _chosen(weather: xr.Dataset, station: str | Mapping[str, Any] | None) -> xr.Dataset:
    layout = layout_of(weather, [str(name) for name in weather], "observed")
    if isinstance(station, Mapping):
        dims = {axis_of(dim, layout[dim].attrs) or dim: dim for dim in layout.dims}
        place = {dims.get(axis_of(key) or key, key): value for key, value in station.items()}
        if set(place) != set(layout.dims):
            raise InputError(f"station must give {listing(layout.dims)}, not {dict(station)}.")
        if lon := dims.get("lon"):
            place[lon] = layout[lon].to_numpy()[
                np.abs(near_longitude(layout[lon].to_numpy(), place[lon]) - place[lon]).argmin()
            ]
        return weather.sel(place, method="nearest")
    if not layout.ndim:
        return weather
    names = labels(layout, np.arange(layout.size))
    if station is None:
        has_data = weather.notnull().any("time").to_dataarray().sum("variable")
        number = int(has_data.transpose(*layout.dims).to_numpy().argmax())
    else:
        is_named = layout.dims == ("station",) and "station" in weather.coords
        number = names.index(station_code(station, station_names(weather) if is_named else names))
    return weather.isel(dict(zip(layout.dims, np.unravel_index(number, layout.shape), strict=True)))


def correlations(weather: WeatherLike, *, months: Sequence[int] | None = None) -> pd.DataFrame:
    """Compute the correlations between one site's daily variables, over the year or some months."""
    return one_site(weather, "weather", months).corr()


def spells(weather: WeatherLike, *, threshold: float = 1.0) -> pd.DataFrame:
    """Count the share (%) of `dry` and of `wet` spells that last at least each length, in days.

    A day is wet from `threshold` mm. Spells cut by a gap or by an end of the record are left out.

    >>> rain = pd.Series([0, 5, 0, 0, 5, 0, 5], pd.date_range("2001", periods=7), name="pr")
    >>> spells(rain)["dry"].tolist()
    [100.0, 50.0]
    """
    lengths = _spell_lengths(column_of(one_site(weather, "weather"), "pr", "weather"), threshold)
    longest = max(each.max(initial=0) for each in lengths.values())
    index = pd.RangeIndex(1, longest + 1, name="days")
    shares = {
        kind: 100 * pd.Series(each).value_counts(normalize=True).reindex(index, fill_value=0)
        for kind, each in lengths.items()
    }
    return pd.DataFrame(shares)[::-1].cumsum()[::-1]


def change_signal(
    before: WeatherLike, after: WeatherLike, *, months: Sequence[int] | None = None
) -> pd.DataFrame:
    """Measure the change in each variable's mean and centiles between two runs at one site.

    Rows are "mean", then "1%" to "99%". The change is a difference, but for amounts such as rain
    it is in %, and missing where the amount was next to nothing.
    """
    frames = [one_site(before, "before", months), one_site(after, "after", months)]
    variables = frames[0].columns.intersection(frames[1].columns, sort=False)
    old, new = (_statistics(frame[variables]) for frame in frames)
    change = new - old
    amounts = variables[physics_of(list(variables), None).is_amount]
    base = old[amounts].where(old[amounts] > _NEGLIGIBLE * old.loc["mean", amounts])
    change[amounts] = 100 * change[amounts] / base
    return change


def compare(
    observed: WeatherLike,
    runs: Mapping[str, WeatherLike],
    *,
    seasons: Seasons = SEASONS,
    threshold: float = 1.0,
) -> pd.DataFrame:
    """Measure how far each named run is from one site's observations. Nearer to 0 is better.

    - *centiles*: the mean absolute error of a variable's 99 centiles, season by season.
    - *correlations*: the mean absolute error of the whole correlation matrix, season by season.
    - For rain, the absolute errors of the share of days with at least `threshold` mm, and of the
      mean length of dry and of wet spells.
    """
    if not isinstance(runs, Mapping):
        raise InputError("runs must be named, as in {'raw': modelled, 'corrected': corrected}.")
    truth, seasons = one_site(observed, "observed"), checked_seasons(seasons)
    columns = {}
    for name, run in runs.items():
        frame = one_site(run, str(name))
        shared = truth.columns.intersection(frame.columns, sort=False)
        if shared.empty:
            raise InputError(
                f"{name} has none of the observed variables, {listing(truth.columns)}. "
                "Give the same variable the same name."
            )
        columns[name] = _errors(truth[shared], frame[shared], seasons, threshold)
    return pd.DataFrame(columns).rename_axis(index="error of")


def validate(
    observed: WeatherLike,
    modelled: WeatherLike,
    *,
    period: Period | None = None,
    seasons: Seasons = SEASONS,
    bounds: Bounds | None = None,
    threshold: float = 1.0,
    seed: int = 0,
) -> pd.DataFrame:
    """Validate a correction at one site, by the errors of `compare` on years not used to fit.

    Each half of the reference period is corrected, by the default method, by a fit on the other,
    and the two tables are averaged. The columns are "raw", "plain" and, given several variables,
    "conditional".
    """
    one_site(observed, "observed")
    site, cell = at_site(observed, modelled)
    records = reference_years(site, cell, period)
    folds = [[within(record, half, "a record") for half in halves(record)] for record in records]
    variants = {"plain": 1, "conditional": 4} if len(records[0]) > 1 else {"plain": 1}
    tables = []
    for learnt, judged in ((0, 1), (1, 0)):
        runs = {"raw": folds[1][judged]}
        for name, classes in variants.items():
            correction = fit(
                folds[0][learnt],
                folds[1][learnt],
                classes,
                period=EVERY_YEAR,
                seasons=seasons,
                bounds=bounds,
            )
            runs[name] = correction.apply(runs["raw"], seed=seed)
        tables.append(compare(folds[0][judged], runs, seasons=seasons, threshold=threshold))
    return (tables[0] + tables[1]) / 2


def halves(record: xr.Dataset) -> list[tuple[int, int]]:
    """The earlier and the later half of a record's years."""
    first, last = years_of(record)
    if first == last:
        raise InputError("Split-sample validation needs two years at the very least.")
    middle = (first + last) // 2
    return [(first, middle), (middle + 1, last)]


def _statistics(frame: pd.DataFrame) -> pd.DataFrame:
    centiles = frame.quantile(_CENTILES / 100).set_axis([f"{each}%" for each in _CENTILES])
    return pd.concat([frame.mean().to_frame("mean").T, centiles])


def _errors(
    truth: pd.DataFrame, run: pd.DataFrame, seasons: Seasons, threshold: float
) -> pd.Series:
    centiles, links = [], []
    months = [np.asarray(frame.index.month) for frame in (truth, run)]
    for group in seasons.values():
        one, other = (
            frame[np.isin(month, list(group))]
            for frame, month in zip((truth, run), months, strict=True)
        )
        centiles.append((one.quantile(_CENTILES / 100) - other.quantile(_CENTILES / 100)).abs())
        links.extend((one.corr() - other.corr()).abs().to_numpy().ravel())
    errors = pd.concat(centiles).mean().rename(lambda name: f"centiles of {label_of(name)}")
    if truth.shape[1] > 1:
        errors["correlations"] = pd.Series(links).mean()
    if "pr" in truth:
        wetness = [_wetness(frame["pr"], threshold) for frame in (truth, run)]
        errors = pd.concat([errors, (wetness[0] - wetness[1]).abs()])
    return errors


def _wetness(rain: pd.Series, threshold: float) -> pd.Series:
    means = {
        f"mean {kind} spell (days)": pd.Series(lengths).mean()
        for kind, lengths in _spell_lengths(rain, threshold).items()
    }
    return pd.Series({"wet days (%)": 100 * (rain.dropna() >= threshold).mean()} | means)


def _spell_lengths(rain: pd.Series, threshold: float) -> dict[str, np.ndarray]:
    check_number("threshold", threshold, above=0)
    rain = rain.dropna()
    wet = rain.to_numpy() >= threshold
    if len(wet) < 2:
        return dict.fromkeys(("dry", "wet"), np.zeros(0, dtype=int))
    follows = np.asarray(rain.index[1:] - rain.index[:-1] < pd.Timedelta(36, "h"))
    starts = np.flatnonzero(~follows | (wet[1:] != wet[:-1])) + 1
    whole = follows[starts[:-1] - 1] & follows[starts[1:] - 1]
    lengths, kinds = np.diff(starts)[whole], wet[starts[:-1]][whole]
    return {"dry": lengths[~kinds], "wet": lengths[kinds]}
