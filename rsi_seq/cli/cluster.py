"""The Dask cluster that a command runs on, if it is asked for one."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from rsi_seq.errors import RsiError


@contextmanager
def cluster(scheduler: str | None, workers: int | None) -> Iterator[bool]:
    """Yields whether there is a cluster."""
    if scheduler is None and workers is None:
        yield False
        return
    if scheduler is not None and workers is not None:
        raise RsiError("Give --scheduler for a cluster that is running, or --workers, not both.")
    try:
        from dask.distributed import Client, KilledWorker, LocalCluster
    except ImportError:
        raise RsiError(
            "A cluster needs Dask. In the checkout, run: pip install '.[dask]'"
        ) from None
    with ExitStack() as stack:
        target = scheduler or stack.enter_context(
            LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
                silence_logs=logging.CRITICAL,  # workers log a lost heartbeat as they close
            )
        )
        try:
            stack.enter_context(Client(target))
        except (OSError, ValueError) as error:
            raise RsiError(f"No scheduler answers at {scheduler!r} ({error}). Check it.") from None
        try:
            yield True
        except KilledWorker:
            raise RsiError(
                "Workers died again and again on one chunk, most likely for lack of memory. Use "
                "fewer or larger workers, or write the panel in smaller chunks of entities."
            ) from None
