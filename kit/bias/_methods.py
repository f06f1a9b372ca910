"""Correcting or classifying the days of some sites. Values are (site, variable, day)."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from kit.bias._curves import (
    CENTILES,
    LEAST_WET,
    MONTH_OF_SLOT,
    NEIGHBOUR_WEIGHT,
    blend,
    curves_of,
    cycle_on,
    each_times,
    totals,
    transfer,
)
from kit.bias._parameters import (
    MODELLED,
    OBSERVED,
    TEMPERATURES,
    Parameters,
    Physics,
    project,
    split,
)
from kit.core.errors import listing, warn
from kit.core.streams import stream

# Below this share of its mean, a modelled amount is noise, and no base for a ratio.
_TRACE = 0.01
_LARGEST_FACTOR = 2.0
_WHOLE = 0.8
_DAYS_OF_A_CLIMATE = 5 * 360
_SEASON_YEARS = 2.0  # the deviation of the Gaussian weights over which a season's mean is kept
_LEAST_BASE = 0.05  # a model with less than this share of the observed amount tells no change in %
# Mapping has altered the change if its last years are off by so many °C, or by this share.
_LAST_YEARS, _DEGREES, _SHARE = 30, 0.5, 0.1
_DRIFT_YEARS = 4.0  # the deviation of the Gaussian weights that follow a long run's warming

_ROTATIONS, _POLISHES = 12, 2
_FEWEST_DAYS = 30
_LEAST_VARIANCE = 1e-4


class Days(NamedTuple):
    """Each day's season, the season that it is blended with or -1, its year, and its slot."""

    season: np.ndarray
    neighbour: np.ndarray
    year: np.ndarray
    slot: np.ndarray


class Batch(NamedTuple):
    """The (site, variable, day) `values` of some sites, and all that it takes to correct them."""

    values: np.ndarray
    days: Days
    draws: np.ndarray
    sites: Parameters
    physics: Physics


def map_quantiles(batch: Batch, *, warns: bool = False) -> np.ndarray:
    """Déqué's correction: each value takes the observed value of its rank in its class."""
    mapped = batch.physics.restore(_mapped(batch, batch.sites.has_classes))
    if warns:
        _warn_if_change_is_altered(mapped, batch)
    return mapped


def map_keeping_means(batch: Batch, *, window: int, multivariate: bool = False) -> np.ndarray:
    """Quantile delta mapping, after which the means are made to follow the model's.

    A run too short to tell its own quantiles is mapped by those of the reference period.
    """
    if is_short(batch.values.shape[2], window) and not multivariate:
        corrected = map_quantiles(batch)
    else:
        corrected = map_deltas(batch, window, multivariate)
    return batch.physics.restore(_with_model_means(corrected, batch))


def is_short(days: int, window: int) -> bool:
    return min(days, 366 * window) < _DAYS_OF_A_CLIMATE


def map_deltas(batch: Batch, window: int, multivariate: bool = False) -> np.ndarray:
    """Quantile delta mapping: the observed value of each rank, plus the model's change there.

    The blend of seasons, the classes and the `multivariate` transport then only decide which day
    gets which of a season's values, so they leave the change as it is.
    """
    values, days, draws, sites, physics = batch
    values, targets = values.astype(float), sites.targets()
    windows = list(_windows(days.year, window))
    has_drift = sites.is_extended and len(windows) > 1
    ranked = values - _drift(values, days, physics) if has_drift else values
    in_classes = sites.has_classes and not multivariate
    corrected, unchanged = np.empty((2, *values.shape))
    blocks = []
    for around, kept in windows:
        for season in np.unique(days.season[kept]):
            chosen = around.start + np.flatnonzero(days.season[around] == season)
            sample, its_draws = ranked.take(chosen, axis=2), draws.take(chosen, axis=1)
            climate = curves_of(sample)[0][:, None]
            target, source = targets[:, season], sites.curves[:, season, MODELLED]
            observed, before = (
                transfer(sample, its_draws, climate, x[:, :1]) for x in (target, source)
            )
            after = values.take(chosen, axis=2)
            result = _with_change(observed, before, after, source[:, 0], physics)
            if in_classes and not sites.is_extended:
                classes = _classes(before, sites.in_season(season))
                result = _reordered(result, transfer(before, its_draws, source, target, classes))
            taken = slice(*np.searchsorted(chosen, [kept.start, kept.stop]))
            corrected[..., chosen[taken]] = result[..., taken]
            unchanged[..., chosen[taken]] = before[..., taken]
            blocks.append((season, chosen[taken]))
    if sites.is_extended:
        if multivariate:  # as the model's reference days were ranked
            keys = values + cycle_on(sites.shifts, days.slot, values.dtype)
        else:
            keys = _mapped(batch._replace(values=unchanged), in_classes)
            keys += ~physics.is_amount[:, None] * (values - unchanged)
        for _, chosen in blocks:
            corrected[..., chosen] = _reordered(corrected[..., chosen], keys[..., chosen])
    physics.restore(corrected)
    for season, chosen in blocks if multivariate else ():
        pairs = zip(corrected.take(chosen, axis=2), sites.ranks[:, season], strict=True)
        corrected[..., chosen] = [_with_dependence(*site) for site in pairs]
    return physics.restore(corrected)


