"""Simulated networks, and breaks to plant in them."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from kit.homogeneity import score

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


def plant_hard(table, variable, seed):
    """Five seasonal breaks and a ramp at each station, and one step that half of them share.

    Breaks and ramps have σ 0.8 °C, or 0.15 in log rain. Each break's wave has half that σ and any
    phase. A ramp lasts 10 to 20 years. The shared step is one σ. The key holds the steps.
    """
    rng, sigma = np.random.default_rng(seed), 0.15 if variable == "pr" else 0.8
    days, key = np.arange(len(table)), []
    angle = 2 * np.pi * table.index.day_of_year.to_numpy() / 365.25
    corrections = np.zeros(table.shape)
    for column in range(table.shape[1]):
        for day in rng.choice(days[1:], 5, replace=False):
            key.append((column, day, rng.normal(0, sigma)))
            wave = np.cos(angle[:day] - rng.uniform(0, 2 * np.pi))
            corrections[:day, column] += rng.normal(0, sigma / 2) * wave
        length = rng.uniform(10, 20) * 365.25
        left = 1 - np.clip((days - rng.uniform(0, len(days) - length)) / length, 0, 1)
        corrections[:, column] += rng.normal(0, sigma) * left
    day = rng.choice(days[1:])
    half = rng.choice(table.shape[1], table.shape[1] // 2, replace=False)
    key += [(column, day, sigma) for column in half]
    for column, day, size in key:
        corrections[:day, column] += size
    convert = np.exp if variable == "pr" else float
    rows = [(table.columns[column], table.index[day], convert(size)) for column, day, size in key]
    key = pd.DataFrame(rows, columns=["station", "date", "correction"])
    broken = table / np.exp(corrections) if variable == "pr" else table - corrections
    return broken, key.drop_duplicates(["station", "date"])


def shuffled(table, variable, seed):
    """A real network made homogeneous, with a common trend.

    Each calendar month is shuffled between years, alike at all stations. That keeps the weather and
    how it differs from place to place, and turns the network's own breaks into noise.
    """
    rng, days = np.random.default_rng(seed), table.index
    years = np.array([rng.permutation(days.year.unique()) for _ in range(12)])
    source = {
        "year": years[days.month - 1, days.year - days.year[0]],
        "month": days.month,
        "day": np.where(days.month == 2, np.minimum(days.day, 28), days.day),
    }
    mixed = table.reindex(pd.to_datetime(source)).set_axis(days)
    rise = TREND * np.arange(len(days))[:, None] / 3652.5
    return mixed * (1 + rise / 10) if variable == "pr" else mixed + rise


def paired(breaks, key, variable):
    """The true breaks that were found, with their intervals as corrections of the earlier days."""
    marks = score(breaks, key, variable, tolerance_days=730).summary.dropna()
    hits = marks.merge(breaks, on=["station", "kind", "date"])
    after, bounds = hits["side"] == "after", ["correction_low", "correction_high"]
    swapped = hits.loc[after, bounds[::-1]].to_numpy()
    hits.loc[after, bounds] = 1 / swapped if variable == "pr" else -swapped
    return hits


def annual_errors(first, second):
    """The centred RMSE of the difference in annual means, and the RMS of its trends per decade."""
    difference = (first - second).groupby(first.index.year).mean()
    centred = difference - difference.mean()
    decades = centred.notna().mul(centred.index / 10, axis=0).where(centred.notna())
    decades -= decades.mean()
    trends = (centred * decades).sum() / (decades**2).sum()
    return np.sqrt([np.nanmean(centred**2), np.mean(trends**2)])


def small_network(table, seed):
    """3 to 6 of these temperatures: the truth, the same with breaks, and that with a failure too.

    The first station stays sound, and the others get the breaks of `plant`. The last one fails for
    1 to 6 years, at the end of its record one time in three. It is then 2 to 8 °C out, at once or
    by a drift, and wanders by 1 °C from month to month.
    """
    rng = np.random.default_rng([seed, 1])
    truth = shuffled(table[rng.choice(table.columns, 3 + seed % 4, replace=False)], "tas", seed)
    broken = truth.iloc[:, :1].join(plant(truth.iloc[:, 1:], "tas", seed)[0])
    days = int(rng.uniform(1, 6) * 365)
    start = len(table) - days if rng.random() < 1 / 3 else rng.integers(len(table) - days)
    growth = np.linspace(0, 1, days) if rng.random() < 0.5 else 1
    error = rng.choice([-1, 1]) * rng.uniform(2, 8) * growth + _noise(rng, days, 0.97)
    failing = broken.copy()
    failing.iloc[start : start + days, -1] += error
    return truth, broken, failing
