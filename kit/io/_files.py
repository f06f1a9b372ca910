"""From the paths given to files that the libraries can open, within the limits of size."""

import atexit
import glob
import gzip
import os
import re
import shutil
import tempfile
import zlib
from collections.abc import Callable, Collection, Generator, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path, PureWindowsPath
from typing import Any
from zipfile import BadZipFile, ZipFile, ZipInfo

from python_calamine import CalamineError

from kit.core.errors import InputError, listing, warn
from kit.core.saving import PathLike, existing_file
from kit.core.variables import canonical_name
from kit.core.wording import Message

Paths = PathLike | Iterable[PathLike] | Mapping[str, PathLike | Iterable[PathLike]]
Files = list[tuple[Path, str | None]]  # each with the variable that a dict gives it
Find = Callable[[Any], list[Any]]

# All the limits are well above real files. Sizes are after decompression.
TEXT_BYTES = 4_000_000_000
_MEMBERS = 50_000  # of a zip archive
# Station files shrink 5 to 30 times. The ratio only counts once this much has come out.
_EXPANSION, _EXPANSION_FROM_BYTES = 200, 32_000_000
_SIGNATURES = {
    (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"): "netcdf",
    (b"PK\x03\x04", b"PK\x05\x06"): "zip",
    (b"\xd0\xcf\x11\xe0",): "xls",
    (b"\x1f\x8b",): "gzip",
}
# What services pack beside their data.
_PAPERS = re.compile(
    r"\..*|~\$.*|(read|lisez|licen[cs]e|conditions|provenance).*|(elements|sources|metadata)\.txt"
    r"|thumbs\.db|.*\.(pdf|html?|xml|md|docx?|odt|rtf|png|jpe?g|geojson|kml|shp|shx|dbf|prj|cpg)",
    re.IGNORECASE,
)
# ECA&D, Météo-France's homogenised series and GRDC name each file after its station.
_OF_ONE_STATION = re.compile(r"[A-Z]{2}_STAID0*(\d+)\.|SH_M[A-Z]{2}\d(\d{8})\.|(\d{7})_Q_")
_scratch_folders: dict[Path, bool] = {}  # whether lazy data still read from it


class NoSuchStation(InputError):
    """What stations= names is no code of the data, though it may be a station's name."""


@contextmanager
def listed_files(
    paths: Paths, stations: Collection[str] | None = None, find: Find = lambda path: [path]
) -> Iterator[Files]:
    """Each file, the members of zip archives being unpacked while the block lasts.

    `find` gives the files that a path stands for. Members that are named after other stations than
    `stations` stay packed.
    """
    with ExitStack() as folders:
        files: Files = []
        for file, variable in _named_files(paths, find):
            members = [file]
            if container(file) == "zip":
                members = _unpacked(file, folders.enter_context(_scratch_folder()), stations)
            files += [(member, variable) for member in members]
        if not files:
            raise NoSuchStation(f"stations= names {listing(stations or ())}, which the data lack.")
        yield files


def files_in(name: Any) -> list[Any]:
    """The files of a folder, at any depth, or of a pattern. Anything else stands for itself."""
    if not isinstance(name, str | os.PathLike) or Path(name).expanduser().is_file():
        return [name]
    if not (path := Path(name).expanduser()).is_dir():
        matches = sorted(glob.glob(str(path), recursive=True))  # noqa: PTH207
        return [x for match in matches if Path(match).exists() for x in files_in(match)] or [name]
    inside = (x for x in sorted(path.rglob("*")) if x.is_file())
    files = [x for x in inside if not any(map(_PAPERS.fullmatch, x.relative_to(path).parts))]
    if not files:
        raise InputError(f"The folder {path} holds no file of data.")
    return files


def container(file: Path) -> str:
    """What the content announces: "netcdf", "xlsx", "xls", "ods", "zip", "gzip" or "text"."""
    try:
        with file.open("rb") as stream:
            start = stream.read(4)
    except OSError as error:
        raise InputError(
            f"Cannot open {file}: {error.strerror}. If it is open in Excel or another program, "
            "close it. Otherwise check its rights."
        ) from None
    if start == b"GRIB":
        raise InputError(f"{file.name} is a GRIB file. Order the data as NetCDF.")
    kind = next((kind for marks, kind in _SIGNATURES.items() if start.startswith(marks)), "text")
    if kind != "zip":
        return kind
    with naming_damage(file.name), ZipFile(file) as archive:
        names = archive.namelist()
    return "xlsx" if "xl/workbook.xml" in names else "ods" if "content.xml" in names else "zip"


@contextmanager
def naming_damage(name: str) -> Iterator[None]:
    """Turn what a library raises on a damaged file into an error that names the file."""
    try:
        yield
    except (BadZipFile, zlib.error, CalamineError, EOFError, OSError, RuntimeError) as error:
        problem = f"is damaged, cut short or locked by a password ({error})"
        raise InputError(f"{name} {problem}. Fetch or save it again.") from None


def raw_blocks(file: Path, size: int = 1_000_000) -> Generator[bytes, None, None]:
    """The file's bytes, decompressed and within the limits."""
    is_gzip, on_disk = container(file) == "gzip", file.stat().st_size
    with naming_damage(file.name), file.open("rb") as disk:
        stream = gzip.GzipFile(fileobj=disk) if is_gzip else disk
        while block := stream.read(size):
            # Extrapolating from the part read refuses a huge file at its first blocks.
            expected = stream.tell() * on_disk // disk.tell() if stream.tell() > 8e6 else on_disk
            check_size(file.name, expected, on_disk, TEXT_BYTES)
            yield block


def check_size(name: str, size: int, compressed: int, limit: int) -> None:
    if size > max(_EXPANSION_FROM_BYTES, _EXPANSION * compressed):
        raise InputError(
            f"{name} grows more than {_EXPANSION} times when decompressed, which is beyond the "
            "limit. If it really holds station data, decompress it first."
        )
    if size > limit:
        raise InputError(
            f"{name} holds more than {limit / 1e6:,.0f} MB once decompressed, the limit for this "
            "kind of file. Split it by period or by station. From an archive, pick stations=."
        )


def is_unpacked(file: Path) -> bool:
    return any(folder in _scratch_folders for folder in file.parents)


def keep_until_exit(file: Path) -> None:
    """Lazy data go on reading a file that was unpacked or linked for them."""
    _scratch_folders.update({x: True for x in file.parents if x in _scratch_folders})


@contextmanager
def netcdf_path(path: Path, *, writing: bool = False) -> Iterator[Path]:
    """A name under which the NetCDF library can open `path`, while the block lasts.

    On Windows it fails on any accent, as in ``Données``. The file then gets a second, plain name:
    a link where the system allows one, and else a copy. For `writing`, `path` must be a draft
    that exists.
    """
    if str(path.absolute()).isascii():
        yield path
        return
    with _scratch_folder() as folder:
        alias = folder / "data.nc"
        ways: list[Callable[[Path, Path], object]] = [os.symlink, os.link, shutil.copyfile]
        for way in ways:
            with suppress(OSError):
                way(path.absolute(), alias)
                break
        yield alias
        if writing and not alias.samefile(path):
            shutil.copyfile(alias, path)


@contextmanager
def _scratch_folder() -> Iterator[Path]:
    """A new folder with no accent in its path, even for a user named Hélène."""
    roots = [x for x in (tempfile.gettempdir(), os.environ.get("PUBLIC")) if x and x.isascii()]
    folder = Path(tempfile.mkdtemp(prefix="hydroclim-kit-", dir=next(iter(roots), None)))
    _scratch_folders[folder] = False
    try:
        yield folder
    finally:
        if not _scratch_folders[folder]:
            shutil.rmtree(folder, ignore_errors=True)
        if folder.exists():  # Windows removes no file that is open
            atexit.register(shutil.rmtree, folder, ignore_errors=True)
        else:
            del _scratch_folders[folder]


def _named_files(paths: Any, find: Find) -> Files:
    files: Files
    if isinstance(paths, Mapping):
        files = [(x, canonical_name(k)) for k in paths for x, _ in _named_files(paths[k], find)]
    else:
        is_one = isinstance(paths, str | bytes | os.PathLike) or not isinstance(paths, Iterable)
        found = (existing_file(x) for path in ([paths] if is_one else paths) for x in find(path))
        # A pattern also matches the marker that Excel leaves beside an open workbook.
        files = [(file, None) for file in found if not file.name.startswith("~$")]
    if not files:
        raise InputError("The list of files is empty. If it came from a pattern, nothing matched.")
    return files


def _unpacked(file: Path, folder: Path, stations: Collection[str] | None) -> list[Path]:
    with naming_damage(file.name), ZipFile(file) as archive:
        members = _data_members(archive, file.name, stations)
        if len(members) > _MEMBERS:
            raise InputError(f"{file.name} holds over {_MEMBERS:,} files, the limit. Unzip it.")
        size, packed = (sum(x.file_size for x in members), sum(x.compress_size for x in members))
        check_size(file.name, size, packed, TEXT_BYTES)
        files = [Path(archive.extract(x, folder / str(at))) for at, x in enumerate(members)]
    if inner := [member.name for member in files if container(member) == "zip"]:
        raise InputError(f"{file.name} holds other archives: {listing(inner)}. Unzip it first.")
    return files


def _data_members(archive: ZipFile, name: str, stations: Collection[str] | None) -> list[ZipInfo]:
    members = sorted(archive.infolist(), key=lambda member: member.filename)
    for member in members:  # only the last part of its name, which cannot lead out of the folder
        last = PureWindowsPath(member.filename).name
        member.filename = re.sub(r'[<>:"|?*\0-\x1f]', "_", last) or "data"
    members = [x for x in members if x.file_size and not _PAPERS.fullmatch(x.filename)]
    if not members:
        raise InputError(f"{name} is a zip archive with no file of data in it.")
    if all(any(kind in x.filename for x in members) for kind in ("_Q_Month", "_Q_Day")):
        warn(Message("io.monthly_left_out", file=name))
        members = [x for x in members if "_Q_Month" not in x.filename]
    codes = {member: _OF_ONE_STATION.match(member.filename) for member in members}
    return [k for k, x in codes.items() if not (stations and x) or x[x.lastindex or 0] in stations]
