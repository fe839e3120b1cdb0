import numpy as np
import pytest
from numpy.testing import assert_allclose

import rsi_seq as rsi


def test_firms_follow_the_new_threshold_late_and_some_bunch():
    panel, truth = rsi.simulate("togo-threshold")
    turnover = panel["turnover"]
    declares = panel["vat_declared"].notnull()
    between = (turnover > 80e6) & (turnover < 85e6)
    share = declares.where(between).mean("entity")
    assert share.sel(period="2025") > 0.6 > 0.15 > share.sel(period="2027")
    legal = np.where(panel["period"] < "2025", 60e6, 100e6)[:, None]
    ratio = (turnover / legal).values[truth["bunches"].values]
    assert ratio.size > 200
    assert 0.95 <= ratio.min() <= ratio.max() < 1

    found = rsi.threshold(panel, "vat", rules=rsi.scenario_rulebook("togo-threshold"))
    assert_allclose(found["in_practice"], truth["in_practice"], rtol=0.04)
    assert_allclose(found["bunching"].sum(), truth["bunches"].sum(), rtol=0.25)


@pytest.mark.parametrize("wrong", [{"rule": "tva"}, {"followed": [60e6]}])
def test_practice_must_fit_its_scenario(wrong):
    with pytest.raises(rsi.RsiError, match="practice needs"):
        rsi.simulate("togo-threshold", practice=wrong)
