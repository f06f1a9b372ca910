"""From daily coefficients to members: the arrays that the kernel runs on, and Dask."""

import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.callbacks import Callback
from dask.highlevelgraph import HighLevelGraph

from kit.core.arrays import PLAUSIBLE
from kit.generator import _kernel
from kit.generator._kernel import DAILY, GROUP, LATENT, NOISE, WEATHER
from kit.generator._records import SPIN_UP, Calendar
from kit.generator._schemes import Equation
from kit.generator._terms import INTERCEPT, ORDER, WET, heat_of

_MOST_VARIABLES = 4
_TREND_STREAM = 1
# ``(field, channel, channel)``: triangular factors of the correlation of quick noise and, if there
# is a second field, of slow noise. A key names the variables that it mixes, with spaces between.
Mixing = Mapping[str, np.ndarray]
_CHUNK_BYTES, _WIDEST_CHUNK, _NARROWEST_CHUNK = 2**26, 128, 8
_WATCHED, _QUIET = "simulate_weather", "simulate_quietly"
_SECONDS_BEFORE_BAR = 5.0


@dataclass(frozen=True, eq=False)
class Track:
    """How one variable at one station is made, on each day of a calendar with its spin-up.

    latent = constant + equation + sigma × noise
    weather = base + scale × tables[month](gain × (latent + persistence) + shift)

    A member's own course adds to the base through `lift`, and to the scale through `stretch`. It is
    the sum of the ``(step, 2, mode)`` `modes` of the two, weighed by the member's draws. Two
    channels' draws have the correlation of their `pattern`s.
    """

    equation: Equation
    daily: np.ndarray
    tables: np.ndarray
    floor: float = -np.inf
    least: float = -np.inf  # what is above the floor is at least this
    persistence: np.ndarray | float = 0.0  # ``(day, 3)``: as in `Component`
    reads_weather: bool = False  # other variables enter as finished weather, not as latent series
    above: str | None = None  # a variable that this one must not fall below
    modes: np.ndarray = field(default_factory=lambda: np.zeros((0, 2, 0)))
    pattern: np.ndarray = field(default_factory=lambda: np.zeros(0))


Tracks = Mapping[str, Track]


