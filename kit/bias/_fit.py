"""Fitting a correction on observed and modelled weather."""

import math

import numpy as np
import xarray as xr

from kit.bias._correction import Correction
from kit.bias._curves import seasons_of_slots, slots_of
from kit.bias._learning import Learner, overlap_of
from kit.bias._parameters import (
    CLASSES,
    SOURCES,
    Bounds,
    Fitted,
    Parameters,
    Settings,
    blank_parameters,
    physics_of,
)
from kit.bias._records import (
    Period,
    by_model,
    check_sizes,
    check_spelling,
    checked_seasons,
    common_variables,
    dates_of,
    in_terms_of,
    model_name,
    naming_model,
    read_source,
    reference_years,
    span_of_curves,
    trimmed,
    year_span,
)
from kit.bias._runs import (
    BLOCK_VALUES,
    by_site,
    sites_per_task,
)
from kit.bias._sites import Pairing, labels, layout_of, member_dims, pair
from kit.core.errors import InputError, check_choice, check_integer, warn
from kit.core.origin import FILLED, has_origin, origin_of
from kit.core.parallel import blocks, one_blas_thread, parallel_map
from kit.core.seasons import SEASONS, Seasons
from kit.core.weather import WeatherLike
from kit.core.wording import Message

METHODS = ("extended", "published")

_SLAB_VALUES = 2 * BLOCK_VALUES
# The days of each season that are kept for method="multivariate": fewer, if the sites are many.
_MOST_SAMPLED, _FEWEST_SAMPLED, _SAMPLE_BYTES = 4000, 500, 50_000_000


@one_blas_thread
def fit(
    observed: WeatherLike,
    modelled: WeatherLike,
    classes: int = CLASSES,
    *,
    period: Period | None = None,
    seasons: Seasons = SEASONS,
    bounds: Bounds | None = None,
    daily: bool = False,
    min_days: int = 60,
    method: str = "extended",
) -> Correction:
    """Fit a quantile-quantile correction, by site, season and weather class (Déqué 2009).

    A modelled value x becomes ``Fo⁻¹(Fm(x))``, where Fm and Fo are the modelled and observed
    distributions of its season and class, each kept as 99 centiles and both extremes.
    A day counts only if both sources have it, and values that `kit.gaps` filled do not count.

    Parameters
    ----------
    observed, modelled : Dataset or DataFrame
        Daily weather, in any calendars; a named DataArray or Series is one variable. Every
        variable that both have is fitted. Each observed site takes the model's station of the
        same name, or else its nearest cell. Along a `model` dimension, as from
        `kit.io.read_runs`, each model is fitted on its own. Members and scenarios are pooled.
        Lazy data are read a few sites at a time.
    classes : {4, 1}
        4 conditions the curves on weather classes, which also mends the links between variables.
        1 is plain mapping, which a single variable always gets.
    period : pair of years or of ISO dates, optional
        The reference period, ends included. By default, the years that both sources cover.
    seasons : mapping, optional
        The months of each season, such as ``{"wet": [11, 12, 1, 2], "dry": range(3, 11)}``.
    bounds : mapping, optional
        ``{variable: (lower, upper)}``, with None for an open side, in place of the usual bounds.
    daily : bool
        Aggregate sub-daily input to days, here and in `Correction.apply`.
    min_days : int
        A class with fewer days, observed or modelled, falls back to plain mapping.
    method : {"extended", "published"}
        "published" is Déqué's method: one curve for a whole season, straight between its
        centiles, and applied by plain mapping unless `apply` is told otherwise. "extended" first
        gives the model the observed annual cycle, blends each season into the next, and gives the
        curves tails that do not rest on one storm. It is applied so as to keep the model's change.

    Examples
    --------
    >>> import kit
    >>> observed = kit.datasets.suffolk_reference()
    >>> correction = kit.bias.fit(observed, observed.assign(tasmax=observed.tasmax + 2))
    >>> corrected = correction.apply(observed.assign(tasmax=observed.tasmax + 2))
    >>> bool(abs(corrected.tasmax - observed.tasmax).max() < 1e-9)
    True
    """
    check_choice("classes", classes, (1, CLASSES))
    check_choice("method", method, METHODS)
    min_days = check_integer("min_days", min_days, at_least=2)
    seasons = checked_seasons(seasons)
    sources = [
        read_source(given, name, daily=daily)
        for given, name in zip((observed, modelled), SOURCES, strict=True)
    ]
    sources[0] = in_terms_of(sources[0], sources[1].units)
    truth = _without_filled(sources[0].weather)
    variables = _measured(truth[common_variables(*sources)])
    for name in variables:
        check_spelling(name, dict(zip(SOURCES, (s.units[name] for s in sources), strict=True)))
    classes = int(classes) if len(variables) > 1 else 1
    settings = Settings(
        seasons=seasons,
        years=[],
        units={name: [source.units[name] for source in sources] for name in variables},
        daily=bool(daily),
        min_days=min_days,
        method=method,
        model=model_name(sources[1].weather),
        default="mapping" if method == "published" else "keep_mean",
    )
    truth, runs = truth[variables], sources[1].weather[variables]
    if "model" not in runs.dims or "model" in truth.dims:
        return Correction((_fit_run(truth, runs, classes, period, bounds, settings),))
    fits = []
    for name, run in by_model(runs).items():
        options = classes, period, bounds, settings._replace(model=name)
        fits.append(naming_model(name, _fit_run, truth, trimmed(run), *options))
    return Correction(tuple(fits), _by_model=True)


