import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import rsi_seq as rsi
from rsi_seq.core import arrays, optimise
from rsi_seq.tracking import results
from rsi_seq.tracking.entities import replay
from tests.synthetic import assert_same, bare, book, draw, draw_binary, panel_of

FIXED = {"rho": 0.4, "estimate": False}
SETTLED = ["phi_mean", "phi_sd", "psi_mean", "psi_sd", "compliance", "eta_mean", "c_mean", "c_sd"]


def finite(result):
    return all(np.isfinite(result[name]).all() for name in SETTLED)


@pytest.mark.parametrize("gap", [np.nan, None, pd.NA])
def test_a_gap_only_predicts_however_it_is_spelt(gap):
    result = rsi.track(panel_of(np.array([0.8, gap, 0.7], dtype=object)), book(), **FIXED).squeeze()
    assert result.phi_mean[1] == result.phi_mean[0]
    assert result.phi_sd[1] ** 2 == pytest.approx(result.phi_sd[0].item() ** 2 + 0.02)
    late = rsi.track(panel_of(np.array([gap, gap, 0.5], dtype=object)), book(), **FIXED).squeeze()
    assert late.c_sd[:2].values ** 2 == pytest.approx([0.56, 0.58])
    assert finite(result)


def test_a_missing_rule_leaves_the_others_to_update():
    panel, _ = draw(0, 20, 2, 3, missing=0)
    whole = rsi.track(panel, book(3), 0, False)
    panel["signal"][1, 0, 1] = np.nan
    holed = rsi.track(panel, book(3), 0, False)
    np.testing.assert_array_equal(holed.c_mean[..., [0, 2]], whole.c_mean[..., [0, 2]])
    assert holed.c_sd[1, 0, 1] > whole.c_sd[1, 0, 1]


@pytest.mark.parametrize("dim", ["period", "entity", "rule"])
@pytest.mark.parametrize("where", [0, 1])
@pytest.mark.parametrize("estimate", [True, False])
def test_a_whole_slice_without_signal_spoils_nothing(dim, where, estimate):
    panel, _ = draw(1, 30, 3, 3)
    panel["signal"][{dim: where}] = np.nan
    result = rsi.track(panel, bare(3), estimate=estimate)
    assert finite(result)
    assert (result.n_observed == panel.signal.count("entity")).all()
    assert np.isfinite(rsi.forecast(result).signal).all()
    assert finite(rsi.smooth(result))


@pytest.mark.parametrize("keys", [{"pi": 0.8, "nu": 5.0, "silence": 0.5}, {"link": "binary"}])
def test_a_skipped_period_is_an_empty_one(keys):
    panel, _ = draw(2, 30, 4, 2, labels=["2024-Q1", "2024-Q2", "2024-Q3", "2024-Q4"])
    panel["signal"] = 1.0 * (panel.signal > 0.5) if "link" in keys else panel.signal
    panel["signal"][2] = np.nan
    empty = rsi.track(panel, book(2, **keys), **FIXED).drop_sel(period="2024-Q3")
    assert_same(rsi.track(panel.drop_sel(period="2024-Q3"), book(2, **keys), **FIXED), empty)


def test_more_entities_give_a_higher_gain():
    few, many = (rsi.track(panel_of(np.ones((1, n))), book(), **FIXED) for n in (5, 5000))
    assert 0.5 < few.phi_mean < many.phi_mean < 1


@pytest.mark.parametrize(
    "signal",
    [np.ones((3, 9)), np.zeros((3, 9)), [0.2, 0.6, 0.5], [[0.2, 0.6, 0.5]], [0.4], [np.nan]],
    ids=["all 1", "all 0", "one entity", "one period", "one cell", "no signal"],
)
@pytest.mark.parametrize("link", ["logit", "log", "identity"])
def test_degenerate_panels_are_finite_and_say_what_is_unknown(signal, link):
    with pytest.warns(rsi.RsiWarning, match="could not be estimated"):
        result = rsi.track(panel_of(signal), {"rules": {"r0": {"link": link}}})
    assert finite(result)
    assert "could not be estimated" in result.notes.item()
    assert np.isfinite(rsi.score(result).risk).all()
    assert np.isfinite(rsi.forecast(result).signal).all()


@pytest.mark.parametrize("keys", [{"persistence": 0.8}, {"gamma2": 0.0}])
def test_identical_entities_are_pooled_and_flagged(keys):
    panel, _ = draw(3, 1500, 4, gamma2=0)
    with pytest.warns(rsi.RsiWarning, match="boundary"):
        result = rsi.track(panel, bare(**keys))
    assert result.at_boundary.item()
    assert (result.c_mean - result.psi_mean).std() < 0.1 * panel.signal.std()


