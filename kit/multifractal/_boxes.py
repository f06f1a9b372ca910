"""A field cut into nested boxes: the first step of every analysis."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from kit.core.errors import InputError, check_integer
from kit.core.tables import as_table
from kit.core.variables import VARIABLES

Splits = int | Sequence[int]
Field: TypeAlias = ArrayLike | pd.Series | pd.DataFrame | xr.DataArray
_SAMPLE_DIMS = ("station", "member")
_SHARE_KEPT = 0.75
_FEWEST_LEVELS = 2


def check_splits(splits: Splits) -> tuple[int, ...]:
    given = list(splits) if isinstance(splits, Sequence | np.ndarray) else [splits]
    factors = tuple(check_integer("splits", factor, at_least=1) for factor in given)
    if max(factors, default=1) < 2:
        raise InputError(f"splits={splits!r} cuts nothing. At least one factor must be 2 or more.")
    return factors


def dimension_of(splits: Sequence[int]) -> float:
    """The dimension D for which a box has λ^D parts: 3 − Ht in space and time."""
    return math.log(math.prod(splits)) / math.log(max(splits))


@dataclass(frozen=True, eq=False)
class Boxes:
    """A cropped field. A *sample* is one of its largest boxes.

    `values` is flat, and ordered so that every box of every size is a run of neighbours. Gaps
    are zeros there, and false in `seen`, which is None for a field without gaps.
    """

    field: np.ndarray
    splits: tuple[int, ...]
    levels: int
    values: np.ndarray
    seen: np.ndarray | None
    cropping: str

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

    def with_gaps_as_zeros(self) -> "Boxes":
        return replace(self, seen=None)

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
    array, factors = _array_and_splits(field, splits)
    _check_rain(array)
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
    )


def _array_and_splits(field: Field, splits: Splits) -> tuple[np.ndarray, tuple[int, ...]]:
    factors = check_splits(splits)
    dims: Sequence[object] = ()
    if isinstance(field, pd.DataFrame) and len(set(field.columns) & set(VARIABLES)) > 1:
        raise InputError("The field holds several variables. Pick one, as in weather['pr'].")
    if isinstance(field, pd.DataFrame | pd.Series):
        dims = ("time", "station")[: field.ndim]
        array = _evenly_dated(as_table(field, argument="field").to_numpy(), field.index, axis=0)
        array = array[:, 0] if field.ndim == 1 else array
    else:
        array = as_numbers(field)
    if isinstance(field, xr.DataArray):
        dims = field.dims
        if "time" in field.indexes:
            array = _evenly_dated(array, field.indexes["time"], dims.index("time"))
    if np.ndim(splits) == 0:
        factors = tuple(1 if d in _SAMPLE_DIMS else factors[0] for d in dims or range(array.ndim))
    if len(factors) != array.ndim or max(factors) == 1:
        raise InputError(
            f"The field has {array.ndim} axes and splits={splits!r}. Give one factor for each "
            "axis, with 1 for an axis that only lists samples, as in (1, 2, 2) for daily maps."
        )
    return array, factors


def as_numbers(field: Field) -> np.ndarray:
    try:
        if isinstance(field, np.ma.MaskedArray):
            field = np.ma.filled(field.astype(float), np.nan)
        array = np.asarray(field, dtype=float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim == 0 or array.size == 0:
        raise InputError(
            "The field must be a non-empty array, Series or DataArray of numbers. "
            "From a Dataset, pick one variable, as in weather['pr']."
        )
    return array


def _evenly_dated(array: np.ndarray, dates: pd.Index, axis: int) -> np.ndarray:
    """The array in time order, with absent dates as gaps."""
    if isinstance(dates, pd.PeriodIndex):
        dates = dates.to_timestamp()
    if not isinstance(dates, pd.DatetimeIndex | xr.CFTimeIndex) or len(dates) < 3:
        return array
    if dates.has_duplicates or dates.hasnans:
        raise InputError("The field has repeated or missing dates. Drop those rows.")
    if getattr(dates, "tz", None) is not None and (dates == dates.normalize()).all():
        dates = dates.tz_localize(None)  # local days are not all 24 hours long
    elapsed = (dates - dates.min()).total_seconds().to_numpy()
    steps = np.diff(np.sort(elapsed))
    places = np.rint(elapsed / np.median(steps))
    if np.median(steps) >= 28 * 86400:
        months = np.asarray(dates.year * 12 + dates.month)
        places = (months - months.min()) // max(1, np.diff(np.sort(months)).min())
    if np.unique(places).size < places.size or places.max() > 1000 * places.size:
        raise InputError("The field's dates are not evenly spaced. Resample it to one time step.")
    even = np.full((int(places.max()) + 1, *np.delete(array.shape, axis)), np.nan)
    even[places.astype(int)] = np.moveaxis(array, axis, 0)
    return np.moveaxis(even, 0, axis)


def _check_rain(array: np.ndarray) -> None:
    low, high = np.fmin.reduce(array, axis=None), np.fmax.reduce(array, axis=None)
    if np.isnan(high):
        raise InputError("The field has only gaps: there is nothing to analyse.")
    if low < 0:
        raise InputError(
            f"The field has negative values, down to {low:g}. Write gaps as NaN. If it can truly "
            "be negative, analyse its absolute increments: abs(numpy.diff(field))."
        )
    if np.isinf(high):
        raise InputError("The field has infinite values. Write gaps as NaN.")
    if high == 0:
        raise InputError("The field is all dry: it has no scaling. Choose a period with rain.")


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
    return array.reshape(digits).transpose(np.argsort(ranks, kind="stable")).ravel()


def _cropping(shape: tuple[int, ...], kept: tuple[int, ...]) -> str:
    if kept == shape:
        return f"nothing: all {_by(shape)} values are used"
    lost = 1 - math.prod(kept) / math.prod(shape)
    return f"{lost:.1%}, at the end: the first {_by(kept)} of {_by(shape)} values are used"


def _by(shape: Sequence[int]) -> str:
    return " × ".join(map(str, shape))
