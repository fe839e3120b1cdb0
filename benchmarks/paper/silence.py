"""Experiment 7: the Togo scenario when the non-compliant withhold their signals."""

from collections.abc import Iterator

from benchmarks.common import Bench, Row, curves
from benchmarks.paper.cases import TAXES, togo
from benchmarks.paper.measures import error, judge, nc, risk, rule_based

RATES = (0.2, 0.4, 0.6, 0.8)


def run(bench: Bench) -> None:
    rows = bench.repeat(_trial)
    title = "Mean over the five taxes, 2025; 6% of compliant signals are missing"
    bench.spread(title, rows, "withheld", "method")
    bench.figure("silence", curves(rows, "withheld", ["AUC", "F1", "bias of psi"], "method"))


def _trial(seed: int) -> Iterator[Row]:
    for rate in RATES:
        case = togo(seed, "togo-silence", silence={"non_compliant": rate})
        ignoring = case.with_keys(silence=None)
        fits = {
            "static RSI": (ignoring.static(), nc),
            "sequential, silence ignored": (ignoring.track(), risk),
            "sequential, silence learnt": (case.track(), risk),
        }
        found = judge(case, rule_based(case)).loc[TAXES].mean()
        yield {"withheld": rate, "method": "rule-based", **found}
        for method, (result, score) in fits.items():
            found = judge(case, score(result)).loc[TAXES].mean()
            bias = error(result, case.truth, "psi").sel(period="2025", rule=TAXES).mean().item()
            yield {"withheld": rate, "method": method, **found, "bias of psi": bias}
