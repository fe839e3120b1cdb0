"""The report of an office, against sums made in pandas from the same synthetic records."""

import pandas as pd
import pytest

import rsi_seq as rsi
from rsi_seq.report.figures import grouping_of
from rsi_seq.report.office_view import views_of
from rsi_seq.simulation.tax_office import simulate_office
from tests.report.test_html import text_of

TODAY = pd.Timestamp("2026-01-31")
MONTHS = pd.period_range("2024-01", "2025-12", freq="M")
RULES = {
    "currency": "FCFA",
    "obligations": {"vat": {"applies": "liable == 1", "amount_due": "due", "deadline": 15}},
}

pytestmark = pytest.mark.filterwarnings("ignore::rsi_seq.RsiWarning")


@pytest.fixture(scope="module")
def records():
    office = simulate_office(firms=120, seed=3)
    returns = office.returns[office.returns.filed_on <= TODAY]
    return office.register, returns, office.payments[office.payments.paid_on <= TODAY]


@pytest.fixture(scope="module")
def result(records):
    register, returns, payments = records
    panel = rsi.read_panel(
        returns.astype({"period": str}),
        RULES,
        register=register.astype({"liable": int}),
        payments=payments.astype({"period": str}).rename(columns={"amount": "amount_paid"}),
        as_of=TODAY.date(),
    )
    return rsi.track(panel, RULES, estimate=False)


@pytest.fixture(scope="module")
def expected(records):
    """A row for each return that was expected."""
    register, returns, payments = records
    rows = register[register.liable].merge(pd.DataFrame({"period": MONTHS}), how="cross")
    starts, ends = rows.period.dt.start_time, rows.period.dt.end_time.dt.normalize()
    rows["deadline"] = ends + pd.Timedelta(days=15)
    rows = rows[(rows.registered <= ends) & ~(rows.ceased < starts)]
    rows = rows.merge(returns, how="left").set_index(["entity", "period"])
    paid = payments.join(rows.deadline, on=["entity", "period"])
    for name, own in {"paid": paid, "early": paid[paid.paid_on <= paid.deadline]}.items():
        sums = own.groupby(["entity", "period"]).amount.sum()
        rows[name] = sums.reindex(rows.index, fill_value=0).clip(0, rows.due.fillna(0))
    return rows.reset_index()


def indicators(rows):
    owing = rows[rows.due > 0]
    return {
        "expected": len(rows),
        "filed_rate": rows.filed_on.notna().mean(),
        "on_time_rate": (rows.filed_on <= rows.deadline).mean(),
        "paid_on_time_rate": (owing.early == owing.due).mean(),
        "value_on_time_rate": owing.early.sum() / owing.due.sum(),
        "unpaid": (owing.due - owing.paid).sum(),
    }


def test_each_office_and_month_has_the_plain_counts(result, expected):
    [view] = views_of(result, grouping_of(result, "office"))
    year = expected[expected.period.dt.year == 2025]
    plain = {"All": year, **dict(iter(year.groupby("office")))}
    plain |= {str(month): rows for month, rows in year.groupby("period")}
    assert {row["label"] for row in view.groups + view.periods} == set(plain)
    for row in view.groups + view.periods:
        wanted = indicators(plain[row["label"]])
        assert {name: row[name] for name in wanted} == pytest.approx(wanted)


def test_arrears_are_what_was_unpaid_on_the_day(result, expected, records):
    payments = records[2]
    [view] = views_of(result, None)
    assert [str(row["day"]) for row in view.arrears] == ["2024-12-31", "2025-12-31", "2026-01-31"]
    for row in view.arrears:
        day = pd.Timestamp(row["day"])
        past = expected[(expected.deadline <= day) & (expected.due > 0)]
        paid = payments[payments.paid_on <= day].groupby(["entity", "period"]).amount.sum()
        owed = past.due - past.join(paid, on=["entity", "period"]).amount.fillna(0)
        in_year = payments.paid_on.between(day - pd.DateOffset(years=1), day, inclusive="right")
        assert row["arrears"] == pytest.approx(owed.clip(0).sum())
        assert row["collected"] == pytest.approx(payments.amount[in_year].sum())


def test_the_page_opens_with_returns_and_money(result, expected, tmp_path):
    rsi.write_report(result, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.index('id="office"') < page.index('id="findings"')
    last = expected[expected.period == MONTHS[-1]]
    filed = f"{last.filed_on.notna().sum()} of the {len(last)} returns expected are in"
    assert filed in text_of(page, "office")
    stopped = rsi.stopped(result)
    assert f"Stopped filing {(stopped.filing == 'stopped filing').sum()}" in text_of(page, "office")
    unfiled = rsi.totals(result).gap.sel(rule="vat_filed", period="2025-12").item()
    missing = (last.due - last.paid).sum() + unfiled
    findings = text_of(page, "findings")
    assert f"missing {missing / 1e6:.3g} million FCFA in 2025-12" in findings
    assert f"or {missing / (last.due.sum() + unfiled):.1%} of" in findings


def test_months_that_are_still_filling_make_no_trend(result, tmp_path):
    rsi.write_report(result, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "2025-12 (still filling)" in text_of(page, "office")
    findings = text_of(page.split('<ul class="findings">')[1].split("</ul>")[0])
    on_time, filed = (findings.split(f"{rule}. ")[1][:90] for rule in ("filed on time", "filed"))
    assert "in 2025-12" in on_time
    assert "in 2025-12" not in filed
