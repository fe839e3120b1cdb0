import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import rsi_seq as rsi
from rsi_seq.core.cavi import Evidence, Prior, cavi
from tests.oracles import quadrature
from tests.synthetic import TRUE, book, draw, panel_of

PAPER = {
    "pi": [0.92, 0.88, 0.85, 0.70, 0.80],
    "mu": [1.39, 0.41, 1.82, -0.85, 0.20],
    "tau2": [0.25, 0.50, 0.10, 1.00, 0.40],
    "omega2": [0.04, 0.03, 0.02, 0.20, 0.05],
    "sigma2": [0.10, 0.15, 0.08, 0.25, 0.12],
}


def paper_case(n, **keys):
    rules = {
        f"r{k}": {"link": "identity"} | {key: row[k] for key, row in PAPER.items()} | keys
        for k in range(5)
    }
    y = np.random.default_rng(0).normal(PAPER["mu"], np.sqrt(PAPER["sigma2"]), (1, n, 5)) + 0.3
    return panel_of(y), {"rules": rules}


def test_independent_rules_give_the_closed_form():
    panel, _ = draw(1, 40, 1, 3)
    found = rsi.static(panel, book(3), rho=0, estimate=False).isel(period=0)
    for k in range(3):
        y = panel.signal.values[0, :, k]
        y = y[~np.isnan(y)]
        prior = np.diag([1 / TRUE["tau2"], 1 / TRUE["omega2"]])
        cov = np.linalg.inv(prior + len(y) / TRUE["sigma2"] * np.ones((2, 2)))
        mean = cov @ (prior @ [TRUE["mu"], 0] + y.sum() / TRUE["sigma2"])
        names = "phi_mean", "delta_mean", "psi_mean", "phi_sd", "delta_sd", "psi_sd"
        exact = [*mean, mean.sum(), *np.sqrt(np.diag(cov)), np.sqrt(cov.sum())]
        assert [float(found[name][k]) for name in names] == pytest.approx(exact, abs=1e-9)


def test_activation_and_elbo_are_exact_for_independent_rules():
    y = np.random.default_rng(2).normal(0.05, 0.6, (1, 30, 1))
    found = rsi.static(panel_of(y), book(pi=0.8, sigma2_bg=1.0), rho=0, estimate=False)
    on = 0.8 * norm.pdf(y.mean(), 0.5, np.sqrt(0.25 + 0.01 + 0.4 / 30))
    off = 0.2 * norm.pdf(y.mean(), 0, np.sqrt(1 / 30))
    assert found.active.item() == pytest.approx(on / (on + off), abs=1e-9)
    assert found.elbo.item() == pytest.approx(np.log(on + off), abs=1e-9)


@pytest.mark.parametrize("n", [5, 25, 1600])
def test_dependent_rules_match_quadrature_over_eta(n):
    panel, rules = paper_case(n, pi=1.0)
    found = rsi.static(panel, rules, rho=0.6, estimate=False).isel(period=0)
    priors = {key: np.array(row) for key, row in PAPER.items() if key != "pi"}
    exact = quadrature(panel.signal.mean("entity").values[0], n, 0.6, **priors)
    for name in ("eta", "phi"):
        np.testing.assert_allclose(found[f"{name}_mean"], exact[name][0], atol=1e-8)
        np.testing.assert_allclose(found[f"{name}_sd"], exact[name][1], atol=1e-8)
    # The bound falls short of the evidence by what factoring eta from phi costs.
    cost = np.log(exact["eta"][1] ** 2 * (1 + 5 * 0.36 / 0.64)) / 2
    assert found.elbo.item() == pytest.approx(exact["evidence"] - cost, abs=1e-8)


@given(st.integers(0, 10**6), st.integers(1, 7), st.none() | st.floats(0, 0.99))
def test_the_elbo_never_falls(seed, rules, rho):
    rng = np.random.default_rng(seed)
    tau2, omega2, sigma2, background = np.exp(rng.normal(-1, 2, (4, rules)))
    pi, n = rng.choice([0, 0.3, 0.8, 1], rules), rng.choice([0, 1, 5, 5000], rules)
    prior = Prior(rng.normal(size=rules), tau2, omega2, pi, background, 0 * pi, pi >= 0)
    found = cavi(prior, Evidence(rng.normal(size=rules), n, sigma2 / np.maximum(n, 1)), rho)
    trace = np.array(found.trace)
    assert found.converged
    assert (np.diff(trace) >= -1e-10 * (1 + np.abs(trace[1:]))).all()


def test_estimated_rho_has_the_best_elbo():
    panel, rules = paper_case(50)
    best = rsi.static(panel, rules, estimate=False)
    others = [rsi.static(panel, rules, rho=r, estimate=False).elbo for r in np.arange(0, 0.95, 0.1)]
    assert best.elbo.item() >= np.max(others)
    assert best.elbo_trace[-1] == pytest.approx(best.elbo.item(), abs=1e-8)


@pytest.mark.parametrize("estimate", [True, False])
def test_one_period_of_track_is_static(estimate):
    panel, rules = paper_case(50)
    one = rsi.static(panel, rules, estimate=estimate)
    assert one.drop_vars("elbo_trace").identical(rsi.track(panel, rules, estimate=estimate))


def test_the_published_algorithm_is_overconfident_about_phi():
    panel, rules = paper_case(1600)
    sds = {
        method: rsi.static(panel, rules, method, rho=0, estimate=False).phi_sd[0, 0].item()
        for method in ("published", "block")
    }
    assert sds == pytest.approx({"published": 0.0079, "block": 0.1858}, abs=5e-5)


def test_the_published_algorithm_finds_the_same_means():
    panel, rules = paper_case(25, pi=1.0)
    printed, block = (rsi.static(panel, rules, m, 0, False) for m in ("published", "block"))
    np.testing.assert_allclose(printed.phi_mean, block.phi_mean, atol=1e-3)
    assert printed.elbo < block.elbo
    assert 0.1 < rsi.static(panel, rules, "published", estimate=False).rho < 1


def test_static_refuses_several_periods_and_unknown_methods():
    panel, _ = draw(0, 5)
    with pytest.raises(rsi.RsiError, match="Use track"):
        rsi.static(panel)
    with pytest.raises(rsi.RsiError, match="Did you mean 'published'"):
        rsi.static(panel, method="publish")
