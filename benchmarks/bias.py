"""Bias correction: accuracy on real model runs, speed against xsdba, and memory at scale."""

import math
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import kit
from benchmarks._measuring import Measure, best_seconds, peak_megabytes
from tests import reference
from tests.bias import peers
from tests.bias.samples import cccma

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
    warnings.simplefilter("ignore", kit.DataWarning)
    yield from dependence()
    yield from kept_change()
    yield from stations()
    yield from tails()
    yield from models()
    for name, unit in (("tas", "°C"), ("pr", "mm/d")):
        gap = peers.gap_to_xsdba(reference.folder(), name)
        yield Measure(f"Largest gap between published mapping and xsdba, {name}", gap, unit, 1e-4)
    yield multivariate_speed()
    yield from speed()
    yield from scale()


def dependence() -> Iterator[Measure]:
    truth, runs = peers.corrected_cccma(reference.folder())
    errors = {name: peers.correlation_error(each, truth) for name, each in runs.items()}
    yield Measure(
        "Correlation error with 4 classes, cccma validation years",
        errors["conditional"],
        at_most=0.08,
        detail=", ".join(f"{name} {error:.3f}" for name, error in errors.items()),
    )
    yield Measure("The same, multivariate", errors["multivariate"], at_most=0.04)
    observed, modelled, truth, unseen = twelve_years()
    ours = kit.bias.fit(observed, modelled, 1).apply(unseen, method="multivariate")
    theirs = peers.mbcn(observed, modelled, unseen)
    yield Measure(
        "Energy distance, multivariate, on the 12 years that MBCn can take",
        peers.energy_distance(ours, truth),
        # xsdba 0.7 reaches 0.012. Version 0.8 leaves the correlations raw, and is no bound.
        at_most=min(peers.energy_distance(theirs, truth), 0.012),
        detail="the bound is MBCn's; correlation errors "
        + " and ".join(f"{peers.correlation_error(x, truth):.3f}" for x in (ours, theirs)),
    )


def twelve_years() -> list[xr.Dataset]:
    return [each.isel(time=slice(12 * 365)) for each in cccma(reference.folder())]


def multivariate_speed() -> Measure:
    observed, modelled, _, unseen = twelve_years()
    fast, slow = best_seconds(
        lambda: kit.bias.fit(observed, modelled, 1).apply(unseen, method="multivariate"),
        lambda: peers.mbcn(observed, modelled, unseen),
    )
    name, detail = (
        "Multivariate fit and correction of cccma, against MBCn",
        f"{fast:.2f} s and {slow:.2f} s",
    )
    return Measure(name, slow / fast, "× faster", at_least=10, detail=detail)


def stations() -> Iterator[Measure]:
    observed, model = peers.canada(reference.folder())
    correction = kit.bias.fit(observed, model, period=(1971, 2000))
    raw, mapped = peers.warming(model), peers.warming(correction.apply(model, method="mapping"))
    for method in ("keep_mean", "delta", "multivariate"):
        for place, kept in peers.warming(correction.apply(model, method=method)).items():
            yield Measure(
                f"Error on the warming of Tx at {place}, {method}",
                100 * abs(kept / raw[place] - 1),
                "%",
                at_most=5,
                detail=f"model {raw[place]:+.2f}, kept {kept:+.2f}, mapping {mapped[place]:+.2f}",
            )
    truth, unseen = (each.sel(time=slice("1982", "2013")) for each in (observed, model))
    runs = {}
    for name, classes, fitting, method in (
        ("published", 1, "published", "mapping"),
        ("plain", 1, "extended", "mapping"),
        ("published classes", 4, "published", "mapping"),
        ("classes", 4, "extended", "mapping"),
        ("delta", 1, "extended", "delta"),
        ("default", 4, "extended", "keep_mean"),
        ("multivariate", 1, "extended", "multivariate"),
    ):
        correction = kit.bias.fit(observed, model, classes, period=(1950, 1981), method=fitting)
        runs[name] = correction.apply(unseen, method=method)
    for place in raw.index:
        there = truth.sel(location=place)
        links, months = {}, {}
        for name, each in runs.items():
            links[name] = peers.correlation_error(each.sel(location=place), there)
            means = [
                x.tasmax.groupby("time.month").mean() for x in (each.sel(location=place), there)
            ]
            months[name] = float(abs(means[0] - means[1]).mean())
        for what, errors, unit in (
            ("Tx-rain correlation", links, ""),
            ("Monthly Tx", months, "°C"),
        ):
            detail = ", ".join(f"{name} {error:.3f}" for name, error in errors.items())
            yield Measure(
                f"{what} error at {place}, 1982-2013", errors["default"], unit, detail=detail
            )


