"""Apply a rulebook to a panel of Dask arrays, one chunk of entities at a time."""

from itertools import accumulate, chain, pairwise
from typing import Any

import dask
import dask.array as da
import xarray as xr
from dask.delayed import Delayed, delayed

from rsi_seq.panel.law.rewrite import Note, Plan, rewrite

_MARKS = ("present", "appeared", "listed_amount_due")  # made, but not always by rule


def rewrite_chunks(
    panel: xr.Dataset, before: xr.Dataset | None, plan: Plan
) -> tuple[xr.Dataset, list[Note]]:
    """As `rewrite`, with lazy cells. One pass gathers the notes, and nothing else."""
    sizes = next(
        (v.chunksizes["entity"] for v in panel.variables.values() if "entity" in v.chunksizes),
        (panel.sizes["entity"],),
    )
    pasts = [None] * len(sizes) if before is None else _chunks(before, sizes)
    task = delayed(lambda chunk, past: rewrite(chunk, past, plan))
    tasks = [task(*pair) for pair in zip(_chunks(panel, sizes), pasts, strict=True)]
    notes = list(chain(*dask.compute(*(task[1] for task in tasks))))

    # A run on no entity at all gives the names, types and shapes of the result.
    template, _ = rewrite(panel.isel(entity=slice(0)).compute(), None, plan)
    made = {
        name: _joined(variable, [task[0].variables[name].values for task in tasks], sizes)
        for name, variable in template.variables.items()
        if "entity" in variable.dims and ("rule" in variable.dims or name in _MARKS)
    }
    result = (
        panel.drop_dims("rule")
        .assign(made)
        .merge(template.drop_dims("entity"), compat="override", join="exact")
    )
    return result.set_coords(list(template.coords)), notes


def _chunks(data: xr.Dataset, sizes: tuple[int, ...]) -> list[Delayed]:
    """For each chunk of entities, a task that loads it with all its periods and rules."""
    spans = [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
    parts = {name: _blocks(variable, sizes, spans) for name, variable in data.variables.items()}
    return [
        delayed(xr.Dataset)({name: (data[name].dims, parts[name][k]) for name in parts})
        for k in range(len(sizes))
    ]


def _blocks(variable: xr.Variable, sizes: tuple[int, ...], spans: list[slice]) -> list[Any]:
    if "entity" not in variable.dims:
        return [variable.values] * len(sizes)
    if variable.chunks is None or variable.size == 0:
        return [variable.isel(entity=span).values for span in spans]
    whole = variable.chunk({dim: sizes if dim == "entity" else -1 for dim in variable.dims})
    return list(whole.data.to_delayed().ravel())


def _joined(like: xr.Variable, blocks: list[Delayed], sizes: tuple[int, ...]) -> xr.Variable:
    arrays = [
        da.from_delayed(block, tuple((dict(like.sizes) | {"entity": size}).values()), like.dtype)
        for block, size in zip(blocks, sizes, strict=True)
    ]
    return xr.Variable(like.dims, da.concatenate(arrays, like.get_axis_num("entity")), like.attrs)
