"""The blocks that indicators are built from: daily values, fixed dates and windows."""

import dataclasses
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
import xarray as xr

from kit.agro._farming_year import DATE_UNITS, Years, month_and_day, six_months_on
from kit.agro._kernels import REACHED, TIE, TOTAL, Recipe, every_day, scan
from kit.core.errors import InputError, check_choice, check_integer, check_number, listing
from kit.core.parallel import blocks, parallel_map
from kit.core.snow import TEMPERATURES, mean_temperature, snow_store
from kit.core.variables import canonical_name, find_variable
from kit.core.wording import wording

_SIGNS = {">=": "≥", ">": ">", "<=": "≤", "<": "<"}
_LARGEST = 1e300
_VALUES_PER_THREAD = 4_000_000
B = TypeVar("B", bound="Block")
Limits = tuple[np.ndarray, np.ndarray]


class Block:
    """Base of the blocks. They are frozen dataclasses, so equal blocks are computed once."""

    def __post_init__(self) -> None:
        """Check and convert each field as `_CHECKS` says for its name."""
        for name, value in list(vars(self).items()):
            if name in _CHECKS and not (value is None and name in _OPTIONAL):
                object.__setattr__(self, name, _CHECKS[name](value))

    def _parts(self) -> Iterator["Block"]:
        """This block and all those it is built from."""
        yield self
        for part in vars(self).values():
            if isinstance(part, Block):
                yield from part._parts()

    def _needs(self, available: Collection[Any] = ()) -> set[str]:
        """The variables to read. Unless `available`, `tas` and `snowpack` come from others."""
        names = {name for x in self._parts() if isinstance(x, Daily) for name in x._inputs}
        temperatures = set(TEMPERATURES) & set(available)
        if "tas" in names and temperatures >= {"tasmin", "tasmax"}:
            names = names - {"tas"} | temperatures
        if "snowpack" in names and "snowpack" not in available:
            names = names - {"snowpack"} | {"pr"} | (temperatures or {"tas"})
        return names

    def _rewritten(self: B, change: Callable[[Any], Any]) -> B:
        """The block after `change` has been applied to each of its parts, and then to itself."""
        parts = {key: x._rewritten(change) for key, x in vars(self).items() if isinstance(x, Block)}
        return change(dataclasses.replace(self, **parts))  # type: ignore[type-var]


class Daily(Block):
    """A value each day: `_recipe` makes it from two `_inputs`. Sums are in `_total_units`."""

    _inputs: Any = "tasmin", "tasmax"
    _recipe: Any = Recipe()
    _units: Any = "°C·d"
    _total_units: Any = "°C·d"

    def _arrays(self, chunk: "Chunk") -> list[np.ndarray]:
        return [chunk.weather[name] for name in self._inputs]


class Computed(Daily):
    """A daily value that no recipe gives, and that is therefore computed for all days at once."""

    _inputs: Any = ()

    def _values(self, chunk: "Chunk") -> np.ndarray:
        raise NotImplementedError

    def _arrays(self, chunk: "Chunk") -> list[np.ndarray]:
        return [chunk.daily(self)] * 2


class Event(Daily):
    """A value that is 1 on some days and 0 on the others. Events are joined by &, | and ~."""

    _units, _total_units = "", "days"

    def __and__(self, other: "Event") -> "Event":
        return Joined(self, other, "and")

    def __or__(self, other: "Event") -> "Event":
        return Joined(self, other, "or")

    def __invert__(self) -> "Event":
        return Not(self)

    def __bool__(self) -> bool:
        raise InputError("Join events with & (and), | (or) and ~ (not), in place of the words.")


@dataclass(frozen=True)
class Joined(Computed, Event):
    """If one event settles the answer, the other may be unknown."""

    event: Event
    other: Event
    word: str

    def _values(self, chunk: "Chunk") -> np.ndarray:
        first, second = chunk.daily(self.event), chunk.daily(self.other)
        settles = int(self.word == "or")
        joined = np.minimum(first, second)
        np.putmask(joined, (first == settles) | (second == settles), settles)
        return joined

    def __str__(self) -> str:
        both = f"{self.event} {self.word} {self.other}"
        return f"({both})" if self.word == "or" else both


@dataclass(frozen=True)
class Not(Computed, Event):
    event: Event

    def _values(self, chunk: "Chunk") -> np.ndarray:
        return 1 - chunk.daily(self.event)

    def __str__(self) -> str:
        return f"not ({self.event})"


@dataclass(frozen=True)
class _Snowpack(Computed):
    def _values(self, chunk: "Chunk") -> np.ndarray:
        return chunk.snow()[0]


