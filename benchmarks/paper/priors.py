"""The five configurations of the paper's prior sensitivity analysis."""

from collections.abc import Iterator

import numpy as np

from benchmarks.common import Bench, Row
from benchmarks.paper.cases import TAXES, Case, rule_table, togo
from benchmarks.paper.measures import error, judge, nc, risk, rmse


def run(bench: Bench) -> None:
    bench.spread("Togo's five taxes in 2024", bench.repeat(_trial), "priors")


def _trial(seed: int) -> Iterator[Row]:
    base, rng = togo(seed).until("2024"), np.random.default_rng(seed)
    configurations = {
        "baseline": lambda mu: {},
        "uninformative": lambda mu: {"mu": 0.0, "tau2": 10.0},
        "inverted": lambda mu: {"mu": -mu},
        "strong": lambda mu: {"tau2": 0.01},
        "perturbed": lambda mu: {"mu": mu + rng.choice([-0.5, 0.5])},
    }
    for name, keys in configurations.items():
        case = base
        for tax in TAXES:
            case = case.with_keys([tax], **keys(rule_table()[tax]["mu"]))
        yield {"priors": name, **_measures(case)}


def _measures(case: Case) -> Row:
    static = case.static()
    anchored = case.with_keys(TAXES, standard=None).static()  # the paper's standard is mu
    scores = {
        "static F1, standard at mu": nc(anchored),
        "static F1": nc(static),
        "sequential F1": risk(case.track()),
    }
    return {name: judge(case, score)["F1"][TAXES].mean() for name, score in scores.items()} | {
        "VAT's phi": static["phi_mean"].sel(rule="vat").item(),
        "RMSE of psi": rmse(error(static, case.truth, "psi").sel(rule=TAXES)),
    }
