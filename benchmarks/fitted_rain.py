"""Fitted rain against gauges and radar that the fit has not seen, and its speed and memory."""

import contextlib
import io
import json
import tempfile
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import kit
from benchmarks._measuring import Measure, best_seconds, peak_megabytes
from tests import reference
from tests.cascade import planted, real_rain
from tests.cascade.grids import monthly

SEEDS = range(8)
# The first year, the last one fitted, and the last one judged.
NETWORKS = [
    *((name, 1979, 1998, 2008) for name in real_rain.CELLS),
    ("Paris", 1961, 1990, 2015),
]
# The targets that are missed, with their figures.
KNOWN = {
    "Paris, 1999-2008: yearly maximum of the area's mean (mm)": 1.194,
    "Gothenburg, from 54 km: correlation of neighbours": -0.0566,
    "fitted / continuous, 2×2 cells at 1 levels": 2.4,
}


def run() -> Iterator[Measure]:
    for case in NETWORKS:
        yield from network(*case)
    yield from built_in()
    yield from single_gauges()
    yield from brest()
    yield from other_climates()
    yield from radar()
    yield from speed()


def within(name: str, ratio: float, detail: str) -> Measure:
    return Measure(name, ratio, "×", 1.15, 0.85, detail, known=KNOWN.get(name))


def network(name: str, first: int, split: int, last: int) -> Iterator[Measure]:
    rain, places = real_rain.network(name)
    rain = rain[str(first) : str(last)]
    rain = rain.loc[:, rain.notna().mean() > 0.8]
    places, seen, unseen = places.loc[rain.columns], rain[: str(split)], rain[str(split + 1) :]
    model, box = kit.cascade.fit(seen, places), real_rain.CELLS[name]
    runs = [real_rain.downscaled_table(model, unseen, places, box, seed) for seed in SEEDS]
    tables = pd.concat([table for table, _ in runs], axis=1)
    observed, fitted = real_rain.table(unseen), real_rain.table(seen)
    title = f"{name}, {split + 1}-{last}"
    for statistic, (limit, is_share) in real_rain.TARGETS.items():
        values, real = tables.loc[statistic], observed[statistic]
        detail = (
            f"observed {real:.3g}, simulated {values.mean():.3g} ({values.min():.3g} to "
            f"{values.max():.3g}); {fitted[statistic]:.3g} in the fitted years"
        )
        if is_share:
            yield within(f"{title}: {statistic}", values.mean() / real, detail)
        else:
            yield Measure(
                f"{title}: {statistic}", values.mean() - real, "off", limit, -limit, detail
            )
    whole = float(np.mean([maximum for _, maximum in runs]))
    yield Measure(
        f"{title}: yearly maximum of the whole cell", whole, "mm", detail=f"{len(places)} gauges"
    )


def write_temperate_model(path: Path) -> None:
    """Make `kit/cascade/temperate_rain.json`: the laws for months, without the gauges' relief."""
    rain, places = real_rain.network("western Germany")
    kit.cascade.fit(rain[:"1998"], places).save(path)
    saved, cut = json.loads(path.read_text()), "months in space and time"
    laws = pd.DataFrame(saved["laws"][cut]).round(4).to_dict()
    rows = [row for row in saved["summary"] if row[:2] == [cut, "year"]]
    content = {key: saved[key] for key in ("format", "format_version", "pixel_km")} | {
        "source": "8 gauges of western Germany, 1979-1998: the built-in model of temperate rain",
        "laws": {cut: laws},
        "network": None,
        "summary": [[*row[:3], round(row[3], 3), round(row[4], 3)] for row in rows],
    }
    path.write_text(json.dumps(content, indent=1) + "\n")


def built_in() -> Iterator[Measure]:
    """`downscale` without α and C1, at other places and in later years than it was fitted on."""
    for name in ("northern Germany", "Alpine Germany", "Paris"):
        rain, places = real_rain.network(name)
        rain = rain["1999":"2008"].loc[:, lambda x: x.notna().mean() > 0.8]
        case = rain, places.loc[rain.columns], real_rain.CELLS[name]
        runs = [real_rain.downscaled_table(kit.cascade, *case, seed)[0] for seed in SEEDS]
        ours, real = pd.concat(runs, axis=1).mean(axis=1), real_rain.table(rain)
        for statistic in real.index:
            title, value = f"Built-in model, {name}: {statistic}", ours[statistic]
            detail = f"observed {real[statistic]:.3g}, simulated {value:.3g}"
            if "maximum" in statistic:
                yield Measure(title, value / real[statistic], "×", 1.25, 0.75, detail)
            else:
                yield Measure(title, value - real[statistic], "off", detail=detail)