def test_without_persistence_the_prior_keeps_the_ranking_and_says_so():
    with pytest.warns(rsi.RsiWarning, match="prior decided"):
        result = rsi.track(draw(4, 1500, 3, persistence=0)[0], bare())
    assert result.persistence < 0.06
    assert result.at_boundary & result.share_from_prior
    assert (result.gamma2 / result.sigma2).item() == pytest.approx(0.75, abs=0.1)


def test_an_optimiser_stopped_early_is_reported(monkeypatch):
    panel, _ = draw(5)
    assert rsi.track(panel, bare()).converged
    monkeypatch.setattr(optimise, "MAX_ITERATIONS", 1)
    with pytest.warns(rsi.RsiWarning, match="not converged"):
        assert not rsi.track(panel, bare()).converged


@pytest.mark.parametrize("factor", [1e9, 1e-9])
@pytest.mark.parametrize("estimate", [True, False])
def test_units_do_not_matter(factor, estimate):
    panel, _ = draw(6, rules=2)
    plain, scaled = (rsi.track(panel * f, bare(2), estimate=estimate) for f in (1, factor))
    np.testing.assert_allclose(rsi.score(plain).risk, rsi.score(scaled).risk, atol=1e-6)


@pytest.mark.parametrize(
    ("link", "value", "mend"),
    [
        ({"link": "identity"}, np.inf, "infinite"),
        ({}, -np.inf, "infinite"),
        ({"offset": 0}, 1.0, "give the rule an offset"),
        ({"link": "log"}, -3.0, "nothing below 0"),
        ({"link": "binary"}, 2.0, "takes 0 or 1"),
    ],
)
def test_a_signal_that_the_link_cannot_take_is_refused_by_name(link, value, mend):
    signal = np.full((2, 3), 1.0 if link == {"link": "binary"} else 0.5)
    signal[1, 2] = value
    with pytest.raises(rsi.RsiError, match=f"'e2' for rule 'r0' in period '2021'.*{mend}"):
        rsi.track(panel_of(signal), {"rules": {"r0": link}})


def test_a_negative_variance_and_a_wrong_rho_are_refused_by_name():
    with pytest.raises(rsi.RsiError, match=r"rules\.r0\.q2"):
        rsi.track(panel_of([0.5]), book(q2=-1))
    with pytest.raises(rsi.RsiError, match="rho is 1"):
        rsi.track(panel_of([0.5]), rho=1)


def test_ratios_out_of_range_are_capped_counted_and_kept():
    with pytest.warns(rsi.RsiWarning, match=r"2 signals outside \[0, 1\] were capped"):
        result = rsi.track(panel_of([[1.4, -0.1, 0.5]]), estimate=False)
    assert result.n_capped.item() == 2
    assert result.signal.max() == 1.4
    assert result.c_mean.equals(rsi.track(panel_of([[1, 0, 0.5]]), estimate=False).c_mean)


def test_a_rule_that_looks_switched_off_still_scores_its_entities():
    panel = panel_of(np.linspace(-1, 1, 1600)[None])
    doubtful, sure = (rsi.track(panel, book(pi=pi, mu=1.39), 0, False) for pi in (0.8, 1.0))
    assert doubtful.active < 0.2
    assert rsi.score(doubtful).equals(rsi.score(sure))


@settings(max_examples=8)
@given(st.permutations(range(12)), st.permutations(["period", "entity", "rule"]))
def test_the_order_of_entities_periods_and_dimensions_is_irrelevant(order, dims):
    panel, _ = draw(7, 12, 3, 2)
    mixed = panel.isel(entity=order, period=[2, 0, 1]).transpose(*dims)
    result, other = (rsi.track(p, book(2, nu=5.0), **FIXED) for p in (panel, mixed))
    assert_same(result, other)
    assert_same(rsi.score(result), rsi.score(other.transpose(*dims)))
    assert_same(rsi.forecast(result), rsi.forecast(other.transpose(*dims)))


def test_threads_and_blocks_change_nothing_beyond_rounding(monkeypatch):
    panel, _ = draw(8, 500, 3, 2)
    whole = rsi.track(panel, book(2, silence=0.4), **FIXED)
    monkeypatch.setattr(arrays, "BLOCK", 64)
    runs = []
    for threads in "14":
        monkeypatch.setenv("RSI_SEQ_THREADS", threads)
        runs.append(rsi.track(panel, book(2, silence=0.4), **FIXED))
    assert runs[0].identical(runs[1])
    assert_same(whole, runs[0])


