"""The joint law: speed of the published fit, and skill on Danube years held out."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd

import kit
from benchmarks._measuring import Measure, best_seconds
from tests import reference


def run() -> Iterator[Measure]:
    yield _speed()
    flows = reference.danube()
    years = flows.index.year
    halves = {"early years": years < 1985, "late years": years >= 1985}
    halves |= {"odd years": years % 2 == 1, "even years": years % 2 == 0}
    for name, fitted in halves.items():
        scores = _held_out_scores(flows, fitted)
        detail = ", ".join(f"{law} {score:.3f}" for law, score in scores.items())
        ratio = scores["smooth"] / scores["independent"]
        title = f"Danube fitted on {name}: error, smooth / independent"
        yield Measure(title, ratio, "×", at_most=1, detail=f"events a year: {detail}")


def _speed() -> Measure:
    values = np.random.default_rng(0).random((15_000, 300))
    bounds = np.linspace(0, 1, 11)
    table, edges = pd.DataFrame(values), dict.fromkeys(range(300), bounds)
    ours, plain = best_seconds(
        lambda: kit.joint.fit(table, edges),
        lambda: np.unique(np.digitize(values, bounds), axis=0, return_counts=True),
        repeats=5,
    )
    title = "300 stations × 15,000 days, fit / digitize and unique"
    return Measure(title, ours / plain, "×", at_most=1, detail=f"{ours:.3f} s, {plain:.3f} s")


def _held_out_scores(flows: pd.DataFrame, fitted: np.ndarray) -> pd.Series:
    """RMSE, over all pairs of gauges, of the yearly rate of events above both two-year floods."""
    levels = kit.joint.flood_levels(flows[fitted], 2, start_month=1)
    law = kit.joint.smooth(kit.joint.flood_record(flows[fitted]))
    held_out = kit.joint.flood_record(flows[~fitted])
    errors = []
    for pair in combinations(flows, 2):
        question = kit.joint.above(levels[list(pair)])
        observed = held_out.chance(question, level=None).per_year
        errors.append(law.compare(question)["per_year"] - observed)
    return (pd.DataFrame(errors) ** 2).mean() ** 0.5
