"""The first steps of every analysis: a field cut into nested boxes, and its scaling range."""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from kit.core.arrays import as_field, as_floats, in_time_order
from kit.core.calendars import as_dates, days_between, even_rows, find_years
from kit.core.conventions import with_time_axis
from kit.core.errors import InputError, check_integer, check_number, listing
from kit.core.names import axis_of
from kit.core.origin import observed_only
from kit.core.tables import numbers_of, with_dates_as_index
from kit.core.variables import find_variable

Splits = int | Sequence[int]
Field: TypeAlias = ArrayLike | pd.Series | pd.DataFrame | xr.DataArray
_NOISE = 1e-3
_MOST_VALUES = 2**28
_SHARE_KEPT = 0.75
_FEWEST_LEVELS = 2
_DURATIONS = {"day": 1, "hour": 1 / 24, "minute": 1 / 1440, "second": 1 / 86400}

Range = tuple[float, float]
STRAIGHT = 0.99
_NEARLY_STRAIGHT = 0.97
_FEWEST_POINTS, _FEWEST_BOXES, _LOOK_AHEAD = 3, 32, 4
_BREAK, _MERGED = 2.0, 0.8


def check_splits(splits: Splits) -> tuple[int, ...]:
    given = list(splits) if isinstance(splits, Sequence | np.ndarray) else [splits]
    factors = tuple(check_integer("splits", factor, at_least=1) for factor in given)
    if max(factors, default=1) < 2:
        raise InputError(f"splits={splits!r} cuts nothing. At least one factor must be 2 or more.")
    return factors


def check_size(shape: Sequence[int], remedy: str) -> None:
    """Refuse an array that would take over 2 GB, since working on it takes several copies."""
    if math.prod(shape) > _MOST_VALUES:
        raise InputError(f"{_by(shape):.80} values are too many to hold in memory. {remedy}")


def dimension_of(splits: Sequence[int]) -> float:
    """The dimension D for which a box has λ^D parts: 3 − Ht in space and time."""
    return math.log(math.prod(splits)) / math.log(max(splits))


