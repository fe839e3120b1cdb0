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
