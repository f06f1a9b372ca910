"""The layouts of the text files that data services hand out."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from kit.core.errors import InputError, listing, warn
from kit.core.names import fold
from kit.core.variables import canonical_name
from kit.core.wording import Message
from kit.io._dates import looks_like_date
from kit.io._header import Header
from kit.io._labels import DATE_ROLES, GRID_PET, columns_by_role, role_of, split_units, variable_of
from kit.io._layouts import Layout, Series, general_layout
from kit.io._numbers import is_number, to_number
from kit.io._options import Options
from kit.io._restated import GHCN_CODE, GHCN_UNITS
from kit.io._sheets import Sheet, is_remark

_VARIABLES = {"TN": "tasmin", "TX": "tasmax", "TM": "tas", "T": "tas", "RR": "pr", "RR1": "pr"}
_VARIABLES |= {"ETPMON": "pet", "ETP": "pet", "ETPGRILLE": GRID_PET}
_SIM2_VARIABLES = {"TINF_H": "tasmin", "TSUP_H": "tasmax", "T": "tas", "ETP": "pet"}
_SIM2_VARIABLES |= {"PRETOTM": "pr", "PRETOT": "pr"}
_SIM2_UNITS = {"FF": "m/s", "Q": "g/kg", "HU": "%", "SSI": "J/cm2", "DLI": "J/cm2"}
_SIM2_UNITS |= dict.fromkeys(("PRELIQ", "PRENEI", "EVAP", "PE", "DRAINC", "RUNC"), "mm")
_ERA5_UNITS = {"tp": "m", "pev": "m", "u10": "m/s", "v10": "m/s", "ssrd": "J/m2", "strd": "J/m2"}
_ERA5_UNITS |= dict.fromkeys(("t2m", "mx2t", "mn2t", "d2m", "skt"), "K")
_CLIMSOFT_ELEMENTS = {"2": "tasmax", "3": "tasmin", "4": "tas", "5": "pr"}
# What the lines above a table say of its station.
_HOMOGENISED_SITE = {
    "code": r"NUM_POSTE *= *(\d+)",
    "variable": r"(?:HOMOG[EÉ]N[EÉ]IS[EÉ]ES d(?:e |')|NUM_SERIE *= *M)([A-Z]{2})",
    "name": r"NOM_USUEL *= *(.*)",
}
_DRIAS_SITE = {"code": r"Num[eé]ro *= *(\d+)", "x": r"# *E *= *(\d+) m", "y": r"# *N *= *(\d+) m"}
_ECAD_SITE = {"name": r"series.* of station (.*?)\s*\(STAID", "code": r"STAID: *(\d+)\)"}
_GRDC_SITE = {"code": r"GRDC-No\.?: *(\d+)", "river": r"# *River:(.*)", "name": r"# *Station:(.*)"}
_PLACE = {
    "lat": r"Latitude[^:=\n]*[:=] *([-+]?\d\S*)",
    "lon": r"Longitude[^:=\n]*[:=] *([-+]?\d\S*)",
    "alt": r"Altitude[^:=\n]*[:=] *([-+]?\d\S*)",
    "area": r"Catchment area[^:\n]*: *(\S+)",
}
_LAMBERT = r"(l|lamb(ert)?)?(93|2|ii)?(e|etendu)?"
_DRIAS_ROLES = {
    "station": r"(id|num(ero)?|no?)?(du|de)?(point|maille)(id|drias|safran)?|numero|id",
    "x": rf"{_LAMBERT}(x|e|est)|(x|e|est){_LAMBERT}",
    "y": rf"{_LAMBERT}(y|n|nord)|(y|n|nord){_LAMBERT}",
}


def layout_of(sheet: Sheet, header: Header, options: Options) -> Layout:
    """The layout of a known service, or else that of a user's own table."""
    preamble = sheet.text_above(header.first_line)
    for recognise in () if sheet.source else _SERVICES:
        if layout := recognise(sheet, header, preamble):
            layout.roles = header.place_columns() | layout.roles
            if not (layout.point or layout.site or "station" in layout.roles):
                layout.point = layout.coordinate_pair
            return _as_asked(layout, options)
    _refuse_ghcn_without_units(sheet, header, options)
    if element := _climsoft_elements(header):
        options = replace(options, columns={element: "variable", **options.columns})
    layout = general_layout(sheet, header, options)
    layout.elements = _CLIMSOFT_ELEMENTS if element else {}
    if header.find("total_precipitation_sum") is not None:  # Caravan, whose flows are depths
        for column in layout.series:
            column.units = "mm/d" if fold(column.label) == "streamflow" else column.units
    return layout


