"""The layouts of the text files that data services hand out."""

import re
from dataclasses import replace
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from kit.core.errors import listing, warn
from kit.core.names import fold
from kit.core.wording import Message
from kit.io._american import refuse_ghcn_without_units
from kit.io._archives import rclimdex_header
from kit.io._dates import looks_like_date
from kit.io._header import Header, find_header
from kit.io._labels import (
    DATE_ROLES,
    GRID_PET,
    PLACE_ROLES,
    role_of,
    split_units,
    stated,
    variable_of,
)
from kit.io._layouts import Layout, Series, general_layout, with_choices
from kit.io._numbers import is_number, to_number
from kit.io._options import Options
from kit.io._places import lists_stations
from kit.io._sheets import Sheet, is_remark

_VARIABLES = {"TN": "tasmin", "TX": "tasmax", "TM": "tas", "T": "tas", "RR": "pr", "RR1": "pr"}
_VARIABLES |= {"ETPMON": "pet", "ETP": "pet", "ETPGRILLE": GRID_PET}
_SIM2_VARIABLES = {"TINF_H": "tasmin", "TSUP_H": "tasmax", "T": "tas", "ETP": "pet"}
_SIM2_UNITS = {"FF": "m/s", "Q": "g/kg", "HU": "%", "SSI": "J/cm2", "DLI": "J/cm2"}
_SIM2_UNITS |= dict.fromkeys(("PRELIQ", "PRENEI", "EVAP", "PE", "DRAINC", "RUNC"), "mm")
_ERA5_UNITS = {"tp": "m", "pev": "m", "u10": "m/s", "v10": "m/s", "ssrd": "J/m2", "strd": "J/m2"}
_ERA5_UNITS |= dict.fromkeys(("t2m", "mx2t", "mn2t", "d2m", "skt"), "K")
_CLIMSOFT_ELEMENTS = {"2": "tasmax", "3": "tasmin", "4": "tas", "5": "pr"}
_SANDRE_CODES = {
    "quality": "12 doubtful, 16 not qualified, 20 good",
    "status": "4 raw, 8 corrected, 12 pre-validated, 16 validated",
}
_POINT = re.compile(r"(id|num(ero)?|no?)?(du|de)?(point|maille)(id|drias|safran)?|numero|id")
_LAMBERT = r"(l|lamb(ert)?)?(93|2|ii)?(e|etendu)?"
_AXES = {
    "x": re.compile(rf"{_LAMBERT}(x|e|est)|(x|e|est){_LAMBERT}"),
    "y": re.compile(rf"{_LAMBERT}(y|n|nord)|(y|n|nord){_LAMBERT}"),
}


def series_header(sheet: Sheet, options: Options) -> Header | None:
    """The header of a table of dates or years, or None if the sheet holds no series."""
    if header := drias_header(sheet):
        return header
    return (
        None
        if lists_stations(sheet, options)
        else find_header(sheet, options) or rclimdex_header(sheet)
    )


def layout_of(sheet: Sheet, header: Header, options: Options) -> Layout:
    """The layout of a known service, or else that of a user's own table."""
    preamble = sheet.text_above(header.first_line)
    if sheet.source:
        layout = general_layout(sheet, header, options)
        return replace(layout, source=sheet.source, meanings=sheet.meanings)
    for recognise in _SERVICES:
        if layout := recognise(sheet, header, preamble):
            return with_choices(layout, options)
    refuse_ghcn_without_units(sheet, header, options)
    if element := _climsoft_elements(header):
        options = replace(options, columns={element: "variable", **options.columns})
        return replace(general_layout(sheet, header, options), elements=_CLIMSOFT_ELEMENTS)
    layout = general_layout(sheet, header, options)
    if header.find("total_precipitation_sum") is not None:  # Caravan, whose flows are depths
        for column in layout.series:
            column.units = "mm/d" if fold(column.label) == "streamflow" else column.units
    return layout


def _climsoft_elements(header: Header) -> str | None:
    """The label of the column in which an export of Climsoft numbers its elements."""
    at = header.find("describedBy", "element_id", "element_code")
    if at is None and None not in map(header.find, ("StationID", "Station_Name")):
        at = header.find("Code")
    has_values = any(role_of(label) == "value" for label in header.labels)
    is_numbered = at is not None and all(map(str.isdecimal, header.cells(at)))
    return header.labels[at] if at is not None and has_values and is_numbered else None


