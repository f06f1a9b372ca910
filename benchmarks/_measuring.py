"""How the benchmarks time, weigh and report."""

import multiprocessing
import re
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Measure:
    """One figure. Without `at_most` or `at_least` it is only reported.

    `known` is the figure of a target that is known to be missed. It then fails only if it has
    become worse than that by more than `slack`, a share of it which allows for noise.
    """

    name: str
    value: float
    unit: str = ""
    at_most: float | None = None
    at_least: float | None = None
    detail: str = ""
    known: float | None = None
    slack: float = 0.02

    @property
    def missed(self) -> bool:
        under = self.at_most is None or self.value <= self.at_most
        over = self.at_least is None or self.value >= self.at_least
        return not (under and over)

    @property
    def is_worse(self) -> bool:
        if not self.missed or self.known is None:
            return self.missed
        is_too_high = self.at_most is not None and self.known > self.at_most
        excess = self.value - self.known if is_too_high else self.known - self.value
        is_same_side = is_too_high == (self.at_most is not None and self.value > self.at_most)
        return not (is_same_side and excess <= self.slack * abs(self.known))

    def __str__(self) -> str:
        bounds = {"≥": self.at_least, "≤": self.at_most}
        target = ", ".join(f"{sign} {x:g}" for sign, x in bounds.items() if x is not None)
        verdict = "MISSED" if self.missed else "met" if target else ""
        if self.missed and self.known is not None:
            verdict = f"{'WORSE than' if self.is_worse else 'known miss:'} {self.known:g}"
        figure = f"{self.value:.4g} {self.unit}"
        return f"  {self.name:<66} {figure:>12}  {target:<10} {verdict:<6}  {self.detail}".rstrip()


def best_seconds(*tasks: Callable[[], object], repeats: int = 3) -> list[float]:
    """Each task's best time. They take turns, so that a busy spell hits them alike.

    Warm up compiled code first, on a small case.
    """
    best = [float("inf")] * len(tasks)
    for _ in range(repeats):
        for position, task in enumerate(tasks):
            start = time.perf_counter()
            task()
            best[position] = min(best[position], time.perf_counter() - start)
    return best


def peak_megabytes(task: Callable[..., object], *arguments: Any) -> float:
    """Peak resident memory (10⁶ bytes) of a new process that runs a module-level `task`."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_run_and_weigh, task, *arguments).result()


def _run_and_weigh(task: Callable[..., object], *arguments: Any) -> float:
    task(*arguments)
    return own_peak_megabytes()


def own_peak_megabytes() -> float:
    if sys.platform == "linux":  # there, getrusage inherits the parent's peak
        status = Path("/proc/self/status").read_text()
        return int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
