"""CF NetCDF files: known variables renamed and converted, calendars kept."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, cast

import numpy as np
import xarray as xr

from kit.core.calendars import Dates, step_of
from kit.core.conventions import valid_values, with_time_axis
from kit.core.errors import InputError, listing, warn
from kit.core.saving import PathLike, check_header, existing_file, reading_saved
from kit.core.units import Conversion, conversion_of, to_kit_units
from kit.core.variables import Variable, canonical_name, find_variable, is_plain_name
from kit.io._assembly._doubts import likely_gap_code, warn_of_gap_code, warn_of_wrong_units
from kit.io._cells._numbers import gap_values, impossible_gaps, is_among
from kit.io._files import keep_until_exit, netcdf_path
from kit.io._labels import UNNAMED
from kit.io._netcdf._era5 import (
    ONE_HOUR,
    is_era5,
    with_era5_dates,
    with_era5_meanings,
    with_step_totals,
)
from kit.io._options import Options

KIND, VERSION = "dataset", 1
_EAGER_BYTES = 200_000_000
_RUN_ATTRS = ("driving_model_id", "source_id", "model_id")


def read_netcdf(
    files: Sequence[Path],
    options: Options,
    shaped: Callable[[xr.Dataset], xr.Dataset] = lambda data: data,
) -> xr.Dataset:
    """The files as one Dataset. `shaped` is applied to each, before they are joined."""
    with ExitStack() as stack:
        stack.enter_context(_naming_damage(files))
        names = [stack.enter_context(netcdf_path(file)) for file in files]
        opened = [stack.enter_context(_open(*pair)) for pair in zip(files, names, strict=True)]
        combined = _joined(opened, files, options, shaped)
        if combined.nbytes <= _EAGER_BYTES:
            combined.load(scheduler="synchronous")
        else:  # xarray opens them again when it needs to
            for file in (*files, *names):
                keep_until_exit(file)
    warn_of_wrong_units(combined)
    for name, values in combined.items():
        code = None if values.chunks else likely_gap_code(str(name), values.to_numpy())
        if code is not None:
            warn_of_gap_code(str(name), values.encoding.get("conversion", Conversion()).undo(code))
        values.encoding.pop("conversion", None)
    return combined


@contextmanager
def _naming_damage(files: Sequence[Path]) -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError) as error:
        raise InputError(
            f"{listing(files)} is damaged ({error}). Fetch it or write it again."
        ) from None


def load_netcdf(path: PathLike, **arguments: Any) -> xr.Dataset:
    """A NetCDF file as it stands, in memory. The `arguments` go to `xarray.load_dataset`."""
    with netcdf_path(existing_file(path)) as name, reading_saved(path, "NetCDF file"):
        return xr.load_dataset(name, engine="netcdf4", **arguments)


def _joined(
    opened: list[xr.Dataset],
    files: Sequence[Path],
    options: Options,
    shaped: Callable[[xr.Dataset], xr.Dataset],
) -> xr.Dataset:
    held = [name for data in opened for name in data.data_vars]
    if absent := [name for name in options.columns if name not in held]:
        raise InputError(f"No variable is named {listing(absent)}. There are {listing(held)}.")
    for key in _RUN_ATTRS:
        if len(runs := {str(data.attrs[key]) for data in opened if key in data.attrs}) > 1:
            warn(f"The files mix models ({listing(sorted(runs))}). kit.io.read_runs parts them.")
            break
    from_era5 = any(is_era5(data) and not data.encoding.get("is_ours") for data in opened)
    parts = [
        shaped(_in_kit_terms(data, file.name, options))
        for data, file in zip(opened, files, strict=True)
    ]
    combined = parts[0] if len(parts) == 1 else _combined(parts, files)
    return with_step_totals(combined, files[0].name) if from_era5 else combined


def _open(file: Path, name: Path) -> xr.Dataset:
    try:
        data = xr.open_dataset(name, engine="netcdf4", decode_timedelta=False)
    except (OSError, RuntimeError, AttributeError, ValueError, OverflowError) as error:
        raise InputError(
            f"{file.name} cannot be read as CF NetCDF: {error}. If it is cut short, fetch it again."
        ) from None
    if data.nbytes > _EAGER_BYTES:
        data.close()
        data = xr.open_dataset(name, engine="netcdf4", decode_timedelta=False, chunks="auto")
    with ExitStack() as on_error:
        on_error.enter_context(data)
        _check_length(file, data)
        if data.attrs.get("format") == f"hydroclim-kit {KIND}":
            check_header(data.attrs, file, KIND, VERSION)
            del data.attrs["format"], data.attrs["format_version"]
            data.encoding["is_ours"] = True
        on_error.pop_all()
    return data


def _check_length(file: Path, data: xr.Dataset) -> None:
    """The library reads zeros past the end of a NetCDF-3 file, and says nothing."""
    with file.open("rb") as stream:
        is_classic = stream.read(3) == b"CDF"
    sizes = (
        x.size * np.dtype(x.encoding.get("dtype", "i1")).itemsize for x in data.variables.values()
    )
    if is_classic and sum(sizes) > file.stat().st_size:
        raise InputError(f"{file.name} is cut short. Fetch it again.")


def _in_kit_terms(data: xr.Dataset, file: str, options: Options) -> xr.Dataset:
    rename, is_ours = options.columns, data.encoding.pop("is_ours", False)
    data = data.drop_vars([name for name, new in rename.items() if not new], errors="ignore")
    data = data.rename_vars({k: canonical_name(v) for k, v in rename.items() if v and k in data})
    data = with_time_axis(data if is_ours else with_era5_dates(data))
    if is_era5(data) and not is_ours:
        data = with_era5_meanings(data, options)
    for name in sorted(map(str, data.data_vars), key=lambda name: not is_plain_name(name)):
        known = _variable_in(data[name])
        if not (known or name == UNNAMED):
            continue
        values = data[name] if is_ours else valid_values(data[name], data)
        if gaps := gap_values(options):
            values = values.where(~is_among(values, gaps))
        data = data.assign({name: values})
        if known and (known.name == name or known.name not in data.variables):
            data = _converted(data, name, known, file, options)
    return data.transpose("time", ...) if "time" in data.dims else data


def _variable_in(values: xr.DataArray) -> Variable | None:
    known = find_variable(values.name, values.attrs)
    # The air's temperature may be that of any level, so it needs a name that says which.
    is_unsure = known and known.unit == "°C" and not find_variable(values.name)
    return None if is_unsure else known


def _converted(
    data: xr.Dataset, name: str, known: Variable, file: str, options: Options
) -> xr.Dataset:
    given, target = options.units_of(known.name), known.name
    values = data[name].assign_attrs({"units": given} if given else {})
    units = str(values.attrs.get("units", "")).strip()
    is_one_hour = values.attrs.get("cell_methods") == ONE_HOUR
    if is_one_hour and given and "/" in given:  # the user knows better
        del values.attrs["cell_methods"]
    try:
        converted = to_kit_units(values, known)
    except InputError as error:
        if name == target:
            raise InputError(f"{file}: {error} Or give the true ones with units=.") from None
        warn(f"{file}: {name} is kept as it is: {units!r} is no unit of {target}.")
        return data
    time = data.indexes.get("time")
    step = step_of(time[:40].sort_values()) if isinstance(time, Dates) and len(time) > 1 else None
    if converted.attrs["units"] == "mm" and step == "day" and not is_one_hour:
        converted.attrs |= known.attrs
    elif (
        converted.attrs["units"] == "mm"
        and units == "m"
        and step == "month"
        and not (given or is_one_hour)
    ):
        warn(
            f"{file}: {name} is in m, so it is read as monthly totals. ERA5's monthly means are "
            'totals for one day: for those, give units={"pr": "m/d"}.'
        )
    if gaps := impossible_gaps(options, target):
        converted = converted.where(~is_among(converted, gaps))
    converted.encoding["conversion"] = conversion_of(values, known)
    return data.assign({name: converted}).rename_vars({name: target} if name != target else {})


def _combined(parts: list[xr.Dataset], files: Sequence[Path]) -> xr.Dataset:
    large = sum(part.nbytes for part in parts) > _EAGER_BYTES
    parts = [part.chunk("auto") if large and not part.chunks else part for part in parts]
    try:
        if len({tuple(part.indexes.get("station", ())) for part in parts}) > 1:
            return xr.merge(
                parts, compat="no_conflicts", join="outer", combine_attrs="drop_conflicts"
            )
        combined = xr.combine_by_coords(
            [part.drop_vars("expver", errors="ignore") for part in parts],
            data_vars="minimal",
            coords="minimal",
            compat="no_conflicts",
            join="outer",
            combine_attrs="drop_conflicts",
        )
        if "time" in combined.indexes and combined.indexes["time"].has_duplicates:
            raise ValueError("their periods overlap")
    except (ValueError, TypeError) as error:
        raise InputError(
            f"{listing(file.name for file in files)} do not fit together ({error}). They need the "
            "same places and calendar, and periods that do not overlap. Read them one by one."
        ) from None
    return cast(xr.Dataset, combined)