@dataclass(frozen=True)
class Column(Daily):
    """A variable of the weather, as it is."""

    name: str

    @property
    def _inputs(self) -> tuple[str, str]:
        return self.name, self.name

    @property
    def _recipe(self) -> Recipe:
        return Recipe(first_weight=0.5, second_weight=0.5) if self.name == "tas" else Recipe()

    def _arrays(self, chunk: "Chunk") -> list[np.ndarray]:
        weather = chunk.weather
        if self.name != "tas":
            return [weather[self.name] if self.name in weather else chunk.daily(_Snowpack())] * 2
        if "tas" in weather:
            return [mean_temperature(weather)] * 2
        return [weather["tasmin"], weather["tasmax"]]

    @property
    def _units(self) -> str:
        known = find_variable(self.name)
        return known.unit if known else {"snowpack": "mm"}.get(self.name, "")

    @property
    def _total_units(self) -> str:
        return {"mm/d": "mm", "°C": "°C·d"}.get(self._units, "")

    def __str__(self) -> str:
        known = find_variable(self.name)
        return known.french if known else self.name


def as_daily(series: "str | Daily") -> Daily:
    if isinstance(series, str):
        return Column(canonical_name(series))
    if not isinstance(series, Daily):
        raise InputError(f"A variable's name or a block like DegreeDays is needed, not {series!r}.")
    return series


@dataclass(frozen=True)
class DegreeDays(Daily):
    """A day's warmth above `base`, in °C·d (*somme de températures*; AP3C, section 6.2.1).

    With ``method="bounded"``, as in AP3C, Tn and Tx are each held between `base` and `cap`, and
    the day counts ``(Tn + Tx)/2 - base``. With ``"mean"``, their mean is bounded instead, which
    gives the usual growing degree-days.
    """

    base: float = 0
    cap: float | None = None
    _: KW_ONLY
    method: str = "bounded"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.cap is not None:
            check_number("cap", self.cap, above=self.base)

    @property
    def _recipe(self) -> Recipe:
        cap = math.inf if self.cap is None else self.cap
        mean = Recipe(first_weight=0.5, second_weight=0.5, offset=-self.base)
        if self.method == "mean":
            return mean._replace(floor=0.0, ceiling=cap - self.base)
        return mean._replace(low=self.base, high=cap)

    def __str__(self) -> str:
        cap = "" if self.cap is None else f", cap {self.cap:g} °C"
        method = ", on the daily mean" if self.method == "mean" else ""
        return f"degree-days (base {self.base:g} °C{cap}{method})"


@dataclass(frozen=True)
class Huglin(Daily):
    """A day's share of Huglin's index, ``k ((Tm - 10) + (Tx - 10))/2`` in °C·d (AP3C, Table 2).

    Tm is the mean of Tn and Tx, and `k` allows for day length: 1.04 suits 45° of latitude.
    Cold days subtract, as AP3C prints the formula, unless `positive` is true.
    """

    k: float = 1.04
    _: KW_ONLY
    positive: bool = False

    @property
    def _recipe(self) -> Recipe:
        return Recipe(
            first_weight=0.25 * self.k,
            second_weight=0.75 * self.k,
            offset=-10 * self.k,
            floor=0.0 if self.positive else -math.inf,
        )

    def __str__(self) -> str:
        index = f"{self.k:g} × ((Tm − 10) + (Tx − 10))/2"
        return f"{index} where positive" if self.positive else index


@dataclass(frozen=True)
class Days(Event):
    """The days on which a variable passes a threshold, as in ``Days("tasmax", ">=", 25)``.

    `variable` names any daily variable of the weather, or is a block such as `DegreeDays`.
    `sign` is ">=", ">", "<=" or "<". Values within 0.0001 of the threshold count as equal to it.
    """

    variable: str | Daily
    sign: str
    threshold: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.variable, Event):
            raise InputError("Days compares a variable with a threshold, and cannot take an event.")

    @property
    def _inputs(self) -> tuple[str, str]:
        return as_daily(self.variable)._inputs

    def _arrays(self, chunk: "Chunk") -> list[np.ndarray]:
        return as_daily(self.variable)._arrays(chunk)

    @property
    def _recipe(self) -> Recipe:
        slack = TIE if "=" in self.sign else -TIE
        event = as_daily(self.variable)._recipe._replace(is_event=True)
        if ">" in self.sign:
            return event._replace(event_from=self.threshold - slack)
        return event._replace(event_to=self.threshold + slack)

    def __str__(self) -> str:
        return f"with {self.variable} {_SIGNS[self.sign]} {self.threshold:g}"


