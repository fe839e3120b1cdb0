"""A state as a Zarr folder: a group for each period's entities, and a head for the rest.

Groups never change. A save writes new ones, and commits by replacing the manifest that lists them.
"""

import contextlib
import json
import re
import secrets
import shutil
from collections.abc import Collection
from pathlib import Path
from typing import Any

import dask.array as da
import zarr
from pydantic import BaseModel, ValidationError

from rsi_seq.errors import RsiError
from rsi_seq.io.atomic import ZARR_METADATA, drafting, drafts, flush, remove_if_abandoned
from rsi_seq.io.state.codec import Parts
from rsi_seq.io.state.format import Attrs, check_header, damaged, foreign, new_header
from rsi_seq.io.state.packing import Field
from rsi_seq.io.state.zarr_arrays import (
    CHUNK,
    Block,
    Chunks,
    Piece,
    Region,
    chunks_of,
    create,
    is_history,
    lazy,
    run,
    split,
)
from rsi_seq.language import tr

_KEY = "rsi_seq_manifest"
_GROUP_NAME = re.compile(r"(head|period-[\w-]*)-[0-9a-f]{12}")


class Group(BaseModel):
    """A folder of arrays that never changes once a manifest names it."""

    name: str
    sizes: dict[str, int]
    arrays: dict[str, str]  # the signature of each
    n_bytes: int = 0

    @classmethod
    def new(cls, title: str, sizes: dict[str, int], fields: list[Field]) -> "Group":
        name = re.sub(r"[^\w-]", "_", title, flags=re.ASCII)[:40] + "-" + secrets.token_hex(6)
        return cls(name=name, sizes=sizes, arrays={f.key: _signature(f) for f in fields})

    def piece(self, store: Path, field: Field, region: Region) -> Piece:
        spans = zip(field.dims, region, strict=True)
        stored = field.key in self.arrays and all(span[0] < self.sizes[dim] for dim, span in spans)
        return Piece(store / self.name, field, region, stored)

    def bytes_on_disk(self, store: Path) -> int:
        files = (store / self.name).rglob("*")
        ours = (f for f in files if f.name in (ZARR_METADATA, "c") or f.name.isdigit())
        return sum(file.stat().st_size for file in ours if file.is_file())

    def is_whole(self, store: Path) -> bool:
        return self.bytes_on_disk(store) == self.n_bytes


class Manifest(BaseModel):
    """The groups that make up a state, and the variables in them."""

    fields: list[Field]
    chunk: int
    head: Group
    periods: dict[str, Group]
    replaced: list[str] = []  # kept until the next save, for whoever is still reading them

    @property
    def groups(self) -> list[Group]:
        return [self.head, *self.periods.values()]

    @property
    def names(self) -> set[str]:
        return {group.name for group in self.groups}


def header(store: Path) -> Attrs | None:
    """The attributes of the state in `store`, or None if nothing is there yet."""
    return None if _is_vacant(store) else _read_root(store)[0]


def read(store: Path, only: Collection[str] | None = None) -> Parts:
    """The whole state, or `only` some variables. Those over entities are lazy."""
    attrs, manifest = _read_root(store)
    if manifest is None:
        raise RsiError(
            tr("The first save to '{path}' did not finish. Save the result again.", path=store)
        )
    for group in manifest.groups:
        if not group.is_whole(store):
            raise damaged(store, tr("Files in '{name}' are missing or cut short.", name=group.name))
    fields = [field for field in manifest.fields if only is None or field.key in only]
    return Parts(attrs, [(field, _array(store, manifest, field)) for field in fields])


def write(parts: Parts, store: Path) -> None:
    """Write the head and the periods that the store lacks or has otherwise, then commit."""
    if store.is_file():
        raise RsiError(
            tr("'{path}' is a file, and a Zarr state is a folder. Use another name.", path=store)
        )
    if _is_vacant(store):
        _commit(store, new_header(), None)  # so a retry knows the folder as a state's
    _sweep(store)
    try:
        old = _committed(store)
        new = _write_groups(store, parts, old)
        new.replaced = sorted(old.names - new.names) if old else []
        _commit(store, parts.attrs, new)
    finally:
        _sweep(store)


def _signature(field: Field) -> str:
    """What stored numbers mean, apart from the order of their dimensions."""
    meaning = field.dtype.name if field.dtype.kind in "Mm" else field.storage
    return f"{meaning}({', '.join(sorted(field.dims))})"


