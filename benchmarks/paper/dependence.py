"""Experiment 5: rho across periods, and what estimating it does for the scores."""

from collections.abc import Iterator

import pandas as pd
import xarray as xr

from benchmarks.common import Bench, Row
from benchmarks.paper.cases import RHO, Case, from_prior, togo
from benchmarks.paper.measures import judge, nc, risk


def run(bench: Bench) -> None:
    bench.spread("Togo", bench.repeat(_trial), "fit", digits=4)
    found = bench.repeat(_known, times=10).groupby("true rho")["rho"]
    title = f"Estimates of a known rho: five rules, one period, {found.size().iloc[0]} draws"
    bench.table(title, _deciles(found))


def _trial(seed: int) -> Iterator[Row]:
    whole = togo(seed)
    for period in whole.panel["period"].values:
        case = whole.until(period)
        yield {"fit": f"static, {period}", **_compared(case, case.static(), case.static(rho=0))}
    yield {"fit": "sequential", **_compared(whole, whole.track(), whole.track(rho=0))}


def _compared(case: Case, free: xr.Dataset, independent: xr.Dataset) -> Row:
    score = nc if free.sizes["period"] == 1 else risk
    return {
        "rho": free["rho"].item(),
        "F1, rho estimated": judge(case, score(free))["F1"].mean(),
        "F1, rho = 0": judge(case, score(independent))["F1"].mean(),
    }


def _known(seed: int) -> Iterator[Row]:
    for rho in (0.0, RHO):
        result = from_prior(seed, 1600, rho=rho).static(estimate=False)
        yield {"true rho": rho, "rho": result["rho"].item()}


def _deciles(found: pd.api.typing.SeriesGroupBy) -> pd.DataFrame:
    quantiles = {"10%": 0.1, "median": 0.5, "90%": 0.9}
    return pd.DataFrame({name: found.quantile(q) for name, q in quantiles.items()}).reset_index()
