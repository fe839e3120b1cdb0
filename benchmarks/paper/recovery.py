"""Recovery of gamma2, and of the split between trend and drift, as periods accumulate."""

from collections.abc import Iterator

import rsi_seq as rsi
from benchmarks.common import Bench, Row, curves
from benchmarks.paper.measures import covered, error, rmse
from tests.synthetic import bare, draw

PERIODS = (1, 2, 4, 8, 16, 32)
ENTITIES, RULES = 500, 10
# Away from the centres of the default priors, which would otherwise do the work.
TRUTHS = {
    "mostly trend": {"gamma2": 0.2, "persistence": 0.6, "q2": 0.04, "omega2": 0.005},
    "mostly drift": {"gamma2": 0.2, "persistence": 0.6, "q2": 0.002, "omega2": 0.04},
}
PLOTTED = ["error of gamma2", "RMSE of phi", "coverage of phi"]


def run(bench: Bench) -> None:
    rows = bench.repeat(_trial)
    title = f"{ENTITIES} entities, {RULES} rules, 20% missing, no priors given"
    bench.spread(title, rows, "truth", "periods")
    bench.figure("recovery", curves(rows, "periods", PLOTTED, "truth", log=True))


def _trial(seed: int) -> Iterator[Row]:
    for name, true in TRUTHS.items():
        panel, truth = draw(seed, ENTITIES, max(PERIODS), RULES, **true)
        for periods in PERIODS:
            result = rsi.track(panel.isel(period=slice(periods)), bare(RULES))
            past = truth.isel(period=slice(periods))
            yield {
                "truth": name,
                "periods": periods,
                "error of gamma2": abs(result["gamma2"] / true["gamma2"] - 1).mean().item(),
                **{key: result[key].mean().item() for key in ("persistence", "q2", "omega2")},
                "RMSE of phi": rmse(error(result, past, "phi")),
                "smoothed": rmse(error(rsi.smooth(result), past, "phi")),
                "with no split": rmse(result["psi_mean"] - past["phi"]),
                "coverage of phi": covered(result, past, "phi"),
            }
