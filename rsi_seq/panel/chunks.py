"""A Dask-backed panel or result, as a task for each chunk of entities."""

from collections.abc import Sequence
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import xarray as xr


def chunk_sizes(data: xr.Dataset) -> tuple[int, ...]:
    """How many entities each chunk has."""
    cuts = (variable.chunksizes.get("entity") for variable in data.variables.values())
    return next(filter(None, cuts), (data.sizes["entity"],))


def spans(sizes: Sequence[int]) -> list[slice]:
    """Where each chunk lies among the entities."""
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]


def chunks_of(data: xr.Dataset, sizes: tuple[int, ...]) -> list[Any]:
    """For each chunk of entities, a task that loads it as a Dataset with all its periods."""
    import dask

    dims = {name: v.dims for name, v in data.variables.items() if "entity" in v.dims}
    load = dask.delayed(partial(_assembled, data.drop_vars(dims).compute(), dims), pure=False)
    pieces = (_pieces(data.variables[name], sizes) for name in dims)
    return [load(*arrays) for arrays in zip(*pieces, strict=True)]


def joined(
    tasks: Sequence[Any], sizes: Sequence[int], shape: Sequence[int], dtype: Any, axis: int = -1
) -> Any:
    """The tasks' arrays as one Dask array, whose `shape` has the entities on `axis`."""
    import dask.array as da

    parts, own = [], list(shape)
    for task, size in zip(tasks, sizes, strict=True):
        own[axis] = size
        parts.append(da.from_delayed(task, tuple(own), meta=np.empty((0,) * len(own), dtype)))
    return da.concatenate(parts, axis)


def on_cluster() -> bool:
    """Whether Dask's work goes to a `distributed` client, whose workers can spill to disk."""
    import dask

    return hasattr(getattr(dask.base.get_scheduler(), "__self__", None), "scheduler_info")


def fits_in_memory(size: int) -> bool:
    """Whether this process can keep so many bytes, and leave most of its memory for the work."""
    from distributed.system import MEMORY_LIMIT

    return size < MEMORY_LIMIT / 8


def _pieces(variable: xr.Variable, sizes: tuple[int, ...]) -> list[Any]:
    if variable.chunks is None or variable.size == 0:
        return [variable.isel(entity=span).values for span in spans(sizes)]
    whole = variable.chunk(dict.fromkeys(variable.dims, -1) | {"entity": sizes})
    return list(whole.data.to_delayed().ravel())


def _assembled(shared: xr.Dataset, dims: dict[Any, Any], *arrays: Any) -> xr.Dataset:
    # fastpath spares text a search for dates.
    return shared.assign(
        {n: xr.Variable(dims[n], a, fastpath=True) for n, a in zip(dims, arrays, strict=True)}
    )