@dataclass(frozen=True, eq=False)
class Plan:
    """All that a worker needs to make any member.

    The `terms` (source, lag) and `weights` of a channel run from its entry in `starts` to the
    next. A term has six weights on `Calendar.basis`, and a seventh on sigma. A word of `tables`
    holds a cell's start and rise.

    `places` gives its variable (-1 if hidden), its station, the channel it must stay above
    (-1 if none), the key of its random stream, and the channel of its station's heat. In a network,
    its noise is made of that of its `mixers`, up to the first -1, in the `shares` of each field.
    """

    variables: tuple[str, ...]
    waves: np.ndarray
    months: np.ndarray
    daily: np.ndarray
    starts: np.ndarray
    terms: np.ndarray
    weights: np.ndarray
    persistence: np.ndarray
    tables: np.ndarray
    floors: np.ndarray
    places: np.ndarray
    mixers: np.ndarray
    shares: np.ndarray
    modes: np.ndarray
    patterns: np.ndarray

    @property
    def shape(self) -> tuple[int, int]:
        """Days and stations."""
        return len(self.months) - SPIN_UP, int(self.places[-1, 1]) + 1

    def run(self, seed: int, first: int, stop: int) -> dict[str, np.ndarray]:
        """Members `first` to `stop`, as ``(day, station, member)`` arrays."""
        members = np.arange(first, stop)
        outputs = [np.empty((*self.shape, len(members)), np.float32) for _ in self.variables]
        for variable, output in enumerate(outputs):
            measured = self.places[self.places[:, 0] == variable, 1]
            output[:, np.setdiff1d(np.arange(self.shape[1]), measured)] = np.nan
        keys = self.places[:, [1, 3]].tolist()
        if len(self.shares) > 1:  # the slow field has streams of its own
            keys += [[*key, 1] for key in keys]
        _kernel.run_days(
            self.waves, self.months, self.daily, self.starts, self.terms, self.weights,
            self.persistence, self.tables, self.floors, self.places, self.mixers, self.shares,
            self.modes, self._draws(seed, members), _kernel.seed_streams(seed, keys, members),
            # A fixed length, so that the kernel is compiled only once.
            tuple((outputs * _MOST_VARIABLES)[:_MOST_VARIABLES]),
        )  # fmt: skip
        return dict(zip(self.variables, outputs, strict=True))

    def _draws(self, seed: int, members: np.ndarray) -> np.ndarray:
        """``(channel, mode, member)``. Members 2k and 2k + 1 draw opposites, to keep few centred.

        The first two modes hold the positive and the negative part of one draw for all channels.
        """
        draws = np.zeros((len(self.places), self.modes.shape[2], len(members)), np.float32)
        if draws.size:
            states = _kernel.seed_streams(seed, [[_TREND_STREAM]], members // 2)
            shape = self.modes.shape[2] - 2, self.patterns.shape[1], len(members)
            normals = _kernel.normals(states, 2 + shape[0] * shape[1]) * (-1.0) ** members
            draws[:, :2] = np.maximum([normals[0], -normals[0]], 0)
            draws[:, 2:] = np.einsum("cy,myk->cmk", self.patterns, normals[2:].reshape(shape))
        return draws


def assemble(stations: Sequence[Tracks], calendar: Calendar, mixing: Mixing | None = None) -> Plan:
    variables = tuple(name for name in ORDER if any(name in tracks for tracks in stations))
    keys = [(place, name) for place, tracks in enumerate(stations) for name in tracks]
    channels = {key: channel for channel, key in enumerate(keys)}
    tracks = [stations[place][name] for place, name in keys]
    terms = [_terms_of(key, track, channels) for key, track in zip(keys, tracks, strict=True)]
    places = [
        (
            variables.index(name) if name in variables else -1,
            place,
            channels.get((place, track.above or ""), -1),
            (*ORDER, WET).index(name),
            channels[place, heat_of(stations[place]) or name],
        )
        for (place, name), track in zip(keys, tracks, strict=True)
    ]
    persistence = [np.broadcast_to(track.persistence, (len(track.daily), 3)) for track in tracks]
    return Plan(
        variables,
        calendar.waves.astype(np.float32),
        calendar.months.astype(np.int64),
        np.stack([track.daily for track in tracks], axis=1),
        np.cumsum([0, *map(len, terms)], dtype=np.int64),
        np.array([term[:2] for own in terms for term in own], np.int64),
        np.array([term[2] for own in terms for term in own], np.float32).T.copy(),
        np.stack(persistence, axis=1, dtype=np.float32),
        np.array([track.tables for track in tracks], np.float32).ravel().view(np.uint64),
        np.array([(track.floor, track.least) for track in tracks], np.float32),
        np.array(places, np.int64),
        *_mixers(keys, mixing or {}),
        np.concatenate([track.modes for track in tracks], axis=1, dtype=np.float32),
        np.array([track.pattern for track in tracks], np.float32),
    )


def daily_values(calendar: Calendar, **columns: np.ndarray | float) -> np.ndarray:
    """A track's `daily` array. Columns that are not named are 0."""
    daily = np.zeros((len(calendar.days), len(DAILY)), np.float32)
    for name, values in columns.items():
        daily[:, DAILY.index(name)] = values
    return daily


def table_of(nodes: np.ndarray) -> np.ndarray:
    """The start and the rise of each cell between evenly spaced nodes."""
    return np.stack([nodes[..., :-1], np.diff(nodes)], axis=-1)


def broken_line(x: np.ndarray, knots_x: np.ndarray, knots_y: np.ndarray) -> np.ndarray:
    """Linear interpolation, with the first and last pieces running on.

    >>> broken_line(np.array([-1, 0.5, 3]), np.array([0, 1, 2]), np.array([0, 1, 3])).tolist()
    [-1.0, 0.5, 5.0]
    """
    piece = np.clip(np.searchsorted(knots_x, x) - 1, 0, len(knots_x) - 2)
    return knots_y[piece] + (np.diff(knots_y) / np.diff(knots_x))[piece] * (x - knots_x[piece])


_Term = tuple[int, int, np.ndarray]


def _terms_of(
    key: tuple[int, str], track: Track, channels: Mapping[tuple[int, str], int]
) -> list[_Term]:
    """Padded with terms of no weight to whole groups."""
    (place, name), equation, count, terms = key, track.equation, len(channels), []
    for predictor, lag, own in zip(
        equation.predictors, equation.lags, equation.weights, strict=True
    ):
        if predictor != INTERCEPT:
            kind = WEATHER if track.reads_weather and predictor != name else LATENT
            terms.append((kind * count + channels[place, predictor], lag, np.append(own, 0)))
    terms.append((NOISE * count + channels[key], 0, np.eye(7)[-1]))
    return terms + [(terms[-1][0], 0, np.zeros(7))] * (-len(terms) % GROUP)


def _mixers(keys: Sequence[tuple[int, str]], mixing: Mixing) -> tuple[np.ndarray, np.ndarray]:
    fields = max((len(factors) for factors in mixing.values()), default=0)
    width = max((factors.shape[1] for factors in mixing.values()), default=0) + GROUP
    mixers = np.full((len(keys), width), -1, np.int64)
    shares = np.zeros((fields, len(keys), width), np.float32)
    for names, factors in mixing.items():
        channels = [channel for channel, key in enumerate(keys) if key[1] in names.split()]
        for row, channel in enumerate(channels):
            mixers[channel, : row + 1] = channels[: row + 1]
            shares[:, channel, : row + 1] = factors[:, row, : row + 1]
    return mixers, shares


def default_chunk(plan: Plan) -> int:
    """The most members, as a power of two, that keep a chunk within 64 MB."""
    member_bytes = 4 * len(plan.variables) * int(np.prod(plan.shape))
    fitting = 2 ** int(np.log2(max(_CHUNK_BYTES / member_bytes, 1)))
    return min(max(fitting, _NARROWEST_CHUNK), _WIDEST_CHUNK)


def lazy_arrays(
    plan: Plan, seed: int, members: int, chunk: int, *, network: bool, progress: bool
) -> dict[str, da.Array]:
    """``(time, member)`` or ``(time, station, member)``. One task makes a chunk's variables."""
    if progress:
        _PROGRESS_BARS.register()
    token = tokenize(vars(plan), seed, members, chunk, network)
    shared, run = f"plan-{token}", f"{_WATCHED if progress else _QUIET}-{token}"
    bounds = [(first, min(first + chunk, members)) for first in range(0, members, chunk)]
    tasks = {(run, k): (_run, shared, seed, *span, network) for k, span in enumerate(bounds)}
    sizes = plan.shape if network else plan.shape[:1]
    chunks = (*((size,) for size in sizes), tuple(stop - first for first, stop in bounds))
    arrays = {}
    for position, variable in enumerate(plan.variables):
        name, corner = f"{PLAUSIBLE}-{variable}-{token}", (0,) * len(sizes)
        picks = {(name, *corner, k): (operator.getitem, (run, k), position) for _, k in tasks}
        needs = {shared: set(), run: {shared}, name: {run}}
        layers: dict[str, Any] = {shared: {shared: plan}, run: tasks, name: picks}
        graph = HighLevelGraph(layers, needs)
        arrays[variable] = da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), "f4"))
    return arrays


