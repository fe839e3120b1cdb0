"""Some of a result's entities: a fixed sample, or those named."""

from functools import partial

import numpy as np
import xarray as xr

from rsi_seq.panel.columns import variable_of
from rsi_seq.panel.sampling import shuffled
from rsi_seq.tracking.engine.blockwise import summarise_entities


def sample_entities(result: xr.Dataset, size: int, cells: xr.Dataset | None = None) -> xr.Dataset:
    """At most `size` entities of a result, chosen by their identifiers alone.

    If there are more, the sample is in a random order, so that any first part of it is a sample
    too. `cells` are variables over the same entities, to be sampled in place of the result's. The
    sample is lazy if they are.
    """
    cells = result if cells is None else cells
    if result.sizes["entity"] <= size:
        return cells
    drawn = shuffled(result.get_index("entity"))[:size]
    rising = np.sort(drawn)  # Dask reads best in its own order
    picked = cells.isel(entity=rising)
    if any(variable.chunks for variable in picked.variables.values()):
        picked = picked.chunk(entity=-1)
    return picked.isel(entity=np.searchsorted(rising, drawn))


def load_entities(result: xr.Dataset, positions: np.ndarray) -> xr.Dataset:
    """As `result.isel(entity=positions).compute()`, for positions that count from 0.

    Dask's own selection makes several tasks of each period of each chunk, and takes three times as
    long. Here a task picks from all the periods of one variable in one chunk.
    """
    lazy = [name for name, v in result.data_vars.items() if v.chunks and "entity" in v.dims]
    rising, order = np.unique(np.asarray(positions, np.intp), return_inverse=True)
    loaded = result.drop_vars(lazy).isel(entity=positions).compute()
    for name in lazy:
        variable = result.variables[name]
        parts = summarise_entities(partial(_picked, rising), xr.Dataset({"values": variable}))
        values = np.concatenate(parts).take(order, axis=0)
        values = np.moveaxis(values, 0, variable.get_axis_num("entity"))
        loaded[name] = variable_of(variable.dims, values, variable.attrs)
    return loaded


def _picked(rising: np.ndarray, block: xr.Dataset) -> np.ndarray:
    """By entity first: the `values` of those in a block whose positions are among `rising`."""
    values = block.variables["values"]
    wanted = np.isin(block["position"].values, rising)
    return np.moveaxis(values.values, values.get_axis_num("entity"), 0)[wanted]