@dataclass(frozen=True)
class DrySequence(Event):
    """The days that follow `days` dry ones, on ground that is not soaked (AP3C, section 6.2.5).

    A dry day has less than `wet_day` mm of rain. The `days_before` days that precede the dry
    ones must total less than `rain_before` mm; None drops that condition. The rain of the day
    itself plays no part.
    """

    days: int
    _: KW_ONLY
    wet_day: float = 1
    rain_before: float | None = 20
    days_before: int = 5

    _inputs = "pr", "pr"

    @property
    def _recipe(self) -> Recipe:
        dry = Recipe(is_event=True, dry_days=self.days, high=self.wet_day - TIE, event_to=_LARGEST)
        if self.rain_before is None:
            return dry
        return dry._replace(days_before=self.days_before, event_to=self.rain_before - TIE)

    def __str__(self) -> str:
        dry = f"after {self.days} days with RR < {self.wet_day:g}"
        if self.rain_before is None:
            return dry
        return f"{dry} and under {self.rain_before:g} mm in the {self.days_before} days before"


class Yearly(Block):
    """A block with one value a year. One may be subtracted from another of the same units."""

    def __sub__(self, other: Any) -> Any:
        return Difference(self, other)

    def _compute(self, chunk: "Chunk") -> np.ndarray:
        """Values that broadcast to ``(year, column)``: NaN if unknown, infinite if never."""
        raise NotImplementedError

    def _attrs(self, hemisphere: str) -> dict[str, str]:
        raise NotImplementedError


def lined_up(weather: xr.Dataset, names: Iterable[str]) -> xr.Dataset:
    """These variables on the same dimensions, time first and member last, in whole series."""
    names = sorted(names)
    numeric = [k for k in names if "time" in weather[k].dims and weather[k].dtype.kind in "fiub"]
    if unusable := set(names) - set(numeric):
        raise InputError(f"{listing(sorted(unusable))} must hold a number for each day.")
    weather = weather[names]
    if any(set(values.dims) != set(weather.dims) for values in weather.values()):
        (weather,) = xr.broadcast(weather)
    if not weather[names[0]].size:
        raise InputError("The weather is empty. Check the stations or members selected.")
    last = ["member"] if "member" in weather.dims else []
    dims = ["time", *(dim for dim in weather[names[0]].dims if dim not in ("time", *last)), *last]
    weather = weather.transpose(*dims, ...)
    lazy = [weather[name] for name in names if weather[name].chunks]
    if not lazy:
        return weather
    chunks = lazy[0].data.chunks
    if len(chunks[0]) > 1:
        chunks = (
            lazy[0].data.rechunk((-1, *["auto"] * (len(dims) - 1)), block_size_limit=3e7).chunks
        )
    layout = dict(zip(dims, chunks, strict=True))
    return weather.assign({name: weather[name].variable.chunk(layout) for name in names})