def _run(plan: Plan, seed: int, first: int, stop: int, network: bool) -> list[np.ndarray]:
    return [values if network else values[:, 0] for values in plan.run(seed, first, stop).values()]


class _ProgressBars(Callback):
    """Counts the chunks of local computations that simulate weather, and ignores all others.

    An ensemble is computed long after `simulate` returns, so only a callback can see that happen.
    """

    def __init__(self) -> None:
        super().__init__()
        self._bars: dict[int, Any] = {}

    def _start_state(self, graph: Mapping[Any, Any], state: Any) -> None:
        total = sum(map(_is_watched, graph))
        if total > 1:
            from tqdm.auto import tqdm

            self._bars[id(state)] = tqdm(
                total=total, desc="Simulating", unit="chunk", delay=_SECONDS_BEFORE_BAR, leave=False
            )

    def _posttask(self, key: Any, result: Any, graph: Any, state: Any, worker: Any) -> None:
        if id(state) in self._bars and _is_watched(key):
            self._bars[id(state)].update()

    def _finish(self, graph: Any, state: Any, failed: bool) -> None:
        if id(state) in self._bars:
            self._bars.pop(id(state)).close()


_PROGRESS_BARS = _ProgressBars()


def _is_watched(key: Any) -> bool:
    return isinstance(key, tuple) and _WATCHED in str(key[0])
