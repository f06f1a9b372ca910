"""One refusal for gap codes and impossible values, and the sign and noise of amounts."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from kit.core.errors import InputError, warn
from kit.core.parallel import blocks, parallel_map
from kit.core.units import Conversion, variable_of_units
from kit.core.variables import Variable, find_variable

# "strict": the values are the variable, in a known unit.
# "any unit": a series that is wholly in another unit gets a warning, for methods that do not mind.
# "codes": the variable is a guess from a name, so anomalies and logarithms pass.
# "units": only a series that is wholly in another unit is refused, for methods that flag the rest.
Check: TypeAlias = Literal["strict", "any unit", "codes", "units", "none"]

_LOW_CODES = (
    *(-99, -99.9, -99.99, -999, -999.9, -999.99, -6999, -7777, -8888),
    *(-9999, -9999.9, -9999.99, -32767, -32768, -99999, -99999.9, -999999),
)
_HIGH_CODES = (999, 999.9, 999.99, 9999, 9999.9, 9999.99, 32767, 65535, 99999, 99999.9, 999999)
_SHORT_CODES = (-1, -9, -9.9, -9.99)  # of variables that are seldom negative
_FILL_VALUES = 1e19
_MANY, _NOISE, _NEAR = 0.25, -0.05, 2
_HOT, _OFTEN = 15, 0.02  # degrees under the limit, and a share of the values
_YEAR_OF_RAIN, _TRACE_OF_RAIN = 365, 0.3  # days, mm
_LARGE, _CACHED = 2**23, 2**19  # values


@dataclass(frozen=True)
class Plausibility:
    """Checks values in the units that they came in, so that a message quotes what the user sees.

    `days` is the length of a step, which a total of water grows with.
    """

    name: str
    variable: Variable | None = None
    check: Check = "codes"
    conversion: Conversion = Conversion()  # noqa: RUF009
    days: float = 1.0
    states_units: bool = False

    @property
    def limits(self) -> tuple[float, float]:
        if self.variable is None:
            return -_FILL_VALUES, _FILL_VALUES
        low, high = self.variable.limits
        if self.variable.is_water_depth:
            is_rate = self.states_units and not self.conversion.is_total
            # The world's record rains grow as the root of their duration, and PET in proportion.
            power = 0.5 if self.variable.name == "pr" else 1
            growth = max(self.days, 1) ** power if self.days >= 1 or not is_rate else 50
            low, high = low * min(growth, 10) if self.variable.name == "pet" else low, high * growth
        return self.conversion.undo(low), self.conversion.undo(high)

    def cleaned(self, values: np.ndarray, where: Callable[[int], str] | None = None) -> np.ndarray:
        """`values`, or a copy without the noise below zero. `where` names a flat position."""
        if self.check == "none" or not values.size:
            return values
        least, most = _extremes(values)
        low, high = self.limits
        if least < low and _is_reverse_flow(values, self.variable, low) and most <= high:
            low = least
        is_foreign = (least < low or most > high) and self._is_wholly_outside(values)
        if self.check != "units":
            limits = (-_FILL_VALUES, _FILL_VALUES) if is_foreign else (low, high)
            wrong = _wrong_value(values, least, most, *limits)
            if wrong is not None:
                raise self._refusal(wrong, where(int(np.argmax(values == wrong))) if where else "")
        if self.variable is None or is_foreign:
            return values
        if self.variable.name == "pr" and self.check != "codes" and not self.states_units:
            self._doubt_tiny_rain(values, most)
        if self.variable.is_amount and least < 0:
            # Methods that hand observations back keep the dew in PET.
            floor = self.limits[0]
            if self.check != "strict":
                floor = max(floor, self.conversion.undo(_NOISE))
            if self.check != "codes" or least >= floor:
                return np.where((values < 0) & (values >= floor), 0, values)
        return values

    def _is_wholly_outside(self, values: np.ndarray) -> bool:
        """Whether the series is in another unit or transformed, rather than spoilt by strays."""
        low, high = self.limits
        outside = values[((values < low) | (values > high)) & (np.abs(values) < _FILL_VALUES)]
        if self.variable is None or len(np.unique(outside[:10_000])) < 3:
            return False
        known = np.sum(~np.isnan(values))
        # In a cool climate, most °F could pass for °C, and the others cross the limit smoothly.
        near = values[np.abs(values - high) < _NEAR]
        crosses = self.variable.unit == "°C" and (near < high).any() and (near > high).any()
        # A month or two in °F are left to the quality checks.
        crosses &= np.sum(values > high - _HOT) > _OFTEN * known
        if not crosses and len(outside) < _MANY * known:
            return False
        if self.check == "codes":
            return True
        if self.variable.is_amount:
            return False
        likely = "0.1 %" if self.variable.unit == "%" else "°F" if crosses else "K"
        remedy = f"name their unit, as in data.attrs['units'] = '{likely}'"
        message = (
            f"{self.name} is often {np.median(outside):g}, which can hardly be "
            f"{self.variable.unit}. Check the units: convert the values, or "
            f"{'correct the unit that they state' if self.states_units else remedy}."
        )
        if self.check != "any unit":
            raise InputError(message)
        warn(message)
        return True

    def _doubt_tiny_rain(self, values: np.ndarray, most: float) -> None:
        if 0 < most < _TRACE_OF_RAIN and self.days >= 1 and np.sum(values > 0) >= _YEAR_OF_RAIN / 5:
            warn(
                f"{self.name} never exceeds {most:.2g}, and is read as mm. If it is in m or in "
                "kg m-2 s-1, name its unit, as in data.attrs['units'] = 'm'."
            )

    def _refusal(self, value: float, where: str) -> InputError:
        if np.isinf(value):
            return InputError(f"There are infinite values in {self.name}. Write gaps as NaN.")
        reason = "which looks like a code for a gap"
        if self.variable and not self.limits[0] <= value <= self.limits[1]:
            low, high = (self.conversion(limit) for limit in self.limits)
            span = f"{max(low, self.variable.lower_bound):g} to {high:.6g} {self.variable.unit}"
            reason = f"which is impossible (outside {span})"
            if value < 0 and self.variable.can_reverse:
                reason = "which is negative, and looks like a code for a gap, not a reverse flow"
            elif value < 0 and self.variable.is_amount:
                reason = f"which is negative, and so impossible (outside {span})"
        exact = repr(float(value)).removesuffix(".0")
        return InputError(
            f"{self.name} holds {value:g}{where}, {reason}. Check the units, and write gaps as "
            f"NaN: add .where(lambda x: x != {exact}) to the data, or give missing=[{exact}] to "
            "the reader. kit.quality.flag finds such values."
        )


def has_downward_sign(pet: np.ndarray) -> bool:
    """Whether evaporation is counted negative, as ERA5 does, beyond what dew could explain."""
    sample = pet.ravel()[:: pet.size // 100_000 * 2 + 1]
    below, above = sample[sample < 0], sample[sample > 0]
    if len(below) <= len(above) or len(np.unique(below)) < min(3, len(sample)):
        return False
    return not len(above) or bool(-np.median(below) > 2 * np.median(above))


def suspected_code(values: np.ndarray, variable: Variable | None) -> float | None:
    """A value that the methods would refuse, for a reader to warn of."""
    if not values.size:
        return None
    least, most = _extremes(values)
    low = variable.limits[0] if variable else -_FILL_VALUES
    # The units are already converted here, which disguises a code: a lone negative is suspect.
    if least < low and _is_reverse_flow(values, variable, low):
        low = least if ((values > least) & (values < low)).any() else low
    return _wrong_value(values, least, most, low, _FILL_VALUES)


def lower_bound_of(values: ArrayLike, *sources: Any) -> float:
    """The least that an estimate of these values may be: 0 for an amount, and otherwise -inf.

    Values are taken for an amount unless one of them is negative, or one of the `sources` (names,
    or the data as the user gave them) shows by its name or its units that they are temperatures.

    >>> lower_bound_of([3, 5], "01463500"), lower_bound_of([3, 5], "Tn in January")
    (0.0, -inf)
    """
    if (np.asarray(values) < 0).any() or any(map(is_temperature, sources)):
        return -np.inf
    return 0.0


def is_temperature(source: Any) -> bool:
    """Whether a name, or the name or the attributes of data, say so."""
    return any(variable.unit == "°C" for variable in _variables_shown_by(source))


def is_known_amount(values: ArrayLike, *sources: Any) -> bool:
    """Whether zeros, a name or a unit confirm that these values cannot be negative."""
    found = (variable for source in sources for variable in _variables_shown_by(source))
    return bool((np.asarray(values) == 0).any()) or any(variable.is_amount for variable in found)


def warn_of_floor(name: object) -> None:
    """Only the user knows whether values that were all positive could have been negative."""
    warn(
        f"An estimate of {name} was raised to 0, as for a flow or rain, because all its values are "
        "positive. Say what they are in the name, as in 'flow', 'rain' or 'Tn': temperatures may "
        "then fall below 0."
    )


def _variables_shown_by(source: Any) -> list[Variable]:
    name = getattr(source, "name", source)
    name = name if isinstance(name, str) else ""  # a table's `name` is its stations' names
    # The capitals that end "Austin, TX" are a place.
    words = re.findall(r"°?[^\W_]+", re.sub(r"(?<=[a-z,]) [A-Z]{2}$", "", name))
    attrs = getattr(source, "attrs", {})
    found = [find_variable(name, attrs), *map(find_variable, words)]
    stated = [str(attrs.get("units", "")), *(word for word in words if word[0] == "°")]
    found += map(variable_of_units, stated)
    return [variable for variable in found if variable]


def _is_reverse_flow(values: np.ndarray, variable: Variable | None, low: float) -> bool:
    """Whether the values under `low` are measurements: they vary, and are no larger than the rest.

    A code is a usual one that stands apart, or a whole number that is alone or keeps coming back.
    """
    if variable is None or not variable.can_reverse:
        return False
    levels, counts = np.unique(values[values < low], return_counts=True)
    if -levels[0] > np.fmax.reduce(values, None):
        return False
    if _is_among(levels[0], _LOW_CODES) and not (levels[1:] < 0.8 * levels[0]).any():
        return False
    commonest, count = float(levels[counts.argmax()]), counts.max()
    is_whole = commonest.is_integer() and (count > 2 or len(levels) == 1)
    is_code = is_whole or _is_among(commonest, _SHORT_CODES)
    return not (is_code and count > counts.sum() / 2)


def _extremes(values: np.ndarray) -> tuple[float, float]:
    """The least and the most, gaps left out. A large ensemble is read once, and on every core."""
    if values.size < _LARGE or not (values.flags.c_contiguous or values.flags.f_contiguous):
        return float(np.fmin.reduce(values, None)), float(np.fmax.reduce(values, None))
    flat = values.ravel("K")

    def by_blocks(part: np.ndarray) -> list[tuple[float, float]]:
        return [_extremes(part[block]) for block in blocks(len(part), _CACHED)]

    return _extremes(np.concatenate(parallel_map(by_blocks, np.array_split(flat, 4))))


def _wrong_value(
    values: np.ndarray, least: float, most: float, low: float, high: float
) -> float | None:
    """An extreme that is beyond the limits, or is a usual code far from every other value."""
    if least < low or most > high:
        return least if least < low else most
    if least <= -99 and least < most:
        following = float(values[values > least].min())
        is_alone = following >= 0 or following - least > most - following
        is_vast = following >= 0 and -least > 10 * most  # a code that a change of unit disguised
        if is_vast or (is_alone and _is_among(least, _LOW_CODES)):
            return least
    if least < most and _is_among(most, _HIGH_CODES):
        preceding = float(values[values < most].max())
        if most > (3 if most < 1000 else 1.5) * preceding:
            return most
    return None


def _is_among(value: float, codes: tuple[float, ...]) -> bool:
    return any(abs(value - code) <= 1e-7 * abs(code) for code in codes)
