"""Daily river flows from Hub'Eau, the open interface to France's gauging stations."""

import re
from collections.abc import Iterable, Iterator
from datetime import date, timedelta
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import numpy as np
import pandas as pd
import xarray as xr
from tqdm import tqdm

from kit.core.calendars import period_between
from kit.core.errors import InputError, listing, warn
from kit.datasets._download import cache_folder, changed_service, fetch_json, progress_bar
from kit.io import as_texts, read_stations, write_csv

SERVICE = "https://hubeau.eaufrance.fr/api/v2/hydrometrie"
PAGE_SIZE = 20_000  # the most that the service allows
MOST_ROWS = 20_000  # of one question: the service does not promise pages beyond
SPAN_YEARS, OLDEST_YEAR = 50, 1850
MOST_PAGES = 1000
_NEEDED = ["date_obs_elab", "resultat_obs_elab"]
_FIELDS = ["code_site", "code_station", *_NEEDED, "code_qualification", "latitude", "longitude"]
_SITE_LENGTH = 8


def hubeau(
    codes: str | Iterable[str],
    *,
    start: object = None,
    end: object = None,
    refresh: bool = False,
    progress: bool = True,
) -> xr.Dataset:
    """Download the daily mean flows of French gauges (Hub'Eau, Licence Ouverte).

    Each record is kept in the user's cache, or in the folder that the environment variable
    ``KIT_CACHE`` names, and later calls need no connection.

    Parameters
    ----------
    codes : str or list of str
        Codes of stations (10 characters, such as "K435001010") or of sites (8 characters).
    start, end : year or date, optional
        The period, both included. By default, the whole record.
    refresh : bool
        Download again, to get the latest days and corrections.
    progress : bool
        Show a progress bar.

    Returns
    -------
    xarray.Dataset
        ``(time, station)``: flow in m³/s and flow_quality, with name, lat, lon and area (km²).
    """
    wanted = list(dict.fromkeys(code.upper().replace(" ", "") for code in as_texts(codes)))
    bad = [code for code in wanted if not re.fullmatch(r"[A-Z0-9]{8}([A-Z0-9]{2})?", code)]
    if bad or not wanted:
        raise InputError(
            'codes must have 10 characters, as in "K435001010", or 8 for a site, '
            f"not {listing(map(repr, bad)) or 'be empty'}."
        )
    period = period_between(start, end)
    last = None if period.stop is None else period.stop - np.timedelta64(1, "s")
    days = ["" if day is None else str(day)[:10] for day in (period.start, last)]
    files = [
        cache_folder("hubeau", f"{'_'.join([code, *days]).rstrip('_')}.csv.gz") for code in wanted
    ]
    for code, file in zip(wanted, files, strict=True):
        if refresh or not file.is_file():
            _download(code, days, file, progress)
    flows = read_stations(files, start=start, end=end)
    return flows.sel(station=wanted)


def _download(code: str, days: list[str], file: Path, progress: bool) -> None:
    with progress_bar(code, progress, " days") as bar:
        records = pd.DataFrame(_span(code, days[0], days[1], bar), columns=_FIELDS)
    # Asked for a site, the service also sends the series of each of its stations.
    owner = records["code_station"].fillna(records["code_site"])
    own = records[owner == code]
    if own.empty:
        others = listing(owner.dropna().unique())
        remedy = (
            f"Ask for {others}." if others else "Check the code and the period on HydroPortail."
        )
        raise InputError(f"Hub'Eau has no daily flow for {code}. {remedy}")
    if own[_NEEDED].isna().all().any():
        raise changed_service(SERVICE, f"no longer sends {listing(_NEEDED)}")
    own = own.reset_index(drop=True)
    write_csv(own, file)  # the flows are safe, whatever happens next
    try:
        for label, value in _description(code):
            own[label] = value
    except InputError as error:
        warn(f"{code} has its flows, but lacks its name or area: give refresh=True later. {error}")
    write_csv(own, file)


def _span(code: str, first: str, last: str, bar: tqdm) -> list[dict[str, Any]]:
    """Every record between two days, either of which may be open."""
    query = {"code_entite": code, "grandeur_hydro_elab": "QmnJ", "size": PAGE_SIZE}
    query |= {"fields": ",".join(_FIELDS), "date_debut_obs_elab": first, "date_fin_obs_elab": last}
    page = fetch_json(f"{SERVICE}/obs_elab", {key: x for key, x in query.items() if x})
    count = page["count"] if isinstance(page.get("count"), int) else 0
    bar.total = bar.total or count
    if count > MOST_ROWS:
        records = [x for span in _shorter_spans(first, last) for x in _span(code, *span, bar)]
    else:
        records = _pages(page, bar)
    if len(records) < count:
        raise changed_service(SERVICE, f"announced {count} days and sent {len(records)}")
    return records


def _shorter_spans(first: str, last: str) -> list[tuple[str, str]]:
    """Spans of 50 years, or halves: a site's answer holds the series of all its stations."""
    start = date.fromisoformat(first or f"{OLDEST_YEAR}-01-01")
    end = date.fromisoformat(last) if last else date.today()
    if end <= start:
        raise changed_service(SERVICE, f"announces over {MOST_ROWS:,} rows for one day")
    cuts = [date(year, 1, 1) for year in range(start.year + SPAN_YEARS, end.year, SPAN_YEARS)]
    cuts = cuts or [end - (end - start) // 2]
    ends = [str(cut - timedelta(days=1)) for cut in cuts]
    return list(zip([first, *map(str, cuts)], [*ends, last], strict=True))


def _pages(page: dict[str, Any], bar: tqdm) -> list[dict[str, Any]]:
    """The records of a first page and the next ones. Each gives the next address, with a cursor."""
    url = f"{SERVICE}/obs_elab"
    visited: set[str] = set()
    records: list[dict[str, Any]] = []
    while True:
        visited.add(url)
        records += _records(page, url)
        bar.update(len(page["data"]))
        if not (page.get("next") and page["data"]):
            return records
        url = _next_address(str(page["next"]))
        if url in visited or len(visited) >= MOST_PAGES:
            raise changed_service(SERVICE, "sends pages without end")
        page = fetch_json(url)


def _records(page: dict[str, Any], url: str) -> list[dict[str, Any]]:
    data = page.get("data")
    if not isinstance(data, list) or not all(isinstance(record, dict) for record in data):
        raise changed_service(url, 'sent no list of records under "data"')
    return data


def _next_address(link: str) -> str:
    """The link's cursor, always sent to the service itself."""
    return f"{SERVICE}/obs_elab?{urlsplit(link).query}"


def _description(code: str) -> Iterator[tuple[str, object]]:
    """The name, then the catchment's area, which the service keeps by site."""
    is_site = len(code) == _SITE_LENGTH
    if not is_site:
        yield "libelle_station", _reference("station", code).get("libelle_station")
    site = _reference("site", code[:_SITE_LENGTH])
    if is_site:
        yield "libelle_station", site.get("libelle_site")
    yield "surface_bv", site.get("surface_bv") or None


def _reference(kind: str, code: str) -> dict[str, Any]:
    url = f"{SERVICE}/referentiel/{kind}s"
    page = fetch_json(url, {f"code_{kind}": code, "format": "json", "size": 1})
    return next(iter(_records(page, url)), {})
