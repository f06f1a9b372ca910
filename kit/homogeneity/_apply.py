"""Applying a table of breaks. Every method ends here, so a replay gives the very same values."""

import numpy as np
import pandas as pd

from kit.homogeneity._record import Record

YEAR_DAYS = 365.25


def year_angle(dates: pd.DatetimeIndex) -> np.ndarray:
    return 2 * np.pi * dates.day_of_year.to_numpy() / YEAR_DAYS


def apply_breaks(record: Record, breaks: pd.DataFrame) -> Record:
    """Correct the means, then the variances."""
    if breaks.empty:
        return record
    values, angle = record.values.copy(), year_angle(record.dates)
    position = {station: i for i, station in enumerate(record.stations)}
    stretches: dict[int, np.ndarray] = {}
    cuts = record.dates.searchsorted(breaks["date"])
    for cut, row in zip(cuts, breaks.itertuples(), strict=True):
        station = position[row.station]
        rows = slice(0, cut) if row.side == "before" else slice(cut, None)
        if row.kind == "variance":
            stretches.setdefault(station, np.ones(len(angle)))[rows] *= row.correction
            continue
        wave = 0.0
        if row.amplitude:
            wave = row.amplitude * np.cos(angle[rows] - 2 * np.pi * row.peak_day / YEAR_DAYS)
        if record.by_factor:
            values[station, rows] *= row.correction * np.exp(wave)
        else:
            values[station, rows] += row.correction + wave
    for station, factors in stretches.items():
        values[station] = _stretched(record, values[station], factors)
    return record.with_values(values)


def _stretched(record: Record, values: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """X' = m + k (X − m) about each month's own mean m, which therefore stays as it is."""
    starts = np.r_[False, factors[1:] != factors[:-1]]
    starts[record.block_starts] = True
    group, known = np.cumsum(starts), ~np.isnan(values)
    means = np.bincount(group, np.where(known, values, 0)) / np.bincount(group, known).clip(1)
    return values + (factors - 1) * (values - means[group])
