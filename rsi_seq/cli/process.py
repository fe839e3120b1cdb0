"""Settings that save time and memory, for a process that runs one command and ends."""

import atexit
import gc
import sys
from collections.abc import Mapping
from contextvars import ContextVar
from typing import Any

from rsi_seq.cli.files import names_zarr

_is_own = ContextVar("is_own", default=False)


def take_over() -> None:
    """Say that the process is the command's own. A program that calls `main` keeps its settings."""
    _is_own.set(True)
    # Scanning the libraries' objects for cycles, at import and at exit, takes 0.35 seconds.
    gc.set_threshold(200_000, 10, 100)
    atexit.register(gc.freeze)


def spare_dask(arguments: Mapping[str, Any]) -> None:
    """Hide Dask from a command with no use for it. xarray loads it on sight, in 0.4 seconds."""
    has_cluster = any(arguments.get(name) is not None for name in ("workers", "scheduler"))
    if _is_own.get() and not has_cluster and not names_zarr(arguments):
        sys.modules.setdefault("dask", None)  # type: ignore[arg-type]
