"""Fitting a correction on observed and modelled weather, a few sites at a time.

Values have the axes (site, variable, day).
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import xarray as xr

from kit.bias._correction import Correction
from kit.bias._curves import (
    CENTILES,
    CURVE_LENGTH,
    DRY_SHARE,
    HIGH_MEAN,
    LENGTH_WITH_MEANS,
    LOW_MEAN,
    MONTH_OF_SLOT,
    TAIL_POINTS,
    curves_of,
    cycle_on,
    fit_cycle,
    rank_codes,
    seasons_of_slots,
    slots_of,
    totals,
)
from kit.bias._parameters import (
    CLASSES,
    MODELLED,
    OBSERVED,
    SOURCES,
    TEMPERATURES,
    Bounds,
    Fitted,
    Parameters,
    Physics,
    Settings,
    blank_parameters,
    find_classes,
    physics_of,
)
from kit.bias._records import (
    Pairing,
    Period,
    by_model,
    check_sizes,
    check_spelling,
    checked_seasons,
    common_variables,
    dates_of,
    in_terms_of,
    labels,
    layout_of,
    member_dims,
    model_name,
    naming_model,
    pair,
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

_LAST_SHARED_DAY = 28

_SOURCES = (OBSERVED, MODELLED, MODELLED)
_CONSTANT = 1e-6  # a spread under this share of the values is rounding

_TOP, _MEDIAN = CENTILES - 1, CENTILES // 2
_START = _TOP - TAIL_POINTS
_VARIANCE = 1.5  # of the log of a mean excess over a sample threshold, times the number of days
_CHANCE = 2.0  # a gap whose square is this many variances is believed by half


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
    period : tuple, optional
        The reference period, as two years or ISO dates, ends included. By default, the years that
        both sources cover.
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
    learner: "Learner",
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
    parameters: Parameters, loaded: list[list[np.ndarray]], cells: np.ndarray, learner: "Learner"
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


class Overlap(NamedTuple):
    """For the observed days, then the modelled: the month from 0, and the other's day or -1."""

    months: list[np.ndarray]
    twins: list[np.ndarray]

    def shared(self, sources: list[np.ndarray]) -> tuple[list[np.ndarray], bool]:
        """Each source's (site, variable, day) values, with the gaps of the other.

        Series that share under half their days only keep to the same months, and the flag says
        that there are some. The members of a model follow one another along its days.
        """
        gaps = [np.isnan(values) for values in sources]
        if not any(
            gap.any() or twins.min() < 0 for gap, twins in zip(gaps, self.twins, strict=True)
        ):
            return sources, False
        known = [
            ~gap.reshape(*gap.shape[:2], -1, len(months)).all(axis=2)
            for gap, months in zip(gaps, self.months, strict=True)
        ]
        kept = [known[1 - at][..., twins] & (twins >= 0) for at, twins in enumerate(self.twins)]
        fewest = np.minimum(*(each.sum(axis=-1) for each in known))
        apart = 2 * (known[0] & kept[0]).sum(axis=-1) < fewest
        masked = []
        for at, values in enumerate(sources):
            if apart.any():
                seen = totals(known[1 - at].astype(float), self.months[1 - at], 12)[0] > 0
                kept[at] = np.where(apart[..., None], seen[..., self.months[at]], kept[at])
            members = values.shape[-1] // kept[at].shape[-1]
            masked.append(np.where(np.tile(kept[at], members), values, np.nan))
        return masked, bool(apart.any())