def _as_asked(layout: Layout, options: Options) -> Layout:
    """A service's layout, changed as columns= asks. Series without a variable come only so."""
    series = layout.series
    for at, label in enumerate(layout.header.labels):
        if (meaning := options.meaning_of(label)) is not None and not options.role_of(label):
            old = next((x for x in series if x.at == at), _column(layout.header, at, None))
            new = replace(old, variable=canonical_name(meaning))
            series = [*(x for x in series if x is not old and x.variable != new.variable), new]
    return replace(layout, series=[x for x in series if x.variable])


def _column(header: Header, at: int, variable: str | None, units: str | None = None) -> Series:
    """With its quality code, if the table has one such as QRR or Q_RR."""
    label = header.labels[at]
    return Series(at, label, variable, None, units, {"quality": header.find(f"Q{label}")})


def _stated(text: str, patterns: Mapping[str, str]) -> dict[str, str]:
    """The first group of each pattern that the lines above a table match."""
    matches = {key: re.search(x, text, re.IGNORECASE) for key, x in patterns.items()}
    return {key: match[1].strip() for key, match in matches.items() if match}


def _refuse_ghcn_without_units(sheet: Sheet, header: Header, options: Options) -> None:
    """NOAA's CSV exports share their labels, in tenths, in metric or in US units."""
    is_ghcn = any(re.fullmatch(GHCN_CODE, row[0]) for row in header.sample[:1])
    tenths = {canonical_name(k): x for k, x in GHCN_UNITS.items() if k in header.labels}
    if is_ghcn and not all(map(options.units_of, tenths)):
        raise InputError(
            f"{sheet.name} is a GHCN export, which does not state its units. Give units={tenths}, "
            'or "°C" and "mm", or "°F" and "in", as you ordered it. The .dly file needs none.'
        )


def _climsoft_elements(header: Header) -> str | None:
    """The label of the column in which an export of Climsoft numbers its elements."""
    at = header.find("describedBy", "element_id", "element_code")
    if at is None and None not in map(header.find, ("StationID", "Station_Name")):
        at = header.find("Code")
    if at is None or "value" not in columns_by_role(header.labels):
        return None
    return header.labels[at] if all(map(is_number, header.cells(at))) else None


def meteo_france(sheet: Sheet, header: Header, preamble: str) -> Layout | None:
    """The open files, which name the station, and the climatology API, which does not."""
    if (station := header.find("NUM_POSTE", "POSTE")) is None:
        return None
    labels = {at: x for at, x in enumerate(header.labels) if x and not role_of(x)}
    series = [_column(header, at, _VARIABLES.get(x.upper())) for at, x in labels.items()]
    if header.find("NOM_USUEL") is None or header.find("NUM_POSTE") is None:
        if all(x.codes["quality"] is None for x in series if x.variable):
            return None
        # An order from the API is small, and holds what the user asked for: all of it is kept.
        codes = {x.codes["quality"] for x in series}
        for column in (x for x in series if x.at not in codes):
            column.variable = column.variable or variable_of(column.label) or column.label
    return Layout(header, series, "Météo-France", {"station": station}, code_digits=8)


def homogenised_series(sheet: Sheet, header: Header, preamble: str) -> Layout | None:
    site, at = _stated(preamble, _HOMOGENISED_SITE | _PLACE), header.find("VALEUR")
    if at is None or not site.keys() >= {"code", "variable"}:
        return None
    site["code"], name = site["code"].zfill(8), site["variable"].upper()
    codes = {"quality": header.find("Q_HOM")}
    series = Series(at, header.labels[at], _VARIABLES.get(name, name), codes=codes)
    return Layout(header, [series], "Météo-France, long homogenised series", site=site)


