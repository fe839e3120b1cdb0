import warnings

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from rsi_seq.errors import RsiError
from rsi_seq.panel.law.apply import apply_rulebook
from rsi_seq.simulation.scenario import (
    country_rulebooks,
    scenario_rulebook,
    simulate,
    simulate_countries,
    simulate_returns,
)

TAXES = ["vat", "cit", "imf", "tpu", "irpp"]


@pytest.fixture(scope="module")
def togo():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        panel, truth = simulate("togo", seed=1)
    return panel.merge(truth)


def test_togo_is_as_the_paper_describes(togo):
    assert dict(togo.sizes) == {"period": 4, "entity": 2000, "rule": 7}
    shares = togo["segment"].to_series().value_counts(normalize=True)
    assert_allclose(shares[["informal", "small", "medium", "large"]], [0.45, 0.25, 0.18, 0.12], 0.1)
    ratios = togo["signal"].sel(rule=TAXES)
    assert ratios.mean().item() == pytest.approx(0.70, abs=0.02)
    assert (ratios.min(), ratios.max()) == (0, 1)
    assert 0.18 < togo["signal"].isnull().where(togo["applies"]).mean() < 0.20
    assert togo["nil"].sel(rule="cit").any()
    assert set(togo["signal"].sel(rule="bank").to_series().dropna()) == {0, 1}


def test_firms_enter_and_close(togo):
    assert (togo["present"].sum("entity").diff("period") > 0).all()
    assert (togo["status"] == "closed").any()
    assert (togo["applies"].any("rule") == (togo["status"] == "active")).all()


def test_the_vat_threshold_moves_the_raw_mean_but_not_the_truth(togo):
    vat = togo.sel(rule="vat")
    smallest = vat["turnover"].where(vat["applies"]).min("entity")
    assert_allclose(smallest, [60e6, 60e6, 60e6, 100e6], rtol=0.01)
    gap = (vat["c"].mean("entity") - vat["psi"]).values
    assert abs(gap[0]) < 0.06 < gap[3] - gap[2]


def test_conduct_persists_and_goes_with_size(togo):
    vat = togo.sel(rule="vat")
    assert xr.corr(vat["c"][0], vat["c"][1]) > 0.8
    assert xr.corr(vat["c"][0], np.log(vat["turnover"][0])) > 0.3


def test_the_truth_is_on_each_rules_own_scale(togo):
    assert (togo["c"].notnull() == togo["applies"]).all()
    for name, rule in scenario_rulebook("togo").rules.items():
        cells = togo.sel(rule=name)
        error = rule.transform.forward(cells["signal"]) - cells["c"].values
        assert abs(np.nanmean(error)) < 0.05
        worse = np.greater if name == "delay" else np.less
        assert (worse(rule.transform.inverse(cells["c"]), rule.standard) == cells["below"]).all()


def test_a_binary_level_is_the_log_odds_of_the_rate(togo):
    bank = togo.sel(rule="bank")
    assert_allclose(1 / (1 + np.exp(-bank["psi"])), bank["c"].mean("entity"), atol=0.01)


def test_the_seed_fixes_everything():
    first, again, other = (simulate(seed=seed, entities=30)[0] for seed in (3, 3, 4))
    xr.testing.assert_identical(first, again)
    assert not first["signal"].equals(other["signal"])


def test_the_returns_give_the_panel():
    table = simulate_returns(seed=2, entities=100)
    raw = table.astype(dict.fromkeys(table.select_dtypes("number"), float) | {"entity": object})
    panel = apply_rulebook(raw.set_index(["period", "entity"]).to_xarray(), scenario_rulebook())
    cells = ["signal", "applies", "amount_due"]
    xr.testing.assert_equal(panel[cells].sortby("entity"), simulate(seed=2, entities=100)[0][cells])


@pytest.mark.parametrize(("overrides", "rate"), [({}, 0.6), ({"non_compliant": 0.2}, 0.2)])
def test_strategic_silence(overrides, rate):
    panel, truth = simulate("togo-silence", silence=overrides)
    silent = panel["signal"].isnull().where(panel["applies"])
    assert silent.where(truth["below"]).mean().item() == pytest.approx(rate, abs=0.02)
    assert silent.where(~truth["below"]).mean().item() == pytest.approx(0.06, abs=0.01)


def test_each_country_has_its_own_law_size_and_level():
    countries, books = simulate_countries("waemu", seed=1), country_rulebooks("waemu")
    assert list(countries) == list(books)
    assert len(countries) == 8
    assert min(panel.sizes["entity"] for panel, _ in countries.values()) == 20
    assert 0.1 < np.std([truth["phi"][0] for _, truth in countries.values()], axis=0).mean() < 0.5
    for name, threshold in {"Benin": 50e6, "Côte d'Ivoire": 200e6}.items():
        vat = countries[name][0].sel(rule="vat")
        assert vat["turnover"].where(vat["applies"]).min().item() == pytest.approx(threshold, 0.02)


def test_a_file_extends_its_neighbour(tmp_path):
    (tmp_path / "a.toml").write_text('extends = "togo"\nentities = 9\nrules.vat.standard = 0.9')
    (tmp_path / "b.toml").write_text('extends = "a.toml"\nperiods = ["2024-Q4", "2025-Q1"]')
    assert dict(simulate(tmp_path / "b.toml")[0].sizes) == {"period": 2, "entity": 9, "rule": 7}
    vat = scenario_rulebook(tmp_path / "b.toml").rule("vat")
    assert (vat.standard, vat.mu) == (0.9, 1.39)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('extends = "tgo"', "Did you mean 'togo'"),
        ('extends = "bad.toml"', "extends itself"),
        ('extends = "waemu"', "simulate_countries"),
        ("entities = ", "cannot be read as TOML"),
        ('extends = "togo"\nentities = 0', "entities should be greater than 0"),
        ('extends = "togo"\nfirms.closur = 0.1', "Did you mean 'closure'"),
        ('extends = "togo"\nperiods = ["2022", "2024"]', "none left out"),
        ('extends = "togo"\nrules.new.mu = 1', "'new' needs both"),
        ('extends = "togo"\nconduct.vat.level = 80', "between 0 and 1"),
    ],
)
def test_mistakes_in_a_file_are_named(tmp_path, text, message):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(RsiError, match=message):
        simulate(tmp_path / "bad.toml")