def meteo_france(sheet: Sheet, header: Header, preamble: str) -> Layout | None:
    """The open files, which name the station, and the climatology API, which does not."""
    station = header.find("NUM_POSTE", "POSTE")
    series = [
        Series(at, label, variable, codes={"quality": header.find(f"Q{label}")})
        for label, variable in _VARIABLES.items()
        if (at := header.find(label)) is not None
    ]
    if station is None:
        return None
    roles = {"station": station} | header.place_columns()
    if header.find("NOM_USUEL") is None or header.find("NUM_POSTE") is None:
        # An order from the API is small, and holds what the user asked for: all of it is kept.
        others = {at: header.find(f"Q{x}") for at, x in enumerate(header.labels) if not role_of(x)}
        codes = set(others.values()) - {None}
        if all(column.codes["quality"] is None for column in series):
            return None
        for at in sorted(others.keys() - codes - {column.at for column in series}):
            if label := header.labels[at]:
                series.append(
                    Series(at, label, variable_of(label) or label, codes={"quality": others[at]})
                )
    return Layout(
        header,
        series,
        roles,
        source="Météo-France",
        meanings={"quality": "0 protected, 1 validated, 2 doubtful, 9 filtered"},
        code_digits=8,
    )


def homogenised_series(sheet: Sheet, header: Header, preamble: str) -> Layout | None:
    place = stated(
        preamble,
        code=r"NUM_POSTE *= *(\d+)",
        variable=r"(?:HOMOG[EÉ]N[EÉ]IS[EÉ]ES d(?:e |')|NUM_SERIE *= *M)([A-Z]{2})",
        name=r"NOM_USUEL *= *(.*)",
        lat=r"LATITUDE.*= *(\S+)",
        lon=r"LONGITUDE.*= *(\S+)",
        alt=r"ALTITUDE.*= *(\S+)",
    )
    at = header.find("VALEUR")
    if at is None or not place.keys() >= {"code", "variable"}:
        return None
    code, label = place.pop("code").zfill(8), place.pop("variable").upper()
    return Layout(
        header,
        [
            Series(
                at,
                header.labels[at],
                _VARIABLES.get(label, label),
                codes={"quality": header.find("Q_HOM")},
            )
        ],
        places={code: place},
        site=code,
        source="Météo-France, long homogenised series",
        meanings={"quality": "1 homogenised, 0 raw values that extend the series"},
    )


def sim2(sheet: Sheet, header: Header, preamble: str) -> Layout | None:
    """Older headers end each name in _Q, or in _MENS for months. Q is the air's humidity."""
    names = [
        re.sub(r"_(Q|MENS|DECAD)$", "", label.upper().replace(" ", "_")) for label in header.labels
    ]
    at = {name: position for position, name in enumerate(names)}
    has_cells = at.keys() >= {"LAMBX", "LAMBY"}
    if not (has_cells or at.keys() >= {"PRELIQ", "PRENEI"}) or "DATE" not in at:
        return None
    columns = {
        name: Series(k, header.labels[k], _SIM2_VARIABLES.get(name), units=_SIM2_UNITS.get(name))
        for name, k in at.items()
    }
    series = [column for column in columns.values() if column.variable]
    total = next((name for name in ("PRETOTM", "PRETOT") if name in at), None)
    if total:
        series.append(replace(columns[total], variable="pr"))
    elif at.keys() >= {"PRELIQ", "PRENEI"}:
        rain = replace(columns["PRELIQ"], variable="pr", units=None)
        series.append(replace(rain, others=(at["PRENEI"],), combine=_sum))
    elif "PRELIQ" in at:
        warn(Message("io.no_snow", file=sheet.name))
    if not (series or at.keys() & _SIM2_UNITS.keys()):
        return None
    layout = Layout(header, series, source="Météo-France, SAFRAN-ISBA")
    layout.on_request = list(columns.values())
    layout.roles = header.place_columns()
    if has_cells:
        layout.roles |= {"x": at["LAMBX"], "y": at["LAMBY"]}
        layout.point, layout.in_lambert = ("x", "y"), True
    elif (station := header.find("station", "cell", "maille", "id")) is not None:
        layout.roles["station"] = station
    else:
        layout.point = layout.coordinate_pair
    return layout


def _sum(liquid: np.ndarray, snow: np.ndarray) -> np.ndarray:
    return (liquid + snow).round(6)


