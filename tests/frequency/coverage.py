"""How often each interval holds the truth, in samples of 35 drawn by scipy from known laws."""

import warnings

import numpy as np
from scipy import stats

import kit
from tests.frequency import records

SIZE = 35
PROBABILITIES = np.array([0.1, 0.5, 0.9, 0.99])
# The law, its settings, and the true quantile function.
CASES = {
    "normal": ("normal", {}, stats.norm(800, 200).ppf),
    "log-normal": ("lognormal", {"x0": 5}, stats.lognorm(0.8, 5, 30).ppf),
    "root-normal": ("rootnormal", {}, lambda f: stats.norm.ppf(f, 30, 4) ** 2),
    "Gumbel": ("gumbel", {}, stats.gumbel_r(100, 30).ppf),
    "Fuller, x0 given": ("fuller", {"x0": 50}, stats.expon(50, 30).ppf),
    "Fuller, x0 the minimum": ("fuller", {}, stats.expon(50, 30).ppf),
    "Weibull": ("weibull", {}, stats.weibull_min(1.5, 0, 80).ppf),
    **{f"GEV, shape {s}": ("gev", {}, stats.genextreme(-s, 100, 30).ppf) for s in (-0.2, 0, 0.25)},
    **{
        f"Pareto, shape {s}": ("pareto", {"x0": 50}, stats.genpareto(s, 50, 30).ppf)
        for s in (-0.2, 0, 0.25)
    },
}


def quantile_coverage(case, levels, samples, correlation=0, **options):
    """Shares (level, probability) of intervals that hold the true quantile."""
    law, settings, quantile = CASES[case]
    truth, hits = quantile(PROBABILITIES), []
    ranks = np.random.default_rng(1).random((samples, SIZE))
    if correlation:
        ranks = stats.norm.cdf(records.autoregression(correlation, (samples, SIZE), 1))
    with warnings.catch_warnings(action="ignore", category=kit.DataWarning):
        for sample in quantile(ranks):
            fitted = kit.frequency.fit(sample, law, **settings)
            bounds = [fitted.interval(PROBABILITIES, level, **options) for level in levels]
            hits.append([(lower <= truth) & (truth <= upper) for lower, upper in bounds])
    return np.mean(hits, axis=0)


def peak_coverage(levels, samples):
    """The same for 2-, 10- and 100-year levels, from a Poisson number of peaks, 35 on average."""
    random, periods, rate = np.random.default_rng(2), np.array([2, 10, 100]), 2
    law, hits = stats.genpareto(0.1, 50, 30), []
    truth = law.isf(1 / (rate * periods))
    with warnings.catch_warnings(action="ignore", category=kit.DataWarning):
        for size in random.poisson(SIZE, samples):
            fitted = kit.frequency.fit(law.rvs(size, random), "pareto", x0=50, years=SIZE / rate)
            tables = [fitted.return_levels(periods, level) for level in levels]
            hits.append([(t["lower"] <= truth) & (truth <= t["upper"]) for t in tables])
    return np.mean(hits, axis=0)


def rate_coverage(levels, samples, rate=2.3):
    fits = map(kit.frequency.poisson, np.random.default_rng(3).poisson(rate, (samples, SIZE)))
    bounds = np.array([[fitted.interval(level) for level in levels] for fitted in fits])
    return ((bounds[..., :1] <= rate) & (rate <= bounds[..., 1:])).mean(axis=0)
