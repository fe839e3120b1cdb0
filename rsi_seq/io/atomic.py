"""Write a file whole or not at all, and never over an input or a state by mistake.

Readers report each file to `note_input`, and writers go through `replacing`.
"""

import contextlib
import errno
import glob
import os
import secrets
import shutil
import stat
import sys
import time
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path

from rsi_seq.errors import RsiError
from rsi_seq.language import relayed, tr

if sys.platform != "win32":
    import fcntl

StrPath = str | os.PathLike[str]
HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
ZARR_METADATA = "zarr.json"

_ANY_DRAFT = ".*.????????.draft-????????????*"
_DAY = 86_400  # seconds
# On Windows, a virus scanner or a reader can hold a file for a moment.
_RETRY_WAITS = (0.01, 0.05, 0.1, 0.3, 0.5)  # seconds

# The fingerprints of the files that this process has read, and of those that it has written.
_inputs: set[object] = set()
_outputs: set[object] = set()


class DiskError(OSError, RsiError):
    """The system refused a write. The message names the file and what to do."""


class DeniedError(DiskError, PermissionError):
    """The file is open in another program, or is not the user's to change."""


def note_input(path: Path) -> None:
    """Have `replacing` protect a file that is being read, unless this process wrote it."""
    if (mark := _fingerprint(path)) not in _outputs:
        _inputs.add(mark)


def forget_files() -> None:
    """Start afresh, as each command does."""
    _inputs.clear()
    _outputs.clear()


def same_file(first: StrPath, second: StrPath) -> bool:
    """Whether two names lead to one existing file or folder, by links or in another case too."""
    one = real_path(first)
    other = real_path(second)
    return one.exists() and other.exists() and _fingerprint(one) == _fingerprint(other)


@contextlib.contextmanager
def replacing(path: StrPath, corrects: Callable[[Path], bool] | None = None) -> Iterator[Path]:
    """As `drafting`, for anything but a state. It refuses to replace a state or an input.

    `corrects` says whether the new content is a corrected copy of an input, which may replace it.
    """
    target = real_path(path)
    with naming(path):
        check_not_a_state(path)
        is_input = target.is_file() and _fingerprint(target) in _inputs
    if is_input and not (corrects and corrects(target)):
        raise RsiError(
            tr(
                "'{path}' was read as an input, and writing there would lose it. Choose another "
                "name, or delete the file first.",
                path=path,
            )
        )
    with drafting(path, claim=True) as draft:
        yield draft
    _outputs.add(_fingerprint(target))


@contextlib.contextmanager
def drafting(path: StrPath, *, claim: bool = False) -> Iterator[Path]:
    """Yield a draft to write to, which becomes `path` only if the block succeeds.

    The draft is an empty file with the same suffix, in the same folder. Missing folders are made,
    a link is followed, and an existing file's permissions are kept. Drafts left by killed writers
    are removed, so a writer must either `claim` its draft or hold the state's lock.
    """
    target = real_path(path)
    with naming(path), contextlib.ExitStack() as stack:
        if target.is_dir():
            raise RsiError(tr("'{path}' is a folder. Give the name of a file.", path=path))
        target.parent.mkdir(parents=True, exist_ok=True)
        _clear_drafts(target)
        draft = companion(target, f"draft-{secrets.token_hex(6)}{Path(path).suffix}")
        stack.callback(_remove, draft)
        # A private file's draft is private from its first byte.
        draft.touch(mode=0o600 if target.exists() else 0o666, exist_ok=False)
        claimed = stack.enter_context(contextlib.ExitStack())
        if claim:
            claimed.enter_context(_claimed(draft))
        yield draft
        flush(draft)
        _copy_permissions(target, draft)
        if sys.platform == "win32":
            claimed.close()  # Windows cannot rename an open file
        _rename(draft, target)
    flush(target.parent)


def check_not_a_state(path: StrPath) -> None:
    """Refuse a name that leads to a state, whatever it ends in."""
    target = real_path(path)
    if not target.is_file():
        return
    with target.open("rb") as file:
        if file.read(len(HDF5_SIGNATURE)) == HDF5_SIGNATURE or target.name == ZARR_METADATA:
            raise RsiError(
                tr(
                    "'{path}' holds a saved state or a panel, and writing there would lose it. "
                    "Choose another name, or delete the file first.",
                    path=path,
                )
            )


