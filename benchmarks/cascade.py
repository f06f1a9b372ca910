"""Cascades: speed beside scipy and scaleinvariance, the laboratory, memory, and real skill."""

import statistics
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import levy_stable

import kit
from benchmarks._measuring import Measure, best_seconds, peak_megabytes
from tests.cascade import real_rain

# Presses an arrow key on a slider, and waits until that many figures have been repainted.
_REDRAW = """async (canvases, [handle, key, figures]) => {
    const checksum = canvas => {
        const bytes = canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height).data
        let sum = 0
        const pixels = new Int32Array(bytes.buffer)
        for (let i = 0; i < pixels.length; i += 3) sum = (Math.imul(sum, 31) + pixels[i]) | 0
        return sum
    }
    const before = canvases.map(checksum)
    let waiting = canvases.filter((_, i) => before[i] !== 0)
    const start = performance.now()
    handle.dispatchEvent(new KeyboardEvent('keydown', {key, bubbles: true, cancelable: true}))
    const repainted = new Set()  // a figure's two layers share a root, and count once
    while (repainted.size < figures) {
        if (performance.now() - start > 20000) throw new Error('A figure was not redrawn')
        await new Promise(requestAnimationFrame)
        await new Promise(resolve => setTimeout(resolve))
        for (const canvas of waiting)
            if (checksum(canvas) !== before[canvases.indexOf(canvas)])
                repainted.add(canvas.getRootNode())
        waiting = waiting.filter(canvas => !repainted.has(canvas.getRootNode()))
    }
    return performance.now() - start
}"""


def run() -> Iterator[Measure]:
    yield from discrete_speed()
    yield from continuous_speed()
    yield from laboratory()
    yield from memory()
    yield from skill()


def discrete_speed() -> Iterator[Measure]:
    alphas = (0.9, 1.0, 1.6)
    *ours, peer = best_seconds(
        *(lambda alpha=alpha: kit.cascade.discrete(alpha, 0.13) for alpha in alphas),
        lambda: levy_stable.rvs(0.9, -1, size=2_000_000, random_state=0),
        repeats=5,
    )
    for alpha, seconds in zip(alphas, ours, strict=True):
        name = f"32×243×243 at α = {alpha:g} / 2 million levy_stable draws"
        detail = f"{seconds * 1e3:.0f} ms and {peer * 1e3:.0f} ms"
        yield Measure(name, seconds / peer, "×", at_most=0.1, detail=detail)


def continuous_speed() -> Iterator[Measure]:
    from scaleinvariance import FIF_ND

    shape = (32, 256, 256)
    for alpha, periodic in ((0.5, True), (0.9, True), (1.8, True), (0.9, False)):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "FIF_ND")  # it clips in single precision
            ours, peer = best_seconds(
                lambda a=alpha, p=periodic: kit.cascade.continuous(a, 0.13, shape, periodic=p),
                lambda a=alpha, p=periodic: FIF_ND(shape, a, 0.13, 0, periodic=p),
                repeats=3 if periodic else 2,
            )
        name = f"continuous 32×256×256 / FIF_ND, α = {alpha:g}, periodic={periodic}"
        yield Measure(name, ours / peer, "×", at_most=1, detail=f"{ours:.2f} s and {peer:.2f} s")


def laboratory() -> Iterator[Measure]:
    from tests.browser.lab import running_lab

    code = ["import kit\nkit.plots.setup()", "kit.widgets.CascadeLaboratory()"]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, code)))
    notebook.metadata["kernelspec"] = {"name": "python3", "display_name": "Python 3"}
    with (
        tempfile.TemporaryDirectory() as home,
        running_lab(Path(home), height=1400) as lab,
        lab.open(notebook, "laboratory") as tab,
    ):
        widget = next(tab.widgets())
        for model in ("discrete", "continuous"):
            widget.move("alpha")
            times = [_redraw_ms(widget, name) for name in ("alpha", "c1") * 4]
            name = f"laboratory, {model}: key press to four figures painted"
            detail = f"median of {len(times)}; slowest {max(times):.0f} ms"
            yield Measure(name, statistics.median(times), "ms", at_most=250, detail=detail)
            widget.move("model")


def _redraw_ms(widget, control: str) -> float:
    widget.settle()
    handle = widget.control(control).locator(".noUi-handle").element_handle()
    return widget.element.locator("canvas").evaluate_all(_REDRAW, [handle, "ArrowRight", 4])


def memory() -> Iterator[Measure]:
    for method, cells, pixels in (("discrete", 8, "470 MB"), ("continuous", 4, "120 MB")):
        name = f"{method} month of {cells}×{cells} cells to NetCDF ({pixels}), 16 threads"
        yield Measure(name, peak_megabytes(_write, method, cells), "MB", at_most=1000)


def _write(method: str, cells: int) -> None:
    import dask

    places = 2.5 * np.arange(cells)
    grid = {"time": pd.to_datetime(["2000-01-01"]), "lat": 37.5 + places, "lon": places - 7.5}
    rates = np.random.default_rng(0).uniform(1, 5, (1, cells, cells))
    coarse = xr.DataArray(rates, grid, attrs={"units": "mm/d"})
    with tempfile.TemporaryDirectory() as folder, dask.config.set(num_workers=16):
        fine = kit.cascade.downscale(coarse, method=method, wet_fraction=0.5)
        kit.io.write_netcdf(fine, Path(folder) / "rain.nc")


def skill() -> Iterator[Measure]:
    """Fit on the first half of each record; average the second half, and downscale it."""
    cases = {
        "Brest, 25.6 h to 6 min": (real_rain.brest(), (2,), 8),
        "Gothenburg, 32 km to 2 km": (real_rain.gothenburg(), (1, 2, 2), 4),
    }
    for place, case in cases.items():
        table = real_rain.skill(*case)
        for statistic, row in table.T.iterrows():
            detail = ", ".join(f"{version} {value:.3g}" for version, value in row.items())
            ratio = row["with target"] / row["measured"]
            yield Measure(f"{place}: {statistic}, downscaled / measured", ratio, "×", detail=detail)
