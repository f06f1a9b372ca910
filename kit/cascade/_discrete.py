"""Discrete cascades: each cell is split, and each part multiplied by a random weight."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import fft
from scipy.optimize import brentq

from kit.core.errors import InputError, check_choice, check_integer, check_number, warn
from kit.core.streams import stream
from kit.multifractal import (
    Splits,
    check_parameters,
    check_size,
    check_splits,
    dimension_of,
    log_weights,
    random_bits,
    uniforms,
)

# Random bits in, logarithms of weights out.
Law = Callable[[np.ndarray], np.ndarray]
MODELS = ("discrete", "continuous", "alpha_model", "beta_model")
CONSERVATIONS = ("canonical", "exact")
# The thesis's cascade, from a month on a coarse cell down to days and pixels.
SPLITS, LEVELS, SHAPE = (2, 3, 3), 5, (32, 243, 243)
DIMENSION = dimension_of(SPLITS)
_ATTEMPTS = 200
_MOST_MEMBERS = 100_000


def discrete(
    alpha: float,
    c1: float,
    splits: Splits = (2, 3, 3),
    levels: int = 5,
    seed: int = 0,
    *,
    conservation: str = "canonical",
    h: float = 0.0,
) -> np.ndarray:
    """Simulate a discrete universal cascade of mean 1 (Biaou 2004, section 4.2.1).

    Each weight W is log-Lévy, with ⟨W^q⟩ = λ^K(q) and K(q) = C1 (q^α − q)/(α − 1), where λ is the
    largest of `splits`. Under one seed, the field changes smoothly with α and C1.

    Parameters
    ----------
    alpha : float
        Multifractality, 0 < α ≤ 2: from all-or-nothing rain to log-normal rain.
    c1 : float
        Codimension of the mean, C1 ≥ 0: the larger, the more concentrated the rain.
    splits : int or sequence of int
        Into how many parts each axis is cut at each level. One number gives a series.
    levels : int
        The number of cuts. The defaults give ``(time, y, x)`` = 32 × 243 × 243.
    conservation : {"canonical", "exact"}
        The mean is 1 over many seeds, or in each field. An exact field is the canonical one
        divided by its mean, which keeps α and C1; one that has died out is drawn again.
    h : float
        Smoothness, 0 ≤ H ≤ 2. The cascade is filtered by k^−H, which keeps its mean and fills its
        dry areas. α and C1 then describe its increments, and its spectrum has β = 1 + 2H − K(2).

    Examples
    --------
    >>> field = discrete(0.9, 0.13, splits=(3, 3), levels=4, conservation="exact")
    >>> field.shape, round(float(field.mean()), 12)
    ((81, 81), 1.0)
    """
    alpha, c1 = check_parameters(alpha, c1)
    factors = check_splits(splits)
    warn_if_degenerate("c1", c1, dimension_of(factors))
    return _cascade(universal_law(alpha, c1, max(factors)), factors, levels, seed, conservation, h)


def beta_model(
    c: float,
    splits: Splits = (2, 3, 3),
    levels: int = 5,
    seed: int = 0,
    *,
    conservation: str = "canonical",
    h: float = 0.0,
) -> np.ndarray:
    """Simulate the β-model: each part lives, with probability λ^−c and weight λ^c, or dies.

    The wet set has codimension `c` (Biaou 2004, equation 2.6). Under one seed, this is the limit
    of `discrete` as α tends to 0, with C1 = c. The other arguments are those of `discrete`.

    >>> np.unique(beta_model(0.5, splits=4, levels=3, seed=1)).round(3).tolist()
    [0.0, 8.0]
    """
    c = check_number("c", c, at_least=0)
    factors = check_splits(splits)
    warn_if_degenerate("c", c, dimension_of(factors))
    return _cascade(two_state_law(c, c, max(factors)), factors, levels, seed, conservation, h)


def alpha_model(
    c: float,
    gamma_plus: float,
    splits: Splits = (2, 3, 3),
    levels: int = 5,
    seed: int = 0,
    *,
    conservation: str = "canonical",
    h: float = 0.0,
) -> np.ndarray:
    """Simulate the α-model: each part grows by λ^γ₊ with probability λ^−c, or shrinks by λ^γ₋.

    γ₋ follows from λ^(γ₊ − c) + λ^γ₋ (1 − λ^−c) = 1 (Biaou 2004, equation 2.10), so
    0 ≤ `gamma_plus` ≤ `c`. The other arguments are those of `discrete`.

    >>> np.unique(alpha_model(1, 0.5, splits=4, levels=1, seed=1)).round(3).tolist()
    [0.667, 2.0]
    """
    c = check_number("c", c, above=0)
    gamma_plus = check_number("gamma_plus", gamma_plus, at_least=0, at_most=c)
    factors = check_splits(splits)
    law = two_state_law(c, gamma_plus, max(factors))
    return _cascade(law, factors, levels, seed, conservation, h)


def universal_law(alpha: float, c1: float, ratio: int) -> Law:
    return partial(log_weights, alpha=alpha, strength=c1 * math.log(ratio))


def two_states(c: float, gamma_plus: float, ratio: int) -> tuple[float, float, float]:
    """The chance of growing, and the logarithms of the high and low weights."""
    chance, remainder = ratio**-c, 1 - ratio ** (gamma_plus - c)
    low = math.log(remainder / (1 - chance)) if remainder > 0 else -math.inf
    return chance, gamma_plus * math.log(ratio), low


def two_state_law(c: float, gamma_plus: float, ratio: int) -> Law:
    chance, high, low = two_states(c, gamma_plus, ratio)
    return lambda bits: np.where(uniforms(bits.ravel())[1] < chance, high, low).reshape(bits.shape)


def law_of(method: str, alpha: float, c1: float, ratio: int) -> Law:
    """The α-model shares K′(1) and K″(1) with the universal cascade, and the β-model K′(1)."""
    if method == "beta_model":
        return two_state_law(c1, c1, ratio)
    if method == "alpha_model" and c1 > 0:
        matched = matching_alpha_model(alpha, c1 * math.log(ratio, max(SPLITS)))
        return two_state_law(*matched, max(SPLITS))
    return universal_law(alpha, c1, ratio)


def matching_alpha_model(alpha: float, c1: float) -> tuple[float, float]:
    """c and γ₊ of the α-model that has K′(1) = C1 and K″(1) = α C1.

    Weighted by W, ln W then has mean s = C1 ln λ and variance α s. That leaves free only the
    share of the rain that falls in growing parts, and the chances of both states must sum to 1.
    """
    log_ratio = math.log(max(SPLITS))
    mean = c1 * log_ratio
    spread = math.sqrt(alpha * mean)

    def high(share: float) -> float:
        return mean + spread * math.sqrt((1 - share) / share)

    def log_total_chance(share: float) -> float:
        low = mean - spread * math.sqrt(share / (1 - share))
        return float(np.logaddexp(math.log(share) - high(share), math.log(1 - share) - low))

    share = brentq(log_total_chance, 1e-9, 1 - 1e-9)
    return (high(share) - math.log(share)) / log_ratio, high(share) / log_ratio


def check_members(members: int | None) -> int:
    """The number of members, which is 1 without any."""
    count = 1 if members is None else members
    return check_integer("members", count, at_least=1, at_most=_MOST_MEMBERS)


def warn_if_degenerate(name: str, codimension: float, dimension: float) -> None:
    if codimension >= dimension:
        warn(
            f"{name} = {codimension:g} is not below the dimension, {dimension:.3g}. Nearly every "
            "such field is almost empty, and rare ones hold all the rain."
        )


def log_cascade(
    law: Law, start: Sequence[int], steps: Sequence[Sequence[int]], generator: np.random.Generator
) -> np.ndarray:
    """The logarithm of a cascade that cuts each cell of a grid `start` by each of `steps`."""
    field = np.zeros(start, np.float32)
    for factors in steps:
        parents = field.shape
        shape = tuple(size * factor for size, factor in zip(parents, factors, strict=True))
        children = law(random_bits(generator, shape))
        # Repeating along the last axis and broadcasting along the others keeps inner loops long.
        rows = np.repeat(field, factors[-1], axis=-1)
        paired = [n for pair in zip(parents[:-1], factors, strict=False) for n in pair]
        with np.errstate(over="ignore"):
            children.reshape(*paired, -1)[...] += np.expand_dims(
                rows, tuple(range(1, len(paired), 2))
            )
        field = children
    return field


def _cascade(
    law: Law, factors: tuple[int, ...], levels: int, seed: int, conservation: str, h: float
) -> np.ndarray:
    levels = check_integer("levels", levels, at_least=1, at_most=64)
    check_choice("conservation", conservation, CONSERVATIONS)
    check_size([factor**levels for factor in factors], "Use fewer levels.")
    h, generator = check_smoothness(h), stream(seed)
    flux = conserved(
        lambda: log_cascade(law, [1] * len(factors), [factors] * levels, generator), conservation
    )
    powers = [math.log(factor, max(factors)) for factor in factors]
    return smoothed(flux, h, powers, periodic=False) if h else flux


def conserved(draw_logarithm: Callable[[], np.ndarray], conservation: str) -> np.ndarray:
    """The field whose logarithm is drawn: as it comes, or with a mean of exactly 1."""
    for _ in range(_ATTEMPTS):
        logarithm = draw_logarithm()
        field = np.exp(logarithm, out=logarithm).astype(float, copy=False)
        if conservation == "canonical":
            return field
        if (mean := field.mean()) > 1e-20:
            return np.divide(field, mean, out=field)
    raise InputError(f"The cascade died out {_ATTEMPTS} times in a row. Lower its codimension.")


def check_smoothness(h: float) -> float:
    return check_number("h", h, at_least=0, at_most=2)


def smoothed(
    field: np.ndarray,
    h: float,
    powers: Sequence[float],
    *,
    periodic: bool,
    causal: bool = False,
    outer: Sequence[int] | None = None,
) -> np.ndarray:
    """The field under a filter that falls as k^−H below the lengths `outer`, by default its own.

    An axis of power p shrinks by λ^p when the field is seen λ times closer. The filter is built
    from differences between neighbours, so it is an average with positive weights: the mean is
    kept, and no rain is negative. Edges that are not periodic reflect. A causal field is periodic.
    """
    slowest = min(power for power in powers if power > 0)
    # An exponent above 1 on a squared wavenumber would give negative weights.
    squares: dict[float, np.ndarray | float] = {}
    past: np.ndarray | float = 0.0
    for axis, (size, length, power) in enumerate(
        zip(field.shape, outer or field.shape, powers, strict=True)
    ):
        count = size // 2 + 1 if periodic and axis == field.ndim - 1 else size
        angles = np.arange(count) * (2 if periodic else 1) * np.pi / size
        step = (1 - np.exp(-1j * angles)) * length / (2 * np.pi)
        step = step.reshape(-1, *[1] * (field.ndim - 1 - axis))
        if causal and axis == 0:
            past = step
        elif power > 0:
            squares[power] = squares.get(power, 0.0) + np.abs(step) ** 2
    spread = sum((square ** (slowest / power) for power, square in squares.items()), np.ones(1))
    gain = (np.sqrt(spread) + past) ** (-h / slowest)
    if periodic:
        result = fft.irfftn(fft.rfftn(field) * gain, field.shape)
    else:
        result = fft.idctn(fft.dctn(field) * gain)
    return np.maximum(result, 0, out=result)
