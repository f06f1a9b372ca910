"""Each notebook on one core, as on Binder: time once compiled, and the kernel's peak memory."""

import os
import re
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks._measuring import Measure
from tests import notebooks

_WEIGH = f"""
import runpy
measuring = runpy.run_path({str(Path(__file__).with_name("_measuring.py"))!r})
print("peak", measuring["own_peak_megabytes"]())
"""
_SECONDS, _MEGABYTES = 60, 1000


def run() -> Iterator[Measure]:
    for name in notebooks.NAMES:
        seconds, megabytes = _run_once(name)
        if seconds > _SECONDS or megabytes > _MEGABYTES:  # it may have been compiling
            seconds, megabytes = _run_once(name)
        yield Measure(f"{name}: time", seconds, "s", at_most=_SECONDS)
        yield Measure(f"{name}: memory", megabytes, "MB", at_most=_MEGABYTES)


def _run_once(name: str) -> tuple[float, float]:
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})  # the kernel inherits it
    try:
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            executed = notebooks.run(notebooks.load(name), folder, then=[_WEIGH])
            seconds = time.perf_counter() - start
    finally:
        os.sched_setaffinity(0, cores)
    return seconds, float(re.findall(r"^peak (\S+)", notebooks.printed(executed), re.MULTILINE)[-1])
