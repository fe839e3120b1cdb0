"""The count link: its filters against numerical integration, and every verb on synthetic counts."""

import json

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import rsi_seq as rsi
from rsi_seq.core.entities import Level
from rsi_seq.core.negative_binomial import NegativeBinomial
from rsi_seq.core.poisson import CountFilter
from rsi_seq.tracking import results

BOOK = {"rules": {"faults": {"link": "count"}}}


def panel_of(counts):
    """From counts by (period, entity)."""
    labels = {
        "period": [str(2010 + t) for t in range(len(counts))],
        "entity": [f"F{j}" for j in range(counts.shape[1])],
        "rule": ["faults"],
    }
    return xr.Dataset({"signal": (list(labels), counts[..., None].astype(float))}, labels)


def synthetic(seed, periods=8, entities=300, rate=0.4, strength=1.5, visited=0.6):
    rng = np.random.default_rng(seed)
    rates = rate * np.exp(np.cumsum(rng.normal(0, 0.1, (periods, 1)), axis=0))
    counts = rng.poisson(rates * rng.gamma(strength, 1 / strength, entities))
    return np.where(rng.random(counts.shape) < visited, counts, np.nan)


def book(**keys):
    return {"rules": {"faults": {"link": "count", **keys}}}


@pytest.fixture(scope="module")
def panel():
    return panel_of(synthetic(0, entities=120))


@pytest.fixture(scope="module")
def result(panel):
    return rsi.track(panel, BOOK)


@pytest.mark.parametrize(("mean", "shape"), [(0.2, 0.4), (3.0, 2.0), (40.0, 25.0)])
@pytest.mark.parametrize("standard", [0, 1, 2.5, 38])
def test_the_distribution_equals_sums_over_scipys(mean, shape, standard):
    y = np.arange(600)
    mass = stats.nbinom.pmf(y, shape, shape / (shape + mean))
    ours = NegativeBinomial(np.array([mean]), np.array([shape]))
    for sign in (1, -1):
        gap = np.maximum(sign * (standard - y), 0)
        assert ours.beyond(standard, sign) == pytest.approx(mass @ (gap > 0), abs=1e-12)
        assert ours.excess(standard, sign) == pytest.approx(mass @ gap, abs=1e-10)
    levels = np.array([0.05, 0.5, 0.95, 0.999])
    assert ours.quantiles(levels).tolist() == np.searchsorted(mass.cumsum(), levels).tolist()
    mid_rank = mass[:2].sum() + mass[2] / 2
    assert ours.deviates(np.array(2.0)) == pytest.approx(stats.norm.ppf(mid_rank), abs=1e-6)
    # Four visits that found 1, 1, 1 and 2.
    assert ours.log_likelihood(np.array(1.25)) == pytest.approx(np.log(mass[[1, 1, 1, 2]]).mean())


def test_a_record_gives_the_posterior_that_integration_gives():
    """With the rate known, the posterior is the prior times each likelihood to a fading power."""
    counts = np.array([[0, 4, np.nan], [1, np.nan, np.nan], [0.5, 2, np.nan], [np.nan, 3, 0]])
    known = book(mu=np.log(0.7).item(), tau2=1e-12, q2=0.0, persistence=0.75, standard=1)
    result = rsi.track(panel_of(counts), known, estimate=False)
    prior = stats.gamma(result["strength"].item(), scale=0.7 / result["strength"].item())
    scores = rsi.score(result)
    [model] = results.models_of(result)
    ahead = 0.75 * np.array(results.state_of(result))[:, 0]
    shortfall = model.shortfall(ahead, Level(0.7, 0.0), standard=1.0, unit=1.0)

    def mean_of(function, record, ahead):
        power = 0.75 ** (np.arange(4)[::-1] + ahead)

        def likelihood(rate):
            return np.exp(np.nansum(power * (record * np.log(rate) - rate)))

        return prior.expect(lambda r: function(r) * likelihood(r)) / prior.expect(likelihood)

    for j, record in enumerate(counts.T):
        mean = mean_of(lambda r: r, record, 0)
        sd = np.sqrt(mean_of(np.square, record, 0) - mean**2)
        risk = mean_of(lambda r: 1 - np.exp(-r) * (1 + r), record, 1)
        excess = mean_of(lambda r: r - 1 + np.exp(-r), record, 1)
        found = [result.c_mean[-1, j, 0], result.c_sd[-1, j, 0], scores.risk[j, 0]]
        found.append(shortfall[j])
        assert np.array(found) == pytest.approx([mean, sd, risk, excess], rel=1e-5)


