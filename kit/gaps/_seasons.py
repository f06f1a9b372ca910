"""Regression coefficients that follow the seasons.

A valley resembles the summits in summer and not under winter inversions; a coast lags the land.
"""

import numpy as np
import pandas as pd

_ROWS_IN_EACH_MONTH = 55  # about two years


class Seasons:
    """Slopes get a yearly wave, and the intercept a yearly and a half-yearly one."""

    def __init__(self, dates: pd.Index) -> None:
        months, days = np.asarray(dates.month) - 1, np.asarray(dates.day) - 1
        angle = 2 * np.pi * (months + days / 30.5) / 12  # the same in every calendar
        self._waves = np.array([wave(k * angle) for k in (1, 2) for wave in (np.sin, np.cos)])
        self._months = months

    def covered_by(self, rows: np.ndarray) -> bool:
        return bool(np.bincount(self._months[rows], minlength=12).min() >= _ROWS_IN_EACH_MONTH)

    def terms(self, predictors: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The seasonal regressors (term, row) of (neighbour, row) values."""
        waves = self._waves.take(rows, axis=1)
        return np.vstack([waves, waves[0] * predictors, waves[1] * predictors])

    def fit(
        self, target: np.ndarray, predictors: np.ndarray, rows: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """The mean intercept, the mean slopes, and the weights of `terms`."""
        design = np.vstack([np.ones(len(rows)), predictors, self.terms(predictors, rows)])
        weights = np.linalg.lstsq(design @ design.T, design @ target)[0]
        return weights[0], weights[1 : len(predictors) + 1], weights[len(predictors) + 1 :]