def sim2(sheet: Sheet, header: Header, preamble: str) -> Layout | None:
    """Older headers end each name in _Q, or in _MENS for months. Q is the air's humidity."""
    names = (re.sub(r"_(Q|MENS|DECAD)$", "", x.upper().replace(" ", "_")) for x in header.labels)
    at = {name: position for position, name in enumerate(names)}
    has_cells, has_rain = at.keys() >= {"LAMBX", "LAMBY"}, at.keys() >= {"PRELIQ", "PRENEI"}
    has_values = at.keys() & {*_SIM2_VARIABLES, *_SIM2_UNITS}
    if not ((has_cells or has_rain) and has_values and "DATE" in at):
        return None
    series = [_column(header, at[x], _SIM2_VARIABLES.get(x), _SIM2_UNITS.get(x)) for x in at]
    if "PRELIQ" in at and not at.keys() & {"PRETOTM", "PRETOT"}:
        if has_rain:
            rain = _column(header, at["PRELIQ"], "pr")
            series.append(replace(rain, others=(at["PRENEI"],), combine=_sum))
        else:
            warn(Message("io.no_snow", file=sheet.name))
    layout = Layout(header, series, "Météo-France, SAFRAN-ISBA", is_french=has_cells)
    if has_cells:
        layout.roles, layout.point = {"x": at["LAMBX"], "y": at["LAMBY"]}, ("x", "y")
    elif (station := header.find("station", "cell", "maille", "id")) is not None:
        layout.roles = {"station": station}
    return layout


def _sum(liquid: np.ndarray, snow: np.ndarray) -> np.ndarray:
    return (liquid + snow).round(6)


def drias_header(sheet: Sheet) -> Header | None:
    """The comments name the columns. A row of names under them is the user's own."""
    start = next((k for k, (_, row) in enumerate(sheet.head) if _is_data(row)), 0)
    line, sample = sheet.head[start][0], [row for _, row in sheet.head[start:]]
    comments = sheet.text_above(line)
    if not (names := _drias_names(comments).values()):
        return None
    announced = re.findall(r"(?i)Format de la ligne *:[^\n\w]*\n?\W*(.*)", comments)
    labels = re.findall(r"\w+", "".join(announced[:1])) or ["Date", *names]
    width = max(at + 1 for row in sample for at, cell in enumerate(row) if cell)
    if width == len(labels) + 2 and "Date" in labels:  # the separator cuts the date in three
        form = "".join(re.findall(r"sous la forme *'(.*)'", comments)[:1])
        parts, at = {"AAAA": "Annee", "MM": "Mois", "JJ": "Jour"}, labels.index("Date")
        labels[at : at + 1] = map(parts.get, re.findall("AAAA|MM|JJ", form))
    dates = {role: at for role, at in columns_by_role(labels).items() if role in DATE_ROLES}
    if width != len(labels) or not set(names) <= set(labels) or not dates:
        raise sheet.error(
            line,
            f"the rows have {width} cells, but the DRIAS comments announce {' '.join(labels)}. "
            "Export the file again, or replace the comments by a row of column names.",
        )
    return Header(labels + [""] * (len(sample[0]) - width), line, dates, sample)


def drias(sheet: Sheet, header: Header, comments: str) -> Layout | None:
    if not (names := _drias_names(comments)):
        return None
    # An export that was converted states the unit of origin too, which must not be taken.
    units = _numbered("Unit[eé]", comments) | _numbered("Unit[eé] restitu[eé]e", comments)
    series: list[Series] = []
    for number, name in names.items():
        variable = "pet" if name.lower().startswith("evspsblpot") else variable_of(name)
        if variable is None or any(column.variable == variable for column in series):
            variable = name
        own = _stated(comments, {number: rf"- *{re.escape(name)} *:.*\[(.*)\]"}) | units
        if number not in own:
            problem = f"the DRIAS comments give no unit for {name}. Export the file again."
            raise sheet.error(header.first_line, problem)
        series.append(Series(header.labels.index(name), name, variable, units=own[number]))
    layout = Layout(header, series, "DRIAS, Météo-France", is_french=True, attrs=_run(comments))
    layout.roles = columns_by_role(header.labels, _drias_role)
    layout.gaps = list(_numbered("Valeur du param[eè]tre manquant", comments).values())
    if "code" in (site := _stated(comments, _DRIAS_SITE | _PLACE)):
        layout.site = site
    return layout


def _is_data(row: list[str]) -> bool:
    return not is_remark(row[0]) and sum(is_number(x) or looks_like_date(x) for x in row) > 1


def _drias_names(comments: str) -> dict[str, str]:
    return _numbered("Mn[eé]monique", comments) if "drias" in comments.lower() else {}


