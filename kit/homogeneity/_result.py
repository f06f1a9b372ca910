"""What a homogenisation returns."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from kit.core.display import Result
from kit.core.saving import PathLike
from kit.core.variables import get_variable
from kit.homogeneity._breaks import ESSENTIAL
from kit.homogeneity._decisions import Decisions


@dataclass(frozen=True, repr=False, eq=False)
class Homogenised(Result):
    """A homogenised table.

    Attributes
    ----------
    values, raw : pandas.DataFrame
        The table after and before correction. Gaps stay gaps.
    breaks : pandas.DataFrame
        One row per break: `variable`, `station`, `date` (the first day after it), `kind` ("mean"
        or "variance") and `correction`, an offset for the mean of a temperature and otherwise a
        factor. It applies to all the days on one `side` of the date, "before" or "after".
        A seasonal correction adds ``amplitude · cos(2π (day − peak_day) / 365.25)`` to the offset,
        or to the factor's logarithm. `date_low`, `date_high`, `correction_low` and
        `correction_high` bound the estimates, where the method can. `note` is the user's.
    summary : pandas.DataFrame
        By station: `status` ("checked", "decided" or "not checked"), the number of `mean_breaks`
        and `variance_breaks`, the `correlation` with its best neighbour or with the network mean,
        and `trend_before` and `trend_after`, in the table's unit per decade.
    decisions : Decisions
        The breaks, with the stations that were checked or decided.
    variable : str
    method : str
        "joint", "waves" or "replayed".
    """

    values: pd.DataFrame
    raw: pd.DataFrame
    summary: pd.DataFrame
    decisions: Decisions
    variable: str
    method: str

    @property
    def breaks(self) -> pd.DataFrame:
        return self.decisions.breaks

    def save(self, path: PathLike) -> None:
        """Write the decisions as a CSV, which `load`, `homogenise` and the workbench all read."""
        self.decisions.save(path)

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        touched = self.breaks["station"].nunique()
        headline = (
            f"{get_variable(self.variable).french} homogenised ({self.method}): "
            f"{len(self.breaks)} breaks at {touched} of {len(self.summary)} stations"
        )
        parts: dict[str, object] = {"Stations (trends per decade)": self.summary}
        return headline, {"Breaks": self.breaks[ESSENTIAL[1:]]} | parts if touched else parts
