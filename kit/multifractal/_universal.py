"""The universal cascade: the functions that α and C1 define, and the law of its weights.

None of the functions has a special case at α = 1. A weight W of *strength* s = C1 ln λ has
⟨W^q⟩ = exp(s (q^α − q)/(α − 1)). With δ = α − 1, an angle θ uniform on (0, π) and an exponential
variable E, the draw of Chambers, Mallows and Stuck, less its normalisation, is

    ln W = (s/δ) (R G − 1),   R = sin αθ / sin θ,   G = (E δ sin θ / (s sin δθ))^(δ/α).

For given θ and E this is smooth in α and s, through α = 1 too, so one seed gives one storm.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import boxcox, inv_boxcox

from kit.core.arrays import as_floats
from kit.core.errors import InputError, check_number
from kit.core.parallel import blocks, parallel_map

_LARGEST_ORDER = 1e12

# Working on pieces that fit the processor's cache is what makes numpy's vector maths fast.
_PIECE = 65536
# Just under 2⁻³², so that no uniform variable rounds up to 1 in single precision.
_TO_UNIT = (1 - 2.0**-22) / 2**32
_NEAR_ONE = 0.02
_SMALLEST_ALPHA = 1e-9


def check_parameters(alpha: float, c1: float) -> tuple[float, float]:
    return check_number("alpha", alpha, above=0, at_most=2), check_number("c1", c1, at_least=0)


def moment_scaling(q: ArrayLike, alpha: float, c1: float, *, h: float = 0.0) -> np.ndarray:
    """Compute K(q), such that the moment of order q ≥ 0 grows with the scale ratio λ as λ^K(q).

    K(q) = C1 (q^α − q)/(α − 1), which is C1 q ln q at α = 1 (Biaou 2004, equation 2.37).
    The increments of a field of smoothness `h` shrink by a further λ^−H, so they have K(q) − Hq.
    That is equation 2.33, whose H has the opposite sign to the spectrum's and the simulators'.

    >>> moment_scaling([1, 2], alpha=2, c1=0.1).round(3).tolist()
    [0.0, 0.2]
    >>> moment_scaling([1, 2], alpha=2, c1=0.1, h=0.5).round(3).tolist()
    [-0.5, -0.8]
    """
    alpha, c1 = check_parameters(alpha, c1)
    orders = as_floats(q, "q")
    if (orders < 0).any():
        raise InputError("The moments of a universal cascade exist only for q ≥ 0.")
    return orders * (
        c1 * boxcox(np.where(orders == 0, 1, orders), alpha - 1) - check_number("h", h)
    )


def codimension(gamma: ArrayLike, alpha: float, c1: float, *, h: float = 0.0) -> np.ndarray:
    """Compute c(γ): the field exceeds λ^γ times its mean with a probability near λ^−c(γ).

    c(γ) = C1 (γ/(C1 α′) + 1/α)^α′ with 1/α + 1/α′ = 1, which is C1 exp(γ/C1 − 1) at α = 1
    (Biaou 2004, equation 4.25). It is infinite above the bound C1/(1 − α) that holds for α < 1,
    and zero below −C1/(α − 1) for α > 1. Smoothness `h` lowers every singularity of the
    increments by H, which gives c(γ + H) (equation 2.36, with the sign of `moment_scaling`).

    >>> round(float(codimension(0.13, alpha=0.9, c1=0.13)), 6)
    0.13
    """
    alpha, c1 = check_parameters(alpha, check_number("c1", c1, above=0))
    excess = (as_floats(gamma, "gamma") + check_number("h", h)) / c1 - 1
    power = 1 - 1 / alpha
    beyond = 1 + power * excess <= 0
    return np.where(beyond, 0.0 if alpha > 1 else np.inf, c1 * inv_boxcox(excess, power))[()]


def legendre(x: ArrayLike, values: ArrayLike, slopes: ArrayLike) -> np.ndarray:
    """Take the Legendre transform of a table: the largest slope·x − value, for each slope.

    It turns K(q) into c(γ), and c(γ) into K(q) (Biaou 2004, equations 2.28 and 2.29).

    >>> q = np.linspace(0, 5, 501)
    >>> legendre(q, moment_scaling(q, 2, 0.1), [0.1, 0.3]).round(4).tolist()
    [0.1, 0.4]
    """
    points, heights = as_floats(x, "x"), as_floats(values)
    if points.ndim != 1 or points.shape != heights.shape or not np.isfinite(heights).any():
        raise InputError("x and values must be two lists of numbers of the same length.")
    return np.nanmax(np.multiply.outer(as_floats(slopes, "slopes"), points) - heights, axis=-1)


def max_singularity(alpha: float, c1: float, dimension: float, *, h: float = 0.0) -> float:
    """Compute γs, the largest singularity that one sample is likely to hold: c(γs) = D.

    The largest value is then about λ^γs times the mean (Biaou 2004, equations 4.26 to 4.28).
    `dimension` is 1 for a series, 2 for a map and 3 − Ht in space and time. With a smoothness
    `h`, this is the largest singularity of the increments, which is lower by H.

    >>> round(max_singularity(0.9, 0.2, dimension=2.672), 4)
    0.6505
    """
    alpha, c1 = check_parameters(alpha, c1)
    dimension = check_number("dimension", dimension, above=0)
    of_flux = c1 * (1 + float(boxcox(dimension / c1, 1 - 1 / alpha))) if c1 else 0.0
    return of_flux - check_number("h", h)


def divergence_order(alpha: float, c1: float, dimension: float) -> float:
    """Compute qD, above which the moments of a mean in space or time diverge: K(qD) = (qD − 1) D.

    It is infinite if no moment diverges, and 1 if C1 ≥ D (Biaou 2004, equation 2.39).

    >>> round(divergence_order(2, 0.25, dimension=1), 6)
    4.0
    """
    alpha, c1 = check_parameters(alpha, c1)
    dimension = check_number("dimension", dimension, above=0)

    def excess(log_order: float) -> float:
        order = math.exp(log_order)
        return float(moment_scaling(order, alpha, c1)) / (order - 1) - dimension

    low, high = 1e-9, math.log(_LARGEST_ORDER)
    if excess(low) >= 0:
        return 1.0
    return math.exp(brentq(excess, low, high)) if excess(high) > 0 else math.inf


def random_bits(generator: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """64 random bits for each weight: half make θ, and half make E."""
    return generator.bit_generator.random_raw(shape)


def uniforms(bits: np.ndarray, dtype: type = np.float32) -> np.ndarray:
    """Two rows of uniform variables, strictly between 0 and 1, from a flat array of bits."""
    pairs: np.ndarray = np.empty((2, bits.size), dtype)
    pairs[0], pairs[1] = bits.view(np.uint32).reshape(-1, 2).T
    pairs += 0.5
    pairs *= _TO_UNIT
    return pairs


def log_weights(
    bits: np.ndarray, alpha: float, strength: float, dtype: type = np.float32
) -> np.ndarray:
    """ln W for each element of `bits`. It is −inf where W is too small for `dtype`."""
    result: np.ndarray = np.zeros(bits.size, dtype)
    flat, alpha = bits.ravel(), max(alpha, _SMALLEST_ALPHA)
    draw = _draw_near_one if abs(alpha - 1) < _NEAR_ONE else _draw

    @np.errstate(over="ignore", divide="ignore")
    def fill(piece: slice) -> None:
        share, chance = uniforms(flat[piece], dtype)
        scaled = np.log(chance) * (-1 / strength)
        result[piece] = draw(share * np.pi, scaled, alpha) * strength

    if strength > 1e-30:
        parallel_map(fill, blocks(flat.size, _PIECE), most=2)
    return result.reshape(bits.shape)


def _draw(angle: np.ndarray, exponential: np.ndarray, alpha: float) -> np.ndarray:
    delta, sine = alpha - 1, np.sin(angle)
    growth = np.exp(np.log(exponential * sine * delta / np.sin(angle * delta)) * (delta / alpha))
    return (np.sin(angle * alpha) / sine * growth - 1) * (1 / delta)


def _draw_near_one(angle: np.ndarray, exponential: np.ndarray, alpha: float) -> np.ndarray:
    """`_draw` as G (R − 1)/δ + (G − 1)/δ, in which nothing cancels as δ vanishes."""
    delta, sine = (alpha - 1) or 1e-12, np.sin(angle)
    half_sine = np.sin(angle * (delta / 2))
    square = half_sine * half_sine
    spread = sine / (half_sine * np.sqrt(1 - square) * (2 / delta))  # δ sin θ / sin δθ
    tangent = np.tanh(np.log(exponential * spread) * (delta / alpha / 2))
    growth_less_one = tangent / (1 - tangent) * 2  # expm1, which numpy takes one value at a time
    bend = np.cos(angle) / spread - square * (2 / delta)
    return bend * (growth_less_one + 1) + growth_less_one * (1 / delta)


def exceedance(log_values: np.ndarray, alpha: float, strength: float) -> np.ndarray:
    """The exact Pr(ln W > value): the chance of the E that is needed, averaged over θ."""
    delta = alpha - 1 if abs(alpha - 1) > 1e-6 else 1e-6
    alpha = 1 + delta
    angle = (np.arange(512) + 0.5) * (np.pi / 512)
    ratio = np.sin(alpha * angle) / np.sin(angle)
    goal = 1 + delta * np.asarray(log_values)[..., None] / strength
    with np.errstate(over="ignore", divide="ignore"):
        needed = np.abs(goal / ratio) ** (alpha / delta)
        above = np.exp(-needed * strength * np.sin(delta * angle) / (delta * np.sin(angle)))
    if delta < 0:
        return np.where(goal > 0, above, 0).mean(axis=-1)
    rising, falling = np.where(goal > 0, above, 1), np.where(goal > 0, 0, 1 - above)
    return np.where(ratio > 0, rising, falling).mean(axis=-1)
