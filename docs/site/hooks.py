"""What MkDocs adds to the pages in docs/: references, pictures, equations and links.

A warning on the `mkdocs` logger, or an exception, fails the build.
"""

import html
import io
import logging
import re
import warnings
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import griffe
import matplotlib.pyplot as plt
import typer.main
from latex2mathml.converter import convert
from markdown import Extension, Markdown
from markdown.treeprocessors import Treeprocessor
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

import rsi_seq as rsi
from rsi_seq.cli.app import app
from rsi_seq.cli.translation import help_texts
from rsi_seq.language import tr, using_language

ROOT = Path(__file__).parents[2]
ROOT_PAGES = {"README.md": "about.md", "CONTRIBUTING.md": "contributing.md"}
FRENCH_PAGES = ("demarrage.md", "commandes.md")
COMMAND_PAGES = {
    "en": ("commands.md", "Every command", "Default:"),
    "fr": ("commandes.md", "Toutes les commandes", "Par défaut :"),
}
VALUES = {"path": "PATH", "int": "N", "float": "NUMBER"}
# The converter sets \sim as a letter, with no space round it, and shrinks bars and hats.
MATHML_FIXES = {"<mi>&#x0007E;</mi>": "<mo>&#x0223C;</mo>", "<mover>": '<mover accent="true">'}
PLOTS = [f"plot.{name}" for name in rsi.plot.__all__]
NAMES = [name for name in rsi.__all__ if name != "plot"]
log = logging.getLogger("mkdocs.hooks")


def api_page() -> str:
    """Every public name, for mkdocstrings to fill in from its docstring."""
    groups = {
        "Functions": [name for name in NAMES if name.islower()],
        "Plots": PLOTS,
        "Classes": [name for name in NAMES if not name.islower()],
    }
    parts = ["# Every function", "[Python](python.md) sorts the same names by task."]
    for title, names in groups.items():
        parts.append(f"## {title}")
        parts += [f"::: rsi_seq.{name}\n    options: {{heading: rsi.{name}}}" for name in names]
    return "\n\n".join(parts)


class DocstringSections(griffe.Extension):
    """Griffe wants "Examples" for a doctest, and takes what precedes a colon for a return type."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            text = re.sub(r"^Example:$", "Examples:", obj.docstring.value, flags=re.MULTILINE)
            obj.docstring.value = re.sub(r"^Returns:\n +", r"\g<0>: ", text, flags=re.MULTILINE)


def command_page(language: str) -> str:
    """Every command's help, under the headings of `rsi-seq --help`."""
    _, title, default = COMMAND_PAGES[language]
    program: Any = typer.main.get_command(app)
    with using_language(language):
        for owner, attribute, text in help_texts(program):
            setattr(owner, attribute, _literal(tr(text)))
    parts, group = [f"# {title}"], None
    for name, command in program.commands.items():
        if command.rich_help_panel != group:
            group = command.rich_help_panel
            parts.append(f"## {group}")
        spelt = {one: _spelling(one, typer.Context(command)) for one in command.params}
        arguments = [word for word in spelt.values() if not word.startswith("-")]
        usage = " ".join(["rsi-seq", name, *arguments, "[OPTIONS]"])
        parts += [f"### {name}", command.help, f"```text\n{usage}\n```"]
        for parameter, spelling in spelt.items():
            meaning = " ".join((parameter.help or "").split())
            if parameter.default is not None and not isinstance(parameter.default, bool):
                meaning += f" {default} `{parameter.default}`."
            parts.append(f"`{spelling}`\n:   {meaning}")
    return "\n\n".join(parts)


def _literal(text: str) -> str:
    """Help is plain text, so none of it may be taken for Markdown. Flags are set as code."""
    escaped = re.sub(r"[*_|\[\]$<>]", lambda found: f"&#{ord(found[0])};", text)
    return re.sub(r"--[a-z][a-z-]*", r"`\g<0>`", escaped)


def _spelling(parameter: Any, context: typer.Context) -> str:
    """How an argument or a flag is typed, with a word for the value that it takes."""
    if not parameter.opts[0].startswith("-"):
        value = parameter.metavar or parameter.name.upper()
        return value if parameter.nargs == 1 else f"{value}..."
    flags = ", ".join(parameter.opts + parameter.secondary_opts)
    if parameter.is_flag:
        return flags
    shown = parameter.get_help_record(context)[0]  # such as "--rank <risk|amount>"
    choices = re.search(r"[\w-]+(\|[\w-]+)+", shown)
    kinds = (word for kind, word in VALUES.items() if re.search(rf"\W{kind}\b[^-]*$", shown, re.I))
    return f"{flags} {parameter.metavar or (choices[0] if choices else next(kinds, 'TEXT'))}"


