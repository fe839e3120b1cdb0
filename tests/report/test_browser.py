"""The report in headless Chromium."""

import shutil

import numpy as np
import pytest

import rsi_seq as rsi
from tests.synthetic import draw

playwright = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
CHROMIUM = next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
)
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="there is no Chromium on the PATH")

HOSTILE = """</script></svg><img src=x onerror="document.title='run'">{{ 7 * 7 }} $x^$ &amp;"""
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@pytest.fixture(scope="module")
def browser():
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=CHROMIUM, args=QUIET)


@pytest.fixture
def visit(browser):
    """Open a file. The test fails if the page reports an error or asks for anything else."""
    context, faults = browser.new_context(offline=True), []

    def visit(path, width=1200):
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 800})
        own = ("data:", path.as_uri())
        page.on("request", lambda request: request.url.startswith(own) or faults.append(request))
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.goto(path.as_uri())
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        return page

    yield visit
    context.close()
    assert not faults


@pytest.fixture(scope="module")
def cases(togo):
    return rsi.audit(togo, 12, by="office", only=["vat", "delay"])


@pytest.fixture(scope="module")
def french(togo, cases, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "rapport.html"
    rsi.write_report(togo.sel(rule=["vat", "delay"]), path, language="fr", cases=cases)
    return path


def listed(page):
    return page.locator("#cases tbody tr:visible th").all_text_contents()


def overflow(page):
    return page.evaluate("document.documentElement.scrollWidth - window.innerWidth")


def test_the_keyboard_sorts_by_number_with_the_unknown_last(visit, french, cases):
    page = visit(french)
    assert cases.at_stake.isna().any()
    page.get_by_role("button", name="Enjeu").focus()
    for key, order in ("Enter", "ascending"), ("Space", "descending"):
        page.keyboard.press(key)
        expected = cases.sort_values("at_stake", ascending=order == "ascending", kind="stable")
        assert listed(page) == expected.entity.tolist()
        assert page.locator("#cases th[aria-sort]").get_attribute("aria-sort") == order
    page.get_by_role("button", name="Entité").click()
    assert listed(page) == sorted(cases.entity)


def test_search_ignores_case_and_accents_and_counts_what_it_shows(visit, french, cases):
    page = visit(french, width=360)
    page.get_by_role("searchbox").fill("LOME")
    assert listed(page) == cases.entity[cases.group == "Lomé"].tolist()
    assert page.get_by_role("status").text_content().endswith(f"12 sur {len(cases)}")
    page.get_by_role("searchbox").fill("")
    assert listed(page) == cases.entity.tolist()


@pytest.mark.parametrize("width", [320, 375, 700, 980, 1090])
def test_nothing_overflows_a_screen(visit, french, width):
    assert overflow(visit(french, width)) <= 0


def test_the_four_answers_fit_a_laptops_first_screen(visit, french):
    cards = [card.bounding_box() for card in visit(french, 1280).locator("article").all()]
    assert len(cards) == 4
    assert max(card["y"] + card["height"] for card in cards) < 800


def test_it_prints_within_the_page_without_its_controls(visit, french):
    page = visit(french, width=680)  # A4 within its margins
    page.emulate_media(media="print")
    assert overflow(page) <= 0
    assert not page.get_by_role("searchbox").is_visible()
    assert page.pdf().startswith(b"%PDF")


def test_hostile_names_stay_text(visit, tmp_path):
    names = [f"{HOSTILE}{j}{'W' * 80}" for j in range(20)]
    rule = f"{HOSTILE}\x07税"  # a control character is not XML, and would break a chart
    panel = draw(0, 20)[0].assign_coords(entity=names, rule=[rule])
    panel[HOSTILE] = ("entity", np.array(names)[np.arange(20) % 2])
    law = {"link": "identity", "title": HOSTILE, "changes": [{"from": "2022", "title": HOSTILE}]}
    result = rsi.track(panel, {"title": HOSTILE, "rules": {rule: law}}, estimate=False)
    cases = rsi.audit(result, 10, by=HOSTILE)
    rsi.write_report(result, tmp_path / "report.html", cases=cases, by=HOSTILE)
    page = visit(tmp_path / "report.html", width=375)
    assert page.title() == page.locator("h1").text_content() == HOSTILE
    assert sorted(listed(page)) == sorted(names)
    assert page.locator("script").count() == 1
    assert page.locator("[onerror]").count() == 0
    assert overflow(page) <= 0
