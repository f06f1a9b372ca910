"""Writing arrays too large for memory: NetCDF, and the AP3C report's text of members."""

import math
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
import xarray as xr

from kit.core.calendars import Dates
from kit.core.conventions import with_time_axis
from kit.core.errors import InputError, check_integer, listing
from kit.core.saving import PathLike, atomic_path, format_header
from kit.io._files import netcdf_path
from kit.io._labels import UNNAMED
from kit.io._netcdf._grids import KIND, VERSION
from kit.io._writing._frames import text_output

_CHUNK_VALUES = 1_000_000
_SMALL_BYTES = 65_536
_BLOCK_VALUES = 8_000_000


def write_netcdf(
    data: xr.Dataset | xr.DataArray, path: PathLike, *, compress: bool = False
) -> None:
    """Write a Dataset or a DataArray as NetCDF-4. `path` appears only once it is complete.

    Lazy data are computed and written chunk by chunk, so memory holds only a few chunks.
    `compress` makes a smaller file, more slowly.
    """
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name=UNNAMED if data.name is None else data.name)
    if not isinstance(data, xr.Dataset):
        raise InputError(
            f"data must be a Dataset or a DataArray, not a {type(data).__name__}. "
            "For a table, use write_table."
        )
    write_groups({"": data.assign_attrs(format_header(KIND, VERSION) | data.attrs)}, path, compress)


def write_groups(groups: Mapping[str, xr.Dataset], path: PathLike, compress: bool = False) -> None:
    """Write Datasets as the groups of one NetCDF file, the root being "" and coming first.

    Every NetCDF file of the kit is written here, so that each carries checksums.
    """
    with atomic_path(path) as draft, netcdf_path(draft, writing=True) as name, _small_chunk_cache():
        for group, data in groups.items():
            _storable(data, compress).to_netcdf(
                name, mode="a" if group else "w", group=group or None, engine="netcdf4"
            )


def _storable(data: xr.Dataset, compress: bool) -> xr.Dataset:
    saved = data.copy(deep=False)
    saved.attrs = _plain_attrs(data.attrs)
    for variable in saved.variables.values():
        variable.attrs = _plain_attrs(variable.attrs)
        variable.encoding = _encoding(variable, compress)
    texts = [name for name, variable in saved.variables.items() if _is_pandas_text(variable)]
    return saved.assign(
        {k: (saved[k].dims, saved[k].to_numpy().astype(object), saved[k].attrs) for k in texts}
    )


def write_members(members: xr.DataArray, path: PathLike, *, decimals: int = 2) -> None:
    """Write one variable of an ensemble as the AP3C report's text file (section 5.3).

    The first column, DateJ, is the date as AAAAMMJJ, and each member has a column after it.
    Commas separate them, and gaps are NA. `read_table` reads the file back.

    Lazy members are computed once, a block at a time, through a temporary file beside `path`.
    """
    digits = check_integer("decimals", decimals, at_least=0, at_most=15)
    members = with_time_axis(members) if isinstance(members, xr.DataArray) else members
    if not isinstance(members, xr.DataArray) or set(members.dims) != {"time", "member"}:
        found = (
            f"({listing(members.dims)})"
            if isinstance(members, xr.DataArray)
            else "a " + type(members).__name__
        )
        raise InputError(
            f"members must be a (time, member) DataArray, not {found}. Pick one variable and "
            'one station, as in ensemble["tasmax"].sel(station="03060").'
        )
    time = members.indexes.get("time")
    if not isinstance(time, Dates) or not members.size:
        raise InputError("members needs dates as its time coordinate, and at least one value.")
    days = np.asarray(time.year) * 10_000 + np.asarray(time.month) * 100 + np.asarray(time.day)
    if len(set(days)) < len(days):
        raise InputError(
            "members has several values a day, and this file has one. Use write_netcdf."
        )
    members = members.transpose("time", "member")
    row_format = "%d" + f",%.{digits}f" * members.sizes["member"] + "\n"
    with (
        text_output(path, "utf-8") as stream,
        tempfile.TemporaryFile(dir=Path(path).expanduser().parent) as scratch,
    ):
        spill = _Spill(members, scratch)
        labels = (str(member).replace('"', '""') for member in members["member"].to_numpy())
        stream.write(",".join(f'"{label}"' for label in ("DateJ", *labels)) + "\n")
        step = _BLOCK_VALUES // members.sizes["member"] + 1
        for start in range(0, len(days), step):
            block = spill.rows(start, min(start + step, len(days)))
            for day, row in zip(days[start : start + step], block, strict=True):
                stream.write((row_format % (day, *row.tolist())).replace("nan", "NA"))


