"""Météo-France's open daily data, by département."""

import re
import shutil
import tempfile
from collections.abc import Iterable, Mapping
from contextlib import closing
from pathlib import Path
from urllib.parse import urlsplit

import xarray as xr

from kit.core.errors import InputError, listing
from kit.core.saving import atomic_path
from kit.datasets._download import cache_folder, changed_service, fetch_file, fetch_json
from kit.io import Options, check_options, raw_blocks, read_stations

# "Données climatologiques de base - quotidiennes" in the catalogue of data.gouv.fr
CATALOGUE = "https://www.data.gouv.fr/api/1/datasets/6569b51ae64326786e4e8e1a/"
_FILE = re.compile(
    r"Q_(?P<department>\w{2,3})_[a-z-]*(?:(?P<first>\d{4})-)?(?P<last>\d{4})_"
    r"(?:RR-T-Vent|autres-parametres)\.csv\.gz",
    re.ASCII,
)
_LISTING = "files.txt"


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
    folder = cache_folder("meteofrance", code)
    names = _in_period(_cached_listing(folder), options)
    if refresh or not names or not all((folder / name).is_file() for name in names):
        names = _download(code, folder, options, refresh=refresh, progress=progress)
    return read_stations(
        [folder / name for name in names],
        start=start,
        end=end,
        stations=options.stations,
        columns=columns,
        duplicates="last",  # should two periods overlap, the later file holds the corrections
    )


def _department_code(department: int | str) -> str:
    code = str(department).strip().upper().zfill(2)
    if not re.fullmatch(r"[0-9]{2,3}|2[AB]", code):
        raise InputError(
            f'department must be a number such as 63, "2A" or 974, not {department!r}.'
        )
    return "20" if code in ("2A", "2B") else code  # Météo-France keeps Corsica in one piece


def _cached_listing(folder: Path) -> list[str]:
    file = folder / _LISTING
    return file.read_text(encoding="ascii", errors="replace").split() if file.is_file() else []


def _in_period(names: Iterable[str], options: Options) -> list[str]:
    """The files that touch the period, oldest first."""
    first, last = str(options.start or "0000")[:4], str(options.end or "9999")[:4]
    files = sorted(filter(None, map(_FILE.fullmatch, names)), key=lambda x: (x["last"], x[0]))
    return [x[0] for x in files if x["last"] >= first and (x["first"] or "0000") <= last]


def _addresses(code: str) -> dict[str, str]:
    resources = fetch_json(CATALOGUE).get("resources")
    urls = [str(x.get("url")) for x in resources or () if isinstance(x, dict)]
    found: dict[str, dict[str, str]] = {}
    for url in urls:
        address = urlsplit(url)
        file = _FILE.fullmatch(address.path.rsplit("/", 1)[-1])
        if file and address.scheme in ("https", urlsplit(CATALOGUE).scheme):
            found.setdefault(file["department"], {})[file[0]] = url
    if not found:
        raise changed_service(CATALOGUE, "lists no daily file")
    if code not in found:
        raise InputError(
            f"Météo-France has no files for department {code}. "
            f"It has {listing(sorted(found), most=120)}."
        )
    return found[code]


def _download(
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
            fetch_file(addresses[file.name], file, progress=progress)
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
            raise changed_service(url, "is not a Météo-France table")
        for _ in blocks:  # gzip compares its checksum at the end
            pass
