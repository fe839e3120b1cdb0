import html
import re

import numpy as np
import pytest

import rsi_seq as rsi
from rsi_seq.analysis.audit.profile import standing
from rsi_seq.analysis.checks.diagnostics import CHECKS
from rsi_seq.report import html as report
from rsi_seq.report.figures import figures_of
from rsi_seq.report.findings import FAULTS
from rsi_seq.report.glance import moves
from tests.synthetic import bare, book, draw, draw_binary, panel_of, withheld


def text_of(page, section=None):
    """What a reader sees."""
    if section:
        page = re.search(rf'<section id="{section}">(.*?)</section>', page, re.S)[1]
    page = re.sub(r"<(style|script)>.*?</\1>|<[^>]*>", " ", page, flags=re.S)
    return " ".join(html.unescape(page).split())


@pytest.fixture
def write(tmp_path):
    def write(result, **options):
        rsi.write_report(result, tmp_path / "report.html", **options)
        page = (tmp_path / "report.html").read_text("utf-8")
        assert not re.search(r"\b(nan|inf|None)\b|[{}]", text_of(page))
        return page

    return write


def fixed(entities=40, rules=1, **keys):
    return rsi.track(draw(0, entities, rules=rules)[0], book(rules, **keys), estimate=False)


@pytest.fixture(scope="module")
def page(togo, tmp_path_factory):
    path = tmp_path_factory.mktemp("togo") / "report.html"
    rsi.write_report(togo, path)
    return path.read_text("utf-8")


def answers(page):
    """The four of the first screen."""
    return [text_of(card) for card in re.findall(r"<article>(.*?)</article>", page, re.S)]


def test_the_first_screen_answers_a_directors_four_questions(togo, page):
    missing, changed, sure, visit = answers(page)
    taxes = rsi.totals(togo).sel(period="2025", rule=["vat", "cit", "imf", "tpu", "irpp"])
    gap, due = taxes.gap.sum().item(), taxes.weight.sum().item()
    assert f"missing {gap / 1e9:.3g} billion FCFA in 2025, or {gap / due:.1%} of" in missing
    assert "not an estimate of hidden activity" in missing
    irpp = rsi.trend(togo).change.sel(rule="irpp").item()
    assert f"Wage withholding (IRPP) 2022 to 2025 {100 * irpp:+.1f} pts" in changed
    due = togo.applies.sel(period="2025")
    filed = due & (togo.signal.notnull() | (togo.nil == 1)).sel(period="2025")
    returns = filed.any("rule").sum().item(), due.any("rule").sum().item()
    assert "{:,} of {:,} returns due in 2025".format(*returns) in sure
    assert f"figures due, {1 - filed.sum().item() / due.sum().item():.1%} are estimated" in sure
    by_money, by_shortfall = (rsi.audit(togo, 3, rank=rank) for rank in ("amount", "shortfall"))
    assert re.findall(r"SYN-\d+", visit) == [*by_money.entity, *by_shortfall.entity]
    assert page.index("Overall rate by period") < page.index("Trend and forecast")


@pytest.mark.parametrize(
    ("extra", "expected"),
    [
        ({}, "40.0% was the average gap to full compliance in 2021 (r0)."),
        ({"denominator": ("entity", [300.0, 100.0])}, "200 in 2021, or 50.0% of the 400 due (r0)."),
    ],
)
def test_what_is_missing_is_an_amount_only_if_sizes_are_known(write, extra, expected):
    panel = panel_of([[0.5, 0.7], [0.4, 0.8]]).assign(extra)
    assert expected in answers(write(rsi.track(panel, estimate=False)))[0]


def test_nothing_is_called_missing_where_no_rule_is_a_share(write):
    assert "there is no gap to add up" in answers(write(fixed()))[0]


def test_outcomes_rank_the_list_and_score_it(togo, write):
    vat = togo.sel(rule=["vat"])
    risk = rsi.score(vat).risk_max.to_series().dropna()
    outcomes = (risk > 0.3).rename("outcome").reset_index()
    audit = text_of(write(vat, outcomes=outcomes), "audit")
    hits = rsi.evaluate(vat, outcomes, 30).hit_rate.sel(ranking="outcomes")
    assert f"a finding in {hits.item():.0%} of its cases" in audit
    assert "Chance of a finding" in audit
    assert "flatter whatever chose them" in audit


def test_the_cases_held_out_are_nowhere_on_the_page(togo, write):
    vat = togo.sel(rule=["vat"])
    cases = rsi.audit(vat, 40, rank="amount", hold_out=0.5)
    page = write(vat, cases=cases)
    assert [entity not in page for entity in cases.entity] == cases.held_out.tolist()
    assert "must be left alone" in text_of(page, "audit")


