"""The user's weather as daily Datasets in matching units, and the model cell of each site.

A layout is a DataArray without time: it has the sites' dimensions and coordinates. Sites are
numbered in its flattened order.
"""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from kit.bias._curves import CENTILES, DRY_SHARE
from kit.core.arrays import measurements
from kit.core.calendars import days_between, step_of, within
from kit.core.conventions import is_companion
from kit.core.errors import InputError, collecting_warnings, listing, warn
from kit.core.names import axis_of
from kit.core.places import distance_km, find_place, nearest
from kit.core.seasons import SEASONS, Seasons, season_index
from kit.core.units import find_conversion, same_units, split_label
from kit.core.variables import EVERY_VARIABLE, VARIABLES, Variable, find_variable, implied_units
from kit.core.weather import WeatherLike, as_dataset, as_weather, on_given_dates, variable_names
from kit.core.wording import Message
from kit.io import to_days

Period = Sequence[int | str | None]
T = TypeVar("T")

EVERY_YEAR = (None, None)

_LONGEST_DAILY_STEP = 4

_CELSIUS, _KELVIN = (-95, 65), (175, 340)
# No model is wrong by such a factor; the usual slips of unit are of 100, 1,000 or 86,400.
_ABSURD_FACTOR, _ABSURD_WATER_FACTOR = 40, 500
_HARDLY_EVER, _RARELY = 0.02, 0.1


class Source(NamedTuple):
    """Daily weather, its series' declared units ("" if none), and their names as given."""

    weather: xr.Dataset
    units: dict[str, str]
    names: dict[str, Any]


def read_source(
    given: WeatherLike, argument: str, *, daily: bool = False, fitted: Collection[str] = ()
) -> Source:
    """Checked daily weather. A name that a correction was `fitted` under is left as it is."""
    raw = as_dataset(given, argument)
    known = {
        key: name
        for name, key in variable_names(raw, argument=argument).items()
        if name in fitted or key not in fitted
    }
    weather = as_weather(raw, uses=known.values(), argument=argument, check="any unit")
    names = {known.get(key, str(key)): key for key in raw}
    places = [key for key in weather if axis_of(key) and "time" not in weather[key].dims]
    weather = weather.set_coords(places)
    if isinstance(given, pd.DataFrame | pd.Series):
        found = {axis: find_place(weather, axis) for axis in ("lat", "lon")}
        weather = weather.assign_coords(
            {axis: x for axis, x in found.items() if x is not None and axis not in weather}
        )
        if "model" in given.attrs:
            weather = weather.assign_attrs(model=given.attrs["model"])
    units = {}
    for name in [str(key) for key, values in weather.items() if _is_series(values)]:
        own = names.get(name, name)
        stated = str(raw[own].attrs.get("units") or split_label(own)[1]).strip()
        if own not in known:
            weather[name] = measurements(weather[name], None, name, "codes", weather)
        units[name] = weather[name].attrs["units"] if stated and own in known else stated
    if step_of(weather.indexes["time"]) == "sub-daily":
        if not daily:
            raise InputError(
                f"{argument} has several values a day, and the correction works on days. "
                "Pass daily=True to aggregate them."
            )
        totals = [x for x in units if x in VARIABLES and VARIABLES[x].is_water_depth]
        weather = weather.assign(
            {x: weather[x].assign_attrs(units="mm") for x in totals if not units[x]}
        )
        days = to_days(weather, others="mean")
        weather = days[[name for name in days if name in weather]]
    steps = days_between(weather.indexes["time"][:400])
    if len(steps) and steps.min() > _LONGEST_DAILY_STEP:
        raise InputError(Message("bias.not_daily", argument=argument))
    return Source(weather, units, names)


def dates_of(weather: xr.Dataset) -> np.ndarray:
    """Dates as numbers, yyyymmdd, which every calendar can share."""
    time = weather.indexes["time"]
    if isinstance(time, xr.CFTimeIndex):  # one pass, where its fields would each take one
        return np.array(
            [date.year * 10_000 + date.month * 100 + date.day for date in time.to_numpy()]
        )
    return np.asarray(time.year * 10_000 + time.month * 100 + time.day, dtype=np.int64)


