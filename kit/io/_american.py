"""GHCN-Daily and the RDB files of the US Geological Survey, restated as plain long tables."""

import re
from collections.abc import Iterator
from itertools import islice, pairwise

from kit.core.errors import InputError
from kit.core.variables import canonical_name
from kit.io._header import Header
from kit.io._numbers import is_number, to_number
from kit.io._options import Options
from kit.io._sheets import Row, Sheet, TextSheet, filled, is_remark

_GHCN_ELEMENTS = {"TMIN": "0.1 °C", "TMAX": "0.1 °C", "TAVG": "0.1 °C", "PRCP": "0.1 mm"}
_GHCN_CODE = r"[A-Z]{2}[0-9A-Z]{9}"
_MONTH_ROW = re.compile(rf"{_GHCN_CODE}\d{{6}}[A-Z0-9*]{{4}}[ \d-]{{5}}")
_DAY_ROW = re.compile(rf"({_GHCN_CODE}),(\d{{8}}),([A-Z0-9*]{{4}}),([^,]*),[^,]*,([^,]*)")
_GHCN_HEADER = "ID,DATE,ELEMENT,DATA_VALUE,"
_HOURS_BEHIND_UTC = {"UTC": 0, "GMT": 0, "AST": 4, "EST": 5, "CST": 6, "MST": 7, "PST": 8}
_HOURS_BEHIND_UTC |= {"EDT": 4, "CDT": 5, "MDT": 6, "PDT": 7, "AKST": 9, "AKDT": 8, "HST": 10}
_SQUARE_MILE_KM2, _FOOT_M = 1.609344**2, 0.3048
Record = dict[str, str]
_DAILY_CODES = "0 approved, 1 estimated, 2 provisional"
_PEAK_CODES = "0 plain, 1 qualified, 7 historic (outside the gauged years)"


def restated(sheet: Sheet) -> Sheet:
    """The sheet under one plain header if it is in either format, and else as it is."""
    first = ",".join(sheet.head[0][1])
    if isinstance(sheet, TextSheet) and (
        re.match(rf"{_GHCN_CODE}(\d{{6}}[A-Z]|,\d{{8}},[A-Z]\w{{3}},)", first)
        or first.startswith(_GHCN_HEADER)
    ):
        return _long_table(
            sheet, list(_ghcn_rows(sheet)), "NOAA GHCN-Daily", "0 passed, 1 failed a check"
        )
    rows = islice((row for _, row in sheet.head if not is_remark(row[0])), 10)
    if not any(_is_header(row) and _is_formats(below) for row, below in pairwise(rows)):
        return sheet
    records = dict(_records(sheet))
    if any("dec_lat_va" in record for record in records.values()):
        sites = [(line, _site(record)) for line, record in records.items()]
        labels = ["station", "name", "lat", "lon", "alt", "area"]
        return Sheet(sheet.name, sheet.titles, [(0, labels), *sites])
    flows = []
    for line, record in records.items():
        if "peak_va" in record or record.keys() >= {"flow", "datetime"}:
            cells = _peak(record) if "peak_va" in record else _flow(record)
            flows.append((line, [record["site_no"], record["name"], "flow", "cfs", *cells]))
    are_peaks = any("peak_va" in record for record in records.values())
    return _long_table(sheet, flows, "USGS", _PEAK_CODES if are_peaks else _DAILY_CODES)


def refuse_ghcn_without_units(sheet: Sheet, header: Header, options: Options) -> None:
    """NOAA's CSV exports share their labels, in tenths, in metric or in US units."""
    is_ghcn = any(re.fullmatch(_GHCN_CODE, row[0]) for row in header.sample[:1])
    tenths = {canonical_name(k): x for k, x in _GHCN_ELEMENTS.items() if k in header.labels}
    if is_ghcn and not all(map(options.units_of, tenths)):
        raise InputError(
            f"{sheet.name} is a GHCN export, which does not state its units. Give units={tenths}, "
            'or "°C" and "mm", or "°F" and "in", as you ordered it. The .dly file needs none.'
        )