def test_where_entities_are_alike_the_rate_is_the_conjugate_posterior():
    counts = np.tile([[2.0], [3.0]], 4000)
    result = rsi.track(panel_of(counts), book(mu=0.0, tau2=0.5, q2=0.0), estimate=False)
    exact = stats.gamma(2 + counts.sum(), scale=1 / (2 + counts.size))
    found = result[["compliance_lower", "compliance", "compliance_upper"]].to_dataarray()[:, -1, 0]
    assert found.values == pytest.approx([exact.ppf(0.025), exact.mean(), exact.ppf(0.975)], 1e-3)


def test_silence_moves_a_factor_as_it_would_a_log_normal_one():
    own = CountFilter(strength=2.0, persistence=1.0, slope=-0.8)
    state = np.array([[0.0], [0.0], [1.0], [3.0]])  # Gamma(5, 3)
    prior_sd = np.sqrt(np.log(1.5))
    log_factor = np.linspace(-6, 6, 20001)
    density = stats.norm.pdf(log_factor, np.log(5 / 3) - np.log(1.2) / 2, np.sqrt(np.log(1.2)))
    standardised = log_factor / prior_sd + prior_sd / 2
    density *= stats.norm.sf(stats.norm.ppf(0.7) * np.hypot(1, 0.8) - 0.8 * standardised)
    own.condition(state, np.array([np.nan]), np.array([True]), 0.7)
    exact = np.average(np.exp(log_factor), weights=density)
    assert own.moments(state, Level(1.0, 0.0))[0] == pytest.approx(exact, rel=0.003)


def test_estimates_and_risks_are_true_to_synthetic_counts():
    counts = synthetic(1, entities=3000)
    result = rsi.track(panel_of(counts[:-1]), BOOK)
    assert result["strength"].item() == pytest.approx(1.5, rel=0.15)
    assert result["persistence"].item() > 0.93
    seen = ~np.isnan(counts[-1])
    risk = rsi.score(result)["risk"].values[seen, 0]
    for band in (risk < 0.2, risk > 0.35):
        assert (counts[-1, seen][band] > 0).mean() == pytest.approx(risk[band].mean(), abs=0.06)


def test_visiting_the_worst_again_does_not_raise_the_rate():
    rng = np.random.default_rng(2)
    counts = rng.poisson(rng.gamma(1.0, 1.0, 4000), (2, 4000)).astype(float)
    counts[1, counts[0] == 0] = np.nan
    last = rsi.track(panel_of(counts), BOOK).isel(period=-1, rule=0)
    assert last["raw_mean"] > 1.4
    assert last["compliance"] == pytest.approx(1.0, abs=0.08)


def test_the_rates_interval_allows_for_differences_between_entities():
    rng = np.random.default_rng(3)
    held = []
    for _ in range(40):
        counts = rng.poisson(5 * rng.gamma(0.7, 1 / 0.7, (1, 100)))
        found = rsi.track(panel_of(counts), BOOK, estimate=False)
        held.append(found["compliance_lower"].item() < 5 < found["compliance_upper"].item())
    assert np.mean(held) >= 0.85  # Poisson's own interval holds it half the time


def test_by_default_any_count_is_a_finding(result):
    assert (result["standard"] == 0).all()
    risk = rsi.score(result)["risk"]
    assert result["share_below"][-1].item() == pytest.approx(risk.mean().item())
    np.testing.assert_allclose(rsi.forecast(result)["risk"][0], risk, atol=1e-9)


def test_where_more_is_better_none_is_a_finding_and_the_rulebook_remembers(panel, result):
    more = rsi.track(panel, book(better="higher"))
    assert json.loads(more.attrs["rulebook"]) == book(better="higher", standard=1)
    np.testing.assert_allclose(rsi.score(more)["risk"], 1 - rsi.score(result)["risk"])


def test_grades_with_a_ceiling_are_not_taken_for_counts_in_silence():
    grades = np.random.default_rng(6).binomial(3, 0.25, (4, 500))
    with pytest.warns(rsi.RsiWarning, match="its risk is not a true chance"):
        rsi.track(panel_of(grades), book(standard=2))


def test_a_negative_count_is_refused():
    with pytest.raises(rsi.RsiError, match=r"'F1'.*'2010' is -1\. A count cannot be negative"):
        rsi.track(panel_of(np.array([[0, -1, 2]])), BOOK)


