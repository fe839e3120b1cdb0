"""Every kind of rule gives an effect in its own units, and in money where there are amounts."""

import numpy as np
import pandas as pd
import pytest

import rsi_seq as rsi
from tests.campaigns import covers, is_on, measured, signals, starts

START = starts(1500, (5, slice(400)))
LATENT = signals(entities=1500)
ON = is_on(LATENT, START)
UNIFORM = np.random.default_rng(1).random(LATENT.shape)
KINDS = {
    "logit": lambda y: 1 / (1 + np.exp(-y)),
    "log": lambda y: 1000 * np.exp(y / 2),
    "identity": lambda y: y - 50,
    "binary": lambda y: 1.0 * (1 / (1 + np.exp(-y)) > UNIFORM),
    "count": lambda y: np.floor(np.exp(y / 2) + UNIFORM),
}


@pytest.mark.parametrize("link", KINDS)
def test_the_effect_is_in_the_signals_own_units(link):
    values = KINDS[link](LATENT + ON)
    truth = (values - KINDS[link](LATENT))[ON].mean()
    found = measured(values, START, rule={"link": link})
    for name in "effect", "other":
        margin = found[f"{name}_upper"] - found[name]
        assert abs(found[name] - truth) < 1.3 * margin < truth / 2
    assert ("worse" if link == "count" else "better") in found["summary"].item()
    assert np.isnan(found["amount"])
    assert found["observed"].sel(lag=0).item() == pytest.approx(values[5, :400].mean())


def test_where_lower_is_better_the_worst_are_the_highest():
    start = starts(1500, (5, np.argsort(LATENT[4])[:150]))
    values = LATENT + is_on(LATENT, start)
    higher = measured(values, start)
    lower = measured(-values, start, rule={"link": "identity", "better": "lower"})
    assert lower["effect"].item() == pytest.approx(-higher["effect"].item())
    assert "better" in lower["summary"].item()


def test_amounts_that_all_grow_by_a_factor_show_no_effect_on_the_large():
    values = 1.2 ** np.arange(8)[:, None] * np.where(START > 0, 900, 100) * (1 + UNIFORM / 10)
    found = measured(values, START, "group", rule={"link": "log"})
    assert abs(found["effect"]) < 0.005 * values[ON].mean()


def test_the_amount_is_the_change_in_each_signal_times_what_was_due():
    due = np.random.default_rng(2).lognormal(10, 1, LATENT.shape)
    gain = np.where(np.arange(1500) < 100, 0.3, 0.1) * ON
    values = 0.2 + 0.4 * UNIFORM[0] + gain
    attributes = {"amount_due": (("period", "entity"), due)}
    found = measured(values, START, "group", rule={"link": "logit"}, attributes=attributes)
    assert found["amount"].item() == pytest.approx((gain * due).sum())
    assert "In money" in found["summary"].item()


def test_an_office_gets_its_filing_effect_in_the_tax_of_before_the_letter():
    """Half of those written to file again. Their tax is known only when they do."""
    rng = np.random.default_rng(0)
    months = pd.period_range("2024-01", periods=8, freq="M")
    firms = pd.DataFrame({"entity": [f"F{j}" for j in range(120)], "registered": "2020-01-01"})
    rows = [
        (f"F{j}", str(month), 1000.0 + 10 * (j % 20), str((month + 1).to_timestamp().date()))
        for t, month in enumerate(months)
        for j in range(120)
        if t < 3 or j >= 80 or (t >= 5 and j < 20)
    ]
    returns = pd.DataFrame(rows, columns=["entity", "period", "vat_due", "filed_on"])
    payments = returns.rename(columns={"vat_due": "amount_paid", "filed_on": "paid_on"})
    payments["amount_paid"] *= rng.uniform(0.5, 1, len(payments))
    rules = {"currency": "FCFA", "obligations": {"vat": {"amount_due": "vat_due", "deadline": 15}}}
    panel = rsi.read_panel(returns, rules, register=firms, payments=payments, as_of="2024-09-20")
    result = rsi.track(panel, rules, estimate=False)
    found = rsi.effect(result, firms[["entity"]][:40].assign(period="2024-06"))
    filed = found.sel(rule="vat_filed")
    assert filed["effect"].item() == pytest.approx(0.5, abs=0.01)
    gained = 3 * sum(1000 + 10 * j for j in range(20))
    assert filed["amount"].item() == pytest.approx(gained, rel=0.02)
    assert "FCFA" in filed["summary"].item()
    assert found["silence"].sel(rule="vat_paid").item() == pytest.approx(-0.5, abs=0.02)


def test_in_a_log_a_visit_does_not_change_what_it_found_itself():
    rng = np.random.default_rng(0)
    risk = rng.gamma(4, 0.5, 900)
    visited = rng.random((6, 900)) < 0.6
    counts = rng.poisson(risk, (6, 900))
    fined = visited[3] & (counts[3] >= 3) & (rng.random(900) < 0.5)
    t, j = np.nonzero(visited)
    log = pd.DataFrame({"entity": j, "date": [f"{2018 + k}-05-17" for k in t]})
    rules = {"rules": {"faults": {"link": "count"}}}
    log = log.assign(rule="faults", signal=counts[t, j])
    result = rsi.track(rsi.read_panel(log, rules, visits=True, frequency="annual"), rules)
    actions = pd.DataFrame({"entity": np.flatnonzero(fined), "date": "2021-05-17"})
    with pytest.warns(rsi.RsiWarning, match="each date counts from the period after its own"):
        found = rsi.effect(result, actions).isel(rule=0)
    assert covers(found, 0)
    assert found["lag"].max() == 1


def test_the_letters_of_the_scenario_are_recovered():
    panel, truth = rsi.simulate("togo-letters")
    result = rsi.track(panel.sel(rule=["irpp", "tpu"]), rsi.scenario_rulebook("togo-letters"))
    found = rsi.effect(result, rsi.simulate_actions()).sel(rule="irpp")
    real = truth["effect"].sel(rule="irpp", period=["2024", "2025"], entity=truth["treated"]).mean()
    assert covers(found, real)
    assert not covers(found, real, "other")
