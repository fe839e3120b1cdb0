"""The files that commands open and save, checked so that a slip loses nothing."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import rsi_seq as rsi
from rsi_seq.cli.display import tell
from rsi_seq.errors import RsiError, listing

if TYPE_CHECKING:
    import xarray as xr

STATES, _TABLES = (".nc", ".zarr"), (".csv", ".tsv", ".xlsx", ".parquet")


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


def sorted_out(out: list[Path] | None, inputs: list[Path]) -> tuple[list[Path], list[Path]]:
    """States and tables, checked before any work is done."""
    for path in out or []:
        if path.suffix.lower() not in STATES + _TABLES:
            raise RsiError(f"Cannot tell what '{path}' is. End it in {listing(STATES + _TABLES)}.")
        if path.resolve() in {source.resolve() for source in inputs}:
            raise RsiError(f"'{path}' is one of the files to read. Give --out another name.")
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
