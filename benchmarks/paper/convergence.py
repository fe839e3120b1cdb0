"""Experiment 6: the ELBO of the published algorithm and of the block one, and their intervals."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from benchmarks.common import Bench, Row, add_legend, panels
from benchmarks.paper.cases import from_prior
from benchmarks.paper.consistency import METHODS
from benchmarks.paper.measures import covered

DRAWS = {5: 20, 25: 20, 1600: 3}  # for each seed, by n; the published algorithm slows as n grows
ROUNDING = 1e-9


def run(bench: Bench) -> None:
    rows = pd.concat(bench.repeat(partial(_trial, n), times) for n, times in DRAWS.items())
    summary = rows.groupby(["n", "method"]).agg(
        **{
            "draws": ("seed", "size"),
            "coverage of phi": ("covered", "mean"),
            "its standard error": ("covered", "sem"),
            "median sweeps": ("sweeps", lambda sweeps: round(sweeps.median())),
            "runs where the ELBO fell": ("fell", "sum"),
        }
    )
    bench.table("Draws from the paper's priors, rho estimated", summary.reset_index())
    bench.table("The sd of VAT's phi at n = 1,600 and rho = 0", pd.DataFrame([_vat_sds()]))
    bench.figure("elbo", _traces(rows[rows["seed"] < bench.seeds]))


def _trial(n: int, seed: int) -> Iterator[Row]:
    case = from_prior(seed, n)
    for method in METHODS:
        result = case.static(method=method, estimate=False)
        trace = result["elbo_trace"].values
        yield {
            "n": n,
            "method": method,
            "covered": covered(result, case.truth, "phi"),
            "sweeps": len(trace),
            "fell": (np.diff(trace) < -ROUNDING).any(),
            "trace": trace,
        }


def _vat_sds() -> Row:
    case = from_prior(0, 1600)
    results = {method: case.static(method=method, rho=0, estimate=False) for method in METHODS}
    return {method: f"{result['phi_sd'][0, 0].item():.4f}" for method, result in results.items()}


def _traces(rows: pd.DataFrame) -> Figure:
    """Both bound the same evidence, so each draw's traces are shown from block's last value."""
    figure = panels(len(DRAWS))
    for axes, (n, group) in zip(figure.axes, rows.groupby("n"), strict=True):
        traces = group.pivot(index="seed", columns="method", values="trace")
        for seed, draw in traces.iterrows():
            for k, method in enumerate(METHODS):
                gap = draw[method] - draw["block"][-1]
                axes.plot(
                    range(1, len(gap) + 1), gap, f"C{k}", lw=1, label=None if seed else method
                )
        axes.set(title=f"n = {n:,}", xlabel="sweep", xscale="log", yscale="symlog")
    figure.axes[0].set_ylabel("ELBO less block's last")
    add_legend(figure)
    return figure
