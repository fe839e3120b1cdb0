"""Array types, the compiler's settings and the thread pool."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from rsi_seq.errors import RsiError

Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]
T = TypeVar("T")
R = TypeVar("R")

BLOCK = 1 << 17  # most entities a task; fixed, so that sums do not depend on the number of threads


def blocks(size: int) -> list[slice]:
    """Equal slices, and an even number of them if several, so that threads finish together."""
    count = 2 * -(-size // (2 * BLOCK)) if size > BLOCK // 2 else min(size, 1)
    return [slice(size * k // count, size * (k + 1) // count) for k in range(count)]


def thread_count() -> int:
    if asked := os.environ.get("RSI_SEQ_THREADS"):
        if not asked.isdecimal() or int(asked) < 1:
            raise RsiError(f"RSI_SEQ_THREADS is {asked!r}. Set it to 1 or more, or unset it.")
        return int(asked)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_threads(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """Map in a pool that lives only for this call, so that a later fork is safe."""
    workers = min(thread_count(), len(items))
    if workers <= 1:
        return [function(item) for item in items]
    with ThreadPoolExecutor(workers) as pool:
        return list(pool.map(function, items))


def kernel(function: Callable[..., R]) -> Callable[..., R]:
    """Compile a serial loop that releases the GIL. numba's own threads do not survive a fork."""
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
