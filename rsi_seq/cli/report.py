"""The command that writes the HTML report."""

from pathlib import Path
from typing import Annotated, Literal

import typer

import rsi_seq as rsi
from rsi_seq.cli import options
from rsi_seq.cli.cluster import cluster
from rsi_seq.cli.decisions import Outcomes
from rsi_seq.cli.display import tell
from rsi_seq.cli.effect import Chosen
from rsi_seq.language import tr

ReportRank = Annotated[
    Literal["shortfall", "risk", "amount"] | None,
    typer.Option(help="The list's order. If left out, by amount where amounts due are known."),
]


def report(
    state: options.State,
    out: Annotated[Path, typer.Option("--out", "-o", help="The page.")] = Path("report.html"),
    by: options.By = None,
    capacity: Annotated[int, typer.Option("--capacity", "-n", help="Cases to list.")] = 100,
    rank: ReportRank = None,
    title: Annotated[str | None, typer.Option(help="The rulebook's if left out.")] = None,
    outcomes: Outcomes = None,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
    actions: Annotated[
        Path | None, typer.Option(help="Who was acted on and when. Adds a section on the effect.")
    ] = None,
    chosen: Chosen = "record",
) -> None:
    """Write one self-contained HTML report, which prints on A4."""
    from rsi_seq.report.html import check_name, usual_rank

    check_name(out)  # before the work, which may be long
    with cluster(scheduler, workers):
        result = rsi.load(state)
        cases = rsi.audit(result, capacity, rank=rank or usual_rank(result), outcomes=outcomes)
        effect = None if actions is None else rsi.effect(result, actions, chosen)
        rsi.write_report(
            result, out, cases=cases, by=by, title=title, outcomes=outcomes, effect=effect
        )
    tell(tr("Wrote {path}", path=out))
