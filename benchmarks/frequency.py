"""Peaks against maxima, low outliers, filled floods, trends, low flows, storms and Gradex."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats

import kit
from benchmarks._measuring import Measure, best_seconds
from kit import frequency
from kit.core.origin import without_origin
from tests import reference
from tests.frequency import records

LEVELS = np.array([0.8, 0.95])


def run() -> Iterator[Measure]:
    for study in STUDIES:
        with warnings.catch_warnings(action="ignore", category=kit.DataWarning):
            measures = list(study())
        yield from measures


def worst_gap(name, shares, at_most=5, known=None):
    """From the shares (level, case) of intervals that hold the truth."""
    spans = [
        f"{level:.0%}: {100 * row.min():.1f}-{100 * row.max():.1f}"
        for level, row in zip(LEVELS, shares, strict=True)
    ]
    gap = 100 * np.abs(shares - LEVELS[:, None]).max()
    return Measure(
        f"Coverage gap, {name}", gap, "points", at_most, detail="; ".join(spans), known=known
    )


def _coverage(name, results, bounds, truth, **target):
    hits = [
        [
            (lower <= truth) & (truth <= upper)
            for lower, upper in (bounds(x, level) for level in LEVELS)
        ]
        for x in results
    ]
    return worst_gap(name, np.mean(hits, axis=0).reshape(len(LEVELS), -1), **target)


def _table_bounds(table):
    return table[["lower", "upper"]].to_numpy().T


def _with_warnings(task, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        return task(*arguments, **options), " ".join(str(w.message) for w in caught)


def _rivers():
    return dict(reference.danube().items()) | dict(records.french_catchments()[0].items())


def peaks_and_maxima() -> Iterator[Measure]:
    trenton = kit.datasets.delaware_flows()["01463500"]
    ratios, warned = [], []
    for daily in [*_rivers().values(), trenton.ewm(span=60).mean()]:
        peaks, said = _with_warnings(frequency.fit_peaks, daily)
        gev = frequency.fit(frequency.annual_maxima(daily), "gev")
        ratios.append(peaks.return_level(100) / gev.return_level(100))
        warned.append("disagree" in said)
    apart = np.abs(np.array(ratios) - 1) > 0.2
    detail = f"{apart.sum()} of {len(apart)} apart, {sum(warned)} warned"
    detail += f"; {min(ratios):.2f} to {max(ratios):.2f}"
    silent = (apart & ~np.array(warned)).sum()
    yield Measure("Peaks over 20% from the GEV, with no warning", silent, at_most=0, detail=detail)
    yield Measure("Smoothed Trenton: peaks / GEV", ratios[-1], "×", at_most=1.2, at_least=0.8)


def screening() -> Iterator[Measure]:
    law = stats.lognorm(0.5, scale=100)
    samples = law.rvs((1000, 40), random_state=0)
    said = [_with_warnings(frequency.fit, x, "lognormal")[1] for x in samples]
    detail = ", ".join(
        f"{x} {np.mean([x in s for s in said]):.1%}" for x in ("censored", "poor", "trend")
    )
    yield Measure(
        "Sound samples with a warning",
        100 * np.mean([bool(s) for s in said]),
        "%",
        3,
        detail=detail,
    )
    for name, spoilt in {
        "the two lowest": np.sort(samples),
        "two at random": samples.copy(),
    }.items():
        spoilt[:, :2] = 0.05, 0.3
        ratios = [
            np.median(
                [frequency.fit(x, "lognormal", censor=censor).return_level(100) for x in spoilt]
            )
            / law.isf(0.01)
            for censor in (True, False)
        ]
        title = f"100-year flood / truth, {name} of 40 years near zero"
        yield Measure(title, ratios[0], "×", 1.15, 0.85, f"uncensored {ratios[1]:.1f}")
    maxima = [frequency.annual_maxima(daily) for daily in _rivers().values()]
    censored = sum(
        len(frequency.fit(x, name).censored) for x in maxima for name in ("gev", "lognormal")
    )
    yield Measure("Values censored at the 50 real gauges", censored)
    samples[np.random.default_rng(1).random(samples.shape) < 0.15] = 0
    periods = np.array([2, 10, 100])
    fits = [frequency.fit(x, "lognormal") for x in samples]
    truth = law.isf(1 / periods / 0.85)
    yield _coverage(
        "floods with 15% of zero years",
        fits,
        lambda x, level: x.interval(1 - 1 / periods, level),
        truth,
    )
    for name, shape in {"gumbel": 0, "gev": -0.2}.items():
        mirror = stats.genextreme(-shape, -200, 20)
        fits = [
            frequency.fit(-x, name, tail="lower") for x in mirror.rvs((1000, 35), random_state=2)
        ]
        truth = -mirror.isf(1 / periods)
        yield _coverage(
            f"minima, {name}", fits, lambda x, level: x.interval(1 / periods, level), truth
        )


def filled_floods() -> Iterator[Measure]:
    """A gauge fails for 21 days around some of its yearly floods (Davin and Bickert, II.F.a)."""
    networks = {"Danube": reference.danube(), "France": records.french_catchments()[0]}
    networks["German rain"] = reference.germany()["pr"].to_pandas()
    for network, flows in networks.items():
        variable = "pr" if "rain" in network else "flow"
        for case in ("its 3 largest maxima", "3 maxima at random"):
            errors = pd.DataFrame(
                [_errors_of_hiding(flows, variable, n, case) for n in range(flows.shape[1])]
            )
            detail = "; ".join(
                f"{rule} {x.median():+.1f} (typical size {x.abs().mean():.1f})"
                for rule, x in errors.items()
            )
            title = f"{network}, {case} hidden: 100-year error, estimates used"
            yield Measure(title, errors["filled"].median(), "%", detail=detail)


def _errors_of_hiding(flows, variable, number, case):
    def century(daily, max_missing=0.05):
        month = maxima.attrs["start_month"]
        kept = frequency.annual_maxima(daily, start_month=month, max_missing=max_missing)
        return frequency.fit(kept, "gev").return_level(100)

    station, holed = flows.columns[number], flows.copy()
    maxima = frequency.annual_maxima(flows[station])
    years_of = frequency.water_years(flows.index, maxima.attrs["start_month"])
    years = maxima.nlargest(3) if "largest" in case else maxima.sample(3, random_state=number)
    for year in years.index:
        peak = flows[station][years_of == year].idxmax()
        holed.loc[peak - pd.Timedelta(10, "D") : peak + pd.Timedelta(10, "D"), station] = np.nan
    filled = kit.gaps.fill(holed, variable, stations=[station]).values[station]
    filled = without_origin(filled).where(flows[station].notna())
    found = {
        "filled": century(filled),
        "years left out": century(holed[station]),
        "gaps ignored": century(holed[station], 0.11),
    }
    return 100 * (pd.Series(found) / century(flows[station]) - 1)


def trends() -> Iterator[Measure]:
    for size in (20, 30, 50, 100):
        series = records.autoregression(0.4, (2000, size), size)
        found = [frequency.trend(x) for x in series]
        classical = np.mean(
            [frequency.trend(x, autocorrelated=False).p_value < 0.05 for x in series]
        )
        steps = np.mean([x.change_p_value < 0.05 for x in found])
        title = f"False trends at 5%, lag-1 correlation 0.4, n = {size}"
        share = 100 * np.mean([x.p_value < 0.05 for x in found])
        yield Measure(
            title, share, "%", 7, detail=f"classical {classical:.1%}; false steps {steps:.1%}"
        )
    for correlation in (0, 0.4):
        series = records.autoregression(correlation, (2000, 35), 1) + 0.05 * np.arange(35)
        name = f"Sen's slope, n = 35, lag-1 correlation {correlation}"
        yield _coverage(name, map(frequency.trend, series), frequency.Trend.interval, 0.05)


def persistence() -> Iterator[Measure]:
    """Thirty years, each correlated at 0.5 with the one before."""
    periods, scores = np.array([2, 5, 10, 100]), records.autoregression(0.5, (1000, 30), 2)
    cases = {
        ("lognormal", "lower"): stats.lognorm(0.4),
        ("gumbel", "upper"): stats.gumbel_r(100, 20),
        ("gev", "upper"): stats.genextreme(-0.1, 100, 20),
    }
    for (name, tail), law in cases.items():
        yield _coverage(
            f"30 years correlated at 0.5, {name}, {tail} tail",
            (frequency.fit(x, name, tail=tail) for x in law.ppf(stats.norm.cdf(scores))),
            lambda x, level: _table_bounds(x.return_levels(periods, level)),
            law.ppf(1 / periods) if tail == "lower" else law.isf(1 / periods),
            at_most=6,
        )
    long = records.persistent_river(5000, 10_000, 0)
    yield _coverage(
        "low flows, 30 years correlated at 0.5",
        (frequency.low_flows(records.persistent_river(30, seed, 0.5)) for seed in range(1000)),
        lambda x, level: _table_bounds(x.return_levels(5, level)),
        _true_low_flows(long),
        at_most=6,
    )


def _true_low_flows(long):
    return np.array([*records.plain_minima(long).quantile(0.2), long.mean(), long.quantile(0.05)])


def low_flows() -> Iterator[Measure]:
    for name, losses in {"perennial": 0, "dry one year in ten": 1.3}.items():
        long = records.river(5000, 10_000, losses)
        results = (frequency.low_flows(records.river(30, seed, losses)) for seed in range(1000))
        yield _coverage(
            f"low flows, 30 years, {name}",
            results,
            lambda x, level: _table_bounds(x.return_levels(5, level)),
            _true_low_flows(long),
        )
    shares = []
    for daily in _rivers().values():
        month = frequency.low_flows(daily).start_month
        odd = frequency.water_years(daily.index, month) % 2 == 1
        for fitted in (odd, ~odd):
            known, unseen = (frequency.low_flows(daily.where(x), month) for x in (fitted, ~fitted))
            shares.extend(unseen.minima["QMNA"] < known.summary.loc["QMNA5", "value"])
    yield Measure(
        "Years held out that fall under QMNA5, 50 gauges", 100 * np.mean(shares), "%", 25, 15
    )


def storms() -> Iterator[Measure]:
    rain = records.brest()
    curves, inside = frequency.idf(rain), []
    for duration in curves.maxima:
        maxima = records.plain_maxima(rain, pd.Timedelta(duration) // curves.step).loc[:2017]
        for law in ("gumbel", "gev"):
            separate = frequency.fit(maxima, law).summary
            inside.extend(
                curves.summary.loc[duration].between(separate["lower"], separate["upper"])
            )
    title = "Brest depths outside the 80% intervals of separate fits"
    yield Measure(title, len(inside) - sum(inside), at_most=0, detail=f"of {len(inside)}")
    for step in ("1h", "6h", "24h"):
        coarse = rain.resample(step).sum()
        ratios = [
            frequency.idf(coarse, weiss=x).depth(step, 2) / curves.depth(step, 2)
            for x in (True, False)
        ]
        title = f"Brest, 2-year depth from fixed steps of {step} / sliding"
        yield Measure(title, ratios[0], "×", detail=f"without Weiss {ratios[1]:.2f}")

    hours = np.array([1, 2, 3, 6, 12, 24])
    durations, long = [f"{n}h" for n in hours], [records.storms(200, 10_000 + n) for n in range(25)]
    truth = np.array([np.quantile([records.plain_maxima(x, n) for x in long], 0.9) for n in hours])
    slope, intercept = np.polyfit(np.log(60 * hours), np.log(truth), 1)
    for years in (15, 30):
        results = [
            frequency.idf(records.storms(years, seed), durations, weiss=False)
            for seed in range(600)
        ]
        name = f"{years} years, {results[0].law}"
        yield _coverage(
            f"10-year depths, {name}",
            results,
            lambda x, level: _table_bounds(x.return_levels(10, level)),
            truth,
        )
        yield _coverage(
            f"Montana's a and b, {name}",
            results,
            lambda x, level: (
                x.montana(10, level=level)["a_lower":"b_upper"].to_numpy().reshape(2, 2).T
            ),
            np.array([np.exp(intercept), 1 - slope]),
        )


def heavy_storms() -> Iterator[Measure]:
    """Twenty years, for which `idf` takes Gumbel's law whatever the true shape."""
    periods = np.array([2, 10, 50, 100])
    for shape in (0, 0.15):
        law = records.one_storm_a_year(20, 0, shape)[1]
        rains = (records.one_storm_a_year(20, seed, shape)[0] for seed in range(1000))
        results = [frequency.idf(rain, ["1D", "2D"], weiss=False) for rain in rains]
        yield _coverage(
            f"idf on 20 years, shape {shape}",
            results,
            lambda x, level: x.interval("1D", periods, level),
            law.isf(1 / periods),
            at_most=6,
        )
        yield _coverage(
            f"Montana's a for 100 years, from 20, shape {shape}",
            results,
            lambda x, level: x.montana(100, level=level)[["a_lower", "a_upper"]],
            law.isf(0.01) / 1440**0.005,  # the least slope that the curves may have
            at_most=6,
            known=8.3 if shape else None,
        )


