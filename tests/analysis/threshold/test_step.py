import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit, logsumexp, ndtr

import rsi_seq as rsi
from rsi_seq.analysis.threshold import binning, step
from tests.threshold_tables import ASKED, firms, holds, years

ENDS = ["in_practice", "in_practice_lower", "in_practice_upper"]


def test_the_posterior_is_that_of_importance_sampling_on_the_firms_themselves():
    table = firms(500, seed=4)
    z = np.log(table["turnover"].to_numpy() / 100e6)
    acts = table["vat"].notna().to_numpy()[abs(z) < 1.2]
    z = z[abs(z) < 1.2]
    rng = np.random.default_rng(0)
    t = rng.uniform(-0.3, 0.1, (20_000, 1))
    s = np.exp(rng.uniform(np.log(0.001), np.log(0.3), t.shape))
    unit = rng.standard_normal((len(t), 4))
    a, b, c, d = (unit * [0.7, 0.8, 0.5, 0.7] + [-2.8, 0, 1.4, 0]).T[..., None]
    passed = ndtr((z - t) / s)
    p = (1 - passed) * expit(a + b * (z - t)) + passed * expit(c + d * (z - t))
    prior = -((a / 2.5) ** 2 + b**2 + (c / 2.5) ** 2 + d**2)[:, 0] / 2
    weight = np.log(np.where(acts, p, 1 - p)).sum(axis=1) + prior + (unit**2).sum(axis=1) / 2
    order = t[:, 0].argsort()
    cumulative = np.exp(weight - logsumexp(weight))[order].cumsum()
    expected = 100e6 * np.exp(np.interp([0.5, 0.025, 0.975], cumulative, t[order, 0]))
    assert_allclose(rsi.threshold(table, **ASKED)[ENDS].to_dataarray()[:, 0], expected, rtol=0.008)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(
    st.floats(-0.6, 0.6),
    st.sampled_from([0.0005, 0.01, 0.1]),
    st.sampled_from([(0, 1), (0.05, 0.8), (0.3, 0.7)]),
    st.sampled_from([10, 10_000]),
)
def test_a_step_is_found_wherever_it_is_and_however_sharp(place, width, levels, each):
    z = (np.arange(2400) - 1199.5) / 1000
    entities = np.full(z.size, float(each))
    acting = entities * (levels[0] + np.ptp(levels) * ndtr((z - place) / width))
    bins = binning.fine_bins(entities, acting, 1.0, 0.0, False)
    evidence = step.evidence_of(bins, rising=True)
    assert evidence.shows_step(step.FLAT)
    _, lower, upper = step.quantiles(evidence.step / evidence.step.sum(), bins)
    assert lower < place < upper < lower + 0.08


def test_90_million_is_told_from_a_law_of_100():
    found = rsi.threshold(firms(), **ASKED)
    assert holds(found, "in_practice", 90e6)
    assert found["verdict"].item() == "below the law"
    assert_allclose(
        [found["acting_below"].item(), found["acting_above"].item()], [0.05, 0.8], atol=0.06
    )
    assert rsi.threshold(firms(followed=120e6), **ASKED)["verdict"].item() == "above the law"


def test_volunteers_who_grow_more_common_with_size_do_not_lower_the_threshold():
    table = firms(20_000)
    z = np.log(table["turnover"] / 100e6)
    chance = np.where(z >= 0, 0.9, expit(-0.5 + 2 * z))
    found = rsi.threshold(
        table.assign(vat=np.random.default_rng(1).random(len(z)) < chance), **ASKED
    )
    assert found["verdict"].item() == "as the law"
    assert found["acting_below"].item() > 0.3  # just below, and not over all the smaller firms


@pytest.mark.parametrize(("at", "liable"), [(50, ">="), (49, ">"), (49, ">=")])
def test_among_whole_numbers_the_step_lies_between_two_of_them(at, liable):
    staff = np.random.default_rng(0).lognormal(np.log(25), 1, 30_000).round()
    table = pd.DataFrame({"staff": staff, "council": staff >= 50})
    found = rsi.threshold(table, variable="staff", at=at, liable=liable, acts="council")
    assert 49 < found["in_practice_lower"] < 49.5 < found["in_practice_upper"] < 50
    is_the_law = (at, liable) != (49, ">=")
    assert found["verdict"].item() == ("as the law" if is_the_law else "above the law")
    assert found["not_acting"].item() == (0 if is_the_law else (staff == 49).sum())


def test_two_steps_are_never_passed_off_as_one():
    table = firms(50_000, seed=1).drop(columns="entity")
    table["vat"] = table["turnover"] > np.where(table.index % 2, 60e6, 100e6)
    found = rsi.threshold(table, **ASKED)
    assert found["verdict"].item() == "several steps" or "fits poorly" in found.attrs["notes"]


@pytest.mark.parametrize(
    ("change", "verdict", "words"),
    [
        (lambda t: t[:15], "too few", "Too few entities"),
        (lambda t: t.assign(turnover=t["turnover"] / 1000), "too few", "same units"),
        (lambda t: t.dropna(), "only the liable", "only those who are liable"),
        (lambda t: t[t["turnover"] >= 100e6], "only the liable", "only those who are liable"),
        (lambda t: t.assign(vat=0.0), "nobody acts", "Check acts"),
        (lambda t: t.assign(vat=t.index % 3), "no step", "no clear step"),
        (lambda t: t.assign(vat=t["vat"].isna()), "opposite step", "wrong way"),
        (lambda _: firms(50_000, width=0.8), "no step", "no clear step"),
    ],
)
def test_it_says_when_the_data_cannot_tell(change, verdict, words):
    table = change(firms()).drop(columns="entity")
    with pytest.warns(rsi.RsiWarning, match=words):
        found = rsi.threshold(table, **ASKED)
    assert found["verdict"].item() == verdict
    assert found[ENDS].to_dataarray().isnull().all()


def test_those_below_may_be_the_liable():
    table = firms()
    above = rsi.threshold(table, **ASKED)
    below = rsi.threshold(table, **ASKED | {"acts": "missing(vat)"}, liable="<")
    assert_allclose(below[ENDS].to_dataarray(), above[ENDS].to_dataarray(), rtol=1e-3)
    assert below["not_acting"] == ((table["turnover"] < 100e6) & table["vat"].notna()).sum()


def _widths(found):
    return (found["in_practice_upper"] - found["in_practice_lower"]).values


def test_new_firms_narrow_the_interval_and_the_same_rows_again_do_not():
    alone = rsi.threshold(firms(500, seed=3), **ASKED)
    fresh = rsi.threshold(years(*(firms(500, seed=seed) for seed in range(4))), **ASKED)
    assert _widths(fresh)[-1] < 0.85 * _widths(alone)[0]
    repeated = rsi.threshold(years(*[firms(500, seed=3)] * 4), **ASKED)
    assert_allclose(_widths(repeated), _widths(alone)[0])


def test_a_later_period_changes_no_earlier_one_and_a_jump_is_followed():
    tables = [firms(followed=value, seed=n) for n, value in enumerate([60e6, 60e6, 100e6])]
    asked = ASKED | {"at": {"2021": 60e6, "2022": 100e6}}
    found = rsi.threshold(years(*tables), **asked)
    assert found["legal"].values.tolist() == [60e6, 100e6, 100e6]
    assert_allclose(found["in_practice"], [60e6, 60e6, 100e6], rtol=0.04)
    earlier = rsi.threshold(years(*tables[:2]), **asked)
    assert_allclose(found[ENDS].to_dataarray()[:, :2], earlier[ENDS].to_dataarray())
