"""A panel's cells as Dask chunks of entities. Only sums come back from the workers.

One task reads a chunk of a period and filters it, so cells never travel between workers. Tasks copy
the state before they change it, so the scheduler can redo the work of a lost worker.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from operator import itemgetter
from typing import Any, NamedTuple, TypeVar
from uuid import uuid4

import dask
import dask.array as da
import numpy as np
from dask.delayed import Delayed
from dask.optimization import cull

from rsi_seq.core.arrays import Floats, blocks
from rsi_seq.core.entities import EntityFilter
from rsi_seq.panel.chunks import on_cluster, spans
from rsi_seq.tracking.engine import block
from rsi_seq.tracking.engine.block import Status

R = TypeVar("R")
Graph = dict[Any, Any]
Update = tuple[block.Step, block.Level]
Outcome = dict[str, Any]  # what a task leaves; Dask can weigh the arrays in a dict
_SLICE = 16_000  # entities at a time; a worker's allocator is slow for arrays over 128 kB


class _Piece(NamedTuple):
    """How to read one chunk of one period."""

    keys: list[Any]  # of its signal and its status
    own: Graph  # the tasks that no other piece needs, which run inside the task that uses it
    inputs: list[Any]  # the keys that those depend on
    shared: Graph  # the tasks behind those keys

    def task(self, work: Callable[..., Any], *carried: Any) -> tuple[Any, ...]:
        """`work(signal, status, *carried)`, where `carried` are keys or None."""
        return (partial(_run, work, self.keys, self.own, self.inputs), *self.inputs, *carried)


class ChunkedCells:
    """`dear` cells come from formulas, which run over all of a chunk's periods at once."""

    def __init__(self, signal: Any, status: Any, dear: bool) -> None:
        sizes = (signal if isinstance(signal, da.Array) else status).chunks[2]
        self.sizes = tuple(size for size in sizes if size)
        self.signal, self.status = (_chunked(x, (1, -1, self.sizes)) for x in (signal, status))
        # The result must outlive the cluster, so only the passes read what the workers keep.
        self.kept = dask.persist(self.signal, self.status) if dear and on_cluster() else None

    @cached_property
    def pieces(self) -> list[list[_Piece]]:
        """By (period, chunk)."""
        return _pieces(*self.kept or (self.signal, self.status))

    def each(self, periods: Sequence[int], work: Callable[..., R], *own: Any) -> list[list[R]]:
        works = [partial(_with, work, [x[..., s] for x in own]) for s in spans(self.sizes)]
        rows = [zip(self.pieces[t], works, strict=True) for t in periods]
        tasks = [[_delayed(p.task(w), p.shared) for p, w in row] for row in rows]
        return list(dask.compute(*tasks))

    def fetch(self, *arrays: Any) -> tuple[np.ndarray, ...]:
        return dask.compute(*arrays)

    def begin(self, filters: Sequence[EntityFilter], state: Any, keep: bool) -> _ChunkedPass:
        return _ChunkedPass(self, filters, state, keep)


class _ChunkedPass:
    """One task a chunk and period: it finishes the last period's update, then predicts this one."""

    def __init__(
        self, cells: ChunkedCells, filters: Sequence[EntityFilter], state: Any, keep: bool
    ) -> None:
        self.cells, self.filters, self.keep = cells, filters, keep
        self.first: Sequence[Any] = [_delayed((dict,), {}) for _ in cells.sizes]
        if state is not None:
            states = _chunked(state, (-1, -1, cells.sizes)).to_delayed()[0, 0]
            self.first = [dask.delayed(dict)(state=chunk) for chunk in states]
        self.held = self.first
        self.history: list[Update] = []
        self.below: list[Floats] = []

    def predict(self, t: int, step: block.Step) -> Floats:
        work = partial(_turn, self.history[-1] if self.history else None, step)
        self.held = dask.persist(
            *(
                _delayed(piece.task(work, held.key), piece.shared | dict(held.dask))
                for piece, held in zip(self.cells.pieces[t], self.held, strict=True)
            )
        )
        sums, below = zip(*self._ask(itemgetter("sums", "below")), strict=True)
        if self.history:
            self.below.append(np.sum(below, axis=0))
        return np.sum(sums, axis=0)

    def update(self, t: int, step: block.Step, level: block.Level) -> None:
        self.history.append((step, level))

    def finish(self) -> tuple[Floats, Any, dict[str, Any]]:
        """With every period's level known, chunks are independent: c is a lazy replay."""
        self.below.append(np.sum(self._ask(partial(_last_below, self.history[-1])), axis=0))
        state, c = self._replay() if self.keep else (None, {})
        return np.array(self.below), state, c

    def _ask(self, question: Callable[[Outcome], R]) -> tuple[R, ...]:
        return dask.compute(*(_delayed((question, x.key), dict(x.dask)) for x in self.held))

    def _replay(self) -> tuple[da.Array, dict[str, da.Array]]:
        cells, name, rules = self.cells, f"replay-{uuid4().hex}", (len(self.filters),)
        pieces = _pieces(cells.signal, cells.status) if cells.kept else cells.pieces
        graph: Graph = {}
        for j, first in enumerate(self.first):
            graph |= first.dask
            for t, told in enumerate(self.history):
                before = (name, t - 1, j) if t else first.key
                graph |= pieces[t][j].shared
                graph[name, t, j] = pieces[t][j].task(partial(_advance, told), before)

        def array(item: str, dtype: type, *chunks: tuple[int, ...]) -> da.Array:
            own, last = f"{item}-{name}", len(self.history) - len(chunks[0])
            picks = {
                (own, t, 0, j): (itemgetter(item), (name, last + t, j))
                for t, j in np.ndindex(len(chunks[0]), len(cells.sizes))
            }
            meta: np.ndarray = np.empty((0, 0, 0), dtype)
            return da.Array(graph | picks, own, (*chunks, cells.sizes), meta=meta)

        periods, outputs = (1,) * len(self.history), block.outputs(self.filters)
        c = {item: array(item, dtype, periods, rules) for item, dtype in outputs.items()}
        rows = block.start(self.filters, 1).shape[1]
        return array("state", np.float64, rules, (rows,)), c


