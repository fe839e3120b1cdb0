"""The list of groups that make up a Zarr state. Replacing it is what commits a save."""

import contextlib
import json
import re
import secrets
import shutil
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from rsi_seq.errors import RsiError
from rsi_seq.io.atomic import drafting, drafts, flush
from rsi_seq.io.state.fields import Field
from rsi_seq.io.state.format import Attrs, check_header, damaged, foreign
from rsi_seq.io.state.pieces import Piece, Region

METADATA = "zarr.json"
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
        return cls(name=name, sizes=sizes, arrays={f.key: signature(f) for f in fields})

    def piece(self, store: Path, field: Field, region: Region) -> Piece:
        spans = zip(field.dims, region, strict=True)
        stored = field.key in self.arrays and all(span[0] < self.sizes[dim] for dim, span in spans)
        return Piece(store / self.name, field, region, stored)

    def bytes_on_disk(self, store: Path) -> int:
        files = (store / self.name).rglob("*")
        ours = (f for f in files if f.name in (METADATA, "c") or f.name.isdigit())
        return sum(file.stat().st_size for file in ours if file.is_file())

    def is_whole(self, store: Path) -> bool:
        return self.bytes_on_disk(store) == self.n_bytes


class Manifest(BaseModel):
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


def signature(field: Field) -> str:
    """What stored numbers mean, apart from the order of their dimensions."""
    meaning = field.dtype.name if field.dtype.kind in "Mm" else field.storage
    return f"{meaning}({', '.join(sorted(field.dims))})"


def is_vacant(store: Path) -> bool:
    return not store.exists() or (
        store.is_dir() and set(store.iterdir()) <= set(drafts(store / METADATA))
    )


def read_root(store: Path) -> tuple[Attrs, Manifest | None]:
    """The state's attributes and manifest, which is None until a first save has finished."""
    if not (store / METADATA).is_file():
        raise foreign(store)
    try:
        attrs = dict(json.loads((store / METADATA).read_bytes()).get("attributes", {}))
    except (ValueError, AttributeError, TypeError):
        raise damaged(store, f"its {METADATA} cannot be read") from None
    check_header(attrs, store)
    try:
        listed = attrs.pop(_KEY)
        return attrs, None if listed is None else Manifest.model_validate(listed)
    except (KeyError, ValidationError):
        raise damaged(store, "its list of groups cannot be read") from None


def commit(store: Path, attrs: Attrs, manifest: Manifest | None) -> None:
    listed = manifest and manifest.model_dump()
    root: dict[str, Any] = {"zarr_format": 3, "node_type": "group"}
    with drafting(store / METADATA) as draft:
        draft.write_text(json.dumps(root | {"attributes": attrs | {_KEY: listed}}, indent=1))


def finish(store: Path, group: Group) -> None:
    """Have a new group reach the disk before any manifest names it, and record its size."""
    for path in [*(store / group.name).rglob("*"), store / group.name, store]:
        flush(path)
    group.n_bytes = group.bytes_on_disk(store)


def committed(store: Path) -> Manifest | None:
    """The manifest in force, if there is one that can be read."""
    with contextlib.suppress(RsiError):
        return read_root(store)[1]
    return None


def sweep(store: Path) -> None:
    """Delete the groups that earlier saves replaced or left unfinished, and nothing else."""
    try:
        manifest = read_root(store)[1]
    except RsiError:
        return  # without a sound manifest, any group may be needed
    kept = manifest.names | set(manifest.replaced) if manifest else set()
    for path in store.iterdir():
        if _GROUP_NAME.fullmatch(path.name) and path.name not in kept:
            shutil.rmtree(path, ignore_errors=True)  # the next save tries again
    for draft in drafts(store / METADATA):
        draft.unlink()
