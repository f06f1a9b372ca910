"""Units in any usual spelling, and their conversion to the kit's."""

import re
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from kit.core.errors import InputError
from kit.core.variables import EVERY_VARIABLE, VARIABLES, Variable, find_variable

_DAY, _FOOT = 86_400, 0.3048
# Powers of length, time, energy and "the row's own month or year". A kilogram is a litre of water.
_LENGTH, _VOLUME, _TIME = (1, 0, 0, 0), (3, 0, 0, 0), (0, 1, 0, 0)
_ENERGY, _POWER, _SPEED, _FLOW = (0, 0, 1, 0), (0, -1, 1, 0), (1, -1, 0, 0), (3, -1, 0, 0)
_SYMBOLS = {
    word: (size, powers)
    for words, size, powers in (
        ("mm millimeter millimetre", 1e-3, _LENGTH),
        ("cm centimeter centimetre", 1e-2, _LENGTH),
        ("m meter metre", 1, _LENGTH),
        ("km kilometer kilometre", 1e3, _LENGTH),
        ("in inch inche", 0.0254, _LENGTH),
        ("ft foot feet", _FOOT, _LENGTH),
        ("l liter litre kg kilogram", 1e-3, _VOLUME),
        ("megaliter megalitre", 1e3, _VOLUME),
        ("s sec second seconde", 1, _TIME),
        ("min mn minute", 60, _TIME),
        ("h hr hour heure", 3600, _TIME),
        ("d day jour", _DAY, _TIME),
        ("month mon mo mois year yr an annee", 1, (0, 0, 0, 1)),
        ("j joule", 1, _ENERGY),
        ("kj", 1e3, _ENERGY),
        ("mj", 1e6, _ENERGY),
        ("cal", 4.1868, _ENERGY),
        ("w watt", 1, _POWER),
        ("kw", 1e3, _POWER),
        ("pa", 1, (-3, 0, 1, 0)),
        ("hpa mbar mb", 100, (-3, 0, 1, 0)),
        ("kmh kph", 1 / 3.6, _SPEED),
        ("mph", 0.44704, _SPEED),
        ("kt kn knot noeud", 1852 / 3600, _SPEED),
        ("cms cumec", 1, _FLOW),
        ("cfs", _FOOT**3, _FLOW),
        ("% percent pct", 0.01, (0, 0, 0, 0)),
        ("fraction", 1, (0, 0, 0, 0)),
    )
    for word in words.split()
}
_SYMBOLS |= {f"{word}s": meaning for word, meaning in _SYMBOLS.items() if len(word) > 2}
_SYMBOLS |= {"hrs": _SYMBOLS["h"], "kts": _SYMBOLS["kt"]}
_TERM = re.compile(
    rf"[ .*·(]*(/?)[ (]*(\d*) ?({'|'.join(sorted(_SYMBOLS, key=len, reverse=True))})(-?\d)?\)?"
)
_REWRITES = (
    (r"\*\*|[\^{}]", ""),
    (r"_", " "),
    (r" (per|par) ", "/"),
    (r" ?(of )?(liquid )?water( equivalent)?| w\.e\.", ""),
    (r"\b(cubic|square) ([a-z]+)", lambda m: m[2] + ("3" if m[1] == "cubic" else "2")),
    (r"^(tenths?|dixièmes?) (of |de )?(an? )?|^1/10 ?(de )?|^0,1", "0.1 "),
    (r"^10(-\d|\d(?= ))", r"1e\1"),
    (r"(?<=/)j$|(?<=/ )j$|j(?=-1$)", "d"),  # jour, since joules never divide
    (r"^ml(?=[ ./]*d)", "megalitre "),  # ML/day, since no river is gauged in millilitres
    (r"^mm/m$", "mm/month"),
    (r"^m3s$", "m3/s"),
    (r"^\(?0 ?- ?1\)?$", "1"),
)
_SIGNS = str.maketrans({**dict(zip("¹²³⁻−º", "123--°", strict=True)), "℃": "°c", "℉": "°f"})
_NUMBER = re.compile(r"(\d+(?:\.\d+)?(?:e[+-]?\d+)?)?[ *]*(.*)", re.DOTALL)
_DEGREES = re.compile(
    r"(?:[°o]|deg(?:r[eé]e?)?s?)?[ .]*(c(?:elsius|entigrade)?|k(?:elvins?)?|f(?:ahrenheit)?)"
)
_TO_CELSIUS = {"c": (1.0, 0.0), "k": (1.0, -273.15), "f": (5 / 9, -160 / 9)}
_BRACKETED = re.compile(r"(.+?)\s*[(\[]\s*(?:(?:en|in) )?([^()\[\]]+)[)\]]\s*", re.DOTALL | re.I)
_SEPARATOR = re.compile(r"[_ ,]+(?:(?:en|in) )?", re.IGNORECASE)


class Conversion(NamedTuple):
    """To the kit's unit. A water depth that `is_total` stays a total over its step, in mm."""

    factor: float = 1.0
    offset: float = 0.0
    is_total: bool = False

    def __call__(self, values: Any) -> Any:
        divisor = round(1 / self.factor)
        # Dividing keeps 34 tenths at exactly 3.4, which multiplying by 0.1 does not.
        if abs(divisor * self.factor - 1) > 1e-12:
            values = values * self.factor
        elif divisor != 1:
            values = values / divisor
        return values + self.offset if self.offset else values

    def undo(self, value: float) -> float:
        return (value - self.offset) / self.factor


