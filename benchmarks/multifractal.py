"""Multifractal analysis: recovery of planted α and C1, sparse networks, and real rain."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import kit
from benchmarks._measuring import Measure
from kit.cascade import continuous, discrete
from kit.multifractal import dtm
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


def run() -> Iterator[Measure]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", kit.DataWarning)
        for name, case in DISCRETE.items():
            yield from recovery(f"discrete {name}", *case, relative=False)
        for name, case in CONTINUOUS.items():
            yield from recovery(f"continuous {name}", *case, relative=True)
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
    yield Measure(f"{name}: error in C1", worst, unit, at_most=limit, detail=details[1])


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
            f"({low['c1']:.2f} to {high['c1']:.2f}); H {fit.h:.2f}; boxes {fit.scales}"
        )
        yield Measure(f"{name}: α", fit.alpha, detail=detail)
