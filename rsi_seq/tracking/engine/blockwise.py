"""Apply a function to blocks of entities: in threads, or lazily to Dask chunks."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rsi_seq.core.arrays import Floats, blocks, in_threads


def blockwise(work: Callable[..., Floats], lead: tuple[int, ...], *arrays: Any) -> Any:
    """`arrays` are by (rule, entity), and `work` returns its blocks by (*lead, rule, entity)."""
    if all(isinstance(array, np.ndarray) for array in arrays):
        out = np.empty((*lead, *arrays[0].shape))

        def fill(part: slice) -> None:
            out[..., part] = work(*(array[:, part] for array in arrays))

        in_threads(fill, blocks(out.shape[-1]))
        return out

    import dask.array as da

    sizes = next(array.chunks[1] for array in arrays if isinstance(array, da.Array))
    chunked = [da.asarray(array).rechunk((-1, sizes)) for array in arrays]
    return da.map_blocks(
        work,
        *chunked,
        new_axis=range(len(lead)),
        chunks=(*((size,) for size in lead), *chunked[0].chunks),
        meta=np.empty((0,) * (len(lead) + 2)),
    )