def kept_change() -> Iterator[Measure]:
    """Between any two periods of 10, 20 or 30 years, for every real station that has a run."""
    folder = reference.folder()
    montpellier = folder / "montpellier"
    pairs = {
        "CanESM2 at 2 stations": peers.canada(folder),
        "4 DRIAS models at Bordeaux": (
            long_records()["Bordeaux"][["tasmax", "pr"]],
            kit.io.read_runs(folder / "drias"),
        ),
        "ALADIN63 at Montpellier": (
            kit.io.read_stations(sorted(montpellier.glob("??_Montpellier.txt"))),
            kit.io.read_grid(sorted(montpellier.glob("*historical.txt"))),
        ),
    }
    for place, (observed, run) in pairs.items():
        correction = kit.bias.fit(observed, run)
        runs = {name: correction.apply(run, method=name) for name in (None, "mapping", "delta")}
        for name in correction.variables:
            errors = [peers.worst_change_error(x[name], run[name]) for x in runs.values()]
            unit, limit = ("points", 1.5) if name == "pr" else ("°C", 0.2)
            yield Measure(
                f"Worst error on a change in mean {name}, {place}",
                errors[0],
                unit,
                at_most=limit,
                detail=f"mapping {errors[1]:.2f}, delta {errors[2]:.2f}",
            )


def long_records() -> dict[str, pd.DataFrame]:
    table = pd.read_csv(reference.folder() / "long" / "daily.csv.gz", parse_dates=["date"])
    return {
        name: rows.set_index("date").drop(columns="station")
        for name, rows in table.groupby("station")
    }


def tails() -> Iterator[Measure]:
    climates = {
        "simulated gamma rain": [peers.gamma_rain(7)] * 4,
        "days drawn at 9 stations": [
            peers.resampled_rain(x["pr"], 7) for x in long_records().values()
        ],
    }
    for name, draws in climates.items():
        ours, published = (
            np.concatenate([peers.yearly_maximum_errors(draw, 50, method=method) for draw in draws])
            for method in ("extended", "published")
        )
        yield Measure(
            f"Scatter of a perfect model's yearly maximum, {name}",
            ours.std(),
            "%",
            at_most=6,
            detail=f"mean {ours.mean():+.1f}%; "
            f"published {published.std():.1f}%, mean {published.mean():+.1f}%",
        )


def models() -> Iterator[Measure]:
    """The whole path from a folder of DRIAS exports, corrected on Bordeaux."""
    runs = kit.io.read_runs(reference.folder() / "drias")
    correction = kit.bias.fit(long_records()["Bordeaux"][["tasmax", "pr"]], runs, 1)
    ratio = peers.warming(correction.apply(runs, method="delta").squeeze()) / peers.warming(
        runs.squeeze()
    )
    yearly = kit.agro.indicators(correction.apply(runs), "Pr03")
    change = kit.agro.change(yearly, 2000, 2050).iloc[0]
    yield Measure("Early mowing from DRIAS", change["change"], "days", detail=change["sentence"])
    yield Measure(
        "Largest error on the warming of 4 DRIAS models, delta",
        100 * abs(ratio - 1).max(),
        "%",
        at_most=5,
    )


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


def speed() -> Iterator[Measure]:
    from xsdba import EmpiricalQuantileMapping

    series = [
        simulated(200, ["tasmax"], seed)["tasmax"].drop_vars(["lat", "lon"]) for seed in (1, 2, 3)
    ]

    def ours(observed: xr.DataArray, modelled: xr.DataArray, future: xr.DataArray) -> None:
        kit.bias.fit(observed, modelled, classes=1).apply(future, method="mapping")

    def theirs(observed: xr.DataArray, modelled: xr.DataArray, future: xr.DataArray) -> None:
        EmpiricalQuantileMapping.train(
            observed, modelled, nquantiles=peers.LEVELS, group="time.season"
        ).adjust(future).load()

    for warm_up in (ours, theirs):
        warm_up(*(each[:, :2] for each in series))
    fast, slow = best_seconds(lambda: ours(*series), lambda: theirs(*series), repeats=5)
    yield Measure(
        "Plain mapping of 200 cells × 36 years, against xsdba",
        slow / fast,
        "× faster",
        at_least=10,
        detail=f"{fast:.2f} s and {slow:.2f} s",
    )
    (default,) = best_seconds(lambda: kit.bias.fit(*series[:2]).apply(series[2]))
    yield Measure("The same by the default method", slow / default, "× faster", at_least=1)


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
