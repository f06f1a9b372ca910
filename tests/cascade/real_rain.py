"""Real rain, and the tests of skill that are run on it."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

import kit
from tests import reference

# South, north, west, east
CELLS = {
    "northern Germany": (51.75, 54.25, 9.75, 13.05),
    "western Germany": (49.5, 52.0, 6.0, 9.3),
    "Alpine Germany": (47.3, 49.8, 9.75, 13.05),
    "Paris": (48.78, 48.93, 2.22, 2.47),
}
# Each statistic of `table`, how far it may miss, and whether that is a share of the observed one.
TARGETS = {
    "yearly maximum at a gauge (mm)": (0.15, True),
    "yearly maximum of the area's mean (mm)": (0.15, True),
    "days with an area mean under 0.1 mm (%)": (5, False),
    "gauge days of 1 mm or more (%)": (3, False),
    "correlation between gauges": (0.07, False),
    "lag-1 autocorrelation": (0.07, False),
}


def network(name):
    """The daily rain and the places of a cell's gauges."""
    if name == "Paris":
        file = reference.folder() / "meteofrance" / "Q_75_previous-1950-2024_RR-T-Vent.csv.gz"
        rain = kit.io.read_stations(file)["pr"]
        return rain.to_pandas(), pd.DataFrame({k: rain[k].to_series() for k in ("lat", "lon")})
    folder, (south, north, west, east) = reference.folder() / "germany", CELLS[name]
    places = pd.read_csv(folder / "stations.txt", skipinitialspace=True, index_col=0)
    places = places[
        places["latitude"].between(south, north) & places["longitude"].between(west, east)
    ]
    rain = pd.read_csv(folder / "precip.txt.gz", skipinitialspace=True, index_col=0)
    rain = rain.set_axis(pd.to_datetime(rain.index.astype(str))).rename(columns=int)
    return rain[places.index], places[["latitude", "longitude"]]


def table(gauges):
    area, pairs = gauges.mean(axis=1), np.triu_indices(gauges.shape[1], 1)
    values = [
        gauges.groupby(gauges.index.year).max().mean().mean(),
        area.groupby(area.index.year).max().mean(),
        100 * (area < 0.1).mean(),
        100 * (gauges >= 1).sum().sum() / gauges.count().sum(),
        np.nanmean(gauges.corr().to_numpy()[pairs]),
        gauges.apply(pd.Series.autocorr).mean(),
    ]
    return pd.Series(values, list(TARGETS))


def downscaled_table(model, gauges, places, box, seed=0):
    """`table`, after the gauges' monthly mean has been downscaled as one cell among four."""
    south, north, west, east = box
    means = gauges.mean(axis=1).resample("MS").mean()
    lat, lon = (low + (high - low) * np.array([0.5, 1.5]) for low, high in (box[:2], box[2:]))
    coarse = xr.DataArray(
        np.tile(means.to_numpy()[:, None, None], (1, 2, 2)),
        {"time": means.index.to_numpy(), "lat": lat, "lon": lon},
        attrs={"units": "mm/d"},
    )
    fine = model.downscale(coarse, levels=3, seed=seed).compute()
    simulated = kit.cascade.at_gauges(fine, places).to_pandas()
    outline = [(west, south), (east, south), (east, north), (west, north)]
    whole = kit.cascade.catchment_mean(fine, outline).groupby("time.year").max().mean()
    return table(simulated.where(gauges.notna().to_numpy())), float(whole)


def misses(simulated, observed):
    """In units of each target."""
    allowed = [limit * (observed[k] if is_share else 1) for k, (limit, is_share) in TARGETS.items()]
    return (simulated - observed) / allowed


def brest_totals():
    """Millimetres by 6 minutes."""
    file = reference.folder() / "rain" / "guipavas_6min.csv.gz"
    return pd.read_csv(file, index_col=0, parse_dates=True)["rain_mm"]


def yearly_maxima(totals):
    """Their mean, over 6 minutes, 1 hour and 6 hours."""
    sums = {k: totals.rolling(n).sum() for k, n in (("6 min", 1), ("1 h", 10), ("6 h", 60))}
    return pd.DataFrame(sums).groupby(totals.index.year).max().mean()


def radar():
    """Millimetres an hour, by 5 minutes."""
    with xr.open_dataset(reference.folder() / "rain" / "openmrg_rad_8d.nc") as file:
        return file["R"].load()


def brest():
    return brest_totals().to_numpy() * 10


def gothenburg():
    return radar().to_numpy()


def skill(rain, splits, levels):
    """Wet fraction and upper quantiles of the second half, downscaled with the first's figures."""
    first, second = np.array_split(rain, 2)
    cell = {f"dim_{axis}": factor**levels for axis, factor in enumerate(splits)}
    coarse = xr.DataArray(second).coarsen(cell, boundary="trim").reduce(np.mean).to_numpy()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", kit.DataWarning)  # the radar is smoother than a cascade
        scales = (1, max(cell.values()))
        fit = kit.multifractal.dtm(first, splits, levels=levels, scales=scales, zeros="measured")
    wet = np.mean(first[np.isfinite(first)] > 0)
    flat = np.kron(coarse, np.ones(list(cell.values())))
    versions = {
        "measured": second[tuple(map(slice, flat.shape))],
        "not downscaled": flat,
        "no target": kit.cascade.refine(coarse, fit.alpha, fit.c1, splits, levels),
        "with target": kit.cascade.refine(
            coarse, fit.alpha, fit.c1, splits, levels, wet_fraction=wet
        ),
    }
    known = {name: values[np.isfinite(flat)] for name, values in versions.items()}
    rows = {k: [np.mean(v > 0), *np.quantile(v, [0.99, 0.999, 0.9999])] for k, v in known.items()}
    return pd.DataFrame(rows, index=["wet fraction", "99%", "99.9%", "99.99%"]).T
