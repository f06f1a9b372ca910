"""Gap filling: accuracy on hidden years of real networks, and speed at the Seine basin's size."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import signal

import kit
from benchmarks._measuring import Measure, best_seconds
from tests import reference
from tests.gaps import plain

THREE_YEARS = 1096
SEEDS = range(5)
STATIONS, DAYS = 242, 26_861


def run() -> Iterator[Measure]:
    germany = reference.germany()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", kit.DataWarning)
        yield from _defaults(germany)
        yield from _comparison(germany)
        yield from _basin()


def _hide_years(table, variable, methods="regression", seed=0):
    return kit.gaps.cross_validate(table, variable, methods, length=THREE_YEARS, seed=seed)


def _defaults(germany) -> Iterator[Measure]:
    heat = pd.concat(_hide_years(germany["tasmax"], "Tx", seed=s).summary for s in SEEDS)["rmse"]
    detail = f"worst of {len(SEEDS)} draws; best {heat.min():.3f}"
    yield Measure("Germany, 3 years hidden: Tx RMSE", heat.max(), "°C", at_most=1.1, detail=detail)
    rain = [_hide_years(germany["pr"], "pr", seed=seed) for seed in SEEDS]
    for score in ("total", "wet_days"):
        worst = max(100 * abs(check.summary[score].item() - 1) for check in rain)
        each = 100 * (pd.concat(check.scores[score] for check in rain) - 1).abs()
        name = f"Germany, 3 years hidden: rain, error on {score}"
        yield Measure(name, worst, "%", at_most=5, detail=f"worst of {len(SEEDS)} draws")
        detail = f"{(each <= 5).mean():.0%} within 5%; worst {each.max():.0f}%"
        yield Measure(f"{name}, median station", each.median(), "%", detail=detail)


def _comparison(germany) -> Iterator[Measure]:
    three = {"regression": {}, "pca": {}, "expectation": {}}
    cases = {
        "tasmax": (germany["tasmax"], three | {"constant": {"seasonal": False}}),
        "tasmin": (germany["tasmin"], three | {"constant": {"seasonal": False}}),
        "pr": (germany["pr"], three | {"log": {"rain": "log"}, "linear": {"rain": "linear"}}),
        "flow": (reference.danube(), three),
    }
    for variable, (table, methods) in cases.items():
        summary = _hide_years(table, variable, methods).summary
        for method, row in summary.iterrows():
            rest = row.drop(["hidden", "rmse", "bias", "correlation"])
            detail = ", ".join(f"{name} {value:.3f}" for name, value in rest.items())
            yield Measure(f"3 years hidden: {variable} RMSE, {method}", row["rmse"], detail=detail)


def simulated_basin() -> pd.DataFrame:
    """Correlated, unrounded flows. Stations open late, close early and break down: 66% missing."""
    rng = np.random.default_rng(0)
    shocks = rng.standard_normal((DAYS, 1)) + 0.35 * rng.standard_normal((DAYS, STATIONS))
    flows = np.exp(signal.lfilter([0.2], [1, -0.95], shocks, axis=0) + rng.normal(2, 1, STATIONS))
    for series in flows.T[3:]:
        length = rng.integers(1500, 17_500)
        start = rng.integers(DAYS - length)
        series[:start] = series[start + length :] = np.nan
    for series in flows.T:
        for start in rng.integers(DAYS, size=40):
            series[start : start + rng.geometric(1 / 30)] = np.nan
    return pd.DataFrame(flows, pd.date_range("1936-01-01", periods=DAYS))


def _basin() -> Iterator[Measure]:
    flows, results = simulated_basin(), []
    pair = flows.iloc[:1500, :2].dropna()
    kit.gaps.conditional_expectation(pair, 0, 1)
    (seconds,) = best_seconds(
        lambda: results.append(kit.gaps.fill(flows, "flow", "expectation")), repeats=1
    )
    detail = (
        f"{flows.isna().mean(axis=None):.0%} missing, {len(results[0].donors):,} searches, "
        f"{results[0].values.isna().mean(axis=None):.1%} left"
    )
    name = f"Expectation, {STATIONS} stations × {DAYS:,} days"
    yield Measure(name, seconds, "s", at_most=60, detail=detail)
    x, y = pair.to_numpy().T
    direct, ours = best_seconds(
        lambda: plain.proximities(x, y), lambda: kit.gaps.conditional_expectation(pair, 0, 1)
    )
    yield Measure("Search of every NEVD, against class by class", direct / ours, "×")
