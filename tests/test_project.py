"""The manual runs, the references are complete, and the layers hold."""

import ast
import re
import shlex
import tomllib
from pathlib import Path

import pytest
import typer.main

import rsi_seq as rsi
from rsi_seq.cli.app import app, main
from rsi_seq.tracking.results.variables import OUTPUTS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LAYERS = ["core", "rules", "panel", "tracking", "analysis", "simulation", "io", "report", "cli"]


def text(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text(page), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.stem)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scope = {}
    for code in blocks(page, "python"):
        exec(compile(code, page.name, "exec"), scope)
    assert scope["rsi"] is rsi


def test_the_walk_through_runs_on_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in blocks("docs/togo.md", "sh")[0].splitlines():
        with pytest.raises(SystemExit) as stopped:
            main(shlex.split(line)[1:])
        assert stopped.value.code == 0, line


def test_the_manuals_rulebooks_are_valid():
    books = [rsi.read_rulebook(tomllib.loads(code)) for code in blocks("docs/rulebook.md", "toml")]
    assert all(book.rules for book in books)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text(page)):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(linked), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_the_references_name_everything_public():
    assert [name for name in rsi.__all__ if f"`{name}" not in text("docs/python.md")] == []
    assert all(getattr(rsi, name).__doc__ for name in rsi.__all__)
    manual = text("docs/results.md") + text("docs/state.md")
    assert [name for name in OUTPUTS if f"`{name}`" not in manual] == []
    manual = text("docs/cli.md") + text("docs/your-data.md")
    for name, command in typer.main.get_command(app).commands.items():
        assert f"`{name}" in manual
        for names in (p.opts + p.secondary_opts for p in command.params if p.opts[0][:2] == "--"):
            assert any(flag in manual for flag in names if flag[:2] == "--"), (name, names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_upward(layer):
    barred = {f"rsi_seq.{later}" for later in LAYERS[LAYERS.index(layer) + 1 :]}
    barred |= {"xarray", "pandas", "matplotlib"} if layer == "core" else set()
    for path in (ROOT / "rsi_seq" / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(text(path))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                for name in [getattr(node, "module", None) or alias.name for alias in node.names]:
                    assert not any(f"{name}.".startswith(f"{b}.") for b in barred), (path, name)
