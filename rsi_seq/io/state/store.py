"""Save a result and load it again, without ever losing a state."""

import contextlib
import importlib.util
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

import xarray as xr
from filelock import FileLock, Timeout

from rsi_seq.errors import RsiError, warn
from rsi_seq.io.atomic import StrPath, companion, real_path
from rsi_seq.io.state.codec import Parts, put_together, take_apart
from rsi_seq.io.state.format import REVISION, VERSION, migrate, new_header
from rsi_seq.panel.contract import is_chunked
from rsi_seq.tracking.results import check_result

TIMEOUT = 600.0  # seconds
_QUIET_WAIT = 1.0  # a shorter wait is not worth a message


def save(result: xr.Dataset, path: StrPath, *, overwrite: bool = False) -> None:
    """Write a result as NetCDF4, or as Zarr if `path` ends in `.zarr`, whole or not at all.

    Unless `overwrite` is true, it refuses to replace a file that is not a state, or a state that
    was saved again after this result was loaded from it.
    """
    check_result(result)
    target, backend = real_path(path), _backend(path)
    parts = take_apart(result if _is_zarr(path) else result.compute())
    header = new_header()
    loaded_revision = result.encoding.get("origin", {}).get(str(target))
    try:
        with locked(path):
            if not overwrite:
                _check_replaceable(backend, target, loaded_revision)
            backend.write(Parts(header | parts.attrs, parts.arrays), target)
            if loaded_revision:
                result.encoding = result.encoding | {"origin": {str(target): header[REVISION]}}
                if _is_zarr(path) and is_chunked(result):
                    _follow(result, load(path))
    except OSError as error:
        raise RsiError(
            f"Could not save '{path}' ({error}). Any earlier state there is whole. Check that the "
            "disk has room and that the folder can be written to."
        ) from error


def load(path: StrPath) -> xr.Dataset:
    """Read a saved result. From Zarr, the variables over entities are lazy Dask arrays."""
    target = real_path(path)
    if not target.exists():
        raise RsiError(f"There is no state at '{path}'. Check the name, or make one with track.")
    parts = _backend(path).read(target)
    state = migrate(put_together(parts), parts.attrs[VERSION])
    try:
        check_result(state)
    except RsiError as error:
        raise RsiError(f"'{path}' is not a whole state. {error}") from None
    state.encoding = {"origin": {str(target): parts.attrs[REVISION]}}
    return state


def require_zarr(path: StrPath) -> None:
    if not all(importlib.util.find_spec(name) for name in ("dask", "zarr")):
        raise RsiError(f"'{path}' needs Zarr and Dask. In the checkout, run: pip install '.[dask]'")


def _is_zarr(path: StrPath) -> bool:
    return Path(path).suffix.lower() == ".zarr"


def _backend(path: StrPath) -> ModuleType:
    if not _is_zarr(path):
        return importlib.import_module("rsi_seq.io.state.netcdf_file")
    require_zarr(path)
    return importlib.import_module("rsi_seq.io.state.zarr_folder")


def _check_replaceable(backend: ModuleType, target: Path, loaded_revision: str | None) -> None:
    try:
        header = backend.header(target)
    except RsiError as error:
        raise RsiError(
            f"{error} It was left as it is: save under another name, or pass overwrite=True."
        ) from None
    if header and loaded_revision and header[REVISION] != loaded_revision:
        raise RsiError(
            f"'{target}' was saved again after this result was loaded from it, and saving would "
            "lose that work. Load it and repeat the change, inside `with rsi.locked(path):` if "
            "others write to it, or pass overwrite=True."
        )


def _follow(result: xr.Dataset, saved: xr.Dataset) -> None:
    """Have a lazy result read the same values from the new files, as the old ones will go."""
    for name, variable in result.variables.items():
        if variable.chunks is not None:
            variable.data = saved.variables[name].data


@contextlib.contextmanager
def locked(path: StrPath, timeout: float = TIMEOUT) -> Iterator[None]:
    """Keep other programs and threads from saving to `path` until the block ends.

    Hold it round load, update and save. The holder may take it again, as `save` does, and the
    system frees it if the holder dies. After `timeout` seconds of waiting it raises `RsiError`.
    """
    lock = FileLock(companion(real_path(path), "lock"), is_singleton=True)
    try:
        try:
            lock.acquire(timeout=min(timeout, _QUIET_WAIT))
        except Timeout:
            warn(f"Another program is updating '{path}'. Waiting for up to {timeout:g} seconds.")
            lock.acquire(timeout=max(timeout - _QUIET_WAIT, 0))
    except Timeout:
        raise RsiError(
            f"Another program was still updating '{path}' after {timeout:g} seconds, so nothing "
            "was changed. Try again when it has finished."
        ) from None
    try:
        yield
    finally:
        lock.release()
