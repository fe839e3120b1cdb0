"""Commands that make or change a state."""

from __future__ import annotations

from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

import rsi_seq as rsi
from rsi_seq.cli import options
from rsi_seq.cli.cluster import cluster
from rsi_seq.cli.display import MOST_ROWS, say, show, tell, write
from rsi_seq.cli.files import (
    STATES,
    held_state,
    open_files,
    open_state,
    save_states,
    states_and_tables,
    titled,
)
from rsi_seq.cli.reading import with_read_options
from rsi_seq.errors import RsiError, listing
from rsi_seq.io.atomic import real_path
from rsi_seq.language import period_label, tr, trn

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
    bool, typer.Option("--overwrite", help="Replace a file even if what it holds would be lost.")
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
    from rsi_seq.tracking.track import track_in_place

    states, tables = states_and_tables(out)
    book = rsi.read_rulebook(rules) if rules else None
    with cluster(scheduler, workers) as shared:
        result = track_in_place(
            open_files(files, book, reading, shared, raw=not shared), book, rho, estimate
        )
        save_states(result, states, overwrite)
        _show_levels(result, tables, french)
    if not states:
        tell(tr("No state was saved. Add --out state.nc to forecast, update or audit from it."))


@with_read_options
def update(
    state: options.State,
    reading: dict[str, Any],
    files: Annotated[
        list[Path] | None,
        typer.Argument(help="The new returns. With --payments, there may be none."),
    ] = None,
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
    respelt: Annotated[
        Literal["same", "new"] | None,
        typer.Option(help="Whether identifiers such as 7 for 007 are the same entities or new."),
    ] = None,
    allow_gap: Annotated[
        bool, typer.Option("--allow-gap", help="Accept a gap longer than the state's history.")
    ] = False,
) -> None:
    """Add periods to a state, in place unless --out names another."""
    from rsi_seq.cli import tables as flat
    from rsi_seq.panel.contract import scheduled
    from rsi_seq.tracking.results import periods_of

    states, tables = states_and_tables(out)
    with cluster(scheduler, workers) as shared, held_state(state) as before:
        own = rsi.read_rulebook(before)
        book = rsi.read_rulebook(rules) if rules else own
        # Every rule held is named, so that the files' spellings of it are matched in any case.
        names = [*before["rule"].values.tolist(), *book.rules]
        held = {name: scheduled(book.rule(name), name, before) for name in names}
        known = book.model_copy(update={"rules": held})
        known = known.remembering(_description(own, book), own.earlier_tables)
        if not book.obligations:  # whose taxes each have a frequency of their own
            reading = {"frequency": periods_of(before)[0].per_year} | reading
        # An office's records are merged first, and only then put on the cluster.
        panel = open_files(files or [], known, reading, shared and not book.obligations)
        if not allow_gap and not book.obligations:
            _check_gaps(before, panel)
        after = rsi.update(
            before,
            panel,
            book,
            revise="replace" if replace else revise,
            refit=refit,
            respelt=respelt,
        )
        moved = flat.movement(rsi.compare(before, after)) if "moved" in after.attrs else None
        save_states(after, states or [state], overwrite)
        _show_levels(after, tables, french)
    if moved is not None:
        show(moved, tr("What the revision moved"))


def rewind(
    state: options.State,
    to: Annotated[str, typer.Option("--to", help="The last period to keep.", show_default=False)],
    refit: Annotated[
        bool | None,
        typer.Option(
            "--refit/--no-refit",
            help="Estimate the parameters again. If left out, only if removed periods shaped them.",
            show_default=False,
        ),
    ] = None,
    out: Outputs = None,
    overwrite: Overwrite = False,
    french: options.French = False,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
) -> None:
    """Remove a state's last periods: in place, keeping a copy, unless --out names another."""
    states, tables = states_and_tables(out)
    with cluster(scheduler, workers), held_state(state) as before:
        after = rsi.rewind(before, to, refit=refit)
        removed = before["period"].values[after.sizes["period"] :].tolist()
        if removed and real_path(state) in map(real_path, states or [state]):
            # The state may be the only copy of those periods' returns, and --to may be mistyped.
            copy = state.with_stem(f"{state.stem}-until-{removed[-1]}")
            save_states(before, [copy], overwrite)
        save_states(after, states or [state], overwrite)
        _show_levels(after, tables, french)
    if removed:
        say(tr("Removed {periods}.", periods=listing(map(period_label, removed))))
    else:
        say(tr("Nothing was removed, since the state ends in '{period}'.", period=period_label(to)))


