"""The arrays of a Zarr state, a block at a time.

A `Piece` is a block on disk, and a `Block` is one of the result being saved.
"""

import itertools
import json
import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import zarr
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import List, Task, TaskRef
from zarr.codecs import BloscCodec, Crc32cCodec

from rsi_seq.errors import RsiError
from rsi_seq.io.atomic import ZARR_METADATA
from rsi_seq.io.state.packing import TEXT, Field
from rsi_seq.language import tr

Region = tuple[tuple[int, int], ...]  # start and stop along each dimension
Chunks = tuple[tuple[int, ...], ...]
CHUNK = 100_000  # entities in a chunk, for a result that has no chunks of its own


def create(folder: Path, field: Field, sizes: dict[str, int], chunk: int) -> None:
    """An empty array in the group at `folder`, chunked along entities alone."""
    chunks = sizes | {"entity": min(chunk, sizes["entity"])}
    zarr.create_array(
        folder / field.key,
        shape=tuple(sizes[dim] for dim in field.dims),
        chunks=tuple(max(chunks[dim], 1) for dim in field.dims),
        dtype=str if field.storage == TEXT else field.storage,
        compressors=[BloscCodec(cname="lz4"), Crc32cCodec()],
        chunk_key_encoding={"name": "default", "separator": "/"},
        dimension_names=field.dims,
        attributes=field.attrs,
        zarr_format=3,
    )


