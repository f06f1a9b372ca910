"""How often prediction intervals hold new values, after a fit to 35 simulated rows."""

import warnings

import numpy as np
import pandas as pd

import kit


def prediction_coverage(predictors, levels, samples, method="student"):
    random, hits = np.random.default_rng(4), []
    with warnings.catch_warnings(action="ignore", category=kit.DataWarning):
        for _ in range(samples):
            table = pd.DataFrame(
                random.normal(size=(135, predictors)) + random.normal(size=(135, 1))
            )
            table["y"] = table.sum(axis=1) + random.normal(size=135)
            result, new = kit.regression.fit(table[:35], "y"), table[35:]
            bounds = [result.predict(new, level, method=method) for level in levels]
            hits.append([new["y"].between(b["lower"], b["upper"]).mean() for b in bounds])
    return np.mean(hits, axis=0)[:, None]