def _long_table(sheet: Sheet, rows: list[Row], source: str, quality_meaning: str) -> Sheet:
    if not rows:
        raise InputError(
            f"{sheet.name} is from {source}, but holds no rows of temperature, rain or discharge "
            "(parameter 00060). Export it with those."
        )
    labels = ["station", "name", "variable", "units", "date", "value", "quality"]
    table = Sheet(sheet.name, sheet.titles, [(0, labels), *rows])
    table.service = source, quality_meaning
    return table


def _ghcn_rows(sheet: TextSheet) -> Iterator[Row]:
    for line, text in sheet.lines():
        if by_day := _DAY_ROW.match(text):
            days = [by_day.groups()]
        elif _MONTH_ROW.match(text) and len(text) >= 266:
            fields = enumerate((text[at : at + 8] for at in range(21, 269, 8)), start=1)
            days = [
                (text[:11], f"{text[11:17]}{k:02}", text[17:21], x[:5], x[6:7]) for k, x in fields
            ]
        elif text.strip() and not text.startswith(_GHCN_HEADER):
            raise sheet.error(line, "this is not a row of GHCN-Daily. Fetch the file again.")
        else:
            continue
        for code, date, element, value, flag in days:
            if element in _GHCN_ELEMENTS and value != "-9999":
                failed = "1" if flag.strip() else "0"
                yield line, [code, "", element, _GHCN_ELEMENTS[element], date, value, failed]


def _is_header(row: list[str]) -> bool:
    return "site_no" in map(str.lower, row)


def _is_formats(row: list[str]) -> bool:
    return sum(bool(re.fullmatch(r"\d+[sdn]", cell)) for cell in row) > 2


def _records(sheet: Sheet) -> Iterator[tuple[int, Record]]:
    """Each row of an RDB file by label, its flow as "flow". Each site has a header of its own."""
    labels: list[str] = []
    names = {}
    for line, row in filled(sheet.rows()):
        if site := re.fullmatch(r"# +USGS (\d{8,15}) (.+)", " ".join(filter(None, row))):
            names[site[1]] = site[2]
        elif _is_header(row):
            row = [label.lower() for label in row]
            # 00060 is discharge, and 00003 the day's mean. Instantaneous values have no statistic.
            flow = next((x for x in row if re.search(r"_00060(_00003)?$", x)), None)
            labels = [{flow: "flow", f"{flow}_cd": "code"}.get(label, label) for label in row]
        elif labels and not (is_remark(row[0]) or _is_formats(row)):
            record = dict(zip(labels, row + [""] * len(labels), strict=False))
            yield line, record | {"name": names.get(record["site_no"], "")}


def _flow(record: Record) -> list[str]:
    date, flow, codes = record["datetime"], record["flow"], record.get("code", "").split(":")
    if (hours := _HOURS_BEHIND_UTC.get(record.get("tz_cd", ""))) is not None:
        date += f"-{hours:02d}:00"
    # Words such as Ice, Eqp and Ssn tell why there is no value.
    flow = "0" if flow.lower() == "zfl" else "" if flow.isalpha() else flow
    quality = next((x for code, x in (("P", "2"), ("e", "1"), ("A", "0")) if code in codes), "")
    return [date, flow, quality]


def _peak(record: Record) -> list[str]:
    """By water year, which starts on 1 October and takes the number of the year it ends in."""
    year = record["peak_dt"]
    if date := re.fullmatch(r"(\d{4})(?:-(\d\d))?(-\d\d)?", year):
        year = str(int(date[1]) + (int(date[2] or 0) >= 10))
    codes = record.get("peak_cd", "")
    return [year, record["peak_va"], "7" if "7" in codes else "1" if codes else "0"]


def _site(record: Record) -> list[str]:
    def scaled(label: str, factor: float) -> str:
        cell = record.get(label, "")
        return f"{to_number(cell) * factor:.8g}" if is_number(cell) else ""

    texts = [record.get(x, "") for x in ("site_no", "station_nm", "dec_lat_va", "dec_long_va")]
    return [*texts, scaled("alt_va", _FOOT_M), scaled("drain_area_va", _SQUARE_MILE_KM2)]
