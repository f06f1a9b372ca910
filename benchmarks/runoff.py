"""The river model: against hydrogr, on years that it has not seen, under generated weather."""

import warnings
from collections.abc import Iterator
from functools import partial
from itertools import product

import pandas as pd
import xarray as xr

import kit
from benchmarks._measuring import Measure, best_seconds, peak_megabytes
from kit.runoff._figures import return_level
from tests import reference
from tests.runoff import stores

FLOW = "flow (mm/d)"
STRUCTURES = ("GR4J", "GR6J")
ABROAD = ("Cauquenes", "Queanbeyan", "Minam", "Bingham")
MEMBERS = 200
KNOWN = {"QMNA5": 10.7, "maximum": 9.7, "Minam": 0.64}


def run() -> Iterator[Measure]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", kit.DataWarning)
        yield from equations()
        yield from held_out()
        yield from generated()
        yield from speed()


def equations() -> Iterator[Measure]:
    cases = list(product(range(200), STRUCTURES))
    gap = max(stores.gap_to_peer(*case) for case in cases)
    yield Measure("Largest gap to hydrogr, over the largest flow", gap, at_most=1e-4)
    lost = max(stores.imbalance(*case) for case in cases)
    yield Measure(
        "Largest water unaccounted for, over the rain", lost, at_most=1e-4, detail="float32"
    )


def figures(flow: pd.Series, low: float = 0, months: tuple[int, int] = (9, 1)) -> pd.Series:
    """Of a daily record, by `kit.frequency`. The unit of the flows does not matter to it."""
    flow = flow.rename("flow").loc[flow.first_valid_index() : flow.last_valid_index()]
    flow.attrs = {}
    maxima = kit.frequency.annual_maxima(flow, start_month=months[0], max_missing=0.2)
    minima = kit.frequency.low_flows(flow, months[1], max_missing=0.2).minima
    return pd.Series(
        {
            "mean_flow": flow.mean(),
            "maximum": maxima.mean(),
            "flood_10": return_level(maxima, 10, "upper"),
            "QMNA5": return_level(minima["QMNA"], 5, "lower"),
            "VCN10": return_level(minima["VCN10"], 5, "lower"),
            "low_days": 365.25 * (flow.dropna() <= low).mean(),
        }
    )


def held_out() -> Iterator[Measure]:
    """The whole of `fit` sees one half alone: its search, its mapping and its choice of model."""
    rows, joined, inside = [], [], []
    for name, record in reference.catchments().items():
        middle, seen, unseen = len(record) // 2, record[FLOW], []
        halves = [record.iloc[:middle], record.iloc[middle:]]
        for fitted, judged in [halves] if name in ABROAD else [halves, halves[::-1]]:
            model = kit.runoff.fit(fitted)
            months = model._catchments[0].start_months
            flow = model.simulate(record)["flow"].to_series().where(seen.notna())
            flow = flow.reindex(judged.index)
            errors = figures(flow, 0, months) / figures(judged[FLOW].where(flow.notna()), 0, months)
            rows.append({"name": name, "KGE": kit.runoff.kge(flow, judged[FLOW]), **errors - 1})
            unseen.append(flow)
            if fitted is halves[0] and name != "Bingham":
                inside.append(_changes_inside(model, record, halves))
        if name not in ABROAD:
            both = pd.concat(unseen).sort_index()
            joined.append(figures(both, 0, months) / figures(seen, 0, months) - 1)
    table = pd.DataFrame(rows).set_index("name")
    french, pooled = table.drop(list(ABROAD)), 100 * pd.DataFrame(joined).abs().median()
    yield Measure("Median KGE on 38 unseen French halves", french["KGE"].median(), at_least=0.87)
    for key in ("QMNA5", "maximum"):
        error = 100 * french[key].abs().median()
        yield Measure(
            f"  median error of the {key}, in each half",
            error,
            "%",
            at_most=8,
            known=KNOWN[key],
            slack=0.2,
        )
        yield Measure("    in the two unseen halves end to end", pooled[key], "%", at_most=8)
    for name in ABROAD:
        target = None if name == "Bingham" else 0.65
        yield Measure(
            f"KGE on the second half at {name}",
            table["KGE"][name],
            at_least=target,
            known=KNOWN.get(name),
            slack=0.05,
        )
    cases = pd.concat(inside)
    for weather, holds in cases.items():
        holds = holds.dropna().astype(float)
        detail = f"of {len(holds)}; floods {holds['flood_10'].mean():.0%}"
        title = f"Observed change between halves inside the 80% range, {weather}"
        yield Measure(title, 100 * holds.mean(), "%", 92, 68, detail)