def long_records() -> dict[str, pd.Series]:
    rows = pd.read_csv(
        reference.folder() / "long" / "daily.csv.gz", index_col="date", parse_dates=True
    )
    return {name: station["pr"] for name, station in rows.groupby("station")}


def single_gauges() -> Iterator[Measure]:
    """Months into days, fitted on the odd years and judged on the even ones."""
    records = long_records()
    gauges = {name: records[name] for name in ("Marignane", "Fort Collins", "Sydney")}
    for name, rain in (gauges | {"Tunis": kit.datasets.station("tunis")["pr"]}).items():
        is_odd = rain.index.year % 2 == 1
        model, unseen = kit.cascade.fit(rain[is_odd]), rain[~is_odd]
        totals = unseen.resample("MS").sum(min_count=28).dropna()
        days = model.disaggregate(totals, "1D", members=10).to_pandas()
        real, ours = (x.groupby(x.index.year).max().to_numpy().mean() for x in (unseen, days))
        yield within(f"{name}: yearly maximum day", ours / real, f"observed {real:.1f} mm")
        real, ours = 100 * (unseen.dropna() >= 1).mean(), 100 * (days >= 1).to_numpy().mean()
        yield Measure(
            f"{name}: days of 1 mm or more (%)", ours - real, "off", 3, -3, f"observed {real:.1f}"
        )


def brest() -> Iterator[Measure]:
    """Every fit sees daily totals alone."""
    measured = real_rain.brest_totals()[:"2017"]
    daily = measured.resample("D").sum()
    cases = {
        "1946-2005 for 2006-2017": [(long_records()["Brest"][:"2005"], measured)],
        "each half for the other": [
            (daily[:"2011"], measured["2012":]),
            (daily["2012":], measured[:"2011"]),
        ],
        "the same years": [(daily, measured)],
    }
    for case, pairs in cases.items():
        real, ours = [], []
        for seen, unseen in pairs:
            model, totals = kit.cascade.fit(seen), unseen.resample("D").sum()
            members = model.disaggregate(totals, "6min", members=10).to_pandas()
            ours.append(members.apply(real_rain.yearly_maxima).mean(axis=1))
            real.append(real_rain.yearly_maxima(unseen))
        for duration, ratio in (sum(ours) / sum(real)).items():
            parts = [
                f"{a[duration]:.1f} for {b[duration]:.1f} mm"
                for a, b in zip(ours, real, strict=True)
            ]
            yield within(f"Brest, {case}: yearly maximum over {duration}", ratio, "; ".join(parts))


def other_climates() -> Iterator[Measure]:
    """Against the mean yearly maxima of recording gauges, from daily totals, then given the hour's.

    Uccle: 1938-1972, from the R package evd. Vancouver: Environment and Climate Change Canada's
    gauge 1108487, 1958-1990, through IDFCurves.jl.
    """
    canada = xr.load_dataset(reference.folder() / "models" / "ahccd_1950-2013.nc")
    vancouver = canada["pr"].sel(location="Vancouver", time=slice("1958", "1990"))
    cases = {
        "Uccle": (kit.datasets.station("brussels")["pr"], {"10min": 9.56, "1h": 16.5}),
        "Vancouver": (
            vancouver.convert_calendar("standard", use_cftime=False),
            {"10min": 4.5, "1h": 10.3, "6h": 27.3},
        ),
    }
    for (name, (daily, real)), is_told in product(cases.items(), (False, True)):
        model = kit.cascade.fit(daily, maxima={"1h": real["1h"]} if is_told else None)
        curves = kit.frequency.idf(model.disaggregate(daily, "5min", members=3), list(real))
        for duration, depth in (curves.maxima.mean() * curves.factors).items():
            case = f"{name}, given the hour" if is_told else name
            title = f"{case}: yearly maximum over {duration}"
            yield Measure(title, depth / real[duration], "×", detail=f"of {real[duration]} mm")


