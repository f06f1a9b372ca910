"""Multifractal analysis: recovery of planted α and C1, sparse networks, and real rain."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd

import kit
from benchmarks._measuring import Measure
from kit.cascade import continuous, discrete
from kit.multifractal import anisotropy, dtm, dtm_by_station, spectrum
from tests import reference
from tests.cascade import real_rain

ALPHAS, C1S = (0.5, 1.0, 1.4, 1.8), (0.1, 0.2)
SPACE_TIME = (2, 3, 3)
# How each kind of field is made and analysed, and how many seeds are averaged.
DISCRETE = {
    "series of 16384": (partial(discrete, splits=2, levels=14), 2, 40),
    "256×256": (partial(discrete, splits=(2, 2), levels=8), 2, 16),
    "16×81×81": (partial(discrete, levels=4), SPACE_TIME, 12),
}
CONTINUOUS = {
    "series of 16384": (partial(continuous, shape=16384), 2, 40),
    "256×256": (partial(continuous, shape=(256, 256)), 2, 16),
    "32×81×81": (partial(continuous, shape=(32, 81, 81)), SPACE_TIME, 6),
    "32×81×81 causal": (partial(continuous, shape=(32, 81, 81), causal=True), SPACE_TIME, 6),
}
KNOWN_COVERAGE = {(0.5, "C1"): 82.5}


def run() -> Iterator[Measure]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", kit.DataWarning)
        for name, case in DISCRETE.items():
            yield from recovery(f"discrete {name}", *case, relative=False)
        for name, case in CONTINUOUS.items():
            yield from recovery(f"continuous {name}", *case, relative=True)
        yield from rounded_recovery()
        yield from thresholds()
        yield from breaks()
        yield from smoothness()
        yield from space_time_anisotropy()
        yield from thesis_cascade()
        yield from kernels()
        yield from network()
        yield from real()


def recovery(
    name: str, simulate: Callable, splits: object, seeds: int, *, relative: bool
) -> Iterator[Measure]:
    """The error of the mean estimate, at the worst of the planted pairs."""
    truth = np.array([(alpha, c1) for alpha in ALPHAS for c1 in C1S])
    fits = [[dtm(simulate(*pair, seed=seed), splits) for seed in range(seeds)] for pair in truth]
    found, lower, upper = np.moveaxis(
        [[fit.summary.to_numpy() for fit in row] for row in fits], -1, 0
    )
    errors = np.abs(found.mean(axis=1) - truth)
    covered = ((lower <= truth[:, None]) & (truth[:, None] <= upper)).mean(axis=(0, 1))
    scatter = found.std(axis=1, ddof=1).mean(axis=0)
    details = [
        f"one field scatters by {s:.3f}; 95% intervals cover {c:.0%}"
        for s, c in zip(scatter, covered, strict=True)
    ]
    limit = 0.08 if relative else 0.05
    yield Measure(f"{name}: error in α", errors[:, 0].max(), at_most=limit, detail=details[0])
    error, unit, limit = (100 / truth[:, 1], "%", 15) if relative else (1, "", 0.02)
    worst = (errors[:, 1] * error).max()
    known = 0.0215 if name == "discrete series of 16384" else None
    yield Measure(f"{name}: error in C1", worst, unit, limit, detail=details[1], known=known)


def rounded(field: np.ndarray) -> np.ndarray:
    """Rain of 2.5 mm a step, read to 0.1 mm."""
    return np.round(2.5 * field / field.mean(), 1)


def cut_to(wet: float) -> Callable[[np.ndarray], np.ndarray]:
    return lambda field: np.where(field > np.quantile(field, 1 - wet), field, 0)


def months(alpha: float, c1: float, seed: int) -> np.ndarray:
    """Like a daily gauge: the cascade starts afresh every 64 steps."""
    return np.concatenate([continuous(alpha, c1, 64, 1000 * seed + n) for n in range(170)])


def rounded_recovery() -> Iterator[Measure]:
    for alpha in ALPHAS:
        fields = [discrete(alpha, 0.4, 2, 14, seed, conservation="exact") for seed in range(40)]
        for name, gauge in (("exact", np.asarray), ("rounded to 0.1 mm", rounded)):
            summaries = [dtm(gauge(field)).summary for field in fields]
            title, truth = f"discrete series of ({alpha}, 0.4), {name}", (alpha, 0.4)
            yield _found(title, summaries, truth)
            if gauge is rounded:
                covered = 100 * np.mean([_covers(x, truth) for x in summaries], axis=0)
                for parameter, share in zip(("α", "C1"), covered, strict=True):
                    known = KNOWN_COVERAGE.get((alpha, parameter))
                    label = f"  its 95% interval holds {parameter}"
                    yield Measure(label, share, "%", at_least=89, known=known)


def thresholds(seeds: int = 10) -> Iterator[Measure]:
    series = partial(discrete, splits=2, levels=14, conservation="exact")
    smooth_series, maps = (partial(continuous, shape=shape) for shape in (16384, (128, 128)))
    cases = {
        "discrete series cut to 10% wet": (series, (1.7, 0.1), cut_to(0.1)),
        "continuous series cut to 10% wet": (smooth_series, (1.7, 0.1), cut_to(0.1)),
        "continuous map cut to 30% wet": (maps, (1.2, 0.2), cut_to(0.3)),
        "discrete series rounded to 0.1 mm": (series, (0.7, 0.4), rounded),
        "continuous series rounded to 0.1 mm": (smooth_series, (1.4, 0.4), rounded),
        "continuous map rounded to 0.1 mm": (maps, (0.9, 0.4), rounded),
        "170 cascades of 64 rounded to 0.1 mm": (months, (0.9, 0.4), rounded),
    }
    covered = []
    for name, (simulate, truth, gauge) in cases.items():
        fits = [dtm(gauge(simulate(*truth, seed=seed)), zeros="measured") for seed in range(seeds)]
        allowed = [fit.allow_for_threshold(seed=seed) for seed, fit in enumerate(fits)]
        yield _found(f"{name}, {truth}, as measured", [fit.summary for fit in fits], truth)
        yield _found("  allowing for the threshold", [fit.summary for fit in allowed], truth)
        covered += [[*_covers(fit.summary, truth), fit.plausible] for fit in allowed]
    for what, share in zip(
        ("α covered", "C1 covered", "plausible"), np.mean(covered, 0), strict=True
    ):
        yield Measure(f"all threshold estimates: {what}", 100 * share, "%", at_least=90)


def _covers(summary: pd.DataFrame, truth: tuple[float, float]) -> pd.Series:
    return (summary["lower"] <= truth) & (summary["upper"] >= truth)


def _found(name: str, summaries: list[pd.DataFrame], truth: tuple[float, float]) -> Measure:
    mean = sum(summary.iloc[:, :3] for summary in summaries) / len(summaries)
    half = (mean["upper"] - mean["lower"]) / 2
    covered = np.mean([_covers(summary, truth) for summary in summaries], axis=0)
    detail = (
        f"± {half['alpha']:.2f}; C1 {mean['estimate']['c1']:.3f} ± {half['c1']:.3f}; "
        f"95% intervals cover {covered[0]:.0%}, {covered[1]:.0%}"
    )
    return Measure(f"{name}: α", mean["estimate"]["alpha"], detail=detail)


def breaks() -> Iterator[Measure]:
    pairs = [(alpha, c1) for alpha in ALPHAS for c1 in C1S]
    for name, cases in (("discrete", DISCRETE), ("continuous", CONTINUOUS)):
        simulate = cases["series of 16384"][0]
        fits = [dtm(simulate(*pair, seed=seed)) for pair in pairs for seed in range(15)]
        share = 100 * np.mean([fit.scale_break is not None for fit in fits])
        yield Measure(f"{name} series without a break: one is named", share, "%", at_most=10)
    stations = dtm_by_station(reference.germany()["pr"])
    share = 100 * stations["scale_break"].between(8, 32).mean()
    detail = ", ".join(
        f"{name} {stations[name].min():.2f} to {stations[name].max():.2f}"
        for name in ("alpha", "c1")
    )
    yield Measure("53 German gauges: break at 8 to 32 days", share, "%", detail=detail)


def smoothness() -> Iterator[Measure]:
    for name, shape in (("series", (8192,)), ("maps", (256, 256))):
        for h in (0, 0.3, 0.6, 1):
            fields = np.stack([continuous(1.5, 0.1, shape, seed, h=h) for seed in range(8)])
            found = spectrum(fields, (1, *[2] * len(shape)), scales=(1, 32)).h
            yield Measure(f"continuous {name} of H = {h}: H from the spectrum", found)


def space_time_anisotropy() -> Iterator[Measure]:
    cases = {"discrete 32×243×243, Ht = 0.369": discrete} | {
        f"continuous 32×128×128, Ht = {ht}": partial(continuous, shape=(32, 128, 128), ht=ht)
        for ht in (0, 0.33, 0.5)
    }
    for name, simulate in cases.items():
        found = [anisotropy(simulate(a, 0.13, seed=n)).ht for a in (0.9, 1.6) for n in range(4)]
        yield Measure(f"{name}: Ht", np.mean(found), detail=f"± {np.std(found, ddof=1):.2f}")
    yield Measure("Gothenburg: Ht", anisotropy(real_rain.gothenburg()).ht)


def thesis_cascade() -> Iterator[Measure]:
    fits = [dtm(discrete(0.9, 0.13, seed=seed), SPACE_TIME) for seed in range(8)]
    alpha, c1 = np.array([(fit.alpha, fit.c1) for fit in fits]).T
    for name, found, truth, limit in (("α", alpha, 0.9, 0.05), ("C1", c1, 0.13, 0.02)):
        detail = f"{found.mean():.3f} ± {found.std(ddof=1):.3f} for {truth}"
        error = abs(found.mean() - truth)
        yield Measure(f"discrete 32×243×243: error in {name}", error, at_most=limit, detail=detail)


def kernels() -> Iterator[Measure]:
    for kernel in ("published", "corrected"):
        maps = [continuous(1.8, 0.1, (256, 256), seed, kernel=kernel) for seed in range(16)]
        fit = dtm(np.stack(maps), (1, 2, 2), scales=(1, 16))
        yield Measure(f"{kernel} kernel: C1 on 1 to 16 pixels, for 0.1 at α = 1.8", fit.c1)


def network() -> Iterator[Measure]:
    gauged = np.zeros(32 * 32, bool)
    gauged[np.random.default_rng(0).integers(gauged.size, size=190)] = True
    for truth in ((0.9, 0.2), (1.5, 0.1)):
        maps = np.stack([discrete(*truth, (2, 2), 5, seed) for seed in range(200)])
        seen = np.where(gauged.reshape(32, 32), maps, np.nan)
        fits = {gaps: dtm(seen, (1, 2, 2), gaps=gaps) for gaps in ("network", "omit", "zero")}
        for name, planted in zip(("alpha", "c1"), truth, strict=True):
            found = {gaps: getattr(fit, name) for gaps, fit in fits.items()}
            ratio = abs(found["network"] - planted) / abs(found["zero"] - planted)
            detail = ", ".join(f"{gaps} {value:.3f}" for gaps, value in found.items())
            label = f"190 gauges, {name} = {planted}: corrected / uncorrected error"
            yield Measure(label, ratio, "×", at_most=1, detail=detail)


def real() -> Iterator[Measure]:
    brest, radar = real_rain.brest(), real_rain.gothenburg()
    fits = {
        "Brest, 6 minutes": dtm(brest),
        "Brest, 3 hours to 34 days": dtm(brest, scales=(32, 8192)),
        "Gothenburg, in time": dtm(radar, (2, 1, 1)),
        "Gothenburg, in space": dtm(radar, (1, 2, 2)),
        "Gothenburg, in space and time": dtm(radar, SPACE_TIME),
    }
    for name, fit in fits.items():
        low, high = fit.summary["lower"], fit.summary["upper"]
        detail = (
            f"({low['alpha']:.2f} to {high['alpha']:.2f}); C1 {fit.c1:.2f} "
            f"({low['c1']:.2f} to {high['c1']:.2f}); H {fit.h:.2f}; boxes {fit.scales}; "
            f"break at {fit.scale_break}"
        )
        yield Measure(f"{name}: α", fit.alpha, detail=detail)