def storm_speed() -> Iterator[Measure]:
    steps = pd.date_range("1990-01-01", "2019-12-31 23:54", freq="6min")
    rain = pd.Series(np.resize(records.brest().to_numpy(), len(steps)), steps)
    widths = [pd.Timedelta(duration) // steps.freq for duration in frequency.idf(rain).maxima]
    ours, plain = best_seconds(
        lambda: frequency.idf(rain).summary, lambda: [rain.rolling(n).sum() for n in widths]
    )
    title = f"idf on 30 years of 6-minute rain / {len(widths)} rolling sums"
    yield Measure(title, ours / plain, "×", 2, detail=f"{ours:.2f} s, {plain:.2f} s")


def gradex() -> Iterator[Measure]:
    periods = np.array([20, 100, 1000])
    variates = stats.gumbel_r.isf(1 / np.r_[10, periods])
    truth = 100 + 30 * variates[0] + 12 * 500 / 86.4 * (variates[1:] - variates[0])
    for correlation in (0, 0.6):
        samples = (records.floods_and_rain(35, correlation, seed) for seed in range(2000))
        fits = (frequency.gradex(*pair, area=500) for pair in samples)
        yield _coverage(
            f"Gradex, floods and rain correlated at {correlation}",
            fits,
            lambda x, level: x.interval(1 - 1 / periods, level),
            truth,
        )
    flows, rain, areas = records.french_catchments()
    ratios = []
    for code, daily in flows.items():
        fitted = frequency.gradex(daily, rain[code], area=areas[code])
        gumbel = frequency.fit(frequency.annual_maxima(daily), "gumbel")
        ratios.append(round(fitted.return_level(100) / gumbel.return_level(100), 9))
    title = "French 100-year floods, least of Gradex / Gumbel"
    detail = f"{ratios.count(1)} of {len(ratios)} equal; the others up to {max(ratios):.2f}"
    yield Measure(title, min(ratios), "×", at_least=1, detail=detail)


STUDIES = (
    peaks_and_maxima,
    screening,
    filled_floods,
    trends,
    persistence,
    low_flows,
    storms,
    heavy_storms,
    storm_speed,
    gradex,
)