@contextmanager
def _small_chunk_cache() -> Iterator[None]:
    """The library keeps 64 MB for each variable, which whole chunks have no use for."""
    import netCDF4

    usual = netCDF4.get_chunk_cache()
    netCDF4.set_chunk_cache(2**20)
    try:
        yield
    finally:
        netCDF4.set_chunk_cache(*usual)


class _Spill:
    """Members come in columns and leave in rows, so they wait on disk in between."""

    def __init__(self, members: xr.DataArray, file: BinaryIO) -> None:
        self._file, self._dtype, self._length = file, members.dtype, members.sizes["time"]
        self._widths = [0]
        for width in members.chunksizes.get("member", [1] * members.sizes["member"]):
            if self._widths[-1] * self._length >= _BLOCK_VALUES:
                self._widths.append(0)
            self._widths[-1] += width
        self._starts = np.cumsum([0, *self._widths[:-1]]).tolist()
        for start, width in zip(self._starts, self._widths, strict=True):
            file.write(members[:, start : start + width].to_numpy().astype(self._dtype).tobytes())

    def rows(self, first: int, stop: int) -> np.ndarray:
        blocks = []
        for start, width in zip(self._starts, self._widths, strict=True):
            self._file.seek((start * self._length + first * width) * self._dtype.itemsize)
            raw = self._file.read((stop - first) * width * self._dtype.itemsize)
            blocks.append(np.frombuffer(raw, self._dtype).reshape(-1, width))
        return np.hstack(blocks)


def _is_pandas_text(variable: xr.Variable) -> bool:
    return isinstance(variable.dtype, pd.StringDtype | pd.CategoricalDtype)


def _plain_attrs(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Attributes as NetCDF can hold them: numbers, arrays of numbers, and text."""

    def plain(value: Any) -> Any:
        if isinstance(value, bool | np.bool_):
            return int(value)
        items = value if isinstance(value, list | tuple) else [value]
        numeric = all(isinstance(x, int | float | np.number | np.ndarray) for x in items)
        texts = len(items) > 0 and all(isinstance(x, str) for x in items)
        return value if texts or (numeric and np.asarray(value).dtype.kind in "fiu") else str(value)

    return {str(name): plain(value) for name, value in attrs.items() if value is not None}


def _encoding(variable: xr.Variable, compress: bool) -> dict[str, Any]:
    """Never the packing of the file that the data came from: it could clip the new values."""
    is_dates = (
        variable.dtype == object and variable.size and hasattr(variable.values.flat[0], "calendar")
    )
    if not (variable.ndim and variable.size and (is_dates or variable.dtype.kind in "fiubmM")):
        return {}  # the format has no checksum for text or for a single value
    encoding: dict[str, Any] = {"fletcher32": True}
    # A block of zeros is its own valid checksum, so what one lost block could hold is compressed.
    if compress or variable.nbytes <= _SMALL_BYTES:
        encoding |= {"zlib": True, "complevel": 1}
    if variable.chunks:
        # Stored in the shape of Dask's chunks, each of them is written in one piece.
        shape = [max(sizes) for sizes in variable.chunks]
        for axis, size in enumerate(shape):
            pieces = math.ceil(math.prod(shape) / _CHUNK_VALUES)
            shape[axis] = math.ceil(size / pieces)
        encoding["chunksizes"] = tuple(shape)
    return encoding
