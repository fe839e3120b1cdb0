"""A panel too large for memory, opened from Zarr."""

import xarray as xr

from rsi_seq.errors import RsiError
from rsi_seq.io.atomic import StrPath, real_path
from rsi_seq.io.state.format import VERSION
from rsi_seq.io.state.store import require_zarr
from rsi_seq.language import localised, tr


@localised
def open_panel(
    path: StrPath, *, chunk: int | None = None, language: str | None = None
) -> xr.Dataset:
    """Open a panel that `Dataset.to_zarr` wrote, as Dask arrays.

    Args:
        path: The Zarr folder.
        chunk: The entities in a chunk, which holds one period and every rule. The default follows
            the folder's own chunks, so that none is read twice for a period.
        language: The language of messages, such as "fr".

    Returns:
        The panel's variables, lazy, for `track` or `update`.

    Raises:
        RsiError: `path` is not a Zarr panel with an `entity` dimension, or Zarr and Dask are not
            installed.

    Example:
        >>> import rsi_seq as rsi
        >>> panel, _ = rsi.simulate("togo", entities=50)
        >>> _ = panel[["signal", "applies"]].to_zarr("panel.zarr", consolidated=False)
        >>> rsi.open_panel("panel.zarr", chunk=25).chunksizes["entity"]
        (25, 25)
    """
    require_zarr(path)
    if chunk is not None and chunk < 1:
        raise RsiError(
            tr("Expected a chunk of at least 1 entity, but received {chunk}.", chunk=chunk)
        )
    try:
        panel = xr.open_zarr(real_path(path), chunks=None, consolidated=False)
    except (OSError, ValueError, KeyError) as error:
        raise RsiError(
            tr(
                "'{path}' is not a Zarr panel ({reason}). Write one with Dataset.to_zarr.",
                path=path,
                reason=error,
            )
        ) from None
    if VERSION in panel.attrs:
        raise RsiError(tr("'{path}' is a saved state, not a panel. Open it with load.", path=path))
    if "entity" not in panel.dims:
        raise RsiError(
            tr("The panel '{path}' has no 'entity' dimension. Rename one to it.", path=path)
        )
    sizes = dict.fromkeys(panel.dims, -1) | {"period": 1, "entity": chunk or _stored_chunk(panel)}
    panel = panel.chunk({dim: sizes[dim] for dim in panel.dims}).drop_encoding()
    texts = {name: v.astype(object) for name, v in panel.variables.items() if v.dtype.kind in "TU"}
    return panel.assign(texts)


def _stored_chunk(panel: xr.Dataset) -> int:
    """The entities in a stored chunk of the largest variable."""
    over_entities = [v for v in panel.variables.values() if "entity" in v.dims]
    return max(over_entities, key=lambda v: v.size).encoding["preferred_chunks"]["entity"]
