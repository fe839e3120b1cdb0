"""Experiment 4: the Togo scenario with 0 to 50% of its signals missing at random."""

from collections.abc import Iterator

from benchmarks.common import Bench, Row, curves
from benchmarks.paper.cases import togo
from benchmarks.paper.measures import judge, unsupervised

RATES = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5)
KEYS = ["method", "missing"]


def run(bench: Bench) -> None:
    rows = bench.repeat(_trial)
    overall = rows.groupby([*KEYS, "seed"], sort=False).mean(numeric_only=True).reset_index()
    by_rule = rows.pivot(index=[*KEYS, "seed"], columns="rule", values="F1").reset_index()
    bench.spread("Mean over rules, 2025", overall, *KEYS)
    bench.spread("F1 by rule, 2025", by_rule, *KEYS, digits=2)
    bench.figure("missingness", curves(overall, "missing", ["AUC", "F1"], "method"))


def _trial(seed: int) -> Iterator[Row]:
    """A seed draws the same firms at every rate."""
    for rate in RATES:
        case = togo(seed, silence={"compliant": rate, "non_compliant": rate})
        for method, scores in unsupervised(case).items():
            for rule, found in judge(case, scores).iterrows():
                yield {"method": method, "missing": rate, "rule": rule, **found}