def place_days(batch: Batch, *, source: int) -> np.ndarray:
    """Three rows: PC1, PC2 and the class."""
    values, days, _, sites, _ = batch
    places = np.empty((len(values), 3, values.shape[2]))
    for season in np.unique(days.season):
        chosen = np.flatnonzero(days.season == season)
        for site, series in enumerate(values.take(chosen, axis=2)):
            rule = sites.in_season(season).at(site).rule(source)
            scores = project(series, sites.axes[site, season], rule)
            places[site][:, chosen] = [*scores, split(scores, rule.medians)]
    return places


def _mapped(batch: Batch, in_classes: bool) -> np.ndarray:
    values, days, draws, sites, _ = batch
    shifted, sources = values, sites.curves[:, :, MODELLED]
    if sites.is_extended:
        shifted, sources = values + cycle_on(sites.shifts, days.slot, values.dtype), sites.shifted
    source, target = (x.reshape(len(x), -1, *x.shape[-2:]) for x in (sources, sites.targets()))

    def by(seasons: np.ndarray, *, skips_traces: bool = False) -> np.ndarray:
        numbers = np.tile((seasons * sources.shape[2]).astype(np.int8), (len(values), 1))
        for season in np.unique(seasons[seasons >= 0]) if in_classes else ():
            chosen = np.flatnonzero(seasons == season)
            numbers[:, chosen] += _classes(values.take(chosen, axis=2), sites.in_season(season))
        return transfer(shifted, draws, source, target, numbers, skips_traces=skips_traces)

    mapped = by(days.season)
    if sites.is_extended:
        blend(mapped, by(days.neighbour, skips_traces=True), NEIGHBOUR_WEIGHT[days.slot])
    return mapped


def _classes(values: np.ndarray, season: Parameters) -> np.ndarray:
    return np.stack([season.at(site).classes_of(days) for site, days in enumerate(values)])