def as_columns(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Arrays as the kernels want them: ``(day, column)``, in C order and of one float type."""
    dtype = np.float32 if all(x.dtype == np.float32 for x in arrays.values()) else np.float64
    return {name: np.ascontiguousarray(x, dtype).reshape(len(x), -1) for name, x in arrays.items()}


class Scan(NamedTuple):
    totals: np.ndarray
    dates: np.ndarray
    history: np.ndarray


class Chunk:
    """Weather as ``(day, column)``, and the yearly values ``(year, column)`` found on it so far."""

    def __init__(
        self, weather: Mapping[str, np.ndarray], years: Years, known: dict, cores: int
    ) -> None:
        self.weather, self.years, self._known = weather, years, known
        some = next(iter(weather.values()))
        self.shape, self.dtype = (len(years.labels), some.shape[1]), some.dtype
        self._threads = max(min(cores, some.size // _VALUES_PER_THREAD), 1)
        self._latest: dict[Daily, np.ndarray] = {}

    def snow(self) -> tuple[np.ndarray, np.ndarray]:
        """The snowpack, and the water that reaches the ground. They are too large to keep."""
        self._latest, weather = {}, self.weather
        temperature, months = mean_temperature(weather, rough=True), self.years.months % 12
        return snow_store(weather["pr"], temperature, months, overwrite="tas" not in weather)

    def blank(self) -> np.ndarray:
        return np.empty((self.years.size, self.shape[1]), self.dtype)

    def daily(self, series: Daily) -> np.ndarray:
        """A block's value on every day. Only the latest is kept, since each is large."""
        if series not in self._latest:
            if isinstance(series, Computed):
                self._latest = {series: series._values(self)}
            else:
                arrays = self.blank(), *series._arrays(self)
                self._latest = {series: every_day(*arrays, series._recipe, False)}
        return self._latest[series]

    def value(self, rule: Yearly) -> np.ndarray:
        if rule not in self._known:
            self._known[rule] = rule._compute(self)
        return self._known[rule]

    def scan(
        self,
        series: Daily,
        start: np.ndarray,
        end: np.ndarray,
        mode: int = TOTAL,
        target: float = 0.0,
        keep: np.ndarray | None = None,
    ) -> Scan:
        """Run the kernel between two day numbers. Totals are NaN where either is not finite.

        `keep` asks for the running totals of that many days of each year, up to `end`.
        """
        rows = np.zeros((self.shape[0], 4), dtype=np.int64)
        rows[:, 0] = self.years.origins
        opens, closes = np.isfinite(start), np.isfinite(end)
        rows[:, 1] = np.min(start, axis=1, where=opens, initial=10**6)
        rows[:, 2] = np.max(end, axis=1, where=closes, initial=-(10**6))
        if keep is not None:
            rows[:, 1] = np.minimum(rows[:, 1], rows[:, 2] - keep + 1)
            rows[:, 3] = keep
        result = Scan(
            totals=self._spread(np.where(opens & closes, 0.0, np.nan)),
            dates=np.full(self.shape, np.inf),
            history=np.empty((rows[:, 3].sum(), self.shape[1]), self.dtype),
        )
        first, second = series._arrays(self)
        by_year = rows, self._spread(start), self._spread(end), result.totals, result.dates

        def scan_years(part: slice) -> None:
            arrays = (x[part] for x in by_year)
            scan(first, second, series._recipe, mode, target, *arrays, result.history)

        threads = self._threads if keep is None else 1
        parallel_map(scan_years, blocks(len(rows), math.ceil(len(rows) / threads)), most=threads)
        return result

    def reached(self, series: Daily, window: "Window", total: float) -> np.ndarray:
        """The first day of the window on which the sum since its start reaches `total`."""
        found = self.scan(series, *window._days(self), REACHED, total - TIE)
        return np.where(np.isinf(found.dates) & np.isnan(found.totals), np.nan, found.dates)

    def _spread(self, values: np.ndarray) -> np.ndarray:
        return np.require(np.broadcast_to(values, self.shape), float, ("C", "W"))


class Date(Yearly):
    """A day number for each year. Adding or subtracting days gives another date."""

    def _limits(self, years: Years) -> Limits:
        """The earliest and latest day it can be in each year, whatever the weather."""
        raise NotImplementedError

    @property
    def _if_never(self) -> str | None:
        """Whether a year without this date ranks "later" or "earlier" than all the others."""
        return None

    def _attrs(self, hemisphere: str) -> dict[str, str]:
        ranking = {"if_never": self._if_never} if self._if_never else {}
        return {"units": DATE_UNITS[hemisphere], "kind": "date"} | ranking

    def __add__(self, days: int) -> "Date":
        return Shifted(self, days)

    def __sub__(self, days: Any) -> Any:
        if isinstance(days, Yearly):
            return Difference(self, days)
        return Shifted(self, -_CHECKS["shift"](days))


def as_date(date: "str | Date") -> Date:
    if isinstance(getattr(date, "rule", None), Date):
        raise InputError("To use an indicator as a date, give its rule: indicator('Pr03').rule.")
    return date if isinstance(date, Date) else Fixed(*month_and_day(date))


@dataclass(frozen=True)
class Fixed(Date):
    month: int
    day: int
    # The catalogue's dates suit the north, and move in the south. A user's own dates never move.
    of_catalogue: bool = False

    def _limits(self, years: Years) -> Limits:
        days = years.days(self.month, self.day)
        return days, days

    def _compute(self, chunk: Chunk) -> np.ndarray:
        return chunk.years.days(self.month, self.day)[:, None].astype(float)

    def __str__(self) -> str:
        return wording("en").date(self.month, self.day)


def for_the_south(block: Block) -> Block:
    """For `_rewritten`: a date of the catalogue, moved by six months."""
    if isinstance(block, Fixed) and block.of_catalogue:
        return Fixed(*six_months_on(block.month, block.day), of_catalogue=True)
    return block


@dataclass(frozen=True)
class Shifted(Date):
    date: Date
    shift: int

    def _limits(self, years: Years) -> Limits:
        earliest, latest = self.date._limits(years)
        return earliest + self.shift, latest + self.shift

    @property
    def _if_never(self) -> str | None:
        return self.date._if_never

    def _compute(self, chunk: Chunk) -> np.ndarray:
        return chunk.value(self.date) + self.shift

    def __str__(self) -> str:
        return f"{abs(self.shift)} days {'before' if self.shift < 0 else 'after'} {self.date}"


@dataclass(frozen=True)
class YearBefore(Date):
    """A date of the year before, as a day number of this year."""

    date: Date

    def _limits(self, years: Years) -> Limits:
        if isinstance(self.date, Fixed):
            return (years.days(self.date.month, self.date.day, shift=-1),) * 2
        earliest, latest = self.date._limits(years)
        return earliest - years.lengths - 1, latest - years.lengths + 1

    def _compute(self, chunk: Chunk) -> np.ndarray:
        if isinstance(self.date, Fixed):
            return self._limits(chunk.years)[0][:, None].astype(float)
        days = chunk.value(self.date) - chunk.years.lengths[:, None]
        return np.vstack([np.full_like(days[:1], np.nan), days[:-1]])


@dataclass(frozen=True)
class Window(Block):
    """The days from `start` to `end`, both included.

    Each is a date written "MM-DD", or a block that gives one: ``DateReached(...) + 7``.
    If the start comes after the end whatever the weather, it is the start of the year before: a
    window across the new year belongs to the year in which it ends. A window that only the
    weather makes end before it starts is empty.
    """

    start: str | Date
    end: str | Date

    def _opening(self, years: Years) -> Date:
        start = as_date(self.start)
        is_across = (start._limits(years)[0] > as_date(self.end)._limits(years)[1]).any()
        return YearBefore(start) if is_across else start

    def _limits(self, years: Years) -> Limits:
        return self._opening(years)._limits(years)[0], as_date(self.end)._limits(years)[1]

    @property
    def _is_fixed(self) -> bool:
        return isinstance(self.start, Fixed) and isinstance(self.end, Fixed)

    def _days(self, chunk: Chunk) -> Limits:
        return chunk.value(self._opening(chunk.years)), chunk.value(as_date(self.end))

    def __str__(self) -> str:
        start, end = self.start, self.end
        if isinstance(end, Shifted) and end.shift > 0:
            if start == Shifted(end.date, -end.shift):
                return f"within {end.shift} days of {end.date}"
            if start == end.date:
                return f"in the {end.shift + 1} days from {start}"
        return f"from {start} to {end}"


def check_window(window: Window) -> Window:
    if not isinstance(window, Window):
        raise InputError(f"A window such as Window('04-01', '09-30') is needed, not {window!r}.")
    return window


def _check_event(event: Event) -> Event:
    if not isinstance(event, Event):
        raise InputError(f"An event such as Days('tasmin', '<=', 0) is needed, not {event!r}.")
    return event


_CHECKS: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys(("variable", "numerator", "denominator"), as_daily),
    **dict.fromkeys(("start", "end", "date", "default", "until"), as_date),
    **{x: partial(check_number, x) for x in ("base", "cap", "threshold")},
    **{x: partial(check_number, x, above=TIE) for x in ("k", "total", "wet_day", "rain_before")},
    **{x: partial(check_integer, x, at_least=1, at_most=366) for x in ("days", "days_before")},
    "capacity": partial(check_number, "capacity", above=TIE),
    "shift": partial(check_integer, "The shift", at_least=-366, at_most=366),
    "probability": partial(check_number, "probability", at_least=0, at_most=1),
    "method": partial(check_choice, "method", choices=("bounded", "mean")),
    "sign": partial(check_choice, "sign", choices=_SIGNS),
    "of": partial(check_choice, "of", choices=("total", "day")),
    "window": check_window,
    **dict.fromkeys(("event", "other"), _check_event),
}
_OPTIONAL = ("cap", "rain_before", "default", "until")


@dataclass(frozen=True)
class Difference(Yearly):
    """One yearly value less another. Two dates give a number of days."""

    first: Yearly
    second: Yearly

    def __post_init__(self) -> None:
        units = isinstance(self.second, Yearly) and self.second._attrs("north")["units"]
        if units != self.first._attrs("north")["units"]:
            raise InputError(f"Only a block of the same units can be taken from {self.first}.")

    def _compute(self, chunk: Chunk) -> np.ndarray:
        with np.errstate(invalid="ignore"):  # two dates that never come
            return chunk.value(self.first) - chunk.value(self.second)

    def _attrs(self, hemisphere: str) -> dict[str, str]:
        units = "days" if isinstance(self.first, Date) else self.first._attrs(hemisphere)["units"]
        return {"units": units, "kind": "level"}

    def __str__(self) -> str:
        return f"{self.first}, less {self.second}"
