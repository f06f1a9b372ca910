"""Downloads from Météo-France and Hub'Eau, with retries, progress and a cache."""

import io
import json
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from datetime import date, timedelta
from pathlib import Path
from typing import Any, BinaryIO
from urllib.parse import urlsplit

import numpy as np
import pandas as pd
import pooch
import requests
import xarray as xr
from tqdm import tqdm
from urllib3 import Retry
from urllib3.exceptions import InvalidHeader, MaxRetryError

from kit import __version__
from kit.core.calendars import period_between
from kit.core.errors import InputError, listing, warn
from kit.core.saving import atomic_path
from kit.io import Options, as_texts, check_options, raw_blocks, read_stations, write_csv

TIMEOUT_SECONDS = (15.0, 90.0)  # to connect, then between two bytes
FILE_BYTES, ANSWER_BYTES = 2_000_000_000, 200_000_000
_RETRY = Retry(total=4, backoff_factor=3, retry_after_max=120)
_BUSY = (408, 429, 500, 502, 503, 504)
# "Données climatologiques de base - quotidiennes" in the catalogue of data.gouv.fr
CATALOGUE = "https://www.data.gouv.fr/api/1/datasets/6569b51ae64326786e4e8e1a/"
_FILE = re.compile(
    r"Q_(?P<department>\w{2,3})_[a-z-]*(?:(?P<first>\d{4})-)?(?P<last>\d{4})_"
    r"(?:RR-T-Vent|autres-parametres)\.csv\.gz",
    re.ASCII,
)
_LISTING = "files.txt"
SERVICE = "https://hubeau.eaufrance.fr/api/v2/hydrometrie"
PAGE_SIZE = 20_000  # the most that the service allows
MOST_ROWS = 20_000  # of one question: the service does not promise pages beyond
SPAN_YEARS, OLDEST_YEAR = 50, 1850
MOST_PAGES = 1000
_NEEDED = ["date_obs_elab", "resultat_obs_elab"]
_CODES = ["code_qualification", "code_statut"]
_FIELDS = ["code_site", "code_station", *_NEEDED, *_CODES, "latitude", "longitude"]
_SITE_LENGTH = 8


def meteofrance(
    department: int | str,
    *,
    start: object = "1950",
    end: object = None,
    stations: Iterable[str] | None = None,
    columns: Mapping[str, str | None] | None = None,
    refresh: bool = False,
    progress: bool = True,
) -> xr.Dataset:
    """Download the daily records of a French département (Météo-France, Licence Ouverte 2.0).

    The names of the files change every year, so they are looked up in the catalogue of
    data.gouv.fr. The files are kept in the user's cache, or in the folder that the environment
    variable ``KIT_CACHE`` names, and later calls need no connection.

    Parameters
    ----------
    department : int or str
        Such as 63, "01", "2A" or 974.
    start, end, stations, columns : optional
        As in `kit.io.read_stations`. ``start=None`` adds the years before 1950.
    refresh : bool
        Download again, to get the latest days and corrections.
    progress : bool
        Show a progress bar.

    Returns
    -------
    xarray.Dataset
        As from `kit.io.read_stations`: tasmin, tasmax, tas, pr and pet, with quality codes.
    """
    code = _department_code(department)
    options = check_options(start=start, end=end, stations=stations, columns=columns)
    folder = _cache_folder("meteofrance", code)
    names = _in_period(_cached_listing(folder), options)
    if refresh or not names or not all((folder / name).is_file() for name in names):
        names = _update_department(code, folder, options, refresh=refresh, progress=progress)
    part: dict[str, Any] = {"start": start, "end": end, "stations": options.stations}
    # Should two periods overlap, the later file holds the corrections.
    return read_stations([folder / x for x in names], columns=columns, duplicates="last", **part)


def _department_code(department: int | str) -> str:
    code = str(department).strip().upper().zfill(2)
    if not re.fullmatch(r"[0-9]{2,3}|2[AB]", code):
        raise InputError(f'department must be a number such as 63 or "2A", not {department!r}.')
    return "20" if code in ("2A", "2B") else code  # Météo-France keeps Corsica in one piece


def _cached_listing(folder: Path) -> list[str]:
    file = folder / _LISTING
    return file.read_text(encoding="ascii", errors="replace").split() if file.is_file() else []


