"""The four variogram models of Laborde and Mouhous (1998, 2.8.6), and their fit."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from kit.core.errors import InputError, check_choice, check_number

# How much of the sill is reached, against distance over range.
RISES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "spherical": lambda r: 1.5 * np.minimum(r, 1) - 0.5 * np.minimum(r, 1) ** 3,
    "exponential": lambda r: -np.expm1(-3 * r),
    "gaussian": lambda r: -np.expm1(-3 * r**2),
    "linear": lambda r: r,
}
LONGEST_RANGE = 3  # times the last class's distance: beyond, the data cannot tell ranges apart


@dataclass(frozen=True)
class VariogramModel:
    """``γ(h) = nugget + sill · rise(h / range)``; call it with distances to get γ.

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


def in_ranges(positions: np.ndarray, model: VariogramModel) -> np.ndarray:
    """Positions turned and stretched so that the range is 1 in every direction."""
    cos, sin = np.cos(np.radians(model.azimuth)), np.sin(np.radians(model.azimuth))
    return positions @ np.array([[cos, -sin], [sin, cos]]) / [1, model.anisotropy] / model.range


def fit_model(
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
