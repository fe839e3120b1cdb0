"""Commands that make or change a state."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import rsi_seq as rsi
from rsi_seq.cli import options
from rsi_seq.cli.cluster import cluster
from rsi_seq.cli.display import MOST_ROWS, say, show, tell, write
from rsi_seq.cli.files import STATES, existing, open_files, save_state, sorted_out
from rsi_seq.cli.reading import with_read_options
from rsi_seq.errors import RsiError

if TYPE_CHECKING:
    import xarray as xr

Outputs = Annotated[
    list[Path] | None,
    typer.Option(
        "--out",
        "-o",
        help="Save the state (.nc, .zarr) or the table (.csv, .xlsx, .parquet). Repeatable.",
    ),
]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace a file even if periods in it would be lost.")
]


@with_read_options
def track(
    files: options.Files,
    reading: dict[str, Any],
    rules: options.Rules = None,
    out: Outputs = None,
    rho: options.Rho = None,
    estimate: options.Estimate = True,
    overwrite: Overwrite = False,
    french: options.French = False,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
) -> None:
    """Track a panel from its first period, and save the state."""
    states, tables = sorted_out(out)
    book = rsi.read_rulebook(rules) if rules else None
    with cluster(scheduler, workers) as shared:
        result = rsi.track(open_files(files, book, reading, shared), book, rho, estimate)
        for path in states:
            save_state(result, path, overwrite)
        _show_levels(result, tables, french)
    if not states:
        tell("No state was saved. Add --out state.nc to forecast, update or audit from it.")


@with_read_options
def update(
    state: options.State,
    files: options.Files,
    reading: dict[str, Any],
    rules: Annotated[
        Path | None, typer.Option("--rules", "-r", help="The rulebook, if it has changed.")
    ] = None,
    revise: Annotated[
        bool, typer.Option("--revise", help="Accept late and amended rows for periods held.")
    ] = False,
    replace: Annotated[
        bool, typer.Option("--replace", help="Revise, with the files as their periods' only rows.")
    ] = False,
    refit: options.Refit = False,
    out: Outputs = None,
    overwrite: Overwrite = False,
    french: options.French = False,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
) -> None:
    """Add periods to a state, in place unless --out names another."""
    from rsi_seq.cli import tables as flat
    from rsi_seq.tracking.results import periods_of, rulebook_of

    states, tables = sorted_out(out)
    with cluster(scheduler, workers) as shared, rsi.locked(existing(state)):
        before = rsi.load(state)
        book = rsi.read_rulebook(rules) if rules else rulebook_of(before)
        # Every rule held is named, so that the files' spellings of it are matched in any case.
        held = {name: book.rule(name) for name in before["rule"].values.tolist()}
        known = book.model_copy(update={"rules": held | book.rules})
        reading = {"frequency": periods_of(before)[0].per_year} | reading
        panel = open_files(files, known, reading, shared)
        after = rsi.update(
            before, panel, book, revise="replace" if replace else revise, refit=refit
        )
        moved = flat.movement(rsi.compare(before, after)) if "moved" in after.attrs else None
        for path in states or [state]:
            save_state(after, path, overwrite)
        _show_levels(after, tables, french)
    if moved is not None:
        show(moved, "What the revision moved")


def amend(
    state: options.State,
    rules: Annotated[Path, typer.Option("--rules", "-r", help="The new rulebook.")],
    in_place: Annotated[bool, typer.Option("--in-place", help="Save over the state.")] = False,
    refit: options.Refit = False,
    out: Outputs = None,
    overwrite: Overwrite = False,
    french: options.French = False,
) -> None:
    """Show what another rulebook would change, and save it only if asked."""
    from rsi_seq.cli import tables as flat

    states, tables = sorted_out(out)
    with rsi.locked(existing(state)):
        before = rsi.load(state)
        after = rsi.amend(before, rsi.read_rulebook(rules), refit=refit)
        compared = rsi.compare(before, after)
        levels, entities = flat.movement(compared), flat.moved_entities(compared)
        for path in states + [state] * in_place:
            save_state(after, path, overwrite)
    for path in tables:
        write(entities, path, french)
    show(levels, "Scope and levels")
    show(entities, f"Entities that moved most in {before['period'].values[-1]}", most=15)
    if not states and not in_place:
        say("The state is unchanged. Add --in-place or --out new.nc to keep this.")


def priors(
    history: Annotated[Path, typer.Argument(help="A state, or a table of published rates.")],
    out: Annotated[Path, typer.Option("--out", "-o", help="The new rulebook to write.")],
    rules: Annotated[
        Path | None, typer.Option("--rules", "-r", help="The rulebook to start from.")
    ] = None,
    entity: Annotated[
        str | None, typer.Option(help="Whose rates to use, if the table has several countries.")
    ] = None,
) -> None:
    """Write a rulebook whose priors come from history."""
    from rsi_seq.tracking.results import position

    if out.exists():
        raise RsiError(f"'{out}' exists, and its comments would be lost. Choose another name.")
    source = rsi.load(history) if history.suffix.lower() in STATES else rsi.read_panel(history)
    if entity is not None:
        source = source.isel(entity=[position(source, "entity", entity)])
    rsi.write_rulebook(rsi.priors_from(source, rsi.read_rulebook(rules) if rules else None), out)
    tell(f"Wrote {out}")


def _show_levels(result: xr.Dataset, tables: list[Path], french: bool) -> None:
    from rsi_seq.cli import tables as flat

    shown = flat.latest_levels(result, MOST_ROWS)
    show(shown, "Compliance of the typical entity, with its 95% interval", most=None)
    if hidden := result.sizes["period"] - shown["period"].nunique():
        say(f"{hidden} earlier periods are not shown. Use --out levels.csv to write them all.")
    for path in tables:
        write(flat.levels(result), path, french)