def test_arguments_are_left_alone_and_attributes_survive_any_name():
    panel, _ = draw(9, 10, 3)
    panel["active"] = ("entity", np.arange(10.0))
    before = panel.copy(deep=True)
    result = rsi.update(rsi.track(panel.isel(period=[0, 1]), book()), panel.isel(period=[2]))
    xr.testing.assert_identical(panel, before)
    assert result.input_active.values.tolist() == list(range(10))
    assert all("long_name" in variable.attrs for variable in result.variables.values())
    assert not np.shares_memory(rsi.track(panel, book()).signal.values, panel.signal.values)


@pytest.mark.parametrize("nu", [2.01, 3.0, 19.0, 21.0])
def test_share_below_is_the_mean_risk_however_heavy_the_tails(nu):
    panel, _ = draw(12, 200, 3, nu=2.5, missing=0.5)
    result = rsi.track(panel, book(nu=nu, kappa=0.3, standard=-0.5), **FIXED)
    assert result.share_below[-1].item() == pytest.approx(
        float(rsi.score(result).risk.mean()), abs=3e-4
    )


def test_nu_at_its_floor_is_flagged():
    with pytest.warns(rsi.RsiWarning, match="nu is at its floor"):
        result = rsi.track(draw(13, 1000, 6, nu=1.2)[0], bare())
    assert "floor" in result.notes.item()


def test_yes_and_no_read_as_a_ratio_is_pointed_out_wherever_the_figure_appears(recwarn):
    panel, _ = draw_binary(14, 300, 3)
    late = panel.copy(deep=True)
    late["signal"][-1, -1] = 0.5
    rsi.forecast(rsi.track(late, estimate=False).isel(entity=slice(100)))
    assert not recwarn.list
    result = rsi.track(panel, estimate=False)
    rules = {"rules": {"r0": {"standard": 0.5}}}
    verbs = rsi.smooth, rsi.trend, rsi.forecast, lambda r: rsi.amend(r, rules)
    for verb in (*verbs, lambda _: rsi.track(panel)):
        with pytest.warns(rsi.RsiWarning, match='link = "binary"'):
            verb(result)


def test_the_log_link_takes_a_negative_value_that_its_offset_covers():
    rules = {"rules": {"r0": {"link": "log", "offset": 10}}}
    days = np.random.default_rng(15).normal(0, 0.3, (3, 40)) + np.log(7)
    early = rsi.track(panel_of(np.exp(days) - 10), rules)
    assert early.compliance.mean().item() == pytest.approx(-3, abs=0.6)
    assert (rsi.forecast(early).signal[..., 1] < 0).all()
    prompt = rsi.track(panel_of(np.maximum(np.exp(days) - 8, 0)), rules, estimate=False)
    assert rsi.forecast(prompt).signal.min() == 0
    assert rsi.update(prompt, panel_of(np.full((1, 40), -5.0), ["2023"])).compliance[-1] < 0
    with pytest.raises(rsi.RsiError, match="offset is 10"):
        rsi.track(panel_of([-10.0]), rules)


def test_a_tiny_panel_is_not_said_to_lack_lasting_differences():
    signal = [[0.9, 0.55, 0.8, 0.95, 0.7], [0.918, 0.452, 0.824, 0.931, np.nan]]
    assert "too few signals" in rsi.track(panel_of(signal)).notes.item()


def test_replaying_in_numpy_gives_the_kernels_state():
    result = rsi.track(draw(16, 40, 5)[0], book(nu=4.0, silence=0.5), **FIXED)
    *_, last = replay(result, results.models_of(result)[0])
    np.testing.assert_allclose(last.updated, np.array(results.state_of(result))[:, 0], atol=1e-12)


@pytest.mark.parametrize("before", [0, 2])
def test_a_result_is_not_changed_by_later_changes_to_its_panel(before):
    panel = rsi.simulate(entities=30)[0]
    coming = panel.isel(period=slice(before, None)).copy(deep=True)
    coming["size"] = "entity", np.arange(30.0)
    coming["office"] = "entity", np.array(["north", "south"] * 15, dtype=object)
    if before:
        result = rsi.update(rsi.track(panel.isel(period=slice(before)), estimate=False), coming)
    else:
        result = rsi.track(coming, estimate=False)
    for name in coming.data_vars:
        assert not np.shares_memory(result[name].values, coming[name].values), name
