"""Save a result and load it again, without ever losing a state."""

import contextlib
import importlib.util
import json
import os
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from rsi_seq.errors import RsiError, warn
from rsi_seq.io.atomic import StrPath, companion, naming, real_path, remove_if_abandoned
from rsi_seq.io.state.codec import Parts, put_together, take_apart
from rsi_seq.io.state.format import (
    DESCRIPTION,
    REVISION,
    VERSION,
    damaged,
    foreign,
    migrate,
    new_header,
)
from rsi_seq.io.state.ledger_arrays import split_ledger, with_ledger
from rsi_seq.language import localised, tr, translatable, using_language
from rsi_seq.panel.contract import CELL, READING, is_chunked
from rsi_seq.progress import working
from rsi_seq.shell import quoted
from rsi_seq.tracking.results import check_result

if TYPE_CHECKING:
    from filelock import BaseFileLock

TIMEOUT = 600.0  # seconds
_QUIET_WAIT = 1.0  # a shorter wait is not worth a message


@localised
@working(translatable("Saving"))
def save(
    result: xr.Dataset, path: StrPath, *, overwrite: bool = False, language: str | None = None
) -> None:
    """Write a result as a state, whole or not at all.

    Args:
        result: From `track`, `update`, `amend`, `rewind` or `load`.
        path: A NetCDF4 file, or a Zarr folder if it ends in `.zarr`.
        overwrite: Replace whatever is at `path`.
        language: The language of messages, such as "fr".

    Raises:
        RsiError: A value cannot be stored, or the disk refuses the write. Without `overwrite`,
            also if `path` is not a state, or was saved again after `result` was loaded from it.

    Example:
        >>> import rsi_seq as rsi
        >>> panel, _ = rsi.simulate("togo", entities=50)
        >>> rsi.save(rsi.track(panel, estimate=False), "togo.nc")
    """
    check_result(result)
    target = real_path(path)
    backend = _backend(path)
    parts = take_apart(with_ledger(result if _is_zarr(path) else result.compute()))
    header = new_header()
    if READING in result.encoding:
        header[DESCRIPTION] = json.dumps(result.encoding[READING])
    loaded_revision = result.encoding.get("origin", {}).get(str(target))
    with locked(path), naming(path):
        if not overwrite:
            _check_replaceable(backend, target, loaded_revision)
        backend.write(Parts(header | parts.attrs, parts.arrays), target)
        if loaded_revision:
            result.encoding = result.encoding | {"origin": {str(target): header[REVISION]}}
            if _is_zarr(path) and is_chunked(result):
                _follow(result, load(path))


@localised
@working(translatable("Loading"))
def load(path: StrPath, *, language: str | None = None) -> xr.Dataset:
    """Read a saved state. One in an older format is brought up to date, in memory only.

    Args:
        path: A file or a Zarr folder that `save` or a command wrote.
        language: The language of messages, such as "fr".

    Returns:
        The result as it was saved. From Zarr, the variables over entities are lazy Dask arrays.

    Raises:
        RsiError: There is no state at `path`, or it is damaged, or in a newer format.

    Example:
        >>> import rsi_seq as rsi
        >>> panel, _ = rsi.simulate("togo", entities=50)
        >>> rsi.save(rsi.track(panel, estimate=False), "togo.nc")
        >>> rsi.load("togo.nc").sizes["entity"]
        50
    """
    check_exists(path)
    target = real_path(path)
    parts = _backend(path).read(target)
    state, records = split_ledger(put_together(parts), target)
    state = migrate(state, parts.attrs[VERSION])
    try:
        check_result(state)
    except RsiError as error:
        message = tr("'{path}' is not a whole state. {fault}", path=path, fault=error)
        raise RsiError(message) from None
    state.encoding = {"origin": {str(target): parts.attrs[REVISION]}} | records
    if DESCRIPTION in parts.attrs:
        state.encoding[READING] = _description(parts.attrs[DESCRIPTION], target)
    return state


