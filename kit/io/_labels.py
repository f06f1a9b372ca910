"""What column labels and file names mean."""

import re
import unicodedata
from collections.abc import Callable, Sequence

from kit.core.errors import InputError
from kit.core.names import AXES, fold
from kit.core.units import Conversion, find_conversion, split_label, variables_in
from kit.core.variables import VARIABLES, find_variable

UNNAMED = "values"
GRID_PET = "pet at the nearest grid point"
FLOW_RATE, FLOW_TOTAL = "flow (mm/d)", "flow (mm)"  # as depths over the catchment
DEPTHS = {FLOW_RATE: "mm/d", FLOW_TOTAL: "mm"}
ORIGIN = "_origin"
CODES = ("_quality", "flow_status")  # how the names end of the codes that services give to values
_QUALITY_CODES = {
    "Météo-France": "0 protected, 1 validated, 2 doubtful, 9 filtered",
    "Météo-France, long homogenised series": "1 homogenised, 0 raw values that extend the series",
    "ECA&D": "0 valid, 1 suspect",
    "NOAA GHCN-Daily": "0 passed, 1 failed a check",
    "GRDC": "1 corrected, 99 not recommended by the provider",
    "HydroPortail": "12 doubtful, 16 not qualified, 20 good",
    "Hub'Eau": "12 doubtful, 16 not qualified, 20 good",
    "USGS": "0 approved, 1 estimated, 2 provisional; for peaks, 0 plain, 1 qualified, 7 historic",
    "CAMELS": "0 approved, 1 estimated",
}
_STATUS_CODES = "4 raw, 8 corrected, 12 pre-validated, 16 validated"  # of French flows
STATIONS_SHEET = "stations"
SUMMARY = re.compile(
    r"(grand|sous|sub)?(totals?|totaux|sum|somme|cumul|mean|average|moyennes?|moy|mediane?"
    r"|min|max|minimum|maximum|ecarttype|std|count|nombre)(general|e)?"
)
_ROLES = {
    "date": AXES["time"] + " aaaammjj aaaammjjhh aaaammjjhhmn aaaamm yyyymmdd yyyymmddhh yyyymm "
    "jjmmaaaa ddmmyyyy",
    "year": "year years yr yyyy annee annees an aaaa jahr ano anno anneehydro "
    "anneehydrologique wateryear hydrologicalyear",
    "month": "month mo mon mnth mois monat mes mese",
    "day": "day dy jour tag dia giorno",
    "doy": "doy dayofyear jourjulien julian quantieme",
    "hour": "hour heure hora hh hhmm",
    "minute": "minute",
    **{axis: AXES[axis] for axis in ("station", "code", "name", "lat", "lon", "alt", "x", "y")},
    "place": "lieudit",
    "area": AXES["area"] + " " + " ".join(f"{word}km2" for word in AXES["area"].split()),
    "variable": "variable parameter parametre parametro element elements elemento elementid "
    "elementcode elementname elementabbrv elementabbreviation describedby",
    "value": "value valeur valor obsvalue",
    "units": "unit units unite unites unitofmeasure unitofmeasurement uom unitname unitcode "
    "unitedemesure unidad unidades unidade",
}
_ROLE_OF = {word: role for role, words in _ROLES.items() for word in words.split()}
DATE_ROLES = ("date", "year", "month", "day", "doy", "hour", "minute")
PLACE_ROLES = ("name", "lat", "lon", "alt", "x", "y", "area")
_LETTERS = {"p": "pr", "t": "tas", "t°": "tas", "e": "pet"}  # variables only beside their units
_BRACKETS = re.compile(
    r"(.*?)\s*[(（\[]\s*(?:(?:en|in) )?([^()（）\[\]]+)[)）\]]", re.DOTALL | re.IGNORECASE
)


def role_of(label: str) -> str | None:
    """What a column is for, when it is not a series: "date", "station", "lat" and so on."""
    bracketed = _BRACKETS.fullmatch(label)
    role = _ROLE_OF.get(fold(bracketed[1] if bracketed else label))
    return None if role == "area" and bracketed and fold(bracketed[2]) != "km2" else role


def columns_by_role(
    labels: Sequence[str], role: Callable[[str], str | None] = role_of
) -> dict[str, int]:
    """The first column of each role."""
    return {x: at for at in reversed(range(len(labels))) if (x := role(labels[at]))}


def code_attrs(kind: str, source: str | None) -> dict[str, str]:
    """The attributes of a service's codes of "quality" or "status"."""
    meanings = _QUALITY_CODES.get(source or "") if kind == "quality" else _STATUS_CODES
    comment = f"{source}: {meanings}" if source and meanings else "as in the file"
    return {"long_name": f"{kind} code", "comment": f"{comment}; -1 none"}


def described_by(name: str) -> str:
    """The variable that a variable of codes describes. Any other name stays."""
    return name.rpartition("_")[0] if name.endswith(CODES) else name


