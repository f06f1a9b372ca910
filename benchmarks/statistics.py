"""Interval coverage, Danube floods, maps and widget callbacks of the statistical toolbox."""

import time
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats

import kit
from benchmarks._measuring import Measure
from benchmarks.frequency import LEVELS, worst_gap
from kit.frequency import _laws
from tests import reference
from tests.frequency import coverage
from tests.regression.coverage import prediction_coverage
from tests.spatial.fields import simulated


def run() -> Iterator[Measure]:
    for study in (callbacks, interval_coverage, danube_floods, maps):
        with warnings.catch_warnings(action="ignore", category=kit.DataWarning):
            measures = list(study())
        yield from measures


def interval_coverage() -> Iterator[Measure]:
    for case in coverage.CASES:
        yield _gap(case, coverage.quantile_coverage(case, LEVELS, 2000))
    yield _gap("return levels of peaks", coverage.peak_coverage(LEVELS, 1000))
    yield _gap("Poisson rate", coverage.rate_coverage(LEVELS, 2000))
    for method in ("student", "published"):
        for count in (1, 2):
            shares = prediction_coverage(count, LEVELS, 200, method)
            yield _gap(f"regression on {count}, {method}", shares, method == "student")
    yield _gap("kriging, model fitted", _kriging_coverage(300))
    shares = coverage.quantile_coverage("Fuller, x0 the minimum", LEVELS, 500, method="formula")
    yield _gap("Fuller, x0 the minimum, published", shares, False)


def _gap(name, shares, is_default=True):
    """A published interval that the kit does not use by default has no target."""
    return worst_gap(f"n = 35: {name}", shares, 5 if is_default else None)


def _kriging_coverage(samples):
    reduced = []
    for seed in range(samples):
        stations = simulated(85, seed)
        known, new = stations[:35], stations[35:]
        found = kit.spatial.krige(known, "rain").predict(new)
        reduced.extend(abs(found["estimate"] - new["rain"]) / found["error"])
    return (reduced <= stats.norm.ppf((1 + LEVELS[:, None]) / 2)).mean(axis=1, keepdims=True)


def danube_floods() -> Iterator[Measure]:
    """Plausible: within a factor of 2 of the record of 51 years, and the same in both units."""
    flows = reference.danube()
    maxima = kit.frequency.annual_maxima(flows)
    methods = {
        "GEV": lambda s, unit: kit.frequency.fit(maxima[s] * unit, "gev").return_level(100),
        "Pareto": lambda s, unit: kit.frequency.fit_peaks(flows[s] * unit).return_level(100),
        "scipy's default GEV": lambda s, unit: _scipy_century(maxima[s].dropna() * unit),
    }
    for name, century in methods.items():
        floods = np.array([[century(s, unit) / unit for s in flows] for unit in (1, 1000)])
        ratios = floods / flows.max().to_numpy()
        plausible = ((ratios > 0.5) & (ratios < 2)).all(axis=0) & np.isclose(*floods, rtol=0.01)
        yield Measure(
            f"Danube gauges with a plausible 100-year flood: {name}",
            plausible.sum(),
            at_least=None if name.startswith("scipy") else 31,
            detail=f"{ratios.min():.2f} to {ratios.max():.3g} times the record",
        )


def _scipy_century(maxima):
    with np.errstate(all="ignore"):
        return stats.genextreme.isf(0.01, *stats.genextreme.fit(maxima))


def maps() -> Iterator[Measure]:
    germany = reference.germany()
    means = {"Tx": germany["tasmax"].mean("time"), "rain": 365.25 * germany["pr"].mean("time")}
    for (name, values), unit in zip(means.items(), ("°C", "mm"), strict=True):
        weighted = kit.spatial.variogram(germany, values, drift="alt").fit(method="weighted")
        settings = {
            "ordinary": {},
            "altitude drift": {"drift": "alt"},
            "altitude drift, weighted fit": {"drift": "alt", "model": weighted},
        }
        for label, options in settings.items():
            scores = kit.spatial.krige(germany, values, **options).summary.iloc[0]
            detail = f"reduced RMSE {scores['reduced_rmse']:.2f}"
            title = f"German mean {name}, stations left out: {label}"
            yield Measure(title, scores["rmse"], unit, detail=detail)
    found = np.array([_components_found(seed) for seed in range(60)])
    yield Measure("Three planted components found exactly", 100 * np.mean(found == 3), "%")


def _components_found(seed):
    places, random = simulated(60, seed), np.random.default_rng([seed, 1])
    patterns = [np.full(60, 3), (places["x"] - 50) / 25, (places["y"] - 50) / 35]
    table = pd.DataFrame(random.normal(size=(60, 3)) @ patterns + random.normal(size=(60, 60)))
    return kit.spatial.loading_variograms(places, kit.pca.fit(table), components=5).components


def callbacks() -> Iterator[Measure]:
    """On the notebooks' examples; for the variogram, on as many simulated stations."""
    rain = kit.datasets.printed("alpes_maritimes_rain")
    floods = kit.widgets.FrequencyExplorer(kit.datasets.delaware_flows()["01463500"])
    threshold = floods.controls["threshold"]
    yield _slowest(
        floods,
        [("law", law) for law in floods.controls["law"].options.values()]
        + [("law", "pareto"), ("threshold", threshold.min), ("threshold", threshold.value)]
        + [("level", 0.95), ("period", 1000), ("law", "weibull"), ("x0", 500)]
        + [("level", 0.8), ("period", 100)],
    )
    yield _slowest(
        kit.widgets.RegressionExplorer(rain, "Coursegoules"),
        [
            ("target", "Entraunes"),
            ("level", 0.9),
            ("select", "forward"),
            ("target", "Clans"),
            ("select", "backward"),
            ("level", 0.99),
        ],
    )
    yield _slowest(
        kit.widgets.PCAExplorer(rain),
        [
            ("vertical", 3),
            ("supplementary_variables", ["Clans"]),
            ("vertical", 2),
            ("supplementary_variables", []),
        ],
    )
    yield _slowest(
        kit.widgets.VariogramExplorer(simulated(70), "rain"),
        [
            ("range", 20),
            ("model", "gaussian"),
            ("tolerance", 30),
            ("fit", None),
            ("model", "spherical"),
            ("tolerance", 90),
        ],
    )


def _slowest(widget, moves):
    """Each move's best time in three rounds, with no bootstrap kept from an earlier move."""
    seconds = np.empty((3, len(moves)))
    for lap in seconds:
        for position, (name, value) in enumerate(moves):
            _laws._standard_fits.cache_clear()
            _laws._standard_moments.cache_clear()
            control, start = widget.controls[name], time.perf_counter()
            if name == "fit":
                control.click()
            else:
                assert control.value != value
                control.value = value
            lap[position] = time.perf_counter() - start
            assert widget.error is None
    best = 1000 * seconds.min(axis=0)
    detail = f"on {moves[best.argmax()][0]}; median {np.median(best):.0f} ms"
    return Measure(
        f"Slowest callback: {type(widget).__name__}", best.max(), "ms", 100, detail=detail
    )
