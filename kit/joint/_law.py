"""The empirical law of classes of flow (Davin and Bickert, 2009, chapter III), and its bounds."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from kit import frequency
from kit.core.arrays import as_floats
from kit.core.calendars import YEAR_DAYS, days_between, find_dates, find_years
from kit.core.display import Result
from kit.core.errors import InputError, check_integer, check_number, listing
from kit.core.streams import stream
from kit.core.tables import TableLike, as_table
from kit.joint._record import Question, as_flows, complete_dates, known_stations

Event: TypeAlias = Sequence[int] | Mapping[Any, int | Sequence[int]] | pd.Series
Edges = Mapping[Any, Sequence[float] | np.ndarray]


def fit(table: TableLike, edges: Edges) -> "JointLaw":
    """Count how often each combination of flow classes occurs.

    Parameters
    ----------
    table
        Flows: one row a date, one column a station. Dates with a gap or a filled value are dropped
        and counted.
    edges
        ``{station: [bounds]}``, increasing, in the flows' unit. Classes count from 1. See also
        `flood_edges` and `kit.io.read_class_bounds`.

    Examples
    --------
    >>> flows = pd.DataFrame({"A": [1, 2, 7, 8], "B": [1, 1, 1, 9]})
    >>> fit(flows, {"A": [0, 5, 10], "B": [0, 5, 10]}).probability((1, 1))
    0.5
    """
    given = as_flows(table)
    bounds = checked_edges(edges, given.columns)
    flows, dropped = complete_dates(given)
    classes = classify(flows, bounds)
    rows = classes.view(np.dtype((np.void, classes.shape[1] * classes.itemsize))).ravel()
    _, first, event_of_date = np.unique(rows, return_index=True, return_inverse=True)
    events = pd.DataFrame(classes[first], columns=flows.columns).rename_axis("event")
    shares = pd.Series(np.bincount(event_of_date) / len(flows), events.index, name="probability")
    return JointLaw(events, shares, bounds, dropped, flows, event_of_date)


@dataclass(frozen=True, repr=False, eq=False)
class JointLaw(Result):
    """The probability, on one date, of each observed combination of classes.

    An *event* is given as one class for each station, in order, or as ``{station: class}`` for
    some of them, where a list stands for any of several classes.

    Attributes
    ----------
    events : pandas.DataFrame
        The classes of each observed event.
    probabilities : pandas.Series
        Their probabilities, which sum to 1.
    edges : dict
        The bounds of each station's classes.
    dropped : int
        Dates left out for a gap.
    """

    events: pd.DataFrame
    probabilities: pd.Series
    edges: dict[str, np.ndarray]
    dropped: int
    _flows: pd.DataFrame = field(repr=False)
    _event_of_date: np.ndarray = field(repr=False)

    @property
    def summary(self) -> pd.DataFrame:
        """The events with their probability, the likeliest first."""
        order = self.probabilities.sort_values(ascending=False, kind="stable").index
        return pd.concat([self.events, self.probabilities], axis="columns").loc[order]

    def probability(self, event: Event) -> float:
        """Return the probability of an event given as classes, or 0 if it was never observed."""
        return float(self.probabilities[self._matching(event)].sum())

    def probability_of_flows(self, flows: Sequence[float] | Mapping[Any, float]) -> float:
        """Return the probability of the event that these flows belong to."""
        return self.probability(self.classes_of(flows))

    def classes_of(self, flows: Sequence[float] | Mapping[Any, float]) -> dict[str, int]:
        """Return the class of each flow, given for every station in order or by station."""
        row = as_table(pd.DataFrame([self._by_station(flows)]), argument="flows", check="none")
        return dict(zip(row.columns, classify(row, self.edges)[0].tolist(), strict=True))

    def marginal(self, station: object) -> pd.Series:
        """Return the probability of each class of one station."""
        [code] = known_stations([station], self.events.columns)
        count = len(self.edges[code])
        shares = np.bincount(self.events[code], self.probabilities, minlength=count)[1:]
        return pd.Series(shares, pd.RangeIndex(1, count, name="class"), name=code)

    def occurrences(self, event: Event) -> pd.DataFrame:
        """Return the dates on which an event occurred, with their flows."""
        found = self.events.index[self._matching(event)]
        return self._flows[np.isin(self._event_of_date, found)]

    def given(self, event: Event) -> "JointLaw":
        """Return the conditional law, knowing that an event occurs."""
        return self._reweighted(self.probabilities * self._observed(event))

    def impose(
        self,
        event: Event,
        *,
        probability: float | None = None,
        return_period: float | None = None,
    ) -> "JointLaw":
        """Return the law in which an event, such as ``{"A": 4}``, has the probability you give.

        A `return_period` of T years means one day in 365.25 T, or one row in T years if the rows
        are dated by year, month or hour. The events inside keep their proportions, and so do
        those outside, which are rescaled so that the law sums to 1.
        """
        if (probability is None) == (return_period is None):
            raise InputError("Give either probability or return_period.")
        if probability is None:
            rows = _rows_per_year(self._flows.index)
            years = check_number("return_period", return_period, at_least=1 / rows)
            probability = min(1 / (rows * years), 1)
        target = check_number("probability", probability, at_least=0, at_most=1)
        inside = self._observed(event)
        if inside.all():
            if target < 1:
                raise InputError(f"{event!r} occurs on every date, so its probability must be 1.")
            return self
        share, rest = self.probabilities[inside].sum(), self.probabilities[~inside].sum()
        factors = np.where(inside, target / share, (1 - target) / rest)
        return self._reweighted(self.probabilities * factors)

    def sample_classes(self, n: int, *, seed: int = 0) -> pd.DataFrame:
        """Draw `n` independent events."""
        count = check_integer("n", n, at_least=1)
        drawn = stream(seed, 0).choice(len(self.events), count, p=self.probabilities.to_numpy())
        return self.events.iloc[drawn].reset_index(drop=True).rename_axis("draw")

    def sample(self, n: int, seed: int = 0) -> pd.DataFrame:
        """Draw the events of `sample_classes`, then a uniform flow within each class."""
        if unbounded := [code for code, bounds in self.edges.items() if np.isinf(bounds).any()]:
            raise InputError(f"To draw flows, give station {listing(unbounded)} finite bounds.")
        classes, rng = self.sample_classes(n, seed=seed), stream(seed, 1)
        flows = {
            code: rng.uniform(bounds[classes[code] - 1], bounds[classes[code]])
            for code, bounds in self.edges.items()
        }
        return pd.DataFrame(flows, classes.index, classes.columns)

    def question(self, event: Event) -> Question:
        """Turn an event into a `Question`, for a `FloodRecord` or a `SmoothLaw`.

        The first class is then open below, and the last open above.
        """
        ranges = {}
        for code, classes in self._classes(event).items():
            if len(classes) != classes[-1] - classes[0] + 1:
                raise InputError(f"The classes of station {code} must follow one another.")
            bounds = [-np.inf, *self.edges[code][1:-1], np.inf]
            ranges[code] = (bounds[classes[0] - 1], bounds[classes[-1]])
        return Question(pd.DataFrame(ranges, index=["lower", "upper"]).T, len(ranges))

    def _by_station(self, values: Any) -> dict[str, Any]:
        stations = self.events.columns
        if isinstance(values, Mapping | pd.Series) and len(values):
            named = dict(values)
            return dict(zip(known_stations(named, stations), named.values(), strict=True))
        if isinstance(values, Collection) and len(values) == len(stations):
            return dict(zip(stations, values, strict=True))
        raise InputError(
            f"Give one value for each of the {len(stations)} stations ({listing(stations)}), "
            f"or a dict by station, not {values!r}."
        )

    def _classes(self, event: Event) -> dict[str, list[int]]:
        chosen = {}
        for code, value in self._by_station(event).items():
            name, top = f"The class of station {code}", len(self.edges[code]) - 1
            numbers = (list(value) if np.iterable(value) else []) or [value]
            classes = {check_integer(name, x, at_least=1, at_most=top) for x in numbers}
            chosen[code] = sorted(classes)
        return chosen

    def _matching(self, event: Event) -> np.ndarray:
        chosen = self._classes(event)
        return np.all([np.isin(self.events[code], chosen[code]) for code in chosen], axis=0)

    def _observed(self, event: Event) -> np.ndarray:
        inside = self._matching(event)
        if not inside.any():
            raise InputError(
                f"{event!r} was never observed, so the law cannot say what goes with it. "
                "Widen the classes, or use kit.joint.smooth."
            )
        return inside

    def _reweighted(self, weights: pd.Series) -> "JointLaw":
        kept = weights > 0
        return replace(self, events=self.events[kept], probabilities=weights[kept] / weights.sum())

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        parts: dict[str, object] = {
            "Dates used": len(self._flows),
            "Dates dropped for a gap": self.dropped,
            "Events observed": len(self.events),
        }
        if len(self.edges) <= 12:
            parts["Likeliest events"] = self.summary.head(8)
        return f"Joint law of {len(self.edges)} stations", parts


def _rows_per_year(rows: pd.Index) -> float:
    """Rows that are neither dates nor years are days, as in the report."""
    if find_years(rows) is not None:
        return 1
    dates = find_dates(rows)
    if dates is None or dates.nunique() < 2:
        return YEAR_DAYS
    days = float(np.median(days_between(dates.dropna().unique().sort_values())))
    return YEAR_DAYS / days if days < 28 else 12 / round(days / 30.44)


def thinning(table: TableLike, edges: Edges, *, orders: int = 20, seed: int = 0) -> pd.DataFrame:
    """Measure the law's sparsity with 1, 2, ... stations, averaged over `orders` random orders.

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
    columns = {"log10_possible": possible, "observed": observed, "seen_once": share}
    return pd.DataFrame(columns, pd.RangeIndex(1, len(sizes) + 1, name="stations"))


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


