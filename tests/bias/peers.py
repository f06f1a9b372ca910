"""The measures on reference data that the tests and the benchmark share."""

import numpy as np
import xarray as xr

import kit
from tests.bias.samples import cccma

LEVELS = np.linspace(0, 1, 101)


def correlation_errors(reference):
    """The mean absolute error of each season's 8 × 8 correlation matrix, in validation."""
    observed, modelled, truth, unseen = cccma(reference)
    runs = {
        "raw": unseen,
        "plain": kit.bias.fit(observed, modelled, classes=1).apply(unseen),
        "conditional": kit.bias.fit(observed, modelled, classes=4).apply(unseen),
    }
    return {name: np.abs(by_season(run) - by_season(truth)).mean() for name, run in runs.items()}


def by_season(run):
    return np.array([np.corrcoef(days.to_dataarray()) for _, days in run.groupby("time.season")])


def gap_to_xsdba(reference, name):
    """The largest gap between the two plain mappings, inside the calibration range.

    Rain is compared above the first centile at which both sources are wet: below, xsdba has no
    rule for tied zeros.
    """
    from xsdba import EmpiricalQuantileMapping

    series = [each[name].assign_attrs(units="1") for each in cccma(reference)]
    ours = kit.bias.fit(*(each.rename("x") for each in series[:2]), 1).apply(series[3].rename("x"))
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