def drias_header(sheet: Sheet) -> Header | None:
    """A row of names under the comments is the user's own, and is passed over."""
    start = next((k for k, (_, row) in enumerate(sheet.head) if _is_data(row)), None)
    comments = sheet.text_above(sheet.head[start][0]) if start else ""
    names = list(_numbered("Mn[eé]monique", comments).values())
    if start is None or not names or "drias" not in comments.lower():
        return None
    line, sample = sheet.head[start][0], [row for _, row in sheet.head[start:]]
    announced = stated(comments, line=r"Format de la ligne *:[^\n\w]*\n?\W*(.*)").get("line", "")
    labels = re.findall(r"\w+", announced) or ["Date", *names]
    width = max(at + 1 for row in sample for at, cell in enumerate(row) if cell)
    if width == len(labels) + 2 and "Date" in labels and (parts := _date_parts(comments)):
        labels[labels.index("Date") : labels.index("Date") + 1] = parts
    dates = {role: at for at, x in enumerate(labels) if (role := role_of(x)) in DATE_ROLES and role}
    if width != len(labels) or not set(names) <= set(labels) or not dates:
        raise sheet.error(
            line,
            f"the rows have {width} cells, but the DRIAS comments announce {' '.join(labels)}. "
            "Export the file again, or replace the comments by a row of column names.",
        )
    return Header(labels + [""] * (len(sample[0]) - width), line, dates, sample)


def drias(sheet: Sheet, header: Header, comments: str) -> Layout | None:
    names = _numbered("Mn[eé]monique", comments)
    if not names or "drias" not in comments.lower():
        return None
    series: list[Series] = []
    for number, name in names.items():
        variable = "pet" if name.lower().startswith("evspsblpot") else variable_of(name)
        if variable is None or any(column.variable == variable for column in series):
            variable = name
        units = _units(number, name, comments)
        if units is None:
            problem = f"the DRIAS comments give no unit for {name}. Export the file again."
            raise sheet.error(header.first_line, problem)
        series.append(Series(header.labels.index(name), name, variable, units=units))
    gaps = _numbered("Valeur du param[eè]tre manquant", comments).values()
    layout = Layout(
        header,
        series,
        _roles(header, comments, series),
        source="DRIAS, Météo-France",
        attrs=_run(comments),
        gaps=list(gaps),
        dayfirst=True,
        in_lambert=True,
    )
    place = stated(
        comments,
        code=r"Num[eé]ro *= *(\d+)",
        lat=r"Latitude *= *(\S+)",
        lon=r"Longitude *= *(\S+)",
        alt=r"altitude *= *(\S+)",
        x=r"# *E *= *(\d+) m",
        y=r"# *N *= *(\d+) m",
    )
    if "station" in layout.roles:
        return layout
    if "code" in place:
        layout.site = place.pop("code")
        layout.places = {layout.site: place}
    else:
        layout.point = layout.coordinate_pair
    return layout


def _is_data(row: list[str]) -> bool:
    return not is_remark(row[0]) and sum(is_number(x) or looks_like_date(x) for x in row) > 1


def _numbered(title: str, comments: str) -> dict[str, str]:
    """What lines such as "Unite 2 : K" say, by parameter."""
    found = re.findall(rf"# *{title} *(\d*) *: *(.*)", comments, re.IGNORECASE)
    return {number or str(at): text.strip() for at, (number, text) in enumerate(found, start=1)}


def _units(number: str, name: str, comments: str) -> str | None:
    """An export that was converted states the unit of origin too, which must not be taken."""
    described = stated(comments, units=rf"- *{re.escape(name)} *:.*\[(.*)\]").get("units")
    delivered = _numbered("Unit[eé]", comments) | _numbered("Unit[eé] restitu[eé]e", comments)
    return delivered.get(number, described)


def _date_parts(comments: str) -> list[str]:
    """The columns of a date that the separator cuts in three."""
    form = stated(comments, form=r"sous la forme *'(.*)'").get("form", "")
    parts = {"AAAA": "Annee", "MM": "Mois", "JJ": "Jour"}
    return [parts[part] for part in re.findall("AAAA|MM|JJ", form)]


def _roles(header: Header, comments: str, series: list[Series]) -> dict[str, int]:
    taken = {*header.dates.values(), *(column.at for column in series)}
    roles, unknown = {}, []
    for at, label in enumerate(header.labels):
        if at in taken or not label:
            continue
        axis = next((axis for axis, form in _AXES.items() if form.fullmatch(fold(label))), None)
        role = "station" if _POINT.fullmatch(fold(label)) else axis or role_of(label)
        if role in ("station", *PLACE_ROLES):
            roles[role] = at
        elif re.search(rf"-.*\b{label}\b.*:.*Lambert", comments, re.IGNORECASE):
            unknown.append(at)
    return dict(zip("xy", islice(unknown, 2), strict=False)) | roles