def _windows(years: np.ndarray, window: int) -> Iterator[tuple[slice, slice]]:
    """The days of `window` years that are ranked together, and the third of them that are kept."""
    first, end = years[0], years[-1] + 1
    step = window if end - first <= window else max(window // 3, 1)
    for start in range(first, end, step):
        opening = max(min(start - (window - step) // 2, end - window), first)
        around, kept = np.searchsorted(years, [[opening, opening + window], [start, start + step]])
        yield slice(*around), slice(*kept)


def _drift(values: np.ndarray, days: Days, physics: Physics) -> np.ndarray:
    """The slow change of all but amounts in each day's season: a local straight line.

    Left in, the warming within a window would be stretched as if it were weather.
    """
    years = days.year - days.year[0]
    shape = (*values.shape[:2], days.season.max() + 1, years[-1] + 1)
    labels = days.season * shape[3] + years
    sums, counts, _ = totals(values, labels, shape[2] * shape[3]).reshape(3, *shape)
    # The mean of a part of a season is not that of the season.
    is_whole = counts >= _WHOLE * counts.max(axis=-1, keepdims=True)
    sums, counts = sums * is_whole, counts * is_whole
    lag = np.subtract.outer(*[np.arange(float(shape[3]))] * 2)
    weights = np.exp(-0.5 * (lag / _DRIFT_YEARS) ** 2)
    total, first, second = (each_times(counts, weights * lag**power) for power in (0, 1, 2))
    second += 0.01 * total  # a lone year has no slope
    level, moment = (each_times(sums, weights * lag**power) for power in (0, 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        drift = (second * level - first * moment) / (total * second - first**2)
    drifts = (~physics.is_amount & np.isinf(physics.upper))[:, None, None] & np.isfinite(drift)
    return np.where(drifts, drift, 0)[..., days.season, years]


def _with_change(
    observed: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
    modelled: np.ndarray,
    physics: Physics,
) -> np.ndarray:
    """observed + after − before, or for amounts a ratio that cannot explode on next to nothing."""
    changed = observed + (after - before)
    for row in np.flatnonzero(physics.is_amount):
        value, old, new = observed[:, row], before[:, row], after[:, row]
        trace = _TRACE * modelled[:, row, :CENTILES].mean(-1, keepdims=True)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = value * (new / old)
        ceiling = _LARGEST_FACTOR * value + np.maximum(new - _LARGEST_FACTOR * old, 0)
        added = np.where(value == 0, 0.0, changed[:, row])
        changed[:, row] = np.where(old > trace, np.minimum(ratio, ceiling), added)
    return changed


def _with_model_means(corrected: np.ndarray, batch: Batch) -> np.ndarray:
    """The days shifted, or scaled for amounts, to the observed mean plus the model's change.

    Each season's mean is met over a few years, which leaves its swings from year to year. Each
    year's mean is then met exactly, so that the change is kept between any two periods.
    """
    raw, days, _, sites, physics = batch
    years, months = days.year - days.year[0], MONTH_OF_SLOT[days.slot]
    shape, labels = (*raw.shape[:2], years[-1] + 1, 12), 12 * years + months
    monthly = sites.monthly.swapaxes(0, 1)[..., None, :]
    is_amount = physics.is_amount[:, None]
    # The least amount that the gauge records is not scaled, so that wet days stay wet.
    least = np.fmin.reduce(sites.curves[:, :, OBSERVED, 0, :, LEAST_WET], axis=1)[..., None]
    floor = np.where(is_amount, np.minimum(corrected, least), 0)
    (ours, counts, _), (fixed, _, _), (new, _, _) = (
        totals(x, labels, shape[2] * 12).reshape(3, *shape) * ~np.isnan(monthly).any(axis=0)
        for x in (corrected - floor, floor, np.where(np.isnan(corrected), np.nan, raw))
    )
    observed, old = np.nan_to_num(monthly) * counts
    season = np.zeros(12)
    season[months] = days.season
    lags = np.subtract.outer(*[np.arange(shape[2])] * 2)
    by_season = np.exp(-0.5 * (lags / _SEASON_YEARS) ** 2), 1.0 * np.equal.outer(season, season)
    by_year = np.eye(shape[2]), np.ones((12, 12))
    # Shifting a variable that has a bound would pile its values up there, or take them off it.
    is_free = np.isin(physics.variables, TEMPERATURES) | np.isinf(physics.lower)
    shifts, factors = np.zeros(shape), np.ones(shape)
    for over_years, over_months in (by_season, by_year):
        sums = np.stack([observed, old, new, ours * factors + counts * shifts, fixed, counts])
        truth, before, after, reached, unscaled, number = over_years @ sums @ over_months
        with np.errstate(divide="ignore", invalid="ignore"):
            shift = (truth + after - before - reached) / number
            factor = (truth * after / before - unscaled) / reached
        has_ratio = is_amount[..., None] & (before > _LEAST_BASE * truth) & (reached > 0)
        shifts += np.where(is_free[:, None, None] & (number > 0), shift, 0)
        factors *= np.where(has_ratio, factor.clip(1 / _LARGEST_FACTOR, _LARGEST_FACTOR), 1)
    return floor + (corrected - floor) * factors[..., years, months] + shifts[..., years, months]


def _warn_if_change_is_altered(mapped: np.ndarray, batch: Batch) -> None:
    days, physics = batch.days, batch.physics
    late = np.where(days.year > days.year[-1] - _LAST_YEARS, 0, -1)
    kept = _with_model_means(mapped, batch)
    (found, count, _), (wanted, _, _) = (totals(x, late, 1)[..., 0] for x in (mapped, kept))
    limit = np.where(physics.is_amount, _SHARE * wanted, _DEGREES * count)
    is_altered = (np.abs(found - wanted) > limit) & (count >= _DAYS_OF_A_CLIMATE)
    if is_altered.any():
        warn(
            "This correction is applied by Déqué's mapping, which alters the model's change in "
            f"{listing(np.compress(is_altered.any(axis=0), physics.variables))}. To keep the "
            'change, give method="keep_mean".'
        )


def _reordered(values: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """The same values, on the days in the order of the keys."""
    reordered = np.empty_like(values)
    order = np.lexsort((values, keys))  # NaN last in both
    np.put_along_axis(reordered, order, np.sort(values), axis=-1)
    return reordered


def _with_dependence(values: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """The same (variable, day) values of one site and season, on other days, as in MBCn.

    The model's reference days are moved onto the observed ones along rotated axes (Cannon 2018).
    The run's days make the same moves, rank for rank, so they keep what the model changes.
    `ranks` are the rank codes of the observed and of the modelled reference days. A day that lacks
    a variable is left as it is.
    """
    if values.shape[1] < _FEWEST_DAYS:
        return values
    varies = np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)
    used = varies & ((ranks > 0).sum(axis=2) >= _FEWEST_DAYS).all(axis=0)
    complete = ~np.isnan(values[used]).any(axis=0)
    samples = [codes[used][:, codes[used].all(axis=0)] for codes in ranks]
    if used.sum() < 2 or min(complete.sum(), *(x.shape[1] for x in samples)) < _FEWEST_DAYS:
        return values
    part = np.ix_(used, complete)
    result = values.copy()
    result[part] = _in_order_of(_transport(values[part], *samples), np.sort(values[part]))
    return result


def _transport(run: np.ndarray, observed: np.ndarray, modelled: np.ndarray) -> np.ndarray:
    """The run moved, in reduced units."""
    mean, spread = run.mean(axis=1, keepdims=True), run.std(axis=1, keepdims=True)
    run = (run - mean) / np.where(spread > 0, spread, 1)
    margins = np.sort(run)
    # On the run's own margins, the three samples differ in their dependence alone.
    observed, modelled = (
        _in_order_of(codes + stream(0).random(codes.shape), _resampled(margins, codes.shape[1]))
        for codes in (observed, modelled)
    )
    linear = _least_move(np.cov(modelled), np.cov(observed))
    modelled, run = linear @ modelled, linear @ run
    wanted = np.cov(run)
    scale = np.sqrt(np.maximum(np.diag(wanted), _LEAST_VARIANCE))
    wanted /= np.outer(scale, scale)
    for rotation in _rotations(len(run)):
        model_axes, run_axes = rotation @ modelled, rotation @ run
        order = np.argsort(model_axes)
        shifts = _resampled(np.sort(rotation @ observed), order.shape[1]) - np.sort(model_axes)
        modelled = rotation.T @ (model_axes + _placed(shifts, order))
        run = rotation.T @ (run_axes + _in_order_of(run_axes, _resampled(shifts, run.shape[1])))
    # Putting the margins back blurs the correlations a little.
    for _ in range(_POLISHES):
        run = _in_order_of(run, margins)
        run = _least_move(np.cov(run, bias=True), wanted) @ run
    return run


def _least_move(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The linear map from one covariance to another that moves the days least."""
    noise = _LEAST_VARIANCE * np.eye(len(source))  # Tm may be exactly (Tn + Tx) / 2
    root, inverse = _power(source + noise, 0.5), _power(source + noise, -0.5)
    return inverse @ _power(root @ (target + noise) @ root, 0.5) @ inverse


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    eigenvalues, axes = np.linalg.eigh(matrix)
    return axes * np.abs(eigenvalues) ** exponent @ axes.T


@cache
def _rotations(variables: int) -> np.ndarray:
    """The same at every site, so that neighbours are moved alike."""
    return np.linalg.qr(stream(0, variables).normal(size=(_ROTATIONS, variables, variables)))[0]


def _in_order_of(keys: np.ndarray, ordered: np.ndarray) -> np.ndarray:
    """Each row of `ordered`, its first item going where the key is least, and so on."""
    return _placed(ordered, np.argsort(keys))


def _placed(ordered: np.ndarray, order: np.ndarray) -> np.ndarray:
    placed = np.empty_like(ordered)
    np.put_along_axis(placed, order, ordered, axis=1)
    return placed


def _resampled(ordered: np.ndarray, size: int) -> np.ndarray:
    """Rows in order of rank, at `size` evenly spread ranks."""
    return ordered.take((2 * np.arange(size) + 1) * ordered.shape[1] // (2 * size), axis=1)
