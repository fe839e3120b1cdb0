"""A panel too large for memory, opened from Zarr."""

import xarray as xr

from rsi_seq.errors import RsiError
from rsi_seq.io.atomic import StrPath, real_path
from rsi_seq.io.state.format import VERSION
from rsi_seq.io.state.store import require_zarr


def open_panel(path: StrPath, *, chunk: int | None = None) -> xr.Dataset:
    """Open a panel that `Dataset.to_zarr` wrote, as Dask arrays.

    Each chunk holds one period, every rule and `chunk` entities. The default follows the store's
    own chunks, so that none is read twice for a period.
    """
    require_zarr(path)
    if chunk is not None and chunk < 1:
        raise RsiError(f"Expected a chunk of at least 1 entity, but received {chunk}.")
    try:
        panel = xr.open_zarr(real_path(path), chunks=None, consolidated=False)
    except (OSError, ValueError, KeyError) as error:
        raise RsiError(
            f"'{path}' is not a Zarr panel ({error}). Write one with Dataset.to_zarr."
        ) from None
    if VERSION in panel.attrs:
        raise RsiError(f"'{path}' is a saved state, not a panel. Open it with load.")
    if "entity" not in panel.dims:
        raise RsiError(f"The panel '{path}' has no 'entity' dimension. Rename one to it.")
    sizes = dict.fromkeys(panel.dims, -1) | {"period": 1, "entity": chunk or _stored_chunk(panel)}
    panel = panel.chunk({dim: sizes[dim] for dim in panel.dims}).drop_encoding()
    texts = {name: v.astype(object) for name, v in panel.variables.items() if v.dtype.kind in "TU"}
    return panel.assign(texts)


def _stored_chunk(panel: xr.Dataset) -> int:
    """The entities in a stored chunk of the largest variable."""
    over_entities = [v for v in panel.variables.values() if "entity" in v.dims]
    return max(over_entities, key=lambda v: v.size).encoding["preferred_chunks"]["entity"]
