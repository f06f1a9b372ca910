"""Checking one series of a user's against one reference."""

import numpy as np
import pandas as pd

from kit.core.errors import InputError, check_integer, check_number, warn
from kit.core.tables import TableLike, as_table
from kit.core.variables import get_variable
from kit.homogeneity._comparison import DOUBTFUL_CORRELATION, FEWEST_VALUES, Comparison, paired
from kit.homogeneity._record import Record, as_record


def compare(
    series: TableLike,
    reference: TableLike,
    variable: str,
    *,
    level: float = 0.98,
    network_size: int | None = None,
) -> Comparison:
    """Check one daily, monthly or annual series against a reference taken to be sound.

    The residuals of the regression on the reference show point anomalies, and their running sum
    shows breaks (Laborde and Mouhous 1998, section 2.4; AP3C, section 3.1.2).

    Parameters
    ----------
    level : float
        Confidence of the point anomalies and of the default ellipse.
    network_size : int, optional
        If the reference is the mean of N stations and `series` is one of them, give N.
        Corrections then make up for the share of each break that is in the reference.

    Examples
    --------
    >>> import kit
    >>> rain = kit.datasets.printed("alpes_maritimes_rain")
    >>> check = compare(rain["Cannes"], rain["Antibes"], "pr")
    >>> round(check.correlation, 2), check.suggest()
    (0.95, [])
    """
    known = get_variable(variable)
    level = check_number("level", level, above=0, below=1)
    if network_size is not None:
        network_size = check_integer("network_size", network_size, at_least=2)
    own, other = _one_column(series, "series"), _one_column(reference, "reference")
    record, order = as_record(own, known)
    theirs, _ = as_record(other, known)
    if record.step != theirs.step:
        raise InputError(
            f"series has one value a {record.step}, and reference one a {theirs.step}. "
            "Bring both to the same step."
        )
    name = "reference" if other.columns[0] == "series" else other.columns[0]
    pair, rows = paired(record, 0, _on_rows_of(record, theirs), name)
    if pair is None:
        raise InputError(
            f"series and reference share {rows.sum()} dates with values. At least "
            f"{FEWEST_VALUES} are needed, and neither series may be constant."
        )
    result = Comparison(pair, own.index[order][rows], known, "mean", network_size, level)
    if result.correlation < DOUBTFUL_CORRELATION:
        warn(
            f"{pair.stations[0]} and its reference are weakly correlated "
            f"(r = {result.correlation:.2f}), so only gross errors will show. Try a nearer one."
        )
    return result


def _on_rows_of(record: Record, theirs: Record) -> np.ndarray:
    """Their values on the record's rows, whichever of its days a month or a year is dated by."""
    own, other = record.dates, theirs.dates
    if record.step != "day" and len(theirs.block_starts) == len(other):
        own, other = pd.DatetimeIndex(record._calendar), pd.DatetimeIndex(theirs._calendar)
    return pd.Series(theirs.values[0], other).reindex(own).to_numpy()


def _one_column(given: TableLike, argument: str) -> pd.DataFrame:
    table = as_table(given, argument=argument)
    if table.shape[1] != 1:
        raise InputError(
            f"{argument} must be one series, not {table.shape[1]}. Pick a column, or average them."
        )
    return table
