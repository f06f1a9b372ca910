"""A study against numpy's draws; notebook 15 under papermill, and killed midway."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil

import kit
from benchmarks._measuring import Measure, best_seconds
from tests import notebooks, reference
from tests.study.outputs import contents

_GERMANY = [
    f"germany/{name}" for name in ("tmin.txt.gz", "tmax.txt.gz", "precip.txt.gz", "stations.txt")
]
_DAYS = 26_298  # 1979 to 2050
_RUNS = 5  # the figure is their median
_PARIS = ["meteofrance/Q_75_previous-1950-2024_RR-T-Vent.csv.gz"]


def against_numpy() -> Iterator[Measure]:
    """From the files to the report. Numpy's draws are timed for one station, before and after."""
    files = [reference.folder() / file for file in _GERMANY]
    random, buffer = np.random.default_rng(0), np.empty((4, _DAYS), np.float32)

    def draw() -> None:
        for _ in range(1000):
            random.standard_normal(dtype=np.float32, out=buffer)

    with tempfile.TemporaryDirectory() as scratch:
        example = kit.datasets.training_network(stations=3).weather
        kit.study.run(example, Path(scratch, "warm"), stations="S01", members=10, progress=False)
        runs = []
        for number in range(_RUNS):
            [before], start = best_seconds(draw, repeats=1), time.perf_counter()
            study = kit.study.run(files, Path(scratch, str(number)), members=1000, progress=False)
            seconds, [after] = time.perf_counter() - start, best_seconds(draw, repeats=1)
            runs.append((seconds, (before + after) / 2 * len(study.stations)))
    ratio = np.median([seconds / noise for seconds, noise in runs])
    detail = ", ".join(f"{seconds:.0f} s against {noise:.0f}" for seconds, noise in runs)
    yield Measure(
        "Germany, 1,000 members: time over numpy's draws",
        ratio,
        "×",
        1.0,
        detail=detail,
        known=1.58,
        slack=0.1,
    )


def run() -> Iterator[Measure]:
    yield from against_numpy()
    with tempfile.TemporaryDirectory() as scratch:
        for name, files in {"Germany": _GERMANY, "Paris": _PARIS}.items():
            folder = Path(scratch, name)
            seconds, megabytes = _papermill(files, folder)
            status = kit.study.load(folder).stations["status"]
            detail = ", ".join(f"{count} {word}" for word, count in status.value_counts().items())
            failed = (status == "failed").sum()
            yield Measure(
                f"{name}, 1,000 members: stations failed", failed, at_most=0, detail=detail
            )
            yield Measure(f"{name}: time", seconds, "s")
            yield Measure(f"{name}: memory", megabytes, "MB", at_most=1000)
        resumed = Path(scratch, "resumed")
        _papermill(_GERMANY, resumed, kill_after=26)
        _papermill(_GERMANY, resumed)
        whole = contents(Path(scratch, "Germany"))
        differing = {name for name, _ in whole.items() ^ contents(resumed).items()}
        title = "Germany, killed after 26 stations and run again: files that differ"
        yield Measure(title, len(differing), at_most=0, detail=f"of {len(whole)}")


def _papermill(
    files: list[str], folder: Path, kill_after: int | None = None
) -> tuple[float, float]:
    """Seconds taken, and the highest resident memory seen in the kernel."""
    paths = [str(reference.folder() / file) for file in files]
    settings = json.dumps({"files": paths, "members": 1000, "folder": str(folder)})
    notebook = notebooks.FOLDER / "15_your_region.ipynb"
    command = [sys.executable, "-m", "papermill", notebook, f"{folder}.ipynb", "-y", settings]
    start, peak = time.perf_counter(), 0
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            kernels = psutil.Process(process.pid).children()
            peak = max([peak, *map(_resident_bytes, kernels)])
            if kill_after and len(list(folder.glob(".unfinished/projections/[!.]*"))) >= kill_after:
                for victim in (process, *kernels):
                    victim.kill()
                break
            time.sleep(0.05)
        else:
            if process.returncode:
                raise subprocess.CalledProcessError(process.returncode, command)
    return time.perf_counter() - start, peak / 1e6


def _resident_bytes(process: psutil.Process) -> int:
    try:
        return process.memory_info().rss
    except psutil.NoSuchProcess:
        return 0