def _fit_run(
    observed: xr.Dataset,
    modelled: xr.Dataset,
    classes: int,
    period: Period | None,
    bounds: Bounds | None,
    settings: Settings,
) -> Fitted:
    variables = list(settings.units)
    records = reference_years(observed, modelled, period)
    settings = settings._replace(years=[year_span(record) for record in records])
    pooled = [dim for dim in (*member_dims(modelled), "scenario") if dim not in observed.dims]
    pairing = pair(
        layout_of(observed, variables, "observed"),
        layout_of(modelled, variables, "modelled", skip=pooled),
    )
    members = math.prod(modelled.sizes.get(dim, 1) for dim in pooled)
    dates = [dates_of(record) for record in records]
    slots = [slots_of(each) for each in dates]
    learner = Learner(
        physics_of(variables, bounds),
        settings.min_days,
        seasons_of_slots(settings.seasons)[0],
        [slots[0], np.tile(slots[1], members)],
        overlap_of(*dates),
    )
    parameters = _learn(records, pairing, classes, settings, learner)
    physics = physics_of(variables, bounds, _checked_extremes(parameters, settings))
    fitted = Fitted(parameters, pairing, physics, settings)
    _warn_of_thin_samples(fitted)
    if learner.unseen_months:
        warn(Message("bias.unseen_months", months=[x + 1 for x in sorted(learner.unseen_months)]))
    if learner.some_apart:
        warn(Message("bias.other_years", observed=settings.years[0], modelled=settings.years[1]))
    return fitted


def _warn_of_thin_samples(fitted: Fitted) -> None:
    """Name the sites, seasons and variables that have no reference day, or too few."""
    days, least = fitted.parameters.days[:, :, :, 0].min(axis=2), fitted.settings.min_days
    layout = fitted.pairing.sites
    for key, is_short in (("missing", days == 0), ("few_days", (days > 0) & (days < least))):
        if is_short.any():
            sites, seasons, rows = map(np.unique, np.nonzero(is_short))
            names = [fitted.physics.variables[row] for row in rows]
            message = Message(
                f"bias.{key}",
                stations=labels(layout, sites) if layout.ndim == 1 else (),
                variables=names,
                names=names,
                sites=labels(layout, sites) if layout.ndim else [Message("bias.the_site")],
                seasons=np.array(list(fitted.settings.seasons))[seasons],
                days=least,
            )
            warn(message)


def _without_filled(observed: xr.Dataset) -> xr.Dataset:
    """Filled values vary too little. An estimated PET stays, since it may be all there is."""
    marked = {name: x for name, x in observed.items() if has_origin(x)}
    return observed.assign({name: x.where(origin_of(x) != FILLED) for name, x in marked.items()})