def station_key(code: str) -> str:
    """What two spellings of one station share: all but case, accents and punctuation.

    >>> station_key("Saint-Malo."), station_key("St Malo"), station_key("1.10")
    ('stmalo', 'stmalo', '1.10')
    """
    letters = unicodedata.normalize("NFKD", code.casefold())
    letters = re.sub(r"(?<=[a-z])[\u0300-\u036f]+", "", letters)
    letters = re.sub(r"\bsaint(?=e?[\W_])", "st", letters)
    # Between digits, or before the first, a sign is part of the number.
    return re.sub(r"(?<=[^\W\d_])[\s.,_'’–-]+|[\s.,_'’–-]+(?![\d-])", "", letters)


def variable_of(label: str, units: str | None = None) -> str | None:
    letter = _LETTERS.get(label.lower())
    if letter and units and letter in variables_in(units) and not is_length(units):
        return letter
    known = find_variable(label)
    return known.name if known else None


def split_units(label: str) -> tuple[str, str | None]:
    """A label and the units that it carries.

    >>> split_units("Valeur (en l/s)"), split_units("rain_mm"), split_units("Contes (Sclos)")
    (('Valeur', 'l/s'), ('rain', 'mm'), ('Contes (Sclos)', None))
    """
    bracketed = _BRACKETS.fullmatch(label)
    if bracketed and bracketed[1]:
        name, units = bracketed[1], bracketed[2].strip()
        # After a station's name, (C) or (IN) is more likely a variant or a country.
        is_mark = len(units) == 1 or (units.isalpha() and units.isupper() and units != "MM")
        if variable_of(name) or role_of(name) or (not is_mark and variables_in(units)):
            return name, units
    for spaced in re.finditer(r"[_ ,]+(?:(?:en|in) )?", label, re.IGNORECASE):
        name, units = label[: spaced.start()], label[spaced.end() :]
        is_plain = re.search(r"[/°]|-1$", units) and variables_in(units)  # "Débit en l/s"
        if name and (is_plain or (units.lower() == "mm" and variable_of(name, "mm"))):
            return name, units
    if glued := re.fullmatch(r"(q|.+?(?=[_ ]))[_ ]?(l|m3)s", label, re.IGNORECASE):  # "Qls"
        return (glued[1], f"{glued[2]}/s") if variable_of(glued[1]) == "flow" else (label, None)
    name, units = split_label(label)
    return (name, units) if units and variable_of(name) else (label, None)


def is_length(units: str) -> bool:
    """Whether units that rain can have are as often those of a water level, snow or wind."""
    return "pr" in variables_in(units) and not re.search(r"(?i)mm|milli|kg|l/m|inch|[/ ]d", units)


def is_depth(units: str | None) -> bool:
    """Whether units are those of a depth of water, such as mm or mm/d."""
    return bool(units and "pr" in variables_in(units) and not is_length(units))


def units_in_title(title: str) -> str | None:
    """Units other than the kit's, if a line of text names them and no others.

    >>> units_in_title("Débits en l/s"), units_in_title("Pluie (1/10 mm)"), units_in_title("m3/s")
    ('l/s', '0.1 mm', None)
    """
    lower = unicodedata.normalize("NFKC", title).lower()
    tenth = r"(?:\b0[.,]1|\b1/10|dixièmes?|tenths?) ?(?:de |of )?"
    patterns = {
        "l/s": r"\bl/s\b(?!/)",
        "cfs": r"\bcfs\b",
        "ML/d": r"\bml/d(ay)?\b",
        "0.1 mm": tenth + r"mm\b",
        "0.1 °C": tenth + "(?:°|degr)",
        None: r"\bm3/s\b",
    }
    found = [units for units, pattern in patterns.items() if re.search(pattern, lower)]
    # "Above 0.1 mm" and "resolution 0.1 °C" state no unit.
    is_amount = re.search(r"(?<!\ben )(?<!\bin )(?<![(\[])\b0[.,]1\b", lower)
    return found[0] if len(found) == 1 and not is_amount else None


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


def conversion_to(variable: str, units: str | None, where: str) -> Conversion:
    """To the kit's units. Where the variable is not known, the units alone decide."""
    if not units or variable not in (UNNAMED, *VARIABLES):
        return Conversion()
    # In a table, mm/h is the total of the row's own hour.
    bare = re.sub(r"(?i)(?<=mm) ?/ ?(h|hr|hour|heure)$", "", units)
    known = VARIABLES.get(variable) or VARIABLES[next(iter(variables_in(bare)), "pr")]
    if (conversion := find_conversion(bare, known)) is None:
        raise InputError(
            f"{where} is in {units!r}, which the kit cannot convert. If that is not its unit, give "
            "units=. Otherwise convert it, or leave it out with columns=."
        )
    return conversion
