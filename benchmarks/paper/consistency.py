"""Experiment 3: how the posterior narrows with more signals, and with more rules."""

from collections.abc import Iterator

import pandas as pd

from benchmarks.common import Bench, Row, curves
from benchmarks.paper.cases import RHO, from_prior

SIZES = (25, 100, 500, 2000)
RULES = (1, 2, 5, 10, 20, 50)
METHODS = ("block", "published")


def run(bench: Bench) -> None:
    by_size, by_rules = bench.repeat(_by_size), bench.repeat(_by_rules)
    bench.spread(f"Five rules, VAT's psi, rho = {RHO}", by_size, "method", "n", digits=4)
    bench.table("sd(n / 4) over sd(n), which the paper expects to reach 2", _ratios(by_size))
    bench.spread(f"100 signals a rule, rho = {RHO}", by_rules, "method", "rules")
    figure = curves(by_size, "n", ["sd of psi", "sd of eta"], "method", log=True)
    figure.axes[0].set_yscale("log")
    figure.axes[1].set_ylim(0, 1)
    bench.figure("consistency", figure)
    bench.figure("culture", curves(by_rules, "rules", ["sd of eta"], "method", log=True))


def _sds(seed: int, entities: int, rules: int, method: str) -> Row:
    result = from_prior(seed, entities, rules).static(method=method, rho=RHO, estimate=False)
    return {"sd of psi": result["psi_sd"][0, 0].item(), "sd of eta": result["eta_sd"].item()}


def _by_size(seed: int) -> Iterator[Row]:
    for method in METHODS:
        for n in SIZES:
            yield {"method": method, "n": n, **_sds(seed, n, 5, method)}


def _by_rules(seed: int) -> Iterator[Row]:
    for method in METHODS:
        for rules in RULES:
            sd = _sds(seed, 100, rules, method)["sd of eta"]
            yield {"method": method, "rules": rules, "sd of eta": sd}


def _ratios(rows: pd.DataFrame) -> pd.DataFrame:
    sd = rows.drop(columns="seed").groupby(["method", "n"]).mean()
    return pd.DataFrame(
        {"method": method, "n": n, **sd.loc[method, n // 4] / sd.loc[method, n]}
        for method, n in sd.index
        if n / 4 in SIZES
    )
