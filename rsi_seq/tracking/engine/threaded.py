"""The back end for a panel in memory: a pool of threads works through slices of entities."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import Any, TypeVar

import numpy as np

from rsi_seq.core.arrays import Floats, blocks, in_threads
from rsi_seq.core.entities import EntityFilter
from rsi_seq.tracking.engine import block
from rsi_seq.tracking.engine.backend import FilterPass, Work
from rsi_seq.tracking.engine.status import Statuses

R = TypeVar("R")


class ThreadBackend:
    """A `Backend` that holds its own copy of the signals and the statuses."""

    def __init__(self, signal: Floats, status: Statuses) -> None:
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

    def begin(self, filters: Sequence[EntityFilter], state: Any, keep: bool) -> FilterPass:
        return _ThreadPass(self, filters, state, keep)


class _ThreadPass:
    """A `FilterPass` that changes one state in place, a block in each thread."""

    def __init__(
        self, backend: ThreadBackend, filters: Sequence[EntityFilter], state: Any, keep: bool
    ) -> None:
        self.backend = backend
        self.keep = keep
        self.state = np.empty((len(filters), 4, backend.blocks[-1].stop))
        first = block.start(filters, 1) if state is None else np.asarray(state)
        first = np.broadcast_to(first, self.state.shape)
        in_threads(lambda part: np.copyto(self.state[..., part], first[..., part]), backend.blocks)
        self.states = [self.state[..., part] for part in backend.blocks]
        shape = backend.signal.shape if keep else backend.signal[:1].shape
        self.c: dict[str, Any] = {
            name: np.empty(shape, dtype) for name, dtype in block.outputs(filters).items()
        }
        self.y: list[list[Floats]] = [[] for _ in backend.blocks]
        self.below: list[Floats] = []

    def predict(self, t: int, step: block.Step) -> Floats:
        def work(b: int) -> Floats:
            where = t, slice(None), self.backend.blocks[b]
            signal = self.backend.signal[where]
            status = self.backend.status[where]
            self.y[b], sums = block.predict(step, self.states[b], signal, status)
            return sums

        return np.sum(in_threads(work, range(len(self.states))), axis=0)

    def update(self, t: int, step: block.Step, levels: block.Levels) -> None:
        def work(b: int) -> Floats:
            part = self.backend.blocks[b]
            out = [values[t if self.keep else 0, :, part] for values in self.c.values()]
            status = self.backend.status[t, :, part]
            return block.update(step, levels, self.states[b], self.y[b], status, out)

        self.below.append(np.sum(in_threads(work, range(len(self.states))), axis=0))

    def finish(self) -> tuple[Floats, Any, dict[str, Any]]:
        self.y.clear()
        return np.array(self.below), self.state, self.c
