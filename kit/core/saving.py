"""Atomic saving, and the format version that every saved file carries."""

import json
import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from lxml.etree import SerialisationError

from kit.core.errors import InputError

PathLike = str | os.PathLike[str]


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a draft path that replaces `path` only if the block ends well."""
    target = Path(path).expanduser()
    if target.is_dir():
        raise InputError(f"{target} is a folder. Give a file name.")
    draft = target.with_name(f".draft-{uuid.uuid4().hex[:8]}-{target.name}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        draft.touch()
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        try:
            draft.replace(target)
        except PermissionError:
            raise InputError(
                f"Cannot replace {target}. If it is open in Excel or another program, close it."
            ) from None
    except (OSError, RuntimeError, SerialisationError) as error:  # netCDF4 and openpyxl too
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"Cannot write {target}: {cause}. Check that the disk has room, or choose another path."
        ) from error
    finally:
        with suppress(OSError):
            draft.unlink()


def existing_file(path: PathLike) -> Path:
    """`path` as a Path, if a file is there."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A file name is needed, not a {type(path).__name__}.")
    file = Path(path).expanduser()
    if not file.is_file():
        problem = "is a folder, not a file" if file.is_dir() else "does not exist"
        raise InputError(f"{file} {problem}. Relative paths start from {Path.cwd()}.")
    return file


def format_header(kind: str, version: int) -> dict[str, Any]:
    """The entries that mark a saved file: JSON keys, or NetCDF attributes."""
    return {"format": f"hydroclim-kit {kind}", "format_version": version}


def check_header(header: Mapping[Any, Any], path: PathLike, kind: str, newest: int) -> int:
    """The format version of a saved file, if this release can read it."""
    version = str(header.get("format_version"))
    if header.get("format") != format_header(kind, newest)["format"] or not version.isdecimal():
        raise InputError(f"{path} is not a {kind} saved by the kit.")
    if int(version) > newest:
        raise InputError(
            f"{path} has format version {version}, and this release reads up to {newest}. "
            "Upgrade hydroclim-kit."
        )
    return int(version)


def save_json(
    path: PathLike, kind: str, version: int, content: Mapping[str, Any], made_from: str = ""
) -> None:
    """Write `content` under a format header, with the data that it was `made_from`, if named."""
    source = {"made_from": made_from} if made_from else {}
    text = json.dumps(format_header(kind, version) | source | dict(content), allow_nan=False)
    with atomic_path(path) as draft:
        draft.write_text(text + "\n", encoding="utf-8")


def load_json(path: PathLike, kind: str, newest: int) -> dict[str, Any]:
    """Read what `save_json` wrote, header included."""
    try:
        content = json.loads(existing_file(path).read_bytes())
    except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"{path} is damaged, or is not a {kind}: {error}.") from None
    check_header(content if isinstance(content, dict) else {}, path, kind, newest)
    return content


@contextmanager
def reading_saved(path: PathLike, kind: str) -> Iterator[None]:
    """Turn whatever a damaged file trips over, at any depth, into an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except (
        ArithmeticError, AttributeError, EOFError, LookupError, OSError, RuntimeError, TypeError,
        ValueError,
    ) as error:  # fmt: skip
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{path} is damaged, or is not a {kind}: {cause}.") from None
