"""Files that are no plain tables, restated as such: GHCN-Daily, USGS, CAMELS, DSSAT, RClimDex."""

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pandas as pd

from kit.core.errors import InputError
from kit.io._header import Header
from kit.io._numbers import is_number, to_number
from kit.io._sheets import Sheet, TextSheet, filled, is_remark

Record = dict[str, str]
GHCN_UNITS = {"TMIN": "0.1 °C", "TMAX": "0.1 °C", "TAVG": "0.1 °C", "PRCP": "0.1 mm"}
GHCN_CODE = r"[A-Z]{2}[0-9A-Z]{9}"
_MONTH_ROW = re.compile(rf"{GHCN_CODE}\d{{6}}[A-Z0-9*]{{4}}[ \d-]{{5}}")
_DAY_ROW = re.compile(rf"({GHCN_CODE}),(\d{{8}}),([A-Z][A-Z0-9*]{{3}}),([^,]*),[^,]*,([^,]*)")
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
_CAMELS_FLOW = re.compile(r"\d{7,8} \d{4} \d\d? \d\d? \S+ [AMP]\S*")
_DSSAT_COLUMNS = {"SRAD": "radiation", "WIND": "wind", "RHUM": "humidity", "SUNH": "sunshine"}
_DSSAT_UNITS = {"radiation": "MJ/m2/d", "wind": "km/d", "humidity": "%", "sunshine": "h"}
_DSSAT_LAST_YEAR = 2035  # of those written with two digits


def restated(sheet: Sheet) -> Sheet | None:
    """The sheet as a plain table, if it has one of these layouts."""
    from_text = (_ghcn(sheet) or _dssat(sheet)) if isinstance(sheet, TextSheet) else None
    return from_text or _usgs(sheet) or _camels(sheet)


def _plain(sheet: Sheet, table: pd.DataFrame, source: str) -> Sheet:
    """The index of `table` holds the lines that its rows come from."""
    if table.empty:
        raise InputError(f"{sheet.name} is from {source}, but holds no temperature, rain or flow.")
    cells = table.fillna("").astype(str).to_numpy().tolist()
    plain = sheet.restated([(0, list(table)), *zip(table.index, cells, strict=True)])
    plain.source = source
    return plain


def _ghcn(sheet: TextSheet) -> Sheet | None:
    """The files of GHCN-Daily: `.dly`, with a line for each month, or CSV by station."""
    start = rf"{GHCN_CODE}(\d{{6}}[A-Z]|,\d{{8}},[A-Z]\w{{3}},)|{_GHCN_HEADER}"
    first, row = next(((n, row) for n, row in sheet.head if sum(map(bool, row)) > 2), sheet.head[0])
    if not re.match(start, ",".join(row)):
        return None
    cells = ((line, ",".join(map(str.strip, row))) for line, row in sheet.rows())
    lines = (x for x in (sheet.lines() if len(row[0]) > 11 else cells) if x[0] >= first)
    labels = ["line", "station", "date", "variable", "value", "flag"]
    days = pd.DataFrame(_ghcn_days(sheet, lines), columns=labels).set_index("line")
    days = days[days["variable"].isin(GHCN_UNITS) & (days["value"] != "-9999")]
    days["units"] = days["variable"].map(GHCN_UNITS)
    days["value_quality"] = (days.pop("flag").str.strip() != "").astype(int)
    return _plain(sheet, days, "NOAA GHCN-Daily")


def _ghcn_days(sheet: Sheet, lines: Iterator[tuple[int, str]]) -> Iterator[tuple[int | str, ...]]:
    for line, text in lines:
        if by_day := _DAY_ROW.match(text):
            yield line, *by_day.groups()
        elif _MONTH_ROW.match(text) and len(text) >= 266:
            for day, at in enumerate(range(21, 269, 8), start=1):
                value, flag = text[at : at + 5], text[at + 6 : at + 7]
                yield line, text[:11], f"{text[11:17]}{day:02}", text[17:21], value, flag
        elif text.strip(" ,") and not text.startswith(_GHCN_HEADER):
            raise sheet.error(line, "this is not a row of GHCN-Daily. Fetch the file again.")


def _usgs(sheet: Sheet) -> Sheet | None:
    """Flows, peaks or sites, from an RDB file or from the Water Data API."""
    rows = (row for _, row in sheet.head if not is_remark(row[0]))
    top = [[*map(_spelt, row[:60])] for row in islice(rows, 10)]
    labels = {label for row in top for label in row}
    is_rdb = "site_no" in labels and any(map(_is_formats, top))
    is_api = "monitoring_location_id" in labels and labels & {"parameter_code", "unit_of_measure"}
    if not (is_rdb or is_api or "monitoring_location_number" in labels):
        return None
    records = dict(_usgs_records(sheet))
    if records and not any(record.keys() & {"date", "peak"} for record in records.values()):
        table = {line: _site(record) for line, record in records.items()}
    elif not (table := {line: _flow(x) for line, x in records.items() if _is_flow(x)}):
        raise InputError(
            f"{sheet.name} is from the USGS, but holds no mean, instantaneous or peak discharge "
            "(parameter 00060). Export it with those."
        )
    return _plain(sheet, pd.DataFrame(table.values(), list(table)), "USGS")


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
        quality = next((k for k, x in _DAILY_FLAGS.items() if re.search(x, flags.lower())), "")
    # Words such as Ice, Eqp and Ssn tell why there is no value.
    flow = "0" if flow.lower() == "zfl" else "" if flow.isalpha() else flow
    units = record.get("units") or "cfs"
    return _site(record) | {"date": date, "flow": flow, "flow_quality": quality, "units": units}


