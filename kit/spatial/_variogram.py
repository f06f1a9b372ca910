"""Variograms and their models, for values or PCA loadings (Laborde and Mouhous 1998, 2.8)."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from kit.core.display import Result
from kit.core.errors import InputError, check_choice, check_integer, check_number
from kit.core.places import Stations
from kit.core.streams import stream
from kit.pca import PCA
from kit.spatial._places import Survey, Values, residuals, survey

_MOST_STATIONS = 5000
_CLASSES, _MOST_CLASSES = 20, 10_000
# How much of the sill is reached, against distance over range.
RISES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "spherical": lambda r: 1.5 * np.minimum(r, 1) - 0.5 * np.minimum(r, 1) ** 3,
    "exponential": lambda r: -np.expm1(-3 * r),
    "gaussian": lambda r: -np.expm1(-3 * r**2),
    "linear": lambda r: r,
}
LONGEST_RANGE = 3  # times the last class's distance: beyond, the data cannot tell ranges apart
_NEIGHBOURS, _SHUFFLES, _FEWEST_FOR_LOADINGS, _CLASSES_FOR_LOADINGS = 3, 999, 8, 8


@dataclass(frozen=True)
class VariogramModel:
    """The model ``γ(h) = nugget + sill · rise(h / range)``. Call it with distances to get γ.

    Attributes
    ----------
    name : str
        "spherical" (1.5 r - 0.5 r³, then 1), "exponential" (1 - exp(-3 r)), "gaussian"
        (1 - exp(-3 r²)) or "linear" (r).
    range : float
        The practical range (portée), where 95% of the sill or more is reached. In km for stations
        in degrees, else in the unit of x and y.
    sill, nugget : float
        The palier, which does not include the nugget, and the pépite.
    azimuth, anisotropy : float
        For kriging: the direction of `range`, in degrees anticlockwise from the x axis (east),
        and the range across that direction as a multiple of `range`.

    Examples
    --------
    >>> VariogramModel("spherical", range=40, sill=8, nugget=1)([0, 20, 40, 90]).tolist()
    [0.0, 6.5, 9.0, 9.0]
    """

    name: str
    range: float
    sill: float
    nugget: float = 0.0
    _: KW_ONLY
    azimuth: float = 0.0
    anisotropy: float = 1.0

    def __post_init__(self) -> None:
        check_choice("model", self.name, RISES)
        check_number("range", self.range, above=0)
        check_number("azimuth", self.azimuth)
        check_number("anisotropy", self.anisotropy, above=0)
        if not sum(check_number(key, getattr(self, key), at_least=0) for key in ("sill", "nugget")):
            raise InputError("The sill and the nugget are both zero. Raise one of them.")

    def __call__(self, distance: ArrayLike) -> np.ndarray:
        reduced = np.abs(np.asarray(distance, dtype=float)) / self.range
        return (self.nugget + self.sill * RISES[self.name](reduced)) * (reduced > 0)

    def __str__(self) -> str:
        figures = (f"{key} {getattr(self, key):.5g}" for key in ("range", "sill", "nugget"))
        return ", ".join([self.name, *figures])


@dataclass(frozen=True, repr=False, eq=False)
class Variogram(Result):
    """An experimental variogram.

    Attributes
    ----------
    summary : pandas.DataFrame
        For each class that has `pairs`: their mean `distance`, and `gamma`, half their mean
        squared difference.
    name : str
        What the values are.
    variance : float
        Of the values, or of their residuals from the drift.
    stations, dropped : int
        How many stations were used, and left out.
    unit : str
        Of distances: "km", or "" for that of x and y.
    azimuth, tolerance : float
    """

    summary: pd.DataFrame
    name: str
    variance: float
    stations: int
    dropped: int
    unit: str
    azimuth: float
    tolerance: float

    def fit(self, model: str = "spherical", *, method: str = "published") -> VariogramModel:
        """Return the model closest to the points, with neither sill nor nugget negative.

        "published" minimises `error`, as the manual does with Excel's Solver. "weighted" counts
        each class as pairs / distance², to favour short distances. Neither depends on units.
        """
        check_choice("model", model, RISES)
        check_choice("method", method, ("published", "weighted"))
        distances, gammas, pairs = self.summary[["distance", "gamma", "pairs"]].to_numpy().T
        if len(distances) < 3 or not gammas.any():
            raise InputError(
                f"A fit needs 3 distance classes with pairs that differ, and there are "
                f"{np.count_nonzero(gammas)}. Widen the tolerance, or use more classes of distance."
            )
        weights = np.ones_like(pairs)
        if method == "weighted":
            # Two gauges side by side must not take all the weight.
            weights = pairs / np.maximum(distances, distances[1]) ** 2
        return _fit_model(model, distances, gammas, weights)

    def error(self, model: VariogramModel) -> float:
        """Return the root mean square gap between the points and a model (erreur type)."""
        gaps = model(self.summary["distance"]) - self.summary["gamma"]
        return float(np.sqrt(np.mean(gaps**2)))

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        direction = f"{self.azimuth:g}° ± {self.tolerance:g}°" if self.tolerance < 90 else "all"
        return f"Variogram of {self.name} at {self.stations} stations", {
            "Stations left out": self.dropped,
            "Directions": direction,
            "Variance": self.variance,
            f"Classes, in {self.unit or 'the unit of x and y'}": self.summary,
        }


def variogram(
    stations: Stations,
    values: Values,
    *,
    step: float | None = None,
    max_distance: float | None = None,
    azimuth: float = 0,
    tolerance: float = 90,
    drift: str | None = None,
) -> Variogram:
    """Measure how values differ with distance (Laborde and Mouhous 1998, 2.8).

    ``γ(h) = mean((z_i - z_j)²) / 2`` over the pairs of stations about h apart, in the square of
    the values' unit.

    Parameters
    ----------
    stations
        A DataFrame indexed by station, or a network as read. With `lon` and `lat` (degrees),
        distances are in km. Otherwise they are in the unit of the projected `x` and `y`.
    values
        The name of a column, or one value by station code. Missing ones are dropped and counted.
    step, max_distance
        By default, 20 classes up to half the largest distance.
    azimuth, tolerance
        Keep the pairs within `tolerance` of `azimuth`, in degrees anticlockwise from the x axis
        (0 is east-west, 90 north-south). A tolerance of 90 keeps all.
    drift
        A column, such as "alt", whose linear effect is removed first.
    """
    return variogram_of(survey(stations, values, drift), step, max_distance, azimuth, tolerance)


def variogram_of(
    network: Survey,
    step: float | None = None,
    max_distance: float | None = None,
    azimuth: float = 0,
    tolerance: float = 90,
) -> Variogram:
    azimuth = check_number("azimuth", azimuth)
    tolerance = check_number("tolerance", tolerance, above=0, at_most=90)
    distances, left = _pair_distances(network), residuals(network)
    if max_distance is None:
        max_distance = distances.max() / 2
    reach = check_number("max_distance", max_distance, above=0)
    step = reach / _CLASSES if step is None else step
    step = check_number("step", step, at_least=reach / _MOST_CLASSES)
    # Rounding keeps a pair on a class's edge, as on a regular grid, in one class in any unit.
    kept = np.round(distances / reach, 9) <= 1
    if tolerance < 90:
        kept &= _within(network.positions, azimuth, tolerance) | (distances == 0)
    if not kept.any():
        raise InputError(
            "No pair of stations is left. Widen the tolerance, or allow longer distances."
        )
    classes = np.maximum(np.ceil(np.round(distances[kept] / step, 9)), 1).astype(int)
    pairs = np.bincount(classes)
    filled = pd.Index(np.flatnonzero(pairs), name="class")
    sums = {"distance": distances, "gamma": pdist(left[:, None], "sqeuclidean") / 2}
    means = {key: np.bincount(classes, x[kept])[filled] / pairs[filled] for key, x in sums.items()}
    summary = pd.DataFrame(means | {"pairs": pairs[filled]}, filled)
    name, variance, unit = str(network.values.name), float(left.var(ddof=1)), network.unit
    return Variogram(summary, name, variance, len(left), network.dropped, unit, azimuth, tolerance)


def _pair_distances(network: Survey) -> np.ndarray:
    if len(network.values) > _MOST_STATIONS:
        raise InputError(
            f"{len(network.values)} stations make too many pairs: the limit is {_MOST_STATIONS}. "
            "Work region by region."
        )
    distances = pdist(network.positions)
    if not distances.any():
        raise InputError("All the stations are at the same place. Check their coordinates.")
    return distances


def _within(positions: np.ndarray, azimuth: float, tolerance: float) -> np.ndarray:
    first, second = np.triu_indices(len(positions), 1)
    east, north = (positions[second] - positions[first]).T
    gap = (np.degrees(np.arctan2(north, east)) - azimuth + 90) % 180 - 90
    return np.abs(gap) <= tolerance + 1e-9


def in_ranges(positions: np.ndarray, model: VariogramModel) -> np.ndarray:
    """Positions turned and stretched so that the range is 1 in every direction."""
    cos, sin = np.cos(np.radians(model.azimuth)), np.sin(np.radians(model.azimuth))
    return positions @ np.array([[cos, -sin], [sin, cos]]) / [1, model.anisotropy] / model.range


def _fit_model(
    name: str, distances: np.ndarray, gammas: np.ndarray, weights: np.ndarray
) -> VariogramModel:
    """Least squares. For a given range they are linear, so only the range is searched."""
    from scipy.optimize import minimize_scalar, nnls

    reach, height = distances.max(), gammas.max()
    reduced, roots = distances / reach, np.sqrt(weights / weights.sum())

    def solve(span: float) -> tuple[np.ndarray, float]:
        design = np.column_stack([RISES[name](reduced / span), np.ones_like(reduced)])
        return nnls(design * roots[:, None], gammas / height * roots)

    span = 1.0
    if name != "linear":
        # Under the second class's distance, a range would be a nugget in disguise.
        spans = np.geomspace(reduced[1], LONGEST_RANGE, 40)
        best = int(np.argmin([round(solve(span)[1], 12) for span in spans]))
        bounds = spans[max(best - 1, 0)], spans[min(best + 1, len(spans) - 1)]
        span = minimize_scalar(lambda s: solve(s)[1], bounds=bounds, options={"xatol": 1e-7}).x
    sill, nugget = solve(span)[0] * height
    return VariogramModel(name, float(span * reach), float(sill), float(nugget))


@dataclass(frozen=True, repr=False, eq=False)
class LoadingVariograms(Result):
    """The variograms of the loadings of a PCA whose variables are stations.

    Attributes
    ----------
    variograms : dict
        A `Variogram` for each component.
    summary : pandas.DataFrame
        By component: its `share` of the variance; `near_ratio`, the γ between neighbours over the
        variance of the loadings (near 0 for a smooth map, 1 for a pure nugget); its `p_value`
        when loadings are shuffled among stations; and whether it is `structured`.
    components : int
        How many to keep: the first, and those that follow it up to the first pure nugget.
    """

    variograms: dict[str, Variogram]
    summary: pd.DataFrame
    components: int

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        headline = f"Keep {self.components} of the {len(self.summary)} components examined"
        return headline, {"Spatial structure of the loadings": self.summary}


def loading_variograms(
    stations: Stations, pca: PCA, *, components: int = 8, level: float = 0.95, seed: int = 0
) -> LoadingVariograms:
    """Examine up to `components` components, to choose how many to keep when filling gaps.

    A component that means something is alike at neighbouring stations. The manual judges this by
    eye; here each station's three nearest neighbours also give a permutation test at `level`.
    The first component is always kept: it carries what all stations share, even if evenly.
    """
    if not isinstance(pca, PCA):
        raise InputError("pca must be the result of kit.pca.fit on a table of stations.")
    loadings = pca.loadings.iloc[:, : check_integer("components", components, at_least=1)]
    level = check_number("level", level, above=0, below=1)
    network = survey(stations, loadings.iloc[:, 0], fewest=_FEWEST_FOR_LOADINGS)
    loadings = loadings.loc[network.values.index]
    step = _pair_distances(network).max() / 2 / _CLASSES_FOR_LOADINGS
    variograms = {
        name: variogram_of(replace(network, values=column), step)
        for name, column in loadings.items()
    }
    neighbours = KDTree(network.positions).query(network.positions, _NEIGHBOURS + 1)[1][:, 1:]
    random, values = stream(seed), loadings.to_numpy()
    ratios = _near_ratios(values, neighbours)
    shuffled = [_near_ratios(random.permutation(values), neighbours) for _ in range(_SHUFFLES)]
    p_values = ((np.array(shuffled) <= ratios).sum(axis=0) + 1) / (_SHUFFLES + 1)
    structured = p_values <= 1 - level
    columns = {"near_ratio": ratios, "p_value": p_values, "structured": structured}
    summary = pca.summary.loc[loadings.columns, ["share"]].assign(**columns)
    return LoadingVariograms(variograms, summary, 1 + int(structured[1:].cumprod().sum()))


def _near_ratios(values: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    gammas = ((values[:, None] - values[neighbours]) ** 2).mean(axis=(0, 1)) / 2
    return gammas / values.var(axis=0, ddof=1)
