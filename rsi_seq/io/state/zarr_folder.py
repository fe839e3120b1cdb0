"""A state as a Zarr store: a group for each period's entities, and a head for the rest."""

from pathlib import Path
from typing import Any

import dask.array as da
import zarr

from rsi_seq.errors import RsiError
from rsi_seq.io.state import manifest as manifests
from rsi_seq.io.state.blocks import CHUNK, chunks_of, is_history, lazy, run, split
from rsi_seq.io.state.codec import Parts
from rsi_seq.io.state.fields import Field
from rsi_seq.io.state.format import Attrs, damaged, new_header
from rsi_seq.io.state.history import period_labels, unchanged_periods
from rsi_seq.io.state.manifest import Group, Manifest
from rsi_seq.io.state.pieces import Piece, Region, create


def header(store: Path) -> Attrs | None:
    """The attributes of the state in `store`, or None if nothing is there yet."""
    return None if manifests.is_vacant(store) else manifests.read_root(store)[0]


def read(store: Path) -> Parts:
    attrs, manifest = manifests.read_root(store)
    if manifest is None:
        raise RsiError(f"The first save to '{store}' did not finish. Save the result again.")
    for group in manifest.groups:
        if not group.is_whole(store):
            raise damaged(store, f"files in '{group.name}' are missing or cut short")
    return Parts(attrs, [(field, _array(store, manifest, field)) for field in manifest.fields])


def write(parts: Parts, store: Path) -> None:
    """Write the head and the periods that the store lacks or has otherwise, then commit."""
    if store.is_file():
        raise RsiError(f"'{store}' is a file, and a Zarr state is a folder. Use another name.")
    if manifests.is_vacant(store):
        manifests.commit(store, new_header(), None)  # so a retry knows the folder as a state's
    manifests.sweep(store)
    try:
        old = manifests.committed(store)
        new = _write_groups(store, parts, old)
        new.replaced = sorted(old.names - new.names) if old else []
        manifests.commit(store, parts.attrs, new)
    finally:
        manifests.sweep(store)


def _write_groups(store: Path, parts: Parts, old: Manifest | None) -> Manifest:
    chunk, labels = _entity_chunk(parts, old), period_labels(parts)
    kept = unchanged_periods(store, old, parts) if old else {}
    changed = {t: label for t, label in enumerate(labels) if t not in kept}
    groups = {t: _new_group(store, parts, label, chunk) for t, label in changed.items()}
    head = _new_group(store, parts, None, chunk)
    jobs = []
    for field, data in parts.arrays:
        for t, block in split(field, data, chunks_of(field, data.shape, chunk)):
            if group := head if t is None else groups.get(t):
                jobs.append((group.piece(store, field, block.region).write, block))
    run(jobs)
    for group in (head, *groups.values()):
        manifests.finish(store, group)
    periods = {label: kept.get(t) or groups[t] for t, label in enumerate(labels)}
    return Manifest(fields=parts.fields, chunk=chunk, head=head, periods=periods)


def _new_group(store: Path, parts: Parts, period: str | None, chunk: int) -> Group:
    """The empty arrays of a period, or else of the head."""
    is_head = period is None
    fields = [field for field in parts.fields if is_history(field) != is_head]
    sizes = parts.sizes if is_head else parts.sizes | {"period": 1}
    group = Group.new("head" if is_head else f"period-{period}", sizes, fields)
    attrs = parts.attrs if is_head else {"period": period}
    zarr.create_group(store / group.name, zarr_format=3, attributes=attrs)
    for field in fields:
        create(store / group.name, field, sizes, chunk)
    return group


def _entity_chunk(parts: Parts, old: Manifest | None) -> int:
    """The size of the result's own chunks, so that writing moves little between workers."""
    chunked = [(f, data) for f, data in parts.arrays if isinstance(data, da.Array)]
    sizes = [data.chunksize[f.dims.index("entity")] for f, data in chunked if "entity" in f.dims]
    size = max(int(min(sizes, default=CHUNK)), 1)
    # A state that did not fill one chunk has not chosen a smaller one.
    return max(size, old.chunk) if old and size >= old.head.sizes["entity"] else size


def _array(store: Path, manifest: Manifest, field: Field) -> Any:
    periods = list(manifest.periods.values())
    shape = [manifest.head.sizes[dim] for dim in field.dims]

    def piece_at(period: int | None, region: Region) -> Piece:
        return (manifest.head if period is None else periods[period]).piece(store, field, region)

    if "entity" not in field.dims or field.key == "entity" or "pandas" in field.note:
        return piece_at(None, tuple((0, size) for size in shape))()
    return lazy(field, chunks_of(field, shape, manifest.chunk), piece_at)