def amend(
    state: options.State,
    rules: Annotated[Path, typer.Option("--rules", "-r", help="The new rulebook.")],
    in_place: Annotated[bool, typer.Option("--in-place", help="Save over the state.")] = False,
    refit: options.Refit = False,
    out: Outputs = None,
    overwrite: Overwrite = False,
    french: options.French = False,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
) -> None:
    """Show what another rulebook would change, and save it only if asked."""
    from rsi_seq.cli import tables as flat

    states, tables = states_and_tables(out)
    if in_place:
        states.append(state)
    # A what-if takes no lock, so it works in a folder that cannot be written to.
    with (
        cluster(scheduler, workers),
        held_state(state) if states else nullcontext(open_state(state)) as before,
    ):
        after = rsi.amend(before, rsi.read_rulebook(rules), refit=refit)
        compared = rsi.compare(before, after)
        levels = flat.movement(compared)
        entities = flat.moved_entities(compared)
        save_states(after, states, overwrite)
    for path in tables:
        write(entities, path, french)
    show(levels, tr("Scope and levels"))
    latest = period_label(before["period"].values[-1])
    show(entities, tr("Entities that moved most in {period}", period=latest), most=15)
    if not states:
        say(tr("The state is unchanged. Add --in-place or --out new.nc to keep this."))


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

    if real_path(out).exists():
        raise RsiError(
            tr("'{path}' exists, and its comments would be lost. Choose another name.", path=out)
        )
    source = rsi.load(history) if history.suffix.lower() in STATES else rsi.read_panel(history)
    if entity is not None:
        source = source.isel(entity=[position(source, "entity", entity)])
    rsi.write_rulebook(rsi.priors_from(source, rsi.read_rulebook(rules) if rules else None), out)
    tell(tr("Wrote {path}", path=out))


def _description(own: rsi.Rulebook, book: rsi.Rulebook) -> dict[str, Any]:
    """That of the state's latest files, unless a new rulebook has another under [read]."""
    from rsi_seq.io.read.kept import overridden

    if not book.read or book.read == own.read:
        return own.reading
    from_flags = {name: value for name, value in own.reading.items() if name not in own.read}
    return overridden(from_flags, book.read)


def _check_gaps(state: xr.Dataset, panel: xr.Dataset) -> None:
    """A gap longer than the whole history is most likely a mistyped year."""
    from rsi_seq.panel.contract import standard_panel
    from rsi_seq.tracking.results import periods_of
    from rsi_seq.tracking.update import new_gaps

    held = periods_of(state)
    gaps = new_gaps(held, periods_of(standard_panel(panel[["period", "entity"]])))
    if gaps and gaps[0].length > len(held):
        raise RsiError(
            tr(
                "These files would leave a gap of {length:,} periods between '{before}' and "
                "'{after}', which is longer than the state's history. Correct the dates; or if "
                "they are right, add --allow-gap.",
                **gaps[0]._asdict(),
            )
        )


def _show_levels(result: xr.Dataset, tables: list[Path], french: bool) -> None:
    from rsi_seq.analysis.still_filling import filling_notes
    from rsi_seq.cli import tables as flat

    shown = flat.latest_levels(titled(result), MOST_ROWS)
    show(shown, tr("Compliance of the typical entity, with its 95% interval"), most=None)
    if hidden := result.sizes["period"] - shown["period"].nunique():
        say(
            trn(
                "{n:,} earlier period is not shown. Use --out levels.csv to write them all.",
                "{n:,} earlier periods are not shown. Use --out levels.csv to write them all.",
                hidden,
            )
        )
    for note in filling_notes(result):
        say(note)
    for path in tables:
        write(flat.levels(result), path, french)
