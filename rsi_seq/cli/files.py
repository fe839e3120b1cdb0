"""The files that commands open and save, checked so that a slip loses nothing."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import rsi_seq as rsi
from rsi_seq.cli.display import tell, title_rules
from rsi_seq.errors import RsiError, listing
from rsi_seq.io import atomic
from rsi_seq.language import tr, translatable
from rsi_seq.shell import expanded

if TYPE_CHECKING:
    import xarray as xr

STATES = (".nc", ".zarr")
_TABLES = (".csv", ".tsv", ".xlsx", ".parquet")
# The parameters that name files to write. Every other path that a command is given is an input.
_OUTPUTS = ("out", "picture", "plot")
_UNRELATED = {
    "entity": translatable(
        "'{path}' is a state of other entities, such as {old}, and this run has {new}. Give --out "
        "another name; or to replace it, add --overwrite."
    ),
    "rule": translatable(
        "'{path}' is a state of other rules, such as {old}, and this run has {new}. Give --out "
        "another name; or to replace it, add --overwrite."
    ),
}


def checked_paths(arguments: dict[str, Any]) -> dict[str, Any]:
    """A command's arguments with wildcards expanded, once no output is seen to do harm.

    This comes before any work, so a refusal leaves every file as it was.
    """
    atomic.forget_files()
    lists = [name for name in ("files", "register", "payments", "join") if arguments.get(name)]
    arguments = arguments | {name: expanded(arguments[name]) for name in lists}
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
    files: list[Path],
    book: rsi.Rulebook | None,
    reading: dict[str, Any],
    shared: bool = False,
    *,
    raw: bool = False,
) -> xr.Dataset:
    """A Zarr panel stays on disk. Any other is read, and chunked if there is a cluster.

    `raw` leaves the rulebook to be applied by `track`, which would otherwise do so a second time.
    """
    from rsi_seq.core.arrays import BLOCK
    from rsi_seq.io.read.reader import read_panel, read_returns

    if not any(path.suffix.lower() == ".zarr" for path in files):
        panel = (read_returns if raw else read_panel)(files, book, **reading)
        return panel.chunk(period=1, entity=BLOCK) if shared else panel
    if len(files) > 1 or reading.keys() - {"frequency"}:
        raise RsiError(
            tr("A Zarr panel is opened alone and as it is. Drop the other files and flags.")
        )
    return rsi.open_panel(files[0])


def states_and_tables(out: list[Path] | None) -> tuple[list[Path], list[Path]]:
    """The names given to `--out`, sorted by their endings before any work is done."""
    paths = out or []
    for path in paths:
        if path.suffix.lower() not in STATES + _TABLES:
            endings = listing(STATES + _TABLES)
            raise RsiError(
                tr("Cannot tell what '{path}' is. End it in {endings}.", path=path, endings=endings)
            )
    states = [path for path in paths if path.suffix.lower() in STATES]
    return states, [path for path in paths if path not in states]


def open_state(path: Path) -> xr.Dataset:
    return titled(rsi.load(path))


def titled(result: xr.Dataset) -> xr.Dataset:
    """The same result, once the terminal has its rules' titles."""
    from rsi_seq.analysis.titles import titles_of

    title_rules(titles_of(result))
    return result


@contextmanager
def held_state(path: Path) -> Iterator[xr.Dataset]:
    """A state, locked until the block ends so that it can be changed and saved again."""
    from rsi_seq.io.state.store import check_exists

    check_exists(path)  # before a lock file is made beside a mistyped name
    with rsi.locked(path):
        yield open_state(path)


def save_states(result: xr.Dataset, paths: list[Path], overwrite: bool) -> None:
    """Save a result under each name, or under none if one holds a state that would be lost."""
    with ExitStack() as stack:
        for path in sorted(paths, key=atomic.real_path):
            stack.enter_context(rsi.locked(path))
            if atomic.real_path(path).exists() and not overwrite:
                _check_nothing_is_lost(result, path)
        for path in paths:
            rsi.save(result, path, overwrite=overwrite)
            tell(tr("Saved {path}", path=path))


def draw(figure: Any, path: Path) -> None:
    """Write a picture, and say so."""
    from rsi_seq.report.pictures import save_picture

    save_picture(figure, path)
    tell(tr("Wrote {path}", path=path))


def _check_nothing_is_lost(result: xr.Dataset, path: Path) -> None:
    from rsi_seq.io.state.store import saved_labels
    from rsi_seq.panel.identifiers import mostly_shared

    if str(atomic.real_path(path)) in result.encoding.get("origin", {}):
        return
    try:
        held = saved_labels(path)
    except RsiError as error:
        raise RsiError(tr("{fault} To replace it, add --overwrite.", fault=error)) from None
    for dim, message in _UNRELATED.items():
        old = held[dim]
        new = result.get_index(dim)
        if not mostly_shared(old, new):
            shown = {
                "old": listing(old[~old.isin(new)][:3]),
                "new": listing(new[~new.isin(old)][:3]),
            }
            raise RsiError(tr(message, path=path, **shown))
    if lost := [label for label in held["period"] if label not in result.get_index("period")]:
        raise RsiError(
            tr(
                "'{path}' holds {periods}, which this run does not. To add periods to it, use "
                "update; to replace it, add --overwrite.",
                path=path,
                periods=listing(lost),
            )
        )
