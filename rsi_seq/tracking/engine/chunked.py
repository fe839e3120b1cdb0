"""A panel's cells as Dask chunks of entities. Only sums come back from the workers.

Tasks copy the state before they change it, so the scheduler can redo the work of a lost worker.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import dask
import dask.array as da
import numpy as np

from rsi_seq.core.arrays import Floats
from rsi_seq.core.entities import EntityFilter
from rsi_seq.tracking.engine import block
from rsi_seq.tracking.engine.block import Status

R = TypeVar("R")
Update = tuple[block.Step, block.Level]
Waiting = tuple[Floats, list[Floats], Status]  # a predicted state, y and the status


class ChunkedCells:
    def __init__(self, signal: Any, status: Any) -> None:
        sizes = (signal if isinstance(signal, da.Array) else status).chunks[2]
        self.sizes = tuple(size for size in sizes if size)
        self.signal, self.status = (
            _chunked(array, (1, -1, self.sizes)) for array in (signal, status)
        )
        # A graph for each period, so that a step does not send the scheduler all the others.
        self.parts = [
            [array.blocks[t].to_delayed()[0, 0] for t in range(len(array))]
            for array in (self.signal, self.status)
        ]

    def each(self, periods: Sequence[int], work: Callable[[Floats, Status], R]) -> list[list[R]]:
        rows = [self.over(t, _on_period, work) for t in periods]
        return list(dask.compute(*rows))

    def fetch(self, *arrays: Any) -> tuple[np.ndarray, ...]:
        return dask.compute(*arrays)

    def begin(self, filters: Sequence[EntityFilter], state: Any, keep: bool) -> _ChunkedPass:
        return _ChunkedPass(self, filters, state)

    def over(self, t: int, task: Callable[..., Any], shared: Any, *carried: Any) -> list[Any]:
        """A task for each chunk of a period, given `told` and its own item of each `carried`."""
        run, sealed = dask.delayed(task, pure=False), _Sealed(shared)
        chunks = zip(self.parts[0][t], self.parts[1][t], *carried, strict=True)
        return [run(sealed, *arguments) for arguments in chunks]


class _ChunkedPass:
    """One task a chunk and period: it finishes the last period's update, then predicts this one."""

    def __init__(self, cells: ChunkedCells, filters: Sequence[EntityFilter], state: Any) -> None:
        self.cells, self.filters = cells, filters
        self.first: list[Any] = [None] * len(cells.sizes)
        if state is not None:
            self.first = list(_chunked(state, (-1, -1, cells.sizes)).to_delayed()[0, 0])
        self.held = self.first
        self.history: list[Update] = []
        self.below: list[Floats] = []

    def predict(self, t: int, step: block.Step) -> Floats:
        pending = self.history[-1] if self.history else None
        turns = self.cells.over(t, _turn, (pending, step), self.held)
        self.held, totals = dask.persist([turn[0] for turn in turns], [turn[1] for turn in turns])
        sums, below = zip(*dask.compute(*totals), strict=True)
        if pending:
            self.below.append(np.sum(below, axis=0))
        return np.sum(sums, axis=0)

    def update(self, t: int, step: block.Step, level: block.Level) -> None:
        self.history.append((step, level))

    def finish(self) -> tuple[Floats, Any, dict[str, Any]]:
        """With every period's level known, chunks are independent: c is a lazy replay."""
        last = dask.delayed(partial(_last_below, self.history[-1]), pure=False)
        self.below.append(np.sum(dask.compute(*map(last, self.held)), axis=0))
        states, periods = self.first, []
        for t, shared in enumerate(self.history):
            periods.append(self.cells.over(t, _advance, shared, states))
            states = [done["state"] for done in periods[-1]]
        rules = len(self.filters)
        c = {
            name: da.stack(
                [self._joined([d[name] for d in row], (rules,), dtype) for row in periods]
            )
            for name, dtype in block.outputs(self.filters).items()
        }
        return np.array(self.below), self._joined(states, (rules, 4), np.float64), c

    def _joined(self, chunks: list[Any], lead: tuple[int, ...], dtype: type) -> da.Array:
        sized = zip(chunks, self.cells.sizes, strict=True)
        return da.concatenate([da.from_delayed(c, (*lead, n), dtype) for c, n in sized], axis=-1)


class _Sealed:
    """An argument that Dask should pass as it is, without searching it for tasks."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _chunked(array: Any, chunks: tuple[Any, ...]) -> da.Array:
    return array.rechunk(chunks) if isinstance(array, da.Array) else da.from_array(array, chunks)


def _on_period(work: _Sealed, signal: Floats, status: Status) -> Any:
    return work.value(signal[0], status[0])


def _own(step: block.Step, state: Floats | None, size: int) -> Floats:
    return block.start(step.filters, size) if state is None else np.array(state, order="C")


def _turn(shared: _Sealed, signal: Floats, status: Status, held: Any) -> tuple[Waiting, Any]:
    pending, step = shared.value
    if pending is None:
        state, below = _own(step, held, status.shape[2]), None
    else:
        done = _updated(pending, held[0].copy(), *held[1:])
        state, below = done["state"], done["below"]
    y, sums = block.predict(step, state, signal[0], status[0])
    return (state, y, status[0]), (sums, below)


def _last_below(pending: Update, held: Waiting) -> Floats:
    return _updated(pending, held[0].copy(), *held[1:])["below"]


def _advance(
    shared: _Sealed, signal: Floats, status: Status, state: Floats | None
) -> dict[str, Any]:
    step = shared.value[0]
    state = _own(step, state, status.shape[2])
    y, _ = block.predict(step, state, signal[0], status[0])
    return _updated(shared.value, state, y, status[0])


def _updated(pending: Update, state: Floats, y: list[Floats], status: Status) -> dict[str, Any]:
    step, level = pending
    c: dict[str, Any] = {
        name: np.empty(status.shape, dtype) for name, dtype in block.outputs(step.filters).items()
    }
    below = block.update(step, level, state, y, status, list(c.values()))
    return c | {"state": state, "below": below}