@dataclass(frozen=True)
class Piece:
    """A region of a field in a group. Whatever lies outside the stored array is blank."""

    folder: Path
    field: Field
    region: Region
    stored: bool  # false if the variable or the whole region came after the group was written

    def __call__(self) -> np.ndarray:
        return self.field.unpack(self._packed())

    def write(self, values: np.ndarray) -> None:
        array = zarr.open_array(self.folder / self.field.key, mode="r+", zarr_format=3)
        # With every chunk on disk, an absent one is known to be lost.
        array = array.with_config({"write_empty_chunks": True})
        array[tuple(slice(*span) for span in self.region)] = self.field.pack(values)

    def equals(self, values: np.ndarray) -> bool:
        packed = self.field.pack(values)
        try:
            return np.array_equal(self._packed(), packed, equal_nan=packed.dtype.kind == "f")
        except RsiError:
            return False  # so a damaged period is written again

    def same_place(self, other: "Piece") -> bool:
        return self._place == other._place

    @property
    def _place(self) -> tuple[object, ...]:
        return self.folder, self.field.key, self.field.dims, self.region

    def _packed(self) -> np.ndarray:
        shape = tuple(stop - start for start, stop in self.region)
        packed = np.full(shape, self.field.blank, self.field.packed_dtype)
        if self.stored:
            try:
                values = self._read()
            except (OSError, ValueError, RuntimeError) as error:
                raise RsiError(
                    tr(
                        "Could not read '{path}' ({reason}). If the state was saved again since it "
                        "was loaded, load it again; if not, it is damaged: restore it from a "
                        "backup.",
                        path=self.folder / self.field.key,
                        reason=error,
                    )
                ) from None
            corner: Any = (*map(slice, values.shape), ...)
            packed[corner] = values
        return packed

    def _read(self) -> np.ndarray:
        path = self.folder / self.field.key
        array = zarr.open_array(path, mode="r", zarr_format=3)
        dims = json.loads((path / ZARR_METADATA).read_bytes()).get("dimension_names") or []
        spans = [self.region[self.field.dims.index(dim)] for dim in dims]
        values = np.asarray(array[tuple(slice(*span) for span in spans)])
        # Zarr reads a lost chunk as zeros. Its specification puts chunk (0, 2) in the file c/0/2.
        grid = zip(spans, values.shape, array.chunks, strict=True)
        ranges = [range(start // size, -(-(start + n) // size)) for (start, _), n, size in grid]
        for index in itertools.product(*ranges):
            path.joinpath("c", *map(str, index)).stat()
        return values.transpose([dims.index(dim) for dim in self.field.dims])


@dataclass(frozen=True)
class Block:
    """One block of a NumPy or Dask array. `region` is its place within its group."""

    field: Field
    array: Any
    index: tuple[int, ...]
    region: Region
    slices: tuple[slice, ...]

    @property
    def is_lazy(self) -> bool:
        return isinstance(self.array, da.Array)

    @property
    def key(self) -> tuple[Any, ...]:
        return (self.array.name, *self.index)

    def is_read_from(self, piece: Piece) -> bool:
        """Whether the Dask graph proves, with nothing read, that this block is that piece.

        A graph of any other form proves nothing, and the caller then compares the cells.
        """
        task: Any = self.key if self.is_lazy else None
        # Concatenating and rechunking pass whole blocks on, by a bare key or an alias.
        while isinstance(task, tuple) and isinstance(task[0], str):
            task = self.array.__dask_graph__().get(task)
            task = getattr(task, "target", task)
        source = getattr(task, "func", None)
        return isinstance(source, Piece) and source.same_place(piece)


def is_history(field: Field) -> bool:
    """Whether a field is kept a period to a group, rather than in the head."""
    return {"period", "entity"} <= set(field.dims)


def chunks_of(field: Field, shape: Sequence[int], chunk: int) -> Chunks:
    """`chunk` entities, one period of history, and the whole of any other dimension."""
    sizes = {"entity": chunk} | ({"period": 1} if is_history(field) else {})
    return tuple(_cut(n, sizes.get(dim, n)) for dim, n in zip(field.dims, shape, strict=True))


def _cut(length: int, size: int) -> tuple[int, ...]:
    """The lengths of the parts of an axis. An empty axis has one part, of length 0."""
    return tuple(min(size, length - start) for start in range(0, length, size)) if length else (0,)


def split(field: Field, data: Any, chunks: Chunks) -> Iterator[tuple[int | None, Block]]:
    """Each block, with the position of its period, or None if it belongs in the head."""
    if isinstance(data, da.Array):
        data = data.rechunk(chunks)
    for period, index, region, slices in _grid(field, chunks):
        yield period, Block(field, data, index, region, slices)


def lazy(field: Field, chunks: Chunks, piece_at: Callable[[int | None, Region], Piece]) -> da.Array:
    """A Dask array whose tasks are pieces."""
    name = f"read-{field.key}-{uuid.uuid4().hex}"
    pieces = {(name, *i): piece_at(t, region) for t, i, region, _ in _grid(field, chunks)}
    tasks = {key: Task(key, piece) for key, piece in pieces.items()}
    return da.Array(tasks, name, chunks, meta=np.empty((0,) * len(chunks), field.dtype))


def run(jobs: Sequence[tuple[Callable[[np.ndarray], Any], Block]]) -> list[Any]:
    """Call each function on its block's values, where the block lives, and return the answers.

    Lazy blocks go through the active scheduler together, so the work that they share is done once.
    """
    name = f"store-{uuid.uuid4().hex}"
    tasks: dict[Any, Any] = {
        (name, i): Task((name, i), function, TaskRef(block.key))
        for i, (function, block) in enumerate(jobs)
        if block.is_lazy
    }
    answers = {}
    if tasks:
        arrays = {block.array.name: block.array for _, block in jobs if block.is_lazy}
        layer = tasks | {name: Task(name, list, List(*map(TaskRef, tasks)))}
        graph = HighLevelGraph.from_collections(name, layer, dependencies=list(arrays.values()))
        answers = dict(zip(tasks, Delayed(name, graph).compute(), strict=True))
    return [
        answers[name, i] if block.is_lazy else function(block.array[(*block.slices, ...)])
        for i, (function, block) in enumerate(jobs)
    ]


def _grid(
    field: Field, chunks: Chunks
) -> Iterator[tuple[int | None, tuple[int, ...], Region, tuple[slice, ...]]]:
    axis = field.dims.index("period") if is_history(field) else None
    edges = [list(itertools.pairwise((0, *itertools.accumulate(sizes)))) for sizes in chunks]
    for index in itertools.product(*(range(len(sizes)) for sizes in chunks)):
        spans = [edge[i] for edge, i in zip(edges, index, strict=True)]
        region = tuple((0, 1) if n == axis else span for n, span in enumerate(spans))
        slices = tuple(slice(*span) for span in spans)
        yield None if axis is None else index[axis], index, region, slices