def _run(comments: str) -> dict[str, str]:
    """The model as GCM_RCM, and the scenario, as CORDEX spells them."""
    run = stated(comments, model=r"# *Mod[eè]le *: *(.*)", scenario=r"# *Sc[eé]nario *: *(.*)")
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
    coded = any(label.upper().startswith("Q_") for label in header.labels)
    if station is None or not (coded or header.find("SOUID") is not None):
        return None
    series = []
    for at, label in enumerate(header.labels):
        if (quality_at := header.find(f"Q_{label}")) is not None and label:
            variable = variable_of(label)
            units = stated(preamble, it=rf"\b{re.escape(label)} *:.* in (.+)").get("it")
            if variable:
                units = f"0.1 {'mm' if variable == 'pr' else '°C'}"
            # ECA&D writes whole tenths, so decimals mean that someone has converted them.
            if any(re.search(r"[.,]\d*[1-9]", cell) for cell in header.cells(at)):
                units = None
            series.append(
                Series(at, label, variable or label, None, units, {"quality": quality_at})
            )
    site = stated(preamble, name=r"series.* of station (.*?)\s*\(STAID", code=r"STAID: *(\d+)\)")
    layout = Layout(header, series, source="ECA&D", meanings={"quality": "0 valid, 1 suspect"})
    if header.find("STAID") is None and "code" in site:
        layout.site = site["code"]
    else:
        layout.roles = {"station": station}
    layout.places = {site.pop("code"): site} if "code" in site else {}
    return layout


def era5_series(sheet: Sheet, header: Header, preamble: str) -> Layout | None:
    """Hourly values in the units of the NetCDF files, which this CSV does not state."""
    names, roles = [fold(label) for label in header.labels], header.place_columns()
    is_kelvin = False
    for name in set(names) & _ERA5_UNITS.keys():
        numbers = [to_number(cell) for cell in header.cells(names.index(name)) if is_number(cell)]
        highest, units = max(map(abs, numbers), default=np.nan), _ERA5_UNITS[name]
        if (units == "K" and highest < 150) or (units == "m" and highest > 0.5):
            return None  # someone has converted them
        is_kelvin |= name == "t2m" and 150 < highest < 350
    is_bare = "units" not in header.described and all(
        role_of(x) not in ("station", "code", "name") for x in header.labels
    )
    if not (is_bare and ("validtime" in names or (is_kelvin and "tp" in names))):
        return None
    taken = {*header.dates.values(), *roles.values()}
    series = [
        Series(
            at,
            label,
            variable_of(label) or label,
            units=_ERA5_UNITS.get(name),
            combine=np.negative if name == "pev" else None,
        )
        for at, (label, name) in enumerate(zip(header.labels, names, strict=True))
        if at not in taken and name not in ("", "number", "expver")
    ]
    if not any(column.units for column in series):
        return None
    layout = Layout(header, series, roles, source="ERA5")
    layout.point = layout.coordinate_pair
    return layout


def grdc(sheet: Sheet, header: Header, preamble: str) -> Layout | None:
    place = stated(
        preamble,
        code=r"GRDC-No\.?: *(\d+)",
        river=r"# *River:(.*)",
        name=r"# *Station:(.*)",
        lat=r"Latitude[^:\n]*: *(\S+)",
        lon=r"Longitude[^:\n]*: *(\S+)",
        alt=r"Altitude[^:\n]*: *(\S+)",
        area=r"Catchment area[^:\n]*: *(\S+)",
    )
    at, original = header.find("Value", "Calculated", "Original"), header.find("Original")
    if "code" not in place or at is None:
        return None
    code = place.pop("code")
    place["name"] = ", ".join(filter(None, (place.pop("river", ""), place.get("name"))))
    flow = Series(at, header.labels[at], "flow")
    if original is not None and original != at:
        # In monthly files, the flag is the share of days that went into the mean.
        flags = None if "monthly" in preamble.lower() else header.find("Flag")
        others = (original,) if flags is None else (original, flags)
        flow = replace(flow, others=others, combine=_corrected, codes={"quality": flags})
    if "hour" in header.dates and set(header.cells(header.dates["hour"])) <= {"--:--"}:
        del header.dates["hour"]
    return Layout(
        header,
        [flow],
        places={code: place},
        site=code,
        source="GRDC",
        meanings={"quality": "1 corrected, 99 not recommended by the provider"},
    )