@lru_cache(maxsize=512)
def find_conversion(units: str, variable: Variable) -> Conversion | None:
    """How values in `units` become `variable`, or None if it is not measured in them.

    >>> find_conversion("kg m**-2 s**-1", VARIABLES["pr"])
    Conversion(factor=86400.0, offset=0.0, is_total=False)
    """
    if not units.strip():
        return Conversion()
    if variable.unit == "°C":
        number, text = _tidy(units)
        degrees = _DEGREES.fullmatch(text)
        if not degrees:
            return None
        factor, offset = _TO_CELSIUS[degrees[1][0]]
        return Conversion(number * factor, offset)
    given, ours = _parse(units), _parse(variable.cf_units)
    if given is None or ours is None:
        return None
    factor = given[0] / ours[0]
    if given[1] == ours[1]:
        return Conversion(float(f"{factor:.14g}"))
    missing = tuple(np.subtract(given[1], ours[1]).tolist())
    is_sum = missing == _TIME or (variable.is_water_depth and missing == (0, 1, 0, -1))
    if is_sum and (variable.is_water_depth or variable.name == "radiation"):
        return Conversion(float(f"{factor / _DAY:.14g}"), is_total=variable.is_water_depth)
    if variable.name == "sunshine" and re.search(r"/ ?[dj]|d(ay)?-1", units) and not any(given[1]):
        return Conversion(float(f"{factor * _DAY:.14g}"))
    return None


def conversion_of(values: xr.DataArray, variable: Variable) -> Conversion:
    """By the `units` attribute. Values without one are taken to be in the kit's unit."""
    units = str(values.attrs.get("units", ""))
    conversion = find_conversion(units, variable)
    if conversion is None:
        raise InputError(
            f"{variable.name} has units {units!r}, which the kit cannot convert. "
            f"Convert it to {variable.unit} and set its 'units' attribute to {variable.cf_units!r}."
        )
    if "difference" in str(values.attrs.get("units_metadata")):
        return conversion._replace(offset=0.0)
    # ERA5's monthly means of accumulations are totals for one day, whatever their units say.
    if values.attrs.get("GRIB_stepType") == "avgad" and units.split(" ")[0] == "m":
        return conversion._replace(is_total=False)
    return conversion


def to_kit_units(values: xr.DataArray, variable: Variable) -> xr.DataArray:
    """Convert, and say so in the attributes. On daily data, a total in mm equals mm/d."""
    conversion = conversion_of(values, variable)
    converted = conversion(values).copy(deep=False)
    total = {"units": "mm", "long_name": variable.long_name}
    converted.attrs = values.attrs | (total if conversion.is_total else variable.attrs)
    if conversion[:2] != (1, 0):
        converted.encoding = {}  # its packing was chosen for the old units
        converted.attrs.pop("actual_range", None)
    return converted


def variables_in(units: str) -> tuple[str, ...]:
    """The variables that can be measured in these units."""
    return tuple(name for name, known in VARIABLES.items() if find_conversion(units, known))


def variable_of_units(units: str) -> Variable | None:
    """The variable that the units alone betray. Metres or m/s could be a level or a wind."""
    names = variables_in(units) if units.strip() else ()
    if "pr" in names and "kg" not in units:
        return None
    return next((VARIABLES[name] for name in ("tas", "pr", "flow") if name in names), None)


def same_units(first: str, second: str) -> bool:
    """Whether two spellings name the same unit.

    >>> same_units("W/m²", "W m-2"), same_units("kg/kg", "1"), same_units("hPa", "Pa")
    (True, True, False)
    """
    one, other = (
        find_conversion(units, VARIABLES["tas"]) or _parse(units) or _tidy(units)
        for units in (first, second)
    )
    return one == other


def split_label(label: object) -> tuple[str, str]:
    """The name of a variable, and the units that its label carries or "".

    >>> split_label("Débit (en l/s)"), split_label("rain_mm"), split_label("Contes (Sclos)")
    (('Débit', 'l/s'), ('rain', 'mm'), ('Contes (Sclos)', ''))
    """
    text = str(label)
    if find_variable(text, among=EVERY_VARIABLE):
        return text, ""
    bracketed = _BRACKETED.fullmatch(text)
    splits = [(text[: gap.start()], text[gap.end() :]) for gap in _SEPARATOR.finditer(text)]
    for name, units in [(bracketed[1], bracketed[2].strip())] if bracketed else splits:
        variable = find_variable(name, among=EVERY_VARIABLE)
        if variable and units and find_conversion(units, variable):
            return name, units
    return text, ""


def _tidy(units: str) -> tuple[float, str]:
    """The leading factor, and the rest in one spelling."""
    text = units.strip().lower().translate(_SIGNS)
    for pattern, replacement in _REWRITES:
        text = re.sub(pattern, replacement, text)
    number, rest = _NUMBER.findall(text)[0]
    return float(number or 1), rest.strip()


def _parse(units: str) -> tuple[float, tuple[int, ...]] | None:
    """The size in metres, seconds and joules, and the power of each."""
    size, text = _tidy(units)
    powers, position, sign = np.zeros(4, int), 0, 1
    while position < len(text):
        term = _TERM.match(text, position)
        if not term or term[2].startswith("0"):
            return None
        sign, position = -1 if term[1] else sign, term.end()  # in kg/m2s, the seconds divide too
        power = int(term[4]) if (term[4] or "").startswith("-") else sign * int(term[4] or 1)
        size *= (int(term[2] or 1) * _SYMBOLS[term[3]][0]) ** power
        powers += power * np.array(_SYMBOLS[term[3]][1])
    return (float(f"{size:.15g}"), tuple(powers.tolist())) if size else None