def years_of(weather: xr.Dataset) -> tuple[int, int]:
    """The first and the last."""
    time = weather.indexes["time"]
    return time[0].year, time[-1].year


def by_model(weather: xr.Dataset) -> dict[str, xr.Dataset]:
    names = [str(name) for name in weather["model"].to_numpy()]
    if len(set(names)) < len(names) or not names:
        raise InputError(
            f"Each model needs a name of its own. They are {listing(names) or 'none'}."
        )
    return {name: weather.isel(model=at) for at, name in enumerate(names)}


def trimmed(run: xr.Dataset) -> xr.Dataset:
    """Without the empty years that pad one model to the length of the others."""
    if any(x.chunks for x in run.values()):
        return run
    known = run.to_dataarray().notnull()
    days = np.flatnonzero(known.any([dim for dim in known.dims if dim != "time"]))
    return run.isel(time=slice(days[0], days[-1] + 1)) if days.size else run


def model_name(weather: xr.Dataset) -> str:
    """The name of a lone model, or "" if it is not stated."""
    if "model" in weather.coords:
        return str(weather["model"].item()) if weather["model"].size == 1 else ""
    return str(weather.attrs.get("model", ""))


def naming_model(name: str, task: Callable[..., T], *arguments: Any) -> T:
    """Say which model the errors and warnings of a task are about."""
    label = Message("bias.model", name=name)
    try:
        with collecting_warnings() as said:
            result = task(*arguments)
    except InputError as error:
        raise InputError(Message.of(error).under(label)) from None
    for message in said:
        warn(Message.of(message).under(label))
    return result


def checked_seasons(seasons: Seasons) -> dict[str, list[int]]:
    try:
        months = {str(name): [int(month) for month in group] for name, group in seasons.items()}
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            f"seasons must give each season's months, as in {dict(SEASONS)}, not {seasons!r}."
        ) from None
    season_index([1], months)
    return months


def reference_years(
    observed: xr.Dataset, modelled: xr.Dataset, period: Period | None
) -> tuple[xr.Dataset, xr.Dataset]:
    """Both sources over `period`, or else over the years that they share."""
    if period is None:
        firsts, lasts = zip(years_of(observed), years_of(modelled), strict=True)
        period = (max(firsts), min(lasts)) if max(firsts) <= min(lasts) else EVERY_YEAR
    return within(observed, period, "observed"), within(modelled, period, "modelled")


def year_span(weather: xr.Dataset) -> str:
    return "{}-{}".format(*years_of(weather))


def in_form_of(given: WeatherLike, result: xr.Dataset, source: Source) -> WeatherLike:
    """`result` with the type, the names and the order of days of `given`."""
    names = {
        name: _true_label(own, name)
        for name, own in source.names.items()
        if name in result.data_vars
    }
    is_pandas = isinstance(given, pd.DataFrame | pd.Series)
    if not is_pandas or any(result[name].ndim > 1 for name in names):
        result = on_given_dates(result, given)
        if isinstance(given, xr.DataArray):
            return next(result[name].rename(own) for name, own in names.items())
        return result if is_pandas else result.rename_vars(names)  # a series, on several sites
    columns = {own: result[name].to_numpy() for name, own in names.items()}
    frame = on_given_dates(pd.DataFrame(columns, result.indexes["time"]), given)
    frame.attrs = dict(given.attrs)
    units = {own: result[name].attrs.get("units") for name, own in names.items()}
    if "units" in frame.attrs or any(name not in (own, *VARIABLES) for name, own in names.items()):
        frame.attrs["units"] = units if len(units) > 1 else next(iter(units.values()))
    return frame if isinstance(given, pd.DataFrame) else frame.iloc[:, 0]


