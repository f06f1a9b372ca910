"""Indicators on 10,000 members and against xclim, and the error of PET from temperatures."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

import kit
from benchmarks._measuring import Measure, best_seconds, peak_megabytes

MEMBERS, DAYS, VARIABLES = 10_000, 25_933, 4
STORED_MEMBERS = 1000
SOILS = [45, 75, 120, 180]


def ensemble(members: int) -> xr.Dataset:
    model = kit.generator.fit(kit.datasets.station("brussels").loc["1980":])
    simulated = model.simulate(members, progress=False)
    assert simulated.sizes["time"] == DAYS
    return simulated


def draw_normals() -> None:
    """As many float32 normals as the ensemble has values, on one thread, into one buffer."""
    random, buffer = np.random.default_rng(0), np.empty((DAYS, VARIABLES), np.float32)
    for _ in range(MEMBERS):
        random.standard_normal(dtype=np.float32, out=buffer)


def all_indicators(capacity: list[int] | None) -> None:
    kit.agro.indicators(ensemble(MEMBERS), capacity=capacity)


def against_numpy() -> Iterator[Measure]:
    kit.agro.indicators(ensemble(16), capacity=SOILS)
    lazy = ensemble(MEMBERS)
    draw, alone, with_soils = best_seconds(
        draw_normals,
        lambda: kit.agro.indicators(lazy),
        lambda: kit.agro.indicators(lazy, capacity=SOILS),
        repeats=2,
    )
    for name, seconds, target in (("", alone, 1.2), (" and four soils", with_soils, 1.6)):
        yield Measure(
            f"10,000 members, 35 indicators{name}, over numpy's draw",
            seconds / draw,
            "×",
            at_most=target,
            detail=f"{seconds:.1f} s against {draw:.1f} s",
        )
    memory = peak_megabytes(all_indicators, SOILS)
    yield Measure("Peak memory with four soils", memory, "MB", at_most=1000)


def against_xclim() -> Iterator[Measure]:
    from xclim.compute import generic  # not above, where it would weigh on the memory measure

    stored = ensemble(STORED_MEMBERS)[["tasmin", "tasmax"]].compute()
    # xclim is handed the daily mean ready-made, and its indices skip the checks for gaps.
    tas = ((stored["tasmin"] + stored["tasmax"]) / 2).assign_attrs(units="degC")
    warmth = kit.agro.Sum(kit.agro.DegreeDays(6, method="mean"), kit.agro.Window("01-01", "12-31"))
    frost = {"condition": "<", "thresh": "0 degC", "date": "06-30", "which": "last", "freq": "YS"}
    pairs = {
        "Degree-days": (
            warmth,
            lambda: generic.integrated_difference(tas, thresh="6 degC", condition=">", freq="YS"),
        ),
        "Last frost": (
            kit.agro.indicator("Ge01").rule,
            lambda: generic.day_threshold_reached(stored["tasmin"], **frost),
        ),
    }
    for name, (block, peer) in pairs.items():
        ours, theirs = best_seconds(lambda x=block: kit.agro.indicators(stored, {"x": x}), peer)
        yield Measure(
            f"{name} on 1,000 stored members, times faster than xclim",
            theirs / ours,
            "×",
            at_least=3,
            detail=f"{ours:.3f} s against {theirs:.3f} s",
            known=2.8 if name == "Degree-days" else None,
            slack=0.1,
        )


def pet_from_temperatures() -> Iterator[Measure]:
    for station in ("brussels", "champion", "tunis"):
        weather = kit.datasets.station(station)
        for formula in (kit.evaporation.hargreaves, kit.evaporation.fao56):
            error = formula(weather[["tasmin", "tasmax"]]) - weather["pet"]
            yield Measure(
                f"Bias of {formula.__name__} from temperatures at {station.title()}",
                100 * error.mean() / weather["pet"].mean(),
                "%",
                detail=f"daily RMS error {np.sqrt((error**2).mean()):.2f} mm",
            )


def run() -> Iterator[Measure]:
    yield from pet_from_temperatures()
    yield from against_numpy()
    yield from against_xclim()
