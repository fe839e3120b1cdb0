"""Apply a function to blocks of entities: in threads, or to Dask chunks.

A block is a Dataset in memory, with every period of some entities and no entity labels. Give only
the variables that the function reads, since each is loaded. For Dask the function must pickle, so
it should not hold the result.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from rsi_seq.core.arrays import Floats, blocks, in_threads
from rsi_seq.language import keeping_language
from rsi_seq.panel.chunks import chunk_sizes, chunks_of, joined, spans
from rsi_seq.panel.contract import is_chunked

R = TypeVar("R")
_CELLS = 1 << 20  # in a block, which bounds the function's temporary arrays
_BYTES = 64 << 20  # that a Dask task loads and returns; a larger chunk is taken in parts
_FEWEST = 2048  # entities, below which Python's loop over periods would be the main cost


def signals_of(result: xr.Dataset) -> xr.Dataset:
    """A result with no entity variable but those that a replay of its filters reads."""
    own = (name for name, variable in result.variables.items() if "entity" in variable.dims)
    return result.drop_vars(set(own) - {"signal", "applies", "nil"})


def values_by(cells: xr.Dataset, name: str, *dims: str) -> np.ndarray:
    """A view of one of a block's variables over these dimensions, repeated along any it lacks."""
    return cells.variables[name].set_dims({dim: cells.sizes[dim] for dim in dims}).values


def map_entities(
    work: Callable[[xr.Dataset], Floats], cells: xr.Dataset, lead: Mapping[str, int]
) -> Any:
    """Join the arrays by (*lead, entity) that `work` gives. The result is lazy if `cells` is."""
    cells = _unlabelled(cells)
    shape = tuple(lead.values())
    if not is_chunked(cells):
        return _filled(work, shape, cells, in_threads)
    import dask

    task = dask.delayed(keeping_language(partial(_filled, work, shape)))
    sizes = _sizes(cells, 8 * math.prod(shape))
    return joined([task(chunk) for chunk in chunks_of(cells, sizes)], sizes, (*shape, 0), float)


def summarise_entities(work: Callable[[xr.Dataset], R], cells: xr.Dataset) -> list[R]:
    """What `work` gives for each block, in order, computed at once. It should be small.

    Each block has the variable `position`: where its entities stand in `cells`.
    """
    cells = _unlabelled(cells)
    if not is_chunked(cells):
        return _summaries(work, cells, 0, in_threads)
    import dask

    task = dask.delayed(keeping_language(partial(_summaries, work)))
    sizes = _sizes(cells)
    found = dask.compute(*map(task, chunks_of(cells, sizes), [s.start for s in spans(sizes)]))
    return [summary for chunk in found for summary in chunk]


def _unlabelled(cells: xr.Dataset) -> xr.Dataset:
    """Without the entities' labels, which a block does not need and which are slow to send."""
    return cells.drop_vars([name for name, v in cells.coords.items() if "entity" in v.dims])


def _sizes(cells: xr.Dataset, returned: int = 0) -> tuple[int, ...]:
    """The entities of each Dask task, given the bytes that it returns for an entity."""
    loaded = sum(v.nbytes for v in cells.variables.values() if "entity" in v.dims)
    each = loaded / max(cells.sizes["entity"], 1) + returned
    return chunk_sizes(cells, max(int(_BYTES / max(each, 1)), 1))


def _blocks(cells: xr.Dataset) -> list[slice]:
    """Slices of entities, each with about `_CELLS` cells at most."""
    each = cells.sizes.get("period", 1) * cells.sizes.get("rule", 1)
    return blocks(cells.sizes["entity"], max(_CELLS // each, _FEWEST))


def _in_turn(function: Callable[[slice], R], parts: list[slice]) -> list[R]:
    """As `in_threads`, in this thread: a Dask task has one to itself."""
    return [function(part) for part in parts]


def _filled(
    work: Callable[[xr.Dataset], Floats],
    shape: tuple[int, ...],
    cells: xr.Dataset,
    run: Callable[..., Any] = _in_turn,
) -> Floats:
    """What `work` gives for each block of cells in memory, by (*shape, entity)."""
    out = np.empty((*shape, cells.sizes["entity"]))
    run(lambda part: np.copyto(out[..., part], work(cells.isel(entity=part))), _blocks(cells))
    return out


def _summaries(
    work: Callable[[xr.Dataset], R],
    cells: xr.Dataset,
    start: int,
    run: Callable[..., list[R]] = _in_turn,
) -> list[R]:
    """What `work` gives for each block of cells in memory, whose first entity is at `start`."""
    cells = cells.assign(position=("entity", start + np.arange(cells.sizes["entity"])))
    return run(lambda part: work(cells.isel(entity=part)), _blocks(cells))
