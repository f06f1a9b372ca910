"""How fast the empirical law thins out as stations are added."""

import numpy as np
import pandas as pd

from kit.core.errors import check_integer
from kit.core.streams import stream
from kit.core.tables import TableLike
from kit.joint._edges import Edges
from kit.joint._law import fit


def thinning(table: TableLike, edges: Edges, *, orders: int = 20, seed: int = 0) -> pd.DataFrame:
    """The law's sparsity with 1, 2, ... stations, averaged over `orders` random orders.

    Returns
    -------
    pandas.DataFrame
        By number of stations: `log10_possible` events, `observed` events, and `seen_once`, the
        share of flood dates (some station above class 1) whose event occurs on no other date.
        That share estimates the chance that the next flood day has probability 0 in the law.
    """
    law = fit(table, edges)
    classes = law.events.to_numpy(dtype=np.int64)
    dates = np.bincount(law._event_of_date)
    sizes = np.array([len(bounds) - 1 for bounds in law.edges.values()])
    count = check_integer("orders", orders, at_least=1)
    totals = np.zeros((len(sizes), 4))
    for number in range(count):
        order = stream(seed, number).permutation(len(sizes))
        totals[:, 0] += np.log10(sizes[order]).cumsum()
        totals[:, 1:] += _counts_as_stations_join(classes[:, order], dates)
    possible, observed, lone, flood = totals.T / count
    share = np.divide(lone, flood, out=np.full_like(lone, np.nan), where=flood > 0)
    return pd.DataFrame(
        {"log10_possible": possible, "observed": observed, "seen_once": share},
        pd.RangeIndex(1, len(sizes) + 1, name="stations"),
    )


def _counts_as_stations_join(classes: np.ndarray, dates: np.ndarray) -> np.ndarray:
    """After each column: distinct events, flood dates alone in their event, and flood dates."""
    group = np.zeros(len(classes), dtype=np.int64)
    in_flood = np.zeros(len(classes), dtype=bool)
    counts = []
    for column in classes.T:
        group, distinct = pd.factorize(group * column.max() + column)
        in_flood |= column > 1
        alone = np.bincount(group, dates)[group] == 1
        counts.append((len(distinct), (alone & in_flood).sum(), dates[in_flood].sum()))
    return np.array(counts)
