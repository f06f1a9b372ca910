import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def heat():
    """Four years at six stations that share their weather, with independent noise of 0.3 °C."""
    rng = np.random.default_rng(0)
    days = pd.date_range("2001-01-01", "2004-12-31", name="time")
    weather = 15 - 8 * np.cos(days.day_of_year.to_numpy() / 58.1) + rng.normal(0, 3, len(days))
    values = weather[:, None] + np.arange(6) + rng.normal(0, 0.3, (len(days), 6))
    return pd.DataFrame(values, days, list("ABCDEF"))


@pytest.fixture
def rain():
    """Twelve years at six gauges, dry on about half of the days."""
    rng = np.random.default_rng(1)
    days = pd.date_range("2001-01-01", "2012-12-31", name="time")
    scores = rng.normal(0, 1, (len(days), 1)) + rng.normal(0, 0.45, (len(days), 6))
    return pd.DataFrame((5 * np.maximum(scores, 0) ** 1.6).round(1), days, list("ABCDEF"))