def test_a_list_by_money_is_judged_on_money(togo, page):
    caught = rsi.evaluate(togo, capacity=30)["caught_amount"].to_series()
    assert f"in this order caught {caught['amount']:.0%} of" in text_of(page, "audit")
    assert caught["amount"] > 2 * caught["random"]


def test_a_result_backed_by_dask_gives_the_same_page(write):
    pytest.importorskip("dask")
    result = fixed().assign(segment=("entity", ["a", "b"] * 20))
    assert text_of(write(result.chunk(entity=20))) == text_of(write(result))


def test_the_findings_are_those_of_trend(togo, page):
    irpp, findings = rsi.trend(togo).sel(rule="irpp"), text_of(page, "findings")
    assert (
        f"Improved Wage withholding (IRPP). The typical level went from {irpp.before:.1%} in 2022 "
        f"to {irpp.after:.1%} in 2025"
    ) in findings
    assert "Improved Payment delay (days)" in findings  # it fell, and lower is better
    before, after = togo.n_due.sel(rule="vat").values[-2:]
    assert f"100M FCFA. The number of entities due went from {before} to {after}." in findings
    assert "A score is not a finding." in findings
    assert "Synthetic data." in text_of(page)
    large = rsi.trend(togo, by="segment").sel(rule="irpp", group="large")
    segments = text_of(page, "segments").split("(IRPP)")[1].replace("−", "-")
    assert re.search(r"large \d+ \d+% (\S+)", segments)[1] == f"{100 * large.change:+.1f}"
    by_money = rsi.audit(togo, 100, rank="amount")
    assert re.findall(r"SYN-\d+", text_of(page, "audit")) == list(by_money.entity)
    assert not re.search(r"""(src|href)="(?!data:|#)|url\(|@import""", page)


def test_french_has_its_own_reasons_and_decimal_commas(togo, write):
    cases = rsi.audit(togo, 2, by="office", random_share=0.5, only="vat")
    three = togo.sel(rule=["vat", "delay", "bank"])
    page = write(three, language="fr", cases=cases, by="office", title="Bilan")
    audit = text_of(page, "audit")
    assert f"TVA : niveau estimé à {100 * cases.level[0]:.0f} %" in audit
    assert "Tiré au sort" in audit
    assert "Lomé" in audit
    assert "Retard de paiement (jours)" in text_of(page, "trends")
    assert "Données synthétiques." in text_of(page)  # another title does not hide it
    assert not re.search(r"\d\.\d|\b(the|of|and)\b", text_of(page).split("Établi")[0])


@pytest.mark.parametrize(("better", "verdict"), [("higher", "improved"), ("lower", "worsened")])
def test_a_rise_is_judged_by_which_way_is_better(better, verdict):
    panel = draw(0, 40)[0]
    panel["signal"] = panel.signal + np.arange(4)[:, None, None]
    result = rsi.track(panel, book(better=better), estimate=False)
    (rule,) = figures_of(result, rsi.forecast(result), rsi.totals(result))
    assert rule.change.verdict == verdict


def test_bad_news_comes_first_on_the_first_screen():
    panel = draw(0, 40, rules=3)[0]
    panel["signal"] = panel.signal + np.arange(4)[:, None, None] * np.array([2, -1, 3])
    result = rsi.track(panel, book(3), estimate=False)
    rules = figures_of(result, rsi.forecast(result), rsi.totals(result))
    assert [rule.change.verdict for rule in moves(rules)] == ["worsened", "improved", "improved"]


def test_filing_gaps_agree_with_the_audit_list(togo):
    states = standing(togo).groupby("rule").filing.value_counts()
    for rule in figures_of(togo, rsi.forecast(togo), rsi.totals(togo)):
        found, f = states[rule.subject.name], rule.filing
        names = "filed", "nil return", "stopped filing", "never filed"
        counts = [f.filed, f.nil, f.missed + f.stopped, f.never]
        assert counts == [found.get(name, 0) for name in names]


def test_one_period_without_a_rulebook_says_what_it_cannot_know(write):
    page = write(rsi.track(panel_of([np.linspace(0.2, 0.9, 30)])))
    assert "gives levels and no trend" in text_of(page, "findings")
    assert "No attribute was given" in text_of(page, "segments")
    assert "against a benchmark of" in text_of(page, "audit")
    assert "cannot separate lasting conduct from noise" in text_of(page, "fit")
    assert "No standard is stated" in text_of(page, "fit")
    assert "Synthetic" not in page


