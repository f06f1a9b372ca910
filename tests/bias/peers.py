"""The measures on reference data that the tests and the benchmark share."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial.distance import cdist

import kit
from tests.bias.samples import cccma

LEVELS = np.linspace(0, 1, 101)


def corrected_cccma(reference):
    """The validation years of the regional model, and of the global one by each method."""
    observed, modelled, truth, unseen = cccma(reference)
    plain = kit.bias.fit(observed, modelled, classes=1)
    published = {n: kit.bias.fit(observed, modelled, n, method="published") for n in (1, 4)}
    return truth, {
        "raw": unseen,
        "plain": plain.apply(unseen),
        "conditional": kit.bias.fit(observed, modelled, classes=4).apply(unseen),
        **{f"published {n}": x.apply(unseen, method="mapping") for n, x in published.items()},
        "multivariate": plain.apply(unseen, method="multivariate"),
    }


def by_season(run):
    """Each season's (variable, day) complete days."""
    return [days.to_dataarray().dropna("time").values for _, days in run.groupby("time.season")]


def correlation_error(run, truth):
    """The mean absolute error of each season's correlations, off the diagonal."""
    pairs = zip(by_season(run[list(truth)]), by_season(truth), strict=True)
    errors = np.array([np.corrcoef(ours) - np.corrcoef(theirs) for ours, theirs in pairs])
    return np.abs(errors[:, ~np.eye(len(truth), dtype=bool)]).mean()


def energy_distance(run, truth):
    """2 E|X − Y| − E|X − X'| − E|Y − Y'| by season, in standard deviations of the truth."""
    distances = []
    for ours, theirs in zip(by_season(run[list(truth)]), by_season(truth), strict=True):
        x, y = (days.T / theirs.std(axis=1) for days in (ours, theirs))
        distances.append(2 * cdist(x, y).mean() - cdist(x, x).mean() - cdist(y, y).mean())
    return np.mean(distances)


def mbcn(observed, modelled, run):
    """xsdba's MBCn by season, with 30 rotations. It needs three series of one length."""
    import xsdba

    amounts = {name: {"kind": "*"} for name in ("dtr", "sfcWind", "huss", "rsds")}
    amounts["pr"] = {"kind": "*", "jitter_under_thresh_value": "0.01 m"}
    seasons = []
    for season in ("DJF", "MAM", "JJA", "SON"):
        days = [each.sel(time=each.time.dt.season == season) for each in (observed, modelled, run)]
        ref, hist, sim = (
            xsdba.stack_variables(x.assign({name: x[name].assign_attrs(units="m") for name in x}))
            for x in days
        )
        trained = xsdba.MBCn.train(
            ref, hist, base_kws={"nquantiles": 50}, adj_kws={"interp": "linear"}, n_iter=30
        )
        seasons.append(
            xsdba.unstack_variables(trained.adjust(sim, ref, hist, base_kws_vars=amounts))
        )
    return xr.concat(seasons, "time").sortby("time").load()


def canada(reference):
    """Two stations, and CanESM2 there from 1950 to 2100."""
    return [
        kit.io.read_grid(reference / "models" / name).drop_sel(location="Amos")
        for name in ("ahccd_1950-2013.nc", "CanESM2_1950-2100.nc")
    ]


def warming(run):
    means = [
        run.tasmax.sel(time=slice(*years)).mean("time")
        for years in (("1971", "2000"), ("2071", "2100"))
    ]
    return (means[1] - means[0]).to_pandas()


def worst_change_error(corrected, raw, lengths=(10, 20, 30)):
    """Over all sites and pairs of periods of so many years: in °C, or in points of % for rain."""
    errors = []
    for years in lengths:
        ours, theirs = (
            x.astype(float).groupby("time.year").mean().rolling(year=years).mean()
            for x in (corrected, raw)
        )
        changes = [
            100 * x / x.rename(year="base") if raw.name == "pr" else x - x.rename(year="base")
            for x in (ours, theirs)
        ]
        errors.append(float(abs(changes[0] - changes[1]).max()))
    return max(errors)


def yearly_maximum_errors(draw, trials, method="extended"):
    """The error (%) that a correction between two samples of one climate puts on a third.

    `draw(days, trials)` gives a (day, trial) array of rain over 30 years.
    """
    days = pd.date_range("1976", "2005-12-31", name="time")
    observed, modelled, unseen = (
        xr.DataArray(draw(days, trials), {"time": days}, ("time", "trial"), "pr") for _ in range(3)
    )
    correction = kit.bias.fit(observed, modelled, 1, method=method)
    corrected = correction.apply(unseen, method="mapping" if method == "published" else None)
    after, before = (x.groupby("time.year").max().mean("year") for x in (corrected, unseen))
    return 100 * (after / before - 1).values


def gamma_rain(seed):
    rng = np.random.default_rng(seed)
    return lambda days, n: rng.gamma(0.8, 5, (len(days), n)) * (rng.random((len(days), n)) < 0.5)


def resampled_rain(record, seed):
    """Days drawn from the same month of a real record."""
    rng, record = np.random.default_rng(seed), record.dropna()

    def draw(days, trials):
        rain = np.empty((len(days), trials))
        for month, pool in record.groupby(record.index.month):
            rain[days.month == month] = rng.choice(pool, ((days.month == month).sum(), trials))
        return rain

    return draw


def gap_to_xsdba(reference, name):
    """The largest gap between the published mapping and xsdba's, inside the calibration range.

    Rain is compared above the first centile at which both sources are wet: below, xsdba has no
    rule for tied zeros.
    """
    from xsdba import EmpiricalQuantileMapping

    series = [each[name].assign_attrs(units="1") for each in cccma(reference)]
    correction = kit.bias.fit(*(each.rename("x") for each in series[:2]), 1, method="published")
    ours = correction.apply(series[3].rename("x"), method="mapping")
    gaps = []
    for season in ("DJF", "MAM", "JJA", "SON"):
        observed, modelled, _, unseen, corrected = (
            each[each.time.dt.season == season] for each in (*series, ours)
        )
        peer = EmpiricalQuantileMapping.train(observed, modelled, nquantiles=LEVELS, kind="+")
        theirs = peer.adjust(unseen, interp="linear")
        dry = max(float((each == 0).mean()) for each in (observed, modelled))
        lowest = np.quantile(modelled, np.ceil(100 * dry + (dry > 0)) / 100)
        inside = (unseen >= lowest) & (unseen <= modelled.max())
        gaps.append(abs(corrected - theirs)[inside])
    return float(xr.concat(gaps, "time").max(skipna=False))
