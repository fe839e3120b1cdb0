"""A fixed sample of a result's entities."""

import numpy as np
import xarray as xr

from rsi_seq.panel.sampling import shuffled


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
