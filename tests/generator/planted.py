"""Simulated series whose truth is known, made without the generator."""

import numpy as np
import pandas as pd

DAYS = pd.date_range("1980-01-01", "2015-12-31", name="time")
T = np.arange(1, len(DAYS) + 1)
CENTURIES, ANGLE = T / 36524, 2 * np.pi * T / 365.25


def autoregression(coefficient, sigma=1.0, seed=0):
    coefficient = np.broadcast_to(coefficient, T.shape)
    values = np.random.default_rng(seed).standard_normal(len(T)) * sigma
    for day in range(1, len(T)):
        values[day] += coefficient[day] * values[day - 1]
    return values


def tasmax(anomalies, trend=4.0):
    return pd.DataFrame(
        {"tasmax": 15 + trend * CENTURIES + 9 * np.sin(ANGLE - 2) + anomalies}, DAYS
    )


def slope_per_decade(yearly):
    means = yearly.mean("member") if "member" in yearly.dims else yearly
    return 10 * np.polyfit(means["year"], means, 1)[0]