def check_not_in_use(path: StrPath) -> None:
    """Refuse a file that Windows will not replace: one that is open in Excel, or read-only."""
    if sys.platform == "win32" and real_path(path).is_file():
        with naming(path):
            real_path(path).open("r+b").close()


@contextlib.contextmanager
def naming(path: StrPath) -> Iterator[None]:
    """Turn the system's errors in writing `path` into `DiskError`s, which name it."""
    try:
        yield
    except DiskError:
        raise
    except OSError as error:
        raise _disk_error(error, path) from error


def real_path(path: StrPath) -> Path:
    """The one absolute name of a file, however it was spelt."""
    return Path(os.path.realpath(os.path.expanduser(path)))  # noqa: PTH111 (pathlib rejects "~$a")


def flush(path: Path) -> None:
    """Have a file, or a folder's list of names, reach the disk."""
    if not path.is_dir():
        # Binary, since opening a file as text on Windows cuts a final byte 0x1A off it.
        with path.open("r+b") as file:
            os.fsync(file.fileno())
        return
    with contextlib.suppress(OSError):  # Windows and some network drives cannot flush a folder
        descriptor = os.open(path, os.O_RDONLY)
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


def remove_if_abandoned(path: Path) -> None:
    """Delete a draft or a lock file, unless a running program holds it."""
    with contextlib.suppress(OSError):
        if sys.platform == "win32":
            path.unlink()  # refused while the file is open
        else:
            with path.open("rb") as file:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                path.unlink()


def _fingerprint(path: Path) -> tuple[object, int, int]:
    """The same under every name of a file, until its content changes."""
    status = path.stat()
    # Some network drives give every file the number 0.
    place = (status.st_dev, status.st_ino) if status.st_ino else os.path.normcase(real_path(path))
    return place, status.st_size, status.st_mtime_ns


@contextlib.contextmanager
def _claimed(draft: Path) -> Iterator[None]:
    """Keep `remove_if_abandoned` off a draft. The system lets go of it if the writer dies."""
    with draft.open("ab") as file:
        if sys.platform != "win32":
            with contextlib.suppress(OSError):  # some network drives have no locks
                fcntl.flock(file, fcntl.LOCK_EX)
        yield


def _clear_drafts(target: Path) -> None:
    """Other files' drafts wait a day, since that of a state being saved is not claimed."""
    own = drafts(target)
    for draft in target.parent.glob(_ANY_DRAFT):
        with contextlib.suppress(OSError):
            if draft in own or draft.stat().st_mtime < time.time() - _DAY:
                remove_if_abandoned(draft)


def _copy_permissions(target: Path, draft: Path) -> None:
    """The group too, which is how accounts share a folder. Some drives have neither."""
    with contextlib.suppress(OSError):
        shutil.copymode(target, draft)
        if sys.platform != "win32":
            os.chown(draft, -1, target.stat().st_gid)


def _rename(draft: Path, target: Path) -> None:
    for wait in _RETRY_WAITS:
        with contextlib.suppress(PermissionError):
            draft.replace(target)
            return
        time.sleep(wait)
    draft.replace(target)


def _remove(draft: Path) -> None:
    """A failure here would hide the error that caused it, and the next write tries again."""
    with contextlib.suppress(OSError):
        draft.chmod(stat.S_IRUSR | stat.S_IWUSR)  # Windows cannot delete a read-only file
    with contextlib.suppress(OSError):
        draft.unlink()


def _disk_error(error: OSError, path: StrPath) -> DiskError:
    facts = {"path": path, "reason": relayed(error.strerror or str(error))}
    if isinstance(error, PermissionError):
        named: DiskError = DeniedError(
            tr(
                "Could not write '{path}' ({reason}). If it is open in Excel or another program, "
                "close it and try again. Otherwise check that you may change it and its folder.",
                **facts,
            )
        )
    elif error.errno in (errno.EINVAL, errno.ENAMETOOLONG, errno.ENOENT, errno.ENOTDIR):
        named = DiskError(
            tr(
                "Could not write '{path}' ({reason}). Check its name and folder: the name may be "
                "too long, or have a character that this system forbids.",
                **facts,
            )
        )
    else:
        named = DiskError(
            tr(
                "Could not write '{path}' ({reason}). Any earlier file there is whole. Check that "
                "the disk has room and that the folder can be written to.",
                **facts,
            )
        )
    named.errno = error.errno
    return named
