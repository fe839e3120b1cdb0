"""Progress on standard error, shown only on a terminal and only once the work has lasted."""

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

from rsi_seq.language import tr, translatable

T = TypeVar("T")
PATIENCE = 0.5  # seconds; with Python's own start, a command is never silent for two
ANYTHING = translatable("Working")  # the title of a stage that gives way to any other


class _Display:
    """A line for each stage under way. A timer opens it, so quick work never loads rich."""

    def __init__(self, first: dict[str, Any], delay: float) -> None:
        self.stages = [first]
        self.delay = delay
        self.start()

    def start(self) -> None:
        self.live: Any = None
        self.timer = threading.Timer(self.delay, self._open)
        self.timer.daemon = True
        self.timer.start()
        if not self.delay:
            self.timer.join()

    def close(self) -> None:
        self.timer.cancel()
        self.timer.join()
        if self.live:
            self.live.stop()

    def _open(self) -> None:
        from rich.console import Console
        from rich.live import Live
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        def lines() -> Table:
            table = Table.grid(padding=(0, 1))
            stages = self.stages.copy()
            named = {stage["title"]: stage for stage in stages if stage["named"]}  # each once
            for stage in named.values() or stages:
                bar = ProgressBar(stage["total"], stage["done"], width=30)
                table.add_row(Text(stage["title"]), bar)
            return table

        console = Console(stderr=True)
        self.live = Live(
            console=console, get_renderable=lines, transient=True, redirect_stdout=False
        )
        self.live.start(refresh=True)


_displays: list[_Display] = []  # at most one


@contextmanager
def working(
    title: str, total: int | None = None, *, show: bool | None = None
) -> Iterator[Callable[..., None]]:
    """Show that a stage is under way, around a block or as a function's decorator.

    `title` is a `translatable`. With a `total`, call what is yielded after each step. `show`
    forces the display on or off.
    """
    watched = bool(_displays) or (sys.stderr is not None and sys.stderr.isatty())
    if not (watched if show is None else show) or not _in_main_thread():
        yield lambda *_: None
        return
    stage: dict[str, Any] = {"title": tr(title), "named": title != ANYTHING}
    stage |= {"total": total, "done": 0}
    if outermost := not _displays:
        _displays.append(_Display(stage, 0 if show else PATIENCE))
    else:
        _displays[0].stages.append(stage)
    stages = _displays[0].stages
    try:
        yield lambda *_: stage.update(done=stage["done"] + 1)
    finally:
        stages.remove(stage)
        if outermost:
            _displays.pop().close()


@contextmanager
def paused() -> Iterator[None]:
    """Clear the display while something is printed, or it would be drawn over."""
    shown = _displays.copy() if _in_main_thread() else []
    for display in shown:
        display.close()
    try:
        yield
    finally:
        for display in shown:
            display.start()


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def progress(items: Sequence[T], title: str, *, show: bool | None = None) -> Iterator[T]:
    """Yield `items`, as the steps of a stage."""
    with working(title, len(items), show=show) as advance:
        for item in items:
            yield item
            advance()
