"""Simulated rivers and rain whose truth is known from a long run, and real ones read by pandas."""

import numpy as np
import pandas as pd
from scipy import signal, stats

from tests import reference

# For tests that fit every law to one sample, or one law to many: some fits are bound to be poor.
POOR_FIT = "ignore:The .* law is a poor fit"
CHANCE_TREND = "ignore:.* has a clear (rising|falling) trend"


def french_catchments():
    """Daily flows (m³/s) and rain (mm) of 19 catchments, and their areas (km²)."""
    root = reference.folder() / "flows"
    rows = pd.read_csv(root / "airGR_19_french_catchments.csv.gz", parse_dates=["Date"])
    table = rows.pivot(index="Date", columns="code")
    areas = pd.read_csv(root / "airGR_stations.csv", index_col="code")["area_km2"]
    return table["Qls"] / 1000, table["Ptot"], areas


def brest():
    file = reference.folder() / "rain" / "guipavas_6min.csv.gz"
    return pd.read_csv(file, index_col=0, parse_dates=True).iloc[:, 0]


def autoregression(correlation, shape, seed):
    """Unit variance, along the last axis."""
    noise = np.random.default_rng(seed).normal(size=shape)
    noise[..., 1:] *= np.sqrt(1 - correlation**2)
    return signal.lfilter([1], [1, -correlation], noise)


def river(years, seed, losses=0.0):
    """Lowest in August, with a memory of a month. With `losses`, it dries up in some years."""
    days = pd.date_range("1900-01-01", f"{1899 + years}-12-31", unit="s")
    season = np.cos(2 * np.pi * (days.day_of_year.to_numpy() - 45) / 365.25)
    flows = 10 * np.exp(season + 0.5 * autoregression(0.97, len(days), seed))
    return pd.Series(np.maximum(flows - losses, 0), days, name="river")


def plain_minima(daily):
    months = daily.resample("MS").mean()
    minima = {"QMNA": months.groupby(months.index.year).min()}
    for days in (3, 10, 30):
        minima[f"VCN{days}"] = (
            daily.rolling(days, center=True).mean().groupby(daily.index.year).min()
        )
    return pd.DataFrame(minima)


def storms(years, seed):
    """Hourly rain: 100 showers a year of exponential depth, each dying away at its own pace."""
    random = np.random.default_rng(seed)
    hours = pd.date_range("1900-01-01", f"{1899 + years}-12-31 23:00", freq="h", unit="s")
    count, ages = random.poisson(100 * years), np.arange(12)
    profiles = np.exp(-ages / random.uniform(1, 4, (count, 1)))
    depths = random.exponential(8, (count, 1)) * profiles / profiles.sum(axis=1, keepdims=True)
    at = random.integers(0, len(hours) - 12, (count, 1)) + ages
    return pd.Series(np.bincount(at.ravel(), depths.ravel(), len(hours)), hours)


def plain_maxima(rain, steps):
    return rain.rolling(steps).sum().groupby(rain.index.year).max()


def floods_and_rain(years, correlation, seed):
    """Yearly maxima of flow, Gumbel (100, 30), and of rain, Gumbel (50, 12), with linked ranks."""
    scores = np.random.default_rng(seed).multivariate_normal(
        [0, 0], [[1, correlation], [correlation, 1]], years
    )
    return stats.gumbel_r([100, 50], [30, 12]).ppf(stats.norm.cdf(scores)).T


def persistent_river(years, seed, correlation):
    """One drought each August, whose log-normal depths have this lag-1 correlation."""
    days = pd.date_range("1900-01-01", f"{1899 + years}-12-31", unit="s")
    season = np.cos(2 * np.pi * (days.day_of_year.to_numpy() - 45) / 365.25)
    wetness = autoregression(correlation, years, seed)[days.year - 1900]
    return pd.Series(10 * np.exp(season + 0.4 * wetness), days, name="river")


def one_storm_a_year(years, seed, shape):
    """Daily rain whose yearly maximum follows a GEV (40, 12, shape), and that law."""
    days = pd.date_range("1900-01-01", f"{1899 + years}-12-31", unit="s")
    law, rain = stats.genextreme(-shape, 40, 12), pd.Series(0.0, days)
    rain[days.day_of_year == 200] = law.rvs(years, random_state=seed)
    return rain, law