def _true_label(label: Any, name: str) -> Any:
    """The user's label, less a unit that the values have left: "Tx (K)" becomes "Tx"."""
    bare, units = split_label(label)
    conversion = find_conversion(units, VARIABLES[name]) if name in VARIABLES else None
    return bare if conversion and conversion[:2] != (1, 0) else label


def _is_series(values: xr.DataArray) -> bool:
    describes = is_companion(values.name, values) or axis_of(values.name) in ("lat", "lon")
    return "time" in values.dims and values.dtype.kind in "fiu" and not describes


class Span(NamedTuple):
    """The extremes of a series, and the share of its values that are not zero."""

    least: float
    most: float
    wet: float


def span_of_curves(curves: np.ndarray) -> Span:
    """The span of one variable's (..., point) curves."""
    known = curves[~np.isnan(curves[..., 0])]
    if not known.size:
        return Span(np.nan, np.nan, np.nan)
    wet = 1 - known[:, DRY_SHARE].mean() / 100
    return Span(known[:, 0].min(), known[:, CENTILES - 1].max(), wet)


def in_terms_of(source: Source, wanted: Mapping[str, str]) -> Source:
    """Wind, humidity, sunshine and radiation under the `wanted` names, and in their units.

    `kit.core` leaves these four alone, so that a corrected `rsds` is still in W/m².
    """
    weather, units, names = source.weather, dict(source.units), dict(source.names)
    spare = {_meaning(name): name for name in units if name not in wanted}
    for name, target in wanted.items():
        variable = _meaning(name)
        own = name if name in units else spare.pop(variable, None)
        if variable is None or own is None or (own == name and not (target and units[own])):
            continue
        target = target or implied_units(name) or variable.cf_units
        here, there = (
            find_conversion(each, variable) for each in (units[own] or implied_units(own), target)
        )
        if here and there:
            values = weather[own] if here == there else weather[own] * (here.factor / there.factor)
            weather = weather.assign({own: values.assign_attrs(units=target)}).rename({own: name})
            units = {name if key == own else key: unit for key, unit in units.items()}
            names = {name if key == own else key: label for key, label in names.items()}
            units[name] = target if units[name] else ""
    return Source(weather, units, names)


def common_variables(observed: Source, modelled: Source) -> list[str]:
    variables = [name for name in observed.units if name in modelled.units]
    if not variables:
        raise InputError(
            f"observed has {listing(observed.units) or 'no series'} and modelled has "
            f"{listing(modelled.units) or 'no series'}. Give the same variable the same name."
        )
    return variables


def check_spelling(name: str, units: dict[str, str]) -> None:
    """Compare what two sources declare. Variables the kit knows are already converted."""
    (one, first), (other, second) = units.items()
    if name not in VARIABLES and first and second and not same_units(first, second):
        raise InputError(
            f"{name} has units {first!r} in {one} and {second!r} in {other}, and the kit cannot "
            "convert it. Convert one, and give both the same 'units' attribute."
        )


def check_sizes(name: str, spans: dict[str, Span]) -> None:
    """Compare the values of two sources, of which one at least declares no unit."""
    small, large = sorted(spans.values(), key=_reach)
    variable = VARIABLES.get(name)
    if _within(small, _CELSIUS) and _within(large, _KELVIN):
        differ = variable is None or not variable.is_amount
    elif variable and not variable.is_amount:
        differ = False
    else:
        is_water = variable is not None or min(small.wet, large.wet) < 1 - _RARELY
        factor = _ABSURD_WATER_FACTOR if is_water else _ABSURD_FACTOR
        merely_dry = small.wet < np.clip(large.wet / 2, _HARDLY_EVER, _RARELY)
        differ = not merely_dry and _reach(large) > factor * _reach(small) > 0
    if differ:
        ranges = [
            Message("bias.range", low=span.least, high=span.most, source=source)
            for source, span in spans.items()
        ]
        raise InputError(Message("bias.other_units", variables=name, name=name, ranges=ranges))


def _reach(span: Span) -> float:
    return max(abs(span.least), abs(span.most))


