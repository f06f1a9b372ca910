"""Simulated weather with known links between its variables, and the reference pairs."""

import numpy as np
import pandas as pd
import xarray as xr


def weather(seed, years=20, start=1981, wet=0.4, link=0.6, warming=0.0):
    """One site. On dull days it rains more and Tx is lower, as strongly as `link` says."""
    time = pd.date_range(f"{start}-01-01", f"{start + years - 1}-12-31", name="time")
    generator = np.random.default_rng(seed)
    dull, mild, own, damp = generator.normal(size=(4, len(time)))
    cycle = -7 * np.cos(2 * np.pi * time.day_of_year.to_numpy() / 365.25)
    tasmin = 6 + cycle + 3 * mild + warming
    rainy = link * dull + np.sqrt(1 - link**2) * own
    return pd.DataFrame(
        {
            "tasmin": tasmin,
            "tasmax": tasmin + 8 * np.exp(-0.3 * dull),
            "pr": 6 * np.maximum(rainy - np.quantile(rainy, 1 - wet), 0) ** 1.5,
            "hurs": np.minimum(80 + 9 * dull + 5 * damp, 100),
        },
        time,
    )


def network(seeds, names=None, **options):
    sites = [weather(seed, **options).to_xarray() for seed in seeds]
    names = names or [f"0{seed}" for seed in seeds]
    return xr.concat(sites, pd.Index(names, name="station", dtype=object)).transpose("time", ...)


def grid(lat, lon, first_seed, **options):
    cells = network(range(first_seed, first_seed + len(lat) * len(lon)), **options)
    shape = (-1, len(lat), len(lon))
    return xr.Dataset(
        {name: (("time", "lat", "lon"), cells[name].values.reshape(shape)) for name in cells},
        {"time": cells["time"], "lat": lat, "lon": lon},
    )


def cccma(reference):
    """Observed and modelled calibration years, then validation years. The files have no dates."""
    pairs = []
    for part, start in (("c", "1981"), ("p", "1993")):
        for source in ("rcm", "gcm"):
            table = pd.read_csv(reference / "models" / f"cccma_{source}_{part}.csv.gz")
            time = xr.date_range(start, periods=len(table), calendar="noleap", use_cftime=True)
            pairs.append(
                xr.Dataset({name: ("time", table[name]) for name in table}, {"time": time})
            )
    return pairs
