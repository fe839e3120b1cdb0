"""On a log of visits, a gap is never called silence."""

import numpy as np
import pandas as pd
import pytest

import rsi_seq as rsi

pytestmark = pytest.mark.filterwarnings("ignore::rsi_seq.RsiWarning")


@pytest.fixture(scope="module", params=["count", "log"])
def result(request):
    """Synthetic visits, of which the good establishments get most after the first year."""
    rng = np.random.default_rng(0)
    rate = rng.gamma(1, 3, 300)
    rows = [
        (f"{year}-06-15", f"F{j}", rng.poisson(rate[j]))
        for year in range(2020, 2025)
        for j in range(300)
        if year == 2020 or rng.random() < (0.9 if rate[j] < 2 else 0.1)
    ]
    log = pd.DataFrame(rows, columns=["date", "entity", "found"])
    rules = {"rules": {"found": {"link": request.param, "better": "lower"}}}
    return rsi.track(rsi.read_panel(log, rules, visits=True, frequency="annual"), rules)


def test_a_nowcast_says_what_a_visit_would_have_found(result):
    guess = rsi.nowcast(result).isel(rule=0)
    assert not guess.silent.any()
    assert guess.unvisited.values.tolist() == (~result.visited.values[-1]).tolist()
    assert np.isfinite(guess.signal).all()


def test_a_total_counts_the_unvisited_by_their_record(result):
    total = rsi.totals(result, steps=1).isel(rule=0)
    assert total.rate.values == pytest.approx(3, rel=0.3)
    assert total.reported_rate.values[-2] < 2


def test_no_fault_is_laid_to_silence(result):
    assert rsi.diagnose(result).fault.sel(check="silence").isnull().all()


@pytest.mark.parametrize("verb", ["stopped", "silence_sensitivity"])
def test_questions_about_silence_are_refused(result, verb):
    with pytest.raises(rsi.RsiError, match="log of visits"):
        getattr(rsi, verb)(result)
