"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Files = Annotated[list[Path], typer.Argument(help="Tables of returns.", show_default=False)]
State = Annotated[Path, typer.Argument(help="A saved state (.nc or .zarr).", show_default=False)]
Rules = Annotated[Path | None, typer.Option("--rules", "-r", help="The rulebook (TOML).")]
Out = Annotated[
    Path | None, typer.Option("--out", "-o", help="Write the table to .csv, .xlsx or .parquet.")
]
French = Annotated[
    bool, typer.Option("--french", help="Write CSV for French Excel: semicolons, decimal commas.")
]
Excel = Annotated[
    bool, typer.Option("--excel", help="Write CSV for English Excel, which then shows accents.")
]
Rho = Annotated[
    float | None,
    typer.Option(help="Dependence between rules, 0 to below 1. Estimated if left out."),
]
Estimate = Annotated[
    bool, typer.Option(help="Estimate the variances, or take the rulebook's as they are.")
]
Refit = Annotated[bool, typer.Option("--refit", help="Estimate the parameters again.")]
PeriodLabel = Annotated[str | None, typer.Option("--period", help="The latest if left out.")]
By = Annotated[
    str | None, typer.Option("--by", help="A column, such as segment or office, in any case.")
]
Start = Annotated[str | None, typer.Option("--from", help="The first period if left out.")]
End = Annotated[str | None, typer.Option("--to", help="The last period if left out.")]
Scheduler = Annotated[
    str | None,
    typer.Option(help="Run on this Dask scheduler.", metavar="ADDRESS", rich_help_panel="Dask"),
]
Workers = Annotated[
    int | None, typer.Option(help="Start this many local workers.", min=1, rich_help_panel="Dask")
]
