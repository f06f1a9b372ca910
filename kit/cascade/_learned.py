"""What a fit keeps: its laws, where the rain was measured, and the relief that gauges show."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.stats import qmc

from kit.cascade._grids import Cells, Relief, Widths, axis_name
from kit.cascade._hours import DAY
from kit.cascade._law import RANGES, Law
from kit.cascade._matching import YEAR, Laws
from kit.core.errors import InputError, warn
from kit.core.places import distance_km, near_longitude
from kit.core.seasons import SEASONS, season_index

_DEGREE_KM = float(distance_km(0, 0, 1, 0))
_KM = {"km": 1.0, "kilometre": 1.0, "kilometer": 1.0, "m": 1e-3, "metre": 1e-3, "meter": 1e-3}
# Coordinates without units that reach this far are in metres.
_MANY_METRES = 15_000
_MAP_SIDE = 161
# A lone cell reaches a little beyond the outermost gauges.
_ROOM = 1.1

MONTHS, DAYS, HOURS = "months in space and time", "months into days", "days into minutes"
_IN_SPACE = re.compile(r"(?:days|([\d.]+) minutes) in space(?:, from (\d+) pixels)?")
# How many times a step may differ from the measured one before the user is warned.
OTHER_STEP = 3


def km_per_unit(
    axes: tuple[str, ...], y: np.ndarray, x: np.ndarray, units: str = ""
) -> tuple[float, float]:
    """The length of one unit of each coordinate, in the middle of these places."""
    if axes[0] == "lat" or units.startswith("deg"):
        return _DEGREE_KM, _DEGREE_KM * max(np.cos(np.radians((y.min() + y.max()) / 2)), 0.05)
    guess = 1e-3 if max(np.abs(y).max(), np.abs(x).max()) >= _MANY_METRES else 1.0
    return (_KM.get(units.removesuffix("s"), guess),) * 2


def grid_km_per_unit(grid: xr.DataArray, dims: tuple[str, str]) -> tuple[float, float]:
    units = "degrees" if dims[0] == "rlat" else str(grid[dims[0]].attrs.get("units", "")).lower()
    y, x = (grid[dim].to_numpy() for dim in dims)
    return km_per_unit(tuple(axis_name(grid, dim) for dim in dims), y, x, units)


@dataclass(frozen=True, eq=False)
class Network:
    """Gauges at `y` and `x`, which are the `axes`, and their `shares` ``(season, gauge)`` of rain.

    `km` is the length of a unit of each axis.
    """

    axes: tuple[str, ...]
    y: np.ndarray
    x: np.ndarray
    km: tuple[float, float]
    shares: np.ndarray

    def distances(self) -> np.ndarray:
        return self._distances(self.y, self.x)

    def distances_in_area(self, gauges: np.ndarray, count: int) -> np.ndarray:
        """Between these gauges, followed by points spread over their area: `count` in all."""
        spread = qmc.Halton(2, scramble=False).random(count + 1)[1 : count - len(gauges) + 1].T
        y, x = (
            np.r_[axis[gauges], axis.min() + np.ptp(axis) * shares]
            for axis, shares in zip((self.y, self.x), spread, strict=True)
        )
        return replace(self, y=y, x=x).distances()

    def _distances(self, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        return np.hypot((y[..., None] - self.y) * self.km[0], (x[..., None] - self.x) * self.km[1])

    def monthly_shares(self) -> np.ndarray:
        return self.shares[season_index(np.arange(1, 13))]

    def cell_around(self, y: float, x: float, km: tuple[float, float]) -> Widths:
        """A cell with this centre that holds the gauges. If they are elsewhere, of their size."""
        x = near_longitude(x, self.x[0]) if self.axes[1] == "lon" else x
        pairs = zip((self.y, self.x), (y, x), self.km, strict=True)
        needed = np.array([2 * np.abs(gauges - at).max() * unit for gauges, at, unit in pairs])
        span = self.distances().max()
        sizes = np.maximum(needed, needed.max() / 2) if needed.max() < 3 * span else [span, span]
        return _ROOM * sizes[0] / km[0], _ROOM * sizes[1] / km[1]

    def relief(self, cells: Cells) -> Relief | None:
        """The gauges' shares, interpolated by inverse distance.

        The land between them is then scaled so that they are a fair sample of their cells.
        """
        if np.ptp(self.shares) == 0:
            return None
        if cells.axes != self.axes:
            warn(
                f"The gauges are placed by {' and '.join(self.axes)} and the grid by "
                f"{' and '.join(cells.axes)}, so their relief is left out. Give a climatology."
            )
            return None
        east = near_longitude(self.x, cells.edges[1].mean()) if self.axes[1] == "lon" else self.x
        spans = [_cells_holding(*pair) for pair in zip(cells.edges, (self.y, east), strict=True)]
        inside = spans[0][0] & spans[1][0]
        if not inside.any():
            return None
        apart = self.distances()
        reach = 0.6 * np.median(np.where(apart > 0, apart, np.inf).min(axis=1))
        y, x = (
            np.linspace(gauges.min() - 3 * reach / km, gauges.max() + 3 * reach / km, _MAP_SIDE)
            for gauges, km in zip((self.y, self.x), self.km, strict=True)
        )
        distances = self._distances(y[:, None], x[None]) / reach + 1e-3
        weights, between = distances**-2.5, -np.expm1(-(distances.min(axis=2) ** 3))
        maps = np.moveaxis(weights @ self.shares.T, 2, 0) / weights.sum(axis=2)
        x, box = x + (east[0] - self.x[0]), tuple(span[1] for span in spans)
        for shares, values in zip(self.shares, maps, strict=True):
            whole, part = (
                Relief(v[None], y, x).cell_means(1, box, 99).item()
                for v in (values, values * between)
            )
            values *= 1 + between * np.clip(
                (shares[inside].mean() - whole) / max(part, 1e-6), -0.5, 1
            )
        return Relief(maps[season_index(np.arange(1, 13))], y, x)


def _cells_holding(edges: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which places are on an axis, and the outer edges of their cells."""
    edges = np.sort(edges)
    inside = (places >= edges[0]) & (places <= edges[-1])
    cells = np.searchsorted(edges[1:-1], places[inside] if inside.any() else places)
    return inside, edges[[cells.min(), cells.max() + 1]]


