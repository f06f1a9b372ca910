"""Reading a large département against pandas, and writing an ensemble within bounded memory."""

import gzip
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import kit.io
from benchmarks._measuring import Measure, best_seconds, peak_megabytes

ROWS, STATIONS = 5_000_000, 400
_PLACE = ["NUM_POSTE", "NOM_USUEL", "LAT", "LON", "ALTI", "AAAAMMJJ"]
_FIELDS = (
    "RR TN HTN TX HTX TM TNTXM TAMPLI TNSOL TN50 DG FFM FF2M FXY DXY HXY FXI DXI HXI FXI2 DXI2 "
    "HXI2 FXI3S DXI3S HXI3S DRR"
)
NEEDED = [*_PLACE, "RR", "QRR", "TN", "QTN", "TX", "QTX", "TM", "QTM"]


def simulate_department(file: Path) -> None:
    """Météo-France's 58 columns, 1950-2024. One station in three measures more than rain."""
    rng = np.random.default_rng(0)
    days = pd.date_range("1950", "2024-12-31").strftime("%Y%m%d").tolist()
    fields, length = _FIELDS.split(), ROWS // STATIONS

    def records(measured: int) -> list[str]:
        values = rng.normal(10, 7, (5000, measured)).round(1)
        values[:, 0] = np.where(rng.random(5000) < 0.5, 0, rng.exponential(5, 5000).round(1))
        blank = ";;" * (len(fields) - measured)
        return ["".join(f";{x};1" for x in row) + blank + "\n" for row in values.tolist()]

    kinds = [records(8), records(1), records(1)]
    with gzip.open(file, "wt", compresslevel=1) as stream:
        stream.write(";".join([*_PLACE, *(q + name for name in fields for q in ("", "Q"))]) + "\n")
        for station in range(STATIONS):
            place = (
                f"{63001001 + 1000 * station};SIMULATED {station};45.{station:06d};3.150000;331;"
            )
            first, tails = rng.integers(len(days) - length + 1), kinds[station % 3]
            picks = zip(
                days[first : first + length], rng.integers(5000, size=length).tolist(), strict=True
            )
            stream.write("".join([place + day + tails[pick] for day, pick in picks]))


def read_with_kit(file: Path) -> object:
    return kit.io.read_stations(file)


def read_with_pandas(file: Path) -> object:
    return pd.read_csv(file, sep=";", usecols=NEEDED)


def write_lazy_ensemble(file: Path) -> None:
    import dask.array
    import xarray as xr

    days = pd.date_range("1980", "2050-12-31")
    values = dask.array.random.default_rng(0).random(
        (len(days), 10_000), "float32", chunks=(-1, 100)
    )
    kit.io.write_netcdf(xr.DataArray(values, {"time": days}, ("time", "member"), "tasmax"), file)


def _reading(file: Path) -> Iterator[Measure]:
    processor: dict[object, list[float]] = {read_with_kit: [], read_with_pandas: []}

    def timed(read: Callable[[Path], object]) -> None:
        start = time.process_time()
        read(file)
        processor[read].append(time.process_time() - start)

    ours, theirs = best_seconds(*(partial(timed, read) for read in processor), repeats=2)
    arrow = "with" if sys.modules.get("pyarrow") else "without"
    yield Measure(
        "5 million rows: time over pandas.read_csv on the 14 columns needed",
        ours / theirs,
        "×",
        at_most=2,
        detail=f"{ours:.1f} s against {theirs:.1f} s, {arrow} pyarrow",
    )
    ours, theirs = map(min, processor.values())
    yield Measure("5 million rows: the same in processor time, all threads", ours / theirs, "×")
    peak = peak_megabytes(read_with_kit, file)
    yield Measure("5 million rows: peak memory", peak, "MB", at_most=1000)


def run() -> Iterator[Measure]:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "Q_63_simulated.csv.gz")
        simulate_department(file)
        yield from _reading(file)
        ensemble = Path(folder, "ensemble.nc")
        peak = peak_megabytes(write_lazy_ensemble, ensemble)
        size = f"file of {ensemble.stat().st_size / 1e6:.0f} MB"
        yield Measure("10,000 lazy members to NetCDF: peak memory", peak, "MB", detail=size)
