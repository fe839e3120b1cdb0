"""Priors from other countries, and from history."""

import numpy as np
import pytest

import rsi_seq as rsi
from tests.synthetic import bare, book, draw, panel_of


def test_pooling_helps_a_small_country_and_stays_calibrated():
    sizes, rules = [3, 150, 150, 150, 150, 150], book(150, mu=None, tau2=None)
    drawn = {f"c{n}": draw(n, size, 2, 150, missing=0, tau2=0.04) for n, size in enumerate(sizes)}
    panels, truth = {name: panel for name, (panel, _) in drawn.items()}, drawn["c0"][1]
    pooled = rsi.track_countries(panels, rules, 0, False)["c0"]
    alone = rsi.track(panels["c0"], rules, 0, False)
    errors = [(result.psi_mean - truth.psi) for result in (pooled, alone)]
    assert (errors[0] ** 2).mean() < 0.7 * (errors[1] ** 2).mean()
    assert 0.88 < (abs(errors[0]) < 1.96 * pooled.psi_sd).mean() < 0.98
    np.testing.assert_allclose(pooled.standard, alone.standard)


def test_countries_keep_their_own_law_and_compare_with_their_standard():
    panels = {name: panel for name, (panel, _) in rsi.simulate_countries().items()}
    results = rsi.track_countries(panels, rsi.country_rulebooks(), 0.3, False)
    found = rsi.compare_countries(results)
    assert all(results[name].applies.equals(panel.applies) for name, panel in panels.items())
    np.testing.assert_allclose(found.gap, found.effective - found.nominal)
    assert ((found.gap_lower < found.gap) & (found.gap < found.gap_upper)).all()
    assert (found.effective_upper - found.effective_lower).sel(
        rule="vat"
    ).idxmax() == "Guinea-Bissau"


def test_countries_must_agree_on_a_rules_scale():
    panels = dict.fromkeys("ab", panel_of([[0.2, 0.5]]))
    with pytest.raises(rsi.RsiError, match="another link"):
        rsi.track_countries(panels, {"a": bare(), "b": None})
    with pytest.raises(rsi.RsiError, match="'b' must have both"):
        rsi.track_countries(panels, {"a": bare()})


def test_priors_from_a_result_are_its_prediction(tmp_path):
    panel, _ = draw(0, 100, 4)
    result = rsi.track(panel, bare(standard=0.2))
    rsi.write_rulebook(rsi.priors_from(result), tmp_path / "rules.toml")
    rule = rsi.read_rulebook(tmp_path / "rules.toml").rules["r0"]
    last = result.isel(period=-1, rule=0)
    expected = [last.phi_mean, last.phi_sd**2 + last.q2, last.q2, last.omega2, 0.2]
    expected = [float(value) for value in expected]
    assert [rule.mu, rule.tau2, rule.q2, rule.omega2, rule.standard] == pytest.approx(
        expected, 1e-4
    )


def test_priors_from_rates_tell_a_trend_from_a_wobble():
    years = range(2012, 2022)
    rates = {
        "rising": dict(zip(years, np.linspace(0.4, 0.85, 10), strict=True)),
        "wobbling": dict(zip(years, [0.5, 0.7] * 5, strict=True)),
    }
    rising, wobbling = rsi.priors_from(rates).rules.values()
    assert rising.transform.inverse(rising.mu) == pytest.approx(0.85, abs=0.02)
    assert wobbling.transform.inverse(wobbling.mu) == pytest.approx(0.6, abs=0.04)
    assert rising.q2 > rising.omega2
    assert wobbling.q2 < wobbling.omega2
    with pytest.raises(rsi.RsiError, match=r"'vat' in '2020' is 62.*0\.62"):
        rsi.priors_from({"vat": {2020: 62}})


def test_priors_from_togos_published_rates(shared):
    togo = rsi.read_panel(shared / "data/isora_tax/panel.csv").sel(
        entity=["Togo"], rule=["file_vat"]
    )
    rule = rsi.priors_from(togo).rules["file_vat"]
    assert togo.signal.min() <= rule.transform.inverse(rule.mu) <= togo.signal.max()
