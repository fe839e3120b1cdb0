"""A progress bar on standard error, shown only on a terminal and only once a run is long."""

import sys
import time
from collections.abc import Iterator, Sequence
from typing import TypeVar

T = TypeVar("T")
PATIENCE = 1.0  # seconds


def progress(items: Sequence[T], title: str, *, show: bool | None = None) -> Iterator[T]:
    """Yield `items`. `show` forces the bar on or off."""
    automatic = show is None and sys.stderr is not None and sys.stderr.isatty()
    start = time.monotonic()
    for done, item in enumerate(items):
        if show or (automatic and time.monotonic() - start > PATIENCE):
            yield from _with_bar(items, done, title)
            return
        yield item


def _with_bar(items: Sequence[T], done: int, title: str) -> Iterator[T]:
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(title, total=len(items), completed=done)
        for item in items[done:]:
            yield item
            bar.advance(task)
