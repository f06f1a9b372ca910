"""GHCN-Daily and the files of the US Geological Survey, restated as plain long tables."""

import re
from collections.abc import Iterator
from itertools import islice

import pandas as pd

from kit.core.errors import InputError
from kit.core.variables import canonical_name
from kit.io._header import Header
from kit.io._numbers import is_number, to_number
from kit.io._options import Options
from kit.io._sheets import Sheet, TextSheet, filled, is_remark

Record = dict[str, str]
_GHCN_ELEMENTS = {"TMIN": "0.1 °C", "TMAX": "0.1 °C", "TAVG": "0.1 °C", "PRCP": "0.1 mm"}
_GHCN_CODE = r"[A-Z]{2}[0-9A-Z]{9}"
_MONTH_ROW = re.compile(rf"{_GHCN_CODE}\d{{6}}[A-Z0-9*]{{4}}[ \d-]{{5}}")
_DAY_ROW = re.compile(rf"({_GHCN_CODE}),(\d{{8}}),([A-Z0-9*]{{4}}),([^,]*),[^,]*,([^,]*)")
_GHCN_HEADER = "ID,DATE,ELEMENT,DATA_VALUE,"
_HOURS_BEHIND_UTC = {"UTC": 0, "GMT": 0, "AST": 4, "EST": 5, "CST": 6, "MST": 7, "PST": 8}
_HOURS_BEHIND_UTC |= {"EDT": 4, "CDT": 5, "MDT": 6, "PDT": 7, "AKST": 9, "AKDT": 8, "HST": 10}
_TO_METRIC = {"alt": 0.3048, "area": 1.609344**2}  # from feet and square miles
# What the labels of RDB files and of the Water Data API mean. 00060 is discharge, and 00003 the
# day's mean. Instantaneous values have no statistic in RDB, and 00011 in the API.
_USGS_LABELS = {
    "station": "site_no|monitoring_location_(id|number)",
    "name": "station_nm|monitoring_location_name",
    "lat": "dec_lat_va|y",
    "lon": "dec_long_va|x",
    "alt": "alt_va|altitude",
    "area": "drain_area_va|drainage_area",
    "date": "datetime|time",
    "peak": "peak_dt|water_year",
    "flow": r".*_00060(_00003)?|peak_va|value",
    "flags": r".*_00060(_00003)?_cd|peak_cd|qualifier",
    "units": "unit_of_measure",
}
_DAILY_FLAGS = {"2": r"\bp(rovisional)?\b", "1": r"\be(stimated)?\b", "0": r"\ba(pproved)?\b"}
_DAILY_CODES = "0 approved, 1 estimated, 2 provisional"
_PEAK_CODES = "0 plain, 1 qualified, 7 historic (outside the gauged years)"


def restated_ghcn(sheet: Sheet) -> Sheet | None:
    """The files of GHCN-Daily: `.dly`, with a line for each month, or CSV by station."""
    start = rf"{_GHCN_CODE}(\d{{6}}[A-Z]|,\d{{8}},[A-Z]\w{{3}},)|{_GHCN_HEADER}"
    if not (isinstance(sheet, TextSheet) and re.match(start, ",".join(sheet.head[0][1]))):
        return None
    days = pd.DataFrame(
        _ghcn_days(sheet), columns=["line", "station", "date", "variable", "value", "flag"]
    ).set_index("line")
    days = days[days["variable"].isin(_GHCN_ELEMENTS) & (days["value"] != "-9999")]
    days["units"] = days["variable"].map(_GHCN_ELEMENTS)
    days["value_quality"] = (days.pop("flag").str.strip() != "").astype(int)
    if days.empty:
        raise InputError(f"{sheet.name} is from GHCN-Daily, but holds no temperature or rain.")
    return sheet.of_service(days, "NOAA GHCN-Daily", quality="0 passed, 1 failed a check")


def _ghcn_days(sheet: TextSheet) -> Iterator[tuple[int | str, ...]]:
    for line, text in sheet.lines():
        if by_day := _DAY_ROW.match(text):
            yield line, *by_day.groups()
        elif _MONTH_ROW.match(text) and len(text) >= 266:
            for day, at in enumerate(range(21, 269, 8), start=1):
                value, flag = text[at : at + 5], text[at + 6 : at + 7]
                yield line, text[:11], f"{text[11:17]}{day:02}", text[17:21], value, flag
        elif text.strip() and not text.startswith(_GHCN_HEADER):
            raise sheet.error(line, "this is not a row of GHCN-Daily. Fetch the file again.")


