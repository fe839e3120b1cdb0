"""The back end for a panel in Dask chunks of entities. Only sums come back from the workers.

Tasks copy the state before they change it, so the scheduler can redo the work of a lost worker.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from itertools import cycle
from operator import itemgetter
from typing import Any, TypeVar
from uuid import uuid4

import dask
import dask.array as da
import numpy as np

from rsi_seq.core.arrays import Floats, blocks
from rsi_seq.core.entities import EntityFilter
from rsi_seq.panel.chunks import Graph, Reader, delayed_task, graph_of, on_cluster, readers, spans
from rsi_seq.tracking.engine import block
from rsi_seq.tracking.engine.backend import Work
from rsi_seq.tracking.engine.status import Statuses

R = TypeVar("R")
PeriodUpdate = tuple[block.Step, block.Levels]
Outcome = dict[str, Any]  # what a task leaves; Dask can weigh the arrays in a dict
_SLICE = 16_000  # entities at a time; a worker's allocator is slow for arrays over 128 kB


class DaskBackend:
    """A `Backend`. Signals `from_formulas` are slow to read again, so a cluster keeps them."""

    def __init__(self, signal: Any, status: Any, from_formulas: bool) -> None:
        sizes = (signal if isinstance(signal, da.Array) else status).chunks[2]
        self.sizes = tuple(size for size in sizes if size)
        self.blocks = spans(self.sizes)
        self.signal, self.status = (_chunked(x, (1, -1, self.sizes)) for x in (signal, status))
        # The result must outlive the cluster, so only the passes read what the workers keep.
        keep = from_formulas and on_cluster()
        self.kept = dask.persist(self.signal, self.status) if keep else None

    @cached_property
    def pieces(self) -> list[list[Reader]]:
        """By (period, chunk)."""
        return _pieces(*self.kept or (self.signal, self.status))

    def each(self, periods: Sequence[int], *works: Work[R]) -> list[list[R]]:
        rows = [zip(self.pieces[t], cycle(works)) for t in periods]
        tasks = [[delayed_task(_task(p, w), p.shared) for p, w in row] for row in rows]
        return list(dask.compute(*tasks))

    def fetch(self, *arrays: Any) -> tuple[np.ndarray, ...]:
        return dask.compute(*arrays)

    def begin(self, filters: Sequence[EntityFilter], state: Any, keep: bool) -> _DaskPass:
        return _DaskPass(self, filters, state, keep)


class _DaskPass:
    """One task a chunk and period: it finishes the last period's update, then predicts this one."""

    def __init__(
        self, backend: DaskBackend, filters: Sequence[EntityFilter], state: Any, keep: bool
    ) -> None:
        self.backend = backend
        self.filters = filters
        self.keep = keep
        self.first: Sequence[Any] = [delayed_task((dict,), {}) for _ in backend.sizes]
        if state is not None:
            states = _chunked(state, (-1, -1, backend.sizes)).to_delayed()[0, 0]
            self.first = [dask.delayed(dict)(state=chunk) for chunk in states]
        self.held = self.first
        self.history: list[PeriodUpdate] = []
        self.below: list[Floats] = []

    def predict(self, t: int, step: block.Step) -> Floats:
        work = partial(_update_then_predict, self.history[-1] if self.history else None, step)
        self.held = dask.persist(
            *(
                delayed_task(_task(piece, work, held.key), piece.shared | _graph(held))
                for piece, held in zip(self.backend.pieces[t], self.held, strict=True)
            )
        )
        sums, below = zip(*self._ask(itemgetter("sums", "below")), strict=True)
        if self.history:
            self.below.append(np.sum(below, axis=0))
        return np.sum(sums, axis=0)

    def update(self, t: int, step: block.Step, levels: block.Levels) -> None:
        self.history.append((step, levels))

    def finish(self) -> tuple[Floats, Any, dict[str, Any]]:
        """With every period's level known, chunks are independent: c is a lazy replay."""
        self.below.append(np.sum(self._ask(partial(_last_below, self.history[-1])), axis=0))
        state, c = self._replay() if self.keep else (None, {})
        return np.array(self.below), state, c

    def _ask(self, question: Callable[[Outcome], R]) -> tuple[R, ...]:
        """What a function says of each chunk's latest outcome, computed where that is held."""
        return dask.compute(*(delayed_task((question, x.key), _graph(x)) for x in self.held))

    def _replay(self) -> tuple[da.Array, dict[str, da.Array]]:
        """The last state and c as lazy arrays, which filter each chunk again when computed."""
        backend = self.backend
        name = f"replay-{uuid4().hex}"
        rules = (len(self.filters),)
        pieces = _pieces(backend.signal, backend.status) if backend.kept else backend.pieces
        graph: Graph = {}
        for j, first in enumerate(self.first):
            graph |= _graph(first)
            for t, known in enumerate(self.history):
                before = (name, t - 1, j) if t else first.key
                task = _task(pieces[t][j], partial(_advance, known), before)
                graph |= pieces[t][j].shared
                graph |= graph_of((name, t, j), task)

        def array(item: str, dtype: type, *chunks: tuple[int, ...]) -> da.Array:
            own = f"{item}-{name}"
            last = len(self.history) - len(chunks[0])
            picks: Graph = {}
            for t, j in np.ndindex(len(chunks[0]), len(backend.sizes)):
                picks |= graph_of((own, t, 0, j), (itemgetter(item), (name, last + t, j)))
            meta: np.ndarray = np.empty((0, 0, 0), dtype)
            return da.Array(graph | picks, own, (*chunks, backend.sizes), meta=meta)

        periods = (1,) * len(self.history)
        outputs = block.outputs(self.filters)
        c = {item: array(item, dtype, periods, rules) for item, dtype in outputs.items()}
        rows = block.start(self.filters, 1).shape[1]
        return array("state", np.float64, rules, (rows,)), c


