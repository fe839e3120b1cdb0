"""A Dask-backed panel or result, as a task for each chunk of entities.

Dask would make a task of each read, slice and transposition, and move their arrays between workers.
Here, all that only one chunk needs runs inside that chunk's task.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate, pairwise
from typing import Any, NamedTuple
from uuid import uuid4

import numpy as np
import xarray as xr

from rsi_seq.panel.columns import variable_of

Graph = dict[Any, Any]  # Dask's tasks by key


class Reader(NamedTuple):
    """How to get some blocks of Dask arrays from inside one task."""

    keys: list[Any]  # of the blocks
    own: Graph  # the tasks that no other reader needs
    inputs: list[Any]  # the keys that those depend on
    shared: Graph  # the tasks behind the inputs

    def task(self, work: Callable[..., Any], *carried: Any) -> tuple[Any, ...]:
        """The task of `work(blocks, *carried)`, where `carried` are keys. It needs `shared`."""
        return (partial(_read, work, self.keys, self.own, self.inputs), *self.inputs, *carried)

    def cut(self, axes: Sequence[int], span: slice) -> "Reader":
        """Keeps only a span of each block along its axis, so that the rest is freed at once."""
        cuts: Graph = {}
        for i, (key, axis) in enumerate(zip(self.keys, axes, strict=True)):
            cuts |= graph_of(("cut", i), (partial(_cut, axis, span), key))
        return self._replace(keys=list(cuts), own=self.own | cuts)


def readers(arrays: Sequence[Any], groups: Sequence[list[Any]]) -> list[Reader]:
    """One for each group of keys, which name blocks of these Dask arrays."""
    from dask import istask
    from dask.optimization import cull

    graph = {key: task for array in arrays for key, task in array.__dask_graph__().items()}
    needs = [cull(graph, keys) for keys in groups]
    users = Counter(key for tasks, _ in needs for key in tasks)
    found = []
    for keys, (tasks, dependencies) in zip(groups, needs, strict=True):
        # Data stays outside, and so does a future, which only the scheduler can resolve.
        alone = (k for k in tasks if users[k] == 1 and k not in dependencies[k])
        own = {k: tasks[k] for k in alone if dependencies[k] or istask(tasks[k])}
        inputs = {*keys, *(key for user in own for key in dependencies[user])} - own.keys()
        found.append(Reader(keys, own, list(inputs), {k: tasks[k] for k in tasks if k not in own}))
    return found


def graph_of(key: Any, task: tuple[Any, ...]) -> Graph:
    """One task, given as a function and the keys of its arguments."""
    from dask.task_spec import Task, TaskRef

    return {key: Task(key, task[0], *map(TaskRef, task[1:]))}


def delayed_task(task: tuple[Any, ...], graph: Graph) -> Any:
    """With only the `graph` that it needs, so that the scheduler is sent nothing else."""
    from dask.delayed import Delayed

    key = f"chunk-{uuid4().hex}"
    return Delayed(key, graph | graph_of(key, task))


def chunk_sizes(data: xr.Dataset, most: int | None = None) -> tuple[int, ...]:
    """How many entities each chunk has, once those of over `most` entities are split."""
    own = [variable for variable in data.variables.values() if "entity" in variable.dims]
    # The cells decide, and the finest of them if they disagree.
    cuts = [(v.ndim, len(cut), cut) for v in own if (cut := v.chunksizes.get("entity"))]
    sizes = max(cuts)[-1] if cuts else (data.sizes["entity"],)
    if most is None:
        return sizes
    parts = [(size, -(-size // most) or 1) for size in sizes]
    return tuple((size + k) // count for size, count in parts for k in range(count))


def spans(sizes: Sequence[int]) -> list[slice]:
    """Where each chunk lies among the entities."""
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]


def chunks_of(data: xr.Dataset, sizes: tuple[int, ...]) -> list[Any]:
    """For each chunk of entities, a task that loads it as a Dataset with all its periods.

    Where `sizes` split a stored chunk, each part reads that chunk again and keeps only its share.
    """
    stored = chunk_sizes(data)
    if not set(accumulate(stored)) <= set(accumulate(sizes)) or not all(stored):
        stored = sizes
    own = {name: v for name, v in data.variables.items() if "entity" in v.dims}
    lazy = {name: v.chunk({"entity": stored}) for name, v in own.items() if v.chunks and v.size}
    # For each variable: its dimensions, and the number of its blocks in a chunk along each.
    layout = {
        name: {d: 1 if d == "entity" else len(v.chunksizes[d]) for d in v.dims}
        for name, v in lazy.items()
    }
    places = [
        (v.data.name, at, v.get_axis_num("entity"))
        for name, v in lazy.items()
        for at in np.ndindex(*layout[name].values())
    ]
    groups = [
        [(name, *at[:axis], j, *at[axis + 1 :]) for name, at, axis in places]
        for j in range(len(stored))
    ]
    sources = readers([v.data for v in lazy.values()], groups)
    rest = data.drop_vars(own).compute()
    starts = [s.start for s in spans(stored)]
    tasks = []
    rest.encoding = {}  # or every task would carry an office's records
    for span in spans(sizes):
        j = int(np.searchsorted(starts, span.start, side="right")) - 1
        reader = sources[j]
        if span.stop - span.start < stored[j]:
            part = slice(span.start - starts[j], span.stop - starts[j])
            reader = reader.cut([axis for *_, axis in places], part)
        held = {n: in_memory(v.isel(entity=span)) for n, v in own.items() if n not in lazy}
        task = reader.task(partial(_assembled, rest, held, layout))
        tasks.append(delayed_task(task, reader.shared))
    return tasks


def joined(
    tasks: Sequence[Any], sizes: Sequence[int], shape: Sequence[int], dtype: Any, axis: int = -1
) -> Any:
    """The tasks' arrays as one Dask array, whose `shape` has the entities on `axis`."""
    import dask.array as da

    parts = []
    own = list(shape)
    for task, size in zip(tasks, sizes, strict=True):
        own[axis] = size
        parts.append(da.from_delayed(task, tuple(own), meta=np.empty((0,) * len(own), dtype)))
    return da.concatenate(parts, axis)