def _numbered(title: str, comments: str) -> dict[str, str]:
    """What lines such as "Unite 2 : K" say, by parameter."""
    found = re.findall(rf"# *{title} *(\d*) *: *(.*)", comments, re.IGNORECASE)
    return {number or str(at): text.strip() for at, (number, text) in enumerate(found, start=1)}


def _drias_role(label: str) -> str | None:
    role = next((k for k, form in _DRIAS_ROLES.items() if re.fullmatch(form, fold(label))), None)
    return role or ("station" if role_of(label) == "station" else None)


def _run(comments: str) -> dict[str, str]:
    """The model as GCM_RCM, and the scenario, as CORDEX spells them."""
    patterns = {"model": r"# *Mod[eè]le *: *(.*)", "scenario": r"# *Sc[eé]nario *: *(.*)"}
    run = _stated(comments, patterns)
    if pair := re.fullmatch(r"(\S+) [-/] (\S+) *\((RCM|GCM).*", run.get("model", "")):
        run["model"] = f"{pair[2]}_{pair[1]}" if pair[3] == "RCM" else f"{pair[1]}_{pair[2]}"
    scenario = fold(run.get("scenario", ""))
    if future := re.search(r"(rcp|ssp)\d+", scenario):
        run["scenario"] = future[0]
    elif re.search("reference|histori", scenario):
        run["scenario"] = "historical"
    return run


def ecad(sheet: Sheet, header: Header, preamble: str) -> Layout | None:
    station = header.find("STAID", "SOUID")
    is_coded = any(label.upper().startswith("Q_") for label in header.labels)
    if station is None or not (is_coded or header.find("SOUID") is not None):
        return None
    series = []
    for at, label in enumerate(header.labels):
        if label and header.find(f"Q_{label}") is not None:
            units = _stated(preamble, {label: rf"\b{re.escape(label)} *:.* in (.+)"}).get(label)
            if variable := variable_of(label):
                units = "0.1 mm" if variable == "pr" else "0.1 °C"
            # ECA&D writes whole tenths, so decimals mean that someone has converted them.
            is_converted = any(re.search(r"[.,]\d*[1-9]", cell) for cell in header.cells(at))
            series.append(_column(header, at, variable or label, None if is_converted else units))
    site = _stated(preamble, _ECAD_SITE)
    roles = {} if header.find("STAID") is None and "code" in site else {"station": station}
    return Layout(header, series, "ECA&D", roles, site)


def era5_series(sheet: Sheet, header: Header, preamble: str) -> Layout | None:
    """Hourly values in the units of the NetCDF files, which this CSV does not state."""
    at, highest = {fold(label): k for k, label in enumerate(header.labels)}, {}
    for name in at.keys() & _ERA5_UNITS.keys():
        numbers = (abs(to_number(x)) for x in header.cells(at[name]) if is_number(x))
        highest[name], units = max(numbers, default=np.nan), _ERA5_UNITS[name]
        if (units == "K" and highest[name] < 150) or (units == "m" and highest[name] > 0.5):
            return None  # someone has converted them
    is_era5 = "validtime" in at or ("tp" in at and 150 < highest.get("t2m", 0) < 350)
    has_stations = columns_by_role(header.labels).keys() & {"station", "code", "name"}
    if not (highest and is_era5) or has_stations or "units" in header.described:
        return None
    taken, series = {*header.dates.values(), *header.place_columns().values()}, []
    for name in (x for x in at if at[x] not in taken and x not in ("", "number", "expver")):
        label, sign = header.labels[at[name]], np.negative if name == "pev" else None
        column = _column(header, at[name], variable_of(label) or label, _ERA5_UNITS.get(name))
        series.append(replace(column, combine=sign))
    return Layout(header, series, "ERA5")


def grdc(sheet: Sheet, header: Header, preamble: str) -> Layout | None:
    site = _stated(preamble, _GRDC_SITE | _PLACE)
    at, original = header.find("Value", "Calculated", "Original"), header.find("Original")
    if "code" not in site or at is None:
        return None
    site["name"] = ", ".join(filter(None, (site.get("river"), site.get("name"))))
    flow = Series(at, header.labels[at], "flow")
    if original is not None and original != at:
        # In monthly files, the flag is the share of days that went into the mean.
        flags = None if "monthly" in preamble.lower() else header.find("Flag")
        others = (original,) if flags is None else (original, flags)
        flow = replace(flow, others=others, combine=_corrected, codes={"quality": flags})
    if "hour" in header.dates and set(header.cells(header.dates["hour"])) <= {"--:--"}:
        del header.dates["hour"]
    return Layout(header, [flow], "GRDC", site=site)