def _site(record: Record) -> Record:
    site: Record = {key: record[key] for key in ("station", "name", "lat", "lon") if key in record}
    for key, factor in _TO_METRIC.items():
        if is_number(cell := record.get(key, "")):
            site[key] = f"{to_number(cell) * factor:.8g}"
    return site


def _camels(sheet: Sheet) -> Sheet | None:
    """The flows of CAMELS, which have no header."""
    lines = [line for line, row in sheet.head[:5] if _CAMELS_FLOW.fullmatch(" ".join(row))]
    if not lines:
        return None
    table = pd.concat(sheet.frames(lines[0], 6, dict.fromkeys(range(6), "text")))
    table = table.set_axis(["station", "year", "month", "day", "flow (cfs)", "flag"], axis=1)
    table["station"] = table["station"].str.zfill(8)
    table["flow_quality"] = table.pop("flag").map({"A": "0", "A:e": "1"})
    return _plain(sheet, table, "CAMELS")


def _dssat(sheet: TextSheet) -> Sheet | None:
    if not any(re.match(r"@\W*DATE\b", " ".join(row)) for _, row in sheet.head[:30]):
        return None
    site: Record = {}
    ends: dict[str, int] = {}
    days = {}
    for line, text in sheet.lines():
        text = re.sub(r'[,;"]', " ", text.partition("!")[0])
        if text.startswith("@"):
            ends = {label[0].upper(): label.end() for label in re.finditer(r"[^@\s]+", text)}
        elif "INSI" in ends and text.strip():
            site = site or _by_position(text, ends, r"\S+")
        elif "DATE" in ends and re.search(r"\d", text) and text[0] not in "*$":
            # A letter after a value says how it was obtained.
            days[line] = _by_position(text, ends, r"-?\d*\.?\d+")
            if not re.fullmatch(r"\d{4,5}|\d{7}", days[line].get("DATE", "")):
                raise sheet.error(line, "the row does not start with a date such as 2001045.")
    table = pd.DataFrame(days.values(), list(days)).rename(columns=_DSSAT_COLUMNS)
    years, doy = np.divmod(np.array(table.get("DATE", []), int), 1000)
    if len(years) and years.max() < 100:  # the last takes DSSAT's century, and others lead up to it
        years = years + 100 * np.r_[0, np.diff(years) < -50].cumsum()
        years += (_DSSAT_LAST_YEAR - years[-1]) // 100 * 100
    site = {key: cell for key, cell in site.items() if not cell.startswith("-99")}
    place = {key: site[key] for key in ("LAT", "LONG", "ELEV") if key in site}
    table = table.assign(year=years, doy=doy, station=site.get("INSI", sheet.titles[0]), **place)
    plain = _plain(sheet, table.drop(columns="DATE", errors="ignore"), "DSSAT")
    plain.attrs = {name: {"units": units} for name, units in _DSSAT_UNITS.items()}
    if is_number(height := site.get("WNDHT", "")) and to_number(height) > 0:
        plain.attrs["wind"]["height"] = to_number(height)
    return plain


def _by_position(text: str, ends: dict[str, int], pattern: str) -> dict[str, str]:
    """The cells of a line. Where some are blank, each ends under the end of its label."""
    cells = list(re.finditer(pattern, text))
    if len(cells) == len(ends):
        return {label: cell[0] for label, cell in zip(ends, cells, strict=True)}
    return {min(ends, key=lambda label: abs(ends[label] - x.end())): x[0] for x in cells}


def rclimdex_header(sheet: Sheet) -> Header | None:
    """The header that RClimDex goes without: year, month, day, and what can be rain, Tx and Tn."""
    rows = {line: x for line, x in sheet.head if re.fullmatch(r"[12]\d{3}([.,]0+)?", x[0])}
    sample, above = list(rows.values()), (x for n, x in sheet.head if n < min(rows))
    if not rows or len(sample[0]) < 6 or any(any(row[6:]) for row in sample):
        return None
    table = pd.DataFrame(row[:6] for row in sample).fillna("")
    table = table.map(lambda x: to_number(x) if is_number(x) else np.nan).where(lambda x: x > -99)
    spread = (table[4] - table[5]).dropna()
    is_dated = table[1].between(1, 12).all() and table[2].between(1, 31).all()
    is_rain = not (table[3] < 0).any() and (table[5] == 0).mean() < 0.25  # and the last is not
    is_bare = all(sum(map(bool, row)) < 6 for row in above)
    if not (is_bare and is_dated and is_rain and (spread > 0).sum() >= 0.9 * len(spread)):
        return None
    labels = ["year", "month", "day", "pr", "tasmax", "tasmin"]
    return Header(labels, min(rows), {"year": 0, "month": 1, "day": 2}, sample)
