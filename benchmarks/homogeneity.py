"""Homogenisation: planted breaks, false alarms, intervals and speed."""

import warnings
from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import ruptures

import kit
from benchmarks._measuring import Measure, best_seconds
from kit.homogeneity import homogenise, homogenise_weather
from tests import reference
from tests.homogeneity.networks import (
    annual_errors,
    paired,
    plant,
    plant_hard,
    shuffled,
    simulated,
    small_network,
)

SEEDS = range(8)
SMALL_SEEDS = range(2000, 2200)  # the rules for few neighbours were chosen on other seeds
VARIABLES = ("tasmax", "pr")
TARGETS = {
    ("easy", "tasmax"): 0.16,
    ("easy", "pr"): 0.37,
    ("hard", "tasmax"): 0.24,
    ("hard", "pr"): 0.32,
}
# The planted truth is at the level of the last period, and holds breaks alone, however large.
AS_PLANTED = {"reference_period": "last", "max_factor": None, "max_shift": None}
SETS = {"easy": plant, "hard": plant_hard}


def run() -> Iterator[Measure]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", kit.DataWarning)
        yield from planted_in_germany()
        yield from small_networks()
        yield from homogeneous_networks()
        yield from known_truth()
        yield from workbench_intervals()
        yield from speed()


def planted_in_germany() -> Iterator[Measure]:
    """Two scores: against a known truth, and against the method's output on the real network."""
    germany = reference.germany()
    for variable, method in product(VARIABLES, ("joint", "waves")):
        raw, name = germany[variable].to_pandas(), f"Germany, {variable}, {method}"
        # Variance corrections keep every monthly mean, so they cannot change these figures.
        by_default = partial(homogenise, variable=variable, method=method, variance=False)
        correct = partial(by_default, **AS_PLANTED)
        untouched = correct(raw)
        moved = annual_errors(untouched.values, raw)[0]
        detail = f"they move annual means by {moved:.3f}"
        yield Measure(
            f"{name}: breaks in the untouched network", len(untouched.breaks), detail=detail
        )
        truths = [shuffled(raw, variable, seed) for seed in SEEDS]
        if method == "joint":
            alarms = pd.concat(correct(truth).summary["mean_breaks"] > 0 for truth in truths)
            yield Measure("  shuffled: stations given a break", 100 * alarms.mean(), "%", at_most=5)
        for kind in SETS if method == "joint" else ["easy"]:
            goals = {
                "the truth": [(truth, truth) for truth in truths],
                "untouched": [(raw, untouched.values)] * len(SEEDS),
            }
            for against, pairs in goals.items():
                ratios = []
                for seed, (base, goal) in zip(SEEDS, pairs, strict=True):
                    table, _ = SETS[kind](base, variable, seed)
                    after = annual_errors(correct(table).values, goal)
                    ratios.append(after / annual_errors(table, base))
                errors, trends = np.transpose(ratios)
                is_judged = method == "joint" and against == "untouched"
                yield Measure(
                    f"  {kind} set, against {against}: centred RMSE, after / before",
                    errors.mean(),
                    at_most=TARGETS[kind, variable] if is_judged else None,
                    known=0.342 if is_judged and (kind, variable) == ("hard", "pr") else None,
                    detail=f"{errors.min():.2f} to {errors.max():.2f}; trends {trends.mean():.2f}",
                )
            if method == "joint":
                goal, tables = (
                    by_default(raw).values,
                    (SETS[kind](raw, variable, x)[0] for x in SEEDS),
                )
                ratios = [
                    annual_errors(by_default(x).values, goal) / annual_errors(x, raw)
                    for x in tables
                ]
                yield Measure("    the same with the default safeguards", np.mean(ratios, 0)[0])