def overlap_of(observed: np.ndarray, modelled: np.ndarray) -> Overlap:
    """From dates written yyyymmdd."""
    dates = observed, modelled
    months = [each // 100 % 100 - 1 for each in dates]
    return Overlap(months, [_twins(*dates), _twins(*dates[::-1])])


def _twins(dates: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The end of a month, which the other calendar may lack, falls back on the 28th."""
    twins = np.full(len(dates), -1)
    for wanted in (np.minimum(dates, dates // 100 * 100 + _LAST_SHARED_DAY), dates):
        at = np.minimum(np.searchsorted(others, wanted), len(others) - 1)
        twins = np.where(others[at] == wanted, at, twins)
    return twins


@dataclass
class Learner:
    """`slots` are those of the observed days, then of the modelled ones, all members in turn.

    It notes the months that a fitted season lacks, and whether some series share few days.
    """

    physics: Physics
    min_days: int
    season_of_slot: np.ndarray
    slots: list[np.ndarray]
    overlap: Overlap
    unseen_months: set[int] = field(default_factory=set)
    some_apart: bool = False

    def __call__(self, sites: Parameters, given: list[np.ndarray]) -> None:
        given = [self.physics.prepare(values) for values in given]
        sources, apart = self.overlap.shared(given)
        if apart:
            self.some_apart = True
        # Three series: observed, modelled, and modelled as it is mapped.
        series = [
            *sources,
            self._shifted(sites, sources) if sites.is_extended else sources[MODELLED],
        ]
        seasons = [self.season_of_slot[self.slots[source]] for source in _SOURCES]
        shape = (*sites.days.shape[:2], len(series), *sites.days.shape[3:])
        curves = np.full((*shape, LENGTH_WITH_MEANS), np.nan, dtype=sites.curves.dtype)
        days = np.zeros(shape, dtype=np.int32)
        for season in range(shape[1]):
            chosen = [np.flatnonzero(each == season) for each in seasons]
            own = sites.in_season(season)
            for at, values in enumerate(series):
                if at <= MODELLED or values is not series[MODELLED]:
                    whole = curves_of(values, chosen[at])
                curves[:, season, at, 0], days[:, season, at, 0] = whole
            if sites.has_classes:
                self._learn_classes(own, series, chosen, curves[:, season], days[:, season])
            for source, at in enumerate((0, 2) if sites.ranks.size else ()):
                count = min(len(chosen[at]), sites.ranks.shape[-1])
                sample = chosen[at][np.arange(count) * len(chosen[at]) // max(count, 1)]
                own.ranks[:, source, :, :count] = rank_codes(series[at].take(sample, axis=2))

        too_few = (days.min(axis=2) < self.min_days)[..., None]
        curves = np.where(too_few[:, :, None], curves[:, :, :, :1], curves)
        sites.curves[:], sites.days[:] = curves[:, :, :2, ..., :CURVE_LENGTH], days[:, :, :2]
        if sites.is_extended:
            sites.shifted[:] = curves[:, :, 2, ..., :CURVE_LENGTH]
            tails = fit_tails(curves[:, :, ::2], days[:, :, ::2], self.physics)
            sites.tails[:] = np.where(too_few, tails[:, :, :1], tails)
        for source, values in enumerate(sources):
            sums, counts, _ = totals(values, MONTH_OF_SLOT[self.slots[source]], 12)
            sites.monthly[:, source] = sums / np.where(counts, counts, np.nan)
        self._note_gaps(sites, given)

    def _shifted(self, sites: Parameters, sources: list[np.ndarray]) -> np.ndarray:
        """The model with the observed annual cycle, in proportion to its own day-to-day spread."""
        (observed, spread), (modelled, own_spread) = map(fit_cycle, sources, self.slots)
        least = np.array([np.fmin.reduce(values, axis=2) for values in sources])
        # A shift would choose the dry days by their date.
        has_dry_days = (least == 0).any(axis=0) | np.isin(self.physics.variables, "pr")
        shifts = ~has_dry_days | np.isin(self.physics.variables, TEMPERATURES)
        shifts &= (np.array([spread, own_spread]) > _CONSTANT * np.abs(least)).all(axis=0)
        ratio = own_spread / np.where(shifts, spread, 1)
        sites.shifts[:] = np.where(shifts[..., None], ratio[..., None] * observed - modelled, 0)
        sites.shifts[..., 0] = 0
        values = sources[MODELLED]
        if not shifts.any():
            return values
        return values + cycle_on(sites.shifts, self.slots[MODELLED], values.dtype)

    def _learn_classes(
        self,
        sites: Parameters,
        series: list[np.ndarray],
        chosen: list[np.ndarray],
        curves: np.ndarray,
        days: np.ndarray,
    ) -> None:
        """Of one season, which has the `chosen` days of each series."""
        for site in range(len(curves)):
            usable = days[site, :, 0].min(axis=0) >= self.min_days
            observed, modelled = pair = [series[at][site].take(chosen[at], axis=1) for at in (0, 1)]
            found = find_classes(observed, modelled, usable) if usable.any() else None
            if found is None:
                continue
            season = sites.at(site)
            season.axes[:], season.explained[:], rules = found
            season.means[:], season.deviations[:], season.medians[:] = zip(*rules, strict=True)
            classes = [season.classes_of(values, source) for source, values in enumerate(pair)]
            for at, source in enumerate(_SOURCES):
                for number in range(1, CLASSES + 1):
                    members = chosen[at][classes[source] == number]
                    curve = curves_of(series[at][site], members)
                    curves[site, at, number], days[site, at, number] = curve

    def _note_gaps(self, sites: Parameters, given: list[np.ndarray]) -> None:
        season_of_month = self.season_of_slot[::31]
        is_unseen = np.isnan(sites.monthly[:, OBSERVED])
        is_fitted = sites.days[:, :, 0, 0].swapaxes(1, 2)[..., season_of_month] > 0
        self.unseen_months.update(np.nonzero(is_fitted & is_unseen)[2].tolist())
        if is_fitted.all():
            return
        # A season that one source lacks was blanked in both, yet `missing` must blame that one.
        counts = [
            totals(values, self.season_of_slot[slots], sites.days.shape[1])[1].swapaxes(1, 2)
            for values, slots in zip(given, self.slots, strict=True)
        ]
        for source in (0, 1):
            alone = counts[1 - source] == 0
            sites.days[:, :, source, 0][alone] = counts[source][alone]


def fit_tails(curves: np.ndarray, days: np.ndarray, physics: Physics) -> np.ndarray:
    """The values that replace the lowest, then the highest, points of each observed curve.

    Past the 95th centile u, x becomes ``uo + k (x − um)``. With k the ratio of the two mean
    excesses, that maps one exponential tail on the other, and keeps the mean. Being noisy, k is
    drawn towards the slope between the median and u, as far as chance can explain the gap.

    `curves` and `days` are (site, season, source, class, variable, ...), as `curves_of` gives them.
    """
    points = curves[..., :CENTILES].astype(float)
    dry = np.nan_to_num(curves[..., DRY_SHARE]).max(axis=2)
    start = np.where(dry > 0, np.clip(np.floor(dry) + 1, _START, _TOP), _START).astype(int)
    high = _upper_tail(points, curves[..., HIGH_MEAN], days, start)
    low = -_upper_tail(
        -points[..., ::-1], -curves[..., LOW_MEAN], days, np.full_like(start, _START)
    )
    observed = points[:, :, OBSERVED]
    has_low = (np.isinf(physics.upper) & ~physics.is_amount & (dry == 0))[..., None]
    has_high = np.isinf(physics.upper)[:, None]
    return np.concatenate(
        [
            np.where(has_low, low[..., ::-1], observed[..., :TAIL_POINTS]),
            np.where(has_high, high, observed[..., -TAIL_POINTS:]),
        ],
        axis=-1,
    )


def _upper_tail(
    points: np.ndarray, top_mean: np.ndarray, days: np.ndarray, start: np.ndarray
) -> np.ndarray:
    """`start` is the centile of each pair's threshold, later than usual where it is seldom wet."""
    threshold = np.take_along_axis(points, start[:, :, None, ..., None], axis=-1)
    excesses = np.maximum(points[..., _START:] - threshold, 0)
    pieces = (excesses[..., :-2] + excesses[..., 1:-1]) / 2
    width = np.maximum(_TOP - start, 1)[:, :, None]
    excess = (pieces.sum(axis=-1) + top_mean - threshold[..., 0]) / width
    spread = threshold[..., 0] - points[..., _MEDIAN]
    usable = (np.minimum(excess, spread) > 1e-6 * np.abs(threshold[..., 0])).all(axis=2)
    usable &= start < _TOP
    with np.errstate(divide="ignore", invalid="ignore"):
        slope = spread[:, :, OBSERVED] / spread[:, :, MODELLED]
        gap = np.log(excess[:, :, OBSERVED] / excess[:, :, MODELLED] / slope)
        variance = (_VARIANCE * _TOP / (days * width)).sum(axis=2)
        slope *= np.exp(_shrunk_gaps(np.where(usable, gap, 0), np.where(usable, variance, np.inf)))
        line = threshold[:, :, OBSERVED] + slope[..., None] * excesses[:, :, MODELLED, ..., 1:]
    observed = points[:, :, OBSERVED, ..., _START + 1 :].copy()
    on_line = usable[..., None] & (np.arange(_START + 1, CENTILES) > start[..., None])
    # Where the model has no tail to follow, the last piece at least keeps the observed mean.
    level_end = 2 * top_mean[:, :, OBSERVED] - observed[..., -2]
    observed[..., -1] = np.where(observed[..., -2] != 0, level_end, observed[..., -1])
    tail = np.where(on_line, line, observed)
    is_same = (points[:, :, OBSERVED] == points[:, :, MODELLED]).all(axis=-1, keepdims=True)
    return np.where(is_same, points[:, :, OBSERVED, ..., _START + 1 :], tail)


def _shrunk_gaps(gap: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The part of each (site, season, class, variable) gap that is more than chance.

    The year's gap comes first, then what a season adds to it, then what a class adds to that.
    """
    weight = 1 / variance[:, :, :1]
    total = weight.sum(axis=1, keepdims=True)
    mean = np.nan_to_num((weight * gap[:, :, :1]).sum(axis=1, keepdims=True) / total)
    year = _shrunk(mean, 1 / total)
    season = year + _shrunk(gap[:, :, :1] - mean, variance[:, :, :1])
    classes = season + _shrunk(gap[:, :, 1:] - season, variance[:, :, 1:])
    return np.concatenate([season, classes], axis=2)


def _shrunk(gap: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return gap**5 / (gap**4 + (_CHANCE * variance) ** 2)