def _corrected(calculated: np.ndarray, original: np.ndarray, flag: ArrayLike = 0) -> np.ndarray:
    """Older files fill in Calculated only where GRDC has changed or added a value.

    A gap there with the flag 1, "corrected", is a value that it struck out.
    """
    return np.where(np.isnan(calculated) & (flag != 1), original, calculated)


def hydroportail(sheet: Sheet, header: Header, preamble: str) -> Layout | None:
    codes = {"quality": header.find("Qualification"), "status": header.find("Statut")}
    if None in codes.values() or (at := columns_by_role(header.labels).get("value")) is None:
        return None
    units = split_units(header.labels[at])[1]
    series = Series(at, header.labels[at], "flow", None, units, codes)
    if units in ("m", "cm", "mm"):
        series.variable, codes["status"] = f"level ({units})", None
    code = re.search(r"(?<![A-Z0-9])[A-Z0-9]\d{3}[A-Z0-9]\d{3}(\d\d)?(?=_|$)", sheet.titles[-1])
    return Layout(header, [series], "HydroPortail", site={"code": code[0]} if code else {})


def hubeau(sheet: Sheet, header: Header, preamble: str) -> Layout | None:
    if (at := header.find("resultat_obs_elab", "resultat_obs")) is None:
        return None
    keys = {"station": header.find("code_station", "code_site"), "site": header.find("code_site")}
    codes = {
        "quality": header.find("code_qualification", "code_qualification_obs"),
        "status": header.find("code_statut", "statut_serie"),
    }
    layout = Layout(header, [Series(at, header.labels[at], "flow", None, "l/s", codes)], "Hub'Eau")
    layout.roles = {role: key for role, key in keys.items() if key is not None}
    if (kind := header.find("grandeur_hydro_elab", "grandeur_hydro")) is not None:
        layout.only = kind, _kind_of_flow(sheet, header, kind)
    return layout


def _kind_of_flow(sheet: Sheet, header: Header, at: int) -> str:
    """Hub'Eau puts levels and several statistics of flow in one column. Daily means come first."""
    frames = sheet.frames(header.first_line, len(header.labels), {at: "text"})
    texts = {text.strip() for frame in frames for text in frame[at].unique()}
    kinds = {fold(text): text for text in sorted(texts - {"", header.labels[at]})}
    flows = [x for x in kinds if x in ("qmj", "qmnj")] or [x for x in kinds if x.startswith("q")]
    if len(flows) != 1:
        problem = f"the file holds {listing(kinds.values())}, and no daily flow."
        raise sheet.error(header.first_line, f"{problem} Ask for grandeur_hydro_elab=QmnJ.")
    if others := [text for kind, text in kinds.items() if kind not in flows]:
        warn(Message("io.other_series", file=sheet.name, kept=kinds[flows[0]], others=others))
    return flows[0]


def camels_weather(sheet: Sheet, header: Header, preamble: str) -> Layout | None:
    """The lines above the header give the catchment's latitude, altitude and area in m²."""
    daylight, sun, above = header.find("dayl(s)"), header.find("srad(W/m2)"), preamble.split()[:3]
    if daylight is None or sun is None or sum(map(is_number, above)) < 3:
        return None
    series = [Series(sun, "srad", "radiation", None, "MJ/m2/d", {}, (daylight,), _megajoules)]
    for at in sorted(set(range(daylight + 1, len(header.labels))) - {sun}):
        name, units = split_units(label := header.labels[at])
        series.append(Series(at, label, variable_of(name) or label, units=units))
    code, area = sheet.titles[-1].partition("_")[0], f"{to_number(above[2]) / 1e6:.10g}"
    site = {"code": code, "lat": above[0], "alt": above[1], "area": area}
    return Layout(header, series, "CAMELS", site=site)


def _megajoules(watts: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """CAMELS averages its radiation over the hours of daylight alone."""
    return (watts * seconds / 1e6).round(3)


_OF_WEATHER = (meteo_france, homogenised_series, sim2, drias, ecad, era5_series, camels_weather)
_SERVICES = (*_OF_WEATHER, grdc, hydroportail, hubeau)