def small_networks() -> Iterator[Measure]:
    """3 to 6 German stations drawn at random, with planted breaks and one station failing."""
    germany, ratios, moves, misses = reference.germany(), [], [], []
    for seed in SMALL_SEEDS:
        variable = ("tasmin", "tasmax")[seed // 4 % 2]
        truth, broken, failing = small_network(germany[variable].to_pandas(), seed)
        cleaned, without = (_cleaned(table, variable) for table in (failing, broken))
        ratios.append(annual_errors(cleaned, truth)[0] / annual_errors(failing, truth)[0])
        moves.append(_largest_move(cleaned, without))
        misses.append(_largest_move(cleaned, truth))
    better, draws = 100 * np.mean(np.less(ratios, 1)), f"of {len(ratios)}"
    yield Measure("Small networks: draws left with less error", better, "%", None, 90, draws)
    yield Measure("  centred RMSE, after / before", np.mean(ratios))
    detail = f"over 0.5 in {np.sum(np.greater(moves, 0.5))} draws"
    title = "  the most that the failure moves a year of the sound station"
    yield Measure(title, max(moves), "°C", at_most=0.5, detail=detail, known=1.58)
    wrong = 100 * np.mean(np.greater(misses, 0.5))
    yield Measure("  draws in which anything moves it by over 0.5 °C", wrong, "%")


def _cleaned(table: pd.DataFrame, variable: str) -> pd.DataFrame:
    weather = table.rename_axis(index="time", columns="station").stack().rename(variable)
    return (
        homogenise_weather(weather.to_xarray().to_dataset(), variance=False)
        .values[variable]
        .to_pandas()[table.columns]
    )


def _largest_move(first: pd.DataFrame, second: pd.DataFrame) -> float:
    return (first - second).iloc[:, 0].groupby(first.index.year).mean().abs().max()


def homogeneous_networks() -> Iterator[Measure]:
    cases = {
        "Tx, daily memory 0.6": ("tasmax", {"memory": 0.6}),
        "Tx, daily memory 0.95": ("tasmax", {"memory": 0.95}),
        "rain": ("pr", {}),
    }
    for name, (variable, options) in cases.items():
        tables = [simulated(variable, 25, 36, seed=seed, **options) for seed in range(16)]
        for method in ("joint", "waves") if options.get("memory") == 0.6 else ("joint",):
            results = [
                homogenise(table, variable, None, method, variance=False) for table in tables
            ]
            summary = pd.concat(result.summary for result in results)
            yield Measure(
                f"Homogeneous {name}, {method}: stations given a break",
                100 * (summary["mean_breaks"] > 0).mean(),
                "%",
                at_most=5,
                detail=f"of {len(summary)}",
            )
            kept = summary["trend_after"].mean() / summary["trend_before"].mean()
            yield Measure("  common trend, after / before", kept, at_least=0.98, at_most=1.02)


def known_truth() -> Iterator[Measure]:
    """Simulated networks with planted breaks: errors against the truth, and the intervals."""
    for variable in VARIABLES:
        ratios, found, clean = [], [], []
        for seed in SEEDS:
            truth = simulated(variable, 25, 36, seed=100 + seed)
            table, key = plant(truth, variable, seed)
            result = homogenise(table, variable, variance=False, **AS_PLANTED)
            ratios.append(annual_errors(result.values, truth) / annual_errors(table, truth))
            found.append(paired(result.breaks, key, variable))
            clean.append(result.summary["mean_breaks"].drop(key["station"]) > 0)
        hits, name = pd.concat(found), f"Simulated {variable}"
        yield Measure(
            f"{name}: centred RMSE against the truth, after / before", np.mean(ratios, 0)[0]
        )
        for what, low in (("date", "date_low"), ("correction", "correction_low")):
            inside = hits[f"true_{what}"].between(hits[low], hits[low.replace("low", "high")])
            label = f"{name}: true {what} inside its 95% interval"
            yield Measure(label, 100 * inside.mean(), "%", detail=f"of {len(hits)} breaks found")
        alarms = pd.concat(clean)
        label = f"{name}: sound stations given a break, among broken ones"
        yield Measure(label, 100 * alarms.mean(), "%", detail=f"of {len(alarms)}")


def workbench_intervals() -> Iterator[Measure]:
    """Suggest, then accept, at every station of a network with the hard set."""
    germany = reference.germany()
    for variable in VARIABLES:
        hits = []
        for seed in SEEDS[:2]:
            truth = shuffled(germany[variable].to_pandas(), variable, seed)
            table, key = plant_hard(truth, variable, seed)
            workbench = kit.widgets.BreakWorkbench(table, variable)
            for _, button in product(table, ("suggest", "accept", "next")):
                workbench.controls[button].click()
            hits.append(paired(workbench.breaks, key, variable))
        found = pd.concat(hits)
        inside = found["true_correction"].between(found["correction_low"], found["correction_high"])
        label = f"Workbench, hard set, {variable}: true correction inside its interval"
        yield Measure(label, 100 * inside.mean(), "%", at_least=90, detail=f"of {len(found)}")


def speed() -> Iterator[Measure]:
    small, large = (plant(simulated("tasmax", n, 36), "tasmax", 0)[0] for n in (25, 250))
    differences = small.iloc[:, :2].sub(small.mean(axis=1), axis=0).to_numpy().T

    def peer(**how: float) -> None:
        for series in differences:
            ruptures.KernelCPD("linear", min_size=180).fit(series).predict(**how)

    penalty = 8 * np.log(len(small)) * differences.var()
    ours, by_count, by_penalty, tenfold = best_seconds(
        partial(homogenise, small, "tasmax"),
        partial(peer, n_bkps=7),
        partial(peer, pen=penalty),
        partial(homogenise, large, "tasmax"),
        repeats=2,
    )
    for how, seconds in (("up to 7 breaks", by_count), ("penalised", by_penalty)):
        yield Measure(
            f"25 stations × 36 years / KernelCPD on two series, {how}",
            ours / seconds,
            at_most=1,
            detail=f"{ours:.2f} s against {seconds:.2f} s",
        )
    yield Measure(
        "250 stations / 25 stations", tenfold / ours, at_most=13, detail=f"{tenfold:.1f} s"
    )
    workbench = kit.widgets.BreakWorkbench(small, "tasmax")
    for _ in range(6):
        workbench.controls["add"].click()
    slider = workbench.controls["guess4"]
    moves = [partial(setattr, slider, "index", index) for index in range(4, 104, 5)]
    slowest = max(best_seconds(*moves))
    yield Measure("Slowest of 20 slider moves, 7 guesses", 1000 * slowest, "ms", at_most=50)
