"""Bias correction: accuracy on real model runs, speed against xsdba, and memory at scale."""

import math
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

import kit
from benchmarks._measuring import Measure, best_seconds, peak_megabytes
from tests import reference
from tests.bias import peers

DAYS = xr.date_range("1970-01-01", "2005-12-31")
# The mean, the spread and the units of each simulated variable.
VARIABLES = {
    "tasmin": (6, 4, "degC"),
    "tasmax": (16, 4, "degC"),
    "pr": (-1, 6, "mm/d"),
    "huss": (0.007, 0.001, "1"),
    "sfcWind": (5, 1, "m s-1"),
    "rsds": (150, 30, "W m-2"),
    "rlds": (300, 25, "W m-2"),
}


def run() -> Iterator[Measure]:
    errors = peers.correlation_errors(reference.folder())
    yield Measure(
        "Correlation error with 4 classes, cccma validation years",
        errors["conditional"],
        at_most=0.07,
        detail=f"raw {errors['raw']:.3f}, plain mapping {errors['plain']:.3f}",
    )
    for name, unit in (("tas", "°C"), ("pr", "mm/d")):
        gap = peers.gap_to_xsdba(reference.folder(), name)
        yield Measure(f"Largest gap between plain mapping and xsdba, {name}", gap, unit, 1e-4)
    yield speed()
    yield from scale()


def simulated(cells: int, names: list[str], seed: int) -> xr.Dataset:
    """Correlated noise on a lattice of cells over the Seine and Somme basins."""
    generator = np.random.default_rng(seed)
    shared = generator.standard_normal((len(DAYS), cells), dtype=np.float32)
    side = math.ceil(math.sqrt(cells))
    row, column = np.divmod(np.arange(cells), side)
    lat, lon = 47.5 + 3 * (row + 0.5) / side, 0.5 + 4.5 * (column + 0.5) / side
    weather = xr.Dataset(coords={"time": DAYS, "lat": ("cell", lat), "lon": ("cell", lon)})
    for name in names:
        mean, spread, units = VARIABLES[name]
        noise = 0.6 * shared + 0.8 * generator.standard_normal(shared.shape, dtype=np.float32)
        weather[name] = (
            ("time", "cell"),
            np.maximum(mean + spread * noise, 0 if name == "pr" else -99),
            {"units": units},
        )
    return weather


def speed() -> Measure:
    from xsdba import EmpiricalQuantileMapping

    series = [
        simulated(200, ["tasmax"], seed)["tasmax"].drop_vars(["lat", "lon"]) for seed in (1, 2, 3)
    ]

    def ours(observed: xr.DataArray, modelled: xr.DataArray, future: xr.DataArray) -> None:
        kit.bias.fit(observed, modelled, classes=1).apply(future)

    def theirs(observed: xr.DataArray, modelled: xr.DataArray, future: xr.DataArray) -> None:
        EmpiricalQuantileMapping.train(
            observed, modelled, nquantiles=peers.LEVELS, group="time.season"
        ).adjust(future).load()

    for warm_up in (ours, theirs):
        warm_up(*(each[:, :2] for each in series))
    fast, slow = best_seconds(lambda: ours(*series), lambda: theirs(*series), repeats=5)
    return Measure(
        "Plain mapping of 200 cells × 36 years, against xsdba",
        slow / fast,
        "× faster",
        at_least=10,
        detail=f"{fast:.2f} s and {slow:.2f} s",
    )


def scale() -> Iterator[Measure]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        simulated(1662, list(VARIABLES), seed=1).to_netcdf(folder / "observed.nc")
        model = simulated(58, list(VARIABLES), seed=2)
        model.to_netcdf(folder / "modelled.nc")
        model.roll(time=1000).to_netcdf(folder / "future.nc")
        start = time.perf_counter()
        peak = peak_megabytes(correct_files, folder)
        seconds = time.perf_counter() - start
    case = "1,662 cells on 58 × 7 variables × 36 years, 4 classes"
    yield Measure(f"{case}: memory", peak, "MB", at_most=1000)
    yield Measure(f"{case}: time", seconds, "s", detail="from files to a file, start-up included")


def correct_files(folder: Path) -> None:
    observed, modelled, future = (
        kit.io.read_grid(folder / f"{name}.nc") for name in ("observed", "modelled", "future")
    )
    corrected = kit.bias.fit(observed, modelled, classes=4).apply(future)
    kit.io.write_netcdf(corrected, folder / "corrected.nc")
