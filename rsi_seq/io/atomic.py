"""Write a file whole or not at all."""

import contextlib
import glob
import os
import secrets
import shutil
import zlib
from collections.abc import Iterator
from pathlib import Path

from rsi_seq.errors import RsiError

StrPath = str | os.PathLike[str]


@contextlib.contextmanager
def replacing(path: StrPath) -> Iterator[Path]:
    """Yield a draft to write to, which becomes `path` only if the block succeeds.

    The draft is an empty file with the same suffix, in the same folder. Missing folders are made,
    a link is followed, and an existing file's permissions are kept.
    """
    target = real_path(path)
    if target.is_dir():
        raise RsiError(f"'{path}' is a folder. Give the name of a file.")
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = companion(target, f"draft-{secrets.token_hex(6)}{Path(path).suffix}")
    try:
        # A private file's draft is private from its first byte.
        draft.touch(mode=0o600 if target.exists() else 0o666, exist_ok=False)
        yield draft
        flush(draft)
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
    flush(target.parent)


def real_path(path: StrPath) -> Path:
    """The one absolute name of a file, however it was spelt."""
    return Path(path).expanduser().resolve()


def flush(path: Path) -> None:
    """Have a file, or a folder's list of names, reach the disk."""
    is_folder = path.is_dir()
    # Windows and some network drives cannot flush a folder.
    with contextlib.suppress(*([OSError] if is_folder else [])):
        descriptor = os.open(path, os.O_RDONLY if is_folder else os.O_RDWR)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def companion(target: Path, ending: str) -> Path:
    """A hidden file that belongs to `target` alone, with a short name however long the target's."""
    checksum = zlib.crc32(os.fsencode(target.name.casefold()))
    return target.with_name(f".{target.name[:40]}.{checksum:08x}.{ending}")


def drafts(target: Path) -> list[Path]:
    """The drafts of `target`: those being written, and those that killed writers left."""
    return list(target.parent.glob(glob.escape(companion(target, "draft-").name) + "*"))
