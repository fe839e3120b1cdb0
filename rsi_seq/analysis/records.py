"""Whole records of a few entities at a time: every rule and period, in memory or from Dask.

Arrays are by (rule, period, entity). One that does not vary by rule or period has a length of 1
there, so that Dask does not copy it.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rsi_seq.core.arrays import Floats, in_threads

LAYOUT = ("rule", "period", "entity")
_BLOCK_CELLS = 1 << 20  # a block's filter states then take about 30 MB
_SAMPLE_ENTITIES = 3_000


def laid_out(variable: xr.Variable, result: xr.Dataset) -> Any:
    """A variable's values in this module's layout, lazy if they were."""
    sizes = {dim: variable.sizes.get(dim, 1) for dim in LAYOUT}
    return variable.set_dims(sizes | {"entity": result.sizes["entity"]}).data


def sample_of(result: xr.Dataset, arrays: Sequence[Any]) -> list[np.ndarray]:
    """The records of a fixed sample of entities, whatever their order in the result."""
    chosen = np.arange(result.sizes["entity"])
    if len(chosen) > _SAMPLE_ENTITIES:
        labels = np.asarray(result["entity"].values, dtype=object)
        lots = pd.util.hash_array(labels, categorize=False)
        chosen = np.sort(np.argpartition(lots, _SAMPLE_ENTITIES)[:_SAMPLE_ENTITIES])
    taken = [array[..., chosen] for array in arrays]
    if _in_memory(arrays):
        return taken
    import dask

    return list(dask.compute(*taken))


def map_records(work: Callable[..., Floats], arrays: Sequence[Any], lead: tuple[int, ...]) -> Any:
    """`work` takes a block of each array and gives its part of an array by (*lead, entity)."""
    if not _in_memory(arrays):
        return _lazily(work, arrays, lead, per_entity=True)
    out = np.empty((*lead, arrays[0].shape[-1]))

    def fill(part: slice) -> None:
        out[..., part] = work(*(array[..., part] for array in arrays))

    in_threads(fill, _parts(arrays[0]))
    return out


def sum_records(
    work: Callable[..., Floats], arrays: Sequence[Any], shape: tuple[int, ...]
) -> Floats:
    """The sum over blocks of `work`, which takes a block of each array and gives this shape."""
    if not _in_memory(arrays):
        column = partial(_as_column, work)
        return _lazily(column, arrays, shape, per_entity=False).sum(axis=-1).compute()
    parts, total = _parts(arrays[0]), np.zeros(shape)
    for first in range(0, len(parts), 16):  # a few at a time, since sums by group can be large
        batch = parts[first : first + 16]
        total += sum(in_threads(lambda part: work(*(a[..., part] for a in arrays)), batch))
    return total


def _in_memory(arrays: Sequence[Any]) -> bool:
    return all(isinstance(array, np.ndarray) for array in arrays)


def _sizes(cells: Any, entities: int) -> list[int]:
    """Cut so many entities into equal blocks. `cells` says how long a record is."""
    count = min(-(-entities * cells.shape[0] * cells.shape[1] // _BLOCK_CELLS), entities)
    return [entities * (k + 1) // count - entities * k // count for k in range(count)]


def _parts(cells: np.ndarray) -> list[slice]:
    sizes = _sizes(cells, cells.shape[-1])
    return [slice(end - size, end) for size, end in zip(sizes, np.cumsum(sizes), strict=True)]


def _as_column(work: Callable[..., Floats], *arrays: np.ndarray) -> Floats:
    return work(*arrays)[..., None]


def _lazily(
    work: Callable[..., Floats], arrays: Sequence[Any], lead: tuple[int, ...], per_entity: bool
) -> Any:
    """By (*lead, entity), or by (*lead, block)."""
    import dask.array as da

    cuts = next(array.chunks[-1] for array in arrays if isinstance(array, da.Array))
    chunks = -1, -1, tuple(size for cut in cuts for size in _sizes(arrays[0], cut))
    operands: list[Any] = []
    for n, array in enumerate(arrays):
        if isinstance(array, np.ndarray):
            array = da.from_array(array, chunks)
        operands += [array.rechunk(chunks, method="tasks"), (f"rule{n}", f"period{n}", "entity")]
    axes = {f"lead{n}": size for n, size in enumerate(lead)}
    return da.blockwise(
        work,
        (*axes, "entity"),
        *operands,
        new_axes=axes,
        adjust_chunks=None if per_entity else {"entity": 1},
        concatenate=True,
        meta=np.empty((0,) * (len(lead) + 1)),
    )
