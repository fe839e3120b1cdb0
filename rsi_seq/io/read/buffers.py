"""Arrow's text seen as bytes, for the questions that numpy answers several times faster."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray


class Chunk(NamedTuple):
    """Cell `n` is `data[offsets[n] : offsets[n + 1]]`, in UTF-8."""

    offsets: NDArray[np.int32]
    data: NDArray[np.uint8]


def chunks_of(text: pa.ChunkedArray) -> Iterator[Chunk]:
    """Views of the chunks that have cells, from a column of strings with no null."""
    for chunk in filter(len, text.chunks):
        _, offsets, data = chunk.buffers()
        yield Chunk(
            np.frombuffer(offsets, np.int32, len(chunk) + 1, 4 * chunk.offset),
            np.frombuffer(data or b"", np.uint8),
        )


def lengths_of(text: pa.ChunkedArray) -> NDArray[np.int32]:
    """In bytes."""
    return np.concatenate([np.empty(0, np.int32), *(np.diff(c.offsets) for c in chunks_of(text))])


def has_bytes(text: pa.ChunkedArray) -> NDArray[np.bool_]:
    """For each cell, whether it is not the empty text."""
    return np.concatenate([np.empty(0, bool), *(at[1:] > at[:-1] for at, _ in chunks_of(text))])


def is_visible_ascii(text: pa.ChunkedArray) -> bool:
    """Whether no cell has a space, a control character or a letter beyond ASCII."""
    # As signed bytes, those beyond ASCII are negative.
    spans = (data[at[0] : at[-1]].view(np.int8) for at, data in chunks_of(text))
    return all(span.min(initial=ord("~")) > ord(" ") for span in spans)


def initials_of(text: pa.ChunkedArray, skipped: int = 0) -> NDArray[np.uint8]:
    """Each cell's first byte after some are skipped. It means nothing for a cell too short."""
    found = (
        data[skipped:].take(offsets[:-1], mode="clip")
        if data.size > skipped
        else np.zeros(len(offsets) - 1, np.uint8)
        for offsets, data in chunks_of(text)
    )
    return np.concatenate([np.empty(0, np.uint8), *found])


def holds(text: pa.ChunkedArray, character: str) -> bool:
    """Whether any cell has an ASCII character."""
    return any((data[at[0] : at[-1]] == ord(character)).any() for at, data in chunks_of(text))


def with_nulls(text: pa.ChunkedArray) -> pa.ChunkedArray:
    """The same bytes, with null for each empty cell."""
    chunks = []
    for offsets, data in chunks_of(text):
        valid = np.packbits(offsets[1:] > offsets[:-1], bitorder="little")
        buffers = map(pa.py_buffer, (offsets, data, valid))
        chunks.append(pa.StringArray.from_buffers(len(offsets) - 1, *buffers))
    return pa.chunked_array(chunks, pa.string())