def gallery_page(source: str) -> tuple[str, dict[str, bytes]]:
    """Run the page's code. Returns the page with a picture above each block that draws one."""
    pictures: dict[str, bytes] = {}
    scope: dict[str, Any] = {}

    def illustrated(block: re.Match[str]) -> str:
        with warnings.catch_warnings(action="ignore", category=rsi.RsiWarning):
            exec(compile(block[1], "gallery.md", "exec"), scope)
        if not (drawn := re.search(r"rsi\.(plot\.\w+)\(", block[1])):
            return block[0]
        picture, path = io.BytesIO(), f"gallery/{drawn[1]}.png"
        plt.figure(plt.get_fignums()[-1]).savefig(picture, format="png", dpi=130)
        plt.close("all")
        pictures[path] = picture.getvalue()
        return f"![What rsi.{drawn[1]} draws]({path})\n\n{block[0]}"

    plt.switch_backend("Agg")
    page = re.sub(r"^```python\n(.*?)^```", illustrated, source, flags=re.DOTALL | re.MULTILINE)
    for name in PLOTS:
        if f"gallery/{name}.png" not in pictures:
            log.warning("docs/gallery.md has no block that calls rsi.%s. Add one.", name)
    return page, pictures


def with_mathml(content: str, where: str) -> str:
    """Browsers draw MathML by themselves, so equations need no script."""

    def typeset(found: re.Match[str]) -> str:
        latex = html.unescape(found["latex"])
        display = "block" if found["tag"] == "div" else "inline"
        # The converter knows this layout by its other name, which GitHub does not take.
        mathml = convert(latex.replace("{aligned}", "{align*}"), display=display)
        for wrong, right in MATHML_FIXES.items():
            mathml = mathml.replace(wrong, right)
        if unknown := re.findall(r"\\[a-zA-Z]+", mathml):
            log.warning("%s has an equation with an unknown command: %s", where, unknown[0])
        return found["start"] + mathml

    equation = r'(?P<start><(?P<tag>span|div) class="arithmatex">)\\[(\[](?P<latex>.*?)\\[)\]]'
    return re.sub(equation + r"(?=</(?P=tag)>)", typeset, content, flags=re.DOTALL)


class ReferenceLinks(Extension, Treeprocessor):
    """Link `rsi.track` and `rsi-seq track` to their reference, which exists on the site alone."""

    def __init__(self) -> None:
        super().__init__()
        commands = typer.main.get_command(app).commands  # type: ignore[attr-defined]
        self.targets = {f"rsi.{name}": f"api.md#rsi_seq.{name}" for name in NAMES + PLOTS}
        self.targets |= {f"rsi-seq {name}": f"commands.md#{name}" for name in commands}

    def extendMarkdown(self, md: Markdown) -> None:
        md.treeprocessors.register(self, "reference_links", 15)  # once code spans are parsed

    def run(self, root: Element) -> None:
        for parent in [element for element in root.iter() if element.tag in ("p", "li", "td")]:
            for place, child in enumerate(parent):
                if child.tag == "code" and child.text in self.targets:
                    link = Element("a", href=self.targets[child.text])
                    link.tail, child.tail = child.tail, None
                    link.append(child)
                    parent[place] = link


def on_config(config: MkDocsConfig) -> None:
    config.markdown_extensions.append(ReferenceLinks())  # type: ignore[arg-type]


def on_files(files: Files, config: MkDocsConfig) -> None:
    gallery = files.src_uris["gallery.md"]
    with using_language("en"):
        gallery.content_string, pictures = gallery_page(gallery.content_string)
    made: dict[str, str | bytes] = {"api.md": api_page(), **pictures}
    made |= {name: command_page(language) for language, (name, *_) in COMMAND_PAGES.items()}
    made |= {name: (ROOT / source).read_bytes() for source, name in ROOT_PAGES.items()}
    for name, content in made.items():
        files.append(File.generated(config, name, content=content))


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Links are written for the repository. On the site, its two root pages sit among the rest."""
    for source, name in ROOT_PAGES.items():
        markdown = re.sub(rf"\]\((\.\./)?{re.escape(source)}", f"]({name}", markdown)
    return markdown.replace("](docs/", "](")


def on_page_content(content: str, page: Page, **_: Any) -> str:
    return with_mathml(content, page.file.src_uri)


def on_post_page(output: str, page: Page, **_: Any) -> str:
    for address in re.findall(r'<(?:script|link|img)\b[^>]*"((?:https?:)?//[^"]+)"', output):
        log.warning("%s loads %s, but the site must work offline.", page.file.src_uri, address)
    if page.file.src_uri not in FRENCH_PAGES:
        return output
    output = output.replace("<article ", '<article lang="fr" ', 1)
    return output.replace('href="commands.html#', 'href="commandes.html#')