def _chunked(array: Any, chunks: tuple[Any, ...]) -> da.Array:
    return array.rechunk(chunks) if isinstance(array, da.Array) else da.from_array(array, chunks)


def _delayed(task: tuple[Any, ...], graph: Graph) -> Delayed:
    """With only the graph that it needs, so that a step does not send the scheduler the others."""
    key = f"filter-{uuid4().hex}"
    return Delayed(key, graph | {key: task})


def _pieces(signal: da.Array, status: da.Array) -> list[list[_Piece]]:
    """By (period, chunk), from arrays by (period, rule, entity)."""
    graph = dict(signal.dask) | dict(status.dask)
    periods, _, chunks = signal.numblocks
    keys = [[(x.name, t, 0, j) for x in (signal, status)] for t, j in np.ndindex(periods, chunks)]
    needs = [cull(graph, pair) for pair in keys]
    users = Counter(key for tasks, _ in needs for key in tasks)
    pieces = []
    for pair, (tasks, dependencies) in zip(keys, needs, strict=True):
        # A future depends on no other key, and only the scheduler can resolve it.
        own = {k: tasks[k] for k in tasks if users[k] == 1 and set(dependencies[k]) - {k}}
        inputs = {*pair, *(key for user in own for key in dependencies[user])} - own.keys()
        shared = {key: task for key, task in tasks.items() if key not in own}
        pieces.append(_Piece(pair, own, list(inputs), shared))
    return [pieces[t * chunks : (t + 1) * chunks] for t in range(periods)]


def _run(work: Callable[..., R], keys: list[Any], own: Graph, inputs: list[Any], *values: Any) -> R:
    """`values` are those of the `inputs`, and then what is carried from the period before."""
    given = {key: (partial(values.__getitem__, i),) for i, key in enumerate(inputs)}
    signal, status = dask.core.get(own | given, keys)
    return work(signal[0], status[0], *values[len(inputs) :])


def _with(work: Callable[..., R], own: list[np.ndarray], signal: Floats, status: Status) -> R:
    return work(signal, status, *own)


def _turn(
    pending: Update | None, step: block.Step, signal: Floats, status: Status, held: Outcome
) -> Outcome:
    state, below = _own_state(step, held, status), None
    if pending:
        below = _update(pending, state, held["y"], held["status"])
    y, sums = _predict(step, state, signal, status)
    return {"state": state, "y": y, "status": status, "sums": sums, "below": below}


def _last_below(pending: Update, held: Outcome) -> Floats:
    return _update(pending, held["state"].copy(), held["y"], held["status"])


def _advance(told: Update, signal: Floats, status: Status, held: Outcome) -> Outcome:
    step = told[0]
    state = _own_state(step, held, status)
    y, _ = _predict(step, state, signal, status)
    c: Outcome = {
        name: np.empty((1, *status.shape), kind)
        for name, kind in block.outputs(step.filters).items()
    }
    _update(told, state, y, status, [values[0] for values in c.values()])
    return c | {"state": state}


def _own_state(step: block.Step, held: Outcome, status: Status) -> Floats:
    """By (rule, row, entity)."""
    state = held["state"] if "state" in held else block.start(step.filters, 1)
    return np.array(np.broadcast_to(state, (*state.shape[:2], status.shape[1])), order="C")


def _predict(
    step: block.Step, state: Floats, signal: Floats, status: Status
) -> tuple[Floats, Floats]:
    """As `block.predict`, a slice at a time. y is by (rule, entity)."""
    y, sums = np.empty(status.shape), []
    for part in blocks(status.shape[1], _SLICE):
        rows, own = block.predict(step, state[..., part], signal[:, part], status[:, part])
        np.stack(rows, out=y[:, part])
        sums.append(own)
    return y, np.sum(sums, axis=0)


def _update(
    told: Update, state: Floats, y: Floats, status: Status, out: Iterable[Floats] = ()
) -> Floats:
    """As `block.update`, a slice at a time. Without `out`, c is not kept."""
    kinds, below = block.outputs(told[0].filters).values(), []
    scratch: list[Floats] = [np.empty((len(y), _SLICE), kind) for kind in kinds]
    for part in blocks(status.shape[1], _SLICE):
        c = [x[:, part] for x in out] or [x[:, : part.stop - part.start] for x in scratch]
        below.append(block.update(*told, state[..., part], list(y[:, part]), status[:, part], c))
    return np.sum(below, axis=0)