def _within(span: Span, limits: tuple[float, float]) -> bool:
    return limits[0] <= span.least and span.most <= limits[1]


def _meaning(name: str) -> Variable | None:
    variable = find_variable(split_label(name)[0], among=EVERY_VARIABLE)
    return None if variable is None or variable.name in VARIABLES else variable


# How far a site may be from its grid cell, or from a lone cell; and a run from the fitted cell.
_FAR_KM, _LONE_KM, _ADJACENT_KM = 300.0, 100.0, 15.0
_FAR_SPACINGS = 1.5


class Pairing(NamedTuple):
    """The observed layout, whose values are numbers of model cells, and the model's layout."""

    sites: xr.DataArray
    cells: xr.DataArray

    @property
    def is_one_to_one(self) -> bool:
        """Whether the model comes on the observed sites, rather than on a grid of its own."""
        return self.sites.size == self.cells.size == len(np.unique(self.sites))

    def locate(self, run: xr.DataArray) -> tuple[xr.DataArray, np.ndarray, np.ndarray]:
        """The layout of a corrected run, then the site and the run's cell behind each place."""
        cells = _same_places(run, self.cells)
        self._warn_if_elsewhere(run, cells)
        served = self.sites.to_numpy().ravel()
        if self.is_one_to_one and (cells >= 0).all():
            return run, np.argsort(served)[cells], np.arange(run.size)
        position = np.full(self.cells.size, -1)
        position[cells[cells >= 0]] = np.flatnonzero(cells >= 0)
        absent = np.unique(served[position[served] < 0])
        if absent.size:
            raise InputError(
                f"This run lacks the model's {listing(labels(self.cells, absent), most=4)}. "
                "Give it the cells or stations on which the correction was fitted."
            )
        return self.sites, np.arange(self.sites.size), position[served]

    def _warn_if_elsewhere(self, run: xr.DataArray, cells: np.ndarray) -> None:
        """A lone cell serves any run, and a name any place: a wrong file would go unnoticed."""
        here, there = _degrees(run), _degrees(self.cells)
        limit = _ADJACENT_KM
        if there is None and self.sites.size == run.size == 1:
            limit, there = _LONE_KM, _degrees(self.sites)
        if here is not None and there is not None:
            distances = distance_km(*here, *there[:, cells])[cells >= 0]
            distance = np.fmax.reduce(distances, initial=0)
            where = f"far from this run (up to {distance:.0f} km)" if distance > limit else ""
        else:
            old, new = _station_name(self.cells), _station_name(run)
            where = f"at {old}, and this run is at {new}" if old and new and old != new else ""
        if where:
            warn(
                f"The correction was fitted {where}. It holds at its own place only: fit one there."
            )


def layout_of(
    weather: xr.Dataset, variables: Sequence[str], argument: str, *, skip: Sequence[Hashable] = ()
) -> xr.DataArray:
    first = weather[variables[0]]
    uneven = [name for name in variables if set(weather[name].dims) != set(first.dims)]
    if uneven:
        raise InputError(
            f"In {argument}, {listing(uneven)} and {first.name} have different dimensions. "
            "Select one level of each, or correct them apart."
        )
    if not first.size:
        raise InputError(f"{argument} is empty: its sizes are {dict(first.sizes)}.")
    sizes = {dim: size for dim, size in first.sizes.items() if dim not in ("time", *skip)}
    coords = {
        name: (coord.dims, coord.to_numpy(), coord.attrs)
        for name, coord in first.coords.items()
        if set(coord.dims) <= set(sizes) and not _is_stacked(coord)
    }
    return xr.DataArray(np.zeros(tuple(sizes.values()), dtype=np.int64), coords, tuple(sizes))


def pair(sites: xr.DataArray, cells: xr.DataArray) -> Pairing:
    """Match by name, else by nearest latitude and longitude, else by the shared dimensions."""
    numbers = _cells_for(sites, with_dims_of(cells, sites))
    return Pairing(sites.copy(data=numbers.reshape(sites.shape)), cells)


