"""The three variance categories of rain and PET (AP3C, section 3.2.2.3)."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from kit.core.errors import InputError
from kit.core.tables import TableLike, as_table
from kit.core.variables import get_variable
from kit.homogeneity._record import as_record
from kit.homogeneity._waves import NetworkMean, reference_members

# About 1 homogeneous curve in 100 reaches the first bound somewhere.
_CATEGORY_BOUNDS = (1.4, 2.1)


def variance_categories(
    table: TableLike, variable: str, *, reference_stations: Iterable[str] | None = None
) -> pd.DataFrame:
    """Class daily series by how steady their monthly standard deviation is.

    Stretching rain or PET would make dry days wet or negative, so their variance is only graded.
    Homogenise the means first. The standard deviations are compared with their mean over the
    complete stations, or over `reference_stations`.

    Returns
    -------
    pandas.DataFrame
        By station: `departure`, the greatest height of the cumulated residuals as a multiple of
        the 99% ellipse; and `category`, 1 (homogeneous) up to 1.4, 3 (strongly inhomogeneous)
        above 2.1, and 2 between. Both are missing where there is too little to compare.
    """
    known = get_variable(variable)
    record, _ = as_record(as_table(table), known)
    if record.step != "day" or len(record.stations) < 2:
        raise InputError("Variance categories need the daily values of at least two stations.")
    members = reference_members(record, reference_stations)
    reference = NetworkMean(record.monthly_spread(), members, known, "variance")
    found = map(reference.comparison, range(len(record.stations)))
    departure = pd.Series(
        [comparison.departure if comparison else np.nan for comparison in found],
        pd.Index(record.stations, name="station"),
    )
    category = pd.Series(np.searchsorted(_CATEGORY_BOUNDS, departure) + 1, departure.index, "Int64")
    return pd.DataFrame({"departure": departure, "category": category.mask(departure.isna())})
