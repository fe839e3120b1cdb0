"""Open whatever was given, by what it holds rather than by its extension."""

import gzip
import io
import os
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO, Protocol, TypeAlias

import pandas as pd
import xarray as xr

from rsi_seq.errors import RsiError
from rsi_seq.io.decoding import existing_file
from rsi_seq.io.read.columnar import Region, Table
from rsi_seq.io.read.faults import Notes, damaged
from rsi_seq.io.read.formats import frames
from rsi_seq.io.read.formats.delimited import Opener, TextFile
from rsi_seq.io.read.formats.frames import Frame
from rsi_seq.io.read.formats.markup import is_markup
from rsi_seq.io.read.formats.workbook import Workbook, open_web_workbook, open_workbook
from rsi_seq.io.read.settings import MAX_BYTES, check_bytes
from rsi_seq.language import tr


class ArrowStream(Protocol):
    """An Arrow table, a Polars frame, a DuckDB relation, or any other that speaks Arrow."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


One: TypeAlias = str | os.PathLike[str] | pd.DataFrame | xr.Dataset | ArrowStream
Source: TypeAlias = One | Iterable[One]
Document: TypeAlias = TextFile | Workbook | Frame
_HEAD = 1 << 20  # bytes by which a file's format is told


@dataclass
class Documents:
    """The files and frames of one reading. Each region of one is cut out once."""

    items: list[Document]
    notes: Notes
    _tables: dict[Region, Table] = field(default_factory=dict)

    @classmethod
    def of(cls, opened: list[Document | xr.Dataset], notes: Notes) -> "Documents":
        items = [frames.from_dataset(i) if isinstance(i, xr.Dataset) else i for i in opened]
        return cls(items, notes)

    def table(self, region: Region) -> Table:
        if region not in self._tables:
            self._tables[region] = self.items[region.document].table(region, self.notes)
        return self._tables[region]


def open_sources(
    source: Source, encoding: str | None = None, unless_utf8: bool = False
) -> list[Document | xr.Dataset]:
    """What a source holds. A Dataset is left as it is, since it may be a panel already.

    With `unless_utf8`, the encoding is only that of text files which are not valid UTF-8.
    """
    is_one = isinstance(source, str | bytes | dict | io.IOBase | xr.Dataset)
    is_one = is_one or frames.is_frame(source)
    items: list[Any] = list(source) if isinstance(source, Iterable) and not is_one else [source]
    if not items:
        raise RsiError(tr("There is nothing to read: the list of files is empty."))
    opened: list[Document | xr.Dataset] = []
    for number, item in enumerate(items, start=1):
        if isinstance(item, xr.Dataset):
            opened.append(item)
        elif isinstance(item, str | os.PathLike):
            opened.append(_open_file(os.fspath(item), encoding, unless_utf8))
        elif frames.is_frame(item):
            name = f"DataFrame {number}" if items[1:] else "DataFrame"
            opened.append(Frame(name, "", frames.as_pandas(item, name)))
        else:
            raise RsiError(
                tr(
                    "Expected a path, a DataFrame, an Arrow table, a Dataset or a list of them, "
                    "but received {kind}.",
                    kind=type(item).__name__,
                )
            )
    return opened


def _open_file(name: str, encoding: str | None, unless_utf8: bool) -> Document | xr.Dataset:
    if name.rstrip("/\\").lower().endswith(".zarr"):
        raise RsiError(
            tr(
                "'{name}' is a Zarr store. Open a panel with open_panel, a state with load.",
                name=name,
            )
        )
    path = existing_file(name)
    check_bytes(path.stat().st_size, name)
    stem = Path(path.name.removesuffix(".gz")).stem
    opener: Opener = (lambda: path.open("rb")) if path.is_file() else _held(path.read_bytes())
    while (head := _read(opener, _HEAD)).startswith(b"\x1f\x8b"):
        with opener() as file:
            opener = _held(_unpacked(file, name))
    if head.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")):
        return frames.read_netcdf(_read(opener), name)
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return open_workbook(_read(opener), name, stem)
    if head.startswith(b"PAR1"):
        return frames.read_parquet(_read(opener), name, stem)
    # Before its version 13, Stata's file starts with the format's number and the byte order.
    if head.startswith(b"<stata_dta>") or (
        head[1:4] in (b"\1\1\0", b"\2\1\0") and 102 <= head[0] <= 115
    ):
        return frames.read_stata(_read(opener), name, stem)
    if head.startswith((b"$FL2", b"$FL3")):
        return frames.read_spss(_read(opener), name, stem, encoding)
    if encoding and unless_utf8 and _is_utf8(_read(opener)):
        encoding = None
    if is_markup(head):
        return open_web_workbook(_read(opener), name, stem, encoding)
    return TextFile(opener, name, stem, encoding)


def _held(data: bytes) -> Opener:
    return lambda: io.BytesIO(data)


def _read(opener: Opener, size: int = -1) -> bytes:
    with opener() as file:
        return file.read(size)


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


def _unpacked(file: BinaryIO, name: str) -> bytes:
    try:
        # Measured first, since seeking holds nothing in memory.
        check_bytes(gzip.GzipFile(fileobj=file).seek(MAX_BYTES + 1), name)
        file.seek(0)
        return gzip.decompress(file.read())
    except (OSError, EOFError, zlib.error) as error:
        raise damaged(name, "gzip", error) from None
