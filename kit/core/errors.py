"""The kit's error and warning, and the argument checks that raise them."""

import inspect
import math
import numbers
import traceback
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from kit.core.wording import Message

_PACKAGE_FOLDER = Path(__file__).parents[1]
_COLLECTED: ContextVar[list[Any] | None] = ContextVar("collected", default=None)
_NAMES: ContextVar[Mapping[str, str] | None] = ContextVar("names", default=None)
T = TypeVar("T")


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy."""

    def _render_traceback_(self) -> list[str]:
        """What IPython shows: the user's own lines and the message, without the kit's insides."""
        frames = traceback.extract_tb(self.__traceback__)[1:]  # the first is IPython's
        own = takewhile(lambda x: not Path(x.filename).is_relative_to(_PACKAGE_FOLDER), frames)
        return [*(f"Line {x.lineno}: {x.line}" for x in own), f"InputError: {self}"]


class DataWarning(UserWarning):
    """A result was computed, but the data make it doubtful."""


def warn(message: "str | Message") -> None:
    """Issue a `DataWarning` that points at the user's own line."""
    if (collected := _COLLECTED.get()) is not None:
        collected.append(message)
        return
    if (names := _NAMES.get()) and not isinstance(message, str):
        message = message.named(names)
    frame, level = inspect.currentframe(), 1
    while frame and Path(frame.f_code.co_filename).is_relative_to(_PACKAGE_FOLDER):
        frame, level = frame.f_back, level + 1
    warnings.warn(DataWarning(message), stacklevel=level)


@contextmanager
def collecting_warnings() -> Iterator[list["str | Message"]]:
    """Gather this thread's warnings instead of issuing them, which `catch_warnings` cannot do."""
    collected: list[str | Message] = []
    token = _COLLECTED.set(collected)
    try:
        yield collected
    finally:
        _COLLECTED.reset(token)


@contextmanager
def naming_stations(names: Mapping[str, str]) -> Iterator[None]:
    """Issue warnings with these names in place of codes. Collected ones keep their codes."""
    token = _NAMES.set(names)
    try:
        yield
    finally:
        _NAMES.reset(token)


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join names for a message, cutting a long list short.

    >>> listing("abcd", most=2)
    'a, b and 2 more'
    """
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def check_choice(name: str, value: T, choices: Collection[Any]) -> T:
    """Return `value` if it is one of `choices`."""
    if value not in list(choices):
        known = listing(map(repr, choices), most=40)
        raise InputError(f"{name}={value!r} is not known. Choose from {known}.")
    return value


def check_integer(name: str, value: Any, *, at_least: int, at_most: float = math.inf) -> int:
    """Return `value` as an int if it is a whole number within the bounds."""
    number = check_number(name, value, at_least=at_least, at_most=at_most)
    if not number.is_integer():
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    return int(value)


def check_number(
    name: str,
    value: Any,
    *,
    above: float = -math.inf,
    at_least: float = -math.inf,
    below: float = math.inf,
    at_most: float = math.inf,
) -> float:
    """Return `value` as a float if it is a finite number within the bounds."""
    if getattr(value, "shape", None) == ():  # what a numpy or xarray reduction gives
        value = value.item() if hasattr(value, "item") else value
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    number = float(value)
    if not (above < number < below and at_least <= number <= at_most):
        bounds = {"above": above, "at least": at_least, "below": below, "at most": at_most}
        rule = " and ".join(f"{word} {x:g}" for word, x in bounds.items() if math.isfinite(x))
        raise InputError(f"{name} must be {rule}, not {number:g}.")
    return number
