"""The Dask cluster that a command runs on, if it is asked for one."""

import ctypes
import logging
import platform
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from rsi_seq.errors import RsiError
from rsi_seq.language import tr
from rsi_seq.shell import quoted

# By default a worker gives every freed array back to the system, which doubles the cost of a cell.
_ALLOCATOR = {
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 32 << 20,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 8 << 20,
}


@contextmanager
def cluster(scheduler: str | None, workers: int | None, **options: Any) -> Iterator[bool]:
    """Join a scheduler, or start workers with these `LocalCluster` options.

    Yields whether there is a cluster.
    """
    if scheduler is None and workers is None:
        yield False
        return
    if scheduler is not None and workers is not None:
        raise RsiError(
            tr("Give --scheduler for a cluster that is running, or --workers, not both.")
        )
    try:
        import dask
        from dask.distributed import Client, KilledWorker, LocalCluster
    except ImportError:
        raise RsiError(
            tr(
                "A cluster needs Dask. In the checkout, run: pip install {extra}",
                extra=quoted(".[dask]"),
            )
        ) from None
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_ALLOCATOR))
        target = scheduler or stack.enter_context(
            LocalCluster(
                n_workers=workers,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
                silence_logs=logging.CRITICAL,  # workers log a lost heartbeat as they close
                **{"threads_per_worker": 1} | options,
            )
        )
        try:
            client = stack.enter_context(Client(target))
        except (OSError, ValueError) as error:
            raise RsiError(
                tr(
                    "No scheduler answers at {address!r} ({error}). Check it.",
                    address=scheduler,
                    error=str(error),
                )
            ) from None
        if scheduler is None and platform.libc_ver()[0] == "glibc":
            limits = [one["memory_limit"] for one in client.scheduler_info()["workers"].values()]
            if limit := min(filter(None, limits), default=0):
                client.register_worker_callbacks(partial(_start_trimming, limit))
        try:
            yield True
        except KilledWorker:
            raise RsiError(
                tr(
                    "Workers died again and again on one chunk, most likely for lack of memory. "
                    "Use fewer or larger workers, or write the panel in smaller chunks of entities."
                )
            ) from None


def _start_trimming(limit: int) -> None:
    """Have a worker give freed memory back once it holds half of its `limit`, in bytes.

    Under `_ALLOCATOR` it would keep it, and Dask pauses a worker that looks full, for ever.
    """
    import psutil

    def trim() -> None:
        process = psutil.Process()
        while True:
            if process.memory_info().rss > limit / 2:
                ctypes.CDLL(None).malloc_trim(0)
            time.sleep(0.25)

    threading.Thread(target=trim, name="trim", daemon=True).start()
