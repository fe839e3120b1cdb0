"""Experiment 2: absorb the rise of the VAT threshold by `amend`, or by training again."""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np
from sklearn.base import BaseEstimator

import rsi_seq as rsi
from benchmarks.common import Bench, Row
from benchmarks.paper import supervised
from benchmarks.paper.cases import Case, togo
from benchmarks.paper.measures import judge, risk, split


def run(bench: Bench) -> None:
    title = "Wall-clock time to new scores, and VAT in 2025 on held-out entities"
    bench.spread(title, bench.repeat(_trial), "method")


def _trial(seed: int) -> Iterator[Row]:
    old = togo(seed, rules={"vat": {"changes": []}})  # 60M throughout
    before, book = old.track(), rsi.scenario_rulebook("togo")
    applies = rsi.amend(before, book)["applies"]
    new, labelled = Case(old.panel.assign(applies=applies), book, old.truth), split(old, seed)
    stale = supervised.train(supervised.models(seed)["XGBoost"], old, labelled)
    ways = {
        "amend": lambda: risk(rsi.amend(before, book)),
        "track again": lambda: risk(rsi.track(old.panel, book)),
        "XGBoost, not retrained": lambda: supervised.predict(stale, new),
    }
    for name, model in supervised.models(seed).items():
        ways[f"{name}, retrained"] = partial(_retrained, model, new, labelled)
    for method, way in ways.items():
        start = time.perf_counter()
        scores = way()
        seconds = time.perf_counter() - start
        yield {"method": method, "seconds": seconds, **judge(new, scores, labelled).loc["vat"]}


def _retrained(model: BaseEstimator, case: Case, labelled: np.ndarray) -> np.ndarray:
    return supervised.predict(supervised.train(model, case, labelled), case)