def _changes_inside(
    model: kit.runoff.Model, record: pd.DataFrame, halves: list[pd.DataFrame]
) -> pd.DataFrame:
    """By the answer for the observed weather, and by members generated from the first half."""
    catchment, keys = model._catchments[0], ["mean_flow", "flood_10", "QMNA5", "VCN10", "low_days"]
    of = partial(figures, low=catchment.low_flow, months=catchment.start_months)
    observed = (of(halves[1][FLOW]) - of(halves[0][FLOW]))[keys]
    answer = model.change(record, *(x.index[len(x) // 2].year for x in halves)).loc[keys]
    weather = kit.generator.fit(halves[0]).simulate(MEMBERS, record.index[-1], progress=False)
    yearly = model.indicators(weather)
    periods = (yearly.sel(year=slice(x.index[0].year, x.index[-1].year)) for x in halves)
    before, after = map(_by_member, periods)
    fan = (after - before)[keys].quantile([0.1, 0.9])
    holds = observed.between(answer["low"], answer["high"]).where(answer["low"].notna())
    return pd.DataFrame({"its weather": holds, "generated": observed.between(*fan.to_numpy())})


def _by_member(yearly: xr.Dataset) -> pd.DataFrame:
    table = yearly[["mean_flow", "low_days"]].mean("year").to_dataframe()
    for key, (name, *law) in kit.runoff._figures.LEVELS.items():
        table[name] = [return_level(x, *law) for x in yearly[key].transpose("member", ...).values]
    return table


def generated() -> Iterator[Measure]:
    errors = []
    for name, record in reference.catchments().items():
        if name not in ABROAD:
            model, generator = kit.runoff.fit(record), kit.generator.fit(record)
            ours = _pooled(model.indicators(generator.simulate(MEMBERS, None, progress=False)))
            errors.append(ours / _pooled(model.indicators(record).expand_dims("member")) - 1)
    table = 100 * pd.DataFrame(errors)
    for key, target in (("mean_flow", 3), ("maximum", 8), ("QMNA5", 8)):
        detail = f"median with its sign {table[key].median():+.1f}%"
        title = f"Generated weather against the record's: median error of the {key}"
        yield Measure(title, table[key].abs().median(), "%", at_most=target, detail=detail)


def _pooled(yearly: xr.Dataset) -> pd.Series:
    means = {key: float(yearly[key].mean()) for key in ("mean_flow", "maximum")}
    return pd.Series(means | {"QMNA5": _by_member(yearly)["QMNA5"].mean()})


def _snowy(members: int) -> tuple[kit.runoff.Model, xr.Dataset]:
    """The slower of the two structures, on 71 years."""
    catchment = kit.datasets.training_catchment().loc["1980":]
    weather = kit.generator.fit(catchment).simulate(members, progress=False)
    return kit.runoff.fit(catchment, structure="GR6J"), weather


def _all_figures() -> None:
    model, weather = _snowy(10_000)
    model.change(weather)


def speed() -> Iterator[Measure]:
    model, stored = _snowy(1000)
    stored, days = stored.compute(), stored.sizes["time"]
    peer = stores.peer(*stores.random_case(0, "GR6J", days))
    ours, theirs = best_seconds(lambda: model.simulate(stored), lambda: [peer() for _ in range(50)])
    detail = f"{ours / days * 1e6:.1f} ns against {theirs / 50 / days * 1e9:.0f} ns"
    yield Measure(
        "A member-day, faster than hydrogr",
        20 * theirs / ours,
        "×",
        None,
        20,
        detail,
        known=17,
        slack=0.15,
    )

    lazy = _snowy(10_000)[1]
    alone, whole = best_seconds(
        lambda: lazy.isel(time=-1).compute(), lambda: model.indicators(lazy), repeats=2
    )
    title, detail = "10,000 members to their yearly figures", f"{whole:.1f} s against {alone:.1f} s"
    yield Measure(
        f"{title}, over the generator", whole / alone, "×", 2, detail=detail, known=2.1, slack=0.15
    )
    yield Measure("  its peak memory", peak_megabytes(_all_figures), "MB", at_most=1000)

    widget = kit.widgets.RiverExplorer(kit.datasets.training_catchment())
    slider = widget.controls["X1"]
    [seconds] = best_seconds(lambda: setattr(slider, "value", slider.value - 10), repeats=9)
    yield Measure("A slider's update, in Python", 1000 * seconds, "ms", at_most=50)

    record = reference.catchments()["X031001001"]  # twenty years, under snow
    peer = stores.peer(*stores.random_case(0, "GR4J", len(record)))
    ours, theirs = best_seconds(
        lambda: kit.runoff.fit(record), lambda: [peer() for _ in range(500)]
    )
    title = "Fitting 20 years, in runs of hydrogr"
    yield Measure(title, 500 * ours / theirs, at_most=5000, detail=f"{ours:.1f} s")