def flood_levels(
    table: TableLike, return_period: float, *, law: str = "gumbel", start_month: int | None = None
) -> pd.Series:
    """Return each station's flood of this return period (years), from its annual maxima.

    `law` is one of `kit.frequency.fit`. `start_month` is that of `kit.frequency.annual_maxima`,
    and is stated in the result's `attrs`. For questions to a `SmoothLaw`, take its own `levels`.
    """
    levels = _levels(as_flows(table, daily=True), [return_period], law, start_month)
    return levels.iloc[0].rename(f"{return_period:g}-year flood")


def flood_edges(
    table: TableLike,
    *,
    return_periods: Sequence[float] = (2, 10, 50),
    law: str = "gumbel",
    start_month: int | None = None,
) -> dict[str, list[float]]:
    """Give class bounds from the lowest flow, by the floods of `return_periods`, to the highest.

    A station whose record stays under the rarest flood has one class fewer, as in Table 28 of
    Davin and Bickert (2009). The other arguments are those of `flood_levels`.
    """
    flows = as_flows(table, daily=True)
    edges = {}
    periods = np.unique(as_floats(return_periods, "return_periods")).tolist()
    for station, levels in _levels(flows, periods, law, start_month).items():
        low, high = flows[station].min(), flows[station].max()
        top = [high] if high > levels.max() else []
        edges[str(station)] = [float(bound) for bound in (low, *levels, *top)]
    return edges


