"""One writer at a time for each state."""

import contextlib
from collections.abc import Iterator

from filelock import FileLock, Timeout

from rsi_seq.errors import RsiError, warn
from rsi_seq.io.atomic import StrPath, companion, real_path

TIMEOUT = 600.0  # seconds
_QUIET_WAIT = 1.0  # a shorter wait is not worth a message


@contextlib.contextmanager
def locked(path: StrPath, timeout: float = TIMEOUT) -> Iterator[None]:
    """Keep other programs and threads from saving to `path` until the block ends.

    Hold it round load, update and save. The holder may take it again, as `save` does, and the
    system frees it if the holder dies. After `timeout` seconds of waiting it raises `RsiError`.
    """
    lock = FileLock(companion(real_path(path), "lock"), is_singleton=True)
    try:
        try:
            lock.acquire(timeout=min(timeout, _QUIET_WAIT))
        except Timeout:
            warn(f"Another program is updating '{path}'. Waiting for up to {timeout:g} seconds.")
            lock.acquire(timeout=max(timeout - _QUIET_WAIT, 0))
    except Timeout:
        raise RsiError(
            f"Another program was still updating '{path}' after {timeout:g} seconds, so nothing "
            "was changed. Try again when it has finished."
        ) from None
    try:
        yield
    finally:
        lock.release()