def radar() -> Iterator[Measure]:
    frames = real_rain.radar().drop_vars(["lat", "lon"])
    model, whole = kit.cascade.fit(frames[::2]), frames[1::2].dropna("time")
    for levels in (1, 2, 3):
        side = 3**levels
        unseen = whole[:, : whole.shape[1] // side * side, : whole.shape[2] // side * side]
        coarse = unseen.coarsen(y=side, x=side).mean(keep_attrs=True)
        wettest = np.argsort(coarse.mean(("y", "x")).to_numpy())[-10:]
        runs = [model.downscale(coarse, levels=levels, seed=s).to_numpy() / 24 for s in SEEDS[:4]]
        ours = pd.DataFrame([_radar_figures(rain, wettest) for rain in runs]).mean()
        real, farm = _radar_figures(unseen.to_numpy(), wettest), _rainfarm(coarse, side)
        peer = None if farm is None else _radar_figures(farm, wettest)
        for name, value in real.items():
            beside = "no RainFARM run" if peer is None else f"RainFARM {peer[name]:.3g}"
            title = f"Gothenburg, from {2 * side} km: {name}"
            detail = f"observed {value:.3g}, simulated {ours[name]:.3g}, {beside}"
            if name.startswith("99"):
                yield within(title, ours[name] / value, detail)
            else:
                yield Measure(
                    title, ours[name] - value, "off", 0.05, -0.05, detail, KNOWN.get(title)
                )


def _radar_figures(rain: np.ndarray, wettest: np.ndarray) -> dict[str, float]:
    def neighbours(frames: np.ndarray) -> float:
        pairs = [(x[:, 1:].ravel(), x[:, :-1].ravel()) for x in (frames, frames.swapaxes(1, 2))]
        return float(np.mean([np.corrcoef(pair)[0, 1] for pair in pairs]))

    return {
        "99.9% (mm/h)": float(np.quantile(rain, 0.999)),
        "correlation of neighbours": neighbours(rain),
        "the same in the 10 wettest frames": float(
            np.mean([neighbours(rain[[i]]) for i in wettest])
        ),
    }


def _rainfarm(coarse: xr.DataArray, side: int) -> np.ndarray | None:
    """With the mean spectral slope that it finds in the wet frames. It needs several cells."""
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            from pysteps.downscaling import rainfarm
    except ImportError:
        return None
    frames = coarse.to_numpy()
    if frames[0].size == 1:
        return None
    np.random.seed(0)  # noqa: NPY002, since pysteps draws from numpy's global stream
    with np.errstate(all="ignore"):
        wet = frames[(frames > 0).mean(axis=(1, 2)) > 0.5]
        slope = np.nanmean([rainfarm.downscale(x, side, return_alpha=True)[1] for x in wet[::5]])
    return np.stack([rainfarm.downscale(frame, side, alpha=slope) for frame in frames])


def speed() -> Iterator[Measure]:
    model, coarse = planted.saved("gauges"), monthly([[1, 2], [3, 4]])
    model.downscale(coarse, levels=1).compute()
    for levels in (1, 3, 5):
        ours, theirs = best_seconds(
            lambda n=levels: model.downscale(coarse, levels=n).compute(),
            lambda n=levels: kit.cascade.downscale(coarse, levels=n, method="continuous").compute(),
        )
        name = f"fitted / continuous, 2×2 cells at {levels} levels"
        detail = f"{ours:.2f} s and {theirs:.2f} s"
        yield Measure(name, ours / theirs, "×", 2, detail=detail, known=KNOWN.get(name), slack=0.5)
    name = "fitted month of 8×8 cells to NetCDF (470 MB), 16 threads"
    yield Measure(name, peak_megabytes(_write), "MB", at_most=1000)


def _write() -> None:
    import dask

    coarse = monthly(np.random.default_rng(0).uniform(1, 5, (8, 8)))
    with tempfile.TemporaryDirectory() as folder, dask.config.set(num_workers=16):
        fine = planted.saved("gauges").downscale(coarse, levels=5)
        kit.io.write_netcdf(fine, Path(folder) / "rain.nc")