def _is_vacant(store: Path) -> bool:
    return not store.exists() or (
        store.is_dir() and set(store.iterdir()) <= set(drafts(store / ZARR_METADATA))
    )


def _read_root(store: Path) -> tuple[Attrs, Manifest | None]:
    """The state's attributes and manifest, which is None until a first save has finished."""
    if not (store / ZARR_METADATA).is_file():
        raise foreign(store)
    try:
        attrs = dict(json.loads((store / ZARR_METADATA).read_bytes()).get("attributes", {}))
    except (ValueError, AttributeError, TypeError):
        raise damaged(store, tr("Its zarr.json cannot be read.")) from None
    check_header(attrs, store)
    try:
        listed = attrs.pop(_KEY)
        return attrs, None if listed is None else Manifest.model_validate(listed)
    except (KeyError, ValidationError):
        raise damaged(store, tr("Its list of groups cannot be read.")) from None


def _commit(store: Path, attrs: Attrs, manifest: Manifest | None) -> None:
    listed = manifest and manifest.model_dump()
    root: dict[str, Any] = {"zarr_format": 3, "node_type": "group"}
    with drafting(store / ZARR_METADATA) as draft:
        draft.write_text(json.dumps(root | {"attributes": attrs | {_KEY: listed}}, indent=1))


def _finish(store: Path, group: Group) -> None:
    """Have a new group reach the disk before any manifest names it, and record its size."""
    for path in [*(store / group.name).rglob("*"), store / group.name, store]:
        flush(path)
    group.n_bytes = group.bytes_on_disk(store)


def _committed(store: Path) -> Manifest | None:
    """The manifest in force, if there is one that can be read."""
    with contextlib.suppress(RsiError):
        return _read_root(store)[1]
    return None


def _sweep(store: Path) -> None:
    """Delete the groups that earlier saves replaced or left unfinished, and nothing else."""
    try:
        manifest = _read_root(store)[1]
    except RsiError:
        return  # without a sound manifest, any group may be needed
    kept = manifest.names | set(manifest.replaced) if manifest else set()
    for path in store.iterdir():
        if _GROUP_NAME.fullmatch(path.name) and path.name not in kept:
            shutil.rmtree(path, ignore_errors=True)  # the next save tries again
    for draft in drafts(store / ZARR_METADATA):
        remove_if_abandoned(draft)


def _write_groups(store: Path, parts: Parts, old: Manifest | None) -> Manifest:
    chunk = _entity_chunk(parts, old)
    labels = _period_labels(parts)
    kept = _unchanged_periods(store, old, parts) if old else {}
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
        _finish(store, group)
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


def _period_labels(parts: Parts) -> list[str]:
    return next([str(p) for p in data] for field, data in parts.arrays if field.key == "period")


def _unchanged_periods(store: Path, old: Manifest, parts: Parts) -> dict[int, Group]:
    """By position, the stored periods that hold just what the result does, once padded.

    A block that the Dask graph shows to come straight from the store is not read. Any other is
    compared with the store, cell by cell.
    """
    held = {t: old.periods.get(label) for t, label in enumerate(_period_labels(parts))}
    fitting = {t: g for t, g in held.items() if g and _fits(g, parts) and g.is_whole(store)}
    doubts: list[tuple[int, Piece, Block]] = []
    for field, data in parts.arrays:
        for t, block in split(field, data, _own_chunks(field, data)):
            if t is not None and t in fitting:
                piece = fitting[t].piece(store, field, block.region)
                if not block.is_read_from(piece):
                    doubts.append((t, piece, block))
    answers = run([(piece.equals, block) for _, piece, block in doubts])
    changed = {t for (t, _, _), equal in zip(doubts, answers, strict=True) if not equal}
    return {t: group for t, group in fitting.items() if t not in changed}


def _fits(group: Group, parts: Parts) -> bool:
    """Whether the result has room for all that the group holds."""
    history = [field for field in parts.fields if is_history(field)]
    signatures = {field.key: _signature(field) for field in history}
    dims = {dim for field in history for dim in field.dims}
    sizes = parts.sizes
    return group.arrays.items() <= signatures.items() and all(
        group.sizes.get(dim, 0) <= sizes[dim] for dim in dims
    )


def _own_chunks(field: Field, data: Any) -> Chunks:
    """A lazy array keeps its cuts along entities and rules, so that its blocks stay as read."""
    chunks = chunks_of(field, data.shape, CHUNK)
    pairs = zip(field.dims, chunks, getattr(data, "chunks", chunks), strict=True)
    return tuple(ours if dim == "period" else own for dim, ours, own in pairs)
