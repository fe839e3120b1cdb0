import numpy as np
import pytest
from numpy.testing import assert_allclose

import rsi_seq as rsi


def test_the_effect_is_all_that_tells_the_campaign_from_plain_togo():
    plain, _ = rsi.simulate("togo", entities=400, seed=3)
    panel, truth = rsi.simulate("togo-letters", entities=400, seed=3)
    change = panel["signal"] - plain["signal"]
    assert (change.isnull() == plain["signal"].isnull()).all()
    assert abs(change - truth["effect"]).max() < 1e-4  # amounts are whole francs
    moved = truth["effect"].fillna(0) != 0
    assert moved.any("entity").to_series().loc[lambda s: s].index.tolist() == [
        ("2024", "irpp"),
        ("2025", "irpp"),
    ]
    assert not moved.sel(entity=~truth["treated"]).any()
    assert truth["effect"].min() >= 0


@pytest.mark.parametrize(("rule", "sign"), [("irpp", 1), ("delay", -1)])
def test_half_of_the_worst_are_treated_and_improve(rule, sign):
    keys = {"entities": 400, "campaign": {"rule": rule}}
    panel, truth = rsi.simulate("togo-letters", **keys)
    actions = rsi.simulate_actions(**keys)
    last = sign * panel["signal"].sel(period="2023", rule=rule).to_series().dropna()
    assert set(actions["period"]) == {"2024"}
    assert_allclose(len(actions), 0.15 * len(last), atol=1)
    assert last[actions["entity"]].max() <= np.quantile(last, 0.31)
    assert sign * truth["effect"].sel(rule=rule).sum() > 0


def test_a_campaign_must_fit_its_scenario():
    with pytest.raises(rsi.RsiError, match=r"no \[campaign\]"):
        rsi.simulate_actions("togo")
    for wrong in ({"rule": "tva"}, {"start": "2022"}):
        with pytest.raises(rsi.RsiError, match="campaign needs"):
            rsi.simulate("togo-letters", campaign=wrong)
