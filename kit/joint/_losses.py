"""From floods and a cost function to a loss exceedance curve."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from kit.core.display import Result
from kit.core.errors import InputError, check_number
from kit.joint._smooth import SimulatedFloods


@dataclass(frozen=True, repr=False, eq=False)
class LossCurve(Result):
    """Yearly losses, in the cost function's unit.

    Attributes
    ----------
    yearly : pandas.DataFrame
        For each simulated year, the loss of its `largest_event` and of the `whole_year`.
    """

    yearly: pd.DataFrame

    @property
    def curve(self) -> pd.DataFrame:
        """Both losses by return period, (years + 1) / rank."""
        years = len(self.yearly)
        periods = pd.Index((years + 1) / np.arange(years, 0, -1), name="return_period")
        return pd.DataFrame(np.sort(self.yearly, axis=0), periods, self.yearly.columns)

    @property
    def mean_annual_loss(self) -> float:
        """The pure premium: the mean of the whole year's loss."""
        return float(self.yearly["whole_year"].mean())

    def return_level(self, return_period: float) -> pd.Series:
        """The two losses exceeded once in `return_period` years."""
        years = check_number("return_period", return_period, above=1, at_most=len(self.yearly))
        losses = np.quantile(self.yearly, 1 - 1 / years, axis=0, method="weibull")
        return pd.Series(losses, self.yearly.columns, name=return_period)

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        periods = [period for period in (10, 50, 200, 1000) if 5 * period <= len(self.yearly)]
        levels = pd.DataFrame(map(self.return_level, periods)).rename_axis("return period")
        parts = {"Mean annual loss": self.mean_annual_loss, "Losses": levels}
        return f"Losses over {len(self.yearly):,} simulated years", parts


def loss_curve(floods: SimulatedFloods, cost: Callable[[pd.DataFrame], ArrayLike]) -> LossCurve:
    """Price simulated floods. `cost` takes their table of peaks and returns one loss a row."""
    if not isinstance(floods, SimulatedFloods):
        raise InputError("floods must come from the simulate method of kit.joint.smooth(...).")
    losses = np.asarray(cost(floods.peaks.copy()), dtype=float)
    if losses.shape != (len(floods.peaks),):
        raise InputError(
            f"cost must return one loss for each of the {len(floods.peaks)} events, not an array "
            f"of shape {losses.shape}. Sum over stations with .sum(axis='columns')."
        )
    wrong = ~np.isfinite(losses) | (losses < 0)
    if wrong.any():
        raise InputError(
            f"cost gave {losses[wrong][0]} for the peaks "
            f"{floods.peaks[wrong].iloc[0].round(1).to_dict()}. Losses must be 0 or more."
        )
    by_year = pd.Series(losses, floods.peaks.index).groupby("year")
    yearly = by_year.agg(largest_event="max", whole_year="sum")
    every_year = pd.RangeIndex(1, floods.years + 1, name="year")
    return LossCurve(yearly.reindex(every_year, fill_value=0.0))