@pytest.mark.filterwarnings("ignore::rsi_seq.RsiWarning")
@pytest.mark.parametrize(
    "counts",
    [np.zeros((4, 20)), np.ones((3, 1)), np.full((2, 3), np.nan), synthetic(4, rate=1e5)[:3, :30]],
    ids=["none found", "one entity", "no visit", "large"],
)
def test_odd_panels_give_finite_answers(counts):
    result = rsi.track(panel_of(counts), BOOK)
    for found in (
        result["compliance_upper"],
        rsi.smooth(result)["c_sd"],
        rsi.forecast(result).signal,
    ):
        assert np.isfinite(found).all()
    assert np.isfinite(rsi.score(result)[["risk", "nc", "shortfall"]].to_dataarray()).all()


def test_a_period_at_a_time_on_disk_or_in_chunks_gives_one_runs_answer(panel, tmp_path):
    rules = book(silence=0.4, changes=[{"from": "2014", "shift": -0.3, "shock": 0.1, "q2": 0.05}])
    whole = rsi.track(panel, rules, estimate=False)
    early = rsi.track(panel.isel(period=slice(5)), rules, estimate=False)
    rsi.save(early, tmp_path / "state.nc")
    updated = rsi.update(rsi.load(tmp_path / "state.nc"), panel.isel(period=slice(5, None)))
    amended = rsi.amend(rsi.track(panel, BOOK, estimate=False), rules)
    chunked = rsi.track(panel.chunk(entity=50), rules, estimate=False)
    names = ["compliance", "psi_sd", "share_below", "c_mean", "c_sd", "state_count"]
    for other in updated, amended, chunked:
        xr.testing.assert_allclose(other[names].compute(), whole[names], rtol=1e-5)
    xr.testing.assert_allclose(rsi.rewind(updated, "2014")[names], early[names], rtol=1e-5)


def test_hindsight_with_a_fixed_rate_is_the_last_posterior(panel):
    result = rsi.track(panel, book(q2=0.0, persistence=1.0), estimate=False)
    smoothed = rsi.smooth(result)
    for name in "compliance", "psi_sd", "c_mean", "c_sd":
        np.testing.assert_allclose(smoothed[name][0], result[name][-1], rtol=1e-6)


def test_the_kalman_filter_is_close_to_an_update():
    panel = panel_of(synthetic(5, visited=1.0))
    early = rsi.track(panel.isel(period=slice(-1)), BOOK)
    later = rsi.update(early, panel.isel(period=[-1])).isel(period=-1, rule=0)
    kalman = rsi.to_filterpy(early, "faults")
    kalman.predict()
    kalman.update(later["y_mean"].item())
    assert kalman.x.item() == pytest.approx(later["compliance"].item(), rel=0.01)


def test_priors_are_on_the_log_of_the_rate(result):
    from_rates = rsi.priors_from({"faults": {2020: 3.0, 2021: 3.0}}, BOOK).rule("faults")
    assert np.exp(from_rates.mu) == pytest.approx(3, rel=0.01)
    carried = rsi.priors_from(result).rule("faults")
    assert np.exp(carried.mu) == pytest.approx(result["compliance"][-1].item(), rel=1e-3)


def test_estimates_of_the_silent_are_counts(panel, result):
    guess = rsi.nowcast(result)["signal"]
    assert ((guess >= 0) & (guess % 1 == 0)).all()
    rate = rsi.totals(result)["rate"].values.ravel()
    assert rate.mean() == pytest.approx(panel["signal"].mean().item(), rel=0.1)


def test_true_counts_pass_every_diagnosis(result):
    assert rsi.diagnose(result).attrs["warnings"] == ""


def test_plots_take_a_count_for_neither_a_share_nor_a_yes(result):
    ax = rsi.plot.silence(rsi.silence_sensitivity(result, [0, 0.3]), "faults")
    assert "%" not in ax.yaxis.get_major_formatter()(0.5, 0)
    assert "A count" in rsi.plot.drift(result, "faults").texts[0].get_text()


def test_a_scenario_draws_counts_and_the_report_shows_them(tmp_path):
    rules = {"delay": {"link": "count", "standard": 0}}
    panel, truth = rsi.simulate(entities=150, rules=rules, conduct={"delay": {"level": 0.5}})
    signal = panel["signal"].sel(rule="delay")
    assert (signal.fillna(0) % 1 == 0).all()
    rates = truth["c"].sel(rule="delay").where(signal.notnull())
    assert float(signal.mean()) == pytest.approx(float(rates.mean()), rel=0.15)
    result = rsi.track(panel.sel(rule=["delay"]), {"rules": {"delay": {"link": "count"}}})
    rsi.write_report(result, tmp_path / "report.html")
    assert ">nan" not in (tmp_path / "report.html").read_text(encoding="utf-8")
