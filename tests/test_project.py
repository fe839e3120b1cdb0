"""The manual runs, the references are complete, and the layers hold."""

import ast
import re
import tomllib
from collections import Counter
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import rsi_seq as rsi
from rsi_seq.tracking import entities
from rsi_seq.tracking.results.variables import OUTPUTS
from tests.interface import commands

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# test_tutorials.py runs these with their command lines, and the site's build runs the gallery.
RUN_ELSEWHERE = {"your-data", "togo", "real-data", "office-year", "demarrage", "gallery"}
SOURCES = sorted((ROOT / "rsi_seq").rglob("*.py"))
# Each imports only from those before it. What is left of a folder comes after its parts.
LAYERS = [
    "core",
    "rules",
    "panel",
    "tracking.model",
    "tracking.kinds",
    "tracking.engine",
    "tracking.parameters",
    "tracking.results",
    "tracking.entities",
    "tracking",
    "io",
    "analysis",
    "simulation",
    "report",
    "cli",
    "locale.extract",
    "__main__",
]


def text(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text(page), re.DOTALL | re.MULTILINE)


def named_in(*pages):
    """The whole words that stand in code spans."""
    spans = re.findall(r"(?<!`)`([^`\n]+)`", "".join(map(text, pages)))
    return {word for span in spans for word in re.findall(r"[\w-]+", span)}


def module_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts)


def layer_of(module):
    """-1 for the modules at the package's root, which all may use."""
    inside = (n for n, layer in enumerate(LAYERS) if f"{module}.".startswith(f"rsi_seq.{layer}."))
    return next(inside, -1)


def imports(path):
    """The full name of all that a module imports, in any spelling and at any depth."""
    package = module_of(path).rpartition(".")[0]
    for node in ast.walk(ast.parse(text(path))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{source}.{alias.name}" for alias in node.names)


def uses(path):
    """As `imports`, with a public name traced to its home, and the whole package to the top."""
    for name in imports(path):
        if name == "rsi_seq":
            yield "rsi_seq.report"
        elif (public := name.removeprefix("rsi_seq.")) in rsi.__all__ and public != name:
            yield getattr(getattr(rsi, public), "__module__", "rsi_seq.report")
        else:
            yield name


@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if blocks(p, "python") and p.stem not in RUN_ELSEWHERE],
    ids=lambda p: p.stem,
)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scope = {}
    for code in blocks(page, "python"):
        exec(compile(code, page.name, "exec"), scope)
    assert scope["rsi"] is rsi, "an example must import what it uses"


def test_the_manuals_rulebooks_are_valid():
    written = [tomllib.loads(code) for code in blocks("docs/rulebook.md", "toml")]
    assert written
    for book in written:
        assert list(rsi.read_rulebook(book).rules) == list(book["rules"])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text(page)):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(linked).lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in headings]


def test_the_references_name_everything_public():
    assert set(rsi.__all__) - named_in("docs/python.md") == set()
    assert set(OUTPUTS) - named_in("docs/results.md", "docs/state.md") == set()
    assert set(commands()) - named_in("docs/cli.md") == {""}


def test_the_manual_names_no_flag_that_does_not_exist():
    flags = {name: {*command["flags"], "--help"} for name, command in commands().items()}
    lines = [
        line for page in PAGES for line in re.findall(r"rsi-seq ([a-z]+)( [^`#\n]*)", text(page))
    ]
    assert lines
    for command, rest in lines:
        assert set(re.findall(r" (--[\w-]+)", rest)) <= flags[command], (command, rest)


def test_every_folder_is_a_layer():
    folders = {path.relative_to(ROOT / "rsi_seq").parts[0] for path in SOURCES}
    assert {name for name in folders if "." not in name} == {
        layer.partition(".")[0] for layer in LAYERS[:-1]
    }


def test_imports_point_upward():
    upward = [
        (module_of(path), name)
        for path in SOURCES
        if path != ROOT / "rsi_seq" / "__init__.py"
        for name in uses(path)
        if layer_of(name) > layer_of(module_of(path))
    ]
    assert upward == []


def test_analysis_asks_of_entities_through_one_package():
    inner = ("rsi_seq.tracking.engine", "rsi_seq.tracking.kinds", "rsi_seq.tracking.entities.")
    offered = {f"rsi_seq.tracking.entities.{name}" for name in entities.__all__}
    found = [
        (module_of(path), name)
        for path in SOURCES
        if layer_of(module_of(path)) >= LAYERS.index("analysis")
        for name in imports(path)
        if name.startswith(inner) and name not in offered
    ]
    assert found == []


def test_no_modules_import_each_other_in_a_circle():
    paths = {module_of(path).removesuffix(".__init__"): path for path in SOURCES}
    del paths["rsi_seq"]  # it imports on first use
    graph = {
        module: {name if name in paths else name.rpartition(".")[0] for name in imports(path)}
        for module, path in paths.items()
    }
    order = list(TopologicalSorter(graph).static_order())  # its error names the circle
    assert order.index("rsi_seq.language") < order.index("rsi_seq.errors")


def test_the_core_knows_arrays_alone():
    core = [path for path in SOURCES if layer_of(module_of(path)) == LAYERS.index("core")]
    libraries = {name.partition(".")[0] for path in core for name in imports(path)}
    assert "numpy" in libraries
    assert libraries.isdisjoint({"xarray", "pandas", "dask", "matplotlib"})


def test_no_module_name_occurs_twice():
    names = Counter(path.stem for path in SOURCES if path.stem != "__init__")
    assert [name for name, count in names.items() if count > 1] == []


def test_no_library_is_patched_or_used_through_its_private_names():
    private = [
        (module_of(path), name)
        for path in SOURCES
        for name in imports(path)
        if not name.startswith("rsi_seq") and re.search(r"\._[a-z]|rich_utils|\.core\.get$", name)
    ]
    assert private == []
    assert [path.name for path in SOURCES if re.search(r"sys\.modules\b", text(path))] == []


def test_ci_runs_on_the_oldest_and_the_newest_python_of_the_classifiers():
    project = tomllib.loads(text("pyproject.toml"))["project"]
    versions = re.findall(r"Python :: (3\.\d+)", " ".join(project["classifiers"]))
    assert project["requires-python"] == f">={versions[0]}"
    assert f"OLDEST={versions[0]}\nNEWEST={versions[-1]}\n" in text(".ci/run")