def test_binary_rules_alone(write):
    page = write(rsi.track(draw_binary(0, 60)[0], {"rules": {"r0": {"link": "binary"}}}))
    assert "The rate of “yes”" in text_of(page, "findings")
    assert "risk of a breach; not met last time" in text_of(page, "audit")
    assert "No rule has a drift" in text_of(page, "drift")


def test_answers_read_as_ratios_are_pointed_out_beside_the_figures(write):
    result = rsi.track(draw_binary(0, 60)[0], estimate=False)
    assert 'Set link = "binary"' in text_of(write(result), "findings")
    with pytest.warns(rsi.RsiWarning, match='link = "binary"'):
        rsi.plot.trend(result)


def test_rules_that_start_end_or_never_apply(write):
    rules = book(3)
    for rule, key, date in (
        ("r0", "starts", "2021"),
        ("r1", "repealed", "2023"),
        ("r2", "starts", "2030"),
    ):
        rules["rules"][rule][key] = date
    panel = draw(0, 40, rules=3)[0].assign(segment=("entity", ["a", "b"] * 20))
    result = rsi.track(panel, rules, estimate=False)
    page = write(result, cases=rsi.audit(result, 1, include="e0", only="r1"))
    assert re.search("r0 2021 to 2023 .* r1 2020 to 2022", text_of(page, "raw"))
    assert "2023: The rule is repealed" in text_of(page, "findings")
    assert "no signal at all" in text_of(page, "fit")
    assert re.search("not due in this period.* Chosen by an inspector", text_of(page, "audit"))


def test_an_annual_rule_in_a_quarterly_panel_keeps_its_own_periods(slow, write):
    page = write(slow)
    assert "r1 Last due in 2023-Q4 30 " in text_of(page, "filing")
    assert re.search(r"r1 Last due in 2023-Q4 \S+\d \S+\d 2024-Q4", text_of(page, "forecast"))


def test_a_fault_of_the_fit_is_given_in_french(write):
    panel = withheld(draw(0, 600)[1], 0.5, 0.7, seed=0)
    page = write(rsi.track(panel, bare()), language="fr")
    assert "sans doute surestimée" in text_of(page, "fit")
    assert "réserve" in text_of(page, "findings")


def test_every_check_of_the_fit_has_a_sentence():
    assert set(CHECKS) <= set(FAULTS)


def test_whatever_is_left_out_is_stated(write, monkeypatch):
    monkeypatch.setattr(report, "CHARTS_BUDGET", 60_000)
    monkeypatch.setattr(report, "CASES_BUDGET", 250_000)
    result = fixed(600, 10).assign(office=("entity", np.arange(600) % 15))
    page = write(result, cases=rsi.audit(result, 600), by="office")
    assert len(page.encode()) < report.CHARTS_BUDGET + report.CASES_BUDGET + 100_000
    shown = page.count('<td class="path">')
    assert f"the first {shown:,} of 600 cases" in text_of(page, "audit")
    drawn = page.count('alt="Trend')
    assert f"the first {drawn} of 10 rules" in text_of(page, "trends")
    assert "2 more are in the section on trends" in text_of(page, "findings")
    assert "3 smaller groups together 120" in text_of(page, "segments")


def test_a_large_population_makes_a_small_page(write):
    page = write(fixed(50_000))
    assert len(page.encode()) < 200_000
    assert "a sample of 20,000 entities" in text_of(page, "audit")


def test_the_same_result_gives_the_same_page_after_a_save(write, tmp_path):
    result = fixed()
    rsi.save(result, tmp_path / "state.nc")
    assert write(result) == write(rsi.load(tmp_path / "state.nc"))


def test_an_empty_list_is_called_empty(write):
    result = fixed()
    assert "The list is empty" in write(result, cases=rsi.audit(result, 0))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda r: {"language": "de"}, "Unknown language 'de'"),
        (lambda r: {"by": "ofice"}, "Did you mean 'office'"),
        (lambda r: {"cases": 10}, "Expected cases from audit"),
        (lambda r: {"cases": rsi.audit(r, 1).drop(columns="risk")}, "lack the columns 'risk'"),
        (lambda r: {"cases": rsi.audit(r, 1).assign(entity="X")}, "no entity 'X'"),
        (lambda r: {"path": "report.pdf"}, r"End its name in '\.html'"),
    ],
)
def test_a_mistake_is_named_and_writes_nothing(togo, tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(rsi.RsiError, match=message):
        rsi.write_report(togo, **{"path": "report.html"} | options(togo))
    assert not list(tmp_path.iterdir())


def test_a_real_monthly_panel(shared, write):
    page = write(rsi.track(rsi.read_panel(shared / "data/nhs_ae/panel.csv")))
    assert "Worsened within_4h_type_1" in text_of(page, "findings")
