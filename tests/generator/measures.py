"""Fidelity in plain pandas, apart from the statistics that the generator is fitted with."""

import numpy as np
import pandas as pd

TARGETS = {
    "monthly rain, error over the larger of 10% and 0.1 mm/d": 1.0,
    "share of dry days": 0.02,
    "monthly temperature (°C)": 0.3,
    "year-to-year spread of Tx, relative": 0.15,
    "year-to-year spread of rain, relative": 0.15,
    "longest dry spell, relative": 0.15,
}
SEASON_TARGETS = {
    "longest dry spell in the wettest months, relative": 0.12,
    "first 20 mm in three days (days)": 6,
    "spread of yearly totals, relative": 0.2,
    "correlation of a season's rain and heat": 0.2,
}


def season_errors(weather, ensemble):
    """Simulated less observed, about the two wettest months. Members get the record's gaps."""
    names = ["pr", *[name for name in ("tasmax", "tas") if name in weather][:1]]
    means = weather["pr"].groupby(weather.index.month).mean().to_numpy()
    month = np.argmax(means + np.roll(means, -1)) + 1
    members = [
        ensemble[name].to_pandas().reindex(weather.index).where(weather[name].notna(), axis=0)
        for name in names
    ]
    observed = np.array(season(month, *(weather[[name]] for name in names)))
    errors = season(month, *members) - observed
    return dict(zip(SEASON_TARGETS, errors / [observed[0], 1, observed[2], 1], strict=True))


def season(month, rain, heat=None):
    dry = np.concatenate(_windows(rain, month, 0, 61)) < 1
    count = dry.cumsum(axis=1)
    spells = (count - np.maximum.accumulate(np.where(dry, 0, count), axis=1)).max(axis=1)
    days = np.concatenate(_windows(rain, month, -120, 180))
    wet = days[:, 2:] + days[:, 1:-1] + days[:, :-2] >= 20
    onsets = np.where(wet.any(axis=1), wet.argmax(axis=1), wet.shape[1])
    spread, link = _windows(rain, month, -150, 365).sum(axis=2).std(ddof=1), np.nan
    if heat is not None:
        gaps = 0 * (rain.to_numpy() + heat.to_numpy())
        a, b = (np.nanmean(_windows(x + gaps, month, -30, 121, 12), axis=2) for x in (rain, heat))
        link = pd.DataFrame(a).corrwith(pd.DataFrame(b)).mean()
    return spells.mean(), onsets.mean(), spread, link


def _windows(table, month, first, days, most_gaps=0):
    """(year, column, day), from `first` days after the month's first."""
    starts = [
        pd.Timestamp(y, month, 1) + pd.Timedelta(days=first) for y in table.index.year.unique()
    ]
    windows = np.array([table.reindex(pd.date_range(x, periods=days)).T for x in starts], float)
    return windows[np.isnan(windows[:, 0]).sum(axis=1) <= most_gaps]


def errors(weather, ensemble):
    """Simulated less observed. Column 0 is the observed series, and all columns get its gaps."""
    tables = {}
    for name in ("tasmin", "tasmax", "pr"):
        members = ensemble[name].to_pandas().reindex(weather.index).astype(float)
        table = pd.DataFrame(np.column_stack([weather[name], members]), weather.index)
        tables[name] = table[weather[name].notna()]
    rain = tables["pr"]
    monthly = {name: table.groupby(table.index.month).mean() for name, table in tables.items()}
    allowed = np.maximum(0.1 * monthly["pr"][0], 0.1)
    found = [
        (_excess(monthly["pr"]) / allowed).abs().max(),
        _excess((rain == 0).mean()),
        max(_excess(monthly[name]).abs().max() for name in ("tasmin", "tasmax")),
        _relative(spread(tables["tasmax"])),
        _relative(spread(rain)),
        _relative(longest_spell(rain == 0)),
    ]
    pentads = rain.rolling(5).sum()
    return dict(zip(TARGETS, found, strict=True)) | {
        "longest spell under 1 mm, relative": _relative(longest_spell(rain < 1)),
        "wettest day of the year, relative": _relative(_by_year(rain).max().mean()),
        "wettest 5 days of the year, relative": _relative(_by_year(pentads).max().mean()),
        "share of days with Tn above Tx": float((ensemble["tasmin"] > ensemble["tasmax"]).mean()),
    }


def spread(table):
    means = _by_year(table).mean()
    line = np.vander(means.index - means.index[0], 2) @ np.polyfit(
        means.index - means.index[0], means, 1
    )
    return (means - line).std()


def longest_spell(dry):
    longest = []
    for _, year in _by_year(dry):
        run = best = np.zeros(year.shape[1])
        for day in year.to_numpy():
            run = (run + 1) * day
            best = np.maximum(best, run)
        longest.append(best)
    return pd.DataFrame(longest).mean()


def _by_year(table):
    days = table.groupby(table.index.year)[0].transform("size")
    return table[days >= 330].groupby(table.index.year[days >= 330])


def _excess(values):
    return values.T.iloc[1:].mean() - values.T.iloc[0]


def _relative(values):
    return _excess(values) / values.iloc[0]
