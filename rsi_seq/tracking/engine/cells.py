"""A panel's cells, split into blocks of entities that a pool of threads works through."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import cycle
from typing import Any, Protocol, TypeVar

import numpy as np

from rsi_seq.core.arrays import Floats, blocks, in_threads
from rsi_seq.core.entities import EntityFilter
from rsi_seq.tracking.engine import block
from rsi_seq.tracking.engine.block import Status

R = TypeVar("R")
Work = Callable[[Floats, Status], R]  # on a signal and a status by (rule, entity)
LAYOUT = ("period", "rule", "entity")  # entities are contiguous, for the kernels


class Pass(Protocol):
    """One run of the entity filters through the periods."""

    def predict(self, t: int, step: block.Step) -> Floats: ...

    def update(self, t: int, step: block.Step, level: block.Level) -> None: ...

    def finish(self) -> tuple[Floats, Any, dict[str, Any]]:
        """The expected number below the standard by (period, rule), the last state, and c."""


class Cells(Protocol):
    """`signal` and `status` by (period, rule, entity), in memory or chunked."""

    signal: Any
    status: Any
    blocks: list[slice]  # of entities

    def each(self, periods: Sequence[int], *works: Work[R]) -> list[list[R]]:
        """What a work gives by (period, block). Give one for all blocks, or one for each."""

    def fetch(self, *arrays: Any) -> tuple[np.ndarray, ...]:
        """Bring small arrays derived from the cells into memory."""

    def begin(self, filters: Sequence[EntityFilter], state: Any, keep: bool) -> Pass:
        """`state` is None for a first period; `keep` asks for c."""


class LocalCells:
    def __init__(self, signal: Floats, status: Status) -> None:
        self.blocks = blocks(signal.shape[2])
        # The copy that the result keeps is also the change of layout.
        self.signal = np.empty(signal.shape)
        self.status = np.empty(signal.shape, status.dtype)

        def copy(part: slice) -> None:
            for t in range(len(signal)):
                self.signal[t, :, part] = signal[t, :, part]
                self.status[t, :, part] = status[t, :, part]

        in_threads(copy, self.blocks)

    def each(self, periods: Sequence[int], *works: Work[R]) -> list[list[R]]:
        def through(job: tuple[slice, Work[R]]) -> list[R]:
            part, work = job
            return [work(self.signal[t, :, part], self.status[t, :, part]) for t in periods]

        jobs = list(zip(self.blocks, cycle(works)))
        return [list(row) for row in zip(*in_threads(through, jobs), strict=True)]

    def fetch(self, *arrays: Any) -> tuple[np.ndarray, ...]:
        return arrays

    def begin(self, filters: Sequence[EntityFilter], state: Any, keep: bool) -> Pass:
        return _LocalPass(self, filters, state, keep)


class _LocalPass:
    def __init__(
        self, cells: LocalCells, filters: Sequence[EntityFilter], state: Any, keep: bool
    ) -> None:
        self.cells = cells
        self.keep = keep
        self.state = np.empty((len(filters), 4, cells.blocks[-1].stop))
        first = block.start(filters, 1) if state is None else np.asarray(state)
        first = np.broadcast_to(first, self.state.shape)
        in_threads(lambda part: np.copyto(self.state[..., part], first[..., part]), cells.blocks)
        self.states = [self.state[..., part] for part in cells.blocks]
        shape = cells.signal.shape if keep else cells.signal[:1].shape
        self.c: dict[str, Any] = {
            name: np.empty(shape, dtype) for name, dtype in block.outputs(filters).items()
        }
        self.y: list[list[Floats]] = [[] for _ in cells.blocks]
        self.below: list[Floats] = []

    def predict(self, t: int, step: block.Step) -> Floats:
        def work(b: int) -> Floats:
            where = t, slice(None), self.cells.blocks[b]
            signal = self.cells.signal[where]
            status = self.cells.status[where]
            self.y[b], sums = block.predict(step, self.states[b], signal, status)
            return sums

        return np.sum(in_threads(work, range(len(self.states))), axis=0)

    def update(self, t: int, step: block.Step, level: block.Level) -> None:
        def work(b: int) -> Floats:
            part = self.cells.blocks[b]
            out = [values[t if self.keep else 0, :, part] for values in self.c.values()]
            status = self.cells.status[t, :, part]
            return block.update(step, level, self.states[b], self.y[b], status, out)

        self.below.append(np.sum(in_threads(work, range(len(self.states))), axis=0))

    def finish(self) -> tuple[Floats, Any, dict[str, Any]]:
        self.y.clear()
        return np.array(self.below), self.state, self.c