def _in_period(names: Iterable[str], options: Options) -> list[str]:
    """The files that touch the period, oldest first."""
    first, last = (day[:4] for day in _first_and_last_day(options.start, options.end))
    files = sorted(filter(None, map(_FILE.fullmatch, names)), key=lambda x: (x["last"], x[0]))
    return [x[0] for x in files if x["last"] >= first and (x["first"] or "") <= (last or "9")]


def _addresses(code: str) -> dict[str, str]:
    resources = _fetch_json(CATALOGUE).get("resources")
    urls = [str(x.get("url")) for x in resources or () if isinstance(x, dict)]
    found: dict[str, dict[str, str]] = {}
    for url in urls:
        address = urlsplit(url)
        file = _FILE.fullmatch(address.path.rsplit("/", 1)[-1])
        if file and address.scheme in ("https", urlsplit(CATALOGUE).scheme):
            found.setdefault(file["department"], {})[file[0]] = url
    if not found:
        raise _changed_service(CATALOGUE, "lists no daily file")
    if code not in found:
        others = listing(sorted(found), most=120)
        raise InputError(f"Météo-France has no files for department {code}. It has {others}.")
    return found[code]


def _update_department(
    code: str, folder: Path, options: Options, *, refresh: bool, progress: bool
) -> list[str]:
    """Bring the cache up to date. It changes only once every file has arrived whole."""
    addresses = _addresses(code)
    names = _in_period(addresses, options)
    if not names:
        raise InputError(f"No file lies between start= and end=. There are {listing(addresses)}.")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        new = [Path(scratch, name) for name in names if refresh or not (folder / name).is_file()]
        for file in new:
            with file.open("wb") as sink, _progress_bar(file.name, progress, "B") as bar:
                _fetch(addresses[file.name], None, sink, FILE_BYTES, bar)
            _check_whole(file, addresses[file.name])
        for file in new:
            with atomic_path(folder / file.name) as draft:
                shutil.copyfile(file, draft)
    with atomic_path(folder / _LISTING) as draft:
        draft.write_text("\n".join(addresses) + "\n", encoding="ascii")
    for file in folder.iterdir():
        if _FILE.fullmatch(file.name) and file.name not in addresses:
            file.unlink(missing_ok=True)  # last year's cut of the same data
    return names


def _check_whole(file: Path, url: str) -> None:
    with closing(raw_blocks(file)) as blocks:  # Windows cannot remove the folder of an open file
        if b"NUM_POSTE" not in next(blocks, b"")[:100]:
            raise _changed_service(url, "is not a Météo-France table")
        for _ in blocks:  # gzip compares its checksum at the end
            pass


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
        ``(time, station)``: flow in m³/s, with name, lat, lon and area (km²). `flow_quality` is
        12 if doubtful, and `flow_status` runs from 4 (raw) to 16 (validated).
    """
    wanted = list(dict.fromkeys(code.upper().replace(" ", "") for code in as_texts(codes)))
    bad = [code for code in wanted if not re.fullmatch(r"[A-Z0-9]{8}([A-Z0-9]{2})?", code)]
    if bad or not wanted:
        raise InputError(
            'codes must have 10 characters, as in "K435001010", or 8 for a site, '
            f"not {listing(map(repr, bad)) or 'be empty'}."
        )
    days = _first_and_last_day(start, end)
    files = [_cache_folder("hubeau", "_".join([x, *days]).rstrip("_") + ".csv.gz") for x in wanted]
    for code, file in zip(wanted, files, strict=True):
        if refresh or not file.is_file():
            _update_gauge(code, days, file, progress)
    return read_stations(files, start=start, end=end).sel(station=wanted)


def _update_gauge(code: str, days: list[str], file: Path, progress: bool) -> None:
    with _progress_bar(code, progress, " days") as bar:
        records = pd.DataFrame(_span(code, days[0], days[1], bar), columns=_FIELDS)
    # Asked for a site, the service also sends the series of each of its stations.
    owner = records["code_station"].fillna(records["code_site"])
    own = records[owner == code]
    if own.empty:
        others = listing(owner.dropna().unique())
        remedy = f"Ask for {others}." if others else "Check the code and period on HydroPortail."
        raise InputError(f"Hub'Eau has no daily flow for {code}. {remedy}")
    if own[_NEEDED].isna().all().any():
        raise _changed_service(SERVICE, f"no longer sends {listing(_NEEDED)}")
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
    page = _fetch_json(f"{SERVICE}/obs_elab", {key: x for key, x in query.items() if x})
    count = page["count"] if isinstance(page.get("count"), int) else 0
    bar.total = bar.total or count
    if count > MOST_ROWS:
        records = [x for span in _shorter_spans(first, last) for x in _span(code, *span, bar)]
    else:
        records = _pages(page, bar)
    if len(records) < count:
        raise _changed_service(SERVICE, f"announced {count} days and sent {len(records)}")
    return records


def _shorter_spans(first: str, last: str) -> list[tuple[str, str]]:
    """Spans of 50 years, or halves: a site's answer holds the series of all its stations."""
    start = date.fromisoformat(first or f"{OLDEST_YEAR}-01-01")
    end = date.fromisoformat(last) if last else date.today()
    if end <= start:
        raise _changed_service(SERVICE, f"announces over {MOST_ROWS:,} rows for one day")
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
        # The link's cursor is always sent to the service itself.
        url = f"{SERVICE}/obs_elab?{urlsplit(str(page['next'])).query}"
        if url in visited or len(visited) >= MOST_PAGES:
            raise _changed_service(SERVICE, "sends pages without end")
        page = _fetch_json(url)


