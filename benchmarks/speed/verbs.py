"""What follows `track`: update, score, forecast, audit, totals, the report, backtest and amend."""

import itertools
import tempfile
import time
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import xarray as xr

import rsi_seq as rsi
from benchmarks.speed.tools import FIXED, Figure, race, ratios, rulebook
from rsi_seq.tracking import update as updating


def update() -> list[Figure]:
    panel, runners, filtering = ratios(200_000, periods=49), {}, {}
    for held in (4, 48):
        past, last = panel.isel(period=slice(held)), panel.isel(period=[held])
        result = rsi.track(past, rulebook(), **FIXED)
        whole = rsi.track(panel.isel(period=slice(held + 1)), rulebook(), **FIXED)
        xr.testing.assert_allclose(rsi.update(result, last)["c_mean"][-1], whole["c_mean"][-1])
        runners[f"update_after_{held}"] = partial(rsi.update, result, last)
        with mock.patch.object(updating, "filter_panel", wraps=updating.filter_panel) as spy:
            rsi.update(result, last)
        filtering[f"filtering_after_{held}"] = partial(updating.filter_panel, *spy.call_args.args)
    took = race(**runners, **filtering)
    ratio = took["filtering_after_48"] / took["filtering_after_4"]
    return [Figure("filtering after 48 periods over after 4", ratio)]


def analysis() -> list[Figure]:
    """With Student-t entities, against the quickest `track`: that with fixed parameters."""
    panel, rules = ratios(1_000_000), rulebook(nu=8.0, standard=0.4)
    result = rsi.track(panel, rules, **FIXED)
    result["amount_due"] = "entity", np.random.default_rng(0).lognormal(size=1_000_000)
    examined = result.isel(period=-1, rule=0, entity=slice(None, None, 333))["c_mean"]
    offends = examined.values + np.random.default_rng(0).logistic(size=examined.size) < 0
    found = pd.DataFrame({"entity": examined["entity"].values, "outcome": offends})
    took = race(
        2,
        track=lambda: rsi.track(panel, rules, **FIXED),
        score=lambda: rsi.score(result),
        forecast=lambda: rsi.forecast(result),
        audit=lambda: rsi.audit(result, 1000),
        audit_by_amount=lambda: rsi.audit(result, 1000, rank="amount", random_share=0.1),
        audit_with_outcomes=lambda: rsi.audit(result, 1000, outcomes=found),
    )
    track = took.pop("track")
    return [Figure(f"{name} over track", seconds / track) for name, seconds in took.items()]


def answers() -> list[Figure]:
    """Processor time over that of `track` with estimation, on 36 months with amounts."""
    panel = ratios(100_000, 3, 36)
    months = pd.period_range("2020-01", periods=36, freq="M").astype(str)
    panel["period"] = months.to_numpy(dtype=object)
    rng = np.random.default_rng(1)
    owed = rng.lognormal(10, 1.5, (100_000, 3)) * rng.lognormal(0, 0.2, panel["signal"].shape)
    panel["amount_due"] = 0 * panel["signal"] + owed  # unknown where no return came
    with tempfile.TemporaryDirectory() as folder:
        page = Path(folder) / "report.html"
        rsi.write_report(rsi.track(panel.isel(entity=slice(6000), period=slice(4))), page)  # loads
        result = rsi.track(panel)
        runners = {
            "totals": lambda: rsi.totals(result),
            "write_report": lambda: rsi.write_report(result, page),
            "backtest": lambda: rsi.backtest(panel, origins=6),
        }
        timed = partial(timeit.timeit, timer=time.process_time, number=1)
        took = {}
        tracking = []  # it is short, and so is timed beside each of the others
        for name, run in runners.items():
            tracking.append(timed(lambda: rsi.track(panel)))
            took[name] = timed(run)
    track = float(np.mean(tracking))
    figures = [Figure(f"{name} over track", seconds / track) for name, seconds in took.items()]
    return [Figure("track, in processor seconds", track), *figures]


def amender(count: int, key: str, values: tuple[object, object]) -> Callable[[], object]:
    """Each call switches one key of one rule, in place."""
    panel = ratios(100_000, count, periods=4)
    panel["turnover"] = "entity", np.random.default_rng(0).uniform(0, 200, 100_000)
    books = [rulebook(count), rulebook(count)]
    for rules, value in zip(books, values, strict=True):
        rules["rules"]["r0"][key] = value
    result, turns = rsi.track(panel, books[1], **FIXED), itertools.cycle(books)
    whole = rsi.track(panel, books[0], **FIXED)
    rsi.amend(result, next(turns), inplace=True)
    for name in ("phi", "psi", "eta"):
        gap = abs(result[f"{name}_mean"] - whole[f"{name}_mean"]) / whole[f"{name}_sd"]
        assert gap.max() < 1e-3
    return lambda: rsi.amend(result, next(turns), inplace=True)


def amend() -> list[Figure]:
    figures = []
    for key, values in ("applies", ("turnover >= 60", "turnover >= 100")), ("mu", (0.5, 0.7)):
        took = race(rules_5=amender(5, key, values), rules_50=amender(50, key, values))
        ratio = took["rules_50"] / took["rules_5"]
        figures.append(Figure(f"a new {key}: 50 rules over 5", ratio))
    return figures