@contextlib.contextmanager
def locked(
    path: StrPath, timeout: float = TIMEOUT, *, language: str | None = None
) -> Iterator[None]:
    """Keep other programs and threads from saving to a state until the block ends.

    Hold it round load, update and save. The holder may take it again, as `save` does, and the
    system frees it if the holder dies.

    Args:
        path: The state, which need not exist yet.
        timeout: The seconds to wait for another holder.
        language: The language of messages, such as "fr".

    Yields:
        Nothing, once the lock is held.

    Raises:
        RsiError: Another program held the lock for `timeout` seconds, or the folder cannot be
            written to.

    Example:
        >>> import rsi_seq as rsi
        >>> panel, _ = rsi.simulate("togo", entities=50)
        >>> rsi.save(rsi.track(panel.isel(period=[0, 1]), estimate=False), "togo.nc")
        >>> with rsi.locked("togo.nc"):
        ...     rsi.save(rsi.update(rsi.load("togo.nc"), panel.isel(period=[2])), "togo.nc")
    """
    with using_language(language), naming(path):
        lock = _acquired(path, timeout)
    try:
        yield
    finally:
        lock.release()


def check_exists(path: StrPath) -> None:
    """Refuse the name of a state that is not there."""
    if not real_path(path).exists():
        raise RsiError(
            tr("There is no state at '{path}'. Check the name, or make one with track.", path=path)
        )


def saved_labels(path: StrPath) -> dict[str, pd.Index]:
    """A state's periods, entities and rules, with nothing else read."""
    labels = put_together(_backend(path).read(real_path(path), only=CELL))
    if not labels.indexes.keys() >= set(CELL):
        raise foreign(Path(path))
    return {dim: labels.get_index(dim) for dim in CELL}


def require_zarr(path: StrPath) -> None:
    """Name the extra to install, if it is missing."""
    if not all(importlib.util.find_spec(name) for name in ("dask", "zarr")):
        raise RsiError(
            tr(
                "'{path}' needs Zarr and Dask. In the checkout, run: pip install {extra}",
                path=path,
                extra=quoted(".[dask]"),
            )
        )


def _description(text: object, path: Path) -> dict[str, object]:
    with contextlib.suppress(ValueError):
        if isinstance(description := json.loads(str(text)), dict):
            return description
    raise damaged(path, tr("The description of its files cannot be read."))


def _is_zarr(path: StrPath) -> bool:
    return Path(path).suffix.lower() == ".zarr"


def _backend(path: StrPath) -> ModuleType:
    if not _is_zarr(path):
        return importlib.import_module("rsi_seq.io.state.netcdf_file")
    require_zarr(path)
    return importlib.import_module("rsi_seq.io.state.zarr_folder")


def _acquired(path: StrPath, timeout: float) -> "BaseFileLock":
    from filelock import FileLock, Timeout

    file = companion(real_path(path), "lock")
    if not os.access(file, os.W_OK):
        remove_if_abandoned(file)  # another account's, from a release that kept it private
    # Whoever may write in the folder must be able to open the lock, which holds nothing.
    lock = FileLock(file, mode=0o666, is_singleton=True)
    facts = {"path": path, "seconds": timeout}
    with contextlib.suppress(Timeout):
        lock.acquire(timeout=min(timeout, _QUIET_WAIT))
        return lock
    warn(
        tr("Another program is updating '{path}'. Waiting for up to {seconds:g} seconds.", **facts)
    )
    with contextlib.suppress(Timeout):
        lock.acquire(timeout=max(timeout - _QUIET_WAIT, 0))
        return lock
    raise RsiError(
        tr(
            "Another program was still updating '{path}' after {seconds:g} seconds, so nothing "
            "was changed. Try again when it has finished.",
            **facts,
        )
    )


def _check_replaceable(backend: ModuleType, target: Path, loaded_revision: str | None) -> None:
    try:
        header = backend.header(target)
    except RsiError as error:
        raise RsiError(
            tr(
                "{fault} It was left as it is: save under another name, or pass overwrite=True.",
                fault=error,
            )
        ) from None
    if header and loaded_revision and header[REVISION] != loaded_revision:
        raise RsiError(
            tr(
                "'{path}' was saved again after this result was loaded from it, and saving would "
                "lose that work. Load it and repeat the change, inside `with rsi.locked(path):` "
                "if others write to it, or pass overwrite=True.",
                path=target,
            )
        )


def _follow(result: xr.Dataset, saved: xr.Dataset) -> None:
    """Have a lazy result read the same values from the new files, as the old ones will go."""
    for name, variable in result.variables.items():
        if variable.chunks is not None:
            variable.data = saved.variables[name].data