def _corrected(calculated: np.ndarray, original: np.ndarray, flag: ArrayLike = 0) -> np.ndarray:
    """Older files fill in Calculated only where GRDC has changed or added a value.

    A gap there with the flag 1, "corrected", is a value that it struck out.
    """
    return np.where(np.isnan(calculated) & (flag != 1), original, calculated)


def hydroportail(sheet: Sheet, header: Header, preamble: str) -> Layout | None:
    codes = {"quality": header.find("Qualification"), "status": header.find("Statut")}
    at = next((at for at, label in enumerate(header.labels) if role_of(label) == "value"), None)
    if at is None or None in codes.values():
        return None
    units = split_units(header.labels[at])[1]
    series = [Series(at, header.labels[at], "flow", None, units, codes)]
    if units in ("m", "cm", "mm"):
        series[0].variable, codes["status"] = f"level ({units})", None
    code = re.search(r"(?<![A-Z0-9])[A-Z0-9]\d{3}[A-Z0-9]\d{3}(\d\d)?(?=_|$)", sheet.titles[-1])
    site = code[0] if code else None
    return Layout(header, series, site=site, source="HydroPortail", meanings=_SANDRE_CODES)


def hubeau(sheet: Sheet, header: Header, preamble: str) -> Layout | None:
    at = header.find("resultat_obs_elab", "resultat_obs")
    if at is None:
        return None
    roles = header.place_columns()
    for role, names in {
        "station": ("code_station", "code_site"),
        "site": ("code_site",),
    }.items():
        if (found := header.find(*names)) is not None:
            roles[role] = found
    codes = {
        "quality": header.find("code_qualification", "code_qualification_obs"),
        "status": header.find("code_statut", "statut_serie"),
    }
    series = [Series(at, header.labels[at], "flow", None, "l/s", codes)]
    layout = Layout(header, series, roles, source="Hub'Eau", meanings=_SANDRE_CODES)
    if (kind := header.find("grandeur_hydro_elab", "grandeur_hydro")) is not None:
        layout.only = kind, _kind_of_flow(sheet, header, kind)
    return layout


def _kind_of_flow(sheet: Sheet, header: Header, at: int) -> str:
    """Hub'Eau puts levels and several statistics of flow in one column. Daily means come first."""
    frames = sheet.frames(header.first_line, len(header.labels), {at: "text"})
    kinds = {
        fold(x): x.strip() for frame in frames for x in frame[at].unique() if x != header.labels[at]
    }
    flows = [x for x in kinds if x in ("qmj", "qmnj")] or [x for x in kinds if x.startswith("q")]
    if len(flows) != 1:
        raise sheet.error(
            header.first_line,
            f"the file holds {listing(kinds.values())}, and no daily flow. "
            "Export it again with grandeur_hydro_elab=QmnJ.",
        )
    if others := sorted(x for kind, x in kinds.items() if kind not in ("", *flows)):
        warn(Message("io.other_series", file=sheet.name, kept=kinds[flows[0]], others=others))
    return flows[0]


def camels_weather(sheet: Sheet, header: Header, preamble: str) -> Layout | None:
    """The lines above the header give the catchment's latitude, altitude and area in m²."""
    daylight, sun = header.find("dayl(s)"), header.find("srad(W/m2)")
    above = preamble.split()[:3]
    if daylight is None or sun is None or len(above) < 3 or not all(map(is_number, above)):
        return None
    series = [Series(sun, "srad", "radiation", None, "MJ/m2/d", {}, (daylight,), _megajoules)]
    for at in sorted(set(range(daylight + 1, len(header.labels))) - {sun}):
        name, units = split_units(label := header.labels[at])
        series.append(Series(at, label, variable_of(name) or label, units=units))
    code, area = sheet.titles[-1].partition("_")[0], f"{to_number(above[2]) / 1e6:.10g}"
    place = {"lat": above[0], "alt": above[1], "area": area}
    return Layout(header, series, places={code: place}, site=code, source="CAMELS")


def _megajoules(watts: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """CAMELS averages its radiation over the hours of daylight alone."""
    return (watts * seconds / 1e6).round(3)


_SERVICES = (
    meteo_france,
    homogenised_series,
    sim2,
    drias,
    ecad,
    era5_series,
    grdc,
    hydroportail,
    hubeau,
    camels_weather,
)
