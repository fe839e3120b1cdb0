"""Each path that only a large panel takes, held to the plain path on the same small panel."""

import importlib
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import expit

import rsi_seq as rsi
from rsi_seq.tracking.results import notes
from tests.synthetic import CELL, draw, panel_of

SIZE = 2400
RULES = {"r0": {"standard": 0.6}, "r1": {}, "r2": {"link": "binary", "silence": "learn"}}
# These only share out the work.
EXACT = {
    "core.filtering._COMPILED": 1,
    "analysis.audit.scores._BATCH": 500,
    "core.arrays.BLOCK": 700,
    "core.student._CACHED": 500,
    "tracking.engine.blockwise._CELLS": 1,
    "tracking.engine.blockwise._FEWEST": 700,
}
# These fit on a sample.
SAMPLED = {
    "analysis.audit.learning._SAMPLE": SIZE // 2,
    "analysis.silent.nowcast._MOST_CELLS": 1,
    "analysis.silent.records.SAMPLE": SIZE // 2,
    "core.fit_entities.PILOT": 300,
    "core.shape.MOST_CELLS": SIZE * 3 // 2,
    "tracking.kinds.binary._MOST_CELLS": SIZE * 3 // 2,
    "tracking.parameters.SAMPLE_CELLS": SIZE * 2,
}


def answers(panel, limits):
    with pytest.MonkeyPatch.context() as patch:
        for path, limit in limits.items():
            module, _, name = path.rpartition(".")
            patch.setattr(importlib.import_module(f"rsi_seq.{module}"), name, limit)
        result = rsi.track(panel, {"rules": RULES}, 0.3)
        done = pd.DataFrame({"entity": [f"e{j}" for j in range(200)]})
        done["outcome"] = panel.amount_due.sel(entity=done["entity"].values).values > 1
        found = rsi.totals(result, steps=1)[["rate", "rate_lower", "rate_upper"]].assign(
            shortfall=rsi.score(result).shortfall.drop_vars("period"),
            nowcast=rsi.nowcast(result).signal.sel(rule=["r0", "r1"]).drop_vars("period"),
        )
        listed = [rsi.audit(result, 100, outcomes=given)["entity"] for given in (None, done)]
    return found.sortby("entity"), listed


@pytest.fixture(scope="module", params=[0, 1])
def panel(request):
    rng = np.random.default_rng(request.param)
    panel = draw(request.param, SIZE, 4, 3, nu=8)[0]
    signal = expit(panel.signal.values + rng.normal(0, 0.4, (4, SIZE, 1)))
    signal[..., 2] = signal[..., 2].round()
    return panel.assign(signal=(CELL, signal), amount_due=("entity", rng.lognormal(size=SIZE)))


@pytest.fixture(scope="module")
def plain(panel):
    return answers(panel, {})


def assert_equal(one, other):
    xr.testing.assert_allclose(one[0], other[0], rtol=1e-6)
    assert all(a.equals(b) for a, b in zip(one[1], other[1], strict=True))


def test_blocks_and_batches_change_nothing(panel, plain):
    assert_equal(plain, answers(panel, EXACT))


def test_samples_come_close_to_the_whole_and_ignore_the_order_of_entities(panel, plain):
    sampled = answers(panel, SAMPLED)
    shuffled = panel.isel(entity=np.random.default_rng(0).permutation(SIZE))
    assert_equal(sampled, answers(shuffled, SAMPLED))
    apart = abs(sampled[0] - plain[0])
    assert apart.shortfall.mean() < 0.01
    assert apart.nowcast.mean() < 0.005
    assert apart[["rate", "rate_lower", "rate_upper"]].to_dataarray().max() < 0.01
    for some, whole in zip(sampled[1], plain[1], strict=True):
        assert some.isin(whole).mean() > 0.9


@pytest.mark.parametrize("odd", [0, 299])
def test_one_true_ratio_is_seen_wherever_it_stands(odd):
    signal = np.arange(300.0)[None] % 2
    assert notes.yes_no_rules(rsi.track(panel_of(signal), estimate=False)) == ["r0"]
    signal[0, odd] = 0.5
    assert not notes.yes_no_rules(rsi.track(panel_of(signal), estimate=False))


def test_the_report_is_the_same_in_any_order_even_on_a_sample(tmp_path, monkeypatch):
    monkeypatch.setattr("rsi_seq.report.html.GAINS_SAMPLE", 100)
    panel = draw(0, 200, 3)[0]
    pages = []
    for step in 1, -1:
        result = rsi.track(expit(panel.isel(entity=slice(None, None, step))), estimate=False)
        rsi.write_report(result, tmp_path / "report.html")
        page = (tmp_path / "report.html").read_text(encoding="utf-8")
        pages.append(re.sub("<[^>]*>", " ", page).split())
    assert "sample of 100 entities" in " ".join(pages[0])
    assert pages[0] == pages[1]
