"""Array types, the compiler's settings and the thread pool."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import cache, partial, wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

from rsi_seq.errors import RsiError
from rsi_seq.language import tr

Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]
P = ParamSpec("P")
T = TypeVar("T")
R = TypeVar("R")

BLOCK = 1 << 17  # most entities a task; fixed, so that sums do not depend on the number of threads


def blocks(size: int, most: int | None = None) -> list[slice]:
    """Equal slices, and an even number of them if several, so that threads finish together."""
    most = most or BLOCK
    count = 2 * -(-size // (2 * most)) if size > most // 2 else min(size, 1)
    return [slice(size * k // count, size * (k + 1) // count) for k in range(count)]


def thread_count() -> int:
    """`RSI_SEQ_THREADS`, or else the number of cores that this process may use."""
    if asked := os.environ.get("RSI_SEQ_THREADS"):
        if not asked.isdecimal() or int(asked) < 1:
            raise RsiError(
                tr("RSI_SEQ_THREADS is {asked!r}. Set it to 1 or more, or unset it.", asked=asked)
            )
        return int(asked)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_threads(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """Map in a pool that lives only for this call, so that a later fork is safe.

    Each call sees the caller's context variables, such as the language.
    """
    workers = min(thread_count(), len(items))
    if workers <= 1:
        return [function(item) for item in items]
    context = copy_context()
    with ThreadPoolExecutor(workers) as pool:
        return list(pool.map(lambda item: context.copy().run(function, item), items))


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a serial loop that releases the GIL. numba's own threads do not survive a fork.

    numba takes most of a second to start, so it is loaded at the first call of a kernel. One
    kernel therefore cannot call another.
    """
    compiled = cache(partial(_compile, function))

    @wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        return compiled()(*args, **kwargs)

    return call


def _compile(function: Callable[..., R]) -> Callable[..., R]:
    """The function as numba compiles it, cached on disk where that is possible."""
    import numba

    # NaN marks a gap, so the flags that assume finite values stay off.
    options: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": {"reassoc", "contract", "nsz"},
    }
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no cache folder is writable
        return numba.njit(**options)(function)
