"""Bring the catalogues up to date with the source.

python -m rsi_seq.locale.extract        updates every catalogue
python -m rsi_seq.locale.extract pt     also starts one for Portuguese
"""

import ast
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer.main
from babel import Locale
from babel.messages import Catalog, pofile
from jinja2 import Environment, nodes

from rsi_seq.cli.app import app
from rsi_seq.cli.translation import help_texts
from rsi_seq.language import CATALOGUES, languages
from rsi_seq.locale import terms

PACKAGE = CATALOGUES.parent

# A function's name, and its positional arguments. None stands for one that is not a literal.
Call = tuple[str | None, list[Any]]


def template() -> Catalog:
    """Every message of the source, the report's templates, the commands' help and `terms`."""
    found = Catalog(project="rsi-seq")
    for path in sorted([*PACKAGE.rglob("*.py"), *PACKAGE.rglob("*.html")]):
        read = _python_calls if path.suffix == ".py" else _jinja_calls
        place = [(path.relative_to(PACKAGE).as_posix(), 0)]
        for call in read(path.read_text("utf-8")):
            match call:
                case "tr" | "translatable", [str(message), *_]:
                    found.add(message, locations=place)
                case "trn", [str(singular), str(plural), *_]:
                    found.add((singular, plural), locations=place)
                case "trc", [str(context), str(message)]:
                    found.add(message, locations=place, context=context)
    for _, _, text in help_texts(typer.main.get_command(app)):
        found.add(text, locations=[("cli/commands.py", 0)])
    place = [("locale/terms.py", 0)]
    for message in terms.RELAYED:
        found.add(message, locations=place)
    for context, words in terms.TERMS.items():
        for term in words:
            found.add(term, locations=place, context=context)
    return found


def update(path: Path, source: Catalog) -> int:
    """Add new messages to a catalogue and drop those that are gone. Count those left to do."""
    locale = Locale.parse(path.stem)  # refuses a code that Babel has no numbers and dates for
    catalogue = Catalog(locale, project="rsi-seq", header_comment="", fuzzy=False)
    if path.exists():
        with path.open("rb") as file:
            catalogue = pofile.read_po(file, abort_invalid=True)
    catalogue.update(source, update_creation_date=False)
    for message in catalogue:
        # Babel takes "95% interval" for a printf field, and gettext's tools know no `:period`.
        message.flags -= {"python-format", "python-brace-format"}
    with path.open("wb") as file:
        pofile.write_po(file, catalogue, width=100, ignore_obsolete=True, include_lineno=False)
    return sum(message.fuzzy or not all(forms(message.string)) for message in list(catalogue)[1:])


def forms(text: Any) -> list[str]:
    """A message or its translation as a list: one text, or one for each plural form."""
    return list(text) if isinstance(text, tuple | list) else [text or ""]


def _python_calls(source: str) -> Iterator[Call]:
    calls = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Call)]
    for call in sorted(calls, key=lambda call: call.lineno):
        literals = [arg.value if isinstance(arg, ast.Constant) else None for arg in call.args]
        yield getattr(call.func, "id", None), literals


def _jinja_calls(source: str) -> Iterator[Call]:
    for call in Environment().parse(source).find_all(nodes.Call):
        literals = [arg.value if isinstance(arg, nodes.Const) else None for arg in call.args]
        yield getattr(call.node, "name", None), literals


if __name__ == "__main__":
    messages = template()
    for language in dict.fromkeys([*languages()[1:], *sys.argv[1:]]):
        left = update(CATALOGUES / f"{language}.po", messages)
        print(f"{language}.po: {len(messages):,} messages, {left:,} to translate or review")