def _measured(observed: xr.Dataset) -> list[str]:
    """An empty column was never observed. Fitted, it would only wipe out the model's values."""
    names = [str(name) for name in observed]
    if len(names) == 1 or any(x.chunks for x in observed.values()):
        return names
    return [name for name in names if observed[name].notnull().any()] or names


def _learn(
    records: tuple[xr.Dataset, xr.Dataset],
    pairing: Pairing,
    classes: int,
    settings: Settings,
    learner: Learner,
) -> Parameters:
    """Read the sites a slab at a time, so that memory holds little more than the curves."""
    observed, modelled = records
    sites, variables = pairing.sites, learner.physics.variables
    types = (record[name].dtype for record in records for name in variables)
    longest = max(np.bincount(learner.season_of_slot[slots]).max() for slots in learner.slots)
    room = _SAMPLE_BYTES // (2 * sites.size * len(settings.seasons) * len(variables))
    sampled = min(longest, _MOST_SAMPLED, max(room, _FEWEST_SAMPLED)) if variables[1:] else 0
    parameters = blank_parameters(
        sites.size, classes, sampled, settings, np.result_type("f4", *types)
    )
    row = math.prod(sites.shape[1:])
    rows = max(_SLAB_VALUES // (row * len(variables) * observed.sizes["time"]), 1)
    if modelled.nbytes <= 4 * _SLAB_VALUES:
        modelled = modelled.compute()
    for slab in blocks(sites.size // row, rows):
        where = dict.fromkeys(sites.dims[:1], slab)
        box, cells = _box_around(sites.isel(where).to_numpy().ravel(), pairing.cells)
        loaded = [
            [by_site(values.compute(), layout.dims) for values in weather.values()]
            for weather, layout in (
                (observed.isel(where), sites),
                (modelled.isel(box), pairing.cells),
            )
        ]
        _learn_slab(parameters.at(slice(slab.start * row, slab.stop * row)), loaded, cells, learner)
        del loaded
    return parameters


def _box_around(cells: np.ndarray, layout: xr.DataArray) -> tuple[dict, np.ndarray]:
    """The least selection of the model that holds `cells`, and their numbers within it."""
    if not layout.ndim:
        return {}, cells
    axes = [np.unique(at, return_inverse=True) for at in np.unravel_index(cells, layout.shape)]
    box = {
        dim: slice(kept[0], kept[-1] + 1) if kept[-1] - kept[0] < len(kept) else kept
        for dim, (kept, _) in zip(layout.dims, axes, strict=True)
    }
    return box, np.ravel_multi_index([at for _, at in axes], [len(kept) for kept, _ in axes])


def _learn_slab(
    parameters: Parameters, loaded: list[list[np.ndarray]], cells: np.ndarray, learner: Learner
) -> None:
    """`loaded` holds each source's (site, day) array of each variable."""

    def learn(block: slice) -> None:
        picks = zip(loaded, (np.arange(len(cells))[block], cells[block]), strict=True)
        stacks = [np.stack([each[at] for each in series], axis=1) for series, at in picks]
        learner(parameters.at(block), [np.ascontiguousarray(stack) for stack in stacks])

    parallel_map(learn, blocks(len(cells), sites_per_task(sum(x.shape[1] for x in loaded[0]))))


def _checked_extremes(parameters: Parameters, settings: Settings) -> np.ndarray:
    """The (variable, 2) extremes of both sources, once seen to be in the same units."""
    if not parameters.days[:, :, :, 0].min(axis=2).any():
        raise InputError(Message("bias.nothing_shared", years=settings.years[0]))
    extremes = []
    for row, (name, units) in enumerate(settings.units.items()):
        curves = parameters.curves[:, :, :, 0, row]
        spans = {source: span_of_curves(curves[:, :, at]) for at, source in enumerate(SOURCES)}
        if not all(units):
            check_sizes(name, spans)
        extremes.append(span_of_curves(curves)[:2])
    return np.array(extremes)