def with_dims_of(layout: xr.DataArray, other: xr.Dataset | xr.DataArray) -> xr.DataArray:
    """The layout, its dimensions spelt as in `other`."""
    theirs = {_kind(other, dim): dim for dim in other.dims if dim not in layout.coords}
    ours = {dim: _kind(layout, dim) for dim in layout.dims if dim not in other.coords}
    return layout.rename(
        {dim: theirs[kind] for dim, kind in ours.items() if kind and kind in theirs}
    )


def member_dims(weather: xr.Dataset) -> list[Hashable]:
    return [dim for dim in weather.dims if _kind(weather, dim) == "member"]


def labels(layout: xr.DataArray, numbers: Sequence[int] | np.ndarray) -> list[str]:
    """Readable names of some sites."""
    if not layout.ndim:
        return ["the site"] * len(numbers)
    positions = np.unravel_index(np.asarray(numbers, dtype=int), layout.shape)
    columns = [layout[dim].to_numpy()[at] for dim, at in zip(layout.dims, positions, strict=True)]
    if layout.ndim == 1:
        return [str(label) for label in columns[0]]
    return [
        " ".join(f"{dim}={label}" for dim, label in zip(layout.dims, row, strict=True))
        for row in zip(*columns, strict=True)
    ]


def _kind(data: xr.Dataset | xr.DataArray, dim: Hashable) -> str | None:
    axis = axis_of(dim, data[dim].attrs)
    return "station" if axis in ("code", "name") else axis


def _is_stacked(coord: xr.DataArray) -> bool:
    return coord.dims == (coord.name,) and isinstance(coord.to_index(), pd.MultiIndex)


def _cells_for(sites: xr.DataArray, cells: xr.DataArray) -> np.ndarray:
    here, there = _degrees(sites), _degrees(cells)
    if cells.size == 1:  # It serves any place, so a wrong file would otherwise go unnoticed.
        if here is not None and there is not None:
            _warn_if_far(sites, distance_km(*here, *there), _LONE_KM, " km")
        return np.zeros(sites.size, dtype=np.int64)
    by_label = _by_label(sites, cells)
    all_labelled = by_label is not None and (by_label >= 0).all()
    named = all_labelled and all(cells[dim].dtype.kind in "OUST" for dim in cells.dims)
    if here is not None and there is not None and not named:
        if here.shape == there.shape and np.array_equal(here, there, equal_nan=True):
            return np.arange(sites.size)
        return _nearest_on_globe(sites, here, there)
    if by_label is not None and all_labelled:
        return by_label
    if set(sites.dims) == set(cells.dims):
        if cells.ndim > 1 and all(_is_axis(grid, d) for grid in (sites, cells) for d in grid.dims):
            return _nearest_along_axes(sites, cells)
        if by_label is None and dict(sites.sizes) == dict(cells.sizes):
            return _by_position(sites, cells)
    unmatched = [] if by_label is None else labels(sites, np.flatnonzero(by_label < 0))
    raise InputError(
        f"The observed sites {dict(sites.sizes)} cannot be matched with the model's "
        f"{dict(cells.sizes)}{f', which lack {listing(unmatched)}' if unmatched else ''}. Give "
        "both the same station names, or 'lat' and 'lon' coordinates. Runs to pool go along a "
        "dimension named 'member'."
    )


def _same_places(run: xr.DataArray, cells: xr.DataArray) -> np.ndarray:
    """The fitted cell that each of a run's cells is, or -1."""
    if run.size == cells.size == 1:
        return np.zeros(1, dtype=np.int64)
    found = _by_label(run, cells)
    here, there = _degrees(run), _degrees(cells)
    named = found is not None and all(cells[dim].dtype.kind in "OUST" for dim in cells.dims)
    if here is not None and there is not None and not named and np.isfinite(here.sum()):
        if here.shape == there.shape and np.allclose(here, there, rtol=0, atol=1e-4):
            return np.arange(run.size)
        numbers, km = nearest(*here, *there)
        return np.where(km < 0.1, numbers, -1)  # within 100 m: coordinates get rounded
    if found is not None:
        return found
    if dict(run.sizes) == dict(cells.sizes):
        return _by_position(run, cells)
    return np.full(run.size, -1)


