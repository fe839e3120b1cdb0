"""Which periods of a Zarr state a save can leave as they are.

Content decides. A block that the Dask graph shows to come straight from the store is not read; any
other is compared with the store, cell by cell.
"""

from pathlib import Path
from typing import Any

from rsi_seq.io.state.blocks import CHUNK, Block, Chunks, chunks_of, is_history, run, split
from rsi_seq.io.state.codec import Parts
from rsi_seq.io.state.fields import Field
from rsi_seq.io.state.manifest import Group, Manifest, signature
from rsi_seq.io.state.pieces import Piece


def period_labels(parts: Parts) -> list[str]:
    return next([str(p) for p in data] for field, data in parts.arrays if field.key == "period")


def unchanged_periods(store: Path, old: Manifest, parts: Parts) -> dict[int, Group]:
    """By position, the stored periods that hold just what the result does, once padded."""
    held = {t: old.periods.get(label) for t, label in enumerate(period_labels(parts))}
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
    signatures = {field.key: signature(field) for field in history}
    dims, sizes = {dim for field in history for dim in field.dims}, parts.sizes
    return group.arrays.items() <= signatures.items() and all(
        group.sizes.get(dim, 0) <= sizes[dim] for dim in dims
    )


def _own_chunks(field: Field, data: Any) -> Chunks:
    """A lazy array keeps its cuts along entities and rules, so that its blocks stay as read."""
    chunks = chunks_of(field, data.shape, CHUNK)
    pairs = zip(field.dims, chunks, getattr(data, "chunks", chunks), strict=True)
    return tuple(ours if dim == "period" else own for dim, ours, own in pairs)