def _graph(task: Any) -> Graph:
    return dict(task.__dask_graph__())


def _chunked(array: Any, chunks: tuple[Any, ...]) -> da.Array:
    return array.rechunk(chunks) if isinstance(array, da.Array) else da.from_array(array, chunks)


def _pieces(*arrays: da.Array) -> list[list[Reader]]:
    """By (period, chunk): readers of the signal and the status, each by (period, rule, entity)."""
    periods, _, chunks = arrays[0].numblocks
    keys = [[(x.name, t, 0, j) for x in arrays] for t, j in np.ndindex(periods, chunks)]
    found = readers(arrays, keys)
    return [found[t * chunks : (t + 1) * chunks] for t in range(periods)]


def _task(piece: Reader, work: Callable[..., Any], *carried: Any) -> tuple[Any, ...]:
    """The task of `work(signal, status, *carried)`, whose arrays are by (rule, entity)."""
    return piece.task(partial(_on_period, work), *carried)


def _on_period(work: Callable[..., R], cells: list[np.ndarray], *carried: Any) -> R:
    return work(cells[0][0], cells[1][0], *carried)


def _update_then_predict(
    pending: PeriodUpdate | None, step: block.Step, signal: Floats, status: Statuses, held: Outcome
) -> Outcome:
    """Finish the `pending` update of what is `held`, and predict this period."""
    state = _own_state(step, held, status)
    below = None
    if pending:
        below = _update(pending, state, held["y"], held["status"])
    y, sums = _predict(step, state, signal, status)
    return {"state": state, "y": y, "status": status, "sums": sums, "below": below}


def _last_below(pending: PeriodUpdate, held: Outcome) -> Floats:
    """The expected number below the standard in the last period, by rule."""
    return _update(pending, held["state"].copy(), held["y"], held["status"])


def _advance(known: PeriodUpdate, signal: Floats, status: Statuses, held: Outcome) -> Outcome:
    """A whole period whose level is known: the state, and c by (1, rule, entity)."""
    step = known[0]
    state = _own_state(step, held, status)
    y, _ = _predict(step, state, signal, status)
    c: Outcome = {
        name: np.empty((1, *status.shape), kind)
        for name, kind in block.outputs(step.filters).items()
    }
    _update(known, state, y, status, [values[0] for values in c.values()])
    return c | {"state": state}


def _own_state(step: block.Step, held: Outcome, status: Statuses) -> Floats:
    """By (rule, row, entity)."""
    state = held["state"] if "state" in held else block.start(step.filters, 1)
    return np.array(np.broadcast_to(state, (*state.shape[:2], status.shape[1])), order="C")


def _predict(
    step: block.Step, state: Floats, signal: Floats, status: Statuses
) -> tuple[Floats, Floats]:
    """As `block.predict`, a slice at a time. y is by (rule, entity)."""
    y = np.empty(status.shape)
    sums = []
    for part in blocks(status.shape[1], _SLICE):
        rows, own = block.predict(step, state[..., part], signal[:, part], status[:, part])
        np.stack(rows, out=y[:, part])
        sums.append(own)
    return y, np.sum(sums, axis=0)


def _update(
    known: PeriodUpdate, state: Floats, y: Floats, status: Statuses, out: Iterable[Floats] = ()
) -> Floats:
    """As `block.update`, a slice at a time. Without `out`, c is not kept."""
    kinds = block.outputs(known[0].filters).values()
    below = []
    scratch: list[Floats] = [np.empty((len(y), _SLICE), kind) for kind in kinds]
    for part in blocks(status.shape[1], _SLICE):
        c = [x[:, part] for x in out] or [x[:, : part.stop - part.start] for x in scratch]
        below.append(block.update(*known, state[..., part], list(y[:, part]), status[:, part], c))
    return np.sum(below, axis=0)