def _station_name(layout: xr.DataArray) -> str:
    names = [key for key in layout.coords if _kind(layout, key) == "station"]
    return str(layout[names[0]].item()) if names and layout.size == 1 else ""


def _by_position(layout: xr.DataArray, cells: xr.DataArray) -> np.ndarray:
    numbers = cells.copy(data=np.arange(cells.size).reshape(cells.shape))
    return numbers.transpose(*layout.dims).to_numpy().ravel()


def _by_label(layout: xr.DataArray, cells: xr.DataArray) -> np.ndarray | None:
    """The cell with each site's labels, or -1. None if labels are lacking or repeated."""
    if not cells.ndim or any(d not in grid.coords for grid in (layout, cells) for d in cells.dims):
        return None
    wanted, known = (
        pd.MultiIndex.from_arrays([_rounded(_flat(grid, dim)) for dim in cells.dims])
        for grid in (layout, cells)
    )
    return known.get_indexer(wanted) if known.is_unique else None


def _rounded(labels: np.ndarray) -> np.ndarray:
    return labels.astype(np.float32) if labels.dtype.kind == "f" else labels


def _is_axis(layout: xr.DataArray, dim: Hashable) -> bool:
    return dim in layout.coords and layout[dim].dtype.kind in "fiu"


def _flat(layout: xr.DataArray, name: Hashable) -> np.ndarray:
    return layout[name].variable.set_dims(dict(layout.sizes)).to_numpy().ravel()


def _degrees(layout: xr.DataArray) -> np.ndarray | None:
    """The latitudes and the longitudes, as two rows."""
    north, east = find_place(layout, "lat"), find_place(layout, "lon")
    if north is None or east is None:
        return None
    return np.array([_flat(layout, north.name), _flat(layout, east.name)], dtype=float)


def _nearest_on_globe(sites: xr.DataArray, here: np.ndarray, there: np.ndarray) -> np.ndarray:
    numbers, km = nearest(*here, *there)
    if np.isnan(km).any():
        lacking = listing(labels(sites, np.flatnonzero(np.isnan(here.sum(axis=0))))) or "the model"
        raise InputError(f"Coordinates are missing for {lacking}. Give them, or drop these sites.")
    spacing = nearest(*there[:, numbers], *there, rank=5)[1]
    _warn_if_far(sites, km, np.fmin(_FAR_SPACINGS * spacing, _FAR_KM), " km")
    return numbers


def _nearest_along_axes(sites: xr.DataArray, cells: xr.DataArray) -> np.ndarray:
    """On two projected grids, the nearest cell is the nearest along each axis."""
    axes = {dim: cells[dim].to_numpy().astype(float) for dim in cells.dims}
    found = cells.copy(data=np.arange(cells.size).reshape(cells.shape)).sortby(list(axes))
    found = found.sel({dim: sites[dim].to_numpy() for dim in axes}, method="nearest")
    found = found.transpose(*sites.dims)
    gaps = np.linalg.norm([_flat(found, dim) - _flat(sites, dim) for dim in axes], axis=0)
    spacing = max(np.abs(np.diff(axis)).max(initial=0) for axis in axes.values())
    _warn_if_far(sites, gaps, _FAR_SPACINGS * spacing, "")
    return found.to_numpy().ravel()


def _warn_if_far(
    sites: xr.DataArray, distances: np.ndarray, limit: np.ndarray | float, unit: str
) -> None:
    if (far := np.flatnonzero(distances > limit)).size:
        names = listing(labels(sites, far), most=4) if sites.ndim else "the observations"
        warn(
            f"The nearest model cell is far from {names} (up to {distances[far].max():.0f}{unit}). "
            "Check the coordinates, and that the model covers these sites."
        )