def _levels(
    flows: pd.DataFrame, periods: Sequence[float], law: str, start_month: int | None
) -> pd.DataFrame:
    levels, maxima = {}, frequency.annual_maxima(flows, start_month=start_month)
    for station, series in maxima.items():
        try:
            fitted = frequency.fit(series, law)
        except InputError as error:
            raise InputError(f"Station {station}: {error}") from None
        levels[station] = [fitted.return_level(period) for period in periods]
    table = pd.DataFrame(levels, dtype=float).rename_axis(columns="station")
    table.attrs["start_month"] = maxima.attrs["start_month"]
    return table


def checked_edges(edges: Edges, stations: pd.Index) -> dict[str, np.ndarray]:
    """Increasing bounds for every station, in the order of `stations`."""
    if not isinstance(edges, Mapping):
        raise InputError("edges must map each station to its bounds, as in {'A': [0, 5, 10]}.")
    given = dict(zip(known_stations(edges, stations), edges.values(), strict=True))
    if lacking := [station for station in stations if station not in given]:
        raise InputError(
            f"edges has no bounds for station {listing(lacking)}. Add them, or drop the column."
        )
    return {station: _checked_bounds(station, given[station]) for station in stations}


def _checked_bounds(station: str, given: Any) -> np.ndarray:
    try:
        bounds = np.array(given, dtype=float)
    except (TypeError, ValueError):
        bounds = np.empty(0)
    if bounds.ndim != 1 or bounds.size < 2 or not (bounds[1:] > bounds[:-1]).all():
        raise InputError(
            f"The bounds of station {station} must be two or more numbers in increasing order, "
            f"not {given!r}."
        )
    return bounds


def classify(flows: pd.DataFrame, edges: Mapping[str, np.ndarray]) -> np.ndarray:
    """The class of each flow, from 1. A class holds its lower bound; the last, both bounds."""
    most = max(len(bounds) for bounds in edges.values())
    classes = np.ones(flows.shape[::-1], dtype=np.min_scalar_type(-1 - most))
    for numbers, (station, series) in zip(classes, flows.items(), strict=True):
        values, bounds = np.ascontiguousarray(series), edges[str(station)]
        outside = ~((values >= bounds[0]) & (values <= bounds[-1]))
        if outside.any():
            raise InputError(
                f"At station {station}, the flow {values[outside][0]:g} (row "
                f"{series.index[outside][0]}) is outside the bounds {bounds[0]:g} to "
                f"{bounds[-1]:g}. Check the flow and its unit, or widen the bounds."
            )
        for bound in bounds[1:-1]:  # with few classes this beats a binary search
            numbers += values >= bound
    return np.ascontiguousarray(classes.T)
