"""What a study's folder holds, without the time stamps inside workbooks and NetCDF files."""

import hashlib
import zipfile
from unittest import mock

import xarray as xr


def no_documents():
    """Studies then skip the report and the workbook, which take most of a small one's time."""
    return mock.patch.multiple(
        "kit.study._run", write_report=mock.DEFAULT, write_workbook=mock.DEFAULT
    )


def contents(folder):
    files = (
        file for file in sorted(folder.rglob("*")) if file.is_file() and file.suffix != ".lock"
    )
    return {str(f.relative_to(folder)): hashlib.sha256(_content(f)).hexdigest() for f in files}


def _content(file):
    if file.suffix == ".xlsx":
        with zipfile.ZipFile(file) as book:
            return b"".join(book.read(name) for name in book.namelist() if name.startswith("xl/"))
    if file.suffix == ".nc":
        return repr(xr.load_dataset(file, decode_times=False).to_dict()).encode()
    return file.read_bytes()