@dataclass(frozen=True, eq=False)
class Boxes:
    """A cropped field. A *sample* is one of its largest boxes.

    `values` is flat, and ordered so that every box of every size is a run of neighbours. Gaps
    are zeros there, and false in `seen`, which is None for a field without gaps. `step`
    is the length of a pixel in days, if box sizes are counted along dates.
    """

    field: np.ndarray
    splits: tuple[int, ...]
    levels: int
    values: np.ndarray
    seen: np.ndarray | None
    cropping: str
    step: float | None

    @property
    def parts(self) -> int:
        return math.prod(self.splits)

    @property
    def samples(self) -> int:
        return self.values.size // self.parts**self.levels

    @property
    def sizes(self) -> np.ndarray:
        """The side of the boxes at each level, in pixels along the most finely split axis."""
        return max(self.splits) ** np.arange(self.levels + 1)

    @cached_property
    def populations(self) -> np.ndarray:
        """The number of boxes that were observed, level by level."""
        if self.seen is None:
            return self.values.size // self.parts ** np.arange(self.levels + 1)
        return np.array([np.count_nonzero(count) for count in self.counts()])

    @property
    def dry(self) -> float:
        """The share of zeros among the observed values."""
        return 1 - np.count_nonzero(self.values) / int(self.populations[0])

    def length(self, size: float) -> str:
        """A box size in words."""
        if self.step is None:
            return _counted(size, "pixel")
        days = size * self.step
        unit = next((unit for unit, worth in _DURATIONS.items() if days >= 0.999 * worth), "second")
        return _counted(float(f"{days / _DURATIONS[unit]:.3g}"), unit)

    def totals(self, values: np.ndarray) -> Iterator[np.ndarray]:
        """The total in each box, level by level from the pixels up."""
        yield values
        for _ in range(self.levels):
            values = values.reshape(-1, self.parts) @ np.ones(self.parts)
            yield values

    def counts(self) -> list[np.ndarray]:
        """The number of observed pixels in each box, level by level."""
        if self.seen is not None:
            return list(self.totals(self.seen.astype(float)))
        areas = [self.parts**level for level in range(self.levels + 1)]
        return [np.broadcast_to(float(area), self.values.size // area) for area in areas]

    def means(self) -> Iterator[np.ndarray]:
        """The mean of each box that was observed, over the field's mean, level by level."""
        counts = self.counts()
        mean = self.values.sum() / counts[-1].sum()
        for total, count in zip(self.totals(self.values), counts, strict=True):
            observed = slice(None) if self.seen is None else count > 0
            yield total[observed] / (count[observed] * mean)


def cut(field: Field, splits: Splits, levels: int | None = None) -> Boxes:
    """Check a field, crop it to whole samples, and order it by box."""
    rain = as_rain(field)
    array, factors = rain.to_numpy(), _factors(rain, splits)
    along_time = rain.dims[finest_axis(factors)] == "time"
    skipped = _empty_start(array, factors) if levels is None else 0
    array = array[skipped:]
    levels = _levels(array.shape, factors, levels)
    kept = _kept_shape(array.shape, factors, levels)
    cropped = array[tuple(slice(size) for size in kept)]
    if not (cropped > 0).any():
        raise InputError(
            f"All the rain lies in the part cropped to fit {levels} levels. Give fewer levels."
        )
    values = _box_order(cropped, factors, levels)
    gaps = np.isnan(values)
    seen = ~gaps if gaps.any() else None
    return Boxes(
        cropped,
        factors,
        levels,
        values if seen is None else np.where(seen, values, 0.0),
        seen,
        _cropping(array.shape, kept) + (f", after {skipped} empty steps" if skipped else ""),
        rain.attrs["step"] if along_time else None,
    )


def finest_axis(splits: Sequence[int]) -> int:
    """The last of the axes that are split most."""
    return max(range(len(splits)), key=lambda axis: (splits[axis], axis))


def _factors(rain: xr.DataArray, splits: Splits) -> tuple[int, ...]:
    factors = check_splits(splits)
    if np.ndim(splits) == 0:
        factors = tuple(1 if lists_samples(rain, dim) else factors[0] for dim in rain.dims)
    if len(factors) != rain.ndim or max(factors) == 1:
        raise InputError(
            f"The field has {rain.ndim} axes and splits={splits!r}. Give one factor for each "
            "axis, with 1 for an axis that only lists samples, as in (1, 2, 2) for daily maps."
        )
    return factors


def lists_samples(rain: xr.DataArray, dim: Hashable) -> bool:
    return axis_of(dim, rain[dim].attrs) in ("station", "code", "member")


def as_rain(field: Field) -> xr.DataArray:
    """Observed rain in its own unit, with even steps in time, and running north and east.

    Its one attribute, `step`, is the time step in days, or None without dates.
    """
    rain = on_even_steps(observed_only(field), "field")
    for dim, labels in rain.indexes.items():
        axis = axis_of(dim, rain[dim].attrs)
        if axis in ("lat", "lon", "y", "x") and labels.is_monotonic_decreasing:
            rain = rain.isel({dim: slice(None, None, -1)})
    return rain.copy(deep=False, data=_amounts(as_floats(rain, "field")))


def on_even_steps(field: Field, argument: str) -> xr.DataArray:
    """Values in their own unit, in order of time, with NaN for each date or year that is absent."""
    if isinstance(field, pd.DataFrame | pd.Series):
        field = _labelled(with_dates_as_index(field), argument)
    elif not isinstance(field, xr.DataArray):
        field = xr.DataArray(as_floats(field, argument))
    if field.ndim == 0 or field.size == 0:
        raise InputError(f"{argument} must be a non-empty array, Series or DataArray of numbers.")
    bare = with_time_axis(field.compute().rename(None))
    bare.attrs = {key: x for key, x in field.attrs.items() if key not in ("units", "standard_name")}
    bare = bare.rename(year="time") if "year" in bare.dims and "time" not in bare.coords else bare
    labels, step = bare.indexes.get("time"), None
    # Rows that are not numbered steps must say when they are.
    if labels is not None and (labels.dtype.kind not in "iuf" or find_years(labels) is not None):
        dates = as_dates(labels, argument, years=True).rename("time")
        bare = in_time_order(bare.assign_coords(time=dates), argument)
        rows = even_rows(bare.indexes["time"], argument)
        step = float(days_between(bare.indexes["time"]).sum() / rows[-1]) if rows[-1] else None
        if rows[-1] >= len(rows):
            check_size((rows[-1], bare.size // len(rows)), "Leave out the dates that lie far off.")
            bare = bare.assign_coords(time=rows).reindex(time=np.arange(rows[-1] + 1))
    return as_field(bare, argument=argument).drop_attrs(deep=False).assign_attrs(step=step)


def _labelled(field: pd.DataFrame | pd.Series, argument: str) -> xr.DataArray:
    frame = pd.DataFrame(field)
    if len({variable.name for variable in map(find_variable, frame) if variable}) > 1:
        raise InputError("The field holds several variables. Pick one, as in weather['pr'].")
    rows = {"time": frame.index.to_flat_index().rename("time")}
    table = xr.DataArray(numbers_of(frame, argument), rows, ("time", "station"))
    return table[:, 0] if field.ndim == 1 else table


def _amounts(array: np.ndarray) -> np.ndarray:
    """The unit is unknown, so the noise below zero is judged against the largest value."""
    low, high = np.fmin.reduce(array, axis=None), np.fmax.reduce(array, axis=None)
    if np.isnan(high):
        raise InputError("The field has only gaps: there is nothing to analyse.")
    if low < -_NOISE * high:
        raise InputError(
            f"The field has negative values, down to {low:g}. Write gaps as NaN. If it can truly "
            "be negative, analyse its absolute increments: abs(numpy.diff(field))."
        )
    if high == 0:
        raise InputError("The field is all dry: it has no scaling. Choose a period with rain.")
    return np.maximum(array, 0) if low < 0 else array


def _empty_start(array: np.ndarray, factors: tuple[int, ...]) -> int:
    """The gap before a late record, which would otherwise be kept in place of its last values."""
    if max(factors[1:], default=1) > 1:
        return 0
    first = int(np.isfinite(array).reshape(len(array), -1).any(axis=1).argmax())
    return first if first > (1 - _SHARE_KEPT) * len(array) else 0


def _kept_shape(shape: Sequence[int], factors: Sequence[int], levels: int) -> tuple[int, ...]:
    return tuple(size - size % f**levels for size, f in zip(shape, factors, strict=True))


def _levels(shape: tuple[int, ...], factors: tuple[int, ...], asked: int | None) -> int:
    """The levels asked for, or else the most that keep three quarters of the field."""
    most = 0
    while all(_kept_shape(shape, factors, most + 1)):
        most += 1
    if most < _FEWEST_LEVELS:
        needed = _by([factor**_FEWEST_LEVELS for factor in factors])
        raise InputError(
            f"A field of {_by(shape)} values is too small: splits={factors} needs at least "
            f"{needed}. Give 1 as the factor of an axis that only lists samples."
        )
    if asked is not None:
        return check_integer("levels", asked, at_least=_FEWEST_LEVELS, at_most=most)
    enough = _SHARE_KEPT * math.prod(shape)
    fewest = min(most, 3)
    fitting = (
        n for n in range(fewest, most + 1) if math.prod(_kept_shape(shape, factors, n)) >= enough
    )
    return max(fitting, default=fewest)


def _box_order(array: np.ndarray, factors: tuple[int, ...], levels: int) -> np.ndarray:
    """Flatten by sample, then by part at the top level, and so on down to the pixel."""
    digits: list[int] = []
    ranks: list[int] = []
    for size, factor in zip(array.shape, factors, strict=True):
        cuts = levels if factor > 1 else 0
        digits += [size // factor**levels] + [factor] * cuts
        ranks += range(cuts + 1)
    return array.reshape(digits).transpose(np.argsort(ranks, kind="stable")).flatten()


def _cropping(shape: tuple[int, ...], kept: tuple[int, ...]) -> str:
    if kept == shape:
        return f"nothing: all {_by(shape)} values are used"
    lost = 1 - math.prod(kept) / math.prod(shape)
    return f"{lost:.1%}, at the end: the first {_by(kept)} of {_by(shape)} values are used"


def _counted(count: float, unit: str) -> str:
    return f"1 {unit}" if count == 1 else f"{count:g} {unit}s"


def _by(shape: Sequence[int]) -> str:
    return " × ".join(map(str, shape))


def fit_lines(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Slope, intercept and R² of the least-squares line along the last axis of `y`."""
    dx, dy = x - x.mean(), y - y.mean(axis=-1, keepdims=True)
    slope = dy @ dx / (dx @ dx)
    spread = (dy**2).sum(axis=-1)
    flat = spread < 1e-24
    r2 = np.where(flat, 1.0, slope**2 * (dx @ dx) / np.where(flat, 1.0, spread))
    return slope, y.mean(axis=-1) - slope * x.mean(), r2


@dataclass(frozen=True)
class Regimes:
    """The levels on which the finest scales are straight, and those just beyond a break, if any."""

    finest: slice
    beyond: slice | None = None


def find_regimes(sizes: np.ndarray, populations: np.ndarray, logarithms: np.ndarray) -> Regimes:
    """Follow a moment up from the finest scales. `populations` count the boxes that were observed.

    The finest regime ends at a break, or else is the longest straight run that shares a size with
    the first one. Sizes may be passed over if they are flatter than the run, as averaging and
    smoothing make them, but never if they are steeper: that run would be a coarser regime.
    """
    x = np.log(sizes)
    # While most boxes of a sparse network hold a single gauge, nothing is being averaged.
    merging = np.flatnonzero(populations[1:] < _MERGED * populations[:-1])
    first = max(0, min([*merging[:1].tolist(), len(x) - _FEWEST_POINTS]))
    scores = {
        (start, stop): _straightness(x[start:stop], logarithms[start:stop])
        for start in range(first, len(x))
        for stop in range(len(x), start + _FEWEST_POINTS - 1, -1)
    }

    def fall(start: int, stop: int) -> float:
        return (logarithms[start] - logarithms[stop - 1]) / (x[stop - 1] - x[start])

    runs = [
        (start, stop)
        for (start, stop), score in scores.items()
        if score >= STRAIGHT
        and (start == first or abs(fall(first, start + 1)) < abs(fall(start, stop)))
    ]
    if not runs:
        return Regimes(slice(first, first + _FEWEST_POINTS))
    start, stop = runs[0]
    near = [run for run in runs if run[0] < start + _FEWEST_POINTS]
    longest = slice(*max(near, key=lambda run: (run[1] - run[0], scores[run])))
    window = slice(start, min(int(np.sum(populations >= _FEWEST_BOXES)), stop + _LOOK_AHEAD))
    broken = _split_at_break(x, logarithms, window)
    # A bend that a straight run passes far beyond is chance.
    if broken and longest.stop - broken.finest.stop < _LOOK_AHEAD:
        return broken
    return Regimes(longest)


def _split_at_break(x: np.ndarray, y: np.ndarray, window: slice) -> Regimes | None:
    """A break is the best joint of two lines, if one is at least twice as steep as the other."""
    joints = range(window.start + _FEWEST_POINTS, window.stop - _FEWEST_POINTS + 1)
    if not joints:
        return None
    _, below, above, joint = min((*_bend(x[window] - x[at], y[window]), at) for at in joints)
    finest = slice(window.start, joint + 1)
    is_gentle = below / _BREAK < above < below * _BREAK
    # Averaging alone flattens the first few steps of a cascade.
    is_early = above > below and joint == joints[0]
    if is_gentle or is_early or _straightness(x[finest], y[finest]) < _NEARLY_STRAIGHT:
        return None
    return Regimes(finest, slice(joint, window.stop))


def _bend(x: np.ndarray, y: np.ndarray) -> tuple[float, float, float]:
    """The misfit of two lines that meet at x = 0, and how steeply each falls."""
    design = np.column_stack([-np.minimum(x, 0), -np.maximum(x, 0), np.ones_like(x)])
    line = np.linalg.lstsq(design, y)[0]
    return float(np.sum((design @ line - y) ** 2)), line[0], line[1]


def _straightness(x: np.ndarray, y: np.ndarray) -> float:
    """R², except that a plateau is no scaling range."""
    return float(fit_lines(x, y)[2]) if np.ptp(y) > 1e-9 else 0.0


def run_within(name: str, bounds: Range, points: np.ndarray) -> slice:
    """The increasing `points` that lie within the user's bounds, give or take 1%."""
    if not isinstance(bounds, Sequence | np.ndarray) or len(bounds) != 2:
        raise InputError(f"{name} must be a pair (smallest, largest), not {bounds!r}.")
    low, high = (check_number(name, bound, above=0) for bound in bounds)
    inside = np.flatnonzero((points >= low / 1.01) & (points <= high * 1.01))
    if inside.size < 2:
        known = listing((f"{point:.3g}" if point < 100 else f"{point:.0f}" for point in points), 30)
        raise InputError(f"{name}=({low:g}, {high:g}) must include at least two of {known}.")
    return slice(int(inside[0]), int(inside[-1]) + 1)


def check_values(name: str, values: object, **bounds: float) -> np.ndarray:
    """One number or several, as an increasing array without repeats."""
    numbers = [
        check_number(name, value, **bounds) for value in np.ravel(np.asarray(values, object))
    ]
    if not numbers:
        raise InputError(f"{name} is empty. Give at least one number.")
    return np.unique(numbers)


def scaling_run(boxes: Boxes, logarithms: np.ndarray, scales: Range | None) -> slice:
    """The levels that the user asked for, or else the finest on which `logarithms` is straight."""
    if scales is None:
        return find_regimes(boxes.sizes, boxes.populations, logarithms).finest
    return run_within("scales", scales, boxes.sizes)


def span(points: np.ndarray) -> Range:
    return points[0].item(), points[-1].item()