def refuse_ghcn_without_units(sheet: Sheet, header: Header, options: Options) -> None:
    """NOAA's CSV exports share their labels, in tenths, in metric or in US units."""
    is_ghcn = any(re.fullmatch(_GHCN_CODE, row[0]) for row in header.sample[:1])
    tenths = {canonical_name(k): x for k, x in _GHCN_ELEMENTS.items() if k in header.labels}
    if is_ghcn and not all(map(options.units_of, tenths)):
        raise InputError(
            f"{sheet.name} is a GHCN export, which does not state its units. Give units={tenths}, "
            'or "°C" and "mm", or "°F" and "in", as you ordered it. The .dly file needs none.'
        )


def restated_usgs(sheet: Sheet) -> Sheet | None:
    """Flows, peaks or sites, from an RDB file or from the Water Data API."""
    rows = (row for _, row in sheet.head if not is_remark(row[0]))
    top = [[*map(_spelt, row[:60])] for row in islice(rows, 10)]
    is_rdb = any("site_no" in row for row in top) and any(map(_is_formats, top))
    is_api = any(
        "monitoring_location_number" in row
        or ("monitoring_location_id" in row and {"parameter_code", "unit_of_measure"} & {*row})
        for row in top
    )
    if not (is_rdb or is_api):
        return None
    records = dict(_usgs_records(sheet))
    if records and not any(record.keys() & {"date", "peak"} for record in records.values()):
        return sheet.of_service(pd.DataFrame(map(_site, records.values()), list(records)), "USGS")
    flows = {line: _flow(record) for line, record in records.items() if _is_flow(record)}
    if not flows:
        raise InputError(
            f"{sheet.name} is from the USGS, but holds no mean, instantaneous or peak discharge "
            "(parameter 00060). Export it with those."
        )
    codes = _PEAK_CODES if "peak" in records[min(flows)] else _DAILY_CODES
    return sheet.of_service(pd.DataFrame(flows.values(), list(flows)), "USGS", quality=codes)


def _is_formats(row: list[str]) -> bool:
    return sum(bool(re.fullmatch(r"\d+[sdn]", cell)) for cell in row) > 2


def _usgs_records(sheet: Sheet) -> Iterator[tuple[int, Record]]:
    """Each row by the meaning of its labels. In RDB, each site has a header of its own."""
    columns: dict[str, int] = {}
    names = {}
    for line, row in filled(sheet.rows()):
        if site := re.fullmatch(r"# +USGS (\d{8,15}) (.+)", " ".join(filter(None, row))):
            names[site[1]] = site[2]
        elif any(re.fullmatch(_USGS_LABELS["station"], _spelt(label)) for label in row):
            columns = {_meaning(_spelt(x)): at for at, x in reversed(list(enumerate(row)))}
        elif columns and not (is_remark(row[0]) or _is_formats(row)):
            record = {key: row[at] if at < len(row) else "" for key, at in columns.items()}
            code = record["station"].removeprefix("USGS-")
            code = code.zfill(8) if code.isdecimal() else code  # a spreadsheet drops the zero
            yield line, {"name": names.get(code, "")} | record | {"station": code}


def _spelt(label: str) -> str:
    return label.lower().replace(" ", "_")


def _meaning(label: str) -> str:
    return next((key for key, form in _USGS_LABELS.items() if re.fullmatch(form, label)), label)


def _is_flow(record: Record) -> bool:
    parameter = record.get("parameter_code", "").lstrip("0")
    statistic = record.get("statistic_id", "").lstrip("0")
    is_discharge = parameter == "60" or (not parameter and "3" in record.get("units", "ft3/s"))
    return "flow" in record and is_discharge and statistic in ("", "3", "11")


def _flow(record: Record) -> Record:
    flow, flags = record["flow"], f"{record.get('flags', '')} {record.get('approval_status', '')}"
    if "peak" in record:
        # A water year starts on 1 October, and takes the number of the year that it ends in.
        day = re.fullmatch(r"(\d{4})(?:-(\d\d))?(-\d\d)?", record["peak"])
        date = str(int(day[1]) + (int(day[2] or 0) >= 10)) if day else record["peak"]
        quality = "7" if re.search("7|HISTORIC", flags) else "1" if record.get("flags") else "0"
    else:
        hours = _HOURS_BEHIND_UTC.get(record.get("tz_cd", ""))
        date = record["date"] if hours is None else f"{record['date']}-{hours:02d}:00"
        quality = next(
            (code for code, x in _DAILY_FLAGS.items() if re.search(x, flags.lower())), ""
        )
    # Words such as Ice, Eqp and Ssn tell why there is no value.
    flow = "0" if flow.lower() == "zfl" else "" if flow.isalpha() else flow
    units = record.get("units") or "cfs"
    return _site(record) | {"date": date, "flow": flow, "flow_quality": quality, "units": units}


def _site(record: Record) -> Record:
    site = {key: record[key] for key in ("station", "name", "lat", "lon") if key in record}
    for key, factor in _TO_METRIC.items():
        if is_number(cell := record.get(key, "")):
            site[key] = f"{to_number(cell) * factor:.8g}"
    return site