def in_space(minutes: float, side: int | None = None) -> str:
    """The name of a cut in space alone. On a grid, cells were `side` pixels wide."""
    step = "days" if minutes == DAY else f"{minutes:g} minutes"
    return f"{step} in space" + (f", from {side} pixels" if side else "")


@dataclass(frozen=True, eq=False)
class Learned:
    """`source` describes the record. `pixel` is the size in km of a grid's pixels.

    Maxima over less than `extrapolated_below` minutes were neither measured nor given.
    """

    source: str
    laws: Mapping[str, Laws]
    network: Network | None
    pixel: tuple[float, float] | None
    extrapolated_below: int = 0

    @property
    def finest_step(self) -> float:
        return min((minutes for minutes, _ in self._in_space().values()), default=DAY)

    def needed(self, cut: str) -> Laws:
        if cut not in self.laws:
            raise InputError(
                f"Rain fitted on {self.source} has not learned to cut {cut.split()[0]}. "
                "Fit a record of several months."
            )
        return self.laws[cut]

    def for_months(self) -> Laws:
        """Without a network, those of one gauge, with the sizes that a `Law` has by default."""
        if MONTHS in self.laws:
            return self.laws[MONTHS]
        laws = self.needed(DAYS)
        warn(
            "The fitted record shows nothing of rain in space, so its storms are given sizes "
            "usual in temperate lowlands. Fit a network with coordinates, or a radar grid."
        )
        return laws

    def for_steps(self, minutes: float, cell_km: float) -> tuple[float, Laws]:
        """The laws of the nearest step, then of the nearest size of cell, with their step."""
        cuts, side = self._in_space(), cell_km / max(self.pixel or [1])
        gaps = {
            cut: tuple(np.abs(np.log(np.divide(at, (minutes, side))))) for cut, at in cuts.items()
        }
        nearest = min(gaps, key=gaps.__getitem__, default=None)
        step, laws = (cuts[nearest][0], self.laws[nearest]) if nearest else (DAY, self.for_months())
        if not 1 / OTHER_STEP <= step / minutes <= OTHER_STEP:
            warn(
                f"Rain in space was learned on steps of {step:g} minutes, and coarse has steps of "
                f"{minutes:g}. Shorter steps are patchier: if you can, fit a grid of the same step."
            )
        return step, laws

    def _in_space(self) -> dict[str, tuple[float, int]]:
        found = filter(None, map(_IN_SPACE.fullmatch, self.laws))
        return {cut[0]: (float(cut[1] or DAY), int(cut[2] or 1)) for cut in found}

    def to_json(self) -> dict[str, Any]:
        network = self.network and {
            k: np.asarray(v).tolist() for k, v in vars(self.network).items()
        }
        laws = {
            cut: {season: law._asdict() for season, law in laws.items()}
            for cut, laws in self.laws.items()
        }
        content = {"source": self.source, "laws": laws, "network": network, "pixel_km": self.pixel}
        below = self.extrapolated_below
        return content | ({"extrapolated_below": below} if below else {})

    @classmethod
    def from_json(cls, content: Mapping[str, Any]) -> "Learned":
        laws = {cut: _laws_from(cut, entry) for cut, entry in content["laws"].items()}
        if not laws:
            raise ValueError("it has no laws")
        network, pixel = content["network"], content["pixel_km"]
        network = None if network is None else _network_from(network)
        pixel = None if pixel is None else _lengths(pixel)
        if (below := content.get("extrapolated_below", 0)) not in range(DAY + 1):
            raise ValueError("its shortest known duration is not within a day")
        return cls(str(content["source"]), laws, network, pixel, int(below))


def _laws_from(cut: str, entry: Mapping[str, Any]) -> Laws:
    is_cut = cut in (MONTHS, DAYS, HOURS) or _IN_SPACE.fullmatch(cut)
    if not is_cut or not (YEAR in entry or set(SEASONS) <= set(entry)):
        raise ValueError(f"its laws for {cut!r} are unknown, or lack a season")
    laws = {k: Law(*(float(law[name]) for name in Law._fields)) for k, law in entry.items()}
    for law in laws.values():
        within = all(r.low - 1e-6 <= getattr(law, k) <= r.high + 1e-6 for k, r in RANGES.items())
        if not (within and 0 < law.mean < math.inf):
            raise ValueError(f"a law for {cut!r} is out of range")
    return laws


def _network_from(entry: Mapping[str, Any]) -> Network:
    y, x, shares = (np.array(entry[key], float) for key in ("y", "x", "shares"))
    north, east = map(str, entry["axes"])
    is_whole = y.ndim == 1 and x.shape == y.shape and shares.shape == (len(SEASONS), len(y))
    if not (is_whole and np.isfinite(y + x + shares).all() and shares.min() > 0):
        raise ValueError("its gauges are incomplete")
    return Network((north, east), y, x, _lengths(entry["km"]), shares)


def _lengths(pair: list[float]) -> tuple[float, float]:
    down, across = map(float, pair)
    if not (0 < down < math.inf and 0 < across < math.inf):
        raise ValueError("a length is not positive")
    return down, across
