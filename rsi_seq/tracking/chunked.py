"""A panel's cells as Dask chunks of entities. Only sums come back from the workers.

Tasks copy the state before they change it, so the scheduler can redo the work of a lost worker.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import dask
import dask.array as da
import numpy as np

from rsi_seq.core.arrays import Floats
from rsi_seq.core.entities import EntityFilter
from rsi_seq.tracking import block
from rsi_seq.tracking.block import Status

R = TypeVar("R")


class ChunkedCells:
    def __init__(self, signal: Any, status: Any) -> None:
        sizes = (signal if isinstance(signal, da.Array) else status).chunks[2]
        self.sizes = tuple(size for size in sizes if size)
        self.signal, self.status = (
            _chunked(array, (1, -1, self.sizes)) for array in (signal, status)
        )
        self.parts = [array.to_delayed()[:, 0] for array in (self.signal, self.status)]

    def each(self, periods: Sequence[int], work: Callable[[Floats, Status], R]) -> list[list[R]]:
        rows = [self.over(t, _on_period, work) for t in periods]
        return list(dask.compute(*rows))

    def fetch(self, *arrays: Any) -> tuple[np.ndarray, ...]:
        return dask.compute(*arrays)

    def begin(self, filters: Sequence[EntityFilter], state: Any, keep: bool) -> _ChunkedPass:
        return _ChunkedPass(self, filters, state)

    def over(self, t: int, task: Callable[..., Any], told: Any, *carried: Any) -> list[Any]:
        """A task for each chunk of a period, given `told` and its own item of each `carried`."""
        run, sealed = dask.delayed(task, pure=False), _Sealed(told)
        chunks = zip(self.parts[0][t], self.parts[1][t], *carried, strict=True)
        return [run(sealed, *arguments) for arguments in chunks]


class _ChunkedPass:
    def __init__(self, cells: ChunkedCells, filters: Sequence[EntityFilter], state: Any) -> None:
        self.cells, self.filters = cells, filters
        self.first: list[Any] = [None] * len(cells.sizes)
        if state is not None:
            self.first = list(_chunked(state, (-1, -1, cells.sizes)).to_delayed()[0, 0])
        self.states = self.first
        self.history: list[tuple[block.Step, block.Level]] = []
        self.below: list[Floats] = []

    def gather(self, t: int, step: block.Step) -> Floats:
        return np.sum(dask.compute(*self.cells.over(t, _sums, step, self.states)), axis=0)

    def absorb(self, t: int, step: block.Step, level: block.Level) -> None:
        self.history.append((step, level))
        done = self.cells.over(t, _advance, (step, level), self.states)
        states, below = dask.persist([d["state"] for d in done], [d["below"] for d in done])
        self.below.append(np.sum(dask.compute(*below), axis=0))
        self.states = states

    def finish(self) -> tuple[Floats, Any, dict[str, Any]]:
        """With every period's level known, chunks are independent: c is a lazy replay."""
        states, periods = self.first, []
        for t, told in enumerate(self.history):
            periods.append(self.cells.over(t, _advance, told, states))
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


def _sums(told: _Sealed, signal: Floats, status: Status, state: Floats | None) -> Floats:
    return block.gather(told.value, _own(told.value, state, status.shape[2]), signal[0], status[0])[
        1
    ]


def _advance(told: _Sealed, signal: Floats, status: Status, state: Floats | None) -> dict[str, Any]:
    step, level = told.value
    state = _own(step, state, status.shape[2])
    y, _ = block.gather(step, state, signal[0], status[0])
    c: dict[str, Any] = {
        name: np.empty(status.shape[1:], dtype)
        for name, dtype in block.outputs(step.filters).items()
    }
    below = block.absorb(step, level, state, y, status[0], list(c.values()))
    return c | {"state": state, "below": below}
