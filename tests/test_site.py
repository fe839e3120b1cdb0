"""The site's own checks can fail, and it works from a disk. `make docs` builds the whole of it."""

import importlib.util
import shutil
from pathlib import Path

import pytest

import rsi_seq as rsi
from tests.interface import commands

pytest.importorskip("material", reason="the docs extra is not installed")
from mkdocs.commands.build import build
from mkdocs.config import load_config
from mkdocs.exceptions import Abort

ROOT = Path(__file__).parents[1]
PAGE = r"""# Home

Run `rsi-seq audit` on the échéancier.

$$
\begin{aligned} a_t &= \frac{1}{2} \\ b &< \sigma^2 \end{aligned}
$$
"""


@pytest.fixture(scope="module")
def hooks():
    spec = importlib.util.spec_from_file_location("hooks", ROOT / "docs/site/hooks.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.fixture
def site_of(tmp_path, monkeypatch):
    """Build one page with the real settings, and without the slow generated pages."""

    def site_of(page):
        docs = tmp_path / "docs"
        shutil.copytree(ROOT / "docs/site", docs / "site")
        (docs / "index.md").write_text(page, encoding="utf-8")
        (docs / "gallery.md").write_text("# Gallery")
        places = {"docs_dir": str(docs), "site_dir": str(tmp_path / "site")}
        config = load_config(str(ROOT / "mkdocs.yml"), **places)
        config.nav = None
        hooks = config.hooks["docs/site/hooks.py"]
        for name, nothing in {"PLOTS": [], "NAMES": [], "ROOT_PAGES": {}}.items():
            monkeypatch.setattr(hooks, name, nothing)
        monkeypatch.setattr(hooks, "api_page", str)
        monkeypatch.setattr(hooks, "command_page", lambda _: "# audit")
        build(config)
        return tmp_path / "site/index.html"

    return site_of


@pytest.mark.parametrize(
    ("fault", "named"),
    [
        ("[Lost](nowhere.md)", "nowhere.md"),
        ("[Lost](gallery.md#nowhere)", "#nowhere"),
        (r"$\nosuchcommand x$", r"\nosuchcommand"),
        ("![Far](https://example.invalid/far.png)", "far.png"),
    ],
)
def test_a_fault_stops_the_build(site_of, caplog, fault, named):
    with pytest.raises(Abort):
        site_of(f"{PAGE}\n{fault}")
    assert named in caplog.text


def test_the_gallery_names_each_plot_that_it_lacks(hooks, caplog):
    code = """import rsi_seq as rsi
result = rsi.track(rsi.simulate(entities=40)[0], rsi.scenario_rulebook(), estimate=False)
rsi.plot.drift(result, "vat")
"""
    page, pictures = hooks.gallery_page(f"```python\n{code}```")
    assert pictures["gallery/plot.drift.png"].startswith(b"\x89PNG")
    assert "](gallery/plot.drift.png)" in page
    missing = {name for name in rsi.plot.__all__ if f"rsi.plot.{name}." in caplog.text}
    assert missing == set(rsi.plot.__all__) - {"drift"}


@pytest.mark.parametrize(("language", "words"), [("en", "audit list"), ("fr", "contrôler")])
def test_the_command_reference_has_every_flag(hooks, language, words):
    sections = dict(part.split("\n", 1) for part in hooks.command_page(language).split("\n### "))
    for name, command in commands().items():
        assert not name or all(flag in sections[name] for flag in command["flags"]), name
    assert words in sections["audit"]
    assert "`--rank shortfall|risk|amount`" in sections["audit"]


def test_search_and_equations_work_from_a_disk_with_no_network(site_of):
    playwright = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("there is no Chromium on the PATH")
    home, asked = site_of(PAGE), []
    with playwright.sync_playwright() as driver:
        quiet = ["--disable-background-networking", "--disable-component-update"]
        page = driver.chromium.launch(executable_path=chromium, args=quiet).new_page(offline=True)
        page.on("request", lambda request: asked.append(request.url))
        page.goto(home.as_uri())
        assert page.locator("math mtr").count() == 2
        assert page.locator("math mfrac").is_visible()
        assert page.locator("article p a").get_attribute("href") == "commands.html#audit"
        page.locator("input.md-search__input").press_sequentially("échéancier")
        assert "Home" in page.locator(".md-search-result__item").first.inner_text()
    assert {address.partition(":")[0] for address in asked} <= {"file", "data"}
