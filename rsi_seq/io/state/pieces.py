"""One block of one Zarr array: what a worker reads, writes or compares."""

import itertools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec

from rsi_seq.errors import RsiError
from rsi_seq.io.state.fields import TEXT, Field

Region = tuple[tuple[int, int], ...]  # start and stop along each dimension


def create(folder: Path, field: Field, sizes: dict[str, int], chunk: int) -> None:
    """An empty array in the group at `folder`, chunked along entities alone."""
    chunks = sizes | {"entity": min(chunk, sizes["entity"])}
    zarr.create_array(
        folder / field.key,
        shape=tuple(sizes[dim] for dim in field.dims),
        chunks=tuple(max(chunks[dim], 1) for dim in field.dims),
        dtype=str if field.storage == TEXT else field.storage,
        compressors=[BloscCodec(cname="lz4"), Crc32cCodec()],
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
                    f"Could not read '{self.folder / self.field.key}' ({error}). If the state was "
                    "saved again since it was loaded, load it again; if not, it is damaged: "
                    "restore it from a backup."
                ) from None
            corner: Any = (*map(slice, values.shape), ...)
            packed[corner] = values
        return packed

    def _read(self) -> np.ndarray:
        path = self.folder / self.field.key
        array = zarr.open_array(path, mode="r", zarr_format=3)
        dims = list(array.metadata.to_dict().get("dimension_names") or ())  # type: ignore[arg-type]
        spans = [self.region[self.field.dims.index(dim)] for dim in dims]
        values = np.asarray(array[tuple(slice(*span) for span in spans)])
        # Zarr reads a lost chunk as zeros.
        grid = zip(spans, values.shape, array.chunks, strict=True)
        ranges = [range(start // size, -(-(start + n) // size)) for (start, _), n, size in grid]
        for index in itertools.product(*ranges):
            (path / array.metadata.encode_chunk_key(index)).stat()
        return values.transpose([dims.index(dim) for dim in self.field.dims])
