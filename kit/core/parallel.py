"""Sharing work among the cores: the one parallel map, and linear algebra kept on one thread."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

from threadpoolctl import ThreadpoolController

from kit.core.errors import collecting_warnings, warn

P = ParamSpec("P")
R = TypeVar("R")
T = TypeVar("T")
_SHARE: ContextVar[int | None] = ContextVar("share of the cores", default=None)
# The limit is the whole process's, so the first call in sets it and the last one out lifts it.
_LOCK, _LIMIT = threading.Lock(), ExitStack()
_calls = 0


def cores() -> int:
    """The cores that this thread may use: a container's quota, or its share in a parallel map."""
    import dask.system

    return _SHARE.get() or dask.config.get("num_workers", None) or dask.system.CPU_COUNT


@contextmanager
def using_cores(count: int) -> Iterator[None]:
    token = _SHARE.set(count)
    try:
        yield
    finally:
        _SHARE.reset(token)


def dask_options() -> dict[str, Any]:
    """For `dask.compute`: work that has a share of the cores stays here, even inside a cluster."""
    if (share := _SHARE.get()) is None:
        return {}
    return {"scheduler": "threads" if share > 1 else "sync", "num_workers": share}


def parallel_map(function: Callable[[T], R], items: Iterable[T], *, most: int = 4) -> list[R]:
    """`function` of each item, on up to `most` threads. Results and warnings keep the items' order.

    Each call gets its share of the cores, so maps may be nested. Beyond four threads, most of our
    work only waits for Python's lock.

    >>> parallel_map(abs, [-1, 2, -3])
    [1, 2, 3]
    """
    items = list(items)
    threads = min(cores(), most, len(items))
    if threads < 2:
        return [function(item) for item in items]
    share, context = cores() // threads, copy_context()

    def call(item: T) -> tuple[R, list[Any]]:
        with using_cores(share), collecting_warnings() as said:
            return function(item), said

    with ThreadPoolExecutor(threads) as pool:
        outcomes = list(pool.map(lambda item: context.copy().run(call, item), items))
    for _, said in outcomes:
        for message in said:
            warn(message)
    return [result for result, _ in outcomes]


def blocks(length: int, size: int) -> list[slice]:
    """Slices of at most `size` that cover `length`.

    >>> blocks(5, 3)
    [slice(0, 3, None), slice(3, 5, None)]
    """
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


def one_blas_thread(function: Callable[P, R]) -> Callable[P, R]:
    """Our matrices are small. Split over threads that spin while they wait for each other, they
    take many times longer as soon as another program holds a core, which on Binder is always.
    """

    @wraps(function)
    def limited(*arguments: P.args, **options: P.kwargs) -> R:
        global _calls
        with _LOCK:
            if not _calls:
                limit = _libraries().limit(limits=1, user_api="blas")
                _LIMIT.callback(limit.restore_original_limits)
                _hand_over()
            _calls += 1
        try:
            return function(*arguments, **options)
        finally:
            with _LOCK:
                _calls -= 1
                if not _calls:
                    _LIMIT.close()
                    _hand_over()

    return limited


def _hand_over() -> None:
    """Let any thread set the limit: threadpoolctl keeps that for the last, until a `with` ends."""
    with _libraries().limit():
        pass


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own)

    return ThreadpoolController()
