"""The help and the usage errors of commands, in the current language.

Typer has no setting for the language of its own, so they are written here.
"""

from collections import defaultdict
from typing import Any

import typer

from rsi_seq.cli.display import tell
from rsi_seq.language import relayed, tr

Sections = dict[str, list[tuple[str, str]]]  # by title, each name with what it does


def write_sections(command: Any, context: Any, formatter: Any) -> None:
    """List a command's arguments, its options and the commands under it, each in its section."""
    sections: Sections = defaultdict(list, {tr("Arguments"): [], tr("Options"): []})
    for parameter in command.get_params(context):
        if record := parameter.get_help_record(context):
            usual = tr("Options") if parameter.opts[0].startswith("-") else tr("Arguments")
            title = parameter.rich_help_panel or usual
            sections[title].append((record[0], _meaning(parameter.help or "", record[1])))
    for name, subcommand in getattr(command, "commands", {}).items():
        summary = subcommand.help.partition("\n\n")[0]
        sections[subcommand.rich_help_panel].append((name, " ".join(summary.split())))
    for title, rows in sections.items():
        if rows:
            formatter.write_paragraph()
            formatter.write_text(title)
            with formatter.indentation():
                formatter.write_dl(rows)


def tell_usage_error(error: typer.TyperException) -> None:
    """Say how the command is used, where its help is, and what was wrong."""
    if context := getattr(error, "ctx", None):
        tell(context.get_usage())
        tell(tr("Try '{command} --help' for help.", command=context.command_path))
    tell(relayed(error.format_message()), tr("Error: "), "bold red")


def _meaning(own: str, full: str) -> str:
    """A parameter's `own` help, then the notes that Typer adds to it, as in "[default: 5; x>=1]".

    A note that is not known stays as Typer wrote it.
    """
    words = [own]
    for note in full.removeprefix(own).strip().removeprefix("[").removesuffix("]").split("; "):
        if note == "required":
            words.append(tr("[required]"))
        elif note.startswith("default: "):
            words.append(tr("[default: {}]").format(note.removeprefix("default: ")))
        elif note:
            words.append(f"[{note}]")
    return " ".join(words).strip()