def in_memory(variable: xr.Variable) -> xr.Variable:
    """Loaded, and without a computation if it is empty."""
    values = variable.values if variable.size else np.empty(variable.shape, variable.dtype)
    return variable_of(variable.dims, values, variable.attrs)


def on_cluster() -> bool:
    """Whether Dask's work goes to a `distributed` client, whose workers can spill to disk."""
    import dask

    try:
        from dask.distributed import Client
    except ImportError:
        return False
    chosen = dask.config.get("scheduler", None)
    if chosen not in (None, "distributed", "dask.distributed"):
        return isinstance(chosen, Client)
    try:
        Client.current()
    except ValueError:
        return False
    return True


def fits_in_memory(size: int) -> bool:
    """Whether this process can keep so many bytes, and leave most of its memory for the work.

    Dask's figure respects a container's limit, but is not in its documented interface. Without it
    the answer is no, which costs time and changes no result.
    """
    try:
        from distributed.system import MEMORY_LIMIT
    except ImportError:
        return False
    return size < MEMORY_LIMIT / 8


def _read(
    work: Callable[..., Any], keys: list[Any], own: Graph, inputs: list[Any], *values: Any
) -> Any:
    """`values` are those of the `inputs`, and then what is carried."""
    import dask
    from dask.task_spec import DataNode

    given = {key: DataNode(key, value) for key, value in zip(inputs, values, strict=False)}
    # With no callbacks, a progress bar that the caller has set counts only the outer tasks.
    blocks = list(dask.get(own | given, keys, callbacks=()))
    return work(blocks, *values[len(inputs) :])


def _cut(axis: int, span: slice, block: np.ndarray) -> np.ndarray:
    return block[(*[slice(None)] * axis, span)].copy(order="K")


def _assembled(
    rest: xr.Dataset, held: dict[Any, xr.Variable], layout: dict[Any, Any], blocks: list[Any]
) -> xr.Dataset:
    """`blocks` are those of the variables of `layout`, in turn. The list is emptied."""
    variables = dict(held)
    for name, counts in layout.items():
        grid = np.empty(tuple(counts.values()), dtype=object)
        for at in np.ndindex(grid.shape):
            grid[at] = blocks.pop(0)
        variables[name] = variable_of(tuple(counts), np.block(grid.tolist()))
    return rest.assign(variables)
