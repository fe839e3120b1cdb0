"""The files that commands open and save, checked so that a slip loses nothing."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import rsi_seq as rsi
from rsi_seq.cli.display import tell
from rsi_seq.errors import RsiError, listing
from rsi_seq.io import atomic
from rsi_seq.language import tr
from rsi_seq.shell import expanded

if TYPE_CHECKING:
    import xarray as xr

STATES, _TABLES = (".nc", ".zarr"), (".csv", ".tsv", ".xlsx", ".parquet")
# The parameters that name files to write. Every other path that a command is given is an input.
_OUTPUTS = ("out", "picture", "plot")


def checked_paths(arguments: dict[str, Any]) -> dict[str, Any]:
    """A command's arguments with wildcards expanded, once no output is seen to do harm.

    This comes before any work, so a refusal leaves every file as it was.
    """
    atomic.forget_files()
    if "files" in arguments:
        arguments = arguments | {"files": expanded(arguments["files"])}
    paths = [(name, path) for name, value in arguments.items() for path in _paths(value)]
    inputs = [(name, path) for name, path in paths if name not in _OUTPUTS]
    for flag, output in paths:
        if flag not in _OUTPUTS:
            continue
        is_state = output.suffix.lower() in STATES
        # A command may save its own state again.
        read = [path for name, path in inputs if not (is_state and name == "state")]
        if any(atomic.same_file(output, path) for path in read):
            raise RsiError(
                tr(
                    "'{path}' is one of the files to read. Give {flag} another name.",
                    path=output,
                    flag=f"--{flag}",
                )
            )
        if not is_state:
            atomic.check_not_a_state(output)
        atomic.check_not_in_use(output)
    return arguments


def _paths(value: object) -> list[Path]:
    """The files that an argument names, as paths or as @FILE."""
    if isinstance(value, list | tuple):
        return [path for item in value for path in _paths(item)]
    if isinstance(value, str) and value.startswith("@"):
        return [Path(value[1:])]
    return [value] if isinstance(value, Path) else []


def open_files(
    files: list[Path], book: rsi.Rulebook | None, reading: dict[str, Any], shared: bool = False
) -> xr.Dataset:
    """A Zarr panel stays on disk. Any other is read, and chunked if there is a cluster."""
    from rsi_seq.core.arrays import BLOCK

    if not any(path.suffix.lower() == ".zarr" for path in files):
        panel = rsi.read_panel(files, book, **reading)
        return panel.chunk(period=1, entity=BLOCK) if shared else panel
    if len(files) > 1 or reading.keys() - {"frequency"}:
        raise RsiError("A Zarr panel is opened alone and as it is. Drop the other files and flags.")
    return rsi.open_panel(files[0])


def existing(state: Path) -> Path:
    if not state.exists():
        raise RsiError(f"There is no state at '{state}'. Check the name, or make one with track.")
    return state


def sorted_out(out: list[Path] | None) -> tuple[list[Path], list[Path]]:
    """States and tables, checked before any work is done."""
    for path in out or []:
        if path.suffix.lower() not in STATES + _TABLES:
            raise RsiError(f"Cannot tell what '{path}' is. End it in {listing(STATES + _TABLES)}.")
    states = [path for path in out or [] if path.suffix.lower() in STATES]
    return states, [path for path in out or [] if path not in states]


def save_state(result: xr.Dataset, path: Path, overwrite: bool) -> None:
    with rsi.locked(path):
        if path.exists() and not overwrite:
            _check_nothing_is_lost(result, path)
        rsi.save(result, path, overwrite=overwrite)
    tell(f"Saved {path}")


def _check_nothing_is_lost(result: xr.Dataset, path: Path) -> None:
    if str(path.resolve()) in result.encoding.get("origin", {}):
        return
    try:
        held = rsi.load(path)["period"].values
    except RsiError as error:
        raise RsiError(f"{error} To replace it, add --overwrite.") from None
    if lost := [label for label in held if label not in result.get_index("period")]:
        raise RsiError(
            f"'{path}' holds {listing(lost)}, which this run does not. To add periods to it, use "
            "update; to replace it, add --overwrite."
        )


def draw(figure: Any, path: Path) -> None:
    from rsi_seq.report.pictures import save_picture

    save_picture(figure, path)
    tell(f"Wrote {path}")
