"""The weather generator: speed, memory, and fidelity measured with pandas alone."""

import os
import time
import warnings
from collections.abc import Iterator

import dask
import numpy as np
import pandas as pd

import kit
from benchmarks._measuring import Measure, best_seconds, peak_megabytes
from tests import reference
from tests.generator.measures import SEASON_TARGETS, TARGETS, errors, season_errors

MEMBERS, DAYS, VARIABLES = 10_000, 25_933, 4
ONSET = "onset of kit.agro (days)"


def run() -> Iterator[Measure]:
    yield from speed()
    yield from fidelity()
    yield from rainy_seasons()
    yield from network()


def speed() -> Iterator[Measure]:
    model = _report_sized_model()
    assert model.simulate(1).sizes["time"] == DAYS
    model.simulate(2).mean("member").compute()
    ours, numpy = best_seconds(lambda: _average(model), _draw_normals, repeats=2)
    detail = f"{ours:.1f} s against {numpy:.1f} s, {min(2, os.cpu_count())} cores"
    title = "10,000 members averaged / numpy's normals"
    yield Measure(title, ours / numpy, "×", 0.4, detail=detail, known=0.42, slack=0.1)
    yield Measure("Peak memory of that run", peak_megabytes(_fit_and_average), "MB", 1000)


def fidelity() -> Iterator[Measure]:
    """Three example stations, and every fifth German one. Each figure is the worst station's."""
    germany = reference.germany()
    stations = {name: kit.datasets.station(name) for name in ("brussels", "champion", "tunis")}
    for position in range(0, 50, 5):
        one = germany.isel(station=position)
        stations[one["name"].item()] = one.reset_coords(drop=True).to_dataframe()
    for method in ("extended", "published"):
        rows = {}
        for name, weather in stations.items():
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", kit.DataWarning)
                ensemble = kit.generator.fit(weather, method).simulate(200, None, seed=1)
            rows[name] = errors(weather, ensemble.compute())
        for measure, values in pd.DataFrame(rows).abs().iterrows():
            target = TARGETS.get(measure) if method == "extended" else None
            detail = f"at {values.idxmax()}; median {values.median():.2g}"
            yield Measure(f"{method}: {measure}", values.max(), at_most=target, detail=detail)


def rainy_seasons() -> Iterator[Measure]:
    """The 13 stations of other climates. Each figure is the worst station's."""
    rows = {}
    for name, weather in reference.world().items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", kit.DataWarning)
            ensemble = kit.generator.fit(weather).simulate(200, None, seed=1).compute()
            rows[name] = season_errors(weather.to_dataframe(), ensemble)
            rows[name][ONSET] = _onset_error(weather, ensemble)
    for measure, values in pd.DataFrame(rows).abs().iterrows():
        detail = f"at {values.idxmax()}; median {values.median():.2g} of {values.count()}"
        most, known = (6, 6.8) if measure == ONSET else (SEASON_TARGETS[measure], None)
        yield Measure(f"World: {measure}", values.max(), at_most=most, known=known, detail=detail)


def _onset_error(weather, ensemble):
    """Over the years in which the record has an onset. NaN without a rainy season."""
    try:
        members = kit.agro.indicators(ensemble, "onset")
    except kit.InputError:
        return np.nan
    observed = kit.agro.indicators(weather, "onset", reference=members)["onset"].dropna("year")
    return float(members["onset"].sel(year=observed["year"]).mean() - observed.mean())


def network() -> Iterator[Measure]:
    germany = reference.germany()
    start = time.process_time()
    model = kit.generator.fit(germany)
    yield Measure(
        "Fit of 53 stations together, per station", (time.process_time() - start) / 53, "s"
    )
    ensemble = model.simulate(8, progress=False).compute()
    sound = _plausible(germany, ensemble)
    yield Measure("Stations finite and plausible to 2050", int(sound.sum()), at_least=53)
    past = ensemble.sel(time=germany["time"])
    for name in ("tasmin", "tasmax", "pr"):
        for step, label in (("D", "daily"), ("MS", "monthly")):
            observed = _correlations(germany[name].to_pandas(), step)
            members = [_correlations(past[name].isel(member=k).to_pandas(), step) for k in range(4)]
            simulated = np.mean(members, axis=0)
            detail = f"mean {simulated.mean():.2f}, observed {observed.mean():.2f}"
            error = np.abs(simulated - observed).mean()
            title = f"Spatial correlation of {label} {name}, mean error"
            yield Measure(title, error, at_most=0.05 if step == "MS" else None, detail=detail)


def _plausible(observed, ensemble):
    """Days stay near the station's records, and the 2040s near its climate."""
    over, late = ["time", "member"], ensemble.sel(time=slice("2041", "2050"))
    sound = np.isfinite(ensemble.to_dataarray()).all(["variable", *over])
    sound &= (ensemble["tasmin"] <= ensemble["tasmax"]).all(over)
    for name in ("tasmin", "tasmax"):
        sound &= ensemble[name].max(over) < observed[name].max("time") + 15
        sound &= ensemble[name].min(over) > observed[name].min("time") - 20
        sound &= abs(late[name].mean(over) - observed[name].mean("time")) < 6
    sound &= (ensemble["pr"].min(over) == 0) & (
        ensemble["pr"].max(over) < 4 * observed["pr"].max("time")
    )
    return sound & (abs(late["pr"].mean(over) / observed["pr"].mean("time") - 1) < 0.5)


def _correlations(table, step):
    anomalies = table - table.groupby(table.index.month).transform("mean")
    matrix = anomalies.resample(step).mean().corr().to_numpy()
    return matrix[np.triu_indices(len(matrix), 1)]


def _report_sized_model():
    return kit.generator.fit(kit.datasets.station("brussels").loc["1980":])


def _average(model):
    with dask.config.set(num_workers=2):
        return model.simulate(MEMBERS, progress=False).mean("member").compute()


def _fit_and_average():
    _average(_report_sized_model())


def _draw_normals():
    """Into a reused buffer, which spares numpy any cost of allocation."""
    random, buffer = np.random.default_rng(0), np.empty((VARIABLES, DAYS), np.float32)
    for _ in range(MEMBERS):
        random.standard_normal(dtype=np.float32, out=buffer)