def _records(page: dict[str, Any], url: str) -> list[dict[str, Any]]:
    data = page.get("data")
    if not isinstance(data, list) or not all(isinstance(record, dict) for record in data):
        raise _changed_service(url, 'sent no list of records under "data"')
    return data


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
    page = _fetch_json(url, {f"code_{kind}": code, "format": "json", "size": 1})
    return next(iter(_records(page, url)), {})


def _first_and_last_day(start: object, end: object) -> list[str]:
    """As 2001-02-03, or "" where the period is open."""
    period = period_between(start, end)
    last = None if period.stop is None else period.stop - np.timedelta64(1, "s")
    return ["" if day is None else str(day)[:10] for day in (period.start, last)]


def _cache_folder(*parts: str) -> Path:
    root = os.environ.get("KIT_CACHE") or pooch.os_cache("hydroclim-kit")
    return Path(root, *parts).expanduser()


def _progress_bar(label: str, shown: bool, unit: str) -> tqdm:
    # On standard output, which notebooks do not paint as an error.
    return tqdm(desc=label, unit=unit, unit_scale=True, disable=not shown, file=sys.stdout)


def _fetch_json(url: str, parameters: Mapping[str, Any] | None = None) -> dict[str, Any]:
    body = io.BytesIO()
    _fetch(url, parameters, body, ANSWER_BYTES, None)
    try:
        answer = json.loads(body.getvalue())
    except ValueError:
        answer = None
    if not isinstance(answer, dict):
        raise _changed_service(url, "did not answer in JSON")
    return answer


def _changed_service(url: str, problem: str) -> InputError:
    return InputError(
        f"{url} {problem}. The service may be down, or have changed. Try later, or download the "
        "files in a browser and read them with kit.io.read_stations."
    )


def _fetch(
    url: str, parameters: Mapping[str, Any] | None, sink: BinaryIO, limit: int, bar: tqdm | None
) -> None:
    """Retried as a whole, since a connection can also drop halfway through the body."""
    # A .gz file must arrive as it is, whereas JSON gains from compression on the way.
    encoding = "gzip" if bar is None else "identity"
    headers = {"User-Agent": f"hydroclim-kit/{__version__}", "Accept-Encoding": encoding}
    retry = _RETRY
    while True:
        try:
            with requests.get(
                url, parameters, headers=headers, timeout=TIMEOUT_SECONDS, stream=True
            ) as got:
                cause, answer = f"HTTP {got.status_code} {got.reason}", got.raw
                if got.status_code in (200, 206):  # Hub'Eau answers 206 while pages remain
                    return _receive(got, sink, limit, bar)
                if got.status_code not in _BUSY:
                    raise _changed_service(url, f"answered {cause}")
        except requests.RequestException as error:
            cause, answer = type(error).__name__, None
        try:
            retry = retry.increment()
            retry.sleep(answer)
        except (MaxRetryError, InvalidHeader):
            tries = len(retry.history) + 1
            raise _changed_service(url, f"failed {tries} times ({cause})") from None


def _receive(got: requests.Response, sink: BinaryIO, limit: int, bar: tqdm | None) -> None:
    sink.seek(0)
    sink.truncate()
    announced = got.raw.length_remaining or 0
    if bar is not None:
        bar.reset(announced or None)
    for block in got.iter_content(1 << 18):
        if max(announced, sink.tell() + len(block)) > limit:
            raise _changed_service(got.url, f"sends more than the limit of {limit / 1e6:,.0f} MB")
        sink.write(block)
        if bar is not None:
            bar.update(len(block))
