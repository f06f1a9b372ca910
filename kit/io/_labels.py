"""What column labels and file names mean."""

import re
import unicodedata
from functools import lru_cache

import numpy as np
import xarray as xr

from kit.core.errors import InputError
from kit.core.units import to_kit_units
from kit.core.variables import VARIABLES, find_variable

_ROLES = {
    "date": "date dates datetime dateheure time timestamp datum fecha datej datetu dateutc "
    "aaaammjj aaaammjjhh aaaammjjhhmn aaaamm yyyymmdd yyyymmddhh yyyymm jjmmaaaa ddmmyyyy "
    "dateobs dateobselab messdatum validtime",
    "year": "year years yr yyyy annee annees an aaaa jahr",
    "month": "month mo mois monat",
    "day": "day dy jour tag",
    "doy": "doy dayofyear jourjulien julian quantieme",
    "hour": "hour heure hh hhmm",
    "minute": "minute",
    "station": "station stations stationid stationsid idstation stationcode codestation numposte "
    "poste staid stn gauge gaugeid siteno codesite numerstation",
    "code": "code id site numero point",
    "name": "name nom nomusuel staname stationname nomstation libelle libellestation commune",
    "place": "lieudit",
    "lat": "lat latitude latitudestation",
    "lon": "lon long lng longitude longitudestation",
    "alt": "alt alti altitude elevation elev hght z",
    "x": "x",
    "y": "y",
    "variable": "variable parameter parametre element",
    "value": "value valeur",
    "units": "unit units unite unites",
}
_ROLE_OF = {word: role for role, words in _ROLES.items() for word in words.split()}
DATE_ROLES = ("date", "year", "month", "day", "doy", "hour", "minute")
PLACE_ROLES = ("name", "lat", "lon", "alt", "x", "y")
_OTHER_NAMES = {
    "pr": "pluies precipitations rainfall ptot prtot",
    "tas": "temp temperature tmoyenne temperaturemoyenne meantemperature t2m",
    "tasmin": "mintemp tempmin temperaturemin temperatureminimale minimumtemperature",
    "tasmax": "maxtemp tempmax temperaturemax temperaturemaximale maximumtemperature",
    "pet": "referenceet evapotranspirationpotentielle",
    "flow": "flows debits streamflow qmj qmnj qjo",
}
_VARIABLE_OF = {word: name for name, words in _OTHER_NAMES.items() for word in words.split()}
_UNIT_SUFFIXES = {"mm": "mm", "degc": "°C", "c": "°C", "k": "K", "m3s": "m3/s", "ls": "l/s"}
_UNIT_SUFFIXES |= {"cms": "m3/s", "cfs": "cfs"}
_BRACKETS = re.compile(
    r"(.*?)\s*[(\[]\s*(?:(?:en|in) )?([^()\[\]]+)[)\]]", re.DOTALL | re.IGNORECASE
)
_TENTHS = re.compile(r"(?:0[.,]1|1/10)\s*(?:de )?(?=\D)")


def fold(text: str) -> str:
    """Lower-case letters and digits only, without accents."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", text).lower())


def role_of(label: str) -> str | None:
    """What a column is for, when it is not a series: "date", "station", "lat" and so on."""
    bracketed = _BRACKETS.fullmatch(label)
    return _ROLE_OF.get(fold(bracketed[1] if bracketed else label))


def variable_of(label: str) -> str | None:
    known = find_variable(label)
    if known or not re.fullmatch(r"[\w .-]+", label):
        return known.name if known else None
    known = find_variable(fold(label).removesuffix("adjust"))
    return known.name if known else _VARIABLE_OF.get(fold(label).removesuffix("adjust"))


def split_units(label: str) -> tuple[str, str | None]:
    """A label and the units that it carries.

    >>> split_units("Valeur (en l/s)"), split_units("rain_mm"), split_units("Contes (Sclos)")
    (('Valeur', 'l/s'), ('rain', 'mm'), ('Contes (Sclos)', None))
    """
    bracketed = _BRACKETS.fullmatch(label)
    if bracketed and bracketed[1]:
        name, units = bracketed[1], bracketed[2].strip()
        # One letter in brackets after a station's name is more likely a country or a variant.
        if variable_of(name) or role_of(name) or (len(units) > 1 and variables_in(units)):
            return name, units
    suffixed = re.fullmatch(r"(.+?)[_ ](\w+)|(q)(ls|m3s)", label, re.IGNORECASE)
    if suffixed:
        name, suffix = suffixed[1] or suffixed[3], fold(suffixed[2] or suffixed[4])
        if variable_of(name) and suffix in _UNIT_SUFFIXES:
            return name, _UNIT_SUFFIXES[suffix]
    return label, None


def variable_in_title(title: str) -> str | None:
    """The variable that a file's or a sheet's name plainly gives, as in ``tmax_1950``."""
    words = [word for word in re.split(r"[\W_\d]+", title) if len(word) > 1]
    found = {variable_of(word) for word in words if word.lower() != "temp"} - {None}
    if found == {"tas"} and {"min", "max", "mini", "maxi"} & set(map(fold, words)):
        found = set()
    whole = variable_of(title) if title.lower() != "temp" else None  # or "temporary"
    return whole or (found.pop() if len(found) == 1 else None)


def site_in_title(title: str) -> str:
    """A file's name without its variable, so that ``Tn_Brest`` and ``Tx_Brest`` are one station."""
    words = re.split(r"(?<=[_ -])", title)
    rest = [word for word in words if not variable_of(word.strip("_ -"))]
    return "".join(rest).strip("_ -") or "site"


@lru_cache(maxsize=256)
def variables_in(units: str) -> tuple[str, ...]:
    """The variables that can be measured in these units."""
    return tuple(name for name in VARIABLES if _scale(units, name))


def convert(values: np.ndarray, units: str | None, variable: str | None, where: str) -> np.ndarray:
    """Values in the kit's units. Where the variable is not known, the units alone decide."""
    if not units or (variable and variable not in VARIABLES):
        return values
    scale = _scale(units, variable or next(iter(variables_in(units)), "pr"))
    if scale is None:
        raise InputError(
            f"{where} is in {units!r}, which the kit cannot convert to "
            f"{VARIABLES[variable].unit if variable else 'its units'}. If that is not its unit, "
            "give units=. Otherwise convert it, or leave it out with columns=."
        )
    factor, offset = scale
    divisor = round(1 / factor)
    # Dividing keeps 34 tenths at exactly 3.4, which multiplying by 0.1 does not.
    exact = abs(divisor * factor - 1) < 1e-9
    return (values / divisor if exact else values * factor) + offset


@lru_cache(maxsize=256)
def _scale(units: str, variable: str) -> tuple[float, float] | None:
    tenths = _TENTHS.match(units)
    bare = units[tenths.end() :] if tenths else units
    if re.fullmatch(r"mm ?/ ?(an|year|yr|mois|month|h|hr|hour|heure)", bare.lower()):
        bare = "mm"  # in a table, this is the total of the row's own period
    probe = xr.DataArray([0.0, 1e9], attrs={"units": bare.replace("º", "°")})
    try:
        zero, billion = to_kit_units(probe, VARIABLES[variable]).to_numpy().tolist()
    except InputError:
        return None
    return float(f"{(billion - zero) / 1e9:.14g}") / (10 if tenths else 1), zero
