"""A checksum after the end of a NetCDF4 file, where other readers ignore it.

The C library can hang, crash or return wrong values on a damaged file, so it is never shown one.
"""

import zlib
from pathlib import Path
from typing import BinaryIO

from rsi_seq.io.state.format import damaged, foreign

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_LENGTH_AT = {b"\0": 40, b"\1": 44, b"\2": 28, b"\3": 28}  # by version of the HDF5 superblock
_BLOCK = 1 << 22


def add_seal(path: Path) -> None:
    with path.open("r+b") as file:
        file.write(_seal(file, _stated_length(file, path)))
        file.truncate()


def check_seal(file: BinaryIO, path: Path) -> None:
    """Refuse a file that is cut short or altered. One that xarray rewrote has no seal to check."""
    length, size = _stated_length(file, path), file.seek(0, 2)
    if size < length:
        raise damaged(path, f"it is cut short, at {size:,} bytes of {length:,}")
    if size > length and _seal(file, length) != file.read(_BLOCK):
        raise damaged(path, "its contents do not match its checksum")


def _stated_length(file: BinaryIO, path: Path) -> int:
    file.seek(0)
    start = file.read(64)
    if not _SIGNATURE.startswith(start[:8]):
        raise foreign(path)
    if len(start) < 64 or start[8:9] not in _LENGTH_AT:
        raise damaged(path, "it has no complete header")
    return int.from_bytes(start[_LENGTH_AT[start[8:9]] :][:8], "little")


def _seal(file: BinaryIO, length: int) -> bytes:
    """The seal of the first `length` bytes. The file is left just after them."""
    file.seek(0)
    checksum = 0
    for done in range(0, length, _BLOCK):
        checksum = zlib.crc32(file.read(min(_BLOCK, length - done)), checksum)
    return b"\nrsi-seq crc32 %08x\n" % checksum
