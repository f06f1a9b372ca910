"""Simulated networks, and breaks to plant in them."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

TREND = 0.3  # °C per decade; rain gains a tenth of this, as a share


def _noise(rng, shape, memory):
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal(shape), axis=0)


def simulated(variable="tasmax", stations=8, years=20, *, seed=0, memory=0.6):
    """A homogeneous network: shared weather and trend, plus each station's autocorrelated noise."""
    rng = np.random.default_rng(seed)
    days = pd.date_range("1980-01-01", f"{1979 + years}-12-31")
    season = np.cos(2 * np.pi * (days.day_of_year.to_numpy()[:, None] - 200) / 365.25)
    rise = TREND * np.arange(len(days))[:, None] / 3652.5
    shared, shape = _noise(rng, (len(days), 1), 0.7), (len(days), stations)
    if variable == "pr":
        wetness = 0.92 * shared + 0.39 * _noise(rng, shape, 0.2)
        values = 6 * np.maximum(wetness, 0) ** 1.6 * (1 + 0.3 * season) * (1 + rise / 10)
        values *= rng.uniform(0.7, 1.4, stations)
    else:
        normals = rng.normal(15, 2, stations) + season * rng.normal(9, 0.5, stations)
        values = normals + rise + 3 * shared + 0.8 * _noise(rng, shape, memory)
    return pd.DataFrame(values, days, [f"{number:05d}" for number in range(1, stations + 1)])


def shifted(table, station, date, correction, variable="tasmax"):
    """A copy with a break that `correction`, applied before `date`, undoes."""
    broken, before = table.copy(), table.index < date
    if variable == "pr":
        broken.loc[before, station] /= correction
    else:
        broken.loc[before, station] -= correction
    return broken


def plant(table, variable, seed):
    """Poisson(2) breaks a station, N(0, 0.8 °C) or log-normal of σ 0.15; and their answer key."""
    rng = np.random.default_rng(seed)
    values, key = table.to_numpy(copy=True), []
    for column, station in enumerate(table):
        for day in rng.choice(np.arange(1, len(table)), rng.poisson(2), replace=False):
            if variable == "pr":
                values[:day, column] /= (correction := rng.lognormal(0, 0.15))
            else:
                values[:day, column] -= (correction := rng.normal(0, 0.8))
            key.append((station, table.index[day], correction))
    broken = pd.DataFrame(values, table.index, table.columns)
    return broken, pd.DataFrame(key, columns=["station", "date", "correction"])


def annual_errors(first, second):
    """The centred RMSE of the difference in annual means, and the RMS of its trends per decade."""
    difference = (first - second).groupby(first.index.year).mean()
    centred = difference - difference.mean()
    decades = centred.notna().mul(centred.index / 10, axis=0).where(centred.notna())
    decades -= decades.mean()
    trends = (centred * decades).sum() / (decades**2).sum()
    return np.sqrt([np.nanmean(centred**2), np.mean(trends**2)])
